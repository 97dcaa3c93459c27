"""The purchases that a user names, and those that a case forces."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

from gtnep_hpc.decoding import read_text
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.network.balance import CLEAR_IMBALANCE, Balance
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import DisjointSets, blocks, components
from gtnep_hpc.network.outages import Outage
from gtnep_hpc.network.rules import PurchaseRules, candidates_named, in_order
from gtnep_hpc.network.variants import Case, changed
from gtnep_hpc.options import QuestionOptions
from gtnep_hpc.studies.answers import Keys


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


def with_plan_built(options: QuestionOptions) -> QuestionOptions:
    """The options with the purchases of their plan's file among those that are built."""
    if not options.plan:
        return options
    return replace(options, built=(*options.built, *read_plan(Path(options.plan))), plan="")


def read_plan(path: Path) -> list[str]:
    """The purchases in a file of such JSON."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        place = Place(path, getattr(error, "lineno", None))
        raise place.error("is not JSON; save a plan with `gtnep solve --json`") from None
    return built_in(content, str(path))


def purchases_named(network: Network, names: Iterable[str]) -> Keys:
    """The keys of the named candidates. Raises InputError if they cannot be bought together."""
    built = candidates_named(network, names)
    if clash := next(PurchaseRules(network).clashes(built), None):
        raise InputError(clash)
    return in_order(network, built)


def forced_by(base: Network, case: Case) -> list[str]:
    """The candidates that every plan for the case must build.

    Each is the only link to a part of the network that cannot balance its loads by itself.
    Candidates in a group or a tie are left to the solver.
    """
    network = changed(base, case.changes)
    outage = Outage(case.out)
    arcs = [arc for arc in network.arcs if not outage.removes(arc)]
    parts: DisjointSets[str] = DisjointSets()  # those that existing arcs join
    for arc in arcs:
        if not arc.is_candidate:
            parts.unite(arc.start, arc.end)
    candidates = (arc for arc in arcs if arc.is_candidate)
    ends = {arc.key: (parts.root(arc.start), parts.root(arc.end)) for arc in candidates}
    links = {key: (start, end) for key, (start, end) in ends.items() if start != end}
    if not links:
        return []
    tied_or_grouped = PurchaseRules(network).tied_or_grouped

    def can_balance(side: set[str]) -> bool:
        loads = (load for load in network.loads if parts.root(load.junction) in side)
        return Balance.of(loads).holds(CLEAR_IMBALANCE)

    forced = []
    keys = list(links)
    for block in sorted(blocks(list(links.values()))):
        key = keys[block[0]]
        if len(block) > 1 or key in tied_or_grouped:
            continue
        others = (pair for other, pair in links.items() if other != key)
        sides = components(chain(*links.values()), others)
        if not all(can_balance(set(side)) for side in sides if set(side) & set(links[key])):
            forced.append(key)
    return forced
