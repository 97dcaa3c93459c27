"""Input that is legal, but more likely a mistake than a fact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from gtnep_hpc.errors import listed
from gtnep_hpc.network.elements import PA_PER_BAR, Network, Pipe

# Remarks of the reader of tables, by which others know that a value is our default.
NO_WAY_BACK = "A regulator that is not said to be two-way lets no gas pass backwards."
NO_LEAST_PRESSURE = "Some demands have no least pressure, and nothing can be solved until they do."

# Each range holds all that has been built, with room to spare.
REAL_PRESSURES_PA = (0.9e5, 1000e5)
_DIAMETERS_M = (0.008, 3.0)
_LONGEST_PIPE_M = 3e6
_FRICTION_FACTORS = (1e-3, 0.2)
_SOUND_SPEEDS_M_S = (150.0, 1500.0)  # from carbon dioxide to hydrogen
_MOST_FLOW_KG_S = 1e5
# The same by column, for the reader of tables, which asks about a value outside its range.
PLAUSIBLE = {
    "diameter_m": _DIAMETERS_M,
    "outer_diameter_m": _DIAMETERS_M,
    "length_m": (0.0, _LONGEST_PIPE_M),
    "friction_factor": _FRICTION_FACTORS,
    "pressure_min_pa": (0.0, REAL_PRESSURES_PA[1]),
    "pressure_max_pa": (REAL_PRESSURES_PA[0], math.inf),
    "sound_speed_m_s": _SOUND_SPEEDS_M_S,
    "flow_kg_s": (-_MOST_FLOW_KG_S, _MOST_FLOW_KG_S),
    "height_m": (-500.0, 9000.0),
}


def of_equipment(network: Network) -> Iterator[str]:
    """Warnings that hold whatever the loads are."""
    pipes = [arc for arc in network.arcs if isinstance(arc, Pipe) and arc.length_m]
    height = {junction.id: junction.height_m for junction in network.junctions}
    yield from _named(
        "A diameter of {:.3g} m is larger than any gas pipe: are inches or mm given as m?",
        {p.key: p.diameter_m for p in pipes if p.diameter_m > _DIAMETERS_M[1]},
    )
    yield from _named(
        "A diameter of {:.3g} m is smaller than any gas main: are m given as mm?",
        {p.key: p.diameter_m for p in pipes if p.diameter_m < _DIAMETERS_M[0]},
    )
    yield from _named(
        "A length of {:,.0f} km is more than any one pipe has: are m given as km?",
        {p.key: p.length_m / 1e3 for p in pipes if p.length_m > _LONGEST_PIPE_M},
    )
    low, high = _FRICTION_FACTORS
    yield from _named(
        "A friction factor of {:.3g} is far from the usual 0.007 to 0.03: is it Darcy's?",
        {p.key: x for p in pipes if (x := p.friction_factor) and not low <= x <= high},
    )
    yield from _named(
        "A pipe climbs {:.4g} m, which is more than its length: check the heights and lengths.",
        {p.key: x for p in pipes if (x := abs(height[p.start] - height[p.end])) > p.length_m},
    )
    low, high = REAL_PRESSURES_PA
    yield from _named(
        "A greatest pressure of {:.3g} bar is below the atmosphere's: is it gauge pressure, or "
        "in another unit?",
        {j.key: x / PA_PER_BAR for j in network.junctions if (x := j.pressure_max_pa) < low},
    )
    yield from _named(
        "A least pressure of {:.3g} bar is more than any pipeline holds: check its unit.",
        {j.key: x / PA_PER_BAR for j in network.junctions if (x := j.pressure_min_pa) > high},
    )
    low, high = _SOUND_SPEEDS_M_S
    if not low <= network.sound_speed_m_s <= high:
        yield (
            f"A sound speed of {network.sound_speed_m_s:.4g} m/s fits no fuel gas: natural gas "
            "has 300 to 400. Check the gas data and their units."
        )


def of_loads(network: Network) -> Iterator[str]:
    """Warnings about one scenario's loads."""
    ranges = [load.injection_kg_s for load in network.loads]
    if all(low >= 0 for low, _ in ranges):
        yield "Nothing is demanded: no load takes any gas, so an answer says nothing of capacity."
    elif all(low <= 0 <= high for low, high in ranges):
        yield (
            "Nothing must be delivered: every demand is optional, with a least flow of 0. To "
            "demand all of it, give fixed flows (in matgas, is_dispatchable = 0)."
        )
    owed = sum(max(-high, 0.0) for _, high in ranges)
    if owed > _MOST_FLOW_KG_S:
        yield f"A demand of {owed:.3g} kg/s is about that of the whole world: check its unit."


def of_the_source(network: Network) -> list[str]:
    """The warnings that a converted copy must carry along, since its values would not show them."""
    evident = {*of_equipment(network), *of_loads(network)}
    return [warning for warning in network.warnings if warning not in evident]


def _named(warning: str, values: Mapping[str, float]) -> Iterator[str]:
    if values:
        yield f"{warning.format(next(iter(values.values())))} See {listed(values, 3)}."
