"""The sbatch script that runs a sweep. Run as a module, this rewrites the examples in slurm/."""

from __future__ import annotations

import importlib.util
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from gtnep_hpc.errors import InputError
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.packing import Resources, refuse_misfits, worst_case_seconds
from gtnep_hpc.run.placement import Site, walltime_seconds, walltime_text
from gtnep_hpc.run.task import Task

_START_AND_MERGE_SECONDS = 600
_WARNING_SECONDS = 180

_PREAMBLE = """\
#SBATCH --signal=B:USR1@{warning}
#SBATCH --requeue

trap '' USR1  # the warning is for `keep`, and must not end this shell
export SLURM_EXPORT_ENV=ALL  # srun passes the environment on, even if sbatch did not
{setup}
# `keep` runs the sweep, hears why it ended, and requeues or shrinks the job where that helps.
"""
_OVER_MPI = """\
# It gives srun a rank for each node's worker, and two more: the scheduler and the client.
# --wait ends the others when one is lost. The signal of --kill-on-bad-exit is sent again a minute
# later, and can then hit the requeued job.
exec {gtnep} keep --max-requeues {requeues} -- {out} \\
    srun {mpi}--overcommit --distribution=cyclic --cpu-bind=none --kill-on-bad-exit=0 --wait=10 \\
    {gtnep} sweep {job} --out {out} --backend mpi {flags}
"""
_WITHOUT_MPI = """\
exec {gtnep} keep --max-requeues {requeues} -- {out} \\
    {gtnep} sweep {job} --out {out} --workers 1 {flags}
"""


def batch_script(
    job: Job, tasks: Sequence[Task], out: Path, sweep_flags: Sequence[str]
) -> tuple[str, str]:
    """The script, and a line on what it may cost. `tasks` are those still to be done."""
    site = job.site
    for path in (job.path, out):
        if not str(path).isprintable():
            raise InputError(f"the path {str(path)!r} holds a line break or a control character")
    memory = site.node_memory(tasks)
    node = Resources.of_node(site.cores, memory, tasks)
    refuse_misfits(tasks, [node])
    seconds = walltime_for(site, tasks, node, site.nodes)
    cost = (
        f"{len(tasks)} tasks, walltime {walltime_text(seconds)}: "
        f"at worst {site.nodes * site.cores * seconds / 3600:,.1f} core-hours"
    )
    flags = ["--cores", str(site.cores), *sweep_flags]
    if site.interface:
        flags += ["--interface", site.interface]
    if node.memory:
        flags += ["--memory", f"{node.memory / 1e3:.3f}kB"]
    header = site.directives(job.name, site.nodes, seconds, memory, log_pattern(out))
    words = {
        "gtnep": shlex.join([sys.executable, "-m", "gtnep_hpc"]),
        "job": shlex.quote(str(job.path)),
        "out": shlex.quote(str(out)),
        "flags": shlex.join(flags),
    }
    body = _body(site, seconds, words, over_mpi=site.nodes > 1 or has_mpi())
    return _script(cost, header, body), cost


def examples() -> dict[str, str]:
    """The same scripts, to adapt by hand: they take the job and the results as arguments."""
    setup = ["# Load modules and activate the environment here, so that `gtnep` is found."]
    words = {
        "gtnep": "gtnep",
        "job": '"$1"',
        "out": '"$2"',
        "flags": '--cores "$SLURM_CPUS_PER_TASK"',
    }
    seconds = 25 * 3600
    scripts = {}
    for name, nodes, what in (("mpi", 2, "across nodes"), ("one-node", 1, "without MPI")):
        site = Site(nodes=nodes, setup=setup)
        title = f"What `gtnep submit` writes, {what}:  sbatch slurm/{name}.sbatch JOB OUT.h5"
        header = site.directives("gtnep", nodes, seconds, 0, "gtnep-%j.log")
        body = _body(site, seconds, words, over_mpi=nodes > 1)
        scripts[f"{name}.sbatch"] = _script(title, header, body)
    return scripts


def has_mpi() -> bool:
    return importlib.util.find_spec("dask_mpi") is not None


def walltime_for(site: Site, tasks: Sequence[Task], node: Resources, nodes: int) -> float:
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


def _script(title: str, header: list[str], body: str) -> str:
    return "\n".join(["#!/bin/bash", f"# {title}", *header, body])


def _body(site: Site, seconds: float, words: dict[str, str], over_mpi: bool) -> str:
    """All that follows the site's directives. `words` are the command's, quoted for the shell."""
    launch = _OVER_MPI if over_mpi else _WITHOUT_MPI
    mpi_flag = f"--mpi={site.mpi} " if site.mpi else ""
    return (_PREAMBLE + launch).format(
        warning=min(_WARNING_SECONDS, int(seconds / 4)),
        setup="".join(f"{line}\n" for line in site.setup),
        requeues=site.max_requeues,
        mpi=mpi_flag,
        **words,
    )


if __name__ == "__main__":
    for file_name, text in examples().items():
        (Path("slurm") / file_name).write_text(text)
