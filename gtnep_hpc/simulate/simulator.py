"""Decides by simulation whether a network works with given purchases.

It tries what an operator would: the settings of a case that worked, or else everything open with
the stations at rest, and then the regulators at their set points (`levels.py`). If limits are
broken, it looks for a proof that they must be (`proof.py`), and otherwise moves the controls that
help (`steering.py`). Nothing depends on the clock or on earlier runs, so a run can be repeated
exactly.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gtnep_hpc.network.elements import PA_PER_BAR, Network, Setting
from gtnep_hpc.network.outages import Outage
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.simulate.arrays import Array, NetworkArrays, first_by
from gtnep_hpc.simulate.case import EvaluatedState, SimulatedCase
from gtnep_hpc.simulate.levels import at_highest_levels, has_regulators
from gtnep_hpc.simulate.newton import Newton, State
from gtnep_hpc.simulate.proof import cut_off, refuted
from gtnep_hpc.simulate.steering import levelled, steered
from gtnep_hpc.simulate.switching import misfits, settled, without_cycles

_FIRST_DROP = 1e-2  # of the size of π, on every pipe, as the first guess
_PLANS_ERROR = 1e-6  # what a given plan's ratios may be off by
_MISSED = 1e-6  # in bar, or of all the gas: a smaller miss of a limit is not reported


class SimulatedPlan(Plan):
    """A plan whose operating point is that of one simulation of the whole network."""


@dataclass(frozen=True)
class Simulation:
    """The result of simulating one case.

    `fails` is proven, for the `reason` given. With `works` there is a `plan`, which still has to
    pass the checker. `point` is the best state that was reached, if any.
    """

    verdict: Literal["works", "fails", "undecided"]
    case: SimulatedCase
    point: EvaluatedState | None = None
    reason: str = ""

    @property
    def built(self) -> tuple[str, ...]:
        return tuple(self.case.arrays.keys[n] for n in np.flatnonzero(self.case.built).tolist())

    @property
    def plan(self) -> Plan | None:
        return self.reached if self.verdict == "works" else None

    @cached_property
    def reached(self) -> Plan | None:
        """The flows and pressures of `point`, whether or not they keep the limits."""
        if not self.point:
            return None
        arrays = self.case.arrays
        flows = dict(zip(arrays.keys, (self.point.state.flow + 0.0).tolist(), strict=True))
        return SimulatedPlan(self.built, self.pressure_pa, flows)

    @property
    def pressure_pa(self) -> dict[str, float]:
        """The simulated pressures, which are zero where the gas does not get that far."""
        if not self.point:
            return {}
        pressures = self.case.arrays.pressure_pa(self.point.state.pressure)
        return dict(zip(self.case.arrays.ids, pressures.tolist(), strict=True))

    @property
    def missed(self) -> dict[str, float]:
        """By key, how far each junction is outside its limits in bar, and each arc in kg/s."""
        if not self.point:
            return {}
        case = self.case
        arrays = case.arrays
        state = self.point.state
        pressure, low, high = map(arrays.pressure_pa, (state.pressure, case.low, case.high))
        bars = np.maximum(low - pressure, pressure - high) / PA_PER_BAR
        flows = np.maximum(arrays.flow_min - state.flow, state.flow - arrays.flow_max)
        flows[~state.tied] = 0.0
        junctions = arrays.network.junctions
        off = np.flatnonzero(bars > _MISSED)
        lowest_first = off[np.argsort((state.pressure - case.low)[off], kind="stable")]
        missed = {junctions[n].key: float(bars[n]) for n in lowest_first.tolist()}
        for n in np.flatnonzero(flows > _MISSED * arrays.throughput):
            missed[arrays.keys[n]] = float(flows[n])
        return missed


class Simulator:
    """The simulator of one network, which is prepared once for any number of cases. A caller that
    has the network's `physics` saves half of that work."""

    def __init__(self, network: Network, physics: Physics | None = None) -> None:
        self.arrays = NetworkArrays(physics or Physics(network))
        self._newton = Newton(self.arrays)

    def under(self, network: Network) -> Simulator:
        """The simulator of a similar network. That is cheap if only the loads differ."""
        if replace(network, loads=()) != replace(self.arrays.network, loads=()):
            return Simulator(network)
        other = copy.copy(self)
        other.arrays = self.arrays.with_loads_of(network)
        return other

    def run(
        self,
        built: Collection[str] = (),
        out: Collection[str] = (),
        like: Plan | Simulation | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        steer: bool = True,
        isolable: bool = True,
    ) -> Simulation:
        """Simulate the network with these candidates built, and these arcs out of service.

        `out` and `isolable` are those of an `Outage`. `like` gives the settings and the flows to
        start from. Without `steer`, no control is moved but the pressure level. Whether the
        purchases are allowed together is the checker's to say.
        """
        case = SimulatedCase(self.arrays, self._newton, built, Outage(out, isolable))
        if reason := cut_off(case):
            return Simulation("fails", case, reason=reason)
        tried: list[tuple[SimulatedCase, EvaluatedState]] = []
        for decided, point in self._starts(case, like):
            if point.limits.hold:
                return Simulation("works", decided, point)
            if has_regulators(decided, point.state):
                regulated = at_highest_levels(decided, point)
                if regulated.limits.hold:
                    return Simulation("works", decided, regulated)
            if not tried:  # a proof is sought only from the first state
                reason = refuted(case, point.state)
                if reason:
                    return Simulation("fails", decided, point, reason)
            tried.append((decided, point))
        if not tried:
            return Simulation("undecided", case)
        tried.sort(key=lambda pair: pair[1].limits.worst)
        best_case, best = tried[0]
        if not steer:
            return Simulation("undecided", best_case, best)
        for decided, point in tried:
            reached = steered(decided, point, should_stop)
            if reached.limits.hold:
                return Simulation("works", decided, reached)
            if reached.limits.worst < best.limits.worst:
                best_case, best = decided, reached
        return Simulation("undecided", best_case, best)

    def relaxed(self, built: Collection[str], relaxed: Collection[str]) -> Simulation:
        """The state with everything open, from which `sizing.py` starts."""
        case = SimulatedCase(self.arrays, self._newton, built, relaxed=relaxed)
        decided, point = next(self._starts(case, like=None), (case, None))
        return Simulation("undecided", decided, point)

    def _starts(
        self, case: SimulatedCase, like: Plan | Simulation | None
    ) -> Iterator[tuple[SimulatedCase, EvaluatedState]]:
        """The solutions under the settings of `like`, and then with everything open."""
        hint = self._hint(case, like)
        if hint is not None:
            yield from _solved_from(case, hint)
        yield from _solved_from(case, None)

    def _hint(self, case: SimulatedCase, like: Plan | Simulation | None) -> State | None:
        """The settings and flows of `like` for this case, if it has any."""
        if isinstance(like, Simulation) and like.case.arrays.keys is not self.arrays.keys:
            like = like.plan  # its arrays are those of another network
        if isinstance(like, Plan):
            return _like_plan(case, like)
        if like and like.point:
            return _like_state(case, like.point.state, like.case.present)
        return None


