"""Small helpers: what a test needs of the machine, the command line, and tiny networks."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled
from gtnep_hpc.options import FREE_SOLVER, Settings
from gtnep_hpc.run.dispatch import run_method

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GTNEP_TEST_DATA", ROOT.parent / "shared" / "data"))
CASES = ROOT / "tests" / "cases"
BIN = Path(sys.executable).parent
GTNEP = [sys.executable, "-m", "gtnep_hpc"]


def need(present, what):
    """Skip where `what` is missing; in CI, where nothing may be, fail."""
    if not present:
        (pytest.fail if os.environ.get("GTNEP_TEST_ALL") else pytest.skip)(f"needs {what}")


def gtnep(*arguments, expect=0, prefix=(), **options):
    command = [*map(str, prefix), *GTNEP, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def rows_of(path):
    return json.loads(gtnep("report", path, "--format", "json").stdout)


def solved(network, method="certify", seconds=120, parameters=None, starts=(), **settings):
    """Solve in this process, on the free solver unless told otherwise."""
    chosen = Settings(method, **{"solver": FREE_SOLVER[method]} | settings)
    return run_method(Progress(network, Result(method=method), seconds), chosen, starts, parameters)


def wait_for(condition, seconds=120):
    """A condition that is costly to test is tested less often, to leave the cores to the others."""
    deadline = time.monotonic() + seconds
    while True:
        began = time.thread_time()
        if value := condition():
            return value
        assert time.monotonic() < deadline, "the awaited state did not come"
        time.sleep(min(0.05 + 8 * (time.thread_time() - began), 0.5))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_solver(process):
    """A solver is a fork of a launcher, and so has the same command line as its parent."""
    try:
        return all("gtnep_hpc.run.child" in p.cmdline() for p in (process, process.parent()))
    except (psutil.Error, AttributeError):
        return False


def solvers_below(pid):
    return list(filter(is_solver, psutil.Process(pid).children(recursive=True)))


def junction(name, /, low_bar=30, high_bar=70, **more):
    return e.Junction(
        id=name, pressure_min_pa=low_bar * 1e5, pressure_max_pa=high_bar * 1e5, **more
    )


def pipe(name, start, end, km=100, **more):
    return e.Pipe(
        id=name,
        start=start,
        end=end,
        diameter_m=0.5,
        length_m=km * 1e3,
        friction_factor=0.01,
        **more,
    )


def transport(flow, source, sink):
    fixed = {"flow_min_kg_s": flow, "flow_max_kg_s": flow}
    return [e.Supply(id="in", junction=source, **fixed), e.Demand(id="out", junction=sink, **fixed)]


def network_of(*parts):
    return assembled(340.0, parts)


def job_file(folder, text, name="job.toml"):
    path = folder / name
    path.write_text(text)
    return path
