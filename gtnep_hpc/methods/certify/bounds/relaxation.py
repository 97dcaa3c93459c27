"""Step 3: a MILP whose solutions include every plan in the domain.

A bundle's (flow, drop) is a convex combination of the corners of one polygon (envelope.py), the
one that belongs to its option and its segment of flow. Corners are columns, so the LP has only a
few rows per bundle however fine the polygons are. Segments are chosen by binaries "q ≥ θ" on the
chain, which all edges of the chain share: that is the paper's degree-two and parallel cuts, also
across junctions with loads. A switch is the convex hull of its modes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

from gtnep_hpc.methods.certify.bounds.envelope import Mesh, corners
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.chains import BRIDGE, SAME_FLOW
from gtnep_hpc.methods.certify.presolve.domain import Domain, option_flows, signed_square
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.methods.certify.presolve.reduction import Bundle, Switch
from gtnep_hpc.solvers.common import Vector
from gtnep_hpc.solvers.program import Program, Terms


def negated(terms: Terms) -> Terms:
    return [(column, -coefficient) for column, coefficient in terms]


class Relaxation:
    """The relaxation of some edges, which must be whole blocks."""

    def __init__(self, problem: Problem, domain: Domain, mesh: Mesh, edges: Iterable[int]) -> None:
        self.problem, self.domain, self.edges = problem, domain, tuple(edges)
        self.program = program = Program()
        self.one = program.column(1.0, 1.0)
        reduced, chains = problem.reduced, problem.chains
        inside = set(self.edges)
        self.blocks = [block for block in problem.blocks if block[0] in inside]
        nodes = sorted({node for edge in self.edges for node in chains.ends[edge]})
        numbers = {chains.links[edge].chain for block in self.blocks for edge in block} - {BRIDGE}
        self.squared_pressure = {n: program.column(*domain.squared_pressure[n]) for n in nodes}
        self.chain = {c: program.column(*domain.chain[c]) for c in sorted(numbers)}
        self.choice: dict[int, dict[int, int]] = {}
        self._thresholds: dict[int, dict[float, int]] = {c: {} for c in self.chain}
        self._followed: dict[tuple[int, float], int] = {}
        for number in self.edges:
            edge = reduced.edges[number]
            self._choose_one(number, edge)
            if isinstance(edge, Bundle):
                self._pipe_law(number, edge, mesh)
            else:
                self._switch_flow(number, edge)
                self._switch_pressures(number, edge)
        self._groups_choose_alike()
        for chain in self.chain:
            self._thresholds_bracket(chain)
            if chain in chains.relations:
                program.row(((self.chain[c], v) for c, v in chains.relations[chain]), 0.0, 0.0)

    def write(self, values: Vector, point: Point) -> None:
        """Put a solution's values in their places in `point`."""
        for edge, columns in self.choice.items():
            point.choices[edge] = max(columns, key=lambda k: values[columns[k]])
        for chain, column in self.chain.items():
            point.chain[chain] = values[column]
        for node, column in self.squared_pressure.items():
            point.squared_pressure[node] = values[column]

    def flow(self, edge: int) -> Terms:
        link = self.problem.chains.links[edge]
        moving = [] if link.chain == BRIDGE else [(self.chain[link.chain], float(link.sign))]
        return [(self.one, link.flow(0.0)), *moving]

    def above(self, edge: int, flow: float) -> Terms:
        """1 if the edge carries more than `flow`, 0 if less, and either at exactly that flow."""
        link = self.problem.chains.links[edge]
        low, high = self.domain.flow(link)
        if flow <= low + SAME_FLOW:
            return [(self.one, 1.0)]
        if flow >= high - SAME_FLOW:
            return []
        thresholds, position = self._thresholds[link.chain], link.position(flow)
        position = next((t for t in thresholds if abs(t - position) < SAME_FLOW / 2), position)
        if position not in thresholds:
            thresholds[position] = self.program.binary()
        beyond = [(thresholds[position], 1.0)]
        return beyond if link.sign > 0 else [(self.one, 1.0), *negated(beyond)]

    def _choose_one(self, number: int, edge: Bundle | Switch) -> None:
        left, costs = self.domain.choices[number], edge.costs
        self.choice[number] = {k: self.program.column(0, 1, costs[k], len(left) > 1) for k in left}
        self.program.row(((column, 1.0) for column in self.choice[number].values()), 1.0, 1.0)

    def _groups_choose_alike(self) -> None:
        first: dict[str, dict[int, int]] = {}
        for number, columns in self.choice.items():
            edge = self.problem.reduced.edges[number]
            if isinstance(edge, Bundle) and edge.group:
                leader = first.setdefault(edge.group, columns)
                for k, column in columns.items():
                    same = [(leader[k], -1.0)] if k in leader else []
                    self.program.row([(column, 1.0), *same], 0.0, 0.0)

    def _pipe_law(self, number: int, bundle: Bundle, mesh: Mesh) -> None:
        """β_start − β_end = f|f| / K², and no flow nor tie where nothing is built."""
        program, domain, chosen = self.program, self.domain, self.choice[number]
        low, high = domain.flow(self.problem.chains.links[number])
        ends = self.squared_pressure[bundle.start], self.squared_pressure[bundle.end]
        drop: Terms = [(ends[0], -1.0), (ends[1], 1.0)]
        if high - low < SAME_FLOW and all(bundle.options[k].conductance for k in chosen):
            drop += [
                (chosen[k], signed_square(low / bundle.options[k].conductance)) for k in chosen
            ]
            program.row(drop, 0.0, 0.0)
            return
        inner = (
            f for f in {0.0, *mesh.splits.get(number, ())} if low + SAME_FLOW < f < high - SAME_FLOW
        )
        flow = negated(self.flow(number))
        weights: dict[int, Terms] = {k: [(column, -1.0)] for k, column in chosen.items()}
        for position, segment in enumerate(pairwise([low, *sorted(inner), high])):
            in_segment: Terms = []
            for k in chosen:
                for corner_flow, corner_drop in self._corners(number, bundle, k, segment, mesh):
                    weight = program.column(0.0, 1.0)
                    flow.append((weight, corner_flow))
                    drop.append((weight, corner_drop))
                    weights[k].append((weight, 1.0))
                    in_segment.append((weight, -1.0))
            if position:  # the first segment takes what the others leave
                active = self.above(number, segment[0]) + negated(self.above(number, segment[1]))
                program.row(in_segment + active, 0.0, 0.0)
        for terms in (flow, drop, *weights.values()):
            program.row(terms, 0.0, 0.0)

    def _corners(
        self, number: int, bundle: Bundle, choice: int, segment: tuple[float, float], mesh: Mesh
    ) -> list[tuple[float, float]]:
        option, drops = bundle.options[choice], self.domain.drop(bundle)
        flows = option_flows(option, segment, drops)
        if flows is None:
            return []
        if not option.conductance:
            return [(0.0, drop) for drop in drops]
        top = max(self.domain.squared_pressure[node][1] for node in (bundle.start, bundle.end))
        return corners(flows, option.conductance, top, mesh, number)

    def _switch_flow(self, number: int, switch: Switch) -> None:
        """The flow lies in the chosen mode's range, and the mode follows the chain's direction.

        The second part needs an argument at zero flow. A switch that can close loses nothing by
        closing then. For one that cannot, the direction binary is free to follow its mode, but it
        can follow only one such switch, or one pair of regulators: two idle compressors in series
        may face each other.
        """
        program, link = self.program, self.problem.chains.links[number]
        low, high = self.domain.flow(link)
        modes = [(column, switch.modes[k]) for k, column in self.choice[number].items()]
        flow = self.flow(number)
        program.row(flow + [(z, -max(low, mode.flow_min)) for z, mode in modes], lower=0.0)
        program.row(flow + [(z, -min(high, mode.flow_max)) for z, mode in modes], upper=0.0)
        forward = [(z, 1.0) for z, mode in modes if mode.ratio and mode.flow_min >= 0]
        backward = [
            (z, 1.0) for z, mode in modes if mode.ratio and mode.flow_min < 0 >= mode.flow_max
        ]
        if not (low < -SAME_FLOW and high > SAME_FLOW and (forward or backward)):
            return
        if all(mode.ratio for _, mode in modes):
            idle_both_ways = any(mode.flow_min == mode.flow_max == 0 for _, mode in modes)
            unit = number if switch.partner is None else min(number, switch.partner)
            if (
                idle_both_ways
                or self._followed.setdefault((link.chain, link.zero_at), unit) != unit
            ):
                return
        program.row(self.above(number, 0.0) + negated(forward), lower=0.0)
        program.row(self.above(number, 0.0) + backward, upper=1.0)

    def _switch_pressures(self, number: int, switch: Switch) -> None:
        """Each mode has its own copy of both pressures, which is zero unless it is chosen."""
        program = self.program
        sums: list[Terms] = [[(self.squared_pressure[n], -1.0)] for n in (switch.start, switch.end)]
        for k, chosen in self.choice[number].items():
            for node, terms in zip((switch.start, switch.end), sums, strict=True):
                low, high = self.domain.squared_pressure[node]
                copy = program.column(0.0, high)
                program.row([(copy, 1.0), (chosen, -low)], lower=0.0)
                program.row([(copy, 1.0), (chosen, -high)], upper=0.0)
                terms.append((copy, 1.0))
            inlet, outlet = sums[0][-1][0], sums[1][-1][0]
            least, most = switch.modes[k].ratio or (0.0, math.inf)
            if least:
                program.row([(outlet, 1.0), (inlet, -least)], lower=0.0)
            if most < math.inf:
                program.row([(outlet, 1.0), (inlet, -most)], upper=0.0)
        for terms in sums:
            program.row(terms, 0.0, 0.0)

    def _thresholds_bracket(self, chain: int) -> None:
        """The binaries "q ≥ θ" fall as θ rises, and q lies between the last 1 and the first 0."""
        binary, q = self._thresholds[chain], (self.chain[chain], 1.0)
        if not binary:
            return
        low, high = self.domain.chain[chain]
        levels = sorted(binary)
        for lower, higher in pairwise(levels):
            self.program.row([(binary[lower], 1.0), (binary[higher], -1.0)], lower=0.0)
        self.program.row([q, *((binary[b], a - b) for a, b in pairwise([low, *levels]))], low)
        self.program.row(
            [q, *((binary[a], a - b) for a, b in pairwise([*levels, high]))], upper=levels[0]
        )
