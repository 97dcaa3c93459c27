"""What to add at each level of growth, never removing anything.

Two greedy sequences are made. Forwards, each level buys the cheapest addition to the plan of the
level before. Backwards, each level keeps the cheapest part of the plan of the level after. The
sequence that serves more levels wins. Between two that serve as many, the one whose costs add up to
less wins, since it spends less, or spends later. A resumed study's stored sequence competes too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gtnep_hpc.methods.result import OPTIMAL_GAP
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.answers import Keys, Stage, StagesAnswer
from gtnep_hpc.studies.study import Study, shown_tasks
from gtnep_hpc.studies.trials import TrialResult, is_below


@dataclass(frozen=True)
class _Step:
    """All that is built at one level, and the task that shows that it works."""

    built: Keys
    cost: float
    task: str


_Sequence = dict[int, _Step]  # by the level's number; a level without a plan is absent


def stages(study: Study) -> StagesAnswer:
    levels = study.question.cases
    seconds = study.time_limit / (2 * len(levels) - 1)
    own = study.decide("Solving each level", [study.trial([level], seconds) for level in levels])
    search = _Sequencer(study, own)
    sequences = [search.forwards(), search.backwards(together=False)]
    if all(len(sequence) < len(search.alone) for sequence in sequences):
        sequences.append(search.backwards(together=True))
    if earlier := study.earlier(StagesAnswer):
        sequences.insert(0, _sequence_of(earlier))
    best = min(sequences, key=lambda s: (-len(s), sum(step.cost for step in s.values())))
    planned, before = [], set[str]()
    for n, alone in enumerate(own):
        planned.append(_stage(levels[n].stress, alone, best.get(n), before))
        before = set(best[n].built) if n in best else before
    is_proven = all(stage.status == "optimal" for stage in planned)
    message = (
        "Every stage costs no more than its level's own optimum, so no sequence is cheaper."
        if is_proven
        else "The sequence is not proven cheapest. No sequence can go below a level's own bound."
    )
    answer = StagesAnswer(proven_cheapest=is_proven, stages=tuple(planned), message=message)
    return study.finished(answer, shown_tasks(answer))


def _sequence_of(answer: StagesAnswer) -> _Sequence:
    return {
        n: _Step(stage.built, stage.cost, stage.task)
        for n, stage in enumerate(answer.stages)
        if stage.built is not None and stage.cost is not None and stage.task
    }


def _stage(stress: float, own: TrialResult, step: _Step | None, before: set[str]) -> Stage:
    bound, reason = own.result.lower_bound, ""
    if step and is_below(step.cost, math.inf if own.result.status == "infeasible" else bound or 0):
        status, bound = "error", None
        reason = "A proof is wrong: this checked plan costs less than the level's proven bound."
    elif step:
        is_met = bound is not None and step.cost - bound <= OPTIMAL_GAP * step.cost
        status = "optimal" if is_met else "feasible"
    elif own.result.status == "infeasible":
        status, reason = "infeasible", own.result.message
    elif own.plans:
        status, reason = "bound", "It has a plan, but none was found that fits the other stages."
    else:
        status = "unknown" if bound is None else "bound"
        reason = own.message or "No plan was found in time."
    return Stage(
        stress=stress,
        status=status,
        built=step.built if step else None,
        added=tuple(key for key in step.built if key not in before) if step else None,
        cost=step.cost if step else None,
        lower_bound=bound,
        reason=reason,
        task=step.task if step else None,
        bound_task=own.task,
    )


class _Sequencer:
    """Fits the levels' own cheapest plans, which are `alone`, into sequences that only grow."""

    def __init__(self, study: Study, own: Sequence[TrialResult]) -> None:
        self._study, self._levels = study, study.question.cases
        self.alone = {n: step for n, found in enumerate(own) if (step := self._step(found))}

    def _step(self, found: TrialResult) -> _Step | None:
        if not found.plans:
            return None
        built = found.plans[0].built
        return _Step(built, cost_of(self._study.base, built), found.task)

    def _solved(self, numbers: Sequence[int], built: Keys, offered: Keys | None) -> _Step | None:
        study, cases = self._study, [self._levels[n] for n in numbers]
        if study.is_over():
            return None
        trial = study.trial(cases, study.time_limit / (4 * len(self.alone)), built, offered)
        return self._step(study.run(f"Fitting {cases[-1].stress:+g} % in", [trial])[0])

    def forwards(self) -> _Sequence:
        sequence: _Sequence = {}
        built: Keys = ()
        for n, alone in self.alone.items():
            if step := alone if set(built) <= set(alone.built) else self._solved([n], built, None):
                sequence[n], built = step, step.built
        return sequence

    def backwards(self, together: bool) -> _Sequence:
        """If `together`, each stage must serve all lower levels too. Those then have a plan for
        certain, since they can keep this stage's."""
        sequence: _Sequence = {}
        offered: Keys | None = None
        for n, alone in reversed(self.alone.items()):
            numbers = [m for m in self.alone if m == n or (together and m < n)]
            fits = numbers == [n] and (offered is None or set(alone.built) <= set(offered))
            if step := alone if fits else self._solved(numbers, (), offered):
                sequence[n], offered = step, step.built
        return sequence
