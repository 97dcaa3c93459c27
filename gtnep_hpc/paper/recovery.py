"""From a model's solutions to a checked plan, in stages.

1. The paper's: fix all binaries of the best solution, and run Ipopt.
2. Keep its purchases, and let `certify` choose directions and modes.
3. The other solutions: any other optimum of the model, then the solver's dearer ones.

Stage 2 and the search for another optimum are exact. So, time allowing, a plan at the model's
optimal cost is found whenever there is one, whichever solution the solver happened to return.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gtnep_hpc import certify
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.bounds import OPTIMAL_GAP, Bounds
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.operate.nlp import nearest_point
from gtnep_hpc.options import Settings
from gtnep_hpc.paper.sets import PaperGrid, Solution
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.postsolve import plan_at, point_like
from gtnep_hpc.reduce.presolve import unreduced
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import Budget, Termination
from gtnep_hpc.solvers.scaling import well_scaled

_SECONDS_TO_CONVERT = 2.0  # allowed even past the time limit, so that a last solution isn't lost
# A stage may take as long as the task has so far, and at least:
_SECONDS_FOR_THE_OPTIMUM = 120.0
_SECONDS_FOR_THE_OTHERS = 10.0
# While the solver runs, stage 2 gets this share of the time, so that a time limit leaves a plan.
_SHARE_MEANWHILE = 0.25
_TOO_SHORT_SECONDS = 1.5
_STAGES = {
    "fixed": "with all its binaries fixed, as in the paper",
    "freed": "with its purchases kept, and directions and modes freed",
}
_NOISE = 1e-6  # of the least price: a solver's zero
_VERDICTS = {
    Termination.OPTIMAL: "was solved",
    Termination.INFEASIBLE: "is infeasible",
    Termination.STOPPED: "was stopped by the time limit",
}


class SolutionHandler:
    """The receiver of a solver's solutions and bounds, which turns them into progress.

    Of an approximate model it keeps only the objective.
    """

    def __init__(self, progress: Progress, settings: Settings, grid: PaperGrid) -> None:
        self._progress = progress
        self._grid = grid
        self._recovery = None
        if settings.method != "pla":
            self._recovery = _Recovery(progress, settings, grid)
        self._noise = _NOISE * grid.least_price
        earlier = progress.result().objective  # when resumed
        self._objective = math.inf if earlier is None else earlier

    def start_from(self, plan: Plan | None) -> None:
        """A checked plan is a solution of the exact model, if it keeps the cap on flow."""
        if plan and self._progress.offer(plan):
            self._progress.note(message="The plan is the one that the search started from.")
            if self.cutoff < math.inf:
                self._note_objective(self._progress.upper_bound)

    @property
    def cutoff(self) -> float:
        """Just above the best plan, so that the model's optimum is among what is left. A plan
        beyond the cap on flow says nothing of that optimum."""
        plan = self._progress.plan
        most = self._grid.cap * (1 + _NOISE)
        if plan is None or any(abs(flow) > most for flow in plan.flow_kg_s.values()):
            return math.inf
        return _just_above(self._progress.upper_bound, OPTIMAL_GAP, self._grid)

    def on_solution(self, solution: Solution) -> None:
        cost = cost_of(self._grid.network, solution.built)
        self._note_objective(cost)
        if self._recovery:
            self._recovery.add(cost, solution)

    def on_bound(self, bound: float) -> bool:
        """Record the solver's bound, and return whether there is nothing left to find."""
        if not self._recovery:
            return False
        progress = self._progress
        if -math.inf < bound < self._noise:
            bound = 0.0
        progress.prove(bound)
        self._recovery.meanwhile()
        dearer = max(self._objective, progress.upper_bound)
        return dearer < math.inf and progress.lower_bound >= dearer * (1 - OPTIMAL_GAP / 10)

    def conclude(self, termination: Termination) -> None:
        if self._recovery:
            self._recovery.finish(is_solved=termination is Termination.OPTIMAL)
        else:
            message = f"The approximation {_VERDICTS[termination]}, which proves nothing."
            self._progress.note(message=message)

    def _note_objective(self, objective: float) -> None:
        if objective < self._objective:
            self._objective = objective
            self._progress.note(objective=objective)
            self._progress.announce()


