import json
import math
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.paper import CAP_ON_FLOW, FURTHER_LAWS
from gtnep_hpc.paper.recovery import SolutionHandler
from gtnep_hpc.solvers import scip
from gtnep_hpc.solvers.program import Callbacks, Outcome, Termination
from tests.certify.test_certify import BELGIAN
from tests.support.enumeration import optimum
from tests.support.samples import TOWN_OPTIMUM, town_matgas
from tests.support.tools import CASES, gtnep, junction, network_of, pipe, solved, transport
from tests.support.verdicts import falsehood

SOLVERS = [
    ("misocp", "highs"),
    ("misocp", "scip"),
    ("misocp", "gurobi"),
    ("minlp", "scip"),
    ("minlp", "gurobi"),
]


@pytest.mark.slow
@pytest.mark.parametrize("cuts", [True, False])
@pytest.mark.parametrize(("method", "solver"), SOLVERS)
@pytest.mark.parametrize("name", BELGIAN)
def test_the_belgian_instances_have_the_papers_values(name, method, solver, cuts):
    # Without cuts, minlp gets no start either.
    published = method == "minlp" and not cuts
    result = solved(load(name).network, method, solver=solver, cuts=cuts, as_published=published)
    assert (result.status, result.solver) == ("optimal", solver)
    assert (result.objective, result.upper_bound) == pytest.approx([BELGIAN[name]] * 2, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((f"B{n}", method) for n in range(1, 5) for method in ("certify", "misocp")),
        ("B4", "minlp"),
    ],
)
def test_all_exact_methods_agree_on_b(name, method):
    """Given Model 2's products, SCIP has returned a false optimum on B4."""
    result = solved(load(name).network, method)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(11140.96, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stress", "solver", "printed"),
    [
        (0, "highs", 0),
        (10, "highs", 32.83),
        (75, "highs", 333.01),
        (0, "scip", 0),
        (75, "scip", 333.01),
    ],
)
def test_misocp_has_the_printed_value_and_a_plan_on_e(data, stress, solver, printed):
    """With the on/off cone, SCIP has returned a false optimum on E 75."""
    result = solved(load("E", stress).network, "misocp", seconds=600, solver=solver)
    assert result.status == "optimal"
    values = result.objective, result.lower_bound, result.upper_bound
    assert values == (pytest.approx([printed] * 3, abs=0.01) if printed else (0, 0, 0))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        pytest.param("dear-candidates", 73.33, marks=pytest.mark.slow),
        pytest.param("placeholder-limit", 39.51, marks=pytest.mark.slow),
        ("city-gate", None),
        ("rounding-one-way", 0),
        ("pipe-pressure-limit/case.m", 10),
        ("zero-length", 20),
        ("hill", 20),
        ("reversal-station", 7),
    ],
)
def test_the_cases_that_once_had_false_answers(case, expected):
    network = load(CASES / case).network
    result = solved(network, "minlp", as_published=True)
    assert result.status == ("infeasible" if expected is None else "optimal")
    assert result.upper_bound == pytest.approx(expected, abs=0.005)
    assert not falsehood(solved(network, "misocp"), result.upper_bound if result.plan else math.inf)


@pytest.mark.parametrize("method", ["misocp", "minlp", "pla"])
def test_the_cap_on_flow_is_listed_only_where_it_could_matter(method):
    for case, could_matter in (("anti-surge", True), ("ring-booster", True), ("hill", False)):
        result = solved(load(CASES / case).network, method, segments=4)
        assert (CAP_ON_FLOW in result.assumptions) == could_matter


def test_a_verdict_under_the_cap_gives_way_to_a_checked_plan():
    network = load(CASES / "ring-booster").network
    assert solved(network, "minlp", as_published=True).status == "infeasible"
    assert solved(network, "minlp").upper_bound == 0


def with_too_little_friction(*more):
    """Model 3 may lose the pressure that the pipe cannot, and so gets down to 40 bar."""
    ends = junction("a", 70, 70), junction("b", 30, 40)
    return network_of(*ends, pipe("p", "a", "b"), *transport(10.0, "a", "b"), *more)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_failed_recovery_gives_a_bound_and_no_cost(solver):
    result = solved(with_too_little_friction(), "misocp", solver=solver)
    assert (result.status, result.lower_bound, result.upper_bound) == ("bound", 0, None)
    assert "Recovery failed" in result.message


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_degree_two_cut_binds_model_3_at_rest_on_every_solver(solver):
    """Without it, a junction between two idle pipes may be above both of its neighbours."""
    ends = junction("a", 60, 60), junction("b", 30, 59), junction("m", 68, 70)
    pipes = pipe("main", "a", "b"), pipe("am", "a", "m"), pipe("mb", "m", "b")
    network = network_of(*ends, *pipes, *transport(40.0, "a", "b"))
    assert solved(network, "misocp", solver=solver, cuts=False).objective == 0
    assert solved(network, "misocp", solver=solver).status == "infeasible"


def returning(monkeypatch, *purchases):
    """Make SCIP's answer one solution for each set of purchases, as another version's might be."""
    real = scip.solve

    def solve(program, limits, callbacks):
        candidates = [n for n, price in enumerate(program.cost) if price]
        found = []
        for chosen in purchases:
            fixed = program.with_cutoff(float("inf"))
            for column, is_built in zip(candidates, chosen, strict=True):
                fixed.lower[column] = fixed.upper[column] = float(is_built)
            found.append(real(fixed, limits, Callbacks()).solutions[0])
        return Outcome(Termination.OPTIMAL, found[0][0], found)

    monkeypatch.setattr(scip, "solve", solve)


