"""Numbers written as text: which mark is the decimal one, and which groups thousands."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence

from gtnep_hpc.tables.grid import Cell, Grid, text_of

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


def split(cell: str) -> tuple[str, str]:
    """A cell's number, and the unit before or after it: "£1,200" and "70 barg" have both."""
    if _PLAIN.fullmatch(cell):
        return cell, ""
    text = _SPACED_THOUSANDS.sub("", cell.translate(_AS_ASCII))
    found = _WITH_UNIT.fullmatch(text)
    return (found[2], f"{found[1]}{found[3] or ''}".strip()) if found else ("", text)


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks that the unambiguous ones among these numbers show."""
    return {mark for number in numbers if (mark := _decimal_mark(number))}


def _decimal_mark(text: str) -> str | None:
    points, commas = text.count("."), text.count(",")
    if not points + commas or _AMBIGUOUS.fullmatch(text):
        return None
    if points and commas:
        return "." if text.rfind(".") > text.rfind(",") else ","
    return "." if points == 1 or commas > 1 else ","


def decimal_mark_of(grid: Grid, own: set[str], others: Sequence[tuple[Grid, set[str]]]) -> str:
    """The mark by which to read a table's ambiguous numbers; none if that would be a guess.

    Its own numbers decide; failing those, tables that were saved alike; failing those, the custom
    of its separator, if the other tables do not contradict it."""
    alike = {m for other, marks in others if other.separator == grid.separator for m in marks}
    if shown := own or alike:
        return min(shown) if len(shown) == 1 else ""
    custom = "," if grid.separator == ";" else "."
    elsewhere = {mark for _, marks in others for mark in marks}
    if elsewhere - {custom}:
        return ""
    return custom if elsewhere or grid.is_frame else f"{custom}?"


def rough_values(cells: Sequence[Cell]) -> list[float]:
    """A column's numbers for a comparison among them, with 0 for a cell that holds none."""
    texts = {cell: split(cell)[0] for cell in set(cells) if isinstance(cell, str)}
    marks = decimal_marks(texts.values())
    values = dict.fromkeys(texts, 0.0)
    for cell, text in texts.items():
        with contextlib.suppress(ValueError):
            values[cell] = value_of(text, "," if marks == {","} else ".")
    return [x if isinstance(x, float) else values.get(text_of(x), 0.0) for x in cells]


def value_of(text: str, table_mark: str) -> float:
    """The number that a text stands for. Raises ValueError with the cause. A table's mark with
    "?" is only customary: it can make a decimal of a number, but not thousands."""
    if _AMBIGUOUS.fullmatch(text):
        if not table_mark or (table_mark.endswith("?") and text[-4] != table_mark[0]):
            cause = f"{text!r} is ambiguous: {text[-4]!r} may mark decimals or thousands"
            raise AmbiguousNumberError(cause)
        return float(text.replace(",", ".") if text[-4] == table_mark[0] else text[:-4] + text[-3:])
    if _PLAIN.fullmatch(text):
        return float(text)
    if fraction := _FRACTION.fullmatch(text):
        return float(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
    if _GROUPED.fullmatch(text):
        text = text.replace("." if _decimal_mark(text) == "," else ",", "")
    if not _PLAIN.fullmatch(plain := text.replace(",", ".")):
        raise ValueError(f"must be a number, not {text[:40]!r}")
    return float(plain)
