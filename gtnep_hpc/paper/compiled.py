"""A Pyomo model as a Program, so that all solvers share one set of limits and callbacks."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from gtnep_hpc.paper.sets import PaperGrid, Solution
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.solvers.program import Program, Vector


class Compiled:
    """One of the paper's models as a `program`, and the way back from its values to a solution."""

    def __init__(self, grid: PaperGrid, model: Any) -> None:
        self.program = Program()
        self._grid = grid
        self._model = model
        self._columns: dict[int, int] = {}  # by the id of a variable
        self._pressures: set[int] = set()  # the columns in bar²
        for name, variable in model.beta.items():
            self._pressures.add(self._add(variable, grid.pressure_unit(name), variable.lb))
        for key, variable in model.flow.items():
            self._add(variable, grid.flow_unit(key))
        for variable in (*model.forwards.values(), *model.on.values()):
            self._add(variable)
        for constraint in model.component_data_objects(pyo.Constraint):
            self._row(constraint)
        objective = generate_standard_repn(model.cost.expr)
        for variable, cost in zip(objective.linear_vars, objective.linear_coefs, strict=True):
            self.program.cost[self._column(variable)] = cost

    def solution(self, values: Vector) -> Solution:
        grid, m = self._grid, self._model

        def value(variable: Any) -> float:
            return float(values[self._columns[id(variable)]])

        off = {key for key, variable in m.on.items() if value(variable) < 0.5}
        forwards = {key: value(variable) > 0.5 for key, variable in m.forwards.items()}

        def is_chosen(key: str, k: int, mode: Mode) -> bool:
            if key in grid.many_modes:
                return value(m.mode[key, k]) > 0.5
            if mode.is_closed or key in off:
                return mode.is_closed and key in off
            if forwards[key]:
                return mode.direction != "backward"
            return mode.direction != "forward"

        return Solution(
            built=frozenset(arc.key for arc in grid.network.candidates) - off,
            beta={name: value(variable) for name, variable in m.beta.items()},
            flow={key: value(variable) for key, variable in m.flow.items()},
            forwards=forwards,
            modes={
                key: mode
                for key, modes in grid.physics.modes.items()
                for k, mode in enumerate(modes)
                if is_chosen(key, k, mode)
            },
        )

    def _column(self, variable: Any) -> int:
        if id(variable) in self._columns:
            return self._columns[id(variable)]
        if variable.parent_component() is not self._model.gamma:
            return self._add(variable)
        pipe = self._grid.arcs[variable.index()]
        column = self._add(variable, self._grid.pressure_unit(pipe.start, pipe.end))
        self._pressures.add(column)
        return column

    def _add(self, variable: Any, unit: float = 0.0, origin: float = 0.0) -> int:
        self._columns[id(variable)] = column = self.program.column(
            variable.lb, variable.ub, integer=variable.is_binary(), unit=unit, origin=origin
        )
        return column

    def _row(self, constraint: Any) -> None:
        body = generate_standard_repn(constraint.body, quadratic=True)
        if body.nonlinear_expr is not None:
            raise ValueError(f"{constraint.name} is not quadratic")
        columns = [self._column(variable) for variable in body.linear_vars]
        products = [
            (self._column(first), self._column(second), value)
            for (first, second), value in zip(
                body.quadratic_vars, body.quadratic_coefs, strict=True
            )
        ]
        row = self.program.row(
            zip(columns, body.linear_coefs, strict=True),
            *_sides(constraint, body.constant),
            unit=self._row_unit(columns, products),
        )
        if products:
            self.program.products[row] = products

    def _row_unit(self, columns: list[int], products: list[tuple[int, int, float]]) -> float:
        """Every row with a product is a pipe's law, and so an equation between pressures. Other
        rows get no unit here, and take that of their columns."""
        if not products:
            return 0.0
        factors = [column for first, second, _ in products for column in (first, second)]
        pressures = self._pressures.intersection(factors + columns)
        return max((self.program.unit[column] for column in pressures), default=0.0)


def _sides(constraint: Any, constant: float) -> tuple[float, float]:
    """A constraint's two sides, once the constant of its body is moved over."""
    lower, upper = -math.inf, math.inf
    if constraint.lb is not None:
        lower = constraint.lb - constant
    if constraint.ub is not None:
        upper = constraint.ub - constant
    return lower, upper
