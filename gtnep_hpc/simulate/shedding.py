"""Estimates of what a case that does not work must give up, from a few more simulations.

They need no linear program, and move no control but the pressure levels, so less load may have to
go than they say.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gtnep_hpc.network.elements import Demand
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.simulate.arrays import Array, NetworkArrays, least_by, sum_by
from gtnep_hpc.simulate.case import EvaluatedState
from gtnep_hpc.simulate.levels import at_highest_levels, districts
from gtnep_hpc.simulate.newton import pipe_laws
from gtnep_hpc.simulate.simulator import Simulation
from gtnep_hpc.simulate.switching import settled

_MOST_BISECTIONS = 12
_PRECISION = 0.1  # of the share that is shed
_MOST_LIMITING = 12
_WORST_PIPES = 3
_NOISE = 1e-6  # of the size of π, or of the most that one pipe costs a junction
_PRESSURE_ROUNDS = 6
_SETTLED = 0.05  # the share by which the last round may change the estimate
_LONGEST_REACH = 100.0  # times the step that the overload asks for
_LONGEST_STEP = 1.5  # in the logarithm of a demand


class Shedding:
    """The estimates for a simulation that has a point, but one that misses limits.

    `at_full_load` is that simulation at its highest pressures.
    """

    def __init__(self, found: Simulation) -> None:
        assert found.point
        self._case = found.case
        self._point = at_highest_levels(found.case, found.point, compress=True)
        self._district = districts(found.case, self._point.state, compress=True)
        self.at_full_load = replace(found, point=self._point)
        self._loads = _Loads(found.case.arrays)

    def cuts_kg_s(self, should_stop: Callable[[], bool] = lambda: False) -> dict[str, float]:
        """By demand, the largest first, an estimate of what cannot be served. Empty if there is
        none.

        Each demand is divided by its junction's `_overload` again and again. So those are served
        that have the pressure for it, as in the pressure-driven analysis of water networks. Where
        few demands lack pressure that gains little, and a secant says how much further to go.
        The first round is always made, since the first step alone can be far too short.
        """
        lacks = [_lack(self._point)]
        if not lacks[0]:
            return self._even_cuts_kg_s(should_stop)
        overload = self._overload(self._point)
        longest = np.full(len(overload), _LONGEST_STEP)
        cut = step = np.clip(overload, 0.0, longest)  # the logarithm of each demand's divisor
        for _ in range(_PRESSURE_ROUNDS):
            shed = self._loads.demand @ _shares(cut)
            point = self._after(_shares(cut))
            if point is None:
                break
            lacks.append(_lack(point))
            before, overload = overload, self._overload(point)
            gained = np.maximum(self._greatest(before) - self._greatest(overload), _NOISE**2)
            reach = np.clip(self._greatest(step) / gained, 1.0, _LONGEST_REACH)
            longest = np.where(step * overload < 0, np.abs(step) / 2, longest)  # it has overshot
            step = (overload * np.where(overload > 0, reach, 1.0)).clip(-longest, longest)
            step = np.maximum(step, -cut)
            cut = cut + step
            if abs(self._loads.demand @ _shares(cut) - shed) <= _SETTLED * shed:
                break
            if should_stop():
                return self._loads.cuts_kg_s(_shares(cut))
        if min(lacks) < lacks[0] / 2:  # otherwise other demands or other limits are the trouble
            return self._loads.cuts_kg_s(_shares(cut))
        return self._even_cuts_kg_s(should_stop)

    def _overload(self, point: EvaluatedState) -> Vector:
        """For each junction, the logarithm of the factor by which the flows are too large for it.
        Its π lies below the highest that its district may have by about the square of the flows."""
        pressure = point.state.pressure
        top = np.minimum(self._case.arrays.top, self._case.high)
        highest = self._greatest(pressure) - self._greatest(pressure - top)
        tiny = _NOISE * self._case.arrays.size
        drop = np.maximum(highest - pressure, tiny)
        allowed = np.maximum(highest - self._case.low, tiny)
        return np.asarray(np.log(drop / allowed) / 2)

    def _greatest(self, values: Vector) -> Vector:
        """For each junction, the greatest of the values in its district."""
        return np.asarray(-least_by(self._district, -values, len(values))[self._district])

    def _even_cuts_kg_s(self, should_stop: Callable[[], bool]) -> dict[str, float]:
        """Cuts by one share in each district, under which every limit holds. Empty if none are
        found."""
        if self._point.limits.hold:
            return {}
        for group, is_cut in self._choices():
            shares = self._least_shares(group, is_cut & (self._loads.demand > 0), should_stop)
            if shares is not None:
                return self._loads.cuts_kg_s(shares)
        return {}

    def limiting(self, with_pipes: bool = True) -> list[str]:
        """The keys of the limits that are missed at full load, the worst first, and then of the
        pipes that lose most of the pressure that is lacking."""
        missed = self.at_full_load.missed
        pipes = []
        if with_pipes:
            pipes = [key for key in self._worst_pipes() if key not in missed]
        return [
            *sorted(missed, key=lambda key: -missed[key])[: _MOST_LIMITING - len(pipes)],
            *pipes,
        ]

    def _worst_pipes(self) -> list[str]:
        """The pipes whose drops cost the junction that is worst off the most pressure."""
        arrays = self._case.arrays
        state, limits = self._point
        lack = limits.excess[: len(arrays.ids)]
        _, slope, gain = pipe_laws(arrays, state)
        linear = self._case.newton.linearised(arrays, state, slope, gain)
        if linear is None or lack.max() <= 0:
            return []
        at_worst = (np.arange(len(lack)) == np.argmax(lack)).astype(float)
        by_push, _, _ = linear.gradient(at_worst, np.zeros(len(arrays.keys)))
        drop = state.pressure[arrays.start] - state.pressure[arrays.end]
        loss = by_push * linear.conductance * drop * arrays.is_pipe
        worst = np.argsort(-loss, kind="stable")[:_WORST_PIPES]
        return [arrays.keys[n] for n in worst.tolist() if loss[n] > _NOISE * loss.max()]

    def _choices(self) -> Iterator[tuple[Array, Array]]:
        """Ever wider choices of the junctions to cut, with each junction's group. First come those
        that lack pressure, then all in the districts that miss a limit, and then all."""
        limits = self._point.limits
        is_broken = limits.excess > limits.tolerance
        district = self._district
        count = len(district)
        yield district, is_broken[:count]
        yield district, np.isin(district, district[limits.first[is_broken]])
        if district.any():
            yield np.zeros(count, int), np.ones(count, bool)

    def _least_shares(
        self, group: Array, is_cut: Array, should_stop: Callable[[], bool]
    ) -> Vector | None:
        """The share of each junction's demand to shed, which is the same within a group. All groups
        are bisected at once, each by the limits within it. None if no such cut is seen to work."""
        if not is_cut.any() or should_stop():
            return None
        high = (sum_by(group, is_cut) > 0).astype(float)
        low = np.zeros(len(high))
        has_cuts = high > 0
        best = high[group] * is_cut
        if self._short_groups(best, group, has_cuts).any():
            return None
        for _ in range(_MOST_BISECTIONS):
            is_open = high - low > _PRECISION * high
            if not is_open.any() or should_stop():
                break
            share = np.where(is_open, (low + high) / 2, high)
            is_short = self._short_groups(share[group] * is_cut, group, has_cuts)
            low, high = np.where(is_short & is_open, share, low), np.where(is_short, high, share)
            if not is_short.any():
                best = share[group] * is_cut
        # The groups may have worked at their shares in different runs.
        together = high[group] * is_cut
        if (together == best).all() or self._short_groups(together, group, has_cuts).any():
            return np.asarray(best)
        return np.asarray(together)

    def _short_groups(self, shares: Vector, group: Array, has_cuts: Array) -> Array:
        """Which groups miss a limit when these shares are shed. A limit that is missed outside of
        those that have cuts counts for them all."""
        point = self._after(shares)
        if point is None:
            return has_cuts
        limits = point.limits
        is_short = sum_by(group[limits.first], limits.excess > limits.tolerance, len(has_cuts)) > 0
        if (is_short & ~has_cuts).any():
            return has_cuts
        return np.asarray(is_short)

    def _after(self, shares: Vector) -> EvaluatedState | None:
        lighter = copy.copy(self._case)
        lighter.arrays = self._loads.after(shares)
        state = settled(lighter, self._point.state)
        if state is None:
            return None
        return at_highest_levels(lighter, lighter.evaluated(state), compress=True)


def _shares(cut: Vector) -> Vector:
    """The share that is shed of each demand, if it is divided by the exponential of its cut."""
    return np.asarray(-np.expm1(-cut))


def _lack(point: EvaluatedState) -> float:
    """By how much the least pressures are missed in all."""
    count = len(point.state.pressure)
    excess = point.limits.excess[:count]
    return float(excess[excess > point.limits.tolerance[:count]].sum())


class _Loads:
    """The firm `demand` at each junction, and the loads that remain when some of it is shed."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self._arrays = arrays
        loads = arrays.network.loads
        self._at = np.array([arrays.junction_number[load.junction] for load in loads], int)
        least = np.array([load.flow_min_kg_s for load in loads])
        is_fixed = least == np.array([load.flow_max_kg_s for load in loads])
        is_demand = np.array([isinstance(load, Demand) for load in loads], bool)
        self._firm = np.maximum(least, 0.0) * is_demand
        supplies = np.maximum(least, 0.0) * ~is_demand
        self.demand, self._fixed_demand, self._supply, self._fixed_supply = (
            sum_by(self._at, flows, len(arrays.ids))
            for flows in (self._firm, self._firm * is_fixed, supplies, supplies * is_fixed)
        )

    def after(self, shares: Vector) -> NetworkArrays:
        """The demands take less by these shares, and all supplies may give that much less together.
        A fixed load stays fixed."""
        less = 0.0
        if self._supply.any():
            less = min(math.fsum(shares * self.demand) / self._supply.sum(), 1.0)
        arrays = self._arrays
        lighter = copy.copy(arrays)
        lighter.least_injection = (
            arrays.least_injection + shares * self._fixed_demand - less * self._supply
        )
        lighter.most_injection = (
            arrays.most_injection + shares * self.demand - less * self._fixed_supply
        )
        return lighter

    def cuts_kg_s(self, shares: Vector) -> dict[str, float]:
        cuts = shares[self._at] * self._firm
        largest_first = np.argsort(-cuts, kind="stable")[: np.count_nonzero(cuts)]
        loads = self._arrays.network.loads
        return {loads[n].key: float(cuts[n]) for n in largest_first.tolist()}
