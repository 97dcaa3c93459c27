"""The density of the gas at a junction, on which its speed and its volume depend.

Pressure over density is a² (1 − b p), but at least 2/3 a², where a is the junction's sound speed at
zero pressure and b the fall of its compressibility. A given Z has b = 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtnep_hpc.network.elements import PA_PER_BAR, Network
from gtnep_hpc.physics.ranges import Vector

LEAST_SHARE = 2 / 3  # of a², below which pressure over density never falls


def volume_m3_kg(network: Network, junction: str, pressure_pa: float) -> float:
    """The volume of a kilogram of gas at a junction that has this pressure."""
    speed, fall = network.compressibility_lines[junction]
    return speed**2 * max(1 - fall * pressure_pa, LEAST_SHARE) / pressure_pa


@dataclass(frozen=True, slots=True)
class LeastPressure:
    """The least π at a junction at which a flow takes up no more than a certain volume.

    A limit on the speed or the volume of a flow f asks for a least density, which is proportional
    to f. With x for a² times that density, the least pressure is x / (1 + b x), but at least 2/3 x.
    Its square is convex in x, as the relaxations need: that is why the fall ends at 2/3.
    """

    per_flow: float  # x in bar, for each kg/s
    fall: float  # b, for each bar
    lift: float

    @classmethod
    def of(cls, network: Network, junction: str, most_m3_s: float, lift: float) -> LeastPressure:
        speed, fall = network.compressibility_lines[junction]
        return cls(speed**2 / most_m3_s / PA_PER_BAR, fall * PA_PER_BAR, lift)

    @property
    def most_resistance(self) -> float:
        """The least π is at most this times f², and is just that if Z does not fall."""
        return self.per_flow**2 * self.lift

    def tangent(self, flow: float) -> tuple[float, float]:
        """The least π at a flow f ≥ 0, and its derivative."""
        share = 1 / (1 + self.fall * self.per_flow * flow)
        if share <= LEAST_SHARE:
            per_flow = self.most_resistance * LEAST_SHARE**2 * flow
            return per_flow * flow, 2 * per_flow
        per_flow = self.most_resistance * share**2 * flow
        return per_flow * flow, 2 * per_flow * share


def least_squared_pressures(per_flow: Vector, fall: Vector, flow: Vector) -> tuple[Vector, Vector]:
    """`LeastPressure.tangent` for many places at once, without lifts, at flows of any sign."""
    share = np.maximum(1 / (1 + fall * per_flow * np.abs(flow)), LEAST_SHARE)
    over_flow = (per_flow * share) ** 2 * flow
    return over_flow * flow, 2 * over_flow * np.where(share > LEAST_SHARE, share, 1.0)
