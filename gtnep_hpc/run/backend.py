"""The interface that a back end gives the scheduling loop, and the simplest back end: threads."""

from __future__ import annotations

import queue
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import Any

from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.supervisor import Advice
from gtnep_hpc.run.worker import (
    Assignment,
    AttemptResult,
    AttemptUpdate,
    node_name,
    receive_advice,
    run_assignment,
)
from gtnep_hpc.store.record import Record


class ClusterLostError(ConnectionError):
    """The scheduler or the workers are gone, or hang."""


class Cluster(ABC):
    """A set of workers that run assignments.

    `events` gets the updates of their attempts, and the id of each assignment that ends.
    """

    def __init__(self) -> None:
        self.events: queue.SimpleQueue[AttemptUpdate | str] = queue.SimpleQueue()
        self.is_lost = False  # in part or in whole

    @abstractmethod
    def workers(self) -> dict[str, Worker]:
        """The workers that are there now, by address."""

    @abstractmethod
    def start(self, assignment: Assignment, worker: Worker, need: Resources) -> Any:
        """Run the assignment on this worker, and return its future."""

    @abstractmethod
    def result(self, future: Any, seconds: float) -> list[AttemptResult]:
        """The value of a future that is done. Raises if it fails, or takes longer to fetch."""

    @abstractmethod
    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        """Send each worker the advice for its assignments, without waiting for it to arrive."""

    def release(self, future: Any) -> None:  # noqa: B027
        """Forget an assignment, whether or not it has ended."""

    def is_reachable(self) -> bool:
        return True

    def show(self, record: Record) -> None:  # noqa: B027
        """Put a split task's row on the dashboard, if there is one."""

    def adjust(self, load: Workload) -> None:  # noqa: B027
        """Change the cluster's size, or end the run by raising. It is called twice a second."""

    def workers_to_come(self, present: int) -> list[Resources]:
        """The workers that it would add to the `present` ones, if there were work for them."""
        return []

    def interruption(self, worker: Worker) -> str:
        """Why the worker is being ended from outside, for which its tasks are not to blame. It is
        empty if no such cause is known."""
        return ""


class ThreadCluster(Cluster):
    """A single worker that runs its assignments in threads of this process.

    Each solve still has a process of its own, so this uses all its cores. It starts in no time.
    """

    def __init__(self, threads: Executor, cores: int) -> None:
        super().__init__()
        self._threads = threads
        self._worker = Worker("", node_name(), Resources(cores, sys.maxsize))

    def workers(self) -> dict[str, Worker]:
        return {self._worker.address: self._worker}

    def start(
        self, assignment: Assignment, worker: Worker, need: Resources
    ) -> Future[list[AttemptResult]]:
        future = self._threads.submit(
            run_assignment, assignment, worker.name, self.events.put, self.show
        )
        future.add_done_callback(lambda _: self.events.put(assignment.id))
        return future

    def result(self, future: Future[list[AttemptResult]], seconds: float) -> list[AttemptResult]:
        return future.result()

    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        receive_advice(advice[self._worker])
