"""A columns file to choose from: each refusal with its cures, and how each column is understood.

All that is new in it is a comment, and the columns file in use follows unchanged. So the draft as
it stands reads the tables as they are read without it.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gtnep_hpc.decoding import read_text
from gtnep_hpc.errors import InputError, Place, printable
from gtnep_hpc.files import refuse_existing, write_file
from gtnep_hpc.formats.reading import Reading
from gtnep_hpc.options import LOOPS, NetworkOptions
from gtnep_hpc.tables.grid import Grid, count_filled, cure, text_of
from gtnep_hpc.tables.headers import ALL_TABLES, bare_name
from gtnep_hpc.tables.reader import TablesReading, read_candidates
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.sources import WORKBOOKS
from gtnep_hpc.tables.unread import unknown_columns

_INTRODUCTION = """\
# What the sheets, headers, units and words of these tables mean. Under each question, remove the #
# from the line that fits. A meaning is a column's name, with a unit in brackets if the header has
# none that we know: "length (km)", "pressure_max (barg)", "flow (Nm3/h)".
# As columns.toml beside the tables, this file is found by itself. Otherwise use --columns."""
_MOST_COLUMNS = 60
_WIDTH = 100


def write_draft(source: Path, options: NetworkOptions, path: Path) -> None:
    """Write the draft to a new file. Mistakes in the tables do not keep it from being written."""
    if not (source.is_dir() or source.suffix.lower() in WORKBOOKS):
        raise Place(source).error("a columns file is for a folder of tables, or a workbook")
    refuse_existing(path)
    reading = TablesReading(source, options)
    for entry in options.candidates:
        if entry != LOOPS:
            read_candidates(Path(entry), reading.draft, options)
    with suppress(InputError):  # the check of the network adds its mistakes to the others
        Reading(reading.draft, options)
    lines = [_INTRODUCTION, *_questions(reading)]
    for sheet in reading.sheets:
        lines += _columns_of(sheet)
    for grid in reading.unread_grids:
        lines += _unread(grid)
    if reading.columns_path:
        lines += ["", f"# From {printable(reading.columns_path.name)}:"]
        lines.append(read_text(reading.columns_path).rstrip())
    write_file(path, "\n".join(lines) + "\n")


def _questions(reading: TablesReading) -> Iterator[str]:
    reading.draft.mistakes.extend(reading.draft.lacking)
    for message, cures in reading.draft.mistakes.causes():
        yield ""
        yield from _comment(message)
        for line in cures:
            is_flag = line.startswith("--")  # it must stay a comment when one # is removed
            yield f"## {line}" if is_flag else f"# {line}"


def _columns_of(sheet: Sheet) -> Iterator[str]:
    """How a sheet is read, and a line to complete for each column that is not."""
    headings = {
        position: heading
        for position, heading in enumerate(sheet.headings)
        if heading.text and not heading.is_constant
    }
    read = [f"{each.text} as {bare_name(each.column)}" for each in headings.values() if each.column]
    yield ""
    yield from _comment(f"{sheet.grid.title} is read as {sheet.table.name}: {', '.join(read)}")
    headers = unknown_columns(sheet)
    unknown = [position for position, heading in headings.items() if heading.text in headers]
    for position in unknown[:_MOST_COLUMNS]:
        texts = dict.fromkeys(text[:24] for text in sheet.texts_at(position)[:200] if text)
        examples = ", ".join(list(texts)[:3]) or "it is empty"
        header = headings[position].text
        yield "# " + sheet.cure("columns", header, value="", reading=f"not read: {examples}")
    if unknown:
        names = dict.fromkeys(map(bare_name, sheet.table.all_columns))
        yield from _comment(f"Meanings: {', '.join(names)}")


def _unread(grid: Grid) -> Iterator[str]:
    rows = (row for _, row in grid.rows[:5])
    header = max(rows, key=count_filled, default=())
    yield ""
    yield from _comment(f"{grid.title} is not read. Its tables could be: {', '.join(ALL_TABLES)}")
    yield "# " + cure(grid, "table", value="", reading='one of those, or "ignore"')
    for text in filter(None, map(text_of, header[:_MOST_COLUMNS])):
        yield "# " + cure(grid, "columns", text, value="", reading="if it is not known")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="## ", subsequent_indent="##   ")
