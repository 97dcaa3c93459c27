"""The judge of every plan.

It works from the raw fields of the network as read, and on purpose repeats the physics instead of
importing it: a mistake in a model must not be able to approve itself.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Network,
    Pipe,
    Regulator,
    Resistor,
    Supply,
    Valve,
)
from gtnep_hpc.network.plan import Plan

# Relative to the largest squared pressure bound, and to total supply. The Belgian instances are
# decided in the fifth digit, so a looser value would change their answers.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Slack:
    squared_pressure: float
    flow: float


def violations(network: Network, plan: Plan) -> list[str]:
    """Every law that the plan breaks, in words. An empty list accepts it."""
    malformed = list(_malformed(network, plan))
    if malformed:
        return malformed
    outflow: dict[str, float] = defaultdict(float)
    for arc in network.arcs:
        outflow[arc.start] += plan.flow_kg_s[arc.key]
        outflow[arc.end] -= plan.flow_kg_s[arc.key]
    slack = _Slack(
        TOLERANCE * max(junction.pressure_max_pa for junction in network.junctions) ** 2,
        TOLERANCE * _total_supply(network, outflow),
    )
    return [
        *_pressure_bounds(network, plan, slack),
        *_balances(network, outflow, slack),
        *_arc_laws(network, plan, slack),
        *_exclusive_groups(network, plan),
    ]


def _malformed(network: Network, plan: Plan) -> Iterator[str]:
    for what, values, names in (
        ("pressure", plan.pressure_pa, {junction.id for junction in network.junctions}),
        ("flow", plan.flow_kg_s, {arc.key for arc in network.arcs}),
    ):
        for name in sorted(names):
            if not abs(values.get(name, math.nan)) < 1e100:
                yield f"{name}: the plan gives no finite {what}"
        for name in sorted(values.keys() - names):
            yield f"{name}: has a {what} but is not in the network"
    for key in sorted(set(plan.built) - {arc.key for arc in network.arcs if arc.cost is not None}):
        yield f"{key}: is built but is no candidate"


def _total_supply(network: Network, outflow: dict[str, float]) -> float:
    """What really enters: a generous limit on a dispatchable source must not loosen the check."""
    owed = sum(max(x.flow_min_kg_s, 0.0) for x in network.loads if not isinstance(x, Supply))
    return max(owed, sum(max(net, 0.0) for net in outflow.values()), 1e-3)


def _pressure_bounds(network: Network, plan: Plan, slack: _Slack) -> Iterator[str]:
    for junction in network.junctions:
        pressure = plan.pressure_pa[junction.id]
        low, high = junction.pressure_min_pa, junction.pressure_max_pa
        if pressure < 0 or not _within(pressure**2, low**2, high**2, slack.squared_pressure):
            yield f"{junction.key}: pressure {pressure:.8g} Pa is outside {low:.8g} to {high:.8g}"


def _balances(network: Network, outflow: dict[str, float], slack: _Slack) -> Iterator[str]:
    low: dict[str, float] = defaultdict(float)
    high: dict[str, float] = defaultdict(float)
    for load in network.loads:
        supplies = isinstance(load, Supply)
        low[load.junction] += load.flow_min_kg_s if supplies else -load.flow_max_kg_s
        high[load.junction] += load.flow_max_kg_s if supplies else -load.flow_min_kg_s
    for junction in network.junctions:
        at = junction.id
        if not _within(outflow[at], low[at], high[at], slack.flow):
            yield (
                f"{junction.key}: flow does not balance: {outflow[at]:.8g} kg/s leave, "
                f"and its loads allow {low[at]:.8g} to {high[at]:.8g}"
            )


def _arc_laws(network: Network, plan: Plan, slack: _Slack) -> Iterator[str]:
    built = set(plan.built)
    for arc in network.arcs:
        flow = plan.flow_kg_s[arc.key]
        start, end = plan.pressure_pa[arc.start], plan.pressure_pa[arc.end]
        idle = abs(flow) <= slack.flow
        if arc.cost is not None and arc.key not in built:
            if not idle:
                yield f"{arc.key}: carries {flow:.8g} kg/s but is not built"
        elif idle and isinstance(arc, Valve | Regulator):
            continue  # closed
        elif not _within(flow, arc.flow_min_kg_s, arc.flow_max_kg_s, slack.flow):
            yield f"{arc.key}: flow {flow:.8g} kg/s is outside its limits"
        elif not _obeys_law(arc, flow, start**2, end**2, network.sound_speed_m_s, slack):
            yield (
                f"{arc.key}: breaks the {arc.kind.replace('_', ' ')} law with "
                f"{flow:.8g} kg/s from {start:.8g} Pa to {end:.8g} Pa"
            )


def _obeys_law(
    arc: Arc, flow: float, start: float, end: float, sound_speed: float, slack: _Slack
) -> bool:
    """`start` and `end` are squared pressures."""
    margin = slack.squared_pressure
    level = abs(start - end) <= margin
    if isinstance(arc, Pipe | Resistor):
        loss = (
            arc.friction_factor * arc.length_m / arc.diameter_m
            if isinstance(arc, Pipe)
            else arc.drag_factor
        )
        mass_flux = flow / (math.pi * arc.diameter_m**2 / 4)
        return abs(start - end - loss * sound_speed**2 * mass_flux * abs(mass_flux)) <= margin
    if isinstance(arc, Compressor | Regulator):
        low, high = arc.ratio_min**2, arc.ratio_max**2
        forward = _within(end, low * start, high * start, margin)
        if isinstance(arc, Regulator) or arc.reverse == "bypass":
            backward = level
        else:
            backward = arc.reverse == "compress" and _within(start, low * end, high * end, margin)
        return (forward and flow >= -slack.flow) or (backward and flow <= slack.flow)
    return level


def _exclusive_groups(network: Network, plan: Plan) -> Iterator[str]:
    built = set(plan.built)
    options: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for arc in network.arcs:
        if isinstance(arc, Pipe) and arc.group:
            options[arc.group][arc.option].add(arc.key)
    optional = {group.id for group in network.groups if group.optional}
    for name, sets in options.items():
        chosen = built & set().union(*sets.values())
        if chosen not in sets.values() and (chosen or name not in optional):
            yield f"group:{name}: what is built is not exactly one of its options"


def _within(value: float, low: float, high: float, margin: float) -> bool:
    return low - margin <= value <= high + margin
