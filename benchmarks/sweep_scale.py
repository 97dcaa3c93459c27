"""The cost of a sweep itself: many tasks that take next to no solving, and the report on them.

python -m benchmarks.sweep_scale [--tasks 1000 10000] [--workers 2] [--keep FOLDER]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import machine, markdown
from gtnep_hpc.store.results_file import merge

GTNEP = [sys.executable, "-m", "gtnep_hpc"]
NETWORK = {
    "gas": "sound_speed_m_s\n340",
    "junctions": "id,pressure_min_bar,pressure_max_bar\na,30,70\nb,30,70",
    "pipes": "id,start,end,diameter_mm,length_km,friction_factor\n1,a,b,500,100,0.01",
    "supplies": "id,junction,flow_kg_s\n1,a,60",
    "demands": "id,junction,flow_kg_s\n1,b,60",
}


def watched(*arguments: object) -> tuple[float, float, float]:
    """A command's seconds, and the peak megabytes and CPU seconds of its first process."""
    started, peak, cpu = time.perf_counter(), 0, 0.0
    process = psutil.Popen([*GTNEP, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
            cpu = sum(process.cpu_times()[:2])
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"gtnep {arguments[0]} failed")
    return time.perf_counter() - started, peak / 1e6, cpu


def measure(folder: Path, count: int, workers: int) -> list[object]:
    job, out = folder / f"{count}.toml", folder / f"{count}.h5"
    stress = [100 * n / count for n in range(count)]
    job.write_text(f'[[instances]]\nsource = "line"\ncandidates = "loops"\nstress = {stress}\n')
    out.unlink(missing_ok=True)
    seconds, megabytes, cpu = watched("sweep", job, "--out", out, "--workers", workers)
    started = time.perf_counter()
    merge(out)
    merging = time.perf_counter() - started
    reports = [watched("report", out, "--out", out.with_suffix(s))[0] for s in (".txt", ".html")]
    return [
        count,
        f"{seconds:.0f}",
        f"{seconds * workers / count:.3f}",
        f"{1000 * cpu / count:.0f}",
        f"{megabytes:.0f}",
        f"{merging:.1f}",
        f"{out.stat().st_size / 1e6:.0f}",
        *(f"{value:.1f}" for value in reports),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keep the results and reports in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        (folder / "line").mkdir(parents=True, exist_ok=True)
        for table, text in NETWORK.items():
            (folder / "line" / f"{table}.csv").write_text(text + "\n")
        body = [measure(folder, count, options.workers) for count in options.tasks]
    header = ["Tasks", "Sweep s", "Worker s a task", "Client CPU ms a task", "Client MB"]
    header += ["One merge s", "File MB", "Table report s", "HTML report s"]
    print(machine(), markdown(header, body), sep="\n\n")


if __name__ == "__main__":
    main()
