"""Whether Model 3 has one optimum on HiGHS, SCIP and Gurobi, with cuts and without.

    python -m benchmarks.agreement [--seeds 200] [--time-limit 120]

It takes A to A3, E at each level, and the random networks of the enumeration test.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import gtnep_hpc
from benchmarks.common import ROWS, machine, markdown
from benchmarks.paper_methods import is_solved, silence
from gtnep_hpc.methods.bounds import OPTIMAL_GAP
from gtnep_hpc.network.elements import Network
from gtnep_hpc.solvers.program import SolverUnavailableError
from tests.support.random_networks import random_network
from tests.support.tools import solved

RUNS = list(product(("highs", "scip", "gurobi"), (True, False)))
OUTCOMES = ("same", "different", "unfinished", "no licence")


def networks(seeds: int) -> Iterator[tuple[str, str, Network]]:
    for name in ("A", "A1", "A2", "A3"):
        yield "A to A3", name, gtnep_hpc.load(name).network
    for row in (row for row in ROWS if row.startswith("E")):
        yield "E", row, gtnep_hpc.load("E", float(row.split()[1])).network
    for seed in range(seeds):
        yield "random", f"seed {seed}", random_network(seed)


def optimum(network: Network, solver: str, cuts: bool, seconds: float) -> float | str:
    """Infinite if there is no solution; or why it is not known."""
    try:
        result = solved(network, "misocp", seconds, solver=solver, cuts=cuts)
    except SolverUnavailableError:
        return "no licence"
    if not is_solved(result):
        return "unfinished"
    return math.inf if result.objective is None else result.objective


def outcomes(values: list[float | str]) -> Iterator[str]:
    """Each run is held against the first that finished."""
    first = next((value for value in values if not isinstance(value, str)), math.nan)
    for value in values:
        if isinstance(value, str):
            yield value
        else:
            is_same = math.isclose(value, first, rel_tol=OPTIMAL_GAP, abs_tol=1e-9)
            yield "same" if is_same else "different"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--time-limit", type=float, default=120.0, help="seconds for each run")
    options = parser.parse_args()
    counts: dict[tuple[str, str], Counter[str]] = {}
    with ProcessPoolExecutor(1, initializer=silence) as pool:
        for group, name, network in networks(options.seeds):
            runs = [pool.submit(optimum, network, *run, options.time_limit) for run in RUNS]
            values = [run.result() for run in runs]
            found = list(outcomes(values))
            if {"different", "unfinished"} & set(found):
                print(name, dict(zip(RUNS, values, strict=True)), file=sys.stderr, flush=True)
            for (solver, _), outcome in zip(RUNS, found, strict=True):
                counts.setdefault((group, solver), Counter())[outcome] += 1
    rows = [[*key, *(count[outcome] for outcome in OUTCOMES)] for key, count in counts.items()]
    print(machine(), markdown(["Networks", "Solver", *OUTCOMES], rows), sep="\n\n")
    raise SystemExit(any(count["different"] for count in counts.values()))


if __name__ == "__main__":
    main()
