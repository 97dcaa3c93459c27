"""The rules on what may be bought together, and what follows when some purchases are settled.

The rules are ties (`bought_with`), exclusive groups, at most one replacement of an arc, and
decisions that need an arc to be there.
"""

from __future__ import annotations

import difflib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.network.elements import Arc, Compressor, Junction, Network, Pipe, Setting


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


# MERGED network.changes.outages
# The network that is left when some arcs are out of service.
#
# A compressor that is out passes gas at equal pressures, or is isolated. Any other arc is gone,
# with its limits. No decision needs an arc that is out to be open. The rules on purchases stay as
# they are, because what is bought must serve the other cases too.


_SPARE_PA = (1e5, 200e5)


def with_outage(network: Network, out: Collection[str], isolable: bool) -> Network:
    """The network in which the arcs with these keys are out. Unless it is `isolable`, a compressor
    closes only if its row says so, and the decisions still hold for it."""
    spares, arcs, failed = _spare_junctions(network), list[Arc](), list[Arc]()
    for arc in network.arcs:
        if arc.key not in out:
            arcs.append(arc)
            continue
        if isinstance(arc, Compressor):
            arcs.append(_uncompressed(arc, isolable))
        elif network.is_optional(arc):
            arcs.append(_set_aside(arc, spares))
        if isolable or not isinstance(arc, Compressor):
            failed.append(arc)
    settings, stand_ins = _settings_without(network, failed, spares)
    arcs += stand_ins
    needs_spares = any(arc.start == spares[0].id for arc in arcs)
    junctions = (*network.junctions, *spares) if needs_spares else network.junctions
    return replace(network, junctions=junctions, arcs=tuple(arcs), settings=settings)


def _settings_without(
    network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
) -> tuple[tuple[Setting, ...], list[Arc]]:
    """The settings that remain when these arcs have failed, and the new arcs that they name.

    An arc that a plan lacks has not failed, and still counts as closed. So a decision that wants an
    optional arc open asks that of a stand-in, which is there exactly when the arc is.
    """
    arcs = {arc.key: arc for arc in failed}
    concerned = [setting for setting in network.settings if setting.arc in arcs]
    opening = [setting for setting in concerned if setting.state != "closed"]
    stand_ins = {}
    if any(network.is_optional(arcs[setting.arc]) for setting in opening):
        stand_ins = _stand_ins(network, failed, spares)
    moved = {
        setting: replace(setting, arc=stand_ins[setting.arc].key, state="open", direction="any")
        for setting in opening
        if setting.arc in stand_ins
    }
    # A compressor that is out can still pass gas, so a decision that closes it stays in force.
    waived = {s for s in concerned if s in opening or not isinstance(arcs[s.arc], Compressor)}
    settings = tuple(moved.get(setting, setting) for setting in network.settings)
    return settings_left(replace(network, settings=settings), (), waived), [*stand_ins.values()]


def _stand_ins(
    network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
) -> dict[str, Arc]:
    """By the key of each failed arc, an idle compressor that is bought or replaced with it. There
    are none if a replacement stays in service."""
    keys = {arc.key for arc in failed}
    if any(new.key not in keys for key in keys for new in network.replacements.get(key, ())):
        return {}
    mark = "'" * max(len(arc.id) for arc in network.arcs)  # so that no other arc has such an id
    return {
        arc.key: Compressor(
            id=arc.key + mark,
            start=spares[0].id,
            end=spares[1].id,
            ratio_max=1.0,
            cost=0.0 if arc.is_candidate else None,
            bought_with=(arc.bought_with or arc.key) if arc.is_candidate else "",
            replaces=f"{Compressor.kind}:{arc.replaces}{mark}" if arc.replaces in keys else "",
        )
        for arc in failed
    }


def _uncompressed(compressor: Compressor, isolable: bool) -> Compressor:
    """It passes gas in the directions that it did, with no limits of pressure, power or volume."""
    return replace(
        compressor,
        ratio_min=1.0,
        ratio_max=1.0,
        pressure_in_min_pa=0.0,
        pressure_in_max_pa=math.inf,
        pressure_out_min_pa=0.0,
        pressure_out_max_pa=math.inf,
        power_max_w=math.inf,
        inlet_volume_max_m3_s=math.inf,
        can_close=compressor.can_close or isolable,
    )


def _spare_junctions(network: Network) -> list[Junction]:
    name, taken = "spare", {junction.id for junction in network.junctions}
    while {f"{name} 1", f"{name} 2"} & taken:
        name += "'"
    top = min(max(junction.pressure_max_pa for junction in network.junctions), _SPARE_PA[1])
    return [
        Junction(id=f"{name} {n}", pressure_min_pa=min(_SPARE_PA[0], top), pressure_max_pa=top)
        for n in (1, 2)
    ]


def _set_aside(arc: Arc, spares: Sequence[Junction]) -> Arc:
    """Moves an arc that is out to where it carries nothing. There it can still be bought or
    replaced, under the same rules, for the sake of the other cases."""
    start, end = (spare.id for spare in spares)
    arc = replace(arc, start=start, end=end, flow_min_kg_s=-math.inf, flow_max_kg_s=math.inf)
    return arc.without_pressure_limits() if isinstance(arc, Pipe) else arc
