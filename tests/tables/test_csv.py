import re

import pytest

from gtnep_hpc import InputError, load
from tests.support.samples import TOWN_CSV, TOWN_OPTIMUM, town_folder, town_matgas
from tests.support.tools import solved


def german(text):
    return text.replace(",", ";").replace(".", ",")


def spaced_header(text):
    header, rest = text.split("\n", 1)
    return (
        re.sub(r"_(bar|km|mm)\b", r" (\1)", header).replace("_", " ").replace(",", " , ").title()
        + "\n"
        + rest
    )


SAVED_AS = {
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16": {"encoding": "utf-16"},
    "UTF-16 without a mark": {"encoding": "utf-16-le"},
    "Windows code page": {"encoding": "cp1252"},
    "CRLF": {"change": lambda text: text.replace("\n", "\r\n")},
    "semicolons and decimal commas": {"change": german},
    "Excel's separator line": {"change": lambda text: "sep=;\n" + german(text)},
    "tabs": {"change": lambda text: text.replace(",", "\t")},
    "headers with capitals and spaces": {"change": spaced_header},
    "blank rows": {"change": lambda text: text.replace("\n", "\n,,\n\n")},
    "title row": {"change": lambda text: "Network of 2026, draft\n\n" + text},
    "a code fence": {"change": lambda text: f"```csv\n{text}```\n"},
    "ids as decimals": {"change": lambda text: re.sub(r"(?m)^(\d),", r"\1.0,", text)},
    "empty last column": {"change": lambda text: text.replace("\n", ",\n")},
}


def test_the_sample_has_the_optimum_worked_out_by_hand(tmp_path):
    result = solved(load(town_folder(tmp_path)).network)
    assert (result.status, result.built, result.upper_bound) == (
        "optimal",
        ("ne_pipe:8",),
        TOWN_OPTIMUM,
    )


