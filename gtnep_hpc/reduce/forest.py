"""The least cost of a network without cycles, by dynamic programming with Lagrangian bounds.

The lists of steps of `trees.py` grow with the depth of a tree, beyond any limit. So steps that
cannot be part of a plan below the cut-off are dropped. Let each piece of the network (a node, an
edge or a tree) pay a price for the π that it needs, and earn one for the π that it passes on, such
that the payments at each node cancel. Then a plan costs the sum of its pieces' priced costs, and
the sum of their least priced costs is a bound, whatever the prices are. It rises as pieces are
joined. A step is dropped if that sum reaches the cut-off with the step in the place of its piece.

A list that is still too long is thinned out. The plan is then valid but may not be the cheapest,
and the bound stays what it was before.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gtnep_hpc.network.graph import spanning_forest
from gtnep_hpc.physics.ranges import Range, Vector
from gtnep_hpc.reduce import trees
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import Limb, Node, NoPlanError, Steps, Tree
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.reduce.tree_prices import Crossing, Curve, shared_out
from gtnep_hpc.solvers.program import Budget

_ROUNDING = 1e-13  # of the payments for pressure
_SURCHARGE = 0.02  # as a share of the price
_WORK_FOR_A_NODE = 1e-4
_WORK_FOR_A_STEP = 2e-7


class Outcome(NamedTuple):
    """What a pass has found. No plan below its cut-off costs less than `bound`. The first steps
    of the `roots` make a plan of this `cost`, which is infinite if no steps were left. A pass
    `is_exact` if it thinned no list out."""

    bound: float
    cost: float
    roots: list[tuple[Node, Steps]]
    is_exact: bool


class _Branch(NamedTuple):
    """The edge from a node towards its root."""

    parent: int
    limb: Limb
    passages: list[trees.Passage]


class _Piece(NamedTuple):
    """A tree, with the price that it pays for π at its root and its least priced cost."""

    steps: Steps
    price: float
    least: float


class _Prices(NamedTuple):
    """The priced pieces on each node, the first of which is the node itself. For each branch, the
    price at its near end and its least priced cost. The `bound` that all these give. For each
    node, its π if choices could be mixed."""

    pieces: list[list[_Piece]]
    branches: dict[int, tuple[float, float]]
    bound: float
    pressures: dict[int, float]


class Forest:
    """A reduced network whose edges form no cycle, within a domain.

    Rules on several edges are left out, and each edge may carry any flow of its own range. So this
    is a relaxation, unless there are no such rules and all flows are fixed. Raises NoPlanError if
    an edge cannot carry its flow.
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        reduced = problem.reduced
        self._nodes = reduced.nodes
        self._ranges = domain.squared_pressure
        self._hung: list[list[Steps]] = [[] for _ in reduced.nodes]
        for edge in reduced.edges:
            if isinstance(edge, Tree):
                node = trees.bare(self._ranges[edge.start])
                self._hung[edge.start].append(trees.joined(edge.hung, node))
        # The greatest supplies are the roots, so that most gas flows outwards.
        by_supply = sorted(range(len(self._nodes)), key=lambda n: self._nodes[n].injection[1])
        rank = {n: place for place, n in enumerate(by_supply)}
        edges = [*reduced.bundles.items(), *reduced.switches.items()]
        order, above = spanning_forest(len(rank), [(rank[e.start], rank[e.end]) for _, e in edges])
        self._leaves_first = [by_supply[place] for place in reversed(order)]
        self._branches: dict[int, _Branch] = {}
        self._children: list[list[int]] = [[] for _ in reduced.nodes]
        for place, index in above.items():
            n = by_supply[place]
            number, edge = edges[index]
            parent = edge.start + edge.end - n
            flows = domain.flow(problem.loops.links[number])
            limb = Limb(edge, flows[0], edge.end == n, self._nodes[n])
            ends = self._ranges[parent], self._ranges[n]
            passages = trees.passages_of(limb, flows, reduced.flow_noise, *ends)
            if not passages:
                raise NoPlanError
            self._branches[n] = _Branch(parent, limb, passages)
            self._children[parent].append(n)

    def solve(self, cutoff: float, width: int, most_steps: int, budget: Budget) -> Outcome | None:
        """One pass that keeps at most `width` steps in a list. None if the budget ran out, or if
        it came to hold more than `most_steps` in all."""
        prices = self._prices
        search = _Pass(prices.bound, cutoff, width)
        pieces = [list(own) for own in prices.pieces]
        roots = []
        try:
            for n in self._leaves_first:
                if search.count > most_steps or budget.is_over():
                    return None
                piece = search.joined(pieces[n], prices.pressures[n])
                budget.spend(_WORK_FOR_A_NODE + _WORK_FOR_A_STEP * len(piece.steps))
                if n in self._branches:
                    parent, limb, passages = self._branches[n]
                    steps = trees.through(piece.steps, limb, passages)
                    price, least = prices.branches[n]
                    pieces[parent].append(search.pruned(steps, price, piece.least + least))
                else:
                    roots.append((self._nodes[n], piece.steps))
            cost = math.fsum(steps[0].cost for _, steps in roots)
        except NoPlanError:
            cost = math.inf
        bound = cost if search.is_exact else search.proven
        return Outcome(bound, cost, roots, search.is_exact)

    @cached_property
    def _prices(self) -> _Prices:
        drops = {n: _drops(branch, self._ranges[n]) for n, branch in self._branches.items()}
        curves = [[_curve_of(steps) for steps in hung] for hung in self._hung]
        crossings: dict[int, Crossing] = {}
        states: dict[int, tuple[float, float]] = {}  # by node, its π and the price of that
        for n in self._leaves_first:
            curves[n] += (crossings[child].near for child in self._children[n])
            total = Curve.total(curves[n], self._ranges[n])
            if n in drops:
                scale, points = drops[n]
                crossings[n] = Crossing(total, scale, Curve.below(points))
            else:
                states[n] = total.cheapest(), 0.0
        pieces: list[list[_Piece]] = [[] for _ in self._nodes]
        branches = {}
        payments = 0.0
        for n in reversed(self._leaves_first):
            pressure, price = states[n]
            shares = shared_out(price, pressure, self._ranges[n], curves[n])
            payments += (abs(price) + sum(map(abs, shares))) * self._ranges[n][1]
            pieces[n] = [_priced(trees.bare(self._ranges[n]), price - sum(shares))]
            pieces[n] += map(_priced, self._hung[n], shares)
            for child, share in zip(self._children[n], shares[len(self._hung[n]) :], strict=True):
                scale, points = drops[child]
                branches[child] = share, min(cost + share * drop for drop, cost in points)
                states[child] = crossings[child].beyond(pressure), share * scale
        terms = [piece.least for own in pieces for piece in own]
        terms += (least for _, least in branches.values())
        pressures = {n: pressure for n, (pressure, _) in states.items()}
        return _Prices(pieces, branches, math.fsum(terms) - _ROUNDING * payments, pressures)


