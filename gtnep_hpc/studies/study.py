"""The work that all questions share: making tasks, running them in time, and reading their results.

A resumed study takes over its stored answer. Its stored tasks alone would not do. Which tasks a
study asks for depends on how long each took, so a second run may take another path, and never come
to those that gave the stored answer.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import with_interruption
from gtnep_hpc.network.elements import Compressor, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant, changed
from gtnep_hpc.physics.plan_warnings import speed_warnings
from gtnep_hpc.studies.answers import Answer, CaseAnswer, CheckAnswer, Keys, shown_tasks
from gtnep_hpc.studies.question import NamedCase, Question
from gtnep_hpc.studies.tasks import (
    CaseChecker,
    StudyRunner,
    TaskResult,
    TaskSpec,
    batch_size,
    case_key,
    findings_in,
    first_point,
    point_in,
    with_findings,
)

if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.studies.simulating import BatchSimulator

# Every case gets a short try before any gets a long one, so that a hard case starves no other.
FIRST_SECONDS = 20.0
_LONGER = 4.0  # the factor from one try's time to the next
_LEAST_SECONDS = 1e-3
# Up to so many cases times arcs, each case is a task of its own. That is slower than a simulation,
# but searches for the widest margin and the least shortfall.
SMALL_STUDY = 2000
# Without compressors, simulation comes close to both. A study then counts as having at least
# so many cases.
_LEAST_CASES_WITHOUT_COMPRESSORS = 5
_UNDECIDED = "Neither an operating point nor a proof was found in time."

_AnyAnswer = TypeVar("_AnyAnswer", bound=Answer)


@dataclass(frozen=True)
class EarlierAnswer:
    """The stored answer to the same question."""

    answer: Answer
    records: Callable[[Collection[str]], dict[str, Record]]  # of its tasks, in full and by key
    is_final: bool = False  # asking again could add nothing


class Study:
    """A question, with its runner and its clock.

    `used` are the seconds of earlier runs that count against the time limit. A study that is no
    larger than `small` uses no batches. Its answer is never worse than the `earlier` one.
    """

    def __init__(
        self,
        question: Question,
        runner: StudyRunner,
        time_limit: float,
        *,
        used: float,
        small: int,
        earlier: EarlierAnswer | None,
    ) -> None:
        self.question = question
        self.base = question.base
        self.time_limit = time_limit
        self._runner = runner
        self._started = time.monotonic() - used
        self.uses_batches = _is_large(self.base, len(question.cases), small)
        self._earlier = earlier
        self._checker = CaseChecker(self.base)
        self._in_batches: dict[str, tuple[NamedCase, Variant]] = {}  # by the key that each case got
        self._points: dict[str, tuple[Case, Plan]] = {}  # by task, of its first case
        self._simulator: BatchSimulator | None = None  # for the cases of batches that are shown

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def is_over(self) -> bool:
        return self.seconds >= self.time_limit or self._runner.is_stopped()

    def earlier(self, kind: type[_AnyAnswer]) -> _AnyAnswer | None:
        """The answer to go on from, if there is one of this kind."""
        if self._earlier and isinstance(self._earlier.answer, kind):
            return self._earlier.answer
        return None

    def earlier_records(self, tasks: Collection[str]) -> dict[str, Record]:
        """The full records of those tasks that an earlier run has stored."""
        if self._earlier and tasks:
            return self._earlier.records(tasks)
        return {}

    def earlier_points(self, tasks: Collection[str]) -> dict[str, tuple[Case, Plan]]:
        """Of those tasks that have a stored plan, the first case and its operating point."""
        points = {}
        for task, record in self.earlier_records(tasks).items():
            point = first_point(record, self.base)
            if point:
                points[task] = point
        return points

    def spec(
        self,
        cases: Sequence[NamedCase],
        seconds: float,
        *,
        built: Keys = (),
        offered: Keys | None = None,
        free: bool = False,
        without: Collection[str] = (),
        brief: bool = False,
    ) -> TaskSpec:
        """The task of solving these cases together. The keywords are those of a `Variant`."""
        first = cases[0]
        label = first.label
        if len(cases) > 1:
            label = f"{len(cases)} cases together"
        if free:
            purpose = "any plan"
        elif offered == ():
            purpose = "check"
        else:
            purpose = "plan"
        variant = Variant.of(self.base, [c.case for c in cases], built, offered, free, without)
        return TaskSpec(
            name=f"{self.question.name}: {label} ({purpose})",
            stress=first.stress,
            load_factor=first.load_factor,
            variant=replace(variant, brief=brief),
            seconds=max(seconds, _LEAST_SECONDS),
        )

    def run(
        self, title: str, specs: Sequence[TaskSpec], *, until_decided: bool = False
    ) -> list[TaskResult]:
        """Runs the tasks side by side, and checks every plan that they find.

        With `until_decided`, those that run out of time undecided get more and more of it.
        """
        if not specs:
            return []
        deadline = self._started + self.time_limit
        results = [self._checked(found) for found in self._runner.run(title, specs, deadline)]
        while until_decided and not self.is_over():
            longer = {
                n: replace(found.spec, seconds=_LONGER * found.spec.seconds)
                for n, found in enumerate(results)
                if found.ran_out and not found.is_decided
            }
            if not longer:
                break
            for n, found in zip(longer, self.run(title, list(longer.values())), strict=True):
                results[n] = found
        return results

    def _checked(self, found: TaskResult) -> TaskResult:
        plan = found.result.plan
        if plan is None:
            return found
        plans, violations = self._checker.checked_plans(found.spec.variant, plan)
        if plans:
            self._points[found.task] = found.spec.variant.cases[0], plans[0]
        return replace(found, plans=plans, violations=violations)

    def check_plan(
        self,
        title: str,
        built: Keys,
        cases: Mapping[int, NamedCase],
        *,
        seconds: float,
        points: dict[int, Plan],
        until_decided: bool,
    ) -> tuple[dict[int, CaseAnswer], float]:
        """Whether a plan works in each of the numbered cases, and the seconds of work that took.

        In a large study, batches of simulations come first. Each case that they leave undecided
        gets a task of its own, with `seconds` at first. `points` holds operating points to start
        from, by case, and gains those found.
        """
        answers: dict[int, CaseAnswer] = {}
        spent = 0.0
        if self.uses_batches:
            answers, spent = self.simulate(title, built, cases)
        earlier = self.earlier(CheckAnswer)
        if earlier:
            answers |= {n: c for n, c in enumerate(earlier.cases) if c.verdict != "unknown"}
        undecided = [n for n in cases if n not in answers]
        if self.uses_batches and self.is_over():
            for n in undecided:
                answers[n] = replace(cases[n].blank_answer(), reason=_UNDECIDED)
            return answers, spent
        specs = []
        for n in undecided:
            spec = self.spec([cases[n]], seconds, built=built, offered=())
            if n in points:
                spec = replace(spec, starts=(points[n],))
            specs.append(spec)
        results = self.run(title, specs, until_decided=until_decided)
        for n, found in zip(undecided, results, strict=True):
            answers[n] = self.case_answer(cases[n], found)
            if found.plans:
                points[n] = found.plans[0]
        return answers, spent + sum(found.result.seconds for found in results)

    def simulate(
        self, title: str, built: Keys, cases: Mapping[int, NamedCase]
    ) -> tuple[dict[int, CaseAnswer], float]:
        """The cases that batches of simulations decide, and the seconds of work that took."""
        numbers = sorted(cases)
        size = batch_size(self.base, len(cases))
        batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        specs = [self._batch_spec([cases[n] for n in batch], built) for batch in batches]
        results = self.run(title, specs)
        answers = {}
        for batch, found in zip(batches, results, strict=True):
            for place, findings in enumerate(findings_in(found.result)):
                if findings["verdict"] == "unknown":
                    continue
                n = batch[place]
                key = case_key(found.task, place)
                answers[n] = with_findings(cases[n].blank_answer(key), findings)
                point = point_in(findings, self.base, built)
                if point:
                    self._points[key] = cases[n].case, point
                else:
                    self._in_batches[key] = cases[n], found.spec.variant
        return answers, sum(found.result.seconds for found in results)

    def _batch_spec(self, cases: Sequence[NamedCase], built: Keys) -> TaskSpec:
        label = listed((named.label for named in cases), 1)
        return TaskSpec(
            name=f"{self.question.name}: {label} (simulation)",
            stress=cases[0].stress,
            load_factor=cases[0].load_factor,
            variant=Variant(tuple(named.case for named in cases), built, offered=(), apart=True),
            seconds=self.time_limit,
        )

    def case_answer(self, named: NamedCase, found: TaskResult) -> CaseAnswer:
        """The verdict that a task's result gives on one of its cases."""
        blank = named.blank_answer(found.task)
        variant = found.spec.variant
        if found.plans:
            plan = found.plans[variant.cases.index(named.case)]
            margin = self._checker.margin_pa(named.case, plan)
            return replace(blank, verdict="works", shortfall_kg_s=0.0, margin_pa=margin)
        if not found.is_infeasible:
            return replace(blank, reason=found.message or _UNDECIDED)
        shortfall = found.result.shortfall or {}
        keys = variant.keys(self.base)
        return replace(
            blank,
            verdict="fails",
            shortfall_kg_s=shortfall.get("kg_s"),
            where=shortfall.get("loads_kg_s", {}),
            limiting=tuple(_as_read(limit, keys) for limit in shortfall.get("limiting", ())),
            reason=found.message,
        )

    def starts_from(self, task: str | None) -> tuple[Plan, ...]:
        """The operating point that a task of one case has found in this run, as a spec's starts."""
        if task not in self._points:
            return ()
        _, point = self._points[task]
        return (point,)

    def publish(self, answer: Answer) -> None:
        """Hands the runner an answer that is not final yet."""
        self._runner.keep(self._labelled(answer), is_final=False)

    def finish(self, answer: _AnyAnswer) -> _AnyAnswer:
        """Hands the runner the final answer, and returns it. It gains the operating points that a
        report shows, and the warnings that these give rise to."""
        points = self._shown_points(answer)
        answer = self._labelled(answer)
        warnings = (*answer.warnings, *self._first_speed_warnings(points.values()))
        answer = replace(answer, operating_points=points, warnings=warnings)
        if self._runner.is_stopped():
            answer = replace(answer, message=with_interruption(answer.message))
        self._runner.keep(answer, is_final=True)
        return answer

    def _shown_points(self, answer: Answer) -> dict[str, tuple[Case, Plan]]:
        """The operating points of the tasks that a report shows, from this run or a stored one."""
        own = {task: self._point(task) for task in shown_tasks(answer) if task}
        stored = self.earlier_points([task for task, point in own.items() if point is None])
        points = {}
        for task, own_point in own.items():
            point = own_point or stored.get(task)
            if point:
                points[task] = point
        return points

    def _point(self, task: str) -> tuple[Case, Plan] | None:
        """A task's operating point from this run. A case of a batch is simulated again: by a
        worker, which has its simulator prepared, or here once the study is over."""
        if task not in self._in_batches:
            return self._points.get(task)
        named, variant = self._in_batches[task]
        if not self.is_over():
            again, _ = self.simulate("Showing a case", variant.built, {0: named})
            if again:
                return self._points.get(again[0].task or "")
        from gtnep_hpc.studies.simulating import BatchSimulator

        case = named.case
        if self._simulator is None or self._simulator.built != variant.built:
            self._simulator = BatchSimulator(self.base, variant)
        plan = self._simulator.point(case)
        if plan is None:
            return None
        return case, plan

    def _first_speed_warnings(self, points: Iterable[tuple[Case, Plan]]) -> tuple[str, ...]:
        """The warnings of fast gas at the first of the points that has any."""
        for case, plan in points:
            warnings = speed_warnings(changed(self.base, case.changes), plan)
            if warnings:
                return warnings
        return ()

    def _labelled(self, answer: _AnyAnswer) -> _AnyAnswer:
        question = self.question
        return replace(
            answer,
            instance=question.name,
            seconds=self.seconds,
            assumptions=question.assumptions,
            warnings=question.warnings,
            hydrogen=question.instance.hydrogen,
        )


def _is_large(base: Network, cases: int, small: int) -> bool:
    """Whether a study is worth simulating in batches."""
    arcs = len(base.arcs)
    if not any(isinstance(arc, Compressor) for arc in base.arcs):
        cases = max(cases, _LEAST_CASES_WITHOUT_COMPRESSORS)
    return cases * arcs > small


def _as_read(limit: str, keys: Mapping[str, str]) -> str:
    """A limit's name, with a built candidate's own key in the place of its key in the variant."""
    for own, in_variant in keys.items():
        if limit == in_variant or limit.startswith(f"{in_variant} ("):
            return own + limit.removeprefix(in_variant)
    return limit
