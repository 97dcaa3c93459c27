from dataclasses import replace

import pytest

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.schema import elements_of
from gtnep_hpc.network.validation import faults, whole_faults
from tests.support.tools import junction, network_of, pipe

SOUND = (
    *map(junction, "ab"),
    pipe("1", "a", "b"),
    pipe("1", "a", "b", cost=1),
    pipe("2", "a", "b", cost=1, bought_with="ne_pipe:1"),
    e.Valve(id="v", start="a", end="b"),
)


def setting(arc, state):
    return e.Setting(id="s", group="g", decision="d", arc=arc, state=state)


@pytest.mark.parametrize(
    ("element", "column"),
    [
        (pipe("3", "a", "b", cost=1, bought_with="pipe:1"), "bought_with"),
        (pipe("3", "a", "b", cost=1, bought_with="ne_pipe:2"), "bought_with"),
        (pipe("3", "a", "b", cost=1, bought_with="ne_pipe:3"), "bought_with"),
        (setting("pipe:1", "closed"), "arc"),
        (setting("valve:v", "active"), "state"),
        (
            e.Regulator(id="r", start="a", end="b", pressure_in_min_pa=9, pressure_in_max_pa=8),
            "pressure_in_min_pa",
        ),
    ],
)
def test_a_fault_is_found_in_its_column(element, column):
    network = network_of(*SOUND, element)
    assert [fault[:2] for fault in faults(network, elements_of(network))] == [(element, column)]


def test_faults_come_row_by_row_and_only_from_their_own_rows():
    short, thin = replace(pipe("3", "a", "b"), length_m=-1), pipe("4", "a", "c")
    thin = replace(thin, diameter_m=0, flow_min_kg_s=2, flow_max_kg_s=1)
    network = network_of(*SOUND, short, pipe("5", "a", "b"), thin)
    assert [fault[:2] for fault in faults(network, elements_of(network))] == [
        (short, "length_m"),
        (thin, "diameter_m"),
        (thin, "flow_min_kg_s"),
        (thin, "end"),
    ]


def test_a_changed_element_is_the_one_that_dataclasses_would_make():
    old = pipe("1", "a", "b")
    assert old.key == "pipe:1"
    new = e.changed(old, id="2", cost=3.0)
    assert new == replace(old, id="2", cost=3.0)
    assert (new.key, old.key, old.cost) == ("ne_pipe:2", "pipe:1", None)
    with pytest.raises(TypeError, match="colour"):
        e.changed(old, colour="red")


def test_heights_that_would_overflow_the_law_are_refused():
    network = network_of(junction("a"), junction("b", height_m=9000))
    assert not list(whole_faults(network))
    assert "heights span 9000 m" in next(whole_faults(replace(network, sound_speed_m_s=3))).cause
