"""Trying a plan on many cases: the suspects first, and no further than is worth it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from gtnep_hpc.network.plan import Plan
from gtnep_hpc.studies.answers import CaseAnswer, Keys
from gtnep_hpc.studies.trials import FIRST_SECONDS, Outcome, Study, Trial

_FIRST_LOT = 16  # cases; each further lot is four times as large


@dataclass
class Screened:
    """Cases go by their number in the question. Those that no plan can serve are left out."""

    verdicts: dict[int, CaseAnswer] = field(default_factory=dict)
    failures: list[int] = field(default_factory=list)  # the worst first; each may be admitted
    is_passed: bool = False


class Screen:
    def __init__(self, study: Study) -> None:
        self._study, self._cases = study, study.question.cases
        self._seconds = min(FIRST_SECONDS, study.time_limit / 20)
        self.latest: dict[int, CaseAnswer] = {}
        self.points: dict[int, Plan] = {}  # of the cases that some plan is known to serve
        self.impossible: dict[int, CaseAnswer] = {}

    @property
    def is_hopeless(self) -> bool:
        if self._study.question.skip_impossible:
            return len(self.impossible) == len(self._cases)
        return bool(self.impossible)

    def screen(self, built: Keys, effort_seconds: float = 0.0) -> Screened:
        """Ends once there are failures and the checks have used `effort_seconds`."""
        found = Screened()
        for lot in self._lots():
            effort_seconds -= self._try(built, lot, found, is_patient=False)
            is_enough = found.failures and effort_seconds <= 0
            if is_enough or self.is_hopeless or self._study.is_over():
                break
        if not (found.failures or self.is_hopeless or self._study.is_over()):
            doubtful = [n for n, case in found.verdicts.items() if case.verdict != "works"]
            self._try(built, doubtful, found, is_patient=True)
        found.failures.sort(key=self._suspicion)
        working = sum(case.verdict == "works" for case in found.verdicts.values())
        found.is_passed = not self.is_hopeless and working + len(self.impossible) == len(
            self._cases
        )
        return found

    def admissible(self, numbers: list[int], is_patient: bool) -> list[int]:
        """Those that may raise the bound: a case that could yet be skipped must not."""
        self._seek_any_plan([n for n in numbers if n not in self.points], is_patient)
        may_skip = self._study.question.skip_impossible
        return [n for n in numbers if n in self.points or not (may_skip or n in self.impossible)]

    def find_all_impossible(self) -> None:
        known = self.points.keys() | self.impossible.keys()
        self._seek_any_plan([n for n in range(len(self._cases)) if n not in known], False)

    def _suspicion(self, n: int) -> tuple[float, float]:
        """Cases never tried come between those that failed and those that worked."""
        return self.latest[n].rank if n in self.latest else (1.5, -self._cases[n].demand_kg_s)

    def _lots(self) -> Iterator[list[int]]:
        left = [n for n in range(len(self._cases)) if n not in self.impossible]
        left.sort(key=self._suspicion)
        size = _FIRST_LOT
        while left:
            yield left[:size]
            left, size = left[size:], 4 * size

    def _outcomes(self, title: str, trials: Sequence[Trial], is_patient: bool) -> list[Outcome]:
        return (self._study.decide if is_patient else self._study.run)(title, trials)

    def _try(self, built: Keys, numbers: list[int], found: Screened, is_patient: bool) -> float:
        """Returns the seconds that the checks took, now or in an earlier run."""
        study = self._study
        trials = [
            replace(
                study.trial([self._cases[n]], self._seconds, built, offered=()),
                starts=(self.points[n],) if n in self.points else (),
            )
            for n in numbers
        ]
        outcomes = self._outcomes("Checking a plan", trials, is_patient)
        for n, outcome in zip(numbers, outcomes, strict=True):
            self.latest[n] = found.verdicts[n] = study.judged(self._cases[n], outcome)
            self._note_point(n, outcome)
        failing = [n for n in numbers if found.verdicts[n].verdict != "works"]
        found.failures += self.admissible(failing, is_patient)
        for n in self.impossible.keys() & failing:
            del found.verdicts[n]
        return sum(outcome.result.seconds for outcome in outcomes)

    def _seek_any_plan(self, numbers: list[int], is_patient: bool) -> None:
        """Over all purchases, since one candidate can spoil what the others achieve."""
        study = self._study
        if study.is_over():
            return
        trials = [study.trial([self._cases[n]], self._seconds, free=True) for n in numbers]
        outcomes = self._outcomes("Asking whether any plan serves", trials, is_patient)
        for n, outcome in zip(numbers, outcomes, strict=True):
            self._note_point(n, outcome)
            if outcome.result.status == "infeasible":
                verdict = study.judged(self._cases[n], outcome)
                self.impossible[n] = replace(verdict, skipped=study.question.skip_impossible)

    def _note_point(self, n: int, outcome: Outcome) -> None:
        if plans := self._study.plans(outcome):
            self.points[n] = plans[0]
