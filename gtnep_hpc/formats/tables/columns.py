"""A sheet's columns as a whole: which are missing, which are not read, and which rows hold data."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, replace

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import ColumnRead, Draft
from gtnep_hpc.formats.tables import units
from gtnep_hpc.formats.tables.grid import Cell, text_of
from gtnep_hpc.formats.tables.headers import (
    FLOWS,
    LOAD_TABLES,
    WEAK,
    Heading,
    misspelling_of,
    unit_in,
)
from gtnep_hpc.formats.tables.pipe_sizes import FRICTION_COLUMNS, SIZE_COLUMNS
from gtnep_hpc.formats.tables.sheet import Sheet
from gtnep_hpc.formats.tables.words import phrases, stems, words_of
from gtnep_hpc.network.form import vocabulary
from gtnep_hpc.network.form.schema import Column

_LIMITING = frozenset(phrases(vocabulary.LIMITING_WORDS))
_NOT_BUILT = phrases(vocabulary.NOT_BUILT)
_TELLING = {*_NOT_BUILT, "abandoned", "decommissioned", "out of service"}
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt)\b.{0,30}", re.I)
_SENTENCE = re.compile(r"^[#*]|[: ]")
_FOOTNOTE = re.compile(r"^[#*]|:|( .*){3}")  # a junction's name alone may be a row
_REMARKS = {"comment", "description", "note", "remark"}
# The columns that can fill a required field, and what to say if there is none.
_FILLED_BY = {
    "diameter_m": (SIZE_COLUMNS, "an inner diameter, or an OD, NPS or DN with a wall thickness"),
    "friction_factor": (FRICTION_COLUMNS, "a friction factor, or a roughness"),
    "flow_min_kg_s": (FLOWS, "a flow with its unit, as in Flow (Nm3/h) or flow_kg_s"),
    "flow_max_kg_s": (FLOWS, "a flow with its unit, as in Flow (Nm3/h) or flow_kg_s"),
    "ratio_max": (("ratio_max", "pressure_out_max_pa"), "a greatest ratio or outlet pressure"),
}


def settled(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with only rows of data, and with only the headings that are to be read."""
    sheet = _with_one_id(_with_status(replace(sheet, rows=list(_data_rows(sheet, draft)))))
    states = (
        x for n, h in enumerate(sheet.headings) if h.name == "status" for x in _words(sheet, n)
    )
    can_build = sheet.table.holds_candidates or not set(states).isdisjoint(_NOT_BUILT)
    headings = [
        Heading(found.text)
        if (found.name == "cost" and not can_build) or _is_outranked(found, sheet.headings)
        else found
        for found in sheet.headings
    ]
    return replace(sheet, headings=headings)


def _with_status(sheet: Sheet) -> Sheet:
    """A column that calls rows planned or abandoned is their status, whatever its header."""
    status = next((column for column in sheet.table.stand_ins if column.name == "status"), None)
    if not status or sheet.has("status"):
        return sheet
    for position, found in enumerate(sheet.headings):
        is_free = found.text and not found.column and not stems(words_of(found.text)) & _REMARKS
        if is_free and _TELLING & _words(sheet, position):
            headings = list(sheet.headings)
            headings[position] = Heading(found.text, status)
            return replace(sheet, headings=headings)
    return sheet


def _with_one_id(sheet: Sheet) -> Sheet:
    """Of the columns that could hold the ids: the plainest, if possible one whose cells differ."""
    headings = list(sheet.headings)
    if sheet.has("option") and not sheet.has("group"):  # an option of no group is just a project
        headings = [
            Heading(x.text, sheet.table.columns[0], WEAK)
            if x.name == "option" and x.text != "option"
            else x
            for x in headings
        ]

    def merit(position: int) -> tuple[bool, bool, int]:
        found, cells = headings[position], sheet.cells(position)
        return found.text.lower() == "id", len(set(cells)) == len(cells), found.rank

    ids = [position for position, found in enumerate(headings) if found.name == "id"]
    for position in sorted(ids, key=merit, reverse=True)[1:] if len(ids) > 1 else ():
        headings[position] = Heading(headings[position].text)
    return replace(sheet, headings=headings)


def _words(sheet: Sheet, position: int) -> set[str]:
    return {cell.lower() for cell in sheet.cells(position) if isinstance(cell, str)}


