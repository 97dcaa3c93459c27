"""Options that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.errors import InputError

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Source

PATH = click.Path(path_type=Path)
AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
STRESS = click.option(
    "--stress", type=float, default=0.0, metavar="PCT", help="Raise the loads by this percentage."
)
Command = Callable[..., None]


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else []
    except ValueError:
        raise InputError(f"{what} takes numbers, separated by commas, not {text!r}") from None


def _assumed(settings: tuple[str, ...]) -> dict[str, float]:
    values = {}
    for name, _, text in (setting.partition("=") for setting in settings):
        numbers = _numbers(text, f"--assume {name}")
        if len(numbers) != 1:
            raise InputError("--assume takes NAME=VALUE, such as compressor_ratio_max=1.5")
        values[name] = numbers[0]
    return values


def with_source(command: Command) -> Command:
    """Adds INSTANCE and its options but the stress, and hands the command their `Source`."""

    @click.argument("instance")
    @click.option(
        "--scenario", metavar="NAME|FILE.scn", help="A scenario of the tables, or a nomination."
    )
    @click.option(
        "--candidates",
        multiple=True,
        metavar="loops|FILE.csv",
        help="Offer a loop beside each pipe, or your own candidates. Repeatable.",
    )
    @click.option(
        "--loop-diameters",
        default="",
        metavar="MM,...",
        help="Offer loops in these diameters, not each pipe's own.",
    )
    @click.option(
        "--loop-cost",
        default="",
        metavar="A,B,C",
        help="A loop costs L[km] (A D[mm]^B + C). Default: the paper's.",
    )
    @click.option(
        "--assume",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set compressibility, compressor_ratio_max or pressure_max_bar.",
    )
    @click.option(
        "--ignore",
        multiple=True,
        metavar="heights|cdf",
        help="Take all pipes as level, or free the valves of GasLib's .cdf. Repeatable.",
    )
    @click.option(
        "--grow",
        default="all",
        metavar="all|demands|PATTERN",
        help="The loads that the stress raises. Dispatchable supplies make up the difference.",
    )
    @functools.wraps(command)
    def describing(
        instance: str,
        scenario: str | None,
        candidates: tuple[str, ...],
        loop_diameters: str,
        loop_cost: str,
        assume: tuple[str, ...],
        ignore: tuple[str, ...],
        grow: str,
        **rest: Any,
    ) -> None:
        from gtnep_hpc.formats.instance import source_of

        loops = _numbers(loop_diameters, "--loop-diameters"), _numbers(loop_cost, "--loop-cost")
        source = source_of(instance, scenario, candidates, *loops, _assumed(assume), ignore, grow)
        command(source, **rest)

    return describing


def with_instance(command: Command) -> Command:
    """Adds INSTANCE and its options, and hands the command the loaded instance."""

    @with_source
    @STRESS
    @functools.wraps(command)
    def loading(source: Source, stress: float, **rest: Any) -> None:
        from gtnep_hpc.formats.instance import Loader

        command(Loader().load(source, stress), **rest)

    return loading
