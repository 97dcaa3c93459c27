import pytest

from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.run.packing import Queue, Resources, worst_case_seconds
from gtnep_hpc.run.placement import Site, memory_bytes, walltime_seconds
from tests.support.tools import gtnep, job_file

NODE = Resources(12, 48 * 10**9)


def many(count, first=0, **settings):
    lines = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    return f'[[instances]]\nsource = "A"\nstress = {list(range(first, first + count))}\n{lines}'


def packed(tmp_path, text):
    queue, room, taken = Queue(read_job(job_file(tmp_path, text)).tasks), NODE, []
    while task := queue.take(room):
        taken.append(task.settings)
        room = room.less(Resources.for_task(task))
    return taken


@pytest.mark.parametrize(
    ("settings", "count"),
    [({}, 12), ({"threads": 12}, 1), ({"threads": 5}, 2), ({"memory": "10GB"}, 4)],
)
def test_a_node_is_filled_but_never_oversubscribed(tmp_path, settings, count):
    assert len(packed(tmp_path, many(20, **settings))) == count


def test_the_longest_tasks_go_first_and_short_ones_fill_the_gaps(tmp_path):
    taken = packed(tmp_path, many(9, time_limit=10) + many(3, 50, time_limit=99, threads=5))
    assert [(s.time_limit, s.threads) for s in taken] == [(99, 5), (99, 5), (10, 1), (10, 1)]


def test_the_worst_case_counts_waves_of_tasks(tmp_path):
    tasks = read_job(job_file(tmp_path, many(25))).tasks
    assert worst_case_seconds(tasks, NODE, 2) == 2 * (86_400 + 30)


def test_sizes_and_durations_are_read_as_slurm_writes_them():
    assert [memory_bytes(text) for text in ("4GB", "4 GiB", "500M")] == [4e9, 2**32, 500 * 2**20]
    assert [walltime_seconds(text) for text in (90, "2:30", "1:00:05", "2-3", "1-0:10")] == [
        5400,
        150,
        3605,
        183_600,
        87_000,
    ]


@pytest.mark.slow
def test_a_task_that_fits_no_worker_is_refused_up_front(tmp_path):
    job = job_file(tmp_path, many(1, threads=4000))
    for command in ("sweep", "submit"):
        assert "fits no worker" in gtnep(command, job, "--out", tmp_path / "r.h5", expect=2).stderr
    assert not list(tmp_path.glob("r.h5*"))


def test_dask_gets_its_memory_beside_the_tasks(tmp_path):
    tasks = read_job(job_file(tmp_path, many(20, memory="4GB"))).tasks
    need = Resources.for_task(tasks[0])
    assert Site().node_memory(tasks) == 49e9
    assert [Resources.of_node(12, n * 10**9, tasks).holds(need) for n in (49, 48, 4, 3)] == [
        12,
        11,
        1,
        0,
    ]
