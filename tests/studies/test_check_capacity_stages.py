import json
import math
from dataclasses import replace

import pytest

from gtnep_hpc import InputError
from gtnep_hpc.network import elements as e
from gtnep_hpc.studies.purchases import read_plan
from tests.support.studies import asked, oracle_serves
from tests.support.tools import junction, network_of, pipe, transport

W = 0.01 * 100e3 / 0.5 * 340**2 / (math.pi * 0.5**2 / 4) ** 2
CAPACITY = math.sqrt((70e5**2 - 30e5**2) / W)


def line(flow, *more):
    return network_of(
        junction("a"), junction("b"), pipe("1", "a", "b"), *more, *transport(flow, "a", "b")
    )


LOOP = pipe("1", "a", "b", cost=5.0)  # with the id of the existing pipe


def test_a_failure_has_its_shortfall_and_its_place():
    answer = asked("check", line(100, LOOP))
    (case,) = answer.cases
    assert (answer.verdict, answer.cost) == ("fails", 0)
    assert case.where == {"delivery:out": pytest.approx(100 - CAPACITY, 1e-3)}
    assert case.shortfall_kg_s == case.where["delivery:out"]


def test_a_plan_works_intact_and_fails_under_an_outage():
    answer = asked("check", line(100, LOOP), built=["ne_pipe:1"], outages=["pipes", "ne_pipe:1"])
    verdicts = [(case.outage, case.verdict) for case in answer.cases]
    assert verdicts == [(None, "works"), ("pipe:1", "fails"), ("ne_pipe:1", "fails")]
    assert (answer.verdict, answer.cost) == ("fails", 5)
    assert "ne_pipe:1" in answer.cases[1].limiting
    assert answer.cases[0].margin_pa == pytest.approx(math.sqrt(70e5**2 - W * 50**2) - 30e5)


def test_the_margin_is_that_of_the_best_share_between_two_supplies():
    supplies = [e.Supply(id=at, junction=at, flow_min_kg_s=0.0, flow_max_kg_s=99.0) for at in "ac"]
    demand = transport(80, "a", "b")[1]
    pipes = pipe("1", "a", "b"), pipe("2", "c", "b")
    (case,) = asked("check", network_of(*map(junction, "abc"), *pipes, *supplies, demand)).cases
    assert case.margin_pa == pytest.approx(math.sqrt(70e5**2 - W * 40**2) - 30e5, 1e-3)


def test_an_outage_that_cuts_off_a_demand_is_a_clear_failure():
    case = asked("check", line(10), outages=["pipe:1"]).cases[1]
    assert (case.verdict, case.shortfall_kg_s) == ("fails", pytest.approx(10))
    assert "nothing links it to the rest" in case.reason


@pytest.mark.parametrize(("flow", "verdict"), [(55, "works"), (60, "fails")])
def test_a_compressor_that_is_out_passes_gas_uncompressed(flow, verdict):
    """Two lengths of pipe in a row carry 57.7 kg/s."""
    station = e.Compressor(id="k", start="b", end="c", ratio_min=1.1, ratio_max=2.0)
    arcs = pipe("1", "a", "b"), station, pipe("2", "c", "d")
    network = network_of(*map(junction, "abcd"), *arcs, *transport(flow, "a", "d"))
    answer = asked("check", network, outages=["compressors"])
    assert [case.verdict for case in answer.cases] == ["works", verdict]


def test_a_decision_asks_nothing_of_a_valve_that_is_gone():
    valves = [e.Valve(id=name, start="a", end="b") for name in "uv"]
    settings = [
        e.Setting(id=f"{d}{v}", group="g", decision=d, arc=f"valve:{v}", state=state)
        for d, v, state in (("x", "u", "open"), ("x", "v", "closed"))
    ]
    network = network_of(*map(junction, "ab"), *valves, *settings, *transport(5, "a", "b"))
    answer = asked("check", network, outages=["valve:u", "valve:v"])
    assert [case.verdict for case in answer.cases] == ["works", "fails", "works"]


