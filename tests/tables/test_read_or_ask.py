"""Tables that could be misread: each case of tests/cases/reading, and a second of its kind.

A case is read rightly and without a warning, or it is refused, and a cure that the refusal prints
gives the right cost. The second inputs vary `small_tables`, whose pipe carries 86.8 kg/s alone,
111 with the project that costs 25, and 174 with the one that costs 40.
"""

import json
import shlex
import zipfile

import pytest

from gtnep_hpc import load
from tests.support.cures import cured, refusal
from tests.support.small_tables import (
    BIG,
    FORMS,
    MAIN,
    OLD,
    PIPE,
    PROJECT,
    SMALL,
    TABLES,
    as_workbook,
)
from tests.support.tools import CASES, solved

READING = CASES / "reading"
INDEX = {
    shlex.split(case["command"])[1]: case
    for case in json.loads((READING / "index.json").read_text())
}
# The cure that each refused case's owner chooses. Where the index has no right cost, it is here.
CURES = {
    "periods-added-up": ('= "scenario"', "2040", 19),
    "scenario-written-once": "as above",
    "nominal-diameter-as-bore": "outer diameter",
    "bar-means-gauge": ("if it is gauge", None, 0),
    "electric-megawatts": ("if it is electricity", None, 34),  # 42.3 kg/s, where L2 gives 41.4
    "dash-is-unlimited-supply": "if it means 0",
    "planned-supply-counted": "left out",
    "pipe-listed-both-ways": "one pipe",
    "valve-beside-its-pipe": ("sit in those pipes", None, 19),
    "no-data-height": ("median", None, 19),
    "cost-in-parts": "extra_cost",
    "row-known-to-be-out": "left out",
    "other-medium": "left out",
    "hidden-row/network.xlsx": ("left out", None, 19),
    "peak-demand-not-served": "the maximum must be served",
    "source-pressure-unread": '"pressure_max"',
    "loads-left-out": "among the demands",
    "hash-in-a-name": "count like any other",
    "demand-drained": ("constants.pressure_min", None, 19),
}


def cost_of(network):
    result = solved(network)
    assert (result.status, network.warnings) == ("optimal", ())
    return result.upper_bound


@pytest.mark.parametrize("name", sorted(INDEX.keys() - {"cells-without-references.xlsx"}))
def test_a_case_is_read_rightly_or_its_printed_cure_gives_the_right_cost(tmp_path, name):
    case, choice = INDEX[name], CURES.get(name)
    scenario = case["command"].partition("--scenario ")[2] or None
    if isinstance(choice, tuple):
        choice, scenario, cost = choice
    else:
        cost = case["right"]["upper_bound"]
    if choice:
        assert case["may_refuse"]
        network = cured(tmp_path, READING / name, choice, scenario=scenario)
    else:
        network = load(READING / name, scenario=scenario).network
    assert cost_of(network) == pytest.approx(cost)


NODES = "Node,Min pressure (bara),Max pressure (bara)\nwell,30,70\ntown,45,70"
VIA_YARD = {
    "nodes": f"{NODES}\nyard,1,70",
    "pipes": f"{PIPE}\nmain,well,yard,60,500,0.01",
    "candidates": TABLES["candidates"].replace("town", "yard"),
}
LOAD = "Node,Flow (kg/s)\ntown,{}".format


def second_pipe(header, first, second):
    return {"pipes": f"{PIPE},{header}\n{MAIN},{first}\n{OLD},{second}"}


