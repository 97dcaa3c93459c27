"""HiGHS: for mixed-integer linear programs, for many quick LPs over one polyhedron, and for LPs
that change a little between solves and start from their last basis."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from gtnep_hpc.solvers.program import (
    CallbackGuard,
    Callbacks,
    Outcome,
    Program,
    SolverLimits,
    Termination,
    Vector,
    least_within,
    lp_work,
)
from gtnep_hpc.solvers.scaling import FULL_SCALE, Scaled

_Status = highspy.HighsModelStatus
_TERMINATIONS = {
    _Status.kOptimal: Termination.OPTIMAL,
    _Status.kInfeasible: Termination.INFEASIBLE,
    _Status.kUnboundedOrInfeasible: Termination.INFEASIBLE,  # our objectives are bounded
    _Status.kTimeLimit: Termination.STOPPED,
    _Status.kInterrupt: Termination.STOPPED,
    _Status.kSolutionLimit: Termination.STOPPED,
}
# Measured on the relaxations of F and G: what is switched off here costs more time than it saves
# nodes, and so does a large pool of cuts.
_LEAN = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_lp_age_limit": 2,
    "mip_pool_age_limit": 3,
    "mip_pool_soft_limit": 100,
    "mip_pscost_minreliable": 1,
    "mip_root_presolve_only": True,
}
# The program is scaled already, and perturbed bounds would have to be cleaned up after each LP.
# Sparser factors are quicker, and their lesser accuracy can only weaken a bound.
_WARM_LP = {
    "output_flag": False,
    "presolve": "off",
    "primal_simplex_bound_perturbation_multiplier": 0.0,
    "simplex_scale_strategy": 0,
    "factor_pivot_threshold": 0.01,
}
# Work for each nonzero. HiGHS polls at fixed places of its search: after nodes and rounds of cuts.
_START_WORK = 1e-5
_POLL_WORK = 6e-7
_PRIMAL_SIMPLEX = 4  # a new objective leaves the basis feasible
_ROW_TOLERANCE = 1e-6  # in the row's unit: as much as the MILP solver lets a row be broken
_NEGLIGIBLE = 1e-9  # HiGHS would drop a smaller coefficient, with a warning
_WORTH_ADDING = -1e-7  # a reduced cost
_COLUMNS_AT_ONCE = 150
_ITERATIONS_FOR_A_ROW = 50


def solve(program: Program, limits: SolverLimits, callbacks: Callbacks) -> Outcome:
    """On one thread, whatever the limits allow: HiGHS's parallel search gains nothing here."""
    # The cut-off is a row: the option objective_bound has no effect on HiGHS 1.16's MIP search.
    highs = _loaded(program.with_cutoff(limits.cutoff), _mip_options(limits), integer=True)
    solutions: list[tuple[float, Vector]] = []
    work_between_polls = _POLL_WORK * len(program.value)
    callbacks.on_work(_START_WORK * len(program.value))

    def improved(event: Any) -> None:
        found = event.data_out.objective_function_value, np.array(event.data_out.mip_solution)
        solutions.insert(0, found)
        callbacks.on_solution(*found)

    def poll(event: Any) -> None:
        callbacks.on_work(work_between_polls)
        if callbacks.should_stop(min(event.data_out.mip_dual_bound, limits.cutoff)):
            event.interrupt()

    with CallbackGuard() as guard:  # only a poll can interrupt HiGHS
        highs.cbMipImprovingSolution.subscribe(guard.guarded(improved, lambda event: None))
        highs.cbMipInterrupt.subscribe(guard.guarded(poll, lambda event: event.interrupt()))
        highs.run()
    termination = _TERMINATIONS.get(highs.getModelStatus(), Termination.FAILED)
    if termination is Termination.INFEASIBLE and solutions:  # it contradicts itself
        termination = Termination.FAILED
    if termination is Termination.INFEASIBLE:
        return Outcome(termination, limits.cutoff)
    info = highs.getInfo()
    bound = -math.inf
    if termination is Termination.OPTIMAL:
        bound = info.objective_function_value
        solutions.insert(0, (bound, np.array(highs.getSolution().col_value)))
    if termination is not Termination.FAILED and any(program.integer):
        bound = info.mip_dual_bound
    return Outcome(termination, min(bound, limits.cutoff), solutions)


