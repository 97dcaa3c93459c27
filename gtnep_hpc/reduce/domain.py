"""Points of the reduced network, and domains: the sets of points that are still possible."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gtnep_hpc.physics.ranges import Range, overlap
from gtnep_hpc.reduce.edges import Edge, Reduced
from gtnep_hpc.reduce.loop_flows import BRIDGE, Link
from gtnep_hpc.solvers.program import Vector


@dataclass
class Point:
    """A choice for each edge of the reduced network, and all flows and pressures."""

    choices: list[int]  # by edge: its option, mode or step
    loop_flow: Vector
    squared_pressure: Vector

    def copy(self) -> Point:
        return Point(list(self.choices), self.loop_flow.copy(), self.squared_pressure.copy())

    def flow(self, link: Link) -> float:
        if link.loop == BRIDGE:
            return link.flow(0.0)
        return link.flow(float(self.loop_flow[link.loop]))

    def cost(self, reduced: Reduced) -> float:
        return sum(edge.costs[k] for edge, k in zip(reduced.edges, self.choices, strict=True))


@dataclass
class Domain:
    """A range for each pressure and loop flow, and the choices that are left on each edge."""

    squared_pressure: list[Range]  # by node
    loop_flow: list[Range]
    choices: list[list[int]]  # by edge: the options, modes or steps that are left
    # By bundle and option, the flows that it may carry, where that is less than the bundle may
    option_flow: dict[tuple[int, int], Range] = field(default_factory=dict)

    def copy(self) -> Domain:
        return Domain(
            list(self.squared_pressure),
            list(self.loop_flow),
            list(self.choices),
            dict(self.option_flow),
        )

    def middle(self) -> Point:
        """The point with each edge's first choice, in the middle of every range."""
        return Point(
            choices=[left[0] for left in self.choices],
            loop_flow=_middles(self.loop_flow),
            squared_pressure=_middles(self.squared_pressure),
        )

    def flow(self, link: Link) -> Range:
        if link.loop == BRIDGE:
            low = high = 0.0
        else:
            low, high = self.loop_flow[link.loop]
        zero = link.zero_at
        if link.sign > 0:
            return low - zero, high - zero
        return zero - high, zero - low

    def flow_with(self, edge: int, option: int, flows: Range, noise: float) -> Range | None:
        """The part of these flows that a bundle may carry with this option; None if none."""
        own = self.option_flow.get((edge, option))
        if own is None:
            return flows
        return overlap(flows, own, noise)

    def drop(self, edge: Edge) -> Range:
        if edge.start == edge.end:
            return 0.0, 0.0
        start, end = self.squared_pressure[edge.start], self.squared_pressure[edge.end]
        return start[0] - end[1], start[1] - end[0]


def _middles(ranges: list[Range]) -> Vector:
    return np.array([(low + high) / 2 for low, high in ranges])
