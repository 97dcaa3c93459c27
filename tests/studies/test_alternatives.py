from dataclasses import replace

from gtnep_hpc.network import elements as e
from gtnep_hpc.studies.answers import answer_from
from tests.studies.test_robust import LOOPS, fork
from tests.support.studies import asked, asked_over, assert_is_the_oracles
from tests.support.tools import junction, network_of, pipe, transport

SPARE = pipe("la2", "s", "a", cost=12.5)


def test_one_project_saves_the_difference_and_the_other_is_indispensable():
    network = fork(*LOOPS, SPARE, flows=(100, 100))
    answer = asked("alternatives", network)
    assert (answer.upper_bound, answer.built) == (20, ("ne_pipe:la", "ne_pipe:lb"))
    first, second = answer.alternatives
    assert (first.project, first.project_cost, first.saving) == ("la", 10, 2.5)
    assert (first.status, first.built) == ("optimal", ("ne_pipe:lb", "ne_pipe:la2"))
    assert (second.without, second.status, second.built) == (("ne_pipe:lb",), "infeasible", None)
    assert "junction b must receive 100 kg/s" in second.reason
    assert "2 projects, 1 of them proven indispensable" in answer.message
    assert answer_from(answer.to_dict()) == answer


def test_the_loops_of_a_pipe_in_pieces_are_left_out_together():
    old = [pipe("1", "a", "m", 50), pipe("2", "m", "b", 50)]
    loops = [replace(piece, cost=2.0) for piece in old]
    direct = pipe("direct", "a", "b", cost=9.0)
    network = network_of(*map(junction, "amb"), *old, *loops, direct, *transport(150, "a", "b"))
    (one,) = asked("alternatives", network).alternatives
    assert (one.without, one.built) == (("ne_pipe:1", "ne_pipe:2"), ("ne_pipe:direct",))


def test_a_link_that_an_outage_forces_is_indispensable_and_the_outage_is_named():
    network = fork(LOOPS[0], flows=(20, 20))
    answer = asked("alternatives", network, outages=["pipes"], skip_impossible=True)
    (one,) = answer.alternatives
    assert one.status == "infeasible"
    assert one.reason.startswith("No plan can serve [pipe:sa out].")
    assert [case.outage for case in one.cases] == [None, "pipe:sa"]


def test_a_case_is_not_skipped_because_it_needs_the_project():
    cases = [(fork(*LOOPS, flows=flows), None) for flows in ((100, 10), (10, 10), (10, 300))]
    answer = asked_over("alternatives", cases, skip_impossible=True)
    assert [one.status for one in answer.alternatives] == ["infeasible"]
    assert_is_the_oracles(answer, cases)


def test_the_only_option_of_a_required_group_is_indispensable_by_the_rules():
    option = pipe("x", "s", "a", cost=3.0, group="g", option="x")
    (one,) = asked("alternatives", fork(option, e.Group(id="g"), flows=(10, 10))).alternatives
    assert "group g needs one of its options" in one.reason


def test_there_are_no_alternatives_to_no_plan_or_to_building_nothing():
    for flows, status in (((10, 10), "optimal"), ((190, 10), "infeasible")):
        answer = asked("alternatives", fork(*LOOPS, flows=flows))
        assert (answer.status, answer.alternatives) == (status, ())


def test_an_alternative_that_is_not_found_in_time_keeps_the_best_plans_bound():
    cases = [(fork(*LOOPS, SPARE, flows=(100, 10)), None)]
    answer = asked_over(
        "alternatives", cases, patience=9, withheld=lambda spec: spec.variant.without
    )
    (one,) = answer.alternatives
    assert (one.status, one.lower_bound, one.saving) == ("bound", answer.lower_bound, None)
    assert "not settled" in answer.message
