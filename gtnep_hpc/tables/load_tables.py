"""The tables of supplies and demands, and their scenarios: by rows, or in columns side by side."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from gtnep_hpc.draft import Nomination, PressureLimit, Scenario
from gtnep_hpc.errors import Place, ScenarioNeededError, listed, nearest
from gtnep_hpc.network.elements import Load
from gtnep_hpc.network.schema import TABLES
from gtnep_hpc.tables.cells import REFUSED, ConvertedColumn
from gtnep_hpc.tables.element_builder import ElementBuilder, has_ids
from gtnep_hpc.tables.headers import FLOWS, Heading, means_every_scenario, scenario_key
from gtnep_hpc.tables.sheet import Row, Sheet
from gtnep_hpc.tables.states import OUT
from gtnep_hpc.tables.words import is_typo, words_of

_FIXED, _LEAST, _MOST = FLOWS
Key = frozenset[str] | str  # of a scenario: the telling words of its name


@dataclass(frozen=True)
class _Entry:
    load: Load
    place: Place
    scenario: Key | None  # None: it is in all
    pressure: PressureLimit
    is_named: bool  # whether its id is the user's, and not made from its junction


class TableScenarios:
    """The loads of all tables, sorted into scenarios."""

    def __init__(self, place: Place, rows: ElementBuilder) -> None:
        self._place, self._rows, self._draft = place, rows, rows.draft
        self._entries: list[_Entry] = []
        self._names: dict[Key, str] = {}
        self._by_table: dict[str, dict[Key | None, Sheet]] = {}  # where each scenario stands
        self._headers: list[str] = []  # of the flow columns that hold in every scenario

    def add(self, sheet: Sheet, skips_empty: bool = False) -> None:
        """Add a table of loads. With `skips_empty`, a row without a flow is no load."""
        columns = self._rows.columns(sheet)
        cases = _side_by_side(sheet, columns)
        if cases and sheet.has("scenario"):
            cause = "scenarios are given both in a column and side by side; choose one way"
            self._draft.mistakes.add(sheet.place.error(cause))
        apart = [column for case in cases.values() for column in case]
        shared = [column for column in columns if not any(column is other for other in apart)]
        self._headers += [c.heading.label for c in shared if c.heading.name in FLOWS]
        for name, own in cases.items() or [("", [])]:
            self._note_scenario(own, name)
            rows = self._rows.rows(sheet, [*shared, *own])
            rows = [row for row in rows if row.values.get("status") != OUT]
            if name:
                rows = [Row(row.place, row.values | {"scenario": name}) for row in rows]
            elif sheet.has("scenario"):
                rows = list(_in_their_scenarios(rows))
            if not has_ids(sheet):
                self._rows.name_rows(sheet, rows, ["junction"])
            flows = {c.heading.name: c.heading for c in (*shared, *own) if c.heading.name in FLOWS}
            self._ask_about_limits(sheet, flows, rows)
            # A demand's capacity is not demanded where its scenario's column is empty.
            has_fixed_demands = sheet.table.name == "demands" and _FIXED in flows and name
            for row in rows:
                if own:
                    row.place = replace(row.place, column=own[0].heading.text)
                if has_fixed_demands and row.values.keys() & FLOWS == {_MOST}:
                    del row.values[_MOST]
                if row.values.keys() & FLOWS or not (name or skips_empty):
                    self._add_row(sheet, row, is_by_header=bool(name))
                elif name and not skips_empty:
                    self._draft.notes.append("A load with an empty cell is not in that scenario.")

    def _ask_about_limits(self, sheet: Sheet, flows: dict[str, Heading], rows: list[Row]) -> None:
        """A load with two flows may be meant to have either, or anything between them."""
        if sheet.table.name == "demands" and _FIXED not in flows:
            pairs = [(_LEAST, _MOST)]
        else:
            pairs = [(_FIXED, _LEAST), (_FIXED, _MOST)]
        for one, other in pairs:
            both = [x.values for x in rows if one in x.values and other in x.values]
            differ = any(values[one] != values[other] for values in both)
            if not differ or flows[other].is_own or sheet.section.has_checked(flows[other].text):
                continue
            first, second = flows[one].text, flows[other].text
            if one == _FIXED:
                settled = sheet.if_checked(second, "if a flow is fixed wherever it is given")
                instead = f"if {second} counts instead"
            else:
                settled = sheet.if_checked(second, "if only the minimum must be served")
                instead = "if the maximum must be served"
            cause = f"stands beside {first!r}, and either may be what counts"
            sheet.ask(self._draft, second, cause, sheet.if_ignored(first, instead), settled)

    def _note_scenario(self, columns: list[ConvertedColumn], name: str) -> None:
        headers = {column.heading.text for column in columns}
        self._draft.columns[:] = [
            replace(read, meaning=f"scenario {name}: {read.meaning}")
            if read.place.column in headers and not read.meaning.startswith("scenario ")
            else read
            for read in self._draft.columns
        ]
        if name:
            self._names.setdefault(self._key(name, is_by_header=True), name)

    def _key(self, name: str, is_by_header: bool) -> Key:
        """Headers of two tables may differ in words such as demand and supply, and rows in case."""
        for key, known in self._names.items():
            if known.casefold() == name.casefold():
                return key
        words = scenario_key(TABLES["supplies"], name)
        return words if is_by_header and words else name.casefold()

    def _add_row(self, sheet: Sheet, row: Row, is_by_header: bool) -> None:
        values, key = row.values, None
        scaling = values.get("scaling", 1.0)
        values[_LEAST], values[_MOST] = (scaling and scaling * x for x in self._range(sheet, row))
        if isinstance(name := values.get("scenario"), str):
            key = self._key(name, is_by_header)
            self._names.setdefault(key, name)
        load = self._rows.element(sheet, sheet.table, row)
        low, high = values.get("pressure_min_pa", 0.0), values.get("pressure_max_pa", math.inf)
        limits, is_named = (load.junction, low, high), sheet.has("id", "name")
        self._entries.append(_Entry(load, row.place, key, limits, is_named))
        self._by_table.setdefault(sheet.table.name, {})[key] = sheet

    def _range(self, sheet: Sheet, row: Row) -> tuple[float, float]:
        fixed, least, most = (row.values.get(name) for name in FLOWS)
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
        if is_supply and sheet.has(_MOST, "pressure_max_pa") and not sheet.has(_FIXED):
            cures = (
                sheet.cure("constants", "flow_max_kg_s", value=x, reading=f"if they give {what}")
                for x, what in (("inf", "whatever is needed"), (0, "nothing"))
            )
            cause = "a supply has neither a greatest flow nor a pressure"
            self._draft.mistakes.add(replace(row.place, column="").error(cause, cures))
            return REFUSED, REFUSED
        if most is not None and (not sheet.has(_LEAST) or sheet.has(_FIXED)):
            self._draft.notes.append("A demand with only a greatest flow is demanded in full.")
            return most, most
        if sheet.has(*FLOWS):
            name = _MOST if least is not None else _FIXED if sheet.has(_FIXED) else _LEAST
            self._rows.refuse(sheet, row, [name], f"{name} is empty")
        return REFUSED, REFUSED

    def every(self) -> Iterator[Nomination]:
        """Each scenario's loads, so that all their mistakes can be named at once."""
        for table, sheets in self._by_table.items():
            for key, name in self._names.items():
                if None not in sheets and key not in sheets:
                    self._ask_about_name(key, f"the {table} have no row in the scenario {name!r}")
        yield from map(self._nomination, self._names or [None])

    def _ask_about_name(self, key: Key, cause: str) -> None:
        """A scenario that only one table has may be misspelt there."""
        name = self._names[key]
        for sheet in (sheets[key] for sheets in self._by_table.values() if key in sheets):
            if sheet.section.has_checked(name):
                continue
            others = [x for x in self._names.values() if x != name]
            others = [x for x in others if is_typo(name.casefold(), x.casefold())] or others[:3]
            cures = [
                sheet.cure("values", sheet.headings[n].text, name, value=x, reading=f"if it is {x}")
                for n in sheet.positions("scenario")[:1]
                for x in others
            ]
            cures.append(sheet.if_checked(name, "if that is so"))
            self._draft.mistakes.add(sheet.grid.place.error(f"{cause}; is it misspelt?", cures))

    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        names = list(self._names.values())
        if pattern is None or pattern in names:
            return names if pattern is None else [pattern]
        fitting = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        return fitting or [x for x in names if words_of(x) == words_of(pattern)]

    def nomination(self, scenario: Scenario | None) -> Nomination:
        names = self._names
        if scenario is None and len(names) > 1:
            raise ScenarioNeededError(
                self._place.says(
                    f"has {len(names)} scenarios: {listed(names.values(), 30)}; name one with "
                    "--scenario"
                )
            )
        if scenario is None or (not names and _meant(str(scenario), self._headers)):
            return self._nomination(next(iter(names), None))
        meant = _meant(str(scenario), list(names.values()))
        if len(meant) != 1:
            known = nearest(str(scenario), names.values()) if names else "this network has none"
            raise self._place.error(f"there is no scenario {str(scenario)!r}; {known}")
        return self._nomination(next(key for key, name in names.items() if name == meant[0]))

    def _nomination(self, key: Key | None) -> Nomination:
        found = Nomination(self._place, name=self._names.get(key or "", ""))
        for entry in (entry for entry in self._entries if entry.scenario in (None, key)):
            load, number = entry.load, 1
            while load.key in found.places and not _clashes(entry, found.places[load.key]):
                number += 1
                load = replace(load, id=f"{entry.load.id} ({number})")
            found.add(load, entry.place)
            found.pressures_pa += [entry.pressure] if entry.pressure[1:] != (0, math.inf) else []
        return found