def _mip_options(limits: SolverLimits) -> dict[str, Any]:
    presolve = "choose" if limits.presolve else "off"
    options: dict[str, Any] = {
        "output_flag": limits.log,
        "time_limit": max(limits.seconds, 0.0),
        "random_seed": limits.seed,
        "presolve": presolve,
        "mip_rel_gap": limits.relative_gap,
        "mip_max_nodes": limits.nodes or highspy.kHighsIInf,
    }
    if limits.lean:
        options |= _LEAN
    return options


@dataclass(frozen=True)
class Minimum:
    """What one LP has found: a vertex, the rows' multipliers there, and the bound on the objective
    that those prove."""

    values: Vector
    multipliers: Vector  # by row; positive where its upper side binds
    bound: float


class Polyhedron:
    """A program's LP relaxation, kept warm between objectives.

    Its bounds do not rest on the solver's claim of an optimum. Any multipliers add the rows up to
    an inequality that all solutions obey (`summed`). The least that the objective plus this sum can
    be within the columns' ranges is therefore a bound, and poor multipliers only make it weak.
    """

    def __init__(self, program: Program, on_work: Callable[[float], None]) -> None:
        self._scaled = Scaled(program)
        self._cost = np.array(program.cost)
        self._highs = _loaded(self._scaled.program, _WARM_LP, integer=False)
        self._on_work = on_work
        self.lower, self.upper = np.array(program.lower), np.array(program.upper)
        self._rows = np.repeat(np.arange(len(program.row_lower)), np.diff(program.row_start))
        self._columns, self._entries = np.array(program.index, int), np.array(program.value)
        tolerance = _ROW_TOLERANCE * self._scaled.row_unit
        self._row_lower = program.row_lower - tolerance
        self._row_upper = program.row_upper + tolerance

    def cheapest(self, seconds: float) -> Minimum | None:
        """The least cost; None without an optimum. Call this first, and only once."""
        scaled = self._scaled
        highs = self._highs
        is_free = np.less(scaled.program.lower, scaled.program.upper)
        prices = self._cost * scaled.unit * is_free
        unit = float(np.max(np.abs(prices), initial=0.0)) / FULL_SCALE
        if not unit:
            unit = 1.0
        columns = np.arange(len(prices), dtype=np.int32)
        highs.changeColsCost(len(columns), columns, prices / unit)
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        found = self._minimum(self._cost, unit)
        highs.changeColsCost(len(columns), columns, 0.0 * prices)
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        return found

    def copy(self) -> Polyhedron:
        """The same LP at the same vertex, for another thread. Call `cheapest` first."""
        other = copy.copy(self)
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other._highs = highspy.Highs()
        other._highs.passOptions(self._highs.getOptions())
        other._highs.passModel(self._highs.getLp())
        other._highs.setBasis(self._highs.getBasis())
        return other

    def unit(self, column: int) -> float:
        return float(self._scaled.unit[column])

    def minimise(self, column: int, sign: float) -> Minimum | None:
        """The least of sign · x[column]; None without an optimum."""
        objective = np.zeros(len(self._cost))
        objective[column] = sign
        self._highs.changeColCost(column, sign)
        found = self._minimum(objective, self.unit(column))
        self._highs.changeColCost(column, 0.0)
        return found

    def restrict(self, column: int, lower: float, upper: float) -> None:
        self.lower[column], self.upper[column] = lower, upper
        origin, unit = self._scaled.origin[column], self._scaled.unit[column]
        self._highs.changeColBounds(column, (lower - origin) / unit, (upper - origin) / unit)

    def summed(self, multipliers: Vector) -> tuple[Vector, float]:
        """The rows times these multipliers, added up: coefficients · x ≤ side. It holds even where
        each row is off by a solver's tolerance. A multiplier's sign must pick a finite side."""
        coefficients = np.zeros(len(self._cost))
        np.add.at(coefficients, self._columns, self._entries * multipliers[self._rows])
        used = np.flatnonzero(multipliers)
        sides = np.where(multipliers > 0, self._row_upper, self._row_lower)
        return coefficients, float(multipliers[used] @ sides[used])

    def _minimum(self, objective: Vector, unit: float) -> Minimum | None:
        """Solve the LP, whose objective the solver has in this unit."""
        highs = self._highs
        highs.run()
        pivots = highs.getInfo().simplex_iteration_count
        self._on_work(lp_work(len(self._entries), pivots, is_loaded=True))
        if not _is_optimal(highs):
            return None
        solution = highs.getSolution()
        multipliers = -unit * np.array(solution.row_dual) / self._scaled.row_unit
        multipliers[np.isinf(np.where(multipliers > 0, self._row_upper, self._row_lower))] = 0.0
        coefficients, side = self.summed(multipliers)
        least = least_within(objective + coefficients, self.lower, self.upper).sum()
        values = self._scaled.natural(np.array(solution.col_value))
        return Minimum(values, multipliers, float(least - side))


