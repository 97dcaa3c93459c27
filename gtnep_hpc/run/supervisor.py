"""Runs a solve in a child process, follows it, and kills it when it must end.

Solvers crash, overrun their limits and hold the GIL. Here none of that reaches the caller, who
always gets the last bounds and plan that the child sent. In the other direction, a mailbox brings
the child the advice of the scheduling loop.
"""

from __future__ import annotations

import atexit
import math
import os
import pickle
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from multiprocessing.connection import Pipe
from pathlib import Path

import psutil

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import ALL_DISTRICTS, INTERRUPTED_MESSAGE, SOME_DISTRICTS, Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import Settings

_LENGTH = struct.Struct("!Q")
HEARTBEAT_SECONDS = 20.0
_HANG_SECONDS = 60.0  # without a word and without using any CPU
_POLL_SECONDS = 0.1
_SECONDS_TO_DIE = 5.0
_LOG_BYTES = 32_768  # kept from each end of the log
_CHILD = "gtnep_hpc.run.child"
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


@dataclass(frozen=True)
class Advice:
    """A message from the scheduling loop to a running solve.

    It holds all that is asked of the solve now, so one with a higher `serial` replaces it.
    """

    serial: int = 0
    stop: bool = False
    split_into: int = 0  # how many parts would be welcome; below 2, none
    idle_cores: int = 0  # on its own node, which its threads may use until it splits
    cost: float = math.inf  # of `plan`
    plan: Plan | None = field(default=None, repr=False, compare=False)  # another part found it


class Mailbox:
    """A nameless file to which a supervisor appends advice, and which its solver reads.

    A pipe would block the supervisor while the solver holds the GIL, and would carry advice that
    one solve left unread over to the next.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._offset = 0

    def post(self, advice: Advice) -> None:
        content = pickle.dumps(advice)
        message = _LENGTH.pack(len(content)) + content
        if os.pwrite(self._descriptor, message, self._offset) == len(message):
            self._offset += len(message)

    def collect(self) -> Advice | None:
        """The latest advice that has been written whole since the last call, if there is any."""
        unread = max(os.fstat(self._descriptor).st_size - self._offset, 0)
        data = os.pread(self._descriptor, unread, self._offset)
        latest = b""
        while len(data) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
            if len(data) < end:
                break
            latest = data[_LENGTH.size : end]
            data = data[end:]
            self._offset += end
        if not latest:
            return None
        advice: Advice = pickle.loads(latest)
        return advice


class MessageKind(Enum):
    """The kinds of message that the solver's process sends. Each comes with a result."""

    UPDATE = auto()
    DONE = auto()
    READY = auto()  # done, and the same process awaits the next variant or district
    FAILED = auto()


class ExitReason(Enum):
    """The ways in which an attempt can end."""

    FINISHED = auto()
    FAILED = auto()  # the result's message says how
    STOPPED = auto()


@dataclass(frozen=True)
class SolveRequest:
    """The input of the solver's process for one attempt. It goes on from the result `earlier`."""

    instance: Instance
    settings: Settings
    earlier: Result
    starts: tuple[Plan, ...] = ()
    memory_bytes: int = 0
    variant: Variant | None = None  # with one, `starts` is one plan for each of its cases
    is_part: bool = False
    may_hand_out: bool = False  # its districts, as parts

    @property
    def may_follow_another(self) -> bool:
        """Whether a solver that has stayed may take it: it is a variant, or goes on by district."""
        return bool(self.variant) or self.earlier.learned.startswith(
            (ALL_DISTRICTS, SOME_DISTRICTS)
        )


def grace_seconds(time_limit: float) -> float:
    """How long a solver may overrun its limit before it is killed."""
    return min(3.0 + 0.01 * time_limit, 30.0)


