"""The price of pressure in a tree: what a unit more of π at a place would save beyond it.

If choices could be mixed, the least cost of a tree would be a convex function of the π at its root.
Those functions are built from the leaves inwards, and their slopes are read off on the way back.
These are the multipliers of the tree's LP. No proof rests on them, since `forest.py` draws a valid
bound from any prices. So long functions are simplified, and rounding does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gtnep_hpc.physics.ranges import Range, Vector

_MOST_KINKS = 512
_NEAR = 1e-10  # a π that is within this share of a kink lies on it


class Curve(NamedTuple):
    """A convex cost on a range of π: its rising `kinks`, with the two ends, and the falling
    `prices` between them. A price is a slope, negated."""

    kinks: Vector
    prices: Vector

    @classmethod
    def below(cls, points: Iterable[tuple[float, float]]) -> Curve:
        """The greatest convex function that is below these pairs of a π and a cost."""
        hull: list[tuple[float, float]] = []
        for point in sorted(points):
            if hull and point[0] == hull[-1][0]:
                continue
            while len(hull) > 1 and _price(hull[-2], hull[-1]) <= _price(hull[-1], point):
                hull.pop()
            hull.append(point)
        prices = [_price(left, right) for left, right in pairwise(hull)]
        return cls(np.array([at for at, _ in hull]), np.array(prices))

    @classmethod
    def total(cls, curves: Sequence[Curve], pressures: Range) -> Curve:
        """The sum of the curves, on what they all cover of this range."""
        low, high = pressures
        for curve in curves:
            low = max(low, curve.kinks[0])
            high = min(high, curve.kinks[-1])
        if low >= high:
            return cls(np.array([high]), np.empty(0))
        inner = [
            curve.kinks[curve.kinks.searchsorted(low, "right") : curve.kinks.searchsorted(high)]
            for curve in curves
        ]
        kinks = np.concatenate(([low], *inner, [high]))
        kinks.sort(kind="stable")
        prices = np.zeros(len(kinks) - 1)
        for curve in curves:
            prices += curve.prices[curve.kinks.searchsorted(kinks[:-1], "right") - 1]
        return cls(kinks, prices)._simplified()

    def cheapest(self) -> float:
        """A π at which the cost is least."""
        return float(self.kinks[np.count_nonzero(self.prices >= 0)])

    def prices_at(self, pressure: float) -> Range:
        """The range of the price at a π. It has no limit at an end of the curve."""
        near = _NEAR * abs(pressure)
        left, right = self.kinks.searchsorted((pressure - near, pressure + near)).tolist()
        return self._price_before(right), self._price_before(left)

    def _price_before(self, kink: int) -> float:
        if kink == 0:
            return math.inf
        if kink == len(self.kinks):
            return -math.inf
        return float(self.prices[kink - 1])

    def _simplified(self) -> Curve:
        """The chords between every other kink, if there are too many."""
        if len(self.kinks) <= _MOST_KINKS:
            return self
        firsts = np.arange(0, len(self.prices), 2)
        widths = np.diff(self.kinks) + np.finfo(float).tiny
        prices = np.add.reduceat(widths * self.prices, firsts) / np.add.reduceat(widths, firsts)
        return Curve(np.append(self.kinks[firsts], self.kinks[-1]), prices)


class Crossing:
    """The curve of a tree as seen from the `near` end of the edge to it. The π there is `scale`
    times that at the far end, plus a drop whose cost is the curve `drops`."""

    def __init__(self, far: Curve, scale: float, drops: Curve) -> None:
        self._scale = scale
        self._least_drop = float(drops.kinks[0])
        # Each further unit of π goes where it saves most: to the tree, or to a cheaper edge.
        own = drops.kinks[1:] - drops.kinks[:-1]
        widths = np.concatenate((own, (far.kinks[1:] - far.kinks[:-1]) * scale))
        prices = np.concatenate((drops.prices, far.prices / scale))
        order = (-prices).argsort(kind="stable")
        first = far.kinks[0] * scale + self._least_drop
        self.near = Curve(np.concatenate(([first], widths[order])).cumsum(), prices[order])
        starts = self.near.kinks[:-1][order < len(own)]
        self._spans = list(zip(starts.tolist(), own.tolist(), strict=True))

    def beyond(self, near: float) -> float:
        """The best π at the far end for this one at the near end."""
        drop = self._least_drop
        for start, width in self._spans:
            drop += min(max(near - start, 0.0), width)
        return (near - drop) / self._scale


def shared_out(
    price: float, pressure: float, limits: Range, curves: Sequence[Curve]
) -> list[float]:
    """The share that each curve on a node has in the price of its π. What they leave belongs to
    the node's own `limits`, if π lies on one of them."""
    allowed = [curve.prices_at(pressure) for curve in curves]
    shares = [_nearest_to_zero(*prices) for prices in allowed]
    rest = price - sum(shares)
    limit = limits[0] if rest > 0 else limits[1]
    if not curves or abs(pressure - limit) <= _NEAR * abs(pressure):
        return shares
    for number, (low, high) in enumerate(allowed):
        share = min(max(shares[number] + rest, low), high)
        if math.isfinite(share):
            rest -= share - shares[number]
            shares[number] = share
    # Simplified curves do not add up exactly.
    shares[max(range(len(shares)), key=lambda number: len(curves[number].kinks))] += rest
    return shares


def _nearest_to_zero(low: float, high: float) -> float:
    price = min(max(0.0, low), high)
    return price if math.isfinite(price) else 0.0


def _price(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (left[1] - right[1]) / (right[0] - left[0])
