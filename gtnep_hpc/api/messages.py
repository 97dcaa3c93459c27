"""Messages are written with the command line's flags. Python's callers get their own arguments."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from gtnep_hpc.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SWITCHES = ("strict", "skip-impossible", "as-published")
# The flags that take a value, each with the values that a message may quote after it.
_VALUES = {
    "assume": r"\w+=[\d.]*\d",
    "candidates": "loops",
    "columns": r"[\w./]+\.toml",
    "crs": r"EPSG:\d+",
    "friction": "colebrook|rough",
    "grow": "all|demands",
    "hydrogen": r"[\d.]*\d",
    "ignore": "heights|cdf|power|velocity|cs",
}
_OTHERS = (
    *("scenario", "scenarios", "stress", "loop-diameters", "loop-cost", "without", "built", "plan"),
    *("outages", "time-limit", "threads", "solver", "workers", "backend", "out"),
)
_FLAG = re.compile(
    r"(?<![\w/-])--("
    + "|".join([*(rf"{flag}(?: (?:{values}))?" for flag, values in _VALUES.items()), *_SWITCHES])
    + "".join(f"|{flag}" for flag in _OTHERS)
    + r")(?![\w/-])"
)


def python_words(text: str) -> str:
    """Rewrite each flag as a keyword argument: `--ignore heights` becomes `ignore="heights"`."""
    return _FLAG.sub(_argument, text)


def _argument(found: re.Match[str]) -> str:
    flag, _, value = found[1].partition(" ")
    name = "loop_diameters_mm" if flag == "loop-diameters" else flag.replace("-", "_")
    if flag in _SWITCHES:
        return f"{name}=True"
    if flag == "assume" and value:
        key, number = value.split("=")
        return f'assume={{"{key}": {number}}}'
    return f'{name}="{value}"' if value and flag != "hydrogen" else f"{name}={value}"


def in_python_words(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make the `InputError`s of a public function name its arguments, and not flags."""

    @functools.wraps(function)
    def rewording(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return function(*positional, **keywords)
        except InputError as error:
            error.args = (python_words(str(error)),)
            raise

    return rewording
