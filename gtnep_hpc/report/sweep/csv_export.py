"""Tables, and the cases of studies, as CSV."""

from __future__ import annotations

from collections.abc import Sequence

from gtnep_hpc.formats.tables.spreadsheet import csv_text
from gtnep_hpc.report.studies import StoredStudy
from gtnep_hpc.report.sweep.tables import SYMBOLS, ReportTable

_STATUS_OF = {symbol: status for status, symbol in SYMBOLS.items()}


def tables_csv(tables: Sequence[ReportTable]) -> str:
    """All tables under one header, with full precision and with statuses as words."""
    rows = [
        {"Table": table.title}
        | {
            f"{method} {quantity}".strip(): _STATUS_OF.get(str(cell))
            if quantity == "Status"
            else cell
            for (method, quantity), cell in zip(table.columns, row, strict=True)
        }
        for table in tables
        for row in table.rows
    ]
    names = dict.fromkeys(["Table", *(name for row in rows for name in row)])
    header = sorted(names, key=lambda name: name not in ("Table", "Instance", "Stress %"))
    return csv_text(header, ([row.get(name) for name in header] for row in rows))


def cases_csv(studies: Sequence[StoredStudy]) -> str:
    names = ("scenario", "outage", "verdict", "skipped", "shortfall_kg_s", "margin_pa", "reason")
    rows = (
        (study.stored["question"], study.answer["instance"], *(case[name] for name in names))
        for study in studies
        for case in study.answer.get("cases", ())
    )
    return csv_text(("question", "instance", *names), rows)
