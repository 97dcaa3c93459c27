"""The declared options as keyword arguments of the public functions: in their signatures, their
docstrings and their messages."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from gtnep_hpc.api.answering import OUT, PROGRESS
from gtnep_hpc.errors import InputError
from gtnep_hpc.option_types import Boolean, NamedNumbers, Number, Options, OptionSpec
from gtnep_hpc.options import READING, QuestionOptions, solving_options
from gtnep_hpc.run.placement import WORKER_OPTIONS

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_STRESS = OptionSpec("stress", None, Number(), "")
_BY_FLAG = {
    option.flag: option
    for option in (
        _STRESS,
        *READING,
        *solving_options("solve"),
        *QuestionOptions.declared().values(),
        *WORKER_OPTIONS,
        OUT,
        PROGRESS,
    )
}


def taking(
    documented: Sequence[OptionSpec], inherited: Sequence[OptionSpec] = ()
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Make these options the keyword arguments that a public function takes as `**options`.

    `help` and a notebook's completion show them all. The `documented` ones are added to the
    docstring's Args, while the `inherited` ones are explained with another function.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        own = inspect.signature(function).parameters.values()
        parameters = [parameter for parameter in own if parameter.kind != parameter.VAR_KEYWORD]
        parameters += map(_parameter, (*documented, *inherited))
        names = {parameter.name for parameter in parameters}

        @in_python_words
        @functools.wraps(function)
        def public(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            if unknown := keywords.keys() - names:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}"
                )
            return function(*positional, **keywords)

        vars(public)["__signature__"] = inspect.signature(function).replace(parameters=parameters)
        entries = "".join(map(_docstring_entry, documented))
        docstring = inspect.getdoc(function) or ""
        public.__doc__ = docstring.replace("\nReturns:", f"{entries}\nReturns:")
        return public

    return decorate


def _parameter(option: OptionSpec) -> inspect.Parameter:
    default = option.default
    if default == "" or isinstance(default, Options):
        default = None
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default)


def _docstring_entry(option: OptionSpec) -> str:
    text = f"{option.name}: {option.help}"
    if option.type.choices:
        text += " Choose from " + ", ".join(f'"{word}"' for word in option.type.choices) + "."
    if option.type.is_repeatable and not isinstance(option.type, NamedNumbers):
        text += " Give one, or a list."
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n"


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


def python_words(text: str) -> str:
    """Rewrite each flag as a keyword argument: `--ignore heights` becomes `ignore="heights"`.

    Messages are written with flags, and are stored so with the results.
    """
    return _flag_pattern().sub(_argument, text)


@functools.cache
def _flag_pattern() -> re.Pattern[str]:
    """Matches any flag, with the value that follows it if that is one of the option's."""
    flags = []
    for flag, option in _BY_FLAG.items():
        value = f"(?: (?:{option.type.pattern}))?" if option.type.pattern else ""
        flags.append(flag + value)
    return re.compile(rf"(?<![\w/-])(?:{'|'.join(flags)})(?![\w/-])")


def _argument(found: re.Match[str]) -> str:
    flag, _, value = found[0].partition(" ")
    option = _BY_FLAG[flag]
    if isinstance(option.type, Boolean):
        value = "True"
    elif value and isinstance(option.type, NamedNumbers):
        name, number = value.split("=")
        value = f'{{"{name}": {number}}}'
    elif value and not isinstance(option.type, Number):
        value = f'"{value}"'
    return f"{option.name}={value}"
