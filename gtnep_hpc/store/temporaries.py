"""Removing the temporary files of writers that were killed.

Each write has a temporary name of its own, and takes a moment. A file that is still there after
seconds, unchanged and open in no process of this host, has lost its writer. Should a writer on
another host merely have stalled, its rename fails, and it saves again.
"""

from __future__ import annotations

import glob
import time
from contextlib import suppress
from pathlib import Path

import psutil

from gtnep_hpc.store.layout import parts_folder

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
