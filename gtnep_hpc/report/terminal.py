"""Lines of text for a terminal: paragraphs, lists and tables, and an answer made of them.

An answer fits the terminal's width and never exceeds 100 lines. Every command imports this
module, so it loads nothing heavy until an answer is shown.
"""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest
from typing import TYPE_CHECKING

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description, Fact
    from gtnep_hpc.report.wording import AnswerSheet, ColumnHead

_HOW_TO_GET_ALL = "For all of it, add --out FILE.html, FILE.xlsx or FILE.json."
_MOST_LINES = 100
_MOST_ROWS = 20
_MOST_REMARKS = 10
_MOST_STRAINS = 5
_LINES_OF_A_CELL = 3
_LINES_OF_A_PARAGRAPH = 12
_NARROWEST_TERMINAL = 60
_GAP = "  "  # between columns
_ELLIPSIS = "..."
_DISPENSABLE = ("From", "To", "Where")  # the columns to drop from a table that is too wide
# The first table of these questions is their answer; the others' answer is what to build.
_ANSWERED_BY_A_TABLE = ("check", "stages", "alternatives")


def answer_lines(description: Description, how_to_get_all: str = _HOW_TO_GET_ALL) -> list[str]:
    """A summary of the answer. Its last line says `how_to_get_all`."""
    blocks = _answer_blocks(description)
    closing = ["", *wrapped(f"This is a summary. {how_to_get_all}")]
    room = _MOST_LINES - len(closing)
    while sum(len(block.lines) for block in blocks) > room:
        flexible = [block for block in blocks if block.count > block.least]
        if not flexible:
            break
        longest = max(flexible, key=lambda block: len(block.lines) / block.weight)
        longest.count -= 1
    lines = [line for block in blocks for line in block.lines]
    return lines[:room] + closing


def wrapped(text: str, first: str = "", later: str = "", most: int | None = None) -> list[str]:
    """A paragraph at the terminal's width, of at most `most` lines. The first line begins with
    `first`, and the others with `later`."""
    return _wrap(text, _terminal_width(), first, later, most)


def warning_lines(warnings: Iterable[str], most: int | None = None) -> list[str]:
    """A paragraph for each warning, of at most `most` lines."""
    return [line for text in warnings for line in wrapped(text, "Warning: ", "  ", most)]


def bulleted(heading: str, items: Iterable[str], most: int | None = None) -> list[str]:
    """A list after an empty line, or nothing if it has no items."""
    lines = [line for item in items for line in wrapped(item, "  - ", "    ", most)]
    if not lines:
        return []
    return ["", f"{heading}:", *lines]


