"""A worker's side of an assignment: it makes one attempt after another, and saves as they go.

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
from gtnep_hpc.run.supervisor import Advice, ExitReason, SolveRequest, supervise
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, RUNNING, Record, is_part, root_key
from gtnep_hpc.store.results_file import save_checkpoint

_ASSIGNMENT_SECONDS = 2.0  # also the most finished work that a killed worker can lose
_REPORT_EVERY_SECONDS = 0.25  # a burst of improvements is reported and saved once
_BYTES_A_SECOND = 200_000  # the more a search has learned, the more rarely it is saved
_EARLIER_LOG_CHARACTERS = 20_000

terminating = threading.Event()  # set when this whole worker must end
_advice: dict[str, Advice] = {}  # by the assignment's id


@dataclass(frozen=True)
class Assignment:
    """Attempts that go to a worker together, and take turns on the resources of one."""

    id: str
    attempts: list[tuple[SolveRequest, Record]]  # each with its record so far
    out: Path | None  # the results file, if there is one
    advice: Advice  # until other advice arrives


@dataclass(frozen=True)
class AttemptUpdate:
    """The latest bounds of a running attempt, with a plan only if a part has found a better one."""

    assignment_id: str
    key: str
    result: Result


@dataclass(frozen=True)
class AttemptResult:
    """An attempt's last record, how it ended, and whether the record could be saved."""

    record: Record
    reason: ExitReason
    is_saved: bool


def run_assignment(
    assignment: Assignment,
    worker_name: str,
    report: Callable[[AttemptUpdate], None],
    show: Callable[[Record], None],
) -> list[AttemptResult]:
    """Make the attempts in turn, and return the result of each that was begun.

    Once the assignment has had its time, the rest is left for other workers. `report` feeds the
    scheduling loop, and `show` the dashboard.
    """
    bookkeeper = _Bookkeeper(assignment, worker_name, report, show)
    deadline = time.monotonic() + _ASSIGNMENT_SECONDS
    made: list[tuple[Record, ExitReason]] = []
    for request, record in assignment.attempts:
        bookkeeper.begin(record)
        reason, result, log = supervise(request, bookkeeper.tick, bookkeeper.update)
        made.append((bookkeeper.end(reason, result, log), reason))
        is_time_up = time.monotonic() > deadline
        if reason is not ExitReason.FINISHED or is_time_up or bookkeeper.advice().stop:
            break
    bookkeeper.save_final_records()
    _advice.pop(assignment.id, None)
    unsaved = {record.key for record in bookkeeper.unsaved_final_records}
    return [AttemptResult(record, reason, record.key not in unsaved) for record, reason in made]


def receive_advice(by_assignment: Mapping[str, Advice]) -> None:
    """Take advice for assignments that run in this process. It may arrive out of order."""
    for assignment_id, advice in by_assignment.items():
        if advice.serial > _advice.get(assignment_id, Advice()).serial:
            _advice[assignment_id] = advice


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


class _Bookkeeper:
    """Reports and saves the records of an assignment.

    A disk that fails stops no solve: the scheduling loop waits for it, and saves what is left.
    """

    def __init__(
        self,
        assignment: Assignment,
        worker_name: str,
        report: Callable[[AttemptUpdate], None],
        show: Callable[[Record], None],
    ) -> None:
        self.unsaved_final_records: list[Record] = []
        self._assignment = assignment
        self._worker_name = worker_name
        self._report = report
        self._show = show

    def begin(self, record: Record) -> None:
        """Turn to the attempt that begins with this record."""
        self._earlier_log = record.log[-_EARLIER_LOG_CHARACTERS:]
        self._record = replace(
            record, host=node_name(), worker=self._worker_name, started=time.time()
        )
        self._unreported: Result | None = None
        self._unsaved: tuple[Result, str] | None = None
        self._reported_cost = record.result.upper_bound
        self._next_report = self._next_save = time.monotonic() + _REPORT_EVERY_SECONDS

    def update(self, result: Result, log: str) -> None:
        self._unreported = result
        self._unsaved = (result, log)

    def advice(self) -> Advice:
        advice = _advice.get(self._assignment.id, self._assignment.advice)
        if terminating.is_set():
            return replace(advice, stop=True)
        return advice

    def tick(self) -> Advice:
        """Report and save what is due, and return the advice. The supervisor calls this several
        times a second."""
        now = time.monotonic()
        if self._unreported and now >= self._next_report:
            brief = self._brief(self._unreported)
            self._report(AttemptUpdate(self._assignment.id, self._record.key, brief))
            self._unreported = None
            self._next_report = now + _REPORT_EVERY_SECONDS
        if self._assignment.out and self._unsaved and now >= self._next_save:
            self.save_final_records()
            with suppress(OSError):
                save_checkpoint(self._assignment.out, self._revise(RUNNING, *self._unsaved))
                self._unsaved = None
            pause = _REPORT_EVERY_SECONDS + len(self._record.result.learned) / _BYTES_A_SECOND
            self._next_save = time.monotonic() + pause
        return self.advice()

    def end(self, reason: ExitReason, result: Result, log: str) -> Record:
        """Make the attempt's final record, which is saved with the next checkpoint."""
        if result.status in ("optimal", "infeasible"):
            result = replace(result, learned="", parts=())
        if result.parts:
            if not result.has_handed_out:  # then the parts hold all that it has learned
                result = replace(result, learned="")
            if not is_part(self._record.key):  # from here on, the task's row sums up its parts
                self._record = replace(self._record, key=root_key(self._record.key))
        state = FINISHED if reason is ExitReason.FINISHED else INTERRUPTED
        self.unsaved_final_records.append(self._revise(state, result, log))
        return self._record

    def save_final_records(self) -> None:
        if self._assignment.out and self.unsaved_final_records:
            with suppress(OSError):
                save_checkpoint(self._assignment.out, *self.unsaved_final_records)
                self.unsaved_final_records = []

    def _brief(self, result: Result) -> Result:
        """The result without its bulk. A part's new plan stays, for the other parts to use."""
        result = replace(result, learned="", history=())
        if is_part(self._record.key) and result.upper_bound != self._reported_cost:
            self._reported_cost = result.upper_bound
            return result
        return replace(result, pressure_pa=None, flow_kg_s=None)

    def _revise(self, state: str, result: Result, log: str) -> Record:
        """Make the record's next revision, and show it on the dashboard unless it is a part's."""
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
