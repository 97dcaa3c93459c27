"""The keeper, which the batch script runs: it starts the sweep, and decides the job's fate.

Each run of the sweep is a *step*: a process whose lines go to the log, and that may fall silent.
When it has ended, the keeper ends, shrinks or requeues the job. It gives up once too many runs in a
row have brought the sweep no nearer to its end.
"""

from __future__ import annotations

import hashlib
import os
import queue
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.link import Cause, RunOutcome
from gtnep_hpc.cluster.slurm_commands import (
    JobFacts,
    JobId,
    NoAnswerError,
    job_facts,
    retry_command,
)
from gtnep_hpc.cluster.submission import Submission, forget, refuse_second_job, submission_of
from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.run.listener import LOG
from gtnep_hpc.run.recorder import RetryingDisk
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.store.claim import live_owners
from gtnep_hpc.store.record import FINISHED, Record
from gtnep_hpc.store.results_file import Snapshot

_GO_ON = "The saved tasks are kept: submit again to go on."
_SECONDS_FOR_SUBMIT = 30
_SECONDS_FOR_SIGTERM = 5.0
_SECONDS_FOR_KEEPER = 60.0

# How long a step is waited for.
_TICK_SECONDS = 0.25
_SECONDS_TO_START = 360.0  # a hundred nodes import Python from one file system
_SILENT_SECONDS = 120.0
_SECONDS_TO_STOP = 90.0
_SECONDS_AFTER_SIGTERM = 6.0  # SLURM's SIGKILL is near, and the keeper must act before it
_SECONDS_TO_EXIT = 20.0
_SECONDS_TO_DIE = 2.0

# A search that improves nothing still gets on by using up its time. Slices of this size keep a job
# that dies seconds after each start from being requeued thousands of times.
_SHARE_OF_LIMIT = 0.01
_LONGEST_SLICE_SECONDS = 600.0
_UNTOUCHED = (False, None, None, 0, 0)  # the standing of a task that has not begun


