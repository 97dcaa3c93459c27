"""Postsolve: from a point of the reduced network back to a plan of the network as read.

A solver balances flows only to its tolerance, so the last step routes them to balance exactly. The
way there is here too: from a plan, perhaps one for other loads, to a point to start from.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import DisjointSets, components, spanning_forest
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.ranges import Range, within
from gtnep_hpc.physics.scales import typical_load
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Limb, Node, Option, Reduced, Steps, Switch, Tree
from gtnep_hpc.reduce.loop_flows import BRIDGE, LoopFlows
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.reduce.trees import allowed_at

_NOISE = 1e-9  # of the loads
_ROUNDING = 1 + 1e-9


def plan_at(point: Point, reduced: Reduced, loops: LoopFlows) -> Plan:
    """The plan that a point stands for. It obeys the laws as closely as the point does."""
    plan = _Unfolding(reduced)
    pressures = point.squared_pressure.tolist()
    for node, pressure in zip(reduced.nodes, pressures, strict=True):
        plan.add_node(node, pressure)
    for edge, choice, link in zip(reduced.edges, point.choices, loops.links, strict=False):
        if isinstance(edge, Tree):
            plan.trees.append((edge.hung, choice, pressures[edge.start]))
        else:
            plan.add_edge(
                edge, choice, point.flow(link), pressures[edge.start], pressures[edge.end]
            )
    return plan.finished()


def plan_of_trees(reduced: Reduced, trees: Iterable[tuple[Node, Steps]]) -> Plan:
    """The plan of a network that has become a tree on each of these nodes. Each takes its cheapest
    step, at the highest pressure that this allows."""
    plan = _Unfolding(reduced)
    for node, steps in trees:
        _, highest = steps[0].start
        plan.add_node(node, highest)
        plan.trees.append((steps, 0, highest))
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
        self._reduced = reduced
        self._network = reduced.physics.network
        self._flows = {arc.key: 0.0 for arc in self._network.arcs}
        self._pressures: dict[str, float] = {}
        self._built: set[str] = set()
        self._shut = set(reduced.shut)
        # Those still to unfold, each with the number of its step and the π at its root
        self.trees: list[tuple[Steps, int, float]] = []

    def add_node(self, node: Node, pressure: float) -> None:
        for junction in node.junctions:
            self._pressures[junction] = pressure
        for steps in node.settled:
            self.trees.append((steps, 0, pressure))

    def add_edge(
        self, edge: Bundle | Switch, choice: int, flow: float, start: float, end: float
    ) -> None:
        if isinstance(edge, Bundle):
            self._add_option(edge.options[choice], flow, start, end)
            return
        mode = edge.modes[choice]
        for arc, sign in edge.arcs:
            if mode.state != "unbuilt":
                self._built.add(arc.key)
            if mode.is_closed:
                self._flows[arc.key] = 0.0
                self._shut.add(arc.key)
            else:
                self._flows[arc.key] = sign * flow
        if edge.middle:
            self.add_node(edge.middle, min(start, end))

    def _add_option(self, whole: Option, flow: float, start: float, end: float) -> None:
        """Share a bundle's flow out among its pipes, and give its inner nodes their pressures."""
        waiting = [(whole, flow, start, end)]
        while waiting:
            option, flow, start, end = waiting.pop()
            layout = option.layout
            flow = flow * layout.sign if option.law else 0.0
            if layout.sign < 0:
                start, end = end, start
            if layout.pipe:
                self._flows[layout.pipe.key] = flow
                self._built.add(layout.pipe.key)
            elif layout.middle:
                first, second = layout.parts
                middle = _between(first, layout.middle, second, flow, start, end)
                self.add_node(layout.middle, middle)
                waiting += (first, flow, start, middle), (second, flow, middle, end)
            elif layout.parts:
                first, second = layout.parts
                if not first.law:
                    own = 0.0
                elif option.law and second.law:
                    own = first.law.flow(option.law.drop(flow))
                else:
                    own = flow
                waiting += (first, own, start, end), (second, flow - own, start, end)

    def _add_step(self, steps: Steps, number: int, near: float) -> None:
        picks = steps.picks[:, number].tolist()
        limb = steps.limb
        far = near
        if limb:
            step, choice = picks
            far = _beyond(limb, choice, steps.parts[0], step, near)
            if limb.is_outwards:
                self.add_edge(limb.edge, choice, limb.flow, near, far)
            else:
                self.add_edge(limb.edge, choice, limb.flow, far, near)
            self.add_node(limb.beyond, far)
        for part, step in zip(steps.parts, picks, strict=False):
            self.trees.append((part, step, far))

    def finished(self) -> Plan:
        while self.trees:
            self._add_step(*self.trees.pop())
        network = self._network
        physics = self._reduced.physics
        built = tuple(arc.key for arc in network.candidates if arc.key in self._built)
        idle = self._shut | network.absent(built)
        contracted = {arc.key for arc in self._reduced.contracted}
        return Plan(
            built,
            {j.id: physics.pressure_pa(j.id, self._pressures[j.id]) for j in network.junctions},
            routed(network, self._flows, idle, unknown=contracted),
        )


