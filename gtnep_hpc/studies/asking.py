"""From a question to its answer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.alternatives import alternatives
from gtnep_hpc.studies.answers import Answer, CheckAnswer, Verdict, tightest
from gtnep_hpc.studies.capacity import capacity
from gtnep_hpc.studies.question import Question
from gtnep_hpc.studies.robust import robust
from gtnep_hpc.studies.stages import stages
from gtnep_hpc.studies.study import FIRST_SECONDS, SMALL_STUDY, Earlier, Study, shown_tasks
from gtnep_hpc.studies.trials import Runner

# MERGED studies.check
# Does this plan work in every case?


_WORST_FIRST: tuple[Verdict, ...] = ("fails", "unknown", "works")


def check(study: Study) -> CheckAnswer:
    question = study.question
    seconds = min(FIRST_SECONDS, study.time_limit / 2) if question.cases[1:] else study.time_limit
    numbered = dict(enumerate(question.cases))
    verdicts, _ = study.verdicts("Checking", numbered, question.built, seconds, {}, is_patient=True)
    cases = tuple(verdicts[n] for n in numbered)
    counts = Counter(case.verdict for case in cases)
    tally = ", ".join(
        f"{verdict} in {counts[verdict]:,}" for verdict in _WORST_FIRST if counts[verdict]
    )
    answer = CheckAnswer(
        stress=question.instance.stress,
        verdict=next(verdict for verdict in _WORST_FIRST if counts[verdict]),
        cost=cost_of(study.base, question.built),
        built=question.built,
        cases=cases,
        message=f"The plan was checked in {counted(len(cases), 'case')}: {tally}.",
    )
    return study.finished(answer, [case.task for case in tightest(cases)])


_METHODS: dict[str, Callable[[Study], Answer]] = {
    "check": check,
    "capacity": capacity,
    "stages": stages,
    "robust": robust,
    "alternatives": alternatives,
}


def ask(
    question: Question,
    runner: Runner,
    time_limit: float,
    used: float = 0.0,
    small: int = SMALL_STUDY,
    earlier: Earlier | None = None,
) -> Answer:
    """Answers the question. The arguments are those of a `Study`."""
    study = Study(question, runner, time_limit, used, small, earlier)
    if earlier and earlier.is_final:
        answer = study.finished(earlier.answer, shown_tasks(earlier.answer))
        return replace(answer, seconds=earlier.answer.seconds)
    return _METHODS[question.kind](study)
