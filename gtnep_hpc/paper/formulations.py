"""The paper's three formulations, and its integer cuts.

- `minlp` is Model 2: the exact, non-convex formulation with direction variables.
- `misocp` is Model 3: the mixed-integer second-order cone relaxation.
- `pla` is the piecewise-linear approximation. It is neither a relaxation nor a restriction.
- `INTEGER_CUTS` are the paper's four, each applied only where it is valid.

All share their variables and their objective. A formulation is a tuple of constraints, and a
constraint is a function of the model and the grid that yields Pyomo relations. A finished model
is compiled to a `Program`, so that all solvers share one set of limits and callbacks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from gtnep_hpc.network.elements import Arc, Pipe, Resistor, ShortPipe
from gtnep_hpc.network.rules import PurchaseRules
from gtnep_hpc.paper.sets import Directed, PaperGrid, Solution
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.solvers.program import Program, Vector

Model = Any
Relations = Iterator[Any]
Constraint = Callable[[Model, PaperGrid], Relations]

_SIGNS = {"forward": 1, "backward": -1}
_NO_LOAD = 1e-11  # of all loads: a supply and a demand at one junction cancel but for rounding


def build(grid: PaperGrid, constraints: Iterable[Constraint]) -> Model:
    """min Σ c_a z_a. Variables that no constraint uses never reach the solver."""
    m = pyo.ConcreteModel()
    m.beta = pyo.Var(list(grid.squared_pressure), bounds=lambda _, i: grid.squared_pressure[i])
    m.flow = pyo.Var(list(grid.arcs), bounds=lambda _, key: grid.flow_bounds(key))
    m.forwards = pyo.Var(list(grid.arcs), domain=pyo.Binary)  # y⁺; y⁻ is written 1 − y⁺
    m.on = pyo.Var(grid.switchable, domain=pyo.Binary)  # z for candidates, v for valves
    m.mode = pyo.Var(
        [(key, k) for key, modes in grid.many_modes.items() for k in range(len(modes))],
        domain=pyo.Binary,
    )
    m.gamma = pyo.Var(
        [pipe.key for pipe in grid.pipes],
        bounds=lambda _, key: (0, max(map(abs, grid.drop_range(grid.arcs[key])))),
    )
    m.zero = pyo.Var(bounds=(0, 0))  # stands for an empty sum, which Pyomo takes in no relation
    m.cost = pyo.Objective(expr=sum(arc.cost * m.on[arc.key] for arc in grid.network.candidates))
    for constraint in constraints:
        rows = pyo.ConstraintList()
        m.add_component(constraint.__name__, rows)
        for relation in constraint(m, grid):
            rows.add(relation)
    return m


def _total(m: Model, terms: Iterable[Any]) -> Any:
    """The sum of the terms, in a form that Pyomo takes even if there are none."""
    summands = list(terms)
    if not summands:
        return m.zero
    return sum(summands)


def _in_service(m: Model, arc: Arc) -> Any:
    """z or v, or 1 for an arc that has neither."""
    if arc.key in m.on:
        return m.on[arc.key]
    return 1


def _direction(m: Model, arc: Arc, sign: int) -> Any:
    """y⁺ for sign +1, y⁻ for sign −1."""
    return m.forwards[arc.key] if sign > 0 else 1 - m.forwards[arc.key]


def _drop(m: Model, arc: Arc) -> Any:
    return m.beta[arc.start] - m.beta[arc.end]


def flow_conservation(m: Model, grid: PaperGrid) -> Relations:
    """Σ_out φ − Σ_in φ = q_i, where a dispatchable q_i is free within its range."""
    for junction, arcs in grid.leaving.items():
        low, high = grid.injection[junction]
        reach = sum(max(map(abs, grid.flow_bounds(arc.key))) for arc, _ in arcs)
        if not arcs and low <= 0 <= high:
            continue
        lower: float | None = low
        upper: float | None = high
        if low < high:  # a side that the arcs cannot reach is left out
            lower = low if low > -reach else None
            upper = high if high < reach else None
        if lower is not None or upper is not None:
            yield lower, _total(m, (sign * m.flow[arc.key] for arc, sign in arcs)), upper


def flow_follows_direction(m: Model, grid: PaperGrid) -> Relations:
    """−(1 − y⁺) Σq ≤ φ ≤ (1 − y⁻) Σq, with less than Σq where the arc cannot carry that."""
    for key, arc in grid.arcs.items():
        low, high = grid.flow_bounds(key)
        yield m.flow[key] >= _direction(m, arc, -1) * low
        yield m.flow[key] <= _direction(m, arc, 1) * high


def drop_follows_direction(m: Model, grid: PaperGrid) -> Relations:
    """(1 − y⁺)(β^l_i − β^u_j) ≤ β_i − β_j ≤ (1 − y⁻)(β^u_i − β^l_j)."""
    for pipe in grid.pipes:
        least, most = grid.drop_range(pipe)
        yield _drop(m, pipe) >= _direction(m, pipe, -1) * least
        yield _drop(m, pipe) <= _direction(m, pipe, 1) * most


def flow_only_in_service(m: Model, grid: PaperGrid) -> Relations:
    """z φ^l ≤ φ ≤ z φ^u, with v for z at a valve; the limits are ±Σq unless the arc has its own."""
    for key, arc in grid.arcs.items():
        low, high = grid.flow_range[key]
        may_idle = low <= 0 <= high
        if key not in grid.many_modes and (key in m.on or not may_idle):
            yield m.flow[key] >= low * _in_service(m, arc)
            yield m.flow[key] <= high * _in_service(m, arc)


def pressure_ratios(m: Model, grid: PaperGrid) -> Relations:
    """α^l β_inlet ≤ β_outlet ≤ α^u β_inlet, in the direction of flow and while in service.

    This covers compressors, control valves and valves; on a short pipe it is β_i = β_j.
    """
    for arc in grid.lossless:
        if arc.key in grid.many_modes:
            continue
        running = {
            mode.direction: mode for mode in grid.physics.modes[arc.key] if not mode.is_closed
        }
        if "any" in running:
            yield from _holds_unless(m, grid, arc, running["any"], 1 - _in_service(m, arc))
            continue
        for name, sign in _SIGNS.items():
            off = 2 - _direction(m, arc, sign) - _in_service(m, arc)
            if name in running:
                yield from _holds_unless(m, grid, arc, running[name], off)
            else:
                yield off >= 1


def _holds_unless(m: Model, grid: PaperGrid, arc: Arc, mode: Mode, off: Any) -> Relations:
    """A mode's ratios and limits of pressure, switched off by big-M terms where `off` ≥ 1."""
    inlet, outlet = arc.start, arc.end
    least, most = mode.ratio
    is_always_on = isinstance(off, int)
    if is_always_on and least == most:
        yield m.beta[outlet] == least * m.beta[inlet]
    else:
        in_low, in_high = grid.squared_pressure[inlet]
        out_low, out_high = grid.squared_pressure[outlet]
        if least:
            yield m.beta[outlet] >= least * m.beta[inlet] - off * max(least * in_high - out_low, 0)
        if most < math.inf:
            yield m.beta[outlet] <= most * m.beta[inlet] + off * max(out_high - most * in_low, 0)
    yield from _limits_unless(m, grid, arc, (mode.start, mode.end), off)


