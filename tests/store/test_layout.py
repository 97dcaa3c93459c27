import shutil
from dataclasses import replace

import h5py
import pytest

from gtnep_hpc import read_results, read_task, solve
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.network.elements import Setting, ShownUnit, Valve
from gtnep_hpc.run.splitting import SplitTask
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.results_file import Snapshot, merge
from tests.support.stored import FIXTURES, everything, finished, printed, store
from tests.support.tools import junction, network_of, pipe, transport


def noted_instance():
    network = network_of(
        junction("a"),
        junction("b", height_m=3.0),
        junction("c"),
        replace(pipe("p", "a", "b", km=1), name="the main"),
        Valve(id="v", start="b", end="c"),
        Setting(id="s", group="g", decision="d", arc="valve:v", state="open"),
        *transport(10.0, "a", "c"),
    )
    units = (ShownUnit("pressure", "barg", 1e5, 101325.0), ShownUnit("cost", "M€"))
    network = replace(network, assumptions=("one gas",), warnings=("wide",), shown_units=units)
    return Instance("noted", 0.0, 1.0, network)


@pytest.mark.parametrize("merged", [True, False])
@pytest.mark.parametrize(("status", "learned"), [("feasible", "cuts"), ("optimal", "")])
def test_notes_units_and_what_an_open_task_learned_come_back(tmp_path, merged, status, learned):
    instance = noted_instance()
    notes = {"assumptions": ("one gas", "a cap"), "warnings": ("wide", "unserved")}
    notes["shortfall"] = {"kg_s": 2.0, "limiting": ["junction:c"]}
    record = finished(instance, status=status, learned="cuts", as_published=True, **notes)
    task = read_task(store(tmp_path / "r.h5", instance, record, merged=merged), record.key)
    assert {name: getattr(task.result, name) for name in notes} == notes
    assert (task.result.learned, task.result.as_published) == (learned, True)
    assert (task.network, task.network.arcs[0].name) == (instance.network, "the main")
    assert (task.network.warnings, task.network.shown_units) == (
        ("wide",),
        instance.base.shown_units,
    )


def test_a_later_column_is_stored_only_where_it_is_used(tmp_path):
    instance = noted_instance()
    record = finished(instance)
    with h5py.File(store(tmp_path / "r.h5", instance, record)) as file:
        tables = file["networks"][record.network]
        assert "height_m" in tables["junctions"].dtype.names
        assert "pressure_max_pa" not in tables["pipes"].dtype.names


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-?.h5")), ids=lambda path: path.stem)
def test_a_file_of_each_version_holds_and_is_migrated_without_loss(tmp_path, path):
    version, verdict = int(path.stem[-1]), printed("verify", path)
    assert ("all hold" in verdict, "no checksum" in verdict) == (True, version < 4)
    copy = shutil.copy(path, tmp_path / "r.h5")
    merge(copy)
    assert everything(copy) == everything(path)
    with h5py.File(copy) as file:
        assert (file.attrs["format_version"], set(file["tasks"]["solved_by"])) == (4, {version})


def test_a_file_of_version_2_opens_whole():
    path = FIXTURES / "format-2.h5"
    frame = read_results(path)
    planned, infeasible = (read_task(path, key) for key in frame.key[:2])
    assert (planned.result.built, planned.result.upper_bound) == (("ne_pipe:L07",), 50.4)
    assert "Power (MW)" in planned.result.warnings[0]
    assert ShownUnit("cost", "£m") in planned.network.shown_units
    assert (planned.network.junctions[0].height_m, len(planned.result.flow_kg_s)) == (8, 22)
    assert infeasible.result.shortfall["kg_s"] > 0
    for task in (read_task(path, key) for key in frame.key[frame.upper_bound.notna()]):
        assert task.result.flow_kg_s.keys() == {arc.key for arc in task.network.arcs}


@pytest.mark.parametrize("gas", [{"viscosity_pa_s": 9e-6}, {"heat_capacity_ratio": 1.4}])
def test_the_gas_is_stored_and_hashed_where_it_is_not_the_default(tmp_path, gas):
    plain = noted_instance()
    instance = replace(plain, base=replace(plain.base, **gas))
    assert network_hash(instance.base) != network_hash(plain.base)
    record = finished(instance, hydrogen=20.0)
    path = store(tmp_path / "r.h5", instance, record)
    assert read_task(path, record.key).network == instance.network
    assert list(read_results(path).hydrogen) == [20]
    with h5py.File(path) as file:
        assert set(file["networks"][record.network].attrs) == {"sound_speed_m_s", *gas}


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_results_can_be_read_while_this_process_has_them_open_in_h5py(tmp_path, mode):
    path = shutil.copy(FIXTURES / "format-2.h5", tmp_path)
    with h5py.File(path, mode) as file:
        tasks, frame = file["tasks"], read_results(path)
        assert read_task(path, frame.key[0]).result.upper_bound == 50.4
        assert list(frame.key) == [key.decode() for key in tasks["key"]]


def test_a_file_of_version_3_opens_whole_with_the_parts_of_its_split_task():
    path = FIXTURES / "format-3.h5"
    frame = read_results(path)
    assert frame[["hydrogen", "parts_done", "parts_open"]].values.tolist() == [
        [10, 0, 0],
        [0, 1, 2],
    ]
    blended = read_task(path, frame.key[0])
    assert (blended.result.upper_bound, blended.network.arcs[0].roughness_m) == (
        30,
        pytest.approx(7e-6),
    )
    assert blended.network.heat_capacity_ratio > 1.3
    with Snapshot(path) as snapshot:
        parts = {key: snapshot.full(key) for key in snapshot.parts}
        row = snapshot.full(frame.key[1])
        task = Task(
            Instance("mesh", 0.0, 1.0, snapshot.base(row.network), row.scale),
            row.settings,
            row.network,
        )
    split = SplitTask(task, row, parts)
    assert [bool(part.result.learned) for part in split.open.values()] == [True, True]
    assert round(split.cost, 2) == 1422.41
    assert "all hold" in printed("verify", path)


def test_a_name_that_cannot_be_stored_as_it_is_keeps_its_own_pressure(tmp_path):
    """The surrogate sorts after "B", and the question mark that takes its place before it."""
    odd, path = "\ud800", tmp_path / "odd.h5"
    parts = junction(odd), junction("B"), pipe("p", odd, "B"), *transport(50, odd, "B")
    found = solve(Instance("odd", 0.0, 1.0, network_of(*parts)), out=path)
    stored = read_task(path, read_results(path).key[0]).result
    assert stored.pressure_pa == {"?": found.pressure_pa[odd], "B": found.pressure_pa["B"]}
    assert stored.pressure_pa["?"] > stored.pressure_pa["B"]
