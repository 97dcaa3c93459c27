"""The commands on results files: report and verify."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import (
    bulleted,
    json_text,
    say,
    table_lines,
)
from gtnep_hpc.errors import InputError, Place, printable

if TYPE_CHECKING:
    from gtnep_hpc.report.collection import Entry

_FILES = click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE.h5...")
_FORMATS = ("table", "json", "csv", "latex", "html", "svg", "pdf")
_BY_SUFFIX = {f".{name}": name for name in _FORMATS} | {".tex": "latex"}


@click.command()
@_FILES
@click.option(
    "--format",
    "file_format",
    type=click.Choice(_FORMATS),
    help="Default: by the ending of --out, else table.",
)
@click.option("--out", type=PATH, metavar="FILE", help="Default: standard output.")
@click.option(
    "--table",
    "kind",
    type=click.Choice(["results", "sizes", "cuts"]),
    default="results",
    help="Which tables, for table, csv and latex.",
)
@click.option(
    "--plot",
    type=click.Choice(["cost", "map", "bounds", "profile"]),
    help="Which figure, for svg and pdf. Default: cost.",
)
@click.option("--plan", is_flag=True, help="Export one task's plan as CSV.")
@click.option("--instance", metavar="NAME", help="Only the tasks of this instance.")
@click.option("--stress", type=float, metavar="PCT", help="Only the tasks at this stress.")
@click.option("--method", metavar="NAME", help="Only the tasks of this method.")
@click.option("--task", "key", metavar="KEY", help="Only the task whose key starts so.")
def report(
    files: tuple[Path, ...],
    file_format: str | None,
    out: Path | None,
    kind: str,
    plot: str | None,
    plan: bool,
    **filters: str | float | None,
) -> None:
    """Show results as tables, as an HTML page or as figures."""
    from gtnep_hpc.files import write_file
    from gtnep_hpc.report.audit import conflicts
    from gtnep_hpc.report.collection import entries_of, only, selected

    if out and (out.suffix == ".h5" or out.resolve() in map(Path.resolve, files)):
        raise Place(out).error("--out names the report, and must not replace a results file")
    chosen = file_format or _BY_SUFFIX.get(out.suffix.lower() if out else "")
    chosen = chosen or ("csv" if plan else "svg" if plot else "table")
    if (plan and chosen != "csv") or (plot and chosen not in ("svg", "pdf")):
        raise InputError("--plan goes with the format csv, and --plot with svg or pdf")
    with entries_of(files) as everything:
        entries = selected(everything, filters)
        clashes = [f"Conflict: {text}" for text in conflicts(everything)]
        content: str | bytes
        if plan:
            from gtnep_hpc.report.csv_export import plan_csv

            content = plan_csv(only(entries))
        elif chosen in ("svg", "pdf"):
            from gtnep_hpc.report.figures import figure

            drawn = [only(entries)] if plot in ("map", "bounds") else entries
            content = figure(plot or "cost", drawn, chosen)
        else:
            content = _document(chosen, entries, kind, clashes)
    if out:
        write_file(out, content)
        say(f"Wrote {out}", err=True)
    else:
        click.echo(content.encode() if isinstance(content, str) else content, nl=False)
    if clashes and (out or chosen != "table"):
        say(*clashes, err=True)


def _document(file_format: str, entries: Sequence[Entry], kind: str, clashes: list[str]) -> str:
    from gtnep_hpc.report import csv_export, latex, published, tables

    if file_format == "json":
        return json_text([entry.to_dict() for entry in entries])
    if file_format == "html":
        from gtnep_hpc.report.page import html_page

        return html_page(entries)
    found = tables.tables(entries, kind)
    if file_format == "csv":
        return csv_export.tables_csv(found)
    if file_format == "latex":
        return latex.latex_document(found, clashes)
    lines = [line for table in found for line in table_lines(table)] or ["No task to show yet."]
    lines += [tables.SIZES_LEGEND if kind == "sizes" else tables.LEGEND]
    lines += [published.NOTE] * tables.cite_the_paper(found)
    lines += bulleted(
        "Not finished", (e.result.label for e in entries if e.record.state != "finished")
    )
    errors = (
        f"{e.result.label}: {e.result.message}" for e in entries if e.result.status == "error"
    )
    return "".join(
        f"{printable(line)}\n" for line in [*lines, *bulleted("Errors", errors), *clashes]
    )


@click.command()
@_FILES
def verify(files: tuple[Path, ...]) -> None:
    """Check every stored plan again, and all results against each other."""
    from gtnep_hpc.report.audit import conflicts, faults
    from gtnep_hpc.report.collection import entries_of

    with entries_of(files) as entries:
        found = [f"Refused: {fault}" for entry in entries for fault in faults(entry)]
        found += [f"Conflict: {text}" for text in conflicts(entries)]
    plans = sum(entry.result.built is not None for entry in entries)
    verdict = f"{len(found)} problems" if found else "all hold, and no result contradicts another"
    say(*found, f"Checked {plans} plans of {len(entries)} tasks: {verdict}.")
    sys.exit(bool(found))
