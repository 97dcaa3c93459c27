"""The simulator against closed forms, the checker and the oracle."""

import math
from collections import Counter
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import Checker, violations
from gtnep_hpc.simulate.simulator import Simulator
from tests.support.enumeration import operating_point, purchases
from tests.support.random_networks import random_network
from tests.support.tools import junction, network_of, pipe, transport

AREA_M2 = math.pi * 0.5**2 / 4
W = 0.01 * 100e3 / 0.5 * (340 / AREA_M2 / 1e5) ** 2  # of `tools.pipe`, in bar² / (kg/s)²


def verdict(network, built=(), out=(), **options):
    """With `works`, the checker must accept the plan."""
    found = Simulator(network).run(built, out, **options)
    assert (found.verdict == "fails") == bool(found.reason)
    assert (found.verdict == "works") == bool(found.plan)
    if found.plan:
        assert Checker(network).violations(found.plan, out) == []
    return found.verdict


def demand(at, flow):
    return e.Demand(id=at, junction=at, flow_min_kg_s=flow, flow_max_kg_s=flow)


def source(at, most):
    return e.Supply(id=at, junction=at, flow_min_kg_s=0.0, flow_max_kg_s=most)


def ring(flow, **direct):
    """From a to b by one pipe, or by two in a row, which carry 1 / (1 + √2) of the gas."""
    arcs = pipe("ab", "a", "b", **direct), pipe("am", "a", "m"), pipe("bm", "b", "m")
    return network_of(*map(junction, "abm"), *arcs, *transport(flow, "a", "b"))


def two_sources(flow):
    """The second source can give only 10 kg/s."""
    arcs = pipe("ab", "a", "b"), pipe("cb", "c", "b")
    loads = source("a", 1e3), source("c", 10), demand("b", flow)
    return network_of(*map(junction, "abc"), *arcs, *loads)


def boosted(flow, **limits):
    """A source at 40 bar, a compressor, a pipe, and a regulator into a town at a few bar."""
    station = e.Compressor(id="k", start="a", end="m", **{"ratio_max": 1.5} | limits)
    gate = e.Regulator(id="gate", start="b", end="town")
    junctions = junction("a", 30, 40), junction("m"), junction("b"), junction("town", 2, 4)
    arcs = station, pipe("mb", "m", "b"), gate
    return network_of(*junctions, *arcs, *transport(flow, "a", "town"))


DIRECT = math.sqrt(2) / (1 + math.sqrt(2))
FULL = math.sqrt((70**2 - 30**2) / W)
BY_SPEED = 70 / math.sqrt(W + (340**2 / (AREA_M2 * 5.0) / 1e5) ** 2)
AT_RATIO_1_2 = math.sqrt((48**2 - 30**2) / W)
POWER_W = AT_RATIO_1_2 * 340**2 * 1.3 / 0.3 * (1.2 ** (0.3 / 1.3) - 1) / 0.8
CAPACITIES = {
    "pressure": (ring, FULL / DIRECT),
    "flow limit": (lambda flow: ring(flow, flow_max_kg_s=20.0), 20 / DIRECT),
    "speed": (lambda flow: ring(flow, velocity_max_m_s=5.0), BY_SPEED / DIRECT),
    "two sources": (two_sources, FULL + 10),
    "ratio": (boosted, math.sqrt((60**2 - 30**2) / W)),
    "power": (lambda flow: boosted(flow, power_max_w=POWER_W), AT_RATIO_1_2),
}


@pytest.mark.parametrize(("network", "capacity"), CAPACITIES.values(), ids=CAPACITIES)
def test_it_works_just_below_a_known_capacity_and_is_proven_to_fail_just_above(network, capacity):
    assert verdict(network(capacity * (1 - 1e-5))) == "works"
    assert verdict(network(capacity)) != "fails"
    assert verdict(network(capacity * (1 + 2e-4))) == "fails"


def test_the_point_has_the_flows_of_the_law_and_the_highest_level():
    plan = Simulator(ring(50.0)).run().plan
    assert plan.flow_kg_s["pipe:bm"] == pytest.approx(-50 * (1 - DIRECT), rel=1e-9)
    assert plan.pressure_pa["a"] == pytest.approx(70e5, rel=1e-12)


