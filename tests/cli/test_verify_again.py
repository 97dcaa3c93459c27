import shutil

import pytest

from gtnep_hpc import InputError, load, read_results
from tests.support.stored import FIXTURES, finished, printed, store
from tests.support.tools import BIN, gtnep, need

pytestmark = pytest.mark.slow
NO_PLAN = dict.fromkeys(("upper_bound", "objective", "gap", "built", "pressure_pa", "flow_kg_s"))


def test_every_bound_of_a_sweep_and_a_study_is_proven_by_another_path(tmp_path):
    path, out = shutil.copy(FIXTURES / "format-2-released.h5", tmp_path), tmp_path / "again.h5"
    stored = read_results(path)
    count = ((stored.lower_bound > 0) | (stored.status == "infeasible")).sum()
    assert count >= 2
    words = printed("verify", path, "--again", "--out", out, "--workers", 1)
    assert f"Proved {count} of {count} bounds again." in words
    again = read_results(out)
    assert (len(again), again.presolve.any(), set(again.seed)) == (count, False, {1})
    content = out.read_bytes()
    assert f"Proved {count} of {count}" in printed("verify", path, "--again", "--out", out)
    assert out.read_bytes() == content
    assert read_results(path).equals(stored)
    with pytest.raises(InputError, match="own results"):
        printed("verify", out, "--again", "--out", path)
    with pytest.raises(InputError, match="one of the files that are checked"):
        printed("verify", out, "--again", "--out", out)


@pytest.mark.parametrize("backend", ["local", "mpi"])
def test_false_proofs_that_nothing_stored_contradicts_are_found(tmp_path, backend):
    claims = [
        {"status": "infeasible", "lower_bound": None},
        {"status": "bound", "lower_bound": 999},
    ]
    for stress, claim in enumerate(claims):
        instance = load("A1", stress)
        path = store(tmp_path / "r.h5", instance, finished(instance, **NO_PLAN | claim))
    assert "all hold" in printed("verify", path)
    arguments = "verify", path, "--again", "--backend", backend
    if backend == "mpi":
        need((BIN / "mpiexec").exists(), "the mpich wheel")
        words = gtnep(*arguments, prefix=[BIN / "mpiexec", "-n", 3], expect=1).stdout
    else:
        words = printed(*arguments, "--workers", 1, expect=1)
    assert words.count("Conflict: A1") == words.count("has a checked plan that costs 144.45") == 2
    assert "Proved 0 of 2 bounds again." in words
    assert (tmp_path / "r-again.h5").exists() is (backend == "mpi")


def test_a_bound_that_is_not_reached_in_time_is_named(tmp_path):
    instance = load("A3")
    path = store(tmp_path / "r.h5", instance, finished(instance))
    words = printed("verify", path, "--again", "--time-limit", 1e-6)
    assert "Not proven again: A3 +0% certify: 1780." in words
