"""Outages, replacements, the real gas and supplies, against closed forms and CoolProp's gas."""

import json

import pytest
from click.testing import CliRunner

from gtnep_hpc.cli.main import gtnep
from tests.support.tools import CASES

FOLDER = CASES / "model"
INDEX = json.loads((FOLDER / "index.json").read_text())


@pytest.mark.parametrize("case", INDEX, ids=lambda case: case["command"].split()[1])
def test_the_answer_is_right(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    done = CliRunner().invoke(gtnep, [*case["command"].split(), "--json"], catch_exceptions=False)
    if case["may_refuse"] and done.exit_code == 2:
        assert "--scenario" in done.stderr
        return
    answer = json.loads(done.stdout)
    for key, right in case["right"].items():
        if isinstance(right, list):
            assert right[0] <= answer[key] <= right[1]
        else:
            assert answer[key] == right
