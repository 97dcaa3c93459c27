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
from gtnep_hpc.solvers.highs import WarmLp
from gtnep_hpc.solvers.program import Program, Terms

LAW_PRICE = 1e3  # of a unit of slack, where a typical candidate costs 1
_DEAREST = 1e3  # a dearer candidate would be worth less than a broken law
_ELASTIC_REACH = 4.0  # times its range's top: how high an elastic π may go
# A limit's tangent is about one unit of pressure off where the flow has moved by this many units.
_LIMIT_REACH = 14.0


@dataclass
class Regime:
    """A state of an edge that cannot be mixed with its others: a switch's mode, or whether a new
    route is built. It stands for some `choices`, and holds where its slacks are zero."""

    choices: list[int]
    price: float = 0.0
    flow_slacks: list[int] = field(default_factory=list)
    pressure_slacks: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)


class Quantity(NamedTuple):
    """A flow or a weighted sum of pressures, as a linear expression in the LP's columns.

    It is `zero` + Σ coefficient · column, and always lies within `limits`.
    """

    terms: Terms
    zero: float
    limits: Range
    unit: float

    @property
    def column(self) -> int:
        """The column of a quantity that has just one: a loop flow, or a node's pressure."""
        return self.terms[0][0]


class Condition(NamedTuple):
    """A row that holds a quantity above a limit (`side` 1) or below one (−1), up to its slack."""

    row: int
    slack: int
    side: float


class LawRow(NamedTuple):
    """The row of a bundle's law. Its entries are the flow's, and then one for each option."""

    edge: int
    row: int
    drop: Quantity
    options: list[tuple[int, PipeLaw]]  # the column of each one's share


class LimitRow(NamedTuple):
    """The row of a limit on speed or power. Its entries are the flow's, the two pressures', and
    then one for each choice."""

    edge: int
    condition: Condition
    unit: float
    choices: list[tuple[int, Limit | None]]  # the column of each one's share


