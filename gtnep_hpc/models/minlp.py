"""Model 2: the exact, non-convex formulation with direction variables."""

from __future__ import annotations

from gtnep_hpc.models.common import SHARED, Constraint, Model, Relations, drop
from gtnep_hpc.models.grid import Grid


def weymouth(m: Model, grid: Grid) -> Relations:
    """(y⁺ − y⁻)(β_i − β_j) = w φ² on existing pipes, and z times the left side on candidates.

    There γ stands for the product of the first two factors, which keeps the model quadratic.
    """
    for pipe in grid.pipes:
        key = pipe.key
        directed_drop = (2 * m.forwards[key] - 1) * drop(m, pipe)
        friction = grid.resistance[key] * m.flow[key] ** 2
        if pipe.is_candidate:
            yield m.gamma[key] == directed_drop
            yield m.on[key] * m.gamma[key] == friction
        else:
            yield directed_drop == friction


MINLP: tuple[Constraint, ...] = (*SHARED, weymouth)
