"""Limits that tighten as the flow grows: on the speed of gas, and on a compressor's power and inlet
volume.

Each is a `Limit`, and no model tells them apart. Pressures are the π of `pipe.py`, in bar², and
flows are in kg/s.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from gtnep_hpc.network.elements import Compressor, Network, Pipe
from gtnep_hpc.physics.density import LEAST_SHARE, LeastPressure, volume_m3_kg
from gtnep_hpc.physics.gas import isentropic_ratio
from gtnep_hpc.physics.pipe import PipeLaw, in_series
from gtnep_hpc.physics.ranges import ANY_PRESSURE, ANY_RATIO, Range, within

_MOST_STEPS = 60
_PRECISION = 1e-15


class Cut(NamedTuple):
    """The inequality start · π_start + end · π_end + flow · f ≤ most."""

    start: float
    end: float
    flow: float
    most: float

    def excess(self, flow: float, start: float, end: float) -> float:
        return self.start * start + self.end * end + self.flow * flow - self.most


class Allowed(NamedTuple):
    """The ranges of π_end / π_start, of π_start and of π_end that a limit allows."""

    ratio: Range = ANY_RATIO
    start: Range = ANY_PRESSURE
    end: Range = ANY_PRESSURE


class Limit(Protocol):
    """A condition on an arc's flow and end pressures that holds at rest, and never loosens as the
    flow grows in either direction."""

    @property
    def name(self) -> str:
        """The quantity that it limits, as a message calls it."""

    def allowed(self, flow: float) -> Allowed:
        """The pressures that keep the limit at exactly this flow."""

    def flows(self, start: Range, end: Range) -> Range:
        """A range with every flow that keeps the limit at some pressures within these ranges."""

    def tangent(self, flow: float, start: float, end: float) -> Cut:
        """The limit linearised at a point. Its excess there is the limit's own residual."""

    def cuts(self, flows: Range, start: Range, end: Range, near: Iterable[float]) -> list[Cut]:
        """A relaxation for these ranges, whose flows must not have both signs. It is tightest at
        the flows `near`, and becomes exact as the range of flow shrinks."""


@dataclass(frozen=True, slots=True)
class Head:
    """The work that a compressor spends on a kilogram of gas that flows in the direction `sign`:
    `scale` ((ratio / `level`)^`exponent` − 1), at a ratio of the outlet's π to the inlet's."""

    scale: float
    exponent: float
    sign: int
    level: float = 1.0  # the ratio of π at which the pressures are equal

    @classmethod
    def of(cls, network: Network, compressor: Compressor, sign: int, level: float = 1.0) -> Head:
        inlet = compressor.start if sign > 0 else compressor.end
        speed = network.sound_speed_in(compressor, inlet)
        exponent = 1 - 1 / network.heat_capacity_ratio  # of a ratio of pressures, and not of π
        return cls(speed**2 / exponent / compressor.efficiency, exponent / 2, sign, level)

    def tangent(self, ratio: float) -> tuple[float, float]:
        """The work at this ratio in J/kg, and its derivative."""
        grown = (ratio / self.level) ** self.exponent
        return self.scale * (grown - 1), self.scale * self.exponent * grown / ratio

    def ratio(self, work: float) -> float:
        """The ratio that this much work on each kilogram reaches."""
        return self.level * isentropic_ratio(work / self.scale, self.exponent)


