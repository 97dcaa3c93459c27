"""certify on hard, large and split networks, beside another commit of this project.

    python -m benchmarks.scale [--against COMMIT] [--groups hard large] [--data FOLDER] [--jobs 2]

Each solve is `gtnep solve` on HiGHS, by default on one thread. FOLDER is the folder of test data
that docs/development.md describes; without it, the real networks are left out.
"""

from __future__ import annotations

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import gtnep_hpc
from benchmarks import networks
from benchmarks.common import ROOT, ROWS, checkouts, environment_of, machine, markdown, write_tables
from benchmarks.grid import grid
from benchmarks.town import town
from gtnep_hpc.formats.matgas_writer import matgas_text
from gtnep_hpc.network.elements import Compressor, Network

HARD = ("F 50", "F 100", "G 75", "G 100", "G 125", "G 150")
BETWEEN = ("F 65", "F 90", "G 85", "G 115")
GROUPS = (
    *("hard", "other rows", "between", "pieces", "grids", "meshes", "random grids"),
    *("towns", "city", "large", "laws", "germany", "open"),
)
_RATING_W = 10e6
GRIDS = ("grid-120", "grid-three-sources", "grid-300")
MESHES = ((10, 80), (11, 70), (12, 80))  # the side, and the stress
_GRID_SIZES, _GRID_STRESS = (120, 150, 180, 210, 240, 270, 300), 35
_SIZES = "--loop-diameters=63,110,160,225"
_TOWNS = (
    ("towns", "Town of 2,000", {"pipes": 2_000}, []),
    ("towns", "Town of 2,000, four sizes", {"pipes": 2_000}, [_SIZES]),
    ("towns", "Town of 20,000", {"pipes": 20_000}, []),
    ("towns", "Tree of 20,000", {"pipes": 20_000, "rings": 0.0}, []),
    ("city", "Town of 100,000", {"pipes": 100_000}, []),
)
_LOOPS = "--candidates=loops --stress"
_REAL = (
    ("large", "GasLib-582 10", "gaslib/GasLib-582", f"{_LOOPS}=10"),
    ("large", "GasLib-582 50", "gaslib/GasLib-582", f"{_LOOPS}=50"),
    ("large", "GasLib-4197 0", "gaslib/GasLib-4197", f"{_LOOPS}=0"),
    ("large", "GasLib-4197 25", "gaslib/GasLib-4197", f"{_LOOPS}=25"),
    ("large", "Northwest", "northwest", ""),
    ("laws", "GasLib-582 10, Colebrook", "gaslib/GasLib-582", f"{_LOOPS}=10 --friction=colebrook"),
    ("laws", "GasLib-582 50, Colebrook", "gaslib/GasLib-582", f"{_LOOPS}=50 --friction=colebrook"),
    ("laws", "Schutterwald 200", "simulators/schutterwald-as-tables", f"{_LOOPS}=200"),
    ("germany", "as-listed −32", "germany/as-listed", "--stress=-32"),
    ("germany", "as-listed 0", "germany/as-listed", "--stress=0"),
    ("germany", "as-listed 10, loops, rough", "germany/as-listed", f"{_LOOPS}=10 --friction=rough"),
    ("open", "as-listed 30, loops", "germany/as-listed", f"{_LOOPS}=30"),
    ("germany", "entries-at-100 15", "germany/entries-at-100", "--stress=15"),
)
Case = tuple[str, str, list[str]]  # its group, its name, and the arguments of `gtnep solve`


