"""`certify`: checked plans and proven bounds from ever tighter MILP relaxations.

docs/certify.md gives the method as a whole. Each module holds one idea and why it is valid.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gtnep_hpc.methods.certify.bounds.search import BoundSearch
from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.search import PlanSearch
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Settings
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.solvers.common import Solver


def run(progress: Progress, settings: Settings, solver: Solver, starts: Sequence[Plan]) -> None:
    """`starts` are plans for other loads on the same network, or for other purchases."""
    progress.prove(0.0)
    for plan in starts:
        progress.offer(plan)
    binding: set[str] = set()
    while (
        progress.upper_bound
        and (found := _search(progress, settings, solver, starts, binding)) - binding
    ):
        binding |= found
    progress.note(objective=progress.upper_bound if progress.plan else None)


def _search(
    progress: Progress,
    settings: Settings,
    solver: Solver,
    starts: Sequence[Plan],
    binding: set[str],
) -> set[str]:
    """Returns the arcs whose limits must be kept for the search to go on: see `reduce`."""
    with progress.phase("presolve"):
        try:
            problem = Problem.of(progress.network, settings.cuts, binding)
            domain = problem.domain()
        except NoPlanError:
            progress.prove(math.inf)
            return set()
    context = Context(problem, domain, settings, progress, solver)
    plans = PlanSearch(context)
    plans.begin([progress.plan] if progress.plan else starts)
    if not context.is_over():
        BoundSearch(context, plans).run()
    context.log("end")
    return context.binding
