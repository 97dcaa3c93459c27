"""The paper's sets and constants for one network, in model units."""

from __future__ import annotations

import math
from functools import cached_property

from gtnep_hpc.network.elements import Arc, Compressor, Network, Regulator, Valve
from gtnep_hpc.network.physics import LEVEL, Units, resistance

Ratio = tuple[float, float]


class Grid:
    def __init__(self, network: Network) -> None:
        self.network, self.units = network, Units.of(network)
        units = self.units
        self.arcs = {arc.key: arc for arc in network.arcs}
        self.squared_pressure = {
            j.id: (units.squared(j.pressure_min_pa), units.squared(j.pressure_max_pa))
            for j in network.junctions
        }
        self.injection = {
            junction: (low / units.flow_kg_s, high / units.flow_kg_s)
            for junction, (low, high) in network.injection_kg_s.items()
        }
        self.resistance = {
            key: units.resistance(resistance(arc, network.sound_speed_m_s))
            for key, arc in self.arcs.items()
        }
        self.pipes = [arc for arc in network.arcs if self.resistance[arc.key]]
        self.lossless = [arc for arc in network.arcs if not self.resistance[arc.key]]
        # The arcs with a binary z (built) or v (open)
        self.switchable = [
            arc.key
            for arc in network.arcs
            if arc.is_candidate or isinstance(arc, Valve | Regulator)
        ]

    @cached_property
    def leaving(self) -> dict[str, list[tuple[Arc, int]]]:
        """By junction, its arcs: with +1 if they start there, -1 if they end there."""
        found: dict[str, list[tuple[Arc, int]]] = {name: [] for name in self.squared_pressure}
        for arc in self.network.arcs:
            found[arc.start].append((arc, 1))
            found[arc.end].append((arc, -1))
        return found

    def flow_range(self, arc: Arc) -> tuple[float, float]:
        return self.units.flow_range(arc.flow_min_kg_s, arc.flow_max_kg_s)

    def drop_range(self, arc: Arc) -> tuple[float, float]:
        """β^l_i − β^u_j and β^u_i − β^l_j."""
        start, end = self.squared_pressure[arc.start], self.squared_pressure[arc.end]
        return start[0] - end[1], start[1] - end[0]

    def greatest_flow(self, pipe: Arc) -> float:
        drop = max(map(abs, self.drop_range(pipe)))
        return min(math.sqrt(drop / self.resistance[pipe.key]), self.units.FULL_SCALE)


def squared_ratio(arc: Arc, forwards: bool) -> Ratio | None:
    """The range of β_outlet / β_inlet of a lossless arc; None if it cannot run that way."""
    if not isinstance(arc, Compressor | Regulator):
        return LEVEL
    reverse = arc.reverse if isinstance(arc, Compressor) else "bypass"
    if forwards or reverse == "compress":
        return arc.ratio_min**2, arc.ratio_max**2
    return LEVEL if reverse == "bypass" else None
