"""The numbers behind the plots. The HTML page and the exported figures both draw these."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import PA_PER_BAR, Network
from gtnep_hpc.report.collection import Entry

_AT_LIMIT = 0.01  # of the junction's highest pressure
_FASTEST_SECONDS = 0.01
_PROFILE_POINTS = 200


@dataclass(frozen=True)
class Level:
    """The best that any exact method knows at one stress level."""

    stress: float
    lower: float | None
    upper: float | None
    infeasible: bool
    best: Entry


def levels(entries: Sequence[Entry]) -> list[Level]:
    """`entries` are one instance's, in order of stress."""
    found = []
    for stress, group in groupby(entries, lambda entry: entry.result.stress):
        tasks = list(group)
        best = min(
            tasks, key=lambda e: math.inf if e.result.upper_bound is None else e.result.upper_bound
        )
        upper = best.result.upper_bound
        bounds = [e.result.lower_bound for e in tasks if e.result.lower_bound is not None]
        infeasible = upper is None and any(e.result.status == "infeasible" for e in tasks)
        found.append(
            Level(
                stress, None if infeasible else max(bounds, default=None), upper, infeasible, best
            )
        )
    return found


def performance_profiles(entries: Sequence[Entry]) -> dict[str, list[tuple[float, float]]]:
    """By method: the share of its cases that it closed within a factor of the fastest method."""
    exact = [entry for entry in entries if entry.result.method != "pla"]
    seconds = [
        max(e.result.seconds, _FASTEST_SECONDS)
        if e.result.status in ("optimal", "infeasible")
        else math.inf
        for e in exact
    ]
    fastest: dict[tuple[str, float], float] = {}
    ratios: dict[str, list[float]] = {}
    for entry, time in zip(exact, seconds, strict=True):
        fastest[entry.case] = min(time, fastest.get(entry.case, math.inf))
    for entry, time in zip(exact, seconds, strict=True):
        ratios.setdefault(entry.variant, []).append(
            time / fastest[entry.case] if time < math.inf else time
        )
    end = 1.5 * max((r for values in ratios.values() for r in values if r < math.inf), default=1.0)
    profiles = {}
    for variant, values in ratios.items():
        shares = {r: n / len(values) for n, r in enumerate(sorted(values), 1) if r < math.inf}
        steps = list(({1.0: 0.0} | shares).items())
        profiles[variant] = [
            *steps[:: len(steps) // _PROFILE_POINTS + 1],
            (max(end, 2.0), steps[-1][1]),
        ]
    return profiles


def pressures_bar(network: Network, result: Result) -> list[float] | None:
    if result.pressure_pa is None:
        return None
    return [result.pressure_pa[junction.id] / PA_PER_BAR for junction in network.junctions]


def limits_reached(network: Network, result: Result) -> list[int]:
    """By junction: −1 at its lowest pressure, +1 at its highest, otherwise 0."""
    reached = []
    for junction in network.junctions:
        pressure = (result.pressure_pa or {}).get(junction.id, math.nan)
        near = _AT_LIMIT * junction.pressure_max_pa
        at_min = pressure <= junction.pressure_min_pa + near
        reached.append(-1 if at_min else int(pressure >= junction.pressure_max_pa - near))
    return reached
