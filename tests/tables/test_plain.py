"""Input that says plainly what it means gives the right network, with no edit and no warning."""

import math

import pandas as pd
import pytest

from gtnep_hpc import InputError, load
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
    as_frames,
    in_all_forms,
    pipes_with,
    read,
    substance,
    third_project,
)
from tests.support.tools import CASES, solved

NM3_KG = 0.6 * 1.2929


PLAIN_CASES = {
    "million-normal": (0, 120),
    "candidate-status": (0, 40),
    "status-flag": (0, 25),
    "status-closed": (0, 25),
    "subtotal-row": (0, 0),
    "check-valve": (0, 25),
    "net-energy": (0, 25),
    "pandas-index": (0, 25),
    "supply-empty-flow": (0, 25),
    "multiplier-column": (0, 25),
    "scaled-format.xlsx": (0, 25),
    "us-feeder.xlsx": (-1, 17_830),  # in $000
    "german-grid.xlsx": (50, 1330),  # in T€
}


@pytest.mark.parametrize("name", PLAIN_CASES)
def test_a_plain_case_gives_its_right_value_without_a_warning(name):
    stress, cost = PLAIN_CASES[name]
    result = solved(load(CASES / name, stress, strict=True).network)
    assert (result.status, result.upper_bound) == ("optimal", cost)


