"""Where to look when a network is infeasible: a cut that cannot carry its load.

No pipe carries more than the widest pressure difference between its ends drives through it. If
the loads cannot be routed within those capacities, the smallest cut shows where.
"""

from __future__ import annotations

import math

import networkx as nx

from gtnep_hpc.errors import listed
from gtnep_hpc.network.changes.rounding import imbalance_in_words, is_balanced
from gtnep_hpc.network.elements import Arc
from gtnep_hpc.network.words.phrases import precisely
from gtnep_hpc.physics.laws import Physics

_STEPS = 10**9  # whole numbers keep the max-flow exact; capacities are rounded up


def bottleneck(physics: Physics) -> str | None:
    """A clause that says what the cut must carry and what it can; None without such a cut."""
    network = physics.network
    if not is_balanced(network.loads):
        return imbalance_in_words(network, network.loads)
    return _blocked(physics, sign=-1) or _blocked(physics, sign=1)


def _blocked(physics: Physics, sign: int) -> str | None:
    """The cut that keeps a demand (sign −1) from being met, or a supply (+1) from being placed."""
    network = physics.network
    owed = {at: min(sign * end for end in ends) for at, ends in network.injection_kg_s.items()}
    step = math.fsum(max(amount, 0.0) for amount in owed.values()) / _STEPS
    if not step:
        return None
    junctions = [junction.id for junction in network.junctions]
    graph = nx.DiGraph()
    needs, offers = ("needs",), ("offers",)
    graph.add_nodes_from([needs, offers])

    def link(start: object, end: object, steps: float) -> None:
        if steps <= 0:
            return
        known = graph.get_edge_data(start, end, {"capacity": 0})["capacity"]
        graph.add_edge(start, end, capacity=known + math.ceil(min(steps, 2 * _STEPS)))

    for name, amount in owed.items():
        link(needs, name, amount / step - 1)
        link(name, offers, -amount / step)
    for arc in network.arcs:
        for along, (start, end) in ((1, (arc.start, arc.end)), (-1, (arc.end, arc.start))):
            link(start, end, _capacity(arc, along * sign, physics) / step)
    residual = nx.algorithms.flow.preflow_push(graph, needs, offers)
    if residual.graph["flow_value"] >= graph.out_degree(needs, "capacity"):
        return None
    unsaturated = [(a, b) for a, b, e in residual.edges(data=True) if e["flow"] < e["capacity"]]
    inside = nx.descendants(nx.DiGraph(unsaturated), needs)  # the smallest side of such a cut
    names = sorted((name for name in junctions if name in inside), key=lambda name: -owed[name])
    cut = [arc for arc in network.arcs if (arc.start in inside) != (arc.end in inside)]
    most = sum(_capacity(a, sign if a.start in inside else -sign, physics) for a in cut)
    due = precisely(network, "flow", sum(owed[name] for name in names))
    means = f"nothing links {'them' if names[1:] else 'it'} to the rest of the network"
    if cut:
        keys = listed([arc.key for arc in cut])
        means = f"{keys} can carry at most {precisely(network, 'flow', most)}"
    return (
        f"junction{'s' * (len(names) > 1)} {listed(names)} must "
        f"{'send out' if sign > 0 else 'receive'} {due}, but {means}"
    )


def _capacity(arc: Arc, direction: int, physics: Physics) -> float:
    """The most that an arc can carry in one direction."""
    limit = max(arc.flow_max_kg_s if direction > 0 else -arc.flow_min_kg_s, 0.0)
    if direction < 0 and getattr(arc, "reverse", "") == "blocked":
        return 0.0
    if law := physics.pipe_laws.get(arc.key):
        inlet, outlet = (physics.squared_pressure[end] for end in (arc.start, arc.end)[::direction])
        return min(limit, law.flow(max(inlet[1] - outlet[0], 0.0)))
    return limit
