"""The cures that a refusal ends in: for each reading, a line for the columns file, or a flag.

The refusal prints these lines, and the draft of a columns file holds the same ones as comments.
"""

from __future__ import annotations

import json
import re

from gtnep_hpc.errors import printable
from gtnep_hpc.formats.tables.grid import Grid

HOW_TO_CURE = (
    "Put each line that fits at the top of a columns.toml beside the tables, or of a file for "
    "--columns. `gtnep info INSTANCE --draft-columns FILE.toml` writes them all, to choose from."
)
AS_WELL = "with the line above"  # the reading of a line that completes the one before it


def cure(grid: Grid | None, *keys: str, value: object = True, reading: str) -> str:
    """The line that gives a key this value, for one sheet or for all. `reading` says when to
    choose it."""
    path = ("sheets", grid.names[0], *keys) if grid else keys
    dotted = ".".join(key if re.fullmatch(r"[A-Za-z_]+", key) else _toml(key) for key in path)
    return f"{dotted} = {_toml(value)}  # {printable(reading)}"


def flag(text: str, reading: str) -> str:
    return f"{text}  # as an option: {reading}"


def _toml(value: object) -> str:
    """TOML writes texts, numbers and truth values as JSON does."""
    return json.dumps(printable(value) if isinstance(value, str) else value, ensure_ascii=False)


AS_LEVEL = flag("--ignore heights", "to take every pipe as level")
