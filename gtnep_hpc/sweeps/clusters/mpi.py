"""dask-mpi: rank 0 is the scheduler, rank 1 runs the sweep, and every other rank is a worker."""

from __future__ import annotations

import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import dask_mpi
import psutil
from dask.system import CPU_COUNT
from distributed import Client, Security
from distributed.system import MEMORY_LIMIT

from gtnep_hpc.sweeps.clusters.cluster import (
    LOOPBACK_HTTP,
    WORKER_PRELOAD,
    Cluster,
    Placement,
    default_interface,
)
from gtnep_hpc.sweeps.clusters.mpi_world import CLIENT_RANK, world
from gtnep_hpc.sweeps.jobs.quantities import memory_bytes
from gtnep_hpc.sweeps.running.packing import Room
from gtnep_hpc.sweeps.running.signals import STOP_SIGNALS
from gtnep_hpc.sweeps.running.worker import node_name

_SECONDS_TO_CLOSE = 30.0


@contextmanager
def mpi_cluster(placement: Placement) -> Iterator[Cluster | None]:
    """The cluster on the client's rank. The others serve it, and get None when it has ended."""
    comm = world()
    is_client = comm.rank == CLIENT_RANK
    if not is_client:
        for number in STOP_SIGNALS:  # launchers pass signals to all ranks; the client acts on them
            signal.signal(number, signal.SIG_IGN)
    places = comm.allgather((node_name(), socket.gethostname(), _usable_cpus()))
    room = _share_of_node(placement, places, comm.rank)
    one_host = len({host for _, host, _ in places}) == 1
    with dask.config.set(comm.bcast(_tls_config() if comm.rank == 0 else None)):
        dask_mpi.initialize(
            comm=comm,
            interface=placement.interface or default_interface(one_host),
            protocol="tls",
            nthreads=room.cores,
            memory_limit=0,
            dashboard_address=placement.dashboard_address,
            worker_class="distributed.Nanny",
            worker_options={
                "resources": room.resources(),
                "dashboard_address": LOOPBACK_HTTP,
                "preload": [WORKER_PRELOAD],
                "name": f"{node_name()}-{comm.rank}",
            },
            exit=False,
        )
        if not is_client:
            yield None
            return
        client = Client(set_as_default=False)
        try:
            client.wait_for_workers(comm.size - 2, timeout=600)
            yield Cluster(client)
        finally:
            _shut_down(client)


def _shut_down(client: Any) -> None:
    """Workers first and through their nannies: any other order leaves errors in the log."""
    with suppress(OSError, TimeoutError):
        client.run(_close_soon, nanny=True, on_error="ignore", callback_timeout=_SECONDS_TO_CLOSE)
        deadline = time.monotonic() + _SECONDS_TO_CLOSE
        while client.nthreads() and time.monotonic() < deadline:
            time.sleep(0.05)
    with suppress(OSError, TimeoutError):
        client.shutdown()


def _close_soon(dask_worker: Any) -> None:
    dask_worker.loop.call_later(0.1, dask_worker.close)  # once this call has been answered


def _usable_cpus() -> set[int]:
    process = psutil.Process()
    return set(process.cpu_affinity() if hasattr(process, "cpu_affinity") else range(CPU_COUNT))


def _share_of_node(placement: Placement, places: list[Any], rank: int) -> Room:
    """A node's workers share it equally. The scheduler and the client mostly wait, and get none."""
    here = [other for other, place in enumerate(places) if place[0] == places[rank][0]]
    workers = max(sum(other > CLIENT_RANK for other in here), 1)
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE", 0)) or len(
        set().union(*(places[other][2] for other in here))
    )
    memory = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) * 2**20 or MEMORY_LIMIT
    return Room(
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
