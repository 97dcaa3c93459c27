"""What the scheduling loop needs of its workers, and the simplest ones: threads of this process."""

from __future__ import annotations

import queue
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import Any

from gtnep_hpc.run.advice import Advice
from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.worker import Assignment, AttemptResult, News, advise, node_name, run_batch
from gtnep_hpc.store.record import Record


class ClusterLostError(ConnectionError):
    """The scheduler or the workers are gone, or hang."""


class Cluster(ABC):
    """Workers that run batches. `events` gets their news, and the id of each batch that ends."""

    def __init__(self) -> None:
        self.events: queue.SimpleQueue[News | str] = queue.SimpleQueue()
        self.is_lost = False  # in part or in whole

    @abstractmethod
    def workers(self) -> dict[str, Worker]:
        """The workers that are there now, by address."""

    @abstractmethod
    def start(self, batch: Assignment, worker: Worker, need: Resources) -> Any:
        """Run the batch on this worker, and return its future."""

    @abstractmethod
    def result(self, future: Any, seconds: float) -> list[AttemptResult]:
        """The value of a future that is done. Raises if it fails, or takes longer to fetch."""

    @abstractmethod
    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        """Send each worker the advice for its batches, without waiting for it to arrive."""

    def release(self, future: Any) -> None:  # noqa: B027
        """Forget a batch, whether or not it has ended."""

    def is_reachable(self) -> bool:
        return True

    def show(self, record: Record) -> None:  # noqa: B027
        """Put a split task's row on the dashboard, if there is one."""

    def tend(self, load: Workload) -> None:  # noqa: B027
        """Called twice a second. Here a back end changes its size, or ends the run."""

    def rooms_to_come(self, present: int) -> list[Resources]:
        """The workers that it would add to the `present` ones, if there were work for them."""
        return []

    def excuse(self, worker: Worker) -> str:
        """Why this worker's tasks are not to blame for failing now; empty if they may be."""
        return ""


class ThreadCluster(Cluster):
    """One worker, whose batches run in threads. Each solve still has a process of its own, so this
    uses all its cores, and it starts in no time."""

    def __init__(self, threads: Executor, cores: int) -> None:
        super().__init__()
        self._threads, self._worker = (
            threads,
            Worker("", node_name(), Resources(cores, sys.maxsize)),
        )

    def workers(self) -> dict[str, Worker]:
        return {self._worker.address: self._worker}

    def start(
        self, batch: Assignment, worker: Worker, need: Resources
    ) -> Future[list[AttemptResult]]:
        future = self._threads.submit(run_batch, batch, worker.name, self.events.put, self.show)
        future.add_done_callback(lambda _: self.events.put(batch.id))
        return future

    def result(self, future: Future[list[AttemptResult]], seconds: float) -> list[AttemptResult]:
        return future.result()

    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        advise(advice[self._worker])
