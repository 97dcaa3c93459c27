"""The sbatch script that runs a sweep over MPI, and its submission."""

from __future__ import annotations

import importlib.util
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gtnep_hpc.errors import InputError
from gtnep_hpc.store.claim import claimed
from gtnep_hpc.sweeps.jobs.job import Job
from gtnep_hpc.sweeps.jobs.quantities import walltime_seconds
from gtnep_hpc.sweeps.jobs.remaining import enlist
from gtnep_hpc.sweeps.jobs.site import Site
from gtnep_hpc.sweeps.jobs.task import Task
from gtnep_hpc.sweeps.running.packing import Room, refuse_misfits, worst_case_seconds

_START_AND_MERGE_SECONDS = 600
_WARNING_SECONDS = 180

_BODY = """\
#SBATCH --signal=B:USR1@{warning}
#SBATCH --requeue

restarts=${{SLURM_RESTART_COUNT:-0}}
if [ "$restarts" -gt {requeues} ]; then
    echo "Requeued more than {requeues} times; submit again to go on." >&2
    exit 1
fi
{setup}
# One worker a node. The scheduler and the client mostly wait, and share the first nodes' cores.
srun {mpi}--nodes={nodes} --ntasks={ranks} --overcommit --distribution=cyclic \\
    --cpu-bind=none --kill-on-bad-exit=1 \\
    {command} &
sweep=$!

trap 'kill -USR1 "$sweep"' USR1  # the walltime is near: save and stop
trap 'cancelled=1' TERM
while kill -0 "$sweep" 2>/dev/null; do wait "$sweep"; done
wait "$sweep"
status=$?

# 0, 1 and 2 are the sweep's own verdicts. Anything else left work undone.
if [ "$status" -gt 2 ] && [ -z "${{cancelled:-}}" ] && [ "$restarts" -lt {requeues} ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
"""


@dataclass(frozen=True)
class Batch:
    job: Job
    script: str
    walltime_seconds: float
    core_hours: float  # if the job runs to its walltime once


def walltime_for(site: Site, tasks: Sequence[Task], node: Room, nodes: int) -> float:
    if site.walltime:
        return walltime_seconds(site.walltime)
    return worst_case_seconds(tasks, node, nodes) + _START_AND_MERGE_SECONDS


def log_pattern(out: Path) -> str:
    """A directive's value for a log beside the results. SLURM would expand % and choke on some
    other characters, so such a path gets SLURM's default log instead."""
    stem = str(out.with_suffix(""))
    if not stem.isprintable() or set(stem) & set('"\\#'):
        return ""
    return '"' + stem.replace("%", "%%") + '-%j.log"'


def batch_for(
    job: Job, tasks: Sequence[Task], site: Site, out: Path, sweep_flags: Sequence[str]
) -> Batch:
    """`tasks` are those of the job that are still to be done."""
    for path in (job.path, out):
        if not str(path).isprintable():
            raise InputError(f"the path {str(path)!r} holds a line break or a control character")
    node = Room(site.cores, site.node_memory(tasks))
    refuse_misfits(tasks, [node])
    seconds = walltime_for(site, tasks, node, site.nodes)
    command = [sys.executable, "-m", "gtnep_hpc", "sweep", str(job.path), "--out", str(out)]
    command += ["--backend", "mpi", "--cores", str(site.cores), *sweep_flags]
    command += ["--interface", site.interface] if site.interface else []
    command += ["--memory", f"{node.memory / 1e3:.3f}kB"] if node.memory else []
    body = _BODY.format(
        warning=min(_WARNING_SECONDS, int(seconds / 4)),
        requeues=site.max_requeues,
        setup="".join(f"{line}\n" for line in site.setup),
        mpi=f"--mpi={site.mpi} " if site.mpi else "",
        nodes=site.nodes,
        ranks=site.nodes + 2,
        command=shlex.join(command),
    )
    header = site.directives(job.name, site.nodes, seconds, node.memory, log_pattern(out))
    script = "\n".join(["#!/bin/bash", *header, body])
    return Batch(job, script, seconds, site.nodes * site.cores * seconds / 3600)


def send(batch: Batch, out: Path) -> str:
    """Submit the batch, and return its id. Its tasks show as queued in the results from now on."""
    if importlib.util.find_spec("dask_mpi") is None:
        raise InputError("submitting needs MPI: install this package's extra [mpi]")
    sbatch(batch.script, "--test-only")
    with claimed(out):
        enlist(batch.job, out)
    return sbatch(batch.script)


def sbatch(script: str, *flags: str) -> str:
    """Submit a script, and return the job's id."""
    return slurm_command(["sbatch", "--parsable", *flags], script).strip().partition(";")[0]


def slurm_command(command: list[str], stdin: str = "") -> str:
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise InputError(f"{command[0]} was not found: this needs a SLURM login node") from None
    if done.returncode:
        hint = (
            " Give a shorter --walltime: the job resumes itself."
            if "time limit" in done.stderr
            else ""
        )
        raise InputError(f"{command[0]} refused: {' '.join(done.stderr.split())}{hint}")
    return done.stdout
