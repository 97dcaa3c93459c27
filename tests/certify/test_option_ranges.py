"""Multipliers narrow each option's flows, and lose no plan whatever they are."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.networks import mesh
from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.obbt import CutOffLp, tighten
from gtnep_hpc.certify.option_ranges import first_root, narrow_options, parabolas
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Pipe
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.options import Settings
from gtnep_hpc.physics.pipe import PipeLaw, Wall, in_parallel
from gtnep_hpc.reduce.postsolve import point_like
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.simulate.simulator import Simulator
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import Program


def small_mesh(seed, is_colebrook=False):
    network = scaled(mesh(side=3, seed=seed), 1.3)
    if not is_colebrook:
        return network
    arcs = (replace(arc, friction_factor=0.0, roughness_m=2e-5) for arc in network.arcs)
    return replace(network, arcs=tuple(arcs))


def context_of(network):
    progress = Progress(network, Result(), 120)
    problem = Problem.of(reduce(progress.physics))
    return Context(problem, problem.domain(), Settings(), Parameters(), progress, highs.solve)


def cheapest_plans(network, draw):
    """Random purchases that work by simulation and pass the checker, the cheaper half of them."""
    simulator, gate = Simulator(network), Progress(network, Result(), 120)
    loops = [arc.key for arc in network.candidates if isinstance(arc, Pipe)]
    tried = ([key for key in loops if draw.random() < 0.7] for _ in range(40))
    plans = [simulator.run(built).plan for built in tried]
    plans = [plan for plan in plans if plan and gate.offer(plan)]
    assert len(plans) >= 6
    return sorted(plans, key=lambda plan: cost_of(network, plan.built))[: len(plans) // 2]


def assert_holds(context, domain, plan):
    problem = context.problem
    point = point_like(problem, context.domain, plan)
    for edge in problem.reduced.bundles:
        link, option = problem.loops.links[edge], point.choices[edge]
        assert option in domain.choices[edge]
        low, high = domain.flow_with(edge, option, domain.flow(link), 1e-9)
        assert low - 1e-4 <= point.flow(link) <= high + 1e-4


@pytest.mark.parametrize("is_colebrook", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_plan_below_the_cut_off_is_lost_whatever_the_multipliers(seed, is_colebrook):
    draw = np.random.default_rng(seed)
    network = small_mesh(seed, is_colebrook)
    plans = cheapest_plans(network, draw)
    cutoff = cost_of(network, plans[-1].built) * (1 + 1e-9)
    context = context_of(network)
    domain, kept = context.domain.copy(), None
    edges = range(len(domain.choices))
    for _ in range(4):
        lp = CutOffLp(context, context.relax(domain, edges), cutoff, kept)
        kept = lp.kept
        for column in lp.relaxation.loop_flow.values():
            multipliers = lp.polyhedron.minimise(column, draw.choice((-1, 1))).multipliers
            lp.aggregator.keep(multipliers * draw.lognormal(0.0, 0.02, len(multipliers)))
        narrow_options(context, domain, kept, cutoff)
        tighten(context, CutOffLp(context, context.relax(domain, edges), cutoff, kept))
    assert domain.option_flow
    for plan in plans:
        assert_holds(context, domain, plan)


def tightened():
    network = small_mesh(0)
    context = context_of(network)
    cutoff = cost_of(network, cheapest_plans(network, np.random.default_rng(0))[0].built)
    state = SearchState.at_first(context)
    edges = range(len(state.domain.choices))
    tighten(context, CutOffLp(context, context.relax(state.domain, edges), cutoff))
    return context, state


def test_a_bare_pipe_gets_a_narrower_range_than_its_bundle():
    context, state = tightened()
    domain, links = state.domain, context.problem.loops.links
    shares = [
        np.ptp(flows) / np.ptp(domain.flow(links[edge]))
        for (edge, option), flows in domain.option_flow.items()
        if option == 0 and len(domain.choices[edge]) > 1
    ]
    assert min(shares) < 0.7


def test_a_stored_search_keeps_the_ranges_of_its_options():
    context, state = tightened()
    stored = SearchState.from_text(state.text(context), context.problem, 0.0)
    assert stored.domain == state.domain


def test_a_bound_does_not_rest_on_the_solvers_optimum():
    """x + 2 y ≥ 4 and 3 x + y ≥ 7 meet at (2, 1), where x + y is least."""
    program = Program()
    x, y = (program.column(0.0, 10.0, 1.0) for _ in range(2))
    program.row([(x, 1.0), (y, 2.0)], lower=4.0)
    program.row([(x, 3.0), (y, 1.0)], lower=7.0)
    exact = highs.Polyhedron(program, lambda work: None).cheapest(10.0)
    assert 3.0 - 1e-5 < exact.bound <= 3.0
    careless = highs.Polyhedron(program, lambda work: None)
    careless.cheapest(10.0)
    careless._highs.setOptionValue("dual_feasibility_tolerance", 1e3)
    stopped = careless.minimise(x, 1.0)
    assert stopped.values[x] == pytest.approx(2.0)
    assert stopped.bound <= 0.0  # the true least, at (0, 7)


def test_a_parabola_and_its_error_enclose_the_law():
    draw = np.random.default_rng(0)
    wide, narrow = PipeLaw(walls=(Wall(2.0, 4e4, 1e-5),)), PipeLaw(0.01, (Wall(90.0, 9e4, 3e-4),))
    laws = [wide, narrow, in_parallel(wide, narrow), PipeLaw(0.3)] * 10
    low = 10 ** draw.uniform(-3, 2, len(laws)) * (draw.random(len(laws)) < 0.7)
    high = low + 10 ** draw.uniform(-3, 2, len(laws))
    for law, a, b, c, error, *ends in zip(
        laws, *parabolas(laws, low, high), low, high, strict=True
    ):
        flows = np.linspace(*ends, 101)
        drops = np.array([law.drop(flow) for flow in flows])
        assert np.abs(drops - np.polyval([a, b, c], flows)).max() <= error + 1e-12 * drops.max()
        assert error <= 0.05 * np.ptp(drops)


def test_the_first_root_is_the_least_that_is_not_negative():
    draw = np.random.default_rng(0)
    value = draw.uniform(0.01, 2, 300)
    slope, square = draw.integers(-3, 4, (2, 300)).astype(float)
    for found, *terms in zip(first_root(value, slope, square), square, slope, value, strict=True):
        roots = [root.real for root in np.roots(terms) if not root.imag and root.real >= 0]
        assert found == pytest.approx(min(roots, default=math.inf))


@pytest.mark.parametrize("seed", range(3))
def test_an_lp_that_leaves_each_bundle_one_option_gives_those_as_its_point(seed):
    context = context_of(small_mesh(seed))
    plan = cheapest_plans(context.progress.network, np.random.default_rng(seed))[0]
    wanted = point_like(context.problem, context.domain, plan)
    edges = range(len(wanted.choices))
    domain = context.domain.copy()
    domain.choices[:] = [[k] for k in wanted.choices]
    lp = CutOffLp(context, context.relax(domain, edges), math.inf)
    assert lp.relaxation.shares.keys() - lp.relaxation.choice.keys()  # some have no binaries
    point = wanted.copy()
    point.choices[:] = [-1] * len(edges)
    lp.relaxation.write(lp.solution.values, point)
    assert list(point.choices) == list(wanted.choices)
