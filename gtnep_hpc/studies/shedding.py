"""Quick estimates of the load that must be shed in a case that fails.

They need no linear program. Each gives kg/s by load, the largest first, and is empty where it does
not apply. A load that is cut off also proves the failure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gtnep_hpc.network.elements import Compressor, Demand, Load, Network
from gtnep_hpc.network.words.shown import worded
from gtnep_hpc.studies.purchases import CLEAR_IMBALANCE

_ROUNDING = 1e-12
_MOST_BISECTIONS = 12
_PRECISION = 0.1  # of the share that is shed


class Islands:
    """Finds the parts into which an outage splits a network that lacks the `absent` arcs."""

    def __init__(self, network: Network, absent: Collection[str] = ()) -> None:
        self._number = {junction.id: n for n, junction in enumerate(network.junctions)}
        arcs = [arc for arc in network.arcs if arc.key not in absent]
        self._row = {a.key: n for n, a in enumerate(arcs) if not isinstance(a, Compressor)}
        ends = [(self._number[arc.start], self._number[arc.end]) for arc in arcs]
        self._ends = np.array(ends, int).reshape(-1, 2)

    def cut_off(self, loads: Sequence[Load], out: Collection[str]) -> dict[str, float]:
        """What the demands lack in the parts that have too little supply. If there are none, what
        the supplies cannot place in the parts that have too little demand."""
        ends = np.delete(self._ends, [self._row[key] for key in out if key in self._row], 0)
        links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(self._number),) * 2)
        part_of = connected_components(links, directed=False)[1].tolist()
        parts: dict[int, list[Load]] = {}
        for load in loads:
            parts.setdefault(part_of[self._number[load.junction]], []).append(load)
        for sign in (-1, 1):
            found = [pair for part in parts.values() for pair in _excess(part, sign)]
            if found:
                return dict(sorted(found, key=lambda pair: -pair[1]))
        return {}


def _excess(loads: Sequence[Load], sign: int) -> list[tuple[str, float]]:
    """By how much a part's firm demand (sign −1) or supply (sign +1) exceeds what could balance
    it. The excess is laid on the largest such loads."""
    firm = [min(sign * end for end in load.injection_kg_s) for load in loads]
    left, found = math.fsum(firm), []
    owed = math.fsum(amount for amount in firm if amount > 0)
    if left <= CLEAR_IMBALANCE * owed:
        return []
    for n in sorted(range(len(loads)), key=lambda n: -firm[n]):
        if left <= _ROUNDING * owed:
            break
        found.append((loads[n].key, min(firm[n], left)))
        left -= firm[n]
    return found


def shed_in_words(network: Network, where: dict[str, float]) -> str:
    """Such as "4.00 kg/s of demand cannot be served", for an estimate that is not empty."""
    is_demand = next(iter(where)).startswith(Demand.table)
    what = "demand cannot be served" if is_demand else "supply cannot be placed"
    return f"{worded(network, 'flow', math.fsum(where.values()))} of {what}"


def shed_at(
    network: Network, junctions: Collection[str], works: Callable[[Network], bool]
) -> dict[str, float]:
    """The demands at these junctions, all cut by about the least share with which the network
    `works`. The share is found by bisection."""
    demands = [
        load
        for load in network.loads
        if isinstance(load, Demand) and load.junction in junctions and load.flow_min_kg_s > 0
    ]
    if not demands or not works(_with_cut(network, demands, 1.0)):
        return {}
    low, high = 0.0, 1.0
    for _ in range(_MOST_BISECTIONS):
        if high - low <= _PRECISION * high:
            break
        share = (low + high) / 2
        low, high = (low, share) if works(_with_cut(network, demands, share)) else (share, high)
    demands.sort(key=lambda load: -load.flow_min_kg_s)
    return {load.key: high * load.flow_min_kg_s for load in demands}


def _with_cut(network: Network, demands: Sequence[Demand], share: float) -> Network:
    """The demands take less by this share, and all supplies may give that much less together."""
    cut = {load.key for load in demands}
    firm = math.fsum(x.flow_min_kg_s for x in network.loads if not isinstance(x, Demand))
    total = share * math.fsum(load.flow_min_kg_s for load in demands)
    kept = max(1 - total / firm, 0.0) if firm > 0 else 1.0

    def lowered(load: Load) -> Load:
        if isinstance(load, Demand) and load.key not in cut:
            return load
        least = load.flow_min_kg_s * (1 - share if isinstance(load, Demand) else kept)
        is_fixed = load.flow_min_kg_s == load.flow_max_kg_s
        most = least if is_fixed else load.flow_max_kg_s
        return replace(load, flow_min_kg_s=least, flow_max_kg_s=most)

    return replace(network, loads=tuple(map(lowered, network.loads)))
