"""One description of an answer, from which the terminal, the page, the files and Python's tables
are all made. This module describes the result of a solve, and `study_descriptions` the others."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from gtnep_hpc.methods.result import Result, StopReason, stop_reason, without_interruption
from gtnep_hpc.network.elements import Arc, Network
from gtnep_hpc.network.phrases import in_unit
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.projects import Project
from gtnep_hpc.report.sheets import (
    largest_first,
    operation_sheets,
    pieces_sheet,
    pipe_speeds_m_s,
    projects_sheet,
    strain_sheets,
)
from gtnep_hpc.report.wording import AnswerSheet, Wording
from gtnep_hpc.studies.answers import Answer, CaseAnswer, RobustAnswer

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
OPEN_STATUSES = ("feasible", "bound", "unknown")  # of a search that did not come to its end
ONE_OF_MANY = "Pressures and flows are one checked way to run the network; there may be others."
_TIME_RAN_OUT = "Time ran out"
_NEGLIGIBLE = 1e-5  # of a pressure, or of the largest flow

Search = Result | RobustAnswer  # an answer that has a status, and bounds on the least cost


class Fact(NamedTuple):
    """One line at the head of an answer. A workbook shows its value in its unit, if it has one."""

    name: str
    text: str
    value: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class Scene:
    """The content of one map: a network, and its operating point if one is known."""

    wording: Wording
    plan: Plan | None = None
    outage: str | None = None
    limiting: tuple[str, ...] = ()  # the keys of the arcs and junctions to blame
    title: str = ""
    note: str = ""

    @cached_property
    def speeds_m_s(self) -> dict[str, float]:
        """The gas's greatest speed in each pipe, by its key. Without a plan there is none."""
        if self.plan is None:
            return {}
        return pipe_speeds_m_s(self.wording.network, self.plan)

    @property
    def failed_arc(self) -> str | None:
        """The key of the arc that is out: the outage's own, or that of its replacement. In the
        results of earlier releases a replacement did not fail, and is seen at work."""
        if self.outage and self.plan:
            for arc in self.wording.network.replacements.get(self.outage, ()):
                if arc.key in self.plan.built and not _is_at_work(arc, self.plan):
                    return arc.key
        return self.outage


@dataclass(frozen=True, kw_only=True)
class Description:
    """All that is said about one answer, in words and sheets that any format can show."""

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
    def question(self) -> str:
        """The name of the command that gives this answer."""
        return "solve" if isinstance(self.source, Result) else self.source.question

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
        if self.notice:
            message = without_interruption(message).removeprefix(self.notice)
        return message.strip()

    @property
    def full_message(self) -> str:
        """The message for JSON and Python, which have no other place for the notice."""
        if self.notice.startswith(_TIME_RAN_OUT):
            return f"{self.notice} {self.message}".strip()
        return self.source.message

    @property
    def without_projects(self) -> str:
        """The sentence that takes the place of an empty list of projects."""
        source = self.source
        if self.built is not None:
            if isinstance(source, Search):
                return "Nothing needs to be built."
            return "Nothing is built."
        if isinstance(source, Search) and source.status == "infeasible":
            return "No plan exists."
        return "No plan was found so far."

    @cached_property
    def tables(self) -> dict[str, AnswerSheet]:
        """Every table in full."""
        scene = self.scene
        return {
            **self.sheets,
            "projects": projects_sheet(self.wording, self.projects),
            "build": pieces_sheet(self.wording, self.projects),
            **operation_sheets(self.wording, scene.plan, scene.speeds_m_s, scene.failed_arc),
        }

    def strains(self, most: int) -> list[AnswerSheet]:
        """The sheets of the junctions, pipes and stations that are nearest to their limits."""
        if self.scene.plan is None:
            return []
        return strain_sheets(self.wording, self.scene.plan, self.scene.speeds_m_s, most)

    def to_dict(self) -> dict[str, Any]:
        return self.source.to_dict() | {"message": self.full_message}

    def without_warnings(self) -> Description:
        """A copy for a report that lists the warnings of all its answers at its top."""
        return replace(self, source=replace(self.source, warnings=()))


@dataclass(frozen=True)
class Clock:
    """The time limit of a search and whether it is over, which tell why it stopped."""

    time_limit: float
    is_finished: bool = True  # False for a stored search that still runs, or can be resumed

    def why_stopped(self, source: Result | Answer) -> str:
        """The start of a sentence, or nothing if the search ended by itself."""
        reason = stop_reason(source.message, source.seconds, self.time_limit)
        after = f"after {duration_text(source.seconds)}"
        if reason is StopReason.INTERRUPTED:
            return f"The search was interrupted {after}"
        if not self.is_finished:
            return f"The search is not finished {after}"
        if reason is StopReason.TIME_LIMIT:
            return f"{_TIME_RAN_OUT} {after}"
        return ""


