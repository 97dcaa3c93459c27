from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.network import elements as e
from tests.support import enumeration
from tests.support.studies import asked, assert_is_the_oracles, oracle_serves, robust_over
from tests.support.tools import junction, network_of, pipe, solved, transport


def test_with_one_case_it_equals_solve():
    for name in ("A1", "B1"):
        network = load(name).network
        answer, result = asked("robust", network), solved(network)
        assert (answer.status, answer.built) == ("optimal", result.built)
        assert answer.upper_bound == result.upper_bound


def fork(*more, flows):
    """A source with a line to each of two towns, whose capacity is 81.7 kg/s."""
    parts = [
        junction("s"),
        junction("a"),
        junction("b"),
        pipe("sa", "s", "a"),
        pipe("sb", "s", "b"),
    ]
    loads = [e.Supply(id="in", junction="s", flow_min_kg_s=0.0, flow_max_kg_s=400.0)]
    for town, flow in zip("ab", flows, strict=True):
        loads.append(e.Demand(id=town, junction=town, flow_min_kg_s=flow, flow_max_kg_s=flow))
    return network_of(*parts, *more, *loads)


LOOPS = pipe("la", "s", "a", cost=10.0), pipe("lb", "s", "b", cost=10.0)


def test_one_link_is_cheaper_than_the_union_of_the_cases_own_optima():
    link = pipe("ab", "a", "b", km=10, cost=15.0)
    cases = [(fork(*LOOPS, link, flows=flows), None) for flows in ((100, 10), (10, 100), (5, 5))]
    assert [enumeration.optimum(network) for network, _ in cases] == [10, 10, 0]
    answer = robust_over(cases)
    assert (answer.built, answer.upper_bound) == (("ne_pipe:ab",), 15)
    assert [case.scenario for case in answer.critical] == ["s0", "s1"]
    assert_is_the_oracles(answer, cases)


def needing(network, town, bar):
    ends = (replace(j, pressure_min_pa=bar * 1e5) if j.id == town else j for j in network.junctions)
    return replace(network, junctions=tuple(ends))


def spoilt_cases(*loops):
    """The cheap link feeds a on one day, and on the other drains the pressure that b needs."""
    link = pipe("ab", "a", "b", km=10, cost=3.0)
    easy = needing(fork(*loops, link, flows=(80, 10)), "b", 68)
    return [(fork(*loops, link, flows=(100, 10)), None), (easy, None)]


def test_a_case_that_an_added_pipe_breaks_is_checked_again():
    cases = spoilt_cases(LOOPS[0])
    assert enumeration.cheapest(cases[0][0])[1].built == ("ne_pipe:ab",)
    assert oracle_serves(*cases[1], ())
    assert not oracle_serves(*cases[1], ["ne_pipe:ab"])
    answer = robust_over(cases)
    assert (answer.status, answer.built) == ("optimal", ("ne_pipe:la",))
    assert_is_the_oracles(answer, cases)


def test_a_case_that_fails_with_everything_built_is_not_called_impossible():
    link = pipe("ab", "a", "b", km=10, cost=3.0)
    network = needing(fork(LOOPS[0], link, flows=(150, 10)), "b", 68)
    assert not oracle_serves(network, None, ["ne_pipe:la", "ne_pipe:ab"])
    answer = robust_over([(network, None)], skip_impossible=True)
    assert (answer.built, answer.impossible) == (("ne_pipe:la",), ())


@pytest.mark.parametrize("skip", [False, True])
def test_cases_that_can_each_be_served_but_not_together_are_named(skip):
    answer = robust_over(spoilt_cases(), skip_impossible=skip)
    assert (answer.status, answer.impossible, answer.lower_bound) == ("infeasible", (), None)
    assert "together: [s0], [s1]" in answer.message


def test_an_impossible_case_is_named_or_skipped():
    network = fork(LOOPS[0], flows=(20, 20))
    refused = asked("robust", network, outages=["pipes"])
    assert (refused.status, refused.built) == ("infeasible", None)
    assert "[pipe:sb out]" in refused.message
    answer = asked("robust", network, outages=["pipes"], skip_impossible=True)
    assert (answer.status, answer.built) == ("optimal", ("ne_pipe:la",))
    assert [(case.outage, case.verdict, case.skipped) for case in answer.cases] == [
        (None, "works", False),
        ("pipe:sa", "works", False),
        ("pipe:sb", "fails", True),
    ]
    assert answer.cases[2].where == {"delivery:b": 20}
    assert "cannot balance" in answer.cases[2].reason
    assert [case.outage for case in answer.critical] == ["pipe:sa"]


def test_a_skipped_case_forces_no_purchase():
    """Without its line, b needs its loop; but the loop alone could not carry 100 kg/s."""
    link = pipe("more", "s", "a", cost=1.0)
    narrow = replace(LOOPS[1], diameter_m=0.3)
    cases = [(fork(link, narrow, flows=(10, 80)), outage) for outage in (None, "pipe:sb")]
    answer = robust_over(cases, skip_impossible=True)
    assert (answer.status, answer.built, answer.critical) == ("optimal", (), ())


def test_the_loss_of_a_new_pipe_can_be_planned_for():
    spare = pipe("la2", "s", "a", cost=12.0)
    answer = asked("robust", fork(LOOPS[0], spare, flows=(100, 10)), outages=["candidates"])
    assert (answer.status, answer.upper_bound) == ("optimal", 22)


def test_a_group_that_must_be_built_is_built_even_if_nothing_needs_it():
    options = [pipe(n, "a", "b", cost=c, group="g", option=n) for n, c in (("x", 7.0), ("y", 4.0))]
    parts = junction("a"), junction("b"), pipe("1", "a", "b"), *transport(10, "a", "b")
    answer = asked("robust", network_of(*parts, *options, e.Group(id="g")))
    assert (answer.status, answer.built) == ("optimal", ("ne_pipe:y",))


def test_where_cases_cannot_be_solved_together_in_time_a_checked_plan_still_comes():
    cases = [(fork(*LOOPS, flows=flows), None) for flows in ((100, 10), (10, 100))]
    answer = robust_over(cases, patience=3, withheld=lambda spec: len(spec.variant.cases) > 1)
    assert (answer.status, answer.upper_bound) == ("feasible", 20)
    assert [case.verdict for case in answer.cases] == ["works", "works"]
    assert answer.lower_bound <= 20
