"""Which task runs where: whole cores and memory, the longest task first, never too many."""

from __future__ import annotations

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gtnep_hpc.errors import InputError
from gtnep_hpc.run.placement import OVERHEAD_BYTES
from gtnep_hpc.run.supervisor import grace_seconds
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import Record, task_key


@dataclass(frozen=True)
class Resources:
    """Cores and bytes: what a worker has, has left, or what a task needs."""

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
        memory = f" and {self.memory / 1e9:.3g} GB" if self.memory else ""
        return f"{self.cores} cores{memory}"

    def holds(self, need: Resources) -> int:
        """How many tasks with this need fit into the room."""
        by_memory = self.memory // need.memory if need.memory else self.cores
        return min(self.cores // need.cores, by_memory)

    def less(self, need: Resources) -> Resources:
        return Resources(self.cores - need.cores, self.memory - need.memory)

    def resources(self) -> dict[str, int]:
        return {"cores": self.cores} | ({"memory": self.memory} if self.memory else {})


def refuse_misfits(tasks: Iterable[Task], workers: Sequence[Resources]) -> None:
    """Raise InputError if some task is too large for every worker."""
    for need, task in {Resources.for_task(task): task for task in tasks}.items():
        if not any(worker.holds(need) for worker in workers):
            largest = max(workers, key=lambda room: (room.cores, room.memory))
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
        """What should run next in this room, if anything fits.

        A part goes first while its task `has_own_cores` left for it. It gets other cores only once
        no whole task waits, or one hopeless task could hold up all others for its whole time limit.
        """
        fitting = [
            key for key, parts in self._parts.items() if free.holds(Resources.for_task(parts[0]))
        ]
        chosen = list(filter(has_own_cores, fitting))
        if not chosen and self.has_whole_tasks:
            return self._longest(free)
        if not fitting:
            return None
        parts = self._parts.pop(key := (chosen or fitting)[0])
        part = parts.popleft()
        if parts:  # at the end, so that the tasks take turns
            self._parts[key] = parts
        return part

    def _longest(self, free: Resources) -> Task | None:
        """The longest task that fits. Of those with equal time limits it is the widest, which is
        hardest to place."""

        def urgency(need: Resources) -> tuple[float, ...]:
            time_limit, *effort = self._stacks[need][-1].effort
            return time_limit, need.cores, *effort

        fitting = [need for need, stack in self._stacks.items() if stack and free.holds(need)]
        return self._stacks[max(fitting, key=urgency)].pop() if fitting else None

    def workers_needed(self, worker: Resources) -> float:
        parts = ((Resources.for_task(parts[0]), parts) for parts in self._parts.values())
        kinds = (*self._stacks.items(), *parts)
        return sum(len(tasks) / worker.holds(need) for need, tasks in kinds)


@dataclass(frozen=True)
class Worker:
    address: str
    name: str
    room: Resources

    @property
    def host(self) -> str:
        return self.address.rpartition(":")[0]


@dataclass(frozen=True)
class Attempt:
    """A task or a part on a worker. `record` is as it stood when the attempt began."""

    task: Task
    record: Record
    worker: Worker
    began: float


@dataclass(frozen=True)
class Workload:
    """What a back end needs to know to choose its size."""

    waiting: Queue
    running: Sequence[Attempt]
    workers: Sequence[Worker]
    is_last: bool  # no further round of tasks will come
    may_split: bool = False  # a running search may yet take the idle cores for its parts


def worst_case_seconds(tasks: Iterable[Task], worker: Resources, workers: int) -> float:
    """How long the sweep takes if every task uses its whole limit, one kind of need at a time."""
    kinds: dict[Resources, Counter[float]] = {}
    for task in tasks:
        limit = task.settings.time_limit
        kinds.setdefault(Resources.for_task(task), Counter())[limit + grace_seconds(limit)] += 1
    total = 0.0
    for need, limits in kinds.items():
        ends = [0.0] * min(workers * worker.holds(need), limits.total())
        for seconds in sorted(limits.elements(), reverse=True):
            heapq.heapreplace(ends, ends[0] + seconds)
        total += max(ends)
    return math.ceil(total)
