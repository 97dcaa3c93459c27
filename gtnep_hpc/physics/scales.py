"""The size of things at each place in a network: the units of models, and the ranges of pressure
and flow.

One unit is a hundredth of the size, which puts a solver's tolerances two digits below the
checker's, in a trunk line and in a millibar grid alike.

The ranges say how high a pressure and how large a flow ever need to be, whatever limits a file
states. If some purchases work at all, they work within these ranges. That makes a placeholder such
as 9,999 bar or 1e9 kg/s harmless, and bounds the gas that a compressor drives round a cycle.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator

from gtnep_hpc.network.balance import Balance
from gtnep_hpc.network.elements import Arc, Network, Station
from gtnep_hpc.network.graph import blocks, islands
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import Range, inverse
from gtnep_hpc.physics.station import Mode

_UNITS_IN_A_SIZE = 100.0
_WIDTHS = 10.0  # a narrow range is its own measure ...
_NARROWEST = 1e-2  # ... down to this share of the squared pressure
_REAL_SQUARED_BAR = (1.0, 100.0**2)  # what lies beyond is a vacuum or a placeholder
_WIDEST = 1e4  # in units: a range beyond this would give a solver coefficients that it can't bear
_SMALLEST_FLOW = 1e-7  # of the loads: smaller flows are lost in the rounding of their sums

_ROUNDING = 1 + 1e-12


def pressure_unit(squared_bar: Range) -> float:
    low, high = squared_bar
    size = min(max(high, _REAL_SQUARED_BAR[0]), _REAL_SQUARED_BAR[1])
    size = min(size, max(_WIDTHS * (high - low), _NARROWEST * size))
    return max(size / _UNITS_IN_A_SIZE, (high - low) / _WIDEST)


def flow_unit(flow_kg_s: Range, load_kg_s: float) -> float:
    """The unit for a flow with this range. `load_kg_s` is the network's `typical_load`."""
    size = max(map(abs, flow_kg_s))
    if not size:
        return load_kg_s / _UNITS_IN_A_SIZE
    within = min(max(size, _SMALLEST_FLOW * load_kg_s), load_kg_s)
    return max(within / _UNITS_IN_A_SIZE, size / _WIDEST)


def typical_load(network: Network) -> float:
    """The gas that must be moved, whatever more may be; failing that, the least that may."""
    ranges = [load.injection_kg_s for load in network.loads]
    owed = Balance(ranges).required_kg_s()
    if owed:
        return owed
    offered = (abs(end) for ends in ranges for end in ends if end and math.isfinite(end))
    return min(min(offered, default=1.0), 1e3)


def pressure_ranges(physics: Physics) -> dict[str, Range]:
    """Each junction's range of π, with its top lowered to what can arrive there.

    Gas comes from a supply along a path on which π rises only in stations, each passed once.
    A part that no supply feeds can have all its pressures lowered in proportion, until one of
    them meets a lower limit or a flow meets its minimum; paths start from those too.
    Under Colebrook's law that would change how gas goes round a cycle there, so paths also start
    from each station that cannot stop boosting.
    """
    ranges = physics.squared_pressure
    steps, boosters = _steps(physics)
    seeds = _seeds(physics)
    reached: dict[str, float] = {}
    for _ in range(boosters + 1):  # each round passes one more booster
        queue = [(-min(top, ranges[name][1]), name) for name, top in seeds.items()]
        heapq.heapify(queue)
        seeds = {}
        while queue:
            negated, name = heapq.heappop(queue)
            top = -negated
            if top <= reached.get(name, -1.0):
                continue
            reached[name] = top
            for other, gain in steps[name]:
                beyond = ranges[other][1]
                if gain < math.inf:
                    beyond = min(top * gain, beyond)
                if gain > 1:
                    seeds[other] = max(seeds.get(other, 0.0), beyond)
                elif beyond > reached.get(other, -1.0):
                    heapq.heappush(queue, (-beyond, other))
    return {
        name: (low, min(high, reached[name] * _ROUNDING)) for name, (low, high) in ranges.items()
    }


def _seeds(physics: Physics) -> dict[str, float]:
    """The π at which paths start from each junction. Infinity stands for the junction's top."""
    network = physics.network
    seeds = {}
    for name, (low, high) in physics.squared_pressure.items():
        is_supplied = network.injection_kg_s[name][1] > 0
        seeds[name] = high if is_supplied else low
    for arc in network.arcs:
        must_boost = isinstance(arc, Station) and arc.ratio_min > 1
        if _least_flow(arc) or (must_boost and not physics.is_quadratic):
            seeds[arc.start] = seeds[arc.end] = math.inf
        limits = [physics.pressure_limits(arc)]
        for mode in physics.modes.get(arc.key, ()):
            limits.append((mode.start, mode.end))
        for (at_start, _), (at_end, _) in limits:
            if at_start > seeds[arc.start]:
                seeds[arc.start] = at_start
            if at_end > seeds[arc.end]:
                seeds[arc.end] = at_end
    return seeds


