"""Columns, titles and sheets that are not read, and how each is accounted for.

Each is asked about if it is of a kind that could change the answer: loads, a pressure, a flow, a
power, money, or a switch. It is listed among the assumptions if it is known to describe. Anything
else is named at the top of the answer.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gtnep_hpc.draft import ColumnRead, Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.tables import numbers, units, vocabulary
from gtnep_hpc.tables.grid import Cell, Grid, Unreadable, count_filled, text_of
from gtnep_hpc.tables.headers import (
    FLOWS,
    LOAD_TABLES,
    Heading,
    bare_name,
    is_count,
    misspelling_of,
    names_a_case,
    nouns_of,
    parse_header,
    unit_in,
)
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import DESCRIPTIVE, GONE, REMARKS, any_mentions_gone, truth_of
from gtnep_hpc.tables.words import (
    keywords,
    phrase_pattern,
    phrases,
    plain,
    stems,
    stems_of,
    words_of,
)

_MONEY = "money"
# The quantities that an answer is made of: by their SI unit, their name and the words for them.
_QUANTITIES = {
    "Pa": ("a pressure", {"pressure"}),
    "kg/s": ("a flow or a power", {"flow", "capacity", "demand", "load", "supply"}),
    "W": ("a power", {"power"}),
    _MONEY: ("money", {"cost", "capex", "opex", "price", "budget"}),
}
_MEASURE = phrase_pattern(vocabulary.DESCRIPTIVE_MEASURES)
_RUN_TOGETHER = re.compile(r"^\w+(?=(type|name|date|year)$)")  # the start of PIPETYPE
_PROSE_SHEETS = stems(phrases(vocabulary.PROSE_SHEETS))
_YEAR_OR_DATE = re.compile(r"(18|19|20|21)\d\d([.,]0|-\d\d-\d\d.*)?|\d\d?[./-]\d\d?[./-]\d{2,4}")
_MULTIPLE = phrase_pattern("thousand, thousands, million, millions, 000 s, tsd, mio")
NET_ENERGY = phrase_pattern("lhv, ncv, pci, heizwert, lower heating, net calorific")
SERVICE_ENDS = phrase_pattern(vocabulary.SERVICE_ENDS, vocabulary.GONE)
SERVICE_BEGINS = phrase_pattern(vocabulary.SERVICE_BEGINS)
_TOP_ROWS, _WIDEST = 30, 40  # of an unread sheet, in which units are looked for
_SAMPLE = 200  # different cells of a column, or rows of a sheet, that are looked at


class _Question(NamedTuple):
    """The reason why an unread column could change the answer, and what the column might mean."""

    cause: str
    meanings: list[str]


def unread_columns(sheet: Sheet) -> Iterator[tuple[int, Heading]]:
    """The columns that are not read, and have a header or hold anything."""
    blanks = [Heading("")] * (sheet.width - len(sheet.headings))
    for position, heading in enumerate([*sheet.headings, *blanks]):
        if not heading.column and (heading.text or count_filled(sheet.cells(position))):
            yield position, heading


def unknown_columns(sheet: Sheet, only_numbers: bool = False) -> list[str]:
    """The headers of the unread columns that are not known to play no part."""
    headers = []
    for position, heading in enumerate(sheet.headings):
        if not (heading.text and heading.is_unknown):
            continue
        cells = sheet.cells(position)
        if only_numbers and not _are_numbers(_sample(cells)):
            continue
        if not describes(sheet, heading.text, cells):
            headers.append(heading.text)
    return headers


def account_for_columns(sheet: Sheet, draft: Draft) -> None:
    """Ask about, list or name each column that is not read."""
    harmless = []
    for position, heading in unread_columns(sheet):
        title = heading.text or f"no. {position + 1}"
        cells = sheet.cells(position)
        place = sheet.grid.at(sheet.line, title)
        draft.columns.append(ColumnRead(place, sheet.table.name, position, (), "not read"))
        is_empty = all(
            isinstance(cell, str) and cell.lower() in numbers.EMPTY for cell in set(cells)
        )
        if is_empty or heading.is_aside or sheet.section.ignores(title):
            harmless.append(title)
        elif question := _question_about(sheet, heading.text, cells):
            cures = []
            if heading.text:
                cures = [_if_means(sheet, title, meaning) for meaning in question.meanings]
            cause = f"is not read, and {question.cause}"
            sheet.ask(draft, title, cause, *cures, sheet.if_ignored(title))
        elif describes(sheet, heading.text, cells):
            harmless.append(title)
        else:
            draft.not_read.append(f"column {title!r} of {sheet.grid.title}")
    if harmless:
        draft.notes.append(f"Not read in {sheet.grid.name}: {listed(harmless, 30)}.")


def account_for_title(sheet: Sheet, draft: Draft) -> None:
    """A title is asked about if it speaks of units that the headers do not have, or of rows that
    are gone. One with a value in it is named."""
    if not sheet.title or "title" in sheet.section.ignore:
        return
    above = [(line, row) for line, row in sheet.grid.rows if line < sheet.line]
    if all(sheet.section.has_checked_row(n) or n in sheet.section.ignore for n, _ in above):
        return
    title = f"the title {sheet.title[:80]!r}"
    ignored = sheet.if_ignored("title")
    lines_with_values = [line for line, row in above if _has_a_value(row)]
    if _title_adds_to_units(sheet):
        cause = f"{title} speaks of a unit that the headers do not have; write it into them"
        draft.mistakes.add(sheet.grid.place.error(cause, [ignored]))
    elif GONE.search(plain(sheet.title)):
        gone = sheet.cure("table", value="ignore", reading="if they are all gone")
        cause = f"{title} may say that the rows are out of service"
        draft.mistakes.add(sheet.grid.place.error(cause, [gone, ignored]))
    elif lines_with_values:
        where = sheet.where(lines_with_values)
        draft.not_read.append(f"{where} of {sheet.grid.title}, above the header")


def describes(sheet: Sheet, header: str, cells: Sequence[Cell]) -> bool:
    """Whether a column is known to describe its rows, and so changes no answer."""
    texts, words = _sample(cells), _name_words(sheet, header)
    if not header:
        return _is_index(cells)
    if _is_a_descriptive_measure(header):
        return True
    if any_mentions_gone(map(text_of, set(cells))):
        return False
    if words == {"state"}:  # of a country
        are_codes = all(re.fullmatch("[A-Z]{2}", text) for text in texts)
        return are_codes or sheet.table.name == "junctions"
    if sheet.table.holds_candidates and all(map(units.currency_named, texts)):
        return True
    if sheet.table.holds_candidates and "type" in words and words <= {"type", "work"}:
        return all(plain(text) in phrases(vocabulary.ADDITIONS) for text in texts)
    if is_count(words_of(header)):
        return bool(stems_of(header) & {"customer", "household", "inhabitant", "meter"})
    are_dates = all(map(_YEAR_OR_DATE.fullmatch, texts))
    if not words & DESCRIPTIVE:
        is_of_service = SERVICE_ENDS.search(plain(header)) or SERVICE_BEGINS.search(plain(header))
        return are_dates and bool(is_of_service)
    if not _are_numbers(texts):
        return "state" not in words
    return are_dates or words <= DESCRIPTIVE or "id" in words


def quantity_of(header: str, texts: Sequence[str], by_name: bool = False) -> str:
    """The key in _QUANTITIES of what a column of numbers measures, by the unit in its header or in
    its cells. With `by_name`, the name of the quantity in the header is enough."""
    written = {unit for number, unit in map(numbers.split, texts) if number and unit}
    if not (written or _are_numbers(texts)):
        return ""
    if units.names_money(header) or any(map(units.names_money, written)):
        return _MONEY
    longer = [words_of(unit) for unit in written if len(unit) > 1]
    for kind in ("Pa", "kg/s", "W"):
        if unit_in(header, kind) or any(units.unit_of(kind, words) for words in longer):
            return kind
    if re.search(r"/ ?(h|hr|d|day)\b", header):
        return "kg/s"
    if by_name and _are_numbers(texts):
        for kind, (_, names) in _QUANTITIES.items():
            if stems_of(header) & names:
                return kind
    return ""


def quantity_in(grid: Grid) -> str:
    """The name of a quantity that a sheet holds and that an answer is made of, or nothing. Its
    unit may stand in a header, in a cell beside the number, or with the number."""
    rows = [list(map(text_of, row[:_WIDEST])) for _, row in grid.rows[: _TOP_ROWS + 5]]
    for n, row in enumerate(rows[:_TOP_ROWS]):
        if _is_a_descriptive_measure(row[0]):
            continue
        first_number = [text for text in row if _are_numbers([text])][:1]
        for position, text in enumerate(row):
            if len(text) < 2 or _is_a_descriptive_measure(text):
                continue
            below = (other[position] for other in rows[n + 1 : n + 6] if position < len(other))
            values = first_number or list(filter(None, below))
            kind = quantity_of("", [text]) or quantity_of(text, values)
            if kind:
                return _QUANTITIES[kind][0]
    return ""


def is_prose(grid: Grid, ids: set[str]) -> bool:
    """Whether a sheet that is not read holds only text. A list of the `ids` of rows that are read
    says something of those rows, and so is more than that."""
    rows = [row for _, row in grid.rows[:_SAMPLE]]
    if stems_of(grid.name) & _PROSE_SHEETS:
        return not any(_begins_with_a_letter(row) and _has_a_value(row) for row in rows)
    is_table = sum(count_filled(row) > 1 for row in rows) > 1
    names_rows = any(text_of(cell) in ids for row in rows for cell in row)
    return not (is_table or names_rows or any(map(_has_a_value, rows)))


def _question_about(sheet: Sheet, header: str, cells: Sequence[Cell]) -> _Question | None:
    """The question about an unread column. None if nothing says that it could change the answer."""
    table = sheet.table
    texts, words = _sample(cells), _name_words(sheet, header)
    if _is_a_descriptive_measure(header) or words & REMARKS:
        return None
    meant = misspelling_of(table, header)
    if meant and not sheet.has(meant.name) and meant.name not in ("id", "name"):
        return _Question(f"may be misspelt: did you mean {meant.name}?", [bare_name(meant)])
    if table.name in LOAD_TABLES and names_a_case(header) and _are_numbers(texts):
        flows = (heading for heading in sheet.headings if heading.name in FLOWS and heading.unit)
        offered = [heading.unit_text for heading in flows] or units.usual("kg/s")
        meanings = [f"flow ({unit})" for unit in dict.fromkeys(offered)]
        return _Question("looks like loads, though it has no unit of flow", meanings)
    kind = quantity_of(header, texts, by_name=not words & {*DESCRIPTIVE, "ratio"})
    if kind:
        return _Question(f"holds {_QUANTITIES[kind][0]}", _meanings(sheet, header, kind))
    if words and words <= DESCRIPTIVE:
        return None
    is_row_number = _is_index(cells) and (not header or "id" in words)
    if _is_switch(texts, cells) and not is_row_number:
        switches = (column.name for column in table.all_columns if column.type is bool)
        meanings = [name for name in switches if not sheet.has(name)]
        if table.column("status"):
            meanings.insert(0, "in service")
        return _Question("holds yes and no", meanings)
    if table.holds_candidates:
        return _question_among_candidates(sheet, texts, cells)
    return None


def _question_among_candidates(
    sheet: Sheet, texts: Sequence[str], cells: Sequence[Cell]
) -> _Question | None:
    ids = {text for text in sheet.distinct_texts("id") if not text.isdigit()}
    rows = zip(map(text_of, cells), sheet.column("id"), strict=True)
    if any(text in ids and text != own_id for text, own_id in rows):
        return _Question("names other candidates", ["bought_with"])
    currencies = set(map(units.currency_named, texts))
    for heading in sheet.headings:
        if heading.name == "cost" and heading.unit:
            currencies.add(heading.unit.currency)
    if len(currencies - {""}) > 1:
        return _Question("names another currency; give all costs in one", [])
    return None


def _meanings(sheet: Sheet, header: str, kind: str) -> list[str]:
    """The columns of the table that could hold such a quantity."""
    table = sheet.table
    if kind == _MONEY:
        if sheet.has("cost"):
            return ["extra_cost"]
        if table.holds_candidates:
            return ["cost"]
        return []
    if kind == "kg/s" and table.name == "junctions":
        return ["demand", "supply", "max supply"]
    kinds = {kind}
    if unit_in(header, "W"):
        kinds.add("W")
    return [
        bare_name(column)
        for column in table.all_columns
        if column.unit in kinds and (column.unit == "Pa" or not sheet.has(column.name))
    ]


def _if_means(sheet: Sheet, header: str, meaning: str) -> str:
    """The cure that gives a header this meaning, which it explains in the schema's words."""
    column = parse_header(sheet.table, meaning).column
    if column is None:
        return sheet.if_means(header, meaning)
    return sheet.if_means(header, meaning, f"if it is: {column.meaning}")


