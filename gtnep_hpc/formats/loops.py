"""Candidates for networks that bring none: a loop beside each pipe."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.network.elements import Group, Network, Pipe
from gtnep_hpc.physics.friction import rough_pipe_friction


@dataclass(frozen=True)
class PipeCost:
    """cost = L (factor · D^exponent + per_km), with L in km and D in mm. Defaults: the paper's."""

    factor: float = 1.04081e-6
    exponent: float = 2.5
    per_km: float = 11.2155

    def of(self, length_m: float, diameter_m: float) -> float:
        return (
            length_m / 1e3 * (self.factor * math.pow(diameter_m * 1e3, self.exponent) + self.per_km)
        )


def with_loops(
    network: Network,
    cost: PipeCost,
    diameters_mm: Sequence[float] = (),
    unlooped: Collection[str] = (),
) -> Network:
    """Offer one parallel pipe for each pipe: a twin, or at most one of the given diameters."""
    loops: list[Pipe] = []
    groups: list[Group] = []
    for pipe in network.arcs:
        if not isinstance(pipe, Pipe) or pipe.is_candidate or pipe.key in unlooped:
            continue
        if not (pipe.length_m and (pipe.friction_factor or pipe.roughness_m)):
            continue
        name = f"loop_{pipe.id}"
        sizes = [
            _loop(pipe, f"{name}_{mm:g}mm", mm / 1e3, cost) for mm in dict.fromkeys(diameters_mm)
        ]
        if len(sizes) > 1:
            groups.append(Group(id=name, optional=True))
            sizes = [replace(size, group=name, option=size.id) for size in sizes]
        loops += sizes or [_loop(pipe, name, pipe.diameter_m, cost)]
    return replace(network, arcs=(*network.arcs, *loops), groups=(*network.groups, *groups))


def _loop(pipe: Pipe, name: str, diameter_m: float, cost: PipeCost) -> Pipe:
    """A loop has its pipe's friction law, fittings, speed limit and one-way rule, but none of its
    flow limits. A constant friction factor is moved to another diameter by the roughness that it
    stands for in the rough-pipe law."""
    friction = pipe.friction_factor
    if friction and diameter_m != pipe.diameter_m:
        roughness_m = 3.7 * pipe.diameter_m * 10 ** max(-0.5 / math.sqrt(friction), -100)
        friction = rough_pipe_friction(diameter_m, min(roughness_m, diameter_m))
    return replace(
        pipe,
        id=name,
        name=pipe.name and f"Loop of {pipe.name}",
        diameter_m=diameter_m,
        friction_factor=friction,
        roughness_m=min(pipe.roughness_m, diameter_m),
        cost=cost.of(pipe.length_m, diameter_m),
        flow_min_kg_s=0.0 if pipe.flow_min_kg_s >= 0 else -math.inf,
        flow_max_kg_s=0.0 if pipe.flow_max_kg_s <= 0 else math.inf,
    )
