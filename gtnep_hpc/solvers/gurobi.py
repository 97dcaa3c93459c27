"""Gurobi, for every kind of program."""

from __future__ import annotations

import glob
import math
import os
import random
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from gtnep_hpc.solvers.program import (
    CallbackGuard,
    Callbacks,
    Outcome,
    Program,
    SolverLimits,
    SolverUnavailableError,
    Termination,
)

_TERMINATIONS = {
    GRB.OPTIMAL: Termination.OPTIMAL,
    GRB.INFEASIBLE: Termination.INFEASIBLE,
    GRB.INF_OR_UNBD: Termination.INFEASIBLE,  # our objectives are bounded
    GRB.CUTOFF: Termination.INFEASIBLE,
    GRB.TIME_LIMIT: Termination.STOPPED,
    GRB.NODE_LIMIT: Termination.STOPPED,
    GRB.INTERRUPTED: Termination.STOPPED,
}
_BUNDLED_LICENCE_VARIABLES = 2000
# A server that is out of reach, a Compute Server's queue, and too many sessions of a web licence
_TRANSIENT_ERRORS = (GRB.Error.NETWORK, GRB.Error.JOB_REJECTED, GRB.Error.CSWORKER)
_LICENCE_FOLDERS = (".", "~", "/opt/gurobi*", "/Library/gurobi*")


def open_environment(patience_seconds: float, first_wait_seconds: float = 1.0) -> Any:
    """An environment, which holds a licence token until it is closed.

    A denied token is asked for again after doubling, jittered waits: many tasks start together.
    """
    deadline = time.monotonic() + patience_seconds
    wait = first_wait_seconds
    while True:
        environment = gurobipy.Env(empty=True)
        try:
            environment.setParam("OutputFlag", 0)
            environment.setParam("CSQueueTimeout", max(deadline - time.monotonic(), 1.0))
            environment.start()
        except gurobipy.GurobiError as error:
            environment.close()
            if not _is_transient(error.errno) or time.monotonic() + wait > deadline:
                raise SolverUnavailableError(f"Gurobi has no usable licence: {error}") from None
            print(f"Gurobi denied a token; asking again in about {wait:g} s", flush=True)
            time.sleep(wait * random.uniform(0.5, 1.0))
            wait *= 2
        else:
            # A gurobi.env in the working folder may say where the licence is, and nothing else.
            environment.resetParams()
            environment.setParam("OutputFlag", 0)
            return environment


def _is_transient(code: int) -> bool:
    if code == GRB.Error.NO_LICENSE:
        # The code stands both for a void licence and for a token server with none to spare.
        return _uses_token_server()
    return code in _TRANSIENT_ERRORS


def _uses_token_server() -> bool:
    patterns = (os.path.expanduser(f"{folder}/gurobi.lic") for folder in _LICENCE_FOLDERS)
    usual = [name for pattern in patterns for name in glob.glob(pattern)]
    licence = os.environ.get("GRB_LICENSE_FILE") or next(iter(usual), "")
    for name in (licence, "gurobi.env"):
        with suppress(OSError):
            if re.search(rb"^\s*TOKENSERVER\b", Path(name).read_bytes(), re.I | re.M):
                return True
    return False


def has_full_licence(environment: Any) -> bool:
    with gurobipy.Model(env=environment) as model:
        model.Params.Threads = 1
        model.addVars(_BUNDLED_LICENCE_VARIABLES + 1)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            return False
    return True


def solve(
    environment: Any, program: Program, limits: SolverLimits, callbacks: Callbacks
) -> Outcome:
    with gurobipy.Model(env=environment) as model:
        columns = _load(model, program)
        _set_limits(model, limits)
        reported = 0.0

        def callback(_: Any, where: int) -> None:
            nonlocal reported
            if where == GRB.Callback.MIPSOL:
                values = np.array(model.cbGetSolution(columns))
                callbacks.on_solution(model.cbGet(GRB.Callback.MIPSOL_OBJ), values)
            elif where == GRB.Callback.MIP:
                bound = _proven(model.cbGet(GRB.Callback.MIP_OBJBND))
                work = model.cbGet(GRB.Callback.WORK)
                callbacks.on_work(work - reported)
                reported = work
                if callbacks.should_stop(min(bound, limits.cutoff)):
                    model.terminate()

        try:
            with CallbackGuard() as guard:
                model.optimize(guard.guarded(callback, lambda *_: model.terminate()))
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            raise SolverUnavailableError(
                f"this model ({len(columns)} variables, {len(program.row_lower)} constraints) is "
                "too large for Gurobi's size-limited licence: install a full licence, or use the "
                "solver 'auto'"
            ) from None
        return _outcome(model, columns, limits)


def _set_limits(model: Any, limits: SolverLimits) -> None:
    presolve = -1 if limits.presolve else 0  # automatic, or off
    parameters = {
        "TimeLimit": min(max(limits.seconds, 0.0), GRB.INFINITY),
        "Threads": limits.threads,
        "Seed": limits.seed,
        "MIPGap": limits.relative_gap,
        "NodeLimit": limits.nodes or GRB.INFINITY,
        "Cutoff": min(limits.cutoff, GRB.INFINITY),
        "IntFeasTol": 1e-7,  # times a big-M of 100, it must stay below the checker's tolerance
        "Presolve": presolve,
        "OutputFlag": int(limits.log),
    }
    for name, value in parameters.items():
        model.setParam(name, value)


def _proven(bound: float) -> float:
    """Gurobi's bound, or −∞ where it has no finite one."""
    if abs(bound) < GRB.INFINITY:
        return bound
    return -math.inf


def _outcome(model: Any, columns: list[Any], limits: SolverLimits) -> Outcome:
    termination = _TERMINATIONS.get(model.Status, Termination.FAILED)
    if termination is Termination.INFEASIBLE:
        return Outcome(termination, limits.cutoff)
    model.Params.OutputFlag = 0
    solutions = []
    bound = -math.inf
    if model.IsMIP:
        for number in range(model.SolCount):
            model.Params.SolutionNumber = number
            solutions.append((model.PoolNObjVal, np.array(model.getAttr("PoolNX", columns))))
        if termination is not Termination.FAILED:
            bound = _proven(model.ObjBound)
    elif termination is Termination.OPTIMAL:
        bound = model.ObjVal
        solutions.append((bound, np.array(model.getAttr("X", columns))))
    return Outcome(termination, min(bound, limits.cutoff), solutions)


def _load(model: Any, program: Program) -> list[Any]:
    x = []
    for column, cost in enumerate(program.cost):
        kind = GRB.INTEGER if program.integer[column] else GRB.CONTINUOUS
        x.append(model.addVar(program.lower[column], program.upper[column], cost, kind))
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        body: Any = gurobipy.LinExpr([(value, x[column]) for column, value in program.terms(row)])
        for first, second, value in program.products.get(row, ()):
            body = body + value * x[first] * x[second]
        sides = [(">", low), ("<", high)]
        if low == high:
            sides = [("=", low)]
        add = model.addQConstr if row in program.products else model.addLConstr
        for sense, side in sides:
            if math.isfinite(side):
                add(body, sense, side)
    return x
