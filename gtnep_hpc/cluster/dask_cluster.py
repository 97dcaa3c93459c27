"""The dask cluster that all three back ends use: its settings, and calls that cannot hang.

The local back end is here too: workers on this machine, which listen on loopback only.
"""

from __future__ import annotations

import asyncio
import logging
import math
import pickle
import re
import signal
import socket
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT

from gtnep_hpc.cluster import dask_worker
from gtnep_hpc.cluster.dashboard import TOPIC, live_row
from gtnep_hpc.cluster.dask_worker import Nanny
from gtnep_hpc.run.backend import Cluster, ClusterLostError
from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, memory_bytes
from gtnep_hpc.run.supervisor import Advice
from gtnep_hpc.run.task import Task
from gtnep_hpc.run.worker import Assignment, AttemptResult, receive_advice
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
_SECONDS_TO_START = 120


class DaskCluster(Cluster):
    """A running dask cluster. No call here waits for ever, as dask's own would."""

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client = client
        self.is_silent = False  # the scheduler no longer answers
        self._unwell_since: float | None = None
        client.subscribe_topic(dask_worker.UPDATES_TOPIC, self._receive)

    def _receive(self, event: tuple[float, bytes]) -> None:
        self.events.put(pickle.loads(event[1]))

    def is_reachable(self) -> bool:
        return self.is_connected() and not self.is_silent

    def is_connected(self) -> bool:
        return bool(self.client.status == "running")

    def ask(self, call: Callable[..., _T], *arguments: Any) -> _T:
        """The scheduler's answer. A call that fails is made again while the client stays connected:
        it may need a connection of its own, which dask gives up long before our patience ends."""

        def retry() -> _T:
            while self.is_reachable():
                with suppress(OSError):
                    return call(*arguments)
                time.sleep(_SECONDS_BETWEEN_CALLS)
            raise ConnectionError

        try:
            return call_with_timeout(retry, SCHEDULER_SECONDS, self.is_connected)
        except (OSError, CancelledError):
            self.is_lost = self.is_silent = True
            fate = "is gone"
            if self.is_connected():
                fate = f"has not answered for {SCHEDULER_SECONDS} s"
            raise ClusterLostError(f"the dask scheduler {fate}") from None

    def start(self, assignment: Assignment, worker: Worker, need: Resources) -> Any:
        _, record = assignment.attempts[0]
        # Dask's own pages group and label tasks by the first item of the key, up to a hyphen.
        label = re.sub(r"[^\w.%+]+", "_", record.result.label)
        try:
            future = self.client.submit(
                dask_worker.run_pickled_assignment,
                pickle.dumps(assignment),
                key=(label, record.key, record.attempts),
                workers=[worker.address],
                resources=need.for_dask(),
            )
        except Exception:
            self.workers()  # says so, if the scheduler is the cause
            raise
        future.add_done_callback(lambda _: self.events.put(assignment.id))
        return future

    def result(self, future: Any, seconds: float) -> list[AttemptResult]:
        """Fetch the value. If its worker dies first, dask's own call would wait for ever."""
        results: list[AttemptResult] = call_with_timeout(future.result, seconds, future.done)
        return results

    def release(self, future: Any) -> None:
        future.release()

    def advise(self, advice: Mapping[Worker, Mapping[str, Advice]]) -> None:
        for worker, by_assignment in advice.items():
            self._send(self.client.run, receive_advice, by_assignment, workers=[worker.address])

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
        workers = {}
        for address, (name, amounts) in self.ask(self.client.run_on_scheduler, _workers).items():
            resources = Resources(int(amounts["cores"]), int(amounts.get("memory", 0)))
            workers[address] = Worker(address, name, resources)
        return workers

    def adjust(self, load: Workload) -> None:
        self._require(bool(load.workers), _SECONDS_WITHOUT_WORKERS, "no worker is left")

    def _require(self, is_well: bool, seconds: float, otherwise: str) -> None:
        """Give the cluster up, saying `otherwise`, once it has not been well for so long."""
        if is_well:
            self._unwell_since = None
            return
        now = time.monotonic()
        if self._unwell_since is None:
            self._unwell_since = now
        if now - self._unwell_since > seconds:
            raise ClusterLostError(otherwise)


