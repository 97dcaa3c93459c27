"""Raising the loads: all of them, or some."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from fractions import Fraction

import networkx as nx

from gtnep_hpc.errors import InputError, Place, listed
from gtnep_hpc.network.elements import Arc, Compressor, Demand, Load, Network, Supply
from gtnep_hpc.network.graph import islands
from gtnep_hpc.network.phrases import precisely, worded

# MERGED network.changes.rounding
# Making metered loads balance: a small difference goes to sources that can reach it.


# Meters and printed digits are off by less. A larger imbalance is never absorbed.
ROUNDING_ALLOWANCE = 1e-3
_FLOATING_POINT_NOISE = 1e-13
_WORTH_A_NOTE = 1e-10
_WORTH_A_WARNING = 1e-2  # of the source's own flow

_Way = tuple[str, str]
_Range = tuple[float, float]
Shifts = dict[Load, float]  # what each source injects more, in kg/s


class _Zones:
    """Where a set of arcs can carry gas.

    A zone is a set of junctions that two-way arcs join. A link is a one-way connection between
    zones, and a part is a set of zones that links join.
    """

    def __init__(self, within: dict[str, int], ways: Iterable[_Way]) -> None:
        """`within` numbers the junctions by sets that are known to lie in one zone."""
        pairs = {(within[start], within[end]) for start, end in ways}
        self.zone = _merged(within, (pair for pair in pairs if pair[::-1] in pairs))
        zone_of = {within[name]: zone for name, zone in self.zone.items()}
        links = {(zone_of[a], zone_of[b]) for a, b in pairs if zone_of[a] != zone_of[b]}
        self.part = _merged(self.zone, links)
        part_of = {self.zone[name]: part for name, part in self.part.items()}
        self.links: dict[int, set[tuple[int, int]]] = {}
        for link in links:
            self.links.setdefault(part_of[link[0]], set()).add(link)
        self._graph = nx.DiGraph(list(links))
        self._reach: dict[int, set[int]] = {}

    def shifts(self, loads: Sequence[Load]) -> Shifts | None:
        """How much more each source must inject so that every load can be served. It is None if
        that would be more than rounding."""
        found: Shifts = {}
        for part, members in _grouped(loads, self.part).items():
            total, shifts = max(_totals(members)), _largest_source_shift(members)
            noise = _FLOATING_POINT_NOISE * total
            if part in self.links and not self._is_plainly_routed(_mended(members, shifts), noise):
                unrouted = self._least_shifts(part, _mended(members, shifts))
                if unrouted is None or _size(unrouted) > noise:
                    routed = self._least_shifts(part, members)
                    if routed is None:
                        return None
                    shifts = routed
            if _size(shifts) > ROUNDING_ALLOWANCE * total:
                return None
            found |= shifts
        return found

    def _is_plainly_routed(self, loads: Sequence[Load], noise: float) -> bool:
        """Whether a greedy routing shows that the loads can be served. False proves nothing.

        By Hoffman's circulation theorem a flow exists if all that must be withdrawn can be brought,
        and all that must be injected can be taken. The two are tried one after the other.
        """
        ranges = {
            zone: [
                math.fsum(ends) for ends in zip(*(x.injection_kg_s for x in members), strict=True)
            ]
            for zone, members in _grouped(loads, self.zone).items()
        }
        for zone in (zone for zone, (_, high) in ranges.items() if high > 0):
            if zone not in self._reach:
                self._reach[zone] = nx.descendants(self._graph, zone)
        for end in (0, 1):
            left = {zone: ends[end] for zone, ends in ranges.items()}
            for source in sorted(
                (z for z in left if left[z] > 0), key=lambda z: len(self._reach[z])
            ):
                for sink in sorted(self._reach[source] & left.keys()):
                    if 0 < (flow := min(left[source], -left[sink])) < math.inf:
                        left[source] -= flow
                        left[sink] += flow
            if sum(max(-x if end else x, 0.0) for x in left.values()) > noise:
                return False
        return True

    def _least_shifts(self, part: int, loads: Sequence[Load]) -> Shifts | None:
        """The smallest shifts that let a part's loads be served, or None if none do.

        They come from a minimum-cost flow, which is solved in whole numbers so that it is exact.
        Only shifts cost anything there, and those of larger sources slightly less.
        """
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
    """Balances any loads on one network's arcs. `known` are those of its other scenarios."""

    def __init__(self, network: Network, known: Iterable[Load] = ()) -> None:
        apart = {junction.id: number for number, junction in enumerate(network.junctions)}
        # Rounding must not be the reason to build something, so existing arcs are tried first.
        existing = _Zones(apart, _ways(network, (x for x in network.arcs if not x.is_candidate)))
        self._zones = [existing]
        if network.candidates:
            self._zones.append(_Zones(existing.zone, _ways(network, network.arcs)))
        part = self._zones[-1].part
        self._island = _merged(part, {(part[arc.start], part[arc.end]) for arc in network.arcs})
        self._known_kinds = {(self._island[load.junction], load.table) for load in known}

    def balanced(
        self, network: Network, place_of: Callable[[Load], Place], is_scenario: bool = False
    ) -> Network:
        """Absorb rounding. A larger shortfall behind one-way arcs stays: that network is
        infeasible. So is a scenario with an island whose totals are further apart, and it gets a
        warning. Such an island is refused if these are the input's only loads, or if it is cut off
        from every supply or from every demand."""
        by_island = _grouped(network.loads, self._island)
        shifts: Shifts = {}
        notes, warnings = [], []
        for loads in sorted(by_island.values(), key=len):
            supply, demand = _totals(loads)
            total = max(supply, demand)
            if abs(demand - supply) > ROUNDING_ALLOWANCE * total:
                largest, where, is_cut_off = _largest(loads), "", False
                if len(by_island) > 1:
                    where = f" in the part around junction {largest.junction}"
                    is_cut_off = not (supply and demand) and self._has_one_kind(loads)
                if is_cut_off or not is_scenario:
                    raise place_of(largest).error(_mistake(network, loads, where, is_cut_off))
                warnings.append(
                    f"As they are given, {imbalance_in_words(network, loads, where)}. No plan can "
                    "serve them."
                )
                continue
            routed = (zones.shifts(loads) for zones in self._zones)
            found = next((x for x in routed if x is not None), None)
            found = _largest_source_shift(loads) if found is None else found
            shifts |= found
            for source, step in found.items():
                note = (
                    f"Supply and demand differ by {abs(step) / total:.2g} of the total (rounding); "
                    f"{source.key} absorbs it, and supplies {worded(network, 'flow', abs(step))} "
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

    def _has_one_kind(self, loads: Sequence[Load]) -> bool:
        """Whether the island of these loads has only supplies or only demands, in any scenario."""
        island = self._island[loads[0].junction]
        kinds = {load.table for load in loads}
        kinds |= {kind for number, kind in self._known_kinds if number == island}
        return len(kinds) == 1


def _ways(network: Network, arcs: Iterable[Arc]) -> Iterator[_Way]:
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


def _merged(number_of: dict[str, int], links: Iterable[tuple[int, int]]) -> dict[str, int]:
    """New numbers for the junctions, where linked numbers become one."""
    graph = nx.Graph()
    graph.add_edges_from(links)
    first: dict[int, int] = {}
    for group in nx.connected_components(graph):
        first |= dict.fromkeys(group, min(group))
    return {name: first.get(number, number) for name, number in number_of.items()}


def _grouped(loads: Iterable[Load], number_of: dict[str, int]) -> dict[int, list[Load]]:
    groups: dict[int, list[Load]] = {}
    for load in loads:
        groups.setdefault(number_of[load.junction], []).append(load)
    return groups


def _by_size(load: Load) -> tuple[float, str]:
    return load.injection_kg_s[1], load.key


def _size(shifts: Shifts) -> float:
    """The sum of the upward shifts or of the downward ones, whichever is larger."""
    steps = shifts.values()
    return max(sum(step for step in steps if step > 0), -sum(step for step in steps if step < 0))


def _tighter_end(ranges: Sequence[_Range]) -> int:
    """1 if the loads come nearest to a balance at their greatest injections, 0 at their least."""
    shortage = -math.fsum(high for _, high in ranges)
    return int(shortage > math.fsum(low for low, _ in ranges))


def _totals(loads: Sequence[Load]) -> tuple[float, float]:
    """The total supply and demand. If the loads' ranges cannot balance, these are the totals that
    come nearest to each other. If they can, both are the least flow that the loads require."""
    ranges = [load.injection_kg_s for load in loads]
    if not _can_meet(ranges):
        end = _tighter_end(ranges)
        flows = [ends[end] for ends in ranges]
        return math.fsum(max(x, 0.0) for x in flows), math.fsum(max(-x, 0.0) for x in flows)
    owed = max(
        math.fsum(low for low, _ in ranges if low > 0),
        math.fsum(-high for _, high in ranges if high < 0),
    )
    return owed, owed


def is_balanced(loads: Sequence[Load]) -> bool:
    """Whether the totals can meet, whatever lies between the loads."""
    return _can_meet([load.injection_kg_s for load in loads])


def _can_meet(ranges: Sequence[_Range]) -> bool:
    owed = math.fsum(max(low, -high, 0.0) for low, high in ranges)
    noise = _FLOATING_POINT_NOISE * owed / 2
    return math.fsum(r[0] for r in ranges) <= noise and math.fsum(r[1] for r in ranges) >= -noise


def _largest_source_shift(loads: Sequence[Load]) -> Shifts:
    """Give the whole difference between supply and demand to the largest source."""
    supply, demand = _totals(loads)
    if supply == demand:
        return {}
    end = _tighter_end([load.injection_kg_s for load in loads])
    return {max(loads, key=lambda load: (load.injection_kg_s[end], load.key)): demand - supply}


def _mended(loads: Sequence[Load], shifts: Shifts) -> tuple[Load, ...]:
    """The loads with the shifts applied to both of their limits."""
    steps = {x.key: step if x.table == "receipt" else -step for x, step in shifts.items()}
    return tuple(
        replace(x, flow_min_kg_s=x.flow_min_kg_s + step, flow_max_kg_s=x.flow_max_kg_s + step)
        if (step := steps.get(x.key))
        else x
        for x in loads
    )


def imbalance_in_words(network: Network, loads: Sequence[Load], where: str = "") -> str:
    """A clause with the totals that come nearest to each other, for loads that cannot balance."""
    supply, demand = _totals(loads)
    given, taken = (precisely(network, "flow", total) for total in (supply, demand))
    if supply > demand:
        totals = f"supply is at least {given} and demand is at most {taken}"
    else:
        totals = f"supply is at most {given} and demand is at least {taken}"
    gap = worded(network, "flow", abs(supply - demand))
    return f"the loads cannot balance{where}: {totals}, which is {gap} apart"


def _largest(loads: Sequence[Load]) -> Load:
    return max(loads, key=lambda load: min(map(abs, load.injection_kg_s)))


def _mistake(network: Network, loads: Sequence[Load], where: str, is_cut_off: bool) -> str:
    """Why loads that are further apart than rounding are refused."""
    supply, demand = _totals(loads)
    totals = f"supply is {precisely(network, 'flow', supply)}"
    totals += f" and demand is {precisely(network, 'flow', demand)}"
    if is_cut_off:
        largest = _largest(loads)
        return (
            f"no arc or candidate connects {largest.key} at junction {largest.junction} to a "
            f"{'supply' if demand else 'demand'}: in its part of the network {totals}"
        )
    return (
        f"the loads do not balance{where}: {totals}, further apart than rounding "
        f"({ROUNDING_ALLOWANCE:g} of the total) explains. Correct a load, or let a supply make up "
        f"the difference: give it a range of flow, with a "
        f"{'higher maximum' if demand > supply else 'lower minimum'}"
    )


ALL = "all"
_HIGHEST_STRESS = 1e6


def load_factor(stress_percent: float) -> float:
    if not -100 < stress_percent <= _HIGHEST_STRESS:
        raise InputError(
            f"stress is a percentage above -100 and at most {_HIGHEST_STRESS:,.0f}, "
            f"not {stress_percent}"
        )
    return 1 + stress_percent / 100


def scaled(network: Network, factor: float) -> Network:
    """The network with every supply and demand, limits included, multiplied by `factor`."""
    if factor == 1:
        return network
    return replace(network, loads=tuple(_times(load, factor) for load in network.loads))


def grown(network: Network, factor: float, grow: str = ALL) -> Network:
    """The network with the loads that `grow` names multiplied by `factor`. Dispatchable loads make
    up the difference; where they run out, the network is infeasible, and has a warning."""
    if grow == ALL:
        return scaled(network, factor)
    keys = growing(network, grow)
    if factor == 1:
        return network
    loads = tuple(_times(load, factor) if load.key in keys else load for load in network.loads)
    warnings = []
    for island in map(set, islands(network)):
        members = [load for load in loads if load.junction in island]
        if is_balanced(members) or keys.isdisjoint(load.key for load in members):
            continue
        if all(load.flow_min_kg_s == load.flow_max_kg_s for load in members):
            raise InputError(
                f"--grow {grow} needs a dispatchable supply to make up the difference, and all "
                "are fixed. Give a supply a range of flow, or use --grow all"
            )
        low, high = (sum(load.injection_kg_s[end] for load in members) for end in (0, 1))
        gap = precisely(network, "flow", max(low, -high))
        warnings.append(
            f"The dispatchable supplies cannot make up for the growth: {gap} are "
            f"{'missing' if high < 0 else 'left over'}, whatever is built."
        )
    note = f"The stress multiplies only these loads: {grow} ({len(keys)} of {len(loads)})."
    return replace(
        network,
        loads=loads,
        assumptions=(*network.assumptions, note),
        warnings=(*network.warnings, *warnings),
    )


def growing(network: Network, grow: str) -> set[str]:
    """The keys of the loads that `grow` names: `all`, `demands`, or patterns between commas. A
    pattern is tried on ids, keys, junctions and their names; on supplies if it fits no demand."""
    demands = [load for load in network.loads if isinstance(load, Demand)]
    if grow in (ALL, "demands"):
        return {load.key for load in (network.loads if grow == ALL else demands)}
    names = {junction.id: junction.name for junction in network.junctions}

    def matching(pattern: str) -> list[Load]:
        found = [
            load
            for load in network.loads
            for text in (load.id, load.key, load.junction, names[load.junction])
            if text and (text == pattern or fnmatchcase(text.casefold(), pattern.casefold()))
        ]
        return [load for load in found if isinstance(load, Demand)] or found

    keys: set[str] = set()
    for pattern in [grow] if matching(grow) else map(str.strip, grow.split(",")):
        if not (found := matching(pattern)):
            raise InputError(
                f"--grow takes all, demands or a pattern, and no load's id, junction or junction "
                f"name matches {pattern!r}. The demands are {listed(x.id for x in demands)}, and "
                f"the supplies are {listed(x.id for x in network.loads if isinstance(x, Supply))}"
            )
        keys |= {load.key for load in found}
    return keys


def _times(load: Load, factor: float) -> Load:
    low, high = load.flow_min_kg_s, load.flow_max_kg_s
    return replace(load, flow_min_kg_s=low * factor, flow_max_kg_s=high * factor)
