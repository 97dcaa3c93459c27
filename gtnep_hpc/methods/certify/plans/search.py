"""When the heuristics run, and for how long."""

from __future__ import annotations

import time
from collections.abc import Sequence

from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.construction import construct, point_like, repair
from gtnep_hpc.methods.certify.plans.local_search import improve
from gtnep_hpc.methods.certify.plans.regional import plan_by_regions
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.network.plan import Plan

# Local search gets this share of the time that the task has used so far. So an easy task closes
# without it, and a hard one gets a good cut-off before its long rounds.
_LOCAL_SEARCH_SHARE = 0.5
_TOO_SHORT_SECONDS = 0.7


class PlanSearch:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._improved: Point | None = None
        self._spent = 0.0

    def begin(self, starts: Sequence[Plan]) -> None:
        context = self._context
        for plan in starts:
            repair(context, point_like(context, plan))
        # The NLP is quick at choosing widths, but poor at choosing which arcs to close.
        first, second = construct, plan_by_regions
        switches = context.problem.reduced.switches.values()
        if any(mode.state == "closed" for switch in switches for mode in switch.modes):
            first, second = second, first
        if not context.is_over():
            first(context)
        if context.best is None and not context.is_over():
            second(context)
        self._polish()

    def rescue(self, false: Point | None) -> None:
        """A relaxation's optimum is no plan, but may be close to a good one."""
        if false:
            repair(self._context, false)
        self._polish()

    def _polish(self) -> None:
        context = self._context
        budget = _LOCAL_SEARCH_SHARE * (context.progress.seconds - self._spent) - self._spent
        if context.best and context.best is not self._improved and budget > _TOO_SHORT_SECONDS:
            started = time.monotonic()
            improve(context, context.best, budget)
            self._improved = context.best
            self._spent += time.monotonic() - started
