"""A run with a results file: claim the output, see what is missing, run it, merge.

Dask's cluster is slow to import, so that waits until a task has to run.
"""

from __future__ import annotations

import importlib.metadata
import json
import math
import platform
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.cluster import link, submission
from gtnep_hpc.cluster.scratch import own_scratch
from gtnep_hpc.errors import InputError
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import LOG, Listener
from gtnep_hpc.run.packing import Resources, refuse_misfits
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.recorder import FileRecorder, RetryingDisk, StorageError
from gtnep_hpc.run.remaining import enlist, missing_tasks, output_path, saved_state
from gtnep_hpc.run.runner import StoringRunner
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.claim import Claim, claimed, live_owners, remove_abandoned
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot, merge

if TYPE_CHECKING:
    from gtnep_hpc.cluster.dask_cluster import DaskCluster

_PACKAGES = (
    "gtnep_hpc numpy highspy cyipopt cyipopt-wheels PySCIPOpt gurobipy pyomo h5py distributed"
)


@contextmanager
def open_session(
    read_job: Callable[[], Job], out: Path | None, placement: Placement, listener: Listener
) -> Iterator[Session | None]:
    """A session for the job. The MPI ranks that only serve it get None, and do not read the job."""
    with ExitStack() as stack:
        if placement.backend == "mpi":
            stack.enter_context(_dask_settings())
        stop = stack.enter_context(stop_on_signals())
        stack.enter_context(own_scratch())
        given = stack.enter_context(_given_cluster(placement))
        if placement.backend == "mpi" and given is None:
            yield None
            return
        link.start_heartbeat()
        if link.is_kept() and out:
            job = RetryingDisk(out, stop).retry(partial(submission.frozen, out.resolve(), read_job))
            path = RetryingDisk(out, stop).retry(partial(output_path, job, out))
        else:
            job = read_job()
            path = output_path(job, out)
        session = Session(job, path, placement, listener, stop, given, stack)
        yield session
        session.finish()


