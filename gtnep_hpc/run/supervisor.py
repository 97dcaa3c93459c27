"""Runs a solve in a child process, follows it, and kills it when it must end.

Solvers crash, overrun their limits and hold the GIL. Here none of that reaches the caller, who
always gets the last bounds and plan that the child sent.
"""

from __future__ import annotations

import atexit
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from multiprocessing.connection import Pipe
from pathlib import Path

import psutil

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import INTERRUPTED_MESSAGE, Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import Settings
from gtnep_hpc.run.advice import Advice, Mailbox

HEARTBEAT_SECONDS = 20.0
HANG_SECONDS = 60.0  # without a word and without using any CPU
_POLL_SECONDS = 0.1
_SECONDS_TO_DIE = 5.0
_LOG_BYTES = 32_768  # kept from each end of the log
_CHILD = "gtnep_hpc.run.child"
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


class Message(Enum):
    UPDATE = auto()
    DONE = auto()
    READY = auto()  # done, and the same process awaits the next variant
    FAILED = auto()


class ExitReason(Enum):
    FINISHED = auto()
    FAILED = auto()  # the result's message says how
    STOPPED = auto()


@dataclass(frozen=True)
class Request:
    """One attempt at a task, or at a part of one. It goes on from the result `earlier`."""

    instance: Instance
    settings: Settings
    earlier: Result
    starts: tuple[Plan, ...] = ()
    memory_bytes: int = 0
    variant: Variant | None = None  # with one, `starts` is one plan for each of its cases
    is_part: bool = False


def grace_seconds(time_limit: float) -> float:
    """How long a solver may overrun its limit before it is killed."""
    return min(3.0 + 0.01 * time_limit, 30.0)


