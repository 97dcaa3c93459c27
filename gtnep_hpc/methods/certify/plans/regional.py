"""A plan built region by region, from the outskirts inwards.

Each region takes its cheapest choices and then states the pressure that it needs at its gate; the
region upstream must deliver it. That demand is no relaxation, so this yields plans, never bounds.
"""

from __future__ import annotations

from gtnep_hpc.methods.certify.bounds.refinement import refine
from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.construction import cheapest_point, repair
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.methods.certify.presolve.regions import Region, regions_of
from gtnep_hpc.solvers.common import Limits, Vector

_SHARE_OF_TIME_LEFT = 0.25  # for one region: the bound search must get its turn
_ROUNDS = 3
_CLOSE_ENOUGH = 1.1
_RESERVE = 1.03  # the polygons understate the drop a little


def plan_by_regions(context: Context) -> Point | None:
    problem, domain, point = context.problem, context.domain.copy(), cheapest_point(context)
    regions = regions_of(problem, domain)
    unsettled = regions if len(regions) > 1 else []
    for _ in range(_ROUNDS):
        if not unsettled or not all(
            _settle(context, r, domain, point) for r in reversed(unsettled)
        ):
            return None
        accepted, recovery = context.attempt(point)
        if accepted:
            return recovery.point
        found = repair(context, recovery.point)
        if found and found.cost(problem.reduced) <= _CLOSE_ENOUGH * point.cost(problem.reduced):
            return found
        unsettled = [
            region
            for region in regions
            if recovery.conflict.intersection(region.edges)
            and refine(problem, domain, context.mesh, point, recovery, region.edges)
        ]
    return None


def _settle(context: Context, region: Region, domain: Domain, point: Point) -> bool:
    """Put the region's solution into `point`, and its demand into `domain`."""
    relaxation = Relaxation(context.problem, domain, context.mesh, region.edges)
    seconds = _SHARE_OF_TIME_LEFT * context.progress.seconds_left
    solutions = context.solve(
        relaxation.program, Limits(seconds, relative_gap=0.02, nodes=1500)
    ).solutions
    if not solutions:
        return False
    relaxation.write(least_demanding(context, region, relaxation, *solutions[0]), point)
    if region.gate is not None:
        low, high = domain.squared_pressure[region.gate]
        needed = float(point.squared_pressure[region.gate])
        domain.squared_pressure[region.gate] = (
            (min(needed * _RESERVE, high), high)
            if _withdraws(context, region)
            else (low, max(needed / _RESERVE, low))
        )
        try:
            context.problem.propagator.narrow(domain)
        except NoPlanError:
            return False
    return True


def least_demanding(
    context: Context, region: Region, relaxation: Relaxation, cost: float, values: Vector
) -> Vector:
    """Of the region's solutions at this cost, one that asks little of the pressure at its gate."""
    if region.gate is None:
        return values
    program = relaxation.program.with_cutoff(cost * (1 + 1e-6))
    program.cost = [0.0] * len(program.cost)
    program.cost[relaxation.squared_pressure[region.gate]] = (
        1 if _withdraws(context, region) else -1
    )
    solutions = context.solve(program, Limits(relative_gap=0.1, nodes=100)).solutions
    return solutions[0][1] if solutions else values


def _withdraws(context: Context, region: Region) -> bool:
    chains = context.problem.chains
    inflow = sum(
        sign * chains.links[edge].flow(0.0)
        for edge in region.edges
        for node, sign in zip(chains.ends[edge], (1, -1), strict=True)
        if node == region.gate
    )
    return inflow >= 0