class SideSearch(Progress):
    """A search by `certify` on the side of a task, whose bounds are not the task's.

    It looks for plans below `cutoff`, and stops early once `on_plan` or `on_bound` returns true.
    """

    def __init__(
        self,
        network: Network,
        seconds: float,
        cutoff: float = math.inf,
        on_plan: Callable[[Plan], bool | None] = lambda plan: False,
        on_bound: Callable[[float], bool] = lambda bound: False,
    ) -> None:
        self._on_plan = on_plan
        self._on_bound = on_bound
        self._is_stopped = False
        super().__init__(network, Result(), seconds)
        self.upper_bound = cutoff

    @property
    def seconds_left(self) -> float:
        if self._is_stopped:
            return 0.0
        return super().seconds_left

    @property
    def is_closed(self) -> bool:
        return Bounds(self.lower_bound, self.upper_bound).is_closed

    def run(
        self, settings: Settings, starts: Sequence[Plan] = (), parameters: Parameters | None = None
    ) -> None:
        """Search, always on HiGHS: SCIP is slower at these programs, and Gurobi's licence may be
        small."""
        own = replace(settings, method="certify", solver="highs", as_published=False)
        certify.run(self, own, well_scaled(highs.solve), starts, parameters)

    def offer(self, plan: Plan, is_preferred: bool = False) -> bool:
        accepted = super().offer(plan, is_preferred)
        if self.plan is plan and self._on_plan(plan):
            self._is_stopped = True
        return accepted

    def prove(self, bound: float) -> None:
        super().prove(min(bound, self.upper_bound))
        if self._on_bound(self.lower_bound):
            self._is_stopped = True

    def announce(self) -> None:
        """Nobody listens."""


def first_plan(
    network: Network,
    settings: Settings,
    seconds: float,
    cutoff: float = math.inf,
    starts: Sequence[Plan] = (),
) -> Plan | None:
    """The first plan below the cut-off that `certify` finds in time."""
    search = SideSearch(network, seconds, cutoff, on_plan=lambda plan: True)
    if seconds > 0:
        search.run(replace(settings, cuts=True), starts)
    return search.plan


@dataclass
class _Entry:
    """A solution that the solver found, and whether it has been through stage 1."""

    cost: float
    solution: Solution
    is_converted: bool = False


