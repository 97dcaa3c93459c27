"""Every form of an answer says the same: of time that ran out, of projects, and of money."""

import csv
import io
import itertools
import json
import re
from dataclasses import replace

import openpyxl
import pytest

from gtnep_hpc.api.public_answers import Origin, for_python, shown
from gtnep_hpc.files import is_an_answer, write_file
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import ShownUnit
from gtnep_hpc.report.description import Clock, describe_result
from gtnep_hpc.report.export import answer_file
from gtnep_hpc.report.study_descriptions import describe_answer
from gtnep_hpc.report.terminal import answer_lines
from gtnep_hpc.report.wording import Wording
from gtnep_hpc.studies.answers import AlternativesAnswer, CaseAnswer, CheckAnswer
from tests.support.tools import CASES, junction, network_of, pipe

MINUTE = Clock(60)


def streets(count, pieces):
    """Streets in a row, each drawn in pieces of 10 m, with a loop beside each piece. A piece of
    street number n costs n."""
    names = [f"CONNECTION{n:010X}" for n in range(count * pieces + 1)]
    parts = [junction(name, x=float(n), y=float(n % 7)) for n, name in enumerate(names)]
    for n, ends in enumerate(itertools.pairwise(names)):
        street = n // pieces + 1
        parts.append(replace(pipe(f"p{n}", *ends, km=0.01), name=f"Street {street}"))
        parts.append(replace(parts[-1], id=f"loop{n}", name=f"Loop {street}", cost=float(street)))
    return network_of(*parts)


def all_built(network, **more):
    pressures = {j.id: 50e5 - 40 * n for n, j in enumerate(network.junctions)}
    built, cost = zip(*((arc.key, arc.cost) for arc in network.candidates), strict=True)
    values = {"status": "optimal", "upper_bound": sum(cost), "built": built} | more
    flows = {arc.key: 1.0 for arc in network.arcs}
    return Result("town", pressure_pa=pressures, flow_kg_s=flows, **values)


def file_of(description, file_format):
    return answer_file(description, file_format)[0]


@pytest.mark.parametrize(
    ("label", "cost", "text"),
    [
        ("$000", 14130, "$14.13 m"),
        ("£m", 50.4, "£50.40 m"),
        ("£m", 0.25, "£250,000"),
        ("k€", 2_500_000, "€2.50 bn"),
        ("CHF", 999_999.7, "CHF 1.00 m"),
        ("EUR", 12.5, "EUR 12.50"),
        ("credits", 12.5, "12.50 credits"),
        ("", 1687.456, "1687.46"),
    ],
)
def test_money_is_written_as_people_write_it(label, cost, text):
    network = replace(network_of(junction("a")), shown_units=(ShownUnit("cost", label),))
    assert Wording(network).money(cost) == text


def test_a_gauge_pressure_counts_from_the_air_at_its_junctions_height():
    """The standard atmosphere has 898.75 mbar at 1,000 m."""
    hill = junction("a", 0.9, 1.0, height_m=1000.0)
    units = (ShownUnit("pressure", "mbarg", 100.0, 101325.0),)
    figure = Wording(replace(network_of(hill), shown_units=units)).pressure(hill, 92_075.0)
    assert (figure.value, figure.text) == (pytest.approx(22.0, abs=0.03), "22.0")


