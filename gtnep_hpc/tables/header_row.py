"""Finding the table in a grid: its header, which may have a title above and units below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from gtnep_hpc.network.schema import GAS, Table
from gtnep_hpc.tables import units
from gtnep_hpc.tables.columns_file import Section
from gtnep_hpc.tables.grid import Cell, CellFormat, Grid, NumberedRow, text_of
from gtnep_hpc.tables.headers import LOAD_TABLES, Heading, names_a_case
from gtnep_hpc.tables.numbers import EMPTY
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.words import keywords, tidy, tokens, words_of

UNIT_HEADER = re.compile(r"(.*\W|.*_)?(units?|uom|einheit|unité|unidad|currency)", re.I)
_TOP_ROWS = 30
_WIDEST = 2000  # columns that are tried as headers, and rows as the gas's properties
_LONGEST_TITLE = 300  # characters
_LONGEST_UNIT = 6  # words
_NUMBER = re.compile(r"[+\-−]?[.,]?\d")
Namer = Callable[[str], Heading]


def sheet_in(
    grid: Grid, table: Table, section: Section | None = None, is_declared: bool = False
) -> Sheet | None:
    """The table in a grid, if it has one. Its header is the row at the top that names the most
    columns, perhaps together with the row above or below. If the columns file says that the
    grid holds this table, it needs no header that we know."""
    section = section or Section()
    heading = partial(section.heading, table)
    if table is GAS:
        grid = _as_one_row(grid, heading)
    top = [list(map(text_of, row[:_WIDEST])) for _, row in grid.rows[:_TOP_ROWS]]
    wide = [row for row in top if len(row) - row.count("") > 1 and table is not GAS]
    left = min((row.index(next(filter(None, row))) for row in wide), default=-1)
    fits: list[tuple[int, ...]] = []
    for row in top[:2] if grid.is_frame else top:
        if _has_numbers(row) and any(fit[0] > 4 for fit in fits):
            break  # the data have begun
        is_title = len(row) - row.count("") == 1 and any(row[: left + 1])
        has_only_units = bool(fits) and all(units.is_unit(words_of(x)) for x in row if _bare(x))
        fits.append((0,) if is_title or has_only_units else _fit(list(map(heading, row))))
    if not fits:
        return None
    main = fits.index(max(fits))
    headings, first, last = max(_headers(heading, top, main), key=lambda found: _fit(found[0]))
    header = top[main]  # a printed report repeats it on each page
    rows = [(n, row) for n, row in grid.rows[last + 1 :] if list(row[: len(header)]) != header]
    title = "; ".join(text for row in top[:first] for text in row if text)
    sheet = Sheet(table, grid, grid.rows[first][0], headings, rows, section, title)
    sheet = _with_units_of_title(sheet, heading)
    named = sum(found.column is not None for found in sheet.headings)
    is_plain = table.name in ("gas", "groups") or (main == 0 and len(headings) > 1)
    if not (section.sheet or is_declared) and named < (1 if is_plain else 2):
        return None
    return _with_unit_columns(sheet)


def _fit(headings: Sequence[Heading]) -> tuple[int, int, int]:
    """How much a header tells: by its columns and their units, by how plainly it names them, and
    by the names that `_joined` has stacked. A name that it repeats counts once."""
    known = {found.label or found.text: found for found in headings if found.column}.values()
    complete, stacked = sum(x.is_complete for x in known), sum(": " in x.text for x in known)
    return len(known) + complete, sum(found.rank for found in known), stacked


def _has_numbers(row: list[str]) -> bool:
    """Whether a row holds numbers other than years and units such as 1000 m3/h."""
    return any(
        re.match(r"[+-]?[\d.,]+(\s|$)", text)
        and not re.fullmatch(r"20\d\d", text)
        and not units.is_unit(words_of(text))
        for text in row
    )


def _headers(
    heading: Namer, top: list[list[str]], main: int
) -> Iterator[tuple[list[Heading], int, int]]:
    """The ways to make a header of the main row, each with its first and last row."""
    for first, last in ((main, main), (main, main + 1), (main - 1, main)):
        if first < 0 or last >= len(top) or (last > first and _has_numbers(top[last])):
            continue
        names, end = top[last], last
        if last + 1 < len(top) and _holds_units(heading, names, top[last + 1]):
            pairs = zip_longest(names, top[last + 1], fillvalue="")
            names, end = [_with_unit_below(heading, *pair) for pair in pairs], last + 1
        if last > first:
            names = _joined(heading, top[first], names)
        if names:
            yield list(map(heading, names)), first, end


def _bare(text: str) -> str:
    """A cell of a row of units without its brackets. A dash stands for no unit."""
    if not re.search(r"[^\W_]|[£$€%\"]", text):
        return ""
    return text[1:-1] if re.fullmatch(r"[(\[].*[)\]]", text) else text


def _holds_units(heading: Namer, names: list[str], row: list[str]) -> bool:
    """Whether the row below a header gives its units, or is only a rule of dashes."""
    if _has_numbers(row):
        return False
    filled = [(heading(x).column, _bare(cell)) for x, cell in zip(names, row, strict=False)]
    kinds = {column and column.type for column, text in filled if text}
    with_units = {
        column and column.type
        for column, text in filled
        if units.is_unit(words_of(text)) or units.names_money(text)
    }
    return not kinds or float in with_units or (None in with_units and str not in kinds)


def _with_unit_below(heading: Namer, name: str, below: str) -> str:
    """A header with the unit that stands below it. If the header has another unit of its own, the
    text keeps both, and so is not understood."""
    found, unit = heading(name), _bare(below)
    if not unit or not name or (found.column and found.column.type is not float):
        return name
    if not (found.column and found.unit and found.unit_text):
        is_known = found.column or units.is_unit(words_of(unit)) or units.names_money(unit)
        return f"{name} ({unit})" if is_known else name
    other = units.unit_of(found.column.unit, words_of(unit))
    if found.name == "cost":
        other = units.money(unit)
    exact = other and units.refined(found.unit, other)
    if other is None or exact == found.unit:
        return name
    before, own, after = name.rpartition(found.unit_text)
    return before + (unit if exact else f"{own} or {unit}") + after


def _joined(heading: Namer, upper: list[str], lower: list[str]) -> list[str]:
    """A header of two rows, where a name may stand above several columns: Pressure above Min and
    Max, or Winter and Summer above two columns Flow. Empty if the rows make no such header."""
    filled = [n for n, text in enumerate(upper) if text]
    if len(filled) == 1 and not any(lower[: filled[0]]) and any(lower[filled[0] : filled[0] + 1]):
        return []  # the upper row is a title
    names, above = [], ""
    counts = Counter(text.partition("(")[0] for text in lower)
    for name, below in zip_longest(upper, lower, fillvalue=""):
        above, own = name or above, heading(name).column
        together = f"{below} {above}" if "(" in above or "[" in above else f"{above} {below}"
        if not _bare(below) or below == name:
            names.append(name)
        elif above and counts[below.partition("(")[0]] > 1:
            names.append(f"{above}: {below}")
        elif heading(together).is_complete and not heading(below).is_complete:
            names.append(together)
        elif own and own.type is not float and not heading(together).column:
            return []  # the lower row holds data
        elif heading(below).column or not name:
            names.append(below)
        else:  # the lower cell may be a unit that we do not know
            names.append(f"{name} ({_bare(below)})")
    return names


def _with_units_of_title(sheet: Sheet, heading: Namer) -> Sheet:
    """A title may give the unit of columns that lack one: "Peak forecast in MWh/h", or "Lengths
    in km, diameters in mm". What is used that way is taken out of the sheet's title."""
    title = tidy(sheet.title)
    clauses = re.split(r"[,;] | and ", title[:_LONGEST_TITLE])
    for position, found in enumerate(sheet.headings if title else ()):
        named = {unit for clause in clauses if (unit := _unit_for(sheet, found, clause))}
        if len(named) == 1:
            text = _with_unit_below(heading, found.text, min(named))
            if heading(text).is_complete:
                sheet = sheet.with_heading(position, heading(text))
                title = title.replace(min(named), "")
    return replace(sheet, title=title)


