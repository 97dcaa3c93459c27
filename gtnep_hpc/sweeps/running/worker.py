"""What runs inside a dask worker: one attempt at a task, saved as it goes."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import get_worker

from gtnep_hpc.methods.result import Result
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, RUNNING, Record
from gtnep_hpc.store.writer import save_part
from gtnep_hpc.sweeps.running.supervisor import Ending, supervise

TOPIC = "gtnep"
_SAVE_EVERY_SECONDS = 0.25  # a burst of improvements is saved once
_BYTES_A_SECOND = 200_000  # the more a search has learned, the more rarely it is saved
_SECONDS_TO_SAVE = 3.0
_stop = threading.Event()
_stopped_attempts: set[tuple[str, int]] = set()


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def dask_setup(_: Any) -> None:
    """Dask calls this in each new worker. The sweep decides what Ctrl-C and SLURM's warning mean;
    SIGTERM ends the worker, once its tasks have saved their state."""

    def terminate(*_: object) -> None:
        _stop.set()
        timer = threading.Timer(_SECONDS_TO_SAVE, os._exit, [128 + signal.SIGTERM])
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, terminate)


def dask_teardown(_: Any) -> None:
    _stop.set()


def request_stop(attempts: Iterable[tuple[str, int]]) -> None:
    """Each is a task's key and the number of its attempt."""
    _stopped_attempts.update(attempts)


def run_task(pickled: bytes) -> tuple[Record, Ending, bool]:
    """The last record, how the attempt ended, and whether the record could be saved.

    The arguments come pickled so that dask does not search the network in them for other tasks.
    """
    request, record, out = pickle.loads(pickled)
    saver = _Saver(record, out)
    ending, result, log = supervise(request, saver.should_stop, saver.update)
    if result.status in ("optimal", "infeasible"):
        result = replace(result, learned="")
    is_saved = saver.save(FINISHED if ending is Ending.FINISHED else INTERRUPTED, result, log)
    return saver.record, ending, is_saved


class _Saver:
    def __init__(self, record: Record, out: Path) -> None:
        self._out, self._worker = out, get_worker()
        self._earlier_log = record.log[-20_000:]
        self.record = replace(
            record, host=node_name(), worker=str(self._worker.name), started=time.time()
        )
        self._unsaved: tuple[Result, str] | None = None
        self._next_save = time.monotonic() + _SAVE_EVERY_SECONDS

    def update(self, result: Result, log: str) -> None:
        self._unsaved = result, log

    def should_stop(self) -> bool:
        """Called several times a second, which makes it the place to save from."""
        if self._unsaved and time.monotonic() >= self._next_save:
            if self.save(RUNNING, *self._unsaved):
                self._unsaved = None
            pause = _SAVE_EVERY_SECONDS + len(self.record.result.learned) / _BYTES_A_SECOND
            self._next_save = time.monotonic() + pause
        return _stop.is_set() or (self.record.key, self.record.attempts) in _stopped_attempts

    def save(self, state: str, result: Result, log: str) -> bool:
        """Whether it worked. The solve goes on in any case: the client waits for the disk."""
        self.record = record = replace(
            self.record,
            state=state,
            result=result,
            log=self._earlier_log + log,
            revision=self.record.revision + 1,
            saved=time.time(),
        )
        self._worker.log_event(TOPIC, live_row(record))
        try:
            save_part(self._out, record)
        except OSError:
            return False
        return True


def live_row(record: Record) -> dict[str, Any]:
    names = ("status", "lower_bound", "upper_bound", "gap", "seconds")
    return {
        "key": record.key,
        "task": record.result.label,
        "state": record.state,
        "host": record.host,
        **{name: getattr(record.result, name) for name in names},
    }