def keep(out: Path, command: Sequence[str], max_requeues: int) -> int:
    """Run `command`, which sweeps into `out`, and return the job's exit status."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("this command is for batch scripts: see `gtnep submit`")
    _drop_inherited_variables()
    with stop_on_signals() as stop:
        keeper = _Keeper(out, max_requeues, stop)
        try:
            status, last_line = keeper.run(command)
        except (InputError, OSError) as error:
            status = 2 if isinstance(error, InputError) else 1
            last_line = f"Failed: {error}. {_GO_ON}"
        keeper.finish(status, last_line)
    return status


def requeue_if_the_keeper_hangs() -> None:
    """Requeue the job after a minute. A sweep calls this when it has lost its cluster.

    A keeper that lives kills the sweep long before that. But it shares the scheduler's node, and
    may hang with it.
    """
    time.sleep(_SECONDS_FOR_KEEPER)
    with suppress(InputError, OSError):
        job = JobId(os.environ["SLURM_JOB_ID"])
        facts = job_facts(job)
        if facts and facts.is_running:
            retry_command("scontrol", "requeue", job.number)


def _drop_inherited_variables() -> None:
    """Remove what the job has from the shell that submitted it, and SLURM's commands would obey.

    SLURM_CLUSTERS may name other clusters than this job's. Of two ways to give the memory, one is
    another job's, and srun refuses the pair; without either, a step gets the job's memory.
    """
    os.environ.pop("SLURM_CLUSTERS", None)
    memory_variables = [name for name in os.environ if name.startswith("SLURM_MEM_PER_")]
    if len(memory_variables) > 1:
        for name in memory_variables:
            del os.environ[name]


class _Keeper:
    """Looks after the job from one start by SLURM until it ends or is requeued."""

    def __init__(self, out: Path, max_requeues: int, stop: Stop) -> None:
        self._out = out
        self._max_requeues = max_requeues
        self._stop = stop
        self._id = os.environ["SLURM_JOB_ID"]
        self._restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
        self._nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
        self._environment = os.environ | {link.VARIABLE: link.MAY_SHRINK}
        self._disk = RetryingDisk(out, stop)
        self._submission: Submission | None = None
        self._final_command: tuple[str, ...] = ()  # which requeues or cancels the job

    def run(self, command: Sequence[str]) -> tuple[int, str]:
        """Run the sweep, and return the job's exit status and the log's last line."""
        again = f" (restart {self._restarts})" if self._restarts else ""
        LOG.info(f"Job {self._id} starts on {os.environ.get('SLURM_JOB_NODELIST')}{again}")
        self._submission = self._disk.retry(self._own_submission)
        if self._submission.progress:
            LOG.info("The last run was cut off without a word: SLURM requeued it, or its node died")
        idle_runs = self._judge_last_run()
        if idle_runs > self._max_requeues:
            return _giving_up("SLURM requeued the job", idle_runs)
        mark = self._disk.retry(partial(progress_mark, self._out))
        self._submission = replace(self._submission, progress=mark)
        self._disk.retry(partial(self._submission.save, self._out))
        while True:
            outcome = _run_step(self._with_ranks(command), self._environment, self._stop)
            if outcome.cause is not Cause.OVERSIZED or self._stop.is_requested():
                return self._decide(outcome)
            self._shrink(outcome)

    def finish(self, status: int, last_line: str) -> None:
        """Record how the run ended, requeue or cancel the job, and write the log's last line."""
        if self._submission:
            with suppress(OSError):
                if status == 0:
                    forget(self._out)
                else:
                    replace(self._submission, last_words=printable(last_line)).save(self._out)
        if self._final_command:
            try:
                self._run_final_command()
            except (InputError, NoAnswerError) as error:
                last_line = f"Stopped, and {error}. {_GO_ON}"
        LOG.info(last_line)

    def _run_final_command(self) -> None:
        was_terminated = self._stop.is_terminated

        def has_worked() -> bool:  # the command may be ended by the very SIGTERM that it causes
            return self._stop.is_terminated and not was_terminated

        retry_command(*self._final_command, until=has_worked)
        # SLURM notes the end in the log, and then sends SIGTERM. Our last line must come after it.
        deadline = time.monotonic() + _SECONDS_FOR_SIGTERM
        while not self._stop.is_terminated and time.monotonic() < deadline:
            time.sleep(0.05)

    def _own_submission(self) -> Submission:
        """This job's submission. `gtnep submit` writes it, and may still be doing so; for a job
        from plain sbatch, a new one is made."""
        for _ in range(_SECONDS_FOR_SUBMIT):
            if all(owner["slurm_job"] == self._id for owner in live_owners(self._out).values()):
                break
            time.sleep(1)
        found = submission_of(self._out)
        if found and found.id == self._id:
            return found
        refuse_second_job(self._out)
        forget(self._out)
        return Submission(self._id, "")

    def _judge_last_run(self) -> int:
        """Note whether the last run made progress, and return how many in a row have made none.

        If the disk is down now, the next run judges this one.
        """
        assert self._submission
        if self._submission.progress:
            with suppress(OSError):
                has_moved = progress_mark(self._out) != self._submission.progress
                idle_runs = 0 if has_moved else self._submission.idle_runs + 1
                self._submission = replace(self._submission, idle_runs=idle_runs, progress="")
        return self._submission.idle_runs

    def _with_ranks(self, command: Sequence[str]) -> list[str]:
        """The command with srun's ranks: a worker for each node, the scheduler and the client."""
        program, *arguments = command
        if Path(program).name != "srun":
            return list(command)
        return [program, f"--nodes={self._nodes}", f"--ntasks={self._nodes + 2}", *arguments]

    def _shrink(self, outcome: RunOutcome) -> None:
        """Give back all but the job's first nodes. It keeps its place, and does not queue again."""
        environment = self._environment
        try:
            kept = ",".join(self._node_names()[: outcome.nodes])
            with tempfile.TemporaryDirectory() as folder:  # scontrol leaves scripts where it runs
                change = f"JobId={self._id}", f"NodeList={kept}"
                retry_command("scontrol", "update", *change, folder=Path(folder))
        except (InputError, NoAnswerError) as error:
            LOG.warning(f"Keeping all nodes, since the job could not shrink: {error}")
            environment[link.VARIABLE] = link.FIXED
            return
        LOG.info(f"Gave back {self._nodes - outcome.nodes} of {self._nodes} nodes: {outcome.text}")
        self._nodes = outcome.nodes
        environment["SLURM_JOB_NODELIST"] = environment["SLURM_NODELIST"] = kept
        environment["SLURM_JOB_NUM_NODES"] = environment["SLURM_NNODES"] = str(outcome.nodes)
        for outdated in ("NTASKS", "NPROCS", "TASKS_PER_NODE", "JOB_CPUS_PER_NODE"):
            environment.pop(f"SLURM_{outdated}", None)

    def _node_names(self) -> list[str]:
        """The job's nodes, beginning with the keeper's own."""
        nodes = self._environment["SLURM_JOB_NODELIST"]
        names = retry_command("scontrol", "show", "hostnames", nodes).split()
        here = self._environment.get("SLURMD_NODENAME")
        return sorted(names, key=lambda name: name != here)

    def _decide(self, outcome: RunOutcome) -> tuple[int, str]:
        """Choose what becomes of the job, and return its exit status and the log's last line."""
        if outcome.cause is Cause.FINISHED:
            return outcome.status, outcome.text
        # A sweep that must stop cannot wait for its disk, so that fault is not known to last.
        fault_may_pass = outcome.status == 1 and self._stop.is_requested()
        if outcome.cause is Cause.FAILED and not fault_may_pass:
            return outcome.status, f"Failed: {outcome.text}. Mend that, and submit again."
        facts = job_facts(JobId(self._id), retry=True)
        signal_number = self._stop.signal_number
        idle_runs = self._judge_last_run()
        if facts and facts.restarts > self._restarts:
            if outcome.cause is Cause.LOST:
                LOG.info(f"The run was lost: {outcome.text}")
            why = facts.interruption or "was pre-empted, lost a node, or was told to"
            return outcome.status, f"Requeued by SLURM: the job {why}. It goes on by itself."
        if _is_cancelled(outcome, facts, signal_number):
            if facts and facts.holds_nodes:
                self._final_command = ("scancel", self._id)
            return 128 + (signal_number or signal.SIGTERM), f"Cancelled. {_GO_ON}"
        if facts and facts.interruption:
            why = f"the job {facts.interruption}"
        elif signal_number == signal.SIGUSR1:
            why = "the walltime is near"
        else:
            why = outcome.text
        if idle_runs > self._max_requeues:
            return _giving_up(why, idle_runs)
        self._final_command = ("scontrol", "requeue", self._id)
        if idle_runs:
            why += f" (no progress in {idle_runs} of {self._max_requeues} runs)"
        return outcome.status, f"Requeued: {why}. The job goes on by itself."


