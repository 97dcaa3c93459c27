"""The HTML report: one file with its data, script and style inside, which works offline."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtnep_hpc.network.elements import PA_PER_BAR, Network
from gtnep_hpc.report.audit import conflicts
from gtnep_hpc.report.collection import Entry, by_instance
from gtnep_hpc.report.layout import positions
from gtnep_hpc.report.published import NOTE, published
from gtnep_hpc.report.series import levels, limits_reached, performance_profiles, pressures_bar
from gtnep_hpc.report.tables import SYMBOLS

# Every task is in the tables and plots. These bound how many also bring their map and history.
MOST_DETAILED_TASKS = 500
_MOST_DETAILED_ELEMENTS = 600_000
_ASSETS = Path(__file__).with_name("assets")


def html_page(entries: Sequence[Entry]) -> str:
    # Users' text reaches the page only inside this JSON, and the script sets it only as text.
    content = json.dumps(_content(entries), allow_nan=False, separators=(",", ":"))
    parts = {
        "/*style*/": (_ASSETS / "report.css").read_text("utf-8"),
        "/*script*/": "\n".join(
            (_ASSETS / f"{name}.js").read_text("utf-8") for name in ("draw", "plots", "map", "page")
        ),
        "/*content*/": content.replace("<", "\\u003c"),
    }
    page = (_ASSETS / "report.html").read_text("utf-8")
    for mark, text in parts.items():
        page = page.replace(mark, text, 1)
    return page


def _content(entries: Sequence[Entry]) -> dict[str, Any]:
    number = {id(entry): n for n, entry in enumerate(entries)}
    groups = by_instance(entries)
    snapshots = {entry.snapshot.path: entry.snapshot for entry in entries}
    maps = _Maps()
    return {
        "title": ", ".join(path.stem for path in snapshots),
        "symbols": SYMBOLS,
        "paperNote": NOTE,
        "tasks": [_task(entry) for entry in entries],
        "instances": [_instance(name, group, number) for name, group in groups.items()],
        "details": {number[id(entry)]: maps.details(entry) for entry in _detailed(groups)},
        "maps": maps.drawings,
        "profiles": performance_profiles(entries),
        "conflicts": conflicts(entries),
        "runs": [run for snapshot in snapshots.values() for run in snapshot.runs],
    }


def _short(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.5g}")


def _task(entry: Entry) -> dict[str, Any]:
    result, record, paper = entry.result, entry.record, published(entry.result)
    names = ("instance", "stress", "status", "solver", "message", "objective", "gap")
    return {name: getattr(result, name) for name in names} | {
        "method": entry.variant,
        "state": record.state,
        "lower": result.lower_bound,
        "upper": result.upper_bound,
        "seconds": _short(result.seconds),
        "built": result.built,
        "paper": paper and f"{paper.objective} {SYMBOLS.get(paper.status, '')}",
        "worker": f"{record.host} {record.worker}",
        "span": [round(t, 2) for t in (record.started, record.saved) if math.isfinite(t)],
    }


def _instance(name: str, group: list[Entry], number: dict[int, int]) -> dict[str, Any]:
    networks = {entry.record.network: entry.snapshot.base(entry.record.network) for entry in group}
    built = {key for entry in group for key in entry.result.built or ()}
    candidates = {}
    for network in networks.values():
        names = {junction.id: junction.name or junction.id for junction in network.junctions}
        for arc in (arc for arc in network.arcs if arc.key in built):
            candidates[arc.key] = [f"{names[arc.start]} – {names[arc.end]}", arc.cost]
    return {
        "name": name,
        "tasks": [number[id(entry)] for entry in group],
        "levels": [
            [level.stress, level.lower, level.upper, level.infeasible, number[id(level.best)]]
            for level in levels(group)
        ],
        "candidates": candidates,
        "assumptions": list(dict.fromkeys(a for n in networks.values() for a in n.assumptions)),
    }


def _detailed(groups: dict[str, list[Entry]]) -> list[Entry]:
    """All tasks, or if that is too much an even sample that includes each instance's first."""
    ordered = [entry for group in groups.values() for entry in group]
    elements = sum(len(e.snapshot.base(e.record.network).arcs) for e in ordered)
    step = math.ceil(max(len(ordered) / MOST_DETAILED_TASKS, elements / _MOST_DETAILED_ELEMENTS, 1))
    if len(groups) > len(ordered) / step:
        return ordered[::step]
    return [entry for group in groups.values() for entry in group[::step]]


class _Maps:
    """Draws each network once, however many load cases share it."""

    def __init__(self) -> None:
        self.drawings: list[dict[str, Any]] = []
        self._numbers: dict[object, int] = {}

    def details(self, entry: Entry) -> dict[str, Any]:
        result, network = entry.full(), entry.network()
        pressures, flows = pressures_bar(network, result), result.flow_kg_s
        shape = network.junctions, network.arcs
        if shape not in self._numbers:
            self._numbers[shape] = len(self.drawings)
            self.drawings.append(_drawing(network))
        return {
            "map": self._numbers[shape],
            "pressures": pressures and [round(pressure, 2) for pressure in pressures],
            "flows": flows and [_short(round(flows[arc.key], 4)) for arc in network.arcs],
            "limits": limits_reached(network, result),
            "supplies": [
                n for n, (_, high) in enumerate(network.injection_kg_s.values()) if high > 0
            ],
            "history": [list(map(_short, point)) for point in result.history],
        }


def _drawing(network: Network) -> dict[str, Any]:
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    return {
        "junctions": [
            [
                j.id,
                j.name,
                round(x, 4),
                round(y, 4),
                j.pressure_min_pa / PA_PER_BAR,
                j.pressure_max_pa / PA_PER_BAR,
            ]
            for j, (x, y) in zip(network.junctions, positions(network).tolist(), strict=True)
        ],
        "arcs": [
            [a.key, a.kind, number[a.start], number[a.end], a.is_candidate] for a in network.arcs
        ],
    }
