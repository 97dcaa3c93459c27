"""From a sheet's columns to junctions, arcs, groups and settings."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, replace
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.options import Options
from gtnep_hpc.formats.tables import pipe_sizes
from gtnep_hpc.formats.tables.cells import REFUSED, Converter, Values
from gtnep_hpc.formats.tables.cures import AS_LEVEL
from gtnep_hpc.formats.tables.gauge import Gauge, GaugePressure
from gtnep_hpc.formats.tables.headers import LINKS
from gtnep_hpc.formats.tables.projects import Projects
from gtnep_hpc.formats.tables.row_doubts import REPEATED
from gtnep_hpc.formats.tables.sheet import Row, Sheet
from gtnep_hpc.formats.tables.states import BYPASS, CANDIDATE, CLOSED, EXISTING
from gtnep_hpc.formats.tables.words import loosely, words_of
from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Element,
    Junction,
    Pipe,
    Regulator,
    Resistor,
    ShortPipe,
)
from gtnep_hpc.network.form import suspects
from gtnep_hpc.network.form.schema import SAFE_DEFAULTS, TABLES, Table

_COLUMN_TYPES = {name: {x.name: x.type for x in table.columns} for name, table in TABLES.items()}
_REQUIRED = {
    name: [x.name for x in table.columns if table.default(x) is MISSING]
    for name, table in TABLES.items()
}
_WHILE_ACTIVE = ("pressure_in_", "pressure_out_", "power_")  # how a station's limits begin
_SAME_VALUE = 0.01  # two columns in different units agree, if rounded


class Rows:
    """Makes elements of rows. A value with a mistake is REFUSED, and the rest is still checked."""

    def __init__(self, draft: Draft, converter: Converter, options: Options) -> None:
        self.draft, self._converter, self._assumed = draft, converter, options.assume
        self._is_level = "heights" in options.ignore
        self.gauge = Gauge(draft, self._is_level)
        self._junctions: dict[str, str] = {}
        self._labels: dict[str, Counter[tuple[Any, ...]]] = {}  # how often, by table
        self._projects = Projects(draft)
        self._least_pa: dict[str, float] = {}  # by junction
        # What the checks of the whole network need to know of the rows.
        self.closed_valves: list[Arc] = []
        self.one_way_pipes: set[str] = set()  # their keys
        self.without_least_pressure: set[str] = set()  # the ids of those junctions
        self.index_junctions()

    def index_junctions(self) -> None:
        """A junction may be named by its id, in any case and without leading zeros, or by its
        name, wherever that leaves no doubt."""
        junctions = [e for e in self.draft.elements if isinstance(e, Junction)]
        self.gauge.heights_m = {junction.id: junction.height_m for junction in junctions}
        self._least_pa = {junction.id: junction.pressure_min_pa for junction in junctions}
        for field in ("name", "id"):
            loose = [(loosely(getattr(j, field)), j.id) for j in junctions]
            counts = Counter(key for key, _ in loose)
            self._junctions |= {key: name if counts[key] == 1 else "" for key, name in loose if key}

    def junction(self, written: Any) -> Any:
        if not isinstance(written, str) or f"junction:{written}" in self.draft.places:
            return written
        if found := self._junctions.get(loosely(written)):
            self.draft.notes.append("Some junctions are named by their name, or in another case.")
        return found or written

    def columns(self, sheet: Sheet) -> list[Values]:
        positions = (n for n, found in enumerate(sheet.headings) if found.column)
        return [self._converter.values(sheet, position) for position in positions]

    def rows(self, sheet: Sheet, columns: Sequence[Values]) -> list[Row]:
        """The rows, each with the values that its columns agree on."""
        grid, first = sheet.grid.place, dict[str, str]()
        rows = [Row(Place(grid.file, line or None, grid.sheet), {}) for line, _ in sheet.rows]
        for column in sorted(columns, key=_turn):
            name, text = column.heading.name, column.heading.text
            first.setdefault(name, text)
            is_for_both_ends = sheet.table.element is Pipe and name.startswith("pressure_")
            for row, value in zip(rows, column.cells, strict=True):
                if value is None:
                    continue
                if name in LINKS:
                    value = self.junction(value)
                elif type(value) is GaugePressure and not is_for_both_ends:
                    value = self.gauge.of_row(row.values, name, value)
                if name == "extra_cost":
                    row.values.setdefault(name, []).append(value)
                elif name not in row.values:
                    row.values[name] = value
                elif not column.heading.is_constant:
                    self._compare(sheet, row, name, value, (first[name], text))
        return rows

    def _compare(
        self, sheet: Sheet, row: Row, name: str, value: Any, headers: tuple[str, str]
    ) -> None:
        """Settle a field that two columns give."""
        values, kept = row.values, row.values[name]
        if name == "cost" and isinstance(kept, tuple) != isinstance(value, tuple):
            total = headers[1] if isinstance(kept, tuple) else headers[0]
            values[name] = value if isinstance(kept, tuple) else kept  # the sum, and not the rate
            if "total" in words_of(total):
                return
        if name == "cost":
            kept, value = _sum_of(kept, values), _sum_of(value, values)
        if name in ("pressure_max_pa", "pressure_out_max_pa"):  # both limits hold
            values[name] = min(kept, value)
        elif name.startswith("pressure_") and any(map(sheet.section.explains, headers)):
            values[name] = min(kept, value) if name.endswith("max_pa") else max(kept, value)
        elif name == "one_way":
            values[name] = kept or value
        elif name == "replaces" and "yes" in (kept, value):
            values[name] = value if kept == "yes" else kept
        elif not _agree(kept, value) and name not in ("name", "nominal_size", "x", "y"):
            cures = [sheet.if_ignored(x, "if the other counts") for x in dict.fromkeys(headers)]
            if name == "cost":
                cures.append(sheet.if_means(headers[1], "extra_cost", "if the two are to be added"))
            cause = f"{name} is given twice: {headers[0]!r} and {headers[1]!r} differ"
            self.draft.mistakes.add(row.place.error(cause, cures))

    def add_elements(self, sheet: Sheet) -> None:
        columns = self.columns(sheet)
        rows, is_arc = self.rows(sheet, columns), issubclass(sheet.table.element, Arc)
        can_build = sheet.table.column("cost") is not None
        projects = self._projects.of_rows(sheet, rows) if can_build else {}
        has_long_project = len(projects) < sum(map(len, projects.values())) or sheet.has("option")
        if not has_ids(sheet) or (has_long_project and not has_ids(sheet, only_own=True)):
            self.name_rows(sheet, rows, ("start", "end") if is_arc else ())
        if can_build:
            self._projects.tie(sheet, rows, projects)
        self._ask_for_heights(sheet, rows)
        defaults, limits_both_ways = _defaults_of(sheet), _limits_both_ways(sheet)
        for row in rows:
            table = self._table_of(sheet, row)
            row.values = defaults | row.values
            if limits_both_ways and row.values.get("flow_max_kg_s", -1) >= 0:
                row.values.setdefault("flow_min_kg_s", -row.values["flow_max_kg_s"])
            self._derive(sheet, table, row)
            for _ in self._copies(row):
                self._add(sheet, table, row)

    def _add(self, sheet: Sheet, table: Table, row: Row) -> None:
        element = self.element(sheet, table, row)
        if row.values.get("status") == CLOSED:
            self.closed_valves.append(element)
            return
        if isinstance(element, Pipe):
            element = self.gauge.at_both_ends(element, row.values)
        if row.values.get("one_way") is True and isinstance(element, Pipe | ShortPipe | Resistor):
            self.one_way_pipes.add(element.key)
        self.draft.add(element, row.place)

    def _ask_for_heights(self, sheet: Sheet, rows: Sequence[Row]) -> None:
        headers = [x.text for x in sheet.headings if x.name == "height_m" and not x.is_own]
        if not headers or self._is_level:
            return
        lines = [row.place.line or 0 for row in rows if "height_m" not in row.values]
        if lines and any(row.values.get("height_m") for row in rows):
            reading = "if they lie at that height; better give each its own"
            sheet.ask(
                self.draft,
                headers[0],
                f"is empty in {sheet.where(lines)}",
                sheet.cure("constants", "height", value="0 m", reading=reading),
                AS_LEVEL,
            )

    def _table_of(self, sheet: Sheet, row: Row) -> Table:
        """A row's status may move it between the existing elements and the candidates."""
        state, name = row.values.get("status"), sheet.table.name.removeprefix("candidate_")
        if state == CANDIDATE:
            return TABLES[f"candidate_{name}"]
        if state == EXISTING and sheet.table.holds_candidates:
            if row.values.get("group"):
                cause = (
                    "an option that is built already leaves its group no choice; remove the group"
                )
                self.refuse(sheet, row, ["status"], cause)
            if row.values.get("replaces"):
                cause = "a replacement that is built already: remove the old arc, and this entry"
                self.refuse(sheet, row, ["replaces"], cause)
            return TABLES[name]
        return sheet.table

    def _copies(self, row: Row) -> Iterator[None]:
        """Gives the row the id of each of the parallel pipes that it stands for, in turn."""
        yield None
        count, name = row.values.get("parallel_count", 1.0), row.values.get("id")
        if count > 1 and (not count.is_integer() or "cost" in row.values):
            cause = "parallel_count must be a whole number, and 1 for a candidate"
            self.draft.mistakes.add(row.place.error(cause))
        elif count > 1:
            for number in range(2, int(count) + 1):
                row.values["id"] = f"{name} ({number} of {count:g})"
                yield None

    def name_rows(self, sheet: Sheet, rows: list[Row], links: Sequence[str]) -> None:
        """Give each row an id of its own: its label, or else where it is, numbered if that recurs.
        A junction's label is left as it is, since other tables refer to it."""
        counts = self._labels.setdefault(sheet.table.name, Counter())
        for values in (row.values for row in rows):
            where = "-".join(str(values.get(link, "")) for link in links)
            label = values.get("id") or values.get("name") or where
            key = label, values.get("scenario")
            counts[key] += 1
            values["id"] = f"{label} ({counts[key]})" if links and counts[key] > 1 else label

    def _derive(self, sheet: Sheet, table: Table, row: Row) -> None:
        """Fill the fields for which the row gives a stand-in."""
        values = row.values
        if values.get("one_way") is True:
            values["flow_min_kg_s"] = max(values.get("flow_min_kg_s", 0.0), 0.0)
        if values.get("status") == BYPASS:
            for name in [name for name in values if name.startswith(_WHILE_ACTIVE)]:
                del values[name]
            values |= {"ratio_min": 1.0, "ratio_max": 1.0}
        if table.element is Compressor and "ratio_max" not in values:
            self._derive_ratio(sheet, values)
        elif table.element is Regulator and not sheet.has("one_way", "flow_min_kg_s"):
            self.draft.notes.append(suspects.NO_WAY_BACK)
        elif table.element is Pipe:
            self._derive_pipe(sheet, row)
        elif table.element is Junction:
            if "pressure_min_pa" not in values:
                zero = self.gauge.zero_pa(values.get("height_m", 0.0))
                values["pressure_min_pa"] = min(zero, values.get("pressure_max_pa", math.inf))
                self.without_least_pressure.add(values.get("id", ""))
                self.draft.notes.append("A junction without a least pressure may fall to 0 barg.")
            values.setdefault("pressure_max_pa", math.inf)
        if not table.holds_candidates:
            values.pop("cost", None)
        elif "cost" in values:
            parts = [values["cost"], *values.get("extra_cost", ())]
            values["cost"] = sum(_sum_of(part, values) for part in parts)
            if table.element is not Pipe and any(isinstance(part, tuple) for part in parts):
                self.draft.mistakes.add(row.place.error("only a pipe can have a cost per length"))

    def _derive_ratio(self, sheet: Sheet, values: dict[str, Any]) -> None:
        """A compressor may give only its outlet pressure. The usual ratio stands in where it can
        never bind, or where a limit on power describes the machine."""
        if "pressure_out_max_pa" not in values:
            return
        values["ratio_max"] = ratio = self._assumed.ratio_max
        least = max(
            self._least_pa.get(values.get("start", ""), 0), values.get("pressure_in_min_pa", 0)
        )
        never_binds = values["pressure_out_max_pa"] <= ratio * least
        remark = f"Compressors without a greatest ratio get {ratio:g} "
        remark += "(assumed value compressor_ratio_max)."
        if self._assumed.compressor_ratio_max or never_binds:
            self.draft.notes.append(remark)
        elif "power_max_w" in values:
            self.draft.warnings.append(remark)
        else:
            cause = "the compressors have neither a greatest ratio nor a limit on power"
            line = sheet.cure("constants", "ratio_max", value=ratio, reading="or your own figure")
            self.draft.mistakes.add(sheet.place.error(cause, [line]))

    def _derive_pipe(self, sheet: Sheet, row: Row) -> None:
        values, for_all = row.values, self.draft.gas.properties
        if "velocity_max_m_s" in for_all:
            values.setdefault("velocity_max_m_s", for_all["velocity_max_m_s"])
        try:
            if "diameter_m" not in values:
                values["diameter_m"] = pipe_sizes.bore_m(values)
        except ValueError as error:
            values["diameter_m"] = REFUSED
            if sheet.has(*pipe_sizes.SIZE_COLUMNS) and sheet.has("diameter_m", "wall_m", "sdr"):
                self.refuse(sheet, row, pipe_sizes.SIZE_COLUMNS, str(error))
        try:
            friction = pipe_sizes.friction(values, for_all.get("roughness_m"))
        except ValueError as error:
            friction = REFUSED, 0.0
            if sheet.has(*pipe_sizes.FRICTION_COLUMNS) or "roughness_m" in for_all:
                self.refuse(sheet, row, pipe_sizes.FRICTION_COLUMNS, str(error))
        values["friction_factor"], values["roughness_m"] = friction

    def element(self, sheet: Sheet, table: Table, row: Row) -> Any:
        """The row's element. A required value that is missing is a mistake, and REFUSED."""
        kinds = _COLUMN_TYPES[table.name]
        fields = {name: value for name, value in row.values.items() if name in kinds}
        for name in (name for name in _REQUIRED[table.name] if name not in fields):
            if sheet.has(name) or table is not sheet.table or name == "id":
                self.refuse(sheet, row, [name], f"{name} is empty")
            fields[name] = REFUSED
        refused = [name for name, value in fields.items() if value != value]
        for name in (name for name in refused if kinds[name] is not float) if refused else ():
            fields[name] = kinds[name]()
        element: Element = table.element(**fields)
        if refused:
            self.draft.refused.update((element.key, name) for name in refused)
        return element

    def refuse(self, sheet: Sheet, row: Row, names: Sequence[str], cause: str) -> None:
        header = next((found.text for found in sheet.headings if found.name in names), "")
        self.draft.mistakes.add(replace(row.place, column=header).error(cause))