def test_what_is_not_decided_in_time_is_unknown():
    answer = asked("check", line(10), seconds=0.05, withheld=lambda spec: True)
    assert (answer.verdict, answer.cases[0].shortfall_kg_s) == ("unknown", None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"built": ["ne_pipe:lop"]}, "the nearest are ne_pipe:loop"),
        ({"outages": ["pipe"]}, "the nearest are pipes"),
        ({"built": ["ne_pipe:x", "ne_pipe:y"]}, "not exactly one option of group g"),
    ],
)
def test_a_wrong_key_is_refused_with_the_nearest(keys, words):
    options = [pipe(name, "a", "b", cost=1.0, group="g", option=name) for name in "xy"]
    with pytest.raises(InputError, match=words):
        asked("check", line(10, pipe("loop", "a", "b", cost=1.0), *options), **keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Status optimal", "is not JSON"),
        ("[]", "is not what"),
        ('{"built": null, "status": "infeasible"}', "holds no plan"),
        ('{"built": [3]}', "a list of keys"),
    ],
)
def test_a_file_without_a_plan_is_refused(tmp_path, text, words):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_plan(tmp_path / "plan.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_is_read_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "plan.json").write_text(json.dumps({"built": ["ne_pipe:1"]}), encoding)
    assert read_plan(tmp_path / "plan.json") == ["ne_pipe:1"]


@pytest.mark.parametrize(("flow", "built"), [(50, []), (3, []), (200, []), (50, ["ne_pipe:1"])])
def test_the_capacity_of_a_pipe_is_the_closed_form(flow, built):
    answer = asked("capacity", line(flow, LOOP), built=built)
    exact = 100 * (CAPACITY * (1 + len(built)) / flow - 1)
    assert answer.carried_stress <= exact < answer.failed_stress <= answer.carried_stress + 0.1
    assert answer.limiting[0] == "junction:b"


def test_with_grow_only_the_new_customer_grows():
    network = line(30)
    supply = e.Supply(id="in", junction="a", flow_min_kg_s=0.0, flow_max_kg_s=500.0)
    new = e.Demand(id="works", junction="b", flow_min_kg_s=10.0, flow_max_kg_s=10.0)
    answer = asked(
        "capacity", replace(network, loads=(supply, network.loads[1], new)), grow="works"
    )
    assert answer.carried_kg_s == pytest.approx(CAPACITY - 30, abs=0.01)


def test_a_network_that_needs_a_least_flow_is_said_to_fail_lower_down():
    network = line(10)
    network = replace(network, arcs=(replace(network.arcs[0], flow_min_kg_s=20.0),))
    answer = asked("capacity", network)
    assert answer.carried_stress == pytest.approx(100 * (CAPACITY / 10 - 1), abs=0.1)
    assert "also fails lower down" in answer.message


def test_a_level_that_stays_undecided_is_stepped_around():
    answer = asked("capacity", line(50), withheld=lambda spec: spec.stress in (25, 63.3))
    assert (answer.carried_stress, answer.failed_stress) == (63.25, 63.35)


def test_loads_that_never_fail_have_no_failed_stress():
    optional = [replace(load, flow_min_kg_s=0.0) for load in transport(10, "a", "b")]
    answer = asked("capacity", replace(line(10), loads=tuple(optional)))
    assert (answer.carried_stress, answer.failed_stress) == (1e6, None)


def sizes(**more):
    """Beside the pipe's 81.7 kg/s, the small one carries 22.8 and the large one 81.7."""
    small = replace(pipe("small", "a", "b", cost=4.0), diameter_m=0.3)
    large = pipe("large", "a", "b", cost=5.0)
    return [
        replace(size, **more, **({"option": size.id} if more else {})) for size in (small, large)
    ]


def assert_nested_and_working(answer, flow, *candidates):
    before = set()
    for stage in (stage for stage in answer.stages if stage.built is not None):
        assert set(stage.built) == before | set(stage.added)
        assert oracle_serves(line(flow * (1 + stage.stress / 100), *candidates), None, stage.built)
        before = set(stage.built)


def test_stages_buy_the_large_pipe_early_and_do_not_claim_a_proof():
    answer = asked("stages", line(80, *sizes()), [75, 0, 25, 500])
    rows = [
        (s.stress, s.status, s.cost, s.lower_bound and round(s.lower_bound)) for s in answer.stages
    ]
    assert rows == [
        (0, "optimal", 0, 0),
        (25, "feasible", 5, 4),
        (75, "optimal", 5, 5),
        (500, "infeasible", None, None),
    ]
    assert not answer.proven_cheapest
    assert "not proven cheapest" in answer.message
    assert_nested_and_working(answer, 80, *sizes())


def test_stages_avoid_an_option_that_would_bar_a_later_level():
    candidates = *sizes(group="g"), e.Group(id="g", optional=True)
    answer = asked("stages", line(80, *candidates), [25, 75])
    assert [stage.added for stage in answer.stages] == [("ne_pipe:large",), ()]


def test_stages_whose_own_optima_nest_are_proven():
    answer = asked("stages", line(80, *sizes()), [25, 125])
    assert [stage.cost for stage in answer.stages] == [4, 9]
    assert answer.proven_cheapest
    assert_nested_and_working(answer, 80, *sizes())