def pipes_own_limits(m: Model, grid: PaperGrid) -> Relations:
    """A candidate's limits of pressure hold if it is built. The others' are in β's bounds."""
    for pipe in grid.pipes:
        if pipe.is_candidate:
            limits = grid.physics.pressure_limits(pipe)
            yield from _limits_unless(m, grid, pipe, limits, off=1 - m.on[pipe.key])


def _limits_unless(
    m: Model, grid: PaperGrid, arc: Arc, limits: tuple[Range, Range], off: Any
) -> Relations:
    for junction, (low, high) in zip((arc.start, arc.end), limits, strict=True):
        lowest, highest = grid.squared_pressure[junction]
        if low > lowest:
            yield m.beta[junction] >= low - off * (low - lowest)
        if high < highest:
            yield m.beta[junction] <= high + off * (highest - high)


def exclusive_groups(m: Model, grid: PaperGrid) -> Relations:
    """The pipes of an option are built together, and exactly one option of a group is."""
    for group in PurchaseRules(grid.network).groups.values():
        for first, *others in group.options:
            yield from (m.on[key] == m.on[first] for key in others)
        chosen = sum(m.on[option[0]] for option in group.options)
        if group.is_required:
            yield chosen == 1
        else:
            yield chosen <= 1


def bought_together(m: Model, grid: PaperGrid) -> Relations:
    """z_a = z_b, where a is bought with b."""
    for key, leader in PurchaseRules(grid.network).ties.items():
        yield m.on[key] == m.on[leader]


