"""One case to simulate: which arcs are there, which modes they may take, the limits to keep, and
how much each dispatchable load gives or takes.

Each island of tied arcs must balance by itself. A supply is held at its pressure for as long as its
flow stays within its range, as a generator is held at its voltage in a power flow.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gtnep_hpc.network.outages import NO_OUTAGE, Outage
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Vector
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.simulate.arrays import Array, Modes, NetworkArrays, first_by, sum_by
from gtnep_hpc.simulate.newton import Newton, State

_TOLERANCE = 1e-7  # of π or of a flow: a tenth of the checker's
SLIVER = 1e-5  # the least share of a pipe. With no more than this, its own limits do not count.
_FLOW_SIZE = 0.1  # of all the network's gas: what the excess of a flow is measured against
_UNBALANCED = 1e-7  # of the injection at a held junction
_AMOUNTS = frozenset(("excess", "tolerance", "by_first", "by_second", "by_flow"))  # of `Excesses`


class Excesses(NamedTuple):
    """Every limit at one state, with one entry for each in each array.

    The `excess` is relative to the size of things at the place, and is negative while the limit has
    room. It changes by `by_first` and `by_second` for a unit of π at the junctions `first` and
    `second`, and by `by_flow` for a unit of flow on the `arc`.
    """

    excess: Vector
    tolerance: Vector
    first: Array
    by_first: Vector
    second: Array
    by_second: Vector
    arc: Array
    by_flow: Vector
    is_of_mode: Array  # whether it bounds a switch's flow or ratio

    @property
    def hold(self) -> bool:
        return bool((self.excess <= self.tolerance).all())

    @property
    def worst(self) -> float:
        return float(self.excess.max())

    def after(self, pressure: Vector, flow: Vector) -> Vector:
        """The excess, to first order, after these changes."""
        change = self.by_first * pressure[self.first] + self.by_second * pressure[self.second]
        return np.asarray(self.excess + change + self.by_flow * flow[self.arc])


class EvaluatedState(NamedTuple):
    """A solved state, and its limits."""

    state: State
    limits: Excesses


class SimulatedCase:
    """A network with some candidates built, and with some arcs out of service.

    `possible` says which modes each switch has in this case. Candidates that are `relaxed` are
    there too, but do not remove the arcs that they would replace.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        newton: Newton,
        built: Collection[str],
        outage: Outage = NO_OUTAGE,
        relaxed: Collection[str] = (),
    ) -> None:
        self.arrays = arrays
        self.newton = newton
        self.built = np.zeros(len(arrays.keys), bool)
        self.built[arrays.numbers(built)] = True
        self.present = present = arrays.exists | self.built
        present[arrays.numbers(relaxed)] = True
        present[arrays.replaced[self.built & (arrays.replaced >= 0)]] = False
        self.is_stopped = np.zeros(len(present), bool)
        self.need_not_open = np.zeros(len(present), bool)  # whatever a decision says
        self.modes = arrays.modes
        self._apply(outage)
        self.possible = self.modes.real & present[arrays.switches, None]
        self.low, self.high = self._pressure_ranges(present)

    def _apply(self, outage: Outage) -> None:
        """Remove or stop those arcs of the outage that are there."""
        arrays = self.arrays
        for key in outage.keys:
            number = arrays.arc_number[key]
            if not self.present[number]:
                continue
            arc = arrays.network.arcs[number]
            self.need_not_open[number] = outage.overrules_decisions(arc)
            if outage.removes(arc):
                self.present[number] = False
            else:
                self.is_stopped[number] = True
        if self.is_stopped.any():
            modes = list(arrays.modes.of)
            for row in np.flatnonzero(self.is_stopped[arrays.switches]).tolist():
                modes[row] = _stopped_modes(arrays, row, outage.isolable)
            self.modes = Modes(modes)

    @property
    def open_modes(self) -> Array:
        return np.asarray(self.possible & ~self.modes.is_closed)

    @property
    def can_close(self) -> Array:
        return np.asarray((self.possible & self.modes.is_closed).any(axis=1))

    @property
    def can_open(self) -> Array:
        return np.asarray(self.open_modes.any(axis=1))

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        return self.arrays.blocks(self.present)

    def _pressure_ranges(self, present: Array) -> tuple[Vector, Vector]:
        """Each junction's range of π under its own limits and those of these pipes."""
        arrays = self.arrays
        low, high = arrays.low.copy(), arrays.high.copy()
        there = present[arrays.limited_pipes]
        if there.any():
            pipes = arrays.limited_pipes[there]
            _narrow(low, high, arrays.start[pipes], arrays.pipe_limits[there, 0])
            _narrow(low, high, arrays.end[pipes], arrays.pipe_limits[there, 1])
        return low, high

    def solved(self, state: State) -> State | None:
        return self.newton.solved(self.arrays, state)

    def of_modes(self, table: Array, state: State) -> Array:
        """Each switch's entry in one of the arrays of `Modes`, for the mode that it is in."""
        return np.asarray(table[np.arange(len(state.mode)), state.mode])

    def limits(self, state: State) -> Excesses:
        """How far the state is from each limit. The first entries are the junctions' least
        pressures, and the next their greatest."""
        arrays, modes = self.arrays, self.modes
        rows = _Rows(arrays, state)
        present = self.present & (state.share > SLIVER)
        low, high = self._pressure_ranges(present)
        flow_min, flow_max = arrays.flow_min.copy(), arrays.flow_max.copy()
        if arrays.switches.size:
            there = self.present[arrays.switches]
            switches = arrays.switches[there]
            for ends, table in ((arrays.start, modes.start), (arrays.end, modes.end)):
                _narrow(low, high, ends[switches], self.of_modes(table, state)[there])
            flow_min[switches], flow_max[switches] = self.of_modes(modes.flow, state)[there].T
        rows.of_pressures(low, high)
        rows.of_flows(present, flow_min, flow_max)
        rows.of_speeds(present)
        if arrays.switches.size:
            loose = there & (~state.tied | arrays.is_compressor)[arrays.switches]
            rows.of_ratios(arrays.switches[loose], self.of_modes(modes.ratio, state)[loose])
            for row in np.flatnonzero(there & self.of_modes(modes.has_limit, state)).tolist():
                rows.of_mode(int(arrays.switches[row]), modes.of[row][state.mode[row]])
        return rows.limits()

    def evaluated(self, state: State) -> EvaluatedState:
        return EvaluatedState(state, self.limits(state))


