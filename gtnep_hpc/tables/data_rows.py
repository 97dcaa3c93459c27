"""The rows below a header that count.

`with_data_rows` drops the rows that hold no data: they are struck through or commented out, hold a
lone text, or add up other rows. `without_questionable_rows` deals with rows that are well formed,
and may still not be what their owner means: they are hidden, repeat another, or are marked as
something that the table does not hold. Where the meaning is not plain, the reader asks. In tables
that `convert` wrote, no row is taken for a comment or a repeat.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import accumulate, groupby, pairwise, takewhile
from typing import Literal

from gtnep_hpc.draft import Draft
from gtnep_hpc.tables import numbers, vocabulary
from gtnep_hpc.tables.grid import Cell, NumberedRow, count_filled, text_of
from gtnep_hpc.tables.headers import FLOWS, LINKS, LOAD_TABLES, names_a_case
from gtnep_hpc.tables.sheet import RowQuestion, Sheet
from gtnep_hpc.tables.states import (
    DESCRIPTIVE,
    GONE,
    MOST_WORDS,
    REMARKS,
    any_mentions_gone,
    is_limiting,
)
from gtnep_hpc.tables.unread import SERVICE_BEGINS, SERVICE_ENDS, describes, unread_columns
from gtnep_hpc.tables.words import (
    loose_name,
    phrase_pattern,
    phrases,
    plain,
    stems,
    stems_of,
    words_of,
)

_COMMENT = re.compile(r"(#|//|--|%|!|;)")
_NUMBERED = re.compile(r"#\w")
_PROSE = re.compile(r"^[#*(]|:|( .*){3}")
_REMARK_AT_THE_END = re.compile(r"\s*\([^()]*\)$")
_TOTAL = phrase_pattern(vocabulary.TOTALS, vocabulary.SUBTOTALS)
_SUBTOTAL = phrase_pattern(vocabulary.SUBTOTALS)
# A quick first test, since few of a large table's cells are worth splitting into words.
_PARTS_OF_TOTALS = ("tota", *phrases(vocabulary.TOTALS), *phrases(vocabulary.SUBTOTALS))
_SUM_TOLERANCE = 0.005
_LONGEST_RUN = 1000  # of rows that a subtotal is compared with
_KINDS = {noun: table for table, entry in vocabulary.KINDS.items() for noun in phrases(entry)}
_TIMES = stems(phrases(vocabulary.TIMES))

_STRUCK = RowQuestion("struck rows", "some cells are struck through, but not the whole row")
_COMMENTED = RowQuestion("commented rows", "the first cell begins like a comment, or like a name")
_TOTALS = RowQuestion(
    "totals", "the label or the amount looks like a total", "if they add up other rows"
)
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


def with_data_rows(sheet: Sheet, junctions: Collection[str], draft: Draft) -> Sheet:
    """The sheet with only its rows of data. `junctions` are the names that other tables give or
    use for junctions: a row that begins with one of them is neither a comment nor a total."""
    if not sheet.headings:  # a gas of constants
        return sheet
    is_gas = sheet.table.name == "gas"
    if not is_gas:
        sheet = sheet.without(_struck(sheet, draft))
    if not sheet.is_converted:
        sheet = sheet.without(sheet.to_leave_out(draft, _commented(sheet, junctions), _COMMENTED))
    sheet = _without_lone_texts(sheet, junctions, draft)
    sheet = _without_misshapen_rows(sheet, draft)
    if is_gas:
        return sheet
    return sheet.without(_Totals(sheet, junctions).to_leave_out(draft))


def without_questionable_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the rows that are asked about, or that the columns file leaves out."""
    hidden = [line for line, _ in sheet.rows if line in sheet.grid.hidden_rows]
    gone = sheet.to_leave_out(draft, hidden, _HIDDEN)
    if _HIDDEN.kind in sheet.section.ignore:  # otherwise they stay, to show their own mistakes
        sheet = sheet.without(gone)
    if sheet.table.name == "gas":
        return sheet
    if sheet.table.name != "junctions":
        for question, lines in _marked_rows(sheet):
            sheet = sheet.without(sheet.to_leave_out(draft, lines, question))
    if sheet.is_converted:
        return sheet
    if sheet.table.name in LOAD_TABLES:
        return _without_repeated_loads(sheet, draft)
    if sheet.table.column("start") is None:
        return _without_copies(sheet)
    cures = []
    if sheet.table.column("group") and sheet.has("id") and not sheet.has("group"):
        header = sheet.heading_of("id").text
        cures.append(sheet.if_means(header, "group", "if at most one of them is built"))
    sheet = sheet.without(sheet.to_leave_out(draft, _repeated_arcs(sheet), REPEATED, *cures))
    return sheet.without(sheet.to_leave_out(draft, _reversed_pipes(sheet), _REVERSED))


