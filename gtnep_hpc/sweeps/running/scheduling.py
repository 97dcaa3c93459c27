"""The scheduling loop, which is the same on every back end.

A task is handed to dask only when a worker has room for it, and to that worker. Dask would
otherwise queue day-long tasks behind each other while other workers idle, and it would restart a
lost task from nothing rather than from its saved state.
"""

from __future__ import annotations

import pickle
import queue
import re
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from gtnep_hpc.network.plan import Plan
from gtnep_hpc.store.claim import Claim
from gtnep_hpc.store.reader import latest_part
from gtnep_hpc.store.record import FINISHED, Record
from gtnep_hpc.store.writer import merge, save_part
from gtnep_hpc.sweeps.clusters.cluster import Cluster
from gtnep_hpc.sweeps.jobs.task import Task
from gtnep_hpc.sweeps.running.packing import Queue, Room, refuse_misfits
from gtnep_hpc.sweeps.running.signals import Stop
from gtnep_hpc.sweeps.running.worker import Assignment, request_stop, run_task

ATTEMPTS = 3  # a task fails this often in one run before it becomes an error row
_LOOK_SECONDS = 0.5
_SECONDS_TO_STOP = 15.0
_SECONDS_WITHOUT_WORKERS = 120.0
_FIRST_MERGE = 200  # parts; later merges wait for half as many again, which keeps the sum linear
_PLANS_KEPT = 16


class ClusterLostError(ConnectionError):
    """The scheduler or all workers are gone."""


@dataclass(frozen=True)
class _Worker:
    name: str
    room: Room


@dataclass(frozen=True)
class _Running:
    task: Task
    record: Record
    address: str
    future: Any


