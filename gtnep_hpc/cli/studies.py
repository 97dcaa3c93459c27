"""The commands that ask a planner's questions."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import AS_JSON, PATH, STRESS, Command, with_source
from gtnep_hpc.cli.printing import json_text, say
from gtnep_hpc.cli.sweeps import COUNT
from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.sweeps.log import LOG

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Source
    from gtnep_hpc.sweeps.questions.runners import Watcher


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


_PLAN = _together(
    click.option("--built", multiple=True, metavar="KEY", help="A built candidate. Repeatable."),
    click.option("--plan", type=PATH, metavar="FILE", help="What solve or robust --json printed."),
)
_CASES = _together(
    click.option(
        "--scenarios",
        multiple=True,
        metavar="PATTERN",
        help="The scenarios or nominations to take. Repeatable. Default: all.",
    ),
    click.option(
        "--outages",
        multiple=True,
        metavar="KEY|pipes|compressors|candidates",
        help="What may fail, one at a time. Repeatable.",
    ),
)
_RUNNING = _together(
    click.option(
        "--time-limit",
        type=float,
        default=86_400.0,
        metavar="S",
        help="Seconds of wall clock for the whole question. Default: a day.",
    ),
    click.option("--solver", default="auto", metavar="auto|highs|gurobi", help="As for solve."),
    click.option(
        "--workers", type=COUNT, metavar="N", help="Local workers, or the most SLURM worker jobs."
    ),
    click.option(
        "--backend",
        type=click.Choice(["local", "mpi", "slurm"]),
        default="local",
        help="Default: local.",
    ),
    click.option(
        "--out", type=PATH, metavar="FILE.h5", help="Keep every task here, and resume from it."
    ),
    AS_JSON,
)


@click.command()
@with_source
@STRESS
@_PLAN
@_CASES
@_RUNNING
def check(source: Source, stress: float, **rest: Any) -> None:
    """Does this plan work, in each scenario and under each outage?

    Without --built or --plan, nothing is built.
    """
    _ask("check", source, [stress], **rest)


@click.command()
@with_source
@click.option("--stress", type=float, default=0.0, metavar="PCT", help="Start the search here.")
@_PLAN
@_RUNNING
def capacity(source: Source, stress: float, **rest: Any) -> None:
    """How much growth does this plan carry, and what limits it?

    Without --built or --plan, nothing is built. With --grow, only the chosen loads grow.
    """
    _ask("capacity", source, [stress], **rest)


@click.command()
@with_source
@click.option("--stress", required=True, multiple=True, metavar="PCT,...", help="The levels.")
@_RUNNING
def stages(source: Source, stress: Sequence[str], **rest: Any) -> None:
    """What should be added at each level of growth, never removing anything?"""
    text = ",".join(stress)
    try:
        levels = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--stress takes numbers, such as 10,25,50, not {text!r}") from None
    _ask("stages", source, levels, **rest)


@click.command()
@with_source
@STRESS
@_CASES
@click.option(
    "--skip-impossible", is_flag=True, help="List the cases that no plan can serve, and go on."
)
@_RUNNING
def robust(source: Source, stress: float, **rest: Any) -> None:
    """Find the cheapest single plan that serves every scenario under every outage.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    _ask("robust", source, [stress], **rest)


def _ask(
    kind: str,
    source: Source,
    stresses: Sequence[float],
    *,
    time_limit: float,
    solver: str,
    workers: int | None,
    backend: str,
    out: Path | None,
    as_json: bool,
    built: Sequence[str] = (),
    plan: Path | None = None,
    **keys: Any,
) -> None:
    from gtnep_hpc.cli.answers import answer_lines
    from gtnep_hpc.methods.result import Settings
    from gtnep_hpc.studies.purchases import read_plan
    from gtnep_hpc.studies.question import posed
    from gtnep_hpc.sweeps.jobs.inquiry import Inquiry
    from gtnep_hpc.sweeps.questions.placing import answered

    def pose() -> Inquiry:
        settings = Settings(solver=solver, time_limit=time_limit)
        names = [*built, *(read_plan(plan) if plan else ())]
        return Inquiry(posed(kind, source, stresses, built=names, **keys), settings)

    with _progress() as watcher:
        found = answered(pose, out, backend, workers, watcher)
    if found and as_json:
        click.echo(json_text(found[1].to_dict()), nl=False)
    elif found:
        say(*answer_lines(found[1], found[0].question.base))


class _Notices(logging.Handler):
    """Of the sweep's log, the first lines say where the results and the dashboard are."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._is_under_way = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno > logging.INFO or not self._is_under_way:
            print(printable(text), file=sys.stderr, flush=True)
        self._is_under_way |= text.startswith("Dashboard")


@contextmanager
def _progress() -> Iterator[Watcher]:
    """A bar for the current round, on standard error if that is a terminal."""
    from rich import console, progress

    from gtnep_hpc.sweeps.questions.runners import Watcher

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    row = bar.add_task("Reading", total=None)
    LOG.setLevel(logging.INFO)
    LOG.addHandler(notices := _Notices())
    try:
        with bar if sys.stderr.isatty() else nullcontext():
            yield Watcher(
                lambda title, count: bar.reset(row, description=title, total=count),
                lambda count: bar.advance(row, count),
            )
    finally:
        LOG.removeHandler(notices)
