"""Which rows below a header hold data.

The others are struck through or commented out, hold a lone text, or add up other rows. Where that
is not plain, the reader asks.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, pairwise, takewhile

from gtnep_hpc.draft import Draft
from gtnep_hpc.tables import numbers, vocabulary
from gtnep_hpc.tables.grid import Cell, text_of
from gtnep_hpc.tables.headers import FLOWS, LINKS, LOAD_TABLES
from gtnep_hpc.tables.sheet import RowQuestion, Sheet
from gtnep_hpc.tables.states import REMARKS, is_limiting
from gtnep_hpc.tables.words import phrase_pattern, phrases, plain, stems, words_of

_COMMENT = re.compile(r"(#|//|--|%|!|;)")
_NUMBERED = re.compile(r"#\w")
_PROSE = re.compile(r"^[#*(]|:|( .*){3}")
_TOTAL = phrase_pattern(vocabulary.TOTALS, vocabulary.SUBTOTALS)
_SUBTOTAL = phrase_pattern(vocabulary.SUBTOTALS)
# A quick first test, since few of a large table's cells are worth splitting into words.
_PARTS_OF_TOTALS = ("tota", *phrases(vocabulary.TOTALS), *phrases(vocabulary.SUBTOTALS))
_SUM_TOLERANCE = 0.005
_LONGEST_RUN = 1000  # of rows that a subtotal is compared with
_STRUCK = RowQuestion("struck rows", "some cells are struck through, but not the whole row")
_COMMENTED = RowQuestion("commented rows", "the first cell begins like a comment, or like a name")
_TOTALS = RowQuestion(
    "totals", "the label or the amount looks like a total", "if they add up other rows"
)


def with_data_rows(sheet: Sheet, junctions: Collection[str], draft: Draft) -> Sheet:
    """The sheet with only its rows of data. `junctions` are the names that other tables give or
    use for junctions: a row that begins with one of them is neither a comment nor a total."""
    if not sheet.headings:  # a gas of constants
        return sheet
    sheet = sheet.without(_struck(sheet, draft))
    if not sheet.is_converted:
        sheet = sheet.without(sheet.to_leave_out(draft, _commented(sheet, junctions), _COMMENTED))
    sheet = _without_lone_texts(sheet, junctions, draft)
    sheet = replace(sheet, rows=list(_well_shaped(sheet, draft)))
    if sheet.table.name == "gas":
        return sheet
    return sheet.without(_Totals(sheet, junctions, draft).lines())


def _struck(sheet: Sheet, draft: Draft) -> list[int]:
    """A row is plainly dead if all that would be read of it is struck through."""
    read = {n for n, found in enumerate(sheet.headings) if found.column}
    wholly: dict[int, set[int]] = defaultdict(set)
    touched = set()
    for line, position, look in sheet.grid.looks if sheet.table.name != "gas" else ():
        if look.kind == "struck":
            wholly[line].add(position)
        if look.kind in ("struck", "partly struck") and (position in read or not position):
            touched.add(line)
    dead, doubtful = list[int](), list[int]()
    for line, row in sheet.rows:
        if line in touched and not sheet.section.has_checked_row(line):
            is_dead = all(n in wholly[line] for n in read if n < len(row) and row[n] != "")
            (dead if is_dead else doubtful).append(line)
    if dead:
        remark = f"what is struck through is left out: {sheet.where(dead)}."
        draft.notes.append(sheet.grid.place.says(remark))
    return dead + sheet.to_leave_out(draft, doubtful, _STRUCK)


def _commented(sheet: Sheet, junctions: Collection[str]) -> list[int]:
    marked = {}
    for line, row in sheet.rows:
        first = row[0] or next(filter(None, row), "")
        if isinstance(first, str) and _COMMENT.match(first) and first.strip("-"):
            is_lone = len(row) - row.count("") == 1 or _is_prose(row)
            if first not in junctions and not is_lone:
                marked[line] = first
    are_numbered = len(marked) == len(sheet.rows) and all(map(_NUMBERED.match, marked.values()))
    return [] if are_numbered else list(marked)  # the ids may be #1, #2 and so on


def _is_prose(row: Sequence[Cell]) -> bool:
    """Whether a CSV row is a comment in words, which its commas have split into cells."""
    first = row[0]
    if not (isinstance(first, str) and first.startswith("# ") and first.count(" ") > 2):
        return False
    return not any(numbers.split(text_of(cell))[0] for cell in row[1:])


def _without_lone_texts(sheet: Sheet, junctions: Collection[str], draft: Draft) -> Sheet:
    """A lone text is a remark, or a heading of the rows below it. A heading that names a state,
    as "Abandoned mains" does, is asked about."""
    is_wide = sum(found.column is not None for found in sheet.headings) > 1
    width, gone = _width(sheet), []
    below: dict[str, list[int]] = defaultdict(list)  # the rows, by their heading
    heading = ""
    for line, row in sheet.rows:
        if len(row) - row.count("") == 1 and text_of(row[0]).startswith("```"):
            gone.append(line)
        elif is_wide and (text := _lone_text(sheet, row[:width], junctions)):
            heading = text
            gone.append(line)
            said = sheet.grid.at(line).says(f"the lone text {text[:60]!r} is not read.")
            is_remark = _PROSE.search(text) or line == sheet.rows[-1][0] or _names_a_state(text)
            if is_remark or sheet.section.has_checked_row(line):
                draft.notes.append(said)
            else:
                draft.not_read.append(
                    f"the text {text[:60]!r} in {sheet.where([line])} of {sheet.grid.title}"
                )
        elif heading:
            below[heading].append(line)
    for heading, lines in below.items():
        if _names_a_state(heading):
            question = RowQuestion(heading[:60], f"the heading above them is {heading[:60]!r}")
            gone += sheet.to_leave_out(draft, lines, question)
    return sheet.without(gone)


def _lone_text(sheet: Sheet, row: Sequence[Cell], junctions: Collection[str]) -> str:
    count = len(row) - row.count("")
    if count != 1 and not (count and _is_prose(row)):
        return ""
    text = " ".join(cell for cell in row if cell != "" and isinstance(cell, str))
    if text in junctions:
        return ""
    if _PROSE.search(text) or _names_a_state(text):
        return text
    # A junction needs no more than its name, and another row of one word is incomplete.
    return text if " " in text and sheet.table.name != "junctions" else ""


def _names_a_state(text: str) -> bool:
    words = words_of(text)
    pairs = map(" ".join, pairwise(words))
    return len(words) < 5 and any(map(is_limiting, (text, *words, *pairs)))


def _width(sheet: Sheet) -> int:
    return max((n + 1 for n, found in enumerate(sheet.headings) if found.text), default=0)


def _well_shaped(sheet: Sheet, draft: Draft) -> Iterator[tuple[int, Sequence[Cell]]]:
    """Names the CSV rows that have too few or too many cells. Unread columns may be left off."""
    width, refused = _width(sheet), []
    needed = max((n + 1 for n, found in enumerate(sheet.headings) if found.column), default=0)
    for line, row in sheet.rows:
        stray = [text_of(cell) for cell in row[width:] if cell != ""]
        if sheet.grid.separator and len(row) < needed:
            cause = f"this row has {len(row)} cells and the header {width}; is it cut short?"
        elif sheet.grid.separator and stray:
            cause = f"{stray[0][:40]!r} stands under no column; is it a decimal comma?"
        else:
            if any(cell != "" for cell in row[:width]):
                yield line, row
            elif stray:
                draft.not_read.append(f"{sheet.where([line])} of {sheet.grid.title}")
            continue
        draft.mistakes.add(sheet.grid.at(line).error(cause))
        refused.append(line)
    sheet.excuse(draft, refused)


class _Totals:
    """Finds the rows that add up others. Their label alone does not decide: Total is a company."""

    def __init__(self, sheet: Sheet, junctions: Collection[str], draft: Draft) -> None:
        self._sheet, self._junctions, self._draft = sheet, junctions, draft
        headings = list(enumerate(sheet.headings))
        self._links = [sheet.cells(n) for n, found in headings if found.name in LINKS]
        self._amounts = [n for n, x in headings if x.name in (*FLOWS, "length_m", "cost")]
        self._labels: dict[int, str] = {}  # by the index of the row
        for position, found in headings:
            if not stems(words_of(found.text)) & REMARKS or found.name == "name" or not position:
                self._find_labels(sheet.cells(position))
        sums = {line for line, _, look in sheet.grid.looks if look.kind == "sum"}
        self._labels |= {n: "subtotal" for n, (line, _) in enumerate(sheet.rows) if line in sums}
        self._numbers: dict[int, list[float]] = {}

    def _find_labels(self, cells: list[Cell]) -> None:
        texts = [x for x in set(cells) if isinstance(x, str)]
        in_one = "\n".join(texts).casefold()
        parts = [part for part in _PARTS_OF_TOTALS if part in in_one]
        texts = [x for x in texts if any(part in x.casefold() for part in parts)] if parts else []
        texts = [x for x in texts if x not in self._junctions and "lump sum" not in plain(x)]
        if labels := {x for x in texts if _TOTAL.search(plain(x))}:
            self._labels |= {n: str(cell) for n, cell in enumerate(cells) if cell in labels}

    def lines(self) -> list[int]:
        sheet, verdicts = self._sheet, defaultdict[str, list[int]](list)
        for n in sorted(self._labels):
            if not sheet.section.has_checked_row(line := sheet.rows[n][0]):
                verdicts[self._verdict(n)].append(line)
        if totals := verdicts["total"]:
            remark = f"totals are not read: {sheet.where(totals)}."
            self._draft.notes.append(sheet.grid.place.says(remark))
        doubtful = sorted([*verdicts["doubtful"], *self._unlabelled()])
        return totals + sheet.to_leave_out(self._draft, doubtful, _TOTALS)

    def _verdict(self, n: int) -> str:
        """Whether a labelled row is "data", a "total", or "doubtful"."""
        label, words = self._labels[n], plain(self._labels[n])
        is_bare, is_subtotal = _TOTAL.fullmatch(words), _SUBTOTAL.search(words)
        ends = [text_of(cells[n]) for cells in self._links]
        if not ends:  # a junction, or a load that is named by its junction
            if any(text_of(cell) in self._junctions for cell in self._sheet.rows[n][1][:2]):
                return "data"
            return "total" if is_bare or is_subtotal else "doubtful"
        if self._sheet.is_converted and all(end in self._junctions for end in ends):
            return "data"
        count = self._rows_added_up(n)
        if all(
            not end or (end not in self._junctions and _TOTAL.search(plain(end))) for end in ends
        ):
            return "total" if count or is_bare or is_subtotal else "doubtful"
        if count > 1 or (count and is_subtotal):
            return "total"
        names_its_junction = any(end in label for end in ends)
        return "doubtful" if count or is_subtotal or is_bare or names_its_junction else "data"

    def _rows_added_up(self, n: int) -> int:
        """How many rows give this one's amount: the next above or below, those at its junction,
        or all. 0 if none do."""
        count, where = len(self._sheet.rows), self._links[0]
        above, below = range(n - 1, -1, -1), range(n + 1, count)
        for position in self._amounts:
            amounts = self._column(position)
            if not amounts[n]:
                continue
            for side in (above, below):
                run = takewhile(lambda k: k not in self._labels, side[:_LONGEST_RUN])
                for size, total in enumerate(accumulate(amounts[k] for k in run), 1):
                    if math.isclose(total, amounts[n], rel_tol=_SUM_TOLERANCE):
                        return size
            others = [k for k in range(count) if k not in self._labels]
            for rows in ([k for k in others if where[k] == where[n]], others):
                if math.isclose(sum(amounts[k] for k in rows), amounts[n], rel_tol=_SUM_TOLERANCE):
                    return len(rows)
            return 0
        return 0

    def _unlabelled(self) -> Iterator[int]:
        """Loads that open or close a run of rows at one junction with exactly the others' sum."""
        sheet = self._sheet
        if sheet.table.name not in LOAD_TABLES or sheet.has_id_header:
            return
        if not (self._links and self._amounts):
            return
        where, columns = self._links[0], [self._column(n) for n in self._amounts]
        for _, same in groupby(range(len(where)), where.__getitem__):
            run = list(same)
            if len(run) < 3 or sheet.has("scenario"):
                continue
            for n in (run[0], run[-1]):
                is_sum = all(math.isclose(sum(x[k] for k in run), 2 * x[n]) for x in columns)
                if is_sum and any(x[n] for x in columns) and self._labels.keys().isdisjoint(run):
                    yield sheet.rows[n][0]

    def _column(self, position: int) -> list[float]:
        if position not in self._numbers:
            self._numbers[position] = numbers.rough_values(self._sheet.cells(position))
        return self._numbers[position]
