"""What the batch script runs: it starts the sweep, and decides what becomes of the job."""

from __future__ import annotations

import hashlib
import os
import queue
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.link import Cause, RunOutcome
from gtnep_hpc.cluster.slurm_commands import JobId, NoAnswerError, insist, job_facts
from gtnep_hpc.cluster.submission import Submission, forget, refuse_second_job, submission_of
from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.run.ledger import Disk
from gtnep_hpc.run.listener import LOG
from gtnep_hpc.run.signals import Stop, stop_on_signals
from gtnep_hpc.store.claim import live_owners
from gtnep_hpc.store.record import FINISHED, Record
from gtnep_hpc.store.results_file import Snapshot

# MERGED sweeps.batch.progress
# Whether a run has brought the sweep any nearer to its end.


# A search that improves nothing still gets on by using up its time. Steps of this size keep a job
# that dies seconds after each start from being requeued thousands of times.
_SHARE_OF_LIMIT = 0.01
_LONGEST_STEP_SECONDS = 600.0
_UNTOUCHED = (False, None, None, 0, 0)


def progress_mark(out: Path) -> str:
    """A hash that changes when a task finishes, closes a part, improves a bound or a plan, or uses
    a step of its time."""
    standings = []
    if out.exists():
        with Snapshot(out) as snapshot:
            standings = [(key, *_standing(record)) for key, record in snapshot.records.items()]
    moved = [standing for standing in standings if standing[1:] != _UNTOUCHED]
    return hashlib.sha256(repr(moved).encode()).hexdigest()[:16]


def _standing(record: Record) -> tuple[object, ...]:
    result = record.result
    step = min(_SHARE_OF_LIMIT * record.settings.time_limit, _LONGEST_STEP_SECONDS)
    is_answered = record.state == FINISHED and result.status != "error"
    steps = int(result.seconds / step)
    return is_answered, result.lower_bound, result.upper_bound, steps, record.parts_done


# MERGED sweeps.batch.step
# One run as the keeper sees it: a process whose lines go to the log, and that may fall silent.


_TICK_SECONDS = 0.25
_SECONDS_TO_START = 360.0  # a hundred nodes import Python from one file system
_SILENT_SECONDS = 120.0
_SECONDS_TO_STOP = 90.0
_SECONDS_AFTER_SIGTERM = 6.0  # SLURM's SIGKILL is near, and the keeper must act before it
_SECONDS_TO_EXIT = 20.0
_SECONDS_TO_DIE = 2.0


def run_step(
    command: Sequence[str], environment: Mapping[str, str], stop: Stop, log: Callable[[str], None]
) -> RunOutcome:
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
    step = _Step(process, log)
    try:
        step.follow(stop)
    finally:
        step.kill()
    return step.end or step.unexplained_end(os.path.basename(command[0]), stop)


class _Step:
    def __init__(self, process: subprocess.Popen[bytes], log: Callable[[str], None]) -> None:
        self.end: RunOutcome | None = None
        self._process, self._log = process, log
        self._has_started = self._was_warned = False
        # Counted down in ticks, not read off a clock: SLURM may suspend the whole job for hours.
        self._seconds_left = _SECONDS_TO_START
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._read, args=[process.stdout], daemon=True).start()

    def _read(self, stream: IO[bytes]) -> None:
        for line in stream:
            self._lines.put(line.decode(errors="replace").rstrip("\n"))

    def follow(self, stop: Stop) -> None:
        while self._seconds_left > 0:
            if stop.is_requested() and not self._was_warned:
                self._process.send_signal(signal.SIGUSR1)  # which srun passes on to the ranks
                self._was_warned = True
                self._seconds_left = min(self._seconds_left, _SECONDS_TO_STOP)
            if stop.is_terminated:
                self._seconds_left = min(self._seconds_left, _SECONDS_AFTER_SIGTERM)
            has_exited = self._process.poll() is not None
            try:
                self._hear(self._lines.get(timeout=_TICK_SECONDS))
            except queue.Empty:
                if has_exited:
                    return
                self._seconds_left -= _TICK_SECONDS
        if not self.end and not stop.is_requested():
            self.end = RunOutcome(Cause.LOST, 1, "the sweep hung, and was killed")

    def _hear(self, line: str) -> None:
        text, _, words = line.partition(link.MARK)
        if text.strip():
            self._log(text)
        if not words or self.end:
            return
        self._has_started = True
        if words == link.ALIVE and not self._was_warned:
            self._seconds_left = _SILENT_SECONDS
        elif words.startswith("{"):
            with suppress(ValueError):
                self.end = RunOutcome.parse(words)
                self._seconds_left = 0.0 if self.end.cause is Cause.LOST else _SECONDS_TO_EXIT

    def kill(self) -> None:
        """End the process. SIGTERM comes first, because on it srun kills its ranks."""
        for number in (signal.SIGTERM, signal.SIGKILL):
            self._process.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_SECONDS_TO_DIE)
                return

    def unexplained_end(self, name: str, stop: Stop) -> RunOutcome:
        """Why a run has ended that did not say so itself."""
        status = self._process.returncode
        if stop.is_requested():
            return RunOutcome(Cause.STOPPED, 128 + stop.signal_number, "what was saved is kept")
        was_killed = status < 0 or 128 < status < 128 + signal.NSIG
        if self._has_started or was_killed:
            cause = "a rank or a node was lost, or killed for its memory"
            return RunOutcome(Cause.LOST, 1, f"{cause} ({name} ended with status {status})")
        return RunOutcome(Cause.FAILED, 2, f"{name} could not start the sweep; its words are above")