def describe_result(result: Result, network: Network, clock: Clock) -> Description:
    wording = Wording(network)
    facts = search_facts(result, wording, "plan accepted by the checker")
    if result.objective is not None and result.method != "certify":
        facts.append(cost_fact(wording, "Objective", result.objective, "of the method's own model"))
    if result.load_factor != 1:
        facts.append(Fact("Loads", f"x {result.load_factor:.6g}"))
    method = result.method
    if not result.cuts:
        method += " without cuts"
    facts.append(Fact("Time", f"{duration_text(result.seconds)}, by {method} on {result.solver}"))
    note = ONE_OF_MANY if result.plan else ""
    return Description(
        source=result,
        title=title_of(result, result.stress),
        outcome=search_outcome(result, wording),
        notice=search_notice(result, wording, clock),
        facts=facts,
        meaning=MEANINGS[result.status],
        scene=Scene(
            wording, result.plan, limiting=_blamed_by_shortfall(result, network), note=note
        ),
        built=result.built,
        projects=largest_first(network, result.built or ()),
    )


def title_of(source: Result | Answer, stress: float | None) -> str:
    title = source.instance
    if stress is not None:
        title += f" at {stress:g} % stress"
    if source.hydrogen:
        title += f", with {source.hydrogen:g} % hydrogen"
    return title


def duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    if seconds < 1000:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def cost_fact(wording: Wording, name: str, cost: float, remark: str = "") -> Fact:
    text = wording.money(cost)
    if remark:
        text += f" ({remark})"
    unit = wording.units["cost"]
    return Fact(name, text, in_unit(unit, cost), unit.label)


def search_facts(search: Search, wording: Wording, how_checked: str) -> list[Fact]:
    """The status and bounds of a search for the cheapest plan."""
    facts = [Fact("Status", search.status)]
    if search.upper_bound is not None:
        facts.append(cost_fact(wording, "Cost", search.upper_bound, how_checked))
    if search.lower_bound is not None:
        facts.append(cost_fact(wording, "Lower bound", search.lower_bound))
    if search.gap is not None:
        facts.append(Fact("Gap", f"{100 * search.gap:.2f} %", 100 * search.gap, "%"))
    return facts


def search_outcome(search: Search, wording: Wording) -> str:
    """The answer in a few words, such as "feasible, cost £55.90 m, lower bound £50.40 m"."""
    outcome = search.status
    if search.status in ("bound", "unknown"):
        outcome = "no plan found so far"
    if search.upper_bound is not None:
        outcome += f", cost {wording.money(search.upper_bound)}"
    if search.lower_bound is not None and search.status != "optimal":
        outcome += f", lower bound {wording.money(search.lower_bound)}"
    return outcome


def search_notice(search: Search, wording: Wording, clock: Clock) -> str:
    """Say that the search is still open, and what is known, so that nobody takes the lack of a
    plan for a proof that none exists."""
    if search.status not in OPEN_STATUSES:
        return ""
    stopped = clock.why_stopped(search)
    if not stopped:
        stopped = f"The search ended after {duration_text(search.seconds)}"
    if search.upper_bound is None:
        known = "Nothing is proven."
        if search.lower_bound:
            known = f"If so, it costs at least {wording.money(search.lower_bound)}."
        return f"{stopped}, before a plan was found. One may still exist. {known}"
    cheaper = "A cheaper one may exist"
    if search.lower_bound:
        cheaper += f", but none below {wording.money(search.lower_bound)}"
    cost = wording.money(search.upper_bound)
    return f"{stopped}. The best plan so far costs {cost}, and it works. {cheaper}."


def blamed_keys(
    network: Network, limiting: Iterable[str], short_loads: Iterable[str] = ()
) -> tuple[str, ...]:
    """The keys of what limits a network, and of the junctions of the loads that fall short."""
    elements = [re.sub(r" \((power|gas speed)\)$", "", key) for key in limiting]
    short = set(short_loads)
    junctions = [f"junction:{load.junction}" for load in network.loads if load.key in short]
    return (*elements, *junctions)


def _blamed_by_shortfall(result: Result, network: Network) -> tuple[str, ...]:
    shortfall = result.shortfall or {}
    beyond_a_limit = [f"junction:{name}" for name in shortfall.get("pressures_pa", ())]
    limiting = [*shortfall.get("limiting", ()), *beyond_a_limit]
    return blamed_keys(network, limiting, shortfall.get("loads_kg_s", ()))


def _is_at_work(arc: Arc, plan: Plan) -> bool:
    """Whether it carries gas from one pressure to another."""
    largest = max(map(abs, plan.flow_kg_s.values()))
    carries_gas = abs(plan.flow_kg_s[arc.key]) > _NEGLIGIBLE * largest
    start_pa, end_pa = plan.pressure_pa[arc.start], plan.pressure_pa[arc.end]
    return carries_gas and not math.isclose(start_pa, end_pa, rel_tol=_NEGLIGIBLE)