def _struck(sheet: Sheet, draft: Draft) -> list[int]:
    """A row is plainly deleted if all that would be read of it is struck through."""
    read = set(sheet.read_positions)
    struck_positions: dict[int, set[int]] = defaultdict(set)
    touched = set()
    for line, position, cell_format in sheet.grid.formats:
        if cell_format.kind == "struck":
            struck_positions[line].add(position)
        if cell_format.kind in ("struck", "partly struck") and (position in read or position == 0):
            touched.add(line)
    deleted = []
    unclear = []
    for line, row in sheet.rows:
        if line not in touched or sheet.section.has_checked_row(line):
            continue
        filled = {n for n in read if n < len(row) and row[n] != ""}
        if filled <= struck_positions[line]:
            deleted.append(line)
        else:
            unclear.append(line)
    if deleted:
        note = f"what is struck through is left out: {sheet.where(deleted)}."
        draft.notes.append(sheet.grid.place.says(note))
    return deleted + sheet.to_leave_out(draft, unclear, _STRUCK)


def _commented(sheet: Sheet, junctions: Collection[str]) -> list[int]:
    marked = {}
    for line, row in sheet.rows:
        first = next(filter(None, row), "")
        if isinstance(first, str) and _COMMENT.match(first) and first.strip("-"):
            is_lone = count_filled(row) == 1 or _is_prose(row)
            if first not in junctions and not is_lone:
                marked[line] = first
    if len(marked) == len(sheet.rows) and all(map(_NUMBERED.match, marked.values())):
        return []  # the ids are #1, #2 and so on
    return list(marked)


def _is_prose(row: Sequence[Cell]) -> bool:
    """Whether a CSV row is a comment in words, which its commas have split into cells."""
    first = row[0]
    if not (isinstance(first, str) and first.startswith("# ") and first.count(" ") > 2):
        return False
    return not any(numbers.split(text_of(cell))[0] for cell in row[1:])


def _without_lone_texts(sheet: Sheet, junctions: Collection[str], draft: Draft) -> Sheet:
    """A lone text is a remark, or a caption of the rows below it. A caption that names a state,
    as "Abandoned mains" does, is asked about."""
    has_several_columns = len(sheet.read_positions) > 1
    width = _header_width(sheet)
    gone = []
    lines_below: dict[str, list[int]] = defaultdict(list)  # by their caption
    caption = ""
    for line, row in sheet.rows:
        if count_filled(row) == 1 and text_of(row[0]).startswith("```"):
            gone.append(line)
        elif has_several_columns and (text := _lone_text(sheet, row[:width], junctions)):
            caption = text
            gone.append(line)
            _account_for_lone_text(sheet, line, text, draft)
        elif caption:
            lines_below[caption].append(line)
    for caption, lines in lines_below.items():
        if _names_a_state(caption):
            question = RowQuestion(caption[:60], f"the heading above them is {caption[:60]!r}")
            gone += sheet.to_leave_out(draft, lines, question)
    return sheet.without(gone)


def _account_for_lone_text(sheet: Sheet, line: int, text: str, draft: Draft) -> None:
    last_line, _ = sheet.rows[-1]
    is_remark = _PROSE.search(text) or line == last_line or _names_a_state(text)
    if is_remark or sheet.section.has_checked_row(line):
        draft.notes.append(sheet.grid.at(line).says(f"the lone text {text[:60]!r} is not read."))
    else:
        where = f"{sheet.where([line])} of {sheet.grid.title}"
        draft.not_read.append(f"the text {text[:60]!r} in {where}")


