"""What a study asks of whoever runs its trials, and how results become verdicts."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.changes.variant import Variant
from gtnep_hpc.network.elements import Demand
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.studies.answers import Answer, CaseAnswer, Keys
from gtnep_hpc.studies.question import NamedCase, Question

# Every case gets a short try before any gets a long one, so that a hard case starves no other.
FIRST_SECONDS = 20.0
LONGER = 4.0
_USED_UP = 0.9  # of a time limit
AnyAnswer = TypeVar("AnyAnswer", bound=Answer)


@dataclass(frozen=True)
class Trial:
    name: str
    stress: float
    load_factor: float
    variant: Variant = field(repr=False)
    seconds: float  # in all, with earlier attempts
    starts: tuple[Plan, ...] = field(default=(), repr=False)  # one for each case, or none
    known_bound: float | None = None


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    task: str
    result: Result

    @property
    def is_decided(self) -> bool:
        return self.result.built is not None or self.result.status == "infeasible"

    @property
    def ran_out(self) -> bool:
        return self.result.seconds >= _USED_UP * self.trial.seconds


class Runner(Protocol):
    def run(self, title: str, trials: Sequence[Trial], deadline: float) -> list[Outcome]:
        """What is known of each trial, in order, by the monotonic clock's deadline."""

    def is_stopped(self) -> bool: ...

    def keep(self, answer: Answer, is_final: bool) -> None:
        """Store the answer as it stands."""


class Study:
    """A question, its runner and its clock."""

    def __init__(self, question: Question, runner: Runner, time_limit: float, used: float) -> None:
        self.question, self.base, self.time_limit = question, question.base, time_limit
        self._runner, self._started = runner, time.monotonic() - used

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    def is_over(self) -> bool:
        return self.seconds_left <= 0 or self._runner.is_stopped()

    def trial(
        self,
        cases: Sequence[NamedCase],
        seconds: float,
        built: Keys = (),
        offered: Keys | None = None,
        free: bool = False,
    ) -> Trial:
        first = cases[0]
        label = f"{len(cases)} cases together" if cases[1:] else first.label
        purpose = "any plan" if free else "check" if offered == () else "plan"
        variant = Variant(tuple(named.case for named in cases), built, offered, free)
        name = f"{self.question.name}: {label} ({purpose})"
        return Trial(name, first.stress, first.load_factor, variant, max(seconds, 1e-3))

    def run(self, title: str, trials: Sequence[Trial]) -> list[Outcome]:
        return self._runner.run(title, trials, self._started + self.time_limit) if trials else []

    def decide(self, title: str, trials: Sequence[Trial]) -> list[Outcome]:
        """Give more and more time to the trials that have neither a plan nor a proof of none."""
        outcomes = self.run(title, trials)
        while not self.is_over():
            left = [n for n, o in enumerate(outcomes) if o.ran_out and not o.is_decided]
            if not left:
                break
            longer = [
                replace(outcomes[n].trial, seconds=LONGER * outcomes[n].trial.seconds) for n in left
            ]
            for n, outcome in zip(left, self.run(title, longer), strict=True):
                outcomes[n] = outcome
        return outcomes

    def plans(self, outcome: Outcome) -> list[Plan]:
        """For each of its cases, in the base network's names; none if it has no plan."""
        plan = outcome.result.plan
        return outcome.trial.variant.split(self.base, plan) if plan else []

    def judged(self, named: NamedCase, outcome: Outcome) -> CaseAnswer:
        result = outcome.result
        blank = CaseAnswer(scenario=named.scenario, outage=named.case.outage, task=outcome.task)
        if result.pressure_pa is not None:
            margin = self._margin(named, result.pressure_pa)
            return replace(blank, verdict="works", shortfall_kg_s=0.0, margin_pa=margin)
        if result.status != "infeasible":
            cause = result.message or "Neither an operating point nor a proof was found in time."
            return replace(blank, reason=cause)
        shortfall = result.shortfall or {}
        names = {new: old for old, new in outcome.trial.variant.keys(self.base).items()}
        return replace(
            blank,
            verdict="fails",
            shortfall_kg_s=shortfall.get("kg_s"),
            where=shortfall.get("loads_kg_s", {}),
            limiting=tuple(names.get(key, key) for key in shortfall.get("limiting", ())),
            reason=result.message,
        )

    def _margin(self, named: NamedCase, pressure_pa: dict[str, float]) -> float | None:
        lows = named.case.changes.get("junctions", {}).get("changed", {}).get("pressure_min_pa", {})
        demands = {load.junction for load in self.base.loads if isinstance(load, Demand)}
        margins = (
            pressure_pa.get(j.id, math.inf) - lows.get(j.key, j.pressure_min_pa)
            for j in self.base.junctions
            if j.id in demands
        )
        least = min(margins, default=math.inf)
        return max(least, 0.0) if least < math.inf else None

    def published(self, answer: AnyAnswer, is_final: bool = True) -> AnyAnswer:
        """With what every answer says, and handed to the runner to keep."""
        question, is_stopped = self.question, self._runner.is_stopped()
        answer = replace(
            answer,
            instance=question.name,
            message=f"{'Interrupted. ' * (is_final and is_stopped)}{answer.message}".strip(),
            seconds=self.seconds,
            assumptions=question.assumptions,
            warnings=question.warnings,
        )
        self._runner.keep(answer, is_final)
        return answer
