"""The networks that a study solves, each described by how it follows from one base network.

A scenario is stored as its `Changes` to the base network, so that thousands can share one.
Several cases become one network of disjoint copies. The first copy's candidates carry the costs
and the groups; the others' cost nothing and are bought with the first's.

A variant must allow exactly the plans that the base network allows with the same purchases. So
when it drops a candidate, it keeps what the base network's rules make of that: see `Variant.of`,
`Variant.unmet_rules` and `rules.settings_left`.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Arc, Element, Network, Pipe
from gtnep_hpc.network.outages import Outage, also_lost, isolation_matters
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.rules import PurchaseRules, groups_left, in_order, leader_of, settings_left

# Fit for JSON. By part of the network: "gone" lists keys, "new" lists [table, {column: value}],
# and "changed" is {column: {key: value}}. A property of the gas stands under its own name.
Changes = dict[str, Any]

_PARTS = ("junctions", "arcs", "loads", "groups", "settings")
_GAS = tuple(column.name for column in schema.GAS.columns)
_FIRST_COPY = "0/"  # the prefix of its ids


@dataclass(frozen=True)
class Case:
    """One scenario with at most one outage. Make one that has an outage with `losing`.

    The last two fields say what the outage means. Results of format 3 and earlier lack them, and so
    keep the meaning that they were solved under. They are set only where they change something, so
    that all other tasks keep their keys.
    """

    changes: Changes = field(default_factory=dict)
    outage: str | None = None  # an arc's key
    # The candidates that could take the arc's place, and are out with it
    replacements: tuple[str, ...] = field(default=(), repr=False)
    # Whether a compressor that is out may be isolated, whatever its row and the decisions say
    isolable: bool = field(default=False, repr=False)

    @classmethod
    def losing(cls, base: Network, outage: str) -> Case:
        """The base network with an arc out of service, or else the replacement that is built."""
        return cls(
            outage=outage,
            replacements=also_lost(base, outage),
            isolable=isolation_matters(base, outage),
        )

    @property
    def out(self) -> tuple[str, ...]:
        """The keys of all arcs that are out of service."""
        if not self.outage:
            return ()
        return (self.outage, *self.replacements)

    @property
    def meaning(self) -> dict[str, Any]:
        """Those of the last two fields that are set."""
        both = {"replacements": self.replacements, "isolable": self.isolable}
        return {name: value for name, value in both.items() if value}


@dataclass(frozen=True)
class Variant:
    """Some cases of a base network, with some of its purchases settled."""

    cases: tuple[Case, ...]
    built: tuple[str, ...] = ()  # candidates that count as existing
    offered: tuple[str, ...] | None = None  # of the others, those that remain; None offers all
    free: bool = False  # whether they cost nothing, so that any plan is optimal
    without: tuple[str, ...] = ()  # candidates that do not remain, whatever `offered` says
    apart: bool = False  # whether the cases are a batch, each to be simulated by itself
    brief: bool = (
        False  # whether the verdict will do, with no search for a reason or a better point
    )

    @classmethod
    def of(
        cls,
        base: Network,
        cases: Sequence[Case],
        built: tuple[str, ...] = (),
        offered: tuple[str, ...] | None = None,
        free: bool = False,
        without: Collection[str] = (),
    ) -> Variant:
        """The variant that also goes without whatever is tied to a candidate that it drops."""
        variant = cls(tuple(cases), built, offered, free)
        if offered == ():
            return variant
        dropped = variant.dropped(base)
        barred = PurchaseRules(base).inseparable({*dropped, *without}) - dropped
        return replace(variant, without=in_order(base, barred))

    @cached_property
    def text(self) -> str:
        """The variant as JSON. It is part of a task's key, so a later field appears only if set."""
        content: dict[str, Any] = {
            "cases": [{"changes": c.changes, "outage": c.outage} | c.meaning for c in self.cases],
            "built": sorted(self.built),
            "offered": None,
            "free": self.free,
        }
        if self.offered is not None:
            content["offered"] = sorted(self.offered)
        if self.without:
            content["without"] = sorted(self.without)
        if self.brief:
            content["brief"] = True
        if self.apart:
            # A batch has many outages to a scenario, whose changes stand only at the first.
            content["apart"] = True
            for case, before in itertools.pairwise(reversed(content["cases"])):
                if before["changes"] == case["changes"]:
                    del case["changes"]
        return json.dumps(content, sort_keys=True, separators=(",", ":"))

    @classmethod
    def parse(cls, text: str) -> Variant:
        """The inverse of `text`."""
        content = json.loads(text)
        cases: list[Case] = []
        for case in content["cases"]:
            changes = case["changes"] if "changes" in case else cases[-1].changes
            replacements = tuple(case.get("replacements", ()))
            cases.append(Case(changes, case["outage"], replacements, case.get("isolable", False)))
        offered = content["offered"]
        if offered is not None:
            offered = tuple(offered)
        return cls(
            tuple(cases),
            built=tuple(content["built"]),
            offered=offered,
            free=content["free"],
            without=tuple(content.get("without", ())),
            apart=content.get("apart", False),
            brief=content.get("brief", False),
        )

    def dropped(self, base: Network) -> set[str]:
        """The candidates that are neither built nor on offer."""
        keys = {*self.without, *PurchaseRules(base).rivals(self.built)}
        if self.offered is not None:
            keys |= {arc.key for arc in base.candidates} - set(self.offered)
        return keys - set(self.built)

    def absent(self, base: Network) -> set[str]:
        """The arcs that no plan of this variant has: the dropped and the replaced ones."""
        return self.dropped(base) | PurchaseRules(base).replaced(self.built)

    def unmet_rules(self, base: Network) -> list[str]:
        """The base network's rules that no plan of this variant can meet.

        If there are any, the variant has no plan, whatever its `applied` network would allow.
        """
        rules = PurchaseRules(base)
        return [*rules.clashes(self.built), *rules.unmet(self.absent(base))]

    def applied(self, base: Network) -> Network:
        """The network that is solved for this variant. A batch is simulated on the base."""
        if self.apart:
            return base
        copies = [self._network_of(base, case) for case in self.cases]
        if len(copies) == 1:
            return copies[0]
        return _side_by_side(copies)

    def keys(self, base: Network) -> dict[str, str]:
        """For each built candidate, its key as an existing arc."""
        ids = _built_ids(base, self.built)
        return {arc.key: f"{arc.kind}:{ids[arc.key]}" for arc in base.arcs if arc.key in ids}

    def split(self, base: Network, plan: Plan) -> list[Plan]:
        """A plan of the variant as one plan for each case, in the base network's names."""
        keys = self.keys(base)
        bought = set(plan.built)
        plans = []
        for prefix in self._prefixes():
            built = (
                arc.key
                for arc in base.candidates
                if arc.key in keys or _prefixed(arc.key, prefix) in bought
            )
            pressures = {
                j.id: plan.pressure_pa.get(prefix + j.id, j.pressure_max_pa) for j in base.junctions
            }
            flows = {
                arc.key: plan.flow_kg_s.get(_prefixed(keys.get(arc.key, arc.key), prefix), 0.0)
                for arc in base.arcs
            }
            plans.append(Plan(tuple(built), pressures, flows))
        return plans

    def joined(self, base: Network, network: Network, plans: Sequence[Plan]) -> Plan:
        """The inverse of `split`, for the variant's `network`. The result may break its laws."""
        keys = self.keys(base)
        built: set[str] = set()
        pressures: dict[str, float] = {}
        flows: dict[str, float] = {}
        for prefix, plan in zip(self._prefixes(), plans, strict=True):
            built |= {_prefixed(key, prefix) for key in plans[0].built}
            pressures |= {prefix + name: value for name, value in plan.pressure_pa.items()}
            flows |= {_prefixed(keys.get(k, k), prefix): f for k, f in plan.flow_kg_s.items()}
        return Plan(
            tuple(arc.key for arc in network.candidates if arc.key in built),
            {j.id: pressures.get(j.id, j.pressure_max_pa) for j in network.junctions},
            {arc.key: flows.get(arc.key, 0.0) for arc in network.arcs},
        )

    def _network_of(self, base: Network, case: Case) -> Network:
        """One case's network, with this variant's purchases settled."""
        network = changed(base, case.changes)
        ids = _built_ids(network, self.built)
        renamed = self.keys(network)
        absent = self.absent(network)
        arcs = []
        for arc in network.arcs:
            if arc.key in absent:
                continue
            if arc.key in ids:
                existing = replace(arc, id=ids[arc.key], cost=None, bought_with="", replaces="")
                arc = _ungrouped(existing)
            elif arc.is_candidate and self.free:
                arc = replace(arc, cost=0.0)
            arcs.append(arc)
        settings = []
        for setting in settings_left(network, absent):
            if setting.arc in renamed:
                setting = replace(setting, arc=renamed[setting.arc])
            settings.append(setting)
        settled = replace(
            network, arcs=tuple(arcs), groups=groups_left(network, arcs), settings=tuple(settings)
        )
        if not case.outage:
            return settled
        return Outage({renamed.get(key, key) for key in case.out}, case.isolable).applied(settled)

    def _prefixes(self) -> list[str]:
        """What the ids of each case's copy begin with."""
        if len(self.cases) == 1:
            return [""]
        return [f"{n}/" for n in range(len(self.cases))]


