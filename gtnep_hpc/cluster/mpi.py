"""The MPI back end: rank 0 is the scheduler, rank 1 runs the sweep, and the others are workers.

In a batch job, it also decides when it pays to stop the run and go on with fewer nodes.
"""

from __future__ import annotations

import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import dask
import dask_mpi
import psutil
from dask.system import CPU_COUNT
from distributed import Client, Security
from distributed.system import MEMORY_LIMIT
from mpi4py.run import set_abort_status

from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.dask_cluster import (
    WORKER_PRELOAD,
    DaskCluster,
    call_with_timeout,
    default_interface,
)
from gtnep_hpc.cluster.dask_worker import Nanny
from gtnep_hpc.cluster.mpi_world import CLIENT_RANK, delivering, world
from gtnep_hpc.run.packing import Queue, Resources, Workload
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, memory_bytes
from gtnep_hpc.run.signals import STOP_SIGNALS
from gtnep_hpc.run.worker import node_name

_SECONDS_TO_START = 300.0
_SECONDS_TO_RETURN = 45.0  # a nanny restarts a worker that died
_SECONDS_TO_CLOSE = 20.0

# When a batch job gives nodes back.
_SETTLE_SECONDS = 30.0  # of idleness; most tails end by themselves
_RESTART_SECONDS = 30.0
# A time limit says little about a young task. It is expected to need a few times its age yet.
_LEAST_OUTLOOK_SECONDS = 600.0
_OUTLOOK_PER_AGE = 4.0


@contextmanager
def mpi_cluster(placement: Placement) -> Iterator[DaskCluster | None]:
    """The cluster on the client's rank. The others serve it, and get None when it has ended."""
    comm = world()
    is_client = comm.rank == CLIENT_RANK
    if not is_client:
        for number in STOP_SIGNALS:  # launchers pass signals to all ranks; the client acts on them
            signal.signal(number, signal.SIG_IGN)
    with delivering(comm), ExitStack() as stack:
        cluster = None
        try:
            stack.enter_context(dask.config.set(_shared_tls_config(comm)))
            _take_role(comm, placement)
            if is_client:
                cluster = _MpiCluster(Client(set_as_default=False), worker_count=comm.size - 2)
        except BaseException:
            set_abort_status(1)  # the other ranks would wait for this one for ever
            raise
        if cluster is None:
            yield None
            return
        try:
            cluster.wait_for_workers()
            yield cluster
        finally:
            if not cluster.shut_down():
                set_abort_status(1)  # MPI_Finalize would wait for ever for a rank that hangs


def _shared_tls_config(comm: Any) -> dict[str, str]:
    """Fresh keys as dask settings, since dask-mpi takes no `security`. Rank 0 makes them, and they
    travel over MPI."""
    config = {}
    if comm.rank == 0:
        keys = Security.temporary()
        config["distributed.comm.tls.ca-file"] = keys.tls_ca_file
        for role in ("scheduler", "worker", "client"):
            for part in ("key", "cert"):
                config[f"distributed.comm.tls.{role}.{part}"] = getattr(keys, f"tls_{role}_{part}")
    return dict(comm.bcast(config))


class _Rank(NamedTuple):
    """An MPI rank, with the place where it runs."""

    number: int
    node: str  # as SLURM names it; several may share a host
    host: str
    cpus: set[int]


def _take_role(comm: Any, placement: Placement) -> None:
    """Give this rank its role in dask. The client's rank returns at once, and the others when the
    cluster has ended."""
    own = _Rank(comm.rank, node_name(), socket.gethostname(), _usable_cpus())
    ranks = comm.allgather(own)
    size = _worker_size(placement, [rank for rank in ranks if rank.node == own.node])
    one_host = len({rank.host for rank in ranks}) == 1
    dask_mpi.initialize(
        comm=comm,
        interface=placement.interface or default_interface(one_host),
        protocol="tls",
        nthreads=size.cores,
        memory_limit=0,
        dashboard=False,  # see `dashboard.py`
        dashboard_address=placement.dashboard_address,
        worker_class=f"{Nanny.__module__}.{Nanny.__name__}",
        worker_options={
            "resources": size.for_dask(),
            "dashboard_address": LOOPBACK_HTTP,
            "preload": [WORKER_PRELOAD],
            "name": f"{own.node}-{own.number}",
        },
        exit=False,
    )


