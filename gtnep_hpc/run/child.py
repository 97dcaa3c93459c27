"""The solver's side of the process boundary. A supervisor runs it as a module, and gives it the
descriptors of a channel for requests and results, and of a mailbox for advice.

This process imports the solvers once and forks for each solve, so that a solve starts in
milliseconds and still has a process of its own. Its standard input is a lifeline: when the
supervisor dies the pipe closes, and the whole process group is killed.

A study's quick cases follow each other in one such process, which keeps their network.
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
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.run.advice import Mailbox
from gtnep_hpc.run.dispatch import method_module, preload_solver, run_method, settled
from gtnep_hpc.run.supervisor import HEARTBEAT_SECONDS, Message, Request
from gtnep_hpc.solvers.program import SolverUnavailableError

_QUICK_SECONDS = 2.0
_LISTEN_SECONDS = 0.05
_MOST_IN_ONE_PROCESS = 1000  # whatever a solver leaks is given back now and then
# At Python's default, looking for garbage takes half the time of a large network's presolve.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(channel: Connection, mailbox: int) -> int:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":  # the kernel does the killing, even if a solver holds the GIL
        fcntl.fcntl(0, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    while True:
        try:
            request = Request(**channel.recv())
        except (EOFError, OSError):
            return 0
        method_module(request.settings.method)
        preload_solver(request.settings)
        if (pid := os.fork()) == 0:
            try:
                gc.freeze()  # the libraries that it inherits hold no garbage
                _serve(request, channel, mailbox)
                os._exit(0)
            finally:
                os._exit(1)
        if code := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
            return code if code > 0 else 128 - code


def _serve(request: Request, channel: Connection, mailbox: int) -> None:
    threading.Thread(target=_watch_lifeline, daemon=True).start()
    for left in reversed(range(_MOST_IN_ONE_PROCESS)):
        may_stay = bool(left and request.variant)
        if _solve(request, channel, Mailbox(mailbox), may_stay) is not Message.READY:
            return
        fields = channel.recv()
        request = Request(**fields | {"instance": fields["instance"] or request.instance})


def _solve(request: Request, channel: Connection, mailbox: Mailbox, may_stay: bool) -> Message:
    """Solve, send each improvement, and return the kind of the last message."""
    lock, sent = threading.Lock(), request.earlier.learned

    def send(kind: Message, result: Result) -> None:
        """What the search has learned can be megabytes, and is sent only when it has changed."""
        nonlocal sent
        ctypes.CDLL(None).fflush(None)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = max(
            peak * (1e-6 if sys.platform == "darwin" else 1024e-6), result.peak_memory_mb or 0
        )
        with lock:
            news, sent = None if result.learned == sent else result.learned, result.learned
            brief = replace(result, peak_memory_mb=megabytes, learned="")
            if kind in (Message.UPDATE, Message.FAILED):  # parts count only once a search has ended
                brief = replace(brief, parts=())
            channel.send((kind, os.getpid(), brief, news))

    send(Message.UPDATE, request.earlier)
    network, starts, ended = request.instance.network, request.starts, threading.Event()
    if variant := request.variant:
        base, network = network, variant.applied(network)
        starts = (variant.joined(base, network, starts),) if starts else ()
    earlier = request.earlier
    if earlier.status == "infeasible":  # proven already, and only the reason is missing
        earlier = replace(earlier, lower_bound=math.inf)
    progress = Progress(
        network,
        earlier,
        request.settings.time_limit,
        lambda result: send(Message.UPDATE, result),
        is_part=request.is_part,
    )
    _heed(mailbox, progress, ended)
    threading.Thread(target=_attend, args=(mailbox, progress, ended), daemon=True).start()
    try:
        known = settled(progress, base, variant) if variant and not request.is_part else None
        result = known or run_method(progress, request.settings, starts, _parameters())
        kind = Message.DONE
    except SolverUnavailableError as error:
        kind, result = Message.DONE, replace(progress.result(), status="error", message=str(error))
    except Exception as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}"
        kind, result = Message.FAILED, replace(progress.result(), message=cause)
    progress.close()
    ended.set()
    sys.stdout.flush()
    is_quick = result.seconds - request.earlier.seconds < _QUICK_SECONDS
    kind = Message.READY if kind is Message.DONE and may_stay and is_quick else kind
    send(kind, result)
    return kind


def _parameters() -> Parameters:
    """The parameters of `certify`, with those changed that the environment names in JSON. Tests and
    benchmarks reach the solvers on other nodes in this way."""
    return Parameters(**json.loads(os.environ.get("GTNEP_CERTIFY_PARAMETERS") or "{}"))


def _attend(mailbox: Mailbox, progress: Progress, ended: threading.Event) -> None:
    """Beside the solve: pass advice on to it, and show the supervisor that it is alive."""
    while not ended.wait(_LISTEN_SECONDS):
        _heed(mailbox, progress, ended)
        progress.pulse(HEARTBEAT_SECONDS)


def _heed(mailbox: Mailbox, progress: Progress, ended: threading.Event) -> None:
    if (advice := mailbox.collect()) and not ended.is_set():
        if advice.plan and advice.cost < progress.upper_bound:
            progress.offer(advice.plan)
        progress.ask_to_split(advice.split_into, advice.idle_cores)


def _watch_lifeline() -> None:
    with suppress(OSError):
        os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    os._exit(main(Connection(int(sys.argv[1])), int(sys.argv[2])))
