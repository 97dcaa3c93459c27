"""The command that solves one case."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.answers import hand_over, printing_notices, with_running
from gtnep_hpc.cli.options import STRESS, with_source

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Source


@click.command()
@with_source
@STRESS
@click.option(
    "--method", default="certify", metavar="certify|misocp|minlp|pla", help="Default: certify."
)
@click.option(
    "--solver",
    default="auto",
    metavar="auto|highs|scip|gurobi",
    help="auto takes Gurobi under a full licence, else the free solver.",
)
@click.option(
    "--time-limit",
    type=float,
    default=86_400.0,
    metavar="S",
    help="Seconds of wall clock. Default: a day.",
)
@click.option(
    "--threads",
    type=int,
    default=1,
    metavar="N",
    help="Cores to use. certify splits a long search into parts for them.",
)
@click.option("--cuts/--no-cuts", default=True, help="The cuts on flow directions.")
@click.option(
    "--segments", type=int, default=60, metavar="N", help="Of pla's approximation. Default: 60."
)
@click.option("--seed", type=int, default=0, metavar="N", help="The solver's random seed.")
@click.option("--as-published", is_flag=True, help="The paper's methods without our additions.")
@with_running
def solve(
    source: Source,
    stress: float,
    out: tuple[Path, ...],
    workers: int | None,
    backend: str,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find the cheapest expansion of INSTANCE: a path, or A, A1-A3, B1-B4, E, F, G.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    from gtnep_hpc.api.running import Running, run_solve
    from gtnep_hpc.options import Settings

    with printing_notices():
        finished = run_solve(source, stress, Settings(**settings), Running(out, workers, backend))
    hand_over(finished, as_json)
