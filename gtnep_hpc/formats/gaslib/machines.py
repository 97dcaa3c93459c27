"""The most that a compressor station's machines can do.

A machine has a greatest inlet volume flow, and a greatest head or ratio. It does not reach both at
once, and its drive may not have the power for either, so these are outer limits: they allow every
point at which it can run.

Units in parallel add their volumes, and share the ratio of the weakest. Stages in series multiply
their ratios. The gas is taken to be cooled between them, which gives the most: warmer gas gains
less pressure from the same head, and fills more of the next stage.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

Quadratic = Sequence[float]  # the factors of 1, x and x²
_SPEEDS_TRIED = 32  # steps, in each round of the search for the best speed
_ROUNDS = 3


@dataclass(frozen=True)
class Machine:
    volume_m3_s: float
    head_j_kg: float = math.inf  # adiabatic
    ratio: float = math.inf

    def ratio_in(self, sound_speed_m_s: float, kappa: float) -> float:
        """Its greatest ratio r in a gas, where the head is a² (r^e − 1) / e, for e = 1 − 1 / κ."""
        exponent = 1 - 1 / kappa
        by_head = (1 + exponent * self.head_j_kg / sound_speed_m_s**2) ** (1 / exponent)
        return min(self.ratio, by_head)


Stage = list[Machine]  # in parallel
Configuration = list[Stage]  # in series, from the inlet on


class Limits(NamedTuple):
    ratio: float
    volume_m3_s: float


def outer_limits(
    configurations: Sequence[Configuration], sound_speed_m_s: float, kappa: float
) -> Limits:
    """The greatest ratio and the greatest inlet volume flow that any configuration allows."""
    ratios, volumes = [], []
    for stages in configurations:
        ratio, volume = 1.0, math.inf
        for stage in stages:
            volume = min(volume, ratio * sum(machine.volume_m3_s for machine in stage))
            ratio *= min(machine.ratio_in(sound_speed_m_s, kappa) for machine in stage)
        ratios.append(ratio)
        volumes.append(volume)
    return Limits(max(ratios), max(volumes))


@dataclass(frozen=True)
class Diagram:
    """A turbo compressor's characteristic diagram: heads in J/kg over inlet volume flows in m³/s.

    At each speed the machine runs along that speed's isoline, from the surge line to the choke
    line. A line that is None does not limit it.
    """

    speeds: tuple[float, float]
    isolines: Sequence[Quadratic]  # each factor of an isoline, by the speed
    surge: Quadratic | None
    choke: Quadratic | None

    def machine(self) -> Machine:
        """Its volume is 0 if the diagram is empty, and infinite if it is open to the right."""
        return Machine(
            volume_m3_s=_greatest(lambda speed: self._most_at(speed)[0], *self.speeds),
            head_j_kg=_greatest(lambda speed: self._most_at(speed)[1], *self.speeds),
        )

    def _most_at(self, speed: float) -> tuple[float, float]:
        """The greatest volume flow and the greatest head at one speed."""
        head = [_value(factor, speed) for factor in self.isolines]
        unchoked = [head, _minus(head, self.choke)] if self.choke else [head]
        inside = [*unchoked, _minus(self.surge, head)] if self.surge else unchoked
        crossings = sorted({0.0, *(x for line in inside for x in _roots(line) if x > 0)})
        stretches = list(pairwise([*crossings, crossings[-1] + 1]))

        def holds(lines: Sequence[Quadratic], stretch: tuple[float, float]) -> bool:
            return all(_value(line, sum(stretch) / 2) > 0 for line in lines)

        left = next((x[0] for x in stretches if holds(inside, x)), None)
        if left is None:
            return 0.0, 0.0
        # The surge line bounds only the left: further right its parabola may come down again.
        right = next((x[0] for x in stretches if x[0] > left and not holds(unchoked, x)), None)
        if right is None:
            return math.inf, math.inf
        peak = min(max(-head[1] / (2 * head[2]), left), right) if head[2] else left
        return right, max(_value(head, volume) for volume in (left, peak, right))


def _greatest(function: Callable[[float], float], low: float, high: float) -> float:
    """The maximum on a grid, which each round draws finer around its best point."""
    found = 0.0
    for _ in range(_ROUNDS):
        step = (high - low) / _SPEEDS_TRIED
        grid = [low + n * step for n in range(_SPEEDS_TRIED + 1)]
        value, best = max((function(x), x) for x in grid)
        found, low, high = max(found, value), max(best - step, low), min(best + step, high)
    return found


def _value(line: Quadratic, x: float) -> float:
    return line[0] + x * (line[1] + x * line[2])


def _minus(first: Quadratic, second: Quadratic) -> Quadratic:
    return [a - b for a, b in zip(first, second, strict=True)]


def _roots(line: Quadratic) -> list[float]:
    """In the form that stays exact where the factor of x² vanishes."""
    c, b, a = line
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return [above / below for above, below in ((q, a), (c, q)) if below]
