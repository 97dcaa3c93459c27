"""Quantities in the units that the user's input named."""

from __future__ import annotations

import math

from gtnep_hpc.network.elements import PA_PER_BAR, Network, ShownUnit

_CUSTOMARY = (
    ShownUnit("pressure", "bar", PA_PER_BAR),
    ShownUnit("flow", "kg/s"),
    ShownUnit("length", "km", 1e3),
    ShownUnit("diameter", "mm", 1e-3),
    ShownUnit("cost", ""),
)


def units_of(network: Network) -> dict[str, ShownUnit]:
    """By quantity: the input's unit, or else the customary one."""
    return {unit.quantity: unit for unit in (*_CUSTOMARY, *network.shown_units)}


def in_unit(unit: ShownUnit, si_value: float) -> float:
    return (si_value - unit.offset) / unit.factor


def figure_text(value: float, scale: float | None = None) -> str:
    """With the decimals that give `scale`, by default the value itself, three digits."""
    if not math.isfinite(value):
        return f"{value}"
    size = abs(value if scale is None else scale)
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 6) if 0 < size < math.inf else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def worded(network: Network, quantity: str, si_value: float) -> str:
    """Such as "85,000 Nm3/h". Not for a difference of pressures, which has no offset."""
    unit = units_of(network)[quantity]
    return f"{figure_text(in_unit(unit, si_value))} {unit.label}".rstrip()
