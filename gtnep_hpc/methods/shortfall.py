"""Why a network is infeasible: which loads or pressure limits cannot be met, and by how much.

The figures come from a local search, for one choice of purchases and modes. They are estimates,
and no verdict rests on them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import networkx as nx

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.elastic import PressureLimit, Shortfall, estimated
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network import validation
from gtnep_hpc.network.elements import Arc, Network, Regulator
from gtnep_hpc.network.loads import imbalance_in_words, is_balanced
from gtnep_hpc.network.phrases import precisely, pressure_beside, worded
from gtnep_hpc.physics.laws import Physics

# MERGED methods.shortfall.bottleneck
# Where to look when a network is infeasible: a cut that cannot carry its load.
#
# No pipe carries more than the widest pressure difference between its ends drives through it. If
# the loads cannot be routed within those capacities, the smallest cut shows where.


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


# MERGED methods.shortfall.wording
# A shortfall in a planner's words and units.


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
    if validation.NO_WAY_BACK not in network.assumptions:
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


def explain(progress: Progress) -> None:
    """Give a result that is proven infeasible its `message` and its `shortfall`."""
    progress.announce()  # the proof is safe, whatever becomes of the explanation
    cut = bottleneck(progress.physics)
    with progress.phase("recover"):
        shortfall = estimated(progress.physics, progress.closing_budget())
    progress.note(
        message=reason(progress.network, cut, shortfall),
        shortfall=shortfall and shortfall.to_dict(),
    )
