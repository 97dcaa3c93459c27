"""dask-mpi: rank 0 is the scheduler, rank 1 runs the sweep, and every other rank is a worker."""

from __future__ import annotations

import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import dask_mpi
import psutil
from dask.system import CPU_COUNT
from distributed import Client, Security
from distributed.system import MEMORY_LIMIT
from mpi4py.run import set_abort_status

from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD, DaskCluster, answered, default_interface
from gtnep_hpc.cluster.mpi_world import CLIENT_RANK, delivering, world
from gtnep_hpc.run.packing import Queue, Resources, Workload
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, memory_bytes
from gtnep_hpc.run.signals import STOP_SIGNALS
from gtnep_hpc.run.worker import node_name

# MERGED sweeps.batch.shrinking
# When it pays to stop a run, and go on with fewer nodes.


SETTLE_SECONDS = 30.0  # of idleness; most tails end by themselves
_RESTART_SECONDS = 30.0
# A time limit says little about a young task. It is expected to need a few times its age yet.
_LEAST_OUTLOOK_SECONDS = 600.0
_OUTLOOK_PER_AGE = 4.0


def nodes_needed(load: Workload) -> int:
    """How many nodes hold what runs now. None is spare while tasks wait, or if more tasks or parts
    may come. Each worker is a node."""
    if load.waiting or load.may_split or not load.is_last or not load.running:
        return len(load.workers)
    rooms = [worker.room for worker in load.workers]
    smallest = Resources(min(room.cores for room in rooms), min(room.memory for room in rooms))
    tasks = Queue(attempt.task for attempt in load.running)
    for count in range(1, len(rooms)):
        free = smallest
        while task := tasks.take(free):
            free = free.less(Resources.for_task(task))
        if not tasks:
            return count
    return len(rooms)


def shrinking_pays(load: Workload, nodes: int) -> bool:
    """Whether going on with so many nodes saves more node time than it costs.

    A restart loses the solvers' trees, so the nodes that stay repeat the oldest attempt's time. The
    nodes that go would have idled for as long as the attempts are expected to last.
    """
    lost = outlook = 0.0
    for attempt in load.running:
        age = time.monotonic() - attempt.began
        left = attempt.task.settings.time_limit - attempt.record.result.seconds - age
        lost = max(lost, age)
        outlook = max(outlook, min(left, max(_OUTLOOK_PER_AGE * age, _LEAST_OUTLOOK_SECONDS)))
    return (len(load.workers) - nodes) * outlook > nodes * (lost + _RESTART_SECONDS)


_SECONDS_TO_START = 300.0
_SECONDS_TO_RETURN = 45.0  # a nanny restarts a worker that died
_SECONDS_TO_CLOSE = 20.0


@contextmanager
def mpi_cluster(placement: Placement) -> Iterator[DaskCluster | None]:
    """The cluster on the client's rank. The others serve it, and get None when it has ended."""
    comm = world()
    is_client = comm.rank == CLIENT_RANK
    if not is_client:
        for number in STOP_SIGNALS:  # launchers pass signals to all ranks; the client acts on them
            signal.signal(number, signal.SIG_IGN)
    with delivering(comm), ExitStack() as stack:
        try:
            stack.enter_context(dask.config.set(comm.bcast(None if comm.rank else _tls_config())))
            _take_part(comm, placement)
            ranks = _Ranks(Client(set_as_default=False), comm.size - 2) if is_client else None
        except BaseException:
            set_abort_status(1)  # the other ranks would wait for this one for ever
            raise
        if ranks is None:
            yield None
            return
        try:
            ranks.wait_for_workers()
            yield ranks
        finally:
            if not ranks.shut_down():
                set_abort_status(1)  # MPI_Finalize would wait for ever for a rank that hangs


