"""Ipopt, for problems with a linear objective and exact sparse derivatives."""

from __future__ import annotations

import time
from typing import Any, NoReturn, Protocol

import cyipopt
import numpy as np

from gtnep_hpc.solvers.program import CallbackGuard, Vector

_LEAST_SECONDS = 0.05
_OPTIONS = {
    "option_file_name": "",  # else an ipopt.opt in the working folder would count
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "max_iter": 100,
    "mu_strategy": "adaptive",
    # Network matrices are tiny and well scaled: MUMPS's preparations cost more than they save.
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}


class Nlp(Protocol):
    """A nonlinear program: its bounds, and the callbacks that cyipopt looks for by name."""

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    def objective(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def constraints(self, x: Vector) -> Vector: ...
    def jacobianstructure(self) -> tuple[Any, Any]: ...
    def jacobian(self, x: Vector) -> Vector: ...
    def hessianstructure(self) -> tuple[Any, Any]: ...
    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector: ...


def solve(nlp: Nlp, start: Vector, seconds: float) -> tuple[Vector, Vector, float]:
    """The last point, converged or not, its row multipliers and the work. The caller judges it."""
    guard = CallbackGuard()
    guarded = _GuardedNlp(nlp, seconds, guard)
    problem = cyipopt.Problem(
        n=len(nlp.lower),
        m=len(nlp.row_lower),
        problem_obj=guarded,
        lb=nlp.lower,
        ub=nlp.upper,
        cl=nlp.row_lower,
        cu=nlp.row_upper,
    )
    for name, value in _OPTIONS.items():
        problem.add_option(name, value)
    with guard:
        point, info = problem.solve(np.clip(start, nlp.lower, nlp.upper))
    work = guarded.iterations * (5e-4 + 4e-6 * len(nlp.lower))
    return point, info["mult_g"], work


class _GuardedNlp:
    """The same problem with guarded callbacks and a time limit. Ipopt before 3.14 has no option for
    wall time."""

    def __init__(self, nlp: Nlp, seconds: float, guard: CallbackGuard) -> None:
        self._deadline = time.monotonic() + max(seconds, _LEAST_SECONDS)
        self.iterations = 0
        # Ipopt would crash on a failure in these two, so they run before it does.
        jacobian, hessian = nlp.jacobianstructure(), nlp.hessianstructure()
        self.jacobianstructure = lambda: jacobian
        self.hessianstructure = lambda: hessian
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, guard.guarded(getattr(nlp, name), _refuse))
        self.intermediate = guard.guarded(self._may_go_on, lambda *_: False)

    def _may_go_on(self, *_: object) -> bool:
        self.iterations += 1
        return time.monotonic() < self._deadline


def _refuse(*_: object) -> NoReturn:
    raise cyipopt.CyIpoptEvaluationError
