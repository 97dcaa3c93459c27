"""The one error that stands for bad input, and how to show what users wrote."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike


class InputError(Exception):
    """A file, option or setting that the user has to correct. The message says where and why."""


@dataclass(frozen=True)
class Place:
    """Where in the user's input something stands."""

    file: str | PathLike[str]
    line: int | None = None

    def error(self, cause: str) -> InputError:
        where = f"{self.file}" if self.line is None else f"{self.file}, line {self.line}"
        return InputError(f"{where}: {cause}")


def printable(text: str) -> str:
    """Users' text without line breaks and control characters, fit for a terminal or a figure."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
