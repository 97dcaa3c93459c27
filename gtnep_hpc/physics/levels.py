"""The pressures at which the gas's compressibility is taken in each part of a network.

A zone is a set of junctions that pipes join, and valves within one tier of pressure. The real gas
loses ∫ 2 p / Z dp to friction. So one Z for a whole zone is exact, however it is meshed, between
the pressure at which gas enters and that at which it leaves. Natural gas has a higher Z at a lower
pressure, so the lowest that both can be gives a Z that is never too kind.

Nothing here depends on the size of a load. What exists and gets gas is judged without candidates.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Network,
    Pipe,
    Regulator,
    Station,
)
from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.gas import isentropic_ratio
from gtnep_hpc.physics.pipe import law_of, lift_exponent
from gtnep_hpc.physics.ranges import Range

_SAME_TIER = 0.8  # the least ratio of the greatest pressures on the two sides of a valve
_MOST_RISES = 20  # of one junction's pressure: it bounds the work where many stations share cycles
_LEAST_PA = 1e4  # stands in for a least pressure of 0
_FLOWS_KG_S = (1e-6, 1e5)  # the capacity of every line lies between these
_BISECTIONS = 16

# The greatest outlet pressure of a part of a line, at an inlet pressure and a flow
_Step = Callable[[float, float], float]


class Level(NamedTuple):
    """The pressure level of a zone or a pipe, in Pa."""

    floor: float  # the least at which its gas is still of use
    entry: float  # the least at which gas enters when the network carries all that it can
    top: float  # the greatest that can reach it

    @property
    def mean(self) -> float:
        """The mean pressure along a pipe that runs from the entry down to the floor."""
        return 2 / 3 * (self.entry + self.floor**2 / (self.entry + self.floor))


class Levels:
    """The level of each zone, each arc with friction, and each compressor's inlet.

    `feeds_pa` has the range, over the scenarios, of the greatest pressure at the junction of each
    supply, and `exits_pa` the least pressure at that of each demand. `sound_speed_at` a pressure
    need only be about right.
    """

    def __init__(
        self,
        network: Network,
        feeds_pa: Mapping[str, Range],
        exits_pa: Mapping[str, float],
        sound_speed_at: Callable[[float], float],
    ) -> None:
        self._network = network
        self._exits = exits_pa
        self._existing = [arc for arc in network.arcs if not arc.is_candidate]
        self._piped = {end for a in self._existing if a.has_friction for end in (a.start, a.end)}
        floors, tops = _limits_pa(network, self._existing, exits_pa)
        ways = [way for arc in self._existing for way in _passages(arc)]

        # Without candidates: the junctions that get gas, with their greatest pressures, and those
        # from which a demand can be served, with their least.
        self._fed = _tops(ways, tops, feeds_pa)
        self._useful = _needs(ways, floors, exits_pa)

        # The other junctions get theirs through candidates, or else keep their own limits.
        self._top = tops | self._fed
        self._need = floors | self._useful
        is_whole = len(self._fed) == len(self._useful) == len(tops)
        if not is_whole and network.candidates:
            ways += (way for arc in network.candidates for way in _passages(arc))
            self._top = tops | _tops(ways, tops, feeds_pa) | self._fed
            self._need = floors | _needs(ways, floors, exits_pa) | self._useful

        supplied = {name: min(least, self._top[name]) for name, (least, _) in feeds_pa.items()}
        # The pressure that each junction has at least, when the network carries all that it can
        self._sure = self._need | {x: p for x, p in supplied.items() if x not in self._piped}
        limits = {name: (self._need[name], top) for name, top in (self._top | supplied).items()}
        self._on_lines = _pressures_on_lines_pa(network, supplied, exits_pa, limits, sound_speed_at)

        self._zones = components(tops, ((a.start, a.end) for a in network.arcs if self._joins(a)))
        self._zone = {name: n for n, zone in enumerate(self._zones) for name in zone}
        self._levels = list(map(self._level, self._zones, self._entries(ways, supplied)))

    def of_junction(self, name: str) -> Level:
        return self._levels[self._zone[name]]

    def of_arc(self, arc: Arc) -> Level:
        """An arc has the level of its zone. Only a candidate can lie between two zones."""
        level, other = self.of_junction(arc.start), self.of_junction(arc.end)
        if self._zone[arc.start] != self._zone[arc.end]:
            entry = max(self._sure[arc.start], self._sure[arc.end])
            level = Level(min(level.floor, other.floor), entry, max(level.top, other.top))
        if isinstance(arc, Pipe) and arc.is_candidate and arc.pressure_max_pa < level.entry:
            return level._replace(entry=max(arc.pressure_max_pa, level.floor))
        return level

    def of_inlet(self, compressor: Compressor) -> Range:
        """The pressures at which a compressor may take in gas, when it works its hardest."""
        inlets = [compressor.start]
        if compressor.reverse == "compress":
            inlets.append(compressor.end)
        if compressor.is_candidate:
            least = min(self._sure[name] for name in inlets)
        else:
            least = min(self._on_lines.get(name, self._sure[name]) for name in inlets)
        top = max(self._top[name] for name in inlets)
        return min(max(least, compressor.pressure_in_min_pa), top), top

    def greatest_ratio(self, compressor: Compressor) -> float:
        """The most by which a compressor can lift the least pressure at its inlet."""
        top = max(self._top[compressor.start], self._top[compressor.end])
        return min(compressor.ratio_max, top / self.of_inlet(compressor)[0])

    def of_columns(self) -> dict[str, Level]:
        """For each junction, the level at which the weight of its gas counts. A pipe needs the same
        at both ends, so a zone whose pipes get no gas without candidates takes a neighbour's."""
        has_own = {self._zone[name] for name in self._piped if name in self._fed}
        links = [
            (self._zone[arc.start], self._zone[arc.end])
            for arc in self._network.candidates
            if arc.has_friction
        ]
        groups = components(range(len(self._zones)), (x for x in links if has_own.isdisjoint(x)))
        group = {zone: zones[0] for zones in groups for zone in zones}
        neighbour = {}
        for start, end in links:
            if end in has_own and start not in has_own:
                neighbour[group[start]] = end
            elif start in has_own and end not in has_own:
                neighbour[group[end]] = start
        return {
            name: self._levels[neighbour.get(group[zone], group[zone])]
            for name, zone in self._zone.items()
        }

    def _joins(self, arc: Arc) -> bool:
        """Whether the arc's ends are in one zone. No candidate joins what gets gas anyway."""
        start_is_fed, end_is_fed = arc.start in self._fed, arc.end in self._fed
        if isinstance(arc, Station) or (arc.is_candidate and (start_is_fed or end_is_fed)):
            return False
        if arc.has_friction:
            return True
        lower, higher = sorted((self._top[arc.start], self._top[arc.end]))
        return start_is_fed == end_is_fed and lower >= _SAME_TIER * higher

    def _entries(self, ways: Iterable[_Passage], supplied_pa: Mapping[str, float]) -> list[float]:
        """For each zone, the lowest pressure that a supply, a station or a valve is sure to bring
        to it, and that none of its pipes is kept below."""
        offers = list(supplied_pa.items())
        offers += (
            (arc.start, max(self._top[arc.start], self._top[arc.end]))
            for arc in self._existing
            if arc.has_friction
        )
        offers += ((way.outlet, self._brought(way)) for way in ways if self._feeds(way))
        entries = [math.inf] * len(self._zones)
        for name, pressure in offers:
            entries[self._zone[name]] = min(pressure, entries[self._zone[name]])
        return entries

    def _feeds(self, way: _Passage) -> bool:
        """Whether a zone may depend on gas that comes this way. Gas that leaks back from a lower
        tier, or through a station, does not count."""
        if way.outlet in self._fed and (way.arc.is_candidate or way.inlet not in self._fed):
            return False
        if isinstance(way.arc, Station):
            return way.inlet == way.arc.start or way.ratio > 1
        is_from_outside = self._zone[way.inlet] != self._zone[way.outlet]
        return is_from_outside and self._top[way.inlet] >= self._top[way.outlet]

    def _brought(self, way: _Passage) -> float:
        """The pressure that is sure to arrive this way. A machine at its limit may lift nothing."""
        arc = way.arc
        if not arc.is_candidate and way.outlet in self._on_lines:
            return self._on_lines[way.outlet]
        ratio = way.ratio
        if isinstance(arc, Compressor) and arc.power_max_w < math.inf:
            ratio = 1.0
        return max(min(self._sure[way.inlet] * ratio, way.most_pa), self._need[way.outlet])

    def _level(self, zone: Sequence[str], entry: float) -> Level:
        top = max(self._top[name] for name in zone)
        in_use = [name for name in zone if name in self._useful] or zone
        floor = min(top, *(self._need[name] for name in in_use))
        highest_need = max(self._exits.get(name, floor) for name in zone)
        return Level(floor, min(max(entry, highest_need, floor), top), top)


