"""Lagrangian inequalities: the multipliers of past LPs, kept so that they can be applied again.

Any multipliers add the rows of a relaxation up to one inequality, which holds for every plan below
the cut-off. A plan lies on the laws that the polygons contain, so for plans it reads

    Σ over edges (α f + β drop_k(f) + γ_k)  +  Σ ρ q  +  Σ ν π  ≤  side + κ · cut-off,

where f is an edge's flow and k its choice, q is a loop flow and π a node's squared pressure. No
edge depends on another in it, so `option_ranges.py` can narrow each by itself. The inequality stays
true as the ranges shrink and the cut-off falls, and then says more.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gtnep_hpc.certify.relaxation import Relaxation
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.solvers.highs import Polyhedron
from gtnep_hpc.solvers.program import least_within

_IMPOSSIBLE = 1e30  # the γ of an option that has no polygon


class Inequality(NamedTuple):
    """The coefficients of one inequality, or of several with a column for each."""

    alpha: Vector  # by edge
    beta: Vector  # by edge
    gamma: Vector  # by choice
    rho: Vector  # by loop flow
    nu: Vector  # by node
    side: Vector
    kappa: Vector


class Inequalities:
    """The latest inequalities from the LPs of one set of edges, whose domain only shrinks.

    They have a place for each of the `edges`, `choices`, `loops` and `nodes` of the first LP. About
    one for each end of each loop flow's range is kept, as long as they have at most `most_terms`.
    """

    def __init__(self, first: Relaxation, most_terms: int) -> None:
        self.edges = first.edges
        choices = ((edge, k) for edge in self.edges for k in first.domain.choices[edge])
        self.choices = {choice: place for place, choice in enumerate(choices)}
        self.loops = list(first.loop_flow)
        self.nodes = list(first.squared_pressure)
        count = min(2 * len(self.loops), most_terms // max(len(self.choices), 1))
        self.latest: deque[Inequality] = deque(maxlen=count + 10)

    def together(self) -> Inequality:
        """All that are kept, with a column for each."""
        return Inequality(*(np.array(part).T.copy() for part in zip(*self.latest, strict=True)))


class Aggregator:
    """Turns multipliers of one relaxation's LP into inequalities, and adds them to those `kept`.

    If the `cutoff` is finite, the polyhedron's last row states it.
    """

    def __init__(
        self, kept: Inequalities, relaxation: Relaxation, polyhedron: Polyhedron, cutoff: float
    ) -> None:
        self._kept = kept
        self._polyhedron = polyhedron
        self._cutoff = cutoff
        place_of = {edge: place for place, edge in enumerate(kept.edges)}
        self._bundles = [place_of[edge] for edge in relaxation.laws]
        self._flow_rows = list(relaxation.flows.values())
        self._drop_rows = list(relaxation.laws.values())
        corners = relaxation.corners
        self._corners = np.array([corner.column for corner in corners], int)
        self._corner_edges = np.array([place_of[corner.edge] for corner in corners], int)
        self._corner_choices = np.array([kept.choices[c.edge, c.option] for c in corners], int)
        self._corner_flows = np.array([corner.flow for corner in corners])
        self._corner_drops = np.array([corner.drop for corner in corners])
        binaries = {
            kept.choices[edge, k]: column
            for edge, columns in relaxation.choice.items()
            for k, column in columns.items()
        }
        self._binaries = np.array(list(binaries.values()), int)
        self._binary_choices = np.array(list(binaries), int)
        self._first_gamma = np.zeros(len(kept.choices))
        for edge, options in relaxation.shares.items():
            self._first_gamma[[kept.choices[edge, k] for k in options]] = _IMPOSSIBLE
        self._loops = np.array(list(relaxation.loop_flow.values()), int)
        self._nodes = np.array(list(relaxation.squared_pressure.values()), int)
        named = np.concatenate([self._corners, self._binaries, self._loops, self._nodes])
        self._others = np.delete(np.arange(len(polyhedron.lower)), named)
        self._other_ranges = polyhedron.lower[self._others], polyhedron.upper[self._others]

    def keep(self, multipliers: Vector) -> None:
        """Keep the inequality of these multipliers.

        α and β are those of a bundle's rows for its flow and its drop. Whatever else a corner's
        coefficient holds counts at its least for the option, and the columns that the inequality
        does not name count at their least too. Both only weaken it.
        """
        coefficients, side = self._polyhedron.summed(multipliers)
        alpha, beta = np.zeros((2, len(self._kept.edges)))
        alpha[self._bundles] = multipliers[self._flow_rows]
        beta[self._bundles] = multipliers[self._drop_rows]
        remainders = coefficients[self._corners]
        remainders -= alpha[self._corner_edges] * self._corner_flows
        remainders -= beta[self._corner_edges] * self._corner_drops
        gamma = self._first_gamma.copy()
        np.minimum.at(gamma, self._corner_choices, remainders)
        gamma[self._binary_choices] += coefficients[self._binaries]
        side -= least_within(coefficients[self._others], *self._other_ranges).sum()
        kappa = 0.0
        if self._cutoff < math.inf:
            kappa = multipliers[-1]
            side -= kappa * self._cutoff
        rho, nu = coefficients[self._loops], coefficients[self._nodes]
        self._kept.latest.append(
            Inequality(alpha, beta, gamma, rho, nu, np.array(side), np.array(kappa))
        )

    def keep_cheapest(self, multipliers: Vector) -> None:
        """Keep the inequality that the least cost's multipliers give with the cut-off."""
        if self._cutoff < math.inf:
            with_cost = multipliers.copy()
            with_cost[-1] += 1.0
            self.keep(with_cost)
