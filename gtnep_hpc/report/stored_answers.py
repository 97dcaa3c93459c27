"""The answers that results files hold: those of studies, and those of single tasks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case
from gtnep_hpc.report.description import OPEN_STATUSES, Clock, Description, describe_result
from gtnep_hpc.report.study_descriptions import describe_answer
from gtnep_hpc.report.terminal import answer_lines
from gtnep_hpc.store import old_formats
from gtnep_hpc.store.collection import StoredRecord
from gtnep_hpc.store.record import FINISHED
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.answers import Answer, answer_from
from gtnep_hpc.studies.tasks import first_point
from gtnep_hpc.verify.stored_studies import task_record


@dataclass(frozen=True)
class StoredStudy:
    """A question and its answer, as a results file holds them."""

    snapshot: Snapshot
    stored: dict[str, Any]

    @property
    def question(self) -> str:
        return str(self.stored["question"])

    @property
    def is_finished(self) -> bool:
        return bool(self.stored["finished"])

    @property
    def answer(self) -> dict[str, Any]:
        return dict(self.stored["answer"])

    @property
    def network(self) -> Network:
        return self.snapshot.base(self.stored["network"])

    @cached_property
    def description(self) -> Description:
        clock = Clock(self.stored["time_limit"], self.is_finished)
        answer = answer_from(self.answer)
        outdated = old_formats.outage_warnings(self.stored, self.network)
        answer = replace(answer, warnings=(*outdated, *answer.warnings))
        return describe_answer(answer, self.network, clock, self._point_of)

    def _point_of(self, task: str) -> tuple[Case, Plan] | None:
        """A task's case, and its plan in the names of the study's network."""
        try:
            record = task_record(self.snapshot, task)
        except KeyError:
            return None
        return first_point(record, self.network)


def studies_in(snapshots: Iterable[Snapshot]) -> list[StoredStudy]:
    return [
        StoredStudy(snapshot, stored)
        for snapshot in snapshots
        for stored in snapshot.studies.values()
    ]


def selected_studies(
    studies: Iterable[StoredStudy], filters: Mapping[str, object]
) -> list[StoredStudy]:
    """The studies that match all filters for tasks. A study's question stands for a method."""
    given = {name: value for name, value in filters.items() if value is not None}
    if "method" in given:
        given["question"] = given.pop("method")
    found = []
    for study in studies:
        answer = {"hydrogen": 0.0} | study.answer  # an answer without the key had no hydrogen
        if all(answer.get(name) == value for name, value in given.items()):
            found.append(study)
    return found


def clock_of(stored: StoredRecord) -> Clock:
    return Clock(stored.record.settings.time_limit, stored.record.state == FINISHED)


def describe_task(stored: StoredRecord, as_it_stands: bool = False) -> Description:
    """Describe a stored task. `as_it_stands` leaves out a plan that today's checker rejects."""
    result = stored.full_standing() if as_it_stands else stored.full()
    return describe_result(result, stored.network(), clock_of(stored))


def task_dict(stored: StoredRecord) -> dict[str, Any]:
    """A stored task's JSON. If its time ran out, the message says so first."""
    if stored.result.status not in OPEN_STATUSES or stored.is_of_a_study:
        return stored.to_dict()
    message = describe_result(stored.result, stored.outline(), clock_of(stored)).full_message
    return stored.to_dict() | {"message": message}


def study_lines(answer: Answer, network: Network, time_limit: float) -> list[str]:
    """The answer to a job's question, for the log of its sweep."""
    description = describe_answer(answer, network, Clock(time_limit))
    return answer_lines(description, "For all of it, use gtnep report on the results file.")
