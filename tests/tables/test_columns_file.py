"""The columns file, and the draft of one."""

import re
import shutil
import tomllib

import pytest

from gtnep_hpc import InputError, load
from tests.support.small_tables import (
    FORMS,
    MAIN,
    OLD,
    PIPE,
    TABLES,
    as_folder,
    as_workbook,
    read,
    substance,
)
from tests.support.stored import printed
from tests.support.tools import CASES, solved

FINNISH = {
    **dict.fromkeys(("gas", "nodes", "pipes", "demands")),
    "Solmut": "Tunnus,Yläraja [bar],Syvyys (m)\nwell,68.98675,1\ntown,68.98675,2",
    "Putket": "Nimi,Alku,Loppu,Pituus (km),Koko,Tila\n"
    "main,well,town,60,500,käytössä\nold,well,town,60,500,poistettu",
    "Kulutus": "Solmu,Määrä\ntown,360",
    "Tulokset": "Solmu,Paine\ntown,51\nwell,70",
}
MEANINGS = """
ignore = ["Tulo*"]
units = { bar = "barg" }
gas.constants.sound_speed = "350 m/s"
all.values.status = { "käytössä" = "in service", poistettu = "out of service" }
[junctions]
sheet = "Solmut"
columns = { Tunnus = "id", "Yläraja" = "pressure_max" }
constants."Min pressure (bara)" = 30
ignore = ["Syvyys"]
[pipes]
sheet = "Putket"
columns = { Nimi = "id", Alku = "from", Loppu = "to", Pituus = "length_m", Koko = "diameter (mm)", Tila = "status" }
constants.friction_factor = 0.01
[demands]
sheet = "Kulutus"
columns = { Solmu = "junction", "Määrä" = "flow (t/h)" }
constants.pressure_min = "45 bara"
"""  # noqa: E501


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read(tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_it_says_what_sheets_headers_units_and_words_mean(tmp_path, clean, form):
    network = read(tmp_path, form, MEANINGS, **FINNISH)
    assert (network.arcs, network.warnings) == (clean.arcs, ())
    assert network.injection_kg_s == clean.injection_kg_s
    limits = [x for j in network.junctions for x in (j.pressure_min_pa, j.pressure_max_pa)]
    assert limits == pytest.approx([30e5, 70e5, 45e5, 70e5])


@pytest.mark.parametrize("form", [as_folder, as_workbook])
def test_one_beside_the_tables_is_found_by_itself(tmp_path, clean, form):
    path = form(tmp_path, **FINNISH)
    ((path if path.is_dir() else tmp_path) / "columns.toml").write_text(MEANINGS, encoding="utf-8")
    assert load(path, strict=True).network.arcs == clean.arcs


def test_a_constant_fills_only_the_empty_cells(tmp_path):
    pipes = f"{PIPE},Efficiency\n{MAIN},0.9\n{OLD},"
    network = read(tmp_path, columns="pipes.constants.efficiency = 0.95", pipes=pipes)
    assert [arc.efficiency for arc in network.arcs[:2]] == [0.9, 0.95]


def test_words_may_stand_for_numbers(tmp_path):
    columns = '[pipes]\ncolumns.Material = "f"\nvalues.Material = { PE = 0.008, Steel = 0.01 }'
    pipes = (
        PIPE.replace("Friction factor", "Material")
        + "\na,well,town,6,50,pe\nb,well,town,6,50,Steel"
    )
    network = read(tmp_path, columns=columns, pipes=pipes)
    assert [arc.friction_factor for arc in network.arcs[:2]] == [0.008, 0.01]


def test_one_sheet_may_hold_several_tables_and_one_table_several_sheets(tmp_path):
    columns = """
    pipes = [{ sheet = "Edges", where.Kind = "P" }, { sheet = "South" }]
    valves = { sheet = "Edges", where.Kind = ["V"], ignore = ["*"], checked = [3] }
    """
    edges = f"{PIPE},Kind\n{MAIN},P\nv,well,town,,,,V"
    network = read(tmp_path, columns=columns, pipes=None, Edges=edges, South=f"{PIPE}\n{OLD}")
    assert [arc.key for arc in network.arcs[:3]] == ["pipe:main", "pipe:old", "valve:well-town"]
    assert not network.warnings


@pytest.mark.parametrize(("entry", "pipes"), [("ignore = [3]", 1), ("checked = [3]", 2)])
def test_a_questioned_row_can_be_settled_either_way(tmp_path, entry, pipes):
    network = read(tmp_path, columns=f"pipes.{entry}", pipes=f"{PIPE}\n{MAIN}\n# {OLD}")
    assert (len(network.arcs) - 2, network.warnings) == (pipes, ())


def test_it_names_the_decimal_mark(tmp_path):
    network = read(tmp_path, columns='decimal = ","', demands="Node;Flow (kg/h)\ntown;360.000")
    assert network.injection_kg_s["town"] == (-100, -100)


def test_columns_of_one_meaning_stay_scenarios_under_their_own_headers(tmp_path):
    (tmp_path / "c.toml").write_text(
        'demands.columns = { Talvi = "flow (kg/s)", Suvi = "flow (kg/s)" }'
    )
    folder = as_folder(tmp_path, demands="Node,Talvi,Suvi\ntown,100,20")
    network = load(folder, scenario="Suvi", columns=tmp_path / "c.toml").network
    assert network.injection_kg_s["town"] == (-20, -20)


def test_values_may_come_from_a_list_of_parameters(tmp_path, clean):
    columns = 'parameters.sheet = "Events"\ndemands.columns."Q.{Customer}" = "flow"'
    events = "Name,Value,Unit,Active\nQ.a,60,[kg/s],1\nQ.b,144,[t/h],1\nQ.b,9,[t/h],0\nP.a,4,,1"
    network = read(
        tmp_path, columns=columns, demands="Node,Customer\ntown,a\ntown,b", Events=events
    )
    assert substance(network) == substance(clean)
    assert ["the parameter P.a" in text for text in network.warnings] == [True]


def test_it_holds_for_a_file_of_further_candidates(tmp_path):
    (tmp_path / "ideas.csv").write_text(
        "Id,From,To,Pituus,ID (mm),f,Cost\nn,well,town,6,500,0.01,1\n"
    )
    folder = as_folder(tmp_path)
    meanings = '[candidate_pipes]\nsheet = "ideas"\ncolumns.Pituus = "length (km)"'
    (folder / "columns.toml").write_text(meanings)
    assert load(folder, candidates=tmp_path / "ideas.csv").network.arcs[-1].length_m == 6000


MISTAKES = {
    "pipes = [": "is not valid TOML",
    "[pipez]": "no key or table 'pipez'.*pipes",
    "pipes.colums = {}": r"\[pipes\] there is no key or table 'colums'",
    'pipes.columns = ["a"]': "columns must look like",
    'pipes.columns.Lenght = "length"': "has no column 'Lenght'.*Length",
    'pipes.columns.Pipe = "colour"': "'colour' is no column of this table",
    "pipes.constants.ruoghness = 1": "'ruoghness' is no column.*roughness",
    "pipes.constants.velocity_max = 20": "has no unit",
    'pipes.constants.efficiency = "high"': "must be a number",
    'pipes.sheet = "Putket"': "there is no sheet or file 'Putket'",
    'pipes.where.Pipe = "mian"': "no row has 'mian'",
    "valves.constants.one_way = true": r"\[valves\] has no sheet",
    'demands.columns."Q.{Node}" = "flow"': "no parameter fits",
    'decimal = ";"': "decimal is",
    "pipes = 1": "pipes must be a section",
    "pipes.values.Status = 1": "values must look like",
    'parameters.page = "Winter"': "parameters takes a file and a sheet, not 'page'",
    'sheets.pipez.table = "pipes"': "sheets.pipez is no name",
    'sheets.pipes.table = "pipez"': "there is no table 'pipez'",
}


@pytest.mark.parametrize(("text", "message"), MISTAKES.items())
def test_a_mistake_in_it_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(tmp_path, columns=text)


HOSTILE = {
    "a long number": f"pipes.constants.efficiency = {'9' * 5000}",
    "a long number in hex": f"pipes.constants.efficiency = 0x{'f' * 5000}",
    "a NUL in a path": 'parameters.file = "a\\u0000b.csv"',
    "one key of many parts": f"{'a.' * 40_000}a = 1",
    "quoted parts": "'a' . " * 20_000 + "a = 1",
    "many keys": "".join(f"pipes.columns.c{n} = 1\n" for n in range(40_000)),
}


@pytest.mark.parametrize("text", HOSTILE.values(), ids=HOSTILE)
def test_a_file_beyond_reason_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"meanings\.toml.*(digits|NUL|dotted parts|limit of)"):
        read(tmp_path, columns=text)


