"""Runners take rounds of tasks through the scheduling loop. The one here needs no cluster and no
file; the other is `Session` in `cluster/session.py`."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from gtnep_hpc.run.backend import ThreadCluster
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.recorder import MemoryRecorder, RetryingDisk
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import Record, task_key


class TaskRunner(ABC):
    """Runs rounds of tasks until `stop` is requested."""

    stop: Stop

    @abstractmethod
    def solve(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        on_finished: Callable[[Record], None] = lambda record: None,
        is_last: bool = False,
    ) -> dict[str, Record]:
        """Run the tasks until they are done, a stop, or the monotonic clock's `deadline`.

        Returns each task's full record by its key, finished or not. A task that an earlier call
        left open goes on from there. `on_finished` gets those that finish in this call. `is_last`
        says that no round follows, so that nodes which fall idle can be given back.
        """


class StoringRunner(TaskRunner):
    """A runner that keeps the tasks of its `job` in the results file `out`."""

    job: Job
    out: Path
    disk: RetryingDisk
    unfinished: set[str]  # the keys of tasks that a stop has left undone

    @abstractmethod
    def run(self, tasks: Sequence[Task], deadline: float = math.inf, is_last: bool = False) -> None:
        """Like `solve`, but leave the records in the file."""

    @abstractmethod
    def write(self, change: Callable[[Path], None]) -> None:
        """Change the results file, under the claim on it."""


@contextmanager
def run_here(cores: int | None = None, listener: Listener | None = None) -> Iterator[TaskRunner]:
    """A runner on so many of this machine's cores, by default all, which stores nothing.

    Within it, Ctrl-C stops the tasks, and their records hold what they have found so far.
    """
    cores = cores or _usable_cores()
    with stop_on_signals() as stop, ThreadPoolExecutor(cores) as threads:
        yield _MemoryRunner(threads, cores, stop, listener or Listener())


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _MemoryRunner(TaskRunner):
    def __init__(
        self, threads: ThreadPoolExecutor, cores: int, stop: Stop, listener: Listener
    ) -> None:
        self.stop = stop
        self._threads = threads
        self._cores = cores
        self._listener = listener
        # The tasks that a later call may take up, and their parts.
        self._open: dict[str, Record] = {}

    def solve(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        on_finished: Callable[[Record], None] = lambda record: None,
        is_last: bool = False,
    ) -> dict[str, Record]:
        distinct = {task.key: task for task in tasks}
        records = {key: task.record() for key, task in distinct.items()} | self._open
        missing = [
            task
            for key, task in distinct.items()
            if not records[key].is_done(task.settings.time_limit)
        ]
        widest = max((task.settings.threads for task in missing), default=1)
        cluster = ThreadCluster(self._threads, max(self._cores, widest))
        recorder = MemoryRecorder(records, on_finished)
        loop = SchedulingLoop(cluster, recorder, records, missing, self._listener)
        loop.run(self.stop, deadline, is_last=False)  # there are no nodes to give back
        self._open = {
            key: record
            for key, record in records.items()
            if not records[task_key(key)].is_done(math.inf)
        }
        return {key: records[key] for key in distinct}
