"""The guard of every reduction, cut and tightening: tiny random networks, tried plan by plan."""

import math
import os

import pytest

from gtnep_hpc.methods.certify.bounds import search as bound_search
from gtnep_hpc.methods.certify.bounds.direction_cuts import relaxation_with_cuts
from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.plans.search import PlanSearch
from gtnep_hpc.methods.certify.presolve import reduction, regions
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.network import elements as e
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.common import Limits, Watch
from tests.support.enumeration import optimum, optimum_of_seed
from tests.support.random_networks import random_network
from tests.support.tools import junction, network_of, pipe, solved, transport

SEEDS = range(int(os.environ.get("GTNEP_TEST_SEEDS", "120")))


def assert_is_exact(result, expected):
    if expected == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.upper_bound) == ("optimal", pytest.approx(expected))
        assert all(not lower > expected + 1e-6 for _, lower, _ in result.history)


def assert_is_a_relaxation(result, expected):
    assert (math.inf if result.status == "infeasible" else result.lower_bound) <= expected + 1e-4
    assert result.upper_bound is None or result.upper_bound >= expected - 1e-6


def without_heuristics(monkeypatch):
    """A plan from a heuristic could hide a cut that wrongly removes it."""
    monkeypatch.setattr(PlanSearch, "begin", lambda *_: None)
    monkeypatch.setattr(PlanSearch, "rescue", lambda *_: None)


def test_the_seeds_cover_every_outcome_and_element():
    costs = [optimum_of_seed(seed) for seed in SEEDS]
    assert {0, math.inf} < set(costs)
    assert len(set(costs)) > len(SEEDS) / 3
    assert len({arc.table for seed in range(30) for arc in random_network(seed).arcs}) == 8


@pytest.mark.parametrize("seed", SEEDS)
def test_certify_finds_the_enumerated_optimum(seed, monkeypatch):
    network, expected = random_network(seed), optimum_of_seed(seed)
    assert_is_exact(solved(network, cuts=seed % 4 > 0, threads=1 + (seed % 5 == 0)), expected)
    # Again with the bound search alone, and with what only large networks would bring about.
    without_heuristics(monkeypatch)
    monkeypatch.setattr(regions, "SMALLEST_BLOCK", 1 + seed % 2)
    monkeypatch.setattr(reduction, "MOST_OPTIONS", 2 if seed % 3 else 16)
    if seed % 4 == 0:
        monkeypatch.setattr(bound_search, "_OTHER_MODES_SHARE", 1e6)
    assert_is_exact(solved(network), expected)


@pytest.mark.parametrize("cuts", [True, False])
@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_minlp_is_exact_and_misocp_is_a_relaxation(seed, cuts):
    network, expected = random_network(seed), optimum_of_seed(seed)
    assert_is_exact(solved(network, "minlp", cuts=cuts), expected)
    assert_is_a_relaxation(solved(network, "misocp", cuts=cuts), expected)


def two_idle_compressors_facing_each_other():
    stations = [e.Compressor(id=a + b, start=a, end=b, ratio_max=2) for a, b in ("am", "mb")]
    return junction("m", 68, 70), *stations


def a_high_junction_between_unbuilt_pipes():
    return junction("m", 68, 70), pipe("am", "a", "m", cost=1.0), pipe("mb", "m", "b", cost=1.0)


def a_low_junction_between_two_pairs_of_regulators():
    sides = (("a", "x"), ("m", "x"), ("m", "y"), ("b", "y"))
    regulators = [e.Regulator(id=start + end, start=start, end=end) for start, end in sides]
    return junction("m", 10, 20), junction("x", 1, 70), junction("y", 1, 70), *regulators


def a_high_junction_between_regulators():
    regulators = [e.Regulator(id=end, start=end, end="m") for end in "ab"]
    return junction("m", 68, 70), *regulators


@pytest.fixture(
    params=[
        two_idle_compressors_facing_each_other,
        a_high_junction_between_unbuilt_pipes,
        a_low_junction_between_two_pairs_of_regulators,
        a_high_junction_between_regulators,
    ]
)
def idle_detour(request):
    """A network that needs nothing built, and has a detour through which nothing can flow."""
    ends = junction("a", 60, 60), junction("b", 30, 59)
    network = network_of(
        *ends, pipe("main", "a", "b"), *request.param(), *transport(40.0, "a", "b")
    )
    assert optimum(network) == 0
    return network


@pytest.mark.parametrize("method", ["certify", "minlp", "misocp"])
def test_no_cut_ties_directions_where_nothing_flows(idle_detour, method, monkeypatch):
    without_heuristics(monkeypatch)
    assert solved(idle_detour, method).lower_bound == 0


def test_nor_does_the_relaxation_before_propagation_has_settled_any_direction(idle_detour):
    problem = Problem.of(idle_detour)
    domain = Domain.whole(problem.reduced, problem.chains)
    domain.chain = [(-100.0, 100.0)] * problem.chains.count
    relaxation = relaxation_with_cuts(problem, domain, Mesh(), range(len(problem.reduced.edges)))
    assert highs.solve(relaxation.program, Limits(), Watch()).bound == 0
