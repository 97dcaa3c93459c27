"""Answering a refusal as a user would: by choosing among the lines that it prints."""

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import answerable


def refusal(source, **options):
    with pytest.raises(InputError) as raised:
        answerable(load(source, **options))
    return str(raised.value)


def chosen(lines, *choices):
    """The lines that hold one of the choices, each with the lines that complete it."""
    found, is_chosen = [], False
    for line in lines:
        if not line.endswith("with the line above"):
            is_chosen = any(choice in line for choice in choices)
        if is_chosen:
            found.append(line)
    assert all(any(choice in line for line in found) for choice in choices), "\n".join(lines)
    return found


def cured(parent, source, *choices, **options):
    """The network, after the source is refused and the chosen cures are put in a columns file."""
    message = refusal(source, **options)
    lines = [line.strip() for line in message.split("\n") if line.startswith("    ")]
    (parent / "cures.toml").write_text("\n".join(chosen(lines, *choices)), encoding="utf-8")
    return answerable(load(source, columns=parent / "cures.toml", **options)).network
