"""Turning a solver's solutions and bounds into progress."""

from __future__ import annotations

import math

from gtnep_hpc.methods.paper.recovery import Recovery
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import OPTIMAL_GAP, Settings
from gtnep_hpc.models.grid import PaperGrid
from gtnep_hpc.models.solution import Solution
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.solvers.common import Termination

_NOISE = 1e-6  # of the least price: a solver's zero
_VERDICTS = {
    Termination.OPTIMAL: "was solved",
    Termination.INFEASIBLE: "is infeasible",
    Termination.STOPPED: "was stopped by the time limit",
}


class Follower:
    """Of an approximate model it keeps only the objective."""

    def __init__(self, progress: Progress, settings: Settings, grid: PaperGrid) -> None:
        self._progress, self._grid = progress, grid
        self._recovery = None if settings.method == "pla" else Recovery(progress, settings, grid)
        self._noise = _NOISE * grid.least_price
        earlier = progress.result().objective  # when resumed
        self._objective = math.inf if earlier is None else earlier

    def start_from(self, plan: Plan | None) -> None:
        """A checked plan is a solution of the exact model, if it keeps the cap on flow."""
        if plan and self._progress.offer(plan):
            self._progress.note(message="The plan is the one that the search started from.")
            if self.cutoff < math.inf:
                self._note(self._progress.upper_bound)

    @property
    def cutoff(self) -> float:
        """Just above the best plan, so that the model's optimum is among what is left. A plan
        beyond the cap on flow says nothing of that optimum."""
        plan, most = self._progress.plan, self._grid.cap * (1 + _NOISE)
        if plan is None or any(abs(flow) > most for flow in plan.flow_kg_s.values()):
            return math.inf
        return self._progress.upper_bound * (1 + OPTIMAL_GAP) or self._grid.least_price / 2

    def on_solution(self, solution: Solution) -> None:
        self._note(cost := cost_of(self._grid.network, solution.built))
        if self._recovery:
            self._recovery.add(cost, solution)

    def on_bound(self, bound: float) -> bool:
        """Returns whether there is nothing left to find."""
        if not self._recovery:
            return False
        progress = self._progress
        progress.prove(0.0 if -math.inf < bound < self._noise else bound)
        self._recovery.meanwhile()
        dearer = max(self._objective, progress.upper_bound)
        return dearer < math.inf and progress.lower_bound >= dearer * (1 - OPTIMAL_GAP / 10)

    def conclude(self, termination: Termination) -> None:
        if self._recovery:
            self._recovery.finish(is_solved=termination is Termination.OPTIMAL)
        else:
            message = f"The approximation {_VERDICTS[termination]}, which proves nothing."
            self._progress.note(message=message)

    def _note(self, objective: float) -> None:
        if objective < self._objective:
            self._objective = objective
            self._progress.note(objective=objective)
            self._progress.announce()
