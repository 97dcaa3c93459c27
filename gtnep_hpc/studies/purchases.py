"""Sets of candidates: those that a user names, those that go together, those that a case forces."""

from __future__ import annotations

import difflib
import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import networkx as nx

from gtnep_hpc.errors import InputError, Place, listed
from gtnep_hpc.formats.text import read_text
from gtnep_hpc.network.changes.variant import Case, Variant
from gtnep_hpc.network.elements import Arc, Network, Pipe
from gtnep_hpc.studies.answers import Keys

_CLEAR_IMBALANCE = 1e-4  # of a part's load: far beyond what the checker would let pass


def arc_named(name: str, arcs: Sequence[Arc], what: str, words: Sequence[str] = ()) -> str:
    """The key of the arc with this key, or else of the only one with this id."""
    found = [a.key for a in arcs if a.key == name] or [a.key for a in arcs if a.id == name]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{name!r} could be {' or '.join(found)}")
    known = {text.casefold(): arc.key for arc in arcs for text in (arc.id, arc.key)}
    known |= {word: word for word in words}
    close = difflib.get_close_matches(name.casefold(), known, 6, cutoff=0.3)
    hint = f"the nearest are {listed(list(dict.fromkeys(known[c] for c in close))[:3])}"
    if not close:
        hint = f"there are {listed(dict.fromkeys(known.values()))}" if known else "there are none"
    raise InputError(f"there is no {what} {name!r}; {hint}")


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
    candidates = network.candidates
    keys = {arc.key for arc in candidates}
    built = {name if name in keys else arc_named(name, candidates, "candidate") for name in names}
    for clash in clashes(network, built):
        raise InputError(clash)
    return in_order(network, built)


def in_order(network: Network, built: Collection[str]) -> Keys:
    chosen = set(built)
    return tuple(arc.key for arc in network.arcs if arc.key in chosen)


def clashes(network: Network, built: Collection[str]) -> Iterator[str]:
    """Why these cannot be bought as they are. A group left empty is no clash."""
    chosen = set(built)
    for arc in (arc for arc in network.candidates if arc.bought_with):
        if (arc.key in chosen) != (arc.bought_with in chosen):
            yield f"{arc.key} and {arc.bought_with} are built together, or not at all"
    for name, options in network.group_options.items():
        keys = [{pipe.key for pipe in option} for option in options]
        if (inside := chosen & set().union(*keys)) and inside not in keys:
            yield f"{listed(sorted(inside))}: that is not exactly one option of group {name}"


def empty_groups(network: Network, built: Collection[str]) -> list[str]:
    """The groups of which an option must be built, and none is."""
    return [
        name
        for name, options in network.group_options.items()
        if all(options) and not any(pipe.key in built for option in options for pipe in option)
    ]


def forced_by(base: Network, case: Case) -> list[str]:
    """Candidates that every plan for the case holds: each is the only link to a part of the network
    that cannot balance by itself. Those in a group or a tie are left to the solver."""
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
            if max(low, -high) > _CLEAR_IMBALANCE * owed:
                forced.append(arc.key)
                break
    return forced
