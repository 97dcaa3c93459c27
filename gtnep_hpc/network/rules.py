"""The rules on purchases: which candidates may be built together, and what follows from that.

- Two candidates that a *tie* (`bought_with`) joins are both built, or neither is.
- Of a *choice*, at most one option is built, and that one whole. Each exclusive group is a choice,
  and so are the replacements of one arc. A group that is not optional needs one of its options.
- A switching decision that wants an arc open needs that arc to be there.

`PurchaseRules` states these rules by the candidates' keys, and `Lots` states the first two in the
form that a search needs. The checker has its own statement of them.
"""

from __future__ import annotations

import difflib
import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.network.elements import Arc, Group, Network, Pipe, Setting
from gtnep_hpc.network.graph import components

Purchase = frozenset[int]  # the numbers of its lots


class Choice(NamedTuple):
    """Options of which at most one is built, or exactly one if the choice `is_required`."""

    options: list[list[str]]  # the keys of each option's candidates
    is_required: bool

    @property
    def keys(self) -> list[str]:
        return [key for option in self.options for key in option]


class PurchaseRules:
    """The rules on one network's purchases. Each table is worked out when it is first needed."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @cached_property
    def ties(self) -> dict[str, str]:
        """For each candidate that is bought with another, the key of that leader."""
        return {arc.key: arc.bought_with for arc in self.network.arcs if arc.bought_with}

    @cached_property
    def groups(self) -> dict[str, Choice]:
        """The exclusive groups, by name."""
        groups = {}
        for name, sets in self.network.group_options.items():
            options = [[pipe.key for pipe in pipes] for pipes in sets if pipes]
            groups[name] = Choice(options, is_required=bool(options) and all(sets))
        return groups

    @cached_property
    def replacements(self) -> dict[str, Choice]:
        """The candidates that could replace an arc, by that arc's key."""
        return {
            old: Choice([[arc.key] for arc in candidates], is_required=False)
            for old, candidates in self.network.replacements.items()
        }

    @property
    def choices(self) -> list[Choice]:
        """The groups, and then the replacements."""
        return [*self.groups.values(), *self.replacements.values()]

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        """Pairs of candidates that are only built together: by a tie, or as parts of one option."""
        links = list(self.ties.items())
        for group in self.groups.values():
            for option in group.options:
                links += pairwise(option)
        return links

    @cached_property
    def tied_or_grouped(self) -> set[str]:
        """The candidates that are in a tie or in an exclusive group."""
        grouped = (key for group in self.groups.values() for key in group.keys)
        return {*self.ties, *self.ties.values(), *grouped}

    def clashes(self, built: Collection[str]) -> Iterator[str]:
        """Why these cannot be bought together. A group that is left empty is no clash."""
        chosen = set(built)
        for key, leader in self.ties.items():
            if (key in chosen) != (leader in chosen):
                yield f"{key} and {leader} are built together, or not at all"
        for name, group in self.groups.items():
            inside = chosen.intersection(group.keys)
            if inside and inside not in map(set, group.options):
                yield f"{listed(sorted(inside))}: that is not exactly one option of group {name}"
        for old, choice in self.replacements.items():
            rivals = [key for key in choice.keys if key in chosen]
            if len(rivals) > 1:
                yield f"{listed(rivals)}: only one of them can replace {old}"

    def unmet(self, absent: Collection[str]) -> Iterator[str]:
        """The rules that no plan can meet while these arcs are absent."""
        for name, group in self.groups.items():
            are_lost = (any(key in absent for key in option) for option in group.options)
            if group.is_required and all(are_lost):
                yield f"group {name} needs one of its options"
        for name, decisions in self.network.decisions.items():
            needed = [_absent_but_needed(decision, absent) for decision in decisions]
            if all(needed):
                keys = dict.fromkeys(key for keys in needed for key in keys)
                yield f"the switch settings of group {name} need {' or '.join(keys)}"

    def inseparable(self, keys: Iterable[str]) -> set[str]:
        """These candidates, and all that are bought with them through ties and groups' options."""
        partners: dict[str, list[str]] = defaultdict(list)
        for one, other in self.links:
            partners[one].append(other)
            partners[other].append(one)
        found = set(keys)
        waiting = list(found)
        while waiting:
            fresh = set(partners.get(waiting.pop(), ())) - found
            found |= fresh
            waiting += fresh
        return found

    def rivals(self, built: Collection[str]) -> set[str]:
        """The candidates that these purchases rule out directly: their groups' other options, and
        the other replacements of what they replace."""
        if not built:
            return set()
        chosen = set(built)
        decided = (choice for choice in self.choices if not chosen.isdisjoint(choice.keys))
        return {key for choice in decided for key in choice.keys} - chosen

    def replaced(self, built: Collection[str]) -> set[str]:
        """The existing arcs that these purchases replace."""
        chosen = set(built)
        replacements = self.replacements.items()
        return {old for old, choice in replacements if not chosen.isdisjoint(choice.keys)}


