"""The paper's sets and constants for one network, and its models' solutions, in bar² and kg/s.

Its β is the lifted squared pressure of `physics/pipe.py`, which is p² on level ground. Under
Colebrook's law a pipe's w is that of fully turbulent flow, which is the least that it can have.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from gtnep_hpc.network.elements import Arc
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import Range, within
from gtnep_hpc.physics.scales import (
    flow_caps,
    flow_unit,
    pressure_ranges,
    pressure_unit,
    typical_load,
)
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.postsolve import routed

Directed = tuple[Arc, int]  # an arc, with +1 for its own direction or −1 for the opposite


class PaperGrid:
    """A network as the paper's models see it: their sets, bounds and constants."""

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.network = network = physics.network
        self.arcs = network.arc_by_key
        self.squared_pressure = pressure_ranges(self.physics)
        self.injection = network.injection_kg_s
        self.load = typical_load(network)
        self.cap = network.throughput_kg_s  # the paper's Σq
        self.resistance = {key: law.least_resistance for key, law in physics.pipe_laws.items()}
        self.flow_range: dict[str, Range] = {}  # while in service
        for key, needed in flow_caps(self.physics, self.squared_pressure).items():
            arc = self.arcs[key]
            possible = self.greatest_flow(arc) if key in self.resistance else self.cap
            most = min(needed, possible)
            self.flow_range[key] = within((arc.flow_min_kg_s, arc.flow_max_kg_s), (-most, most))
        self.pipes = [arc for arc in network.arcs if arc.key in self.resistance]
        self.lossless = [arc for arc in network.arcs if arc.key not in self.resistance]
        # The paper's y and z tell an arc's mode, unless it has a bypass, a decision, or two ways
        # to be closed. Those have a binary for each mode.
        decided = {setting.arc for setting in network.settings}
        self.many_modes = {
            key: modes
            for key, modes in self.physics.modes.items()
            if key in decided or _has_twins(modes)
        }
        # The arcs with a binary z (built) or v (open)
        self.switchable = [
            key
            for key, arc in self.arcs.items()
            if arc.is_candidate or (key not in self.many_modes and self._can_close(key))
        ]

    @property
    def has_no_pressure(self) -> bool:
        """Whether some junction's range is empty, so that no model need be built."""
        return any(low > high for low, high in self.squared_pressure.values())

    @property
    def has_further_laws(self) -> bool:
        """Whether the network has laws that the paper's models can only relax."""
        physics = self.physics
        is_limited = any(mode.limit for modes in physics.modes.values() for mode in modes)
        return is_limited or bool(physics.speed_limits) or not physics.is_quadratic

    def is_quadratic(self, pipe: Arc) -> bool:
        return self.physics.pipe_laws[pipe.key].is_quadratic

    @property
    def least_price(self) -> float:
        return min((arc.cost for arc in self.network.arcs if arc.cost), default=1.0)

    @cached_property
    def leaving(self) -> dict[str, list[Directed]]:
        """By junction, its arcs, directed away from it."""
        found: dict[str, list[Directed]] = {name: [] for name in self.squared_pressure}
        for arc in self.network.arcs:
            found[arc.start].append((arc, 1))
            found[arc.end].append((arc, -1))
        return found

    def flow_bounds(self, key: str) -> Range:
        """The range of flow, in service or not."""
        low, high = self.flow_range[key]
        return min(low, 0.0), max(high, 0.0)

    def drop_range(self, arc: Arc) -> Range:
        """β^l_i − β^u_j and β^u_i − β^l_j."""
        start, end = self.squared_pressure[arc.start], self.squared_pressure[arc.end]
        return start[0] - end[1], start[1] - end[0]

    def greatest_flow(self, pipe: Arc) -> float:
        drop = max(map(abs, self.drop_range(pipe)))
        return min(math.sqrt(drop / self.resistance[pipe.key]), self.cap)

    def flow_unit(self, key: str) -> float:
        return flow_unit(self.flow_bounds(key), self.load)

    def pressure_unit(self, *junctions: str) -> float:
        return max(pressure_unit(self.squared_pressure[name]) for name in junctions)

    def _can_close(self, key: str) -> bool:
        return any(mode.is_closed for mode in self.physics.modes.get(key, ()))


@dataclass(frozen=True)
class Solution:
    """A solution of one of the paper's models, which need not be a plan."""

    built: frozenset[str]
    beta: dict[str, float]
    flow: dict[str, float]
    forwards: dict[str, bool]
    modes: dict[str, Mode]  # of the arcs without friction

    def is_in_service(self, arc: Arc) -> bool:
        if arc.key in self.modes:
            return not self.modes[arc.key].is_closed
        return not arc.is_candidate or arc.key in self.built

    def plan(self, grid: PaperGrid) -> Plan:
        """The solution as it stands. The checker will tell whether it is a valid plan."""
        shut = {key for key, arc in grid.arcs.items() if not self.is_in_service(arc)}
        return Plan(
            tuple(arc.key for arc in grid.network.candidates if arc.key in self.built),
            {name: grid.physics.pressure_pa(name, value) for name, value in self.beta.items()},
            routed(grid.network, self.flow, shut),
        )


def _has_twins(modes: tuple[Mode, ...]) -> bool:
    """Whether two modes are both closed, or both open in the same direction."""
    directions = [mode.direction for mode in modes if not mode.is_closed]
    closed = len(modes) - len(directions)
    return closed > 1 or len(set(directions)) < len(directions)
