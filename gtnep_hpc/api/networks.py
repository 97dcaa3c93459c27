"""The public functions for reading a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from gtnep_hpc.formats.instance import Instance, Loader, source_of

StrPath = str | PathLike[str]


def load(
    source: StrPath | Mapping[str, Any],
    stress: float = 0,
    *,
    scenario: StrPath | None = None,
    candidates: StrPath | Sequence[StrPath] = (),
    loop_diameters_mm: Sequence[float] = (),
    loop_cost: Sequence[float] = (),
    assume: Mapping[str, float] | None = None,
    ignore: str | Sequence[str] = (),
    grow: str = "all",
) -> Instance:
    """Read a named instance, a file, a folder or a dict of pandas frames, with its loads raised
    by `stress` percent."""
    described = source_of(
        source, scenario, candidates, loop_diameters_mm, loop_cost, assume, ignore, grow
    )
    return Loader().load(described, stress)
