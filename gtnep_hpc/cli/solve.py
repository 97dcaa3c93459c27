"""The commands that give one answer: `solve`, and a planner's questions."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import click

from gtnep_hpc.api.answering import Answered, find_answer, options_of
from gtnep_hpc.cli.flags import AS_JSON, STRESS, Command, with_flags
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.cli.sweep_log import NoticePrinter, printing_log
from gtnep_hpc.errors import words_for
from gtnep_hpc.option_types import Numbers
from gtnep_hpc.options import READING


def _answering(function: Command) -> click.Command:
    """Make a command of the function, with the options of the question that it is named after."""
    flagged = with_flags(*options_of(function.__name__), *READING)(AS_JSON(function))
    return click.command()(click.argument("instance")(flagged))


@_answering
@STRESS
def solve(stress: float, **rest: Any) -> None:
    """Find the cheapest expansion of INSTANCE: a path, or A, A1-A3, B1-B4, E, F, G.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    _answer("solve", [stress], **rest)


@_answering
@STRESS
def check(stress: float, **rest: Any) -> None:
    """Does this plan work, in each scenario and under each outage?

    Without --built or --plan, nothing is built.
    """
    _answer("check", [stress], **rest)


@_answering
@click.option("--stress", type=float, default=0.0, metavar="PCT", help="Start the search here.")
def capacity(stress: float, **rest: Any) -> None:
    """How much growth does this plan carry, and what limits it?

    Without --built or --plan, nothing is built. With --grow, only the chosen loads grow.
    """
    _answer("capacity", [stress], **rest)


@_answering
@click.option("--stress", required=True, multiple=True, metavar="PCT,...", help="The levels.")
def stages(stress: Sequence[str], **rest: Any) -> None:
    """What should be added at each level of growth, never removing anything?"""
    _answer("stages", Numbers().parsed("--stress", ",".join(stress)), **rest)


@_answering
@STRESS
def robust(stress: float, **rest: Any) -> None:
    """Find the cheapest single plan that serves every scenario under every outage.

    Ctrl-C ends the search and prints the best bound and plan so far.
    """
    _answer("robust", [stress], **rest)


@_answering
@STRESS
def alternatives(stress: float, **rest: Any) -> None:
    """What does each project save, and what would be built without it?

    With scenarios or outages, every plan must serve them all, as for robust.
    """
    _answer("alternatives", [stress], **rest)


def _answer(
    kind: str, stresses: Sequence[float], instance: str, options: dict[str, Any], as_json: bool
) -> None:
    with printing_log(NoticePrinter()):
        answered = find_answer(kind, instance, stresses, options)
    if answered:
        _hand_over(answered, as_json)


def _hand_over(answered: Answered, as_json: bool) -> None:
    """Write the answer's files, print it, and exit with status 1 if it is an error."""
    from gtnep_hpc.report.export import json_text, write_answer
    from gtnep_hpc.report.terminal import answer_lines, wrapped

    description = answered.origin.describe(answered.record)
    delivery = write_answer(description, answered.files, answered.origin.inputs)
    content = description.to_dict()
    if as_json:
        emit(json_text(content))
    else:
        say(*answer_lines(description))
    for path in delivery.written:
        say(f"Wrote {path}", err=True)
    for text in (*delivery.lacks, *delivery.omissions):
        say(*wrapped(text), err=True)
    if delivery.failures:
        for error in delivery.failures[:-1]:
            say(f"gtnep: {words_for(error)}", err=True)
        raise delivery.failures[-1]
    for part in (content, *content.get("stages", ()), *content.get("alternatives", ())):
        if part.get("status") == "error":
            say(f"gtnep: {part.get('message') or part.get('reason')}", err=True)
            sys.exit(1)
