"""Applies a section of the columns file to a sheet's cells: its choice of rows, its words, its
constants, and the columns that it takes from a list of parameters."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed, nearest
from gtnep_hpc.tables.columns_file import IGNORE, declared_heading, is_called
from gtnep_hpc.tables.grid import Cell, Grid, cell_of, count_filled, cure, text_of
from gtnep_hpc.tables.header_row import UNIT_HEADER, with_unit
from gtnep_hpc.tables.headers import DECLARED, bare_name, default_in, parse_header
from gtnep_hpc.tables.numbers import EMPTY
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import truth_of
from gtnep_hpc.tables.unread import quantity_of
from gtnep_hpc.tables.words import plain

ABOVE = "as above"  # as a constant: an empty cell repeats the one above it
_SLOT = re.compile(r"\{([^{}]+)\}")


class ParameterList:
    """A list with one value in each row, as simulators keep their scenarios. The first column
    names the values. It may have the columns Value, Unit and Active."""

    def __init__(self, grid: Grid | None = None) -> None:
        self._grid = grid
        self._values = _parameters_in(grid) if grid else {}
        self._used: set[str] = set()

    def column(self, sheet: Sheet, template: str, draft: Draft) -> list[Cell]:
        """For each row, the value whose name is the template with the row's cells in its slots."""
        names = [template] * len(sheet.rows)
        for slot in _SLOT.finditer(template):
            positions = _positions(sheet, slot[1], draft)
            if positions:
                pairs = zip(names, sheet.texts_at(positions[0]), strict=True)
                names = [name.replace(slot[0], text) for name, text in pairs]
        found = {name: self._values[name] for name in names if name in self._values}
        self._used |= found.keys()
        if not found:
            hint = "name a list: parameters ="
            if self._values:
                hint = nearest(template, self._values)
            draft.mistakes.add(sheet.section.error(f"no parameter fits {template!r}; {hint}"))
        conflicting = [name for name, values in found.items() if len(set(values)) > 1]
        if conflicting:
            cause = f"{listed(conflicting)} must have only one value"
            draft.mistakes.add(sheet.section.error(cause))
        return [found.get(name, [""])[0] for name in names]

    def account_for_unused(self, is_ignored: Callable[[str], bool], draft: Draft) -> None:
        """Ask about the unused values that are of a kind to matter, and name the others."""
        for name, values in self._values.items():
            if name in self._used or is_ignored(name):
                continue
            if self._grid and quantity_of("", list(map(text_of, values))):
                reading = "if it plays no part"
                ignored = cure(None, "sheets", name, "table", value=IGNORE, reading=reading)
                cause = f"the parameter {name} is not read; give it to a column"
                draft.mistakes.add(self._grid.place.error(cause, [ignored]))
            else:
                draft.not_read.append(f"the parameter {name}")


