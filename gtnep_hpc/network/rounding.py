"""Making metered loads balance: a small difference goes to sources that can reach it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import networkx as nx

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.network.elements import Arc, Compressor, Load, Network
from gtnep_hpc.network.graph import components

# Meters and printed digits are off by less. A larger imbalance is a mistake in the data.
ROUNDING_ALLOWANCE = 1e-3
_FLOATING_POINT_NOISE = 1e-13
_WORTH_A_NOTE = 1e-10
_WORTH_A_WARNING = 1e-2  # of the source's own flow

Shifts = dict[Load, float]  # what each source injects more, in kg/s


class _Zones:
    """Where some arcs can carry gas: freely within a zone, and one way along a link."""

    def __init__(self, network: Network, arcs: Iterable[Arc]) -> None:
        names = [junction.id for junction in network.junctions]
        ways = set(_ways(network, arcs))
        self.zone = _numbered(components(names, (w for w in ways if w[::-1] in ways)))
        self.part = _numbered(components(names, ways))
        self.links: dict[int, set[tuple[int, int]]] = {}
        for start, end in ways:
            if self.zone[start] != self.zone[end]:
                self.links.setdefault(self.part[start], set()).add(
                    (self.zone[start], self.zone[end])
                )

    def shifts(self, loads: Sequence[Load]) -> Shifts | None:
        """What lets every load be served; None if that is more than rounding."""
        found: Shifts = {}
        for part, members in _grouped(loads, self.part).items():
            total, shifts = max(_totals(members)), _largest_source_shift(members)
            if part in self.links:
                unrouted = self._least_shifts(part, _mended(members, shifts))
                if unrouted is None or _size(unrouted) > _FLOATING_POINT_NOISE * total:
                    routed = self._least_shifts(part, members)
                    if routed is None:
                        return None
                    shifts = routed
            if _size(shifts) > ROUNDING_ALLOWANCE * total:
                return None
            found |= shifts
        return found

    def _least_shifts(self, part: int, loads: Sequence[Load]) -> Shifts | None:
        """A flow of least cost in whole numbers, so that it is exact. Only shifts cost anything,
        and those of larger sources slightly less."""
        plenty = 2 * sum(abs(x) for load in loads for x in load.injection_kg_s if math.isfinite(x))
        unit = Fraction(2) ** (math.frexp(plenty)[1] - 100)

        def whole(flow: float) -> int:
            return round(Fraction(min(max(flow, -plenty), plenty)) / unit)

        graph = nx.MultiDiGraph(sorted(self.links[part]))
        graph.add_node("outside", demand=0)
        by_zone = _grouped(loads, self.zone)
        for zone, members in by_zone.items():
            low, high = (sum(whole(x.injection_kg_s[end]) for x in members) for end in (0, 1))
            graph.nodes[zone]["demand"] = -low
            graph.nodes["outside"]["demand"] += low
            graph.add_edge("outside", zone, capacity=high - low)
        largest = (max(members, key=_by_size) for members in by_zone.values())
        sources = sorted((x for x in largest if x.injection_kg_s[1] > 0), key=_by_size)
        for rank, source in enumerate(sources):
            zone, price = self.zone[source.junction], 3 * len(sources) - rank
            graph.add_edge("outside", zone, "shift", weight=price)
            most = whole(source.injection_kg_s[1])
            graph.add_edge(zone, "outside", "shift", weight=price, capacity=most)
        try:
            flows = nx.network_simplex(graph)[1]
        except nx.NetworkXUnfeasible:
            return None
        zones = {source: self.zone[source.junction] for source in sources}
        steps = {
            source: flows["outside"][zone]["shift"] - flows[zone]["outside"]["shift"]
            for source, zone in zones.items()
        }
        return {source: float(step * unit) for source, step in steps.items() if step}


class Balancer:
    """Balances any loads on one network's arcs."""

    def __init__(self, network: Network) -> None:
        ends = ((arc.start, arc.end) for arc in network.arcs)
        self._island = _numbered(components((j.id for j in network.junctions), ends))
        # Rounding must not be the reason to build something, so existing arcs are tried first.
        self._zones = [_Zones(network, (arc for arc in network.arcs if not arc.is_candidate))]
        if network.candidates:
            self._zones.append(_Zones(network, network.arcs))

    def balanced(self, network: Network, place_of: Callable[[Load], Place]) -> Network:
        """Absorb rounding, and refuse an island whose totals are further apart. A larger shortfall
        behind one-way arcs stays: that network is infeasible."""
        by_island = _grouped(network.loads, self._island)
        shifts: Shifts = {}
        notes, warnings = [], []
        for loads in sorted(by_island.values(), key=len):
            supply, demand = _totals(loads)
            total = max(supply, demand)
            if _size(_largest_source_shift(loads)) > ROUNDING_ALLOWANCE * total:
                raise _imbalance(loads, supply, demand, len(by_island) > 1, place_of)
            routed = (zones.shifts(loads) for zones in self._zones)
            found = next((x for x in routed if x is not None), _largest_source_shift(loads))
            shifts |= found
            for source, step in found.items():
                note = (
                    f"Supply and demand differ by {abs(step) / total:.2g} of the total (rounding); "
                    f"{source.key} absorbs it, and supplies {abs(step):.3g} kg/s "
                    f"{'more' if step > 0 else 'less'}."
                )
                if abs(step) > _WORTH_A_NOTE * total:
                    notes.append(note)
                    if abs(step) > _WORTH_A_WARNING * abs(source.injection_kg_s[1]):
                        warnings.append(f"{note} That is much for so small a source: check it.")
        return replace(
            network,
            loads=_mended(network.loads, shifts),
            assumptions=(*network.assumptions, *notes),
            warnings=(*network.warnings, *warnings),
        )


