"""Figures for papers, as SVG or PDF."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.network.words.shown import in_unit, units_of
from gtnep_hpc.report.collection import Entry, by_instance
from gtnep_hpc.report.plan.answer import cost_text, limit_reached
from gtnep_hpc.report.plan.layout import positions
from gtnep_hpc.report.sweep.series import levels, performance_profiles

_BLUE, _ORANGE, _GREY, _RED = "#1f6fb2", "#e8710a", "#8b97a3", "#c0262d"
_MOST_PANELS = 12


def figure(plot: str, entries: Sequence[Entry], file_format: str) -> bytes:
    """`map` and `bounds` draw the first of the entries."""
    if not entries:
        raise InputError("no task has started, so there is nothing to draw")
    # Names are text, never mathematics; a glyph that the font lacks is no reason to complain.
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        canvas = Figure((6, 4), layout="constrained")
        if plot == "cost":
            _cost_panels(canvas, entries)
        else:
            {"map": _map, "bounds": _bounds, "profile": _profile}[plot](canvas.subplots(), entries)
        buffer = io.BytesIO()
        canvas.savefig(buffer, format=file_format)
    return buffer.getvalue()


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
        axes.fill_between(stress, lower, upper, color=_BLUE, alpha=0.2, label="still open")
        axes.plot(stress, upper, "o-", color=_BLUE, label="cost of the checked plan")
        axes.plot(stress, lower, "_--", color=_BLUE, label="proven lower bound")
        if infeasible := [point.stress for point in points if point.infeasible]:
            top = [0.95] * len(infeasible)
            axes.plot(
                infeasible,
                top,
                "x",
                color=_RED,
                label="infeasible",
                transform=axes.get_xaxis_transform(),
            )
            axes.update_datalim([(level, 0) for level in infeasible])
        axes.set(title=printable(name), xlabel="stress (%)", ylabel="cost")
        axes.legend(frameon=False)


def _bounds(axes: Axes, entries: Sequence[Entry]) -> None:
    result = entries[0].full()
    history = np.array(result.history or [(0.0, math.nan, math.nan)])
    seconds, lower, upper = np.vstack([history, (result.seconds, *history[-1, 1:])]).T
    axes.step(seconds, upper, where="post", color=_ORANGE, label="cost of the checked plan")
    axes.step(seconds, lower, where="post", color=_BLUE, label="proven lower bound")
    axes.set(title=printable(result.label), xlabel="seconds", ylabel="cost")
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


def _map(axes: Axes, entries: Sequence[Entry]) -> None:
    result, network = entries[0].full(), entries[0].network()
    points, built = positions(network), set(result.built or ())
    at = {junction.id: point for junction, point in zip(network.junctions, points, strict=True)}
    flows = {key: abs(flow) for key, flow in (result.flow_kg_s or {}).items()}
    most = max(flows.values(), default=0.0) or 1.0
    for label, colour, extra, arcs in (
        ("to build", _ORANGE, 3.0, [arc for arc in network.arcs if arc.key in built]),
        (
            "existing (width: flow)",
            _GREY,
            0.5,
            [arc for arc in network.arcs if not arc.is_candidate],
        ),
    ):
        widths = [extra + 3 * math.sqrt(flows.get(arc.key, 0.0) / most) for arc in arcs]
        lines = [(at[arc.start], at[arc.end]) for arc in arcs]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=widths, label=label))
    size, unit = min(30, 3000 / len(points)), units_of(network)["pressure"]
    pascals = {j: result.pressure_pa[j.id] for j in network.junctions} if result.pressure_pa else {}
    pressures = [in_unit(unit, pa) for pa in pascals.values()]
    dots = axes.scatter(points[:, 0], points[:, 1], s=size, c=pressures or _GREY, zorder=3)
    if pressures:
        axes.figure.colorbar(dots, ax=axes, label=f"pressure ({unit.label})", shrink=0.7)
    reached = np.array([limit_reached(junction, pa) for junction, pa in pascals.items()])
    for side, marker, label in (
        (-1, "v", "near lowest pressure"),
        (1, "^", "near highest pressure"),
    ):
        if (reached == side).any():
            axes.plot(*points[reached == side].T, marker, mfc="none", ms=9, color=_RED, label=label)
    axes.set(
        title=f"{printable(result.label)}: {result.status}, cost {cost_text(result.upper_bound)}",
        aspect="equal",
    )
    axes.set_axis_off()
    axes.figure.legend(frameon=False, loc="outside lower center", ncols=2)
