"""The descriptions of the answers to a planner's questions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gtnep_hpc.errors import listed
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.phrases import counted, in_unit, units_of, worded
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, changed
from gtnep_hpc.report.description import (
    MEANINGS,
    ONE_OF_MANY,
    OPEN,
    Clock,
    Description,
    Fact,
    Scene,
    blamed_keys,
    cost_fact,
    duration_text,
    largest_first,
    number_cell,
    project_title,
    search_facts,
    search_notice,
    search_outcome,
    title_of,
)
from gtnep_hpc.report.wording import AnswerRow, AnswerSheet, ColumnHead, NumberCell, Wording
from gtnep_hpc.studies.answers import (
    AlternativesAnswer,
    Answer,
    CapacityAnswer,
    CaseAnswer,
    CheckAnswer,
    RobustAnswer,
    StagesAnswer,
    worst_first,
)

# Finds a task's case and operating point by its key, if they were kept.
PointOf = Callable[[str], tuple[Case, Plan] | None]


def describe_answer(
    answer: Answer, network: Network, clock: Clock, point_of: PointOf | None = None
) -> Description:
    """By default, the operating points are those that the answer holds itself."""
    return _Describer(answer, network, clock, point_of or answer.operating_points.get).description()


class _Describer:
    def __init__(self, answer: Answer, network: Network, clock: Clock, point_of: PointOf) -> None:
        self._answer, self._network, self._clock = answer, network, clock
        self._point_of, self._wording = point_of, Wording(network)
        self._names = self._wording.arcs.keys(), self._wording.junctions.keys()

    def description(self) -> Description:
        answer = self._answer
        if isinstance(answer, AlternativesAnswer):
            return self._alternatives(answer)
        if isinstance(answer, RobustAnswer):
            return self._robust(answer)
        if isinstance(answer, CheckAnswer):
            return self._check(answer)
        if isinstance(answer, CapacityAnswer):
            return self._capacity(answer)
        assert isinstance(answer, StagesAnswer)
        return self._stages(answer)

    def _critical_cases(self) -> list[CaseAnswer]:
        """Those that decided a plan, that fail, or that no plan can serve; or else the tightest."""
        answer = self._answer
        if not isinstance(answer, CheckAnswer | RobustAnswer) or len(answer.cases) < 2:
            return []
        cases = worst_first(answer.cases)
        critical = [case for case in cases if case.verdict == "fails"]
        if isinstance(answer, RobustAnswer):
            critical = [*(answer.critical or critical), *answer.impossible]
        return list({case.label: case for case in critical}.values()) or cases[:2]

    def _case_scene(self, case: CaseAnswer) -> Scene:
        outcome: str = "no plan can serve it" if case.skipped else case.verdict
        if case.shortfall_kg_s:
            outcome += f", about {worded(self._network, 'flow', case.shortfall_kg_s)} short"
        return replace(
            self._scene(case.task if case.verdict == "works" else None, ""),
            outage=case.outage,
            limiting=blamed_keys(self._network, case.limiting, list(case.where)),
            title=f"{case.label}: {outcome}",
            note=case.reason,
        )

    def _scene(self, task: str | None, which: str) -> Scene:
        """The operating point of a task, among the limits of its own scenario."""
        if not (point := self._point_of(task) if task else None):
            return Scene(self._wording)
        case, plan = point
        wording = Wording(changed(self._network, case.changes)) if case.changes else self._wording
        if (wording.arcs.keys(), wording.junctions.keys()) != self._names:
            wording = self._wording  # the plan has values only for the base network's elements
        return Scene(wording, plan, case.outage, note=f"{which} {ONE_OF_MANY}".strip())

    def _tightest(self, cases: Sequence[CaseAnswer]) -> Scene:
        """The scene of the served case with the least margin, or else of the worst failure."""
        for case in (case for case in cases if case.verdict == "works"):
            which = f"Shown is the tightest case that is served: {case.label}."
            return self._scene(case.task, which if len(cases) > 1 else "")
        if cases and cases[0].verdict == "fails":
            which = f"Shown is the worst case: {cases[0].label}." if len(cases) > 1 else ""
            return replace(self._case_scene(cases[0]), note=which)
        return Scene(self._wording)

    def _described(
        self, facts: list[Fact], built: tuple[str, ...] | None, **parts: Any
    ) -> Description:
        answer = self._answer
        stress = answer.stress if isinstance(answer, CheckAnswer | RobustAnswer) else None
        return Description(
            source=answer,
            title=f"{answer.question} of {title_of(answer, stress)}",
            facts=[*facts, Fact("Time", duration_text(answer.seconds))],
            built=built,
            projects=largest_first(self._network, built or ()),
            case_scenes=[partial(self._case_scene, case) for case in self._critical_cases()],
            **parts,
        )

    def _notice(self, what_is_open: str) -> str:
        stopped = self._clock.why_stopped(self._answer)
        return f"{stopped}. {what_is_open}" if stopped and what_is_open else ""

    def _check(self, answer: CheckAnswer) -> Description:
        cases = worst_first(answer.cases)
        counts, sheet = Counter(case.verdict for case in cases), self._cases("Cases", cases)
        undecided = (
            f"Of {counted(len(cases), 'case')}, the plan works in {counts['works']:,} and fails in "
            f"{counts['fails']:,}. The other {counts['unknown']:,} may go either way."
        )
        return self._described(
            [Fact("Verdict", answer.verdict), cost_fact(self._wording, "Cost", answer.cost)],
            answer.built,
            outcome=f"{answer.verdict}, {_served(cases)}",
            notice=self._notice(undecided if counts["unknown"] else ""),
            scene=self._tightest(cases),
            sheets={"cases": sheet},
            excerpts=[_without_reasons(sheet, "Cases, the worst first")],
            remarks={"Why": _reasons(cases)},
            cases=cases,
        )

    def _robust(self, answer: RobustAnswer) -> Description:
        cases, impossible = worst_first(answer.cases), worst_first(answer.impossible)
        outcome, has_plan = search_outcome(answer, self._wording), answer.built is not None
        parts = {
            "The cases that decided the plan": answer.critical if has_plan else (),
            "Cases that no plan can serve": impossible,
        }
        return self._described(
            search_facts(answer, self._wording, "checked in every case"),
            answer.built,
            outcome=f"{outcome}, {_served(cases)}" if has_plan else outcome,
            notice=search_notice(answer, self._wording, self._clock),
            meaning=MEANINGS[answer.status],
            scene=self._tightest(cases if has_plan else impossible),
            sheets={"cases": self._cases("Cases", cases)},
            excerpts=[_without_reasons(self._cases(t, some), t) for t, some in parts.items()],
            remarks={"Why": _reasons(impossible)},
            cases=cases,
        )

    def _cases(self, title: str, cases: Sequence[CaseAnswer]) -> AnswerSheet:
        wording, flows = self._wording, self._wording.scale("flow")
        margins = wording.drops(case.margin_pa for case in cases)
        junctions = {load.key: load.junction for load in self._network.loads}
        rows = []
        for case in cases:
            places = (
                wording.short_place(junctions[k]) if k in junctions else k for k in case.where
            )
            cells = (
                case.label,
                f"{case.verdict} (skipped)" if case.skipped else case.verdict,
                flows.figure(case.shortfall_kg_s or None),
                margins.figure(case.margin_pa),
                listed(dict.fromkeys(places), 2),
                case.reason,
            )
            rows.append(AnswerRow(cells, (case.outage,) if case.outage else ()))
        figures = flows.heading("Estimated shortfall"), margins.heading("Pressure margin")
        headings = (
            ColumnHead("Case"),
            ColumnHead("Verdict"),
            *figures,
            ColumnHead("Where"),
            ColumnHead("Reason"),
        )
        return AnswerSheet(title, headings, rows)

    def _alternatives(self, answer: AlternativesAnswer) -> Description:
        best, wording, rows, reasons = self._robust(answer), self._wording, [], []
        by_keys = {frozenset(other.without): other for other in answer.alternatives}

        def titles(keys: set[str]) -> str:
            projects = largest_first(self._network, keys)
            return ", ".join(project_title(wording, project) for project in projects)

        for number, project in enumerate(best.projects, 1):
            if not (other := by_keys.get(frozenset(project.keys))):
                continue
            instead = "indispensable" if other.status == "infeasible" else "no plan found so far"
            if other.built is not None:
                now, before = set(other.built), set(answer.built or ())
                instead = titles(now - before) or "nothing else"
                if dropped := titles(before - now - set(project.keys)):
                    instead += f"; and leave out {dropped}"
            name = project_title(wording, project)
            bound = other.lower_bound if other.status in OPEN else None
            costs = map(wording.cost, (other.upper_bound, other.saving, bound))
            cells = number_cell(number), name, wording.cost(project.cost), instead, *costs
            rows.append(AnswerRow((*cells, other.status, other.reason), project.keys))
            if other.reason:
                reasons.append(f"Without {name}: {other.reason}")
        headings = (
            *(ColumnHead("No.", ""), ColumnHead("Project"), wording.cost_heading("Cost")),
            ColumnHead("Without it, build"),
            *map(wording.cost_heading, ("Plan without it", "Project saves", "Lower bound")),
            *(ColumnHead("Status"), ColumnHead("Reason")),
        )
        sheet = AnswerSheet("Alternatives", headings, rows)
        excerpt = _without_reasons(sheet, "The cheapest plan without each project")
        undecided = sum(other.status in OPEN for other in answer.alternatives)
        still_open = f"The best plan is proven, but {undecided:,} of its alternatives are not."
        indispensable = sum(other.status == "infeasible" for other in answer.alternatives)
        tally = f"{counted(len(best.projects), 'project')}, {indispensable:,} indispensable"
        return replace(
            best,
            outcome=f"{search_outcome(answer, wording)}, {tally}" if rows else best.outcome,
            notice=best.notice or self._notice(still_open if undecided else ""),
            sheets={"alternatives": sheet, **best.sheets},
            excerpts=[
                excerpt if undecided else excerpt.only(range(len(excerpt.headings) - 1)),
                *best.excerpts[1:],
            ],
            remarks={"Why": [*reasons, *best.remarks["Why"]]},
        )

    def _capacity(self, answer: CapacityAnswer) -> Description:
        wording, carried, failed = self._wording, answer.carried_stress, answer.failed_stress
        facts = [cost_fact(wording, "Cost", answer.cost)]
        outcome, scene = "no load shown to work", Scene(wording)
        if carried is not None:
            text = f"{carried:+.10g} % (accepted by the checker)"
            facts.append(Fact("Carries", text, carried, "%"))
            outcome = f"carries {carried:+g} %"
            scene = self._scene(answer.carried_task, f"Shown is the network at {carried:+g} %.")
        if answer.carried_kg_s:
            flow = worded(self._network, "flow", answer.carried_kg_s)
            unit = units_of(self._network)["flow"]
            value = in_unit(unit, answer.carried_kg_s)
            text = f"{flow} {_WHOSE[answer.carried_loads]}"
            facts.append(Fact("That is", text, value, unit.label))
        if failed is not None:
            facts.append(Fact("Fails at", f"{failed:+.10g} % (proven)", failed, "%"))
        is_closed = carried is not None and failed is not None and round(failed - carried, 6) <= 0.1
        still_open = f"The plan {outcome}, and may carry more."
        if carried is None:
            still_open = "No load is shown to work, but one may."
        names = {j.key: f"the pressure at {wording.place(j.id)}" for j in self._network.junctions}
        probes = [AnswerRow((_percent(p.stress), p.verdict)) for p in answer.probes]
        return self._described(
            facts,
            answer.built,
            outcome=outcome,
            notice=self._notice("" if is_closed else still_open),
            scene=replace(scene, limiting=blamed_keys(self._network, answer.limiting, ())),
            sheets={"cases": AnswerSheet("Levels tried", (_STRESS, ColumnHead("Verdict")), probes)},
            remarks={"Limited by": [names.get(key, key) for key in answer.limiting]},
        )

    def _stages(self, answer: StagesAnswer) -> Description:
        wording, rows = self._wording, []
        planned = [stage for stage in answer.stages if stage.built is not None]
        added = {stage: largest_first(self._network, stage.added or ()) for stage in planned}
        for stage in answer.stages:
            names = [project_title(wording, project) for project in added.get(stage, ())]
            adding = (", ".join(names) or "nothing") if stage in added else "-"
            costs = map(wording.cost, (stage.cost, stage.lower_bound))
            cells = _percent(stage.stress), adding, *costs, stage.status, stage.reason
            rows.append(AnswerRow(cells, stage.added or ()))
        totals = map(wording.cost_heading, ("Total cost", "Level alone"))
        headings = _STRESS, ColumnHead("Add"), *totals, ColumnHead("Status"), ColumnHead("Reason")
        sheet = AnswerSheet("Stages", headings, rows)
        outcome, scene, facts = "no plan found", Scene(wording), []
        if planned:
            last = planned[-1]
            facts = [cost_fact(wording, "Cost", last.cost or 0.0, f"in all, by {last.stress:+g} %")]
            outcome = f"cost {wording.money(last.cost or 0.0)} by {last.stress:+g} %"
            scene = self._scene(last.task, f"Shown is the stage at {last.stress:+g} %.")
        still_open = (
            f"{len(planned)} of {counted(len(rows), 'level')} have a plan that works, and cheaper "
            "plans may exist."
        )
        described = self._described(
            facts,
            planned[-1].built if planned else None,
            outcome=outcome,
            notice=self._notice(still_open if any(s.status in OPEN for s in answer.stages) else ""),
            scene=scene,
            sheets={"stages": sheet},
            excerpts=[_without_reasons(sheet, "Stages")],
            remarks={"Why": [f"{s.stress:+g} %: {s.reason}" for s in answer.stages if s.reason]},
            stages=[(stage.stress, stage.added or ()) for stage in planned],
        )
        # A street that is looped in two stages is two projects.
        projects = [project for of_stage in added.values() for project in of_stage]
        return replace(described, projects=sorted(projects, key=lambda project: -project.cost))


_STRESS = ColumnHead("Stress", "%")
_WHOSE = {"demands": "for the demands that grow", "supplies": "from the supplies that grow"}


def _percent(stress: float) -> NumberCell:
    return NumberCell(stress, f"{stress:+g}")


def _served(cases: Sequence[CaseAnswer]) -> str:
    works = sum(case.verdict == "works" for case in cases)
    return f"{works:,} of {counted(len(cases), 'case')} served"


def _reasons(cases: Sequence[CaseAnswer]) -> list[str]:
    return [f"{case.label}: {case.reason}" for case in cases if case.reason]


def _without_reasons(sheet: AnswerSheet, title: str) -> AnswerSheet:
    """The last column holds whole sentences, which a summary lists below the table instead."""
    return replace(sheet.only(range(len(sheet.headings) - 1)), title=title)
