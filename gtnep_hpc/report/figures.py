"""The map of an answer as a matplotlib figure."""

from __future__ import annotations

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.network.elements import Arc, Pipe
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.report.description import Description
from gtnep_hpc.report.positions import Vector, positions
from gtnep_hpc.report.sheets import limit_reached, margins, present_arcs

BLUE, ORANGE, GREY, RED = "#1f6fb2", "#e8710a", "#8b97a3", "#c0262d"
COLOURINGS = ("pressure", "margin", "speed")
_MOST_NAMES, _MOST_NUMBERS, _MOST_MARKS = 40, 30, 60
_TITLE_WIDTH = 90  # characters
# A project's number takes the first of these places around it that no other has. The map is 1 wide.
_TAG_SIZE = 0.04
_TAG_PLACES = np.array(
    [(r * x, r * y) for r in (0.03, 0.06) for x, y in itertools.product((-1, 1), repeat=2)]
)


class NotebookFigure(Figure):
    """A figure that a notebook can show although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with plain_text():
            self.savefig(buffer, format="png")
        return buffer.getvalue()


@contextmanager
def plain_text() -> Iterator[None]:
    """Names are text, never mathematics; a glyph that the font lacks is no reason to complain."""
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


def map_figure(description: Description, color: str = "pressure") -> Figure:
    if color not in COLOURINGS:
        raise InputError(f"color must be one of {', '.join(COLOURINGS)}, not {color!r}")
    network = description.wording.network
    at = dict(zip(description.wording.junctions, positions(network), strict=True))
    with plain_text():
        figure = NotebookFigure((8, 6), layout="constrained")
        axes = figure.subplots()
        _draw_arcs(axes, description, at, by_speed=color == "speed")
        _draw_junctions(axes, description, at, color)
        _write_labels(axes, description, at)
        # matplotlib's own wrapping would take the text between dollar signs for a formula.
        texts = printable(description.notice), printable(description.headline)
        figure.suptitle("\n".join(textwrap.fill(text, _TITLE_WIDTH) for text in texts if text))
        axes.set_aspect("equal")
        axes.set_axis_off()
        figure.legend(frameon=False, loc="outside lower center", ncols=3)
    return figure


def _draw_arcs(axes: Axes, description: Description, at: dict[str, Vector], by_speed: bool) -> None:
    scene, wording = description.scene, description.wording
    flows = {key: abs(flow) for key, flow in scene.plan.flow_kg_s.items()} if scene.plan else {}
    most = max(flows.values(), default=0.0) or 1.0

    def drawn(arcs: list[Arc], least: float, **style: object) -> LineCollection:
        widths = [least + 3 * math.sqrt(flows.get(arc.key, 0.0) / most) for arc in arcs]
        lines = LineCollection([(at[a.start], at[a.end]) for a in arcs], linewidths=widths)
        lines.set(capstyle="round", **style)
        axes.add_collection(lines)
        return lines

    present = present_arcs(wording.network, description.built or (), scene.failed_arc)
    if new := [arc for arc in present if arc.is_candidate]:
        label = "to build or replace" if any(arc.replaces for arc in new) else "to build"
        drawn(new, 5.0, color=ORANGE, label=label)
    existing = [arc for arc in present if not arc.is_candidate]
    drawn(existing, 0.5, color=GREY, label="existing (width: flow)" if flows else "existing")
    if scene.failed_arc:
        drawn([wording.arcs[scene.failed_arc]], 2.0, color=RED, linestyle=":", label="out")
    if by_speed and scene.plan:
        pipes = [arc for arc in present if isinstance(arc, Pipe)]
        speeds = [wording.speed(top_speed_m_s(wording.network, scene.plan, p)).value for p in pipes]
        lines = drawn([*pipes], 1.0, array=speeds, cmap="viridis_r")
        axes.figure.colorbar(lines, ax=axes, label=f"gas speed ({wording.speed_label})", shrink=0.7)


def _draw_junctions(
    axes: Axes, description: Description, at: dict[str, Vector], color: str
) -> None:
    scene, wording = description.scene, description.wording
    junctions, points = wording.network.junctions, np.array(list(at.values()))
    pressures = [(j, scene.plan.pressure_pa[j.id]) for j in junctions] if scene.plan else []
    values: list[float] = []
    top = None
    if color == "pressure":
        values = [wording.pressure(j, pa).value for j, pa in pressures]
        label = wording.units["pressure"].label
    elif color == "margin" and scene.plan:
        values, top, label = margins(wording, scene.plan)
    size = min(30, 3000 / len(points))
    dots = axes.scatter(points[:, 0], points[:, 1], s=size, c=values or GREY, lw=0, zorder=3)
    if values:
        dots.set_clim(vmax=top)
        axes.figure.colorbar(dots, ax=axes, label=printable(f"{color} ({label})"), shrink=0.7)
    marks = {
        ("v", "near lowest pressure"): [j for j, pa in pressures if limit_reached(j, pa) < 0],
        ("^", "near highest pressure"): [j for j, pa in pressures if limit_reached(j, pa) > 0],
        ("o", "what limits it"): [j for j in junctions if j.key in scene.limiting],
    }
    for (marker, meaning), marked in marks.items():
        if marked:
            x, y = np.array([at[junction.id] for junction in marked]).T
            size = 9 if len(marked) <= _MOST_MARKS and len(points) < 1000 else 3
            axes.plot(x, y, marker, mfc="none", ms=size, mew=0.7, color=RED, label=meaning)


def _write_labels(axes: Axes, description: Description, at: dict[str, Vector]) -> None:
    if len(at) <= _MOST_NAMES:
        for junction, (x, y) in at.items():
            name = printable(description.wording.short_place(junction))[:30]
            axes.annotate(name, (x, y), (5, 4), textcoords="offset points", size=7)
    taken: list[Vector] = []
    for number, project in enumerate(description.projects[:_MOST_NUMBERS], 1):
        middle = project.pieces[len(project.pieces) // 2]
        anchor = (at[middle.start] + at[middle.end]) / 2
        free = (p for p in anchor + _TAG_PLACES if all(abs(p - t).max() > _TAG_SIZE for t in taken))
        if (place := next(free, None)) is not None:
            taken.append(place)
            lead = {"arrowstyle": "-", "color": ORANGE, "lw": 0.7, "shrinkB": 0}
            tag = axes.annotate(str(number), tuple(anchor), tuple(place), arrowprops=lead)
            tag.set(color="white", weight="bold", size=7, ha="center", va="center")
            tag.set_bbox({"boxstyle": "round,pad=0.2", "color": ORANGE})
