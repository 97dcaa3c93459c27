"""The laws of one network's arcs, in the form that every model uses.

Pressures are the lifted squared pressures π of `pipe.py`, in bar², and flows are in kg/s.
"""

from __future__ import annotations

import math
from functools import cached_property

from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Compressor, Network, Pipe, Setting
from gtnep_hpc.physics.flow_limits import Head, Limit, MachineLimits, PowerLimit, SpeedLimit
from gtnep_hpc.physics.pipe import PipeLaw, law_of, lift_exponent, slope_factor
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, within
from gtnep_hpc.physics.station import Mode, modes_of


class Physics:
    """The laws and limits of a network's arcs, and the ranges of its pressures.

    An arc with friction has one of the `pipe_laws`, and perhaps one of the `speed_limits`. Any
    other arc has `modes`. All three are by the arc's key.

    `squared_pressure` has each junction's range of π, under the limits of the pipes that stay too,
    and `lift` its factor from p² to π.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        lowest = min(junction.height_m for junction in network.junctions)
        speeds = network.sound_speeds_m_s
        rise = {j.id: lift_exponent(j.height_m - lowest, speeds[j.id]) for j in network.junctions}
        self.lift = {name: math.exp(exponent) for name, exponent in rise.items()}
        self.squared_pressure = {
            j.id: self.squared(j.id, j.pressure_min_pa, j.pressure_max_pa)
            for j in network.junctions
        }
        self._pipe_limits: dict[str, tuple[Range, Range]] = {}  # only of the pipes that have any
        for arc in network.arcs:
            start, end = _own_limits_pa(arc)
            if not start == end == ANY_PRESSURE:
                limits = self.squared(arc.start, *start), self.squared(arc.end, *end)
                self._pipe_limits[arc.key] = limits
        self.pipe_laws: dict[str, PipeLaw] = {}
        for arc in network.arcs:
            law = law_of(arc, network.sound_speed_in(arc, arc.start), network.viscosity_pa_s)
            if law:
                slope = slope_factor(rise[arc.start], rise[arc.end])
                if slope != 1:
                    law = law.scaled(drop=slope)
                self.pipe_laws[arc.key] = law
            if arc.key in self._pipe_limits and not network.is_optional(arc):
                for name, own in zip((arc.start, arc.end), self.pressure_limits(arc), strict=True):
                    self.squared_pressure[name] = within(self.squared_pressure[name], own)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether every friction factor is a constant."""
        return all(law.is_quadratic for law in self.pipe_laws.values())

    @cached_property
    def speed_limits(self) -> dict[str, SpeedLimit]:
        limits = {arc.key: self._speed_limit(arc) for arc in self.network.arcs if arc.has_friction}
        return {key: limit for key, limit in limits.items() if limit}

    @cached_property
    def modes(self) -> dict[str, tuple[Mode, ...]]:
        asked: dict[str, list[list[list[Setting]]]] = {}
        for decisions in self.network.decisions.values():
            for key in dict.fromkeys(s.arc for decision in decisions for s in decision):
                own = [[s for s in decision if s.arc == key] for decision in decisions]
                asked.setdefault(key, []).append(own)
        return {
            arc.key: modes_of(
                arc,
                passage=self._passage(arc),
                squared=self._binding,
                machine=self._machine,
                asked=asked.get(arc.key, ()),
                is_optional=self.network.is_optional(arc),
            )
            for arc in self.network.arcs
            if not arc.has_friction
        }

    def squared(self, junction: str, low_pa: float, high_pa: float) -> Range:
        """The range of π at a junction that lies between two pressures."""
        lift = self.lift[junction]
        return lift * (low_pa / PA_PER_BAR) ** 2, lift * (high_pa / PA_PER_BAR) ** 2

    def pressure_pa(self, junction: str, squared_pressure: float) -> float:
        return PA_PER_BAR * math.sqrt(max(squared_pressure, 0.0) / self.lift[junction])

    def pressure_limits(self, arc: Arc) -> tuple[Range, Range]:
        """The ranges of π that a pipe allows at its start and at its end, while it is built."""
        return self._pipe_limits.get(arc.key, (ANY_PRESSURE, ANY_PRESSURE))

    def _speed_limit(self, arc: Arc) -> SpeedLimit | None:
        if not isinstance(arc, Pipe) or arc.velocity_max_m_s == math.inf:
            return None
        lifts = self.lift[arc.start], self.lift[arc.end]
        return SpeedLimit.of(self.network, arc, self.pipe_laws.get(arc.key), lifts)

    def _passage(self, arc: Arc) -> Mode:
        """The mode in which gas passes either way at equal pressures."""
        level = self.lift[arc.end] / self.lift[arc.start]
        start, end = _own_limits_pa(arc)
        return Mode(
            "open",
            flow_min=arc.flow_min_kg_s,
            flow_max=arc.flow_max_kg_s,
            ratio=(level, level),
            start=self._binding(arc.start, *start),
            end=self._binding(arc.end, *end),
            limit=self._speed_limit(arc),
        )

    def _binding(self, junction: str, low_pa: float, high_pa: float) -> Range:
        """A range of π, with only those of its ends that are tighter than the junction's own."""
        low, high = self.squared(junction, low_pa, high_pa)
        own_low, own_high = self.squared_pressure[junction]
        if low <= own_low:
            low = 0.0
        if high >= own_high:
            high = math.inf
        return low, high

    def _machine(self, compressor: Compressor, sign: int) -> tuple[Head, Limit | None]:
        """A compressor's head in one direction of flow, and its limits on power and volume."""
        inlet, outlet = compressor.start, compressor.end
        if sign < 0:
            inlet, outlet = outlet, inlet
        head = Head.of(self.network, compressor, sign, self.lift[outlet] / self.lift[inlet])
        power = volume = None
        if compressor.power_max_w < math.inf:
            greatest_ratio = compressor.ratio_max**2 * head.level
            power = PowerLimit.of(head, compressor.power_max_w, greatest_ratio)
        if compressor.inlet_volume_max_m3_s < math.inf:
            volume = SpeedLimit.of_inlet(self.network, compressor, inlet, self.lift[inlet])
        if power and volume:
            return head, MachineLimits(power, volume)
        return head, power or volume


def _own_limits_pa(arc: Arc) -> tuple[Range, Range]:
    if isinstance(arc, Pipe):
        return arc.pressure_limits_pa
    return ANY_PRESSURE, ANY_PRESSURE
