"""The mechanism by which an option is declared once, and the types of value that it can have.

An option is a field of a frozen dataclass that derives from `Options`, declared with `option`.
Its check, its flag, its key in job files, its Python argument and their help all follow from that
field. These are plain dataclasses because every command makes some: importing pydantic would add
0.14 s to each command and to each solver's start.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from gtnep_hpc.errors import InputError

Value = TypeVar("Value")
_LARGEST = 1e300


class ValueType:
    """The type of an option's value. This base class accepts anything."""

    typed_as: type = str  # what the command line makes of the text after the flag
    is_repeatable = False  # whether the flag may be given several times
    choices: tuple[str, ...] = ()
    pattern = ""  # matches the values that a message may quote after the flag

    def checked(self, name: str, value: Any) -> Any:
        """The value in its one form. Raises InputError if the option `name` cannot have it."""
        return value

    def parsed(self, flag: str, typed: Any) -> Any:
        """What the command line read after the flag, as a Python caller would give it."""
        return typed

    def relative_to(self, folder: Path, value: Any) -> Any:
        """A checked value from a job file, with its paths starting from the job's folder."""
        return value


class Boolean(ValueType):
    """True or false."""

    typed_as = bool

    def checked(self, name: str, value: Any) -> bool:
        if value not in (True, False):
            raise _refusal(name, "true or false", value)
        return bool(value)


class Number(ValueType):
    """A number from `least` to `most`."""

    typed_as: type = float
    pattern = r"[\d.]*\d"

    def __init__(self, least: float = -_LARGEST, most: float = _LARGEST) -> None:
        self._least, self._most = least, most

    def checked(self, name: str, value: Any) -> Any:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not self._admits(value):
            raise _refusal(name, self._description(), value)
        return self.typed_as(value)

    def _admits(self, value: Any) -> bool:
        return bool(self._least <= value <= self._most)

    def _description(self) -> str:
        if self._most == _LARGEST:
            return "a number"
        return f"a number from {self._least:,.0f} to {self._most:,.0f}"


class Positive(Number):
    """A number above 0."""

    def __init__(self, most: float) -> None:
        super().__init__(0, most)

    def _admits(self, value: Any) -> bool:
        return bool(0 < value <= self._most)

    def _description(self) -> str:
        return f"a number above 0 and at most {self._most:,.0f}"


class Whole(Number):
    """A whole number from `least` to `most`."""

    typed_as = int

    def _admits(self, value: Any) -> bool:
        return isinstance(value, Integral) and super()._admits(value)

    def _description(self) -> str:
        return f"a whole number from {self._least:,} to {self._most:,}"


class Text(ValueType):
    """Text. If `form` is given, all of the text must match it, and `description` says how."""

    def __init__(self, form: str = "(?s).*", description: str = "text", pattern: str = "") -> None:
        self._form, self._description = form, description
        self.pattern = pattern

    def checked(self, name: str, value: Any) -> str:
        if not isinstance(value, str | PathLike) or not re.fullmatch(self._form, str(value)):
            raise _refusal(name, self._description, value)
        return str(value)


class Name(Text):
    """The name of something in a network. It may be given as a number, as a year or an id is."""

    def checked(self, name: str, value: Any) -> str:
        if isinstance(value, Real) and not isinstance(value, bool):
            return str(value)
        return super().checked(name, value)


class FileName(Text):
    """The path of a file, or one of some `words` that stand for none."""

    def __init__(self, *words: str, pattern: str = "") -> None:
        super().__init__(pattern=pattern or "|".join(words))
        self._words = words

    def relative_to(self, folder: Path, value: str) -> str:
        if value in self._words:
            return value
        return str(folder / Path(value).expanduser())


class OneOf(Text):
    """One of a few words."""

    def __init__(self, *choices: str) -> None:
        pattern = "|".join(choices)
        super().__init__(pattern, f"one of {', '.join(choices[:-1])} or {choices[-1]}", pattern)
        self.choices = choices


