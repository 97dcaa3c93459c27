"""Reads a job file into its tasks and questions. Every fault is found before any task starts."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gtnep_hpc.decoding import parse_toml, read_text
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import shipped
from gtnep_hpc.formats import named
from gtnep_hpc.formats.instance import Instance, Loader, Source, answerable
from gtnep_hpc.limits import TASKS_PER_JOB
from gtnep_hpc.methods.result import why_unfit
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.loads import load_factor
from gtnep_hpc.option_types import Boolean, FileName, Numbers, OneOf, OptionSpec, Text, ValueType
from gtnep_hpc.options import (
    JOB_TIME_LIMIT,
    QUESTIONS,
    SCENARIOS,
    NetworkOptions,
    QuestionOptions,
    Settings,
)
from gtnep_hpc.run.inquiry import Inquiry
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.placement import Site, memory_bytes
from gtnep_hpc.run.shipping import shippable
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.studies.purchases import with_plan_built
from gtnep_hpc.studies.question import read_question

# The keys that only job files have.
_ONE_LINE = Text(r"[^\x00-\x1f]+", "one line of text")
_NAME = OptionSpec("name", None, _ONE_LINE, "What results call the job or the instance.")
_SOURCE = OptionSpec("source", None, FileName(*named.NAMES, "D"), "The network.")
_QUESTION = OptionSpec("question", None, OneOf(*QUESTIONS), "The question, if it is no solve.")
_MEMORY = OptionSpec("memory", None, ValueType(), "The memory of each task.", rule=memory_bytes)
_STRESS = OptionSpec(
    "stress", None, Numbers(), "The levels.", rule=lambda levels: list(map(load_factor, levels))
)

# The key `scenarios` needs no question: it also multiplies the tasks of a solve.
_OF_QUESTIONS = [x for x in QuestionOptions.declared().values() if x is not SCENARIOS]
_SHARED = (
    *Settings.declared().values(),
    _MEMORY,
    _STRESS,
    *NetworkOptions.declared().values(),
    _QUESTION,
    *_OF_QUESTIONS,
)
JOB_KEYS = ("name", "instances", "slurm", *(option.key for option in _SHARED))
INSTANCE_KEYS = tuple(option.key for option in (_SOURCE, _NAME, SCENARIOS, *_SHARED))


def shipped_jobs() -> list[str]:
    return sorted(path.stem for path in shipped("jobs").glob("*.toml"))


def read_job(job: str | Path, time_limit: float | None = None) -> Job:
    """Read a job file, given by its path or as a shipped job's name, and load all its networks.
    A `time_limit` overrides that of every task."""
    path = Path(job)
    if not path.is_file():
        if str(job) not in shipped_jobs():
            known = ", ".join(shipped_jobs())
            raise Place(job).error(f"no such job file; the shipped jobs are {known}")
        path = shipped("jobs") / f"{job}.toml"
    return _Reader(path, JOB_TIME_LIMIT.checked(time_limit)).job()


@dataclass(frozen=True)
class _Table:
    """A table of the job file, which knows the lines of its keys. One of [[instances]] takes the
    keys that it lacks from the `top` of the file."""

    path: Path
    lines: list[str]
    first_line: int  # counted from 0
    values: dict[str, Any]
    top: _Table | None = None

    def place(self, key: str = "") -> Place:
        """The line that sets the key, or else the table's own line."""
        if self.top and key not in self.values and key in self.top.values:
            return self.top.place(key)
        if key:
            pattern = re.compile(rf"""(^|[\s{{,\[.])["']?{re.escape(key)}["']?\s*[=\].]""")
            for number in range(self.first_line, len(self.lines)):
                if pattern.search(self.lines[number].partition("#")[0]):
                    return Place(self.path, number + 1)
        return Place(self.path, self.first_line + 1)

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the key's file and line before the message of an InputError from within."""
        try:
            yield
        except InputError as error:
            raise self.place(key).error(str(error)) from None

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any key but these."""
        if not isinstance(self.values, dict):
            raise self.place().error("a table of keys is expected here")
        for key in self.values:
            if key not in keys:
                close = difflib.get_close_matches(key, keys, 1)
                hint = f"did you mean {close[0]}?" if close else f"known here: {', '.join(keys)}"
                raise self.place(key).error(f"unknown key {key!r}; {hint}")

    def alternatives(self, option: OptionSpec) -> list[Any]:
        """The option's checked values: none if it is not set, and several if it multiplies."""
        owner = self
        if self.top and option.key not in self.values:
            owner = self.top
        if option.key not in owner.values:
            return []
        given = owner.values[option.key]
        with owner.blaming(option.key):
            if given in ("", []):
                raise InputError(f"{option.key} must not be empty")
            values = given if option.multiplies and isinstance(given, list) else [given]
            return [self._checked(option, value) for value in values]

    def _checked(self, option: OptionSpec, value: Any) -> Any:
        """Unlike Python, a job file may not give 0 or 1 for false or true."""
        if isinstance(option.type, Boolean) and not isinstance(value, bool):
            raise InputError(f"{option.key} must be true or false, not {value!r:.40}")
        return option.type.relative_to(self.path.parent, option.checked(value))

    def value(self, option: OptionSpec) -> Any:
        """The checked value of an option that does not multiply, or its default."""
        return next(iter(self.alternatives(option)), option.default)

    def combinations(self, options: Iterable[OptionSpec]) -> Iterator[dict[str, Any]]:
        """Every combination of the values that are set for these options, by their names."""
        listed = {option.name: self.alternatives(option) for option in options}
        given = {name: dict.fromkeys(values) for name, values in listed.items() if values}
        for values in itertools.product(*given.values()):
            yield dict(zip(given, values, strict=True))


