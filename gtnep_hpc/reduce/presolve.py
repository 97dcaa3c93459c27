"""From the network to the reduced one, which has the same optimum.

Junctions joined by unrestricted short pipes have one pressure, so they are one node. Pipes become
bundles and all other arcs switches. `merging.py` merges those, and `postsolve.py` leads back.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from gtnep_hpc.network.balance import Balance
from gtnep_hpc.network.elements import Arc, Network, Pipe
from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, contains
from gtnep_hpc.physics.scales import flow_caps, pressure_ranges, typical_load
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce.edges import (
    NO_TAGS,
    NOTHING,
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
from gtnep_hpc.reduce.merging import MergeLimits, distinct, shrunk, side_by_side, turned_option

_IMBALANCE = 1e-8  # of an island's loads: more than rounding, and less than the checker allows
_GENEROUS = 0.5  # of the loads
_ROUNDING = 1 + 1e-12


def reduce(
    physics: Physics, binding: Collection[str] = (), sizes: MergeLimits | None = None
) -> Reduced:
    """The reduced network. Raises NoPlanError if it becomes plain on the way that there is no plan.

    Generous limits on a short pipe's flow are left out, unless its key is among `binding`. That
    is a relaxation: a plan that breaks one is the cue to reduce again.
    """
    network = physics.network
    load = typical_load(network)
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
    nodes = _nodes(_balanced_injections(network, shut), pressures, contracted)
    maker = _EdgeMaker(physics, tagger, nodes, caps)
    edges: list[Bundle | Switch] = list(maker.bundles())
    gone = shut | {arc.key for arc in contracted}
    for arc in network.arcs:
        if arc.key in physics.modes and arc.key not in gone:
            edges.append(maker.switch(arc, physics.modes[arc.key]))
    nodes_left, edges_left = shrunk(nodes, edges, flow_noise(load), sizes or MergeLimits())
    return Reduced(physics, load, nodes_left, edges_left, contracted, shut)


def unreduced(physics: Physics, built: Collection[str], is_elastic: bool = False) -> Reduced:
    """The network under fixed purchases, with an edge for each arc in service but short pipes.

    Nothing else is merged, so each limit of pressure and each load keeps its own place. If it
    `is_elastic`, any load may be cut to zero, and no contradiction raises NoPlanError: a node's
    range is then that of all the nodes that pipes join it to, and serves only as its scale.
    The caller then states all limits of pressure but the stations'.
    """
    network = physics.network
    pressures = pressure_ranges(physics)
    caps = flow_caps(physics, pressures)
    tagger = Tagger(network)
    absent = network.absent(built)
    decided = {setting.arc for setting in network.settings}
    always_closed = {arc.key for arc in network.arcs if _is_shut(arc, physics, tagger)}
    shut = frozenset(absent - decided) | always_closed
    arcs = [arc for arc in network.arcs if arc.key not in shut]
    contracted = tuple(arc for arc in arcs if _is_free_passage(arc, physics, caps, tagger))
    if is_elastic:
        injections = _cuttable_injections(network)
        tied = (*contracted, *(arc for arc in arcs if arc.has_friction))
        for zone in components(pressures, ((arc.start, arc.end) for arc in tied)):
            ends = [end for name in zone for end in pressures[name]]
            pressures |= dict.fromkeys(zone, (min(ends), max(ends)))
    else:
        injections = _balanced_injections(network, shut)
    nodes = _nodes(injections, pressures, contracted)
    maker = _EdgeMaker(physics, tagger, nodes, caps)
    gone = {arc.key for arc in contracted}
    edges: list[Bundle | Switch] = []
    for arc in arcs:
        if arc.key in gone:
            continue
        if arc.has_friction:
            edges.append(maker.in_service(arc, has_pressure_limits=not is_elastic))
            continue
        is_absent = arc.key in absent
        modes = [mode for mode in physics.modes[arc.key] if (mode.state == "unbuilt") == is_absent]
        if is_elastic and not modes:
            modes = [Mode("closed")]
        edges.append(maker.switch(arc, modes, may_idle=True))
    return Reduced(physics, typical_load(network), tuple(nodes), tuple(edges), contracted, shut)


def _is_shut(arc: Arc, physics: Physics, tagger: Tagger) -> bool:
    """Whether the arc can only be closed, and no rule concerns it."""
    modes = physics.modes.get(arc.key, ())
    return [mode.state for mode in modes] == ["closed"] and not tagger.mode(arc, modes[0])


def _is_free_passage(arc: Arc, physics: Physics, caps: dict[str, float], tagger: Tagger) -> bool:
    """Whether the arc always ties its ends' pressures, and has no limit that could bind."""
    modes = physics.modes.get(arc.key, ())
    if len(modes) != 1 or arc.is_candidate or tagger.mode(arc, modes[0]):
        return False
    (mode,) = modes
    cap = caps[arc.key]
    return mode.ratio == LEVEL and mode.covers(Mode("open", -cap, cap, LEVEL))


