"""A sheet's columns as a whole: which of several are read, and which are missing.

The columns of loads are also asked about here where they have two common meanings. Our own names
have only one.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import MISSING, replace

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.network.schema import Column
from gtnep_hpc.tables import numbers, units, vocabulary
from gtnep_hpc.tables.grid import Cell, text_of
from gtnep_hpc.tables.headers import (
    COSTS,
    DECLARED,
    FIXED_FLOW,
    FLOWS,
    LOAD_TABLES,
    MAX_FLOW,
    MIN_FLOW,
    WEAK,
    Heading,
    bare_name,
    means_every_scenario,
    misspelling_of,
    names_a_case,
    parse_header,
    unit_in,
)
from gtnep_hpc.tables.overrides import ABOVE, filled_down
from gtnep_hpc.tables.pipe_sizes import FRICTION_COLUMNS, SIZE_COLUMNS
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import CANDIDATE, state_of, truth_of
from gtnep_hpc.tables.unread import (
    NET_ENERGY,
    account_for_columns,
    account_for_title,
    unknown_columns,
    unread_columns,
)
from gtnep_hpc.tables.words import (
    loose_name,
    phrase_pattern,
    phrases,
    plain,
    stems,
    stems_of,
    words_of,
)

_LABELS = ("id", "name")
# The columns that can fill a required field, and what to ask for if there is none.
_FILLED_BY = {
    "diameter_m": (SIZE_COLUMNS, "an inner diameter, or an OD, NPS or DN with a wall thickness"),
    "friction_factor": (FRICTION_COLUMNS, "a friction factor, or a roughness"),
    MIN_FLOW: (FLOWS, "a flow with its unit, as in Flow (Nm3/h) or flow_kg_s"),
    "ratio_max": (("ratio_max", "pressure_out_max_pa"), "a greatest ratio or outlet pressure"),
}
_MOST_OFFERED = 8  # unread columns that a refusal offers for a missing one
_ELECTRIC = phrase_pattern(
    "el, elektrisch, elektrische, generation, generating, generator, generators, output, "
    "installed, nameplate, power plant, power plants, power station"
)
_NET = phrase_pattern("net, hi, hu")
_SHARE = re.compile(r"\b(per|each|specific|pro|je)\b(?! (hour|day|year))")
_TEMPERATURE = re.compile(r"(?<![-−\d])(0|20|25) ?°? ?C")


def with_chosen_columns(sheet: Sheet) -> Sheet:
    """The sheet with only the headings that are to be read, where several claim one meaning."""
    sheet = _with_one_id(_with_load_ids(_with_options(sheet)))
    can_build = sheet.table.holds_candidates or CANDIDATE in sheet.distinct_texts("status")
    if can_build:
        sheet = _with_replacements(sheet)
    for position, heading in enumerate(sheet.headings):
        if heading.name in (*COSTS, "replaces") and not can_build:
            sheet = sheet.with_heading(position, Heading(heading.text))
        elif _is_outranked(heading, sheet.headings):
            is_label = heading.name in ("x", "y", "name", "junction")
            sheet = sheet.with_heading(position, Heading(heading.text, is_aside=is_label))
    return sheet


def with_junction_ids(sheet: Sheet, references: Collection[str]) -> Sheet:
    """Where the junctions' ids and names do not fit what the other tables call them, another
    column may: one without a header, as pandas writes its index, or a frame's index itself."""
    labels = sheet.distinct_texts(*_LABELS)
    if labels.issuperset(references) or sheet.section.columns:
        return sheet
    wanted = set(map(loose_name, references))
    if wanted <= set(map(loose_name, labels)):
        return sheet

    def fits(cells: Sequence[Cell]) -> bool:
        names = {loose_name(text_of(cell)) for cell in cells}
        return len(names) == len(cells) and wanted <= names

    unread = [n for n, heading in enumerate(sheet.headings) if not heading.column]
    position = next((n for n in unread if fits(sheet.cells(n))), None)
    index = [sheet.grid.index.get(line, "") for line, _ in sheet.rows]
    if position is None and not fits(index):
        return sheet
    for n in sheet.positions("id"):
        as_name = Heading(sheet.headings[n].text, sheet.table.column("name"), WEAK)
        sheet = sheet.with_heading(n, as_name)
    if position is None:
        return sheet.with_column(Heading("index", sheet.table.column("id")), index)
    return _reading_as(sheet, position, "id")


