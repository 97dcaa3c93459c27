"""The steady-state NLP: how nearly can fixed choices meet the laws?

Ipopt minimises the slacks of the laws and limits. Its multipliers then name the edges in conflict.
The slacks also keep the Jacobian at full rank where a flow is zero, and a law's derivative with it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gtnep_hpc.physics.flow_limits import Cut, Limit
from gtnep_hpc.physics.pipe import PipeLaw, PipeLaws
from gtnep_hpc.physics.ranges import Range, Vector
from gtnep_hpc.physics.scales import pressure_unit
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Switch, Tree
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers import ipopt
from gtnep_hpc.solvers.program import Budget, Program, Terms
from gtnep_hpc.solvers.scaling import Scaled

# In units of pressure, where the checker allows 1e-4. Staying ten times stricter keeps plans from
# owing their cost to the checker's tolerance.
MET = 1e-5
_BINDING = 1e-4  # a multiplier, where a violated row has 1
_NUDGE = 1e-3  # at exactly zero flow a law is flat, and Ipopt would see no reason to leave
_STEP = 1e-6  # of a flow, for the difference of two slopes


@dataclass(frozen=True)
class NearestPoint:
    """The point where Ipopt ended, and by how many units of pressure it misses the worst law."""

    point: Point
    violation: float
    conflict: frozenset[int]  # the edges whose laws together cause the violation


def nearest_point(
    problem: Problem,
    domain: Domain,
    start: Point,
    budget: Budget,
    flows: Mapping[int, Range] | None = None,
) -> NearestPoint:
    """Minimise the violation of the laws under `start`'s choices. The domain only gives the units.
    Pipes may carry gas either way, unless `flows` has a range for their edge."""
    model = _Model(problem, domain, start)
    if flows:
        for edge, (low, high) in flows.items():
            model.limit_flow(edge, low, high)
    return model.solve(budget)


class _Model:
    """The NLP of one point's choices."""

    def __init__(self, problem: Problem, domain: Domain, start: Point) -> None:
        self._problem = problem
        self._domain = domain
        self._start = start
        self._program = program = Program()
        self._zero = program.column(0.0, 0.0)
        reduced = problem.reduced
        self._pressure = [
            program.column(*node.squared_pressure, unit=pressure_unit(left), origin=left[0])
            for node, left in zip(reduced.nodes, domain.squared_pressure, strict=True)
        ]
        self._loop = []
        for loop, (low, high) in enumerate(domain.loop_flow):
            # The range is finite but wider than the domain's, so that pipes get the blame.
            unit = problem.loop_unit(domain, loop)
            more = high - low + 100 * unit
            self._loop.append(program.column(low - more, high + more, unit=unit, origin=low))
        self._rows: list[tuple[int, int]] = []  # each with its edge
        self._slacks: list[int] = []
        self._laws: list[LawTerm] = []
        self._limits: list[LimitTerm] = []
        for terms in problem.loops.relations:
            program.row(((self._loop[loop], value) for loop, value in terms), 0.0, 0.0)
        for edge, node in problem.loops.intakes.items():
            self.limit_flow(edge, *reduced.nodes[node].injection)
        for number, part in enumerate(reduced.edges):
            if isinstance(part, Bundle):
                self._add_bundle(number, part)
            elif isinstance(part, Tree):
                limits = part.steps[start.choices[number]].start
                self._keep_within(number, [(self._pressure[part.start], 1.0)], limits)
            else:
                self._add_switch(number, part)

    def solve(self, budget: Budget) -> NearestPoint:
        program, start = self._program, self._start
        scaled = Scaled(program)
        values = scaled.origin.copy()
        values[self._pressure] = start.squared_pressure
        values[self._loop] = start.loop_flow
        values = np.clip(values, program.lower, program.upper)
        multipliers = np.zeros(0)
        if self._rows or scaled.program.value:  # Ipopt refuses rows if none has a free column
            guess = scaled.scaled(values)
            guess[self._loop] += _NUDGE
            nlp = Derivatives(program, scaled, self._laws, self._limits)
            found, multipliers, work = ipopt.solve(nlp, guess, budget.seconds_left())
            values = scaled.natural(found)
            budget.spend(work)
        return NearestPoint(
            Point(list(start.choices), values[self._loop], values[self._pressure]),
            float(np.max(values[self._slacks] / scaled.unit[self._slacks], initial=0.0)),
            frozenset(edge for edge, row in self._rows if abs(multipliers[row]) > _BINDING),
        )

    def limit_flow(self, edge: int, low: float, high: float) -> None:
        """Narrow the bounds of the edge's loop flow, as far as they stay in order."""
        program = self._program
        link = self._problem.loops.links[edge]
        if link.loop != BRIDGE:
            column = self._loop[link.loop]
            low, high = sorted((link.position(low), link.position(high)))
            program.lower[column] = min(max(program.lower[column], low), program.upper[column])
            program.upper[column] = max(min(program.upper[column], high), program.lower[column])

    def _flow(self, edge: int) -> tuple[int, float, float]:
        """The column, sign and offset of an edge's flow."""
        link = self._problem.loops.links[edge]
        column = self._zero if link.loop == BRIDGE else self._loop[link.loop]
        return column, link.sign, link.flow(0.0)

    def _add_row(self, number: int, terms: Terms, low: float, high: float) -> int:
        """Add a row of pressures, with a slack for each side that it has."""
        program = self._program
        unit = self._problem.drop_unit(self._domain, number)
        for limit, side in ((low, 1.0), (high, -1.0)):
            if math.isfinite(limit):
                slack = program.column(0.0, math.inf, 1 / unit, unit=unit)
                self._slacks.append(slack)
                terms = [*terms, (slack, side)]
        row = program.row(terms, low, high, unit)
        self._rows.append((number, row))
        return row

    def _keep_within(self, number: int, terms: Terms, limits: Range) -> None:
        if limits[0] > 0:
            self._add_row(number, terms, limits[0], math.inf)
        if limits[1] < math.inf:
            self._add_row(number, terms, -math.inf, limits[1])

    def _add_limit(self, number: int, limit: Limit | None, ends: tuple[int, int]) -> None:
        if limit:
            row = self._add_row(number, [], -math.inf, 0.0)
            self._limits.append(LimitTerm(row, *self._flow(number), *ends, limit))

    def _add_bundle(self, number: int, bundle: Bundle) -> None:
        option = bundle.options[self._start.choices[number]]
        start, end = self._pressure[bundle.start], self._pressure[bundle.end]
        self._keep_within(number, [(start, 1.0)], option.start)
        self._keep_within(number, [(end, 1.0)], option.end)
        for along, limits in bundle.taps:
            self._keep_within(number, [(start, 1 - along), (end, along)], limits)
        if not option.law:
            self.limit_flow(number, 0.0, 0.0)
            return
        self.limit_flow(number, option.flow_min, option.flow_max)
        row = self._add_row(number, [(start, 1.0), (end, -1.0)], 0.0, 0.0)
        self._laws.append(LawTerm(row, *self._flow(number), option.law))
        self._add_limit(number, option.limit, (start, end))

    def _add_switch(self, number: int, switch: Switch) -> None:
        mode = switch.modes[self._start.choices[number]]
        self.limit_flow(number, mode.flow_min, mode.flow_max)
        start, end = self._pressure[switch.start], self._pressure[switch.end]
        for ratio, sides in zip(mode.ratio, ((0.0, math.inf), (-math.inf, 0.0)), strict=True):
            if 0 < ratio < math.inf:
                self._add_row(number, [(end, 1.0), (start, -ratio)], *sides)
        self._keep_within(number, [(start, 1.0)], mode.start)
        self._keep_within(number, [(end, 1.0)], mode.end)
        self._add_limit(number, mode.limit, (start, end))


