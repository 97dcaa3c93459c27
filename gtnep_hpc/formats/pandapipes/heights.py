"""The weight of the gas in a station whose ends differ in height.

Our stations are level. In pandapipes the outlet has r p_in − w (p_in + p_out), where r is the
`pressure_ratio` and w = g Δh / (2 a²). So p_out / p_in is still a constant: (r − w) / (1 + w).
"""

from __future__ import annotations

from gtnep_hpc.physics.heights import lift_exponent


def ratio_between_ends(pressure_ratio: float, rise_m: float, sound_speed_m_s: float) -> float:
    weight = lift_exponent(rise_m, sound_speed_m_s) / 4
    return (pressure_ratio - weight) / (1 + weight)


def pressure_ratio_for(between_ends: float, rise_m: float, sound_speed_m_s: float) -> float:
    """The inverse of `ratio_between_ends`."""
    weight = lift_exponent(rise_m, sound_speed_m_s) / 4
    return between_ends * (1 + weight) + weight
