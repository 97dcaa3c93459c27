"""Networks without cycles, against plain enumeration and against the MILP."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.networks import trunk
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce import trees
from gtnep_hpc.reduce.edges import NoPlanError, Steps
from gtnep_hpc.reduce.forest import Forest
from gtnep_hpc.reduce.merging import MergeLimits
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import Budget
from tests.support.tools import junction, network_of, pipe, solved, transport

UNFOLDED = MergeLimits(most_steps=0)
BY_MILP = Parameters(sizes=replace(UNFOLDED, widths=()))


def random_tree(seed, size=11):
    """A hilly tree with stations, and with fixed supplies out in it. Each junction's limits lie
    around the pressure that some purchase gives it, so that upper and lower ones bind."""
    draw = random.Random(seed)
    parents = {n: draw.randrange(max(n - 3, 0), n) for n in range(1, size)}
    taken = {n: draw.choice((0, 1, 1, 1, 1, -2)) * draw.uniform(20, 200) / size for n in parents}
    beyond = {0: 0.0, **taken}
    for n in reversed(parents):
        beyond[parents[n]] += beyond[n]
    heights = [draw.uniform(0, 300) for _ in range(size)]
    bars = [60.0]
    parts = [junction("0", draw.choice((50, 60)), 60, height_m=heights[0])]
    for n, parent in parents.items():
        name, ends = str(n), [str(parent), str(n)]
        if beyond[n] > 0 and draw.random() < 0.15:
            heights[n] = heights[parent]
            kind, ratios = draw.choice(((e.Regulator, (0.0, 1.0)), (e.Compressor, (1.0, 1.1))))
            limits = {"ratio_min": ratios[0], "ratio_max": ratios[1], "flow_min_kg_s": 0.0}
            parts.append(kind(id=name, start=ends[0], end=ends[1], **limits))
            bars.append(bars[parent] * draw.uniform(max(ratios[0], 0.9), ratios[1]))
        else:
            draw.shuffle(ends)
            km = draw.uniform(20, 200) / size
            old = replace(pipe(name, *ends, km), diameter_m=0.2 + 0.05 * abs(beyond[n]) ** 0.5)
            loop = replace(old, cost=km * draw.uniform(1, 2))
            parts += old, loop
            share = draw.choice((1, 0.5))
            rise = heights[n] - heights[parent]
            bars.append(_bar_after(old, bars[parent], share * beyond[n], rise))
        low = bars[n] - draw.choice((-0.02, 0.05, 0.05, 0.2, 9, 9, 9, 9))
        high = bars[n] + draw.choice((0.1, 0.3, 9, 9))
        parts.append(junction(name, low, high, height_m=heights[n]))
    for n, flow in {0: -beyond[0], **taken}.items():
        kind = e.Demand if flow > 0 else e.Supply
        amount = {"flow_min_kg_s": abs(flow), "flow_max_kg_s": abs(flow)}
        parts.append(kind(id=str(n), junction=str(n), **amount))
    return network_of(*parts), parents, beyond


def _bar_after(old, bar, flow, rise_m):
    sound = network_of(junction("a")).sound_speed_m_s
    lift = 2 * 9.80665 * rise_m / sound**2
    flux = flow / (math.pi * old.diameter_m**2 / 4)
    friction = old.friction_factor * old.length_m / old.diameter_m * sound**2 * flux * abs(flux)
    return np.sqrt((bar**2 - friction * math.expm1(lift) / lift / 1e10) / math.exp(lift))


def cheapest_by_enumeration(network, parents, beyond):
    """Try all purchases at once, passing each one's range of pressure towards the root."""
    loops = [arc.id for arc in network.candidates]
    purchases = np.array(list(itertools.product((0, 1), repeat=len(loops))))
    height = {int(j.id): j.height_m for j in network.junctions}
    low = {int(j.id): j.pressure_min_pa / 1e5 for j in network.junctions}
    high = {int(j.id): j.pressure_max_pa / 1e5 for j in network.junctions}
    existing = {int(arc.id): arc for arc in network.arcs if not arc.is_candidate}
    works = np.ones(len(purchases), bool)
    for n, parent in reversed(parents.items()):
        arc = existing[n]
        works &= low[n] <= high[n]
        if isinstance(arc, e.Pipe):
            flow = beyond[n] / (1 + purchases[:, loops.index(arc.id)])
            fall = height[parent] - height[n]
            least, most = (_bar_after(arc, end[n], -flow, fall) for end in (low, high))
        else:
            least, most = low[n] / arc.ratio_max, high[n] / max(arc.ratio_min, 1e-9)
        low[parent] = np.maximum(low[parent], least)
        high[parent] = np.minimum(high[parent], most)
    costs = purchases @ [arc.cost for arc in network.candidates]
    return costs[works & (low[0] <= high[0])].min(initial=math.inf)


