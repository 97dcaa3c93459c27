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
from gtnep_hpc.network import vocabulary
from gtnep_hpc.network.schema import Column

_LIMITING = frozenset(phrases(vocabulary.LIMITING_WORDS))
_TELLING = {*phrases(vocabulary.NOT_BUILT), "abandoned", "decommissioned", "out of service"}
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt)\b.{0,30}", re.I)
_REMARKS = ("comment", "description", "note", "remark")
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
    sheet = replace(sheet, rows=list(_data_rows(sheet, draft)))
    headings = list(sheet.headings)
    status = next((c for c in sheet.table.stand_ins if c.name == "status"), None)
    for position, found in enumerate(headings):
        if status and not found.column and not sheet.has("status") and found.text:
            is_remark = stems(words_of(found.text)) & set(_REMARKS)
            if not is_remark and _TELLING & {text_of(x).lower() for x in sheet.cells(position)}:
                headings[position], status = Heading(found.text, status), None
        elif found.name == "cost" and not sheet.table.holds_candidates:
            cells = (
                x
                for n, h in enumerate(headings)
                if not h.column or h.name == "status"
                for x in sheet.cells(n)
            )
            if not {text_of(x).lower() for x in cells} & set(phrases(vocabulary.NOT_BUILT)):
                headings[position] = Heading(found.text)
        elif found.rank == WEAK and found.name != "id" and _is_outranked(found, sheet.headings):
            headings[position] = Heading(found.text)
    return replace(sheet, headings=headings)


def _is_outranked(weak: Heading, headings: Sequence[Heading]) -> bool:
    return weak.name not in FLOWS and any(
        other.name == weak.name and other.rank > WEAK for other in headings
    )


def _data_rows(sheet: Sheet, draft: Draft) -> Iterator[tuple[int, Sequence[Cell]]]:
    headings, is_csv = sheet.headings, bool(sheet.grid.separator)
    width = max((n + 1 for n, found in enumerate(headings) if found.text), default=0)
    needed = max((n + 1 for n, found in enumerate(headings) if found.column), default=0)
    links = [n for n, found in enumerate(headings) if found.name in ("start", "end", "junction")]
    for line, row in sheet.rows:
        filled = [cell for cell in row if cell != ""]
        label = filled[0] if filled and isinstance(filled[0], str) else ""
        is_linked = links and all(n < len(row) and row[n] not in ("", label) for n in links)
        is_total = (
            not is_linked and _TOTAL.fullmatch(label) and (links or line == sheet.rows[-1][0])
        )
        cause = ""
        if is_total and links and not _is_junction(label, draft):
            draft.notes.append(sheet.grid.at(line).says("a row of totals is not read."))
        elif (
            is_total
            and not links
            and len(sheet.rows) > 1
            and label.lower() in ("total", "totals", "sum")
        ):
            cause = "this looks like a row of totals; remove it, or give it another id"
        elif (
            len(filled) == 1
            and needed > 1
            and re.search(r"^[#*]|[: ]", label)
            and not _is_junction(label, draft)
        ):
            draft.warnings.append(
                sheet.grid.at(line).says(f"the lone text {label[:40]!r} is not read.")
            )
        elif not is_csv and all(cell == "" for cell in row[:width]):
            continue
        elif is_csv and len(row) < (
            width if line == sheet.rows[-1][0] and width == needed else needed
        ):
            cause = f"this row has {len(row)} cells and the header {width}; is it cut short?"
        elif is_csv and (stray := [text_of(cell) for cell in row[width:] if cell != ""]):
            cause = f"{stray[0][:40]!r} stands under no column; is it a decimal comma?"
        else:
            yield line, row
        if cause:
            draft.mistakes.add(sheet.grid.at(line).error(cause))
            if sheet.table.name == "junctions":
                draft.unread.update(f"junction:{text_of(cell)}" for cell in row)


def _is_junction(text: str, draft: Draft) -> bool:
    return f"junction:{text}" in draft.places


