"""What a resumed study takes over from its stored answer.

Its stored tasks alone would not do. Which tasks a study asks for depends on how long each took, so
a second run may take another path, and never come to those that gave the stored answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gtnep_hpc.studies.answers import (
    Answer,
    CapacityAnswer,
    CheckAnswer,
    RobustAnswer,
    StagesAnswer,
    tightest,
)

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