def _between(
    first: Option, middle: Node, second: Option, flow: float, start: float, end: float
) -> float:
    """The π at the node between two options in series."""
    if first.law and second.law:
        probe = flow or 1.0  # without flow, any flow gives the shares of the drop
        before, after = first.law.drop(probe), second.law.drop(probe)
        return start + (end - start) * before / (before + after)
    if first.law:
        return start
    if second.law:
        return end
    return middle.squared_pressure[0]


def _beyond(limb: Limb, number: int, steps: Steps, step: int, near: float) -> float:
    """The π at a limb's far end under one of its choices: what the law gives, or else the highest
    that the choice, the node there and the `step` beyond it allow."""
    choice = limb.edge.choices[number]
    if isinstance(choice, Option) and choice.law:
        outward_flow = limb.flow if limb.is_outwards else -limb.flow
        return near - choice.law.drop(outward_flow)
    allowed = within(steps[step].start, limb.beyond.squared_pressure)
    (least, most), start, end = allowed_at(choice, limb.flow)
    if limb.is_outwards:
        _, highest = within(allowed, end)
        if most < math.inf:
            highest = min(highest, near * most)
    else:
        _, highest = within(allowed, start)
        if least:
            highest = min(highest, near / least)
    return highest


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
    number = {name: n for n, name in enumerate(names)}
    ground = len(names)
    noise = _NOISE * typical_load(network)
    ends: list[tuple[int, int]] = []
    values: list[float] = []
    room: list[float] = []  # by how much each flow may be off; −∞ if it must not change
    for arc in network.arcs:
        ends.append((number[arc.start], number[arc.end]))
        if arc.key in shut:
            values.append(0.0)
            room.append(-math.inf)
            continue
        low, high = arc.flow_min_kg_s, arc.flow_max_kg_s
        given = flows[arc.key]
        flow = min(max(given, low), high) if abs(given) > noise else 0.0
        values.append(flow)
        if arc.key in unknown:
            room.append(math.inf)
        else:
            room.append(min(abs(given), flow - low, high - flow))
    for name, injection in _shared_out(network, flows, unknown).items():
        low, high = ranges[name]
        ends.append((ground, number[name]))
        values.append(injection)
        if low < high:
            room.append(min(injection - low, high - injection, 1e300))  # after the unknown flows
        else:
            room.append(-math.inf)
    _balance_on(_roomiest_forest(ends, room), ends, values, ground + 1)
    # Adding zero turns −0.0 into 0.0.
    return {arc.key: flow + 0.0 for arc, flow in zip(network.arcs, values, strict=False)}


def _roomiest_forest(ends: list[tuple[int, int]], room: list[float]) -> list[int]:
    """The edges of a maximum spanning forest, by Kruskal's algorithm."""
    sets: DisjointSets[int] = DisjointSets()
    forest = []
    for edge in sorted(range(len(ends)), key=room.__getitem__, reverse=True):
        if room[edge] > -math.inf and sets.unite(*ends[edge]):
            forest.append(edge)
    return forest


