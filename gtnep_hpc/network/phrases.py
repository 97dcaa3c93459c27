"""Figures and phrases for messages, in the units that the user's input named, and the summary of a
network."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from gtnep_hpc.network.elements import PA_PER_BAR, Load, Network, ShownUnit, Supply, shown_pressure
from gtnep_hpc.network.graph import islands
from gtnep_hpc.network.schema import by_table, elements_of, further_gas_properties

_CUSTOMARY = (
    ShownUnit("pressure", "bar", PA_PER_BAR),
    ShownUnit("flow", "kg/s"),
    ShownUnit("length", "km", 1e3),
    ShownUnit("diameter", "mm", 1e-3),
    ShownUnit("cost", ""),
)


def units_of(network: Network) -> dict[str, ShownUnit]:
    """The unit to show for each quantity: the one that the input named, or else the usual one."""
    return {unit.quantity: unit for unit in (*_CUSTOMARY, *network.shown_units)}


def in_unit(unit: ShownUnit, si_value: float) -> float:
    return (si_value - unit.offset) / unit.factor


def figure_text(value: float, scale: float | None = None) -> str:
    """Write a number with three significant digits. With a `scale`, write it with as many decimals
    as that number would get."""
    if not math.isfinite(value):
        return f"{value}"
    if scale is None:
        scale = value
    decimals = 0
    if 0 < abs(scale) < math.inf:
        decimals = min(max(2 - math.floor(math.log10(abs(scale))), 0), 6)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def worded(network: Network, quantity: str, si_value: float) -> str:
    """Write a quantity with its unit, such as "85,000 Nm3/h". A gauge pressure also depends on the
    height, so pressures go through `pressure_beside`."""
    unit = units_of(network)[quantity]
    return f"{figure_text(in_unit(unit, si_value))} {unit.label}".rstrip()


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 pipe" or "1,200 pipes"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def span(values: Iterable[float]) -> str:
    """The least to the greatest, to three digits, or one figure if they then look alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (ordered[0], ordered[-1])))


def precisely(network: Network, quantity: str, si_value: float) -> str:
    """Write a quantity with six digits, for comparing figures that may differ only narrowly."""
    unit = units_of(network)[quantity]
    value = in_unit(unit, si_value)
    if abs(value) < 1e4:
        return f"{value:.6g} {unit.label}"
    return f"{value:,.0f} {unit.label}"


def pressure_beside(
    network: Network, pressure_pa: float, other_pa: float, height_m: float = 0.0
) -> str:
    """Write a pressure at this height, with enough digits to tell it from the other pressure."""
    unit = units_of(network)["pressure"]
    value = shown_pressure(pressure_pa, unit, height_m)
    scale = min(abs(value) or 1.0, 10 * abs(pressure_pa - other_pa) / unit.factor)
    return f"{figure_text(value, scale)} {unit.label}"


def unmet_load(network: Network, flow_kg_s: float, is_demand: bool) -> str:
    """A clause such as "4.00 kg/s of demand cannot be served"."""
    what = "demand cannot be served" if is_demand else "supply cannot be placed"
    return f"{worded(network, 'flow', flow_kg_s)} of {what}"


def load_summary(network: Network) -> dict[str, Any]:
    """The counts and totals of the loads. A total is [least, most], with None for no limit."""
    supplies = [load for load in network.loads if isinstance(load, Supply)]
    demands = [load for load in network.loads if not isinstance(load, Supply)]
    return {
        "supplies": len(supplies),
        "demands": len(demands),
        "supply_kg_s": _total_range(supplies),
        "demand_kg_s": _total_range(demands),
    }


def summary(network: Network) -> dict[str, Any]:
    """The count of each table's rows, the totals, the gas, and the remarks on the reading."""
    rows = by_table(elements_of(network))
    return {
        **{name: len(elements) for name, elements in rows.items()},
        "components": len(islands(network)),
        **load_summary(network),
        "pipe_length_km": sum(pipe.length_m for pipe in rows["pipes"]) / 1e3,
        "cost_of_all_candidates": sum(arc.cost or 0.0 for arc in network.arcs),
        "sound_speed_m_s": network.sound_speed_m_s,
        **further_gas_properties(network),
        "assumptions": list(network.assumptions),
        "warnings": list(network.warnings),
    }


def _total_range(loads: Sequence[Load]) -> list[float | None]:
    least = sum(load.flow_min_kg_s for load in loads)
    most = sum(load.flow_max_kg_s for load in loads)
    return [_finite(least), _finite(most)]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
