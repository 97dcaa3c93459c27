import json
import math
import os
from types import SimpleNamespace

import numpy as np
import pytest

from gtnep_hpc.solvers import gurobi, ipopt
from gtnep_hpc.solvers.program import (
    Callbacks,
    Program,
    SolverLimits,
    Termination,
)
from gtnep_hpc.solvers.selection import opened
from tests.support.tools import ROOT, gtnep


@pytest.fixture(params=["highs", "scip", "gurobi"])
def solve(request):
    with opened(request.param, request.param, 10) as (_, solver):
        yield solver


def cover(weights, costs, demand):
    program = Program()
    program.row(zip([program.binary(cost) for cost in costs], weights, strict=True), lower=demand)
    return program


def market_split():
    """Far too hard to finish."""
    program, weights = Program(), np.random.default_rng(0).integers(0, 100, (6, 50))
    columns = [program.binary(1.0) for _ in range(50)]
    for row in weights.tolist():
        program.row(zip(columns, row, strict=True), sum(row) // 2, sum(row) // 2)
    return program


@pytest.mark.parametrize("presolve", [True, False])
def test_the_optimum_comes_with_its_bound_and_is_streamed(solve, presolve):
    seen = []
    callbacks = Callbacks(on_solution=lambda cost, _: seen.append(cost))
    outcome = solve(cover([5, 4, 3], [7, 4, 4], 7), SolverLimits(presolve=presolve), callbacks)
    assert outcome.termination is Termination.OPTIMAL
    assert (outcome.bound, outcome.solutions[0][0], min(seen)) == pytest.approx((8, 8, 8))
    assert list(outcome.solutions[0][1]) == pytest.approx([0, 1, 1])


@pytest.mark.parametrize(("demand", "cutoff"), [(13, math.inf), (7, 7.5)])
def test_infeasibility_proves_the_cutoff_and_no_more(solve, demand, cutoff):
    outcome = solve(cover([5, 4, 3], [7, 4, 4], demand), SolverLimits(cutoff=cutoff), Callbacks())
    assert (outcome.termination, outcome.bound, outcome.solutions) == (
        Termination.INFEASIBLE,
        cutoff,
        [],
    )


@pytest.mark.parametrize("by_request", [True, False])
def test_a_stopped_search_keeps_its_bound(solve, by_request):
    callbacks = Callbacks(should_stop=lambda bound: by_request and bound > 0)
    outcome = solve(market_split(), SolverLimits(seconds=600 if by_request else 1.5), callbacks)
    assert outcome.termination is Termination.STOPPED
    assert 10 < outcome.bound < 50


def fail(*_):
    raise MemoryError("in the callback")


@pytest.mark.parametrize("callback", ["on_solution", "should_stop"])
def test_an_exception_in_a_callback_ends_the_search_and_is_raised(solve, callback):
    program = market_split() if callback == "should_stop" else cover([5, 4, 3], [7, 4, 4], 7)
    with pytest.raises(MemoryError, match="in the callback"):
        solve(program, SolverLimits(presolve=False), Callbacks(**{callback: fail}))


@pytest.mark.parametrize(
    "failing", ["objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian"]
)
def test_ipopt_raises_an_exception_in_a_callback_too(failing):
    nlp = SimpleNamespace(  # the least x with x² = 4
        lower=np.array([0.0]),
        upper=np.array([5.0]),
        row_lower=np.array([4.0]),
        row_upper=np.array([4.0]),
        objective=lambda x: x[0],
        gradient=np.ones_like,
        constraints=np.square,
        jacobian=lambda x: 2 * x,
        jacobianstructure=lambda: ([0], [0]),
        hessian=lambda x, multipliers, factor: 2 * multipliers,
        hessianstructure=lambda: ([0], [0]),
    )
    assert ipopt.solve(nlp, np.array([3.0]), 60)[0] == pytest.approx([2])
    setattr(nlp, failing, fail)
    with pytest.raises(MemoryError, match="in the callback"):
        ipopt.solve(nlp, np.array([3.0]), 60)


@pytest.mark.slow
def test_an_exception_in_a_callback_becomes_the_tasks_error_with_its_cause(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "from gtnep_hpc.certify.search import RegionMilp\n"
        "def fail(*_): raise MemoryError('in the callback')\n"
        "RegionMilp._should_stop = RegionMilp._on_solution = fail\n"
    )
    faulty = "env", f"PYTHONPATH={tmp_path}{os.pathsep}{ROOT}"
    arguments = "solve", "A3", "--solver", "highs", "--json"
    result = json.loads(gtnep(*arguments, prefix=faulty, expect=1).stdout)
    assert result["status"] == "error"
    assert "MemoryError: in the callback" in result["message"]


@pytest.mark.slow
def test_auto_takes_gurobi_only_under_a_full_licence():
    with gurobi.open_environment(0) as environment:
        is_full = gurobi.has_full_licence(environment)
    with opened("auto", "highs", 10) as (name, _):
        assert name == ("gurobi" if is_full else "highs")
    if not is_full:
        refusal = gtnep("solve", "B1", "--method", "misocp", "--solver", "gurobi", expect=1)
        assert "size-limited licence" in refusal.stderr
