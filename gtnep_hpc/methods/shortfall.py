"""Why a network is infeasible: which loads or pressure limits cannot be met, and by how much.

A *bottleneck* is proven. No pipe carries more than the widest pressure difference between its ends
drives through it. If the loads cannot be routed within those capacities, the smallest cut shows
where. All other figures come from a local search, for one choice of purchases and modes
(`elastic.py`), or where that would take too long, from simulation (`simulate/shedding.py`). They
are estimates, and no verdict rests on them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra, maximum_flow

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.elastic import Miss, PressureLimit, Shortfall, estimated, purchases
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network import validation
from gtnep_hpc.network.balance import DEMAND, SUPPLY, Balance, firm_flow, imbalance_in_words
from gtnep_hpc.network.elements import Arc, Junction, Network, Regulator
from gtnep_hpc.network.phrases import precisely, pressure_beside, unmet_load, worded
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.simulate.arrays import Array
from gtnep_hpc.simulate.shedding import Shedding
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.solvers.program import Budget

# Whole numbers keep the max-flow exact; capacities are rounded up. Four times this fits in 32 bits.
_STEPS = 5 * 10**8
_SMALL_NETWORK = 150  # arcs, for which SLP takes about a tenth of a second
_SHARE = 0.25
_LEAST_SECONDS = 0.3  # a quarter of what the quickest command takes
_SLP_SECONDS_AN_ARC = 7e-4
_SLP_SHARE = 0.8  # of the time. The rest is for a simulation, if SLP finds nothing.
_LAST_RESORT_SECONDS = 2.0
_CUT_SECONDS_AN_ARC = 2e-5
_NO_ESTIMATE = "No estimate of the shortfall was found"
_MOST_MISSES = 12
_MOST_LISTED = 3


def explain(progress: Progress) -> None:
    """Give a result that is proven infeasible its `message` and its `shortfall`.

    A network that is not small gets a quarter of the time that its verdict took. SLP is tried only
    if that is likely to be enough, or if there would be no reason at all without it. It is never
    tried for a task that `is_brief`.
    """
    network, physics = progress.network, progress.physics
    budget = slp_budget = progress.closing_budget()
    if len(network.arcs) > _SMALL_NETWORK:
        seconds = max(_SHARE * progress.seconds, _LEAST_SECONDS)
        slp_budget = _within(budget, progress, _SLP_SHARE * seconds)
        budget = _within(budget, progress, seconds)
    progress.note(message=f"{_NO_ESTIMATE}.")
    progress.announce()  # the proof is safe, whatever becomes of the explanation
    with progress.phase("recover"):
        proof = shortfall = None
        has_time = slp_budget.seconds_left() > _SLP_SECONDS_AN_ARC * len(network.arcs)
        if has_time and not progress.is_brief:
            shortfall = estimated(physics, slp_budget)
        if shortfall is None:
            proof, shortfall = simulated(physics, budget)
        if not proof or budget.seconds_left() > _CUT_SECONDS_AN_ARC * len(network.arcs):
            proof = bottleneck(physics) or proof
        if not (proof or shortfall or progress.is_brief) and not has_time:
            last_budget = _within(progress.closing_budget(), progress, _LAST_RESORT_SECONDS)
            shortfall = estimated(physics, last_budget)
    figures = shortfall.to_dict() if shortfall else None
    progress.note(message=reason(network, proof, shortfall), shortfall=figures)


def _within(budget: Budget, progress: Progress, seconds: float) -> Budget:
    """The budget, but ending after so many seconds at the latest."""
    deadline = progress.seconds + min(seconds, budget.seconds_left())
    return replace(budget, seconds_left=lambda: deadline - progress.seconds)


def simulated(physics: Physics, budget: Budget) -> tuple[str | None, Shortfall | None]:
    """With everything built: a clause on why that must fail if the simulator proves it, and the
    simulator's estimate. The budget bounds the search for better settings and for smaller cuts."""
    network = physics.network
    found = Simulator(network, physics).run(
        purchases(physics, everything=True), should_stop=budget.is_over
    )
    proof = None
    if found.reason:
        proof = found.reason[0].lower() + found.reason[1:].removesuffix(".")
    if found.point is None or found.verdict == "works":
        return proof, None
    shedding = Shedding(found)
    return proof, Shortfall(
        everything_built=True,
        unserved_kg_s=shedding.cuts_kg_s(budget.is_over),
        unplaced_kg_s={},
        missed=[],
        missed_in_full=_misses(network, shedding.at_full_load),
        broken=[],
        limiting=shedding.limiting(),
        at_limit={},
        is_simulated=True,
    )


