"""The size of things at each place in a network, from which models take their units.

One unit is a hundredth of the size, which puts a solver's tolerances two digits below the
checker's, in a trunk line and in a millibar grid alike.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator

from gtnep_hpc.network.elements import Arc, Network, Station
from gtnep_hpc.network.graph import blocks, islands
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.physics.station import Mode

_UNITS_IN_A_SIZE = 100.0
_WIDTHS = 10.0  # a narrow range is its own measure ...
_NARROWEST = 1e-2  # ... down to this share of the squared pressure
_REAL_SQUARED_BAR = (1.0, 100.0**2)  # what lies beyond is a vacuum or a placeholder
_WIDEST = 1e4  # in units: a range beyond this would give a solver coefficients that it can't bear
_SMALLEST_FLOW = 1e-7  # of the loads: smaller flows are lost in the rounding of their sums


def pressure_unit(squared_bar: Range) -> float:
    low, high = squared_bar
    size = min(max(high, _REAL_SQUARED_BAR[0]), _REAL_SQUARED_BAR[1])
    size = min(size, max(_WIDTHS * (high - low), _NARROWEST * size))
    return max(size / _UNITS_IN_A_SIZE, (high - low) / _WIDEST)


def flow_unit(flow_kg_s: Range, load_kg_s: float) -> float:
    """`load_kg_s` is the network's `typical_load`."""
    size = max(map(abs, flow_kg_s))
    if not size:
        return load_kg_s / _UNITS_IN_A_SIZE
    within = min(max(size, _SMALLEST_FLOW * load_kg_s), load_kg_s)
    return max(within / _UNITS_IN_A_SIZE, size / _WIDEST)


def typical_load(network: Network) -> float:
    """The gas that must be moved, whatever more may be; failing that, the least that may."""
    ranges = [load.injection_kg_s for load in network.loads]
    owed = max(
        math.fsum(max(low, 0.0) for low, _ in ranges),
        math.fsum(max(-high, 0.0) for _, high in ranges),
    )
    offered = (abs(end) for ends in ranges for end in ends if end and math.isfinite(end))
    return owed or min(min(offered, default=1.0), 1e3)


# MERGED physics.reach
# How high a pressure and how large a flow ever need to be, whatever limits a file states.
#
# If some purchases work at all, they work within these ranges. That makes a placeholder such as
# 9,999 bar or 1e9 kg/s harmless, and bounds the gas that a compressor drives round a cycle.


_ROUNDING = 1 + 1e-12


def pressure_ranges(physics: Physics) -> dict[str, Range]:
    """Each junction's range of π, with its top lowered to what can arrive there.

    Gas comes from a supply along a path on which π rises only in stations, each passed once.
    A part that no supply feeds can have all its pressures lowered in proportion, until one of
    them meets a lower limit or a flow meets its minimum; paths start from those too.
    Under Colebrook's law that would change how gas goes round a cycle there, so paths also start
    from each station that cannot stop boosting.
    """
    network, ranges = physics.network, physics.squared_pressure
    seeds = {
        name: high if network.injection_kg_s[name][1] > 0 else low
        for name, (low, high) in ranges.items()
    }
    steps: dict[str, list[tuple[str, float]]] = defaultdict(list)
    boosters, decided = 0, {setting.arc for setting in network.settings}
    for arc in network.arcs:
        modes = physics.modes.get(arc.key, ())
        is_free = arc.key not in decided and any(mode.state == "closed" for mode in modes)
        along, against = _gains(modes, is_free) if arc.key in physics.modes else (1.0, 1.0)
        steps[arc.start].append((arc.end, along))
        steps[arc.end].append((arc.start, against))
        boosters += max(along, against) > 1
        must_boost = isinstance(arc, Station) and arc.ratio_min > 1
        is_seed = _least_flow(arc) or (must_boost and not physics.is_quadratic)
        for limits in (physics.pressure_limits(arc), *((mode.start, mode.end) for mode in modes)):
            for name, (low, _) in zip((arc.start, arc.end), limits, strict=True):
                seeds[name] = max(seeds[name], math.inf if is_seed else low)
    reached: dict[str, float] = {}
    for _ in range(boosters + 1):  # each round passes one more booster
        queue = [(-min(top, ranges[name][1]), name) for name, top in seeds.items()]
        heapq.heapify(queue)
        seeds = {}
        while queue:
            top, name = heapq.heappop(queue)
            if -top > reached.get(name, -1.0):
                reached[name] = -top
                for other, gain in steps[name]:
                    beyond = min(-top * gain if gain < math.inf else gain, ranges[other][1])
                    if gain > 1:
                        seeds[other] = max(seeds.get(other, 0.0), beyond)
                    elif beyond > reached.get(other, -1.0):
                        heapq.heappush(queue, (-beyond, other))
    return {
        name: (low, min(high, reached[name] * _ROUNDING)) for name, (low, high) in ranges.items()
    }


def _gains(modes: tuple[Mode, ...], can_close: bool) -> tuple[float, float]:
    """The most that π can rise from start to end, and from end to start. An arc that cannot close
    ties its ends both ways even when it is idle."""
    along = against = 0.0
    for mode in (mode for mode in modes if not mode.is_closed):
        is_idle_tie = not can_close or mode.state != "active"
        if mode.flow_max > 0 or is_idle_tie:
            along = max(along, mode.ratio[1])
        if mode.flow_min < 0 or is_idle_tie:
            against = max(against, 1 / mode.ratio[0] if mode.ratio[0] else math.inf)
    return along, against


def flow_caps(physics: Physics, pressures: dict[str, Range]) -> dict[str, float]:
    """The most that each arc needs to carry either way, together with the pipes beside it.

    A flow is a sum of paths from supplies to demands, and of cycles. A path or cycle without
    friction can be left out, unless a load or an arc's minimum needs it; so the others are bounded
    by what the pipes can carry. A cycle with friction needs a booster to drive it.
    """
    network = physics.network
    capacity = {}
    for arc in network.arcs:
        if law := physics.pipe_laws.get(arc.key):
            start, end = pressures[arc.start], pressures[arc.end]
            drop = max(start[1] - end[0], end[1] - start[0], 0.0)
            capacity[arc.key] = law.flow(drop) * _ROUNDING
        else:
            capacity[arc.key] = _least_flow(arc)
    circling: dict[str, float] = {}
    for block in _driven_blocks(physics):
        circling |= dict.fromkeys((a.key for a in block), sum(capacity[a.key] for a in block))
    island_of = {name: n for n, island in enumerate(islands(network)) for name in island}
    totals: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    for name, (low, high) in network.injection_kg_s.items():
        total = totals[island_of[name]]
        total[0] += max(high, 0.0)
        total[1] += max(-low, 0.0)
        total[2] += max(low, -high, 0.0)
    for arc in network.arcs:
        totals[island_of[arc.start]][2] += capacity[arc.key]
    return {
        arc.key: (min(totals[island_of[arc.start]]) + circling.get(arc.key, 0.0)) * _ROUNDING
        for arc in network.arcs
    }


def may_recirculate(network: Network) -> bool:
    """Whether a plan could need more flow on an arc than all supplies together give."""
    return any(_driven_blocks(Physics(network)))


def _driven_blocks(physics: Physics) -> Iterator[list[Arc]]:
    """The blocks in which gas may have to go round."""
    arcs = physics.network.arcs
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
