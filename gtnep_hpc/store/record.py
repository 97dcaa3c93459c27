"""A task's record, and its row in the table of tasks.

A task is run in one or more attempts, and its record says where the latest of them stands.

When a search is split, each of its parts gets a record too. A part's key is its task's key, a
hyphen, and more. The search that was split is kept as the first part, the *root*.
"""

from __future__ import annotations

import json
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import h5py
import numpy as np

from gtnep_hpc.methods.bounds import CLOSED_STATUSES
from gtnep_hpc.methods.result import PHASES, SIZES, Result, ran_out
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import Settings

FORMAT_VERSION = 4
QUEUED = "queued"
RUNNING = "running"
INTERRUPTED = "interrupted"
FINISHED = "finished"

TEXT = h5py.string_dtype("utf-8")
NOTES = ("assumptions", "warnings")
# The columns that hold an attribute of the same name, with their types.
_OF_RESULT = {
    "instance": TEXT,
    "stress": "f8",
    "load_factor": "f8",
    "method": TEXT,
    "solver": TEXT,
    "cuts": "i1",
    "status": TEXT,
    "lower_bound": "f8",
    "upper_bound": "f8",
    "objective": "f8",
    "gap": "f8",
    "seconds": "f8",
    "message": TEXT,
    "peak_memory_mb": "f8",
    "as_published": "i1",
    "hydrogen": "f8",
}
_OF_SETTINGS = {
    "time_limit": "f8",
    "threads": "i8",
    "segments": "i8",
    "seed": "i8",
    "presolve": "i1",
}
_OF_RECORD = {
    "key": TEXT,
    "network": TEXT,
    "scale": "f8",
    "state": TEXT,
    "revision": "i8",
    "attempts": "i8",
    "run": TEXT,
    "host": TEXT,
    "worker": TEXT,
    "started": "f8",
    "saved": "f8",
    "solved_by": "i1",
    "variant": TEXT,
    "parts_done": "i8",
    "parts_open": "i8",
}
FLAGS = ("cuts", "as_published", "presolve")
_settings = lru_cache(256)(Settings)  # most rows of a file have the same, and checking them is slow
ROW = np.dtype(
    [
        *_OF_RESULT.items(),
        ("built", TEXT),
        ("shortfall", TEXT),
        *((f"{phase}_seconds", "f8") for phase in PHASES),
        *((size, "f8") for size in SIZES),
        ("requested_solver", TEXT),
        *_OF_SETTINGS.items(),
        *_OF_RECORD.items(),
        *((name, TEXT) for name in NOTES),
    ]
)
UNITS = {
    "stress": "%",
    "hydrogen": "% by volume",
    **dict.fromkeys(("lower_bound", "upper_bound", "objective"), "cost unit of the network"),
    "seconds": "s",
    "time_limit": "s",
    **{f"{phase}_seconds": "s" for phase in PHASES},
    **dict.fromkeys(("started", "saved"), "s since 1970-01-01 UTC"),
    "peak_memory_mb": "MB",
}


@dataclass(frozen=True)
class Record:
    """A task's result, with its settings and the state of its latest attempt.

    Of two records of one task, the one with the higher `revision` counts.
    """

    key: str
    network: str  # the hash of the network before scaling
    scale: float
    settings: Settings
    result: Result
    state: str = QUEUED
    revision: int = 0
    attempts: int = 0
    run: str = ""
    host: str = ""
    worker: str = ""
    started: float = math.nan
    saved: float = math.nan
    log: str = field(default="", repr=False)
    # The format version of the release that found this answer. See `old_formats`.
    solved_by: int = FORMAT_VERSION
    # How a study's task changes the stored network; empty for any other task.
    variant: str = field(default="", repr=False)
    # If the task's search was split: how many of its parts are closed, and how many are not.
    parts_done: int = 0
    parts_open: int = 0

    @property
    def case(self) -> tuple[str, float, str]:
        """A key that is equal for all tasks on the same network under the same loads."""
        return self.network, self.scale, self.variant

    @property
    def parts_text(self) -> str:
        if not self.parts_done and not self.parts_open:
            return "-"
        return f"{self.parts_done} done, {self.parts_open} open"

    def is_done(self, time_limit: float) -> bool:
        """Whether running it again, under this time limit, could add nothing."""
        if self.state != FINISHED or self.result.status == "error":
            return False
        if self.result.status in CLOSED_STATUSES:
            return True
        old_limit = self.settings.time_limit
        return time_limit <= old_limit or not ran_out(self.result.seconds, old_limit)