def _title_adds_to_units(sheet: Sheet) -> bool:
    """Whether the title speaks of a multiple, of gauge or of net energy, and the headers do not."""
    words = plain(sheet.title)
    given = [heading.unit for heading in sheet.headings if heading.unit]
    adds_multiple = _MULTIPLE.search(words) and not any(unit.currency for unit in given)
    adds_gauge = "gauge" in words and any(unit.zero == "unstated" for unit in given)
    is_open_energy = any(unit.basis == "energy" and not unit.calorific for unit in given)
    adds_net = is_open_energy and NET_ENERGY.search(words)
    return bool(adds_multiple or adds_gauge or adds_net)


def _sample(cells: Sequence[Cell]) -> list[str]:
    """A sample of a column's different texts."""
    distinct = set(cells)
    texts = set(map(text_of, distinct))
    if any(isinstance(cell, Unreadable) for cell in distinct):
        texts.add("0.5")  # a cell without a value may well hold a number
    filled = sorted(text for text in texts if text.lower() not in numbers.EMPTY)
    step = len(filled) // _SAMPLE + 1
    return filled[::step]


def _are_numbers(texts: Sequence[str]) -> bool:
    """Whether most of the texts are numbers without a unit."""
    parts = map(numbers.split, texts)
    return 2 * sum(bool(number) and not unit for number, unit in parts) > len(texts)


