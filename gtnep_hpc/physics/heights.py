"""The weight of the gas, which a change of variables takes out of the pipe law.

With s = 2 g h / a² at a junction of height h, the lifted squared pressure π = p² eˢ obeys the law
of a level pipe on any constant slope, once the drop is multiplied by the `slope_factor`.
"""

from __future__ import annotations

import math

_GRAVITY_M_S2 = 9.80665
_RISE_PER_M = 1e-4  # of the pressure in a column of natural gas, or of air, at most


def lift_exponent(height_m: float, sound_speed_m_s: float) -> float:
    """s = 2 g h / a²."""
    return 2 * _GRAVITY_M_S2 * height_m / sound_speed_m_s**2


def greatest_rise(height_m: float) -> float:
    """The most that the pressure at the foot of a column this high can be, over that at its top."""
    return math.exp(_RISE_PER_M * height_m)


def slope_factor(start: float, end: float) -> float:
    """(e^{s_j} − e^{s_i}) / (s_j − s_i), for a pipe whose ends have these exponents."""
    rise = end - start
    return math.exp(start) * (math.expm1(rise) / rise if rise else 1.0)
