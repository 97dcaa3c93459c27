"""Seeded random networks that are built to have districts, and small enough for the oracle.

A trunk feeds two or three districts through stations. Its pressure is often too low for their set
points, so that the districts' own optima clash with it.
"""

import random
import string
from dataclasses import replace

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled
from tests.support.random_networks import BAR, _colebrook, _compressor, _heights
from tests.support.tools import junction, pipe

FEATURES = (
    *("plain", "fed twice", "compressor", "tier", "trunk ring", "candidate station"),
    *("replaced station", "tie", "own supply", "island", "two trunks", "bypass", "decision"),
)


def random_town(seed):
    draw = random.Random(f"town {seed}")
    features = {FEATURES[seed % len(FEATURES)], *draw.sample(FEATURES, draw.randint(0, 2))}
    count = draw.choice((2, 2, 3))
    trunk = [f"t{n}" for n in range(count)]
    length_km = draw.choice((5, 50, 80, 100)) * 4 / count**2
    parts = [junction("gate", 1, 70), *(junction(name, draw.choice((1, 1, 40))) for name in trunk)]
    parts.append(e.Supply(id="gate", junction="gate", flow_min_kg_s=0.0, flow_max_kg_s=500.0))
    mains = [
        pipe(f"to {b}", a, b, length_km) for a, b in zip(["gate", *trunk], trunk, strict=False)
    ]
    parts += [*mains, *(_loop(draw, main) for main in mains[: draw.randint(0, 2)])]
    if "trunk ring" in features:
        parts.append(pipe("ring", "gate", trunk[-1], 30 * length_km))
    feeders = list(trunk)
    if "tier" in features:
        feeders[-1] = "a1"
    stations = []
    for name, feeder in zip("abc", feeders, strict=False):
        parts += _district(draw, name, loops=2 if count == 2 and len(features) == 1 else 1)
        stations.append(_regulator(draw, name, feeder, f"{name}0"))
    if "compressor" in features:
        stations[0] = _compressor(draw, "a", trunk[0], "a0")
    parts += [*stations, *_extras(draw, features, stations, trunk)]
    if "tie" in features:
        leader = next(part for part in parts if part.id == "loop a1")
        parts = [replace(x, bought_with=leader.key) if x.id == "loop b1" else x for x in parts]
    for change in (_heights, _colebrook):
        if draw.random() < 0.2:
            parts = change(draw, parts)
    return assembled(340.0, parts)


def star(count, trunk_km, has_loop=True):
    """So many districts that each need a loop, all fed at the end of one main."""
    draw = random.Random(0)
    main = pipe("main", "gate", "hub", trunk_km)
    parts = [junction("gate", 1, 70), junction("hub", 1, 70), main]
    parts.append(e.Supply(id="gate", junction="gate", flow_min_kg_s=0.0, flow_max_kg_s=500.0))
    if has_loop:
        parts.append(_loop(draw, main))
    for name in string.ascii_lowercase[:count]:
        parts += _district(draw, name, loops=2, load=35.0, km=430)
        set_point = {"pressure_out_max_pa": 56 * BAR, "pressure_in_min_pa": 0.0}
        parts.append(_regulator(draw, name, "hub", f"{name}0", **set_point))
    return assembled(340.0, parts)


def _district(draw, name, loops, load=None, km=None):
    """A line of two pipes that is about as long as its feed's pressure can serve."""
    first, middle, last = (f"{name}{n}" for n in range(3))
    load = load or draw.uniform(25, 45)
    length_km = km or draw.uniform(200, 480) * (35 / load) ** 2
    streets = [pipe(middle, first, middle, length_km), pipe(last, middle, last, length_km)]
    return [
        *(junction(at, 20, 60) for at in (first, middle, last)),
        *streets,
        *(_loop(draw, street) for street in streets[:loops]),
        *(_demand(at, load / 2) for at in (middle, last)),
    ]


def _extras(draw, features, stations, trunk):
    last = stations[-1]
    if "fed twice" in features:
        yield _regulator(
            draw, "second", draw.choice(trunk), "b2", flow_max_kg_s=draw.uniform(3, 30)
        )
    if "candidate station" in features:
        yield _compressor(draw, "new", draw.choice(trunk), "a2", cost=draw.uniform(5, 60))
    if "replaced station" in features:
        terms = {"replaces": last.key, "cost": draw.uniform(5, 60)}
        yield _compressor(draw, "booster", last.start, last.end, **terms)
    if "own supply" in features:
        yield e.Supply(id="biogas", junction="b2", flow_min_kg_s=1.0, flow_max_kg_s=6.0)
    if "island" in features:
        yield from _district(draw, "i", loops=1)
        yield e.Supply(id="i", junction="i0", flow_min_kg_s=0.0, flow_max_kg_s=50.0)
    if "two trunks" in features:
        yield from (junction("well", 1, 60), junction("u", 1, 60), pipe("u", "well", "u", 900))
        yield e.Supply(id="well", junction="well", flow_min_kg_s=0.0, flow_max_kg_s=10.0)
        yield _regulator(draw, "u", "u", "a2")
    if "bypass" in features:
        yield e.Valve(id="bypass", start=last.start, end=last.end)
    if "decision" in features:
        for number, station in enumerate(stations[: draw.randint(1, 2)]):
            yield e.Setting(
                id=f"{number}", group="g", decision="x", arc=station.key, state="active"
            )


def _regulator(draw, name, start, end, **more):
    limits = {
        "flow_min_kg_s": 0.0,
        "pressure_out_max_pa": draw.choice((48, 52, 56)) * BAR,
        "pressure_in_min_pa": draw.choice((0, 0, 0, 45)) * BAR,
    }
    return e.Regulator(id=name, start=start, end=end, **limits | more)


def _loop(draw, old):
    return replace(old, id=f"loop {old.id}", cost=round(draw.uniform(5, 60), 2))


def _demand(at, flow):
    return e.Demand(id=at, junction=at, flow_min_kg_s=flow, flow_max_kg_s=flow)
