"""Confirms a lower bound on a network that is too hard for SCIP, with none of certify's bounds.

    python -m benchmarks.by_tangents G-2016 150 595.84 --gate 191

It takes the paper's Model 3, junction by junction, and puts tangents in the place of its cones.
That is a relaxation, so if a solver finds nothing below the claimed cost, there is nothing. Where
it does find something, tangents are added at those flows, and it looks again.

With a gate, the largest branch beyond that junction is cut off. It takes a known flow, so the two
sides share only the gate's pressure and the budget. They take turns: the most pressure that the
rest can give for what the branch leaves, then the least that the branch costs at that pressure.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import networkx as nx

import gtnep_hpc
from gtnep_hpc.models.common import SHARED, Model, Relations, build
from gtnep_hpc.models.compiled import Compiled
from gtnep_hpc.models.grid import Grid
from gtnep_hpc.models.integer_cuts import INTEGER_CUTS
from gtnep_hpc.models.misocp import mccormick
from gtnep_hpc.models.solution import Solution
from gtnep_hpc.network.elements import Arc, Demand, Network, Supply
from gtnep_hpc.solvers import highs, scip
from gtnep_hpc.solvers.common import Limits, Outcome, Solver, Termination, Vector, Watch
from gtnep_hpc.solvers.program import Program
from gtnep_hpc.solvers.scaling import well_scaled

FIRST_TANGENTS, APART = 24, 1.17  # each at so much less flow than the last
OFF_THE_CONE_BAR2 = 1e-3
SECONDS_FOR_THE_BRANCH = 40.0  # at first; a solve that is stopped still gives a true bound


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


class Side:
    """The relaxation of some junctions. At the gate, one load stands in for all the others."""

    def __init__(self, whole: Network, names: set[str], gate: str | None) -> None:
        loads = [load for load in whole.loads if load.junction in names]
        beyond = [whole.injection_kg_s[j.id] for j in whole.junctions if j.id not in names]
        low, high = (math.fsum(injection[end] for injection in beyond) for end in (0, 1))
        if gate and high > 0:
            loads.append(Supply(id="beyond", junction=gate, flow_min_kg_s=low, flow_max_kg_s=high))
        elif gate:
            loads.append(
                Demand(id="beyond", junction=gate, flow_min_kg_s=-high, flow_max_kg_s=-low)
            )
        junctions = tuple(junction for junction in whole.junctions if junction.id in names)
        arcs = tuple(arc for arc in whole.arcs if {arc.start, arc.end} <= names)
        self._grid = Grid(replace(whole, junctions=junctions, arcs=arcs, loads=tuple(loads)))
        self._gate, self._loops = gate, list(loops_of(self._grid))
        self._compile()

    def _compile(self) -> None:
        def tangents(m: Model, _: Grid) -> Relations:
            return (row for loop in self._loops for row in loop.tangents(m))

        model = build(self._grid, (*SHARED, mccormick, *INTEGER_CUTS, tangents))
        self._compiled = Compiled(self._grid, model)
        self.gate = self._compiled.column(model.beta[self._gate]) if self._gate else -1

    def program(self) -> Program:
        return self._compiled.program.with_cutoff(math.inf)

    def refine(self, values: Vector) -> int:
        """Returns how many cones the solution is off."""
        solution = self._compiled.solution(values)
        if count := sum(loop.refine(solution) for loop in self._loops):
            self._compile()
        return count


def solved(program: Program, solver: Solver = highs.solve, **limits: float) -> Outcome:
    outcome = well_scaled(solver)(program, Limits(relative_gap=1e-4, lean=True, **limits), Watch())
    if outcome.termination is Termination.FAILED:
        raise SystemExit("the solver ended without a verdict")
    return outcome


def least_cost(side: Side, cutoff: float) -> float:
    """A bound that is exact but for the gap; `cutoff` if nothing is cheaper."""
    while (outcome := solved(side.program(), cutoff=cutoff)).solutions:
        if not side.refine(outcome.solutions[0][1]):
            break
    return outcome.bound


def is_confirmed(network: Network, cost: float, gate: str | None = None) -> bool:
    """Whether Model 3 has no solution below `cost`, but for the gap that counts as optimal."""
    graph, cutoff = nx.Graph((arc.start, arc.end) for arc in network.arcs), cost * (1 - 1e-4)
    if gate is None:
        return least_cost(Side(network, set(graph), None), cutoff) >= cutoff
    beyond = max(nx.connected_components(graph.subgraph(set(graph) - {gate})), key=len)
    rest, branch = Side(network, set(graph) - beyond, gate), Side(network, beyond | {gate}, gate)
    spare = cutoff - solved(rest.program(), cutoff=cutoff).bound
    needed, seconds = 0.0, SECONDS_FOR_THE_BRANCH
    while needed < spare:
        program = rest.program().with_cutoff(cutoff - needed)
        program.cost = [-float(column == rest.gate) for column in range(len(program.cost))]
        highest = solved(program)
        if highest.termination is Termination.INFEASIBLE:
            break
        program = branch.program()
        program.row([(branch.gate, 1.0)], upper=-highest.bound)
        cheapest = solved(program, scip.solve, cutoff=spare, seconds=seconds)
        log(f"at most {-highest.bound:.1f} bar² at the gate, so {cheapest.bound:.3f} beyond it")
        refined = rest.refine(highest.solutions[0][1])
        refined += sum(branch.refine(values) for _, values in cheapest.solutions[:1])
        if cheapest.bound <= needed + 1e-4 * cost:
            if cheapest.termination is Termination.STOPPED:
                seconds *= 2
            elif not refined:
                return False
        needed = max(needed, cheapest.bound)
    return True


def log(text: str) -> None:
    print(f"{time.process_time():6.0f} s of CPU  {text}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    parser.add_argument("--gate", help="a junction whose removal splits the network")
    options = parser.parse_args()
    network = gtnep_hpc.load(options.instance, options.stress).network
    is_tied = network.groups or network.settings or any(a.bought_with for a in network.arcs)
    if options.gate and is_tied:
        raise SystemExit("groups, decisions and joint purchases may reach across the gate")
    if not is_confirmed(network, options.cost, options.gate):
        raise SystemExit("the claimed cost is not confirmed")
    log(f"nothing costs less than {options.cost}")


if __name__ == "__main__":
    main()
