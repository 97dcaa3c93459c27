"""The meaning of tables that lack a column, and the lines of the upgrade note that undo it."""

import math
import re

import pytest

from gtnep_hpc import load
from gtnep_hpc.store.layout import network_hash
from tests.support.small_tables import BIG, MAIN, PIPE, PROJECT, SMALL, TABLES, as_folder, read
from tests.support.stored import FIXTURES, printed
from tests.support.tools import ROOT, solved

EVERY_DEFAULT = {
    "nodes": f"{TABLES['nodes']}\nyard,1,70\nfarm,1,70",
    "pipes": f"{PIPE},Max flow (kg/s),One way\n{MAIN},200,no\nspur,farm,town,1,100,0.02,9,yes",
    "compressors": "Station,From,To,Max ratio\nK,town,yard,1.5",
    "regulators": "Station,From,To\nR,yard,farm",
    "candidates": f"{PROJECT},Group,Option\n{SMALL},g,S\n{BIG},g,L",
}
# The hashes that 0.2 gave these tables, and the shipped instances.
HASH_OF_EVERY_DEFAULT = "51915da3a65f432c46a38bb0"
HASHES = {
    "A": "ed2b77284ebf133245ebcca0",
    "A1": "ab51aa9221fe8b0b4ecfd19d",
    "A2": "9b9cb3f33d10e982a6b36932",
    "A3": "cca3e851c8a96a37397320bd",
    "B1": "0eba2e8f875285913ff3b0bf",
    "B2": "dae48c19df299db4a5706547",
    "B3": "7fd514d778dac6979a4d1ef6",
    "B4": "363c941cc490950157f9b70a",
}


def test_a_station_does_nothing_that_it_was_not_said_to_do(tmp_path):
    network = read(tmp_path, **EVERY_DEFAULT)
    arcs = {arc.key: arc for arc in network.arcs}
    assert (arcs["compressor:K"].reverse, arcs["compressor:K"].can_close) == ("bypass", True)
    least = [
        arcs[key].flow_min_kg_s for key in ("regulator:R", "pipe:main", "valve:spur check valve")
    ]
    assert least == [0, -200, 0]
    assert ([group.optional for group in network.groups], network.warnings) == ([True], ())


def test_a_column_that_is_there_keeps_its_meaning_in_its_empty_cells(tmp_path):
    changes = {
        "pipes": f"{PIPE},Min flow (kg/s),Max flow (kg/s)\n{MAIN},,200",
        "compressors": "Station,From,To,Max ratio,Reverse,Can close\nK,town,yard,1.5,,",
        "regulators": "Station,From,To,One way\nR,yard,farm,",
    }
    pipe, station, regulator, *_ = read(tmp_path, **EVERY_DEFAULT | changes).arcs
    assert (station.reverse, station.can_close) == ("compress", False)
    assert (pipe.flow_min_kg_s, regulator.flow_min_kg_s) == (-math.inf, -math.inf)


def test_the_lines_of_the_upgrade_note_bring_back_the_old_network(tmp_path):
    (lines,) = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs" / "upgrading.md").read_text())
    assert network_hash(read(tmp_path, columns=lines, **EVERY_DEFAULT)) == HASH_OF_EVERY_DEFAULT


@pytest.mark.parametrize("name", HASHES)
def test_a_shipped_instance_keeps_its_key(name):
    assert network_hash(load(name, strict=True).network) == HASHES[name]


def test_what_the_last_release_converted_is_the_same_network():
    """0.2 wrote this folder from EVERY_DEFAULT. Its group has no row, and so must be built."""
    network = load(FIXTURES / "converted-by-0a3372c", strict=True).network
    assert network_hash(network) == HASH_OF_EVERY_DEFAULT


@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
def test_a_conversion_keeps_what_the_defaults_meant(tmp_path, target):
    folder = as_folder(tmp_path, **EVERY_DEFAULT)
    printed("convert", folder, tmp_path / target)
    assert load(tmp_path / target, strict=True).network == load(folder).network


def test_a_group_that_is_added_to_a_converted_template_forces_no_purchase(tmp_path):
    tables = load(as_folder(tmp_path, demands="Node,Flow (kg/s)\ntown,50")).tables()
    tables["candidate_pipes"]["group"], tables["candidate_pipes"]["option"] = "g", ["S", "L"]
    assert solved(load(tables).network).upper_bound == 0


def test_an_infeasible_names_the_regulator_that_our_default_shuts(tmp_path):
    network = read(
        tmp_path,
        nodes=f"{TABLES['nodes']}\nyard,1,70\nfarm,1,70",
        pipes=f"{PIPE}\nmain,well,yard,6,500,0.01",
        candidates=None,
        regulators="Station,Inlet,Outlet\nturned,town,yard\nright,yard,farm",
    )
    result = solved(network)
    assert result.status == "infeasible"
    assert "No gas may pass backwards through regulator:turned, since" in result.message
    line = re.search(r"add (.*) to columns\.toml", result.message)[1]
    (tmp_path / "tables" / "columns.toml").write_text(line)
    assert solved(load(tmp_path / "tables").network).upper_bound == 0
