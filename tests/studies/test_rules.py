"""A study's answer holds in the network as it was read, with all its groups, ties and decisions."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import gtnep_hpc
from gtnep_hpc import load
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import QuestionOptions
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.question import read_question
from tests.support.stored import printed
from tests.support.studies import InProcess, asked, instance_of, robust_over
from tests.support.tools import CASES, ROOT, job_file

STATION = CASES / "setting-on-unbuilt-station"
TIE = CASES / "stages-break-bought-with"
GROUP = CASES / "skip-impossible-with-required-group"
ASKED_AGAIN = f"""
[[instances]]
source = "{STATION}"
question = "robust"
[[instances]]
source = "{TIE}"
question = "stages"
stress = [0, 30]
[[instances]]
source = "{GROUP}"
question = "robust"
skip_impossible = true
"""


def test_a_decision_that_needs_a_new_station_holds_only_if_it_is_built():
    network = load(STATION).network
    assert asked("robust", network).upper_bound == 10
    assert asked("check", network).verdict == "fails"
    assert asked("check", network, built=["c"]).verdict == "works"
    assert asked("capacity", network).carried_stress is None


def test_a_plan_without_the_station_that_every_decision_needs_fails_and_says_so():
    network = load(STATION).network
    (case,) = asked("check", replace(network, settings=network.settings[:2])).cases
    assert case.verdict == "fails"
    assert "group station need ne_compressor:c" in case.reason


def test_stages_keep_the_tie_of_an_option_that_they_passed_over():
    assert [s.cost for s in asked("stages", load(TIE).network, [0, 30]).stages] == [42, 42]


def test_a_case_that_works_only_with_a_required_group_left_empty_is_impossible():
    days = [load(GROUP, scenario=name).network for name in ("Winter", "Summer")]
    answer = robust_over([(day, None) for day in days], skip_impossible=True)
    assert (answer.upper_bound, [case.skipped for case in answer.cases]) == (10, [False, True])
    (case,) = asked("check", days[1]).cases
    assert (case.verdict, "group g needs one of its options" in case.reason) == ("fails", True)


def test_a_plan_of_a_variant_that_lost_a_rule_is_not_believed(monkeypatch):
    monkeypatch.setattr(Variant, "unmet_rules", lambda self, base: [])
    (case,) = asked("check", load(GROUP, scenario="Summer").network).cases
    assert case.verdict == "unknown"
    assert "does not hold in the network as it was read: group:g" in case.reason


class FalseBounds(InProcess):
    """Every search for a cheapest plan claims a bound of 99."""

    def _solved(self, spec):
        result = super()._solved(spec)
        is_search = spec.variant.offered is None and not spec.variant.free
        return replace(result, lower_bound=99.0) if is_search else result


@pytest.mark.parametrize("kind", ["robust", "stages"])
def test_a_cost_below_its_own_bound_is_an_error(kind):
    stresses = [0] if kind == "stages" else []
    question = read_question(kind, instance_of(load(TIE).network), stresses, QuestionOptions())
    answer = ask(question, FalseBounds(question.base), 60)
    found = answer.stages[0] if kind == "stages" else answer
    assert (found.status, found.lower_bound) == ("error", None)


@pytest.mark.slow
def test_verify_flags_the_false_studies_of_an_earlier_release_and_asking_again_mends_them(tmp_path):
    out = Path(shutil.copy(ROOT / "tests" / "studies" / "false-studies.h5", tmp_path))
    flagged = printed("verify", out, expect=1)
    assert all(folder.name in flagged for folder in (STATION, TIE, GROUP))
    gtnep_hpc.sweep(job_file(tmp_path, ASKED_AGAIN), out=out, workers=1)
    with Snapshot(out) as snapshot:
        answers = {study["name"]: study["answer"] for study in snapshot.studies.values()}
    assert answers[STATION.name]["upper_bound"] == 10
    assert answers[TIE.name]["stages"][0]["cost"] == 42
    assert answers[GROUP.name]["upper_bound"] == 10
    assert "and 3 studies: all hold" in printed("verify", out)
