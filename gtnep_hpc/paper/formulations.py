"""The variables, objective and constraints that the paper's three formulations share.

A constraint is a function of the model and the grid that yields Pyomo relations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import pyomo.core as pyo

from gtnep_hpc.network.elements import Arc, Pipe, Resistor, ShortPipe
from gtnep_hpc.paper.sets import Directed, PaperGrid
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.physics.station import Mode

Model = Any
Relations = Iterator[Any]
Constraint = Callable[[Model, PaperGrid], Relations]

SIGNS = {"forward": 1, "backward": -1}


def build(grid: PaperGrid, constraints: Iterable[Constraint]) -> Model:
    """min Σ c_a z_a. Variables that no constraint uses never reach the solver."""
    m = pyo.ConcreteModel()
    m.beta = pyo.Var(list(grid.squared_pressure), bounds=lambda _, i: grid.squared_pressure[i])
    m.flow = pyo.Var(list(grid.arcs), bounds=lambda _, key: grid.flow_bounds(key))
    m.forwards = pyo.Var(list(grid.arcs), domain=pyo.Binary)  # y⁺; y⁻ is written 1 − y⁺
    m.on = pyo.Var(grid.switchable, domain=pyo.Binary)  # z for candidates, v for valves
    m.mode = pyo.Var(
        [(key, k) for key, modes in grid.many_modes.items() for k in range(len(modes))],
        domain=pyo.Binary,
    )
    m.gamma = pyo.Var(
        [pipe.key for pipe in grid.pipes],
        bounds=lambda _, key: (0, max(map(abs, grid.drop_range(grid.arcs[key])))),
    )
    m.zero = pyo.Var(bounds=(0, 0))  # stands for an empty sum, which Pyomo takes in no relation
    m.cost = pyo.Objective(expr=sum(arc.cost * m.on[arc.key] for arc in grid.network.candidates))
    for constraint in constraints:
        rows = pyo.ConstraintList()
        m.add_component(constraint.__name__, rows)
        for relation in constraint(m, grid):
            rows.add(relation)
    return m


def total(m: Model, terms: Iterable[Any]) -> Any:
    return sum(list(terms) or [m.zero])


def in_service(m: Model, arc: Arc) -> Any:
    return m.on[arc.key] if arc.key in m.on else 1  # noqa: SIM401 (a Pyomo Var has no `get`)


def direction(m: Model, arc: Arc, sign: int) -> Any:
    """y⁺ for sign +1, y⁻ for sign −1."""
    return m.forwards[arc.key] if sign > 0 else 1 - m.forwards[arc.key]


def drop(m: Model, arc: Arc) -> Any:
    return m.beta[arc.start] - m.beta[arc.end]


def flow_conservation(m: Model, grid: PaperGrid) -> Relations:
    """Σ_out φ − Σ_in φ = q_i, where a dispatchable q_i is free within its range."""
    for junction, arcs in grid.leaving.items():
        low, high = grid.injection[junction]
        reach = sum(max(map(abs, grid.flow_bounds(arc.key))) for arc, _ in arcs)
        sides = (low, high) if low == high else _unless_beyond(low, high, reach)
        if sides != (None, None) and (arcs or not low <= 0 <= high):
            yield sides[0], total(m, (sign * m.flow[arc.key] for arc, sign in arcs)), sides[1]


def _unless_beyond(low: float, high: float, reach: float) -> tuple[float | None, float | None]:
    return low if low > -reach else None, high if high < reach else None


def flow_follows_direction(m: Model, grid: PaperGrid) -> Relations:
    """−(1 − y⁺) Σq ≤ φ ≤ (1 − y⁻) Σq, with less than Σq where the arc cannot carry that."""
    for key, arc in grid.arcs.items():
        low, high = grid.flow_bounds(key)
        yield m.flow[key] >= direction(m, arc, -1) * low
        yield m.flow[key] <= direction(m, arc, 1) * high


def drop_follows_direction(m: Model, grid: PaperGrid) -> Relations:
    """(1 − y⁺)(β^l_i − β^u_j) ≤ β_i − β_j ≤ (1 − y⁻)(β^u_i − β^l_j)."""
    for pipe in grid.pipes:
        least, most = grid.drop_range(pipe)
        yield drop(m, pipe) >= direction(m, pipe, -1) * least
        yield drop(m, pipe) <= direction(m, pipe, 1) * most


def flow_only_in_service(m: Model, grid: PaperGrid) -> Relations:
    """z φ^l ≤ φ ≤ z φ^u, with v for z at a valve; the limits are ±Σq unless the arc has its own."""
    for key, arc in grid.arcs.items():
        low, high = grid.flow_range[key]
        if key not in grid.many_modes and (key in m.on or not low <= 0 <= high):
            yield m.flow[key] >= low * in_service(m, arc)
            yield m.flow[key] <= high * in_service(m, arc)


def pressure_ratios(m: Model, grid: PaperGrid) -> Relations:
    """α^l β_inlet ≤ β_outlet ≤ α^u β_inlet, in the direction of flow and while in service.

    This covers compressors, control valves and valves; on a short pipe it is β_i = β_j.
    """
    for arc in (arc for arc in grid.lossless if arc.key not in grid.many_modes):
        running = {
            mode.direction: mode for mode in grid.physics.modes[arc.key] if not mode.is_closed
        }
        if "any" in running:
            yield from holds_unless(m, grid, arc, running["any"], 1 - in_service(m, arc))
            continue
        for name, sign in SIGNS.items():
            off = 2 - direction(m, arc, sign) - in_service(m, arc)
            yield from (
                holds_unless(m, grid, arc, running[name], off) if name in running else [off >= 1]
            )


def holds_unless(m: Model, grid: PaperGrid, arc: Arc, mode: Mode, off: Any) -> Relations:
    """A mode's ratios and limits of pressure, switched off by big-M terms where `off` ≥ 1."""
    inlet, outlet, (least, most) = arc.start, arc.end, mode.ratio
    if isinstance(off, int) and least == most:
        yield m.beta[outlet] == least * m.beta[inlet]
    else:
        (in_low, in_high), (out_low, out_high) = (grid.squared_pressure[j] for j in (inlet, outlet))
        if least:
            yield m.beta[outlet] >= least * m.beta[inlet] - off * max(least * in_high - out_low, 0)
        if most < math.inf:
            yield m.beta[outlet] <= most * m.beta[inlet] + off * max(out_high - most * in_low, 0)
    yield from _limits_unless(m, grid, arc, (mode.start, mode.end), off)


