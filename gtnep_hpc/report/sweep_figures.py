"""Figures for papers, as SVG or PDF."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.network.phrases import units_of
from gtnep_hpc.report.figures import BLUE, ORANGE, RED, map_figure, plain_text
from gtnep_hpc.report.signatures import CREATOR
from gtnep_hpc.report.stored_answers import describe_task
from gtnep_hpc.store.collection import Case, StoredRecord, by_instance
from gtnep_hpc.verify.stored_tasks import refutations, refutes

# MERGED report.sweep.series
# The numbers behind the plots. The HTML page and the exported figures both draw these.


_FASTEST_SECONDS = 0.01
_PROFILE_POINTS = 200


@dataclass(frozen=True)
class StressLevel:
    """The best that any exact method knows at one stress level."""

    stress: float
    lower: float | None
    upper: float | None
    infeasible: bool
    best: StoredRecord


def levels(entries: Sequence[StoredRecord]) -> list[StressLevel]:
    """Combine one instance's tasks, in order of stress, into the best bounds at each level."""
    found = []
    for stress, group in groupby(entries, lambda entry: entry.result.stress):
        tasks = list(group)
        best = min(tasks, key=lambda e: math.inf if e.checked_cost is None else e.checked_cost)
        upper, proofs = best.checked_cost, _proofs(tasks, best.checked_cost)
        bounds = [e.standing.lower_bound for e in proofs if e.standing.lower_bound is not None]
        infeasible = upper is None and any(e.result.status == "infeasible" for e in proofs)
        lower = None if infeasible else max(bounds, default=None)
        found.append(StressLevel(stress, lower, upper, infeasible, best))
    return found


def _proofs(tasks: list[StoredRecord], cost: float | None) -> list[StoredRecord]:
    """The tasks whose bounds count. One that assumes a cap on flow counts only where no other is
    stored, and only if the plan at this cost does not refute it."""
    exact = [entry for entry in tasks if entry.result.method != "pla"]
    return [entry for entry in exact if not entry.rests_on_flow_cap] or [
        entry for entry in exact if cost is None or not refutes(cost, entry)
    ]


def performance_profiles(entries: Sequence[StoredRecord]) -> dict[str, list[tuple[float, float]]]:
    """For each method, the steps of its performance profile: the share of its cases that it closed
    within each multiple of the fastest method's time."""
    exact = [entry for entry in entries if entry.result.method != "pla"]
    wrong = {id(found.entry) for found in refutations(exact)}
    seconds = [
        max(e.result.seconds, _FASTEST_SECONDS)
        if e.standing.status in ("optimal", "infeasible") and id(e) not in wrong
        else math.inf
        for e in exact
    ]
    fastest: dict[Case, float] = {}
    ratios: dict[str, list[float]] = {}
    for entry, time in zip(exact, seconds, strict=True):
        fastest[entry.case] = min(time, fastest.get(entry.case, math.inf))
    for entry, time in zip(exact, seconds, strict=True):
        ratios.setdefault(entry.method_label, []).append(
            time / fastest[entry.case] if time < math.inf else time
        )
    end = 1.5 * max((r for values in ratios.values() for r in values if r < math.inf), default=1.0)
    profiles = {}
    for method, values in ratios.items():
        shares = {r: n / len(values) for n, r in enumerate(sorted(values), 1) if r < math.inf}
        steps = list(({1.0: 0.0} | shares).items())
        profiles[method] = [
            *steps[:: len(steps) // _PROFILE_POINTS + 1],
            (max(end, 2.0), steps[-1][1]),
        ]
    return profiles


_MOST_PANELS = 12


def figure(plot: str, entries: Sequence[StoredRecord], file_format: str) -> bytes:
    """Draw one of the plots. `map` and `bounds` show only the first of the entries."""
    if not entries:
        raise InputError("no task has started, so there is nothing to draw")
    with plain_text():
        canvas = Figure((6, 4), layout="constrained")
        if plot == "map":
            canvas = map_figure(describe_task(entries[0]))
        elif plot == "cost":
            _cost_panels(canvas, entries)
        else:
            {"bounds": _bounds, "profile": _profile}[plot](canvas.subplots(), entries)
        buffer = io.BytesIO()
        canvas.savefig(buffer, format=file_format, metadata={"Creator": CREATOR})
    return buffer.getvalue()


def _cost_label(entry: StoredRecord) -> str:
    unit = units_of(entry.snapshot.base(entry.record.network))["cost"].label
    return printable(f"cost ({unit})") if unit else "cost"


def _cost_panels(canvas: Figure, entries: Sequence[StoredRecord]) -> None:
    groups = by_instance(entries)
    swept = {n: g for n, g in groups.items() if g[0].result.stress != g[-1].result.stress} or groups
    if len(swept) > _MOST_PANELS:
        raise InputError(f"there are {len(swept)} instances; choose one with --instance")
    canvas.set_figheight(3 * len(swept))
    for axes, (name, group) in zip(
        canvas.subplots(len(swept), squeeze=False).flat, swept.items(), strict=True
    ):
        points = levels(group)
        stress, lower, upper = np.array([(p.stress, p.lower, p.upper) for p in points], float).T
        axes.fill_between(stress, lower, upper, color=BLUE, alpha=0.2, label="still open")
        axes.plot(stress, upper, "o-", color=BLUE, label="cost of the checked plan")
        axes.plot(stress, lower, "_--", color=BLUE, label="proven lower bound")
        if infeasible := [point.stress for point in points if point.infeasible]:
            top = [0.95] * len(infeasible)
            axes.plot(
                infeasible,
                top,
                "x",
                color=RED,
                label="infeasible",
                transform=axes.get_xaxis_transform(),
            )
            axes.update_datalim([(level, 0) for level in infeasible])
        axes.set(title=printable(name), xlabel="stress (%)", ylabel=_cost_label(group[0]))
        axes.legend(frameon=False)


def _bounds(axes: Axes, entries: Sequence[StoredRecord]) -> None:
    result = entries[0].full()
    history = np.array(result.history or [(0.0, math.nan, math.nan)])
    seconds, lower, upper = np.vstack([history, (result.seconds, *history[-1, 1:])]).T
    axes.step(seconds, upper, where="post", color=ORANGE, label="cost of the checked plan")
    axes.step(seconds, lower, where="post", color=BLUE, label="proven lower bound")
    axes.set(title=printable(result.label), xlabel="seconds", ylabel=_cost_label(entries[0]))
    axes.legend(frameon=False)


def _profile(axes: Axes, entries: Sequence[StoredRecord]) -> None:
    profiles = performance_profiles(entries)
    if not profiles:
        raise InputError("a performance profile needs tasks of an exact method")
    for variant, steps in profiles.items():
        axes.step(*np.array(steps).T, where="post", label=variant)
    axes.set_xscale("log", base=2)
    axes.set(ylim=(0, 1.02), ylabel="share of cases closed")
    axes.set_xlabel("time, as a multiple of the fastest method's")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(frameon=False)
