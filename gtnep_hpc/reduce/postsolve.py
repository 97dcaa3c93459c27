"""Postsolve: from a point of the reduced network back to a plan of the network as read."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from networkx.utils import UnionFind

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import components, spanning_forest
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.ranges import within
from gtnep_hpc.physics.scales import typical_load
from gtnep_hpc.reduce.domain import Point
from gtnep_hpc.reduce.edges import (
    Bundle,
    Limb,
    Node,
    Option,
    Reduced,
    Switch,
    Tree,
)
from gtnep_hpc.reduce.loop_flows import LoopFlows
from gtnep_hpc.reduce.trees import allowed_at

# MERGED physics.routing
# Flows that balance exactly, from flows that a solver balanced to its tolerance.


_NOISE = 1e-9  # of the loads


def routed(
    network: Network,
    flows: Mapping[str, float],
    shut: Collection[str],
    unknown: Collection[str] = (),
) -> dict[str, float]:
    """The flows, with those on a spanning forest computed from the others.

    The forest takes the arcs and dispatchable loads that are furthest from a limit or from zero,
    where an error does no harm. It takes no `shut` arc, and first the arcs of `unknown` flow.
    """
    # The ground, from which dispatchable loads come, is the last node. It and the largest loads
    # are the roots, which keep what does not add up.
    ranges = network.injection_kg_s
    names = sorted(ranges, key=lambda name: abs(ranges[name][0]))
    number, ground = {name: n for n, name in enumerate(names)}, len(names)
    noise = _NOISE * typical_load(network)
    ends, values, room = [], [], []
    for arc in network.arcs:
        low, high = (0.0, 0.0) if arc.key in shut else (arc.flow_min_kg_s, arc.flow_max_kg_s)
        flow = flows[arc.key] if abs(flows[arc.key]) > noise else 0.0
        flow = min(max(flow, low), high) if flow else flow
        ends.append((number[arc.start], number[arc.end]))
        values.append(flow)
        free = math.inf if arc.key in unknown else min(abs(flows[arc.key]), flow - low, high - flow)
        room.append(-math.inf if arc.key in shut else free)
    for name, injection in _shared_out(network, flows, unknown).items():
        low, high = ranges[name]
        ends.append((ground, number[name]))
        values.append(injection)
        room.append(min(injection - low, high - injection, 1e300) if low < high else -math.inf)
    sets, forest = UnionFind(), []
    for edge in sorted(range(len(ends)), key=room.__getitem__, reverse=True):
        if room[edge] > -math.inf and sets[ends[edge][0]] != sets[ends[edge][1]]:
            sets.union(*ends[edge])
            forest.append(edge)
            values[edge] = 0.0
    surplus = [0.0] * (ground + 1)
    for (start, end), flow in zip(ends, values, strict=True):
        surplus[start] -= flow
        surplus[end] += flow
    order, above = spanning_forest(ground + 1, [ends[edge] for edge in forest])
    for child in (child for child in reversed(order) if child in above):
        edge = forest[above[child]]
        upwards = ends[edge][0] == child
        values[edge] = surplus[child] if upwards else -surplus[child]
        surplus[ends[edge][upwards]] += surplus[child]
    return {arc.key: flow + 0.0 for arc, flow in zip(network.arcs, values, strict=False)}


def _shared_out(
    network: Network, flows: Mapping[str, float], unknown: Collection[str]
) -> dict[str, float]:
    """What each loaded junction injects. Those that unknown flows join share their total."""
    ranges = network.injection_kg_s
    outflow = dict.fromkeys(ranges, 0.0)
    for arc in network.arcs:
        outflow[arc.start] += flows[arc.key]
        outflow[arc.end] -= flows[arc.key]
    injection = {name: min(max(0.0, low), high) for name, (low, high) in ranges.items()}
    for names in components(ranges, ((a.start, a.end) for a in network.arcs if a.key in unknown)):
        missing = sum(outflow[name] - injection[name] for name in names)
        for name in names:
            adjusted = min(max(injection[name] + missing, ranges[name][0]), ranges[name][1])
            missing -= adjusted - injection[name]
            injection[name] = adjusted
    return {name: value for name, value in injection.items() if any(ranges[name])}


_ROUNDING = 1 + 1e-9


def plan_at(point: Point, reduced: Reduced, loops: LoopFlows) -> Plan:
    """The plan that a point stands for. It obeys the laws as closely as the point does."""
    plan, pressures = _Unfolding(reduced), point.squared_pressure.tolist()
    for node, pressure in zip(reduced.nodes, pressures, strict=True):
        plan.node(node, pressure)
    for edge, choice, link in zip(reduced.edges, point.choices, loops.links, strict=False):
        if isinstance(edge, Tree):
            plan.limbs += ((limb, pressures[edge.start]) for limb in edge.steps[choice].limbs)
        else:
            plan.edge(edge, choice, point.flow(link), pressures[edge.start], pressures[edge.end])
    return plan.finished()


def overloaded(reduced: Reduced, plan: Plan) -> set[str]:
    """The contracted arcs whose flows are beyond their limits."""
    return {
        arc.key
        for arc in reduced.contracted
        if not arc.flow_min_kg_s <= plan.flow_kg_s[arc.key] / _ROUNDING <= arc.flow_max_kg_s
    }


class _Unfolding:
    """Collects the pressures, flows and purchases of the network's own junctions and arcs."""

    def __init__(self, reduced: Reduced) -> None:
        self._reduced, self._network = reduced, reduced.physics.network
        self._flows = {arc.key: 0.0 for arc in self._network.arcs}
        self._pressures: dict[str, float] = {}
        self._built: set[str] = set()
        self._shut = set(reduced.shut)
        self.limbs: list[tuple[Limb, float]] = []  # still to unfold, each with the π at its root

    def node(self, node: Node, pressure: float) -> None:
        self._pressures |= dict.fromkeys(node.junctions, pressure)
        self.limbs += ((limb, pressure) for limb in node.settled)

    def edge(
        self, edge: Bundle | Switch, choice: int, flow: float, start: float, end: float
    ) -> None:
        if isinstance(edge, Bundle):
            self._option(edge.options[choice], flow, start, end)
            return
        mode = edge.modes[choice]
        for arc, sign in edge.arcs:
            self._flows[arc.key] = 0.0 if mode.is_closed else sign * flow
            self._built |= {arc.key} if mode.state != "unbuilt" else set()
            self._shut |= {arc.key} if mode.is_closed else set()
        if edge.middle:
            self.node(edge.middle, min(start, end))

    def _option(self, whole: Option, flow: float, start: float, end: float) -> None:
        """Share a bundle's flow out among its pipes, and give its inner nodes their pressures."""
        waiting = [(whole, flow, start, end)]
        while waiting:
            option, flow, start, end = waiting.pop()
            layout, flow = option.layout, flow * option.layout.sign if option.law else 0.0
            start, end = (start, end)[:: layout.sign]
            if layout.pipe:
                self._flows[layout.pipe.key] = flow
                self._built.add(layout.pipe.key)
            elif layout.middle:
                first, second = layout.parts
                middle = _between(first, layout.middle, second, flow, start, end)
                self.node(layout.middle, middle)
                waiting += (first, flow, start, middle), (second, flow, middle, end)
            elif layout.parts:
                first, second = layout.parts
                own = flow if first.law else 0.0
                if option.law and first.law and second.law:
                    own = first.law.flow(option.law.drop(flow))
                waiting += (first, own, start, end), (second, flow - own, start, end)

    def finished(self) -> Plan:
        while self.limbs:
            limb, near = self.limbs.pop()
            far = _beyond(limb, near)
            self.edge(
                limb.edge,
                limb.choice,
                limb.flow,
                *((near, far) if limb.is_outwards else (far, near)),
            )
            self.node(limb.beyond, far)
            self.limbs += ((further, far) for further in limb.step.limbs)
        network, physics = self._network, self._reduced.physics
        built = tuple(arc.key for arc in network.candidates if arc.key in self._built)
        idle = self._shut | network.absent(built)
        return Plan(
            built,
            {j.id: physics.pressure_pa(j.id, self._pressures[j.id]) for j in network.junctions},
            routed(network, self._flows, idle, {arc.key for arc in self._reduced.contracted}),
        )


def _between(
    first: Option, middle: Node, second: Option, flow: float, start: float, end: float
) -> float:
    """The π at the node between two options in series."""
    if first.law and second.law:
        before, after = first.law.drop(flow or 1.0), second.law.drop(flow or 1.0)
        return start + (end - start) * before / (before + after)
    if first.law or second.law:
        return start if first.law else end
    return middle.squared_pressure[0]


def _beyond(limb: Limb, near: float) -> float:
    """The π at a limb's far end: what the law gives, or else the highest that is allowed."""
    choice = limb.edge.choices[limb.choice]
    if isinstance(choice, Option) and choice.law:
        return near - choice.law.drop(limb.flow if limb.is_outwards else -limb.flow)
    (least, most), start, end = allowed_at(choice, limb.flow)
    highest = within(limb.step.start, end if limb.is_outwards else start)[1]
    if limb.is_outwards:
        return min(highest, near * most) if most < math.inf else highest
    return min(highest, near / least) if least else highest
