"""From the network to the reduced one, which has the same optimum.

Junctions joined by unrestricted short pipes have one pressure, so they are one node. Pipes become
bundles and all other arcs switches. `shrinking.py` merges those, and `postsolve.py` leads back.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from gtnep_hpc.network.elements import Arc, Network, Pipe
from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, contains
from gtnep_hpc.physics.scales import flow_caps, pressure_ranges, typical_load
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce.edges import (
    NO_TAGS,
    Bundle,
    Node,
    NoPlanError,
    Option,
    PipeArrangement,
    Reduced,
    Switch,
    Tags,
    flow_noise,
)
from gtnep_hpc.reduce.linked_choices import Tagger
from gtnep_hpc.reduce.merging import Sizes, distinct, shrunk, side_by_side, turned_option

_IMBALANCE = 1e-8  # of an island's loads: more than rounding, and less than the checker allows
_GENEROUS = 0.5  # of the loads
_ROUNDING = 1 + 1e-12


def reduce(physics: Physics, binding: Collection[str] = (), sizes: Sizes | None = None) -> Reduced:
    """The reduced network. Raises NoPlanError if it becomes plain on the way that there is no plan.

    Generous limits on a short pipe's flow are left out, unless its key is among `binding`. That
    is a relaxation: a plan that breaks one is the cue to reduce again.
    """
    network, load = physics.network, typical_load(physics.network)
    pressures = pressure_ranges(physics)
    caps = flow_caps(physics, pressures)
    tagger = Tagger(network)
    needed = caps | {
        key: min(cap, _GENEROUS * load) for key, cap in caps.items() if key not in binding
    }
    contracted = tuple(
        arc for arc in network.arcs if _is_free_passage(arc, physics, needed, tagger)
    )
    shut = frozenset(arc.key for arc in network.arcs if _is_shut(arc, physics, tagger))
    nodes = _nodes(_injections(network, shut), pressures, contracted)
    node_of = {junction: n for n, node in enumerate(nodes) for junction in node.junctions}
    edges: list[Bundle | Switch] = [*_Pipes(physics, tagger, node_of, caps).bundles()]
    gone = shut | {arc.key for arc in contracted}
    for arc in (a for a in network.arcs if a.key in physics.modes and a.key not in gone):
        edges.append(_switch(arc, physics.modes[arc.key], caps[arc.key], tagger, node_of))
    left = shrunk(nodes, edges, flow_noise(load), sizes or Sizes())
    return Reduced(physics, load, *left, contracted, shut)


def unreduced(physics: Physics, built: Collection[str], is_elastic: bool = False) -> Reduced:
    """The network under fixed purchases, with an edge for each arc in service but short pipes.

    Nothing else is merged, so each limit of pressure and each load keeps its own place. If it
    `is_elastic`, any load may be cut to zero, and no contradiction raises NoPlanError: a node's
    range is then that of all the nodes that pipes join it to, and serves only as its scale.
    The caller then states all limits of pressure but the stations'.
    """
    network, pressures = physics.network, pressure_ranges(physics)
    caps, tagger = flow_caps(physics, pressures), Tagger(network)
    absent, decided = network.absent(built), {setting.arc for setting in network.settings}
    shut = frozenset(absent - decided) | {
        a.key for a in network.arcs if _is_shut(a, physics, tagger)
    }
    arcs = [arc for arc in network.arcs if arc.key not in shut]
    contracted = tuple(arc for arc in arcs if _is_free_passage(arc, physics, caps, tagger))
    if is_elastic:
        injections = cuttable_injections(network)
        tied = (*contracted, *(arc for arc in arcs if arc.has_friction))
        for zone in components(pressures, ((arc.start, arc.end) for arc in tied)):
            ends = [end for name in zone for end in pressures[name]]
            pressures |= dict.fromkeys(zone, (min(ends), max(ends)))
    else:
        injections = _injections(network, shut)
    nodes = _nodes(injections, pressures, contracted)
    node_of = {junction: n for n, node in enumerate(nodes) for junction in node.junctions}
    pipes, gone = _Pipes(physics, tagger, node_of, caps), {arc.key for arc in contracted}
    edges: list[Bundle | Switch] = []
    for arc in (arc for arc in arcs if arc.key not in gone):
        if arc.has_friction:
            edges.append(pipes.in_service(arc, has_pressure_limits=not is_elastic))
        else:
            modes = tuple(
                mode
                for mode in physics.modes[arc.key]
                if (mode.state == "unbuilt") == (arc.key in absent)
            )
            modes = modes or ((Mode("closed"),) if is_elastic else ())
            edges.append(_switch(arc, modes, caps[arc.key], tagger, node_of, may_idle=True))
    return Reduced(physics, typical_load(network), tuple(nodes), tuple(edges), contracted, shut)


def cuttable_injections(network: Network) -> dict[str, Range]:
    """Each junction's range of net injection, if every load may be cut to zero."""
    ranges = dict.fromkeys(network.injection_kg_s, (0.0, 0.0))
    for load in network.loads:
        (low, high), (least, most) = ranges[load.junction], load.injection_kg_s
        ranges[load.junction] = low + min(least, 0.0), high + max(most, 0.0)
    return ranges


