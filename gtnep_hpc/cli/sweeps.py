"""The command that runs a job."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import aligned, say
from gtnep_hpc.cli.sweep_log import Display, conclude, ended, summary
from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.link import RunOutcome
from gtnep_hpc.run.listener import LOG

COUNT = click.IntRange(1, 100_000)
OUT = click.option("--out", type=PATH, metavar="FILE.h5", help="Default: results/<job's name>.h5.")
TIME_LIMIT = click.option(
    "--time-limit", type=float, metavar="S", help="Seconds a task, in place of the job's."
)
WORKERS = click.option(
    "--workers", type=COUNT, metavar="N", help="Local workers, or the most SLURM worker jobs."
)
BACKEND = click.option(
    "--backend",
    type=click.Choice(["local", "mpi", "slurm"]),
    default="local",
    help="Default: local.",
)
INTERFACE = click.option(
    "--interface", metavar="NAME", help="The network interface between nodes, such as ib0."
)


@click.command()
@click.argument("job")
@OUT
@WORKERS
@BACKEND
@TIME_LIMIT
@click.option("--cores", type=COUNT, metavar="N", help="Cores of each worker.")
@click.option("--memory", metavar="SIZE", help="Memory of each worker, such as 48GB.")
@INTERFACE
@click.option(
    "--dashboard-address",
    default="127.0.0.1:0",
    metavar="HOST:PORT",
    help="Default: a free port on loopback.",
)
@click.option("--dry-run", is_flag=True, help="List the tasks, and run none.")
def sweep(
    job: str, out: Path | None, time_limit: float | None, dry_run: bool, **where: Any
) -> None:
    """Run what is still missing of JOB: a TOML file, or the name of a shipped job such as demo."""
    if dry_run:
        _list_tasks(job, out, time_limit)
        return
    link.tell(link.STARTED)
    with Display() as display:
        end = ended(lambda: _run(job, out, time_limit, where, display), display)
    if end:
        conclude(end, is_mpi=where["backend"] == "mpi")


def _run(
    job: str, out: Path | None, time_limit: float | None, where: dict[str, Any], display: Display
) -> RunOutcome | None:
    if where["backend"] == "mpi":
        from gtnep_hpc.cluster.mpi_world import world

        world()
    from gtnep_hpc.report.stored_answers import study_lines
    from gtnep_hpc.run.job import read_job
    from gtnep_hpc.run.listener import Listener
    from gtnep_hpc.run.placement import Placement
    from gtnep_hpc.run.questions import Watcher, run_job
    from gtnep_hpc.session import session

    observer = Listener(display.expect, display.finished)
    with session(lambda: read_job(job, time_limit), out, Placement(**where), observer) as run:
        if run is None:
            return None
        answers = run_job(run, Watcher())
        for inquiry, answer in zip(run.job.inquiries, answers, strict=False):
            for line in study_lines(answer, inquiry.question.base, inquiry.settings.time_limit):
                LOG.info(line)
        return summary(run, display.done)


def _list_tasks(job_file: str, out: Path | None, time_limit: float | None) -> None:
    from gtnep_hpc.run.job import read_job
    from gtnep_hpc.run.remaining import output_path, work_left

    job = read_job(job_file, time_limit)
    missing = {id(task): task.settings for task in work_left(job, output_path(job, out))}
    tasks = [*job.tasks, *(inquiry.stand_in for inquiry in job.inquiries)]
    rows = [
        (
            t.record().result.label,
            t.settings.solver,
            "to run" if id(t) in missing else "done",
            str(t.settings.threads),
            f"{t.settings.time_limit:g}",
        )
        for t in tasks
    ]
    hours = sum(settings.threads * settings.time_limit for settings in missing.values()) / 3600
    say(*aligned([("Task", "Solver", "State", "Threads", "Limit s"), *rows], left=3))
    cost = f"at most {hours:,.1f} core-hours, apart from idle cores that take parts"
    say(f"{len(missing)} of {len(tasks)} tasks to run: {cost}.")
