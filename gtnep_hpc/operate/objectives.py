"""The operating point that an engineer would choose, once the purchases are known."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gtnep_hpc.network.elements import Compressor, Demand, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.linearisation import Linearisation
from gtnep_hpc.operate.slp import Objective, Slp, SlpParameters, StuckError
from gtnep_hpc.physics.flow_limits import compressor_power_w
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.postsolve import plan_at, point_like
from gtnep_hpc.reduce.presolve import unreduced
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers.program import Budget

# The prices put the aims in order. Breaking a law costs 1,000 for a unit of pressure, raising the
# whole load's pressure by a unit costs 30, and a unit of the least margin is worth a thousandth of
# that. Higher pressures elsewhere, and leaving the flows alone, only break ties.
_POWER_PRICE = 30.0
_MARGIN_PRICE = 0.03
_PRESSURE_PRICE = 1e-3
_INERTIA = 1e-6
_STEPS_FROM_A_START = 15


class WidestMargin(Objective):
    """The aim of keeping every demand's pressure as far above its least as the tightest one
    allows, and all other pressures high."""

    def __init__(self, model: Linearisation) -> None:
        program = model.program
        reduced = model.problem.reduced
        physics = reduced.physics
        served = {load.junction for load in physics.network.loads if isinstance(load, Demand)}
        rates = {}  # by node, the units of π that one more bar is
        for n, node in enumerate(reduced.nodes):
            program.cost[model.pressure_column[n]] = -_PRESSURE_PRICE / len(reduced.nodes)
            if not served.isdisjoint(node.junctions):
                low, high = node.squared_pressure
                typical = (0.9 * low + 0.1 * high) * physics.lift[node.junctions[0]]
                rates[n] = 2 * math.sqrt(typical) / model.pressures[n].unit
        fastest = max(rates.values(), default=0.0)
        if fastest:
            margin = program.column(0.0, math.inf, -_MARGIN_PRICE)
            for n, rate in rates.items():
                program.row([(int(model.pressure_column[n]), 1.0), (margin, -rate / fastest)], 0.0)


class LeastPower(WidestMargin):
    """The aim of spending the least compressor power, and within that the widest margin."""

    def __init__(self, model: Linearisation) -> None:
        super().__init__(model)
        self._columns = np.append(model.pressure_column, model.loop_column)
        self._prices = np.array(model.program.cost)[self._columns]

    def update(self, slp: Slp) -> None:
        """Price the pressures and flows by the gradient of the power."""
        model = slp.model
        point = slp.point()
        cost = slp.lp.cost
        reduced = model.problem.reduced
        cost[self._columns] = self._prices
        for number, switch in reduced.switches.items():
            head = switch.modes[point.choices[number]].head
            if head is None:
                continue
            inlet, outlet = switch.start, switch.end
            if head.sign < 0:
                inlet, outlet = outlet, inlet
            suction, discharge = point.squared_pressure[[inlet, outlet]]
            if not (suction > 0 and discharge > 0):
                continue
            work, slope = head.tangent(discharge / suction)
            price = 100 * _POWER_PRICE / (reduced.load_kg_s * head.tangent(head.level)[1])
            flow = abs(point.flow(model.problem.loops.links[number]))
            for quantity, gradient in (
                (model.pressures[outlet], flow * slope / suction),
                (model.pressures[inlet], -flow * slope * discharge / suction**2),
                (model.flow(number), head.sign * max(work, 0.0)),
            ):
                for column, unit in quantity.terms:
                    cost[column] += price * gradient * unit


def operating_point(
    physics: Physics,
    built: Collection[str],
    aim: type[WidestMargin],
    budget: Budget,
    start: Plan | None = None,
) -> Plan | None:
    """The best point for the `aim` that a short local search finds, from `start` or from nothing.
    It may still break a limit: the checker decides."""
    try:
        problem = Problem.of(unreduced(physics, set(built)))
        model = Linearisation(problem, problem.propagator.whole())
        tuning = replace(SlpParameters(), inertia=_INERTIA)
        slp = Slp(model, budget, tuning, np.random.default_rng(0), aim(model))
        if start:
            slp.start(point_like(problem, model.domain, start))
            slp.settle(tuning.wide_error, _STEPS_FROM_A_START)
        else:
            slp.start_cold()
            slp.settle(tuning.wide_error)
        if not slp.converge():
            return None
    except (NoPlanError, StuckError):
        return None
    return plan_at(slp.point(), problem.reduced, problem.loops)


def total_power_w(network: Network, plan: Plan) -> float:
    pressure = plan.pressure_pa
    return math.fsum(
        compressor_power_w(network, c, plan.flow_kg_s[c.key], pressure[c.start], pressure[c.end])
        for c in network.arcs
        if isinstance(c, Compressor)
    )
