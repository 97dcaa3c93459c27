"""Contingency screening: trying a plan on many cases, the likeliest failures first."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.rules import PurchaseRules
from gtnep_hpc.studies.answers import CaseAnswer, Keys
from gtnep_hpc.studies.question import NamedCase
from gtnep_hpc.studies.study import FIRST_SECONDS, Study

_FIRST_CHUNK = 16  # cases
_CHUNK_GROWTH = 4
_UNTRIED_RANK = 1.5  # in `CaseAnswer.rank`, after the undecided cases and before those that work


@dataclass
class ScreeningResult:
    """The verdicts on one plan, by the numbers of the cases. Impossible cases are left out."""

    verdicts: dict[int, CaseAnswer] = field(default_factory=dict)
    # The worst failure in each place, the worst of them first. Each may be admitted.
    failures: list[int] = field(default_factory=list)
    is_passed: bool = False

    @property
    def working(self) -> set[int]:
        return {n for n, case in self.verdicts.items() if case.verdict == "works"}

    @property
    def not_working(self) -> set[int]:
        """The cases that fail, or are undecided."""
        return self.verdicts.keys() - self.working


class Screener:
    """A screening of plan after plan on the same cases, which remembers how each case fared last.

    A case is *impossible* if no plan that lacks the candidates `without` can serve it.
    """

    def __init__(
        self, study: Study, cases: Sequence[NamedCase], *, skip_impossible: bool, without: Keys
    ) -> None:
        self._study = study
        self._cases = cases
        self._skip_impossible = skip_impossible
        self._without = without
        self._seconds = min(FIRST_SECONDS, study.time_limit / 20)
        self.latest: dict[int, CaseAnswer] = {}
        self.points: dict[int, Plan] = {}  # each case's latest operating point, to start from
        self.servable: set[int] = set()  # the cases that some plan is known to serve
        self.impossible: dict[int, CaseAnswer] = {}

    @property
    def proves_infeasible(self) -> bool:
        """Whether the impossible cases alone show that there is no plan."""
        if self._skip_impossible:
            return len(self.impossible) == len(self._cases)
        return bool(self.impossible)

    def screen(
        self, built: Keys, effort_seconds: float, admitted: Collection[int]
    ) -> ScreeningResult:
        """Tries a plan until it has passed in all cases, or until failures are known and the checks
        have used `effort_seconds`. Among the failures, cases that are `admitted` come last."""
        found = ScreeningResult()
        for chunk in self._chunks():
            effort_seconds -= self._try(built, chunk, found, until_decided=False)
            if effort_seconds <= 0:
                self._choose_failures(found, admitted, until_decided=False)
            if self._can_stop(found):
                break
        if effort_seconds > 0:
            self._choose_failures(found, admitted, until_decided=False)
        if not self._can_stop(found):
            self._try(built, sorted(found.not_working), found, until_decided=True)
            self._choose_failures(found, admitted, until_decided=True)
        is_complete = len(found.working) + len(self.impossible) == len(self._cases)
        found.is_passed = is_complete and not self.proves_infeasible
        return found

    def admissible(self, numbers: Sequence[int], until_decided: bool = False) -> list[int]:
        """Those of the cases that may raise the bound. One that could yet be skipped must not."""
        self.find_impossible(numbers, until_decided)
        if self._skip_impossible:
            return [n for n in numbers if n in self.servable]
        return [n for n in numbers if n not in self.impossible]

    def find_impossible(self, numbers: Sequence[int], until_decided: bool = False) -> None:
        """Finds out for each of the cases whether it is servable or impossible.

        That takes a search over all purchases, since one candidate can spoil what others achieve.
        """
        study = self._study
        if study.is_over():
            return
        numbers = [n for n in numbers if n not in self.servable and n not in self.impossible]
        if study.uses_batches and len(numbers) >= _FIRST_CHUNK:
            self.servable |= self._served_by_everything(numbers)
            numbers = [n for n in numbers if n not in self.servable]
        specs = [
            study.spec([self._cases[n]], self._seconds, free=True, without=self._without)
            for n in numbers
        ]
        results = study.run("Asking whether any plan serves", specs, until_decided=until_decided)
        for n, found in zip(numbers, results, strict=True):
            if found.plans:
                self.points[n] = found.plans[0]
                self.servable.add(n)
            elif found.is_infeasible:
                verdict = study.case_answer(self._cases[n], found)
                self.impossible[n] = replace(verdict, skipped=self._skip_impossible)

    def _served_by_everything(self, numbers: Sequence[int]) -> set[int]:
        """The cases that work in a simulation with every candidate built, if the rules allow that.
        These need no search."""
        base = self._study.base
        built = tuple(arc.key for arc in base.candidates if arc.key not in self._without)
        if any(PurchaseRules(base).clashes(built)):
            return set()
        cases = {n: self._cases[n] for n in numbers}
        verdicts, _ = self._study.simulate("Building everything", built, cases)
        return {n for n, case in verdicts.items() if case.verdict == "works"}

    def _can_stop(self, found: ScreeningResult) -> bool:
        return bool(found.failures) or self.proves_infeasible or self._study.is_over()

    def _chunks(self) -> Iterator[list[int]]:
        """The cases that are not impossible, the likeliest failures first, in growing chunks."""
        left = [n for n in range(len(self._cases)) if n not in self.impossible]
        left.sort(key=self._rank)
        size = _FIRST_CHUNK
        while left:
            yield left[:size]
            left = left[size:]
            size *= _CHUNK_GROWTH

    def _rank(self, n: int) -> tuple[float, float]:
        """Sorts cases by how they fared last, and those never tried by their demand."""
        if n in self.latest:
            return self.latest[n].rank
        return _UNTRIED_RANK, -self._cases[n].demand_kg_s

    def _try(
        self, built: Keys, numbers: list[int], found: ScreeningResult, until_decided: bool
    ) -> float:
        """Adds the plan's verdicts in these cases to `found`, and returns their seconds of work."""
        verdicts, seconds = self._study.check_plan(
            "Checking a plan",
            built,
            {n: self._cases[n] for n in numbers},
            seconds=self._seconds,
            points=self.points,
            until_decided=until_decided,
        )
        self.latest |= verdicts
        found.verdicts |= verdicts
        self.servable |= found.working
        return seconds

    def _choose_failures(
        self, found: ScreeningResult, admitted: Collection[int], until_decided: bool
    ) -> None:
        """Sets `found.failures` to the worst admissible failure in each place.

        Whether some plan serves a case takes a search. That is spent on the worst failure in each
        place, and on the others only if one of those cannot be admitted.
        """
        failing = sorted(found.not_working, key=lambda n: (n in admitted, self._rank(n), n))
        found.failures = _one_in_each_place(failing, found.verdicts)
        if self.admissible(found.failures, until_decided) != found.failures:
            admissible = self.admissible(failing, until_decided)
            found.failures = _one_in_each_place(admissible, found.verdicts)
        for n in self.impossible.keys() & failing:
            del found.verdicts[n]


def _one_in_each_place(failures: Iterable[int], verdicts: Mapping[int, CaseAnswer]) -> list[int]:
    """Leaves out each failure that falls short in the same place as an earlier one. One purchase
    often mends all failures in a place, so a second of them would add little."""
    chosen = []
    taken: set[str] = set()
    for n in failures:
        places = {*verdicts[n].where, *verdicts[n].limiting[:1]}
        if not places:  # all failures without a known place count as being in one
            places = {""}
        if taken.isdisjoint(places):
            chosen.append(n)
            taken |= places
    return chosen
