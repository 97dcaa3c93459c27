import json
import signal
from dataclasses import replace

import psutil
import pytest

from gtnep_hpc import load
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.run.supervisor import ExitReason, SolveRequest, release_launchers, supervise
from tests.support.long_runs import Background
from tests.support.tools import is_alive, solvers_below, wait_for

pytestmark = pytest.mark.slow
DIAMETERS = [300, 400, 500, 600, 700, 800, 900]


def slow_request(limit):
    instance = load("A", 60, candidates="loops", loop_diameters_mm=DIAMETERS)
    return SolveRequest(instance, Settings("minlp", "scip", False, limit), Result(method="minlp"))


def disturbed(request, action, **options):
    """Supervise, and do something to the solver as soon as it has a bound."""
    victims = []

    def on_update(result, _):
        if result.lower_bound is not None and not victims:
            victims.extend(solvers_below(psutil.Process().pid))
            action(victims[0])

    reason, result, _ = supervise(request, on_update=on_update, **options)
    wait_for(lambda: not is_alive(victims[0]))
    assert result.lower_bound is not None
    return reason, result.message


def test_a_crash_is_reported_and_the_last_bound_kept():
    reason, message = disturbed(
        slow_request(300), lambda solver: solver.send_signal(signal.SIGSEGV)
    )
    assert (reason, message) == (
        ExitReason.FAILED,
        "the solver was killed by signal 11 (Segmentation fault)",
    )


def test_a_solver_that_hangs_is_killed():
    reason, message = disturbed(slow_request(300), psutil.Process.suspend, hang_seconds=3)
    assert reason is ExitReason.FAILED
    assert "hung" in message


def test_a_solver_that_overruns_its_limit_is_killed():
    reason, message = disturbed(slow_request(5), psutil.Process.suspend)
    assert reason is ExitReason.FINISHED
    assert "overran" in message


def test_a_solver_is_held_to_its_memory():
    reason, result, _ = supervise(replace(slow_request(300), memory_bytes=10**7))
    assert (reason, result.message) == (
        ExitReason.FAILED,
        "the solver exceeded its memory limit of 10 MB",
    )


def test_a_solver_gets_one_blas_thread_and_no_mpi(monkeypatch):
    release_launchers()
    monkeypatch.setenv("PMI_RANK", "3")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "64")
    seen = {}
    disturbed(slow_request(300), lambda solver: (seen.update(solver.environ()), solver.kill()))
    assert (seen["OPENBLAS_NUM_THREADS"], seen.get("PMI_RANK")) == ("1", None)


@pytest.mark.parametrize("by", ["time limit", "Ctrl-C"])
def test_certify_returns_its_best_bound_and_plan_when_stopped(data, tmp_path, by):
    """G 100 has a plan after a fiftieth of its search, so any machine stops it in between."""
    limit = 6 if by == "time limit" else 3000
    with Background(
        tmp_path / "log", "solve", "G", "--stress", 100, "--time-limit", limit, "--json"
    ) as run:
        if by == "Ctrl-C":
            (solver,) = wait_for(lambda: solvers_below(run.pid))
            wait_for(lambda: sum(solver.cpu_times()[:2]) > 5)
            run.process.send_signal(signal.SIGINT)
        record = json.loads(run.end())
    assert record["status"] == "feasible"
    assert record["lower_bound"] < 335.44 < record["upper_bound"]
