"""Confirms a lower bound on a network that is too hard for SCIP, with none of certify's bounds.

    python -m benchmarks.by_tangents G-2016 150 595.84

It takes the paper's Model 3, junction by junction, and puts tangents in the place of its cones.
That is a relaxation, so if HiGHS finds nothing below the claimed cost, there is nothing. Where it
does find something, tangents are added at those flows, and it looks again.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

import gtnep_hpc
from gtnep_hpc.models.common import SHARED, Model, Relations, build
from gtnep_hpc.models.compiled import Compiled
from gtnep_hpc.models.grid import Grid
from gtnep_hpc.models.integer_cuts import INTEGER_CUTS
from gtnep_hpc.models.misocp import mccormick
from gtnep_hpc.models.solution import Solution
from gtnep_hpc.network.elements import Arc, Network
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.common import Limits, Termination, Watch
from gtnep_hpc.solvers.scaling import well_scaled

FIRST_TANGENTS, APART = 12, 1.4  # each at so much less flow than the last
OFF_THE_CONE_BAR2 = 1e-3


@dataclass
class Loop:
    """A pipe and the candidate beside it. Together they carry F with γ ≥ F² / K², where K is the
    sum of w^(−1/2) over those that are built."""

    old: Arc
    new: Arc
    narrow: float
    wide: float
    known_flow: float | None  # on a bridge, the least that it carries
    slopes: list[float]

    def flow(self, flows: Model) -> Model:
        return flows[self.new.key] + flows[self.old.key] * (
            1 if self.old.start == self.new.start else -1
        )

    def tangents(self, m: Model) -> Relations:
        """γ ≥ s F − s² K² / 4 for every s, and K² is linear in z. Where F is known, 1 / K² is."""
        gamma, z = m.gamma[self.old.key], m.on[self.new.key]
        if self.known_flow is not None:
            yield gamma >= self.known_flow**2 * ((1 - z) / self.narrow**2 + z / self.wide**2)
        squared = self.narrow**2 * (1 - z) + self.wide**2 * z
        yield from (gamma >= s * self.flow(m.flow) - s**2 * squared / 4 for s in self.slopes)

    def refine(self, solution: Solution) -> bool:
        conductance = self.wide if self.new.key in solution.built else self.narrow
        flow = self.flow(solution.flow)
        drop = abs(solution.beta[self.old.start] - solution.beta[self.old.end])
        is_off = (flow / conductance) ** 2 > drop + OFF_THE_CONE_BAR2
        if is_off:
            self.slopes += (2 * flow * near / conductance**2 for near in (0.9, 0.97, 1, 1.03, 1.1))
        return is_off


def loops_of(grid: Grid) -> Iterator[Loop]:
    """Pipes in any other arrangement get no cone, which is a relaxation too."""
    graph = nx.Graph((arc.start, arc.end) for arc in grid.network.arcs)
    bridges = set(map(frozenset, nx.bridges(graph)))
    for new in (pipe for pipe in grid.pipes if pipe.is_candidate):
        ends = frozenset((new.start, new.end))
        others = [
            a for a, _ in grid.leaving[new.start] if a is not new and {a.start, a.end} == ends
        ]
        if len(others) != 1 or (old := others[0]).is_candidate or old.key not in grid.resistance:
            continue
        narrow = grid.resistance[old.key] ** -0.5
        known, slopes = None, []
        if ends in bridges:
            side = nx.node_connected_component(
                nx.restricted_view(graph, [], [tuple(ends)]), new.end
            )
            known = max(least_net_flow(grid, side), least_net_flow(grid, set(graph) - side))
        else:
            steepest = 2 * grid.greatest_flow(old) / narrow**2
            slopes = [way * steepest / APART**k for k in range(FIRST_TANGENTS) for way in (1, -1)]
        yield Loop(old, new, narrow, narrow + grid.resistance[new.key] ** -0.5, known, slopes)


def least_net_flow(grid: Grid, names: set[str]) -> float:
    low, high = (math.fsum(grid.injection[name][end] for name in names) for end in (0, 1))
    return max(low, -high, 0.0)


def is_confirmed(network: Network, cost: float) -> bool:
    """Whether Model 3 has no solution below `cost`, but for the gap that counts as optimal."""
    grid = Grid(network)
    loops = list(loops_of(grid))

    def tangents(m: Model, _: Grid) -> Relations:
        return (row for loop in loops for row in loop.tangents(m))

    while True:
        compiled = Compiled(grid, build(grid, (*SHARED, mccormick, *INTEGER_CUTS, tangents)))
        found: list[float] = []
        outcome = well_scaled(highs.solve)(
            compiled.program,
            Limits(cutoff=cost * (1 - 1e-4), lean=True),
            Watch(lambda price, _, found=found: found.append(price), lambda _, f=found: bool(f)),
        )
        if not outcome.solutions:
            return outcome.termination is Termination.INFEASIBLE
        price, values = outcome.solutions[0]
        solution = compiled.solution(values)
        count = sum(loop.refine(solution) for loop in loops)
        print(f"{time.process_time():6.0f} s of CPU  {price:.3f} is off {count} cones", flush=True)
        if not count:
            return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    options = parser.parse_args()
    if not is_confirmed(gtnep_hpc.load(options.instance, options.stress).network, options.cost):
        raise SystemExit("the claimed cost is not confirmed")
    print(f"{time.process_time():6.0f} s of CPU  nothing costs less than {options.cost}")


if __name__ == "__main__":
    main()