def varied(base: Network, text: str) -> Network:
    """The network that a variant's text describes; without a text, `base` itself."""
    if not text:
        return base
    return Variant.parse(text).applied(base)


def changes_between(base: Network, other: Network) -> Changes:
    """The changes that turn `base` into `other`. They are empty if the two are the same."""
    changes: Changes = {
        name: getattr(other, name) for name in _GAS if getattr(other, name) != getattr(base, name)
    }
    for part in _PARTS:
        before, after = getattr(base, part), getattr(other, part)
        if before is after:
            continue
        if found := _part_changes(before, after):
            changes[part] = found
    return changes


def changed(base: Network, changes: Changes) -> Network:
    """The inverse of `changes_between`, but for the order of new elements."""
    if not changes:
        return base
    parts: dict[str, Any] = {
        part: _changed_part(getattr(base, part), changes[part])
        for part in _PARTS
        if part in changes
    }
    gas = {name: changes[name] for name in _GAS if name in changes}
    return replace(base, **gas, **parts)


def _part_changes(before: tuple[Element, ...], after: tuple[Element, ...]) -> Changes:
    left = {element.key: element for element in before}
    new: list[Any] = []
    by_column: dict[str, dict[str, Any]] = {}
    for element in after:
        old = left.pop(element.key, None)
        if old is element or old == element:
            continue
        table = schema.table_of(element)
        cells = {column.name: getattr(element, column.name) for column in table.columns}
        if old is None:
            new.append([table.name, cells])
            continue
        for name, value in cells.items():
            if value != getattr(old, name):
                by_column.setdefault(name, {})[element.key] = value
    found = {"gone": list(left), "new": new, "changed": by_column}
    return {name: entries for name, entries in found.items() if entries}


