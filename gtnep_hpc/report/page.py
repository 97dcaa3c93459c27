"""The HTML page: one file with its data, script and style inside, which works offline.

This module prepares the data, from which the scripts in `assets` draw everything.
"""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Junction
from gtnep_hpc.network.phrases import in_unit, units_of
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.report.description import (
    Description,
    Scene,
    search_notice,
    search_outcome,
    title_of,
)
from gtnep_hpc.report.positions import positions
from gtnep_hpc.report.sheets import (
    largest_first,
    limit_reached,
    margins,
    pieces_sheet,
    project_title,
    projects_sheet,
)
from gtnep_hpc.report.stored_answers import StoredStudy, clock_of, describe_task
from gtnep_hpc.report.sweep_series import levels, performance_profiles
from gtnep_hpc.report.sweep_tables import PAPER_NOTE, SYMBOLS, published
from gtnep_hpc.report.wording import AnswerRow, AnswerSheet, Wording, arc_name, is_in_millibar_grid
from gtnep_hpc.store.collection import StoredRecord, answers, by_instance
from gtnep_hpc.studies.answers import CaseAnswer
from gtnep_hpc.verify import stored_tasks

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("draw", "plots", "labels", "viewport", "layers", "map", "answer", "page")
# Every task is in the tables and plots. These bound how many also bring their map and history.
_MOST_DETAILED_TASKS = 500
_MOST_DETAILED_ARCS = 600_000
# How many junctions and pipes an answer lists: alone on its page, or as one task of many.
_STRAINS_ALONE = 50
_STRAINS_AMONG_MANY = 5
_MOST_CASE_MAPS = 24
_MOST_ROWS = 300
_EVEN = 1e-4  # pressures closer than this share look alike

_Content = dict[str, Any]  # a part of the JSON that the page's script reads


def answer_page(answer: Description) -> str:
    """The page of one answer that comes from no results file."""
    maps = _Maps()
    content = {
        "title": answer.source.instance,
        "answers": [_answer_content(answer, maps, _STRAINS_ALONE)],
        "maps": maps.drawings,
        "warnings": answer.source.warnings,
    }
    return _page(content)


def report_page(records: Sequence[StoredRecord], studies: Sequence[StoredStudy]) -> str:
    """The page of results files. A lone task is shown as the one answer that it is."""
    snapshots = {stored.snapshot.path: stored.snapshot for stored in records}
    snapshots |= {study.snapshot.path: study.snapshot for study in studies}
    content: _Content = {
        "conflicts": stored_tasks.conflicts(records),
        "remarks": stored_tasks.remarks(records),
        "runs": [run for snapshot in snapshots.values() for run in snapshot.runs],
    }
    maps = _Maps()
    if len(records) == 1 and not studies:
        shown = [describe_task(records[0], as_it_stands=True)]
        content["title"] = shown[0].source.instance
        content["warnings"] = shown[0].source.warnings
    else:
        shown = [study.description for study in studies]
        tasks = answers(records)
        of_studies = [text for study in shown for text in study.source.warnings]
        content |= _sweep_content(tasks, maps)
        content["title"] = ", ".join(path.stem for path in snapshots)
        content["warnings"] = stored_tasks.warnings(tasks, of_studies)
    content["answers"] = [_answer_content(answer, maps, _STRAINS_ALONE) for answer in shown]
    content["maps"] = maps.drawings
    return _page(content)


def _page(content: _Content) -> str:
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


def _answer_content(answer: Description, maps: _Maps, strains: int) -> _Content:
    """One answer, with as many of its hardest-pressed junctions and pipes as `strains` says."""
    wording, projects = answer.wording, answer.projects
    explanation = answer.message
    if not answer.notice:
        explanation = f"{answer.meaning} {explanation}".strip()
    case_margins = None
    if len(answer.cases) > 1:
        case_margins = _case_margins(wording, answer.cases)
    sheets = [sheet.head(_MOST_ROWS) for sheet in answer.sheets.values() if sheet.rows]
    scenes = [make_scene() for make_scene in answer.case_scenes[:_MOST_CASE_MAPS]]
    return {
        "headline": answer.headline,
        "notice": answer.notice,
        "explanation": explanation,
        "facts": [[fact.name, fact.text] for fact in answer.facts],
        "view": maps.view(answer.scene),
        "projects": [[project_title(wording, project), project.keys] for project in projects],
        "projectSheet": _sheet_content(projects_sheet(wording, projects).head(len(projects))),
        "withoutProjects": answer.without_projects,
        "stages": answer.stages,
        "sheets": list(map(_sheet_content, sheets)),
        "limitedBy": answer.remarks.get("Limited by", []),
        "strains": list(map(_sheet_content, answer.strains(strains))),
        "margins": case_margins,
        "critical": [{"title": scene.title, "view": maps.view(scene)} for scene in scenes],
        "criticalCount": len(answer.case_scenes),
        "assumptions": answer.source.assumptions,
    }


