"""Each law has a plan worked out by hand that keeps it, and a spoiled one that does not."""

import math
from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.plan import Plan
from tests.support.tools import junction, network_of, pipe, transport

# 100 km of 0.5 m with λ = 0.01 and a = 340 m/s, carrying 40 kg/s from 60 bar
OUTLET_BAR = math.sqrt(60e5**2 - 0.01 * 1e5 * 340**2 * 40**2 / (0.5 * 0.19634954085**2)) / 1e5
ENDS = {"id": "x", "start": "a", "end": "b"}
PIPE = pipe("x", "a", "b")
LOOP = pipe("x", "a", "b", cost=5.0)
COMPRESSOR = e.Compressor(**ENDS, ratio_min=1.1, ratio_max=1.5)
REGULATOR = e.Regulator(**ENDS, ratio_min=0.7, ratio_max=0.9)


def judge(arc, flow, start_bar, end_bar, built=(), load=None):
    load = flow if load is None else load
    loads = transport(abs(load), *("ab" if load >= 0 else "ba"))
    network = network_of(junction("a"), junction("b"), arc, *loads)
    pressures = {"a": start_bar * 1e5, "b": end_bar * 1e5}
    return violations(network, Plan(built, pressures, {arc.key: flow}))


LAWS = {
    "pipe": ((PIPE, 40, 60, OUTLET_BAR), (PIPE, 40, 60, OUTLET_BAR + 0.001), "pipe law"),
    "pipe backwards": ((PIPE, -40, OUTLET_BAR, 60), (PIPE, -40, 60, OUTLET_BAR), "pipe law"),
    "resistor": (
        (e.Resistor(**ENDS, diameter_m=0.5, drag_factor=2000), 40, 60, OUTLET_BAR),
        (e.Resistor(**ENDS, diameter_m=0.5, drag_factor=2001), 40, 60, OUTLET_BAR),
        "resistor law",
    ),
    "built candidate": (
        (LOOP, 40, 60, OUTLET_BAR, ("ne_pipe:x",)),
        (LOOP, 40, 60, 60, ("ne_pipe:x",)),
        "pipe law",
    ),
    "unbuilt candidate": ((LOOP, 0, 60, 35), (LOOP, 40, 60, OUTLET_BAR), "not built"),
    "balance": ((PIPE, 40, 60, OUTLET_BAR), (PIPE, 40, 60, OUTLET_BAR, (), 40.001), "balance"),
    "highest pressure": ((PIPE, 0, 70, 70), (PIPE, 0, 70.001, 70.001), "outside"),
    "lowest pressure": ((PIPE, 0, 30, 30), (PIPE, 0, 29.999, 29.999), "outside"),
    "negative pressure": ((PIPE, 0, 50, 50), (PIPE, 0, -50, -50), "outside"),
    "short pipe": ((e.ShortPipe(**ENDS), 0, 50, 50), (e.ShortPipe(**ENDS), 0, 50, 49), "law"),
    "flow limit": (
        (e.ShortPipe(**ENDS, flow_min_kg_s=0), 9, 50, 50),
        (e.ShortPipe(**ENDS, flow_min_kg_s=0), -9, 50, 50),
        "limits",
    ),
    "greatest ratio": ((COMPRESSOR, 9, 40, 60), (COMPRESSOR, 9, 40, 60.01), "compressor law"),
    "least ratio": ((COMPRESSOR, 9, 40, 44), (COMPRESSOR, 9, 40, 43.99), "compressor law"),
    "compressor direction": ((COMPRESSOR, -9, 60, 40), (COMPRESSOR, -9, 40, 60), "law"),
    "idle compressor": ((COMPRESSOR, 0, 60, 40), (COMPRESSOR, 0, 50, 50), "compressor law"),
    "bypass": (
        (replace(COMPRESSOR, reverse="bypass"), -9, 50, 50),
        (replace(COMPRESSOR, reverse="bypass"), -9, 60, 40),
        "compressor law",
    ),
    "one-way compressor": (
        (replace(COMPRESSOR, reverse="blocked"), 9, 40, 60),
        (replace(COMPRESSOR, reverse="blocked"), -9, 60, 40),
        "compressor law",
    ),
    "open valve": ((e.Valve(**ENDS), 9, 50, 50), (e.Valve(**ENDS), 9, 50, 49), "valve law"),
    "closed valve": ((e.Valve(**ENDS), 0, 70, 30), (e.Valve(**ENDS), 0.01, 70, 30), "valve law"),
    "least reduction": ((REGULATOR, 9, 60, 54), (REGULATOR, 9, 60, 55), "regulator law"),
    "greatest reduction": ((REGULATOR, 9, 60, 42), (REGULATOR, 9, 60, 41), "regulator law"),
    "regulator backwards": ((REGULATOR, -9, 50, 50), (REGULATOR, -9, 45, 50), "regulator law"),
    "closed regulator": ((REGULATOR, 0, 30, 70), (REGULATOR, 1, 30, 70), "regulator law"),
    "missing value": ((PIPE, 0, 50, 50), (PIPE, 0, math.nan, 50), "no finite pressure"),
    "unknown candidate": ((PIPE, 0, 50, 50), (PIPE, 0, 50, 50, ("pipe:x",)), "no candidate"),
}


@pytest.mark.parametrize(("kept", "spoiled", "words"), LAWS.values(), ids=LAWS)
def test_a_plan_is_refused_when_it_breaks_one_law(kept, spoiled, words):
    assert judge(*kept) == []
    assert words in " ".join(judge(*spoiled))


@pytest.mark.parametrize(
    ("built", "optional", "accepted"),
    [("p", False, True), ("qr", False, True), ("", True, True)]
    + [(built, False, False) for built in ("", "q", "pqr")],
)
def test_exactly_one_whole_option_of_a_group_is_built(built, optional, accepted):
    options = {"p": "one", "q": "two", "r": "two"}
    pipes = [pipe(name, "a", "b", cost=1.0, group="g", option=o) for name, o in options.items()]
    network = network_of(junction("a"), junction("b"), *pipes, e.Group(id="g", optional=optional))
    keys = tuple(f"ne_pipe:{name}" for name in built)
    plan = Plan(keys, {"a": 5e6, "b": 5e6}, {p.key: 0.0 for p in pipes})
    assert (violations(network, plan) == []) is accepted


def test_a_generous_limit_on_a_source_does_not_loosen_the_balance():
    source = e.Supply(id="in", junction="a", flow_min_kg_s=0, flow_max_kg_s=1e12)
    network = network_of(
        junction("a"), junction("b"), e.ShortPipe(**ENDS), source, transport(40, "a", "b")[1]
    )
    assert violations(network, Plan((), {"a": 5e6, "b": 5e6}, {"short_pipe:x": 39.99}))
