"""Confirms a lower bound by Model 3 on SCIP alone, on a network that is too hard for it whole.

    python -m benchmarks.by_parts G-2016 150 595.84

Each large branch that hangs on the network's largest block at one junction, its gate, takes a known
flow. So all that the rest needs to know of it is a staircase: the least pressure at the gate for
each cost. The staircases are found step by step, and then stand in for the branches.
"""

from __future__ import annotations

import argparse
import math
import time
from dataclasses import replace

import networkx as nx

import gtnep_hpc
from benchmarks.second_opinion import RELAXATION, solved
from gtnep_hpc.models.common import Model, Relations, build
from gtnep_hpc.models.compiled import Compiled
from gtnep_hpc.models.grid import Grid
from gtnep_hpc.network.elements import Demand, Load, Network, Supply
from gtnep_hpc.solvers.common import Termination

SMALLEST_BRANCH = 20  # junctions
TANGENTS = 6
STEP_BAR2 = 1e-2  # each step gives up at least this much squared pressure, and is credited with it
SECONDS_FOR_A_PART = 20.0  # a solve that is stopped gives a weaker bound, but a true one


def loop_cuts(m: Model, grid: Grid) -> Relations:
    """Rows that Model 3 implies for a pipe and its loop, but that its LP does not.

    Together they carry F with γ ≥ F² / K², where K is the sum of w^(−1/2) over those built. So
    γ ≥ s F − s² K² / 4 for every s, and K² is linear in z. Where F is known, 1 / K² is too.
    """
    graph = nx.Graph((arc.start, arc.end) for arc in grid.network.arcs)
    bridges = set(map(frozenset, nx.bridges(graph)))
    for loop in (pipe for pipe in grid.pipes if pipe.is_candidate):
        ends = loop.start, loop.end
        others = [
            a for a, _ in grid.leaving[loop.start] if a is not loop and {a.start, a.end} == {*ends}
        ]
        if len(others) != 1 or (old := others[0]).is_candidate or old.key not in grid.resistance:
            continue
        narrow = grid.resistance[old.key] ** -0.5
        wide, z = narrow + grid.resistance[loop.key] ** -0.5, m.on[loop.key]
        gamma = m.gamma[old.key]
        if frozenset(ends) in bridges:
            side = nx.node_connected_component(nx.restricted_view(graph, [], [ends]), loop.start)
            known = max(least_net_flow(grid, side), least_net_flow(grid, set(graph) - side))
            yield gamma >= known**2 * ((1 - z) / narrow**2 + z / wide**2)
            continue
        flow = m.flow[loop.key] + m.flow[old.key] * (1 if old.start == loop.start else -1)
        steepest = 2 * min(grid.flow_range[old.key][1], grid.load) / narrow**2
        for slope in (sign * steepest / 2**k for k in range(TANGENTS) for sign in (1, -1)):
            yield gamma >= slope * flow - slope**2 * (narrow**2 * (1 - z) + wide**2 * z) / 4


def least_net_flow(grid: Grid, names: set[str]) -> float:
    low, high = (math.fsum(grid.injection[name][end] for name in names) for end in (0, 1))
    return max(low, -high, 0.0)


