"""Feasibility-based bound tightening (FBBT): each law narrows the ranges that it connects, and
wakes the other laws on those ranges.

A law removes only values that no solution can take given the other ranges, so the domain keeps a
plan for all purchases that had one. Every derived bound is moved outwards by a margin for rounding.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from gtnep_hpc.network.graph import components
from gtnep_hpc.physics.ranges import ANY_RATIO, Range, overlap, within
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import Bundle, NoPlanError, Option, Reduced, Switch, Tree
from gtnep_hpc.reduce.linked_choices import Rule
from gtnep_hpc.reduce.loop_flows import BRIDGE, Link, LoopFlows
from gtnep_hpc.reduce.trees import Frontier

_MARGIN = 1e-10  # of a squared pressure: far below what the checker allows, far above rounding
_WORTH_WAKING = 2e-3  # the share of a range that was cut off
_MOST_VISITS = 60  # of each law, on average

_Law = Callable[[], None]
_SignedLinks = list[tuple[Link, int]]  # each edge with +1 or −1, by which its flow counts


class Propagator:
    """The FBBT of one reduced network.

    It tightens one domain at a time, so it must not be shared between threads.
    """

    def __init__(self, reduced: Reduced, loops: LoopFlows, rules: list[Rule]) -> None:
        self._reduced = reduced
        self._loops = loops
        self._links = loops.links
        self._noise = reduced.flow_noise
        self._domain = Domain([], [], [])
        self._laws: list[_Law] = []
        self._woken: list[int] = []
        # The numbers of the laws that a change of each pressure, loop flow or choice wakes
        self._on_node: list[list[int]] = [[] for _ in reduced.nodes]
        self._on_loop: list[list[int]] = [[] for _ in loops.members]
        self._on_edge: list[list[int]] = [[] for _ in reduced.edges]
        self._add_edges()  # first, so that an edge's law has the edge's number
        self._add_balances()
        for rule in rules:
            self._add(partial(self._agree, rule), edges=rule.edges)
        self._add_circuits()

    def whole(self) -> Domain:
        """The domain that the limits of the nodes and edges give, before any propagation."""
        reduced = self._reduced
        self._domain = Domain(
            squared_pressure=[node.squared_pressure for node in reduced.nodes],
            loop_flow=[(-math.inf, math.inf)] * self._loops.count,
            choices=[list(range(len(edge.costs))) for edge in reduced.edges],
        )
        limits = {n: (-b.most_flow, b.most_flow) for n, b in reduced.bundles.items()}
        for number, switch in reduced.switches.items():
            low = min(mode.flow_min for mode in switch.modes)
            high = max(mode.flow_max for mode in switch.modes)
            limits[number] = low, high
        for number, node in self._loops.intakes.items():
            touching = (e for e in self._on_node[node] if e in limits)  # an edge is its own law
            most = sum(max(map(abs, limits[edge])) for edge in touching)
            limits[number] = within(reduced.nodes[node].injection, (-most, most))
        for number, (low, high) in limits.items():
            if low > high + self._noise:
                raise NoPlanError
            self._limit_flow(self._links[number], low, high)
        return self._domain

    def propagate(self, domain: Domain, edges: Iterable[int] | None = None) -> None:
        """Tighten the domain in place, or raise NoPlanError. If only the choices of some edges have
        changed since it was last tightened, naming those `edges` saves time."""
        self._domain = domain
        woken = self._woken
        first: Iterable[int] = range(len(self._laws))
        if edges is not None:
            first = (law for edge in edges for law in self._on_edge[edge])
        queue = deque(dict.fromkeys(first))
        waiting = set(queue)
        for _ in range(_MOST_VISITS * len(self._laws)):
            if not queue:
                return
            law = queue.popleft()
            woken.clear()
            self._laws[law]()
            for other in woken:
                if other not in waiting:
                    waiting.add(other)
                    queue.append(other)
            waiting.remove(law)

    def _add(
        self,
        law: _Law,
        links: Iterable[Link] = (),
        nodes: Iterable[int] = (),
        edges: Iterable[int] = (),
    ) -> None:
        """Add a law, which wakes when one of these flows, pressures or choices changes."""
        number = len(self._laws)
        self._laws.append(law)
        for loop in {link.loop for link in links} - {BRIDGE}:
            self._on_loop[loop].append(number)
        for node in set(nodes):
            self._on_node[node].append(number)
        for edge in edges:
            self._on_edge[edge].append(number)

    def _add_edges(self) -> None:
        for number, edge in enumerate(self._reduced.edges):
            if isinstance(edge, Bundle):
                law = partial(self._pipe_law, number, edge)
            elif isinstance(edge, Switch):
                law = partial(self._switch_law, number, edge)
            else:
                law = partial(self._tree_law, number, edge)
            self._add(law, [self._links[number]], (edge.start, edge.end), [number])

    def _add_balances(self) -> None:
        """Add the balance of each node where several loop flows meet."""
        reduced = self._reduced
        outflows: list[_SignedLinks] = [[] for _ in reduced.nodes]
        for number, edge in enumerate(reduced.edges):
            if edge.start != edge.end:
                outflows[edge.start].append((self._links[number], 1))
                outflows[edge.end].append((self._links[number], -1))
        for number, n in self._loops.intakes.items():
            outflows[n].append((self._links[number], -1))
        for node, links in zip(reduced.nodes, outflows, strict=True):
            if len({link.loop for link, _ in links} - {BRIDGE}) > 1:
                fixed = 0.0 if node.is_dispatchable else node.injection[0]
                self._add(partial(self._balance, links, fixed), (link for link, _ in links))

    def _add_circuits(self) -> None:
        """Add a law for each connected set of switches that has a cycle."""
        reduced = self._reduced
        ends = self._loops.ends
        parts = components(range(len(reduced.nodes)), (ends[n] for n in reduced.switches))
        part_of = {node: n for n, part in enumerate(parts) for node in part}
        switches: dict[int, list[int]] = {}
        for number, switch in reduced.switches.items():
            switches.setdefault(part_of[switch.start], []).append(number)
        inlets: dict[int, _SignedLinks] = {
            n: [] for n in switches if len(switches[n]) >= len(parts[n])
        }
        for number in (*reduced.bundles, *self._loops.intakes):
            for node, sign in zip(ends[number], (-1, 1), strict=True):
                if part_of.get(node) in inlets:
                    inlets[part_of[node]].append((self._links[number], sign))
        for n, links in inlets.items():
            nodes = (reduced.nodes[node] for node in parts[n])
            fixed = sum(max(node.injection[0], 0.0) for node in nodes if not node.is_dispatchable)
            for number in switches[n]:
                modes = reduced.switches[number].modes
                fixed += max(max(mode.flow_min, -mode.flow_max, 0.0) for mode in modes)
            law = partial(self._circuit, switches[n], links, fixed)
            self._add(law, (link for link, _ in links))

    def _circuit(self, switches: list[int], inlets: _SignedLinks, fixed: float) -> None:
        """Gas need not circle among switches alone, beyond their minimum flows. So none of them
        carries more than enters from outside."""
        flows = ((self._domain.flow(link), sign) for link, sign in inlets)
        most = fixed + sum(max(sign * low, sign * high, 0.0) for (low, high), sign in flows)
        for number in switches:
            self._limit_flow(self._links[number], -most, most)

    def _pipe_law(self, number: int, bundle: Bundle) -> None:
        """Keep the options that fit the ranges, and narrow the ranges to their hull."""
        domain = self._domain
        pressure = domain.squared_pressure
        flow = domain.flow(self._links[number])
        drop = safe_drop(domain, bundle)
        kept: list[int] = []
        flows: list[float] = []
        drops: list[float] = []
        starts: list[float] = []
        ends: list[float] = []
        for choice in domain.choices[number]:
            option = bundle.options[choice]
            own = domain.flow_with(number, choice, flow, self._noise)
            carried = option_flows(option, own, drop, self._noise)
            if carried is None:
                continue
            left = self._under_limits(bundle, option, carried)
            if left is None:
                continue
            carried, _, start, end = left
            kept.append(choice)
            flows += carried
            starts += start
            ends += end
            if option.law:
                drops += map(option.law.drop, carried)
            else:
                drops += drop
        self._keep(number, kept)
        self._limit_flow(self._links[number], min(flows), max(flows))
        least, most = min(drops), max(drops)
        start = min(starts), max(starts)
        end = min(ends), max(ends)
        for along, (low, high) in bundle.taps:
            start = within(start, (low + along * least, high + along * most))
            end = within(end, (low - (1 - along) * most, high - (1 - along) * least))
        rounding = _MARGIN * 1e-4 * max(pressure[bundle.start][1], pressure[bundle.end][1])
        least, most = least - rounding, most + rounding
        self._limit_pressure(bundle.start, *within(start, (end[0] + least, end[1] + most)))
        self._limit_pressure(bundle.end, *within(end, (start[0] - most, start[1] - least)))

    def _switch_law(self, number: int, switch: Switch) -> None:
        """Keep the modes that fit the ranges, and narrow the ranges to their hull."""
        flow = self._domain.flow(self._links[number])
        kept: list[int] = []
        flows: list[float] = []
        starts: list[float] = []
        ends: list[float] = []
        for choice in self._domain.choices[number]:
            mode = switch.modes[choice]
            carried = overlap(flow, (mode.flow_min, mode.flow_max), self._noise)
            if carried is None:
                continue
            left = self._under_limits(switch, mode, carried)
            if left is None:
                continue
            carried, ratio, start, end = left
            least_ratio, most_ratio = within(mode.ratio, ratio)
            if least_ratio > most_ratio * (1 + _MARGIN):
                continue
            highest_end = math.inf if most_ratio == math.inf else most_ratio * start[1]
            outlet = overlap(end, (least_ratio * start[0], highest_end), _MARGIN * end[1])
            if outlet is None:
                continue
            highest_start = end[1] / least_ratio if least_ratio else math.inf
            kept.append(choice)
            flows += carried
            ends += outlet
            starts += max(start[0], end[0] / most_ratio), min(start[1], highest_start)
        self._keep(number, kept)
        self._limit_flow(self._links[number], min(flows), max(flows))
        self._limit_pressure(switch.start, min(starts), max(starts))
        self._limit_pressure(switch.end, min(ends), max(ends))

    def _under_limits(
        self, edge: Bundle | Switch, choice: Option | Mode, flows: Range
    ) -> tuple[Range, Range, Range, Range] | None:
        """What a choice's limits leave of the flow, the ratio of π and the two π; None if nothing.
        A limit on speed or power is loosest at the flow that is nearest to zero."""
        start = self._meet(edge.start, choice.start)
        end = self._meet(edge.end, choice.end)
        if not (start and end):
            return None
        if not choice.limit:
            return flows, ANY_RATIO, start, end
        slowest = min(max(flows[0] - self._noise, 0.0), flows[1] + self._noise)
        allowed = choice.limit.allowed(slowest * (1 - _MARGIN))
        carried = overlap(flows, choice.limit.flows(_widened(start), _widened(end)), self._noise)
        start = overlap(start, allowed.start, 0.0)
        end = overlap(end, allowed.end, 0.0)
        if carried and start and end:
            return carried, allowed.ratio, start, end
        return None

    def _tree_law(self, number: int, tree: Tree) -> None:
        """Keep the steps that fit the root's range. A step is also needless where a cheaper one
        allows all that is left of its range."""
        kept: dict[int, Range] = {}
        frontier = Frontier()
        for choice in self._domain.choices[number]:
            allowed = self._meet(tree.start, tree.steps[choice].start)
            if allowed and frontier.admits(*allowed):
                kept[choice] = allowed
        self._keep(number, list(kept))
        lows, highs = zip(*kept.values(), strict=True)
        self._limit_pressure(tree.start, min(lows), max(highs))

    def _balance(self, around: _SignedLinks, injection: float) -> None:
        """Each flow out of a node is what the others leave of its injection."""
        outflows = []
        least = most = size = 0.0
        for link, sign in around:
            low, high = self._domain.flow(link)
            if sign < 0:
                low, high = -high, -low
            outflows.append((low, high))
            least += low
            most += high
            size += max(-low, high)
        rounding = 1e-15 * size
        for (link, sign), (low, high) in zip(around, outflows, strict=True):
            floor = injection - most + high - rounding
            ceiling = injection - least + low + rounding
            if floor > low or ceiling < high:
                self._limit_flow(link, sign * floor, sign * ceiling)

    def _agree(self, rule: Rule) -> None:
        """Keep the choices that some viable alternative of the rule allows."""
        viable = rule.viable(self._domain.choices)
        for edge in rule.edges:
            left = self._domain.choices[edge]
            self._keep(edge, [k for k in left if any(k in allowed[edge] for allowed in viable)])

    def _meet(self, node: int, limits: Range) -> Range | None:
        own = self._domain.squared_pressure[node]
        return overlap(own, limits, _MARGIN * own[1])

    def _keep(self, number: int, kept: list[int]) -> None:
        if not kept:
            raise NoPlanError
        if len(kept) < len(self._domain.choices[number]):
            self._domain.choices[number] = kept
            self._woken += self._on_edge[number]

    def _limit_flow(self, link: Link, one_end: float, other_end: float) -> None:
        if link.loop != BRIDGE:
            low, high = sorted((link.position(one_end), link.position(other_end)))
            self._limit(self._domain.loop_flow, link.loop, (low, high), self._noise, self._on_loop)

    def _limit_pressure(self, node: int, low: float, high: float) -> None:
        ranges = self._domain.squared_pressure
        limits = low - _MARGIN * abs(low), high + _MARGIN * abs(high)
        self._limit(ranges, node, limits, _MARGIN * ranges[node][1], self._on_node)

    def _limit(
        self,
        ranges: list[Range],
        index: int,
        limits: Range,
        margin: float,
        listeners: list[list[int]],
    ) -> None:
        """Narrow a range, and wake its laws if that cuts off enough."""
        old = ranges[index]
        if limits[0] <= old[0] and old[1] <= limits[1]:
            return
        new = overlap(old, limits, margin)
        if new is None:
            raise NoPlanError
        ranges[index] = new
        if new[1] - new[0] < (1 - _WORTH_WAKING) * (old[1] - old[0]) - margin:
            self._woken += listeners[index]


def option_flows(option: Option, flow: Range | None, drop: Range, noise: float) -> Range | None:
    """The flows that an option can carry within these ranges. None stands for no flow at all."""
    if flow is None:
        return None
    if not option.law:
        return overlap(flow, (0.0, 0.0), noise)
    low = max(option.flow_min, option.law.flow(drop[0]))
    high = min(option.flow_max, option.law.flow(drop[1]))
    if low <= high + noise:
        return overlap(flow, (low, high), noise)
    return None


def safe_drop(domain: Domain, bundle: Bundle) -> Range:
    """The range of a bundle's drop, widened for rounding."""
    low, high = domain.drop(bundle)
    margin = _MARGIN * domain.squared_pressure[bundle.start][1]
    return low - margin, high + margin


def _widened(pressures: Range) -> Range:
    return pressures[0] * (1 - _MARGIN), pressures[1] * (1 + _MARGIN)