def pipes_own_limits(m: Model, grid: PaperGrid) -> Relations:
    """A candidate's limits of pressure hold if it is built. The others' are in β's bounds."""
    for pipe in (pipe for pipe in grid.pipes if pipe.is_candidate):
        yield from _limits_unless(
            m, grid, pipe, grid.physics.pressure_limits(pipe), 1 - m.on[pipe.key]
        )


def _limits_unless(
    m: Model, grid: PaperGrid, arc: Arc, limits: tuple[Range, Range], off: Any
) -> Relations:
    for junction, (low, high) in zip((arc.start, arc.end), limits, strict=True):
        lowest, highest = grid.squared_pressure[junction]
        if low > lowest:
            yield m.beta[junction] >= low - off * (low - lowest)
        if high < highest:
            yield m.beta[junction] <= high + off * (highest - high)


def exclusive_groups(m: Model, grid: PaperGrid) -> Relations:
    """The pipes of an option are built together, and exactly one option of a group is."""
    for options in grid.network.group_options.values():
        for pipes in options:
            yield from (m.on[pipe.key] == m.on[pipes[0].key] for pipe in pipes[1:])
        chosen = sum(m.on[pipes[0].key] for pipes in options if pipes)
        yield chosen == 1 if all(options) else chosen <= 1


def bought_together(m: Model, grid: PaperGrid) -> Relations:
    """z_a = z_b, where a is bought with b."""
    for arc in (arc for arc in grid.network.candidates if arc.bought_with):
        yield m.on[arc.key] == m.on[arc.bought_with]


def one_mode_each(m: Model, grid: PaperGrid) -> Relations:
    """An arc with a binary for each mode is in exactly one, and keeps its flows and pressures."""
    for key, modes in grid.many_modes.items():
        arc, (low, high) = grid.arcs[key], grid.flow_bounds(key)
        chosen = [(mode, m.mode[key, k]) for k, mode in enumerate(modes)]
        yield total(m, (x for _, x in chosen)) == 1
        yield m.flow[key] >= total(m, (max(mode.flow_min, low) * x for mode, x in chosen))
        yield m.flow[key] <= total(m, (min(mode.flow_max, high) * x for mode, x in chosen))
        if arc.is_candidate:
            yield m.on[key] == total(m, (x for mode, x in chosen if mode.state != "unbuilt"))
        for mode, x in chosen:
            yield from () if mode.is_closed else holds_unless(m, grid, arc, mode, 1 - x)


