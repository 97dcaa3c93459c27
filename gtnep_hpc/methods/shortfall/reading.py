"""What a descent's last point says: what is given up, and what is to blame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gtnep_hpc.methods.shortfall.descent import NEGLIGIBLE, Descent
from gtnep_hpc.methods.shortfall.scaling import Limit
from gtnep_hpc.solvers.simplex import Vertex

_BINDING = 1e-3  # a multiplier, where a unit of cut load costs 1
_WORST_PIPES = 3


@dataclass(frozen=True)
class State:
    cut_kg_s: dict[str, float]  # by load
    missed: list[tuple[Limit, float]]  # the worst first, with the pressure that is reached
    broken: list[str]  # the arcs whose laws or limits do not hold
    limiting: list[str]
    cost: float


def state_of(descent: Descent, vertex: Vertex) -> State:
    model, x = descent.model, vertex.values
    nodes, potential = model.scaled.nodes, x[model.potentials]
    missed = sorted((b for b in model.bounds if x[b.slack] > NEGLIGIBLE), key=lambda b: -x[b.slack])
    slacks = [*model.law_slacks, *((key, held.slack) for key, held in descent.held.items())]
    return State(
        {k: float(x[c]) * model.scaled.flow_kg_s for k, c in model.cuts.items() if x[c] > 1e-8},
        [(b.limit, nodes[b.node].pressure_pa(float(potential[b.node]))) for b in missed],
        [*descent.unmet, *dict.fromkeys(k for k, slack in slacks if x[slack] > 100 * NEGLIGIBLE)],
        _limiting(descent, vertex),
        descent.cost,
    )


def _limiting(descent: Descent, vertex: Vertex) -> list[str]:
    """What the multipliers say would lessen the shortfall: least pressures first, then other
    limits, then the pipes that lose most of the pressure that matters."""
    model, x = descent.model, vertex.values
    weight, gain = np.abs(vertex.multipliers), np.abs(vertex.reduced_costs)

    def ranked(worth: list[tuple[str, float]]) -> list[str]:
        return [key for key, value in sorted(worth, key=lambda e: -e[1]) if value > _BINDING]

    lows = [(b.limit.owner, weight[b.row]) for b in model.bounds if b.side > 0]
    others = [(b.limit.owner, weight[b.row]) for b in model.bounds if b.side < 0]
    others += [(key, gain[column]) for key, column in model.amounts.items() if x[column]]
    for key, held in descent.held.items():
        others += [(key, weight[row]) for row in held.rows if held.way.state == "active"]
        others += [(key, gain[column]) for column, _, most in held.parts if x[column] >= most]
    flow, keys = x[model.flows], [arc.key for arc in model.scaled.pipes]
    is_full = (flow != 0) & ((flow <= model.least_flow) | (flow >= model.most_flow))
    others += zip(keys, gain[model.flows] * is_full, strict=True)
    losses = list(zip(keys, weight[model.laws] * model.resistance * flow**2, strict=True))
    return list(dict.fromkeys([*ranked(lows), *ranked(others), *ranked(losses)[:_WORST_PIPES]]))
