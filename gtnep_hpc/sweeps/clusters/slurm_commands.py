"""SLURM's commands, and what their answers mean."""

from __future__ import annotations

import os
import re
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gtnep_hpc.errors import InputError

_SECONDS_TO_ANSWER = 120
_NO_ANSWER = re.compile(r"timed out|Unable to contact|temporarily|Zero Bytes", re.I)
_LIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "COMPLETING", "RESIZING")


class NoAnswerError(ConnectionError):
    """The controller is busy or down, which is no refusal."""


@dataclass(frozen=True)
class JobFacts:
    name: str
    state: str
    reason: str
    restarts: int
    was_preempted: bool

    @property
    def is_live(self) -> bool:
        return self.state.startswith((*_LIVE, "REQUEUE", "SIGNALING", "RESV_DEL_HOLD"))

    @property
    def interruption(self) -> str:
        """Why SLURM itself is ending the job; empty if it is not."""
        if self.was_preempted or self.state == "PREEMPTED":
            return "was pre-empted"
        if self.reason == "TimeLimit" or self.state == "TIMEOUT":
            return "reached its walltime"
        return "lost a node" if self.state == "NODE_FAIL" else ""


def slurm_command(*command: str, stdin: str = "", folder: Path | None = None) -> str:
    # These variables would filter or reshape the answer.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
            env=environment,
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
    if done.returncode < 0 or _NO_ANSWER.search(words):
        raise NoAnswerError(f"{command[0]} got no answer: {words}")
    hint = " Give a shorter --walltime: the job resumes itself." * ("time limit" in words)
    raise InputError(f"{command[0]} refused: {words}{hint}")


def insist(
    *command: str, folder: Path | None = None, until: Callable[[], bool] = lambda: False
) -> str:
    """The same, waiting some minutes for a controller that does not answer, or `until`
    it shows otherwise that the command has worked."""
    for _ in range(10):
        try:
            return slurm_command(*command, folder=folder)
        except NoAnswerError:
            for _ in range(15):
                time.sleep(1)
                if until():
                    return ""
    return slurm_command(*command, folder=folder)


def sbatch(script: str, *flags: str) -> str:
    """Submit a script, and return the job's id."""
    answer = slurm_command("sbatch", "--parsable", *flags, stdin=script)
    return answer.strip().rpartition("\n")[2].partition(";")[0]


def job_facts(job_id: str, patient: bool = False) -> JobFacts | None:
    """None if SLURM has forgotten the job."""
    try:
        text = (insist if patient else slurm_command)("scontrol", "--all", "show", "job", job_id)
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


def own_jobs() -> list[str]:
    """The ids of this user's jobs, those in hidden partitions too."""
    return slurm_command("squeue", "--me", "--all", "--noheader", "--format=%i").split()