def _is_switch(texts: Sequence[str], cells: Sequence[Cell]) -> bool:
    """Whether a column holds yes and no, or ticks. A 1 in every row is no tick."""
    truths = set(map(truth_of, texts))
    is_all_ones = all(text[0].isdigit() for text in texts) and "" not in cells
    return truths == {True, False} or (truths == {True} and not is_all_ones)


def _is_index(cells: Sequence[Cell]) -> bool:
    """Whether the cells number the rows, as pandas does."""
    texts = list(map(text_of, cells))
    return all(map(str.isdigit, texts)) and len(set(texts)) == len(texts)


def _name_words(sheet: Sheet, header: str) -> frozenset[str]:
    """The words of a header that say what its column is."""
    words = words_of(re.split(r"[(\[]| = ", header)[0])
    meant = keywords(_RUN_TOGETHER.sub("", word) for word in words)
    return meant - nouns_of(sheet.table.name) - {"is", "n", "flag", "last"}


def _is_a_descriptive_measure(header: str) -> bool:
    is_a_limit = stems_of(header) & {"min", "max"} and unit_in(header, "Pa")
    return bool(_MEASURE.search(plain(header))) and not (is_a_limit or units.names_money(header))


def _begins_with_a_letter(row: Sequence[Cell]) -> bool:
    first = text_of(next(filter(None, row), ""))
    return first != "" and first[0].isalpha()


def _has_a_value(row: Sequence[Cell]) -> bool:
    """Whether a row holds a number that is no year, date or revision."""
    texts = [text_of(cell) for cell in row if cell != ""]
    if not texts or (stems_of(texts[0]) - REMARKS) & (DESCRIPTIVE | _PROSE_SHEETS):
        return False
    for text in texts:
        number, unit = numbers.split(text)
        is_amount = number and (unit in ("", "%") or units.is_unit(words_of(unit)))
        if is_amount and not _YEAR_OR_DATE.fullmatch(text):
            return True
    return False
