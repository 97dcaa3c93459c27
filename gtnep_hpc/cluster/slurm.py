"""The SLURM back end: the sweep runs here, and adds and releases one-node worker jobs as needed."""

from __future__ import annotations

import asyncio
import math
import shlex
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security, Status

from gtnep_hpc.cluster.dask_cluster import WORKER_PRELOAD, DaskCluster, default_interface
from gtnep_hpc.cluster.slurm_commands import (
    JobId,
    NoAnswerError,
    job_facts,
    sbatch,
    scancel,
    still_queued,
)
from gtnep_hpc.cluster.submission import log_pattern, walltime_for
from gtnep_hpc.errors import InputError
from gtnep_hpc.run.listener import LOG
from gtnep_hpc.run.packing import Resources, Worker, Workload
from gtnep_hpc.run.placement import LOOPBACK_HTTP, Placement, Site
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.claim import keys_prefix

_LOOK_AT_QUEUE_SECONDS = 15.0
_SECONDS_BETWEEN_ROUNDS = 60.0  # an idle job is kept this long, if more tasks may come
_SECONDS_TO_RETURN = 60.0  # a nanny restarts a worker that died
_MOST_FAILED_STARTS = 3


@contextmanager
def slurm_cluster(
    placement: Placement, site: Site, name: str, tasks: Sequence[Task], out: Path
) -> Iterator[DaskCluster]:
    """A cluster that has no workers yet, and submits a job for each as tasks wait."""
    memory = site.node_memory(tasks)
    most_jobs = placement.workers or site.nodes
    size = Resources.of_node(site.cores, memory, tasks)
    seconds = walltime_for(site, tasks, size, most_jobs)
    header = ["#!/bin/bash", *site.directives(name, 1, seconds, memory, log_pattern(out))]
    header += ["#SBATCH --no-requeue", "true"]  # the sweep asks for a new job if it needs one
    sbatch("\n".join([*header, ""]), "--test-only")
    security = Security.temporary()
    interface = site.interface or default_interface(one_host=False)
    with _key_folder(out, security) as keys:
        submitter = _Submitter([*header, *site.setup], _worker_options(size, keys, interface))
        with (
            SLURMCluster(
                job_cls=_WorkerJob,  # type: ignore[arg-type]
                submitter=submitter,
                cores=size.cores,
                processes=1,
                memory="1GB",  # required, but only for the script that `_WorkerJob` replaces
                interface=interface,
                protocol="tls://",
                security=_security_from(keys),
                scheduler_options={
                    "dashboard": False,  # see `dashboard.py`
                    "dashboard_address": placement.dashboard_address,
                },
                silence_logs="critical",
            ) as jobs,
            Client(jobs, security=security, set_as_default=False) as client,
        ):
            try:
                yield _JobPool(client, jobs, submitter, size, most_jobs)
            finally:
                submitter.is_closed = True


@dataclass
class _Submitter:
    """Writes and submits the batch scripts of one cluster's worker jobs."""

    first_lines: list[str]  # of each script
    worker_options: list[str]
    refusal: InputError | None = None  # the first by sbatch, which ends the sweep
    is_closed: bool = False  # which ends the tries of a job that is not yet submitted

    def script(self, scheduler: str, name: str) -> str:
        command = [sys.executable, "-m", "gtnep_hpc.cluster.worker_job", scheduler, "--name", name]
        command += self.worker_options
        return "\n".join([*self.first_lines, f"exec {shlex.join(command)}", ""])

    async def submit(self, script: str) -> JobId | None:
        """Submit the script, and try again while the controller does not answer."""
        while not self.refusal and not self.is_closed:
            try:
                job_id = await asyncio.to_thread(sbatch, script)
            except NoAnswerError as error:
                LOG.warning(f"{error}; trying again")
                await asyncio.sleep(_LOOK_AT_QUEUE_SECONDS)
            except InputError as error:
                if not self.refusal:
                    self.refusal = error
            else:
                LOG.info(f"Submitted worker job {job_id}")
                return job_id
        return None


class _WorkerJob(SLURMJob):
    """The job of one worker, as dask-jobqueue manages it.

    It overrides two private methods, so dask-jobqueue's version has an upper pin.
    """

    def __init__(self, *arguments: Any, submitter: _Submitter, **options: Any) -> None:
        self.submitted: JobId | None = None
        self._submitter = submitter
        super().__init__(*arguments, **options)

    def job_script(self) -> str:
        """The batch script. dask-jobqueue's own would quote nothing."""
        return self._submitter.script(self.scheduler, str(self.name))

    async def _submit_job(self, _: str) -> str:
        """Submit the job in our way, since dask-jobqueue would keep a refusal to itself."""
        self.submitted = await self._submitter.submit(self.job_script())
        if self.submitted is None:
            return ""
        return self.submitted.number

    def _job_id_from_submit_output(self, out: str) -> str:
        return out

    async def close(self) -> None:
        """Cancel the job on its own cluster, and set the status, which dask requires."""
        if self.submitted:
            with suppress(InputError, NoAnswerError):  # its worker also ends by itself
                await asyncio.to_thread(scancel, self.submitted)
        self.status = Status.closed


