"""Why a network is infeasible: which loads or pressure limits cannot be met, and by how much.

A *bottleneck* is proven. No pipe carries more than the widest pressure difference between its ends
drives through it. If the loads cannot be routed within those capacities, the smallest cut shows
where. All other figures come from a local search, for one choice of purchases and modes
(`elastic.py`). They are estimates, and no verdict rests on them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import networkx as nx

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.elastic import Miss, Shortfall, estimated
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network import validation
from gtnep_hpc.network.balance import DEMAND, SUPPLY, Balance, firm_flow, imbalance_in_words
from gtnep_hpc.network.elements import Arc, Junction, Network, Regulator
from gtnep_hpc.network.phrases import precisely, pressure_beside, unmet_load, worded
from gtnep_hpc.physics.laws import Physics

_STEPS = 10**9  # whole numbers keep the max-flow exact; capacities are rounded up
_MOST_LISTED = 3


def explain(progress: Progress) -> None:
    """Give a result that is proven infeasible its `message` and its `shortfall`."""
    progress.announce()  # the proof is safe, whatever becomes of the explanation
    cut = bottleneck(progress.physics)
    with progress.phase("recover"):
        shortfall = estimated(progress.physics, progress.closing_budget())
    figures = shortfall.to_dict() if shortfall else None
    progress.note(message=reason(progress.network, cut, shortfall), shortfall=figures)


def bottleneck(physics: Physics) -> str | None:
    """A clause that says what the cut must carry and what it can; None without such a cut."""
    network = physics.network
    if not Balance.of(network.loads).holds():
        return imbalance_in_words(network, network.loads)
    for sign in (DEMAND, SUPPLY):
        owed = {name: firm_flow(ends, sign) for name, ends in network.injection_kg_s.items()}
        if inside := _behind_cut(physics, owed, sign):
            return _cut_in_words(physics, inside, sign)
    return None


def _behind_cut(physics: Physics, owed: dict[str, float], sign: int) -> dict[str, float]:
    """The junctions behind a cut that keeps a `DEMAND` from being met, or a `SUPPLY` from being
    placed, with what each is `owed`. Empty if there is no such cut."""
    step = math.fsum(max(amount, 0.0) for amount in owed.values()) / _STEPS
    if not step:
        return {}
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
    for arc in physics.network.arcs:
        link(arc.start, arc.end, _capacity(arc, sign, physics) / step)
        link(arc.end, arc.start, _capacity(arc, -sign, physics) / step)
    residual = nx.algorithms.flow.preflow_push(graph, needs, offers)
    if residual.graph["flow_value"] >= graph.out_degree(needs, "capacity"):
        return {}
    unsaturated = [(a, b) for a, b, e in residual.edges(data=True) if e["flow"] < e["capacity"]]
    inside = nx.descendants(nx.DiGraph(unsaturated), needs)  # the smallest side of such a cut
    return {name: amount for name, amount in owed.items() if name in inside}


def _capacity(arc: Arc, direction: int, physics: Physics) -> float:
    """The most that an arc can carry forwards (direction +1) or backwards (−1)."""
    if direction > 0:
        inlet, outlet = arc.start, arc.end
        limit = max(arc.flow_max_kg_s, 0.0)
    else:
        inlet, outlet = arc.end, arc.start
        limit = max(-arc.least_flow_kg_s, 0.0)
    law = physics.pipe_laws.get(arc.key)
    if law is None:
        return limit
    _, highest = physics.squared_pressure[inlet]
    lowest, _ = physics.squared_pressure[outlet]
    return min(limit, law.flow(max(highest - lowest, 0.0)))


def _cut_in_words(physics: Physics, inside: dict[str, float], sign: int) -> str:
    network = physics.network
    names = sorted(inside, key=lambda name: -inside[name])
    noun, pronoun = ("junctions", "them") if len(names) > 1 else ("junction", "it")
    verb = "send out" if sign == SUPPLY else "receive"
    due = precisely(network, "flow", sum(inside[name] for name in names))
    need = f"{noun} {listed(names)} must {verb} {due}"
    capacities = {}
    for arc in network.arcs:
        if arc.start in inside and arc.end not in inside:
            capacities[arc.key] = _capacity(arc, sign, physics)
        elif arc.end in inside and arc.start not in inside:
            capacities[arc.key] = _capacity(arc, -sign, physics)
    if not capacities:
        return f"{need}, but nothing links {pronoun} to the rest of the network"
    most = precisely(network, "flow", sum(capacities.values()))
    return f"{need}, but {listed(capacities)} can carry at most {most}"


def reason(network: Network, cut: str | None, shortfall: Shortfall | None) -> str:
    """The sentences that explain an `infeasible`. `cut` is a clause on a proven bottleneck."""
    sentences = list(_findings(network, cut, shortfall))
    if regulators := _regulators_in_the_way(network, shortfall):
        sentences.append(
            f"No gas may pass backwards through {listed(regulators, _MOST_LISTED)}, since the "
            "tables do not say that it can. If it can, add "
            'regulators.constants.one_way = "no" to columns.toml'
        )
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences)


def _findings(network: Network, cut: str | None, shortfall: Shortfall | None) -> Iterator[str]:
    """Sentences on the bottleneck and on the estimates, of which the first says what is built."""
    opening = "Even with everything built, " if network.candidates else "As the network stands, "
    if cut:
        yield opening + cut
        opening = ""
    if shortfall is None:
        yield "No estimate of the shortfall was found"
        return
    estimates = list(_estimates(network, shortfall))
    if estimates:
        if not shortfall.everything_built:
            opening = "Building everything only adds to the trouble. Without that, "
        first, *others = estimates
        yield from (opening + first, *others, "These figures are estimates")
    elif not cut:
        sentence = "The limits are missed too narrowly for an estimate"
        if shortfall.limiting:
            sentence += f": see {listed(shortfall.limiting, _MOST_LISTED)}"
        yield sentence


def _estimates(network: Network, shortfall: Shortfall) -> Iterator[str]:
    """A shortfall as clauses, in a planner's words and units."""
    if shortfall.loads_kg_s:
        yield _cuts_in_words(network, shortfall)
    if shortfall.missed:
        misses = _misses_in_words(network, shortfall.missed)
        yield f"no cut in load was found to keep every limit: {misses}"
    elif shortfall.missed_in_full:
        misses = _misses_in_words(network, shortfall.missed_in_full)
        yield f"at full load the pressure limits are missed: {misses}"
    for what in dict.fromkeys(shortfall.at_limit.values()):
        keys = [key for key, own in shortfall.at_limit.items() if own == what]
        yield f"the limit on {what} binds at {listed(keys, _MOST_LISTED)}"
    if shortfall.broken:
        yield f"no way was found to keep {listed(shortfall.broken, _MOST_LISTED)} within limits"


