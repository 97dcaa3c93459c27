"""The descriptions of the answers to a planner's questions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gtnep_hpc.errors import listed
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.phrases import counted, in_unit, worded
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.projects import Project
from gtnep_hpc.network.variants import Case, changed
from gtnep_hpc.report.description import (
    MEANINGS,
    ONE_OF_MANY,
    OPEN_STATUSES,
    Clock,
    Description,
    Fact,
    Scene,
    blamed_keys,
    cost_fact,
    duration_text,
    search_facts,
    search_notice,
    search_outcome,
    title_of,
)
from gtnep_hpc.report.sheets import largest_first, number_cell, project_title
from gtnep_hpc.report.wording import AnswerRow, AnswerSheet, ColumnHead, NumberCell, Wording
from gtnep_hpc.studies.answers import (
    Alternative,
    AlternativesAnswer,
    Answer,
    CapacityAnswer,
    CaseAnswer,
    CheckAnswer,
    RobustAnswer,
    Stage,
    StagesAnswer,
    worst_first,
)

# Finds a task's case and operating point by its key, if they were kept.
PointOf = Callable[[str], tuple[Case, Plan] | None]

_STRESS = ColumnHead("Stress", "%")
_WHOSE_FLOW = {"demands": "for the demands that grow", "supplies": "from the supplies that grow"}
_CAPACITY_STEP = 0.1  # percent; a capacity is known once a load this much higher fails


def describe_answer(
    answer: Answer, network: Network, clock: Clock, point_of: PointOf | None = None
) -> Description:
    """Describe an answer. By default, its operating points are those that it holds itself."""
    describer = _Describer(answer, network, clock, point_of or answer.operating_points.get)
    if isinstance(answer, AlternativesAnswer):
        return describer.alternatives(answer)
    if isinstance(answer, RobustAnswer):
        return describer.robust(answer)
    if isinstance(answer, CheckAnswer):
        return describer.check(answer)
    if isinstance(answer, CapacityAnswer):
        return describer.capacity(answer)
    assert isinstance(answer, StagesAnswer)
    return describer.stages(answer)


class _Describer:
    """Describes one answer. It has a public method for each question."""

    def __init__(self, answer: Answer, network: Network, clock: Clock, point_of: PointOf) -> None:
        self._answer = answer
        self._network = network
        self._clock = clock
        self._point_of = point_of
        self._wording = Wording(network)

    def check(self, answer: CheckAnswer) -> Description:
        cases = worst_first(answer.cases)
        counts = Counter(case.verdict for case in cases)
        notice = ""
        if counts["unknown"]:
            notice = self._notice(
                f"Of {counted(len(cases), 'case')}, the plan works in {counts['works']:,} and "
                f"fails in {counts['fails']:,}. The other {counts['unknown']:,} may go either way."
            )
        sheet = self._cases_sheet(cases)
        return self._description(
            facts=[Fact("Verdict", answer.verdict), cost_fact(self._wording, "Cost", answer.cost)],
            built=answer.built,
            outcome=f"{answer.verdict}, {_served(cases)}",
            notice=notice,
            scene=self._tightest_scene(cases),
            sheets={"cases": sheet},
            excerpts=[_excerpt(sheet, "Cases, the worst first")],
            remarks={"Why": _reasons(cases)},
            cases=cases,
        )

    def robust(self, answer: RobustAnswer) -> Description:
        cases = worst_first(answer.cases)
        impossible = worst_first(answer.impossible)
        outcome = search_outcome(answer, self._wording)
        deciding: Sequence[CaseAnswer] = ()
        if answer.built is None:
            scene = self._tightest_scene(impossible)
        else:
            scene = self._tightest_scene(cases)
            outcome += f", {_served(cases)}"
            deciding = answer.critical
        return self._description(
            facts=search_facts(answer, self._wording, "checked in every case"),
            built=answer.built,
            outcome=outcome,
            notice=search_notice(answer, self._wording, self._clock),
            meaning=MEANINGS[answer.status],
            scene=scene,
            sheets={"cases": self._cases_sheet(cases)},
            excerpts=[
                _excerpt(self._cases_sheet(deciding), "The cases that decided the plan"),
                _excerpt(self._cases_sheet(impossible), "Cases that no plan can serve"),
            ],
            remarks={"Why": _reasons(impossible)},
            cases=cases,
        )

    def alternatives(self, answer: AlternativesAnswer) -> Description:
        best = self.robust(answer)
        statuses = [alternative.status for alternative in answer.alternatives]
        undecided = sum(status in OPEN_STATUSES for status in statuses)
        sheet, reasons = self._alternatives_sheet(answer, best.projects)
        excerpt = _excerpt(sheet, "The cheapest plan without each project")
        if not undecided:
            excerpt = excerpt.without("Status")
        notice = best.notice
        if undecided and not notice:
            notice = self._notice(
                f"The best plan is proven, but {undecided:,} of its alternatives are not."
            )
        outcome = best.outcome
        if sheet.rows:
            outcome = (
                f"{search_outcome(answer, self._wording)}, {counted(len(best.projects), 'project')}"
                f", {statuses.count('infeasible'):,} indispensable"
            )
        _, impossible_cases = best.excerpts
        return replace(
            best,
            outcome=outcome,
            notice=notice,
            sheets={"alternatives": sheet, **best.sheets},
            excerpts=[excerpt, impossible_cases],
            remarks={"Why": [*reasons, *best.remarks["Why"]]},
        )

    def capacity(self, answer: CapacityAnswer) -> Description:
        wording = self._wording
        carried, failed = answer.carried_stress, answer.failed_stress
        if carried is None:
            outcome = "no load shown to work"
            scene = Scene(wording)
            notice = self._notice("No load is shown to work, but one may.")
        else:
            outcome = f"carries {carried:+g} %"
            scene = self._scene(answer.carried_task, f"Shown is the network at {carried:+g} %.")
            notice = ""
            if failed is None or round(failed - carried, 6) > _CAPACITY_STEP:
                notice = self._notice(f"The plan {outcome}, and may carry more.")
        probes = [AnswerRow((_percent(probe.stress), probe.verdict)) for probe in answer.probes]
        names = {j.key: f"the pressure at {wording.place(j.id)}" for j in self._network.junctions}
        return self._description(
            facts=self._capacity_facts(answer),
            built=answer.built,
            outcome=outcome,
            notice=notice,
            scene=replace(scene, limiting=blamed_keys(self._network, answer.limiting)),
            sheets={"cases": AnswerSheet("Levels tried", (_STRESS, ColumnHead("Verdict")), probes)},
            remarks={"Limited by": [names.get(key, key) for key in answer.limiting]},
        )

    def stages(self, answer: StagesAnswer) -> Description:
        wording = self._wording
        planned = [stage for stage in answer.stages if stage.built is not None]
        added = {stage: largest_first(self._network, stage.added or ()) for stage in planned}
        if planned:
            last = planned[-1]
            cost = last.cost or 0.0
            built = last.built
            facts = [cost_fact(wording, "Cost", cost, f"in all, by {last.stress:+g} %")]
            outcome = f"cost {wording.money(cost)} by {last.stress:+g} %"
            scene = self._scene(last.task, f"Shown is the stage at {last.stress:+g} %.")
        else:
            built = None
            facts = []
            outcome = "no plan found"
            scene = Scene(wording)
        notice = ""
        if any(stage.status in OPEN_STATUSES for stage in answer.stages):
            notice = self._notice(
                f"{len(planned)} of {counted(len(answer.stages), 'level')} have a plan that works, "
                "and cheaper plans may exist."
            )
        sheet = self._stages_sheet(answer.stages, added)
        reasons = [f"{s.stress:+g} %: {s.reason}" for s in answer.stages if s.reason]
        description = self._description(
            facts=facts,
            built=built,
            outcome=outcome,
            notice=notice,
            scene=scene,
            sheets={"stages": sheet},
            excerpts=[_excerpt(sheet, "Stages")],
            remarks={"Why": reasons},
            stages=[(stage.stress, stage.added or ()) for stage in planned],
        )
        # A street that is looped in two stages is two projects.
        projects = [project for of_stage in added.values() for project in of_stage]
        return replace(description, projects=sorted(projects, key=lambda project: -project.cost))

    def _description(
        self, *, facts: list[Fact], built: tuple[str, ...] | None, **fields: Any
    ) -> Description:
        """A description with these fields, and with those that all questions fill alike."""
        answer = self._answer
        stress = None
        critical = []
        if isinstance(answer, CheckAnswer | RobustAnswer):
            stress = answer.stress
            critical = _critical_cases(answer)
        return Description(
            source=answer,
            title=f"{answer.question} of {title_of(answer, stress)}",
            facts=[*facts, Fact("Time", duration_text(answer.seconds))],
            built=built,
            projects=largest_first(self._network, built or ()),
            case_scenes=[partial(self._case_scene, case) for case in critical],
            **fields,
        )

    def _notice(self, what_is_open: str) -> str:
        """The notice of a study that stopped early, or nothing if it ended by itself."""
        stopped = self._clock.why_stopped(self._answer)
        return f"{stopped}. {what_is_open}" if stopped else ""

    def _scene(self, task: str | None, caption: str = "") -> Scene:
        """The operating point of a task, among the limits of its own scenario."""
        point = self._point_of(task) if task else None
        if point is None:
            return Scene(self._wording)
        case, plan = point
        note = f"{caption} {ONE_OF_MANY}".strip()
        return Scene(self._wording_in(case), plan, case.outage, note=note)

    def _wording_in(self, case: Case) -> Wording:
        """The wording with the limits of this case. If the case has other elements, it is the base
        network's, since a plan has values only for that one's elements."""
        base = self._wording
        if not case.changes:
            return base
        own = Wording(changed(self._network, case.changes))
        if own.arcs.keys() == base.arcs.keys() and own.junctions.keys() == base.junctions.keys():
            return own
        return base

    def _case_scene(self, case: CaseAnswer) -> Scene:
        outcome: str = case.verdict
        if case.skipped:
            outcome = "no plan can serve it"
        if case.shortfall_kg_s:
            outcome += f", about {worded(self._network, 'flow', case.shortfall_kg_s)} short"
        scene = self._scene(case.task) if case.verdict == "works" else Scene(self._wording)
        return replace(
            scene,
            outage=case.outage,
            limiting=blamed_keys(self._network, case.limiting, case.where),
            title=f"{case.label}: {outcome}",
            note=case.reason,
        )

    def _tightest_scene(self, cases: Sequence[CaseAnswer]) -> Scene:
        """The scene of the served case with the least margin, or else of the worst failure. The
        cases come worst first."""
        served = [case for case in cases if case.verdict == "works"]
        caption = ""
        if served:
            if len(cases) > 1:
                caption = f"Shown is the tightest case that is served: {served[0].label}."
            return self._scene(served[0].task, caption)
        if cases and cases[0].verdict == "fails":
            if len(cases) > 1:
                caption = f"Shown is the worst case: {cases[0].label}."
            return replace(self._case_scene(cases[0]), note=caption)
        return Scene(self._wording)

    def _cases_sheet(self, cases: Sequence[CaseAnswer]) -> AnswerSheet:
        wording = self._wording
        flows = wording.scale("flow")
        margins = wording.drops(case.margin_pa for case in cases)
        place_of = {load.key: wording.short_place(load.junction) for load in self._network.loads}
        rows = []
        for case in cases:
            verdict: str = case.verdict
            if case.skipped:
                verdict += " (skipped)"
            places = dict.fromkeys(place_of.get(load, load) for load in case.where)
            cells = (
                case.label,
                verdict,
                flows.figure(case.shortfall_kg_s or None),
                margins.figure(case.margin_pa),
                listed(places, 2),
                case.reason,
            )
            keys = (case.outage,) if case.outage else ()
            rows.append(AnswerRow(cells, keys))
        headings = (
            ColumnHead("Case"),
            ColumnHead("Verdict"),
            flows.heading("Estimated shortfall"),
            margins.heading("Pressure margin"),
            ColumnHead("Where"),
            ColumnHead("Reason"),
        )
        return AnswerSheet("Cases", headings, rows)

    def _alternatives_sheet(
        self, answer: AlternativesAnswer, projects: Sequence[Project]
    ) -> tuple[AnswerSheet, list[str]]:
        """A row for each project that has an alternative, and their reasons as sentences."""
        wording = self._wording
        by_keys = {frozenset(other.without): other for other in answer.alternatives}
        rows = []
        reasons = []
        for number, project in enumerate(projects, 1):
            other = by_keys.get(frozenset(project.keys))
            if other is None:
                continue
            title = project_title(wording, project)
            open_bound = other.lower_bound if other.status in OPEN_STATUSES else None
            cells = (
                number_cell(number),
                title,
                wording.cost(project.cost),
                self._built_instead(other, answer.built or ()),
                wording.cost(other.upper_bound),
                wording.cost(other.saving),
                wording.cost(open_bound),
                other.status,
                other.reason,
            )
            rows.append(AnswerRow(cells, project.keys))
            if other.reason:
                reasons.append(f"Without {title}: {other.reason}")
        headings = (
            ColumnHead("No.", ""),
            ColumnHead("Project"),
            wording.cost_heading("Cost"),
            ColumnHead("Without it, build"),
            wording.cost_heading("Plan without it"),
            wording.cost_heading("Project saves"),
            wording.cost_heading("Lower bound"),
            ColumnHead("Status"),
            ColumnHead("Reason"),
        )
        return AnswerSheet("Alternatives", headings, rows), reasons

    def _built_instead(self, alternative: Alternative, best: Iterable[str]) -> str:
        """The projects by which an alternative differs from the best plan."""
        if alternative.built is None:
            if alternative.status == "infeasible":
                return "indispensable"
            return "no plan found so far"
        now, before = set(alternative.built), set(best)
        added = largest_first(self._network, now - before)
        dropped = largest_first(self._network, before - now - set(alternative.without))
        text = self._titles(added) or "nothing else"
        if dropped:
            text += f"; and leave out {self._titles(dropped)}"
        return text

    def _capacity_facts(self, answer: CapacityAnswer) -> list[Fact]:
        carried, failed = answer.carried_stress, answer.failed_stress
        facts = [cost_fact(self._wording, "Cost", answer.cost)]
        if carried is not None:
            text = f"{carried:+.10g} % (accepted by the checker)"
            facts.append(Fact("Carries", text, carried, "%"))
        if answer.carried_kg_s:
            flow = worded(self._network, "flow", answer.carried_kg_s)
            text = f"{flow} {_WHOSE_FLOW[answer.carried_loads]}"
            unit = self._wording.units["flow"]
            facts.append(Fact("That is", text, in_unit(unit, answer.carried_kg_s), unit.label))
        if failed is not None:
            facts.append(Fact("Fails at", f"{failed:+.10g} % (proven)", failed, "%"))
        return facts

    def _stages_sheet(
        self, stages: Sequence[Stage], added: dict[Stage, list[Project]]
    ) -> AnswerSheet:
        """A row for each stage. `added` has the new projects of those that have a plan."""
        wording = self._wording
        rows = []
        for stage in stages:
            to_add = "-"
            if stage in added:
                to_add = self._titles(added[stage]) or "nothing"
            cells = (
                _percent(stage.stress),
                to_add,
                wording.cost(stage.cost),
                wording.cost(stage.lower_bound),
                stage.status,
                stage.reason,
            )
            rows.append(AnswerRow(cells, stage.added or ()))
        headings = (
            _STRESS,
            ColumnHead("Add"),
            wording.cost_heading("Total cost"),
            wording.cost_heading("Level alone"),
            ColumnHead("Status"),
            ColumnHead("Reason"),
        )
        return AnswerSheet("Stages", headings, rows)

    def _titles(self, projects: Iterable[Project]) -> str:
        return ", ".join(project_title(self._wording, project) for project in projects)


def _critical_cases(answer: CheckAnswer | RobustAnswer) -> list[CaseAnswer]:
    """The cases that get a map: those that decided a plan, that fail, or that no plan can serve;
    or else the two tightest. A lone case has the answer's own map."""
    if len(answer.cases) < 2:
        return []
    cases = worst_first(answer.cases)
    critical = [case for case in cases if case.verdict == "fails"]
    if isinstance(answer, RobustAnswer):
        if answer.critical:
            critical = list(answer.critical)
        critical += answer.impossible
    if not critical:
        return cases[:2]
    by_label = {case.label: case for case in critical}
    return list(by_label.values())


def _percent(stress: float) -> NumberCell:
    return NumberCell(stress, f"{stress:+g}")


def _served(cases: Sequence[CaseAnswer]) -> str:
    works = sum(case.verdict == "works" for case in cases)
    return f"{works:,} of {counted(len(cases), 'case')} served"


def _reasons(cases: Sequence[CaseAnswer]) -> list[str]:
    return [f"{case.label}: {case.reason}" for case in cases if case.reason]


def _excerpt(sheet: AnswerSheet, title: str) -> AnswerSheet:
    """A sheet for a summary, which lists the reasons below it, as they are whole sentences."""
    return replace(sheet.without("Reason"), title=title)