def without_false_flows(sheet: Sheet) -> Sheet:
    """A header such as "Supply" or "Available" need not stand over flows, if it has no unit. Its
    cells may be the loads' names, or say which of them are in service."""
    if sheet.table.name not in LOAD_TABLES or not sheet.rows:
        return sheet
    has_plain_flow = any(heading.name in FLOWS and heading.unit for heading in sheet.headings)
    for position, heading in enumerate(sheet.headings):
        if heading.name not in FLOWS or heading.rank != WEAK or heading.unit:
            continue
        texts = set(sheet.texts_at(position)) - {""}
        if texts and all(truth_of(text) is not None or state_of(text) for text in texts):
            if has_plain_flow:
                sheet = sheet.with_heading(position, Heading(heading.text))
        elif not any(text[0].isdigit() for text in texts):
            as_name = replace(parse_header(sheet.table, "name"), text=heading.text)
            sheet = sheet.with_heading(position, as_name)
    return sheet


def with_load_junctions(sheet: Sheet, junctions: Collection[str]) -> Sheet:
    """Loads that have no column of junctions may have the junctions' names as their ids, or in a
    column that we do not know."""
    if sheet.table.name not in LOAD_TABLES or sheet.has("junction"):
        return sheet
    known = set(map(loose_name, junctions))
    labels = [n for n in sheet.positions(*_LABELS) if sheet.headings[n].text != "id"]
    unknown = [n for n, heading in enumerate(sheet.headings) if heading.is_unknown]
    for position in (*labels, *unknown):
        heading, texts = sheet.headings[position], sheet.texts_at(position)
        may_be_amounts = heading.is_unknown and heading.text and "".join(texts).isdigit()
        if not may_be_amounts and all(loose_name(text) in known for text in texts):
            return _reading_as(sheet, position, "junction")
    return sheet


def with_plain_loads(sheet: Sheet, draft: Draft) -> Sheet:
    """Ask about a table of loads whose scenarios or flows leave something open."""
    if sheet.table.name not in LOAD_TABLES:
        return sheet
    for heading in sheet.headings:
        is_sure = heading.is_own or heading.is_constant or sheet.section.has_checked(heading.text)
        if heading.name in FLOWS and heading.unit and not is_sure:
            _ask_if_electric(sheet, heading, draft)
            _ask_about_label(sheet, heading, draft)
    positions = sheet.positions("scenario")
    if len(positions) != 1 or sheet.heading_of("scenario").is_own:
        return sheet
    header = sheet.heading_of("scenario").text
    is_empty = [name.lower() in numbers.EMPTY for name in sheet.column("scenario")]
    if not any(is_empty):
        _ask_about_lone_scenarios(sheet, header, draft)
        return sheet
    if all(is_empty):
        return sheet
    cures = []
    if not is_empty[0]:
        reading = "if each name holds until the next"
        cures.append(sheet.cure("constants", "scenario", value=ABOVE, reading=reading))
    reading = "if those rows are in every one"
    cures.append(sheet.cure("constants", "scenario", value="all", reading=reading))
    where = sheet.where(sheet.lines_where(is_empty))
    sheet.ask(draft, header, f"names no scenario in {where}", *cures)
    names = sheet.column("scenario")
    if is_empty[0]:
        names[0] = ""
    return sheet.with_cells(positions[0], filled_down(names))  # so that no row seems repeated


def report_columns(sheet: Sheet, draft: Draft, excused: Sequence[str] = ()) -> None:
    """Name the required columns that are missing, and account for all that is not read."""
    meant = (misspelling_of(sheet.table, header) for header in _unknown_headers(sheet))
    misspelt = {column.name for column in meant if column}
    for column in sheet.table.columns:
        sources, hint = _FILLED_BY.get(column.name, ([column.name], ""))
        # A load's two limits are filled by the same columns, so the first speaks for both.
        is_required = sheet.table.default(column) is MISSING and column.name != MAX_FLOW
        is_missing = not sheet.has(*sources) and misspelt.isdisjoint(sources)
        if is_required and is_missing and column.name not in excused:
            _report_missing(sheet, column, hint, draft)
    account_for_columns(sheet, draft)
    account_for_title(sheet, draft)


def _reading_as(sheet: Sheet, position: int, name: str) -> Sheet:
    """The sheet with the column at this position read as the schema's column of this name."""
    text = sheet.headings[position].text or f"no. {position + 1}"
    return sheet.with_heading(position, Heading(text, sheet.table.column(name)))


def _unknown_headers(sheet: Sheet) -> list[str]:
    return [heading.text for heading in sheet.headings if heading.text and heading.is_unknown]


