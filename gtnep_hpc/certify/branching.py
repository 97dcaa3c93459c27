"""Spatial branching on the range of a flow.

The halves of a range together hold every plan, so the lesser of their bounds is valid. `split` uses
that to divide a search into parts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.lagrangian import Inequalities
from gtnep_hpc.certify.obbt import CutOffLp, looseness
from gtnep_hpc.certify.option_ranges import narrow_options
from gtnep_hpc.certify.relaxation import Relaxation
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.reduce.domain import Domain
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Region
from gtnep_hpc.solvers.highs import Minimum


@dataclass(eq=False)
class _Subproblem:
    domain: Domain
    bound: float
    branch: tuple[int, float] | None  # the loop flow to split next, and where


def split(context: Context, state: SearchState, region: Region, count: int) -> list[SearchState]:
    """At most `count` states that together hold every plan below the cut-off.

    Where a flow's range is wide, an LP can mix a wide option that carries much with a narrow one
    that carries little, and pay for a fraction. In each half of the range that gains far less. The
    state with the lowest bound is always split next, and one that FBBT or an LP closes is left out.
    """
    cutoff = context.cutoff - state.bound(without=region)
    parts = [_probed(context, state.domain, region, state.regions[region].bound)]
    for _ in range(2 * count):
        parts = [part for part in parts if part.bound < cutoff]
        ready = [part for part in parts if part.branch]
        if len(parts) >= count or not ready or context.is_over():
            break
        parent = min(ready, key=lambda part: part.bound)
        parts.remove(parent)
        for half in _halves(context, parent, state.regions[region].kept, cutoff):
            parts.append(_probed(context, half, region, parent.bound))
    return [state.within(part.domain, region, part.bound) for part in parts]


def _halves(
    context: Context, parent: _Subproblem, kept: Inequalities | None, cutoff: float
) -> list[Domain]:
    """The halves that may hold a plan, each narrowed by the inequalities of the whole search."""
    assert parent.branch
    loop, at = parent.branch
    low, high = parent.domain.loop_flow[loop]
    halves = []
    for flows in ((low, at), (at, high)):
        domain = parent.domain.copy()
        domain.loop_flow[loop] = flows
        try:
            narrow_options(context, domain, kept, cutoff)
        except NoPlanError:
            continue
        halves.append(domain)
    return halves


def _probed(context: Context, domain: Domain, region: Region, bound: float) -> _Subproblem:
    """Raise a subproblem's bound to its LP's, and choose the flow from whose width the LP gains
    most. If the LP gains from none, or has no optimum, take the loosest one."""
    relaxation = context.relax(domain, region.edges)
    lp = CutOffLp(context, relaxation, math.inf)
    gains = _gains(relaxation, lp.solution) if lp.solution else {}
    if not any(gains.values()):
        gains = {loop: looseness(relaxation, loop) for loop in relaxation.loop_flow}
    branch = None
    if any(gains.values()):
        loop = max(gains, key=gains.__getitem__)
        low, high = domain.loop_flow[loop]
        middle = (low + high) / 2
        if lp.solution:
            middle = lp.solution.values[relaxation.loop_flow[loop]]
        branch = loop, float(low + high + middle) / 3
    return _Subproblem(domain, max(bound, lp.bound), branch)


def _gains(relaxation: Relaxation, solution: Minimum) -> dict[int, float]:
    """For each loop flow, what its bundles' errors against their laws are worth at the LP's own
    prices."""
    problem = relaxation.problem
    values, multipliers = solution.values, solution.multipliers
    gains: dict[int, float] = {}
    for edge, row in relaxation.laws.items():
        bundle = problem.reduced.bundles[edge]
        loop = problem.loops.links[edge].loop
        shares = []
        for k, share in relaxation.shares_in(values, edge).items():
            law = bundle.options[k].law
            if law:
                shares.append((law, share))
        may_stay_unbuilt = len(shares) < len(relaxation.shares[edge])
        if loop == BRIDGE or may_stay_unbuilt:
            continue
        flow = sum(values[x] * a for x, a in relaxation.flow(edge))
        drop = sum(values[x] * a for x, a in relaxation.drop(bundle))
        lawful = sum(share * law.drop(flow) for law, share in shares)
        gains[loop] = gains.get(loop, 0.0) + float(abs((drop - lawful) * multipliers[row]))
    return gains
