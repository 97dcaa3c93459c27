"""The checks and additions that need several tables: valves, and the junctions' pressure limits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from gtnep_hpc.draft import ATMOSPHERE_PA, Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.network import validation
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Demand,
    Junction,
    Pipe,
    Station,
    Valve,
)
from gtnep_hpc.network.validation import Fault
from gtnep_hpc.physics.pipe import greatest_rise
from gtnep_hpc.tables.grid import HOW_TO_CURE, flag
from gtnep_hpc.tables.headers import LINKS
from gtnep_hpc.tables.sheet import RowQuestion, Sheet

_LONG_PIPE_M = 200.0  # a shorter one may be part of a station, with a valve around it
_VALVE_BESIDE_PIPE = RowQuestion(
    "valves beside pipes",
    "the valve has the ends of a long pipe, and so would bypass it without friction",
    if_ignored="if they sit in those pipes, and are open",
    if_checked="if they are bypasses",
)
_PIPE_BESIDE_VALVE = RowQuestion(
    "pipes with closed valves",
    "a closed valve has the same ends",
    if_ignored="if the valves sit in those pipes, and shut them",
    if_checked="if the pipes carry gas",
)
_AT_CLOSED_JUNCTION = RowQuestion(
    "rows at closed junctions",
    "it is at a junction that is out of service",
    if_ignored="if they are out of service too",
    if_checked="if they are in service",
)


def without_rows_at(closed: Collection[str], sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the arcs and loads that go out of service with their junctions."""
    if not closed:
        return sheet
    lines: set[int] = set()
    for name in LINKS:
        lines.update(sheet.lines_where(junction in closed for junction in sheet.column(name)))
    gone = sheet.to_leave_out(draft, sorted(lines), _AT_CLOSED_JUNCTION)
    if _AT_CLOSED_JUNCTION.kind in sheet.section.ignore:
        return sheet.without(gone)
    return sheet


def settle_valves(draft: Draft, sheets: Sequence[Sheet], closed_valves: Iterable[Arc]) -> None:
    """A valve is often listed by the ends of the pipe that it sits in, which would make it a
    bypass of that pipe."""
    if not any(sheet.table.element is Valve for sheet in sheets):
        return
    long_pipes: dict[frozenset[str], list[Arc]] = defaultdict(list)  # by their ends
    for pipe in draft.elements:
        # A pipe whose length was refused counts as long.
        if isinstance(pipe, Pipe) and not pipe.is_candidate and not pipe.length_m <= _LONG_PIPE_M:
            long_pipes[_ends(pipe)].append(pipe)
    valves = [element for element in draft.elements if isinstance(element, Valve)]
    bypasses = [valve for valve in valves if _ends(valve) in long_pipes]
    shut = [pipe for valve in closed_valves for pipe in long_pipes.get(_ends(valve), ())]
    _ask_about_arcs(draft, sheets, bypasses, _VALVE_BESIDE_PIPE)
    _ask_about_arcs(draft, sheets, shut, _PIPE_BESIDE_VALVE)


def add_check_valves(draft: Draft, keys: Collection[str]) -> None:
    """Put a one-way valve at the outlet of each of these arcs, so that it holds back the pressure
    beyond it while no gas flows."""
    if not keys or draft.mistakes:
        return
    junctions = {junction.id: junction for junction in _junctions(draft)}
    for position, arc in enumerate(list(draft.elements)):
        if not (isinstance(arc, Arc) and arc.key in keys):
            continue
        start, end = junctions.get(arc.start), junctions.get(arc.end)
        if start is None or end is None or start is end:
            continue  # that mistake is named later
        name = f"{arc.id} check valve"
        while name in junctions or f"valve:{name}" in draft.places:
            name += "'"
        # It has the outlet's pressure while gas flows, and otherwise the inlet's at this height.
        rise = greatest_rise(abs(start.height_m - end.height_m))
        junctions[name] = replace(
            end,
            id=name,
            name="",
            pressure_min_pa=min(start.pressure_min_pa / rise, end.pressure_min_pa),
            pressure_max_pa=max(start.pressure_max_pa * rise, end.pressure_max_pa),
        )
        place = draft.places[arc.key]
        draft.elements[position] = replace(arc, end=name)
        draft.add(junctions[name], place)
        draft.add(Valve(id=name, start=name, end=end.id, flow_min_kg_s=0.0), place)
    draft.notes.append("A one-way pipe ends in a check valve, which is an arc of its own.")


