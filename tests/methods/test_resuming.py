"""A task that goes on from its stored result."""

from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.report.description import Clock
from gtnep_hpc.run.dispatch import run_method
from gtnep_hpc.store.record import FINISHED, Record


@pytest.mark.parametrize("method", ["certify", "misocp", "minlp", "pla"])
def test_a_task_whose_time_ran_out_goes_on_under_a_higher_limit_and_no_other(method):
    settings = Settings(method, time_limit=1e-3)
    progress = Progress(load("B3").network, Result(method=method), settings.time_limit)
    record = Record("key", "", 1.0, settings, run_method(progress, settings), FINISHED)
    assert [record.is_done(limit) for limit in (5e-4, 1e-3, 2e-3)] == [True, True, False]
    for share, ran_out in ((0.5, False), (0.92, True)):
        sooner = replace(record, result=replace(record.result, seconds=share * 1e-3))
        assert Clock(1e-3).why_stopped(sooner.result).startswith("Time ran out") == ran_out
        assert sooner.is_done(2e-3) != ran_out


def test_the_approximations_objective_never_rises():
    network, settings, seen = load("A2").network, Settings("pla", segments=4), []
    first = run_method(Progress(network, Result(method="pla"), 600), settings)
    earlier = replace(first, objective=first.objective - 1)  # dearer solutions will follow it
    last = run_method(Progress(network, earlier, 600, seen.append), settings)
    assert {result.objective for result in (*seen, last)} == {earlier.objective}
