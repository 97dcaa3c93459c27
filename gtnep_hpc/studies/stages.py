"""What to add at each level of growth, never removing anything.

Two sequences are made. Forwards, each level adds the least to the one before. Backwards, each level
takes the least from the one after. The one that serves more levels wins, and then the one whose
costs add up to less, which is the one that spends less, or later.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gtnep_hpc.methods.result import OPTIMAL_GAP
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.answers import Keys, Stage, StagesAnswer
from gtnep_hpc.studies.trials import Outcome, Study


@dataclass(frozen=True)
class _Step:
    built: Keys
    cost: float
    task: str


_Sequence = dict[int, _Step]  # by the level's number; a level without a plan is absent


def stages(study: Study) -> StagesAnswer:
    levels = study.question.cases
    seconds = study.time_limit / (2 * len(levels) - 1)
    own = study.decide("Solving each level", [study.trial([level], seconds) for level in levels])
    search = _Search(study, own)
    sequences = [search.forwards(), search.backwards(together=False)]
    if all(len(sequence) < len(search.alone) for sequence in sequences):
        sequences.append(search.backwards(together=True))
    best = min(sequences, key=lambda s: (-len(s), sum(step.cost for step in s.values())))
    found, before = [], set[str]()
    for n, outcome in enumerate(own):
        found.append(_stage(levels[n].stress, outcome, best.get(n), before))
        before = set(best[n].built) if n in best else before
    is_proven = all(stage.status == "optimal" for stage in found)
    message = (
        "Every stage costs no more than its level's own optimum, so no sequence is cheaper."
        if is_proven
        else "The sequence is not proven cheapest. No sequence can go below a level's own bound."
    )
    return study.published(
        StagesAnswer(proven_cheapest=is_proven, stages=tuple(found), message=message)
    )


def _stage(stress: float, own: Outcome, step: _Step | None, before: set[str]) -> Stage:
    bound, reason = own.result.lower_bound, ""
    if step:
        is_met = bound is not None and step.cost - bound <= OPTIMAL_GAP * step.cost
        status = "optimal" if is_met else "feasible"
    elif own.result.status == "infeasible":
        status, reason = "infeasible", own.result.message
    elif own.result.plan:
        status, reason = "bound", "It has a plan, but none was found that fits the other stages."
    else:
        status = "unknown" if bound is None else "bound"
        reason = own.result.message or "No plan was found in time."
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


class _Search:
    def __init__(self, study: Study, own: Sequence[Outcome]) -> None:
        self._study, self._levels = study, study.question.cases
        self.alone = {n: step for n, outcome in enumerate(own) if (step := self._step(outcome))}

    def _step(self, outcome: Outcome) -> _Step | None:
        if not (plans := self._study.plans(outcome)):
            return None
        return _Step(plans[0].built, cost_of(self._study.base, plans[0].built), outcome.task)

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
        """If `together`, each stage serves the lower levels too, which leaves no dead end."""
        sequence: _Sequence = {}
        offered: Keys | None = None
        for n, alone in reversed(self.alone.items()):
            numbers = [m for m in self.alone if m == n or (together and m < n)]
            fits = numbers == [n] and (offered is None or set(alone.built) <= set(offered))
            if step := alone if fits else self._solved(numbers, (), offered):
                sequence[n], offered = step, step.built
        return sequence