def _steps(physics: Physics) -> tuple[dict[str, list[tuple[str, float]]], int]:
    """Each junction's neighbours, with the most that π can rise on the way to them; and the number
    of arcs in which it can rise."""
    decided = {setting.arc for setting in physics.network.settings}
    steps: dict[str, list[tuple[str, float]]] = defaultdict(list)
    boosters = 0
    for arc in physics.network.arcs:
        along = against = 1.0
        if arc.key in physics.modes:
            modes = physics.modes[arc.key]
            can_close = arc.key not in decided and any(mode.state == "closed" for mode in modes)
            along, against = _gains(modes, can_close)
        steps[arc.start].append((arc.end, along))
        steps[arc.end].append((arc.start, against))
        if max(along, against) > 1:
            boosters += 1
    return steps, boosters


def _gains(modes: tuple[Mode, ...], can_close: bool) -> tuple[float, float]:
    """The most that π can rise from start to end, and from end to start. An arc that cannot close
    ties its ends both ways even when it is idle."""
    along = against = 0.0
    for mode in modes:
        if mode.is_closed:
            continue
        is_idle_tie = not can_close or mode.state != "active"
        if mode.flow_max > 0 or is_idle_tie:
            along = max(along, mode.ratio[1])
        if mode.flow_min < 0 or is_idle_tie:
            against = max(against, inverse(mode.ratio[0]))
    return along, against


def flow_caps(physics: Physics, pressures: dict[str, Range]) -> dict[str, float]:
    """The most that each arc needs to carry either way, together with the pipes beside it.

    A flow is a sum of paths from supplies to demands, and of cycles. A path or cycle without
    friction can be left out, unless a load or an arc's minimum needs it; so the others are bounded
    by what the pipes can carry. A cycle with friction needs a booster to drive it.
    """
    network = physics.network

    def capacity(arc: Arc) -> float:
        law = physics.pipe_laws.get(arc.key)
        if not law:
            return _least_flow(arc)
        start, end = pressures[arc.start], pressures[arc.end]
        return law.flow(max(start[1] - end[0], end[1] - start[0], 0.0)) * _ROUNDING

    circling: dict[str, float] = {}
    for block in _driven_blocks(physics):
        circling |= dict.fromkeys((arc.key for arc in block), sum(map(capacity, block)))
    passing = _passing_kg_s(network, capacity)
    return {
        arc.key: (passing[arc.start] + circling.get(arc.key, 0.0)) * _ROUNDING
        for arc in network.arcs
    }


def _passing_kg_s(network: Network, capacity: Callable[[Arc], float]) -> dict[str, float]:
    """For each junction, the most that needs to pass from supplies to demands in its island. It is
    the least of what may enter, what may leave, and what the loads force and the arcs can carry."""
    island_of = {name: n for n, island in enumerate(islands(network)) for name in island}
    entering: dict[int, float] = defaultdict(float)
    leaving: dict[int, float] = defaultdict(float)
    carried: dict[int, float] = defaultdict(float)
    for name, (low, high) in network.injection_kg_s.items():
        island = island_of[name]
        entering[island] += max(high, 0.0)
        leaving[island] += max(-low, 0.0)
        carried[island] += max(low, -high, 0.0)
    offered = {n: min(entering[n], leaving[n]) for n in carried}
    for arc in network.arcs:
        island = island_of[arc.start]
        if carried[island] < offered[island]:
            carried[island] += capacity(arc)
    passing = {n: min(offered[n], carried[n]) for n in carried}
    return {name: passing[island] for name, island in island_of.items()}


def may_recirculate(network: Network) -> bool:
    """Whether a plan could need more flow on an arc than all supplies together give."""
    return any(_driven_blocks(Physics(network)))


def _driven_blocks(physics: Physics) -> Iterator[list[Arc]]:
    """The blocks in which gas may have to go round."""
    arcs = physics.network.arcs
    can_boost = any(mode.can_boost for modes in physics.modes.values() for mode in modes)
    if not (can_boost or any(map(_least_flow, arcs))):
        return
    for numbers in blocks([(arc.start, arc.end) for arc in arcs]):
        block = [arcs[number] for number in numbers]
        has_friction = any(arc.has_friction for arc in block)
        modes = (mode for arc in block for mode in physics.modes.get(arc.key, ()))
        is_boosted = has_friction and any(mode.can_boost for mode in modes)
        is_driven = is_boosted or any(map(_least_flow, block))
        if is_driven and len(block) > 1:
            yield block


def _least_flow(arc: Arc) -> float:
    return max(arc.flow_min_kg_s, -arc.flow_max_kg_s, 0.0)