class _Passage(NamedTuple):
    """A way through an arc, with its greatest ratio and the limits of pressure at its ends."""

    arc: Arc
    inlet: str
    outlet: str
    ratio: float = 1.0
    least_pa: float = 0.0  # at the inlet
    most_pa: float = math.inf  # at the outlet


def _passages(arc: Arc) -> Iterator[_Passage]:
    most_pa = arc.pressure_max_pa if isinstance(arc, Pipe) else math.inf
    reverse = arc.reverse if isinstance(arc, Compressor) else "bypass"
    if arc.flow_max_kg_s > 0:
        if isinstance(arc, Station):
            yield _at_work(arc, arc.start, arc.end)
        if not isinstance(arc, Station) or arc.forward_bypass:
            yield _Passage(arc, arc.start, arc.end, most_pa=most_pa)
    if arc.flow_min_kg_s < 0 and reverse == "bypass":
        yield _Passage(arc, arc.end, arc.start, most_pa=most_pa)
    elif arc.flow_min_kg_s < 0 and isinstance(arc, Compressor) and reverse == "compress":
        yield _at_work(arc, arc.end, arc.start)


def _at_work(station: Station, inlet: str, outlet: str) -> _Passage:
    return _Passage(
        station,
        inlet,
        outlet,
        ratio=station.ratio_max,
        least_pa=station.pressure_in_min_pa,
        most_pa=station.pressure_out_max_pa,
    )


