"""Answers that the test cluster cannot give, since it has no backup controller and no database.

Stand-ins for SLURM's commands give them, in SLURM's words.
"""

import inspect
import os

import pytest

from gtnep_hpc import InputError
from gtnep_hpc.cluster import submission
from gtnep_hpc.cluster.link import MARK, Cause, RunOutcome
from gtnep_hpc.cluster.slurm_commands import (
    JobId,
    NoAnswerError,
    sbatch,
    slurm_command,
    still_queued,
)
from gtnep_hpc.run.job_file import read_job
from tests.support.tools import gtnep, job_file


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A function that puts a shell script on the PATH, in the place of a command."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def write(**scripts):
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    write(**dict.fromkeys(("sbatch", "scontrol", "squeue", "scancel"), "exit 1"))
    return write


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("Slurm backup controller in standby mode", NoAnswerError),
        ("Controller is in standby mode, try a different controller", NoAnswerError),
        ("Rate limit exceeded. Retry momentarily", NoAnswerError),
        ("Job can not be altered now, try again later", NoAnswerError),
        ("Access/permission denied", InputError),
    ],
)
def test_an_error_that_passes_is_no_refusal(stand_in, words, error):
    stand_in(scontrol=f"echo '{words} for job 7' >&2; exit 1")
    with pytest.raises(error, match=words):
        slurm_command("scontrol", "requeue", "7")


def test_a_variable_of_the_shell_still_sets_what_the_script_leaves_open(stand_in, monkeypatch):
    stand_in(sbatch='echo "$SBATCH_ACCOUNT,$SBATCH_QOS"')
    monkeypatch.setenv("SBATCH_ACCOUNT", "old")
    monkeypatch.setenv("SBATCH_QOS", "site")
    assert sbatch("#!/bin/bash\n#SBATCH --account=new\n").number == ",site"


def test_a_job_on_another_cluster_is_found_and_cancelled_there(stand_in, tmp_path):
    is_there = 'case "$*" in *--clusters=far*) ;; *) echo "Invalid job id" >&2; exit 1;; esac'
    stand_in(
        sbatch="echo PENDING > state; echo '7;far'",
        scontrol=f'{is_there}; echo "JobName=j JobState=$(cat state)"',
        scancel=f"{is_there}; echo CANCELLED > state",
        squeue=f"{is_there}; echo 'CLUSTER: far'; echo 7",
    )
    job, out = read_job(job_file(tmp_path, '[[instances]]\nsource = "A1"\n')), tmp_path / "r.h5"
    assert submission.submit(job, "", out) == "7"
    with pytest.raises(InputError, match="job 7 is already queued"):
        submission.submit(job, "", out)
    assert still_queued([JobId("7", "far"), JobId("8", "far")]) == {JobId("7", "far")}
    assert submission.cancel(out) == "job 7"
    assert (tmp_path / "state").read_text() == "CANCELLED\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "words"), [("SIGNALING", "Requeued"), ("COMPLETING", "Cancelled")]
)
def test_a_job_that_is_being_warned_is_not_taken_for_cancelled(stand_in, monkeypatch, state, words):
    end = RunOutcome(Cause.STOPPED, 138, "stopped")
    stand_in(
        scontrol=f'[ "$1" = requeue ] && kill $PPID; echo JobState={state}',
        sweep=f"kill -USR1 $PPID; echo '{MARK}{end}'",
    )
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert words in gtnep("keep", "r.h5", "sweep", expect=138).stdout.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["_submit_job", "_job_id_from_submit_output"])
def test_dask_jobqueue_still_calls_the_private_method_that_we_override(method):
    from dask_jobqueue.slurm import SLURMJob

    assert len(inspect.signature(getattr(SLURMJob, method)).parameters) == 2
    assert f"self.{method}(" in inspect.getsource(SLURMJob.start)
