"""The search for a small shortfall: what to build, how to run each switch, what to give up.

It solves the *elastic model* by SLP: the steady state in which loads may be cut and pressure limits
missed, each at a price. The last point shows what is given up, and its multipliers what is to
blame.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gtnep_hpc.network.balance import firm_flow
from gtnep_hpc.network.elements import Load, Pipe
from gtnep_hpc.network.rules import PurchaseRules
from gtnep_hpc.operate.linearisation import Condition, Linearisation
from gtnep_hpc.operate.slp import Objective, Slp, SlpParameters, StuckError
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.ranges import Range, within
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Switch
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.presolve import unreduced
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import Budget

_MOST_FLOW = 20.0  # times the load
_CUT = 1e-7  # in the model's units, as are the next two
_MISSED = 1e-5
_BROKEN = 1e-3
_BINDING = 3e-4  # a multiplier
_WORST_PIPES = 3
_MOST_LIMITING = 12
_TRIES = 4
_FEW_OTHER_MODES = 12
_NOTHING = 1e-3  # a cost
_BETTER = 0.98  # times a cost
_MUCH_BETTER = 0.9
_TUNING = SlpParameters(inertia=1e-5, still_gaining=0.999)


class _Prices(NamedTuple):
    """The prices of a hundredth of the whole load, and of a unit of pressure. A broken law costs
    1,000."""

    demand: float
    supply: float
    low_pressure: float
    high_pressure: float


_CUT_LOADS = _Prices(demand=0.3, supply=0.015, low_pressure=30.0, high_pressure=90.0)
_LOWER_PRESSURES = _Prices(demand=100.0, supply=100.0, low_pressure=0.03, high_pressure=30.0)


class PressureLimit(NamedTuple):
    """A least or greatest pressure at a junction."""

    pressure_pa: float
    junction: str
    owner: str  # the key of the junction or pipe that sets it


Miss = tuple[PressureLimit, float]  # a limit, and the pressure in Pa that is reached


@dataclass(frozen=True)
class Shortfall:
    """An estimate of what an infeasible network must give up, and of what is to blame."""

    everything_built: bool
    unserved_kg_s: dict[str, float]  # by load, the largest first
    unplaced_kg_s: dict[str, float]
    missed: list[Miss]  # even with those cuts
    missed_in_full: list[Miss]  # with no load cut, if such a state exists
    broken: list[str]
    limiting: list[str]
    at_limit: dict[str, str]  # by arc, its limit on speed or power that binds
    is_simulated: bool = False  # then no search has made the cuts small, and there may be none

    @property
    def loads_kg_s(self) -> dict[str, float]:
        """The demands that are cut, or else the supplies: mostly the one mirrors the other."""
        return self.unserved_kg_s or self.unplaced_kg_s

    def to_dict(self) -> dict[str, Any]:
        misses = self.missed_in_full or self.missed
        labels = {key: f"{key} ({limit})" for key, limit in self.at_limit.items()}
        total: float | None = math.fsum(self.loads_kg_s.values())
        if self.is_simulated and not total:
            total = None
        return {
            "kg_s": total,
            "loads_kg_s": self.loads_kg_s,
            "pressures_pa": {limit.junction: pa - limit.pressure_pa for limit, pa in misses},
            "limiting": [labels.get(key, key) for key in self.limiting],
        }


def estimated(physics: Physics, budget: Budget) -> Shortfall | None:
    """The shortfall with everything built, or with nothing if that is much smaller. None if no
    steady state was found within the budget."""
    everything = purchases(physics, everything=True)
    nothing = purchases(physics, everything=False)
    best: tuple[_Diagnosis, _Search] | None = None
    for built in dict.fromkeys((everything, nothing)):
        search = _Search(physics, built, budget)
        found = search.least_cut()
        if found is None:
            continue
        if best is None or found.cost < _MUCH_BETTER * best[0].cost:
            best = found, search
        # Otherwise a candidate may be what breaks a limit, by tying two pressures.
        if not (found.missed or found.broken):
            break
    if best is None:
        return None
    found, search = best
    missed_in_full = []
    if found.cut_kg_s:
        missed_in_full = search.missed_at_full_load()
    cuts = found.cut_kg_s
    loads = [load for load in physics.network.loads if load.key in cuts]
    loads.sort(key=lambda load: -cuts[load.key])
    return Shortfall(
        everything_built=search.built == everything,
        unserved_kg_s={x.key: cuts[x.key] for x in loads if x.injection_kg_s[0] <= 0},
        unplaced_kg_s={x.key: cuts[x.key] for x in loads if x.injection_kg_s[0] > 0},
        missed=found.missed,
        missed_in_full=missed_in_full,
        broken=found.broken,
        limiting=list(dict.fromkeys((*found.broken, *found.limiting)))[:_MOST_LIMITING],
        at_limit=found.at_limit,
    )


def purchases(physics: Physics, everything: bool) -> frozenset[str]:
    """All candidates or none. Of a group that must or may be built it takes the widest option, and
    of an arc's replacements the dearest."""
    rules = PurchaseRules(physics.network)
    cost = {arc.key: arc.cost or 0.0 for arc in physics.network.candidates}

    def width(option: Sequence[str]) -> float:
        return float(sum(physics.pipe_laws[key].least_resistance ** -0.5 for key in option))

    built = set(cost) if everything else set()
    for group in rules.groups.values():
        built.difference_update(group.keys)
        if everything or group.is_required:
            built.update(max(group.options, key=width, default=()))
    for choice in rules.replacements.values():
        by_cost = sorted((key for key in choice.keys if key in built), key=cost.__getitem__)
        built.difference_update(by_cost[:-1])
    return frozenset(key for key in built if rules.ties.get(key, key) in built)


