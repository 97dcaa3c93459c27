import pytest

from gtnep_hpc import InputError
from gtnep_hpc.errors import Place
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.balance import Balancer
from gtnep_hpc.network.loads import grown
from tests.support.tools import junction, network_of, pipe, solved


def loads(**flows):
    """By junction: an injection, or a range of it."""
    for name, flow in flows.items():
        low, high = flow if isinstance(flow, tuple) else (flow, flow)
        if high > 0:
            yield e.Supply(id=name, junction=name, flow_min_kg_s=low, flow_max_kg_s=high)
        else:
            yield e.Demand(id=name, junction=name, flow_min_kg_s=-high, flow_max_kg_s=-low)


def two_systems(link, **flows):
    """a feeds b, and c feeds d."""
    pipes = pipe("1", "a", "b", 1), pipe("2", "c", "d", 1)
    return network_of(*map(junction, "abcd"), *pipes, link, *loads(**flows))


def supplies(network):
    mended = Balancer(network).balanced(network, lambda _: Place("loads"))
    assert (mended == network) == (not mended.assumptions)
    return [mended.injection_kg_s[name][1] for name in "ac"]


LINKS = {
    "one-way pipe": pipe("link", "d", "a", flow_min_kg_s=0),
    "blocked compressor": e.Compressor(id="x", start="d", end="a", ratio_max=2, reverse="blocked"),
    "candidate": pipe("link", "d", "a", cost=5),
}


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
@pytest.mark.parametrize("first", [80, 79.99], ids=["total short", "total balanced"])
def test_a_shortfall_goes_to_the_source_that_reaches_it(link, first):
    network = two_systems(link, a=80, b=-first, c=30, d=-30.01)
    assert supplies(network) == pytest.approx([first, 30.01], abs=1e-12)


def test_a_surplus_is_taken_from_the_source_that_cannot_be_rid_of_it():
    network = two_systems(pipe("link", "a", "d", flow_min_kg_s=0), a=80, b=-80, c=30.01, d=-30)
    assert supplies(network) == pytest.approx([80, 30], abs=1e-12)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_more_than_rounding_is_not_absorbed(link):
    assert supplies(two_systems(link, a=81, b=-80, c=30, d=-31)) == [81, 30]


def test_a_small_new_customer_still_needs_its_candidate():
    assert supplies(two_systems(LINKS["candidate"], a=80.01, b=-80, d=-0.01)) == [80.01, 0]


@pytest.mark.parametrize(
    ("grow", "flows"),
    [("all", [150, -60, -15]), ("demands", [100, -60, -15]), ("B*", [100, -60, -10])],
)
def test_growth_multiplies_the_loads_that_it_names(grow, flows):
    network = grown(two_systems(pipe("3", "b", "c"), a=(0, 100), b=-40, d=-10), 1.5, grow)
    assert [network.injection_kg_s[name][1] for name in "abd"] == flows


def test_growth_beyond_the_supplies_is_infeasible_and_says_why():
    network = grown(two_systems(pipe("3", "b", "c"), a=(0, 60), b=-40), 2, "demands")
    assert "20 kg/s are missing" in network.warnings[0]
    assert solved(network).status == "infeasible"


@pytest.mark.parametrize(("grow", "cause"), [("demands", "dispatchable"), ("z*", r"matches 'z\*'")])
def test_growth_that_cannot_be_meant_is_refused(grow, cause):
    with pytest.raises(InputError, match=cause):
        grown(two_systems(pipe("3", "b", "c"), a=40, b=-40), 2, grow)