def _lone_text(sheet: Sheet, row: Sequence[Cell], junctions: Collection[str]) -> str:
    count = count_filled(row)
    if count == 0 or (count > 1 and not _is_prose(row)):
        return ""
    text = " ".join(cell for cell in row if cell != "" and isinstance(cell, str))
    if text in junctions:
        return ""
    # A junction needs no more than its name, and another row of one word is incomplete.
    is_a_phrase = " " in text and sheet.table.name != "junctions"
    if is_a_phrase or _PROSE.search(text) or _names_a_state(text):
        return text
    return ""


def _names_a_state(text: str) -> bool:
    words = words_of(text)
    pairs = map(" ".join, pairwise(words))
    return len(words) < 5 and any(map(is_limiting, (text, *words, *pairs)))


def _header_width(sheet: Sheet) -> int:
    return max((n + 1 for n, heading in enumerate(sheet.headings) if heading.text), default=0)


def _without_misshapen_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """Refuse the CSV rows that have too few or too many cells. Unread columns may be left off."""
    width = _header_width(sheet)
    needed = max(sheet.read_positions, default=-1) + 1
    is_csv = bool(sheet.grid.separator)
    rows = []
    refused = {}  # the causes, by line
    for line, row in sheet.rows:
        if needed <= len(row) <= width and row[0] != "":  # as nearly all are
            rows.append((line, row))
            continue
        stray = [text_of(cell) for cell in row[width:] if cell != ""]
        if is_csv and len(row) < needed:
            refused[line] = (
                f"this row has {len(row)} cells and the header {width}; is it cut short?"
            )
        elif is_csv and stray:
            refused[line] = f"{stray[0][:40]!r} stands under no column; is it a decimal comma?"
        elif count_filled(row[:width]):
            rows.append((line, row))
        elif stray:
            draft.not_read.append(f"{sheet.where([line])} of {sheet.grid.title}")
    for line, cause in refused.items():
        draft.mistakes.add(sheet.grid.at(line).error(cause))
    sheet.mark_refused(draft, refused)
    return replace(sheet, rows=rows)


