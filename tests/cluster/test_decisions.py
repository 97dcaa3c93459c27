import time
from dataclasses import replace

import pytest

from gtnep_hpc.cluster.keeper import progress_mark
from gtnep_hpc.cluster.mpi import nodes_needed, shrinking_pays
from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.run.packing import Attempt, Queue, Resources, Worker, Workload
from gtnep_hpc.run.remaining import enlist
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.results_file import save_checkpoint
from tests.support.tools import job_file

HOUR = 3600


def day_long(folder, count, more=""):
    text = f'[[instances]]\nsource = "A"\nstress = {list(range(count))}\n{more}'
    return read_job(job_file(folder, text)).tasks


def workload(tasks, nodes, age=0):
    workers = [Worker(str(n), str(n), Resources(12, 48 * 10**9)) for n in range(nodes)]
    running = [Attempt(t, t.record(), workers[0], time.monotonic() - age) for t in tasks]
    return Workload(Queue([]), running, workers, is_last=True)


@pytest.mark.parametrize(
    ("count", "more", "nodes"),
    [(12, "", 1), (13, "", 2), (3, "threads = 7", 3), (9, 'memory = "10GB"', 3), (48, "", 4)],
)
def test_the_tasks_left_need_as_many_nodes_as_they_fill(tmp_path, count, more, nodes):
    assert nodes_needed(workload(day_long(tmp_path, count, more), 4)) == nodes


def test_no_node_is_spare_while_tasks_wait_or_may_come(tmp_path):
    first, second = day_long(tmp_path, 2)
    load = workload([first], 4)
    assert nodes_needed(replace(load, waiting=Queue([second]))) == 4
    assert nodes_needed(replace(load, is_last=False)) == 4
    assert nodes_needed(replace(load, may_split=True)) == 4


@pytest.mark.parametrize(
    ("age", "held", "needed", "pays"),
    [
        (60, 2, 1, True),
        (11 * HOUR, 2, 1, True),  # repeats 11 node-hours, and saves 13
        (13 * HOUR, 2, 1, False),
        (20 * HOUR, 10, 1, True),  # repeats 20, and saves 36
        (23 * HOUR, 10, 1, False),
        (60, 100, 99, False),
    ],
)
def test_a_job_shrinks_unless_that_costs_more_than_it_saves(tmp_path, age, held, needed, pays):
    assert shrinking_pays(workload(day_long(tmp_path, 1), held, age), needed) is pays


@pytest.mark.parametrize(
    ("state", "changes", "is_progress"),
    [
        ("finished", {"status": "infeasible"}, True),
        ("running", {"lower_bound": 0.0}, True),
        ("running", {"lower_bound": 5.0}, True),
        ("interrupted", {"seconds": 700.0}, True),
        ("interrupted", {"seconds": 20.0}, False),
        ("finished", {"status": "error"}, False),
    ],
)
def test_what_counts_as_progress(tmp_path, state, changes, is_progress):
    out, (task,) = tmp_path / "r.h5", day_long(tmp_path, 1)
    before, record = progress_mark(out), task.record()
    enlist([task], out)
    parts_folder(out).mkdir()
    result = replace(record.result, **changes)
    save_checkpoint(out, replace(record, state=state, result=result, revision=1))
    assert (progress_mark(out) != before) is is_progress