def test_the_terminal_keeps_to_100_lines_and_breaks_no_id(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    network, notes = streets(60, 5), tuple(f"Note {n}. " + "Words " * 60 for n in range(40))
    result = all_built(network, warnings=notes, assumptions=notes, message="Because " * 900)
    lines = answer_lines(describe_result(result, network, MINUTE))
    text = "\n".join(lines)
    assert (len(lines) <= 100, max(map(len, lines)) <= 80) == (True, True)
    assert lines[0].startswith("Warning: Note 0.")
    assert re.search(r"and \d+ more warnings", text)
    assert re.search(r"(?m)^  1  Loop 60 .* 50.0 +500 +300.00$", text)
    assert re.search(r"(?m)^  2  Loop 59 ", text)
    assert {len(word) for word in re.findall(r"CONN\w*", text)} == {20}
    assert "Assumptions" in text
    assert "--out FILE.html" in lines[-1]


def test_small_drops_and_lengths_get_units_that_fit():
    network = streets(1, 2)
    text = "\n".join(answer_lines(describe_result(all_built(network), network, MINUTE)))
    assert re.search(r"\(m\).*\n.*\(2 pieces\).* 20.0 ", text)
    assert re.search(r"\(mbar\).*\n.* 0.400 ", text)


def test_the_files_list_the_projects_and_keep_their_pieces():
    network = streets(2, 3)
    description = describe_result(all_built(network), network, MINUTE)
    rows = list(csv.DictReader(file_of(description, "csv").splitlines()))
    columns = ("id", "project", "project_length_m", "project_cost")
    assert [[row[name] for name in columns] for row in rows[2:4]] == [
        ["loop5", "1", "30.0", "6.0"],
        ["loop0", "2", "30.0", "3.0"],
    ]
    first, _ = json.loads(file_of(description, "geojson"))["answer"]["projects"]
    assert first["pieces"] == ["ne_pipe:loop3", "ne_pipe:loop4", "ne_pipe:loop5"]
    workbook = openpyxl.load_workbook(io.BytesIO(file_of(description, "xlsx")))
    assert [row[-1] for row in workbook["Projects"].values] == ["Cost", 6, 3]
    assert [row[3] for row in workbook["To build"].values] == ["Project", 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("status", "bound", "known"),
    [
        ("unknown", None, "One may still exist. Nothing is proven."),
        ("bound", 0.5, "One may still exist. If so, it costs at least 0.5."),
        ("feasible", 0.5, "costs 1.00, and it works. A cheaper one may exist, but none below 0.5."),
    ],
)
def test_every_form_says_first_that_time_ran_out(status, bound, known):
    network = streets(1, 1)
    result = all_built(network) if status == "feasible" else Result("town")
    result = replace(result, status=status, lower_bound=bound, seconds=60.2, warnings=("Mind.",))
    description, origin = describe_result(result, network, MINUTE), Origin(network, MINUTE)
    in_python = shown(for_python(result, origin), origin)
    workbook = openpyxl.load_workbook(io.BytesIO(file_of(description, "xlsx")))
    for text in (
        " ".join(answer_lines(description)),
        json.loads(file_of(description, "json"))["message"],
        json.loads(file_of(description, "geojson"))["answer"]["message"],
        answer_file(description, "csv")[1][0],
        workbook["Answer"]["B1"].value,
        in_python.message,
        str(in_python).replace("\n", " "),
        re.sub("<.*?>", "", in_python._repr_html_()),
    ):
        assert text.startswith("Time ran out after 60.2 s")
        assert (known in text, text.count("Time ran out")) == (True, 1)
    assert repr(in_python).startswith("<SolveResult Time ran out;")


@pytest.mark.parametrize(
    ("changes", "clock", "start"),
    [
        ({"message": "Interrupted."}, MINUTE, "The search was interrupted after 5.0 s"),
        ({}, Clock(60, is_finished=False), "The search is not finished after 5.0 s"),
        ({}, MINUTE, "The search ended after 5.0 s"),
        ({"status": "infeasible", "seconds": 60.0}, MINUTE, "town at 0 % stress"),
    ],
)
def test_no_other_end_is_taken_for_a_lack_of_time(changes, clock, start):
    result = Result("town", **{"seconds": 5.0} | changes)
    assert answer_lines(describe_result(result, streets(1, 1), clock))[0].startswith(start)


def test_a_check_that_ran_out_of_time_counts_what_is_known():
    verdicts = ("works", "fails", "unknown", "unknown")
    cases = tuple(
        CaseAnswer(scenario=str(n), outage=None, verdict=v) for n, v in enumerate(verdicts)
    )
    answer = CheckAnswer(stress=0, verdict="fails", cost=0, built=(), cases=cases, seconds=60)
    assert describe_answer(answer, streets(1, 1), MINUTE).notice == (
        "Time ran out after 60.0 s. Of 4 cases, the plan works in 1 and fails in 1. The other 2 "
        "may go either way."
    )


def test_a_replacement_is_called_one_and_its_old_pipe_is_gone():
    old = pipe("P1", "a", "b")
    network = network_of(
        junction("a"), junction("b"), old, replace(old, id="R1", cost=9.0, replaces=old.key)
    )
    description = describe_result(all_built(network), network, MINUTE)
    assert "replace pipe P1 with ne_pipe:R1" in "\n".join(answer_lines(description))
    assert "replace pipe P1 with R1" in file_of(description, "html")
    assert [row.keys for row in description.tables["pipes"].rows] == [("ne_pipe:R1",)]
    new, gone, *_ = csv.DictReader(file_of(description, "csv").splitlines())
    assert (new["replaces"], gone["replaced_by"], gone["speed_m_s"]) == (
        "pipe:P1",
        "ne_pipe:R1",
        "",
    )


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_our_own_files_are_told_from_a_networks_tables(ending, tmp_path):
    network, path = streets(1, 1), tmp_path / f"a.{ending}"
    check = CheckAnswer(stress=0, verdict="works", cost=0, built=(), cases=())
    search = dict.fromkeys(("lower_bound", "upper_bound", "gap", "built"))
    search |= dict.fromkeys(("critical", "impossible", "cases", "rounds", "alternatives"), ())
    others = AlternativesAnswer(stress=0, status="infeasible", **search)
    for record in (all_built(network), check, others):
        write_file(path, file_of(Origin(network, MINUTE).describe(record), ending))
        assert is_an_answer(path)
    assert not any(map(is_an_answer, (CASES / "engineer.xlsx", CASES / "engineer" / "pipes.csv")))
