"""The tables of supplies and demands, and their scenarios: by rows, or in columns side by side."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import NamedTuple

from gtnep_hpc.draft import Nomination, Scenario
from gtnep_hpc.errors import Place, ScenarioNeededError, listed, nearest
from gtnep_hpc.network.elements import Load
from gtnep_hpc.tables.cells import REFUSED, ConvertedColumn
from gtnep_hpc.tables.element_builder import ElementBuilder, has_unique_ids
from gtnep_hpc.tables.headers import (
    FIXED_FLOW,
    FLOWS,
    MAX_FLOW,
    MIN_FLOW,
    Heading,
    means_every_scenario,
    scenario_key,
)
from gtnep_hpc.tables.sheet import Row, Sheet
from gtnep_hpc.tables.states import OUT
from gtnep_hpc.tables.words import is_typo, words_of

_Key = frozenset[str] | str  # of a scenario: the telling words of its name, or that name


class _Entry(NamedTuple):
    """A load, with the limits that its row puts on its junction's pressure."""

    number: int  # among all entries
    load: Load
    place: Place
    pressure_min_pa: float
    pressure_max_pa: float
    is_named: bool  # whether its id is the user's, and not made from its junction


class TableScenarios:
    """The loads of all tables, sorted into scenarios."""

    def __init__(self, builder: ElementBuilder) -> None:
        self._builder = builder
        self._draft = builder.draft
        self._entries: dict[_Key | None, list[_Entry]] = defaultdict(list)  # None: in all
        self._numbers = count()
        self._names: dict[_Key, str] = {}
        self._keys: dict[str, _Key] = {}  # by the name in lower case
        self._nominations: dict[str, Nomination] = {}  # by name, once all tables are added
        self._by_table: dict[str, dict[_Key | None, Sheet]] = {}  # where each scenario stands
        self._headers: list[str] = []  # of the flow columns that hold in every scenario

    def add(self, sheet: Sheet, skips_empty: bool = False) -> None:
        """Add a table of loads. With `skips_empty`, a row without a flow is no load."""
        columns = self._builder.converter.columns(sheet)
        scenarios = _side_by_side(columns)
        if scenarios and sheet.has("scenario"):
            cause = "scenarios are given both in a column and side by side; choose one way"
            self._draft.mistakes.add(sheet.place.error(cause))
        of_scenarios = {id(column) for own in scenarios.values() for column in own}
        shared = [column for column in columns if id(column) not in of_scenarios]
        self._headers += [column.heading.label for column in shared if column.heading.name in FLOWS]
        self._note_columns(scenarios)
        for name, own in scenarios.items():
            if name:
                self._admit(name, is_by_header=True)
            self._add_loads(sheet, shared, own, name, skips_empty)
        if not scenarios:
            self._add_loads(sheet, shared, own=[], scenario="", skips_empty=skips_empty)

    def nominations(self) -> list[Nomination]:
        """Each scenario's loads, so that all their mistakes can be named at once. Call it once
        all tables are added."""
        for table, sheets in self._by_table.items():
            for key, name in self._names.items():
                if None not in sheets and key not in sheets:
                    self._ask_about_name(key, f"the {table} have no row in the scenario {name!r}")
        nominations = list(map(self._nomination, self._names or [None]))
        self._nominations = {nomination.name: nomination for nomination in nominations}
        return nominations

    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        names = list(self._names.values())
        if pattern is None:
            return names
        if pattern in names:
            return [pattern]
        fitting = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        return fitting or [name for name in names if words_of(name) == words_of(pattern)]

    def nomination(self, scenario: Scenario | None) -> Nomination:
        if scenario and scenario in self._nominations:
            return self._nominations[str(scenario)]
        place, names = self._draft.place, list(self._names.values())
        if scenario is None:
            if len(names) > 1:
                cause = f"has {len(names)} scenarios: {listed(names, 30)}; name one with --scenario"
                raise ScenarioNeededError(place.says(cause))
            return next(iter(self._nominations.values()))
        written = str(scenario)
        if not names and _meant(written, self._headers):
            return self._nominations[""]
        meant = _meant(written, names)
        if len(meant) != 1:
            known = nearest(written, names) if names else "this network has none"
            raise place.error(f"there is no scenario {written!r}; {known}")
        return self._nominations[meant[0]]

    def _add_loads(
        self,
        sheet: Sheet,
        shared: list[ConvertedColumn],
        own: list[ConvertedColumn],
        scenario: str,
        skips_empty: bool,
    ) -> None:
        """Add a load for each row. If scenarios stand side by side, this is for one `scenario`,
        which has columns of its `own`."""
        columns = [*shared, *own]
        has_fixed_flow = any(column.heading.name == FIXED_FLOW for column in columns)
        has_fixed_demands = scenario and has_fixed_flow and sheet.table.name == "demands"
        needs_every_row = not (scenario or skips_empty)
        place = sheet.grid.place
        for row in self._rows(sheet, columns, scenario):
            if own:
                row.place = Place(place.file, row.place.line, place.sheet, own[0].heading.text)
            flows = row.values.keys() & FLOWS
            # A demand's capacity is not demanded where its scenario's column is empty.
            is_only_a_capacity = has_fixed_demands and flows == {MAX_FLOW}
            if needs_every_row or (flows and not is_only_a_capacity):
                self._add_row(sheet, row, is_by_header=bool(scenario))
            elif not skips_empty:
                self._draft.notes.append("A load with an empty cell is not in that scenario.")

    def _rows(self, sheet: Sheet, columns: list[ConvertedColumn], scenario: str) -> list[Row]:
        """The rows that are in service, each with an id and at most one scenario."""
        rows = self._builder.rows(sheet, columns)
        rows = [row for row in rows if row.values.get("status") != OUT]
        if scenario:
            for row in rows:
                row.values["scenario"] = scenario
        elif sheet.has("scenario"):
            rows = list(_in_their_scenarios(rows))
        if not has_unique_ids(sheet):
            self._builder.name_rows(sheet, rows, ["junction"])
        headings = {column.heading.name: column.heading for column in columns}
        self._ask_about_limits(sheet, headings, rows)
        return rows

    def _ask_about_limits(
        self, sheet: Sheet, headings: dict[str, Heading], rows: list[Row]
    ) -> None:
        """A load with two flows may be meant to have either, or anything between them."""
        if sheet.table.name == "demands" and FIXED_FLOW not in headings:
            pairs = [(MIN_FLOW, MAX_FLOW)]
        else:
            pairs = [(FIXED_FLOW, MIN_FLOW), (FIXED_FLOW, MAX_FLOW)]
        for one, other in pairs:
            with_both = (row.values for row in rows if one in row.values and other in row.values)
            if all(values[one] == values[other] for values in with_both):
                continue
            first, second = headings[one].text, headings[other].text
            if headings[other].is_own or sheet.section.has_checked(second):
                continue
            if one == FIXED_FLOW:
                settled = sheet.if_checked(second, "if a flow is fixed wherever it is given")
                instead = f"if {second} counts instead"
            else:
                settled = sheet.if_checked(second, "if only the minimum must be served")
                instead = "if the maximum must be served"
            cause = f"stands beside {first!r}, and either may be what counts"
            sheet.ask(self._draft, second, cause, sheet.if_ignored(first, instead), settled)

    def _note_columns(self, scenarios: dict[str, list[ConvertedColumn]]) -> None:
        """Add each scenario's name to the draft's record of its columns."""
        names: dict[str, str] = {}  # by header
        for name, columns in scenarios.items():
            for column in columns:
                names.setdefault(column.heading.text, name)
        for n, read in enumerate(self._draft.columns):
            if read.place.column in names and not read.meaning.startswith("scenario "):
                meaning = f"scenario {names[read.place.column]}: {read.meaning}"
                self._draft.columns[n] = replace(read, meaning=meaning)

    def _admit(self, name: str, is_by_header: bool) -> _Key:
        """The key of the scenario with this name, which is kept if the scenario is new.

        Headers of two tables may differ in words such as demand and supply, and rows in case.
        """
        folded = name.casefold()
        if folded in self._keys:
            return self._keys[folded]
        key: _Key = folded
        if is_by_header:
            key = scenario_key(name) or folded
        if key not in self._names:
            self._names[key] = name
            self._keys[folded] = key
        return key

    def _add_row(self, sheet: Sheet, row: Row, is_by_header: bool) -> None:
        values = row.values
        least, most = self._range(sheet, row)
        scaling = values.get("scaling", 1.0)
        if scaling == 0:  # an unlimited flow becomes 0 too
            values[MIN_FLOW] = values[MAX_FLOW] = scaling
        else:
            values[MIN_FLOW] = scaling * least
            values[MAX_FLOW] = scaling * most
        key = None
        name = values.get("scenario")
        if isinstance(name, str):
            key = self._admit(name, is_by_header)
        entry = _Entry(
            number=next(self._numbers),
            load=self._builder.element(sheet, sheet.table, row),
            place=row.place,
            pressure_min_pa=values.get("pressure_min_pa", 0.0),
            pressure_max_pa=values.get("pressure_max_pa", math.inf),
            is_named=sheet.has("id", "name"),
        )
        self._entries[key].append(entry)
        self._by_table.setdefault(sheet.table.name, {})[key] = sheet

    def _range(self, sheet: Sheet, row: Row) -> tuple[float, float]:
        """A load's least and greatest flow, from those that its row gives."""
        fixed, least, most = map(row.values.get, FLOWS)
        is_supply = sheet.table.name == "supplies"
        if fixed is not None:
            return fixed, fixed
        if least is not None and most is not None:
            return least, most
        if is_supply and most is not None:
            return min(0.0, most), most
        if is_supply and "pressure_max_pa" in row.values:
            self._draft.notes.append("A supply with a pressure and no flow gives what is needed.")
            return least or 0.0, math.inf
        if most is not None and (not sheet.has(MIN_FLOW) or sheet.has(FIXED_FLOW)):
            self._draft.notes.append("A demand with only a greatest flow is demanded in full.")
            return most, most
        self._refuse_missing_flow(sheet, row)
        return REFUSED, REFUSED

    def _refuse_missing_flow(self, sheet: Sheet, row: Row) -> None:
        is_supply = sheet.table.name == "supplies"
        if is_supply and sheet.has(MAX_FLOW, "pressure_max_pa") and not sheet.has(FIXED_FLOW):
            cures = (
                sheet.cure("constants", MAX_FLOW, value=value, reading=f"if they give {amount}")
                for value, amount in (("inf", "whatever is needed"), (0, "nothing"))
            )
            cause = "a supply has neither a greatest flow nor a pressure"
            self._draft.mistakes.add(replace(row.place, column="").error(cause, cures))
        elif sheet.has(*FLOWS):
            if MIN_FLOW in row.values:
                name = MAX_FLOW
            elif sheet.has(FIXED_FLOW):
                name = FIXED_FLOW
            else:
                name = MIN_FLOW
            self._builder.refuse(sheet, row, [name], f"{name} is empty")

    def _ask_about_name(self, key: _Key, cause: str) -> None:
        """A scenario that only one table has may be misspelt there."""
        name = self._names[key]
        others = [other for other in self._names.values() if other != name]
        similar = [other for other in others if is_typo(name.casefold(), other.casefold())]
        offered = similar or others[:3]
        for sheets in self._by_table.values():
            sheet = sheets.get(key)
            if sheet is None or sheet.section.has_checked(name):
                continue
            cures = []
            if sheet.has("scenario"):
                header = sheet.heading_of("scenario").text
                cures = [
                    sheet.cure("values", header, name, value=other, reading=f"if it is {other}")
                    for other in offered
                ]
            cures.append(sheet.if_checked(name, "if that is so"))
            self._draft.mistakes.add(sheet.grid.place.error(f"{cause}; is it misspelt?", cures))

    def _nomination(self, key: _Key | None) -> Nomination:
        nomination = Nomination(self._draft.place)
        entries = self._entries[None]
        if key is not None:
            nomination.name = self._names[key]
            entries = sorted(entries + self._entries[key])
        for entry in entries:
            load = _with_free_id(entry, nomination.places)
            nomination.add(load, entry.place)
            low, high = entry.pressure_min_pa, entry.pressure_max_pa
            if (low, high) != (0, math.inf):
                nomination.pressures_pa.append((load.junction, low, high))
        return nomination


