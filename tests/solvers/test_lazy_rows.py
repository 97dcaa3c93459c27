import math

import numpy as np
import pytest

from gtnep_hpc.solvers.highs import LazyRows


def test_a_row_that_highs_refuses_means_no_optimum():
    program = LazyRows(np.array([1.0, 5.0]), np.array([10.0, math.inf]))
    program.add(np.array([1.0, 1.0]), 2.0, math.inf)
    assert program.solve()[0] == pytest.approx([2, 0])
    program.add(np.array([-2e15, -1.0]), -math.inf, -1.0)
    assert program.solve() is None
