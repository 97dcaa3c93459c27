"""Prints a run's log, and ends a sweep: in words, to its keeper, and with an exit status."""

from __future__ import annotations

import logging
import os
import shlex
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from gtnep_hpc.api.display import Display
from gtnep_hpc.cli.printing import brief, say
from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.link import Cause, RunOutcome
from gtnep_hpc.errors import InputError, printable, words_for
from gtnep_hpc.run.listener import LOG, stamped

if TYPE_CHECKING:
    from gtnep_hpc.run.runner import StoringRunner
    from gtnep_hpc.store.record import Record
    from gtnep_hpc.studies.answers import Answer

_GO_ON = "Run the same command to go on."
_STDOUT, _STDERR = 1, 2


@contextmanager
def printing_log(printer: logging.Handler) -> Iterator[None]:
    LOG.setLevel(printer.level)
    LOG.propagate = False
    LOG.addHandler(printer)
    try:
        yield
    finally:
        LOG.removeHandler(printer)


class LogPrinter(logging.Handler):
    """Prints a sweep's whole log. A terminal has a progress bar in place of the starts."""

    def __init__(self) -> None:
        self._is_terminal = sys.stdout.isatty()
        super().__init__(logging.INFO if self._is_terminal else logging.DEBUG)
        self.has_printed = False
        self._unwritten = b""

    def emit(self, record: logging.LogRecord) -> None:
        self.has_printed = True
        line = stamped(printable(record.getMessage()))
        with suppress(OSError):  # the log may lie on the disk that stutters: it catches up later
            if self._is_terminal:
                print(line, flush=True)  # the display keeps itself below what is printed
                return
            self._unwritten += f"{line}\n".encode(errors="replace")
            while self._unwritten:
                self._unwritten = self._unwritten[os.write(_STDOUT, self._unwritten) :]


class NoticePrinter(logging.Handler):
    """Prints only the log's warnings, and its first lines, which say where the results and the
    dashboard are. This is for commands whose standard output is an answer."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._is_under_way = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno > logging.INFO or not self._is_under_way:
            with suppress(OSError):  # a log on a full disk must not end the search
                say(text, err=True)
        self._is_under_way |= text.startswith("Dashboard")


class SweepDisplay(Display):
    """Also logs each task that finishes. If it `sums_up`, it ends by logging the answers and
    working out the `outcome`."""

    def __init__(self, sums_up: bool = False) -> None:
        super().__init__()
        self.outcome: RunOutcome | None = None
        self._sums_up = sums_up
        self._finished = self._expected = 0  # in all rounds

    def on_tasks(self, count: int) -> None:
        super().on_tasks(count)
        self._expected += count

    def on_finished(self, record: Record) -> None:
        super().on_finished(record)
        self._finished += 1
        result = record.result
        line = brief(result)
        is_notable = result.status == "error" or "killed" in result.message
        if is_notable and result.message not in line:
            line += f" ({result.message})"
        LOG.info(f"[{self._finished}/{self._expected}] {line}")

    def on_end(self, runner: StoringRunner, answers: list[Answer]) -> None:
        from gtnep_hpc.report.stored_answers import study_lines

        if not self._sums_up:
            return
        for inquiry, answer in zip(runner.job.inquiries, answers, strict=False):
            for line in study_lines(answer, inquiry.question.base, inquiry.settings.time_limit):
                LOG.info(line)
        self.outcome = _outcome_of(runner, self._finished)


def _outcome_of(runner: StoringRunner, done_now: int) -> RunOutcome:
    """How a run has ended whose cluster and disk held up: finished, or stopped with tasks left."""
    from gtnep_hpc.store.collection import stored_records_of
    from gtnep_hpc.verify.stored_tasks import conflicts

    keys = {task.key for task in runner.job.tasks}
    finished = keys - runner.unfinished

    def read() -> tuple[Counter[str], list[str]]:
        if not finished:
            return Counter(), []
        with stored_records_of([runner.out]) as records:
            ours = (stored for stored in records if stored.record.key in finished)
            return Counter(stored.result.status for stored in ours), conflicts(records)

    counts, clashes = runner.disk.retry(read)
    for text in clashes:
        LOG.warning(f"Conflict: {text}")
    if keys:
        tally = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none"
        state = f"{len(finished)} of {len(keys)} tasks are done ({done_now} in this run): {tally}"
    else:
        state = f"{done_now} tasks were done in this run"
    # A study that has used up its time leaves tasks undone, and is finished all the same.
    is_study_stopped = bool(runner.job.inquiries) and runner.stop.is_requested()
    if finished != keys or is_study_stopped:
        number = signal.Signals(runner.stop.signal_number or signal.SIGTERM)
        cause = Cause.CANCELLED if number is signal.SIGINT else Cause.STOPPED
        words = f"the sweep was stopped by {number.name}, and {state}"
        return RunOutcome(cause, 128 + number, words)
    report = f"See them with: gtnep report {shlex.quote(str(runner.out))}"
    if counts["error"] or clashes:
        advice = "Their causes are above, and another sweep tries each error again."
        return RunOutcome(Cause.FINISHED, 1, f"Finished with faults: {state}. {advice} {report}")
    return RunOutcome(Cause.FINISHED, 0, f"Finished: {state}. {report}")


def failure_of(error: Exception) -> RunOutcome:
    """How a run has ended that raised this error."""
    if isinstance(error, link.OversizedError):
        return RunOutcome(Cause.OVERSIZED, 1, str(error), error.nodes)
    if isinstance(error, InputError):
        return RunOutcome(Cause.FAILED, 2, str(error))
    cause = Cause.LOST if isinstance(error, ConnectionError | TimeoutError) else Cause.FAILED
    return RunOutcome(cause, 1, words_for(error))


def conclude(outcome: RunOutcome, is_mpi: bool) -> None:
    """Print how the run ended, and exit with its status. In a batch job, tell the keeper instead:
    the last word and the exit status are then its own."""
    if link.is_kept():
        link.tell(outcome)
        if outcome.cause is Cause.LOST:
            from gtnep_hpc.cluster.keeper import requeue_if_the_keeper_hangs

            requeue_if_the_keeper_hangs()
        return
    if outcome.cause is Cause.FINISHED:
        stream, words = _STDOUT, outcome.text
    elif outcome.cause in (Cause.STOPPED, Cause.CANCELLED):
        stream, words = _STDOUT, f"Stopped, with the state saved: {outcome.text}. {_GO_ON}"
    elif outcome.cause is Cause.LOST:
        stream, words = _STDERR, f"Failed: {outcome.text}. The saved tasks are kept. {_GO_ON}"
    else:
        stream, words = (
            _STDERR,
            f"Failed: {outcome.text}. Mend that, and run the same command to go on.",
        )
    with suppress(OSError):
        os.write(stream, f"{stamped(printable(words))}\n".encode(errors="replace"))
    if outcome.status and is_mpi:
        time.sleep(1)  # launchers kill the other ranks on a failure, and report that instead
    if outcome.status:
        sys.exit(outcome.status)