def _nodes(
    injection: dict[str, Range], pressures: dict[str, Range], contracted: tuple[Arc, ...]
) -> list[Node]:
    nodes = []
    for names in components(pressures, ((arc.start, arc.end) for arc in contracted)):
        low = max(pressures[name][0] for name in names)
        high = min(pressures[name][1] for name in names)
        if low > high * _ROUNDING:
            raise NoPlanError
        least = math.fsum(injection[name][0] for name in names)
        most = math.fsum(injection[name][1] for name in names)
        nodes.append(Node(tuple(names), (min(low, high), high), (least, most)))
    return nodes


def _balanced_injections(network: Network, shut: frozenset[str]) -> dict[str, Range]:
    """Each junction's range, cut to what the rest of its island can balance."""
    ranges = dict(network.injection_kg_s)
    links = ((arc.start, arc.end) for arc in network.arcs if arc.key not in shut)
    for names in components(ranges, links):
        if not Balance([ranges[name] for name in names]).holds(_IMBALANCE):
            raise NoPlanError
        free = {name: ranges[name] for name in names if ranges[name][0] < ranges[name][1]}
        fixed = math.fsum(ranges[name][0] for name in names if name not in free)
        least = fixed + sum(low for low, _ in free.values())
        most = fixed + sum(high for _, high in free.values())
        if len(free) == 1:
            ranges |= dict.fromkeys(free, (-fixed, -fixed))
        elif most <= 0:  # all must inject the most that they can
            ranges |= {name: (high, high) for name, (_, high) in free.items()}
        elif least >= 0:  # all must inject the least
            ranges |= {name: (low, low) for name, (low, _) in free.items()}
    return ranges


def _cuttable_injections(network: Network) -> dict[str, Range]:
    """Each junction's range of net injection, if every load may be cut to zero."""
    ranges = dict.fromkeys(network.injection_kg_s, (0.0, 0.0))
    for load in network.loads:
        low, high = ranges[load.junction]
        least, most = load.injection_kg_s
        ranges[load.junction] = low + min(least, 0.0), high + max(most, 0.0)
    return ranges


