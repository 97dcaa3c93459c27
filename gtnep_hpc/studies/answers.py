"""What the questions answer. Each field is a key of the JSON; `None` stands for what is unknown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

Verdict = Literal["works", "fails", "unknown"]
Keys = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class CaseAnswer:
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
        """Lowest for the worst failure, and highest for the widest margin."""
        if self.verdict == "works":
            return 2, math.inf if self.margin_pa is None else self.margin_pa
        return (0, -(self.shortfall_kg_s or 0.0)) if self.verdict == "fails" else (1, 0.0)


def worst_first(cases: Iterable[CaseAnswer]) -> list[CaseAnswer]:
    return sorted(cases, key=lambda case: case.rank)


def case_label(scenario: str | None, outage: str | None) -> str:
    parts = [*filter(None, [scenario]), *([f"{outage} out"] if outage else [])]
    return ", ".join(parts) or "the intact network"


@dataclass(frozen=True, kw_only=True)
class Answer:
    question: ClassVar[str]
    instance: str = ""
    message: str = ""
    seconds: float = 0.0
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The answer as `--json` prints it."""
        return {"question": self.question, **_plain(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(entry) for name, entry in vars(value).items()}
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
    stress: float
    verdict: Verdict
    task: str


@dataclass(frozen=True, kw_only=True)
class CapacityAnswer(Answer):
    question: ClassVar[str] = "capacity"
    carried_stress: float | None
    failed_stress: float | None
    limiting: Keys
    carried_kg_s: float | None  # what the demands that grow then take, at least
    cost: float
    built: Keys
    carried_task: str | None
    failed_task: str | None
    probes: tuple[Probe, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Stage:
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
