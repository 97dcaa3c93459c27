"""Reading a planner's tables of 50,000 pipes, as a workbook and as CSV files.

python -m benchmarks.reading [PIPES]
"""

from __future__ import annotations

import random
import sys
import tempfile
import time
from pathlib import Path

import gtnep_hpc
from benchmarks.common import machine, markdown
from gtnep_hpc.tables.csv_files import csv_text
from gtnep_hpc.tables.workbook import workbook_bytes
from gtnep_hpc.tables.writer import Tables


def planners_tables(pipes: int) -> Tables:
    """A tree with a demand at every fifth junction."""
    draw = random.Random(1)
    nodes: list[list[object]] = [
        [f"N{n}", f"Site {n}", 50 + draw.random(), draw.random(), draw.randrange(200), 30, 70, "Us"]
        for n in range(pipes + 1)
    ]
    rows: list[list[object]] = [
        [
            f"P{n}",
            f"N{draw.randrange(n)}",
            f"N{n}",
            round(1 + draw.random(), 2),
            12,
            7.1,
            0.02,
            1990,
        ]
        for n in range(1, pipes + 1)
    ]
    headers = {
        "gas": "Specific Gravity,Temperature (C),Z",
        "nodes": "Node,Name,Latitude,Longitude,Elevation (m),Min Pressure (barg),MAOP (barg),Owner",
        "pipes": "Pipe,From,To,Length (km),NPS (in),Wall (mm),Roughness (mm),Year",
        "supplies": "Node,Max Flow (Nm3/h)",
        "demands": "Node,Peak (Nm3/h)",
    }
    demands: list[list[object]] = [[f"N{n}", 10] for n in range(5, pipes, 5)]
    cells: list[list[list[object]]] = [[[0.6, 10, 0.9]], nodes, rows, [["N0", 1e7]], demands]
    return {name: (headers[name].split(","), x) for name, x in zip(headers, cells, strict=True)}


def main(pipes: int = 50_000) -> None:
    tables, rows = planners_tables(pipes), []
    with tempfile.TemporaryDirectory() as scratch:
        folder, book = Path(scratch, "csv"), Path(scratch, "network.xlsx")
        folder.mkdir()
        book.write_bytes(workbook_bytes(tables))
        for name, table in tables.items():
            (folder / f"{name}.csv").write_text(csv_text(*table))
        for source, path in (("workbook", book), ("CSV files", folder)):
            wall, cpu = time.perf_counter(), time.process_time()
            count = len(gtnep_hpc.load(path).network.arcs)
            seconds = time.perf_counter() - wall, time.process_time() - cpu
            rows.append([source, count, *(f"{x:.1f}" for x in seconds)])
    print(markdown(["Source", "Pipes", "Seconds", "CPU seconds"], rows), machine(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