def _workers(dask_scheduler: Any) -> dict[str, tuple[str, dict[str, float]]]:
    """Each worker's name and resources, by its address. This runs in the scheduler."""
    return {address: (str(w.name), w.resources) for address, w in dask_scheduler.workers.items()}


def call_with_timeout(
    call: Callable[[], _T], seconds: float, may_succeed: Callable[[], bool] = lambda: True
) -> _T:
    """Return the call's value, or raise TimeoutError and let it go on in the background.

    The wait ends early once `may_succeed` is false. It is counted in seconds that this process
    lived through, since SLURM may suspend a whole job for hours.
    """
    answer: Future[_T] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)
        except BaseException:  # such as asyncio's CancelledError, which callers would not catch
            answer.set_exception(CancelledError())

    threading.Thread(target=work, daemon=True).start()
    for _ in range(math.ceil(seconds)):
        if wait([answer], timeout=1).done or not may_succeed():
            break
    return answer.result(timeout=0)


def quieten_dask() -> None:
    for name in ("distributed", "bokeh", "tornado"):
        logging.getLogger(name).setLevel(logging.ERROR)


def default_interface(one_host: bool) -> str | None:
    """The loopback interface on one host, or if there is no other. None lets dask choose."""
    addresses: dict[str, str] = {
        name: address.address
        for name, found in psutil.net_if_addrs().items()
        for address in found
        if address.family == socket.AF_INET
    }
    loopback = [name for name, address in addresses.items() if address.startswith("127.")]
    has_no_other = len(loopback) == len(addresses)
    if loopback and (one_host or has_no_other):
        return loopback[0]
    return None


def local_workers(
    placement: Placement, tasks: Sequence[Task], is_last: bool
) -> tuple[int, Resources]:
    """How many workers to start, and the size of each.

    By default there are as many as the machine holds, each the size of the largest task. If there
    are fewer tasks than that, their workers share the other cores, where parts can run.
    """
    widest = max(task.settings.threads for task in tasks)
    hungriest = max(task.memory_bytes for task in tasks)
    machine = Resources.of_node(CPU_COUNT, MEMORY_LIMIT, tasks)
    if placement.workers:
        count = placement.workers
        equal_share = max(CPU_COUNT // count, 1)
        cores = placement.cores or min(widest, equal_share)
    else:
        least_cores = placement.cores or min(widest, CPU_COUNT)
        fitting = machine.holds(Resources(least_cores, hungriest))
        useful = len(tasks) if is_last else CPU_COUNT
        count = max(min(fitting, useful), 1)
        cores = placement.cores or max(least_cores, CPU_COUNT // count)
    if placement.memory:
        return count, Resources(cores, memory_bytes(placement.memory))
    memory = machine.memory // count
    if memory < hungriest <= MEMORY_LIMIT // count:  # it fits only with what was kept for dask
        memory = hungriest
    return count, Resources(cores, memory)


@contextmanager
def local_cluster(placement: Placement, count: int, size: Resources) -> Iterator[DaskCluster]:
    """A cluster of `count` workers of this size."""
    security = Security.temporary()
    with _signal_blocked(signal.SIGUSR1):  # SLURM's warning would kill multiprocessing's helper
        resource_tracker.ensure_running()
    with _main_module_hidden(), ExitStack() as stack:
        with _signal_blocked(signal.SIGINT):  # Ctrl-C must not reach a worker that is importing
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=count,
                    threads_per_worker=size.cores,
                    resources=size.for_dask(),
                    memory_limit=0,
                    worker_class=Nanny,
                    host="127.0.0.1",
                    protocol="tls",
                    security=security,
                    dashboard_address=placement.dashboard_address,
                    scheduler_kwargs={"dashboard": False},  # see `dashboard.py`
                    worker_dashboard_address=LOOPBACK_HTTP,
                    preload=[WORKER_PRELOAD],
                    silence_logs=logging.CRITICAL,
                )
            )
        client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
        client.wait_for_workers(count, timeout=_SECONDS_TO_START)
        yield DaskCluster(client)


@contextmanager
def _signal_blocked(number: int) -> Iterator[None]:
    """Hold the signal back. Threads and processes that start meanwhile inherit that."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [number])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Hide the caller's script from workers that are spawned, which would run it again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