def one_mode_each(m: Model, grid: PaperGrid) -> Relations:
    """An arc with a binary for each mode is in exactly one, and keeps its flows and pressures."""
    for key, modes in grid.many_modes.items():
        arc = grid.arcs[key]
        low, high = grid.flow_bounds(key)
        chosen = [(mode, m.mode[key, k]) for k, mode in enumerate(modes)]
        yield _total(m, (x for _, x in chosen)) == 1
        yield m.flow[key] >= _total(m, (max(mode.flow_min, low) * x for mode, x in chosen))
        yield m.flow[key] <= _total(m, (min(mode.flow_max, high) * x for mode, x in chosen))
        if arc.is_candidate:
            yield m.on[key] == _total(m, (x for mode, x in chosen if mode.state != "unbuilt"))
        for mode, x in chosen:
            if not mode.is_closed:
                yield from _holds_unless(m, grid, arc, mode, 1 - x)


def joint_decisions(m: Model, grid: PaperGrid) -> Relations:
    """One decision of each group holds: each arc that it sets is in a mode that fits."""
    groups = grid.network.decisions
    names = [(group, d) for group, decisions in groups.items() for d in range(len(decisions))]
    m.decision = pyo.Var(names, domain=pyo.Binary)
    for group, decisions in groups.items():
        yield sum(m.decision[group, d] for d in range(len(decisions))) == 1
        for d, settings in enumerate(decisions):
            for setting in settings:
                modes = enumerate(grid.many_modes[setting.arc])
                fitting = (m.mode[setting.arc, k] for k, mode in modes if mode.fits(setting))
                yield m.decision[group, d] <= _total(m, fitting)


_SHARED: tuple[Constraint, ...] = (
    flow_conservation,
    flow_follows_direction,
    drop_follows_direction,
    flow_only_in_service,
    pressure_ratios,
    exclusive_groups,
    # These four yield nothing on the paper's networks.
    pipes_own_limits,
    bought_together,
    one_mode_each,
    joint_decisions,
)


def mccormick(m: Model, grid: PaperGrid) -> Relations:
    """γ = (y⁺ − y⁻)(β_i − β_j), exactly, since the first factor is ±1."""
    for pipe in grid.pipes:
        gamma = m.gamma[pipe.key]
        sign = 2 * m.forwards[pipe.key] - 1
        least, most = grid.drop_range(pipe)
        yield gamma >= -_drop(m, pipe) + least * (sign + 1)
        yield gamma >= _drop(m, pipe) + most * (sign - 1)
        yield gamma <= -_drop(m, pipe) + most * (sign + 1)
        yield gamma <= _drop(m, pipe) + least * (sign - 1)


