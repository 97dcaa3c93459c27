"""A stored study, as the page shows it."""

from __future__ import annotations

from collections import Counter
from typing import Any

from gtnep_hpc.network.words.shown import in_unit, worded
from gtnep_hpc.report.page.maps import Maps, sheet_content, short
from gtnep_hpc.report.plan import answer
from gtnep_hpc.report.plan.answer import Wording
from gtnep_hpc.report.studies import Study, cases_sheet, stages_sheet
from gtnep_hpc.studies.answers import CaseAnswer, worst_first

_MOST_MAPS = 24
_MOST_ROWS = 300


def study_content(study: Study, maps: Maps) -> dict[str, Any]:
    wording, said = Wording(study.network), study.answer
    stages, built, plan = study.planned_stages, study.built, study.last_operating_point
    cases = worst_first(study.cases())
    sheets = [stages_sheet(wording, said["stages"])] if "stages" in said else []
    sheets += [answer.purchases(wording, built, with_keys=False)] if built else []
    sheets += answer.strains(wording, plan) if plan else []
    critical = study.cases("critical") or [case for case in cases if case.verdict == "fails"]
    drawn = (*critical, *study.cases("impossible"))
    critical = [*{case.label: case for case in drawn}.values()] or cases[:2]
    return {
        "headline": study.headline,
        "message": said["message"],
        "assumptions": said["assumptions"],
        "view": maps.view(wording, plan),
        "built": built,
        "limiting": said.get("limiting", []),
        "stages": [[stage["stress"], stage["added"]] for stage in stages],
        "sheets": list(map(sheet_content, sheets)),
        "verdicts": Counter(case.verdict for case in cases),
        "bars": [[case.label, case.verdict, _bar(wording, case)] for case in cases],
        "units": [wording.units["flow"].label, wording.drop_unit.label],
        "cases": sheet_content(cases_sheet(wording, cases[:_MOST_ROWS])),
        "critical": [_critical(study, wording, case, maps) for case in critical[:_MOST_MAPS]],
        "notDrawn": max(len(critical) - _MOST_MAPS, 0),
    }


def _bar(wording: Wording, case: CaseAnswer) -> float | None:
    """The margin of a case that works, and the shortfall of one that fails."""
    if case.verdict == "works" and case.margin_pa is not None:
        return short(in_unit(wording.drop_unit, case.margin_pa))
    if case.verdict == "fails" and case.shortfall_kg_s is not None:
        return short(in_unit(wording.units["flow"], case.shortfall_kg_s))
    return None


def _critical(study: Study, wording: Wording, case: CaseAnswer, maps: Maps) -> dict[str, Any]:
    shortfall = case.shortfall_kg_s
    outcome: str = "no plan can serve it" if case.skipped else case.verdict
    if shortfall:
        outcome += f", about {worded(study.network, 'flow', shortfall)} short"
    at = {load.key: load.junction for load in study.network.loads}
    return {
        "title": f"{case.label}: {outcome}",
        "reason": case.reason,
        "outage": case.outage,
        "limiting": [*case.limiting, *(f"junction:{at[k]}" for k in case.where if k in at)],
        "view": maps.view(wording, study.operating_point(case.task)),
    }
