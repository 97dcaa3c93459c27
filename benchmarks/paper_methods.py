"""The paper's methods on the 30 rows, with free solvers and one thread.

    python -m benchmarks.paper_methods misocp [--rows "F 50" "G 75"] [--time-limit 300]
    python -m benchmarks.paper_methods baseline minlp

`baseline` is Model 3 on SCIP, as published. `minlp` is stopped at its first checked plan. Times are
CPU seconds of the solve alone, so that a busy machine changes them little. The tables go to
standard output as Markdown, and each row to standard error as it ends.
"""

from __future__ import annotations

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import gtnep_hpc
from benchmarks.common import ROWS, machine, markdown, shifted_geometric_mean
from gtnep_hpc.methods.bounds import OPTIMAL_GAP
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.report.sweep_tables import SYMBOLS
from gtnep_hpc.report.wording import cost_text
from gtnep_hpc.run.dispatch import method_module, run_method

RUNS = {
    "misocp": Settings("misocp", "highs"),
    "baseline": Settings("misocp", "scip", as_published=True),
    "minlp": Settings("minlp", "scip"),
    "certify": Settings("certify", "highs"),
}
HEADER = ["Row", "Objective", "Bound", "Plan", "Solved to the end", "CPU s", "Wall s"]


class UntilAPlan(Progress):
    @property
    def seconds_left(self) -> float:
        return 0.0 if self.plan else super().seconds_left


def solve(row: str, settings: Settings, seconds: float) -> Result:
    name, stress = row.split()
    network = gtnep_hpc.load(name, float(stress)).network
    method_module(settings.method)  # importing is no part of the solve
    kind = UntilAPlan if settings.method == "minlp" else Progress
    return run_method(kind(network, Result(method=settings.method), seconds), settings)


def is_solved(result: Result) -> bool:
    bound, objective = result.lower_bound or 0.0, result.objective
    has_optimum = objective is not None and bound >= objective * (1 - OPTIMAL_GAP)
    return has_optimum or result.status == "infeasible"


def cells(row: str, result: Result) -> list[str]:
    return [
        row,
        *map(cost_text, (result.objective, result.lower_bound)),
        f"{cost_text(result.upper_bound)} {SYMBOLS[result.status]}".removeprefix("- "),
        "yes" if is_solved(result) else "no",
        f"{result.timings['cpu']:.1f}",
        f"{result.seconds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", choices=RUNS)
    parser.add_argument(
        "--rows", nargs="+", default=ROWS, metavar="ROW", help="such as 'F-2016 50'"
    )
    parser.add_argument("--time-limit", type=float, default=300.0)
    options = parser.parse_args()
    print(machine(), flush=True)
    for run in options.runs:
        results = {}
        with ProcessPoolExecutor(1, initializer=silence) as pool:
            for row in options.rows:
                results[row] = pool.submit(solve, row, RUNS[run], options.time_limit).result()
                print(run, *cells(row, results[row]), results[row].message, file=sys.stderr)
        seconds = [
            result.timings["cpu"] if result.seconds < options.time_limit else options.time_limit
            for result in results.values()
        ]
        print(
            f"\n{run}: {sum(map(is_solved, results.values()))} of {len(results)} solved to the "
            f"end, {sum(result.plan is not None for result in results.values())} with a plan; "
            f"shifted geometric mean {shifted_geometric_mean(seconds):.2f} s\n"
        )
        print(markdown(HEADER, (cells(*item) for item in results.items())), flush=True)


def silence() -> None:
    """The solvers write their logs past Python."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    main()