class Scheduling:
    def __init__(
        self,
        cluster: Cluster,
        claim: Claim,
        records: Mapping[str, Record],
        tasks: list[Task],
        on_finished: Callable[[Record], None],
    ) -> None:
        """`records` holds the saved state of each of `tasks`."""
        self._cluster, self._claim, self._out = cluster, claim, claim.path
        self._tasks, self._records, self._on_finished = tasks, dict(records), on_finished
        self._waiting = Queue(tasks)
        self._running: dict[str, _Running] = {}
        self._workers: dict[str, _Worker] = {}
        self._draining: set[str] = set()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._failures: Counter[str] = Counter()
        self._plans: dict[str, deque[tuple[float, Plan]]] = defaultdict(
            lambda: deque(maxlen=_PLANS_KEPT)
        )
        self._finished, self._next_merge = 0, _FIRST_MERGE
        self._looked = self._had_workers = 0.0

    def run(self, stop: Stop) -> None:
        self._had_workers = time.monotonic()
        self._look_at_workers()
        if self._workers:
            refuse_misfits(self._tasks, [worker.room for worker in self._workers.values()])
        try:
            while (self._waiting or self._running) and not stop.is_requested():
                self._look_at_workers()
                self._fill_workers()
                self._collect()
                if self._finished >= self._next_merge:
                    self._claim.check()
                    merge(self._out, busy=self._running)
                    self._next_merge = self._finished + max(_FIRST_MERGE, self._finished // 2)
        finally:
            self._wind_down()

    def _wind_down(self) -> None:
        """Have running tasks save their state. What they saved earlier is safe in any case."""
        client, deadline = self._cluster.client, time.monotonic() + _SECONDS_TO_STOP
        with suppress(Exception):
            if self._running and client.status == "running":
                client.run(request_stop, on_error="ignore", callback_timeout=_SECONDS_TO_STOP)
                while (
                    any(not r.future.done() for r in self._running.values())
                    and time.monotonic() < deadline
                ):
                    time.sleep(0.05)

    def _look_at_workers(self) -> None:
        now, client = time.monotonic(), self._cluster.client
        if now - self._looked < _LOOK_SECONDS:
            return
        self._looked = now
        self._claim.check()
        if client.status != "running":
            raise ClusterLostError("the dask scheduler is gone")
        addresses = client.nthreads().keys()
        if addresses != self._workers.keys():
            self._workers = {
                address: _Worker(
                    str(info["name"]),
                    Room(int(info["resources"]["cores"]), int(info["resources"].get("memory", 0))),
                )
                for address, info in client.sync(client.scheduler.identity, n_workers=-1)[
                    "workers"
                ].items()
            }
        for running in list(self._running.values()):
            if running.address not in self._workers and not running.future.done():
                running.future.cancel()
                self._settle(running, None, "its worker was lost")
        if self._cluster.resize:
            self._fill_workers()
            busy = {
                self._workers[r.address].name
                for r in self._running.values()
                if r.address in self._workers
            }
            self._cluster.resize(self._waiting, busy)
        elif self._workers.keys() - self._draining:
            self._had_workers = now
        elif now - self._had_workers > _SECONDS_WITHOUT_WORKERS:
            raise ClusterLostError("no worker is left")

    def _fill_workers(self) -> None:
        free = {a: w.room for a, w in self._workers.items() if a not in self._draining}
        for running in self._running.values():
            if running.address in free:
                free[running.address] = free[running.address].less(Room.for_task(running.task))
        while free:  # one task for each worker in turn, which spreads the long ones
            for address, room in list(free.items()):
                if task := self._waiting.take(room):
                    self._start(task, address)
                    free[address] = room.less(Room.for_task(task))
                else:
                    del free[address]

    def _start(self, task: Task, address: str) -> None:
        old = self._records.pop(task.key)
        status = "unknown" if old.result.status == "error" else old.result.status
        record = replace(
            old,
            settings=task.settings,
            result=replace(old.result, status=status, message=""),
            attempts=old.attempts + 1,
            # Far above anything that a stray earlier attempt could still write.
            revision=(old.attempts + 1) << 32,
            run=self._claim.id,
        )
        assignment = Assignment(task, record, self._starts_for(task), self._out)
        future = self._cluster.client.submit(
            run_task,
            pickle.dumps(assignment),
            key=_dask_key(record),
            workers=[address],
            resources=Room.for_task(task).resources(),
        )
        self._running[task.key] = _Running(task, record, address, future)
        future.add_done_callback(self._ended.put)

    def _starts_for(self, task: Task) -> tuple[Plan, ...]:
        """The plan of the nearest stress level that has one."""
        known = self._plans[task.instance.name]
        if not known or task.settings.method != "certify":
            return ()
        return (min(known, key=lambda entry: abs(entry[0] - task.instance.load_factor))[1],)

    def _collect(self) -> None:
        try:
            future = self._ended.get(timeout=_LOOK_SECONDS / 2)
        except queue.Empty:
            return
        running = self._running.get(future.key[1])
        if running is None or running.future is not future:
            return
        try:
            record, failed = future.result(timeout=60)
        except OSError as error:
            if error.errno and not isinstance(error, ConnectionError):
                raise  # a worker could not save: more tasks would only lose more work
            self._settle(running, None, "its worker was lost")
        except Exception as error:
            self._looked = 0.0
            self._settle(running, None, f"its worker failed ({type(error).__name__})")
        else:
            if record.state != FINISHED and not failed:
                self._draining.add(running.address)
            self._settle(running, record, record.result.message if failed else "")
        future.release()

    def _settle(self, running: _Running, record: Record | None, failure: str) -> None:
        """An attempt is over: the task is finished, waits again, or has failed too often."""
        task = running.task
        del self._running[task.key]
        record = record or latest_part(self._out, running.record, task.instance.base)
        self._failures[task.key] += bool(failure)
        if record.state != FINISHED and self._failures[task.key] >= ATTEMPTS:
            result = replace(record.result, status="error", message=f"{failure}, {ATTEMPTS} times")
            record = replace(
                record,
                state=FINISHED,
                result=result,
                run=f"{record.run}-end",
                revision=record.revision + (1 << 31),
            )
            save_part(self._out, record)
        if record.state != FINISHED:
            self._records[task.key] = record
            self._waiting.put_first(task)
            return
        self._finished += 1
        if plan := record.result.plan:
            self._plans[task.instance.name].append((task.instance.load_factor, plan))
        self._on_finished(record)


def _dask_key(record: Record) -> tuple[str, str, int]:
    """The dashboard groups and labels tasks by the first part, up to a hyphen."""
    return re.sub(r"[^\w.%+]+", "_", record.result.label), record.key, record.attempts
