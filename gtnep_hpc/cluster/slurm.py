"""dask-jobqueue: the sweep runs here, and adds and releases one-node worker jobs as it goes."""

from __future__ import annotations

import asyncio
import math
import shlex
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security, Status

from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD, DaskCluster, default_interface
from gtnep_hpc.cluster.script import log_pattern, walltime_for
from gtnep_hpc.cluster.slurm_commands import (
    JobId,
    NoAnswerError,
    job_facts,
    sbatch,
    scancel,
    still_queued,
)
from gtnep_hpc.errors import InputError
from gtnep_hpc.run.listener import LOG
from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, Site
from gtnep_hpc.run.task import Task
from gtnep_hpc.run.workers import ClusterLostError
from gtnep_hpc.store.claim import keys_prefix

_LOOK_AT_QUEUE_SECONDS = 15.0
_SECONDS_BETWEEN_ROUNDS = 60.0  # an idle job is kept this long, if more tasks may come
_SECONDS_TO_RETURN = 60.0  # a nanny restarts a worker that died
_FAILED_STARTS = 3


@contextmanager
def slurm_cluster(
    placement: Placement, site: Site, name: str, tasks: Sequence[Task], out: Path
) -> Iterator[DaskCluster]:
    memory, most = site.node_memory(tasks), placement.workers or site.nodes
    room = Resources.of_node(site.cores, memory, tasks)
    seconds = walltime_for(site, tasks, room, most)
    header = ["#!/bin/bash", *site.directives(name, 1, seconds, memory, log_pattern(out))]
    header += ["#SBATCH --no-requeue", "true"]  # the sweep asks for a new job if it needs one
    sbatch("\n".join([*header, ""]), "--test-only")
    security = Security.temporary()
    interface = site.interface or default_interface(one_host=False)
    refusals: list[Exception] = []
    with _key_folder(out, security) as keys:
        options = _worker_options(room, keys, interface)

        class WorkerJob(SLURMJob):
            """It overrides two private methods, so dask-jobqueue's version has an upper pin."""

            submitted: JobId | None = None

            def job_script(self) -> str:
                """The batch script. dask-jobqueue's own would quote nothing."""
                command = [sys.executable, "-m", "gtnep_hpc.cluster.worker_job"]
                command += [self.scheduler, "--name", str(self.name), *options]
                return "\n".join([*header, *site.setup, f"exec {shlex.join(command)}", ""])

            async def _submit_job(self, _: str) -> str:
                """Submit the job, and note a refusal, which dask-jobqueue would keep to itself."""
                while not refusals:
                    try:
                        self.submitted = await asyncio.to_thread(sbatch, self.job_script())
                    except NoAnswerError as error:
                        LOG.warning(f"{error}; trying again")
                        await asyncio.sleep(_LOOK_AT_QUEUE_SECONDS)
                    except InputError as error:
                        refusals.append(error)
                    else:
                        LOG.info(f"Submitted worker job {self.submitted}")
                        return self.submitted.number
                return ""

            def _job_id_from_submit_output(self, out: str) -> str:
                return out

            async def close(self) -> None:
                """Cancel the job on its own cluster, and set the status, on which dask insists."""
                if self.submitted:
                    with suppress(InputError, NoAnswerError):  # its worker also ends by itself
                        await asyncio.to_thread(scancel, self.submitted)
                self.status = Status.closed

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
            try:
                yield _Pool(client, cluster, room, most, refusals)
            finally:
                refusals.append(ClusterLostError())  # ends the tries of a job not yet submitted


@contextmanager
def _key_folder(out: Path, security: Any) -> Iterator[Path]:
    """A folder beside the results, which only this user can enter, with the worker jobs' keys."""
    with tempfile.TemporaryDirectory(
        prefix=keys_prefix(out), dir=out.parent, ignore_cleanup_errors=True
    ) as folder:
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


def _worker_options(room: Resources, keys: Path, interface: str | None) -> list[str]:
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


class _Pool(DaskCluster):
    """Up to `most` worker jobs, which follow the work that waits."""

    def __init__(
        self, client: Any, jobs: Any, room: Resources, most: int, refusals: Sequence[Exception]
    ) -> None:
        super().__init__(client)
        self._jobs, self._room, self._most, self._refusals = jobs, room, most, refusals
        self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        self._ids: dict[str, JobId] = {}  # of the jobs that have run a task, by worker
        self._last_seen: dict[str, float] = {}
        self._all_needed = time.monotonic()
        self._failed_starts = 0

    def tend(self, load: Workload) -> None:
        if self._refusals:
            raise self._refusals[0]
        jobs, now = self._jobs, time.monotonic()
        busy = {attempt.worker.name for attempt in load.running}
        ids = {name: job.submitted for name, job in dict(jobs.workers).items() if job.submitted}
        self._ids |= {name: ids[name] for name in busy & ids.keys()}
        self._last_seen |= {worker.name: now for worker in load.workers}
        if now > self._next_look:
            self._forget_ended_jobs(ids, busy)
            self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        wanted = min(len(busy) + math.ceil(load.waiting.workers_needed(self._room)), self._most)
        is_needed = load.waiting or load.may_split
        spare = [] if is_needed else [name for name in jobs.worker_spec if name not in busy]
        if wanted > len(jobs.worker_spec):
            jobs.scale(jobs=wanted)
        if not spare:
            self._all_needed = now
        elif load.is_last or now - self._all_needed > _SECONDS_BETWEEN_ROUNDS:
            self._release(spare, ids, "no task is left for it")

    def rooms_to_come(self, present: int) -> list[Resources]:
        return [self._room] * (self._most - present)

    def excuse(self, worker: Worker) -> str:
        job_id = self._ids.get(worker.name)
        with suppress(InputError, NoAnswerError):
            if job_id and (facts := job_facts(job_id)) and facts.interruption:
                return f"worker job {job_id} {facts.interruption}"
        return ""

    def _release(self, names: list[str], ids: dict[str, JobId], why: str) -> None:
        for name in (name for name in names if name in ids):
            LOG.info(f"Released worker job {ids[name]}: {why}")
            self._last_seen.pop(name, None)
        if names:
            self._jobs.sync(self._jobs.scale_down, names)

    def _forget_ended_jobs(self, ids: dict[str, JobId], busy: Collection[str]) -> None:
        try:
            queued = still_queued(ids.values())
        except (InputError, NoAnswerError):
            return  # a busy controller is no reason to give up
        idle, now = [name for name in ids if name not in busy], time.monotonic()
        ended = [name for name in idle if ids[name] not in queued]
        hung = [name for name in idle if now - self._last_seen.get(name, now) > _SECONDS_TO_RETURN]
        self._release(ended, ids, "it has ended")
        self._release([name for name in hung if name not in ended], ids, "its worker is gone")
        failed = sum(self._ids.get(name) != ids[name] for name in ended)
        self._failed_starts = 0 if busy else self._failed_starts + failed
        if self._failed_starts >= _FAILED_STARTS:
            raise InputError(
                f"{self._failed_starts} worker jobs ended without running a task; "
                "see their logs beside the results"
            )