def _limits_pa(
    network: Network, existing: Iterable[Arc], exits_pa: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each junction's least and greatest pressure, under the limits of its existing pipes too."""
    floors = {
        j.id: max(exits_pa.get(j.id, j.pressure_min_pa), _LEAST_PA) for j in network.junctions
    }
    tops = {j.id: j.pressure_max_pa for j in network.junctions}
    for pipe in existing:
        if not isinstance(pipe, Pipe):
            continue
        (_, at_start), (_, at_end) = pipe.pressure_limits_pa
        tops[pipe.start] = min(tops[pipe.start], at_start)
        tops[pipe.end] = min(tops[pipe.end], at_end)
    return floors, tops


def _tops(
    ways: Iterable[_Passage], tops: Mapping[str, float], feeds_pa: Mapping[str, Range]
) -> dict[str, float]:
    """The greatest pressure that the supplies can bring to each junction, if friction took none."""
    steps = ((way.arc, way.inlet, way.outlet, way.ratio, way.most_pa) for way in ways)
    return _spread(steps, tops, {name: most for name, (_, most) in feeds_pa.items()})


def _needs(
    ways: Iterable[_Passage], floors: Mapping[str, float], exits: Collection[str]
) -> dict[str, float]:
    """The least pressure at each junction from which gas can still serve a demand. The inverse of
    that pressure spreads against the flow as the greatest pressure spreads with it."""
    steps = (
        (way.arc, way.outlet, way.inlet, way.ratio, 1 / max(way.least_pa, _LEAST_PA))
        for way in ways
    )
    caps = {name: 1 / floor for name, floor in floors.items()}
    inverses = _spread(steps, caps, dict.fromkeys(exits, math.inf))
    return {name: 1 / inverse for name, inverse in inverses.items()}


def _spread(
    steps: Iterable[tuple[Arc, str, str, float, float]],
    caps: Mapping[str, float],
    seeds: Mapping[str, float],
) -> dict[str, float]:
    """The greatest value that reaches each junction from the seeds. A step leads through an arc
    from one junction to another, and has a factor and a cap. No compressor is passed twice."""
    onward: dict[str, list[tuple[str, float, float, tuple[str, ...]]]] = {}
    for arc, inlet, outlet, factor, cap in steps:
        compressors: tuple[str, ...] = ()
        if isinstance(arc, Compressor):
            compressors = (arc.key,)
        onward.setdefault(inlet, []).append((outlet, factor, min(cap, caps[outlet]), compressors))
    reached: dict[str, float] = {}
    rises = dict.fromkeys(caps, 0)
    # Each entry has the value, negated so that the highest comes first, the junction, and the
    # compressors on the way.
    queue: list[tuple[float, str, tuple[str, ...]]] = sorted(
        (-min(value, caps[name]), name, ()) for name, value in seeds.items()
    )
    while queue:
        negated, name, passed = heapq.heappop(queue)
        value = -negated
        if value <= reached.get(name, 0.0) or rises[name] >= _MOST_RISES:
            continue
        reached[name] = value
        rises[name] += 1
        for outlet, factor, cap, compressors in onward.get(name, ()):
            if compressors and compressors[0] in passed:
                continue
            beyond = min(value * factor, cap)
            if beyond > reached.get(outlet, 0.0):
                heapq.heappush(queue, (-beyond, outlet, passed + compressors))
    return reached


def _pressures_on_lines_pa(
    network: Network,
    supplied: Collection[str],
    served: Collection[str],
    limits_pa: Mapping[str, Range],
    sound_speed_at: Callable[[float], float],
) -> dict[str, float]:
    """The pressures on each line of existing arcs that has a station, at the line's capacity.

    A line runs from a network's only supply to the first load or branch. All its arcs carry the
    same flow, so its capacity decides their pressures whatever the loads are, and no smaller flow
    brings them lower. They only choose the pressure at which Z is taken, so a few per cent do not
    matter: friction is that of fully rough flow, and one sound speed serves the whole line.

    `supplied` and `served` are the junctions of the loads, and `limits_pa` has the range of
    pressure at every junction.
    """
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
    heights = {j.id: j.height_m for j in network.junctions}
    found: dict[str, float] = {}
    for line in lines:
        if line[0] not in alone:
            continue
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
        line = [supply, first]
        arcs = list(between[supply][first])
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
        if pressures(flow):
            low = flow
        else:
            high = flow
    return pressures(low)


def _step(network: Network, arcs: Sequence[Arc], inlet: str, rise_m: float, speed: float) -> _Step:
    """The arcs between two junctions as one step. A station counts before its bypass."""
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
    laws = [law_of(arc, speed, network.viscosity_pa_s) for arc in arcs]
    if not all(laws):  # an arc without friction joins the two
        return lambda pressure, _: pressure
    conductance = sum(law.least_resistance**-0.5 for law in laws if law)
    resistance = (PA_PER_BAR / conductance) ** 2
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
        # Keeping to the work of the greatest ratio also keeps a tiny flow from an overflow.
        work = min(useful_w * exponent / (flow * speed**2), ratio**exponent - 1)
        return min(pressure * isentropic_ratio(work, exponent), most)

    return outlet
