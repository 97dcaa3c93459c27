"""Successive linear programming (SLP) with a trust region on the loop flows.

Each step solves the network's `Linearisation` at the last point, which is Newton's method on the
laws while options may be mixed and the modes settle (`_ModeSelector`). By itself the LP minimises
the cost of the purchases. An `Objective` adds another aim.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gtnep_hpc.operate.linearisation import LAW_PRICE, Linearisation, Regime, Tangents
from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.reduce.domain import Point
from gtnep_hpc.solvers.highs import Vertex, WarmLp
from gtnep_hpc.solvers.program import Budget

NEGLIGIBLE = 1e-6
_HIGHEST_PRICE = 30 * LAW_PRICE  # in the end a pipe's law gives way before a mode does
_PUSHED = 1e-3  # a multiplier
_TOKEN_PRICE = 1e-6  # of missing a regime that is not held

_Miss = tuple[float, float]  # by how much a regime's flow and its pressures are missed


@dataclass(frozen=True)
class SlpParameters:
    """The values that tune successive linear programming, each with its reason.

    Errors are in units of pressure, each a hundredth of the local squared pressure, and prices are
    relative to a typical candidate's cost.
    """

    # The trust region lets one step miss a law by this much from a cold start, ...
    wide_error: float = 25.0
    # ... and by this much near a known point. It shrinks from one to the other by this factor.
    near_error: float = 1.0
    narrowing: float = 0.85
    # Below this error the flows are good enough to choose modes and options by.
    rough_error: float = 0.02
    # This is far below the checker's 1e-4, and Newton's method reaches it in two or three steps.
    exact_error: float = 1e-8
    # A cold start that has not settled by then is going round in circles.
    most_steps: int = 50
    # After a small change, the flows follow within this many steps or not at all.
    steps_to_follow: int = 12
    # Steps go on while the objective falls below this share of that of two steps before.
    still_gaining: float = 0.98
    # A flow that swings keeps this share of its trust region, so that it can still move.
    least_trust: float = 1e-5
    # The price of moving a flow by one unit keeps the flows that nothing pushes where they are.
    inertia: float = 1e-4
    # Missing a mode is at first much cheaper than any purchase, and gets dearer by this factor.
    first_mode_price: float = 0.02
    mode_price_factor: float = 3.0
    # An idle switch may try this many other modes; without a limit it could go to and fro.
    most_mode_changes: int = 3


class StuckError(Exception):
    """The budget is spent, or an LP has no optimum."""


class Objective:
    """An aim beside the cost of the purchases. It adds its columns and rows to the model before
    the `Slp` is made."""

    def update(self, slp: Slp) -> None:
        """Set the LP's prices for a step from the present point, if they depend on it."""


