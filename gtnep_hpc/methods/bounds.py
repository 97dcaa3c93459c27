"""The bounds on the cost of the cheapest plan, and the gap and status that follow from them.

Searches, studies and the verification of stored results all judge their bounds here, so that they
agree. Importing this loads no solver and no numpy.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

# A plan is optimal if its cost is within this share of the lower bound. Solvers prove bounds in
# floating-point arithmetic, so a bound may also exceed a plan's cost by this share.
OPTIMAL_GAP = 1e-4
# Solvers' own tolerances are about 1e-6 of the cost, so `verify` reports a smaller excess too.
_SUSPECT_EXCESS = 1e-5
# A share of a cost of 0 leaves no room for rounding, so a bound may exceed a cost by this as well.
_ROUNDING = 1e-9
CLOSED_STATUSES = ("optimal", "infeasible")  # no further search can improve on these


class HasBounds(Protocol):
    """A result or an answer, which reports what is unknown as None."""

    @property
    def status(self) -> str: ...

    @property
    def lower_bound(self) -> float | None: ...

    @property
    def upper_bound(self) -> float | None: ...


@dataclass(frozen=True)
class Bounds:
    """A lower and an upper bound on the cost of the cheapest plan of one problem.

    No plan costs less than `lower`: it is -inf while nothing is proven, and inf once it is proven
    that there is no plan. `upper` is the cost of the best checked plan, or inf if none is known.
    """

    lower: float = -math.inf
    upper: float = math.inf

    @classmethod
    def of(cls, source: HasBounds) -> Bounds:
        """The bounds that a result or an answer reports."""
        return cls.reported(source.status, source.lower_bound, source.upper_bound)

    @classmethod
    def reported(
        cls, status: str, lower_bound: float | None, upper_bound: float | None = None
    ) -> Bounds:
        """The bounds that these fields of a result, or keys of its JSON, stand for."""
        lower = -math.inf if lower_bound is None else lower_bound
        upper = math.inf if upper_bound is None else upper_bound
        if status == "infeasible":
            lower = math.inf
        return cls(lower, upper)

    @classmethod
    def of_parts(cls, parts: Iterable[Bounds]) -> Bounds:
        """The bounds of a problem each of whose plans lies in one of these parts."""
        lower = upper = math.inf
        for part in parts:
            lower = min(lower, part.lower)
            upper = min(upper, part.upper)
        return cls(lower, upper)

    def tightened(self, other: Bounds) -> Bounds:
        """The better lower and the better upper bound of two searches of the same problem."""
        return Bounds(max(self.lower, other.lower), min(self.upper, other.upper))

    def plus(self, cost: float) -> Bounds:
        """The bounds once every plan also pays this cost, as for what is built beforehand."""
        return Bounds(self.lower + cost, self.upper + cost)

    def with_cost(self, cost: float) -> Bounds:
        """The same lower bound, with a plan of this cost in the place of the best one."""
        return Bounds(self.lower, cost)

    @property
    def least_cost(self) -> float:
        """The lower bound, or 0 while none is proven, since no cost is negative."""
        return max(0.0, self.lower)

    @property
    def cutoff(self) -> float:
        """The lower bound that closes the gap. Only a plan below it is worth searching for."""
        return self.upper * (1 - OPTIMAL_GAP)

    @property
    def is_closed(self) -> bool:
        """Whether the plan is proven optimal, or it is proven that there is none."""
        return self.lower >= self.cutoff

    @property
    def is_refuted(self) -> bool:
        """Whether the plan costs less than the lower bound, by more than the solvers' tolerances.

        The proof is then wrong: a checked plan outranks floating-point arithmetic.
        """
        return self.lower > self.upper * (1 + OPTIMAL_GAP) + _ROUNDING

    @property
    def is_in_conflict(self) -> bool:
        """Like `is_refuted`, by the stricter standard to which `verify` holds a single task."""
        return self.lower > self.upper * (1 + _SUSPECT_EXCESS) + _ROUNDING

    @property
    def lower_bound(self) -> float | None:
        """The lower bound as it is reported: at most the plan's cost, and None unless finite."""
        proven = min(self.lower, self.upper)
        return proven if math.isfinite(proven) else None

    @property
    def upper_bound(self) -> float | None:
        """The upper bound as it is reported: None if there is no plan."""
        return self.upper if self.upper < math.inf else None

    @property
    def gap(self) -> float | None:
        """The share of the plan's cost that is not proven necessary; None without both bounds."""
        lower, upper = self.lower_bound, self.upper_bound
        if lower is None or upper is None:
            return None
        if upper == 0:
            return 0.0
        return (upper - lower) / upper

    @property
    def status(self) -> str:
        """One of optimal, feasible, infeasible, bound and unknown. Test `is_refuted` first."""
        has_plan = self.upper < math.inf
        if has_plan and self.is_closed:
            return "optimal"
        if has_plan:
            return "feasible"
        if self.lower == math.inf:
            return "infeasible"
        if self.lower > -math.inf:
            return "bound"
        return "unknown"