@dataclass(frozen=True, slots=True)
class PowerLimit:
    """The limit on a compressor's power, for one direction of flow.

    The outlet's π is at most R(f) times the inlet's, where R is the ratio that the whole power
    reaches. R is convex and falls with the flow, so it lies below each of its chords. Below the
    `knee`, the compressor's own greatest ratio is the tighter limit.
    """

    head: Head
    power_w: float
    knee: float
    name = "power"

    @classmethod
    def of(cls, head: Head, power_w: float, greatest_ratio: float) -> PowerLimit | None:
        """The limit, or None if the compressor needs no power even at its greatest ratio."""
        most_work = head.tangent(greatest_ratio)[0]
        if most_work > 0:
            return cls(head, power_w, power_w / most_work)
        return None

    def allowed(self, flow: float) -> Allowed:
        flow = flow * self.head.sign
        if flow <= self.knee:
            return Allowed()
        most = self._ratio(flow)
        if self.head.sign > 0:
            return Allowed((0.0, most))
        return Allowed((1 / most, math.inf))

    def flows(self, start: Range, end: Range) -> Range:
        if self.head.sign > 0:
            return -math.inf, self._most_flow(inlet=start[1], outlet=end[0])
        return -self._most_flow(inlet=end[1], outlet=start[0]), math.inf

    def tangent(self, flow: float, start: float, end: float) -> Cut:
        flow = flow * self.head.sign
        inlet = start if self.head.sign > 0 else end
        at = max(flow, self.knee)
        ratio = self._ratio(at)
        fall = 0.0
        if self.power_w:
            fall = self.power_w / at**2 / self.head.tangent(ratio)[1]
        return self._cut(ratio + fall * (at - flow), flow, fall * inlet)

    def cuts(self, flows: Range, start: Range, end: Range, near: Iterable[float]) -> list[Cut]:
        """McCormick's two inequalities for the product of R's chord and the inlet's π."""
        least, high = sorted(flow * self.head.sign for flow in flows)
        if high <= self.knee:
            return []
        low = max(least, self.knee)
        inlet = start if self.head.sign > 0 else end
        first, last = self._ratio(low), self._ratio(high)
        fall = 0.0
        if high > low:
            fall = (first - last) / (high - low)
        return [
            self._cut(first + fall * (low - least), least, fall * inlet[0]),
            self._cut(last, high, fall * inlet[1]),
        ]

    def _most_flow(self, inlet: float, outlet: float) -> float:
        """The most gas that the power lifts from one π to the other."""
        if inlet and outlet:
            work = self.head.tangent(outlet / inlet)[0]
            if work > 0:
                return self.power_w / work
        return math.inf

    def _ratio(self, flow: float) -> float:
        work = self.power_w / flow if self.power_w else 0.0
        return self.head.ratio(work)

    def _cut(self, ratio: float, at: float, fall: float) -> Cut:
        """π_outlet ≤ ratio π_inlet − fall (|f| − at)."""
        if self.head.sign > 0:
            return Cut(-ratio, 1.0, fall, fall * at)
        return Cut(1.0, -ratio, -fall, fall * at)


def compressor_power_w(
    network: Network, compressor: Compressor, flow_kg_s: float, start_pa: float, end_pa: float
) -> float:
    """The shaft power P = |f| a² κ/(κ−1) (r^((κ−1)/κ) − 1) / η, where r is the outlet pressure over
    the inlet pressure in the direction of flow. It is zero where the pressure does not rise."""
    if flow_kg_s >= 0:
        sign = 1
        inlet_pa, outlet_pa = start_pa, end_pa
    else:
        sign = -1
        inlet_pa, outlet_pa = end_pa, start_pa
    if not 0 < inlet_pa < outlet_pa:
        return 0.0
    head = Head.of(network, compressor, sign)
    return abs(flow_kg_s) * head.tangent((outlet_pa / inlet_pa) ** 2)[0]