def cases(groups: list[str], data: Path | None, scratch: Path, seed: int) -> Iterator[Case]:
    def written(network: Network, name: str) -> str:
        (scratch / f"{name}.m").write_text(matgas_text(network))
        return str(scratch / f"{name}.m")

    rows = {
        "hard": HARD,
        "other rows": [row for row in ROWS if row not in HARD],
        "between": BETWEEN,
    }
    for group in groups:
        for row in rows.get(group, ()):
            yield group, row, [row[0], "--stress", row[2:]]
    for row in ("F 25", "F 75", "G 50") if "pieces" in groups else ():
        drawn = networks.in_pieces(gtnep_hpc.load(row[0], float(row[2:])).network)
        yield "pieces", f"{row} in pieces", [written(drawn, row)]
    for name in GRIDS if "grids" in groups else ():
        yield "grids", name, [str(ROOT / "tests" / "cases" / name)]
    if "meshes" in groups:
        for side, stress in MESHES:
            path = written(networks.mesh(side), f"mesh{side}")
            yield "meshes", f"mesh{side} {stress}", [path, f"--stress={stress}"]
    if "random grids" in groups:
        for number, size in enumerate(_GRID_SIZES):
            folder = write_tables(grid(size, seed + number, _GRID_STRESS), scratch / f"grid{size}")
            yield "random grids", f"Grid of {size}", [str(folder)]
    for group, name, shape, options in _TOWNS:
        if group in groups:
            folder = write_tables(town(**shape, seed=seed), scratch / name)
            yield group, name, [str(folder), *f"{_LOOPS}=30".split(), *options]
    if "large" in groups:
        for name, network, stresses in (
            ("trunk, one source", networks.trunk(midway=0.0), ["50"]),
            ("trunk, two sources", networks.trunk(), ["30", "60"]),
            ("mesh", networks.mesh(), ["40"]),
        ):
            for stress in stresses:
                yield "large", f"{name} {stress}", [written(network, name), "--stress", stress]
        yield "large", "mesh-few-candidates", [str(ROOT / "tests/cases/mesh-few-candidates")]
    for row in ("F 50", "G 50") if "laws" in groups else ():
        stress = ["--stress", row[2:]]
        yield "laws", f"{row}, 20 m/s", [row[0], *stress, "--assume=velocity_max_m_s=20"]
    for group, row in (("laws", "F 50"), ("open", "G 50")):
        if group in groups:
            rated = _rated(gtnep_hpc.load(row[0], float(row[2:])).network)
            yield group, f"{row}, {_RATING_W / 1e6:g} MW", [written(rated, f"{row} rated")]
    for group, name, folder, options in _REAL if data else ():
        if data and group in groups:
            path = next((data / folder).glob("*.net"), data / folder)
            columns = [f"--columns={data / 'germany/two-way.toml'}"] if "germany" in folder else []
            yield group, name, [str(path), *options.split(), *columns]


def _rated(network: Network) -> Network:
    arcs = (
        replace(arc, power_max_w=_RATING_W) if isinstance(arc, Compressor) else arc
        for arc in network.arcs
    )
    return replace(network, arcs=tuple(arcs))


def solved(checkout: Path, arguments: list[str], limit: float) -> dict[str, Any]:
    command = [sys.executable, "-m", "gtnep_hpc", "solve", *arguments, "--solver=highs", "--json"]
    began = time.monotonic()
    done = subprocess.run(
        [*command, f"--time-limit={limit}"],
        cwd=checkout,
        env=environment_of(checkout),
        capture_output=True,
        check=True,
    )
    result: dict[str, Any] = json.loads(done.stdout)
    result["command_seconds"] = time.monotonic() - began
    print(checkout.name, *arguments, *cells(result), file=sys.stderr, flush=True)
    return result


def cells(result: dict[str, Any]) -> list[str]:
    lower, upper = (result[f"{end}_bound"] for end in ("lower", "upper"))
    plan = "no plan" if upper is None else f"{upper:.2f}"
    answer = {"optimal": plan, "infeasible": "infeasible"}.get(result["status"])
    return [
        answer or f"{plan}, bound {lower or 0:.2f}",
        f"{result['seconds']:.1f}",
        f"{result['command_seconds']:.1f}",
        f"{result['peak_memory_mb']:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--groups", nargs="+", default=GROUPS, choices=GROUPS)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--time-limit", type=float, default=120.0)
    parser.add_argument("--jobs", type=int, default=1, help="solves at a time; at most one a core")
    parser.add_argument("--threads", type=int, default=1, help="of each solve")
    parser.add_argument("--seed", type=int, default=1, help="of the towns and the random grids")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        commits = checkouts(options.against, Path(folder))
        data = options.data and options.data.resolve()
        chosen = list(cases(options.groups, data, Path(folder), options.seed))
        threads = f"--threads={options.threads}"
        runs = [
            [
                pool.submit(solved, path, [*arguments, threads], options.time_limit)
                for path in commits.values()
            ]
            for _, _, arguments in chosen
        ]
        results = [[run.result() for run in row] for row in runs]
    header = [text for name in commits for text in (name, "s", "Command s", "MB")]
    body = [
        [name, *(c for r in row for c in cells(r))]
        for (_, name, _), row in zip(chosen, results, strict=True)
    ]
    means = []
    for group in options.groups:
        rows = [row for case, row in zip(chosen, results, strict=True) if case[0] == group]
        seconds = [[result["seconds"] for result in side] for side in zip(*rows, strict=True)]
        means.append(
            [group, *(f"{f(s):.2f}" for s in seconds for f in (geometric_mean, math.fsum))]
        )
    print(machine(), markdown(["Case", *header], body), sep="\n\n")
    print(
        markdown(
            ["Group", *(f"{n}: {what} s" for n in commits for what in ("geometric mean", "sum"))],
            means,
        )
    )


if __name__ == "__main__":
    main()
