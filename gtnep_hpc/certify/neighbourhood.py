"""A search of the plans that have at least the purchases of a relaxation's solution.

Such a solution often fails by little. The best plan, and the next solutions that fail, then mostly
add a few cheap purchases to it. A MILP of only those is far quicker than the whole region's, which
so starts with a good cut-off and a refinement where it needs one. This search proves nothing.
"""

from __future__ import annotations

from collections.abc import Mapping

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.heuristics import PrimalSearch
from gtnep_hpc.certify.option_ranges import narrow_options
from gtnep_hpc.certify.refinement import refine
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.reduce.domain import Point
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.problem import Region
from gtnep_hpc.solvers.program import SolverLimits, Termination


def search_near(
    context: Context,
    state: SearchState,
    primal: PrimalSearch,
    region: Region,
    choices: Mapping[int, int],
    rest: Point,
) -> bool:
    """Solve and refine the region's relaxation where each edge costs at least what `choices` pay
    for it. `rest` has the values of the other regions. Returns whether no solution is left there.
    """
    tuning = context.parameters
    budget = context.budget
    until = budget.work * (1 + tuning.near_share) + tuning.near_work
    domain = state.domain.copy()
    for edge in choices.keys() & region.edges:
        costs = context.problem.reduced.edges[edge].costs
        domain.choices[edge] = [k for k in domain.choices[edge] if costs[k] >= costs[choices[edge]]]
    point = rest.copy()
    while budget.work < until and not context.is_over():
        cutoff = context.cutoff - state.bound(without=region)
        try:
            narrow_options(context, domain, state.regions[region].kept, cutoff)
        except NoPlanError:
            return True
        relaxation = context.relax(domain, region.edges, state.partition)
        limits = SolverLimits(cutoff=cutoff)
        outcome = context.solve(relaxation.program, limits, most_work=until - budget.work)
        if not outcome.solutions:
            return outcome.termination is Termination.INFEASIBLE
        cost, values = outcome.solutions[0]
        context.log(f"a solution nearby, at {cost:.6g}")
        relaxation.write(values, point)
        accepted, nearest = context.attempt(point)
        if accepted:
            return True
        primal.repair(point)
        if not refine(context, state.domain, state.partition, point, nearest, region.edges):
            break
    return False
