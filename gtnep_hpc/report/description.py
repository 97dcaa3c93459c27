"""One description of an answer, from which the terminal, the page, the files and Python's tables
are all made. This module describes the result of a solve, and `questions` the other answers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from gtnep_hpc.methods.result import INTERRUPTED_MESSAGE, Result, ran_out
from gtnep_hpc.network.elements import Arc, Network, Pipe
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.projects import Project, projects_of
from gtnep_hpc.report import sheets as operation
from gtnep_hpc.report.wording import (
    AnswerRow,
    AnswerSheet,
    Cell,
    ColumnHead,
    NumberCell,
    Scale,
    Wording,
    arc_name,
)
from gtnep_hpc.studies.answers import Answer, CaseAnswer, RobustAnswer

# MERGED report.plan.purchases
# The sheets of what to build: the projects, and the pieces that they consist of.


def largest_first(network: Network, built: Iterable[str]) -> list[Project]:
    """The plan's projects, the dearest first. Every form of an answer numbers them so."""
    return sorted(projects_of(network, built), key=lambda project: -project.cost)


def number_cell(number: int) -> NumberCell:
    return NumberCell(number, str(number))


def piece_title(wording: Wording, arc: Arc, with_key: bool = False) -> str:
    """What to call one purchase. Its key is what `--built` and `--without` take."""
    name = arc_name(arc) if isinstance(arc, Pipe) else f"{arc.kind} {arc_name(arc)}"
    if with_key:
        name = f"{arc.name} ({arc.key})" if arc.name else arc.key
    if old := wording.arcs.get(arc.replaces):
        return f"replace {old.kind} {arc_name(old)} with {name}"
    return name


def project_title(wording: Wording, project: Project, with_key: bool = False) -> str:
    first, *others = project.pieces
    if not others:
        return piece_title(wording, first, with_key)
    replacing = sum(bool(arc.replaces) for arc in project.pieces)
    remark = f", {replacing} to replace old ones" if replacing else ""
    return f"{project.name} ({len(project.pieces)} pieces{remark})"


def projects_sheet(
    wording: Wording, projects: Sequence[Project], with_keys: bool = False
) -> AnswerSheet:
    """A row for each project. One of several pieces has their rows beneath it."""
    lengths = wording.lengths(arc.length_m for arc in _pipes(projects))
    if any(project.length_m > 1e4 for project in projects):
        lengths = wording.scale("length")
    rows = []
    for number, project in enumerate(projects, 1):
        beneath = tuple(
            AnswerRow(
                (
                    "",
                    piece_title(wording, arc, with_key=True),
                    *map(wording.short_place, (arc.start, arc.end)),
                    *_size_and_cost(wording, lengths, [arc]),
                ),
                (arc.key,),
            )
            for arc in project.pieces
            if len(project.pieces) > 1
        )
        ends = map(wording.place, project.ends) if project.ends else ("", "")
        title = project_title(wording, project, with_keys)
        cells = number_cell(number), title, *ends, *_size_and_cost(wording, lengths, project.pieces)
        rows.append(AnswerRow(cells, project.keys, beneath))
    words = map(ColumnHead, ("Project", "From", "To"))
    return AnswerSheet(
        "Projects", (ColumnHead("No.", ""), *words, *_headings(wording, lengths)), rows
    )


def pieces_sheet(wording: Wording, projects: Sequence[Project]) -> AnswerSheet:
    """A row for each purchase, with the number of its project."""
    lengths = wording.scale("length")
    rows = [
        AnswerRow(
            (
                f"{arc.name} ({arc.key})" if arc.name else arc.key,
                *map(wording.place, (arc.start, arc.end)),
                number_cell(number),
                arc.replaces,
                *_size_and_cost(wording, lengths, [arc]),
            ),
            (arc.key,),
        )
        for number, project in enumerate(projects, 1)
        for arc in project.pieces
    ]
    words = (
        *map(ColumnHead, ("Build", "From", "To")),
        ColumnHead("Project", ""),
        ColumnHead("Replaces"),
    )
    return AnswerSheet("To build", (*words, *_headings(wording, lengths)), rows)


def _pipes(projects: Iterable[Project]) -> list[Pipe]:
    return [arc for project in projects for arc in project.pieces if isinstance(arc, Pipe)]


def _headings(wording: Wording, lengths: Scale) -> tuple[ColumnHead, ...]:
    diameter = wording.scale("diameter").heading("Inner diameter")
    return lengths.heading("Length"), diameter, wording.cost_heading("Cost")


def _size_and_cost(wording: Wording, lengths: Scale, pieces: Sequence[Arc]) -> tuple[Cell, ...]:
    """Pieces of several diameters show none."""
    together = Project(tuple(pieces), None)
    diameters_m = {pipe.diameter_m for pipe in _pipes([together])}
    return (
        lengths.figure(together.length_m if diameters_m else None),
        wording.scale("diameter").figure(min(diameters_m) if len(diameters_m) == 1 else None),
        wording.cost(together.cost),
    )


