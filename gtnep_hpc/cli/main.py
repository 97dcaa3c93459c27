"""The `gtnep` command, and how failures become messages and exit statuses."""

from __future__ import annotations

import os
import sys
from collections import Counter
from contextlib import suppress

import click

from gtnep_hpc import __version__
from gtnep_hpc.cli.networks import convert, fetch, info
from gtnep_hpc.cli.results import report, status, verify
from gtnep_hpc.cli.solve import alternatives, capacity, check, robust, solve, stages
from gtnep_hpc.cli.sweep import cancel, keep, submit, sweep
from gtnep_hpc.cli.sweep_log import words_for
from gtnep_hpc.errors import InputError, printable

_BAD_PATH = (
    PermissionError,
    NotADirectoryError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
)


class _Commands(click.Group):
    """Refuses an option that takes one value and is given twice. Click would keep only the last."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            trial = click.Context(command, ctx, name, resilient_parsing=True)
            *_, given = command.make_parser(trial).parse_args(list(rest))
            for option, count in Counter(given).items():
                if count > 1 and _takes_one_value(option):
                    flags = " or ".join([*option.opts, *option.secondary_opts])
                    raise InputError(f"{flags} is given {count} times, but can be given only once")
        return name, command, rest


def _takes_one_value(option: click.Parameter) -> bool:
    """A switch that has an opposite, as --cuts has --no-cuts, is a choice of one value too."""
    is_plain_switch = getattr(option, "is_flag", False) and not option.secondary_opts
    return not option.multiple and not is_plain_switch


@click.group(
    cls=_Commands,
    commands=[
        solve,
        check,
        capacity,
        stages,
        robust,
        alternatives,
        sweep,
        submit,
        cancel,
        keep,
        status,
        report,
        verify,
        info,
        convert,
        fetch,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="gtnep")
def gtnep() -> None:
    """Which pipes and compressors must be built, at least cost, if gas demand grows?

    Start with `gtnep solve A1` or `gtnep sweep demo`.
    """


def main() -> None:
    # A stream that the shell has closed is None, and the next file to open would take its place.
    sys.stdout = sys.stdout or open(os.devnull, "w")  # noqa: SIM115
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        gtnep(prog_name="gtnep")
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(words_for(error), 2 if isinstance(error, _BAD_PATH) else 1)


def _fail(message: str, exit_status: int) -> None:
    lines = "\n".join(map(printable, message.split("\n")))
    with suppress(OSError):
        os.write(2, f"gtnep: {lines}\n".encode())  # whole, among MPI ranks
    sys.exit(exit_status)