def report_columns(sheet: Sheet, draft: Draft, excused: Sequence[str] = ()) -> None:
    """Name the required columns that are missing, and list those that are not read."""
    missing = [c for c in sheet.table.columns if _is_missing(sheet, c) and c.name not in excused]
    unread, explained = [], set()
    width = max((len(row) for _, row in sheet.rows), default=0)
    for position in range(max(width, len(sheet.headings))):
        found = sheet.headings[position] if position < len(sheet.headings) else Heading("")
        is_filled = not found.column and any(cell != "" for cell in sheet.cells(position))
        if found.column or not (found.text or is_filled):
            continue
        title = found.text or f"no. {position + 1}, which has no header"
        place = sheet.grid.at(sheet.line, title)
        unread.append(title)
        draft.columns.append(ColumnRead(place, sheet.table.name, title, (), "not read"))
        meant = misspelling_of(sheet.table, found.text)
        lacking = [
            c for c in missing if meant and meant.name in _FILLED_BY.get(c.name, [[c.name]])[0]
        ]
        if (
            meant and (lacking or not sheet.has(meant.name)) and meant.name not in ("cost", "name")
        ) or lacking:
            remark = f"unknown column {found.text!r}; did you mean {_as_written(meant, found)}?"
            explained |= {column.name for column in lacking}
            if lacking:
                draft.mistakes.add(sheet.place.error(remark))
            else:
                draft.warnings.append(sheet.place.says(f"{remark} It is not read."))
        elif is_filled and (doubt := _doubt(sheet, found, position)):
            draft.warnings.append(sheet.place.says(f"the column {title!r} is not read, {doubt}."))
    if unread:
        draft.notes.append(f"Not read in {sheet.grid.name}: {listed(unread, 20)}.")
    for column in (column for column in missing if column.name not in explained):
        if column.name != FLOWS[2] or sheet.table.name not in LOAD_TABLES:
            draft.mistakes.add(sheet.place.error(_missing_text(sheet, column, unread)))
    _report_walls(sheet, draft)


def _is_missing(sheet: Sheet, column: Column) -> bool:
    sources = _FILLED_BY.get(column.name, [[column.name]])[0]
    return sheet.table.default(column) is MISSING and not sheet.has(*sources)


def _missing_text(sheet: Sheet, column: Column, unread: list[str]) -> str:
    other = listed(phrases(sheet.table.other_names(column).replace(";", ",")), 99).split(", ")[:3]
    hint = f"; it may also be called {', '.join(other)}" if any(other) else ""
    if column.name in _FILLED_BY:
        hint = f"; give {_FILLED_BY[column.name][1]}"
    name = FLOWS[0] if column.name == FLOWS[1] else column.name
    return f"the column {name} is missing{hint}" + (
        f". Unknown are {listed(unread)}" if unread else ""
    )


def _as_written(column: Column | None, found: Heading) -> str:
    """The column's name, with the unit that the header has."""
    assert column is not None
    last = words_of(found.text)[-1:]
    if column.unit in ("m", "Pa") and units.unit_of(column.unit, last):
        return f"{column.name.rpartition('_')[0]}_{last[0]}"
    return column.name


def _doubt(sheet: Sheet, found: Heading, position: int) -> str:
    """Why leaving a column out may change the answer."""
    words = stems(words_of(found.text))
    if words & {"cost", "capex"} and f"candidate_{sheet.table.name}" in vocabulary.NOUNS:
        return f"since these {sheet.table.name} exist; what may be built is a candidate"
    has_unit = any(unit_in(found.text, si_unit) for si_unit in ("Pa", "kg/s"))
    if has_unit or (words & _LIMITING and not words & {*_REMARKS, "name", "type", "id"}):
        return "though it looks like a limit or a load: the answer ignores it"
    if sheet.table.name in LOAD_TABLES and words & {"winter", "summer", "peak", "average"}:
        return "since it has no unit of flow"
    is_numeric = all(re.fullmatch(r"[\d.,-]*", text_of(x)) for x in sheet.cells(position))
    return "and holds numbers" if not found.text and is_numeric and position else ""


def _report_walls(sheet: Sheet, draft: Draft) -> None:
    has_wall = sheet.has("wall_m", "sdr")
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
                cause = f"{found.text!r} beside a wall thickness is ambiguous; call it Inner diameter, Outer diameter or Nominal size"
                draft.mistakes.add(place.error(cause))
        if found.name in SIZE_COLUMNS[1:] and not has_wall and not sheet.has("diameter_m"):
            cause = (
                "this size leaves the bore open; add a wall thickness, or give the inner diameter"
            )
            draft.mistakes.add(place.error(cause))
