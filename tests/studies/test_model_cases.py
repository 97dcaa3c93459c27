"""Outages, replacements, the real gas and supplies, against closed forms and CoolProp's gas."""

import json

import pytest

from tests.support.stored import printed
from tests.support.tools import CASES, gtnep

FOLDER = CASES / "model"
INDEX = json.loads((FOLDER / "index.json").read_text())


@pytest.mark.parametrize("case", INDEX, ids=lambda case: case["command"].split()[1])
def test_the_answer_is_right(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    arguments = *case["command"].split(), "--json"
    if case["may_refuse"]:
        assert "can be given only once" in gtnep(*arguments, expect=2).stderr
        return
    answer = json.loads(printed(*arguments))
    for key, right in case["right"].items():
        if isinstance(right, list):
            assert right[0] <= answer[key] <= right[1]
        else:
            assert answer[key] == right
