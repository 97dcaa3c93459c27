"""A question with the settings of its tasks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import LONGEST_TIME_LIMIT, Settings
from gtnep_hpc.run.shipping import shippable
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import Record
from gtnep_hpc.studies.question import Question
from gtnep_hpc.studies.tasks import TaskSpec


@dataclass(frozen=True)
class Inquiry:
    """A question as a job holds it."""

    question: Question
    settings: Settings  # its time limit is the whole study's
    memory_bytes: int = 0

    @cached_property
    def stand_in(self) -> Task:
        """A task that needs the study's cores, memory and time. Job scripts are sized by it, and
        the study's real tasks are made from it."""
        question = self.question
        first = question.instance
        instance = Instance(
            f"{question.kind} of {question.name}",
            first.stress,
            first.load_factor,
            shippable(question.base),
            hydrogen=first.hydrogen,
        )
        return Task(instance, self.settings, network_hash(question.base), self.memory_bytes)

    @cached_property
    def key(self) -> str:
        return self.question.key(self.stand_in.network_hash)

    def task(self, spec: TaskSpec) -> Task:
        settings = replace(self.settings, time_limit=min(spec.seconds, LONGEST_TIME_LIMIT))
        return replace(self.stand_in, settings=settings, spec=spec)


def spec_of(record: Record) -> TaskSpec:
    """The spec that a study's stored task was made from, without its starts and known bound."""
    result = record.result
    variant = Variant.parse(record.variant)
    seconds = record.settings.time_limit
    return TaskSpec(result.instance, result.stress, result.load_factor, variant, seconds)
