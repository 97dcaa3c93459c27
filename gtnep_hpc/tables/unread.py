"""What becomes of a column, a title or a sheet that is not read.

It is asked about if it is of a kind that could change the answer: loads, a pressure, a flow, a
power, money, or a switch. It is listed among the assumptions if it is known to describe. Anything
else is named at the top of the answer.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from gtnep_hpc.draft import ColumnRead, Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.tables import numbers, units, vocabulary
from gtnep_hpc.tables.grid import Cell, Grid, Unreadable, text_of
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
from gtnep_hpc.tables.words import keywords, phrase_pattern, phrases, plain, stems, words_of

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


def unread_columns(sheet: Sheet) -> Iterator[tuple[int, Heading]]:
    """The columns that are not read, and have a header or hold anything."""
    blanks = [Heading("")] * (sheet.width - len(sheet.headings))
    for position, found in enumerate([*sheet.headings, *blanks]):
        if not found.column and (found.text or any(x != "" for x in sheet.cells(position))):
            yield position, found


def account_for_columns(sheet: Sheet, draft: Draft) -> None:
    """Send each column that is not read to its place."""
    harmless = []
    for position, found in unread_columns(sheet):
        title, cells = found.text or f"no. {position + 1}", sheet.cells(position)
        place = sheet.grid.at(sheet.line, title)
        draft.columns.append(ColumnRead(place, sheet.table.name, position, (), "not read"))
        is_empty = all(isinstance(x, str) and x.lower() in numbers.EMPTY for x in set(cells))
        if is_empty or found.is_aside or sheet.section.ignores(title):
            harmless.append(title)
        elif stake := _stake(sheet, found.text, cells):
            cause, meanings = stake
            cures = [sheet.if_means(title, x, _reading(sheet, x)) for x in meanings if found.text]
            sheet.ask(draft, title, f"is not read, and {cause}", *cures, sheet.if_ignored(title))
        elif describes(sheet, found.text, cells):
            harmless.append(title)
        else:
            draft.not_read.append(f"column {title!r} of {sheet.grid.title}")
    if harmless:
        draft.notes.append(f"Not read in {sheet.grid.name}: {listed(harmless, 30)}.")


def _reading(sheet: Sheet, meaning: str) -> str:
    column = parse_header(sheet.table, meaning).column
    return f"if it is: {column.meaning}" if column else ""


def _texts(cells: Sequence[Cell]) -> list[str]:
    """A sample of a column's different texts. A cell without a value may well hold a number."""
    every = {"0.5" if isinstance(cell, Unreadable) else text_of(cell) for cell in set(cells)}
    texts = sorted(text for text in every if text.lower() not in numbers.EMPTY)
    return texts[:: len(texts) // _SAMPLE + 1]


def _are_numbers(texts: Sequence[str]) -> bool:
    parts = map(numbers.split, texts)
    return 2 * sum(bool(number) and not unit for number, unit in parts) > len(texts)


def _name_words(sheet: Sheet, header: str) -> frozenset[str]:
    """The words of a header that say what its column is."""
    words = words_of(re.split(r"[(\[]| = ", header)[0])
    meant = keywords(_RUN_TOGETHER.sub("", word) for word in words)
    return meant - nouns_of(sheet.table.name) - {"is", "n", "flag", "last"}


def _is_a_descriptive_measure(header: str) -> bool:
    is_a_limit = stems(words_of(header)) & {"min", "max"} and unit_in(header, "Pa")
    return bool(_MEASURE.search(plain(header))) and not (is_a_limit or units.names_money(header))


def _stake(sheet: Sheet, header: str, cells: Sequence[Cell]) -> tuple[str, list[str]] | None:
    """Why a column could change the answer, with what it might mean. None if nothing says so."""
    texts, words, table = _texts(cells), _name_words(sheet, header), sheet.table
    if _is_a_descriptive_measure(header) or words & REMARKS:
        return None
    meant = misspelling_of(table, header)
    if meant and not sheet.has(meant.name) and meant.name not in ("id", "name"):
        return f"may be misspelt: did you mean {meant.name}?", [bare_name(meant)]
    is_label = bool(words) and words <= DESCRIPTIVE
    if table.name in LOAD_TABLES and names_a_case(header) and _are_numbers(texts):
        of_flows = [x.unit_text for x in sheet.headings if x.name in FLOWS and x.unit]
        meanings = [f"flow ({unit})" for unit in dict.fromkeys(of_flows or units.usual("kg/s"))]
        return "looks like loads, though it has no unit of flow", meanings
    if kind := quantity_of(header, texts, may_be_unnamed=not words & {*DESCRIPTIVE, "ratio"}):
        return f"holds {_QUANTITIES[kind][0]}", _meanings(sheet, header, kind)
    truths = set(map(truth_of, texts))
    is_all_ones = all(text[0].isdigit() for text in texts) and "" not in cells
    is_switch = truths == {True, False} or (truths == {True} and not is_all_ones)
    if is_switch and not is_label and not (_is_index(cells) and (not header or "id" in words)):
        switches = (x for x in (*table.columns, *table.stand_ins) if x.type is bool)
        meanings = [x.name for x in switches if not sheet.has(x.name)]
        if table.column("status"):
            meanings.insert(0, "in service")
        return "holds yes and no", meanings
    if table.holds_candidates and not is_label:
        others = {text for text in sheet.texts("id") if not text.isdigit()}
        rows = zip(map(text_of, cells), sheet.column("id"), strict=True)
        if any(text in others and text != own for text, own in rows):
            return "names other candidates", ["bought_with"]
        currencies = {x.unit.currency for x in sheet.headings if x.name == "cost" and x.unit}
        if len({*currencies, *map(units.currency_named, texts)} - {""}) > 1:
            return "names another currency; give all costs in one", []
    return None


def quantity_of(header: str, texts: Sequence[str], may_be_unnamed: bool = False) -> str:
    """The key in _QUANTITIES of what a column of numbers measures, by the unit in its header or in
    its cells. With `may_be_unnamed`, the name of the quantity is enough."""
    written = {unit for number, unit in map(numbers.split, texts) if number and unit}
    has_numbers = any(numbers.split(text)[0] for text in texts) and (written or _are_numbers(texts))
    if not has_numbers:
        return ""
    if units.names_money(header) or any(map(units.names_money, written)):
        return _MONEY
    for kind in ("Pa", "kg/s", "W"):
        if unit_in(header, kind) or any(units.unit_of(kind, words_of(x)) for x in written if x[1:]):
            return kind
    if re.search(r"/ ?(h|hr|d|day)\b", header):
        return "kg/s"
    words = stems(words_of(header)) if may_be_unnamed and _are_numbers(texts) else frozenset()
    return next((kind for kind, (_, names) in _QUANTITIES.items() if words & names), "")


def _meanings(sheet: Sheet, header: str, kind: str) -> list[str]:
    """The columns of the table that could hold such a quantity."""
    table = sheet.table
    if kind == _MONEY:
        if not (table.holds_candidates or sheet.has("cost")):
            return []
        return ["extra_cost" if sheet.has("cost") else "cost"]
    if kind == "kg/s" and table.name == "junctions":
        return ["demand", "supply", "max supply"]
    kinds = (kind, "W") if unit_in(header, "W") else (kind,)
    columns = (x for x in (*table.columns, *table.stand_ins) if x.unit in kinds)
    return [bare_name(x) for x in columns if x.unit == "Pa" or not sheet.has(x.name)]


def _is_index(cells: Sequence[Cell]) -> bool:
    """Whether the cells number the rows, as pandas does."""
    texts = list(map(text_of, cells))
    return all(map(str.isdigit, texts)) and len(set(texts)) == len(texts)


def describes(sheet: Sheet, header: str, cells: Sequence[Cell]) -> bool:
    """Whether a column is known to describe its rows, and so changes no answer."""
    texts, words = _texts(cells), _name_words(sheet, header)
    if not header:
        return _is_index(cells)
    if _is_a_descriptive_measure(header):
        return True
    if any_mentions_gone(map(text_of, set(cells))):
        return False
    if words == {"state"}:  # of a country
        return all(re.fullmatch("[A-Z]{2}", x) for x in texts) or sheet.table.name == "junctions"
    if sheet.table.holds_candidates and all(map(units.currency_named, texts)):
        return True
    if sheet.table.holds_candidates and "type" in words and words <= {"type", "work"}:
        return all(plain(text) in phrases(vocabulary.ADDITIONS) for text in texts)
    if is_count(words_of(header)):
        return bool(stems(words_of(header)) & {"customer", "household", "inhabitant", "meter"})
    are_dates = all(map(_YEAR_OR_DATE.fullmatch, texts))
    if not words & DESCRIPTIVE:
        is_of_service = SERVICE_ENDS.search(plain(header)) or SERVICE_BEGINS.search(plain(header))
        return are_dates and bool(is_of_service)
    if not _are_numbers(texts):
        return "state" not in words
    return are_dates or words <= DESCRIPTIVE or "id" in words


def unknown_columns(sheet: Sheet, only_numbers: bool = False) -> list[str]:
    """The headers of the unread columns that are not known to play no part."""
    columns = ((x.text, sheet.cells(n)) for n, x in unread_columns(sheet) if not x.is_aside)
    return [
        header
        for header, cells in columns
        if header and not describes(sheet, header, cells)
        if _are_numbers(_texts(cells)) or not only_numbers
    ]


def account_for_title(sheet: Sheet, draft: Draft) -> None:
    """A title is asked about if it speaks of units that the headers do not have, or of rows that
    are gone. One with a value in it is named."""
    if not sheet.title or "title" in sheet.section.ignore:
        return
    above = [(line, row) for line, row in sheet.grid.rows if line < sheet.line]
    if all(sheet.section.has_checked_row(n) or n in sheet.section.ignore for n, _ in above):
        return
    words, given = plain(sheet.title), [x.unit for x in sheet.headings if x.unit]
    is_of_size = _MULTIPLE.search(words) and not any(unit.currency for unit in given)
    is_of_zero = "gauge" in words and any(unit.zero == "unstated" for unit in given)
    is_open_energy = any(unit.basis == "energy" and not unit.calorific for unit in given)
    is_of_energy = is_open_energy and NET_ENERGY.search(words)
    title, ignored = f"the title {sheet.title[:80]!r}", sheet.if_ignored("title")
    if is_of_size or is_of_zero or is_of_energy:
        cause = f"{title} speaks of a unit that the headers do not have; write it into them"
        draft.mistakes.add(sheet.grid.place.error(cause, [ignored]))
    elif GONE.search(words):
        gone = sheet.cure("table", value="ignore", reading="if they are all gone")
        cause = f"{title} may say that the rows are out of service"
        draft.mistakes.add(sheet.grid.place.error(cause, [gone, ignored]))
    elif lines := [line for line, row in above if _has_a_value(row)]:
        draft.not_read.append(f"{sheet.where(lines)} of {sheet.grid.title}, above the header")


def _has_a_value(row: Sequence[Cell]) -> bool:
    """Whether a row holds a number that is no year, date or revision."""
    texts = [text_of(cell) for cell in row if cell != ""]
    if not texts or stems(words_of(texts[0])) & (DESCRIPTIVE | _PROSE_SHEETS) - REMARKS:
        return False
    parts = (numbers.split(text) for text in texts if not _YEAR_OR_DATE.fullmatch(text))
    return any(x and (unit in ("", "%") or units.is_unit(words_of(unit))) for x, unit in parts)


def quantity_in(grid: Grid) -> str:
    """The name of a quantity that a sheet holds and that an answer is made of, or nothing. Its
    unit may stand in a header, in a cell beside the number, or with the number."""
    rows = [list(map(text_of, row[:_WIDEST])) for _, row in grid.rows[: _TOP_ROWS + 5]]
    for n, row in enumerate(rows[:_TOP_ROWS]):
        if _is_a_descriptive_measure(row[0]):
            continue
        beside = [text for text in row if _are_numbers([text])][:1]
        for position, text in enumerate(row):
            below = [x[position] for x in rows[n + 1 : n + 6] if any(x[position : position + 1])]
            if len(text) > 1 and not _is_a_descriptive_measure(text):
                kind = quantity_of("", [text]) or quantity_of(text, beside or below)
                if kind:
                    return _QUANTITIES[kind][0]
    return ""


def is_prose(grid: Grid, ids: set[str]) -> bool:
    """Whether a sheet that is not read holds only text. A list of the `ids` of rows that are read
    says something of those rows, and so is more than that."""
    rows = [row for _, row in grid.rows[:_SAMPLE]]
    if stems(words_of(grid.name)) & _PROSE_SHEETS:
        labelled = (x for x in rows if text_of(next(filter(None, x), ""))[:1].isalpha())
        return not any(map(_has_a_value, labelled))
    is_table = sum(len(row) - row.count("") > 1 for row in rows) > 1
    names_rows = any(text_of(cell) in ids for row in rows for cell in row)
    return not (is_table or names_rows or any(map(_has_a_value, rows)))
