"""A false optimum often buys the right things, and only runs the switches wrongly.

So keep its purchases, and let a small MILP choose the modes anew. Either a plan turns up that meets
the bound, or the polygons are refined against modes that would each have cost a whole round.
"""

from __future__ import annotations

import time

from gtnep_hpc.methods.certify.bounds.refinement import refine
from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.solvers.common import Limits


def try_other_modes(context: Context, domain: Domain, false: Point, seconds: float) -> None:
    problem, deadline = context.problem, time.monotonic() + seconds
    domain, point, edges = domain.copy(), false.copy(), range(len(problem.reduced.edges))
    for number, edge in enumerate(problem.reduced.edges):
        paid = edge.costs[false.choices[number]]
        domain.choices[number] = [k for k in domain.choices[number] if edge.costs[k] == paid]
    try:
        problem.propagator.narrow(domain)
    except NoPlanError:
        return
    while time.monotonic() < deadline and not context.is_over():
        with context.progress.phase("build"):
            relaxation = Relaxation(problem, domain, context.mesh, edges)
        solutions = context.solve(relaxation.program, Limits(deadline - time.monotonic())).solutions
        if not solutions:
            return
        relaxation.write(solutions[0][1], point)
        accepted, recovery = context.attempt(point)
        if accepted or not refine(problem, domain, context.mesh, point, recovery, edges):
            return
