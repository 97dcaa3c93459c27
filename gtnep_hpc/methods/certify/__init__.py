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
    if progress.plan and not progress.upper_bound:
        progress.note(objective=0.0)
        return
    with progress.phase("presolve"):
        try:
            problem = Problem.of(progress.network, settings.cuts)
            domain = problem.domain()
        except NoPlanError:
            progress.prove(math.inf)
            return
    context = Context(problem, domain, settings, progress, solver)
    plans = PlanSearch(context)
    plans.begin([progress.plan, *starts] if progress.plan else starts)
    BoundSearch(context, plans.rescue).run()
    progress.note(objective=progress.upper_bound if progress.plan else None)
    context.log("end")
