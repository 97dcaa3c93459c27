"""Tables shaped like the paper's, as plain cells that any format can print."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

from gtnep_hpc.methods.result import SIZES, Result
from gtnep_hpc.report.stored_answers import StoredStudy
from gtnep_hpc.report.wording import cost_text
from gtnep_hpc.store.collection import StoredRecord, by_instance
from gtnep_hpc.tables.csv_files import csv_text

# MERGED report.sweep.published
# The paper's printed results, as reference data for reports.
#
# Borraz-Sánchez, Bent, Backhaus, Hijazi and Van Hentenryck, "Convex Relaxations for Gas Expansion
# Planning": 12 cores of a Xeon X5670, CPLEX 12.6 and SCIP 3.1.1, up to 24 hours. The layer check
# keeps all solving code from importing this.


NOTE = "Paper: as printed, from other hardware and solvers. Beside certify stands its MISOCP."


@dataclass(frozen=True)
class Published:
    seconds: float
    objective: str  # with the digits as printed; empty if there is none
    status: str
    gap_percent: str


@cache
def _table() -> dict[tuple[str, float, str, bool], Published]:
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        return {
            (row["instance"], float(row["stress"]), row["method"], row["cuts"] == "yes"): Published(
                float(row["seconds"]), row["objective"], row["status"], row["gap_percent"]
            )
            for row in csv.DictReader(file)
        }


def published(result: Result) -> Published | None:
    """The paper's row for this task, if it has one. Its gas held no hydrogen."""
    if result.hydrogen:
        return None
    method = "misocp" if result.method == "certify" else result.method
    instance = result.instance.removesuffix("-2016")  # the files that the paper was run on
    return _table().get((instance, result.stress, method, result.cuts))


SYMBOLS = {
    "optimal": "★",
    "feasible": "▽",
    "bound": "△",
    "infeasible": "†",
    "unknown": "‡",
    "approximate": "≈",
    "error": "!",
}
LEGEND = "  ".join(f"{symbol} {status}" for status, symbol in SYMBOLS.items())
SIZES_LEGEND = "BV, CV: binary, continuous variables. LC, QC: linear, quadratic constraints."
Cell = str | float | None


@dataclass(frozen=True)
class ReportTable:
    """`columns` are (method, quantity) pairs; the first column has no method."""

    title: str
    columns: list[tuple[str, str]]
    rows: list[list[Cell]]