def _with_options(sheet: Sheet) -> Sheet:
    """Options without a group are those of their project, if that has several. Otherwise each is
    just a project."""
    if not sheet.has("option") or sheet.has("group") or sheet.heading_of("option").is_own:
        return sheet
    projects = sheet.column("id")
    options = set(zip(projects, sheet.column("option"), strict=True))
    if sheet.has("id") and len(options) > len(set(projects)):
        as_group = replace(sheet.heading_of("id"), column=sheet.table.column("group"))
        return sheet.with_column(as_group, projects)
    as_id = Heading(sheet.heading_of("option").text, sheet.table.column("id"), WEAK)
    return sheet.with_heading(sheet.positions("option")[0], as_id)


def _with_load_ids(sheet: Sheet) -> Sheet:
    """Loads that have no ids may have a column such as METER_ID."""
    if sheet.table.name not in LOAD_TABLES or sheet.has("id"):
        return sheet
    for position, heading in unread_columns(sheet):
        ends_in_id = heading.is_unknown and stems(words_of(heading.text)[-1:]) == {"id"}
        if ends_in_id and _is_unique(sheet, position) and "" not in sheet.cells(position):
            return _reading_as(sheet, position, "id")
    return sheet


def _with_one_id(sheet: Sheet) -> Sheet:
    """Of the columns that could hold the ids, keep the plainest whose cells all differ."""

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        heading = sheet.headings[position]
        is_called_id = heading.text.lower() == "id"
        return heading.rank == DECLARED, is_called_id, _is_unique(sheet, position), heading.rank

    if len(sheet.positions("id")) < 2:
        return sheet
    _, *others = sorted(sheet.positions("id"), key=merit, reverse=True)
    for position in others:
        header = sheet.headings[position].text
        names_projects = "project" in stems_of(header) and not _is_unique(sheet, position)
        if names_projects and not sheet.has("part_of"):
            sheet = sheet.with_heading(position, Heading(header, sheet.table.column("part_of")))
        else:
            is_a_count = header.endswith("s") and "".join(sheet.texts_at(position)).isdigit()
            sheet = sheet.with_heading(position, Heading(header, is_aside=not is_a_count))
    return sheet


def _is_unique(sheet: Sheet, position: int) -> bool:
    """Whether no cell of the column recurs within one scenario."""
    pairs = zip(sheet.cells(position), sheet.column("scenario"), strict=True)
    return len(set(pairs)) == len(sheet.rows)


def _with_replacements(sheet: Sheet) -> Sheet:
    """A column such as Type may call some candidates replacements, in a cell's first or last word.
    Each of those replaces the arc between its ends."""
    replacements = set(phrases(vocabulary.REPLACEMENTS))
    additions = {"", *phrases(vocabulary.ADDITIONS)}
    for position, heading in unread_columns(sheet):
        texts = list(map(plain, sheet.texts_at(position)))
        answers = {
            text: "yes"
            for text in set(texts)
            if replacements & {text, text.partition(" ")[0], text.rpartition(" ")[2]}
        }
        if heading.is_aside or not answers:
            continue
        if all(text in answers or text in additions for text in texts):
            sheet = sheet.setting_aside(position)
        replaces = Heading(heading.text, sheet.table.column("replaces"))
        sheet = sheet.with_column(replaces, [answers.get(text, "") for text in texts])
    return sheet


def _is_outranked(heading: Heading, headings: Sequence[Heading]) -> bool:
    """Whether another header names the same column more plainly. Several flows are scenarios, and
    several costs are compared. A pressure limit that the columns file names holds beside the
    table's own."""
    if heading.name in (*FLOWS, *COSTS):
        return False
    rivals = (other for other in headings if other.name == heading.name and not other.is_constant)
    ranks = {other.rank for other in rivals}
    if heading.name.startswith("pressure_"):
        ranks.discard(DECLARED)
    return any(rank > heading.rank for rank in ranks)


def _report_missing(sheet: Sheet, column: Column, hint: str, draft: Draft) -> None:
    if column.name == MIN_FLOW:
        column = sheet.table.column(FIXED_FLOW) or column
    name = bare_name(column)
    reading = f"if that is the {name}"
    cures = []
    for header in unknown_columns(sheet, only_numbers=column.type is float)[:_MOST_OFFERED]:
        if column.unit and not unit_in(header):
            meaning = f"{name} ({units.usual(column.unit)[0]})"
            cures.append(sheet.if_means(header, meaning, f"{reading} in this unit"))
        elif unit_in(header, column.unit) or not unit_in(header):
            cures.append(sheet.if_means(header, name, reading))
    if column.name == "friction_factor":
        reading = "for one roughness of all pipes; give your own figure"
        cures.append(sheet.cure("constants", "roughness", value="0.05 mm", reading=reading))
    advice = f"give {hint}" if hint else "add it"
    draft.mistakes.add(sheet.place.error(f"the column {column.name} is missing; {advice}", cures))