class Linearisation:
    """The columns and rows of the LP. `Tangents` fills in the numbers that depend on the point.

    If it `is_elastic`, the pressures may leave the domain, and the caller adds their limits.
    """

    def __init__(self, problem: Problem, domain: Domain, is_elastic: bool = False) -> None:
        self.problem = problem
        self.domain = domain
        self.program = Program()
        self.cost_unit = _typical_cost(problem, domain)
        self._one = self.program.column(1.0, 1.0)
        self.pressures = [self._pressure(limits, is_elastic) for limits in domain.squared_pressure]
        self.loop_flows = [self._loop_flow(loop) for loop in range(len(domain.loop_flow))]
        self.shares: dict[int, dict[int, int]] = {}  # by edge and choice, the column of its share
        self.regimes: dict[int, list[Regime]] = {}
        self.slacks: dict[int, int] = {}  # of what must hold in any regime, each with its edge
        self.conditions: list[tuple[int, Condition]] = []  # each with its edge
        self.law_rows: list[LawRow] = []
        self.limit_rows: list[LimitRow] = []
        for number, edge in enumerate(problem.reduced.edges):
            if isinstance(edge, Bundle):
                self._add_bundle(number, edge)
            elif isinstance(edge, Switch):
                self._add_switch(number, edge)
            else:
                self._add_tree(number, edge)
        self.rules_on_regimes = []
        for rule in problem.rules:
            if all(edge in self.shares and edge not in self.regimes for edge in rule.edges):
                rule.add_to(self.program, domain.choices, self.shares)
            else:
                self.rules_on_regimes.append(rule)
        for relation in problem.loops.relations:
            self._add_balance(relation)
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
            nearest = min(columns, key=lambda k: abs(k - point.choices[edge]))
            values[columns[nearest]] = 1.0
        return np.clip(values, self.program.lower, self.program.upper)

    def flow(self, edge: int) -> Quantity:
        link = self.problem.loops.links[edge]
        limits = self.domain.flow(link)
        unit = flow_unit(limits, self.problem.reduced.load_kg_s)
        if link.loop == BRIDGE:
            return Quantity([], limits[0], limits, unit)
        q = self.loop_flows[link.loop]
        return Quantity([(q.column, link.sign * q.unit)], link.flow(q.zero), limits, unit)

    def keep_within(
        self, quantity: Quantity, limits: Range | Mapping[int, Range]
    ) -> list[Condition]:
        """Add the rows that keep a quantity within limits, where it could leave them. Limits that
        are given by the columns of shares count as their weighted mean."""
        conditions = []
        if not isinstance(limits, Mapping):
            limits = {self._one: limits}
        for end, side in enumerate((1.0, -1.0)):
            widest = side * quantity.limits[end]
            beyond = [
                (z, (widest - side * own[end]) / quantity.unit)
                for z, own in limits.items()
                if side * own[end] > widest
            ]
            if beyond:
                slack = self._slack()
                terms = [(column, side * value / quantity.unit) for column, value in quantity.terms]
                least = (widest - side * quantity.zero) / quantity.unit
                row = self.program.row([*terms, *beyond, (slack, 1.0)], least)
                conditions.append(Condition(row, slack, side))
        return conditions

    def _slack(self) -> int:
        return self.program.column(0.0, math.inf, LAW_PRICE)

    def _pressure(self, limits: Range, is_elastic: bool) -> Quantity:
        low, high = limits
        unit = pressure_unit(limits)
        if is_elastic:
            return self._quantity(low, (0.0, _ELASTIC_REACH * high), unit)
        return self._quantity(low, limits, unit)

    def _loop_flow(self, loop: int) -> Quantity:
        low, high = self.domain.loop_flow[loop]
        slowest = min(max(low, 0.0), high)
        return self._quantity(slowest, (low, high), self.problem.loop_unit(self.domain, loop))

    def _quantity(self, zero: float, limits: Range, unit: float) -> Quantity:
        column = self.program.column((limits[0] - zero) / unit, (limits[1] - zero) / unit)
        return Quantity([(column, unit)], zero, limits, unit)

    def _mix(self, parts: Iterable[tuple[int, float]]) -> Quantity:
        """A weighted sum of the nodes' pressures."""
        weighted = [(self.pressures[node], weight) for node, weight in parts]
        ends = [(w * p.limits[0], w * p.limits[1]) for p, w in weighted]
        low, high = sum(map(min, ends)), sum(map(max, ends))
        terms = [(p.column, w * p.unit) for p, w in weighted]
        zero = sum(w * p.zero for p, w in weighted)
        unit = max(abs(w) * p.unit for p, w in weighted)
        return Quantity(terms, zero, (low, high), unit)

    def _require(self, edge: int, conditions: list[Condition], slacks: list[int] | None) -> None:
        """Record an edge's conditions. Their slacks join a regime's list of `slacks`. Without such
        a list, the conditions must hold in every regime."""
        self.conditions += ((edge, condition) for condition in conditions)
        self._note_slacks(edge, [condition.slack for condition in conditions], slacks)

    def _note_slacks(self, edge: int, new: list[int], slacks: list[int] | None) -> None:
        if slacks is None:
            self.slacks |= dict.fromkeys(new, edge)
        else:
            slacks += new

    def _add_balance(self, relation: Terms) -> None:
        flows = [(self.loop_flows[loop], value) for loop, value in relation]
        unit = max(q.unit for q, _ in flows)
        side = -sum(value * q.zero for q, value in flows) / unit
        self.program.row([(q.column, value * q.unit / unit) for q, value in flows], side, side)

    def _add_shares(self, number: int, edge: Bundle | Tree, choices: list[int]) -> dict[int, int]:
        """Give each choice a column for its share, priced at what it costs above the cheapest."""
        if len(choices) > 1:
            least = min(edge.costs[k] for k in choices)
            columns = {k: self.program.binary(self._price(edge.costs[k] - least)) for k in choices}
            self.program.row(((z, 1.0) for z in columns.values()), 1.0, 1.0)
        else:
            columns = {choices[0]: self._one}
        self.shares[number] = columns
        return columns

    def _add_tree(self, number: int, tree: Tree) -> None:
        shares = self._add_shares(number, tree, self.domain.choices[number])
        limits = {z: tree.steps[k].start for k, z in shares.items()}
        self._require(number, self.keep_within(self.pressures[tree.start], limits), None)

    def _add_bundle(self, number: int, bundle: Bundle) -> None:
        """Options with a law are mixed. Each one that leaves the ends apart is a regime."""
        options = bundle.options
        left = self.domain.choices[number]
        for along, limits in bundle.taps:
            tap = self._mix([(bundle.start, 1 - along), (bundle.end, along)])
            self._require(number, self.keep_within(tap, limits), None)
        live = [k for k in left if options[k].law]
        slacks = None
        if len(live) < len(left):
            self.regimes[number] = regimes = [
                self._add_regime(number, k, options[k].cost, (0.0, 0.0))
                for k in left
                if k not in live
            ]
            if not live:
                return
            regimes.append(Regime(live, self._price(min(options[k].cost for k in live))))
            slacks = regimes[-1].pressure_slacks
        chosen = [(z, options[k]) for k, z in self._add_shares(number, bundle, live).items()]
        conditions = [
            *self.keep_within(self.pressures[bundle.start], {z: o.start for z, o in chosen}),
            *self.keep_within(self.pressures[bundle.end], {z: o.end for z, o in chosen}),
            *self.keep_within(self.flow(number), {z: (o.flow_min, o.flow_max) for z, o in chosen}),
            *self._add_limit(number, bundle, [(z, o.limit) for z, o in chosen]),
        ]
        self._require(number, conditions, slacks)
        drop = self._mix([(bundle.start, 1.0), (bundle.end, -1.0)])
        over, under = self._slack(), self._slack()
        self._note_slacks(number, [over, under], slacks)
        terms = [(self._flow_column(number), 1.0), *((z, 1.0) for z, _ in chosen)]
        terms += [(column, value / drop.unit) for column, value in drop.terms]
        row = self.program.row([*terms, (over, 1.0), (under, -1.0)])
        self.law_rows.append(LawRow(number, row, drop, [(z, o.law) for z, o in chosen if o.law]))

    def _add_switch(self, number: int, switch: Switch) -> None:
        self.regimes[number] = []
        for k in self.domain.choices[number]:
            mode = switch.modes[k]
            regime = self._add_regime(number, k, switch.costs[k], (mode.flow_min, mode.flow_max))
            conditions = [
                *self.keep_within(self.pressures[switch.start], mode.start),
                *self.keep_within(self.pressures[switch.end], mode.end),
                *self._add_limit(number, switch, [(self._one, mode.limit)]),
            ]
            for ratio, limits in zip(mode.ratio, ((0.0, math.inf), (-math.inf, 0.0)), strict=True):
                if 0 < ratio < math.inf:
                    beyond = self._mix([(switch.end, 1.0), (switch.start, -ratio)])
                    conditions += self.keep_within(beyond, limits)
            self._require(number, conditions, regime.pressure_slacks)
            regime.rows += (condition.row for condition in conditions)
            self.regimes[number].append(regime)

    def _add_regime(self, number: int, choice: int, cost: float, flows: Range) -> Regime:
        conditions = self.keep_within(self.flow(number), flows)
        regime = Regime([choice], self._price(cost), rows=[c.row for c in conditions])
        self._require(number, conditions, regime.flow_slacks)
        return regime

    def _add_limit(
        self, number: int, edge: Bundle | Switch, choices: list[tuple[int, Limit | None]]
    ) -> list[Condition]:
        if edge.start == edge.end or not any(limit for _, limit in choices):
            return []
        ends = [self.pressures[edge.start], self.pressures[edge.end]]
        slack = self._slack()
        columns = (
            self._flow_column(number),
            *(p.column for p in ends),
            *(z for z, _ in choices),
        )
        row = self.program.row([*((column, 1.0) for column in columns), (slack, -1.0)])
        condition = Condition(row, slack, -1.0)
        self.limit_rows.append(LimitRow(number, condition, max(p.unit for p in ends), choices))
        return [condition]

    def _flow_column(self, edge: int) -> int:
        """The column that moves the edge's flow. A bridge gets one that is fixed at zero."""
        loop = self.problem.loops.links[edge].loop
        if loop == BRIDGE:
            return self.program.column(0.0, 0.0)
        return self.loop_flows[loop].column

    def _price(self, cost: float) -> float:
        return min(cost / self.cost_unit, _DEAREST)


