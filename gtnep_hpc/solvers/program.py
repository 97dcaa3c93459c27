"""The interface of all solver adapters: a program and limits go in, and an outcome comes back.

Adapters report their effort as *work*: counts of pivots, iterations and nodes, weighted by the size
of the program. A unit of work takes about a second on a recent core, but does not depend on it. So
a search that is steered by work takes the same steps on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Terms = list[tuple[int, float]]
Vector = NDArray[np.float64]


@dataclass
class Program:
    """A mixed-integer program as plain lists, which every adapter can load: minimise cost·x over
    bounded columns and rows with two sides.

    A row may have products of columns too, for the solvers that take them. A column may name
    the origin and unit in which a solver should see it, and a row its unit: see scaling.py.
    """

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    cost: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    origin: list[float] = field(default_factory=list)
    unit: list[float] = field(default_factory=list)  # 0 for a pure number
    row_unit: dict[int, float] = field(default_factory=dict)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    row_start: list[int] = field(default_factory=lambda: [0])
    index: list[int] = field(default_factory=list)
    value: list[float] = field(default_factory=list)
    products: dict[int, list[tuple[int, int, float]]] = field(default_factory=dict)

    def column(
        self,
        lower: float,
        upper: float,
        cost: float = 0.0,
        integer: bool = False,
        *,
        unit: float = 0.0,
        origin: float = 0.0,
    ) -> int:
        self.unit.append(unit)
        self.origin.append(origin)
        self.lower.append(lower)
        self.upper.append(upper)
        self.cost.append(cost)
        self.integer.append(integer)
        return len(self.lower) - 1

    def binary(self, cost: float = 0.0) -> int:
        return self.column(0.0, 1.0, cost, integer=True)

    def row(
        self,
        terms: Iterable[tuple[int, float]],
        lower: float = -math.inf,
        upper: float = math.inf,
        unit: float = 0.0,
    ) -> int:
        if unit:
            self.row_unit[len(self.row_lower)] = unit
        merged: dict[int, float] = {}
        for column, coefficient in terms:
            merged[column] = merged.get(column, 0.0) + coefficient
        for column, coefficient in merged.items():
            if coefficient:
                self.index.append(column)
                self.value.append(coefficient)
        self.row_start.append(len(self.index))
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.row_lower) - 1

    def with_cutoff(self, cutoff: float) -> Program:
        """A copy whose solutions cost at most `cutoff`. Only binaries and constants may cost."""
        program = Program(**{name: copy(values) for name, values in vars(self).items()})
        if cutoff == math.inf:
            return program
        paid = math.fsum(
            cost * low for cost, low in zip(self.cost, self.lower, strict=True) if cost
        )
        affordable = []
        for column, cost in enumerate(self.cost):
            if self.integer[column] and cost > max(cutoff - paid, 0.0):
                program.upper[column] = program.lower[column]  # its price would blur the row
            elif cost and self.lower[column] < self.upper[column]:
                affordable.append((column, cost))
        program.row(affordable, upper=cutoff - paid)
        return program

    def terms(self, row: int) -> Terms:
        span = slice(self.row_start[row], self.row_start[row + 1])
        return list(zip(self.index[span], self.value[span], strict=True))

    def sizes(self) -> dict[str, int]:
        binaries = sum(self.integer)
        return {
            "binary_variables": binaries,
            "continuous_variables": len(self.integer) - binaries,
            "linear_constraints": len(self.row_lower) - len(self.products),
            "quadratic_constraints": len(self.products),
        }


class Termination(Enum):
    """The way in which a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # with a cut-off: nothing is cheaper than the cut-off
    STOPPED = "stopped"  # by a limit or on request; the bound holds
    FAILED = "failed"  # nothing may be concluded


@dataclass(frozen=True)
class SolverLimits:
    """The limits and settings of one solve."""

    seconds: float = math.inf
    threads: int = 1
    seed: int = 0
    relative_gap: float = 1e-6
    cutoff: float = math.inf
    nodes: int | None = None
    log: bool = False
    lean: bool = False  # the caller has its own heuristics: spend the time on the tree
    presolve: bool = True


@dataclass(frozen=True)
class Callbacks:
    """Callbacks during a search. `should_stop` is given the proven bound, and `on_work` the work
    done since its last call."""

    on_solution: Callable[[float, Vector], None] = lambda objective, values: None
    should_stop: Callable[[float], bool] = lambda bound: False
    on_work: Callable[[float], None] = lambda work: None


@dataclass(frozen=True)
class Outcome:
    """The result of one solve: its proven bound, and its solutions with their costs."""

    termination: Termination
    bound: float = -math.inf
    solutions: list[tuple[float, Vector]] = field(default_factory=list)  # the best comes first


class CallbackGuard:
    """A context that carries a callback's exception past the solver, which would swallow or
    rename it.

    It encloses the solver's run, and raises the first such exception at its end.
    """

    def __init__(self) -> None:
        self._error: BaseException | None = None

    def guarded(self, callback: Callable[..., Any], stop: Callable[..., Any]) -> Callable[..., Any]:
        """The callback for the solver. From the first failure on, `stop` takes its place."""

        def call(*arguments: Any) -> Any:
            if self._error is None:
                try:
                    return callback(*arguments)
                except BaseException as error:
                    self._error = error
            return stop(*arguments)

        return call

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error


Solver = Callable[[Program, SolverLimits, Callbacks], Outcome]


def least_within(coefficients: Vector, lower: Vector, upper: Vector) -> Vector:
    """The least that each coefficient times its variable can be within the variable's range."""
    return np.minimum(coefficients * lower, coefficients * upper)


def lp_work(nonzeros: int, pivots: int, is_loaded: bool = False) -> float:
    """The work of one LP. One that `is_loaded` already only has its objective changed."""
    setup = 1e-7 if is_loaded else 5e-7
    return 6e-4 + nonzeros * (setup + 4e-9 * pivots)


class SolverUnavailableError(Exception):
    """The solver is not installed, or its licence does not cover the model."""


@dataclass
class Budget:
    """The effort that a search may take, and the `work` that it has spent so far.

    The clock may end a search, through `seconds_left`, but never steers one.
    """

    seconds_left: Callable[[], float] = lambda: math.inf
    is_finished: Callable[[], bool] = lambda: False
    most_work: float = math.inf
    work: float = 0.0

    def spend(self, work: float) -> None:
        self.work += work

    def is_over(self) -> bool:
        return self.work >= self.most_work or self.is_finished() or self.seconds_left() <= 0
