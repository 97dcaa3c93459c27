import os
import re
import signal

import pytest

from gtnep_hpc import read_results, read_task, sweep
from gtnep_hpc.store.claim import live_owners
from tests.support.long_runs import (
    Background,
    assert_finished_work_was_kept,
    assert_strangers_are_refused,
    listening_hosts,
    quick,
    records,
    slow,
    with_bounds,
)
from tests.support.tools import gtnep, job_file, rows_of, solvers_below, wait_for

pytestmark = pytest.mark.slow


def sweeping(folder, text, *flags):
    job = job_file(folder, text)
    return Background(folder / "log", "sweep", job, "--out", folder / "r.h5", *flags)


def test_the_sweep_of_e_gives_the_papers_table_and_is_not_repeated(data, tmp_path):
    text = '[[instances]]\nsource = "E"\nstress = [0, 5, 10, 25, 50, 75, 100, 125, 150]\n'
    with sweeping(tmp_path, text, "--workers", 2) as run:
        assert "Dashboard: http://127.0.0.1:" in run.end()
    rows, out = rows_of(tmp_path / "r.h5"), tmp_path / "r.h5"
    assert [row["status"] for row in rows] == ["optimal"] * 7 + ["infeasible"] * 2
    expected = [0, 11.92, 32.83, 41.08, 156.06, 333.01, 551.64]
    assert [row["upper_bound"] for row in rows[:7]] == pytest.approx(expected, abs=0.01)
    assert "7 plans of 9 tasks: all hold" in gtnep("verify", out).stdout
    before = records(out)
    assert "(0 in this run)" in gtnep("sweep", tmp_path / "job.toml", "--out", out).stdout
    assert_finished_work_was_kept(before, out)
    assert sorted(os.listdir(tmp_path)) == ["job.toml", "log", "r.h5"]


def test_a_task_that_keeps_crashing_becomes_an_error_row_and_the_rest_finish(tmp_path):
    out = tmp_path / "r.h5"
    with sweeping(tmp_path, slow() + quick(2), "--workers", 1) as run:
        for attempt in (1, 2, 3):
            wait_for(lambda n=attempt: [r for r in with_bounds(out) if r.attempts == n])
            solvers_below(run.pid)[0].kill()
        log = run.end(expect=1)
    assert re.findall(r"(\w+)(?: up)? slow .*signal 9.*failure (\d) of 3", log) == [
        ("Retrying", "1"),
        ("Retrying", "2"),
        ("Giving", "3"),
    ]
    assert "Finished with faults: 3 of 3 tasks are done" in log.splitlines()[-1]
    crashed, *rest = rows_of(out)
    assert (crashed["status"], [row["status"] for row in rest]) == ("error", ["optimal"] * 2)
    assert "signal 9" in crashed["message"]
    assert crashed["lower_bound"] is not None


def test_a_stopped_task_resumes_from_its_bound_and_counts_its_time(tmp_path):
    out = tmp_path / "r.h5"
    for attempt, number in enumerate((signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, None), 1):
        with sweeping(tmp_path, slow()) as run:
            wait_for(lambda n=attempt: [r for r in with_bounds(out) if r.attempts == n])
            if number:
                os.killpg(run.pid, number)  # as a terminal or SLURM does: to every process
            else:
                assert "Cancelled the sweep" in gtnep("cancel", out).stdout
            log = run.end(expect=128 + (number or signal.SIGINT))
        assert "Traceback" not in log
        assert log.endswith("Run the same command to go on.\n")
        (stopped,) = records(out, "interrupted").values()
    assert "no sweep is running" in gtnep("cancel", out).stdout
    limit = stopped.result.seconds + 1
    sweep(tmp_path / "job.toml", out, time_limit=limit)
    resumed = read_task(out, stopped.key)
    assert resumed.result.lower_bound >= stopped.result.lower_bound
    assert (
        resumed.history.seconds[0] < stopped.result.seconds < 0.95 * limit < resumed.result.seconds
    )


def test_raising_the_limit_continues_only_the_open_tasks(tmp_path):
    job, out = job_file(tmp_path, slow() + quick(1)), tmp_path / "r.h5"
    for limit, attempts in ((3, [1, 1]), (3, [1, 1]), (4, [2, 1])):
        sweep(job, out, workers=1, time_limit=limit)
        assert list(read_results(out).attempts) == attempts


def test_a_running_sweep_can_be_watched_but_not_joined_or_doubled(tmp_path, page):
    out = tmp_path / "r.h5"
    with sweeping(
        tmp_path, slow().replace('"slow"', '"<b>slow</b>"') + quick(1), "--workers", 2
    ) as run:
        wait_for(lambda: with_bounds(out) and records(out, "finished"))
        (owner,) = live_owners(out).values()
        assert sorted(read_results(out).state) == ["finished", "running"]
        status = gtnep("status", out).stdout
        assert "1 running, 1 finished" in status
        assert "ssh -L" in status
        assert (
            "another sweep" in gtnep("sweep", tmp_path / "job.toml", "--out", out, expect=2).stderr
        )
        assert listening_hosts(run.family()) == {"127.0.0.1"}
        assert_strangers_are_refused(owner["scheduler"])
        page.goto(owner["dashboard"])
        assert "<b>slow</b> +60% minlp no cuts\trunning" in page.inner_text("table")
        assert page.errors == []
        page.goto(owner["dashboard"].replace("bounds", "info/main/workers.html"))
        links = page.eval_on_selector_all("a[href*='/worker/']", "all => all.map(a => a.href)")
        assert any("slow_b_+60%_minlp" in page.request.get(link).text() for link in links)
        assert "bokeh" in page.request.get(owner["dashboard"].replace("bounds", "status")).text()
    assert b"PRIVATE KEY" not in out.read_bytes()
