"""The reduced network as a small linear program, which is right near a given point.

A bundle's law is the plane π_start − π_end = Σ z_k d_k(f₀) + slope · (f − f₀) through its last flow
f₀, where d_k is the drop of option k and the options' shares z_k add up to 1. Limits on speed and
power are their tangents. Every law and limit may be broken at a price, through a slack, so there is
always a solution to go on from. All columns are in their own units.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.physics.flow_limits import Cut, Limit
from gtnep_hpc.physics.pipe import PipeLaw, PipeLaws
from gtnep_hpc.physics.ranges import Range, Vector
from gtnep_hpc.physics.scales import flow_unit, pressure_unit
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Switch, Tree
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.linear_programs import Series
from gtnep_hpc.solvers.program import Program, Terms

LAW_PRICE = 1e3  # of a unit of slack, where a typical candidate costs 1
_DEAREST = 1e3  # a dearer candidate would be worth less than a broken law
_ELASTIC_REACH = 4.0  # times its range's top: how high an elastic π may go


@dataclass
class Regime:
    """A state of an edge that cannot be mixed with its others: a switch's mode, or whether a new
    route is built. It stands for some `choices`, and holds where its slacks are zero."""

    choices: list[int]
    price: float = 0.0
    flow_slacks: list[int] = field(default_factory=list)
    pressure_slacks: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)


class Measure(NamedTuple):
    """A flow or a mix of pressures: `zero` + Σ coefficient · column, always within `limits`."""

    terms: Terms
    zero: float
    limits: Range
    unit: float


class Condition(NamedTuple):
    """A row that holds a quantity above a limit (`side` 1) or below one (−1), up to its slack."""

    row: int
    slack: int
    side: float


class LawRow(NamedTuple):
    """The row of a bundle's law. Its entries are the flow's, and then one for each option."""

    edge: int
    row: int
    drop: Measure
    options: list[tuple[int, PipeLaw]]  # the column of each one's share


class LimitRow(NamedTuple):
    """The row of a limit on speed or power. Its entries are the flow's, the two pressures', and
    then one for each choice."""

    edge: int
    condition: Condition
    unit: float
    choices: list[tuple[int, Limit | None]]  # the column of each one's share


class Linearisation:
    """The program's columns and rows. `tangents.py` fills in those that depend on the point.

    If it `is_elastic`, the pressures may leave the domain, and the caller adds their limits.
    """

    def __init__(self, problem: Problem, domain: Domain, is_elastic: bool = False) -> None:
        self.problem, self.domain = problem, domain
        self.program = program = Program()
        reduced, loops = problem.reduced, problem.loops
        costs = [
            e.costs[k] for e, left in zip(reduced.edges, domain.choices, strict=True) for k in left
        ]
        self.cost_unit = median([cost for cost in costs if cost] or [1.0])
        self._one = program.column(1.0, 1.0)
        self.pressures = [
            self._quantity(
                r[0], (0.0, _ELASTIC_REACH * r[1]) if is_elastic else r, pressure_unit(r)
            )
            for r in domain.squared_pressure
        ]
        self.loop_flows = [
            self._quantity(min(max(r[0], 0.0), r[1]), r, problem.loop_unit(domain, loop))
            for loop, r in enumerate(domain.loop_flow)
        ]
        self.shares: dict[int, dict[int, int]] = {}  # by edge and choice, the column of its share
        self.regimes: dict[int, list[Regime]] = {}
        self.slacks: dict[int, int] = {}  # of what must hold in any regime, each with its edge
        self.conditions: list[tuple[int, Condition]] = []  # each with its edge
        self.law_rows: list[LawRow] = []
        self.limit_rows: list[LimitRow] = []
        for number, edge in enumerate(reduced.edges):
            if isinstance(edge, Bundle):
                self._bundle(number, edge)
            elif isinstance(edge, Switch):
                self._switch(number, edge)
            else:
                self._tree(number, edge)
        self.rules_on_regimes = []
        for rule in problem.rules:
            if all(edge in self.shares and edge not in self.regimes for edge in rule.edges):
                rule.add_to(program, domain.choices, self.shares)
            else:
                self.rules_on_regimes.append(rule)
        for relation in loops.relations:
            flows = [(self.loop_flows[loop], value) for loop, value in relation]
            unit = max(q.unit for q, _ in flows)
            side = -sum(value * q.zero for q, value in flows) / unit
            program.row([(q.terms[0][0], value * q.unit / unit) for q, value in flows], side, side)
        self.loop_column, self.loop_zero, self.loop_unit = _arrays(self.loop_flows)
        self.pressure_column, self._pressure_zero, self._pressure_unit = _arrays(self.pressures)

    def loop_flow(self, values: Vector) -> Vector:
        return self.loop_zero + self.loop_unit * values[self.loop_column]

    def squared_pressure(self, values: Vector) -> Vector:
        return self._pressure_zero + self._pressure_unit * values[self.pressure_column]

    def values_at(self, point: Point) -> Vector:
        """The columns' values at a point, with no slack. A choice that the domain lacks counts as
        the nearest one that it has."""
        values = np.zeros(len(self.program.cost))
        values[self.loop_column] = (point.loop_flow - self.loop_zero) / self.loop_unit
        lifted = point.squared_pressure - self._pressure_zero
        values[self.pressure_column] = lifted / self._pressure_unit
        for edge, columns in self.shares.items():
            values[columns[min(columns, key=lambda k: abs(k - point.choices[edge]))]] = 1.0
        return np.clip(values, self.program.lower, self.program.upper)

    def flow(self, edge: int) -> Measure:
        link = self.problem.loops.links[edge]
        limits = self.domain.flow(link)
        unit = flow_unit(limits, self.problem.reduced.load_kg_s)
        if link.loop == BRIDGE:
            return Measure([], limits[0], limits, unit)
        q = self.loop_flows[link.loop]
        return Measure([(q.terms[0][0], link.sign * q.unit)], link.flow(q.zero), limits, unit)

    def keep_within(self, what: Measure, limits: Range | Mapping[int, Range]) -> list[Condition]:
        """Add the rows that keep a quantity within limits, where it could leave them. Limits that
        are given by the columns of shares count as their weighted mean."""
        conditions = []
        by_column = limits if isinstance(limits, Mapping) else {self._one: limits}
        for end, side in enumerate((1.0, -1.0)):
            widest = side * what.limits[end]
            beyond = [
                (z, (widest - side * own[end]) / what.unit)
                for z, own in by_column.items()
                if side * own[end] > widest
            ]
            if beyond:
                slack = self._slack()
                terms = [(column, side * value / what.unit) for column, value in what.terms]
                least = (widest - side * what.zero) / what.unit
                row = self.program.row([*terms, *beyond, (slack, 1.0)], least)
                conditions.append(Condition(row, slack, side))
        return conditions

    def _slack(self) -> int:
        return self.program.column(0.0, math.inf, LAW_PRICE)

    def _quantity(self, zero: float, limits: Range, unit: float) -> Measure:
        column = self.program.column((limits[0] - zero) / unit, (limits[1] - zero) / unit)
        return Measure([(column, unit)], zero, limits, unit)

    def _mix(self, parts: Iterable[tuple[int, float]]) -> Measure:
        """A weighted sum of the nodes' pressures."""
        weighted = [(self.pressures[node], weight) for node, weight in parts]
        low, high = (
            sum(pick(w * p.limits[0], w * p.limits[1]) for p, w in weighted) for pick in (min, max)
        )
        terms = [(p.terms[0][0], w * p.unit) for p, w in weighted]
        zero, unit = sum(w * p.zero for p, w in weighted), max(abs(w) * p.unit for p, w in weighted)
        return Measure(terms, zero, (low, high), unit)

    def _require(self, edge: int, conditions: list[Condition], slacks: list[int] | None) -> None:
        """Note an edge's conditions as a regime's, whose `slacks` these are, or as always due."""
        self.conditions += ((edge, condition) for condition in conditions)
        self._note_slacks(edge, [condition.slack for condition in conditions], slacks)

    def _note_slacks(self, edge: int, new: list[int], slacks: list[int] | None) -> None:
        if slacks is None:
            self.slacks |= dict.fromkeys(new, edge)
        else:
            slacks += new

    def _share_out(self, number: int, edge: Bundle | Tree, choices: list[int]) -> dict[int, int]:
        self.shares[number] = columns = {choices[0]: self._one}
        if len(choices) > 1:
            least = min(edge.costs[k] for k in choices)
            columns |= {k: self.program.binary(self._price(edge.costs[k] - least)) for k in choices}
            self.program.row(((z, 1.0) for z in columns.values()), 1.0, 1.0)
        return columns

    def _tree(self, number: int, tree: Tree) -> None:
        shares = self._share_out(number, tree, self.domain.choices[number])
        limits = {z: tree.steps[k].start for k, z in shares.items()}
        self._require(number, self.keep_within(self.pressures[tree.start], limits), None)

    def _bundle(self, number: int, bundle: Bundle) -> None:
        options, flow, left = bundle.options, self.flow(number), self.domain.choices[number]
        for along, limits in bundle.taps:
            tap = self._mix([(bundle.start, 1 - along), (bundle.end, along)])
            self._require(number, self.keep_within(tap, limits), None)
        live, slacks = [k for k in left if options[k].law], None
        if len(live) < len(left):
            self.regimes[number] = regimes = [
                self._regime(number, k, options[k].cost, (0.0, 0.0)) for k in left if k not in live
            ]
            if not live:
                return
            regimes.append(Regime(live, self._price(min(options[k].cost for k in live))))
            slacks = regimes[-1].pressure_slacks
        chosen = [(z, options[k]) for k, z in self._share_out(number, bundle, live).items()]
        conditions = [
            *self.keep_within(self.pressures[bundle.start], {z: o.start for z, o in chosen}),
            *self.keep_within(self.pressures[bundle.end], {z: o.end for z, o in chosen}),
            *self.keep_within(flow, {z: (o.flow_min, o.flow_max) for z, o in chosen}),
            *self._limit(number, bundle, [(z, o.limit) for z, o in chosen]),
        ]
        self._require(number, conditions, slacks)
        drop = self._mix([(bundle.start, 1.0), (bundle.end, -1.0)])
        over, under = self._slack(), self._slack()
        self._note_slacks(number, [over, under], slacks)
        terms = [(self._flow_column(number), 1.0), *((z, 1.0) for z, _ in chosen)]
        terms += [(column, value / drop.unit) for column, value in drop.terms]
        row = self.program.row([*terms, (over, 1.0), (under, -1.0)])
        self.law_rows.append(LawRow(number, row, drop, [(z, o.law) for z, o in chosen if o.law]))

    def _switch(self, number: int, switch: Switch) -> None:
        self.regimes[number] = []
        for k in self.domain.choices[number]:
            mode = switch.modes[k]
            regime = self._regime(number, k, switch.costs[k], (mode.flow_min, mode.flow_max))
            conditions = [
                *self.keep_within(self.pressures[switch.start], mode.start),
                *self.keep_within(self.pressures[switch.end], mode.end),
                *self._limit(number, switch, [(self._one, mode.limit)]),
            ]
            for ratio, limits in zip(mode.ratio, ((0.0, math.inf), (-math.inf, 0.0)), strict=True):
                if 0 < ratio < math.inf:
                    beyond = self._mix([(switch.end, 1.0), (switch.start, -ratio)])
                    conditions += self.keep_within(beyond, limits)
            self._require(number, conditions, regime.pressure_slacks)
            regime.rows += (condition.row for condition in conditions)
            self.regimes[number].append(regime)

    def _regime(self, number: int, choice: int, cost: float, flows: Range) -> Regime:
        conditions = self.keep_within(self.flow(number), flows)
        regime = Regime([choice], self._price(cost), rows=[c.row for c in conditions])
        self._require(number, conditions, regime.flow_slacks)
        return regime

    def _limit(
        self, number: int, edge: Bundle | Switch, choices: list[tuple[int, Limit | None]]
    ) -> list[Condition]:
        if edge.start == edge.end or not any(limit for _, limit in choices):
            return []
        ends, slack = [self.pressures[edge.start], self.pressures[edge.end]], self._slack()
        columns = (
            self._flow_column(number),
            *(p.terms[0][0] for p in ends),
            *(z for z, _ in choices),
        )
        row = self.program.row([*((column, 1.0) for column in columns), (slack, -1.0)])
        condition = Condition(row, slack, -1.0)
        self.limit_rows.append(LimitRow(number, condition, max(p.unit for p in ends), choices))
        return [condition]

    def _flow_column(self, edge: int) -> int:
        """The column that moves the edge's flow. A bridge gets one that is fixed at zero."""
        loop = self.problem.loops.links[edge].loop
        return (
            self.program.column(0.0, 0.0) if loop == BRIDGE else self.loop_flows[loop].terms[0][0]
        )

    def _price(self, cost: float) -> float:
        return min(cost / self.cost_unit, _DEAREST)


