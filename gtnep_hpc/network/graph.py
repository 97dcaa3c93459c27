"""Connected components, cycles, blocks and spanning forests."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

from gtnep_hpc.network.elements import Network

Node = TypeVar("Node", bound=Hashable)


class DisjointSets(Generic[Node]):
    """Union-find. A node that was never united with another is a set by itself."""

    def __init__(self) -> None:
        self._parent: dict[Node, Node] = {}

    def root(self, node: Node) -> Node:
        """The node that stands for this one's set."""
        parent = self._parent
        while node in parent:
            above = parent[node]
            parent[node] = parent.get(above, above)  # halves the path
            node = parent[node]
        return node

    def unite(self, first: Node, second: Node) -> bool:
        """Join the sets of two nodes, and return whether they were apart."""
        first, second = self.root(first), self.root(second)
        if first == second:
            return False
        self._parent[second] = first
        return True


def components(nodes: Iterable[Node], links: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """The components, and the nodes within each, in the order in which `nodes` first names them."""
    sets: DisjointSets[Node] = DisjointSets()
    for start, end in links:
        sets.unite(start, end)
    found: dict[Node, list[Node]] = {}
    for node in nodes:
        found.setdefault(sets.root(node), []).append(node)
    return list(found.values())


def reached(successors: Mapping[Node, Iterable[Node]], roots: Iterable[Node]) -> set[Node]:
    """The nodes to which a path leads from any of the roots, and the roots themselves."""
    seen = set(roots)
    queue = list(seen)
    for node in queue:
        for other in successors.get(node, ()):
            if other not in seen:
                seen.add(other)
                queue.append(other)
    return seen


def islands(network: Network) -> list[list[str]]:
    """The sets of junctions that stay apart even with every candidate built."""
    return components(
        (junction.id for junction in network.junctions),
        ((arc.start, arc.end) for arc in network.arcs),
    )


def count_cycles(network: Network) -> int:
    """About how many cycles the existing arcs have, however finely they are drawn. Arcs in a row
    with no load between them count as one route, and so do routes between the same junctions."""
    existing = [arc for arc in network.arcs if not arc.is_candidate]
    around: dict[str, list[int]] = {junction.id: [] for junction in network.junctions}
    for number, arc in enumerate(existing):
        around[arc.start].append(number)
        around[arc.end].append(number)
    loaded = {load.junction for load in network.loads}
    bends = {
        name: (arcs[0], arcs[1])
        for name, arcs in around.items()
        if len(arcs) == 2 and name not in loaded
    }
    pairs = set()
    for route in components(range(len(existing)), bends.values()):
        ends = (end for number in route for end in (existing[number].start, existing[number].end))
        pairs.add(frozenset(end for end in ends if end not in bends))
    return max(len(pairs) - (len(around) - len(bends)) + 1, 0)


def blocks(ends: Sequence[tuple[Node, Node]]) -> list[list[int]]:
    """The numbers of the edges in each block: a part that no single node's removal splits."""
    import networkx as nx  # slow to load, and reading a network needs only the rest of this module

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
