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
_RETRIES = 10
_SECONDS_BETWEEN_TRIES = 15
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
_ALWAYS_DROPPED = ("ARRAY_INX", "WAIT")  # would submit many jobs, or not return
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
        if not self.cluster:
            return []
        return [f"--clusters={self.cluster}"]


@dataclass(frozen=True)
class JobFacts:
    """A job's state, as `scontrol show job` gives it."""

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
        if self.state == "NODE_FAIL":
            return "lost a node"
        return ""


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
    if done.returncode == 0:
        return done.stdout
    words = " ".join((done.stderr or done.stdout).split())
    if done.returncode < 0 or _PASSING_ERROR.search(words):
        raise NoAnswerError(f"{command[0]} got no answer: {words}")
    if "time limit" in words:
        words += " Give a shorter --walltime: the job resumes itself."
    raise InputError(f"{command[0]} refused: {words}")


def retry_command(
    *command: str, folder: Path | None = None, until: Callable[[], bool] = lambda: False
) -> str:
    """Run a command, and repeat it for some minutes while the controller does not answer.

    The wait ends early once `until` says that the command has worked after all.
    """
    for _ in range(_RETRIES):
        try:
            return slurm_command(*command, folder=folder)
        except NoAnswerError:
            for _ in range(_SECONDS_BETWEEN_TRIES):
                time.sleep(1)
                if until():
                    return ""
    return slurm_command(*command, folder=folder)


def sbatch(script: str, *flags: str) -> JobId:
    """Submit a script, and return the job's id."""
    environment = _environment_for(script)
    answer = slurm_command("sbatch", "--parsable", *flags, stdin=script, environment=environment)
    last_line = answer.strip().split("\n")[-1]
    number, _, cluster = last_line.partition(";")
    return JobId(number, cluster)


def _environment_for(script: str) -> dict[str, str]:
    """This process's environment, without what would make the job differ from its script.

    SBATCH_... variables outrank the script's directives, so they stay only where it has none. And
    the job would inherit the variables of an allocation that it is submitted from: srun refuses
    that one's SLURM_MEM_PER_CPU beside the job's own SLURM_MEM_PER_NODE, for one.
    """
    outranking = list(_ALWAYS_DROPPED)
    for directive in re.findall(r"(?m)^#SBATCH --([\w-]+)", script):
        outranking += _OVERRIDES.get(directive, ())
    inherited: tuple[str, ...] = ("SLURM_MEM_PER_",)
    if "SLURM_JOB_ID" in os.environ:
        inherited = ("SLURM_", "SLURMD_", "SRUN_CPUS_PER_TASK", "PMI_", "PMIX_")
    environment = dict(os.environ)
    for name in outranking:
        environment.pop(f"SBATCH_{name}", None)
    for name in list(environment):
        if name.startswith(inherited) and not name.startswith(_SITE_SETTINGS):
            del environment[name]
    return environment


def scancel(job: JobId, *flags: str) -> None:
    slurm_command("scancel", *job.options, *flags, job.number)


def job_facts(job: JobId, retry: bool = False) -> JobFacts | None:
    """What SLURM says of the job; None if it has forgotten it."""
    run = retry_command if retry else slurm_command
    try:
        text = run("scontrol", *job.options, "--all", "show", "job", job.number)
    except InputError as error:
        if "Invalid job id" in str(error):
            return None
        raise

    def field(name: str) -> str:
        if found := re.search(rf"\b{name}=(\S*)", text):
            return found[1]
        return ""

    return JobFacts(
        name=field("JobName"),
        state=field("JobState"),
        reason=field("Reason"),
        restarts=int(field("Restarts") or 0),
        was_preempted=field("PreemptTime") not in ("", "None"),
    )


def still_queued(jobs: Iterable[JobId]) -> set[JobId]:
    """Those of this user's `jobs` that wait or run, in hidden partitions too."""
    wanted = set(jobs)
    options_by_cluster = {job.cluster: job.options for job in wanted}
    queued = set()
    for cluster, options in options_by_cluster.items():
        numbers = slurm_command("squeue", *options, "--me", "--all", "--noheader", "--format=%i")
        queued |= {JobId(number, cluster) for number in numbers.split()}
    return wanted & queued
