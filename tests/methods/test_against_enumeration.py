"""The guard of every reduction, cut and tightening: tiny random networks, tried plan by plan.

`python -m benchmarks.truth` runs the same on any number of seeds.
"""

import json
import math
import os
import re

import pytest

from gtnep_hpc import load
from gtnep_hpc.certify.relaxation import Partition, Relaxation, Spacing
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import Callbacks, SolverLimits
from gtnep_hpc.solvers.scaling import well_scaled
from tests.support.enumeration import cheapest_of_seed, optimum, optimum_of_seed
from tests.support.forcing import (
    WITHOUT_HEURISTICS,
    forced,
    poor_plans,
    simulating,
    solved_in_parts,
)
from tests.support.random_networks import KINDS, random_network, seeds
from tests.support.stored_optima import FILE, digest
from tests.support.tools import CASES, junction, network_of, pipe, solved, transport
from tests.support.verdicts import assert_is_exact, assert_is_true_under_the_cap, is_closed

COUNT = int(os.environ.get("GTNEP_TEST_SEEDS", 5 * len(KINDS)))
# The oracle takes long on the others below 42. `benchmarks.truth` runs those too.
LAW_SEEDS = [seed for seed in range(42) if seed not in (5, 7, 11, 23, 35)]
LAW_SEEDS.append(281)  # a cheaper plan misses a speed limit by less than the checker can see


@pytest.mark.parametrize(
    ("case", "expected"),
    [("city-gate", math.inf), ("anti-surge", 10), ("ring-booster", 0), ("hill", 20)],
)
def test_the_oracle_has_the_known_values(case, expected):
    assert optimum(load(CASES / case).network) == expected


@pytest.mark.parametrize(
    ("seed", "laws"), [(0, False), (1, False), (2, False), (3, False), (1, True), (2, True)]
)
def test_the_oracle_finds_its_stored_optimum_again(seed, laws):
    network = random_network(seed, laws=laws)
    assert digest(network) in json.loads(FILE.read_text()), "run tests.support.stored_optima"
    assert optimum(network) == optimum_of_seed(seed, laws)


@pytest.mark.slow
def test_the_seeds_cover_every_outcome_and_element():
    costs = [optimum_of_seed(seed) for seed in range(COUNT)]
    assert {0, math.inf} < set(costs)
    assert len(set(costs)) > COUNT / 3
    assert len({arc.table for seed in range(30) for arc in random_network(seed).arcs}) == 8


@pytest.mark.parametrize("seed", seeds(COUNT, quick=len(KINDS)))
def test_the_checker_accepts_the_oracles_plan(seed):
    cost, plan = cheapest_of_seed(seed)
    assert cost == math.inf or violations(random_network(seed), plan) == []


@pytest.mark.parametrize(
    ("seed", "laws"),
    [
        *(pytest.param(*seed.values, False, marks=seed.marks) for seed in seeds(COUNT, len(KINDS))),
        *(pytest.param(seed, True, marks=pytest.mark.slow) for seed in LAW_SEEDS),
    ],
)
def test_certify_finds_the_enumerated_optimum(seed, laws):
    network, expected = random_network(seed, laws=laws), optimum_of_seed(seed, laws=laws)
    assert_is_exact(solved(network, cuts=seed % 4 > 0), expected)
    # Again with the bound search alone, and with what only large networks would bring about.
    assert_is_exact(solved(network, parameters=forced(seed)), expected)
    assert_is_exact(solved_in_parts(network, forced(seed), poor_plans(network)), expected)
    assert_is_exact(solved(network, parameters=simulating(seed)), expected)


@pytest.mark.slow
def test_each_forced_step_really_runs(capsys):
    for seed in range(30):
        network = random_network(seed, laws=seed % 2 > 0)
        solved(network, parameters=forced(seed))
        solved_in_parts(network, forced(seed), poor_plans(network))
        solved(network, parameters=simulating(seed))
    log = capsys.readouterr().out
    for step in (
        "checked plan, by simulation",
        "bottlenecks of",
        "core of",
        "OBBT round",
        "threads saved",
        "split into",
        "one of [2-9] regions",
        "no plan: the laws",
    ):
        assert re.search(step, log), step


@pytest.mark.parametrize("seed", seeds(COUNT * 3 // 5, quick=6))
def test_minlp_is_exact_under_its_cap_on_flow(seed):
    network = random_network(seed)
    result = solved(network, "minlp", cuts=seed % 3 > 0, as_published=seed % 4 > 0)
    assert_is_true_under_the_cap(result, seed, optimum_of_seed(seed))
    assert is_closed(result) or "withdrawn" in result.message


@pytest.mark.parametrize("cuts", [True, False])
@pytest.mark.parametrize("seed", seeds(COUNT * 2 // 5, quick=3))
def test_misocp_is_a_relaxation_and_the_same_on_every_solver(seed, cuts):
    network, expected = random_network(seed), optimum_of_seed(seed)
    result = solved(network, "misocp", solver="highs", cuts=cuts)
    assert_is_true_under_the_cap(result, seed, expected)
    if result.objective == pytest.approx(expected):  # then recovery must not fail
        assert result.status == "optimal"
    for solver in ("scip", "gurobi"):
        other = solved(network, "misocp", solver=solver, cuts=cuts, as_published=True)
        assert (other.objective is None) == (result.objective is None)
        assert (other.objective or 0) == pytest.approx(result.objective or 0, rel=1e-4)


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
def test_no_cut_ties_directions_where_nothing_flows(idle_detour, method):
    assert solved(idle_detour, method, parameters=WITHOUT_HEURISTICS).lower_bound == 0


def test_nor_does_the_relaxation_before_propagation_has_settled_any_direction(idle_detour):
    problem = Problem.of(reduce(Physics(idle_detour)))
    domain = problem.propagator.whole()
    domain.loop_flow = [(-100.0, 100.0)] * problem.loops.count
    edges = range(len(problem.reduced.edges))
    for partition in (Partition(), Partition(tangents={edge: set() for edge in edges})):
        relaxation = Relaxation(problem, domain, partition, edges, Spacing(), True)
        assert well_scaled(highs.solve)(relaxation.program, SolverLimits(), Callbacks()).bound == 0


def test_parts_whose_flows_are_nearly_a_point_lose_no_plan():
    """Tightening leaves this cycle's flow a range of a millionth, which is then split twice."""
    network = random_network(209, laws=True)
    result = solved_in_parts(network, forced(209), poor_plans(network))
    assert_is_exact(result, optimum(network))
