"""The error that stands for bad input, with its place, and the wording of users' text in it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike

_MISTAKES_SHOWN = 200
_ROWS_SHOWN = 12
# What differs from row to row in messages of one cause: names, values and cell references.
_PARTICULARS = re.compile(
    r"^\w+:.*?(?=: | is defined twice)|(?<=there is no junction ).*|'[^']*'|\"[^\"]*\""
    r"|\b[A-Z]{1,3}\d+\b|-?\d[\d.,]*(e[+-]?\d+)?"
)


class InputError(Exception):
    """A file, option or setting that the user has to correct. The message says where and why."""

    place: Place | None = None  # with `cause`, where a Place made the error
    cause = ""
    cures: tuple[str, ...] = ()  # lines for a columns file, or flags, each with its reading


class ScenarioNeededError(InputError):
    """The input has several scenarios, and none was chosen."""


@dataclass(frozen=True, slots=True)
class Place:
    """A position in the user's input. On a sheet, a line is called a row."""

    file: str | PathLike[str]
    line: int | None = None
    sheet: str = ""
    column: str = ""

    def __str__(self) -> str:
        parts = [f"{self.file}"]
        if self.sheet:
            parts.append(f"sheet {self.sheet}")
        if self.line is not None:
            parts.append(f"{self.line_noun} {self.line}")
        return ", ".join(part for part in parts if part)

    @property
    def line_noun(self) -> str:
        return "row" if self.sheet else "line"

    def error(self, cause: str, cures: Iterable[str] = ()) -> InputError:
        """An error at this place. Its cures are shown only where `Mistakes` raises it."""
        error = InputError(self.says(cause))
        error.place = self
        error.cause = cause
        error.cures = tuple(cures)
        return error

    def says(self, remark: str) -> str:
        """The remark, with this place before it and the column after it."""
        if self.column:
            return f"{self}: {remark} (column {self.column})"
        return f"{self}: {remark}"


class Mistakes:
    """A collection of errors, so that one round of edits can mend them all.

    Errors of one cause in one column become one message, which lists their rows and ends in
    their cures. `hints` follow the messages: they name what may explain them, and the way out.
    """

    def __init__(self) -> None:
        self._errors: dict[str, InputError] = {}
        self.hints: list[str] = []

    def __len__(self) -> int:
        return len(self._errors)

    def add(self, *errors: InputError) -> None:
        for error in errors:
            self._errors.setdefault(str(error), error)

    def extend(self, other: Mistakes) -> None:
        self._errors |= other._errors
        self.hints += other.hints

    @property
    def has_cures(self) -> bool:
        return any(error.cures for error in self._errors.values())

    def causes(self) -> list[tuple[str, tuple[str, ...]]]:
        """A message for each cause, with its cures."""
        alike: dict[object, list[InputError]] = {}
        for message, error in self._errors.items():
            key: object = message
            place = error.place
            if place and place.line is not None:
                kind = _PARTICULARS.sub("", error.cause)
                key = place.file, place.sheet, place.column, kind, error.cures
            alike.setdefault(key, []).append(error)
        return [
            (printable(text), errors[0].cures)
            for errors in alike.values()
            for text in _as_one(errors)
        ]

    def raise_any(self) -> None:
        lines = ["\n    ".join([message, *cures]) for message, cures in self.causes()]
        if len(lines) > 1:
            rest = len(lines) - _MISTAKES_SHOWN
            lines = [f"{len(lines)} mistakes in the input:", *lines[:_MISTAKES_SHOWN]]
            if rest > 0:
                lines.append(f"and {rest} more")
        if lines:
            raise self.explained(InputError("\n  ".join(lines)))

    def explained(self, error: InputError) -> InputError:
        """The error, followed by the hints."""
        hints = map(printable, dict.fromkeys(self.hints))
        return type(error)("\n  ".join([str(error), *hints]))


def _as_one(errors: list[InputError]) -> list[str]:
    """The messages of the first row, and then the numbers of the other rows."""
    by_line: dict[int | None, list[str]] = {}
    for error in errors:
        line = error.place.line if error.place else None
        by_line.setdefault(line, []).append(str(error))
    first_line, *other_lines = by_line
    messages = by_line[first_line]
    place = errors[0].place
    if other_lines and place:
        noun = place.line_noun
        if len(other_lines) > 1:
            noun += "s"
        messages[-1] += f"; likewise in {noun} {listed(other_lines, _ROWS_SHOWN)}"
    return messages


def printable(text: str) -> str:
    """Users' text without line breaks and control characters, fit for a terminal or a figure."""
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    if character.isspace():
        return " "
    return "?"


def nearest(wanted: str, names: Iterable[str]) -> str:
    """The names to offer in place of an unknown one: all of a few, the nearest of many."""
    known = list(dict.fromkeys(names))
    if len(known) <= 6:
        return f"there are {listed(known)}"
    by_case = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(wanted.casefold(), by_case, 5, cutoff=0.5)
    if not close:
        return f"there are {listed(known)}"
    return f"of the {len(known)} that there are, the nearest are {listed(map(by_case.get, close))}"


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many follow."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def words_for(error: Exception) -> str:
    """The message of an error, without the number that an OSError would show."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
