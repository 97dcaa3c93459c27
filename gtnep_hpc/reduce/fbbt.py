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
from gtnep_hpc.reduce.edges import (
    Bundle,
    NoPlanError,
    Option,
    Reduced,
    Switch,
    Tree,
)
from gtnep_hpc.reduce.linked_choices import Rule
from gtnep_hpc.reduce.loop_flows import BRIDGE, Link, LoopFlows
from gtnep_hpc.reduce.trees import Frontier

_MARGIN = 1e-10  # of a squared pressure: far below what the checker allows, far above rounding
_WORTH_WAKING = 2e-3  # the share of a range that was cut off
_MOST_VISITS = 60  # of each law, on average

Law = Callable[[], None]


def option_flows(option: Option, flow: Range, drop: Range, noise: float) -> Range | None:
    """The flows that an option can carry within these ranges."""
    if not option.law:
        return overlap(flow, (0.0, 0.0), noise)
    low = max(option.flow_min, option.law.flow(drop[0]))
    high = min(option.flow_max, option.law.flow(drop[1]))
    return overlap(flow, (low, high), noise) if low <= high + noise else None


def safe_drop(domain: Domain, bundle: Bundle) -> Range:
    """The range of a bundle's drop, widened for rounding."""
    low, high = domain.drop(bundle)
    margin = _MARGIN * domain.squared_pressure[bundle.start][1]
    return low - margin, high + margin


def _widened(pressures: Range) -> Range:
    return pressures[0] * (1 - _MARGIN), pressures[1] * (1 + _MARGIN)


