"""Confirms a lower bound with a MILP that shares nothing with the methods but the file reader.

    python -m benchmarks.downhill G-2016 125 524.82 --low-bar 20

It keeps one law: except in a compressor, gas flows from a higher pressure to a lower, and loses at
least w f² of p² on the way. Tangents stand in for the parabola. Every plan obeys that, so if the
MILP has no solution below the claimed cost, no plan is cheaper. Where it has one, tangents are
added at its flows and it is solved again. As in the paper, no arc carries more than the supply.

It serves level networks with fixed loads, whose candidates each lie beside one pipe.
"""

from __future__ import annotations

import argparse
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import highspy
import networkx as nx

import gtnep_hpc
from gtnep_hpc.network.elements import PA_PER_BAR, Compressor, Network, Pipe, Regulator, ShortPipe

GAP = 1e-4  # what counts as optimal
FIRST_TANGENTS, APART = 14, 1.2  # each at so much less flow than the last
OFF_THE_PARABOLA_BAR2 = 1e-3
OPTIONS = {"threads": 1, "mip_rel_gap": 0.0, "mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False  # there is no solution to find
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


@dataclass
class Link:
    """An arc, with the candidate beside it. Resistances are in bar² per (kg/s)²."""

    start: str
    end: str
    is_downhill: bool
    resistances: list[float]  # as it is and, if it has a candidate, looped
    cost: float
    is_regulator: bool = False
    known_flow: float | None = None
    most_flow: float = math.inf
    tangent_flows: set[float] = field(default_factory=set)


class Sites:
    """The network, with the junctions that short pipes tie as one site."""

    def __init__(self, network: Network, low_bar: float) -> None:
        site = nx.utils.UnionFind()
        for arc in network.arcs:
            if isinstance(arc, ShortPipe):
                site.union(arc.start, arc.end)
        self.least_bar2: dict[str, float] = defaultdict(float)
        self.most_bar2: dict[str, float] = defaultdict(lambda: math.inf)
        self.injection: dict[str, float] = defaultdict(float)
        for junction in network.junctions:
            name, (low, high) = site[junction.id], network.injection_kg_s[junction.id]
            if low != high or junction.height_m:
                raise SystemExit(f"{junction.key} has a height or a dispatchable load")
            least, most = junction.pressure_min_pa, junction.pressure_max_pa
            self.least_bar2[name] = max(self.least_bar2[name], (least / PA_PER_BAR) ** 2)
            self.most_bar2[name] = min(self.most_bar2[name], (most / PA_PER_BAR) ** 2)
            self.injection[name] += low
        self.links = [link for link in links_of(network, site) if link.start != link.end]
        self._limit_flows(network.throughput_kg_s)
        self._free_low_cycles(low_bar)

    def _free_low_cycles(self, low_bar: float) -> None:
        """Leaving out a law is a relaxation too. Low-pressure rings are hard, and cost little."""
        zones = nx.Graph((x.start, x.end) for x in self.links if not x.is_regulator)
        low = {
            name
            for zone in nx.connected_components(zones)
            if min(map(self.most_bar2.get, zone)) < low_bar**2
            for name in zone
        }
        for link in self.links:
            if link.known_flow is None and low & {link.start, link.end}:
                link.is_downhill = False

    def _limit_flows(self, supply: float) -> None:
        """What enters a block at each site is known. Only a compressor can drive more round it."""
        graph = nx.Graph((link.start, link.end) for link in self.links)
        for block in nx.biconnected_components(graph):
            outside = nx.restricted_view(graph, [], list(graph.subgraph(block).edges))
            entering = {
                name: math.fsum(map(self.injection.get, nx.node_connected_component(outside, name)))
                for name in block
            }
            links = [link for link in self.links if {link.start, link.end} <= block]
            through = math.fsum(max(flow, 0) for flow in entering.values())
            for link in links:
                link.most_flow = through if all(x.is_downhill for x in links) else supply
                link.known_flow = entering[link.start] if len(links) == 1 else None


def links_of(network: Network, site: Any) -> Iterator[Link]:
    def resistance(pipe: Pipe) -> float:
        area = math.pi * pipe.diameter_m**2 / 4
        friction = pipe.friction_factor * pipe.length_m / pipe.diameter_m
        return friction * (network.sound_speed_m_s / area / PA_PER_BAR) ** 2

    unplaced = list(network.candidates)
    for arc in (arc for arc in network.arcs if not arc.is_candidate):
        link = Link(site[arc.start], site[arc.end], not isinstance(arc, Compressor), [0.0], 0.0)
        link.is_regulator = isinstance(arc, Regulator)
        if isinstance(arc, Pipe):
            link.resistances = [resistance(arc)]
            for new in unplaced:
                if isinstance(new, Pipe) and {new.start, new.end} == {arc.start, arc.end}:
                    link.resistances.append(sum(resistance(p) ** -0.5 for p in (arc, new)) ** -2)
                    link.cost = new.cost or 0.0
                    unplaced.remove(new)
                    break
        yield link
    if unplaced:
        raise SystemExit(f"{unplaced[0].key} is not the one candidate beside a pipe")


class Relaxation:
    def __init__(self, sites: Sites) -> None:
        self._sites, self._milp = sites, highspy.Highs()
        self._milp.silent()
        self._squared = {
            name: self._milp.addVariable(least, sites.most_bar2[name])
            for name, least in sites.least_bar2.items()
        }
        self._states: list[tuple[Link, float, Any, Any]] = []
        leaving = {name: highspy.highs_linear_expression(0.0) for name in self._squared}
        for link in sites.links:
            flow = self._flow_in_cycle(link) if link.known_flow is None else self._bridge(link)
            leaving[link.start] += flow
            leaving[link.end] -= flow
        for name, flow in leaving.items():
            self._milp.addConstr(flow == sites.injection[name])

    def _bridge(self, link: Link) -> Any:
        flow = link.known_flow or 0.0
        if link.is_downhill and abs(flow) > 1e-9:
            fall = self._squared[link.start] - self._squared[link.end]
            saved = (link.resistances[0] - link.resistances[-1]) * self._milp.addBinary(link.cost)
            loss = flow**2 * (link.resistances[0] - saved)
            self._milp.addConstr(math.copysign(1, flow) * fall >= loss)
        return flow

    def _flow_in_cycle(self, link: Link) -> Any:
        """The convex hull of its states: forward or backward, as it is or looped."""
        milp, sites = self._milp, self._sites
        if not link.is_downhill:
            return milp.addVariable(-link.most_flow, link.most_flow)
        shares, flows, falls = {}, [], []
        for sign, (is_looped, w) in product((1, -1), enumerate(link.resistances)):
            above, below = (link.start, link.end)[::sign]
            most_fall = max(sites.most_bar2[above] - sites.least_bar2[below], 0)
            most_flow = min(link.most_flow, math.sqrt(most_fall / w) if w else math.inf)
            share, flow, fall = (milp.addVariable(0, most) for most in (1, most_flow, most_fall))
            milp.addConstrs(flow <= most_flow * share, fall <= most_fall * share)
            if w:
                first = (most_flow / APART**k for k in range(FIRST_TANGENTS))
                for at in (*first, *link.tangent_flows):
                    milp.addConstr(fall >= w * (2 * at * flow - at**2 * share))
                self._states.append((link, w, flow, fall))
            shares[sign, is_looped] = share
            flows.append(sign * flow)
            falls.append(sign * fall)
        milp.addConstrs(
            sum(shares.values()) == 1,
            milp.addBinary() == sum(share for (sign, _), share in shares.items() if sign > 0),
            milp.addBinary(link.cost) == sum(share for (_, loop), share in shares.items() if loop),
            self._squared[link.start] - self._squared[link.end] == sum(falls),
        )
        return sum(flows)

    def cost_below(self, cutoff: float) -> float | None:
        """The cost of some solution, or None if none is below the cut-off."""
        for name, value in (OPTIONS | {"objective_bound": cutoff}).items():
            self._milp.setOptionValue(name, value)
        self._milp.run()
        status, ends = self._milp.getModelStatus(), highspy.HighsModelStatus
        if status not in (ends.kOptimal, ends.kInfeasible):
            raise SystemExit(f"HiGHS ended without a verdict: {status}")
        cost = self._milp.getObjectiveValue() if status == ends.kOptimal else math.inf
        return cost if cost < cutoff else None

    def refine(self) -> int:
        """Returns how many pipes lose too little in the solution."""
        count = 0
        for link, w, *variables in self._states:
            flow, fall = self._milp.vals(variables)
            if w * flow**2 > fall + OFF_THE_PARABOLA_BAR2:
                link.tangent_flows |= {flow * near for near in (0.95, 1, 1.05)}
                count += 1
        return count


def is_confirmed(network: Network, cost: float, low_bar: float = 0.0) -> bool:
    sites = Sites(network, low_bar)
    while (found := (relaxation := Relaxation(sites)).cost_below(cost * (1 - GAP))) is not None:
        count = relaxation.refine()
        print(f"{time.process_time():6.0f} s of CPU  {found:.3f}, off in {count} pipes", flush=True)
        if not count:
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    parser.add_argument(
        "--low-bar", type=float, default=0.0, help="leave out the rings of grids limited to less"
    )
    options = parser.parse_args()
    network = gtnep_hpc.load(options.instance, options.stress).network
    if not is_confirmed(network, options.cost, options.low_bar):
        raise SystemExit("the claimed cost is not confirmed")
    print(f"{time.process_time():6.0f} s of CPU  no plan costs less than {options.cost}")


if __name__ == "__main__":
    main()
