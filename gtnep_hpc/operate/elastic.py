"""The steady state in which loads may be cut and pressure limits missed, each at a price."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from gtnep_hpc.network.elements import Pipe
from gtnep_hpc.operate.linearisation import Condition, Linearisation
from gtnep_hpc.operate.slp import Objective, Slp
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import Range, within
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.reduce.reduction import unreduced

_MOST_FLOW = 20.0  # times the load


class Prices(NamedTuple):
    """For a hundredth of the whole load, or for a unit of pressure. A broken law costs 1,000."""

    demand: float
    supply: float
    low_pressure: float
    high_pressure: float


CUT_LOADS = Prices(0.3, 0.015, 30.0, 90.0)
LOWER_PRESSURES = Prices(100.0, 100.0, 0.03, 30.0)


@dataclass(frozen=True)
class PressureLimit:
    pressure_pa: float
    junction: str
    owner: str  # the key of the junction or pipe that sets it


class LeastShortfall(Objective):
    """The elastic model of a network under fixed purchases, with the rows that may give way.

    `pressure_rows` and `load_rows` come with their node and their intake. On a load's row, the side
    1 means that a supply is not placed, and −1 that a demand is not served.
    """

    def __init__(self, physics: Physics, built: Collection[str]) -> None:
        problem = Problem.of(unreduced(physics, built, is_elastic=True))
        self.model = model = Linearisation(problem, _domain(problem), is_elastic=True)
        self.prices = CUT_LOADS
        self.pressure_rows: list[tuple[int, PressureLimit, Condition]] = []
        self.load_rows: list[tuple[int, Condition]] = []
        self._load_units: list[float] = []
        reduced, owners = problem.reduced, _owners(physics, problem.reduced.shut)
        for n, node in enumerate(reduced.nodes):
            limits = [
                (physics.squared(name, *own_pa), own_pa, name, owner)
                for name in node.junctions
                for owner, own_pa in owners[name]
            ]
            (low, _), (low_pa, _), at_low, floor = max(limits, key=lambda limit: limit[0][0])
            (_, high), (_, high_pa), at_high, ceiling = min(limits, key=lambda limit: limit[0][1])
            named = {
                1.0: PressureLimit(low_pa, at_low, floor),
                -1.0: PressureLimit(high_pa, at_high, ceiling),
            }
            for condition in model.keep_within(model.pressures[n], (low, high)):
                self.pressure_rows.append((n, named[condition.side], condition))
        for edge, n in problem.loops.intakes.items():
            ranges = [physics.network.injection_kg_s[name] for name in reduced.nodes[n].junctions]
            low, high = (sum(ends) for ends in zip(*ranges, strict=True))
            flow = model.flow(edge)
            for condition in model.keep_within(flow, (low, high)):
                self.load_rows.append((edge, condition))
                self._load_units.append(flow.unit / reduced.load_kg_s * 100)

    def update(self, slp: Slp) -> None:
        cost, prices = slp.lp.cost, self.prices
        for (_, row), unit in zip(self.load_rows, self._load_units, strict=True):
            cost[row.slack] = unit * (prices.supply if row.side > 0 else prices.demand)
        for _, _, row in self.pressure_rows:
            cost[row.slack] = prices.low_pressure if row.side > 0 else prices.high_pressure


def _domain(problem: Problem) -> Domain:
    """Every choice, and any flow that the loads allow once they may be cut."""
    reduced, loops = problem.reduced, problem.loops
    most = _MOST_FLOW * reduced.load_kg_s
    flows = [(-math.inf, math.inf)] * loops.count
    for edge, link in enumerate(loops.links):
        if link.loop != BRIDGE:
            limits = (-most, most)
            if edge in loops.intakes:
                limits = within(limits, reduced.nodes[loops.intakes[edge]].injection)
            low, high = sorted(map(link.position, limits))
            flows[link.loop] = within(flows[link.loop], (low, high))
    choices = [list(range(len(edge.costs))) for edge in reduced.edges]
    return Domain([node.squared_pressure for node in reduced.nodes], flows, choices)


def _owners(physics: Physics, shut: Collection[str]) -> dict[str, list[tuple[str, Range]]]:
    """For each junction, the key and the range in Pa of all that limits its pressure: itself, and
    its pipes in service."""
    network = physics.network
    owners = {j.id: [(j.key, (j.pressure_min_pa, j.pressure_max_pa))] for j in network.junctions}
    for pipe in (a for a in network.arcs if isinstance(a, Pipe) and a.key not in shut):
        start, end = pipe.pressure_limits_pa
        owners[pipe.start].append((pipe.key, start))
        owners[pipe.end].append((pipe.key, end))
    return owners