class _Totals:
    """Finds the rows that add up others. Their label alone does not decide: Total is a company."""

    def __init__(self, sheet: Sheet, junctions: Collection[str]) -> None:
        self._sheet = sheet
        self._junctions = junctions
        self._links = [sheet.cells(position) for position in sheet.positions(*LINKS)]
        self._amount_positions = sheet.positions(*FLOWS, "length_m", "cost")
        self._amounts_by_position: dict[int, list[float]] = {}
        self._labels: dict[int, str] = {}  # by the index of the row
        for position, heading in enumerate(sheet.headings):
            is_of_remarks = stems_of(heading.text) & REMARKS and heading.name != "name"
            if position == 0 or not is_of_remarks:
                self._find_labels(sheet.cells(position))
        sums = {line for line, _, cell_format in sheet.grid.formats if cell_format.kind == "sum"}
        self._labels |= {n: "subtotal" for n, (line, _) in enumerate(sheet.rows) if line in sums}

    def to_leave_out(self, draft: Draft) -> list[int]:
        sheet = self._sheet
        lines: dict[str, list[int]] = defaultdict(list)  # by verdict
        for n in sorted(self._labels):
            line, _ = sheet.rows[n]
            if not sheet.section.has_checked_row(line):
                lines[self._verdict(n)].append(line)
        if lines["total"]:
            note = f"totals are not read: {sheet.where(lines['total'])}."
            draft.notes.append(sheet.grid.place.says(note))
        unclear = sorted([*lines["unclear"], *self._unlabelled_totals()])
        return lines["total"] + sheet.to_leave_out(draft, unclear, _TOTALS)

    def _find_labels(self, cells: list[Cell]) -> None:
        texts = [cell for cell in set(cells) if isinstance(cell, str)]
        all_in_one = "\n".join(texts).casefold()
        parts = [part for part in _PARTS_OF_TOTALS if part in all_in_one]
        if not parts:
            return
        labels = {
            text
            for text in texts
            if any(part in text.casefold() for part in parts) and self._is_label(text)
        }
        self._labels |= {n: str(cell) for n, cell in enumerate(cells) if cell in labels}

    def _is_label(self, text: str) -> bool:
        return self._says_total(text) and "lump sum" not in plain(text)

    def _says_total(self, text: str) -> bool:
        return text not in self._junctions and bool(_TOTAL.search(plain(text)))

    def _verdict(self, n: int) -> Literal["data", "total", "unclear"]:
        """What the labelled row with this index is."""
        label = self._labels[n]
        is_subtotal = _SUBTOTAL.search(plain(label))
        has_plain_label = is_subtotal or _TOTAL.fullmatch(plain(label))
        ends = [text_of(cells[n]) for cells in self._links]
        if not ends:  # a junction, or a load that is named by its junction
            _, row = self._sheet.rows[n]
            if any(text_of(cell) in self._junctions for cell in row[:2]):
                return "data"
            return "total" if has_plain_label else "unclear"
        if self._sheet.is_converted and all(end in self._junctions for end in ends):
            return "data"
        count = self._rows_added_up(n)
        if all(self._says_total(end) for end in ends if end):  # it is at no junction
            return "total" if count or has_plain_label else "unclear"
        if count > 1 or (count and is_subtotal):
            return "total"
        names_its_junction = any(end in label for end in ends)
        if count or has_plain_label or names_its_junction:
            return "unclear"
        return "data"

    def _rows_added_up(self, n: int) -> int:
        """How many rows give this one's first amount: the next above or below, those at its
        junction, or all. 0 if none do."""
        columns = map(self._amounts, self._amount_positions)
        amounts = next((column for column in columns if column[n]), None)
        if amounts is None:
            return 0
        above, below = range(n - 1, -1, -1), range(n + 1, len(amounts))
        for side in (above, below):
            run = takewhile(lambda k: k not in self._labels, side[:_LONGEST_RUN])
            for size, total in enumerate(accumulate(amounts[k] for k in run), 1):
                if math.isclose(total, amounts[n], rel_tol=_SUM_TOLERANCE):
                    return size
        junctions = self._links[0]
        unlabelled = [k for k in range(len(amounts)) if k not in self._labels]
        at_its_junction = [k for k in unlabelled if junctions[k] == junctions[n]]
        for rows in (at_its_junction, unlabelled):
            if math.isclose(sum(amounts[k] for k in rows), amounts[n], rel_tol=_SUM_TOLERANCE):
                return len(rows)
        return 0

    def _unlabelled_totals(self) -> Iterator[int]:
        """Loads that open or close a run of rows at one junction with exactly the others' sum."""
        sheet = self._sheet
        if sheet.table.name not in LOAD_TABLES or sheet.has_id_header or sheet.has("scenario"):
            return
        if not (self._links and self._amount_positions):
            return
        junctions = self._links[0]
        for _, group in groupby(range(len(junctions)), junctions.__getitem__):
            run = list(group)
            if len(run) < 3 or not self._labels.keys().isdisjoint(run):
                continue
            columns = list(map(self._amounts, self._amount_positions))
            for n in (run[0], run[-1]):
                is_sum = all(_is_sum_of_others(amounts, n, run) for amounts in columns)
                if is_sum and any(amounts[n] for amounts in columns):
                    yield sheet.rows[n][0]

    def _amounts(self, position: int) -> list[float]:
        if position not in self._amounts_by_position:
            self._amounts_by_position[position] = numbers.rough_values(self._sheet.cells(position))
        return self._amounts_by_position[position]


def _is_sum_of_others(amounts: list[float], n: int, run: list[int]) -> bool:
    return math.isclose(sum(amounts[k] for k in run), 2 * amounts[n])


