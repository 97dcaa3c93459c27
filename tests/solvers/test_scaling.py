import pytest

from gtnep_hpc import load
from gtnep_hpc.solvers import highs, scip
from gtnep_hpc.solvers.program import Callbacks, Program, SolverLimits, Termination
from gtnep_hpc.solvers.scaling import well_scaled
from tests.support.tools import solved


@pytest.mark.parametrize("solver", [highs, scip])
@pytest.mark.parametrize(
    ("demand", "cost"), [(1, 1.0), (3, 3.5), (4, 1e9), (11, 1e9 + 1), (14, 2e9 + 7)]
)
def test_the_gap_is_relative_to_the_optimum_whatever_else_is_for_sale(solver, demand, cost):
    program = Program()
    offers = {1.0: 1, 2.5: 2, 1e9: 10, 1e9 + 7: 10, 1e14: 50}
    program.row(((program.binary(price), size) for price, size in offers.items()), lower=demand)
    outcome = well_scaled(solver.solve)(program, SolverLimits(), Callbacks())
    assert (outcome.bound, outcome.solutions[0][0]) == pytest.approx((cost, cost), rel=1e-6)


@pytest.mark.parametrize(("least", "is_feasible"), [(1.0360000e6, True), (1.0360001e6, False)])
def test_a_narrow_range_far_from_zero_is_judged_in_its_own_unit(least, is_feasible):
    program = Program()
    x = program.column(1.031, 1.036, unit=5e-5, origin=1.031)
    program.row([(x, 1.0)], lower=least / 1e6 - 1e-15)
    outcome = well_scaled(highs.solve)(program, SolverLimits(), Callbacks())
    assert (outcome.termination is Termination.OPTIMAL) == is_feasible


@pytest.mark.parametrize("method", ["certify", "misocp", "minlp"])
def test_option_files_in_the_working_folder_change_nothing(method, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file read.txt\n")
    (tmp_path / "highs.opt").write_text("time_limit = 0\n")
    (tmp_path / "scip.set").write_text("limits/time = 0\n")
    result = solved(load("A2").network, method)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(1687.46))
    assert not (tmp_path / "read.txt").exists()
