"""Numbers written as text: which mark is the decimal one, and which groups thousands."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence
from itertools import filterfalse
from typing import NamedTuple

from gtnep_hpc.tables.grid import Cell, Grid

DASHES = {"-", "--", "–", "—", "n/a", "na", "n.a.", "nan", "none", "null", "<null>"}
EMPTY = {"", *DASHES}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])(?:\d\d\1)*\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_AS_ASCII = {0xFEE0 + code: code for code in range(33, 127)} | {ord("\N{MINUS SIGN}"): ord("-")}
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.A)
_FRACTION = re.compile(r"(?:(\d+)[ -])?(\d)/(2|4|8|16)", re.A)  # of inches, as in 8 5/8
_WITH_UNIT = re.compile(
    r"([^\d.,+-]*)([+-]?[\d.,]*\d(?:[ -]\d/\d+|/\d+|[eE][+-]?\d+)?\.?)\s*(\D.*)?", re.A
)


class AmbiguousNumberError(ValueError):
    """A number's point or comma may mark decimals or thousands."""


class DecimalMark(NamedTuple):
    """The mark by which a table's ambiguous numbers, such as 1,075, are read."""

    sign: str  # a point or a comma; empty if either would be a guess
    is_assumed: bool = False  # by custom alone, which can make a decimal of a number, not thousands


def split(cell: str) -> tuple[str, str]:
    """A cell's number, and the unit before or after it: "£1,200" and "70 barg" have both."""
    if _PLAIN.fullmatch(cell):
        return cell, ""
    text = _SPACED_THOUSANDS.sub("", cell.translate(_AS_ASCII))
    match = _WITH_UNIT.fullmatch(text)
    if match is None:
        return "", text
    before, number, after = match.groups(default="")
    return number, f"{before}{after}".strip()


def value_of(text: str, mark: DecimalMark) -> float:
    """The number that a text stands for. Raises ValueError with the cause."""
    if _AMBIGUOUS.fullmatch(text):
        return _ambiguous_value(text, mark)
    if _PLAIN.fullmatch(text):
        return float(text)
    if fraction := _FRACTION.fullmatch(text):
        whole, numerator, denominator = fraction.groups(default="0")
        return float(whole) + int(numerator) / int(denominator)
    if _GROUPED.fullmatch(text):
        thousands = "." if _decimal_sign(text) == "," else ","
        text = text.replace(thousands, "")
    with_point = text.replace(",", ".")
    if not _PLAIN.fullmatch(with_point):
        raise ValueError(f"must be a number, not {text[:40]!r}")
    return float(with_point)


def _ambiguous_value(text: str, mark: DecimalMark) -> float:
    sign = text[-4]  # three digits follow it
    if sign == mark.sign:
        return float(text.replace(",", "."))
    if not mark.sign or mark.is_assumed:
        cause = f"{text!r} is ambiguous: {sign!r} may mark decimals or thousands"
        raise AmbiguousNumberError(cause)
    return float(text.replace(sign, ""))


def bare_values(cells: Iterable[Cell], mark: DecimalMark) -> dict[Cell, float]:
    """The values of the cells that hold a plain number and nothing else, as nearly all do. This is
    a quick way to what `split` and `value_of` make of them."""
    distinct = set(cells)
    texts = list(filter(_PLAIN.fullmatch, _texts_among(distinct)))
    if mark.sign != ".":
        texts = list(filterfalse(_AMBIGUOUS.fullmatch, texts))
    values: dict[Cell, float] = {cell: cell for cell in distinct if isinstance(cell, float)}
    values.update(zip(texts, map(float, texts), strict=True))
    return values


def rough_values(cells: Sequence[Cell]) -> list[float]:
    """A column's numbers for a comparison among them, with 0 for a cell that holds none."""
    mark = DecimalMark(".")
    if decimal_signs(cells) == {","}:
        mark = DecimalMark(",")
    values = bare_values(cells, mark)
    for text in _texts_among(set(cells) - values.keys()):
        with contextlib.suppress(ValueError):
            values[text] = value_of(split(text)[0], mark)
    return [values.get(cell, 0.0) for cell in cells]


def decimal_signs(cells: Iterable[Cell]) -> set[str]:
    """The decimal signs that the unambiguous numbers in these cells show."""
    texts = _texts_among(set(cells))
    signs = {_decimal_sign(split(text)[0]) for text in filterfalse(_PLAIN.fullmatch, texts)}
    if any(map(_decimal_sign, filter(_PLAIN.fullmatch, texts))):  # those can show only a point
        signs.add(".")
    return signs - {""}


def _texts_among(cells: Iterable[Cell]) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str)]


def _decimal_sign(text: str) -> str:
    points, commas = text.count("."), text.count(",")
    if not (points or commas) or _AMBIGUOUS.fullmatch(text):
        return ""
    if points and commas:
        return max(".,", key=text.rfind)
    if points == 1 or commas > 1:
        return "."
    return ","


def decimal_mark_of(
    grid: Grid, own_signs: set[str], all_signs: Sequence[tuple[Grid, set[str]]]
) -> DecimalMark:
    """A grid's decimal mark, from the signs that its own numbers and those of all grids show.

    Its own numbers decide. If they show no sign, the grids with the same separator do. If those
    show none either, the custom of its separator holds, unless any other grid contradicts it.
    """
    saved_alike: set[str] = set()
    anywhere: set[str] = set()
    for other, signs in all_signs:
        anywhere |= signs
        if other.separator == grid.separator:
            saved_alike |= signs
    deciding = own_signs or saved_alike
    if len(deciding) == 1:
        return DecimalMark(min(deciding))
    customary = "," if grid.separator == ";" else "."
    if deciding or anywhere - {customary}:
        return DecimalMark("")
    return DecimalMark(customary, is_assumed=not (anywhere or grid.is_frame))