def _marked_rows(sheet: Sheet) -> Iterator[tuple[RowQuestion, list[int]]]:
    """For each column of names, and each that is not read, the rows that it calls gone, dates out
    of service, or calls something that the table does not hold."""
    for position, heading in enumerate(sheet.headings):
        header = heading.text
        is_label = heading.name in ("id", "name") and not heading.is_own
        is_unread = heading.is_unknown and not sheet.section.ignores(header)
        if not (is_label or is_unread):
            continue
        cells = sheet.texts_at(position)
        texts = set(cells)
        marks = _texts_that_say_gone(sheet, texts)
        if is_unread and not sheet.table.holds_candidates:
            marks |= _dates_out_of_service(header, texts)
        if is_unread and len(texts) <= MOST_WORDS:
            marks |= {text for text in texts if _is_another_kind(sheet, header, text)}
        if marks:
            cause = f"the column {header!r} says {min(marks)[:40]!r}"
            question = RowQuestion(f"rows marked in {header}", cause)
            yield question, sheet.lines_where(text in marks for text in cells)


def _texts_that_say_gone(sheet: Sheet, texts: set[str]) -> set[str]:
    """The texts that begin with a state such as abandoned, or end in a state in brackets."""
    gone: set[str] = set()
    if any_mentions_gone(texts):
        gone.update(text for text in texts if GONE.match(plain(text)))
    for text in texts:
        if text.endswith(")") and (remark := _REMARK_AT_THE_END.search(text)):
            is_a_stage = sheet.table.holds_candidates and not GONE.search(plain(remark[0]))
            if is_limiting(remark[0]) and not is_a_stage:
                gone.add(text)
    return gone


def _dates_out_of_service(header: str, texts: set[str]) -> set[str]:
    """The dates that end a row's service by this year, or begin it after this year."""
    is_end = SERVICE_ENDS.search(plain(header))
    if not (is_end or SERVICE_BEGINS.search(plain(header))):
        return set()
    matches = {text: re.search(r"\b(?:19|2[01])\d\d\b", text) for text in texts}
    years = {text: int(match[0]) for text, match in matches.items() if match}
    now = date.today().year
    if is_end:
        return {text for text, year in years.items() if year <= now}
    return {text for text, year in years.items() if year > now}


def _is_another_kind(sheet: Sheet, header: str, text: str) -> bool:
    """Whether a cell calls an arc another kind of arc, or a load another kind of load."""
    if stems_of(header) & (DESCRIPTIVE - {"type", "kind", "class", "category"}):
        return False
    own_kind = sheet.table.name.removeprefix("candidate_")
    kind = _KINDS.get(re.sub("(?<=^hydrogen) .*", "", plain(text)), own_kind)
    return kind != own_kind and (kind in LOAD_TABLES) == (own_kind in LOAD_TABLES)


def _without_copies(sheet: Sheet) -> Sheet:
    """A junction, group or setting means the same however often its row stands there."""
    columns = list(map(sheet.cells, sheet.read_positions))
    if not columns:
        return sheet
    first: dict[object, NumberedRow] = {}
    for cells, row in zip(zip(*columns, strict=True), sheet.rows, strict=True):
        first.setdefault(cells, row)
    return replace(sheet, rows=list(first.values()))


def _repeated_arcs(sheet: Sheet) -> list[int]:
    """The rows with the ends and the name of an earlier one, as "main (copy)" has of "main". Rows
    without a name must be alike in all that is read."""
    rows_by_ends: dict[frozenset[str], list[int]] = defaultdict(list)
    for n, ends in enumerate(zip(sheet.column("start"), sheet.column("end"), strict=True)):
        if all(ends):
            rows_by_ends[frozenset(ends)].append(n)
    labels, options = sheet.column("id", "name"), sheet.column("option")
    links = sheet.positions("start", "end")
    columns = [sheet.cells(position) for position in sheet.read_positions if position not in links]
    is_of_candidates = sheet.table.holds_candidates or sheet.has("cost")
    lines = []
    for rows in rows_by_ends.values():
        if len(rows) == 1:
            continue
        seen: set[object] = set()
        parallel_labels = {labels[n] for n in rows}
        for n in rows:
            key: tuple[Cell, ...] = (labels[n], options[n])
            if not labels[n]:
                key = tuple(cells[n] for cells in columns)
            original = _REMARK_AT_THE_END.sub("", labels[n])
            is_a_copy = original != labels[n] and original in parallel_labels
            if key in seen or (is_a_copy and not is_of_candidates):
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sorted(lines)