@pytest.mark.parametrize("how", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them_give_the_clean_network(tmp_path, how):
    assert load(town_folder(tmp_path, **how)).network == load(town_matgas(tmp_path)).network


@pytest.mark.parametrize(
    ("cells", "costs"),
    [
        ("1.250,5;1.250", [1250.5, 1250]),
        ("1 250;0,5", [1250, 0.5]),
        ("1\N{NO-BREAK SPACE}250,5;2\N{NARROW NO-BREAK SPACE}000", [1250.5, 2000]),
        ("1,250;2,5", [1.25, 2.5]),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(tmp_path, cells, costs):
    first, second = cells.split(";")
    text = german(TOWN_CSV["candidate_pipes.csv"]).replace("12,5", first).replace("9,25", second)
    network = load(town_folder(tmp_path, candidate_pipes=text)).network
    assert [arc.cost for arc in network.candidates] == costs


@pytest.mark.parametrize("header", ["id", "Pipe"])
def test_a_no_break_space_in_a_name_is_a_space_under_any_header(tmp_path, header):
    pipes = TOWN_CSV["pipes.csv"].replace("id,", f"{header},", 1)
    pipes = pipes.replace("\n1,", "\nold\N{NO-BREAK SPACE}main,")
    assert load(town_folder(tmp_path, pipes=pipes)).network.arcs[0].id == "old main"


def test_a_no_break_space_that_groups_no_thousands_is_refused(tmp_path):
    pipes = TOWN_CSV["pipes.csv"].replace("60.5", "60\N{NO-BREAK SPACE}5")
    with pytest.raises(InputError, match="line 2: length_km must be a number"):
        load(town_folder(tmp_path, pipes=pipes))


FAULTS = {
    "unknown column": ("pipes", "length_km", "lenght_km", "line 1.*did you mean length_m"),
    "missing column": (
        "supplies",
        "junction,flow_kg_s\n1,1",
        "flow_kg_s\n1",
        "line 1.*junction is missing",
    ),
    "missing junction": ("pipes", "2,2,3", "2,2,9", "line 3: pipe:2: there is no junction 9"),
    "negative length": ("pipes", "40", "-40", "line 3: pipe:2: length_m must be positive"),
    "cut short": ("pipes", ",40,0.01\n", "", "line 3.*cut short"),
    "not a number": ("pipes", "40", "far", "line 3: length_km must be a number"),
    "id twice": ("pipes", "2,2,3", "1,2,3", "line 3: pipe:1 is defined twice"),
    "limits crossed": ("junctions", "45.5", "75", "line 4.*exceeds"),
    "unbalanced": ("demands", "75", "80", "line 2.*supply is 75 kg/s and demand is 80"),
    "bare decimal comma": ("pipes", "60.5", "60,5", "line 2.*decimal comma"),
    "ambiguous": (
        "demands",
        ",junction,flow_kg_s\n1,3,75",
        ";junction;flow_kg_s\n1;3;1.075",
        "line 2.*ambiguous",
    ),
}


@pytest.mark.parametrize(("table", "old", "new", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, table, old, new, message):
    folder = town_folder(tmp_path, **{table: TOWN_CSV[f"{table}.csv"].replace(old, new)})
    with pytest.raises(InputError, match=rf"{table}\.csv, {message}"):
        load(folder)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_header_full_of_symbols_keeps_them(tmp_path, encoding):
    gas = "Density (kg/Nm³),Viscosity (µPa s),T (°C),Z\n0.8,12,10,0.9\n"
    candidates = TOWN_CSV["candidate_pipes.csv"].replace("cost", "Cost (M€)")
    network = load(
        town_folder(tmp_path, encoding=encoding, gas=gas, candidate_pipes=candidates)
    ).network
    assert (network.viscosity_pa_s, network.shown_units[-1].label) == (pytest.approx(12e-6), "M€")


def test_another_code_page_is_refused_where_it_cannot_be_windows_1252(tmp_path):
    folder = town_folder(tmp_path)
    (folder / "junctions.csv").write_bytes("id,name\n1,東京、\n".encode("shift_jis"))
    with pytest.raises(InputError, match=r"junctions\.csv: .*save it as UTF-8"):
        load(folder)


@pytest.mark.parametrize("cell", ["(4.5)", "4.5-", "\N{MINUS SIGN}4.5"])
def test_a_height_below_the_sea_may_be_written_as_accountants_do(tmp_path, cell):
    junctions = f"id,Pmin (bar),Pmax (bar),Height (m)\n1,30,70,{cell}\n2,30,70,0\n3,45,70,0\n"
    assert load(town_folder(tmp_path, junctions=junctions)).network.junctions[0].height_m == -4.5


def test_a_column_of_remarks_is_free_text(tmp_path):
    folder = town_folder(tmp_path, demands="id,junction,flow_kg_s,Remarks\n1,3,75,winter 1.234\n")
    assert load(folder).network == load(town_matgas(tmp_path)).network


def test_a_demand_that_nothing_reaches_is_refused(tmp_path):
    junctions = TOWN_CSV["junctions.csv"] + "4,Island,30,70\n"
    folder = town_folder(
        tmp_path, junctions=junctions, demands="id,junction,flow_kg_s\n1,3,70\n2,4,5\n"
    )
    with pytest.raises(
        InputError, match=r"demands\.csv, line 3: no arc or candidate connects delivery:2"
    ):
        load(folder)


def test_a_misspelt_table_is_not_dropped_silently(tmp_path):
    with pytest.raises(InputError, match=r'vavles\.csv".table = "valves"'):
        load(town_folder(tmp_path, vavles="id,start,end\n1,1,2\n"))


def test_a_group_beyond_the_limit_is_refused(tmp_path):
    header = "id,start,end,diameter_mm,length_km,friction_factor,cost,group,option\n"
    rows = "".join(f"{n},1,2,{400 + n},60,0.01,{n},g,{n}\n" for n in range(65))
    with pytest.raises(InputError, match="limit of 64 options"):
        load(town_folder(tmp_path, candidate_pipes=header + rows))


def test_the_users_own_candidates_are_added(tmp_path):
    own = tmp_path / "own.csv"
    own.write_text(
        "id,start,end,diameter_mm,length_km,friction_factor,cost\ndirect,1,3,400,90,0.01,3\n"
    )
    assert solved(load(town_folder(tmp_path), candidates=own).network).built == ("ne_pipe:direct",)
