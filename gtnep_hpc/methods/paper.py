"""The paper's three methods: build its model, solve it, and convert what comes back."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import OPTIMAL_GAP, Settings
from gtnep_hpc.models.common import Constraint, build
from gtnep_hpc.models.compiled import Compiled
from gtnep_hpc.models.conversion import Solution, convert
from gtnep_hpc.models.grid import Grid
from gtnep_hpc.models.integer_cuts import INTEGER_CUTS
from gtnep_hpc.models.minlp import MINLP
from gtnep_hpc.models.misocp import misocp
from gtnep_hpc.models.pla import pla
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.solvers.common import Limits, Outcome, Solver, Termination, Vector, Watch

_SECONDS_TO_CONVERT = 2.0  # allowed even past the time limit, so that a last solution isn't lost
_NOISE = 1e-9  # in model units: a solver's zero


def run(progress: Progress, settings: Settings, solver: Solver, starts: Sequence[Plan]) -> None:
    """The paper uses no plans of other loads, so `starts` is left aside."""
    with progress.phase("build"):
        grid = Grid(progress.network)
        compiled = Compiled(build(grid, _constraints(settings)))
    progress.note(sizes=compiled.program.sizes())
    progress.announce()
    follower = _Follower(progress, grid, compiled, is_exact=settings.method != "pla")
    limits = Limits(
        progress.seconds_left,
        settings.threads,
        settings.seed,
        relative_gap=OPTIMAL_GAP / 10,
        cutoff=progress.upper_bound * (1 + OPTIMAL_GAP) / grid.units.cost + 1e-6,  # when resumed
        log=True,
    )
    with progress.phase("solve"):
        outcome = solver(compiled.program, limits, Watch(follower.on_solution, follower.on_bound))
    follower.conclude(outcome)


def _constraints(settings: Settings) -> tuple[Constraint, ...]:
    model = {
        "minlp": MINLP,
        "misocp": misocp(rotated=settings.solver == "gurobi"),
        "pla": pla(settings.segments),
    }[settings.method]
    return (*model, *INTEGER_CUTS) if settings.cuts else model


class _Follower:
    """Turns the solver's solutions and bounds into progress. Of an approximate model it keeps
    only the objective."""

    def __init__(self, progress: Progress, grid: Grid, compiled: Compiled, is_exact: bool) -> None:
        self._progress, self._grid, self._compiled = progress, grid, compiled
        self._is_exact = is_exact
        self._objective = math.inf
        self._converted: dict[bytes, bool] = {}

    def on_solution(self, objective: float, values: Vector) -> None:
        if objective < self._objective:
            self._objective = objective
            self._progress.note(objective=self._in_currency(objective))
            if self._is_exact:
                self._converts(values)
            self._progress.announce()

    def on_bound(self, bound: float) -> bool:
        progress = self._progress
        if self._is_exact:
            progress.prove(self._in_currency(bound))
        return progress.lower_bound >= progress.upper_bound and self._objective < math.inf

    def conclude(self, outcome: Outcome) -> None:
        progress, solutions = self._progress, outcome.solutions
        if outcome.termination is Termination.FAILED:
            raise RuntimeError("the solver ended without a verdict; see its log")
        self.on_bound(outcome.bound)
        if solutions:
            self.on_solution(*solutions[0])
        if not self._is_exact:
            verdict = {
                Termination.OPTIMAL: "was solved",
                Termination.INFEASIBLE: "is infeasible",
                Termination.STOPPED: "was stopped by the time limit",
            }[outcome.termination]
            progress.note(message=f"The approximation {verdict}, which proves nothing.")
            return
        for rank, (_, values) in enumerate(solutions, 1):
            if self._converts(values):
                progress.note(message=f"Recovered from solution {rank} of {len(solutions)}.")
                return
            if progress.seconds_left < -_SECONDS_TO_CONVERT:
                break
        if solutions:
            progress.note(message=f"Recovery failed on the solver's {len(solutions)} solutions.")

    def _in_currency(self, value: float) -> float:
        return 0.0 if -math.inf < value < _NOISE else value * self._grid.units.cost

    def _converts(self, values: Vector) -> bool:
        identity = values.tobytes()
        if identity not in self._converted:
            progress, grid = self._progress, self._grid
            with progress.phase("recover"):
                names = ("beta", "flow", "forwards", "on")
                solution = Solution(*(self._compiled.values(name, values) for name in names))
                seconds = max(progress.seconds_left, _SECONDS_TO_CONVERT)
                self._converted[identity] = progress.offer(solution.plan(grid)) or progress.offer(
                    convert(grid, solution, seconds).plan(grid)
                )
        return self._converted[identity]