def _is_shut(arc: Arc, physics: Physics, tagger: Tagger) -> bool:
    modes = physics.modes.get(arc.key, ())
    return [mode.state for mode in modes] == ["closed"] and not tagger.mode(arc, modes[0])


def _is_free_passage(arc: Arc, physics: Physics, caps: dict[str, float], tagger: Tagger) -> bool:
    """Whether the arc always ties its ends' pressures, and has no limit that could bind."""
    modes = physics.modes.get(arc.key, ())
    if len(modes) != 1 or arc.is_candidate or tagger.mode(arc, modes[0]):
        return False
    return modes[0].ratio == LEVEL and modes[0].covers(
        Mode("open", -caps[arc.key], caps[arc.key], LEVEL)
    )


def _nodes(
    injection: dict[str, Range], pressures: dict[str, Range], contracted: tuple[Arc, ...]
) -> list[Node]:
    nodes = []
    for names in components(pressures, ((arc.start, arc.end) for arc in contracted)):
        low = max(pressures[name][0] for name in names)
        high = min(pressures[name][1] for name in names)
        if low > high * _ROUNDING:
            raise NoPlanError
        least, most = (math.fsum(injection[name][side] for name in names) for side in (0, 1))
        nodes.append(Node(tuple(names), (min(low, high), high), (least, most)))
    return nodes


def _injections(network: Network, shut: frozenset[str]) -> dict[str, Range]:
    """Each junction's range, cut to what the rest of its island can balance."""
    ranges = dict(network.injection_kg_s)
    for names in components(ranges, ((a.start, a.end) for a in network.arcs if a.key not in shut)):
        free = [name for name in names if ranges[name][0] < ranges[name][1]]
        fixed = math.fsum(ranges[name][0] for name in names if ranges[name][0] == ranges[name][1])
        least, most = (fixed + sum(ranges[name][side] for name in free) for side in (0, 1))
        owed = math.fsum(max(ranges[name][0], -ranges[name][1], 0.0) for name in names)
        if max(least, -most) > _IMBALANCE * owed:
            raise NoPlanError
        if len(free) == 1:
            ranges[free[0]] = -fixed, -fixed
        elif min(-least, most) <= 0:  # all are at one end of their ranges
            ranges |= {name: (ranges[name][most <= 0],) * 2 for name in free}
    return ranges


