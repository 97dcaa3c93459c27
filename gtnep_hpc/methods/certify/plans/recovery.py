"""Step 4: from a choice of options and modes to pressures and flows, by the steady-state NLP."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.chains import BRIDGE
from gtnep_hpc.methods.certify.presolve.domain import Domain
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.methods.certify.presolve.reduction import Bundle, Switch
from gtnep_hpc.models.nlp import SteadyState

# In model units, where the checker allows 1e-4. Staying ten times stricter keeps plans from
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
        self._pressure = [program.column(*node.squared_pressure) for node in reduced.nodes]
        self._chain = [program.column(-math.inf, math.inf) for _ in range(problem.chains.count)]
        self._widening: dict[int, int] = {}
        self._rows: list[tuple[int, int]] = []
        self._slacks: list[int] = []
        for terms in problem.chains.relations.values():
            program.row(((self._chain[chain], value) for chain, value in terms), 0.0, 0.0)
        for edge in range(len(reduced.edges), len(problem.chains.ends)):
            self._limit_flow(edge, *reduced.nodes[problem.chains.ends[edge][1]].injection)
        for number, edge_data in enumerate(reduced.edges):
            if isinstance(edge_data, Bundle):
                self._bundle(number, edge_data, wider.get(number))
            elif mode_price is not None and len(domain.choices[number]) > 1:
                self._free_switch(number, edge_data, mode_price)
            else:
                mode = edge_data.modes[start.choices[number]]
                self._limit_flow(number, mode.flow_min, mode.flow_max)
                if mode.ratio:
                    self._slacks.append(self._ratio(number, edge_data, mode.ratio, 1.0))

    def solve(self, seconds: float) -> Recovery:
        start = dict(zip(self._pressure, self._start.squared_pressure, strict=True))
        start |= zip(self._chain, self._start.chain, strict=True)
        values, multipliers = self._nlp.solve(start, seconds)
        point = Point(list(self._start.choices), values[self._chain], values[self._pressure])
        if self._free_modes:
            self._read_modes(point)
        return Recovery(
            point,
            float(np.max(values[self._slacks], initial=0.0)),
            frozenset(edge for edge, row in self._rows if abs(multipliers[row]) > _BINDING),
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

    def _bundle(self, number: int, bundle: Bundle, wider: int | None) -> None:
        option = bundle.options[self._start.choices[number]]
        if not option.conductance:
            self._limit_flow(number, 0.0, 0.0)
            return
        self._limit_flow(number, option.flow_min, option.flow_max)
        resistance, widening = option.conductance**-2, None
        if wider is not None:
            extra = max(bundle.options[wider].cost - option.cost, 0.0)
            self._widening[number] = self._nlp.program.column(0.0, 1.0, _COST_WEIGHT * extra)
            widening = self._widening[number], bundle.options[wider].conductance ** -2 - resistance
        ends = self._pressure[bundle.start], self._pressure[bundle.end]
        row, slacks = self._nlp.pipe(ends, self._flow(number), resistance, widening)
        self._rows.append((number, row))
        self._slacks += slacks

    def _ratio(self, number: int, switch: Switch, ratio: tuple[float, float], price: float) -> int:
        """Hold a mode's ratio up to a slack, and return the slack."""
        slack = self._nlp.slack(price)
        inlet, outlet = self._pressure[switch.start], self._pressure[switch.end]
        self._rows += ((number, row) for row in self._nlp.ratio(inlet, outlet, ratio, slack))
        return slack

    def _free_switch(self, number: int, switch: Switch, price: float) -> None:
        """The flow is a sum of parts, each forwards or backwards in one mode, and each part pays
        for that mode's violation. A switch that must be closed ends with no flow."""
        column, sign, offset = self._flow(number)
        parts = [(column, -sign)]
        for mode in (switch.modes[k] for k in self._domain.choices[number]):
            if mode.ratio:
                slack = self._ratio(number, switch, mode.ratio, _TIE_BREAK)
                for side, most in ((1.0, mode.flow_max), (-1.0, -mode.flow_min)):
                    if most > 0:
                        part = self._nlp.program.column(0.0, most, _TIE_BREAK)
                        self._nlp.penalise(part, slack, price)
                        parts.append((part, side))
        self._nlp.program.row(parts, offset, offset)

    def _read_modes(self, point: Point) -> None:
        """Give each switch the mode that its flow and pressures are nearest to."""
        reduced = self._problem.reduced
        for number, switch in enumerate(reduced.switches, len(reduced.bundles)):
            flow = point.flow(self._problem.chains.links[number])
            inlet, outlet = point.squared_pressure[[switch.start, switch.end]]
            distance = {}
            for k in self._domain.choices[number]:
                distance[k] = (switch.modes[k].distance(flow, inlet, outlet), switch.costs[k])
            point.choices[number] = min(distance, key=distance.__getitem__)
