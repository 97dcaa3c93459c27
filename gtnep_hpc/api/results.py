"""The public functions for stored results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.api.networks import StrPath
from gtnep_hpc.errors import Place
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network

if TYPE_CHECKING:
    import pandas as pd


def read_results(path: StrPath | Sequence[StrPath], *more: StrPath) -> pd.DataFrame:
    """One row for each task that has started, of one or several results files."""
    from gtnep_hpc.report.frame import results_frame

    paths = [path, *more] if isinstance(path, str | PathLike) else [*path, *more]
    return results_frame([Path(one) for one in paths])


@dataclass(frozen=True)
class StoredTask:
    result: Result
    network: Network
    history: pd.DataFrame = field(repr=False)
    log: str = field(repr=False)


def read_task(path: StrPath, key: str) -> StoredTask:
    """One task's result with its plan, its network, its bounds over time and its solver's log."""
    from gtnep_hpc.report.frame import history_frame
    from gtnep_hpc.store.reader import Snapshot

    with Snapshot(Path(path)) as snapshot:
        if key not in snapshot.records:
            raise Place(path).error(f"holds no task with the key {key!r}")
        record = snapshot.full(key)
        history = history_frame(record.result)
        return StoredTask(record.result, snapshot.network(record), history, record.log)
