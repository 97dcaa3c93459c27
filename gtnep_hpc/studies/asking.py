"""The way from a question to its answer. `check` needs no search, and is answered here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.alternatives import alternatives
from gtnep_hpc.studies.answers import Answer, CheckAnswer, Verdict
from gtnep_hpc.studies.capacity import capacity
from gtnep_hpc.studies.question import Question
from gtnep_hpc.studies.robust import robust
from gtnep_hpc.studies.stages import stages
from gtnep_hpc.studies.study import FIRST_SECONDS, SMALL_STUDY, EarlierAnswer, Study
from gtnep_hpc.studies.tasks import StudyRunner

_WORST_FIRST: tuple[Verdict, ...] = ("fails", "unknown", "works")


def ask(
    question: Question,
    runner: StudyRunner,
    time_limit: float,
    used: float = 0.0,
    small: int = SMALL_STUDY,
    earlier: EarlierAnswer | None = None,
) -> Answer:
    """Answers the question. The arguments are those of a `Study`."""
    study = Study(question, runner, time_limit, used=used, small=small, earlier=earlier)
    if earlier and earlier.is_final:
        return replace(study.finish(earlier.answer), seconds=earlier.answer.seconds)
    methods: dict[str, Callable[[Study], Answer]] = {
        "check": _check,
        "capacity": capacity,
        "stages": stages,
        "robust": robust,
        "alternatives": alternatives,
    }
    return study.finish(methods[question.kind](study))


def _check(study: Study) -> CheckAnswer:
    """Does this plan work in every case?"""
    question = study.question
    seconds = study.time_limit
    if len(question.cases) > 1:
        seconds = min(FIRST_SECONDS, study.time_limit / 2)
    numbered = dict(enumerate(question.cases))
    verdicts, _ = study.check_plan(
        "Checking", question.built, numbered, seconds=seconds, points={}, until_decided=True
    )
    cases = tuple(verdicts[n] for n in numbered)
    counts = Counter(case.verdict for case in cases)
    found = [verdict for verdict in _WORST_FIRST if counts[verdict]]
    tally = ", ".join(f"{verdict} in {counts[verdict]:,}" for verdict in found)
    return CheckAnswer(
        stress=question.instance.stress,
        verdict=found[0],
        cost=cost_of(study.base, question.built),
        built=question.built,
        cases=cases,
        message=f"The plan was checked in {counted(len(cases), 'case')}: {tally}.",
    )
