"""Rows that are well formed, and may still not be what their owner means.

They are hidden, repeat another, are marked as something that the table does not hold, or make the
network implausible. Tables that `convert` wrote are never doubted.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.tables.grid import Cell, NumberedRow, text_of
from gtnep_hpc.formats.tables.headers import LOAD_TABLES, names_a_case
from gtnep_hpc.formats.tables.sheet import RowQuestion, Sheet
from gtnep_hpc.formats.tables.states import (
    DESCRIPTIVE,
    GONE,
    MOST_WORDS,
    any_mentions_gone,
    is_limiting,
)
from gtnep_hpc.formats.tables.unread import SERVICE_BEGINS, SERVICE_ENDS, describes, unread_columns
from gtnep_hpc.formats.tables.words import loosely, phrases, plain, stems, words_of
from gtnep_hpc.network.form import cell_words

_HIDDEN = RowQuestion("hidden rows", "hidden by hand, and not by a filter")
REPEATED = RowQuestion(
    "repeated rows",
    "an earlier row has the same name and place",
    if_ignored="if only the first counts",
    if_checked="if each counts",
)
_REVERSED = RowQuestion(
    "reversed pipes",
    "the pipes are listed in both directions",
    if_ignored="if each pair is one pipe",
    if_checked="if each row is a pipe of its own",
)
_KINDS = {noun: table for table, entry in cell_words.KINDS.items() for noun in phrases(entry)}
_TIMES = stems(phrases(cell_words.TIMES))
_REMARK_AT_THE_END = re.compile(r"\s*\([^()]*\)$")


def without_doubtful_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the rows that are asked about, or that the columns file leaves out."""
    hidden = [line for line, _ in sheet.rows if line in sheet.grid.hidden_rows]
    gone = sheet.to_leave_out(draft, hidden, _HIDDEN)
    if _HIDDEN.kind in sheet.section.ignore:  # otherwise they stay, to show their own mistakes
        sheet = sheet.without(gone)
    if sheet.table.name == "gas":
        return sheet
    marked = [(question, lines) for question, lines in _marked_rows(sheet) if lines]
    for question, lines in marked:
        sheet = sheet.without(sheet.to_leave_out(draft, lines, question))
    if sheet.is_converted:
        return sheet
    if sheet.table.name in LOAD_TABLES:
        return _without_repeated_loads(sheet, draft)
    if sheet.table.column("start") is None:
        return _without_copies(sheet)
    sizes = []
    if sheet.table.column("group") and sheet.has("id") and not sheet.has("group"):
        header = sheet.headings[sheet.positions("id")[0]].text
        sizes.append(sheet.if_means(header, "group", "if at most one of them is built"))
    sheet = sheet.without(sheet.to_leave_out(draft, _repeated_arcs(sheet), REPEATED, *sizes))
    return sheet.without(sheet.to_leave_out(draft, _reversed_pipes(sheet), _REVERSED))


def _marked_rows(sheet: Sheet) -> Iterator[tuple[RowQuestion, list[int]]]:
    """For each column of names, and each that is not read, the rows that it calls gone, dates out
    of service, or calls something that the table does not hold."""
    for position, found in enumerate(sheet.headings):
        is_label = found.name in ("id", "name") and not found.is_own
        is_unread = not (found.column or found.is_aside or sheet.section.ignores(found.text))
        if not (is_label or is_unread) or sheet.table.name == "junctions":
            continue
        cells = list(map(text_of, sheet.cells(position)))
        texts = set(cells)
        marks = _gone(sheet, texts)
        if is_unread and not sheet.table.holds_candidates:
            marks |= _out_of_date(found.text, texts)
        if is_unread and len(texts) <= MOST_WORDS:
            marks |= {text for text in texts if _is_another_kind(sheet, found.text, text)}
        cause = f"the column {found.text!r} says {min(marks, default='')[:40]!r}"
        question = RowQuestion(f"rows marked in {found.text}", cause)
        yield question, sheet.lines_where(text in marks for text in cells)


def _gone(sheet: Sheet, texts: set[str]) -> set[str]:
    """The texts that begin with a state such as abandoned, or end in a state in brackets."""
    found = {x for x in texts if GONE.match(plain(x))} if any_mentions_gone(texts) else set()
    for text in texts:
        if text.endswith(")") and (remark := _REMARK_AT_THE_END.search(text)):
            is_a_stage = sheet.table.holds_candidates and not GONE.search(plain(remark[0]))
            if is_limiting(remark[0]) and not is_a_stage:
                found.add(text)
    return found


def _out_of_date(header: str, texts: set[str]) -> set[str]:
    """The dates that end a row's service by this year, or begin it after this year."""
    is_end, now = SERVICE_ENDS.search(plain(header)), date.today().year
    if not (is_end or SERVICE_BEGINS.search(plain(header))):
        return set()
    years = {text: re.search(r"\b(?:19|2[01])\d\d\b", text) for text in texts}
    ahead = {text: int(year[0]) > now for text, year in years.items() if year}
    return {text for text, is_ahead in ahead.items() if is_ahead != bool(is_end)}


def _is_another_kind(sheet: Sheet, header: str, text: str) -> bool:
    name = sheet.table.name.removeprefix("candidate_")
    kind = _KINDS.get(re.sub("(?<=^hydrogen) .*", "", plain(text)), name)
    if stems(words_of(header)) & DESCRIPTIVE - {"type", "kind", "class", "category"}:
        return False
    return kind != name and (kind in LOAD_TABLES) == (name in LOAD_TABLES)


