"""SLURM's commands, and what their answers mean."""

from __future__ import annotations

import os
import re
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gtnep_hpc.errors import InputError

_SECONDS_TO_ANSWER = 120
_PASSING_ERROR = re.compile(
    "timed out|Unable to contact|temporarily|Zero Bytes|connection failure|standby mode"
    "|Rate limit exceeded|can not be altered now|try again",
    re.I,
)
_RUNNING = ("RUNNING", "SIGNALING", "RESIZING")  # a job is SIGNALING while it is warned
_PAUSED = ("SUSPENDED", "STOPPED")
_OTHERWISE_LIVE = ("PENDING", "CONFIGURING", "COMPLETING", "REQUEUE", "RESV_DEL_HOLD")
# For each directive that we write, the variables SBATCH_... that would outrank it.
_OVERRIDES = {
    "account": ("ACCOUNT",),
    "job-name": ("JOB_NAME",),
    "mem": ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"),
    "no-requeue": ("REQUEUE",),
    "open-mode": ("OPEN_MODE",),
    "output": ("OUTPUT", "ERROR"),
    "partition": ("PARTITION",),
    "qos": ("QOS",),
    "requeue": ("NO_REQUEUE",),
    "signal": ("SIGNAL",),
    "time": ("TIMELIMIT",),
}
_NEVER = ("ARRAY_INX", "WAIT")  # would submit many jobs, or not return
# All other SLURM_... variables of an allocation describe that allocation.
_SITE_SETTINGS = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_SACK", "SLURM_TIME_FORMAT")


class NoAnswerError(ConnectionError):
    """The controller is busy or down, which is no refusal."""


@dataclass(frozen=True)
class JobId:
    """A job's number, and its cluster if sbatch named one, as it does under SBATCH_CLUSTERS."""

    number: str
    cluster: str = ""

    def __str__(self) -> str:
        return self.number

    @property
    def options(self) -> list[str]:
        """What squeue, scontrol and scancel need in order to look on the job's cluster."""
        return [f"--clusters={self.cluster}"] if self.cluster else []


@dataclass(frozen=True)
class JobFacts:
    name: str
    state: str
    reason: str
    restarts: int
    was_preempted: bool

    @property
    def is_running(self) -> bool:
        return self.state in _RUNNING

    @property
    def holds_nodes(self) -> bool:
        """Whether the job has started, and nobody has ended it."""
        return self.is_running or self.state in _PAUSED

    @property
    def is_live(self) -> bool:
        return self.holds_nodes or self.state.startswith(_OTHERWISE_LIVE)

    @property
    def interruption(self) -> str:
        """Why SLURM itself is ending the job; empty if it is not."""
        if self.was_preempted or self.state == "PREEMPTED":
            return "was pre-empted"
        if self.reason == "TimeLimit" or self.state == "TIMEOUT":
            return "reached its walltime"
        return "lost a node" if self.state == "NODE_FAIL" else ""


def slurm_command(
    *command: str,
    stdin: str = "",
    folder: Path | None = None,
    environment: Mapping[str, str] = os.environ,
) -> str:
    """The command's output. A refusal raises InputError, and an error that passes NoAnswerError."""
    reshaping = ("SQUEUE_", "SCANCEL_")  # these variables would filter or reshape the answer
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
            env={k: v for k, v in environment.items() if not k.startswith(reshaping)},
            cwd=folder,
            start_new_session=True,  # Ctrl-C is for the sweep
        )
    except FileNotFoundError:
        raise InputError(f"{command[0]} was not found: this needs a SLURM login node") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} did not answer") from None
    if not done.returncode:
        return done.stdout
    words = " ".join((done.stderr or done.stdout).split())
    if done.returncode < 0 or _PASSING_ERROR.search(words):
        raise NoAnswerError(f"{command[0]} got no answer: {words}")
    if "time limit" in words:
        words += " Give a shorter --walltime: the job resumes itself."
    raise InputError(f"{command[0]} refused: {words}")


def insist(
    *command: str, folder: Path | None = None, until: Callable[[], bool] = lambda: False
) -> str:
    """Run a command, and repeat it for some minutes while the controller does not answer.

    The wait ends early once `until` says that the command has worked after all.
    """
    for _ in range(10):
        try:
            return slurm_command(*command, folder=folder)
        except NoAnswerError:
            for _ in range(15):
                time.sleep(1)
                if until():
                    return ""
    return slurm_command(*command, folder=folder)


def sbatch(script: str, *flags: str) -> JobId:
    """Submit a script, and return the job's id."""
    environment = _environment_for(script)
    answer = slurm_command("sbatch", "--parsable", *flags, stdin=script, environment=environment)
    number, _, cluster = answer.strip().rpartition("\n")[2].partition(";")
    return JobId(number, cluster)


def _environment_for(script: str) -> dict[str, str]:
    """This process's environment, without what would make the job differ from its script.

    SBATCH_... variables outrank the script's directives, so they stay only where it has none. And
    the job would inherit the variables of an allocation that it is submitted from: srun refuses
    that one's SLURM_MEM_PER_CPU beside the job's own SLURM_MEM_PER_NODE, for one.
    """
    directives = re.findall(r"(?m)^#SBATCH --([\w-]+)", script)
    names = (*_NEVER, *(name for option in directives for name in _OVERRIDES.get(option, ())))
    outranking = {f"SBATCH_{name}" for name in names}
    inherited: tuple[str, ...] = ("SLURM_MEM_PER_",)
    if "SLURM_JOB_ID" in os.environ:
        inherited = ("SLURM_", "SLURMD_", "SRUN_CPUS_PER_TASK", "PMI_", "PMIX_")
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_SITE_SETTINGS) or not (name in outranking or name.startswith(inherited))
    }


def scancel(job: JobId, *flags: str) -> None:
    slurm_command("scancel", *job.options, *flags, job.number)


def job_facts(job: JobId, patient: bool = False) -> JobFacts | None:
    """What SLURM says of the job; None if it has forgotten it."""
    try:
        run = insist if patient else slurm_command
        text = run("scontrol", *job.options, "--all", "show", "job", job.number)
    except InputError as error:
        if "Invalid job id" in str(error):
            return None
        raise

    def field(name: str) -> str:
        found = re.search(rf"\b{name}=(\S*)", text)
        return found[1] if found else ""

    return JobFacts(
        field("JobName"),
        field("JobState"),
        field("Reason"),
        int(field("Restarts") or 0),
        field("PreemptTime") not in ("", "None"),
    )


def still_queued(jobs: Iterable[JobId]) -> set[JobId]:
    """Those of this user's `jobs` that wait or run, in hidden partitions too."""
    wanted, flags = set(jobs), ("--me", "--all", "--noheader", "--format=%i")
    return wanted & {
        JobId(number, job.cluster)
        for job in {job.cluster: job for job in wanted}.values()
        for number in slurm_command("squeue", *job.options, *flags).split()
    }