def _misses(network: Network, found: Simulation) -> list[Miss]:
    """The junctions that are outside their own limits in a simulation, the worst first. There are
    none if a pressure falls to zero, since that is no steady state."""
    missed, pressures = found.missed, found.pressure_pa
    if min(pressures.values()) <= 0:
        return []
    junctions = [junction for junction in network.junctions if junction.key in missed]
    misses = []
    for junction in sorted(junctions, key=lambda junction: -missed[junction.key]):
        reached = pressures[junction.id]
        due = min(max(reached, junction.pressure_min_pa), junction.pressure_max_pa)
        if due != reached:
            misses.append((PressureLimit(due, junction.id, junction.key), reached))
    return misses[:_MOST_MISSES]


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
    number = {name: n for n, name in enumerate(owed)}
    needs, offers = len(number), len(number) + 1
    links = []  # each a start, an end and a capacity
    for name, amount in owed.items():
        links.append((needs, number[name], amount - step))
        links.append((number[name], offers, -amount))
    for arc in physics.network.arcs:
        start, end = number[arc.start], number[arc.end]
        links.append((start, end, _capacity(arc, sign, physics)))
        links.append((end, start, _capacity(arc, -sign, physics)))
    starts, ends, flows = np.array(links).T
    places = starts.astype(np.int32), ends.astype(np.int32)
    graph = csr_array((np.ceil(np.maximum(flows, 0.0) / step), places), shape=(offers + 1,) * 2)
    graph.data = np.minimum(graph.data, 2 * _STEPS).astype(np.int32)
    residual = graph - maximum_flow(graph, needs, offers).flow
    # What can still be reached is the smallest side of the smallest cut.
    inside = set(breadth_first_order(residual > 0, needs, return_predecessors=False).tolist())
    return {name: amount for name, amount in owed.items() if number[name] in inside}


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
        yield _NO_ESTIMATE
        return
    estimates = list(_estimates(network, shortfall))
    if estimates:
        if not shortfall.everything_built:
            opening = "Building everything only adds to the trouble. Without that, "
        first, *others = estimates
        yield from (opening + first, *others)
        if shortfall.is_simulated:
            yield "These figures are rough estimates, from a simulation"
        else:
            yield "These figures are estimates"
    elif shortfall.is_simulated:
        yield _NO_ESTIMATE
        if shortfall.limiting:
            yield f"A simulation points to {listed(shortfall.limiting, _MOST_LISTED)}"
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
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    source = len(number)
    ways = [(source, number[x.junction]) for x in network.loads if x.injection_kg_s[1] > 0]
    ways += [(number[arc.start], number[arc.end]) for arc in network.arcs]
    ways += [(number[arc.end], number[arc.start]) for arc in network.arcs if arc.flow_min_kg_s < 0]
    starts, ends = np.array(ways, np.int32).reshape(-1, 2).T
    graph = csr_array((np.ones(len(starts)), (starts, ends)), shape=(source + 1,) * 2)

    def reached(without: int | None) -> Array:
        """Where gas can arrive, if none leaves this junction."""
        blocked = graph.copy()
        if without is not None:
            blocked.indices[graph.indptr[without] : graph.indptr[without + 1]] = without
        nodes = breadth_first_order(blocked, source, return_predecessors=False)
        return np.bincount(nodes, minlength=source + 1) > 0

    one_way = [arc for arc in network.arcs if isinstance(arc, Regulator) and arc.flow_min_kg_s >= 0]
    bypassed = [arc for arc in one_way if reached(without=number[arc.start])[number[arc.end]]]
    if not bypassed:
        return []
    is_fed = reached(without=None)
    steps = np.zeros(source + 1)  # from each junction to the nearest load that is cut
    if shortfall and shortfall.loads_kg_s:
        lacking = [number[x.junction] for x in network.loads if x.key in shortfall.loads_kg_s]
        steps = dijkstra(graph.T, indices=lacking, unweighted=True, min_only=True)
    bypassed.sort(key=lambda arc: (is_fed[number[arc.start]], steps[number[arc.start]]))
    return [arc.key for arc in bypassed]
