"""Finding the table in a grid: its header, which may have a title above and units below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from gtnep_hpc.network.schema import GAS, Table
from gtnep_hpc.tables import units
from gtnep_hpc.tables.columns_file import Section
from gtnep_hpc.tables.grid import Cell, Grid, NumberedRow, count_filled, text_of
from gtnep_hpc.tables.headers import LOAD_TABLES, Heading, names_a_case
from gtnep_hpc.tables.numbers import EMPTY
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.words import keywords, tidy, tokens, words_of

UNIT_HEADER = re.compile(r"(.*\W|.*_)?(units?|uom|einheit|unité|unidad|currency)", re.I)
_TOP_ROWS = 30
_WIDEST = 2000  # columns that are tried as headers, and rows as the gas's properties
_LONGEST_TITLE = 300  # characters
_LONGEST_UNIT = 6  # words
_SURE_SCORE = 5  # a row with this score is a header, so numbers below it are data
_NUMBER = re.compile(r"[+\-−]?[.,]?\d")
_Parser = Callable[[str], Heading]


class _Header(NamedTuple):
    """A possible header, and the indices of its first and last row."""

    headings: list[Heading]
    first: int
    last: int


class _Property(NamedTuple):
    """One row of a gas that is given as a list."""

    line: int
    header: str  # its name, with its unit
    numbers: list[Cell]
    other_texts: list[Cell]


def sheet_in(
    grid: Grid, table: Table, section: Section | None = None, is_declared: bool = False
) -> Sheet | None:
    """The table in a grid, if it has one. Its header is the row at the top that names the most
    columns, perhaps together with the row above or below. If the columns file says that the
    grid holds this table, it needs no header that we know."""
    if not grid.rows:
        return None
    section = section or Section()
    parse = partial(section.parse_header, table)
    if table is GAS:
        grid = _as_one_row(grid, parse)
    top = [list(map(text_of, row[:_WIDEST])) for _, row in grid.rows[:_TOP_ROWS]]
    main = _main_row(grid, table, top, parse)
    header = max(_possible_headers(top, main, parse), key=lambda header: _fit(header.headings))
    main_texts = top[main]  # a printed report repeats them on each page
    below = grid.rows[header.last + 1 :]
    sheet = Sheet(
        table,
        grid,
        line=grid.rows[header.first][0],
        headings=header.headings,
        rows=[(line, row) for line, row in below if list(row[: len(main_texts)]) != main_texts],
        section=section,
        title="; ".join(text for row in top[: header.first] for text in row if text),
    )
    sheet = _with_units_of_title(sheet, parse)
    is_at_the_top = main == 0 and len(header.headings) > 1
    one_column_suffices = is_at_the_top or table.name in ("gas", "groups")
    needed = 1 if one_column_suffices else 2
    if len(sheet.read_positions) < needed and not (section.sheet or is_declared):
        return None
    return _with_unit_columns(sheet)


def with_unit(cell: Cell, unit: str) -> Cell:
    """The cell as if its unit had been written into it."""
    if isinstance(cell, float):
        return f"{cell:.17e} {unit}".strip()
    if isinstance(cell, str) and cell.lower() not in EMPTY:
        return f"{cell} {unit}".strip()
    return cell


def _main_row(grid: Grid, table: Table, top: list[list[str]], parse: _Parser) -> int:
    """The index of the row that names the most columns."""
    wide_rows = [row for row in top if count_filled(row) > 1 and table is not GAS]
    left_edge = min((row.index(next(filter(None, row))) for row in wide_rows), default=-1)
    if grid.is_frame:
        top = top[:2]
    fits: list[tuple[int, ...]] = []
    for n, row in enumerate(top):
        if _has_numbers(row) and any(fit[0] >= _SURE_SCORE for fit in fits):
            break  # the data have begun
        is_title = count_filled(row) == 1 and any(row[: left_edge + 1])
        has_only_units = n > 0 and all(_is_unit(text) for text in row if _bare(text))
        if is_title or has_only_units:
            fits.append((0,))
        else:
            fits.append(_fit(list(map(parse, row))))
    return fits.index(max(fits))


def _fit(headings: Sequence[Heading]) -> tuple[int, int, int]:
    """How much a header tells. First comes a score of one for each column and one for its unit,
    then how plainly it names them, and then how many names `_joined` has stacked. A name that it
    repeats counts once."""
    by_name = {heading.label or heading.text: heading for heading in headings if heading.column}
    known = by_name.values()
    score = len(known) + sum(heading.is_complete for heading in known)
    ranks = sum(heading.rank for heading in known)
    stacked = sum(": " in heading.text for heading in known)
    return score, ranks, stacked


def _has_numbers(row: list[str]) -> bool:
    """Whether a row holds numbers other than years and units such as 1000 m3/h."""
    return any(
        re.match(r"[+-]?[\d.,]+(\s|$)", text)
        and not re.fullmatch(r"20\d\d", text)
        and not _is_unit(text)
        for text in row
    )


def _is_unit(text: str) -> bool:
    return units.is_unit(words_of(text))


def _possible_headers(top: list[list[str]], main: int, parse: _Parser) -> Iterator[_Header]:
    """The main row alone, with the row below, and with the row above. A row of units may follow."""
    for first, last in ((main, main), (main, main + 1), (main - 1, main)):
        has_two_rows = last > first
        if first < 0 or last >= len(top) or (has_two_rows and _has_numbers(top[last])):
            continue
        names = top[last]
        if last + 1 < len(top) and _holds_units(names, top[last + 1], parse):
            last += 1
            pairs = zip_longest(names, top[last], fillvalue="")
            names = [_with_unit_below(name, below, parse) for name, below in pairs]
        if has_two_rows:
            names = _joined(top[first], names, parse)
        if names:
            yield _Header(list(map(parse, names)), first, last)


def _bare(text: str) -> str:
    """A cell of a row of units without its brackets. A dash stands for no unit."""
    if not re.search(r"[^\W_]|[£$€%\"]", text):
        return ""
    if re.fullmatch(r"[(\[].*[)\]]", text):
        return text[1:-1]
    return text


def _holds_units(names: list[str], row: list[str], parse: _Parser) -> bool:
    """Whether the row below a header gives its units, or is only a rule of dashes."""
    if _has_numbers(row):
        return False
    filled = [(parse(name), _bare(cell)) for name, cell in zip(names, row, strict=False)]
    filled = [(heading, text) for heading, text in filled if text]
    with_units = [heading for heading, text in filled if _is_unit(text) or units.names_money(text)]
    if not filled or any(heading.is_numeric for heading in with_units):
        return True
    has_names = any(heading.column and heading.column.type is str for heading, _ in filled)
    return not has_names and any(heading.column is None for heading in with_units)


def _with_unit_below(name: str, below: str, parse: _Parser) -> str:
    """A header with the unit that stands below it. If the header has another unit of its own, the
    text keeps both, and so is not understood."""
    heading = parse(name)
    written = _bare(below)
    if not written or not name or (heading.column and not heading.is_numeric):
        return name
    if not (heading.column and heading.unit and heading.unit_text):
        if heading.column or _is_unit(written) or units.names_money(written):
            return f"{name} ({written})"
        return name
    unit = units.unit_of(heading.column.unit, words_of(written))
    if heading.name == "cost":
        unit = units.money(written)
    if unit is None:
        return name
    exact = units.refined(heading.unit, unit)
    if exact == heading.unit:
        return name
    before, own, after = name.rpartition(heading.unit_text)
    if exact:
        return f"{before}{written}{after}"
    return f"{before}{own} or {written}{after}"


def _joined(upper: list[str], lower: list[str], parse: _Parser) -> list[str]:
    """A header of two rows, where a name may stand above several columns: Pressure above Min and
    Max, or Winter and Summer above two columns Flow. Empty if the rows make no such header."""
    filled = [n for n, text in enumerate(upper) if text]
    left_edge = next((n for n, text in enumerate(lower) if text), None)
    if filled == [left_edge]:
        return []  # the upper row is a title
    counts = Counter(text.partition("(")[0] for text in lower)
    names = []
    above = ""  # the last name in the upper row
    for name, below in zip_longest(upper, lower, fillvalue=""):
        if name:
            above = name
        together = f"{above} {below}"
        if "(" in above or "[" in above:  # the unit stays at the end
            together = f"{below} {above}"
        is_of_words = parse(name).column and not parse(name).is_numeric
        if not _bare(below) or below == name:
            names.append(name)
        elif above and counts[below.partition("(")[0]] > 1:
            names.append(f"{above}: {below}")
        elif parse(together).is_complete and not parse(below).is_complete:
            names.append(together)
        elif is_of_words and not parse(together).column:
            return []  # the lower row holds data
        elif parse(below).column or not name:
            names.append(below)
        else:  # the lower cell may be a unit that we do not know
            names.append(f"{name} ({_bare(below)})")
    return names


def _with_units_of_title(sheet: Sheet, parse: _Parser) -> Sheet:
    """A title may give the unit of columns that lack one: "Peak forecast in MWh/h", or "Lengths
    in km, diameters in mm". What is used that way is taken out of the sheet's title."""
    if not sheet.title:
        return sheet
    title = tidy(sheet.title)
    clauses = re.split(r"[,;] | and ", title[:_LONGEST_TITLE])
    for position, heading in enumerate(sheet.headings):
        named = {_unit_for(sheet, heading, clause) for clause in clauses} - {""}
        if len(named) != 1:
            continue
        (unit,) = named
        completed = parse(_with_unit_below(heading.text, unit, parse))
        if completed.is_complete:
            sheet = sheet.with_heading(position, completed)
            title = title.replace(unit, "")
    return replace(sheet, title=title)


