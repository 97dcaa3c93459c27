"""What runs tasks for a solve or a study, and the runner that needs no cluster and no file."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol

from gtnep_hpc.run.ledger import MemoryLedger
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.run.task import Task
from gtnep_hpc.run.workers import ThreadCluster
from gtnep_hpc.store.record import Record, task_key


class TaskRunner(Protocol):
    stop: Stop

    def solve(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        on_finished: Callable[[Record], None] = ...,
    ) -> dict[str, Record]:
        """Run the tasks until they are done, a stop, or the monotonic clock's `deadline`.

        Returns each task's full record by its key, finished or not. A task that an earlier call
        left open goes on from there. `on_finished` gets those that finish in this call.
        """


@contextmanager
def run_here(cores: int | None = None, observer: Listener | None = None) -> Iterator[TaskRunner]:
    """A runner on so many of this machine's cores, by default all, which stores nothing.

    Within it, Ctrl-C stops the tasks, and their records hold what they have found so far.
    """
    cores = cores or usable_cores()
    with stop_on_signals() as stop, ThreadPoolExecutor(cores) as threads:
        yield _Here(threads, cores, stop, observer or Listener())


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Here:
    def __init__(
        self, threads: ThreadPoolExecutor, cores: int, stop: Stop, observer: Listener
    ) -> None:
        self.stop, self._threads, self._cores, self._observer = stop, threads, cores, observer
        self._open: dict[
            str, Record
        ] = {}  # the tasks that a later call may take up, and their parts

    def solve(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        on_finished: Callable[[Record], None] = lambda record: None,
    ) -> dict[str, Record]:
        distinct = {task.key: task for task in tasks}
        records = {key: task.record() for key, task in distinct.items()} | self._open
        missing = [
            t for t in distinct.values() if not records[t.key].is_done(t.settings.time_limit)
        ]
        widest = max((task.settings.threads for task in missing), default=1)
        cluster = ThreadCluster(self._threads, max(self._cores, widest))
        scheduling = SchedulingLoop(
            cluster, MemoryLedger(records, on_finished), records, missing, self._observer
        )
        scheduling.run(self.stop, deadline, is_last=False)
        self._open = {
            key: r for key, r in records.items() if not records[task_key(key)].is_done(math.inf)
        }
        return {key: records[key] for key in distinct}
