"""The reduced network together with the structure that all steps share."""

from __future__ import annotations

from dataclasses import dataclass

from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.scales import flow_unit, pressure_unit
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import Reduced
from gtnep_hpc.reduce.fbbt import Propagator
from gtnep_hpc.reduce.linked_choices import Rule, rules_of
from gtnep_hpc.reduce.loop_flows import LoopFlows, loop_flows_of


@dataclass(frozen=True)
class Problem:
    reduced: Reduced
    loops: LoopFlows
    rules: list[Rule]
    propagator: Propagator

    @classmethod
    def of(cls, reduced: Reduced) -> Problem:
        loops, rules = loop_flows_of(reduced), rules_of(reduced.edges)
        return cls(reduced, loops, rules, Propagator(reduced, loops, rules))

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


# MERGED reduce.regions
# Cutting the network at its articulation points.
#
# A block (a part that no single node's removal splits) exchanges a fixed flow with the rest, so
# blocks share only the pressures at their common nodes. Giving each side its own copy of such a
# pressure is a relaxation, and the least costs of the sides add up to a lower bound. The solver
# then searches the sides one after the other, instead of their product. Regions whose pressures
# turn out to clash are merged again.


@dataclass(frozen=True)
class Region:
    edges: tuple[int, ...]
    gate: int | None = None  # the node where it hangs on the rest


def regions_of(problem: Problem, domain: Domain, smallest_block: int) -> list[Region]:
    """A region for each block of at least `smallest_block` edges, with the trees and smaller
    blocks on it. The first is the one with the most freedom of flow."""
    reduced, loops = problem.reduced, problem.loops
    blocks = sorted(
        loops.blocks, key=lambda block: -sum(_width(domain, loops, edge) for edge in block)
    )
    nodes = [sorted({node for edge in block for node in loops.ends[edge]}) for block in blocks]
    blocks_at: dict[int, list[int]] = {}
    for block, members in enumerate(nodes):
        for node in members:
            blocks_at.setdefault(node, []).append(block)
    head: dict[int, int] = {}  # block to the first block of its region
    gates: dict[int, int | None] = {}
    for root in range(len(blocks)):
        queue = [] if root in head else [root]
        gates.setdefault(head.setdefault(root, root), None)
        for block in queue:
            for node in nodes[block]:
                for other in (b for b in blocks_at.pop(node, []) if b not in head):
                    head[other] = head[block] if len(blocks[other]) < smallest_block else other
                    gates.setdefault(head[other], node if node < len(reduced.nodes) else None)
                    queue.append(other)
    edges: dict[int, list[int]] = {first: [] for first in gates}
    for block, first in head.items():
        edges[first] += (edge for edge in blocks[block] if edge < len(reduced.edges))
    regions = [Region(tuple(sorted(edges[b])), gate) for b, gate in gates.items() if edges[b]]
    return merged(regions, [(rule.edges[0], e) for rule in problem.rules for e in rule.edges])


def merged(regions: list[Region], edge_pairs: list[tuple[int, int]]) -> list[Region]:
    """The regions, with those joined that hold the two edges of a pair."""
    owner = {edge: n for n, region in enumerate(regions) for edge in region.edges}
    return [
        Region(
            tuple(sorted(edge for n in members for edge in regions[n].edges)),
            regions[members[0]].gate,
        )
        for members in components(
            range(len(regions)), ((owner[a], owner[b]) for a, b in edge_pairs)
        )
    ]


def _width(domain: Domain, loops: LoopFlows, edge: int) -> float:
    low, high = domain.flow(loops.links[edge])
    return high - low
