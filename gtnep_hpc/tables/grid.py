"""What the three sources of tables have in common: named grids of cells."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from gtnep_hpc.errors import Place, printable


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value. That matters only if its column is read."""

    cause: str


Cell = str | float | Unreadable  # text is stripped, and empty text is an empty cell


NumberedRow = tuple[int, Sequence[Cell]]


@dataclass(frozen=True)
class CellFormat:
    """How a cell of a workbook differs from its stored value.

    It is struck through, wholly or in part; merged with the cell above, or with the one before it;
    a formula that adds up its column, or whose stored value may be stale; or shown through a number
    format.
    """

    kind: Literal["struck", "partly struck", "merged", "beside", "sum", "stale", "format"]
    scale: float = 1.0  # of a format: what is shown, over what is stored
    label: str = ""  # of a format: the text that it adds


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
    looks: Sequence[tuple[int, int, CellFormat]] = ()  # row, column, look

    def at(self, line: int | None, column: str = "") -> Place:
        return replace(self.place, line=line or None, column=column)

    @property
    def title(self) -> str:
        """What messages call it, where the file that holds all tables goes without saying."""
        return f"sheet {self.place.sheet}" if self.place.sheet else Path(self.place.file).name

    @property
    def names(self) -> list[str]:
        """What a columns file may call it. The first is the name that tells it from all others."""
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
    return str(int(cell)) if cell.is_integer() else repr(cell)


def cell_of(value: object) -> Cell:
    """The cell for a value that a library has read."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value)  # a long id would not survive as a float
    return value if isinstance(value, float | Unreadable) else str(value).strip()


# MERGED formats.tables.cures
# The cures that a refusal ends in: for each reading, a line for the columns file, or a flag.
#
# The refusal prints these lines, and the draft of a columns file holds the same ones as comments.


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