class _LotChoice(NamedTuple):
    """A `Choice` with the number of a lot for each option. A lot that holds two of the options is
    listed twice, and can never be built."""

    lots: list[int]
    is_required: bool


class Lots:
    """A network's candidates as *lots*: the sets of them that are built together or not at all.

    Lots are numbered from the cheapest up, and `keys` and `costs` have an entry for each. No tie is
    left between them, so a set of lots is allowed if it keeps the `choices`.
    """

    def __init__(self, network: Network) -> None:
        rules = PurchaseRules(network)
        cost = {arc.key: arc.cost or 0.0 for arc in network.candidates}
        self.keys = components(cost, rules.links)
        self.keys.sort(key=lambda keys: sum(cost[key] for key in keys))
        self.costs = [math.fsum(cost[key] for key in keys) for keys in self.keys]
        self._lot_of = {key: lot for lot, keys in enumerate(self.keys) for key in keys}
        self.choices = [
            _LotChoice([self._lot_of[option[0]] for option in choice.options], choice.is_required)
            for choice in rules.choices
        ]
        self._required = {n for n, choice in enumerate(self.choices) if choice.is_required}
        self._choices_of: list[list[int]] = [[] for _ in self.keys]
        for number, choice in enumerate(self.choices):
            for lot in choice.lots:
                self._choices_of[lot].append(number)

    def of(self, built: Iterable[str]) -> Purchase:
        """The lots that these keys belong to. Keys that are no candidates are passed over."""
        return frozenset(self._lot_of[key] for key in built if key in self._lot_of)

    def built(self, purchase: Iterable[int]) -> list[str]:
        """The keys of the candidates in these lots."""
        return [key for lot in sorted(purchase) for key in self.keys[lot]]

    def cost(self, purchase: Iterable[int]) -> float:
        return math.fsum(self.costs[lot] for lot in purchase)

    def is_allowed(self, purchase: Collection[int]) -> bool:
        """Whether these lots make no choice twice, and make every required one."""
        made = [choice for lot in purchase for choice in self._choices_of[lot]]
        return _are_distinct(made) and self._required.issubset(made)

    def completed(self, wanted: Iterable[int]) -> Purchase:
        """The wanted lots, but those that an earlier one rules out, and then the cheapest option
        of each required choice that is still open. Ties between groups may leave one open."""
        chosen: set[int] = set()
        made: set[int] = set()
        fillers = sorted(lot for number in self._required for lot in self.choices[number].lots)
        for lot in (*wanted, *fillers):
            choices = self._choices_of[lot]
            if made.isdisjoint(choices) and _are_distinct(choices):
                chosen.add(lot)
                made.update(choices)
        return frozenset(chosen)

    def subsets(self) -> Iterator[tuple[float, Purchase]]:
        """Every set of lots with its cost, the cheapest first, whether it is allowed or not."""
        yield 0.0, frozenset()
        if not self.costs:
            return
        heap: list[tuple[float, tuple[int, ...]]] = [(self.costs[0], (0,))]
        while heap:
            cost, lots = heapq.heappop(heap)
            yield cost, frozenset(lots)
            following = lots[-1] + 1
            if following < len(self.costs):
                for successor in ((*lots, following), (*lots[:-1], following)):
                    heapq.heappush(heap, (self.cost(successor), successor))


