"""Cells of a workbook whose stored value is not what the user saw."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import MISSING

from gtnep_hpc.draft import Draft
from gtnep_hpc.tables import units
from gtnep_hpc.tables.columns_file import SHOWN
from gtnep_hpc.tables.grid import Cell, CellFormat, Unreadable
from gtnep_hpc.tables.header_row import with_unit
from gtnep_hpc.tables.headers import FLOWS, LOAD_TABLES, Heading
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.words import words_of

_LABELS = ("name", "x", "y")


def as_seen(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with the values that the user meant, as far as the cells' looks tell them."""
    alike: dict[tuple[int, CellFormat], set[int]] = defaultdict(set)
    for line, position, look in sheet.grid.looks:
        alike[position, look].add(line)
    for position, found in enumerate(sheet.headings):
        if found.column and position in sheet.grid.hidden_columns:
            _ask_whether_it_counts(sheet, found, "is hidden", draft)
    for (position, look), lines in alike.items():
        found = sheet.headings[position] if position < len(sheet.headings) else Heading("")
        if not found.column or found.is_constant or sheet.section.has_checked(found.text):
            continue
        if look.kind.endswith("struck") and (sheet.line in lines or sheet.table.name == "gas"):
            _ask_whether_it_counts(sheet, found, "is struck through", draft)
        rows = [
            n
            for n, (line, _) in enumerate(sheet.rows)
            if line in lines and not sheet.section.has_checked_row(line)
        ]
        if not rows:
            continue
        if look.kind == "stale":
            where = sheet.where([sheet.rows[n][0] for n in rows])
            cause = (
                f"has a formula in {where} that may never have been calculated; open the workbook "
                "in a spreadsheet program and save it"
            )
            stored = sheet.if_checked(found.text, "if the stored values are right")
            sheet.ask(draft, found.text, cause, stored)
        elif look.kind == "beside":
            sheet = _merged_across(sheet, position, rows)
        elif look.kind == "merged":
            sheet = _merged_down(sheet, position, rows, draft)
        elif look.kind == "format" and found.column.type is float:
            sheet = _formatted(sheet, position, rows, look, draft)
    return sheet


def _ask_whether_it_counts(sheet: Sheet, found: Heading, what: str, draft: Draft) -> None:
    """A column that the table cannot do without has only one reading, and so is only named."""
    assert found.column is not None
    if sheet.section.has_checked(found.text) or found.name in _LABELS:
        return
    is_required = (
        found.column in sheet.table.columns and sheet.table.default(found.column) is MISSING
    )
    if is_required or (found.name in FLOWS and len(sheet.positions(*FLOWS)) == 1):
        remark = f"the column {found.text!r} {what}. It is needed, and so is read."
        draft.warnings.append(sheet.grid.place.says(remark))
    else:
        counts = sheet.if_checked(found.text, "if it counts")
        sheet.ask(draft, found.text, what, sheet.if_ignored(found.text), counts)


def _merged_across(sheet: Sheet, position: int, rows: list[int]) -> Sheet:
    """A value that is merged across columns of one kind and unit holds in each of them."""
    found, cells = sheet.headings[position], sheet.cells(position)
    for n in rows:
        row = sheet.rows[n][1]
        left = max(k for k in range(position) if row[k] != "")
        other = sheet.headings[left]
        if found.column and found.column.type is float and isinstance(row[left], float):
            is_alike = other.column and other.column.unit == found.column.unit
            is_alike = is_alike and other.unit == found.unit
            cells[n] = row[left] if is_alike else Unreadable(f"is merged with {other.text!r}")
    return sheet.with_cells(position, cells)


def _merged_down(sheet: Sheet, position: int, rows: list[int], draft: Draft) -> Sheet:
    """An amount that is merged over several rows may be theirs together, or each one's. A cost
    over the rows of one project is plainly the project's."""
    found, cells = sheet.headings[position], sheet.cells(position)
    is_cost = found.name == "cost" and not (found.unit and found.unit.per_m)
    is_flow = found.name in FLOWS and sheet.table.name in LOAD_TABLES
    if not (is_cost or is_flow or found.name == "power_max_w"):
        return sheet
    projects = sheet.column("part_of", "id")
    is_one_project = is_cost and all(projects[n] and projects[n] == projects[n - 1] for n in rows)
    if is_one_project or sheet.section.is_as_shown(found.text):
        for n in rows:
            cells[n] = 0.0
        sheet = sheet.with_cells(position, cells)
        if is_cost and not is_one_project:
            projects = [f"row {line}" for line, _ in sheet.rows]
            for n in rows:
                projects[n] = projects[n - 1]
            sheet = sheet.with_column(Heading("merged", sheet.table.column("part_of")), projects)
        return sheet
    where = sheet.where([sheet.rows[n][0] for n in rows])
    once = "if the rows are built together, at that cost" if is_cost else "if it counts once"
    sheet.ask(
        draft,
        found.text,
        f"is merged with the row above in {where}",
        sheet.cure(SHOWN, found.text, reading=once),
        sheet.if_checked(found.text, "if it counts in full for each row"),
    )
    return sheet


def _formatted(
    sheet: Sheet, position: int, rows: list[int], look: CellFormat, draft: Draft
) -> Sheet:
    found, cells = sheet.headings[position], sheet.cells(position)
    numbers = {n: cell for n in rows if isinstance(cell := cells[n], float)}
    is_as_shown = _is_as_shown(found, look)
    if is_as_shown is None and numbers and not sheet.section.is_as_shown(found.text):
        stored = numbers[min(numbers)]
        seen = f"{stored * look.scale:g} {look.label}".strip() if look.scale else "nothing"
        sheet.ask(
            draft,
            found.text,
            f"stores {stored:g} in {sheet.where([sheet.rows[min(numbers)][0]])}, and shows {seen}",
            sheet.cure(SHOWN, found.text, reading="if what it shows counts"),
            sheet.if_checked(found.text, "if what it stores counts, in the header's unit"),
        )
    if is_as_shown is not False:
        for n, stored in numbers.items():
            cells[n] = _shown(found, look, stored)
    return sheet.with_cells(position, cells)


def _shown(found: Heading, look: CellFormat, stored: float) -> Cell:
    assert found.column is not None
    if not look.scale:
        return ""
    has_unit = units.unit_of(found.column.unit, words_of(look.label))
    return with_unit(stored * look.scale, look.label) if has_unit else stored * look.scale


def _is_as_shown(found: Heading, look: CellFormat) -> bool | None:
    """Whether the header describes what a format shows, or what is stored. None if that is open."""
    assert found.column is not None
    factor = found.unit.factor if found.unit else 1.0
    if not look.scale:
        return None
    if look.label == "%":
        return factor == 0.01
    if shown_in := units.unit_of(found.column.unit, words_of(look.label)):
        return True if not found.unit or units.refined(found.unit, shown_in) else None
    if look.scale == 1:
        return False
    if found.name != "cost":
        return None
    header_has_the_multiple = round(factor * look.scale, 6) == 1
    format_has_the_multiple = look.label and factor == 1
    if header_has_the_multiple:
        return True
    return False if format_has_the_multiple else None
