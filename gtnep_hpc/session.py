"""A sweep from start to end: claim the output, see what is missing, run it, merge."""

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

import dask

from gtnep_hpc.cluster import link, submission
from gtnep_hpc.cluster.dashboard import LiveBounds, expect_tasks, page_address
from gtnep_hpc.cluster.dask_cluster import DASK_CONFIG, DaskCluster, quieten_dask
from gtnep_hpc.cluster.local import local_cluster, local_workers
from gtnep_hpc.cluster.scratch import own_scratch
from gtnep_hpc.errors import InputError
from gtnep_hpc.run.inquiry import Inquiry
from gtnep_hpc.run.job import Job, job_asking
from gtnep_hpc.run.ledger import Disk, FileLedger, StorageError
from gtnep_hpc.run.listener import LOG, Listener
from gtnep_hpc.run.packing import Resources, refuse_misfits
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.questions import Watcher, ask_here, run_job
from gtnep_hpc.run.remaining import enlist, missing_tasks, output_path, saved_state
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.claim import Claim, claimed, live_owners, remove_abandoned
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.studies.answers import Answer

_PACKAGES = (
    "gtnep_hpc numpy highspy cyipopt cyipopt-wheels PySCIPOpt gurobipy pyomo h5py distributed"
)


@contextmanager
def session(
    read_job: Callable[[], Job], out: Path | None, placement: Placement, observer: Listener
) -> Iterator[Session | None]:
    """A session for the job. The MPI ranks that only serve it get None, and do not read the job."""
    quieten_dask()
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_CONFIG))
        stop = stack.enter_context(stop_on_signals())
        stack.enter_context(own_scratch())
        given = stack.enter_context(_given_cluster(placement))
        if placement.backend == "mpi" and given is None:
            yield None
            return
        link.start_heartbeat()
        if link.is_kept() and out:
            job = Disk(out, stop).retry(partial(submission.frozen, out.resolve(), read_job))
            path = Disk(out, stop).retry(partial(output_path, job, out))
        else:
            job = read_job()
            path = output_path(job, out)
        run = Session(job, path, placement, observer, stop, given, stack)
        yield run
        run.finish()


class Session:
    """Runs rounds of tasks into one results file. It claims the file and starts the cluster only
    when a task has to run, and keeps both until it ends."""

    def __init__(
        self,
        job: Job,
        out: Path,
        placement: Placement,
        observer: Listener,
        stop: Stop,
        given: DaskCluster | None,
        stack: ExitStack,
    ) -> None:
        self.job, self.out, self.stop = job, out, stop
        self._placement, self._observer, self._given = placement, observer, given
        self._stack, self.disk = stack, Disk(out, stop)
        self.unfinished: set[str] = set()  # the keys of tasks that a stop has left undone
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
        """Run the tasks, and return the full record of each by its key, finished or not."""
        distinct, records = {task.key: task for task in tasks}, dict[str, Record]()

        def finished(record: Record) -> None:
            records[record.key] = record
            on_finished(record)

        self.run(list(distinct.values()), deadline, is_last, finished)
        if others := [task for key, task in distinct.items() if key not in records]:
            records |= {record.key: record for record in self.records(others)}
        return records

    def run(
        self,
        tasks: Sequence[Task],
        deadline: float = math.inf,
        is_last: bool = False,
        on_finished: Callable[[Record], None] = lambda record: None,
    ) -> None:
        """Run the tasks that are not done, until a stop or the monotonic clock's `deadline`.

        `is_last` says that no round follows, so that nodes which fall idle can be given back.
        """
        missing = self.disk.retry(partial(missing_tasks, tasks, self.out))
        if not missing and (self._claim or not parts_folder(self.out).exists()):
            return
        start = self._starter(missing, is_last) if missing and not self._cluster else None
        run = _provenance(self.job, self._placement) if missing and not self._claim else None
        claim = self._claim = self._claim or self._take_claim()
        run = run and run | {"id": claim.id}
        self.disk.retry(partial(enlist, tasks, self.out, run), even_if_full=False)
        self._is_merged = True
        missing, records = self.disk.retry(partial(saved_state, missing, self.out))
        self.unfinished |= {task.key for task in missing}
        if not missing or self.stop.is_requested() or time.monotonic() >= deadline:
            return
        LOG.info(f"{self.job.name}: {len(missing)} of {len(tasks)} tasks to run, into {self.out}")
        if start:
            self._cluster = self._stack.enter_context(self._running).enter_context(start)
            self._announce(self._cluster, claim)
        assert self._cluster
        self._cluster.ask(self._cluster.client.run_on_scheduler, expect_tasks, len(missing))
        self._observer.on_round(len(missing))

        def finished(record: Record) -> None:
            self.unfinished.discard(record.key)
            self._observer.on_finished(record)
            on_finished(record)

        ledger, self._is_merged = FileLedger(claim, self.disk, finished), False
        scheduling = SchedulingLoop(self._cluster, ledger, records, missing, self._observer)
        goes_on = False
        try:
            scheduling.run(self.stop, deadline, is_last)
            goes_on = not is_last and not self.stop.is_requested()
        finally:
            if not goes_on:  # or else the next round merges as it begins
                self.merge()

    def records(self, tasks: Sequence[Task]) -> list[Record]:
        """The tasks' stored records, in full."""

        def read() -> list[Record]:
            with Snapshot(self.out) as snapshot:
                return [snapshot.full(task.key) for task in tasks]

        return self.disk.retry(read)

    def write(self, change: Callable[[Path], None]) -> None:
        """Change the results file, under the claim."""
        claim = self._claim = self._claim or self._take_claim()
        self.disk.retry(claim.check)
        self.disk.retry(partial(change, self.out))

    def _take_claim(self) -> Claim:
        def take() -> Claim:
            return self._stack.enter_context(claimed(self.out))

        # Where there are no results yet, a folder that cannot be written is a wrong --out.
        if not self.disk.retry(self.out.exists):
            return take()
        claim = self.disk.retry(take, even_if_full=False)
        if not link.is_kept():
            submission.forget_if_ended(self.out)
        return claim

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
            self._claim = self._take_claim()
        if self._claim:
            self.disk.retry(partial(remove_abandoned, self.out))
            self._is_merged = not any(parts_folder(self.out).glob("*.h5"))
            self.merge()

    def _starter(self, tasks: list[Task], is_last: bool) -> AbstractContextManager[DaskCluster]:
        """The cluster, not yet started. Tasks that it could not hold are refused here."""
        placement = self._placement
        if self._given:
            return nullcontext(self._given)
        if placement.backend == "slurm":
            from gtnep_hpc.cluster.slurm import slurm_cluster

            given = {name: getattr(placement, name) for name in ("cores", "memory", "interface")}
            site = replace(self.job.site, **{name: value for name, value in given.items() if value})
            refuse_misfits(tasks, [Resources.of_node(site.cores, site.node_memory(tasks), tasks)])
            return slurm_cluster(placement, site, self.job.name, tasks, self.out)
        count, room = local_workers(placement, tasks, is_last)
        refuse_misfits(tasks, [room])
        return local_cluster(placement, count, room)

    def _announce(self, cluster: DaskCluster, claim: Claim) -> None:
        client = cluster.client
        cluster.ask(client.register_plugin, LiveBounds(self.job.name))
        node, url = cluster.ask(client.run_on_scheduler, page_address)
        facts = {"dashboard": url, "node": node, "scheduler": client.scheduler.address}
        self.disk.retry(partial(claim.publish, **facts))
        LOG.info(f"Dashboard: {url}")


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