class _EdgeMaker:
    """Turns a network's arcs into edges between these nodes."""

    def __init__(
        self, physics: Physics, tagger: Tagger, nodes: Sequence[Node], caps: dict[str, float]
    ) -> None:
        self._physics = physics
        self._tagger = tagger
        self._caps = caps
        self._node_of = {name: n for n, node in enumerate(nodes) for name in node.junctions}

    def switch(self, arc: Arc, modes: Sequence[Mode], may_idle: bool = False) -> Switch:
        """The edge of an arc without friction. Nobody buys a candidate to keep it closed, unless a
        rule asks for it or it `may_idle`."""
        if not modes:
            raise NoPlanError
        if arc.is_candidate and not (may_idle or self._tagger.purchase(arc, is_built=True)):
            modes = [mode for mode in modes if mode.state != "closed"]
        cap = self._caps[arc.key]
        capped = (
            replace(mode, flow_min=max(mode.flow_min, -cap), flow_max=min(mode.flow_max, cap))
            for mode in modes
        )
        return Switch(
            start=self._node_of[arc.start],
            end=self._node_of[arc.end],
            modes=tuple(capped),
            costs=[_cost_in_mode(arc, mode) for mode in modes],
            tags=[self._tagger.mode(arc, mode) for mode in modes],
            arcs=((arc, 1),),
        )

    def bundles(self) -> Iterator[Bundle]:
        """A bundle for each pipe, and for each exclusive group between each pair of nodes."""
        network = self._physics.network
        for arc in network.arcs:
            is_grouped = isinstance(arc, Pipe) and arc.group
            if arc.has_friction and not is_grouped:
                built = (self._built(arc),)
                unbuilt = (self._unbuilt(arc),) if network.is_optional(arc) else ()
                yield Bundle(*self._ends(arc), unbuilt + built, self._caps[arc.key])
        for name, options in network.group_options.items():
            yield from self._group_bundles(name, options)

    def in_service(self, pipe: Arc, has_pressure_limits: bool) -> Bundle:
        """The bundle whose only option is this pipe."""
        option = self._built(pipe)
        if not has_pressure_limits:
            option = replace(option, start=ANY_PRESSURE, end=ANY_PRESSURE)
        return Bundle(*self._ends(pipe), (option,), self._caps[pipe.key])

    def _group_bundles(self, group: str, options: list[tuple[Pipe, ...]]) -> Iterator[Bundle]:
        """If a group has several bundles, tags make them all take the same option."""
        members = [pipe for pipes in options for pipe in pipes]
        pairs = sorted({self._ends(pipe) for pipe in members})
        for pair in pairs:
            here = [pipe for pipe in members if self._ends(pipe) == pair]
            allowed = []
            for number, chosen in enumerate(options):
                tags = NO_TAGS
                if len(pairs) > 1:
                    tags = frozenset([(group, frozenset([number]))])
                if option := self._group_option(here, chosen, tags):
                    allowed.append(option)
            cap = max(self._caps[pipe.key] for pipe in here)
            yield Bundle(*pair, distinct(allowed), cap)

    def _group_option(self, here: list[Pipe], chosen: tuple[Arc, ...], tags: Tags) -> Option | None:
        """The option that builds the `chosen` ones of these pipes; None if a rule forbids that."""
        whole = _no_pipe(tags)
        keys = {pipe.key for pipe in chosen}
        for pipe in here:
            part = self._built(pipe) if pipe.key in keys else self._unbuilt(pipe)
            wider = side_by_side(whole, part)
            if wider is None:
                return None
            whole = wider
        return whole

    def _ends(self, arc: Arc) -> tuple[int, int]:
        first, second = self._node_of[arc.start], self._node_of[arc.end]
        return min(first, second), max(first, second)

    def _unbuilt(self, pipe: Arc) -> Option:
        return _no_pipe(self._tagger.purchase(pipe, is_built=False))

    def _built(self, pipe: Arc) -> Option:
        """The option of this pipe alone, without those of its limits that cannot bind."""
        physics = self._physics
        cap = self._caps[pipe.key]
        low, high = pipe.flow_min_kg_s, pipe.flow_max_kg_s
        if low <= -cap:
            low = -math.inf
        if high >= cap:
            high = math.inf
        start, end = physics.pressure_limits(pipe)
        if contains(start, physics.squared_pressure[pipe.start]):
            start = ANY_PRESSURE
        if contains(end, physics.squared_pressure[pipe.end]):
            end = ANY_PRESSURE
        option = Option(
            cost=pipe.cost or 0.0,
            law=physics.pipe_laws[pipe.key],
            flow_min=low,
            flow_max=high,
            start=start,
            end=end,
            limit=physics.speed_limits.get(pipe.key),
            tags=self._tagger.purchase(pipe, is_built=True),
            layout=PipeArrangement(pipe),
        )
        if self._node_of[pipe.start] > self._node_of[pipe.end]:
            return turned_option(option)
        return option


def _no_pipe(tags: Tags) -> Option:
    return Option(tags=tags) if tags else NOTHING


def _cost_in_mode(arc: Arc, mode: Mode) -> float:
    if mode.state == "unbuilt":
        return 0.0
    return arc.cost or 0.0