def _switch(
    arc: Arc,
    modes: tuple[Mode, ...],
    cap: float,
    tagger: Tagger,
    node_of: dict[str, int],
    may_idle: bool = False,
) -> Switch:
    """Nobody buys a candidate to keep it closed, unless a rule asks for it or it `may_idle`."""
    if not modes:
        raise NoPlanError
    if arc.is_candidate and not (may_idle or tagger.purchase(arc, True)):
        modes = tuple(mode for mode in modes if mode.state != "closed")
    return Switch(
        node_of[arc.start],
        node_of[arc.end],
        tuple(
            replace(m, flow_min=max(m.flow_min, -cap), flow_max=min(m.flow_max, cap)) for m in modes
        ),
        [0.0 if mode.state == "unbuilt" else arc.cost or 0.0 for mode in modes],
        [tagger.mode(arc, mode) for mode in modes],
        ((arc, 1),),
    )


def _group_tags(group: str, option: int) -> Tags:
    return frozenset([(group, frozenset([option]))])


class _Pipes:
    """Makes a bundle of each pipe, and of each exclusive group between each pair of nodes."""

    def __init__(
        self, physics: Physics, tagger: Tagger, node_of: dict[str, int], caps: dict[str, float]
    ) -> None:
        self._physics, self._tagger, self._node_of, self._caps = physics, tagger, node_of, caps

    def bundles(self) -> Iterator[Bundle]:
        network = self._physics.network
        for arc in network.arcs:
            if arc.has_friction and not getattr(arc, "group", ""):
                bundle = self.in_service(arc)
                if network.is_optional(arc):
                    unbuilt = Option(tags=self._tagger.purchase(arc, False))
                    bundle = replace(bundle, options=(unbuilt, *bundle.options))
                yield bundle
        for name, sets in network.group_options.items():
            members = [pipe for pipes in sets for pipe in pipes]
            pairs = sorted({self._ends(pipe) for pipe in members})
            for pair in pairs:
                here = [pipe for pipe in members if self._ends(pipe) == pair]
                options = (
                    self._of_group(here, pipes, _group_tags(name, n) if pairs[1:] else NO_TAGS)
                    for n, pipes in enumerate(sets)
                )
                cap = max(self._caps[pipe.key] for pipe in here)
                yield Bundle(*pair, distinct(option for option in options if option), cap)

    def in_service(self, pipe: Arc, has_pressure_limits: bool = True) -> Bundle:
        option = self._built(pipe)
        if not has_pressure_limits:
            option = replace(option, start=ANY_PRESSURE, end=ANY_PRESSURE)
        return Bundle(*self._ends(pipe), (option,), self._caps[pipe.key])

    def _ends(self, arc: Arc) -> tuple[int, int]:
        first, second = self._node_of[arc.start], self._node_of[arc.end]
        return min(first, second), max(first, second)

    def _built(self, pipe: Arc) -> Option:
        low, high, cap = pipe.flow_min_kg_s, pipe.flow_max_kg_s, self._caps[pipe.key]
        low, high = low if low > -cap else -math.inf, high if high < cap else math.inf
        start, end = (
            ANY_PRESSURE if contains(limits, self._physics.squared_pressure[name]) else limits
            for name, limits in zip(
                (pipe.start, pipe.end), self._physics.pressure_limits(pipe), strict=True
            )
        )
        option = Option(
            pipe.cost or 0.0,
            self._physics.pipe_laws[pipe.key],
            low,
            high,
            start,
            end,
            self._physics.speed_limits.get(pipe.key),
            self._tagger.purchase(pipe, True),
            PipeArrangement(pipe),
        )
        is_turned = self._node_of[pipe.start] > self._node_of[pipe.end]
        return turned_option(option) if is_turned else option

    def _of_group(self, here: list[Pipe], chosen: tuple[Arc, ...], tags: Tags) -> Option | None:
        parts = (
            self._built(pipe) if pipe in chosen else Option(tags=self._tagger.purchase(pipe, False))
            for pipe in here
        )
        whole: Option | None = Option(tags=tags)
        for part in parts:
            whole = whole and side_by_side(whole, part)
        return whole
