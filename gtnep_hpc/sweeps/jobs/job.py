"""From a job file to its tasks. Every fault is found here, before any task starts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.files import shipped
from gtnep_hpc.formats import named
from gtnep_hpc.formats.instance import Loader, Source, answerable
from gtnep_hpc.formats.options import LOOPS, OPTIONS, Options, OptionSpec, checked
from gtnep_hpc.formats.text import read_text
from gtnep_hpc.formats.toml_text import parse_toml
from gtnep_hpc.limits import TASKS_PER_JOB
from gtnep_hpc.methods.result import Settings
from gtnep_hpc.methods.scope import why_unfit
from gtnep_hpc.network.changes.loads import load_factor
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.sweeps.jobs.inquiry import Inquiry
from gtnep_hpc.sweeps.jobs.quantities import memory_bytes, walltime_text
from gtnep_hpc.sweeps.jobs.question_keys import QUESTION_KEYS, questions_of
from gtnep_hpc.sweeps.jobs.site import Site
from gtnep_hpc.sweeps.jobs.table import JobTable
from gtnep_hpc.sweeps.jobs.task import Task

_SECONDS_TO_START_AND_END = 600
_LONGEST_WALLTIME_SECONDS = 365 * 86_400
_SINGLE = ("time_limit", "threads", "segments", "seed")
_MULTIPLYING = {
    "methods": "method",
    "solver": "solver",
    "cuts": "cuts",
    "as_published": "as_published",
}
SHARED_KEYS = (*_SINGLE, *_MULTIPLYING, "memory", "stress", *OPTIONS, *QUESTION_KEYS)
JOB_KEYS = ("name", "instances", "slurm", *SHARED_KEYS)
INSTANCE_KEYS = ("source", "name", "scenarios", *SHARED_KEYS)


@dataclass(frozen=True)
class Job:
    name: str
    path: Path
    text: str
    tasks: tuple[Task, ...]
    site: Site
    inquiries: tuple[Inquiry, ...] = ()


def job_asking(inquiry: Inquiry) -> Job:
    """The job of a question that comes from a command or a function."""
    name, inquiries = f"{inquiry.question.kind}-{inquiry.question.name}", (inquiry,)
    return Job(name, Path(), "", (), _with_walltime(Site(), inquiries), inquiries)


def _with_walltime(site: Site, inquiries: Sequence[Inquiry]) -> Site:
    """Give a site without a wall time one that covers all the questions. They are asked in turn,
    and their tasks are not known in advance, so their time limits are added up."""
    seconds = sum(inquiry.settings.time_limit for inquiry in inquiries) + _SECONDS_TO_START_AND_END
    if site.walltime or not inquiries:
        return site
    return replace(site, walltime=walltime_text(min(seconds, _LONGEST_WALLTIME_SECONDS)))


def shipped_jobs() -> list[str]:
    return sorted(path.stem for path in shipped("jobs").glob("*.toml"))


def read_job(job: str | Path, time_limit: float | None = None) -> Job:
    """Read a job file, given by its path or as a shipped job's name, and load all its networks.
    A `time_limit` overrides that of every task."""
    path = Path(job)
    if not path.is_file():
        if str(job) not in shipped_jobs():
            raise Place(job).error(
                f"no such job file; the shipped jobs are {', '.join(shipped_jobs())}"
            )
        path = shipped("jobs") / f"{job}.toml"
    override = (
        {} if time_limit is None else {"time_limit": Settings(time_limit=time_limit).time_limit}
    )
    text = read_text(path)
    return _Reader(path, text, parse_toml(path, text), override).job()


class _Reader:
    def __init__(
        self, path: Path, text: str, content: dict[str, Any], override: dict[str, Any]
    ) -> None:
        self._path, self._text, self._override = path, text, override
        self._lines, self._loader = text.split("\n"), Loader()
        self._top = JobTable(path, self._lines, 0, content)

    def job(self) -> Job:
        top = self._top
        top.allow(JOB_KEYS)
        entries = top.values.get("instances")
        if not isinstance(entries, list) or not entries:
            raise top.place("instances").error("a job needs at least one [[instances]] table")
        headers = [
            n for n, line in enumerate(self._lines) if re.match(r"\s*\[\[\s*instances", line)
        ]
        tables = [
            JobTable(self._path, self._lines, first, entry)
            for first, entry in zip(headers + [0] * len(entries), entries, strict=False)
        ]
        name, site = top.text("name", self._path.stem), self._site()
        asking = [table for table in tables if "question" in top.values | table.values]
        plain = [table for table in tables if table not in asking]
        for table, key in itertools.product(plain, QUESTION_KEYS):
            if key in table.values or (key in top.values and not asking):
                raise self._owner(table, key).place(key).error(f"{key} goes only with a question")
        tasks = self._tasks(plain)
        inquiries = tuple(inquiry for table in asking for inquiry in self._inquiries(table))
        site = site if tasks else _with_walltime(site, inquiries)
        return Job(name, self._path.absolute(), self._text, tasks, site, inquiries)

    def _inquiries(self, table: JobTable) -> list[Inquiry]:
        table.allow(INSTANCE_KEYS)
        settings = self._settings(table)
        if settings[1:] or settings[0].method != "certify":
            raise table.place("").error("a question is answered by certify, with one solver")
        stresses, folder = self._stresses(table), self._path.parent
        return [
            Inquiry(question, settings[0], self._memory(table))
            for blend in self._blends(table)
            for question in questions_of(table, self._top, blend, stresses, folder)
        ]

    def _memory(self, table: JobTable) -> int:
        owner = self._owner(table, "memory")
        with owner.blaming("memory"):
            return memory_bytes(owner.values["memory"]) if "memory" in owner.values else 0

    def _site(self) -> Site:
        first = (self._top.place("slurm").line or 1) - 1
        table = JobTable(self._path, self._lines, first, self._top.values.get("slurm", {}))
        table.allow([field.name for field in fields(Site)])
        for key, value in table.values.items():
            with table.blaming(key):
                Site(**{key: value})
        return Site(**table.values)

    def _tasks(self, tables: list[JobTable]) -> tuple[Task, ...]:
        plans, count = [], 0
        for table in tables:
            table.allow(INSTANCE_KEYS)
            sources, stresses, settings = (
                self._sources(table),
                self._stresses(table),
                self._settings(table),
            )
            plans.append((table, sources, stresses, settings))
            count += len(sources) * len(stresses) * len(settings)
            if count > TASKS_PER_JOB:
                raise table.place("").error(f"the job exceeds the limit of {TASKS_PER_JOB:,} tasks")
        tasks: dict[str, Task] = {}
        # By a network's id. Each network is held, so that no other can get its id.
        hashes: dict[int, tuple[object, str]] = {}
        for table, sources, stresses, settings in plans:
            memory = self._memory(table)
            for source, stress in itertools.product(sources, stresses):
                with table.blaming("source"):
                    instance = answerable(self._loader.load(source, stress))
                for method in dict.fromkeys(each.method for each in settings):
                    if cause := why_unfit(method, instance.base):
                        place = self._owner(table, "methods").place("methods")
                        raise place.error(f"{method} cannot solve {instance.name}, since {cause}")
                if id(instance.base) not in hashes:
                    hashes[id(instance.base)] = instance.base, network_hash(instance.base)
                for task in (
                    Task(instance, s, hashes[id(instance.base)][1], memory) for s in settings
                ):
                    tasks.setdefault(task.key, task)
        return tuple(tasks.values())

    def _owner(self, table: JobTable, key: str) -> JobTable:
        """The table whose value for this key counts: the instance's own, or else the job's."""
        return table if key in table.values else self._top

    def _stresses(self, table: JobTable) -> list[float]:
        owner = self._owner(table, "stress")
        stresses = [float(stress) for stress in owner.list_of("stress", float)]
        with owner.blaming("stress"):
            for stress in stresses:
                load_factor(stress)
        return stresses or [0.0]

    def _settings(self, table: JobTable) -> list[Settings]:
        """Every combination of the solver settings that the table lists. Each value is first
        checked alone, so that an error can name its line."""
        options: dict[str, list[Any]] = {}
        for key, name in (dict(zip(_SINGLE, _SINGLE, strict=True)) | _MULTIPLYING).items():
            owner = self._owner(table, key)
            if key in owner.values:
                kind = bool if key in ("cuts", "as_published") else str
                options[name] = [owner.values[key]] if key in _SINGLE else owner.list_of(key, kind)
                with owner.blaming(key):
                    for value in options[name]:
                        needs_paper = value == "scip" or key == "as_published"
                        fitting: dict[str, Any] = {"method": "minlp"} if needs_paper else {}
                        Settings(**fitting | {name: value})
        settings = []
        for values in itertools.product(*options.values()):
            chosen = dict(zip(options, values, strict=True)) | self._override
            if chosen.get("method", "certify") == "certify":  # ours: it has no published form
                chosen.pop("as_published", None)
            with self._owner(table, "solver").blaming("solver"):
                settings.append(Settings(**chosen))
        return list(dict.fromkeys(settings))

    def _blends(self, table: JobTable) -> list[Source]:
        """The table's source, once for each share of hydrogen."""
        given = {}
        for name, option in OPTIONS.items():
            owner = self._owner(table, name)
            if name in owner.values and name != "hydrogen":
                given[name] = self._option(owner, option)
                with owner.blaming(name):
                    checked(name, given[name])
        location = self._beside_job(table.text("source"), (*named.NAMES, "D"))
        label = table.text("name") if "name" in table.values else ""
        owner = self._owner(table, "hydrogen")
        shares = owner.list_of("hydrogen", float) or [0.0]
        with owner.blaming("hydrogen"):
            shares = [checked("hydrogen", share) for share in dict.fromkeys(shares)]
        with table.blaming("source"):
            options = Options.of(given)
        return [Source(location, None, replace(options, hydrogen=x), label) for x in shares]

    def _option(self, owner: JobTable, option: OptionSpec) -> Any:
        """The value of a network option, with its paths starting from the job's folder."""
        name, kind = option.name, option.kind
        if kind == "text":
            return owner.text(name)
        if kind == "path":
            return self._beside_job(owner.text(name), ())
        if kind == "paths":
            return [self._beside_job(entry, (LOOPS,)) for entry in owner.list_of(name, str)]
        if kind in ("texts", "numbers"):
            return owner.list_of(name, str if kind == "texts" else float)
        return owner.values[name]

    def _beside_job(self, name: str, special: Collection[str]) -> str:
        return name if name in special else str(self._path.parent / Path(name).expanduser())

    def _sources(self, table: JobTable) -> list[Source]:
        """A source for each share of hydrogen and each scenario."""
        blends = self._blends(table)
        if not (patterns := table.list_of("scenarios", str)):
            return blends
        with table.blaming("scenarios"):
            folder = self._path.parent
            return [x for blend in blends for x in self._loader.scenarios(blend, patterns, folder)]
