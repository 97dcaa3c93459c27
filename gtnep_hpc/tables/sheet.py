"""One table as it was found in a grid, and how to ask its owner about its rows and columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import Place, listed
from gtnep_hpc.network.schema import Table
from gtnep_hpc.tables.columns_file import CHECKED, IGNORE, Section
from gtnep_hpc.tables.grid import Cell, Grid, NumberedRow, cure, text_of
from gtnep_hpc.tables.headers import WEAK, Heading


@dataclass(slots=True)
class Row:
    """A row whose cells have been converted."""

    place: Place
    values: dict[str, Any]  # by column, of the cells that are not empty


@dataclass(frozen=True)
class RowQuestion:
    """A reason why some rows may or may not count."""

    kind: str  # what the columns file calls such rows
    cause: str
    if_ignored: str = "if they are to be left out"
    if_checked: str = "if they count like any other"


@dataclass(frozen=True)
class Sheet:
    """Its methods give changed copies."""

    table: Table
    grid: Grid
    line: int  # of the header
    headings: Sequence[Heading]
    rows: Sequence[NumberedRow]
    section: Section = field(default_factory=Section)
    title: str = ""  # what stands above the header, but for the units that were taken from it
    _columns: dict[int, list[Cell]] = field(default_factory=dict, init=False, compare=False)

    @property
    def place(self) -> Place:
        return self.grid.at(self.line)

    @property
    def width(self) -> int:
        return max(len(self.headings), *(len(row) for _, row in self.rows), 0)

    def cells(self, position: int) -> list[Cell]:
        if position not in self._columns:
            cells = [row[position] if position < len(row) else "" for _, row in self.rows]
            self._columns[position] = cells
        return self._columns[position].copy()

    def has(self, *names: str) -> bool:
        return any(heading.name in names for heading in self.headings)

    @property
    def has_id_header(self) -> bool:
        """Whether a header plainly names the rows' ids, and is not merely taken to."""
        return any(found.name == "id" and found.rank > WEAK for found in self.headings)

    def positions(self, *names: str) -> list[int]:
        return [n for n, found in enumerate(self.headings) if found.name in names]

    def column(self, *names: str) -> list[str]:
        """Each row's text in the first of these columns that the sheet has; else empty texts."""
        positions = [n for name in names for n in self.positions(name)]
        return list(map(text_of, self.cells(positions[0]))) if positions else [""] * len(self.rows)

    def texts(self, *names: str) -> set[str]:
        """The different texts in the columns of these names."""
        return {text_of(cell) for n in self.positions(*names) for cell in set(self.cells(n))} - {""}

    @property
    def is_converted(self) -> bool:
        """Whether it has all of our columns under our own names, as `convert` writes it. Each of
        its rows then counts, whatever it looks like."""
        headers = {found.text.partition(" (")[0] for found in self.headings}
        return headers.issuperset(
            column.name for column in self.table.columns if not column.is_rare
        )

    def lines_where(self, conditions: Iterable[bool]) -> list[int]:
        return [line for line, _ in compress(self.rows, conditions)]

    def without(self, lines: Collection[int]) -> Sheet:
        gone = set(lines)
        return replace(self, rows=[x for x in self.rows if x[0] not in gone]) if gone else self

    def with_heading(self, position: int, found: Heading) -> Sheet:
        headings = [*self.headings, *[Heading("")] * (position + 1 - len(self.headings))]
        headings[position] = found
        return replace(self, headings=headings)

    def setting_aside(self, position: int) -> Sheet:
        return self.with_heading(position, Heading(self.headings[position].text, is_aside=True))

    def with_cells(self, position: int, cells: Iterable[Cell]) -> Sheet:
        rows = [
            (line, [*row[:position], *[""] * (position - len(row)), cell, *row[position + 1 :]])
            for (line, row), cell in zip(self.rows, cells, strict=True)
        ]
        return replace(self, rows=rows)

    def with_column(self, found: Heading, cells: Iterable[Cell]) -> Sheet:
        position = self.width
        return self.with_heading(position, found).with_cells(position, cells)

    def cure(self, *keys: str, value: object = True, reading: str) -> str:
        return cure(self.grid, *keys, value=value, reading=reading)

    def if_ignored(self, header: str, reading: str = "if it plays no part") -> str:
        return self.cure(IGNORE, header, reading=reading)

    def if_checked(self, header: str, reading: str) -> str:
        return self.cure(CHECKED, header, reading=reading)

    def if_means(self, header: str, meaning: str, reading: str = "") -> str:
        return self.cure("columns", header, value=meaning, reading=reading or "if it means that")

    def ask(self, draft: Draft, header: str, cause: str, *cures: str) -> None:
        """Refuse a column. The cause goes on from "the column 'Header'"."""
        draft.mistakes.add(self.place.error(f"the column {header!r} {cause}", cures))

    def where(self, lines: Sequence[int]) -> str:
        noun = "row" if self.grid.place.sheet else "line"
        return f"{noun}{'s' if lines[1:] else ''} {listed(lines, 12)}"

    def to_leave_out(
        self, draft: Draft, lines: Sequence[int], question: RowQuestion, *further_cures: str
    ) -> list[int]:
        """Those of the doubtful rows that the columns file does not say count. Unless it says that
        they do not, they are asked about."""
        lines = [line for line in lines if not self.section.has_checked_row(line)]
        if not lines or question.kind in self.section.checked:
            return []
        place = self.grid.place
        if question.kind in self.section.ignore:
            draft.notes.append(
                place.says(f"the {question.kind} are left out: {self.where(lines)}.")
            )
            return lines
        ignored = self.if_ignored(question.kind, question.if_ignored)
        checked = self.if_checked(question.kind, question.if_checked)
        cause = f"{self.where(lines)}: {question.cause}"
        draft.mistakes.add(place.error(cause, [ignored, checked, *further_cures]))
        self.excuse(draft, lines)
        return lines

    def excuse(self, draft: Draft, lines: Collection[int]) -> None:
        """These rows are refused, so it is no further mistake that others refer to them."""
        if self.table.name == "junctions":
            gone = set(lines)
            cells = (cell for line, row in self.rows if line in gone for cell in row)
            draft.unread.update(f"junction:{text_of(cell)}" for cell in cells if cell != "")
