"""The commands around a batch job: submit, cancel, and the one that its script runs."""

from __future__ import annotations

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.cli.sweep_log import Display
from gtnep_hpc.cli.sweeps import COUNT, INTERFACE, OUT, TIME_LIMIT
from gtnep_hpc.errors import InputError


@click.command()
@click.argument("job")
@OUT
@click.option("--nodes", type=COUNT, metavar="N", help="Default: 1.")
@click.option("--cores", type=COUNT, metavar="N", help="Cores a node. Default: 12.")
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
    help="How many runs in a row may end without progress. Default: 5.",
)
@INTERFACE
@TIME_LIMIT
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print the script, which names the worst-case core-hours, and submit nothing.",
)
def submit(
    job: str, out: Path | None, time_limit: float | None, dry_run: bool, **site: Any
) -> None:
    """Submit JOB to SLURM, as one batch job that looks after itself.

    The options override the job's [slurm] table.
    """
    from gtnep_hpc.cluster import submission
    from gtnep_hpc.cluster.script import batch_script, has_mpi
    from gtnep_hpc.run.job import read_job
    from gtnep_hpc.run.remaining import output_path, work_left

    read = read_job(job, time_limit)
    chosen = {name: value for name, value in site.items() if value not in (None, ())}
    read, path = replace(read, site=replace(read.site, **chosen)), output_path(read, out)
    tasks = work_left(read, path)
    if not tasks:
        done = "questions are answered" if read.inquiries else f"{len(read.tasks)} tasks are done"
        say(f"All {done} already, in {path}.")
        return
    flags = [f"--time-limit={time_limit}"] if time_limit else []
    script, cost = batch_script(read, tasks, path, flags)
    if dry_run:
        emit(script)
        return
    if read.site.nodes > 1 and not has_mpi():
        raise InputError("a job on several nodes needs MPI: install this package's extra [mpi]")
    say(
        f"Submitted batch job {submission.submit(read, script, path)}",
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
@click.option("--max-requeues", type=click.IntRange(0), default=5, metavar="N")
@click.argument("file", type=PATH, metavar="FILE.h5")
@click.argument("command", nargs=-1, required=True)
def keep(max_requeues: int, file: Path, command: tuple[str, ...]) -> None:
    """In a batch script: run COMMAND, which sweeps into FILE.h5, and look after the job."""
    from gtnep_hpc.cluster import keeper

    with Display():
        sys.exit(keeper.keep(file.resolve(), command, max_requeues))
