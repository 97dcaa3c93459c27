import errno
import os
import shutil
from contextlib import contextmanager

import pytest

from gtnep_hpc.store.layout import parts_folder
from tests.support.long_runs import (
    Background,
    answers,
    assert_finished_work_was_kept,
    no_tokens,
    quick,
    records,
    waiting,
)
from tests.support.tools import gtnep, job_file, need, wait_for

pytestmark = pytest.mark.slow
# Root writes anywhere, unless it gives up that right.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


@contextmanager
def unwritable(out):
    folders = out.parent, parts_folder(out)
    try:
        for folder in folders:
            folder.chmod(0o555)
        yield
    finally:
        for folder in folders:
            folder.chmod(0o755)


def test_solves_go_on_while_the_folder_cannot_be_written(tmp_path, reference):
    out, job = tmp_path / "out" / "r.h5", job_file(tmp_path, quick(14))
    arguments = "sweep", job, "--out", out, "--workers", 1
    with Background(tmp_path / "log", *arguments, prefix=AS_A_USER) as run:
        wait_for(lambda: "Started" in run.log.read_text())
        with unwritable(out):
            wait_for(lambda: run.log.read_text().count("Started") == 14)
            wait_for(lambda: "Permission denied): retrying" in run.log.read_text())
            assert len(records(out, "finished")) < 14
        log = run.end()
    assert "works again" in log
    assert answers(out) == reference
    assert {record.attempts for record in records(out).values()} == {1}


def test_a_lasting_fault_exits_1_with_the_old_file_whole(tmp_path, demo):
    out, job = tmp_path / "out" / "r.h5", job_file(tmp_path, waiting())
    out.parent.mkdir()
    shutil.copy(demo, out)
    with no_tokens(tmp_path) as licence:
        prefix = [*AS_A_USER, *licence, "GTNEP_DISK_PATIENCE=2"]
        with Background(tmp_path / "log", "sweep", job, "--out", out, prefix=prefix) as run:
            wait_for(lambda: records(out, "running"))
            with unwritable(out):
                last_line = run.end(expect=1).splitlines()[-1]
                assert (
                    "Permission denied"
                    in gtnep("sweep", job, "--out", out, prefix=prefix, expect=1).stderr
                )
    assert "Failed: " in last_line
    assert "Permission denied" in last_line
    assert_finished_work_was_kept(records(demo), out)


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO])
def test_a_system_call_that_fails_now_and_then_is_repeated(tmp_path, demo, code):
    need(shutil.which("strace"), "strace, to make system calls fail")
    out, job = tmp_path / "r.h5", job_file(tmp_path, '[[instances]]\nsource = "A1"\nstress = 1\n')
    shutil.copy(demo, out)
    fault = f"inject=/^rename:error={errno.errorcode[code]}:when=1+3"
    prefix = "strace", "-o", os.devnull, "-e", "trace=/^rename", "-e", fault
    log = gtnep("sweep", job, "--out", out, prefix=prefix).stdout
    assert log.count(os.strerror(code)) == log.count("works again") >= 2
    assert len(records(out, "finished")) == len(records(demo)) + 1
