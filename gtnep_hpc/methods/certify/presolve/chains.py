"""Edges whose flows move together.

Every balanced flow is one particular flow plus circulations round the fundamental cycles of a
spanning forest; a dispatchable load is an edge to a common ground. Edges that lie on exactly the
same fundamental cycles therefore differ by a constant, up to sign: they form a chain, and one
number gives all their flows. An edge on no cycle is a bridge, and its flow is fixed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gtnep_hpc.methods.certify.presolve.reduction import Reduced

BRIDGE = -1
SAME_FLOW = 1e-9  # in model units: flows closer than this differ by rounding alone


@dataclass(frozen=True)
class Link:
    """flow = sign · (q − zero_at), where q is the chain's number. On a bridge q is 0."""

    chain: int
    sign: int
    zero_at: float

    def flow(self, q: float) -> float:
        return self.sign * (q - self.zero_at)

    def position(self, flow: float) -> float:
        return self.zero_at + self.sign * flow


@dataclass(frozen=True)
class Chains:
    """`links` has one entry for each edge, then one for each dispatchable node's ground edge.

    The flows balance exactly when each of the `relations`, Σ coefficient · q = 0, holds.
    """

    ends: list[tuple[int, int]]
    links: list[Link]
    relations: dict[int, list[tuple[int, float]]]
    count: int


def chains_of(reduced: Reduced) -> Chains:
    ground = len(reduced.nodes)
    ends = [(edge.start, edge.end) for edge in reduced.edges]
    surplus = [0.0] * (ground + 1)
    for n, node in enumerate(reduced.nodes):
        if node.injection[0] < node.injection[1]:
            ends.append((ground, n))
        else:
            surplus[n] = node.injection[0]
    cycles, forwards, particular = _fundamental_cycles(ends, surplus)
    numbers = {0: BRIDGE}
    links, relations = [], {}
    for crossing in cycles:
        numbers.setdefault(crossing, len(numbers) - 1)
    for crossing, forward, flow in zip(cycles, forwards, particular, strict=True):
        bits = list(_bits(crossing))
        sign = -1 if bits and not forward & bits[0] else 1
        chain = numbers[crossing]
        links.append(Link(chain, sign, -sign * flow))
        if len(bits) > 1:
            terms = [(numbers[bit], 1.0 if forward & bit else -1.0) for bit in bits]
            relations[chain] = [(chain, -float(sign)), *terms]
    return Chains(ends, _snapped(links), relations, len(numbers) - 1)


def _fundamental_cycles(
    ends: list[tuple[int, int]], surplus: list[float]
) -> tuple[list[int], list[int], list[float]]:
    """For each edge: the cycles through it and those that run forwards in it, as sets of bits,
    and its flow when nothing circulates."""
    order, parent_edge = spanning_forest(len(surplus), ends)
    in_forest = set(parent_edge.values())
    cycles, forwards, particular = [0] * len(ends), [0] * len(ends), [0.0] * len(ends)
    crossing, arriving = [0] * len(surplus), [0] * len(surplus)
    for bit, edge in enumerate(e for e in range(len(ends)) if e not in in_forest):
        start, end = ends[edge]
        cycles[edge] = forwards[edge] = 1 << bit
        crossing[start] ^= 1 << bit
        crossing[end] ^= 1 << bit
        arriving[end] |= 1 << bit
    for child in reversed(order):
        if child in parent_edge:
            edge = parent_edge[child]
            upwards = ends[edge][0] == child
            parent = ends[edge][upwards]
            cycles[edge] = crossing[child]
            forwards[edge] = crossing[child] & (arriving[child] if upwards else ~arriving[child])
            particular[edge] = surplus[child] if upwards else -surplus[child]
            crossing[parent] ^= crossing[child]
            arriving[parent] |= arriving[child]
            surplus[parent] += surplus[child]
    return cycles, forwards, particular


def _bits(number: int) -> Iterator[int]:
    while number:
        yield number & -number
        number &= number - 1


def _snapped(links: list[Link]) -> list[Link]:
    """Give edges that reverse together, but for rounding, exactly the same point of reversal."""
    snapped = list(links)
    last = None
    for edge in sorted(range(len(links)), key=lambda e: (links[e].chain, links[e].zero_at)):
        link = links[edge]
        if last and last.chain == link.chain and link.zero_at - last.zero_at < SAME_FLOW:
            snapped[edge] = replace(link, zero_at=last.zero_at)
        last = snapped[edge]
    return snapped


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
        tree = [] if seen[root] else [root]
        seen[root] = True
        for node in tree:
            for edge, other in around[node]:
                if not seen[other]:
                    seen[other], parent_edge[other] = True, edge
                    tree.append(other)
        order += tree
    return order, parent_edge
