"""certify beside the baseline: the paper's Model 3 with its cuts, on SCIP at default settings.

    python -m benchmarks.speed [--jobs 2] [--rows "F 50" "G 75"]

Each solve has one thread and a process of its own. The tables go to standard output as Markdown.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from statistics import median

import gtnep_hpc
from benchmarks.common import ROWS, machine, markdown, shifted_geometric_mean
from gtnep_hpc import Result
from gtnep_hpc.report.sweep_tables import SYMBOLS, published, shown_objective
from gtnep_hpc.report.wording import cost_text

LIMIT = 120.0
CERTIFY_LIMIT = 1200.0  # so that closing times show; the means still count at most LIMIT
QUICK_SECONDS = 5.0  # quicker solves are run with three seeds, and the median is reported


@dataclass(frozen=True)
class Row:
    name: str
    certify: Result
    baseline: Result
    gurobi: Result


def run(row: str, **settings: object) -> Result:
    name, stress = row.split()
    instance = gtnep_hpc.load(name, float(stress))
    results = [gtnep_hpc.solve(instance, **settings)]
    if results[0].seconds < QUICK_SECONDS and results[0].status != "error":
        results += [gtnep_hpc.solve(instance, seed=seed, **settings) for seed in (1, 2)]
    result = replace(results[0], seconds=median(r.seconds for r in results))
    print(
        row, settings, result.status, result.upper_bound, f"{result.seconds:.1f}", file=sys.stderr
    )
    return result


def measure(row: str) -> Row:
    return Row(
        row,
        run(row, solver="highs", time_limit=CERTIFY_LIMIT),
        run(row, method="misocp", solver="scip", as_published=True, time_limit=LIMIT),
        run(row, solver="gurobi", time_limit=LIMIT),
    )


def is_closed(result: Result) -> bool:
    return result.status in ("optimal", "infeasible")


def counted(result: Result) -> float:
    """A baseline that ends early with only a bound is counted at the time it took."""
    return min(result.seconds, LIMIT)


def to_closing(result: Result) -> float:
    return counted(result) if is_closed(result) else LIMIT


def cells(result: Result) -> list[str]:
    first = next((when for when, _, upper in result.history if not math.isnan(upper)), None)
    return [
        f"{cost_text(shown_objective(result))} {SYMBOLS[result.status]}".removeprefix("- "),
        "-" if first is None else f"{min(first, result.seconds):.1f}",
        f"{result.seconds:.1f}" if is_closed(result) else f"open ({result.seconds:.0f})",
        "-" if result.gap is None else f"{100 * result.gap:.2f}",
        f"{result.peak_memory_mb:.0f}",
    ]


def rows_table(rows: list[Row]) -> str:
    quantities = ["plan s", "close s", "gap %", "MB"]
    body = []
    for row in rows:
        paper = published(row.certify)
        gurobi = f"{row.gurobi.seconds:.1f}" if is_closed(row.gurobi) else "-"
        printed = f"{paper.objective} {SYMBOLS[paper.status]}".strip(), f"{paper.seconds:.1f}"
        body.append([row.name, *cells(row.certify), gurobi, *cells(row.baseline), *printed])
    header = ["Row", "certify", *quantities, "on Gurobi s", "Baseline", *quantities, "Paper", "s"]
    return markdown(header, body)


def means_table(rows: list[Row]) -> str:
    groups: dict[str, Callable[[Row], bool]] = {
        "E, stressed": lambda row: row.name.startswith("E") and row.name != "E 0",
        "All": lambda row: True,
    }
    body = []
    for title, belongs in groups.items():
        if chosen := list(filter(belongs, rows)):
            ours, theirs = [row.certify for row in chosen], [row.baseline for row in chosen]
            means = [shifted_geometric_mean(list(map(counted, side))) for side in (ours, theirs)]
            closed = [sum(is_closed(r) and r.seconds <= LIMIT for r in s) for s in (ours, theirs)]
            times = [f"{mean:.2f}" for mean in means]
            to_close = [shifted_geometric_mean(list(map(to_closing, s))) for s in (ours, theirs)]
            ratios = [f"{slow / fast:.1f}" for fast, slow in (means, to_close)]
            body.append([title, len(chosen), *times, *ratios, *closed])
    header = [
        "Rows",
        "Count",
        "certify s",
        "Baseline s",
        "Ratio",
        "Ratio, open rows at the limit",
        "certify closed",
        "Baseline closed",
    ]
    return markdown(header, body)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", default=ROWS, choices=ROWS, metavar="ROW")
    parser.add_argument("--jobs", type=int, default=1, help="rows at a time; at most one a core")
    options = parser.parse_args()
    with ThreadPoolExecutor(options.jobs) as pool:
        rows = list(pool.map(measure, options.rows))
    print(machine(), rows_table(rows), means_table(rows), sep="\n\n")


if __name__ == "__main__":
    main()
