"""The matplotlib figures: the map of an answer, and the plots of a sweep as SVG or PDF."""

from __future__ import annotations

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.network.elements import Arc, Pipe
from gtnep_hpc.network.phrases import units_of
from gtnep_hpc.report.description import Description, Scene
from gtnep_hpc.report.export import CREATOR
from gtnep_hpc.report.positions import positions
from gtnep_hpc.report.sheets import AT_MAX, AT_MIN, limit_reached, margins, present_arcs
from gtnep_hpc.report.stored_answers import describe_task
from gtnep_hpc.report.sweep_series import levels, performance_profiles
from gtnep_hpc.report.wording import with_unit
from gtnep_hpc.store.collection import StoredRecord, by_instance

if TYPE_CHECKING:
    from gtnep_hpc.report.graph_layout import Vector

_BLUE, _ORANGE, _GREY, _RED = "#1f6fb2", "#e8710a", "#8b97a3", "#c0262d"
_COLOURINGS = ("pressure", "margin", "speed")
_MOST_PANELS = 12
_MOST_NAMES = 40  # a map of more junctions names none
_MOST_TAGS = 30  # projects that get their number on the map
_MOST_LARGE_MARKS = 60
_TITLE_WIDTH = 90  # characters
# A project's number takes the first of these places around it that no other has. The map is 1 wide.
_TAG_PLACES = np.array(
    [(r * x, r * y) for r in (0.03, 0.06) for x, y in itertools.product((-1, 1), repeat=2)]
)
_TAG_SIZE = 0.04


def map_figure(description: Description, color: str = "pressure") -> Figure:
    if color not in _COLOURINGS:
        raise InputError(f"color must be one of {', '.join(_COLOURINGS)}, not {color!r}")
    network = description.wording.network
    points = dict(zip(description.wording.junctions, positions(network), strict=True))
    with _plain_text():
        figure = _NotebookFigure((8, 6), layout="constrained")
        axes = figure.subplots()
        _draw_arcs(axes, description, points, by_speed=color == "speed")
        _draw_junctions(axes, description.scene, points, color)
        _mark_limits(axes, description.scene, points)
        _write_names(axes, description, points)
        _tag_projects(axes, description, points)
        # matplotlib's own wrapping would take the text between dollar signs for a formula.
        texts = printable(description.notice), printable(description.headline)
        figure.suptitle("\n".join(textwrap.fill(text, _TITLE_WIDTH) for text in texts if text))
        axes.set_aspect("equal")
        axes.set_axis_off()
        figure.legend(frameon=False, loc="outside lower center", ncols=3)
    return figure


def figure_file(plot: str, records: Sequence[StoredRecord], file_format: str) -> bytes:
    """Draw one of the plots of a sweep. `map` and `bounds` show only the first of the records."""
    if not records:
        raise InputError("no task has started, so there is nothing to draw")
    with _plain_text():
        figure = Figure((6, 4), layout="constrained")
        if plot == "map":
            figure = map_figure(describe_task(records[0]))
        elif plot == "cost":
            _plot_cost_panels(figure, records)
        elif plot == "bounds":
            _plot_bounds(figure.subplots(), records[0])
        else:
            _plot_profiles(figure.subplots(), records)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, metadata={"Creator": CREATOR})
    return buffer.getvalue()


