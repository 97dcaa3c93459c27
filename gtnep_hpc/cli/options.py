"""Options that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.errors import InputError
from gtnep_hpc.options import OPTIONS, OptionSpec

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Source

PATH = click.Path(path_type=Path)
AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
STRESS = click.option(
    "--stress", type=float, default=0.0, metavar="PCT", help="Raise the loads by this percentage."
)
_SCENARIO = click.option(
    "--scenario", metavar="NAME|FILE.scn", help="A scenario of the tables, or a nomination."
)
Command = Callable[..., None]


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else []
    except ValueError:
        raise InputError(f"{what} takes numbers, separated by commas, not {text!r}") from None


def _table(settings: tuple[str, ...], flag: str) -> dict[str, float]:
    values = {}
    for name, _, text in (setting.partition("=") for setting in settings):
        numbers = _numbers(text, f"{flag} {name}")
        if len(numbers) != 1:
            raise InputError(f"{flag} takes NAME=VALUE, such as compressor_ratio_max=1.5")
        if name in values:
            raise InputError(f"{flag} {name} is given twice, but can be given only once")
        values[name] = numbers[0]
    return values


def _flag_for(option: OptionSpec) -> Callable[[Command], Command]:
    if option.kind == "switch":
        return click.option(option.flag, option.name, is_flag=True, help=option.help)
    return click.option(
        option.flag,
        option.name,
        type=float if option.kind == "number" else str,
        multiple=option.kind in ("texts", "paths", "table"),
        metavar=option.metavar,
        help=option.help,
    )


def _parsed(option: OptionSpec, typed: Any) -> Any:
    """What was typed after a flag, as `load` takes it."""
    if option.kind == "numbers":
        return _numbers(typed or "", option.flag)
    return _table(typed, option.flag) if option.kind == "table" else typed


def with_source(command: Command) -> Command:
    """Adds INSTANCE and its options but the stress, and hands the command their `Source`."""

    @functools.wraps(command)
    def describing(instance: str, scenario: str | None, **rest: Any) -> None:
        from gtnep_hpc.formats.instance import source_of

        given = {name: _parsed(option, rest.pop(name)) for name, option in OPTIONS.items()}
        command(source_of(instance, scenario=scenario, **given), **rest)

    decorated: Command = describing
    for option in reversed(OPTIONS.values()):
        decorated = _flag_for(option)(decorated)
    return click.argument("instance")(_SCENARIO(decorated))


def with_instance(command: Command) -> Command:
    """Adds INSTANCE and its options, and hands the command the loaded instance."""

    @with_source
    @STRESS
    @functools.wraps(command)
    def loading(source: Source, stress: float, **rest: Any) -> None:
        from gtnep_hpc.formats.instance import Loader

        command(Loader().load(source, stress), **rest)

    return loading