def _ways(network: Network, arcs: Iterable[Arc]) -> Iterator[tuple[str, str]]:
    """Each (from, to) along which one of the arcs can carry gas."""
    fixed = {s.arc: s for ways in network.decisions.values() if len(ways) == 1 for s in ways[0]}
    for arc in arcs:
        setting = fixed.get(arc.key)
        if setting and setting.state == "closed":
            continue
        direction = setting.direction if setting else "any"
        is_blocked = isinstance(arc, Compressor) and arc.reverse == "blocked"
        if arc.flow_max_kg_s > 0 and direction != "backward":
            yield arc.start, arc.end
        if arc.flow_min_kg_s < 0 and direction != "forward" and not is_blocked:
            yield arc.end, arc.start


def _numbered(sets: list[list[str]]) -> dict[str, int]:
    return {name: number for number, names in enumerate(sets) for name in names}


def _grouped(loads: Iterable[Load], number_of: dict[str, int]) -> dict[int, list[Load]]:
    groups: dict[int, list[Load]] = {}
    for load in loads:
        groups.setdefault(number_of[load.junction], []).append(load)
    return groups


def _by_size(load: Load) -> tuple[float, str]:
    return load.injection_kg_s[1], load.key


def _size(shifts: Shifts) -> float:
    steps = shifts.values()
    return max(sum(step for step in steps if step > 0), -sum(step for step in steps if step < 0))


def _tighter_end(loads: Sequence[Load]) -> int:
    """1 if the loads come nearest to a balance at their greatest injections, 0 at their least."""
    shortage = -math.fsum(load.injection_kg_s[1] for load in loads)
    return int(shortage > math.fsum(load.injection_kg_s[0] for load in loads))


def _totals(loads: Sequence[Load]) -> tuple[float, float]:
    """Supply and demand, where they are nearest or else where they must be."""
    end = _tighter_end(loads)
    flows = [load.injection_kg_s[end] for load in loads]
    if not is_balanced(loads):
        return math.fsum(max(x, 0.0) for x in flows), math.fsum(max(-x, 0.0) for x in flows)
    owed = max(
        math.fsum(max(load.injection_kg_s[0], 0.0) for load in loads),
        math.fsum(max(-load.injection_kg_s[1], 0.0) for load in loads),
    )
    return owed, owed


def is_balanced(loads: Sequence[Load]) -> bool:
    """Whether the totals can meet, whatever lies between the loads."""
    ranges = [load.injection_kg_s for load in loads]
    owed = math.fsum(max(low, -high, 0.0) for low, high in ranges)
    noise = _FLOATING_POINT_NOISE * owed / 2
    return math.fsum(r[0] for r in ranges) <= noise and math.fsum(r[1] for r in ranges) >= -noise


def _largest_source_shift(loads: Sequence[Load]) -> Shifts:
    supply, demand = _totals(loads)
    if supply == demand:
        return {}
    end = _tighter_end(loads)
    return {max(loads, key=lambda load: (load.injection_kg_s[end], load.key)): demand - supply}


def _mended(loads: Sequence[Load], shifts: Shifts) -> tuple[Load, ...]:
    steps = {x.key: step if x.table == "receipt" else -step for x, step in shifts.items()}
    return tuple(
        replace(x, flow_min_kg_s=x.flow_min_kg_s + step, flow_max_kg_s=x.flow_max_kg_s + step)
        if (step := steps.get(x.key))
        else x
        for x in loads
    )


def _imbalance(
    loads: list[Load],
    supply: float,
    demand: float,
    several_islands: bool,
    place_of: Callable[[Load], Place],
) -> InputError:
    largest = max(loads, key=lambda load: min(map(abs, load.injection_kg_s)))
    totals = f"supply is {supply:.8g} kg/s and demand is {demand:.8g} kg/s"
    if several_islands and not (supply and demand):
        return place_of(largest).error(
            f"no arc or candidate connects {largest.key} at junction {largest.junction} to a "
            f"{'supply' if demand else 'demand'}: in its part of the network {totals}"
        )
    where = f" in the part around junction {largest.junction}" if several_islands else ""
    return place_of(largest).error(
        f"the loads do not balance{where}: {totals}, further apart than rounding "
        f"({ROUNDING_ALLOWANCE:g} of the total) explains. Correct a load, or let a supply make up "
        f"the difference: give it a range of flow, with a "
        f"{'higher maximum' if demand > supply else 'lower minimum'}"
    )