def _clashes(entry: _Entry, other: Place) -> bool:
    """Whether it is a mistake that a load has the id of another: one sheet gave it to both."""
    return entry.is_named and (entry.place.file, entry.place.sheet) == (other.file, other.sheet)


def _meant(written: str, names: list[str]) -> list[str]:
    """The names that a user may mean: the same, the same words, with a unit, or in short."""
    words = words_of(written)
    bare = words_of(written.partition("(")[0])
    return (
        [name for name in names if name == written]
        or [name for name in names if words_of(name) in (words, bare)]
        or [name for name in names if words and set(words) <= set(words_of(name))]
    )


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


def _side_by_side(sheet: Sheet, columns: list[ConvertedColumn]) -> dict[str, list[ConvertedColumn]]:
    """The columns of each scenario. A kind of flow that only one column has holds in all, and so
    does a pressure whose header names no scenario."""

    def key(found: Heading) -> frozenset[str]:
        return scenario_key(sheet.table, found.label)

    flows = [c for c in columns if c.heading.name in FLOWS and not c.heading.is_constant]
    keys = {role: {key(c.heading) for c in flows if c.heading.name == role} for role in FLOWS}
    named = {k for role in FLOWS if len(keys[role]) > 1 for k in keys[role]}
    cases: dict[frozenset[str], list[ConvertedColumn]] = {}
    for column in flows:
        own = key(column.heading)
        if len(keys[column.heading.name]) > 1 or (own and own in named):
            cases.setdefault(own, []).append(column)
    for column in (c for c in columns if c.heading.name.startswith("pressure_")):
        words = scenario_key(sheet.table, column.heading.text)
        if fitting := [own for own in cases if own and own <= words]:
            cases[max(fitting, key=len)].append(column)
    return {_scenario_name(case[0].heading, own): case for own, case in cases.items()}


def _scenario_name(found: Heading, key: frozenset[str]) -> str:
    """The header without its unit, and without the words that make it a limit."""
    upper, _, lower = found.label.rpartition(":")  # as a header of two rows is joined
    if upper and not scenario_key(TABLES["supplies"], lower):
        return upper.strip()
    if found.name == _FIXED or not key:
        return found.label or found.text
    parts = found.label.replace("_", " ").split()
    return " ".join(x for x in parts if scenario_key(TABLES["supplies"], x)) or found.label
