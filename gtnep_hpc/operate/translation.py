"""A plan of the network as read, perhaps one for other loads, as a point to start from."""

from __future__ import annotations

from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Option, Tree
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem


def point_like(problem: Problem, domain: Domain, plan: Plan) -> Point:
    """The point with the plan's flows and pressures, and the choices that are nearest to the
    plan's. What the plan lacks is taken from the middle of the domain."""
    reduced = problem.reduced
    point = domain.middle()
    built = set(plan.built)
    for n, node in enumerate(reduced.nodes):
        junction = node.junctions[0]
        pressure = plan.pressure_pa.get(junction)
        if pressure is not None:
            point.squared_pressure[n] = reduced.physics.squared(junction, pressure, 0)[0]
    for number, edge in enumerate(reduced.edges):
        left = domain.choices[number]
        start, end = point.squared_pressure[[edge.start, edge.end]].tolist()
        if isinstance(edge, Tree):
            point.choices[number] = min(left, key=lambda k: _outside(start, edge.steps[k].start))
            continue
        if isinstance(edge, Bundle):
            choice = min(left, key=lambda k: _unlike(edge.options[k], built))
            flow = _flow_through(edge.options[choice], plan)
        else:
            first_arc, _ = edge.arcs[0]
            flow = plan.flow_kg_s.get(first_arc.key, 0.0)
            choice = min(
                left, key=lambda k: (_misses(edge.modes[k], flow, start, end), edge.costs[k])
            )
        point.choices[number] = choice
        link = problem.loops.links[number]
        if link.loop != BRIDGE:
            point.loop_flow[link.loop] = link.position(flow)
    return point


def _flow_through(option: Option, plan: Plan) -> float:
    """The plan's flow through the option's pipes. Of two parts in series, the first tells."""
    flow = 0.0
    waiting = [(option.layout, 1)]
    while waiting:
        layout, sign = waiting.pop()
        if layout.pipe:
            flow += sign * layout.sign * plan.flow_kg_s.get(layout.pipe.key, 0.0)
        parts = layout.parts
        if layout.middle:
            parts = (parts[0],)
        waiting += ((part.layout, sign * layout.sign) for part in parts)
    return flow


def _unlike(option: Option, built: set[str]) -> tuple[int, int]:
    """A key that orders options: fewest candidates that are not built, then most that are."""
    wanted = [pipe.key in built for pipe in option.pipes if pipe.is_candidate]
    return wanted.count(False), -wanted.count(True)


def _misses(mode: Mode, flow: float, start: float, end: float) -> tuple[float, float]:
    """How far a mode is from this flow, and from these pressures. The flow counts first, because
    pressures can still adapt."""
    ratio = _outside(end / start, mode.ratio) if start else 0.0
    of_flow = _outside(flow, (mode.flow_min, mode.flow_max))
    of_pressures = max(ratio, _outside(start, mode.start), _outside(end, mode.end))
    return of_flow, of_pressures


def _outside(value: float, limits: Range) -> float:
    """How far a value is outside its limits, relative to the value. Rounding counts as nothing."""
    return round(max(limits[0] - value, value - limits[1], 0.0) / max(abs(value), 1e-3), 6)