class Propagator:
    """Tightens one domain at a time, so it must not be shared between threads."""

    def __init__(self, reduced: Reduced, loops: LoopFlows, rules: list[Rule]) -> None:
        self._reduced, self._loops, self._links = reduced, loops, loops.links
        self._noise = reduced.flow_noise
        self._domain = Domain([], [], [])
        self._woken: list[int] = []
        self._laws: list[Law] = []
        self._on_node: list[list[int]] = [[] for _ in reduced.nodes]
        self._on_loop: list[list[int]] = [[] for _ in loops.members]
        self._on_edge: list[list[int]] = [[] for _ in reduced.edges]
        around: list[list[tuple[Link, int]]] = [[] for _ in reduced.nodes]
        for number, edge in enumerate(reduced.edges):
            link = loops.links[number]
            if isinstance(edge, Bundle):
                law = partial(self._pipe_law, number, edge)
            elif isinstance(edge, Switch):
                law = partial(self._switch_law, number, edge)
            else:
                law = partial(self._tree_law, number, edge)
            self._add(law, [link], (edge.start, edge.end), [number])
            if edge.start != edge.end:
                around[edge.start].append((link, 1))
                around[edge.end].append((link, -1))
        for number, node in loops.intakes.items():
            around[node].append((loops.links[number], -1))
        for place, links in zip(reduced.nodes, around, strict=True):
            if len({link.loop for link, _ in links} - {BRIDGE}) > 1:
                fixed = 0.0 if place.is_dispatchable else place.injection[0]
                self._add(partial(self._balance, links, fixed), (link for link, _ in links))
        for rule in rules:
            self._add(partial(self._agree, rule), edges=rule.edges)
        self._add_circuits()

    def whole(self) -> Domain:
        """The domain that the limits of the nodes and edges give, before any propagation."""
        reduced = self._reduced
        self._domain = domain = Domain(
            [node.squared_pressure for node in reduced.nodes],
            [(-math.inf, math.inf)] * self._loops.count,
            [list(range(len(edge.costs))) for edge in reduced.edges],
        )
        limits = {n: (-b.most_flow, b.most_flow) for n, b in reduced.bundles.items()}
        limits |= {
            n: (min(m.flow_min for m in switch.modes), max(m.flow_max for m in switch.modes))
            for n, switch in reduced.switches.items()
        }
        for number, node in self._loops.intakes.items():
            touching = (e for e in self._on_node[node] if e in limits)  # an edge is its own law
            most = sum(max(map(abs, limits[edge])) for edge in touching)
            limits[number] = within(reduced.nodes[node].injection, (-most, most))
        for number, (low, high) in limits.items():
            if low > high + self._noise:
                raise NoPlanError
            self._limit_flow(self._links[number], low, high)
        return domain

    def propagate(self, domain: Domain, edges: Iterable[int] | None = None) -> None:
        """Tighten the domain in place, or raise NoPlanError. If only the choices of some edges have
        changed since it was last tightened, naming those `edges` saves time."""
        self._domain, woken = domain, self._woken
        first = (
            range(len(self._laws))
            if edges is None
            else (n for e in edges for n in self._on_edge[e])
        )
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
        law: Law,
        links: Iterable[Link] = (),
        nodes: Iterable[int] = (),
        edges: Iterable[int] = (),
    ) -> None:
        for listeners in (
            *(self._on_loop[loop] for loop in {link.loop for link in links} - {BRIDGE}),
            *(self._on_node[node] for node in set(nodes)),
            *(self._on_edge[edge] for edge in edges),
        ):
            listeners.append(len(self._laws))
        self._laws.append(law)

    def _add_circuits(self) -> None:
        reduced, ends = self._reduced, self._loops.ends
        parts = components(range(len(reduced.nodes)), (ends[n] for n in reduced.switches))
        part_of = {node: n for n, part in enumerate(parts) for node in part}
        switches: dict[int, list[int]] = {}
        for number, switch in reduced.switches.items():
            switches.setdefault(part_of[switch.start], []).append(number)
        inlets: dict[int, list[tuple[Link, int]]] = {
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
                fixed += max(
                    max(m.flow_min, -m.flow_max, 0.0) for m in reduced.switches[number].modes
                )
            self._add(
                partial(self._circuit, switches[n], links, fixed), (link for link, _ in links)
            )

    def _circuit(self, switches: list[int], inlets: list[tuple[Link, int]], fixed: float) -> None:
        """Gas need not circle among switches alone, beyond their minimum flows. So none of them
        carries more than enters from outside."""
        flows = ((self._domain.flow(link), sign) for link, sign in inlets)
        most = fixed + sum(max(sign * low, sign * high, 0.0) for (low, high), sign in flows)
        for number in switches:
            self._limit_flow(self._links[number], -most, most)

    def _pipe_law(self, number: int, bundle: Bundle) -> None:
        domain, pressure = self._domain, self._domain.squared_pressure
        flow, drop = domain.flow(self._links[number]), safe_drop(domain, bundle)
        kept: list[int] = []
        flows: list[float] = []
        drops: list[float] = []
        starts: list[float] = []
        ends: list[float] = []
        for choice in domain.choices[number]:
            option = bundle.options[choice]
            carried = option_flows(option, flow, drop, self._noise)
            if left := carried and self._under_limits(bundle, option, carried):
                carried, _, start, end = left
                kept.append(choice)
                flows += carried
                starts += start
                ends += end
                drops += map(option.law.drop, carried) if option.law else drop
        self._keep(number, kept)
        self._limit_flow(self._links[number], min(flows), max(flows))
        least, most = min(drops), max(drops)
        start, end = (min(starts), max(starts)), (min(ends), max(ends))
        for along, (low, high) in bundle.taps:
            start = within(start, (low + along * least, high + along * most))
            end = within(end, (low - (1 - along) * most, high - (1 - along) * least))
        rounding = _MARGIN * 1e-4 * max(pressure[bundle.start][1], pressure[bundle.end][1])
        least, most = least - rounding, most + rounding
        self._limit_pressure(bundle.start, *within(start, (end[0] + least, end[1] + most)))
        self._limit_pressure(bundle.end, *within(end, (start[0] - most, start[1] - least)))

    def _switch_law(self, number: int, switch: Switch) -> None:
        flow = self._domain.flow(self._links[number])
        kept: list[int] = []
        flows: list[float] = []
        starts: list[float] = []
        ends: list[float] = []
        for choice in self._domain.choices[number]:
            mode = switch.modes[choice]
            carried = overlap(flow, (mode.flow_min, mode.flow_max), self._noise)
            if not (left := carried and self._under_limits(switch, mode, carried)):
                continue
            carried, ratio, start, end = left
            low, high = within(mode.ratio, ratio)
            if low > high * (1 + _MARGIN):
                continue
            reach = low * start[0], math.inf if high == math.inf else high * start[1]
            if outlet := overlap(end, reach, _MARGIN * end[1]):
                kept.append(choice)
                flows += carried
                ends += outlet
                starts += (
                    max(start[0], end[0] / high),
                    min(start[1], end[1] / low if low else math.inf),
                )
        self._keep(number, kept)
        self._limit_flow(self._links[number], min(flows), max(flows))
        self._limit_pressure(switch.start, min(starts), max(starts))
        self._limit_pressure(switch.end, min(ends), max(ends))

    def _under_limits(
        self, edge: Bundle | Switch, choice: Option | Mode, flows: Range
    ) -> tuple[Range, Range, Range, Range] | None:
        """What a choice's limits leave of the flow, the ratio of π and the two π; None if nothing.
        A limit on speed or power is loosest at the flow that is nearest to zero."""
        start, end = self._meet(edge.start, choice.start), self._meet(edge.end, choice.end)
        if not (start and end):
            return None
        if not choice.limit:
            return flows, ANY_RATIO, start, end
        least = min(max(flows[0] - self._noise, 0.0), flows[1] + self._noise)
        allowed = choice.limit.allowed(least * (1 - _MARGIN))
        carried = overlap(flows, choice.limit.flows(_widened(start), _widened(end)), self._noise)
        start, end = overlap(start, allowed.start, 0.0), overlap(end, allowed.end, 0.0)
        return (carried, allowed.ratio, start, end) if carried and start and end else None

    def _tree_law(self, number: int, tree: Tree) -> None:
        """A step is also needless where a cheaper one allows all that is left of its range."""
        kept: dict[int, Range] = {}
        frontier = Frontier()
        for choice in self._domain.choices[number]:
            allowed = self._meet(tree.start, tree.steps[choice].start)
            if allowed and frontier.admits(*allowed):
                kept[choice] = allowed
        self._keep(number, list(kept))
        lows, highs = zip(*kept.values(), strict=True)
        self._limit_pressure(tree.start, min(lows), max(highs))

    def _balance(self, around: list[tuple[Link, int]], injection: float) -> None:
        outflows = []
        least = most = size = 0.0
        for link, sign in around:
            low, high = self._domain.flow(link)
            low, high = (low, high) if sign > 0 else (-high, -low)
            outflows.append((low, high))
            least, most, size = least + low, most + high, size + max(-low, high)
        rounding = 1e-15 * size
        for (link, sign), (low, high) in zip(around, outflows, strict=True):
            limits = injection - most + high - rounding, injection - least + low + rounding
            if limits[0] > low or limits[1] < high:
                self._limit_flow(link, sign * limits[0], sign * limits[1])

    def _agree(self, rule: Rule) -> None:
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
        old = ranges[index]
        if limits[0] <= old[0] and old[1] <= limits[1]:
            return
        new = overlap(old, limits, margin)
        if new is None:
            raise NoPlanError
        ranges[index] = new
        if new[1] - new[0] < (1 - _WORTH_WAKING) * (old[1] - old[0]) - margin:
            self._woken += listeners[index]
