"""The one error that stands for bad input, and how to show what users wrote."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike

_MISTAKES_SHOWN = 200


class InputError(Exception):
    """A file, option or setting that the user has to correct. The message says where and why."""


class ScenarioNeededError(InputError):
    """The input has several scenarios, and none was chosen."""


@dataclass(frozen=True, slots=True)
class Place:
    """Where in the user's input something stands. On a sheet, a line is called a row."""

    file: str | PathLike[str]
    line: int | None = None
    sheet: str = ""
    column: str = ""

    def __str__(self) -> str:
        parts = (
            f"{self.file}",
            self.sheet and f"sheet {self.sheet}",
            self.line is not None and f"{'row' if self.sheet else 'line'} {self.line}",
        )
        return ", ".join(part for part in parts if part)

    def error(self, cause: str) -> InputError:
        return InputError(self.says(cause))

    def says(self, remark: str) -> str:
        return f"{self}: {remark}" + (f" (column {self.column})" if self.column else "")


class Mistakes:
    """Collects errors, so that one round of edits can mend them all."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, *errors: InputError) -> None:
        self._messages |= dict.fromkeys(printable(str(error)) for error in errors)

    def raise_any(self) -> None:
        messages = list(self._messages)
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            lines = [f"{len(messages)} mistakes in the input:", *messages[:_MISTAKES_SHOWN]]
            if len(messages) > _MISTAKES_SHOWN:
                lines.append(f"and {len(messages) - _MISTAKES_SHOWN} more")
            raise InputError("\n  ".join(lines))


def printable(text: str) -> str:
    """Users' text without line breaks and control characters, fit for a terminal or a figure."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def nearest(wanted: str, names: Iterable[str]) -> str:
    """The names to offer in place of an unknown one: all of a few, the nearest of many."""
    known = list(dict.fromkeys(names))
    if len(known) <= 6:
        return f"there are {listed(known)}"
    by_case = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(wanted.casefold(), by_case, 5, cutoff=0)
    return f"of the {len(known)} that there are, the nearest are {listed(map(by_case.get, close))}"


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many follow."""
    texts: Sequence[str] = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
