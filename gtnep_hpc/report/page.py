"""The HTML report: one file with its data, script and style inside, which works offline."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtnep_hpc.network.elements import Junction, Pipe
from gtnep_hpc.network.phrases import in_unit
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.report import description
from gtnep_hpc.report.description import Description, Scene, project_title, projects_sheet
from gtnep_hpc.report.positions import positions
from gtnep_hpc.report.sheets import limit_reached, margins
from gtnep_hpc.report.stored_answers import StoredStudy, clock_of, describe_task
from gtnep_hpc.report.sweep_figures import levels, performance_profiles
from gtnep_hpc.report.sweep_tables import NOTE, SYMBOLS, published
from gtnep_hpc.report.wording import AnswerRow, AnswerSheet, Wording, arc_name, is_in_millibar_grid
from gtnep_hpc.store.collection import StoredRecord, answers, by_instance
from gtnep_hpc.studies.answers import CaseAnswer
from gtnep_hpc.verify import stored_tasks

# MERGED report.page.maps
# What the page's script needs to draw a network and its operating points.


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


# MERGED report.page.answer
# One answer, as the page's script takes it.


_MOST_MAPS = 24
_MOST_ROWS = 300


def sheet_content(sheet: AnswerSheet) -> dict[str, Any]:
    """A column is its title, and whether it holds figures."""

    def row_content(row: AnswerRow) -> list[Any]:
        return [row.texts, row.keys, list(map(row_content, row.beneath))]

    return {
        "title": sheet.title,
        "columns": [[heading.over_texts, heading.holds_figures] for heading in sheet.headings],
        "rows": list(map(row_content, sheet.rows)),
        "leftOut": sheet.left_out,
    }


def answer_content(answer: Description, maps: Maps, strains: int) -> dict[str, Any]:
    """`strains` is how many of the hardest-pressed junctions and pipes to list."""
    wording, projects = answer.wording, answer.projects
    scenes = [make() for make in answer.case_scenes[:_MOST_MAPS]]
    return {
        "headline": answer.headline,
        "notice": answer.notice,
        "explanation": f"{'' if answer.notice else answer.meaning} {answer.message}".strip(),
        "facts": [[fact.name, fact.text] for fact in answer.facts],
        "view": maps.view(answer.scene),
        "projects": [[project_title(wording, project), project.keys] for project in projects],
        "projectSheet": sheet_content(projects_sheet(wording, projects).head(len(projects))),
        "withoutProjects": answer.without_projects,
        "stages": answer.stages,
        "sheets": [sheet_content(s.head(_MOST_ROWS)) for s in answer.sheets.values() if s.rows],
        "limitedBy": answer.remarks.get("Limited by", []),
        "strains": list(map(sheet_content, answer.strains(strains))),
        "margins": _case_margins(wording, answer.cases) if len(answer.cases) > 1 else None,
        "critical": [{"title": scene.title, "view": maps.view(scene)} for scene in scenes],
        "criticalCount": len(answer.case_scenes),
        "assumptions": answer.source.assumptions,
    }


def _case_margins(wording: Wording, cases: Sequence[CaseAnswer]) -> dict[str, Any]:
    """A bar for each case: the margin of one that works, and the shortfall of one that fails."""
    flow, pressure = wording.units["flow"], wording.drops(case.margin_pa for case in cases).shown

    def height(case: CaseAnswer) -> float | None:
        if case.verdict == "works" and case.margin_pa is not None:
            return short(in_unit(pressure, case.margin_pa))
        if case.verdict == "fails" and case.shortfall_kg_s is not None:
            return short(in_unit(flow, case.shortfall_kg_s))
        return None

    return {
        "bars": [[case.label, case.verdict, height(case)] for case in cases],
        "units": [flow.label, pressure.label],
        "verdicts": Counter(case.verdict for case in cases),
    }


# Every task is in the tables and plots. These bound how many also bring their map and history.
MOST_DETAILED_TASKS = 500
_MOST_DETAILED_ELEMENTS = 600_000
# How many junctions and pipes an answer lists: alone on its page, or as one task of many.
_STRAINS_ALONE, _STRAINS_AMONG_MANY = 50, 5
_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("draw", "plots", "labels", "viewport", "layers", "map", "answer", "page")


def answer_page(answer: Description) -> str:
    """The page of one answer that comes from no results file."""
    maps = Maps()
    content = {
        "title": answer.source.instance,
        "answers": [answer_content(answer, maps, _STRAINS_ALONE)],
        "maps": maps.drawings,
        "warnings": answer.source.warnings,
    }
    return _page(content)


def report_page(everything: Sequence[StoredRecord], studies: Sequence[StoredStudy]) -> str:
    """The page of results files. A lone task is shown as the one answer that it is."""
    snapshots = {entry.snapshot.path: entry.snapshot for entry in everything}
    snapshots |= {study.snapshot.path: study.snapshot for study in studies}
    content: dict[str, Any] = {
        "conflicts": stored_tasks.conflicts(everything),
        "remarks": stored_tasks.remarks(everything),
        "runs": [run for snapshot in snapshots.values() for run in snapshot.runs],
    }
    maps = Maps()
    if len(everything) == 1 and not studies:
        shown = [describe_task(everything[0], as_it_stands=True)]
        content |= {"title": shown[0].source.instance, "warnings": shown[0].source.warnings}
    else:
        shown, entries = [study.description for study in studies], answers(everything)
        of_studies = (text for study in shown for text in study.source.warnings)
        content |= _sweep_content(entries, maps) | {
            "title": ", ".join(path.stem for path in snapshots),
            "warnings": stored_tasks.warnings(entries, of_studies),
        }
    content["answers"] = [answer_content(answer, maps, _STRAINS_ALONE) for answer in shown]
    return _page(content | {"maps": maps.drawings})


def _page(content: dict[str, Any]) -> str:
    # Users' text reaches the page only inside this JSON, and the script sets it only as text.
    data = json.dumps(content, allow_nan=False, separators=(",", ":"))
    parts = {
        "/*style*/": (_ASSETS / "report.css").read_text("utf-8"),
        "/*script*/": "\n".join((_ASSETS / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "/*content*/": data.replace("<", "\\u003c"),
    }
    page = (_ASSETS / "report.html").read_text("utf-8")
    for mark, text in parts.items():
        page = page.replace(mark, text, 1)
    return page


def _sweep_content(entries: Sequence[StoredRecord], maps: Maps) -> dict[str, Any]:
    number = {id(entry): n for n, entry in enumerate(entries)}
    groups = by_instance(entries)
    bases = {entry.record.network: entry for entry in entries}
    wordings = {key: Wording(entry.snapshot.base(key)) for key, entry in bases.items()}
    return {
        "symbols": SYMBOLS,
        "paperNote": NOTE,
        "tasks": [_task(entry, wordings[entry.record.network]) for entry in entries],
        "instances": [_instance(name, group, number, wordings) for name, group in groups.items()],
        "details": {number[id(entry)]: _details(entry, maps) for entry in _detailed(groups)},
        "profiles": performance_profiles(entries),
    }


def _task(entry: StoredRecord, wording: Wording) -> dict[str, Any]:
    result, record = entry.standing, entry.record
    paper = published(result)
    costs = result.upper_bound, result.lower_bound, result.objective
    names = ("stress", "status", "solver", "message", "gap", "built")
    return {name: getattr(result, name) for name in names} | {
        "title": description.title_of(result, result.stress),
        "outcome": description.search_outcome(result, wording),
        "notice": description.search_notice(result, wording, clock_of(entry)),
        "method": entry.method_label,
        "state": record.state,
        "upper": result.upper_bound,
        "costs": ["–" if cost is None else wording.money(cost) for cost in costs],
        "seconds": short(result.seconds),
        "paper": paper and f"{paper.objective} {SYMBOLS.get(paper.status, '')}",
        "worker": f"{record.host} {record.worker}",
        "span": [round(t, 2) for t in (record.started, record.saved) if math.isfinite(t)],
    }


def _instance(
    name: str, group: list[StoredRecord], number: dict[int, int], wordings: dict[str, Wording]
) -> dict[str, Any]:
    """One network's tasks, with a row for each candidate that any of them builds."""
    built: dict[str, set[str]] = {}
    for entry in group:
        built.setdefault(entry.record.network, set()).update(entry.result.built or ())
    sheets = [
        description.pieces_sheet(
            wordings[key], description.largest_first(wordings[key].network, keys)
        )
        for key, keys in built.items()
    ]
    columns = [n for n, heading in enumerate(sheets[0].headings) if heading.name != "Project"]
    return {
        "name": name,
        "network": group[0].result.instance,
        "hydrogen": group[0].result.hydrogen,
        "tasks": [number[id(entry)] for entry in group],
        "levels": [
            [level.stress, level.lower, level.upper, level.infeasible, number[id(level.best)]]
            for level in levels(group)
        ],
        "buildColumns": sheet_content(sheets[0].only(columns))["columns"],
        "candidates": {row.keys[0]: row.only(columns).texts for s in sheets for row in s.rows},
        "currency": wordings[group[0].record.network].units["cost"].label,
    }


def _detailed(groups: dict[str, list[StoredRecord]]) -> list[StoredRecord]:
    """Choose the tasks that get a map: all of them, or if those are too many, an even sample that
    includes each instance's first."""
    ordered = [entry for group in groups.values() for entry in group]
    elements = sum(len(e.snapshot.base(e.record.network).arcs) for e in ordered)
    step = math.ceil(max(len(ordered) / MOST_DETAILED_TASKS, elements / _MOST_DETAILED_ELEMENTS, 1))
    if len(groups) > len(ordered) / step:
        return ordered[::step]
    return [entry for group in groups.values() for entry in group[::step]]


def _details(entry: StoredRecord, maps: Maps) -> dict[str, Any]:
    answer = describe_task(entry, as_it_stands=True)
    history = [list(map(short, point)) for point in getattr(answer.source, "history", ())]
    return answer_content(answer, maps, _STRAINS_AMONG_MANY) | {"history": history}
