"""A shortfall in a planner's words and units."""

from __future__ import annotations

import math
from collections.abc import Iterator

import networkx as nx

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.shortfall.estimate import Shortfall
from gtnep_hpc.network.elements import Network, Regulator
from gtnep_hpc.network.form import suspects
from gtnep_hpc.network.words.phrases import pressure_beside
from gtnep_hpc.network.words.shown import worded
from gtnep_hpc.operate.elastic import PressureLimit

_LISTED = 3


def reason(network: Network, cut: str | None, shortfall: Shortfall | None) -> str:
    """The sentences that explain an `infeasible`. `cut` is a clause on a proven bottleneck."""
    built = "Even with everything built, " if network.candidates else "As the network stands, "
    sentences = [f"{built}{cut}"] if cut else []
    if shortfall is None:
        sentences.append("No estimate of the shortfall was found")
    elif estimates := list(_estimates(network, shortfall)):
        opening = "" if cut else built
        if not shortfall.everything_built:
            opening = "Building everything only adds to the trouble. Without that, "
        sentences += [opening + estimates[0], *estimates[1:], "These figures are estimates"]
    elif not cut:
        tightest = f": see {listed(shortfall.limiting, _LISTED)}" if shortfall.limiting else ""
        sentences.append(f"The limits are missed too narrowly for an estimate{tightest}")
    if regulators := _in_the_way(network, shortfall):
        sentences.append(
            f"No gas may pass backwards through {listed(regulators, _LISTED)}, since the tables do "
            'not say that it can. If it can, add regulators.constants.one_way = "no" to '
            "columns.toml"
        )
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences)


def _in_the_way(network: Network, shortfall: Shortfall | None) -> list[str]:
    """The regulators that are one-way only by our default, and at whose outlet gas could arrive by
    another way. Those whose inlet gets no other gas come first, then those nearest to a lack."""
    if suspects.NO_WAY_BACK not in network.assumptions:
        return []
    source = ("source",)
    graph = nx.MultiDiGraph((source, x.junction) for x in network.loads if x.injection_kg_s[1] > 0)
    graph.add_nodes_from([source, *network.injection_kg_s])
    for arc in network.arcs:
        graph.add_edge(arc.start, arc.end)
        if arc.flow_min_kg_s < 0:
            graph.add_edge(arc.end, arc.start)
    dominator = nx.immediate_dominators(graph, source)
    lacking = {x.junction for x in network.loads if shortfall and x.key in shortfall.loads_kg_s}
    steps = nx.multi_source_dijkstra_path_length(graph.reverse(), lacking) if lacking else {}
    regulators = [
        arc
        for arc in network.arcs
        if isinstance(arc, Regulator) and arc.flow_min_kg_s >= 0
        if dominator.get(arc.end, arc.start) != arc.start
    ]
    regulators.sort(key=lambda arc: (arc.start in dominator, steps.get(arc.start, math.inf)))
    return [arc.key for arc in regulators]


def _estimates(network: Network, shortfall: Shortfall) -> Iterator[str]:
    names = {j.id: f"{j.name} ({j.id})" if j.name else j.id for j in network.junctions}

    def misses(missed: list[tuple[PressureLimit, float]]) -> str:
        return listed([_miss(network, names[x.junction], x, pa) for x, pa in missed], _LISTED)

    if loads := shortfall.loads_kg_s:
        places: dict[str, float] = {}
        for load in (load for load in network.loads if load.key in loads):
            places[load.junction] = places.get(load.junction, 0.0) + loads[load.key]
        where = [
            f"{worded(network, 'flow', places[at])} at {names[at]}"
            for at in sorted(places, key=lambda at: -places[at])
        ]
        total = worded(network, "flow", math.fsum(loads.values()))
        is_demand = loads is shortfall.unserved_kg_s
        what = "demand cannot be served" if is_demand else "supply cannot be placed"
        at = f": {listed(where, _LISTED)}" if where[1:] else f", at {names[next(iter(places))]}"
        yield f"about {total} of {what}{at}"
    if shortfall.missed:
        yield f"no cut in load was found to keep every limit: {misses(shortfall.missed)}"
    elif shortfall.missed_in_full:
        yield f"at full load the pressure limits are missed: {misses(shortfall.missed_in_full)}"
    for what in dict.fromkeys(shortfall.at_limit.values()):
        keys = [key for key, own in shortfall.at_limit.items() if own == what]
        yield f"the limit on {what} binds at {listed(keys, _LISTED)}"
    if shortfall.broken:
        yield f"no way was found to keep {listed(shortfall.broken, _LISTED)} within limits"


def _miss(network: Network, name: str, limit: PressureLimit, pressure_pa: float) -> str:
    side = "least" if pressure_pa < limit.pressure_pa else "greatest"
    height = next(j.height_m for j in network.junctions if j.id == limit.junction)
    whose = "its" if limit.owner.startswith("junction:") else f"{limit.owner}'s"
    reached = pressure_beside(network, pressure_pa, limit.pressure_pa, height)
    due = pressure_beside(network, limit.pressure_pa, pressure_pa, height)
    return f"{name} would have about {reached} ({whose} {side} is {due})"