def supervise(
    request: SolveRequest,
    advice: Callable[[], Advice] = Advice,
    on_update: Callable[[Result, str], None] = lambda result, log: None,
    hang_seconds: float = _HANG_SECONDS,
) -> tuple[ExitReason, Result, str]:
    """Run the solve, and return how it ended, its last result, and its log.

    `advice` is called several times a second. `on_update` gets each new result, and the log.
    """
    launcher = _take_launcher(request)
    supervisor = _Supervisor(launcher, request, advice, hang_seconds)
    try:
        reason = supervisor.follow(on_update)
        return reason, supervisor.result, launcher.log()
    finally:
        if supervisor.ended_well:
            with _idle_lock:
                _idle.append(launcher)
        else:
            launcher.kill()


class _Supervisor:
    """Follows one solve: it receives the results, passes advice on, and looks for faults."""

    def __init__(
        self,
        launcher: _Launcher,
        request: SolveRequest,
        advice: Callable[[], Advice],
        hang_seconds: float,
    ) -> None:
        self.result = request.earlier
        self.ended_well = False
        self._launcher = launcher
        self._request = request
        self._advice = advice
        self._hang_seconds = hang_seconds
        self._mailbox = Mailbox(launcher.mailbox.fileno())
        self._posted = Advice()
        self._pid: int | None = None  # of the solver, once it has sent a message
        self._last_heard = self._last_active = time.monotonic()
        self._cpu_seconds = 0.0
        self._most_idle_cores = 0

    def follow(self, on_update: Callable[[Result, str], None]) -> ExitReason:
        self._pass_on_advice()
        self._send_request()
        limit = self._request.settings.time_limit
        while True:
            try:
                kind = self._receive()
            except (EOFError, OSError):
                return self._end_after_death()
            if kind in (MessageKind.DONE, MessageKind.READY):
                stays = kind is MessageKind.READY
                self._launcher.loaded = self._request.instance if stays else None
                self.ended_well = True
                return ExitReason.FINISHED
            if kind is MessageKind.FAILED:
                return ExitReason.FAILED
            advice = self._pass_on_advice()
            if advice.stop:
                return self._end(ExitReason.STOPPED, INTERRUPTED_MESSAGE)
            if self._pid and self._seconds() > limit + grace_seconds(limit):
                message = "The solver overran its limit and was killed."
                return self._end(ExitReason.FINISHED, message)
            if fault := self._fault():
                return self._end(ExitReason.FAILED, fault)
            if kind is MessageKind.UPDATE:
                on_update(self.result, self._launcher.log())

    def _send_request(self) -> None:
        fields = dict(vars(self._request))
        if self._launcher.loaded is self._request.instance:
            fields["instance"] = None
        with suppress(OSError):  # a launcher that is dead already shows when we receive
            self._launcher.channel.send(fields)

    def _pass_on_advice(self) -> Advice:
        """Fetch the latest advice, and post it if it is new. A stop is ours to carry out."""
        advice = self._advice()
        if advice != self._posted and not advice.stop:
            with suppress(OSError):  # a full temporary folder costs only speed
                self._mailbox.post(advice)
            self._posted = advice
            self._most_idle_cores = max(self._most_idle_cores, advice.idle_cores)
        return advice

    def _receive(self) -> MessageKind | None:
        """Read the messages that are waiting, and return the kind of the last one."""
        kind = None
        wait = _POLL_SECONDS
        while kind in (None, MessageKind.UPDATE) and self._launcher.channel.poll(wait):
            kind, self._pid, result, learned = self._launcher.channel.recv()
            if learned is None:  # it has not changed
                learned = self.result.learned
            self.result = replace(result, learned=learned)
            self._last_heard = self._last_active = time.monotonic()
            wait = 0.0
        return kind

    def _seconds(self) -> float:
        """The time that the task has used. Its clock stands still until the solver has started."""
        if not self._pid:
            return self.result.seconds
        return self.result.seconds + (time.monotonic() - self._last_heard)

    def _end(self, reason: ExitReason, message: str) -> ExitReason:
        """End the attempt with this message, unless a proven `infeasible` has its reason there."""
        has_reason = self.result.status == "infeasible" and self.result.message
        if has_reason and reason is ExitReason.FINISHED:
            message = self.result.message
        self.result = replace(self.result, seconds=self._seconds(), message=message)
        return reason

    def _end_after_death(self) -> ExitReason:
        """End the attempt of a solver that has died, which is no failure if all must stop."""
        time.sleep(2 * _POLL_SECONDS)  # a signal to the whole job reaches us too
        must_stop = self._advice().stop
        cause = self._launcher.cause_of_death()
        if must_stop:
            return self._end(ExitReason.STOPPED, INTERRUPTED_MESSAGE)
        return self._end(ExitReason.FAILED, cause)

    def _fault(self) -> str | None:
        """Why the solver must be killed, if it uses too much memory or hangs."""
        with suppress(psutil.Error):
            process = psutil.Process(self._pid or self._launcher.process.pid)
            # An idle core is lent only together with the memory that a part would have there.
            places = 1 + self._most_idle_cores // self._request.settings.threads
            limit = self._request.memory_bytes * places
            if limit and self._pid and process.memory_info().rss > limit:
                return f"the solver exceeded its memory limit of {limit / 1e6:.0f} MB"
            times = process.cpu_times()
            cpu_seconds = times.user + times.system
            if cpu_seconds != self._cpu_seconds:
                self._cpu_seconds = cpu_seconds
                self._last_active = time.monotonic()
        if time.monotonic() - self._last_active > self._hang_seconds:
            return f"the solver hung: it used no CPU for {self._hang_seconds:g} s"
        return None


