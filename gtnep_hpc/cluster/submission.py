"""A batch job: its sbatch script, and submitting and cancelling it.

The job's state and its frozen tasks lie beside the results. Run as a module, this rewrites the
examples in slurm/.
"""

from __future__ import annotations

import importlib.util
import json
import os
import pickle
import shlex
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.cluster.slurm_commands import (
    JobFacts,
    JobId,
    NoAnswerError,
    job_facts,
    sbatch,
    scancel,
)
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import replacing, write_file
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.packing import Resources, refuse_misfits, worst_case_seconds
from gtnep_hpc.run.placement import Site, walltime_seconds, walltime_text
from gtnep_hpc.run.remaining import enlist
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.claim import ask_to_stop, claimed, live_owners
from gtnep_hpc.store.layout import parts_folder

if TYPE_CHECKING:
    from gtnep_hpc.run.job import Job

_STATE = "job.json"
_TASKS = "job.pickle"
_SECONDS_TO_SAVE = 60.0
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


@dataclass(frozen=True)
class Submission:
    """A submitted batch job, as it is remembered from one of its runs to the next."""

    id: str
    name: str  # as SLURM has it; ids come round again
    idle_runs: int = 0  # in a row, that made no progress
    progress: str = ""  # where the results stood when the latest run began, until that is judged
    last_words: str = ""  # how the latest run ended
    cluster: str = ""  # if sbatch named one

    @property
    def job(self) -> JobId:
        return JobId(self.id, self.cluster)

    def save(self, out: Path) -> None:
        write_file(parts_folder(out) / _STATE, json.dumps(asdict(self)))

    def live_facts(self) -> JobFacts | None:
        """What SLURM says of the job, if it is still queued or running."""
        facts = job_facts(self.job)
        if facts and facts.is_live and self.name in ("", facts.name):
            return facts
        return None


def submission_of(out: Path) -> Submission | None:
    try:
        return Submission(**json.loads((parts_folder(out) / _STATE).read_text()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return None


def forget(out: Path) -> None:
    """Remove the submission's files, and their folder if nothing else is in it."""
    for name in (_TASKS, _STATE):
        (parts_folder(out) / name).unlink(missing_ok=True)
    with suppress(OSError):
        parts_folder(out).rmdir()


def forget_if_ended(out: Path) -> None:
    with suppress(InputError, OSError):
        submission = submission_of(out)
        if submission and not submission.live_facts():
            forget(out)


def refuse_second_job(out: Path) -> None:
    submission = submission_of(out)
    if submission is None:
        return
    facts = submission.live_facts()
    if facts:
        state = "queued" if facts.state == "PENDING" else facts.state.lower()
        raise Place(out).error(
            f"job {submission.id} is already {state} for these results. Wait for it, end it with "
            "`gtnep cancel`, or choose another --out"
        )


def submit(job: Job, script: str, out: Path) -> str:
    """Freeze the job, show its tasks as queued, submit the script, and return SLURM's id."""
    refuse_second_job(out)
    sbatch(script, "--test-only")
    with claimed(out):
        refuse_second_job(out)  # one that was submitted in this very moment
        forget(out)
        enlist(job.tasks, out)
        _freeze(job, out)
        try:
            job_id = sbatch(script)
        except InputError:
            forget(out)
            raise
        submission = Submission(job_id.number, "", cluster=job_id.cluster)
        submission.save(out)
        with suppress(InputError, NoAnswerError):
            facts = job_facts(job_id)
            if facts:
                replace(submission, name=facts.name).save(out)
    return job_id.number


def frozen(out: Path, read_job: Callable[[], Job]) -> Job:
    """The job as it was submitted. One that came by plain sbatch is frozen by its first run."""
    path = parts_folder(out) / _TASKS
    try:
        with path.open("rb") as file:
            is_own = os.fstat(file.fileno()).st_uid == os.geteuid()
            content = file.read()
    except FileNotFoundError:
        job = read_job()
        _freeze(job, out)
        return job
    if not is_own:  # unpickling runs code
        raise Place(path).error("belongs to another user; submit the job again")
    try:
        return pickle.loads(content)  # type: ignore[no-any-return]
    except Exception as error:
        raise Place(path).error(f"cannot be read ({error!r}); submit the job again") from None


def _freeze(job: Job, out: Path) -> None:
    with replacing(parts_folder(out) / _TASKS) as temporary:
        temporary.unlink(missing_ok=True)  # this file is ours alone, whoever may read the results
        temporary.touch(0o600)
        temporary.write_bytes(pickle.dumps(job))


def cancel(out: Path) -> str:
    """End the job or the sweep that works on these results, and say what was ended."""
    submission = submission_of(out)
    if submission and submission.live_facts():
        _cancel_job(submission)
        if not live_owners(out):
            forget(out)
        return f"job {submission.id}"
    owners = list(live_owners(out).values())
    if not owners:
        if not out.exists():
            raise Place(out).error("there is no such results file")
        return ""
    ask_to_stop(out, owners)
    if not _wait_until(lambda: not live_owners(out)):
        raise TimeoutError(f"the sweep on {out} was asked to stop, but has not done so yet")
    return f"the sweep on {owners[0]['host']}"


def _cancel_job(submission: Submission) -> None:
    """Ask the keeper to end the job, and only then cancel it. The keeper lets the tasks save, while
    a plain scancel gives them only until SLURM's KillWait."""

    def is_running() -> bool:
        facts = submission.live_facts()
        return facts is not None and facts.is_running

    if is_running():
        with suppress(InputError):  # it has just ended
            scancel(submission.job, "--batch", f"--signal={signal.SIGINT:d}")
        _wait_until(lambda: not is_running())
    if submission.live_facts():
        scancel(submission.job)
        _wait_until(lambda: not submission.live_facts())


def _wait_until(condition: Callable[[], bool]) -> bool:
    """Wait for as long as tasks may take to save, and return whether the condition came true."""
    deadline = time.monotonic() + _SECONDS_TO_SAVE
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(1)
    return True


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
