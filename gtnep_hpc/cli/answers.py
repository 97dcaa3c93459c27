"""The answers to a planner's questions, for the terminal."""

from __future__ import annotations

from collections.abc import Sequence

from gtnep_hpc.cli.printing import (
    aligned,
    bulleted,
    purchase_lines,
    sheet_lines,
    warning_lines,
    wrapped,
)
from gtnep_hpc.errors import listed
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.words.shown import figure_text, in_unit, worded
from gtnep_hpc.report.plan.answer import Cell, Figure, Heading, Sheet, Wording
from gtnep_hpc.studies.answers import (
    Answer,
    CapacityAnswer,
    CaseAnswer,
    CheckAnswer,
    RobustAnswer,
    StagesAnswer,
    worst_first,
)

_ROWS = 20
_REASONS = 3
Facts = list[tuple[str, str]]


def answer_lines(answer: Answer, network: Network) -> list[str]:
    wording = Wording(network)
    if isinstance(answer, CheckAnswer):
        title, (facts, body) = f" at {answer.stress:+g} %", _check(answer, wording)
    elif isinstance(answer, RobustAnswer):
        title, (facts, body) = f" at {answer.stress:+g} %", _robust(answer, wording)
    elif isinstance(answer, CapacityAnswer):
        title, (facts, body) = "", _capacity(answer, wording)
    else:
        assert isinstance(answer, StagesAnswer)
        title, facts, body = "", [], _stages(answer, wording)
    return [
        *warning_lines(answer.warnings),
        *wrapped(f"{answer.question} of {answer.instance}{title}"),
        *aligned([*facts, ("Time", f"{answer.seconds:.1f} s")], left=2),
        "",
        *wrapped(answer.message),
        *body,
        *bulleted("Assumptions", answer.assumptions),
    ]


def _built(built: Sequence[str], cost: float, wording: Wording) -> tuple[str, str]:
    return "Built", f"{listed(built, 3)}, for {wording.money(cost)}" if built else "nothing"


def _check(answer: CheckAnswer, wording: Wording) -> tuple[Facts, list[str]]:
    facts = [("Verdict", answer.verdict), _built(answer.built, answer.cost, wording)]
    cases = worst_first(answer.cases)
    return facts, _cases("Cases, the worst first", cases, wording) + _reasons(cases)


def _robust(answer: RobustAnswer, wording: Wording) -> tuple[Facts, list[str]]:
    facts, body = [("Status", answer.status)], []
    if answer.upper_bound is not None:
        facts.append(("Cost", f"{wording.money(answer.upper_bound)} (checked in every case)"))
    if answer.lower_bound is not None:
        facts.append(("Lower bound", wording.money(answer.lower_bound)))
    if answer.gap is not None:
        facts.append(("Gap", f"{100 * answer.gap:.2f} %"))
    if answer.built is not None:
        body += ["", *purchase_lines(wording.network, answer.built)]
        body += _cases("The cases that decided the plan", answer.critical, wording)
    impossible = worst_first(answer.impossible)
    body += _cases("Cases that no plan can serve", impossible, wording)
    return facts, body + _reasons(impossible)


def _cases(title: str, cases: Sequence[CaseAnswer], wording: Wording) -> list[str]:
    junctions = {load.key: load.junction for load in wording.network.loads}
    rows: list[tuple[Cell, ...]] = []
    for case in cases[:_ROWS]:
        margin = None if case.margin_pa is None else in_unit(wording.drop_unit, case.margin_pa)
        places = (wording.short_place(junctions[k]) if k in junctions else k for k in case.where)
        rows.append(
            (
                case.label,
                case.verdict,
                wording.figure("flow", case.shortfall_kg_s) if case.shortfall_kg_s else "",
                "" if margin is None else Figure(margin, figure_text(round(margin, 4))),
                listed(dict.fromkeys(places), 2),
            )
        )
    headings = (
        Heading("Case"),
        Heading("Verdict"),
        wording.heading("Estimated shortfall", "flow"),
        Heading("Pressure margin", wording.drop_unit.label),
        Heading("Where"),
    )
    used = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    sheet = Sheet(
        title, tuple(headings[n] for n in used), [tuple(r[n] for n in used) for r in rows]
    )
    more = [f"... and {len(cases) - _ROWS:,} more; --json lists all."] * (len(cases) > _ROWS)
    return ["", f"{title}:", *sheet_lines(sheet), *more] if rows else []


def _reasons(cases: Sequence[CaseAnswer]) -> list[str]:
    reasons = [f"{case.label}: {case.reason}" for case in cases if case.reason]
    return bulleted("Why" + ", for the worst" * (len(reasons) > _REASONS), reasons[:_REASONS])


def _capacity(answer: CapacityAnswer, wording: Wording) -> tuple[Facts, list[str]]:
    facts = [_built(answer.built, answer.cost, wording)]
    if answer.carried_stress is not None:
        facts.append(("Carries", f"{answer.carried_stress:+.10g} % (accepted by the checker)"))
    if answer.carried_kg_s:
        flow = worded(wording.network, "flow", answer.carried_kg_s)
        facts.append(("That is", f"{flow} for the demands that grow"))
    if answer.failed_stress is not None:
        facts.append(("Fails at", f"{answer.failed_stress:+.10g} % (proven)"))
    names = {j.key: f"the pressure at {wording.place(j.id)}" for j in wording.network.junctions}
    return facts, bulleted("Limited by", (names.get(key, key) for key in answer.limiting))


def _stages(answer: StagesAnswer, wording: Wording) -> list[str]:
    rows: list[tuple[Cell, ...]] = [
        (
            Figure(stage.stress, f"{stage.stress:+g}"),
            "-" if stage.added is None else ", ".join(stage.added) or "nothing",
            *(
                "" if c is None else wording.figure("cost", c)
                for c in (stage.cost, stage.lower_bound)
            ),
            stage.status,
        )
        for stage in answer.stages
    ]
    costs = (wording.heading(name, "cost") for name in ("Total cost", "Level alone"))
    headings = Heading("Stress", "%"), Heading("Add"), *costs, Heading("Status")
    lines = ["", *sheet_lines(Sheet("Stages", headings, rows))]
    if built := next((stage.built for stage in reversed(answer.stages) if stage.built), None):
        lines += ["", *purchase_lines(wording.network, built)]
    return lines + bulleted(
        "Why", (f"{s.stress:+g} %: {s.reason}" for s in answer.stages if s.reason)
    )
