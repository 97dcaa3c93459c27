"""The studies of results files, in words and sheets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gtnep_hpc.methods.result import Result, Settings
from gtnep_hpc.network.changes.variant import Variant
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import figure_text, in_unit
from gtnep_hpc.report.collection import Entry, unstored
from gtnep_hpc.report.plan.answer import Cell, Figure, Heading, Sheet, Wording
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.studies import answers, audit
from gtnep_hpc.studies.answers import CaseAnswer, worst_first

_ANSWERS = {kind.question: kind for kind in answers.Answer.__subclasses__()}
_PARTS = {
    "probes": answers.Probe,
    "stages": answers.Stage,
    "rounds": answers.Round,
} | dict.fromkeys(("cases", "critical", "impossible"), CaseAnswer)


@dataclass(frozen=True)
class Study:
    snapshot: Snapshot
    stored: dict[str, Any]

    @property
    def answer(self) -> dict[str, Any]:
        return dict(self.stored["answer"])

    @property
    def network(self) -> Network:
        return self.snapshot.base(self.stored["network"])

    @property
    def planned_stages(self) -> list[dict[str, Any]]:
        return [stage for stage in self.answer.get("stages", ()) if stage["built"] is not None]

    @property
    def built(self) -> list[str]:
        """Of stages, all that is built by the last."""
        return (self.planned_stages or [self.answer])[-1].get("built") or []

    @property
    def last_operating_point(self) -> Plan | None:
        """Of `stages` and `capacity`: at the greatest stress that the plan carries."""
        stages = self.planned_stages
        return self.operating_point(
            stages[-1]["task"] if stages else self.answer.get("carried_task")
        )

    def cases(self, part: str = "cases") -> list[CaseAnswer]:
        """`part` is `cases`, `critical` or `impossible`."""
        return [CaseAnswer(**case) for case in self.answer.get(part, ())]

    def operating_point(self, task: str | None) -> Plan | None:
        """A task's plan, in the names of the study's network."""
        if task is None or task not in self.snapshot.records:
            return None
        record = self.snapshot.full(task)
        plan = record.result.plan
        return plan and Variant.parse(record.variant).split(self.network, plan)[0]

    def as_returned(self) -> answers.Answer:
        said = self.answer
        kind = _ANSWERS[said.pop("question")]
        for name in said.keys() & _PARTS.keys():
            said[name] = tuple(_PARTS[name](**part) for part in said[name])
        return kind(**said)

    def faults(self) -> Iterator[str]:
        return audit.faults(self.stored, self.snapshot)

    def robust_plan(self) -> Entry:
        """`robust`'s answer as that of a single solve."""
        said = self.answer
        names = ("instance", "stress", "status", "lower_bound", "upper_bound", "gap", "seconds")
        result = Result(
            **{name: said[name] for name in names},
            method="robust",
            message=said["message"],
            assumptions=tuple(said["assumptions"]),
            warnings=tuple(said["warnings"]),
        )
        served = [case for case in worst_first(self.cases()) if case.verdict == "works"]
        if said["built"] is not None and served:
            task = self.snapshot.records[str(served[0].task)].result
            note = f"Pressures and flows are those of the tightest case: {served[0].label}."
            values: dict[str, Any] = vars(self.operating_point(served[0].task))
            result = replace(result, message=f"{result.message} {note}".strip(), **values)
            result = replace(result, solver=task.solver)
        return unstored(result, Settings(), self.network)

    @property
    def headline(self) -> str:
        said, question = self.answer, self.stored["question"]
        stress = f" at {said['stress']:g} % stress" if said.get("stress") else ""
        unfinished = "" if self.stored["finished"] else " (not finished)"
        outcome = _outcome(question, said, Wording(self.network))
        return f"{said['instance']}{stress}, {question}: {outcome}{unfinished}"


def studies_in(snapshots: Iterable[Snapshot]) -> list[Study]:
    return [Study(s, stored) for s in snapshots for stored in s.studies.values()]


def selected_studies(studies: Iterable[Study], filters: Mapping[str, object]) -> list[Study]:
    """A study has an instance and a stress, and its question stands for a method."""
    given = {name: value for name, value in filters.items() if value is not None}
    if "method" in given:
        given["question"] = given.pop("method")
    return [s for s in studies if all(s.answer.get(name) == v for name, v in given.items())]


def _outcome(question: str, said: dict[str, Any], wording: Wording) -> str:
    if question == "capacity":
        carried = said["carried_stress"]
        return "no load shown to work" if carried is None else f"carries {carried:+g} %"
    if question == "stages":
        planned = [stage for stage in said["stages"] if stage["cost"] is not None]
        if not planned:
            return "no plan"
        return f"cost {wording.money(planned[-1]['cost'])} by {planned[-1]['stress']:+g} %"
    counts = Counter(case["verdict"] for case in said["cases"])
    served = f"{counts['works']:,} of {len(said['cases']):,} cases served"
    if question == "check":
        return f"{said['verdict']}, {served}"
    if said["upper_bound"] is None:
        return str(said["status"])
    return f"{said['status']}, cost {wording.money(said['upper_bound'])}, {served}"


def cases_sheet(wording: Wording, cases: Sequence[CaseAnswer]) -> Sheet:
    def margin(pa: float | None) -> Cell:
        if pa is None:
            return ""
        value = in_unit(wording.drop_unit, pa)
        return Figure(value, figure_text(value, max(value, 1e3 / wording.drop_unit.factor)))

    rows: list[tuple[Cell, ...]] = [
        (
            case.label,
            case.verdict + " (skipped)" * case.skipped,
            wording.figure("flow", case.shortfall_kg_s) if case.shortfall_kg_s else "",
            margin(case.margin_pa),
        )
        for case in cases
    ]
    headings = (
        wording.heading("Estimated shortfall", "flow"),
        Heading("Margin", wording.drop_unit.label),
    )
    return Sheet("Cases", (Heading("Case"), Heading("Verdict"), *headings), rows)


def stages_sheet(wording: Wording, stages: Sequence[dict[str, Any]]) -> Sheet:
    def money(cost: float | None) -> Cell:
        return "" if cost is None else wording.figure("cost", cost)

    rows: list[tuple[Cell, ...]] = [
        (
            Figure(stage["stress"], f"{stage['stress']:g}"),
            stage["status"] if stage["added"] is None else ", ".join(stage["added"]) or "nothing",
            money(stage["cost"]),
            money(stage["lower_bound"]),
        )
        for stage in stages
    ]
    costs = wording.heading("Total cost", "cost"), wording.heading("Level's bound", "cost")
    return Sheet("Stages", (Heading("Stress", "%"), Heading("Add"), *costs), rows)