def _unit_for(sheet: Sheet, found: Heading, clause: str) -> str:
    """The unit that one clause of a title names for a column, as it is written."""
    if found.column is None:
        is_flow = sheet.table.name in LOAD_TABLES and names_a_case(found.text)
        return _unit_within(clause, "kg/s") if is_flow and not found.is_aside else ""
    if found.unit and found.unit.zero != "unstated":
        return ""
    if found.name == "cost":
        written = re.split(r" in |[(\[]", clause)[-1].rstrip(")].")
        return written if units.names_money(written) and written != clause else ""
    is_named = keywords(words_of(found.text)) & keywords(words_of(clause))
    is_meant = is_named or found.column.unit in ("kg/s", "Pa")
    return _unit_within(clause, found.column.unit) if is_meant and not found.is_own else ""


def _unit_within(text: str, si_unit: str) -> str:
    """The longest run of words that is a unit of this kind, and the last of several."""
    every = tokens(text)
    for count in range(_LONGEST_UNIT, 0, -1):
        for start in range(len(every) - count, -1, -1):
            span = every[start : start + count]
            if units.unit_of(si_unit, [token.word for token in span]):
                written = text[span[0].start : span[-1].end]
                return written + ")" * (written.count("(") - written.count(")"))
    return ""


def _with_unit_columns(sheet: Sheet) -> Sheet:
    """A column of units belongs to the columns without one that stand just before it."""
    headings, rows = list(sheet.headings), sheet.rows
    for position, found in enumerate(headings):
        if not UNIT_HEADER.fullmatch(found.text):
            continue
        owners = []
        for n in range(position - 1, -1, -1):
            if not headings[n].lacks_unit or headings[n].unit_text:
                break
            if headings[n].is_complete and headings[n].name != "cost":
                break
            owners.append(n)
        if not owners and position and (before := headings[position - 1].column):
            written = {text_of(cell) for cell in sheet.cells(position)} - {""}
            if all(units.unit_of(before.unit, words_of(text)) for text in written):
                owners.append(position - 1)  # its cells say more than its header
        if owners:
            headings[position] = Heading(found.text, is_aside=True)
            rows = [(line, _with_units(row, owners, position)) for line, row in rows]
    return replace(sheet, headings=headings, rows=rows)