def _cuts_in_words(network: Network, shortfall: Shortfall) -> str:
    by_load = shortfall.loads_kg_s
    by_junction: dict[str, float] = {}
    for load in network.loads:
        if load.key in by_load:
            by_junction[load.junction] = by_junction.get(load.junction, 0.0) + by_load[load.key]
    names = {junction.id: _name(junction) for junction in network.junctions}
    places = sorted(by_junction, key=lambda at: -by_junction[at])
    is_demand = bool(shortfall.unserved_kg_s)
    total = unmet_load(network, math.fsum(by_load.values()), is_demand)
    if len(places) == 1:
        return f"about {total}, at {names[places[0]]}"
    parts = [f"{worded(network, 'flow', by_junction[at])} at {names[at]}" for at in places]
    return f"about {total}: {listed(parts, _MOST_LISTED)}"


def _misses_in_words(network: Network, misses: Sequence[Miss]) -> str:
    junctions = {junction.id: junction for junction in network.junctions}
    clauses = []
    for limit, pressure_pa in misses:
        junction = junctions[limit.junction]
        side = "least" if pressure_pa < limit.pressure_pa else "greatest"
        whose = "its" if limit.owner == junction.key else f"{limit.owner}'s"
        reached = pressure_beside(network, pressure_pa, limit.pressure_pa, junction.height_m)
        due = pressure_beside(network, limit.pressure_pa, pressure_pa, junction.height_m)
        clauses.append(f"{_name(junction)} would have about {reached} ({whose} {side} is {due})")
    return listed(clauses, _MOST_LISTED)


def _name(junction: Junction) -> str:
    if junction.name:
        return f"{junction.name} ({junction.id})"
    return junction.id


def _regulators_in_the_way(network: Network, shortfall: Shortfall | None) -> list[str]:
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
    steps = {}  # from each junction to the nearest load that is cut
    if shortfall and shortfall.loads_kg_s:
        lacking = {load.junction for load in network.loads if load.key in shortfall.loads_kg_s}
        steps = nx.multi_source_dijkstra_path_length(graph.reverse(), lacking)
    one_way = [arc for arc in network.arcs if isinstance(arc, Regulator) and arc.flow_min_kg_s >= 0]
    bypassed = [arc for arc in one_way if dominator.get(arc.end, arc.start) != arc.start]
    bypassed.sort(key=lambda arc: (arc.start in dominator, steps.get(arc.start, math.inf)))
    return [arc.key for arc in bypassed]
