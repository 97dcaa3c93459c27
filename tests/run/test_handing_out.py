"""Districts that run side by side as parts, with real solvers, on threads and on dask."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from gtnep_hpc.cluster.session import open_session
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.options import Settings
from gtnep_hpc.run.backend import ThreadCluster
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.run.recorder import MemoryRecorder
from gtnep_hpc.run.runner import run_here
from gtnep_hpc.run.scheduling import SchedulingLoop
from gtnep_hpc.run.signals import Stop
from gtnep_hpc.run.splitting import is_split, part_name
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import root_key
from tests.run.test_splitting import parameters  # noqa: F401
from tests.support.enumeration import optimum
from tests.support.long_runs import finished_parts
from tests.support.random_towns import random_town, star
from tests.support.stored import printed
from tests.support.verdicts import assert_is_exact

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _small_districts(parameters):  # noqa: F811
    parameters(smallest_district=1, split_work=0)


def task_of(network, name="town", threads=2):
    settings = Settings(solver="highs", threads=threads, time_limit=300)
    return Task(Instance(name, 0.0, 1.0, network), settings, network_hash(network))


class Parts(Listener):
    """Notes the parts that finish. Once there are `most`, it stops its `runner`."""

    def __init__(self, most=math.inf):
        self.names, self.most, self.runner = [], most, None

    def on_part(self, record):
        if name := part_name(record.key):
            self.names.append(name)
        if len(self.names) >= self.most:
            self.runner.stop.cancel()


def test_districts_on_threads_find_the_enumerated_optima():
    networks = [random_town(seed) for seed in range(6)]
    tasks = [task_of(network, f"{n}") for n, network in enumerate(networks)]
    with run_here(2) as runner:
        found = runner.solve(tasks)
    for task, network in zip(tasks, networks, strict=True):
        assert_is_exact(found[task.key].result, optimum(network))
    assert sum(record.parts_done > 1 for record in found.values()) >= 4


def test_an_infeasible_district_gives_the_task_its_verdict_and_a_reason():
    network = star(3, 5)
    arcs = tuple(arc for arc in network.arcs if not arc.id.startswith("loop c"))
    with run_here(2) as runner:
        (record,) = runner.solve([task_of(replace(network, arcs=arcs))]).values()
    assert (record.result.status, "c2" in record.result.message) == ("infeasible", True)
    assert record.parts_done


def test_districts_that_have_finished_on_dask_outlast_the_run(tmp_path):
    network, out = star(12, 0.5, has_loop=False), tmp_path / "r.h5"
    task = task_of(network)
    job, placement = Job("town", (task,)), Placement(workers=1, cores=2)

    def run(listener):
        with open_session(lambda: job, out, placement, listener) as listener.runner:
            return listener.runner.solve(job.tasks)[task.key]

    stopped = run(Parts(most=3))
    done = finished_parts(out)
    assert (stopped.state, stopped.result.plan, 3 <= len(done) < 13) == ("interrupted", None, True)
    second = Parts()
    result = run(second).result
    assert (done & set(second.names), len(done) + len(second.names)) == (set(), 13)
    # The main loses next to nothing, so each district needs the loop on its first pipe and no more.
    costs = [arc.cost for arc in network.candidates if arc.id.endswith("1")]
    assert_is_exact(result, math.fsum(costs))
    assert 0 < stopped.result.lower_bound < result.lower_bound
    assert "all hold" in printed("verify", out)


def test_a_task_that_has_gone_on_from_its_districts_resumes_from_its_own_state():
    task = task_of(star(3, 5))
    records, rows = {task.key: task.record()}, []

    class Noting(MemoryRecorder):
        def add(self, record, is_saved=False):
            super().add(record, is_saved)
            if record.key == task.key:
                rows.append(record)

    with ThreadPoolExecutor() as threads:
        cluster, recorder = ThreadCluster(threads, 2), Noting(records, print)
        SchedulingLoop(cluster, recorder, records, [task], Listener()).run(Stop(), math.inf, True)
    *while_split, after_parts, last = rows
    going_on = replace(last, result=after_parts.result)
    assert all(is_split(row, records) for row in (*while_split, after_parts))
    assert (root_key(task.key) in records, is_split(going_on, records)) == (True, False)