def _is_outranked(found: Heading, headings: Sequence[Heading]) -> bool:
    rivals = (other for other in headings if other.name == found.name)
    return found.name not in FLOWS and any(other.rank > found.rank for other in rivals)


def _data_rows(sheet: Sheet, draft: Draft) -> Iterator[tuple[int, Sequence[Cell]]]:
    headings = sheet.headings
    width = max((n + 1 for n, found in enumerate(headings) if found.text), default=0)
    needed = max((n + 1 for n, found in enumerate(headings) if found.column), default=0)
    links = [n for n, found in enumerate(headings) if found.name in ("start", "end", "junction")]
    lone_text = _FOOTNOTE if sheet.table.name == "junctions" else _SENTENCE
    for line, row in sheet.rows:
        filled = [cell for cell in row[:width] if cell != ""]
        label = filled[0] if filled and isinstance(filled[0], str) else ""
        cause = _misshapen(row, width, needed) if sheet.grid.separator else ""
        is_lone = len(filled) == 1 and needed > 1
        ends_the_table = len(sheet.rows) > 1 and line == sheet.rows[-1][0]
        if is_lone and lone_text.search(label) and not _is_junction(label, draft):
            remark = f"the lone text {label[:40]!r} is not read."
            draft.warnings.append(sheet.grid.at(line).says(remark))
            continue
        if _TOTAL.fullmatch(label) and links:
            ends = {text_of(row[n]) for n in links if n < len(row)}
            if ends <= {"", label} and not _is_junction(label, draft):
                draft.notes.append(sheet.grid.at(line).says("a row of totals is not read."))
                continue
        elif ends_the_table and label.lower() in ("total", "totals", "sum"):
            cause = "this looks like a row of totals; remove it, or give it another id"
        if cause:
            draft.mistakes.add(sheet.grid.at(line).error(cause))
            if sheet.table.name == "junctions":
                draft.unread.update(f"junction:{text_of(cell)}" for cell in row if cell != "")
        elif filled:
            yield line, row


def _misshapen(row: Sequence[Cell], width: int, needed: int) -> str:
    """What is wrong with a CSV row's number of cells. Columns that are not read may be left off."""
    if len(row) < needed:
        return f"this row has {len(row)} cells and the header {width}; is it cut short?"
    stray = [text_of(cell) for cell in row[width:] if cell != ""]
    return f"{stray[0][:40]!r} stands under no column; is it a decimal comma?" if stray else ""


def _is_junction(text: str, draft: Draft) -> bool:
    return f"junction:{text}" in draft.places


def report_columns(sheet: Sheet, draft: Draft, excused: Sequence[str] = ()) -> None:
    """Name the required columns that are missing, and list those that are not read."""
    missing = [c for c in sheet.table.columns if _is_missing(sheet, c) and c.name not in excused]
    missing = [c for c in missing if c.name != FLOWS[2]]  # one message for a load's two limits
    unread = []
    for position, text, is_filled in _unread_columns(sheet):
        title = text or f"no. {position + 1}, which has no header"
        unread.append(title)
        place = sheet.grid.at(sheet.line, title)
        draft.columns.append(ColumnRead(place, sheet.table.name, position, (), "not read"))
        meant = misspelling_of(sheet.table, text)
        lacking = [c for c in missing if meant and meant.name in _sources(c)]
        if meant and lacking:
            draft.mistakes.add(sheet.place.error(_did_you_mean(text, meant)))
            missing = [column for column in missing if column not in lacking]
        elif meant and not sheet.has(meant.name) and meant.name not in ("cost", "name"):
            draft.warnings.append(sheet.place.says(f"{_did_you_mean(text, meant)} It is not read."))
        elif is_filled and (doubt := _doubt(sheet, text, position)):
            draft.warnings.append(sheet.place.says(f"the column {title!r} is not read, {doubt}."))
    if unread:
        draft.notes.append(f"Not read in {sheet.grid.name}: {listed(unread, 20)}.")
    draft.mistakes.add(*(sheet.place.error(_missing_text(sheet, c, unread)) for c in missing))
    _report_walls(sheet, draft)


