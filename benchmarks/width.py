"""Every command and public function, on a small and a large made-up input.

    python -m benchmarks.width [--against COMMIT] [--rows PATTERN ...] [--sizes small large]
                               [--seed N] [--time-limit SECONDS]

Each run is a process of its own, so its time includes start-up and reading. Its memory is the peak
of all its processes together. Another seed gives other networks of the same sizes.
"""

from __future__ import annotations

import argparse
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import psutil

from benchmarks.common import (
    THIS_COMMIT,
    checkouts,
    environment_of,
    machine,
    markdown,
    write_tables,
)
from benchmarks.grid import grid
from benchmarks.town import town

SIZES = ("small", "large")
# The arguments of each input's generator, for each size.
TOWNS = {
    "town": ({"pipes": 200}, {"pipes": 2000}),
    "tree": ({"pipes": 1000, "rings": 0}, {"pipes": 20_000, "rings": 0}),
    "seasons": ({"pipes": 100, "scenarios": 4}, {"pipes": 500, "scenarios": 4}),
    "days": ({"pipes": 200, "scenarios": 10}, {"pipes": 2000, "scenarios": 100}),
    "years": ({"pipes": 100, "scenarios": 365}, {"pipes": 100, "scenarios": 1460}),
}
MESHES = {"mesh": ({"size": 12, "stress": 20}, {"size": 40, "stress": 20})}
JOBS = {
    "days.toml": 'source = "days"\nscenarios = ["*"]',
    "levels.toml": 'source = "mesh"\nstress = [0, 5, 10, 15]',
}
UNTIMED = {"fetch": "needs the network", "keep": "runs only in a batch job"}
_SECONDS_BETWEEN_LOOKS = 0.1


@dataclass(frozen=True)
class Row:
    """One thing to time, in a folder that holds the inputs."""

    name: str
    call: str  # the arguments of `gtnep`, or Python that begins with a public function
    needs: str = ""  # the row whose file it reads
    writes: str = ""  # the file or folder whose size is shown
    beside: str = ""  # the row whose time it is compared with

    @property
    def is_python(self) -> bool:
        return "(" in self.call

    @property
    def command(self) -> list[str]:
        if self.is_python:
            return [sys.executable, "-c", f"from gtnep_hpc import *\n{self.call}"]
        return [sys.executable, "-m", "gtnep_hpc", *self.call.split()]


def _conversions(form: str, file: str) -> Iterator[Row]:
    yield Row(f"convert to {form}", f"convert town {file} --candidates loops", writes=file)
    yield Row(f"info on {form}", f"info {file}", needs=f"convert to {form}")


def _report(form: str, file: str) -> Row:
    return Row(f"report as {form}", f"report days.h5 --out {file}", needs="sweep", writes=file)


def _plan(form: str, file: str, options: str = "--plan") -> Row:
    call = f"report town.h5 --out {file} {options}"
    return Row(f"report a plan as {form}", call, needs="solve into a file", writes=file)


_GROWN = "--candidates loops --stress 30"
ROWS = (
    Row("help", "--help"),
    Row("info", f"info tree {_GROWN}"),
    Row("info on scenarios", "info years"),
    *_conversions("CSV", "copy"),
    *_conversions("a workbook", "copy.xlsx"),
    *_conversions("matgas", "copy.m"),
    *_conversions("pandapipes", "copy.pandapipes.json"),
    Row("solve a tree", f"solve tree {_GROWN} --json"),
    Row("solve a town", f"solve town {_GROWN} --json"),
    Row("solve an infeasible", "solve town --stress 30 --json"),
    Row("solve into a file", f"solve town {_GROWN} --json --out town.h5", writes="town.h5"),
    Row("check", "check town --json"),
    Row("check outages", "check town --outages pipes --json", beside="check"),
    Row("capacity", "capacity town --json", beside="check"),
    Row("stages", "stages seasons --scenario peak --candidates loops --stress 10,20,30 --json"),
    Row("robust", f"robust seasons {_GROWN} --json"),
    Row("alternatives", "alternatives mesh --json"),
    Row("submit", "submit days.toml --out batch.h5 --cores 2 --dry-run"),
    Row("sweep", "sweep days.toml --out days.h5", writes="days.h5"),
    Row("sweep again", "sweep days.toml --out days.h5", needs="sweep"),
    Row("status", "status days.h5", needs="sweep"),
    Row("cancel", "cancel days.h5", needs="sweep"),
    Row("verify", "verify days.h5", needs="sweep"),
    Row("verify again", "verify town.h5 --again", needs="solve into a file"),
    Row("report", "report days.h5", needs="sweep"),
    _report("JSON", "days.json"),
    _report("CSV", "days.csv"),
    _report("LaTeX", "days.tex"),
    _report("a page", "days.html"),
    _plan("a map", "plan.svg", "--plot map"),
    _plan("a page", "plan.html"),
    _plan("a workbook", "plan.xlsx"),
    _plan("GeoJSON", "plan.geojson"),
    Row("load()", "load(load('town', 30, candidates='loops').tables())"),
    Row("solve()", "solve('mesh').save('mesh.html')", writes="mesh.html"),
    Row("check()", "check('seasons').tables()"),
    Row("capacity()", "capacity('mesh', -30).plot()"),
    Row("stages()", "stages('mesh', [0, 10])"),
    Row("robust()", "robust('mesh')"),
    Row("alternatives()", "alternatives('seasons', 5, scenario='peak', candidates='loops')"),
    Row("sweep()", "sweep('levels.toml', 'levels.h5')", writes="levels.h5"),
    Row("read_results()", "read_results('days.h5')", needs="sweep"),
    Row("read_task()", "read_task('days.h5', read_results('days.h5').key[0])", needs="sweep"),
)
_BY_NAME = {row.name: row for row in ROWS}


