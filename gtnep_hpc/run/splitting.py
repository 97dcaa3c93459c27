"""Splitting a search into parts: when to ask for it, and what the parts add up to.

The `Adviser` offers idle cores to the running searches. That is only an offer: a search splits once
it has done enough work, which an easy one never has. A `SplitTask` then follows its parts.

Why the sum is valid whatever is killed when:

- A search that splits saves its parts in its own last record, in one write. A part that has no
  record yet starts from there. So the latest records, followed down from the root, always cover
  every plan that is cheaper than the best one.
- A part's key holds a hash of the very record that it came from. If a split is lost and made again
  in another way, the records of the first split's parts belong to nothing, and prove nothing.
- A part is closed against a plan that its own record holds, so that plan cannot be lost without it.

A search by districts splits in another way: it hands out one round of them. A `HandedOutTask`
follows those parts, and then the task goes on as a whole from what they have learned.
"""

from __future__ import annotations

import hashlib
import math
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gtnep_hpc.methods.bounds import CLOSED_STATUSES, Bounds
from gtnep_hpc.methods.result import INTERRUPTED_MESSAGE, Result, extend_history
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.run.backend import Cluster
from gtnep_hpc.run.packing import Attempt, Resources, Worker
from gtnep_hpc.run.supervisor import Advice
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, Record, root_key, task_key

_LONGEST_LOG = 60_000  # characters
# One search makes its parts alone, while the cores wait. Beyond this many, the parts split again.
_MOST_PARTS = 16
# The oldest searches may be unable to split. While cores stay idle, younger ones are asked too.
_SECONDS_TO_ASK_ANOTHER = 5.0
# A solver's tree cannot be saved, but a closed part can. So in a stored run a search is split after
# this long even if no core is idle. The time doubles with each level of parts, which bounds the
# work that is thrown away where splitting does not make a search easier.
_SECONDS_AT_RISK = 600.0
# Splitting may keep cutting off easy slivers, and never let the hard rest be solved. So below this
# depth a part is first left alone, for a time that grows by this factor with each level.
_EAGER_DEPTH, _PATIENCE_FACTOR = 3, 1.5
# A search that has been asked for this long is taken to be unable to split, and keeps no idle node.
_SECONDS_TO_SPLIT = 600.0

FreeResources = tuple[
    str | None, Resources
]  # with its host; None for a worker that is yet to start


def part_name(key: str) -> str:
    """The part's place in the tree: 2.1 is the first part of the second. The root has no name."""
    return "".join(key.split("-")[2:])


def _cores_of_a_search(task: Task, solver: str) -> int:
    """How many cores one `certify` MILP keeps busy. On HiGHS it is one, whatever the task has."""
    return 1 if solver == "highs" else task.settings.threads


