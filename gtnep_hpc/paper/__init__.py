"""The paper's three methods: build its model, solve it, and recover plans from what comes back.

docs/formulations.md gives the models, and what `as_published` leaves out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.bounds import OPTIMAL_GAP
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.paper.formulations import (
    INTEGER_CUTS,
    Compiled,
    Constraint,
    build,
    minlp,
    misocp,
    pla,
)
from gtnep_hpc.paper.recovery import SideSearch, SolutionHandler, first_plan
from gtnep_hpc.paper.sets import PaperGrid
from gtnep_hpc.paper.throttled import Throttled
from gtnep_hpc.physics.scales import may_recirculate
from gtnep_hpc.solvers.program import Callbacks, Solver, SolverLimits, Termination

CAP_ON_FLOW = (
    "As in the paper, no arc carries more than the total supply. Gas could go round a cycle here, "
    "and a bound or an 'infeasible' says nothing of plans in which it does."
)
FURTHER_LAWS = (
    "The paper's models know no limit on gas speed, power or inlet volume, and no friction that "
    "depends on the flow. Here misocp and minlp solve a relaxation, with each pipe's least "
    "friction: their bounds hold but may stay below the optimum. A plan is shown only if it keeps "
    "the full laws."
)
_SHARE_FOR_A_START = 0.75  # of the time left
_LONGEST_FOR_A_START = 600.0


def run(
    progress: Progress,
    settings: Settings,
    solver: Solver,
    starts: Sequence[Plan],
    parameters: Parameters | None = None,
) -> None:
    """Solve the model that the settings name. `starts` are plans for other loads, which only guide
    the search for `minlp`'s first plan."""
    if may_recirculate(progress.network):
        progress.assume(CAP_ON_FLOW)
    with progress.phase("build"):
        grid = PaperGrid(progress.physics)
        if grid.has_further_laws:
            progress.assume(FURTHER_LAWS)
        handler = SolutionHandler(progress, settings, grid)
        if grid.has_no_pressure:
            handler.on_bound(math.inf)
            handler.conclude(Termination.INFEASIBLE)
            return
        compiled = Compiled(grid, build(grid, _constraints_of(settings)))
    progress.note(sizes=compiled.program.sizes())
    progress.announce()
    if settings.method == "minlp" and not settings.as_published and not progress.plan:
        seconds = min(_SHARE_FOR_A_START * progress.seconds_left, _LONGEST_FOR_A_START)
        with progress.phase("recover"):
            handler.start_from(first_plan(progress.network, settings, seconds, starts=starts))
    with progress.phase("solve"):
        if settings.method == "misocp" and settings.solver == "highs":
            termination = _by_outer_approximation(progress, settings, grid, handler, parameters)
        else:
            termination = _solve_directly(progress, settings, solver, compiled, handler)
    handler.conclude(termination)


def _constraints_of(settings: Settings) -> tuple[Constraint, ...]:
    model = {
        "minlp": minlp(products=settings.solver == "gurobi"),
        "misocp": misocp(rotated=settings.solver == "gurobi"),
        "pla": pla(settings.segments),
    }[settings.method]
    if settings.cuts:
        return (*model, *INTEGER_CUTS)
    return model


def _solve_directly(
    progress: Progress,
    settings: Settings,
    solver: Solver,
    compiled: Compiled,
    handler: SolutionHandler,
) -> Termination:
    if handler.on_bound(0.0):
        return Termination.OPTIMAL
    limits = SolverLimits(
        seconds=progress.seconds_left,
        threads=settings.threads,
        seed=settings.seed,
        relative_gap=OPTIMAL_GAP / 10,
        cutoff=handler.cutoff,
        presolve=settings.presolve,
        log=True,
    )
    callbacks = Callbacks(
        on_solution=lambda _, values: handler.on_solution(compiled.solution(values)),
        should_stop=handler.on_bound,
    )
    outcome = solver(compiled.program, limits, callbacks)
    if outcome.termination is Termination.FAILED:
        raise RuntimeError("the solver ended without a verdict; see its log")
    handler.on_bound(outcome.bound)
    for _, values in outcome.solutions:
        handler.on_solution(compiled.solution(values))
    return outcome.termination


def _by_outer_approximation(
    progress: Progress,
    settings: Settings,
    grid: PaperGrid,
    handler: SolutionHandler,
    parameters: Parameters | None,
) -> Termination:
    """Solve Model 3 on HiGHS, as a network with throttles that `certify` searches."""
    throttled = Throttled(grid, settings.cuts)
    search = SideSearch(
        throttled.network,
        progress.seconds_left,
        cutoff=handler.cutoff,
        on_plan=lambda plan: handler.on_solution(throttled.solution(plan)),
        on_bound=handler.on_bound,
    )
    search.prove(progress.lower_bound)  # when resumed
    search.run(settings, parameters=parameters)
    if not search.is_closed:
        progress.note(message=search.result().message)
        return Termination.STOPPED
    if search.plan:
        return Termination.OPTIMAL
    return Termination.INFEASIBLE