def _changed_part(elements: tuple[Element, ...], changes: Changes) -> tuple[Element, ...]:
    gone = set(changes.get("gone", ()))
    cells: dict[str, dict[str, Any]] = {}  # by key and column
    for name, values in changes.get("changed", {}).items():
        for key, value in values.items():
            cells.setdefault(key, {})[name] = value
    kept = []
    for element in elements:
        key = element.key
        if key in gone:
            continue
        if key in cells:
            element = replace(element, **cells[key])
        kept.append(element)
    new = (schema.TABLES[table].element(**row) for table, row in changes.get("new", ()))
    return (*kept, *new)


def _built_ids(network: Network, built: Collection[str]) -> dict[str, str]:
    """Ids for built candidates that no existing arc has: the two kinds may share ids."""
    wanted = set(built)
    taken = {arc.id for arc in network.arcs if not arc.is_candidate}
    ids = {}
    for arc in network.arcs:
        if arc.key not in wanted:
            continue
        name = f"{arc.id} (new)"
        while name in taken:
            name += "'"
        taken.add(name)
        ids[arc.key] = name
    return ids


def _ungrouped(arc: Arc) -> Arc:
    if isinstance(arc, Pipe):
        return replace(arc, group="", option="")
    return arc


def _prefixed(key: str, prefix: str) -> str:
    """The key of an element whose id gets this prefix. An empty key stays empty."""
    if not prefix:
        return key
    return key.replace(":", f":{prefix}", 1)


def _side_by_side(copies: Sequence[Network]) -> Network:
    """One network that has all of these as disjoint parts, with the same purchases in each."""
    if len({network.sound_speed_m_s for network in copies}) > 1:
        copies = [_with_local_sound_speeds(network) for network in copies]
    parts = [_copy(network, f"{n}/") for n, network in enumerate(copies)]
    return replace(
        parts[0],
        junctions=tuple(junction for part in parts for junction in part.junctions),
        arcs=tuple(arc for part in parts for arc in part.arcs),
        loads=tuple(load for part in parts for load in part.loads),
        settings=tuple(setting for part in parts for setting in part.settings),
    )


def _with_local_sound_speeds(network: Network) -> Network:
    """Gives each junction its own sound speed, so that it keeps its scenario's gas when joined."""
    speeds = network.sound_speeds_m_s
    junctions = tuple(replace(j, sound_speed_m_s=speeds[j.id]) for j in network.junctions)
    return replace(network, junctions=junctions)


def _copy(network: Network, prefix: str) -> Network:
    return replace(
        network,
        junctions=tuple(replace(j, id=prefix + j.id) for j in network.junctions),
        arcs=tuple(_copy_of_arc(arc, prefix) for arc in network.arcs),
        loads=tuple(
            replace(x, id=prefix + x.id, junction=prefix + x.junction) for x in network.loads
        ),
        settings=tuple(
            replace(s, id=prefix + s.id, group=prefix + s.group, arc=_prefixed(s.arc, prefix))
            for s in network.settings
        ),
    )


def _copy_of_arc(arc: Arc, prefix: str) -> Arc:
    is_follower = arc.is_candidate and prefix != _FIRST_COPY
    cost, leader = arc.cost, arc.bought_with
    if is_follower:
        cost, leader = 0.0, leader_of(arc)
    copy = replace(
        arc,
        id=prefix + arc.id,
        start=prefix + arc.start,
        end=prefix + arc.end,
        cost=cost,
        bought_with=_prefixed(leader, _FIRST_COPY),
        replaces=_prefixed(arc.replaces, prefix),
    )
    if is_follower:
        return _ungrouped(copy)
    return copy
