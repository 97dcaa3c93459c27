"""The purchases that a user names, and those that a case forces."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from pathlib import Path

import networkx as nx

from gtnep_hpc.decoding import read_text
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.network.elements import Network, Pipe
from gtnep_hpc.network.rules import candidates_named, clashes, in_order
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.studies.answers import Keys

CLEAR_IMBALANCE = 1e-4  # of a part's load: far beyond what the checker would let pass


def built_in(content: object, origin: str) -> list[str]:
    """The purchases of what `solve --json` or `robust --json` printed."""
    if not isinstance(content, dict) or "built" not in content:
        raise Place(origin).error("is not what `gtnep solve --json` or `robust --json` prints")
    built = content["built"]
    if built is None:
        raise Place(origin).error(f"holds no plan: its status is {content.get('status')}")
    if not isinstance(built, list) or not all(isinstance(key, str) for key in built):
        raise Place(origin).error('"built" must be a list of keys')
    return built


def read_plan(path: Path) -> list[str]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        place = Place(path, getattr(error, "lineno", None))
        raise place.error("is not JSON; save a plan with `gtnep solve --json`") from None
    return built_in(content, str(path))


def purchases_named(network: Network, names: Iterable[str]) -> Keys:
    """The keys of the named candidates. Raises InputError if they cannot be bought together."""
    built = candidates_named(network, names)
    for clash in clashes(network, built):
        raise InputError(clash)
    return in_order(network, built)


def forced_by(base: Network, case: Case) -> list[str]:
    """The candidates that every plan for the case must build.

    Each is the only link to a part of the network that cannot balance its loads by itself.
    Candidates in a group or a tie are left to the solver.
    """
    network = Variant((case,)).applied(base)
    tied = {key for a in network.candidates if a.bought_with for key in (a.key, a.bought_with)}
    sets = nx.utils.UnionFind()
    for arc in (arc for arc in network.arcs if not arc.is_candidate):
        sets.union(arc.start, arc.end)
    graph = nx.MultiGraph()
    graph.add_edges_from((sets[a.start], sets[a.end], {"arc": a}) for a in network.candidates)
    forced = []
    for start, end in nx.bridges(graph):
        arc = graph[start][end][0]["arc"]
        if arc.key in tied or (isinstance(arc, Pipe) and arc.group):
            continue
        without = nx.restricted_view(graph, (), [(start, end, 0)])
        for side in (nx.node_connected_component(without, part) for part in (start, end)):
            ranges = [x.injection_kg_s for x in network.loads if sets[x.junction] in side]
            low, high = (sum(pair[n] for pair in ranges) for n in (0, 1))
            owed = math.fsum(max(least, -most, 0.0) for least, most in ranges)
            if max(low, -high) > CLEAR_IMBALANCE * owed:
                forced.append(arc.key)
                break
    return forced
