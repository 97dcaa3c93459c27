"""Grids of cells, as CSV files, workbooks and frames give them, and the cures for refusals.

A cure is one way to answer a refusal: a line for the columns file, or a flag. A refusal prints a
cure for each reading of the input, and the draft of a columns file holds the same ones as comments.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from gtnep_hpc.errors import Place, printable

HOW_TO_CURE = (
    "Put each line that fits at the top of a columns.toml beside the tables, or of a file for "
    "--columns. `gtnep info INSTANCE --draft-columns FILE.toml` writes them all, to choose from."
)
AS_WELL = "with the line above"  # the reading of a cure that completes the one before it


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value. That matters only if its column is read."""

    cause: str


Cell = str | float | Unreadable  # text is stripped, and empty text is an empty cell
NumberedRow = tuple[int, Sequence[Cell]]


@dataclass(frozen=True)
class CellFormat:
    """One way in which a workbook shows a cell differently from its stored value.

    The cell is struck through, wholly or in part; merged with the cell above, or with the one to
    its left; a formula that adds up its column, or whose stored value may be stale; or shown
    through a number format.
    """

    kind: Literal[
        "struck", "partly struck", "merged down", "merged across", "sum", "stale", "number"
    ]
    scale: float = 1.0  # of a number format: what is shown, over what is stored
    label: str = ""  # of a number format: the text that it adds


@dataclass(frozen=True)
class Grid:
    """The cells of one file, sheet or frame."""

    name: str  # of the file or sheet
    place: Place
    rows: Sequence[NumberedRow]  # those that hold anything
    separator: str = ""  # of a CSV file
    is_frame: bool = False
    index: Mapping[int, Cell] = field(default_factory=dict)  # a frame's row labels, by row
    # Only workbooks have the rest. Columns count from 0, and rows as the user sees them.
    is_hidden: bool = False
    is_in_folder: bool = False
    hidden_rows: frozenset[int] = frozenset()  # by hand, and not by a filter or a collapsed group
    hidden_columns: frozenset[int] = frozenset()
    formats: Sequence[tuple[int, int, CellFormat]] = ()  # with their rows and columns

    def at(self, line: int | None, column: str = "") -> Place:
        return replace(self.place, line=line or None, column=column)

    @property
    def title(self) -> str:
        """Its name in messages, where the file that holds all tables goes without saying."""
        if self.place.sheet:
            return f"sheet {self.place.sheet}"
        return Path(self.place.file).name

    @property
    def names(self) -> list[str]:
        """Its names in a columns file. The first one tells it from all other grids."""
        file, sheet = Path(self.place.file), self.place.sheet
        if not sheet:
            return [file.name, file.stem]
        if self.is_in_folder:
            return [f"{file.name}/{sheet}", sheet, file.name]
        return [sheet, f"{file.name}/{sheet}", file.name]


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unreadable):
        return ""
    if cell.is_integer():
        return str(int(cell))
    return repr(cell)


def cell_of(value: object) -> Cell:
    """The cell for a value that a library has read."""
    if isinstance(value, bool):
        return yes_or_no(value)
    if isinstance(value, int):
        return str(value)  # a long id would not survive as a float
    if isinstance(value, float | Unreadable):
        return value
    return str(value).strip()


def yes_or_no(truth: bool) -> str:
    return "yes" if truth else "no"


def count_filled(row: Sequence[Cell]) -> int:
    return len(row) - row.count("")


def cure(grid: Grid | None, *keys: str, value: object = True, reading: str) -> str:
    """The line of a columns file that gives a key this value, for one grid or else for all.
    `reading` says when to choose it."""
    if grid:
        keys = ("sheets", grid.names[0], *keys)
    dotted = ".".join(map(_toml_key, keys))
    return f"{dotted} = {_toml_value(value)}  # {printable(reading)}"


def flag(text: str, reading: str) -> str:
    """A cure that is an option of the command line."""
    return f"{text}  # as an option: {reading}"


AS_LEVEL = flag("--ignore heights", "to take every pipe as level")


def _toml_key(key: str) -> str:
    if re.fullmatch(r"[A-Za-z_]+", key):
        return key
    return _toml_value(key)


def _toml_value(value: object) -> str:
    """TOML writes texts, numbers and truth values as JSON does."""
    if isinstance(value, str):
        value = printable(value)
    return json.dumps(value, ensure_ascii=False)
