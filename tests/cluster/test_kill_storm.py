import pytest

from benchmarks.kill_storm import Storm
from tests.support.tools import BIN, need


@pytest.mark.slow
def test_a_short_kill_storm_loses_nothing_and_leaves_nothing(tmp_path):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    storm = Storm(tmp_path, task_count=8, seed=11, weights=(3, 2, 1, 1))
    for backend in ("local", "mpi"):
        counts = storm.run(backend, kills=7)
        assert counts["starts"] > counts["tables"] > 0
        assert counts["parts"] > 0
