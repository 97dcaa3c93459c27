"""What the three back ends have in common: a dask cluster, and where it is placed."""

from __future__ import annotations

import asyncio
import logging
import math
import pickle
import re
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any, TypeVar

import psutil

from gtnep_hpc.cluster import dask_worker
from gtnep_hpc.cluster.dashboard import TOPIC, live_row
from gtnep_hpc.run.advice import Advice
from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.worker import Assignment, AttemptResult, advise
from gtnep_hpc.run.workers import Cluster, ClusterLostError
from gtnep_hpc.store.record import Record

_T = TypeVar("_T")
SCHEDULER_SECONDS = 60  # without an answer
_SECONDS_BETWEEN_CALLS = 0.2
_SECONDS_WITHOUT_WORKERS = 120.0
WORKER_PRELOAD = dask_worker.__name__
DASK_CONFIG: dict[str, Any] = {
    # The sweep retries a task itself, from its saved state, and places it itself.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": "60 seconds",
    # After dask's 30 s of a silent network the kernel would break every connection.
    "distributed.comm.timeouts.tcp": f"{2 * SCHEDULER_SECONDS} seconds",
    # Dask would give up a worker that takes over 15 s to restart, and not replace it.
    "distributed.deploy.lost-worker-timeout": "1000 days",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.comm.require-encryption": True,
    "distributed.nanny.pre-spawn-environ.DASK_LOGGING__DISTRIBUTED": "error",
}


class DaskCluster(Cluster):
    """A running dask cluster. No call here waits for ever, as dask's own would."""

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client = client
        self.is_silent = False  # the scheduler no longer answers
        self._short_since: float | None = None
        client.subscribe_topic(dask_worker.NEWS_TOPIC, self._receive)

    def _receive(self, event: tuple[float, bytes]) -> None:
        self.events.put(pickle.loads(event[1]))

    def is_reachable(self) -> bool:
        return self.is_connected() and not self.is_silent

    def is_connected(self) -> bool:
        return bool(self.client.status == "running")

    def ask(self, call: Callable[..., _T], *arguments: Any) -> _T:
        """The scheduler's answer. A call that fails is made again while the client stays connected:
        it may need a connection of its own, which dask gives up long before our patience ends."""

        def insist() -> _T:
            while self.is_reachable():
                with suppress(OSError):
                    return call(*arguments)
                time.sleep(_SECONDS_BETWEEN_CALLS)
            raise ConnectionError

        try:
            return answered(insist, SCHEDULER_SECONDS, self.is_connected)
        except (OSError, CancelledError):
            self.is_lost = self.is_silent = True
            hangs = self.is_connected()
            fate = f"has not answered for {SCHEDULER_SECONDS} s" if hangs else "is gone"
            raise ClusterLostError(f"the dask scheduler {fate}") from None

    def start(self, batch: Assignment, worker: Worker, need: Resources) -> Any:
        record = batch.attempts[0][1]
        # Dask's own pages group and label tasks by the first item of the key, up to a hyphen.
        label = re.sub(r"[^\w.%+]+", "_", record.result.label)
        try:
            future = self.client.submit(
                dask_worker.run_pickled_batch,
                pickle.dumps(batch),
                key=(label, record.key, record.attempts),
                workers=[worker.address],
                resources=need.resources(),
            )
        except Exception:
            self.workers()  # says so, if the scheduler is the cause
            raise
        future.add_done_callback(lambda _: self.events.put(batch.id))
        return future

    def result(self, future: Any, seconds: float) -> list[AttemptResult]:
        """Fetch the value. If its worker dies first, dask's own call would wait for ever."""
        return answered(future.result, seconds, future.done)  # type: ignore[no-any-return]

    def release(self, future: Any) -> None:
        future.release()

    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        for worker, by_batch in advice.items():
            self._send(self.client.run, advise, by_batch, workers=[worker.address])

    def show(self, record: Record) -> None:
        self._send(self.client.log_event, TOPIC, live_row(record))

    def _send(self, call: Callable[..., object], *arguments: Any, **options: Any) -> None:
        """Make a call in the background, so that a worker that hangs keeps nothing waiting. If it
        fails, the loss of the worker or the scheduler shows elsewhere."""

        def send() -> None:
            with suppress(Exception, asyncio.CancelledError):
                call(*arguments, **options)

        if self.is_reachable():
            threading.Thread(target=send, daemon=True).start()

    def workers(self) -> dict[str, Worker]:
        found = self.ask(self.client.run_on_scheduler, _workers)
        return {
            address: Worker(address, name, Resources(int(has["cores"]), int(has.get("memory", 0))))
            for address, (name, has) in found.items()
        }

    def tend(self, load: Workload) -> None:
        self._expect(bool(load.workers), _SECONDS_WITHOUT_WORKERS, "no worker is left")

    def _expect(self, is_well: bool, seconds: float, otherwise: str) -> None:
        """Give the cluster up, saying `otherwise`, once it has not been well for so long."""
        now = time.monotonic()
        self._short_since = None if is_well else self._short_since or now
        if self._short_since and now - self._short_since > seconds:
            raise ClusterLostError(otherwise)


def _workers(dask_scheduler: Any) -> dict[str, tuple[str, dict[str, float]]]:
    return {address: (str(w.name), w.resources) for address, w in dask_scheduler.workers.items()}


def answered(
    call: Callable[[], _T], seconds: float, is_hopeful: Callable[[], bool] = lambda: True
) -> _T:
    """The call's value, or TimeoutError while it goes on in the background. The wait is counted
    in seconds that this process lived through, since SLURM may suspend a whole job for hours."""
    answer: Future[_T] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(CancelledError() if not isinstance(error, Exception) else error)

    threading.Thread(target=work, daemon=True).start()
    for _ in range(math.ceil(seconds)):
        if wait([answer], timeout=1).done or not is_hopeful():
            break
    return answer.result(timeout=0)


def quieten_dask() -> None:
    for name in ("distributed", "bokeh", "tornado"):
        logging.getLogger(name).setLevel(logging.ERROR)


def default_interface(one_host: bool) -> str | None:
    """The loopback interface on one host, or if there is no other. None lets dask choose."""
    addresses = {
        name: address.address
        for name, found in psutil.net_if_addrs().items()
        for address in found
        if address.family == socket.AF_INET
    }
    loopback = [name for name, address in addresses.items() if address.startswith("127.")]
    return loopback[0] if loopback and (one_host or len(loopback) == len(addresses)) else None