SAME_AS_CLEAN = {
    "lifecycle": pipes_with("Lifecycle", "In Service", "Abandoned in place"),
    "retired with a year": pipes_with("Condition", "Active", "Retired (2004)"),
    "state": pipes_with("State", "open", "CLOSED"),
    "only the gone are marked": pipes_with("Situation", "", "decommissioned"),
    "switch": pipes_with("in_service", "True", "False"),
    "enabled": pipes_with("Enabled", "1", "0"),
    "inverse switch": pipes_with("Abandoned?", "N", "Y"),
    "crosses": pipes_with("Is closed", "", "x"),
    "German state": pipes_with("Betriebszustand", "in Betrieb", "außer Betrieb"),
    "French state": pipes_with("État", "En service", "Hors service"),
    "two states": {"pipes": f"{PIPE},Status,Active\n{MAIN},Existing,yes\n{OLD},Existing,no"},
    "a gone row without values": {"pipes": f"{PIPE},Status\n{MAIN},Open\nold,x,,?,,,Removed"},
    "shelved project": third_project("Status", "Feasibility", "Shelved"),
    "project left out": third_project("Include", "yes", "no"),
    "project stage": third_project("Stage", "Proposed", "Withdrawn"),
    "closed customer": {
        "demands": "Node,Flow (kg/s),Account status\ntown,100,Active\ntown,9,Closed"
    },
    "a flag under a flow's name": {
        "supplies": "Node,Max flow (kg/s),Available\nwell,300,yes\ntown,300,no"
    },
    "a state under a flow's name": {
        "supplies": "Node,Max flow (kg/s),Supply\nwell,300,Live\ntown,300,Abandoned"
    },
    "dates of a pipe in service": {"pipes": f"{PIPE},Built,Valid until\n{MAIN},1974,2199-12-31"},
    "one currency": {"candidates": f"{PROJECT},Currency\n{SMALL},EUR\n{BIG},€"},
    "total of a junction": {"demands": f"{LOADS}\ntown,Total town,100"},
    "total on top": {"demands": LOADS.replace("\n", "\ntown,Summe,100\n", 1)},
    "subtotal and total": {"demands": f"{LOADS}\ntown,Zwischensumme,100\n,Grand Total,100"},
    "total in an unread column": {
        "demands": "Node,Sector,Flow (kg/s)\ntown,homes,100\ntown,Sub-total,100"
    },
    "a customer called Total": {
        "demands": "Node,Name,Flow (kg/s)\ntown,a,60\ntown,Total Refinery,40"
    },
    "total of pipes": {"pipes": f"{PIPE}\n{MAIN}\nTotal length,,,60,,"},
    "total of nodes": {"nodes": TABLES["nodes"] + "\nTOTAL,75,140"},
    "footnote": {"pipes": f"{PIPE}\n{MAIN}\nSource: survey of 2025,,,,,"},
    "scaling": {"demands": "Node,Flow (kg/s),Scale factor\ntown,200,0.5"},
    "net in the unit": {"gas": ENERGY_GAS, "demands": "Node,Demand (MW net)\ntown,5000"},
    "net in words": {
        "gas": ENERGY_GAS,
        "demands": 'Node,"Load, lower heating value (MW)"\ntown,5000',
    },
    "net in German": {"gas": ENERGY_GAS, "demands": "Node,Abnahme (MW Hi)\ntown,5000"},
    "net in the cell": {"gas": ENERGY_GAS, "demands": "Node,Demand\ntown,5000 MW NCV"},
    "gross": {"gas": ENERGY_GAS, "demands": "Node,demand_mw_hhv\ntown,5500"},
    "ids in an unknown column": {"nodes": TABLES["nodes"].replace("Node", "Solmu")},
    "junctions in an index": {"demands": ",Flow (kg/s)\ntown,100"},
    "owner and year": {"pipes": f"{PIPE},Owner,Laid,Material,Asset no\n{MAIN},Us,1974,PE,17"},
    "states of a country": {"nodes": f"{NODES},State\nwell,30,70,TX\ntown,45,70,LA"},
    "results of inspections": {"candidates": f"{PROJECT},Inspection status\n{SMALL},A\n{BIG},B"},
    "the medium": {"pipes": f"{PIPE},Commodity\n{MAIN},Natural gas"},
    "an index": {"candidates": f",{PROJECT}\n0,{SMALL}\n1,{BIG}"},
    "a neutral count": {"pipes": f"{PIPE},Parallel\n{MAIN},1"},
    "values before names": {"gas": "Value,Property\n350,Sound speed (m/s)\n0.6,Specific gravity"},
    "a note": {"pipes": f"{PIPE},Comment\n{MAIN},Inspected in 2019 at 70 bar"},
    "a sheet of notes": {"Notes": "Author,Us\nRevision,3\nDate,2026-01-04"},
    "the gas on a cover": {
        "gas": None,
        "Cover": "Study,North\nRev,2\nSpeed of sound (m/s),350\nRelative density,0.6",
    },
    "city gates that supply": {"supplies": None, "City gates": "Node,Capacity (kg/s)\nwell,300"},
    "city gates that demand": {"demands": None, "City gates": "Node,Peak (kg/s)\ntown,100"},
    "unnamed sheets": {
        "pipes": None,
        "nodes": None,
        "Sheet1": TABLES["nodes"],
        "Sheet2": TABLES["pipes"],
    },
    "a GIS export": {
        "pipes": f"{PIPE},Pressure zone,Depth of cover (m),SMYS (psi),Shape_Length,INSTALLDATE\n"
        f"{MAIN},70 bar,1.2,52000,60012.7,1974-03-01"
    },
    "meters": {"demands": "METER_ID,Node,Tariff,Flow (kg/s)\n7,town,a,50\n9,town,b,50"},
    "loads without names": {"demands": "Node,Flow (kg/s)\ntown,60\ntown,40"},
    "a junction twice": {"nodes": f"{TABLES['nodes']}\ntown,45,70"},
    "units twice": {
        "pipes": f"{PIPE}\n-,text,text,[km],mm,-\n{MAIN}",
        "nodes": TABLES["nodes"].replace("\n", "\n,bar,bar(a)\n", 1),
        "candidates": f"{PROJECT}\n,,,km,mm,,MEUR\n{SMALL}\n{BIG}",
    },
    "a rate beside its sum": {"candidates": f"{PROJECT},Unit cost (k€/km)\n{SMALL},417\n{BIG},667"},
    "a design pressure": {"nodes": f"{NODES},Design pressure (bara)\nwell,30,70,80\ntown,45,70,80"},
    "plain bar, high enough": {"nodes": TABLES["nodes"].replace("bara", "bar")},
    "French": {
        **dict.fromkeys(("nodes", "pipes", "demands")),
        "Nœuds": "Nœud,Pression minimale (bara),Pression maximale (bara)\nwell,30,70\ntown,45,70",
        "Canalisations": f"Tronçon,De,À,Longueur (km),Diamètre intérieur (mm),Lambda\n{MAIN}",
        "Consommations": "Nœud,Débit (kg/s)\ntown,100",
    },
    "Spanish": {
        **dict.fromkeys(("nodes", "pipes", "supplies")),
        "Nodos": "Nodo,Presión mínima (bara),Presión máxima (bara)\nwell,30,70\ntown,45,70",
        "Tuberías": "Tramo,Nodo origen,Nodo destino,Longitud (km),Diámetro interior (mm),"
        f"Factor de fricción\n{MAIN}",
        "Suministros": "Nodo,Caudal máximo (kg/s)\nwell,300",
    },
    "Dutch": {
        "pipes": None,
        "Leidingen": f"Leiding,Van,Naar,Lengte (km),Binnendiameter (mm),f\n{MAIN}",
    },
}


