"""The `gtnep` command, and how failures become messages and exit statuses."""

from __future__ import annotations

import importlib
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress

import click

from gtnep_hpc import __version__
from gtnep_hpc.errors import InputError, printable, words_for

_BAD_PATH = (
    PermissionError,
    NotADirectoryError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
)
# Each command's module in this package, and its line in `gtnep --help`.
_COMMANDS = {
    "solve": ("solve", "Find the cheapest expansion that carries one load."),
    "check": ("solve", "Does this plan work, in each scenario and outage?"),
    "capacity": ("solve", "How much growth does this plan carry?"),
    "stages": ("solve", "What should be added at each level of growth?"),
    "robust": ("solve", "Find the cheapest plan for all scenarios and outages."),
    "alternatives": ("solve", "What would be built without each project?"),
    "sweep": ("sweep", "Run what is still missing of a job."),
    "submit": ("sweep", "Submit a job to SLURM."),
    "cancel": ("sweep", "End a batch job or a sweep, once its tasks have saved."),
    "keep": ("sweep", ""),  # only batch scripts call it, so it is not listed
    "status": ("results", "Show how far a sweep is."),
    "report": ("results", "Show results as tables, as an HTML page or as figures."),
    "verify": ("results", "Check stored plans again, and results against each other."),
    "info": ("networks", "Show what an instance holds, and how it is read."),
    "convert": ("networks", "Write an instance in another format."),
    "fetch": ("networks", "Download the paper's networks E, F and G."),
}


class _LazyCommands(Mapping[str, click.Command]):
    """Imports a command only when it is asked for, so that `gtnep --help` waits for none."""

    def __getitem__(self, name: str) -> click.Command:
        module, _ = _COMMANDS[name]
        command: click.Command = getattr(importlib.import_module(f"gtnep_hpc.cli.{module}"), name)
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in _COMMANDS.items() if line])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Refuse an option that takes one value and is given twice. Click would keep the last."""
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
    cls=_Group,
    commands=_LazyCommands(),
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
