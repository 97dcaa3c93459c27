"""certify on several threads against one, one solve at a time.

python -m benchmarks.threads [--threads 2] [--rows "G 75" "G 100"] [--seeds 2]
"""

from __future__ import annotations

import argparse
from statistics import fmean

import gtnep_hpc
from benchmarks.common import machine, markdown


def seconds_to_close(row: str, threads: int, seeds: int) -> float:
    name, stress = row.split()
    results = [
        gtnep_hpc.solve(name, float(stress), solver="highs", threads=threads, seed=seed)
        for seed in range(seeds)
    ]
    if any(result.status not in ("optimal", "infeasible") for result in results):
        raise SystemExit(f"{row} did not close")
    return fmean(result.seconds for result in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", default=["F 100", "G 75", "G 100"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    body = []
    for row in options.rows:
        one, several = (seconds_to_close(row, n, options.seeds) for n in (1, options.threads))
        body.append([row, f"{one:.1f}", f"{several:.1f}", f"{one / several:.2f}"])
    header = ["Row", "1 thread s", f"{options.threads} threads s", "Ratio"]
    print(machine(), markdown(header, body), sep="\n\n")


if __name__ == "__main__":
    main()
