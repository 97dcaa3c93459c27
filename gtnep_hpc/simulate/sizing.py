"""Ever cheaper plans by simulation alone, and where candidates are few, a bound as well.

If every purchase that costs less than some amount is proven to fail, that amount is a lower bound.
So trying the purchases in order of cost solves a network on which simulation decides each of them.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise, takewhile

import numpy as np

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.simulate.arrays import Array, NetworkArrays, sum_by
from gtnep_hpc.simulate.case import SLIVER, EvaluatedState, SimulatedCase
from gtnep_hpc.simulate.newton import State
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.simulate.steering import (
    Controls,
    StepOptions,
    best_move,
    next_radius,
    outcome,
    steerable,
)

# MERGED operate.simulation.lots
# The purchases that are allowed, as sets of lots.
#
# A *lot* is a set of candidates that are built together or not at all: those that are tied to each
# other, and those of one option of a group.


Purchase = frozenset[int]  # the numbers of its lots


class Lots:
    """Lots are numbered from the cheapest up. Of the `members` of a group at most one is built,
    and exactly one if the group is `required`. The replacements of one arc are a group too."""

    def __init__(self, network: Network) -> None:
        cost = {arc.key: arc.cost or 0.0 for arc in network.candidates}
        links = [(arc.key, arc.bought_with) for arc in network.candidates if arc.bought_with]
        options: dict[str, list[str]] = {}  # by group, one key of each of its options
        for name, sets in network.group_options.items():
            options[f"group:{name}"] = [pipes[0].key for pipes in sets if pipes]
            links += ((a.key, b.key) for pipes in sets for a, b in pairwise(pipes))
        for key, rivals in network.replacements.items():
            options[f"replacing {key}"] = [arc.key for arc in rivals]
        self.keys = sorted(components(cost, links), key=lambda keys: sum(cost[k] for k in keys))
        self.costs = [math.fsum(cost[key] for key in keys) for keys in self.keys]
        self._lot_of = {key: lot for lot, keys in enumerate(self.keys) for key in keys}
        self.members = {name: [self._lot_of[k] for k in keys] for name, keys in options.items()}
        self.required = {
            f"group:{name}" for name, sets in network.group_options.items() if sets and all(sets)
        }
        # A lot that has two options of one group lists it twice, and can never be built.
        self._groups: list[list[str]] = [[] for _ in self.keys]
        for name, members in self.members.items():
            for lot in members:
                self._groups[lot].append(name)

    def of(self, built: Iterable[str]) -> Purchase:
        """The lots that these keys belong to. Keys that are no candidates are passed over."""
        return frozenset(self._lot_of[key] for key in built if key in self._lot_of)

    def built(self, purchase: Iterable[int]) -> list[str]:
        return [key for lot in sorted(purchase) for key in self.keys[lot]]

    def cost(self, purchase: Iterable[int]) -> float:
        return math.fsum(self.costs[lot] for lot in purchase)

    def is_allowed(self, purchase: Collection[int]) -> bool:
        names = [name for lot in purchase for name in self._groups[lot]]
        return len(names) == len(set(names)) and self.required <= set(names)

    def completed(self, wanted: Iterable[int]) -> Purchase:
        """The wanted lots, but those that an earlier one rules out, and then the cheapest option
        of each required group that is still open. Ties between groups may leave one open."""
        chosen, taken = set[int](), set[str]()
        fillers = sorted(lot for name in self.required for lot in self.members[name])
        for lot in (*wanted, *fillers):
            names = self._groups[lot]
            if taken.isdisjoint(names) and len(set(names)) == len(names):
                chosen.add(lot)
                taken.update(names)
        return frozenset(chosen)

    def subsets(self) -> Iterator[tuple[float, Purchase]]:
        """Every set of lots with its cost, the cheapest first, whether it is allowed or not."""
        yield 0.0, frozenset()
        heap: list[tuple[float, tuple[int, ...]]] = [(cost, (0,)) for cost in self.costs[:1]]
        while heap:
            cost, lots = heapq.heappop(heap)
            yield cost, frozenset(lots)
            if (following := lots[-1] + 1) < len(self.costs):
                for successor in ((*lots, following), (*lots[:-1], following)):
                    heapq.heappush(heap, (self.cost(successor), successor))


# MERGED operate.simulation.sizing
# Which pipes to build, by a continuous relaxation that is rounded step by step.
#
# A lot of pipes may be built by any fraction x, at that fraction of its cost. Beside an existing
# pipe, x is the part of the length that is looped, so that at a given flow the drop is linear in x.
# On a new route it is the part of the capacity. The fractions are controls like any other, and
# moves in a trust region lower their cost until few of them are left between 0 and 1. Those are
# then rounded up, or made dearer until they vanish, and the moves go on. This proves nothing.


_MOST_MOVES = 40
_MARGIN = 2e-5
_NEARLY = 1e-3  # an excess that rounding up is likely to remove
_FIRST_PENALTY, _LAST_PENALTY = 1e3, 1e5  # for a unit of excess, in tenths of the plan's cost
_CONVERGED = 1e-3  # the share of the cost that a move must promise to save
_WHOLE = 1e-4  # a fraction this near to 0 or 1 is that
_ROUNDED_AT_ONCE = 0.3  # of the fractional lots


def sizable(arrays: NetworkArrays, lots: Lots) -> list[int]:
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


class Sizing:
    """The `free` lots are relaxed in `case`, and each vector of fractions has an entry for each."""

    def __init__(
        self, case: SimulatedCase, lots: Lots, free: Sequence[int], should_stop: Callable[[], bool]
    ) -> None:
        self._case, self._should_stop, arrays = case, should_stop, case.arrays
        self._cost = np.array([lots.costs[lot] for lot in free])
        self._arcs = arrays.numbers([key for lot in free for key in lots.keys[lot]])
        self._owner = np.repeat(np.arange(len(free)), [len(lots.keys[lot]) for lot in free])
        place = {lot: n for n, lot in enumerate(free)}
        self._groups = [
            (
                np.array([place[lot] for lot in set(members) if lot in place], int),
                name in lots.required,
            )
            for name, members in lots.members.items()
            if any(lot in place for lot in members)
        ]
        # A replacement counts as a loop with the capacity that it has beyond the old pipe's.
        capacity, route, old = arrays.capacity, arrays.route, arrays.replaced[self._arcs]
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

    def _with(self, state: State, fraction: Vector) -> State:
        share = np.ones(len(state.flow))
        share[self._arcs] = self._shares(fraction)[0]
        return replace(state, share=share)

    def dive(
        self, state: State, fraction: Vector, markup: Vector | float
    ) -> Iterator[tuple[Vector, EvaluatedState]]:
        """From these settings and fractions, yield each solution of the relaxation on the way to
        one without fractions. The prices are at first the costs times `markup`."""
        point = steerable(self._case, self._with(state, fraction))
        least, price = np.zeros(len(fraction)), self._cost * markup
        while point and not self._should_stop():
            point, fraction = self._relaxed(point, fraction, least, price)
            if point.limits.worst > _NEARLY:
                return
            yield np.where(fraction > _WHOLE, fraction, 0.0), point
            parts = np.flatnonzero((fraction > _WHOLE) & (fraction < 1 - _WHOLE) & (least == 0))
            if not parts.size:
                return
            waste = (self._cost * (1 - fraction))[parts]
            fraction = fraction.copy()
            for lot in parts[np.argsort(-waste)[: math.ceil(_ROUNDED_AT_ONCE * len(parts))]]:
                if price[lot] > 0.8 * self._cost[lot] / fraction[lot]:
                    self._round_up(lot, fraction, least)
                else:
                    price[lot] = self._cost[lot] / fraction[lot]
            point = steerable(self._case, self._with(point.state, fraction))

    def _round_up(self, lot: int, fraction: Vector, least: Vector) -> None:
        rivals = [members for members, _ in self._groups if lot in members]
        if not any(least[members].any() for members in rivals):
            for members in rivals:
                fraction[members] = 0.0
            fraction[lot] = least[lot] = 1.0

    def _relaxed(
        self, point: EvaluatedState, fraction: Vector, least: Vector, price: Vector
    ) -> tuple[EvaluatedState, Vector]:
        """Move until the limits hold and the cost no longer falls. A move is judged by the cost
        plus the worst excess, at twice the highest price that the linear programs put on that."""
        case, radius, weight, penalty = self._case, 1.0, 0.0, _FIRST_PENALTY
        for _ in range(_MOST_MOVES):
            if self._should_stop() or radius < _WHOLE:
                break
            excess = max(point.limits.worst, 0.0)
            # The unit of cost is a tenth of what the solution is expected to cost.
            unit = (
                float(max(price @ fraction, price.mean(), price.sum() * min(excess, 1) / 30, 1e-9))
                / 10
            )
            controls = self._controls(point.state, fraction, least, price / unit)
            move = best_move(case, point, StepOptions(radius, _MARGIN, 0.0, penalty, controls))
            gained = promised = 0.0
            if move:
                weight = max(weight / 2, 2 * move.shadow_price * unit)
                saved = -float(price @ move.purchases)
                promised = saved + weight * (excess - max(move.promised, 0.0))
                scale = price @ fraction if excess < _NEARLY else weight * excess
                if promised <= _CONVERGED * scale:
                    if excess < _NEARLY or penalty >= _LAST_PENALTY:
                        break
                    penalty *= 10
                    continue
                moved = np.clip(fraction + move.purchases, least, 1.0)
                enough = max(move.promised, 0.0) + promised / 2 / max(weight, 1e-300)
                move = replace(move, state=self._with(move.state, moved))
                if reached := outcome(case, move, enough):
                    gained = saved + weight * (excess - max(reached.limits.worst, 0.0))
                    if gained > 0:
                        point, fraction = reached, moved
            radius = next_radius(radius, move, gained, promised)
        return point, fraction

    def _controls(self, state: State, fraction: Vector, least: Vector, price: Vector) -> Controls:
        """To build more of a pipe is to push through it more of what it would carry if whole."""
        whole_flow = (state.flow / state.share)[self._arcs]
        sums: list[tuple[Array, float, float]] = []
        for members, is_required in self._groups:
            room = 1 - fraction[members].sum()
            sums.append((members, room if is_required else -math.inf, room))
        push = whole_flow * self._shares(fraction)[1]
        return Controls(self._arcs, self._owner, push, least - fraction, 1 - fraction, price, sums)


# A MILP is quicker than enumeration on a small network, and far slower on a large one.
_PURCHASES_FOR_A_JUNCTION = 4
_MOST_PURCHASES = 4096
_NOISE = 0.3  # of the logarithms of prices that are drawn
_DEAR = 3.0
_DROPS_IN_VAIN = 12  # failures in a row, after which no more lots are dropped


class PurchaseSearch:
    """No plan costs less than `bound`, which is infinite once it is proven that there is none.

    The plans are not yet checked. Each method is a generator that does its work as it is read, and
    yields only plans that are cheaper than all before.
    """

    def __init__(self, network: Network, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.simulator, self.bound = Simulator(network), 0.0
        self._lots, self._should_stop = Lots(network), should_stop
        self._pipes = sizable(self.simulator.arrays, self._lots)
        self._best: Simulation | None = None
        self._cost = math.inf
        self.latest: Simulation | None = None  # of a purchase, whatever came of it
        self._refuted: set[Purchase] = set()

    def plans(self, starts: Sequence[Plan] = ()) -> Iterator[Plan]:
        """All steps but `varied_plans`. `starts` are plans for other loads or other purchases."""
        yield from self.first_plans(starts)
        yield from self.enumerated_plans()
        yield from self.sized_plans()
        yield from self.enumerated_plans()

    def first_plans(self, starts: Sequence[Plan] = ()) -> Iterator[Plan]:
        """Build nothing, or what a start has built, or else everything."""
        lots = self._lots
        yield from self._tried(lots.completed(()), starts[0] if starts else None)
        for start in starts:
            yield from self._tried(lots.completed(sorted(lots.of(start.built))), start)
        for wanted in (range(len(lots.costs)), self._pipes):
            if not self._best:
                yield from self._tried(lots.completed(reversed(wanted)))

    def sized_plans(self) -> Iterator[Plan]:
        """Size the pipes by a relaxation, and drop what is still needless. Lots that cannot be
        built in part, such as stations, are tried none, all, and then one fewer at a time."""
        lots = self._lots
        whole = (
            self._whole()
            if self._best
            else lots.completed(set(range(len(lots.costs))) - set(self._pipes))
        )
        for others in dict.fromkeys((frozenset(), whole - set(self._pipes))):
            yield from self._sized(others)
            if not self._best or self._purchase() >= lots.completed(reversed(self._pipes)):
                yield from self._sized(others, reversed(self._pipes))
        for lot in sorted(self._whole(), reverse=True)[:_DROPS_IN_VAIN]:
            if len(self._whole()) > 1:
                yield from self._sized(self._whole() - {lot})
        yield from self._pruned()

    def varied_plans(self, seed: int) -> Iterator[Plan]:
        """Size the pipes once more, at prices that are drawn at random, since in a mesh the
        relaxation has many local optima. An even seed starts from nothing. An odd one starts from
        the best plan, with about two of its lots made dear."""
        draw, best, before = np.random.default_rng(seed), self._purchase(), self._cost
        markup = draw.lognormal(0.0, _NOISE / 3 if seed % 2 else _NOISE, len(self._pipes))
        if seed % 2:
            is_drawn = draw.random(len(markup)) * len(best) < 2
            markup[np.isin(self._pipes, list(best)) & is_drawn] *= _DEAR
        yield from self._sized(self._whole(), sorted(best) if seed % 2 else (), markup)
        if self._cost < before:
            yield from self._pruned()

    def enumerated_plans(self) -> Iterator[Plan]:
        """If few purchases are cheaper than the best plan, try them from the cheapest up, until
        one is not proven to fail."""
        most = min(_PURCHASES_FOR_A_JUNCTION * len(self.simulator.arrays.ids), _MOST_PURCHASES)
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
        return self._lots.of(self._best.built if self._best else ())

    def _whole(self) -> Purchase:
        """The lots of the best plan that cannot be built in part."""
        return self._purchase() - set(self._pipes)

    def _tried(self, purchase: Purchase, like: Plan | Simulation | None = None) -> Iterator[Plan]:
        """Yield a plan with this purchase, if that is cheaper than the best and is seen to work."""
        cost = self._lots.cost(purchase)
        if cost >= self._cost or purchase in self._refuted or self._is_over():
            return
        if self._lots.is_allowed(purchase):
            found = self.simulator.run(self._lots.built(purchase), (), like, self._should_stop)
            self.latest = found
            if found.verdict == "fails":
                self._refuted.add(purchase)
            if found.plan:
                self._best, self._cost = found, cost
                yield found.plan

    def _sized(
        self, others: Purchase, first: Iterable[int] = (), markup: Vector | float = 1.0
    ) -> Iterator[Plan]:
        """One dive with the `others` built, which starts from the pipes in `first`."""
        lots, pipes = self._lots, self._pipes
        if not pipes or lots.cost(others) >= self._cost or self._is_over():
            return
        start = self.simulator.relaxed(lots.built(others), lots.built(pipes))
        if not start.point:
            return
        sizing = Sizing(start.case, lots, pipes, self._should_stop)
        chosen = np.isin(pipes, list(lots.completed(first))).astype(float)
        for fractions, point in sizing.dive(start.point.state, chosen, markup):
            rounded = [pipes[n] for n in np.argsort(-fractions)[: np.count_nonzero(fractions)]]
            yield from self._tried(lots.completed([*others, *rounded]), replace(start, point=point))

    def _pruned(self) -> Iterator[Plan]:
        failures = 0
        for lot in sorted(self._purchase(), reverse=True):
            before = self._cost
            yield from self._tried(self._lots.completed(self._purchase() - {lot}), self._best)
            failures = 0 if self._cost < before else failures + 1
            if failures > _DROPS_IN_VAIN:
                return
