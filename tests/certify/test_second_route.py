"""The benchmark that confirms certify's optima must be able to refuse one."""

import pytest

from benchmarks.downhill import is_confirmed
from gtnep_hpc import load


@pytest.mark.parametrize(("claim", "is_true"), [(11.92, True), (11.94, False)])
def test_it_confirms_the_papers_optimum_and_nothing_higher(data, claim, is_true):
    assert is_confirmed(load("E-2016", 5).network, claim) is is_true
