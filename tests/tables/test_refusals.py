"""Input that could change the answer is refused with cures. Other unknowns are named on top."""

import re
import tomllib

import pytest

from gtnep_hpc import InputError, load
from tests.support.cures import chosen, cured, refusal
from tests.support.small_tables import (
    BIG,
    ENERGY_GAS,
    LOADS,
    MAIN,
    NODES,
    OLD,
    PIPE,
    PROJECT,
    SMALL,
    TABLES,
    as_folder,
    as_workbook,
    in_all_forms,
    pipes_with,
    read,
    substance,
    third_project,
)
from tests.support.stored import printed
from tests.support.tools import CASES, gtnep, solved

# With the chosen cure, each is the clean network.
ASKED = {
    "commented out": ({"pipes": f"{PIPE}\n{MAIN}\n#{OLD}"}, "left out"),
    "pasted twice": ({"candidates": f"{PROJECT}\n{SMALL}\n{BIG}\n{SMALL}"}, "only the first"),
    "a copy": ({"pipes": f"{PIPE}\n{MAIN}\nmain (old),well,town,6,50,0.01"}, "only the first"),
    "two alike": ({"demands": "Node,Flow (kg/s)\ntown,50\ntown,50"}, "each counts"),
    "a sum in Finnish": ({"demands": f"{LOADS}\ntown,Yhteensä,100"}, "add up"),
    "a part of a load": ({"demands": f"{LOADS}\ntown,of which mill,9"}, "add up"),
    "per household": ({"demands": "Node,Flow per house (kg/s),Homes\ntown,2,50"}, "by Homes"),
    "unknown switch": (pipes_with("Käytössä", "1", "0"), '"in service"'),
    "coded states": (pipes_with("Status code", "active", "Q"), "left out"),
    "states we know": (pipes_with("Tila", "open", "closed"), "in service"),
    "some are marked": (pipes_with("Active", "x", ""), "left out"),
    "a remark": (pipes_with("Comment", "fine", "abandoned in 2019"), "left out"),
    "not yet": (pipes_with("Installed", "1974", "2199"), "left out"),
    "another kind": (pipes_with("Type", "Pipe", "Hydrogen"), "left out"),
    "under construction": (third_project("Status", "Proposed", "Being laid"), "off the list"),
    "a heading": ({"pipes": f"{PIPE}\n{MAIN}\nAbandoned mains:,,,,,\n{OLD}"}, "left out"),
    "a pressure class": ({"pipes": f"{PIPE},Class\n{MAIN},PN 100"}, '"pressure_max"'),
    "running costs": ({"candidates": f"{PROJECT},OPEX\n{SMALL},1\n{BIG},2"}, "no part"),
    "two costs": ({"candidates": f"{PROJECT},Capex (M€/km)\n{SMALL},1\n{BIG},2"}, 'ignore."Capex'),
    "a sheet of money": ({"Economics": "Name,Value,Unit\nBudget,120,MEUR"}, "no part"),
    "more pipes": ({"pipes": PIPE, "Lines south": f"{PIPE}\n{MAIN}"}, "among the pipes"),
    "a misspelt table": ({"supplies": None, "suplies": TABLES["supplies"]}, "among the supplies"),
    "relief valves": ({"Relief valves": "Valve,From,To\nV,well,air"}, "no part"),
    "a closed junction": (
        {"nodes": f"{NODES},Status\nwell,30,70,On\ntown,45,70,Off"},
        "if they are in service",
    ),
    "a closed valve in a pipe": (
        {
            "pipes": f"{PIPE}\n{MAIN}\nring,well,well,9,500,0.01",
            "valves": "Valve,From,To,Position\nV,well,well,Closed",
        },
        "shut them",
    ),
    "perhaps net": ({"gas": ENERGY_GAS, "demands": "Node,Net demand (MW)\ntown,5000"}, "LHV"),
    "no unit": ({"demands": "Node,Demand\ntown,100"}, "(kg/s)"),
    "an unknown header": ({"pipes": TABLES["pipes"].replace("Length", "Pituus")}, "the length"),
    "a slip": ({"pipes": TABLES["pipes"].replace("Length", "Lenght")}, '"length"'),
    "a wrong unit": ({"pipes": TABLES["pipes"].replace("(mm)", "(cm)")}, "(mm)"),
    "a limit that is usually gauge": (
        {"nodes": TABLES["nodes"].replace("Max pressure (bara", "MAOP (bar")},
        "absolute",
    ),
    "states under a descriptive header": (pipes_with("Layer", "Mains", "Idle"), "in service"),
    "a sheet of numbers": ({"Extra": "Node,Last\ntown,10"}, "no part"),
    "a word for all scenarios": (
        {"demands": "Node,Name,Case,Flow (kg/s)\ntown,a,Winter,60\ntown,b,Year-round,40"},
        "holds in every one",
    ),
    "a zone's pressure": ({"pipes": f"{PIPE},Zone pressure (bara)\n{MAIN},70"}, '"pressure_max"'),
    "a schedule": (
        {
            "pipes": TABLES["pipes"].replace("Inner d", "D").replace("factor", "factor,Schedule")
            + ",40"
        },
        "inner diameter",
    ),
    "newer demands": (
        {"demands": "Node,Flow (kg/s)\ntown,7", "demands v2": LOADS},
        "in place of",
    ),
    "two units": ({"pipes": f"{PIPE.replace('(km)', '(m)')}\n,,,km,mm,\n{MAIN}"}, "(km)"),
    "no capacity": ({"supplies": "Node,Max flow (kg/s)\nwell,300\ntown,"}, "nothing"),
    "a misspelt scenario": (
        {
            "supplies": "Node,Scenario,Max flow (kg/s)\nwell,Winter,300",
            "demands": "Node,Scenario,Flow (kg/s)\ntown,Wintre,100",
        },
        "if it is Winter",
    ),
}


