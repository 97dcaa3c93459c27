"""What every solver adapter takes and gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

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


@dataclass(frozen=True)
class Watch:
    """Callbacks during a search. `should_stop` is given the proven bound. `best_elsewhere` offers
    a solution from another search of the same program, which a solver may ignore."""

    on_solution: Callable[[float, Vector], None] = lambda objective, values: None
    should_stop: Callable[[float], bool] = lambda bound: False
    best_elsewhere: Callable[[], tuple[float, Vector] | None] = lambda: None


@dataclass(frozen=True)
class Outcome:
    termination: Termination
    bound: float = -math.inf
    solutions: list[tuple[float, Vector]] = field(default_factory=list)  # the best comes first


Solver = Callable[[Program, Limits, Watch], Outcome]


class SolverUnavailableError(Exception):
    """The solver is not installed, or its licence does not cover the model."""