def _stopped_modes(arrays: NetworkArrays, row: int, isolable: bool) -> list[Mode]:
    """The modes of a compressor that is out, which passes gas at equal pressures and has no limits
    but those of its flow. Its own modes keep their places, so that an earlier state still fits."""
    number = int(arrays.switches[row])
    level = arrays.level[number], arrays.level[number]
    modes = []
    for mode in arrays.modes.of[row]:
        if not mode.is_closed:
            mode = replace(mode, ratio=level, start=ANY_PRESSURE, end=ANY_PRESSURE, limit=None)
        modes.append(mode)
    if not isolable:
        return modes
    # The decisions may have left it fewer modes than it has now.
    compressor = arrays.network.arcs[number]
    low, high = compressor.least_flow_kg_s, compressor.flow_max_kg_s
    if low <= high:
        modes.append(Mode("bypass", low, high, level))
    return [*modes, Mode("closed")]


def _narrow(low: Vector, high: Vector, at: Array, ranges: Array) -> None:
    """Narrow the ranges at these junctions, in place."""
    np.maximum.at(low, at, ranges[:, 0])
    np.minimum.at(high, at, ranges[:, 1])


class _Rows:
    """Collects the entries of `Excesses`, kind by kind."""

    def __init__(self, arrays: NetworkArrays, state: State) -> None:
        self._arrays = arrays
        self._pressure = state.pressure
        self._share = state.share
        self._flow = state.flow / state.share
        # The checker's tolerance shrinks with the pressure.
        self._tolerance = _TOLERANCE * np.clip(state.pressure, 1.0, None).clip(None, arrays.size)
        self._parts: list[Array] = []

    def _add(self, size: Array | float, **fields: Array | float) -> None:
        """Add entries with these fields, and zero in the others. Amounts are divided by `size`."""
        part = np.zeros((len(Excesses._fields), np.size(fields["excess"])))
        for name, values in fields.items():
            if name in _AMOUNTS:
                values = values / size
            part[Excesses._fields.index(name)] = values
        self._parts.append(part)

    def of_pressures(self, low: Vector, high: Vector) -> None:
        for sign, bound in ((-1, low), (1, high)):
            self._add(
                self._arrays.size,
                excess=sign * (self._pressure - bound),
                tolerance=self._tolerance,
                first=np.arange(len(low)),
                by_first=sign,
            )

    def of_flows(self, present: Array, low: Vector, high: Vector) -> None:
        arrays = self._arrays
        for sign, bound in ((-1, low), (1, high)):
            arcs = np.flatnonzero(present & np.isfinite(bound))
            if arcs.size:
                self._add(
                    _FLOW_SIZE * arrays.throughput,
                    excess=sign * (self._flow[arcs] - bound[arcs]),
                    tolerance=_TOLERANCE * np.abs(self._flow[arcs]) + 5 * arrays.flow_tolerance,
                    first=arrays.start[arcs],
                    arc=arcs,
                    by_flow=sign / self._share[arcs],
                    is_of_mode=~arrays.is_pipe[arcs],
                )

    def of_speeds(self, present: Array) -> None:
        arrays = self._arrays
        arcs = np.flatnonzero(present & (arrays.speed_need[:, 0] > 0))
        if arcs.size:
            for at, least, slope in arrays.speed_limits(arcs, self._flow[arcs]):
                self._add(
                    np.maximum(arrays.size[at], arrays.top[at]),
                    excess=least - self._pressure[at],
                    tolerance=self._tolerance[at],
                    first=at,
                    by_first=-1,
                    arc=arcs,
                    by_flow=slope / self._share[arcs],
                )

    def of_ratios(self, arcs: Array, ratios: Array) -> None:
        """The limits of the ratios, for the switches that are not set by their ratio."""
        for sign, ratio in ((-1, ratios[:, 0]), (1, ratios[:, 1])):
            bounded = (ratio > 0) & (ratio < math.inf)
            start, end = self._arrays.start[arcs[bounded]], self._arrays.end[arcs[bounded]]
            self._add(
                self._arrays.size[end],
                excess=sign * (self._pressure[end] - ratio[bounded] * self._pressure[start]),
                tolerance=np.minimum(self._tolerance[start], self._tolerance[end]),
                first=start,
                by_first=-sign * ratio[bounded],
                second=end,
                by_second=sign,
                arc=arcs[bounded],
                is_of_mode=True,
            )

    def of_mode(self, arc: int, mode: Mode) -> None:
        """The limit of a switch's power, or of the speed in a pipe without length."""
        assert mode.limit
        start, end = self._arrays.start[arc], self._arrays.end[arc]
        point = float(self._flow[arc]), float(self._pressure[start]), float(self._pressure[end])
        cut = mode.limit.tangent(*point)
        self._add(
            self._arrays.size[end],
            excess=cut.excess(*point),
            tolerance=min(self._tolerance[start], self._tolerance[end]),
            first=start,
            by_first=cut.start,
            second=end,
            by_second=cut.end,
            arc=arc,
            by_flow=cut.flow,
        )

    def limits(self) -> Excesses:
        table = dict(zip(Excesses._fields, np.concatenate(self._parts, axis=1), strict=True))
        for name in ("first", "second", "arc"):
            table[name] = table[name].astype(int)
        table["is_of_mode"] = table["is_of_mode"] > 0
        return Excesses(**table)


