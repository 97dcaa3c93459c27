import json
import math

import pytest

from gtnep_hpc import InputError, load
from tests.support.tools import solved


def node(index, low, high, injection=0):
    return {"index": index, "pmin": low, "pmax": high, "qmin": injection, "qmax": injection}


def link(index, start, end, kind, **more):
    return {"index": index, "f_junction": start, "t_junction": end, "type": kind} | more


PIPE = {"diameter": 500, "length": 10, "resistance": 0.1}
# The valve is drawn against the flow. One pipe would lose 20² / 0.1 = 4000 bar², and two 1000.
SMALL = json.dumps(
    {
        "junction": [node(1, 70, 70, 20), node(2, 60, 70), node(3, 5, 10, -20)],
        "connection": [
            link(1, 1, 2, "pipe", **PIPE),
            link(2, 1, 2, "pipe", construction_cost=7e6, **PIPE),
            link(3, 3, 2, "control_valve", c_ratio_min=0, c_ratio_max=1),
        ],
    }
)


def read(tmp_path, text):
    (tmp_path / "small.json").write_text(text)
    return load(tmp_path / "small.json").network


def test_the_resistance_decides_and_a_control_valve_works_both_ways(tmp_path):
    result = solved(read(tmp_path, SMALL))
    assert result.upper_bound == 7e6
    assert result.pressure_pa["2"] == pytest.approx(math.sqrt(4900 - 1000) * 1e5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL[:-30], "line 1: is not valid JSON"),
        ("[1]", "no list 'junction' of objects, but no object"),
        (
            '{"junction": {"1": {}}, "pipe": {}}',
            "no list 'junction' of objects, but junction, pipe",
        ),
        ("[" * 100_000, "nested too deeply"),
        (SMALL.replace('"pmin": 60, ', ""), "junction 2 of 3: it lacks 'pmin'"),
        (SMALL.replace("0.1", "NaN"), "connection 1 of 3: resistance must be a number"),
        (SMALL.replace("control_valve", "pump"), "type must be one of .*'pump'"),
        (SMALL.replace('"f_junction": 3', '"f_junction": 4'), "there is no junction 4"),
    ],
    ids=range(8),
)
def test_broken_or_foreign_json_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.slow
def test_a_named_instance_is_in_the_papers_unit_of_cost(data):
    named, file = load("E-2016", 25), load(data / "paper-2016" / "gaslib-40-25.json")
    assert named.load_factor == pytest.approx(1.25, abs=1e-4)
    assert named.network.candidates[0].cost * 1e6 == pytest.approx(file.network.candidates[0].cost)
    assert solved(named.network).upper_bound == pytest.approx(41.08, abs=0.005)
    assert [len(load(f"{x}-2016").network.candidates) for x in "EFG"] == [39, 141, 278]
