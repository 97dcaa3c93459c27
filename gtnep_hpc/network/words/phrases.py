"""Pieces of the sentences that say why a network fails."""

from __future__ import annotations

from collections.abc import Iterable

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.form.atmosphere import shown_pressure
from gtnep_hpc.network.words.shown import figure_text, in_unit, units_of


def counted(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,200 pipes"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def span(values: Iterable[float]) -> str:
    """The least to the greatest, to three digits, or one figure if they then look alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (ordered[0], ordered[-1])))


def precisely(network: Network, quantity: str, si_value: float) -> str:
    """Write a quantity with six digits, for comparing figures that may differ only narrowly."""
    unit = units_of(network)[quantity]
    value = in_unit(unit, si_value)
    return f"{value:.6g} {unit.label}" if abs(value) < 1e4 else f"{value:,.0f} {unit.label}"


def pressure_beside(
    network: Network, pressure_pa: float, other_pa: float, height_m: float = 0.0
) -> str:
    """Write a pressure at this height, with enough digits to tell it from the other pressure."""
    unit = units_of(network)["pressure"]
    value = shown_pressure(pressure_pa, unit, height_m)
    scale = min(abs(value) or 1.0, 10 * abs(pressure_pa - other_pa) / unit.factor)
    return f"{figure_text(value, scale)} {unit.label}"