def first_revision(attempt: int) -> int:
    """The revision with which an attempt begins. It is far above anything that a stray earlier
    attempt could still write."""
    return attempt << 32


def task_key(key: str) -> str:
    """The key of the task that a task's or a part's key belongs to."""
    return key.partition("-")[0]


def is_part(key: str) -> bool:
    return key != task_key(key)


def root_key(key: str) -> str:
    """The key under which this task's search is kept, once it has been split."""
    return f"{task_key(key)}-root"


def with_notes(record: Record, network: Network) -> Record:
    """The record with the network's assumptions and warnings ahead of the task's own."""
    notes: dict[str, Any] = {}
    for name in NOTES:
        texts = (*getattr(network, name), *getattr(record.result, name))
        notes[name] = tuple(dict.fromkeys(texts))
    return replace(record, result=replace(record.result, **notes))


def row_of(record: Record, network_notes: Container[str] = ()) -> dict[str, Any]:
    """The record's cells, in the order of `ROW`. It leaves out the `network_notes`, which the file
    holds already with the task's network."""
    result = record.result

    def own_notes(name: str) -> str:
        notes = [text for text in getattr(result, name) if storable(text) not in network_notes]
        return json.dumps(notes, ensure_ascii=False)

    return {
        **{name: getattr(result, name) for name in _OF_RESULT},
        "built": json.dumps(result.built, ensure_ascii=False),
        "shortfall": json.dumps(result.shortfall, ensure_ascii=False),
        **{f"{phase}_seconds": result.timings.get(phase, 0.0) for phase in PHASES},
        **{size: result.sizes.get(size) for size in SIZES},
        "requested_solver": record.settings.solver,
        **{name: getattr(record.settings, name) for name in _OF_SETTINGS},
        **{name: getattr(record, name) for name in _OF_RECORD},
        **{name: own_notes(name) for name in NOTES},
    }


def record_of(row: dict[str, Any]) -> Record:
    """The record of a row of `plain` cells. It lacks its network's notes, and its details: the
    plan's values, the history and the log."""
    built = json.loads(row["built"])
    if built is not None:
        built = tuple(built)
    result = Result(
        **{name: row[name] for name in _OF_RESULT},
        built=built,
        shortfall=json.loads(row["shortfall"]),
        assumptions=tuple(json.loads(row["assumptions"])),
        warnings=tuple(json.loads(row["warnings"])),
        timings={phase: row[f"{phase}_seconds"] for phase in PHASES},
        sizes={size: int(row[size]) for size in SIZES if row[size] is not None},
    )
    settings = _settings(
        method=row["method"],
        solver=row["requested_solver"],
        cuts=row["cuts"],
        as_published=row["as_published"],
        **{name: row[name] for name in _OF_SETTINGS},
    )
    # A record's own unknown times are NaN, and not None.
    own = {name: row[name] for name in _OF_RECORD}
    own |= {name: storable(row[name]) for name in ("started", "saved")}
    return Record(**own, settings=settings, result=result)


def storable(value: Any) -> Any:
    """The value as HDF5 can hold it: NaN for None, and text as UTF-8 without NUL."""
    if isinstance(value, str):
        return value.replace("\0", "").encode(errors="replace").decode()
    if value is None:
        return math.nan
    return value


def storable_texts(texts: Sequence[str]) -> list[str]:
    """Each text as HDF5 can hold it. Mostly none changes, which one look at all of them shows."""
    joined = "".join(texts)
    if storable(joined) == joined:
        return list(texts)
    return list(map(storable, texts))


def plain(value: Any) -> Any:
    """A value that was read from HDF5, with text decoded and None for NaN."""
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, float) and math.isnan(value):
        return None
    return value