def _is_cancelled(outcome: RunOutcome, facts: JobFacts | None, signal_number: int) -> bool:
    """Whether a user has ended the job, and not SLURM or a fault."""
    if signal_number == signal.SIGINT:  # `gtnep cancel` sends it
        return True
    if facts and facts.interruption:
        return False
    was_asked = outcome.cause is Cause.CANCELLED or signal_number == signal.SIGTERM
    is_ending = not facts or not facts.holds_nodes
    return was_asked or is_ending


def _giving_up(why: str, idle_runs: int) -> tuple[int, str]:
    return 1, (
        f"Gave up: {why}, and the last {idle_runs} runs made no progress. "
        f"Look above for the cause. {_GO_ON}"
    )


def _run_step(command: Sequence[str], environment: Mapping[str, str], stop: Stop) -> RunOutcome:
    """Run the sweep's command until it ends, hangs or must stop, and return why it ended."""
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
        )
    except OSError as error:
        return RunOutcome(Cause.FAILED, 2, f"{command[0]} could not be started: {error.strerror}")
    step = _Step(process)
    try:
        step.follow(stop)
    finally:
        step.kill()
    if step.outcome:
        return step.outcome
    return step.inferred_outcome(os.path.basename(command[0]), stop)


class _Step:
    """The process of one run. Its lines go to the log, but for its messages to the keeper."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.outcome: RunOutcome | None = None
        self._process = process
        self._has_started = False
        self._was_warned = False
        # Counted down in ticks, not read off a clock: SLURM may suspend the whole job for hours.
        self._seconds_left = _SECONDS_TO_START
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._read, args=[process.stdout], daemon=True).start()

    def _read(self, stream: IO[bytes]) -> None:
        for line in stream:
            self._lines.put(line.decode(errors="replace").rstrip("\n"))

    def follow(self, stop: Stop) -> None:
        """Take the process's lines, and pass a stop on to it, until it exits or its time is up."""
        while self._seconds_left > 0:
            if stop.is_requested() and not self._was_warned:
                self._process.send_signal(signal.SIGUSR1)  # which srun passes on to the ranks
                self._was_warned = True
                self._seconds_left = min(self._seconds_left, _SECONDS_TO_STOP)
            if stop.is_terminated:
                self._seconds_left = min(self._seconds_left, _SECONDS_AFTER_SIGTERM)
            has_exited = self._process.poll() is not None
            try:
                self._take_line(self._lines.get(timeout=_TICK_SECONDS))
            except queue.Empty:
                if has_exited:
                    return
                self._seconds_left -= _TICK_SECONDS
        if not self.outcome and not stop.is_requested():
            self.outcome = RunOutcome(Cause.LOST, 1, "the sweep hung, and was killed")

    def _take_line(self, line: str) -> None:
        text, _, message = line.partition(link.MARK)
        if text.strip():
            LOG.info(text)
        if not message or self.outcome:
            return
        self._has_started = True
        if message == link.ALIVE and not self._was_warned:
            self._seconds_left = _SILENT_SECONDS
        elif message.startswith("{"):
            with suppress(ValueError):
                self.outcome = RunOutcome.parse(message)
                self._seconds_left = 0.0 if self.outcome.cause is Cause.LOST else _SECONDS_TO_EXIT

    def kill(self) -> None:
        """End the process. SIGTERM comes first, because on it srun kills its ranks."""
        for number in (signal.SIGTERM, signal.SIGKILL):
            self._process.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_SECONDS_TO_DIE)
                return

    def inferred_outcome(self, name: str, stop: Stop) -> RunOutcome:
        """Why a run has ended that did not say so itself."""
        status = self._process.returncode
        if stop.is_requested():
            return RunOutcome(Cause.STOPPED, 128 + stop.signal_number, "what was saved is kept")
        was_killed = status < 0 or 128 < status < 128 + signal.NSIG
        if self._has_started or was_killed:
            cause = "a rank or a node was lost, or killed for its memory"
            return RunOutcome(Cause.LOST, 1, f"{cause} ({name} ended with status {status})")
        return RunOutcome(Cause.FAILED, 2, f"{name} could not start the sweep; its words are above")


def progress_mark(out: Path) -> str:
    """A hash that changes when a task finishes, closes a part, improves a bound or a plan, or uses
    a slice of its time."""
    begun = []
    if out.exists():
        with Snapshot(out) as snapshot:
            for key, record in snapshot.records.items():
                standing = _standing(record)
                if standing != _UNTOUCHED:
                    begun.append((key, *standing))
    return hashlib.sha256(repr(begun).encode()).hexdigest()[:16]


def _standing(record: Record) -> tuple[object, ...]:
    """All that counts as a task's progress."""
    result = record.result
    is_answered = record.state == FINISHED and result.status != "error"
    slice_seconds = min(_SHARE_OF_LIMIT * record.settings.time_limit, _LONGEST_SLICE_SECONDS)
    slices = int(result.seconds / slice_seconds)
    return is_answered, result.lower_bound, result.upper_bound, slices, record.parts_done
