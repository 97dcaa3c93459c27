"""What the questions answer. Each field is a key of the JSON; `None` stands for what is unknown."""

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
    """Whether a plan works in one case, and by how much it does or does not."""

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
        if self.verdict == "works":
            return 2, math.inf if self.margin_pa is None else self.margin_pa
        return (0, -(self.shortfall_kg_s or 0.0)) if self.verdict == "fails" else (1, 0.0)


def worst_first(cases: Iterable[CaseAnswer]) -> list[CaseAnswer]:
    return sorted(cases, key=lambda case: case.rank)


def tightest(cases: Iterable[CaseAnswer]) -> list[CaseAnswer]:
    """The working case with the least margin, as a list that is empty if no case works."""
    return worst_first(case for case in cases if case.verdict == "works")[:1]


def case_label(scenario: str | None, outage: str | None) -> str:
    return ", ".join(filter(None, [scenario, outage and f"{outage} out"])) or "the intact network"


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What every question's answer has."""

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


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(v) for name, v in vars(value).items() if name != "operating_points"}
    return value


@dataclass(frozen=True, kw_only=True)
class CheckAnswer(Answer):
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
    """What has been built by one level of growth."""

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


_ANSWERS = (CheckAnswer, CapacityAnswer, StagesAnswer, RobustAnswer, AlternativesAnswer)
_PARTS = {
    **dict.fromkeys(("cases", "critical", "impossible"), CaseAnswer),
    "probes": Probe,
    "stages": Stage,
    "rounds": Round,
    "alternatives": Alternative,
}


def answer_from(content: dict[str, Any]) -> Answer:
    """The inverse of `Answer.to_dict`."""
    kind = {kind.question: kind for kind in _ANSWERS}[content["question"]]
    answer: Answer = _restored(kind, {k: v for k, v in content.items() if k != "question"})
    return answer


def _restored(kind: type, content: dict[str, Any]) -> Any:
    values = dict(content)
    for name, value in content.items():
        if isinstance(value, list | tuple):
            part = _PARTS.get(name)
            values[name] = tuple(_restored(part, entry) if part else entry for entry in value)
    return kind(**values)
