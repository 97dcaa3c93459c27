"""CSV as spreadsheets read and write it: separators, decimal marks, titles and formulas."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.text import number, read_text

_SEPARATORS = ",;\t|"
_LINES_BEFORE_HEADER = 20
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


@dataclass(frozen=True)
class Sheet:
    header_place: Place
    header: list[str]
    rows: list[tuple[Place, dict[str, str]]]
    separator: str


def read_sheet(path: Path, known: Collection[str], notes: list[str]) -> Sheet:
    """The header is the first line that names a known column; lines above it are a title."""
    lines = read_text(path, notes).split("\n")
    for index, line in enumerate(lines[:_LINES_BEFORE_HEADER]):
        hits = {
            separator: sum(_column_name(cell) in known for cell in line.split(separator))
            for separator in _SEPARATORS
        }
        separator = max(hits, key=hits.__getitem__)
        if hits[separator] >= min(2, len(known)):
            return _sheet(path, lines, index, separator)
    raise Place(path, 1).error(f"there is no header line with columns such as {next(iter(known))}")


def _column_name(cell: str) -> str:
    """ "Pressure min (bar)" and "pressure_min_bar" are one name."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _sheet(path: Path, lines: list[str], first: int, separator: str) -> Sheet:
    reader = csv.reader(
        (line + "\n" for line in lines[first:]), delimiter=separator, skipinitialspace=True
    )
    rows = []
    try:
        header = [_column_name(cell) for cell in next(reader)]
        named = [name for name in header if name]
        if len(set(named)) < len(named):
            raise Place(path, first + 1).error("a column is named twice")
        for cells in reader:
            place = Place(path, first + reader.line_num)
            if any(cell.strip() for cell in cells):
                rows.append((place, _row(header, cells, place)))
    except csv.Error as error:
        raise Place(path, first + reader.line_num).error(f"is not valid CSV: {error}") from None
    return Sheet(Place(path, first + 1), named, rows, separator)


def _row(header: list[str], cells: list[str], place: Place) -> dict[str, str]:
    if any(header[len(cells) :]):
        raise place.error(
            f"this row has {len(cells)} cells and the header {len(header)}; is it cut short?"
        )
    row = {}
    for name, cell in zip(header + [""] * len(cells), map(str.strip, cells), strict=False):
        if "\n" in cell:
            raise place.error("a cell runs over several lines; is a quote not closed?")
        if name:
            row[name] = cell[1:] if cell[:1] == "'" and cell[1:2] in _FORMULA_STARTS else cell
        elif cell:
            raise place.error(f"{cell[:40]!r} stands under no column; is it a decimal comma?")
    return row


class Numbers:
    """Reads a sheet's numbers by the decimal mark that its unambiguous ones show."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        self._marks = {mark for cell in cells if (mark := _decimal_mark(_compact(cell)))}
        self._customary = "," if separator == ";" else "."

    def read(self, cell: str, what: str, place: Place) -> float:
        text = _compact(cell)
        mark = _decimal_mark(text)
        if _AMBIGUOUS.fullmatch(text):
            if len(self._marks) == 1:
                (mark,) = self._marks
            elif text[-4] == self._customary and not self._marks:
                mark = self._customary
            else:
                raise place.error(
                    f"{what} {cell!r} is ambiguous: {text[-4]!r} may mark decimals or thousands. "
                    "Leave out thousands separators, or write a fourth decimal"
                )
        if _GROUPED.fullmatch(text):
            text = text.replace("." if mark == "," else ",", "")
        return number(text.replace(",", "."), what, place)


def _compact(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell).replace("\N{MINUS SIGN}", "-")


def _decimal_mark(text: str) -> str | None:
    marks = re.findall(r"[.,]", text)
    if not marks or _AMBIGUOUS.fullmatch(text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return str(marks[-1])


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
            else cell
            for cell in row
        )
    return buffer.getvalue()
