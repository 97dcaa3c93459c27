"""`certify`: checked plans and proven bounds from ever tighter MILP relaxations.

It is an outer approximation with adaptive partitioning and bound tightening. docs/certify.md gives
the method as a whole, with a glossary. Each module holds one subject, and says why it is valid.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gtnep_hpc.certify.context import Context, is_closed, log
from gtnep_hpc.certify.core import bound_by_bottlenecks
from gtnep_hpc.certify.districts import solve_by_districts
from gtnep_hpc.certify.heuristics import PrimalSearch, SimulatedSearch
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.certify.search import BoundSearch
from gtnep_hpc.certify.state import binding_in
from gtnep_hpc.certify.tree_search import solve_if_tree
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import Solver


def run(
    progress: Progress,
    settings: Settings,
    solver: Solver,
    starts: Sequence[Plan],
    parameters: Parameters | None = None,
) -> None:
    """Search until the gap is closed, the time is up, or the search has split into parts.
    `starts` are plans for other loads on the same network, or for other purchases."""
    parameters = parameters or Parameters()
    progress.prove(0.0)

    def search(part: Progress, starts: Sequence[Plan], most_work: float) -> bool:
        return _search(part, settings, solver, starts, parameters, most_work)

    if not progress.is_part:
        for plan in starts:
            progress.offer(plan)
    # Gurobi keeps its threads, since a further process may need a further licence.
    cores = settings.threads if settings.solver == "highs" else 1
    if not (is_closed(progress) or solve_by_districts(progress, search, starts, parameters, cores)):
        search(progress, starts, math.inf)
    log(progress, "end")
    objective = progress.upper_bound if progress.plan else None
    progress.note(objective=objective)


def _search(
    progress: Progress,
    settings: Settings,
    solver: Solver,
    starts: Sequence[Plan],
    parameters: Parameters,
    most_work: float,
) -> bool:
    """Search one network as a whole, and return whether that has used up `most_work`."""
    learned = progress.result().learned
    simulation = None
    if not (progress.is_part or is_closed(progress)):
        simulation = SimulatedSearch.if_worthwhile(progress, parameters)
    # Where decisions set the valves, opening them all is no start, and SLP does better.
    if simulation and not (learned or progress.network.settings):
        simulation.begin(starts)
    binding = binding_in(learned)
    while not is_closed(progress) and progress.seconds_left > 0:
        with progress.phase("presolve"):
            try:
                problem = Problem.of(reduce(progress.physics, binding, parameters.sizes))
                domain = problem.domain()
            except NoPlanError:
                progress.prove(math.inf)
                break
        context = Context(problem, domain, settings, parameters, progress, solver, binding=binding)
        context.budget.most_work = most_work
        primal = PrimalSearch(context, simulation)
        if not learned:
            solve_if_tree(context)
        failed = simulation.failed_state() if simulation else None
        if failed:
            bound_by_bottlenecks(context, failed)
        primal.begin(starts)
        if not context.is_over():
            BoundSearch(context, primal).run()
        if not context.overloaded:
            return context.budget.work >= most_work
        binding |= context.overloaded
    return False
