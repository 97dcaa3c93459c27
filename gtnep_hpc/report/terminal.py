"""An answer as lines of text, which fit the terminal's width and never exceed `MOST_LINES`."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import zip_longest
from typing import TYPE_CHECKING

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description
    from gtnep_hpc.report.wording import AnswerSheet, ColumnHead

MOST_LINES = 100
HOW_TO_GET_ALL = "For all of it, add --out FILE.html, FILE.xlsx or FILE.json."
_NARROWEST = 60
_MOST_ROWS = 20
_MOST_STRAINS = 5
_LINES_OF_A_CELL = 3
_LINES_OF_A_PARAGRAPH = 12
_GAP = "  "
_DISPENSABLE = ("From", "To", "Where")  # the columns to drop from a table that is too wide


def _width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def wrapped(text: str, first: str = "", later: str = "", most: int | None = None) -> list[str]:
    """A paragraph at the terminal's width. Paths and keys stay whole, so they can be copied."""
    return _wrap(text, _width(), initial_indent=first, subsequent_indent=later, max_lines=most)


def _wrap(text: str, width: int, **options: str | int | None) -> list[str]:
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    vars(wrapper).update(options, placeholder="...")
    return wrapper.wrap(printable(text))


def warning_lines(warnings: Iterable[str], most: int | None = None) -> list[str]:
    """The lines for the top of an answer, with an empty one after them."""
    lines = [line for text in warnings for line in wrapped(text, "Warning: ", "  ", most)]
    return [*lines, ""] if lines else []


def bulleted(heading: str, items: Iterable[str], most: int | None = None) -> list[str]:
    lines = [line for item in items for line in wrapped(item, "  - ", "    ", most)]
    return ["", f"{heading}:", *lines] if lines else []


def sheet_lines(sheet: AnswerSheet) -> list[str]:
    """A table at the terminal's width. Words wrap within their column, but no word or figure is
    ever broken: where they cannot fit, the columns that matter least are dropped."""
    from rich.cells import cell_len

    rows = [
        [printable(text) for text in line.texts]
        for row in sheet.rows
        for line in (row, *row.beneath)
    ]
    widths, narrowest = [], []
    for n, heading in enumerate(sheet.headings):
        texts, top = [row[n] for row in rows], _heading_lines(heading)
        words = texts if heading.holds_figures else [w for text in texts for w in text.split()]
        widths.append(max(map(cell_len, (*top, *texts))))
        narrowest.append(max(map(cell_len, (*top, *words))))
    room = _width() - len(_GAP) * (len(widths) - 1)
    needed = [n for n, heading in enumerate(sheet.headings) if heading.name not in _DISPENSABLE]
    if sum(narrowest) > room and len(needed) < len(widths):
        return sheet_lines(sheet.only(needed))
    while sum(widths) > room and widths != narrowest:
        widths[max(range(len(widths)), key=lambda n: widths[n] - narrowest[n])] -= 1

    def joined(cells: Iterable[str]) -> str:
        padded = []
        for cell, width, heading in zip(cells, widths, sheet.headings, strict=True):
            space = " " * (width - cell_len(cell))
            padded.append(space + cell if heading.holds_figures else cell + space)
        return _GAP.join(padded).rstrip()

    upwards = (reversed(_heading_lines(heading)) for heading in sheet.headings)
    lines = list(map(joined, zip_longest(*upwards, fillvalue="")))[::-1]
    for row in rows:
        cells = map(partial(_wrap, max_lines=_LINES_OF_A_CELL), row, (max(w, 3) for w in widths))
        lines += map(joined, zip_longest(*cells, fillvalue=""))
    return lines


def _heading_lines(heading: ColumnHead) -> list[str]:
    if not heading.holds_figures:
        return [heading.name]
    unit = [printable(f"({heading.shown_unit})")] if heading.shown_unit else []
    return [*heading.name.split(" ", 1), *unit]


