"""Terminal output. Names from users' files are never taken for markup or escape codes."""

from __future__ import annotations

import json
import shutil
import textwrap
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.network.elements import Network
    from gtnep_hpc.report.plan.answer import Sheet
    from gtnep_hpc.report.sweep.tables import Table

_NARROWEST_TEXT, _NARROWEST_TABLE = 40, 72


def say(*lines: str, err: bool = False) -> None:
    click.echo("\n".join(map(printable, lines)), err=err)


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The first `left` columns are set flush left, the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if n < left else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def table_lines(table: Table) -> list[str]:
    from gtnep_hpc.report.sweep.tables import cell_text

    blocks = []
    for method, columns in groupby(enumerate(table.columns), lambda column: column[1][0]):
        quantities = {n: quantity for n, (_, quantity) in columns}
        cells = [[cell_text(q, row[n]) for n, q in quantities.items()] for row in table.rows]
        lines = [method, *aligned([list(quantities.values()), *cells], left=0)]
        width = max(map(len, lines))
        blocks.append([line.ljust(width) for line in lines])
    return [table.title, *(" | ".join(parts).rstrip() for parts in zip(*blocks, strict=True)), ""]


def gap_text(result: Result) -> str:
    return "-" if result.gap is None else f"{100 * result.gap:.2f} %"


def brief(result: Result) -> str:
    from gtnep_hpc.report.plan.answer import cost_text

    facts = {"cost": result.upper_bound}
    facts |= {} if result.status == "optimal" else {"bound": result.lower_bound}
    facts |= {"objective": result.objective} if result.status == "approximate" else {}
    known = [f"{name} {cost_text(value)}" for name, value in facts.items() if value is not None]
    cause = f": {result.message}" if result.status == "error" else ""
    return f"{result.label}: {', '.join([result.status, *known])}, {result.seconds:.1f} s{cause}"


def answer_lines(result: Result, network: Network) -> list[str]:
    from gtnep_hpc.report.plan import answer

    wording, plan = answer.Wording(network), result.plan
    lines = warning_lines(result.warnings)
    lines += wrapped(f"{result.label} (loads x {result.load_factor:.6g})")
    lines += aligned(answer.facts(result, wording), left=2)
    lines += ["", *wrapped(result.message)] if result.message else []
    if plan:
        lines += ["", *purchase_lines(network, plan.built)]
        for sheet in answer.strains(wording, plan):
            lines += ["", f"{sheet.title}:", *sheet_lines(sheet)]
        lines += ["", *wrapped(answer.ONE_OF_MANY)]
    return lines + bulleted("Assumptions", result.assumptions)


def purchase_lines(network: Network, built: Collection[str]) -> list[str]:
    from gtnep_hpc.report.plan.answer import Wording, purchases

    if not built:
        return ["Nothing needs to be built."]
    return sheet_lines(purchases(Wording(network), built))


def sheet_lines(sheet: Sheet) -> list[str]:
    """Names wrap within their columns to fit the terminal. Figures never do."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    rows = [[printable(cell) for cell in row] for row in sheet.texts()]
    grid = Grid(box=None, pad_edge=False)
    for n, (name, unit) in enumerate(sheet.headings):
        words = name.split() if unit is not None else [name]
        heading = Text("\n".join([*words, printable(f"({unit})")] if unit else words))
        is_whole = unit is not None or (not n and all(cell_len(row[0]) < 25 for row in rows))
        grid.add_column(
            heading, justify="left" if unit is None else "right", no_wrap=is_whole, overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(Text, row))
    lines = Console(width=max(_width(), _NARROWEST_TABLE)).render_lines(grid, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def _width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST_TEXT)


def wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    """A paragraph at the terminal's width. Paths and keys stay whole, so they can be copied."""
    return textwrap.wrap(
        printable(text),
        _width(),
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def warning_lines(warnings: Iterable[str]) -> list[str]:
    """For the very top of an answer."""
    lines = [line for text in warnings for line in wrapped(text, "Warning: ", "  ")]
    return [*lines, ""] if lines else []


def bulleted(heading: str, items: Iterable[str]) -> list[str]:
    lines = [line for item in items for line in wrapped(item, "  - ", "    ")]
    return ["", f"{heading}:", *lines] if lines else []