def with_chosen_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the rows that the file sets aside, and with its words replaced."""
    section = sheet.section
    sheet = sheet.without([line for line in section.ignore if isinstance(line, int)])
    for key in section.where:
        sheet = _with_rows_where(sheet, key, draft)
    for key, meanings in section.values.items():
        meant = {_folded(word): cell_of(value) for word, value in meanings.items()}
        for position in _positions(sheet, key, draft):
            cells = [meant.get(_folded(cell), cell) for cell in sheet.cells(position)]
            sheet = sheet.with_cells(position, cells)
    return sheet


def with_further_values(sheet: Sheet, parameters: ParameterList, draft: Draft) -> Sheet:
    """The sheet with the values that its cells lack: defaults, parameters and constants."""
    sheet = _with_defaults_of_headers(sheet)
    sheet = _with_parameters(sheet, parameters, draft)
    return _with_constants(sheet, draft)


def filled_down(cells: Sequence[Cell]) -> list[Cell]:
    """The cells, with each empty one repeating the one above it."""
    filled: list[Cell] = []
    for cell in cells:
        if filled and text_of(cell).lower() in EMPTY:
            cell = filled[-1]
        filled.append(cell)
    return filled


def _parameters_in(grid: Grid) -> dict[str, list[Cell]]:
    """The values of the active rows with their units, by name."""
    rows = [row for _, row in grid.rows if count_filled(row) > 1]
    if not rows:
        return {}
    header = [plain(text_of(cell)) for cell in rows[0]]
    values: dict[str, list[Cell]] = {}
    for row in rows[1:]:
        cells = dict(zip(header, row, strict=False))
        if truth_of(text_of(cells.get("active", "yes"))) is False:
            continue
        unit = next((cells[name] for name in cells if UNIT_HEADER.fullmatch(name)), "")
        value = with_unit(cells.get("value", row[1]), text_of(unit).strip("[]-"))
        values.setdefault(text_of(row[0]), []).append(value)
    return values


def _with_rows_where(sheet: Sheet, key: str, draft: Draft) -> Sheet:
    """The sheet with only the rows that have one of the wanted words in this column."""
    positions = _positions(sheet, key, draft)
    if not positions:
        return sheet
    position = positions[0]
    wanted = {_folded(cell_of(value)) for value in sheet.section.where[key]}
    given = list(map(_folded, sheet.cells(position)))
    absent = min(wanted - set(given), default=None)
    if absent is not None:
        cause = f"where: no row has {absent!r} as its {key}; {nearest(absent, given)}"
        draft.mistakes.add(sheet.section.error(cause))
    rows = [row for row, word in zip(sheet.rows, given, strict=True) if word in wanted]
    sheet = replace(sheet, rows=rows)
    if sheet.headings[position].column:
        return sheet
    return sheet.setting_aside(position)


def _with_defaults_of_headers(sheet: Sheet) -> Sheet:
    for position, heading in enumerate(sheet.headings):
        default = default_in(heading.text)
        if default and heading.is_numeric:
            cells = sheet.cells(position)
            for n, cell in enumerate(cells):
                if cell == "":
                    cells[n] = default
            sheet = sheet.with_cells(position, cells)
    return sheet


def _with_parameters(sheet: Sheet, parameters: ParameterList, draft: Draft) -> Sheet:
    """Check each entry under `columns`, and add a column for each that is a template."""
    for key, meaning in sheet.section.columns.items():
        if key in sheet.section.optional:
            continue
        headers = [heading.text for heading in sheet.headings if is_called(heading.text, key)]
        header = headers[0] if headers else ""
        if declared_heading(sheet.table, header, meaning) is None:
            _refuse_meaning(sheet, meaning, draft)
        elif _SLOT.search(key) and not headers:
            heading = replace(parse_header(sheet.table, meaning), text=key, rank=DECLARED)
            sheet = sheet.with_column(heading, parameters.column(sheet, key, draft))
        else:
            _positions(sheet, key, draft)  # this refuses a key that names no column
    return sheet


def _with_constants(sheet: Sheet, draft: Draft) -> Sheet:
    for meaning in sheet.section.constants:
        constant = sheet.section.constant(sheet.table, meaning)
        if constant is None:
            if meaning not in sheet.section.optional:
                _refuse_meaning(sheet, meaning, draft)
            continue
        heading, cell = constant
        if cell == ABOVE:
            for position in sheet.positions(heading.name):
                sheet = sheet.with_cells(position, filled_down(sheet.cells(position)))
        else:
            sheet = sheet.with_column(heading, [cell] * len(sheet.rows))
    return sheet


def _refuse_meaning(sheet: Sheet, meaning: str, draft: Draft) -> None:
    known = nearest(meaning, map(bare_name, sheet.table.all_columns))
    draft.mistakes.add(sheet.section.error(f"{meaning!r} is no column of this table; {known}"))


def _positions(sheet: Sheet, key: str, draft: Draft) -> list[int]:
    """The columns that a key names, by their header or by ours. That it names none is a mistake."""
    headers = {n: heading.text for n, heading in enumerate(sheet.headings) if heading.text}
    positions = [n for n, header in headers.items() if is_called(header, key)]
    if not positions:
        positions = sheet.positions(key)
    if not positions and key not in sheet.section.optional:
        cause = f"{sheet.grid.title} has no column {key!r}; {nearest(key, headers.values())}"
        draft.mistakes.add(sheet.section.error(cause))
    return positions


def _folded(cell: Cell) -> str:
    return " ".join(text_of(cell).casefold().split())
