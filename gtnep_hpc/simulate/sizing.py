"""Ever cheaper plans by simulation alone, and where candidates are few, a bound as well.

If every purchase that costs less than some amount is proven to fail, that amount is a lower bound.
So trying the purchases in order of cost solves a network on which simulation decides each of them.

Elsewhere the pipes are sized by a continuous relaxation that is rounded step by step. A lot of
pipes (see `network.rules.Lots`) may be built by any fraction x, at that fraction of its cost.
Beside an existing pipe, x is the part of the length that is looped, so that at a given flow the
drop is linear in x. On a new route it is the part of the capacity. The fractions are controls like
any other, and moves in a trust region lower their cost until few of them are left between 0 and 1.
Those are then rounded up, or made dearer until they vanish, and the moves go on. This proves
nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import count_cycles
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.rules import Lots, Purchase
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.simulate.arrays import NetworkArrays, sum_by
from gtnep_hpc.simulate.case import SLIVER, EvaluatedState, SimulatedCase
from gtnep_hpc.simulate.newton import State
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.simulate.steering import (
    SHRINKING,
    Controls,
    StepOptions,
    Sums,
    best_move,
    next_radius,
    outcome,
    steerable,
)

# A MILP is quicker than enumeration on a small network, and far slower on a large one.
_PURCHASES_FOR_A_JUNCTION = 4
_MOST_PURCHASES = 4096
# Presolve leaves little of a large network with few cycles, while each simulation is of all of it.
_PURCHASES_FOR_A_CYCLE, _PURCHASES_ANYWAY = 12, 256
_NOISE = 0.3  # of the logarithms of prices that are drawn
_DEAR = 3.0
_DROPS_IN_VAIN = 12  # failures in a row, after which no more lots are dropped

# The relaxation
_MOST_MOVES = 40
_MARGIN = 2e-5
_NEARLY = 1e-3  # an excess that rounding up is likely to remove
_FIRST_PENALTY = 1e3  # for a unit of excess, in tenths of the plan's cost
_LAST_PENALTY = 1e5
_CONVERGED = 1e-3  # the share of the cost that a move must promise to save
_WHOLE = 1e-4  # a fraction this near to 0 or 1 is that
_ROUNDED_AT_ONCE = 0.3  # of the fractional lots
# In a long street, a lot that is made dear only gives way to its neighbour. So after this many
# rounds without any rounding up, the next one rounds up whatever the price.
_ROUNDS_IN_VAIN = 20


class PurchaseSearch:
    """A search for cheap purchases that work.

    No plan costs less than `bound`, which is infinite once it is proven that there is none. The
    plans are not yet checked. Each method is a generator that does its work as it is read, and
    yields only plans that are cheaper than all before.
    """

    def __init__(self, network: Network, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.bound = 0.0
        self.latest: Simulation | None = None  # of a purchase, whatever came of it
        self._simulator = Simulator(network)
        self._should_stop = should_stop
        self._lots = Lots(network)
        self._network = network
        self._pipes = _sizable(self._simulator.arrays, self._lots)
        self._best: Simulation | None = None
        self._cost = math.inf
        self._refuted: set[Purchase] = set()

    def plans(self, starts: Sequence[Plan] = ()) -> Iterator[Plan]:
        """All steps but `varied_plans`. `starts` are plans for other loads or other purchases."""
        yield from self._first_plans(starts)
        yield from self._enumerated_plans()
        yield from self._sized_plans()
        yield from self._enumerated_plans()

    def varied_plans(self, seed: int) -> Iterator[Plan]:
        """Size the pipes once more, at prices that are drawn at random, since in a mesh the
        relaxation has many local optima. An even seed starts from nothing. An odd one starts from
        the best plan, with about two of its lots made dear."""
        draw = np.random.default_rng(seed)
        cost_before = self._cost
        if seed % 2 == 0:
            first = []
            markup = draw.lognormal(0.0, _NOISE, len(self._pipes))
        else:
            first = sorted(self._purchase())
            markup = draw.lognormal(0.0, _NOISE / 3, len(self._pipes))
            is_drawn = draw.random(len(markup)) * len(first) < 2
            markup[np.isin(self._pipes, first) & is_drawn] *= _DEAR
        yield from self._sized(self._unsizable(), first, markup)
        if self._cost < cost_before:
            yield from self._pruned()

    def _first_plans(self, starts: Sequence[Plan] = ()) -> Iterator[Plan]:
        """Build nothing, or what a start has built, or else everything."""
        lots = self._lots
        first_start = starts[0] if starts else None
        yield from self._tried(lots.completed(()), like=first_start)
        for start in starts:
            yield from self._tried(lots.completed(sorted(lots.of(start.built))), like=start)
        for wanted in (range(len(lots.costs)), self._pipes):
            if not self._best:
                yield from self._tried(lots.completed(reversed(wanted)))

    def _sized_plans(self) -> Iterator[Plan]:
        """Size the pipes by a relaxation, and drop what is still needless. Lots that cannot be
        built in part, such as stations, are tried none, all, and then one fewer at a time."""
        lots = self._lots
        if self._best:
            whole = self._unsizable()
        else:
            whole = lots.completed(set(range(len(lots.costs))) - set(self._pipes))
        for others in dict.fromkeys((frozenset(), whole - set(self._pipes))):
            yield from self._sized(others)
            if not self._best or self._purchase() >= lots.completed(reversed(self._pipes)):
                # Starting from no pipes saved nothing, so start from all of them.
                yield from self._sized(others, first=reversed(self._pipes))
        for lot in sorted(self._unsizable(), reverse=True)[:_DROPS_IN_VAIN]:
            if len(self._unsizable()) > 1:
                yield from self._sized(self._unsizable() - {lot})
        yield from self._pruned()

    def _enumerated_plans(self) -> Iterator[Plan]:
        """If few purchases are cheaper than the best plan, try them from the cheapest up, until
        one is not proven to fail."""
        most = min(_PURCHASES_FOR_A_JUNCTION * len(self._simulator.arrays.ids), _MOST_PURCHASES)
        cycles = count_cycles(self._network)
        most = min(most, max(_PURCHASES_FOR_A_CYCLE * cycles, _PURCHASES_ANYWAY))
        cheaper = takewhile(lambda subset: subset[0] < self._cost, self._lots.subsets())
        subsets = list(islice(cheaper, most + 1))
        if len(subsets) > most:
            return
        for cost, purchase in subsets:
            self.bound = max(self.bound, cost)
            if self._lots.is_allowed(purchase):
                yield from self._tried(purchase, self._best)
                if purchase not in self._refuted:
                    return
        self.bound = self._cost

    def _is_over(self) -> bool:
        return self._cost <= self.bound or self._should_stop()

    def _purchase(self) -> Purchase:
        """The lots of the best plan."""
        if self._best is None:
            return frozenset()
        return self._lots.of(self._best.built)

    def _unsizable(self) -> Purchase:
        """The lots of the best plan that cannot be built in part."""
        return self._purchase() - set(self._pipes)

    def _tried(self, purchase: Purchase, like: Plan | Simulation | None = None) -> Iterator[Plan]:
        """Yield a plan with this purchase, if that is cheaper than the best and is seen to work."""
        cost = self._lots.cost(purchase)
        if cost >= self._cost or purchase in self._refuted or self._is_over():
            return
        if not self._lots.is_allowed(purchase):
            return
        built = self._lots.built(purchase)
        self.latest = found = self._simulator.run(built, like=like, should_stop=self._should_stop)
        if found.verdict == "fails":
            self._refuted.add(purchase)
        if found.plan:
            self._best = found
            self._cost = cost
            yield found.plan

    def _sized(
        self, others: Purchase, first: Iterable[int] = (), markup: Vector | float = 1.0
    ) -> Iterator[Plan]:
        """One dive with the `others` built, which starts from the pipes in `first`."""
        lots, pipes = self._lots, self._pipes
        if not pipes or lots.cost(others) >= self._cost or self._is_over():
            return
        start = self._simulator.relaxed(lots.built(others), lots.built(pipes))
        if not start.point:
            return
        sizing = _Sizing(start.case, lots, pipes, self._should_stop)
        chosen = np.isin(pipes, list(lots.completed(first))).astype(float)
        for fractions, point in sizing.dive(start.point.state, chosen, markup):
            largest_first = np.argsort(-fractions)[: np.count_nonzero(fractions)]
            rounded_up = lots.completed([*others, *(pipes[n] for n in largest_first)])
            yield from self._tried(rounded_up, like=replace(start, point=point))

    def _pruned(self) -> Iterator[Plan]:
        """Try the best plan without each of its lots, the dearest first."""
        failures = 0
        for lot in sorted(self._purchase(), reverse=True):
            before = self._cost
            yield from self._tried(self._lots.completed(self._purchase() - {lot}), self._best)
            failures = 0 if self._cost < before else failures + 1
            if failures > _DROPS_IN_VAIN:
                return


def _sizable(arrays: NetworkArrays, lots: Lots) -> list[int]:
    """The lots that can be built in part: those of pipes alone, which replace only thinner pipes
    between the same ends."""
    old = arrays.replaced
    widens = (
        arrays.is_pipe[old]
        & (arrays.route[old] == arrays.route)
        & (arrays.capacity[old] < arrays.capacity)
    )
    keys = {arrays.keys[n] for n in np.flatnonzero(arrays.is_pipe & (widens | (old < 0))).tolist()}
    return [lot for lot, own in enumerate(lots.keys) if keys.issuperset(own)]


class _Sizing:
    """The relaxation in which the `free` lots are built by fractions.

    Those lots are relaxed in `case`, and each vector of fractions has an entry for each of them.
    """

    def __init__(
        self, case: SimulatedCase, lots: Lots, free: Sequence[int], should_stop: Callable[[], bool]
    ) -> None:
        self._case = case
        self._should_stop = should_stop
        arrays = case.arrays
        self._cost = np.array([lots.costs[lot] for lot in free])
        self._arcs = arrays.numbers([key for lot in free for key in lots.keys[lot]])
        self._owner = np.repeat(np.arange(len(free)), [len(lots.keys[lot]) for lot in free])
        place = {lot: n for n, lot in enumerate(free)}
        # The places of the free lots in all choices, each with the number of its choice
        pairs = [
            (place[lot], number)
            for number, choice in enumerate(lots.choices)
            for lot in set(choice.lots)
            if lot in place
        ]
        self._members, numbers = np.array(pairs, int).reshape(-1, 2).T
        numbers, self._choice = np.unique(numbers, return_inverse=True)
        self._is_required = np.array([lots.choices[n].is_required for n in numbers], bool)
        # A replacement counts as a loop with the capacity that it has beyond the old pipe's.
        capacity, route = arrays.capacity, arrays.route
        old = arrays.replaced[self._arcs]
        self._whole = 1 - np.where(old >= 0, capacity[old], 0.0) / capacity[self._arcs]
        beside = sum_by(route, capacity * arrays.exists)[route[self._arcs]]
        added = self._whole * capacity[self._arcs] / np.where(beside > 0, beside, math.inf)
        self._added = np.maximum(added, 1e-6)
        self._relief = 1 - (1 + self._added) ** -2  # the part of the drop that a whole loop saves

    def _shares(self, fraction: Vector) -> tuple[Vector, Vector]:
        """The share of each candidate's capacity, and its derivative by the fraction."""
        left = 1 - self._relief * fraction[self._owner]
        share = self._whole * (left**-0.5 - 1) / self._added
        slope = self._whole * self._relief * left**-1.5 / (2 * self._added)
        return np.maximum(share, SLIVER), slope

    def _with_shares(self, state: State, fraction: Vector) -> State:
        share = np.ones(len(state.flow))
        share[self._arcs] = self._shares(fraction)[0]
        return replace(state, share=share)

    def dive(
        self, state: State, fraction: Vector, markup: Vector | float
    ) -> Iterator[tuple[Vector, EvaluatedState]]:
        """From these settings and fractions, yield each solution of the relaxation on the way to
        one without fractions. The prices are at first the costs times `markup`."""
        point = steerable(self._case, self._with_shares(state, fraction))
        least = np.zeros(len(fraction))  # 1 for the lots that have been rounded up
        price = self._cost * markup
        rounds_in_vain = 0
        while point and not self._should_stop():
            point, fraction = self._relaxed(point, fraction, least, price)
            if point.limits.worst > _NEARLY:
                return
            yield np.where(fraction > _WHOLE, fraction, 0.0), point
            parts = np.flatnonzero((fraction > _WHOLE) & (fraction < 1 - _WHOLE) & (least == 0))
            if not parts.size:
                return
            rounds_in_vain += 1
            is_stuck = rounds_in_vain > _ROUNDS_IN_VAIN
            waste = (self._cost * (1 - fraction))[parts]
            fraction = fraction.copy()
            count = math.ceil(_ROUNDED_AT_ONCE * len(parts))
            for lot in parts[np.argsort(-waste)[:count]]:
                # Charge the whole cost for the fraction. A lot that stays at that price is needed.
                if is_stuck or price[lot] > 0.8 * self._cost[lot] / fraction[lot]:
                    self._round_up(lot, fraction, least)
                    rounds_in_vain = 0
                else:
                    price[lot] = self._cost[lot] / fraction[lot]
            point = steerable(self._case, self._with_shares(point.state, fraction))

    def _round_up(self, lot: int, fraction: Vector, least: Vector) -> None:
        """Build this lot whole and none of its rivals, unless one of those is rounded up."""
        choices = self._choice[self._members == lot]
        rivals = self._members[np.isin(self._choice, choices)]
        if not least[rivals].any():
            fraction[rivals] = 0.0
            fraction[lot] = least[lot] = 1.0

    def _relaxed(
        self, point: EvaluatedState, fraction: Vector, least: Vector, price: Vector
    ) -> tuple[EvaluatedState, Vector]:
        """Move until the limits hold and the cost no longer falls. A move is judged by the cost
        plus the worst excess, at twice the highest price that the linear programs put on that."""
        case = self._case
        radius = 1.0
        weight = 0.0
        penalty = _FIRST_PENALTY
        for _ in range(_MOST_MOVES):
            if self._should_stop() or radius < _WHOLE:
                break
            excess = max(point.limits.worst, 0.0)
            expected_cost = max(
                price @ fraction, price.mean(), price.sum() * min(excess, 1) / 30, 1e-9
            )
            unit = float(expected_cost) / 10
            controls = self._controls(point.state, fraction, least, price / unit)
            options = StepOptions(radius, margin=_MARGIN, penalty=penalty, purchases=controls)
            move = best_move(case, point, options)
            if move is None:
                radius /= SHRINKING
                continue
            weight = max(weight / 2, 2 * move.shadow_price * unit)
            saved = -float(price @ move.purchases)
            promised = saved + weight * (excess - max(move.promised, 0.0))
            nearly_holds = excess < _NEARLY
            scale = price @ fraction if nearly_holds else weight * excess
            if promised <= _CONVERGED * scale:
                if nearly_holds or penalty >= _LAST_PENALTY:
                    break
                penalty *= 10
                continue
            moved = np.clip(fraction + move.purchases, least, 1.0)
            enough = max(move.promised, 0.0) + promised / 2 / max(weight, 1e-300)
            move = replace(move, state=self._with_shares(move.state, moved))
            gained = 0.0
            if reached := outcome(case, move, enough):
                gained = saved + weight * (excess - max(reached.limits.worst, 0.0))
                if gained > 0:
                    point, fraction = reached, moved
            radius = next_radius(radius, move, gained, promised)
        return point, fraction

    def _controls(self, state: State, fraction: Vector, least: Vector, price: Vector) -> Controls:
        """The fractions as controls. To build more of a pipe is to push through it more of what it
        would carry if whole."""
        whole_flow = (state.flow / state.share)[self._arcs]
        room = 1 - sum_by(self._choice, fraction[self._members])
        least_move = np.where(self._is_required, room, -math.inf)
        _, slope = self._shares(fraction)
        return Controls(
            place=self._arcs,
            owner=self._owner,
            amount=whole_flow * slope,
            low=least - fraction,
            high=1 - fraction,
            price=price,
            sums=Sums(self._members, self._choice, least_move, room),
        )
