"""A search follows counts of work, so the clock does not change its steps."""

import random
import re
import time

import pytest

from benchmarks.networks import mesh
from gtnep_hpc import load
from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.network.loads import scaled
from tests.support.tools import solved

A3 = load("A3").network


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "simulation_cycles"), [(A3, 0), (A3, 30), (scaled(mesh(side=3), 1.6), 30)]
)
def test_an_erratic_clock_gives_the_same_steps_and_plan(
    network, simulation_cycles, monkeypatch, capsys
):
    def run():
        parameters = Parameters(simulation_cycles=simulation_cycles, random_delay=0.0)
        result = solved(network, seconds=1e8, parameters=parameters)
        return result.plan, re.sub(r"(?m)^ *[\d.]+ s", "", capsys.readouterr().out)

    def busy_clock():
        stalls.append(stalls[-1] + draw.expovariate(3))
        return true_clock() + stalls[-1]

    idle = run()
    true_clock, stalls, draw = time.monotonic, [0.0], random.Random(0)
    monkeypatch.setattr(time, "monotonic", busy_clock)
    assert run() == idle
    assert "MILP" in idle[1]