@in_all_forms
@pytest.mark.parametrize("changes", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_plain_input_gives_the_clean_network_without_a_warning(tmp_path, clean, form, changes):
    network = read(tmp_path, form, **changes)
    assert (substance(network), network.warnings) == (clean, ())


@pytest.mark.parametrize(
    ("unit", "normal_m3"),
    [
        ("MNm3/d", 1e6),
        ("MNM3/D", 1e6),
        ("Mio. Nm³/d", 1e6),
        ("mn Nm3/d", 1e6),
        ("mn m3/d", 1e6 * 273.15 / 293.15),
        ("millions m3/d", 1e6 * 273.15 / 293.15),
        ("bn m3/d", 1e9 * 273.15 / 293.15),
        ("000s m3/d", 1e3 * 273.15 / 293.15),
    ],
)
def test_a_multiple_does_not_change_the_kind_of_cubic_metre(tmp_path, unit, normal_m3):
    gas = "Sound speed (m/s),Specific gravity,Base temperature (C)\n350,0.6,20"
    network = read(tmp_path, gas=gas, demands=f"Node,Demand ({unit})\ntown,0.01")
    assert network.loads[1].flow_max_kg_s == pytest.approx(0.01 * normal_m3 * NM3_KG / 86_400)


def test_net_energy_is_not_counted_at_the_gross_value(tmp_path):
    gas, demands = "Sound speed (m/s),GCV (MJ/kg)\n350,55", "Node,Demand (MW LHV)\ntown,5000"
    with pytest.raises(InputError, match="needs the net calorific value"):
        read(tmp_path, gas=gas, demands=demands)


def test_a_cells_unit_does_not_undo_the_headers_gauge(tmp_path):
    nodes = "Node,Min pressure (barg),Max pressure (barg)\nwell,30,70 bar\ntown,45,70"
    assert read(tmp_path, nodes=nodes).junctions[0].pressure_max_pa == 70e5 + 101_325


@in_all_forms
@pytest.mark.parametrize(
    ("header", "no", "yes"), [("Status", "Planned", "Built"), ("Built", "", "yes")]
)
def test_a_project_that_is_built_exists_and_costs_nothing(tmp_path, form, header, no, yes):
    network = read(tmp_path, form, candidates=f"{PROJECT},{header}\n{SMALL},{yes}\n{BIG},{no}")
    assert [arc.key for arc in network.arcs] == ["pipe:main", "pipe:small", "ne_pipe:big"]
    assert not network.warnings


ONE_WAY = {
    "type": {"valves": "Valve,From,To,Type\nV,town,yard,Non-return\nW,town,yard,Ball"},
    "switch": {"valves": "Valve,From,To,Check valve?\nV,town,yard,yes\nW,town,yard,no"},
    "inverse": {"valves": "Valve,From,To,Bidirectional\nV,town,yard,0\nW,town,yard,1"},
    "direction": {"valves": "Valve,From,To,Flow direction\nV,town,yard,Forward\nW,town,yard,Both"},
    "two sheets": {"NRVs": "Tag,From,To\nV,town,yard", "valves": "Tag,From,To\nW,town,yard"},
    "German": {
        "Rückschlagventile": "Nr,Von,Nach\nV,town,yard",
        "Schieber": "Nr,Von,Nach\nW,town,yard",
    },
}


@in_all_forms
@pytest.mark.parametrize("changes", ONE_WAY.values(), ids=ONE_WAY)
def test_a_check_valve_passes_gas_one_way(tmp_path, form, changes):
    network = read(tmp_path, form, nodes=f"{TABLES['nodes']}\nyard,1,70", **changes)
    least = {arc.id: arc.flow_min_kg_s for arc in network.arcs if arc.kind == "valve"}
    assert (least, network.warnings) == ({"V": 0, "W": -math.inf}, ())


def test_a_customer_called_total_at_a_misspelt_junction_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="there is no junction twon"):
        read(tmp_path, demands=f"{LOADS}\ntwon,Total Refinery,7")


def test_a_property_of_the_gas_in_words_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match=r"Z must be a number, not 'about 0\.9'"):
        read(tmp_path, gas="Specific gravity,0.6\nTemperature (C),10\nZ,about 0.9")


@pytest.mark.parametrize("header", ["Velocity limit", "Allowable gas speed", "Max velocity"])
def test_a_speed_is_a_limit_where_the_header_says_so(tmp_path, header):
    network = read(tmp_path, pipes=f"{PIPE},{header} (m/s)\n{MAIN},12")
    assert network.arcs[0].velocity_max_m_s == 12


@pytest.mark.parametrize(
    ("header", "cell", "ratio"),
    [("Running", "no", 1), ("Idle", "yes", 1), ("Mode", "Auto", 1.5), ("Standby", "no", 1.5)],
)
def test_a_compressor_at_rest_is_bypassed_and_not_left_out(tmp_path, header, cell, ratio):
    compressors = f"Station,From,To,Max ratio,{header}\nK,well,town,1.5,{cell}"
    assert read(tmp_path, compressors=compressors).arcs[1].ratio_max == ratio


