"""What the page's script needs to draw a network and its operating points."""

from __future__ import annotations

import math
from typing import Any

from gtnep_hpc.network.elements import Junction, Pipe
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import in_unit
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.report.plan.description import Scene
from gtnep_hpc.report.plan.layout import positions
from gtnep_hpc.report.plan.operation import limit_reached, margins
from gtnep_hpc.report.plan.wording import Wording, arc_name, is_in_millibar_grid

_EVEN = 1e-4  # pressures closer than this share look alike


def short(value: float | None, digits: int = 5) -> float | None:
    """A number for JSON, with no more digits than a drawing needs."""
    return None if value is None or not math.isfinite(value) else float(f"{value:.{digits}g}")


class Maps:
    """Collects the drawing of each network once, however many views of it there are."""

    def __init__(self) -> None:
        self.drawings: list[dict[str, Any]] = []
        self._numbers: dict[object, int] = {}

    def view(self, scene: Scene) -> dict[str, Any]:
        """Its lists are in the order of the drawing's junctions or arcs."""
        network = scene.wording.network
        shape = network.junctions, network.arcs, network.shown_units
        number = self._numbers.setdefault(shape, len(self.drawings))
        if number == len(self.drawings):
            self.drawings.append(_drawing(scene.wording))
        view = {
            "map": number,
            "supplies": [
                n for n, (_, top) in enumerate(network.injection_kg_s.values()) if top > 0
            ],
            "outage": scene.failed_arc,
            "limiting": scene.limiting,
            "note": scene.note,
        }
        if scene.plan:
            view |= _pressures(scene.wording, scene.plan) | _flows(scene.wording, scene.plan)
            view |= _margins(scene.wording, scene.plan)
        return view


def _pressures(wording: Wording, plan: Plan) -> dict[str, Any]:
    """Each junction's shade runs from 0 to 1. A millibar grid has a scale of its own."""
    junctions, at = wording.network.junctions, plan.pressure_pa
    tiers: dict[bool, list[Junction]] = {}
    for junction in sorted(junctions, key=lambda junction: at[junction.id]):
        tiers.setdefault(is_in_millibar_grid(junction), []).append(junction)

    def shade(junction: Junction) -> float:
        tier = tiers[is_in_millibar_grid(junction)]
        low, high = at[tier[0].id], at[tier[-1].id]
        return round((at[junction.id] - low) / max(high - low, _EVEN * high, 1e-9), 2)

    return {
        "pressures": [wording.pressure_text(j, at[j.id]) for j in junctions],
        "shades": list(map(shade, junctions)),
        "ramps": [
            [is_millibar, *(wording.pressure_text(j, at[j.id]) for j in (tier[0], tier[-1]))]
            for is_millibar, tier in tiers.items()
        ],
        "limits": [limit_reached(j, at[j.id]) for j in junctions],
    }


def _margins(wording: Wording, plan: Plan) -> dict[str, Any]:
    values, widest, unit = margins(wording, plan)
    figures = [short(value, 3) for value in values]
    return {"margins": figures, "widestMargin": short(widest, 3), "marginUnit": unit}


def _flows(wording: Wording, plan: Plan) -> dict[str, Any]:
    network, unit = wording.network, wording.units["flow"]
    return {
        "flows": [short(round(in_unit(unit, plan.flow_kg_s[a.key]), 7), 4) for a in network.arcs],
        "speeds": [
            round(wording.speed(top_speed_m_s(network, plan, arc)).value, 1)
            if isinstance(arc, Pipe)
            else None
            for arc in network.arcs
        ],
    }


def _drawing(wording: Wording) -> dict[str, Any]:
    network = wording.network
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    return {
        "flowUnit": wording.units["flow"].label,
        "speedUnit": wording.speed_label,
        "junctions": [
            [j.id, j.name, round(x, 6), round(y, 6), _range(wording, j), is_in_millibar_grid(j)]
            for j, (x, y) in zip(network.junctions, positions(network).tolist(), strict=True)
        ],
        "arcs": [
            [
                a.key,
                a.kind,
                number[a.start],
                number[a.end],
                a.is_candidate,
                arc_name(a),
                a.replaces,
            ]
            for a in network.arcs
        ],
    }


def _range(wording: Wording, junction: Junction) -> str:
    limits = junction.pressure_min_pa, junction.pressure_max_pa
    return " to ".join(wording.pressure_text(junction, pa) for pa in limits)
