"""The steady state as a linear program in which loads may be cut and limits missed, at a price.

Each pipe's law is a line through its last flow, which `linearise` moves. A switch carries a sum of
parts, one for each of its ways and directions, and each way has one slack for all its rules.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gtnep_hpc.methods.shortfall.scaling import FULL_SCALE, Limit, Scaled, is_owed
from gtnep_hpc.methods.shortfall.ways import Way, Ways
from gtnep_hpc.network.elements import Arc, Demand, Load
from gtnep_hpc.solvers.common import Vector
from gtnep_hpc.solvers.program import Program
from gtnep_hpc.solvers.simplex import Series

LAW_PRICE = 1e4
MOST_FLOW = 20 * FULL_SCALE
_MOST_POTENTIAL = 1e3 * FULL_SCALE


@dataclass(frozen=True)
class Prices:
    demand: float
    supply: float
    low_pressure: float
    high_pressure: float


CUT_LOADS = Prices(1.0, 0.05, 100.0, 300.0)
LOWER_PRESSURES = Prices(1e3, 1e3, 0.1, 300.0)


@dataclass(frozen=True)
class Bound:
    limit: Limit
    node: int
    side: float  # 1 for a least pressure, −1 for a greatest
    row: int
    slack: int


@dataclass(frozen=True)
class Channel:
    """A way in the program."""

    way: Way
    parts: tuple[tuple[int, float, float], ...]  # column, direction, greatest flow
    slack: int
    rows: tuple[int, ...]


def _margin_rates(scaled: Scaled) -> dict[int, float]:
    """By node with a demand, about what the same rise in pressure adds to its potential."""
    rates = {}
    for load in (load for load in scaled.network.loads if isinstance(load, Demand)):
        node = scaled.nodes[n := scaled.node_of[load.junction]]
        typical_pa = node.pressure_pa(node.scaled(node.low.pressure_pa) + FULL_SCALE / 10)
        rates[n] = typical_pa * math.exp(node.lift) / node.unit
    return {n: rate / max(rates.values()) for n, rate in rates.items()}


class Elastic:
    def __init__(self, scaled: Scaled, ways: Ways) -> None:
        self.scaled = scaled
        self._program = program = Program()
        self._inflow: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._fixed: dict[int, float] = defaultdict(float)
        self.bounds: list[Bound] = []
        self.highest: list[float] = []
        self.cuts: dict[str, int] = {}
        self.amounts: dict[str, int] = {}  # of the dispatchable loads
        self.law_slacks: list[tuple[str, int]] = []
        self._lack = program.column(0.0, 0.0, 1.0)  # of the widest margin that the ranges allow
        self._margins = _margin_rates(scaled)
        self.potentials = [self._node(n) for n in range(len(scaled.nodes))]
        for load in scaled.network.loads:
            self._load(load)
        self.flows, self.laws = np.array([*map(self._pipe, scaled.pipes)], int).reshape(-1, 2).T
        self.resistance: Vector = np.array([scaled.resistance(arc) for arc in scaled.pipes])
        self.channels = {
            arc.key: [self._channel(arc, way) for way in ways[arc.key]] for arc in scaled.switches
        }
        self.balances = [
            program.row(self._inflow[n], -self._fixed[n], -self._fixed[n])
            for n in range(len(scaled.nodes))
        ]
        self.series = Series(program)
        self._slopes = np.array(program.row_start)[self.laws]  # the flow is a law's first term
        self.least_flow = self.series.lower[self.flows]
        self.most_flow = self.series.upper[self.flows]

    def price(self, prices: Prices) -> None:
        cost = self.series.cost
        for load in (load for load in self.scaled.network.loads if load.key in self.cuts):
            cost[self.cuts[load.key]] = (
                prices.supply if load.injection_kg_s[0] > 0 else prices.demand
            )
        for bound in self.bounds:
            cost[bound.slack] = prices.low_pressure if bound.side > 0 else prices.high_pressure

    def seek_margin(self) -> None:
        """From now on nothing gives way, and the least margin of any demand's pressure counts."""
        series, lows = (
            self.series,
            [b for b in self.bounds if b.side > 0 and b.node in self._margins],
        )
        series.upper[[*self.cuts.values()]] = 0.0
        series.cost[[bound.slack for bound in self.bounds]] = LAW_PRICE
        ranges = (
            (self.highest[b.node] - series.row_lower[b.row]) / self._margins[b.node] for b in lows
        )
        series.upper[self._lack] = widest = min(max(min(ranges, default=0.0), 0.0), FULL_SCALE)
        for bound in lows:
            series.row_lower[bound.row] += widest * self._margins[bound.node]

    def linearise(self, flow: Vector, slope: Vector, reach: Vector) -> None:
        """π_i − π_j = w f₀|f₀| + slope (f − f₀), for f within `reach` of f₀."""
        series = self.series
        series.value[self._slopes] = -slope
        side = self.resistance * flow * np.abs(flow) - slope * flow
        series.row_lower[self.laws] = series.row_upper[self.laws] = side
        series.lower[self.flows] = np.maximum(self.least_flow, flow - reach)
        series.upper[self.flows] = np.minimum(self.most_flow, flow + reach)

    def _node(self, n: int) -> int:
        node, program = self.scaled.nodes[n], self._program
        column = program.column(node.scaled(0.0), math.inf)
        low = node.scaled(node.low.pressure_pa)
        high = min(node.scaled(node.high.pressure_pa), max(low, 0.0) + _MOST_POTENTIAL)
        self.highest.append(high)
        for limit, side, value in ((node.low, 1.0, low), (node.high, -1.0, high)):
            slack = program.column(0.0, math.inf)
            lack = self._lack, self._margins.get(n, 0.0) if side > 0 else 0.0
            row = program.row([(column, side), (slack, 1.0), lack], side * value)
            self.bounds.append(Bound(limit, n, side, row, slack))
        return column

    def _load(self, load: Load) -> None:
        n = self.scaled.node_of[load.junction]
        low, high = (value / self.scaled.flow_kg_s for value in load.injection_kg_s)
        if low == high:
            self._fixed[n] += low
        else:
            self.amounts[load.key] = self._program.column(low, high)
            self._inflow[n].append((self.amounts[load.key], 1.0))
        if is_owed((low, high)):
            self.cuts[load.key] = self._program.column(0.0, min(abs(low), abs(high)))
            self._inflow[n].append((self.cuts[load.key], -math.copysign(1.0, low)))

    def _carry(self, arc: Arc, column: int, direction: float) -> None:
        start, end = self.scaled.ends(arc)
        self._inflow[start].append((column, -direction))
        self._inflow[end].append((column, direction))

    def _law_slack(self, arc: Arc) -> int:
        self.law_slacks.append((arc.key, self._program.column(0.0, math.inf, LAW_PRICE)))
        return self.law_slacks[-1][1]

    def _pipe(self, arc: Arc) -> tuple[int, int]:
        """A least flow gives way, so that the program always has a solution."""
        scaled, program = self.scaled, self._program
        low, high = arc.flow_min_kg_s / scaled.flow_kg_s, arc.flow_max_kg_s / scaled.flow_kg_s
        flow = program.column(max(min(low, 0.0), -MOST_FLOW), min(max(high, 0.0), MOST_FLOW))
        self._carry(arc, flow, 1.0)
        if is_owed((low, high)):
            terms = [(flow, math.copysign(1.0, low)), (self._law_slack(arc), 1.0)]
            program.row(terms, min(abs(low), abs(high)))
        start, end = (self.potentials[n] for n in scaled.ends(arc))
        slacks = (self._law_slack(arc), 1.0), (self._law_slack(arc), -1.0)
        return flow, program.row([(flow, -1.0), (start, 1.0), (end, -1.0), *slacks], 0.0, 0.0)

    def _channel(self, arc: Arc, way: Way) -> Channel:
        program, parts = self._program, []
        for direction, most in ((1.0, min(way.high, MOST_FLOW)), (-1.0, min(-way.low, MOST_FLOW))):
            if most > 0:
                parts.append((program.column(0.0, most), direction, most))
                self._carry(arc, parts[-1][0], direction)
        slack = program.column(0.0, math.inf)
        rows = [
            program.row([*((self.potentials[n], c) for n, c in r.terms), (slack, 1.0)], r.least)
            for r in way.rules
        ]
        if is_owed((way.low, way.high)):
            program.row([(parts[0][0], 1.0), (slack, 1.0)], min(abs(way.low), abs(way.high)))
        return Channel(way, tuple(parts), slack, tuple(rows))
