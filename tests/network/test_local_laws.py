"""The checker on small scales and on slopes, and the limits and decisions that it enforces."""

import math
from dataclasses import replace

import pytest
from scipy.integrate import solve_ivp

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.plan import Plan
from tests.support.tools import junction, network_of, pipe, solved, transport

AREA_M2 = math.pi * 0.5**2 / 4


def integrated(start_pa, flow, km, climb_m):
    """dp/dx = −λ a² (f/A)² / (2 D p) − g sin θ p / a², along a pipe of `tools.pipe`."""
    friction = 0.01 * 340**2 * flow * abs(flow) / AREA_M2**2 / (2 * 0.5)
    weight = 9.80665 * climb_m / (km * 1e3) / 340**2
    path = solve_ivp(lambda _, p: -friction / p - weight * p, (0, km * 1e3), [start_pa], rtol=1e-12)
    return path.y[0, -1]


@pytest.mark.parametrize(("flow", "climb_m"), [(50, 1200), (50, -800), (-30, 400), (0, 2000)])
def test_the_law_on_a_slope_is_that_of_a_numerical_integration(flow, climb_m):
    ends = junction("a", 60, 60, height_m=300), junction("b", 1, 90, height_m=300 + climb_m)
    loads = transport(abs(flow), *("ab" if flow >= 0 else "ba"))
    network = network_of(*ends, pipe("p", "a", "b", km=80), *loads)
    expected = integrated(60e5, flow, 80, climb_m)
    for outlet, is_lawful in ((expected, True), (expected + 10, False)):
        plan = Plan((), {"a": 60e5, "b": outlet}, {"pipe:p": flow})
        assert (not violations(network, plan)) == is_lawful
    for method in ("certify", "misocp", "minlp"):
        assert solved(network, method).pressure_pa["b"] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("neighbour", [junction("h", 40, 70), junction("h", 40, 9999)])
def test_a_millibar_grid_is_judged_on_its_own_scale(neighbour):
    grid = junction("a", 1.031, 1.036), junction("b", 1.031, 1.036)
    network = network_of(neighbour, *grid, pipe("p", "a", "b", km=1), *transport(0.5, "a", "b"))
    outlet = integrated(1.036e5, 0.5, 1, 0)
    for off_pa, is_lawful in ((0.0, True), (0.02, False)):
        plan = Plan((), {"h": 70e5, "a": 1.036e5, "b": outlet + off_pa}, {"pipe:p": 0.5})
        assert (not violations(network, plan)) == is_lawful


def test_a_small_load_beside_a_large_one_must_be_served():
    tiny = e.Demand(id="t", junction="t", flow_min_kg_s=1e-5, flow_max_kg_s=1e-5)
    arcs = e.ShortPipe(id="s", start="a", end="b"), pipe("c", "b", "t", cost=1.0)
    network = network_of(*map(junction, "abt"), *arcs, tiny, *transport(500.0, "a", "b"))
    for flow, words in ((0.0, "does not balance"), (1e-5, "not built")):
        plan = Plan((), dict.fromkeys("abt", 50e5), {"short_pipe:s": 500.0, "ne_pipe:c": flow})
        (violation,) = violations(network, plan)
        assert words in violation


STATION = e.Compressor(id="k", start="a", end="b", ratio_min=1.1, ratio_max=1.5, reverse="bypass")


def runs(arc, flow, start_bar, end_bar, *more):
    loads = transport(abs(flow), *("ab" if flow >= 0 else "ba"))
    network = network_of(junction("a"), junction("b"), arc, *loads, *more)
    return not violations(
        network, Plan((), {"a": start_bar * 1e5, "b": end_bar * 1e5}, {arc.key: flow})
    )


@pytest.mark.parametrize(
    ("changes", "state", "without", "with_them"),
    [
        ({"can_close": True}, (0, 60, 35), False, True),
        ({"forward_bypass": True}, (9, 50, 50), False, True),
        ({"pressure_out_max_pa": 55e5}, (9, 45, 56), True, False),
        ({"pressure_out_max_pa": 55e5}, (-9, 60, 60), True, True),
        ({"pressure_in_min_pa": 46e5}, (9, 45, 56), True, False),
    ],
)
def test_a_stations_limits_hold_while_it_is_active(changes, state, without, with_them):
    assert runs(STATION, *state) == without
    assert runs(replace(STATION, **changes), *state) == with_them


def test_an_arc_that_two_groups_decide_has_one_state():
    valve = e.Valve(id="v", start="a", end="b")
    shut, opened = (
        e.Setting(id=state, group=state, decision="d", arc=valve.key, state=state)
        for state in ("closed", "open")
    )
    assert runs(valve, 0, 50, 50, shut)
    assert runs(valve, 0, 50, 50, opened)
    assert not runs(valve, 0, 50, 50, shut, opened)
    assert not runs(valve, 5, 50, 50, shut)
    assert not runs(valve, 5, 50, 50, replace(opened, direction="backward"))
