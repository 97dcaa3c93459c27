"""Plans from the NLP alone, with no MILP. Nothing here proves anything: the checker decides."""

from __future__ import annotations

import numpy as np

from gtnep_hpc.methods.certify.context import Context
from gtnep_hpc.methods.certify.plans.recovery import distance
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.edges import Bundle, Switch, Tree
from gtnep_hpc.network.plan import Plan

# A low price lets the flows settle; a high one then forces every switch into a mode.
_MODE_PRICES = (1e-2, 10.0)
_BEYOND_WIDENING = 1e-3
_UNUSED = 1e-4
_BOUGHT_TOGETHER = 0.9
_HOPELESS = 1.2  # times the best cost: local search seldom wins back more


def cheapest_point(context: Context) -> Point:
    """The cheapest choices that leave every bundle conducting, with all values in mid-range."""
    domain = context.domain
    choices = [left[0] for left in domain.choices]
    for number, bundle in context.problem.reduced.bundles.items():
        conducting = [k for k in domain.choices[number] if bundle.options[k].conductance]
        if not any(bundle.tags):
            choices[number] = min(
                conducting or domain.choices[number], key=bundle.costs.__getitem__
            )
    return Point(
        choices,
        np.array([(low + high) / 2 for low, high in domain.chain]),
        np.array([(low + high) / 2 for low, high in domain.squared_pressure]),
    )


def point_like(context: Context, plan: Plan) -> Point:
    """A start from a plan, perhaps one for other loads: its choices and its pressures."""
    reduced, point = context.problem.reduced, cheapest_point(context)
    built = set(plan.built)
    for n, node in enumerate(reduced.nodes):
        if (pressure := plan.pressure_pa.get(node.junctions[0])) is not None:
            point.squared_pressure[n] = reduced.physics.squared(node.junctions[0], pressure, 0)[0]
    for number, edge in enumerate(reduced.edges):
        misfit: dict[int, tuple[float, float]] = {}
        for k in context.domain.choices[number]:
            if isinstance(edge, Bundle):
                wanted = [p.key in built for p, _ in edge.options[k].pipes if p.is_candidate]
                misfit[k] = (wanted.count(False), -wanted.count(True))
            elif isinstance(edge, Switch):
                flow = plan.flow_kg_s.get(edge.arcs[0][0].key, 0.0)
                misfit[k] = (
                    distance(context.problem, context.domain, number, k, flow, point),
                    edge.costs[k],
                )
            else:
                (low, high), at = edge.steps[k].start, point.squared_pressure[edge.start]
                misfit[k] = (max(low - at, at - high, 0.0), edge.costs[k])
        point.choices[number] = min(misfit, key=misfit.__getitem__)
    return point


def construct(context: Context) -> Point | None:
    """The NLP picks the modes and continuous widths from nothing; `repair` makes them whole."""
    point = cheapest_point(context)
    for price in _MODE_PRICES if context.problem.reduced.switches else ():
        point = context.recover(point, _widest(context, point), price).point
    return repair(context, point)


def repair(context: Context, start: Point) -> Point | None:
    """Add to the point's choices until they work. The NLP buys fractions of wider options by the
    violation that they remove per cost; the largest purchases are made whole, and so on."""
    point, reduced = start, context.problem.reduced
    while point.cost(reduced) < _HOPELESS * context.cutoff and not context.is_over():
        widest = _widest(context, point)
        recovery = context.recover(point, widest)
        point = recovery.point
        largest = max(recovery.widening.values(), default=0.0)
        if largest < _UNUSED:
            accepted, recovery = context.attempt(point)
            return recovery.point if accepted else None
        if recovery.violation > _BEYOND_WIDENING:
            return None  # no width helps: the modes are wrong
        for bundle, share in recovery.widening.items():
            if share >= _BOUGHT_TOGETHER * largest:
                point.choices[bundle] = _wide_enough(context, point, bundle, share, widest[bundle])
    return None


def _widest(context: Context, point: Point) -> dict[int, int]:
    """By bundle, its widest option, where that is a step up from a conducting one."""
    found = {}
    for number, bundle in context.problem.reduced.bundles.items():
        conductance = {k: bundle.options[k].conductance for k in context.domain.choices[number]}
        widest = max(conductance, key=conductance.__getitem__)
        now = bundle.options[point.choices[number]].conductance
        if 0 < now < conductance[widest] and not any(bundle.tags):
            found[number] = widest
    for number, tree in enumerate(context.problem.reduced.edges):
        if isinstance(tree, Tree) and point.choices[number] < context.domain.choices[number][-1]:
            found[number] = context.domain.choices[number][-1]
    return found


def _wide_enough(context: Context, point: Point, number: int, share: float, widest: int) -> int:
    """The cheapest option that has at most the resistance that the NLP bought."""
    edge = context.problem.reduced.edges[number]
    if isinstance(edge, Tree):
        at = point.squared_pressure[edge.start]
        dearer = (k for k in context.domain.choices[number] if k > point.choices[number])
        return min(
            dearer, key=lambda k: max(edge.steps[k].start[0] - at, at - edge.steps[k].start[1], 0)
        )
    options = context.problem.reduced.bundles[number].options
    now, most = options[point.choices[number]].conductance, options[widest].conductance
    needed = min(((1 - share) / now**2 + share / most**2) ** -0.5, most)
    wider = [k for k in context.domain.choices[number] if options[k].conductance > now]
    return min(
        (k for k in wider if options[k].conductance >= needed), key=lambda k: options[k].cost
    )
