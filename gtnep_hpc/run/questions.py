"""Answers a question by running its study's tasks, with a results file or without."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Collection, Sequence
from functools import partial

from gtnep_hpc.methods.result import ran_out
from gtnep_hpc.run.inquiry import Inquiry
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.remaining import enlist, is_answered, refused_study_tasks, stored_study
from gtnep_hpc.run.runner import StoringRunner, TaskRunner
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.studies.answers import Answer, answer_from
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.study import EarlierAnswer
from gtnep_hpc.studies.tasks import TaskResult, TaskSpec
from gtnep_hpc.verify.stored_studies import task_record

_KEEP_EVERY_SECONDS = 10.0
# A resumed study walks through its stored rounds again, and must have the time for that.
_MOST_TIME_CARRIED = 0.8


def answer_inquiry(inquiry: Inquiry, runner: TaskRunner, listener: Listener) -> Answer:
    """Answer the question. At its time limit or a stop, the answer holds what is known so far."""
    if isinstance(runner, StoringRunner):
        return _answer_and_store(inquiry, runner, listener)
    return ask(
        inquiry.question, _StudyRunner(inquiry, runner, listener), inquiry.settings.time_limit
    )


def _answer_and_store(inquiry: Inquiry, runner: StoringRunner, listener: Listener) -> Answer:
    """Go on from the stored answer, if there is one. The time of an earlier, stopped run counts
    against the limit."""
    limit = inquiry.settings.time_limit
    study_runner: _StudyRunner = _StoringStudyRunner(inquiry, runner, listener)
    study = runner.disk.retry(partial(stored_study, inquiry, runner.out))
    if study is None:
        # The question may not ask for these tasks again, and `verify` would go on refusing them.
        refused = runner.disk.retry(partial(refused_study_tasks, inquiry, runner.out))
        if refused:
            runner.write(partial(enlist, refused))
        return ask(inquiry.question, study_runner, limit)

    def read_records(keys: Collection[str]) -> dict[str, Record]:
        with Snapshot(runner.out) as snapshot:
            return {key: task_record(snapshot, key) for key in keys}

    earlier = EarlierAnswer(
        answer_from(study["answer"]),
        lambda keys: runner.disk.retry(partial(read_records, keys)),
        is_final=is_answered(inquiry, study) and not study["has_errors"],
    )
    if earlier.is_final:  # the file then stays as it is
        study_runner = _StudyRunner(inquiry, runner, listener)
    used = 0.0
    if not study["finished"]:
        used = min(study["answer"]["seconds"], _MOST_TIME_CARRIED * limit)
    return ask(inquiry.question, study_runner, limit, used, earlier=earlier)


class _StudyRunner:
    """Runs the tasks that a study asks for."""

    def __init__(self, inquiry: Inquiry, runner: TaskRunner, listener: Listener) -> None:
        self._inquiry = inquiry
        self._runner = runner
        self._listener = listener

    def run(self, title: str, specs: Sequence[TaskSpec], deadline: float) -> list[TaskResult]:
        tasks = [self._inquiry.task(spec) for spec in specs]
        pairs = list(zip(specs, tasks, strict=True))
        cases_left = {task.key: _cases_decided_by(spec) for spec, task in pairs}

        def on_finished(record: Record) -> None:
            self._listener.on_cases(cases_left.pop(record.key, 0))

        self._listener.on_round(title, sum(cases_left.values()))
        records = self._runner.solve(tasks, deadline, on_finished)
        self._listener.on_cases(sum(cases_left.values()))
        return [TaskResult(spec, task.key, records[task.key].result) for spec, task in pairs]

    def is_stopped(self) -> bool:
        return self._runner.stop.is_requested()

    def keep(self, answer: Answer, is_final: bool) -> None:
        self._listener.on_answer(answer)


class _StoringStudyRunner(_StudyRunner):
    """Also keeps the study's answer in the results file."""

    def __init__(self, inquiry: Inquiry, runner: StoringRunner, listener: Listener) -> None:
        super().__init__(inquiry, runner, listener)
        self._write = runner.write
        self._last_stored = -math.inf
        self._any_ran_out = False
        self._any_failed = False

    def run(self, title: str, specs: Sequence[TaskSpec], deadline: float) -> list[TaskResult]:
        results = super().run(title, specs, deadline)
        self._any_ran_out |= any(found.ran_out for found in results)
        self._any_failed |= any(found.result.status == "error" for found in results)
        return results

    def keep(self, answer: Answer, is_final: bool) -> None:
        super().keep(answer, is_final)
        if is_final or time.monotonic() > self._last_stored + _KEEP_EVERY_SECONDS:
            self._store(answer, is_finished=is_final and not self.is_stopped())
            self._last_stored = time.monotonic()

    def _store(self, answer: Answer, is_finished: bool) -> None:
        stand_in = self._inquiry.stand_in
        limit = self._inquiry.settings.time_limit
        study = {
            "question": answer.question,
            "name": answer.instance,
            "network": stand_in.network_hash,
            "finished": is_finished,
            "time_limit": limit,
            "ran_out": self._any_ran_out or ran_out(answer.seconds, limit),
            "has_errors": self._any_failed,
            "answer": answer.to_dict(),
        }
        networks = {stand_in.network_hash: stand_in.instance.base}
        studies = {self._inquiry.key: json.dumps(study, allow_nan=False)}
        self._write(partial(merge, networks=networks, studies=studies))


def _cases_decided_by(spec: TaskSpec) -> int:
    """For the display of progress, a batch counts for each of its cases."""
    if spec.variant.apart:
        return len(spec.variant.cases)
    return 1