def two_ways_down(long_cost):
    """Model 3 can do with either pipe, but only the long one loses enough pressure."""
    ends = junction("a", 70, 70), junction("b", 30, 60)
    pipes = pipe("short", "a", "b", km=1, cost=5.0), pipe("long", "a", "b", km=150, cost=long_cost)
    network = network_of(*ends, *pipes, *transport(50.0, "a", "b"))
    assert optimum(network) == long_cost
    return network


def test_the_papers_recovery_comes_first(monkeypatch):
    returning(monkeypatch, (False, True))
    result = solved(two_ways_down(5.0), "misocp", solver="scip")
    assert result.status == "optimal"
    assert result.message.startswith("Recovered from solution 1 of 1, with all its binaries fixed")


def test_another_optimum_is_found_whichever_the_solver_returned(monkeypatch):
    returning(monkeypatch, (True, False))
    result = solved(two_ways_down(5.0), "misocp", solver="scip")
    assert (result.status, result.built) == ("optimal", ("ne_pipe:long",))
    assert "other optima" in result.message
    assert solved(two_ways_down(5.0), "misocp", solver="scip", as_published=True).status == "bound"


def test_a_dearer_solution_gives_a_plan_and_a_gap(monkeypatch):
    returning(monkeypatch, (True, False), (False, True))
    result = solved(two_ways_down(8.0), "misocp", solver="scip")
    assert (result.status, result.objective, result.upper_bound) == ("feasible", 5, 8)
    assert result.message.startswith("Recovered from solution 2 of 2")


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_directions_are_freed_where_those_of_the_solution_fail(solver, monkeypatch):
    """Gas crosses the bridge one way, and the test has the first stage fix it the other way."""
    real = SolutionHandler.on_solution

    def against_the_flow(handler, solution):
        idle = dict.fromkeys(solution.flow, 0.0)
        forwards = dict.fromkeys(solution.forwards, True) | {"pipe:bridge": False}
        real(handler, replace(solution, flow=idle, forwards=forwards))

    monkeypatch.setattr(SolutionHandler, "on_solution", against_the_flow)
    lengths = {"al": 5, "lb": 50, "ar": 50, "rb": 5}
    sides = [pipe(name, *name, km) for name, km in lengths.items()]
    network = network_of(
        *map(junction, "alrb"), *sides, pipe("bridge", "l", "r", 5), *transport(80.0, "a", "b")
    )
    assert solved(network, "misocp", solver=solver, as_published=True).status == "bound"
    result = solved(network, "misocp", solver=solver)
    assert (result.status, result.flow_kg_s["pipe:bridge"] > 0) == ("optimal", True)
    assert result.message.endswith("directions and modes freed.")


def test_minlp_has_a_plan_and_a_gap_though_its_solver_finds_nothing(monkeypatch):
    monkeypatch.setattr(scip, "solve", lambda *_: Outcome(Termination.STOPPED, 0.0))
    result = solved(load("A2").network, "minlp")
    assert (result.status, result.gap, result.objective) == ("feasible", 1, result.upper_bound)
    assert solved(load("A2").network, "minlp", as_published=True).upper_bound is None


@pytest.mark.parametrize(("published", "solver"), [(False, "highs"), (True, "scip")])
def test_misocps_free_solver(published, solver, monkeypatch):
    monkeypatch.setattr("gtnep_hpc.solvers.selection.may_use_gurobi", lambda _: False)
    result = solved(load("A").network, "misocp", solver="auto", as_published=published)
    assert result.solver == solver


@pytest.mark.slow
def test_option_files_in_the_working_folder_do_not_reach_scip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("output_file read.txt\nmax_iter 0\n")
    for name in ("scip.set", "soplex.set"):
        (tmp_path / name).write_text("limits/nodes = 0\nlimits/time = 0\n")
    result = solved(load("A2").network, "minlp", as_published=True)
    assert (result.status, result.upper_bound) == (
        "optimal",
        pytest.approx(BELGIAN["A2"], abs=0.03),
    )
    assert not (tmp_path / "read.txt").exists()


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


@pytest.mark.slow
def test_scip_survives_its_nlp_heuristics_on_a_large_model(data):
    """With Ipopt's default ordering, SCIP aborts at the end of this model's root node."""
    options = (
        "--stress 5 --method misocp --solver scip --no-cuts --as-published --time-limit 12 --json"
    )
    answer = json.loads(gtnep("solve", "G", *options.split()).stdout)
    assert answer["status"] != "error", answer["message"]


@pytest.mark.parametrize("method", ["misocp", "minlp"])
@pytest.mark.parametrize(
    ("case", "cost"), [("colebrook-mesh", 20.06), ("gas-speed", 39.37), ("power-on-a-ring", 76)]
)
def test_under_further_laws_they_solve_a_relaxation_and_say_so(method, case, cost):
    result = solved(load(CASES / case).network, method)
    assert FURTHER_LAWS in result.assumptions
    assert 0 < result.lower_bound < cost
    assert result.status in ("bound", "feasible")
    assert result.upper_bound is None or result.upper_bound > cost - 0.01
