"""Tables laid out as planners keep them: their scenarios, extra columns, files and mistakes."""

import json

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import Loader, source_of
from tests.support.cures import cured
from tests.support.samples import TOWN_CSV, town, town_folder
from tests.support.stored import printed
from tests.support.tools import CASES

SUPPLY = "Source,Node,Capacity (kg/s)\nField,1,200\n"
SCENARIOS = {
    "side by side": {"demands": "Node,Winter (kg/s),Summer (kg/s)\n2,5,5\n3,70,20\n"},
    "by rows": {
        "demands": "id,junction,flow_kg_s,scenario\na,2,5,\nb,3,70,Winter\nb,3,20,Summer\n"
    },
    "under one header": {"demands": ",Demand (kg/s),\nNode,Winter,Summer\n2,5,5\n3,70,20\n"},
    "in both tables": {
        "demands": "Node,Winter demand (kg/s),Summer demand (kg/s)\n2,5,5\n3,70,20\nTotal,75,25\n",
        "supplies": "Node,Summer max (kg/s),Winter max (kg/s)\n1,25,75\n",
    },
    "among the nodes": {
        "demands": None,
        "junctions": "Node,Pmin (bar),Pmax (bar),Winter load (kg/s),Summer load (kg/s)\n"
        "1,30,70,,\n2,30,70,5,5\n3,45,70,70,20\n",
    },
}


@pytest.mark.parametrize("tables", SCENARIOS.values(), ids=SCENARIOS)
@pytest.mark.parametrize(("scenario", "flow"), [("winter", 70), ("Summer", 20)])
def test_a_scenario_has_its_own_loads_and_those_of_all(tmp_path, tables, scenario, flow):
    network = town(tmp_path, scenario, **{"supplies": SUPPLY} | tables)
    assert [network.injection_kg_s[name] for name in "23"] == [(-5, -5), (-flow, -flow)]
    assert not network.warnings


def test_scenarios_are_listed_where_one_must_be_chosen():
    with pytest.raises(InputError, match="2 scenarios: Winter Peak, Summer; name one"):
        load(CASES / "engineer")
    with pytest.raises(InputError, match="no scenario 'Autumn'; there are Winter Peak, Summer"):
        load(CASES / "engineer", scenario="Autumn")
    with pytest.raises(InputError, match="no scenario 'Autumn'; this network has none"):
        load("A", scenario="Autumn")


def test_patterns_find_scenarios_whose_networks_share_their_arcs():
    loader, source = Loader(), source_of(CASES / "engineer")
    assert [s.name for s in loader.scenarios(source, ["win*"])] == ["engineer/Winter Peak"]
    winter, summer = (loader.load(each, 0).base for each in loader.scenarios(source))
    assert winter.arcs is summer.arcs
    assert winter.junctions is summer.junctions


def test_info_takes_all_scenarios_and_shows_how_each_column_is_read():
    facts = json.loads(printed("info", CASES / "engineer.xlsx", "--json"))
    assert [x["scenario"] for x in facts["scenarios"]] == ["Winter Peak", "Summer"]
    read = {(x["sheet"], x["header"]): x["read_as"] for x in facts["columns"]}
    assert read["nodes", "MAOP (barg)"] == "pressure_max_pa from barg (× 100000 + 101325)"
    assert read["nodes", "Owner"] == "not read"
    assert read["compressors", "Power (MW)"] == "power_max_w from MW (× 1e+06)"


def with_column(table, header, cell):
    first, *rows = TOWN_CSV[f"{table}.csv"].splitlines()
    return {table: "\n".join([f"{first},{header}", *(f"{row},{cell}" for row in rows)])}


def test_info_shows_a_sheet_with_two_tables_as_two_blocks(tmp_path):
    edges = "Name,Kind,From,To,Length (km),ID (mm),f\na,P,1,2,60,500,0.01\nb,V,2,3,,,\n"
    folder = town_folder(tmp_path, pipes=None, Edges=edges)
    section = '[{}]\nsheet = "Edges"\nwhere.Kind = "{}"\n'
    (folder / "columns.toml").write_text(
        section.format("pipes", "P") + section.format("valves", "V")
    )
    titles = [line for line in printed("info", folder).splitlines() if line.startswith("Edges")]
    assert titles == ["Edges.csv, read as pipes", "Edges.csv, read as valves"]


def test_one_table_may_hold_existing_planned_and_abandoned_pipes(tmp_path):
    pipes = (
        "Name,From,To,Length (km),ID (mm),f,Type,Cost\n"
        "a,Entrée,liège,60,500,0.01,Existing,\nb,2,3,40,500,0.01,Existing,\n"
        "c,2,3,40,500,0.01,Planned,9\nd,1,3,90,500,0.01,Abandoned,\n"
    )
    network = town(tmp_path, pipes=pipes, candidate_pipes=None)
    assert [(x.key, x.start, x.end, x.cost) for x in network.arcs] == [
        ("pipe:a", "1", "2", None),
        ("pipe:b", "2", "3", None),
        ("ne_pipe:c", "2", "3", 9),
    ]


