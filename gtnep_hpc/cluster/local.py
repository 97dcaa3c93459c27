"""Workers on this machine, on loopback."""

from __future__ import annotations

import logging
import signal
import sys
import types
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import distributed
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, Status
from distributed.system import MEMORY_LIMIT

from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD, DaskCluster
from gtnep_hpc.run.packing import Resources
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, memory_bytes
from gtnep_hpc.run.signals import start_resource_tracker
from gtnep_hpc.run.task import Task

# MERGED sweeps.clusters.nanny
# The process that starts a dask worker, and restarts it when it dies.


_TRIES = 10


class Nanny(distributed.Nanny):
    """Tries again if its first worker is killed while starting. Dask's own would give up."""

    async def instantiate(self) -> Status:
        for _ in range(_TRIES):
            status = await super().instantiate()
            if status == Status.running or self.status not in (Status.init, Status.starting):
                break
        return status


def local_workers(
    placement: Placement, tasks: Sequence[Task], is_last: bool
) -> tuple[int, Resources]:
    """How many workers to start, and the size of each.

    By default there are as many as the machine holds, each the size of the largest task. If there
    are fewer tasks than that, their workers share the other cores, where parts can run.
    """
    widest = max(task.settings.threads for task in tasks)
    hungriest = max(task.memory_bytes for task in tasks)
    cores = placement.cores or min(widest, max(CPU_COUNT // (placement.workers or 1), 1))
    machine = Resources.of_node(CPU_COUNT, MEMORY_LIMIT, tasks)
    useful = len(tasks) if is_last else CPU_COUNT
    count = placement.workers or max(min(machine.holds(Resources(cores, hungriest)), useful), 1)
    if not placement.workers and not placement.cores:
        cores = max(cores, CPU_COUNT // count)
    memory = memory_bytes(placement.memory) if placement.memory else machine.memory // count
    if not placement.memory and memory < hungriest <= MEMORY_LIMIT // count:
        memory = hungriest
    return count, Resources(cores, memory)


@contextmanager
def local_cluster(placement: Placement, count: int, room: Resources) -> Iterator[DaskCluster]:
    security = Security.temporary()
    start_resource_tracker()
    with _main_module_hidden(), ExitStack() as stack:
        with _ctrl_c_held_back():
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=count,
                    threads_per_worker=room.cores,
                    resources=room.resources(),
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
        client.wait_for_workers(count, timeout=120)
        yield DaskCluster(client)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Threads and workers inherit this, so Ctrl-C cannot reach a worker that is still importing."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Hide the caller's script from workers that are spawned, which would run it again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
