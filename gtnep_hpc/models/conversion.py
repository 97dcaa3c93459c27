"""The paper's conversion: fix a solution's binaries, and solve the rest with Ipopt."""

from __future__ import annotations

from dataclasses import dataclass

from gtnep_hpc.models.grid import Grid, squared_ratio
from gtnep_hpc.models.nlp import SteadyState
from gtnep_hpc.network.plan import Plan

_BALANCE_PRICE = 10.0


@dataclass(frozen=True)
class Solution:
    """The values of one of the paper's models, in model units."""

    beta: dict[str, float]
    flow: dict[str, float]
    forwards: dict[str, float]
    on: dict[str, float]

    def is_on(self, key: str) -> bool:
        return self.on.get(key, 1.0) > 0.5

    def plan(self, grid: Grid) -> Plan:
        return Plan(
            tuple(arc.key for arc in grid.network.candidates if self.is_on(arc.key)),
            {name: grid.units.pressure_pa(value) for name, value in self.beta.items()},
            {
                key: f * grid.units.flow_kg_s if self.is_on(key) else 0.0
                for key, f in self.flow.items()
            },
        )


def convert(grid: Grid, solution: Solution, seconds: float) -> Solution:
    """The point that best meets the laws under the solution's binaries."""
    nlp = SteadyState()
    program = nlp.program
    beta = {name: program.column(*bounds) for name, bounds in grid.squared_pressure.items()}
    flow = dict.fromkeys(grid.arcs, nlp.zero)
    for key, arc in grid.arcs.items():
        if not solution.is_on(key):
            continue
        forwards = solution.forwards[key] > 0.5
        low, high = grid.flow_range(arc)
        low, high = (
            (min(max(low, 0.0), high), high) if forwards else (low, max(min(high, 0.0), low))
        )
        flow[key] = program.column(low, high)
        start, end = beta[arc.start], beta[arc.end]
        if grid.resistance[key]:
            nlp.pipe((start, end), (flow[key], 1.0, 0.0), grid.resistance[key])
        elif ratio := squared_ratio(arc, forwards):
            nlp.ratio(*((start, end) if forwards else (end, start)), ratio, nlp.slack())
    for junction, arcs in grid.leaving.items():
        # Balances depend on each other; their slacks give Ipopt a Jacobian of full rank.
        slacks = [(nlp.slack(_BALANCE_PRICE), side) for side in (1.0, -1.0)]
        program.row(
            [*((flow[a.key], sign) for a, sign in arcs), *slacks], *grid.injection[junction]
        )
    guess = {beta[name]: value for name, value in solution.beta.items()}
    guess |= {flow[key]: value for key, value in solution.flow.items()}
    values, _ = nlp.solve(guess, seconds)
    return Solution(
        {name: float(values[column]) for name, column in beta.items()},
        {key: float(values[column]) for key, column in flow.items()},
        solution.forwards,
        solution.on,
    )
