"""The purchases to add at each level of growth, never removing anything.

Two greedy sequences are made. Forwards, each level buys the cheapest addition to the plan of the
level before. Backwards, each level keeps the cheapest part of the plan of the level after. The
sequence that serves more levels wins. Between two that serve as many, the one whose costs add up to
less wins, since it spends less, or spends later. A resumed study's stored sequence competes too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.studies.answers import Keys, Stage, StagesAnswer
from gtnep_hpc.studies.study import Study
from gtnep_hpc.studies.tasks import TaskResult

_PROVEN = "Every stage costs no more than its level's own optimum, so no sequence is cheaper."
_NOT_PROVEN = "The sequence is not proven cheapest. No sequence can go below a level's own bound."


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
    specs = [study.spec([level], seconds) for level in levels]
    own_results = study.run("Solving each level", specs, until_decided=True)
    sequence = _best_sequence(study, own_results)
    planned = []
    built_before: Keys = ()
    for n, own in enumerate(own_results):
        if n in sequence:
            planned.append(_stage(levels[n].stress, own, sequence[n], built_before))
            built_before = sequence[n].built
        else:
            planned.append(_stage_without_plan(levels[n].stress, own))
    is_proven = all(stage.status == "optimal" for stage in planned)
    message = _PROVEN if is_proven else _NOT_PROVEN
    return StagesAnswer(proven_cheapest=is_proven, stages=tuple(planned), message=message)


def _best_sequence(study: Study, own_results: Sequence[TaskResult]) -> _Sequence:
    sequencer = _Sequencer(study, own_results)
    sequences = [sequencer.forwards(), sequencer.backwards(together=False)]
    if all(len(sequence) < len(sequencer.own_steps) for sequence in sequences):
        sequences.append(sequencer.backwards(together=True))
    earlier = study.earlier(StagesAnswer)
    if earlier:
        sequences.insert(0, _sequence_of(earlier))
    return min(sequences, key=_rank)


def _rank(sequence: _Sequence) -> tuple[int, float]:
    """Sorts the sequence that serves most levels first, and among equals the cheapest."""
    return -len(sequence), sum(step.cost for step in sequence.values())


def _sequence_of(answer: StagesAnswer) -> _Sequence:
    return {
        n: _Step(stage.built, stage.cost, stage.task)
        for n, stage in enumerate(answer.stages)
        if stage.built is not None and stage.cost is not None and stage.task
    }


def _stage(stress: float, own: TaskResult, step: _Step, built_before: Keys) -> Stage:
    """A level's step of the sequence, judged against the bound of the level's `own` task."""
    bounds = own.proven.with_cost(step.cost)
    stage = Stage(
        stress=stress,
        status=bounds.status,
        built=step.built,
        added=tuple(key for key in step.built if key not in built_before),
        cost=step.cost,
        lower_bound=own.result.lower_bound,
        reason="",
        task=step.task,
        bound_task=own.task,
    )
    if bounds.is_refuted:
        reason = "A proof is wrong: this checked plan costs less than the level's proven bound."
        return replace(stage, status="error", lower_bound=None, reason=reason)
    return stage


def _stage_without_plan(stress: float, own: TaskResult) -> Stage:
    status = own.proven.status
    if own.is_infeasible:
        reason = own.result.message
    elif own.plans:
        status = "bound"
        reason = "It has a plan, but none was found that fits the other stages."
    else:
        reason = own.message or "No plan was found in time."
    return Stage(
        stress=stress,
        status=status,
        built=None,
        added=None,
        cost=None,
        lower_bound=own.result.lower_bound,
        reason=reason,
        task=None,
        bound_task=own.task,
    )


class _Sequencer:
    """Fits the levels' own cheapest plans into sequences that only grow."""

    def __init__(self, study: Study, own_results: Sequence[TaskResult]) -> None:
        self._study = study
        self.own_steps = {n: self._step(own) for n, own in enumerate(own_results) if own.plans}

    def forwards(self) -> _Sequence:
        """From the lowest level up, each adds to the plan before it."""
        sequence: _Sequence = {}
        built: Keys = ()
        for n, own in self.own_steps.items():
            step: _Step | None = own
            if not set(built) <= set(own.built):
                step = self._solve([n], built=built)
            if step:
                sequence[n] = step
                built = step.built
        return sequence

    def backwards(self, together: bool) -> _Sequence:
        """From the highest level down, each chooses from the plan after it.

        If `together`, each stage must serve all lower levels too. Those then have a plan for
        certain, since they can keep this stage's.
        """
        sequence: _Sequence = {}
        offered: Keys | None = None
        for n, own in reversed(self.own_steps.items()):
            numbers = [n]
            if together:
                numbers = [level for level in self.own_steps if level <= n]
            is_offered = offered is None or set(own.built) <= set(offered)
            step: _Step | None = own
            if len(numbers) > 1 or not is_offered:
                step = self._solve(numbers, offered=offered)
            if step:
                sequence[n] = step
                offered = step.built
        return sequence

    def _solve(
        self, numbers: Sequence[int], built: Keys = (), offered: Keys | None = None
    ) -> _Step | None:
        """The cheapest plan for these levels together, if one is found in time."""
        study = self._study
        if study.is_over():
            return None
        levels = [study.question.cases[n] for n in numbers]
        seconds = study.time_limit / (4 * len(self.own_steps))
        spec = study.spec(levels, seconds, built=built, offered=offered)
        (found,) = study.run(f"Fitting {levels[-1].stress:+g} % in", [spec])
        if not found.plans:
            return None
        return self._step(found)

    def _step(self, found: TaskResult) -> _Step:
        built = found.plans[0].built
        return _Step(built, cost_of(self._study.base, built), found.task)
