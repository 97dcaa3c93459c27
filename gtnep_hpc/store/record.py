"""A task's record, and its row in the table of tasks.

When a search is split, each of its parts gets a record too. A part's key is its task's key, a
hyphen, and more. The search that was split is kept as the first part, the *root*.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.methods.result import PHASES, SIZES, Result, ran_out
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import Settings

FORMAT_VERSION = 4
TEXT = h5py.string_dtype("utf-8")
QUEUED, RUNNING, INTERRUPTED, FINISHED = "queued", "running", "interrupted", "finished"


@dataclass(frozen=True)
class Record:
    """A result, with what it was asked and where it stands. Of two records of one task, the one
    with the higher `revision` counts."""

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
    # The format version of the release that found this answer. Version 1's checker was looser.
    solved_by: int = FORMAT_VERSION
    # How a study's task changes the stored network; empty for any other task.
    variant: str = field(default="", repr=False)
    # If the task's search was split: how many of its parts are closed, and how many are not.
    parts_done: int = 0
    parts_open: int = 0

    @property
    def parts_text(self) -> str:
        if not self.parts_done and not self.parts_open:
            return "-"
        return f"{self.parts_done} done, {self.parts_open} open"

    def is_done(self, time_limit: float) -> bool:
        """Whether running it again, under this time limit, could add nothing."""
        result, old_limit = self.result, self.settings.time_limit
        if self.state != FINISHED or result.status == "error":
            return False
        if result.status in ("optimal", "infeasible"):
            return True
        return not ran_out(result.seconds, old_limit) or time_limit <= old_limit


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
    notes: dict[str, Any] = {
        name: tuple(dict.fromkeys((*getattr(network, name), *getattr(record.result, name))))
        for name in NOTES
    }
    return replace(record, result=replace(record.result, **notes))


NOTES = ("assumptions", "warnings")
_OF_RECORD = {"key": TEXT, "network": TEXT, "scale": "f8", "state": TEXT, "revision": "i8"} | {
    "attempts": "i8",
    **dict.fromkeys(("run", "host", "worker"), TEXT),
    **dict.fromkeys(("started", "saved"), "f8"),
    "solved_by": "i1",
    "variant": TEXT,
    **dict.fromkeys(("parts_done", "parts_open"), "i8"),
}
_OF_RESULT = {
    "instance": TEXT,
    **dict.fromkeys(("stress", "load_factor"), "f8"),
    **dict.fromkeys(("method", "solver"), TEXT),
    "cuts": "i1",
    "status": TEXT,
    **dict.fromkeys(("lower_bound", "upper_bound", "objective", "gap", "seconds"), "f8"),
    "message": TEXT,
    "peak_memory_mb": "f8",
    "as_published": "i1",
    "hydrogen": "f8",
}
_OF_SETTINGS = {
    "time_limit": "f8",
    **dict.fromkeys(("threads", "segments", "seed"), "i8"),
    "presolve": "i1",
}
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
# What a row means by a column that its format version did not have yet.
_LATER_COLUMNS: dict[str, Any] = {
    "as_published": False,
    "solved_by": 1,
    "variant": "",
    "shortfall": "null",
    **dict.fromkeys(NOTES, "[]"),
    "hydrogen": 0.0,
    "presolve": True,
    "parts_done": 0,
    "parts_open": 0,
}
UNITS = {
    "stress": "%",
    "hydrogen": "% by volume",
    **dict.fromkeys(("lower_bound", "upper_bound", "objective"), "cost unit of the network"),
    **dict.fromkeys(("seconds", "time_limit", *(f"{phase}_seconds" for phase in PHASES)), "s"),
    **dict.fromkeys(("started", "saved"), "s since 1970-01-01 UTC"),
    "peak_memory_mb": "MB",
}


def storable(value: Any) -> Any:
    """The value as HDF5 can hold it: NaN for None, and text as UTF-8 without NUL."""
    if isinstance(value, str):
        return value.replace("\0", "").encode(errors="replace").decode()
    return math.nan if value is None else value


def plain(value: Any) -> Any:
    """A value that was read from HDF5, with text decoded and None for NaN."""
    if isinstance(value, bytes):
        return value.decode()
    return None if isinstance(value, float) and math.isnan(value) else value


def row_of(record: Record, said: Container[str] = ()) -> dict[str, Any]:
    """The record's cells, by column. The notes in `said` are left out, because the file holds
    them already with the task's network."""
    result = record.result
    own = {name: [n for n in getattr(result, name) if storable(n) not in said] for name in NOTES}
    return {
        **{name: getattr(result, name) for name in _OF_RESULT},
        "built": json.dumps(result.built, ensure_ascii=False),
        "shortfall": json.dumps(result.shortfall, ensure_ascii=False),
        **{f"{phase}_seconds": result.timings.get(phase, 0.0) for phase in PHASES},
        **{size: result.sizes.get(size) for size in SIZES},
        "requested_solver": record.settings.solver,
        **{name: getattr(record.settings, name) for name in _OF_SETTINGS},
        **{name: getattr(record, name) for name in _OF_RECORD},
        **{name: json.dumps(notes, ensure_ascii=False) for name, notes in own.items()},
    }


def table_of(records: Iterable[Record], said: Callable[[str], Container[str]]) -> NDArray[Any]:
    rows = (row_of(record, said(record.network)) for record in records)
    return np.array([tuple(map(storable, row.values())) for row in rows], ROW)


def records_in(table: NDArray[Any]) -> list[Record]:
    """The records of a table's rows. They lack what only a task's own group holds (the plan's
    values, the history and the log), and their networks' notes."""
    records = []
    for values in table.tolist():
        row = dict(zip(table.dtype.names or (), map(plain, values), strict=True))
        row = _LATER_COLUMNS | row
        row |= {name: bool(row[name]) for name in ("cuts", "as_published", "presolve")}
        built = json.loads(row["built"])
        result = Result(
            **{name: row[name] for name in _OF_RESULT},
            built=None if built is None else tuple(built),
            shortfall=json.loads(row["shortfall"]),
            assumptions=tuple(json.loads(row["assumptions"])),
            warnings=tuple(json.loads(row["warnings"])),
            timings={phase: row[f"{phase}_seconds"] for phase in PHASES},
            sizes={size: int(row[size]) for size in SIZES if row[size] is not None},
        )
        settings = Settings(
            row["method"],
            row["requested_solver"],
            row["cuts"],
            as_published=row["as_published"],
            **{name: row[name] for name in _OF_SETTINGS},
        )
        own = {name: storable(row[name]) for name in _OF_RECORD}
        records.append(Record(**own, settings=settings, result=result))
    return records
