"""The command that shows results files as tables, pages, figures and plans."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import emit, remark_lines, say, table_lines
from gtnep_hpc.errors import InputError, Place, printable
from gtnep_hpc.files import ANSWER_ENDINGS, encoded, write_file
from gtnep_hpc.report.export import answer_file, ending_of, json_text, refuse_as_output
from gtnep_hpc.report.terminal import answer_lines, bulleted, warning_lines, wrapped

if TYPE_CHECKING:
    from gtnep_hpc.report.stored_answers import StoredStudy
    from gtnep_hpc.store.collection import StoredRecord

_OF_SWEEPS = ("table", "json", "csv", "latex", "html", "svg", "pdf")
_FORMATS = tuple(dict.fromkeys((*_OF_SWEEPS, *ANSWER_ENDINGS)))
_BY_SUFFIX = {f".{name}": name for name in _OF_SWEEPS} | {".tex": "latex"}
_HOW_TO_GET_ALL = "For all of it, add --out FILE.html, or --plan --out FILE.xlsx."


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
    from gtnep_hpc.report.stored_answers import selected_studies, studies_in
    from gtnep_hpc.store.collection import answers, entries_in, only, selected, snapshots_of
    from gtnep_hpc.verify.stored_tasks import conflicts

    if out and out.suffix == ".h5":
        raise Place(out).error("--out names the report, and must not replace a results file")
    if out:
        refuse_as_output(out, files)
    chosen = file_format or (out and (ending_of(out) or _BY_SUFFIX.get(out.suffix.lower())))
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
            from gtnep_hpc.report.sweep_figures import figure

            drawn = [only(entries)] if plot in ("map", "bounds") else answers(entries)
            _deliver(figure(plot or "cost", drawn, chosen), out)
        else:
            _deliver(_document(chosen, entries, studies, kind, clashes), out)
        if not plan and chosen in ("csv", "svg", "pdf"):  # these have no place for words
            clashes = [*_caution_lines(entries), *clashes]
    if clashes and (out or chosen != "table"):
        say(*clashes, err=True)


def _export_plan(
    entries: Sequence[StoredRecord],
    studies: Sequence[StoredStudy],
    file_format: str,
    out: Path | None,
) -> None:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.report.stored_answers import describe_task
    from gtnep_hpc.store.collection import answers, only
    from gtnep_hpc.studies.answers import RobustAnswer

    tasks = answers(entries)
    # Beside tasks or a robust plan, a study that was only given its plan needs to be asked for.
    planning = [study for study in studies if study.stored["question"] == "robust"]
    chosen = planning if tasks or planning else studies
    if chosen and len(chosen) + len(tasks) > 1:
        some = [*(s.description.title for s in chosen[:5]), *(e.result.label for e in tasks[:5])]
        raise InputError(
            f"this needs one task or study and {len(chosen) + len(tasks)} match. Choose with "
            f"--instance, --stress, --hydrogen, --method or --task: {'; '.join(some)}"
        )
    answer = chosen[0].description if chosen else describe_task(only(tasks or entries))
    if file_format == "csv" and answer.built is None:
        raise InputError(f"{answer.headline}: it has no plan")
    content, lacks = answer_file(answer, file_format)
    if file_format == "json" and isinstance(answer.source, RobustAnswer):
        # A robust plan has the keys of a single solve too, for its tightest case.
        point = vars(answer.scene.plan) if answer.scene.plan else {}
        record = Result(method="robust", load_factor=1 + answer.source.stress / 100, **point)
        content = json_text(record.to_dict() | answer.to_dict())
    if content is not None:
        _deliver(content, out)
    if lines := warning_lines(answer.source.warnings):
        say(*lines[:-1], err=True)
    for text in lacks:
        say(*wrapped(text), err=True)


def _deliver(content: str | bytes, out: Path | None) -> None:
    """Write to the file, or without one to standard output."""
    if out:
        write_file(out, content)
        say(f"Wrote {out}", err=True)
    else:
        emit(encoded(content))


def _refuse_mismatch(file_format: str, plan: bool, plot: str | None) -> None:
    if plan and file_format not in ANSWER_ENDINGS:
        raise InputError(f"--plan goes with the formats {', '.join(ANSWER_ENDINGS)}")
    if plot and file_format not in ("svg", "pdf"):
        raise InputError("--plot goes with the formats svg and pdf")
    if not plan and file_format not in _OF_SWEEPS:
        raise InputError(f"the format {file_format} holds one task's plan, and needs --plan")


def _document(
    file_format: str,
    entries: Sequence[StoredRecord],
    studies: Sequence[StoredStudy],
    kind: str,
    clashes: list[str],
) -> str:
    from gtnep_hpc.report import sweep_tables
    from gtnep_hpc.report.stored_answers import task_dict
    from gtnep_hpc.store.collection import answers
    from gtnep_hpc.verify import stored_tasks

    if file_format == "json":
        return json_text(list(map(task_dict, entries)))
    if file_format == "html":
        from gtnep_hpc.report.page import report_page

        return report_page(entries, studies)
    found = sweep_tables.tables(answers(entries), kind)
    if file_format == "csv":
        return (
            sweep_tables.tables_csv(found)
            if found or not studies
            else sweep_tables.cases_csv(studies)
        )
    if file_format == "latex":
        notes = [
            f"{why}: {item}"
            for why, items in stored_tasks.remarks(entries).items()
            for item in items
        ]
        return sweep_tables.latex_document(
            found, [*stored_tasks.warnings(entries), *notes, *clashes]
        )
    of_studies = (text for study in studies for text in study.description.source.warnings)
    lines = warning_lines(stored_tasks.warnings(entries, of_studies))
    lines += [line for study in studies for line in _study_lines(study)]
    if found or not studies:
        lines += [line for table in found for line in table_lines(table)] or [
            "No task to show yet."
        ]
        lines += [sweep_tables.SIZES_LEGEND if kind == "sizes" else sweep_tables.LEGEND]
    if sweep_tables.cite_the_paper(found):
        lines.append(sweep_tables.NOTE)
    lines += bulleted(
        "Not finished", (e.result.label for e in answers(entries) if e.record.state != "finished")
    )
    errors = (
        f"{e.result.label}: {e.result.message}" for e in entries if e.result.status == "error"
    )
    lines += [*bulleted("Errors", errors), *remark_lines(entries), *clashes]
    return "".join(f"{printable(line)}\n" for line in lines)


def _study_lines(study: StoredStudy) -> list[str]:
    """As its own command printed it. Its warnings stand at the top of the report."""
    from gtnep_hpc.report.description import without_warnings

    lines = answer_lines(without_warnings(study.description), _HOW_TO_GET_ALL)
    return (
        [*lines, ""] if study.stored["finished"] else [*lines, "This study has not finished.", ""]
    )


def _caution_lines(entries: Sequence[StoredRecord]) -> list[str]:
    from gtnep_hpc.verify.stored_tasks import warnings

    return [line for line in (*warning_lines(warnings(entries)), *remark_lines(entries)) if line]
