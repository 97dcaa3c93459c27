"""One table as it was found in a grid, and the questions to its owner about rows and columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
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
    """One table of a grid: its headings and the rows below them. Methods give changed copies."""

    table: Table
    grid: Grid
    line: int  # of the header
    headings: Sequence[Heading]
    rows: Sequence[NumberedRow]
    section: Section = field(default_factory=Section)
    title: str = ""  # what stands above the header, but for the units that were taken from it
    _cells_by_position: dict[int, list[Cell]] = field(
        default_factory=dict, init=False, compare=False
    )

    @property
    def place(self) -> Place:
        return self.grid.at(self.line)

    @property
    def width(self) -> int:
        return max(len(self.headings), *(len(row) for _, row in self.rows), 0)

    def cells(self, position: int) -> list[Cell]:
        """A new list of one column's cells. A row that is too short has an empty one."""
        if position not in self._cells_by_position:
            cells = [row[position] if position < len(row) else "" for _, row in self.rows]
            self._cells_by_position[position] = cells
        return self._cells_by_position[position].copy()

    def texts_at(self, position: int) -> list[str]:
        return list(map(text_of, self.cells(position)))

    @cached_property
    def _names(self) -> set[str]:
        return {heading.name for heading in self.headings}

    def has(self, *names: str) -> bool:
        return not self._names.isdisjoint(names)

    @cached_property
    def has_id_header(self) -> bool:
        """Whether a header plainly names the rows' ids, and is not merely taken to."""
        return any(heading.name == "id" and heading.rank > WEAK for heading in self.headings)

    def positions(self, *names: str) -> list[int]:
        return [n for n, heading in enumerate(self.headings) if heading.name in names]

    @property
    def read_positions(self) -> list[int]:
        """The positions of the columns that are read."""
        return [n for n, heading in enumerate(self.headings) if heading.column]

    def heading_of(self, name: str) -> Heading:
        """The first heading of a column that the sheet has."""
        return self.headings[self.positions(name)[0]]

    def column(self, *names: str) -> list[str]:
        """Each row's text in the first of these columns that the sheet has; else empty texts."""
        for name in names:
            if self.has(name):
                return self.texts_at(self.positions(name)[0])
        return [""] * len(self.rows)

    def distinct_texts(self, *names: str) -> set[str]:
        """The different texts in the columns of these names."""
        return {text_of(cell) for n in self.positions(*names) for cell in set(self.cells(n))} - {""}

    @cached_property
    def is_converted(self) -> bool:
        """Whether it has all of our columns under our own names, as `convert` writes it. Each of
        its rows then counts, whatever it looks like."""
        headers = {heading.text.partition(" (")[0] for heading in self.headings}
        return headers.issuperset(
            column.name for column in self.table.columns if not column.is_rare
        )

    def lines_where(self, conditions: Iterable[bool]) -> list[int]:
        return [line for line, _ in compress(self.rows, conditions)]

    def without(self, lines: Collection[int]) -> Sheet:
        gone = set(lines)
        if not gone:
            return self
        return replace(self, rows=[row for row in self.rows if row[0] not in gone])

    def with_heading(self, position: int, heading: Heading) -> Sheet:
        blanks = [Heading("")] * (position + 1 - len(self.headings))
        headings = [*self.headings, *blanks]
        headings[position] = heading
        return replace(self, headings=headings)

    def with_only(self, headings: Mapping[int, Heading]) -> Sheet:
        """The sheet with these headings by their positions, and with no other column read."""
        positions = range(len(self.headings))
        return replace(self, headings=[headings.get(n, Heading("")) for n in positions])

    def setting_aside(self, position: int) -> Sheet:
        """The sheet with this column marked as playing no part."""
        return self.with_heading(position, Heading(self.headings[position].text, is_aside=True))

    def with_cells(self, position: int, cells: Iterable[Cell]) -> Sheet:
        rows = []
        for (line, row), cell in zip(self.rows, cells, strict=True):
            padding = [""] * (position - len(row))
            rows.append((line, [*row[:position], *padding, cell, *row[position + 1 :]]))
        return replace(self, rows=rows)

    def with_column(self, heading: Heading, cells: Iterable[Cell]) -> Sheet:
        position = self.width
        return self.with_heading(position, heading).with_cells(position, cells)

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
        """The lines for a message, such as "rows 3, 4"."""
        noun = "row" if self.grid.place.sheet else "line"
        if len(lines) > 1:
            noun += "s"
        return f"{noun} {listed(lines, 12)}"

    def to_leave_out(
        self, draft: Draft, lines: Sequence[int], question: RowQuestion, *further_cures: str
    ) -> list[int]:
        """Settle a question about some rows, and return those that are not to be read.

        The columns file may say that they count, or that they are left out. Otherwise they are
        refused.
        """
        lines = [line for line in lines if not self.section.has_checked_row(line)]
        if not lines or question.kind in self.section.checked:
            return []
        place = self.grid.place
        if question.kind in self.section.ignore:
            note = f"the {question.kind} are left out: {self.where(lines)}."
            draft.notes.append(place.says(note))
            return lines
        ignored = self.if_ignored(question.kind, question.if_ignored)
        checked = self.if_checked(question.kind, question.if_checked)
        cause = f"{self.where(lines)}: {question.cause}"
        draft.mistakes.add(place.error(cause, [ignored, checked, *further_cures]))
        self.mark_refused(draft, lines)
        return lines

    def mark_refused(self, draft: Draft, lines: Collection[int]) -> None:
        """Note that these rows are refused, so that a reference to them is no further mistake."""
        if self.table.name != "junctions":
            return
        refused = set(lines)
        cells = (cell for line, row in self.rows if line in refused for cell in row)
        draft.unread.update(f"junction:{text_of(cell)}" for cell in cells if cell != "")