def _are_distinct(numbers: Sequence[int]) -> bool:
    return len(set(numbers)) == len(numbers)


def leader_of(candidate: Arc) -> str:
    """The `bought_with` that ties a further candidate to this one. Ties must not form chains."""
    return candidate.bought_with or candidate.key


def without_candidates(network: Network, names: Iterable[str]) -> Network:
    """The network in which the named candidates, and all that are tied to them, are not on offer.

    Raises InputError for an unknown name, and if the network's own rules need one of them.
    """
    rules = PurchaseRules(network)
    barred = rules.inseparable(candidates_named(network, names))
    if not barred:
        return network
    if rule := next(rules.unmet(barred), None):
        raise InputError(f"there can be no plan without {listed(sorted(barred))}: {rule}")
    arcs = tuple(arc for arc in network.arcs if arc.key not in barred)
    return replace(
        network,
        arcs=arcs,
        groups=groups_left(network, arcs),
        settings=settings_left(network, absent=barred),
    )


def groups_left(network: Network, arcs: Iterable[Arc]) -> tuple[Group, ...]:
    """The network's groups that have a pipe among these arcs."""
    in_use = {arc.group for arc in arcs if isinstance(arc, Pipe)}
    return tuple(group for group in network.groups if group.id in in_use)


def settings_left(
    network: Network, absent: Collection[str] = (), waived: Collection[Setting] = ()
) -> tuple[Setting, ...]:
    """The settings that remain when these arcs are absent, and these settings are waived.

    An absent arc counts as closed, so a decision that wants it open is dropped. A group is dropped
    once one of its decisions asks for nothing, since that decision always holds. So is a group that
    loses all its decisions: see `PurchaseRules.unmet`.
    """
    left: list[Setting] = []
    for decisions in network.decisions.values():
        kept = [
            [setting for setting in decision if setting.arc not in absent and setting not in waived]
            for decision in decisions
            if not _absent_but_needed(decision, absent)
        ]
        if all(kept):
            left += (setting for decision in kept for setting in decision)
    return tuple(left)


def _absent_but_needed(decision: Sequence[Setting], absent: Collection[str]) -> list[str]:
    """The absent arcs that the decision wants open."""
    return [s.arc for s in decision if s.arc in absent and s.state != "closed"]


def in_order(network: Network, keys: Collection[str]) -> tuple[str, ...]:
    """These arcs' keys, in the order of the network's tables."""
    chosen = set(keys)
    return tuple(arc.key for arc in network.arcs if arc.key in chosen)


def candidates_named(network: Network, names: Iterable[str]) -> set[str]:
    """The keys of the candidates that a user named, by key or by id."""
    candidates = network.candidates
    keys = {arc.key for arc in candidates}
    found = set()
    for name in names:
        if name in keys:
            found.add(name)
        else:
            found.add(arc_named(name, candidates, "candidate"))
    return found


def arc_named(name: str, arcs: Sequence[Arc], what: str, words: Sequence[str] = ()) -> str:
    """The key of the arc with this key, or else of the only one with this id.

    The error for an unknown name calls the arcs `what`, and suggests the nearest keys and `words`.
    """
    found = [arc.key for arc in arcs if arc.key == name]
    if not found:
        found = [arc.key for arc in arcs if arc.id == name]
    if not found:
        raise InputError(f"there is no {what} {name!r}; {_suggestion(name, arcs, words)}")
    if len(found) > 1:
        raise InputError(f"{name!r} could be {' or '.join(found)}")
    return found[0]


def _suggestion(name: str, arcs: Sequence[Arc], words: Sequence[str]) -> str:
    known = {text.casefold(): arc.key for arc in arcs for text in (arc.id, arc.key)}
    known |= {word: word for word in words}
    if not known:
        return "there are none"
    close = difflib.get_close_matches(name.casefold(), known, n=6, cutoff=0.3)
    if not close:
        return f"there are {listed(dict.fromkeys(known.values()))}"
    nearest = list(dict.fromkeys(known[text] for text in close))
    return f"the nearest are {listed(nearest[:3])}"
