"""Improving a checked plan. Nothing here proves anything: the checker decides.

With the switches' modes kept and every flow near its present value, the polygons are thin and few
directions are open, so a small MILP can choose all options anew.
"""

from __future__ import annotations

import time

from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.bounds.refinement import focus, refine
from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.methods.certify.context import SEARCH_GAP, Context
from gtnep_hpc.methods.certify.plans.construction import repair
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.domain import Domain, overlap
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.solvers.common import Limits

_RADII = (1.0, 4.0)  # in percent of the loads
_RADIUS_IN_WIDTHS = 0.05  # of a flow's range, per unit of radius: small flows move less
_TRIES = 2
_NODES = 200


def improve(context: Context, start: Point, seconds: float) -> None:
    deadline, point = time.monotonic() + seconds, start
    for radius in _RADII:
        while not context.is_over() and time.monotonic() < deadline:
            better = _cheaper_neighbour(context, point, radius, deadline)
            if better is None:
                break
            point = better


def _cheaper_neighbour(
    context: Context, point: Point, radius: float, deadline: float
) -> Point | None:
    problem, mesh = context.problem, Mesh()
    edges = range(len(problem.reduced.edges))
    cutoff = point.cost(problem.reduced) * (1 - SEARCH_GAP)
    try:
        domain = _neighbourhood(context, point, radius)
    except NoPlanError:
        return None
    focus(problem, mesh, point, edges)
    for _ in range(_TRIES):
        with context.progress.phase("build"):
            relaxation = Relaxation(problem, domain, mesh, edges)
        limits = Limits(deadline - time.monotonic(), relative_gap=1e-3, cutoff=cutoff, nodes=_NODES)
        solutions = context.solve(relaxation.program, limits).solutions
        if not solutions:
            return None
        trial = point.copy()
        relaxation.write(solutions[0][1], trial)
        accepted, recovery = context.attempt(trial)
        found = recovery.point if accepted else repair(context, recovery.point)
        if found and found.cost(problem.reduced) < cutoff:
            return found
        refine(problem, domain, mesh, trial, recovery, edges)
    return None


def _neighbourhood(context: Context, point: Point, radius: float) -> Domain:
    domain, reduced = context.domain.copy(), context.problem.reduced
    for chain, q in enumerate(point.chain):
        low, high = domain.chain[chain]
        reach = radius * min(reduced.load_kg_s / 100, (high - low) * _RADIUS_IN_WIDTHS)
        domain.chain[chain] = overlap((low, high), (q - reach, q + reach), 0.0) or (low, high)
    for number, switch in reduced.switches.items():
        if not any(switch.costs):
            domain.choices[number] = [point.choices[number]]
    context.problem.propagator.narrow(domain)
    return domain
