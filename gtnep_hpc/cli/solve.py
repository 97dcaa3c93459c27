"""The command that solves one case."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.answer_files import answer_format, refuse_inputs, write_answer
from gtnep_hpc.cli.options import AS_JSON, PATH, with_instance
from gtnep_hpc.cli.printing import answer_lines, brief, json_text, say
from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Instance


@click.command()
@with_instance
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
@click.option("--threads", type=int, default=1, metavar="N", help="Cores to use.")
@click.option("--cuts/--no-cuts", default=True, help="The cuts on flow directions.")
@click.option(
    "--segments", type=int, default=60, metavar="N", help="Of pla's approximation. Default: 60."
)
@click.option("--seed", type=int, default=0, metavar="N", help="The solver's random seed.")
@click.option("--as-published", is_flag=True, help="The paper's methods without our additions.")
@click.option(
    "--out",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Also write the answer as .html, .xlsx, .csv, .geojson or .json. Repeatable.",
)
@AS_JSON
def solve(instance: Instance, out: tuple[Path, ...], as_json: bool, **settings: Any) -> None:
    """Find the cheapest expansion of INSTANCE: a path, or A, A1-A3, B1-B4, E, F, G.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    from rich.console import Console
    from rich.text import Text

    from gtnep_hpc.methods.result import Settings
    from gtnep_hpc.sweeps.running.single import solve_one

    chosen = Settings(**settings)
    formats = {path: answer_format(path) for path in out}
    given = click.get_current_context().params
    refuse_inputs(out, [given["instance"], *given["candidates"]])
    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("Starting") as spinner:
        result = solve_one(instance, chosen, lambda r, _: spinner.update(Text(printable(brief(r)))))
    if as_json:
        click.echo(json_text(result.to_dict()), nl=False)
    else:
        say(*answer_lines(result, instance.network))
    for path, file_format in formats.items():
        from gtnep_hpc.report.collection import unstored

        write_answer(unstored(result, chosen, instance.network), file_format, path)
    if result.status == "error":
        say(f"gtnep: {result.message}", err=True)
        sys.exit(1)
