"""Proofs, from one simulation, that no operating point exists.

Call an arc *rigid* if it has no choice: a pipe, or a short pipe between equal heights. Its drop
never falls as its flow rises. Three facts about networks of such arcs are used.

1. With the injections fixed, the drops are unique. An extra drop r put into one arc then changes no
   difference of π by more than |r|. A simulated state is the exact solution of the network with its
   residuals as such extra drops, once its imbalances are routed along a tree, which changes no flow
   by more than their sum. So the sum E of all those drops bounds the error of each difference of π.
2. Join every dispatchable junction to one outer node, and cut the graph into its blocks. The gas
   that enters a block at each of its junctions is then fixed, whatever the other blocks do. So the
   flow on a bridge is known, and so are the drops in a block that has only rigid arcs. Junctions
   that such blocks join form a *zone*, in which only the common level of π is free. Each limit
   narrows the range of a level, the switches on bridges pass ranges on from zone to zone, and an
   empty range is a proof.
3. The maximum principle: another state can exceed the simulated π by the most only at a junction
   where more gas enters. So among junctions that rigid arcs join, no π can rise by more than the
   greatest room that a supply with gas to spare, or the end of a switch, has up to its limit.

Each test also allows a margin beyond the checker's tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gtnep_hpc.physics.ranges import Range, Vector, within
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.simulate.arrays import Array, least_by, sum_by
from gtnep_hpc.simulate.case import SimulatedCase, shortage
from gtnep_hpc.simulate.newton import State

_MARGIN = 2e-6  # of the size of a π or of a flow
NEGLIGIBLE_LOAD = 1e-9  # of all the gas
_MOST_SWEEPS = 20


def cut_off(case: SimulatedCase) -> str:
    """Says which loads cannot balance even with everything open. Empty if all can."""
    arrays = case.arrays
    island = arrays.components(case.present)
    lacking = shortage(arrays, island, np.zeros(len(island)), 10 * _MARGIN)
    is_off = np.abs(lacking) > NEGLIGIBLE_LOAD * arrays.throughput
    if not is_off.any():
        return ""
    # Name the smallest such island, by its largest load.
    number = int(np.argmax(np.where(is_off, -np.bincount(island), -math.inf)))
    loads = np.abs(np.clip(0.0, arrays.least_injection, arrays.most_injection))
    name = arrays.ids[int(np.argmax(loads * (island == number)))]
    return imbalance_of_part(name, lacking[number])


def imbalance_of_part(junction: str, lacking_kg_s: float) -> str:
    """Says that the island with this junction lacks gas, or has a surplus if that is negative."""
    what = "lacks" if lacking_kg_s > 0 else "cannot pass on"
    return f"The part of the network with junction {junction} {what} {abs(lacking_kg_s):.4g} kg/s."


def refuted(case: SimulatedCase, state: State) -> str:
    """Says why no operating point exists, given any solved state. Empty if that is not proven."""
    proof = _Proof(case, state)
    if reason := proof.by_maximum_principle():
        return reason
    return proof.by_zones()


class _Proof:
    """The proofs from one simulated state. Each gives its reason, or else an empty text."""

    def __init__(self, case: SimulatedCase, state: State) -> None:
        self._case = case
        self._state = state
        self._arrays = arrays = case.arrays
        modes = case.modes
        is_level = ((modes.ratio == 1).all(axis=2) & ~modes.is_closed) | ~modes.real
        self._is_rigid = case.present.copy()
        self._is_rigid[arrays.switches] &= is_level.all(axis=1)

        self._outflow = arrays.outflow(state.flow)
        imbalance = np.abs(self._outflow - arrays.least_injection)[~arrays.is_dispatchable].sum()
        self._imbalance = float(imbalance) + arrays.flow_tolerance
        flow = state.flow[arrays.pipes]
        drop, steepest = np.zeros((2, len(state.flow)))
        drop[arrays.pipes] = arrays.laws.tangents(flow)[0]
        steepest[arrays.pipes] = arrays.laws.tangents(np.abs(flow) + self._imbalance)[1]
        residual = state.pressure[arrays.start] - state.pressure[arrays.end] - drop
        self._extra_drop = np.abs(residual) + steepest * self._imbalance

    def _errors(self, joining: Array) -> tuple[Array, Vector]:
        """Each junction's component under these arcs, and the bound E of that component."""
        part = self._arrays.components(joining)
        errors = sum_by(part[self._arrays.start], self._extra_drop * joining, len(part))
        return part, errors[part]

    def by_maximum_principle(self) -> str:
        """The third fact: some junction cannot rise to its least pressure."""
        case, arrays = self._case, self._arrays
        pressure = self._state.pressure
        part, error = self._errors(self._is_rigid)
        spare = arrays.most_injection - self._outflow
        is_inlet = arrays.is_dispatchable & (spare > arrays.flow_tolerance)
        for ends in (arrays.start, arrays.end):
            is_inlet[ends[case.present & ~self._is_rigid]] = True
        slack = error + _MARGIN * arrays.size
        room = case.high - pressure + slack
        rise = -least_by(part[is_inlet], -room[is_inlet], len(part))[part]
        lack = np.where(np.isfinite(rise), case.low - pressure - slack - rise, 0.0) / arrays.size
        if lack.max() > 0:
            return self._too_low(int(np.argmax(lack)))
        return ""

    def _too_low(self, junction: int) -> str:
        return f"No operating point gives junction {self._arrays.ids[junction]} enough pressure."

    def by_zones(self) -> str:
        """The second fact: a known flow breaks its limits, or some zone has no level left."""
        case, arrays, state = self._case, self._arrays, self._state
        block, has_choice = case.blocks
        is_bridge = case.present & ~has_choice
        is_fixed = (block > 0) & (sum_by(block, ~self._is_rigid)[block] == 0)
        self._zone, error = self._errors(is_fixed)
        self._slack = error + _MARGIN * arrays.size

        # A drop is off by at most 2 E, and moves by at least w δ max(δ, |f|) / 2 if f moves by δ.
        pipes = np.flatnonzero(is_fixed & arrays.is_pipe)
        flow_error = self._imbalance + _MARGIN * np.abs(state.flow)
        flow_error += NEGLIGIBLE_LOAD * arrays.throughput
        shared = pipes[~is_bridge[pipes]]
        most = 4 * error[arrays.start[shared]] / arrays.resistance[shared]
        flow_error[shared] += most / np.maximum(np.sqrt(most), np.abs(state.flow[shared]) + 1e-300)
        beyond = np.maximum(arrays.flow_min - state.flow, state.flow - arrays.flow_max) - flow_error
        overloaded = pipes[beyond[pipes] > 0]
        if overloaded.size:
            return f"The flow on {arrays.keys[overloaded[0]]} must leave its limits."

        low = case.low.copy()
        least_flow = np.maximum(np.abs(state.flow) - flow_error, 0.0)[pipes]
        for at, need, _ in arrays.speed_limits(pipes, least_flow):
            np.maximum.at(low, at, need)
        # The range of each zone's level, as a shift from the simulated one
        count = len(low)
        least = low - state.pressure - self._slack
        self._least = -least_by(self._zone, -least, count)
        self._most = least_by(self._zone, case.high - state.pressure + self._slack, count)
        lack = (least - self._most[self._zone]) / arrays.size
        if lack.max() > 0:
            worst = int(np.argmax(lack))
            if low[worst] > case.low[worst]:
                return f"No operating point keeps the speed limit at junction {arrays.ids[worst]}."
            return self._too_low(worst)
        return self._across(np.flatnonzero(is_bridge[arrays.switches]).tolist(), flow_error)

    def _across(self, rows: list[int], flow_error: Vector) -> str:
        """Pass the ranges of the levels across these switches, until they no longer narrow."""
        arrays = self._arrays
        for _ in range(_MOST_SWEEPS):
            has_narrowed = False
            for row in rows:
                arc = arrays.switches[row]
                start, end = int(arrays.start[arc]), int(arrays.end[arc])
                flow = float(self._state.flow[arc])
                flows = flow - flow_error[arc], flow + flow_error[arc]
                ranges = self._range(start), self._range(end)
                by_mode = (_left(mode, flows, *ranges) for mode in self._case.modes.of[row])
                left = [pair for pair in by_mode if pair is not None]
                if not left:
                    return f"No setting of {arrays.keys[arc]} keeps the limits on both its sides."
                at_start, at_end = zip(*left, strict=True)
                has_narrowed |= self._narrow(start, at_start)
                has_narrowed |= self._narrow(end, at_end)
            if not has_narrowed:
                break
            rows.reverse()
        return ""

    def _range(self, at: int) -> Range:
        """The range of π that its zone's levels leave a junction."""
        zone, pressure, slack = self._zone[at], self._state.pressure[at], self._slack[at]
        return max(pressure + self._least[zone] - slack, 0.0), pressure + self._most[zone] + slack

    def _narrow(self, at: int, ranges: Sequence[Range]) -> bool:
        """Keep the levels at which a junction can be within the hull of these ranges. Says whether
        that is a real gain."""
        lows, highs = zip(*ranges, strict=True)
        low, high = min(lows), max(highs)
        zone, pressure, slack = self._zone[at], self._state.pressure[at], self._slack[at]
        before = self._most[zone] - self._least[zone]
        self._least[zone] = max(self._least[zone], low - pressure - slack)
        self._most[zone] = min(self._most[zone], high - pressure + slack)
        return bool(self._most[zone] - self._least[zone] < before - slack)


def _left(mode: Mode, flows: Range, start: Range, end: Range) -> tuple[Range, Range] | None:
    """What a mode leaves of the ranges of π at a switch's ends, at some flow in a narrow range."""
    low, high = within(flows, (mode.flow_min, mode.flow_max))
    if low > high:
        return None
    ratio = mode.ratio
    start, end = within(start, mode.start), within(end, mode.end)
    if mode.limit:
        allowed = mode.limit.allowed(min(max(0.0, low), high))  # a smaller flow asks less
        ratio, start, end = map(within, (ratio, start, end), allowed)
    if mode.is_closed:
        return start, end
    least_ratio, most_ratio = ratio
    highest_end = most_ratio * start[1] if start[1] else math.inf  # the ratio may be infinite
    end = within(end, (least_ratio * start[0], highest_end))
    highest_start = end[1] / least_ratio if least_ratio else math.inf
    start = within(start, (end[0] / most_ratio, highest_start))
    if any(first > last for first, last in (ratio, start, end)):
        return None
    return start, end
