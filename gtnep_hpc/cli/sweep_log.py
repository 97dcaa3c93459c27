"""What a sweep prints as it goes, and how it ends: in words, to its keeper, and as a status."""

from __future__ import annotations

import logging
import os
import shlex
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from gtnep_hpc.cli.printing import brief
from gtnep_hpc.cluster import link
from gtnep_hpc.cluster.link import Cause, RunOutcome
from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.run.listener import LOG, stamped

if TYPE_CHECKING:
    from gtnep_hpc.session import Session
    from gtnep_hpc.store.record import Record

_GO_ON = "Run the same command to go on."


class Display(logging.Handler):
    """Prints the log. A terminal gets a progress bar in place of a line for each start."""

    def __init__(self) -> None:
        from rich import progress

        super().__init__()
        self.done = self._count = 0
        self.has_begun = False
        self._unwritten = b""
        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar = progress.Progress(*columns, transient=True)

    def __enter__(self) -> Display:
        LOG.setLevel(logging.INFO if sys.stdout.isatty() else logging.DEBUG)
        LOG.addHandler(self)
        LOG.propagate = False
        return self

    def __exit__(self, *_: object) -> None:
        LOG.removeHandler(self)
        if self._bar.task_ids:
            self._bar.stop()

    def emit(self, record: logging.LogRecord) -> None:
        self.has_begun = True
        line = stamped(printable(record.getMessage()))
        if self._bar.task_ids:
            print(line, flush=True)
            return
        self._unwritten += f"{line}\n".encode(errors="replace")
        with suppress(OSError):  # the log may lie on the disk that stutters: it catches up later
            while self._unwritten:
                self._unwritten = self._unwritten[os.write(1, self._unwritten) :]

    def expect(self, count: int) -> None:
        self._count += count
        if sys.stdout.isatty():
            task_id = self._bar.task_ids[0] if self._bar.task_ids else self._bar.add_task("")
            self._bar.update(task_id, total=self._count)
            self._bar.start()

    def finished(self, record: Record) -> None:
        self.done += 1
        result = record.result
        is_notable = result.status == "error" or "killed" in result.message
        note = f" ({result.message})" if is_notable and result.message not in brief(result) else ""
        LOG.info(f"[{self.done}/{self._count}] {brief(result)}{note}")
        for task_id in self._bar.task_ids:
            self._bar.advance(task_id)


def summary(run: Session, done: int) -> RunOutcome:
    """How a run has ended whose cluster and disk held up: finished, or stopped with tasks left."""
    from gtnep_hpc.store.collection import entries_of
    from gtnep_hpc.verify.stored_tasks import conflicts

    keys = {task.key for task in run.job.tasks}
    finished = keys - run.unfinished

    def read() -> tuple[Counter[str], list[str]]:
        with entries_of([run.out]) as entries:
            ours = (e for e in entries if e.record.key in finished)
            return Counter(entry.result.status for entry in ours), conflicts(entries)

    counts, clashes = run.disk.retry(read) if finished else (Counter(), [])
    for text in clashes:
        LOG.warning(f"Conflict: {text}")
    tally = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none"
    state = f"{len(finished)} of {len(keys)} tasks are done ({done} in this run): {tally}"
    # A study that has used up its time leaves tasks undone, and is finished all the same.
    asks = bool(run.job.inquiries)
    if asks and not keys:
        state = f"{done} tasks were done in this run"
    if len(finished) < len(keys) or (asks and run.stop.is_requested()):
        number = signal.Signals(run.stop.signal_number or signal.SIGTERM)
        cause = Cause.CANCELLED if number is signal.SIGINT else Cause.STOPPED
        return RunOutcome(
            cause, 128 + number, f"the sweep was stopped by {number.name}, and {state}"
        )
    report = f"See them with: gtnep report {shlex.quote(str(run.out))}"
    if counts["error"] or clashes:
        advice = "Their causes are above, and another sweep tries each error again."
        return RunOutcome(Cause.FINISHED, 1, f"Finished with faults: {state}. {advice} {report}")
    return RunOutcome(Cause.FINISHED, 0, f"Finished: {state}. {report}")


def ended(run: Callable[[], RunOutcome | None], display: Display) -> RunOutcome | None:
    """How `run` ended, failures included. Bad input that shows at once is raised as usual."""
    try:
        return run()
    except link.OversizedError as error:
        return RunOutcome(Cause.OVERSIZED, 1, str(error), error.nodes)
    except (InputError, OSError) as error:
        if not display.has_begun and not link.is_kept():
            raise
        cause = Cause.LOST if isinstance(error, ConnectionError | TimeoutError) else Cause.FAILED
        return RunOutcome(cause, 2 if isinstance(error, InputError) else 1, words_for(error))


def words_for(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def conclude(end: RunOutcome, is_mpi: bool) -> None:
    """Print how the run ended, and exit with its status. In a batch job, tell the keeper instead:
    the last word and the exit status are then its own."""
    if link.is_kept():
        link.tell(end)
        if end.cause is Cause.LOST:
            from gtnep_hpc.cluster.keeper import requeue_if_the_keeper_hangs

            requeue_if_the_keeper_hangs()
        return
    if end.cause is Cause.FINISHED:
        stream, words = 1, end.text
    elif end.cause in (Cause.STOPPED, Cause.CANCELLED):
        stream, words = 1, f"Stopped, with the state saved: {end.text}. {_GO_ON}"
    elif end.cause is Cause.LOST:
        stream, words = 2, f"Failed: {end.text}. The saved tasks are kept. {_GO_ON}"
    else:
        stream, words = 2, f"Failed: {end.text}. Mend that, and run the same command to go on."
    with suppress(OSError):
        os.write(stream, f"{stamped(printable(words))}\n".encode(errors="replace"))
    if end.status and is_mpi:
        time.sleep(1)  # launchers kill the other ranks on a failure, and report that instead
    if end.status:
        sys.exit(end.status)