def _arrays(measures: list[Measure]) -> tuple[NDArray[np.int_], Vector, Vector]:
    columns = np.array([measure.terms[0][0] for measure in measures], int)
    return columns, np.array([m.zero for m in measures]), np.array([m.unit for m in measures])


# MERGED operate.tangents
# The numbers of a `Linearisation` that depend on the point: the tangents of laws and limits.


# A limit's tangent is about one unit of pressure off where the flow has moved by this many units.
_LIMIT_REACH = 14.0


class Tangents:
    """Writes tangents into the LP, and measures how far off they turn out to be. Vectors have one
    entry for each of the model's `law_rows`, and `values` are those of the LP's columns."""

    def __init__(self, model: Linearisation, lp: Series) -> None:
        self._model, self._lp = model, lp
        rows, starts = model.law_rows, model.program.row_start
        links = [model.problem.loops.links[law.edge] for law in rows]
        self._loop = np.array([link.loop for link in links], int)
        self._sign = np.array([link.sign for link in links], float)
        self._zero_at = np.array([link.zero_at for link in links], float)
        self._row = np.array([law.row for law in rows], int)
        self._entry = np.array([starts[law.row] for law in rows], int)
        self._unit = np.array([law.drop.unit for law in rows], float)
        self._side = -np.array([law.drop.zero for law in rows], float) / self._unit
        options = [
            (number, column, starts[law.row] + place)
            for number, law in enumerate(rows)
            for place, (column, _) in enumerate(law.options, 1)
        ]
        self._owner, self._share, self._share_entry = np.array(options, int).reshape(-1, 3).T
        self._laws = PipeLaws([own for law in rows for _, own in law.options])
        self._slopes = self._flows = self._drops = np.zeros(0)

    def as_linear_network(self, values: Vector) -> None:
        """Make each drop proportional to its flow, and right where it is one unit of pressure."""
        slopes = np.sqrt(self._mixed(self._laws.least_resistance, values) * self._unit)
        self._flows = self._edge_flows(values)
        self._write_laws(values, (slopes * self._flows)[self._owner], slopes)
        self._lp.row_upper[[limit.condition.row for limit in self._model.limit_rows]] = math.inf

    def move_to(self, values: Vector, last_step: Vector) -> None:
        """Put the tangents at a point. At zero flow a law's tangent is flat, so its slope is at
        least that of the secant over the last step of the loop flows."""
        self._flows = self._edge_flows(values)
        self._drops, slopes = self._laws.tangents(self._flows[self._owner])
        moved = np.abs(self._by_law(last_step))[self._owner]
        self._slopes = self._mixed(np.maximum(slopes, self._laws.least_resistance * moved), values)
        self._write_laws(values, self._drops, self._slopes)
        if self._model.limit_rows:
            listed = values.tolist()
            for limit in self._model.limit_rows:
                self._write_limit(limit, listed)

    def radii(self, values: Vector, allowed_error: float) -> Vector:
        """How far each loop flow may move before some tangent is off by `allowed_error`."""
        model = self._model
        radii = np.full(len(model.loop_flows) + 1, math.inf)  # the last one takes the bridges
        resistance = self._mixed(self._laws.least_resistance, values)
        np.minimum.at(radii, self._loop, np.sqrt(allowed_error * self._unit / resistance))
        for limit in model.limit_rows:
            if limit.edge in model.problem.reduced.switches:
                loop = model.problem.loops.links[limit.edge].loop
                radius = _LIMIT_REACH * model.flow(limit.edge).unit * math.sqrt(allowed_error)
                radii[loop] = min(radii[loop], radius)
        return radii[:-1]

    def errors(self, values: Vector) -> tuple[float, Vector]:
        """By how many units of pressure the tangents miss the laws and limits at another point:
        the most of any one, and the sum for each loop flow."""
        model, flows = self._model, self._edge_flows(values)
        change = self._mixed(self._laws.tangents(flows[self._owner])[0] - self._drops, values)
        errors = np.abs(change - self._slopes * (flows - self._flows)) / self._unit
        loops = self._loop
        if model.limit_rows:
            listed, links = values.tolist(), model.problem.loops.links
            errors = np.append(errors, [self._unseen(row, listed) for row in model.limit_rows])
            loops = np.append(loops, [links[row.edge].loop for row in model.limit_rows])
        by_loop = np.bincount(loops - BRIDGE, errors, len(model.loop_flows) + 1)[1:]
        return float(np.max(errors, initial=0.0)), by_loop.astype(float)

    def _by_law(self, by_loop: Vector) -> Vector:
        """A bridge has the loop −1, and so gets the zero that is appended."""
        by_law: Vector = np.append(by_loop, 0.0)[self._loop]
        return by_law

    def _edge_flows(self, values: Vector) -> Vector:
        flows: Vector = self._sign * (self._by_law(self._model.loop_flow(values)) - self._zero_at)
        return flows

    def _mixed(self, by_option: Vector, values: Vector) -> Vector:
        """For each law, the mean over its options, weighted by their shares."""
        weights = by_option * values[self._share]
        return np.bincount(self._owner, weights, len(self._row)).astype(float)

    def _write_laws(self, values: Vector, drops: Vector, slopes: Vector) -> None:
        model, lp = self._model, self._lp
        lp.value[self._share_entry] = -drops / self._unit[self._owner]
        per_unit = slopes * self._sign * self._by_law(model.loop_unit) / self._unit
        lp.value[self._entry] = -per_unit
        side = self._side - per_unit * self._by_law(values[model.loop_column])
        lp.row_lower[self._row] = lp.row_upper[self._row] = side

    def _limit_at(self, limit: LimitRow, values: list[float]) -> tuple[list[float], list[Cut]]:
        """The edge's flow and two pressures, and each choice's tangent there. A choice without a
        limit gets one that asks for nothing."""
        model = self._model
        start, end = model.problem.loops.ends[limit.edge]
        at = [
            what.zero + sum(values[column] * value for column, value in what.terms)
            for what in (model.flow(limit.edge), model.pressures[start], model.pressures[end])
        ]
        cuts = [own.tangent(*at) if own else None for _, own in limit.choices]
        idle = next(filter(None, cuts))._replace(flow=0.0, most=0.0)
        return at, [cut or idle for cut in cuts]

    def _write_limit(self, limit: LimitRow, values: list[float]) -> None:
        model, row = self._model, limit.condition.row
        (flow, _, _), cuts = self._limit_at(limit, values)
        moving = model.flow(limit.edge)
        start, end = (model.pressures[node] for node in model.problem.loops.ends[limit.edge])
        slope = sum(values[z] * cut.flow for (z, _), cut in zip(limit.choices, cuts, strict=True))
        entries = [
            slope * sum(value for _, value in moving.terms),
            cuts[0].start * start.unit,
            cuts[0].end * end.unit,
            *(cut.flow * flow - cut.most for cut in cuts),
        ]
        first = model.program.row_start[row]
        self._lp.value[first : first + len(entries)] = [value / limit.unit for value in entries]
        most = slope * (flow - moving.zero) - cuts[0].start * start.zero - cuts[0].end * end.zero
        self._lp.row_upper[row] = most / limit.unit

    def _unseen(self, limit: LimitRow, values: list[float]) -> float:
        """How much more the limit is broken than its slack says, if anyone pays for that slack."""
        slack = limit.condition.slack
        if self._lp.cost[slack] < 1.0:
            return 0.0
        at, cuts = self._limit_at(limit, values)
        pairs = zip(limit.choices, cuts, strict=True)
        excess = sum(values[z] * cut.excess(*at) for (z, _), cut in pairs) / limit.unit
        return abs(max(excess, 0.0) - values[slack])
