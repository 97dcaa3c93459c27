"""A sheet's columns as a whole: which of several are read, and which are missing."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import MISSING, replace

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.network.schema import Column
from gtnep_hpc.tables import numbers, units, vocabulary
from gtnep_hpc.tables.grid import AS_WELL, Cell, text_of
from gtnep_hpc.tables.headers import (
    COSTS,
    DECLARED,
    FLOWS,
    LOAD_TABLES,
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
from gtnep_hpc.tables.words import loose_name, phrase_pattern, phrases, plain, stems, words_of

_LABELS = ("id", "name")
# The columns that can fill a required field, and what to say if there is none.
_FILLED_BY = {
    "diameter_m": (SIZE_COLUMNS, "an inner diameter, or an OD, NPS or DN with a wall thickness"),
    "friction_factor": (FRICTION_COLUMNS, "a friction factor, or a roughness"),
    "flow_min_kg_s": (FLOWS, "a flow with its unit, as in Flow (Nm3/h) or flow_kg_s"),
    "flow_max_kg_s": (FLOWS, "a flow with its unit, as in Flow (Nm3/h) or flow_kg_s"),
    "ratio_max": (("ratio_max", "pressure_out_max_pa"), "a greatest ratio or outlet pressure"),
}
_MOST_OFFERED = 8  # unread columns that a refusal offers for a missing one


def with_chosen_columns(sheet: Sheet) -> Sheet:
    """The sheet with only the headings that are to be read, where several claim one meaning."""
    sheet = _with_replacements(_with_one_id(_with_options(sheet)))
    can_build = sheet.table.holds_candidates or CANDIDATE in sheet.texts("status")
    for position, found in enumerate(sheet.headings):
        if found.name in (*COSTS, "replaces") and not can_build:
            sheet = sheet.with_heading(position, Heading(found.text))
        elif _is_outranked(found, sheet.headings):
            is_label = found.name in ("x", "y", "name", "junction")
            sheet = sheet.with_heading(position, Heading(found.text, is_aside=is_label))
    return sheet


def with_junction_ids(sheet: Sheet, references: Collection[str]) -> Sheet:
    """Where the junctions' ids and names do not fit what the other tables call them, another
    column may: one without a header, as pandas writes its index, or a frame's index itself."""
    labels = sheet.texts(*_LABELS)
    if labels.issuperset(references) or sheet.section.columns:
        return sheet
    wanted = set(map(loose_name, references))
    if wanted <= set(map(loose_name, labels)):
        return sheet

    def fits(cells: Sequence[Cell]) -> bool:
        names = {loose_name(text_of(cell)) for cell in cells}
        return len(names) == len(cells) and wanted <= names

    free = [n for n, found in enumerate(sheet.headings) if not found.column]
    position = next((n for n in free if fits(sheet.cells(n))), None)
    index = [sheet.grid.index.get(line, "") for line, _ in sheet.rows]
    if position is None and not fits(index):
        return sheet
    id_column, name_column = sheet.table.column("id"), sheet.table.column("name")
    for n, found in enumerate(sheet.headings):
        if found.name == "id":
            sheet = sheet.with_heading(n, Heading(found.text, name_column, WEAK))
    if position is None:
        return sheet.with_column(Heading("index", id_column), index)
    text = sheet.headings[position].text or f"no. {position + 1}"
    return sheet.with_heading(position, Heading(text, id_column))


def without_false_flows(sheet: Sheet) -> Sheet:
    """A header such as "Supply" or "Available" need not stand over flows, if it has no unit. Its
    cells may be the loads' names, or say which of them are in service."""
    for position, found in enumerate(sheet.headings if sheet.table.name in LOAD_TABLES else ()):
        if found.name in FLOWS and found.rank == WEAK and not found.unit and sheet.rows:
            texts = set(map(text_of, sheet.cells(position))) - {""}
            if texts and all(truth_of(text) is not None or state_of(text) for text in texts):
                if any(other.name in FLOWS and other.unit for other in sheet.headings):
                    sheet = sheet.with_heading(position, Heading(found.text))
            elif not any(text[0].isdigit() for text in texts):
                name = replace(parse_header(sheet.table, "name"), text=found.text)
                sheet = sheet.with_heading(position, name)
    return sheet