class _JobPool(DaskCluster):
    """Up to `most_jobs` worker jobs, which follow the work that waits.

    A job and its worker have the same name, by which everything here is kept.
    """

    def __init__(
        self, client: Any, jobs: Any, submitter: _Submitter, size: Resources, most_jobs: int
    ) -> None:
        super().__init__(client)
        self._jobs = jobs
        self._submitter = submitter
        self._size = size
        self._most_jobs = most_jobs
        self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        self._used_ids: dict[str, JobId] = {}  # of the jobs that have run a task
        self._last_seen: dict[str, float] = {}
        self._last_all_needed = time.monotonic()
        self._failed_starts = 0

    def adjust(self, load: Workload) -> None:
        """Replace the jobs that have ended, add jobs for what waits, and release spare ones."""
        if self._submitter.refusal:
            raise self._submitter.refusal
        now = time.monotonic()
        busy = {attempt.worker.name for attempt in load.running}
        jobs = dict(self._jobs.workers)  # a copy, since dask's thread changes it
        ids = {name: job.submitted for name, job in jobs.items() if job.submitted}
        self._used_ids |= {name: ids[name] for name in busy & ids.keys()}
        self._last_seen |= {worker.name: now for worker in load.workers}
        if now > self._next_look:
            self._release_dead_jobs(ids, busy)
            self._next_look = time.monotonic() + _LOOK_AT_QUEUE_SECONDS
        more = math.ceil(load.waiting.workers_needed(self._size))
        wanted = min(len(busy) + more, self._most_jobs)
        spare = []
        if not load.waiting and not load.may_split:
            spare = [name for name in self._jobs.worker_spec if name not in busy]
        if wanted > len(self._jobs.worker_spec):
            self._jobs.scale(jobs=wanted)
        if not spare:
            self._last_all_needed = now
        elif load.is_last or now - self._last_all_needed > _SECONDS_BETWEEN_ROUNDS:
            self._release(spare, ids, "no task is left for it")

    def workers_to_come(self, present: int) -> list[Resources]:
        return [self._size] * (self._most_jobs - present)

    def interruption(self, worker: Worker) -> str:
        job_id = self._used_ids.get(worker.name)
        if job_id is None:
            return ""
        with suppress(InputError, NoAnswerError):
            facts = job_facts(job_id)
            if facts and facts.interruption:
                return f"worker job {job_id} {facts.interruption}"
        return ""

    def _release(self, names: list[str], ids: dict[str, JobId], why: str) -> None:
        for name in names:
            if name in ids:
                LOG.info(f"Released worker job {ids[name]}: {why}")
                self._last_seen.pop(name, None)
        if names:
            self._jobs.sync(self._jobs.scale_down, names)

    def _release_dead_jobs(self, ids: dict[str, JobId], busy: Collection[str]) -> None:
        """Release the idle jobs that have ended or lost their worker. Raises InputError once too
        many in a row have ended without running a task."""
        try:
            queued = still_queued(ids.values())
        except (InputError, NoAnswerError):
            return  # a busy controller is no reason to give up
        now = time.monotonic()
        idle = [name for name in ids if name not in busy]
        ended = [name for name in idle if ids[name] not in queued]
        hung = [name for name in idle if now - self._last_seen.get(name, now) > _SECONDS_TO_RETURN]
        self._release(ended, ids, "it has ended")
        self._release([name for name in hung if name not in ended], ids, "its worker is gone")
        if busy:
            self._failed_starts = 0
        else:
            self._failed_starts += sum(self._used_ids.get(name) != ids[name] for name in ended)
        if self._failed_starts >= _MOST_FAILED_STARTS:
            raise InputError(
                f"{self._failed_starts} worker jobs ended without running a task; "
                "see their logs beside the results"
            )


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


def _security_from(keys: Path) -> Security:
    """The same keys, as the files in that folder."""
    files = {
        f"tls_{role}_{part}": str(keys / part)
        for role in ("scheduler", "worker", "client")
        for part in ("key", "cert")
    }
    return Security(require_encryption=True, tls_ca_file=str(keys / "cert"), **files)


def _worker_options(size: Resources, keys: Path, interface: str | None) -> list[str]:
    """The flags of `dask worker`."""
    options = {
        "nthreads": size.cores,
        "nworkers": 1,
        "resources": " ".join(f"{name}={amount}" for name, amount in size.for_dask().items()),
        "memory-limit": 0,
        "death-timeout": 60,
        "preload": WORKER_PRELOAD,
        "protocol": "tls",
        "tls-ca-file": keys / "cert",
        "tls-cert": keys / "cert",
        "tls-key": keys / "key",
        "dashboard-address": LOOPBACK_HTTP,
    }
    if interface:
        options["interface"] = interface
    return ["--no-dashboard", *(f"--{name}={value}" for name, value in options.items())]
