"""Reasons for `infeasible`, against closed forms and the independent oracle."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.methods.elastic import estimated
from gtnep_hpc.methods.shortfall import bottleneck, reason
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.operate.objectives import WidestMargin, operating_point
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.solvers.program import Budget
from tests.support import enumeration
from tests.support.random_networks import random_network
from tests.support.tools import CASES, ROOT, junction, network_of, pipe, solved, transport


def resistance(km, diameter_m=0.5, friction=0.01):
    return friction * km * 1e3 / diameter_m * 340**2 / (math.pi * diameter_m**2 / 4) ** 2


def shortfall_of(network):
    return estimated(Physics(network), Budget())


def test_the_city_that_cannot_keep_its_pressure_is_named_with_both_figures():
    result = solved(load(CASES / "no-reason").network)
    w, top, least = resistance(60, 0.4, 0.012), 71.01325e5, 41.01325e5
    assert result.shortfall["kg_s"] == pytest.approx(55 - math.sqrt((top**2 - least**2) / w), 1e-3)
    reached = math.sqrt(top**2 - w * 55**2)
    assert result.shortfall["pressures_pa"] == {"city": pytest.approx(reached - least, 1e-3)}
    assert result.shortfall["limiting"][:2] == ["junction:city", "junction:plant"]
    assert f"city would have about {reached / 1e5:.1f} bar" in result.message
    assert "estimate" in result.message


def test_the_reason_is_in_the_users_units():
    units = e.ShownUnit("flow", "t/h", 1 / 3.6), e.ShownUnit("pressure", "barg", 1e5, 101325)
    message = solved(replace(load(CASES / "no-reason").network, shown_units=units)).message
    assert "16.2 t/h" in message
    assert "its least is 40.0 barg" in message


def test_the_shortfall_is_what_remains_with_everything_built():
    loop = pipe("loop", "a", "b", cost=1.0)
    parts = junction("a"), junction("b"), pipe("1", "a", "b"), loop, *transport(200, "a", "b")
    result = solved(network_of(*parts))
    carried = 2 * math.sqrt((70e5**2 - 30e5**2) / resistance(100))
    assert result.shortfall["loads_kg_s"] == {"delivery:out": pytest.approx(200 - carried, 1e-3)}
    assert result.message.startswith("Even with everything built")


@pytest.mark.parametrize("height_m", [-900, 900])
def test_a_slope_counts_in_the_estimate_and_in_the_cut(height_m):
    s = 2 * 9.80665 * height_m / 340**2
    carried = math.sqrt((70e5**2 - math.exp(s) * 50e5**2) / (resistance(100) * math.expm1(s) / s))
    ends = junction("a"), junction("b", 50, height_m=height_m), pipe("1", "a", "b")
    assert bottleneck(Physics(network_of(*ends, *transport(0.999 * carried, "a", "b")))) is None
    network = network_of(*ends, *transport(1.1 * carried, "a", "b"))
    assert f"at most {carried:.6g} kg/s" in bottleneck(Physics(network))
    assert shortfall_of(network).to_dict()["kg_s"] == pytest.approx(0.1 * carried, 1e-2)


def test_limits_that_clash_at_any_load_are_named():
    ends = junction("a", 30, 50), junction("b", 55, 70), pipe("1", "a", "b")
    result = solved(network_of(*ends, *transport(10, "a", "b")))
    reached = math.sqrt(50e5**2 - resistance(100) * 10**2)
    assert result.shortfall["pressures_pa"] == {"b": pytest.approx(reached - 55e5, 1e-2)}
    assert "no cut in load was found to keep every limit" in result.message.lower()


def test_a_millibar_grid_behind_a_high_pressure_line_is_seen():
    shortfall = shortfall_of(load(CASES / "city-gate").network).to_dict()
    assert shortfall["kg_s"] > 0
    assert -300 < min(shortfall["pressures_pa"].values()) < 0


def test_without_time_there_is_no_estimate_and_the_reason_says_so():
    network = load(CASES / "no-reason").network
    assert reason(network, None, estimated(Physics(network), Budget(lambda: 0.0))).startswith(
        "No estimate"
    )


@pytest.mark.slow
def test_an_estimate_that_comes_first_in_a_process_does_not_spoil_later_solves():
    script = (
        "from tests.support.tools import CASES, ROOT, solved; from gtnep_hpc import load\n"
        "solved(load(CASES / 'no-reason').network)\n"
        "assert solved(load('A1').network).status == 'optimal'"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.slow
def test_estimates_agree_with_the_oracle_on_which_networks_fall_short():
    """A local method may miss: the shares guard against a loss of quality."""
    found, explained = [], []
    for seed in range(60):
        network = scaled(random_network(seed, kinds=()), 0.6)
        network = Variant((Case(),), offered=()).applied(network)
        plan = operating_point(Physics(network), (), WidestMargin, Budget())
        is_accepted = plan is not None and not violations(network, plan)
        if is_accepted or enumeration.operating_point(network, set()):
            found.append(is_accepted)
        else:
            shortfall = shortfall_of(network)
            explained.append(bool(shortfall.loads_kg_s or shortfall.missed or shortfall.broken))
    assert min(len(found), len(explained)) >= 10
    assert sum(found) >= 0.9 * len(found)
    assert all(explained)
