"""The search state: what is known about the plans below the cut-off, and its stored form.

The cut-off only ever falls, so all of it stays true, also in a later run of the same task.
"""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import dataclass, field, replace

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.relaxation import Partition
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.problem import Problem, Region, merged, regions_of

_FLOWS = ("breakpoints", "tangents", "limit_tangents")


@dataclass
class RegionState:
    """`solution` is the optimum of the region's present relaxation, once that is known."""

    bound: float = 0.0
    obbt_cutoff: float | None = None  # the cut-off for which OBBT last ran to its end
    solution: Point | None = None


@dataclass
class SearchState:
    domain: Domain
    regions: dict[Region, RegionState]
    partition: Partition = field(default_factory=Partition)
    has_tried_core: bool = False

    @classmethod
    def at_first(cls, context: Context) -> SearchState:
        regions = regions_of(context.problem, context.domain, context.parameters.smallest_region)
        return cls(context.domain.copy(), {region: RegionState() for region in regions})

    def bound(self, without: Region | None = None) -> float:
        """The sum of the regions' bounds, or of all but one."""
        return math.fsum(s.bound for region, s in self.regions.items() if region != without)

    def merge(self, edge_pairs: list[tuple[int, int]]) -> None:
        """Join the regions that hold the two edges of a pair. Their bounds add up."""
        old, self.regions = self.regions, {}
        for region in merged(list(old), edge_pairs):
            inside = set(region.edges)
            parts = [state for part, state in old.items() if part.edges[0] in inside]
            bound = math.fsum(state.bound for state in parts)
            self.regions[region] = RegionState(bound) if parts[1:] else parts[0]

    def within(self, domain: Domain, region: Region, bound: float) -> SearchState:
        """The state of a subproblem, in which one region has a narrower domain and this bound."""
        return replace(self, domain=domain, regions=self.regions | {region: RegionState(bound)})

    def text(self, context: Context) -> str:
        partition = self.partition
        return json.dumps(
            {
                "problem": _fingerprint(context.problem),
                "binding": sorted(context.binding),
                "cutoff": context.cutoff,
                "domain": vars(self.domain),
                **{n: [(e, sorted(f)) for e, f in getattr(partition, n).items()] for n in _FLOWS},
                "no_goods": [list(choices.items()) for choices in partition.no_goods],
                "regions": [
                    (r.edges, r.gate, s.bound, s.obbt_cutoff) for r, s in self.regions.items()
                ],
                "has_tried_core": self.has_tried_core,
            }
        )

    @classmethod
    def from_text(cls, text: str, problem: Problem, cutoff: float) -> SearchState | None:
        """None if the text was written for another reduction or by an earlier release, or under a
        plan that is gone. The search then starts anew from its plan and its bound."""
        stored = json.loads(text or "{}")
        if stored.get("problem") != _fingerprint(problem) or cutoff > stored["cutoff"]:
            return None
        pressures, loop_flows, choices = stored["domain"].values()
        flows = ({edge: set(flows) for edge, flows in stored[name]} for name in _FLOWS)
        return cls(
            Domain(list(map(tuple, pressures)), list(map(tuple, loop_flows)), choices),
            {Region(tuple(e), gate): RegionState(*rest) for e, gate, *rest in stored["regions"]},
            Partition(next(flows), next(flows), next(flows), list(map(dict, stored["no_goods"]))),
            stored["has_tried_core"],
        )


def binding_in(text: str) -> frozenset[str]:
    """The arcs whose limits the reduction kept for a stored search."""
    return frozenset(json.loads(text or "{}").get("binding", ()))


def _fingerprint(problem: Problem) -> str:
    """A hash of all that gives the numbers of nodes, edges, loop flows and choices a meaning."""
    reduced = problem.reduced
    parts = (
        [(node.junctions, node.squared_pressure) for node in reduced.nodes],
        [(edge.start, edge.end, edge.costs) for edge in reduced.edges],
        [[(o.law, o.limit) for o in bundle.options] for bundle in reduced.bundles.values()],
        [switch.modes for switch in reduced.switches.values()],
        problem.loops.links,
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()
