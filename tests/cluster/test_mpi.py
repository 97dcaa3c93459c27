import os
import subprocess
import sys

import pytest

from tests.support.long_runs import answers, quick
from tests.support.tools import BIN, gtnep, job_file, need

pytestmark = pytest.mark.slow


def sweep(folder, ranks, text, *more, **options):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    arguments = "sweep", job_file(folder, text), "--out", folder / "r.h5", "--backend", "mpi"
    return gtnep(*arguments, *more, prefix=[BIN / "mpiexec", "-n", ranks], **options)


def test_mpiexec_gives_the_local_answers_with_a_clean_log(tmp_path, reference):
    done = sweep(tmp_path, 4, quick(14))
    assert answers(tmp_path / "r.h5") == reference
    assert (done.stderr, len(done.stdout.splitlines())) == ("", 2 + 2 * 14 + 1)


def test_too_few_ranks_stop_at_once_with_the_cure(tmp_path):
    assert "mpiexec -n 4" in sweep(tmp_path, 2, quick(1), expect=2).stderr


def test_a_faulty_job_ends_all_ranks_with_one_message(tmp_path):
    assert sweep(tmp_path, 3, "nonsense = 1\n", expect=2).stderr.count("unknown key") == 1
    assert os.listdir(tmp_path) == ["job.toml"]


def test_a_scheduler_that_cannot_start_ends_all_ranks(tmp_path):
    not_this_machine = "203.0.113.1:8787"  # reserved for examples, so no one can listen on it
    done = sweep(tmp_path, 3, quick(1), "--dashboard-address", not_this_machine, expect=1)
    assert "Cannot assign requested address" in done.stderr


def test_what_a_rank_imports_before_the_ranks_meet_loads_no_numpy():
    code = "import sys; from gtnep_hpc.cluster import link, mpi_world; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gtnep_hpc.cluster.mpi_world" in modules
    assert not {"numpy", "dask"} & set(modules)


# Without `delivering`, about one round in ten leaves rank 0 in the barrier.
BARRIERS = """
import pathlib, random, time
from gtnep_hpc.cluster.mpi_world import delivering, world

comm = world()
pauses = random.Random(comm.rank)
with delivering(comm):
    for number in range(50):
        time.sleep(pauses.random() * 0.02)
        comm.allgather("a place")
        time.sleep(0 if comm.rank else 0.02)
        comm.bcast("an address")
        comm.Barrier()
        pathlib.Path(f"{number}-{comm.rank}").touch()
        while len(list(pathlib.Path().glob(f"{number}-*"))) < comm.size:
            time.sleep(0.005)
"""


def test_no_rank_stays_in_a_barrier_when_the_others_turn_away_from_mpi(tmp_path):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    command = [BIN / "mpiexec", "-n", "4", sys.executable, "-c", BARRIERS]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPIEXEC_TIMEOUT": "120"}, check=True)
    assert len(os.listdir(tmp_path)) == 50 * 4