@dataclass(frozen=True, slots=True)
class SpeedLimit:
    """The speed limits of a set of pipes, as the least π at the end where the gas enters.

    One pipe keeps its limit if both ends have their `LeastPressure`. `forward` has
    what that asks of π_start when f > 0, and `backward` what it asks of π_end when f < 0.
    """

    forward: tuple[_Need, ...] = ()
    backward: tuple[_Need, ...] = ()
    name: str = field(default="gas speed", repr=False)

    @classmethod
    def of(
        cls, network: Network, pipe: Pipe, law: PipeLaw | None, lifts: tuple[float, float]
    ) -> SpeedLimit:
        """The limit of one pipe. `lifts` are the factors from p² to π at its two ends."""
        start = least_pressure(network, pipe, pipe.start, lifts[0])
        end = least_pressure(network, pipe, pipe.end, lifts[1])
        return cls(
            _highest((_Need.of(PipeLaw(), start), _Need.of(law or PipeLaw(), end))),
            _highest((_Need.of(PipeLaw(), end), _Need.of(law or PipeLaw(), start))),
        )

    @classmethod
    def of_inlet(
        cls, network: Network, compressor: Compressor, inlet: str, lift: float
    ) -> SpeedLimit:
        """A limit on the volume flow at a compressor's inlet has the same form as one on speed.
        `lift` is the inlet's factor from p² to π."""
        place = LeastPressure.of(network, inlet, compressor.inlet_volume_max_m3_s, lift)
        needs = (_Need.of(PipeLaw(), place),)
        return cls(needs, needs, "inlet volume")

    def turned(self) -> SpeedLimit:
        return SpeedLimit(self.backward, self.forward)

    def extended(self, before: PipeLaw, after: PipeLaw) -> SpeedLimit:
        """The same limits, for the pipes in series with one law before and another after them."""
        return SpeedLimit(
            tuple(replace(need, law=in_series(before, need.law)) for need in self.forward),
            tuple(replace(need, law=in_series(after, need.law)) for need in self.backward),
        )

    def as_branch(self, branch: PipeLaw, whole: PipeLaw) -> SpeedLimit:
        """The same limits, where the pipes' law is one `branch` of a `whole` in parallel."""
        times = branch.flow_multiple(whole)

        def carried(need: _Need) -> _Need:
            if times is None or need.via:
                return _Need(PipeLaw(), (whole, branch, need))
            return need.scaled(times)

        return SpeedLimit(tuple(map(carried, self.forward)), tuple(map(carried, self.backward)))

    def joined(self, other: SpeedLimit) -> SpeedLimit:
        """Both limits, which must be between the same two ends."""
        return SpeedLimit(
            _highest((*self.forward, *other.forward)), _highest((*self.backward, *other.backward))
        )

    def allowed(self, flow: float) -> Allowed:
        least = max(need.tangent(abs(flow))[0] for need in self._needs(flow)), math.inf
        if flow >= 0:
            return Allowed(start=least)
        return Allowed(end=least)

    def flows(self, start: Range, end: Range) -> Range:
        return (
            -min(need.most_flow(end[1]) for need in self.backward),
            min(need.most_flow(start[1]) for need in self.forward),
        )

    def tangent(self, flow: float, start: float, end: float) -> Cut:
        value, slope = max(need.tangent(abs(flow)) for need in self._needs(flow))
        return _speed_cut(flow, value, slope)

    def cuts(self, flows: Range, start: Range, end: Range, near: Iterable[float]) -> list[Cut]:
        sign = 1.0 if sum(flows) >= 0 else -1.0
        low, high = sorted(max(sign * flow, 0.0) for flow in flows)
        touching = {min(max(sign * flow, low), high) for flow in near}
        cuts = []
        for at in sorted(touching - {0.0}):
            # Flows far below `at` need not count, if the line is negative there anyway.
            for least in (max(low, at / 4), low):
                value, slope = max(need.line_below(least, high, at) for need in self._needs(sign))
                if least == low or value <= slope * (at - least):
                    break
            cuts.append(_speed_cut(sign * at, value, slope))
        return cuts

    def _needs(self, flow: float) -> tuple[_Need, ...]:
        return self.forward if flow >= 0 else self.backward


