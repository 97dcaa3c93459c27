"""Districts that are solved apart, against the oracle and against the search of the whole."""

from dataclasses import replace

import pytest

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.options import Settings
from gtnep_hpc.reduce.zones import zones_of
from gtnep_hpc.run.dispatch import run_method
from tests.support.enumeration import optimum
from tests.support.forcing import forced, poor_plans, solved_in_parts
from tests.support.random_networks import seeds
from tests.support.random_towns import random_town, star
from tests.support.tools import junction, network_of, pipe, solved
from tests.support.verdicts import assert_is_exact

APART = Parameters(smallest_district=1)
# Turns end before their districts have closed, and are handed out at once.
HURRIED = replace(APART, district_work=1e-5, split_work=0.0)
HIGHS = Settings(solver="highs")


def solved_in_rounds(network, parameters):
    """Solve the parts that each round hands out, and go on from their texts as a sweep would."""
    result = Result()
    while True:
        progress = Progress(network, result, 120, may_hand_out=True)
        result = run_method(progress, replace(HIGHS, threads=2), (), parameters)
        if not result.parts:
            return result
        texts = [result.learned]
        for part in result.parts:
            earlier = Result(lower_bound=part.lower_bound, learned=part.learned)
            progress = Progress(network, earlier, 120, is_part=True)
            texts.append(run_method(progress, HIGHS, (), parameters).learned)
        result = replace(result, learned="\n".join(texts))


@pytest.mark.parametrize("seed", seeds(39, quick=13))
def test_districts_find_the_enumerated_optimum(seed):
    network = random_town(seed)
    expected = optimum(network)
    assert_is_exact(solved(network, parameters=APART), expected)
    assert_is_exact(solved_in_rounds(network, HURRIED), expected)
    parameters = replace(forced(seed), smallest_district=1 + seed % 2)
    assert_is_exact(solved_in_parts(network, parameters, poor_plans(network)), expected)


@pytest.mark.parametrize(
    ("trunk_km", "has_loop", "steps"),
    [
        (5, True, set()),
        (42, False, {"is short of"}),
        (42, True, {"is short of", "are joined"}),
    ],
)
def test_only_districts_that_clash_with_their_trunk_are_regrouped(
    trunk_km, has_loop, steps, capsys
):
    network = star(3, trunk_km, has_loop)
    assert_is_exact(solved(network, parameters=APART), optimum(network))
    log = capsys.readouterr().out
    assert "district 1, of" in log
    assert {step for step in ("is short of", "are joined") if step in log} == steps


def test_one_district_without_a_plan_proves_the_whole_infeasible(capsys):
    network = star(3, 5)
    arcs = tuple(arc for arc in network.arcs if not arc.id.startswith("loop c"))
    result = solved(replace(network, arcs=arcs), parameters=APART)
    assert (result.status, "c2" in result.message) == ("infeasible", True)
    assert "are joined" not in capsys.readouterr().out


def test_a_resumed_search_leaves_the_finished_districts_alone(capsys):
    network, saved = star(3, 5), []
    parameters = replace(APART, seconds_between_saves=0.0)
    whole = run_method(Progress(network, Result(), 120, saved.append), HIGHS, (), parameters)
    turns = capsys.readouterr().out.count(", of ")
    halfway = next(result for result in saved if result.learned.count('"turns":1') == 2)
    assert (halfway.plan, 0 < halfway.lower_bound < whole.lower_bound) == (None, True)
    resumed = run_method(Progress(network, halfway, 120), HIGHS, (), parameters)
    assert capsys.readouterr().out.count(", of ") == turns - 2
    assert (resumed.status, resumed.built) == ("optimal", whole.built)

    shuffled = replace(network, junctions=network.junctions[::-1])
    anew = run_method(Progress(shuffled, halfway, 120), HIGHS, (), parameters)
    assert capsys.readouterr().out.count(", of ") == turns
    assert (anew.status, anew.built) == ("optimal", whole.built)


def zones_as_names(network, smallest):
    zones = zones_of(network, smallest)
    return zones and [sorted(j.id for j in zones.junctions([n])) for n in range(len(zones))]


def test_small_districts_are_gathered_and_come_before_their_trunk():
    *districts, trunk = zones_as_names(star(5, 5), smallest=8)
    assert [len(names) for names in districts] == [6, 6]
    assert (len(trunk), {"gate", "hub"} <= set(trunk)) == (5, True)
    assert zones_of(star(5, 5), smallest=20) is None


def test_a_tie_keeps_two_districts_in_one_zone():
    network = star(3, 5)
    tied = (
        replace(arc, bought_with="ne_pipe:loop a1") if arc.id == "loop b1" else arc
        for arc in network.arcs
    )
    assert ["a0", "a1", "a2", "b0", "b1", "b2"] in zones_as_names(
        replace(network, arcs=tuple(tied)), smallest=1
    )


@pytest.mark.parametrize(("excess", "is_cut"), [(0.0, True), (2e-7, False)])
def test_an_imbalance_that_the_whole_can_bear_is_not_left_to_a_small_zone(excess, is_cut):
    """The small zone takes a millionth of the gas. Its share of the rounding is far too much."""

    def fixed(kind, at, flow):
        return kind(id=at, junction=at, flow_min_kg_s=flow, flow_max_kg_s=flow)

    network = network_of(
        *map(junction, ("s", "t", "u", "v")),
        *(pipe("st", "s", "t", 5), pipe("uv", "u", "v", 5)),
        e.Regulator(id="r", start="t", end="u", flow_min_kg_s=0.0),
        fixed(e.Supply, "s", 128 + 2**-13 + excess),
        *(fixed(e.Demand, "t", 128.0), fixed(e.Demand, "v", 2**-13)),
    )
    assert (zones_of(network, 1) is not None) == is_cut
    assert solved(network, parameters=APART).upper_bound == 0
