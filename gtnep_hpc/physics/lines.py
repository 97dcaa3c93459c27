"""The pressures at the stations of a line, when it carries all that it can.

A line runs from a network's only supply to the first load or branch. All its arcs carry the same
flow, so its capacity decides their pressures whatever the loads are, and no smaller flow brings
them lower. They only choose the pressure at which Z is taken, so a few per cent do not matter:
friction is that of fully rough flow, and one sound speed serves the whole line.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Compressor, Network, Regulator, Station
from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.heights import lift_exponent
from gtnep_hpc.physics.pipe import law_of
from gtnep_hpc.physics.ranges import Range

_FLOWS_KG_S = (1e-6, 1e5)  # every capacity lies between these
_BISECTIONS = 16

# The greatest outlet pressure, at an inlet pressure and a flow
_Step = Callable[[float, float], float]


def pressures_on_lines_pa(
    network: Network,
    supplied: Collection[str],
    served: Collection[str],
    limits_pa: Mapping[str, Range],
    sound_speed_at: Callable[[float], float],
) -> dict[str, float]:
    """The pressures on all lines of existing arcs that have a station. `supplied` and `served` are
    the junctions of the loads, and `limits_pa` has the range of pressure at every junction."""
    existing = [arc for arc in network.arcs if not arc.is_candidate]
    if not any(isinstance(arc, Station) for arc in existing):
        return {}
    between: dict[str, dict[str, list[Arc]]] = {j.id: {} for j in network.junctions}
    for arc in existing:
        between[arc.start].setdefault(arc.end, []).append(arc)
        between[arc.end].setdefault(arc.start, []).append(arc)
    loaded = {*supplied, *served}
    lines = [line for supply in supplied for line in _lines_from(supply, between, loaded)]
    if not lines:
        return {}
    alone = set(_only_supplies(between, existing, supplied))
    heights, found = {j.id: j.height_m for j in network.junctions}, dict[str, float]()
    for line in (line for line in lines if line[0] in alone):
        speed = sound_speed_at(limits_pa[line[0]][1])
        steps = [
            _step(network, between[inlet][outlet], inlet, heights[outlet] - heights[inlet], speed)
            for inlet, outlet in pairwise(line)
        ]
        pressures = _at_capacity(steps, [limits_pa[name] for name in line])
        for name, pressure in zip(line, pressures, strict=False):
            found[name] = min(pressure, found.get(name, pressure))
    return found


def _only_supplies(
    junctions: Collection[str], arcs: Sequence[Arc], supplied: Collection[str]
) -> Iterator[str]:
    """The junctions that are the only ones with a supply in their connected parts."""
    for part in components(junctions, ((arc.start, arc.end) for arc in arcs)):
        names = [name for name in part if name in supplied]
        if len(names) == 1:
            yield names[0]


def _lines_from(
    supply: str, between: Mapping[str, Mapping[str, Sequence[Arc]]], loaded: Collection[str]
) -> Iterator[list[str]]:
    """The junctions of each line that begins at this supply and has a station."""
    for first in between[supply]:
        line, arcs = [supply, first], list(between[supply][first])
        while line[-1] not in loaded and len(between[line[-1]]) == 2:
            (onward,) = between[line[-1]].keys() - {line[-2]}
            arcs += between[line[-1]][onward]
            line.append(onward)
        if any(isinstance(arc, Station) for arc in arcs):
            yield line


def _at_capacity(steps: Sequence[_Step], limits_pa: Sequence[Range]) -> list[float]:
    """The pressure at each junction of a line. The list is empty if the line can carry nothing."""

    def pressures(flow: float) -> list[float]:
        found = [limits_pa[0][1]]
        for step, (least, most) in zip(steps, limits_pa[1:], strict=True):
            found.append(min(step(found[-1], flow), most))
            if found[-1] < least:
                return []
        return found

    low, high = _FLOWS_KG_S
    for _ in range(_BISECTIONS):
        flow = math.sqrt(low * high)
        low, high = (flow, high) if pressures(flow) else (low, flow)
    return pressures(low)


def _step(network: Network, arcs: Sequence[Arc], inlet: str, rise_m: float, speed: float) -> _Step:
    """What the arcs between two junctions do together. A station counts before its bypass."""
    units = [
        arc
        for arc in arcs
        if isinstance(arc, Compressor) and (arc.start == inlet or arc.reverse == "compress")
    ]
    if units:
        return _compression(units, speed, 1 - 1 / network.heat_capacity_ratio)
    regulators = [arc for arc in arcs if isinstance(arc, Regulator) and arc.start == inlet]
    if regulators:
        ratio = max(regulator.ratio_max for regulator in regulators)
        most = max(regulator.pressure_out_max_pa for regulator in regulators)
        return lambda pressure, _: min(pressure * ratio, most)
    laws = [law for arc in arcs if (law := law_of(arc, speed, network.viscosity_pa_s))]
    if len(laws) < len(arcs):
        return lambda pressure, _: pressure
    resistance = (PA_PER_BAR / sum(law.least_resistance**-0.5 for law in laws)) ** 2
    lift = math.exp(lift_exponent(rise_m, speed))
    return lambda pressure, flow: math.sqrt(max(pressure**2 - resistance * flow**2, 0.0) / lift)


def _compression(units: Sequence[Compressor], speed: float, exponent: float) -> _Step:
    useful_w = sum(unit.power_max_w * unit.efficiency for unit in units)
    volume_m3_s = sum(unit.inlet_volume_max_m3_s for unit in units)
    ratio = max(unit.ratio_max for unit in units)
    least = min(unit.pressure_in_min_pa for unit in units)
    most = max(unit.pressure_out_max_pa for unit in units)

    def outlet(pressure: float, flow: float) -> float:
        if pressure < max(least, flow * speed**2 / volume_m3_s):
            return 0.0
        grown = min(1 + useful_w * exponent / (flow * speed**2), ratio**exponent)
        return min(pressure * math.pow(grown, 1 / exponent), most)

    return outlet