def _ask_about_lone_scenarios(sheet: Sheet, header: str, draft: Draft) -> None:
    """A scenario that shares no load with any other may be a word of the user's for all of them."""
    names = set(sheet.column("scenario"))
    if len(names) < 2 or any(map(means_every_scenario, names)) or sheet.section.has_checked(header):
        return
    scenarios_of: dict[object, set[str]] = defaultdict(set)
    columns = map(sheet.column, ("junction", "name", "scenario"))
    for junction, label, name in zip(*columns, strict=True):
        scenarios_of[junction, label].add(name)
    for sharing in scenarios_of.values():
        if len(sharing) > 1:
            names -= sharing
    lone = sorted(name for name in names if not all(map(names_a_case, words_of(name))))
    has_a_list = any(re.search("[,;/+&|]", name) for name in lone)
    if not lone or has_a_list:
        return
    cures = (
        sheet.cure("values", header, name, value="all", reading=f"if {name} holds in every one")
        for name in lone[:6]
    )
    cause = f"has scenarios that share no load with any other: {listed(lone)}"
    sheet.ask(draft, header, cause, *cures, sheet.if_checked(header, "if each stands alone"))


def _ask_if_electric(sheet: Sheet, heading: Heading, draft: Draft) -> None:
    if _may_be_electric(sheet, heading):
        reading = "if it is electricity, made at an efficiency of 1/2; give your own figure"
        sheet.ask(
            draft,
            heading.text,
            "may be electric power, and not the gas that is burnt for it",
            sheet.cure("constants", "scaling", value=2, reading=reading),
            sheet.if_checked(heading.text, "if it is gas"),
        )


def _may_be_electric(sheet: Sheet, heading: Heading) -> bool:
    """Whether the header, the sheet's name or an efficiency suggests that of a demand for power."""
    assert heading.unit is not None
    words = stems_of(heading.text)
    is_power = sheet.table.name == "demands" and heading.unit.basis == "energy"
    is_fuel = words & {"fuel", "thermal", "th"} or heading.unit.calorific
    if not is_power or is_fuel or sheet.has("scaling"):
        return False
    has_electric_unit = re.search(r"W.?el?$", heading.unit_text)
    if has_electric_unit or words & {"electric", "electrical", "electricity"}:
        return True
    has_efficiency = any("efficiency" in stems_of(other.text) for other in sheet.headings)
    is_named = _ELECTRIC.search(f"{plain(heading.label)} {plain(sheet.grid.name)}")
    return "gas" not in words and bool(has_efficiency or is_named)


def _ask_about_label(sheet: Sheet, heading: Heading, draft: Draft) -> None:
    """Ask about words in a flow's header that its unit does not account for."""
    assert heading.column is not None
    assert heading.unit is not None
    if heading.reworded and heading.rank == DECLARED:
        return
    header, unit, words = heading.text, heading.unit, plain(heading.label)
    is_open_energy = unit.basis == "energy" and not unit.calorific
    if _SHARE.search(words):
        if sheet.has("scaling"):
            return
        cause = "looks like a share of each row's flow"
        cures = [
            sheet.if_means(other, "scaling", f"if it is multiplied by {other}")
            for other in _unknown_headers(sheet)
        ]
        cures.append(sheet.if_checked(header, "if it is each row's whole flow"))
    elif is_open_energy and (NET_ENERGY.search(words) or _NET.search(words)):
        cause = "may count net energy"
        cures = [
            sheet.if_means(header, f"{bare_name(heading.column)} ({heading.unit_text} {kind})")
            for kind in ("LHV", "HHV")
        ]
    elif unit.basis == "plain" and re.search(r"\b(actual|operating|betrieb)", words):
        cause = "looks like a volume at the pipe's pressure; give it in Nm3 or Sm3"
        cures = [sheet.if_checked(header, "if it is at the gas table's base conditions")]
    elif unit.basis in ("standard", "plain") and _TEMPERATURE.search(heading.label):
        cause = "names a temperature, which is not read"
        cures = [sheet.if_checked(header, "if it is the gas table's base temperature")]
    else:
        return
    sheet.ask(draft, header, cause, *cures)
