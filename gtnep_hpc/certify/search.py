"""The loop that raises the lower bound: tighten, relax, solve, try for a plan, refine.

Nothing starts from scratch: what is known only ever gets tighter, and a region is solved again
only if its solution had a part in a conflict.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable

from gtnep_hpc.certify.branching import split
from gtnep_hpc.certify.context import SEARCH_GAP, Context
from gtnep_hpc.certify.core import bound_by_core
from gtnep_hpc.certify.heuristics import PrimalSearch
from gtnep_hpc.certify.neighbourhood import search_near
from gtnep_hpc.certify.obbt import CutOffLp, tighten
from gtnep_hpc.certify.refinement import add_tangents_at, decide_choices, refine
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.methods.result import Part
from gtnep_hpc.operate.nlp import NearestPoint
from gtnep_hpc.reduce.domain import Point
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem, Region
from gtnep_hpc.solvers.program import Callbacks, SolverLimits, Termination, Vector

_SAME_COST = 1 - SEARCH_GAP / 5


class BoundSearch:
    """The search for the lower bound, which goes on from a stored state if there is one."""

    def __init__(self, context: Context, primal: PrimalSearch) -> None:
        self._context = context
        self._problem = context.problem
        self._primal = primal
        self._tuning = context.parameters
        text = context.progress.result().learned
        stored = SearchState.from_text(text, self._problem, context.cutoff)
        self._state = stored or SearchState.at_first(context)
        self._point = context.domain.middle()  # the regions' solutions, put together
        self._studied: Point | None = None  # the incumbent whose strained bundles are known
        self._strained: list[int] = []
        self._core_choices: dict[int, int] = {}  # of the core's last solution, by edge
        self._setbacks = 0  # rounds without any progress
        self._saved = time.monotonic()
        self._milp_work = 0.0  # of the last MILP
        self._has_split = False

    def run(self) -> None:
        context, state = self._context, self._state
        try:
            self._drop_costly_choices()
            if not state.has_tried_core:
                self._core_choices = bound_by_core(context, state, self._primal)
                state.has_tried_core = not context.is_over()
            while not (context.is_over() or self._has_split):
                if self._setbacks > self._tuning.setbacks:
                    context.progress.note(message="The search stalled on numerical trouble.")
                    break
                self._round()
        except NoPlanError:
            context.prove(math.inf)
            return
        self._save(at_once=True)

    def _save(self, at_once: bool = False) -> None:
        """Put the state in the task's record, for a run that has to go on from it."""
        context = self._context
        if at_once or time.monotonic() >= self._saved + self._tuning.seconds_between_saves:
            context.progress.note(learned=self._state.text(context))
            context.progress.announce()
            self._saved = time.monotonic()

    def _round(self) -> None:
        context, state = self._context, self._state
        self._drop_costly_choices()
        self._study_incumbent()
        self._merge_along(self._strained)
        for region in reversed(state.regions):
            if state.regions[region].solution:
                continue
            if not self._solve(region):
                return
        accepted, nearest = context.attempt(self._point)
        if not accepted:
            self._primal.repair(self._point)
        if context.is_over():
            return
        if accepted:
            self._start_over(is_setback=True)
        elif not self._learn(nearest):
            edges = range(len(self._point.choices))
            is_decided = decide_choices(context, state, self._point, edges)
            self._start_over(is_setback=not is_decided)
        self._save()

    def _study_incumbent(self) -> None:
        """Add tangents on the bundles that a new incumbent strains, at its flows. Other good plans
        are likely to be short of pressure in the same places."""
        incumbent = self._context.incumbent
        if incumbent and incumbent is not self._studied:
            self._studied = incumbent
            self._strained = self._primal.strained()
            add_tangents_at(self._problem, self._state.partition, incumbent, self._strained)

    def _merge_along(self, edges: Iterable[int]) -> None:
        """Join the regions that these edges meet in, where they compete for one node's pressure."""
        meeting: dict[int, list[int]] = {}
        for edge in edges:
            for node in self._problem.loops.ends[edge]:
                meeting.setdefault(node, []).append(edge)
        self._state.merge([(some[0], edge) for some in meeting.values() for edge in some])

    def _drop_costly_choices(self) -> None:
        """Drop the choices that cost more than the other regions' bounds leave of the cut-off."""
        state = self._state
        edges = self._problem.reduced.edges
        choices = state.domain.choices
        spare = self._context.cutoff - state.bound()
        for region, own in state.regions.items():
            for edge in region.edges:
                costs = edges[edge].costs
                choices[edge] = [k for k in choices[edge] if costs[k] <= spare + own.bound]
        self._problem.propagator.propagate(state.domain)

    def _tighten(self, region: Region) -> None:
        """Run rounds of OBBT, unless they have run to their end for nearly this cut-off. Rounds
        that are cut short do not count as done, so a resumed search takes them up again. The search
        does not split meanwhile, since each part would repeat nearly all that is left of them."""
        context, state, tuning = self._context, self._state, self._tuning
        own = state.regions[region]
        elsewhere = state.bound(without=region)
        if own.obbt_cutoff is not None:
            again_below = own.obbt_cutoff * tuning.obbt_again_below
            if context.cutoff - elsewhere >= again_below:
                return
        gates = {other.gate for other in state.regions}
        rounds = max(tuning.obbt_rounds, len(region.edges) // tuning.obbt_edges_for_a_round)
        gain = 0.0
        for number in range(rounds):
            self._primal.try_random_starts()
            cutoff = context.cutoff - elsewhere
            lp = CutOffLp(context, context.relax(state.domain, region.edges), cutoff, own.kept)
            own.kept = lp.kept
            own.bound = max(own.bound, lp.bound)
            context.prove(state.bound())
            if lp.bound >= cutoff * (1 - tuning.obbt_gap):
                break
            if gain >= tuning.guide_gain and context.budget.work >= tuning.guide_work:
                self._start_near(lp)
            nodes = (node for node in lp.relaxation.squared_pressure if node in gates)
            gain = tighten(context, lp, nodes, self._save)
            context.log(f"OBBT round {number + 1}: the ranges shrank by {gain:.0%}")
            if context.is_over():
                return
            if gain < tuning.obbt_gain:
                break
        own.obbt_cutoff = context.cutoff - elsewhere

    def _start_near(self, lp: CutOffLp) -> None:
        """Look for a plan near the LP's cheapest solution. As the ranges shrink, its flows come to
        take the paths of the best plan, which other starts seldom find in a mesh."""
        if lp.solution:
            point = (self._context.incumbent or self._point).copy()
            lp.relaxation.write(lp.solution.values, point)
            self._primal.repair(point)

    def _solve(self, region: Region) -> bool:
        """Solve one region's relaxation. Returns whether the round can go on."""
        context, state = self._context, self._state
        own = state.regions[region]
        incumbent = context.incumbent
        if incumbent and self._is_free_in(incumbent, region):
            own.solution = incumbent
            self._point = _with_region(self._point, incumbent, region, self._problem)
            return True
        self._tighten(region)
        self._primal.try_random_starts()  # a running MILP cannot be given a lower cut-off
        self._study_incumbent()
        self._search_near_core(region)
        self._save()
        if context.is_over():
            return False
        if context.wants_to_split(self._milp_work) and self._split(region):
            return False
        context.log(f"MILP of {len(region.edges)} edges, one of {len(state.regions)} regions")
        milp = RegionMilp(context, state, region, self._point, self._primal)
        own.solution = milp.solve(seed=2 * self._setbacks)
        self._milp_work = milp.work
        if own.solution is None:
            if not (milp.is_given_up or context.is_over()):
                self._setbacks += 1
            return False
        self._point = _with_region(self._point, own.solution, region, self._problem)
        return True

    def _search_near_core(self, region: Region) -> None:
        """Search once near the core's last solution, if this region holds all of it."""
        context, choices = self._context, self._core_choices
        if choices and context.incumbent and choices.keys() <= set(region.edges):
            self._core_choices = {}
            search_near(context, self._state, self._primal, region, choices, context.incumbent)

    def _is_free_in(self, point: Point, region: Region) -> bool:
        """Whether a point builds nothing in one of several regions. Its bound of zero is
        then hardly worth a MILP, and the point's own values serve as the region's solution."""
        edges = self._problem.reduced.edges
        is_free = not any(edges[edge].costs[point.choices[edge]] for edge in region.edges)
        return is_free and len(self._state.regions) > 1

    def _split(self, region: Region) -> bool:
        """End the search with subproblems for others to solve. Returns False if it cannot be split
        now, in which case it goes on for a while."""
        context, progress = self._context, self._context.progress
        states = split(context, self._state, region, progress.parts_wanted)
        context.prove(min((state.bound() for state in states), default=math.inf))
        if len(states) == 1:
            context.next_split = 2 * context.budget.work
            return False
        context.log(f"split into {len(states)} parts")
        parts = (Part(max(s.bound(), progress.lower_bound), s.text(context)) for s in states)
        progress.note(parts=tuple(parts))
        self._has_split = True
        return True

    def _learn(self, nearest: NearestPoint) -> bool:
        """Merge the regions that the conflict joins at a node, and refine the others in it.
        Returns whether the next relaxation will differ."""
        state = self._state
        before = len(state.regions)
        self._merge_along(nearest.conflict)
        changed = len(state.regions) < before
        for region, own in state.regions.items():
            involved = not nearest.conflict or nearest.conflict.intersection(region.edges)
            if involved and own.solution and self._refute(region, own.solution, nearest):
                own.solution = None
                changed = True
        self._context.log(f"no plan: the laws are off by {nearest.violation:.1e}")
        return changed

    def _refute(self, region: Region, relaxed: Point, nearest: NearestPoint) -> bool:
        """Refine until a solution's purchases no longer fit the relaxation. If that fails, a long
        search decides its choices by themselves, lest the next MILP end at them again. Returns
        whether anything was refined."""
        context, state = self._context, self._state
        if not refine(context, state.domain, state.partition, relaxed, nearest, region.edges):
            return False
        choices = dict(enumerate(relaxed.choices))
        is_refuted = search_near(context, state, self._primal, region, choices, self._point)
        is_long = context.budget.work >= context.parameters.no_good_work
        if is_long and not (is_refuted or context.is_over()):
            decide_choices(context, state, self._point, region.edges)
        return True

    def _start_over(self, is_setback: bool) -> None:
        """Solve everything as one region, after a round that showed no other way forward. If it
        was one region already, a setback gives the next round another seed."""
        state = self._state
        if is_setback and len(state.regions) <= 1:
            self._setbacks += 1
        firsts = [region.edges[0] for region in state.regions]
        state.merge([(firsts[0], edge) for edge in firsts])
        for own in state.regions.values():
            own.solution = None


class RegionMilp:
    """One solve of a region's MILP, which passes its bound on, makes plans of its solutions, and
    stops it in time. `rest` holds the other regions' solutions, as far as they have any."""

    def __init__(
        self,
        context: Context,
        state: SearchState,
        region: Region,
        rest: Point,
        primal: PrimalSearch,
    ) -> None:
        self._context = context
        self._rest = rest
        self._primal = primal
        self._own = state.regions[region]
        self._elsewhere = state.bound(without=region)
        # Only when all other regions are solved does a solution give a whole point.
        self._is_last = all(s.solution or r == region for r, s in state.regions.items())
        self._relaxation = context.relax(state.domain, region.edges, state.partition)
        self._first_cutoff = context.cutoff
        self._first_bound = self._own.bound
        # These three are points in time, measured in work.
        self._started = self._improved = self._next_repair = context.budget.work
        self._cheapest = math.inf
        self._latest: Point | None = None
        self.is_given_up = False  # for a restart, or for a split

    @property
    def work(self) -> float:
        return self._context.budget.work - self._started

    def solve(self, seed: int) -> Point | None:
        """The optimum of the region's relaxation, if it has one and that was found."""
        context = self._context
        program = self._relaxation.program
        if self._is_last:
            context.progress.note(sizes=program.sizes())
        limits = SolverLimits(seed=seed, cutoff=context.cutoff - self._elsewhere)
        callbacks = Callbacks(self._on_solution, self._should_stop)
        outcome = context.solve_for_proof(program, limits, callbacks)
        self._prove(outcome.bound)
        if outcome.solutions and outcome.termination is not Termination.FAILED:
            cost, values = outcome.solutions[0]
            if outcome.termination is Termination.OPTIMAL or self._is_optimal(cost):
                return self._point_at(values)
        return None

    def _is_optimal(self, cost: float) -> bool:
        """Whether a cost meets the region's bound, or one that an earlier round or run has
        shown."""
        earlier = 0.0
        if self._is_last:
            earlier = self._context.progress.lower_bound - self._elsewhere
        return cost * _SAME_COST <= max(self._own.bound, earlier)

    def _prove(self, bound: float) -> None:
        self._own.bound = max(self._own.bound, bound)
        self._context.prove(self._elsewhere + self._own.bound)

    def _point_at(self, values: Vector) -> Point:
        point = self._rest.copy()
        self._relaxation.write(values, point)
        return point

    def _is_far_from_done(self, bound: float) -> bool:
        """Whether parts are likely to earn back the tree, which a split drops."""
        context = self._context
        tuning = context.parameters
        gap = min(context.cutoff - self._elsewhere, self._cheapest) - self._first_bound
        is_slow = bound - self._first_bound < gap / 2
        return is_slow or self.work > tuning.split_patience * tuning.split_work

    def _on_solution(self, cost: float, values: Vector) -> None:
        self._cheapest = cost
        self._latest = self._point_at(values)
        self._improved = self._context.budget.work

    def _should_stop(self, bound: float) -> bool:
        context = self._context
        tuning = context.parameters
        work = context.budget.work
        self._prove(bound)
        if self._is_last and self._latest and work > self._next_repair:
            point = self._latest
            self._latest = None
            if point.cost(context.problem.reduced) < context.cutoff:
                self._primal.repair(point)
            self._next_repair = work + (context.budget.work - work) / tuning.repair_share
        self._primal.try_random_starts()
        has_paused = work - self._improved > max(tuning.restart_pause, self.work / 4)
        is_outgrown = has_paused and context.cutoff < tuning.restart_below * self._first_cutoff
        if is_outgrown or (context.wants_to_split(self.work) and self._is_far_from_done(bound)):
            self.is_given_up = True
        return self.is_given_up or self._is_optimal(self._cheapest)


def _with_region(point: Point, part: Point, region: Region, problem: Problem) -> Point:
    """A copy of `point` with a region's values taken from `part`."""
    loops = problem.loops
    point = point.copy()
    inside = set(region.edges)
    for block in loops.blocks:
        if block[0] not in inside:
            continue
        for edge in block:
            loop = loops.links[edge].loop
            if loop != BRIDGE:
                point.loop_flow[loop] = part.loop_flow[loop]
            if edge in inside:
                ends = list(loops.ends[edge])
                point.choices[edge] = part.choices[edge]
                point.squared_pressure[ends] = part.squared_pressure[ends]
    return point
