"""The pipe law against `fluids`, and the properties of pipes in series and in parallel."""

import math
import random
from functools import reduce

import fluids
import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from gtnep_hpc.network import elements as e
from gtnep_hpc.physics.pipe import PipeLaws, in_parallel, in_series, law_of, rough_pipe_friction

SOUND, VISCOSITY = 340.0, 1.1e-5
SEEDS = range(12)


def near(value, share):
    return pytest.approx(value, rel=share, abs=0)


def random_pipe(draw):
    wall = draw.choice([{"friction_factor": 0.012}, *({"roughness_m": k} for k in (6e-6, 5e-4))])
    return e.Pipe(
        id="p",
        start="a",
        end="b",
        diameter_m=draw.choice((0.1, 0.3, 0.3, 0.9)),
        length_m=draw.uniform(1e2, 5e4),
        efficiency=draw.choice((1.0, 0.92)),
        loss_coefficient=draw.choice((0.0, 0.0, 40.0)),
        **wall,
    )


def reference_drop(pipe, flow):
    """In bar², for f > 0, from the friction factors of `fluids`."""
    area = math.pi * pipe.diameter_m**2 / 4
    reynolds = flow / area * pipe.diameter_m / VISCOSITY
    turbulent = fluids.Colebrook(max(reynolds, 100), pipe.roughness_m / pipe.diameter_m)
    factor = pipe.friction_factor or max(fluids.friction_laminar(reynolds), turbulent)
    loss = factor * pipe.length_m / pipe.diameter_m / pipe.efficiency**2 + pipe.loss_coefficient
    return loss * (SOUND * flow / area / 1e5) ** 2


def random_law(draw, depth=2):
    if not depth:
        return law_of(random_pipe(draw), SOUND, VISCOSITY)
    parts = [random_law(draw, draw.randrange(depth)) for _ in range(draw.randint(2, 3))]
    return reduce(draw.choice((in_series, in_parallel)), parts)


def random_flows(draw, count=6):
    """From laminar to fully turbulent."""
    return [10 ** draw.uniform(-4, 2.5) for _ in range(count)]


@pytest.mark.parametrize("relative", [1e-6, 1e-4, 0.05])
def test_the_rough_friction_factor_is_von_karmans(relative):
    assert rough_pipe_friction(0.5, 0.5 * relative) == pytest.approx(fluids.von_Karman(relative))


@pytest.mark.parametrize("seed", SEEDS)
def test_one_pipe_has_the_drop_that_fluids_gives(seed):
    draw = random.Random(seed)
    pipe = random_pipe(draw)
    law = law_of(pipe, SOUND, VISCOSITY)
    around_the_transition = np.linspace(600, 1500, 10) * math.pi * pipe.diameter_m * VISCOSITY / 4
    for flow in (*random_flows(draw, 20), *around_the_transition):
        assert law.drop(flow) == near(reference_drop(pipe, flow), 1e-11)
        assert law.drop(-flow) == -law.drop(flow)


@pytest.mark.parametrize("seed", SEEDS)
def test_drops_add_in_series_and_flows_in_parallel(seed):
    draw = random.Random(seed)
    first, second = random_law(draw, 1), random_law(draw, seed % 2)
    for flow in random_flows(draw):
        total = first.drop(flow) + second.drop(flow)
        assert in_series(first, second).drop(flow) == near(total, 1e-11)
        share = brentq(
            lambda s, f=flow: first.drop(s * f) - second.drop(f - s * f), 0, 1, xtol=1e-15
        )
        shared = first.drop(share * flow)
        assert in_parallel(first, second).drop(flow) == near(shared, 1e-8)
        assert in_parallel(first, first).drop(2 * flow) == near(first.drop(flow), 1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_law_has_its_inverse_its_derivative_and_its_least_resistance(seed):
    draw = random.Random(seed)
    law = random_law(draw)
    for flow in random_flows(draw):
        drop, slope = law.tangent(flow)
        assert law.flow(-drop) == near(-flow, 1e-10)
        difference = (law.drop(flow * (1 + 1e-6)) - law.drop(flow * (1 - 1e-6))) / (2e-6 * flow)
        assert slope == near(difference, 1e-5)
        assert drop >= law.least_resistance * flow**2 * (1 - 1e-12)
        assert law.scaled(drop=3, flow=7).drop(7 * flow) == near(3 * drop, 1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_polygon_of_a_range_contains_the_law(seed):
    draw = random.Random(seed)
    law, sign = random_law(draw), draw.choice((1, -1))
    most = max(random_flows(draw, 2))
    low, high = sorted((sign * most * draw.choice((0.0, 0.4)), sign * most))
    corners = np.array(law.polygon((low, high), [draw.uniform(low, high) for _ in range(2)]))
    units = np.abs(corners).max(axis=0)
    mixture = np.vstack([(corners / units).T, np.ones(len(corners))])
    for flow in np.linspace(low, high, 7):
        point = [flow / units[0], law.drop(flow) / units[1], 1.0]
        assert linprog(np.zeros(len(corners)), A_eq=mixture, b_eq=point).success


def test_many_laws_at_once_give_what_each_gives_alone():
    draw = random.Random(0)
    laws = [random_law(draw, n % 3) for n in range(30)]
    flows = np.array(random_flows(draw, 30)) * np.resize([1, -1, 1, 0], 30)
    alone = [law.tangent(flow) for law, flow in zip(laws, flows, strict=True)]
    np.testing.assert_allclose(np.transpose(PipeLaws(laws).tangents(flows)), alone, rtol=1e-12)