@dataclass(frozen=True, slots=True)
class _Need:
    """The least π with which gas must enter a set of pipes to keep one speed limit in it.

    That is the drop up to the place of the limit, plus the least π there. If that is a multiple of
    f², the two together have the form of a pipe's `law`. Otherwise it is the `place`. If the place
    lies on one `branch` of a parallel part that has the law `whole`, the need `beyond` is added, at
    that branch's flow.
    """

    law: PipeLaw
    via: tuple[PipeLaw, PipeLaw, _Need] | None = None  # whole, branch and beyond
    place: LeastPressure | None = field(default=None, repr=False)

    @classmethod
    def of(cls, law: PipeLaw, place: LeastPressure) -> _Need:
        if place.fall:
            return cls(law, place=place)
        return cls(in_series(law, PipeLaw(place.most_resistance)))

    def _convex_part(self, flow: float) -> tuple[float, float]:
        value, slope = self.law.tangent(flow)
        more = steeper = 0.0
        if self.place:
            more, steeper = self.place.tangent(flow)
        return value + more, slope + steeper

    def scaled(self, times: float) -> _Need:
        """The need that is the same at so many times the flow. It must have no `via`."""
        place = None
        if self.place:
            place = replace(self.place, per_flow=self.place.per_flow / times)
        return _Need(self.law.scaled(flow=times), place=place)

    def tangent(self, flow: float) -> tuple[float, float]:
        value, slope = self._convex_part(flow)
        if self.via and flow:
            whole, branch, beyond = self.via
            drop, rise = whole.tangent(flow)
            own = branch.flow(drop)
            more, steeper = beyond.tangent(own)
            return value + more, slope + steeper * rise / branch.tangent(own)[1]
        return value, slope

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        """The value at `at`, and the slope, of a line that is below the need from `low` to `high`.
        A branch counts with its least share of the flow, which keeps the need convex."""
        value, slope = self._convex_part(at)
        if self.via and low:
            whole, branch, beyond = self.via
            first, last = whole.drop(low), whole.drop(high)
            share = branch.flow(first) / high * math.sqrt(last / first)
            more, steeper = beyond.line_below(share * low, share * high, share * at)
            return value + more, slope + share * steeper
        return value, slope

    def most_flow(self, pressure: float) -> float:
        if self.place and 0 < pressure < math.inf:
            # On a convex need, Newton's method falls steadily from a flow that is too large.
            least = self.law.least_resistance + LEAST_SHARE**2 * self.place.most_resistance
            most = math.sqrt(pressure / least)
            for _ in range(_MOST_STEPS):
                value, slope = self._convex_part(most)
                most -= (value - pressure) / slope
                if value - pressure <= _PRECISION * slope * most:
                    break
            return most
        most = math.inf
        if self.law.least_resistance or self.place:
            most = self.law.flow(pressure)
        if self.via:
            whole, branch, beyond = self.via
            return min(most, whole.flow(branch.drop(beyond.most_flow(pressure))))
        return most

    def is_below(self, other: _Need) -> bool:
        """Whether its terms show that this need is at most the other at every flow."""
        law = self.law
        ours, theirs = self.place, other.place
        if ours:
            beyond = ours.most_resistance  # what its place needs beyond the other's, over f²
            if theirs and ours.per_flow <= theirs.per_flow and ours.fall >= theirs.fall:
                beyond *= max(1 - theirs.lift / ours.lift, 0.0)
            law = in_series(law, PipeLaw(beyond))
        return not self.via and law.is_below(other.law)


def _speed_cut(flow: float, need: float, slope: float) -> Cut:
    """The π where the gas enters is at least need + slope (|f| − |flow|)."""
    most = slope * abs(flow) - need
    if flow >= 0:
        return Cut(-1.0, 0.0, slope, most)
    return Cut(0.0, -1.0, -slope, most)


def _highest(needs: Iterable[_Need]) -> tuple[_Need, ...]:
    """Leave out each need that another one exceeds at every flow."""
    kept: list[_Need] = []
    for need in needs:
        if not any(need.is_below(other) or need == other for other in kept):
            kept = [other for other in kept if not other.is_below(need)] + [need]
    return tuple(kept)


def gas_speed_m_s(
    network: Network, pipe: Pipe, at: str, flow_kg_s: float, pressure_pa: float
) -> float:
    """The speed of the gas at a junction of the pipe that has this pressure."""
    return abs(flow_kg_s) * volume_m3_kg(network, at, pressure_pa) / _area_m2(pipe)


def least_pressure(network: Network, pipe: Pipe, at: str, lift: float = 1.0) -> LeastPressure:
    """The least pressure that the pipe's speed limit allows at one of its junctions."""
    return LeastPressure.of(network, at, _area_m2(pipe) * pipe.velocity_max_m_s, lift)


def _area_m2(pipe: Pipe) -> float:
    return math.pi * pipe.diameter_m**2 / 4


@dataclass(frozen=True, slots=True)
class MachineLimits:
    """The two limits of a compressor that has both."""

    power: PowerLimit
    volume: SpeedLimit
    name = "power or inlet volume"

    def allowed(self, flow: float) -> Allowed:
        return Allowed(*map(within, self.power.allowed(flow), self.volume.allowed(flow)))

    def flows(self, start: Range, end: Range) -> Range:
        return within(self.power.flows(start, end), self.volume.flows(start, end))

    def tangent(self, flow: float, start: float, end: float) -> Cut:
        both = self.power.tangent(flow, start, end), self.volume.tangent(flow, start, end)
        return max(both, key=lambda cut: cut.excess(flow, start, end))

    def cuts(self, flows: Range, start: Range, end: Range, near: Iterable[float]) -> list[Cut]:
        near = tuple(near)
        return self.power.cuts(flows, start, end, near) + self.volume.cuts(flows, start, end, near)
