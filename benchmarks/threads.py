"""certify on several threads against one, and stopped half-way and resumed. One solve at a time.

python -m benchmarks.threads [--threads 2] [--rows "G 75" "G 100"] [--seeds 1]
"""

from __future__ import annotations

import argparse
import contextlib
import io
from statistics import fmean

import gtnep_hpc
from benchmarks.common import machine, markdown
from gtnep_hpc import Result
from gtnep_hpc.methods.dispatch import run_method
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import DAY, Settings
from gtnep_hpc.network.elements import Network


def published(network: Network, earlier: Result, threads: int, seed: int) -> list[Result]:
    """Every record that a worker would have saved, up to the end of the solve."""
    records: list[Result] = []
    settings = Settings(solver="highs", threads=threads, seed=seed)
    with contextlib.redirect_stdout(io.StringIO()):
        records.append(run_method(Progress(network, earlier, DAY, records.append), settings))
    if records[-1].status not in ("optimal", "infeasible"):
        raise SystemExit("a solve did not close")
    return records


def measured(network: Network, threads: int, seed: int) -> tuple[float, float, float]:
    """Seconds on one thread, on several, and in all if a kill half-way leaves the last record."""
    records = published(network, Result(), 1, seed)
    whole = records[-1].seconds
    saved = [record for record in records if record.seconds <= whole / 2][-1]
    rest = published(network, saved, 1, seed + 1)[-1].seconds - saved.seconds
    return whole, published(network, Result(), threads, seed)[-1].seconds, whole / 2 + rest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", default=["F 100", "G 100", "G 150"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    body = []
    for row in options.rows:
        network = gtnep_hpc.load(row[0], float(row[2:])).network
        runs = [measured(network, options.threads, seed) for seed in range(options.seeds)]
        one, several, resumed = map(fmean, zip(*runs, strict=True))
        body.append(
            [
                row,
                f"{one:.1f}",
                f"{several:.1f}",
                f"{one / several:.2f}",
                f"{resumed:.1f}",
                f"{resumed / one:.2f}",
            ]
        )
    header = [
        "Row",
        "1 thread s",
        f"{options.threads} threads s",
        "Speed-up",
        "Killed and resumed s",
        "Over undisturbed",
    ]
    print(machine(), markdown(header, body), sep="\n\n")


if __name__ == "__main__":
    main()