def with_load_junctions(sheet: Sheet, junctions: Collection[str]) -> Sheet:
    """Loads that have no column of junctions may have the junctions' names as their ids, or in a
    column that we do not know."""
    if sheet.table.name not in LOAD_TABLES or sheet.has("junction"):
        return sheet
    known = set(map(loose_name, junctions))
    labels = [n for n, x in enumerate(sheet.headings) if x.name in _LABELS and x.text != "id"]
    free = [n for n, x in enumerate(sheet.headings) if not (x.column or x.is_aside)]
    for position in (*labels, *free):
        cells = [text_of(cell) for cell in sheet.cells(position)]
        is_number = position in free and sheet.headings[position].text and "".join(cells).isdigit()
        if not is_number and all(loose_name(cell) in known for cell in cells):
            text = sheet.headings[position].text or f"no. {position + 1}"
            return sheet.with_heading(position, Heading(text, sheet.table.column("junction")))
    return sheet


def _with_options(sheet: Sheet) -> Sheet:
    """Options without a group are those of their project, if that has several. Otherwise each is
    just a project."""
    if not sheet.has("option") or sheet.has("group"):
        return sheet
    position = sheet.positions("option")[0]
    found, projects = sheet.headings[position], sheet.column("id")
    if found.is_own:
        return sheet
    options = set(zip(projects, sheet.column("option"), strict=True))
    if sheet.has("id") and len(options) > len(set(projects)):
        project = sheet.headings[sheet.positions("id")[0]]
        return sheet.with_column(replace(project, column=sheet.table.column("group")), projects)
    return sheet.with_heading(position, Heading(found.text, sheet.table.column("id"), WEAK))


def _with_one_id(sheet: Sheet) -> Sheet:
    """Of the columns that could hold the ids, keep the plainest whose cells all differ. Loads that
    have none may have a column such as METER_ID."""

    def is_unique(position: int) -> bool:
        pairs = zip(sheet.cells(position), sheet.column("scenario"), strict=True)
        return len(set(pairs)) == len(sheet.rows)

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        found = sheet.headings[position]
        return found.rank == DECLARED, found.text.lower() == "id", is_unique(position), found.rank

    if sheet.table.name in LOAD_TABLES and not sheet.has("id"):
        for position, found in unread_columns(sheet):
            is_an_id = stems(words_of(found.text)[-1:]) == {"id"} and not found.is_aside
            if is_an_id and is_unique(position) and "" not in sheet.cells(position):
                return sheet.with_heading(position, Heading(found.text, sheet.table.column("id")))
    for position in sorted(sheet.positions("id"), key=merit, reverse=True)[1:]:
        text = sheet.headings[position].text
        if (
            "project" in stems(words_of(text))
            and not is_unique(position)
            and not sheet.has("part_of")
        ):
            sheet = sheet.with_heading(position, Heading(text, sheet.table.column("part_of")))
        else:
            is_a_count = (
                text.endswith("s") and "".join(map(text_of, sheet.cells(position))).isdigit()
            )
            sheet = sheet.with_heading(position, Heading(text, is_aside=not is_a_count))
    return sheet


