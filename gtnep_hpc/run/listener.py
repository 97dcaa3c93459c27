"""The two ways in which a run tells how it is going: its listener, and its log."""

from __future__ import annotations

import logging
import re
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.run.runner import StoringRunner
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.studies.answers import Answer

LOG = logging.getLogger("gtnep_hpc.sweep")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ")


class Listener:
    """Receives the events of a run. This base class ignores them all."""

    def on_job(self, job: Job) -> None:
        """The job has been read."""

    def on_tasks(self, count: int) -> None:
        """So many tasks are about to run on a cluster."""

    def on_update(self, result: Result) -> None:
        """A running task has a better bound or plan."""

    def on_part(self, record: Record) -> None:
        """A part of a split task has finished, or has split again."""

    def on_finished(self, record: Record) -> None:
        """A task has finished on a cluster, and is saved."""

    def on_round(self, title: str, cases: int) -> None:
        """A question begins a round of so many cases."""

    def on_cases(self, count: int) -> None:
        """So many more cases of the round are done."""

    def on_answer(self, answer: Answer) -> None:
        """A question's answer as it now stands."""

    def on_end(self, runner: StoringRunner, answers: list[Answer]) -> None:
        """A job with a results file is done or stopped. Signals are still being caught."""


def stamped(line: str) -> str:
    """The log's line with the local time in front, unless it has one."""
    if _STAMP.match(line):
        return line
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}"
