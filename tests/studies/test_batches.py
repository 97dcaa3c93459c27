"""Large studies, whose cases are simulated in batches."""

import json
import math
import shutil
from collections import Counter
from dataclasses import replace

import pytest

import gtnep_hpc
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import elements as e
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.simulate.simulator import Simulation
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.simulating import run_batch
from gtnep_hpc.studies.tasks import findings_in
from gtnep_hpc.verify import stored_studies
from tests.studies.test_check_capacity_stages import CAPACITY, LOOP, W, line
from tests.support.long_runs import records
from tests.support.stored import printed
from tests.support.studies import asked_over
from tests.support.tools import CASES, junction, network_of, pipe, transport

GRID = CASES / "grid-300-outages"


def simulated(cases, **keys):
    return asked_over("check", cases, small=0, **keys).cases


def test_a_batch_gives_the_margin_and_nearly_the_shortfall_of_the_closed_form():
    network = line(100, LOOP)
    intact, out = simulated([(network, None), (network, "ne_pipe:1")], built=["ne_pipe:1"])
    assert (intact.task[-2:], out.task[-2:]) == ("/0", "/1")
    assert intact.margin_pa == pytest.approx(math.sqrt(70e5**2 - W * 50**2) - 30e5)
    assert (out.verdict, list(out.where), out.limiting) == (
        "fails",
        ["delivery:out"],
        ("junction:b",),
    )
    assert 100 - CAPACITY <= out.shortfall_kg_s <= 1.15 * (100 - CAPACITY)


def test_an_outage_that_cuts_off_a_load_names_it_and_one_that_cuts_off_none_works():
    spurs = pipe("bc", "b", "c", 1), pipe("bd", "b", "d", 1), junction("c"), junction("d")
    town = e.Demand(id="town", junction="c", flow_min_kg_s=4.0, flow_max_kg_s=4.0)
    supply = e.Supply(id="more", junction="a", flow_min_kg_s=4.0, flow_max_kg_s=4.0)
    network = line(10, *spurs, town, supply)
    cut, harmless = simulated([(network, "pipe:bc"), (network, "pipe:bd")])
    assert (cut.verdict, cut.where, harmless.verdict) == ("fails", {"delivery:town": 4}, "works")


def test_a_supply_that_is_cut_off_cannot_be_placed():
    spare = e.Supply(id="spare", junction="b", flow_min_kg_s=0.0, flow_max_kg_s=50.0)
    (case,) = simulated([(line(10, spare), "pipe:1")])
    assert (case.where, "supply cannot be placed" in case.reason) == ({"receipt:in": 10}, True)


def test_a_simulated_point_that_the_checker_rejects_leaves_the_case_to_a_task(monkeypatch):
    monkeypatch.setattr(Simulation, "pressure_pa", {"a": 70e5, "b": 70e5})
    (case,) = simulated([(line(50), None)])
    assert (case.verdict, case.task.endswith("/0")) == ("works", False)


def test_a_batch_goes_on_from_the_cases_that_it_has_reached():
    ends = junction("a"), junction("b")
    network = network_of(*ends, *(pipe(n, "a", "b") for n in "12"), *transport(50, "a", "b"))
    cases = tuple(Case(outage=key) for key in (None, "pipe:1", "pipe:2"))
    variant = Variant(cases, offered=(), apart=True)
    earlier = Result(learned=json.dumps([{"verdict": "unknown"}]))
    result = run_batch(Progress(network, earlier, 60), network, variant)
    assert result.status == "simulated"
    assert [found["verdict"] for found in findings_in(result)] == ["unknown", "works", "works"]
    late = run_batch(Progress(network, replace(earlier, seconds=61), 60), network, variant)
    assert (late.status, len(findings_in(late))) == ("unknown", 1)


def test_a_batchs_text_holds_each_scenario_once():
    days = [{"loads": {"gone": [name]}} for name in ("first", "second")]
    variant = Variant(tuple(Case(day, key) for day in days for key in "xyz"), (), (), apart=True)
    assert Variant.parse(variant.text) == variant
    assert variant.text.count("gone") == 2


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("batches") / "grid.h5"
    return out, gtnep_hpc.check(GRID, outages="pipes", out=out, workers=1)


@pytest.mark.slow
@pytest.mark.xdist_group("batches")
def test_all_outages_of_a_grid_are_stored_in_a_few_tasks_verified_and_not_repeated(
    stored, tmp_path
):
    out, answer = shutil.copy(stored[0], tmp_path), stored[1]
    # The counts are those of a search in each case, and of a separate Newton iteration.
    assert Counter(case.verdict for case in answer.cases) == {"works": 252, "fails": 153}
    assert all(case.shortfall_kg_s for case in answer.cases if case.verdict == "fails")
    before = records(tmp_path / "grid.h5")
    assert len(before) < 20
    assert gtnep_hpc.check(GRID, outages="pipes", out=out, workers=1).cases == answer.cases
    assert records(tmp_path / "grid.h5") == before
    assert "all hold" in printed("verify", out)
    printed("report", out, "--out", tmp_path / "grid.html")


@pytest.mark.slow
@pytest.mark.xdist_group("batches")
def test_a_cases_task_leads_to_its_operating_point(stored):
    out, answer = stored
    works, fails = (next(c for c in answer.cases[1:] if c.verdict == v) for v in ("works", "fails"))
    task = gtnep_hpc.read_task(out, works.task)
    assert works.outage not in task.result.flow_kg_s
    assert violations(task.network, task.result.plan) == []
    assert gtnep_hpc.read_task(out, fails.task).result.status == "infeasible"
    with pytest.raises(gtnep_hpc.InputError, match="holds no task"):
        gtnep_hpc.read_task(out, f"{works.task}999")


@pytest.mark.slow
@pytest.mark.xdist_group("batches")
@pytest.mark.parametrize(("true", "forged"), [("fails", "works"), ("works", "fails")])
def test_verify_simulates_a_case_again(stored, true, forged):
    with Snapshot(stored[0]) as snapshot:
        (study,) = snapshot.studies.values()
        del study["answer"]["cases"][10:]
        next(c for c in study["answer"]["cases"] if c["verdict"] == true)["verdict"] = forged
        assert f"does not show the verdict {forged!r}" in " ".join(
            stored_studies.faults(study, snapshot)
        )