def _with_units(row: Sequence[Cell], owners: list[int], position: int) -> list[Cell]:
    cells = list(row)
    if position < len(cells):
        unit, cells[position] = text_of(cells[position]), ""
        for n in owners:
            cells[n] = with_unit(cells[n], unit)
    return cells


def with_unit(cell: Cell, unit: str) -> Cell:
    """The cell as if its unit had been written into it."""
    if isinstance(cell, float):
        return f"{cell:.17e} {unit}".strip()
    if isinstance(cell, str) and cell.lower() not in EMPTY:
        return f"{cell} {unit}".strip()
    return cell


def _property(row: Sequence[Cell], heading: Namer) -> tuple[str, list[Cell], list[Cell]]:
    """A row of a list as its name with its unit, its numbers, and its other texts."""
    filled = [cell for cell in row if cell != ""]
    texts = [x for x in filled if isinstance(x, str) and not _NUMBER.match(x)]
    if not texts:
        return "", [], []
    name = next(
        (x for x in texts if heading(x).column and not units.is_unit(words_of(x))), texts[0]
    )
    numbers = [x for x in filled if x not in texts]
    texts.remove(name)
    unit = next((x for x in texts if x == "%" or units.is_unit(words_of(x))), "")
    others: list[Cell] = [x for x in texts if x != unit]
    return f"{name} ({unit.strip('()[]')})" if unit else name, numbers, others


def _as_one_row(grid: Grid, heading: Namer) -> Grid:
    """The gas may be given as a list: a property, its value and perhaps its unit in each row."""
    entries = [(line, *_property(row, heading)) for line, row in grid.rows[:_WIDEST]]
    known = [numbers for _, name, numbers, _ in entries if numbers and heading(name).column]
    if not known:
        return grid
    # A known property without a number keeps its text, so that the mistake is named.
    entries = [x for x in entries if x[2] or (x[3] and heading(x[1]).column)]
    lines, names = [x[0] for x in entries], [x[1] for x in entries]
    values = [numbers or texts[:1] for *_, numbers, texts in entries]
    line, depth = lines[0], max(map(len, known))
    rows: list[NumberedRow] = [(line, names)]
    rows += [(line, [[*x, *[""] * depth][n] for x in values]) for n in range(depth)]
    position = {own: n for n, own in enumerate(lines)}
    looks: dict[tuple[int, int, CellFormat], None] = {
        (line, position[own], look): None for own, _, look in grid.looks if own in position
    }
    hidden = frozenset(position[own] for own in grid.hidden_rows if own in position)
    return replace(
        grid, rows=rows, looks=list(looks), hidden_rows=frozenset(), hidden_columns=hidden
    )
