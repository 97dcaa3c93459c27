"""The rules on what may be bought together, and what follows when some purchases are settled.

The rules are ties (`bought_with`), exclusive groups, at most one replacement of an arc, and
decisions that need an arc to be there.
"""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.network.elements import Arc, Network, Pipe, Setting


def arc_named(name: str, arcs: Sequence[Arc], what: str, words: Sequence[str] = ()) -> str:
    """The key of the arc with this key, or else of the only one with this id.

    The error for an unknown name calls the arcs `what`, and suggests the nearest keys and `words`.
    """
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


def candidates_named(network: Network, names: Iterable[str]) -> set[str]:
    """The keys of the candidates that a user named, by key or by id."""
    candidates = network.candidates
    keys = {arc.key for arc in candidates}
    return {name if name in keys else arc_named(name, candidates, "candidate") for name in names}


def in_order(network: Network, keys: Collection[str]) -> tuple[str, ...]:
    """These arcs' keys, in the order of the network's tables."""
    chosen = set(keys)
    return tuple(arc.key for arc in network.arcs if arc.key in chosen)


def clashes(network: Network, built: Collection[str]) -> Iterator[str]:
    """Why these cannot be bought together. A group that is left empty is no clash."""
    chosen = set(built)
    for arc in (arc for arc in network.candidates if arc.bought_with):
        if (arc.key in chosen) != (arc.bought_with in chosen):
            yield f"{arc.key} and {arc.bought_with} are built together, or not at all"
    for name, options in network.group_options.items():
        keys = [{pipe.key for pipe in option} for option in options]
        if (inside := chosen & set().union(*keys)) and inside not in keys:
            yield f"{listed(sorted(inside))}: that is not exactly one option of group {name}"
    for old, candidates in network.replacements.items():
        if len(both := [arc.key for arc in candidates if arc.key in chosen]) > 1:
            yield f"{listed(both)}: only one of them can replace {old}"


def inseparable(network: Network, keys: Iterable[str]) -> set[str]:
    """These candidates, and all that are bought with them through ties and groups' options."""
    partners: dict[str, list[str]] = defaultdict(list)
    pairs = [(arc.key, arc.bought_with) for arc in network.candidates if arc.bought_with]
    for options in network.group_options.values():
        pairs += ((option[0].key, pipe.key) for option in options for pipe in option[1:])
    for one, other in pairs:
        partners[one].append(other)
        partners[other].append(one)
    found = set(keys)
    waiting = list(found)
    while waiting:
        fresh = set(partners.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return found


def rivals(network: Network, built: Collection[str]) -> set[str]:
    """The candidates that these purchases rule out directly: their groups' other options, and the
    other replacements of what they replace."""
    chosen = set(built)
    grouped = [arc for arc in network.arcs if isinstance(arc, Pipe) and arc.group]
    decided = {pipe.group for pipe in grouped if pipe.key in chosen}
    keys = {pipe.key for pipe in grouped if pipe.group in decided}
    for candidates in network.replacements.values():
        if any(arc.key in chosen for arc in candidates):
            keys |= {arc.key for arc in candidates}
    return keys - chosen


def unmet_rules(network: Network, absent: Collection[str]) -> Iterator[str]:
    """The rules that no plan can meet while these arcs are absent."""
    for name, options in network.group_options.items():
        if all(any(pipe.key in absent for pipe in option) for option in options):
            yield f"group {name} needs one of its options"
    for name, decisions in network.decisions.items():
        needed = [_needed(decision, absent) for decision in decisions]
        if all(needed):
            keys = dict.fromkeys(key for keys in needed for key in keys)
            yield f"the switch settings of group {name} need {' or '.join(keys)}"


def _needed(decision: Sequence[Setting], absent: Collection[str]) -> list[str]:
    """The absent arcs that the decision wants open."""
    return [s.arc for s in decision if s.arc in absent and s.state != "closed"]


def settings_left(
    network: Network, absent: Collection[str], waived: Collection[Setting] = ()
) -> tuple[Setting, ...]:
    """The settings that remain when these arcs are absent, and these settings are waived.

    An absent arc counts as closed, so a decision that wants it open is dropped. A group is dropped
    once one of its decisions asks for nothing, since that decision always holds. So is a group that
    loses all its decisions: see `unmet_rules`.
    """
    left: list[Setting] = []
    for decisions in network.decisions.values():
        kept = [
            [s for s in decision if s.arc not in absent and s not in waived]
            for decision in decisions
            if not _needed(decision, absent)
        ]
        if all(kept):
            left += (setting for decision in kept for setting in decision)
    return tuple(left)


def without_candidates(network: Network, names: Iterable[str]) -> Network:
    """The network in which the named candidates, and all that are tied to them, are not on offer.

    Raises InputError for an unknown name, and if the network's own rules need one of them.
    """
    barred = inseparable(network, candidates_named(network, names))
    if not barred:
        return network
    for rule in unmet_rules(network, barred):
        raise InputError(f"there can be no plan without {listed(sorted(barred))}: {rule}")
    arcs = tuple(arc for arc in network.arcs if arc.key not in barred)
    in_use = {arc.group for arc in arcs if isinstance(arc, Pipe)}
    groups = tuple(group for group in network.groups if group.id in in_use)
    return replace(network, arcs=arcs, groups=groups, settings=settings_left(network, barred))
