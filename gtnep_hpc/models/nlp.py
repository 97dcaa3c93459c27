"""The steady-state NLP: how nearly can the pipe law be met under linear side constraints?

    minimise   c·x
    subject to β_i − β_j − r (σ x_f + f₀) |σ x_f + f₀| − s⁺ + s⁻ = 0   for each pipe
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
    """Build it through `program`, `pipe` and `ratio`, then `solve` it once."""

    def __init__(self) -> None:
        self.program = Program()
        self.zero = self.program.column(0.0, 0.0)
        self._pipes: list[tuple[float, ...]] = []

    def slack(self, price: float = 1.0, unit: float = 1.0) -> int:
        """One that costs `price` for each `unit`."""
        return self.program.column(0.0, math.inf, price / unit, unit=unit)

    def pipe(
        self,
        ends: tuple[int, int],
        flow: tuple[int, float, float],
        resistance: float,
        unit: float = 1.0,
    ) -> tuple[int, list[int]]:
        """Add a pipe's law, and return its row and slacks.

        `flow` is (column, σ, f₀).
        """
        over, under = self.slack(unit=unit), self.slack(unit=unit)
        row = self.program.row(
            [(ends[0], 1.0), (ends[1], -1.0), (over, -1.0), (under, 1.0)], 0, 0, unit
        )
        self._pipes.append((row, *flow, resistance))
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
        values, multipliers = ipopt.solve(self.callbacks(scaled), point, seconds)
        return scaled.natural(values), multipliers / scaled.row_unit

    def callbacks(self, scaled: Scaled) -> Callbacks:
        pipes = np.array(self._pipes, float).reshape(-1, 5)
        row, flow = pipes[:, :2].astype(int).T
        pipes[:, 3] += pipes[:, 2] * scaled.origin[flow]
        pipes[:, 2] *= scaled.unit[flow]
        pipes[:, 4] /= scaled.row_unit[row]
        return Callbacks(
            replace(scaled.program, cost=(scaled.unit * self.program.cost).tolist()), pipes
        )


class Callbacks:
    """The functions and their sparse derivatives. Ipopt adds up entries that share a position."""

    def __init__(self, program: Program, pipes: Vector) -> None:
        self.lower, self.upper = np.array(program.lower), np.array(program.upper)
        self.row_lower, self.row_upper = np.array(program.row_lower), np.array(program.row_upper)
        self._cost = np.array(program.cost)
        self._rows = np.repeat(np.arange(len(self.row_lower)), np.diff(program.row_start))
        self._columns, self._values = np.array(program.index, int), np.array(program.value)
        row, flow, self._sign, self._offset, self._resistance = pipes.T
        self._row, self._flow = row.astype(int), flow.astype(int)

    def _flows(self, x: Vector) -> Vector:
        flows: Vector = self._sign * x[self._flow] + self._offset
        return flows

    def objective(self, x: Vector) -> float:
        return float(self._cost @ x)

    def gradient(self, x: Vector) -> Vector:
        return self._cost

    def constraints(self, x: Vector) -> Vector:
        flow = self._flows(x)
        linear = np.bincount(self._rows, self._values * x[self._columns], len(self.row_lower))
        values = linear.astype(np.float64)
        values[self._row] -= self._resistance * flow * np.abs(flow)
        return values

    def jacobianstructure(self) -> tuple[Any, Any]:
        return np.concatenate([self._rows, self._row]), np.concatenate([self._columns, self._flow])

    def jacobian(self, x: Vector) -> Vector:
        by_flow = -2 * self._resistance * self._sign * np.abs(self._flows(x))
        return np.concatenate([self._values, by_flow])

    def hessianstructure(self) -> tuple[Any, Any]:
        return self._flow, self._flow

    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector:
        curvature: Vector = -2 * self._resistance * self._sign**2 * np.sign(self._flows(x))
        curvature *= multipliers[self._row]
        return curvature
