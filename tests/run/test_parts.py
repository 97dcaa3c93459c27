"""What the records of a split task add up to, and who is asked to split. No solver runs here."""

import math
import tempfile
from dataclasses import replace

import pytest

from gtnep_hpc import load, read_results
from gtnep_hpc.methods.result import Part
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.run.packing import Queue, Resources
from gtnep_hpc.run.remaining import enlist, saved_state
from gtnep_hpc.run.splitting import Search, SplitTask, idle_cores, part_name, parts_wanted
from gtnep_hpc.run.supervisor import Advice, Mailbox
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash, parts_folder
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, RUNNING, root_key
from gtnep_hpc.store.results_file import Snapshot, latest_checkpoint, merge, save_checkpoint
from tests.support.stored import printed

INSTANCE = load("A1")
TASK = Task(INSTANCE, Settings(threads=4, time_limit=1000), network_hash(INSTANCE.base))
CORE = Resources(1, 0)


def after(record, bound=None, cost=None, into=(), state=FINISHED, **more):
    """The record once a search has got so far. `into` are the bounds of the parts that it made."""
    parts = tuple(Part(low, f"state {low}") for low in into)
    changes = {"lower_bound": bound, "parts": parts, "solver": "highs", "timings": {"cpu": 1.0}}
    if cost is not None:
        changes |= {"upper_bound": cost, "built": (), "pressure_pa": {}, "flow_kg_s": {}}
        changes["pressure_pa"] = dict.fromkeys((j.id for j in INSTANCE.base.junctions), cost)
        changes["flow_kg_s"] = dict.fromkeys((arc.key for arc in INSTANCE.base.arcs), 0.0)
    result = replace(record.result, **changes | more)
    return replace(record, result=result, state=state, revision=record.revision + 1, attempts=1)


def root(into, cost=100.0, **more):
    return after(replace(TASK.record(), key=root_key(TASK.key)), min(into), cost, into, **more)


def split_by(*records):
    split = SplitTask(TASK, TASK.record(), {record.key: record for record in records})
    return split, [part.key for part in split.hand_out(list(split.open))]


def standing(split):
    row = split.row(RUNNING)
    result = row.result
    return result.status, result.lower_bound, result.upper_bound, row.parts_done, row.parts_open


def test_the_bound_is_the_least_of_the_open_parts_and_the_plan_the_best_of_all():
    split, (low, middle, high) = split_by(root([30, 10, 20]))
    assert standing(split) == ("feasible", 10, 100, 0, 3)
    split.hand_out(split.end(after(split.begin(low), 40, into=[40, 45])))
    assert standing(split) == ("feasible", 20, 100, 0, 4)
    assert [part_name(key) for key in split.open] == ["2", "3", "1.1", "1.2"]
    split.end(after(split.begin(middle), 35, 35, status="optimal"))
    assert standing(split) == ("feasible", 30, 35, 1, 3)
    last = split.begin(high)
    assert (last.result.upper_bound, last.result.learned) == (35, "state 30")
    assert [split.begin(key) for key in split.pending - {high}] == [None, None]
    split.end(after(last, 35, status="optimal"))
    assert standing(split) == ("optimal", 35, 35, 4, 0)
    assert split.row(RUNNING).result.timings == {"cpu": 4}


def test_there_is_no_plan_only_once_no_part_has_one():
    split, (first, second) = split_by(root([1, 2, math.inf], cost=None))
    split.end(after(split.begin(first), status="infeasible"))
    assert standing(split) == ("bound", 2, None, 2, 1)
    split.end(after(split.begin(second), status="infeasible"))
    assert standing(split) == ("infeasible", None, None, 3, 0)


def test_an_interrupted_part_runs_again_and_one_that_ran_out_of_time_stays_open():
    split, (first, second) = split_by(root([1, 2]))
    assert split.end(after(split.begin(first), 5, state=INTERRUPTED)) == [first]
    split.hand_out([first])
    assert split.end(after(split.begin(second), 7, seconds=1000.0)) == []
    assert (split.begin(first), split.pending) == (None, set())
    assert standing(split) == ("feasible", 5, 100, 0, 2)


def test_the_parts_of_a_split_that_was_lost_prove_nothing_but_their_plans_count():
    lost, keys = split_by(root([1, 2]))
    orphans = [after(lost.begin(key), 50, 50, status="optimal") for key in keys]
    split, _ = split_by(replace(root([3, 4]), revision=9), *orphans)
    assert standing(split) == ("feasible", 3, 50, 0, 2)


def test_a_checked_plan_below_the_proven_bound_withdraws_it():
    split, (first, _) = split_by(root([60, 70]))
    split.end(after(split.begin(first), 50, 50, status="optimal"))
    assert standing(split)[:3] == ("feasible", 0, 50)