@in_all_forms
@pytest.mark.parametrize(("changes", "choice"), ASKED.values(), ids=ASKED)
def test_a_printed_cure_gives_the_network_that_was_meant(tmp_path, clean, form, changes, choice):
    network = cured(tmp_path, form(tmp_path, **changes), choice)
    assert (substance(network), network.warnings) == (clean, ())


@pytest.mark.parametrize(
    ("name", "choice", "cost"),
    [
        ("repeated-pipe", "only the first", 25),
        ("repeated-pipe", "each counts", 0),
        ("crossed-out-row", "left out", 25),
        ("merged-amount.xlsx", "counts once", 0),
        ("merged-amount.xlsx", "in full", 40),
    ],
)
def test_each_reading_has_its_own_cost(tmp_path, name, choice, cost):
    assert solved(cured(tmp_path, CASES / name, choice)).upper_bound == cost


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("formula-zero.xlsx", "row 3: .* C3 that was never calculated"),
        ("foreign-format.net", "not GasLib"),
    ],
)
def test_an_ambiguous_case_is_refused_with_its_cause(name, words):
    with pytest.raises(InputError, match=words):
        load(CASES / name)


@in_all_forms
def test_whatever_else_is_unknown_is_named_in_one_line_which_strict_refuses(tmp_path, clean, form):
    source = form(
        tmp_path,
        pipes=f"{PIPE},Syvyys (m),Owner\n{MAIN},12,Us",
        demands="Node,Flow (kg/s),Kerroin\ntown,100,2",
        Settings="Name,Value\nGrowth,1.2",
        Sperrungen="Leitung\nmain",
        **{"Abandoned pipes": f"{PIPE}\n{OLD}"},
    )
    network = load(source).network
    (line,) = network.warnings
    names = "Syvyys", "Kerroin", "Settings", "Sperrungen", "Abandoned pipes"
    assert ([name for name in names if name not in line], "Owner" in line) == ([], False)
    assert substance(network) == clean
    assert line in refusal(source, strict=True)


def test_a_title_that_speaks_of_a_unit_is_asked_about(tmp_path, clean):
    source = as_folder(tmp_path, demands=f"All flows in thousands\n{LOADS}")
    assert substance(cured(tmp_path, source, "no part")) == clean


