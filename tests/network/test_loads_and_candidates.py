import math
from dataclasses import replace

import pytest

from gtnep_hpc import InputError
from gtnep_hpc.errors import Place
from gtnep_hpc.formats.adjustments import PipeCost, with_loops
from gtnep_hpc.methods.shortfall import bottleneck
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.balance import Balancer
from gtnep_hpc.network.loads import load_factor, scaled
from gtnep_hpc.physics.laws import Physics
from tests.support.enumeration import optimum_of_seed
from tests.support.random_networks import random_network
from tests.support.tools import junction, network_of, pipe, solved, transport


def line(flow, *more):
    ends = map(junction, "abc")
    return network_of(
        *ends, pipe("1", "a", "b", 10), pipe("2", "b", "c"), *transport(flow, "a", "c"), *more
    )


def with_extra_demand(flow):
    extra = e.Demand(id="more", junction="b", flow_min_kg_s=flow, flow_max_kg_s=flow)
    network = line(100, extra)
    return Balancer(network).balanced(network, lambda _: Place("loads", 3))


def test_stress_multiplies_both_limits_of_every_load():
    network = line(40, e.Supply(id="spare", junction="b", flow_min_kg_s=4, flow_max_kg_s=8))
    limits = [(x.flow_min_kg_s, x.flow_max_kg_s) for x in scaled(network, load_factor(25)).loads]
    assert limits == [(50, 50), (5, 10), (50, 50)]


@pytest.mark.parametrize("stress", [-100, math.nan, math.inf])
def test_a_meaningless_stress_is_refused(stress):
    with pytest.raises(InputError, match="stress"):
        load_factor(stress)


def test_the_largest_source_absorbs_rounding_and_says_so():
    network = with_extra_demand(0.009)
    assert network.loads[0].flow_max_kg_s == pytest.approx(100.009)
    assert "receipt:in" in network.assumptions[0]


def test_a_larger_imbalance_is_refused_with_both_totals():
    with pytest.raises(InputError, match=r"line 3.*supply is 100 kg/s and demand is 100\.11"):
        with_extra_demand(0.11)


def test_a_loop_is_its_pipes_twin_at_the_papers_cost():
    loop = with_loops(line(1), PipeCost()).candidates[1]
    assert replace(loop, id="2", cost=None) == pipe("2", "b", "c")
    assert loop.cost == pytest.approx(100 * (1.04081e-6 * 500**2.5 + 11.2155))


def test_loops_in_several_diameters_exclude_each_other_and_keep_the_roughness():
    network = with_loops(line(1), PipeCost(0, 0, 2), [250, 1000])
    nothing, (narrow,), (wide,) = network.group_options["loop_2"]
    assert (nothing, narrow.cost, wide.diameter_m) == ((), 200, 1)
    assert wide.friction_factor**-0.5 == pytest.approx(0.01**-0.5 + 2 * math.log10(2))


def test_an_infeasible_answer_names_the_cut_and_its_capacity():
    result = solved(line(120))
    capacity = math.sqrt((70e5**2 - 30e5**2) * 0.5 * 0.19634954085**2 / (0.01 * 1e5 * 340**2))
    assert result.status == "infeasible"
    assert "junction c must receive 120 kg/s" in result.message
    assert f"pipe:2 can carry at most {capacity:.6g} kg/s" in result.message


@pytest.mark.parametrize("seed", range(30))
def test_no_bottleneck_is_claimed_where_a_plan_exists(seed):
    assert bottleneck(Physics(random_network(seed))) is None or optimum_of_seed(seed) == math.inf
