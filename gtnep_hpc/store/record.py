"""A task's record, and its row in the table of tasks."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.methods.result import PHASES, SIZES, Result, Settings

TEXT = h5py.string_dtype("utf-8")
QUEUED, RUNNING, INTERRUPTED, FINISHED = "queued", "running", "interrupted", "finished"
_USED_UP = 0.95  # of the time limit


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

    def is_done(self, time_limit: float) -> bool:
        """Whether running it again, under this time limit, could add nothing."""
        result, old_limit = self.result, self.settings.time_limit
        if self.state != FINISHED or result.status == "error":
            return False
        ran_out = result.seconds >= _USED_UP * old_limit
        return result.status in ("optimal", "infeasible") or not ran_out or time_limit <= old_limit


_OF_RECORD = {"key": TEXT, "network": TEXT, "scale": "f8", "state": TEXT, "revision": "i8"} | {
    "attempts": "i8",
    **dict.fromkeys(("run", "host", "worker"), TEXT),
    **dict.fromkeys(("started", "saved"), "f8"),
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
}
_OF_SETTINGS = {"time_limit": "f8", "threads": "i8", "segments": "i8", "seed": "i8"}
ROW = np.dtype(
    [
        *_OF_RESULT.items(),
        ("built", TEXT),
        *((f"{phase}_seconds", "f8") for phase in PHASES),
        *((size, "f8") for size in SIZES),
        ("requested_solver", TEXT),
        *_OF_SETTINGS.items(),
        *_OF_RECORD.items(),
    ]
)
UNITS = {
    "stress": "%",
    **dict.fromkeys(("lower_bound", "upper_bound", "objective"), "cost unit of the network"),
    **dict.fromkeys(("seconds", "time_limit", *(f"{phase}_seconds" for phase in PHASES)), "s"),
    **dict.fromkeys(("started", "saved"), "s since 1970-01-01 UTC"),
    "peak_memory_mb": "MB",
}


def storable(value: Any) -> Any:
    """HDF5 has no None, and its strings hold neither NUL nor anything that is not UTF-8."""
    if isinstance(value, str):
        return value.replace("\0", "").encode(errors="replace").decode()
    return math.nan if value is None else value


def plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode()
    return None if isinstance(value, float) and math.isnan(value) else value


def row_of(record: Record) -> dict[str, Any]:
    result = record.result
    return {
        **{name: getattr(result, name) for name in _OF_RESULT},
        "built": json.dumps(result.built, ensure_ascii=False),
        **{f"{phase}_seconds": result.timings.get(phase, 0.0) for phase in PHASES},
        **{size: result.sizes.get(size) for size in SIZES},
        "requested_solver": record.settings.solver,
        **{name: getattr(record.settings, name) for name in _OF_SETTINGS},
        **{name: getattr(record, name) for name in _OF_RECORD},
    }


def table_of(records: Iterable[Record]) -> NDArray[Any]:
    return np.array([tuple(map(storable, row_of(record).values())) for record in records], ROW)


def records_in(table: NDArray[Any]) -> list[Record]:
    """The records, without what only a task's own group holds: plan values, history and log."""
    records = []
    for values in table.tolist():
        row = dict(zip(table.dtype.names or (), map(plain, values), strict=True))
        row["cuts"] = bool(row["cuts"])
        built = json.loads(row["built"])
        result = Result(
            **{name: row[name] for name in _OF_RESULT},
            built=None if built is None else tuple(built),
            timings={phase: row[f"{phase}_seconds"] for phase in PHASES},
            sizes={size: int(row[size]) for size in SIZES if row[size] is not None},
        )
        settings = Settings(
            row["method"],
            row["requested_solver"],
            row["cuts"],
            **{name: row[name] for name in _OF_SETTINGS},
        )
        own = {name: storable(row[name]) for name in _OF_RECORD}
        records.append(Record(**own, settings=settings, result=result))
    return records
