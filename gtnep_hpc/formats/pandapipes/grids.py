"""How much gas an external grid could have to take back.

In pandapipes a grid gives or takes any flow. Our models need a finite throughput, so a grid's
supply gets a least flow that is lower than the network can make it.
"""

from __future__ import annotations

import math
from collections.abc import Collection

from gtnep_hpc.network.elements import PA_PER_BAR, Compressor, Network
from gtnep_hpc.network.form.schema import elements_of
from gtnep_hpc.network.form.validation import faults
from gtnep_hpc.network.graph import components, islands
from gtnep_hpc.physics.heights import greatest_rise
from gtnep_hpc.physics.pipe import law_of

_SPARE = 10.0  # for loops, for a lighter gas, and since a negative stress shrinks the limit too


def backflow_limits(network: Network, grids: Collection[str]) -> dict[str, float]:
    """For the junction of each grid, a flow in kg/s that it never has to take more than. The
    network holds the fixed loads, and each grid's pressure as its junction's limits."""
    limits = dict.fromkeys(grids, 0.0)
    if len(grids) > 1 and any(faults(network, elements_of(network))):
        return limits  # the network will be refused, and its laws might not evaluate
    for island in map(set, islands(network)):
        if own := [name for name in grids if name in island]:
            loads = (load for load in network.loads if load.junction in island)
            fed_in = math.fsum(max(load.injection_kg_s[1], 0.0) for load in loads)
            transit = _transit_kg_s(network, island, own) if own[1:] else dict.fromkeys(own, 0.0)
            limits |= {name: fed_in + _SPARE * flow for name, flow in transit.items()}
    return limits


def _transit_kg_s(network: Network, island: set[str], grids: list[str]) -> dict[str, float]:
    """What the pipes around each grid carry when the highest pressure of any grid, raised by every
    compressor, stands at their other ends."""
    junctions = {j.id: j for j in network.junctions if j.id in island}
    arcs = [arc for arc in network.arcs if arc.start in island and arc.end in island]
    heights = [junction.height_m for junction in junctions.values()]
    highest = max(junctions[name].pressure_max_pa for name in grids)
    highest *= greatest_rise(max(heights) - min(heights))
    highest *= math.prod(max(arc.ratio_max, 1.0) for arc in arcs if isinstance(arc, Compressor))
    highest = min(highest, max(junction.pressure_max_pa for junction in junctions.values()))
    hubs = components(junctions, ((arc.start, arc.end) for arc in arcs if not arc.has_friction))
    flows = {}
    for hub in map(set, hubs):
        for name in hub.intersection(grids):
            drop = (highest**2 - junctions[name].pressure_max_pa ** 2) / PA_PER_BAR**2
            around = (arc for arc in arcs if (arc.start in hub) != (arc.end in hub))
            laws = [law_of(a, network.sound_speed_m_s, network.viscosity_pa_s) for a in around]
            flows[name] = math.fsum(math.sqrt(drop / law.least_resistance) for law in laws if law)
    return flows
