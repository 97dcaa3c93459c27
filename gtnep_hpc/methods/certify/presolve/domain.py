"""Step 2: what is still possible, and interval propagation that narrows it.

Each rule removes only values that no solution can take given the other ranges, so the domain
keeps every plan that it held. Every derived bound is moved outwards by a margin for rounding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from gtnep_hpc.methods.certify.presolve.chains import BRIDGE, Chains, Link
from gtnep_hpc.methods.certify.presolve.reduction import Bundle, Option, Reduced, Switch

MARGIN = 1e-7  # in model units: a thousandth of what the checker allows
_WORTH_ANOTHER_PASS = 1e-3
_MOST_PASSES = 60

Range = tuple[float, float]


class EmptyDomainError(Exception):
    """No plan lies in the domain."""


@dataclass
class Domain:
    squared_pressure: list[Range]  # by node
    chain: list[Range]  # by chain: the range of its number q
    choices: list[list[int]]  # by edge: the options or modes that are left

    @classmethod
    def whole(cls, reduced: Reduced, chains: Chains) -> Domain:
        domain = cls(
            [node.squared_pressure for node in reduced.nodes],
            [(-math.inf, math.inf)] * chains.count,
            [list(range(len(bundle.options))) for bundle in reduced.bundles]
            + [list(range(len(switch.modes))) for switch in reduced.switches],
        )
        if any(low > high + MARGIN for low, high in domain.squared_pressure):
            raise EmptyDomainError
        for edge in range(len(reduced.edges), len(chains.ends)):
            injection = reduced.nodes[chains.ends[edge][1]].injection
            _tighten_flow(domain, chains.links[edge], *injection)
        return domain

    def copy(self) -> Domain:
        return Domain(list(self.squared_pressure), list(self.chain), list(self.choices))

    def flow(self, link: Link) -> Range:
        low, high = (0.0, 0.0) if link.chain == BRIDGE else self.chain[link.chain]
        return (
            (link.flow(low), link.flow(high))
            if link.sign > 0
            else (link.flow(high), link.flow(low))
        )

    def drop(self, edge: Bundle | Switch) -> Range:
        if edge.start == edge.end:
            return 0.0, 0.0
        start, end = self.squared_pressure[edge.start], self.squared_pressure[edge.end]
        return start[0] - end[1], start[1] - end[0]


def option_flows(option: Option, flow: Range, drop: Range) -> Range | None:
    """The flows that an option can carry within these ranges."""
    if not option.conductance:
        return overlap(flow, (0.0, 0.0))
    low = max(option.flow_min, option.conductance * _signed_root(drop[0] - MARGIN))
    high = min(option.flow_max, option.conductance * _signed_root(drop[1] + MARGIN))
    return overlap(flow, (low, high)) if low <= high else None


def overlap(first: Range, second: Range) -> Range | None:
    """The intersection. Ranges that miss each other only by rounding meet in a point."""
    low, high = max(first[0], second[0]), min(first[1], second[1])
    if low <= high:
        return low, high
    if low > high + MARGIN:
        return None
    point = min(max(low, first[0]), first[1])
    return point, point


def signed_square(value: float) -> float:
    return value * abs(value)


def _signed_root(value: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value)


class Propagator:
    def __init__(self, reduced: Reduced, chains: Chains) -> None:
        self._reduced, self._links = reduced, chains.links
        self._around: list[list[tuple[Link, int]]] = [[] for _ in reduced.nodes]
        for edge, link in zip(reduced.edges, chains.links, strict=False):
            if edge.start != edge.end:
                self._around[edge.start].append((link, 1))
                self._around[edge.end].append((link, -1))

    def narrow(self, domain: Domain) -> None:
        """Narrow the domain in place, or raise EmptyDomainError."""
        edges = list(enumerate(self._reduced.edges))
        for _ in range(_MOST_PASSES):
            gain = 0.0
            for number, edge in edges:
                rule = self._pipe_law if isinstance(edge, Bundle) else self._switch_law
                gain = max(gain, rule(domain, number))
            for node in range(len(self._around)):
                gain = max(gain, self._balance(domain, node))
            if gain < _WORTH_ANOTHER_PASS:
                return
            edges.reverse()

    def _pipe_law(self, domain: Domain, number: int) -> float:
        bundle = self._reduced.bundles[number]
        flow, drop = domain.flow(self._links[number]), domain.drop(bundle)
        kept: list[int] = []
        flows: list[float] = []
        drops: list[float] = []
        for choice in domain.choices[number]:
            option = bundle.options[choice]
            if carried := option_flows(option, flow, drop):
                kept.append(choice)
                flows += carried
                drops += (
                    [signed_square(f / option.conductance) for f in carried]
                    if option.conductance
                    else drop
                )
        gain = self._keep(domain, number, kept, flows)
        start, end = domain.squared_pressure[bundle.start], domain.squared_pressure[bundle.end]
        least, most = min(drops), max(drops)
        return max(
            gain,
            _tighten(domain.squared_pressure, bundle.start, end[0] + least, end[1] + most),
            _tighten(domain.squared_pressure, bundle.end, start[0] - most, start[1] - least),
        )

    def _switch_law(self, domain: Domain, number: int) -> float:
        switch = self._reduced.switches[number - len(self._reduced.bundles)]
        flow = domain.flow(self._links[number])
        start, end = domain.squared_pressure[switch.start], domain.squared_pressure[switch.end]
        kept: list[int] = []
        flows: list[float] = []
        starts: list[float] = []
        ends: list[float] = []
        for choice in domain.choices[number]:
            mode = switch.modes[choice]
            carried = overlap(flow, (mode.flow_min, mode.flow_max))
            low, high = mode.ratio or (0.0, math.inf)
            outlet = overlap(
                end, (low * start[0], math.inf if high == math.inf else high * start[1])
            )
            if carried and outlet:
                kept.append(choice)
                flows += carried
                ends += outlet
                starts += (end[0] / high, end[1] / low if low else math.inf)
        return max(
            self._keep(domain, number, kept, flows),
            _tighten(domain.squared_pressure, switch.start, min(starts), max(starts)),
            _tighten(domain.squared_pressure, switch.end, min(ends), max(ends)),
        )

    def _balance(self, domain: Domain, node: int) -> float:
        around = self._around[node]
        outflows = [sorted(sign * f for f in domain.flow(link)) for link, sign in around]
        least, most = (sum(outflow[side] for outflow in outflows) for side in (0, 1))
        low, high = self._reduced.nodes[node].injection
        gain = 0.0
        for (link, sign), (own_low, own_high) in zip(around, outflows, strict=True):
            limits = sign * (low - most + own_high), sign * (high - least + own_low)
            gain = max(gain, _tighten_flow(domain, link, *limits))
        return gain

    def _keep(self, domain: Domain, number: int, kept: list[int], flows: list[float]) -> float:
        if not kept:
            raise EmptyDomainError
        domain.choices[number] = kept
        return _tighten_flow(domain, self._links[number], min(flows), max(flows))


def _tighten_flow(domain: Domain, link: Link, one_end: float, other_end: float) -> float:
    if link.chain == BRIDGE:
        return 0.0
    low, high = sorted((link.position(one_end), link.position(other_end)))
    return _tighten(domain.chain, link.chain, low, high, margin=0.0)


def _tighten(
    ranges: list[Range], index: int, low: float, high: float, margin: float = MARGIN
) -> float:
    old = ranges[index]
    new = overlap(old, (low - margin, high + margin))
    if new is None:
        raise EmptyDomainError
    ranges[index] = new
    return max(new[0] - old[0], old[1] - new[1])