def _unread_columns(sheet: Sheet) -> Iterator[tuple[int, str, bool]]:
    """Each one's position, its header, and whether it holds anything."""
    width = max((len(row) for _, row in sheet.rows), default=0)
    blanks = [Heading("")] * (width - len(sheet.headings))
    for position, found in enumerate([*sheet.headings, *blanks]):
        if not found.column:
            is_filled = any(cell != "" for cell in sheet.cells(position))
            if found.text or is_filled:
                yield position, found.text, is_filled


def _sources(column: Column) -> Sequence[str]:
    return _FILLED_BY[column.name][0] if column.name in _FILLED_BY else [column.name]


def _is_missing(sheet: Sheet, column: Column) -> bool:
    return sheet.table.default(column) is MISSING and not sheet.has(*_sources(column))


def _missing_text(sheet: Sheet, column: Column, unread: list[str]) -> str:
    other = phrases(sheet.table.other_names(column).replace(";", ","))[:3]
    hint = f"; it may also be called {', '.join(other)}" if any(other) else ""
    if column.name in _FILLED_BY:
        hint = f"; give {_FILLED_BY[column.name][1]}"
    name = FLOWS[0] if column.name == FLOWS[1] else column.name
    return f"the column {name} is missing{hint}" + (
        f". Unknown are {listed(unread)}" if unread else ""
    )


def _did_you_mean(text: str, column: Column) -> str:
    """The column's name comes with the unit that the header has."""
    words, name = words_of(text), column.name
    if column.unit == "Pa" and not stems(words) & {"min", "max"} and "pressure" in words[:1]:
        return f"the column {text!r} is ambiguous; is it Min pressure or Max pressure?"
    if column.unit in ("m", "Pa") and units.unit_of(column.unit, words[-1:]):
        name = f"{name.rpartition('_')[0]}_{words[-1]}"
    return f"unknown column {text!r}; did you mean {name}?"


def _doubt(sheet: Sheet, text: str, position: int) -> str:
    """Why leaving a column out may change the answer."""
    words = stems(words_of(text))
    if words & {"cost", "capex"} and f"candidate_{sheet.table.name}" in vocabulary.NOUNS:
        return f"since these {sheet.table.name} exist; what may be built is a candidate"
    has_unit = any(unit_in(text, si_unit) for si_unit in ("Pa", "kg/s"))
    has_unit |= bool(re.search(r"/ ?(s|h|hr|d|day)\b|^(number|no\.?) of (pipes|lines)", text, re.I))
    if has_unit or (words & _LIMITING and not words & {*_REMARKS, "name", "type", "id"}):
        return "though it looks like a limit or a load: the answer ignores it"
    if sheet.table.name in LOAD_TABLES and words & {"winter", "summer", "peak", "average"}:
        return "since it has no unit of flow"
    is_numeric = all(re.fullmatch(r"[\d.,-]*", text_of(x)) for x in sheet.cells(position))
    return "and holds numbers" if not text and is_numeric and position else ""


def _report_walls(sheet: Sheet, draft: Draft) -> None:
    has_wall = sheet.has("wall_m", "sdr")
    if sheet.has("nominal_size"):
        note = "Nominal sizes are those of steel pipe: NPS 12 and DN 300 are 323.9 mm outside."
        draft.notes.append(note + " With an SDR, mm are the outer diameter." * sheet.has("sdr"))
    for found in sheet.headings:
        place = sheet.grid.at(sheet.line, found.text)
        is_plain = not stems(words_of(found.text)) & {
            "inner",
            "id",
            "bore",
            "i",
            "innendurchmesser",
        }
        if (
            found.name == "diameter_m"
            and has_wall
            and is_plain
            and not sheet.has(*SIZE_COLUMNS[1:])
        ):
            if re.fullmatch(r"diameter_m+", found.text):
                draft.warnings.append(
                    place.says("this is the inner diameter: the wall is not used")
                )
            else:
                cause = (
                    f"{found.text!r} beside a wall thickness is ambiguous; call it Inner diameter, "
                    "Outer diameter or Nominal size"
                )
                draft.mistakes.add(place.error(cause))
        if found.name in SIZE_COLUMNS[1:] and not has_wall and not sheet.has("diameter_m"):
            cause = (
                "this size leaves the bore open; add a wall thickness, or give the inner diameter"
            )
            draft.mistakes.add(place.error(cause))