@pytest.mark.slow
def test_one_draft_settles_a_workbook_and_keeps_the_columns_file_that_it_has(tmp_path):
    def edit(book):
        book["pipes"].row_dimensions[4].hidden = True

    book = as_workbook(
        tmp_path,
        edit,
        nodes="Node,Pmin (psi),Pmax (psi)\nwell,652.7,1015.3\ntown,,1015.3",
        pipes=f"{PIPE.replace('Length', 'Pituus')},Status,Test (barg)\n{MAIN},Active,90\n"
        f"{OLD},rikki,90\ntwin,well,town,60,500,0.01,Active,-",
        demands="Node,Min (kg/s),Max (kg/s)\ntown,20,80",
        Industry="Node,Flow (kg/s)\ntown,20",
    )
    (tmp_path / "columns.toml").write_text('[pipes]\ncolumns.Pituus = "length"\n')
    draft = tmp_path / "draft.toml"
    printed("info", book, "--draft-columns", draft)
    assert tomllib.loads(draft.read_text()) == {"pipes": {"columns": {"Pituus": "length"}}}
    choices = ["if it is absolute", "to be left out", "the maximum must", "among the demands"]
    choices += ['ignore."Test', "pressure_min ="]
    lines = draft.read_text().split("\n")
    picked = chosen(lines, *choices)
    text = "\n".join(line[2:] if line in picked else line for line in lines)
    draft.write_text(re.sub(r'pressure_min = ".*"', 'pressure_min = "45 bara"', text))
    assert solved(load(book, columns=draft, strict=True).network).upper_bound == 25


@pytest.mark.slow
def test_tables_without_a_least_pressure_are_shown_and_converted_but_never_solved(tmp_path):
    folder = as_folder(tmp_path, nodes="Node,Max pressure (bara)\nwell,70\ntown,70")
    assert "no least pressure" in printed("info", folder)
    printed("convert", folder, tmp_path / "copy")
    (tmp_path / "job.toml").write_text('[[instances]]\nsource = "tables"\n')
    commands = [("solve", tmp_path / "copy"), ("check", folder), ("sweep", tmp_path / "job.toml")]
    for command in commands:
        said = gtnep(*command, expect=2, cwd=tmp_path).stderr
        assert re.search(r"(?s)at town have no least pressure.*--assume pressure_min_barg=", said)
    assert "no least pressure" in refusal(load(folder).tables())
    network = load(folder, assume={"pressure_min_barg": 44}, strict=True).network
    assert solved(network).upper_bound == 25


def test_messages_use_the_inputs_units_and_name_the_scenario(tmp_path_factory):
    nodes = "Node,Pmin (psig),Pmax (psig),Elevation (ft)\nwell,900,800,3000\ntown,600,1000,0"
    said = refusal(as_folder(tmp_path_factory.mktemp("a"), nodes=nodes))
    assert "Pmin (900 psig) exceeds Pmax (800 psig)" in said
    folder = as_folder(
        tmp_path_factory.mktemp("b"),
        supplies="Node,Max flow (t/h)\nwell,300",
        demands="Node,Winter (t/h),Summer (t/h)\ntown,400,100",
    )
    said = refusal(folder, scenario="Winter", strict=True)
    assert re.search("(?s)scenario Winter: .*at most 300 t/h and demand is at least 400 t/h", said)


def test_one_cause_is_one_message_however_many_rows_it_hits(tmp_path):
    rows = "".join(f"\np{n},well,place {n},1,500,0.01" for n in range(3000))
    with pytest.raises(InputError) as raised:
        read(tmp_path, pipes=PIPE + rows)
    (message,) = str(raised.value).splitlines()
    assert "line 2: pipe:p0: there is no junction place 0" in message
    assert message.endswith("13, 14 and 2987 more")


def test_a_refusal_names_what_is_not_read_and_the_way_out(tmp_path):
    with pytest.raises(
        InputError, match=r'(?s)Solmut\.csv".table = "junctions".*may explain it: Solmut\.csv'
    ):
        load(as_folder(tmp_path, nodes=None, Solmut="Tunnus,Ala,Ylä\nwell,30,70\ntown,45,70"))


@pytest.mark.parametrize(
    "header", ["Height class", "Lining", "Strength", "Rating year", "Wall type"]
)
def test_no_far_off_name_is_suggested(tmp_path, header):
    network = read(tmp_path, pipes=f"{PIPE},{header}\n{MAIN},a")
    assert not any("did you mean" in text for text in network.warnings)
