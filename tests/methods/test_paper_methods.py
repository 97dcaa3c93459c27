import json

import pytest

from gtnep_hpc import load
from tests.methods.test_certify import BELGIAN
from tests.support.samples import TOWN_OPTIMUM, town_matgas
from tests.support.tools import gtnep, junction, network_of, pipe, solved, transport


@pytest.mark.parametrize("cuts", [True, False])
@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("method", ["misocp", "minlp"])
@pytest.mark.parametrize("name", BELGIAN)
def test_the_belgian_instances_have_the_papers_values(name, method, solver, cuts):
    result = solved(load(name).network, method, solver=solver, cuts=cuts)
    assert (result.status, result.solver) == ("optimal", solver)
    assert (result.objective, result.upper_bound) == pytest.approx([BELGIAN[name]] * 2, abs=0.03)
    assert result.message.startswith("Recovered from solution")


@pytest.mark.parametrize("method", ["certify", "misocp", "minlp"])
@pytest.mark.parametrize("name", ["B1", "B2", "B3", "B4"])
def test_all_exact_methods_agree_on_b(name, method):
    result = solved(load(name).network, method)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(11140.96, abs=0.01))


def test_scip_is_not_led_to_its_false_optimum_on_e_75(data):
    result = solved(load("E", 75).network, "misocp", seconds=600)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(333.01, abs=0.01))
    assert (result.objective, result.lower_bound) == pytest.approx([333.01] * 2, abs=0.01)


def test_a_solvers_rounding_noise_is_no_bound_above_zero(data):
    result = solved(load("E").network, "misocp")
    assert (result.lower_bound, result.objective) == (0, 0)


def test_a_failed_recovery_gives_a_bound_and_no_cost():
    # The relaxation may drop more pressure than the pipe does; the pipe cannot get down to 40 bar.
    ends = junction("a", 70, 70), junction("b", 30, 40)
    result = solved(network_of(*ends, pipe("p", "a", "b"), *transport(10.0, "a", "b")), "misocp")
    assert (result.status, result.lower_bound, result.upper_bound, result.built) == (
        "bound",
        0,
        None,
        None,
    )
    assert "Recovery failed" in result.message


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_pla_reports_an_objective_and_proves_nothing(tmp_path, solver):
    result = solved(load(town_matgas(tmp_path)).network, "pla", solver=solver)
    assert (result.status, result.objective) == ("approximate", pytest.approx(TOWN_OPTIMUM))
    assert (result.lower_bound, result.upper_bound) == (None, None)
    hopeless = solved(load(town_matgas(tmp_path), 300).network, "pla", solver=solver)
    assert (hopeless.status, hopeless.objective, hopeless.lower_bound) == (
        "approximate",
        None,
        None,
    )


def test_model_sizes_are_counted_and_follow_the_settings(tmp_path):
    network = load(town_matgas(tmp_path)).network  # 3 junctions, 2 pipes, 2 candidates
    sizes = solved(network, "misocp").sizes
    assert (
        sizes["binary_variables"],
        sizes["continuous_variables"],
        sizes["quadratic_constraints"],
    ) == (6, 11, 4)
    without = solved(network, "misocp", cuts=False).sizes
    assert sizes["linear_constraints"] - without["linear_constraints"] == 1 + 1 + 1 + 2
    assert solved(network, "pla", segments=10).sizes["binary_variables"] == 6 + 4 * 9


def test_scip_survives_its_nlp_heuristics_on_a_large_model(data):
    """With Ipopt's default ordering, SCIP aborts at the end of this model's root node."""
    options = "--stress 5 --method misocp --solver scip --no-cuts --time-limit 12 --json"
    answer = json.loads(gtnep("solve", "G", *options.split()).stdout)
    assert answer["status"] != "error", answer["message"]