def test_a_failure_says_how_far_a_junction_is_below_its_limit():
    found = Simulator(ring(math.sqrt((70**2 - 25**2) / W) / DIRECT)).run()
    assert found.missed == {"junction:b": pytest.approx(5.0)}
    assert "junction b" in found.reason


def test_an_outage_that_cuts_a_load_off_fails_and_one_that_does_not_may_work():
    network = two_sources(30.0)
    found = Simulator(network).run(out=["pipe:ab"])
    assert (found.verdict, found.point) == ("fails", None)
    assert "lacks 20 kg/s" in found.reason
    assert verdict(network, out=["pipe:cb"]) == "works"


@pytest.mark.parametrize(("share", "expected"), [(0.99, "works"), (1.01, "fails")])
def test_a_compressor_that_is_out_passes_gas_without_raising_it(share, expected):
    network = boosted(share * math.sqrt((40**2 - 30**2) / W), ratio_min=1.1)
    intact = Simulator(network).run()
    assert intact.verdict == "works"
    for like in (None, intact, intact.plan):
        assert verdict(network, out=["compressor:k"], like=like) == expected


def test_the_bypass_valve_of_a_station_is_closed_and_an_idle_valve_shields_a_weak_spur():
    network = boosted(AT_RATIO_1_2)
    valves = e.Valve(id="bypass", start="a", end="m"), e.Valve(id="spur", start="m", end="weak")
    junctions = (*network.junctions, junction("weak", 5, 16))
    assert verdict(replace(network, junctions=junctions, arcs=(*network.arcs, *valves))) == "works"


def test_a_valve_is_closed_where_the_gas_through_it_breaks_a_limit():
    arcs = pipe("main", "a", "b"), pipe("thin", "m", "b", flow_max_kg_s=5.0)
    valve = e.Valve(id="v", start="a", end="m")
    network = network_of(*map(junction, "abm"), *arcs, valve, *transport(40.0, "a", "b"))
    assert verdict(network, steer=False) == "undecided"
    assert verdict(network) == "works"


def test_forty_stations_in_a_row_are_all_set():
    parts = [junction(f"{n}{side}", 45, 70) for n in range(41) for side in "ab"]
    for n in range(40):
        parts.append(e.Compressor(id=str(n), start=f"{n}a", end=f"{n}b", ratio_max=1.4))
        parts.append(pipe(str(n), f"{n}b", f"{n + 1}a"))
    capacity = math.sqrt((70**2 - 50**2) / W)
    assert verdict(network_of(*parts, *transport(0.999 * capacity, "0a", "40a"))) == "works"


def test_a_simulator_under_other_loads_or_limits_answers_as_a_new_one():
    simulator = Simulator(ring(50.0))
    for other in (ring(60.0), ring(60.0, velocity_max_m_s=5.0), ring(500.0)):
        ours, fresh = simulator.under(other).run(), Simulator(other).run()
        assert (ours.verdict, ours.pressure_pa) == (fresh.verdict, fresh.pressure_pa)
    assert simulator.run().plan == Simulator(ring(50.0)).run().plan


@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 60), marks=pytest.mark.slow)], ids=("few", "more")
)
def test_no_verdict_on_a_random_network_is_false_and_most_are_given(seeds):
    """Each network's dearest, middle and cheapest purchase, each started from the one before."""
    counts = Counter()
    for seed in seeds:
        network, like = random_network(seed, laws=seed % 3 > 0), None
        simulator = Simulator(network)
        allowed = sorted((cost, sorted(built)) for cost, built in purchases(network))
        for _, built in (allowed[-1], allowed[len(allowed) // 2], allowed[0]):
            found = simulator.run(built, like=like)
            like = found if seed % 2 else found.plan
            counts[found.verdict] += 1
            if found.plan:
                assert violations(network, found.plan) == [], (seed, built)
            elif found.verdict == "fails":
                assert operating_point(network, set(built)) is None, (seed, built, found.reason)
    assert min(counts["works"], counts["fails"]) > counts.total() / 6
    assert counts["undecided"] < counts.total() / 2


@pytest.mark.slow
def test_germanys_network_works_as_it_is_once_its_stations_are_set(data):
    network = load(
        data / "germany" / "as-listed", columns=data / "germany" / "two-way.toml"
    ).network
    assert verdict(network, steer=False) == "undecided"
    assert verdict(network) == "works"
