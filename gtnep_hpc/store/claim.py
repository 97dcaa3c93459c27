"""One sweep at a time on a results file, without file locks.

A sweep writes an owner file of its own and then looks for others: of two that start together, at
least one sees the other. An owner is dead if its process is gone or, seen from another host, if
it has stopped touching its file.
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

# MERGED store.temporaries
# Removing the temporary files of writers that were killed.
#
# Each write has a temporary name of its own, and takes a moment. A file that is still there after
# seconds, unchanged and open in no process of this host, has lost its writer. Should a writer on
# another host merely have stalled, its rename fails, and it saves again.


_QUIET_SECONDS = 3.0
_ALWAYS_IN_NAME = 40  # characters: a temporary file's name holds only the start of a long one


def remove_abandoned(path: Path) -> None:
    """Remove those of the results file at `path`, and those in the folder of its checkpoints."""
    similar = path.parent.glob(f".{glob.escape(path.name[:_ALWAYS_IN_NAME])}*.{'?' * 12}.tmp")
    beside = [file for file in similar if path.name.startswith(file.name[1:].rsplit(".", 2)[0])]
    changed: dict[Path, float] = {}
    for file in (*beside, *parts_folder(path).glob(".*.tmp")):
        with suppress(FileNotFoundError):
            changed[file] = file.stat().st_mtime
    if not changed:
        return
    quiet = max(time.time() - max(changed.values()), 0.0)
    time.sleep(max(_QUIET_SECONDS - quiet, 0.0))
    processes = psutil.process_iter(["open_files"], ad_value=())
    in_use = {Path(file.path) for process in processes for file in process.info["open_files"]}
    for file, when in changed.items():
        with suppress(FileNotFoundError):
            if file.stat().st_mtime == when and file.resolve() not in in_use:
                file.unlink()


_TOUCH_SECONDS = 10.0
SILENT_SECONDS = 90.0
_TRIES = 4


class Claim:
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
            "slurm_restart": os.environ.get("SLURM_RESTART_COUNT", "0"),
        }

    def publish(self, **more: str) -> None:
        """Write the owner file, with facts for `gtnep status`."""
        self._facts |= more
        write_file(self.file, json.dumps(self._facts))
        self._published = time.monotonic()

    def check(self) -> None:
        """Raises InputError if the claim is lost, and OSError if the folder cannot be written."""
        if not self.file.exists():
            self.path.stat()  # if that is gone too, the file system is
            raise Place(self.path).error("another sweep has taken this file over")
        if time.monotonic() - self._published > _TOUCH_SECONDS:
            self.publish()

    def is_cancelled(self) -> bool:
        return _stop_file(self.path, self.id).exists()


def ask_to_stop(path: Path, owners: Iterable[dict[str, Any]]) -> None:
    """By a file, which reaches a sweep on any host."""
    for owner in owners:
        with suppress(FileNotFoundError):
            _stop_file(path, owner["id"]).touch()


def _stop_file(path: Path, owner_id: str) -> Path:
    return parts_folder(path) / f"stop.{owner_id}"


def keys_prefix(path: Path) -> str:
    """How a folder of the owner's keys is named, beside the results. The next owner removes it."""
    return f".{path.name}.keys-"


def live_owners(path: Path) -> dict[Path, dict[str, Any]]:
    owners = {}
    for file in parts_folder(path).glob("owner.*.json"):
        with suppress(FileNotFoundError, ValueError, KeyError):
            facts = json.loads(file.read_text())
            if _is_alive(facts, time.time() - file.stat().st_mtime):
                owners[file] = facts
    return owners


def _is_alive(facts: dict[str, Any], silent_seconds: float) -> bool:
    if facts["host"] == socket.gethostname():
        try:
            process = psutil.Process(facts["pid"])
            same = abs(process.create_time() - facts["since"]) < 5
            return bool(same and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.Error:
            return False
    is_own_past = facts["slurm_job"] == os.environ.get("SLURM_JOB_ID") and facts[
        "slurm_restart"
    ] != os.environ.get("SLURM_RESTART_COUNT", "0")
    return not is_own_past and silent_seconds < SILENT_SECONDS


@contextmanager
def claimed(path: Path) -> Iterator[Claim]:
    claim, released = Claim(path), threading.Event()

    def keep_touching() -> None:
        while not released.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(claim.file)

    try:
        _acquire(claim)
        threading.Thread(target=keep_touching, daemon=True).start()
        yield claim
    finally:
        released.set()
        with suppress(OSError):
            claim.file.unlink(missing_ok=True)
            _stop_file(path, claim.id).unlink(missing_ok=True)
            claim.file.parent.rmdir()


def _acquire(claim: Claim) -> None:
    path, folder = claim.path, claim.file.parent
    for _ in range(_TRIES):
        try:
            claim.publish()
        except FileNotFoundError:  # the last owner has just tidied the folder away
            continue
        others = [facts for file, facts in live_owners(path).items() if file != claim.file]
        if not others:
            break
        claim.file.unlink()
        time.sleep(random.uniform(0.02, 0.3))
    else:
        other = next(iter(live_owners(path).values()), {"pid": "?", "host": "?"})
        raise Place(path).error(
            f"another sweep is writing to it (process {other['pid']} on {other['host']}). Wait for "
            f"it or choose another --out; if it died on another host, wait {SILENT_SECONDS:g} s"
        )
    leftovers = (
        *(file for file in folder.glob("owner.*.json") if file not in live_owners(path)),
        *folder.glob("stop.*"),
    )
    for file in leftovers:
        file.unlink(missing_ok=True)
    for keys in path.parent.glob(f"{glob.escape(keys_prefix(path))}*"):
        shutil.rmtree(keys, ignore_errors=True)
    remove_abandoned(path)
