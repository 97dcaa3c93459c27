"""Spatial branching on the range of a flow.

The halves of a range together hold every plan, so the lesser of their bounds is valid. `split` uses
that to divide a search into parts, and `bound_by_source_flow` to solve a tree with two sources.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.obbt import CutOffLp, LpSolution, looseness
from gtnep_hpc.certify.relaxation import Relaxation
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import NoPlanError, Reduced, Tree
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.merging import folded
from gtnep_hpc.reduce.postsolve import plan_at
from gtnep_hpc.reduce.problem import Problem, Region


@dataclass(eq=False)
class _Subproblem:
    domain: Domain
    bound: float
    branch: tuple[int, float] | None  # the loop flow to split next, and where


class _TooManyStepsError(Exception):
    """The dynamic programme has outgrown its limit."""


def split(context: Context, state: SearchState, region: Region, count: int) -> list[SearchState]:
    """At most `count` states that together hold every plan below the cut-off.

    Where a flow's range is wide, an LP can mix a wide option that carries much with a narrow one
    that carries little, and pay for a fraction. In each half of the range that gains far less. The
    state with the lowest bound is always split next, and one that FBBT or an LP closes is left out.
    """
    cutoff = context.cutoff - state.bound(without=region)
    parts = [_probed(context, state.domain, region, state.regions[region].bound)]
    for _ in range(2 * count):
        parts = [part for part in parts if part.bound < cutoff]
        ready = [part for part in parts if part.branch]
        if len(parts) >= count or not ready or context.is_over():
            break
        parent = min(ready, key=lambda part: part.bound)
        parts.remove(parent)
        parts += (_probed(context, half, region, parent.bound) for half in _halves(context, parent))
    return [state.within(part.domain, region, part.bound) for part in parts]


def _halves(context: Context, parent: _Subproblem) -> list[Domain]:
    assert parent.branch
    loop, at = parent.branch
    low, high = parent.domain.loop_flow[loop]
    halves = []
    for flows in ((low, at), (at, high)):
        domain = parent.domain.copy()
        domain.loop_flow[loop] = flows
        try:
            context.problem.propagator.propagate(domain)
        except NoPlanError:
            continue
        halves.append(domain)
    return halves


def _probed(context: Context, domain: Domain, region: Region, bound: float) -> _Subproblem:
    """Raise a subproblem's bound to its LP's, and choose the flow from whose width the LP gains
    most. If the LP gains from none, or has no optimum, take the loosest one."""
    relaxation = context.relax(domain, region.edges)
    lp = CutOffLp(context, relaxation, math.inf)
    gains = _gains(relaxation, lp.solution) if lp.solution else {}
    if not any(gains.values()):
        gains = {loop: looseness(relaxation, loop) for loop in relaxation.loop_flow}
    branch = None
    if any(gains.values()):
        loop = max(gains, key=gains.__getitem__)
        low, high = domain.loop_flow[loop]
        middle = (low + high) / 2
        if lp.solution:
            middle = lp.solution.values[relaxation.loop_flow[loop]]
        branch = loop, float(low + high + middle) / 3
    return _Subproblem(domain, max(bound, lp.bound), branch)


def _gains(relaxation: Relaxation, solution: LpSolution) -> dict[int, float]:
    """For each loop flow, what its bundles' errors against their laws are worth at the LP's own
    prices."""
    problem = relaxation.problem
    values, multipliers = solution
    gains: dict[int, float] = {}
    for edge, row in relaxation.laws.items():
        bundle = problem.reduced.bundles[edge]
        loop = problem.loops.links[edge].loop
        shares = []
        for k, weights in relaxation.shares[edge].items():
            law = bundle.options[k].law
            if law:
                shares.append((law, sum(values[z] for z, _ in weights)))
        may_stay_unbuilt = len(shares) < len(relaxation.shares[edge])
        if loop == BRIDGE or may_stay_unbuilt:
            continue
        flow = sum(values[x] * a for x, a in relaxation.flow(edge))
        drop = sum(values[x] * a for x, a in relaxation.drop(bundle))
        lawful = sum(share * law.drop(flow) for law, share in shares)
        gains[loop] = gains.get(loop, 0.0) + float(abs((drop - lawful) * multipliers[row]))
    return gains


def bound_by_source_flow(context: Context) -> None:
    """Branch on the second source's flow, if the problem is a tree with two dispatchable sources
    and is not small. A trunk line that is fed midway is one.

    Such a network has one free number: what the second source gives. At a fixed value it is a tree
    with one source, which dynamic programming solves (`reduce/trees.py`). For a range of values,
    the same recursion lets each edge carry any flow of its own range, which is a relaxation. So the
    least cost over a range is a bound for it, and halving the ranges makes the bounds meet the
    plans.
    """
    loops = context.problem.loops
    is_large = len(context.problem.reduced.edges) >= context.parameters.two_source_edges
    if not (is_large and len(loops.intakes) == 2 and loops.count == 1):
        return
    ranges = {node: context.domain.flow(loops.links[edge]) for edge, node in loops.intakes.items()}
    source, root = sorted(ranges, key=lambda node: max(map(abs, ranges[node])))
    try:
        with context.progress.phase("presolve"):
            _branch(context, source, root, ranges[source])
    except _TooManyStepsError:
        return


def _branch(context: Context, source: int, root: int, whole: Range) -> None:
    def least_cost(flows: Range) -> float:
        """The bound for a range. For a single flow it is exact, and its plan is offered."""
        reduced = _folded_at(context, source, root, flows)
        if reduced is None:
            return math.inf
        cost = sum(edge.costs[0] for edge in reduced.edges)
        if flows[0] == flows[1] and cost < context.cutoff:
            _offer_cheapest(context, reduced)
        return cost

    waiting = [(least_cost(whole), whole)]
    for flow in reversed(whole):
        least_cost((flow, flow))
    for _ in range(context.parameters.two_source_branchings):
        bound, (low, high) = heapq.heappop(waiting)
        context.prove(bound)
        context.log(f"the second source between {low:.6g} and {high:.6g} kg/s")
        if context.is_over():
            return
        middle = (low + high) / 2
        least_cost((middle, middle))
        for half in ((low, middle), (middle, high)):
            heapq.heappush(waiting, (max(least_cost(half), bound), half))


def _folded_at(context: Context, source: int, root: int, flows: Range) -> Reduced | None:
    """The network as one node, on which at most one tree hangs. None if it has no plan."""
    reduced = context.problem.reduced
    nodes = [
        replace(node, squared_pressure=pressures)
        for node, pressures in zip(reduced.nodes, context.domain.squared_pressure, strict=True)
    ]
    nodes[source] = replace(nodes[source], injection=flows)
    try:
        left, edges = folded(
            nodes, reduced.edges, reduced.flow_noise, context.parameters.sizes, root
        )
    except NoPlanError:
        return None
    if len(left) > 1 or len(edges) > 1 or not all(isinstance(edge, Tree) for edge in edges):
        raise _TooManyStepsError
    return replace(reduced, nodes=left, edges=edges)


def _offer_cheapest(context: Context, reduced: Reduced) -> None:
    """Offer the plan of the tree's first step, at the highest pressure that it allows."""
    problem = Problem.of(reduced)
    point = problem.propagator.whole().middle()
    _, highest = reduced.nodes[0].squared_pressure
    for edge in reduced.edges:
        if isinstance(edge, Tree):
            _, highest = edge.steps[0].start
    point.squared_pressure[0] = highest
    context.offer_plan(plan_at(point, reduced, problem.loops))
