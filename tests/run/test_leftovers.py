"""A finished sweep leaves its results file and nothing else, wherever a kill came."""

import os
from dataclasses import replace

import pytest

from gtnep_hpc import check
from gtnep_hpc.cluster.session import open_session
from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.placement import Placement
from gtnep_hpc.store.layout import parts_folder
from gtnep_hpc.store.results_file import save_checkpoint
from tests.support.long_runs import records
from tests.support.tools import job_file

pytestmark = pytest.mark.slow


def leave_temporaries(out):
    parts_folder(out).mkdir(exist_ok=True)
    for file in (parts_folder(out) / ".a.1.h5", parts_folder(out) / ".owner.1.json"):
        file.with_name(f"{file.name}.0123456789ab.tmp").write_text("half")
    out.with_name(f".{out.name}.0123456789ab.tmp").write_text("half")


def test_what_lost_workers_leave_during_the_sweep_is_gone_at_its_end(tmp_path):
    out, job = tmp_path / "r.h5", job_file(tmp_path, '[[instances]]\nsource = "A1"\n')
    with open_session(lambda: read_job(job), out, Placement("local", 1), Listener()) as run:
        (record,) = run.solve(run.job.tasks, is_last=True).values()
        leave_temporaries(out)
        save_checkpoint(out, replace(record, state="running", revision=1, run="stray"))
    assert sorted(os.listdir(tmp_path)) == ["job.toml", "r.h5"]
    assert records(out)[record.key].state == "finished"


def test_asking_an_answered_question_again_clears_up_after_a_kill_at_its_very_end(tmp_path):
    out = tmp_path / "r.h5"
    first = check("A1", workers=1, out=out)
    leave_temporaries(out)
    assert check("A1", workers=1, out=out).to_dict() == first.to_dict()
    assert os.listdir(tmp_path) == ["r.h5"]