class _Launcher:
    """A `child` process, reused from solve to solve as long as they end well."""

    def __init__(self) -> None:
        self.channel, theirs = Pipe()
        self.loaded: Instance | None = None  # what a solver that stays has in memory
        self.output = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self.mailbox = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        with theirs:
            descriptors = theirs.fileno(), self.mailbox.fileno()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", _CHILD, *map(str, descriptors)],
                stdin=subprocess.PIPE,
                stdout=self.output,
                stderr=self.output,
                pass_fds=descriptors,
                env=_child_environment(),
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

    def cause_of_death(self) -> str:
        """How the solver's process has ended, in words."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_SECONDS_TO_DIE)
        code = self.process.returncode or 0
        if code < 0 or code > 128:
            number = abs(code) % 128
            return f"the solver was killed by signal {number} ({signal.strsignal(number)})"
        last_words = self.log().strip().rpartition("\n")[2][-200:]
        return f"the solver's process ended with status {code}: {last_words}"

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()
        self.channel.close()
        self.output.close()
        self.mailbox.close()


def _child_environment() -> dict[str, str]:
    # A child must not start MPI. The networks are too small for threaded BLAS to pay.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_"))}
    environment |= {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
    home = Path(__file__).parents[2]
    if not home.name.endswith("-packages"):  # a checkout, which the child might not find
        paths = [str(home), environment.get("PYTHONPATH", "")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return environment


_idle: list[_Launcher] = []
_idle_lock = threading.Lock()
os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def release_launchers() -> None:
    """End the idle launchers, so that the next solve starts a new one."""
    with _idle_lock:
        while _idle:
            _idle.pop().kill()


def start_launcher() -> None:
    """Start a launcher unless one is idle, so that it loads the solvers while the caller reads."""
    with _idle_lock:
        if not _idle:
            _idle.append(_Launcher())


def _take_launcher(request: SolveRequest) -> _Launcher:
    """An idle launcher that can take the request, or else a new one."""
    with _idle_lock:
        while _idle:
            launcher = _idle.pop()
            is_alive = launcher.process.poll() is None
            if is_alive and (request.may_follow_another or not launcher.loaded):
                launcher.output.truncate(0)
                launcher.mailbox.truncate(0)
                return launcher
            launcher.kill()
    return _Launcher()
