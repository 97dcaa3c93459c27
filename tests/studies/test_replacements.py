"""Replacements in studies. One old pipe of 500 mm carries 81.7 kg/s, and one of 700 mm 189."""

from dataclasses import replace

import pytest

from gtnep_hpc import InputError
from gtnep_hpc.network import elements as e
from tests.studies.test_check_capacity_stages import CAPACITY, line
from tests.support.studies import asked, asked_over, assert_is_the_oracles
from tests.support.tools import junction, network_of, pipe, transport

LOOP = pipe("loop", "a", "b", cost=9.0)


def wider(mm, cost, **more):
    new = pipe(f"{mm}", "a", "b", cost=cost, replaces="pipe:1", **more)
    return replace(new, diameter_m=mm / 1000)


def test_a_replacement_carries_what_it_does_alone():
    answer = asked("capacity", line(100, wider(700, 6.0)), built=["700"])
    assert answer.carried_kg_s == pytest.approx(CAPACITY * 1.4**2.5, abs=0.1)


def test_a_replacement_that_is_cheaper_than_the_loop_saves_the_difference():
    answer = asked("alternatives", line(150, LOOP, wider(700, 6.0)))
    (one,) = answer.alternatives
    assert (answer.built, one.built, one.saving) == (("ne_pipe:700",), ("ne_pipe:loop",), 3)


@pytest.mark.parametrize("small", [0, 1e9])
def test_a_replacement_fails_under_its_own_key_and_under_the_old_pipes(small):
    network = line(50, wider(700, 6.0))
    cases = [(network, key) for key in ("pipe:1", "ne_pipe:700")]
    answer = asked_over("check", cases, built=["700"], small=small)
    assert [case.verdict for case in answer.cases] == ["fails", "fails"]
    assert [case.where for case in answer.cases] == [{"delivery:out": pytest.approx(50)}] * 2


@pytest.mark.parametrize("small", [0, 1e9])
def test_the_outage_of_a_replaced_valve_does_not_lift_its_decision(small):
    """With the valve gone, only the decision that shuts the gate is left."""
    states = (("0", "old", "open"), ("1", "old", "closed"), ("1", "gate", "closed"))
    network = network_of(
        *map(junction, "abcd"),
        *transport(50, "a", "b"),
        e.Valve(id="gate", start="a", end="c"),
        pipe("1", "c", "b"),
        e.Valve(id="old", start="a", end="d"),
        pipe("new", "a", "d", cost=1.0, replaces="valve:old"),
        *(
            e.Setting(id=f"{n}", group="g", decision=decision, arc=f"valve:{arc}", state=state)
            for n, (decision, arc, state) in enumerate(states)
        ),
    )
    cases = [(network, None), (network, "valve:old")]
    answer = asked_over("check", cases, built=["new"], small=small)
    assert [case.verdict for case in answer.cases] == ["fails", "fails"]


def test_no_plan_escapes_an_outage_by_replacing_the_pipe():
    answer = asked("robust", line(50, LOOP, wider(700, 6.0)), outages=["pipes"])
    assert (answer.built, answer.warnings) == (("ne_pipe:loop",), ())


def test_only_one_replacement_is_built_even_in_a_case_that_lacks_the_old_pipe():
    network = line(250, wider(600, 1.0), wider(700, 2.0), LOOP)
    cases = [(network, "pipe:1"), (network, None)]
    answer = asked_over("alternatives", cases, skip_impossible=True)
    assert answer.upper_bound == 11
    assert_is_the_oracles(answer, cases)
    with pytest.raises(InputError, match="only one of them can replace pipe:1"):
        asked("check", network, built=["600", "700"])


def test_stages_replace_a_pipe_only_once():
    answer = asked("stages", line(100, wider(600, 4.0), wider(700, 6.0)), [0, 70])
    assert [stage.added for stage in answer.stages] == [("ne_pipe:700",), ()]


def test_a_replacement_can_be_an_option_of_a_group():
    options = wider(700, 6.0, group="g", option="new"), replace(LOOP, group="g", option="loop")
    network = line(250, *options, e.Group(id="g", optional=True))
    assert asked("robust", network).status == "infeasible"  # the two together would carry it
