"""A sweep's tables, shaped like the paper's, as plain cells and as text, CSV or LaTeX.

The paper's printed results stand beside ours: Borraz-Sánchez, Bent, Backhaus, Hijazi and Van
Hentenryck, "Convex Relaxations for Gas Expansion Planning", on 12 cores of a Xeon X5670, with
CPLEX 12.6 and SCIP 3.1.1, for up to 24 hours. The layer check keeps all solving code from importing
this module, and so from those values.
"""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

from gtnep_hpc.methods.result import SIZES, Result
from gtnep_hpc.report.terminal import aligned
from gtnep_hpc.report.wording import cost_text
from gtnep_hpc.store.collection import StoredRecord, by_instance
from gtnep_hpc.store.record import Record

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
PAPER_NOTE = "Paper: as printed, from other hardware and solvers. Beside certify stands its MISOCP."
_STATUS_OF = {symbol: status for status, symbol in SYMBOLS.items()}
_TITLE_SUFFIXES = {"results": "", "sizes": ": model sizes", "cuts": ": with and without cuts"}
_NUMBER_FORMATS = {"Time s": ".1f", "Gap %": ".2f", "Paper s": ".1f"}
_LABEL_COLUMNS = ("Table", "Instance", "Stress %")  # these come first in a CSV file

_STATE_ORDER = ("running", "interrupted", "queued", "finished")
_MOST_STATUS_ROWS = 200

