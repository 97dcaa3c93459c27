"""Terminal output. Names from users' files are never taken for markup or escape codes."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from gtnep_hpc.errors import printable
from gtnep_hpc.report.terminal import bulleted

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.report.sweep_tables import ReportTable
    from gtnep_hpc.store.collection import StoredRecord


def say(*lines: str, err: bool = False) -> None:
    emit("\n".join(map(printable, lines)) + "\n", err=err)


def emit(content: str | bytes, err: bool = False) -> None:
    """Print it as it is. If the reader has gone, as `head` does, the command goes on unheard."""
    try:
        click.echo(content, nl=False, err=err)
    except BrokenPipeError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), (sys.stderr if err else sys.stdout).fileno())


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


def table_lines(table: ReportTable) -> list[str]:
    """A sweep's table, with a block of columns for each method."""
    from gtnep_hpc.report.sweep_tables import cell_text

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
    """One line on a task, for a sweep's log."""
    from gtnep_hpc.report.wording import cost_text

    facts = {"cost": result.upper_bound}
    facts |= {} if result.status == "optimal" else {"bound": result.lower_bound}
    facts |= {"objective": result.objective} if result.status == "approximate" else {}
    known = [f"{name} {cost_text(value)}" for name, value in facts.items() if value is not None]
    cause = f": {result.message}" if result.status == "error" else ""
    return f"{result.label}: {', '.join([result.status, *known])}, {result.seconds:.1f} s{cause}"


def remark_lines(entries: Sequence[StoredRecord]) -> list[str]:
    """The stored answers that do not count, although nothing is at fault."""
    from gtnep_hpc.verify.stored_tasks import remarks

    return [line for why, items in remarks(entries).items() for line in bulleted(why, items)]