def _usable_cpus() -> set[int]:
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        return set(process.cpu_affinity())
    return set(range(CPU_COUNT))


def _worker_size(placement: Placement, ranks: list[_Rank]) -> Resources:
    """The resources of each worker on the node that has these ranks. Its workers share it equally;
    the scheduler and the client mostly wait, and get none."""
    workers = max(sum(rank.number > CLIENT_RANK for rank in ranks), 1)
    usable_cpus = {cpu for rank in ranks for cpu in rank.cpus}
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE", 0)) or len(usable_cpus)
    allocated_memory = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) * 2**20
    node = Resources.of_node(cpus, allocated_memory or MEMORY_LIMIT)
    cores = placement.cores or max(node.cores // workers, 1)
    if placement.memory:
        return Resources(cores, memory_bytes(placement.memory))
    return Resources(cores, node.memory // workers)


class _MpiCluster(DaskCluster):
    """A cluster with a fixed number of workers, one for each rank after the first two."""

    def __init__(self, client: Any, worker_count: int) -> None:
        super().__init__(client)
        self._worker_count = worker_count
        self._last_fully_used = time.monotonic()

    def wait_for_workers(self) -> None:
        while True:
            count = len(self.workers())
            is_whole = count >= self._worker_count
            self._require(is_whole, _SECONDS_TO_START, f"only {count} of the workers have started")
            if is_whole:
                return
            time.sleep(0.1)

    def adjust(self, load: Workload) -> None:
        """End a batch job's run if a node's worker is missing, or if nodes should be given back.
        Either way the job would go on paying for a node that does nothing."""
        if not link.is_kept():
            super().adjust(load)
            return
        is_whole = len(load.workers) >= self._worker_count
        self._require(is_whole, _SECONDS_TO_RETURN, "a node's worker hangs, or has not come back")
        nodes = self._worker_count
        if is_whole and link.may_shrink():
            nodes = nodes_needed(load)
        if nodes >= self._worker_count:
            self._last_fully_used = time.monotonic()
            return
        has_settled = time.monotonic() - self._last_fully_used > _SETTLE_SECONDS
        if has_settled and shrinking_pays(load, nodes):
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
            call_with_timeout(self._wait_for_restarts, _SECONDS_TO_CLOSE)
            call_with_timeout(close, _SECONDS_TO_CLOSE)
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


def nodes_needed(load: Workload) -> int:
    """How many nodes hold what runs now. None is spare while tasks wait, or if more tasks or parts
    may come. Each worker is a node."""
    if load.waiting or load.may_split or not load.is_last or not load.running:
        return len(load.workers)
    sizes = [worker.resources for worker in load.workers]
    smallest = Resources(min(size.cores for size in sizes), min(size.memory for size in sizes))
    tasks = Queue(attempt.task for attempt in load.running)
    for count in range(1, len(sizes)):
        free = smallest
        while task := tasks.take(free):
            free = free.less(Resources.for_task(task))
        if not tasks:
            return count
    return len(sizes)


def shrinking_pays(load: Workload, nodes: int) -> bool:
    """Whether going on with so many nodes saves more node time than it costs.

    A restart loses the solvers' trees, so the nodes that stay repeat the oldest attempt's time. The
    nodes that go would have idled for as long as the attempts are expected to last.
    """
    oldest = outlook = 0.0
    for attempt in load.running:
        age = time.monotonic() - attempt.began
        left = attempt.task.settings.time_limit - attempt.record.result.seconds - age
        expected = max(_OUTLOOK_PER_AGE * age, _LEAST_OUTLOOK_SECONDS)
        oldest = max(oldest, age)
        outlook = max(outlook, min(left, expected))
    saving = (len(load.workers) - nodes) * outlook
    cost = nodes * (oldest + _RESTART_SECONDS)
    return saving > cost