def has_ids(sheet: Sheet, only_own: bool = False) -> bool:
    """Whether a column must tell every row from all others, so that a repeat is a mistake."""
    section = sheet.section
    if REPEATED.kind in section.checked or any(
        isinstance(x, int) or x == "rows" for x in section.checked
    ):
        return False
    if only_own:
        return any(found.name == "id" and found.is_own for found in sheet.headings)
    return sheet.has_id_header


def _defaults_of(sheet: Sheet) -> dict[str, Any]:
    """The safe values of the columns that the sheet lacks. One that it has keeps the element's
    default in its empty cells."""
    if sheet.table.element is Regulator and not sheet.has("one_way", "flow_min_kg_s"):
        return {"one_way": True}
    return {k: x for k, x in SAFE_DEFAULTS.items() if sheet.table.column(k) and not sheet.has(k)}


def _limits_both_ways(sheet: Sheet) -> bool:
    """Whether a header such as Max flow or Capacity stands without a least flow."""
    limits = (found for found in sheet.headings if found.name == "flow_max_kg_s")
    return not sheet.has("flow_min_kg_s") and not all(found.is_own for found in limits)


def _sum_of(cost: Any, values: dict[str, Any]) -> Any:
    """A cost per length comes as its rate, and how many of its lengths make a metre."""
    if isinstance(cost, tuple):
        return cost[0] * cost[1] * values.get("length_m", REFUSED)
    return cost


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isnan(one + other) or math.isclose(one, other, rel_tol=_SAME_VALUE)
    return bool(one == other)


def _turn(column: Values) -> tuple[bool, bool]:
    """Pressures are read late, since they depend on where the row is, and so are costs, which may
    depend on its length. Constants come last."""
    found = column.heading
    is_late = "pressure" in found.name or found.name == "cost"
    return found.is_constant and found.name not in (*LINKS, "height_m"), is_late
