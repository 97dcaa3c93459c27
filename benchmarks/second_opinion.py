"""Confirms an optimum by a route that shares neither certify's code nor its solver.

    python -m benchmarks.second_opinion F 50 110.37

The paper's Model 3 on SCIP names the cheapest set of candidates that its relaxation allows. The
exact Model 2 must then be infeasible below the claimed cost for that set with any additions, which
rules them all out. This repeats until the relaxation has no set left below that cost.

With `--only`, both models judge exactly those purchases, if they are within the cost.
"""

from __future__ import annotations

import argparse
import time

import pyomo.core as pyo

import gtnep_hpc
from gtnep_hpc.paper.formulations import INTEGER_CUTS, Compiled, Constraint, build, minlp, misocp
from gtnep_hpc.paper.sets import PaperGrid
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.solvers import scip
from gtnep_hpc.solvers.program import Callbacks, Outcome, Program, SolverLimits, Termination
from gtnep_hpc.solvers.scaling import well_scaled

RELAXATION: tuple[Constraint, ...] = (*misocp(rotated=False), *INTEGER_CUTS)
EXACT: tuple[Constraint, ...] = (*minlp(products=False), *INTEGER_CUTS)


def solved(program: Program, **limits: float) -> Outcome:
    outcome = well_scaled(scip.solve)(program, SolverLimits(**limits), Callbacks())
    if outcome.termination is Termination.FAILED:
        raise SystemExit("SCIP ended without a verdict")
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    parser.add_argument("--only", nargs="+", metavar="ID", help="of candidate pipes")
    options = parser.parse_args()
    grid = PaperGrid(Physics(gtnep_hpc.load(options.instance, options.stress).network))
    cutoff = options.cost * (1 - 1e-4)
    if options.only:
        judge(grid, {f"ne_pipe:{name}" for name in options.only}, cutoff)
        return
    master, started = build(grid, RELAXATION), time.monotonic()
    master.tried = pyo.ConstraintList()
    while True:
        compiled = Compiled(grid, master)
        outcome = solved(compiled.program.with_cutoff(cutoff))
        if outcome.termination is Termination.INFEASIBLE:
            print(f"{time.monotonic() - started:6.0f} s  no other set is below {options.cost}")
            return
        cost, values = outcome.solutions[0]
        chosen = sorted(compiled.solution(values).built)
        verdict = exact_verdict(grid, chosen, cutoff)
        seconds = time.monotonic() - started
        print(f"{seconds:6.0f} s  {cost:.3f} {chosen} and more: {verdict.value}", flush=True)
        if verdict is not Termination.INFEASIBLE:
            raise SystemExit("the claimed cost is not confirmed")
        if not chosen:
            return
        master.tried.add(sum(master.on[key] for key in chosen) <= len(chosen) - 1)


def judge(grid: PaperGrid, built: set[str], cutoff: float) -> None:
    keys = {arc.key for arc in grid.network.candidates}
    if built - keys:
        raise SystemExit(f"no such candidates: {sorted(built - keys)}")
    for name, constraints in (("Model 3", RELAXATION), ("Model 2", EXACT)):
        model = build(grid, constraints)
        for key in keys:
            model.on[key].bounds = (int(key in built),) * 2
        outcome = solved(Compiled(grid, model).program.with_cutoff(cutoff))
        print(name, outcome.termination.value, *(f"{c:.3f}" for c, _ in outcome.solutions[:1]))


def exact_verdict(grid: PaperGrid, chosen: list[str], cutoff: float) -> Termination:
    model = build(grid, EXACT)
    for key in chosen:
        model.on[key].setlb(1)
    return solved(Compiled(grid, model).program.with_cutoff(cutoff)).termination


if __name__ == "__main__":
    main()
