"""The numbers behind a sweep's plots. The HTML page and the exported figures both draw these."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from gtnep_hpc.store.collection import StoredRecord
from gtnep_hpc.verify.stored_tasks import refutations, refutes

_FASTEST_SECONDS = 0.01
_PROFILE_POINTS = 200

Steps = list[tuple[float, float]]


@dataclass(frozen=True)
class StressLevel:
    """The best that any exact method knows at one stress level."""

    stress: float
    lower: float | None
    upper: float | None
    infeasible: bool
    best: StoredRecord


def levels(records: Sequence[StoredRecord]) -> list[StressLevel]:
    """Combine one instance's tasks, in order of stress, into the best bounds at each level."""
    by_stress = groupby(records, lambda stored: stored.result.stress)
    return [_level(stress, list(tasks)) for stress, tasks in by_stress]


def performance_profiles(records: Sequence[StoredRecord]) -> dict[str, Steps]:
    """For each method, the steps of its performance profile: the share of its cases that it closed
    within each multiple of the fastest method's time."""
    ratios = _time_ratios(_of_exact_methods(records))
    finite = [ratio for values in ratios.values() for ratio in values if ratio < math.inf]
    end = max(1.5 * max(finite, default=1.0), 2.0)
    return {method: _profile(values, end) for method, values in ratios.items()}


def _level(stress: float, tasks: list[StoredRecord]) -> StressLevel:
    planned = [stored for stored in tasks if stored.checked_cost is not None]
    best = min(planned, key=lambda stored: stored.checked_cost or 0.0, default=tasks[0])
    upper = best.checked_cost
    proofs = _proofs(tasks, upper)
    if upper is None and any(stored.result.status == "infeasible" for stored in proofs):
        return StressLevel(stress, lower=None, upper=None, infeasible=True, best=best)
    bounds = [stored.standing.lower_bound for stored in proofs]
    lower = max((bound for bound in bounds if bound is not None), default=None)
    return StressLevel(stress, lower, upper, infeasible=False, best=best)


def _proofs(tasks: list[StoredRecord], cost: float | None) -> list[StoredRecord]:
    """The tasks whose bounds count. One that assumes a cap on flow counts only where no other is
    stored, and only if the plan at this cost does not refute it."""
    exact = _of_exact_methods(tasks)
    uncapped = [stored for stored in exact if not stored.rests_on_flow_cap]
    if uncapped:
        return uncapped
    return [stored for stored in exact if cost is None or not refutes(cost, stored)]


def _of_exact_methods(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    return [stored for stored in records if stored.result.method != "pla"]


def _time_ratios(records: Sequence[StoredRecord]) -> dict[str, list[float]]:
    """By method, each task's time as a multiple of the fastest on its case. That is infinite for a
    task that is still open, or whose proof is refuted."""
    refuted = {id(refutation.refuted) for refutation in refutations(records)}
    seconds = {}
    fastest = dict.fromkeys((stored.case for stored in records), math.inf)
    for stored in records:
        if stored.standing.status in ("optimal", "infeasible") and id(stored) not in refuted:
            seconds[id(stored)] = max(stored.result.seconds, _FASTEST_SECONDS)
            fastest[stored.case] = min(seconds[id(stored)], fastest[stored.case])
    ratios: dict[str, list[float]] = {}
    for stored in records:
        ratio = math.inf
        if id(stored) in seconds:
            ratio = seconds[id(stored)] / fastest[stored.case]
        ratios.setdefault(stored.method_label, []).append(ratio)
    return ratios


def _profile(ratios: list[float], end: float) -> Steps:
    """One method's steps from a ratio of 1 to `end`, thinned out if they are many."""
    shares = {1.0: 0.0}
    for count, ratio in enumerate(sorted(ratios), 1):
        if ratio < math.inf:
            shares[ratio] = count / len(ratios)
    steps = list(shares.items())
    _, last_share = steps[-1]
    stride = len(steps) // _PROFILE_POINTS + 1
    return [*steps[::stride], (end, last_share)]
