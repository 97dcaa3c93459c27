"""A pipe's bore and friction from what catalogues give: nominal size, wall and roughness."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from gtnep_hpc.draft import Draft
from gtnep_hpc.tables.grid import AS_WELL
from gtnep_hpc.tables.headers import DECLARED, Heading
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.units import INCH_M
from gtnep_hpc.tables.unread import unread_columns
from gtnep_hpc.tables.words import stems_of

SIZE_COLUMNS = ("diameter_m", "outer_diameter_m", "nominal_size")
FRICTION_COLUMNS = ("friction_factor", "fanning_factor", "roughness_m")
_SDR = re.compile(r"(?:SDR|\bDR)[ -]?(\d+(?:[.,]\d+)?)", re.I)
_SCHEDULE = re.compile(r"\bsch(ed|edule)?[ .]*(\d{1,3}|std|x?xs)s?\b", re.I)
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
_OUTER_M = {(nps, INCH_M): outer * INCH_M for nps, _, outer in _SIZES}
_OUTER_M |= {(dn, 1e-3): outer * INCH_M for _, dn, outer in _SIZES}


class NominalSize(NamedTuple):
    """A size in inches, which is an NPS, or in millimetres, which is a DN."""

    number: float
    unit_m: float


def with_plain_sizes(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with the SDR that a column such as Material gives, where the pipes need one. A
    size is asked about if it leaves the bore open."""
    sizes = [heading for heading in sheet.headings if heading.name in SIZE_COLUMNS]
    if not sizes or not sheet.table.column("wall_m"):
        return sheet
    if not any(map(_is_plainly_inner, sizes)):
        sheet, sign_of_wall = _with_sdr(sheet)
        _ask_if_bore_is_open(sheet, sizes, sign_of_wall, draft)
    if sheet.has("nominal_size"):
        note = "Nominal sizes are those of steel pipe: NPS 12 and DN 300 are 323.9 mm outside."
        draft.notes.append(f"{note} With an SDR, mm are the outer diameter.")
    return sheet


def bore_m(row: dict[str, Any]) -> float:
    """The inner diameter, from the row's outer diameter or nominal size. It is NaN if one of them
    was refused. Raises ValueError with the cause."""
    if "outer_diameter_m" in row:
        outer = row["outer_diameter_m"]
    elif isinstance(row.get("nominal_size"), NominalSize):
        outer = _outer_diameter_m(row["nominal_size"], has_sdr="sdr" in row)
    elif "nominal_size" in row:
        return math.nan
    else:
        raise ValueError("diameter_m is empty")
    if "wall_m" in row:
        wall = row["wall_m"]
    elif "sdr" in row:
        wall = outer / row["sdr"]
    else:
        raise ValueError("the wall thickness is empty, so the inner diameter is unknown")
    if 2 * wall >= outer:
        raise ValueError("the wall leaves no bore; check the units of both")
    return float(outer - 2 * wall)


def friction(row: dict[str, Any], roughness_m: float | None) -> tuple[float, float]:
    """The pipe's friction factor and its roughness, of which one is 0. A factor wins over the
    row's roughness, and that over `roughness_m`, the roughness of all pipes."""
    factor = row.get("friction_factor")
    if factor is None and "fanning_factor" in row:
        factor = 4 * row["fanning_factor"]
    yields_to_roughness = factor == 0 and row.get("roughness_m")
    if factor is not None and not yields_to_roughness:
        return factor, 0.0
    roughness = row.get("roughness_m", roughness_m)
    if roughness is None:
        raise ValueError("friction_factor is empty, and so is the roughness")
    if roughness < 1e-9:
        raise ValueError("the roughness must be positive; the smoothest pipes have 0.0015 mm")
    if roughness > row["diameter_m"] / 10 > 0:
        raise ValueError("the roughness exceeds a tenth of the diameter; check their units")
    return 0.0, roughness


def _outer_diameter_m(size: NominalSize, has_sdr: bool) -> float:
    if has_sdr and size.unit_m != INCH_M:  # metric plastic pipe is named by its outer diameter
        return size.number * size.unit_m
    if size in _OUTER_M:
        return _OUTER_M[size]
    system = "NPS" if size.unit_m == INCH_M else "DN"
    raise ValueError(
        f"{system} {size.number:g} is no nominal size of steel pipe; if it is the outer diameter, "
        "call the column OD"
    )


def _is_plainly_inner(heading: Heading) -> bool:
    says_inner = stems_of(heading.text) & {"inner", "id", "bore", "i", "di"}
    is_sure = heading.is_own or heading.rank == DECLARED or bool(says_inner)
    return heading.name == "diameter_m" and is_sure


def _with_sdr(sheet: Sheet) -> tuple[Sheet, str]:
    """The sheet with the SDR of an unread column, and a phrase for what tells of the pipes' wall.
    The phrase is empty if nothing does."""
    if sheet.has("wall_m", "sdr"):
        return sheet, "a wall thickness"
    sign_of_wall = ""
    for position, heading in unread_columns(sheet):
        header, texts = heading.text, sheet.texts_at(position)
        matches = {text: _SDR.search(text) for text in set(texts)}
        ratios = {text: match[1] for text, match in matches.items() if match}
        if ratios:
            sdr = Heading(header, sheet.table.column("sdr"))
            sheet = sheet.with_column(sdr, [ratios.get(text, "") for text in texts])
            return sheet, f"the SDR in {header!r}"
        if not sign_of_wall and any(_SCHEDULE.search(f"{header} {text}") for text in set(texts)):
            sign_of_wall = f"the schedule in {header!r}"
    return sheet, sign_of_wall


def _ask_if_bore_is_open(
    sheet: Sheet, sizes: list[Heading], sign_of_wall: str, draft: Draft
) -> None:
    """A plain "Diameter" may be an outer one where a wall is given, and an outer one needs that."""
    header, has_wall = sizes[0].text, sheet.has("wall_m", "sdr")
    inner = sheet.if_means(
        header, f"diameter ({sizes[0].unit_text})", "if it is the inner diameter"
    )
    if sign_of_wall and [heading.name for heading in sizes] == ["diameter_m"]:
        wall = []
        if not has_wall:
            reading = f"with your own figure, and {AS_WELL}"
            wall.append(sheet.cure("constants", "wall", value="9.5 mm", reading=reading))
        cause = f"beside {sign_of_wall} may be the Inner diameter, Outer diameter or Nominal size"
        outer = sheet.if_means(header, "outer_diameter", "if it is the outer diameter")
        nominal = sheet.if_means(header, "nominal_size", "if it is the NPS or DN of steel pipe")
        sheet.ask(draft, header, cause, inner, outer, *wall, nominal, *wall)
    elif not has_wall and not sheet.has("diameter_m"):
        thickness = sheet.cure("constants", "wall", value="9.5 mm", reading="with your own figure")
        cause = "leaves the bore open; add a wall thickness, or give the inner diameter"
        sheet.ask(draft, header, cause, thickness, inner)
