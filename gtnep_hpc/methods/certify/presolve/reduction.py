"""Step 1: the network as nodes, bundles of parallel pipes, and switches. Nothing is lost.

Junctions joined by unrestricted short pipes have one pressure, so they are one node. Parallel
pipes share a drop d and carry K_k √d each, with K_k = w_k^(-1/2), so they act as one pipe of
conductance ΣK_k. Every plan of the network is a plan of the reduced one, at the same cost or less.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gtnep_hpc.network.elements import Arc, Network, Pipe
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.physics import LEVEL, Mode, Units, modes, resistance

# More subsets than this are not listed: the remaining candidates form further, parallel bundles.
MOST_OPTIONS = 16


@dataclass(frozen=True)
class Option:
    """A set of pipes in service together. `pipes` has each one's conductance, negative if the
    pipe points against the bundle."""

    cost: float = 0.0
    conductance: float = 0.0
    flow_min: float = -math.inf
    flow_max: float = math.inf
    pipes: tuple[tuple[Arc, float], ...] = ()


@dataclass(frozen=True)
class Bundle:
    """Bundles that name the same `group` take the option in the same position."""

    start: int
    end: int
    options: tuple[Option, ...]
    group: str = ""

    @property
    def costs(self) -> list[float]:
        return [option.cost for option in self.options]


@dataclass(frozen=True)
class Switch:
    """A frictionless arc that runs in one of its modes."""

    start: int
    end: int
    modes: tuple[Mode, ...]
    arc: Arc
    cost: float
    partner: int | None = None  # the edge that it stands back to back with: regulator_pairs.py

    @property
    def costs(self) -> list[float]:
        return [self.cost if mode.ratio else 0.0 for mode in self.modes]


@dataclass(frozen=True)
class Node:
    junctions: tuple[str, ...]
    squared_pressure: tuple[float, float]
    injection: tuple[float, float]


@dataclass(frozen=True)
class Reduced:
    """In model units. Edges are numbered with the bundles first, then the switches."""

    network: Network
    units: Units
    nodes: tuple[Node, ...]
    bundles: tuple[Bundle, ...]
    switches: tuple[Switch, ...]
    contracted: tuple[Arc, ...]

    @cached_property
    def edges(self) -> tuple[Bundle | Switch, ...]:
        return (*self.bundles, *self.switches)


def reduce(network: Network) -> Reduced:
    units = Units.of(network)
    resistances = {
        arc.key: units.resistance(resistance(arc, network.sound_speed_m_s)) for arc in network.arcs
    }
    frictionless = {arc: modes(arc, units) for arc in network.arcs if not resistances[arc.key]}
    free_passage = (Mode(-units.FULL_SCALE, units.FULL_SCALE, LEVEL),)
    contracted = tuple(arc for arc, ways in frictionless.items() if ways == free_passage)
    nodes = _nodes(network, units, contracted)
    node_of = {junction: n for n, node in enumerate(nodes) for junction in node.junctions}
    switches = tuple(
        Switch(node_of[arc.start], node_of[arc.end], ways, arc, (arc.cost or 0.0) / units.cost)
        for arc, ways in frictionless.items()
        if ways != free_passage
    )
    bundles = _bundles(network, units, node_of, resistances)
    return Reduced(network, units, nodes, bundles, switches, contracted)


def _nodes(network: Network, units: Units, contracted: tuple[Arc, ...]) -> tuple[Node, ...]:
    junctions = {junction.id: junction for junction in network.junctions}
    nodes = []
    for names in components(junctions, ((arc.start, arc.end) for arc in contracted)):
        low = max(junctions[name].pressure_min_pa for name in names)
        high = min(junctions[name].pressure_max_pa for name in names)
        least, most = (
            math.fsum(network.injection_kg_s[name][side] for name in names) / units.flow_kg_s
            for side in (0, 1)
        )
        if least < most:
            least, most = max(least, -units.FULL_SCALE), min(most, units.FULL_SCALE)
        nodes.append(Node(tuple(names), (units.squared(low), units.squared(high)), (least, most)))
    return tuple(nodes)


def _bundles(
    network: Network, units: Units, node_of: dict[str, int], resistances: dict[str, float]
) -> tuple[Bundle, ...]:
    def ends(arc: Arc) -> tuple[int, int]:
        first, second = sorted((node_of[arc.start], node_of[arc.end]))
        return first, second

    def together(pipes: list[Arc]) -> Option:
        option = Option()
        for pipe in pipes:
            low, high = units.flow_range(pipe.flow_min_kg_s, pipe.flow_max_kg_s)
            conductance = resistances[pipe.key] ** -0.5
            aligned = node_of[pipe.start] <= node_of[pipe.end]
            alone = Option(
                (pipe.cost or 0.0) / units.cost,
                conductance,
                *((low, high) if aligned else (-high, -low)),
                ((pipe, conductance if aligned else -conductance),),
            )
            option = _parallel(option, alone)
        return option

    existing: dict[tuple[int, int], list[Arc]] = {}
    choices: dict[tuple[int, int], list[list[Option]]] = {}
    linked = []
    for arc in network.arcs:
        if resistances[arc.key] and not (isinstance(arc, Pipe) and arc.group):
            if arc.is_candidate:
                choices.setdefault(ends(arc), []).append([Option(), together([arc])])
            else:
                existing.setdefault(ends(arc), []).append(arc)
    for name, sets in network.group_options.items():
        pairs = sorted({ends(pipe) for pipes in sets for pipe in pipes})
        for pair in pairs:
            options = [together([p for p in pipes if ends(p) == pair]) for pipes in sets]
            if len(pairs) == 1:
                choices.setdefault(pair, []).append(options)
            else:
                linked.append(Bundle(*pair, tuple(options), name))
    return (
        *(
            Bundle(*pair, options)
            for pair in sorted(existing.keys() | choices.keys())
            for options in _subsets(together(existing.get(pair, [])), choices.get(pair, []))
        ),
        *linked,
    )


def _subsets(existing: Option, choices: list[list[Option]]) -> list[tuple[Option, ...]]:
    """The options of each bundle that is needed between two nodes."""
    bundles: list[tuple[Option, ...]] = [(existing,)]
    for choice in choices:
        product = _distinct([_parallel(old, new) for old in bundles[-1] for new in choice])
        if len(product) <= max(MOST_OPTIONS, len(choice)):
            bundles[-1] = product
        else:
            bundles.append(_distinct(choice))
    return bundles


def _distinct(options: list[Option]) -> tuple[Option, ...]:
    """Of options that behave alike, only the cheapest matters. A larger conductance is not always
    better (it can unbalance a cycle), so no other option is dropped."""
    cheapest: dict[str, Option] = {}
    for option in sorted(options, key=lambda option: option.cost):
        behaviour = f"{option.conductance:.11e} {option.flow_min:.11e} {option.flow_max:.11e}"
        cheapest.setdefault(behaviour, option)
    return tuple(cheapest.values())


def _parallel(first: Option, second: Option) -> Option:
    """Each part carries its share of the conductance, so its flow limits scale to the whole."""
    parts = [part for part in (first, second) if part.conductance]
    conductance = first.conductance + second.conductance
    joined = Option(first.cost + second.cost, conductance, pipes=first.pipes + second.pipes)
    if not parts:
        return joined
    return replace(
        joined,
        flow_min=max(part.flow_min * conductance / part.conductance for part in parts),
        flow_max=min(part.flow_max * conductance / part.conductance for part in parts),
    )
