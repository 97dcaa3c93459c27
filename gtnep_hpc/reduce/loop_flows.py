"""Loop flows: the few numbers from which the flows of all edges follow.

Every balanced flow is one particular flow plus circulations round the fundamental cycles of a
spanning forest; a dispatchable load is an edge to a common ground. Edges that lie on exactly the
same fundamental cycles therefore differ by a constant, up to sign, and one *loop flow* q gives all
their flows. An edge on no cycle is a bridge, and its flow is fixed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from gtnep_hpc.network.graph import blocks, spanning_forest
from gtnep_hpc.reduce.edges import Reduced, Tree

BRIDGE = -1


@dataclass(frozen=True)
class Link:
    """The link between an edge's flow and its loop flow q: the flow is sign · (q − zero_at).

    On a bridge q is 0. A stored search state hashes the repr, so the names must stay.
    """

    loop: int
    sign: int
    zero_at: float

    def flow(self, q: float) -> float:
        return self.sign * (q - self.zero_at)

    def position(self, flow: float) -> float:
        """The loop flow at which the edge carries this flow."""
        return self.zero_at + self.sign * flow


@dataclass(frozen=True)
class LoopFlows:
    """The loop flows of a reduced network, and how its edges follow them.

    `ends` and `links` have an entry for each edge, and then for each of the `intakes`: the edges
    from the ground to the dispatchable nodes.

    The flows balance exactly when each of the `relations`, Σ coefficient · q = 0, holds.
    """

    ends: list[tuple[int, int]]
    links: list[Link]
    intakes: dict[int, int]  # edge to node
    members: list[list[int]]  # by loop flow, the edges that follow it
    blocks: list[list[int]]
    relations: list[list[tuple[int, float]]]

    @property
    def count(self) -> int:
        return len(self.members)


def loop_flows_of(reduced: Reduced) -> LoopFlows:
    ground = len(reduced.nodes)
    ends = [(edge.start, edge.end) for edge in reduced.edges]
    surplus = [0.0] * (ground + 1)
    intakes = {}
    for n, node in enumerate(reduced.nodes):
        if node.is_dispatchable:
            intakes[len(ends)] = n
            ends.append((ground, n))
        else:
            surplus[n] = node.injection[0]
    cycles, forwards, particular = _fundamental_cycles(ends, surplus)
    for number, edge in enumerate(reduced.edges):
        if isinstance(edge, Tree):
            cycles[number] = 0
    numbers = {0: BRIDGE}  # by set of cycles, its loop flow
    links = []
    for crossing, forward, flow in zip(cycles, forwards, particular, strict=True):
        loop = numbers.setdefault(crossing, len(numbers) - 1)
        first_cycle = crossing & -crossing  # the lowest bit; q runs the way that it does
        runs_backwards = first_cycle != 0 and not forward & first_cycle
        sign = -1 if runs_backwards else 1
        if abs(flow) <= reduced.flow_noise:
            flow = 0.0
        links.append(Link(loop, sign, -sign * flow))
    members: list[list[int]] = [[] for _ in range(len(numbers) - 1)]
    for number, link in enumerate(links):
        if link.loop != BRIDGE:
            members[link.loop].append(number)
    parts = blocks(ends)
    links = _snapped(links, reduced.flow_noise)
    return LoopFlows(ends, links, intakes, members, parts, _relations(ends, links, parts))


def _relations(
    ends: list[tuple[int, int]], links: list[Link], parts: list[list[int]]
) -> list[list[tuple[int, float]]]:
    """What circulates in a block balances at each of its nodes. Balances that follow from shorter
    ones are left out; for a network's matrix, that can be told modulo 2."""
    balances: dict[tuple[int, int], dict[int, float]] = {}
    for part, block in enumerate(parts):
        for edge in block:
            link = links[edge]
            if link.loop == BRIDGE:
                continue
            for node, side in zip(ends[edge], (1.0, -1.0), strict=True):
                terms = balances.setdefault((part, node), {})
                terms[link.loop] = terms.get(link.loop, 0.0) + side * link.sign
    rows = [
        [(loop, coefficient) for loop, coefficient in terms.items() if coefficient]
        for terms in balances.values()
    ]
    relations = []
    basis: dict[int, int] = {}  # by its highest bit, a sum of the relations so far
    for row in sorted(rows, key=len):
        bits = sum(1 << loop for loop, _ in row)
        while bits.bit_length() in basis:
            bits ^= basis[bits.bit_length()]
        if bits:
            basis[bits.bit_length()] = bits
            relations.append(row)
    return relations


def _fundamental_cycles(
    ends: list[tuple[int, int]], surplus: list[float]
) -> tuple[list[int], list[int], list[float]]:
    """For each edge: the cycles through it and those that run forwards in it, as sets of bits,
    and its flow when nothing circulates."""
    order, parent_edge = spanning_forest(len(surplus), ends)
    in_forest = set(parent_edge.values())
    cycles = [0] * len(ends)
    forwards = [0] * len(ends)
    particular = [0.0] * len(ends)
    # By node, the cycles whose chord has one end in its subtree, and those whose chord ends there
    crossing = [0] * len(surplus)
    arriving = [0] * len(surplus)
    chords = (edge for edge in range(len(ends)) if edge not in in_forest)
    for bit, edge in enumerate(chords):
        start, end = ends[edge]
        cycles[edge] = forwards[edge] = 1 << bit
        crossing[start] ^= 1 << bit
        crossing[end] ^= 1 << bit
        arriving[end] |= 1 << bit
    for child in reversed(order):
        if child not in parent_edge:
            continue
        edge = parent_edge[child]
        start, end = ends[edge]
        cycles[edge] = crossing[child]
        if start == child:
            parent = end
            forwards[edge] = crossing[child] & arriving[child]
            particular[edge] = surplus[child]
        else:
            parent = start
            forwards[edge] = crossing[child] & ~arriving[child]
            particular[edge] = -surplus[child]
        crossing[parent] ^= crossing[child]
        arriving[parent] |= arriving[child]
        surplus[parent] += surplus[child]
    return cycles, forwards, particular


def _snapped(links: list[Link], noise: float) -> list[Link]:
    """Give edges that reverse together, but for rounding, exactly the same point of reversal."""
    snapped = list(links)
    last = None
    for edge in sorted(range(len(links)), key=lambda e: (links[e].loop, links[e].zero_at)):
        link = links[edge]
        if last and last.loop == link.loop and link.zero_at - last.zero_at < noise:
            snapped[edge] = replace(link, zero_at=last.zero_at)
        last = snapped[edge]
    return snapped
