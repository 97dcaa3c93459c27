"""A task whose search was split: which of its parts are open, and what they add up to.

Why the sum is valid whatever is killed when:

- A search that splits saves its parts in its own last record, in one write. A part that has no
  record yet starts from there. So the latest records, followed down from the root, always cover
  every plan that is cheaper than the best one.
- A part's key holds a hash of the very record that it came from. If a split is lost and made again
  in another way, the records of the first split's parts belong to nothing, and prove nothing.
- A part is closed against a plan that its own record holds, so that plan cannot be lost without it.
"""

from __future__ import annotations

import hashlib
import math
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from gtnep_hpc.methods.result import INTERRUPTED_MESSAGE, OPTIMAL_GAP, Result, relative_gap
from gtnep_hpc.store.record import FINISHED, INTERRUPTED, Record, root_key, task_key
from gtnep_hpc.sweeps.jobs.task import Task

_LONGEST_LOG = 60_000  # characters
_LONGEST_HISTORY = 2000


def part_name(key: str) -> str:
    """The part's place in the tree: 2.1 is the first part of the second. The root has no name."""
    return "".join(key.split("-")[2:])


def cores_of_a_search(task: Task, solver: str) -> int:
    """How many cores one `certify` MILP keeps busy. On HiGHS it is one, whatever the task has."""
    return 1 if solver == "highs" else task.settings.threads


class SplitTask:
    """Sums up the records of a task's parts in one row.

    `row` is the task's own record for this run, and `stored` holds the root's record and whatever
    its parts have saved.
    """

    def __init__(self, task: Task, row: Record, stored: Mapping[str, Record]) -> None:
        root = stored[root_key(task.key)]
        self.task = replace(task, cores=cores_of_a_search(task, root.result.solver))
        self.open: dict[str, Record] = {}
        self.pending: set[str] = set()  # the open parts that wait or run
        self.has_changed = True
        if not row.parts_done and not row.parts_open:  # it has not been summed up before
            row = replace(row, result=replace(row.result, history=root.result.history))
            row = replace(row, log=root.log, host=root.host, worker=root.worker)
        self._row, self._root, self.best = (
            replace(row, started=root.started),
            root.result,
            row.result,
        )
        self._log, self._history, self._error = row.log, list(row.result.history), ""
        self._done, self._closed_bound = 0, math.inf
        self._proven = max(row.result.lower_bound or 0.0, _bound(root.result))
        self._bounds: dict[str, float] = {}  # of the open parts, as last heard
        self._timings: dict[str, Mapping[str, float]] = {}
        self._seconds, self._memory_mb = row.result.seconds, 0.0
        self._origins: dict[str, float] = {}  # for each running part, when the task's clock read 0
        for record in stored.values():
            self._note(record.result)
        self._take(root, stored)

    @property
    def cost(self) -> float:
        """The cost of the best plan of any part."""
        return math.inf if self.best.upper_bound is None else self.best.upper_bound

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
        return [replace(self.task, part=key) for key in sorted(keys, key=self._bounds.__getitem__)]

    def begin(self, key: str) -> Record | None:
        """The record that the part starts from now, with the task's best plan and its clock.

        None if there is no need to run it: a better plan has closed it, or the time is up.
        """
        record = self.open[key]
        if self._is_closed(self._bounds[key]):
            self._close(key)
        elif (seconds := self.seconds) < self.task.settings.time_limit:
            self._origins[key] = time.monotonic() - seconds
            return replace(record, result=replace(self._with_best(record.result), seconds=seconds))
        self.pending.remove(key)
        return None

    def hear(self, key: str, result: Result) -> None:
        """Take note of how a running part stands."""
        self._note(result)
        self._timings[key] = result.timings
        self._bounds[key] = max(self._bounds.get(key, 0.0), _bound(result))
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
        self._seconds, self.has_changed = self.seconds, False
        result = self._with_best(self._root)
        self._proven = max(self._proven, min(self._closed_bound, *self._bounds.values(), self.cost))
        is_refuted = self._proven > self.cost * (1 + OPTIMAL_GAP) + 1e-9  # by a checked plan
        proven = 0.0 if is_refuted else min(self._proven, self.cost)
        lower = proven if math.isfinite(proven) else None
        gap = relative_gap(lower, result.upper_bound)
        self._extend_history(lower, result.upper_bound)
        timings: Counter[str] = Counter()
        for spent in self._timings.values():
            timings.update(spent)
        result = replace(
            result,
            status="error" if self._error and state == FINISHED else _status(proven, gap),
            message={FINISHED: self._error, INTERRUPTED: INTERRUPTED_MESSAGE}.get(state, ""),
            lower_bound=lower,
            objective=result.upper_bound,
            gap=gap,
            seconds=self._seconds,
            timings=dict(timings),
            peak_memory_mb=self._memory_mb or None,
            history=tuple(self._history),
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
            parts_done=self._done,
            parts_open=len(self.open),
        )
        return self._row

    def close_beaten_parts(self) -> None:
        """Close the parts that are not running, and can hold no plan better than the best one."""
        for key in self.open.keys() - self.pending:
            if self._is_closed(self._bounds[key]):
                self._close(key)

    def _take(self, record: Record, stored: Mapping[str, Record]) -> list[str]:
        """Place a record in the tree. Returns the open parts at or below it."""
        key, result = record.key, record.result
        self.hear(key, result)
        self.open[key] = record
        if result.parts:
            del self.open[key], self._bounds[key]
            parts = [stored.get(part.key, part) for part in _parts_of(record)]
            return [key for part in parts for key in self._take(part, stored)]
        if result.status in ("optimal", "infeasible"):
            self._close(key)
            return []
        return [key]

    def _close(self, key: str) -> None:
        del self.open[key]
        self._done, self.has_changed = self._done + 1, True
        self._closed_bound = min(self._closed_bound, self._bounds.pop(key))

    def _is_closed(self, bound: float) -> bool:
        return bound >= self.cost * (1 - OPTIMAL_GAP)

    def _note(self, result: Result) -> None:
        """Keep what any record tells of the whole task: a better plan, the time, the memory."""
        if result.plan and result.upper_bound is not None and result.upper_bound < self.cost:
            self.best = result
        self._seconds = max(self._seconds, result.seconds)
        self._memory_mb = max(self._memory_mb, result.peak_memory_mb or 0.0)

    def _with_best(self, result: Result) -> Result:
        names = ("upper_bound", "built", "pressure_pa", "flow_kg_s", "warnings")
        return replace(result, **{name: getattr(self.best, name) for name in names})

    def _extend_history(self, lower: float | None, upper: float | None) -> None:
        point = (math.nan if lower is None else lower, math.nan if upper is None else upper)
        if not self._history or repr(self._history[-1][1:]) != repr(point):
            self._history.append((self._seconds, *point))
        if len(self._history) > _LONGEST_HISTORY:
            del self._history[1:-1:2]


