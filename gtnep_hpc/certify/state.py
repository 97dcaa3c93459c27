"""The search state: what is known about the plans below the cut-off, and its stored form.

The cut-off only ever falls, so all of it stays true, also in a later run of the same task.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, replace

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.lagrangian import Inequalities
from gtnep_hpc.certify.relaxation import Partition
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.problem import Problem, Region, merged, regions_of

_LAYOUT = 2  # of the stored text. Raise it when that changes.


@dataclass
class RegionState:
    """The progress on one region: its bound, and the optimum of its present relaxation if known."""

    bound: float = 0.0
    obbt_cutoff: float | None = None  # the cut-off for which OBBT last ran to its end
    solution: Point | None = None
    kept: Inequalities | None = None  # from its OBBT; they are not stored


@dataclass
class SearchState:
    """The domain, the regions and the refinement that a search has reached."""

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
        old = self.regions
        self.regions = {}
        for region in merged(list(old), edge_pairs):
            inside = set(region.edges)
            parts = [state for part, state in old.items() if part.edges[0] in inside]
            if len(parts) == 1:
                self.regions[region] = parts[0]
            else:
                self.regions[region] = RegionState(math.fsum(state.bound for state in parts))

    def within(self, domain: Domain, region: Region, bound: float) -> SearchState:
        """The state of a subproblem, in which one region has a narrower domain and this bound."""
        return replace(self, domain=domain, regions=self.regions | {region: RegionState(bound)})

    def text(self, context: Context) -> str:
        domain, partition = self.domain, self.partition
        return json.dumps(
            {
                "problem": [_LAYOUT, context.problem.fingerprint],
                "binding": sorted(context.binding),
                "cutoff": context.cutoff,
                "squared_pressure": domain.squared_pressure,
                "loop_flow": domain.loop_flow,
                "choices": domain.choices,
                "option_flow": [(*key, *flows) for key, flows in domain.option_flow.items()],
                "breakpoints": _as_lists(partition.breakpoints),
                "tangents": _as_lists(partition.tangents),
                "limit_tangents": _as_lists(partition.limit_tangents),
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
        if stored.get("problem") != [_LAYOUT, problem.fingerprint] or cutoff > stored["cutoff"]:
            return None
        regions = {
            Region(tuple(edges), gate): RegionState(bound, obbt_cutoff)
            for edges, gate, bound, obbt_cutoff in stored["regions"]
        }
        partition = Partition(
            breakpoints=_as_sets(stored["breakpoints"]),
            tangents=_as_sets(stored["tangents"]),
            limit_tangents=_as_sets(stored["limit_tangents"]),
            no_goods=[dict(pairs) for pairs in stored["no_goods"]],
        )
        domain = Domain(
            squared_pressure=list(map(tuple, stored["squared_pressure"])),
            loop_flow=list(map(tuple, stored["loop_flow"])),
            choices=stored["choices"],
            option_flow={(edge, k): (low, high) for edge, k, low, high in stored["option_flow"]},
        )
        return cls(domain, regions, partition, stored["has_tried_core"])


def binding_in(text: str) -> frozenset[str]:
    """The arcs whose limits the reduction kept for a stored search."""
    return frozenset(json.loads(text or "{}").get("binding", ()))


def _as_lists(flows: dict[int, set[float]]) -> list[tuple[int, list[float]]]:
    return [(edge, sorted(of_edge)) for edge, of_edge in flows.items()]


def _as_sets(flows: list[tuple[int, list[float]]]) -> dict[int, set[float]]:
    return {edge: set(of_edge) for edge, of_edge in flows}