def _sheet_content(sheet: AnswerSheet) -> _Content:
    return {
        "title": sheet.title,
        "columns": _columns_content(sheet),
        "rows": list(map(_row_content, sheet.rows)),
        "leftOut": sheet.left_out,
    }


def _columns_content(sheet: AnswerSheet) -> list[tuple[str, bool]]:
    return [(heading.over_texts, heading.holds_figures) for heading in sheet.headings]


def _row_content(row: AnswerRow) -> list[Any]:
    return [row.texts, row.keys, list(map(_row_content, row.beneath))]


def _case_margins(wording: Wording, cases: Sequence[CaseAnswer]) -> _Content:
    """A bar for each case: the margin of one that works, and the shortfall of one that fails."""
    flow = wording.units["flow"]
    pressure = wording.drops(case.margin_pa for case in cases).shown

    def height(case: CaseAnswer) -> float | None:
        if case.verdict == "works" and case.margin_pa is not None:
            return _rounded(in_unit(pressure, case.margin_pa))
        if case.verdict == "fails" and case.shortfall_kg_s is not None:
            return _rounded(in_unit(flow, case.shortfall_kg_s))
        return None

    return {
        "bars": [[case.label, case.verdict, height(case)] for case in cases],
        "units": [flow.label, pressure.label],
        "verdicts": Counter(case.verdict for case in cases),
    }


def _sweep_content(records: Sequence[StoredRecord], maps: _Maps) -> _Content:
    """The tasks of a sweep. All other parts refer to a task by its number in `tasks`."""
    numbers = {id(stored): n for n, stored in enumerate(records)}
    groups = by_instance(records)
    instances = [_instance_content(name, group, numbers) for name, group in groups.items()]
    return {
        "symbols": SYMBOLS,
        "paperNote": PAPER_NOTE,
        "tasks": list(map(_task_content, records)),
        "instances": instances,
        "details": {numbers[id(stored)]: _details(stored, maps) for stored in _detailed(groups)},
        "profiles": performance_profiles(records),
    }


def _task_content(stored: StoredRecord) -> _Content:
    wording = Wording(stored.outline())
    result, record = stored.standing, stored.record
    paper = published(result)
    paper_text = paper.text if paper else None
    costs = result.upper_bound, result.lower_bound, result.objective
    return {
        "stress": result.stress,
        "status": result.status,
        "solver": result.solver,
        "message": result.message,
        "gap": result.gap,
        "built": result.built,
        "title": title_of(result, result.stress),
        "outcome": search_outcome(result, wording),
        "notice": search_notice(result, wording, clock_of(stored)),
        "method": stored.method_label,
        "state": record.state,
        "upper": result.upper_bound,
        "costs": [_money_or_dash(wording, cost) for cost in costs],
        "seconds": _rounded(result.seconds),
        "paper": paper_text,
        "worker": f"{record.host} {record.worker}",
        "span": [round(t, 2) for t in (record.started, record.saved) if math.isfinite(t)],
    }


def _money_or_dash(wording: Wording, cost: float | None) -> str:
    return "–" if cost is None else wording.money(cost)


def _instance_content(name: str, group: list[StoredRecord], numbers: dict[int, int]) -> _Content:
    """One network's tasks, with a row for each candidate that any of them builds."""
    built: dict[str, set[str]] = {}
    for stored in group:
        built.setdefault(stored.record.network, set()).update(stored.result.built or ())
    sheets = []
    for digest, stored in {stored.record.network: stored for stored in group}.items():
        keys = built[digest]
        network = stored.base() if keys else stored.outline()
        sheets.append(
            pieces_sheet(Wording(network), largest_first(network, keys)).without("Project")
        )
    first = group[0]
    return {
        "name": name,
        "network": first.result.instance,
        "hydrogen": first.result.hydrogen,
        "tasks": [numbers[id(stored)] for stored in group],
        "levels": [
            [level.stress, level.lower, level.upper, level.infeasible, numbers[id(level.best)]]
            for level in levels(group)
        ],
        "buildColumns": _columns_content(sheets[0]),
        "candidates": {row.keys[0]: row.texts for sheet in sheets for row in sheet.rows},
        "currency": units_of(first.outline())["cost"].label,
    }


def _detailed(groups: dict[str, list[StoredRecord]]) -> list[StoredRecord]:
    """Choose the tasks that get a map: all of them, or if those are too many, an even sample that
    includes each instance's first."""
    ordered = [stored for group in groups.values() for stored in group]
    arcs = sum(stored.snapshot.arc_count(stored.record.network) for stored in ordered)
    step = math.ceil(max(len(ordered) / _MOST_DETAILED_TASKS, arcs / _MOST_DETAILED_ARCS, 1))
    if len(groups) > len(ordered) / step:
        return ordered[::step]
    return [stored for group in groups.values() for stored in group[::step]]