class _Launcher:
    """A `child` process, reused from solve to solve as long as they end well."""

    def __init__(self) -> None:
        self.channel, theirs = Pipe()
        self.holds: Instance | None = None  # what a solver that stays has in memory
        self.output = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self.mailbox = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        # A child must not start MPI. The networks are too small for threaded BLAS to pay.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_"))}
        environment |= {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
        if not (home := Path(__file__).parents[2]).name.endswith("-packages"):
            paths = [str(home), environment.get("PYTHONPATH", "")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        with theirs:
            descriptors = theirs.fileno(), self.mailbox.fileno()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", _CHILD, *map(str, descriptors)],
                stdin=subprocess.PIPE,
                stdout=self.output,
                stderr=self.output,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,
            )

    def log(self) -> str:
        """What the solve has printed. Of a long log, it is the beginning and the end."""
        descriptor = self.output.fileno()
        size = os.fstat(descriptor).st_size
        if size <= 2 * _LOG_BYTES:
            return os.pread(descriptor, size, 0).decode(errors="replace")
        ends = (os.pread(descriptor, _LOG_BYTES, start) for start in (0, size - _LOG_BYTES))
        return b"\n[...]\n".join(ends).decode(errors="replace")

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()
        self.channel.close()
        self.output.close()
        self.mailbox.close()


_idle: list[_Launcher] = []
_idle_lock = threading.Lock()
os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def release_launchers() -> None:
    with _idle_lock:
        while _idle:
            _idle.pop().kill()


def _launcher(request: Request) -> _Launcher:
    """An idle launcher that can take the request, or else a new one."""
    with _idle_lock:
        while _idle:
            launcher = _idle.pop()
            if launcher.process.poll() is None and (request.variant or not launcher.holds):
                launcher.output.truncate(0)
                launcher.mailbox.truncate(0)
                return launcher
            launcher.kill()
    return _Launcher()


def supervise(
    request: Request,
    advice: Callable[[], Advice] = Advice,
    on_update: Callable[[Result, str], None] = lambda result, log: None,
    hang_seconds: float = HANG_SECONDS,
) -> tuple[ExitReason, Result, str]:
    """Run the solve, and return how it ended, its last result, and its log.

    `advice` is called several times a second. `on_update` gets each new result, and the log.
    """
    launcher = _launcher(request)
    watch = _Watch(launcher, request, advice, hang_seconds)
    try:
        ending = watch.follow(on_update)
        return ending, watch.result, launcher.log()
    finally:
        if watch.ended_well:
            with _idle_lock:
                _idle.append(launcher)
        else:
            launcher.kill()


class _Watch:
    """Follows one solve: it receives the results, passes advice on, and looks for faults."""

    def __init__(
        self,
        launcher: _Launcher,
        request: Request,
        advice: Callable[[], Advice],
        hang_seconds: float,
    ) -> None:
        self._advice, self._posted = advice, Advice()
        self._mailbox = Mailbox(launcher.mailbox.fileno())
        self.result, self.ended_well = request.earlier, False
        self._launcher, self._request, self._hang_seconds = launcher, request, hang_seconds
        self._pid: int | None = None
        self._heard = self._worked = time.monotonic()
        self._cpu_seconds, self._most_idle_cores = 0.0, 0

    def follow(self, on_update: Callable[[Result, str], None]) -> ExitReason:
        self._take_advice()
        channel, limit = self._launcher.channel, self._request.settings.time_limit
        instance = self._request.instance
        known = {"instance": None} if self._launcher.holds is instance else {}
        with suppress(OSError):  # a launcher that is dead already shows below
            channel.send(vars(self._request) | known)
        while True:
            try:
                news = self._receive()
            except (EOFError, OSError):
                time.sleep(2 * _POLL_SECONDS)  # a signal to the whole job reaches us too
                ending = ExitReason.STOPPED if self._advice().stop else ExitReason.FAILED
                return self._end(ending, self._death())
            if news in (Message.DONE, Message.READY):
                self._launcher.holds = instance if news is Message.READY else None
                self.ended_well = True
                return ExitReason.FINISHED
            if news is Message.FAILED:
                return ExitReason.FAILED
            if self._take_advice().stop:
                return self._end(ExitReason.STOPPED, "")
            if self._pid and self._seconds() > limit + grace_seconds(limit):
                return self._end(
                    ExitReason.FINISHED, "The solver overran its limit and was killed."
                )
            if fault := self._fault():
                return self._end(ExitReason.FAILED, fault)
            if news:
                on_update(self.result, self._launcher.log())

    def _take_advice(self) -> Advice:
        if (advice := self._advice()) != self._posted and not advice.stop:
            with suppress(OSError):  # a full temporary folder costs only speed
                self._mailbox.post(advice)
            self._posted = advice
            self._most_idle_cores = max(self._most_idle_cores, advice.idle_cores)
        return advice

    def _receive(self) -> Message | None:
        """Read the messages that are waiting, and return the kind of the last one."""
        kind, wait = None, _POLL_SECONDS
        while kind in (None, Message.UPDATE) and self._launcher.channel.poll(wait):
            kind, self._pid, result, news = self._launcher.channel.recv()
            self.result = replace(result, learned=self.result.learned if news is None else news)
            self._heard = self._worked = time.monotonic()
            wait = 0.0
        return kind

    def _seconds(self) -> float:
        return self.result.seconds + (time.monotonic() - self._heard if self._pid else 0.0)

    def _end(self, ending: ExitReason, message: str) -> ExitReason:
        message = INTERRUPTED_MESSAGE if ending is ExitReason.STOPPED else message
        self.result = replace(self.result, seconds=self._seconds(), message=message)
        return ending

    def _fault(self) -> str | None:
        """Why the solver must be killed, if it uses too much memory or hangs."""
        with suppress(psutil.Error):
            process = psutil.Process(self._pid or self._launcher.process.pid)
            # An idle core is lent only together with the memory that a part would have there.
            places = 1 + self._most_idle_cores // self._request.settings.threads
            limit = self._request.memory_bytes * places
            if limit and self._pid and process.memory_info().rss > limit:
                return f"the solver exceeded its memory limit of {limit / 1e6:.0f} MB"
            if (used := sum(process.cpu_times()[:2])) != self._cpu_seconds:
                self._cpu_seconds, self._worked = used, time.monotonic()
        if time.monotonic() - self._worked > self._hang_seconds:
            return f"the solver hung: it used no CPU for {self._hang_seconds:g} s"
        return None

    def _death(self) -> str:
        """How the solver's process has ended, in words."""
        with suppress(subprocess.TimeoutExpired):
            self._launcher.process.wait(_SECONDS_TO_DIE)
        code = self._launcher.process.returncode or 0
        if code < 0 or code > 128:
            number = abs(code) % 128
            return f"the solver was killed by signal {number} ({signal.strsignal(number)})"
        last_words = self._launcher.log().strip().rpartition("\n")[2][-200:]
        return f"the solver's process ended with status {code}: {last_words}"
