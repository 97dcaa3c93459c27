"""Scaling the loads, and making them balance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.network.elements import Element, Load, Network
from gtnep_hpc.network.graph import islands

# Published loads are rounded to a few digits. A larger imbalance is a mistake in the data.
ROUNDING_ALLOWANCE = 1e-4
_FLOATING_POINT_NOISE = 1e-13
_WORTH_A_NOTE = 1e-10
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
    loads = tuple(
        replace(x, flow_min_kg_s=x.flow_min_kg_s * factor, flow_max_kg_s=x.flow_max_kg_s * factor)
        for x in network.loads
    )
    return replace(network, loads=loads)


def balanced(network: Network, place_of: Callable[[Element], Place]) -> Network:
    """Let each island's largest source absorb a rounding error, and refuse any larger imbalance."""
    island_of = {junction: n for n, island in enumerate(islands(network)) for junction in island}
    by_island: dict[int, list[Load]] = {}
    for load in network.loads:
        by_island.setdefault(island_of[load.junction], []).append(load)
    mended: dict[str, Load] = {}
    notes = []
    for loads in sorted(by_island.values(), key=len):
        shortage = -math.fsum(load.injection_kg_s[1] for load in loads)
        surplus = math.fsum(load.injection_kg_s[0] for load in loads)
        side = 1 if shortage > surplus else 0
        supply = math.fsum(max(load.injection_kg_s[side], 0.0) for load in loads)
        demand = math.fsum(max(-load.injection_kg_s[side], 0.0) for load in loads)
        total = max(supply, demand)
        if max(shortage, surplus) <= _FLOATING_POINT_NOISE * min(total, network.throughput_kg_s):
            continue
        source = max(loads, key=lambda load: (load.injection_kg_s[side], load.key))
        if abs(demand - supply) > ROUNDING_ALLOWANCE * total:
            raise _imbalance(loads, supply, demand, len(by_island) > 1, place_of)
        mended[source.key] = _shifted(source, demand - supply)
        if abs(demand - supply) > _WORTH_A_NOTE * total:
            notes.append(
                f"Supply and demand differ by {abs(demand - supply) / total:.2g} of the total "
                f"(rounding); the largest source, {source.key}, absorbs it."
            )
    return replace(
        network,
        loads=tuple(mended.get(load.key, load) for load in network.loads),
        assumptions=(*network.assumptions, *notes),
    )


def _shifted(load: Load, injection_kg_s: float) -> Load:
    step = injection_kg_s if load.table == "receipt" else -injection_kg_s
    return replace(
        load, flow_min_kg_s=load.flow_min_kg_s + step, flow_max_kg_s=load.flow_max_kg_s + step
    )


def _imbalance(
    loads: list[Load],
    supply: float,
    demand: float,
    several_islands: bool,
    place_of: Callable[[Element], Place],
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
        f"the loads do not balance{where}: {totals}, "
        f"further apart than rounding ({ROUNDING_ALLOWANCE:g} of the total) explains"
    )
