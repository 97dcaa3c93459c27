"""Networks that differ only in their loads share all else: in the file, and on their way."""

import hashlib
import pickle
import shutil
from dataclasses import replace

import h5py
import pandas as pd
import pytest

from benchmarks.common import write_tables
from benchmarks.town import town
from gtnep_hpc import load, read_results, read_task, sweep
from gtnep_hpc.network import schema
from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.run.remaining import enlist
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.results_file import Snapshot, merge
from tests.support.stored import FIXTURES, printed
from tests.support.tools import job_file, junction, network_of, pipe, transport

SCENARIOS = ("peak", "day001", "day002")
JOB = '[[instances]]\nsource = "town"\ncandidates = "loops"\nscenarios = "*"\n'


@pytest.fixture
def folder(tmp_path):
    return write_tables(town(60, scenarios=len(SCENARIOS)), tmp_path / "town")


def distinct(path, table):
    """How many datasets hold this table for the file's networks."""
    with h5py.File(path) as file:
        return len({group[table].id for group in file["networks"].values() if table in group})


def two_pipes(*names, flow=10.0):
    first, second, third = names or "abc"
    pipes = pipe(first, first, second), pipe(second, second, third)
    return network_of(
        *map(junction, (first, second, third)), *pipes, *transport(flow, first, third)
    )


def test_scenarios_and_blends_store_one_table_of_pipes_and_come_back_exactly(folder, tmp_path):
    tasks = read_job(job_file(tmp_path, f"{JOB}hydrogen = [0, 10]\nstress = [0, 5]\n")).tasks
    path = tmp_path / "r.h5"
    enlist(tasks[:3], path)
    enlist(tasks, path)  # these must find the tables that are stored already
    merge(path)
    assert [distinct(path, x) for x in ("pipes", "candidate_pipes", "demands")] == [1, 1, 6]
    with Snapshot(path) as snapshot:
        for record in snapshot.records.values():
            result = record.result
            scenario = result.instance.removeprefix("town/")
            options = {"scenario": scenario, "hydrogen": result.hydrogen, "candidates": "loops"}
            alone = load(folder, result.stress, **options).network
            stored = snapshot.network(record)
            assert (stored, stored.assumptions) == (alone, alone.assumptions)
            assert stored.shown_units == alone.shown_units
        assert len(snapshot.records) == 12


def test_plain_h5py_finds_a_whole_network_for_each_scenario(folder, tmp_path):
    enlist(read_job(job_file(tmp_path, JOB)).tasks, tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        for row, scenario in zip(file["tasks"], SCENARIOS, strict=True):
            network, group = (
                load(folder, scenario=scenario).network,
                file["networks"][row["network"]],
            )
            assert list(group["junction_ids"].asstr()) == sorted(j.id for j in network.junctions)
            demands = {x["id"].decode(): x["flow_min_kg_s"] for x in group["demands"]}
            assert demands == {
                x.id: x.flow_min_kg_s for x in network.loads if x.table == "delivery"
            }
            assert group["pipes"].attrs["unit:length_m"] == "m"


def test_a_new_network_does_not_share_a_table_that_was_edited(tmp_path):
    path = tmp_path / "r.h5"
    first = two_pipes()
    second = replace(first, loads=two_pipes(flow=20.0).loads)
    merge(path, networks={"first": first})
    with h5py.File(path, "r+") as file:
        file["networks/first/pipes"][0, "length_m"] = 1.0
    merge(path, networks={"second": second})
    with Snapshot(path) as snapshot:
        assert (snapshot.base("first").arcs[0].length_m, snapshot.base("second")) == (1, second)


def test_a_merge_shares_the_tables_that_an_earlier_format_held_twice(tmp_path):
    path = shutil.copy(FIXTURES / "format-3.h5", tmp_path / "r.h5")
    with h5py.File(path, "r+") as file:
        digest = next(iter(file["networks"]))
        file.copy(f"networks/{digest}", "networks/twin")
        file["networks/twin/own"] = [1, 2]
    before = distinct(path, "junctions")
    merge(path)
    assert distinct(path, "junctions") == before - 1
    with Snapshot(path) as snapshot:
        assert snapshot.base("twin") == snapshot.base(digest)
        assert list(snapshot.file["networks/twin/own"]) == [1, 2]


def test_one_long_name_is_kept_whole_and_does_not_widen_all_rows(folder, tmp_path):
    network, path = load(folder, scenario="peak").network, tmp_path / "r.h5"
    first, *others = network.junctions
    network = replace(network, junctions=(replace(first, name="Straße " * 10_000), *others))
    merge(path, networks={"long": network})
    with Snapshot(path) as snapshot:
        assert snapshot.base("long") == network
    assert path.stat().st_size < 300_000


def released_hash(network):
    """The hash as its definition has it, for elements that use no later column."""
    rows = []
    for element in schema.elements_of(network):
        columns = [x.name for x in schema.table_of(element).columns if x.always_hashed]
        values = [getattr(element, name) for name in columns]
        rows.append(repr([element.key, *(x + 0.0 if type(x) is int else x for x in values)]))
    return hashlib.sha256(repr([340.0, sorted(rows)]).encode()).hexdigest()[:24]


@pytest.mark.parametrize("names", ["abc", ("o'clock", 'a "b"', "[]"), ("x:y", "'\"", "ü\\")])
def test_a_hash_is_that_of_all_sorted_rows_whatever_was_hashed_before(names):
    first = two_pipes(*names)
    for network in (first, replace(first, loads=two_pipes(*names, flow=20.0).loads), first):
        assert network_hash(network) == released_hash(network)


def test_equal_arcs_with_other_names_have_another_hash():
    plain = two_pipes()
    named = replace(plain, arcs=tuple(replace(arc, name="Main") for arc in plain.arcs))
    assert named == plain
    assert network_hash(named) != network_hash(plain)


def test_a_worker_unpickles_the_pipes_of_all_scenarios_once(folder, tmp_path):
    tasks = read_job(job_file(tmp_path, JOB)).tasks
    received = [pickle.loads(pickle.dumps(task.instance)).network for task in tasks]
    assert received == [load(folder, scenario=x, candidates="loops").network for x in SCENARIOS]
    assert received[0].arcs is received[1].arcs is received[2].arcs


@pytest.mark.slow
def test_a_sweep_solves_each_scenario_under_its_own_loads(folder, tmp_path):
    path = tmp_path / "r.h5"
    sweep(job_file(tmp_path, f"{JOB}stress = [30]\n"), path, workers=1)
    frame = read_results(path)
    assert "3 plans of 3 tasks: all hold" in printed("verify", path)
    table = pd.read_csv(folder / "demands.csv")
    for key, scenario in zip(frame.key, SCENARIOS, strict=True):
        demand = table[f"{scenario} (kg/s)"].sum()
        supplied = read_task(path, key).result.flow_kg_s["pipe:trunk0"]
        assert supplied == pytest.approx(1.3 * demand, rel=1e-5)