class LawTerm(NamedTuple):
    """A nonlinear term of a row: minus the law's drop at the flow sign · x[column] + offset."""

    row: int
    column: int
    sign: float
    offset: float
    law: PipeLaw


class LimitTerm(NamedTuple):
    """A nonlinear term of a row: a limit's residual at such a flow and two columns of pressure."""

    row: int
    column: int
    sign: float
    offset: float
    start: int
    end: int
    limit: Limit


class Derivatives:
    """The functions and sparse derivatives of the NLP, as Ipopt asks for them.

    The NLP is a linear program with laws and limits added to its rows, in the units of `scaled`.
    First derivatives are exact. The Hessian has only the laws' curvature: that of a limit is slight
    and matters only while it binds. Ipopt adds up entries that share a position.
    """

    def __init__(
        self, natural: Program, scaled: Scaled, laws: Sequence[LawTerm], limits: Sequence[LimitTerm]
    ) -> None:
        program = scaled.program
        self._scaled = scaled
        self._limits = limits
        self.lower, self.upper = np.array(program.lower), np.array(program.upper)
        self.row_lower, self.row_upper = np.array(program.row_lower), np.array(program.row_upper)
        self._cost = scaled.unit * natural.cost
        self._laws = PipeLaws([term.law for term in laws])
        self._row = np.array([term.row for term in laws], int)
        self._flow = np.array([term.column for term in laws], int)
        self._sign = np.array([term.sign for term in laws], float)
        self._offset = np.array([term.offset for term in laws], float)
        self._limit_row = np.array([term.row for term in limits], int)
        self._linear = np.array(program.value)
        self._linear_rows = np.repeat(np.arange(len(self.row_lower)), np.diff(program.row_start))
        self._linear_columns = np.array(program.index, int)
        in_limits = np.array([(t.start, t.end, t.column) for t in limits], int).ravel()
        rows = np.concatenate([self._row, np.repeat(self._limit_row, 3)])
        columns = np.concatenate([self._flow, in_limits])
        self._per_unit = scaled.unit[columns] / scaled.row_unit[rows]
        self._structure = (
            np.append(self._linear_rows, rows),
            np.append(self._linear_columns, columns),
        )

    def _flows(self, x: Vector) -> Vector:
        flows: Vector = self._sign * self._scaled.natural(x)[self._flow] + self._offset
        return flows

    def _tangents(self, x: Vector) -> list[tuple[Cut, float]]:
        """Each limit's tangent, and its residual."""
        values = self._scaled.natural(x).tolist()
        found = []
        for term in self._limits:
            at = term.sign * values[term.column] + term.offset, values[term.start], values[term.end]
            cut = term.limit.tangent(*at)
            found.append((cut, cut.excess(*at)))
        return found

    def objective(self, x: Vector) -> float:
        return float(self._cost @ x)

    def gradient(self, x: Vector) -> Vector:
        return self._cost

    def constraints(self, x: Vector) -> Vector:
        count = len(self.row_lower)
        added = np.zeros(count)
        added[self._row] = -self._laws.tangents(self._flows(x))[0]
        added[self._limit_row] = [residual for _, residual in self._tangents(x)]
        linear = np.bincount(self._linear_rows, self._linear * x[self._linear_columns], count)
        return linear + added / self._scaled.row_unit

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._structure

    def jacobian(self, x: Vector) -> Vector:
        of_laws = -self._sign * self._laws.tangents(self._flows(x))[1]
        of_limits = [
            value
            for term, (cut, _) in zip(self._limits, self._tangents(x), strict=True)
            for value in (cut.start, cut.end, cut.flow * term.sign)
        ]
        return np.concatenate([self._linear, np.append(of_laws, of_limits) * self._per_unit])

    def hessianstructure(self) -> tuple[Any, Any]:
        return self._flow, self._flow

    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector:
        flows = self._flows(x)
        unit = self._scaled.unit[self._flow]
        bend = self._laws.tangents(flows * (1 + _STEP))[1] - self._laws.tangents(flows)[1]
        curvature = np.divide(bend, flows * _STEP, out=np.zeros_like(bend), where=flows != 0)
        per_unit = self._sign**2 * unit**2 / self._scaled.row_unit[self._row]
        weighted: Vector = -curvature * per_unit * multipliers[self._row]
        return weighted