def _loaded(program: Program, options: dict[str, Any], *, integer: bool) -> Any:
    if program.products:
        raise ValueError("HiGHS takes no quadratic constraints")
    highs = highspy.Highs()
    for name, value in (options | {"threads": 1}).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value}")
    lp = highspy.HighsLp()
    lp.num_col_ = len(program.cost)
    lp.num_row_ = len(program.row_lower)
    lp.col_cost_ = program.cost
    lp.col_lower_ = program.lower
    lp.col_upper_ = program.upper
    lp.row_lower_ = program.row_lower
    lp.row_upper_ = program.row_upper
    matrix = lp.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = program.row_start
    matrix.index_ = program.index
    matrix.value_ = program.value
    if integer:
        kinds = [highspy.HighsVarType.kContinuous] * len(program.integer)
        for column, is_integer in enumerate(program.integer):
            if is_integer:
                kinds[column] = highspy.HighsVarType.kInteger
        lp.integrality_ = kinds
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the model; its numbers may span too wide a range")
    return highs


@dataclass(frozen=True)
class Vertex:
    """An optimal basic solution of an LP."""

    values: Vector
    reduced_costs: Vector
    multipliers: Vector  # by row: what a unit more on its side adds to the cost
    work: float = 0.0


class WarmLp:
    """An LP of fixed shape. Change its arrays in place between calls of `solve`."""

    def __init__(self, program: Program) -> None:
        self.lower = np.array(program.lower, float)
        self.upper = np.array(program.upper, float)
        self.row_lower = np.array(program.row_lower, float)
        self.row_upper = np.array(program.row_upper, float)
        self.cost = np.array(program.cost, float)
        self.value = np.array(program.value, float)
        self._start = np.array(program.row_start[:-1], np.int32)
        self._index = np.array(program.index, np.int32)
        self._integrality = np.zeros(len(self.cost), np.int32)
        self._basis: highspy.HighsBasis | None = None
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        # HiGHS has one pool of threads a process, and fails any solve that asks for another size.
        self._highs.setOptionValue("threads", 1)
        # Devex: the default's weights would be computed anew for every basis that is handed in.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def solve(self, seconds: float) -> Vertex | None:
        """The optimum, or None if none is found in time."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        pivots = self._run(self._basis)
        if self._basis and not _is_optimal(highs):
            pivots += self._run(None)
        if not _is_optimal(highs):
            return None
        self._basis = highs.getBasis()
        found = highs.getSolution()
        return Vertex(
            values=np.array(found.col_value),
            reduced_costs=np.array(found.col_dual),
            multipliers=np.array(found.row_dual),
            work=lp_work(len(self.value), pivots),
        )

    def as_program(self, original: Program) -> Program:
        """The program that this LP was made from, with the numbers that its arrays now have."""
        return replace(
            original,
            lower=self.lower.tolist(),
            upper=self.upper.tolist(),
            cost=self.cost.tolist(),
            row_lower=self.row_lower.tolist(),
            row_upper=self.row_upper.tolist(),
            value=self.value.tolist(),
        )

    def _run(self, basis: highspy.HighsBasis | None) -> int:
        """Solve the LP as its arrays now stand, and return the number of pivots."""
        highs = self._highs
        highs.passModel(
            len(self.cost),
            len(self.row_lower),
            len(self.value),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # the objective's offset
            self.cost,
            self.lower,
            self.upper,
            self.row_lower,
            self.row_upper,
            self._start,
            self._index,
            self.value,
            self._integrality,
        )
        if basis:
            highs.setBasis(basis)
        highs.run()
        return highs.getInfo().simplex_iteration_count


class LazyRows:
    """A dense LP whose rows and columns are added as they turn out to be needed.

    It minimises cost·x for 0 ≤ x ≤ upper. The rows must be feasible with the last column alone.
    Of many columns, the solver sees at first only the last and those that gain by themselves. The
    others join it when their reduced cost is negative. Each solve starts from the last basis.
    """

    def __init__(self, cost: Vector, upper: Vector) -> None:
        self._cost = cost
        self._upper = upper
        self._rows: list[Vector] = []
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        # HiGHS has one pool of threads a process, and fails any solve that asks for another size.
        self._highs.setOptionValue("threads", 1)
        is_seen = (cost < 0) | (len(cost) <= 2 * _COLUMNS_AT_ONCE)
        is_seen[-1] = True
        self._seen = np.zeros(0, int)
        self._add_columns(np.flatnonzero(is_seen), np.zeros((0, len(cost))))

    def add(self, coefficients: Vector, lower: float, upper: float) -> int:
        """Add a row, and return its number."""
        self._rows.append(coefficients * (np.abs(coefficients) > _NEGLIGIBLE))
        seen = self._rows[-1][self._seen]
        columns = np.flatnonzero(seen).astype(np.int32)
        self._highs.addRow(lower, upper, len(columns), columns, seen[columns])
        return len(self._rows) - 1

    def solve(self) -> tuple[Vector, Vector] | None:
        """The columns' values and the rows' multipliers, or None if no optimum is found."""
        matrix = np.array(self._rows).reshape(len(self._rows), len(self._cost))
        self._highs.setOptionValue(
            "simplex_iteration_limit", _ITERATIONS_FOR_A_ROW * (len(matrix) + 10)
        )
        while self._is_solved():
            solution = self._highs.getSolution()
            multipliers = np.array(solution.row_dual)
            reduced = self._cost - multipliers @ matrix
            reduced[self._seen] = 0.0
            joining = np.flatnonzero(reduced < _WORTH_ADDING)
            if not joining.size:
                values = np.zeros(len(reduced))
                values[self._seen] = solution.col_value
                return values, multipliers
            merit = reduced[joining] / np.maximum(self._cost[joining], -_WORTH_ADDING)
            self._add_columns(joining[np.argsort(merit, kind="stable")[:_COLUMNS_AT_ONCE]], matrix)
        return None

    def _is_solved(self) -> bool:
        if (self._highs.getNumRow(), self._highs.getNumCol()) != (len(self._rows), len(self._seen)):
            return False  # HiGHS refuses a row or a column with a coefficient of 1e15 or more
        self._highs.run()
        if not _is_optimal(self._highs):
            self._highs.passModel(self._highs.getLp())  # forget the basis and the scaling
            self._highs.run()
        return _is_optimal(self._highs)

    def _add_columns(self, columns: np.ndarray, matrix: Vector) -> None:
        entries = matrix[:, columns].T
        owners, rows = np.nonzero(entries)
        starts = np.searchsorted(owners, np.arange(len(columns))).astype(np.int32)
        self._highs.addCols(
            len(columns),
            self._cost[columns],
            np.zeros(len(columns)),
            self._upper[columns],
            len(rows),
            starts,
            rows.astype(np.int32),
            entries[owners, rows],
        )
        self._seen = np.concatenate([self._seen, columns])


def _is_optimal(highs: highspy.Highs) -> bool:
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
