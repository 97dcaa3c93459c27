"""dask-jobqueue: the sweep runs here, and adds and releases one-node worker jobs as it goes."""

from __future__ import annotations

import math
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security

from gtnep_hpc.errors import InputError
from gtnep_hpc.sweeps.clusters.batch import log_pattern, sbatch, slurm_command, walltime_for
from gtnep_hpc.sweeps.clusters.cluster import (
    LOOPBACK_HTTP,
    WORKER_PRELOAD,
    Cluster,
    Placement,
    default_interface,
)
from gtnep_hpc.sweeps.jobs.site import Site
from gtnep_hpc.sweeps.jobs.task import Task
from gtnep_hpc.sweeps.running.packing import Queue, Room

_LOOK_AT_QUEUE_SECONDS = 15.0
_FAILED_STARTS = 3


@contextmanager
def slurm_cluster(
    placement: Placement, site: Site, name: str, tasks: Sequence[Task], out: Path
) -> Iterator[Cluster]:
    room, most = Room(site.cores, site.node_memory(tasks)), placement.workers or site.nodes
    seconds = walltime_for(site, tasks, room, most)
    header = ["#!/bin/bash", *site.directives(name, 1, seconds, room.memory, log_pattern(out))]
    sbatch("\n".join([*header, "true", ""]), "--test-only")
    security = Security.temporary()
    interface = site.interface or default_interface(one_host=False)
    with _key_folder(out, security) as keys:
        options = _worker_options(room, keys, interface)

        class WorkerJob(SLURMJob):
            def job_script(self) -> str:
                """Written here, since dask-jobqueue's own quotes nothing."""
                command = [sys.executable, "-m", "distributed.cli.dask_worker", self.scheduler]
                command += ["--name", str(self.name), *options]
                return "\n".join([*header, "true", *site.setup, f"exec {shlex.join(command)}", ""])

        with (
            SLURMCluster(
                job_cls=WorkerJob,  # type: ignore[arg-type]
                cores=room.cores,
                processes=1,
                memory="1GB",  # required, but only for the script that is replaced above
                interface=interface,
                protocol="tls://",
                security=_files_of(keys),
                scheduler_options={"dashboard_address": placement.dashboard_address},
                silence_logs="critical",
            ) as cluster,
            Client(cluster, security=security, set_as_default=False) as client,
        ):
            yield Cluster(client, _Pool(cluster, room, most, out).resize)


@contextmanager
def _key_folder(out: Path, security: Any) -> Iterator[Path]:
    """Worker jobs read the keys from a folder that only this user can enter, beside the results."""
    prefix = f".{out.name}.keys-"
    for stale in (path for path in out.parent.iterdir() if path.name.startswith(prefix)):
        shutil.rmtree(stale, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=out.parent) as folder:
        for name, text in (("cert", security.tls_worker_cert), ("key", security.tls_worker_key)):
            (Path(folder) / name).touch(0o600)
            (Path(folder) / name).write_text(text)
        yield Path(folder)


def _files_of(keys: Path) -> Security:
    files = {
        f"tls_{role}_{part}": str(keys / part)
        for role in ("scheduler", "worker", "client")
        for part in ("key", "cert")
    }
    return Security(require_encryption=True, tls_ca_file=str(keys / "cert"), **files)


def _worker_options(room: Room, keys: Path, interface: str | None) -> list[str]:
    options = {
        "nthreads": room.cores,
        "nworkers": 1,
        "resources": " ".join(f"{name}={amount}" for name, amount in room.resources().items()),
        "memory-limit": 0,
        "death-timeout": 60,
        "preload": WORKER_PRELOAD,
        "protocol": "tls",
        "tls-ca-file": keys / "cert",
        "tls-cert": keys / "cert",
        "tls-key": keys / "key",
        "dashboard-address": LOOPBACK_HTTP,
        **({"interface": interface} if interface else {}),
    }
    return ["--no-dashboard", *(f"--{name}={value}" for name, value in options.items())]


class _Pool:
    def __init__(self, cluster: Any, room: Room, most: int, out: Path) -> None:
        self._cluster, self._room, self._most, self._out = cluster, room, most, out
        self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        self._connected: set[str] = set()
        self._failed_starts = 0

    def resize(self, waiting: Queue, busy: Collection[str]) -> None:
        cluster = self._cluster
        self._connected |= set(busy)
        if time.monotonic() > self._next_look:
            self._forget_ended_jobs(busy)
            self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        wanted = min(len(busy) + math.ceil(waiting.workers_needed(self._room)), self._most)
        if wanted > len(cluster.worker_spec):
            cluster.scale(jobs=wanted)
        elif not len(waiting) and (spare := [n for n in cluster.worker_spec if n not in busy]):
            cluster.sync(cluster.scale_down, spare)

    def _forget_ended_jobs(self, busy: Collection[str]) -> None:
        cluster = self._cluster
        jobs = {name: job.job_id for name, job in dict(cluster.workers).items() if job.job_id}
        try:
            queued = slurm_command(["squeue", "--me", "--noheader", "--format=%i"]).split()
        except InputError:
            return  # a busy controller is no reason to give up
        ended = [name for name, job_id in jobs.items() if job_id not in queued and name not in busy]
        if ended:
            cluster.sync(cluster.scale_down, ended)
        failed = len(set(ended) - self._connected)
        self._failed_starts = 0 if busy else self._failed_starts + failed
        self._connected -= set(ended)
        if self._failed_starts >= _FAILED_STARTS:
            raise InputError(
                f"{self._failed_starts} worker jobs ended without running a task; "
                f"see their logs in {self._out.parent}"
            )