def joint_decisions(m: Model, grid: PaperGrid) -> Relations:
    """One decision of each group holds: each arc that it sets is in a mode that fits."""
    groups = grid.network.decisions
    names = [(group, d) for group, decisions in groups.items() for d in range(len(decisions))]
    m.decision = pyo.Var(names, domain=pyo.Binary)
    for group, decisions in groups.items():
        yield sum(m.decision[group, d] for d in range(len(decisions))) == 1
        for d, settings in enumerate(decisions):
            for setting in settings:
                modes = enumerate(grid.many_modes[setting.arc])
                fitting = (m.mode[setting.arc, k] for k, mode in modes if mode.fits(setting))
                yield m.decision[group, d] <= total(m, fitting)


SHARED: tuple[Constraint, ...] = (
    flow_conservation,
    flow_follows_direction,
    drop_follows_direction,
    flow_only_in_service,
    pressure_ratios,
    exclusive_groups,
    # These four yield nothing on the paper's networks.
    pipes_own_limits,
    bought_together,
    one_mode_each,
    joint_decisions,
)


# MERGED models.misocp
# Model 3: the mixed-integer second-order cone relaxation.


def mccormick(m: Model, grid: PaperGrid) -> Relations:
    """γ = (y⁺ − y⁻)(β_i − β_j), exactly, since the first factor is ±1."""
    for pipe in grid.pipes:
        gamma, sign = m.gamma[pipe.key], 2 * m.forwards[pipe.key] - 1
        least, most = grid.drop_range(pipe)
        yield gamma >= -drop(m, pipe) + least * (sign + 1)
        yield gamma >= drop(m, pipe) + most * (sign - 1)
        yield gamma <= -drop(m, pipe) + most * (sign + 1)
        yield gamma <= drop(m, pipe) + least * (sign - 1)


def rotated_cones(m: Model, grid: PaperGrid) -> Relations:
    """γ ≥ w φ² on existing pipes, and the on/off cone z γ ≥ w φ² on candidates."""
    for pipe in grid.pipes:
        key = pipe.key
        yield grid.resistance[key] * m.flow[key] ** 2 <= in_service(m, pipe) * m.gamma[key]


def plain_cones(m: Model, grid: PaperGrid) -> Relations:
    """γ ≥ w φ² on all pipes. With |φ| ≤ z Σq it has the rotated cones' integer solutions.

    SCIP 10 gets this form: given z γ ≥ w φ² it has been seen to return a false optimum.
    """
    for pipe in grid.pipes:
        yield grid.resistance[pipe.key] * m.flow[pipe.key] ** 2 <= m.gamma[pipe.key]


def misocp(rotated: bool) -> tuple[Constraint, ...]:
    return (*SHARED, mccormick, rotated_cones if rotated else plain_cones)


# MERGED models.minlp
# Model 2: the exact, non-convex formulation with direction variables.


def weymouth(m: Model, grid: PaperGrid) -> Relations:
    """(y⁺ − y⁻)(β_i − β_j) = w φ² on existing pipes, and z times the left side on candidates.

    There γ stands for the product of the first two factors, which keeps the model quadratic.
    Under Colebrook's law, w φ² is only the least that the left side can be.
    """
    for pipe in grid.pipes:
        key = pipe.key
        directed_drop = (2 * m.forwards[key] - 1) * drop(m, pipe)
        friction = grid.resistance[key] * m.flow[key] ** 2
        if pipe.is_candidate:
            yield m.gamma[key] == directed_drop
        left = m.on[key] * m.gamma[key] if pipe.is_candidate else directed_drop
        yield left == friction if grid.is_quadratic(pipe) else left >= friction


def weymouth_without_products(m: Model, grid: PaperGrid) -> Relations:
    """γ = w φ² on existing pipes, and w φ² ≤ γ ≤ w φ² + (1 − z) γ^u on candidates.

    With McCormick's γ and |φ| ≤ z Σq it has the same integer solutions. SCIP 10 gets this form:
    given the products, it has been seen to return a false optimum.
    """
    for pipe in grid.pipes:
        gamma, friction = m.gamma[pipe.key], grid.resistance[pipe.key] * m.flow[pipe.key] ** 2
        if not grid.is_quadratic(pipe):
            yield friction <= gamma
        elif pipe.is_candidate:
            yield friction <= gamma
            yield gamma <= friction + (1 - m.on[pipe.key]) * gamma.ub
        else:
            yield gamma == friction


def minlp(products: bool) -> tuple[Constraint, ...]:
    return (*SHARED, weymouth) if products else (*SHARED, mccormick, weymouth_without_products)


# MERGED models.pla
# The piecewise-linear approximation. It is neither a relaxation nor a restriction.


