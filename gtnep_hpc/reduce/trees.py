"""A tree that hangs on one node is a short list of steps: a cost, and the pressures that it allows.

The flow on each of its edges is fixed by the loads beyond. So a way to build and run the tree works
on one interval of π at its root, and the rest of the network sees nothing else of it. A way is
dropped only if another costs no more and works on all of its interval. This is dynamic programming
from the leaves inwards, and it stops where the list would get too long.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeVar

from gtnep_hpc.physics.flow_limits import Allowed
from gtnep_hpc.physics.ranges import ANY_RATIO, Range, contains, within
from gtnep_hpc.physics.scales import pressure_unit
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce.edges import Bundle, Limb, Node, NoPlanError, Option, Step, Switch

_MOST_PAIRS = 50_000
_ROUNDING = 1e-7  # in units of pressure

Steps = tuple[Step, ...]
_Payload = TypeVar("_Payload")
_Way = tuple[float, float, float, _Payload]  # a cost, the two ends of a range of π, and its origin


def bare(node: Node) -> Steps:
    """The one step of a node on which nothing hangs."""
    return (Step(0.0, node.squared_pressure, ()),)


def through(
    edge: Bundle | Switch,
    *,
    flows: Range,
    noise: float,
    is_outwards: bool,
    leaf: Node,
    steps: Steps,
    root: Range,
    most: int,
) -> Steps | None:
    """A leaf's steps as seen from the other end of its edge, where π lies in `root`.
    None if they are too many. If `flows` is not a single flow, the steps are a relaxation."""
    passages = list(_passages(edge, flows, noise, is_outwards))
    ways = []
    for step in steps:
        for passage in passages:
            near = passage.near_range(step.start)
            if near:
                cost = edge.costs[passage.choice] + step.cost
                ways.append((cost, near[0], near[1], (passage.choice, step)))
    best = _undominated(ways, root, most)
    if best is None:
        return None
    return tuple(
        Step(cost, (low, high), (Limb(edge, choice, flows[0], is_outwards, leaf, step),))
        for cost, low, high, (choice, step) in best
    )


def joined(first: Steps, second: Steps, root: Range, most: int) -> Steps | None:
    """Two trees on the same node as one; None if that has too many steps."""
    if len(first) * len(second) > _MOST_PAIRS:
        return None
    ways = [(a.cost + b.cost, *within(a.start, b.start), (a, b)) for a, b in _pairs(first, second)]
    best = _undominated(ways, root, most)
    if best is None:
        return None
    return tuple(Step(c, (low, high), a.limbs + b.limbs) for c, low, high, (a, b) in best)


def allowed_at(choice: Option | Mode, flow: float) -> Allowed:
    """The pressures that a choice allows at a fixed flow, under all its limits."""
    ratio = choice.ratio if isinstance(choice, Mode) else ANY_RATIO
    if not choice.limit:
        return Allowed(ratio, choice.start, choice.end)
    limit = choice.limit.allowed(flow)
    return Allowed(
        within(ratio, limit.ratio), within(choice.start, limit.start), within(choice.end, limit.end)
    )


class Frontier:
    """A Pareto frontier of intervals: those that no other one contains. Their ends both rise."""

    def __init__(self) -> None:
        self._lows: list[float] = []
        self._highs: list[float] = []

    def admits(self, low: float, high: float) -> bool:
        """Add the interval, unless an earlier one contains it."""
        place = bisect_right(self._lows, low)
        if place and self._highs[place - 1] >= high:
            return False
        inside = slice(bisect_left(self._lows, low), bisect_right(self._highs, high))
        self._lows[inside] = [low]
        self._highs[inside] = [high]
        return True


def _pairs(first: Steps, second: Steps) -> Iterator[tuple[Step, Step]]:
    """The pairs of steps that may be worth their cost. Once a step has a partner that works
    wherever it does, no dearer partner can gain anything."""
    unmatched = list(second)
    for a in first:
        left = []
        for number, b in enumerate(unmatched):
            yield a, b
            if not contains(a.start, b.start):
                left.append(b)
            if contains(b.start, a.start):
                left += unmatched[number + 1 :]
                break
        unmatched = left


class _Passage(NamedTuple):
    """The effect on π of one choice of an edge at a known flow, seen from the tree's root.

    The near end's π is the far end's times a number in `ratio`, plus one in `drop`, and each end
    has its own limits. Without a `ratio`, the ends are not tied.
    """

    choice: int
    near: Range
    far: Range
    ratio: Range | None
    drop: Range = (0.0, 0.0)

    def near_range(self, beyond: Range) -> Range | None:
        """The π at the near end that lets the far end's π lie in `beyond`."""
        low, high = within(beyond, self.far)
        if low > high:
            return None
        if self.ratio is None:
            return self.near
        least, most = self.ratio
        highest = high * most + self.drop[1] if most < math.inf else most
        return within((low * least + self.drop[0], highest), self.near)


def _passages(
    edge: Bundle | Switch, flows: Range, noise: float, is_outwards: bool
) -> Iterator[_Passage]:
    """A passage for each choice that can carry one of the flows."""
    slowest = min(max(flows[0], 0.0), flows[1])
    choices: Sequence[Option | Mode] = edge.choices
    for number, choice in enumerate(choices):
        (least, most), near, far = allowed_at(choice, slowest)
        if not is_outwards:
            near, far = far, near
        if least > most or flows[1] < choice.flow_min - noise or flows[0] > choice.flow_max + noise:
            continue
        if isinstance(choice, Mode):
            if is_outwards:
                yield _Passage(number, near, far, _inverted(least, most))
            else:
                yield _Passage(number, near, far, (least, most))
        elif choice.law and isinstance(edge, Bundle):
            sign = 1 if is_outwards else -1
            least, most = sorted(choice.law.drop(sign * flow) for flow in flows)
            for along, (low, high) in edge.taps:
                before = along if is_outwards else 1 - along
                near = within(near, (low + before * least, high + before * most))
            yield _Passage(number, near, far, LEVEL, (least, most))
        elif abs(slowest) <= noise:
            yield _Passage(number, near, far, None)


def _inverted(least: float, most: float) -> Range:
    """The range of 1 / ratio."""
    if least:
        return 1 / most, 1 / least
    return 1 / most, math.inf


def _undominated(ways: list[_Way[_Payload]], root: Range, most: int) -> list[_Way[_Payload]] | None:
    """The ways for which no cheaper one works wherever they do, cut to the range of the root.
    None if more than `most` are left."""
    floor, ceiling = root
    margin = _ROUNDING * pressure_unit(root)
    rest = []
    for cost, low, high, payload in ways:  # calls of max and min would slow the presolve down
        if low <= floor:
            low = floor
        if high >= ceiling:
            high = ceiling
        if low <= high + margin:
            if low >= high:
                low = high
            rest.append((cost, low, -high, payload))
    if not rest:
        raise NoPlanError
    rest.sort(key=itemgetter(0, 1, 2))  # the cheapest first, and of those the widest
    frontier = Frontier()
    kept = [
        (cost, low, -minus_high, payload)
        for cost, low, minus_high, payload in rest
        if frontier.admits(low, -minus_high)
    ]
    if len(kept) > most:
        return None
    return kept
