"""A planner's questions at size, on real and on made-up networks.

python -m benchmarks.questions [PART ...] [--data FOLDER] [--workers 2] [--against CHECKOUT]

The parts are days (GasLib-134), E, F, scale (the ladder), grid, germany and alternatives
(Schutterwald). E and F need `gtnep fetch`. The real networks are read from the folder of test data
that docs/development.md describes. With --against, another checkout answers each study too, where
it can do so in reasonable time. Every study is stored, and then verified.
"""

from __future__ import annotations

import argparse
import json
import os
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
ROOT = Path(__file__).parents[1]
PARTS = ("days", "E", "F", "scale", "grid", "germany", "alternatives")
NEED_DATA = {"days", "germany", "alternatives"}
HEADER = ("Study", "Workers", "Cases", "Answer", "Wall s", "CPU s", "Client MB", "All MB")
RUNGS = 17  # a ladder of 49 pipes, so 50 cases a scenario
Row = list[object]


class Bench:
    """Runs studies in a scratch folder, with the code of this checkout and of one other."""

    def __init__(self, folder: Path, workers: int, other: Path | None) -> None:
        self.folder, self.workers, self._other = folder, workers, other

    def compared(self, title: str, *arguments: object, workers: int = 0) -> Iterator[Row]:
        if self._other:
            label = f"{title} ({self._other.name})"
            yield self.measured(label, *arguments, workers=workers, checkout=self._other)
        yield self.measured(title, *arguments, workers=workers)

    def measured(
        self, title: str, *arguments: object, workers: int = 0, checkout: Path = ROOT
    ) -> Row:
        """Leaves the answer in answer.json."""
        out, printed = self.folder / "study.h5", self.folder / "printed.json"
        out.unlink(missing_ok=True)
        workers = workers or self.workers
        command = [*GTNEP, *map(str, arguments), f"--workers={workers}", f"--out={out}", "--json"]
        figures = _usage(command, checkout, printed)
        verify = [*GTNEP, "verify", str(out)]
        subprocess.run(verify, check=True, stdout=subprocess.DEVNULL, cwd=checkout)
        answer = json.loads(printed.replace(self.folder / "answer.json").read_text())
        row = [title, workers, len(answer["cases"]), _in_short(answer), *figures]
        print(*row, sep=" | ", file=sys.stderr, flush=True)
        return row


def _usage(command: list[str], checkout: Path, printed: Path) -> list[str]:
    """The command's wall and CPU seconds, and the peak megabytes of its own process and of all.

    CPU time is sampled, since no parent reaps a killed solver. Shared memory counts for each
    process that has it.
    """
    started, own, together, used = time.perf_counter(), 0, 0, dict[int, float]()
    with printed.open("w") as file:
        process = psutil.Popen(command, stdout=file, stderr=subprocess.DEVNULL, cwd=checkout)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = (process, *process.children(recursive=True))
                sizes = [member.memory_info().rss for member in family]
                own, together = max(own, sizes[0]), max(together, sum(sizes))
                used |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    seconds = time.perf_counter() - started, sum(used.values())
    return [*(f"{s:.1f}" for s in seconds), *(f"{size / 1e6:.0f}" for size in (own, together))]


def _in_short(answer: dict[str, Any]) -> str:
    if answer["question"] == "check":
        counts = Counter(case["verdict"] for case in answer["cases"])
        return ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    bounds = (f"{n} {answer[k]:.2f}" for n, k in _BOUNDS.items() if answer[k] is not None)
    others = Counter(one["status"] for one in answer.get("alternatives", ()))
    tally = (f"{count} alternatives {status}" for status, count in others.items())
    return ", ".join([answer["status"], *bounds, f"{len(answer['impossible'])} skipped", *tally])


_BOUNDS = {"cost": "upper_bound", "bound": "lower_bound"}


def days(bench: Bench, data: Path) -> Iterator[Row]:
    network = data / "gaslib/GasLib-134/GasLib-134.zip", "--stress=50", "--candidates=loops"
    yield from bench.compared("GasLib-134, robust", "robust", *network, "--skip-impossible")
    plan = (bench.folder / "answer.json").replace(bench.folder / "plan.json")
    yield from bench.compared("GasLib-134, check", "check", *network, f"--plan={plan}")


def outages(bench: Bench, name: str, stress: int, seconds: int) -> Iterator[Row]:
    options = f"--stress={stress}", "--outages=pipes", "--skip-impossible"
    title = f"{name} +{stress} %, robust"
    yield from bench.compared(title, "robust", name, *options, f"--time-limit={seconds}")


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


def scale(bench: Bench, counts: list[int]) -> Iterator[Row]:
    for count in counts:
        network = ladder(bench.folder, max(count // (3 * RUNGS - 1), 1))
        yield from bench.compared("Ladder, check", "check", network, "--outages=pipes")


def rows_of(part: str, bench: Bench, data: Path, counts: list[int]) -> Iterator[Row]:
    if part == "days":
        yield from days(bench, data)
    elif part in ("E", "F"):
        yield from outages(bench, part, *{"E": (25, 300), "F": (10, 600)}[part])
    elif part == "scale":
        yield from scale(bench, counts)
    elif part == "grid":
        grid = ROOT / "tests/cases/grid-300-outages"
        yield from bench.compared("Grid of 300, check", "check", grid, "--outages=pipes", workers=1)
    elif part == "germany":
        network = data / "germany/entries-at-100", "--stress=-20"
        # A case that stays undecided would otherwise get more and more time, up to a day.
        options = "--outages=pipes", "--time-limit=480", f"--columns={data}/germany/two-way.toml"
        yield bench.measured("Germany -20 %, check", "check", *network, *options)
    else:
        network = data / "simulators/schutterwald-as-tables", "--stress=200"
        title = "Schutterwald +200 %, alternatives"
        yield bench.measured(title, "alternatives", *network, "--candidates=loops")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS), help="default: all")
    parser.add_argument("--data", type=Path, default=os.environ.get("GTNEP_TEST_DATA"))
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cases", type=int, nargs="+", default=[10_000], help="of the ladder")
    options = parser.parse_args()
    parts = options.parts or PARTS
    if set(parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if NEED_DATA & set(parts) and not options.data:
        parser.error(f"{', '.join(sorted(NEED_DATA))} need --data")
    data, other = (options.data or Path()).resolve(), options.against and options.against.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.workers, other)
        rows = [row for part in parts for row in rows_of(part, bench, data, options.cases)]
    print(machine(), markdown(HEADER, rows), sep="\n\n")


if __name__ == "__main__":
    main()
