"""The local back end: dask workers on this machine, which listen on loopback only."""

from __future__ import annotations

import logging
import signal
import sys
import types
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT

from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD, DaskCluster
from gtnep_hpc.cluster.dask_worker import Nanny
from gtnep_hpc.run.packing import Resources
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, memory_bytes
from gtnep_hpc.run.task import Task

_SECONDS_TO_START = 120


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
