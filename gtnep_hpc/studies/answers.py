"""The answers to the questions. Each field is a key of the JSON, and `None` stands for unknown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case

Verdict = Literal["works", "fails", "unknown"]
Keys = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class CaseAnswer:
    """The verdict on a plan in one case, with its margin or its shortfall."""

    scenario: str | None
    outage: str | None
    verdict: Verdict = "unknown"
    shortfall_kg_s: float | None = None  # an estimate, like the next three
    where: dict[str, float] = field(default_factory=dict)  # kg/s by load
    limiting: Keys = ()
    reason: str = ""
    margin_pa: float | None = None  # the least that a demand has above its least pressure
    skipped: bool = False
    task: str | None = None

    @property
    def label(self) -> str:
        return case_label(self.scenario, self.outage)

    @property
    def rank(self) -> tuple[int, float]:
        """Sorts failures first, by their shortfall, and working cases last, by their margin."""
        if self.verdict == "fails":
            return 0, -(self.shortfall_kg_s or 0.0)
        if self.verdict != "works":
            return 1, 0.0
        if self.margin_pa is None:
            return 2, math.inf
        return 2, self.margin_pa


def worst_first(cases: Iterable[CaseAnswer]) -> list[CaseAnswer]:
    return sorted(cases, key=lambda case: case.rank)


def case_label(scenario: str | None, outage: str | None) -> str:
    parts = []
    if scenario:
        parts.append(scenario)
    if outage:
        parts.append(f"{outage} out")
    return ", ".join(parts) or "the intact network"


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The answer to a question, with the fields that all five kinds have."""

    question: ClassVar[str]
    instance: str = ""
    message: str = ""
    seconds: float = 0.0
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    hydrogen: float = 0.0  # percent by volume
    # By task, for the few cases that reports show. It is no key of the JSON.
    operating_points: dict[str, tuple[Case, Plan]] = field(
        default_factory=dict, repr=False, compare=False
    )

    def to_dict(self) -> dict[str, Any]:
        """The answer as `--json` prints it."""
        return {"question": self.question, **_plain(self)}


@dataclass(frozen=True, kw_only=True)
class CheckAnswer(Answer):
    """The answer to `check`: a verdict on one plan in each case, and the worst of them."""

    question: ClassVar[str] = "check"
    stress: float
    verdict: Verdict
    cost: float
    built: Keys
    cases: tuple[CaseAnswer, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Probe:
    """A level of growth that `capacity` tried."""

    stress: float
    verdict: Verdict
    task: str


@dataclass(frozen=True, kw_only=True)
class CapacityAnswer(Answer):
    """The answer to `capacity`: a level of growth that a plan carries, and one that fails."""

    question: ClassVar[str] = "capacity"
    carried_stress: float | None
    failed_stress: float | None
    limiting: Keys
    carried_kg_s: float | None  # what the loads that grow then take or give, at least
    carried_flow: float | None = None  # the same in `flow_unit`, which is the input's
    flow_unit: str = ""
    carried_loads: Literal["demands", "supplies"] = "demands"  # which of them it counts
    cost: float
    built: Keys
    carried_task: str | None
    failed_task: str | None
    probes: tuple[Probe, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The plan at one level of growth: all that has been built by then."""

    stress: float
    status: str  # optimal: it costs no more than the level's own optimum
    built: Keys | None
    added: Keys | None
    cost: float | None
    lower_bound: float | None
    reason: str
    task: str | None
    bound_task: str


@dataclass(frozen=True, kw_only=True)
class StagesAnswer(Answer):
    """The answer to `stages`: a plan for each level of growth, each holding the one before."""

    question: ClassVar[str] = "stages"
    proven_cheapest: bool
    stages: tuple[Stage, ...]


@dataclass(frozen=True, kw_only=True)
class Round:
    """One solve of `robust`'s master problem, and how many failures were found in its plan."""

    task: str | None  # None: no case needed solving yet
    cases: int
    forced: Keys
    lower_bound: float | None
    cost: float | None
    failures: int = 0


@dataclass(frozen=True, kw_only=True)
class RobustAnswer(Answer):
    """The answer to `robust`: the cheapest plan that serves every case, with its bounds."""

    question: ClassVar[str] = "robust"
    stress: float
    status: str
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    built: Keys | None
    critical: tuple[CaseAnswer, ...]
    impossible: tuple[CaseAnswer, ...] = field(repr=False)
    cases: tuple[CaseAnswer, ...] = field(repr=False)
    rounds: tuple[Round, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """The cheapest plan that has none of one project's purchases, and serves the same cases."""

    project: str
    project_cost: float
    without: Keys
    status: str  # infeasible: the project is indispensable
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    built: Keys | None
    saving: float | None  # what this plan costs more than the one with the project
    reason: str
    critical: tuple[CaseAnswer, ...] = field(repr=False)
    cases: tuple[CaseAnswer, ...] = field(repr=False)
    rounds: tuple[Round, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class AlternativesAnswer(RobustAnswer):
    """The best plan, as `robust` gives it, and an alternative to each of its projects."""

    question: ClassVar[str] = "alternatives"
    alternatives: tuple[Alternative, ...]


_ANSWERS = {
    kind.question: kind
    for kind in (CheckAnswer, CapacityAnswer, StagesAnswer, RobustAnswer, AlternativesAnswer)
}
_ENTRY_TYPES = {  # of the fields that hold a list of records
    "cases": CaseAnswer,
    "critical": CaseAnswer,
    "impossible": CaseAnswer,
    "probes": Probe,
    "stages": Stage,
    "rounds": Round,
    "alternatives": Alternative,
}


def shown_tasks(answer: Answer) -> list[str | None]:
    """The tasks whose operating points a report shows."""
    if isinstance(answer, StagesAnswer):
        tasks: list[str | None] = [stage.task for stage in answer.stages if stage.task]
        return tasks[-1:]
    if isinstance(answer, CapacityAnswer):
        return [answer.carried_task]
    assert isinstance(answer, CheckAnswer | RobustAnswer)
    tightest_first = worst_first(case for case in answer.cases if case.verdict == "works")
    shown = tightest_first[:1]
    if isinstance(answer, RobustAnswer):
        shown += answer.critical
    return [case.task for case in shown]


def answer_from(content: dict[str, Any]) -> Answer:
    """The inverse of `Answer.to_dict`."""
    values = dict(content)
    answer: Answer = _restored(_ANSWERS[values.pop("question")], values)
    return answer


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(v) for name, v in vars(value).items() if name != "operating_points"}
    return value


def _restored(kind: type, content: dict[str, Any]) -> Any:
    values = dict(content)
    for name, value in content.items():
        if not isinstance(value, list | tuple):
            continue
        if name in _ENTRY_TYPES:
            values[name] = tuple(_restored(_ENTRY_TYPES[name], entry) for entry in value)
        else:
            values[name] = tuple(value)
    return kind(**values)
