"""The report on results files, in each of the formats of `gtnep report`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gtnep_hpc.errors import InputError, printable
from gtnep_hpc.report import sweep_tables
from gtnep_hpc.report.description import Description
from gtnep_hpc.report.export import json_text
from gtnep_hpc.report.stored_answers import (
    StoredStudy,
    describe_task,
    selected_studies,
    studies_in,
    task_dict,
)
from gtnep_hpc.report.terminal import answer_lines, bulleted, bulleted_lists, warning_lines
from gtnep_hpc.store.collection import answers, only, selected, stored_records_in
from gtnep_hpc.store.record import FINISHED
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.tables.csv_files import csv_text
from gtnep_hpc.verify import stored_tasks

_HOW_TO_GET_ALL = "For all of it, add --out FILE.html, or --plan --out FILE.xlsx."
_CASE_KEYS = ("scenario", "outage", "verdict", "skipped", "shortfall_kg_s", "margin_pa", "reason")
_MOST_NAMED = 5  # studies, and tasks, in the error that asks to choose one


class Report:
    """The tasks and studies of some results files that match the user's filters.

    Conflicts are sought among all tasks of the files, so that no filter hides one.
    """

    def __init__(
        self, snapshots: Sequence[Snapshot], filters: Mapping[str, str | float | None]
    ) -> None:
        everything = stored_records_in(snapshots)
        self._studies = selected_studies(studies_in(snapshots), filters)
        self._entries = selected(everything, filters, may_be_none=bool(self._studies))
        self._tasks = answers(self._entries)  # those that belong in tables and plots
        self.conflicts = [f"Conflict: {text}" for text in stored_tasks.conflicts(everything)]

    def document(self, file_format: str, kind: str) -> str:
        """The report as a table, json, csv, latex or html. `kind` says which tables it has."""
        if file_format == "json":
            return json_text(list(map(task_dict, self._entries)))
        if file_format == "html":
            from gtnep_hpc.report.page import report_page

            return report_page(self._entries, self._studies)
        tables = sweep_tables.tables(self._tasks, kind)
        if file_format == "csv":
            return self._csv(tables)
        if file_format == "latex":
            return self._latex(tables)
        return self._text(tables, kind)

    def figure(self, plot: str, file_format: str) -> bytes:
        from gtnep_hpc.report.figures import figure_file

        if plot in ("map", "bounds"):
            return figure_file(plot, [only(self._entries)], file_format)
        return figure_file(plot, self._tasks, file_format)

    def only_answer(self) -> Description:
        """The one task or study that matches. Raises InputError if there is not exactly one."""
        # Beside tasks or a robust plan, a study that was only given its plan needs to be asked for.
        studies = [study for study in self._studies if study.question == "robust"]
        if not studies and not self._tasks:
            studies = self._studies
        if not studies:
            return describe_task(only(self._tasks or self._entries))
        count = len(studies) + len(self._tasks)
        if count > 1:
            names = [study.description.title for study in studies[:_MOST_NAMED]]
            names += [task.result.label for task in self._tasks[:_MOST_NAMED]]
            raise InputError(
                f"this needs one task or study and {count} match. Choose with "
                f"--instance, --stress, --hydrogen, --method or --task: {'; '.join(names)}"
            )
        return studies[0].description

    def caution_lines(self) -> list[str]:
        """The warnings and remarks, for a format that has no place for words."""
        lines = warning_lines(stored_tasks.warnings(self._entries))
        lines += bulleted_lists(stored_tasks.remarks(self._entries))
        return [line for line in lines if line]

    def _csv(self, tables: Sequence[sweep_tables.ReportTable]) -> str:
        """The tables, or where there are only studies, their cases."""
        if tables or not self._studies:
            return sweep_tables.tables_csv(tables)
        rows = []
        for study in self._studies:
            answer = study.answer
            for case in answer.get("cases", ()):
                rows.append([study.question, answer["instance"], *(case[k] for k in _CASE_KEYS)])
        return csv_text(("question", "instance", *_CASE_KEYS), rows)

    def _latex(self, tables: Sequence[sweep_tables.ReportTable]) -> str:
        notes = stored_tasks.warnings(self._entries)
        for heading, items in stored_tasks.remarks(self._entries).items():
            notes += [f"{heading}: {item}" for item in items]
        return sweep_tables.latex_document(tables, [*notes, *self.conflicts])

    def _text(self, tables: Sequence[sweep_tables.ReportTable], kind: str) -> str:
        of_studies = [text for study in self._studies for text in study.description.source.warnings]
        lines = warning_lines(stored_tasks.warnings(self._entries, of_studies))
        if lines:
            lines.append("")
        for study in self._studies:
            lines += _study_lines(study)
        if tables or not self._studies:
            lines += _tables_with_legend(tables, kind)
        unfinished = [task.result.label for task in self._tasks if task.record.state != FINISHED]
        failed = [stored.result for stored in self._entries if stored.result.status == "error"]
        lines += bulleted("Not finished", unfinished)
        lines += bulleted("Errors", [f"{result.label}: {result.message}" for result in failed])
        lines += bulleted_lists(stored_tasks.remarks(self._entries))
        lines += self.conflicts
        return "".join(f"{printable(line)}\n" for line in lines)


def _study_lines(study: StoredStudy) -> list[str]:
    """A study as its own command printed it, but for its warnings, which head the report."""
    lines = answer_lines(study.description.without_warnings(), _HOW_TO_GET_ALL)
    if not study.is_finished:
        lines.append("This study has not finished.")
    return [*lines, ""]


def _tables_with_legend(tables: Sequence[sweep_tables.ReportTable], kind: str) -> list[str]:
    lines = [line for table in tables for line in sweep_tables.table_lines(table)]
    if not tables:
        lines.append("No task to show yet.")
    if kind == "sizes":
        lines.append(sweep_tables.SIZES_LEGEND)
    else:
        lines.append(sweep_tables.LEGEND)
    if sweep_tables.cite_the_paper(tables):
        lines.append(sweep_tables.PAPER_NOTE)
    return lines
