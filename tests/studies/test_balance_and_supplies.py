"""Scenarios whose loads cannot balance, and the capacity for a supply."""

import json
import math

import openpyxl
import pytest

import gtnep_hpc as gtnep
from gtnep_hpc.formats.instance import source_of
from gtnep_hpc.options import QuestionOptions
from gtnep_hpc.studies.answers import answer_from
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.question import read_question
from tests.support.samples import GASLIB_SCN, gaslib_files
from tests.support.small_tables import ENERGY_GAS, TABLES, as_folder
from tests.support.studies import InProcess
from tests.support.tools import solved

# The pipe carries 86.8 kg/s, and 111 with the small project. A kilogram holds 55 MJ.
SEASONS = "Node,Scenario,Flow (MW)\ntown,Winter,6050\ntown,Summer,440"
WITH_PLANT = "Name,Node,Flow (MW),Max flow (MW)\ngrid,well,,{}\nplant,town,{},"
WITH_ISLAND = TABLES["nodes"] + "\nisle,30,70"


def seasons(tmp_path, grid=9000, plant=550, **changes):
    tables = {"gas": ENERGY_GAS, "demands": SEASONS, "supplies": WITH_PLANT.format(grid, plant)}
    return as_folder(tmp_path, **tables | changes)


def answer_to(kind, path, small=math.inf, scenario=None, grow="all", stresses=(), **keys):
    source = source_of(path, scenario=scenario, grow=grow)
    question = read_question(kind, source, stresses, QuestionOptions(**keys))
    return ask(question, InProcess(question.base), 600, small=small)


@pytest.mark.parametrize("small", [math.inf, 0], ids=["tasks", "batches"])
def test_a_surplus_fails_its_scenario_and_the_other_is_answered(tmp_path, small):
    answer = answer_to("check", seasons(tmp_path), small, built=["small"])
    winter, summer = answer.cases
    assert (winter.verdict, summer.verdict) == ("works", "fails")
    assert summer.where == {"receipt:plant": pytest.approx(2, 1e-3)}
    assert "110 MW of supply cannot be placed" in summer.reason
    assert answer.warnings[0].startswith("Summer: As they are given, the loads cannot balance")


@pytest.mark.parametrize("kind", ["robust", "alternatives"])
def test_a_plan_is_made_for_the_scenarios_that_balance(tmp_path, kind):
    folder = seasons(tmp_path)
    assert answer_to(kind, folder).status == "infeasible"
    answer = answer_to(kind, folder, skip_impossible=True)
    assert (answer.status, answer.upper_bound) == ("optimal", 25)
    assert [case.scenario for case in answer.impossible] == ["Summer"]


@pytest.mark.parametrize("method", ["certify", "misocp", "minlp"])
def test_a_lack_of_supply_is_the_reason_even_where_a_pipe_is_too_small_as_well(tmp_path, method):
    folder = seasons(tmp_path, grid=5400, plant=0, candidates=None)
    result = solved(gtnep.load(folder, scenario="Winter").network, method=method)
    assert result.status == "infeasible"
    assert "cannot balance: supply is at most 5400 MW and demand is at least 6050" in result.message


def test_a_nomination_that_does_not_balance_fails(tmp_path):
    path = gaslib_files(tmp_path)
    (tmp_path / "odd.scn").write_text(GASLIB_SCN.replace('"216"', '"126"'))
    verdicts = {case.scenario: case.verdict for case in answer_to("check", path).cases}
    assert verdicts == {"odd": "fails", "small": "works"}


def test_an_input_whose_only_loads_do_not_balance_is_refused(tmp_path):
    with pytest.raises(gtnep.InputError, match="the loads do not balance"):
        gtnep.load(seasons(tmp_path, demands="Node,Flow (MW)\ntown,440"))


def test_a_demand_that_no_scenario_could_supply_is_refused(tmp_path):
    folder = seasons(tmp_path, nodes=WITH_ISLAND, demands=f"{SEASONS}\nisle,Summer,5")
    with pytest.raises(gtnep.InputError, match=r"scenario Summer: .*no arc or candidate connects"):
        gtnep.load(folder, scenario="Summer")


def test_an_island_fails_in_the_scenario_that_lacks_its_supply(tmp_path):
    supplies = "Node,Scenario,Max flow (MW)\nwell,Winter,9000\nwell,Summer,9000\nisle,Winter,9"
    demands = f"{SEASONS}\nisle,Winter,5\nisle,Summer,5"
    folder = seasons(tmp_path, nodes=WITH_ISLAND, supplies=supplies, demands=demands)
    winter, summer = answer_to("check", folder, built=["big"]).cases
    assert (winter.verdict, summer.verdict) == ("works", "fails")
    assert "junction isle must receive 5 MW" in summer.reason


def test_strict_names_the_scenario_of_a_warning(tmp_path):
    folder = seasons(tmp_path)
    assert not gtnep.load(folder, scenario="Winter", strict=True).network.warnings
    with pytest.raises(gtnep.InputError, match=r"^scenario Summer: .*strict.* refuses"):
        gtnep.load(folder, scenario="Summer", strict=True)


@pytest.mark.parametrize("plant", [110, 550], ids=["works today", "fails today"])
def test_a_supply_can_grow_until_it_meets_all_demand(tmp_path, plant):
    answer = answer_to("capacity", seasons(tmp_path, plant=plant), scenario="Summer", grow="plant")
    assert (answer.carried_loads, answer.flow_unit) == ("supplies", "MW")
    assert (answer.carried_kg_s, answer.carried_flow) == pytest.approx((8, 440), 1e-3)
    assert answer_from(answer.to_dict()) == answer


def test_a_supply_can_grow_until_its_pipe_is_full(tmp_path):
    supplies = "Name,Node,Flow (MW),Max flow (MW)\nplant,well,1100,\ngrid,town,,9000"
    folder = seasons(tmp_path, supplies=supplies)
    answer = gtnep.capacity(folder, scenario="Winter", grow="plant", workers=1)
    assert answer.carried_flow == pytest.approx(86.8 * 55, 1e-3)
    assert f"{answer.carried_flow:,.0f} MW from the supplies that grow" in str(answer)
    assert "MW from the supplies that grow" in answer.save(tmp_path / "a.html").read_text()
    stored = json.loads(answer.save(tmp_path / "a.json").read_text())
    summary = dict(openpyxl.load_workbook(answer.save(tmp_path / "a.xlsx")).worksheets[0].values)
    assert summary["That is (MW)"] == pytest.approx(stored["carried_flow"])