def pla(segments: int) -> tuple[Constraint, ...]:
    def piecewise_weymouth(m: Model, grid: PaperGrid) -> Relations:
        """β_i − β_j follows the pipe law through equally spaced points, in the incremental form:
        a segment's share δ_k can be positive only once the segment before it is full."""
        keys = [pipe.key for pipe in grid.pipes]
        m.share = pyo.Var(keys, range(segments), bounds=(0, 1))
        m.full = pyo.Var(keys, range(segments - 1), domain=pyo.Binary)
        for pipe in grid.pipes:
            key, reach = pipe.key, grid.greatest_flow(pipe)
            flows = [reach * (2 * k / segments - 1) for k in range(segments + 1)]
            drops = [grid.physics.pipe_laws[key].drop(flow) for flow in flows]
            flow, friction = (
                values[0]
                + sum((b - a) * m.share[key, k] for k, (a, b) in enumerate(pairwise(values)))
                for values in (flows, drops)
            )
            yield m.flow[key] == flow
            least, most = grid.drop_range(pipe)
            yield drop(m, pipe) - friction >= least * (1 - in_service(m, pipe))
            yield drop(m, pipe) - friction <= most * (1 - in_service(m, pipe))
            for k in range(segments - 1):
                yield m.share[key, k + 1] <= m.full[key, k]
                yield m.full[key, k] <= m.share[key, k]

    return (*SHARED, piecewise_weymouth)


# MERGED models.integer_cuts
# The paper's four integer cuts, each applied only where it is valid.


_NO_LOAD = 1e-11  # of all loads: a supply and a demand at one junction cancel but for rounding


def injection_cut(m: Model, grid: PaperGrid) -> Relations:
    """Σ_out y⁺ + Σ_in y⁻ ≥ 1 where gas must enter."""
    for junction, arcs in grid.leaving.items():
        if grid.injection[junction][0] > _NO_LOAD * grid.load:
            yield total(m, (direction(m, arc, sign) for arc, sign in arcs)) >= 1


def demand_cut(m: Model, grid: PaperGrid) -> Relations:
    """Σ_in y⁺ + Σ_out y⁻ ≥ 1 where gas must leave."""
    for junction, arcs in grid.leaving.items():
        if grid.injection[junction][1] < -_NO_LOAD * grid.load:
            yield total(m, (direction(m, arc, -sign) for arc, sign in arcs)) >= 1


def degree_two_cut(m: Model, grid: PaperGrid) -> Relations:
    """What flows into a junction without load from one neighbour flows on to the other."""
    yield from (direction(m, *one) == direction(m, *other) for one, other in in_series(grid))


def parallel_cut(m: Model, grid: PaperGrid) -> Relations:
    """Parallel passive arcs share their drop, and so their direction."""
    yield from (direction(m, *one) == direction(m, *other) for one, other in in_parallel(grid))


def in_series(grid: PaperGrid) -> Iterator[tuple[Directed, Directed]]:
    """An arc into each junction of degree two, and the arc out of it.

    Both sides must be passive and have an existing arc: then at zero flow both drops are zero,
    and the directions are free. An unbuilt pipe's or an idle compressor's direction is not.
    """
    for junction, arcs in grid.leaving.items():
        sides = _by_neighbour(arcs)
        if grid.injection[junction] != (0, 0) or len(sides) != 2:
            continue
        existing = [[(a, sign) for a, sign in side if not a.is_candidate] for side in sides]
        if all(existing) and all(_is_passive(arc, grid) for arc, _ in arcs):
            arriving, sign = existing[0][0]
            yield (arriving, -sign), existing[1][0]


def in_parallel(grid: PaperGrid) -> Iterator[tuple[Directed, Directed]]:
    for junction, arcs in grid.leaving.items():
        for side in _by_neighbour([(arc, sign) for arc, sign in arcs if _is_passive(arc, grid)]):
            if side[0][0].start == junction:
                yield from ((other, side[0]) for other in side[1:])


def _by_neighbour(arcs: list[Directed]) -> list[list[Directed]]:
    sides: dict[str, list[Directed]] = {}
    for arc, sign in arcs:
        sides.setdefault(arc.end if sign > 0 else arc.start, []).append((arc, sign))
    return list(sides.values())


def _is_passive(arc: Arc, grid: PaperGrid) -> bool:
    """Its flow runs down its drop; or it has no drop, and gas need not circle through it."""
    may_idle = arc.flow_min_kg_s <= 0 <= arc.flow_max_kg_s and not arc.is_candidate
    is_level = grid.physics.lift[arc.start] == grid.physics.lift[arc.end]
    is_plain = isinstance(arc, Pipe | Resistor | ShortPipe)
    return arc.key in grid.resistance or (is_plain and may_idle and is_level)


INTEGER_CUTS: tuple[Constraint, ...] = (injection_cut, demand_cut, degree_two_cut, parallel_cut)
