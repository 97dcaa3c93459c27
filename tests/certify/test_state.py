"""A task that is stopped goes on from what its search had learned."""

from dataclasses import replace

import pytest

from benchmarks.networks import mesh
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.options import Settings
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.run.dispatch import run_method

NETWORK = scaled(mesh(side=3), 1.6)
HIGHS = Settings(solver="highs")


def problem_of(network):
    return Problem.of(reduce(Physics(network)))


@pytest.fixture(scope="module")
def records():
    """All that one undisturbed solve published, each a state in which it could have been killed."""
    published = []
    progress = Progress(NETWORK, Result(), 120, published.append)
    published.append(run_method(progress, HIGHS, (), Parameters(seconds_between_saves=0.0)))
    return published


def open_records(records):
    return list({r.learned: r for r in records if r.learned and r.status != "optimal"}.values())


def test_a_resumed_search_starts_from_its_narrowed_domain(records):
    problem, record = problem_of(NETWORK), open_records(records)[-1]
    known = SearchState.from_text(record.learned, problem, 0.0)
    widths = [
        sum(b - a for a, b in domain.loop_flow) for domain in (known.domain, problem.domain())
    ]
    assert widths[0] < 0.9 * widths[1]


def test_it_ends_at_the_same_optimum_wherever_it_was_stopped(records):
    stops = open_records(records)
    for record in (stops[0], stops[len(stops) // 2], stops[-1], replace(stops[-1], learned="")):
        result = run_method(Progress(NETWORK, record, 120), HIGHS)
        assert (result.status, result.upper_bound) == (
            "optimal",
            pytest.approx(records[-1].upper_bound),
        )


def test_tightening_that_is_cut_short_is_not_stored_as_done():
    def stop_after_some_lps(result):
        published.append(result)
        if sum(bool(one.learned) for one in published) > 3:
            progress._time_limit = 0.0

    published = []
    progress = Progress(NETWORK, Result(), 120, stop_after_some_lps)
    stopped = run_method(progress, HIGHS, (), Parameters(seconds_between_saves=0.0))
    state = SearchState.from_text(stopped.learned, problem_of(NETWORK), 0.0)
    assert stopped.status != "optimal"
    assert [region.obbt_cutoff for region in state.regions.values()] == [None]


def test_a_search_that_the_release_stored_starts_anew_from_its_plan_and_bound(records):
    released = '{"problem": "0f", "cutoff": 1e9, "domain": {}, "splits": [], "regions": []}'
    record = replace(open_records(records)[-1], learned=released)
    result = run_method(Progress(NETWORK, record, 120), HIGHS)
    assert (result.status, result.upper_bound) == (
        "optimal",
        pytest.approx(records[-1].upper_bound),
    )


def test_what_was_learned_of_another_problem_or_under_a_lost_plan_is_not_used(records):
    text = open_records(records)[-1].learned
    assert SearchState.from_text(text, problem_of(scaled(NETWORK, 1.01)), 0.0) is None
    assert SearchState.from_text(text, problem_of(NETWORK), float("inf")) is None
