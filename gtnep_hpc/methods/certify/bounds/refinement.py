"""Step 5: tighten the polygons so that they no longer contain a false solution."""

from __future__ import annotations

from collections.abc import Iterable

from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.plans.recovery import MET, Recovery
from gtnep_hpc.methods.certify.point import Point
from gtnep_hpc.methods.certify.presolve.domain import signed_square
from gtnep_hpc.methods.certify.presolve.problem import Problem

# Each split is one more binary, so only the errors that matter most get one.
_SHARE_OF_WORST = 0.1
_CLOSEST = 1e-6
_AROUND = (0.0, -0.02, 0.02)
_SAME_SPOT = 0.004


def refine(
    problem: Problem, mesh: Mesh, false: Point, recovery: Recovery, edges: Iterable[int]
) -> bool:
    """Refine where `false` breaks the pipe law, first among the edges that the NLP found in
    conflict: errors elsewhere did not make the solution false. Returns whether anything changed."""
    errors = _errors(problem, false, edges)
    culprits = {edge: error for edge, error in errors.items() if edge in recovery.conflict}
    focus(problem, mesh, recovery.point, culprits)
    return _cut_off(problem, mesh, false, culprits) or _cut_off(problem, mesh, false, errors)


def focus(problem: Problem, mesh: Mesh, point: Point, edges: Iterable[int]) -> None:
    """Put tangents at and around a point's flows: its rivals are likely to have similar ones."""
    for edge in (edge for edge in edges if edge < len(problem.reduced.bundles)):
        flow = point.flow(problem.chains.links[edge])
        for step in _AROUND:
            _insert(mesh.tangents, edge, flow * (1 + step), abs(flow) * _SAME_SPOT)


def _errors(problem: Problem, point: Point, edges: Iterable[int]) -> dict[int, float]:
    """By bundle, how much more pressure it drops than its law says; negative if less."""
    errors = {}
    bundles = problem.reduced.bundles
    for edge in (edge for edge in edges if edge < len(bundles)):
        bundle, flow = bundles[edge], point.flow(problem.chains.links[edge])
        if conductance := bundle.options[point.choices[edge]].conductance:
            drop = point.squared_pressure[bundle.start] - point.squared_pressure[bundle.end]
            errors[edge] = (drop - signed_square(flow / conductance)) * (1 if flow >= 0 else -1)
    return errors


def _cut_off(problem: Problem, mesh: Mesh, false: Point, errors: dict[int, float]) -> bool:
    links = problem.chains.links
    worst = max(map(abs, errors.values()), default=0.0)
    split = {
        links[e].chain for e, error in errors.items() if error > max(MET, _SHARE_OF_WORST * worst)
    }
    changed = False
    for edge, error in errors.items():
        flow = false.flow(links[edge])
        if links[edge].chain in split and error > MET:
            changed |= _insert(mesh.splits, edge, flow)
        elif error < -MET / 10:
            changed |= _insert(mesh.tangents, edge, flow)
    return changed


def _insert(points: dict[int, set[float]], edge: int, flow: float, apart: float = 0.0) -> bool:
    known = points.setdefault(edge, set())
    is_new = all(abs(flow - other) > max(apart, _CLOSEST) for other in known)
    if is_new:
        known.add(flow)
    return is_new