@dataclass(frozen=True)
class _Diagnosis:
    """The reading of one point of the elastic model."""

    cut_kg_s: dict[str, float]  # by load
    missed: list[Miss]  # the worst first
    broken: list[str]  # the arcs whose laws or limits do not hold
    limiting: list[str]
    at_limit: dict[str, str]  # by arc, its limit on speed or power that binds
    cost: float


class _Search:
    """SLP on the elastic model of one set of purchases."""

    def __init__(self, physics: Physics, built: frozenset[str], budget: Budget) -> None:
        self.built = built
        self._elastic = elastic = _ElasticModel(physics, built)
        self._slp = Slp(elastic.model, budget, _TUNING, np.random.default_rng(0), elastic)
        self._best: _Diagnosis | None = None
        self._best_point: Point | None = None

    def least_cut(self) -> _Diagnosis | None:
        """Loosen the modes that are in the way for as long as that helps. If the switches are few,
        try each of their other modes too."""
        slp = self._slp
        with suppress(StuckError):
            self._elastic.update(slp)
            slp.start_cold()
            for _ in range(_TRIES):
                if not self._improves():
                    break
                pushed = slp.modes.pushed(slp.vertex)
                if not pushed:
                    break
                slp.modes.loosen(pushed)
            self._try_other_modes()
        return self._best

    def missed_at_full_load(self) -> list[Miss]:
        """From the best point, let the pressures give way in place of the loads. Empty if that
        leads to no state with all loads and laws kept."""
        assert self._best_point is not None
        self._elastic.prices = _LOWER_PRESSURES
        self._slp.start(self._best_point)
        with suppress(StuckError):
            found = self._settled()
            if found and not (found.cut_kg_s or found.broken):
                return found.missed
        return []

    def _try_other_modes(self) -> None:
        slp = self._slp
        others = [
            (edge, regime.choices[0])
            for edge, regimes in slp.model.regimes.items()
            for regime in regimes
            if regime is not slp.modes.held[edge]
        ]
        if len(others) > _FEW_OTHER_MODES:
            return
        for edge, choice in others:
            if self._best is None or self._best_point is None or self._best.cost <= _NOTHING:
                return
            point = self._best_point.copy()
            point.choices[edge] = choice
            slp.start(point)
            self._improves()

    def _improves(self) -> bool:
        """Settle, and keep a better point. Says whether there is one, with more still to gain."""
        found = self._settled()
        if found and (self._best is None or found.cost < _BETTER * self._best.cost):
            self._best = found
            self._best_point = self._slp.point()
            return found.cost > _NOTHING
        return False

    def _settled(self) -> _Diagnosis | None:
        slp = self._slp
        try:
            slp.settle(_TUNING.wide_error)
            slp.converge(_NOTHING)
        except StuckError:
            # Where the budget ends, the last step is good enough if it breaks no law or mode.
            if slp.error >= _TUNING.near_error or slp.slack() > _BROKEN:
                raise
        if slp.error < _TUNING.near_error:
            return self._elastic.diagnosis(slp)
        return None


class _PressureRow(NamedTuple):
    node: int
    limit: PressureLimit
    condition: Condition  # its side is 1 for a least pressure, and −1 for a greatest


class _LoadRow(NamedTuple):
    intake: int  # the edge by which a node's loads enter
    condition: Condition  # its side is 1 for a supply to place, and −1 for a demand to serve
    percent: float  # of the whole load, in a unit of the row


