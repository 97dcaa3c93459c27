"""Refining the relaxation until it no longer holds a solution of its own that breaks a law.

`refine` does that by adaptive partitioning, and `decide_choices` by no-good cuts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.obbt import CutOffLp, tighten
from gtnep_hpc.certify.relaxation import Partition
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.operate.nlp import MET, NearestPoint
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.physics.scales import flow_unit
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import SolverLimits, Termination

_CLOSEST = 1e-6  # in units of flow: nearer points are one
_AROUND = (0.0, -0.02, 0.02)  # of a flow
_SAME_SPOT = 0.004
# The breakpoints that are tried for a limit, as shares of the flow, from none to a narrow pair
_BRACKETS = ((), (0.0,), *((-width, width) for width in (0.1, 0.02, 4e-3, 1e-3, 1e-4, 1e-5)))


def refine(
    context: Context,
    domain: Domain,
    partition: Partition,
    relaxed: Point,
    nearest: NearestPoint,
    edges: Iterable[int],
) -> bool:
    """Refine where a relaxation's solution breaks a law, and return whether anything changed.

    The edges that the NLP found in conflict come first, since errors elsewhere are not what keeps
    the solution's choices from working.
    """
    edges = list(edges)
    culprits = [edge for edge in edges if edge in nearest.conflict]
    add_tangents_at(context.problem, partition, nearest.point, culprits)
    if separate(context, domain, partition, relaxed, culprits):
        return True
    return separate(context, domain, partition, relaxed, edges)


def add_tangents_at(
    problem: Problem, partition: Partition, point: Point, edges: Iterable[int]
) -> None:
    """Add tangents at and around a point's flows, since other good plans have similar flows."""
    for edge in edges:
        if edge not in problem.reduced.bundles:
            continue
        flow = point.flow(problem.loops.links[edge])
        for step in _AROUND:
            _insert(partition.tangents, edge, flow * (1 + step), abs(flow) * _SAME_SPOT)


def separate(
    context: Context, domain: Domain, partition: Partition, relaxed: Point, edges: Iterable[int]
) -> bool:
    """Cut a solution off, and return whether anything changed. A bundle that drops too little
    pressure gets a tangent at its flow, and one that drops too much gets a breakpoint."""
    problem = context.problem
    links = problem.loops.links
    edges = list(edges)
    errors = _errors(problem, domain, relaxed, edges)
    worst = max(map(abs, errors.values()), default=0.0)
    least = max(MET, context.parameters.share_of_worst * worst)
    to_split = {links[edge].loop for edge, error in errors.items() if error > least}
    changed = False
    for edge, error in errors.items():
        flow = relaxed.flow(links[edge])
        apart = _apart(problem, domain, edge)
        if links[edge].loop in to_split and error > MET:
            changed |= _insert(partition.breakpoints, edge, flow, apart)
        elif error < -MET / 10:
            changed |= _insert(partition.tangents, edge, flow, apart)
    for edge in edges:
        if edge in problem.reduced.limited:
            changed |= _separate_from_limit(problem, domain, partition, relaxed, edge)
    return changed


def decide_choices(
    context: Context, state: SearchState, relaxed: Point, edges: Sequence[int]
) -> bool:
    """Make a checked plan of a solution's choices on some edges, or forbid them by a no-good cut.
    Returns whether either worked. This is for choices that a relaxation cannot tell from a plan.

    A solver sees a millibar grid badly while a wide range of pressure is still open to it, and a
    tiny load badly beside a trunk line. With all choices fixed, propagation narrows those ranges,
    and the units shrink with them. Choices that then have no solution are no plan's, and can be
    forbidden.
    """
    domain = state.domain
    fixed = {edge: relaxed.choices[edge] for edge in edges if len(domain.choices[edge]) > 1}
    narrowed = _narrowed_by(context, domain, fixed)
    context.log("deciding one solution's choices by themselves")
    if narrowed is None:
        state.partition.no_goods.append(_smallest_conflict(context, domain, fixed))
        return True
    partition = Partition()
    point = relaxed.copy()
    for _ in range(context.parameters.no_good_rounds):
        try:
            relaxation = context.relax(narrowed, edges, partition)
            tighten(context, CutOffLp(context, relaxation, math.inf), relaxation.squared_pressure)
        except NoPlanError:
            break
        relaxation = context.relax(narrowed, edges, partition)
        outcome = context.solve_for_proof(relaxation.program, SolverLimits())
        if outcome.termination is Termination.INFEASIBLE:
            break
        if not outcome.solutions:
            return False
        relaxation.write(outcome.solutions[0][1], point)
        if context.offer(point):
            return True
        accepted, _ = context.attempt(point, narrowed)
        if accepted:
            return True
        separate(context, narrowed, partition, point, edges)
    else:
        return False
    state.partition.no_goods.append(fixed)
    return True