def bulleted_lists(lists: Mapping[str, Iterable[str]]) -> list[str]:
    return [line for heading, items in lists.items() for line in bulleted(heading, items)]


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """A table as wide as its cells. The first `left` columns are flush left, the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return _table_lines(rows, widths, [n >= left for n in range(len(widths))], len)


def _table_lines(
    rows: Iterable[Sequence[str]],
    widths: Sequence[int],
    flush_right: Sequence[bool],
    width_of: Callable[[str], int],
) -> list[str]:
    """Pad each cell to the width of its column. All tables of text are laid out here."""
    lines = []
    for row in rows:
        padded = []
        for cell, width, is_right in zip(row, widths, flush_right, strict=True):
            space = " " * (width - width_of(cell))
            if is_right:
                padded.append(space + cell)
            else:
                padded.append(cell + space)
        lines.append(_GAP.join(padded).rstrip())
    return lines


def _sheet_lines(sheet: AnswerSheet) -> list[str]:
    """A table at the terminal's width. Words wrap within their column, but no word or figure is
    ever broken: where they cannot fit, the columns that matter least are dropped."""
    from rich.cells import cell_len

    rows = [list(map(printable, row.texts)) for row in sheet.unfolded_rows]
    tops = [_heading_lines(heading) for heading in sheet.headings]
    widths = []
    narrowest = []
    for n, heading in enumerate(sheet.headings):
        texts = [row[n] for row in rows]
        unbreakable = texts
        if not heading.holds_figures:
            unbreakable = [word for text in texts for word in text.split()]
        widths.append(max(map(cell_len, [*tops[n], *texts])))
        narrowest.append(max(map(cell_len, [*tops[n], *unbreakable])))

    room = _terminal_width() - len(_GAP) * (len(widths) - 1)
    if sum(narrowest) > room and any(heading.name in _DISPENSABLE for heading in sheet.headings):
        return _sheet_lines(sheet.without(*_DISPENSABLE))
    while sum(widths) > room and widths != narrowest:
        slack = [width - least for width, least in zip(widths, narrowest, strict=True)]
        widths[slack.index(max(slack))] -= 1

    # Headings end on the same line, and the cells of a row begin on the same line.
    lines = list(zip_longest(*map(reversed, tops), fillvalue=""))
    lines.reverse()
    for row in rows:
        cells = [
            _wrap(text, max(width, len(_ELLIPSIS)), most=_LINES_OF_A_CELL)
            for text, width in zip(row, widths, strict=True)
        ]
        lines += zip_longest(*cells, fillvalue="")
    flush_right = [heading.holds_figures for heading in sheet.headings]
    return _table_lines(lines, widths, flush_right, cell_len)


def _heading_lines(heading: ColumnHead) -> list[str]:
    """A heading over figures takes up to three lines, so that its column stays narrow."""
    if not heading.holds_figures:
        return [heading.name]
    lines = heading.name.split(" ", 1)
    if heading.shown_unit:
        lines.append(printable(f"({heading.shown_unit})"))
    return lines


def _terminal_width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST_TERMINAL)


def _wrap(
    text: str, width: int, first: str = "", later: str = "", most: int | None = None
) -> list[str]:
    """Break a text into lines. Paths and keys stay whole, so that they can be copied."""
    return textwrap.wrap(
        printable(text),
        width,
        initial_indent=first,
        subsequent_indent=later,
        max_lines=most,
        placeholder=_ELLIPSIS,
        break_long_words=False,
        break_on_hyphens=False,
    )


@dataclass
class _Block:
    """A part of an answer that can show fewer of its items. When the answer is too long, the block
    with the most lines for its `weight` gives one up, down to `least` items."""

    lines_for: Callable[[int], list[str]]
    count: int
    weight: float
    least: int = 1

    def __post_init__(self) -> None:
        self.lines_for = cache(self.lines_for)

    @property
    def lines(self) -> list[str]:
        return self.lines_for(self.count)


def _answer_blocks(description: Description) -> list[_Block]:
    tables = [_sheet_block(sheet, weight=3) for sheet in description.excerpts]
    if description.question in _ANSWERED_BY_A_TABLE:
        tables.insert(1, _projects_block(description))
    else:
        tables.insert(0, _projects_block(description))
    blocks = [
        _paragraph_block(description.notice, before=(), after=[""]),
        _warnings_block(description.source.warnings),
        _paragraph_block(description.title, before=(), after=_fact_lines(description.facts)),
        _paragraph_block(description.message),
        *tables,
    ]
    for heading, items in description.remarks.items():
        blocks.append(_list_block(heading, items, _MOST_REMARKS))
    if description.scene.plan:
        blocks.append(_paragraph_block(description.scene.note))
    for sheet in description.strains(_MOST_STRAINS):
        blocks.append(_sheet_block(sheet, weight=1.5))
    blocks.append(_list_block("Assumptions", description.source.assumptions, _MOST_ROWS))
    return blocks


def _fact_lines(facts: Sequence[Fact]) -> list[str]:
    indent = max(len(fact.name) for fact in facts) + len(_GAP)
    lines = []
    for fact in facts:
        lines += wrapped(fact.text, first=fact.name.ljust(indent), later=" " * indent, most=2)
    return lines


def _paragraph_block(text: str, before: Sequence[str] = ("",), after: Sequence[str] = ()) -> _Block:
    def lines_for(count: int) -> list[str]:
        if not text:
            return []
        return [*before, *wrapped(text, most=count), *after]

    return _Block(lines_for, count=2 * _LINES_OF_A_PARAGRAPH, weight=3, least=4)


def _list_block(heading: str, items: Sequence[str], most: int) -> _Block:
    def lines_for(count: int) -> list[str]:
        if items and count == 0:
            return ["", f"{heading}: {len(items):,}, not shown here."]
        return bulleted(heading, items[:count], _LINES_OF_A_PARAGRAPH) + _more(len(items) - count)

    return _Block(lines_for, count=min(len(items), most), weight=2, least=0)


def _warnings_block(warnings: Sequence[str]) -> _Block:
    def lines_for(count: int) -> list[str]:
        lines = warning_lines(warnings[:count], _LINES_OF_A_PARAGRAPH)
        if not lines:
            return []
        return [*lines, *_more(len(warnings) - count, " warnings"), ""]

    return _Block(lines_for, count=min(len(warnings), _MOST_ROWS), weight=4)


def _sheet_block(sheet: AnswerSheet, weight: float) -> _Block:
    def lines_for(count: int) -> list[str]:
        if not sheet.rows:
            return []
        head = sheet.head(count)
        return ["", *wrapped(f"{head.title}:", most=2), *_sheet_lines(head), *_more(head.left_out)]

    return _Block(lines_for, count=min(len(sheet.rows), _MOST_ROWS), weight=weight)


def _projects_block(description: Description) -> _Block:
    """The projects to build. Their pieces are listed beneath them only where they are few."""
    from gtnep_hpc.report.sheets import projects_sheet

    if description.built == ():
        return _paragraph_block(description.without_projects)
    sheet = projects_sheet(description.wording, description.projects, with_keys=True)
    if len(description.built or ()) > _MOST_ROWS // 2:
        sheet = replace(sheet, rows=[replace(row, beneath=()) for row in sheet.rows])
    return _sheet_block(sheet, weight=3)


def _more(count: int, what: str = "") -> list[str]:
    """The line that counts what is left out, if anything is."""
    if count <= 0:
        return []
    return [f"... and {count:,} more{what}."]
