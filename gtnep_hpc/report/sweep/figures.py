"""Figures for papers, as SVG or PDF."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.network.words.shown import units_of
from gtnep_hpc.report.collection import Entry, by_instance
from gtnep_hpc.report.plan.figure import BLUE, ORANGE, RED, map_figure, plain_text
from gtnep_hpc.report.signatures import CREATOR
from gtnep_hpc.report.studies import describe_task
from gtnep_hpc.report.sweep.series import levels, performance_profiles

_MOST_PANELS = 12


def figure(plot: str, entries: Sequence[Entry], file_format: str) -> bytes:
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


def _cost_label(entry: Entry) -> str:
    unit = units_of(entry.snapshot.base(entry.record.network))["cost"].label
    return printable(f"cost ({unit})") if unit else "cost"


def _cost_panels(canvas: Figure, entries: Sequence[Entry]) -> None:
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


def _bounds(axes: Axes, entries: Sequence[Entry]) -> None:
    result = entries[0].full()
    history = np.array(result.history or [(0.0, math.nan, math.nan)])
    seconds, lower, upper = np.vstack([history, (result.seconds, *history[-1, 1:])]).T
    axes.step(seconds, upper, where="post", color=ORANGE, label="cost of the checked plan")
    axes.step(seconds, lower, where="post", color=BLUE, label="proven lower bound")
    axes.set(title=printable(result.label), xlabel="seconds", ylabel=_cost_label(entries[0]))
    axes.legend(frameon=False)


def _profile(axes: Axes, entries: Sequence[Entry]) -> None:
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