def _solved_from(
    case: SimulatedCase, hint: State | None
) -> Iterator[tuple[SimulatedCase, EvaluatedState]]:
    """The case under its decisions with its solution, if one is found from these settings, or
    without any, from everything open."""
    decided = _under_decisions(case, hint)
    if decided is None:
        return
    if hint is None:
        state = settled(decided, _all_open(decided), follow_flows=True)
    else:
        state = settled(decided, hint)
    if state is not None:
        yield decided, levelled(decided, state)


def _all_open(case: SimulatedCase) -> State:
    """The state in which every switch passes gas at equal pressures, and every supply that can vary
    is held at its highest pressure. The flows are the guess from which Newton's method starts."""
    arrays = case.arrays
    tied = case.present.copy()
    tied[arrays.switches] = case.can_open
    cluster = arrays.components(tied & ~arrays.is_pipe)  # two held pressures must not be tied
    supplies = np.flatnonzero(arrays.is_dispatchable & (arrays.most_injection > 0))
    held = np.zeros(len(arrays.ids), bool)
    held[supplies[first_by(cluster[supplies], -arrays.most_injection[supplies])]] = True
    top = np.minimum(arrays.top, case.high)
    flow = np.zeros(len(tied))
    drop = _FIRST_DROP * arrays.arc_size[arrays.pipes]
    flow[arrays.pipes] = np.minimum(np.sqrt(drop / arrays.laws.least_resistance), arrays.throughput)
    return State(
        tied=tied,
        gain=arrays.level,
        rise=np.zeros(len(tied)),
        flow=flow * tied,
        held=held,
        pressure=top,
        injection=np.zeros(len(top)),
        island=np.zeros(len(top), int),
        mode=np.zeros(len(arrays.switches), int),
        share=np.ones(len(tied)),
    )


