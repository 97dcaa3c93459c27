"""The reduced network with the structure that all steps share, and its division into regions.

Regions cut the network at its articulation points. A block (a part that no single node's removal
splits) exchanges a fixed flow with the rest, so blocks share only the pressures at their common
nodes. Giving each side its own copy of such a pressure is a relaxation, and the least costs of the
sides add up to a lower bound. The solver then searches the sides one after the other, instead of
their product. Regions whose pressures turn out to clash are merged again.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.scales import flow_unit, pressure_unit
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import Reduced
from gtnep_hpc.reduce.fbbt import Propagator
from gtnep_hpc.reduce.linked_choices import Rule, rules_of
from gtnep_hpc.reduce.loop_flows import LoopFlows, loop_flows_of


@dataclass(frozen=True)
class Problem:
    """A reduced network with its loop flows, its rules and its FBBT."""

    reduced: Reduced
    loops: LoopFlows
    rules: list[Rule]
    propagator: Propagator

    @classmethod
    def of(cls, reduced: Reduced) -> Problem:
        loops = loop_flows_of(reduced)
        rules = rules_of(reduced.edges)
        return cls(reduced, loops, rules, Propagator(reduced, loops, rules))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that gives a meaning to the numbers of nodes, edges, loops and choices."""
        reduced = self.reduced
        parts = (
            [(node.junctions, node.squared_pressure) for node in reduced.nodes],
            [(edge.start, edge.end, edge.costs) for edge in reduced.edges],
            [[(o.law, o.limit) for o in bundle.options] for bundle in reduced.bundles.values()],
            [switch.modes for switch in reduced.switches.values()],
            self.loops.links,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def domain(self) -> Domain:
        """A domain that holds every plan. Raises NoPlanError if propagation shows there is none."""
        domain = self.propagator.whole()
        self.propagator.propagate(domain)
        return domain

    def loop_unit(self, domain: Domain, loop: int) -> float:
        """The unit in which solvers see a loop flow. It suits the smallest of its edges' flows."""
        low, high = domain.loop_flow[loop]
        zeros = (self.loops.links[edge].zero_at for edge in self.loops.members[loop])
        size = min(max(abs(low - zero), abs(high - zero)) for zero in zeros)
        return flow_unit((0.0, size), self.reduced.load_kg_s)

    def drop_unit(self, domain: Domain, edge: int) -> float:
        """The unit in which solvers see the difference of an edge's two pressures."""
        return max(pressure_unit(domain.squared_pressure[n]) for n in self.loops.ends[edge])


@dataclass(frozen=True)
class Region:
    """A set of edges whose relaxation is solved apart from the rest."""

    edges: tuple[int, ...]
    gate: int | None = None  # the node where it hangs on the rest


def regions_of(problem: Problem, domain: Domain, smallest_block: int) -> list[Region]:
    """A region for each block of at least `smallest_block` edges, with the trees and smaller
    blocks on it. The first is the one with the most freedom of flow."""
    loops = problem.loops
    blocks = sorted(
        loops.blocks, key=lambda block: -sum(_width(domain, loops, edge) for edge in block)
    )
    heads, gates = _grouped(problem, blocks, smallest_block)
    edges: dict[int, list[int]] = {head: [] for head in gates}
    for block, head in heads.items():
        edges[head] += (edge for edge in blocks[block] if edge not in loops.intakes)
    regions = [
        Region(tuple(sorted(edges[head])), gate) for head, gate in gates.items() if edges[head]
    ]
    under_one_rule = [(rule.edges[0], edge) for rule in problem.rules for edge in rule.edges]
    return merged(regions, under_one_rule)


def merged(regions: list[Region], edge_pairs: list[tuple[int, int]]) -> list[Region]:
    """The regions, with those joined that hold the two edges of a pair."""
    owner = {edge: n for n, region in enumerate(regions) for edge in region.edges}
    region_pairs = ((owner[a], owner[b]) for a, b in edge_pairs)
    joined = []
    for members in components(range(len(regions)), region_pairs):
        edges = sorted(edge for n in members for edge in regions[n].edges)
        joined.append(Region(tuple(edges), regions[members[0]].gate))
    return joined


def _grouped(
    problem: Problem, blocks: list[list[int]], smallest_block: int
) -> tuple[dict[int, int], dict[int, int | None]]:
    """Walk the blocks breadth first. A large one heads a new region, and a small one joins the
    region that reached it. Returns the head of each block, and the gate of each head."""
    ends = problem.loops.ends
    ground = len(problem.reduced.nodes)
    nodes = [sorted({node for edge in block for node in ends[edge]}) for block in blocks]
    blocks_at: dict[int, list[int]] = {}
    for block, members in enumerate(nodes):
        for node in members:
            blocks_at.setdefault(node, []).append(block)
    heads: dict[int, int] = {}
    gates: dict[int, int | None] = {}
    for root in range(len(blocks)):
        if root in heads:
            continue
        heads[root] = root
        gates[root] = None
        queue = [root]
        for block in queue:
            for node in nodes[block]:
                for other in blocks_at.pop(node, []):
                    if other in heads:
                        continue
                    if len(blocks[other]) < smallest_block:
                        heads[other] = heads[block]
                    else:
                        heads[other] = other
                        gates[other] = None if node == ground else node
                    queue.append(other)
    return heads, gates


def _width(domain: Domain, loops: LoopFlows, edge: int) -> float:
    low, high = domain.flow(loops.links[edge])
    return high - low