def _with_replacements(sheet: Sheet) -> Sheet:
    """A column such as Type may call some candidates replacements, in a cell's first or last word.
    Each of those replaces the arc between its ends."""
    if not (sheet.table.holds_candidates or CANDIDATE in sheet.texts("status")):
        return sheet
    replacing, adding = phrases(vocabulary.REPLACEMENTS), phrases(vocabulary.ADDITIONS)
    for position, found in unread_columns(sheet):
        words = [plain(text_of(cell)) for cell in sheet.cells(position)]
        edges = {x: {x, x.partition(" ")[0], x.rpartition(" ")[2]} for x in set(words)}
        answers = ["" if edges[word].isdisjoint(replacing) else "yes" for word in words]
        if found.is_aside or not any(answers):
            continue
        if all(
            answer or word in ("", *adding) for word, answer in zip(words, answers, strict=True)
        ):
            sheet = sheet.setting_aside(position)
        sheet = sheet.with_column(Heading(found.text, sheet.table.column("replaces")), answers)
    return sheet


def _is_outranked(found: Heading, headings: Sequence[Heading]) -> bool:
    """Several flows are scenarios, and several costs are compared. A pressure limit that the
    columns file names holds beside the table's own."""
    if found.name in (*FLOWS, *COSTS):
        return False
    ranks = {x.rank for x in headings if x.name == found.name and not x.is_constant}
    if found.name.startswith("pressure_"):
        ranks.discard(DECLARED)
    return any(rank > found.rank for rank in ranks)


def report_columns(sheet: Sheet, draft: Draft, excused: Sequence[str] = ()) -> None:
    """Name the required columns that are missing, and account for all that is not read."""
    unknown = [x.text for _, x in unread_columns(sheet) if x.text and not x.is_aside]
    misspelt = {meant.name for text in unknown if (meant := misspelling_of(sheet.table, text))}
    for column in sheet.table.columns:
        sources, hint = _FILLED_BY.get(column.name, ([column.name], ""))
        is_required = sheet.table.default(column) is MISSING and column.name != FLOWS[2]
        is_missing = not sheet.has(*sources) and misspelt.isdisjoint(sources)
        if is_required and is_missing and column.name not in excused:
            _report_missing(sheet, column, hint, draft)
    account_for_columns(sheet, draft)
    account_for_title(sheet, draft)


def _report_missing(sheet: Sheet, column: Column, hint: str, draft: Draft) -> None:
    if column.name == FLOWS[1]:
        column = sheet.table.column(FLOWS[0]) or column
    name = bare_name(column)
    unit = f" ({units.usual(column.unit)[0]})" if column.unit else ""
    cures = []
    for header in unknown_columns(sheet, only_numbers=column.type is float)[:_MOST_OFFERED]:
        if column.unit and unit_in(header, column.unit):
            cures.append(sheet.if_means(header, name, f"if that is the {name}"))
        elif not unit_in(header):
            reading = f"if that is the {name}{' in this unit' if unit else ''}"
            cures.append(sheet.if_means(header, name + unit, reading))
    if column.name == "friction_factor":
        reading = "for one roughness of all pipes; give your own figure"
        cures.append(sheet.cure("constants", "roughness", value="0.05 mm", reading=reading))
    advice = f"give {hint}" if hint else "add it"
    draft.mistakes.add(sheet.place.error(f"the column {column.name} is missing; {advice}", cures))


# MERGED formats.tables.header_doubts
# Columns that are read, and have two common meanings. Our own names have only one.


_SDR = re.compile(r"(?:SDR|\bDR)[ -]?(\d+(?:[.,]\d+)?)", re.I)
_SCHEDULE = re.compile(r"\bsch(ed|edule)?[ .]*(\d{1,3}|std|x?xs)s?\b", re.I)
_ELECTRIC = phrase_pattern(
    "el, elektrisch, elektrische, generation, generating, generator, generators, output, "
    "installed, nameplate, power plant, power plants, power station"
)
_NET = phrase_pattern("net, hi, hu")
_TEMPERATURE = re.compile(r"(?<![-−\d])(0|20|25) ?°? ?C")