@dataclass
class _Block:
    """A part of an answer that can show fewer of its items. When the answer is too long, the block
    with the most lines for its `weight` gives one up."""

    lines_for: Callable[[int], list[str]]
    count: int
    weight: float = 1.0
    least: int = 1

    def __post_init__(self) -> None:
        self.lines_for = cache(self.lines_for)

    @property
    def lines(self) -> list[str]:
        return self.lines_for(self.count)


def _more(count: int, what: str = "") -> list[str]:
    return [f"... and {count:,} more{what}."] if count > 0 else []


def _paragraph(text: str, before: Sequence[str] = ("",), after: Sequence[str] = ()) -> _Block:
    def lines_for(count: int) -> list[str]:
        return [*before, *wrapped(text, most=count), *after] if text else []

    return _Block(lines_for, 2 * _LINES_OF_A_PARAGRAPH, weight=3, least=4)


def _list(heading: str, items: Sequence[str], most: int, weight: float) -> _Block:
    def lines_for(count: int) -> list[str]:
        lines = bulleted(heading, items[:count], _LINES_OF_A_PARAGRAPH)
        if items and not count:
            return ["", f"{heading}: {len(items):,}, not shown here."]
        return lines + _more(len(items) - count)

    return _Block(lines_for, min(len(items), most), weight, least=0)


def _warnings(warnings: Sequence[str]) -> _Block:
    def lines_for(count: int) -> list[str]:
        lines = warning_lines(warnings[:count], _LINES_OF_A_PARAGRAPH)
        return [*lines[:-1], *_more(len(warnings) - count, " warnings"), *lines[-1:]]

    return _Block(lines_for, min(len(warnings), _MOST_ROWS), weight=4)


def _table(sheet: AnswerSheet, weight: float) -> _Block:
    def lines_for(count: int) -> list[str]:
        if not sheet.rows:
            return []
        head = sheet.head(count)
        return ["", *wrapped(f"{head.title}:", most=2), *sheet_lines(head), *_more(head.left_out)]

    return _Block(lines_for, min(len(sheet.rows), _MOST_ROWS), weight)


def _projects(description: Description) -> _Block:
    """The pieces are listed beneath their projects only where they are few."""
    from gtnep_hpc.report.description import projects_sheet

    if not description.projects:
        return _paragraph(description.without_projects if description.built == () else "")
    sheet = projects_sheet(description.wording, description.projects, with_keys=True)
    if len(description.built or ()) > _MOST_ROWS // 2:
        sheet = replace(sheet, rows=[replace(row, beneath=()) for row in sheet.rows])
    return _table(sheet, weight=3)


def answer_lines(description: Description, how_to_get_all: str = HOW_TO_GET_ALL) -> list[str]:
    source, width = description.source, max(len(fact.name) for fact in description.facts)
    facts = [
        line
        for fact in description.facts
        for line in wrapped(fact.text, fact.name.ljust(width) + _GAP, " " * width + _GAP, 2)
    ]
    excerpts = [_table(sheet, weight=3) for sheet in description.excerpts]
    # The first table of these questions is their answer; the others' answer is what to build.
    leading = 1 if getattr(source, "question", "") in ("check", "stages", "alternatives") else 0
    blocks = [
        _paragraph(description.notice, before=(), after=[""]),
        _warnings(source.warnings),
        _paragraph(description.title, before=(), after=facts),
        _paragraph(description.message),
        *excerpts[:leading],
        _projects(description),
        *excerpts[leading:],
        *(_list(heading, items, 10, weight=2) for heading, items in description.remarks.items()),
        _paragraph(description.scene.note if description.scene.plan else ""),
        *(_table(sheet, weight=1.5) for sheet in description.strains(_MOST_STRAINS)),
        _list("Assumptions", source.assumptions, _MOST_ROWS, weight=2),
    ]
    closing = ["", *wrapped(f"This is a summary. {how_to_get_all}")]
    while sum(len(block.lines) for block in blocks) > MOST_LINES - len(closing):
        if not (flexible := [block for block in blocks if block.count > block.least]):
            break
        max(flexible, key=lambda block: len(block.lines) / block.weight).count -= 1
    lines = [line for block in blocks for line in block.lines]
    return lines[: MOST_LINES - len(closing)] + closing
