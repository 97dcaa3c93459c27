"""The solver's side of the process boundary. A supervisor runs it as a module, and gives it the
descriptors of a channel for requests and results, and of a mailbox for advice.

This process imports the solvers once and forks for each solve, so that a solve starts in
milliseconds and still has a process of its own. Its standard input is a lifeline: when the
supervisor dies the pipe closes, and the whole process group is killed.

A study's quick cases follow each other in one such process, which keeps their network. So do
the districts of one task.
"""

from __future__ import annotations

import ctypes
import fcntl
import gc
import json
import math
import os
import resource
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.garbage import collect_seldom
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.run.dispatch import method_module, preload_solver, result_without_search, run_method
from gtnep_hpc.run.supervisor import HEARTBEAT_SECONDS, Mailbox, MessageKind, SolveRequest
from gtnep_hpc.solvers.program import SolverUnavailableError

_QUICK_SECONDS = 2.0
_LISTEN_SECONDS = 0.05
_MOST_IN_ONE_PROCESS = 1000  # whatever a solver leaks is given back now and then


def main(channel: Connection, mailbox: int) -> int:
    """Fork a solver for each request, until one fails. Returns its exit status as a shell would."""
    collect_seldom()
    if sys.platform == "linux":  # the kernel does the killing, even if a solver holds the GIL
        fcntl.fcntl(0, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    while True:
        try:
            request = SolveRequest(**channel.recv())
        except (EOFError, OSError):
            return 0
        method_module(request.settings.method)
        preload_solver(request.settings)
        pid = os.fork()
        if pid == 0:
            try:
                gc.freeze()  # the libraries that it inherits hold no garbage
                _serve(request, channel, mailbox)
                os._exit(0)
            finally:
                os._exit(1)
        _, wait_status = os.waitpid(pid, 0)
        code = os.waitstatus_to_exitcode(wait_status)
        if code < 0:  # minus the signal that killed it
            return 128 - code
        if code > 0:
            return code


def _serve(request: SolveRequest, channel: Connection, mailbox: int) -> None:
    """Solve the request in the forked process, and then any variants or districts that follow."""
    threading.Thread(target=_watch_lifeline, daemon=True).start()
    for count in range(1, _MOST_IN_ONE_PROCESS + 1):
        may_stay = count < _MOST_IN_ONE_PROCESS
        if _solve(request, channel, Mailbox(mailbox), may_stay) is not MessageKind.READY:
            return
        fields = channel.recv()
        if fields["instance"] is None:  # the supervisor knows that this process has it
            fields["instance"] = request.instance
        request = SolveRequest(**fields)


def _solve(
    request: SolveRequest, channel: Connection, mailbox: Mailbox, may_stay: bool
) -> MessageKind:
    """Solve, send each improvement, and return the kind of the last message."""
    sender = _Sender(channel, request.earlier.learned)
    sender.update(request.earlier)
    base = request.instance.network
    network, starts = _network_and_starts(request, base)
    earlier = request.earlier
    if earlier.status == "infeasible":  # proven already, and only the reason is missing
        earlier = replace(earlier, lower_bound=math.inf)
    progress = Progress(
        network,
        earlier,
        request.settings.time_limit,
        sender.update,
        is_part=request.is_part,
        may_hand_out=request.may_hand_out,
    )
    has_ended = threading.Event()
    _follow_advice(mailbox, progress, has_ended)
    threading.Thread(target=_listen, args=(mailbox, progress, has_ended), daemon=True).start()
    kind, result = _final_message(request, progress, base, starts)
    progress.close()
    has_ended.set()
    sys.stdout.flush()
    is_quick = result.seconds - request.earlier.seconds < _QUICK_SECONDS
    expects_more = (request.variant and is_quick) or result.has_handed_out
    if kind is MessageKind.DONE and may_stay and (expects_more or result.is_of_some_districts):
        kind = MessageKind.READY
    sender.send(kind, result)
    return kind


def _network_and_starts(request: SolveRequest, base: Network) -> tuple[Network, tuple[Plan, ...]]:
    """The network to solve, and the plans to start from. A variant joins its cases' into one."""
    variant = request.variant
    if not variant:
        return base, request.starts
    network = variant.applied(base)
    if not request.starts:
        return network, ()
    return network, (variant.joined(base, network, request.starts),)


def _final_message(
    request: SolveRequest, progress: Progress, base: Network, starts: tuple[Plan, ...]
) -> tuple[MessageKind, Result]:
    """Run the method. A solver that is unavailable gives an error row, and any other exception
    fails the attempt."""
    try:
        result = None
        if request.variant and not request.is_part:
            result = result_without_search(progress, base, request.variant)
        if result is None:
            result = run_method(progress, request.settings, starts, _parameters())
    except SolverUnavailableError as error:
        return MessageKind.DONE, replace(progress.result(), status="error", message=str(error))
    except Exception as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}"
        return MessageKind.FAILED, replace(progress.result(), message=cause)
    return MessageKind.DONE, result


class _Sender:
    """Sends results to the supervisor, from any thread.

    What the search has learned can be megabytes, and is sent only when it has changed.
    """

    def __init__(self, channel: Connection, learned: str) -> None:
        self._channel = channel
        self._learned = learned  # as the supervisor has it
        self._lock = threading.Lock()

    def update(self, result: Result) -> None:
        self.send(MessageKind.UPDATE, result)

    def send(self, kind: MessageKind, result: Result) -> None:
        ctypes.CDLL(None).fflush(None)  # the supervisor reads the solver's log with each message
        megabytes = max(_peak_megabytes(), result.peak_memory_mb or 0)
        with self._lock:
            newly_learned = None
            if result.learned != self._learned:
                newly_learned = result.learned
            self._learned = result.learned
            brief = replace(result, peak_memory_mb=megabytes, learned="")
            if kind in (MessageKind.UPDATE, MessageKind.FAILED):
                brief = replace(brief, parts=())  # they count only once a search has ended
            self._channel.send((kind, os.getpid(), brief, newly_learned))


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":  # which counts bytes, where Linux counts KiB
        return peak * 1e-6
    return peak * 1024e-6


def _parameters() -> Parameters:
    """The parameters of `certify`, with those changed that the environment names in JSON. Tests and
    benchmarks reach the solvers on other nodes in this way."""
    return Parameters(**json.loads(os.environ.get("GTNEP_CERTIFY_PARAMETERS") or "{}"))


def _listen(mailbox: Mailbox, progress: Progress, has_ended: threading.Event) -> None:
    """Pass advice on to the solve, and show the supervisor that it is alive, until it has ended."""
    while not has_ended.wait(_LISTEN_SECONDS):
        _follow_advice(mailbox, progress, has_ended)
        progress.pulse(HEARTBEAT_SECONDS)


def _follow_advice(mailbox: Mailbox, progress: Progress, has_ended: threading.Event) -> None:
    advice = mailbox.collect()
    if advice is None or has_ended.is_set():
        return
    if advice.plan and advice.cost < progress.upper_bound:
        progress.hear_of(advice.plan)
    progress.ask_to_split(advice.split_into, advice.idle_cores)


def _watch_lifeline() -> None:
    with suppress(OSError):
        os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    os._exit(main(Connection(int(sys.argv[1])), int(sys.argv[2])))
