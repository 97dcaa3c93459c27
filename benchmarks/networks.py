"""Made-up networks of shapes that the paper's lack, and a way to draw any network in pieces."""

from __future__ import annotations

import random
from dataclasses import replace
from itertools import pairwise, product

from gtnep_hpc.formats.adjustments import PipeCost, with_loops
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled, elements_of

_SOUND_SPEED_M_S = 340.0


def in_pieces(network: e.Network, seed: int = 0) -> e.Network:
    """Each existing pipe as two to six of unequal length, as a GIS export draws it."""
    draw, junctions = random.Random(seed), {j.id: j for j in network.junctions}
    parts: list[e.Element] = []
    for pipe in elements_of(network):
        if not isinstance(pipe, e.Pipe) or pipe.is_candidate:
            parts.append(pipe)
            continue
        start, end = junctions[pipe.start], junctions[pipe.end]
        cuts = sorted(draw.uniform(0.05, 0.95) for _ in range(draw.randint(1, 5)))
        inner = [
            e.Junction(
                id=f"{pipe.id}.{n}",
                pressure_min_pa=min(start.pressure_min_pa, end.pressure_min_pa),
                pressure_max_pa=max(start.pressure_max_pa, end.pressure_max_pa),
                height_m=start.height_m + cut * (end.height_m - start.height_m),
            )
            for n, cut in enumerate(cuts)
        ]
        parts += inner
        stops = zip((start, *inner, end), (0.0, *cuts, 1.0), strict=True)
        parts += (
            replace(
                pipe, id=f"{pipe.id}.{n}", start=a.id, end=b.id, length_m=pipe.length_m * (t - s)
            )
            for n, ((a, s), (b, t)) in enumerate(pairwise(stops))
        )
    return assembled(network.sound_speed_m_s, parts)


def trunk(stations: int = 40, seed: int = 0, midway: float = 0.1) -> e.Network:
    """A hilly line with a station every 90 km or so, laterals to towns, and a second
    source `midway` that can give this share of all demand."""
    draw = random.Random(seed)
    parts: list[e.Element] = [_junction("0", 50, 70)]
    last, height, demands = "0", 0.0, {}
    for station in range(stations):
        for piece in range(4):
            name, height = f"{station}.{piece}", max(height + draw.uniform(-60, 60), 0.0)
            parts += (
                _junction(name, 40, 70, height),
                _pipe(name, last, name, draw.uniform(15, 30), 1.0),
            )
            last = town = name
            for step in range(draw.choice((0, 0, 2, 4))):
                nearer, town = town, f"{name}.{step}"
                parts += (
                    _junction(town, 30, 70, height),
                    _pipe(town, nearer, town, draw.uniform(4, 15), 0.15),
                )
                demands[town] = draw.uniform(0.1, 0.7)
        outlet = f"{station}.out"
        parts.append(_junction(outlet, 40, 70, height))
        ratio = draw.uniform(1.2, 1.45)
        parts.append(
            e.Compressor(id=outlet, start=last, end=outlet, ratio_max=ratio, reverse="bypass")
        )
        last = outlet
    demands[last] = 230.0
    return _loaded(parts, demands, {"0": 1.0, f"{stations // 2}.0": midway})


def mesh(side: int = 12, seed: int = 0) -> e.Network:
    """A square grid with a fifth of its cross links missing, fed from two corners."""
    draw = random.Random(seed)
    parts: list[e.Element] = []
    demands = {}
    for row, column in product(range(side), repeat=2):
        name = f"{row}.{column}"
        parts.append(_junction(name, 45, 70, draw.uniform(0, 80)))
        demands[name] = draw.uniform(0, 600 / side**2)
        before = [f"{row}.{column - 1}"] * (column > 0)
        before += [f"{row - 1}.{column}"] * (row > 0 and (column == 0 or draw.random() < 0.8))
        for other in before:
            diameter = draw.choice((0.3, 0.4, 0.5, 0.6))
            parts.append(_pipe(f"{other}-{name}", other, name, draw.uniform(8, 25), diameter))
    return _loaded(parts, demands, {"0.0": 0.7, f"{side - 1}.{side - 1}": 0.7})


def _junction(name: str, low_bar: float, high_bar: float, height_m: float = 0.0) -> e.Junction:
    low, high = low_bar * e.PA_PER_BAR, high_bar * e.PA_PER_BAR
    return e.Junction(id=name, pressure_min_pa=low, pressure_max_pa=high, height_m=height_m)


def _pipe(name: str, start: str, end: str, km: float, diameter_m: float) -> e.Pipe:
    return e.Pipe(
        id=name,
        start=start,
        end=end,
        diameter_m=diameter_m,
        length_m=km * 1e3,
        friction_factor=0.01,
    )


def _loaded(
    parts: list[e.Element], demands: dict[str, float], shares: dict[str, float]
) -> e.Network:
    """With loops for candidates. Each source can give up to its share of all demand."""
    total = sum(demands.values())
    parts += (
        e.Demand(id=at, junction=at, flow_min_kg_s=q, flow_max_kg_s=q) for at, q in demands.items()
    )
    parts += (
        e.Supply(id=at, junction=at, flow_min_kg_s=0.0, flow_max_kg_s=s * total)
        for at, s in shares.items()
    )
    return with_loops(assembled(_SOUND_SPEED_M_S, parts), PipeCost())