def _with_free_id(entry: _Entry, places: dict[str, Place]) -> Load:
    """The load, numbered if another has its id. An id that one sheet gave to both stays, since
    that is a mistake."""
    load = entry.load
    number = 1
    while load.key in places:
        other = places[load.key]
        if entry.is_named and (entry.place.file, entry.place.sheet) == (other.file, other.sheet):
            break
        number += 1
        load = replace(load, id=f"{entry.load.id} ({number})")
    return load


def _meant(written: str, names: list[str]) -> list[str]:
    """The names that a user may mean: the same, the same words, with a unit, or in short."""
    words = words_of(written)
    without_unit = words_of(written.partition("(")[0])
    same = [name for name in names if name == written]
    same_words = [name for name in names if words_of(name) in (words, without_unit)]
    longer = [name for name in names if words and set(words) <= set(words_of(name))]
    return same or same_words or longer


def _in_their_scenarios(rows: list[Row]) -> Iterator[Row]:
    """A row whose scenario is "all" has none, and one that lists several stands in each."""
    names = {str(row.values.get("scenario")).casefold() for row in rows}
    for row in rows:
        name = row.values.get("scenario")
        if not isinstance(name, str):
            yield row
            continue
        parts = re.split(r"\s*(?:[,;/+&|]| and )\s*", name)
        if means_every_scenario(name):
            del row.values["scenario"]
            yield row
        elif names.issuperset(map(str.casefold, parts)):
            yield from (Row(row.place, row.values | {"scenario": part}) for part in parts)
        else:
            yield row