def _unit_for(sheet: Sheet, heading: Heading, clause: str) -> str:
    """The unit that one clause of a title names for a column, as it is written."""
    if heading.column is None:
        if sheet.table.name in LOAD_TABLES and heading.is_unknown and names_a_case(heading.text):
            return _unit_within(clause, "kg/s")
        return ""
    if heading.unit and heading.unit.zero != "unstated":
        return ""
    if heading.name == "cost":
        written = re.split(r" in |[(\[]", clause)[-1].rstrip(")].")
        if units.names_money(written) and written != clause:
            return written
        return ""
    is_named = keywords(words_of(heading.text)) & keywords(words_of(clause))
    if (is_named or heading.column.unit in ("kg/s", "Pa")) and not heading.is_own:
        return _unit_within(clause, heading.column.unit)
    return ""


def _unit_within(text: str, si_unit: str) -> str:
    """The longest run of words that is a unit of this kind, and the last of several."""
    all_tokens = tokens(text)
    for count in range(_LONGEST_UNIT, 0, -1):
        for start in range(len(all_tokens) - count, -1, -1):
            span = all_tokens[start : start + count]
            if units.unit_of(si_unit, [token.word for token in span]):
                written = text[span[0].start : span[-1].end]
                unclosed = written.count("(") - written.count(")")
                return written + ")" * unclosed
    return ""