def fate_of(record: Record) -> str:
    """How a part's search has finished, in words."""
    result = record.result
    if result.parts:
        fate = f"split into {len(result.parts)} parts"
    elif result.status in ("optimal", "infeasible"):
        fate = "closed"
    else:
        fate = "left open"
    return f"{fate} after {result.timings.get('cpu', 0.0):.1f} s of CPU"


def _parts_of(parent: Record) -> Iterator[Record]:
    """The first record of each part into which a search was split."""
    origin = repr((parent.key, parent.run, parent.revision))
    digest, name = hashlib.sha256(origin.encode()).hexdigest()[:12], part_name(parent.key)
    for number, part in enumerate(sorted(parent.result.parts, key=lambda p: p.lower_bound), 1):
        is_empty = part.lower_bound == math.inf
        result = replace(
            parent.result,
            status="infeasible" if is_empty else "bound",
            lower_bound=None if is_empty else max(part.lower_bound, 0.0),
            learned=part.learned,
            parts=(),
            timings={},
            history=(),
        )
        key = f"{task_key(parent.key)}-{digest}-{name}.{number}".replace("-.", "-")
        yield Record(
            key, parent.network, parent.scale, parent.settings, result, variant=parent.variant
        )


def _bound(result: Result) -> float:
    return math.inf if result.status == "infeasible" else result.lower_bound or 0.0


def _status(proven: float, gap: float | None) -> str:
    if gap is None:
        return "infeasible" if proven == math.inf else "bound"
    return "optimal" if gap <= OPTIMAL_GAP else "feasible"
