"""Closed intervals, as pairs of their ends, and vectors."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Range = tuple[float, float]
Vector = NDArray[np.float64]
ANY_PRESSURE = (0.0, math.inf)
ANY_RATIO = (0.0, math.inf)


def contains(outer: Range, inner: Range) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def inverse(ratio: float) -> float:
    """One over the ratio, which is infinite for a ratio of 0."""
    return 1 / ratio if ratio else math.inf


def within(first: Range, second: Range) -> Range:
    """The intersection of two ranges. Its ends are crossed if it is empty."""
    low, high = first
    least, most = second
    # Calls of max and min would slow the presolve down.
    if least > low:
        low = least
    if most < high:
        high = most
    return low, high


def overlap(first: Range, second: Range, margin: float) -> Range | None:
    """The intersection of two ranges, or None if it is empty. Ranges that miss each other only by
    `margin` meet in the nearest point of `first`."""
    low, high = second
    if first[0] > low:
        low = first[0]
    if first[1] < high:
        high = first[1]
    if low <= high:
        return low, high
    if low > high + margin:
        return None
    point = min(low, first[1])
    return point, point
