"""Every question against the oracle, on seeded networks with groups, ties, switch settings and
replacements, some of them on slopes, and standby compressors. A fifth of the seeds also have the
laws of friction, gas speed and power.

`python -m benchmarks.truth --tests studies` runs the same on any number of seeds.
"""

import math
import os
import random
from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.loads import scaled
from tests.support import enumeration
from tests.support.random_networks import LAWS, random_network
from tests.support.studies import (
    asked,
    asked_over,
    assert_is_the_oracles,
    is_legal,
    oracle_optimum,
    oracle_serves,
)

SEEDS = range(int(os.environ.get("GTNEP_TEST_SEEDS", "16")))
SIZES = (0, math.inf)  # of a small study: with batches of simulations, and without
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=SEEDS)
def seed(request):
    return request.param


def ruled_network(seed):
    """Every sixteenth seed has the hard kinds of network, on which the oracle is slow. The others
    are plain, with rules on their purchases drawn here."""
    has_laws = seed % 5 == 4
    if seed % 16 == 15:
        return with_few_candidates(random_network(seed, laws=has_laws))
    draw = random.Random(f"{seed} rules")
    kinds = (LAWS[seed % len(LAWS)], "real gas", "inlet volume") if has_laws else ()
    network = random_network(seed, kinds=kinds)
    network = replace(network, arcs=tuple(a for a in network.arcs if not getattr(a, "group", "")))
    network = replace(network, groups=())
    rules = [with_a_group, with_a_tie, with_a_station_under_decisions]
    chosen = {rules[seed % 3], *draw.sample(rules, draw.randint(0, 2))}
    for rule in (rule for rule in rules if rule in chosen):
        network = rule(draw, network)
    if draw.random() < 0.4:
        network = with_replacements(draw, network)
        network = on_a_slope(draw, network) if draw.random() < 0.6 else network
    return with_a_standby_unit(draw, network) if seed % 3 == 1 else network


def with_few_candidates(network):
    """The oracle tries every purchase on every case, so each candidate doubles its time."""
    bound = {arc.bought_with for arc in network.arcs} | {s.arc for s in network.settings}
    plain = [a for a in network.candidates if not (a.bought_with or getattr(a, "group", ""))]
    excess = max(len(network.candidates) - 4, 0)
    spare = [arc for arc in reversed(plain) if arc.key not in bound][:excess]
    return replace(network, arcs=tuple(arc for arc in network.arcs if arc not in spare))


def changing(network, changes):
    arcs = (replace(arc, **changes.get(arc.key, {})) for arc in network.arcs)
    return replace(network, arcs=tuple(arcs))


def with_a_group(draw, network):
    pipes = draw.sample([arc for arc in network.candidates if isinstance(arc, e.Pipe)], 2)
    for pipe in pipes:  # an option must have a length
        option = {"group": "g", "option": pipe.id, "length_m": pipe.length_m or 1e3}
        network = changing(network, {pipe.key: option})
    return replace(network, groups=(e.Group(id="g", optional=draw.random() < 0.5),))


def with_a_tie(draw, network):
    """Where there is a group, one of its options is tied to a candidate outside it."""
    grouped = [arc for arc in network.candidates if getattr(arc, "group", "")]
    one = draw.choice(grouped or network.candidates)
    other = draw.choice([arc for arc in network.candidates if arc not in (one, *grouped)])
    follower, leader = draw.sample((one, other), 2)
    return changing(network, {follower.key: {"bought_with": leader.key}})


def with_a_station_under_decisions(draw, network):
    """A valve in line with a pipe, and a new station beside the valve."""
    pipe = draw.choice(
        [a for a in network.arcs if isinstance(a, e.Pipe) and not a.is_candidate]
        or [a for a in network.arcs if isinstance(a, e.Pipe)]
    )
    ends = {"id": "yard", "start": pipe.start, "end": "yard"}
    valve = e.Valve(**ends)
    station = e.Compressor(**ends, ratio_max=1.3, can_close=draw.random() < 0.5, cost=9.0)
    states = [("open", "open"), ("closed", "closed"), ("closed", "active"), ("open", "closed")]
    settings = [
        e.Setting(id=f"{n} {arc.key}", group="yard", decision=str(n), arc=arc.key, state=state)
        for n, pair in enumerate(draw.sample(states, draw.choice((1, 2, 2))))
        for arc, state in zip((valve, station), pair, strict=True)
    ]
    yard = e.Junction(id="yard", pressure_min_pa=1e5, pressure_max_pa=70e5)
    network = changing(network, {pipe.key: {"start": "yard"}})
    arcs = (*network.arcs, valve, station)
    return replace(network, junctions=(*network.junctions, yard), arcs=arcs, settings=(*settings,))