def _reversed_pipes(sheet: Sheet) -> list[int]:
    """The second row of each pair, if most pipes have a twin that runs the other way. A few such
    twins are parallel pipes that were drawn from the other end."""
    if sheet.table.name != "pipes":
        return []
    columns = map(sheet.column, ("start", "end", "length_m", "one_way"))
    sizes = sheet.column("diameter_m", "outer_diameter_m", "nominal_size")
    unpaired: dict[tuple[str, ...], int] = defaultdict(int)
    lines = []
    for (line, _), start, end, length, one_way, size in zip(
        sheet.rows, *columns, sizes, strict=True
    ):
        if unpaired[end, start, length, size] and one_way != "yes":
            unpaired[end, start, length, size] -= 1
            lines.append(line)
        else:
            unpaired[start, end, length, size] += 1
    are_all_paired = 2 * len(lines) == len(sheet.rows)
    are_most_paired = len(lines) > 1 and 4 * len(lines) > len(sheet.rows)
    if are_all_paired or are_most_paired:
        return lines
    return []


def _without_repeated_loads(sheet: Sheet, draft: Draft) -> Sheet:
    """Loads at one junction are added up, if something that we know tells them apart."""
    names = sheet.column("name") if sheet.has_id_header else sheet.column("id", "name")
    rows_by_place: dict[tuple[str, ...], list[int]] = defaultdict(list)
    junctions = map(loose_name, sheet.column("junction"))
    for n, place in enumerate(zip(junctions, sheet.column("scenario"), names, strict=True)):
        rows_by_place[place].append(n)
    groups = [rows for (junction, *_), rows in rows_by_place.items() if junction and len(rows) > 1]
    if not groups:
        return sheet
    telling: list[Sequence[Cell]] = []  # the columns that may tell the rows of a group apart
    if sheet.has_id_header:
        telling.append(sheet.column("id"))
    for position, heading in unread_columns(sheet):
        cells = sheet.texts_at(position)
        if all(len({cells[n] for n in rows}) == 1 for rows in groups):
            continue
        telling.append(cells)
        is_open = heading.is_unknown and not sheet.section.ignores(heading.text)
        if is_open and _may_name_cases(sheet, heading.text, cells, groups):
            sheet.ask(
                draft,
                heading.text,
                "is not read, and alone tells apart some loads at one junction",
                sheet.if_means(heading.text, "scenario", "if it names cases, each to be solved"),
                sheet.if_ignored(heading.text, "if the loads are to be added up"),
            )
            sheet = sheet.setting_aside(position)
    telling_or_read = [*telling, *map(sheet.cells, sheet.read_positions)]
    lines = []
    for rows in groups:
        compared = telling if names[rows[0]] else telling_or_read
        seen = set()
        for n in rows:
            key = tuple(column[n] for column in compared)
            if key in seen:
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sheet.without(sheet.to_leave_out(draft, sorted(lines), REPEATED))


def _may_name_cases(sheet: Sheet, header: str, cells: list[str], groups: list[list[int]]) -> bool:
    """Whether an unread column may hold the years or the cases of the loads that it tells apart."""
    words = stems_of(header)
    texts = set(cells) - {""}
    is_of_times = words & _TIMES
    if is_of_times and not words & (DESCRIPTIVE - _TIMES):
        return True
    are_cases = all(map(names_a_case, texts))
    if describes(sheet, header, cells):
        return are_cases and not is_of_times and not all(map(str.isdigit, texts))
    if are_cases:
        return True
    if not header:
        return False
    if not sheet.has_id_header:
        return True
    # Meters have ids, and differ in many ways. Cases recur at each junction, once each.
    is_once_each = all(len({cells[n] for n in rows}) == len(rows) for rows in groups)
    return is_once_each and len(texts) == max(map(len, groups))
