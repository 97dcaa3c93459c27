"""A tree that hangs on one node is a list of steps: a cost, and the pressures that it allows.

The flow on each of its edges is fixed by the loads beyond. So a way to build and run the tree works
on one interval of π at its root, and the rest of the network sees nothing else of it. A way is
dropped only if at each π of its interval, another one works that costs no more. This is dynamic
programming from the leaves inwards.

Every lower end of an interval is lowered by a margin, so that rounding loses no way.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.physics.flow_limits import Allowed
from gtnep_hpc.physics.ranges import ANY_RATIO, Range, Vector, inverse, within
from gtnep_hpc.physics.scales import pressure_unit
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce.edges import Bundle, Limb, NoPlanError, Option, Steps

_ROUNDING = 1e-9  # in units of pressure
_FEW = 64  # so many steps are quicker to compare with every π than to look up

Numbers = NDArray[np.intp]


class Passage(NamedTuple):
    """The effect on π of one choice of an edge at a known flow, seen from the tree's root.

    The near end's π is at least the far end's times the first number of `ratio`, plus the first of
    `drop`, and at most the same with the second numbers. Each end has its own limits too.
    """

    choice: int
    cost: float
    near: Range
    far: Range
    ratio: Range
    drop: Range


def bare(pressures: Range) -> Steps:
    """The one step of a node with this range of π, on which nothing hangs."""
    low, high = _lowered(pressures, _margin(pressures))
    return Steps(np.array([[0.0], [low], [-high]]), np.empty((0, 1), np.intp))


def through(steps: Steps, limb: Limb, passages: Sequence[Passage]) -> Steps:
    """A tree's steps as seen from the near end of the limb to it. Raises NoPlanError if there are
    none."""
    numbers: list[float] = []
    for _, cost, near, far, ratio, drop in passages:
        numbers += -math.inf, far[0], -far[1]
        numbers += 1.0, *ratio
        numbers += cost, drop[0], -drop[1]
        numbers += -math.inf, near[0], -near[1]
    # Each of these has the rows of a table, and a layer for each passage.
    fars, ratios, drops, nears = np.array(numbers).reshape(-1, 4, 3, 1).transpose(1, 2, 0, 3)
    beyond = np.maximum(steps.table[:, None], fars)
    table = np.maximum(beyond * ratios + drops, nears).reshape(3, -1)
    kept = _undominated(table, (_is_possible(beyond).ravel() & _is_possible(table)))
    layer, step = np.divmod(kept, len(steps))
    choices = np.array([passage.choice for passage in passages])
    return Steps(table.take(kept, 1), np.array((step, choices[layer])), (steps,), limb)


def joined(first: Steps, second: Steps) -> Steps:
    """Two trees on the same node as one. At each π, the cheapest step is made of the cheapest of
    each. Raises NoPlanError if no π suits both."""
    ends = _ends(np.concatenate((first.table, second.table), axis=1))
    picks = np.array((_cheapest(first.table, ends), _cheapest(second.table, ends)))
    picks = picks.compress((picks[0] < len(first)) & (picks[1] < len(second)), 1)
    ours, theirs = first.table.take(picks[0], 1), second.table.take(picks[1], 1)
    table = np.maximum(ours, theirs)
    table[0] = ours[0] + theirs[0]
    return Steps(table, picks, (first, second)).only(_undominated(table, _is_possible(table)))


def passages_of(limb: Limb, flows: Range, noise: float, root: Range, leaf: Range) -> list[Passage]:
    """A passage for each choice that can carry one of the flows, where π lies in `root` at the near
    end and in `leaf` at the far one. If `flows` is not a single flow, they are a relaxation."""
    margin = _margin(root)
    far_margin = _margin(leaf)
    edge, _, is_outwards, _ = limb
    slowest = min(max(flows[0], 0.0), flows[1])
    choices: Sequence[Option | Mode] = edge.choices
    passages = []
    for number, choice in enumerate(choices):
        ratio, near, far = allowed_at(choice, slowest)
        is_carried = choice.flow_min - noise <= flows[1] and flows[0] <= choice.flow_max + noise
        if ratio[0] > ratio[1] or not is_carried:
            continue
        if is_outwards:
            ratio = inverse(ratio[1]), inverse(ratio[0])
        else:
            near, far = far, near
        least = most = 0.0
        if isinstance(choice, Option) and choice.law and isinstance(edge, Bundle):
            ratio = LEVEL
            least = most = choice.law.drop(flows[0])
            if flows[0] < flows[1]:
                most = choice.law.drop(flows[1])
            if not is_outwards:
                least, most = -most, -least
            for along, (low, high) in edge.taps:
                before = along if is_outwards else 1 - along
                near = within(near, (low + before * least, high + before * most))
        elif isinstance(choice, Option) and abs(slowest) > noise:
            continue
        if ratio[1] == math.inf:  # the same limit in finite numbers
            ratio, most = (ratio[0], 0.0), root[1]
        near = _lowered(within(near, root), margin)
        far = _lowered(within(far, leaf), far_margin)
        drop = _lowered((least, most), margin)
        passages.append(Passage(number, edge.costs[number], near, far, ratio, drop))
    return passages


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


def _margin(pressures: Range) -> float:
    return _ROUNDING * pressure_unit(pressures)


def _lowered(limits: Range, margin: float) -> Range:
    return limits[0] - margin, limits[1]


def _is_possible(table: Vector) -> NDArray[np.bool_]:
    """Which ways work at some π."""
    return np.less_equal(table[1], -table[2])


def _undominated(table: Vector, is_possible: NDArray[np.bool_]) -> Numbers:
    """The possible ways of a table that are the cheapest at some π, in order of cost. Of those
    that cost the same, the widest counts. Raises NoPlanError if none works at any π."""
    order = np.lexsort(table[::-1])
    order = order[is_possible[order]]
    if not order.size:
        raise NoPlanError
    if order.size == 1:
        return order
    table = table.take(order, 1)
    if _is_open_above(table[2]):
        least = np.minimum.accumulate(table[1])
        return np.concatenate((order[:1], order[1:][least[1:] < least[:-1]]))
    is_kept = np.zeros(len(order) + 1, bool)
    is_kept[_cheapest(table, _ends(table))] = True
    return order[is_kept[:-1]]


def _is_open_above(minus_highs: Vector) -> bool:
    """Whether all ways reach up to the same π. That is usual, and then only the lows differ."""
    return not np.count_nonzero(minus_highs != minus_highs[0])


def _ends(table: Vector) -> Vector:
    """The rising values of π at which a way begins to work, or has just ceased to."""
    ends = np.concatenate((table[1], np.nextafter(-table[2], math.inf)))
    ends.sort()
    return np.concatenate((ends[:1], ends[1:][ends[1:] > ends[:-1]]))


def _cheapest(table: Vector, pressures: Vector) -> Numbers:
    """For each of some rising values of π, the number of the first way that works there, or the
    count of the ways if none does."""
    _, lows, minus_highs = table
    count = len(lows)
    if count <= _FEW:
        works = np.ones((len(pressures), count + 1), bool)
        works[:, :-1] = (lows <= pressures[:, None]) & (pressures[:, None] <= -minus_highs)
        return works.argmax(1)
    if _is_open_above(minus_highs):
        first = np.searchsorted(-np.minimum.accumulate(lows), -pressures)
        return np.where(pressures <= -minus_highs[0], first, count)
    # A sparse table in reverse: each way marks two runs of 2ⁿ values that together cover its own,
    # and each run then passes its mark on to its two halves.
    starts = np.searchsorted(pressures, lows)
    stops = np.searchsorted(pressures, -minus_highs, "right")
    levels = np.frexp(stops - starts)[1] - 1
    first = np.full(len(pressures), count)
    for level in range(levels.max(), -1, -1):
        run = 2**level
        first[run:] = np.minimum(first[run:], first[:-run])
        ways = np.flatnonzero(levels == level)
        np.minimum.at(first, starts[ways], ways)
        np.minimum.at(first, stops[ways] - run, ways)
    return first
