"""SCIP at its default settings, for programs with quadratic rows, convex or not. One thread."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from gtnep_hpc.solvers.program import (
    CallbackGuard,
    Callbacks,
    Outcome,
    Program,
    SolverLimits,
    Termination,
    Vector,
)

_TERMINATIONS = {
    "optimal": Termination.OPTIMAL,
    "gaplimit": Termination.OPTIMAL,
    "infeasible": Termination.INFEASIBLE,
    "inforunbd": Termination.INFEASIBLE,  # our objectives are bounded
    "timelimit": Termination.STOPPED,
    "nodelimit": Termination.STOPPED,
    "memlimit": Termination.STOPPED,
    "userinterrupt": Termination.STOPPED,
}
_IPOPT_OPTIONS = Path(__file__).with_name("scip_ipopt.opt")  # avoids a crash; see the file


def solve(program: Program, limits: SolverLimits, callbacks: Callbacks) -> Outcome:
    model, columns = _loaded(program)
    _set_limits(model, limits)

    def read(solution: Any) -> tuple[float, Vector]:
        values = np.array([model.getSolVal(solution, column) for column in columns])
        return model.getSolObjVal(solution), values

    def bound() -> float:
        value = model.getDualbound()
        if abs(value) < model.infinity():
            return min(value, limits.cutoff)
        return -math.inf

    def on_event(_: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            callbacks.on_solution(*read(model.getBestSol()))
        elif callbacks.should_stop(bound()):
            model.interruptSolve()

    events = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.NODESOLVED]
    with CallbackGuard() as guard:
        guarded = guard.guarded(on_event, lambda *_: model.interruptSolve())
        model.attachEventHandlerCallback(guarded, events)
        model.optimizeNogil()
    termination = _TERMINATIONS.get(model.getStatus(), Termination.FAILED)
    if termination is Termination.INFEASIBLE:
        return Outcome(termination, limits.cutoff)
    proven = -math.inf if termination is Termination.FAILED else bound()
    return Outcome(termination, proven, [read(solution) for solution in model.getSols()])


def _set_limits(model: Any, limits: SolverLimits) -> None:
    model.hideOutput(not limits.log)
    model.setParam("limits/time", min(max(limits.seconds, 0.0), model.infinity()))
    model.setParam("limits/gap", limits.relative_gap)
    model.setParam("limits/nodes", limits.nodes or -1)
    model.setParam("randomization/randomseedshift", limits.seed)
    if not limits.presolve:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParam("misc/catchctrlc", False)
    with suppress(KeyError):  # a SCIP that was built without Ipopt
        model.setParam("nlpi/ipopt/optfile", str(_IPOPT_OPTIONS))
    if limits.cutoff < math.inf:
        model.setObjlimit(limits.cutoff)


def _loaded(program: Program) -> tuple[Any, list[Any]]:
    model = pyscipopt.Model()
    x = []
    for column, cost in enumerate(program.cost):
        kind = "I" if program.integer[column] else "C"
        x.append(
            model.addVar(vtype=kind, lb=program.lower[column], ub=program.upper[column], obj=cost)
        )
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        body = pyscipopt.quicksum(value * x[column] for column, value in program.terms(row))
        body += pyscipopt.quicksum(v * x[a] * x[b] for a, b, v in program.products.get(row, ()))
        model.addCons(pyscipopt.scip.ExprCons(body, lhs=_side(low), rhs=_side(high)))
    return model, x


def _side(limit: float) -> float | None:
    if math.isfinite(limit):
        return limit
    return None
