"""From a choice of options and modes to pressures and flows, by the steady-state NLP."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.chains import BRIDGE
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.edges import Bundle, Switch, Tree
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.models.nlp import SteadyState
from gtnep_hpc.network.physics import Range
from gtnep_hpc.network.scales import flow_unit, pressure_unit
from gtnep_hpc.solvers.program import Terms

# In units of pressure, where the checker allows 1e-4. Staying ten times stricter keeps plans from
# owing their cost to the checker's tolerance.
MET = 1e-5
_BINDING = 1e-4  # a multiplier, where a violated row has 1
# Against a violation, priced at 1: cost matters only once the laws can be met.
_COST_WEIGHT = 1e-3
_TIE_BREAK = 1e-6  # keeps variables that nothing else pushes down from drifting


@dataclass(frozen=True)
class Recovery:
    point: Point
    violation: float
    conflict: frozenset[int]  # the edges whose laws together cause the violation
    widening: dict[int, float]  # by bundle: how far it moved towards its wider option, 0 to 1


def recover(
    problem: Problem,
    domain: Domain,
    start: Point,
    seconds: float,
    wider: Mapping[int, int] | None = None,
    mode_price: float | None = None,
) -> Recovery:
    """Minimise the violation of the laws with `start`'s choices; pipe directions are free.

    A bundle in `wider` may buy any share of the step to that option. With a `mode_price` the
    switches choose their own modes: breaking a mode's ratio costs that price per unit of flow.
    """
    return _Model(problem, domain, start, wider or {}, mode_price).solve(seconds)


class _Model:
    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        start: Point,
        wider: Mapping[int, int],
        mode_price: float | None,
    ) -> None:
        self._problem, self._domain, self._start = problem, domain, start
        self._free_modes = mode_price is not None
        self._nlp = nlp = SteadyState()
        reduced, program = problem.reduced, nlp.program
        self._pressure = [
            program.column(*node.squared_pressure, unit=pressure_unit(left), origin=left[0])
            for node, left in zip(reduced.nodes, domain.squared_pressure, strict=True)
        ]
        self._chain = []
        for chain, (low, high) in enumerate(domain.chain):
            # Wider than the domain, so that pipes are blamed and not bounds; but finite.
            unit = problem.chain_unit(domain, chain)
            more = high - low + 100 * unit
            self._chain.append(program.column(low - more, high + more, unit=unit, origin=low))
        self._widening: dict[int, int] = {}
        self._rows: list[tuple[int, int]] = []
        self._slacks: list[int] = []
        costs = sorted(cost for edge in reduced.edges for cost in edge.costs if cost)
        self._cost_weight = 10 * _COST_WEIGHT / costs[len(costs) // 2] if costs else 0.0
        for terms in problem.chains.relations:
            program.row(((self._chain[chain], value) for chain, value in terms), 0.0, 0.0)
        for edge, node in problem.chains.intakes.items():
            self._limit_flow(edge, *reduced.nodes[node].injection)
        for number, part in enumerate(reduced.edges):
            if isinstance(part, Bundle):
                self._bundle(number, part, wider.get(number))
            elif isinstance(part, Tree):
                self._tree(number, part, wider.get(number))
            elif mode_price is not None and len(domain.choices[number]) > 1:
                self._free_switch(number, part, mode_price)
            else:
                mode = part.modes[start.choices[number]]
                self._limit_flow(number, mode.flow_min, mode.flow_max)
                if not mode.is_closed:
                    self._slacks.append(self._mode(number, part, start.choices[number], 1.0))

    def solve(self, seconds: float) -> Recovery:
        start = dict(zip(self._pressure, self._start.squared_pressure, strict=True))
        start |= zip(self._chain, self._start.chain, strict=True)
        values, multipliers = self._nlp.solve(start, seconds)
        point = Point(list(self._start.choices), values[self._chain], values[self._pressure])
        if self._free_modes:
            self._read_modes(point)
        program = self._nlp.program
        units = np.array(program.unit)[self._slacks]
        return Recovery(
            point,
            float(np.max(values[self._slacks] / units, initial=0.0)),
            frozenset(
                e
                for e, row in self._rows
                if abs(multipliers[row]) * program.row_unit[row] > _BINDING
            ),
            {bundle: float(values[column]) for bundle, column in self._widening.items()},
        )

    def _flow(self, edge: int) -> tuple[int, float, float]:
        link = self._problem.chains.links[edge]
        column = self._nlp.zero if link.chain == BRIDGE else self._chain[link.chain]
        return column, link.sign, link.flow(0.0)

    def _limit_flow(self, edge: int, low: float, high: float) -> None:
        link, program = self._problem.chains.links[edge], self._nlp.program
        if link.chain != BRIDGE:
            column = self._chain[link.chain]
            low, high = sorted((link.position(low), link.position(high)))
            program.lower[column] = min(max(program.lower[column], low), program.upper[column])
            program.upper[column] = max(min(program.upper[column], high), program.lower[column])

    def _slack(self, number: int, price: float = 1.0) -> int:
        return self._nlp.slack(price, self._problem.drop_unit(self._domain, number))

    def _hold(self, number: int, terms: Terms, limits: Range, slack: int | None = None) -> None:
        """Keep a sum of pressures within limits, up to a slack."""
        program = self._nlp.program
        for limit, side in zip(limits, (1.0, -1.0), strict=True):
            if 0 < limit < math.inf:
                if slack is None:
                    self._slacks.append(slack := self._slack(number))
                row = [*((column, side * value) for column, value in terms), (slack, 1.0)]
                self._rows.append(
                    (number, program.row(row, side * limit, unit=program.unit[slack]))
                )

    def _share(self, number: int, edge: Bundle | Tree, wider: int) -> int:
        extra = max(edge.costs[wider] - edge.costs[self._start.choices[number]], 0.0)
        self._widening[number] = self._nlp.program.column(
            0.0, 1.0, min(self._cost_weight * extra, 10.0)
        )
        return self._widening[number]

    def _tree(self, number: int, tree: Tree, wider: int | None) -> None:
        low, high = tree.steps[self._start.choices[number]].start
        pressure = self._pressure[tree.start], 1.0
        if wider is None:
            self._hold(number, [pressure], (low, high))
            return
        share, (least, most) = self._share(number, tree, wider), tree.steps[wider].start
        self._hold(number, [pressure, (share, low - least)], (low, math.inf))
        self._hold(number, [pressure, (share, high - most)], (0.0, high))

    def _bundle(self, number: int, bundle: Bundle, wider: int | None) -> None:
        option = bundle.options[self._start.choices[number]]
        ends = self._pressure[bundle.start], self._pressure[bundle.end]
        self._hold(number, [(ends[0], 1.0)], option.start)
        self._hold(number, [(ends[1], 1.0)], option.end)
        for along, limits in bundle.taps:
            self._hold(number, [(ends[0], 1 - along), (ends[1], along)], limits)
        if not option.conductance:
            self._limit_flow(number, 0.0, 0.0)
            return
        self._limit_flow(number, option.flow_min, option.flow_max)
        resistance, widening = option.conductance**-2, None
        if wider is not None:
            change = bundle.options[wider].conductance ** -2 - resistance
            widening = self._share(number, bundle, wider), change
        unit = self._problem.drop_unit(self._domain, number)
        row, slacks = self._nlp.pipe(ends, self._flow(number), resistance, widening, unit)
        self._rows.append((number, row))
        self._slacks += slacks

    def _mode(self, number: int, switch: Switch, choice: int, price: float) -> int:
        """Hold a mode's ratio and limits up to a slack, and return the slack."""
        slack, mode = self._slack(number, price), switch.modes[choice]
        start, end = self._pressure[switch.start], self._pressure[switch.end]
        self._rows += ((number, row) for row in self._nlp.ratio(start, end, mode.ratio, slack))
        self._hold(number, [(start, 1.0)], mode.start, slack)
        self._hold(number, [(end, 1.0)], mode.end, slack)
        return slack

    def _free_switch(self, number: int, switch: Switch, price: float) -> None:
        """The flow is a sum of parts, each forwards or backwards in one mode, and each part pays
        for that mode's violation. A switch that must be closed ends with no flow."""
        column, sign, offset = self._flow(number)
        program, parts = self._nlp.program, [(column, -sign)]
        flows = self._domain.flow(self._problem.chains.links[number])
        unit = flow_unit(flows, self._problem.reduced.load_kg_s)
        for choice in self._domain.choices[number]:
            mode = switch.modes[choice]
            if not mode.is_closed:
                slack = self._mode(number, switch, choice, _TIE_BREAK)
                for side, most in ((1.0, mode.flow_max), (-1.0, -mode.flow_min)):
                    if most > 0:
                        part = program.column(0.0, most, _TIE_BREAK / unit, unit=unit)
                        self._nlp.penalise(part, slack, price / unit / program.unit[slack])
                        parts.append((part, side))
        program.row(parts, offset, offset)

    def _read_modes(self, point: Point) -> None:
        """Give each switch the mode that its flow and pressures are nearest to."""
        for number, switch in self._problem.reduced.switches.items():
            flow = point.flow(self._problem.chains.links[number])
            misfit = {
                k: (distance(self._problem, self._domain, number, k, flow, point), switch.costs[k])
                for k in self._domain.choices[number]
            }
            point.choices[number] = min(misfit, key=misfit.__getitem__)


def distance(
    problem: Problem, domain: Domain, number: int, choice: int, flow: float, point: Point
) -> float:
    """How far a flow and a point's pressures are from a switch's mode. Flow weighs more, since
    pressures can still adapt, and noise weighs nothing."""
    switch = problem.reduced.switches[number]
    mode = switch.modes[choice]
    start, end = point.squared_pressure[[switch.start, switch.end]]
    off_pressure = max(
        mode.ratio[0] * start - end,
        end / mode.ratio[1] - start,
        *(max(low - at, at - high) for at, (low, high) in ((start, mode.start), (end, mode.end))),
    ) / problem.drop_unit(domain, number)
    unit = flow_unit(domain.flow(problem.chains.links[number]), problem.reduced.load_kg_s)
    off_flow = max(mode.flow_min - flow, flow - mode.flow_max) / unit
    return float(1e3 * max(off_flow - 1e-4, 0.0) + max(off_pressure - 1e-4, 0.0))
