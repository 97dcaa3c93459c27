"""Raising the loads: all of them, or some."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.network.balance import Balance
from gtnep_hpc.network.elements import Demand, Load, Network, Supply, changed
from gtnep_hpc.network.graph import islands
from gtnep_hpc.network.phrases import precisely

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
    loads = list(network.loads)
    for n, load in enumerate(loads):
        if load.key in keys:
            loads[n] = _times(load, factor)
    warnings = []
    for members in _by_island(network, loads):
        balance = Balance.of(members)
        if balance.holds() or keys.isdisjoint(load.key for load in members):
            continue
        if all(load.flow_min_kg_s == load.flow_max_kg_s for load in members):
            raise InputError(
                f"--grow {grow} needs a dispatchable supply to make up the difference, and all "
                "are fixed. Give a supply a range of flow, or use --grow all"
            )
        gap = precisely(network, "flow", balance.imbalance_kg_s)
        state = "missing" if balance.is_short else "left over"
        warnings.append(
            f"The dispatchable supplies cannot make up for the growth: {gap} are {state}, "
            "whatever is built."
        )
    note = f"The stress multiplies only these loads: {grow} ({len(keys)} of {len(loads)})."
    return replace(
        network,
        loads=tuple(loads),
        assumptions=(*network.assumptions, note),
        warnings=(*network.warnings, *warnings),
    )


def growing(network: Network, grow: str) -> set[str]:
    """The keys of the loads that `grow` names: `all`, `demands`, or patterns between commas. A
    pattern is tried on ids, keys, junctions and their names; on supplies if it fits no demand."""
    demands = [load for load in network.loads if isinstance(load, Demand)]
    if grow == ALL:
        return {load.key for load in network.loads}
    if grow == "demands":
        return {load.key for load in demands}
    if keys := _matching(network, grow):  # a name may have a comma in it
        return keys
    for pattern in map(str.strip, grow.split(",")):
        found = _matching(network, pattern)
        if not found:
            raise InputError(
                f"--grow takes all, demands or a pattern, and no load's id, junction or junction "
                f"name matches {pattern!r}. The demands are {listed(x.id for x in demands)}, and "
                f"the supplies are {listed(x.id for x in network.loads if isinstance(x, Supply))}"
            )
        keys |= found
    return keys


def _matching(network: Network, pattern: str) -> set[str]:
    """The keys of the demands that the pattern fits, or else those of the supplies."""
    names = {junction.id: junction.name for junction in network.junctions}

    def fits(load: Load) -> bool:
        texts = filter(None, (load.id, load.key, load.junction, names[load.junction]))
        return any(x == pattern or fnmatchcase(x.casefold(), pattern.casefold()) for x in texts)

    found = list(filter(fits, network.loads))
    demands = [load for load in found if isinstance(load, Demand)]
    return {load.key for load in demands or found}


def _by_island(network: Network, loads: Sequence[Load]) -> Iterator[list[Load]]:
    for island in map(set, islands(network)):
        yield [load for load in loads if load.junction in island]


def _times(load: Load, factor: float) -> Load:
    low, high = load.flow_min_kg_s, load.flow_max_kg_s
    return changed(load, flow_min_kg_s=low * factor, flow_max_kg_s=high * factor)
