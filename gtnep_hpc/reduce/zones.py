"""Cutting a network at its stations into zones, and the network of some zones by themselves.

A *link* is all arcs between two junctions, if a station is among them. Zones meet only through
links, and no rule on purchases or settings concerns two of them. The network of some zones has the
links that leave them, and a copy of the junction at the far end of each. That junction keeps its
limits of pressure, and gives or takes any flow that the balance of the zones allows on the link.

So any plan of the whole, cut down to those zones, is a plan of their network. A link's candidates
are paid for by the zone that it feeds, and are free to the other. Hence the least costs of disjoint
sets of zones add up to a lower bound, and if one of them has no plan, neither has the whole.
"""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import networkx as nx

from gtnep_hpc.network.balance import Balance
from gtnep_hpc.network.elements import (
    Arc,
    Demand,
    Junction,
    Load,
    Network,
    Regulator,
    Station,
    Supply,
)
from gtnep_hpc.network.graph import components, spanning_forest
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.rules import PurchaseRules, groups_left
from gtnep_hpc.physics.ranges import Range

# A cut may have to be undone. It is worth that if the zones beside the largest have this share of
# the arcs, or so many times the arcs of the smallest zone.
_LEAST_SHARE, _MANY = 0.2, 20
_SWEEPS = 4  # one settles a tree of zones, and each further one passes a zone that is fed twice
_ROUNDING = 1e-10  # of a zone's loads: its presolve takes a smaller imbalance for none
_NEGLIGIBLE = 1e-6  # of all loads: the whole network may well bear such an imbalance
_SAME_PRESSURE = 2e-9  # relative: more than rounding, and less than the checker allows anywhere


@dataclass
class Link:
    """The arcs between two junctions, and the range of their net flow from `start` to `end`."""

    start: str
    end: str
    arcs: list[Arc]
    flow: Range = (-math.inf, math.inf)

    @property
    def is_known(self) -> bool:
        return self.flow[0] == self.flow[1]

    def limits(self) -> Range:
        """The range of flow that the arcs' own limits allow. Any of them may carry nothing."""
        low = high = 0.0
        for arc in self.arcs:
            along, against = max(arc.flow_max_kg_s, 0.0), max(-arc.least_flow_kg_s, 0.0)
            if arc.start != self.start:
                along, against = against, along
            low, high = low - against, high + along
        return low, high

    def turned(self) -> Link:
        return Link(self.end, self.start, self.arcs, _negated(self.flow))

    def flow_in(self, plan: Plan) -> float:
        """The plan's net flow, without the error by which it may lie outside the range."""
        along = sum(plan.flow_kg_s[arc.key] for arc in self.arcs if arc.start == self.start)
        against = sum(plan.flow_kg_s[arc.key] for arc in self.arcs if arc.start != self.start)
        return min(max(along - against, self.flow[0]), self.flow[1])


@dataclass
class _Zone:
    junctions: list[Junction] = field(default_factory=list)
    arcs: list[Arc] = field(default_factory=list)  # with both ends in it
    loads: list[Load] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)  # with one end in it


