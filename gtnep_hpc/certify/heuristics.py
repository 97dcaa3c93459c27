"""Primal heuristics, which look for plans and for cheaper ones.

`PrimalSearch` decides when they run. `Heuristics` finds plans by SLP and rounding, and
`SimulatedSearch` by simulation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import cached_property

import numpy as np

from gtnep_hpc.certify.context import SEARCH_GAP, Context, is_closed, log
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.network.graph import count_cycles
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.linearisation import LAW_PRICE, Linearisation
from gtnep_hpc.operate.nlp import MET
from gtnep_hpc.operate.slp import NEGLIGIBLE, Slp, StuckError
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.postsolve import point_like
from gtnep_hpc.simulate.sizing import PurchaseSearch
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import Callbacks, Program, SolverLimits
from gtnep_hpc.solvers.scaling import well_scaled

_WORK_FOR_A_START = 0.01  # so that one which finds nothing to try does not keep its turn for ever
_WORK_FOR_AN_ARC = 1e-3  # of one variation by simulation


class _Start(Enum):
    """The kinds of random start."""

    COLD = auto()
    SIMULATED = auto()
    PERTURBED = auto()


class PrimalSearch:
    """The schedule of the primal heuristics: when they run, and for how much work.

    A part of a split search only repairs its own solutions: the whole had the other starts.
    """

    def __init__(self, context: Context, simulation: SimulatedSearch | None = None) -> None:
        self._context = context
        self._tuning = context.parameters
        self._simulation = simulation
        self._may_start = self._tuning.heuristics and not context.progress.is_part
        self._last_start = 0.0  # the work at which the last random start ended
        self._debt = 0.0  # the work that random starts have had beyond their share
        self._starts = 0
        self._in_vain = dict.fromkeys(_Start, 0.0)  # each kind's work since it last gained
        self._in_vain[_Start.COLD] = self._tuning.cold_delay
        self._failures = 0  # the starts in a row that gained nothing
        self._polished: set[frozenset[tuple[int, int]]] = set()  # sets of edges with choices

    @cached_property
    def _heuristics(self) -> Heuristics:
        return Heuristics(self._context, self._context.domain)

    def begin(self, starts: Sequence[Plan]) -> None:
        """Look for a first plan: with nothing built, near the given plans, and from nothing."""
        context = self._context
        if not self._may_start or context.is_over():
            return
        if context.progress.plan:
            starts = [context.progress.plan]
        self._build_nothing(starts)
        for plan in starts:
            if context.is_over():
                break
            start = point_like(context.problem, context.domain, plan)
            self._polish(self._heuristics.from_point(start))
        if not (context.incumbent or context.is_over()):
            self._polish(self._heuristics.from_nothing())
        if self._simulation and not (self._simulation.has_begun or context.incumbent):
            self._simulation.begin(starts)
        self._debt = self._tuning.random_delay
        self._last_start = context.budget.work

    def repair(self, relaxed: Point) -> None:
        """Look for a plan near a relaxation's solution."""
        if self._tuning.heuristics and not self._context.is_over():
            self._polish(self._heuristics.from_point(relaxed))

    def try_random_starts(self) -> None:
        """Run random starts for as long as they have had less than their share of the work."""
        context = self._context
        budget = context.budget
        while self._may_start and context.problem.loops.count and not context.is_over():
            started = budget.work
            cutoff_before = context.cutoff
            earned = (started - self._last_start) * self._share()
            if self._debt >= earned:
                return
            kind = self._next_kind()
            self._start_at_random(kind)
            budget.spend(_WORK_FOR_A_START)
            self._in_vain[kind] += budget.work - started
            if context.cutoff < cutoff_before:
                self._in_vain[kind] = 0.0
                self._failures = 0
            else:
                self._failures += 1
            self._debt += budget.work - started - earned
            self._last_start = budget.work

    def strained(self) -> list[int]:
        """The bundles whose drops make the incumbent as dear as it is."""
        context = self._context
        if context.incumbent is None:
            return []
        prices = self._heuristics.prices(context.incumbent)
        least = self._tuning.strained * context.cutoff
        return [edge for edge, price in prices.items() if price > least]

    def broken(self, relaxed: Point) -> list[int]:
        """The bundles whose drops keep the choices of a relaxation's solution from working, the
        worst first."""
        prices = self._heuristics.prices(relaxed, keep=True)
        least = self._tuning.strained * max(prices.values(), default=0.0)
        worst_first = sorted(prices, key=prices.__getitem__, reverse=True)
        return [edge for edge in worst_first if prices[edge] > least]

    def _next_kind(self) -> _Start:
        """The kind of start that has had least work since it last found a better plan."""
        claims = {_Start.COLD: self._tuning.cold_share}
        if self._simulation and self._simulation.has_begun:
            claims[_Start.SIMULATED] = 1.0
        if self._context.incumbent:
            claims[_Start.PERTURBED] = 1.0
        return min(reversed(claims), key=lambda kind: self._in_vain[kind] / claims[kind])

    def _start_at_random(self, kind: _Start) -> None:
        context = self._context
        self._starts += 1
        if kind is _Start.SIMULATED and self._simulation:
            context.budget.spend(self._simulation.vary(context.settings.seed + self._starts))
        elif kind is _Start.PERTURBED and context.incumbent:
            self._polish(self._heuristics.perturbed(context.incumbent))
        else:
            self._polish(self._heuristics.from_nothing())

    def _share(self) -> float:
        """The work that random starts now get for each unit of the bounds' work."""
        progress, tuning = self._context.progress, self._tuning
        share = tuning.random_share / (1 + (self._failures / tuning.patience) ** 2)
        if not progress.plan:
            return max(share, tuning.least_random_share)
        gap = 1 - progress.lower_bound / progress.upper_bound
        return share * min(gap / tuning.wide_gap, 1.0)

    def _build_nothing(self, starts: Sequence[Plan]) -> None:
        """Look for a plan at no cost, which needs no bound."""
        context = self._context
        if context.progress.lower_bound > 0:
            return
        domain = context.domain.copy()
        for number, edge in enumerate(context.problem.reduced.edges):
            domain.choices[number] = [k for k in domain.choices[number] if not edge.costs[k]]
        try:
            context.problem.propagator.propagate(domain)
        except NoPlanError:
            return
        heuristics = Heuristics(context, domain)
        if starts:
            heuristics.from_point(point_like(context.problem, domain, starts[0]))
        if not context.is_over():
            heuristics.from_nothing()

    def _polish(self, point: Point | None) -> None:
        """Make a promising plan cheaper for as long as that works, but no purchase twice."""
        context = self._context
        reduced = context.problem.reduced
        while point:
            is_promising = point.cost(reduced) < self._tuning.worth_polishing * context.cutoff
            if not is_promising or context.is_over():
                return
            purchases = frozenset(
                (number, k)
                for number, k in enumerate(point.choices)
                if reduced.edges[number].costs[k]
            )
            if purchases in self._polished:
                return
            self._polished.add(purchases)
            point = self._heuristics.cheaper(point)


