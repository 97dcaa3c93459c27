"""Newton's method through linear programs, which also settles the way of every switch.

While the ways are *open*, a switch may mix them, and wherever gas takes a way whose rules are
broken, both that gas and that breach get dearer until one of them vanishes. Then each switch is
*held* to its nearest way, and an idle one changes to another that fits and does better.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gtnep_hpc.methods.shortfall.elastic import LAW_PRICE, MOST_FLOW, Channel, Elastic
from gtnep_hpc.methods.shortfall.scaling import FULL_SCALE
from gtnep_hpc.methods.shortfall.ways import Way, under
from gtnep_hpc.solvers.common import Vector
from gtnep_hpc.solvers.simplex import Vertex

NEGLIGIBLE = 1e-5  # in model units, of which a zone's range and the total flow have 100
_ROUGHLY = 0.3  # how well the laws must hold before the ways are chosen
_FIRST_PRICE = 1e-4
_DEARER = 2.5
_WORTH_MOVING = 1e-3  # a reduced cost, where a unit of cut load costs 1
_MUCH = 0.5
_MIXED = 1e-3
_WIDEST_ERROR = 25.0  # that one step may bring into a pipe's law ...
_NARROWING = 0.8  # ... and how that falls from step to step once the ways are held
_MOST_STEPS = 60
_EXACT = 1e-8
_EXACTING_STEPS = 12
_MOST_CHANGES = 4  # of one switch, which could otherwise go to and fro


class Descent:
    def __init__(self, model: Elastic, deadline: float) -> None:
        self.model, self._deadline = model, deadline
        self.vertex: Vertex | None = None
        self.held: dict[str, Channel] = {}
        self.unmet: list[str] = []  # the groups of which no decision can hold
        self.error = np.inf  # the most by which a pipe's line misses its law
        self.flows = np.zeros(len(model.flows))
        self._step = 0.3 * np.minimum(np.sqrt(FULL_SCALE / model.resistance), FULL_SCALE)
        self._reach = np.full(len(model.flows), MOST_FLOW)
        self._potential = np.zeros(len(model.potentials))
        self._is_held_back = False
        self._changes: Counter[str] = Counter()
        self._allowed = dict(model.channels)
        self._ends = {arc.key: model.scaled.ends(arc) for arc in model.scaled.switches}
        self.restore({key: channels[0] for key, channels in model.channels.items()})

    def choose_ways(self, keys: Iterable[str]) -> None:
        """Open the ways of these switches, and hold them anew. Leaves a third of the time."""
        series, now = self.model.series, time.monotonic()
        until = now + (self._deadline - now) * 2 / 3
        opened = [key for key in keys if self._allowed[key][1:]]
        channels = [channel for key in opened for channel in self._allowed[key]]
        for channel in channels:
            series.cost[channel.slack] = _FIRST_PRICE
            for column, _, most in channel.parts:
                series.cost[column], series.upper[column] = _FIRST_PRICE, most
        self._reach = np.maximum(self._reach, self._reach_for(_WIDEST_ERROR))
        for _ in range(_MOST_STEPS if opened else 0):
            vertex = self._advance(_WIDEST_ERROR, True) if time.monotonic() < until else None
            if not vertex or not (self._raise_prices(channels, vertex) or self.error > _ROUGHLY):
                break
        if self.vertex or self._advance(_WIDEST_ERROR, True):
            assert self.vertex
            self._hold_nearest(opened, self.vertex)

    def _raise_prices(self, channels: Iterable[Channel], vertex: Vertex) -> bool:
        """In proportion to the gradient of flow times breach: the smaller gives way first."""
        x, cost, is_mixed = vertex.values, self.model.series.cost, False
        for channel in channels:
            for pair in ((column, channel.slack) for column, _, _ in channel.parts):
                if min(x[pair[0]], x[pair[1]]) > _MIXED:
                    due = _DEARER * max(cost[column] * x[column] for column in pair)
                    for column in pair:
                        cost[column] = min(max(cost[column], due / x[column]), LAW_PRICE)
                    is_mixed = True
        return is_mixed

    def converge(self, most_steps: int = _MOST_STEPS) -> bool:
        """Whether the laws hold in the end, closely enough for an estimate."""
        self._reach = np.maximum(self._reach, self._reach_for(_ROUGHLY))
        costs = [np.inf] * 3
        for number in range(most_steps):
            if not (vertex := self._advance(_WIDEST_ERROR * _NARROWING**number, False)):
                return False
            costs.append(self.cost)
            is_gaining = self._is_held_back and costs[-1] < 0.999 * costs[-4]
            has_changed = self._change_idle_ways(vertex)
            enough = max(NEGLIGIBLE, min(1e-4 * self.cost, 1e-2))
            if self.error < enough and not (has_changed or is_gaining):
                break
        return bool(self.error < _ROUGHLY)

    def blocked(self) -> list[str]:
        """The idle switches, if gas would gain much by passing one of them."""
        vertex = self.vertex
        if vertex is None:
            return []
        idle = [key for key in self.held if self._allowed[key][1:] and self._is_idle(key, vertex)]
        gains = (
            direction * self._gain(key, vertex)
            for key in idle
            for channel in self._allowed[key]
            for _, direction, _ in channel.parts
        )
        return idle if any(gain > _MUCH for gain in gains) else []

    def alternatives(self) -> list[tuple[str, Channel]]:
        return [
            (k, c) for k, channels in self._allowed.items() for c in channels if c != self.held[k]
        ]

    def highest_pressures(self) -> Vertex | None:
        """Exact flows, with every pressure as high as they allow."""
        series, slacks = self.model.series, [slack for _, slack in self.model.law_slacks]
        for _ in range(_EXACTING_STEPS):
            vertex = self.vertex
            breach = max(vertex.values[slacks], default=0.0) if vertex else 0.0
            if (error := max(self.error, breach)) < _EXACT:
                break
            # Room enough to mend the error, and too little to bring in as large a one.
            self._reach = self._reach_for(error / 8)
            if not self._advance(_ROUGHLY, False):
                break
        self.model.linearise(self.flows, np.ones_like(self.flows), np.zeros_like(self.flows))
        series.cost[self.model.potentials] = -1 / len(self.model.potentials)
        series.upper[self.model.potentials] = np.maximum(self.model.highest, self._potential)
        vertex = series.solve(self._deadline - time.monotonic())
        series.cost[self.model.potentials], series.upper[self.model.potentials] = 0.0, np.inf
        return vertex

    def restore(self, held: Mapping[str, Channel]) -> None:
        for key, channel in held.items():
            self._hold(key, channel)

    @property
    def cost(self) -> float:
        return float(self.model.series.cost @ self.vertex.values) if self.vertex else np.inf

    def _reach_for(self, error: float) -> Vector:
        return np.sqrt(error / self.model.resistance, dtype=np.float64)

    def _advance(self, widest_error: float, is_open: bool) -> Vertex | None:
        """One step. A flow that swings gets less reach, and one that is held back more."""
        model, seconds = self.model, self._deadline - time.monotonic()
        # At zero flow the tangent is flat, so the line is at least the secant over the last step.
        slope = model.resistance * np.maximum(2 * np.abs(self.flows), np.abs(self._step))
        model.linearise(self.flows, slope, self._reach)
        vertex = model.series.solve(seconds) if seconds > 0 else None
        if vertex is None and (seconds := self._deadline - time.monotonic()) > 0:
            # A change of ways can leave no balanced flow within reach.
            self._reach = np.full_like(self._reach, 2 * MOST_FLOW)
            model.linearise(self.flows, slope, self._reach)
            vertex = model.series.solve(seconds)
        if vertex is None:
            return None
        flow = vertex.values[model.flows]
        step, reach = flow - self.flows, self._reach
        true_change = model.resistance * (flow * np.abs(flow) - self.flows * np.abs(self.flows))
        errors = np.abs(true_change - slope * step)
        at_reach = np.abs(step) >= 0.999 * reach
        gains = np.abs(vertex.reduced_costs[model.flows])
        is_pushed = at_reach & (gains > (0.0 if is_open else _WORTH_MOVING))
        swings = (step * self._step < 0) & (np.abs(step) > 0.6 * np.abs(self._step))
        swings &= (errors > NEGLIGIBLE / 10) | at_reach
        shrinks = (swings | (at_reach & ~is_pushed)) & (self.vertex is not None)
        reach = np.where(shrinks, np.abs(step) / 2.5, np.where(is_pushed, 1.6 * reach, reach))
        least = np.minimum(1.0, self._reach_for(_ROUGHLY / 3)) if is_open else NEGLIGIBLE
        self._reach = np.maximum(np.minimum(reach, self._reach_for(widest_error)), least)
        self.flows, self._step, self.vertex = flow, step, vertex
        self._potential = vertex.values[model.potentials]
        worth = gains[at_reach] @ np.where(swings, reach, np.maximum(reach, 0.1))[at_reach]
        self._is_held_back = bool(worth > 1e-3 * self.cost + NEGLIGIBLE)
        self.error = float(np.max(errors, initial=0.0))
        return vertex

    def _hold(self, key: str, chosen: Channel) -> None:
        series, self.held[key] = self.model.series, chosen
        for channel in self.model.channels[key]:
            series.cost[channel.slack] = 0.0
            for column, _, _ in channel.parts:
                series.cost[column] = series.upper[column] = 0.0
        series.cost[chosen.slack] = LAW_PRICE
        for column, _, most in chosen.parts:
            series.upper[column] = most

    def flow(self, key: str, vertex: Vertex) -> float:
        parts = (part for channel in self.model.channels[key] for part in channel.parts)
        return float(sum(vertex.values[column] * direction for column, direction, _ in parts))

    def _distance(self, key: str, ways: Iterable[Way], vertex: Vertex) -> float:
        flow = self.flow(key, vertex)
        return min((way.distance(flow, self._potential) for way in ways), default=np.inf)

    def _hold_nearest(self, keys: Sequence[str], vertex: Vertex) -> None:
        """Within the nearest decision of each group. Of equally near ways, closed ties least."""
        ways = {key: [c.way for c in channels] for key, channels in self._allowed.items()}
        self.unmet = []
        for group, decisions in self.model.scaled.network.decisions.items():
            nearest = min(
                (under(decision, ways) for decision in decisions),
                key=lambda left: sum(self._distance(k, w, vertex) for k, w in left.items()),
            )
            ways |= {key: left for key, left in nearest.items() if left}
            self.unmet += [] if all(nearest.values()) else [group]
        for key in keys:
            channels = {(c.way.state, c.way.rules): c for c in self._allowed[key]}
            self._allowed[key] = [_narrowed(channels[w.state, w.rules], w) for w in ways[key]]
            distances = [
                (self._distance(key, [c.way], vertex), len(c.rows)) for c in self._allowed[key]
            ]
            self._hold(key, self._allowed[key][distances.index(min(distances))])

    def _is_idle(self, key: str, vertex: Vertex) -> bool:
        return all(vertex.values[column] <= NEGLIGIBLE for column, _, _ in self.held[key].parts)

    def _gain(self, key: str, vertex: Vertex) -> float:
        """What a unit of forward flow through the switch would save."""
        start, end = (vertex.multipliers[self.model.balances[n]] for n in self._ends[key])
        return float(end - start)

    def _change_idle_ways(self, vertex: Vertex) -> bool:
        """To a way in which gas would gain by passing, or else to one that ties less."""
        changes = self._changes.total()
        for key, held in self.held.items():
            channels = self._allowed[key]
            if not (
                channels[1:] and self._is_idle(key, vertex) and self._changes[key] < _MOST_CHANGES
            ):
                continue
            gain = self._gain(key, vertex)
            fitting = [c for c in channels if not self._distance(key, [c.way], vertex)]
            better = [c for c in fitting if any(d * gain > _WORTH_MOVING for _, d, _ in c.parts)]
            if held in better or not better:
                is_tight = any(abs(vertex.multipliers[row]) > _WORTH_MOVING for row in held.rows)
                better = [c for c in fitting if is_tight and c != held]
            if better:
                self._changes[key] += 1
                self._hold(key, min(better, key=lambda channel: len(channel.rows)))
        return self._changes.total() > changes


def _narrowed(channel: Channel, way: Way) -> Channel:
    parts = (part for part in channel.parts if (way.high if part[1] > 0 else -way.low) > 0)
    return replace(channel, way=way, parts=tuple(parts))
