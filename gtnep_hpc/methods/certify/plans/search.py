"""When the heuristics run, and for how long."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cached_property

from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.descent import Descent
from gtnep_hpc.methods.certify.plans.translation import point_like
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.network.plan import Plan

_TRIES = 3
# New starts get this share of the time that the search for bounds has used. So an easy task closes
# without them, and a hard one gets a good cut-off before its long rounds.
_SHARE = 0.25
_SHARE_WITHOUT_A_PLAN = 1.0
_WORTH_POLISHING = 1.3  # times the best cost
_MOST_FAILURES = 6  # starts in a row that gain nothing


class PlanSearch:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._started, self._spent = time.monotonic(), 0.0
        self._failures = 0

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._context, self._context.domain)

    def begin(self, starts: Sequence[Plan]) -> None:
        context = self._context
        self._build_nothing(starts)
        for plan in (plan for plan in starts if not context.is_over()):
            self._polish(
                self._descent.from_point(point_like(context.problem, context.domain, plan))
            )
        if not (context.best or context.is_over()) and self._has_choices():
            self._polish(self._descent.from_nothing(_TRIES))
        self._spent = time.monotonic() - self._started

    def rescue(self, false: Point) -> None:
        """A relaxation's solution is no plan, but may be close to a good one."""
        if not self._context.is_over():
            self._polish(self._descent.from_point(false))

    def try_anew(self) -> None:
        """From other random prices of the ways, while that has had less than its share."""
        context = self._context
        while context.problem.reduced.switches and not context.is_over():
            started, before = time.monotonic(), context.cutoff
            share = _SHARE if context.best else _SHARE_WITHOUT_A_PLAN
            is_spent = self._spent > share * (started - self._started - self._spent)
            if is_spent or (context.best and self._failures >= _MOST_FAILURES):
                return
            self._polish(self._descent.from_nothing(_TRIES))
            self._spent += time.monotonic() - started
            self._failures = 0 if context.cutoff < before else self._failures + 1

    def _has_choices(self) -> bool:
        return any(any(edge.costs) for edge in self._context.problem.reduced.edges)

    def _build_nothing(self, starts: Sequence[Plan]) -> None:
        """A plan at no cost needs no bound."""
        context, domain = self._context, self._context.domain.copy()
        for number, edge in enumerate(context.problem.reduced.edges):
            domain.choices[number] = [k for k in domain.choices[number] if not edge.costs[k]]
        try:
            context.problem.propagator.narrow(domain)
        except NoPlanError:
            return
        descent = Descent(context, domain)
        for plan in starts[:1]:
            descent.from_point(point_like(context.problem, domain, plan))
        if not context.is_over():
            descent.from_nothing(1 if self._has_choices() else _TRIES)

    def _polish(self, point: Point | None) -> None:
        context = self._context
        while (
            point
            and point.cost(context.problem.reduced) < _WORTH_POLISHING * context.cutoff
            and not context.is_over()
        ):
            point = self._descent.cheaper(point) or self._descent.cheaper(point, loosen=True)