class Session(StoringRunner):
    """Runs rounds of tasks into one results file. It claims the file and starts the cluster only
    when a task has to run, and keeps both until it ends."""

    def __init__(
        self,
        job: Job,
        out: Path,
        placement: Placement,
        listener: Listener,
        stop: Stop,
        given: DaskCluster | None,
        stack: ExitStack,
    ) -> None:
        self.job = job
        self.out = out
        self.stop = stop
        self.disk = RetryingDisk(out, stop)
        self.unfinished = set()
        self._placement = placement
        self._listener = listener
        self._given = given  # MPI's cluster, which is there from the start
        self._stack = stack
        self._claim: Claim | None = None
        self._cluster: DaskCluster | None = None
        self._running = ExitStack()  # the cluster, which ends before the claim does
        self._is_merged = True

    def solve(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        on_finished: Callable[[Record], None] = lambda record: None,
        is_last: bool = False,
    ) -> dict[str, Record]:
        distinct = {task.key: task for task in tasks}
        records: dict[str, Record] = {}

        def finished(record: Record) -> None:
            records[record.key] = record
            on_finished(record)

        self.run(list(distinct.values()), deadline, is_last, finished)
        if others := [task for key, task in distinct.items() if key not in records]:
            records |= {record.key: record for record in self._stored_records(others)}
        return records

    def run(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        is_last: bool = False,
        on_finished: Callable[[Record], None] = lambda record: None,
    ) -> None:
        missing = self.disk.retry(partial(missing_tasks, tasks, self.out))
        if not missing and (self._claim or not parts_folder(self.out).exists()):
            return
        new_cluster = None
        if missing and not self._cluster:
            new_cluster = self._unstarted_cluster(missing, is_last)
        provenance = None
        if missing and not self._claim:
            provenance = _provenance(self.job, self._placement)
        claim = self._held_claim()
        if provenance:
            provenance["id"] = claim.id
        self.disk.retry(partial(enlist, missing, self.out, provenance), even_if_full=False)
        self._is_merged = True
        missing, records = self.disk.retry(partial(saved_state, missing, self.out))
        self.unfinished |= {task.key for task in missing}
        if not missing or self.stop.is_requested() or time.monotonic() >= deadline:
            return
        from gtnep_hpc.cluster.dashboard import expect_tasks

        LOG.info(f"{self.job.name}: {len(missing)} of {len(tasks)} tasks to run, into {self.out}")
        if new_cluster:
            self._cluster = self._stack.enter_context(self._running).enter_context(new_cluster)
            self._announce(self._cluster, claim)
        assert self._cluster
        self._cluster.ask(self._cluster.client.run_on_scheduler, expect_tasks, len(missing))
        self._listener.on_tasks(len(missing))

        def finished(record: Record) -> None:
            self.unfinished.discard(record.key)
            self._listener.on_finished(record)
            on_finished(record)

        self._is_merged = False
        recorder = FileRecorder(claim, self.disk, finished)
        loop = SchedulingLoop(self._cluster, recorder, records, missing, self._listener)
        goes_on = False
        try:
            loop.run(self.stop, deadline, is_last)
            goes_on = not is_last and not self.stop.is_requested()
        finally:
            if not goes_on:  # or else the next round merges as it begins
                self.merge()

    def _stored_records(self, tasks: Sequence[Task]) -> list[Record]:
        def read() -> list[Record]:
            with Snapshot(self.out) as snapshot:
                return [snapshot.full(task.key) for task in tasks]

        return self.disk.retry(read)

    def write(self, change: Callable[[Path], None]) -> None:
        self.disk.retry(self._held_claim().check)
        self.disk.retry(partial(change, self.out))

    def _held_claim(self) -> Claim:
        """The claim on the results file, which is taken at the first call."""
        if self._claim:
            return self._claim

        def take() -> Claim:
            return self._stack.enter_context(claimed(self.out))

        # Where there are no results yet, a folder that cannot be written is a wrong --out.
        if not self.disk.retry(self.out.exists):
            self._claim = take()
            return self._claim
        self._claim = self.disk.retry(take, even_if_full=False)
        if not link.is_kept():
            submission.forget_if_ended(self.out)
        return self._claim

    def merge(self) -> None:
        """Take the checkpoints of the last round into the results file."""
        if self._is_merged or not self._claim:
            return
        self._is_merged = True
        try:
            self.disk.retry(self._claim.check)
            self.disk.retry(partial(merge, self.out))
        except StorageError:
            if not self.stop.is_requested():  # the next run merges the checkpoints
                raise

    def finish(self) -> None:
        """Merge, end the cluster, and clear away what its workers or an earlier run have left.

        After a stop, workers may still be saving, and that is left to the next run.
        """
        self.merge()
        if self.stop.is_requested():
            return
        self._running.close()
        if not self._claim and parts_folder(self.out).exists() and not live_owners(self.out):
            self._held_claim()
        if self._claim:
            self.disk.retry(partial(remove_abandoned, self.out))
            self._is_merged = not any(parts_folder(self.out).glob("*.h5"))
            self.merge()

    def _unstarted_cluster(
        self, tasks: list[Task], is_last: bool
    ) -> AbstractContextManager[DaskCluster]:
        """Tasks that the cluster could not hold are refused here, before anything is written."""
        from gtnep_hpc.cluster.dask_cluster import local_cluster, local_workers

        placement = self._placement
        if self._given:
            return nullcontext(self._given)
        self._stack.enter_context(_dask_settings())
        if placement.backend == "slurm":
            from gtnep_hpc.cluster.slurm import slurm_cluster

            given = {name: getattr(placement, name) for name in ("cores", "memory", "interface")}
            site = replace(self.job.site, **{name: value for name, value in given.items() if value})
            refuse_misfits(tasks, [Resources.of_node(site.cores, site.node_memory(tasks), tasks)])
            return slurm_cluster(placement, site, self.job.name, tasks, self.out)
        count, resources = local_workers(placement, tasks, is_last)
        refuse_misfits(tasks, [resources])
        return local_cluster(placement, count, resources)

    def _announce(self, cluster: DaskCluster, claim: Claim) -> None:
        from gtnep_hpc.cluster.dashboard import LiveBounds, page_address

        client = cluster.client
        cluster.ask(client.register_plugin, LiveBounds(self.job.name))
        node, url = cluster.ask(client.run_on_scheduler, page_address)
        facts = {"dashboard": url, "node": node, "scheduler": client.scheduler.address}
        self.disk.retry(partial(claim.publish, **facts))
        LOG.info(f"Dashboard: {url}")


@contextmanager
def _dask_settings() -> Iterator[None]:
    import dask

    from gtnep_hpc.cluster.dask_cluster import DASK_CONFIG, quieten_dask

    quieten_dask()
    with dask.config.set(DASK_CONFIG):
        yield


def _given_cluster(placement: Placement) -> AbstractContextManager[DaskCluster | None]:
    """MPI's ranks exist before the job is read, and must be ended even if it is faulty."""
    if placement.backend != "mpi":
        return nullcontext()
    try:
        from gtnep_hpc.cluster.mpi import mpi_cluster
    except ImportError as error:
        raise InputError(f"{error}: install this package's extra [mpi]") from None
    return mpi_cluster(placement)


def _provenance(job: Job, placement: Placement) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {
        "job_name": job.name,
        "job": job.text,
        "backend": placement.backend,
        "host": socket.gethostname(),
        "platform": platform.platform(),
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "versions": json.dumps(versions),
    }