def _take_part(comm: Any, placement: Placement) -> None:
    """Give this rank its role in dask. The client's rank returns at once, and the others when the
    cluster has ended."""
    places = comm.allgather((node_name(), socket.gethostname(), _usable_cpus()))
    room = _share_of_node(placement, places, comm.rank)
    one_host = len({host for _, host, _ in places}) == 1
    dask_mpi.initialize(
        comm=comm,
        interface=placement.interface or default_interface(one_host),
        protocol="tls",
        nthreads=room.cores,
        memory_limit=0,
        dashboard_address=placement.dashboard_address,
        worker_class="gtnep_hpc.cluster.local.Nanny",
        worker_options={
            "resources": room.resources(),
            "dashboard_address": LOOPBACK_HTTP,
            "preload": [WORKER_PRELOAD],
            "name": f"{node_name()}-{comm.rank}",
        },
        exit=False,
    )


class _Ranks(DaskCluster):
    def __init__(self, client: Any, worker_count: int) -> None:
        super().__init__(client)
        self._worker_count = worker_count
        self._fully_used = time.monotonic()

    def wait_for_workers(self) -> None:
        while (count := len(self.workers())) < self._worker_count:
            self._expect(False, _SECONDS_TO_START, f"only {count} of the workers have started")
            time.sleep(0.1)
        self._expect(True, 0, "")

    def tend(self, load: Workload) -> None:
        """End a batch job's run if a node's worker is missing, or if nodes should be given back.
        Either way the job would go on paying for a node that does nothing."""
        if not link.is_kept():
            super().tend(load)
            return
        is_whole = len(load.workers) >= self._worker_count
        self._expect(is_whole, _SECONDS_TO_RETURN, "a node's worker hangs, or has not come back")
        nodes = nodes_needed(load) if is_whole and link.may_shrink() else self._worker_count
        if nodes >= self._worker_count:
            self._fully_used = time.monotonic()
        elif time.monotonic() - self._fully_used > SETTLE_SECONDS and shrinking_pays(load, nodes):
            raise link.OversizedError(nodes, len(load.running))

    def shut_down(self) -> bool:
        """Close the cluster, and return whether the other ranks will end. Workers go first, and
        through their nannies: any other order leaves errors in the log."""
        if self.is_lost:
            return False
        client = self.client

        def close() -> None:
            client.run(_close_soon, nanny=True, on_error="ignore")
            while client.nthreads():
                time.sleep(0.05)
            client.shutdown()

        try:
            answered(self._wait_for_restarts, _SECONDS_TO_CLOSE)
            answered(close, _SECONDS_TO_CLOSE)
        except Exception:
            return False
        return True

    def _wait_for_restarts(self) -> None:
        """Wait until all workers are there. A nanny can be reached only through its worker, and one
        that is not told to close would never end."""
        while len(self.client.nthreads()) < self._worker_count:
            time.sleep(0.1)


def _close_soon(dask_worker: Any) -> None:
    dask_worker.loop.call_later(0.1, dask_worker.close)  # once this call has been answered


def _usable_cpus() -> set[int]:
    process = psutil.Process()
    return set(process.cpu_affinity() if hasattr(process, "cpu_affinity") else range(CPU_COUNT))


def _share_of_node(placement: Placement, places: list[Any], rank: int) -> Resources:
    """This rank's room. A node's workers share it equally; the scheduler and the client mostly
    wait, and get none."""
    here = [other for other, place in enumerate(places) if place[0] == places[rank][0]]
    workers = max(sum(other > CLIENT_RANK for other in here), 1)
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE", 0)) or len(
        set().union(*(places[other][2] for other in here))
    )
    memory = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) * 2**20 or MEMORY_LIMIT
    memory = Resources.of_node(cpus, memory).memory
    return Resources(
        placement.cores or max(cpus // workers, 1),
        memory_bytes(placement.memory) if placement.memory else memory // workers,
    )


def _tls_config() -> dict[str, str]:
    """Fresh keys as dask settings, since dask-mpi takes no `security`. They travel over MPI."""
    keys = Security.temporary()
    config = {"distributed.comm.tls.ca-file": keys.tls_ca_file}
    for role in ("scheduler", "worker", "client"):
        for part in ("key", "cert"):
            config[f"distributed.comm.tls.{role}.{part}"] = getattr(keys, f"tls_{role}_{part}")
    return config