class Slp:
    """A run of successive linear programming on one `Linearisation`.

    `values` are the LP's columns after the last step, and `error` is by how much that step's
    tangents missed the laws. The caller may restrict an edge's choices in `kept`.
    """

    def __init__(
        self,
        model: Linearisation,
        budget: Budget,
        parameters: SlpParameters,
        random: np.random.Generator,
        objective: Objective | None = None,
    ) -> None:
        self.model = model
        self.parameters = parameters
        self._budget = budget
        self._objective = objective or Objective()
        self._moves = [self._add_inertia(column) for column in model.loop_column.tolist()]
        self.lp = WarmLp(model.program)
        self.modes = _ModeSelector(model, self.lp, parameters, random)
        self._tangents = Tangents(model, self.lp)
        self._loop_bounds = self.lp.lower[model.loop_column], self.lp.upper[model.loop_column]
        self.mixed = {edge: shares for edge, shares in model.shares.items() if len(shares) > 1}
        self._shares = [z for shares in self.mixed.values() for z in shares.values()]
        self.values = np.zeros(0)
        self.kept: dict[int, list[int]] = {}
        self.vertex = Vertex(self.values, self.values, self.values)
        self.pinned: dict[int, float] = {}
        self.error = math.inf
        self._step = np.zeros(0)  # the last change of each loop flow
        self._trust = np.zeros(0)  # the share of its trust region that each loop flow has left
        self._is_balanced = False
        self._is_held_back = False  # by the trust region, in the last step

    def start(self, point: Point) -> None:
        """Start from a point, and hold its modes."""
        self.values = self.model.values_at(point)
        self.kept = {}
        self.pinned = {}
        self._step = np.zeros(len(point.loop_flow))
        self._trust = np.ones(len(point.loop_flow))
        self._is_balanced = np.allclose(self.model.loop_flow(self.values), point.loop_flow)
        self.error = math.inf
        self.modes.hold(point.choices)

    def start_cold(self) -> None:
        """Start with loose modes, from the flows that the network would have if its drops were
        proportional to its flows."""
        self.start(self.model.domain.middle())
        self.modes.loosen()
        self._tangents.as_linear_network(self.values)
        self._confine(np.full(len(self._trust), math.inf))
        self._solve()
        self._step = 0.3 * self.model.loop_unit

    def pin(self, loop: int, value: float) -> None:
        """Hold a loop flow at a value, until `pinned` is cleared."""
        low, high = self.model.domain.loop_flow[loop]
        self.pinned[loop] = min(max(value, low), high)
        self._is_balanced = False

    def keep(self, choices: list[int], or_dearer: bool = False) -> None:
        """Allow each edge only this choice, or the later ones too, which are dearer."""
        self.kept = {}
        for edge, shares in self.mixed.items():
            choice = choices[edge]
            kept = [k for k in shares if k == choice or (or_dearer and k > choice)]
            if not kept:
                kept = list(shares)
            self.kept[edge] = kept

    def settle(self, allowed_error: float, most_steps: int | None = None) -> None:
        """Take steps in a shrinking trust region until three things hold: no mode has changed, the
        laws are met roughly, and the trust region no longer holds back a gain in the objective."""
        tuning = self.parameters
        objectives = [math.inf, math.inf]
        self._trust = np.ones_like(self._trust)
        for _ in range(most_steps or tuning.most_steps):
            self.advance(allowed_error, tuning.rough_error)
            objectives.append(float(self.lp.cost @ self.values))
            worthwhile = objectives[-3] - (1 - tuning.still_gaining) * abs(objectives[-1])
            is_gaining = self._is_held_back and objectives[-1] < worthwhile
            modes_held = self.modes.step(self.vertex)
            if modes_held and self.error < tuning.rough_error and not is_gaining:
                return
            narrower = allowed_error * tuning.narrowing
            allowed_error = max(narrower, min(allowed_error, tuning.near_error))

    def follow(self) -> None:
        """Settle again after a small change."""
        self.settle(self.parameters.near_error, self.parameters.steps_to_follow)

    def converge(self, error: float | None = None) -> bool:
        """Keep the present choices, and make the laws hold exactly or up to `error`. Returns False
        if it has become clear that these choices break a limit."""
        tuning = self.parameters
        error = error or tuning.exact_error
        self.keep(self.point().choices)
        for _ in range(tuning.steps_to_follow):
            if self.error < error:
                break
            self.advance(tuning.rough_error, error)
        return self.slack() <= 100 * NEGLIGIBLE or self.error >= NEGLIGIBLE

    def advance(self, allowed_error: float, aim: float) -> None:
        """Take one step. The trust region shrinks for each loop flow that swings to and fro with an
        error above the `aim`, and grows for each one that it holds back."""
        before = self.model.loop_flow(self.values)
        radii = self.linearise(allowed_error)
        self._solve()
        step = self.model.loop_flow(self.values) - before
        self.error, by_loop = self._tangents.errors(self.values)
        turns = step * self._step < 0
        swings = turns & (np.abs(step) > 0.5 * np.abs(self._step)) & (by_loop > aim / 2)
        is_held_back = (np.abs(step) > 0.999 * radii) & ~turns
        used = np.where(np.isinf(radii), 1.0, np.abs(step) / radii)
        growth = np.where(is_held_back, 2.0, 1.0)
        factor = np.where(swings, used / 2, growth)
        self._trust = np.clip(self._trust * factor, self.parameters.least_trust, 1.0)
        self._step = step
        self._is_held_back = bool(np.any(is_held_back))

    def linearise(self, allowed_error: float) -> Vector:
        """Set the LP up for a step from the present point, and return the trust region's radii.
        Flows that do not balance yet have no trust region, since it might hold no solution."""
        self._tangents.move_to(self.values, self._step)
        radii = np.full(len(self._trust), math.inf)
        if self._is_balanced:
            radii = self._tangents.radii(self.values, allowed_error) * self._trust
        self._confine(radii)
        self._objective.update(self)
        return radii

    def slack(self) -> float:
        """The most by which the last LP's solution misses a limit, a held mode or a tangent."""
        own = np.max(self.values[list(self.model.slacks)], initial=0.0)
        return max(float(own), self.modes.miss(self.vertex))

    def point(self) -> Point:
        """The present point, where each edge takes the choice that has the largest share."""
        model = self.model
        values = self.values.tolist()
        choices = [left[0] for left in model.domain.choices]
        for edge, shares in self.mixed.items():
            choices[edge] = max(shares, key=lambda k: values[shares[k]])
        for edge, regime in self.modes.held.items():
            if choices[edge] not in regime.choices:
                choices[edge] = regime.choices[0]
        return Point(choices, model.loop_flow(self.values), model.squared_pressure(self.values))

    def _add_inertia(self, column: int) -> int:
        """Add the row that makes a loop flow pay for moving from the row's side, and return it."""
        program = self.model.program
        down = program.column(0, math.inf, self.parameters.inertia)
        up = program.column(0, math.inf, self.parameters.inertia)
        return program.row([(column, 1.0), (down, 1), (up, -1)])

    def _confine(self, radii: Vector) -> None:
        """Set the bounds of the loop flows and of the choices' shares."""
        model, lp = self.model, self.lp
        centre = self.values[model.loop_column]
        lp.row_lower[self._moves] = lp.row_upper[self._moves] = centre
        lp.lower[model.loop_column] = np.clip(centre - radii / model.loop_unit, *self._loop_bounds)
        lp.upper[model.loop_column] = np.clip(centre + radii / model.loop_unit, *self._loop_bounds)
        for loop, value in self.pinned.items():
            scaled = (value - model.loop_zero[loop]) / model.loop_unit[loop]
            lp.lower[model.loop_column[loop]] = lp.upper[model.loop_column[loop]] = scaled
        lp.upper[self._shares] = 1.0
        for edge, choices in (self.modes.allowed | self.kept).items():
            if edge in self.mixed and not self.mixed[edge].keys().isdisjoint(choices):
                lp.upper[[z for k, z in self.mixed[edge].items() if k not in choices]] = 0

    def _solve(self) -> None:
        budget = self._budget
        if budget.is_over():
            raise StuckError
        vertex = self.lp.solve(budget.seconds_left())
        if vertex is None:
            raise StuckError
        budget.spend(vertex.work)
        self.vertex = vertex
        self.values = vertex.values
        self._is_balanced = True


