"""The command that shows results files as tables, pages, figures and plans."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import ANSWER_ENDINGS, encoded, write_file
from gtnep_hpc.report.export import answer_file, ending_of, refuse_as_output
from gtnep_hpc.report.terminal import warning_lines, wrapped

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description

_FIGURE_FORMATS = ("svg", "pdf")
_SWEEP_FORMATS = ("table", "json", "csv", "latex", "html", *_FIGURE_FORMATS)
_FORMATS = tuple(dict.fromkeys((*_SWEEP_FORMATS, *ANSWER_ENDINGS)))
_FORMAT_BY_SUFFIX = {f".{name}": name for name in _SWEEP_FORMATS} | {".tex": "latex"}
_FORMATS_WITHOUT_WORDS = ("csv", *_FIGURE_FORMATS)  # their warnings go to standard error


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE.h5...")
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
@click.option(
    "--plan",
    is_flag=True,
    help="One task's or study's answer, as its own --out writes it. Default format: csv.",
)
@click.option("--instance", metavar="NAME", help="Only the tasks of this instance.")
@click.option("--stress", type=float, metavar="PCT", help="Only the tasks at this stress.")
@click.option("--hydrogen", type=float, metavar="PCT", help="Only the tasks with this share.")
@click.option(
    "--method", metavar="NAME", help="Only this method's tasks, or this question's studies."
)
@click.option(
    "--as-published/--with-additions", default=None, help="Only the tasks that were run so."
)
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
    from gtnep_hpc.report.sweep_report import Report
    from gtnep_hpc.store.collection import snapshots_of

    if out:
        if out.suffix == ".h5":
            raise Place(out).error("--out names the report, and must not replace a results file")
        refuse_as_output(out, files)
    if not file_format:
        file_format = _default_format(out, plan, plot)
    _refuse_mismatch(file_format, plan, plot)
    notes = []
    with snapshots_of(files) as snapshots:
        results = Report(snapshots, filters)
        if plan:
            _deliver_answer(results.only_answer(), file_format, out)
        elif file_format in _FIGURE_FORMATS:
            _deliver(results.figure(plot or "cost", file_format), out)
        else:
            _deliver(results.document(file_format, kind), out)
        if not plan and file_format in _FORMATS_WITHOUT_WORDS:
            notes += results.caution_lines()
    if out or file_format != "table":  # a table on standard output has shown the conflicts
        notes += results.conflicts
    if notes:
        say(*notes, err=True)


def _default_format(out: Path | None, plan: bool, plot: str | None) -> str:
    if out:
        by_name = ending_of(out) or _FORMAT_BY_SUFFIX.get(out.suffix.lower())
        if by_name:
            return by_name
    if plan:
        return "csv"
    if plot:
        return "svg"
    return "table"


def _refuse_mismatch(file_format: str, plan: bool, plot: str | None) -> None:
    if plan and file_format not in ANSWER_ENDINGS:
        raise InputError(f"--plan goes with the formats {', '.join(ANSWER_ENDINGS)}")
    if plot and file_format not in _FIGURE_FORMATS:
        raise InputError("--plot goes with the formats svg and pdf")
    if not plan and file_format not in _SWEEP_FORMATS:
        raise InputError(f"the format {file_format} holds one task's plan, and needs --plan")


def _deliver_answer(answer: Description, file_format: str, out: Path | None) -> None:
    if file_format == "csv" and answer.built is None:
        raise InputError(f"{answer.headline}: it has no plan")
    content, lacks = answer_file(answer, file_format)
    if content is not None:
        _deliver(content, out)
    for line in warning_lines(answer.source.warnings):
        say(line, err=True)
    for text in lacks:
        say(*wrapped(text), err=True)


def _deliver(content: str | bytes, out: Path | None) -> None:
    """Write to the file, or without one to standard output."""
    if out:
        write_file(out, content)
        say(f"Wrote {out}", err=True)
    else:
        emit(encoded(content))