# By the case whose kind it is: the tables that change, the cure or None, the scenario, the cost.
SECOND = {
    # The main may carry 60, so its twin must take half.
    "limit-one-direction": (
        {"pipes": f"{PIPE},Flow limit (t/h)\nmain,town,well,60,500,0.01,216"},
        *(None, None, 40),
    ),
    "pipe-limit-unread": ({"pipes": f"{PIPE},Kapazität (kg/s)\n{MAIN},60"}, None, None, 40),
    "scenario-all": (
        {"demands": 'Node,Case,Flow (kg/s)\ntown,A,50\ntown,B,5\ntown,any,30\ntown,"A, B",20'},
        *(None, "A", 25),
    ),
    "periods-added-up": (
        {"demands": "Node,Vuosi,Flow (kg/s)\ntown,alku,80\ntown,loppu,100"},
        *('= "scenario"', "loppu", 25),
    ),
    "scenario-written-once": (
        {"demands": "Case,Node,Name,Flow (kg/s)\nA,town,a,60\nB,town,a,50\n,town,b,50"},
        *("in every one", "A", 25),
    ),
    "replacement-built-as-loop": (
        {"candidates": f"{PROJECT},Measure\n{SMALL},Relay\n{BIG},Parallel"},
        *(None, None, 40),
    ),
    "check-valve-holds-no-pressure": (
        {
            "nodes": f"{NODES}\nfarm,2,8",
            "pipes": f"{PIPE},Flow direction\n{MAIN},both\nspur,farm,town,1,100,0.02,one-way",
        },
        *(None, None, 25),
    ),
    "idle-compressor-cannot-stop": (
        {"nodes": f"{NODES}\nfarm,2,8", "Boosters": "Inlet,Outlet,Max ratio\nfarm,town,2"},
        *(None, None, 25),
    ),
    "valve-state-codes": (
        {
            "nodes": f"{NODES}\nyard,1,70",
            "pipes": f"{PIPE}\n{MAIN}\nold,yard,town,60,500,0.01",
            "valves": "Valve,From,To,Position\nV,well,yard,Z",
        },
        *("left out", None, 25),
    ),
    "compressor-bypassed": (
        VIA_YARD | {"compressors": "Station,From,To,Max ratio,Status\nK,yard,town,1.5,Off"},
        *(None, None, 25),
    ),
    "station-backwards": (
        VIA_YARD | {"compressors": "Station,From,To,Max ratio\nK,town,yard,1.5"},
        *(None, None, 25),
    ),
    # The bore is 491 mm, which carries 83 kg/s; 600 mm would carry 137.
    "nominal-diameter-as-bore": (
        {"pipes": "Pipe,From,To,Length (km),Diameter (mm),SDR,f\nmain,well,town,60,600,11,0.01"},
        *("outer diameter", None, 25),
    ),
    # 4 to 1 bar carries 6.27 kg/s if absolute, and 7.42 if gauge.
    "bar-means-gauge": (
        {"nodes": "Node,Pmin (kPa),Pmax (kPa)\nwell,100,400\ntown,100,400", "demands": LOAD(7)},
        *("if it is gauge", None, 0),
    ),
    "electric-megawatts": (
        {"gas": "Sound speed (m/s),GCV (MJ/kg)\n350,50", "demands": "Node,Load (MWe)\ntown,2500"},
        *("if it is electricity", None, 25),
    ),
    "dash-is-unlimited-supply": (
        {"supplies": "Node,Capacity (kg/s)\nwell,300\ntown,--"},
        *("if it means 0", None, 25),
    ),
    "planned-supply-counted": (
        {"supplies": "Node,Max flow (kg/s),Stage\nwell,300,Existing\ntown,50,Proposed"},
        *("left out", None, 25),
    ),
    "pipe-listed-both-ways": (
        {"pipes": f"{PIPE}\n{MAIN}\nback,town,well,60,500,0.01"},
        *("one pipe", None, 25),
    ),
    "valve-beside-its-pipe": (
        {"Check valves": "Tag,From,To\nV,well,town"},
        *("sit in those pipes", None, 25),
    ),
    "no-data-height": (
        {"nodes": "Node,Pmin (bara),Pmax (bara),Z (ft)\nwell,30,70,32767\ntown,45,70,60"},
        *("median", None, 25),
    ),
    "sizes-must-be-built": (
        {"candidates": f"{PROJECT},Group\n{SMALL},loop\n{BIG},loop", "demands": LOAD(80)},
        *(None, None, 0),
    ),
    "cost-in-parts": (
        {"candidates": f"{PROJECT},Land (k€)\n{SMALL},20000\n{BIG},1000"},
        *("extra_cost", None, 41),
    ),
    "status-unknown-word": (
        second_pipe("Status", "Active", "wyłączony"),
        *("left out", None, 25),
    ),
    "row-known-to-be-out": (second_pipe("Valid until", "", "2001-05-01"), "left out", None, 25),
    "other-medium": (second_pipe("Service", "Gas", "H2"), "left out", None, 25),
    "peak-demand-not-served": (
        {"demands": "Node,Average (kg/s),Max (kg/s)\ntown,50,100"},
        *("counts instead", None, 25),
    ),
    # From 60 bar the main carries 64 kg/s, and 82 with the small project.
    "source-pressure-unread": (
        {"supplies": "Node,Max flow (kg/s),Guaranteed (bara)\nwell,300,60"},
        *('"pressure_max"', None, 40),
    ),
    "loads-left-out": (
        {"Industry": "Node,Peak (t/h)\ntown,72"},
        *("among the demands", None, 40),
    ),
    "hash-in-a-name": (
        {"demands": "Customer,Node,Flow (kg/s)\nhomes,town,60\n!Kung Foods,town,40"},
        *("count like any other", None, 25),
    ),
    "project-already-decided": (
        {"candidates": f"{PROJECT},Committed\n{SMALL},\n{BIG},x"},
        *(None, None, 40),
    ),
    "demand-drained": (
        {"nodes": "Node,Pmin (bara),Pmax (bara)\nwell,45,70\ntown,,70"},
        *("constants.pressure_min", None, 25),
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("kind", SECOND)
def test_a_second_input_of_its_kind_is_too(tmp_path, form, kind):
    changes, choice, scenario, cost = SECOND[kind]
    source = form(tmp_path, **changes)
    if choice:
        network = cured(tmp_path, source, choice, scenario=scenario)
    else:
        network = load(source, scenario=scenario).network
    assert cost_of(network) == pytest.approx(cost)


@pytest.mark.parametrize("form", [FORMS["csv"], FORMS["workbook"]], ids=["csv", "workbook"])
def test_a_title_gives_its_units_to_the_columns_that_lack_one(tmp_path, form):
    pipes = f"Lengths in km; diameters in mm\nPipe,From,To,Length,Inner diameter,f\n{MAIN}"
    demands = "Forecast (t/h)\nNode,Sector,Winter,Summer\ntown,homes,360,100"
    source = form(tmp_path, pipes=pipes, demands=demands)
    assert cost_of(load(source, scenario="Winter").network) == 25


def test_a_row_is_hidden_by_hand_under_a_filter_that_filters_nothing(tmp_path):
    def edit(book):
        book["demands"].auto_filter.ref = "A1:C3"
        book["demands"].row_dimensions[3].hidden = True

    assert cost_of(cured(tmp_path, as_workbook(tmp_path, edit), "left out")) == 0


def test_cells_without_references_keep_their_errors(tmp_path):
    path = READING / "cells-without-references.xlsx"
    assert "row 2: Efficiency is the error #REF! in G2" in refusal(path)
    path = as_workbook(tmp_path, pipes=f"{PIPE},Zeta\n{MAIN},#DIV/0!")
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, xml in parts.items():
            new.writestr(name, xml.replace(b'<c r="', b'<c ignored="'))
    assert "row 2: Zeta is the error #DIV/0! in G2" in refusal(path)


def test_each_case_has_a_second_input():
    apart = {"unit-in-the-title", "hidden-row/network.xlsx", "cells-without-references.xlsx"}
    assert INDEX.keys() == SECOND.keys() | apart