def test_a_count_of_parallel_pipes_is_used(tmp_path):
    network = read(tmp_path, pipes=f"{PIPE},Number of parallel pipes\n{MAIN},2")
    assert (solved(network).upper_bound, network.warnings) == (0, ())


def test_a_frames_own_index_may_hold_the_ids():
    frames = as_frames(None, nodes=TABLES["nodes"].replace("Node", "Name"))
    for name in ("pipes", "candidates", "supplies", "demands"):
        frames[name] = frames[name].replace({"well": "10", "town": "20"})
    frames["nodes"].index = pd.Index([10, 20])
    network = load(frames, strict=True).network
    assert [(j.id, j.name) for j in network.junctions] == [("10", "well"), ("20", "town")]


def test_a_supply_with_a_pressure_needs_no_flow(tmp_path):
    supplies = "Node,Outlet pressure (bara),Flow (kg/s)\nwell,65,\ntown,,5"
    network = read(tmp_path, supplies=supplies)
    assert [(x.flow_min_kg_s, x.flow_max_kg_s) for x in network.loads[:2]] == [
        (0, math.inf),
        (5, 5),
    ]
    assert (network.junctions[0].pressure_max_pa, network.warnings) == (65e5, ())


@in_all_forms
@pytest.mark.parametrize(
    "demands",
    [
        ",Winter,Summer\nNode,Flow (kg/s),Flow (kg/s)\ntown,100,20",
        "Node,Winter,Summer\n,Flow,Flow\n,kg/s,t/h\ntown,100,72",
        "Node,Winter (kg/s),Summer (kg/s)\n,Demand,Demand\ntown,100,20",
    ],
)
def test_scenarios_may_stand_above_their_flows(tmp_path, form, demands):
    source = form(tmp_path, demands=demands)
    networks = [load(source, scenario=name, strict=True).network for name in ("Winter", "Summer")]
    assert [x.injection_kg_s["town"] for x in networks] == [(-100, -100), (-20, -20)]


def test_a_scenario_may_have_its_own_least_pressure(tmp_path):
    demands = (
        ",Winter,,Summer,\nNode,Flow (kg/s),Min pressure (bara),Flow (kg/s),Min pressure (bara)\n"
        "town,100,46,20,60"
    )
    source = as_folder(tmp_path, demands=demands)
    networks = [load(source, scenario=name, strict=True).network for name in ("Winter", "Summer")]
    assert [x.junctions[1].pressure_min_pa for x in networks] == [46e5, 60e5]


# The main in two parts. A twin of either part would do, but they are one project.
IN_PARTS = {
    "nodes": f"{TABLES['nodes']}\nyard,1,70",
    "pipes": f"{PIPE}\na,well,yard,35,500,0.01\nb,yard,town,25,500,0.01",
}
PROJECTS = {
    "each row's cost": f"{PROJECT}\nP,well,yard,35,500,0.01,9\nP,yard,town,25,500,0.01,7",
    "one cost": f"{PROJECT}\nP,well,yard,35,500,0.01,16\nP,yard,town,25,500,0.01,",
    "with ids": f"ID,{PROJECT}\n1,P,well,yard,35,500,0.01,9\n2,P,yard,town,25,500,0.01,7",
    "in a group": f"{PROJECT},Group\nP,well,yard,35,500,0.01,9,g\nP,yard,town,25,500,0.01,7,g",
    "with options": f"{PROJECT},Option\nP,well,yard,35,500,0.01,9,A\nP,yard,town,25,500,0.01,7,A"
    "\nP,well,town,60,500,0.01,40,B",
}


@in_all_forms
@pytest.mark.parametrize("candidates", PROJECTS.values(), ids=PROJECTS)
def test_the_rows_of_one_project_are_built_together(tmp_path, form, candidates):
    network = read(tmp_path, form, candidates=candidates, **IN_PARTS)
    result = solved(network)
    assert (result.upper_bound, len(result.built), network.warnings) == (16, 2, ())


@pytest.mark.parametrize("columns", ["Group", "Group,Option"])
def test_at_most_one_option_of_a_group_is_built(tmp_path, columns):
    cells = [",".join(["g", size][: columns.count(",") + 1]) for size in ("S", "L")]
    candidates = f"{PROJECT},{columns}\n{SMALL},{cells[0]}\n{BIG},{cells[1]}"
    network = read(tmp_path, candidates=candidates, demands="Node,Flow (kg/s)\ntown,180")
    assert solved(network).status == "infeasible"  # both together would carry 198 kg/s
