"""The rules on purchases, against the oracle's own list of the purchases that are allowed."""

from itertools import combinations

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.network.rules import Lots, PurchaseRules, without_candidates
from tests.support import enumeration
from tests.support.random_networks import random_network
from tests.support.tools import CASES


@pytest.mark.parametrize("seed", range(20))
def test_a_set_of_candidates_is_allowed_exactly_if_it_breaks_no_rule(seed):
    network = random_network(seed, kinds=("bought together", "pieces", "replacements"))
    rules, keys = PurchaseRules(network), {arc.key for arc in network.candidates}
    subsets = [set(some) for size in range(len(keys) + 1) for some in combinations(keys, size)]
    allowed = [b for b in subsets if not any(rules.clashes(b)) and not any(rules.unmet(keys - b))]
    expected = [built for _, built in enumeration.purchases(network)]
    assert sorted(map(sorted, allowed)) == sorted(map(sorted, expected))


@pytest.mark.parametrize("seed", range(8))
def test_the_lots_give_every_allowed_purchase_in_order_of_cost(seed):
    network = random_network(seed, kinds=("pieces", "bought together")[: 1 + seed % 2])
    lots = Lots(network)
    found = [(cost, set(lots.built(p))) for cost, p in lots.subsets() if lots.is_allowed(p)]
    expected = sorted(enumeration.purchases(network), key=lambda purchase: purchase[0])
    assert [cost for cost, _ in found] == pytest.approx([cost for cost, _ in expected])
    assert all(built in [keys for _, keys in found] for _, built in expected)


@pytest.mark.parametrize("seed", range(40))
def test_without_a_candidate_exactly_the_purchases_that_lack_it_remain(seed):
    network = random_network(seed, kinds=("bought together", "pieces"))
    for key in (arc.key for arc in network.candidates):
        lacking = {frozenset(b) for _, b in enumeration.purchases(network) if key not in b}
        try:
            left = without_candidates(network, [key])
        except InputError:
            assert not lacking
        else:
            assert {frozenset(built) for _, built in enumeration.purchases(left)} == lacking


def test_a_decision_that_runs_the_station_goes_with_it():
    network = load(CASES / "setting-on-unbuilt-station").network
    left = without_candidates(network, ["c"])
    assert [(s.arc, s.state) for s in left.settings] == [("valve:v", "closed")]


@pytest.mark.parametrize(
    ("names", "words"), [(["x", "y"], "group g needs one of its options"), (["xx"], "nearest")]
)
def test_what_cannot_be_left_out_is_refused(names, words):
    network = load(CASES / "skip-impossible-with-required-group", scenario="Winter").network
    with pytest.raises(InputError, match=words):
        without_candidates(network, names)
