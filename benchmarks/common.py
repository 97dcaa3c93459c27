"""What the benchmarks share."""

from __future__ import annotations

import csv
import importlib.metadata
import math
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gtnep_hpc.formats.named import PUBLISHED

ROOT = Path(__file__).parents[1]
THIS_COMMIT = "this commit"
ROWS = [f"{name} {level}" for name in "EFG" for level in (0, *PUBLISHED[name][1])]


def checkouts(against: str | None, scratch: Path) -> dict[str, Path]:
    """This checkout, and a clone in `scratch` of the commit to compare it with, by their names."""
    if not against:
        return {THIS_COMMIT: ROOT}
    other = scratch / "other"
    subprocess.run(["git", "clone", "--quiet", ROOT, other], check=True)
    subprocess.run(["git", "checkout", "--quiet", against], cwd=other, check=True)
    return {THIS_COMMIT: ROOT, against: other}


def environment_of(checkout: Path) -> dict[str, str]:
    """The environment in which Python runs this checkout's code."""
    return os.environ | {"PYTHONPATH": str(checkout)}


def write_tables(tables: Mapping[str, Sequence[Any]], folder: Path) -> Path:
    """Write each table as a CSV file, and return the folder.

    A table's rows are either mappings from header to cell, or lists with the header first.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if isinstance(rows[0], Mapping):
            rows = [rows[0].keys(), *(row.values() for row in rows)]
        with open(folder / f"{name}.csv", "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    return folder


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def shifted_geometric_mean(seconds: Sequence[float]) -> float:
    return math.exp(sum(math.log(value + 1) for value in seconds) / len(seconds)) - 1


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{p} {importlib.metadata.version(p)}" for p in ("highspy", "PySCIPOpt"))
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores; {versions}"
