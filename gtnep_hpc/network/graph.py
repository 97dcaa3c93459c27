"""Connected components, blocks and spanning forests."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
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


def blocks(ends: Sequence[tuple[Node, Node]]) -> list[list[int]]:
    """The numbers of the edges in each block: a part that no single node's removal splits."""
    between: dict[frozenset[Node], list[int]] = {}
    for edge, pair in enumerate(ends):
        between.setdefault(frozenset(pair), []).append(edge)
    graph = nx.Graph(pair for pair in ends if pair[0] != pair[1])
    found = [
        sorted(edge for pair in block for edge in between[frozenset(pair)])
        for block in nx.biconnected_component_edges(graph)
    ]
    self_loops = [[edge] for pair, edges in between.items() if len(pair) == 1 for edge in edges]
    return found + self_loops


def spanning_forest(count: int, ends: list[tuple[int, int]]) -> tuple[list[int], dict[int, int]]:
    """The nodes in breadth-first order, rooted at the last nodes, and the edge above each."""
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for edge, (start, end) in enumerate(ends):
        around[start].append((edge, end))
        around[end].append((edge, start))
    order: list[int] = []
    parent_edge: dict[int, int] = {}
    seen = [False] * count
    for root in reversed(range(count)):
        if seen[root]:
            continue
        seen[root] = True
        tree = [root]
        for node in tree:
            for edge, other in around[node]:
                if not seen[other]:
                    seen[other] = True
                    parent_edge[other] = edge
                    tree.append(other)
        order += tree
    return order, parent_edge
