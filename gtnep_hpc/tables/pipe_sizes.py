"""A pipe's bore and friction from what catalogues give: nominal size, wall and roughness."""

from __future__ import annotations

import math
from typing import Any

from gtnep_hpc.tables.units import INCH_M

# Steel pipe: NPS, DN, and the outer diameter in inches. From NPS 14 on, that is the NPS itself.
_SMALL_SIZES = (
    (0.5, 15, 0.84),
    (0.75, 20, 1.05),
    (1, 25, 1.315),
    (1.25, 32, 1.66),
    (1.5, 40, 1.9),
    (2, 50, 2.375),
    (2.5, 65, 2.875),
    (3, 80, 3.5),
    (3.5, 90, 4.0),
    (4, 100, 4.5),
    (5, 125, 5.563),
    (6, 150, 6.625),
    (8, 200, 8.625),
    (10, 250, 10.75),
    (12, 300, 12.75),
)
_SIZES = (*_SMALL_SIZES, *((nps, 25 * nps, nps) for nps in range(14, 90, 2)))
_OUTER_M = {(nps, INCH_M): outer * INCH_M for nps, _, outer in _SIZES} | {
    (dn, 1e-3): outer * INCH_M for _, dn, outer in _SIZES
}
SIZE_COLUMNS = ("diameter_m", "outer_diameter_m", "nominal_size")
FRICTION_COLUMNS = ("friction_factor", "fanning_factor", "roughness_m")


def bore_m(row: dict[str, Any]) -> float:
    """From the row's outer diameter or nominal size. Raises ValueError with the cause."""
    outer, size = row.get("outer_diameter_m"), row.get("nominal_size")
    if outer is None and not isinstance(size, tuple):
        if size is None:
            raise ValueError("diameter_m is empty")
        return math.nan
    if outer is None:
        assert isinstance(size, tuple)
        is_metric_plastic = "sdr" in row and size[1] != INCH_M  # named by its outer diameter
        outer = size[0] * size[1] if is_metric_plastic else _OUTER_M.get(size)
        if outer is None and not math.isnan(size[0]):
            raise ValueError(
                f"{'NPS' if size[1] == INCH_M else 'DN'} {size[0]:g} is no nominal size of steel "
                "pipe; if it is the outer diameter, call the column OD"
            )
    outer = math.nan if outer is None else float(outer)
    wall = row.get("wall_m", outer / row["sdr"] if "sdr" in row else None)
    if wall is None:
        raise ValueError("the wall thickness is empty, so the inner diameter is unknown")
    if 2 * wall >= outer:
        raise ValueError("the wall leaves no bore; check the units of both")
    return outer - 2 * float(wall)


def friction(row: dict[str, Any], roughness_m: float | None) -> tuple[float, float]:
    """The pipe's friction factor and its roughness, of which one is 0. A factor wins over the
    row's roughness, and that over `roughness_m`, the roughness of all pipes."""
    factor = row.get("friction_factor")
    if factor is None and "fanning_factor" in row:
        factor = 4 * row["fanning_factor"]
    if factor or (factor == 0 and not row.get("roughness_m")):
        return factor, 0.0
    roughness = row.get("roughness_m", roughness_m)
    if roughness is None:
        raise ValueError("friction_factor is empty, and so is the roughness")
    if roughness < 1e-9:
        raise ValueError("the roughness must be positive; the smoothest pipes have 0.0015 mm")
    if roughness > row["diameter_m"] / 10 > 0:
        raise ValueError("the roughness exceeds a tenth of the diameter; check their units")
    return 0.0, roughness