_SECONDS_FOR_SUBMIT = 30
_SECONDS_FOR_SIGTERM = 5.0
_SECONDS_FOR_KEEPER = 60.0
_GO_ON = "The saved tasks are kept: submit again to go on."


def keep(out: Path, command: Sequence[str], max_requeues: int) -> int:
    """Run `command`, which sweeps into `out`, and return the job's exit status."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("this command is for batch scripts: see `gtnep submit`")
    _drop_inherited_variables()
    with stop_on_signals() as stop:
        keeper = _Keeper(out, max_requeues, stop)
        try:
            status, words = keeper.run(command)
        except (InputError, OSError) as error:
            status, words = 2 if isinstance(error, InputError) else 1, f"Failed: {error}. {_GO_ON}"
        keeper.sign_off(status, words)
    return status


def _drop_inherited_variables() -> None:
    """Remove what the job has from the shell that submitted it, and SLURM's commands would obey.

    SLURM_CLUSTERS may name other clusters than this job's. Of two ways to give the memory, one is
    another job's, and srun refuses the pair; without either, a step gets the job's memory.
    """
    memory = [name for name in os.environ if name.startswith("SLURM_MEM_PER_")]
    for name in ("SLURM_CLUSTERS", *(memory if memory[1:] else ())):
        os.environ.pop(name, None)


def requeue_if_the_keeper_hangs() -> None:
    """Requeue the job after a minute. A sweep calls this when it has lost its cluster.

    A keeper that lives kills the sweep long before that. But it shares the scheduler's node, and
    may hang with it.
    """
    time.sleep(_SECONDS_FOR_KEEPER)
    with suppress(InputError, OSError):
        job = JobId(os.environ["SLURM_JOB_ID"])
        if (facts := job_facts(job)) and facts.is_running:
            insist("scontrol", "requeue", job.number)


class _Keeper:
    def __init__(self, out: Path, max_requeues: int, stop: Stop) -> None:
        self._out, self._max_requeues, self._stop = out, max_requeues, stop
        self._id = os.environ["SLURM_JOB_ID"]
        self._restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
        self._nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
        self._environment = os.environ | {link.VARIABLE: link.MAY_SHRINK}
        self._disk = Disk(out, stop)
        self._submission: Submission | None = None
        self._last_act: tuple[str, ...] = ()

    def run(self, command: Sequence[str]) -> tuple[int, str]:
        """Run the sweep, and return the job's exit status and the log's last line."""
        again = f" (restart {self._restarts})" if self._restarts else ""
        LOG.info(f"Job {self._id} starts on {os.environ.get('SLURM_JOB_NODELIST')}{again}")
        self._submission = self._disk.retry(self._own_submission)
        if self._submission.progress:
            LOG.info("The last run was cut off without a word: SLURM requeued it, or its node died")
        if self._judge_last_run() > self._max_requeues:
            return self._giving_up("SLURM requeued the job")
        self._remember(progress=self._disk.retry(partial(progress_mark, self._out)))
        while True:
            end = run_step(self._launch(command), self._environment, self._stop, LOG.info)
            if end.cause is not Cause.OVERSIZED or self._stop.is_requested():
                return self._decide(end)
            self._shrink(end)

    def _own_submission(self) -> Submission:
        """This job's record. `gtnep submit` writes it, and may still be doing so; for a job from
        plain sbatch, a new one is made."""
        for _ in range(_SECONDS_FOR_SUBMIT):
            if all(owner["slurm_job"] == self._id for owner in live_owners(self._out).values()):
                break
            time.sleep(1)
        if (found := submission_of(self._out)) and found.id == self._id:
            return found
        refuse_second_job(self._out)
        forget(self._out)
        return Submission(self._id, "")

    def _remember(self, **changes: str | int) -> None:
        assert self._submission
        self._submission = replace(self._submission, **changes)  # type: ignore[arg-type]
        self._disk.retry(partial(self._submission.save, self._out))

    def _judge_last_run(self) -> int:
        """How many runs in a row have made no progress. If the disk is down now, the next run
        judges this one."""
        assert self._submission
        if before := self._submission.progress:
            with suppress(OSError):
                moved = progress_mark(self._out) != before
                idle_runs = 0 if moved else self._submission.idle_runs + 1
                self._submission = replace(self._submission, idle_runs=idle_runs, progress="")
        return self._submission.idle_runs

    def _launch(self, command: Sequence[str]) -> list[str]:
        """The command with srun's ranks: a worker for each node, the scheduler and the client."""
        if Path(command[0]).name != "srun":
            return list(command)
        return [command[0], f"--nodes={self._nodes}", f"--ntasks={self._nodes + 2}", *command[1:]]

    def _shrink(self, end: RunOutcome) -> None:
        """Give back all but the job's first nodes. It keeps its place, and does not queue again."""
        environment = self._environment
        try:
            names = insist("scontrol", "show", "hostnames", environment["SLURM_JOB_NODELIST"])
            here = environment.get("SLURMD_NODENAME")
            kept = ",".join(sorted(names.split(), key=lambda name: name != here)[: end.nodes])
            with tempfile.TemporaryDirectory() as folder:  # scontrol leaves scripts where it runs
                change = f"JobId={self._id}", f"NodeList={kept}"
                insist("scontrol", "update", *change, folder=Path(folder))
        except (InputError, NoAnswerError) as error:
            LOG.warning(f"Keeping all nodes, since the job could not shrink: {error}")
            environment[link.VARIABLE] = link.FIXED
            return
        LOG.info(f"Gave back {self._nodes - end.nodes} of {self._nodes} nodes: {end.text}")
        self._nodes = end.nodes
        environment |= dict.fromkeys(("SLURM_JOB_NODELIST", "SLURM_NODELIST"), kept)
        environment |= dict.fromkeys(("SLURM_JOB_NUM_NODES", "SLURM_NNODES"), str(end.nodes))
        for outdated in ("NTASKS", "NPROCS", "TASKS_PER_NODE", "JOB_CPUS_PER_NODE"):
            environment.pop(f"SLURM_{outdated}", None)

    def _decide(self, end: RunOutcome) -> tuple[int, str]:
        """Choose what becomes of the job, and return its exit status and the log's last line."""
        if end.cause is Cause.FINISHED:
            return end.status, end.text
        # A sweep that must stop cannot wait for its disk, so that fault is not known to last.
        is_hasty = end.status == 1 and self._stop.is_requested()
        if end.cause is Cause.FAILED and not is_hasty:
            return end.status, f"Failed: {end.text}. Mend that, and submit again."
        facts, number = job_facts(JobId(self._id), patient=True), self._stop.signal_number
        idle_runs = self._judge_last_run()
        if facts and facts.restarts > self._restarts:
            if end.cause is Cause.LOST:
                LOG.info(f"The run was lost: {end.text}")
            why = facts.interruption or "was pre-empted, lost a node, or was told to"
            return end.status, f"Requeued by SLURM: the job {why}. It goes on by itself."
        interruption = facts.interruption if facts else ""
        was_asked = end.cause is Cause.CANCELLED or number in (signal.SIGINT, signal.SIGTERM)
        is_ending = not facts or not facts.holds_nodes
        is_ended_by_user = not interruption and (was_asked or is_ending)
        if number == signal.SIGINT or is_ended_by_user:
            self._last_act = () if is_ending else ("scancel", self._id)
            return 128 + (number or signal.SIGTERM), f"Cancelled. {_GO_ON}"
        if interruption:
            why = f"the job {interruption}"
        elif number == signal.SIGUSR1:
            why = "the walltime is near"
        else:
            why = end.text
        if idle_runs > self._max_requeues:
            return self._giving_up(why)
        self._last_act = ("scontrol", "requeue", self._id)
        if idle_runs:
            why += f" (no progress in {idle_runs} of {self._max_requeues} runs)"
        return end.status, f"Requeued: {why}. The job goes on by itself."

    def _giving_up(self, why: str) -> tuple[int, str]:
        assert self._submission
        return 1, (
            f"Gave up: {why}, and the last {self._submission.idle_runs} runs made no progress. "
            f"Look above for the cause. {_GO_ON}"
        )

    def sign_off(self, status: int, words: str) -> None:
        """Record how the run ended, requeue or cancel the job, and write the log's last line."""
        with suppress(OSError):
            if self._submission and not status:
                forget(self._out)
            elif self._submission:
                replace(self._submission, last_words=printable(words)).save(self._out)
        if self._last_act:
            was_terminated = self._stop.is_terminated
            try:  # it may be ended by the very SIGTERM that it brings about
                insist(
                    *self._last_act, until=lambda: not was_terminated and self._stop.is_terminated
                )
            except (InputError, NoAnswerError) as error:
                words = f"Stopped, and {error}. {_GO_ON}"
            else:  # SLURM notes the end in the log, and then sends SIGTERM: ours is the last word
                deadline = time.monotonic() + _SECONDS_FOR_SIGTERM
                while not self._stop.is_terminated and time.monotonic() < deadline:
                    time.sleep(0.05)
        LOG.info(words)
