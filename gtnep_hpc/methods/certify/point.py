"""A point of the reduced network, and its way back to a plan of the network as read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtnep_hpc.methods.certify.presolve.chains import BRIDGE, Chains, Link, spanning_forest
from gtnep_hpc.methods.certify.presolve.reduction import Bundle, Reduced
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.solvers.common import Vector


@dataclass
class Point:
    choices: list[int]  # by edge: its option or mode
    chain: Vector
    squared_pressure: Vector

    def copy(self) -> Point:
        return Point(list(self.choices), self.chain.copy(), self.squared_pressure.copy())

    def flow(self, link: Link) -> float:
        return link.flow(0.0 if link.chain == BRIDGE else float(self.chain[link.chain]))

    def cost(self, reduced: Reduced) -> float:
        return sum(edge.costs[k] for edge, k in zip(reduced.edges, self.choices, strict=True))


def plan_at(point: Point, reduced: Reduced, chains: Chains) -> Plan:
    network, units = reduced.network, reduced.units
    flows = {arc.key: 0.0 for arc in network.arcs}
    in_service = set()
    for edge, choice, link in zip(reduced.edges, point.choices, chains.links, strict=False):
        flow = point.flow(link) * units.flow_kg_s
        if isinstance(edge, Bundle):
            option = edge.options[choice]
            for pipe, conductance in option.pipes:
                flows[pipe.key] = flow * conductance / option.conductance
                in_service.add(pipe.key)
        elif edge.modes[choice].ratio:
            flows[edge.arc.key] = flow
            in_service.add(edge.arc.key)
    _route_within_nodes(reduced, flows)
    pressures = {
        junction: units.pressure_pa(float(value))
        for node, value in zip(reduced.nodes, point.squared_pressure, strict=True)
        for junction in node.junctions
    }
    return Plan(
        built=tuple(arc.key for arc in network.candidates if arc.key in in_service),
        pressure_pa={junction.id: pressures[junction.id] for junction in network.junctions},
        flow_kg_s=flows,
    )


def _route_within_nodes(reduced: Reduced, flows: dict[str, float]) -> None:
    """Share each node's injection among its junctions, and carry it over its short pipes."""
    network = reduced.network
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    surplus = np.zeros(len(number))
    for arc in network.arcs:
        surplus[number[arc.start]] -= flows[arc.key]
        surplus[number[arc.end]] += flows[arc.key]
    for node in reduced.nodes:
        ranges = {number[name]: network.injection_kg_s[name] for name in node.junctions}
        injection = {n: min(max(0.0, low), high) for n, (low, high) in ranges.items()}
        missing = -sum(surplus[n] + injection[n] for n in ranges)
        for n, (low, high) in ranges.items():
            adjusted = min(max(injection[n] + missing, low), high)
            missing -= adjusted - injection[n]
            surplus[n] += adjusted
    ends = [(number[arc.start], number[arc.end]) for arc in reduced.contracted]
    order, parent_edge = spanning_forest(len(number), ends)
    for child in reversed(order):
        if child in parent_edge:
            edge = parent_edge[child]
            upwards = ends[edge][0] == child
            flows[reduced.contracted[edge].key] = float(surplus[child] * (1 if upwards else -1))
            surplus[ends[edge][upwards]] += surplus[child]
