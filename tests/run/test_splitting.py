"""Searches that split, with real solvers, on threads and on dask."""

import json
import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import pytest

import gtnep_hpc
from gtnep_hpc.cluster.session import open_session
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Part, Result
from gtnep_hpc.options import Settings
from gtnep_hpc.run.backend import ThreadCluster
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import LOG, Listener
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.recorder import MemoryRecorder
from gtnep_hpc.run.runner import run_here
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop
from gtnep_hpc.run.splitting import SplitTask
from gtnep_hpc.run.supervisor import Advice, SolveRequest, release_launchers, supervise
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.claim import live_owners
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import root_key
from tests.support.enumeration import optimum_of_seed
from tests.support.long_runs import (
    EAGER_TO_SPLIT,
    MESH_OPTIMUM,
    Background,
    answers,
    finished_parts,
    mesh_file,
    records,
    splitting,
    started_parts,
)
from tests.support.random_networks import random_network
from tests.support.tools import BIN, gtnep, job_file, need, solvers_below, wait_for
from tests.support.verdicts import assert_is_exact

pytestmark = pytest.mark.slow
SEEDS = 24


@pytest.fixture
def parameters(monkeypatch):
    """Makes the solvers that start from now on split at once, or take the given parameters."""

    def choose(**values):
        release_launchers()
        monkeypatch.setenv(EAGER_TO_SPLIT[0], json.dumps(values) if values else EAGER_TO_SPLIT[1])

    choose()
    yield choose
    release_launchers()


@pytest.mark.parametrize("where", ["threads", "dask"])
def test_split_searches_find_the_enumerated_optima(where, parameters, tmp_path):
    parameters(split_work=0, obbt_rounds=1, heuristics=False)
    tasks, settings = {}, Settings(solver="highs", threads=2, time_limit=300)
    for seed in range(SEEDS):
        network = random_network(seed)
        tasks[seed] = Task(Instance(f"{seed}", 0.0, 1.0, network), settings, network_hash(network))
    job = Job("seeds", tuple(tasks.values()))
    placement = Placement(workers=2, cores=2)
    stored = open_session(lambda: job, tmp_path / "r.h5", placement, Listener())
    with run_here(4) if where == "threads" else stored as runner:
        found = runner.solve(job.tasks)
    for seed, task in tasks.items():
        assert_is_exact(found[task.key].result, optimum_of_seed(seed))
    assert sum(record.parts_done > 0 for record in found.values()) >= SEEDS / 10


def test_a_task_none_of_whose_parts_has_a_plan_is_infeasible_with_a_reason():
    """A part without a search state is the whole problem, so two of those cover it."""
    task = Task(gtnep_hpc.load("A1", 50), Settings(solver="highs"), "")
    blank = task.record()
    result = replace(blank.result, lower_bound=0.0, parts=(Part(0.0, ""),) * 2)
    root = replace(blank, key=root_key(task.key), state="finished", result=result)
    stored = {task.key: blank, root.key: root}
    with ThreadPoolExecutor() as threads:
        recorder = MemoryRecorder(stored, lambda record: None)
        scheduling = SchedulingLoop(ThreadCluster(threads, 1), recorder, stored, [task], Listener())
        scheduling.run(Stop(), math.inf, is_last=True)
    record = stored[task.key]
    assert (record.state, record.result.status, record.parts_done) == ("finished", "infeasible", 2)
    assert (record.result.lower_bound, record.result.shortfall["kg_s"] > 0) == (None, True)


class LosingItsFirstWorker(ThreadCluster):
    """The first assignment's worker dies before it has saved anything."""

    has_lost_one = False

    def start(self, assignment, worker, need):
        if self.has_lost_one:
            return super().start(assignment, worker, need)
        self.has_lost_one = True
        lost = Future()
        lost.set_exception(ConnectionError())
        self.events.put(assignment.id)
        return lost


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("status", ["error", "bound"])
def test_what_had_ended_open_is_retried_if_its_next_worker_dies_at_once(status, is_split):
    """An earlier run gave up the task or its only part, or ran out of time on it."""
    task = Task(gtnep_hpc.load("A1"), Settings(solver="highs"), "")
    ended = task.record()
    stored = {task.key: ended}
    if is_split:
        result = replace(ended.result, lower_bound=0.0, parts=(Part(0.0, ""),))
        root = replace(ended, key=root_key(task.key), state="finished", result=result)
        stored[root.key] = root
        (ended,) = SplitTask(task, ended, stored).open.values()
    result = replace(ended.result, status=status, lower_bound=0.0)
    stored[ended.key] = replace(ended, state="finished", result=result, attempts=3)
    with ThreadPoolExecutor() as threads:
        cluster, recorder = LosingItsFirstWorker(threads, 1), MemoryRecorder(stored, print)
        SchedulingLoop(cluster, recorder, stored, [task], Listener()).run(Stop(), math.inf, True)
    result = stored[task.key].result
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(144.45))


