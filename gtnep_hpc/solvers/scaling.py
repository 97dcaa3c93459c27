"""Programs as solvers need them: every number near 1 to 100, wherever it belongs in the network.

A solver's tolerances are absolute. So each column is measured from its own origin in its own
unit, each row in the unit of its columns, and cost in a unit that follows the optimum.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.solvers.program import (
    Callbacks,
    Outcome,
    Program,
    Solver,
    SolverLimits,
    Termination,
    Vector,
)

FULL_SCALE = 100.0  # what a quantity measures in its own unit: two digits for the solver's errors
_WIDEST_PRICES = 1e5  # the dearest price that a solver sees, over the least that a plan can cost


class Scaled:
    """A scaled copy of a program, and the map between the two.

    `program` is the same problem in y, where x = origin + unit · y. Its costs are left out.
    """

    def __init__(self, natural: Program) -> None:
        lower, upper = np.array(natural.lower), np.array(natural.upper)
        is_constant = (lower == upper) & ~np.array(natural.integer, bool)
        self.origin = np.where(is_constant, lower, natural.origin)
        has_unit = np.array(natural.unit) > 0
        self.unit = np.where(has_unit, natural.unit, 1.0)
        natural = self._expanded(natural)
        count = len(natural.row_lower)
        rows = np.repeat(np.arange(count), np.diff(natural.row_start))
        columns = np.array(natural.index, int)
        values = np.array(natural.value)
        shift = np.bincount(rows, values * self.origin[columns], count)
        values = np.where(is_constant[columns], 0.0, values * self.unit[columns])
        self.row_unit = scale = _row_units(natural, rows, np.abs(values), has_unit[columns])
        kept = values != 0
        self.program = Program(
            lower=((lower - self.origin) / self.unit).tolist(),
            upper=((upper - self.origin) / self.unit).tolist(),
            cost=[0.0] * len(lower),
            integer=natural.integer,
            origin=[0.0] * len(lower),
            unit=[0.0] * len(lower),
            row_lower=((natural.row_lower - shift) / scale).tolist(),
            row_upper=((natural.row_upper - shift) / scale).tolist(),
            row_start=[0, *np.cumsum(np.bincount(rows[kept], minlength=count)).tolist()],
            index=columns[kept].tolist(),
            value=(values / scale[rows])[kept].tolist(),
            products={
                row: [(a, b, value / scale[row]) for a, b, value in terms]
                for row, terms in natural.products.items()
            },
        )

    def natural(self, values: Vector) -> Vector:
        return self.origin + self.unit * values

    def scaled(self, values: Vector) -> Vector:
        return (values - self.origin) / self.unit

    def _expanded(self, natural: Program) -> Program:
        """With each product x_a x_b as a product of y, and what is left of it as linear terms."""
        if not natural.products:
            return natural
        program = Program(integer=natural.integer, row_unit=natural.row_unit)
        origin, unit = self.origin.tolist(), self.unit.tolist()
        for row, (low, high) in enumerate(zip(natural.row_lower, natural.row_upper, strict=True)):
            terms = natural.terms(row)
            constant = 0.0
            for a, b, value in natural.products.get(row, ()):
                terms += [(a, value * origin[b]), (b, value * origin[a])]
                constant -= value * origin[a] * origin[b]
                program.products.setdefault(row, []).append((a, b, value * unit[a] * unit[b]))
            program.row(terms, low - constant, high - constant)
        return program


def _row_units(
    natural: Program, rows: NDArray[np.int_], sizes: Vector, has_unit: NDArray[np.bool_]
) -> Vector:
    """The unit of each row, from the row and size of each entry and whether its column has a unit.

    A row takes the unit of its coarsest quantity. Binaries and weights have none: their
    coefficients are quantities themselves, and only need to stay within the full scale.
    """
    coarsest = np.zeros(len(natural.row_lower))
    np.maximum.at(coarsest, rows, sizes * has_unit)
    largest = np.zeros(len(natural.row_lower))
    np.maximum.at(largest, rows, sizes)
    for row, terms in natural.products.items():
        largest[row] = max(largest[row], *(abs(value) for _, _, value in terms))
    within_full_scale = np.maximum(largest / FULL_SCALE, np.minimum(largest, 1))
    units = np.where(coarsest > 0, coarsest, within_full_scale)
    for row, unit in natural.row_unit.items():
        units[row] = unit
    return np.where(units > 0, units, 1.0)


def well_scaled(solver: Solver) -> Solver:
    """The same solver, for programs in any units and with prices any distance apart."""
    return partial(_solve, solver)


def _solve(solver: Solver, natural: Program, limits: SolverLimits, callbacks: Callbacks) -> Outcome:
    """Prices far above the cheapest are lowered to a ceiling, which is a relaxation. An optimum
    that pays none of them is the true one; any other shows that the ceiling is the next unit."""
    scaled = Scaled(natural)
    deadline = time.monotonic() + limits.seconds
    prices = np.array(natural.cost) * scaled.unit
    is_free = np.array(natural.lower) < np.array(natural.upper)
    paid = float(np.array(natural.cost) @ np.where(is_free, scaled.origin, natural.lower))
    prices[~is_free] = 0.0
    is_price_list = bool(np.all(prices >= 0) and np.all(np.array(natural.integer)[prices > 0]))
    if is_price_list:
        for column in np.flatnonzero((prices > 0) & (prices > limits.cutoff - paid)):
            scaled.program.upper[column] = 0.0
            prices[column] = 0.0
    floor = _first_floor(prices, paid, is_price_list)
    bound = -math.inf
    while True:
        ceiling = floor * _WIDEST_PRICES if is_price_list else math.inf
        attempt = _SolveInUnit(natural, scaled, np.minimum(prices, ceiling), floor, paid)
        seconds_left = deadline - time.monotonic()
        outcome = attempt.solve(solver, replace(limits, seconds=seconds_left), callbacks)
        bound = max(bound, outcome.bound)
        if outcome.termination is not Termination.OPTIMAL or not attempt.pays(prices > ceiling):
            return replace(outcome, bound=bound)
        floor = ceiling


def _first_floor(prices: Vector, paid: float, is_price_list: bool) -> float:
    """The first unit of cost: the least price where only purchases cost, and else the greatest."""
    sizes = np.abs(prices[prices != 0])
    if not sizes.size:
        return 1.0
    typical = sizes.min() if is_price_list else sizes.max()
    return max(float(typical), paid / 100)


class _SolveInUnit:
    """One solve, with cost in a unit near `floor`. `paid` is the constant part of the cost."""

    def __init__(
        self, natural: Program, scaled: Scaled, prices: Vector, floor: float, paid: float
    ) -> None:
        self._cost = np.array(natural.cost)
        self._scaled = scaled
        self._paid = paid
        self._unit = 2.0 ** round(math.log2(floor))  # a power of two scales without rounding
        self._program = replace(scaled.program, cost=(prices / self._unit).tolist())
        self._integer = np.array(natural.integer, bool)
        self._best: Vector | None = None

    def pays(self, columns: NDArray[np.bool_]) -> bool:
        """Whether the best solution takes any of these binaries."""
        return self._best is not None and bool(np.any(self._best[columns] > 0.5))

    def solve(self, solver: Solver, limits: SolverLimits, callbacks: Callbacks) -> Outcome:
        outcome = solver(
            self._program,
            replace(limits, cutoff=(limits.cutoff - self._paid) / self._unit),
            Callbacks(
                lambda _, values: callbacks.on_solution(*self._solution(values)),
                lambda bound: callbacks.should_stop(self._bound(bound)),
                callbacks.on_work,
            ),
        )
        if outcome.solutions:
            _, self._best = outcome.solutions[0]
        solutions = [self._solution(values) for _, values in outcome.solutions]
        if outcome.termination is Termination.INFEASIBLE:
            return Outcome(outcome.termination, limits.cutoff, solutions)
        return Outcome(outcome.termination, self._bound(outcome.bound), solutions)

    def _bound(self, bound: float) -> float:
        return self._paid + bound * self._unit

    def _solution(self, values: Vector) -> tuple[float, Vector]:
        """The cost and the values in natural units. Binaries are rounded for the cost, since their
        noise, times a high price, must not count."""
        natural = self._scaled.natural(values)
        return float(self._cost @ np.where(self._integer, natural.round(), natural)), natural
