"""Keeping the records of attempts: in memory, or beside a results file.

The results lie on a shared file system, which may stutter. What fails there is retried.
"""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from gtnep_hpc.errors import InputError
from gtnep_hpc.network.elements import Network
from gtnep_hpc.run.listener import LOG
from gtnep_hpc.run.signals import Stop
from gtnep_hpc.store.claim import Claim
from gtnep_hpc.store.record import FINISHED, Record, is_part
from gtnep_hpc.store.results_file import latest_checkpoint, merge, save_checkpoint

_T = TypeVar("_T")
_FIRST_MERGE = 200  # records; later merges wait for half as many again, which keeps the sum linear
_PATIENCE_SECONDS = 300.0
_PATIENCE_WHEN_STOPPING = 10.0  # SLURM kills 30 s after its SIGTERM
_RETRY_SECONDS = 1.0


class Recorder(Protocol):
    """The place where the scheduling loop puts each record."""

    out: Path | None  # the results file, beside which workers save their checkpoints
    run: str  # tells this run's checkpoints from those of others

    def add(self, record: Record, is_saved: bool = False) -> None:
        """Take a record, which its worker may have saved already."""

    def recover(self, record: Record, network: Network) -> Record:
        """The last saved record of an attempt that began as `record`, and whose worker was lost."""

    def maintain(self, stop: Stop, busy: Collection[str]) -> None:
        """Look after the file, twice a second. Workers may be saving the keys that are `busy`."""

    def flush(self) -> None:
        """Make all records safe, before the loop ends."""


class MemoryRecorder:
    """Keeps the latest record of each task and part in `records`, and nothing on disk."""

    def __init__(self, records: dict[str, Record], on_finished: Callable[[Record], None]) -> None:
        self.out: Path | None = None
        self.run = ""
        self._records = records
        self._on_finished = on_finished

    def add(self, record: Record, is_saved: bool = False) -> None:
        self._records[record.key] = record
        if _is_finished_task(record):
            self._on_finished(record)

    def recover(self, record: Record, network: Network) -> Record:
        return record

    def maintain(self, stop: Stop, busy: Collection[str]) -> None:
        """There is no file to look after."""

    def flush(self) -> None:
        """There is no file to write."""


class FileRecorder:
    """Saves what the workers have not, and calls a task finished only once that is on disk."""

    def __init__(
        self, claim: Claim, disk: RetryingDisk, on_finished: Callable[[Record], None]
    ) -> None:
        self.out: Path | None = claim.path
        self.run = claim.id
        self._claim = claim
        self._disk = disk
        self._on_finished = on_finished
        self._unsaved: dict[str, Record] = {}
        self._finished_count = 0
        self._next_merge = _FIRST_MERGE

    def add(self, record: Record, is_saved: bool = False) -> None:
        if record.state == FINISHED:
            self._finished_count += 1
        self._unsaved[record.key] = record
        if is_saved:
            self._mark_saved(record)

    def recover(self, record: Record, network: Network) -> Record:
        return self._disk.retry(partial(latest_checkpoint, self._claim.path, record, network))

    def maintain(self, stop: Stop, busy: Collection[str]) -> None:
        self._disk.try_once(partial(self._look_after_file, stop, busy))

    def flush(self) -> None:
        if self._unsaved:
            self._disk.retry(self._save)

    def _look_after_file(self, stop: Stop, busy: Collection[str]) -> None:
        self._claim.check()
        if self._claim.is_cancelled():
            stop.cancel()
        self._save()
        if self._finished_count >= self._next_merge:
            merge(self._claim.path, busy=busy)
            self._next_merge = self._finished_count + max(_FIRST_MERGE, self._finished_count // 2)

    def _save(self) -> None:
        for record in list(self._unsaved.values()):
            save_checkpoint(self._claim.path, record)
            self._mark_saved(record)

    def _mark_saved(self, record: Record) -> None:
        del self._unsaved[record.key]
        if _is_finished_task(record):
            self._on_finished(record)


def _is_finished_task(record: Record) -> bool:
    return record.state == FINISHED and not is_part(record.key)


class StorageError(OSError):
    """The results could not be read or written, and waiting did not help."""


class RetryingDisk:
    """Retries what fails on the results' file system, and gives up once the fault has lasted."""

    def __init__(self, out: Path, stop: Stop) -> None:
        self._out = out
        self._stop = stop
        self._patience = _patience_seconds()
        self._failing_since: float | None = None
        self._next_try = 0.0

    def try_once(self, action: Callable[[], None]) -> None:
        """Try the action once, or not at all if the last try has only just failed. This is for a
        loop that has other work, and calls again soon."""
        if time.monotonic() < self._next_try:
            return
        try:
            action()
        except OSError as error:
            self._note_failure(error)
        else:
            self._note_success()

    def retry(self, action: Callable[[], _T], even_if_full: bool = True) -> _T:
        """Repeat the action until it works, and return its value."""
        while True:
            try:
                value = action()
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT) and not even_if_full:
                    raise
                self._note_failure(error)
                time.sleep(_RETRY_SECONDS)
            else:
                self._note_success()
                return value

    def _note_failure(self, error: OSError) -> None:
        """Log the first failure in a row, and raise StorageError once they have lasted too long."""
        now = time.monotonic()
        cause = os.strerror(error.errno) if error.errno else str(error)
        if self._failing_since is None:
            self._failing_since = now
            LOG.warning(f"Cannot use {self._out} ({cause}): retrying for {self._patience:g} s")
        patience = self._patience
        if self._stop.is_requested():
            patience = min(patience, _PATIENCE_WHEN_STOPPING)
        seconds = now - self._failing_since
        if seconds >= patience:
            raise StorageError(
                f"{self._out}: {cause}, for {seconds:.0f} s. What was saved is whole"
            ) from error
        self._next_try = now + _RETRY_SECONDS

    def _note_success(self) -> None:
        if self._failing_since is not None:
            seconds = time.monotonic() - self._failing_since
            LOG.warning(f"{self._out} works again, after {seconds:.0f} s")
        self._failing_since = None


def _patience_seconds() -> float:
    text = os.environ.get("GTNEP_DISK_PATIENCE") or _PATIENCE_SECONDS
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"GTNEP_DISK_PATIENCE must be a number of seconds, not {text!r}")
