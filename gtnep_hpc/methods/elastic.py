"""The search for a small shortfall: what to build, how to run each switch, what to give up."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gtnep_hpc.network.elements import Load, Pipe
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

# MERGED operate.elastic
# The steady state in which loads may be cut and pressure limits missed, each at a price.


_MOST_FLOW = 20.0  # times the load


class Prices(NamedTuple):
    """For a hundredth of the whole load, or for a unit of pressure. A broken law costs 1,000."""

    demand: float
    supply: float
    low_pressure: float
    high_pressure: float


CUT_LOADS = Prices(0.3, 0.015, 30.0, 90.0)
LOWER_PRESSURES = Prices(100.0, 100.0, 0.03, 30.0)


@dataclass(frozen=True)
class PressureLimit:
    pressure_pa: float
    junction: str
    owner: str  # the key of the junction or pipe that sets it


class LeastShortfall(Objective):
    """The elastic model of a network under fixed purchases, with the rows that may give way.

    `pressure_rows` and `load_rows` come with their node and their intake. On a load's row, the side
    1 means that a supply is not placed, and −1 that a demand is not served.
    """

    def __init__(self, physics: Physics, built: Collection[str]) -> None:
        problem = Problem.of(unreduced(physics, built, is_elastic=True))
        self.model = model = Linearisation(problem, _domain(problem), is_elastic=True)
        self.prices = CUT_LOADS
        self.pressure_rows: list[tuple[int, PressureLimit, Condition]] = []
        self.load_rows: list[tuple[int, Condition]] = []
        self._load_units: list[float] = []
        reduced, owners = problem.reduced, _owners(physics, problem.reduced.shut)
        for n, node in enumerate(reduced.nodes):
            limits = [
                (physics.squared(name, *own_pa), own_pa, name, owner)
                for name in node.junctions
                for owner, own_pa in owners[name]
            ]
            (low, _), (low_pa, _), at_low, floor = max(limits, key=lambda limit: limit[0][0])
            (_, high), (_, high_pa), at_high, ceiling = min(limits, key=lambda limit: limit[0][1])
            named = {
                1.0: PressureLimit(low_pa, at_low, floor),
                -1.0: PressureLimit(high_pa, at_high, ceiling),
            }
            for condition in model.keep_within(model.pressures[n], (low, high)):
                self.pressure_rows.append((n, named[condition.side], condition))
        for edge, n in problem.loops.intakes.items():
            ranges = [physics.network.injection_kg_s[name] for name in reduced.nodes[n].junctions]
            low, high = (sum(ends) for ends in zip(*ranges, strict=True))
            flow = model.flow(edge)
            for condition in model.keep_within(flow, (low, high)):
                self.load_rows.append((edge, condition))
                self._load_units.append(flow.unit / reduced.load_kg_s * 100)

    def update(self, slp: Slp) -> None:
        cost, prices = slp.lp.cost, self.prices
        for (_, row), unit in zip(self.load_rows, self._load_units, strict=True):
            cost[row.slack] = unit * (prices.supply if row.side > 0 else prices.demand)
        for _, _, row in self.pressure_rows:
            cost[row.slack] = prices.low_pressure if row.side > 0 else prices.high_pressure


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
    for pipe in (a for a in network.arcs if isinstance(a, Pipe) and a.key not in shut):
        start, end = pipe.pressure_limits_pa
        owners[pipe.start].append((pipe.key, start))
        owners[pipe.end].append((pipe.key, end))
    return owners


# MERGED methods.shortfall.diagnosis
# What the elastic model's last point says: what is given up, and what is to blame.


_MISSED = 1e-5  # in the model's units
_BROKEN = 1e-3
_BINDING = 3e-4  # a multiplier
_WORST_PIPES = 3


@dataclass(frozen=True)
class Diagnosis:
    cut_kg_s: dict[str, float]  # by load
    missed: list[tuple[PressureLimit, float]]  # the worst first, with the pressure that is reached
    broken: list[str]  # the arcs whose laws or limits do not hold
    limiting: list[str]
    at_limit: dict[str, str]  # by arc, its limit on speed or power that binds
    cost: float


def diagnosed(elastic: LeastShortfall, slp: Slp) -> Diagnosis:
    model, values, point = elastic.model, slp.values, slp.point()
    physics = model.problem.reduced.physics
    missed = [row for row in elastic.pressure_rows if values[row[2].slack] > _MISSED]
    missed.sort(key=lambda row: -values[row[2].slack])
    slacks = dict(model.slacks)
    for edge, regime in slp.modes.held.items():
        slacks |= dict.fromkeys((*regime.flow_slacks, *regime.pressure_slacks), edge)
    broken = (_key(elastic, edge) for slack, edge in slacks.items() if values[slack] > _BROKEN)
    at_limit = {
        _key(elastic, row.edge): limit.name
        for row in model.limit_rows
        if abs(slp.vertex.multipliers[row.condition.row]) > _BINDING
        for _, limit in row.choices
        if limit
    }
    return Diagnosis(
        _cuts(elastic, slp),
        [
            (limit, physics.pressure_pa(limit.junction, float(point.squared_pressure[node])))
            for node, limit, _ in missed
        ],
        list(dict.fromkeys(broken)),
        _limiting(elastic, slp),
        at_limit,
        float(slp.lp.cost @ values),
    )


def _key(elastic: LeastShortfall, number: int) -> str:
    edge = elastic.model.problem.reduced.edges[number]
    if isinstance(edge, Switch):
        return edge.arcs[0][0].key
    assert isinstance(edge, Bundle)
    return edge.options[0].pipes[0].key


def _loads_by_intake(elastic: LeastShortfall) -> dict[int, list[Load]]:
    problem, at = elastic.model.problem, defaultdict[str, list[Load]](list)
    for load in problem.reduced.physics.network.loads:
        at[load.junction].append(load)
    return {
        edge: [load for name in problem.reduced.nodes[node].junctions for load in at[name]]
        for edge, node in problem.loops.intakes.items()
    }


def _cuts(elastic: LeastShortfall, slp: Slp) -> dict[str, float]:
    """What each node gives up, shared among its loads in proportion to what they are owed."""
    cuts, loads = dict[str, float](), _loads_by_intake(elastic)
    for edge, row in (row for row in elastic.load_rows if slp.values[row[1].slack] > 1e-7):
        owed = {x.key: min(row.side * end for end in x.injection_kg_s) for x in loads[edge]}
        owed = {key: amount for key, amount in owed.items() if amount > 0}
        share = float(slp.values[row.slack]) * elastic.model.flow(edge).unit / sum(owed.values())
        cuts |= {key: share * amount for key, amount in owed.items()}
    return cuts


def _limiting(elastic: LeastShortfall, slp: Slp) -> list[str]:
    """What the multipliers say would lessen the shortfall: least pressures first, then other
    limits, then the pipes that lose most of the pressure that matters."""
    model, point, weight = elastic.model, slp.point(), np.abs(slp.vertex.multipliers).tolist()
    problem = model.problem

    def ranked(worth: Iterable[tuple[str, float]]) -> list[str]:
        return [key for key, value in sorted(worth, key=lambda e: -e[1]) if value > _BINDING]

    lows = [(x.owner, weight[row.row]) for _, x, row in elastic.pressure_rows if row.side > 0]
    others = [(x.owner, weight[row.row]) for _, x, row in elastic.pressure_rows if row.side < 0]
    for edge, row in model.conditions:
        switch = problem.reduced.switches.get(edge)
        is_at_rest = abs(point.flow(problem.loops.links[edge])) < _MISSED * model.flow(edge).unit
        if not switch or (switch.modes[point.choices[edge]].state == "active" and not is_at_rest):
            others.append((_key(elastic, edge), weight[row.row]))
    for edge, loads in _loads_by_intake(elastic).items():
        flow, (_, most) = point.flow(problem.loops.links[edge]), model.flow(edge).limits
        gain = sum(abs(slp.vertex.reduced_costs[column]) for column, _ in model.flow(edge).terms)
        if 0 < most <= flow * (1 + 1e-9):
            others += ((x.key, gain) for x in loads if x.flow_min_kg_s < x.flow_max_kg_s)
    losses = [
        (_key(elastic, law.edge), weight[law.row] * abs(drop) / law.drop.unit)
        for law in model.law_rows
        for drop in [law.options[0][1].drop(point.flow(problem.loops.links[law.edge]))]
    ]
    return list(dict.fromkeys([*ranked(lows), *ranked(others), *ranked(losses)[:_WORST_PIPES]]))


_MOST_LIMITING = 12
_TRIES = 4
_FEW_OTHER_MODES = 12
_NOTHING = 1e-3  # a cost
_BETTER = 0.98  # times a cost
_TUNING = SlpParameters(inertia=1e-5, still_gaining=0.999)


@dataclass(frozen=True)
class Shortfall:
    everything_built: bool
    unserved_kg_s: dict[str, float]  # by load, the largest first
    unplaced_kg_s: dict[str, float]
    missed: list[tuple[PressureLimit, float]]  # even with those cuts; with the pressure reached
    missed_in_full: list[tuple[PressureLimit, float]]  # with no load cut, if such a state exists
    broken: list[str]
    limiting: list[str]
    at_limit: dict[str, str]  # by arc, its limit on speed or power that binds

    @property
    def loads_kg_s(self) -> dict[str, float]:
        """The demands that are cut, or else the supplies: mostly the one mirrors the other."""
        return self.unserved_kg_s or self.unplaced_kg_s

    def to_dict(self) -> dict[str, Any]:
        misses, words = self.missed_in_full or self.missed, self.at_limit
        return {
            "kg_s": math.fsum(self.loads_kg_s.values()),
            "loads_kg_s": self.loads_kg_s,
            "pressures_pa": {limit.junction: pa - limit.pressure_pa for limit, pa in misses},
            "limiting": [f"{key} ({words[key]})" if key in words else key for key in self.limiting],
        }


def estimated(physics: Physics, budget: Budget) -> Shortfall | None:
    """The shortfall with everything built, or with nothing if that is much smaller. None if no
    steady state was found within the budget."""
    everything, best = _purchases(physics, True), None
    for built in dict.fromkeys((everything, _purchases(physics, False))):
        search = _Search(physics, built, budget)
        if found := search.least_cut():
            if best is None or found.cost < 0.9 * best[0].cost:
                best = found, search, built
            # Otherwise a candidate may be what breaks a limit, by tying two pressures.
            if not (found.missed or found.broken):
                break
    if best is None:
        return None
    found, search, built = best
    full = search.at_full_load() if found.cut_kg_s else None
    unserved, unplaced = dict[str, float](), dict[str, float]()
    for load in sorted(physics.network.loads, key=lambda x: -found.cut_kg_s.get(x.key, 0.0)):
        if load.key in found.cut_kg_s:
            (unplaced if load.injection_kg_s[0] > 0 else unserved)[load.key] = found.cut_kg_s[
                load.key
            ]
    return Shortfall(
        built == everything,
        unserved,
        unplaced,
        found.missed,
        full.missed if full and not (full.cut_kg_s or full.broken) else [],
        found.broken,
        list(dict.fromkeys((*found.broken, *found.limiting)))[:_MOST_LIMITING],
        found.at_limit,
    )


def _purchases(physics: Physics, everything: bool) -> frozenset[str]:
    """All candidates or none. Of a group that must or may be built it takes the widest option, and
    of an arc's replacements the dearest."""
    network = physics.network

    def width(option: Sequence[Any]) -> float:
        return float(sum(physics.pipe_laws[pipe.key].least_resistance ** -0.5 for pipe in option))

    optional = {group.id for group in network.groups if group.optional}
    built = {a.key for a in network.candidates if everything and not getattr(a, "group", "")}
    for name, options in network.group_options.items():
        if everything or name not in optional:
            built |= {pipe.key for pipe in max(options, key=width)}
    for rivals in network.replacements.values():
        by_cost = sorted((a for a in rivals if a.key in built), key=lambda arc: arc.cost or 0.0)
        built -= {arc.key for arc in by_cost[:-1]}
    ties = {arc.key: arc.bought_with for arc in network.candidates if arc.bought_with}
    return frozenset(key for key in built if ties.get(key, key) in built)


