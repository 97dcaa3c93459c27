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
    """The sheet with the values that the user meant, as far as the cells' formats tell them."""
    for position in sheet.read_positions:
        if position in sheet.grid.hidden_columns:
            _ask_whether_it_counts(sheet, sheet.headings[position], "is hidden", draft)
    lines_with: dict[tuple[int, CellFormat], set[int]] = defaultdict(set)
    for line, position, cell_format in sheet.grid.formats:
        lines_with[position, cell_format].add(line)
    for (position, cell_format), lines in lines_with.items():
        if position < len(sheet.headings):
            sheet = _with_format(sheet, position, cell_format, lines, draft)
    return sheet


def _with_format(
    sheet: Sheet, position: int, cell_format: CellFormat, lines: set[int], draft: Draft
) -> Sheet:
    """Deal with one format that a column has in these lines."""
    heading = sheet.headings[position]
    if not heading.column or heading.is_constant or sheet.section.has_checked(heading.text):
        return sheet
    is_of_whole_column = sheet.line in lines or sheet.table.name == "gas"
    if cell_format.kind in ("struck", "partly struck") and is_of_whole_column:
        _ask_whether_it_counts(sheet, heading, "is struck through", draft)
    rows = [
        n
        for n, (line, _) in enumerate(sheet.rows)
        if line in lines and not sheet.section.has_checked_row(line)
    ]
    if not rows:
        return sheet
    if cell_format.kind == "merged across":
        return _merged_across(sheet, position, rows)
    if cell_format.kind == "merged down":
        return _merged_down(sheet, position, rows, draft)
    if cell_format.kind == "number" and heading.is_numeric:
        return _with_number_format(sheet, position, rows, cell_format, draft)
    if cell_format.kind == "stale":
        cause = (
            f"has a formula in {_where(sheet, rows)} that may never have been calculated; open the "
            "workbook in a spreadsheet program and save it"
        )
        stored = sheet.if_checked(heading.text, "if the stored values are right")
        sheet.ask(draft, heading.text, cause, stored)
    return sheet


def _where(sheet: Sheet, rows: list[int]) -> str:
    return sheet.where([sheet.rows[n][0] for n in rows])


def _ask_whether_it_counts(sheet: Sheet, heading: Heading, cause: str, draft: Draft) -> None:
    """A column that the table cannot do without has only one reading, and so gets a warning."""
    assert heading.column is not None
    if sheet.section.has_checked(heading.text) or heading.name in _LABELS:
        return
    table = sheet.table
    is_required = heading.column in table.columns and table.default(heading.column) is MISSING
    is_the_only_flow = heading.name in FLOWS and len(sheet.positions(*FLOWS)) == 1
    if is_required or is_the_only_flow:
        warning = f"the column {heading.text!r} {cause}. It is needed, and so is read."
        draft.warnings.append(sheet.grid.place.says(warning))
    else:
        counts = sheet.if_checked(heading.text, "if it counts")
        sheet.ask(draft, heading.text, cause, sheet.if_ignored(heading.text), counts)


def _merged_across(sheet: Sheet, position: int, rows: list[int]) -> Sheet:
    """A value that is merged across columns of one kind and unit holds in each of them."""
    heading = sheet.headings[position]
    assert heading.column is not None
    cells = sheet.cells(position)
    for n in rows:
        _, row = sheet.rows[n]
        left = max(k for k in range(position) if row[k] != "")
        other = sheet.headings[left]
        if not (heading.is_numeric and isinstance(row[left], float)):
            continue
        if other.column and other.column.unit == heading.column.unit and other.unit == heading.unit:
            cells[n] = row[left]
        else:
            cells[n] = Unreadable(f"is merged with {other.text!r}")
    return sheet.with_cells(position, cells)


