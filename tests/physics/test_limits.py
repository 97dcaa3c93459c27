"""A limit's intervals and cuts must keep every point that the plain formula allows."""

import math
import random
from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.pipe import in_parallel
from tests.support.tools import junction, network_of, pipe


@pytest.mark.parametrize("sign", [1, -1])
def test_power(sign):
    station = e.Compressor(id="c", start="a", end="b", ratio_max=2.0, power_max_w=4e6)
    modes = Physics(network_of(junction("a"), junction("b"), station)).modes["compressor:c"]
    (limit,) = (mode.limit for mode in modes if mode.head.sign == sign)
    draw = random.Random(0)
    kept = 0
    for _ in range(2000):
        low, flow, high = sorted(draw.uniform(0, 200) for _ in range(3))
        inlet = draw.uniform(900, 2500)
        ratio = draw.uniform(1, 2)
        is_lawful = flow * 340**2 * 1.3 / 0.3 * (ratio ** (0.3 / 1.3) - 1) / 0.8 <= 4e6
        at = sign * flow, *(inlet, inlet * ratio**2)[::sign]
        ranges = ((900, 2500), (900, 10_000))[::sign]
        assert (limit.tangent(*at).excess(*at) <= 0) == is_lawful
        least, most = limit.allowed(at[0]).ratio
        assert (least <= at[2] / at[1] <= most) == is_lawful
        if is_lawful:
            kept += 1
            cuts = limit.cuts(tuple(sorted((sign * low, sign * high))), *ranges, [])
            assert all(cut.excess(*at) <= 1e-9 for cut in cuts)
    assert 200 < kept < 1800


def test_speed_in_one_of_two_unlike_pipes_side_by_side():
    ends = {"start": "a", "end": "b", "length_m": 5e3}
    slow = e.Pipe(id="1", diameter_m=0.2, roughness_m=1e-5, velocity_max_m_s=8.0, **ends)
    other = e.Pipe(id="2", diameter_m=0.3, roughness_m=5e-4, **ends)
    physics = Physics(network_of(junction("a"), junction("b"), slow, other))
    own, draw = physics.pipe_laws["pipe:1"], random.Random(0)
    whole = in_parallel(own, physics.pipe_laws["pipe:2"])
    limit = physics.speed_limits["pipe:1"].as_branch(own, whole)
    for _ in range(300):
        low, flow, high = sorted(10 ** draw.uniform(-3, 1.5) for _ in range(3))
        drop = whole.drop(flow)
        outlet_bar = own.flow(drop) * 340**2 / (math.pi * 0.01 * 8.0) / 1e5
        at = flow, outlet_bar**2 + drop, outlet_bar**2
        assert limit.allowed(flow).start[0] == pytest.approx(at[1])
        assert limit.flows((0, at[1]), (0, at[1]))[1] == pytest.approx(flow)
        for flows in ((low, high), (0.0, high)):
            cuts = limit.cuts(flows, (0, 1e4), (0, 1e4), [low, flow, high])
            assert all(cut.excess(*at) <= 1e-9 * at[1] for cut in cuts)


@pytest.mark.parametrize("fall_per_bar", [0.002, 0.006])
def test_speed_where_z_falls_with_the_pressure(fall_per_bar):
    """At the greater fall, Z reaches its floor within the range of the flows."""
    line = {"sound_speed_at_zero_m_s": 370.0, "compressibility_fall_per_pa": fall_per_bar / 1e5}
    short = pipe("1", "a", "b", km=5, velocity_max_m_s=10.0)
    physics = Physics(network_of(junction("a", **line), junction("b", **line), short))
    law, limit = physics.pipe_laws["pipe:1"], physics.speed_limits["pipe:1"]
    draw = random.Random(0)
    for _ in range(300):
        bar = draw.uniform(1, 120)
        density = bar * 1e5 / (370**2 * max(1 - fall_per_bar * bar, 2 / 3))
        flow = density * math.pi * 0.25**2 * 10
        at = flow, bar**2 + law.drop(flow), bar**2
        assert limit.allowed(flow).start[0] == pytest.approx(at[1])
        assert limit.flows((0, at[1]), (0, at[1])) == pytest.approx((-flow, flow))
        cuts = limit.cuts((0.0, 400.0), (0, 2e4), (0, 2e4), [draw.uniform(0, 400), flow])
        assert max(cut.excess(*at) for cut in cuts) == pytest.approx(0, abs=1e-9 * at[1])


@pytest.mark.parametrize("power_w", [4e6, math.inf])
def test_inlet_volume_alone_and_beside_a_limit_on_power(power_w):
    station = e.Compressor(id="c", start="a", end="b", ratio_max=2.0, power_max_w=power_w)
    station = replace(station, inlet_volume_max_m3_s=3.0)
    limit = Physics(network_of(junction("a"), junction("b"), station)).modes[station.key][0].limit
    draw, kept = random.Random(0), 0
    for _ in range(2000):
        low, flow, high = sorted(draw.uniform(0, 200) for _ in range(3))
        bar, ratio = draw.uniform(30, 50), draw.uniform(1, 2)
        needs_w = flow * 340**2 * 1.3 / 0.3 * (ratio ** (0.3 / 1.3) - 1) / 0.8
        is_lawful = needs_w <= power_w and flow * 340**2 / (bar * 1e5) <= 3
        at, allowed = (flow, bar**2, (bar * ratio) ** 2), limit.allowed(flow)
        assert (limit.tangent(*at).excess(*at) <= 0) == is_lawful
        assert (ratio**2 <= allowed.ratio[1] and bar**2 >= allowed.start[0]) == is_lawful
        if is_lawful:
            kept += 1
            cuts = limit.cuts((low, high), (900, 2500), (900, 10_000), [low, high])
            assert all(cut.excess(*at) <= 1e-9 for cut in cuts)
    assert 200 < kept < 1800
