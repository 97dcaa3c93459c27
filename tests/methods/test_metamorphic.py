"""Changes to a network that must not change its answer.

Each takes a network and its optimum, and gives the changed network and the optimum that it has.
"""

import math
import random
from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled, elements_of
from tests.support.enumeration import optimum_of_seed
from tests.support.forcing import forced
from tests.support.random_networks import BAR, random_network, reversed_pipe, seeds
from tests.support.tools import junction, pipe, solved
from tests.support.verdicts import assert_is_exact, assert_is_true_under_the_cap, is_closed


def of(network, parts):
    gas = {name: getattr(network, name) for name in ("viscosity_pa_s", "heat_capacity_ratio")}
    return replace(assembled(network.sound_speed_m_s, parts), **gas)


def renamed(draw, network, optimum):
    names = {}

    def new(field, value):
        table, colon, name = value.rpartition(":")
        is_name = field not in ("state", "direction", "reverse") and name
        return table + colon + names.setdefault(name, f"{draw.random()}") if is_name else value

    def texts(part):
        return {k: new(k, v) for k, v in vars(part).items() if isinstance(v, str) and k != "key"}

    return of(network, [replace(part, **texts(part)) for part in elements_of(network)]), optimum


def shuffled(draw, network, optimum):
    parts = list(elements_of(network))
    return of(network, draw.sample(parts, len(parts))), optimum


def with_pipes_reversed(draw, network, optimum):
    parts = [
        reversed_pipe(part) if isinstance(part, e.Pipe) and draw.random() < 0.6 else part
        for part in elements_of(network)
    ]
    return of(network, parts), optimum


def in_another_currency(draw, network, optimum):
    rate = draw.choice((1e-5, 0.37, 1e6))
    arcs = [replace(arc, cost=arc.cost and arc.cost * rate) for arc in network.arcs]
    return replace(network, arcs=tuple(arcs)), optimum * rate


def with_idle_limits_widened(draw, network, optimum):
    """On level ground, gas in a junction with only pipes and no source has at most the pressure of
    a neighbour. A dead end has its neighbour's."""
    by_name = {j.id: j for j in network.junctions}

    def is_idle(here):
        arcs = [arc for arc in network.arcs if here.id in (arc.start, arc.end)]
        around = [by_name[end] for arc in arcs for end in (arc.start, arc.end)]
        return (
            network.injection_kg_s[here.id][1] <= 0
            and all(isinstance(arc, e.Pipe) for arc in arcs)
            and all(j.pressure_max_pa <= here.pressure_max_pa for j in around)
            and all(j.height_m == here.height_m for j in around)
        )

    wide = [replace(j, pressure_max_pa=9999 * BAR) if is_idle(j) else j for j in network.junctions]
    arcs = [
        replace(
            a, flow_min_kg_s=max(a.flow_min_kg_s, -1e9), flow_max_kg_s=min(a.flow_max_kg_s, 1e9)
        )
        for a in network.arcs
    ]
    at = draw.choice(network.junctions)
    dead_end = junction("stub", 0, 9999, height_m=at.height_m), pipe("stub", at.id, "stub", km=1)
    widened = replace(network, junctions=tuple(wide), arcs=tuple(arcs))
    return of(network, [*elements_of(widened), *dead_end]), optimum


def with_dear_candidates(draw, network, optimum):
    """Where no plan works a new pipe might help, so there they lead nowhere."""
    ends = [(arc.start, arc.end) for arc in network.arcs]
    if optimum == math.inf:
        ends, price = [(j.id, "nowhere") for j in network.junctions[:1]], 1e9
    else:
        price = 1e9 + 2 * optimum
    dear = [pipe(f"dear{n}", *draw.choice(ends), cost=price + n) for n in range(7)]
    return of(network, [*elements_of(network), junction("nowhere"), *dear]), optimum


def beside_another_network(draw, network, optimum):
    """One that works as it is: a trunk line, or a house's service pipe."""
    low, high, flow, diameter = draw.choice(((120, 190, 4000.0, 2.0), (1.03, 1.05, 1e-3, 0.1)))
    loads = {"flow_min_kg_s": flow, "flow_max_kg_s": flow}
    other = [
        junction("here", low, high),
        junction("there", low, high),
        replace(pipe("other", "here", "there", km=1), diameter_m=diameter),
        e.Supply(id="here", junction="here", **loads),
        e.Demand(id="there", junction="there", **loads),
    ]
    return of(network, [*elements_of(network), *other]), optimum


CHANGES = (
    renamed,
    shuffled,
    with_pipes_reversed,
    in_another_currency,
    with_idle_limits_widened,
    with_dear_candidates,
    beside_another_network,
)


def changed(change, number):
    """Each change meets other seeds, and all of them are seeds of the enumeration test."""
    seed = number * len(CHANGES) + CHANGES.index(change)
    return seed, *change(random.Random(seed), random_network(seed), optimum_of_seed(seed))


@pytest.mark.parametrize("number", seeds(11, quick=2))
@pytest.mark.parametrize("change", CHANGES)
def test_certify_keeps_its_answer(change, number):
    seed, network, expected = changed(change, number)
    assert_is_exact(solved(network, parameters=forced(seed) if number % 2 else None), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 8, 9, 10, 12])
@pytest.mark.parametrize("change", [renamed, shuffled, with_pipes_reversed, in_another_currency])
def test_certify_keeps_its_answer_under_all_laws(change, seed):
    drawn = random_network(seed, laws=True), optimum_of_seed(seed, laws=True)
    network, expected = change(random.Random(seed), *drawn)
    assert_is_exact(solved(network, parameters=forced(seed) if seed % 2 else None), expected)


@pytest.mark.parametrize("number", seeds(3, quick=0))
@pytest.mark.parametrize("change", CHANGES)
def test_the_papers_methods_keep_theirs(change, number):
    seed, network, expected = changed(change, number)
    assert_is_true_under_the_cap(solved(network, "misocp"), seed, expected)
    exact = solved(network, "minlp", as_published=True)
    assert_is_true_under_the_cap(exact, seed, expected)
    assert is_closed(exact), exact.message


@pytest.mark.parametrize(
    ("seed", "change"),
    [
        (884, beside_another_network),  # a loop flow's range is below the solver's tolerance
        (496, with_dear_candidates),  # the NLP's only row has no free column
    ],
)
def test_degenerate_programs_keep_their_answer(seed, change):
    draw = random.Random(seed)
    assert draw.choice(CHANGES) is change
    drawn = random_network(seed, laws=True), optimum_of_seed(seed, laws=True)
    network, expected = change(draw, *drawn)
    assert_is_exact(solved(network, parameters=forced(seed)), expected)
