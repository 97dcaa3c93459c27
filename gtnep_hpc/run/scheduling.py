"""The scheduling loop: the one way in which tasks are run, on every back end and on none.

A task is handed out only when a worker has the resources for it, and to that worker. Dask would
otherwise queue day-long tasks behind each other while other workers idle, and it would restart a
lost task from nothing rather than from its saved state.

A study's tasks are mostly quick, so several go in one assignment, which takes the resources of one.
Any other task is an assignment of its own.

While cores are idle, the running searches are asked to split. Their parts are then run like tasks.
When all are closed, the task itself runs once more with the bound that they have proven, so
that its answer is completed in the same way as any other. A search by districts hands out a round
of them as parts, and after those it goes on, and may split again.
"""

from __future__ import annotations

import queue
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.run.backend import Cluster, ClusterLostError
from gtnep_hpc.run.listener import LOG, Listener
from gtnep_hpc.run.packing import Attempt, Queue, Resources, Worker, Workload, refuse_misfits
from gtnep_hpc.run.recorder import Recorder
from gtnep_hpc.run.shipping import shippable
from gtnep_hpc.run.signals import Stop
from gtnep_hpc.run.splitting import (
    Adviser,
    FreeResources,
    RunningAssignment,
    SplitTask,
    fate_of,
    is_split,
    part_name,
    split_task,
)
from gtnep_hpc.run.supervisor import ExitReason, SolveRequest
from gtnep_hpc.run.task import Task
from gtnep_hpc.run.worker import Assignment, AttemptUpdate
from gtnep_hpc.store import old_formats
from gtnep_hpc.store.record import (
    FINISHED,
    INTERRUPTED,
    RUNNING,
    Record,
    first_revision,
    is_part,
    root_key,
    task_key,
)

_MOST_FAILURES = 3  # a task fails this often in one run before it becomes an error row
_MAINTAIN_SECONDS = 0.5
_ADVISE_SECONDS = 0.1
_SECONDS_TO_STOP = 15.0
_SECONDS_TO_FETCH = 30.0
_PLANS_KEPT = 16
_FIRST_ASSIGNMENT_SIZE = 16
_LARGEST_ASSIGNMENT_SIZE = 256


