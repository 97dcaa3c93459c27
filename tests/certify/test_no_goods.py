"""No-good cuts alone, with no refinement, must lead to the enumerated optimum."""

import math

import pytest

from gtnep_hpc.certify.context import Context
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.certify.refinement import decide_choices
from gtnep_hpc.certify.relaxation import Spacing
from gtnep_hpc.certify.state import SearchState
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.reduce.edges import NoPlanError
from gtnep_hpc.reduce.presolve import reduce
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.solvers import highs
from gtnep_hpc.solvers.program import SolverLimits
from gtnep_hpc.solvers.scaling import well_scaled
from tests.support.enumeration import optimum_of_seed
from tests.support.random_networks import random_network


def solved_by_no_goods(network):
    """The cost of the first relaxed optimum whose choices work, and how many were forbidden."""
    progress, parameters = (
        Progress(network, Result(), 120),
        Parameters(spacing=Spacing(coarse=1, refined=1)),
    )
    try:
        problem = Problem.of(reduce(progress.physics, frozenset(), parameters.sizes))
        domain = problem.domain()
    except NoPlanError:
        return math.inf, 0
    context = Context(problem, domain, Settings(), parameters, progress, well_scaled(highs.solve))
    state, point = SearchState.at_first(context), domain.middle()
    while not progress.plan:
        relaxation = context.relax(domain, range(len(point.choices)), state.partition)
        if not (solutions := context.solve(relaxation.program, SolverLimits()).solutions):
            break
        relaxation.write(solutions[0][1], point)
        assert decide_choices(context, state, point, range(len(point.choices)))
    return progress.upper_bound, len(state.partition.no_goods)


@pytest.mark.slow
def test_no_goods_forbid_no_cheapest_plan():
    seeds = range(11, 18)
    costs, cuts = zip(*(solved_by_no_goods(random_network(seed)) for seed in seeds), strict=True)
    assert costs == pytest.approx([optimum_of_seed(seed) for seed in seeds], rel=1e-4)
    assert sum(cuts) > 0
