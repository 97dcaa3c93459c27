"""Narrowing each option's own range of flow by the kept inequalities (`lagrangian.py`).

In such an inequality each edge has a term of its own. With all other terms at their least, what is
left of the side caps that term, and so limits the flows of each of the edge's options, or rules a
choice out. The terms are taken on the laws themselves, which is tighter than on the LP's polygons.
A pass over all inequalities costs about as much as one LP.

A *piece* is one choice of an edge with flow in one direction. An option may carry what any of its
pieces may.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.lagrangian import Inequalities, Inequality
from gtnep_hpc.physics.pipe import PipeLaw, PipeLaws
from gtnep_hpc.physics.ranges import Range, Vector
from gtnep_hpc.physics.scales import flow_unit
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.fbbt import option_flows, safe_drop
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import least_within

# A range is left this much wider than is proven, so that no solver gets one that is nearly a point.
_ABSOLUTE_MARGIN = 1e-5  # in the range's unit
_RELATIVE_MARGIN = 1e-4  # of its width
_CELLS = 8  # on which a law is compared with its parabola
_NO_LAW = PipeLaw()
_WORK_FOR_A_TERM = 2e-8  # of one piece in one inequality, in one pass
_WORK_FOR_A_PIECE = 2e-5


def margin(width: Vector, unit: Vector | float) -> Vector:
    """How much of what is proven is given away when a range of this width is narrowed."""
    return _ABSOLUTE_MARGIN * unit + _RELATIVE_MARGIN * width


def narrow_options(
    context: Context, domain: Domain, kept: Inequalities | None, cutoff: float
) -> None:
    """Apply the inequalities and FBBT by turns, until they gain little. Raises NoPlanError if they
    leave nothing below the cut-off, which is one on the cost of their edges."""
    tuning = context.parameters
    propagator = context.problem.propagator
    propagator.propagate(domain)
    if not (kept and kept.edges and kept.latest):
        return
    inequalities = kept.together()
    for _ in range(tuning.lagrangian_turns):
        pieces = _Pieces.of(context.problem, domain, kept)
        terms = _Terms(context.problem, domain, kept, inequalities, pieces, cutoff)
        context.budget.spend(_WORK_FOR_A_PIECE * len(pieces.low))
        gain = 0.0
        for _ in range(tuning.lagrangian_passes):
            context.budget.spend(_WORK_FOR_A_TERM * terms.size)
            lost = terms.narrow()
            gain += lost
            if lost < tuning.lagrangian_gain:
                break
        propagator.propagate(domain, terms.write(domain))
        if gain < tuning.lagrangian_gain * tuning.lagrangian_turns:
            return


class _Piece(NamedTuple):
    """A piece carries `sign` · x for an x from `low` to `high`. Its drop is `sign` times its law's
    at x; without a law it is anywhere within `play` of `middle`."""

    choice: int
    law: PipeLaw = _NO_LAW
    sign: int = 1
    low: float = 0.0
    high: float = 0.0
    unit: float = 1.0
    middle: float = 0.0
    play: float = 0.0


def _pieces_of(problem: Problem, domain: Domain, edge: int) -> list[_Piece]:
    """The pieces of an edge. On a switch or a tree, the inequalities tell only choices apart."""
    bundle = problem.reduced.bundles.get(edge)
    if bundle is None:
        return [_Piece(k) for k in domain.choices[edge]]
    noise = problem.reduced.flow_noise
    whole = domain.flow(problem.loops.links[edge])
    unit = flow_unit(whole, problem.reduced.load_kg_s)
    drops = least, most = safe_drop(domain, bundle)
    pieces = []
    for k in domain.choices[edge]:
        law = bundle.options[k].law
        own = domain.flow_with(edge, k, whole, noise)
        flows = option_flows(bundle.options[k], own, drops, noise)
        if flows is None:
            continue
        if law is None:
            pieces.append(_Piece(k, middle=(least + most) / 2, play=(most - least) / 2))
            continue
        low, high = flows
        if high >= 0:
            pieces.append(_Piece(k, law, 1, max(low, 0.0), high, unit))
        if low < 0:
            pieces.append(_Piece(k, law, -1, max(-high, 0.0), -low, unit))
    if not pieces:
        raise NoPlanError
    return pieces


@dataclass
class _Pieces:
    """The pieces of all edges as arrays, edge by edge.

    Each one's drop is `sign` · (`square` x² + `linear` x + `constant`), give or take `error`.
    """

    each: list[list[_Piece]]  # by the edge's place in the inequalities
    edge: NDArray[np.int_]  # that place
    choice: list[int]  # the place of the choice
    sign: Vector
    low: Vector
    high: Vector
    unit: Vector
    square: Vector
    linear: Vector
    constant: Vector
    error: Vector

    @classmethod
    def of(cls, problem: Problem, domain: Domain, kept: Inequalities) -> _Pieces:
        each = [_pieces_of(problem, domain, edge) for edge in kept.edges]
        edge = np.repeat(np.arange(len(each)), list(map(len, each)))
        flat = [piece for pieces in each for piece in pieces]
        choice = [kept.choices[kept.edges[n], p.choice] for n, p in zip(edge, flat, strict=True)]
        sign, low, high, unit, middle, play = np.array([piece[2:] for piece in flat]).T
        square, linear, constant, error = parabolas([piece.law for piece in flat], low, high)
        return cls(
            each=each,
            edge=edge,
            choice=choice,
            sign=sign,
            low=low,
            high=high,
            unit=unit,
            square=square,
            linear=linear,
            constant=constant + middle,
            error=error + play,
        )


class _Terms:
    """Each piece's term in each inequality, as a parabola in x that is nowhere above it. The arrays
    have a row for each piece and a column for each inequality."""

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        kept: Inequalities,
        inequalities: Inequality,
        pieces: _Pieces,
        cutoff: float,
    ) -> None:
        self._edges = kept.edges
        self._bundles = problem.reduced.bundles
        self._pieces = pieces
        self._noise = problem.reduced.flow_noise
        self._starts = np.flatnonzero(np.diff(pieces.edge, prepend=-1))  # of each edge's pieces
        self._low, self._high = pieces.low, pieces.high
        self._is_left = np.ones(len(pieces.low), bool)
        alpha, self._side = _without_loops_and_nodes(problem, domain, kept, inequalities, pieces)
        if cutoff < math.inf:
            self._side += inequalities.kappa * cutoff
        beta = inequalities.beta[pieces.edge] * pieces.sign[:, None]
        self._square = beta * pieces.square[:, None]
        self._linear = alpha[pieces.edge] * pieces.sign[:, None] + beta * pieces.linear[:, None]
        self._constant = inequalities.gamma[pieces.choice] + beta * pieces.constant[:, None]
        self._constant -= np.abs(beta) * pieces.error[:, None]
        self._vertex = np.zeros_like(beta)
        np.divide(self._linear, -2 * self._square, out=self._vertex, where=self._square > 0)
        self.size = beta.size

    def narrow(self) -> float:
        """Apply all inequalities once. Returns the mean share of their ranges that pieces lost."""
        low, high = self._low[:, None], self._high[:, None]
        at_low, at_high = self._at(low), self._at(high)
        at_vertex = self._at(np.minimum(np.maximum(self._vertex, low), high))
        least = np.minimum(np.minimum(at_low, at_high), at_vertex)
        least[~self._is_left] = np.inf
        least_of_edges = np.minimum.reduceat(least, self._starts)
        slack = self._side - least_of_edges.sum(axis=0)
        caps = (least_of_edges + slack)[self._pieces.edge]
        caps[~self._is_left] = np.inf
        width = self._high - self._low
        spared = margin(width, self._pieces.unit) + self._noise
        from_below = np.maximum(self._cut(at_low - caps, self._low, 1) - spared, 0.0)
        from_above = np.maximum(self._cut(at_high - caps, self._high, -1) - spared, 0.0)
        lost = from_below + from_above
        is_ruled_out = self._is_left & ((lost > width) | (least > caps).any(axis=1))
        self._is_left &= ~is_ruled_out
        if not np.logical_or.reduceat(self._is_left, self._starts).all():
            raise NoPlanError
        self._low = np.where(self._is_left, self._low + from_below, self._low)
        lowered = np.maximum(self._high - from_above, self._low)
        self._high = np.where(self._is_left, lowered, self._high)
        shares = lost[self._is_left] / (width + spared)[self._is_left]
        return float(is_ruled_out.sum() + shares.sum()) / len(width)

    def write(self, domain: Domain) -> list[int]:
        """Put what is left of the pieces in the domain, and return the edges that have changed."""
        pieces = self._pieces
        has_changed = ~self._is_left | (self._low > pieces.low) | (self._high < pieces.high)
        ends = np.sort(np.array([self._low, self._high]) * pieces.sign, axis=0).T.tolist()
        changed = []
        for place in np.unique(pieces.edge[has_changed]).tolist():
            hulls: dict[int, Range] = {}
            for number, piece in enumerate(pieces.each[place], self._starts[place]):
                if self._is_left[number]:
                    flows = *ends[number], *hulls.get(piece.choice, ())
                    hulls[piece.choice] = min(flows), max(flows)
            edge = self._edges[place]
            changed.append(edge)
            domain.choices[edge] = list(hulls)
            if edge in self._bundles:
                domain.option_flow.update({(edge, k): flows for k, flows in hulls.items()})
        return changed

    def _at(self, x: Vector) -> Vector:
        return (self._square * x + self._linear) * x + self._constant

    def _cut(self, excess: Vector, end: Vector, inwards: int) -> Vector:
        """How far one end of each piece must move inwards until each term has once been within its
        cap. The `excess` is that of the terms at that end."""
        pieces, columns = np.nonzero(excess > 0)
        square = self._square[pieces, columns]
        slope = inwards * (2 * square * end[pieces] + self._linear[pieces, columns])
        cut = np.zeros(len(end))
        np.maximum.at(cut, pieces, first_root(excess[pieces, columns], slope, square))
        return cut


def _without_loops_and_nodes(
    problem: Problem, domain: Domain, kept: Inequalities, inequalities: Inequality, pieces: _Pieces
) -> tuple[Vector, Vector]:
    """The α and the side of inequalities that have only the edges' terms.

    A loop flow's term joins that of a bundle which follows it: the one whose law bends most over
    its range, since its options differ most. The other loop flows and the nodes count at their
    least.
    """
    alpha, side = inequalities.alpha.copy(), inequalities.side.copy()
    bend = np.zeros(len(kept.edges))
    np.maximum.at(bend, pieces.edge, pieces.square * (pieces.high - pieces.low) ** 2)
    apart = dict(zip(kept.loops, inequalities.rho, strict=True))
    for place in np.argsort(-bend, kind="stable").tolist():
        edge = kept.edges[place]
        link = problem.loops.links[edge]
        if edge in problem.reduced.bundles and link.loop != BRIDGE and link.loop in apart:
            rho = apart.pop(link.loop)
            alpha[place] += link.sign * rho
            side -= link.zero_at * rho
    ranges = [domain.loop_flow[loop] for loop in apart]
    ranges += [domain.squared_pressure[node] for node in kept.nodes]
    lows, highs = np.array(ranges).T
    coefficients = np.vstack([*apart.values(), inequalities.nu])
    return alpha, side - least_within(coefficients, lows[:, None], highs[:, None]).sum(axis=0)


def first_root(value: Vector, slope: Vector, square: Vector) -> Vector:
    """The least t ≥ 0 at which value + slope t + square t² is zero, for values above zero; infinity
    if there is none. Each branch is the form of the root in which no digits cancel."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        root = np.sqrt(slope * slope - 4 * square * value)
        steps = np.where(slope < 0, 2 * value / (root - slope), (root + slope) / (-2 * square))
    return np.where((steps >= 0) & ((slope < 0) | (square < 0)), steps, np.inf)