def forest_of(network, sizes):
    problem = Problem.of(reduce(Physics(network), sizes=sizes))
    return Forest(problem, problem.propagator.whole())


@pytest.mark.parametrize("seed", range(40))
def test_every_pass_brackets_the_optimum_and_an_exact_one_finds_it(seed):
    network, *shape = random_tree(seed, size=14)
    optimum = cheapest_by_enumeration(network, *shape)
    try:
        forest = forest_of(network, MergeLimits(most_steps=(0, 0, 2, 60)[seed % 4]))
    except NoPlanError:
        assert optimum == math.inf
        return
    for cutoff in (math.inf, 1.2 * optimum + 1, optimum + 1e-6):
        for width in (1, 2, 4):
            outcome = forest.solve(cutoff, width, 10**6, Budget())
            assert outcome.bound - 1e-9 <= optimum <= outcome.cost + 1e-9
        outcome = forest.solve(cutoff, 2**13, 10**6, Budget())
        assert outcome.bound == outcome.cost == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(40, 52))
def test_a_tree_gets_its_checked_optimum_whatever_the_passes_leave_to_the_milp(seed):
    network, *shape = random_tree(seed)
    optimum = cheapest_by_enumeration(network, *shape)
    limits = ({}, {"widths": (1,)}, {"most_steps_in_all": 3})[seed % 3]
    result = solved(network, parameters=Parameters(sizes=replace(UNFOLDED, **limits)))
    if optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum))


def test_a_trunk_line_with_its_laterals_needs_no_milp():
    network = scaled(trunk(stations=4, midway=0.0), 1.9)
    result, by_milp = solved(network), solved(network, parameters=BY_MILP)
    assert result.status == by_milp.status == "optimal"
    assert result.upper_bound == pytest.approx(by_milp.upper_bound, rel=1e-4)
    assert result.upper_bound > 0
    assert result.timings["solve"] == 0 < by_milp.timings["solve"]


def test_a_long_line_is_solved_with_short_lists():
    """Its 300 loops differ only in length, so no way to build it is better than another in both
    cost and pressure. A loop saves three quarters of its drop, and 30 % of all must be saved."""
    draw = random.Random(0)
    lengths = [draw.uniform(0.1, 1) for _ in range(300)]
    old = [pipe(str(n), str(n), str(n + 1), km=km) for n, km in enumerate(lengths)]
    loops = [replace(arc, cost=km) for arc, km in zip(old, lengths, strict=True)]
    whole = pipe("whole", "0", "300", km=0.7 * sum(lengths))
    least_bar = _bar_after(whole, 70, 50.0, 1e-9)
    junctions = [junction(str(n), least_bar, 70) for n in range(301)]
    network = network_of(*junctions, *old, *loops, *transport(50.0, "0", "300"))
    result = solved(network, parameters=Parameters(sizes=MergeLimits(widths=(64,))))
    assert (result.status, result.timings["solve"]) == ("optimal", 0)
    assert result.upper_bound == pytest.approx(0.3 / 0.75 * sum(lengths), rel=1e-4)


@pytest.mark.parametrize("count", [5, 300])
@pytest.mark.parametrize("is_open_above", [True, False])
def test_two_trees_on_a_node_cost_the_sum_of_their_cheapest_steps(count, is_open_above):
    draw = np.random.default_rng(count)

    def steps():
        lows = np.sort(draw.integers(0, 500, count))[::-1] + draw.integers(0, 9, count)
        highs = (
            np.full(count, 600) if is_open_above else lows + draw.integers(0, 1500 // count, count)
        )
        return Steps(
            np.array([np.sort(draw.random(count)), lows, -highs]), np.empty((0, count), int)
        )

    def cost(tree, pressure):
        costs, lows, minus_highs = tree.table
        return costs[(lows <= pressure) & (pressure <= -minus_highs)].min(initial=math.inf)

    first, second = steps(), steps()
    both = trees.joined(first, second)
    for pressure in np.arange(0, 610, 0.5):
        assert cost(both, pressure) == cost(first, pressure) + cost(second, pressure)
    picked = first.table[0, both.picks[0]] + second.table[0, both.picks[1]]
    assert picked.tolist() == both.table[0].tolist()
