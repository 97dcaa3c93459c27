"""Terminal output. Names from users' files are never taken for markup or escape codes."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

import click

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result


def say(*lines: str, err: bool = False) -> None:
    """Print lines of text, without any control character that they may hold."""
    emit("\n".join(map(printable, lines)) + "\n", err=err)


def emit(content: str | bytes, err: bool = False) -> None:
    """Print the content as it is. If the reader has gone, as `head` does, the command goes on and
    its output is discarded."""
    try:
        click.echo(content, nl=False, err=err)
    except BrokenPipeError:
        stream = sys.stderr if err else sys.stdout
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def brief(result: Result) -> str:
    """One line on a task, for a sweep's log."""
    from gtnep_hpc.report.wording import cost_text

    parts = [result.status]
    if result.upper_bound is not None:
        parts.append(f"cost {cost_text(result.upper_bound)}")
    if result.lower_bound is not None and result.status != "optimal":
        parts.append(f"bound {cost_text(result.lower_bound)}")
    if result.objective is not None and result.status == "approximate":
        parts.append(f"objective {cost_text(result.objective)}")
    line = f"{result.label}: {', '.join(parts)}, {result.seconds:.1f} s"
    if result.status == "error":
        line += f": {result.message}"
    return line
