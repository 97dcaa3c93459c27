"""Primal heuristics: from flows that obey the laws with mixed options to plans, and to cheaper
ones.

SLP finds such flows. A small MILP over the tangents of its last step then rounds the options. The
flows follow, and where that breaks a limit, dearer options are mixed in again and rounded in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from gtnep_hpc.methods.certify.context import SEARCH_GAP, Context
from gtnep_hpc.operate.linearisation import LAW_PRICE, Linearisation
from gtnep_hpc.operate.modes import NEGLIGIBLE
from gtnep_hpc.operate.nlp import MET
from gtnep_hpc.operate.slp import Slp, StuckError
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.point import Point
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.common import Limits, Watch
from gtnep_hpc.solvers.scaling import well_scaled

_ARRAYS = ("lower", "upper", "cost", "row_lower", "row_upper", "value")


class Heuristics:
    """Local searches within one domain. Each offers the plan that it finds to the context, and
    returns its point; it returns None if it finds none."""

    def __init__(self, context: Context, domain: Domain) -> None:
        self._context, self._edges = context, context.problem.reduced.edges
        self._tuning, self._errors = context.parameters, context.parameters.slp
        self._random = np.random.default_rng(context.settings.seed)
        with context.progress.phase("build"):
            self._model = Linearisation(context.problem, domain)
            self._slp = Slp(self._model, context.budget, self._errors, self._random)
        self._cold_starts = 0

    def from_nothing(self) -> Point | None:
        """Start cold. Every other time, the flows come to rest before anything may be bought. That
        keeps purchases from mending the errors of the first steps, but can mislead the modes."""
        slp = self._slp
        self._cold_starts += 1
        with self._trying():
            slp.start_cold()
            if slp.mixed and self._cold_starts % 2:
                free = (edge for edge in slp.mixed if not any(self._edges[edge].tags))
                slp.kept = {edge: [min(slp.mixed[edge])] for edge in free}
                slp.settle(self._errors.wide_error, self._tuning.steps_before_buying)
                slp.modes.loosen()
            return self._search(self._tuning.tries, self._errors.wide_error)
        return None

    def from_point(self, point: Point) -> Point | None:
        """Keep the point's choices if they work, and else look for others near it."""
        slp = self._slp
        with self._trying():
            slp.start(point)
            slp.keep(point.choices)
            slp.follow()
            if slp.slack() < NEGLIGIBLE and (found := self._checked()):
                return found
            return self._search(1, self._errors.near_error)
        return None

    def cheaper(self, point: Point) -> Point | None:
        """Look for a cheaper plan at the flows that suit mixed options, or else at this one's."""
        slp, cutoff = self._slp, point.cost(self._context.problem.reduced) * (1 - SEARCH_GAP)
        with self._trying():
            slp.start(point)
            slp.follow()
            if found := self._rounded(cutoff, point):
                return found
            slp.start(point)
            slp.advance(self._errors.exact_error, self._errors.exact_error)
            return self._rounded(cutoff, point)
        return None

    def perturbed(self, point: Point) -> Point | None:
        """Look for a plan whose gas takes other paths. A path that is built draws gas, and so
        justifies itself. So one flow that the plan builds for is held at another value, while the
        rest adapts."""
        slp, links = self._slp, self._context.problem.loops.links
        paid = np.array([e.costs[k] for e, k in zip(self._edges, point.choices, strict=True)])
        paid *= [link.loop != BRIDGE for link in links[: len(paid)]]
        if not paid.any():
            return None
        link = links[self._random.choice(len(paid), p=paid / paid.sum())]
        flow = point.flow(link) * self._random.uniform(*self._tuning.perturbation)
        with self._trying():
            slp.start(point)
            slp.pin(link.loop, link.position(flow))
            if self._random.random() < 0.5:
                slp.modes.loosen()
            slp.settle(self._errors.wide_error)
            slp.pinned = {}
            return self._rounded(self._tuning.hopeless * self._context.cutoff)
        return None

    def prices(self, point: Point, keep: bool = False) -> dict[int, float]:
        """For each bundle, what a unit less of its drop would save near a point. The saving is in
        mixed options, or in broken laws if the edges must `keep` their choices."""
        slp, model = self._slp, self._model
        with self._trying():
            slp.start(point)
            if keep:
                slp.keep(point.choices)
            slp.follow()
            prices = (np.abs(slp.vertex.multipliers) * model.cost_unit).tolist()
            return {law.edge: prices[law.row] for law in model.law_rows}
        return {}

    @contextmanager
    def _trying(self) -> Iterator[None]:
        with self._context.progress.phase("recover"), suppress(StuckError):
            yield

    def _search(self, tries: int, allowed_error: float) -> Point | None:
        """Settle with all options open. If a limit stays broken, loosen the modes in the way."""
        slp = self._slp
        for _ in range(tries):
            slp.kept = {}
            slp.settle(allowed_error)
            if slp.slack() < self._errors.rough_error:
                return self._rounded(self._tuning.hopeless * self._context.cutoff)
            slp.modes.loosen(slp.modes.pushed(slp.vertex))
            allowed_error = self._errors.wide_error
        return None

    def _rounded(self, cutoff: float, near: Point | None = None) -> Point | None:
        """Turn the present mix of options into a plan below the cut-off."""
        slp, rough = self._slp, self._errors.rough_error
        slp.modes.hold(slp.point().choices)
        for number in range(self._tuning.roundings):
            if self._cost() > cutoff or slp.slack() > rough:
                return None
            mixed, error = self._mixed(), self._errors.near_error / 4**number
            if mixed and not self._round_by_milp(error, cutoff, near):
                if near:
                    return None
                self._round_up(mixed)
            choices = slp.point().choices
            slp.keep(choices)
            slp.follow()
            if slp.slack() < rough and self._cost() < cutoff and (found := self._checked()):
                return found
            slp.keep(choices, or_dearer=True)
            slp.follow()
            if not (mixed or self._mixed()):
                return self._checked() if self._cost() < cutoff else None
            near = None
        return None

    def _checked(self) -> Point | None:
        """Make the present choices exact, by SLP or else by the NLP, and offer their plan."""
        if not self._slp.converge():
            return None
        # A point that needs most of the checker's tolerance may work only thanks to it.
        point = self._slp.point()
        if self._slp.slack() <= MET and self._context.offer(point):
            return point
        accepted, nearest = self._context.attempt(point)
        return nearest.point if accepted else None

    def _cost(self) -> float:
        """The cost of the present mix of options and of the held modes."""
        values, held = self._slp.values.tolist(), self._slp.modes.held
        cost = 0.0
        for number, edge in enumerate(self._edges):
            shares = self._model.shares.get(number, {})
            if number in held and held[number].choices[0] not in shares:
                cost += edge.costs[held[number].choices[0]]
            else:
                cost += sum(edge.costs[k] * values[z] for k, z in shares.items())
        return cost

    def _mixed(self) -> list[int]:
        values = self._slp.values.tolist()
        return [
            edge
            for edge, shares in self._slp.mixed.items()
            if max(values[z] for z in shares.values()) < 1 - 1e-9
        ]

    def _round_up(self, edges: list[int]) -> None:
        values = self._slp.values
        for shares in (self._slp.mixed[edge] for edge in edges):
            dearest = max(k for k, z in shares.items() if values[z] > 1e-10)
            values[list(shares.values())] = [k == dearest for k in shares]

    def _round_by_milp(self, allowed_error: float, cutoff: float, near: Point | None) -> bool:
        """Go to the best solution of the LP with whole options, and return whether there is one.

        The MILP may change the mixed edges, those on which the plan that it is `near` differs, and
        those that the last LP found nearest to worth changing.
        """
        slp, model, context = self._slp, self._model, self._context
        values, regret = slp.values.tolist(), slp.vertex.reduced_costs.tolist()
        choices, mixed = slp.point().choices, set(self._mixed())
        slp.linearise(allowed_error)
        program = replace(model.program, **{n: getattr(slp.lp, n).tolist() for n in _ARRAYS})

        def reluctance(edge: int) -> float:
            shares = slp.mixed[edge]
            if edge in mixed or (near and near.choices[edge] != choices[edge]):
                return -1.0
            others = (
                regret[z] for k, z in shares.items() if k != choices[edge] and program.upper[z]
            )
            return float(min(others, default=math.inf) - regret[shares[choices[edge]]])

        built = (edge for edge, shares in slp.mixed.items() if choices[edge] in shares)
        free = max(self._tuning.rounding_edges, 2 * len(mixed))
        for edge in sorted(built, key=reluctance)[free:]:
            program.lower[slp.mixed[edge][choices[edge]]] = 1.0
        for column, price in enumerate(program.cost):
            if not program.integer[column]:
                program.cost[column] = 0.0
                if price >= LAW_PRICE:  # a slack may stay, but not grow
                    program.upper[column] = min(values[column], self._errors.rough_error)
        spare = (cutoff - self._cost()) / model.cost_unit
        limits = Limits(
            context.progress.seconds_left,
            relative_gap=1e-3,
            cutoff=float(np.dot(program.cost, values)) + spare,
            nodes=self._tuning.rounding_nodes,
            lean=True,
        )
        with context.progress.phase("solve"):  # always on HiGHS, since Gurobi may be in a callback
            outcome = well_scaled(highs.solve)(program, limits, Watch(on_work=context.budget.spend))
        if outcome.solutions:
            slp.values = outcome.solutions[0][1]
        return bool(outcome.solutions)
