"""The commands that run a job: here with `sweep`, or as a batch job with `submit`."""

from __future__ import annotations

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gtnep_hpc.cli.flags import PATH, with_flags
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.cli.sweep_log import LogPrinter, SweepDisplay, conclude, failure_of, printing_log
from gtnep_hpc.cluster import link
from gtnep_hpc.errors import InputError
from gtnep_hpc.options import JOB_TIME_LIMIT
from gtnep_hpc.report.terminal import aligned
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.placement import Placement, Site

_OUT = click.option("--out", type=PATH, metavar="FILE.h5", help="Default: results/<job's name>.h5.")


@click.command()
@click.argument("job")
@_OUT
@with_flags(*Placement.declared().values(), JOB_TIME_LIMIT)
@click.option("--dry-run", is_flag=True, help="List the tasks, and run none.")
def sweep(job: str, out: Path | None, options: dict[str, Any], dry_run: bool) -> None:
    """Run what is still missing of JOB: a TOML file, or the name of a shipped job such as demo."""
    from gtnep_hpc.start import run

    def read() -> Job:
        from gtnep_hpc.run.job_file import read_job

        return read_job(job, options.get("time_limit"))

    if dry_run:
        _list_tasks(read(), out)
        return
    link.tell(link.STARTED)
    is_mpi = options.get("backend") == "mpi"
    display, printer = SweepDisplay(sums_up=True), LogPrinter()
    with printing_log(printer), display.shown(not is_mpi, sys.stdout):
        try:
            run(read, Placement.taken_from(options), out, display, is_sweep=True)
            outcome = display.outcome
        except (InputError, OSError, link.OversizedError) as error:
            if not printer.has_printed and not link.is_kept():
                raise  # bad input that shows at once ends the command as it ends any other
            outcome = failure_of(error)
    if outcome:
        conclude(outcome, is_mpi)


def _list_tasks(job: Job, out: Path | None) -> None:
    from gtnep_hpc.run.remaining import output_path, work_left

    missing = {id(task): task.settings for task in work_left(job, output_path(job, out))}
    tasks = [*job.tasks, *(inquiry.stand_in for inquiry in job.inquiries)]
    rows = [("Task", "Solver", "State", "Threads", "Limit s")]
    for task in tasks:
        label, settings = task.record().result.label, task.settings
        state = "to run" if id(task) in missing else "done"
        rows.append(
            (label, settings.solver, state, str(settings.threads), f"{settings.time_limit:g}")
        )
    hours = sum(settings.threads * settings.time_limit for settings in missing.values()) / 3600
    say(*aligned(rows, left=3))
    cost = f"at most {hours:,.1f} core-hours, apart from idle cores that take parts"
    say(f"{len(missing)} of {len(tasks)} tasks to run: {cost}.")


@click.command()
@click.argument("job_file", metavar="JOB")
@_OUT
@with_flags(*Site.declared().values(), JOB_TIME_LIMIT)
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print the script, which names the worst-case core-hours, and submit nothing.",
)
def submit(job_file: str, out: Path | None, options: dict[str, Any], dry_run: bool) -> None:
    """Submit JOB to SLURM, as one batch job that looks after itself.

    The options override the job's [slurm] table.
    """
    from gtnep_hpc.cluster import submission
    from gtnep_hpc.cluster.submission import batch_script, has_mpi
    from gtnep_hpc.run.job_file import read_job
    from gtnep_hpc.run.remaining import output_path, work_left

    time_limit = options.pop("time_limit", None)
    job = read_job(job_file, time_limit)
    job = replace(job, site=replace(job.site, **options))
    path = output_path(job, out)
    tasks = work_left(job, path)
    if not tasks:
        done = "questions are answered" if job.inquiries else f"{len(job.tasks)} tasks are done"
        say(f"All {done} already, in {path}.")
        return
    flags = [f"--time-limit={time_limit}"] if time_limit else []
    script, cost = batch_script(job, tasks, path, flags)
    if dry_run:
        emit(script)
        return
    if job.site.nodes > 1 and not has_mpi():
        raise InputError("a job on several nodes needs MPI: install this package's extra [mpi]")
    say(
        f"Submitted batch job {submission.submit(job, script, path)}",
        cost,
        f"Follow it with: gtnep status {shlex.quote(str(path))}",
    )


@click.command()
@click.argument("file", type=PATH, metavar="FILE.h5")
def cancel(file: Path) -> None:
    """End the batch job or the sweep that works on FILE.h5. Its tasks save their state first."""
    from gtnep_hpc.cluster import submission

    if what := submission.cancel(file.resolve()):
        say(f"Cancelled {what}. The saved tasks are kept: submit or sweep again to go on.")
    else:
        say("No job is queued and no sweep is running on this file.")


@click.command(hidden=True)
@with_flags(Site.declared()["max_requeues"])
@click.argument("file", type=PATH, metavar="FILE.h5")
@click.argument("command", nargs=-1, required=True)
def keep(file: Path, command: tuple[str, ...], options: dict[str, Any]) -> None:
    """In a batch script: run COMMAND, which sweeps into FILE.h5, and look after the job."""
    from gtnep_hpc.cluster import keeper

    with printing_log(LogPrinter()):
        sys.exit(keeper.keep(file.resolve(), command, Site(**options).max_requeues))
