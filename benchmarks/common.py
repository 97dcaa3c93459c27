"""What the benchmarks share."""

from __future__ import annotations

import importlib.metadata
import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from gtnep_hpc.formats.named import PUBLISHED

ROWS = [f"{name} {level}" for name in "EFG" for level in (0, *PUBLISHED[name][1])]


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
