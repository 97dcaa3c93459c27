"""The highest pressures that the regulators can give at unchanged flows.

A *district* is a set of junctions that stay joined when the regulators are taken out. Raising all π
of a district by one amount changes no flow in it. Each regulator bounds the level on one of its
sides by that on the other, and these bounds only rise with the levels. So there is one highest
choice of all levels, which is found by lowering them from the districts' upper limits. It is how a
town is run: every regulator holds its set point for as long as its inlet allows.

With `compress`, compressors count as regulators do, whatever power that takes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gtnep_hpc.simulate.arrays import Array, least_by
from gtnep_hpc.simulate.case import EvaluatedState, SimulatedCase
from gtnep_hpc.simulate.newton import State, inlet_pressure
from gtnep_hpc.simulate.switching import settled

_MOST_SWEEPS = 20  # each passes a level across one more regulator in a row
_ROUNDING = 1e-12  # of the size of π
_LEAST_GAIN = 1e-6  # a gain of zero is singular


def districts(case: SimulatedCase, state: State, compress: bool = False) -> Array:
    """For each junction, the number of its district."""
    joining = state.tied.copy()
    joining[case.arrays.switches[_regulates(case, state, compress)]] = False
    return case.arrays.components(joining)


def at_highest_levels(
    case: SimulatedCase, point: EvaluatedState, compress: bool = False
) -> EvaluatedState:
    """The point with each district as high as its upper limits and its regulators allow. Least
    pressures play no part, so those that are missed there are missed for lack of pressure."""
    arrays = case.arrays
    state, limits = point
    district = districts(case, state, compress)
    count = len(district)
    is_between = district[arrays.start[arrays.switches]] != district[arrays.end[arrays.switches]]
    rows = _regulates(case, state, compress) & is_between
    arcs = arrays.switches[rows]
    start, end = arrays.start[arcs], arrays.end[arcs]
    least_gain, most_gain = case.of_modes(case.modes.ratio, state)[rows].T
    least_gain = np.maximum(least_gain, _LEAST_GAIN)

    room = np.minimum(arrays.top - state.pressure, -limits.excess[count : 2 * count] * arrays.size)
    shift = least_by(district, room, count)
    for _ in range(_MOST_SWEEPS):
        state = replace(state, pressure=point.state.pressure + shift[district])
        inlet = inlet_pressure(arrays, state)[arcs]
        step = state.pressure[end] - state.pressure[start]
        spare_at_outlet = (most_gain - 1) * inlet - step
        spare_at_inlet = (np.maximum(inlet + step, 0.0) - least_gain * inlet) / least_gain
        spare_at_inlet[least_gain == _LEAST_GAIN] = 0.0
        spare = np.minimum(
            least_by(district[end], spare_at_outlet, count),
            least_by(district[start], spare_at_inlet, count),
        )
        has_ended = (spare[district] > -_ROUNDING * arrays.size).all()
        if has_ended:
            break
        shift += np.minimum(spare, 0.0)
    gain, rise = state.gain.copy(), state.rise.copy()
    gain[arcs] = np.clip(1 + step / inlet, least_gain, most_gain)
    rise[arcs] = 0.0
    state = replace(state, gain=gain, rise=rise)
    is_plain = (gain == 1) | ~state.tied
    is_plain[arcs] = inlet + step > least_gain * inlet
    if has_ended and is_plain.all():  # then no flow has changed
        return case.evaluated(state)
    solved = settled(case, state)
    if solved is None:
        return point
    return case.evaluated(solved)


def has_regulators(case: SimulatedCase, state: State) -> bool:
    return bool(_regulates(case, state, compress=False).any())


def _regulates(case: SimulatedCase, state: State, compress: bool) -> Array:
    """Which switches pass gas at a ratio that may be chosen."""
    switches = case.arrays.switches
    can_move = ~case.of_modes(case.modes.has_fixed_ratio | case.modes.is_closed, state)
    if not compress:
        can_move &= ~case.arrays.is_compressor[switches]
    return np.asarray(can_move & state.tied[switches])
