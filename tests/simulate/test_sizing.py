"""Plans and bounds by simulation, against the oracle and known optima."""

import math
import random
from dataclasses import replace

import pytest

from benchmarks.networks import mesh
from gtnep_hpc import load
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.simulate.sizing import PurchaseSearch
from tests.support.enumeration import optimum_of_seed
from tests.support.random_networks import random_network, seeds
from tests.support.tools import CASES, junction, network_of, pipe, transport


def searched(network, **options):
    """The costs of the plans, all of which the checker must accept, and the bound."""
    search, costs = PurchaseSearch(network, **options), []
    for plan in search.plans():
        assert violations(network, plan) == []
        costs.append(cost_of(network, plan.built))
    assert costs == sorted(set(costs), reverse=True)
    return costs, search.bound


@pytest.mark.parametrize("seed", seeds(32, quick=8))
def test_the_optimum_lies_between_the_bound_and_the_plans(seed):
    costs, bound = searched(random_network(seed))
    expected = optimum_of_seed(seed)
    assert bound <= expected * (1 + 1e-9)
    assert min(costs, default=math.inf) >= expected * (1 - 1e-9)


@pytest.mark.slow
def test_a_large_passive_mesh_with_few_candidates_is_closed():
    costs, bound = searched(load(CASES / "mesh-few-candidates").network)
    assert costs[-1] == bound == pytest.approx(72.33)


def line(pieces, flow, sizes=()):
    """Equal pipes in a row, whose loops cost 1 to `pieces` in a shuffled order. Each loop may also
    be built in thinner `sizes`, at the same price."""
    parts = [junction(str(n)) for n in range(pieces + 1)]
    for n, cost in enumerate(random.Random(0).sample(range(1, pieces + 1), pieces)):
        parts.append(own := pipe(str(n), str(n), str(n + 1), km=10))
        loop = replace(own, cost=float(cost))
        if sizes:
            parts.append(e.Group(id=own.id, optional=True))
            loop = replace(loop, group=own.id, option="twin")
        parts += [loop, *(replace(loop, id=f"{n}/{d}", option=str(d), diameter_m=d) for d in sizes)]
    return network_of(*parts, *transport(flow, "0", str(pieces)))


@pytest.mark.parametrize("sizes", [(), (0.2, 0.4)])
def test_sizing_loops_the_cheapest_pieces_of_a_long_line(sizes):
    drop = 0.01 * 10e3 / 0.5 * (340 * 50 / (math.pi * 0.5**2 / 4)) ** 2
    needed = math.ceil((40 - (70e5**2 - 30e5**2) / drop) / 0.75)  # a twin saves 3/4 of a drop
    costs, bound = searched(line(40, 50.0, sizes))
    assert 10 < needed < 30
    assert (costs[-1], bound) == (sum(range(1, needed + 1)), 0)


def test_no_plan_exists_once_every_purchase_is_proven_to_fail():
    assert searched(line(3, 500.0)) == ([], math.inf)


def test_a_search_that_is_stopped_claims_nothing():
    assert searched(line(3, 500.0), should_stop=lambda: True) == ([], 0)


def test_sizing_replaces_the_cheapest_pieces_by_wider_ones():
    """A pipe with twice the capacity does what a twin does."""
    looped = line(40, 50.0)
    wider = {"diameter_m": 0.5 * 4**0.2}
    arcs = [replace(a, replaces=f"pipe:{a.id}", **wider) if a.cost else a for a in looped.arcs]
    assert searched(replace(looped, arcs=tuple(arcs)))[0][-1] == searched(looped)[0][-1]


@pytest.mark.slow
def test_drawn_prices_lead_out_of_a_local_optimum():
    network = scaled(mesh(), 1.8)
    search = PurchaseSearch(network)
    *_, first = search.plans()
    last = next(plan for seed in range(40) for plan in search.varied_plans(seed))
    assert violations(network, last) == []
    assert cost_of(network, last.built) < cost_of(network, first.built)
