"""Polygons that contain the pipe law.

On a range of flow with one sign, d = ±(f/K)² lies between its tangents and its secant. The
polygon that they enclose has the two ends of the curve, and the crossings of neighbouring
tangents, as corners: the tangents at s and t cross at ((s + t)/2, ±s t/K²). Any choice of tangent
points and any splitting of the range is valid; more of either is tighter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise
import os

from gtnep_hpc.methods.certify.domain import Range

# First tangents are spaced for this error, relative to the pipe's highest squared pressure.
_TANGENT_ERROR = float(os.environ.get("EPS", 2e-4))
_MOST_FIRST_TANGENTS = int(os.environ.get("NT", 12))


@dataclass
class Mesh:
    """By bundle, the flows where its range is split and where it has further tangents."""

    splits: dict[int, set[float]] = field(default_factory=dict)
    tangents: dict[int, set[float]] = field(default_factory=dict)


def corners(
    flows: Range, conductance: float, tangents: set[float], squared_pressure: float
) -> list[tuple[float, float]]:
    """The (flow, drop) corners of the polygon round the law on `flows`."""
    low, high = flows
    scale = math.copysign(conductance**-2, low + high)
    spacing = 2 * conductance * math.sqrt(_TANGENT_ERROR * max(squared_pressure, 1e-6))
    count = min(max(math.ceil((high - low) / spacing), 1), _MOST_FIRST_TANGENTS)
    touching = sorted(
        {low, high}
        | {low + (high - low) * step / count for step in range(1, count)}
        | {flow for flow in tangents if low < flow < high}
    )
    return [
        *((end, scale * end * end) for end in sorted({low, high})),
        *(((s + t) / 2, scale * s * t) for s, t in pairwise(touching)),
    ]
