"""What the outage of a compressor means, and that a pipe's limits go with it."""

from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant
from tests.support.studies import asked_over
from tests.support.tools import junction, network_of, pipe, transport

BOTH_WAYS = pytest.mark.parametrize("small", [0, 1e9], ids=["simulated", "solved"])
UNITS = [e.Compressor(id=name, start="a", end="b", ratio_max=2.0) for name in ("duty", "standby")]


def station(*parts):
    """Gas must be lifted from at most 40 bar to at least 60."""
    return network_of(junction("a", 30, 40), junction("b", 60, 70), *transport(9, "a", "b"), *parts)


def verdicts(network, outage, small, built=()):
    answer = asked_over("check", [(network, None), (network, outage)], built=built, small=small)
    return [case.verdict for case in answer.cases]


def setting(decision, arc, state):
    return e.Setting(id=decision + arc, group="g", decision=decision, arc=arc, state=state)


@BOTH_WAYS
def test_a_failed_unit_is_isolated_so_that_its_standby_can_work(small):
    assert verdicts(station(*UNITS), "compressor:duty", small) == ["works", "works"]


@BOTH_WAYS
def test_a_failed_unit_is_bypassed_where_that_is_the_only_way(small):
    network = network_of(*map(junction, "ab"), *transport(9, "a", "b"), UNITS[0])
    assert verdicts(network, "compressor:duty", small) == ["works", "works"]


@BOTH_WAYS
def test_no_decision_keeps_a_failed_unit_open(small):
    network = station(*UNITS, setting("on", "compressor:duty", "active"))
    assert verdicts(network, "compressor:duty", small) == ["works", "works"]


@BOTH_WAYS
def test_a_unit_that_every_decision_closes_is_no_bypass_once_it_fails(small):
    shut = replace(UNITS[0], can_close=True), setting("off", "compressor:duty", "closed")
    network = network_of(*map(junction, "ab"), *transport(9, "a", "b"), *shut)
    assert verdicts(network, "compressor:duty", small) == ["fails", "fails"]


@BOTH_WAYS
def test_a_new_unit_fails_in_the_place_of_the_one_that_it_replaces(small):
    new = replace(UNITS[1], cost=1.0, replaces="compressor:duty")
    found = verdicts(station(UNITS[0], new), "compressor:duty", small, built=["standby"])
    assert found == ["works", "fails"]


def test_a_decision_needs_a_new_unit_to_be_bought_even_in_the_case_of_its_outage():
    new = replace(UNITS[1], cost=5.0)
    network = station(UNITS[0], new, setting("on", new.key, "active"))
    assert asked_over("robust", [(network, new.key)]).upper_bound == 5


@BOTH_WAYS
def test_a_pipes_limit_goes_when_it_is_out(small):
    weak = pipe("weak", "a", "b", end_pressure_max_pa=50e5)
    parts = (
        junction("a"),
        junction("b", 60),
        *transport(9, "a", "b"),
        weak,
        pipe("strong", "a", "b"),
    )
    assert verdicts(network_of(*parts), "pipe:weak", small) == ["fails", "works"]


def test_the_checker_lets_only_a_failed_unit_stand_between_unequal_pressures():
    weak = replace(UNITS[0], ratio_max=1.1)
    plan = Plan((), {"a": 40e5, "b": 60e5}, {weak.key: 0.0, "compressor:standby": 9.0})
    checker = Checker(station(weak, UNITS[1]))
    assert checker.violations(plan, out=[weak.key]) == []
    assert "compressor:duty" in checker.violations(plan)[0]
    assert "compressor:standby" in checker.violations(plan, out=[weak.key, UNITS[1].key])[0]


def test_a_stored_outage_keeps_its_meaning_and_only_a_new_meaning_gets_a_new_key():
    network = station(*UNITS, pipe("1", "a", "b"))
    stored = '{"built":[],"cases":[{"changes":{},"outage":"%s"}],"free":false,"offered":null}'
    assert Variant((Case.losing(network, "pipe:1"),)).text == stored % "pipe:1"
    today = Variant((Case.losing(network, "compressor:duty"),))
    then = Variant.parse(stored % "compressor:duty")
    assert Variant.parse(today.text) == today != then
    units = [variant.applied(network).arc_by_key["compressor:duty"] for variant in (then, today)]
    assert [unit.can_close for unit in units] == [False, True]