def rotated_cones(m: Model, grid: PaperGrid) -> Relations:
    """γ ≥ w φ² on existing pipes, and the on/off cone z γ ≥ w φ² on candidates."""
    for pipe in grid.pipes:
        key = pipe.key
        yield grid.resistance[key] * m.flow[key] ** 2 <= _in_service(m, pipe) * m.gamma[key]


def plain_cones(m: Model, grid: PaperGrid) -> Relations:
    """γ ≥ w φ² on all pipes. With |φ| ≤ z Σq it has the rotated cones' integer solutions.

    SCIP 10 gets this form: given z γ ≥ w φ² it has been seen to return a false optimum.
    """
    for pipe in grid.pipes:
        yield grid.resistance[pipe.key] * m.flow[pipe.key] ** 2 <= m.gamma[pipe.key]


def misocp(rotated: bool) -> tuple[Constraint, ...]:
    """Model 3, with the paper's rotated cones or with plain ones."""
    cones = rotated_cones if rotated else plain_cones
    return (*_SHARED, mccormick, cones)


def weymouth(m: Model, grid: PaperGrid) -> Relations:
    """(y⁺ − y⁻)(β_i − β_j) = w φ² on existing pipes, and z times the left side on candidates.

    There γ stands for the product of the first two factors, which keeps the model quadratic.
    Under Colebrook's law, w φ² is only the least that the left side can be.
    """
    for pipe in grid.pipes:
        key = pipe.key
        left = (2 * m.forwards[key] - 1) * _drop(m, pipe)
        friction = grid.resistance[key] * m.flow[key] ** 2
        if pipe.is_candidate:
            yield m.gamma[key] == left
            left = m.on[key] * m.gamma[key]
        if grid.is_quadratic(pipe):
            yield left == friction
        else:
            yield left >= friction


def weymouth_without_products(m: Model, grid: PaperGrid) -> Relations:
    """γ = w φ² on existing pipes, and w φ² ≤ γ ≤ w φ² + (1 − z) γ^u on candidates.

    With McCormick's γ and |φ| ≤ z Σq it has the same integer solutions. SCIP 10 gets this form:
    given the products, it has been seen to return a false optimum.
    """
    for pipe in grid.pipes:
        gamma = m.gamma[pipe.key]
        friction = grid.resistance[pipe.key] * m.flow[pipe.key] ** 2
        if not grid.is_quadratic(pipe):
            yield friction <= gamma
        elif pipe.is_candidate:
            yield friction <= gamma
            yield gamma <= friction + (1 - m.on[pipe.key]) * gamma.ub
        else:
            yield gamma == friction


def minlp(products: bool) -> tuple[Constraint, ...]:
    """Model 2, with the paper's products of variables or with McCormick's γ."""
    if products:
        return (*_SHARED, weymouth)
    return (*_SHARED, mccormick, weymouth_without_products)


def pla(segments: int) -> tuple[Constraint, ...]:
    def piecewise_weymouth(m: Model, grid: PaperGrid) -> Relations:
        """β_i − β_j follows the pipe law through equally spaced points, in the incremental form:
        a segment's share δ_k can be positive only once the segment before it is full."""
        keys = [pipe.key for pipe in grid.pipes]
        m.share = pyo.Var(keys, range(segments), bounds=(0, 1))
        m.full = pyo.Var(keys, range(segments - 1), domain=pyo.Binary)
        for pipe in grid.pipes:
            key = pipe.key
            reach = grid.greatest_flow(pipe)
            flows = [reach * (2 * k / segments - 1) for k in range(segments + 1)]
            drops = [grid.physics.pipe_laws[key].drop(flow) for flow in flows]
            friction = _interpolated(m, key, drops)
            yield m.flow[key] == _interpolated(m, key, flows)
            least, most = grid.drop_range(pipe)
            yield _drop(m, pipe) - friction >= least * (1 - _in_service(m, pipe))
            yield _drop(m, pipe) - friction <= most * (1 - _in_service(m, pipe))
            for k in range(segments - 1):
                yield m.share[key, k + 1] <= m.full[key, k]
                yield m.full[key, k] <= m.share[key, k]

    return (*_SHARED, piecewise_weymouth)


