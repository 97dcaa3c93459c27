"""From a job file to its tasks. Every fault is found here, before any task starts."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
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
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import (
    LOOPS,
    OPTIONS,
    NetworkOptions,
    OptionSpec,
    Settings,
    checked,
    is_number,
)
from gtnep_hpc.run.inquiry import Inquiry
from gtnep_hpc.run.placement import Site, memory_bytes, walltime_text
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.decisions import read_plan
from gtnep_hpc.studies.question import TAKES, Question, posed
from gtnep_hpc.studies.trials import Trial

# MERGED sweeps.jobs.table
# The tables of a TOML file, with the lines that their keys stand on.


class JobTable:
    """A table of the job file, which knows the lines of its keys."""

    def __init__(self, path: Path, lines: list[str], first: int, values: Any) -> None:
        self._path, self._lines, self._first = path, lines, first
        if not isinstance(values, dict):
            raise self.place("").error("a table of keys is expected here")
        self.values: dict[str, Any] = values

    def place(self, key: str) -> Place:
        """The first line from this table on that sets the key, or else the table's own line."""
        pattern = re.compile(rf"""(^|[\s{{,\[.])["']?{re.escape(key)}["']?\s*[=\].]""")
        lines = range(self._first, len(self._lines)) if key else ()
        found = (n for n in lines if pattern.search(self._lines[n].partition("#")[0]))
        return Place(self._path, next(found, self._first) + 1)

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any key but these."""
        for key in (key for key in self.values if key not in keys):
            close = difflib.get_close_matches(key, keys, 1)
            hint = f"did you mean {close[0]}?" if close else f"known here: {', '.join(keys)}"
            raise self.place(key).error(f"unknown key {key!r}; {hint}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the key's file and line before the message of an InputError from within."""
        try:
            yield
        except InputError as error:
            raise self.place(key).error(str(error)) from None

    def list_of(self, key: str, kind: type) -> list[Any]:
        """A value or a list of values, as a list."""
        value = self.values.get(key, [])
        items = value if isinstance(value, list) else [value]
        fits = is_number if kind is float else lambda item: isinstance(item, kind)
        if not all(map(fits, items)) or (key in self.values and not items):
            words = {float: "a number", str: "a string", bool: "true or false"}[kind]
            raise self.place(key).error(f"{key} must be {words}, or a list of such")
        return items

    def text(self, key: str, default: str = "") -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or not value or re.search(r"[\x00-\x1f]", value):
            raise self.place(key).error(f"{key} must be given, as one line of text")
        return value


# MERGED sweeps.jobs.question_keys
# The keys by which a job file asks a question.


QUESTION_KEYS = ("question", "built", "plan", "outages", "skip_impossible")


def questions_of(
    table: JobTable, top: JobTable, source: Source, stresses: Sequence[float], folder: Path
) -> list[Question]:
    """The questions that one `[[instances]]` table asks, with the keys at the job's `top`.

    Each stress level is a question of its own, except for `stages`, whose stages they are. So is
    each scenario, for the questions that take only one.
    """

    def owner(key: str) -> JobTable:
        return table if key in table.values else top

    kind = owner("question").text("question")
    if kind not in TAKES:
        place = owner("question").place("question")
        raise place.error(f"question must be one of {', '.join(TAKES)}, not {kind!r}")
    # At the top, a key may be meant for another table's question.
    for key in (key for key in QUESTION_KEYS[1:] if key not in TAKES[kind]):
        if key in table.values or (key in top.values and not top.values["instances"][1:]):
            raise owner(key).place(key).error(f"the question {kind} takes no {key}")
    given = {key for key in TAKES[kind] if key in owner(key).values}
    built, outages = (owner(k).list_of(k, str) if k in given else [] for k in ("built", "outages"))
    if "plan" in given:
        path = folder / Path(owner("plan").text("plan")).expanduser()
        with owner("plan").blaming("plan"):
            built = [*built, *read_plan(path)]
    skip = "skip_impossible" in given and owner("skip_impossible").values["skip_impossible"]
    if not isinstance(skip, bool):
        place = owner("skip_impossible").place("skip_impossible")
        raise place.error("skip_impossible must be true or false")
    patterns, sources = table.list_of("scenarios", str), [source]
    if patterns and "scenarios" not in TAKES[kind]:
        with table.blaming("scenarios"):
            patterns, sources = [], Loader().scenarios(source, patterns, folder)
    with table.blaming("source"):
        return [
            posed(
                kind,
                one,
                levels,
                scenarios=patterns,
                outages=outages,
                built=built,
                skip_impossible=skip,
                folder=folder,
            )
            for one in sources
            for levels in ([stresses] if kind == "stages" else [[stress] for stress in stresses])
        ]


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
            options = NetworkOptions.of(given)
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


# MERGED sweeps.jobs.again
# The job that proves stored bounds anew, by another path through the solver.


_MORE_TIME = 2.0  # than the stored task had, since a solver is slower without its presolve


def job_proving_again(claims: Iterable[tuple[Record, Network]], time_limit: float | None) -> Job:
    """A `certify` task for each network and load on which some record claims a bound.

    Each claim comes with its stored network. The task has a seed that none of those records has
    had, no presolve in the solver, and neither their plans nor their search states.
    """
    cases: dict[tuple[str, float, str], list[Record]] = {}
    bases: dict[str, Network] = {}
    for record, base in claims:
        cases.setdefault((record.network, record.scale, record.variant), []).append(record)
        bases.setdefault(record.network, base)
    # A study's tasks must share their instance in order to travel in batches.
    shared = {digest: Instance("", 0.0, 1.0, base) for digest, base in bases.items()}
    tasks = []
    for (digest, scale, variant), records in cases.items():
        seconds = min(_MORE_TIME * max(record.settings.time_limit for record in records), 1e9)
        settings = Settings(
            time_limit=seconds if time_limit is None else time_limit,
            seed=max(record.settings.seed + record.attempts for record in records) % 10**9,
            presolve=False,
        )
        result = records[0].result
        labels = f"{result.instance} (again)", result.stress, result.load_factor
        if variant:
            trial = Trial(*labels, Variant.parse(variant), settings.time_limit)
            tasks.append(Task(shared[digest], settings, digest, trial=trial))
        else:
            instance = Instance(*labels, bases[digest], scale, hydrogen=result.hydrogen)
            tasks.append(Task(instance, settings, digest))
    return Job("again", Path(), "", tuple(tasks), Site())


def refuse_first_proofs(out: Path) -> None:
    """A task in `out` counts as done. So that file may hold only proofs that were made again."""
    if out.exists():
        with Snapshot(out) as snapshot:
            if any(record.settings.presolve for record in snapshot.records.values()):
                raise Place(out).error("holds a sweep's own results; give --out a new file")
