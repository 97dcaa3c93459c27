"""Which stored answers count, and which contradict each other."""

import json
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.options import Settings
from gtnep_hpc.report.sweep_series import levels, performance_profiles
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.collection import stored_records_of
from tests.support.stored import FIXTURES, finished, printed, store
from tests.support.tools import CASES

NO_PLAN = dict.fromkeys(("lower_bound", "upper_bound", "gap", "built", "pressure_pa", "flow_kg_s"))


def rival(record, instance, settings, **changes):
    """Another task on the same case, whose result is `record`'s but for the changes."""
    other = Task(instance, settings, record.network).record()
    labels = {name: getattr(settings, name) for name in ("method", "cuts", "as_published")}
    result = replace(record.result, **labels | changes)
    return replace(record, key=other.key, settings=settings, result=result)


@pytest.mark.parametrize(
    "claim", [{"status": "infeasible"}, {"status": "bound", "lower_bound": 500.0}]
)
@pytest.mark.parametrize(
    ("settings", "solved_by", "is_proof"),
    [
        (Settings("misocp"), 2, False),
        (Settings(cuts=False), 1, False),
        (Settings(cuts=False), 2, True),
    ],
)
def test_a_verdict_under_the_cap_on_flow_is_no_proof_where_gas_may_go_round(
    tmp_path, claim, settings, solved_by, is_proof
):
    instance = load(CASES / "ring-booster")
    plan = finished(instance)
    capped = replace(rival(plan, instance, settings, **NO_PLAN | claim), solved_by=solved_by)
    path = store(tmp_path / "r.h5", instance, plan, capped)
    output = printed("verify", path, expect=is_proof)
    assert ("Conflict" in output, "No proof" in output) == (is_proof, not is_proof)
    if not is_proof:
        with stored_records_of([path]) as records:
            (level,) = levels(records)
            closed = [steps[-1][1] for steps in performance_profiles(records).values()]
        assert (level.lower, level.upper, level.infeasible, closed) == (0, 0, False, [1, 0])


def test_as_published_has_columns_of_its_own_and_can_be_chosen(tmp_path):
    instance = load(CASES / "zero-length")
    ours = finished(instance, "misocp", seconds=1.0)
    theirs = rival(ours, instance, Settings("misocp", as_published=True), seconds=9.0)
    path = store(tmp_path / "r.h5", instance, ours, theirs)
    header, row = printed("report", path, "--format", "csv").splitlines()
    assert "misocp Time s" in header
    assert '"misocp, as published Time s"' in header
    assert {"1.0", "9.0"} <= set(row.split(","))
    for flag, seconds in (("--as-published", 9), ("--with-additions", 1)):
        (record,) = json.loads(printed("report", path, flag, "--format", "json"))
        assert record["seconds"] == seconds


def test_a_rejected_old_plan_is_no_witness_and_no_point_in_a_plot():
    with stored_records_of([FIXTURES / "format-1-false.h5"]) as records:
        city_gate, _, sound = records
        assert city_gate.standing.status == "unknown"
        assert (levels([city_gate])[0].upper, levels([sound])[0].upper) == (None, 0)


@pytest.mark.parametrize("same_candidates", [True, False])
def test_only_the_same_input_supersedes_an_old_row(tmp_path, same_candidates):
    candidates = [] if same_candidates else ["loops"]
    instance = load(CASES / "pipe-pressure-limit" / "case.m", candidates=candidates)
    files = FIXTURES / "format-1-false.h5", store(tmp_path / "r.h5", instance, finished(instance))
    records = json.loads(printed("report", *files, "--instance", "case", "--format", "json"))
    assert [record["superseded"] for record in records] == [same_candidates, False]
    assert ("case (2)" in printed("report", *files)) is not same_candidates
