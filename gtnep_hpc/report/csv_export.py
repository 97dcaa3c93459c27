"""Tables and plans as CSV."""

from __future__ import annotations

from collections.abc import Sequence

from gtnep_hpc.errors import InputError
from gtnep_hpc.formats.tables.spreadsheet import csv_text
from gtnep_hpc.report.collection import Entry
from gtnep_hpc.report.tables import SYMBOLS, Table

_STATUS_OF = {symbol: status for status, symbol in SYMBOLS.items()}
_PLAN_COLUMNS = ("element", "id", "start", "end", "built", "cost", "flow_kg_s", "pressure_pa")


def tables_csv(tables: Sequence[Table]) -> str:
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
    names = dict.fromkeys(name for row in rows for name in row)
    header = sorted(names, key=lambda name: name not in ("Table", "Instance", "Stress %"))
    return csv_text(header, ([row.get(name) for name in header] for row in rows))


def plan_csv(entry: Entry) -> str:
    plan, network = entry.full().plan, entry.network()
    if plan is None:
        raise InputError(f"{entry.result.label} is {entry.result.status}: it has no plan")
    built = set(plan.built)
    arcs = (
        (
            a.table,
            a.id,
            a.start,
            a.end,
            ("yes" if a.key in built else "no") if a.is_candidate else None,
            a.cost,
            plan.flow_kg_s[a.key],
            None,
        )
        for a in sorted(network.arcs, key=lambda arc: arc.key not in built)
    )
    junctions = (("junction", j.id, *[None] * 5, plan.pressure_pa[j.id]) for j in network.junctions)
    return csv_text(_PLAN_COLUMNS, [*arcs, *junctions])
