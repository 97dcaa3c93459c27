import shutil
from dataclasses import replace

import pytest

from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.run.remaining import enlist
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.results_file import Snapshot, merge, save_checkpoint
from tests.support.long_runs import Background, no_tokens, records, waiting
from tests.support.tools import ROOT, gtnep, job_file, wait_for

pytestmark = pytest.mark.slow


def test_an_old_plan_that_the_checker_rejects_is_solved_anew_and_no_other(tmp_path):
    out = tmp_path / "r.h5"
    shutil.copy(ROOT / "tests" / "fixtures" / "format-1.h5", out)
    with Snapshot(out) as snapshot:
        job, old = job_file(tmp_path, snapshot.runs[0]["job"]), snapshot.records
        record = snapshot.full(next(iter(old)))
    false = replace(record.result, built=(), lower_bound=999.0, upper_bound=0.0, seconds=1e6)
    parts_folder(out).mkdir()
    save_checkpoint(out, replace(record, result=false, revision=record.revision + 1))
    merge(out)
    assert "(1 in this run)" in gtnep("sweep", job, "--out", out).stdout
    new = records(out)
    result = new.pop(record.key).result
    assert (result.status, result.upper_bound, result.message) == ("optimal", 144.45, "")
    assert result.seconds < 1e6
    assert all(r.revision == old[key].revision for key, r in new.items())


def test_what_a_search_has_learned_outlasts_an_attempt(tmp_path):
    out, job = tmp_path / "r.h5", job_file(tmp_path, waiting())
    (task,) = read_job(job).tasks
    enlist([task], out)
    parts_folder(out).mkdir()
    record, learned = task.record(), "cut " * 500_000
    save_checkpoint(
        out, replace(record, result=replace(record.result, learned=learned), revision=1)
    )
    with (
        no_tokens(tmp_path) as licence,
        Background(tmp_path / "log", "sweep", job, "--out", out, prefix=licence) as run,
    ):
        wait_for(lambda: records(out, "running"))
        run.process.terminate()
        run.end(expect=143)
    with Snapshot(out) as snapshot:
        resumed = snapshot.full(task.key)
    assert (resumed.attempts, resumed.result.learned == learned) == (1, True)
