import os

import pytest

from tests.support.long_runs import answers, quick
from tests.support.tools import BIN, gtnep, job_file, need

pytestmark = pytest.mark.slow


def sweep(folder, ranks, text, **options):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    arguments = "sweep", job_file(folder, text), "--out", folder / "r.h5", "--backend", "mpi"
    return gtnep(*arguments, prefix=[BIN / "mpiexec", "-n", ranks], **options)


def test_mpiexec_gives_the_local_answers_with_a_clean_log(tmp_path, reference):
    done = sweep(tmp_path, 4, quick(14))
    assert answers(tmp_path / "r.h5") == reference
    assert (done.stderr, len(done.stdout.splitlines())) == ("", 2 + 2 * 14 + 1)


def test_too_few_ranks_stop_at_once_with_the_cure(tmp_path):
    assert "mpiexec -n 4" in sweep(tmp_path, 2, quick(1), expect=2).stderr


def test_a_faulty_job_ends_all_ranks_with_one_message(tmp_path):
    assert sweep(tmp_path, 3, "nonsense = 1\n", expect=2).stderr.count("unknown key") == 1
    assert os.listdir(tmp_path) == ["job.toml"]
