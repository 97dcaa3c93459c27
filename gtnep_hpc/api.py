"""The public Python functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats.instance import Instance, Loader, source_of
from gtnep_hpc.methods.result import DAY, Result, Settings
from gtnep_hpc.network.elements import Network

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | PathLike[str]


def load(
    source: StrPath,
    stress: float = 0,
    *,
    scenario: StrPath | None = None,
    candidates: StrPath | Sequence[StrPath] = (),
    loop_diameters_mm: Sequence[float] = (),
    loop_cost: Sequence[float] = (),
    assume: Mapping[str, float] | None = None,
) -> Instance:
    """Read a named instance or a network file, with all loads raised by `stress` percent."""
    described = source_of(source, scenario, candidates, loop_diameters_mm, loop_cost, assume or {})
    return Loader().load(described, stress)


def solve(
    instance: Instance | StrPath,
    stress: float | None = None,
    *,
    method: str = "certify",
    solver: str = "auto",
    time_limit: float = DAY,
    threads: int = 1,
    cuts: bool = True,
    segments: int = 60,
    seed: int = 0,
) -> Result:
    """Solve in a child process. At the time limit, or on Ctrl-C, return the best so far."""
    from gtnep_hpc.sweeps.running.single import solve_one

    settings = Settings(method, solver, cuts, time_limit, threads, segments, seed)
    if not isinstance(instance, Instance):
        instance = load(instance, stress or 0)
    elif stress is not None:
        raise InputError("a loaded instance has its stress already: give stress to load()")
    return solve_one(instance, settings)


def sweep(
    job: StrPath,
    out: StrPath | None = None,
    *,
    workers: int | None = None,
    backend: str = "local",
    time_limit: float | None = None,
) -> Path | None:
    """Run what is missing of a job, and return the results file's path.

    Under MPI only the rank that ran the sweep gets the path; the others get None.
    On Ctrl-C the tasks save their state before KeyboardInterrupt is raised.
    """
    if backend == "mpi":
        from gtnep_hpc.sweeps.clusters.mpi_world import world

        world()
    from gtnep_hpc.sweeps.clusters.cluster import Placement
    from gtnep_hpc.sweeps.runner import Observer, run_sweep

    path = None if out is None else Path(out)
    summary = run_sweep(Path(job), path, Placement(backend, workers), time_limit, Observer())
    if summary and summary.signal_number:
        raise KeyboardInterrupt
    return summary.out if summary else None


def read_results(path: StrPath | Sequence[StrPath], *more: StrPath) -> pd.DataFrame:
    """One row for each task that has started, of one or several results files."""
    from gtnep_hpc.report.frame import results_frame

    paths = [path, *more] if isinstance(path, str | PathLike) else [*path, *more]
    return results_frame([Path(one) for one in paths])


@dataclass(frozen=True)
class StoredTask:
    result: Result
    network: Network
    history: pd.DataFrame = field(repr=False)
    log: str = field(repr=False)


def read_task(path: StrPath, key: str) -> StoredTask:
    """One task's result with its plan, its network, its bounds over time and its solver's log."""
    from gtnep_hpc.report.frame import history_frame
    from gtnep_hpc.store.reader import Snapshot

    with Snapshot(Path(path)) as snapshot:
        if key not in snapshot.records:
            raise Place(path).error(f"holds no task with the key {key!r}")
        record = snapshot.full(key)
        history = history_frame(record.result)
        return StoredTask(record.result, snapshot.network(record), history, record.log)