class _Recovery:
    """The solver's solutions so far, and the stages that make a plan of them."""

    def __init__(self, progress: Progress, settings: Settings, grid: PaperGrid) -> None:
        self._progress = progress
        self._grid = grid
        self._settings = replace(settings, cuts=True)  # of the searches on the side
        self._entries: list[_Entry] = []  # the best comes first
        self._hopeless: set[frozenset[str]] = set()  # purchases with which no plan exists
        self._source: tuple[_Entry, str] | None = None  # the solution and stage that gave the plan
        self._spent_meanwhile = 0.0
        self._busy = threading.Lock()

    def add(self, cost: float, solution: Solution) -> None:
        """Each improving solution goes through stage 1 as it arrives."""
        with self._busy:
            if all(entry.solution != solution for entry in self._entries):
                self._entries.append(_Entry(cost, solution))
                self._entries.sort(key=lambda entry: entry.cost)
                self._try_fixed(self._entries[0])

    def meanwhile(self) -> None:
        """Try stage 2 on the best solution while the solver runs. Each try may take as long as all
        before it, so a hard one gets its time in the end."""
        seconds = _SHARE_MEANWHILE * self._progress.seconds - self._spent_meanwhile
        is_due = seconds > max(_TOO_SHORT_SECONDS, self._spent_meanwhile / 2)
        if is_due and self._entries and self._busy.acquire(blocking=False):
            try:
                started = time.monotonic()
                self._try_freed(self._entries[0], seconds)
                self._spent_meanwhile += time.monotonic() - started
            finally:
                self._busy.release()

    def finish(self, is_solved: bool) -> None:
        """Go through the remaining stages, once the solver has ended."""
        if not self._entries:
            return
        progress = self._progress
        best = self._entries[0]
        seconds = max(progress.seconds, _SECONDS_FOR_THE_OPTIMUM)
        self._try_freed(best, seconds)
        if is_solved:
            self._another_optimum(best, seconds)
        deadline = progress.seconds + max(progress.seconds, _SECONDS_FOR_THE_OTHERS)
        for entry in self._entries[1:]:
            if progress.seconds_left < -_SECONDS_TO_CONVERT:
                break
            self._try_fixed(entry)
            self._try_freed(entry, deadline - progress.seconds)
        if self._source:
            self._note_source(*self._source)
        elif not progress.plan:
            count = len(self._entries)
            progress.note(message=f"Recovery failed on the solver's {count} solutions.")

    def _is_wanted(self, entry: _Entry) -> bool:
        return entry.cost < self._progress.upper_bound * (1 - OPTIMAL_GAP / 100)

    def _try_fixed(self, entry: _Entry) -> None:
        if entry.is_converted or not self._is_wanted(entry):
            return
        entry.is_converted = True
        progress, grid = self._progress, self._grid
        budget = Budget(lambda: max(progress.seconds_left, _SECONDS_TO_CONVERT))
        with progress.phase("recover"):
            if self._offer(entry.solution.plan(grid), entry, "fixed"):
                return
            plan = _converted(grid, entry.solution, budget)
            if plan:
                self._offer(plan, entry, "fixed")

    def _try_freed(self, entry: _Entry, seconds: float) -> None:
        progress = self._progress
        network = self._grid.network
        built = entry.solution.built
        seconds = min(seconds, progress.seconds_left)
        is_open = self._is_wanted(entry) and built not in self._hopeless
        if self._settings.as_published or not is_open or seconds <= 0:
            return
        variant = Variant((Case(),), built=tuple(built), offered=())
        with progress.phase("recover"):
            search = SideSearch(variant.applied(network), seconds)
            search.run(self._settings)
            if search.plan:
                self._offer(variant.split(network, search.plan)[0], entry, "freed")
            elif search.is_closed:
                self._hopeless.add(built)

    def _another_optimum(self, best: _Entry, seconds: float) -> None:
        """A plan is a solution of the model, so one at the optimal cost is another optimum."""
        progress = self._progress
        network = self._grid.network
        is_only_optimum = not best.cost and all(arc.cost for arc in network.candidates)
        if self._settings.as_published or is_only_optimum or not self._is_wanted(best):
            return
        cutoff = _just_above(best.cost, OPTIMAL_GAP / 2, self._grid)
        with progress.phase("recover"):
            plan = first_plan(network, self._settings, min(seconds, progress.seconds_left), cutoff)
            if plan and progress.offer(plan):
                self._source = None
                progress.note(message="Recovered by a search among the model's other optima.")

    def _offer(self, plan: Plan, entry: _Entry, stage: str) -> bool:
        accepted = self._progress.offer(plan)
        if accepted:
            self._source = entry, stage
            self._note_source(entry, stage)
        return accepted

    def _note_source(self, entry: _Entry, stage: str) -> None:
        cheaper = [other for other in self._entries if other.cost < entry.cost]
        rank = len(cheaper) + 1
        self._progress.note(
            message=f"Recovered from solution {rank} of {len(self._entries)}, {_STAGES[stage]}."
        )


def _just_above(cost: float, gap: float, grid: PaperGrid) -> float:
    """A cut-off that lets `cost` pass, and little more. Above zero, that is half a purchase."""
    if cost == 0:
        return grid.least_price / 2
    return cost * (1 + gap)


def _converted(grid: PaperGrid, solution: Solution, budget: Budget) -> Plan | None:
    """The paper's conversion: fix a solution's binaries, and solve the rest with Ipopt.

    That gives the point that best meets the laws under the solution's purchases, modes and
    directions. None if those plainly contradict each other.
    """
    try:
        problem = Problem.of(unreduced(grid.physics, solution.built))
        domain = problem.propagator.whole()
    except NoPlanError:
        return None
    reduced = problem.reduced
    start = point_like(problem, domain, solution.plan(grid))
    for number, switch in reduced.switches.items():
        arc, _ = switch.arcs[0]
        wanted = solution.modes[arc.key]
        for choice, mode in enumerate(switch.modes):
            if (mode.state, mode.direction) == (wanted.state, wanted.direction):
                start.choices[number] = choice
    directions: dict[int, Range] = {}
    for number, bundle in reduced.bundles.items():
        (option,) = bundle.options
        is_along = solution.forwards[option.pipes[0].key] == (option.layout.sign > 0)
        directions[number] = (0.0, math.inf) if is_along else (-math.inf, 0.0)
    nearest = nearest_point(problem, domain, start, budget, directions)
    return plan_at(nearest.point, reduced, problem.loops)
