"""Columns that are read, and have two common meanings. Our own names have only one."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.tables import numbers
from gtnep_hpc.formats.tables.cures import AS_WELL
from gtnep_hpc.formats.tables.declared import ABOVE, filled_down
from gtnep_hpc.formats.tables.grid import text_of
from gtnep_hpc.formats.tables.headers import (
    DECLARED,
    FLOWS,
    LOAD_TABLES,
    Heading,
    bare_name,
    means_every_scenario,
    names_a_case,
)
from gtnep_hpc.formats.tables.pipe_sizes import SIZE_COLUMNS
from gtnep_hpc.formats.tables.sheet import Sheet
from gtnep_hpc.formats.tables.unread import NET_ENERGY, unread_columns
from gtnep_hpc.formats.tables.words import mentioning, plain, stems, words_of

_SDR = re.compile(r"(?:SDR|\bDR)[ -]?(\d+(?:[.,]\d+)?)", re.I)
_SCHEDULE = re.compile(r"\bsch(ed|edule)?[ .]*(\d{1,3}|std|x?xs)s?\b", re.I)
_ELECTRIC = mentioning(
    "el, elektrisch, elektrische, generation, generating, generator, generators, output, "
    "installed, nameplate, power plant, power plants, power station"
)
_NET = mentioning("net, hi, hu")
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
