"""The HTML report: one file with its data, script and style inside, which works offline."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtnep_hpc.report import audit
from gtnep_hpc.report.collection import Entry, answers, by_instance
from gtnep_hpc.report.page.maps import Maps, sheet_content, short
from gtnep_hpc.report.page.study import study_content
from gtnep_hpc.report.plan import answer
from gtnep_hpc.report.studies import Study
from gtnep_hpc.report.sweep.published import NOTE, published
from gtnep_hpc.report.sweep.series import levels, performance_profiles
from gtnep_hpc.report.sweep.tables import SYMBOLS

# Every task is in the tables and plots. These bound how many also bring their map and history.
MOST_DETAILED_TASKS = 500
_MOST_DETAILED_ELEMENTS = 600_000
_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("draw", "plots", "labels", "map", "study", "page")


def html_page(entries: Sequence[Entry], studies: Sequence[Study] = ()) -> str:
    # Users' text reaches the page only inside this JSON, and the script sets it only as text.
    content = json.dumps(_content(entries, studies), allow_nan=False, separators=(",", ":"))
    parts = {
        "/*style*/": (_ASSETS / "report.css").read_text("utf-8"),
        "/*script*/": "\n".join((_ASSETS / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "/*content*/": content.replace("<", "\\u003c"),
    }
    page = (_ASSETS / "report.html").read_text("utf-8")
    for mark, text in parts.items():
        page = page.replace(mark, text, 1)
    return page


def _content(everything: Sequence[Entry], studies: Sequence[Study]) -> dict[str, Any]:
    entries = list(everything) if len(everything) == 1 and not studies else answers(everything)
    number = {id(entry): n for n, entry in enumerate(entries)}
    groups = by_instance(entries)
    snapshots = {entry.snapshot.path: entry.snapshot for entry in everything}
    snapshots |= {study.snapshot.path: study.snapshot for study in studies}
    of_studies = (text for study in studies for text in study.answer["warnings"])
    is_one_case = len(entries) == 1 and not studies
    maps = Maps()
    return {
        "title": entries[0].result.instance
        if is_one_case
        else ", ".join(path.stem for path in snapshots),
        "symbols": SYMBOLS,
        "explanations": answer.EXPLANATIONS,
        "oneOfMany": answer.ONE_OF_MANY,
        "paperNote": NOTE,
        "tasks": [_task(entry) for entry in entries],
        "instances": [_instance(name, group, number) for name, group in groups.items()],
        "details": {number[id(entry)]: _details(entry, maps) for entry in _detailed(groups)},
        "studies": [study_content(study, maps) for study in studies],
        "maps": maps.drawings,
        "profiles": performance_profiles(entries),
        "warnings": entries[0].warnings if is_one_case else audit.warnings(entries, of_studies),
        "conflicts": audit.conflicts(everything),
        "remarks": audit.remarks(everything),
        "runs": [run for snapshot in snapshots.values() for run in snapshot.runs],
    }


def _task(entry: Entry) -> dict[str, Any]:
    result, record, paper = entry.standing, entry.record, published(entry.result)
    names = ("instance", "stress", "status", "solver", "message", "objective", "gap")
    return {name: getattr(result, name) for name in names} | {
        "method": entry.method_label,
        "state": record.state,
        "lower": result.lower_bound,
        "upper": result.upper_bound,
        "seconds": short(result.seconds),
        "built": result.built,
        "limiting": _blamed(entry),
        "paper": paper and f"{paper.objective} {SYMBOLS.get(paper.status, '')}",
        "worker": f"{record.host} {record.worker}",
        "span": [round(t, 2) for t in (record.started, record.saved) if math.isfinite(t)],
    }


def _blamed(entry: Entry) -> list[str]:
    """The keys of the arcs and junctions where an infeasible network falls short."""
    shortfall = entry.result.shortfall
    if not shortfall:
        return []
    loads = entry.snapshot.base(entry.record.network).loads
    short_of_gas = (load.junction for load in loads if load.key in shortfall["loads_kg_s"])
    junctions = (*short_of_gas, *shortfall["pressures_pa"])
    return [*shortfall["limiting"], *(f"junction:{name}" for name in junctions)]


def _instance(name: str, group: list[Entry], number: dict[int, int]) -> dict[str, Any]:
    firsts = {(entry.record.network, entry.record.variant): entry for entry in group}
    networks = [entry.network() for entry in firsts.values()]
    built = {key for entry in group for key in entry.result.built or ()}
    wordings = [answer.Wording(network) for network in networks]
    sheets = [
        sheet_content(answer.purchases(wording, built, with_keys=False)) for wording in wordings
    ]
    keys = (arc.key for network in networks for arc in network.arcs if arc.key in built)
    return {
        "name": name,
        "tasks": [number[id(entry)] for entry in group],
        "levels": [
            [level.stress, level.lower, level.upper, level.infeasible, number[id(level.best)]]
            for level in levels(group)
        ],
        "buildColumns": sheets[0]["columns"],
        "candidates": dict(zip(keys, (row for s in sheets for row in s["rows"]), strict=True)),
        "currency": wordings[0].units["cost"].label,
        "assumptions": list(dict.fromkeys(a for e in group for a in e.result.assumptions)),
    }


def _detailed(groups: dict[str, list[Entry]]) -> list[Entry]:
    """All tasks, or if that is too much an even sample that includes each instance's first."""
    ordered = [entry for group in groups.values() for entry in group]
    elements = sum(len(e.snapshot.base(e.record.network).arcs) for e in ordered)
    step = math.ceil(max(len(ordered) / MOST_DETAILED_TASKS, elements / _MOST_DETAILED_ELEMENTS, 1))
    if len(groups) > len(ordered) / step:
        return ordered[::step]
    return [entry for group in groups.values() for entry in group[::step]]


def _details(entry: Entry, maps: Maps) -> dict[str, Any]:
    result, wording = entry.full(), answer.Wording(entry.network())
    plan = None if entry.is_rejected else result.plan
    sheets = answer.strains(wording, plan) if plan else []
    return {
        "view": maps.view(wording, plan),
        "sheets": list(map(sheet_content, sheets)),
        "history": [list(map(short, point)) for point in result.history],
    }