class _ModeSelector:
    """A penalty method that settles the modes of switches, and which new routes are built.

    Each such edge is drawn towards the `Regime` that is nearest to its flow and pressures, and pays
    for what it misses that regime by. A price that is paid rises, until either the network gives
    way or another regime is nearer. So the regimes that are cheap to obey settle first.

    `held` has each edge's present regime. Each has two prices: for its flow and its pressures.
    """

    def __init__(
        self, model: Linearisation, lp: WarmLp, tuning: SlpParameters, random: np.random.Generator
    ) -> None:
        self._model = model
        self._lp = lp
        self._tuning = tuning
        self._random = random
        self.held = {edge: regimes[0] for edge, regimes in model.regimes.items()}
        self._open = [edge for edge, regimes in model.regimes.items() if len(regimes) > 1]
        self._prices = {edge: [_HIGHEST_PRICE, _HIGHEST_PRICE] for edge in self._open}
        self._changes = dict.fromkeys(self._open, 0)
        self.allowed: dict[int, frozenset[int]] = {}  # by edge, the choices that its rules leave

    def hold(self, choices: list[int]) -> None:
        """Take the regimes of these choices, at high prices."""
        for edge in self._open:
            regimes = self._model.regimes[edge]
            self._prices[edge] = [_HIGHEST_PRICE, LAW_PRICE]
            self._changes[edge] = 0
            fitting = (regime for regime in regimes if choices[edge] in regime.choices)
            self._take(edge, next(fitting, regimes[0]))
        self.allowed = {}
        for rule in self._model.rules_on_regimes:
            viable = rule.viable([[k] for k in choices])
            if viable:
                for edge, allowed in viable[0].items():
                    self.allowed[edge] = allowed & self.allowed.get(edge, allowed)

    def loosen(self, edges: list[int] | None = None) -> None:
        """Let these edges, or all, leave their regimes at low and slightly random prices."""
        if edges is None:
            edges = self._open
        for edge in edges:
            factors = 3 ** self._random.uniform(-1, 1, 2)
            self._prices[edge] = (self._tuning.first_mode_price * factors).tolist()
            self._changes[edge] = 0
            self._take(edge, self.held[edge])

    def pushed(self, vertex: Vertex) -> list[int]:
        """The edges whose regimes keep the program from doing better."""
        return [edge for edge in self._open if self._is_pushed(self.held[edge], vertex)]

    def step(self, vertex: Vertex) -> bool:
        """Raise the prices that the LP's solution pays, and move each edge to its nearest regime.
        Returns whether all regimes held, and none has changed."""
        values = vertex.values.tolist()
        misses = {edge: self._misses(edge, values) for edge in self._open}
        held_misses = {
            edge: misses[edge][self._model.regimes[edge].index(self.held[edge])]
            for edge in self._open
        }
        is_settled = True
        for edge in self._open:
            prices = self._prices[edge]
            for kind, miss in enumerate(held_misses[edge]):
                if miss > NEGLIGIBLE and prices[kind] < _HIGHEST_PRICE:
                    raised = prices[kind] * self._tuning.mode_price_factor
                    prices[kind] = min(raised, _HIGHEST_PRICE)
                    is_settled = False
        distance = {edge: self._distances(edge, misses[edge]) for edge in self._open}
        self._agree(distance, values)
        for edge in self._open:
            nearest = self._nearest(edge, distance[edge], vertex)
            if nearest is not self.held[edge]:
                is_settled = False
                if max(held_misses[edge]) <= NEGLIGIBLE:  # it leaves a regime that it met
                    self._changes[edge] += 1
            self._take(edge, nearest)
        return is_settled

    def miss(self, vertex: Vertex) -> float:
        """The most by which the LP's solution misses a regime that is held."""
        slacks = []
        for regime in self.held.values():
            slacks += regime.flow_slacks
            slacks += regime.pressure_slacks
        return float(np.max(vertex.values[slacks], initial=0.0))

    def _misses(self, edge: int, values: list[float]) -> list[_Miss]:
        misses: list[_Miss] = []
        for regime in self._model.regimes[edge]:
            flow = sum(values[slack] for slack in regime.flow_slacks)
            pressure = sum(values[slack] for slack in regime.pressure_slacks)
            misses.append((flow, pressure))
        return misses

    def _distances(self, edge: int, misses: list[_Miss]) -> list[float]:
        """For each of an edge's regimes, its own price and that of missing it."""
        distances = []
        for regime, both in zip(self._model.regimes[edge], misses, strict=True):
            priced = zip(self._prices[edge], both, strict=True)
            penalty = sum(price * miss for price, miss in priced if miss > NEGLIGIBLE)
            distances.append(regime.price + penalty)
        return distances

    def _nearest(self, edge: int, distances: list[float], vertex: Vertex) -> Regime:
        """The nearest regime that the rules allow.

        In a tie the edge stays, unless its regime keeps the LP from doing better and it has changes
        left. After that, the regime with the fewest limits on pressure wins.
        """
        regimes = self._model.regimes[edge]
        held = self.held[edge]
        may_change = self._changes[edge] < self._tuning.most_mode_changes
        wants_another = may_change and self._is_pushed(held, vertex)
        ranks = []
        for regime, distance in zip(regimes, distances, strict=True):
            is_held = regime is held
            loses_tie = is_held if wants_another else not is_held
            is_barred = self._is_barred(edge, regime)
            ranks.append((is_barred, distance, loses_tie, len(regime.pressure_slacks)))
        return regimes[ranks.index(min(ranks))]

    def _agree(self, distance: dict[int, list[float]], values: list[float]) -> None:
        """Take the nearest alternative of each rule."""
        model = self._model
        left = list(model.domain.choices)

        def distance_to(edge: int, allowed: frozenset[int]) -> float:
            if edge in distance:
                regimes = zip(model.regimes[edge], distance[edge], strict=True)
                return min(d for regime, d in regimes if not allowed.isdisjoint(regime.choices))
            return sum(values[z] for k, z in model.shares.get(edge, {}).items() if k not in allowed)

        for rule in model.rules_on_regimes:
            viable = rule.viable(left)
            if not viable:
                continue
            totals = [
                sum(distance_to(edge, allowed[edge]) for edge in rule.edges) for allowed in viable
            ]
            nearest = viable[totals.index(min(totals))]
            for edge in rule.edges:
                left[edge] = [k for k in left[edge] if k in nearest[edge]]
                self.allowed[edge] = frozenset(left[edge])

    def _is_barred(self, edge: int, regime: Regime) -> bool:
        return edge in self.allowed and self.allowed[edge].isdisjoint(regime.choices)

    def _is_pushed(self, regime: Regime, vertex: Vertex) -> bool:
        return any(abs(vertex.multipliers[row]) > _PUSHED for row in regime.rows)

    def _take(self, edge: int, chosen: Regime) -> None:
        """Hold a regime. The others' slacks cost next to nothing, and so measure their distance."""
        self.held[edge] = chosen
        cost = self._lp.cost
        for regime in self._model.regimes[edge]:
            if regime is chosen:
                flow, pressure = self._prices[edge]
            else:
                flow = pressure = _TOKEN_PRICE
            for slack in regime.flow_slacks:
                cost[slack] = flow
            for slack in regime.pressure_slacks:
                cost[slack] = pressure
