"""Pieces of the sentences that say why a network fails."""

from __future__ import annotations

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.words.shown import figure_text, in_unit, units_of


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def precisely(network: Network, quantity: str, si_value: float) -> str:
    """With six digits, for two figures that may differ only narrowly."""
    unit = units_of(network)[quantity]
    value = in_unit(unit, si_value)
    return f"{value:.6g} {unit.label}" if abs(value) < 1e4 else f"{value:,.0f} {unit.label}"


def pressure_beside(network: Network, pressure_pa: float, other_pa: float) -> str:
    """With enough digits to tell it from the other pressure."""
    unit = units_of(network)["pressure"]
    value = in_unit(unit, pressure_pa)
    scale = min(abs(value) or 1.0, 10 * abs(pressure_pa - other_pa) / unit.factor)
    return f"{figure_text(value, scale)} {unit.label}"
