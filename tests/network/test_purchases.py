import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.network.rules import without_candidates
from tests.support import enumeration
from tests.support.random_networks import random_network
from tests.support.tools import CASES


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