def _side_by_side(columns: list[ConvertedColumn]) -> dict[str, list[ConvertedColumn]]:
    """The columns of each scenario, by its name. A kind of flow that only one column has holds in
    all, and so does a pressure, unless its header names a scenario."""
    flows = [
        (scenario_key(column.heading.label), column)
        for column in columns
        if column.heading.name in FLOWS and not column.heading.is_constant
    ]
    keys = {kind: {key for key, column in flows if column.heading.name == kind} for kind in FLOWS}
    varying = [kind for kind in FLOWS if len(keys[kind]) > 1]
    scenario_keys = {key for kind in varying for key in keys[kind] if key}
    scenarios: dict[frozenset[str], list[ConvertedColumn]] = {}
    for key, column in flows:
        if column.heading.name in varying or key in scenario_keys:
            scenarios.setdefault(key, []).append(column)
    for column in columns:
        if column.heading.name.startswith("pressure_"):
            words = scenario_key(column.heading.text)
            fitting = [key for key in scenarios if key and key <= words]
            if fitting:
                scenarios[max(fitting, key=len)].append(column)
    return {_scenario_name(own[0].heading, key): own for key, own in scenarios.items()}


def _scenario_name(heading: Heading, key: frozenset[str]) -> str:
    """The header without its unit, and without the words that make it a limit."""
    upper, _, lower = heading.label.rpartition(":")  # as a header of two rows is joined
    if upper and not scenario_key(lower):
        return upper.strip()
    if heading.name == FIXED_FLOW or not key:
        return heading.label or heading.text
    parts = heading.label.replace("_", " ").split()
    return " ".join(part for part in parts if scenario_key(part)) or heading.label
