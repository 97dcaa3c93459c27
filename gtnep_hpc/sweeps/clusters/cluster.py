"""What the three back ends have in common."""

from __future__ import annotations

import logging
import re
import socket
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import psutil

from gtnep_hpc.errors import InputError
from gtnep_hpc.sweeps.jobs.quantities import memory_bytes
from gtnep_hpc.sweeps.running.packing import Queue

LOOPBACK_HTTP = "127.0.0.1:0"
WORKER_PRELOAD = "gtnep_hpc.sweeps.running.worker"
DASK_CONFIG: dict[str, Any] = {
    # The sweep retries a task itself, from its saved state, and places it itself.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": "2 minutes",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.comm.require-encryption": True,
    "distributed.nanny.pre-spawn-environ.DASK_LOGGING__DISTRIBUTED": "error",
}


@dataclass(frozen=True)
class Placement:
    """Where a sweep runs. What is None follows from the machine and the tasks."""

    backend: str = "local"
    workers: int | None = None
    cores: int | None = None
    memory: str | None = None
    interface: str | None = None
    dashboard_address: str = LOOPBACK_HTTP

    def __post_init__(self) -> None:
        if self.backend not in ("local", "mpi", "slurm"):
            raise InputError(f"backend must be local, mpi or slurm, not {self.backend!r}")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers must be a whole number from 1, not {self.workers!r}")
        if self.backend == "mpi" and self.workers:
            raise InputError("under MPI the launcher sets the workers: all its ranks but two")
        port = re.fullmatch(r"[\w.-]*:(\d{1,5})", self.dashboard_address)
        if not port or int(port[1]) > 65_535:
            raise InputError(
                f"the dashboard's address is HOST:PORT, not {self.dashboard_address!r}"
            )
        if self.interface and self.interface not in psutil.net_if_addrs():
            known = ", ".join(psutil.net_if_addrs())
            raise InputError(f"there is no network interface {self.interface!r}; there are {known}")
        if self.memory:
            memory_bytes(self.memory)


@dataclass(frozen=True)
class Cluster:
    """`resize` is given the waiting tasks and the busy workers' names, if the cluster can grow."""

    client: Any  # a dask Client
    resize: Callable[[Queue, Collection[str]], None] | None = None


def quieten_dask() -> None:
    for name in ("distributed", "bokeh", "tornado"):
        logging.getLogger(name).setLevel(logging.ERROR)


def default_interface(one_host: bool) -> str | None:
    """Loopback if nothing else is needed or there; otherwise dask chooses."""
    addresses = {
        name: address.address
        for name, found in psutil.net_if_addrs().items()
        for address in found
        if address.family == socket.AF_INET
    }
    loopback = [name for name, address in addresses.items() if address.startswith("127.")]
    return loopback[0] if loopback and (one_host or len(loopback) == len(addresses)) else None
