"""Where an answer or a report goes, and where it must not."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.printing import say, wrapped
from gtnep_hpc.errors import Place

if TYPE_CHECKING:
    from gtnep_hpc.report.collection import Entry

ANSWER_FORMATS = ("html", "xlsx", "csv", "geojson", "json")


def answer_format(path: Path) -> str:
    """Refuses what could not be written, before any time goes into solving."""
    ending = path.suffix.lower().removeprefix(".")
    if ending not in ANSWER_FORMATS:
        endings = ", ".join(f".{name}" for name in ANSWER_FORMATS)
        raise Place(path).error(f"--out takes a file that ends in one of {endings}")
    if path.is_dir():
        raise Place(path).error("is a folder; --out takes a file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise Place(path).error(
            f"cannot be written: {folder} is not a folder that you can write to"
        )
    return ending


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """An answer may replace an earlier answer, but never the network or one of its tables."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    for path in (path for path in outputs if path.exists()):
        from gtnep_hpc.report.plan.files import may_be_a_table

        is_beside_tables = any(map(path.absolute().parent.samefile, sources))
        if any(map(path.samefile, sources)) or (is_beside_tables and may_be_a_table(path)):
            raise Place(path).error("is part of the input; --out must not replace it")


def write_answer(entry: Entry, file_format: str, out: Path | None) -> None:
    from gtnep_hpc.report.export import answer_file, omissions

    deliver(answer_file(entry, file_format), out)
    for text in omissions(entry, file_format):
        say(*wrapped(text), err=True)


def deliver(content: str | bytes, out: Path | None) -> None:
    from gtnep_hpc.files import write_file

    if out:
        write_file(out, content)
        say(f"Wrote {out}", err=True)
    else:
        click.echo(content.encode() if isinstance(content, str) else content, nl=False)