def _errors(
    problem: Problem, domain: Domain, point: Point, edges: Iterable[int]
) -> dict[int, float]:
    """For each bundle, how many units of pressure it drops beyond its law; negative if too few."""
    errors = {}
    for edge in edges:
        bundle = problem.reduced.bundles.get(edge)
        if bundle is None:
            continue
        law = bundle.options[point.choices[edge]].law
        if law is None:
            continue
        flow = point.flow(problem.loops.links[edge])
        drop = point.squared_pressure[bundle.start] - point.squared_pressure[bundle.end]
        error = (drop - law.drop(flow)) / problem.drop_unit(domain, edge)
        errors[edge] = error if flow >= 0 else -error
    return errors


def _separate_from_limit(
    problem: Problem, domain: Domain, partition: Partition, relaxed: Point, number: int
) -> bool:
    """If the solution breaks the edge's limit on speed or power, add a tangent at its flow, and as
    few breakpoints as it takes for the limit's cuts to remove half of the excess."""
    edge = problem.reduced.limited[number]
    limit = edge.choices[relaxed.choices[number]].limit
    if limit is None:
        return False
    link = problem.loops.links[number]
    flow = relaxed.flow(link)
    at = flow, *relaxed.squared_pressure[[edge.start, edge.end]].tolist()
    excess = limit.tangent(*at).excess(*at)
    if excess < MET / 10 * problem.drop_unit(domain, number):
        return False
    start, end = domain.squared_pressure[edge.start], domain.squared_pressure[edge.end]
    apart = _apart(problem, domain, number)
    known = partition.breakpoints.get(number, set())

    def is_cut_off(segment: Range) -> bool:
        cuts = limit.cuts(segment, start, end, [flow])
        return any(cut.excess(*at) > excess / 2 for cut in cuts)

    for bracket in _BRACKETS:
        points = {flow * (1 + share) for share in bracket}
        trial = replace(partition, breakpoints={number: known | points})
        segments = trial.segments(number, domain.flow(link), problem.reduced.flow_noise)
        around = [(low, high) for low, high in segments if low - apart <= flow <= high + apart]
        if all(is_cut_off(segment) for segment in around):
            break
    changed = False
    for point in sorted(points):
        changed |= _insert(partition.breakpoints, number, point, apart)
    changed |= _insert(partition.limit_tangents, number, flow, apart)
    return changed


def _apart(problem: Problem, domain: Domain, edge: int) -> float:
    """The distance within which two of an edge's flows count as one."""
    return _CLOSEST * flow_unit(domain.flow(problem.loops.links[edge]), problem.reduced.load_kg_s)


def _insert(points: dict[int, set[float]], edge: int, flow: float, apart: float) -> bool:
    """Add a flow to an edge's points unless one is within `apart` of it. Returns whether it did."""
    known = points.setdefault(edge, set())
    is_new = all(abs(flow - other) > apart for other in known)
    if is_new:
        known.add(float(flow))
    return is_new


def _narrowed_by(context: Context, domain: Domain, fixed: dict[int, int]) -> Domain | None:
    """What FBBT leaves of the domain under fixed choices; None if nothing."""
    narrowed = domain.copy()
    for edge, choice in fixed.items():
        narrowed.choices[edge] = [choice]
    try:
        context.problem.propagator.propagate(narrowed, fixed)
    except NoPlanError:
        return None
    return narrowed


def _smallest_conflict(context: Context, domain: Domain, fixed: dict[int, int]) -> dict[int, int]:
    """Leave out ever smaller runs of the choices, as long as propagation still refutes the rest."""
    edges = list(fixed)
    run = len(edges)
    while run > 1 and not context.is_over():
        run = (run + 1) // 2
        for first in reversed(range(0, len(edges), run)):
            rest = edges[:first] + edges[first + run :]
            if _narrowed_by(context, domain, {edge: fixed[edge] for edge in rest}) is None:
                edges = rest
    return {edge: fixed[edge] for edge in edges}
