import math
from dataclasses import replace

import pytest

from gtnep_hpc.network.elements import Demand, ShownUnit, Supply
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.plan_warnings import plan_warnings
from tests.support.tools import junction, network_of, pipe, transport


def town(*more):
    return network_of(
        junction("a"),
        junction("b"),
        pipe("p", "a", "b"),
        Supply(id="well", junction="a", flow_min_kg_s=0, flow_max_kg_s=100),
        Demand(id="town", junction="b", flow_min_kg_s=10, flow_max_kg_s=50),
        *more,
    )


def carrying(flow):
    return Plan((), {"a": 50e5, "b": 45e5}, {"pipe:p": flow})


@pytest.mark.parametrize(("flow", "served"), [(25, "15.0"), (10, "0")])
def test_what_is_served_above_the_minimum_is_named_with_the_cure(flow, served):
    (warning,) = plan_warnings(town(), carrying(flow))
    assert f"only {served} kg/s of the 40.0 kg/s" in warning
    assert "is_dispatchable" in warning


def test_it_speaks_in_the_inputs_unit():
    network = replace(town(), shown_units=(ShownUnit("flow", "t/h", 1 / 3.6),))
    assert "only 54.0 t/h of the 144 t/h" in plan_warnings(network, carrying(25))[0]


def test_demand_that_is_firm_or_served_or_supplied_on_the_spot_needs_no_warning():
    firm = network_of(junction("a"), junction("b"), pipe("p", "a", "b"), *transport(5, "a", "b"))
    local = Supply(id="tank", junction="b", flow_min_kg_s=0, flow_max_kg_s=40)
    assert not plan_warnings(firm, carrying(5))
    assert not plan_warnings(town(), carrying(50))
    assert not plan_warnings(town(local), carrying(10))


@pytest.mark.parametrize(
    ("flow", "limit", "is_warned"),
    [(-110, math.inf, True), (100, math.inf, False), (110, 25, False)],
)
def test_fast_gas_is_warned_of_where_no_limit_was_set(flow, limit, is_warned):
    """At 30 bar the gas weighs 25.95 kg/m³, so 110 kg/s pass 0.1963 m² at 21.6 m/s."""
    network = network_of(junction("a"), junction("b"), pipe("p", "a", "b", velocity_max_m_s=limit))
    found = plan_warnings(network, Plan((), {"a": 30e5, "b": 50e5}, {"pipe:p": flow}))
    assert len(found) == is_warned
    for words in ("21.6 m/s in pipe:p", "--assume velocity_max_m_s=20"):
        assert (words in "".join(found)) == is_warned
