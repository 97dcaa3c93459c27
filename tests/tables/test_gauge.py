"""Gauge pressures count from the standard atmosphere at their junction's height."""

import pytest

from gtnep_hpc import load
from gtnep_hpc.network.elements import shown_pressure
from tests.support.samples import town, town_folder
from tests.support.tools import CASES, solved

AIR_PA = {"1": 101_325, "2": 95_461, "3": 89_875}  # of the ISA's table, at 0, 500 and 1,000 m
HILLS = "Node,Height (m),Min pressure (barg),Max pressure (barg)\n1,0,,80\n2,500,,80\n3,1000,,80\n"
PIPE = "From,To,Length (km),ID (mm),f,MAOP (barg)"


def barg(value, junction):
    return pytest.approx(value * 1e5 + AIR_PA[junction], abs=3)


def test_a_millibar_grid_on_a_hill_needs_nothing_built():
    network = load(CASES / "gauge-on-hill").network
    result = solved(network)
    assert (result.status, result.upper_bound, network.warnings) == ("optimal", 0, ())


def test_junctions_loads_and_stations_each_take_their_own_height(tmp_path):
    network = town(
        tmp_path,
        junctions=HILLS,
        demands="Node,Flow (kg/s),Pressure (barg)\n3,75,40\n",
        compressors="From,To,Max ratio,Min suction (barg),Max discharge (barg)\n2,3,2,20,60\n",
    )
    station = next(arc for arc in network.arcs if arc.kind == "compressor")
    assert [j.pressure_max_pa for j in network.junctions] == [barg(80, j) for j in "123"]
    assert [j.pressure_min_pa for j in network.junctions[1:]] == [barg(0, "2"), barg(40, "3")]
    assert station.pressure_in_min_pa == barg(20, "2")
    assert station.pressure_out_max_pa == barg(60, "3")


def test_a_pipes_limit_holds_exactly_at_both_of_its_ends(tmp_path):
    network = town(
        tmp_path,
        junctions=HILLS,
        pipes=f"{PIPE}\n1,2,60,500,0.01,70\n2,3,40,500,0.01,90\n",
        candidate_pipes=f"{PIPE},Cost\n1,2,60,500,0.01,70,1\n2,3,40,500,0.01,75,1\n",
    )
    assert [j.pressure_max_pa for j in network.junctions] == [barg(80, j) for j in "123"]
    pipes = [arc for arc in network.arcs if arc.kind == "pipe"]
    assert [[most for _, most in pipe.pressure_limits_pa] for pipe in pipes] == [
        [barg(limit, pipe.start), barg(limit, pipe.end)]
        for pipe, limit in zip(pipes, (70, 90, 70, 75), strict=True)
    ]


def test_a_limit_for_one_end_counts_from_the_air_at_that_end(tmp_path):
    pipes = f"{PIPE},end_pressure_min_barg\n1,2,60,500,0.01,70,30\n2,3,40,500,0.01,90,\n"
    first = town(tmp_path, junctions=HILLS, pipes=pipes).arcs[0]
    assert first.pressure_limits_pa == ((0, barg(70, "1")), (barg(30, "2"), barg(70, "2")))


def test_ignored_heights_leave_one_atmosphere(tmp_path):
    network = load(town_folder(tmp_path, junctions=HILLS), ignore="heights").network
    assert {j.pressure_max_pa for j in network.junctions} == {80e5 + 101_325}


@pytest.mark.parametrize("junctions", [HILLS, HILLS.replace(",0,", ",500,").replace("1000", "500")])
def test_a_limit_is_shown_as_it_was_given(tmp_path, junctions):
    network = town(tmp_path, junctions=junctions)
    unit = next(unit for unit in network.shown_units if unit.quantity == "pressure")
    shown = [shown_pressure(j.pressure_max_pa, unit, j.height_m) for j in network.junctions]
    assert shown == pytest.approx([80] * 3, abs=1e-9)
    assert network.junctions[1].pressure_max_pa == barg(80, "2")
