"""What to ask of SLURM: the job file's [slurm] table, and the directives made from it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import psutil

from gtnep_hpc.errors import InputError
from gtnep_hpc.run.task import Task

# MERGED sweeps.jobs.quantities
# Sizes and durations as people write them in job files and on the command line.


_MEMORY = re.compile(r"(\d{1,12}(?:\.\d+)?) *([kmgt])(i?b)?", re.I | re.A)
_WALLTIME = re.compile(r"(?:(\d{1,4})-)?(\d{1,6})(?::(\d\d?))?(?::(\d\d?))?", re.A)


def memory_bytes(text: object) -> int:
    """The bytes in a size. "4GB" is decimal, while "4GiB" and SLURM's "4G" are binary."""
    found = _MEMORY.fullmatch(text.strip()) if isinstance(text, str) else None
    if not found or not float(found[1]):
        raise InputError(f'memory needs a number and a unit, such as "4GB", not {text!r}')
    base = 1000 if (found[3] or "").lower() == "b" else 1024
    return int(float(found[1]) * base ** ("kmgt".index(found[2].lower()) + 1))


def walltime_seconds(text: object) -> int:
    """The seconds in a duration of one of SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    found = _WALLTIME.fullmatch(str(text).strip()) if type(text) in (str, int) else None
    seconds = 0
    if found:
        days, *clock = found.groups()
        units = (3600, 60, 1) if days or clock[2] else (60, 1, 0)
        seconds = 86_400 * int(days or 0) + sum(
            int(x or 0) * u for x, u in zip(clock, units, strict=True)
        )
    if not seconds:
        raise InputError(f'walltime must look like "36:00:00" or "1-12:00:00", not {text!r}')
    return seconds


def walltime_text(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return f"{minutes // 1440}-{minutes // 60 % 24:02}:{minutes % 60:02}:00"


OVERHEAD_BYTES = 10**9  # a node's share of dask: scheduler, client, nanny and worker
_NAME = re.compile(r"\w[\w.,:@+-]*", re.A)


@dataclass(frozen=True)
class Site:
    nodes: int = 1
    cores: int = 12
    partition: str = ""
    account: str = ""
    qos: str = ""
    memory: str = ""
    walltime: str | int = ""
    setup: Sequence[str] = ()
    interface: str = ""
    mpi: str = "pmi2"
    max_requeues: int = 5

    def __post_init__(self) -> None:
        for name, least in (("nodes", 1), ("cores", 1), ("max_requeues", 0)):
            value = getattr(self, name)
            if type(value) is not int or not least <= value <= 100_000:
                raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
        for name in ("partition", "account", "qos", "interface", "mpi"):
            value = getattr(self, name)
            if not isinstance(value, str) or (value and not _NAME.fullmatch(value)):
                raise InputError(f"{name} must be one plain word, not {value!r}")
        if not isinstance(self.setup, list | tuple) or not all(
            isinstance(line, str) and "\0" not in line for line in self.setup
        ):
            raise InputError("setup must be a list of shell lines")
        if self.memory != "":
            memory_bytes(self.memory)
        if self.walltime != "":
            walltime_seconds(self.walltime)

    def node_memory(self, tasks: Sequence[Task]) -> int:
        """The bytes to ask for on each node: as given, or enough for dask and a node full of the
        hungriest tasks. If neither the site nor a task names any, it is 0, for SLURM's default."""
        if self.memory:
            return memory_bytes(self.memory)
        needs = (t.memory_bytes * max(self.cores // t.settings.threads, 1) for t in tasks)
        need = max(needs, default=0)
        return need and need + OVERHEAD_BYTES

    def directives(self, name: str, nodes: int, seconds: float, memory: int, log: str) -> list[str]:
        """The #SBATCH lines of a job. An option without a value is left to the site's default."""
        options = {
            "job-name": re.sub(r"[^\w.-]+", "_", name, flags=re.A)[:60],
            "nodes": nodes,
            "ntasks": nodes,
            "cpus-per-task": self.cores,
            "time": walltime_text(seconds),
            "mem": f"{math.ceil(memory / 2**20)}M" if memory else "",
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "output": log,
            "open-mode": "append",
        }
        return [f"#SBATCH --{option}={value}" for option, value in options.items() if value]


LOOPBACK_HTTP = "127.0.0.1:0"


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
