"""Watching a running MILP: recover its solutions, pass on its bound, and stop it in time."""

from __future__ import annotations

import time
from collections.abc import Callable

from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.methods.certify.context import SEARCH_GAP, Context
from gtnep_hpc.methods.certify.plans.recovery import Recovery
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.solvers.common import Vector, Watch

# Solutions come in bursts. Only the latest is recovered, and for at most this share of the time.
_RECOVERY_SHARE = 0.2
_RESTART_BELOW = 0.93  # times the cut-off that the domain was narrowed for
_WORTH_A_REPAIR = 0.97  # times the best cost
_PAUSE_SECONDS = 2.0


class Incumbents:
    """`elsewhere` bounds the cost of the other regions, and `known` that of this one. `rest`
    holds the other regions' solutions, if they all have one."""

    def __init__(
        self,
        context: Context,
        relaxation: Relaxation,
        elsewhere: float,
        known: float,
        rest: Point | None,
        rescue: Callable[[Point], None],
    ) -> None:
        self.false: list[tuple[Point, Recovery]] = []
        self._context, self._relaxation, self._rest = context, relaxation, rest
        self._rescue = rescue
        self._elsewhere, self._known = elsewhere, known
        self._latest: Vector | None = None
        self._cost = float("inf")
        self.restart = False
        self._first_cutoff = context.cutoff
        self._started = self._improved = time.monotonic()
        self._next_recovery = time.monotonic() + 0.2

    def watch(self) -> Watch:
        return Watch(self._on_solution, self._should_stop)

    def _on_solution(self, cost: float, values: Vector) -> None:
        self._cost, self._latest, self._improved = cost, values, time.monotonic()

    def _should_stop(self, bound: float) -> bool:
        context = self._context
        context.prove(self._elsewhere + max(bound, self._known))
        floor = context.progress.lower_bound - self._elsewhere
        if self._cost <= (floor if self._rest else self._known) * (1 + SEARCH_GAP / 10):
            return True  # an earlier round, or an earlier run, has shown that nothing is cheaper
        if self._rest and self._latest is not None and time.monotonic() > self._next_recovery:
            started, point = time.monotonic(), self._rest.copy()
            self._relaxation.write(self._latest, point)
            self._latest = None
            accepted, recovery = context.attempt(point)
            if not accepted:
                self.false.append((point, recovery))
                if point.cost(context.problem.reduced) < _WORTH_A_REPAIR * context.cutoff:
                    self._rescue(point)
            self._next_recovery = started + (time.monotonic() - started) / _RECOVERY_SHARE
        self.restart = self._has_outgrown_its_cutoff()
        return self.restart or context.is_over()

    def _has_outgrown_its_cutoff(self) -> bool:
        """A much better plan allows a much narrower domain, which is worth more than the tree so
        far. Wait until the improvements pause."""
        now = time.monotonic()
        pause = max(_PAUSE_SECONDS, (now - self._started) / 4)
        is_much_better = self._context.cutoff < _RESTART_BELOW * self._first_cutoff
        return is_much_better and now - self._improved > pause