def _interpolated(m: Model, key: str, values: Sequence[float]) -> Any:
    """The first value, plus each segment's share of the step to the next one."""
    steps = (after - before for before, after in pairwise(values))
    return values[0] + sum(step * m.share[key, k] for k, step in enumerate(steps))


def injection_cut(m: Model, grid: PaperGrid) -> Relations:
    """Σ_out y⁺ + Σ_in y⁻ ≥ 1 where gas must enter."""
    for junction, arcs in grid.leaving.items():
        if grid.injection[junction][0] > _NO_LOAD * grid.load:
            yield _total(m, (_direction(m, arc, sign) for arc, sign in arcs)) >= 1


def demand_cut(m: Model, grid: PaperGrid) -> Relations:
    """Σ_in y⁺ + Σ_out y⁻ ≥ 1 where gas must leave."""
    for junction, arcs in grid.leaving.items():
        if grid.injection[junction][1] < -_NO_LOAD * grid.load:
            yield _total(m, (_direction(m, arc, -sign) for arc, sign in arcs)) >= 1


def degree_two_cut(m: Model, grid: PaperGrid) -> Relations:
    """What flows into a junction without load from one neighbour flows on to the other."""
    yield from (_direction(m, *one) == _direction(m, *other) for one, other in in_series(grid))


def parallel_cut(m: Model, grid: PaperGrid) -> Relations:
    """Parallel passive arcs share their drop, and so their direction."""
    yield from (_direction(m, *one) == _direction(m, *other) for one, other in in_parallel(grid))


def in_series(grid: PaperGrid) -> Iterator[tuple[Directed, Directed]]:
    """An arc into each junction of degree two, and the arc out of it.

    Both sides must be passive and have an existing arc: then at zero flow both drops are zero,
    and the directions are free. An unbuilt pipe's or an idle compressor's direction is not.
    """
    for junction, arcs in grid.leaving.items():
        sides = _by_neighbour(arcs)
        if grid.injection[junction] != (0, 0) or len(sides) != 2:
            continue
        existing = [[(a, sign) for a, sign in side if not a.is_candidate] for side in sides]
        if all(existing) and all(_is_passive(arc, grid) for arc, _ in arcs):
            one_side, other_side = existing
            arriving, sign = one_side[0]
            yield (arriving, -sign), other_side[0]


def in_parallel(grid: PaperGrid) -> Iterator[tuple[Directed, Directed]]:
    """Passive arcs between the same two junctions, each with the first of them."""
    for junction, arcs in grid.leaving.items():
        passive = [(arc, sign) for arc, sign in arcs if _is_passive(arc, grid)]
        for first, *others in _by_neighbour(passive):
            first_arc, _ = first
            if first_arc.start == junction:  # so that each pair is seen from one end only
                yield from ((other, first) for other in others)


def _by_neighbour(arcs: list[Directed]) -> list[list[Directed]]:
    sides: dict[str, list[Directed]] = {}
    for arc, sign in arcs:
        neighbour = arc.end if sign > 0 else arc.start
        sides.setdefault(neighbour, []).append((arc, sign))
    return list(sides.values())


def _is_passive(arc: Arc, grid: PaperGrid) -> bool:
    """Its flow runs down its drop; or it has no drop, and gas need not circle through it."""
    may_idle = arc.flow_min_kg_s <= 0 <= arc.flow_max_kg_s and not arc.is_candidate
    is_level = grid.physics.lift[arc.start] == grid.physics.lift[arc.end]
    is_plain = isinstance(arc, Pipe | Resistor | ShortPipe)
    return arc.key in grid.resistance or (is_plain and may_idle and is_level)


INTEGER_CUTS: tuple[Constraint, ...] = (injection_cut, demand_cut, degree_two_cut, parallel_cut)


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
