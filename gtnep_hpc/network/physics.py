"""The laws of the arcs in the form that models use: a resistance, or a choice of modes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gtnep_hpc.network.elements import Arc, Compressor, Network, Pipe, Regulator, Resistor, Valve


@dataclass(frozen=True)
class Units:
    """What one unit of a model's variables is worth.

    The largest squared pressure and the throughput both become 100, which puts the solvers'
    absolute tolerances two digits below the checker's.
    """

    squared_pressure_pa2: float
    flow_kg_s: float
    cost: float

    FULL_SCALE = 100.0

    @classmethod
    def of(cls, network: Network) -> Units:
        top = max(junction.pressure_max_pa for junction in network.junctions)
        costs = sorted(arc.cost for arc in network.arcs if arc.cost)
        typical = costs[len(costs) // 2] if costs else 1.0
        return cls(
            top**2 / cls.FULL_SCALE,
            (network.throughput_kg_s or 1.0) / cls.FULL_SCALE,
            2.0 ** round(math.log2(typical / 10)),  # a power of two scales without rounding
        )

    def squared(self, pressure_pa: float) -> float:
        return pressure_pa**2 / self.squared_pressure_pa2

    def pressure_pa(self, squared_pressure: float) -> float:
        return math.sqrt(max(squared_pressure, 0.0) * self.squared_pressure_pa2)

    def resistance(self, resistance_si: float) -> float:
        return resistance_si * self.flow_kg_s**2 / self.squared_pressure_pa2

    def flow_range(self, low_kg_s: float, high_kg_s: float) -> tuple[float, float]:
        """A range of flow, cut to the throughput."""
        return (
            max(low_kg_s / self.flow_kg_s, -self.FULL_SCALE),
            min(high_kg_s / self.flow_kg_s, self.FULL_SCALE),
        )


def resistance(arc: Arc, sound_speed_m_s: float) -> float:
    """w in β_i − β_j = w f|f|, which is λ L a² / (D A²); zero for an arc without friction."""
    if isinstance(arc, Pipe):
        loss = arc.friction_factor * arc.length_m / arc.diameter_m
    elif isinstance(arc, Resistor):
        loss = arc.drag_factor
    else:
        return 0.0
    return loss * (4 * sound_speed_m_s / (math.pi * arc.diameter_m**2)) ** 2


def rough_pipe_friction(diameter_m: float, roughness_m: float) -> float:
    """The Darcy factor of fully turbulent flow: λ = (2 log10(3.7 D / k))⁻²."""
    return (2 * math.log10(3.7 * diameter_m / roughness_m)) ** -2


@dataclass(frozen=True)
class Mode:
    """One way to run a frictionless arc: a range of flow and a range of β_end / β_start.

    `ratio` is None where the arc is closed or unbuilt, and so ties no pressures.
    """

    flow_min: float
    flow_max: float
    ratio: tuple[float, float] | None

    def distance(self, flow: float, inlet: float, outlet: float) -> float:
        """How far a flow and two squared pressures are from this mode. Flow weighs more, since
        pressures can still adapt, and noise weighs nothing."""
        least, most = self.ratio or (0.0, math.inf)
        off_ratio = max(least * inlet - outlet, outlet / most - inlet)
        off_flow = max(self.flow_min - flow, flow - self.flow_max)
        return 1e3 * max(off_flow - 1e-4, 0.0) + max(off_ratio - 1e-4, 0.0)


CLOSED = Mode(0.0, 0.0, None)
LEVEL = (1.0, 1.0)


def modes(arc: Arc, units: Units) -> tuple[Mode, ...]:
    """The modes of an arc without friction, in model units. Their union is its law."""
    low, high = units.flow_range(arc.flow_min_kg_s, arc.flow_max_kg_s)
    if isinstance(arc, Compressor | Regulator):
        ratio = (arc.ratio_min**2, arc.ratio_max**2)
        found = [Mode(max(low, 0.0), high, ratio)]
        if isinstance(arc, Regulator) or arc.reverse == "bypass":
            found.append(Mode(low, min(high, 0.0), LEVEL))
        elif arc.reverse == "compress":
            inverse = (1 / ratio[1], 1 / ratio[0] if ratio[0] else math.inf)
            found.append(Mode(low, min(high, 0.0), inverse))
    else:
        found = [Mode(low, high, LEVEL)]
    if arc.is_candidate or isinstance(arc, Valve | Regulator):
        found.append(CLOSED)
    return tuple(mode for mode in found if mode.flow_min <= mode.flow_max)
