"""Moving the controls that help: pressure levels, ratios of stations, and flows of supplies.

An operator can move the switches, the dispatchable loads, and each island's pressure. A linear
program over their sensitivities chooses each move. One factorisation gives the derivatives of any
limit by all the controls. So the program has only the controls as its columns, and only the limits
that turn out to bind as its rows. It finds the least move that keeps every limit to first order, or
else that makes the worst excess least.

Each move is simulated, and is kept if the worst excess over a limit has really fallen. A move that
gains much less than it promised shrinks the trust region.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.simulate.arrays import Array, NetworkArrays, first_by, least_by, outside, sum_by
from gtnep_hpc.simulate.case import EvaluatedState, SimulatedCase
from gtnep_hpc.simulate.newton import Sensitivities, State, inlet_pressure, pipe_laws, ratios
from gtnep_hpc.simulate.switching import closed, settled, without_cycles
from gtnep_hpc.solvers.highs import LazyRows

_MOST_MOVES = 40
_MOST_SHIFTS = 3  # of the pressure levels
_MARGIN = 1e-3  # the room that a move tries to leave at each limit of pressure
_STALLED = 0.02  # the share of the worst excess that a move must promise to gain
_LEAST_RADIUS = 1e-7
SHRINKING = 3  # what the trust region is divided by after a poor move, or if none is found
_MOST_CLOSINGS = 4
_WORTH_CLOSING = 0.7  # the share of the worst excess that throttling must get below
_MUCH_THROTTLED = 0.2  # of the most that any switch is throttled

# The linear program
_MOVE_COST = 1e-4  # of a control's whole size. It leaves alone the controls that do not help.
_LEVEL_COST = 1e-6
_AT_REST = 1e-6  # of the size of π: a pipe with a smaller drop has the slope of this one
_NOISE = 1e-5  # in a derivative of a switch's flow, which is a difference of large numbers
_ROWS_AT_ONCE = 25
_MOST_ROUNDS = 30

# The controls of switches
_FLOW_SIZE = 1.5  # the size of a switch's flow, as a multiple of it or of the network's mean flow
_DEEPEST_CUT = 1e-2  # of a regulator's gain in one move. A gain of zero is singular.
_NO_RISE = 1e-12  # of the size of π: what rounding leaves of a rise that is taken back


class Sums(NamedTuple):
    """Sets of controls, whose total moves must lie from `low` to `high`. Each of the `members` is
    in the set that its entry of `owner` names."""

    members: Array
    owner: Array
    low: Vector
    high: Vector


class Controls(NamedTuple):
    """Controls of one kind, each measured against its own size.

    A unit of the control `owner` adds `amount` at `place` in the three arguments of
    `Sensitivities.response`, laid end to end. A control may move from `low` to `high`, at `price`
    for each unit up. `sums` limit the total moves of sets of them.
    """

    place: Array
    owner: Array
    amount: Vector
    low: Vector
    high: Vector
    price: Vector
    sums: Sums | None = None

    @classmethod
    def simple(cls, place: Array, amount: Vector, low: Vector, high: Vector) -> Controls:
        """Controls that act at one place each, and have no price."""
        return cls(place, np.arange(len(place)), amount, low, high, np.zeros(len(place)))


@dataclass(frozen=True)
class StepOptions:
    """The limits and the aims of one move."""

    radius: float  # how far each control but the levels may move
    margin: float = 0.0  # the room to leave at each limit of pressure
    floor: float = 0.0  # an excess up to this is free
    penalty: float = 1.0  # the cost of a unit of the worst excess
    purchases: Controls | None = None  # further controls, which have prices
    throttles: Array | None = None  # switches that may lower the pressure of their gas


@dataclass(frozen=True)
class Move:
    """A move of the controls, and what the linear program expects of it."""

    state: State  # the new settings, with the flows and pressures that are expected
    purchases: Vector  # how far each of these controls moves
    throttled: Vector  # how far each switch's control has gone beyond its mode
    promised: float  # the worst excess that is expected
    length: float  # of the longest move of a control, the levels aside
    shadow_price: float  # what it would save to allow one more unit of excess


def levelled(case: SimulatedCase, state: State) -> EvaluatedState:
    """Shift each island's pressures to the highest level at which its limits hold.

    Where there is none, the pipes at the largest supply keep their upper limits, so that regulators
    are left to lower the pressure behind them, and compressors to raise it.
    """
    arrays = case.arrays
    limits = case.limits(state)
    for _ in range(_MOST_SHIFTS):
        island = state.island
        count = island.max() + 1
        at = island[limits.first]
        rate = limits.by_first + limits.by_second
        # The limits that concern one junction give each island a least and a greatest shift.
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
        if (state.gain[state.tied] == 1).all():  # then a shift changes no flow
            return case.evaluated(shifted)
        solved = settled(case, shifted)
        if solved is None:
            break
        state, limits = solved, case.limits(solved)
        if limits.hold:
            break
    return EvaluatedState(state, limits)


def steerable(case: SimulatedCase, state: State) -> EvaluatedState | None:
    """The same operating point, in a form in which every control can be moved by itself: with no
    cycle of tied switches, and with one held junction in each island."""
    held = np.zeros(len(state.held), bool)
    held[first_by(state.island, ~state.held)] = True
    return _settled_point(case, replace(without_cycles(case, state), held=held))


def outcome(case: SimulatedCase, move: Move, enough: float) -> EvaluatedState | None:
    """The point to which a move really leads. If the worst excess there is above `enough`, a second
    and shorter move corrects what the first one could not foresee."""
    point = _settled_point(case, move.state)
    if point is None or point.limits.worst <= enough or point.limits.hold:
        return point
    margin = min(_MARGIN, point.limits.worst / 5)
    options = StepOptions(radius=move.length / 4, margin=margin, floor=max(move.promised, 0.0))
    correction = best_move(case, point, options)
    if correction is None:
        return point
    corrected = _settled_point(case, correction.state)
    if corrected is None:
        return point
    return _better(point, corrected)


def steered(
    case: SimulatedCase, start: EvaluatedState, should_stop: Callable[[], bool]
) -> EvaluatedState:
    """The best point that is reached from this one. It keeps its limits if that was possible."""
    arrays = case.arrays
    best = start
    point = steerable(case, start.state)
    may_close = case.can_close & (~arrays.is_compressor | case.is_stopped)[arrays.switches]
    for _ in range(_MOST_CLOSINGS + 1):
        if point is None:
            break
        point = _descended(case, point, should_stop)
        if point.limits.hold:
            return point
        best = _better(best, point)
        if should_stop():
            break
        closing = _worth_closing(case, point, may_close)
        if closing is None:
            break
        may_close &= ~closing
        point = _settled_point(case, closed(case, point.state, closing))
    return best


def _worth_closing(case: SimulatedCase, point: EvaluatedState, may_close: Array) -> Array | None:
    """The switches that should close, if there are any.

    To close a valve is a jump, which no derivative shows. So ask which of them would help much if
    they could throttle their gas. One that is the only way for its gas cannot close.
    """
    switches = case.arrays.switches
    state = point.state
    throttles = may_close & state.tied[switches]
    if not throttles.any():
        return None
    _, has_choice = case.blocks
    is_idle = np.abs(state.flow) <= case.arrays.flow_tolerance
    throttles &= (has_choice | is_idle)[switches]
    if not throttles.any():
        return None
    move = best_move(case, point, StepOptions(radius=1.0, throttles=throttles))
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
        worst = point.limits.worst
        move = best_move(case, point, StepOptions(radius, margin=min(_MARGIN, worst / 5)))
        if move is None:
            radius /= SHRINKING
            continue
        promised = worst - move.promised
        if promised < _STALLED * worst:
            break
        gained = 0.0
        if reached := outcome(case, move, enough=worst - promised / 2):
            gained = worst - reached.limits.worst
            if gained > 0 or reached.limits.hold:
                point = reached
        radius = next_radius(radius, move, gained, promised)
    return point


def _settled_point(case: SimulatedCase, state: State) -> EvaluatedState | None:
    solved = settled(case, state)
    if solved is None:
        return None
    return case.evaluated(solved)


def _better(one: EvaluatedState, other: EvaluatedState) -> EvaluatedState:
    """The point with the smaller worst excess; of equal ones, the first."""
    return min(one, other, key=lambda point: point.limits.worst)


def next_radius(radius: float, move: Move, gained: float, promised: float) -> float:
    """The trust region after a move that has `gained` so much of what it `promised` to gain."""
    if gained < 0.25 * promised:
        return move.length / SHRINKING
    if gained > 0.6 * promised:
        return max(radius, 2 * move.length)
    return radius


def best_move(case: SimulatedCase, point: EvaluatedState, options: StepOptions) -> Move | None:
    """The move that the linear program chooses. None if that cannot be solved."""
    arrays = case.arrays
    _, slope, gain = pipe_laws(arrays, point.state)
    slope = np.maximum(slope, np.sqrt(_AT_REST * arrays.resistance * arrays.arc_size))
    linear = case.newton.linearised(arrays, point.state, slope, gain)
    if linear is None:
        return None
    return _Program(case, point, linear, options).solved()


class _Program:
    """The linear program of one move.

    Its last column is the worst excess. The others each move one control in one direction.
    """

    def __init__(
        self,
        case: SimulatedCase,
        point: EvaluatedState,
        linear: Sensitivities,
        options: StepOptions,
    ) -> None:
        self._case = case
        self._arrays = case.arrays
        self._linear = linear
        self._options = options
        self._state, self._limits = point
        self._switches = _SwitchControls(case, point.state)
        kinds = [
            self._switches.controls(linear, options.throttles),
            _injection_controls(case.arrays, point.state),
            _level_controls(case.arrays, point.state),
        ]
        self._sums_in_rows: set[int] = set()
        if options.purchases:
            kinds.append(options.purchases)
        first = np.cumsum([0, *(len(kind.low) for kind in kinds)])  # the first control of each kind
        first_level = first[2]
        self._first_purchase = first[3]
        self._count = first[-1]
        self._owner = np.concatenate([kind.owner + first[n] for n, kind in enumerate(kinds)])
        self._place = np.concatenate([kind.place for kind in kinds])
        self._amount = np.concatenate([kind.amount for kind in kinds])
        low = np.concatenate([kind.low for kind in kinds])
        high = np.concatenate([kind.high for kind in kinds])
        price = np.concatenate([kind.price for kind in kinds])
        self._is_level = np.zeros(self._count, bool)
        self._is_level[first_level : self._first_purchase] = True

        reach = np.where(self._is_level, math.inf, options.radius)
        room = np.concatenate([np.minimum(high, reach), np.minimum(-low, reach)])
        columns = np.flatnonzero(room > 1e-12)
        self._control = columns % len(low)
        self._sign = np.where(columns < len(low), 1.0, -1.0)
        cost = np.where(self._is_level, _LEVEL_COST, _MOVE_COST)[self._control]
        cost = np.where(price[self._control] > 0, price[self._control] * self._sign, cost)
        self._lp = LazyRows(np.append(cost, options.penalty), np.append(room[columns], math.inf))
        self._elastic: list[int] = []  # the rows that may be exceeded, at the penalty
        self._add_balances()

    def solved(self) -> Move | None:
        """Add the rows that the last solution breaks, until it breaks none."""
        limits = self._limits
        switches = self._arrays.switches
        # A switch that is within the ranges of its mode must stay so.
        is_kept = limits.is_of_mode & (limits.excess <= limits.tolerance)
        target = np.where(is_kept, np.maximum(limits.excess, 0.0), self._aims())
        is_free = np.zeros(len(self._arrays.keys), bool)
        is_row = np.zeros(len(target), bool)
        free_at_rest = self._switches.are_free_at_rest()
        values = np.zeros(self._count)
        allowance = 0.0
        excess = limits.excess
        for turn in range(_MOST_ROUNDS):
            is_free[switches] = free_at_rest & (values[: len(switches)] == 0)
            broken = excess - target - limits.tolerance / 2 - 1.01 * allowance * ~is_kept
            broken[is_row | (is_kept & is_free[limits.arc])] = 0.0
            rows = self._peaks(broken)
            for row in rows.tolist():
                self._add_limit(row, target[row] - limits.excess[row], is_elastic=not is_kept[row])
            is_row[rows] = True
            has_new_sums = self._add_broken_sums(values)
            if turn > 0 and not has_new_sums and not rows.size:
                break
            solution = self._lp.solve()
            if solution is None:
                return None
            columns, multipliers = solution
            values = sum_by(self._control, columns[:-1] * self._sign, self._count)
            state, excess = self._expected(values)
            allowance = columns[-1]
        return Move(
            state,
            purchases=values[self._first_purchase :],
            throttled=self._switches.beyond_modes(values[: len(switches)]),
            promised=float(excess[~is_kept].max()),
            length=float(np.abs(values[~self._is_level]).max(initial=0.0)),
            shadow_price=float(np.abs(multipliers[self._elastic]).sum()),
        )

    def _aims(self) -> Vector:
        """The excess that each limit should have at most. A fixed pressure can have no margin."""
        case, limits = self._case, self._limits
        margin = self._options.margin
        has_width = (case.high - case.low > 10 * margin * case.arrays.size)[limits.first]
        return np.asarray(self._options.floor - margin * (has_width & ~limits.is_of_mode))

    def _expected(self, values: Vector) -> tuple[State, Vector]:
        """The state and the limits' excess after this move, to first order."""
        arrays = self._arrays
        arcs, junctions = len(arrays.keys), len(arrays.ids)
        changes = sum_by(self._place, values[self._owner] * self._amount, arcs + 2 * junctions)
        pushed, injected, raised = np.split(changes, [arcs, arcs + junctions])
        pressure, flow = self._linear.response(pushed, injected, raised)
        state = self._switches.moved(values[: len(arrays.switches)])
        state = replace(
            state,
            flow=state.flow + flow,
            pressure=state.pressure + pressure,
            injection=state.injection + injected,
        )
        return state, self._limits.after(pressure, flow - pushed * arrays.is_pipe)

    def _add(self, by_control: Vector, low: float, high: float, is_elastic: bool = False) -> None:
        by_excess = -1.0 if is_elastic else 0.0
        row = np.append(by_control[self._control] * self._sign, by_excess)
        number = self._lp.add(row, low, high)
        if is_elastic:
            self._elastic.append(number)

    def _by_control(self, *gradient: Vector) -> Vector:
        """The derivatives by the controls, from those that `Sensitivities.gradient` gives."""
        effects = np.concatenate(gradient)[self._place] * self._amount
        return sum_by(self._owner, effects, self._count)

    def _add_balances(self) -> None:
        """Add the rows by which any more gas that enters an island must leave it too."""
        arrays = self._arrays
        island = self._state.island
        start, end = island[arrays.start], island[arrays.end]
        between = (start != end) & self._case.present
        for number in np.unique([*island[arrays.is_dispatchable], *start[between], *end[between]]):
            entering = (end == number).astype(float) - (start == number).astype(float)
            inside = (island == number).astype(float)
            row = self._by_control(entering, inside, np.zeros(len(island)))
            self._add(row / arrays.throughput, 0.0, 0.0)

    def _add_limit(self, row: int, room: float, is_elastic: bool) -> None:
        limits, arrays = self._limits, self._arrays
        by_pressure, by_flow = np.zeros(len(arrays.ids)), np.zeros(len(arrays.keys))
        by_pressure[limits.first[row]] += limits.by_first[row]
        by_pressure[limits.second[row]] += limits.by_second[row]
        by_flow[limits.arc[row]] = limits.by_flow[row]
        pushed, injected, raised = self._linear.gradient(by_pressure, by_flow)
        pushed -= by_flow * arrays.is_pipe  # to build more of a pipe does not speed its gas up
        by_control = self._by_control(pushed, injected, raised)
        if not is_elastic:  # rounding must not make an idle switch block the controls
            by_control[np.abs(by_control) < _NOISE] = 0.0
        self._add(by_control, -math.inf, room, is_elastic)

    def _add_broken_sums(self, values: Vector) -> bool:
        """Make rows of the sums of purchases that these values break. Says if there are any."""
        purchases = self._options.purchases
        if not (purchases and purchases.sums):
            return False
        members, owner, low, high = purchases.sums
        members = members + self._first_purchase
        totals = sum_by(owner, values[members], len(low))
        broken = np.flatnonzero((totals < low - 1e-9) | (totals > high + 1e-9)).tolist()
        new = [number for number in broken if number not in self._sums_in_rows]
        for number in new:
            row = np.zeros(self._count)
            row[members[owner == number]] = 1.0
            self._add(row, low[number], high[number])
        self._sums_in_rows.update(new)
        return bool(new)

    def _peaks(self, broken: Vector) -> Array:
        """The most broken limits. Of a pressure limit that is broken in a whole district, only the
        junction counts that is worse off than its neighbours."""
        arrays = self._arrays
        count = len(arrays.ids)
        start, end = arrays.start[self._state.tied], arrays.end[self._state.tied]
        for side in (broken[:count], broken[count : 2 * count]):  # least and greatest pressures
            better_off = np.where(side[start] < side[end], start, end)
            side[better_off[start != end]] = 0.0
        rows = np.flatnonzero(broken > 0)
        return np.asarray(rows[np.argsort(-broken[rows], kind="stable")[:_ROWS_AT_ONCE]])