class SplitTask:
    """A task whose search was split. It sums up the records of its parts in one row.

    `row` is the task's own record for this run, and `stored` holds the root's record and whatever
    its parts have saved.
    """

    def __init__(self, task: Task, row: Record, stored: Mapping[str, Record]) -> None:
        root = stored[root_key(task.key)]
        self.task = replace(task, cores=_cores_of_a_search(task, root.result.solver))
        self.open: dict[str, Record] = {}
        self.pending: set[str] = set()  # the open parts that wait or run
        self.has_changed = True
        if not row.parts_done and not row.parts_open:  # it has not been summed up before
            row = replace(row, result=replace(row.result, history=root.result.history))
            row = replace(row, log=root.log, host=root.host, worker=root.worker)
        self.best = row.result  # the result that holds the cheapest plan
        self._row = replace(row, started=root.started)
        self._root = root.result
        self._log = row.log
        self._history = list(row.result.history)
        self._error = ""
        self._proven = max(row.result.lower_bound or 0.0, Bounds.of(root.result).least_cost)
        self._open_bounds: dict[str, Bounds] = {}  # of each open part, as last heard
        self._closed_bounds = Bounds(lower=math.inf)  # of all closed parts together
        self._closed_count = 0
        self._timings: dict[str, Mapping[str, float]] = {}
        self._seconds = row.result.seconds
        self._memory_mb = 0.0
        self._origins: dict[str, float] = {}  # for each running part, when the task's clock read 0
        for record in stored.values():
            self._note(record.result)
        self._take(root, stored)

    @property
    def cost(self) -> float:
        """The cost of the best plan of any part."""
        return Bounds.of(self.best).upper

    @property
    def plan_to_share(self) -> Plan | None:
        """The plan that the running parts should know of."""
        return self.best.plan

    @property
    def seconds(self) -> float:
        """The task's clock, which runs while any of its parts does."""
        running = time.monotonic() - min(self._origins.values(), default=math.inf)
        return max(self._seconds, running)

    @property
    def own_places(self) -> int:
        """How many more parts could run within the task's own threads."""
        return max(self.task.settings.threads // self.task.cores - len(self._origins), 0)

    def hand_out(self, keys: Collection[str]) -> list[Task]:
        """These open parts as work for the queue, the lowest bound first."""
        self.pending.update(keys)
        in_order = sorted(keys, key=lambda key: self._open_bounds[key].lower)
        return [replace(self.task, part=key) for key in in_order]

    def begin(self, key: str) -> Record | None:
        """The record that the part starts from now, with the task's best plan and its clock.

        None if there is no need to run it: a better plan has closed it, or the time is up.
        """
        record = self.open[key]
        seconds = self.seconds
        if self._is_beaten(key):
            self._close(key)
        elif seconds < self.task.settings.time_limit:
            self._origins[key] = time.monotonic() - seconds
            return replace(record, result=replace(self._start_of(record.result), seconds=seconds))
        self.pending.remove(key)
        return None

    def hear(self, key: str, result: Result) -> None:
        """Take note of how a running part stands."""
        self._note(result)
        self._timings[key] = result.timings
        known = self._open_bounds.get(key, Bounds(lower=0.0))
        self._open_bounds[key] = known.tightened(Bounds.of(result))
        self.has_changed = True

    def end(self, record: Record) -> list[str]:
        """Take the last record of an attempt at a part. Returns the parts that must run next: its
        own if it split, and itself if it was interrupted."""
        self._origins.pop(record.key, None)
        self.pending.remove(record.key)
        following = self._take(record, {})
        if record.state != FINISHED:
            return following
        self._log += f"\nPart {part_name(record.key)} on {record.host}: {fate_of(record)}."
        if record.result.status == "error":
            self._error = record.result.message
        return [key for key in following if key != record.key]

    def row(self, state: str) -> Record:
        """The task's record as its parts stand now."""
        self._seconds = self.seconds
        self.has_changed = False
        bounds = self._updated_bounds()
        extend_history(self._history, self._seconds, bounds)
        timings: Counter[str] = Counter()
        for spent in self._timings.values():
            timings.update(spent)
        status = bounds.status
        message = ""
        if state == INTERRUPTED:
            message = INTERRUPTED_MESSAGE
        elif state == FINISHED and self._error:
            status = "error"
            message = self._error
        result = replace(
            self._with_best(self._root),
            status=status,
            message=message,
            lower_bound=bounds.lower_bound,
            objective=bounds.upper_bound,
            gap=bounds.gap,
            seconds=self._seconds,
            timings=dict(timings),
            peak_memory_mb=self._memory_mb or None,
            history=tuple(self._history),
            learned=self._learned(),
            parts=(),
        )
        self._log = self._log[-_LONGEST_LOG:]
        self._row = replace(
            self._row,
            state=state,
            result=result,
            log=self._log,
            revision=self._row.revision + 1,
            saved=time.time(),
            parts_done=self._closed_count,
            parts_open=len(self.open),
        )
        return self._row

    def sequel(self) -> Task | None:
        """The task's next attempt, once no part waits or runs. There is none if a part stays open,
        since the time is up or it has failed for good."""
        for key in list(self.open):
            if self._is_beaten(key):
                self._close(key)
        return None if self.open else self.task

    def _learned(self) -> str:
        """What the task's next attempt goes on from."""
        return ""

    def _start_of(self, part: Result) -> Result:
        return self._with_best(part)

    def _bound_of_parts(self) -> float:
        return Bounds.of_parts([self._closed_bounds, *self._open_bounds.values()]).lower

    def _has_ended(self, part: Record) -> bool:
        return part.result.status in CLOSED_STATUSES

    def _updated_bounds(self) -> Bounds:
        """The whole task's bounds. The lower one never falls, unless a checked plan refutes it."""
        self._proven = max(self._proven, min(self._bound_of_parts(), self.cost))
        bounds = Bounds(self._proven, self.cost)
        if bounds.is_refuted:
            return Bounds(0.0, self.cost)
        return bounds

    def _take(self, record: Record, stored: Mapping[str, Record]) -> list[str]:
        """Place a record in the tree. Returns the open parts at or below it."""
        key, result = record.key, record.result
        self.hear(key, result)
        self.open[key] = record
        if result.parts:
            del self.open[key], self._open_bounds[key]
            open_below = []
            for first_record in _parts_of(record):
                latest_record = stored.get(first_record.key, first_record)
                open_below += self._take(latest_record, stored)
            return open_below
        if self._has_ended(record):
            self._close(key)
            return []
        return [key]

    def _close(self, key: str) -> None:
        del self.open[key]
        self._closed_bounds = Bounds.of_parts([self._closed_bounds, self._open_bounds.pop(key)])
        self._closed_count += 1
        self.has_changed = True

    def _is_beaten(self, key: str) -> bool:
        """Whether an open part can hold no plan that is better than the task's best one."""
        return self._open_bounds[key].with_cost(self.cost).is_closed

    def _note(self, result: Result) -> None:
        """Keep what any record tells of the whole task: a better plan, the time, the memory."""
        if result.plan and result.upper_bound is not None and result.upper_bound < self.cost:
            self.best = result
        self._seconds = max(self._seconds, result.seconds)
        self._memory_mb = max(self._memory_mb, result.peak_memory_mb or 0.0)

    def _with_best(self, result: Result) -> Result:
        names = ("upper_bound", "built", "pressure_pa", "flow_kg_s", "warnings")
        return replace(result, **{name: getattr(self.best, name) for name in names})


class HandedOutTask(SplitTask):
    """A task that has handed out a round of its districts. A part has ended once its turns have.

    Each part starts from the same bound of the whole, and raises it in districts of its own. So
    their gains add up. They need no plan of the whole, and find none.
    """

    def __init__(self, task: Task, row: Record, stored: Mapping[str, Record]) -> None:
        self._latest: dict[str, Result] = {}  # of each part; a part that runs sends no text
        self._texts: dict[str, str] = {}
        super().__init__(task, row, stored)

    @property
    def plan_to_share(self) -> Plan | None:
        return None

    def hear(self, key: str, result: Result) -> None:
        super().hear(key, result)
        if not result.parts:
            self._latest[key] = result
        if result.learned:
            self._texts[key] = result.learned

    def sequel(self) -> Task | None:
        """The task goes on even if the time is up, so as to put the districts' plans together."""
        return None if self._error else replace(self.task, cores=0)

    def _learned(self) -> str:
        if self.pending or self._error:
            return ""
        return "\n".join(self._texts.values())

    def _start_of(self, part: Result) -> Result:
        return replace(part, upper_bound=None, built=None, pressure_pa=None, flow_kg_s=None)

    def _bound_of_parts(self) -> float:
        first = self._root.parts[0].lower_bound
        return first + sum(Bounds.of(part).least_cost - first for part in self._latest.values())

    def _has_ended(self, part: Record) -> bool:
        return part.state == FINISHED and part.result.status != "error"

    def _is_beaten(self, key: str) -> bool:
        return self._bound_of_parts() >= self.cost


def split_task(task: Task, row: Record, stored: Mapping[str, Record]) -> SplitTask:
    """The follower of the parts into which the root among the `stored` records has split."""
    if stored[root_key(task.key)].result.has_handed_out:
        return HandedOutTask(task, row, stored)
    return SplitTask(task, row, stored)


def is_split(row: Record, stored: Mapping[str, Record]) -> bool:
    """Whether a task goes on in its parts, and has not since gone on from them as a whole."""
    root = stored.get(root_key(row.key))
    if root is None:
        return False
    return not row.result.learned or row.attempts <= root.attempts


def fate_of(record: Record) -> str:
    """How a part's search has finished, in words."""
    result = record.result
    if result.parts:
        fate = f"split into {len(result.parts)} parts"
    elif result.status in CLOSED_STATUSES:
        fate = "closed"
    elif result.is_of_some_districts:
        fate = "its districts have had their turn"
    else:
        fate = "left open"
    return f"{fate} after {result.timings.get('cpu', 0.0):.1f} s of CPU"


def _parts_of(parent: Record) -> Iterator[Record]:
    """The first record of each part into which a search was split."""
    origin = repr((parent.key, parent.run, parent.revision))
    digest = hashlib.sha256(origin.encode()).hexdigest()[:12]
    parent_name = part_name(parent.key)
    for number, part in enumerate(sorted(parent.result.parts, key=lambda p: p.lower_bound), 1):
        bounds = Bounds(lower=max(part.lower_bound, 0.0))
        result = replace(
            parent.result,
            status=bounds.status,
            lower_bound=bounds.lower_bound,
            learned=part.learned,
            parts=(),
            timings={},
            history=(),
        )
        name = f"{parent_name}.{number}".removeprefix(".")
        yield Record(
            key=f"{task_key(parent.key)}-{digest}-{name}",
            network=parent.network,
            scale=parent.scale,
            settings=parent.settings,
            result=result,
            variant=parent.variant,
        )


@dataclass(frozen=True)
class Search:
    """A running attempt that could split."""

    age: float  # in seconds
    depth: int  # 0 for a whole task, 1 for its parts, and so on
    held: Resources
    need: Resources  # what each of its parts would need
    most_idle: int = sys.maxsize  # how many of the idle places it may have

    @property
    def is_ready(self) -> bool:
        """Whether it may be asked to split now."""
        return self.depth <= _EAGER_DEPTH or self.age > _PATIENCE_FACTOR**self.depth


@dataclass
class RunningAssignment:
    """The attempts that a worker got together, with their latest result and advice."""

    attempts: list[Attempt]
    latest: Result
    future: Any = None
    advice: Advice = field(default_factory=Advice)
    asked_since: float = math.inf  # to split

    @property
    def first(self) -> Attempt:
        return self.attempts[0]

    def as_search(self) -> Search | None:
        """None if it cannot split: it is another method's, or closes a task that was split."""
        task = self.first.task
        closes_a_split_task = task.cores and not task.part
        if task.settings.method != "certify" or closes_a_split_task:
            return None
        held = Resources.for_task(task)
        name = part_name(task.key)
        depth = len(name.split(".")) if name else 0
        return Search(
            age=time.monotonic() - self.first.began,
            depth=depth,
            held=held,
            need=replace(held, cores=_cores_of_a_search(task, self.latest.solver)),
        )

    def first_advice(self) -> Advice:
        """The advice to start with: a search is offered the cores that it holds at once."""
        search = self.as_search()
        if search is None:
            return Advice()
        (count,) = parts_wanted([search], free=[], idle_seconds=0.0, is_stored=False)
        return Advice(split_into=count)

    def may_yet_split(self) -> bool:
        """Whether its search has begun, and has not yet been asked to split for long in vain."""
        has_begun = self.latest.lower_bound is not None and self.as_search() is not None
        return has_begun and time.monotonic() < self.asked_since + _SECONDS_TO_SPLIT


class Adviser:
    """The sender of advice to running searches: to split, to use idle cores, or to stop."""

    def __init__(self, cluster: Cluster, is_stored: bool) -> None:
        self._cluster = cluster
        self._is_stored = is_stored
        self._idle_since = math.inf

    def advise(
        self,
        assignments: Mapping[str, RunningAssignment],
        free: Sequence[FreeResources],
        split: Mapping[str, SplitTask],
        do_tasks_wait: bool,
    ) -> None:
        """Offer the `free` room to the running searches, and each part its task's best plan.

        While whole tasks wait for more room than is free, no task is offered more than its threads.
        """
        now = time.monotonic()
        if free:
            self._idle_since = min(self._idle_since, now)
        else:
            self._idle_since = math.inf
        searches = _searches(assignments, split, do_tasks_wait)
        unused = [resources for _, resources in free]
        counts = parts_wanted([*searches.values()], unused, now - self._idle_since, self._is_stored)
        advice = {}
        for (name, search), count in zip(searches.items(), counts, strict=True):
            assignment = assignments[name]
            if count:
                assignment.asked_since = min(assignment.asked_since, now)
            else:
                assignment.asked_since = math.inf
            idle = idle_cores(search, count, assignment.first.worker.host, free)
            advice[name] = replace(assignment.advice, split_into=count, idle_cores=idle)
            task = split.get(task_key(assignment.first.task.key))
            known_cost = min(assignment.advice.cost, Bounds.of(assignment.latest).upper)
            if task and task.plan_to_share and task.cost < known_cost:
                advice[name] = replace(advice[name], cost=task.cost, plan=task.plan_to_share)
        self._send(assignments, advice)

    def stop(self, assignments: Mapping[str, RunningAssignment]) -> None:
        advice = {name: replace(one.advice, stop=True) for name, one in assignments.items()}
        self._send(assignments, advice)

    def _send(
        self, assignments: Mapping[str, RunningAssignment], advice: Mapping[str, Advice]
    ) -> None:
        """Send each assignment its advice, if that differs from what it was last told."""
        changed: dict[Worker, dict[str, Advice]] = defaultdict(dict)
        for name, new in advice.items():
            assignment = assignments[name]
            if new != assignment.advice:
                assignment.advice = replace(new, serial=new.serial + 1)
                changed[assignment.first.worker][name] = assignment.advice
        if changed:
            self._cluster.advise(changed)


def _searches(
    assignments: Mapping[str, RunningAssignment],
    split: Mapping[str, SplitTask],
    do_tasks_wait: bool,
) -> dict[str, Search]:
    """The assignments that could split. While tasks wait, each keeps to its task's threads."""
    searches = {}
    for name, assignment in assignments.items():
        search = assignment.as_search()
        if search is None:
            continue
        if do_tasks_wait:
            task = split.get(task_key(assignment.first.task.key))
            own_places = task.own_places if task else 0
            search = replace(search, most_idle=own_places)
        searches[name] = search
    return searches


def idle_cores(search: Search, parts: int, host: str, free: Sequence[FreeResources]) -> int:
    """Of the cores that a search is offered for so many parts, those that are idle on its host."""
    if not parts:
        return 0
    places_on_host = sum(spare.holds(search.need) for where, spare in free if where == host)
    idle = min(places_on_host, search.most_idle) * search.need.cores
    offered = parts * search.need.cores - search.held.cores
    return max(min(offered, idle), 0)


def parts_wanted(
    searches: Sequence[Search], free: Sequence[Resources], idle_seconds: float, is_stored: bool
) -> list[int]:
    """For each search, the number of parts to ask for, or 0.

    `free` is what each worker has left once nothing that waits fits it, and `idle_seconds` says for
    how long there has been such room. It is shared among the oldest searches, which are likely to
    last longest. A search also gets a part for each core that it holds and does not use.
    """
    needs = {search.need for search in searches}
    places = {need: sum(spare.holds(need) for spare in free) for need in needs}
    ready = [n for n, search in enumerate(searches) if search.is_ready]
    oldest_first = sorted(ready, key=lambda n: -searches[n].age)
    wanted = [0] * len(searches)
    for rank, n in enumerate(oldest_first):
        search = searches[n]
        count = search.held.cores // search.need.cores
        idle = min(places[search.need], search.most_idle)
        if idle and rank < idle + idle_seconds // _SECONDS_TO_ASK_ANOTHER:
            count += math.ceil(idle / len(ready))
        if is_stored and search.age > _SECONDS_AT_RISK * 2**search.depth:
            count = max(count, 2)
        if count > 1:
            wanted[n] = min(count, _MOST_PARTS)
    return wanted
