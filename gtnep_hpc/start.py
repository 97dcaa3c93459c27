"""The one way to start a run. Every command and function that solves anything comes through here.

Nothing heavy is imported at the top: MPI must start before numpy is loaded, and a run that stores
nothing should not wait for dask.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.cluster.mpi_world import world
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.signals import Stop

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.run.runner import TaskRunner
    from gtnep_hpc.studies.answers import Answer


@dataclass(frozen=True)
class CompletedRun:
    """A run that has finished or was stopped, with all that it has found."""

    job: Job
    out: Path | None  # the results file
    stop: Stop
    results: list[Result]  # of the job's tasks. A sweep leaves them in its file.
    answers: list[Answer]  # to its questions, as far as they were asked


def run(
    read_job: Callable[[], Job],
    placement: Placement,
    out: Path | None,
    listener: Listener,
    *,
    is_sweep: bool = False,
) -> CompletedRun | None:
    """Run the job's tasks and then ask its questions, until all is done or a signal stops it.

    What the results file `out` already holds is not done again. Without `out`, a sweep or a run on
    a cluster has a file that is named after its job, and any other run stores nothing.

    The job comes as a function because the MPI ranks that only serve must not read it. They get
    None.
    """
    if placement.backend == "mpi":
        world()
    if not is_sweep and not is_stored(placement, out):
        from gtnep_hpc.run.supervisor import start_launcher

        start_launcher()
        from gtnep_hpc.run.runner import run_here

        job = read_job()
        listener.on_job(job)
        cores = None
        if placement.workers:
            cores = placement.workers * (placement.cores or 1)
        with run_here(cores, listener) as runner:
            results = _results(job, runner)
            return CompletedRun(job, None, runner.stop, results, _answers(job, runner, listener))

    from gtnep_hpc.cluster.session import open_session

    with open_session(read_job, out, placement, listener) as session:
        if session is None:
            return None
        job, results = session.job, []
        listener.on_job(job)
        if not is_sweep:
            results = _results(job, session)
        elif job.tasks:
            session.run(job.tasks, is_last=not job.inquiries)
        answers = _answers(job, session, listener)
        listener.on_end(session, answers)
    return CompletedRun(job, session.out, session.stop, results, answers)


def is_stored(placement: Placement, out: Path | None) -> bool:
    """Whether a solve or a question has a results file, and with it a dask cluster."""
    return out is not None or placement.backend != "local"


def _results(job: Job, runner: TaskRunner) -> list[Result]:
    if not job.tasks:
        return []
    records = runner.solve(job.tasks, is_last=not job.inquiries)
    return [records[task.key].result for task in job.tasks]


def _answers(job: Job, runner: TaskRunner, listener: Listener) -> list[Answer]:
    """Ask the questions in turn. A job of questions alone always gets its first answer, even if it
    was stopped before."""
    if not job.inquiries:
        return []
    from gtnep_hpc.run.questions import answer_inquiry

    answers: list[Answer] = []
    for inquiry in job.inquiries:
        if runner.stop.is_requested() and (answers or job.tasks):
            break
        answers.append(answer_inquiry(inquiry, runner, listener))
    return answers
