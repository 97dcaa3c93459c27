"""Moving the controls that help: pressure levels, ratios of stations, and flows of supplies.

Each move (`move.py`) is simulated, and is kept if the worst excess over a limit has really fallen.
A move that gains much less than it promised shrinks the trust region.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gtnep_hpc.operate.simulation.arrays import Array, first_by, least_by
from gtnep_hpc.operate.simulation.case import EvaluatedState, SimulatedCase
from gtnep_hpc.operate.simulation.move import Move, Wish, best_move, next_radius
from gtnep_hpc.operate.simulation.newton import State
from gtnep_hpc.operate.simulation.switching import closed, settled, without_cycles

_MOST_MOVES = 40
_MARGIN = 1e-3  # the room that a move tries to leave at each limit of pressure
_STALLED = 0.02  # the share of the worst excess that a move must promise to gain
_LEAST_RADIUS = 1e-7
_MOST_CLOSINGS = 4
_WORTH_CLOSING = 0.7  # the share of the worst excess that throttling must get below
_MUCH_THROTTLED = 0.2  # of the most that any switch is throttled


def levelled(case: SimulatedCase, state: State) -> EvaluatedState:
    """Shift each island's pressures to the highest level at which its limits hold.

    Where there is none, the pipes at the largest supply keep their upper limits, so that regulators
    are left to lower the pressure behind them, and compressors to raise it.
    """
    arrays, island, count = case.arrays, state.island, state.island.max() + 1
    limits = case.limits(state)
    for _ in range(3):
        rate, at = limits.by_first + limits.by_second, island[limits.first]
        is_alone = limits.by_second == 0
        rising, falling = is_alone & (rate > 0), is_alone & (rate < 0)
        most = least_by(at[rising], -limits.excess[rising] / rate[rising], count)
        least = -least_by(at[falling], limits.excess[falling] / rate[falling], count)
        room = np.minimum(arrays.top, case.high) - state.pressure
        shift = np.clip(least_by(island, room, count), least, most)
        if (least > most).any() and arrays.switches.size:
            zone = arrays.components(case.present & arrays.is_pipe)
            main = first_by(island, -state.injection)
            fed = least_by(zone, room, len(zone))[zone[main]]
            shift = np.where(least > most, fed, shift)
        if (np.abs(shift[island]) <= 1e-9 * arrays.size).all():
            break
        shifted = replace(state, pressure=state.pressure + shift[island])
        is_exact = (state.gain[state.tied] == 1).all()
        if not (solved := shifted if is_exact else settled(case, shifted)):
            break
        state, limits = solved, case.limits(solved)
        island, count = state.island, state.island.max() + 1
        if is_exact or limits.hold:
            break
    return EvaluatedState(state, limits)


def steerable(case: SimulatedCase, state: State) -> EvaluatedState | None:
    """The same operating point, in a form in which every control can be moved by itself: with no
    cycle of tied switches, and with one held junction in each island."""
    held = np.zeros(len(state.held), bool)
    held[first_by(state.island, ~state.held)] = True
    solved = settled(case, replace(without_cycles(case, state), held=held))
    return EvaluatedState(solved, case.limits(solved)) if solved else None


def outcome(case: SimulatedCase, move: Move, enough: float) -> EvaluatedState | None:
    """Where a move really leads. If the worst excess there is above `enough`, a second and shorter
    move corrects what the first one could not foresee."""
    if not (state := settled(case, move.state)):
        return None
    point = EvaluatedState(state, case.limits(state))
    if point.limits.worst <= enough or point.limits.hold:
        return point
    margin = min(_MARGIN, point.limits.worst / 5)
    correction = best_move(case, point, Wish(move.length / 4, margin, max(move.promised, 0.0)))
    if correction and (state := settled(case, correction.state)):
        return min(point, EvaluatedState(state, case.limits(state)), key=lambda p: p.limits.worst)
    return point


def steered(
    case: SimulatedCase, start: EvaluatedState, should_stop: Callable[[], bool]
) -> EvaluatedState:
    """The best point that is reached from this one. It keeps its limits if that was possible."""
    best, point = start, steerable(case, start.state)
    may_close = (
        case.can_close & (~case.arrays.is_compressor | case.is_stopped)[case.arrays.switches]
    )
    for _ in range(_MOST_CLOSINGS + 1):
        if not point:
            break
        point = _descended(case, point, should_stop)
        if point.limits.hold:
            return point
        best = min(best, point, key=lambda p: p.limits.worst)
        closing = _worth_closing(case, point, may_close) if not should_stop() else None
        if closing is None:
            break
        may_close &= ~closing
        state = settled(case, closed(case, point.state, closing))
        point = EvaluatedState(state, case.limits(state)) if state else None
    return best


def _worth_closing(case: SimulatedCase, point: EvaluatedState, may_close: Array) -> Array | None:
    """To close a valve is a jump, which no derivative shows. So ask which of them would help much
    if they could throttle their gas. One that is the only way for its gas cannot close."""
    switches, state = case.arrays.switches, point.state
    throttles = may_close & state.tied[switches]
    if throttles.any():
        is_idle = np.abs(state.flow) <= case.arrays.flow_tolerance
        throttles &= (case.blocks[1] | is_idle)[switches]
    move = best_move(case, point, Wish(1.0, throttles=throttles)) if throttles.any() else None
    if not move or move.promised > _WORTH_CLOSING * point.limits.worst:
        return None
    closing = throttles & (move.throttled > _MUCH_THROTTLED * move.throttled.max())
    return closing if closing.any() else None


def _descended(
    case: SimulatedCase, point: EvaluatedState, should_stop: Callable[[], bool]
) -> EvaluatedState:
    """Move until the limits hold, or until no move promises a gain."""
    radius = 1.0
    for _ in range(_MOST_MOVES):
        if point.limits.hold or radius < _LEAST_RADIUS or should_stop():
            break
        worst, gained = point.limits.worst, 0.0
        move = best_move(case, point, Wish(radius, min(_MARGIN, worst / 5)))
        promised = worst - move.promised if move else math.inf
        if promised < _STALLED * worst:
            break
        if move and (reached := outcome(case, move, enough=worst - promised / 2)):
            gained = worst - reached.limits.worst
            if gained > 0 or reached.limits.hold:
                point = reached
        radius = next_radius(radius, move, gained, promised)
    return point
