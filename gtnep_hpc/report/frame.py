"""Results as pandas tables."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gtnep_hpc.methods.result import Result
from gtnep_hpc.report.collection import entries_of
from gtnep_hpc.store.record import NOTES, ROW, row_of


def results_frame(paths: Sequence[Path]) -> pd.DataFrame:
    with entries_of(paths) as entries:
        rows = [
            row_of(e.record)
            | {name: getattr(e.result, name) for name in ("built", "shortfall", *NOTES)}
            | {"file": str(e.snapshot.path), "superseded": e.superseded}
            for e in entries
        ]
    names = [name for name in ROW.names or () if name != "variant"]
    frame = pd.DataFrame(rows, columns=[*names, "file", "superseded"])
    return frame.astype({name: float for name in names if ROW[name].kind == "f"})


def history_frame(result: Result) -> pd.DataFrame:
    return pd.DataFrame(list(result.history), columns=["seconds", "lower_bound", "upper_bound"])