def _typical_cost(problem: Problem, domain: Domain) -> float:
    """The median cost of the choices that cost anything."""
    costs = []
    for edge, left in zip(problem.reduced.edges, domain.choices, strict=True):
        costs += [edge.costs[k] for k in left if edge.costs[k]]
    if not costs:
        return 1.0
    return median(costs)


def _arrays(quantities: list[Quantity]) -> tuple[NDArray[np.int_], Vector, Vector]:
    """The columns, zeros and units of quantities that have one column each."""
    return (
        np.array([quantity.column for quantity in quantities], int),
        np.array([quantity.zero for quantity in quantities]),
        np.array([quantity.unit for quantity in quantities]),
    )


class Tangents:
    """The numbers of a `Linearisation` that depend on the point: the tangents of laws and limits.

    It writes them into the LP, and measures how far off they turn out to be. Vectors have one entry
    for each of the model's `law_rows`, and `values` are those of the LP's columns.
    """

    def __init__(self, model: Linearisation, lp: WarmLp) -> None:
        self._model = model
        self._lp = lp
        rows = model.law_rows
        starts = model.program.row_start
        links = [model.problem.loops.links[law.edge] for law in rows]
        self._loop = np.array([link.loop for link in links], int)
        self._sign = np.array([link.sign for link in links], float)
        self._zero_at = np.array([link.zero_at for link in links], float)
        self._row = np.array([law.row for law in rows], int)
        self._entry = np.array([starts[law.row] for law in rows], int)
        self._unit = np.array([law.drop.unit for law in rows], float)
        self._side = -np.array([law.drop.zero for law in rows], float) / self._unit
        # For each option: its law, the column of its share, and that column's entry in the matrix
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
        model = self._model
        flows = self._edge_flows(values)
        drops, _ = self._laws.tangents(flows[self._owner])
        change = self._mixed(drops - self._drops, values)
        errors = np.abs(change - self._slopes * (flows - self._flows)) / self._unit
        loops = self._loop
        if model.limit_rows:
            listed = values.tolist()
            links = model.problem.loops.links
            errors = np.append(errors, [self._limit_error(row, listed) for row in model.limit_rows])
            loops = np.append(loops, [links[row.edge].loop for row in model.limit_rows])
        # The first bin takes the bridges.
        by_loop = np.bincount(loops - BRIDGE, errors, len(model.loop_flows) + 1)[1:]
        return float(np.max(errors, initial=0.0)), by_loop.astype(float)

    def _by_law(self, by_loop: Vector) -> Vector:
        """For each law, the value of its loop flow. A bridge has the loop −1, and so gets the zero
        that is appended."""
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
            quantity.zero + sum(values[column] * value for column, value in quantity.terms)
            for quantity in (model.flow(limit.edge), model.pressures[start], model.pressures[end])
        ]
        cuts = {z: own.tangent(*at) for z, own in limit.choices if own}
        idle = next(iter(cuts.values()))._replace(flow=0.0, most=0.0)
        return at, [cuts.get(z, idle) for z, _ in limit.choices]

    def _write_limit(self, limit: LimitRow, values: list[float]) -> None:
        model = self._model
        row = limit.condition.row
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

    def _limit_error(self, limit: LimitRow, values: list[float]) -> float:
        """How much more the limit is broken than its slack says, if anyone pays for that slack."""
        slack = limit.condition.slack
        if self._lp.cost[slack] < 1.0:
            return 0.0
        at, cuts = self._limit_at(limit, values)
        pairs = zip(limit.choices, cuts, strict=True)
        excess = sum(values[z] * cut.excess(*at) for (z, _), cut in pairs) / limit.unit
        return abs(max(excess, 0.0) - values[slack])
