"""The claim that lets one sweep at a time write a results file, without file locks.

A sweep writes an owner file of its own and then looks for others: of two that start together, at
least one sees the other. An owner is dead if its process is gone or, seen from another host, if
it has stopped touching its file. A new owner clears away what dead ones have left.
"""

from __future__ import annotations

import glob
import json
import os
import random
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gtnep_hpc.errors import Place
from gtnep_hpc.files import write_file
from gtnep_hpc.store.layout import parts_folder

_TRIES = 4  # to take a claim that another sweep wants at the same moment
_TOUCH_SECONDS = 10.0  # between two signs of life from an owner
_SILENT_SECONDS = 90.0  # without such a sign, after which an owner on another host is dead
_SAME_START_SECONDS = 5.0  # a process that started further from the owner's has reused its id
_QUIET_SECONDS = 3.0  # without a change, after which a temporary file may be abandoned
_ALWAYS_IN_NAME = 40  # characters: a temporary file's name holds only the start of a long one


class Claim:
    """One sweep's right to write the results file at `path`. Take one with `claimed`."""

    def __init__(self, path: Path) -> None:
        self.id = uuid.uuid4().hex[:12]
        self.path = path
        self.file = parts_folder(path) / f"owner.{self.id}.json"
        self._published = 0.0
        self._facts = {
            "id": self.id,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "since": psutil.Process().create_time(),
            "slurm_job": os.environ.get("SLURM_JOB_ID", ""),
            "slurm_restart": _slurm_restart(),
        }

    def publish(self, **more: str) -> None:
        """Write the owner file, with facts for `gtnep status`."""
        self._facts |= more
        write_file(self.file, json.dumps(self._facts))
        self._published = time.monotonic()

    def check(self) -> None:
        """Raise InputError if the claim is lost, and OSError if the folder cannot be written."""
        if not self.file.exists():
            self.path.stat()  # if that is gone too, the file system is
            raise Place(self.path).error("another sweep has taken this file over")
        if time.monotonic() - self._published > _TOUCH_SECONDS:
            self.publish()

    def is_cancelled(self) -> bool:
        return _stop_file(self.path, self.id).exists()


@contextmanager
def claimed(path: Path) -> Iterator[Claim]:
    """Hold the claim on a results file. Raises InputError if a live sweep has it."""
    claim = Claim(path)
    released = threading.Event()

    def keep_touching() -> None:
        while not released.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(claim.file)

    try:
        _acquire(claim)
        _remove_leftovers(path)
        threading.Thread(target=keep_touching, daemon=True).start()
        yield claim
    finally:
        released.set()
        with suppress(OSError):
            claim.file.unlink(missing_ok=True)
            _stop_file(path, claim.id).unlink(missing_ok=True)
            claim.file.parent.rmdir()


def live_owners(path: Path) -> dict[Path, dict[str, Any]]:
    """The facts that each live owner of a results file has published, by its owner file."""
    owners = {}
    for file in parts_folder(path).glob("owner.*.json"):
        with suppress(FileNotFoundError, ValueError, KeyError):
            facts = json.loads(file.read_text())
            if _is_alive(facts, time.time() - file.stat().st_mtime):
                owners[file] = facts
    return owners


def ask_to_stop(path: Path, owners: Iterable[dict[str, Any]]) -> None:
    """Ask the owners of a results file to stop. A file does that, and so reaches any host."""
    for owner in owners:
        with suppress(FileNotFoundError):
            _stop_file(path, owner["id"]).touch()


def keys_prefix(path: Path) -> str:
    """How a folder of the owner's keys is named, beside the results. The next owner removes it."""
    return f".{path.name}.keys-"


def remove_abandoned(path: Path) -> None:
    """Remove the temporary files that killed writers of a results file or its checkpoints left.

    Each write has a temporary name of its own, and takes a moment. A file that is still there after
    seconds, unchanged and open in no process of this host, has lost its writer. Should a writer on
    another host merely have stalled, its rename fails, and it saves again.
    """
    last_changes: dict[Path, float] = {}
    for file in _temporary_files(path):
        with suppress(FileNotFoundError):
            last_changes[file] = file.stat().st_mtime
    if not last_changes:
        return
    quiet_seconds = max(time.time() - max(last_changes.values()), 0.0)
    time.sleep(max(_QUIET_SECONDS - quiet_seconds, 0.0))
    processes = psutil.process_iter(["open_files"], ad_value=())
    in_use = {Path(file.path) for process in processes for file in process.info["open_files"]}
    for file, last_change in last_changes.items():
        with suppress(FileNotFoundError):
            if file.stat().st_mtime == last_change and file.resolve() not in in_use:
                file.unlink()


def _acquire(claim: Claim) -> None:
    for _ in range(_TRIES):
        try:
            claim.publish()
        except FileNotFoundError:  # the last owner has just tidied the folder away
            continue
        if all(file == claim.file for file in live_owners(claim.path)):
            return
        claim.file.unlink()
        time.sleep(random.uniform(0.02, 0.3))
    other = next(iter(live_owners(claim.path).values()), {"pid": "?", "host": "?"})
    raise Place(claim.path).error(
        f"another sweep is writing to it (process {other['pid']} on {other['host']}). Wait for "
        f"it or choose another --out; if it died on another host, wait {_SILENT_SECONDS:g} s"
    )


def _is_alive(facts: dict[str, Any], silent_seconds: float) -> bool:
    if facts["host"] == socket.gethostname():
        try:
            process = psutil.Process(facts["pid"])
            is_owner = abs(process.create_time() - facts["since"]) < _SAME_START_SECONDS
            return bool(is_owner and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.Error:
            return False
    is_our_job = facts["slurm_job"] == os.environ.get("SLURM_JOB_ID")
    if is_our_job and facts["slurm_restart"] != _slurm_restart():
        return False  # it was this batch job, before SLURM requeued it
    return silent_seconds < _SILENT_SECONDS


def _slurm_restart() -> str:
    return os.environ.get("SLURM_RESTART_COUNT", "0")


def _stop_file(path: Path, owner_id: str) -> Path:
    return parts_folder(path) / f"stop.{owner_id}"


def _remove_leftovers(path: Path) -> None:
    """Remove the owner files, stop files, keys and temporary files of dead owners."""
    folder = parts_folder(path)
    dead = [file for file in folder.glob("owner.*.json") if file not in live_owners(path)]
    for file in (*dead, *folder.glob("stop.*")):
        file.unlink(missing_ok=True)
    for keys in path.parent.glob(f"{glob.escape(keys_prefix(path))}*"):
        shutil.rmtree(keys, ignore_errors=True)
    remove_abandoned(path)


def _temporary_files(path: Path) -> Iterator[Path]:
    """The files `.NAME.RANDOM.tmp` of a results file, and those of its checkpoints."""
    start = glob.escape(path.name[:_ALWAYS_IN_NAME])
    for file in path.parent.glob(f".{start}*.{'?' * 12}.tmp"):
        target_name = file.name.removeprefix(".").rsplit(".", 2)[0]
        if path.name.startswith(target_name):
            yield file
    yield from parts_folder(path).glob(".*.tmp")
