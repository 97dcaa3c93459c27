"""A plan's purchases, gathered into the projects that a planner would tender.

Two purchases belong to one project if

- they can only be bought together: by `bought_with`, or as one option of a group; or
- they are loops that adjoin in a row, beside two pieces of one pipe; or two such replacements.

A geographic information system draws one pipe in many pieces, from each bend or house connection to
the next. Where the network gives several pipes one name, such as their street's, that name says
which pieces belong together. Otherwise two pipes are pieces of one if they have the same diameter,
no supply feeds in between them, and nothing branches off there but much narrower pipes.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gtnep_hpc.network.elements import Arc, Network, Pipe, Supply
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.rules import PurchaseRules

_WIDEST_SERVICE_LINE = 0.5  # as a share of the diameter of the pipe that it branches off


@dataclass(frozen=True)
class Project:
    """The purchases that make up one project.

    If the pieces form a single route, they are in their order along it, and `ends` are its first
    and last junction. Otherwise they are in the order of the network's tables, and `ends` is None.
    """

    pieces: tuple[Arc, ...]
    ends: tuple[str, str] | None

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(arc.key for arc in self.pieces)

    @property
    def name(self) -> str:
        """The name that all pieces share, or else one made of their ids."""
        first, *others = self.pieces
        if first.name and all(arc.name == first.name for arc in others):
            return first.name
        if len(others) > 1:
            return f"{first.id} and {len(others)} more"
        return " and ".join(arc.id for arc in self.pieces)

    @property
    def cost(self) -> float:
        return math.fsum(arc.cost or 0.0 for arc in self.pieces)

    @property
    def length_m(self) -> float:
        return math.fsum(arc.length_m for arc in self.pieces if isinstance(arc, Pipe))


def projects_of(network: Network, built: Iterable[str]) -> list[Project]:
    """The projects of a plan that builds these candidates. Each purchase is in exactly one."""
    chosen = set(built)
    purchases = {arc.key: arc for arc in network.candidates if arc.key in chosen}
    links = [*PurchaseRules(network).links, *_adjoining_loops(network, purchases.values())]
    return [_project([purchases[key] for key in keys]) for keys in components(purchases, links)]


def _project(pieces: Sequence[Arc]) -> Project:
    """Walks along the pieces from one end, to see whether they form a single route."""
    around = _arcs_around(pieces)
    tips = [junction for junction, arcs in around.items() if len(arcs) == 1]
    if len(tips) != 2 or any(len(arcs) > 2 for arcs in around.values()):
        return Project(tuple(pieces), None)
    first, last = tips
    route = [around[first][0]]
    at = _far_end(route[0], first)
    while at != last:
        route.append(next(arc for arc in around[at] if arc is not route[-1]))
        at = _far_end(route[-1], at)
    if len(route) < len(pieces):  # the other pieces form rings
        return Project(tuple(pieces), None)
    return Project(tuple(route), (first, last))


def _far_end(arc: Arc, junction: str) -> str:
    return arc.end if arc.start == junction else arc.start


def _arcs_around(arcs: Iterable[Arc]) -> dict[str, list[Arc]]:
    around: dict[str, list[Arc]] = defaultdict(list)
    for arc in arcs:
        around[arc.start].append(arc)
        around[arc.end].append(arc)
    return around


def _adjoining_loops(network: Network, purchases: Iterable[Arc]) -> Iterator[tuple[str, str]]:
    """The keys of each two purchases that lie in a row, beside two pieces of one pipe."""
    existing = [arc for arc in network.arcs if not arc.is_candidate]
    names = Counter(arc.name for arc in existing if isinstance(arc, Pipe) and arc.name)
    has_shared_names = max(names.values(), default=0) > 1
    around = _arcs_around(existing)
    fed = {load.junction for load in network.loads if isinstance(load, Supply)}

    def are_pieces_of_one(junction: str, one: Pipe, other: Pipe) -> bool:
        if has_shared_names and one.name and other.name:
            return one.name == other.name
        if junction in fed:
            return False
        widest = _WIDEST_SERVICE_LINE * one.diameter_m
        branches = (arc for arc in around[junction] if arc is not one and arc is not other)
        return one.diameter_m == other.diameter_m and all(
            isinstance(arc, Pipe) and arc.diameter_m <= widest for arc in branches
        )

    looped: dict[str, list[tuple[Pipe, Pipe]]] = defaultdict(list)  # by junction: (loop, old pipe)
    for loop in purchases:
        if not isinstance(loop, Pipe):
            continue
        ends = {loop.start, loop.end}
        for old in around[loop.start]:
            if isinstance(old, Pipe) and {old.start, old.end} == ends:
                for end in ends:
                    looped[end].append((loop, old))
    for junction, pairs in looped.items():
        for (loop, old), (next_loop, next_old) in itertools.combinations(pairs, 2):
            is_in_a_row = {old.start, old.end} != {next_old.start, next_old.end}
            is_alike = bool(loop.replaces) == bool(next_loop.replaces)
            if is_in_a_row and is_alike and are_pieces_of_one(junction, old, next_old):
                yield loop.key, next_loop.key
