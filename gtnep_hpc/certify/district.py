"""One district: what is known of it, its stored form, and the progress of a search in it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gtnep_hpc.certify.context import SEARCH_GAP, is_closed
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Arc, Junction, Network
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.reduce.zones import Zones


def meets(bound: float, cost: float) -> bool:
    """Whether a bound leaves no plan of interest below this cost."""
    return bound >= cost * (1 - 2 * SEARCH_GAP)


def cut_down(plan: Plan, junctions: Sequence[Junction], arcs: Sequence[Arc]) -> Plan:
    """What a plan has of these junctions and arcs, in their order."""
    built, pressures, flows = set(plan.built), plan.pressure_pa, plan.flow_kg_s
    return Plan(
        tuple(arc.key for arc in arcs if arc.key in built),
        {j.id: pressures[j.id] for j in junctions if j.id in pressures},
        {arc.key: flows[arc.key] for arc in arcs if arc.key in flows},
    )


def plan_of(network: Network, plan: Plan) -> Plan:
    """What a plan has of this network."""
    return cut_down(plan, network.junctions, network.arcs)


@dataclass(frozen=True)
class District:
    """Zones that are searched together, and where their search stands.

    No plan of the whole spends less than `least_cost` on the `own` zones. `plan` is one of the
    district's `network`, and need not agree with its neighbours'.
    """

    zones: Zones = field(repr=False)
    own: tuple[int, ...]
    free: tuple[int, ...] = ()  # its feeders, whose laws it keeps but for which it does not pay
    inherited: float = 0.0  # the bound of the districts from which it was made
    bound: float = 0.0  # of its own search
    plan: Plan | None = field(default=None, repr=False)
    cost: float = math.inf
    learned: str = field(default="", repr=False)
    turns: int = 0
    seconds: float = 0.0  # that its last turn took
    share: float | None = None  # the seconds of the turn that is due, if one is
    is_stalled: bool = False
    _network: Network | None = field(default=None, repr=False, compare=False)

    @classmethod
    def joined(cls, districts: list[District]) -> District:
        own = {zone for district in districts for zone in district.own}
        free = {zone for district in districts for zone in district.free} - own
        inherited = math.fsum(district.least_cost for district in districts)
        return cls(districts[0].zones, tuple(sorted(own)), tuple(sorted(free)), inherited)

    def fed_by(self, feeder: District) -> District:
        """The district under the laws of its feeder too. Its search starts anew."""
        free = tuple(sorted({*self.free, *feeder.own, *feeder.free} - set(self.own)))
        return District(self.zones, self.own, free, self.least_cost)

    @cached_property
    def network(self) -> Network:
        return self._network or self.zones.alone(self.own, self.free)

    @property
    def size(self) -> int:
        return self.zones.size((*self.own, *self.free))

    @property
    def least_cost(self) -> float:
        return max(self.inherited, self.bound)

    @property
    def is_open(self) -> bool:
        """Whether a further turn could gain anything."""
        return not (self.is_stalled or meets(self.least_cost, self.cost))

    def changed(self, **changes: Any) -> District:
        """The district with these changes, which does not make its network again."""
        return replace(self, _network=self.network, **changes)

    def with_plan_like(self, whole: Plan) -> District:
        """The district with its share of a plan of the whole, if that is cheaper than its own."""
        cost = cost_of(self.network, whole.built)
        if cost >= self.cost:
            return self
        return self.changed(plan=plan_of(self.network, whole), cost=cost)

    @cached_property
    def line(self) -> str:
        """The stored form. The names of a plan's values follow from the zones."""
        stored = {name: getattr(self, name) for name in _STORED}
        stored["zones"] = self.zones.fingerprint
        if self.plan:
            plan = plan_of(self.network, self.plan)
            stored["plan"] = plan.built, [*plan.pressure_pa.values()], [*plan.flow_kg_s.values()]
        return json.dumps(stored, separators=(",", ":"))


_STORED = (
    *("own", "free", "inherited", "bound", "cost", "learned"),
    *("turns", "seconds", "share", "is_stalled"),
)


def stored_districts(lines: Iterable[str], zones: Zones) -> list[District]:
    """The districts of these lines, each as its last line has it. There are none if the lines were
    written for other zones."""
    districts = {}
    for line in lines:
        stored = json.loads(line)
        if stored["zones"] != zones.fingerprint:
            return []
        stored |= {"own": tuple(stored["own"]), "free": tuple(stored["free"])}
        district = District(zones, **{name: stored[name] for name in _STORED})
        if "plan" in stored:
            built, pressures, flows = stored["plan"]
            network = district.network
            plan = Plan(
                tuple(built),
                dict(zip((junction.id for junction in network.junctions), pressures, strict=True)),
                dict(zip((arc.key for arc in network.arcs), flows, strict=True)),
            )
            district = district.changed(plan=plan)
        districts[district.own] = district
    return list(districts.values())


@dataclass(frozen=True)
class Turn:
    """The limits of one search in a district. Its times are on the whole task's clock."""

    work: float
    enough: float  # a plan at this cost ends it
    deadline: float
    deadline_with_plan: float = math.inf
    may_split: bool = False


class DistrictProgress(Progress):
    """The progress of a search in a district. It has the `whole` task's clock, timings and cores,
    and its time is up when its turn is."""

    def __init__(
        self,
        whole: Progress,
        network: Network,
        turn: Turn,
        earlier: Result,
        publish: Callable[[Result], None] = lambda result: None,
        is_part: bool = False,
    ) -> None:
        self._whole = whole
        self._turn = turn
        super().__init__(network, earlier, turn.deadline, publish, is_part)

    @property
    def seconds(self) -> float:
        return self._whole.seconds

    @property
    def seconds_left(self) -> float:
        turn = self._turn
        if is_closed(self._whole) or meets(turn.enough, self.upper_bound):
            return 0.0
        if self.plan:
            return min(turn.deadline, turn.deadline_with_plan) - self.seconds
        return turn.deadline - self.seconds

    @property
    def parts_wanted(self) -> int:
        return self._whole.parts_wanted if self._turn.may_split else 0

    @property
    def idle_cores(self) -> int:
        return self._whole.idle_cores

    def phase(self, name: str) -> AbstractContextManager[None]:  # type: ignore[override]
        return self._whole.phase(name)
