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
    machine, parent = _machine(), tempfile.gettempdir()
    _remove_leftovers(machine, Path(parent))
    name = f"gtnep-{machine}-{os.getpid()}"
    naming = multiprocessing.current_process()._config  # type: ignore[attr-defined]
    before = naming["semprefix"], tempfile.tempdir, os.environ.get("TMPDIR")
    with (
        tempfile.TemporaryDirectory(prefix=f"{name}-", ignore_cleanup_errors=True) as folder,
        dask.config.set({"temporary-directory": folder}),
    ):
        naming["semprefix"], tempfile.tempdir, os.environ["TMPDIR"] = f"/{name}", folder, folder
        try:
            yield
        finally:
            naming["semprefix"], tempfile.tempdir, variable = before
            os.environ["TMPDIR"] = variable or ""
            if variable is None:
                del os.environ["TMPDIR"]


def _machine() -> str:
    """A name for this host and process namespace. Other hosts and containers may share the
    temporary folder, and their process ids mean nothing here."""
    namespace = Path("/proc/self/ns/pid")
    identity = socket.gethostname(), namespace.exists() and os.readlink(namespace)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:6]


def _remove_leftovers(machine: str, temporary: Path) -> None:
    for path in (*temporary.glob("gtnep-*"), *_SEMAPHORES.glob("sem.gtnep-*")):
        owner = re.match(rf"(?:sem\.)?gtnep-{machine}-(\d{{1,9}})-", path.name)
        if owner and not _is_running(int(owner[1])):
            with suppress(OSError):  # another user's, or another run was quicker
                (shutil.rmtree if path.is_dir() else os.unlink)(path)


def _is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
