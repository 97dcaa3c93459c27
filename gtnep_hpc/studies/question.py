"""A question with all that it needs, read and validated before anything is solved."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.formats.instance import Instance, Loader, Source, answerable
from gtnep_hpc.limits import TASKS_PER_JOB
from gtnep_hpc.network.elements import Compressor, Demand, Network, Pipe
from gtnep_hpc.network.rules import arc_named
from gtnep_hpc.network.variants import Case, changes_between
from gtnep_hpc.studies.answers import Keys, case_label
from gtnep_hpc.studies.decisions import purchases_named

# What each question takes, by the names of a job file.
TAKES = {
    "check": ("scenarios", "outages", "built", "plan"),
    "capacity": ("built", "plan"),
    "stages": (),
    "robust": ("scenarios", "outages", "skip_impossible"),
    "alternatives": ("scenarios", "outages", "skip_impossible"),
}
_KINDS_OF_OUTAGE = ("pipes", "compressors", "candidates")
_MOST_STAGES = 100


@dataclass(frozen=True)
class NamedCase:
    """A case, with what its answer and its tasks are labelled by."""

    case: Case = field(repr=False)
    scenario: str | None
    stress: float
    load_factor: float
    demand_kg_s: float

    @property
    def label(self) -> str:
        return case_label(self.scenario, self.case.outage)


@dataclass(frozen=True)
class Question:
    """What a user asks about which cases.

    For `stages` the cases are the levels of growth. For `capacity` the one case is the level at
    which the search starts.
    """

    kind: str
    name: str
    instance: Instance = field(repr=False)  # the first case's, of which the others are changes
    cases: tuple[NamedCase, ...] = field(repr=False)
    built: Keys = ()
    skip_impossible: bool = False
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def base(self) -> Network:
        return self.instance.network

    def key(self, base_hash: str) -> str:
        """A hash of all that changes the answer, under which a results file keeps it."""
        grow = self.instance.grow if self.kind == "capacity" else ""
        digest = hashlib.sha256(
            repr((self.kind, base_hash, self.built, self.skip_impossible, grow)).encode()
        )
        for named in self.cases:
            digest.update(repr((named.case, named.scenario, named.stress)).encode())
            if named.case.meaning:
                digest.update(repr(named.case.meaning).encode())
        return digest.hexdigest()[:24]


def case_of(base: Network, instance: Instance, scenario: str | None) -> NamedCase:
    network = instance.network
    demand = sum(load.flow_min_kg_s for load in network.loads if isinstance(load, Demand))
    case = Case(changes_between(base, network))
    return NamedCase(case, scenario, instance.stress, instance.load_factor, demand)


def posed(
    kind: str,
    subject: Source | Instance,
    stresses: Sequence[float] = (),
    *,
    scenarios: Sequence[str] = (),
    outages: Sequence[str] = (),
    built: Iterable[str] = (),
    skip_impossible: bool = False,
    folder: Path = Path(),
) -> Question:
    """Reads the network and its scenarios, and lists the question's cases.

    `kind` is a key of `TAKES`. Patterns of scenario files start from `folder`. Raises InputError
    for anything that the user must correct.
    """
    levels = sorted(set(map(float, stresses)))
    if kind == "stages" and not 0 < len(levels) <= _MOST_STAGES:
        raise InputError(f"stages needs 1 to {_MOST_STAGES} levels of stress, such as 10,25,50")
    if kind != "stages" and levels[1:]:
        raise InputError(f"{kind} takes one level of stress")
    if outages and isinstance(subject, Source):
        subject = replace(subject, options=replace(subject.options, pipes_may_go=True))
    name, loaded = _instances(kind, subject, levels, scenarios, folder)
    first, cases, notes = None, [], dict[str, list[str | None]]()
    for scenario, instance in loaded:
        first = first or answerable(instance)
        cases.append(case_of(first.network, instance, scenario))
        for warning in instance.network.warnings:
            notes.setdefault(warning, []).append(scenario)
    assert first
    base, keys = first.network, _outages(first.network, outages)
    if len(cases) * (1 + len(keys)) > TASKS_PER_JOB:
        raise InputError(f"the study exceeds the limit of {TASKS_PER_JOB:,} cases")
    purchases = purchases_named(base, built)
    warnings = _warnings(notes, len(cases))
    losses = [Case(), *(Case.losing(base, key) for key in keys)]
    every = (
        replace(named, case=replace(loss, changes=named.case.changes))
        for named in cases
        for loss in losses
    )
    return Question(
        kind, name, first, tuple(every), purchases, skip_impossible, base.assumptions, (*warnings,)
    )


def _instances(
    kind: str,
    subject: Source | Instance,
    levels: list[float],
    patterns: Sequence[str],
    folder: Path,
) -> tuple[str, Iterable[tuple[str | None, Instance]]]:
    if isinstance(subject, Instance):
        if patterns:
            raise InputError("a loaded instance is one scenario: give its path with `scenarios`")
        if levels and "scenarios" in TAKES[kind]:
            raise InputError("a loaded instance has its stress already: give stress to load()")
        return subject.name, [(None, i) for i in [*map(subject.at_stress, levels)] or [subject]]
    loader = Loader()
    if subject.scenario and patterns:
        raise InputError("give either one scenario or patterns of scenarios, not both")
    sources = [subject]
    if "scenarios" in TAKES[kind]:
        sources = loader.scenarios(subject, patterns, folder)

    def load(source: Source, stress: float) -> Instance:
        if kind == "capacity":  # its other levels are exact scalings, so the first is one too
            return loader.load(source, 0).at_stress(stress)
        return loader.load(source, stress)

    pairs = ((source, stress) for source in sources for stress in levels or [0.0])
    return subject.name, ((s.scenario_name or None, load(s, stress)) for s, stress in pairs)


def _warnings(notes: dict[str, list[str | None]], count: int, most: int = 20) -> list[str]:
    """The first few of `notes`, which gives for each warning the scenarios that raised it. A
    warning that not all `count` scenarios raised begins with the first that did."""
    texts = [
        text if len(names) == count or not names[0] else f"{listed(names, 1)}: {text}"
        for text, names in notes.items()
    ]
    if len(texts) > most:
        texts[most:] = [f"There are {len(texts) - most} more warnings."]
    return texts


def _outages(network: Network, names: Sequence[str]) -> list[str]:
    existing = [arc for arc in network.arcs if not arc.is_candidate]
    kinds = (
        [arc.key for arc in existing if isinstance(arc, Pipe)],
        [arc.key for arc in existing if isinstance(arc, Compressor)],
        [arc.key for arc in network.candidates],
    )
    words = dict(zip(_KINDS_OF_OUTAGE, kinds, strict=True))
    keys = []
    for name in names:
        keys += words[name] if name in words else [arc_named(name, network.arcs, "arc", [*words])]
    return list(dict.fromkeys(keys))