class Zones:
    """A network's zones. They are numbered against the flow: a zone comes before its feeders."""

    def __init__(self, network: Network, members: list[list[str]], links: list[Link]) -> None:
        self.network = network
        self.of = _numbered(members)
        self._zones = [_Zone() for _ in members]
        self._junctions = {junction.id: junction for junction in network.junctions}
        for junction in network.junctions:
            self._zones[self.of[junction.id]].junctions.append(junction)
        for arc in network.arcs:
            if self.of[arc.start] == self.of[arc.end]:
                self._zones[self.of[arc.start]].arcs.append(arc)
        for load in network.loads:
            self._zones[self.of[load.junction]].loads.append(load)
        for link in _between(links, self.of):
            self._zones[self.of[link.start]].links.append(link)
            self._zones[self.of[link.end]].links.append(link)

    def __len__(self) -> int:
        return len(self._zones)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that gives a meaning to the zones' numbers and to their elements' order."""
        order = [([j.id for j in z.junctions], [arc.key for arc in z.arcs]) for z in self._zones]
        links = [[arc.key for link in zone.links for arc in link.arcs] for zone in self._zones]
        return hashlib.sha256(repr((order, links)).encode()).hexdigest()[:24]

    def size(self, zones: Iterable[int]) -> int:
        """About how many arcs these zones have."""
        return sum(len(self._zones[n].arcs) + len(self._zones[n].links) for n in zones)

    def links(self, zones: Collection[int]) -> list[Link]:
        """The links with at least one end in these zones."""
        return list({id(x): x for n in sorted(zones) for x in self._zones[n].links}.values())

    def junctions(self, zones: Collection[int]) -> list[Junction]:
        return [junction for n in sorted(zones) for junction in self._zones[n].junctions]

    def arcs(self, zones: Collection[int]) -> list[Arc]:
        """The arcs with at least one end in these zones."""
        inner = [arc for n in sorted(zones) for arc in self._zones[n].arcs]
        return inner + [arc for link in self.links(zones) for arc in link.arcs]

    def alone(
        self, own: Collection[int], free: Collection[int] = (), fixed: Plan | None = None
    ) -> Network:
        """The network of the `own` zones, and of the `free` ones, whose candidates cost nothing.

        Where the plan `fixed` has the junction at a link's far end, that keeps its pressure and
        the link its net flow. The network is then no relaxation, but its plans continue `fixed`.
        """
        inside = {*own, *free}
        arcs = [arc for n in sorted(own) for arc in self._zones[n].arcs]
        arcs += (_free(arc) for n in sorted(free) for arc in self._zones[n].arcs)
        copies: dict[str, Junction] = {}
        injections: dict[str, list[Range]] = defaultdict(list)
        for link in self.links(inside):
            is_paid = self.of[link.end] in own
            if self.of[link.end] not in inside:
                link = link.turned()
            far, flow = link.start, link.flow
            if self.of[far] not in inside:
                copies[far] = self._junctions[far]
                if fixed and far in fixed.pressure_pa:
                    copies[far] = _held_at(copies[far], fixed.pressure_pa[far])
                    flow = (link.flow_in(fixed),) * 2
                    is_paid = True
                injections[far].append(flow)
            arcs += link.arcs if is_paid else map(_free, link.arcs)
        loads = [load for n in sorted(inside) for load in self._zones[n].loads]
        for far, flows in injections.items():
            loads += _loads_at(far, _sum(flows))
        return self._with([*self.junctions(inside), *copies.values()], arcs, loads)

    def link_alone(self, link: Link, flow_kg_s: float) -> Network:
        """The network of one link that must carry this flow."""
        loads = [
            *_loads_at(link.start, (flow_kg_s, flow_kg_s)),
            *_loads_at(link.end, (-flow_kg_s, -flow_kg_s)),
        ]
        ends = [self._junctions[link.start], self._junctions[link.end]]
        return self._with(ends, link.arcs, loads)

    def _with(self, junctions: list[Junction], arcs: list[Arc], loads: list[Load]) -> Network:
        keys = {arc.key for arc in arcs}
        return replace(
            self.network,
            junctions=tuple(junctions),
            arcs=tuple(arcs),
            loads=tuple(loads),
            groups=groups_left(self.network, arcs),
            settings=tuple(setting for setting in self.network.settings if setting.arc in keys),
        )


def zones_of(network: Network, smallest: int) -> Zones | None:
    """The network's zones, of at least `smallest` arcs but for those that feed others. There are
    none if one of them is nearly all the network.

    Only such links are cut as the two sides are likely to agree on: those whose flow is known, and
    regulators that let gas pass one way, unless it can come round to them again.
    """
    if len(network.arcs) < 2 * smallest:
        return None
    return _zones_of(network, smallest)


@lru_cache(maxsize=1)  # one process may solve many districts of one network in turn
def _zones_of(network: Network, smallest: int) -> Zones | None:
    links, joints = _links_and_joints(network)
    pieces = components((junction.id for junction in network.junctions), joints)
    if len(pieces) == 1:
        return None
    piece_of = _numbered(pieces)
    links = _between(links, piece_of)
    if not _bound_flows(network, piece_of, links):
        return None
    links = [link.turned() if link.flow[1] <= 0 > link.flow[0] else link for link in links]
    feeds = nx.DiGraph()
    feeds.add_nodes_from(range(len(pieces)))
    for link in links:
        feeds.add_edge(piece_of[link.start], piece_of[link.end])
        if not _is_worth_cutting(link):
            feeds.add_edge(piece_of[link.end], piece_of[link.start])
    sizes = [0] * len(pieces)
    for arc in network.arcs:
        sizes[piece_of[arc.end]] += 1
    groups = list(_gathered(nx.condensation(feeds), sizes, smallest))
    others = sorted(sum(sizes[n] for n in group) for group in groups)[:-1]
    if sum(others) < max(smallest, min(_LEAST_SHARE * len(network.arcs), _MANY * smallest)):
        return None
    return Zones(network, [[name for n in group for name in pieces[n]] for group in groups], links)


def _links_and_joints(network: Network) -> tuple[list[Link], list[tuple[str, str]]]:
    """The links, and the pairs of junctions that another arc or a rule keeps in one zone."""
    links: dict[frozenset[str], Link] = {}
    for arc in network.arcs:
        if isinstance(arc, Station):
            links.setdefault(frozenset((arc.start, arc.end)), Link(arc.start, arc.end, []))
    joints = []
    for arc in network.arcs:
        link = links.get(frozenset((arc.start, arc.end)))
        if link:
            link.arcs.append(arc)
        else:
            joints.append((arc.start, arc.end))
    for keys in _under_one_rule(network):
        arcs = [network.arc_by_key[key] for key in keys]
        ends = dict.fromkeys(end for arc in arcs for end in (arc.start, arc.end))
        if len(ends) > 2:
            joints += pairwise(ends)
    return list(links.values()), joints


def _under_one_rule(network: Network) -> Iterator[Sequence[str]]:
    """The keys of the arcs of each tie, exclusive group, replacement and group of decisions."""
    rules = PurchaseRules(network)
    yield from rules.ties.items()
    yield from (group.keys for group in rules.groups.values())
    yield from ([old, *choice.keys] for old, choice in rules.replacements.items())
    for decisions in network.decisions.values():
        yield [setting.arc for decision in decisions for setting in decision]


def _bound_flows(network: Network, piece_of: dict[str, int], links: list[Link]) -> bool:
    """Narrow each link's flow to what the balance of the pieces at its ends allows.

    Returns False if that leaves a piece with an imbalance that could be mere rounding to the whole
    network. By itself, the piece would be called infeasible for it.
    """
    count = max(piece_of.values()) + 1
    injections: list[list[Range]] = [[] for _ in range(count)]
    for load in network.loads:
        injections[piece_of[load.junction]].append(load.injection_kg_s)
    around: list[list[tuple[Link, bool]]] = [[] for _ in range(count)]  # and whether it enters
    for link in links:
        link.flow = link.limits()
        around[piece_of[link.start]].append((link, False))
        around[piece_of[link.end]].append((link, True))
    totals = [_sum(ranges) for ranges in injections]
    order, _ = spanning_forest(count, [(piece_of[x.start], piece_of[x.end]) for x in links])
    for piece in [*reversed(order), *order] * _SWEEPS:
        _balance(totals[piece], around[piece])
    negligible = _NEGLIGIBLE * Balance.of(network.loads).required_kg_s()
    for own, links_of_piece in zip(injections, around, strict=True):
        balance = Balance([*own, *(_inflow(*pair) for pair in links_of_piece)])
        if not balance.holds(_ROUNDING) and balance.imbalance_kg_s <= negligible:
            return False
    return True


def _balance(injection: Range, links: list[tuple[Link, bool]]) -> None:
    """Narrow the flow of each link of one piece to what its loads and its other links leave.

    If nothing is left, there is no plan or the sums differ by rounding. The link then gets the
    nearest flow that balances, and the solves that follow tell which it was.
    """
    inflows = [_inflow(*pair) for pair in links]
    before = list(accumulate(inflows, _added, initial=injection))
    after = list(accumulate(reversed(inflows), _added, initial=(0.0, 0.0)))[::-1]
    for number, (link, enters) in enumerate(links):
        if link.is_known:
            continue
        others = _added(before[number], after[number + 1])
        low, high = _negated(others) if enters else others
        link.flow = min(max(link.flow[0], low), high), max(min(link.flow[1], high), low)


def _is_worth_cutting(link: Link) -> bool:
    are_regulators = all(isinstance(arc, Regulator) for arc in link.arcs)
    is_one_way = link.flow[0] >= 0 and link.flow[1] < math.inf
    return link.is_known or (are_regulators and is_one_way)


def _gathered(feeds: nx.DiGraph, sizes: list[int], smallest: int) -> Iterator[list[int]]:
    """The pieces of each zone, against the flow. `feeds` has no cycles, and its nodes have pieces
    as their members. Small ones with one feeder are gathered, and those left over join it."""
    gathered: dict[int | None, list[int]] = defaultdict(list)  # by their feeder, if they have one
    for node in reversed(list(nx.topological_sort(feeds))):
        pieces = [*sorted(feeds.nodes[node]["members"]), *gathered.pop(node, ())]
        feeder = next(feeds.predecessors(node), None)
        if sum(sizes[n] for n in pieces) < smallest:
            pieces += gathered.pop(feeder, ())
        if sum(sizes[n] for n in pieces) < smallest:
            gathered[feeder] = pieces
        else:
            yield pieces
    yield from gathered.values()


def _numbered(members: list[list[str]]) -> dict[str, int]:
    return {name: number for number, names in enumerate(members) for name in names}


def _between(links: list[Link], number_of: dict[str, int]) -> list[Link]:
    return [link for link in links if number_of[link.start] != number_of[link.end]]


def _inflow(link: Link, enters: bool) -> Range:
    return link.flow if enters else _negated(link.flow)


def _negated(flow: Range) -> Range:
    return -flow[1], -flow[0]


def _added(one: Range, other: Range) -> Range:
    return one[0] + other[0], one[1] + other[1]


def _sum(flows: list[Range]) -> Range:
    balance = Balance(flows)
    return balance.least_kg_s, balance.most_kg_s


def _free(arc: Arc) -> Arc:
    return replace(arc, cost=0.0) if arc.cost else arc


def _held_at(junction: Junction, pressure_pa: float) -> Junction:
    low, high = junction.pressure_min_pa, junction.pressure_max_pa
    pressure_pa = min(max(pressure_pa, low), high)
    return replace(
        junction,
        pressure_min_pa=max(pressure_pa * (1 - _SAME_PRESSURE), low),
        pressure_max_pa=min(pressure_pa * (1 + _SAME_PRESSURE), high),
    )


def _loads_at(junction: str, injection: Range) -> Iterator[Load]:
    """The loads that inject any flow of this range. No input gives a load such an id."""
    for kind, (low, high) in ((Supply, injection), (Demand, _negated(injection))):
        if high > 0:
            yield kind(
                id=f"\0{junction}",
                junction=junction,
                flow_min_kg_s=max(low, 0.0),
                flow_max_kg_s=high,
            )