class Heuristics:
    """Local searches within one domain. Each offers the plan that it finds to the context, and
    returns its point; it returns None if it finds none.

    SLP finds flows that obey the laws with mixed options. A small MILP over the tangents of its
    last step then rounds the options. The flows follow, and where that breaks a limit, dearer
    options are mixed in again and rounded in turn.
    """

    def __init__(self, context: Context, domain: Domain) -> None:
        self._context = context
        self._edges = context.problem.reduced.edges
        self._tuning = context.parameters
        self._errors = context.parameters.slp
        self._random = np.random.default_rng(context.settings.seed)
        with context.progress.phase("build"):
            self._model = Linearisation(context.problem, domain)
            self._slp = Slp(self._model, context.budget, self._errors, self._random)
        self._cold_starts = 0
        self._tries = np.zeros(len(self._edges))  # how often each edge has been perturbed

    def from_nothing(self) -> Point | None:
        """Start cold. Every other time, the flows come to rest before anything may be bought. That
        keeps purchases from mending the errors of the first steps, but can mislead the modes."""
        slp = self._slp
        self._cold_starts += 1
        with self._trying():
            slp.start_cold()
            if slp.mixed and self._cold_starts % 2 == 1:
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
            if slp.slack() < NEGLIGIBLE:
                found = self._checked()
                if found:
                    return found
            return self._search(1, self._errors.near_error)
        return None

    def cheaper(self, point: Point) -> Point | None:
        """Look for a cheaper plan at the flows that suit mixed options, or else at this one's."""
        slp = self._slp
        cutoff = point.cost(self._context.problem.reduced) * (1 - SEARCH_GAP)
        with self._trying():
            slp.start(point)
            slp.follow()
            found = self._rounded(cutoff, point)
            if found:
                return found
            slp.start(point)
            slp.advance(self._errors.exact_error, self._errors.exact_error)
            return self._rounded(cutoff, point)
        return None

    def perturbed(self, point: Point) -> Point | None:
        """Look for a plan whose gas takes other paths. A path that is built draws gas, and so
        justifies itself. So one flow that the plan builds for is held at another value, while the
        rest adapts."""
        slp = self._slp
        links = self._context.problem.loops.links
        paid = np.zeros(len(self._edges))  # on each edge whose flow can change
        for number, edge in enumerate(self._edges):
            if links[number].loop != BRIDGE:
                paid[number] = edge.costs[point.choices[number]]
        if not paid.any():
            return None
        # The dearest comes first, and each try makes the same edge wait longer.
        number = int(np.argmax(paid / (1 + self._tries) ** 2))
        self._tries[number] += 1
        link = links[number]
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
        slp = self._slp
        rough = self._errors.rough_error
        slp.modes.hold(slp.point().choices)
        for number in range(self._tuning.roundings):
            if self._cost() > cutoff or slp.slack() > rough:
                return None
            mixed = self._mixed()
            error = self._errors.near_error / 4**number
            if mixed and not self._round_by_milp(error, cutoff, near):
                if near:
                    return None
                self._round_up(mixed)
            choices = slp.point().choices
            slp.keep(choices)
            slp.follow()
            if slp.slack() < rough and self._cost() < cutoff:
                found = self._checked()
                if found:
                    return found
            slp.keep(choices, or_dearer=True)
            slp.follow()
            if not (mixed or self._mixed()):
                if self._cost() < cutoff:
                    return self._checked()
                return None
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
        values = self._slp.values.tolist()
        held = self._slp.modes.held
        cost = 0.0
        for number, edge in enumerate(self._edges):
            shares = self._model.shares.get(number, {})
            if number in held and held[number].choices[0] not in shares:
                cost += edge.costs[held[number].choices[0]]
            else:
                cost += sum(edge.costs[k] * values[z] for k, z in shares.items())
        return cost

    def _mixed(self) -> list[int]:
        """The edges on which no option has the whole share."""
        values = self._slp.values.tolist()
        return [
            edge
            for edge, shares in self._slp.mixed.items()
            if max(values[z] for z in shares.values()) < 1 - 1e-9
        ]

    def _round_up(self, edges: list[int]) -> None:
        """Give each edge the dearest option that has any share."""
        values = self._slp.values
        for edge in edges:
            shares = self._slp.mixed[edge]
            dearest = max(k for k, z in shares.items() if values[z] > 1e-10)
            values[list(shares.values())] = 0.0
            values[shares[dearest]] = 1.0

    def _round_by_milp(self, allowed_error: float, cutoff: float, near: Point | None) -> bool:
        """Go to the best solution of the LP with whole options, and return whether there is one."""
        slp, model, context = self._slp, self._model, self._context
        values = slp.values.tolist()
        slp.linearise(allowed_error)
        program = slp.lp.as_program(model.program)
        for column in self._shares_to_fix(program, near):
            program.lower[column] = 1.0
        for column, price in enumerate(program.cost):
            if not program.integer[column]:
                program.cost[column] = 0.0
                if price >= LAW_PRICE:  # a slack may stay, but not grow
                    program.upper[column] = min(values[column], self._errors.rough_error)
        spare = (cutoff - self._cost()) / model.cost_unit
        limits = SolverLimits(
            seconds=context.progress.seconds_left,
            relative_gap=1e-3,
            cutoff=float(np.dot(program.cost, values)) + spare,
            nodes=self._tuning.rounding_nodes,
            lean=True,
        )
        with context.progress.phase("solve"):  # always on HiGHS, since Gurobi may be in a callback
            outcome = well_scaled(highs.solve)(
                program, limits, Callbacks(on_work=context.budget.spend)
            )
        if outcome.solutions:
            slp.values = outcome.solutions[0][1]
        return bool(outcome.solutions)

    def _shares_to_fix(self, program: Program, near: Point | None) -> list[int]:
        """The columns of the present choices that the rounding MILP must keep.

        It may change the mixed edges, those on which the plan that it is `near` differs, and those
        that the last LP found nearest to worth changing.
        """
        slp = self._slp
        reduced_costs = slp.vertex.reduced_costs.tolist()
        choices = slp.point().choices
        mixed = set(self._mixed())

        def cost_of_change(edge: int) -> float:
            shares = slp.mixed[edge]
            choice = choices[edge]
            if edge in mixed or (near and near.choices[edge] != choice):
                return -1.0
            others = (z for k, z in shares.items() if k != choice and program.upper[z])
            cheapest = min((reduced_costs[z] for z in others), default=math.inf)
            return float(cheapest - reduced_costs[shares[choice]])

        built = [edge for edge, shares in slp.mixed.items() if choices[edge] in shares]
        built.sort(key=cost_of_change)
        free = max(self._tuning.rounding_edges, 2 * len(mixed))
        return [slp.mixed[edge][choices[edge]] for edge in built[free:]]


