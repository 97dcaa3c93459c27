"""A plan: what to build, and an operating point that shows it works."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gtnep_hpc.network.elements import Network


@dataclass(frozen=True)
class Plan:
    """The keys of the candidates to build, each junction's pressure, and each arc's flow."""

    built: tuple[str, ...]
    pressure_pa: dict[str, float]
    flow_kg_s: dict[str, float]


def cost_of(network: Network, built: Iterable[str]) -> float:
    chosen = set(built)
    return math.fsum(arc.cost or 0.0 for arc in network.arcs if arc.key in chosen)
