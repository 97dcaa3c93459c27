"""A question with all that it needs, read and validated before anything is solved."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.formats.instance import Instance, Loader, Source, answerable
from gtnep_hpc.limits import TASKS_PER_JOB
from gtnep_hpc.network.elements import Compressor, Demand, Network, Pipe
from gtnep_hpc.network.rules import arc_named
from gtnep_hpc.network.variants import Case, changes_between
from gtnep_hpc.options import SCENARIOS, QuestionOptions
from gtnep_hpc.studies.answers import CaseAnswer, Keys, case_label
from gtnep_hpc.studies.purchases import purchases_named

_MOST_STAGES = 100
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class NamedCase:
    """A case, with the labels of its answer and its tasks."""

    case: Case = field(repr=False)
    scenario: str | None
    stress: float
    load_factor: float
    demand_kg_s: float

    @property
    def label(self) -> str:
        return case_label(self.scenario, self.case.outage)

    def blank_answer(self, task: str | None = None) -> CaseAnswer:
        """An answer for this case that has no verdict yet."""
        return CaseAnswer(scenario=self.scenario, outage=self.case.outage, task=task)


@dataclass(frozen=True)
class Question:
    """One of the five kinds of question, with the cases that it is asked about.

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
    """The instance as a case of the base network, with no outage."""
    network = instance.network
    demand = sum(load.flow_min_kg_s for load in network.loads if isinstance(load, Demand))
    case = Case(changes_between(base, network))
    return NamedCase(case, scenario, instance.stress, instance.load_factor, demand)


def read_question(
    kind: str,
    subject: Source | Instance,
    stresses: Sequence[float],
    options: QuestionOptions,
    folder: Path = Path(),
    loader: Loader | None = None,
) -> Question:
    """Reads the network and its scenarios, and lists the question's cases.

    A plan must be among the options' `built` already: see `with_plan_built`. Patterns of scenario
    files start from `folder`. Questions that share a `loader` read each input once. Raises
    InputError for anything that the user must correct.
    """
    levels = sorted(set(map(float, stresses)))
    if kind == "stages" and not 0 < len(levels) <= _MOST_STAGES:
        raise InputError(f"stages needs 1 to {_MOST_STAGES} levels of stress, such as 10,25,50")
    if kind != "stages" and len(levels) > 1:
        raise InputError(f"{kind} takes one level of stress")
    if options.outages and isinstance(subject, Source):
        subject = replace(subject, options=replace(subject.options, pipes_may_go=True))
    first = None
    intact_cases = []
    scenarios_by_warning: dict[str, list[str | None]] = {}
    for scenario, instance in _instances(kind, subject, levels, options.scenarios, folder, loader):
        if first is None:
            first = answerable(instance)
        intact_cases.append(case_of(first.network, instance, scenario))
        for warning in instance.network.warnings:
            scenarios_by_warning.setdefault(warning, []).append(scenario)
    assert first
    base = first.network
    outage_keys = _outage_keys(base, options.outages)
    if len(intact_cases) * (1 + len(outage_keys)) > TASKS_PER_JOB:
        raise InputError(f"the study exceeds the limit of {TASKS_PER_JOB:,} cases")
    purchases = purchases_named(base, options.built)
    return Question(
        kind=kind,
        name=subject.name,
        instance=first,
        cases=_with_outages(base, intact_cases, outage_keys),
        built=purchases,
        skip_impossible=options.skip_impossible,
        assumptions=base.assumptions,
        warnings=_warnings(scenarios_by_warning, len(intact_cases)),
    )


def _instances(
    kind: str,
    subject: Source | Instance,
    levels: list[float],
    patterns: Sequence[str],
    folder: Path,
    loader: Loader | None,
) -> Iterator[tuple[str | None, Instance]]:
    """Each scenario's name and its instance, at each level. They are loaded one at a time."""
    takes_scenarios = kind in SCENARIOS.questions
    if isinstance(subject, Instance):
        if patterns:
            raise InputError("a loaded instance is one scenario: give its path with `scenarios`")
        if levels and takes_scenarios:
            raise InputError("a loaded instance has its stress already: give stress to load()")
        instances = [subject]
        if levels:
            instances = [subject.at_stress(stress) for stress in levels]
        yield from ((None, instance) for instance in instances)
        return
    if subject.scenario and patterns:
        raise InputError("give either one scenario or patterns of scenarios, not both")
    loader = loader or Loader()
    sources = [subject]
    if takes_scenarios:
        sources = loader.scenarios(subject, patterns, folder)
    for source, stress in itertools.product(sources, levels or [0.0]):
        if kind == "capacity":  # its other levels are exact scalings, so the first is one too
            instance = loader.load(source, 0).at_stress(stress)
        else:
            instance = loader.load(source, stress)
        yield source.scenario_name or None, instance


def _outage_keys(network: Network, names: Sequence[str]) -> list[str]:
    """The keys of the arcs that the names stand for. Each names one arc, or a kind of arcs."""
    existing = [arc for arc in network.arcs if not arc.is_candidate]
    kinds = {
        "pipes": [arc.key for arc in existing if isinstance(arc, Pipe)],
        "compressors": [arc.key for arc in existing if isinstance(arc, Compressor)],
        "candidates": [arc.key for arc in network.candidates],
    }
    keys = []
    for name in names:
        if name in kinds:
            keys += kinds[name]
        else:
            keys.append(arc_named(name, network.arcs, "arc", list(kinds)))
    return list(dict.fromkeys(keys))


def _with_outages(
    base: Network, intact_cases: Sequence[NamedCase], keys: Sequence[str]
) -> tuple[NamedCase, ...]:
    """Each of the cases, followed by the same under the outage of each of these arcs."""
    losses = [Case(), *(Case.losing(base, key) for key in keys)]
    return tuple(
        replace(named, case=replace(loss, changes=named.case.changes))
        for named in intact_cases
        for loss in losses
    )


def _warnings(scenarios_by_warning: dict[str, list[str | None]], count: int) -> tuple[str, ...]:
    """The first few warnings. One that not all `count` scenarios raised begins with the first
    scenario that did."""
    texts = []
    for warning, names in scenarios_by_warning.items():
        if len(names) == count or not names[0]:
            texts.append(warning)
        else:
            texts.append(f"{listed(names, 1)}: {warning}")
    if len(texts) > _MOST_WARNINGS:
        texts[_MOST_WARNINGS:] = [f"There are {len(texts) - _MOST_WARNINGS} more warnings."]
    return tuple(texts)
