"""A fluid's polynomial property, which pandapipes saves only as numpy prints it.

The text has coefficients of four digits, with the exponents on a line above them:

               2
    6.573e-06 x - 0.001039 x + 1.001
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

_TERM = re.compile(r"([+-]?\d+\.?\d*(?:e[+-]\d+)?)(x?)")
_DIGITS = 4
_MOST_ROUNDING = 0.01  # of the value


def printed_polynomial(text: str) -> Callable[[float], float]:
    """The function. It raises ValueError where the printed digits do not tell its value."""

    def curve(x: float) -> float:
        terms = _terms(text)
        value = math.fsum(factor * x**power for factor, power in terms)
        rounding = math.fsum(_rounding(factor) * abs(x) ** power for factor, power in terms)
        if rounding > _MOST_ROUNDING * abs(value):
            raise ValueError("the terms cancel beyond their printed digits")
        return value

    return curve


def _terms(text: str) -> list[tuple[float, int]]:
    """Each term's coefficient and exponent. A long polynomial takes several pairs of lines."""
    lines = text.split("\n")
    exponents = map(int, " ".join(lines[0::2]).split())
    formula = "".join(lines[1::2]).replace(" ", "")
    if not formula or _TERM.sub("", formula):
        raise ValueError("the text is no polynomial")
    terms = []
    for factor, variable in _TERM.findall(formula):
        power = next(exponents, 1) if variable else 0
        terms.append((float(factor), power))
    return terms


def _rounding(factor: float) -> float:
    """Half a unit of the last digit that is printed."""
    if not factor:
        return 0.0
    return 0.5 * math.pow(10, math.floor(math.log10(abs(factor))) + 1 - _DIGITS)