class _Pass:
    """The bound while pieces are joined, and the pruning that it allows."""

    def __init__(self, bound: float, cutoff: float, width: int) -> None:
        self._bound = bound  # for the plans that are left
        self._cutoff = cutoff
        self._width = width
        self.proven = bound  # for all plans below the cut-off
        self.is_exact = True
        self.count = 0

    def joined(self, pieces: list[_Piece], expected: float) -> _Piece:
        """The one piece that a node and the trees on it make. Those lie within its range."""
        node, *others = pieces
        if not others:
            return node
        whole, *others = sorted(others, key=lambda piece: len(piece.steps))
        if node.price:
            whole = self.pruned(whole.steps, whole.price + node.price, whole.least + node.least)
        for other in others:
            steps = trees.joined(whole.steps, other.steps)
            whole = self.pruned(steps, whole.price + other.price, whole.least + other.least)
            whole = self._thinned(whole, expected)
        return self._thinned(whole, expected)

    def pruned(self, steps: Steps, price: float, replaced: float) -> _Piece:
        """A new piece, in the place of some whose least priced costs add up to `replaced`.
        Raises NoPlanError if none of its steps is of use."""
        costs = _priced_costs(steps, price)
        least = float(costs.min())
        rest = self._bound - replaced
        kept = np.flatnonzero(costs < self._cutoff - rest)
        if not kept.size:
            raise NoPlanError
        self._bound = rest + least
        if self.is_exact:
            self.proven = max(self.proven, self._bound)
        if len(kept) < len(steps):
            steps = steps.only(kept)
        self.count += len(kept)
        return _Piece(steps, price, least)

    def _thinned(self, piece: _Piece, expected: float) -> _Piece:
        """The piece with no more steps than the width. Half are those of least priced cost, with a
        surcharge for needing another π than the `expected` one. The others are the best in each
        run of neighbours, since that π is only a guess."""
        steps, price, least = piece
        if len(steps) <= self._width:
            return piece
        self.is_exact = False
        costs = _priced_costs(steps, price)
        costs += _SURCHARGE * np.abs(costs - steps.table[0] - price * expected)
        half = math.ceil(self._width / 2)
        length = math.ceil(len(costs) / half)
        runs = np.concatenate((costs, np.full(-len(costs) % length, math.inf))).reshape(-1, length)
        is_kept = np.zeros(len(costs), bool)
        is_kept[runs.argmin(1) + np.arange(0, len(costs), length)] = True
        is_kept[costs.argsort(kind="stable")[:half]] = True
        return _Piece(steps.only(np.flatnonzero(is_kept)), price, least)


def _priced_costs(steps: Steps, price: float) -> Vector:
    """Each step's cost, with the least that it can pay for a π of its range."""
    costs, lows, minus_highs = steps.table
    if price >= 0:
        return np.asarray(costs + price * lows)
    return np.asarray(costs - price * minus_highs)


def _priced(steps: Steps, price: float) -> _Piece:
    return _Piece(steps, price, float(_priced_costs(steps, price).min()))


def _curve_of(steps: Steps) -> Curve:
    costs, lows, minus_highs = steps.table
    ends = np.concatenate((lows, -minus_highs)).tolist()
    return Curve.below(zip(ends, costs.tolist() * 2, strict=True))


def _drops(branch: _Branch, far: Range) -> tuple[float, list[tuple[float, float]]]:
    """A scale, and for each passage the least and the greatest value of π_near − scale π_far, each
    with its cost. Any scale is valid. The least ratio suits a tree that is short of pressure."""
    scale = min(passage.ratio[0] for passage in branch.passages) or 1.0
    points = []
    for passage in branch.passages:
        for ratio, drop, extreme in zip(passage.ratio, passage.drop, (min, max), strict=True):
            more = extreme((ratio - scale) * far[0], (ratio - scale) * far[1])
            points.append((drop + more, passage.cost))
    return scale, points