def test_a_cure_holds_beside_the_section_that_names_its_sheet(tmp_path, clean):
    columns = 'sheets.Putket.ignore."Flow (kg/s)" = true\n[pipes]\nsheet = "Putket"'
    network = read(tmp_path, columns=columns, pipes=None, Putket=f"{PIPE},Flow (kg/s)\n{MAIN},7")
    assert network == clean


def test_a_cure_below_a_section_is_told_where_to_stand(tmp_path):
    with pytest.raises(InputError, match="must stand above the first section"):
        read(tmp_path, columns='[pipes]\nsheets."pipes.csv".ignore.f = true')


@pytest.mark.parametrize("name", ["german-grid.xlsx", "us-feeder.xlsx", "check-valve"])
def test_a_draft_changes_nothing_as_it_is(tmp_path, name):
    draft, expected = tmp_path / "draft.toml", load(CASES / name).network
    printed("info", CASES / name, "--draft-columns", draft)
    assert load(CASES / name, columns=draft, strict=True).network == expected


def test_a_draft_is_written_for_tables_that_cannot_be_read_and_replaces_no_file(tmp_path):
    pipes = f'{PIPE},"Odd ""one""\n(m)",Status\n{MAIN},5,rikki'
    folder, draft = as_folder(tmp_path, **FINNISH | {"pipes": pipes}), tmp_path / "draft.toml"
    printed("info", folder, "--draft-columns", draft)
    text = draft.read_text()
    assert tomllib.loads(text) == {}
    for words in (
        "Solmut.csv",
        "Tunnus",
        "gas.constants.specific_gravity",
        r'"Odd \"one\" (m)" = ""',
        'rikki = "out of service"',
    ):
        assert words in text
    draft.write_text("# mine")
    with pytest.raises(InputError, match="exists already"):
        printed("info", folder, "--draft-columns", draft)
    assert draft.read_text() == "# mine"