def fill_greatest_pressures(draft: Draft) -> None:
    """A junction without a greatest pressure takes the highest of its arcs' and its supply's."""
    lacking = {each.id for each in _junctions(draft) if each.pressure_max_pa == math.inf}
    draft.limited_by_arcs = lacking
    if not lacking:
        return
    highest = _highest_limits_pa(draft)
    for position, junction in enumerate(draft.elements):
        if isinstance(junction, Junction) and junction.id in lacking:
            limit = highest.get(junction.id, math.nan)
            draft.elements[position] = replace(junction, pressure_max_pa=limit)
            if junction.id not in highest and "pressure_max_pa" not in draft.unread:
                cause = "pressure_max_pa is empty, and none of its arcs has one"
                draft.mistakes.add(draft.error(Fault(junction, "pressure_max_pa", cause)))
            if math.isnan(limit):
                draft.refused.add((junction.key, "pressure_max_pa"))
    draft.notes.append("A junction without a greatest pressure takes that of its arcs.")


def raise_greatest_pressures(draft: Draft) -> None:
    """Let the candidates of a later file count for the junctions that take their arcs' limits."""
    if not draft.limited_by_arcs:
        return
    highest = _highest_limits_pa(draft)
    for position, junction in enumerate(draft.elements):
        if isinstance(junction, Junction) and junction.id in draft.limited_by_arcs:
            limit = max(junction.pressure_max_pa, highest.get(junction.id, 0.0))
            draft.elements[position] = replace(junction, pressure_max_pa=limit)


def ask_for_least_pressures(draft: Draft, sheet: Sheet, without_own: set[str]) -> None:
    """Without a least pressure a demand would count as served at 0 barg. `without_own` are the
    junctions of `sheet` that give none."""
    for arc in draft.elements:
        if isinstance(arc, Pipe) and arc.pressure_min_pa and not arc.is_candidate:
            without_own.difference_update((arc.start, arc.end))
    names: list[str] = []
    for nomination in draft.nominations:
        held = {name for name, low, _ in nomination.pressures_pa if low}
        for load in nomination.loads:
            is_served = isinstance(load, Demand) and load.flow_max_kg_s
            if is_served and load.junction in without_own and load.junction not in held:
                names.append(load.junction)
    if not names:
        return
    usual = _usual_least_pa(_junctions(draft), without_own, set(names))
    barg = f"{(usual - ATMOSPHERE_PA) / PA_PER_BAR:.3g}"
    cures = (
        flag(f"--assume pressure_min_barg={barg}", "for these demands; give your own figure"),
        sheet.cure(
            "constants",
            "pressure_min",
            value=f"{barg} barg",
            reading="for every junction that has none; give your own figure",
        ),
    )
    where = listed(dict.fromkeys(names))
    cause = f"the demands at {where} have no least pressure, so 0 barg would serve them"
    draft.lacking.add(sheet.grid.place.error(cause, cures))
    draft.lacking.hints.append(HOW_TO_CURE)
    draft.warnings.append(validation.NO_LEAST_PRESSURE)


def _usual_least_pa(junctions: list[Junction], without_own: set[str], asked: set[str]) -> float:
    """A least pressure to suggest: the lowest that is given, and that the `asked` can have."""
    given = [each.pressure_min_pa for each in junctions if each.id not in without_own]
    tops = [each.pressure_max_pa for each in junctions if each.id in asked]
    lowest_top = min(tops, default=math.nan)
    return min((low for low in given if ATMOSPHERE_PA < low < lowest_top), default=ATMOSPHERE_PA)


def _highest_limits_pa(draft: Draft) -> dict[str, float]:
    """For each junction, the highest finite limit that a load or an arc has there."""
    limits = [(name, high) for each in draft.nominations for name, _, high in each.pressures_pa]
    for arc in draft.elements:
        if isinstance(arc, Pipe):
            (_, start), (_, end) = arc.pressure_limits_pa
            limits += [(arc.start, start), (arc.end, end)]
        elif isinstance(arc, Station):
            limits += [(arc.start, arc.pressure_in_max_pa), (arc.end, arc.pressure_out_max_pa)]
    highest: dict[str, float] = {}
    for name, limit in limits:
        if limit != math.inf:
            highest[name] = max(limit, highest.get(name, 0.0))
    return highest


def _ask_about_arcs(
    draft: Draft, sheets: Sequence[Sheet], arcs: Sequence[Arc], question: RowQuestion
) -> None:
    """Ask about the rows of these arcs, and remove them if the columns file says so."""
    places = {draft.places[arc.key] for arc in arcs}
    if not places:
        return
    for sheet in sheets:
        if sheet.is_converted:
            continue
        lines = [line for line, _ in sheet.rows if sheet.grid.at(line) in places]
        gone = set(map(sheet.grid.at, sheet.to_leave_out(draft, lines, question)))
        if question.kind in sheet.section.ignore:
            draft.elements = [each for each in draft.elements if draft.places[each.key] not in gone]


def _junctions(draft: Draft) -> list[Junction]:
    return [element for element in draft.elements if isinstance(element, Junction)]


def _ends(arc: Arc) -> frozenset[str]:
    return frozenset((arc.start, arc.end))