class _Reader:
    """Reads one job file. Its tables share a loader, so that each network is read once."""

    def __init__(self, path: Path, time_limit: float | None) -> None:
        self._text = read_text(path)
        self._top = _Table(path, self._text.split("\n"), 0, parse_toml(path, self._text))
        self._time_limit = time_limit
        self._loader = Loader()
        # The latest network as it was loaded, the same as its tasks hold it, and its hash.
        self._latest: tuple[Network, Network, str] | None = None

    def job(self) -> Job:
        top = self._top
        top.allow(JOB_KEYS)
        tables = self._instance_tables()
        name = top.value(_NAME) or top.path.stem
        site = self._site()
        self._refuse_keys_without_question(tables)
        tasks = self._tasks([table for table in tables if not table.value(_QUESTION)])
        inquiries: list[Inquiry] = []
        for table in tables:
            if table.value(_QUESTION):
                inquiries += self._inquiries(table)
        job = Job(name, tasks, tuple(inquiries), site, top.path.absolute(), self._text)
        return job.with_walltime()

    def _instance_tables(self) -> list[_Table]:
        top = self._top
        entries = top.values.get("instances")
        if not isinstance(entries, list) or not entries:
            raise top.place("instances").error("a job needs at least one [[instances]] table")
        headers = (n for n, line in enumerate(top.lines) if re.match(r"\s*\[\[\s*instances", line))
        tables = []
        for entry in entries:
            table = _Table(top.path, top.lines, next(headers, 0), entry)  # inline ones have none
            table.allow(INSTANCE_KEYS)
            if "source" not in entry:
                raise table.place().error("source must be given, as one line of text")
            tables.append(replace(table, top=top))
        return tables

    def _site(self) -> Site:
        top = self._top
        first_line = (top.place("slurm").line or 1) - 1
        table = _Table(top.path, top.lines, first_line, top.values.get("slurm", {}))
        table.allow(Site.declared())
        for key, value in table.values.items():
            with table.blaming(key):
                Site.declared()[key].checked(value)
        return Site(**table.values)

    def _refuse_keys_without_question(self, tables: list[_Table]) -> None:
        """A key at the top may be meant for the question of any one table."""
        top_may_be_for_another = len(tables) > 1 and any(table.value(_QUESTION) for table in tables)
        for table, option in itertools.product(tables, _OF_QUESTIONS):
            kind, key = table.value(_QUESTION), option.key
            is_its_key = key in table.values or (
                key in self._top.values and not top_may_be_for_another
            )
            if is_its_key and not kind:
                raise table.place(key).error(f"{key} goes only with a question")
            if is_its_key and kind not in option.questions:
                raise table.place(key).error(f"the question {kind} takes no {key}")

    def _tasks(self, tables: list[_Table]) -> tuple[Task, ...]:
        """The tasks are counted first, so that too many are refused before any is loaded."""
        axes, count = [], 0
        for table in tables:
            sources = self._each_scenario(table, self._sources(table))
            stresses, settings = _stresses(table), self._settings(table)
            axes.append((table, sources, stresses, settings))
            count += len(sources) * len(stresses) * len(settings)
            if count > TASKS_PER_JOB:
                raise table.place().error(f"the job exceeds the limit of {TASKS_PER_JOB:,} tasks")
        tasks: dict[str, Task] = {}
        for table, sources, stresses, settings in axes:
            memory = _memory(table)
            for source, stress in itertools.product(sources, stresses):
                instance, digest = self._for_tasks(self._instance(table, source, stress, settings))
                for each in settings:
                    task = Task(instance, each, digest, memory)
                    tasks.setdefault(task.key, task)
        return tuple(tasks.values())

    def _instance(
        self, table: _Table, source: Source, stress: float, settings: list[Settings]
    ) -> Instance:
        with table.blaming("source"):
            instance = answerable(self._loader.load(source, stress))
        for method in dict.fromkeys(each.method for each in settings):
            if cause := why_unfit(method, instance.base):
                place = table.place("methods")
                raise place.error(f"{method} cannot solve {instance.name}, since {cause}")
        return instance

    def _for_tasks(self, loaded: Instance) -> tuple[Instance, str]:
        """The instance with no more than its workers need, and the hash of its network. The levels
        of stress follow each other, and mostly share that network."""
        if self._latest is None or self._latest[0] is not loaded.base:
            self._latest = loaded.base, shippable(loaded.base), network_hash(loaded.base)
        _, base, digest = self._latest
        instance = Instance(
            loaded.name,
            loaded.stress,
            loaded.load_factor,
            base,
            loaded.scale,
            loaded.read_seconds,
            hydrogen=loaded.hydrogen,
        )
        return instance, digest

    def _inquiries(self, table: _Table) -> list[Inquiry]:
        """Each stress level is a question of its own, except for `stages`, whose stages they are.
        So is each scenario, for the questions that take only one."""
        kind = table.value(_QUESTION)
        settings, *others = self._settings(table)
        if others or settings.method != "certify":
            raise table.place().error("a question is answered by certify, with one solver")
        taken = (x for x in QuestionOptions.declared().values() if kind in x.questions)
        options = QuestionOptions(**{option.name: table.value(option) for option in taken})
        with table.blaming("plan"):
            options = with_plan_built(options)
        sources = self._sources(table)
        if kind not in SCENARIOS.questions:
            sources = self._each_scenario(table, sources)
        stresses, memory = _stresses(table), _memory(table)
        levels = [stresses] if kind == "stages" else [(stress,) for stress in stresses]
        folder = table.path.parent
        inquiries = []
        for source, each in itertools.product(sources, levels):
            with table.blaming("source"):
                question = read_question(kind, source, each, options, folder, self._loader)
            inquiries.append(Inquiry(question, settings, memory))
        return inquiries

    def _settings(self, table: _Table) -> list[Settings]:
        """Every combination of the settings that the table lists."""
        settings = []
        for values in table.combinations(Settings.declared().values()):
            if self._time_limit is not None:
                values["time_limit"] = self._time_limit
            if values.get("method", "certify") == "certify":  # ours: it has no published form
                values.pop("as_published", None)
            with table.blaming("solver"):
                settings.append(Settings(**values))
        return list(dict.fromkeys(settings))

    def _sources(self, table: _Table) -> list[Source]:
        """The table's network, once for each combination of its options."""
        location = table.value(_SOURCE)
        label = table.value(_NAME) if "name" in table.values else ""  # the top's is the job's name
        sources = []
        for values in table.combinations(NetworkOptions.declared().values()):
            with table.blaming("source"):
                sources.append(Source(location, None, NetworkOptions(**values), label))
        return sources

    def _each_scenario(self, table: _Table, sources: list[Source]) -> list[Source]:
        patterns = table.value(SCENARIOS)
        if not patterns:
            return sources
        chosen: list[Source] = []
        with table.blaming("scenarios"):
            for source in sources:
                chosen += self._loader.scenarios(source, patterns, table.path.parent)
        return chosen


def _stresses(table: _Table) -> tuple[float, ...]:
    return table.value(_STRESS) or (0.0,)


def _memory(table: _Table) -> int:
    size = table.value(_MEMORY)
    return memory_bytes(size) if size else 0
