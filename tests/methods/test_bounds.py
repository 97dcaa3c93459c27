"""The gap and the status that follow from two bounds, and the reason for stopping."""

import math

import pytest

from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.methods.result import (
    StopReason,
    stop_reason,
    with_interruption,
    without_interruption,
)


@pytest.mark.parametrize(
    ("bounds", "status", "lower_bound", "upper_bound", "gap"),
    [
        (Bounds(), "unknown", None, None, None),
        (Bounds(lower=0), "bound", 0, None, None),
        (Bounds(lower=math.inf), "infeasible", None, None, None),
        (Bounds(upper=0), "feasible", None, 0, None),
        (Bounds(0, 0), "optimal", 0, 0, 0),
        (Bounds(30, 40), "feasible", 30, 40, 0.25),
        (Bounds(9998, 10_000), "feasible", 9998, 10_000, 2e-4),
        (Bounds(9999, 10_000), "optimal", 9999, 10_000, 1e-4),
        (Bounds(10_000.5, 10_000), "optimal", 10_000, 10_000, 0),
    ],
)
def test_what_is_reported(bounds, status, lower_bound, upper_bound, gap):
    assert (bounds.status, bounds.gap) == (status, gap)
    assert (bounds.lower_bound, bounds.upper_bound) == (lower_bound, upper_bound)
    assert Bounds.of(bounds).status == status


@pytest.mark.parametrize(
    ("lower", "upper", "is_refuted"),
    [
        (10_000.5, 10_000, False),
        (10_002, 10_000, True),
        (1e-10, 0, False),
        (1e-8, 0, True),
        (math.inf, 5, True),
        (math.inf, math.inf, False),
    ],
)
def test_a_plan_refutes_only_a_bound_that_is_clearly_above_it(lower, upper, is_refuted):
    assert Bounds(lower, upper).is_refuted == is_refuted


def test_a_second_search_gives_the_higher_bound_and_a_part_the_lower():
    first, second, empty = Bounds(3, 9), Bounds(5, 12), Bounds(lower=math.inf)
    assert first.tightened(second) == Bounds(5, 9)
    assert Bounds.of_parts([first, second, empty]) == Bounds(3, 9)
    assert Bounds.of_parts([empty, empty]).status == "infeasible"
    assert Bounds.of_parts([empty, Bounds()]).status == "unknown"


def test_a_cost_that_every_plan_pays_moves_only_what_is_known():
    assert Bounds(3, 9).plus(2) == Bounds(5, 11)
    assert Bounds().plus(2) == Bounds()


def test_an_interruption_outranks_the_time_limit():
    assert stop_reason("", seconds=5, time_limit=10) is None
    assert stop_reason("", seconds=9.5, time_limit=10) is StopReason.TIME_LIMIT
    marked = with_interruption("No plan is known.")
    assert stop_reason(marked, seconds=11, time_limit=10) is StopReason.INTERRUPTED
    assert without_interruption(marked) == "No plan is known."
