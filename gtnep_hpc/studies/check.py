"""Does this plan work in every case?"""

from __future__ import annotations

from collections import Counter

from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.network.words.phrases import counted
from gtnep_hpc.studies.answers import CheckAnswer, Verdict
from gtnep_hpc.studies.trials import FIRST_SECONDS, Study

_WORST_FIRST: tuple[Verdict, ...] = ("fails", "unknown", "works")


def check(study: Study) -> CheckAnswer:
    question = study.question
    seconds = min(FIRST_SECONDS, study.time_limit / 2) if question.cases[1:] else study.time_limit
    trials = [study.trial([case], seconds, question.built, offered=()) for case in question.cases]
    cases = tuple(map(study.judged, question.cases, study.decide("Checking", trials)))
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
    return study.published(answer)
