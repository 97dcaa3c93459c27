"""From a question to its answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gtnep_hpc.studies.alternatives import alternatives
from gtnep_hpc.studies.answers import Answer
from gtnep_hpc.studies.capacity import capacity
from gtnep_hpc.studies.check import check
from gtnep_hpc.studies.question import Question
from gtnep_hpc.studies.resuming import Earlier, shown_tasks
from gtnep_hpc.studies.robust import robust
from gtnep_hpc.studies.stages import stages
from gtnep_hpc.studies.study import SMALL_STUDY, Study
from gtnep_hpc.studies.trials import Runner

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
