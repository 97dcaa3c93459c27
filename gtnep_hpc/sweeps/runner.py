"""A sweep from start to end: claim the output, see what is missing, run it, merge."""

from __future__ import annotations

import importlib.metadata
import json
import platform
import socket
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import dask

from gtnep_hpc.errors import InputError
from gtnep_hpc.store.claim import Claim, claimed
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.writer import merge
from gtnep_hpc.sweeps.clusters.cluster import DASK_CONFIG, Cluster, Placement, quieten_dask
from gtnep_hpc.sweeps.clusters.local import local_cluster, local_workers
from gtnep_hpc.sweeps.jobs.job import Job, read_job
from gtnep_hpc.sweeps.jobs.remaining import enlist, missing_tasks, output_path
from gtnep_hpc.sweeps.jobs.task import Task
from gtnep_hpc.sweeps.running.dashboard import LiveBounds, page_address
from gtnep_hpc.sweeps.running.packing import Room, refuse_misfits
from gtnep_hpc.sweeps.running.scheduling import Scheduling
from gtnep_hpc.sweeps.running.signals import Stop, stop_on_signals

_PACKAGES = (
    "gtnep_hpc numpy highspy cyipopt cyipopt-wheels PySCIPOpt gurobipy pyomo h5py distributed"
)


@dataclass(frozen=True)
class Observer:
    """`on_start` gets the job, the output, the number of tasks to run and the dashboard's URL."""

    on_start: Callable[[Job, Path, int, str], None] = lambda job, out, count, url: None
    on_finished: Callable[[Record], None] = lambda record: None


@dataclass(frozen=True)
class Summary:
    job: Job
    out: Path
    signal_number: int  # of the signal that stopped the sweep, or 0


def run_sweep(
    job_file: str | Path,
    out: Path | None,
    placement: Placement,
    time_limit: float | None,
    observer: Observer,
) -> Summary | None:
    """Returns None on the MPI ranks that only serve the sweep."""
    quieten_dask()
    with (
        dask.config.set(DASK_CONFIG),
        stop_on_signals() as stop,
        _given_cluster(placement) as given,
    ):
        if placement.backend == "mpi" and given is None:
            return None
        job = read_job(job_file, time_limit)
        out = output_path(job, out)
        tasks = missing_tasks(job, out)
        start = _starter(placement, job, tasks, out, given) if tasks else None
        with claimed(out) as claim:
            enlist(job, out, _provenance(job, placement, claim) if tasks else None)
            tasks = missing_tasks(job, out)
            if start and tasks and not stop.is_requested():
                _run(start, claim, job, tasks, observer, stop)
        return Summary(job, out, stop.signal_number)


def _given_cluster(placement: Placement) -> AbstractContextManager[Cluster | None]:
    """MPI's ranks exist before the job is read, and must be ended even if it is faulty."""
    if placement.backend != "mpi":
        return nullcontext()
    try:
        from gtnep_hpc.sweeps.clusters.mpi import mpi_cluster
    except ImportError as error:
        raise InputError(f"{error}: install this package's extra [mpi]") from None
    return mpi_cluster(placement)


def _starter(
    placement: Placement, job: Job, tasks: list[Task], out: Path, given: Cluster | None
) -> AbstractContextManager[Cluster]:
    """The cluster, not yet started. Tasks that it could not hold are refused here."""
    if given:
        return nullcontext(given)
    if placement.backend == "slurm":
        from gtnep_hpc.sweeps.clusters.slurm import slurm_cluster

        changes = {name: getattr(placement, name) for name in ("cores", "memory", "interface")}
        site = replace(job.site, **{name: value for name, value in changes.items() if value})
        refuse_misfits(tasks, [Room(site.cores, site.node_memory(tasks))])
        return slurm_cluster(placement, site, job.name, tasks, out)
    count, room = local_workers(placement, tasks)
    refuse_misfits(tasks, [room])
    return local_cluster(placement, count, room)


def _run(
    start: AbstractContextManager[Cluster],
    claim: Claim,
    job: Job,
    tasks: list[Task],
    observer: Observer,
    stop: Stop,
) -> None:
    with Snapshot(claim.path) as snapshot:
        records = {task.key: snapshot.full(task.key) for task in tasks}
    with start as cluster:
        try:
            cluster.client.register_plugin(LiveBounds(job.name, len(tasks)))
            node, url = cluster.client.run_on_scheduler(page_address)
            claim.publish(dashboard=url, node=node, scheduler=cluster.client.scheduler.address)
            observer.on_start(job, claim.path, len(tasks), url)
            Scheduling(cluster, claim, records, tasks, observer.on_finished).run(stop)
        finally:
            claim.check()
            merge(claim.path)


def _provenance(job: Job, placement: Placement, claim: Claim) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {
        "id": claim.id,
        "job_name": job.name,
        "job": job.text,
        "backend": placement.backend,
        "host": socket.gethostname(),
        "platform": platform.platform(),
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "versions": json.dumps(versions),
    }