def test_an_idle_worker_shares_the_tightening_of_a_task_with_one_thread(parameters, tmp_path):
    parameters(split_work=0, obbt_threads_work=0)
    instance, out = gtnep_hpc.load(mesh_file(tmp_path, 6), 220), tmp_path / "r.h5"
    task = Task(instance, Settings(solver="highs"), network_hash(instance.base))
    job = Job("mesh", (task,))
    with open_session(lambda: job, out, Placement(workers=2, cores=1), Listener()) as runner:
        (record,) = runner.solve(job.tasks).values()
    assert "threads saved" in record.log
    assert record.result.upper_bound == pytest.approx(MESH_OPTIMUM[6, 220], abs=0.01)


def test_an_easy_task_does_not_split():
    with run_here(4) as runner:
        task = Task(gtnep_hpc.load("A3"), Settings(solver="highs", threads=4), "")
        (record,) = runner.solve([task]).values()
    assert (record.result.status, record.attempts, record.parts_done) == ("optimal", 1, 0)


def test_a_plan_reaches_a_running_part_and_closes_it(parameters, tmp_path):
    """The part is told a bound that it could not prove for minutes, and has no plan of its own."""
    instance = gtnep_hpc.load(mesh_file(tmp_path, 8), 150)
    tries = (gtnep_hpc.solve(instance, solver="highs", time_limit=2**n) for n in range(1, 8))
    known = next(result for result in tries if result.plan)
    parameters(heuristics=False)
    earlier = Result(lower_bound=known.upper_bound)
    request = SolveRequest(instance, Settings(solver="highs"), earlier, is_part=True)
    advice = [Advice()]

    def on_update(result, _):
        if result.solver == "highs":  # the search has begun
            advice.append(Advice(1, cost=known.upper_bound, plan=known.plan))

    _, result, _ = supervise(request, lambda: advice[-1], on_update)
    assert (result.status, result.plan) == ("optimal", known.plan)
    assert math.isnan(result.history[0][2])


def test_idle_cores_take_parts_of_a_joint_solve_of_robust(
    parameters, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(LOG, "propagate", True)
    with caplog.at_level(logging.DEBUG, LOG.name):
        answer = gtnep_hpc.robust(mesh_file(tmp_path, 4), 200, solver="highs", workers=2)
    assert (answer.status, round(answer.upper_bound, 2)) == ("optimal", MESH_OPTIMUM[4, 200])
    assert started_parts(caplog.text)


def test_solve_runs_its_parts_on_mpi_ranks(parameters, tmp_path):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    arguments = mesh_file(tmp_path, 4), "--stress", 200, "--solver", "highs", "--json"
    launcher = [BIN / "mpiexec", "-n", 4]
    done = gtnep("solve", *arguments, "--backend", "mpi", prefix=launcher, cwd=tmp_path)
    assert round(json.loads(done.stdout)["upper_bound"], 2) == MESH_OPTIMUM[4, 200]
    (record,) = records(tmp_path / "results" / "solve-mesh4.h5").values()
    assert (record.parts_done > 1, record.parts_open) == (True, 0)


def test_finished_parts_outlast_a_kill_and_a_time_limit(parameters, tmp_path, page):
    job, out = job_file(tmp_path, splitting(tmp_path, 6, 220, threads=1)), tmp_path / "r.h5"
    arguments = "sweep", job, "--out", out, "--workers", 2
    with Background(tmp_path / "log", *arguments) as run:
        wait_for(lambda: started_parts(run.log.read_text())[1:], 300)
        wait_for(lambda: solvers_below(run.pid))[0].suspend()  # so that one part stays open
        wait_for(lambda: [r for r in records(out).values() if r.parts_done and r.parts_open], 300)
        page.goto(next(iter(live_owners(out).values()))["dashboard"])
        assert " done, " in page.inner_text("table")
        assert page.locator("tr").count() == 2
        for process in run.family():
            process.suspend()
    done, (killed,) = finished_parts(out), records(out).values()
    assert f"{killed.parts_done} done, {killed.parts_open} open" in gtnep("status", out).stdout

    log = gtnep(*arguments, "--time-limit", killed.result.seconds + 0.01).stdout
    (limited,) = records(out).values()
    assert (limited.state, limited.result.status) == ("finished", "feasible")
    assert killed.result.lower_bound <= limited.result.lower_bound < MESH_OPTIMUM[6, 220]

    log += gtnep(*arguments).stdout
    assert (bool(started_parts(log)), done & set(started_parts(log))) == (True, set())
    assert list(answers(out).values()) == [("finished", "optimal", MESH_OPTIMUM[6, 220])]
    assert "all hold" in gtnep("verify", out).stdout
