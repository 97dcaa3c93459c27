"""The commands that ask a planner's questions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.answers import hand_over, printing_notices, with_running
from gtnep_hpc.cli.options import PATH, STRESS, Command, with_source
from gtnep_hpc.errors import InputError

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Source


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
    with_running,
)
_SKIP_IMPOSSIBLE = click.option(
    "--skip-impossible", is_flag=True, help="List the cases that no plan can serve, and go on."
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
@_SKIP_IMPOSSIBLE
@_RUNNING
def robust(source: Source, stress: float, **rest: Any) -> None:
    """Find the cheapest single plan that serves every scenario under every outage.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    _ask("robust", source, [stress], **rest)


@click.command()
@with_source
@STRESS
@_CASES
@_SKIP_IMPOSSIBLE
@_RUNNING
def alternatives(source: Source, stress: float, **rest: Any) -> None:
    """What does each project save, and what would be built without it?

    With scenarios or outages, every plan must serve them all, as for robust.
    """
    _ask("alternatives", source, [stress], **rest)


def _ask(
    kind: str,
    source: Source,
    stresses: Sequence[float],
    *,
    time_limit: float,
    solver: str,
    workers: int | None,
    backend: str,
    out: Sequence[Path],
    as_json: bool,
    **keys: Any,
) -> None:
    from gtnep_hpc.api.running import Running, run_question
    from gtnep_hpc.options import Settings

    settings, running = (
        Settings(solver=solver, time_limit=time_limit),
        Running(out, workers, backend),
    )
    with printing_notices():
        finished = run_question(kind, source, stresses, settings, running, keys)
    hand_over(finished, as_json)