@dataclass(frozen=True)
class Run:
    """The measurements of one row on one input."""

    seconds: float = 0.0
    memory_mb: float = 0.0
    written_mb: float | None = None
    answer: str = ""
    failure: str = ""


def write_inputs(size: str, seed: int, folder: Path) -> None:
    column = SIZES.index(size)
    for generator, inputs in ((town, TOWNS), (grid, MESHES)):
        for name, arguments in inputs.items():
            write_tables(generator(**arguments[column], seed=seed), folder / name)
    for name, instance in JOBS.items():
        (folder / name).write_text(f"[[instances]]\n{instance}\n")


class Bench:
    """Runs rows with one checkout's code on the inputs in one folder, each row once."""

    def __init__(self, checkout: Path, folder: Path, time_limit: float) -> None:
        self._checkout = checkout
        self._folder = folder
        self._time_limit = time_limit
        self._runs: dict[str, Run] = {}

    def run(self, name: str) -> Run:
        if name not in self._runs:
            row = _BY_NAME[name]
            if row.needs and self.run(row.needs).failure:
                self._runs[name] = Run(failure=f"needs {row.needs}")
            else:
                self._runs[name] = self._measure(row)
        return self._runs[name]

    def cells(self, row: Row) -> list[str]:
        run = self.run(row.name)
        if run.failure:
            return ["", "", run.failure]
        remarks = [run.answer]
        if run.written_mb is not None:
            remarks.append(f"writes {run.written_mb:.2f} MB")
        if row.beside and not self.run(row.beside).failure:
            remarks.append(f"{run.seconds / self.run(row.beside).seconds:.1f} × {row.beside}")
        return [f"{run.seconds:.1f}", f"{run.memory_mb:.0f}", ", ".join(filter(None, remarks))]

    def _measure(self, row: Row) -> Run:
        output, errors = self._folder / "stdout.txt", self._folder / "stderr.txt"
        started = time.monotonic()
        with output.open("wb") as stdout, errors.open("wb") as stderr:
            process = psutil.Popen(
                row.command,
                cwd=self._folder,
                env=environment_of(self._checkout),
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        memory_mb = _peak_memory_mb(process, deadline=started + self._time_limit)
        seconds = time.monotonic() - started
        if seconds >= self._time_limit:
            return Run(failure=f"over {self._time_limit:g} s")
        if process.returncode:
            last_words = errors.read_text().strip().rpartition("\n")[2]
            return Run(failure=f"failed: {last_words[:100]}")
        return Run(
            seconds,
            memory_mb,
            _size_mb(self._folder / row.writes) if row.writes else None,
            _answer_in(output) if "--json" in row.call else "",
        )


def _peak_memory_mb(process: psutil.Popen, deadline: float) -> float:
    """Wait for the process to end, and kill its group at the deadline."""
    peak = 0
    try:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                process.wait(_SECONDS_BETWEEN_LOOKS)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    return peak / 1e6


def _size_mb(path: Path) -> float:
    files = path.iterdir() if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files) / 1e6


def _answer_in(output: Path) -> str:
    """The answer in a word. An `infeasible` also says how much of its time went into the reason."""
    answer = json.loads(output.read_text())
    word = answer.get("status") or answer.get("verdict") or ""
    if word != "infeasible" or "timings" not in answer:
        return word
    if not answer["message"]:
        return "infeasible, without a reason"
    share = answer["timings"].get("recover", 0.0) / answer["seconds"]
    return f"infeasible, {share:.0%} for the reason"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--rows", nargs="+", default=["*"], help="names, or patterns as 'report*'")
    parser.add_argument("--sizes", nargs="+", default=SIZES, choices=SIZES)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--time-limit", type=float, default=300.0, help="seconds for each run")
    options = parser.parse_args()
    for pattern in options.rows:
        if not any(fnmatchcase(name, pattern) for name in _BY_NAME):
            parser.error(f"no row matches {pattern!r}; there are {', '.join(_BY_NAME)}")
    rows = [row for row in ROWS if any(fnmatchcase(row.name, each) for each in options.rows)]
    lines, has_failed = [], False
    with tempfile.TemporaryDirectory() as scratch:
        commits = checkouts(options.against, Path(scratch))
        benches: dict[tuple[str, str], Bench] = {}
        for size in options.sizes:
            for commit, checkout in commits.items():
                folder = Path(scratch, f"{size}-{len(benches)}")
                write_inputs(size, options.seed, folder)
                benches[size, commit] = Bench(checkout, folder, options.time_limit)
        for row in rows:
            for size in options.sizes:
                cells = [cell for commit in commits for cell in benches[size, commit].cells(row)]
                lines.append([row.name, size, *cells])
                print(*lines[-1], sep=" | ", file=sys.stderr, flush=True)
                has_failed |= bool(benches[size, THIS_COMMIT].run(row.name).failure)
    header = [text for commit in commits for text in (f"{commit}: s", "MB", "Remarks")]
    print(machine(), markdown(["Row", "Input", *header], lines), sep="\n\n")
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