class SimulatedSearch:
    """A search for plans and bounds by simulation, which needs no presolve and no LP of the whole
    network."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.has_begun = False

    @cached_property
    def _search(self) -> PurchaseSearch:
        progress = self._progress
        return PurchaseSearch(
            progress.network, lambda: is_closed(progress) or progress.seconds_left <= 0
        )

    @classmethod
    def if_worthwhile(cls, progress: Progress, parameters: Parameters) -> SimulatedSearch | None:
        """None for a network with few cycles."""
        if count_cycles(progress.network) < parameters.simulation_cycles:
            return None
        return cls(progress)

    def begin(self, starts: Sequence[Plan]) -> None:
        """Try nothing built, the starts and everything built. Then enumerate, or size the pipes."""
        progress = self._progress
        self.has_begun = True
        if progress.plan:
            starts = [progress.plan]
        self._offer(self._search.plans(starts))
        progress.prove(self._search.bound)
        log(progress, "end of simulation")

    def vary(self, seed: int) -> float:
        """Size the pipes again under randomly changed prices, and return the work of that."""
        self._offer(self._search.varied_plans(seed))
        return _WORK_FOR_AN_ARC * len(self._progress.network.arcs)

    def failed_state(self) -> Plan | None:
        """If simulation has found no plan, the flows and pressures of its last try."""
        if not self.has_begun or self._progress.plan:
            return None
        latest = self._search.latest
        return latest.reached if latest else None

    def _offer(self, plans: Iterable[Plan]) -> None:
        progress = self._progress
        with progress.phase("recover"):
            for plan in plans:
                if progress.offer(plan) and progress.plan is plan:
                    log(progress, "checked plan, by simulation")
