"""Networks without cycles, which dynamic programming solves."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

from gtnep_hpc.certify.context import Context
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.reduce.edges import NoPlanError, Reduced, Tree
from gtnep_hpc.reduce.merging import folded
from gtnep_hpc.reduce.postsolve import plan_at
from gtnep_hpc.reduce.problem import Problem


class _TooManyStepsError(Exception):
    """The dynamic programme has outgrown its limit."""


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
