"""Finding the table in a grid: its header, which may have a title above and units below."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.tables import units
from gtnep_hpc.formats.tables.grid import Cell, Grid, text_of
from gtnep_hpc.formats.tables.headers import Heading, heading
from gtnep_hpc.formats.tables.words import words_of
from gtnep_hpc.network.form.schema import GAS, Table

_TOP_ROWS = 30
_WIDEST = 2000  # columns that are tried as headers
_UNIT_HEADER = re.compile(r"(.*\W|.*_)?(units?|uom|einheit|currency)", re.I)


@dataclass(frozen=True)
class Sheet:
    table: Table
    grid: Grid
    line: int  # of the header
    headings: Sequence[Heading]
    rows: Sequence[tuple[int, Sequence[Cell]]]

    @property
    def place(self) -> Place:
        return self.grid.at(self.line)

    def cells(self, position: int) -> list[Cell]:
        return [row[position] if position < len(row) else "" for _, row in self.rows]

    def has(self, *names: str) -> bool:
        return any(heading.name in names for heading in self.headings)


def sheet_in(grid: Grid, table: Table) -> Sheet | None:
    """The header is the row at the top that names the most columns."""
    if table is GAS:
        grid = _as_one_row(grid)
    top = [list(map(text_of, row[:_WIDEST])) for _, row in grid.rows[:_TOP_ROWS]]
    read: list[list[Heading]] = []
    for row in top[:1] if grid.is_frame else top:
        if _has_numbers(row) and any(_fit(above)[0] > 4 for above in read):
            break  # the data have begun
        read.append([heading(table, text) for text in row])
    if not read:
        return None
    first = max(range(len(read)), key=lambda n: _fit(read[n]))
    best, last = read[first], first
    for upper in (first, first - 1):
        if upper >= 0 and upper + 1 < len(top):
            joined = _joined(table, top[upper], top[upper + 1])
            if joined and _fit(joined) > _fit(best):
                best, last = joined, upper + 1
    named = sum(found.column is not None for found in best)
    if named < (1 if table.name in ("gas", "groups") or (first == 0 and len(best) > 1) else 2):
        return None
    header = top[first]
    rows = [(n, row) for n, row in grid.rows[last + 1 :] if list(row[: len(header)]) != header]
    if rows and _repeats_units(best, rows[0][1]):
        rows = rows[1:]
    return _with_unit_columns(Sheet(table, grid, grid.rows[first][0], best, rows))


def _repeats_units(headings: Sequence[Heading], row: Sequence[Cell]) -> bool:
    """Whether a row holds only dashes, and units that the header has already."""
    for found, cell in zip(headings, row, strict=False):
        words = words_of(text_of(cell)) if isinstance(cell, str) else ["0"]
        if words and found.column and words != words_of(found.unit_text):
            return False
    return not any(isinstance(cell, float) for cell in row)


def _fit(headings: Sequence[Heading]) -> tuple[int, int]:
    known = [found for found in headings if found.column]
    return len(known) + sum(found.is_complete for found in known), sum(x.rank for x in known)


def _has_numbers(row: list[str]) -> bool:
    """Other than years and units such as 1000 m3/h, which a header may hold."""
    return any(
        re.match(r"[+-]?[\d.,]+(\s|$)", text)
        and not re.fullmatch(r"20\d\d", text)
        and not units.is_unit(words_of(text))
        for text in row
    )


def _joined(table: Table, upper: list[str], lower: list[str]) -> list[Heading] | None:
    """A header of two rows: units below the names, or a shared name above several columns."""
    width = max(len(upper), len(lower))
    upper, lower = (row + [""] * (width - len(row)) for row in (upper, lower))
    if _has_numbers(lower):
        return None
    found, above = [], ""
    for name, below in zip(upper, lower, strict=True):
        above = name or above
        if not re.search(r"[^\W_]|[£$€\"]", below) or below == name:
            found.append(heading(table, name))
            continue
        bare = below[1:-1] if re.fullmatch(r"[(\[].*[)\]]", below) else below
        is_unit = units.is_unit(words_of(bare)) or heading(table, above).name == "cost"
        together = heading(table, f"{above} ({bare})" if is_unit else f"{below} {above}")
        alone = [heading(table, text) for text in (name, below) if text]
        if alone[0].column and alone[0].column.type is str and name and not together.column:
            return None  # the lower row holds data
        is_better = together.is_complete and not (alone[-1].is_complete and not is_unit)
        found.append(together if is_better else alone[0 if is_unit else -1])
    return found


def _with_unit_columns(sheet: Sheet) -> Sheet:
    """A column of units belongs to the columns without one that stand just before it."""
    headings, rows = list(sheet.headings), sheet.rows
    for position, found in enumerate(headings):
        if not _UNIT_HEADER.fullmatch(found.text):
            continue
        owners = []
        for n in range(position - 1, -1, -1):
            if not headings[n].lacks_unit or headings[n].unit_text:
                break
            if headings[n].is_complete and headings[n].name != "cost":
                break
            owners.append(n)
        if owners:
            headings[position] = Heading("")
            rows = [(line, _with_unit(row, owners, position)) for line, row in rows]
    return replace(sheet, headings=headings, rows=rows)


def _with_unit(row: Sequence[Cell], owners: list[int], position: int) -> list[Cell]:
    cells = list(row)
    if position < len(cells):
        unit, cells[position] = text_of(cells[position]), ""
        for n in owners:
            if isinstance(cell := cells[n], float):
                cells[n] = f"{cell:.17e} {unit}".strip()
            elif isinstance(cell, str) and cell:
                cells[n] = f"{cell} {unit}".strip()
    return cells


def _as_one_row(grid: Grid) -> Grid:
    """The gas may be given as a list: a property, its value and perhaps its unit in each row."""
    top = [(line, [cell for cell in row if cell != ""]) for line, row in grid.rows[:_TOP_ROWS]]
    entries = []
    for line, (name, *rest) in top:
        values = [x for x in rest if not isinstance(x, str) or re.match(r"[+-]?[.,]?\d", x)]
        if isinstance(name, str) and values and not re.match(r"[+-]?[.,]?\d", name):
            given = [x for x in rest if isinstance(x, str) and units.is_unit(words_of(x))]
            entries.append((line, f"{name} ({given[0].strip('()[]')})" if given else name, values))
    known = [values for _, name, values in entries if heading(GAS, name).column]
    if not known:
        return grid
    line, depth = entries[0][0], max(map(len, known))
    rows: list[tuple[int, Sequence[Cell]]] = [(line, [name for _, name, _ in entries])]
    rows += [(line, [[*x, *[""] * depth][n] for *_, x in entries]) for n in range(depth)]
    return replace(grid, rows=rows)
