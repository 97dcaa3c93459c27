"""A question with the settings of its tasks, and what a results file says of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.options import Settings
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.question import Question
from gtnep_hpc.studies.trials import Trial
from gtnep_hpc.verify.stored_studies import faults, refuted_tasks

JUDGED = "judged"  # the key that marks a stored study whose plans were checked as it was made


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
        first, name = question.instance, f"{question.kind} of {question.name}"
        instance = Instance(
            name, first.stress, first.load_factor, question.base, hydrogen=first.hydrogen
        )
        return Task(instance, self.settings, network_hash(question.base), self.memory_bytes)

    @cached_property
    def key(self) -> str:
        return self.question.key(self.stand_in.network_hash)

    def task(self, trial: Trial) -> Task:
        settings = replace(self.settings, time_limit=min(trial.seconds, 1e9))
        return replace(self.stand_in, settings=settings, trial=trial)

    def stored(self, out: Path) -> dict[str, Any] | None:
        """What the results file holds of this study. An earlier release's false answer counts as
        none, so that the question is asked again."""
        if not out.exists():
            return None
        with Snapshot(out) as snapshot:
            study = snapshot.studies.get(self.key)
            if study and JUDGED not in study:
                is_false = any(faults(study, snapshot)) or refuted_tasks(snapshot, study["network"])
                return None if is_false else study
            return study

    def refuted(self, out: Path) -> list[Record]:
        """The results file's tasks on this network whose plans are not legal."""
        if not out.exists():
            return []
        with Snapshot(out) as snapshot:
            return refuted_tasks(snapshot, self.stand_in.network_hash)
