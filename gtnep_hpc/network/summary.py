"""A network's counts and totals."""

from __future__ import annotations

import math
from typing import Any

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import islands
from gtnep_hpc.network.schema import TABLES


def summary(network: Network) -> dict[str, Any]:
    """Supply and demand are [least, most], with None for no limit."""
    rows = {name: table.rows(network) for name, table in TABLES.items()}

    def total(table: str) -> list[float | None]:
        sums = (
            sum(getattr(x, end) for x in rows[table]) for end in ("flow_min_kg_s", "flow_max_kg_s")
        )
        return [value if math.isfinite(value) else None for value in sums]

    return {
        **{name: len(elements) for name, elements in rows.items()},
        "components": len(islands(network)),
        "supply_kg_s": total("supplies"),
        "demand_kg_s": total("demands"),
        "pipe_length_km": sum(pipe.length_m for pipe in rows["pipes"]) / 1e3,
        "cost_of_all_candidates": sum(arc.cost or 0.0 for arc in network.arcs),
        "sound_speed_m_s": network.sound_speed_m_s,
        "assumptions": list(network.assumptions),
        "warnings": list(network.warnings),
    }