def _without_copies(sheet: Sheet) -> Sheet:
    """A junction, group or setting means the same however often its row stands there."""
    read = [sheet.cells(n) for n, found in enumerate(sheet.headings) if found.column]
    if not read:
        return sheet
    first: dict[object, NumberedRow] = {}
    for cells, row in zip(zip(*read, strict=True), sheet.rows, strict=True):
        first.setdefault(cells, row)
    return replace(sheet, rows=list(first.values()))


def _repeated_arcs(sheet: Sheet) -> list[int]:
    """The rows with the ends and the name of an earlier one, as "main (copy)" has of "main". Rows
    without a name must be alike in all that is read."""
    labels, options = sheet.column("id", "name"), sheet.column("option")
    starts, ends = sheet.column("start"), sheet.column("end")
    by_place: dict[frozenset[str], list[int]] = defaultdict(list)
    for n, pair in enumerate(zip(starts, ends, strict=True)):
        by_place[frozenset(pair)].append(n)
    others = [
        n for n, x in enumerate(sheet.headings) if x.column and x.name not in ("start", "end")
    ]
    columns, lines = [sheet.cells(n) for n in others], []
    is_of_candidates = sheet.table.holds_candidates or sheet.has("cost")
    for rows in by_place.values():
        seen: set[object] = set()
        plain_labels = {labels[n] for n in rows}
        for n in rows:
            key = (labels[n], options[n]) if labels[n] else tuple(x[n] for x in columns)
            stem = _REMARK_AT_THE_END.sub("", labels[n]) if rows[1:] else labels[n]
            is_a_copy = stem != labels[n] and stem in plain_labels and not is_of_candidates
            if (key in seen or is_a_copy) and starts[n] and ends[n]:
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sorted(lines)


def _reversed_pipes(sheet: Sheet) -> list[int]:
    """The second row of each pair, if most pipes have a twin that runs the other way. A few such
    twins are parallel pipes that were drawn from the other end."""
    if sheet.table.name != "pipes":
        return []
    names = ("start", "end", "length_m", "one_way")
    size = sheet.column("diameter_m", "outer_diameter_m", "nominal_size")
    waiting: dict[tuple[str, ...], int] = defaultdict(int)
    lines = []
    for (line, _), start, end, length, one_way, diameter in zip(
        sheet.rows, *map(sheet.column, names), size, strict=True
    ):
        if waiting[end, start, length, diameter] and one_way != "yes":
            waiting[end, start, length, diameter] -= 1
            lines.append(line)
        else:
            waiting[start, end, length, diameter] += 1
    are_all = 2 * len(lines) == len(sheet.rows)
    return lines if are_all or (lines[1:] and 4 * len(lines) > len(sheet.rows)) else []


def _without_repeated_loads(sheet: Sheet, draft: Draft) -> Sheet:
    """Loads at one junction are added up, if something that we know tells them apart."""
    has_ids = sheet.has_id_header
    names = sheet.column("name") if has_ids else sheet.column("id", "name")
    places: dict[tuple[str, ...], list[int]] = defaultdict(list)
    junctions = map(loosely, sheet.column("junction"))
    for n, place in enumerate(zip(junctions, sheet.column("scenario"), names, strict=True)):
        places[place].append(n)
    together = [rows for place, rows in places.items() if place[0] and rows[1:]]
    telling = [sheet.column("id")] if has_ids else []
    for position, found in unread_columns(sheet) if together else ():
        cells = list(map(text_of, sheet.cells(position)))
        if any(len({cells[n] for n in rows}) > 1 for rows in together):
            telling.append(cells)
            is_open = not (found.is_aside or sheet.section.ignores(found.text))
            if is_open and _may_name_cases(sheet, found.text, cells, together, has_ids):
                sheet.ask(
                    draft,
                    found.text,
                    "is not read, and alone tells apart some loads at one junction",
                    sheet.if_means(found.text, "scenario", "if it names cases, each to be solved"),
                    sheet.if_ignored(found.text, "if the loads are to be added up"),
                )
                sheet = sheet.setting_aside(position)
    read = [n for n, found in enumerate(sheet.headings) if found.column]
    every: list[Sequence[Cell]] = [*telling, *map(sheet.cells, read)]
    lines = []
    for rows in together:
        seen = set()
        for n in rows:
            key = tuple(cells[n] for cells in (telling if names[n] else every))
            if key in seen:
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sheet.without(sheet.to_leave_out(draft, sorted(lines), REPEATED))


def _may_name_cases(
    sheet: Sheet, header: str, cells: list[str], together: list[list[int]], has_ids: bool
) -> bool:
    """Whether an unread column may hold the years or the cases of the loads that it tells apart."""
    words, texts = stems(words_of(header)), set(cells) - {""}
    if words & _TIMES and not words & DESCRIPTIVE - _TIMES:
        return True
    is_descriptive = describes(sheet, header, cells)
    if all(map(names_a_case, texts)) and not (is_descriptive and words & _TIMES):
        return not is_descriptive or not all(map(str.isdigit, texts))
    if is_descriptive or not header:
        return False
    # Meters have ids, and differ in many ways. Cases recur at each junction, once each.
    is_once_each = all(len({cells[n] for n in rows}) == len(rows) for rows in together)
    return not has_ids or (is_once_each and len(texts) == max(map(len, together)))
