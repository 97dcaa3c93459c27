"""One hard task on several cores: measured on this machine's, and simulated on many.

python -m benchmarks.threads [measured] [resumed] [simulated] [--cases G:100 FOLDER:0 mesh8:150 ...]

measured   wall clock on one core and on `--threads` cores
resumed    wall clock in all, if the solvers are killed half-way and the task then goes on
simulated  The task is solved with room for 12 and for 48 parts at once, which share this machine's
           cores. Each part's CPU time and parent are recorded; where threads shared its OBBT, only
           the longest of them counts. The parts are then replayed on so many workers of one core
           each, and each hand-over costs what it is measured to cost on dask.
"""

from __future__ import annotations

import argparse
import heapq
import math
import re
import sys
import tempfile
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean, median

import gtnep_hpc
from benchmarks.common import machine, markdown
from benchmarks.networks import mesh
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.runner import run_here
from gtnep_hpc.run.splitting import fate_of, part_name
from gtnep_hpc.run.supervisor import release_launchers
from gtnep_hpc.run.task import Task
from gtnep_hpc.start import run
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import Record

CASES = ("G:75", "G:100", "G:110", "mesh10:80", "mesh11:70", "mesh12:80")
MODES = ("measured", "resumed", "simulated")


def loaded(case: str) -> Instance:
    """The source is a name or a path; or meshN for the made-up mesh of N by N junctions."""
    source, _, stress = case.rpartition(":")
    if side := re.fullmatch(r"mesh(\d+)", source):
        return Instance(source, 0.0, 1.0, mesh(int(side[1]))).at_stress(float(stress))
    return gtnep_hpc.load(source, float(stress))


def timed(
    instance: Instance, cores: int, kill_after: float = math.inf, listener: Listener | None = None
) -> tuple[float, Record]:
    """Wall seconds from a cold start, and the task's record."""
    release_launchers()
    task, began = Task(instance, Settings(solver="highs", threads=cores), ""), time.monotonic()
    with run_here(cores, listener) as runner:
        record = runner.solve([task], began + kill_after)[task.key]
        if not record.is_done(math.inf):
            record = runner.solve([task])[task.key]
    if record.result.status not in ("optimal", "infeasible"):
        raise SystemExit(f"{record.result.label} did not close: {record.result.message}")
    return time.monotonic() - began, record


def recorded(instance: Instance, workers: int) -> tuple[dict[str, float], float, Result]:
    """The seconds that each part would take on cores of its own, by its name, which holds its
    parent's; and those of closing the task. The root's name is empty."""
    parts: dict[str, Record] = {}

    class Noting(Listener):
        def on_part(self, record: Record) -> None:
            name = part_name(record.key)
            parts[name] = record
            print(workers, record.result.label, name, fate_of(record), file=sys.stderr)

    whole = timed(instance, workers, listener=Noting())[1]
    result, searches = whole.result, parts or {"": whole}
    closing = result.timings["cpu"] - sum(x.result.timings["cpu"] for x in searches.values())
    return {name: own_seconds(record) for name, record in searches.items()}, closing, result


def own_seconds(record: Record) -> float:
    saved = re.findall(r"threads saved (\S+) s", record.log)
    return record.result.timings["cpu"] - sum(map(float, saved))


def replayed(seconds: Mapping[str, float], workers: int, hand_over: float) -> float:
    """When the last part ends, if each starts once its parent has split and a worker is free."""
    children: dict[str, list[str]] = {name: [] for name in seconds}
    for name in sorted(filter(None, seconds), key=lambda name: [*map(int, name.split("."))]):
        children[name.rpartition(".")[0]].append(name)
    now, waiting = 0.0, deque([""])
    running: list[tuple[float, str]] = []
    while waiting or running:
        while waiting and len(running) < workers:
            name = waiting.popleft()
            heapq.heappush(running, (now + hand_over + seconds[name], name))
        now, name = heapq.heappop(running)
        waiting.extend(children[name])
    return now


def hand_over_seconds(instance: Instance) -> float:
    """The time between two solves of this network on one dask worker, which saves both."""
    settings, digest = Settings(solver="highs", time_limit=1e-3), network_hash(instance.base)
    scales = [instance.scale * (1 + n * 1e-6) for n in range(12)]
    tasks = tuple(Task(replace(instance, scale=scale), settings, digest) for scale in scales)
    ends = []

    class Timing(Listener):
        def on_finished(self, record: Record) -> None:
            ends.append((time.monotonic(), record.result.seconds))

    job = Job("hand-over", tasks)
    with tempfile.TemporaryDirectory() as folder:
        run(lambda: job, Placement(workers=1), Path(folder, "r.h5"), Timing(), is_sweep=True)
    return median(end - solving - before for (before, _), (end, solving) in pairwise(ends))


def require_equal(one: Result, other: Result) -> None:
    if not math.isclose(one.upper_bound or 0.0, other.upper_bound or 0.0, rel_tol=2e-4):
        raise SystemExit(f"{one.label}: {one.upper_bound} on one core, but {other.upper_bound}")


def figures(
    instance: Instance, modes: Sequence[str], threads: int, simulated: Sequence[int]
) -> dict[str, float]:
    one, record = timed(instance, 1)
    answer = record.result
    work = answer.timings["cpu"]
    row = {"1 core s": one, "1 core CPU s": work}
    if "measured" in modes or "resumed" in modes:
        several, record = timed(instance, threads)
        require_equal(answer, record.result)
        row |= {f"{threads} cores s": several, "Speed-up": one / several}
        row["Work / one core's"] = record.result.timings["cpu"] / work
    if "resumed" in modes:
        for cores, whole in ((1, one), (threads, several)):
            in_all, record = timed(instance, cores, kill_after=whole / 2)
            require_equal(answer, record.result)
            row[f"Resumed / undisturbed on {cores}"] = in_all / whole
    if "simulated" in modes:
        row["Hand-over s"] = hand_over = hand_over_seconds(instance)
        for workers in simulated:
            seconds, closing, result = recorded(instance, workers)
            require_equal(answer, result)
            row[f"{workers}: parts"] = len(seconds)
            row[f"{workers}: work / one core's"] = result.timings["cpu"] / work
            span = replayed(seconds, workers, hand_over) + hand_over + closing
            row[f"{workers}: simulated speed-up"] = work / span
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modes", nargs="*", help=", ".join(MODES) + "; by default all")
    parser.add_argument("--cases", nargs="+", default=CASES, metavar="SOURCE:STRESS")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--simulated", type=int, nargs="+", default=[12, 48], metavar="WORKERS")
    options = parser.parse_args()
    if unknown := set(options.modes) - set(MODES):
        parser.error(f"there is no mode {unknown.pop()}")
    rows = {
        case: figures(loaded(case), options.modes or MODES, options.threads, options.simulated)
        for case in options.cases
    }
    columns = list(rows[options.cases[0]])
    rows["Geometric mean"] = {c: geometric_mean(row[c] for row in rows.values()) for c in columns}
    body = [[case, *(f"{row[column]:.3g}" for column in columns)] for case, row in rows.items()]
    print(machine(), markdown(["Case", *columns], body), sep="\n\n")


if __name__ == "__main__":
    main()
