"""The tables of a TOML file, with the lines that their keys stand on."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.methods.result import is_number


class JobTable:
    """A table of the job file, which knows the lines of its keys."""

    def __init__(self, path: Path, lines: list[str], first: int, values: Any) -> None:
        self._path, self._lines, self._first = path, lines, first
        if not isinstance(values, dict):
            raise self.place("").error("a table of keys is expected here")
        self.values: dict[str, Any] = values

    def place(self, key: str) -> Place:
        """The first line from this table on that sets the key, or else the table's own line."""
        pattern = re.compile(rf"""(^|[\s{{,\[.])["']?{re.escape(key)}["']?\s*[=\].]""")
        lines = range(self._first, len(self._lines)) if key else ()
        found = (n for n in lines if pattern.search(self._lines[n].partition("#")[0]))
        return Place(self._path, next(found, self._first) + 1)

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any key but these."""
        for key in (key for key in self.values if key not in keys):
            close = difflib.get_close_matches(key, keys, 1)
            hint = f"did you mean {close[0]}?" if close else f"known here: {', '.join(keys)}"
            raise self.place(key).error(f"unknown key {key!r}; {hint}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the key's file and line before the message of an InputError from within."""
        try:
            yield
        except InputError as error:
            raise self.place(key).error(str(error)) from None

    def list_of(self, key: str, kind: type) -> list[Any]:
        """A value or a list of values, as a list."""
        value = self.values.get(key, [])
        items = value if isinstance(value, list) else [value]
        fits = is_number if kind is float else lambda item: isinstance(item, kind)
        if not all(map(fits, items)) or (key in self.values and not items):
            words = {float: "a number", str: "a string", bool: "true or false"}[kind]
            raise self.place(key).error(f"{key} must be {words}, or a list of such")
        return items

    def text(self, key: str, default: str = "") -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or not value or re.search(r"[\x00-\x1f]", value):
            raise self.place(key).error(f"{key} must be given, as one line of text")
        return value