def _injection_controls(arrays: NetworkArrays, state: State) -> Controls:
    at = np.flatnonzero(arrays.is_dispatchable)
    size = arrays.throughput
    low = (arrays.least_injection - state.injection)[at] / size
    high = (arrays.most_injection - state.injection)[at] / size
    return Controls.simple(len(arrays.keys) + at, np.full(len(at), size), low, high)


def _level_controls(arrays: NetworkArrays, state: State) -> Controls:
    at = np.flatnonzero(state.held)
    free = np.full(len(at), math.inf)
    return Controls.simple(len(arrays.keys) + len(arrays.ids) + at, arrays.size[at], -free, free)


class _SwitchControls:
    """One control for each switch: the step of π along it if it is tied, and else its flow."""

    def __init__(self, case: SimulatedCase, state: State) -> None:
        arrays, switches = case.arrays, case.arrays.switches
        self._case = case
        self._state = state
        self._switches = switches
        self._is_tied = state.tied[switches]
        self._is_compressor = arrays.is_compressor[switches]
        self._inlet = inlet_pressure(arrays, state)[switches]
        self._ratio_range = case.of_modes(case.modes.ratio, state)
        least = np.where(self._is_compressor, 0.0, _DEEPEST_CUT * state.gain[switches])
        self._ratio_range[:, 0] = np.clip(least, *self._ratio_range.T)

        usual = np.abs(state.flow).sum() / max(case.present.sum(), 1)
        if usual == 0:
            usual = arrays.throughput
        flow_size = _FLOW_SIZE * np.maximum(np.abs(state.flow[switches]), usual)
        step_size = np.maximum(arrays.size[arrays.start], arrays.size[arrays.end])[switches]
        self._size = np.where(self._is_tied, step_size, flow_size)

        steps = (self._ratio_range - state.gain[switches, None]) * self._inlet[:, None]
        # A compressor's greatest ratio is among the limits, since its inlet pressure moves too.
        rises = np.where(steps == 0, 0.0, np.copysign(math.inf, steps)) - state.rise[switches, None]
        steps = np.where(self._is_compressor[:, None], rises, steps)
        flows = case.of_modes(case.modes.flow, state) - state.flow[switches, None]
        self._ranges = np.where(self._is_tied[:, None], steps, flows) / self._size[:, None]
        self._ranges[~case.present[switches]] = 0.0

    def controls(self, linear: Sensitivities, throttles: Array | None) -> Controls:
        """The controls, where `throttles` may lower the pressure whatever their modes say."""
        low, high = self._ranges.T.copy()
        if throttles is not None:
            flow = self._state.flow[self._switches]
            idle = self._case.arrays.flow_tolerance
            low[throttles & (flow >= -idle)] = -math.inf
            high[throttles & (flow <= idle)] = math.inf
        push = np.where(self._is_tied, linear.conductance[self._switches], 1.0)
        return Controls.simple(self._switches, self._size * push, low, high)

    def beyond_modes(self, values: Vector) -> Vector:
        """How far this move takes each control beyond the range of its mode."""
        return np.asarray(np.abs(values - np.clip(values, *self._ranges.T)))

    def are_free_at_rest(self) -> Array:
        """The switches that need not keep the ranges of their mode while their own control rests,
        since another mode takes over: a closed one may have any ratio, and a level one any flow."""
        case, modes, state = self._case, self._case.modes, self._state
        fits = case.open_modes & (outside(ratios(case.arrays, state), modes.ratio) == 0)
        backward = (fits & (modes.flow[..., 0] == -math.inf)).any(axis=1)
        forward = (fits & (modes.flow[..., 1] == math.inf)).any(axis=1)
        is_closed = case.can_close & (state.flow[self._switches] == 0)
        are_free: Array = np.where(self._is_tied, backward & forward, is_closed)
        return are_free

    def moved(self, values: Vector) -> State:
        """The state with the gains and rises after this move."""
        state, switches = self._state, self._switches
        steps = values * self._size * self._is_tied
        gain, rise = state.gain.copy(), state.rise.copy()
        wanted = np.clip(gain[switches] + steps / self._inlet, *self._ratio_range.T)
        gain[switches] = np.where((steps == 0) | self._is_compressor, gain[switches], wanted)
        rise[switches] += steps * self._is_compressor
        rise[np.abs(rise) < _NO_RISE * self._case.arrays.arc_size] = 0.0
        return replace(state, gain=gain, rise=rise)
