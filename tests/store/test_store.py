import os
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import pytest

from gtnep_hpc import InputError, load, read_results, read_task, sweep
from gtnep_hpc.store.claim import claimed
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.results_file import Snapshot, merge, save_checkpoint
from tests.support.stored import FIXTURES, copied_fixture, finished, printed, store
from tests.support.tools import GTNEP, job_file, need


@pytest.fixture(scope="module")
def solved_b1():
    instance = load("B1", 2)
    return instance, finished(instance)


@pytest.mark.parametrize("merged", [True, False])
def test_a_record_and_its_network_come_back_whole(tmp_path, solved_b1, merged):
    instance, record = solved_b1
    with Snapshot(store(tmp_path / "r.h5", instance, record, merged=merged)) as snapshot:
        stored = snapshot.full(record.key)
        assert snapshot.network(stored) == instance.network
    assert repr(stored.result.history) == repr(record.result.history)
    assert replace(stored, result=replace(stored.result, history=record.result.history)) == record
    assert bool(os.listdir(parts_folder(tmp_path / "r.h5"))) is not merged


def test_a_stray_older_part_does_not_undo_a_finished_task(tmp_path, solved_b1):
    instance, record = solved_b1
    path = store(tmp_path / "r.h5", instance, replace(record, revision=9))
    save_checkpoint(path, replace(record, state="running", revision=8, run="stray"))
    merge(path)
    assert list(read_results(path).state) == ["finished"]


def test_a_merge_leaves_the_parts_of_busy_tasks(tmp_path, solved_b1):
    instance, record = solved_b1
    path = store(tmp_path / "r.h5", instance, record, merged=False)
    merge(path, busy={record.key})
    assert len(os.listdir(parts_folder(path))) == 1


def test_a_second_claim_is_refused_until_the_first_ends(tmp_path):
    path = tmp_path / "r.h5"
    with claimed(path), pytest.raises(InputError, match="another sweep"), claimed(path):
        pass
    with claimed(tmp_path / "r.h5") as claim:
        claim.check()
    assert os.listdir(tmp_path) == []


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, demo):
    private = ["unshare", "--mount", "sh", "-c"]
    can_mount = shutil.which("unshare") and not subprocess.run([*private, "true"]).returncode
    need(can_mount, "root, to mount a small disk")
    (tmp_path / "disk").mkdir()
    job_file(tmp_path, '[[instances]]\nsource = "B1"\n')
    script = f"""
        mount -t tmpfs -o size={demo.stat().st_size + 40_000} none disk && cp {demo} disk/r.h5
        "$@" sweep job.toml --out disk/r.h5; echo "status $?"; ls -A disk; cmp {demo} disk/r.h5"""
    done = subprocess.run(
        [*private, script, "sh", *GTNEP], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "status 1\nr.h5\n")
    assert "No space left on device" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_file_of_format_1_opens_whole():
    path = FIXTURES / "format-1.h5"
    frame = read_results(path)
    assert list(zip(frame.instance, frame.stress, frame.method, frame.status, strict=True)) == [
        ("A1", 0, "certify", "optimal"),
        ("A1", 0, "misocp", "optimal"),
        ("A1", 50, "certify", "infeasible"),
        ("A1", 50, "misocp", "infeasible"),
    ]
    task = read_task(path, frame.key[1])
    assert (task.result.upper_bound, len(task.result.flow_kg_s), len(task.network.junctions)) == (
        144.45,
        33,
        26,
    )
    assert "SCIP" in task.log
    assert task.history.upper_bound.iloc[-1] == 144.45
    assert "2 plans of 4 tasks: all hold" in printed("verify", path)


def test_the_keys_of_format_1_are_still_the_keys_of_its_tasks(tmp_path):
    path, job = copied_fixture("format-1.h5", tmp_path)
    assert "0 of 4 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "text.h5").write_text("notes")
    with h5py.File(tmp_path / "newer.h5", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="cannot be opened"):
        sweep("demo", tmp_path / "text.h5")
    with pytest.raises(InputError, match="upgrade"):
        printed("report", tmp_path / "newer.h5")
    assert (tmp_path / "text.h5").read_text() == "notes"


def test_h5dump_reads_the_file(demo):
    need(shutil.which("h5dump"), "h5dump")
    dump = subprocess.run(
        ["h5dump", demo], capture_output=True, text=True, errors="replace", check=True
    ).stdout
    assert "H5T_OPAQUE" not in dump
    assert '"optimal"' in dump


def test_reading_a_lone_copy_loads_no_solver(tmp_path, demo):
    copy = shutil.copy(demo, tmp_path)
    code = (
        f"import sys, gtnep_hpc as g; f = g.read_results({copy!r}, {str(demo)!r}); "
        f"g.read_task({copy!r}, f.key[0]); "
        "print(len(f), {'highspy', 'pyscipopt', 'gurobipy', 'cyipopt', 'pyomo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "30 set()\n"
