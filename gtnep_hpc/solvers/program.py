"""A mixed-integer program as plain lists, which every adapter can load."""

from __future__ import annotations

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

Terms = list[tuple[int, float]]


@dataclass
class Program:
    """Minimise cost·x over bounded columns and rows with two sides.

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
        if cutoff < math.inf:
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
