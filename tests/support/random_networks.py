"""Seeded random networks of a few junctions, with every kind of element."""

import random
from dataclasses import replace

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled

BAR = 1e5


def random_network(seed):
    draw = random.Random(seed)
    names = [f"n{i}" for i in range(draw.randint(4, 7))]
    parts = [_junction(draw, name) for name in names]
    pairs = [(names[draw.randrange(max(0, i - 3), i)], names[i]) for i in range(1, len(names))]
    pairs += [tuple(draw.sample(names, 2)) for _ in range(draw.randint(1, 3))]
    pairs = [pair[:: draw.choice((1, 1, -1))] for pair in pairs]
    for number, (start, end) in enumerate(pairs):
        parts += _arcs(draw, f"a{number}", start, end)
    parts += _candidates(draw, names, pairs)
    return assembled(340.0, parts + _loads(draw, names))


def _junction(draw, name):
    low, high = draw.choice((1, 20, 30, 40, 45)), draw.choice((52, 60, 70, 70, 70))
    return e.Junction(id=name, pressure_min_pa=low * BAR, pressure_max_pa=high * BAR)


def _pipe(draw, name, start, end, **more):
    limits = draw.choices(({}, {"flow_min_kg_s": 0.0}, {"flow_max_kg_s": 25.0}), (14, 1, 1))[0]
    return e.Pipe(
        id=name,
        start=start,
        end=end,
        diameter_m=draw.choice((0.4, 0.5, 0.6) if "cost" in more else (0.25, 0.3, 0.4)),
        length_m=draw.uniform(15e3, 90e3),
        friction_factor=0.01,
        **limits,
        **more,
    )


def _compressor(draw, name, start, end, **more):
    return e.Compressor(
        id=name,
        start=start,
        end=end,
        ratio_min=draw.choice((1.0, 1.0, 1.05)),
        ratio_max=draw.uniform(1.1, 1.5),
        reverse=draw.choice(("compress", "compress", "bypass", "blocked")),
        **more,
    )


def _arcs(draw, name, start, end):
    ends = {"id": name, "start": start, "end": end}
    one_way = {"flow_min_kg_s": 0.0} if draw.random() < 0.3 else {}
    kinds = ("pipe", "compressor", "valve", "regulator", "short", "resistor", "pair", "series")
    kind = draw.choices(kinds, (30, 3, 2, 2, 2, 2, 2, 3))[0]
    if kind in ("pair", "series"):
        middle = _junction(draw, f"{name}m")
        if kind == "pair":
            wide = replace(middle, pressure_min_pa=BAR, pressure_max_pa=70 * BAR)
            sides = [e.Regulator(id=f"{name}{s}", start=s, end=middle.id) for s in (start, end)]
            return [draw.choice((middle, wide, wide)), *sides]
        second = draw.choice((_pipe, _compressor))
        return [
            middle,
            _compressor(draw, name, start, middle.id),
            second(draw, f"{name}b", *draw.sample((middle.id, end), 2)),
        ]
    return [
        {
            "pipe": _pipe(draw, name, start, end),
            "compressor": _compressor(draw, name, start, end),
            "valve": e.Valve(**ends),
            "regulator": e.Regulator(**ends, ratio_min=draw.choice((0.0, 0.8)), **one_way),
            "short": e.ShortPipe(**ends, **one_way),
            "resistor": e.Resistor(**ends, diameter_m=0.3, drag_factor=draw.uniform(50, 900)),
        }[kind]
    ]


def _candidates(draw, names, pairs):
    def ends():
        return draw.choice(pairs) if draw.random() < 0.5 else draw.sample(names, 2)

    def cost():
        return round(draw.uniform(5, 60), 2)

    found = [_pipe(draw, f"c{n}", *ends(), cost=cost()) for n in range(draw.randint(4, 5))]
    if draw.random() < 0.3:
        found.append(_compressor(draw, "k", *ends(), cost=cost()))
    elif draw.random() < 0.4:
        here = ends()
        found.append(e.Group(id="g", optional=draw.random() < 0.7))
        for number, option in enumerate(("x", "y", "y")):
            where = draw.choice((here, here, ends()))
            found.append(_pipe(draw, f"g{number}", *where, cost=cost(), group="g", option=option))
    return found


def _loads(draw, names):
    sinks = draw.sample(names[1:], draw.randint(1, 3))
    total = draw.uniform(40, 80)
    shares = [draw.uniform(0.3, 1) for _ in sinks]
    flows = [total * share / sum(shares) for share in shares]
    loads = [
        e.Demand(id=sink, junction=sink, flow_min_kg_s=flow, flow_max_kg_s=flow)
        for sink, flow in zip(sinks, flows, strict=True)
    ]
    total, other = sum(flows), draw.choice(names)
    first, second = draw.choice(
        (
            ((1, 1), (0, 0)),
            ((1, 1), (0, 0)),
            ((0.75, 0.75), (0.25, 0.25)),
            ((0, 2), (0, 0.25)),
        )
    )
    return loads + [
        e.Supply(id=name, junction=at, flow_min_kg_s=low * total, flow_max_kg_s=high * total)
        for name, at, (low, high) in (("s", names[0], first), ("t", other, second))
    ]
