"""One wrong verdict of a solver must not become a proof."""

import itertools

import pytest

from gtnep_hpc import certify, load
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import Outcome, Termination
from gtnep_hpc.solvers.scaling import well_scaled
from tests.support.forcing import WITHOUT_HEURISTICS, poor_plans

A3 = load("A3").network


def solved_with_a_lie(number, parameters, starts=()):
    """The result if the solver calls one MILP infeasible, and whether the search got that far."""
    calls = itertools.count()

    def solver(program, limits, callbacks):
        if next(calls) == number:
            callbacks.on_work(0.1)
            return Outcome(Termination.INFEASIBLE, limits.cutoff)
        return well_scaled(highs.solve)(program, limits, callbacks)

    progress = Progress(A3, Result(), 120)
    certify.run(progress, Settings(solver="highs"), solver, starts, parameters)
    return progress.result(), next(calls) > number


@pytest.mark.parametrize("parameters", [Parameters(), WITHOUT_HEURISTICS])
def test_whichever_milp_is_falsely_called_infeasible_a3_keeps_its_optimum(parameters):
    for number in range(12):
        result, was_told = solved_with_a_lie(number, parameters)
        assert (result.status, result.upper_bound) == ("optimal", pytest.approx(1780.61, abs=0.01))
        if not was_told:
            break
    assert number > 0


def test_without_the_second_solve_that_lie_would_be_believed():
    trusting = Parameters(heuristics=False, confirm_work=0.0)
    result, _ = solved_with_a_lie(0, trusting, poor_plans(A3))
    assert result.status == "optimal"
    assert result.upper_bound > 1800
