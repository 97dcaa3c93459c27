"""The injection and demand cuts, block by block.

Each says that some edge of a set carries flow strictly in a given direction. That holds in every
plan, so it is valid however edges without flow are oriented.
"""

from __future__ import annotations

from collections.abc import Iterable

from gtnep_hpc.methods.certify.bounds.envelope import Mesh
from gtnep_hpc.methods.certify.bounds.relaxation import Relaxation, negated
from gtnep_hpc.methods.certify.presolve.domain import MARGIN, Domain
from gtnep_hpc.methods.certify.presolve.problem import Problem
from gtnep_hpc.methods.certify.presolve.reduction import Bundle
from gtnep_hpc.solvers.program import Terms

Directed = list[tuple[int, int]]  # edges, each with +1 for forwards or -1 for backwards


def relaxation_with_cuts(
    problem: Problem, domain: Domain, mesh: Mesh, edges: Iterable[int]
) -> Relaxation:
    relaxation = Relaxation(problem, domain, mesh, edges)
    for block in relaxation.blocks:
        if len(block) > 1 and problem.cuts:
            for cut in _injection_and_demand(relaxation, block):
                terms = [term for edge, sign in cut for term in _flows(relaxation, edge, sign)]
                relaxation.program.row(terms, lower=1.0)
    return relaxation


def _injection_and_demand(relaxation: Relaxation, block: list[int]) -> list[Directed]:
    """Gas that enters a block at a node leaves the node by some edge, and the reverse."""
    chains = relaxation.problem.chains
    leaving: dict[int, Directed] = {}
    for edge in block:
        for node, sign in zip(chains.ends[edge], (1, -1), strict=True):
            leaving.setdefault(node, []).append((edge, sign))
    cuts = []
    for edges in leaving.values():
        net = sum(sign * chains.links[edge].flow(0.0) for edge, sign in edges)
        if len(edges) > 2 and abs(net) > MARGIN and all(e in relaxation.choice for e, _ in edges):
            cuts.append([(edge, sign if net > 0 else -sign) for edge, sign in edges])
    return cuts


def _flows(relaxation: Relaxation, number: int, sign: int) -> Terms:
    """At least 1 whenever the edge carries gas in the direction `sign`."""
    edge = relaxation.problem.reduced.edges[number]
    if isinstance(edge, Bundle):
        forwards = relaxation.above(number, 0.0)
        return forwards if sign > 0 else [(relaxation.one, 1.0), *negated(forwards)]
    return [
        (column, 1.0)
        for k, column in relaxation.choice[number].items()
        if max(sign * edge.modes[k].flow_min, sign * edge.modes[k].flow_max) > 0
    ]
