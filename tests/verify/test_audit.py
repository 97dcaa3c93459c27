"""A stored record or study that `verify` refuses counts as missing."""

import json
import shutil
from dataclasses import replace

import h5py
import pytest

from gtnep_hpc import load, read_results
from gtnep_hpc.options import Settings
from gtnep_hpc.run.remaining import enlist, saved_state
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.verify.audit import reusable_study
from tests.support.stored import FIXTURES, finished, printed, store
from tests.support.tools import CASES, ROOT, job_file

NO_PLAN = dict.fromkeys(("upper_bound", "objective", "gap", "built", "pressure_pa", "flow_kg_s"))


def cut_off_checksum(path):
    h5py.File(path, "r+").close()


@pytest.mark.parametrize("cost", [144.45, 1.0])
@pytest.mark.parametrize("solved_by", [1, 2, 3, 4])
def test_a_task_is_run_again_exactly_if_verify_refuses_it(tmp_path, solved_by, cost):
    instance = load("A1")
    record = replace(finished(instance, upper_bound=cost), solved_by=solved_by)
    path = store(tmp_path / "r.h5", instance, record)
    if solved_by == 4:
        cut_off_checksum(path)
    refused = int(cost != 144.45)
    printed("verify", path, expect=refused)
    job = job_file(tmp_path, '[[instances]]\nsource = "A1"\n')
    assert f"{refused} of 1 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")
    enlist([Task(instance, record.settings, record.network)], path)
    assert len(read_results(path)) == 1 - refused


def test_an_edited_row_stays_missing_after_merges_have_added_a_checksum(tmp_path):
    instance = load("A1")
    path = store(tmp_path / "r.h5", instance, finished(instance))
    job = job_file(tmp_path, '[[instances]]\nsource = "A1"\n')
    assert "0 of 1 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")
    with h5py.File(path, "r+") as file:
        file["tasks"][0, "upper_bound"] = 1.0
    for _ in range(2):
        merge(path)
        assert "1 of 1 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")


@pytest.mark.parametrize(("state", "seconds"), [("interrupted", 1.0), ("finished", 10.0)])
@pytest.mark.parametrize(
    ("case", "solved_by", "resumed_bound"),
    [("ring-booster", 1, None), ("ring-booster", 2, 5.0), ("zero-length", 1, 5.0)],
)
def test_no_search_goes_on_from_a_bound_that_left_recirculation_out(
    tmp_path, state, seconds, case, solved_by, resumed_bound
):
    instance = load(CASES / case)
    record = finished(instance, **NO_PLAN, status="bound", lower_bound=5.0, seconds=seconds)
    record = replace(record, settings=Settings(time_limit=10), state=state, solved_by=solved_by)
    path = store(tmp_path / "r.h5", instance, record)
    longer = Task(instance, Settings(time_limit=20), record.network)
    enlist([longer], path)
    missing, records = saved_state([longer], path)
    assert (missing, records[record.key].result.lower_bound) == ([longer], resumed_bound)


def test_false_old_studies_stay_missing_after_a_merge_has_added_a_checksum(tmp_path):
    path = tmp_path / "r.h5"
    shutil.copy(ROOT / "tests" / "studies" / "false-studies.h5", path)
    merge(path)
    with Snapshot(path) as snapshot:
        assert [reusable_study(snapshot, key) for key in snapshot.studies] == [None] * 3


@pytest.mark.parametrize("name", ["format-2-released.h5", "format-4.h5"])
def test_a_true_study_is_reused_until_it_is_edited_to_be_false(tmp_path, name):
    path = tmp_path / "r.h5"
    shutil.copy(FIXTURES / name, path)
    with Snapshot(path) as snapshot:
        ((key, study),) = snapshot.studies.items()
        assert reusable_study(snapshot, key)["answer"] == study["answer"]
    study["answer"]["upper_bound"] = 1.0
    merge(path, studies={key: json.dumps(study)})
    cut_off_checksum(path)
    for _ in range(2):  # the second time it has a checksum again
        with Snapshot(path) as snapshot:
            assert reusable_study(snapshot, key) is None
        merge(path)