def _with_unit_columns(sheet: Sheet) -> Sheet:
    """The sheet with each column of units written into the cells that it belongs to."""
    for position, heading in enumerate(sheet.headings):
        if not UNIT_HEADER.fullmatch(heading.text):
            continue
        owners = _owners_of_units(sheet, position)
        if owners:
            rows = [(line, _with_units(row, owners, position)) for line, row in sheet.rows]
            sheet = replace(sheet.setting_aside(position), rows=rows)
    return sheet


def _owners_of_units(sheet: Sheet, position: int) -> list[int]:
    """A column of units belongs to the columns without one that stand just before it."""
    owners = []
    for n in reversed(range(position)):
        heading = sheet.headings[n]
        takes_a_unit = heading.column and (heading.column.unit or heading.name == "cost")
        if not takes_a_unit or heading.unit or heading.unit_text:
            break
        owners.append(n)
    if owners or position == 0:
        return owners
    # The column before has a unit in its header, and these cells may say more than that.
    before = sheet.headings[position - 1].column
    written = set(sheet.texts_at(position)) - {""}
    if before and all(units.unit_of(before.unit, words_of(text)) for text in written):
        return [position - 1]
    return []


def _with_units(row: Sequence[Cell], owners: list[int], position: int) -> list[Cell]:
    cells = list(row)
    if position < len(cells):
        unit = text_of(cells[position])
        cells[position] = ""
        for n in owners:
            cells[n] = with_unit(cells[n], unit)
    return cells


def _as_one_row(grid: Grid, parse: _Parser) -> Grid:
    """The gas may be given as a list: a property, its value and perhaps its unit in each row."""
    properties = []
    depth = 0  # the most numbers that a known property has
    for line, row in grid.rows[:_WIDEST]:
        entry = _property(line, row, parse)
        is_known = parse(entry.header).column is not None
        if is_known:
            depth = max(depth, len(entry.numbers))
        # A known property without a number keeps its text, so that the mistake is named.
        if entry.numbers or (is_known and entry.other_texts):
            properties.append(entry)
    if depth == 0:
        return grid
    line = properties[0].line
    columns = [entry.numbers or entry.other_texts[:1] for entry in properties]
    value_rows = list(zip_longest(*columns, fillvalue=""))[:depth]
    rows: list[NumberedRow] = [(line, [entry.header for entry in properties])]
    rows += [(line, list(row)) for row in value_rows]
    positions = {entry.line: position for position, entry in enumerate(properties)}
    formats = dict.fromkeys(
        (line, positions[old_line], cell_format)
        for old_line, _, cell_format in grid.formats
        if old_line in positions
    )
    hidden = frozenset(positions[old_line] for old_line in grid.hidden_rows & positions.keys())
    return replace(
        grid, rows=rows, formats=list(formats), hidden_rows=frozenset(), hidden_columns=hidden
    )


def _property(line: int, row: Sequence[Cell], parse: _Parser) -> _Property:
    filled = [cell for cell in row if cell != ""]
    texts = [cell for cell in filled if isinstance(cell, str) and not _NUMBER.match(cell)]
    if not texts:
        return _Property(line, "", [], [])
    numbers = [cell for cell in filled if cell not in texts]
    header = next((text for text in texts if parse(text).column and not _is_unit(text)), texts[0])
    texts.remove(header)
    unit = next((text for text in texts if text == "%" or _is_unit(text)), "")
    if unit:
        header += f" ({unit.strip('()[]')})"
    return _Property(line, header, numbers, [text for text in texts if text != unit])