class Part:
    """Model 3 on some junctions. At each gate, the loads of the junctions beyond it stand in."""

    def __init__(self, whole: Network, inside: set[str], beyond: dict[str, set[str]]) -> None:
        loads = [load for load in whole.loads if load.junction in inside]
        network = replace(
            whole,
            junctions=tuple(junction for junction in whole.junctions if junction.id in inside),
            arcs=tuple(arc for arc in whole.arcs if {arc.start, arc.end} <= inside),
            loads=(*loads, *(net_load(whole, gate, names) for gate, names in beyond.items())),
        )
        grid = Grid(network)
        model = build(grid, (*RELAXATION, loop_cuts))
        compiled = Compiled(grid, model)
        self.program = compiled.program
        self.gates = {gate: compiled.column(model.beta[gate]) for gate in beyond}

    def staircase(self, gate: str, most: float) -> list[tuple[float, float]]:
        """Each solution below `most` has at least the cost and the β of one of these steps."""
        column, steps, ceiling = self.gates[gate], [], math.inf
        while ceiling >= self.program.lower[column]:
            capped = self.program.with_cutoff(most)
            capped.upper[column] = min(capped.upper[column], ceiling)
            cheapest = solved(capped, seconds=SECONDS_FOR_A_PART)
            if cheapest.termination is Termination.INFEASIBLE:
                break
            if cheapest.termination is Termination.STOPPED:
                return [*steps, (max(cheapest.bound, 0.0), 0.0)]
            lowest = capped.with_cutoff(cheapest.solutions[0][0] + 1e-4)
            lowest.cost = [float(n == column) for n in range(len(lowest.cost))]
            least = solved(lowest, seconds=SECONDS_FOR_A_PART).bound
            ceiling = max(min(least, capped.upper[column]), 0.0) - STEP_BAR2
            steps.append((cheapest.bound, ceiling))
        return steps


def net_load(network: Network, gate: str, names: set[str]) -> Load:
    low, high = (math.fsum(network.injection_kg_s[name][end] for name in names) for end in (0, 1))
    if high > 0:
        return Supply(id="beyond", junction=gate, flow_min_kg_s=low, flow_max_kg_s=high)
    return Demand(id="beyond", junction=gate, flow_min_kg_s=-high, flow_max_kg_s=-low)


def branches_of(network: Network) -> dict[str, set[str]]:
    """By gate, the junctions beyond it."""
    graph = nx.Graph((arc.start, arc.end) for arc in network.arcs)
    core = max(nx.biconnected_components(graph), key=len)
    outside = set(graph) - core
    found = {
        gate: nx.node_connected_component(graph.subgraph(outside | {gate}), gate) - {gate}
        for gate in sorted(core)
    }
    return {gate: names for gate, names in found.items() if len(names) >= SMALLEST_BRANCH}


def is_confirmed(network: Network, cost: float) -> bool:
    """Whether Model 3 has no solution below `cost`, but for the gap that counts as optimal."""
    cutoff, branches = cost * (1 - 1e-4), branches_of(network)
    everything = {junction.id for junction in network.junctions}
    core = Part(network, everything.difference(*branches.values()), branches)
    parts = {
        gate: Part(network, names | {gate}, {gate: everything - names - {gate}})
        for gate, names in branches.items()
    }
    least = {}
    for gate, part in parts.items():
        least[gate] = solved(part.program, seconds=SECONDS_FOR_A_PART).bound
        log(f"the branch at junction {gate} alone costs at least {least[gate]:.3f}")
    alone = solved(core.program, seconds=3 * SECONDS_FOR_A_PART).bound
    log(f"the core alone costs at least {alone:.3f}")
    spare, program = cutoff - alone - sum(least.values()), core.program
    for gate, part in parts.items():
        steps = part.staircase(gate, least[gate] + spare)
        log(f"the branch at junction {gate} has {len(steps)} steps, to {steps[-1:]}")
        chosen = [(program.binary(price), beta) for price, beta in steps]
        program.row(((column, 1.0) for column, _ in chosen), 1.0, 1.0)
        program.row([(core.gates[gate], -1.0), *chosen], upper=0.0)
    return solved(program, cutoff=cutoff).termination is Termination.INFEASIBLE


def log(text: str) -> None:
    print(f"{time.process_time():6.0f} s of CPU  {text}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    options = parser.parse_args()
    network = gtnep_hpc.load(options.instance, options.stress).network
    if network.groups or network.settings or any(arc.bought_with for arc in network.arcs):
        raise SystemExit("groups, decisions and joint purchases may tie the parts together")
    if not is_confirmed(network, options.cost):
        raise SystemExit("Model 3 has a cheaper solution, so the claimed cost is not confirmed")
    log(f"confirmed: nothing costs less than {options.cost}")


if __name__ == "__main__":
    main()