class Several(ValueType):
    """A tuple of values of one type. A single value counts as a list of one."""

    is_repeatable = True

    def __init__(self, item: ValueType) -> None:
        self._item = item
        self.choices, self.pattern = item.choices, item.pattern

    def checked(self, name: str, value: Any) -> tuple[Any, ...]:
        if isinstance(value, str) or not isinstance(value, Iterable):
            value = [value]
        if self.choices:  # several words may also be one text, with commas between them
            value = [word.strip() for text in value for word in str(text).split(",")]
        return tuple(self._item.checked(name, item) for item in value)

    def relative_to(self, folder: Path, value: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(self._item.relative_to(folder, item) for item in value)


class Numbers(Several):
    """Several numbers, which the command line takes as one text with commas."""

    is_repeatable = False

    def __init__(self, item: Number | None = None) -> None:
        super().__init__(item or Number())

    def parsed(self, flag: str, typed: str) -> list[float]:
        if not typed:
            return []
        try:
            return [float(part) for part in typed.split(",")]
        except ValueError:
            raise InputError(f"{flag} takes numbers, separated by commas, not {typed!r}") from None


class NamedNumbers(ValueType):
    """Numbers by name, which are the options of the class `group`."""

    is_repeatable = True
    pattern = r"\w+=[\d.]*\d"

    def __init__(self, group: type[Options]) -> None:
        self._group = group

    def checked(self, name: str, value: Any) -> Options:
        if isinstance(value, self._group):
            return value
        if not isinstance(value, Mapping):
            raise _refusal(name, "a table of names and numbers", value)
        known = self._group.declared()
        for key in value:
            if key not in known:
                raise InputError(f"cannot {name} {key!r}; choose from {', '.join(known)}")
        return self._group.taken_from(dict(value))

    def parsed(self, flag: str, typed: tuple[str, ...]) -> dict[str, float]:
        values: dict[str, float] = {}
        for setting in typed:
            name, _, text = setting.partition("=")
            if name in values:
                raise InputError(f"{flag} {name} is given twice, but can be given only once")
            try:
                values[name] = float(text)
            except ValueError:
                raise InputError(
                    f"{flag} takes NAME=VALUE with a number, not {setting!r}"
                ) from None
        return values


def _refusal(name: str, expected: str, value: object) -> InputError:
    return InputError(f"{name} must be {expected}, not {value!r:.40}")


@dataclass(frozen=True)
class OptionSpec:
    """The declaration of one option. `name` is its field and its Python argument."""

    name: str
    default: Any
    type: ValueType
    help: str
    metavar: str = ""  # how `--help` shows the value, unless it has choices
    rule: Callable[[Any], object] | None = None  # a further check, which raises InputError
    own_flag: str = ""  # if the flag does not follow from the name
    own_key: str = ""  # likewise for its key in job files
    multiplies: bool = False  # whether a job may list several values, each with its own tasks
    questions: tuple[str, ...] = ()  # the questions that take it

    @property
    def flag(self) -> str:
        return self.own_flag or f"--{self.name.replace('_', '-')}"

    @property
    def key(self) -> str:
        return self.own_key or self.name

    def checked(self, value: Any) -> Any:
        """The value in its one form. Raises InputError if it is not legal."""
        if type(value) is type(self.default) and value == self.default:
            return value
        value = self.type.checked(self.name, value)
        if self.rule:
            self.rule(value)
        return value


def option(default: Value, type: ValueType, help: str, metavar: str = "", **more: Any) -> Value:
    """Declare a field of an `Options` class as an option. `more` goes to its `OptionSpec`."""
    declaration = {"type": type, "help": help, "metavar": metavar, **more}
    return field(default=default, metadata=declaration)


@dataclass(frozen=True)
class Options:
    """A group of options, whose values are checked whenever an instance is made."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if value is not declared.default:
                object.__setattr__(self, name, declared.checked(value))

    @classmethod
    @cache
    def declared(cls) -> dict[str, OptionSpec]:
        """The options by name. A field that is not declared with `option` is none."""
        return {
            f.name: OptionSpec(f.name, f.default, **f.metadata) for f in fields(cls) if f.metadata
        }

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> Self:
        """Make the group from its values in `given`, and remove them from there. None stands for
        the default."""
        values = {name: given.pop(name, None) for name in cls.declared()}
        return cls(**{name: value for name, value in values.items() if value is not None})
