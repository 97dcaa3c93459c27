"""What runs inside a dask worker: one attempt at a task, saved as it goes."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distributed import get_worker

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, RUNNING, Record
from gtnep_hpc.store.writer import save_part
from gtnep_hpc.sweeps.jobs.task import Task
from gtnep_hpc.sweeps.running.supervisor import Ending, Request, supervise

TOPIC = "gtnep"
_SAVE_EVERY_SECONDS = 0.25  # a burst of improvements is saved once
_BYTES_A_SECOND = 200_000  # the more a search has learned, the more rarely it is saved
_SECONDS_TO_SAVE = 3.0
_stop = threading.Event()


@dataclass(frozen=True)
class Assignment:
    task: Task
    record: Record
    starts: tuple[Plan, ...]
    out: Path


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


def request_stop() -> None:
    _stop.set()


def run_task(pickled: bytes) -> tuple[Record, bool]:
    """The record as last saved, and whether the solver failed. The assignment comes pickled so
    that dask does not search the network in it for other tasks."""
    assignment: Assignment = pickle.loads(pickled)
    task, saver = assignment.task, _Saver(assignment)
    record = assignment.record
    # A crash that a seed brought about should not repeat on the next attempt.
    settings = replace(task.settings, seed=(task.settings.seed + record.attempts - 1) % 10**9)
    request = Request(task.instance, settings, record.result, assignment.starts, task.memory_bytes)
    ending, result, log = supervise(request, saver.should_stop, saver.update)
    state = FINISHED if ending is Ending.FINISHED else INTERRUPTED
    if result.status in ("optimal", "infeasible"):
        result = replace(result, learned="")
    return saver.save(state, result, log), ending is Ending.FAILED


class _Saver:
    def __init__(self, assignment: Assignment) -> None:
        self._out, self._worker = assignment.out, get_worker()
        self._earlier_log = assignment.record.log[-20_000:]
        self._record = replace(
            assignment.record, host=node_name(), worker=str(self._worker.name), started=time.time()
        )
        self._unsaved: tuple[Result, str] | None = None
        self._next_save = time.monotonic() + _SAVE_EVERY_SECONDS

    def update(self, result: Result, log: str) -> None:
        self._unsaved = result, log

    def should_stop(self) -> bool:
        """Called several times a second, which makes it the place to save from."""
        if self._unsaved and time.monotonic() >= self._next_save:
            with suppress(OSError):  # a disk that is full now may have room by the end
                self.save(RUNNING, *self._unsaved)
                self._unsaved = None
            pause = _SAVE_EVERY_SECONDS + len(self._record.result.learned) / _BYTES_A_SECOND
            self._next_save = time.monotonic() + pause
        return _stop.is_set()

    def save(self, state: str, result: Result, log: str) -> Record:
        self._record = record = replace(
            self._record,
            state=state,
            result=result,
            log=self._earlier_log + log,
            revision=self._record.revision + 1,
            saved=time.time(),
        )
        save_part(self._out, record)
        self._worker.log_event(TOPIC, live_row(record))
        return record


def live_row(record: Record) -> dict[str, Any]:
    names = ("status", "lower_bound", "upper_bound", "gap", "seconds")
    return {
        "key": record.key,
        "task": record.result.label,
        "state": record.state,
        "host": record.host,
        **{name: getattr(record.result, name) for name in names},
    }