def with_replacements(draw, network):
    """One or two of the candidate pipes take an existing arc's place."""
    old = draw.choice([arc for arc in network.arcs if not arc.is_candidate])
    pipes = [arc for arc in network.candidates if isinstance(arc, e.Pipe)]
    place = {"start": old.start, "end": old.end, "replaces": old.key}
    return changing(network, {pipe.key: place for pipe in draw.sample(pipes, draw.randint(1, 2))})


def on_a_slope(draw, network):
    """Hills, and a limit at each end of the replaceable pipes and of their replacements."""
    junctions = tuple(replace(j, height_m=draw.uniform(0, 500)) for j in network.junctions)
    limits = {}
    for old, candidates in network.replacements.items():
        for pipe in (a for a in network.arcs if a.key == old or a in candidates):
            most = draw.uniform(60, 72) if pipe.is_candidate else draw.uniform(48, 60)
            ends = ("start", "end") if isinstance(pipe, e.Pipe) else ()
            limits[pipe.key] = {
                f"{end}_pressure_max_pa": (most + draw.uniform(-2, 2)) * 1e5 for end in ends
            }
    return changing(replace(network, junctions=junctions), limits)


def with_a_standby_unit(draw, network):
    """The main supply is too weak without one of two units, neither of which can close by itself.
    The second exists, or is a candidate, or would replace the first."""
    (source,) = (load for load in network.loads if load.key == "receipt:s")
    well = e.Junction(id="weak", pressure_min_pa=1e5, pressure_max_pa=draw.uniform(42, 55) * 1e5)
    reverse = draw.choice(("blocked", "bypass", "compress"))
    duty = e.Compressor(
        id="duty", start="weak", end=source.junction, ratio_max=1.6, reverse=reverse
    )
    role = draw.choice(({}, {}, {"cost": 7.0}, {"cost": 3.0, "replaces": duty.key}))
    standby = replace(duty, id="standby", ratio_max=draw.uniform(1.2, 1.7), **role)
    return replace(
        network,
        junctions=(*network.junctions, well),
        arcs=(*network.arcs, duty, standby),
        loads=tuple(replace(x, junction="weak") if x is source else x for x in network.loads),
    )


def random_cases(seed):
    draw, network = random.Random(seed), ruled_network(seed)
    half = scaled(network, 0.5)
    outages = draw.sample([arc.key for arc in network.arcs], 3)
    for old, (new, *_) in list(network.replacements.items())[:1]:
        outages = [old, new.key, *outages]
    units = [arc.key for arc in network.arcs if isinstance(arc, e.Compressor)]
    if "compressor:duty" in units:
        outages.insert(0, "compressor:duty")
    elif units:
        outages.insert(2, draw.choice(units))
    outages = list(dict.fromkeys(outages))[:3]
    return [(network, None), (scaled(network, 0.25), None), *((half, key) for key in outages)]


def test_the_robust_plan_and_its_alternatives_are_the_cheapest_of_all_purchases(seed):
    cases = random_cases(seed)
    answer = asked_over("alternatives", cases, skip_impossible=True, small=SIZES[seed % 2])
    assert_is_the_oracles(answer, cases)


def test_check_gives_the_oracles_verdicts(seed):
    cases, draw = random_cases(seed), random.Random(seed)
    network = cases[0][0]
    legal = sorted(sorted(built) for _, built in enumeration.purchases(network))
    for built in ([], draw.choice(legal)):
        works = [is_legal(network, built) and oracle_serves(*case, built) for case in cases]
        for small in SIZES:
            verdicts = [
                c.verdict for c in asked_over("check", cases, built=built, small=small).cases
            ]
            assert verdicts == ["works" if is_served else "fails" for is_served in works]


def test_stages_are_legal_nested_and_above_each_levels_optimum(seed):
    network, before = ruled_network(seed), set()
    for stage in asked("stages", network, [-75, -50, 0]).stages:
        level = scaled(network, 1 + stage.stress / 100)
        best = oracle_optimum([(level, None)])
        assert (stage.status == "infeasible") == (best == math.inf)
        if best < math.inf:
            assert stage.lower_bound == pytest.approx(best, 1e-4)
        if stage.built is not None:
            assert is_legal(network, stage.built)
            assert oracle_serves(level, None, stage.built)
            assert before <= set(stage.built)
            assert (stage.status == "optimal") == (stage.cost <= best * (1 + 1e-4))
            before = set(stage.built)