def test_the_assumed_least_pressure_stands_in_for_a_missing_column(tmp_path):
    folder = as_folder(
        tmp_path, nodes=re.sub(r",(Min pressure \(bara\)|30|45)", "", TABLES["nodes"])
    )
    network = load(folder, assume={"pressure_min_barg": 44}).network
    assert [j.pressure_min_pa for j in network.junctions] == [101_325, 44e5 + 101_325]


@pytest.mark.slow
@pytest.mark.parametrize(("stress", "cost"), [(60, 695), (75, 2426)])
def test_blendpaths_workbook_is_solved_unedited(data, stress, cost):
    path, columns = (
        data / "simulators" / "network_design.xlsx",
        CASES / "columns" / "blendpath.toml",
    )
    options = {"candidates": "loops", "friction": "rough", "strict": True}
    result = solved(load(path, stress, columns=columns, **options).network)
    assert (result.status, round(result.upper_bound)) == ("optimal", cost)
    assert len(columns.read_text().splitlines()) <= 30


@pytest.mark.slow
def test_saints_export_is_solved_unedited(data, tmp_path):
    for path in (data / "simulators").glob("Wangetal2018_*.xlsx"):
        shutil.copy(path, tmp_path)
    with pytest.raises(InputError, match="another tool, SAInt"):
        load(tmp_path)
    shutil.copy(CASES / "columns" / "saint.toml", tmp_path / "columns.toml")
    network = load(tmp_path, strict=True).network
    same_line = load(data / "simulators" / "blendpath-as-tables").network
    assert network.throughput_kg_s == pytest.approx(same_line.throughput_kg_s)
    for ours, theirs in zip(network.arcs[:9], same_line.arcs, strict=False):
        assert (ours.length_m, ours.diameter_m) == pytest.approx(
            (theirs.length_m, theirs.diameter_m)
        )
    assert (
        solved(network).status,
        len((tmp_path / "columns.toml").read_text().splitlines()) <= 30,
    ) == ("optimal", True)