@pytest.mark.parametrize("merged", [False, True])
def test_parts_are_stored_beside_the_one_row_until_the_task_is_closed(tmp_path, merged):
    out, top = tmp_path / "r.h5", root([1, 2])
    enlist([TASK], out)
    parts_folder(out).mkdir()
    split, (first, second) = split_by(top)
    closed = after(split.begin(first), 80, 80, status="optimal")
    split.end(closed)
    for record in (top, closed, split.row(INTERRUPTED)):
        save_checkpoint(out, record)
    assert latest_checkpoint(out, replace(top, key=TASK.key, revision=0), INSTANCE.base).revision
    if merged:
        merge(out)
    assert read_results(out)[["key", "parts_done", "parts_open"]].values.tolist() == [
        [TASK.key, 1, 1]
    ]
    assert "1 done, 1 open" in printed("status", out)

    _, records = saved_state([TASK], out)
    resumed = SplitTask(TASK, records.pop(TASK.key), records)
    assert (list(resumed.open), resumed.open[second].result.learned) == ([second], "state 2")
    assert resumed.best.plan == closed.result.plan
    resumed.hand_out([second])
    resumed.end(after(resumed.begin(second), 80, status="optimal"))
    save_checkpoint(out, resumed.row(FINISHED))
    merge(out)
    with Snapshot(out) as snapshot:
        assert (snapshot.parts, list(snapshot.file["details"])) == ({}, [TASK.key])


def test_parts_go_ahead_of_waiting_tasks_only_within_their_tasks_own_threads():
    split, _ = split_by(root([1, 2, 3, 4, 5, 6]))
    queue = Queue([replace(TASK, network_hash="another")])
    for part in split.hand_out(list(split.open)):
        queue.put_first(part)

    def taken(cores):
        names = []
        while task := queue.take(Resources(cores, 0), lambda key: split.own_places > 0):
            names.append(part_name(task.key) if task.part and split.begin(task.key) else "task")
        return names

    assert taken(1) == ["1", "2", "3", "4"]
    assert taken(4) == ["task", "5", "6"]


@pytest.mark.parametrize(
    ("ages", "held", "idle", "idle_seconds", "is_stored", "wanted"),
    [
        ([9], 1, 0, 0, False, [0]),
        ([9], 4, 0, 0, False, [4]),
        ([9], 1, 11, 0, False, [12]),
        ([5, 9, 7], 1, 1, 0, False, [0, 2, 0]),
        ([5, 9, 7], 1, 1, 6, False, [0, 2, 2]),
        ([5, 9], 1, 10, 0, False, [6, 6]),
        ([500, 700], 1, 0, 0, True, [0, 2]),
        ([500, 700], 1, 0, 0, False, [0, 0]),
    ],
)
def test_idle_cores_go_to_the_oldest_searches(ages, held, idle, idle_seconds, is_stored, wanted):
    searches = [Search(age, 0, Resources(held, 0), CORE) for age in ages]
    assert parts_wanted(searches, [Resources(idle, 0)], idle_seconds, is_stored) == wanted


@pytest.mark.parametrize(("age", "wanted"), [(20, [0]), (100, [2])])
def test_a_part_deep_in_the_tree_is_first_left_alone(age, wanted):
    assert parts_wanted([Search(age, 10, CORE, CORE)], [CORE], 0, False) == wanted


def test_a_core_without_memory_for_a_part_is_not_offered():
    need = Resources(1, 10**9)
    assert parts_wanted([Search(9, 0, need, need)], [Resources(11, 2 * 10**9)], 0, False) == [3]


@pytest.mark.parametrize(("parts", "lent"), [(0, 0), (2, 0), (4, 2), (16, 5)])
def test_a_search_is_lent_only_the_offered_cores_of_its_own_host(parts, lent):
    free = [
        ("here", Resources(2, 0)),
        ("there", Resources(12, 0)),
        ("here", Resources(3, 0)),
        (None, Resources(9, 0)),
    ]
    assert idle_cores(Search(9, 0, Resources(2, 0), CORE), parts, "here", free) == lent


def test_a_solver_reads_the_latest_advice_and_none_that_is_half_written():
    first, second = Advice(1, split_into=4), Advice(2, cost=5.0, plan=Plan((), {"a": 1.0}, {}))
    with tempfile.TemporaryFile(buffering=0) as file:
        supervisor, solver = Mailbox(file.fileno()), Mailbox(file.fileno())
        for advice in (Advice(), first, second):
            supervisor.post(advice)
        content = file.read()
        file.truncate(len(content) - 1)
        assert (solver.collect(), solver.collect()) == (first, None)
        file.seek(0)
        file.write(content)
        assert solver.collect().plan == second.plan