class SchedulingLoop:
    """One round of tasks on one cluster."""

    def __init__(
        self,
        cluster: Cluster,
        recorder: Recorder,
        records: Mapping[str, Record],
        tasks: Sequence[Task],
        listener: Listener,
    ) -> None:
        """`records` holds the saved state of each of `tasks`, and of their parts."""
        self._cluster = cluster
        self._recorder = recorder
        self._listener = listener
        self._tasks = tasks
        self._records = {task.key: records[task.key] for task in tasks}
        self._waiting = Queue(task for task in tasks if not is_split(records[task.key], records))
        self._running: dict[str, RunningAssignment] = {}  # by the assignment's id
        self._split: dict[str, SplitTask] = {}  # by the task's key
        self._assignment_size = _FIRST_ASSIGNMENT_SIZE
        self._suspects: set[str] = set()  # were in an assignment that was lost, and now go alone
        self._workers: dict[str, Worker] = {}  # by address
        self._draining: set[str] = set()  # the addresses of workers that are about to end
        self._failures: Counter[str] = Counter()
        # For each instance and share of hydrogen, the latest plans with their load factors.
        self._plans: dict[tuple[str, float], deque[tuple[float, Plan]]] = defaultdict(
            lambda: deque(maxlen=_PLANS_KEPT)
        )
        self._next_maintenance = self._next_advice = 0.0
        self._adviser = Adviser(cluster, is_stored=recorder.out is not None)
        self._is_stopping = False
        for task in tasks:
            if is_split(records[task.key], records):
                self._resume_parts(task, records)

    def run(self, stop: Stop, deadline: float, is_last: bool) -> None:
        """Go on until all is done, a stop is requested, or the monotonic clock reaches `deadline`.

        `is_last` says that no more tasks will follow, so that idle nodes can be given back.
        """
        self._refresh_workers()
        if self._workers:
            refuse_misfits(self._tasks, [worker.resources for worker in self._workers.values()])
        try:
            while self._waiting or self._running:
                if stop.is_requested() or time.monotonic() >= deadline:
                    break
                if time.monotonic() >= self._next_maintenance:
                    self._maintain(stop, is_last)
                self._fill_workers()
                if time.monotonic() >= self._next_advice:
                    self._advise()
                if self._waiting or self._running:
                    self._handle_next_event()
        except ClusterLostError:
            self._cluster.is_lost = True
            raise
        finally:
            self._wind_down()
            for split in self._split.values():
                self._publish(split, INTERRUPTED)
            self._recorder.flush()

    def _maintain(self, stop: Stop, is_last: bool) -> None:
        """Look after the workers, the cluster's size, the rows of split tasks and the file."""
        self._refresh_workers()
        self._fill_workers()
        self._cluster.adjust(self._workload(is_last))
        for split in self._split.values():
            if split.has_changed:
                self._publish(split, RUNNING)
        self._recorder.maintain(stop, self._busy_keys())
        self._next_maintenance = time.monotonic() + _MAINTAIN_SECONDS

    def _busy_keys(self) -> set[str]:
        """The keys under which workers may be saving. A task that splits saves as its root."""
        keys = set()
        for running in self._running.values():
            for attempt in running.attempts:
                keys |= {attempt.task.key, root_key(attempt.task.key)}
        return keys

    def _usable_workers(self) -> list[Worker]:
        return [worker for worker in self._workers.values() if worker.address not in self._draining]

    def _workload(self, is_last: bool) -> Workload:
        return Workload(
            waiting=self._waiting,
            running=[running.first for running in self._running.values()],
            workers=self._usable_workers(),
            is_last=is_last,
            may_split=any(running.may_yet_split() for running in self._running.values()),
        )

    def _wind_down(self) -> None:
        """Have the running tasks save their state. What they saved earlier is safe in any case."""
        self._is_stopping = True
        deadline = time.monotonic() + _SECONDS_TO_STOP
        if self._cluster.is_reachable():
            self._adviser.stop(self._running)
        while self._running and self._cluster.is_reachable() and time.monotonic() < deadline:
            self._handle_next_event()

    def _refresh_workers(self) -> None:
        """Ask which workers are there, and take back the assignments of those that are gone."""
        self._workers = self._cluster.workers()
        for assignment_id, running in list(self._running.items()):
            if running.first.worker.address not in self._workers and not running.future.done():
                self._recover(assignment_id, "its worker was lost")

    # Starting

    def _free_resources(self) -> dict[str, Resources]:
        """What each usable worker has left, by its address."""
        free = {worker.address: worker.resources for worker in self._usable_workers()}
        for running in self._running.values():
            address = running.first.worker.address
            if address in free:
                free[address] = free[address].less(Resources.for_task(running.first.task))
        return free

    def _fill_workers(self) -> None:
        if not self._waiting:
            return
        free = self._free_resources()
        while free:  # one task for each worker in turn, which spreads the long ones
            for address, resources in list(free.items()):
                task = self._waiting.take(resources, self._has_own_cores)
                if task is None:
                    del free[address]
                    continue
                if task.part and not self._begin_part(task):
                    continue
                self._start(task, self._workers[address])
                free[address] = resources.less(Resources.for_task(task))

    def _has_own_cores(self, key: str) -> bool:
        return key not in self._split or self._split[key].own_places > 0

    def _start(self, first: Task, worker: Worker) -> None:
        """Give the worker an assignment that begins with this task."""
        now = time.monotonic()
        tasks = self._take_with(first)
        attempts = [Attempt(task, self._next_record(task), worker, now) for task in tasks]
        requests = [(self._request_for(attempt), attempt.record) for attempt in attempts]
        running = RunningAssignment(attempts, attempts[0].record.result)
        running.advice = running.first_advice()
        assignment = Assignment(uuid.uuid4().hex, requests, self._recorder.out, running.advice)
        running.future = self._cluster.start(assignment, worker, Resources.for_task(first))
        self._running[assignment.id] = running
        if not self._waiting:
            self._next_advice = 0.0
        _log_start(attempts)

    def _take_with(self, first: Task) -> list[Task]:
        """This task, and those from the queue that share its assignment.

        Assignments shrink as the queue does, so that all workers end together.
        """
        need = Resources.for_task(first)

        def may_share(task: Task) -> bool:
            is_alike = task.instance is first.instance and Resources.for_task(task) == need
            goes_alone = bool(task.cores) or task.key in self._suspects
            return bool(task.spec) and is_alike and not goes_alone

        tasks = [first]
        if not may_share(first):
            return tasks
        places = sum(worker.resources.holds(need) for worker in self._workers.values())
        size = min(self._assignment_size, len(self._waiting) // (2 * places))
        while len(tasks) < size:
            task = self._waiting.take(need)
            if task is None:
                break
            if not may_share(task):
                self._waiting.put_first(task)
                break
            tasks.append(task)
        return tasks

    def _next_record(self, task: Task) -> Record:
        """The record with which the task's next attempt begins.

        It is not finished, whatever the last one was. If the worker is lost before it saves, this
        is all that is known of the attempt, and it must not pass for an answer.
        """
        old = old_formats.resumed(self._records[task.key])
        status = old.result.status
        if status == "error":
            status = "unknown"
        state = INTERRUPTED if old.state == FINISHED else old.state
        return replace(
            old,
            state=state,
            settings=task.settings,
            result=replace(old.result, status=status, message=""),
            attempts=old.attempts + 1,
            revision=first_revision(old.attempts + 1),
            run=self._recorder.run,
        )

    def _request_for(self, attempt: Attempt) -> SolveRequest:
        record = attempt.record
        return attempt.task.request(record.result, record.attempts, self._starts_for(attempt))

    def _starts_for(self, attempt: Attempt) -> tuple[Plan, ...]:
        """The plan of the nearest stress level that has one."""
        task, result = attempt.task, attempt.record.result
        if task.spec or task.settings.method != "certify":
            return ()
        known = self._plans[result.instance, result.hydrogen]
        if not known:
            return ()
        _, nearest = min(known, key=lambda entry: abs(entry[0] - result.load_factor))
        return (nearest,)

    # Parts

    def _advise(self) -> None:
        """Offer the idle cores, and those of workers that could be added, to running searches."""
        free: list[FreeResources] = []
        for address, resources in self._free_resources().items():
            if resources.cores:
                free.append((self._workers[address].host, resources))
        if not self._waiting:
            for resources in self._cluster.workers_to_come(len(self._workers)):
                free.append((None, resources))
        self._adviser.advise(self._running, free, self._split, self._waiting.has_whole_tasks)
        self._next_advice = time.monotonic() + _ADVISE_SECONDS

    def _resume_parts(self, task: Task, records: Mapping[str, Record]) -> None:
        parts = {key: r for key, r in records.items() if is_part(key) and task_key(key) == task.key}
        row = self._records[task.key]
        attempts = max(row.attempts, parts[root_key(task.key)].attempts)
        self._records[task.key] = replace(row, attempts=attempts)
        self._add_split(task, self._next_record(task), parts)

    def _add_split(self, task: Task, row: Record, parts: Mapping[str, Record]) -> None:
        if self._recorder.out:  # on a cluster, each part takes the network along
            instance = task.instance
            task = replace(task, instance=replace(instance, base=shippable(instance.base)))
        split = self._split[task.key] = split_task(task, row, parts)
        self._queue_parts(split, list(split.open))

    def _begin_part(self, task: Task) -> bool:
        """Whether the part is still worth running. If so, it gets the task's latest plan."""
        split = self._split[task_key(task.key)]
        record = split.begin(task.key)
        if record is None:
            self._queue_parts(split, [])
            return False
        self._records[task.key] = record
        return True

    def _queue_parts(self, split: SplitTask, keys: Sequence[str]) -> None:
        """Queue these parts. If then none waits or runs, the task is over or goes on whole."""
        for part in split.hand_out(keys):
            self._waiting.put_first(part)
        if split.pending:
            return
        del self._split[split.task.key]
        sequel = split.sequel()
        if sequel:
            self._records[sequel.key] = self._publish(split, INTERRUPTED)
            self._waiting.put_first(sequel)
        else:
            row = self._publish(split, FINISHED)
            self._remember_plan(split.task, row.result)

    def _publish(self, split: SplitTask, state: str) -> Record:
        """Sum up a split task in its row, and record, show and return that."""
        row = split.row(state)
        self._recorder.add(row)
        self._cluster.show(row)
        self._listener.on_update(row.result)
        return row

    # Ending

    def _handle_next_event(self) -> None:
        """Wait briefly for an update or for the end of an assignment, and deal with it."""
        try:
            event = self._cluster.events.get(timeout=_ADVISE_SECONDS)
        except queue.Empty:
            return
        if isinstance(event, AttemptUpdate):
            self._take_update(event)
        elif event in self._running:
            self._collect(event)

    def _take_update(self, update: AttemptUpdate) -> None:
        running = self._running.get(update.assignment_id)
        if running is None:
            return
        running.latest = update.result
        if is_part(update.key):
            self._split[task_key(update.key)].hear(update.key, update.result)
        else:
            self._listener.on_update(update.result)

    def _collect(self, assignment_id: str) -> None:
        """Settle the attempts of an assignment that has ended, and queue those it did not begin."""
        running = self._running[assignment_id]
        patience = _SECONDS_TO_STOP / 3 if self._is_stopping else _SECONDS_TO_FETCH
        try:
            results = self._cluster.result(running.future, patience)
        except Exception as error:
            self._next_maintenance = 0.0
            self._recover(assignment_id, _cause_of_loss(error))
            return
        del self._running[assignment_id]
        self._cluster.release(running.future)
        for unbegun in running.attempts[len(results) :]:
            self._waiting.put_first(unbegun.task)
        self._assignment_size = min(2 * len(results), _LARGEST_ASSIGNMENT_SIZE)
        for attempt, result in zip(running.attempts, results, strict=False):
            record = result.record
            if result.reason is ExitReason.STOPPED and not self._is_stopping:
                self._draining.add(attempt.worker.address)
                LOG.warning(f"Saved {_name(record)}: {attempt.worker.name} was told to end")
            failure = record.result.message if result.reason is ExitReason.FAILED else ""
            self._settle(attempt, record, failure, result.is_saved)

    def _recover(self, assignment_id: str, cause: str) -> None:
        """Settle the attempts of a lost worker by what each saved, which may even be its answer."""
        running = self._running.pop(assignment_id)
        self._cluster.release(running.future)
        count = len(running.attempts)
        if count > 1:  # which of them was running is not known, so none is blamed
            worker = running.first.worker
            LOG.warning(f"Retrying {count} tasks on {worker.name}: {cause}")
            self._suspects |= {attempt.task.key for attempt in running.attempts}
            cause = ""
        for attempt in running.attempts:
            record = self._recorder.recover(attempt.record, attempt.task.instance.base)
            self._settle(attempt, record, cause, is_saved=True)

    def _settle(self, attempt: Attempt, record: Record, failure: str, is_saved: bool) -> None:
        """Take an attempt's last record: its task is finished, has split, waits again, or is given
        up. `failure` says why the attempt failed, and is empty if it did not."""
        task = attempt.task
        if failure and record.state != FINISHED:
            is_final = self._count_failure(attempt, failure)
            if is_final:
                record = _error_row(record, failure)
                is_saved = False
        self._recorder.add(record, is_saved)
        del self._records[task.key]
        if is_part(record.key):
            self._settle_part(attempt, record)
        elif record.state == FINISHED:
            self._remember_plan(task, record.result)
        else:
            self._records[task.key] = record
            self._waiting.put_first(task)

    def _settle_part(self, attempt: Attempt, record: Record) -> None:
        if record.state == FINISHED:
            LOG.debug(f"Done with {_name(record)} on {attempt.worker.name}: {fate_of(record)}")
            self._listener.on_part(record)
        self._next_advice = 0.0
        if attempt.task.part:
            split = self._split[task_key(record.key)]
            self._queue_parts(split, split.end(record))
        else:  # a whole task has split, and this record is the root of its parts
            row = replace(record, key=attempt.task.key, result=replace(record.result, parts=()))
            self._add_split(attempt.task, row, {record.key: record})

    def _remember_plan(self, task: Task, result: Result) -> None:
        if not task.spec and result.plan:
            self._plans[result.instance, result.hydrogen].append((result.load_factor, result.plan))

    def _count_failure(self, attempt: Attempt, failure: str) -> bool:
        """Count and log a failure, unless the task cannot be to blame. Returns whether the task has
        now failed for good."""
        if self._is_stopping:
            return False
        name = f"{_name(attempt.record)} on {attempt.worker.name}"
        if interruption := self._cluster.interruption(attempt.worker):
            self._draining.add(attempt.worker.address)
            LOG.warning(f"Retrying {name}: {interruption}")
            return False
        self._failures[attempt.task.key] += 1
        count = self._failures[attempt.task.key]
        is_final = count >= _MOST_FAILURES
        verb = "Giving up" if is_final else "Retrying"
        LOG.warning(f"{verb} {name}: {failure} (failure {count} of {_MOST_FAILURES})")
        return is_final


def _error_row(record: Record, failure: str) -> Record:
    """The last record of a task that is given up. It outranks all that its attempt could save."""
    result = replace(record.result, status="error", message=f"{failure}, {_MOST_FAILURES} times")
    return replace(
        record,
        state=FINISHED,
        result=result,
        run=f"{record.run}-end",
        revision=record.revision + (1 << 31),
    )


def _cause_of_loss(error: Exception) -> str:
    """Why an assignment's results could not be fetched, in words."""
    is_from_dask = type(error).__module__.startswith("distributed")
    if isinstance(error, OSError) or is_from_dask:
        return "its worker was lost"
    return f"its worker failed ({error!r})"


def _log_start(attempts: Sequence[Attempt]) -> None:
    record, worker = attempts[0].record, attempts[0].worker
    line = f"Started {_name(record)}"
    if len(attempts) > 1:
        line += f" and {len(attempts) - 1} more"
    line += f" on {worker.name}"
    if record.attempts > 1:
        line += f", attempt {record.attempts}, after {record.result.seconds:.0f} s"
    LOG.debug(line)


def _name(record: Record) -> str:
    """The name of a task or a part in the log."""
    part = part_name(record.key)
    if not part:
        return record.result.label
    return f"{record.result.label} part {part}"