def _details(stored: StoredRecord, maps: _Maps) -> _Content:
    answer = describe_task(stored, as_it_stands=True)
    assert isinstance(answer.source, Result)
    history = [list(map(_rounded, point)) for point in answer.source.history]
    return _answer_content(answer, maps, _STRAINS_AMONG_MANY) | {"history": history}


class _Maps:
    """Collects the drawing of each network once, however many views of it there are."""

    def __init__(self) -> None:
        self.drawings: list[_Content] = []
        self._shapes: list[object] = []  # of each drawing

    def view(self, scene: Scene) -> _Content:
        """The values of a scene. Its lists are in the order of the drawing's junctions or arcs."""
        wording = scene.wording
        network = wording.network
        shape = network.junctions, network.arcs, network.shown_units
        # Comparing is much quicker than hashing, since scenarios share their very elements.
        if shape not in self._shapes:
            self._shapes.append(shape)
            self.drawings.append(_drawing(wording))
        injections = enumerate(network.injection_kg_s.values())
        view = {
            "map": self._shapes.index(shape),
            "supplies": [n for n, (_, most) in injections if most > 0],
            "outage": scene.failed_arc,
            "limiting": scene.limiting,
            "note": scene.note,
        }
        if scene.plan:
            view |= _pressures_content(wording, scene.plan)
            view |= _flows_content(wording, scene.plan, scene.speeds_m_s)
            view |= _margins_content(wording, scene.plan)
        return view


def _drawing(wording: Wording) -> _Content:
    """A network's junctions and arcs, each as a list whose records `unpacked` in map.js names."""
    network = wording.network
    numbers = {junction.id: n for n, junction in enumerate(network.junctions)}
    junctions = []
    for junction, (x, y) in zip(network.junctions, positions(network).tolist(), strict=True):
        least = wording.pressure_text(junction, junction.pressure_min_pa)
        most = wording.pressure_text(junction, junction.pressure_max_pa)
        place = round(x, 6), round(y, 6)
        is_millibar = is_in_millibar_grid(junction)
        junctions.append([junction.id, junction.name, *place, f"{least} to {most}", is_millibar])
    arcs = []
    for arc in network.arcs:
        ends = numbers[arc.start], numbers[arc.end]
        arcs.append([arc.key, arc.kind, *ends, arc.is_candidate, arc_name(arc), arc.replaces])
    return {
        "flowUnit": wording.units["flow"].label,
        "speedUnit": wording.speed_label,
        "junctions": junctions,
        "arcs": arcs,
    }


def _pressures_content(wording: Wording, plan: Plan) -> _Content:
    """The pressures, and a shade from 0 to 1 for each. A millibar grid has a scale of its own."""
    junctions = wording.network.junctions
    pressure_pa = plan.pressure_pa
    tiers: dict[bool, list[Junction]] = {}  # by whether they are in a millibar grid, lowest first
    for junction in sorted(junctions, key=lambda junction: pressure_pa[junction.id]):
        tiers.setdefault(is_in_millibar_grid(junction), []).append(junction)

    scales = {}
    for is_millibar, tier in tiers.items():
        low, high = pressure_pa[tier[0].id], pressure_pa[tier[-1].id]
        scales[is_millibar] = low, max(high - low, _EVEN * high, 1e-9)

    def text(junction: Junction) -> str:
        return wording.pressure_text(junction, pressure_pa[junction.id])

    def shade(junction: Junction) -> float:
        low, span = scales[is_in_millibar_grid(junction)]
        return round((pressure_pa[junction.id] - low) / span, 2)

    ramps = [[is_millibar, text(tier[0]), text(tier[-1])] for is_millibar, tier in tiers.items()]
    return {
        "pressures": list(map(text, junctions)),
        "shades": list(map(shade, junctions)),
        "ramps": ramps,
        "limits": [limit_reached(junction, pressure_pa[junction.id]) for junction in junctions],
    }


def _flows_content(wording: Wording, plan: Plan, speeds_m_s: dict[str, float]) -> _Content:
    arcs, unit = wording.network.arcs, wording.units["flow"]
    flows_kg_s = [plan.flow_kg_s[arc.key] for arc in arcs]
    # Many arcs carry the same, most often nothing.
    flows = {flow: _rounded(round(in_unit(unit, flow), 7), digits=4) for flow in set(flows_kg_s)}
    speeds = {key: round(wording.in_speed_unit(speed), 1) for key, speed in speeds_m_s.items()}
    return {
        "flows": [flows[flow] for flow in flows_kg_s],
        "speeds": [speeds.get(arc.key) for arc in arcs],
    }


def _margins_content(wording: Wording, plan: Plan) -> _Content:
    values, widest, unit = margins(wording, plan)
    return {
        "margins": [_rounded(value, digits=3) for value in values],
        "widestMargin": _rounded(widest, digits=3),
        "marginUnit": unit,
    }


def _rounded(value: float, digits: int = 5) -> float | None:
    """A number for JSON, with no more digits than a drawing needs; None unless it is finite."""
    if not math.isfinite(value):
        return None
    return float(f"{value:.{digits}g}")
