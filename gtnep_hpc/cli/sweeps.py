"""The commands that run jobs: sweep and submit."""

from __future__ import annotations

import shlex
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import aligned, brief, say
from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.sweeps.jobs.job import Job
    from gtnep_hpc.sweeps.runner import Summary

_COUNT = click.IntRange(1, 100_000)
_OUT = click.option("--out", type=PATH, metavar="FILE.h5", help="Default: results/<job's name>.h5.")
_TIME_LIMIT = click.option(
    "--time-limit", type=float, metavar="S", help="Seconds a task, in place of the job's."
)
_INTERFACE = click.option(
    "--interface", metavar="NAME", help="The network interface between nodes, such as ib0."
)


@click.command()
@click.argument("job")
@_OUT
@click.option(
    "--workers", type=_COUNT, metavar="N", help="Local workers, or the most SLURM worker jobs."
)
@click.option(
    "--backend",
    type=click.Choice(["local", "mpi", "slurm"]),
    default="local",
    help="Default: local.",
)
@_TIME_LIMIT
@click.option("--cores", type=_COUNT, metavar="N", help="Cores of each worker.")
@click.option("--memory", metavar="SIZE", help="Memory of each worker, such as 48GB.")
@_INTERFACE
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
    if where["backend"] == "mpi":
        from gtnep_hpc.sweeps.clusters.mpi_world import world

        world()
    from gtnep_hpc.sweeps.clusters.cluster import Placement
    from gtnep_hpc.sweeps.runner import Observer, run_sweep

    with _Display() as display:
        observer = Observer(display.start, display.finished)
        summary = run_sweep(job, out, Placement(**where), time_limit, observer)
    if summary and (exit_status := _conclude(summary, display.done)):
        if where["backend"] == "mpi":
            time.sleep(1)  # launchers kill the other ranks on a failure, and report that instead
        sys.exit(exit_status)


class _Display:
    """A line for each finished task; on a terminal, a progress bar below them."""

    def __init__(self) -> None:
        from rich import progress

        self.done = self._count = 0
        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar = progress.Progress(*columns, transient=True)

    def __enter__(self) -> _Display:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.task_ids:
            self._bar.stop()

    def start(self, job: Job, out: Path, count: int, url: str) -> None:
        self._count = count
        say(
            f"{job.name}: {count} of {len(job.tasks)} tasks to run, into {out}", f"Dashboard: {url}"
        )
        if sys.stdout.isatty():
            self._bar.add_task("", total=count)
            self._bar.start()

    def finished(self, record: Record) -> None:
        self.done += 1
        print(printable(f"[{self.done}/{self._count}] {brief(record.result)}"), flush=True)
        for task_id in self._bar.task_ids:
            self._bar.advance(task_id)


def _conclude(summary: Summary, done: int) -> int:
    from gtnep_hpc.report.audit import conflicts
    from gtnep_hpc.report.collection import entries_of

    keys = {task.key for task in summary.job.tasks}
    with entries_of([summary.out]) as entries:
        ours = [e for e in entries if e.record.key in keys and e.record.state == "finished"]
        clashes = conflicts(entries)
    counts = Counter(entry.result.status for entry in ours)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    say(f"{len(ours)} of {len(keys)} tasks are done ({done} in this run): {tally or 'none'}.")
    say(
        *(f"Conflict: {text}" for text in clashes),
        f"See them with: gtnep report {shlex.quote(str(summary.out))}",
    )
    if len(ours) < len(keys):
        say("Stopped, with the state saved. Run the same command to go on.")
        return 128 + summary.signal_number
    return int(bool(counts["error"] or clashes))


def _list_tasks(job_file: str, out: Path | None, time_limit: float | None) -> None:
    from gtnep_hpc.sweeps.jobs.job import read_job
    from gtnep_hpc.sweeps.jobs.remaining import missing_tasks, output_path

    job = read_job(job_file, time_limit)
    missing = {task.key: task.settings for task in missing_tasks(job, output_path(job, out))}
    rows = [
        (
            t.record().result.label,
            t.settings.solver,
            "to run" if t.key in missing else "done",
            str(t.settings.threads),
            f"{t.settings.time_limit:g}",
        )
        for t in job.tasks
    ]
    hours = sum(settings.threads * settings.time_limit for settings in missing.values()) / 3600
    say(*aligned([("Task", "Solver", "State", "Threads", "Limit s"), *rows], left=3))
    say(f"{len(missing)} of {len(job.tasks)} tasks to run: at most {hours:,.1f} core-hours.")


@click.command()
@click.argument("job")
@_OUT
@click.option("--nodes", type=_COUNT, metavar="N", help="Default: 1.")
@click.option("--cores", type=_COUNT, metavar="N", help="Cores a node. Default: 12.")
@click.option("--partition", metavar="NAME")
@click.option("--account", metavar="NAME")
@click.option("--qos", metavar="NAME")
@click.option("--memory", metavar="SIZE", help="Memory a node, such as 48GB.")
@click.option(
    "--walltime",
    metavar="D-HH:MM:SS",
    help="Default: enough for every task to use its whole limit.",
)
@click.option(
    "--setup",
    multiple=True,
    metavar="LINE",
    help="A shell line to run first, such as a module load. Repeatable.",
)
@click.option(
    "--mpi", metavar="PLUGIN", help="srun's --mpi: pmi2 for MPICH (default), pmix for Open MPI."
)
@click.option(
    "--max-requeues",
    type=int,
    metavar="N",
    help="How often the job may requeue itself. Default: 5.",
)
@_INTERFACE
@_TIME_LIMIT
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print the script and the worst-case core-hours, and submit nothing.",
)
def submit(
    job: str, out: Path | None, time_limit: float | None, dry_run: bool, **site: Any
) -> None:
    """Submit JOB to SLURM, as one batch job that runs the sweep over MPI.

    The options override the job's [slurm] table.
    """
    from gtnep_hpc.sweeps.clusters.batch import batch_for, send
    from gtnep_hpc.sweeps.jobs.job import read_job
    from gtnep_hpc.sweeps.jobs.quantities import walltime_text
    from gtnep_hpc.sweeps.jobs.remaining import missing_tasks, output_path

    read = read_job(job, time_limit)
    path = output_path(read, out)
    chosen = replace(
        read.site, **{name: value for name, value in site.items() if value not in (None, ())}
    )
    tasks = missing_tasks(read, path)
    if not tasks:
        say(f"All {len(read.tasks)} tasks are done already, in {path}.")
        return
    batch = batch_for(
        read, tasks, chosen, path, [f"--time-limit={time_limit}"] if time_limit else []
    )
    walltime = walltime_text(batch.walltime_seconds)
    cost = f"{len(tasks)} tasks, walltime {walltime}: at worst {batch.core_hours:,.1f} core-hours"
    if dry_run:
        click.echo(f"{batch.script}\n# {cost}")
        return
    say(
        f"Submitted batch job {send(batch, path)}",
        cost,
        f"Follow it with: gtnep status {shlex.quote(str(path))}",
    )
