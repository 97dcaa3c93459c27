"""What the reductions remove, and that a plan of the whole network still comes back."""

import math
from dataclasses import replace

import pytest

from benchmarks.networks import in_pieces, mesh, trunk
from gtnep_hpc import load
from gtnep_hpc.certify.heuristics import SimulatedSearch
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.graph import count_cycles
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce.presolve import reduce
from tests.support.enumeration import optimum
from tests.support.tools import junction, network_of, pipe, solved, transport


def test_a_network_drawn_in_pieces_reduces_to_what_the_whole_one_does():
    whole = load("A", 30, candidates="loops").network
    drawn = in_pieces(whole)
    assert len(drawn.junctions) > 3 * len(whole.junctions)
    assert len(reduce(Physics(drawn)).edges) == len(reduce(Physics(whole)).edges)
    assert solved(drawn).upper_bound == pytest.approx(solved(whole).upper_bound)


@pytest.mark.parametrize(("least_bar", "cost"), [(59.0, 0.0), (62.0, 5.0)])
def test_a_junction_inside_a_merged_pipe_keeps_its_limit(least_bar, cost):
    """Half the gas goes through m, which is then at 60.7 bar; with the loop, a third, at 66."""
    ends = junction("a", 70, 70), junction("b", 30, 70), junction("m", least_bar, 70)
    sides = pipe("am", "a", "m", km=50), pipe("mb", "m", "b", km=50), pipe("ab", "a", "b")
    valve = e.Valve(id="v", start="a", end="b", flow_max_kg_s=0, flow_min_kg_s=0)
    parts = *ends, *sides, pipe("loop", "a", "b", cost=5.0), *transport(127.6, "a", "b")
    for network in (network_of(*parts), network_of(*parts, valve)):
        assert solved(network).upper_bound == optimum(network) == cost


def test_a_generous_limit_on_a_short_pipe_still_counts():
    """All 100 kg/s would take the short pipe, so the way round it must be bought."""
    limited = e.ShortPipe(id="s", start="a", end="b", flow_min_kg_s=-60, flow_max_kg_s=60)
    round_it = e.Compressor(id="c", start="a", end="b", ratio_max=1.2, cost=3.0)
    parts = junction("a"), junction("b"), limited, *transport(100.0, "a", "b")
    assert solved(network_of(*parts, round_it)).built == ("ne_compressor:c",)
    assert solved(network_of(*parts)).status == "infeasible"


def test_a_tiny_load_between_two_trunk_lines_must_be_connected():
    tiny = e.Demand(id="tiny", junction="t", flow_min_kg_s=1e-6, flow_max_kg_s=1e-6)
    supply, demand = transport(60.0, "a", "b")
    network = network_of(
        *map(junction, "abt"),
        pipe("main", "a", "b"),
        pipe("at", "a", "t", cost=2.0),
        pipe("tb", "t", "b", cost=3.0),
        replace(supply, flow_min_kg_s=0.0, flow_max_kg_s=math.inf),
        demand,
        tiny,
    )
    result = solved(network)
    assert (result.status, result.built) == ("optimal", ("ne_pipe:at",))


@pytest.mark.parametrize("limits", [{}, {"velocity_max_m_s": 12.0}])
def test_drawing_detail_stays_free_under_colebrooks_law_and_speed_limits(limits):
    whole = load("A", 30, candidates="loops").network
    laws = {"friction_factor": 0.0, "roughness_m": 2e-5, **limits}
    arcs = (replace(arc, **laws) if isinstance(arc, e.Pipe) else arc for arc in whole.arcs)
    whole = replace(whole, arcs=tuple(arcs))
    drawn = in_pieces(whole)
    assert len(reduce(Physics(drawn)).edges) == len(reduce(Physics(whole)).edges)
    assert solved(drawn).upper_bound == pytest.approx(solved(whole).upper_bound)


@pytest.mark.parametrize("seed", range(4))
def test_branching_on_a_second_source_agrees_with_the_milp(seed, capsys):
    network = scaled(trunk(stations=3, seed=seed, midway=0.3), 1.9)
    branched = solved(network, parameters=Parameters(two_source_edges=0))
    assert "the second source within" in capsys.readouterr().out
    by_milp = solved(network, parameters=Parameters(two_source_edges=10**6))
    assert branched.status == by_milp.status == "optimal"
    assert branched.upper_bound == pytest.approx(by_milp.upper_bound, rel=1e-4)


def test_loops_beside_pipes_in_pieces_do_not_count_as_a_meshs_cycles():
    def is_simulated(network):
        return bool(SimulatedSearch.if_worthwhile(Progress(network, Result(), 60), Parameters()))

    assert not is_simulated(in_pieces(trunk(stations=10)))
    assert is_simulated(in_pieces(mesh(side=9)))


def test_twin_pipes_in_pieces_do_not_count_as_cycles():
    """The way through d has no load, so it is one more twin of the pipes from a to c."""
    twins = [pipe(f"{ends}{n}", *ends) for ends in ("ab", "bc", "ac") for n in range(2)]
    others = pipe("ad", "a", "d"), pipe("dc", "d", "c"), *transport(10.0, "a", "b")
    whole = network_of(*map(junction, "abcd"), *twins, *others)
    assert count_cycles(whole) == count_cycles(in_pieces(whole)) == 1