def _balance_on(
    forest: list[int], ends: list[tuple[int, int]], flows: list[float], nodes: int
) -> None:
    """Set the flows of the forest's edges so that every node but the roots balances."""
    for edge in forest:
        flows[edge] = 0.0
    surplus = [0.0] * nodes
    for (start, end), flow in zip(ends, flows, strict=True):
        surplus[start] -= flow
        surplus[end] += flow
    order, above = spanning_forest(nodes, [ends[edge] for edge in forest])
    for child in reversed(order):
        if child not in above:
            continue
        edge = forest[above[child]]
        start, end = ends[edge]
        if start == child:
            flows[edge] = surplus[child]
            surplus[end] += surplus[child]
        else:
            flows[edge] = -surplus[child]
            surplus[start] += surplus[child]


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
    links = ((arc.start, arc.end) for arc in network.arcs if arc.key in unknown)
    for names in components(ranges, links):
        missing = sum(outflow[name] - injection[name] for name in names)
        for name in names:
            low, high = ranges[name]
            adjusted = min(max(injection[name] + missing, low), high)
            missing -= adjusted - injection[name]
            injection[name] = adjusted
    return {name: value for name, value in injection.items() if any(ranges[name])}


def point_like(problem: Problem, domain: Domain, plan: Plan) -> Point:
    """The point with the plan's flows and pressures, and the choices that are nearest to the
    plan's. What the plan lacks is taken from the middle of the domain."""
    reduced = problem.reduced
    point = domain.middle()
    built = set(plan.built)
    for n, node in enumerate(reduced.nodes):
        junction = node.junctions[0]
        pressure = plan.pressure_pa.get(junction)
        if pressure is not None:
            point.squared_pressure[n] = reduced.physics.squared(junction, pressure, 0)[0]
    for number, edge in enumerate(reduced.edges):
        left = domain.choices[number]
        start, end = point.squared_pressure[[edge.start, edge.end]].tolist()
        if isinstance(edge, Tree):
            point.choices[number] = min(left, key=lambda k: _outside(start, edge.steps[k].start))
            continue
        if isinstance(edge, Bundle):
            choice = min(left, key=lambda k: _unlike(edge.options[k], built))
            flow = _flow_through(edge.options[choice], plan)
        else:
            first_arc, _ = edge.arcs[0]
            flow = plan.flow_kg_s.get(first_arc.key, 0.0)
            choice = min(
                left, key=lambda k: (_misses(edge.modes[k], flow, start, end), edge.costs[k])
            )
        point.choices[number] = choice
        link = problem.loops.links[number]
        if link.loop != BRIDGE:
            point.loop_flow[link.loop] = link.position(flow)
    return point


def _flow_through(option: Option, plan: Plan) -> float:
    """The plan's flow through the option's pipes. Of two parts in series, the first tells."""
    flow = 0.0
    waiting = [(option.layout, 1)]
    while waiting:
        layout, sign = waiting.pop()
        if layout.pipe:
            flow += sign * layout.sign * plan.flow_kg_s.get(layout.pipe.key, 0.0)
        parts = layout.parts
        if layout.middle:
            parts = (parts[0],)
        waiting += ((part.layout, sign * layout.sign) for part in parts)
    return flow


def _unlike(option: Option, built: set[str]) -> tuple[int, int]:
    """A key that orders options: fewest candidates that are not built, then most that are."""
    wanted = [pipe.key in built for pipe in option.pipes if pipe.is_candidate]
    return wanted.count(False), -wanted.count(True)


def _misses(mode: Mode, flow: float, start: float, end: float) -> tuple[float, float]:
    """How far a mode is from this flow, and from these pressures. The flow counts first, because
    pressures can still adapt."""
    ratio = _outside(end / start, mode.ratio) if start else 0.0
    of_flow = _outside(flow, (mode.flow_min, mode.flow_max))
    of_pressures = max(ratio, _outside(start, mode.start), _outside(end, mode.end))
    return of_flow, of_pressures


def _outside(value: float, limits: Range) -> float:
    """How far a value is outside its limits, relative to the value. Rounding counts as nothing."""
    return round(max(limits[0] - value, value - limits[1], 0.0) / max(abs(value), 1e-3), 6)
