"""What the graph alone says of an outage: which loads it cuts off, and how far it can be felt."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gtnep_hpc.network.balance import DEMAND, SUPPLY, excess_by_load
from gtnep_hpc.network.elements import Arc, Load, Network, Pipe, Regulator, Supply
from gtnep_hpc.network.graph import blocks, spanning_forest
from gtnep_hpc.network.outages import Outage


class Islands:
    """The parts into which outages split a network that lacks the `absent` arcs."""

    def __init__(self, network: Network, absent: Collection[str] = ()) -> None:
        self._number = {junction.id: n for n, junction in enumerate(network.junctions)}
        self._arcs = [arc for arc in network.arcs if arc.key not in absent]
        self._row = {arc.key: n for n, arc in enumerate(self._arcs)}
        ends = [(self._number[arc.start], self._number[arc.end]) for arc in self._arcs]
        self._ends = np.array(ends, int).reshape(-1, 2)

    def cut_off(self, loads: Sequence[Load], out: Collection[str]) -> dict[str, float]:
        """What the demands lack in the parts that have too little supply. If there are none, what
        the supplies cannot place in the parts that have too little demand."""
        part_of = self._parts(Outage(out))
        parts: dict[int, list[Load]] = {}
        for load in loads:
            parts.setdefault(part_of[self._number[load.junction]], []).append(load)
        for sign in (DEMAND, SUPPLY):
            found = [pair for part in parts.values() for pair in excess_by_load(part, sign)]
            if found:
                return dict(sorted(found, key=lambda pair: -pair[1]))
        return {}

    def _parts(self, outage: Outage) -> list[int]:
        """The number of each junction's part."""
        rows = (self._row[key] for key in outage.keys if key in self._row)
        removed = [row for row in rows if outage.removes(self._arcs[row])]
        start, end = np.delete(self._ends, removed, axis=0).T
        count = len(self._number)
        links = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
        _, part_of = connected_components(links, directed=False)
        numbers: list[int] = part_of.tolist()
        return numbers


class Spurs:
    """The spurs of a network that lacks the `absent` arcs. A *spur* is an arc that is the only link
    to junctions of which none can supply gas. Most pipes of a town are spurs, and so are most of
    its regulators. All that lies behind such a regulator is its *district*.

    A pipe is `idle` if it is a spur with no load behind it. It then never carries gas. `like` are
    the spurs of a similar network, whose search is reused if only the demands differ.
    """

    def __init__(
        self, network: Network, absent: Collection[str], like: Spurs | None = None
    ) -> None:
        self._network = network
        supplies = {load.junction for load in network.loads if load.injection_kg_s[1] > 0}
        arcs = [arc for arc in network.arcs if arc.key not in absent]
        self._tree: _Tree
        if like and (like._tree.arcs, like._tree.supplies) == (arcs, supplies):
            self._tree = like._tree
        else:
            self._tree = _Tree(arcs, supplies)
        self._loads_at: dict[str, list[int]] = {}
        for n, load in enumerate(network.loads):
            self._loads_at.setdefault(load.junction, []).append(n)
        loaded = {load.junction for load in network.loads if any(load.injection_kg_s)}
        self.idle = self._tree.pipes_before_none_of(loaded)

    def loads_behind(self, key: str) -> list[Load]:
        """The loads that the removal of this arc cuts off, or none if it is no spur."""
        return self._loads_among(self._tree.behind(key))

    def regulator_before(self, arc: Arc) -> str | None:
        """The key of the regulator of the smallest district that holds the arc, if any does."""
        regulator = self._tree.regulator.get(arc.start)
        if regulator == self._tree.regulator.get(arc.end):
            return regulator
        return None

    def district(self, regulator: str) -> Network:
        """The regulator and its district as a network, without decisions or rules on purchases.
        Any operating point of the whole network gives one of this.

        The inlet supplies what is needed. It may also take the whole network's smallest load, which
        makes the checker's tolerances here no wider than they are there.
        """
        network = self._network
        inlet = network.arc_by_key[regulator].start
        inside = set(self._tree.behind(regulator))
        sizes = (abs(end) for load in network.loads for end in load.injection_kg_s if end)
        least = -min(sizes, default=0.0)
        supply = Supply(id=inlet, junction=inlet, flow_min_kg_s=least, flow_max_kg_s=math.inf)
        arcs = (arc for arc in self._tree.arcs if arc.start in inside or arc.end in inside)
        return replace(
            network,
            junctions=tuple(j for j in network.junctions if j.id in inside or j.id == inlet),
            arcs=tuple(map(_without_rules, arcs)),
            loads=(supply, *self._loads_among(inside)),
            groups=(),
            settings=(),
        )

    def _loads_among(self, junctions: Iterable[str]) -> list[Load]:
        numbers = (n for name in junctions for n in self._loads_at.get(name, ()))
        return [self._network.loads[n] for n in sorted(numbers)]


def _without_rules(arc: Arc) -> Arc:
    if arc.bought_with or arc.replaces:
        return replace(arc, bought_with="", replaces="")
    return arc


class _Tree:
    """A spanning tree of the junctions that the arcs link to these supplies. Its root is a node
    outside that is joined to every supply, so its bridges are the spurs.

    `regulator` has, for each junction in a district, the key of the smallest one's regulator.
    """

    def __init__(self, arcs: list[Arc], supplies: set[str]) -> None:
        self.arcs = arcs
        self.supplies = supplies
        names = sorted({*supplies, *(arc.start for arc in arcs), *(arc.end for arc in arcs)})
        number = {name: n for n, name in enumerate(names)}
        root = len(names)
        ends = [(number[arc.start], number[arc.end]) for arc in arcs]
        ends += [(root, number[name]) for name in sorted(supplies)]
        bridges = {block[0] for block in blocks(ends) if len(block) == 1}
        order, edge_above = spanning_forest(root + 1, ends)

        self._below: dict[str, list[str]] = {}  # with the junctions in order from the supplies
        self._spurs: dict[str, tuple[Arc, str]] = {}  # by key, each with the junction behind it
        self.regulator: dict[str, str] = {}
        for node in takewhile(edge_above.__contains__, order[1:]):  # up to the next tree's root
            name, edge = names[node], edge_above[node]
            self._below[name] = []
            if name in supplies:
                continue
            arc = arcs[edge]
            above = arc.start if arc.end == name else arc.end
            self._below[above].append(name)
            if above in self.regulator:
                self.regulator[name] = self.regulator[above]
            if edge in bridges:
                self._spurs[arc.key] = arc, name
                if isinstance(arc, Regulator) and arc.end == name:
                    self.regulator[name] = arc.key

    def behind(self, key: str) -> list[str]:
        """The junctions behind a spur. Any other arc has none, and nor has a compressor, which
        still passes gas when it is out."""
        if key not in self._spurs:
            return []
        arc, first = self._spurs[key]
        if not Outage((key,)).removes(arc):
            return []
        names = [first]
        for name in names:
            names += self._below[name]
        return names

    def pipes_before_none_of(self, junctions: Collection[str]) -> frozenset[str]:
        """The pipes that are spurs, with none of these junctions behind them."""
        leading = set(junctions)
        for name, below in reversed(self._below.items()):
            if not leading.isdisjoint(below):
                leading.add(name)
        spurs = self._spurs.values()
        return frozenset(
            a.key for a, first in spurs if isinstance(a, Pipe) and first not in leading
        )
