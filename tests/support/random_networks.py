"""Seeded random networks of a few junctions, with every kind of element and of difficulty.

A seed draws a plain high-pressure grid and a few of the `KINDS`. Each kind is one function that
changes the list of the grid's parts. With `laws`, it also draws some of the `LAWS`: friction by
Colebrook, limits on speed and power, and sound speeds that differ between pressure levels; and
sometimes candidates that replace an arc, on a slope and with limits at each end, a Z that follows
the pressure, and limits on a compressor's inlet volume.
"""

import math
import random
from dataclasses import replace

import networkx
import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import assembled

BAR = 1e5
_TOP = 70 * BAR
_PURCHASES = 6  # about so many yes-or-no choices, since the oracle tries all their combinations
# The pressures to which 0 and 70 bar are mapped, and the factors on flows and on heights
_MEDIUM = (2 * BAR, 7 * BAR, 0.03, 1.0)
_MILLIBARS = (103_325.0, 105_625.0, 1e-3, 0.1)


def random_network(seed, kinds=None, laws=False):
    """`kinds` names the kinds and laws to apply, in place of the seed's own."""
    draw, kinds = random.Random(seed), kinds_of(seed, laws) if kinds is None else kinds
    others = sum(_EXTRA_PURCHASES.get(kind, 0) for kind in kinds)
    parts = _grid(draw, "", draw.randint(4, 7), max(2, min(_PURCHASES - 1 - others, 4)))
    for name, change in _CHANGES.items():
        if name in kinds:
            parts = change(random.Random(f"{seed} {name}"), parts)
    gas = {"viscosity_pa_s": 1e-4} if "laminar" in kinds else {}
    if "power" in kinds and seed % 2:
        gas["heat_capacity_ratio"] = 1.41
    return assembled(340.0, parts, **gas)


def kinds_of(seed, laws=False):
    """The seeds take the kinds in turn, so that few seeds cover them all, and add up to three.
    With `laws`, they take those in turn as well, and add up to two."""
    draw, names = random.Random(f"{seed} kinds"), list(KINDS)
    chosen = {names[seed % len(names)], *draw.sample(names, draw.randint(0, 3))}
    if laws:
        chosen |= {LAWS[seed % len(LAWS)], *draw.sample(LAWS, draw.randint(0, 2))}
        if draw.random() < 0.3:
            chosen.add("replacements")
        if "replacements" in chosen and draw.random() < 0.6:
            chosen |= {"heights", "limits at each end"}
        if chosen & {"speed", "power"} and draw.random() < 0.6:
            chosen.add("real gas")
        if "power" in chosen and draw.random() < 0.5:
            chosen.add("inlet volume")
    return tuple(name for name in _CHANGES if name in chosen)


def seeds(count, quick):
    """The first seeds as a test's parameters. All but the first few are marked slow."""
    return [pytest.param(n, marks=pytest.mark.slow if n >= quick else ()) for n in range(count)]


