"""The context that the search for plans and the search for bounds share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.certify.relaxation import Partition, Relaxation
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.nlp import MET, NearestPoint, nearest_point
from gtnep_hpc.options import Settings
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.postsolve import overloaded, plan_at, point_like
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import (
    Budget,
    Callbacks,
    Outcome,
    Program,
    Solver,
    SolverLimits,
    Termination,
)

# The search looks only for plans that are this much cheaper than the incumbent: a tenth of the gap
# that counts as optimal.
SEARCH_GAP = 1e-5


def is_closed(progress: Progress) -> bool:
    return progress.lower_bound >= progress.upper_bound * (1 - 2 * SEARCH_GAP)


def log(progress: Progress, text: str) -> None:
    """Print one line of the search's log: the time, the bound, the incumbent's cost and a step."""
    bounds = f"{progress.lower_bound:12.6g} {progress.upper_bound:12.6g}"
    print(f"{progress.seconds:9.1f} s {bounds}  {text}", flush=True)


@dataclass
class Context:
    """One search's problem, settings and budget, and its access to the solver and the checker."""

    problem: Problem
    domain: Domain  # holds every plan, whatever its cost
    settings: Settings
    parameters: Parameters
    progress: Progress
    milp_solver: Solver
    # The arcs whose limits the reduction had to keep ...
    binding: frozenset[str] = frozenset()
    # ... and those whose limits it left out, but that a point has broken. They end this search.
    overloaded: set[str] = field(default_factory=set)
    # A search that could not split does not try again before this much work.
    next_split: float = 0.0
    _incumbent: tuple[Plan, Point] | None = None

    @cached_property
    def budget(self) -> Budget:
        progress = self.progress
        return Budget(
            seconds_left=lambda: progress.seconds_left,
            is_finished=lambda: is_closed(progress) or bool(self.overloaded),
        )

    @property
    def incumbent(self) -> Point | None:
        """The best checked plan as a point, whoever found it."""
        plan = self.progress.plan
        if plan is None:
            return None
        if self._incumbent is None or self._incumbent[0] is not plan:
            self._incumbent = plan, point_like(self.problem, self.domain, plan)
        return self._incumbent[1]

    @property
    def cutoff(self) -> float:
        """Only plans below this cost are still of interest."""
        return self.progress.upper_bound * (1 - SEARCH_GAP)

    def is_over(self) -> bool:
        return self.budget.is_over()

    @property
    def threads(self) -> int:
        """The task's own, and once the search has run long, the idle cores that it is offered."""
        if self.budget.work >= self.parameters.split_work:
            return self.settings.threads + self.progress.idle_cores
        return self.settings.threads

    def wants_to_split(self, milp_work: float) -> bool:
        """Whether parts are asked for, and worth it in place of a MILP that has had this work."""
        parts, tuning = self.progress.parts_wanted, self.parameters
        if parts <= 1 or self.budget.work < self.next_split:
            return False
        return milp_work >= tuning.split_work * (1 + tuning.split_parts / parts)

    def prove(self, bound: float) -> None:
        """Record that no plan of interest costs less than `bound`."""
        self.progress.prove(min(bound, self.cutoff))

    def log(self, text: str) -> None:
        log(self.progress, text)

    def relax(
        self, domain: Domain, edges: Iterable[int], partition: Partition | None = None
    ) -> Relaxation:
        """The relaxation of some edges. Without a partition it is a coarse one, for LPs."""
        with self.progress.phase("build"):
            return Relaxation(
                self.problem,
                domain,
                partition,
                edges,
                spacing=self.parameters.spacing,
                cuts=self.settings.cuts,
            )

    def solve(
        self,
        program: Program,
        limits: SolverLimits,
        callbacks: Callbacks | None = None,
        most_work: float = math.inf,
    ) -> Outcome:
        """Run the MILP solver until it ends, the search is over, or `most_work` is spent.

        The seed in `limits` is added to the task's, and a `presolve` of False there asks for the
        opposite of the task's setting.
        """
        callbacks = callbacks or Callbacks()
        budget = self.budget
        spent = 0.0

        def on_work(work: float) -> None:
            nonlocal spent
            budget.spend(work)
            spent += work
            callbacks.on_work(work)

        def should_stop(bound: float) -> bool:
            return callbacks.should_stop(bound) or spent > most_work or budget.is_over()

        presolve = self.settings.presolve
        if not limits.presolve:
            presolve = not presolve
        own = replace(
            limits,
            seconds=self.progress.seconds_left,
            threads=self.settings.threads,
            seed=self.settings.seed + limits.seed,
            lean=True,
            presolve=presolve,
        )
        with self.progress.phase("solve"):
            return self.milp_solver(
                program, own, Callbacks(callbacks.on_solution, should_stop, on_work)
            )

    def solve_for_proof(
        self,
        program: Program,
        limits: SolverLimits,
        callbacks: Callbacks | None = None,
        most_work: float = math.inf,
    ) -> Outcome:
        """Like `solve`, for a MILP whose bound will count as proven.

        Solvers do err, mostly in their presolve. So where it is cheap, a verdict that nothing lies
        below the cut-off is tested by a second solve, with another seed and the presolve switched
        over. A solution from that one outranks the verdict. The `callbacks` are never told such
        a bound.
        """
        callbacks = callbacks or Callbacks()
        tuning = self.parameters
        work: list[float] = []
        guarded = Callbacks(
            on_solution=callbacks.on_solution,
            should_stop=lambda bound: bound >= limits.cutoff or callbacks.should_stop(bound),
            on_work=work.append,
        )
        first = self.solve(program, limits, guarded, most_work)
        if first.bound < limits.cutoff or sum(work) > tuning.confirm_work:
            return first
        other = replace(limits, seed=limits.seed + 1, presolve=False)
        second = self.solve(program, other, most_work=tuning.confirm_factor * sum(work))
        if not second.solutions:
            return first
        self.log("the solver contradicted its own verdict, which is dropped")
        if second.termination is Termination.OPTIMAL:
            return second
        return self.solve(program, other, guarded, most_work)

    def offer(self, point: Point) -> bool:
        """Hand the point's plan to the checker, and return whether that accepted it."""
        plan = plan_at(point, self.problem.reduced, self.problem.loops)
        accepted = self.offer_plan(plan)
        if self.progress.plan is plan:
            self._incumbent = plan, point
        return accepted

    def offer_plan(self, plan: Plan) -> bool:
        accepted = self.progress.offer(plan)
        if not accepted:
            self.overloaded |= overloaded(self.problem.reduced, plan) - self.binding
        if self.progress.plan is plan:
            self.log("checked plan")
        return accepted

    def attempt(self, point: Point, domain: Domain | None = None) -> tuple[bool, NearestPoint]:
        """Try to make a checked plan of the point's choices by the NLP, in the units of `domain`.
        Returns whether that worked, and where the NLP ended."""
        with self.progress.phase("recover"):
            nearest = nearest_point(self.problem, domain or self.domain, point, self.budget)
        if nearest.violation <= MET:
            return self.offer(nearest.point), nearest
        return False, nearest
