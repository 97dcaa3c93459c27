"""What a worker does with a batch: it solves one task after another, and saves them as they go.

The same code runs in a dask worker and, where there is no cluster, in a thread of the caller.
"""

from __future__ import annotations

import os
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from gtnep_hpc.methods.result import Result
from gtnep_hpc.run.advice import Advice
from gtnep_hpc.run.supervisor import ExitReason, Request, supervise
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, RUNNING, Record, is_part, root_key
from gtnep_hpc.store.results_file import save_checkpoint

BATCH_SECONDS = 2.0  # also the most finished work that a killed worker can lose
_NEWS_EVERY_SECONDS = 0.25  # a burst of improvements is reported and saved once
_BYTES_A_SECOND = 200_000  # the more a search has learned, the more rarely it is saved
_EARLIER_LOG_CHARACTERS = 20_000

terminating = threading.Event()  # set when this whole worker must end
_advice: dict[str, Advice] = {}  # by the batch's id


@dataclass(frozen=True)
class Assignment:
    """Attempts that take turns in the room of one. Each has its request and its record so far."""

    id: str
    attempts: list[tuple[Request, Record]]
    out: Path | None  # the results file, if there is one
    advice: Advice  # until other advice arrives


@dataclass(frozen=True)
class News:
    """How a running attempt stands. It holds a plan only if a part has found a better one."""

    batch: str
    key: str
    result: Result


@dataclass(frozen=True)
class AttemptResult:
    """An attempt's last record, how it ended, and whether the record could be saved."""

    record: Record
    ending: ExitReason
    is_saved: bool


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def advise(by_batch: Mapping[str, Advice]) -> None:
    """Take advice for batches that run in this process. It may arrive out of order."""
    for batch, advice in by_batch.items():
        if advice.serial > _advice.get(batch, Advice()).serial:
            _advice[batch] = advice


def run_batch(
    batch: Assignment, worker: str, report: Callable[[News], None], show: Callable[[Record], None]
) -> list[AttemptResult]:
    """How each attempt that was begun has ended. Once the batch has had its time, the rest is left
    for other workers. `report` feeds the scheduling loop, and `show` the dashboard."""
    keeper, endings = _Bookkeeper(batch, worker, report, show), []
    until = time.monotonic() + BATCH_SECONDS
    for request, record in batch.attempts:
        keeper.begin(record)
        ending, result, log = supervise(request, keeper.tick, keeper.update)
        endings.append((keeper.end(ending, result, log), ending))
        if ending is not ExitReason.FINISHED or time.monotonic() > until or keeper.advice().stop:
            break
    keeper.save_ended()
    _advice.pop(batch.id, None)
    unsaved = {record.key for record in keeper.ended}
    return [AttemptResult(record, ending, record.key not in unsaved) for record, ending in endings]


class _Bookkeeper:
    """Reports and saves the records of a batch.

    A disk that fails stops no solve: the scheduling loop waits for it, and saves what is left.
    """

    def __init__(
        self,
        batch: Assignment,
        worker: str,
        report: Callable[[News], None],
        show: Callable[[Record], None],
    ) -> None:
        self._batch, self._worker, self._report, self._show = batch, worker, report, show
        self.ended: list[Record] = []  # and not saved yet

    def begin(self, record: Record) -> None:
        self._earlier_log = record.log[-_EARLIER_LOG_CHARACTERS:]
        self._record = replace(record, host=node_name(), worker=self._worker, started=time.time())
        self._unreported: Result | None = None
        self._unsaved: tuple[Result, str] | None = None
        self._reported_cost = record.result.upper_bound
        self._next_news = self._next_save = time.monotonic() + _NEWS_EVERY_SECONDS

    def update(self, result: Result, log: str) -> None:
        self._unreported, self._unsaved = result, (result, log)

    def advice(self) -> Advice:
        advice = _advice.get(self._batch.id, self._batch.advice)
        return replace(advice, stop=True) if terminating.is_set() else advice

    def tick(self) -> Advice:
        """The supervisor calls this several times a second, so it is the place to save from."""
        now = time.monotonic()
        if self._unreported and now >= self._next_news:
            self._report(News(self._batch.id, self._record.key, self._brief(self._unreported)))
            self._unreported, self._next_news = None, now + _NEWS_EVERY_SECONDS
        if self._batch.out and self._unsaved and now >= self._next_save:
            self.save_ended()
            with suppress(OSError):
                save_checkpoint(self._batch.out, self._revised(RUNNING, *self._unsaved))
                self._unsaved = None
            pause = _NEWS_EVERY_SECONDS + len(self._record.result.learned) / _BYTES_A_SECOND
            self._next_save = time.monotonic() + pause
        return self.advice()

    def end(self, ending: ExitReason, result: Result, log: str) -> Record:
        if result.status in ("optimal", "infeasible"):
            result = replace(result, learned="", parts=())
        if result.parts:
            result = replace(result, learned="")
            if not is_part(self._record.key):  # from here on, the task's row sums up its parts
                self._record = replace(self._record, key=root_key(self._record.key))
        state = FINISHED if ending is ExitReason.FINISHED else INTERRUPTED
        self.ended.append(self._revised(state, result, log))
        return self._record

    def save_ended(self) -> None:
        if self._batch.out and self.ended:
            with suppress(OSError):
                save_checkpoint(self._batch.out, *self.ended)
                self.ended = []

    def _brief(self, result: Result) -> Result:
        result = replace(result, learned="", history=())
        if is_part(self._record.key) and result.upper_bound != self._reported_cost:
            self._reported_cost = result.upper_bound
            return result
        return replace(result, pressure_pa=None, flow_kg_s=None)

    def _revised(self, state: str, result: Result, log: str) -> Record:
        self._record = replace(
            self._record,
            state=state,
            result=result,
            log=self._earlier_log + log,
            revision=self._record.revision + 1,
            saved=time.time(),
        )
        if not is_part(self._record.key):
            self._show(self._record)
        return self._record
