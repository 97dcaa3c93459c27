"""Applies a section of the columns file to a sheet's cells: its choice of rows, its words, its
constants, and the columns that it takes from a list of parameters."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed, nearest
from gtnep_hpc.tables.columns_file import IGNORE, is_called, is_meaning
from gtnep_hpc.tables.grid import Cell, Grid, cell_of, cure, text_of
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

    def __init__(self, grid: Grid | None) -> None:
        self._grid, self._used = grid, set[str]()
        self._values: dict[str, list[Cell]] = {}
        rows = [row for _, row in grid.rows if len(row) - row.count("") > 1] if grid else []
        header = [plain(text_of(cell)) for cell in rows[0]] if rows else []
        for row in rows[1:]:
            cells = dict(zip(header, row, strict=False))
            if truth_of(text_of(cells.get("active", "yes"))) is not False:
                unit = next((x for name, x in cells.items() if UNIT_HEADER.fullmatch(name)), "")
                value = with_unit(cells.get("value", row[1]), text_of(unit).strip("[]-"))
                self._values.setdefault(text_of(row[0]), []).append(value)

    def column(self, sheet: Sheet, template: str, draft: Draft) -> list[Cell]:
        """For each row, the value whose name is the template with the row's cells in its slots."""
        names = [template] * len(sheet.rows)
        for slot in _SLOT.finditer(template):
            for position in _positions(sheet, slot[1], draft)[:1]:
                pairs = zip(names, sheet.cells(position), strict=True)
                names = [name.replace(slot[0], text_of(cell)) for name, cell in pairs]
        found = {name: self._values[name] for name in names if name in self._values}
        self._used |= found.keys()
        if not found:
            hint = nearest(template, self._values) if self._values else "name a list: parameters ="
            draft.mistakes.add(sheet.section.error(f"no parameter fits {template!r}; {hint}"))
        if twice := [name for name, values in found.items() if len(set(values)) > 1]:
            draft.mistakes.add(sheet.section.error(f"{listed(twice)} must have only one value"))
        return [found.get(name, [""])[0] for name in names]

    def account_for_the_rest(self, is_ignored: Callable[[str], bool], draft: Draft) -> None:
        """Ask about the unused values that are of a kind to matter, and name the others."""
        unused = [name for name in self._values if name not in self._used and not is_ignored(name)]
        for name in unused:
            if self._grid and quantity_of("", list(map(text_of, self._values[name]))):
                ignored = cure(
                    None, "sheets", name, "table", value=IGNORE, reading="if it plays no part"
                )
                cause = f"the parameter {name} is not read; give it to a column"
                draft.mistakes.add(self._grid.place.error(cause, [ignored]))
            else:
                draft.not_read.append(f"the parameter {name}")


def with_chosen_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the rows that the file sets aside, and with its words replaced."""
    section = sheet.section
    if ignored := {line for line in section.ignore if isinstance(line, int)}:
        sheet = sheet.without(ignored)
    for key, wanted in section.where.items():
        words = {_folded(cell_of(value)) for value in wanted}
        for position in _positions(sheet, key, draft)[:1]:
            given = list(map(_folded, sheet.cells(position)))
            if absent := sorted(words - set(given)):
                cause = f"where: no row has {absent[0]!r} as its {key}; {nearest(absent[0], given)}"
                draft.mistakes.add(section.error(cause))
            rows = [row for row, cell in zip(sheet.rows, given, strict=True) if cell in words]
            sheet = replace(sheet, rows=rows)
            if not sheet.headings[position].column:
                sheet = sheet.setting_aside(position)
    for key, meanings in section.values.items():
        meant = {_folded(word): cell_of(value) for word, value in meanings.items()}
        for position in _positions(sheet, key, draft):
            cells = [meant.get(_folded(cell), cell) for cell in sheet.cells(position)]
            sheet = sheet.with_cells(position, cells)
    return sheet


def with_further_columns(sheet: Sheet, parameters: ParameterList, draft: Draft) -> Sheet:
    """The sheet with the values that its cells lack: defaults, parameters and constants."""
    section, table = sheet.section, sheet.table
    for position, found in enumerate(sheet.headings):
        if found.column and found.column.type is float and (default := default_in(found.text)):
            cells = [default if cell == "" else cell for cell in sheet.cells(position)]
            sheet = sheet.with_cells(position, cells)
    for key, meaning in section.columns.items():
        headers = [found.text for found in sheet.headings if is_called(found.text, key)]
        if key in section.optional:
            continue
        if not is_meaning(table, headers[0] if headers else "", meaning):
            draft.mistakes.add(section.error(_no_such_column(sheet, meaning)))
        elif headers or not _SLOT.search(key):
            _positions(sheet, key, draft)
        else:
            found = replace(parse_header(table, meaning), text=key, rank=DECLARED)
            sheet = sheet.with_column(found, parameters.column(sheet, key, draft))
    for meaning in section.constants:
        constant = section.constant(table, meaning)
        if constant and constant[1] == ABOVE:
            for position in sheet.positions(constant[0].name):
                sheet = sheet.with_cells(position, filled_down(sheet.cells(position)))
        elif constant:
            sheet = sheet.with_column(constant[0], [constant[1]] * len(sheet.rows))
        elif meaning not in section.optional:
            draft.mistakes.add(section.error(_no_such_column(sheet, meaning)))
    return sheet


def filled_down(cells: Sequence[Cell]) -> list[Cell]:
    filled: list[Cell] = []
    for cell in cells:
        filled.append(filled[-1] if text_of(cell).lower() in EMPTY and filled else cell)
    return filled


def _no_such_column(sheet: Sheet, meaning: str) -> str:
    names = map(bare_name, (*sheet.table.columns, *sheet.table.stand_ins))
    return f"{meaning!r} is no column of this table; {nearest(meaning, names)}"


def _positions(sheet: Sheet, key: str, draft: Draft) -> list[int]:
    """The columns that a key names, by their header or by ours. That it names none is a mistake."""
    headings = sheet.headings
    found = [n for n, x in enumerate(headings) if x.text and is_called(x.text, key)]
    found = found or [n for n, x in enumerate(headings) if x.name == key]
    if not found and key not in sheet.section.optional:
        known = nearest(key, (x.text for x in headings if x.text))
        cause = f"{sheet.grid.title} has no column {key!r}; {known}"
        draft.mistakes.add(sheet.section.error(cause))
    return found


def _folded(cell: Cell) -> str:
    return " ".join(text_of(cell).casefold().split())