def cell_text(quantity: str, cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or "-"
    if quantity in ("Obj", "Bound"):
        return cost_text(cell)
    return format(cell, {"Time s": ".1f", "Gap %": ".2f", "Paper s": ".1f"}.get(quantity, "g"))


def shown_objective(result: Result) -> float | None:
    """The number that the status symbol describes."""
    if result.status == "approximate":
        return result.objective
    return result.lower_bound if result.status == "bound" else result.upper_bound


def _outcome(result: Result) -> dict[str, Cell]:
    cells: dict[str, Cell] = {
        "Time s": result.seconds,
        "Obj": shown_objective(result),
        "Status": SYMBOLS[result.status],
        "Gap %": None if result.gap is None else 100 * result.gap,
    }
    if paper := published(result):
        cells["Paper"] = f"{paper.objective} {SYMBOLS.get(paper.status, '')}".strip()
        cells["Paper s"] = paper.seconds
    return cells


def _sizes(result: Result) -> dict[str, Cell]:
    return dict(zip(("BV", "CV", "LC", "QC"), map(result.sizes.get, SIZES), strict=True))


def tables(entries: Sequence[StoredRecord], kind: str = "results") -> list[ReportTable]:
    """A table for each instance with several stress levels, and one for all the other instances."""
    if kind == "cuts":
        runs = [((e.case, e.result.method, e.result.as_published), e) for e in entries]
        ran = {(run, e.result.cuts) for run, e in runs}
        entries = [e for run, e in runs if (run, not e.result.cuts) in ran]
    cells = _sizes if kind == "sizes" else _outcome
    suffix = {"results": "", "sizes": ": model sizes", "cuts": ": with and without cuts"}[kind]
    found, singles = [], []
    for name, group in by_instance(entries).items():
        if group[0].result.stress == group[-1].result.stress:
            stress = group[0].result.stress
            singles += [(f"{name} {stress:+g}%" if stress else name, entry) for entry in group]
        else:
            rows: list[tuple[Cell, StoredRecord]] = [
                (entry.result.stress, entry) for entry in group
            ]
            found.append(_pivot(f"Instance {name}{suffix}", "Stress %", rows, cells))
    if singles:
        found.insert(0, _pivot(f"Instances{suffix}", "Instance", singles, cells))
    return found


def cite_the_paper(found: Sequence[ReportTable]) -> bool:
    """Whether any of the tables shows the paper's values."""
    return any(quantity == "Paper" for table in found for _, quantity in table.columns)


def _pivot(
    title: str,
    heading: str,
    entries: Sequence[tuple[Cell, StoredRecord]],
    cells: Callable[[Result], dict[str, Cell]],
) -> ReportTable:
    """A table with a row for each label, and a block of columns for each method."""
    rows: dict[Cell, dict[tuple[str, str], Cell]] = {}
    quantities: dict[str, dict[str, None]] = {}
    for label, entry in entries:
        values, variant = cells(entry.standing), entry.method_label
        quantities.setdefault(variant, {}).update(dict.fromkeys(values))
        rows.setdefault(label, {}).update({(variant, q): value for q, value in values.items()})
    columns = [(variant, quantity) for variant, names in quantities.items() for quantity in names]
    body = [[label, *(row.get(column) for column in columns)] for label, row in rows.items()]
    return ReportTable(title, [("", heading), *columns], body)


# MERGED report.sweep.latex
# Tables as a LaTeX document, which needs only the base packages.


_ROWS_PER_TABLE = 28  # a page's worth
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ they would be arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "★": r"$\bigstar$",
    "▽": r"$\bigtriangledown$",
    "△": r"$\bigtriangleup$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "≈": r"$\approx$",
}
_IN_EVERY_FONT = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝčšžłČŠŽŁ")


def escaped(text: str) -> str:
    """Make text safe for LaTeX. A character that pdfLaTeX cannot set becomes its code point."""
    return "".join(
        _SPECIAL.get(c) or (c if " " <= c <= "~" or c in _IN_EVERY_FONT else f"(U+{ord(c):04X})")
        for c in text
    )


def latex_document(tables: Sequence[ReportTable], warnings: Sequence[str]) -> str:
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amssymb,graphicx}",
        r"\usepackage[landscape,margin=15mm]{geometry}",
        r"\newcommand{\fit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}",
        r"\begin{document}",
    ]
    for table in tables:
        for first in range(0, len(table.rows), _ROWS_PER_TABLE):
            lines += _tabular(table, first)
    notes = [LEGEND, NOTE] if cite_the_paper(tables) else [LEGEND]
    lines += [rf"\par\noindent {escaped(note)}" for note in (*notes, *warnings)]
    return "\n".join([*lines, r"\end{document}", ""])


def _tabular(table: ReportTable, first: int) -> Iterator[str]:
    spans = [(method, len(list(group))) for method, group in groupby(table.columns, lambda c: c[0])]
    yield r"\begin{center}\parbox{\linewidth}{\centering"
    yield rf"\textbf{{{escaped(table.title)}}}\\[1ex]"
    yield rf"\fit{{\begin{{tabular}}{{{'|'.join('r' * width for _, width in spans)}}}\hline"
    yield " & ".join(rf"\multicolumn{{{n}}}{{c}}{{{escaped(name)}}}" for name, n in spans) + r" \\"
    yield " & ".join(escaped(quantity) for _, quantity in table.columns) + r" \\ \hline"
    for row in table.rows[first : first + _ROWS_PER_TABLE]:
        cells = (cell_text(q, cell) for (_, q), cell in zip(table.columns, row, strict=True))
        yield " & ".join(map(escaped, cells)) + r" \\"
    yield r"\hline\end{tabular}}}\end{center}"


# MERGED report.sweep.csv_export
# Tables, and the cases of studies, as CSV.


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
