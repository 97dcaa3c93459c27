"""A Pyomo model as a Program, so that all solvers share one set of limits and callbacks."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from gtnep_hpc.solvers.common import Vector
from gtnep_hpc.solvers.program import Program


class Compiled:
    def __init__(self, model: Any) -> None:
        self.program = Program()
        self._columns: dict[int, int] = {}
        self._model = model
        for variable in model.beta.values():
            self._column(variable)
        for constraint in model.component_data_objects(pyo.Constraint):
            self._row(constraint)
        objective = generate_standard_repn(model.cost.expr)
        for variable, cost in zip(objective.linear_vars, objective.linear_coefs, strict=True):
            self.program.cost[self._column(variable)] = cost

    def values(self, name: str, solution: Vector) -> dict[str, float]:
        """One family of variables in a solution, by index."""
        return {
            index: float(solution[self._columns[id(variable)]])
            for index, variable in self._model.component(name).items()
        }

    def _column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            column = self.program.column(variable.lb, variable.ub, integer=variable.is_binary())
            self._columns[id(variable)] = column
        return self._columns[id(variable)]

    def _row(self, constraint: Any) -> None:
        body = generate_standard_repn(constraint.body, quadratic=True)
        if body.nonlinear_expr is not None:
            raise ValueError(f"{constraint.name} is not quadratic")
        row = self.program.row(
            zip(map(self._column, body.linear_vars), body.linear_coefs, strict=True),
            -math.inf if constraint.lb is None else constraint.lb - body.constant,
            math.inf if constraint.ub is None else constraint.ub - body.constant,
        )
        if body.quadratic_vars:
            self.program.products[row] = [
                (self._column(first), self._column(second), value)
                for (first, second), value in zip(
                    body.quadratic_vars, body.quadratic_coefs, strict=True
                )
            ]
