"""The commands on network files: info, convert and fetch."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import AS_JSON, PATH, with_instance
from gtnep_hpc.cli.printing import aligned, bulleted, json_text, say
from gtnep_hpc.errors import Place

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Instance


@click.command()
@with_instance
@AS_JSON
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

    rows = [
        (name, text(value))
        for name, value in facts.items()
        if name not in ("assumptions", "warnings") and value
    ]
    say(
        *bulleted("Warnings", instance.network.warnings),
        *aligned(rows, left=2),
        *bulleted("Assumptions", instance.network.assumptions),
    )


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
    """Download E, F, G and their 2016 editions into GTNEP_DATA, or into your cache folder."""
    from gtnep_hpc.formats.fetch import TERMS, fetch_editions
    from gtnep_hpc.formats.named import data_folder

    say(*TERMS.splitlines(), "")
    for line in fetch_editions(origin, data_folder()):
        say(line)
