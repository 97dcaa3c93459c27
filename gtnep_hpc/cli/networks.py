"""The commands on one network: solve, info, convert; and fetch."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import PATH, with_instance
from gtnep_hpc.cli.printing import aligned, answer_lines, brief, bulleted, json_text, say
from gtnep_hpc.errors import Place, printable

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Instance

_AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")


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
@_AS_JSON
def solve(instance: Instance, as_json: bool, **settings: Any) -> None:
    """Find the cheapest expansion of INSTANCE: a path, or A, A1-A3, B1-B4, E, F, G.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    from rich.console import Console
    from rich.text import Text

    from gtnep_hpc.methods.result import Settings
    from gtnep_hpc.sweeps.running.single import solve_one

    chosen = Settings(**settings)
    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("Starting") as spinner:
        result = solve_one(instance, chosen, lambda r, _: spinner.update(Text(printable(brief(r)))))
    if as_json:
        click.echo(json_text(result.to_dict()), nl=False)
    else:
        say(*answer_lines(result, instance.network))
    if result.status == "error":
        say(f"gtnep: {result.message}", err=True)
        sys.exit(1)


@click.command()
@with_instance
@_AS_JSON
def info(instance: Instance, as_json: bool) -> None:
    """Show what INSTANCE holds, and what is assumed in reading it."""
    from gtnep_hpc.network.summary import summary

    facts = {
        "instance": instance.name,
        "load_factor": instance.load_factor,
        **summary(instance.network),
    }
    if as_json:
        click.echo(json_text(facts), nl=False)
        return

    def text(value: Any) -> str:
        ends = dict.fromkeys(value if isinstance(value, list) else [value])
        return " to ".join(
            "unlimited" if x is None else x if isinstance(x, str) else f"{x:.8g}" for x in ends
        )

    rows = [(name, text(value)) for name, value in facts.items() if name != "assumptions" and value]
    say(*aligned(rows, left=2), *bulleted("Assumptions", instance.network.assumptions))


@click.command()
@with_instance
@click.argument("target", type=PATH)
def convert(instance: Instance, target: Path) -> None:
    """Write INSTANCE as a folder of CSV tables, or as matgas if TARGET ends in .m."""
    from gtnep_hpc.files import write_file
    from gtnep_hpc.formats.matgas.writer import matgas_text
    from gtnep_hpc.formats.tables.folder import write_folder

    if target.is_file() or (target.is_dir() and any(target.iterdir())):
        raise Place(target).error("exists already; remove it or choose another name")
    if target.suffix.lower() == ".m":
        write_file(target, matgas_text(instance.network))
    else:
        write_folder(instance.network, target.absolute())
    say(f"Wrote {target}", *bulleted("Assumptions", instance.network.assumptions))


@click.command()
@click.option(
    "--from", "origin", metavar="URL_OR_FOLDER", help="A mirror, or a folder that holds the files."
)
def fetch(origin: str | None) -> None:
    """Download the instances E, F and G into GTNEP_DATA, or into your cache folder."""
    from gtnep_hpc.formats import fetch as source
    from gtnep_hpc.formats.named import data_folder

    say(*source.TERMS.splitlines(), "")
    for name in source.fetch(origin or source.ORIGIN, data_folder(), source.checksums()):
        say(f"Fetched {name}")
    say(f"All {len(source.checksums())} files are in {data_folder()}, and their SHA-256 is right.")