def _grid(draw, prefix, size, candidates):
    names = [f"{prefix}n{i}" for i in range(size)]
    parts = [_junction(draw, name) for name in names]
    parts[0] = replace(parts[0], pressure_max_pa=draw.choice((60, 70, 70)) * BAR)
    pairs = [(names[draw.randrange(max(0, i - 3), i)], names[i]) for i in range(1, size)]
    pairs += [tuple(draw.sample(names, 2)) for _ in range(draw.randint(size > 3, size // 2))]
    pairs = [pair[:: draw.choice((1, 1, -1))] for pair in pairs]
    for number, (start, end) in enumerate(pairs):
        parts += _arcs(draw, f"{prefix}a{number}", start, end)
    parts += _candidates(draw, prefix, names, pairs, candidates)
    return parts + _loads(draw, prefix, names, 8 + 9 * candidates)


def _junction(draw, name):
    low, high = draw.choice((1, 20, 30, 40, 45)), draw.choice((52, 60, 70, 70, 70))
    return e.Junction(id=name, pressure_min_pa=low * BAR, pressure_max_pa=high * BAR)


def _pipe(draw, name, start, end, **more):
    limits = draw.choices(({}, {"flow_min_kg_s": 0.0}, {"flow_max_kg_s": 25.0}), (20, 1, 1))[0]
    drawn = {
        "diameter_m": draw.choice((0.4, 0.5, 0.6) if "cost" in more else (0.25, 0.3, 0.35)),
        "length_m": draw.uniform(15e3, 90e3),
    }
    return e.Pipe(id=name, start=start, end=end, friction_factor=0.01, **drawn | limits | more)


def _compressor(draw, name, start, end, **more):
    drawn = {
        "ratio_min": draw.choice((1.0, 1.0, 1.05)),
        "ratio_max": draw.uniform(1.1, 1.5),
        "reverse": draw.choice(("compress", "compress", "bypass", "blocked")),
    }
    return e.Compressor(id=name, start=start, end=end, **drawn | more)


def _arcs(draw, name, start, end):
    ends = {"id": name, "start": start, "end": end}
    one_way = {"flow_min_kg_s": 0.0} if draw.random() < 0.3 else {}
    kinds = ("pipe", "compressor", "valve", "regulator", "short", "resistor", "pair", "series")
    kind = draw.choices(kinds, (30, 3, 2, 2, 2, 2, 2, 3))[0]
    if kind in ("pair", "series"):
        middle = _junction(draw, f"{name}m")
        if kind == "pair":
            wide = replace(middle, pressure_min_pa=BAR, pressure_max_pa=_TOP)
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


def _cost(draw):
    return round(draw.uniform(5, 60), 2)


def _candidates(draw, prefix, names, pairs, count):
    def ends():
        kind = draw.randrange(3)
        return (draw.choice(pairs), draw.sample(names, 2), (names[0], draw.choice(names[1:])))[kind]

    found = [_pipe(draw, f"{prefix}c{n}", *ends(), cost=_cost(draw)) for n in range(count)]
    if prefix:
        return found
    if draw.random() < 0.3:
        found.append(_compressor(draw, "k", *ends(), cost=_cost(draw)))
    elif draw.random() < 0.4:
        here = ends()
        found.append(e.Group(id="g", optional=draw.random() < 0.7))
        for number, option in enumerate(("x", "y", "y")):
            where = draw.choice((here, here, ends()))
            member = {"cost": _cost(draw), "group": "g", "option": option}
            found.append(_pipe(draw, f"g{number}", *where, **member))
    return found


def _loads(draw, prefix, names, least):
    sinks = draw.sample(names[1:], draw.randint(1, min(3, len(names) - 1)))
    total = least * draw.uniform(1, 1.8)
    shares = [draw.uniform(0.3, 1) for _ in sinks]
    flows = [total * share / sum(shares) for share in shares]
    loads = [_demand(sink, flow) for sink, flow in zip(sinks, flows, strict=True)]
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
        e.Supply(id=prefix + name, junction=at, flow_min_kg_s=a * total, flow_max_kg_s=b * total)
        for name, at, (a, b) in (("s", names[0], first), ("t", other, second))
    ]


def _demand(junction, flow):
    return e.Demand(id=junction, junction=junction, flow_min_kg_s=flow, flow_max_kg_s=flow)


def _all(parts, kind):
    return [part for part in parts if isinstance(part, kind)]


def _somewhere(draw, parts):
    """A junction of the plain grid."""
    return draw.choice([j.id for j in _all(parts, e.Junction) if j.id.startswith("n")])


def _changed(draw, parts, kind, share, changes):
    """With a share of the parts of this kind given the fields `changes(part)`."""
    return [
        replace(part, **changes(part)) if isinstance(part, kind) and draw.random() < share else part
        for part in parts
    ]


def _supplying(parts, flow):
    """With so much more from the main source."""
    (source,) = (supply for supply in _all(parts, e.Supply) if supply.id == "s")
    low, high = source.flow_min_kg_s, source.flow_max_kg_s
    more = replace(source, flow_min_kg_s=low and low + flow, flow_max_kg_s=high + flow)
    return [more if part is source else part for part in parts]


def _demanded(parts):
    return math.fsum(demand.flow_min_kg_s for demand in _all(parts, e.Demand))


def _at_tier(parts, tier):
    """The like at a lower pressure: the pipes use the same share of the range of pressure."""
    floor, top, flows, heights = tier
    width = (top**2 - floor**2) / _TOP**2

    def moved(name, value):
        if name.endswith(("min_pa", "max_pa")) or name == "pressure":
            return math.sqrt(floor**2 + width * value**2) if value else value
        if name.startswith("ratio") and value:
            return value ** (1 - floor / top)
        loss = width / flows**2 / 3**4
        factors = {
            "diameter_m": 1 / 3,
            "length_m": loss / 3,
            "drag_factor": loss,
            "loss_coefficient": loss,
            "height_m": heights,
            "velocity_max_m_s": flows * 9 * 50 * BAR / moved("pressure", 50 * BAR),
            "power_max_w": flows * (1 - floor / top),
            "inlet_volume_max_m3_s": flows * 50 * BAR / moved("pressure", 50 * BAR),
        }
        return value * (flows if "flow" in name else factors.get(name, 1))

    return _moved(parts, moved)


def _moved(parts, moved):
    """With each number of each part replaced by `moved(its name, its value)`."""
    return [
        replace(part, **{n: moved(n, v) for n, v in vars(part).items() if isinstance(v, float)})
        for part in parts
    ]


def _cycle(draw, parts):
    """A compressor that drives more gas round a cycle than the sources supply."""
    at, onward, total = _somewhere(draw, parts), _somewhere(draw, parts), _demanded(parts)
    bought = {"cost": _cost(draw)} if draw.random() < 0.5 else {}
    if draw.random() < 0.5:  # against surge, it needs a large flow, and a regulator takes that back
        needs = {"flow_min_kg_s": total * draw.uniform(1.1, 2), "ratio_min": 1.0}
        back = e.Regulator(id="back", start="ring", end=at, flow_min_kg_s=0.0)
    else:  # its least ratio drives the gas back through a short pipe
        needs = {"ratio_min": draw.uniform(1.02, 1.1)}
        back = _pipe(draw, "back", "ring", at, diameter_m=0.5, length_m=draw.uniform(2e3, 12e3))
    return [
        *parts,
        e.Junction(id="ring", pressure_min_pa=20 * BAR, pressure_max_pa=75 * BAR),
        _compressor(draw, "booster", at, "ring", **needs, **bought),
        back,
        _pipe(draw, "onward", "ring", onward),
    ]


def _trees(draw, parts):
    """A tree with loads, and a dead end whose limits may bind."""
    names, found = [_somewhere(draw, parts)], []
    for name in ("t0", "t1", "t2")[: draw.randint(1, 3)]:
        ends = [draw.choice(names), name][:: draw.choice((1, -1))]
        link = _compressor if draw.random() < 0.15 else _pipe
        thin = {"diameter_m": 0.2} if link is _pipe else {}
        found += [_junction(draw, name), link(draw, name, *ends, **thin)]
        demand = _demand(name, draw.uniform(1, 5))
        if name == "t0" or draw.random() < 0.7:
            found.append(demand)
        if name != "t2" and draw.random() < 0.8:
            found.append(_pipe(draw, f"{name}c", *ends, cost=_cost(draw), diameter_m=0.25))
        names.append(name)
    found += [_junction(draw, "end"), *_arcs(draw, "dead", draw.choice(names), "end")]
    return _supplying(parts, _demanded(found)) + found


def _tiny_load(draw, parts):
    """A load of down to a millionth of the rest, behind pipes so thin that they matter."""
    flow, at = 10 ** draw.uniform(-4, -2), _somewhere(draw, parts)

    def thin(name, **more):
        size = {"diameter_m": 0.3 * (flow / 30) ** 0.4 * draw.uniform(0.8, 1.4)}
        return _pipe(draw, name, at, "tiny", **size, **more)

    first = thin("tiny") if draw.random() < 0.5 else thin("tiny", cost=_cost(draw))
    found = [_junction(draw, "tiny"), _demand("tiny", flow), first, thin("too", cost=_cost(draw))]
    return _supplying(parts, flow) + found


def _pieces(draw, parts):
    """Pipes drawn in pieces. A candidate's are bought together, or one piece has its own loop."""
    pipes = [pipe for pipe in _all(parts, e.Pipe) if not pipe.group]
    for number, pipe in enumerate(draw.sample(pipes, min(3, len(pipes)))):
        inner = [_junction(draw, f"{pipe.id}p{n}") for n in range(draw.randint(1, 2))]
        wide = _changed(draw, inner, e.Junction, 0.7, lambda _: _range(1, 70))
        stops = [pipe.start, *(junction.id for junction in inner), pipe.end]
        pieces = [
            replace(
                pipe,
                id=pipe.id + "'" * n,
                start=stops[n],
                end=stops[n + 1],
                length_m=pipe.length_m / len(stops) * draw.uniform(1, 1.6),
                bought_with=pipe.key if n and pipe.is_candidate else "",
            )
            for n in range(len(stops) - 1)
        ]
        if not pipe.is_candidate:
            pieces[-1] = reversed_pipe(pieces[-1]) if draw.random() < 0.5 else pieces[-1]
            if number == 0:
                pieces.append(replace(draw.choice(pieces), id="loop", cost=_cost(draw)))
        parts = [part for part in parts if part is not pipe] + wide + pieces
    return parts


def reversed_pipe(pipe):
    limits = {"flow_min_kg_s": -pipe.flow_max_kg_s, "flow_max_kg_s": -pipe.flow_min_kg_s}
    for side in ("min", "max"):
        first, last = f"start_pressure_{side}_pa", f"end_pressure_{side}_pa"
        limits |= {first: getattr(pipe, last), last: getattr(pipe, first)}
    return replace(pipe, start=pipe.end, end=pipe.start, **limits)


def _range(low_bar, high_bar):
    return {"pressure_min_pa": low_bar * BAR, "pressure_max_pa": high_bar * BAR}


def _one_way(draw, parts):
    def limits(_):
        return draw.choice(
            [{"flow_min_kg_s": 0.0}] * 5
            + [{"flow_max_kg_s": 0.0, "flow_min_kg_s": -math.inf}, {"flow_min_kg_s": 2.0}]
        )

    return _changed(draw, parts, e.Arc, 0.3, lambda a: {} if a.flow_max_kg_s < 2 else limits(a))


def _with_a_station(draw, parts, name):
    """With one more, in line with a pipe, so that the kinds that need stations have one."""
    pipe = draw.choice(_all(parts, e.Pipe))
    ends = {"id": name, "start": pipe.start, "end": name}
    station = draw.choice((_compressor(draw, *ends.values()), e.Regulator(**ends)))
    rest = [replace(part, start=name) if part is pipe else part for part in parts]
    return [*rest, e.Junction(id=name, **_range(1, 70)), station]


def _own_limits(draw, parts):
    """Set points, and the limits of pressure that a station or a pipe has of its own."""

    def at_station(_):
        choices = {
            "pressure_in_min_pa": (35, 50),
            "pressure_in_max_pa": (55, 68),
            "pressure_out_min_pa": (40, 55),
            "pressure_out_max_pa": (50, 66),
        }
        limits = {n: draw.uniform(*choices[n]) * BAR for n in draw.sample(sorted(choices), 2)}
        if limits.get("pressure_out_min_pa", 0) > limits.get("pressure_out_max_pa", math.inf):
            del limits["pressure_out_min_pa"]
        return limits

    parts = _changed(draw, _with_a_station(draw, parts, "set"), e.Station, 0.8, at_station)
    return _changed(
        draw, parts, e.Pipe, 0.3, lambda _: _range(draw.choice((0, 42)), draw.choice((56, 64, 80)))
    )


def _operated(draw, parts):
    """Stations that close or are bypassed, and that would be in the way otherwise."""
    parts = _with_a_station(draw, parts, "run")
    parts = _changed(draw, parts, e.Station, 0.6, lambda _: {"forward_bypass": True})
    parts = _changed(draw, parts, e.Regulator, 0.4, lambda r: {"ratio_max": 0.9})
    return _changed(
        draw, parts, e.Compressor, 0.6, lambda _: {"can_close": True, "ratio_min": 1.09}
    )


def _decisions(draw, parts):
    """Groups of joint settings, which may share an arc."""
    ends = draw.sample([j.id for j in _all(parts, e.Junction) if j.id.startswith("n")], 2)
    parts = [*_with_a_station(draw, parts, "told"), e.Valve(id="told", start=ends[0], end=ends[1])]
    switches, found = _all(parts, e.Valve | e.Station), []
    for group in ("d", "e")[: draw.randint(1, 2)]:
        members = draw.sample(switches, draw.randint(1, 2))
        for decision in "xyz"[: draw.choice((1, 2, 2, 3))]:
            for arc in members:
                states = ["open", "open", "closed"]
                if isinstance(arc, e.Station):
                    states += ["active", "bypass"]
                state = draw.choice(states)
                ways = ["any"] * 3 + ([] if state == "closed" else ["forward", "backward"])
                names = {"id": str(len(found)), "group": group, "decision": decision}
                found.append(
                    e.Setting(**names, arc=arc.key, state=state, direction=draw.choice(ways))
                )
    return parts + found


def _bought_together(draw, parts):
    leader = draw.choice([arc for arc in _all(parts, e.Arc) if arc.is_candidate])
    ends = draw.sample([j.id for j in _all(parts, e.Junction) if j.id.startswith("n")], 2)
    if draw.random() < 0.3:
        ends = leader.start, leader.end
    price = {
        "cost": draw.choice((0.0, _cost(draw))),
        "bought_with": leader.bought_with or leader.key,
    }
    return [*parts, draw.choice((_pipe, _pipe, _compressor))(draw, "with", *ends, **price)]


def _heights(draw, parts):
    return _changed(draw, parts, e.Junction, 0.8, lambda _: {"height_m": draw.uniform(-100, 700)})


def _small_grid(draw, prefix):
    parts = _grid(draw, prefix, draw.randint(2, 3), 2)
    return _heights(draw, parts) if draw.random() < 0.3 else parts


def _tiers(draw, parts):
    """A town at a few bar or a few millibars, fed through regulators."""
    at = _somewhere(draw, parts)
    town = [part for part in _small_grid(draw, "low") if not isinstance(part, e.Supply)]
    gate = e.Regulator(id="gate", start=at, end="lown0", flow_min_kg_s=0.0)
    town.append(replace(gate, pressure_out_max_pa=draw.choice((math.inf, 65 * BAR))))
    if draw.random() < 0.2:
        town.append(replace(gate, id="second", start=_somewhere(draw, parts), end="lown1"))
    town = _at_tier(town, draw.choice((_MEDIUM, _MILLIBARS, _MILLIBARS)))
    return _supplying(parts, _demanded(town)) + town


def _low_pressure(draw, parts):
    """The whole network at a low pressure, unless it has a tier there already."""
    if any(junction.pressure_max_pa < 10 * BAR for junction in _all(parts, e.Junction)):
        return parts
    return _at_tier(parts, draw.choice((_MEDIUM, _MILLIBARS, _MILLIBARS)))


def _islands(draw, parts):
    """A network of its own, and a junction with no arc at all."""
    island = _small_grid(draw, "far")
    if draw.random() < 0.6:
        island = _at_tier(island, draw.choice((_MEDIUM, _MILLIBARS)))
    elif draw.random() < 0.5:
        island.append(_pipe(draw, "ferry", _somewhere(draw, parts), "farn1", cost=_cost(draw)))
    return [*parts, *island, _junction(draw, "alone")]


def _placeholders(draw, parts):
    """9,999 bar and 1e9 kg/s, where a file has no limit to give."""

    def unlimited(junction):
        is_kept = junction.id.endswith("n0") and draw.random() < 0.8
        floor = draw.choice((junction.pressure_min_pa,) * 3 + (0.0,))
        return {} if is_kept else {"pressure_min_pa": floor, "pressure_max_pa": 9999 * BAR}

    def finite(arc):
        low, high = max(arc.flow_min_kg_s, -1e9), min(arc.flow_max_kg_s, 1e9)
        return {"flow_min_kg_s": low, "flow_max_kg_s": high}

    parts = _changed(draw, parts, e.Junction, 0.35, unlimited)
    parts = _changed(draw, parts, e.Arc, 0.5, finite)
    parts = _changed(draw, parts, e.Supply, 0.4, lambda _: {"flow_max_kg_s": 1e9})
    return _changed(draw, parts, e.Demand, 0.15, lambda _: {"flow_max_kg_s": 1e9})


def _wide_costs(draw, parts):
    def price(arc):
        drawn = draw.choice((1e9, 1e9, 10 ** draw.uniform(0, 9), draw.uniform(1, 3)))
        return {"cost": round(drawn, 2)} if arc.is_candidate else {}

    return _changed(draw, parts, e.Arc, 0.6, price)


def _fittings(draw, parts):
    """Efficiencies and fittings, and a pipe that has no length and loses only in its fittings."""
    parts = _changed(draw, parts, e.Pipe, 0.5, lambda _: {"efficiency": draw.uniform(0.85, 1)})
    parts = _changed(draw, parts, e.Pipe, 0.5, lambda _: {"loss_coefficient": draw.uniform(9, 400)})
    return _changed(draw, parts, e.Pipe, 0.1, lambda p: {} if p.group else {"length_m": 0.0})


def _speed(draw, parts):
    """Speed limits near what the demand would bring about, also on a pipe without length."""
    flow = _demanded(parts)

    def limit(pipe):
        speed = flow * 340**2 / (50 * BAR * math.pi * max(pipe.diameter_m, 0.2) ** 2 / 4)
        length = {"length_m": 0.0} if draw.random() < 0.06 and not pipe.group else {}
        share = draw.uniform(0.3, 1.1) if pipe.is_candidate else draw.uniform(0.1, 0.45)
        return {"velocity_max_m_s": speed * share, **length}

    return _changed(draw, parts, e.Pipe, 0.6, limit)


def _power(draw, parts):
    """A station that must lift the gas of a weak source, on a line or on a cycle, perhaps with a
    second unit beside it. Each compressor has about the power that the demand would ask of it."""
    (source,) = (supply for supply in _all(parts, e.Supply) if supply.id == "s")
    weak = e.Junction(id="well", **_range(1, draw.uniform(44, 56)))
    unit = _compressor(draw, "lift", weak.id, source.junction, ratio_max=1.5)
    found = [weak, replace(source, junction=weak.id), unit]
    layout = draw.choice(("line", "ring", "units", "units"))
    if layout == "ring":
        found.append(_pipe(draw, "round", weak.id, _somewhere(draw, parts), diameter_m=0.25))
    elif layout == "units":
        found.append(replace(unit, id="spare", cost=draw.choice((None, _cost(draw), _cost(draw)))))
    flow = _demanded(parts) * (0.6 if layout == "units" else 1)

    def limit(_):
        work = 340**2 * math.log(draw.uniform(1.08, 1.4))
        return {"power_max_w": flow * work, "efficiency": draw.choice((0.7, 0.8, 0.88))}

    parts = [part for part in parts if part is not source] + found
    return _changed(draw, parts, e.Compressor, 0.9, limit)


def _replacements(draw, parts):
    """Candidates in the place of an existing arc, mostly between its ends. Some are rivals."""
    existing = [arc for arc in _all(parts, e.Pipe | e.Station | e.Valve) if not arc.is_candidate]
    first = draw.choice(existing)
    found = []
    for name, old in (("new", first), ("newer", draw.choice((first, draw.choice(existing))))):
        ends = old.start, old.end
        if draw.random() < 0.15:
            ends = draw.sample([j.id for j in _all(parts, e.Junction) if j.id.startswith("n")], 2)
        make = _compressor if isinstance(old, e.Compressor) else _pipe
        found.append(make(draw, name, *ends, cost=_cost(draw) / 2, replaces=old.key))
    return parts + found


def _limits_at_each_end(draw, parts):
    """Limits that differ between a pipe's ends. A pipe that can be replaced has low ones."""
    replaceable = {arc.replaces for arc in _all(parts, e.Arc)}

    def limits(pipe):
        if pipe.key not in replaceable and draw.random() < 0.6:
            return {}
        most = draw.uniform(50, 60) if pipe.key in replaceable else draw.uniform(58, 72)
        return {
            "start_pressure_max_pa": (most + draw.uniform(-3, 3)) * BAR,
            "end_pressure_max_pa": (most + draw.uniform(-3, 3)) * BAR,
            draw.choice(("start_pressure_min_pa", "end_pressure_min_pa")): draw.uniform(0, 42)
            * BAR,
        }

    return _changed(draw, parts, e.Pipe, 1, limits)


def _inlet_volume(draw, parts):
    """Limits near the volume of the demand. Some take the place of the limit on power."""
    volume = _demanded(parts) * 340**2 / (50 * BAR)

    def limit(_):
        power = {"power_max_w": math.inf} if draw.random() < 0.4 else {}
        return {"inlet_volume_max_m3_s": volume * draw.uniform(0.45, 1.4), **power}

    return _changed(draw, parts, e.Compressor, 0.9, limit)


def _real_gas(draw, parts):
    """A Z that falls with the pressure, in some places to its floor, and arcs with their own."""

    def line(_):
        fall = draw.choice((2e-8, 3.5e-8, 7e-8))
        return {"sound_speed_at_zero_m_s": 370.0, "compressibility_fall_per_pa": fall}

    parts = _changed(draw, parts, e.Junction, 0.9, line)
    return _changed(
        draw,
        parts,
        e.Pipe | e.Compressor,
        0.4,
        lambda _: {"sound_speed_m_s": draw.uniform(320, 360)},
    )


def _colebrook(draw, parts, share=0.8):
    """Walls of mixed roughness, beside some pipes that keep a constant friction factor."""

    def wall(pipe):
        roughness_m = pipe.diameter_m * draw.choice((2e-5, 2e-5, 1.5e-4, 1e-3))
        length_m = pipe.length_m * (0.8 if pipe.diameter_m > 0.19 else 0.4)
        return {"friction_factor": 0.0, "roughness_m": roughness_m, "length_m": length_m}

    return _changed(draw, parts, e.Pipe, share, lambda p: wall(p) if p.friction_factor else {})


def _laminar(draw, parts):
    """Reynolds numbers around 1,000, in a viscous gas. Low tiers and tiny loads have them as they
    are, and a network without either is shrunk to capillaries."""
    if all(pipe.diameter_m > 0.19 for pipe in _all(parts, e.Pipe)):
        flows, bores = draw.uniform(2e-5, 5e-5), 1 / 50
        loss = bores**4 / flows**2
        factors = {
            "diameter_m": bores,
            "roughness_m": bores,
            "length_m": loss * bores / 3,
            "drag_factor": loss,
            "loss_coefficient": loss,
            "velocity_max_m_s": flows / bores**2,
            "power_max_w": flows,
            "inlet_volume_max_m3_s": flows,
        }
        parts = _moved(
            parts, lambda n, value: value * (flows if "flow" in n else factors.get(n, 1))
        )
    return _colebrook(draw, parts, share=0.9)


def _levels(draw, parts):
    """A sound speed for each set of junctions that arcs with friction join."""
    graph = networkx.Graph((a.start, a.end) for a in _all(parts, e.Pipe | e.Resistor))
    graph.add_nodes_from(junction.id for junction in _all(parts, e.Junction))
    speeds = {}
    for names in networkx.connected_components(graph):
        speeds |= dict.fromkeys(names, draw.choice((None, 310.0, 325.0, 365.0)))
    return _changed(draw, parts, e.Junction, 1, lambda j: {"sound_speed_m_s": speeds[j.id]})


# In the order in which they are applied
_CHANGES = {
    "plain": lambda draw, parts: parts,
    "cycle": _cycle,
    "trees": _trees,
    "tiny load": _tiny_load,
    "one-way": _one_way,
    "pieces": _pieces,
    "own limits": _own_limits,
    "operated": _operated,
    "decisions": _decisions,
    "bought together": _bought_together,
    "fittings": _fittings,
    "speed": _speed,
    "power": _power,
    "replacements": _replacements,
    "limits at each end": _limits_at_each_end,
    "inlet volume": _inlet_volume,
    "real gas": _real_gas,
    "heights": _heights,
    "tiers": _tiers,
    "low pressure": _low_pressure,
    "islands": _islands,
    "colebrook": _colebrook,
    "laminar": _laminar,
    "levels": _levels,
    "placeholders": _placeholders,
    "wide costs": _wide_costs,
}
# There are seven, so that each meets each of the 16 kinds as the seeds go on.
LAWS = ("colebrook", "speed", "power", "laminar", "fittings", "levels", "power")
_EXTRAS = ("replacements", "limits at each end", "inlet volume", "real gas")
KINDS = tuple(name for name in _CHANGES if name not in (*LAWS, *_EXTRAS))
_EXTRA_PURCHASES = {
    "cycle": 1,
    "trees": 1,
    "tiny load": 1,
    "tiers": 2,
    "islands": 2,
    "replacements": 2,
}