MEANINGS = {
    "optimal": "The checker accepted this plan, and no plan is cheaper (within 0.01 %).",
    "feasible": "The checker accepted this plan. A cheaper one may exist, but not below the lower "
    "bound.",
    "bound": "No plan was found so far. Any plan costs at least the lower bound.",
    "infeasible": "No choice of candidates can carry these loads.",
    "unknown": "Nothing was known when the search stopped.",
    "approximate": "The piecewise-linear model proves nothing and gives no checked plan.",
    "error": "The task failed.",
}
OPEN = ("feasible", "bound", "unknown")  # the statuses of a search that did not come to its end
ONE_OF_MANY = "Pressures and flows are one checked way to run the network; there may be others."
_TIME_RAN_OUT = "Time ran out"
_SAME = 1e-5  # of a pressure, or of the largest flow


class Fact(NamedTuple):
    """One line at the head of an answer. A workbook shows its value in its unit, if it has one."""

    name: str
    text: str
    value: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class Scene:
    """What one map shows: a network, and if it is known, how it is operated."""

    wording: Wording
    plan: Plan | None = None
    outage: str | None = None
    limiting: tuple[str, ...] = ()  # the keys of the arcs and junctions to blame
    title: str = ""
    note: str = ""

    @property
    def failed_arc(self) -> str | None:
        """The key of the arc that is out: the outage's own, or that of its replacement. In the
        results of earlier releases a replacement did not fail, and is seen at work."""
        for arc in self.wording.network.replacements.get(self.outage or "", ()):
            if self.plan and arc.key in self.plan.built and not _is_at_work(arc, self.plan):
                return arc.key
        return self.outage


def _is_at_work(arc: Arc, plan: Plan) -> bool:
    """Whether it carries gas from one pressure to another."""
    largest = max(map(abs, plan.flow_kg_s.values()))
    is_level = math.isclose(plan.pressure_pa[arc.start], plan.pressure_pa[arc.end], rel_tol=_SAME)
    return abs(plan.flow_kg_s[arc.key]) > _SAME * largest and not is_level


@dataclass(frozen=True, kw_only=True)
class Description:
    source: Result | Answer
    title: str  # what was asked
    outcome: str  # the answer in a few words
    notice: str  # why the search stopped early, and what is known; it comes before all else
    facts: list[Fact]
    meaning: str = ""  # of the status
    scene: Scene
    built: tuple[str, ...] | None  # None: no plan is known
    projects: list[Project]
    # The question's own tables in full, by the names of `tables()`. The first is its main one.
    sheets: dict[str, AnswerSheet] = field(default_factory=dict)
    excerpts: Sequence[AnswerSheet] = ()  # the parts of them that a summary shows
    remarks: dict[str, list[str]] = field(default_factory=dict)  # lists of sentences, by heading
    cases: Sequence[CaseAnswer] = ()  # the worst first
    # The maps of the critical cases. Each may need a simulation, so it is made only on demand.
    case_scenes: Sequence[Callable[[], Scene]] = ()
    stages: Sequence[tuple[float, tuple[str, ...]]] = ()  # each stress, and the keys that it adds

    @property
    def wording(self) -> Wording:
        return self.scene.wording

    @property
    def headline(self) -> str:
        return f"{self.title}: {self.outcome}"

    @property
    def message(self) -> str:
        """The source's message, without what the notice says already."""
        message = self.source.message
        return (
            message.removeprefix(self.notice and INTERRUPTED_MESSAGE)
            .removeprefix(self.notice)
            .strip()
        )

    @property
    def full_message(self) -> str:
        """The message for JSON and Python, which have no other place for the notice."""
        if self.notice.startswith(_TIME_RAN_OUT):
            return f"{self.notice} {self.message}".strip()
        return self.source.message

    @property
    def without_projects(self) -> str:
        """What to say in the place of an empty list of projects."""
        status = getattr(self.source, "status", None)
        if self.built is None:
            return "No plan exists." if status == "infeasible" else "No plan was found so far."
        return "Nothing needs to be built." if status else "Nothing is built."

    def to_dict(self) -> dict[str, Any]:
        return self.source.to_dict() | {"message": self.full_message}

    @cached_property
    def tables(self) -> dict[str, AnswerSheet]:
        """Every table in full."""
        return {
            **self.sheets,
            "projects": projects_sheet(self.wording, self.projects),
            "build": pieces_sheet(self.wording, self.projects),
            **operation.whole_sheets(self.wording, self.scene.plan, self.scene.failed_arc),
        }

    def strains(self, most: int) -> list[AnswerSheet]:
        plan = self.scene.plan
        return operation.strains(self.wording, plan, most) if plan else []