def with_plain_sizes(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with the SDR that a column such as Material gives, where the pipes need one. A
    size is asked about if it leaves the bore open."""
    sizes = [found for found in sheet.headings if found.name in SIZE_COLUMNS]
    if not sizes or not sheet.table.column("wall_m"):
        return sheet
    is_inner = any(found.name == "diameter_m" and _says_inner(found) for found in sizes)
    evidence = "a wall thickness" if sheet.has("wall_m", "sdr") else ""
    for position, found in unread_columns(sheet) if not (is_inner or evidence) else ():
        texts = list(map(text_of, sheet.cells(position)))
        ratios = {text: match[1] for text in set(texts) if (match := _SDR.search(text))}
        if ratios and not sheet.has("sdr"):
            sdr = Heading(found.text, sheet.table.column("sdr"))
            sheet = sheet.with_column(sdr, [ratios.get(text, "") for text in texts])
            evidence = f"the SDR in {found.text!r}"
        elif any(_SCHEDULE.search(f"{found.text} {text}") for text in set(texts)):
            evidence = evidence or f"the schedule in {found.text!r}"
    wall = []
    if not sheet.has("wall_m", "sdr"):
        reading = f"with your own figure, and {AS_WELL}"
        wall.append(sheet.cure("constants", "wall", value="9.5 mm", reading=reading))
    header = sizes[0].text
    inner = sheet.if_means(
        header, f"diameter ({sizes[0].unit_text})", "if it is the inner diameter"
    )
    if [found.name for found in sizes] == ["diameter_m"] and evidence and not is_inner:
        cause = f"beside {evidence} may be the Inner diameter, Outer diameter or Nominal size"
        outer = sheet.if_means(header, "outer_diameter", "if it is the outer diameter")
        nominal = sheet.if_means(header, "nominal_size", "if it is the NPS or DN of steel pipe")
        sheet.ask(draft, header, cause, inner, outer, *wall, nominal, *wall)
    elif wall and not sheet.has("diameter_m"):
        thickness = sheet.cure("constants", "wall", value="9.5 mm", reading="with your own figure")
        cause = "leaves the bore open; add a wall thickness, or give the inner diameter"
        sheet.ask(draft, header, cause, thickness, inner)
    if sheet.has("nominal_size"):
        note = "Nominal sizes are those of steel pipe: NPS 12 and DN 300 are 323.9 mm outside."
        draft.notes.append(f"{note} With an SDR, mm are the outer diameter.")
    return sheet


def _says_inner(found: Heading) -> bool:
    words = stems(words_of(found.text))
    return (
        found.is_own or found.rank == DECLARED or bool(words & {"inner", "id", "bore", "i", "di"})
    )


def with_plain_loads(sheet: Sheet, draft: Draft) -> Sheet:
    """Ask about a table of loads whose scenarios or flows leave something open."""
    if sheet.table.name not in LOAD_TABLES:
        return sheet
    for found in sheet.headings:
        is_open = not (found.is_own or found.is_constant or sheet.section.has_checked(found.text))
        if found.name in FLOWS and found.unit and is_open:
            for cause, *cures in _flow_doubts(sheet, found):
                sheet.ask(draft, found.text, cause, *cures)
    positions = sheet.positions("scenario")
    if len(positions) != 1 or sheet.headings[positions[0]].is_own:
        return sheet
    header = sheet.headings[positions[0]].text
    cells = ["" if x.lower() in numbers.EMPTY else x for x in sheet.column("scenario")]
    if all(cells):
        _ask_about_lone_scenarios(sheet, header, draft)
    if all(cells) or not any(cells):
        return sheet
    readings = {ABOVE: "if each name holds until the next"} if cells[0] else {}
    readings["all"] = "if those rows are in every one"
    cures = [sheet.cure("constants", "scenario", value=x, reading=y) for x, y in readings.items()]
    where = sheet.where(sheet.lines_where(not cell for cell in cells))
    sheet.ask(draft, header, f"names no scenario in {where}", *cures)
    return sheet.with_cells(positions[0], filled_down(cells))  # so that no row seems repeated


def _ask_about_lone_scenarios(sheet: Sheet, header: str, draft: Draft) -> None:
    """A scenario that shares no load with any other may be a word of the user's for all of them."""
    names = sheet.column("scenario")
    if any(map(means_every_scenario, set(names))) or sheet.section.has_checked(header):
        return
    scenarios_of: dict[object, set[str]] = defaultdict(set)
    for junction, label, name in zip(
        sheet.column("junction"), sheet.column("name"), names, strict=True
    ):
        scenarios_of[junction, label].add(name)
    sharing = set().union(*(found for found in scenarios_of.values() if len(found) > 1))
    lone = sorted(x for x in set(names) - sharing if not all(map(names_a_case, words_of(x))))
    if lone and len(set(names)) > 1 and not any(re.search("[,;/+&|]", name) for name in lone):
        cures = (
            sheet.cure("values", header, name, value="all", reading=f"if {name} holds in every one")
            for name in lone[:6]
        )
        cause = f"has scenarios that share no load with any other: {listed(lone)}"
        sheet.ask(draft, header, cause, *cures, sheet.if_checked(header, "if each stands alone"))


def _may_be_electric(sheet: Sheet, found: Heading) -> bool:
    """Whether the header, the sheet's name or an efficiency suggests that of a demand for power."""
    words = stems(words_of(found.text))
    is_fuel = words & {"fuel", "thermal", "th"} or (found.unit and found.unit.calorific)
    if sheet.table.name != "demands" or is_fuel or sheet.has("scaling"):
        return False
    if re.search(r"W.?el?$", found.unit_text) or words & {"electric", "electrical", "electricity"}:
        return True
    has_efficiency = any("efficiency" in stems(words_of(x.text)) for x in sheet.headings)
    is_named = _ELECTRIC.search(f"{plain(found.label)} {plain(sheet.grid.name)}")
    return "gas" not in words and bool(has_efficiency or is_named)


def _flow_doubts(sheet: Sheet, found: Heading) -> Iterator[tuple[str, ...]]:
    """Each doubt about one column of flows, as its cause and its cures."""
    assert found.column is not None
    assert found.unit is not None
    header, unit, words = found.text, found.unit_text, plain(found.label)
    is_energy = found.unit.basis == "energy"
    if is_energy and _may_be_electric(sheet, found):
        reading = "if it is electricity, made at an efficiency of 1/2; give your own figure"
        yield (
            "may be electric power, and not the gas that is burnt for it",
            sheet.cure("constants", "scaling", value=2, reading=reading),
            sheet.if_checked(header, "if it is gas"),
        )
    if found.reworded and found.rank == DECLARED:
        return
    if re.search(r"\b(per|each|specific|pro|je)\b(?! (hour|day|year))", words):
        if not sheet.has("scaling"):
            counts = (x.text for _, x in unread_columns(sheet) if x.text and not x.is_aside)
            cures = (sheet.if_means(x, "scaling", f"if it is multiplied by {x}") for x in counts)
            whole = sheet.if_checked(header, "if it is each row's whole flow")
            yield "looks like a share of each row's flow", *cures, whole
    elif (
        is_energy and not found.unit.calorific and (NET_ENERGY.search(words) or _NET.search(words))
    ):
        meanings = (f"{bare_name(found.column)} ({unit} {x})" for x in ("LHV", "HHV"))
        yield "may count net energy", *(sheet.if_means(header, x) for x in meanings)
    elif found.unit.basis == "plain" and re.search(r"\b(actual|operating|betrieb)", words):
        base = sheet.if_checked(header, "if it is at the gas table's base conditions")
        yield "looks like a volume at the pipe's pressure; give it in Nm3 or Sm3", base
    elif found.unit.basis in ("standard", "plain") and _TEMPERATURE.search(found.label):
        base = sheet.if_checked(header, "if it is the gas table's base temperature")
        yield "names a temperature, which is not read", base