def parabolas(laws: list[PipeLaw], low: Vector, high: Vector) -> Vector:
    """For each law a, b, c and e such that, on its range of flows f ≥ 0, its drop is within e of
    a f² + b f + c.

    The two are compared at the ends of a few cells. Within a cell of width h, a convex function is
    below its secant, but by at most h / 4 times the rise of its slope.
    """
    found = np.zeros((4, len(laws)))
    found[0] = [law.resistance for law in laws]
    others = [n for n, law in enumerate(laws) if not law.is_quadratic]
    if not others:
        return found
    together = PipeLaws([laws[n] for n in others])
    flows = np.linspace(low[others], high[others], _CELLS + 1)
    drops, slopes = np.array([together.tangents(at) for at in flows]).transpose(1, 0, 2)
    width = flows[-1] - flows[0]
    divisor = np.where(width > 0, width, 1.0)
    square = np.maximum((slopes[-1] - slopes[0]) / (2 * divisor), 0.0)
    linear = (drops[-1] - drops[0]) / divisor - square * (flows[-1] + flows[0])
    off = drops - (square * flows + linear) * flows
    cell = width / _CELLS
    least = off.min(axis=0) - cell * np.diff(slopes, axis=0).max(axis=0) / 4
    most = off.max(axis=0) + square * cell**2 / 4
    found[:, others] = square, linear, (least + most) / 2, (most - least) / 2
    return found
