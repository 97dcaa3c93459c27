"""Packing tasks onto workers by cores and memory: the longest task first, and never too many."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gtnep_hpc.errors import InputError
from gtnep_hpc.run.placement import OVERHEAD_BYTES
from gtnep_hpc.run.supervisor import grace_seconds
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import Record, task_key


@dataclass(frozen=True)
class Resources:
    """The cores and bytes of memory that a worker has or has left, or that a task needs."""

    cores: int
    memory: int

    @classmethod
    def for_task(cls, task: Task) -> Resources:
        return cls(task.cores or task.settings.threads, task.memory_bytes)

    @classmethod
    def of_node(cls, cores: int, memory: int, tasks: Iterable[Task] = ()) -> Resources:
        """What dask's own processes leave of a node. One task may still ask for all of it."""
        hungriest = max((task.memory_bytes for task in tasks), default=0)
        return cls(cores, max(memory - OVERHEAD_BYTES, memory // 2, min(hungriest, memory)))

    def __str__(self) -> str:
        if not self.memory:
            return f"{self.cores} cores"
        return f"{self.cores} cores and {self.memory / 1e9:.3g} GB"

    def holds(self, need: Resources) -> int:
        """How many tasks with this need fit into these resources."""
        by_memory = self.memory // need.memory if need.memory else self.cores
        return min(self.cores // need.cores, by_memory)

    def less(self, need: Resources) -> Resources:
        return Resources(self.cores - need.cores, self.memory - need.memory)

    def for_dask(self) -> dict[str, int]:
        if not self.memory:
            return {"cores": self.cores}
        return {"cores": self.cores, "memory": self.memory}


def refuse_misfits(tasks: Iterable[Task], workers: Sequence[Resources]) -> None:
    """Raise InputError if some task is too large for every worker."""
    examples = {Resources.for_task(task): task for task in tasks}
    for need, task in examples.items():
        if not any(worker.holds(need) for worker in workers):
            largest = max(workers, key=lambda worker: (worker.cores, worker.memory))
            raise InputError(
                f"task {task.record().result.label} fits no worker: it needs {need}, and the "
                f"largest worker has {largest}. Lower its threads or memory, or use larger workers"
            )


class Queue:
    """The waiting tasks by their need, and the waiting parts by their task."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._stacks: dict[Resources, list[Task]] = {}
        self._parts: dict[str, deque[Task]] = {}
        for task in sorted(tasks, key=lambda task: task.effort):
            self.put_first(task)

    def __len__(self) -> int:
        return sum(map(len, (*self._stacks.values(), *self._parts.values())))

    @property
    def has_whole_tasks(self) -> bool:
        return any(self._stacks.values())

    def put_first(self, task: Task) -> None:
        """Queue a task ahead of those with its need, or a part behind the others of its task."""
        if task.cores:
            self._parts.setdefault(task_key(task.key), deque()).append(task)
        else:
            self._stacks.setdefault(Resources.for_task(task), []).append(task)

    def take(
        self, free: Resources, has_own_cores: Callable[[str], bool] = lambda key: False
    ) -> Task | None:
        """Remove and return the task or part that should run next, if any fits into `free`.

        A part goes first while its task `has_own_cores` left for it. It gets other cores only once
        no whole task waits, or one hopeless task could hold up all others for its whole time limit.
        """
        fitting = [
            key for key, parts in self._parts.items() if free.holds(Resources.for_task(parts[0]))
        ]
        entitled = [key for key in fitting if has_own_cores(key)]
        if entitled:
            return self._take_part(entitled[0])
        if self.has_whole_tasks:
            return self._take_longest(free)
        if fitting:
            return self._take_part(fitting[0])
        return None

    def _take_part(self, key: str) -> Task:
        parts = self._parts.pop(key)
        part = parts.popleft()
        if parts:  # at the end, so that the tasks take turns
            self._parts[key] = parts
        return part

    def _take_longest(self, free: Resources) -> Task | None:
        """The longest task that fits. Of those with equal time limits it is the widest, which is
        hardest to place."""

        def urgency(need: Resources) -> tuple[float, ...]:
            time_limit, *effort = self._stacks[need][-1].effort
            return time_limit, need.cores, *effort

        fitting = [need for need, stack in self._stacks.items() if stack and free.holds(need)]
        if not fitting:
            return None
        return self._stacks[max(fitting, key=urgency)].pop()

    def workers_needed(self, worker: Resources) -> float:
        """How many workers of this size would run all that waits at once."""
        counts = [(need, len(stack)) for need, stack in self._stacks.items()]
        counts += [(Resources.for_task(parts[0]), len(parts)) for parts in self._parts.values()]
        return sum(count / worker.holds(need) for need, count in counts)


@dataclass(frozen=True)
class Worker:
    """A process that runs attempts, with all the resources that it has for them."""

    address: str
    name: str
    resources: Resources

    @property
    def host(self) -> str:
        return self.address.rpartition(":")[0]


@dataclass(frozen=True)
class Attempt:
    """One try at a task or a part, on a worker. `record` is as it stood when the attempt began."""

    task: Task
    record: Record
    worker: Worker
    began: float


@dataclass(frozen=True)
class Workload:
    """The work that waits and runs, from which a back end chooses its size."""

    waiting: Queue
    running: Sequence[Attempt]
    workers: Sequence[Worker]
    is_last: bool  # no further round of tasks will come
    may_split: bool = False  # a running search may yet take the idle cores for its parts


def worst_case_seconds(tasks: Iterable[Task], worker: Resources, workers: int) -> float:
    """How long the sweep takes if every task uses its whole limit, one kind of need at a time."""
    durations: dict[Resources, Counter[float]] = defaultdict(Counter)
    for task in tasks:
        limit = task.settings.time_limit
        durations[Resources.for_task(task)][limit + grace_seconds(limit)] += 1
    total = 0.0
    for need, limits in durations.items():
        slots = min(workers * worker.holds(need), limits.total())
        ends = [0.0] * slots  # a heap of the times at which each slot falls free
        for seconds in sorted(limits.elements(), reverse=True):
            heapq.heapreplace(ends, ends[0] + seconds)
        total += max(ends)
    return math.ceil(total)
