"""The public functions for stored results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.errors import Place
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from gtnep_hpc.api.answers import SolveResult


@dataclass(frozen=True)
class StoredTask:
    """One task of a results file in full, as `read_task` returns it."""

    result: SolveResult
    network: Network
    history: pd.DataFrame = field(repr=False)
    log: str = field(repr=False)


def read_results(path: StrPath | Sequence[StrPath], *more: StrPath) -> pd.DataFrame:
    """Read the tasks of one or several results files. This works while a sweep is writing them.

    Args:
        path: A results file, or a list of them.
        *more: Further files.

    Returns:
        A pandas frame with a row for each task that has started. It has the columns of a `Result`
        without the pressures and flows, the task's `key` and `state`, and its `file`.

    Example:
        >>> import gtnep_hpc
        >>> tasks = gtnep_hpc.read_results("results/demo.h5")
        >>> round(tasks[tasks.instance == "A1"].upper_bound.min())
        144
    """
    from gtnep_hpc.report.notebook import results_frame

    if isinstance(path, str | PathLike):
        path = [path]
    return results_frame([Path(one) for one in (*path, *more)])


def read_task(path: StrPath, key: str) -> StoredTask:
    """Read one task of a results file in full.

    Args:
        path: The results file.
        key: The task's key, from `read_results` or from the answer to a question.

    Returns:
        The task's `result` with its plan, as `solve` returns it; its `network`; the `history` of
        its bounds as a pandas frame; and the solver's `log`.

    Example:
        >>> import gtnep_hpc
        >>> tasks = gtnep_hpc.read_results("results/demo.h5")
        >>> key = tasks[tasks.instance == "A1"].key.iloc[0]
        >>> len(gtnep_hpc.read_task("results/demo.h5", key).result.tables()["junctions"])
        26
    """
    from gtnep_hpc.api.answers import Origin, shown
    from gtnep_hpc.report.description import Clock
    from gtnep_hpc.report.notebook import history_frame
    from gtnep_hpc.store.record import FINISHED
    from gtnep_hpc.store.results_file import Snapshot
    from gtnep_hpc.verify.stored_studies import task_record

    with Snapshot(Path(path)) as snapshot:
        try:
            record = task_record(snapshot, key)
        except KeyError:
            raise Place(path).error(f"holds no task with the key {key!r}") from None
        network = snapshot.network(record)
    clock = Clock(record.settings.time_limit, record.state == FINISHED)
    result = shown(record.result, Origin(network, clock))
    return StoredTask(result, network, history_frame(record.result), record.log)
