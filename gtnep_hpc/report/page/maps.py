"""What the page's script needs to draw a network, and to show a sheet beside it."""

from __future__ import annotations

import math
from typing import Any

from gtnep_hpc.network.elements import Junction, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import in_unit
from gtnep_hpc.report.plan.answer import (
    Sheet,
    Wording,
    arc_name,
    is_in_millibar_grid,
    limit_reached,
)
from gtnep_hpc.report.plan.layout import positions

_EVEN = 1e-4  # pressures closer than this share look alike


def short(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.5g}")


def sheet_content(sheet: Sheet) -> dict[str, Any]:
    columns = [f"{'>' * heading.holds_figures}{heading}" for heading in sheet.headings]
    return {"title": sheet.title, "columns": columns, "rows": sheet.texts()}


class Maps:
    """Draws each network once, however many views of it there are."""

    def __init__(self) -> None:
        self.drawings: list[dict[str, Any]] = []
        self._numbers: dict[object, int] = {}

    def view(self, wording: Wording, plan: Plan | None) -> dict[str, Any]:
        network = wording.network
        shape = network.junctions, network.arcs, network.shown_units
        if shape not in self._numbers:
            self._numbers[shape] = len(self.drawings)
            self.drawings.append(_drawing(wording))
        supplies = [n for n, (_, high) in enumerate(network.injection_kg_s.values()) if high > 0]
        view = {"map": self._numbers[shape], "supplies": supplies}
        return view | _operating_point(wording, plan) if plan else view


def _operating_point(wording: Wording, plan: Plan) -> dict[str, Any]:
    """A millibar grid has a colour scale of its own."""
    network, at = wording.network, plan.pressure_pa
    tiers: dict[bool, list[str]] = {}
    for junction in network.junctions:
        tiers.setdefault(is_in_millibar_grid(junction), []).append(junction.id)
    ends = {
        tier: (min(names, key=at.__getitem__), max(names, key=at.__getitem__))
        for tier, names in tiers.items()
    }

    def shade(junction: Junction) -> float:
        low, high = (at[name] for name in ends[is_in_millibar_grid(junction)])
        return round((at[junction.id] - low) / max(high - low, _EVEN * high, 1e-9), 2)

    flow_unit = wording.units["flow"]
    return {
        "pressures": [wording.pressure_text(j.id, at[j.id]) for j in network.junctions],
        "shades": list(map(shade, network.junctions)),
        "ramps": [
            [tier, *(wording.pressure_text(name, at[name]) for name in names)]
            for tier, names in ends.items()
        ],
        "limits": [limit_reached(j, at[j.id]) for j in network.junctions],
        "flows": [short(round(in_unit(flow_unit, plan.flow_kg_s[a.key]), 7)) for a in network.arcs],
    }


def _drawing(wording: Wording) -> dict[str, Any]:
    network: Network = wording.network
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    return {
        "flowUnit": wording.units["flow"].label,
        "junctions": [
            [j.id, j.name, round(x, 4), round(y, 4), _range(wording, j), is_in_millibar_grid(j)]
            for j, (x, y) in zip(network.junctions, positions(network).tolist(), strict=True)
        ],
        "arcs": [
            [a.key, a.kind, number[a.start], number[a.end], a.is_candidate, arc_name(a)]
            for a in network.arcs
        ],
    }


def _range(wording: Wording, junction: Junction) -> str:
    limits = junction.pressure_min_pa, junction.pressure_max_pa
    return " to ".join(wording.pressure_text(junction.id, pa) for pa in limits)
