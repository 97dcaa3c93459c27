"""The scheduling loop: the one way in which tasks are run, on every back end and on none.

A task is handed out only when a worker has room for it, and to that worker. Dask would otherwise
queue day-long tasks behind each other while other workers idle, and it would restart a lost task
from nothing rather than from its saved state.

A study's tasks are mostly quick, and go in batches that take one task's room. Any other task is a
batch of its own.

While cores are idle, the running searches are asked to split. Their parts are then run like tasks.
When all are closed, the task itself runs once more with the bound that they have proven, so
that its answer is completed in the same way as any other.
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
from gtnep_hpc.run.ledger import Ledger
from gtnep_hpc.run.listener import LOG, Listener
from gtnep_hpc.run.packing import Attempt, Queue, Resources, Worker, Workload, refuse_misfits
from gtnep_hpc.run.signals import Stop
from gtnep_hpc.run.splitting import (
    Adviser,
    FreeRoom,
    RunningAssignment,
    SplitTask,
    fate_of,
    part_name,
)
from gtnep_hpc.run.supervisor import ExitReason
from gtnep_hpc.run.task import Task
from gtnep_hpc.run.worker import Assignment, News
from gtnep_hpc.run.workers import Cluster, ClusterLostError
from gtnep_hpc.store.record import (
    FINISHED,
    FORMAT_VERSION,
    INTERRUPTED,
    RUNNING,
    Record,
    is_part,
    root_key,
    task_key,
)

ATTEMPTS = 3  # a task fails this often in one run before it becomes an error row
_LOOK_SECONDS = 0.5
_ADVISE_SECONDS = 0.1
_SECONDS_TO_STOP = 15.0
_SECONDS_TO_FETCH = 30.0
_PLANS_KEPT = 16
_FIRST_BATCH, _LARGEST_BATCH = 16, 256


class SchedulingLoop:
    """One round of tasks on one cluster."""

    def __init__(
        self,
        cluster: Cluster,
        ledger: Ledger,
        records: Mapping[str, Record],
        tasks: Sequence[Task],
        listener: Listener,
    ) -> None:
        """`records` holds the saved state of each of `tasks`, and of their parts."""
        self._cluster, self._ledger, self._listener, self._tasks = cluster, ledger, listener, tasks
        self._records = {task.key: records[task.key] for task in tasks}
        self._waiting = Queue(task for task in tasks if root_key(task.key) not in records)
        self._flights: dict[str, RunningAssignment] = {}  # by the batch's id
        self._split: dict[str, SplitTask] = {}
        self._batch_size = _FIRST_BATCH
        self._suspects: set[str] = set()  # were in a batch that was lost, and now go alone
        self._workers: dict[str, Worker] = {}
        self._draining: set[str] = set()
        self._failures: Counter[str] = Counter()
        self._plans: dict[tuple[str, float], deque[tuple[float, Plan]]] = defaultdict(
            lambda: deque(maxlen=_PLANS_KEPT)
        )
        self._next_look = self._next_advice = 0.0
        self._adviser = Adviser(cluster, is_stored=ledger.out is not None)
        self._is_stopping = False
        for task in (task for task in tasks if root_key(task.key) in records):
            self._resume_parts(task, records)

    def run(self, stop: Stop, deadline: float, is_last: bool) -> None:
        """Go on until all is done, a stop is requested, or the monotonic clock reaches `deadline`.

        `is_last` says that no more tasks will follow, so that idle nodes can be given back.
        """
        self._look_at_workers()
        if self._workers:
            refuse_misfits(self._tasks, [worker.room for worker in self._workers.values()])
        try:
            while self._waiting or self._flights:
                if stop.is_requested() or time.monotonic() >= deadline:
                    break
                if time.monotonic() >= self._next_look:
                    self._look_around(stop, is_last)
                self._fill_workers()
                if time.monotonic() >= self._next_advice:
                    self._advise()
                if self._waiting or self._flights:
                    self._collect()
        except ClusterLostError:
            self._cluster.is_lost = True
            raise
        finally:
            self._wind_down()
            for split in self._split.values():
                self._publish(split, INTERRUPTED)
            self._ledger.flush()

    def _look_around(self, stop: Stop, is_last: bool) -> None:
        self._look_at_workers()
        self._fill_workers()
        self._cluster.tend(self._workload(is_last))
        for split in self._split.values():
            if split.has_changed:
                self._publish(split, RUNNING)
        busy = {a.task.key for flight in self._flights.values() for a in flight.attempts}
        self._ledger.tend(stop, busy | {root_key(key) for key in busy})
        self._next_look = time.monotonic() + _LOOK_SECONDS

    def _workload(self, is_last: bool) -> Workload:
        flights = self._flights.values()
        workers = [w for address, w in self._workers.items() if address not in self._draining]
        may_split = any(flight.may_yet_split() for flight in flights)
        return Workload(self._waiting, [f.first for f in flights], workers, is_last, may_split)

    def _wind_down(self) -> None:
        """Have the running tasks save their state. What they saved earlier is safe in any case."""
        self._is_stopping, deadline = True, time.monotonic() + _SECONDS_TO_STOP
        if self._cluster.is_reachable():
            self._adviser.stop(self._flights)
        while self._flights and self._cluster.is_reachable() and time.monotonic() < deadline:
            self._collect()

    def _look_at_workers(self) -> None:
        self._workers = self._cluster.workers()
        for batch, flight in list(self._flights.items()):
            if flight.first.worker.address not in self._workers and not flight.future.done():
                self._lose(batch, "its worker was lost")

    # Starting

    def _free_room(self) -> dict[str, Resources]:
        free = {a: w.room for a, w in self._workers.items() if a not in self._draining}
        for flight in self._flights.values():
            if (address := flight.first.worker.address) in free:
                free[address] = free[address].less(Resources.for_task(flight.first.task))
        return free

    def _fill_workers(self) -> None:
        free = self._free_room() if self._waiting else {}
        while free:  # one task for each worker in turn, which spreads the long ones
            for address, room in list(free.items()):
                if not (task := self._waiting.take(room, self._has_own_cores)):
                    del free[address]
                elif not task.part or self._begin_part(task):
                    self._start(task, self._workers[address])
                    free[address] = room.less(Resources.for_task(task))

    def _has_own_cores(self, key: str) -> bool:
        return key not in self._split or self._split[key].own_places > 0

    def _start(self, first: Task, worker: Worker) -> None:
        now = time.monotonic()
        attempts = [Attempt(t, self._next_record(t), worker, now) for t in self._batch_from(first)]
        requests = [
            (a.task.request(a.record.result, a.record.attempts, self._starts_for(a)), a.record)
            for a in attempts
        ]
        record = attempts[0].record
        flight = RunningAssignment(attempts, record.result)
        flight.advice = flight.first_advice()
        batch = Assignment(uuid.uuid4().hex, requests, self._ledger.out, flight.advice)
        flight.future = self._cluster.start(batch, worker, Resources.for_task(first))
        self._flights[batch.id] = flight
        if not self._waiting:
            self._next_advice = 0.0
        more = f" and {len(attempts) - 1} more" if attempts[1:] else ""
        again = f", attempt {record.attempts}, after {record.result.seconds:.0f} s"
        LOG.debug(
            f"Started {_name(record)}{more} on {worker.name}{again if record.attempts > 1 else ''}"
        )

    def _batch_from(self, first: Task) -> list[Task]:
        """This task and those that go with it. Batches shrink as the queue does, so that all
        workers end together."""

        def may_share(task: Task) -> bool:
            is_alike = task.instance is first.instance and Resources.for_task(task) == need
            goes_alone = bool(task.cores) or task.key in self._suspects
            return bool(task.trial) and is_alike and not goes_alone

        tasks, need = [first], Resources.for_task(first)
        if may_share(first):
            places = sum(worker.room.holds(need) for worker in self._workers.values())
            size = min(self._batch_size, len(self._waiting) // (2 * places))
            while len(tasks) < size and (task := self._waiting.take(need)):
                if not may_share(task):
                    self._waiting.put_first(task)
                    break
                tasks.append(task)
        return tasks

    def _next_record(self, task: Task) -> Record:
        """The record with which the task's next attempt begins."""
        old = self._records[task.key]
        status = old.result.status
        if status == "error" or (status == "infeasible" and old.solved_by == 1):
            status = "unknown"
        return replace(
            old,
            settings=task.settings,
            result=replace(old.result, status=status, message=""),
            attempts=old.attempts + 1,
            # Far above anything that a stray earlier attempt could still write.
            revision=(old.attempts + 1) << 32,
            run=self._ledger.run,
            solved_by=FORMAT_VERSION if old.result.lower_bound is None else old.solved_by,
        )

    def _starts_for(self, attempt: Attempt) -> tuple[Plan, ...]:
        """The plan of the nearest stress level that has one."""
        task, result = attempt.task, attempt.record.result
        known = self._plans[result.instance, result.hydrogen] if not task.trial else ()
        if not known or task.settings.method != "certify":
            return ()
        return (min(known, key=lambda entry: abs(entry[0] - result.load_factor))[1],)

    # Parts

    def _advise(self) -> None:
        rooms = self._free_room().items()
        free: list[FreeRoom] = [(self._workers[a].host, room) for a, room in rooms if room.cores]
        if not self._waiting:
            free += ((None, room) for room in self._cluster.rooms_to_come(len(self._workers)))
        self._adviser.advise(self._flights, free, self._split, self._waiting.has_whole_tasks)
        self._next_advice = time.monotonic() + _ADVISE_SECONDS

    def _resume_parts(self, task: Task, records: Mapping[str, Record]) -> None:
        parts = {key: r for key, r in records.items() if is_part(key) and task_key(key) == task.key}
        row = self._records[task.key]
        attempts = max(row.attempts, parts[root_key(task.key)].attempts)
        self._records[task.key] = replace(row, attempts=attempts)
        self._add_split(task, self._next_record(task), parts)

    def _add_split(self, task: Task, row: Record, parts: Mapping[str, Record]) -> None:
        split = self._split[task.key] = SplitTask(task, row, parts)
        self._queue_parts(split, list(split.open))

    def _begin_part(self, task: Task) -> bool:
        """Whether the part is still worth running. If so, it gets the task's latest plan."""
        split = self._split[task_key(task.key)]
        if record := split.begin(task.key):
            self._records[task.key] = record
        else:
            self._queue_parts(split, [])
        return record is not None

    def _queue_parts(self, split: SplitTask, keys: Sequence[str]) -> None:
        """Queue these parts. If then none waits or runs, the task is over or can be closed."""
        for part in split.hand_out(keys):
            self._waiting.put_first(part)
        if split.pending:
            return
        task = self._split.pop(split.task.key).task
        split.close_beaten_parts()
        if split.open:
            self._remember_plan(task, self._publish(split, FINISHED).result)
        else:
            self._records[task.key] = self._publish(split, INTERRUPTED)
            self._waiting.put_first(task)

    def _publish(self, split: SplitTask, state: str) -> Record:
        row = split.row(state)
        self._ledger.keep(row)
        self._cluster.show(row)
        self._listener.on_update(row.result)
        return row

    # Ending

    def _collect(self) -> None:
        try:
            event = self._cluster.events.get(timeout=_ADVISE_SECONDS)
        except queue.Empty:
            return
        if isinstance(event, News):
            self._hear(event)
        elif event in self._flights:
            self._land(event)

    def _hear(self, news: News) -> None:
        if not (flight := self._flights.get(news.batch)):
            return
        flight.latest = news.result
        if is_part(news.key):
            self._split[task_key(news.key)].hear(news.key, news.result)
        else:
            self._listener.on_update(news.result)

    def _land(self, batch: str) -> None:
        """A batch has ended. Settle the attempts that it made, and queue its other tasks again."""
        flight = self._flights[batch]
        patience = _SECONDS_TO_STOP / 3 if self._is_stopping else _SECONDS_TO_FETCH
        try:
            endings = self._cluster.result(flight.future, patience)
        except Exception as error:
            self._next_look = 0.0
            is_gone = isinstance(error, OSError) or type(error).__module__.startswith("distributed")
            self._lose(batch, f"its worker {'was lost' if is_gone else f'failed ({error!r})'}")
            return
        self._cluster.release(self._flights.pop(batch).future)
        for unbegun in flight.attempts[len(endings) :]:
            self._waiting.put_first(unbegun.task)
        self._batch_size = min(2 * len(endings), _LARGEST_BATCH)
        for attempt, ended in zip(flight.attempts, endings, strict=False):
            if ended.ending is ExitReason.STOPPED and not self._is_stopping:
                self._draining.add(attempt.worker.address)
                LOG.warning(f"Saved {_name(ended.record)}: {attempt.worker.name} was told to end")
            failure = ended.record.result.message if ended.ending is ExitReason.FAILED else ""
            self._settle(attempt, ended.record, failure, ended.is_saved)

    def _lose(self, batch: str, cause: str) -> None:
        """A batch's worker is gone. Go by what each attempt saved, which may even be its answer."""
        flight = self._flights.pop(batch)
        self._cluster.release(flight.future)
        if flight.attempts[1:]:  # which of them was running is not known, so none is blamed
            count, worker = len(flight.attempts), flight.first.worker.name
            LOG.warning(f"Retrying a batch of {count} tasks on {worker}: {cause}")
            self._suspects |= {attempt.task.key for attempt in flight.attempts}
            cause = ""
        for attempt in flight.attempts:
            record = self._ledger.recover(attempt.record, attempt.task.instance.base)
            self._settle(attempt, record, cause, is_saved=True)

    def _settle(self, attempt: Attempt, record: Record, failure: str, is_saved: bool) -> None:
        """An attempt is over: its task is finished, has split, waits again, or is given up."""
        task = attempt.task
        if failure and record.state != FINISHED and self._has_failed_for_good(attempt, failure):
            result = replace(record.result, status="error", message=f"{failure}, {ATTEMPTS} times")
            run, revision = f"{record.run}-end", record.revision + (1 << 31)
            record = replace(record, state=FINISHED, result=result, run=run, revision=revision)
            is_saved = False
        self._ledger.keep(record, is_saved)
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
        else:
            row = replace(record, key=attempt.task.key, result=replace(record.result, parts=()))
            self._add_split(attempt.task, row, {record.key: record})

    def _remember_plan(self, task: Task, result: Result) -> None:
        if not task.trial and result.plan:
            self._plans[result.instance, result.hydrogen].append((result.load_factor, result.plan))

    def _has_failed_for_good(self, attempt: Attempt, failure: str) -> bool:
        """Count and log a failure, unless the task cannot be to blame."""
        if self._is_stopping:
            return False
        key, name = attempt.task.key, f"{_name(attempt.record)} on {attempt.worker.name}"
        if excuse := self._cluster.excuse(attempt.worker):
            self._draining.add(attempt.worker.address)
            LOG.warning(f"Retrying {name}: {excuse}")
            return False
        self._failures[key] += 1
        is_final = self._failures[key] >= ATTEMPTS
        verb = "Giving up" if is_final else "Retrying"
        LOG.warning(f"{verb} {name}: {failure} (failure {self._failures[key]} of {ATTEMPTS})")
        return is_final


def _name(record: Record) -> str:
    name = part_name(record.key)
    return f"{record.result.label} part {name}" if name else record.result.label