def test_pressure_limits_may_stand_with_the_loads_and_the_pipes(tmp_path):
    network = town(
        tmp_path,
        junctions="Node,Owner\n1,a\n2,a\n3,a\n",
        supplies="Node,Supply pressure (bara)\n1,60\n",
        demands="Node,Flow (kg/s),Min pressure (bara)\n3,75,45\n",
        **with_column("pipes", "MAOP (bara)", "70"),
    )
    limits = [(j.pressure_min_pa, j.pressure_max_pa) for j in network.junctions]
    assert limits == [(101_325, 60e5), (101_325, 70e5), (45e5, 70e5)]


def test_a_missing_height_and_a_drives_power_are_asked_about(tmp_path):
    folder = town_folder(
        tmp_path,
        junctions="Node,Pmin (bar),Pmax (bar),Elevation (m)\n1,30,70,90\n2,30,70,\n3,30,70,80\n",
        compressors="From,To,Max ratio,Capacity (MW)\n1,2,1.5,12\n",
    )
    network = cured(tmp_path, folder, "constants.height", '"power_max"')
    assert ([j.height_m for j in network.junctions], network.arcs[2].power_max_w) == (
        [90, 0, 80],
        12e6,
    )


def test_thousands_that_nothing_else_explains_are_asked_about(tmp_path):
    folder = town_folder(tmp_path, supplies="Node;Max (kg/s)\n1;85,000\n2;5,500\n")
    network = cured(tmp_path, folder, "'.' marks decimals")
    assert [load.flow_max_kg_s for load in network.loads[:2]] == [85_000, 5_500]


def test_an_empty_cell_of_a_scenario_is_no_demand_whatever_the_capacity(tmp_path):
    demands = "Node,Capacity (kg/s),Winter (kg/s),Summer (kg/s)\n2,9,5,\n3,80,70,20\n"
    folder = town_folder(tmp_path, supplies=SUPPLY, demands=demands)
    network = cured(tmp_path, folder, "a flow is fixed", scenario="Summer")
    assert [network.injection_kg_s[name] for name in "23"] == [(0, 0), (-20, -20)]


@pytest.mark.parametrize("name", ["Offtakes", "03 Gas Demand", "Loads", "Demand forecast 2030"])
def test_a_table_may_have_another_name(tmp_path, name):
    network = town(tmp_path, demands=None, **{name: TOWN_CSV["demands.csv"]})
    assert network.injection_kg_s["3"] == (-75, -75)


def test_two_tables_of_demands_may_be_scenarios(tmp_path):
    both = {
        f"demand {year}": f"Node,Flow (kg/s)\n3,{flow}\n" for year, flow in ((2030, 60), (2040, 75))
    }
    folder = town_folder(tmp_path, demands=None, supplies=SUPPLY, **both)
    network = cured(tmp_path, folder, "are scenarios", scenario="2040")
    assert network.injection_kg_s["3"] == (-75, -75)


def test_a_second_table_of_demands_counts_in_every_scenario_whatever_its_ids(tmp_path):
    demands = "ID,Node,Winter (kg/s),Summer (kg/s)\n1,3,70,20\n"
    folder = town_folder(
        tmp_path, supplies=SUPPLY, demands=demands, Mill="ID,Node,Flow (t/h)\n1,3,18\n"
    )
    network = cured(tmp_path, folder, "among the demands", scenario="Summer")
    assert network.injection_kg_s["3"] == (-25, -25)


def test_a_needed_table_in_another_format_is_refused(tmp_path):
    folder = town_folder(tmp_path)
    (folder / "demands.csv").rename(folder / "demands.ods")
    with pytest.raises(InputError, match=r"demands\.ods: .*save it as \.xlsx or \.csv"):
        load(folder)


def test_candidates_that_lie_in_the_folder_are_read_once(tmp_path):
    folder = town_folder(tmp_path)
    own = (folder / "candidate_pipes.csv").rename(folder / "loops.csv")
    assert len(load(folder, candidates=own).network.candidates) == 2


def test_a_quote_that_is_not_closed_swallows_no_row(tmp_path):
    demands = 'id,junction,flow_kg_s,note\n1,3,70,"peak\n2,2,5,\n3,2,0,12" main\n'
    with pytest.raises(InputError, match=r"line 2: .*quote not closed"):
        town(tmp_path, demands=demands)


def test_all_mistakes_are_named_at_once_and_none_twice(tmp_path):
    with pytest.raises(InputError) as raised:
        town(
            tmp_path,
            junctions="Node,Pmin (bar),Pmax (bar)\n1,30,seventy\n2,80,70\n3,45,70\n",
            pipes="Pipe,From,To,Length (km),ID (mm),f\n1,1,9,,500,0.01\n2,2,3,-4,500,0.01\n",
            demands="Node,A (kg/s),B (kg/s)\n3,75,x\n4,0,0\n",
        )
    lines = [line.rpartition("town/")[2] for line in str(raised.value).splitlines()[1:]]
    assert sorted(lines) == [
        "demands.csv, line 2: B (kg/s) must be a number, not 'x'",
        "demands.csv, line 3: delivery:4: there is no junction 4 (column Node)",
        "junctions.csv, line 2: Pmax (bar) must be a number, not 'seventy'",
        "junctions.csv, line 3: junction:2: Pmin (80 bar) exceeds Pmax (70 bar) "
        "(column Pmin (bar))",
        "pipes.csv, line 2: length_m is empty (column Length (km))",
        "pipes.csv, line 2: pipe:1: there is no junction 9 (column To)",
        "pipes.csv, line 3: pipe:2: Length must be positive or 0, not -4 km (column Length (km))",
    ]
