"""Connected components."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

import networkx as nx

from gtnep_hpc.network.elements import Network

Node = TypeVar("Node", bound=Hashable)


def components(nodes: Iterable[Node], links: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """The components, and the nodes within each, in the order in which `nodes` first names them."""
    sets = nx.utils.UnionFind()
    for start, end in links:
        sets.union(start, end)
    found: dict[Node, list[Node]] = {}
    for node in nodes:
        found.setdefault(sets[node], []).append(node)
    return list(found.values())


def islands(network: Network) -> list[list[str]]:
    """The sets of junctions that stay apart even with every candidate built."""
    return components(
        (junction.id for junction in network.junctions),
        ((arc.start, arc.end) for arc in network.arcs),
    )
