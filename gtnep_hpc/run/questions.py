"""Answers a question by running its trials as tasks, with a results file or without."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gtnep_hpc.methods.result import ran_out
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.run.inquiry import JUDGED, Inquiry
from gtnep_hpc.run.listener import Listener
from gtnep_hpc.run.remaining import is_answered
from gtnep_hpc.run.runner import StoringRunner, TaskRunner
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.studies.answers import Answer, answer_from
from gtnep_hpc.studies.asking import ask
from gtnep_hpc.studies.study import Earlier
from gtnep_hpc.studies.trials import Trial, TrialResult
from gtnep_hpc.verify.stored_studies import faults, task_record

_KEEP_EVERY_SECONDS = 10.0
# A resumed study walks through its stored rounds again, and must have the time for that.
_MOST_TIME_CARRIED = 0.8


def answer_inquiry(inquiry: Inquiry, runner: TaskRunner, listener: Listener) -> Answer:
    """Answer the question. At its time limit or a stop, the answer holds what is known so far."""
    if isinstance(runner, StoringRunner):
        return _ask_in(runner, inquiry, listener)
    return ask(inquiry.question, _Trials(inquiry, runner, listener), inquiry.settings.time_limit)


def _ask_in(session: StoringRunner, inquiry: Inquiry, listener: Listener) -> Answer:
    """Answers a question. The time of an earlier, stopped run counts against its limit."""
    stored = session.disk.retry(partial(inquiry.stored, session.out))
    limit = inquiry.settings.time_limit
    used = stored["answer"]["seconds"] if stored and not stored["finished"] else 0.0
    earlier = session.disk.retry(partial(_earlier, session, inquiry, stored)) if stored else None
    if not (stored and JUDGED in stored):
        _solve_refuted_tasks_again(session, inquiry)
    kind = _Trials if earlier and earlier.is_final else _StoredTrials
    used = min(used, _MOST_TIME_CARRIED * limit)
    return ask(inquiry.question, kind(inquiry, session, listener), limit, used, earlier=earlier)


def _earlier(session: StoringRunner, inquiry: Inquiry, stored: dict[str, Any]) -> Earlier | None:
    """The answer to go on from. One that no checksum has covered all along must pass the audit."""
    with Snapshot(session.out) as snapshot:
        is_trusted = snapshot.has_checksum and "ran_out" in stored
        if not is_trusted and any(faults(stored, snapshot)):
            return None

    def records(tasks: Collection[str]) -> dict[str, Record]:
        with Snapshot(session.out) as snapshot:
            return {task: task_record(snapshot, task) for task in tasks}

    return Earlier(
        answer_from(stored["answer"]),
        lambda tasks: session.disk.retry(partial(records, tasks)),
        is_final=is_answered(inquiry, stored) and not stored.get("has_errors", True),
    )


def _solve_refuted_tasks_again(session: StoringRunner, inquiry: Inquiry) -> None:
    """An earlier release may have stored plans that are not legal. They must not be reused."""
    tasks, blanks = [], []
    for old in session.disk.retry(partial(inquiry.refuted, session.out)):
        result, attempts = old.result, old.attempts + 1
        labels = result.instance, result.stress, result.load_factor
        trial = Trial(*labels, Variant.parse(old.variant), old.settings.time_limit)
        tasks.append(replace(inquiry.task(trial), settings=old.settings))
        # This revision outranks all that the task has saved so far.
        blanks.append(replace(tasks[-1].record(), attempts=attempts, revision=attempts << 32))
    if tasks:
        session.write(partial(merge, queued=blanks))
        session.run(tasks, time.monotonic() + inquiry.settings.time_limit)


class _Trials:
    """Runs a study's trials as tasks."""

    def __init__(self, inquiry: Inquiry, runner: TaskRunner, listener: Listener) -> None:
        self._inquiry, self._runner, self._listener = inquiry, runner, listener

    def run(self, title: str, trials: Sequence[Trial], deadline: float) -> list[TrialResult]:
        tasks = [self._inquiry.task(trial) for trial in trials]
        pairs = list(zip(trials, tasks, strict=True))
        # A batch counts for each of its cases.
        left = {task.key: len(t.variant.cases) if t.variant.apart else 1 for t, task in pairs}
        self._listener.on_round(title, sum(left.values()))
        records = self._runner.solve(
            tasks, deadline, lambda record: self._listener.on_cases(left.pop(record.key, 0))
        )
        self._listener.on_cases(sum(left.values()))
        return [TrialResult(trial, task.key, records[task.key].result) for trial, task in pairs]

    def is_stopped(self) -> bool:
        return self._runner.stop.is_requested()

    def keep(self, answer: Answer, is_final: bool) -> None:
        self._listener.on_answer(answer)


class _StoredTrials(_Trials):
    """Also keeps the study's answer in the session's results file."""

    def __init__(self, inquiry: Inquiry, session: StoringRunner, listener: Listener) -> None:
        super().__init__(inquiry, session, listener)
        self._session, self._kept = session, -math.inf
        self._ran_out = self._has_errors = False  # of any trial

    def run(self, title: str, trials: Sequence[Trial], deadline: float) -> list[TrialResult]:
        results = super().run(title, trials, deadline)
        self._ran_out |= any(found.ran_out for found in results)
        self._has_errors |= any(found.result.status == "error" for found in results)
        return results

    def keep(self, answer: Answer, is_final: bool) -> None:
        self._listener.on_answer(answer)
        limit, is_finished = self._inquiry.settings.time_limit, is_final and not self.is_stopped()
        if is_final or time.monotonic() > self._kept + _KEEP_EVERY_SECONDS:
            stand_in = self._inquiry.stand_in
            content = {
                "question": answer.question,
                "name": answer.instance,
                "network": stand_in.network_hash,
                "finished": is_finished,
                JUDGED: True,
                "time_limit": limit,
                "ran_out": self._ran_out or ran_out(answer.seconds, limit),
                "has_errors": self._has_errors,
                "answer": answer.to_dict(),
            }
            networks = {stand_in.network_hash: stand_in.instance.base}
            studies = {self._inquiry.key: json.dumps(content, allow_nan=False)}
            self._session.write(partial(merge, networks=networks, studies=studies))
            self._kept = time.monotonic()
