"""The variables, objective and constraints that the paper's three formulations share.

A constraint is a function of the model and the grid that yields Pyomo relations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyomo.core as pyo

from gtnep_hpc.models.grid import Grid, squared_ratio
from gtnep_hpc.network.elements import Arc

Model = Any
Relations = Iterator[Any]
Constraint = Callable[[Model, Grid], Relations]


def build(grid: Grid, constraints: Iterable[Constraint]) -> Model:
    """min Σ c_a z_a. Variables that no constraint uses never reach the solver."""
    m = pyo.ConcreteModel()
    full = grid.units.FULL_SCALE
    m.beta = pyo.Var(list(grid.squared_pressure), bounds=lambda _, i: grid.squared_pressure[i])
    m.flow = pyo.Var(list(grid.arcs), bounds=(-full, full))
    m.forwards = pyo.Var(list(grid.arcs), domain=pyo.Binary)  # y⁺; y⁻ is written 1 − y⁺
    m.on = pyo.Var(grid.switchable, domain=pyo.Binary)  # z for candidates, v for valves
    m.gamma = pyo.Var(
        [pipe.key for pipe in grid.pipes],
        bounds=lambda _, key: (0, max(map(abs, grid.drop_range(grid.arcs[key])))),
    )
    m.cost = pyo.Objective(
        expr=sum((a.cost or 0.0) / grid.units.cost * m.on[a.key] for a in grid.network.candidates)
    )
    for constraint in constraints:
        rows = pyo.ConstraintList()
        m.add_component(constraint.__name__, rows)
        for relation in constraint(m, grid):
            rows.add(relation)
    return m


def in_service(m: Model, arc: Arc) -> Any:
    return m.on[arc.key] if arc.key in m.on else 1  # noqa: SIM401 (a Pyomo Var has no `get`)


def direction(m: Model, arc: Arc, sign: int) -> Any:
    """y⁺ for sign +1, y⁻ for sign −1."""
    return m.forwards[arc.key] if sign > 0 else 1 - m.forwards[arc.key]


def drop(m: Model, arc: Arc) -> Any:
    return m.beta[arc.start] - m.beta[arc.end]


def flow_conservation(m: Model, grid: Grid) -> Relations:
    """Σ_out φ − Σ_in φ = q_i, where a dispatchable q_i is free within its range."""
    for junction, arcs in grid.leaving.items():
        low, high = (x if math.isfinite(x) else None for x in grid.injection[junction])
        if arcs and (low, high) != (None, None):
            yield low, sum(sign * m.flow[arc.key] for arc, sign in arcs), high


def flow_follows_direction(m: Model, grid: Grid) -> Relations:
    """−(1 − y⁺) Σq ≤ φ ≤ (1 − y⁻) Σq."""
    for key, arc in grid.arcs.items():
        yield m.flow[key] >= -direction(m, arc, -1) * grid.units.FULL_SCALE
        yield m.flow[key] <= direction(m, arc, 1) * grid.units.FULL_SCALE


def drop_follows_direction(m: Model, grid: Grid) -> Relations:
    """(1 − y⁺)(β^l_i − β^u_j) ≤ β_i − β_j ≤ (1 − y⁻)(β^u_i − β^l_j)."""
    for pipe in grid.pipes:
        least, most = grid.drop_range(pipe)
        yield drop(m, pipe) >= direction(m, pipe, -1) * least
        yield drop(m, pipe) <= direction(m, pipe, 1) * most


def flow_only_in_service(m: Model, grid: Grid) -> Relations:
    """z φ^l ≤ φ ≤ z φ^u, with v for z at a valve; the limits are ±Σq unless the arc has its own."""
    for key, arc in grid.arcs.items():
        low, high = grid.flow_range(arc)
        if key in m.on or min(-low, high) < grid.units.FULL_SCALE:
            yield m.flow[key] >= low * in_service(m, arc)
            yield m.flow[key] <= high * in_service(m, arc)


def pressure_ratios(m: Model, grid: Grid) -> Relations:
    """α^l β_inlet ≤ β_outlet ≤ α^u β_inlet, in the direction of flow and while in service.

    This covers compressors, control valves and valves; on a short pipe it is β_i = β_j.
    """
    for arc in grid.lossless:
        if arc.key not in m.on and squared_ratio(arc, True) == squared_ratio(arc, False) == (1, 1):
            yield drop(m, arc) == 0
            continue
        for sign, (inlet, outlet) in ((1, (arc.start, arc.end)), (-1, (arc.end, arc.start))):
            off = 2 - direction(m, arc, sign) - in_service(m, arc)
            ratio = squared_ratio(arc, sign > 0)
            if ratio is None:
                yield off >= 1
                continue
            (in_low, in_high), (out_low, out_high) = (
                grid.squared_pressure[junction] for junction in (inlet, outlet)
            )
            too_low = max(ratio[0] * in_high - out_low, 0.0)
            too_high = max(out_high - ratio[1] * in_low, 0.0)
            yield m.beta[outlet] >= ratio[0] * m.beta[inlet] - off * too_low
            yield m.beta[outlet] <= ratio[1] * m.beta[inlet] + off * too_high


def exclusive_groups(m: Model, grid: Grid) -> Relations:
    """The pipes of an option are built together, and exactly one option of a group is."""
    for options in grid.network.group_options.values():
        for pipes in options:
            yield from (m.on[pipe.key] == m.on[pipes[0].key] for pipe in pipes[1:])
        chosen = sum(m.on[pipes[0].key] for pipes in options if pipes)
        yield chosen == 1 if all(options) else chosen <= 1


SHARED: tuple[Constraint, ...] = (
    flow_conservation,
    flow_follows_direction,
    drop_follows_direction,
    flow_only_in_service,
    pressure_ratios,
    exclusive_groups,
)
