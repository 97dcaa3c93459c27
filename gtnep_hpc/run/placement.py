"""The options that say where the work runs: on which back end, and what to ask of SLURM."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gtnep_hpc.errors import InputError
from gtnep_hpc.option_types import OneOf, Options, Several, Text, ValueType, Whole, option

if TYPE_CHECKING:
    from gtnep_hpc.run.task import Task

OVERHEAD_BYTES = 10**9  # a node's share of dask: scheduler, client, nanny and worker
LOOPBACK_HTTP = "127.0.0.1:0"
_COUNT = Whole(1, 100_000)
_WORD = Text(r"(?a)(\w[\w.,:@+-]*)?", "one plain word")
_MEMORY = re.compile(r"(\d{1,12}(?:\.\d+)?) *([kmgt])(i?b)?", re.I | re.A)
_WALLTIME = re.compile(r"(?:(\d{1,4})-)?(\d{1,6})(?::(\d\d?))?(?::(\d\d?))?", re.A)


def memory_bytes(text: object) -> int:
    """The bytes in a size. "4GB" is decimal, while "4GiB" and SLURM's "4G" are binary."""
    found = _MEMORY.fullmatch(str(text).strip())
    if not found or not float(found[1]):
        raise InputError(f'memory needs a number and a unit, such as "4GB", not {text!r}')
    number, prefix, ending = found.groups("")
    base = 1000 if ending.lower() == "b" else 1024
    return int(float(number) * base ** ("kmgt".index(prefix.lower()) + 1))


def walltime_seconds(text: object) -> int:
    """The seconds in a duration of one of SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    seconds = 0
    if found := _WALLTIME.fullmatch(str(text).strip()):
        days, first, second, third = map(int, found.groups("0"))
        begins_with_hours = found[1] is not None or found[4] is not None
        if begins_with_hours:
            seconds = 86_400 * days + 3600 * first + 60 * second + third
        else:
            seconds = 60 * first + second
    if not seconds:
        raise InputError(f'walltime must look like "36:00:00" or "1-12:00:00", not {text!r}')
    return seconds


def walltime_text(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return f"{minutes // 1440}-{minutes // 60 % 24:02}:{minutes % 60:02}:00"


def _check_address(address: str) -> None:
    found = re.fullmatch(r"[\w.-]*:(\d{1,5})", address)
    if not found or int(found[1]) > 65_535:
        raise InputError(f"the dashboard's address is HOST:PORT, not {address!r}")


def _check_interface(name: str) -> None:
    import psutil

    known = psutil.net_if_addrs()
    if name not in known:
        raise InputError(f"there is no network interface {name!r}; there are {', '.join(known)}")


@dataclass(frozen=True)
class Placement(Options):
    """The back end of a run, and its workers. What is not given follows from the machine and the
    tasks."""

    backend: str = option(
        "local", OneOf("local", "mpi", "slurm"), "Where the work runs. The default is local."
    )
    workers: int | None = option(
        None, _COUNT, "The number of local workers, or the most SLURM worker jobs.", "N"
    )
    cores: int | None = option(None, _COUNT, "The cores of each worker.", "N")
    memory: str = option(
        "", ValueType(), "The memory of each worker, such as 48GB.", "SIZE", rule=memory_bytes
    )
    interface: str = option(
        "",
        Text(),
        "The network interface between nodes, such as ib0.",
        "NAME",
        rule=_check_interface,
    )
    dashboard_address: str = option(
        LOOPBACK_HTTP,
        Text(),
        "The dashboard's address. The default is a free port on loopback.",
        "HOST:PORT",
        rule=_check_address,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.backend == "mpi" and self.workers:
            raise InputError("under MPI the launcher sets the workers: all its ranks but two")


# Every command and function that runs tasks takes these. `gtnep sweep` takes the others too.
WORKER_OPTIONS = tuple(Placement.declared()[name] for name in ("workers", "backend"))


@dataclass(frozen=True)
class Site(Options):
    """The request to SLURM: a job file's [slurm] table, and the options of `gtnep submit`."""

    nodes: int = option(1, _COUNT, "The number of nodes. The default is 1.", "N")
    cores: int = option(12, _COUNT, "The cores of each node. The default is 12.", "N")
    partition: str = option("", _WORD, "SLURM's partition.", "NAME")
    account: str = option("", _WORD, "The account to charge.", "NAME")
    qos: str = option("", _WORD, "SLURM's quality of service.", "NAME")
    memory: str = option(
        "", ValueType(), "The memory of each node, such as 48GB.", "SIZE", rule=memory_bytes
    )
    walltime: str | int = option(
        "",
        ValueType(),
        "The default is enough for every task to use its whole limit.",
        "D-HH:MM:SS",
        rule=walltime_seconds,
    )
    setup: Sequence[str] = option(
        (),
        Several(Text(r"[^\0]*", "a list of shell lines")),
        "A shell line to run first, such as a module load.",
        "LINE",
    )
    interface: str = option("", _WORD, "The network interface between nodes, such as ib0.", "NAME")
    mpi: str = option(
        "pmi2", _WORD, "srun's --mpi: pmi2 for MPICH (default), pmix for Open MPI.", "PLUGIN"
    )
    max_requeues: int = option(
        5,
        Whole(0, 100_000),
        "How many runs in a row may end without progress. The default is 5.",
        "N",
    )

    def node_memory(self, tasks: Sequence[Task]) -> int:
        """The bytes to ask for on each node: as given, or enough for dask and a node full of the
        hungriest tasks. If neither the site nor a task names any, it is 0, for SLURM's default."""
        if self.memory:
            return memory_bytes(self.memory)
        needs = (t.memory_bytes * max(self.cores // t.settings.threads, 1) for t in tasks)
        need = max(needs, default=0)
        return need + OVERHEAD_BYTES if need else 0

    def directives(self, name: str, nodes: int, seconds: float, memory: int, log: str) -> list[str]:
        """The #SBATCH lines of a job. An option without a value is left to the site's default."""
        megabytes = f"{math.ceil(memory / 2**20)}M" if memory else ""
        options = {
            "job-name": re.sub(r"[^\w.-]+", "_", name, flags=re.A)[:60],
            "nodes": nodes,
            "ntasks": nodes,
            "cpus-per-task": self.cores,
            "time": walltime_text(seconds),
            "mem": megabytes,
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "output": log,
            "open-mode": "append",
        }
        return [f"#SBATCH --{option}={value}" for option, value in options.items() if value]
