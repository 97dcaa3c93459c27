"""Decides by simulation whether a network works with given purchases.

It tries what an operator would: the settings of a case that worked, or else everything open with
the stations at rest. If limits are broken, it looks for a proof that they must be (`proof.py`), and
otherwise moves the controls that help (`steering.py`). Nothing depends on the clock or on earlier
runs, so a run can be repeated exactly.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gtnep_hpc.network.elements import PA_PER_BAR, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.simulation import starts
from gtnep_hpc.operate.simulation.arrays import NetworkArrays
from gtnep_hpc.operate.simulation.case import EvaluatedState, SimulatedCase
from gtnep_hpc.operate.simulation.newton import Newton
from gtnep_hpc.operate.simulation.proof import cut_off, refuted
from gtnep_hpc.operate.simulation.steering import levelled, steered
from gtnep_hpc.operate.simulation.switching import settled


@dataclass(frozen=True)
class Simulation:
    """What a run found. `fails` is proven, for the `reason` given. With `works` there is a `plan`,
    which still has to pass the checker. `point` is the best state that was reached, if any."""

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
        return Plan(self.built, self.pressure_pa, flows)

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
        case, arrays, state = self.case, self.case.arrays, self.point.state
        pressure, low, high = map(arrays.pressure_pa, (state.pressure, case.low, case.high))
        bars = np.maximum(low - pressure, pressure - high) / PA_PER_BAR
        flows = np.maximum(arrays.flow_min - state.flow, state.flow - arrays.flow_max)
        flows[~state.tied] = 0.0
        junctions = arrays.network.junctions
        return {
            **{junctions[n].key: float(bars[n]) for n in np.flatnonzero(bars > 1e-6)},
            **{
                arrays.keys[n]: float(flows[n])
                for n in np.flatnonzero(flows > 1e-6 * arrays.throughput)
            },
        }


class Simulator:
    """Simulates any number of cases of one network, which is prepared once."""

    def __init__(self, network: Network) -> None:
        self.arrays = NetworkArrays(network)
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

        `out` and `isolable` mean what they do to the checker. `like` gives the settings and the
        flows to start from. Without `steer`, no control is moved but the pressure level. Whether
        the purchases are allowed together is the checker's to say.
        """
        case = SimulatedCase(self.arrays, self._newton, built, out, isolable=isolable)
        if reason := cut_off(case):
            return Simulation("fails", case, reason=reason)
        tried: list[tuple[SimulatedCase, EvaluatedState]] = []
        for decided, point in self._starts(case, like):
            if point.limits.hold:
                return Simulation("works", decided, point)
            if not tried and (reason := refuted(case, point.state)):
                return Simulation("fails", decided, point, reason)
            tried.append((decided, point))
        tried.sort(key=lambda pair: pair[1].limits.worst)
        best = Simulation("undecided", *tried[0]) if tried else Simulation("undecided", case)
        for decided, point in tried if steer else ():
            reached = steered(decided, point, should_stop)
            if reached.limits.hold:
                return Simulation("works", decided, reached)
            if best.point and reached.limits.worst < best.point.limits.worst:
                best = Simulation("undecided", decided, reached)
        return best

    def relaxed(self, built: Collection[str], relaxed: Collection[str]) -> Simulation:
        """The state with everything open, from which `sizing.py` starts."""
        case = SimulatedCase(self.arrays, self._newton, built, relaxed=relaxed)
        return Simulation("undecided", *next(self._starts(case, None), (case, None)))

    def _starts(
        self, case: SimulatedCase, like: Plan | Simulation | None
    ) -> Iterator[tuple[SimulatedCase, EvaluatedState]]:
        """The solutions under the settings of `like`, and then with everything open."""
        if isinstance(like, Simulation) and like.case.arrays.keys is not self.arrays.keys:
            like = like.plan
        for source in (like, None) if like else (None,):
            if isinstance(source, Plan):
                hint = starts.like_plan(case, source)
            elif source and source.point:
                hint = starts.like_state(case, source.point.state, source.case.present)
            elif source:
                continue
            else:
                hint = None
            decided = starts.under_decisions(case, hint)
            if not decided:
                continue
            state = settled(decided, hint or starts.all_open(decided), follow_flows=not hint)
            if state:
                yield decided, levelled(decided, state)
