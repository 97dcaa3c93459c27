"""The declared options as flags, and the flags that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gtnep_hpc.option_types import Boolean, OptionSpec

PATH = click.Path(path_type=Path)
AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
STRESS = click.option(
    "--stress", type=float, default=0.0, metavar="PCT", help="Raise the loads by this percentage."
)
Command = Callable[..., None]


def with_flags(*declared: OptionSpec) -> Callable[[Command], Command]:
    """Give a command a flag for each option. Its parameter `options` gets those that were given,
    as a Python caller would give them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collecting(**typed: Any) -> None:
            options = {}
            for option in declared:
                value = typed.pop(option.name)
                if value not in (None, ()):
                    options[option.name] = option.type.parsed(option.flag, value)
            command(options=options, **typed)

        decorated: Command = collecting
        for option in reversed(declared):
            decorated = _flag(option)(decorated)
        return decorated

    return decorate


def _flag(option: OptionSpec) -> Callable[[Command], Command]:
    if isinstance(option.type, Boolean):
        flag = option.flag
        if option.default:
            flag += f"/--no-{flag.removeprefix('--')}"
        return click.option(flag, option.name, is_flag=True, default=None, help=option.help)
    return click.option(
        option.flag,
        option.name,
        type=option.type.typed_as,
        multiple=option.type.is_repeatable,
        metavar=option.metavar or "|".join(option.type.choices),
        help=f"{option.help} Repeatable." if option.type.is_repeatable else option.help,
    )
