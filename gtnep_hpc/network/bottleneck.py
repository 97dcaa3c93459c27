"""Where to look when a network is infeasible: a cut that cannot carry its load.

No pipe carries more than the widest pressure difference between its ends drives through it. If
the loads cannot be routed within those capacities, the smallest cut shows where.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import networkx as nx

from gtnep_hpc.network.elements import Arc, Junction, Network
from gtnep_hpc.network.physics import resistance

_STEPS = 10**9  # whole numbers keep the max-flow exact; capacities are rounded up
_LISTED = 8


def bottleneck(network: Network) -> str | None:
    if not network.throughput_kg_s:
        return None
    return _blocked(network, sign=-1) or _blocked(network, sign=1)


def _blocked(network: Network, sign: int) -> str | None:
    """Can every demand (sign −1) be met, or every supply (sign +1) be placed?"""
    step = network.throughput_kg_s / _STEPS
    junctions = {junction.id: junction for junction in network.junctions}
    graph = nx.DiGraph()
    needs, offers = ("needs",), ("offers",)
    graph.add_nodes_from([needs, offers])

    def link(start: object, end: object, steps: float) -> None:
        known = graph.get_edge_data(start, end, {"capacity": 0})["capacity"]
        graph.add_edge(start, end, capacity=known + math.ceil(min(max(steps, 0), 2 * _STEPS)))

    owed = {}
    for name, ends in network.injection_kg_s.items():
        owed[name] = min(sign * end for end in ends)
        link(needs, name, owed[name] / step - 1)
        link(name, offers, -owed[name] / step)
    for arc in network.arcs:
        for along, (start, end) in ((1, (arc.start, arc.end)), (-1, (arc.end, arc.start))):
            link(start, end, _capacity(arc, along * sign, junctions, network) / step)
    residual = nx.algorithms.flow.preflow_push(graph, needs, offers)
    if residual.graph["flow_value"] >= graph.out_degree(needs, "capacity"):
        return None
    unsaturated = [(a, b) for a, b, e in residual.edges(data=True) if e["flow"] < e["capacity"]]
    inside = nx.descendants(nx.DiGraph(unsaturated), needs)  # the smallest side of such a cut
    names = [name for name in junctions if name in inside]
    cut = [arc for arc in network.arcs if (arc.start in inside) != (arc.end in inside)]
    most = sum(_capacity(a, sign if a.start in inside else -sign, junctions, network) for a in cut)
    return (
        f"Even with everything built, junction{'s' * (len(names) > 1)} {_some(names)} must "
        f"{'send out' if sign > 0 else 'receive'} {sum(owed[name] for name in names):.6g} kg/s, "
        f"but {_some([arc.key for arc in cut])} can carry at most {most:.6g} kg/s."
    )


def _capacity(arc: Arc, direction: int, junctions: dict[str, Junction], network: Network) -> float:
    inlet, outlet = (junctions[end] for end in (arc.start, arc.end)[::direction])
    limit = max(arc.flow_max_kg_s if direction > 0 else -arc.flow_min_kg_s, 0.0)
    if direction < 0 and getattr(arc, "reverse", "") == "blocked":
        return 0.0
    if friction := resistance(arc, network.sound_speed_m_s):
        drop = max(inlet.pressure_max_pa**2 - outlet.pressure_min_pa**2, 0.0)
        return min(limit, math.sqrt(drop / friction))
    return limit


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more
