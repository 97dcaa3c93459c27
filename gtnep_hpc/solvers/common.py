"""What every solver adapter takes and gives.

Adapters report their effort as *work*: counts of pivots, iterations and nodes, weighted by the size
of the program. A unit of work takes about a second on a recent core, but does not depend on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.solvers.program import Program

Vector = NDArray[np.float64]


class Termination(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # with a cut-off: nothing is cheaper than the cut-off
    STOPPED = "stopped"  # by a limit or on request; the bound holds
    FAILED = "failed"  # nothing may be concluded


@dataclass(frozen=True)
class Limits:
    seconds: float = math.inf
    threads: int = 1
    seed: int = 0
    relative_gap: float = 1e-6
    cutoff: float = math.inf
    nodes: int | None = None
    log: bool = False
    lean: bool = False  # the caller has its own heuristics: spend the time on the tree
    presolve: bool = True


@dataclass(frozen=True)
class Watch:
    """Callbacks during a search. `should_stop` is given the proven bound, and `on_work` the work
    done since its last call."""

    on_solution: Callable[[float, Vector], None] = lambda objective, values: None
    should_stop: Callable[[float], bool] = lambda bound: False
    on_work: Callable[[float], None] = lambda work: None


@dataclass(frozen=True)
class Outcome:
    termination: Termination
    bound: float = -math.inf
    solutions: list[tuple[float, Vector]] = field(default_factory=list)  # the best comes first


class Callbacks:
    """Carries an exception in a callback past the solver, which would swallow or rename it.

    It encloses the solver's run, and raises the first such exception at its end.
    """

    def __init__(self) -> None:
        self._error: BaseException | None = None

    def guarded(self, callback: Callable[..., Any], stop: Callable[..., Any]) -> Callable[..., Any]:
        """The callback for the solver. From the first failure on, `stop` takes its place."""

        def call(*arguments: Any) -> Any:
            if self._error is None:
                try:
                    return callback(*arguments)
                except BaseException as error:
                    self._error = error
            return stop(*arguments)

        return call

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error


Solver = Callable[[Program, Limits, Watch], Outcome]


def lp_work(nonzeros: int, pivots: int, is_loaded: bool = False) -> float:
    """The work of one LP. One that `is_loaded` already only has its objective changed."""
    return 6e-4 + nonzeros * ((1e-7 if is_loaded else 5e-7) + 4e-9 * pivots)


class SolverUnavailableError(Exception):
    """The solver is not installed, or its licence does not cover the model."""
