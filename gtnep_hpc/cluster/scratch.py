"""Temporary files and semaphores that the next run can clear away, should this one be killed."""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import psutil

_SEMAPHORES = Path("/dev/shm")


@contextmanager
def own_scratch() -> Iterator[None]:
    """Within this, all that dask leaves lying about is named after this process: its folders, the
    files in which it shows keys to OpenSSL, and the semaphores between a nanny and its worker."""
    machine = _machine()
    _remove_leftovers(machine, Path(tempfile.gettempdir()))
    name = f"gtnep-{machine}-{os.getpid()}"
    config = multiprocessing.current_process()._config  # type: ignore[attr-defined]
    old_prefix = config["semprefix"]
    old_folder = tempfile.tempdir
    old_variable = os.environ.get("TMPDIR")
    with (
        tempfile.TemporaryDirectory(prefix=f"{name}-", ignore_cleanup_errors=True) as folder,
        dask.config.set({"temporary-directory": folder}),
    ):
        config["semprefix"] = f"/{name}"
        tempfile.tempdir = folder
        os.environ["TMPDIR"] = folder
        try:
            yield
        finally:
            config["semprefix"] = old_prefix
            tempfile.tempdir = old_folder
            if old_variable is None:
                os.environ.pop("TMPDIR", None)
            else:
                os.environ["TMPDIR"] = old_variable


def _machine() -> str:
    """A name for this host and process namespace. Other hosts and containers may share the
    temporary folder, and their process ids mean nothing here."""
    link = Path("/proc/self/ns/pid")
    namespace = os.readlink(link) if link.exists() else False
    identity = socket.gethostname(), namespace
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:6]


def _remove_leftovers(machine: str, temporary: Path) -> None:
    for path in (*temporary.glob("gtnep-*"), *_SEMAPHORES.glob("sem.gtnep-*")):
        owner = re.match(rf"(?:sem\.)?gtnep-{machine}-(\d{{1,9}})-", path.name)
        if owner and not _is_running(int(owner[1])):
            with suppress(OSError):  # another user's, or another run was quicker
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()


def _is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:  # it is there, but we may not look at it
        return True