def _like_plan(case: SimulatedCase, plan: Plan) -> State:
    """The settings and the flows of a plan, which may be for other loads or other purchases."""
    arrays = case.arrays
    pressure_pa = np.array([plan.pressure_pa.get(name, math.nan) for name in arrays.ids])
    pressure = np.where(pressure_pa >= 0, arrays.lift * (pressure_pa / PA_PER_BAR) ** 2, arrays.top)
    flow = np.array([plan.flow_kg_s.get(key, 0.0) for key in arrays.keys])
    ratio = pressure[arrays.end] / np.maximum(pressure[arrays.start], 1e-9)
    is_level = arrays.is_pipe | (np.abs(ratio / arrays.level - 1) < _PLANS_ERROR)
    is_busy = np.abs(flow) > _PLANS_ERROR * arrays.throughput
    is_new = ~arrays.exists
    is_new[arrays.numbers([key for key in plan.built if key in arrays.arc_number])] = False
    is_boosting = arrays.is_compressor & ~is_level & ~is_new
    opened = _all_open(case)
    state = replace(
        opened,
        tied=opened.tied & (is_level | is_busy | is_new),
        gain=np.where(is_level | is_new | arrays.is_compressor, arrays.level, ratio),
        rise=np.where(is_boosting, (ratio - arrays.level) * pressure[arrays.start], 0.0),
        flow=flow * is_busy * opened.tied,
        held=np.zeros(len(pressure), bool),
        pressure=pressure,
        injection=arrays.outflow(flow),
    )
    return without_cycles(case, state)


def _like_state(case: SimulatedCase, earlier: State, was_present: Array) -> State:
    """The settings of another case of the same network."""
    is_new = case.present & ~was_present
    state = replace(
        earlier,
        tied=(earlier.tied | is_new) & case.present,
        gain=np.where(is_new, case.arrays.level, earlier.gain),
        rise=earlier.rise * ~is_new,
        flow=earlier.flow / earlier.share * case.present,
        share=np.ones(len(is_new)),
    )
    if is_new[case.arrays.switches].any():
        return without_cycles(case, state)
    return state


def _under_decisions(case: SimulatedCase, state: State | None) -> SimulatedCase | None:
    """The case with only those modes that are left when each group takes one of its decisions: the
    one that best fits the state, or without a state, the one that closes the least. None if some
    switch is left without a mode."""
    arrays = case.arrays
    allowed = case.possible.copy()
    if (case.present[arrays.switches] & ~allowed.any(axis=1)).any():
        return None
    if not arrays.network.settings:
        return case
    misfit = case.modes.is_closed
    if state is not None:
        misfit = np.sum(misfits(case, state), axis=0) > 0

    def switches_to_change(rows: dict[int, Array]) -> int:
        return sum(not (left & ~misfit[row]).any() for row, left in rows.items())

    for decisions in sorted(arrays.network.decisions.values(), key=len):
        narrowed = (_modes_left(case, allowed, decision) for decision in decisions)
        possible = [rows for rows in narrowed if rows is not None]
        if not possible:
            return None
        for row, left in min(possible, key=switches_to_change).items():
            allowed[row] = left
    decided = copy.copy(case)
    decided.possible = allowed
    return decided


def _modes_left(
    case: SimulatedCase, allowed: Array, decision: list[Setting]
) -> dict[int, Array] | None:
    """For each switch that the decision sets, by row, the `allowed` modes that fit. None if the
    decision cannot hold."""
    arrays = case.arrays
    rows: dict[int, Array] = {}
    for setting in decision:
        arc = arrays.arc_number[setting.arc]
        wants_it_open = setting.state != "closed"
        if wants_it_open and case.need_not_open[arc]:
            continue
        if case.present[arc]:
            row = int(np.searchsorted(arrays.switches, arc))
            rows.setdefault(row, allowed[row].copy())
            for column, mode in enumerate(case.modes.of[row]):
                rows[row][column] &= mode.fits(setting)
        elif wants_it_open:
            return None
    if not all(left.any() for left in rows.values()):
        return None
    return rows
