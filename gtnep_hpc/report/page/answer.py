"""One answer, as the page's script takes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from gtnep_hpc.network.words.shown import in_unit
from gtnep_hpc.report.page.maps import Maps, short
from gtnep_hpc.report.plan.description import Description
from gtnep_hpc.report.plan.purchases import project_title, projects_sheet
from gtnep_hpc.report.plan.sheet import AnswerRow, AnswerSheet
from gtnep_hpc.report.plan.wording import Wording
from gtnep_hpc.studies.answers import CaseAnswer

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
