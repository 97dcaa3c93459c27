"""A study that goes on from a stored answer never gives a worse one."""

import json
import math
from dataclasses import replace

import h5py
import pytest

import gtnep_hpc
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import QuestionOptions, Settings
from gtnep_hpc.store.layout import read_studies, write_study
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.studies.answers import answer_from
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.question import read_question
from gtnep_hpc.studies.study import EarlierAnswer
from gtnep_hpc.studies.tasks import TaskResult, findings_in, point_in
from tests.support.stored import printed
from tests.support.studies import InProcess
from tests.support.tools import CASES, job_file

ENGINEER = CASES / "engineer"
OUTAGES = ["P03", "P11", "P13"]
QUESTIONS = {
    "robust": {"outages": OUTAGES, "skip_impossible": True},
    "alternatives": {"outages": ["P13"]},
    "check": {"outages": OUTAGES, "built": ["L07"]},
    "capacity": {"built": ["L07"]},
    "stages": {"stresses": [0, 5, 10]},
}
pytestmark = pytest.mark.slow


class Stopping(InProcess):
    """A runner that is stopped after so many rounds. It keeps the records in `stored`, but does not
    use them: a resumed study may take a path on which it meets none of its stored tasks."""

    def __init__(self, base, rounds, stored):
        super().__init__(base, lambda spec: self.left < 0)
        self.left, self.stored = rounds, stored

    def run(self, title, specs, deadline):
        self.left -= 1
        results = super().run(title, specs, deadline)
        for n, found in enumerate(results):
            if self.left < 0 and found.task in self.stored:
                results[n] = TaskResult(found.spec, found.task, self.stored[found.task].result)
            settings = Settings(time_limit=found.spec.seconds)
            record = Record(found.task, "", 1.0, settings, results[n].result, variant=found.task)
            self.stored[found.task] = record
        return results

    def is_stopped(self):
        return self.left <= 0


def record_of(task, stored, base):
    """As from a results file, the case of a batch gets the record of a task of its own."""
    if task in stored:
        return stored[task]
    batch, _, number = task.rpartition("/")
    record = stored[batch]
    variant = replace(Variant.parse(record.variant), apart=False)
    point = point_in(findings_in(record.result)[int(number)], base, variant.built)
    plan = variant.joined(base, variant.applied(base), [point])
    return replace(record, result=replace(record.result, **vars(plan)), variant=variant.text)


def question_of(kind):
    instance, keys = gtnep_hpc.load(ENGINEER, scenario="Winter Peak"), dict(QUESTIONS[kind])
    return read_question(kind, instance, keys.pop("stresses", ()), QuestionOptions(**keys))


def asked(question, rounds, stored, before=None):
    """The answer after so many rounds, going on from the answer `before` as it would be stored."""
    earlier = None
    if before:
        earlier = EarlierAnswer(
            answer_from(json.loads(json.dumps(before.to_dict()))),
            lambda tasks: {task: record_of(task, stored, question.base) for task in tasks},
        )
    return ask(question, Stopping(question.base, rounds, stored), 600, earlier=earlier)


def merits(answer):
    """Figures of which more is better. One that is unknown is left out."""

    def of_search(search, name):
        lower = math.inf if search.status == "infeasible" else search.lower_bound
        return {(name, "lower"): lower, (name, "cost"): negative(search.upper_bound)}

    def negative(value):
        return None if value is None else -value

    if answer.question == "check":
        figures = {(c.label, c.verdict): 1 for c in answer.cases if c.verdict != "unknown"}
    elif answer.question == "capacity":
        figures = {"carried": answer.carried_stress, "failed": negative(answer.failed_stress)}
    elif answer.question == "stages":
        figures = {stage.stress: stage.lower_bound for stage in answer.stages}
        costs = [stage.cost for stage in answer.stages if stage.built is not None]
        figures["levels served"] = len(costs)
        if len(costs) == len(answer.stages):
            figures["costs"] = -sum(costs)
    else:
        figures = of_search(answer, "")
        for alternative in getattr(answer, "alternatives", ()):
            figures |= of_search(alternative, alternative.without)
    return {name: value for name, value in figures.items() if value is not None}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_no_figure_gets_worse_and_the_end_is_that_of_one_whole_run(kind):
    question = question_of(kind)
    stored, now = {}, {}
    answer = None
    for rounds in (2, 0, 5, 1, 9, 0, 3, math.inf, 0, 2):
        answer = asked(question, rounds, stored, answer)
        before, now = now, merits(answer)
        for name, value in before.items():
            assert now[name] >= value, (rounds, name)
    whole = asked(question, math.inf, {})
    assert now == pytest.approx(merits(whole), 1e-4)
    assert len(answer.operating_points) == len(whole.operating_points) > 0


def test_an_open_search_goes_on_with_the_cases_of_its_last_master_problem():
    question = question_of("robust")
    for rounds in range(1, 20):
        stored = {}
        first = asked(question, rounds, stored)
        if any(one.task for one in first.rounds):
            break
    assert first.status in ("bound", "feasible")
    second = asked(question, math.inf, stored, first)
    assert second.rounds[: len(first.rounds)] == first.rounds
    cases = Variant.parse(first.rounds[-1].task).cases
    assert Variant.parse(second.rounds[len(first.rounds)].task).cases[: len(cases)] == cases


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    out = tmp_path_factory.mktemp("answered") / "r.h5"
    return out, robust(out, 600)


def robust(out, time_limit):
    keys = QUESTIONS["robust"] | {"scenario": "Winter Peak", "workers": 1}
    return gtnep_hpc.robust(ENGINEER, **keys, time_limit=time_limit, out=out)


def copy_of(path, folder, **changes):
    """The file with changes to its one study."""
    copy = folder / "r.h5"
    copy.write_bytes(path.read_bytes())
    with Snapshot(copy) as snapshot:
        ((key, study),) = snapshot.studies.items()
    merge(copy, studies={key: json.dumps(study | changes)})
    return copy


@pytest.mark.xdist_group("resuming")
@pytest.mark.parametrize("ran_out", [True, False])
def test_the_stored_answer_is_given_again_unless_more_time_could_help(answered, tmp_path, ran_out):
    path, first = answered
    out = copy_of(path, tmp_path, ran_out=ran_out)
    content = out.read_bytes()
    for limit in (1e-3, 600):
        again = robust(out, limit)
        assert again.to_dict() == first.to_dict()
        assert again.tables()["junctions"].equals(first.tables()["junctions"])
    assert out.read_bytes() == content
    job = job_file(
        tmp_path,
        f'question = "robust"\noutages = {json.dumps(OUTAGES)}\nskip_impossible = true\n'
        f'[[instances]]\nsource = "{ENGINEER}"\nscenarios = "Winter*"\n',
    )
    left = printed("sweep", job, "--out", out, "--time-limit", 601, "--dry-run")
    assert f"{int(ran_out)} of 1 tasks to run" in left
    longer = robust(out, 601)
    assert (longer.built, longer.critical) == (first.built, first.critical)
    assert (out.read_bytes() != content) == ran_out
    assert "all hold" in printed("verify", out)


@pytest.mark.xdist_group("resuming")
def test_an_edited_answer_that_its_tasks_do_not_show_is_not_taken_over(answered, tmp_path):
    path, first = answered
    out = copy_of(path, tmp_path)
    with h5py.File(out, "r+") as file:
        ((key, study),) = read_studies(file).items()
        study["answer"].update(built=[], upper_bound=0.0)
        write_study(file, key, json.dumps(study))
    assert robust(out, 600).upper_bound == first.upper_bound > 0