def shortage(
    arrays: NetworkArrays, island: Array, leaving: Vector, tolerance: float = 0.0
) -> Vector:
    """For each island, how much more gas is `leaving` it than its loads can make up for. That is
    negative for a surplus. It is zero within rounding, and within `tolerance` of its own flows."""
    least, most = arrays.least_injection, arrays.most_injection
    wanted = sum_by(island, leaving)
    lacking = wanted - np.clip(wanted, sum_by(island, least), sum_by(island, most))
    size = sum_by(island, np.abs(np.clip(0.0, least, most)) + np.abs(leaving))
    return np.where(np.abs(lacking) > tolerance * size + arrays.flow_tolerance, lacking, 0.0)


def dispatched(case: SimulatedCase, state: State) -> State | None:
    """Solve the network. A held supply that would leave its range of flow is fixed at that limit.
    None if an island's loads do not balance."""
    arrays = case.arrays
    least, most = arrays.least_injection, arrays.most_injection
    while True:
        solved = case.solved(_balanced(arrays, state))
        if solved is None:
            return None
        beyond = np.abs(solved.injection - np.clip(solved.injection, least, most))
        is_off = beyond > _UNBALANCED * np.abs(solved.injection) + 10 * arrays.flow_tolerance
        if not is_off.any():
            return solved
        is_shared = sum_by(solved.island, solved.held)[solved.island] > 1
        if not (is_off & is_shared).any():
            return None
        too_much = is_off & is_shared & (solved.injection > most)
        too_little = is_off & is_shared & ~too_much
        # In each island, release those that are off in the direction that weighs more.
        over = sum_by(solved.island, beyond * too_much)
        under = sum_by(solved.island, beyond * too_little)
        released = np.where((over >= under)[solved.island], too_much, too_little)
        state = replace(solved, held=solved.held & ~released)


def _balanced(arrays: NetworkArrays, state: State) -> State:
    """The state with injections that are within their ranges and add up in each island, and with a
    held junction in each. Supplies make up a shortage before demands give way."""
    least, most = arrays.least_injection, arrays.most_injection
    island = state.island
    injection = np.clip(state.injection, least, most)
    if arrays.is_dispatchable.any():
        leaving = arrays.outflow(state.flow * ~state.tied)
        for movable in (state.held, most > 0, arrays.is_dispatchable):
            lacking = sum_by(island, leaving - injection)[island]
            room = np.where(lacking > 0, most - injection, injection - least)
            room = np.minimum(room, np.abs(lacking)) * movable
            total = np.maximum(sum_by(island, room)[island], np.abs(lacking))
            injection += lacking * room / np.maximum(total, 1e-300)
    held = state.held & arrays.is_dispatchable
    lacks_one = sum_by(island, held) == 0
    if lacks_one.any():
        held[first_by(island, -np.abs(injection))] |= lacks_one
    return replace(state, held=held, injection=injection)
