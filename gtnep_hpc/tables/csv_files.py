"""CSV as spreadsheets read and write it: separators, quotes and formulas."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gtnep_hpc.decoding import read_text
from gtnep_hpc.errors import Place
from gtnep_hpc.tables.grid import Grid
from gtnep_hpc.tables.headers import count_known_headers

_SEPARATORS = ",;\t|"
_TOP_LINES = 30
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_END = "\x01"  # no text holds it, so it shows whether the last quote was closed


def read_csv(path: Path, notes: list[str]) -> Grid:
    """The file's grid. Its separator is the one by which a top line names the most columns."""
    lines = read_text(path, notes).split("\n")

    def fit(separator: str) -> tuple[int, int]:
        top = [line.split(separator, 200) for line in lines[:_TOP_LINES]]
        return max(map(count_known_headers, top)), sum(map(len, top))

    separator = max(_SEPARATORS, key=fit)
    return Grid(path.stem, Place(path), list(_rows(path, lines, separator)), separator)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_guarded, row))
    return buffer.getvalue()


def _rows(path: Path, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    text = (line + "\n" for line in itertools.chain(lines, [_END]))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    may_be_guarded = any("'" in line for line in lines)
    first = 1  # the line on which the next row begins
    try:
        for row in reader:
            if row == [_END]:
                return
            cells = list(map(str.strip, row))
            if may_be_guarded:
                cells = list(map(_unguarded, cells))
            if reader.line_num > first and _swallows_rows(cells, separator):
                cause = "a cell runs over several lines; is a quote not closed?"
                raise Place(path, first).error(cause)
            if any(cells):
                yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise Place(path, first).error(f"is not valid CSV: {error}") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A note may have several lines, but not lines that look like the table's rows."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            bare = line.count(separator) - line.count(f"{separator} ")
            if line == _END or bare >= max(len(cells) - 1, 2):
                return True
    return _END in cells


def _unguarded(cell: str) -> str:
    """The cell without the apostrophe that `_guarded` adds."""
    if cell.startswith("'") and cell.startswith(_FORMULA_STARTS, 1):
        return cell[1:]
    return cell


def _guarded(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if cell.lstrip(" ").startswith(_FORMULA_STARTS):
        cell = f"'{cell}"
    return cell.replace("\r", " ")  # the library leaves it unquoted, and so it would end the row
