"""SIGKILL at random moments, and what a sweep must hold on to all the same.

python -m benchmarks.kill_storm [--kills 1000] [--seed 0] [--backends local mpi] [--tasks 40]

A quarter as many tasks again are small meshes, whose searches split whenever they are asked.

A sweep that dies is started again. One that gets through is compared with an undisturbed sweep,
and the storm goes on with an empty results file. It stops at the first broken promise.
"""

from __future__ import annotations

import argparse
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import machine, markdown
from benchmarks.networks import mesh
from gtnep_hpc.formats.matgas_writer import matgas_text
from gtnep_hpc.run.splitting import part_name
from gtnep_hpc.store.record import Record, with_notes
from gtnep_hpc.store.results_file import Snapshot

VICTIMS = ("solver", "worker", "scheduler", "all")
WEIGHTS = (76, 16, 4, 4)  # the last two cost a whole start each
HANG_SECONDS = 300
_MARK = "GTNEP_STORM"  # in the environment of every process that the storm starts
_EAGER_TO_SPLIT = {"GTNEP_CERTIFY_PARAMETERS": '{"split_work": 0, "obbt_rounds": 1}'}
_SHARED_MEMORY = Path("/dev/shm")


class BrokenPromiseError(Exception):
    """The sweep has lost or repeated work, hung, or left something behind."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise BrokenPromiseError(otherwise)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + HANG_SECONDS
    while not condition():
        require(time.monotonic() < deadline, f"a hang, waiting for {what}")
        time.sleep(0.1)


def living(
    processes: Iterable[psutil.Process], fits: Callable[[psutil.Process], object]
) -> list[psutil.Process]:
    """Those of the processes that fit, and are still there."""
    found = []
    for process in processes:
        with suppress(psutil.Error, AttributeError):
            if fits(process) and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def kill(process: psutil.Process) -> bool:
    """Kill the process, and return whether it was still there."""
    try:
        process.kill()
    except psutil.NoSuchProcess:
        return False
    return True


class Sweep:
    """One start of `gtnep sweep`, on two workers of two cores."""

    def __init__(self, folder: Path, backend: str) -> None:
        self.log = folder / "log"
        self._folder = folder
        self._backend = backend
        command = [sys.executable, "-m", "gtnep_hpc", "sweep", "job.toml", "--out", "out/r.h5"]
        command += ["--cores", "2"]
        if backend == "mpi":
            launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
            command = [launcher, "-n", "4", *command, "--backend", "mpi"]
        else:
            command += ["--workers", "2"]
        environment = os.environ | {_MARK: str(folder), "TMPDIR": str(folder / "tmp")}
        environment |= _EAGER_TO_SPLIT
        with self.log.open("w") as log:
            self.process = psutil.Popen(
                command, cwd=folder, env=environment, stdout=log, stderr=subprocess.STDOUT
            )

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def answered(self) -> list[str]:
        """The tasks that the log calls done."""
        return re.findall(r"\[\d+/\d+\] (.*): (?:optimal|infeasible)", self.log.read_text())

    def parts(self) -> list[tuple[str, str]]:
        """What the log says of parts, in order: "Started" or "Done with", and the part."""
        pattern = r"(Started|Done with) (.* part [\d.]+) on (?!.*: left open)"
        return re.findall(pattern, self.log.read_text())

    def candidates(self, victim: str) -> list[psutil.Process]:
        family = [self.process]
        with suppress(psutil.Error):
            family += self.process.children(recursive=True)
        child = "gtnep_hpc.run.child"
        fits: dict[str, Callable[[psutil.Process], object]] = {
            "solve": lambda p: child in p.cmdline() and child in p.parent().cmdline(),
            "solver": lambda p: child in p.cmdline() and not p.children(),  # or its launcher
            "worker": lambda p: "--multiprocessing-fork" in p.cmdline(),
            "scheduler": self._is_scheduler,
            "all": lambda p: True,
        }
        return living(family, fits[victim])

    def _is_scheduler(self, process: psutil.Process) -> bool:
        if self._backend == "mpi":
            return process.environ().get("PMI_RANK") == "0"
        return process is self.process

    def survivors(self) -> list[psutil.Process]:
        return living(psutil.process_iter(), lambda p: p.environ().get(_MARK) == str(self._folder))


class Storm:
    """A job in a folder, with the answers of an undisturbed sweep to hold the others to."""

    def __init__(
        self, folder: Path, task_count: int, seed: int, weights: Sequence[int] = WEIGHTS
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._folder = folder
        self._out = folder / "out" / "r.h5"
        self._random = random.Random(seed)
        self._weights = weights
        self._answers: dict[str, Record] = {}
        self._finished_parts: set[str] = set()
        self._expected: dict[str, tuple[str, str, float]] = {}
        self._pids: set[int] = set()
        self._last_mpi_start = 0.0
        self._shared_memory = set(_SHARED_MEMORY.glob("*"))
        stress = [round(60 * n / task_count, 3) for n in range(task_count)]
        job = f'[[instances]]\nsource = "A"\ncandidates = "loops"\nstress = {stress}\n'
        (folder / "mesh.m").write_text(matgas_text(mesh(4)))
        stress = [200 - n for n in range(max(task_count // 4, 1))]
        job += f'[[instances]]\nsource = "mesh.m"\nthreads = 2\nstress = {stress}\n'
        (folder / "job.toml").write_text(f'solver = "highs"\n{job}')
        (folder / "tmp").mkdir()
        require(self._sweep("local", kills=0), "the undisturbed sweep failed")
        self._expected = self._table()

    def run(self, backend: str, kills: int) -> Counter[str]:
        """Make whole tables until so many kills are dealt, and return what was counted."""
        self.counts = Counter()
        while self._kills() < kills:
            shutil.rmtree(self._out.parent)
            self._answers = {}
            self._finished_parts = set()
            while not self._sweep(backend, kills):
                print(backend, dict(self.counts), file=sys.stderr, flush=True)
            differing = sorted(self._table().items() ^ self._expected.items())
            require(not differing, f"the table differs from the undisturbed one: {differing}")
            require(not self._leftovers(), f"left behind: {self._leftovers()}")
            self.counts["tables"] += 1
        return self.counts

    def _kills(self) -> int:
        return sum(self.counts[victim] for victim in VICTIMS)

    def _sweep(self, backend: str, kills: int) -> bool:
        """Start a sweep, kill in it until it ends, and return whether it got through."""
        # The last few tasks would cost a start for every few kills, and are left in peace.
        if len(self._answers) >= 0.8 * len(self._expected):
            kills = 0
        sweep = Sweep(self._folder, backend)
        is_doomed = False
        self.counts["starts"] += 1
        if backend == "mpi":
            self._last_mpi_start = time.time()
        try:
            while self._kills() < kills and not is_doomed and not sweep.has_ended():
                (victim,) = self._random.choices(VICTIMS, self._weights)
                if self._strike(sweep, victim):
                    self.counts[victim] += 1
                    is_doomed = victim in ("scheduler", "all")
            wait_until(sweep.has_ended, "the sweep to end")
            wait_until(lambda: not sweep.survivors(), "its processes to end")
            last_words = re.search("Finished( with faults)?: ", sweep.log.read_text())
            require(is_doomed or last_words, "the sweep did not outlive a solver or a worker")
            self._check_answers(sweep)
            self._check_parts(sweep)
            self._check_bounds()
        except BaseException as error:
            error.add_note(sweep.log.read_text()[-5000:])
            for process in sweep.survivors():
                kill(process)
            raise
        return sweep.process.returncode == 0 and not is_doomed

    def _strike(self, sweep: Sweep, victim: str) -> bool:
        """Half of the kills wait for a running solve. The others may hit a process that starts."""
        moment, delay, pick = (self._random.random() for _ in range(3))
        done = len(sweep.answered())
        if moment < 0.1:
            wait_until(lambda: sweep.has_ended() or len(sweep.answered()) > done, "an answer")
        awaited = victim if moment > 0.5 else "solve"
        wait_until(lambda: sweep.has_ended() or sweep.candidates(awaited), f"a {awaited}")
        longest_delay = 0.05 if victim == "solver" else 0.6
        time.sleep(delay * longest_delay)
        self._pids |= {process.pid for process in sweep.candidates("all")}
        kind = awaited if victim == "solver" else victim
        targets = sweep.candidates(kind)
        if targets and victim != "all":
            targets = [targets[int(pick * len(targets))]]
        return sum(map(kill, targets)) > 0

    def _check_answers(self, sweep: Sweep) -> None:
        """No answer is lost, changed or sought a second time."""
        started = set(re.findall(r"Started (.*) on ", sweep.log.read_text()))
        require(not started & self._answers.keys(), "a finished task was solved again")
        answers = {
            record.result.label: record
            for record in self._records()
            if record.state == "finished" and record.result.status != "error"
        }
        require(answers.keys() >= set(sweep.answered()), "an announced answer is not stored")
        require(all(answers.get(k) == r for k, r in self._answers.items()), "an answer was lost")
        self._answers = answers

    def _check_parts(self, sweep: Sweep) -> None:
        """No part that was announced or saved as finished is lost or started again."""
        announced = set()
        for event, part in sweep.parts():
            is_finished = part in self._finished_parts or part in announced
            require(not is_finished, f"{part} was finished, and then solved again")
            if event == "Done with":
                announced.add(part)
                self.counts["parts"] += 1
        self._finished_parts |= announced
        if self._out.exists():
            with Snapshot(self._out) as snapshot:
                self._finished_parts |= {
                    f"{record.result.label} part {part_name(key)}"
                    for key, record in snapshot.parts.items()
                    if record.state == "finished" and record.result.status != "error"
                }

    def _check_bounds(self) -> None:
        """No bound that a task has ever had lies above its optimum."""
        if not self._out.exists():
            return
        with Snapshot(self._out) as snapshot:
            results = {key: snapshot.full(key).result for key in self._expected}
        for key, (_, status, optimum) in self._expected.items():
            result = results[key]
            bounds = [result.lower_bound or 0.0, *(lower for _, lower, _ in result.history)]
            is_false = result.status == "infeasible" or any(b > optimum + 0.01 for b in bounds)
            require(status == "infeasible" or not is_false, f"{result.label} has a false bound")

    def _records(self) -> list[Record]:
        """The stored records, with their network's notes, which a row holds only until a merge."""
        if not self._out.exists():
            return []
        with Snapshot(self._out) as snapshot:
            return [with_notes(r, snapshot.base(r.network)) for r in snapshot.records.values()]

    def _table(self) -> dict[str, tuple[str, str, float]]:
        return {
            r.key: (r.state, r.result.status, round(r.result.upper_bound or 0.0, 2))
            for r in self._records()
        }

    def _leftovers(self) -> list[Path]:
        """The files that the sweeps have left behind.

        Shared memory is the whole machine's. Ours bears a process of ours in its name or, as
        MPICH's, stays there for longer than a start takes.
        """

        def is_ours(path: Path) -> bool:
            if owner := re.match(r"sem\.gtnep-\w+-(\d+)-", path.name):
                return int(owner[1]) in self._pids
            with suppress(OSError):
                return (
                    path.name.startswith("mpich")
                    and path.stat().st_mtime < self._last_mpi_start - 2
                )
            return False

        ours = filter(is_ours, set(_SHARED_MEMORY.glob("*")) - self._shared_memory)
        beside = [path for path in self._out.parent.iterdir() if path != self._out]
        return [*ours, *beside, *(self._folder / "tmp").iterdir()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="shared among the back ends")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backends", nargs="+", default=["local", "mpi"])
    parser.add_argument("--tasks", type=int, default=40)
    options = parser.parse_args()
    columns = (*VICTIMS, "starts", "parts", "tables")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        storm = Storm(Path(folder), options.tasks, options.seed)
        for backend in options.backends:
            counts = storm.run(backend, options.kills // len(options.backends))
            rows.append([backend, *(counts[name] for name in columns)])
    kills = (f"Kills: {name}" for name in VICTIMS)
    header = ["Back end", *kills, "Starts", "Parts finished", "Equal tables"]
    print(machine(), markdown(header, rows), sep="\n\n")


if __name__ == "__main__":
    main()