class _ElasticModel(Objective):
    """The elastic model of a network under fixed purchases, with the rows that may give way."""

    def __init__(self, physics: Physics, built: Collection[str]) -> None:
        self._physics = physics
        self._problem = Problem.of(unreduced(physics, built, is_elastic=True))
        self.model = Linearisation(self._problem, _domain(self._problem), is_elastic=True)
        self.prices = _CUT_LOADS
        self._pressure_rows = list(self._add_pressure_rows())
        self._load_rows = list(self._add_load_rows())

    def _add_pressure_rows(self) -> Iterator[_PressureRow]:
        """At each node, rows for the tightest least and greatest pressure."""
        reduced = self._problem.reduced
        owners = _owners(self._physics, reduced.shut)
        for n, node in enumerate(reduced.nodes):
            floors, ceilings = [], []  # each a π, and its limit
            for name in node.junctions:
                for owner, (low_pa, high_pa) in owners[name]:
                    low, high = self._physics.squared(name, low_pa, high_pa)
                    floors.append((low, PressureLimit(low_pa, name, owner)))
                    ceilings.append((high, PressureLimit(high_pa, name, owner)))
            low, floor = max(floors, key=lambda pair: pair[0])
            high, ceiling = min(ceilings, key=lambda pair: pair[0])
            for condition in self.model.keep_within(self.model.pressures[n], (low, high)):
                limit = floor if condition.side > 0 else ceiling
                yield _PressureRow(n, limit, condition)

    def _add_load_rows(self) -> Iterator[_LoadRow]:
        reduced = self._problem.reduced
        injection = self._physics.network.injection_kg_s
        for intake, node in self._problem.loops.intakes.items():
            ranges = [injection[name] for name in reduced.nodes[node].junctions]
            total = sum(low for low, _ in ranges), sum(high for _, high in ranges)
            flow = self.model.flow(intake)
            for condition in self.model.keep_within(flow, total):
                yield _LoadRow(intake, condition, flow.unit / reduced.load_kg_s * 100)

    def update(self, slp: Slp) -> None:
        cost, prices = slp.lp.cost, self.prices
        for _, row, percent in self._load_rows:
            price = prices.supply if row.side > 0 else prices.demand
            cost[row.slack] = percent * price
        for _, _, row in self._pressure_rows:
            cost[row.slack] = prices.low_pressure if row.side > 0 else prices.high_pressure

    def diagnosis(self, slp: Slp) -> _Diagnosis:
        point = slp.point()
        return _Diagnosis(
            cut_kg_s=self._cuts(slp),
            missed=self._missed(slp, point),
            broken=self._broken(slp),
            limiting=self._limiting(slp, point),
            at_limit=self._at_limit(slp),
            cost=float(slp.lp.cost @ slp.values),
        )

    def _cuts(self, slp: Slp) -> dict[str, float]:
        """What each node gives up, shared among its loads in proportion to what they are owed."""
        loads = self._loads_by_intake()
        cuts: dict[str, float] = {}
        for intake, row, _ in self._load_rows:
            slack = float(slp.values[row.slack])
            if slack <= _CUT:
                continue
            firm = {x.key: firm_flow(x.injection_kg_s, int(row.side)) for x in loads[intake]}
            owed = {key: amount for key, amount in firm.items() if amount > 0}
            share = slack * self.model.flow(intake).unit / sum(owed.values())
            cuts |= {key: share * amount for key, amount in owed.items()}
        return cuts

    def _missed(self, slp: Slp, point: Point) -> list[Miss]:
        rows = [row for row in self._pressure_rows if slp.values[row.condition.slack] > _MISSED]
        rows.sort(key=lambda row: -slp.values[row.condition.slack])
        return [
            (limit, self._physics.pressure_pa(limit.junction, float(point.squared_pressure[node])))
            for node, limit, _ in rows
        ]

    def _broken(self, slp: Slp) -> list[str]:
        edge_of = dict(self.model.slacks)
        for edge, regime in slp.modes.held.items():
            edge_of |= dict.fromkeys((*regime.flow_slacks, *regime.pressure_slacks), edge)
        keys = (self._key(edge) for slack, edge in edge_of.items() if slp.values[slack] > _BROKEN)
        return list(dict.fromkeys(keys))

    def _at_limit(self, slp: Slp) -> dict[str, str]:
        names: dict[str, str] = {}
        for row in self.model.limit_rows:
            if abs(slp.vertex.multipliers[row.condition.row]) > _BINDING:
                names |= {self._key(row.edge): limit.name for _, limit in row.choices if limit}
        return names

    def _limiting(self, slp: Slp, point: Point) -> list[str]:
        """What the multipliers say would lessen the shortfall: least pressures first, then other
        limits, then the pipes that lose most of the pressure that matters."""
        weight = np.abs(slp.vertex.multipliers).tolist()
        floors = [(x.owner, weight[row.row]) for _, x, row in self._pressure_rows if row.side > 0]
        others = [(x.owner, weight[row.row]) for _, x, row in self._pressure_rows if row.side < 0]
        for edge, row in self.model.conditions:
            if self._is_at_work(edge, point):
                others.append((self._key(edge), weight[row.row]))
        others += self._exhausted_loads(slp, point)
        losses = []
        for law_row in self.model.law_rows:
            _, law = law_row.options[0]
            drop = law.drop(self._flow(law_row.edge, point))
            worth = weight[law_row.row] * abs(drop) / law_row.drop.unit
            losses.append((self._key(law_row.edge), worth))
        keys = [*_ranked(floors), *_ranked(others), *_ranked(losses)[:_WORST_PIPES]]
        return list(dict.fromkeys(keys))

    def _is_at_work(self, edge: int, point: Point) -> bool:
        """Whether the edge is a pipe, or an active station through which gas flows."""
        switch = self._problem.reduced.switches.get(edge)
        if switch is None:
            return True
        is_at_rest = abs(self._flow(edge, point)) < _MISSED * self.model.flow(edge).unit
        return switch.modes[point.choices[edge]].state == "active" and not is_at_rest

    def _exhausted_loads(self, slp: Slp, point: Point) -> Iterator[tuple[str, float]]:
        """The dispatchable loads at nodes that inject all they can, and what more would gain."""
        for intake, loads in self._loads_by_intake().items():
            flow = self.model.flow(intake)
            _, most = flow.limits
            if 0 < most <= self._flow(intake, point) * (1 + 1e-9):
                gain = sum(abs(slp.vertex.reduced_costs[column]) for column, _ in flow.terms)
                yield from ((x.key, gain) for x in loads if x.flow_min_kg_s < x.flow_max_kg_s)

    def _flow(self, edge: int, point: Point) -> float:
        return point.flow(self._problem.loops.links[edge])

    def _key(self, number: int) -> str:
        """The key of the arc that an edge stands for."""
        edge = self._problem.reduced.edges[number]
        if isinstance(edge, Switch):
            arc, _ = edge.arcs[0]
            return arc.key
        assert isinstance(edge, Bundle)
        return edge.options[0].pipes[0].key

    def _loads_by_intake(self) -> dict[int, list[Load]]:
        at: dict[str, list[Load]] = defaultdict(list)
        for load in self._physics.network.loads:
            at[load.junction].append(load)
        nodes = self._problem.reduced.nodes
        return {
            intake: [load for name in nodes[node].junctions for load in at[name]]
            for intake, node in self._problem.loops.intakes.items()
        }


