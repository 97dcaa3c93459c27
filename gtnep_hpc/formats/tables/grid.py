"""What the three sources of tables have in common: named grids of cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.errors import Place


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value. That matters only if its column is read."""

    cause: str


Cell = str | float | Unreadable  # text is stripped, and empty text is an empty cell


@dataclass(frozen=True)
class Grid:
    name: str  # of the file or sheet
    place: Place
    rows: Sequence[tuple[int, Sequence[Cell]]]  # those that hold anything, with their numbers
    separator: str = ""  # of a CSV file
    is_frame: bool = False

    def at(self, line: int | None, column: str = "") -> Place:
        return replace(self.place, line=line, column=column)


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unreadable):
        return ""
    return str(int(cell)) if cell.is_integer() else repr(cell)


def cell_of(value: object) -> Cell:
    """From what a library gives."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value)  # a long id would not survive as a float
    return value if isinstance(value, float | Unreadable) else str(value).strip()