# MERGED sweeps.solving
# One task outside any sweep, as `gtnep solve` runs it.


if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Instance
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.options import Settings


def solve_task(
    instance: Instance | Callable[[], Instance],
    settings: Settings,
    on_update: Callable[[Result], None] = lambda result: None,
    *,
    workers: int | None = None,
    backend: str = "local",
    store: Path | None = None,
) -> Result | None:
    """The task's result. At the time limit or on Ctrl-C it holds the best bound and plan so far.

    Each of the `workers`, by default one, has `settings.threads` cores for the parts of the search.
    On this machine and without a `store` to keep and resume the task in, no cluster is started.
    Under MPI the ranks that only serve get None, and do not call `instance` if it is a function.
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    if backend == "mpi":
        from gtnep_hpc.cluster.mpi_world import world

        world()
    from gtnep_hpc.run.listener import Listener
    from gtnep_hpc.run.runner import run_here
    from gtnep_hpc.run.task import Task

    def loaded() -> Instance:
        return instance() if callable(instance) else instance

    observer = Listener(on_update=on_update)
    if backend == "local" and store is None:
        task = Task(loaded(), settings, network_hash="")
        task = replace(task, seconds_used=task.instance.read_seconds)
        with run_here(settings.threads * (workers or 1), observer) as runner:
            return runner.solve([task])[task.key].result

    from gtnep_hpc.run.job import Job
    from gtnep_hpc.run.placement import Placement, Site
    from gtnep_hpc.store.layout import network_hash

    def job() -> Job:
        one = loaded()
        task = Task(one, settings, network_hash(one.base))
        return Job(f"solve-{one.name}", Path(), "", (task,), Site())

    placement = Placement(backend, workers)
    if backend == "local":
        placement = replace(placement, workers=workers or 1, cores=settings.threads)
    with session(job, store, placement, observer) as run:
        if run is None:
            return None
        (record,) = run.solve(run.job.tasks, is_last=True).values()
    return record.result


# MERGED sweeps.questions.placing
# Where a single question is answered.


def answered(
    pose: Callable[[], Inquiry],
    out: Path | None,
    backend: str,
    workers: int | None,
    watcher: Watcher,
) -> tuple[Inquiry, Answer] | None:
    """Poses the question and answers it on the back end, keeping its tasks in `out` if given.

    On the local back end, a question that keeps nothing needs no cluster. Under MPI, the ranks that
    only serve the others do not pose it, and get None.
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    if backend == "local" and out is None:
        inquiry = pose()
        return inquiry, ask_here(inquiry, workers, watcher)
    if backend == "mpi":
        from gtnep_hpc.cluster.mpi_world import world

        world()
    from gtnep_hpc.run.listener import Listener
    from gtnep_hpc.run.placement import Placement

    with session(lambda: job_asking(pose()), out, Placement(backend, workers), Listener()) as run:
        return None if run is None else (run.job.inquiries[0], run_job(run, watcher)[0])
