"""What is still possible: a range for each pressure and flow, and the choices that are left."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.reduce.edges import Edge, Reduced
from gtnep_hpc.reduce.loop_flows import BRIDGE, Link
from gtnep_hpc.solvers.program import Vector

# MERGED reduce.point
# A point of the reduced network: a choice for each edge, and all flows and pressures.


@dataclass
class Point:
    choices: list[int]  # by edge: its option, mode or step
    loop_flow: Vector
    squared_pressure: Vector

    def copy(self) -> Point:
        return Point(list(self.choices), self.loop_flow.copy(), self.squared_pressure.copy())

    def flow(self, link: Link) -> float:
        return link.flow(0.0 if link.loop == BRIDGE else float(self.loop_flow[link.loop]))

    def cost(self, reduced: Reduced) -> float:
        return sum(edge.costs[k] for edge, k in zip(reduced.edges, self.choices, strict=True))


@dataclass
class Domain:
    squared_pressure: list[Range]  # by node
    loop_flow: list[Range]
    choices: list[list[int]]  # by edge: the options, modes or steps that are left

    def copy(self) -> Domain:
        return Domain(list(self.squared_pressure), list(self.loop_flow), list(self.choices))

    def middle(self) -> Point:
        """The point with each edge's first choice, in the middle of every range."""
        middles = (
            np.array([(a + b) / 2 for a, b in r]) for r in (self.loop_flow, self.squared_pressure)
        )
        return Point([left[0] for left in self.choices], *middles)

    def flow(self, link: Link) -> Range:
        low, high = (0.0, 0.0) if link.loop == BRIDGE else self.loop_flow[link.loop]
        zero = link.zero_at
        return (low - zero, high - zero) if link.sign > 0 else (zero - high, zero - low)

    def drop(self, edge: Edge) -> Range:
        if edge.start == edge.end:
            return 0.0, 0.0
        start, end = self.squared_pressure[edge.start], self.squared_pressure[edge.end]
        return start[0] - end[1], start[1] - end[0]