class _NotebookFigure(Figure):
    """A figure that a notebook can show although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with _plain_text():
            self.savefig(buffer, format="png")
        return buffer.getvalue()


@contextmanager
def _plain_text() -> Iterator[None]:
    """Names are text, never mathematics; a glyph that the font lacks is no reason to complain."""
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _draw_arcs(
    axes: Axes, description: Description, points: dict[str, Vector], by_speed: bool
) -> None:
    scene, wording = description.scene, description.wording
    flows = {}
    if scene.plan:
        flows = {key: abs(flow) for key, flow in scene.plan.flow_kg_s.items()}
    largest = max(flows.values(), default=0.0) or 1.0

    def draw(arcs: Sequence[Arc], least_width: float, **style: object) -> LineCollection:
        widths = [least_width + 3 * math.sqrt(flows.get(arc.key, 0.0) / largest) for arc in arcs]
        segments = [(points[arc.start], points[arc.end]) for arc in arcs]
        lines = LineCollection(segments, linewidths=widths)
        lines.set(capstyle="round", **style)
        axes.add_collection(lines)
        return lines

    present = present_arcs(wording.network, description.built or (), scene.failed_arc)
    new = [arc for arc in present if arc.is_candidate]
    if new:
        label = "to build"
        if any(arc.replaces for arc in new):
            label += " or replace"
        draw(new, 5.0, color=_ORANGE, label=label)
    existing = [arc for arc in present if not arc.is_candidate]
    label = "existing (width: flow)" if flows else "existing"
    draw(existing, 0.5, color=_GREY, label=label)
    if scene.failed_arc:
        draw([wording.arcs[scene.failed_arc]], 2.0, color=_RED, linestyle=":", label="out")
    if by_speed and scene.plan:
        pipes = [arc for arc in present if isinstance(arc, Pipe)]
        speeds = [wording.in_speed_unit(scene.speeds_m_s[pipe.key]) for pipe in pipes]
        lines = draw(pipes, 1.0, array=speeds, cmap="viridis_r")
        axes.figure.colorbar(lines, ax=axes, label=f"gas speed ({wording.speed_label})", shrink=0.7)


def _draw_junctions(axes: Axes, scene: Scene, points: dict[str, Vector], color: str) -> None:
    wording, plan = scene.wording, scene.plan
    x, y = np.array(list(points.values())).T
    size = min(30, 3000 / len(points))
    if plan is None or color == "speed":
        axes.scatter(x, y, s=size, c=_GREY, lw=0, zorder=3)
        return
    top: float | None = None
    if color == "margin":
        values, top, unit = margins(wording, plan)
    else:
        junctions = wording.network.junctions
        values = [wording.pressure(j, plan.pressure_pa[j.id]).value for j in junctions]
        unit = wording.units["pressure"].label
    dots = axes.scatter(x, y, s=size, c=values, lw=0, zorder=3)
    dots.set_clim(vmax=top)
    axes.figure.colorbar(dots, ax=axes, label=printable(f"{color} ({unit})"), shrink=0.7)


def _mark_limits(axes: Axes, scene: Scene, points: dict[str, Vector]) -> None:
    """Mark the junctions that are at a limit of pressure, and those that are to blame."""
    junctions = scene.wording.network.junctions
    limiting = set(scene.limiting)
    limits = {}
    if scene.plan:
        limits = {j.id: limit_reached(j, scene.plan.pressure_pa[j.id]) for j in junctions}
    marks = (
        ("v", "near lowest pressure", [j for j, limit in limits.items() if limit == AT_MIN]),
        ("^", "near highest pressure", [j for j, limit in limits.items() if limit == AT_MAX]),
        ("o", "what limits it", [j.id for j in junctions if j.key in limiting]),
    )
    for marker, meaning, marked in marks:
        if marked:
            x, y = np.array([points[junction] for junction in marked]).T
            is_roomy = len(marked) <= _MOST_LARGE_MARKS and len(points) < 1000
            size = 9 if is_roomy else 3
            axes.plot(x, y, marker, mfc="none", ms=size, mew=0.7, color=_RED, label=meaning)


def _write_names(axes: Axes, description: Description, points: dict[str, Vector]) -> None:
    if len(points) > _MOST_NAMES:
        return
    for junction, (x, y) in points.items():
        name = printable(description.wording.short_place(junction))[:30]
        axes.annotate(name, (x, y), (5, 4), textcoords="offset points", size=7)


def _tag_projects(axes: Axes, description: Description, points: dict[str, Vector]) -> None:
    taken: list[Vector] = []
    for number, project in enumerate(description.projects[:_MOST_TAGS], 1):
        middle = project.pieces[len(project.pieces) // 2]
        anchor = (points[middle.start] + points[middle.end]) / 2
        place = _free_place(anchor, taken)
        if place is None:
            continue
        taken.append(place)
        leader = {"arrowstyle": "-", "color": _ORANGE, "lw": 0.7, "shrinkB": 0}
        tag = axes.annotate(str(number), tuple(anchor), tuple(place), arrowprops=leader)
        tag.set(color="white", weight="bold", size=7, ha="center", va="center")
        tag.set_bbox({"boxstyle": "round,pad=0.2", "color": _ORANGE})


def _free_place(anchor: Vector, taken: Sequence[Vector]) -> Vector | None:
    """A place near the anchor for a tag that would cover no other."""
    places: list[Vector] = list(anchor + _TAG_PLACES)
    for place in places:
        if all(abs(place - other).max() > _TAG_SIZE for other in taken):
            return place
    return None


def _plot_cost_panels(figure: Figure, records: Sequence[StoredRecord]) -> None:
    """A panel for each instance with several stress levels, or if none has them, for each."""
    groups = by_instance(records)
    swept = {n: g for n, g in groups.items() if g[0].result.stress != g[-1].result.stress}
    if swept:
        groups = swept
    if len(groups) > _MOST_PANELS:
        raise InputError(f"there are {len(groups)} instances; choose one with --instance")
    figure.set_figheight(3 * len(groups))
    panels = figure.subplots(len(groups), squeeze=False).flat
    for axes, (name, group) in zip(panels, groups.items(), strict=True):
        _plot_cost(axes, name, group)


def _plot_cost(axes: Axes, name: str, records: Sequence[StoredRecord]) -> None:
    points = levels(records)
    stress, lower, upper = np.array([(p.stress, p.lower, p.upper) for p in points], float).T
    axes.fill_between(stress, lower, upper, color=_BLUE, alpha=0.2, label="still open")
    axes.plot(stress, upper, "o-", color=_BLUE, label="cost of the checked plan")
    axes.plot(stress, lower, "_--", color=_BLUE, label="proven lower bound")
    infeasible = [point.stress for point in points if point.infeasible]
    if infeasible:
        near_the_top = [0.95] * len(infeasible)
        transform = axes.get_xaxis_transform()
        axes.plot(
            infeasible, near_the_top, "x", color=_RED, label="infeasible", transform=transform
        )
        axes.update_datalim([(level, 0) for level in infeasible])
    axes.set(title=printable(name), xlabel="stress (%)", ylabel=_cost_label(records[0]))
    axes.legend(frameon=False)


def _plot_bounds(axes: Axes, stored: StoredRecord) -> None:
    result = stored.full()
    history = list(result.history) or [(0.0, math.nan, math.nan)]
    _, last_lower, last_upper = history[-1]
    seconds, lower, upper = np.array([*history, (result.seconds, last_lower, last_upper)]).T
    axes.step(seconds, upper, where="post", color=_ORANGE, label="cost of the checked plan")
    axes.step(seconds, lower, where="post", color=_BLUE, label="proven lower bound")
    axes.set(title=printable(result.label), xlabel="seconds", ylabel=_cost_label(stored))
    axes.legend(frameon=False)


def _plot_profiles(axes: Axes, records: Sequence[StoredRecord]) -> None:
    profiles = performance_profiles(records)
    if not profiles:
        raise InputError("a performance profile needs tasks of an exact method")
    for method, steps in profiles.items():
        axes.step(*np.array(steps).T, where="post", label=method)
    axes.set_xscale("log", base=2)
    axes.set(ylim=(0, 1.02), ylabel="share of cases closed")
    axes.set_xlabel("time, as a multiple of the fastest method's")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(frameon=False)


def _cost_label(stored: StoredRecord) -> str:
    unit = units_of(stored.outline())["cost"].label
    return printable(with_unit("cost", unit))
