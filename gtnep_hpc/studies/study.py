"""What all questions share: making trials, running them in time, and turning them into verdicts."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import INTERRUPTED_MESSAGE
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.physics.cautions import speed_warnings
from gtnep_hpc.studies.answers import (
    Answer,
    CapacityAnswer,
    CaseAnswer,
    CheckAnswer,
    Keys,
    RobustAnswer,
    StagesAnswer,
    tightest,
)
from gtnep_hpc.studies.batches import batch_size, case_key, findings_in, with_findings
from gtnep_hpc.studies.question import NamedCase, Question
from gtnep_hpc.studies.trials import Judge, Runner, Trial, TrialResult, first_point

# MERGED studies.resuming
# What a resumed study takes over from its stored answer.
#
# Its stored tasks alone would not do. Which tasks a study asks for depends on how long each took,
# so a second run may take another path, and never come to those that gave the stored answer.


if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record


@dataclass(frozen=True)
class Earlier:
    """The stored answer to the same question."""

    answer: Answer
    records: Callable[[Collection[str]], dict[str, Record]]  # of its tasks, in full and by key
    is_final: bool = False  # asking again could add nothing


def shown_tasks(answer: Answer) -> Sequence[str | None]:
    """The tasks whose operating points a report shows."""
    if isinstance(answer, RobustAnswer):
        return [case.task for case in (*tightest(answer.cases), *answer.critical)]
    if isinstance(answer, StagesAnswer):
        return [stage.task for stage in answer.stages if stage.task][-1:]
    if isinstance(answer, CapacityAnswer):
        return [answer.carried_task]
    assert isinstance(answer, CheckAnswer)
    return [case.task for case in tightest(answer.cases)]


def brackets_worse(new: Answer, old: Answer) -> bool:
    """Whether a new answer of `capacity` carries less than the old one, or leaves open a level
    above that which the old one had proven to fail."""
    if not (isinstance(new, CapacityAnswer) and isinstance(old, CapacityAnswer)):
        return False
    (carried, failed), (old_carried, old_failed) = _bracket(new), _bracket(old)
    return carried < old_carried or carried < old_failed < failed


def _bracket(answer: CapacityAnswer) -> tuple[float, float]:
    carried = -math.inf if answer.carried_stress is None else answer.carried_stress
    failed = math.inf if answer.failed_stress is None else answer.failed_stress
    return carried, failed


if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.studies.simulating import BatchSimulator

# Every case gets a short try before any gets a long one, so that a hard case starves no other.
FIRST_SECONDS = 20.0
_LONGER = 4.0  # the factor from one try's time to the next
# Up to so many cases times arcs, each case is a task of its own. That is slower than a simulation,
# but searches for the widest margin and the least shortfall.
SMALL_STUDY = 2000
_UNDECIDED = "Neither an operating point nor a proof was found in time."
AnyAnswer = TypeVar("AnyAnswer", bound=Answer)


class Study:
    """A question, with its runner and its clock.

    `used` are the seconds of earlier runs that count against the time limit. A study that is no
    larger than `small` uses no batches. Its answer is never worse than the `earlier` one.
    """

    def __init__(
        self,
        question: Question,
        runner: Runner,
        time_limit: float,
        used: float,
        small: int,
        earlier: Earlier | None = None,
    ) -> None:
        self._earlier = earlier
        self.question, self.base, self.time_limit = question, question.base, time_limit
        self._runner, self._started = runner, time.monotonic() - used
        self._judge, self._small = Judge(self.base), small
        self._in_batches: dict[str, tuple[Case, Variant]] = {}  # by the key that each case got
        self._points: dict[str, tuple[Case, Plan]] = {}  # by task, of its first case
        self._batch: BatchSimulator | None = None  # for simulating the cases that are shown again

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def is_over(self) -> bool:
        return self.seconds >= self.time_limit or self._runner.is_stopped()

    def earlier(self, kind: type[AnyAnswer]) -> AnyAnswer | None:
        """The answer to go on from, if there is one of this kind."""
        if self._earlier and isinstance(self._earlier.answer, kind):
            return self._earlier.answer
        return None

    def earlier_records(self, tasks: Collection[str]) -> dict[str, Record]:
        """The full records of those tasks that an earlier run has stored."""
        return self._earlier.records(tasks) if self._earlier and tasks else {}

    def earlier_points(self, tasks: Collection[str]) -> dict[str, tuple[Case, Plan]]:
        """Of those tasks that have a stored plan, the first case and its operating point."""
        records = self.earlier_records(tasks).items()
        return {task: point for task, r in records if (point := first_point(r, self.base))}

    def trial(
        self,
        cases: Sequence[NamedCase],
        seconds: float,
        built: Keys = (),
        offered: Keys | None = None,
        free: bool = False,
        without: Collection[str] = (),
    ) -> Trial:
        """The trial of these cases together. The other arguments are those of a `Variant`."""
        first = cases[0]
        label = f"{len(cases)} cases together" if cases[1:] else first.label
        purpose = "any plan" if free else "check" if offered == () else "plan"
        variant = Variant.of(self.base, [c.case for c in cases], built, offered, free, without)
        name = f"{self.question.name}: {label} ({purpose})"
        return Trial(name, first.stress, first.load_factor, variant, max(seconds, 1e-3))

    def run(self, title: str, trials: Sequence[Trial]) -> list[TrialResult]:
        """Runs the trials side by side, and has the judge check every plan that they find."""
        if not trials:
            return []
        results = self._runner.run(title, trials, self._started + self.time_limit)
        return list(map(self._checked, results))

    def _checked(self, found: TrialResult) -> TrialResult:
        if (plan := found.result.plan) is None:
            return found
        plans, violations = self._judge.admitted(found.trial.variant, plan)
        if plans:
            self._points[found.task] = found.trial.variant.cases[0], plans[0]
        return replace(found, plans=plans, violations=violations)

    def decide(self, title: str, trials: Sequence[Trial]) -> list[TrialResult]:
        """Runs the trials, and gives more and more time to those that stay undecided."""
        results = self.run(title, trials)
        while not self.is_over():
            left = [n for n, found in enumerate(results) if found.ran_out and not found.is_decided]
            if not left:
                break
            longer = [
                replace(results[n].trial, seconds=_LONGER * results[n].trial.seconds) for n in left
            ]
            for n, found in zip(left, self.run(title, longer), strict=True):
                results[n] = found
        return results

    def verdicts(
        self,
        title: str,
        cases: Mapping[int, NamedCase],
        built: Keys,
        seconds: float,
        points: dict[int, Plan],
        is_patient: bool,
    ) -> tuple[dict[int, CaseAnswer], float]:
        """Whether a plan works in each of the numbered cases, and the seconds of work that took.

        In a large study, batches of simulations come first. Each case that they leave undecided
        gets a task of its own, with `seconds` at first and, if `is_patient`, as much more as it
        needs. `points` holds operating points to start from, by case, and gains those found.
        """
        answers, spent = dict[int, CaseAnswer](), 0.0
        if is_large := len(self.question.cases) * len(self.base.arcs) > self._small:
            answers, spent = self._simulated(title, cases, built)
        if checked := self.earlier(CheckAnswer):
            answers |= {n: c for n, c in enumerate(checked.cases) if c.verdict != "unknown"}
        left = [n for n in cases if n not in answers]
        if is_large and self.is_over():
            return answers | {n: replace(_blank(cases[n]), reason=_UNDECIDED) for n in left}, spent
        trials = [
            replace(
                self.trial([cases[n]], seconds, built, offered=()),
                starts=(points[n],) if n in points else (),
            )
            for n in left
        ]
        results = (self.decide if is_patient else self.run)(title, trials)
        for n, found in zip(left, results, strict=True):
            answers[n] = self.judged(cases[n], found)
            if found.plans:
                points[n] = found.plans[0]
        return answers, spent + sum(found.result.seconds for found in results)

    def _simulated(
        self, title: str, cases: Mapping[int, NamedCase], built: Keys
    ) -> tuple[dict[int, CaseAnswer], float]:
        """The cases that batches of simulations decide, and the seconds of work that took."""
        numbers, size = sorted(cases), batch_size(self.base, len(cases))
        lots = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        trials = []
        for lot in lots:
            variant = Variant(tuple(cases[n].case for n in lot), built, offered=(), apart=True)
            first, more = cases[lot[0]], listed((cases[n].label for n in lot), 1)
            name = f"{self.question.name}: {more} (simulation)"
            trials.append(Trial(name, first.stress, first.load_factor, variant, self.time_limit))
        answers, results = {}, self.run(title, trials)
        for lot, found in zip(lots, results, strict=True):
            for place, findings in enumerate(findings_in(found.result)):
                named, key = cases[lot[place]], case_key(found.task, place)
                if findings["verdict"] != "unknown":
                    answers[lot[place]] = with_findings(_blank(named, key), findings)
                    self._in_batches[key] = named.case, found.trial.variant
        return answers, sum(found.result.seconds for found in results)

    def judged(self, named: NamedCase, found: TrialResult) -> CaseAnswer:
        """What a trial's result says about one of its cases."""
        blank = _blank(named, found.task)
        variant = found.trial.variant
        if found.plans:
            margin = self._judge.margin_pa(named.case, found.plans[variant.cases.index(named.case)])
            return replace(blank, verdict="works", shortfall_kg_s=0.0, margin_pa=margin)
        if found.result.status != "infeasible":
            return replace(blank, reason=found.message or _UNDECIDED)
        shortfall, keys = found.result.shortfall or {}, variant.keys(self.base)
        return replace(
            blank,
            verdict="fails",
            shortfall_kg_s=shortfall.get("kg_s"),
            where=shortfall.get("loads_kg_s", {}),
            limiting=tuple(_as_read(limit, keys) for limit in shortfall.get("limiting", ())),
            reason=found.message,
        )

    def publish(self, answer: Answer) -> None:
        """Hands the runner an answer that is not final yet."""
        self._runner.keep(self._labelled(answer), is_final=False)

    def finished(self, answer: AnyAnswer, shown: Iterable[str | None]) -> AnyAnswer:
        """The final answer, which the runner keeps. It has the operating points of the `shown`
        tasks, and the warnings that these give rise to."""
        earlier = self.earlier(type(answer))
        if earlier and brackets_worse(answer, earlier):
            answer = replace(
                earlier, message=earlier.message.removeprefix(INTERRUPTED_MESSAGE).strip()
            )
            shown = shown_tasks(answer)
        own = {task: self._point(task) for task in shown if task}
        stored = self.earlier_points([task for task, point in own.items() if point is None])
        points = {task: point for task in own if (point := own[task] or stored.get(task))}
        answer = self._labelled(answer)
        cautions = (speed_warnings(self._judge.network(c), plan) for c, plan in points.values())
        warnings = (*answer.warnings, *next(filter(None, cautions), ()))
        answer = replace(answer, operating_points=points, warnings=warnings)
        if self._runner.is_stopped():
            answer = replace(answer, message=f"{INTERRUPTED_MESSAGE} {answer.message}".strip())
        self._runner.keep(answer, is_final=True)
        return answer

    def _point(self, task: str) -> tuple[Case, Plan] | None:
        if task not in self._in_batches:
            return self._points.get(task)
        from gtnep_hpc.studies.simulating import BatchSimulator

        case, variant = self._in_batches[task]
        if self._batch is None or self._batch.built != variant.built:
            self._batch = BatchSimulator(self.base, variant)
        plan = self._batch.point(case)
        return (case, plan) if plan else None

    def _labelled(self, answer: AnyAnswer) -> AnyAnswer:
        question = self.question
        return replace(
            answer,
            instance=question.name,
            seconds=self.seconds,
            assumptions=question.assumptions,
            warnings=question.warnings,
            hydrogen=question.instance.hydrogen,
        )


def _blank(named: NamedCase, task: str | None = None) -> CaseAnswer:
    return CaseAnswer(scenario=named.scenario, outage=named.case.outage, task=task)


def _as_read(limit: str, keys: Mapping[str, str]) -> str:
    """A limit's name, with a built candidate's own key in the place of its key in the variant."""
    for own, in_variant in keys.items():
        if limit == in_variant or limit.startswith(f"{in_variant} ("):
            return own + limit.removeprefix(in_variant)
    return limit
