"""Networks without cycles, which dynamic programming solves (`reduce/forest.py`)."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

from gtnep_hpc.certify.context import SEARCH_GAP, Context
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.forest import Forest
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.postsolve import plan_of_trees


def solve_if_tree(context: Context) -> None:
    """Solve the problem if it has no cycles, and either fixed flows or two dispatchable sources."""
    problem = context.problem
    loops = problem.loops
    has_two_sources = any(loops.links[edge].loop != BRIDGE for edge in loops.intakes)
    is_large = len(problem.reduced.edges) >= context.parameters.two_source_edges
    with context.progress.phase("presolve"):
        if not loops.count:
            bound, _ = _least_cost(context)
            context.prove(bound)
            context.log("dynamic programming on a tree")
        elif loops.count == 1 and has_two_sources and is_large and not problem.rules:
            _branch_on_second_source(context)


def _branch_on_second_source(context: Context) -> None:
    """A tree with two dispatchable sources, such as a trunk line that is fed midway, has one free
    number: its loop flow, which says what the second source gives. At a fixed value all flows are
    fixed. For a range of values, each edge may carry any flow of its own range, which is a
    relaxation. So the least cost over a range is a bound for it, and halving the ranges makes the
    bounds meet the plans."""
    (whole,) = context.domain.loop_flow
    waiting = [(*_least_cost(context, whole), whole)]
    for flow in whole:
        _least_cost(context, (flow, flow))
    for _ in range(context.parameters.two_source_branchings):
        bound, is_least, (low, high) = heapq.heappop(waiting)
        context.prove(bound)
        context.log(f"the second source within {high - low:.6g} kg/s")
        if context.is_over() or not is_least:
            return
        middle = (low + high) / 2
        _least_cost(context, (middle, middle))
        for half in ((low, middle), (middle, high)):
            own, is_least = _least_cost(context, half)
            heapq.heappush(waiting, (max(own, bound), is_least, half))


def _least_cost(context: Context, *loop_flow: Range) -> tuple[float, bool]:
    """A bound for the plans of interest with this range of the loop flow, if there is one, and
    whether it is the best that the forest can give. Where the flows are fixed, plans are offered.

    Each pass keeps longer lists than the last, and prunes them by the cost that the last found.
    """
    sizes = context.parameters.sizes
    try:
        forest = Forest(context.problem, replace(context.domain, loop_flow=list(loop_flow)))
    except NoPlanError:
        return math.inf, True
    cutoff = context.cutoff
    bound = 0.0
    best = None
    for width in sizes.widths:
        outcome = forest.solve(cutoff, width, sizes.most_steps_in_all, context.budget)
        if outcome is None:
            break
        if outcome.cost < cutoff:
            best = outcome
        bound = max(bound, min(outcome.bound, cutoff))
        cutoff = min(cutoff, outcome.cost * (1 - SEARCH_GAP))
        if bound >= cutoff:
            break
    has_fixed_flows = all(low == high for low, high in loop_flow)
    if best and has_fixed_flows:
        context.offer_plan(plan_of_trees(context.problem.reduced, best.roots))
    return bound, bound >= cutoff