_LATEX_ROWS = 28  # a page's worth
_LATEX_SPECIAL = {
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

_Value = str | float | None


@dataclass(frozen=True)
class ReportTable:
    """A table with a row for each instance or stress, and a block of columns for each method."""

    title: str
    columns: list[tuple[str, str]]  # (method, quantity); the first column has no method
    rows: list[list[_Value]]

    @property
    def quantities(self) -> list[str]:
        return [quantity for _, quantity in self.columns]

    @property
    def blocks(self) -> list[tuple[str, int]]:
        """Each method, with the number of its columns."""
        by_method = groupby(method for method, _ in self.columns)
        return [(method, len(list(columns))) for method, columns in by_method]

    @property
    def texts(self) -> list[list[str]]:
        return [list(map(_cell_text, self.quantities, row)) for row in self.rows]


@dataclass(frozen=True)
class Published:
    """One result as the paper prints it."""

    seconds: float
    objective: str  # with the digits as printed; empty if there is none
    status: str
    gap_percent: str

    @property
    def text(self) -> str:
        return f"{self.objective} {SYMBOLS.get(self.status, '')}"


def tables(records: Sequence[StoredRecord], kind: str = "results") -> list[ReportTable]:
    """A table for each instance with several stress levels, and one for all the other instances."""
    if kind == "cuts":
        records = _run_with_and_without_cuts(records)
    cells_of = _size_cells if kind == "sizes" else _outcome_cells
    suffix = _TITLE_SUFFIXES[kind]
    found = []
    singles = []
    for name, group in by_instance(records).items():
        stress = group[0].result.stress
        if stress != group[-1].result.stress:
            by_stress = [(stored.result.stress, stored) for stored in group]
            found.append(_pivot(f"Instance {name}{suffix}", "Stress %", by_stress, cells_of))
        elif stress:
            singles += [(f"{name} {stress:+g}%", stored) for stored in group]
        else:
            singles += [(name, stored) for stored in group]
    if singles:
        found.insert(0, _pivot(f"Instances{suffix}", "Instance", singles, cells_of))
    return found


def cite_the_paper(found: Sequence[ReportTable]) -> bool:
    """Whether any of the tables shows the paper's values."""
    return any("Paper" in table.quantities for table in found)


def shown_objective(result: Result) -> float | None:
    """The number that the status symbol describes."""
    if result.status == "approximate":
        return result.objective
    if result.status == "bound":
        return result.lower_bound
    return result.upper_bound


def published(result: Result) -> Published | None:
    """The paper's row for this task, if it has one. Its gas held no hydrogen."""
    if result.hydrogen:
        return None
    method = "misocp" if result.method == "certify" else result.method
    instance = result.instance.removesuffix("-2016")  # the files that the paper was run on
    return _published_rows().get((instance, result.stress, method, result.cuts))


@cache
def _published_rows() -> dict[tuple[str, float, str, bool], Published]:
    """The paper's results by instance, stress, method, and whether cuts were added."""
    found = {}
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            key = row["instance"], float(row["stress"]), row["method"], row["cuts"] == "yes"
            found[key] = Published(
                seconds=float(row["seconds"]),
                objective=row["objective"],
                status=row["status"],
                gap_percent=row["gap_percent"],
            )
    return found


def _run_with_and_without_cuts(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The tasks that have a twin which differs only in its cuts."""

    def run_of(stored: StoredRecord) -> tuple[object, ...]:
        return stored.case, stored.result.method, stored.result.as_published

    with_cuts = {run_of(stored) for stored in records if stored.result.cuts}
    without_cuts = {run_of(stored) for stored in records if not stored.result.cuts}
    both = with_cuts & without_cuts
    return [stored for stored in records if run_of(stored) in both]


def _outcome_cells(result: Result) -> dict[str, _Value]:
    cells: dict[str, _Value] = {
        "Time s": result.seconds,
        "Obj": shown_objective(result),
        "Status": SYMBOLS[result.status],
        "Gap %": None,
    }
    if result.gap is not None:
        cells["Gap %"] = 100 * result.gap
    paper = published(result)
    if paper:
        cells["Paper"] = paper.text.strip()
        cells["Paper s"] = paper.seconds
    return cells


def _size_cells(result: Result) -> dict[str, _Value]:
    return dict(zip(("BV", "CV", "LC", "QC"), map(result.sizes.get, SIZES), strict=True))


def _pivot(
    title: str,
    heading: str,
    records: Sequence[tuple[_Value, StoredRecord]],
    cells_of: Callable[[Result], dict[str, _Value]],
) -> ReportTable:
    """The table of these tasks, each of which comes with the label of its row."""
    rows: dict[_Value, dict[tuple[str, str], _Value]] = {}
    quantities: dict[str, dict[str, None]] = {}  # by method, as an ordered set
    for label, stored in records:
        method = stored.method_label
        for quantity, value in cells_of(stored.standing).items():
            quantities.setdefault(method, {})[quantity] = None
            rows.setdefault(label, {})[method, quantity] = value
    columns = [(method, quantity) for method, names in quantities.items() for quantity in names]
    body = [[label, *map(row.get, columns)] for label, row in rows.items()]
    return ReportTable(title, [("", heading), *columns], body)


def _cell_text(quantity: str, value: _Value) -> str:
    if value is None or value == "":
        return "-"
    if isinstance(value, str):
        return value
    if quantity == "Obj":
        return cost_text(value)
    return format(value, _NUMBER_FORMATS.get(quantity, "g"))


def table_lines(table: ReportTable) -> list[str]:
    """A table as text, with a bar between the blocks of the methods."""
    rows = [table.quantities, *table.texts]
    blocks = []
    first = 0
    for method, count in table.blocks:
        lines = [method, *aligned([row[first : first + count] for row in rows], left=0)]
        width = max(map(len, lines))
        blocks.append([line.ljust(width) for line in lines])
        first += count
    joined = [" | ".join(parts).rstrip() for parts in zip(*blocks, strict=True)]
    return [table.title, *joined, ""]


def tables_csv(tables: Sequence[ReportTable]) -> str:
    """All tables under one header, with full precision and with statuses as words."""
    from gtnep_hpc.tables.csv_files import csv_text

    lines = []
    for table in tables:
        for row in table.rows:
            line: dict[str, _Value] = {"Table": table.title}
            for (method, quantity), value in zip(table.columns, row, strict=True):
                if quantity == "Status":
                    value = _STATUS_OF.get(str(value))
                line[f"{method} {quantity}".strip()] = value
            lines.append(line)
    names = dict.fromkeys(["Table", *(name for line in lines for name in line)])
    header = [name for name in names if name in _LABEL_COLUMNS]
    header += [name for name in names if name not in _LABEL_COLUMNS]
    return csv_text(header, ([line.get(name) for name in header] for line in lines))


def latex_document(tables: Sequence[ReportTable], warnings: Sequence[str]) -> str:
    """The tables as a LaTeX document, which needs only the base packages."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amssymb,graphicx}",
        r"\usepackage[landscape,margin=15mm]{geometry}",
        r"\newcommand{\fit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}",
        r"\begin{document}",
    ]
    for table in tables:
        rows = table.texts
        for first in range(0, len(rows), _LATEX_ROWS):
            lines += _tabular(table, rows[first : first + _LATEX_ROWS])
    notes = [LEGEND]
    if cite_the_paper(tables):
        notes.append(PAPER_NOTE)
    lines += [rf"\par\noindent {_latex_text(note)}" for note in (*notes, *warnings)]
    return "\n".join([*lines, r"\end{document}", ""])


def _tabular(table: ReportTable, rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Some rows of a table, under its title and headings."""
    alignment = "|".join("r" * count for _, count in table.blocks)
    methods = [rf"\multicolumn{{{n}}}{{c}}{{{_latex_text(name)}}}" for name, n in table.blocks]
    yield r"\begin{center}\parbox{\linewidth}{\centering"
    yield rf"\textbf{{{_latex_text(table.title)}}}\\[1ex]"
    yield rf"\fit{{\begin{{tabular}}{{{alignment}}}\hline"
    yield " & ".join(methods) + r" \\"
    yield " & ".join(map(_latex_text, table.quantities)) + r" \\ \hline"
    for row in rows:
        yield " & ".join(map(_latex_text, row)) + r" \\"
    yield r"\hline\end{tabular}}}\end{center}"


def _latex_text(text: str) -> str:
    """Make text safe for LaTeX. A character that pdfLaTeX cannot set becomes its code point."""
    parts = []
    for character in text:
        if character in _LATEX_SPECIAL:
            parts.append(_LATEX_SPECIAL[character])
        elif " " <= character <= "~" or character in _IN_EVERY_FONT:
            parts.append(character)
        else:
            parts.append(f"(U+{ord(character):04X})")
    return "".join(parts)


def status_lines(records: Sequence[Record], live_runs: Collection[str]) -> list[str]:
    """The table of how far each task is, with the unfinished ones first, and a count by state."""
    states = [_state_of(record, live_runs) for record in records]
    tasks = sorted(zip(states, records, strict=True), key=lambda task: _STATE_ORDER.index(task[0]))
    rows = [["Task", "State", "Status", "Node", "Lower bound", "Best plan", "Gap", "Seconds"]]
    has_parts = any(record.parts_done or record.parts_open for record in records)
    if has_parts:
        rows[0].append("Parts")
    for state, record in tasks[:_MOST_STATUS_ROWS]:
        rows.append(_status_cells(record, state))
        if has_parts:
            rows[-1].append(record.parts_text)
    lines = aligned(rows, left=4)
    if len(tasks) > _MOST_STATUS_ROWS:
        lines.append(f"... and {len(tasks) - _MOST_STATUS_ROWS} more")
    counts = ", ".join(f"{count} {state}" for state, count in Counter(states).items())
    return [*lines, "", counts]


def _state_of(record: Record, live_runs: Collection[str]) -> str:
    if record.state == "running" and record.run not in live_runs:
        return "interrupted"
    return record.state


def _status_cells(record: Record, state: str) -> list[str]:
    result = record.result
    status = "-" if state == "queued" else result.status
    gap = "-" if result.gap is None else f"{100 * result.gap:.2f} %"
    return [
        result.label,
        state,
        status,
        record.host or "-",
        cost_text(result.lower_bound),
        cost_text(result.upper_bound),
        gap,
        f"{result.seconds:.0f}",
    ]