def _merged_down(sheet: Sheet, position: int, rows: list[int], draft: Draft) -> Sheet:
    """An amount that is merged over several rows may be theirs together, or each one's. A cost
    over the rows of one project is plainly the project's."""
    heading = sheet.headings[position]
    is_cost = heading.name == "cost" and not (heading.unit and heading.unit.per_m)
    is_flow = heading.name in FLOWS and sheet.table.name in LOAD_TABLES
    if not (is_cost or is_flow or heading.name == "power_max_w"):
        return sheet
    projects = sheet.column("part_of", "id")
    is_one_project = is_cost and all(projects[n] and projects[n] == projects[n - 1] for n in rows)
    if not (is_one_project or sheet.section.is_as_shown(heading.text)):
        once = "if the rows are built together, at that cost" if is_cost else "if it counts once"
        sheet.ask(
            draft,
            heading.text,
            f"is merged with the row above in {_where(sheet, rows)}",
            sheet.cure(SHOWN, heading.text, reading=once),
            sheet.if_checked(heading.text, "if it counts in full for each row"),
        )
        return sheet
    cells = sheet.cells(position)
    for n in rows:
        cells[n] = 0.0
    sheet = sheet.with_cells(position, cells)
    if is_one_project or not is_cost:
        return sheet
    projects = [f"row {line}" for line, _ in sheet.rows]
    for n in rows:
        projects[n] = projects[n - 1]
    return sheet.with_column(Heading("merged", sheet.table.column("part_of")), projects)


def _with_number_format(
    sheet: Sheet, position: int, rows: list[int], cell_format: CellFormat, draft: Draft
) -> Sheet:
    heading = sheet.headings[position]
    is_as_shown = _describes_what_is_shown(heading, cell_format)
    if is_as_shown is False:
        return sheet
    cells = sheet.cells(position)
    is_settled = is_as_shown or sheet.section.is_as_shown(heading.text)
    for n in rows:
        stored = cells[n]
        if not isinstance(stored, float):
            continue
        cells[n] = _shown(heading, cell_format, stored)
        if not is_settled:
            seen = _in_words(cell_format, stored)
            sheet.ask(
                draft,
                heading.text,
                f"stores {stored:g} in {_where(sheet, [n])}, and shows {seen}",
                sheet.cure(SHOWN, heading.text, reading="if what it shows counts"),
                sheet.if_checked(heading.text, "if what it stores counts, in the header's unit"),
            )
            is_settled = True  # one question covers the column
    return sheet.with_cells(position, cells)


def _in_words(cell_format: CellFormat, stored: float) -> str:
    if cell_format.scale == 0:
        return "nothing"
    return f"{stored * cell_format.scale:g} {cell_format.label}".strip()


def _shown(heading: Heading, cell_format: CellFormat, stored: float) -> Cell:
    """The cell as the format shows it, with the format's unit if that fits the column."""
    assert heading.column is not None
    if cell_format.scale == 0:
        return ""
    number = stored * cell_format.scale
    if units.unit_of(heading.column.unit, words_of(cell_format.label)):
        return with_unit(number, cell_format.label)
    return number


def _describes_what_is_shown(heading: Heading, cell_format: CellFormat) -> bool | None:
    """Whether the header describes what a format shows, or what is stored. None if that is open."""
    assert heading.column is not None
    factor = heading.unit.factor if heading.unit else 1.0
    if cell_format.scale == 0:
        return None
    if cell_format.label == "%":
        return factor == 0.01
    shown_unit = units.unit_of(heading.column.unit, words_of(cell_format.label))
    if shown_unit:
        if heading.unit is None or units.refined(heading.unit, shown_unit):
            return True
        return None
    if cell_format.scale == 1:
        return False
    if heading.name != "cost":
        return None
    header_has_the_multiple = round(factor * cell_format.scale, 6) == 1
    format_has_the_multiple = cell_format.label and factor == 1
    if header_has_the_multiple:
        return True
    if format_has_the_multiple:
        return False
    return None
