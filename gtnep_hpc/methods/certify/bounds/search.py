"""The loop that raises the lower bound: tighten, relax, recover, refine.

Nothing starts from scratch: the domain, the mesh and each region's bound only ever get tighter,
and a region is solved again only if its solution had a part in a conflict.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.bounds.exclusion import settle
from gtnep_hpc.methods.certify.bounds.incumbents import Incumbents
from gtnep_hpc.methods.certify.bounds.refinement import focus, refine
from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation
from gtnep_hpc.methods.certify.bounds.tightening import tighten
from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.recovery import Recovery
from gtnep_hpc.methods.certify.plans.search import PlanSearch
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.edges import NoPlanError
from gtnep_hpc.methods.certify.presolve.regions import Region, merged, regions_of
from gtnep_hpc.solvers.common import Limits, Termination

_TIGHTENING_ROUNDS = 6
_TIGHTENING_SHARE = 0.5  # of the time left, at most
_WORTH_ANOTHER_ROUND = 0.08  # the share by which the ranges shrank
_WORTH_TIGHTENING_AGAIN = 0.98  # the new cut-off over the old
_REFUTATION_ROUNDS = 6
_EARLIER_FALSE_SOLUTIONS = 2
_RETRIES = 3
_COARSE = Mesh(most_first_tangents=3)  # narrows almost as much as a fine one, in half the time


@dataclass
class _State:
    """What is known about one region, among the plans below the cut-off."""

    bound: float = 0.0
    solution: Point | None = None  # None: to be solved
    tightened_for: float | None = None


class BoundSearch:
    def __init__(self, context: Context, plans: PlanSearch) -> None:
        self._context, self._problem, self._plans = context, context.problem, plans
        self._domain, self._mesh = context.domain.copy(), context.mesh
        self._point = context.domain.middle()
        regions = regions_of(self._problem, self._domain)
        self._regions = {region: _State() for region in regions}
        self._false: list[tuple[Point, Recovery]] = []
        self._focused: Point | None = None
        self._setbacks = 0

    def run(self) -> None:
        context = self._context
        try:
            while not context.is_over() and self._setbacks <= _RETRIES:
                self._round()
        except NoPlanError:
            context.prove(math.inf)
        if self._setbacks > _RETRIES:
            context.progress.note(message="The search stalled on numerical trouble.")

    def _round(self) -> None:
        context = self._context
        self._drop_costly_choices()
        if context.best and context.best is not self._focused:
            self._focused = context.best
            focus(self._problem, self._mesh, context.best, range(len(context.best.choices)))
        for region in reversed(self._regions):
            if self._regions[region].solution is None and not self._solve(region):
                return
        accepted, recovery = context.attempt(self._point)
        if not accepted and not context.is_over():
            if not self._learn(recovery):
                self._start_over(is_setback=not settle(context, self._domain, self._point))
            self._plans.rescue(self._point)
            self._plans.try_anew()
        elif not context.is_over():
            self._start_over()

    def _drop_costly_choices(self) -> None:
        spare = self._context.cutoff - self._total_bound()
        edges, choices = self._problem.reduced.edges, self._domain.choices
        for region, state in self._regions.items():
            for edge in region.edges:
                costs = edges[edge].costs
                choices[edge] = [k for k in choices[edge] if costs[k] <= spare + state.bound]
        self._problem.propagator.narrow(self._domain)

    def _total_bound(self) -> float:
        return math.fsum(state.bound for state in self._regions.values())

    def _relax(self, domain: Domain, region: Region, mesh: Mesh | None = None) -> Relaxation:
        with self._context.progress.phase("build"):
            return Relaxation(self._problem, domain, mesh or self._mesh, region.edges)

    def _tighten(self, region: Region, cutoff: float) -> None:
        state = self._regions[region]
        if (
            state.tightened_for is not None
            and cutoff >= state.tightened_for * _WORTH_TIGHTENING_AGAIN
        ):
            return
        state.tightened_for = cutoff
        context, gates = self._context, {other.gate for other in self._regions}
        reserve = (1 - _TIGHTENING_SHARE) * context.progress.seconds_left

        def should_stop() -> bool:
            return context.is_over() or context.progress.seconds_left < reserve

        for _ in range(_TIGHTENING_ROUNDS):
            relaxation = self._relax(self._domain, region, _COARSE)
            nodes = [node for node in relaxation.squared_pressure if node in gates]
            with context.progress.phase("presolve"):
                gain = tighten(relaxation, cutoff, should_stop, nodes, context.settings.threads)
                self._problem.propagator.narrow(self._domain)
            if gain < _WORTH_ANOTHER_ROUND or should_stop():
                return

    def _solve(self, region: Region) -> bool:
        """Solve one region's relaxation. Returns whether the round can go on."""
        context, state = self._context, self._regions[region]
        elsewhere = self._total_bound() - state.bound
        self._tighten(region, context.cutoff - elsewhere)
        self._plans.try_anew()
        relaxation = self._relax(self._domain, region)
        is_last = all(s.solution or r == region for r, s in self._regions.items())
        if is_last:
            context.progress.note(sizes=relaxation.program.sizes())
            context.log(f"relaxation of {len(region.edges)} edges")
        incumbents = Incumbents(
            context,
            relaxation,
            elsewhere,
            state.bound,
            self._point if is_last else None,
            self._plans.rescue,
        )
        limits = Limits(
            threads=context.settings.threads, seed=self._setbacks, cutoff=context.cutoff - elsewhere
        )
        outcome = context.solve(relaxation.program, limits, incumbents.watch())
        state.bound = max(state.bound, outcome.bound)
        context.prove(elsewhere + state.bound)
        self._false = incumbents.false[-_EARLIER_FALSE_SOLUTIONS:]
        if incumbents.restart:
            self._learn_from_earlier()
            return False
        if outcome.termination is Termination.FAILED or not outcome.solutions:
            self._setbacks += not context.is_over()
            return False
        relaxation.write(outcome.solutions[0][1], self._point)
        state.solution = self._point.copy()
        return True

    def _learn(self, recovery: Recovery) -> bool:
        """Refine the regions in the conflict, and merge those that it joins at a node.
        Returns whether the next relaxation will differ."""
        meeting: dict[int, list[int]] = {}
        for edge in recovery.conflict:
            for node in self._problem.chains.ends[edge]:
                meeting.setdefault(node, []).append(edge)
        count = len(self._regions)
        self._merge([(edges[0], edge) for edges in meeting.values() for edge in edges])
        changed = False
        for region, state in self._regions.items():
            involved = not recovery.conflict or recovery.conflict.intersection(region.edges)
            if involved and state.solution and self._refute(region, state.solution, recovery):
                state.solution, changed = None, True
        self._learn_from_earlier()
        self._context.log(f"no plan: the laws are off by {recovery.violation:.1e}")
        return changed or len(self._regions) < count

    def _learn_from_earlier(self) -> None:
        for point, recovery in self._false:
            if point.cost(self._problem.reduced) < self._context.cutoff:
                refine(self._problem, self._domain, self._mesh, point, recovery, recovery.conflict)

    def _refute(self, region: Region, false: Point, recovery: Recovery) -> bool:
        """Refine until these choices no longer fit the relaxation at any flow. With the choices
        fixed each step is cheap, and spares a whole round."""
        context = self._context
        if not refine(self._problem, self._domain, self._mesh, false, recovery, region.edges):
            return False
        domain, point = self._domain.copy(), false.copy()
        for edge in region.edges:
            domain.choices[edge] = [false.choices[edge]]
        for _ in range(_REFUTATION_ROUNDS):
            relaxation = self._relax(domain, region)
            solutions = context.solve(relaxation.program, Limits(nodes=200)).solutions
            if not solutions:
                break
            relaxation.write(solutions[0][1], point)
            if not refine(
                self._problem,
                self._domain,
                self._mesh,
                point,
                recovery,
                recovery.conflict.intersection(region.edges),
            ):
                break
        return True

    def _merge(self, edge_pairs: list[tuple[int, int]]) -> None:
        old = self._regions
        self._regions = {
            new: old.get(new)
            or _State(math.fsum(s.bound for r, s in old.items() if r.edges[0] in new.edges))
            for new in merged(list(old), edge_pairs)
        }

    def _start_over(self, is_setback: bool = True) -> None:
        """The round showed no way forward: solve everything as one region, with another seed."""
        self._setbacks += is_setback and len(self._regions) <= 1
        firsts = [region.edges[0] for region in self._regions]
        self._merge([(firsts[0], edge) for edge in firsts])
        for state in self._regions.values():
            state.solution = None
