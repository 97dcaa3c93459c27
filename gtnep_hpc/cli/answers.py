"""What `solve` and the questions share: their options for running, and handing over an answer."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.options import AS_JSON, PATH, Command
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.cli.sweep_log import words_for
from gtnep_hpc.cli.sweeps import COUNT
from gtnep_hpc.files import ANSWER_ENDINGS
from gtnep_hpc.report.export import json_text, write_answer
from gtnep_hpc.report.terminal import answer_lines, wrapped
from gtnep_hpc.run.listener import LOG

if TYPE_CHECKING:
    from gtnep_hpc.api.running import Finished


def with_running(command: Command) -> Command:
    """Adds the options that say where the work runs, and where its answer goes."""
    endings = ", ".join(f".{ending}" for ending in ANSWER_ENDINGS)
    options = (
        click.option(
            "--workers",
            type=COUNT,
            metavar="N",
            help="Local workers, or the most SLURM worker jobs.",
        ),
        click.option(
            "--backend",
            type=click.Choice(["local", "mpi", "slurm"]),
            default="local",
            help="Default: local.",
        ),
        click.option(
            "--out",
            type=PATH,
            multiple=True,
            metavar="FILE",
            help=f"Also write the answer as {endings}. A FILE.h5 keeps every task, and the same "
            "command resumes from it. Repeatable.",
        ),
        AS_JSON,
    )
    for option in reversed(options):
        command = option(command)
    return command


class _Notices(logging.Handler):
    """Prints a sweep's warnings, and the first lines of its log, which say where the results and
    the dashboard are."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._is_under_way = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno > logging.INFO or not self._is_under_way:
            with suppress(OSError):  # a log on a full disk must not end the search
                say(text, err=True)
        self._is_under_way |= text.startswith("Dashboard")


@contextmanager
def printing_notices() -> Iterator[None]:
    LOG.setLevel(logging.INFO)
    LOG.addHandler(notices := _Notices())
    try:
        yield
    finally:
        LOG.removeHandler(notices)


def hand_over(finished: Finished | None, as_json: bool) -> None:
    """Write the answer's files, print it, and exit with status 1 if it is an error."""
    if finished is None:
        return
    description = finished.origin.describe(finished.record)
    delivery = write_answer(description, finished.files, finished.origin.inputs)
    said = description.to_dict()
    if as_json:
        emit(json_text(said))
    else:
        say(*answer_lines(description))
    for path in delivery.written:
        say(f"Wrote {path}", err=True)
    for text in (*delivery.lacks, *delivery.omissions):
        say(*wrapped(text), err=True)
    if delivery.failures:
        for error in delivery.failures[:-1]:
            say(f"gtnep: {words_for(error)}", err=True)
        raise delivery.failures[-1]
    parts = said, *said.get("stages", ()), *said.get("alternatives", ())
    if failed := next((part for part in parts if part.get("status") == "error"), None):
        say(f"gtnep: {failed.get('message') or failed.get('reason')}", err=True)
        sys.exit(1)
