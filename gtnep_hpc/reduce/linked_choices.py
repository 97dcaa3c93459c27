"""Choices on different edges that must agree.

A rule has alternatives, of which one holds, and each allows only some choices on some edges.
Candidates that are bought together, an exclusive group that spans several edges, a group of
switching decisions, and an arc with its replacements are all rules. A choice's tags say which
alternatives allow it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gtnep_hpc.network.elements import Arc, Network
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.rules import PurchaseRules
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.edges import Edge, Tags
from gtnep_hpc.solvers.program import Program


@dataclass(frozen=True)
class Rule:
    """A rule on several edges, of whose alternatives one must hold."""

    edges: tuple[int, ...]
    alternatives: tuple[dict[int, frozenset[int]], ...]  # by edge, the choices that each allows

    def viable(self, choices: Sequence[Sequence[int]]) -> list[dict[int, frozenset[int]]]:
        """The alternatives that leave each edge one of its remaining choices."""
        return [
            allowed
            for allowed in self.alternatives
            if not any(allowed[edge].isdisjoint(choices[edge]) for edge in self.edges)
        ]

    def add_to(
        self,
        program: Program,
        choices: Sequence[Sequence[int]],
        columns: Mapping[int, Mapping[int, int]],
    ) -> None:
        """Add the rule to a MILP. `columns` has the binary of each remaining choice, by edge."""
        viable = self.viable(choices)
        holds = [program.binary() for _ in viable]
        program.row(((column, 1.0) for column in holds), 1.0, 1.0)
        for edge in self.edges:
            allowed = [alternative[edge].intersection(choices[edge]) for alternative in viable]
            for some in dict.fromkeys(allowed):
                if len(some) == len(choices[edge]):
                    continue
                # An alternative that allows no other choices asks for one of these.
                asking = [(h, -1.0) for h, own in zip(holds, allowed, strict=True) if own <= some]
                program.row([*((columns[edge][k], 1.0) for k in some), *asking], lower=0.0)


class Tagger:
    """The source of the tags of a network's purchases and modes, for the rules they are under."""

    def __init__(self, network: Network) -> None:
        self._network = network
        rules = PurchaseRules(network)
        self._replacements = rules.replacements
        ties = rules.ties.items()
        tied = components((key for tie in ties for key in tie), ties)
        self._purchase_of = {key: f"buy {keys[0]}" for keys in tied for key in keys}
        self._groups_of: dict[str, dict[str, None]] = {}
        for setting in network.settings:
            if len(network.decisions[setting.group]) > 1:
                self._groups_of.setdefault(setting.arc, {})[setting.group] = None

    def purchase(self, arc: Arc, is_built: bool) -> Tags:
        """The tags of an optional arc that is in the plan, or that is not."""
        tags = set()
        if arc.key in self._purchase_of:
            # The alternative 0 builds none of the tied candidates, and 1 builds all.
            tags.add((self._purchase_of[arc.key], frozenset([int(is_built)])))
        old = arc.replaces or arc.key
        if old in self._replacements:
            # Each alternative has one of these arcs, and lacks the others.
            keys = [old, *self._replacements[old].keys]
            allowing = (n for n, key in enumerate(keys) if (key == arc.key) == is_built)
            tags.add((f"replace {old}", frozenset(allowing)))
        return frozenset(tags)

    def mode(self, arc: Arc, mode: Mode) -> Tags:
        """The tags of an arc that runs in this mode."""
        tags = set(self.purchase(arc, is_built=mode.state != "unbuilt"))
        for group in self._groups_of.get(arc.key, ()):
            allowing = frozenset(
                number
                for number, settings in enumerate(self._network.decisions[group])
                if all(mode.fits(setting) for setting in settings if setting.arc == arc.key)
            )
            tags.add((f"decide {group}", allowing))
        return frozenset(tags)


def together(first: Tags, second: Tags) -> Tags | None:
    """The tags of two choices that are taken at once; None if a rule forbids that."""
    if not first:
        return second
    if not second:
        return first
    joined = dict(first)
    for rule, alternatives in second:
        joined[rule] = joined.get(rule, alternatives) & alternatives
    if not all(joined.values()):
        return None
    return frozenset(joined.items())


def rules_of(edges: Sequence[Edge]) -> list[Rule]:
    """The rules that the edges' tags name, but those that lie within one edge."""
    allowed: dict[str, dict[int, dict[int, set[int]]]] = {}  # by rule, edge and alternative
    for number, edge in enumerate(edges):
        for choice, tags in enumerate(edge.tags):
            for name, alternatives in tags:
                on_edge = allowed.setdefault(name, {}).setdefault(number, {})
                for alternative in alternatives:
                    on_edge.setdefault(alternative, set()).add(choice)
    return [_rule(by_edge) for _, by_edge in sorted(allowed.items()) if len(by_edge) > 1]


def _rule(by_edge: dict[int, dict[int, set[int]]]) -> Rule:
    """The rule with those alternatives that allow some choice on each of its edges."""
    possible = set.intersection(*map(set, by_edge.values()))
    alternatives = (
        {edge: frozenset(choices[alternative]) for edge, choices in by_edge.items()}
        for alternative in sorted(possible)
    )
    return Rule(tuple(by_edge), tuple(alternatives))
