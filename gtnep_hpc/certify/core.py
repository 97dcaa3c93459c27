"""A bound from the few edges that decide the cost.

In a large network, most pipes have pressure to spare. Leaving out an edge's law and its cost is a
relaxation, so a MILP of the strained edges alone gives a valid bound, and quickly. Where its
purchases do not work, the edges that they strain join the core. Where no plan is known, the core is
made of the bottlenecks of a failed simulation, which often prove by themselves that there is none.
"""

from __future__ import annotations

import math

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.heuristics import PrimalSearch
from gtnep_hpc.certify.obbt import CutOffLp, tighten
from gtnep_hpc.certify.refinement import add_tangents_at, separate
from gtnep_hpc.certify.relaxation import Partition, Relaxation
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.postsolve import point_like
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import Outcome, SolverLimits


def bound_by_core(context: Context, state: SearchState, primal: PrimalSearch) -> dict[int, int]:
    """Prove bounds from a growing core, until it is too large, or until the rounds that gained
    little have had their work. It needs an incumbent to start from. Returns the choices that its
    last solution paid for, by edge."""
    problem = context.problem
    tuning = context.parameters
    bundles = problem.reduced.bundles
    sizes = (len(bundles.keys() & region.edges) for region in state.regions)
    if max(sizes, default=0) < tuning.core_bundles or context.incumbent is None:
        return {}
    bought: dict[int, int] = {}
    core = set(primal.strained())
    add_tangents_at(problem, state.partition, context.incumbent, sorted(core))
    work_in_vain = 0.0
    for _ in range(tuning.core_rounds):
        if context.is_over() or len(core) > tuning.core_share * len(bundles):
            break
        if work_in_vain > tuning.core_work_in_vain:
            break
        primal.try_random_starts()
        core.update(primal.strained())
        edges = _with_fittings(problem, core)
        bound_before = context.progress.lower_bound
        size_before = len(core)
        work_before = context.budget.work
        relaxation, outcome = _solved(context, state.domain, state.partition, edges)
        work = context.budget.work - work_before
        context.log(f"core of {len(edges)} edges")
        if not outcome.solutions:
            break
        point = context.incumbent.copy()
        for edge, left in enumerate(state.domain.choices):
            if edge not in problem.reduced.switches:
                point.choices[edge] = left[0]
        relaxation.write(outcome.solutions[0][1], point)
        chosen = ((edge, point.choices[edge]) for edge in edges)
        bought = {edge: k for edge, k in chosen if problem.reduced.edges[edge].costs[k]}
        separate(context, state.domain, state.partition, point, edges)
        exploited = _exploited(context, state, point, context.incumbent, core)
        point.loop_flow = context.incumbent.loop_flow.copy()
        broken = [edge for edge in primal.broken(point) if edge not in core]
        core.update(broken[: max(int(tuning.core_growth * len(core)), tuning.core_least_growth)])
        primal.repair(point)
        gain = context.progress.lower_bound - bound_before
        is_gaining = gain > tuning.core_closing * (context.cutoff - bound_before)
        if not is_gaining:
            work_in_vain += work
        if not (is_gaining and len(core) > size_before):
            core.update(exploited)
    return bought


def bound_by_bottlenecks(context: Context, failed: Plan) -> None:
    """Prove bounds from the bundles that lose most pressure in a simulation that broke a limit.
    On a large network that takes seconds, where one start of SLP can take minutes."""
    problem = context.problem
    tuning = context.parameters
    bundles = problem.reduced.bundles
    domain = context.domain.copy()
    point = point_like(problem, domain, failed)

    def drop(edge: int) -> float:
        law = bundles[edge].options[point.choices[edge]].law
        if law is None:
            return 0.0
        flow = abs(point.flow(problem.loops.links[edge]))
        return law.drop(flow) / problem.drop_unit(domain, edge)

    worst_first = sorted(bundles, key=drop, reverse=True)
    for size in tuning.bottlenecks:
        if context.is_over() or size > tuning.core_share * len(bundles):
            return
        edges = _with_fittings(problem, set(worst_first[:size]))
        try:
            _solved(context, domain, Partition(), edges)
        except NoPlanError:
            context.prove(math.inf)
        context.log(f"bottlenecks of {len(edges)} edges")


def _solved(
    context: Context, domain: Domain, partition: Partition, edges: list[int]
) -> tuple[Relaxation, Outcome]:
    """Tighten the domain by these edges' LP, and prove the bound of their MILP."""
    tuning = context.parameters
    kept = None
    for _ in range(tuning.core_obbt_rounds):
        lp = CutOffLp(context, context.relax(domain, edges), context.cutoff, kept)
        kept = lp.kept
        if tighten(context, lp) < tuning.obbt_gain:
            break
    relaxation = context.relax(domain, edges, partition)
    work = max(context.budget.work, tuning.core_work)
    limits = SolverLimits(cutoff=context.cutoff)
    outcome = context.solve_for_proof(relaxation.program, limits, most_work=work)
    context.prove(outcome.bound)
    return relaxation, outcome


def _exploited(
    context: Context, state: SearchState, relaxed: Point, plan: Point, core: set[int]
) -> list[int]:
    """The bundles outside the core whose drops rise most from a plan's flows to a solution's."""
    problem = context.problem
    rises = {}
    for edge, bundle in problem.reduced.bundles.items():
        if edge in core:
            continue
        link = problem.loops.links[edge]
        law = bundle.options[relaxed.choices[edge]].law
        before, after = abs(plan.flow(link)), abs(relaxed.flow(link))
        if law:
            rise = law.drop(after) - law.drop(before)
            rises[edge] = rise / problem.drop_unit(state.domain, edge)
        elif after > before + problem.reduced.flow_noise:  # gas takes a route that is not built
            rises[edge] = math.inf
    count = max(len(core) // 3, 10)
    steepest = sorted(rises, key=rises.__getitem__)[-count:]
    return [edge for edge in steepest if rises[edge] > context.parameters.exploited]


def _with_fittings(problem: Problem, core: set[int]) -> list[int]:
    """The bundles, with the switches that are joined to them and the trees on all their nodes."""
    reduced = problem.reduced
    nodes = {node for edge in core for node in problem.loops.ends[edge]}
    links = [(switch.start, switch.end) for switch in reduced.switches.values()]
    for part in components((node for link in links for node in link), links):
        if not nodes.isdisjoint(part):
            nodes.update(part)
    return [
        number
        for number, edge in enumerate(reduced.edges)
        if number in core or (number not in reduced.bundles and edge.start in nodes)
    ]
