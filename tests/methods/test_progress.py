import math
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from tests.support.tools import solved


@pytest.fixture(scope="module")
def known():
    network = load("A1").network
    return network, solved(network)


def test_a_cost_comes_only_with_a_plan_that_the_checker_accepts(known):
    network, result = known
    progress = Progress(network, Result(), 60)
    assert not progress.offer(replace(result.plan, built=()))
    assert (progress.result().status, progress.result().upper_bound) == ("unknown", None)
    progress.prove(100)
    assert progress.result().status == "bound"
    assert progress.offer(result.plan)
    assert (progress.result().status, progress.result().gap) == (
        "feasible",
        pytest.approx(44.45 / 144.45),
    )


@pytest.mark.parametrize("false_bound", [200, math.inf])
def test_a_checked_plan_overrules_a_bound_above_it(known, false_bound):
    network, result = known
    progress = Progress(network, Result(), 60)
    progress.prove(false_bound)
    progress.offer(result.plan)
    assert (progress.result().status, progress.result().lower_bound) == ("feasible", 0)
    assert "withdrawn" in progress.result().message


def test_a_resumed_task_starts_from_its_bound_plan_and_time(known):
    network, result = known
    progress = Progress(network, replace(result, lower_bound=120.0, seconds=50.0), 60)
    assert (progress.lower_bound, progress.plan) == (120, result.plan)
    assert progress.seconds_left <= 10
