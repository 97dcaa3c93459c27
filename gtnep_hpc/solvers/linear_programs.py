"""Linear programs that change a little between solves, and start from their last basis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import highspy
import numpy as np

from gtnep_hpc.solvers.program import Program, Vector, lp_work

_NEGLIGIBLE = 1e-9  # HiGHS would drop a smaller coefficient, with a warning
_WORTH_ADDING = -1e-7  # a reduced cost
_COLUMNS_AT_ONCE = 150
_ITERATIONS_FOR_A_ROW = 50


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
