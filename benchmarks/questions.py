"""A planner's questions at size: every day of GasLib-134, every outage of E and F, and scaling.

python -m benchmarks.questions [days] [E] [F] [scale] [--gaslib GasLib-134.zip] [--workers 2]

Every study is stored, and then verified. E and F need `gtnep fetch`.
"""

from __future__ import annotations

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks.common import machine, markdown

GTNEP = [sys.executable, "-m", "gtnep_hpc"]
PARTS = ("days", "E", "F", "scale")
HEADER = ("Study", "Workers", "Cases", "Answer", "Wall s", "CPU s", "Client CPU s", "Client MB")
RUNGS = 17  # a ladder of 49 pipes, so 50 cases a scenario
Row = list[object]


def measured(folder: Path, title: str, workers: int, *arguments: object) -> Row:
    """Leaves the answer in answer.json. CPU time is sampled: no parent reaps a killed solver."""
    out, printed = folder / "study.h5", folder / "printed.json"
    out.unlink(missing_ok=True)
    command = [*GTNEP, *map(str, arguments), f"--workers={workers}", f"--out={out}", "--json"]
    started, peak, used = time.perf_counter(), 0, dict[int, float]()
    with printed.open("w") as file:
        process = psutil.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                for member in (process, *process.children(recursive=True)):
                    used[member.pid] = sum(member.cpu_times()[:2])
            time.sleep(0.2)
    seconds, cpu, own = time.perf_counter() - started, sum(used.values()), used[process.pid]
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    subprocess.run([*GTNEP, "verify", str(out)], check=True, stdout=subprocess.DEVNULL)
    answer = json.loads(printed.replace(folder / "answer.json").read_text())
    figures = (f"{value:.0f}" for value in (seconds, cpu, own, peak / 1e6))
    row = [title, workers, len(answer["cases"]), _in_short(answer), *figures]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def _in_short(answer: dict[str, Any]) -> str:
    if answer["question"] == "check":
        counts = Counter(case["verdict"] for case in answer["cases"])
        return ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    bounds = (f"{n} {answer[k]:.2f}" for n, k in _BOUNDS.items() if answer[k] is not None)
    return ", ".join([answer["status"], *bounds, f"{len(answer['impossible'])} skipped"])


_BOUNDS = {"cost": "upper_bound", "bound": "lower_bound"}


def days(folder: Path, workers: int, gaslib: Path) -> Iterator[Row]:
    network = gaslib, "--stress=50", "--candidates=loops"
    yield measured(folder, "GasLib-134, robust", workers, "robust", *network, "--skip-impossible")
    plan = (folder / "answer.json").replace(folder / "plan.json")
    yield measured(folder, "GasLib-134, check", workers, "check", *network, f"--plan={plan}")


def outages(folder: Path, workers: int, name: str, stress: int, seconds: int) -> Row:
    options = (
        f"--stress={stress}",
        "--outages=pipes",
        "--skip-impossible",
        f"--time-limit={seconds}",
    )
    return measured(folder, f"{name} +{stress} %, robust", workers, "robust", name, *options)


def ladder(folder: Path, scenarios: int) -> Path:
    """Two lines with cross links, fed from both ends, under seeded random demands."""
    draw, names = random.Random(0), [f"{side}{n}" for side in "ab" for n in range(RUNGS)]
    links = [(f"{side}{n}", f"{side}{n + 1}") for side in "ab" for n in range(RUNGS - 1)]
    links += [(f"a{n}", f"b{n}") for n in range(RUNGS)]
    tables = {
        "gas": ["sound_speed_m_s", "340"],
        "junctions": ["id,pressure_min_bar,pressure_max_bar", *(f"{n},40,70" for n in names)],
        "pipes": [
            "id,start,end,diameter_mm,length_km,friction_factor",
            *(f"{a}-{b},{a},{b},500,20,0.01" for a, b in links),
        ],
        "supplies": [
            "id,junction,flow_min_kg_s,flow_max_kg_s",
            *(f"{at},{at},0,200" for at in (names[0], names[-1])),
        ],
        "demands": [
            "scenario,id,junction,flow_kg_s",
            *(f"s{s},{n},{n},{draw.uniform(2, 10):.3f}" for s in range(scenarios) for n in names),
        ],
    }
    (folder / "ladder").mkdir(exist_ok=True)
    for table, lines in tables.items():
        (folder / "ladder" / f"{table}.csv").write_text("\n".join([*lines, ""]))
    return folder / "ladder"


def scale(folder: Path, workers: int, counts: list[int]) -> Iterator[Row]:
    """The largest count is run on one worker too."""
    for count, used in dict.fromkeys([*((c, workers) for c in counts), (max(counts), 1)]):
        network = ladder(folder, max(count // (3 * RUNGS - 1), 1))
        yield measured(folder, "Ladder, check", used, "check", network, "--outages=pipes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS), help="default: all")
    parser.add_argument("--gaslib", type=Path, help="GasLib-134.zip, with its nominations")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cases", type=int, nargs="+", default=[1000, 10_000])
    options = parser.parse_args()
    parts, workers, rows = options.parts or PARTS, options.workers, list[Row]()
    if set(parts) - set(PARTS) or ("days" in parts and not options.gaslib):
        parser.error(f"the parts are {', '.join(PARTS)}, and days needs --gaslib")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "days" in parts:
            rows += days(folder, workers, options.gaslib)
        for name, stress, seconds in (("E", 25, 300), ("F", 10, 600)):
            if name in parts:
                rows.append(outages(folder, workers, name, stress, seconds))
        if "scale" in parts:
            rows += scale(folder, workers, options.cases)
    print(machine(), markdown(HEADER, rows), sep="\n\n")


if __name__ == "__main__":
    main()
