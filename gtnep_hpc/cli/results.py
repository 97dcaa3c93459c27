"""The commands on results files: report and verify."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.answer_files import ANSWER_FORMATS, deliver, write_answer
from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import (
    bulleted,
    json_text,
    say,
    table_lines,
    warning_lines,
)
from gtnep_hpc.errors import InputError, Place, printable

if TYPE_CHECKING:
    from gtnep_hpc.report.collection import Entry
    from gtnep_hpc.report.studies import Study

_FILES = click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE.h5...")
_FORMATS = ("table", "json", "csv", "latex", "html", "svg", "pdf", "xlsx", "geojson")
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
@click.option(
    "--plan",
    is_flag=True,
    help="One task's answer, as `solve --out` writes it. Default format: csv.",
)
@click.option("--instance", metavar="NAME", help="Only the tasks of this instance.")
@click.option("--stress", type=float, metavar="PCT", help="Only the tasks at this stress.")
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
    from gtnep_hpc.report.audit import conflicts
    from gtnep_hpc.report.collection import answers, entries_in, only, selected, snapshots_of
    from gtnep_hpc.report.studies import selected_studies, studies_in

    if out and (out.suffix == ".h5" or out.resolve() in map(Path.resolve, files)):
        raise Place(out).error("--out names the report, and must not replace a results file")
    chosen = file_format or _BY_SUFFIX.get(out.suffix.lower() if out else "")
    chosen = chosen or ("csv" if plan else "svg" if plot else "table")
    _refuse_mismatch(chosen, plan, plot)
    with snapshots_of(files) as snapshots:
        everything = entries_in(snapshots)
        studies = selected_studies(studies_in(snapshots), filters)
        entries = selected(everything, filters, may_be_none=bool(studies))
        clashes = [f"Conflict: {text}" for text in conflicts(everything)]
        if plan:
            _export_plan(entries, studies, chosen, out)
        elif chosen in ("svg", "pdf"):
            from gtnep_hpc.report.sweep.figures import figure

            drawn = [only(entries)] if plot in ("map", "bounds") else answers(entries)
            deliver(figure(plot or "cost", drawn, chosen), out)
        else:
            deliver(_document(chosen, entries, studies, kind, clashes), out)
        if not plan and chosen in ("csv", "svg", "pdf"):  # these have no place for words
            clashes = [*_caution_lines(entries), *clashes]
    if clashes and (out or chosen != "table"):
        say(*clashes, err=True)


def _export_plan(
    entries: Sequence[Entry], studies: Sequence[Study], file_format: str, out: Path | None
) -> None:
    from gtnep_hpc.report.collection import answers, only

    robust = [study for study in studies if study.stored["question"] == "robust"]
    entry = only([*answers(entries), *(study.robust_plan() for study in robust)] or entries)
    if file_format == "csv" and entry.result.built is None:
        raise InputError(f"{entry.result.label} is {entry.result.status}: it has no plan")
    if lines := warning_lines(entry.warnings):
        say(*lines[:-1], err=True)
    write_answer(entry, file_format, out)


def _refuse_mismatch(file_format: str, plan: bool, plot: str | None) -> None:
    if plan and file_format not in ANSWER_FORMATS:
        raise InputError(f"--plan goes with the formats {', '.join(ANSWER_FORMATS)}")
    if plot and file_format not in ("svg", "pdf"):
        raise InputError("--plot goes with the formats svg and pdf")
    if not plan and file_format in ("xlsx", "geojson"):
        raise InputError(f"the format {file_format} holds one task's plan, and needs --plan")


def _document(
    file_format: str,
    entries: Sequence[Entry],
    studies: Sequence[Study],
    kind: str,
    clashes: list[str],
) -> str:
    from gtnep_hpc.report import audit
    from gtnep_hpc.report.collection import answers
    from gtnep_hpc.report.sweep import csv_export, latex, published, tables

    if file_format == "json":
        return json_text([entry.to_dict() for entry in entries])
    if file_format == "html":
        from gtnep_hpc.report.page.document import html_page

        return html_page(entries, studies)
    found = tables.tables(answers(entries), kind)
    if file_format == "csv":
        return (
            csv_export.tables_csv(found) if found or not studies else csv_export.cases_csv(studies)
        )
    if file_format == "latex":
        notes = [
            f"{why}: {item}" for why, items in audit.remarks(entries).items() for item in items
        ]
        return latex.latex_document(found, [*audit.warnings(entries), *notes, *clashes])
    of_studies = (text for study in studies for text in study.answer["warnings"])
    lines = warning_lines(audit.warnings(entries, of_studies))
    lines += [line for study in studies for line in _study_lines(study)]
    if found or not studies:
        lines += [line for table in found for line in table_lines(table)] or [
            "No task to show yet."
        ]
        lines += [tables.SIZES_LEGEND if kind == "sizes" else tables.LEGEND]
    lines += [published.NOTE] * tables.cite_the_paper(found)
    lines += bulleted(
        "Not finished", (e.result.label for e in answers(entries) if e.record.state != "finished")
    )
    errors = (
        f"{e.result.label}: {e.result.message}" for e in entries if e.result.status == "error"
    )
    lines += [*bulleted("Errors", errors), *_remark_lines(entries), *clashes]
    return "".join(f"{printable(line)}\n" for line in lines)


def _study_lines(study: Study) -> list[str]:
    """As its own command printed it. Its warnings stand at the top of the report."""
    from gtnep_hpc.cli.answers import answer_lines

    answer = replace(study.as_returned(), warnings=())
    unfinished = ["This study has not finished."] * (not study.stored["finished"])
    return [*answer_lines(answer, study.network), *unfinished, ""]


def _remark_lines(entries: Sequence[Entry]) -> list[str]:
    from gtnep_hpc.report.audit import remarks

    return [line for why, items in remarks(entries).items() for line in bulleted(why, items)]


def _caution_lines(entries: Sequence[Entry]) -> list[str]:
    from gtnep_hpc.report.audit import warnings

    return [line for line in (*warning_lines(warnings(entries)), *_remark_lines(entries)) if line]


@click.command()
@_FILES
def verify(files: tuple[Path, ...]) -> None:
    """Check every stored plan again, and all results against each other."""
    from gtnep_hpc.report.audit import conflicts, faults
    from gtnep_hpc.report.collection import entries_in, snapshots_of
    from gtnep_hpc.report.studies import studies_in

    with snapshots_of(files) as snapshots:
        everything = entries_in(snapshots)
        entries = [entry for entry in everything if not entry.superseded]
        found = [f"Refused: {fault}" for entry in entries for fault in faults(entry)]
        studies = studies_in(snapshots)
        found += [f"Refused: {fault}" for study in studies for fault in study.faults()]
        found += [f"Conflict: {text}" for text in conflicts(entries)]
        notes = _remark_lines(everything)[1:]
        if outdated := sum(entry.is_rejected for entry in entries):
            notes.append(
                f"{outdated} of the refused plans passed an earlier release's looser checker. "
                "Sweep again to solve those tasks anew."
            )
    plans = sum(entry.result.built is not None for entry in entries)
    verdict = f"{len(found)} problems" if found else "all hold, and no result contradicts another"
    also = {0: "", 1: ", and a study"}.get(len(studies), f", and {len(studies)} studies")
    say(*found, *notes, f"Checked {plans} plans of {len(entries)} tasks{also}: {verdict}.")
    sys.exit(bool(found))
