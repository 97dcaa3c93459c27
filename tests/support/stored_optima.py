"""The oracle's answers on the tests' fixed seeds, which take it minutes to find.

Each is stored under a digest of all that its network holds, so none can go stale: another network
is solved live. `python -m tests.support.stored_optima` finds them all anew.
"""

import dataclasses
import functools
import hashlib
import json
import sys

import pytest

from gtnep_hpc.network.schema import elements_of, further_gas_properties
from tests.support.tools import ROOT

FILE = ROOT / "tests" / "fixtures" / "optima.json"
_USERS = ("tests/methods/test_against_enumeration.py", "tests/studies/test_enumeration.py")


def digest(network, *more):
    """A field counts only if it differs from its default, so a new field changes no digest."""
    values = [
        (part.key, field.name, getattr(part, field.name))
        for part in elements_of(network)
        for field in dataclasses.fields(part)
        if getattr(part, field.name) != field.default
    ]
    gas = network.sound_speed_m_s, further_gas_properties(network)
    return hashlib.sha256(repr((values, gas, more)).encode()).hexdigest()[:16]


@functools.cache
def answers():
    return json.loads(FILE.read_text())


def stored(key, find):
    """The answer under this key, or else what the function finds."""
    if key not in answers():
        answers()[key] = find()
    return answers()[key]


def _find_anew():
    answers().clear()
    status = pytest.main(["-q", "-k", "not stored_optim", *_USERS])
    lines = (f'"{key}": {json.dumps(answer)}' for key, answer in sorted(answers().items()))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    sys.exit(status)


if __name__ == "__main__":
    # the module that the tests import, and not this copy

    _find_anew()
