import math
import random
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.heuristics import Heuristics
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.elements import Pipe, Valve
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.run.dispatch import run_method
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.scaling import well_scaled
from tests.support.tools import CASES, junction, network_of, pipe, solved, transport
from tests.support.verdicts import assert_is_exact

BELGIAN = {"A": 0, "A1": 144.46, "A2": 1687.48, "A3": 1780.63}


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("name", BELGIAN)
def test_the_belgian_instances_have_the_papers_optima(name, solver):
    network = load(name).network
    result = solved(network, solver=solver)
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.upper_bound == pytest.approx(BELGIAN[name], abs=0.03)
    assert violations(network, result.plan) == []


@pytest.mark.parametrize(
    ("file", "cost"),
    [
        ("gaslib-135-F-10", 15.05),
        ("gaslib-135-F-75", 466.64),
        ("gaslib-582-G-50", 14.93),
        ("gaslib-582-G", 0),
        ("A3", 3206.59),
    ],
)
def test_the_authors_files_close_at_their_reference_values(data, file, cost):
    result = solved(load(data / "paper" / f"{file}.m").network, seconds=600)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(cost, abs=0.01))


def test_gurobi_closes_a_row_of_e(data):
    assert solved(load("E", 75).network, solver="gurobi").upper_bound == pytest.approx(
        333.01, abs=0.01
    )


def test_a_load_that_no_table_has_is_solved(data):
    result = solved(
        load(
            data / "paper" / "gaslib-40-E-5.m", 100 * (1.25 / load("E", 5).load_factor - 1)
        ).network
    )
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(36.51, abs=0.01))


def disguised(network, seed):
    draw = random.Random(seed)
    name = {j.id: f"{draw.random()}" for j in network.junctions}

    def shuffled(items):
        return tuple(draw.sample(items, len(items)))

    def moved(arc):
        start, end = (
            (arc.end, arc.start)
            if isinstance(arc, Pipe) and draw.random() < 0.5
            else (arc.start, arc.end)
        )
        return replace(arc, id=f"{draw.random()}", start=name[start], end=name[end])

    return replace(
        network,
        junctions=shuffled([replace(j, id=name[j.id]) for j in network.junctions]),
        loads=shuffled([replace(x, junction=name[x.junction]) for x in network.loads]),
        arcs=shuffled([moved(arc) for arc in network.arcs]),
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "stress", "cost"), [("A3", 0, 1780.61), ("E", 25, 41.08), ("E", 100, 551.64)]
)
def test_the_answer_does_not_depend_on_ids_order_or_orientation(data, name, stress, cost, seed):
    result = solved(disguised(load(name, stress).network, seed))
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(cost, abs=0.01))


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_the_answer_does_not_depend_on_the_currency(unit):
    network = load("A2").network
    arcs = tuple(replace(a, cost=a.cost * unit) if a.cost else a for a in network.arcs)
    result = solved(replace(network, arcs=arcs))
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(1687.46 * unit))


def test_many_parallel_candidates_do_not_blow_up_into_their_subsets():
    loops = [pipe(f"c{n}", "a", "b", km=100 + n, cost=10.0 + n) for n in range(40)]
    network = network_of(
        junction("a"), junction("b"), pipe("p", "a", "b"), *loops, *transport(300.0, "a", "b")
    )
    assert sum(len(bundle.options) for bundle in reduce(Physics(network)).bundles.values()) < 200
    # One pipe carries at most 81.7 kg/s, so three more are needed.
    assert solved(network).built == ("ne_pipe:c0", "ne_pipe:c1", "ne_pipe:c2")


@pytest.mark.parametrize("method", ["certify", "misocp", "minlp"])
def test_a_network_without_loads_or_arcs_needs_nothing(method):
    assert solved(network_of(junction("a")), method).upper_bound == 0


def test_another_levels_plan_is_only_a_start():
    dear = solved(load("A", 100, candidates="loops").network).plan
    nonsense = Plan(("ne_pipe:none",), {}, {})
    network = load("A", 10, candidates="loops").network
    result = run_method(
        Progress(network, Result(), 120), Settings(solver="highs"), [dear, nonsense]
    )
    assert (result.status, result.upper_bound) == ("optimal", solved(network).upper_bound)


def test_the_right_purchases_with_a_wrong_mode_are_made_a_plan():
    """One pipe cannot carry the load, so the valve to the second must open."""
    network = network_of(
        *(junction(name) for name in "abm"),
        pipe("first", "a", "b"),
        Valve(id="valve", start="a", end="m"),
        pipe("second", "m", "b"),
        *transport(110.0, "a", "b"),
    )
    problem, progress = Problem.of(reduce(Physics(network))), Progress(network, Result(), 60)
    domain = problem.domain()
    context = Context(problem, domain, Settings(), Parameters(), progress, well_scaled(highs.solve))
    relaxed, ((number, valve),) = domain.middle(), problem.reduced.switches.items()
    relaxed.choices[number] = [mode.is_closed for mode in valve.modes].index(True)
    assert not context.attempt(relaxed)[0]
    Heuristics(context, domain).from_point(relaxed)
    assert progress.plan.flow_kg_s["valve:valve"] == pytest.approx(55, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("dear-candidates", 73.33),
        ("placeholder-limit", 39.51),
        ("city-gate", math.inf),
        ("anti-surge", 10),
        ("ring-booster", 0),
    ],
)
def test_far_apart_scales_and_recirculation_have_their_true_answers(case, cost):
    assert_is_exact(solved(load(CASES / case).network), cost)