def _ranked(worth: Iterable[tuple[str, float]]) -> list[str]:
    """The keys that are worth something, the most valuable first."""
    return [key for key, value in sorted(worth, key=lambda pair: -pair[1]) if value > _BINDING]


def _domain(problem: Problem) -> Domain:
    """Every choice, and any flow that the loads allow once they may be cut."""
    reduced, loops = problem.reduced, problem.loops
    most = _MOST_FLOW * reduced.load_kg_s
    flows = [(-math.inf, math.inf)] * loops.count
    for edge, link in enumerate(loops.links):
        if link.loop != BRIDGE:
            limits = (-most, most)
            if edge in loops.intakes:
                limits = within(limits, reduced.nodes[loops.intakes[edge]].injection)
            low, high = sorted(map(link.position, limits))
            flows[link.loop] = within(flows[link.loop], (low, high))
    choices = [list(range(len(edge.costs))) for edge in reduced.edges]
    return Domain([node.squared_pressure for node in reduced.nodes], flows, choices)


def _owners(physics: Physics, shut: Collection[str]) -> dict[str, list[tuple[str, Range]]]:
    """For each junction, the key and the range in Pa of all that limits its pressure: itself, and
    its pipes in service."""
    network = physics.network
    owners = {j.id: [(j.key, (j.pressure_min_pa, j.pressure_max_pa))] for j in network.junctions}
    for pipe in network.arcs:
        if isinstance(pipe, Pipe) and pipe.key not in shut:
            start, end = pipe.pressure_limits_pa
            owners[pipe.start].append((pipe.key, start))
            owners[pipe.end].append((pipe.key, end))
    return owners
