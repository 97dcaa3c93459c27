"""Several searches of one program with different seeds; the first to finish decides.

Search times vary by a factor of two and more from seed to seed. On our programs the fastest of N
beats both HiGHS's own parallel search and splitting the tree. The racers share their solutions.
Each one's bound is valid alone, so the best one holds. The caller's callbacks run in the calling
thread, beside the searches.
"""

from __future__ import annotations

import math
import threading
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace

from gtnep_hpc.solvers.common import Limits, Outcome, Solver, Termination, Vector, Watch
from gtnep_hpc.solvers.program import Program

_POLL_SECONDS = 0.02
_SEED_STEP = 1009


def race(solver: Solver, program: Program, limits: Limits, watch: Watch) -> Outcome:
    """`solver` must release the GIL while it searches."""
    over = threading.Event()
    bounds = [-math.inf] * limits.threads
    found: list[tuple[float, Vector]] = []

    def run(lane: int) -> Outcome:
        def should_stop(bound: float) -> bool:
            bounds[lane] = max(bounds[lane], bound)
            return over.is_set()

        own = replace(
            limits, threads=1, seed=limits.seed + lane * _SEED_STEP, log=limits.log and not lane
        )
        return solver(
            program, own, Watch(lambda *solution: found.append(solution), should_stop, cheapest)
        )

    def cheapest() -> tuple[float, Vector] | None:
        return min(found, key=lambda solution: solution[0], default=None)

    best, told = math.inf, 0
    with ThreadPoolExecutor(limits.threads) as pool:
        lanes = [pool.submit(run, lane) for lane in range(limits.threads)]
        try:
            while True:
                has_ended = wait(lanes, _POLL_SECONDS, FIRST_COMPLETED).done
                for cost, values in found[told:]:
                    told += 1
                    if cost < best:
                        best = cost
                        watch.on_solution(cost, values)
                # One racer's bound may close the gap to another's solution.
                is_closed = max(bounds) >= best * (1 - limits.relative_gap)
                if has_ended or is_closed or watch.should_stop(max(bounds)):
                    break
        finally:
            over.set()
    return _combined([lane.result() for lane in lanes], is_closed, max(bounds))


def _combined(outcomes: list[Outcome], is_closed: bool, bound: float) -> Outcome:
    solutions = sorted((s for o in outcomes for s in o.solutions), key=lambda solution: solution[0])
    states = {outcome.termination for outcome in outcomes}
    bound = max(bound, *(outcome.bound for outcome in outcomes))
    if solutions and (is_closed or states & {Termination.OPTIMAL, Termination.INFEASIBLE}):
        return Outcome(Termination.OPTIMAL, min(bound, solutions[0][0]), solutions)
    for state in (Termination.INFEASIBLE, Termination.FAILED):
        if state in states:
            return next(outcome for outcome in outcomes if outcome.termination is state)
    return Outcome(Termination.STOPPED, bound, solutions)
