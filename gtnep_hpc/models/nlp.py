"""The steady-state NLP: how nearly can the pipe law be met under linear side constraints?

    minimise   c·x + Σ weight · x_a x_b
    subject to β_i − β_j − (r + Δr t) (σ x_f + f₀) |σ x_f + f₀| − s⁺ + s⁻ = 0   for each pipe
               linear rows and bounds

The slacks s± make every pipe row feasible and keep the Jacobian at full rank where a flow is zero
and the derivative 2|f| vanishes. All derivatives are exact; the second, 2 sign(f), is bounded.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gtnep_hpc.solvers import ipopt
from gtnep_hpc.solvers.common import Vector
from gtnep_hpc.solvers.program import Program
from gtnep_hpc.solvers.scaling import Scaled

_NUDGE = 1e-3


class SteadyState:
    """Build it through `program`, `pipe` and `penalise`, then `solve` it once."""

    def __init__(self) -> None:
        self.program = Program()
        self.zero = self.program.column(0.0, 0.0)
        self._pipes: list[tuple[float, ...]] = []
        self._products: list[tuple[int, int, float]] = []

    def slack(self, price: float = 1.0, unit: float = 1.0) -> int:
        """One that costs `price` for each `unit`."""
        return self.program.column(0.0, math.inf, price / unit, unit=unit)

    def pipe(
        self,
        ends: tuple[int, int],
        flow: tuple[int, float, float],
        resistance: float,
        widening: tuple[int, float] | None = None,
        unit: float = 1.0,
    ) -> tuple[int, list[int]]:
        """Add a pipe's law, and return its row and slacks.

        `flow` is (column, σ, f₀), and `widening` is (t, Δr).
        """
        over, under = self.slack(unit=unit), self.slack(unit=unit)
        row = self.program.row(
            [(ends[0], 1.0), (ends[1], -1.0), (over, -1.0), (under, 1.0)], 0, 0, unit
        )
        self._pipes.append((row, *flow, resistance, *(widening or (self.zero, 0.0))))
        return row, [over, under]

    def ratio(self, inlet: int, outlet: int, limits: tuple[float, float], slack: int) -> list[int]:
        """Hold outlet / inlet within `limits`, up to a slack. Returns the rows."""
        return [
            self.program.row(
                [(outlet, side), (inlet, -side * limit), (slack, 1.0)],
                0.0,
                unit=self.program.unit[slack],
            )
            for limit, side in zip(limits, (1.0, -1.0), strict=True)
            if 0 < limit < math.inf
        ]

    def penalise(self, first: int, second: int, weight: float) -> None:
        self._products.append((first, second, weight))

    def solve(self, start: dict[int, float], seconds: float) -> tuple[Vector, Vector]:
        """The point that Ipopt reaches from `start`, and the rows' multipliers."""
        scaled = Scaled(self.program)
        point = scaled.origin.copy()
        point[list(start)] = list(start.values())
        if not self.program.row_lower:
            return np.clip(point, self.program.lower, self.program.upper), np.zeros(0)
        point = scaled.scaled(point)
        # At exactly zero flow the law is flat, and Ipopt would see no reason to leave.
        point[[int(pipe[1]) for pipe in self._pipes]] += _NUDGE
        values, multipliers = ipopt.solve(
            self._in_units(scaled), point, seconds, rough=bool(self._products)
        )
        return scaled.natural(values), multipliers / scaled.row_unit

    def _in_units(self, scaled: Scaled) -> Callbacks:
        """The factors of a product are measured from zero."""
        origin, unit, row_unit = scaled.origin, scaled.unit, scaled.row_unit
        pipes = np.array(self._pipes, float).reshape(-1, 7)
        row, flow, width = (pipes[:, n].astype(int) for n in (0, 1, 5))
        pipes[:, 3] += pipes[:, 2] * origin[flow]
        pipes[:, 2] *= unit[flow]
        pipes[:, 4] = (pipes[:, 4] + pipes[:, 6] * origin[width]) / row_unit[row]
        pipes[:, 6] *= unit[width] / row_unit[row]
        products = [(a, b, weight * unit[a] * unit[b]) for a, b, weight in self._products]
        program = replace(scaled.program, cost=(unit * self.program.cost).tolist())
        return Callbacks(program, pipes.tolist(), products)

    def callbacks(self) -> Callbacks:
        return Callbacks(self.program, self._pipes, self._products)


class Callbacks:
    """The functions and their sparse derivatives. Ipopt adds up entries that share a position."""

    def __init__(
        self,
        program: Program,
        pipes: list[tuple[float, ...]],
        products: list[tuple[int, int, float]],
    ) -> None:
        self.lower, self.upper = np.array(program.lower), np.array(program.upper)
        self.row_lower, self.row_upper = np.array(program.row_lower), np.array(program.row_upper)
        self._cost = np.array(program.cost)
        self._rows = np.repeat(np.arange(len(self.row_lower)), np.diff(program.row_start))
        self._columns, self._values = np.array(program.index, int), np.array(program.value)
        row, flow, self._sign, self._offset, self._resistance, width, self._change = (
            np.array(pipes, float).reshape(-1, 7).T
        )
        self._row, self._flow, self._width = row.astype(int), flow.astype(int), width.astype(int)
        first, second, self._weight = np.array(products, float).reshape(-1, 3).T
        self._first, self._second = first.astype(int), second.astype(int)

    def _pipes_at(self, x: Vector) -> tuple[Vector, Vector]:
        flow = self._sign * x[self._flow] + self._offset
        return flow, self._resistance + self._change * x[self._width]

    def objective(self, x: Vector) -> float:
        return float(self._cost @ x + self._weight @ (x[self._first] * x[self._second]))

    def gradient(self, x: Vector) -> Vector:
        gradient = self._cost.copy()
        np.add.at(gradient, self._first, self._weight * x[self._second])
        np.add.at(gradient, self._second, self._weight * x[self._first])
        return gradient

    def constraints(self, x: Vector) -> Vector:
        flow, resistance = self._pipes_at(x)
        linear = np.bincount(self._rows, self._values * x[self._columns], len(self.row_lower))
        values = linear.astype(np.float64)
        values[self._row] -= resistance * flow * np.abs(flow)
        return values

    def jacobianstructure(self) -> tuple[Any, Any]:
        return (
            np.concatenate([self._rows, self._row, self._row]),
            np.concatenate([self._columns, self._flow, self._width]),
        )

    def jacobian(self, x: Vector) -> Vector:
        flow, resistance = self._pipes_at(x)
        by_flow = -2 * resistance * self._sign * np.abs(flow)
        return np.concatenate([self._values, by_flow, -self._change * flow * np.abs(flow)])

    def hessianstructure(self) -> tuple[Any, Any]:
        first = np.concatenate([self._flow, self._flow, self._first])
        second = np.concatenate([self._flow, self._width, self._second])
        return np.maximum(first, second), np.minimum(first, second)

    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector:
        flow, resistance = self._pipes_at(x)
        weight = -2 * multipliers[self._row]
        return np.concatenate(
            [
                weight * resistance * self._sign**2 * np.sign(flow),
                weight * self._change * self._sign * np.abs(flow),
                objective_factor * self._weight,
            ]
        )