@dataclass(frozen=True)
class Clock:
    """What it takes to tell why a search stopped."""

    time_limit: float
    is_finished: bool = True  # False for a stored search that still runs, or can be resumed

    def why_stopped(self, source: Result | Answer) -> str:
        """The start of a sentence, or nothing if the search ended by itself."""
        after = f"after {duration_text(source.seconds)}"
        if source.message.startswith(INTERRUPTED_MESSAGE):
            return f"The search was interrupted {after}"
        if not self.is_finished:
            return f"The search is not finished {after}"
        return f"{_TIME_RAN_OUT} {after}" if ran_out(source.seconds, self.time_limit) else ""


def duration_text(seconds: float) -> str:
    if seconds < 1000:
        return f"{seconds:.1f} s" if seconds < 100 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def describe_result(result: Result, network: Network, clock: Clock) -> Description:
    wording, facts = Wording(network), []
    if result.objective is not None and result.method != "certify":
        facts.append(cost_fact(wording, "Objective", result.objective, "of the method's own model"))
    if result.load_factor != 1:
        facts.append(Fact("Loads", f"x {result.load_factor:.6g}"))
    method = result.method if result.cuts else f"{result.method} without cuts"
    facts.append(Fact("Time", f"{duration_text(result.seconds)}, by {method} on {result.solver}"))
    note = ONE_OF_MANY if result.plan else ""
    return Description(
        source=result,
        title=title_of(result, result.stress),
        outcome=search_outcome(result, wording),
        notice=search_notice(result, wording, clock),
        facts=[*search_facts(result, wording, "plan accepted by the checker"), *facts],
        meaning=MEANINGS[result.status],
        scene=Scene(wording, result.plan, limiting=_blamed(result, network), note=note),
        built=result.built,
        projects=largest_first(network, result.built or ()),
    )


def title_of(source: Result | Answer, stress: float | None) -> str:
    title = source.instance if stress is None else f"{source.instance} at {stress:g} % stress"
    return f"{title}, with {source.hydrogen:g} % hydrogen" if source.hydrogen else title


def cost_fact(wording: Wording, name: str, cost: float, remark: str = "") -> Fact:
    figure = wording.cost(cost)
    assert isinstance(figure, NumberCell)
    text = f"{figure.text} ({remark})" if remark else figure.text
    return Fact(name, text, figure.value, wording.units["cost"].label)


def search_facts(search: Result | RobustAnswer, wording: Wording, checked: str) -> list[Fact]:
    """The status and bounds of a search for the cheapest plan."""
    facts = [Fact("Status", search.status)]
    if search.upper_bound is not None:
        facts.append(cost_fact(wording, "Cost", search.upper_bound, checked))
    if search.lower_bound is not None:
        facts.append(cost_fact(wording, "Lower bound", search.lower_bound))
    if search.gap is not None:
        facts.append(Fact("Gap", f"{100 * search.gap:.2f} %", 100 * search.gap, "%"))
    return facts


def search_outcome(search: Result | RobustAnswer, wording: Wording) -> str:
    """Such as "feasible, cost £55.90 m, lower bound £50.40 m"."""
    parts = ["no plan found so far" if search.status in ("bound", "unknown") else search.status]
    if search.upper_bound is not None:
        parts.append(f"cost {wording.money(search.upper_bound)}")
    if search.lower_bound is not None and search.status != "optimal":
        parts.append(f"lower bound {wording.money(search.lower_bound)}")
    return ", ".join(parts)


def search_notice(search: Result | RobustAnswer, wording: Wording, clock: Clock) -> str:
    """Say that the search is still open, and what is known, so that nobody takes the lack of a
    plan for a proof that none exists."""
    if search.status not in OPEN:
        return ""
    stopped = clock.why_stopped(search) or f"The search ended after {duration_text(search.seconds)}"
    bound = wording.money(search.lower_bound) if search.lower_bound else ""
    if search.upper_bound is None:
        known = f"If so, it costs at least {bound}." if bound else "Nothing is proven."
        return f"{stopped}, before a plan was found. One may still exist. {known}"
    return (
        f"{stopped}. The best plan so far costs {wording.money(search.upper_bound)}, and it works. "
        f"A cheaper one may exist{f', but none below {bound}' if bound else ''}."
    )


def blamed_keys(network: Network, limiting: Sequence[str], loads: Sequence[str]) -> tuple[str, ...]:
    """The keys of what limits a network, and of the junctions of the loads that fall short."""
    short = set(loads)
    junctions = (f"junction:{load.junction}" for load in network.loads if load.key in short)
    return *(re.sub(r" \((power|gas speed)\)$", "", key) for key in limiting), *junctions


def _blamed(result: Result, network: Network) -> tuple[str, ...]:
    shortfall = result.shortfall or {}
    beyond_a_limit = [f"junction:{name}" for name in shortfall.get("pressures_pa", ())]
    limiting = [*shortfall.get("limiting", ()), *beyond_a_limit]
    return blamed_keys(network, limiting, list(shortfall.get("loads_kg_s", ())))


def without_warnings(description: Description) -> Description:
    """For a report that lists the warnings of all its answers at its top."""
    return replace(description, source=replace(description.source, warnings=()))