class _Search:
    """SLP on the elastic model of one set of purchases."""

    def __init__(self, physics: Physics, built: frozenset[str], budget: Budget) -> None:
        self._elastic = elastic = LeastShortfall(physics, built)
        self._slp = Slp(elastic.model, budget, _TUNING, np.random.default_rng(0), elastic)
        self._best: tuple[Diagnosis, Point] | None = None

    def least_cut(self) -> Diagnosis | None:
        """Loosen the modes that are in the way for as long as that helps. If the switches are few,
        try each of their other modes too."""
        slp = self._slp
        with suppress(StuckError):
            self._elastic.update(slp)
            slp.start_cold()
            for _ in range(_TRIES):
                if not self._improves() or not (pushed := slp.modes.pushed(slp.vertex)):
                    break
                slp.modes.loosen(pushed)
            others = [
                (edge, regime.choices[0])
                for edge, regimes in slp.model.regimes.items()
                for regime in regimes
                if regime is not slp.modes.held[edge]
            ]
            for edge, choice in others if len(others) <= _FEW_OTHER_MODES else ():
                if self._best and self._best[0].cost > _NOTHING:
                    point = self._best[1].copy()
                    point.choices[edge] = choice
                    slp.start(point)
                    self._improves()
        return self._best[0] if self._best else None

    def at_full_load(self) -> Diagnosis | None:
        """From the best point, let the pressures give way in place of the loads."""
        assert self._best
        self._elastic.prices = LOWER_PRESSURES
        self._slp.start(self._best[1])
        with suppress(StuckError):
            return self._settled()
        return None

    def _improves(self) -> bool:
        found = self._settled()
        if found and (self._best is None or found.cost < _BETTER * self._best[0].cost):
            self._best = found, self._slp.point()
            return found.cost > _NOTHING
        return False

    def _settled(self) -> Diagnosis | None:
        slp = self._slp
        slp.settle(_TUNING.wide_error)
        slp.converge(_NOTHING)
        return diagnosed(self._elastic, slp) if slp.error < _TUNING.near_error else None
