"""Options that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gtnep_hpc.errors import InputError

PATH = click.Path(path_type=Path)
AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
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


def with_instance(command: Command) -> Command:
    """Adds INSTANCE and its options, and hands the command the loaded instance."""

    @click.argument("instance")
    @click.option(
        "--stress",
        type=float,
        default=0.0,
        metavar="PCT",
        help="Raise all loads by this percentage.",
    )
    @click.option(
        "--scenario", type=PATH, metavar="FILE.scn", help="The nomination of a GasLib network."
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
    @functools.wraps(command)
    def loading(
        instance: str,
        stress: float,
        scenario: Path | None,
        candidates: tuple[str, ...],
        loop_diameters: str,
        loop_cost: str,
        assume: tuple[str, ...],
        **rest: Any,
    ) -> None:
        from gtnep_hpc.api.networks import load

        loaded = load(
            instance,
            stress,
            scenario=scenario,
            candidates=candidates,
            loop_diameters_mm=_numbers(loop_diameters, "--loop-diameters"),
            loop_cost=_numbers(loop_cost, "--loop-cost"),
            assume=_assumed(assume),
        )
        command(loaded, **rest)

    return loading
