"""From a sheet's converted columns to junctions, arcs, groups and settings."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, replace
from typing import Any

from gtnep_hpc.draft import ATMOSPHERE_PA, Draft
from gtnep_hpc.errors import Place
from gtnep_hpc.network import validation
from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Element,
    Junction,
    Pipe,
    Regulator,
    Resistor,
    ShortPipe,
    changed,
    thinning,
)
from gtnep_hpc.network.schema import SAFE_DEFAULTS, TABLES, Table
from gtnep_hpc.options import NetworkOptions
from gtnep_hpc.tables import pipe_sizes
from gtnep_hpc.tables.cells import REFUSED, CellConverter, ConvertedColumn, CostRate, GaugePressure
from gtnep_hpc.tables.data_rows import REPEATED
from gtnep_hpc.tables.grid import AS_LEVEL
from gtnep_hpc.tables.headers import LINKS, MAX_FLOW, MIN_FLOW
from gtnep_hpc.tables.purchase_rules import ProjectLinker, projects_of
from gtnep_hpc.tables.sheet import Row, Sheet
from gtnep_hpc.tables.states import BYPASS, CANDIDATE, CLOSED, EXISTING
from gtnep_hpc.tables.words import loose_name, words_of

_COLUMN_TYPES = {
    name: {column.name: column.type for column in table.columns} for name, table in TABLES.items()
}
_REQUIRED = {
    name: [column.name for column in table.columns if table.default(column) is MISSING]
    for name, table in TABLES.items()
}
# An element of each table with nothing but defaults. To change one is quicker than to make one.
_BLANKS: dict[str, Element] = {
    name: table.element(**dict.fromkeys(_REQUIRED[name])) for name, table in TABLES.items()
}
_WHILE_ACTIVE = ("pressure_in_", "pressure_out_", "power_")  # how a station's limits begin
_SAME_VALUE = 0.01  # two columns in different units agree, if rounded
# The column that names the junction at which an arc's limit holds.
_LINK_OF_LIMIT = {
    f"{prefix}_{side}_pa": link
    for prefix, link in (
        ("pressure_in", "start"),
        ("pressure_out", "end"),
        ("start_pressure", "start"),
        ("end_pressure", "end"),
    )
    for side in ("min", "max")
}


class ElementBuilder:
    """Makes elements of rows. A value with a mistake is REFUSED, and the rest is still checked."""

    def __init__(self, converter: CellConverter, options: NetworkOptions) -> None:
        self.converter = converter
        self.draft = converter.draft
        self.gauge = _GaugeCorrection(self.draft, converter.is_level)
        self._assumed = options.assume
        self._projects = ProjectLinker(self.draft)
        self._junction_ids: dict[str, str] = {}  # by loose name; empty where several have it
        self._least_pa: dict[str, float] = {}  # by junction
        self._label_counts: dict[str, Counter[tuple[Any, ...]]] = {}  # by table
        # What the checks of the whole network need to know of the rows.
        self.closed_valves: list[Arc] = []
        self.one_way_pipes: set[str] = set()  # their keys
        self.without_least_pressure: set[str] = set()  # the ids of those junctions
        self.index_junctions()

    def index_junctions(self) -> None:
        """A junction may be named by its id, in any case and without leading zeros, or by its
        name, wherever that fits only one."""
        junctions = [element for element in self.draft.elements if isinstance(element, Junction)]
        self.gauge.heights_m = {junction.id: junction.height_m for junction in junctions}
        self._least_pa = {junction.id: junction.pressure_min_pa for junction in junctions}
        for field in ("name", "id"):
            ids: dict[str, str] = {}
            for junction in junctions:
                key = loose_name(getattr(junction, field))
                if key:
                    ids[key] = "" if key in ids else junction.id
            self._junction_ids |= ids

    def add_elements(self, sheet: Sheet) -> None:
        rows = self.rows(sheet, self.converter.columns(sheet))
        if sheet.table.column("cost"):
            self._name_and_link_candidates(sheet, rows)
        elif not has_unique_ids(sheet):
            links = ("start", "end") if issubclass(sheet.table.element, Arc) else ()
            self.name_rows(sheet, rows, links)
        self._ask_for_heights(sheet, rows)
        defaults = _defaults_of(sheet)
        limits_both_ways = _limits_both_ways(sheet)
        for row in rows:
            table = self._table_of(sheet, row)
            row.values = defaults | row.values
            if limits_both_ways and MAX_FLOW in row.values and row.values[MAX_FLOW] >= 0:
                row.values.setdefault(MIN_FLOW, -row.values[MAX_FLOW])
            self._derive(sheet, table, row)
            self._add(sheet, table, row)
            if "parallel_count" in row.values:
                self._add_parallel_pipes(sheet, table, row)

    def rows(self, sheet: Sheet, columns: Sequence[ConvertedColumn]) -> list[Row]:
        """The rows, each with the values that its columns agree on."""
        place = sheet.grid.place
        rows = [Row(Place(place.file, line or None, place.sheet), {}) for line, _ in sheet.rows]
        first_headers: dict[str, str] = {}
        for column in sorted(columns, key=_reading_order):
            name, header = column.heading.name, column.heading.text
            first_headers.setdefault(name, header)
            is_for_both_ends = sheet.table.element is Pipe and name.startswith("pressure_")
            for row, value in zip(rows, column.values, strict=True):
                if value is None:
                    continue
                if name in LINKS:
                    value = self._junction_id(value)
                elif type(value) is GaugePressure and not is_for_both_ends:
                    value = self.gauge.of_row(row.values, name, value)
                if name == "extra_cost":
                    row.values.setdefault(name, []).append(value)
                elif name not in row.values:
                    row.values[name] = value
                elif not column.heading.is_constant:
                    self._reconcile(sheet, row, name, value, (first_headers[name], header))
        return rows

    def name_rows(self, sheet: Sheet, rows: list[Row], links: Sequence[str]) -> None:
        """Give each row an id of its own: its label, or else where it is, numbered if that recurs.
        A junction's label is left as it is, since other tables refer to it."""
        counts = self._label_counts.setdefault(sheet.table.name, Counter())
        for row in rows:
            label = row.values.get("id") or row.values.get("name")
            if not label:
                label = "-".join(str(row.values.get(link, "")) for link in links)
            key = label, row.values.get("scenario")
            counts[key] += 1
            if links and counts[key] > 1:
                label = f"{label} ({counts[key]})"
            row.values["id"] = label

    def element(self, sheet: Sheet, table: Table, row: Row) -> Any:
        """The row's element. A required value that is missing is a mistake, and REFUSED."""
        types = _COLUMN_TYPES[table.name]
        fields = {name: value for name, value in row.values.items() if name in types}
        for name in _REQUIRED[table.name]:
            if name in fields:
                continue
            if sheet.has(name) or table is not sheet.table or name == "id":
                self.refuse(sheet, row, [name], f"{name} is empty")
            fields[name] = REFUSED
        refused = [name for name, value in fields.items() if value != value]  # only NaN does that
        for name in refused:
            if types[name] is not float:
                fields[name] = types[name]()
        element = changed(_BLANKS[table.name], **fields)
        for name in refused:
            self.draft.refused.add((element.key, name))
        return element

    def refuse(self, sheet: Sheet, row: Row, names: Sequence[str], cause: str) -> None:
        """Add a mistake in a row, under the first of these columns."""
        header = next((heading.text for heading in sheet.headings if heading.name in names), "")
        self.draft.mistakes.add(replace(row.place, column=header).error(cause))

    def _junction_id(self, written: Any) -> Any:
        if not isinstance(written, str) or f"junction:{written}" in self.draft.places:
            return written
        junction_id = self._junction_ids.get(loose_name(written))
        if not junction_id:
            return written
        self.draft.notes.append("Some junctions are named by their name, or in another case.")
        return junction_id

    def _reconcile(
        self, sheet: Sheet, row: Row, name: str, value: Any, headers: tuple[str, str]
    ) -> None:
        """Settle a field that two columns give. The row has the first one's value so far."""
        kept = row.values[name]
        is_declared_limit = name.startswith("pressure_") and any(
            map(sheet.section.explains, headers)
        )
        if name == "cost":
            self._reconcile_costs(sheet, row, value, headers)
        elif name in ("pressure_max_pa", "pressure_out_max_pa") or is_declared_limit:
            tighter = min if name.endswith("max_pa") else max  # both limits hold
            row.values[name] = tighter(kept, value)
        elif name == "one_way":
            row.values[name] = kept or value
        elif name == "replaces" and "yes" in (kept, value):
            if kept == "yes":  # the other column may say which arc
                row.values[name] = value
        elif not _agree(kept, value) and name not in ("name", "nominal_size", "x", "y"):
            self._refuse_conflict(sheet, row, name, headers)

    def _reconcile_costs(self, sheet: Sheet, row: Row, cost: Any, headers: tuple[str, str]) -> None:
        """Of a sum and a rate, the sum counts. Unless it is called the total, they must agree."""
        kept = row.values["cost"]
        header_of_sum = ""
        if isinstance(kept, CostRate) and not isinstance(cost, CostRate):
            row.values["cost"] = cost
            header_of_sum = headers[1]
        elif isinstance(cost, CostRate) and not isinstance(kept, CostRate):
            header_of_sum = headers[0]
        if "total" in words_of(header_of_sum):
            return
        if not _agree(_sum_of(kept, row.values), _sum_of(cost, row.values)):
            self._refuse_conflict(sheet, row, "cost", headers)

    def _refuse_conflict(self, sheet: Sheet, row: Row, name: str, headers: tuple[str, str]) -> None:
        first, second = headers
        cures = [
            sheet.if_ignored(header, "if the other counts") for header in dict.fromkeys(headers)
        ]
        if name == "cost":
            cures.append(sheet.if_means(second, "extra_cost", "if the two are to be added"))
        cause = f"{name} is given twice: {first!r} and {second!r} differ"
        self.draft.mistakes.add(row.place.error(cause, cures))

    def _name_and_link_candidates(self, sheet: Sheet, rows: list[Row]) -> None:
        """The rows of one project may share their id, unless it stands under our own header."""
        projects = projects_of(sheet, rows)
        has_long_project = any(len(members) > 1 for members in projects.values())
        has_own_ids = any(heading.name == "id" and heading.is_own for heading in sheet.headings)
        may_share_ids = (has_long_project or sheet.has("option")) and not has_own_ids
        if may_share_ids or not has_unique_ids(sheet):
            self.name_rows(sheet, rows, ("start", "end"))
        self._projects.link(sheet, rows, projects)

    def _ask_for_heights(self, sheet: Sheet, rows: Sequence[Row]) -> None:
        """Ask about junctions without a height among others that have one."""
        heights = (heading for heading in sheet.headings if heading.name == "height_m")
        headers = [heading.text for heading in heights if not heading.is_own]
        if not headers or self.converter.is_level:
            return
        lines = [row.place.line or 0 for row in rows if "height_m" not in row.values]
        if lines and any(row.values.get("height_m") for row in rows):
            reading = "if they lie at that height; better give each its own"
            at_zero = sheet.cure("constants", "height", value="0 m", reading=reading)
            cause = f"is empty in {sheet.where(lines)}"
            sheet.ask(self.draft, headers[0], cause, at_zero, AS_LEVEL)

    def _table_of(self, sheet: Sheet, row: Row) -> Table:
        """A row's status may move it between the existing elements and the candidates."""
        state = row.values.get("status")
        name = sheet.table.name.removeprefix("candidate_")
        if state == CANDIDATE:
            return TABLES[f"candidate_{name}"]
        if state != EXISTING or not sheet.table.holds_candidates:
            return sheet.table
        if row.values.get("group"):
            cause = "an option that is built already leaves its group no choice; remove the group"
            self.refuse(sheet, row, ["status"], cause)
        if row.values.get("replaces"):
            cause = "a replacement that is built already: remove the old arc, and this entry"
            self.refuse(sheet, row, ["replaces"], cause)
        return TABLES[name]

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

    def _add_parallel_pipes(self, sheet: Sheet, table: Table, row: Row) -> None:
        """Add the second and further pipes that a row stands for."""
        count, name = row.values["parallel_count"], row.values.get("id")
        if count > 1 and (not count.is_integer() or "cost" in row.values):
            cause = "parallel_count must be a whole number, and 1 for a candidate"
            self.draft.mistakes.add(row.place.error(cause))
        elif count > 1:
            for number in range(2, int(count) + 1):
                row.values["id"] = f"{name} ({number} of {count:g})"
                self._add(sheet, table, row)

    def _derive(self, sheet: Sheet, table: Table, row: Row) -> None:
        """Fill the fields for which the row gives a stand-in, or nothing."""
        values = row.values
        if values.get("one_way") is True:
            values[MIN_FLOW] = max(values.get(MIN_FLOW, 0.0), 0.0)
        if values.get("status") == BYPASS:
            for name in list(values):
                if name.startswith(_WHILE_ACTIVE):
                    del values[name]
            values |= {"ratio_min": 1.0, "ratio_max": 1.0}
        if table.element is Compressor:
            self._derive_ratio(sheet, values)
        elif table.element is Pipe:
            self._derive_pipe(sheet, row)
        elif table.element is Junction:
            self._derive_pressures(values)
        elif _has_one_way_regulators(sheet):
            self.draft.notes.append(validation.NO_WAY_BACK)
        if not table.holds_candidates:
            values.pop("cost", None)
        elif "cost" in values:
            parts = [values["cost"], *values.get("extra_cost", ())]
            values["cost"] = sum(_sum_of(part, values) for part in parts)
            if table.element is not Pipe and any(isinstance(part, CostRate) for part in parts):
                self.draft.mistakes.add(row.place.error("only a pipe can have a cost per length"))

    def _derive_pressures(self, values: dict[str, Any]) -> None:
        values.setdefault("pressure_max_pa", math.inf)
        if "pressure_min_pa" not in values:
            zero = self.gauge.zero_pa(values.get("height_m", 0.0))
            values["pressure_min_pa"] = min(zero, values["pressure_max_pa"])
            self.without_least_pressure.add(values.get("id", ""))
            self.draft.notes.append("A junction without a least pressure may fall to 0 barg.")

    def _derive_ratio(self, sheet: Sheet, values: dict[str, Any]) -> None:
        """A compressor may give only its outlet pressure. The usual ratio stands in where it can
        never bind, or where a limit on power describes the machine."""
        if "ratio_max" in values or "pressure_out_max_pa" not in values:
            return
        ratio = self._assumed.ratio_max
        values["ratio_max"] = ratio
        least_at_start = self._least_pa.get(values.get("start", ""), 0)
        least_inlet = max(least_at_start, values.get("pressure_in_min_pa", 0))
        never_binds = values["pressure_out_max_pa"] <= ratio * least_inlet
        remark = (
            f"Compressors without a greatest ratio get {ratio:g} "
            "(assumed value compressor_ratio_max)."
        )
        if self._assumed.compressor_ratio_max or never_binds:
            self.draft.notes.append(remark)
        elif "power_max_w" in values:
            self.draft.warnings.append(remark)
        else:
            cause = "the compressors have neither a greatest ratio nor a limit on power"
            cure = sheet.cure("constants", "ratio_max", value=ratio, reading="or your own figure")
            self.draft.mistakes.add(sheet.place.error(cause, [cure]))

    def _derive_pipe(self, sheet: Sheet, row: Row) -> None:
        """A column that is missing altogether is reported once, and not for each row."""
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


class _GaugeCorrection:
    """The correction of gauge pressures, which count from the air at their junction's height.

    With `is_level`, every height counts as 0.
    """

    def __init__(self, draft: Draft, is_level: bool) -> None:
        self._draft = draft
        self._is_level = is_level
        self.heights_m: dict[str, float] = {}  # by junction

    def zero_pa(self, height_m: float) -> float:
        """The least pressure of a junction that gives none."""
        if self._shows_gauge() and self._counts(height_m):
            return ATMOSPHERE_PA * thinning(height_m)
        return ATMOSPHERE_PA

    def of_row(self, values: Mapping[str, Any], name: str, pressure_pa: float) -> float:
        """The absolute pressure for the field `name` of a junction, a load or an arc."""
        if "height_m" in values:
            return self._at_height(pressure_pa, values["height_m"])
        link = _LINK_OF_LIMIT.get(name, "junction")
        return self._at_junction(pressure_pa, values.get(link, ""))

    def at_both_ends(self, pipe: Pipe, values: Mapping[str, Any]) -> Pipe:
        """A pipe's gauge limit is another absolute pressure at each end's height. The wider one
        holds at both ends, and the tighter one at its own."""
        limits: dict[str, Any] = {}
        for name, wider, tighter in (("pressure_min_pa", min, max), ("pressure_max_pa", max, min)):
            if not isinstance(values.get(name), GaugePressure):
                continue
            start = self._at_junction(values[name], pipe.start)
            end = self._at_junction(values[name], pipe.end)
            limits[name] = wider(start, end)
            for at_end, pressure in ((f"start_{name}", start), (f"end_{name}", end)):
                if pressure != limits[name]:
                    limits[at_end] = tighter(pressure, getattr(pipe, at_end))
        return changed(pipe, **limits) if limits else pipe

    def describe(self) -> None:
        """Add a note on what gauge pressures count from, if heights matter to them."""
        has_heights = any(height != 0 for height in self.heights_m.values())
        if self._shows_gauge() and has_heights and not self._is_level:
            note = "Gauge pressures count from the air at each junction's height."
            self._draft.notes.append(note)

    def _at_junction(self, pressure_pa: float, junction: str) -> float:
        return self._at_height(pressure_pa, self.heights_m.get(junction, 0.0))

    def _at_height(self, pressure_pa: float, height_m: float) -> float:
        if not self._counts(height_m):
            return float(pressure_pa)
        gas = self._draft.gas
        return pressure_pa - gas.atmosphere_pa() + gas.atmosphere_pa(height_m)

    def _counts(self, height_m: float) -> bool:
        """Whether a height changes the air's pressure. One that is REFUSED does not."""
        return not self._is_level and abs(height_m) > 0

    def _shows_gauge(self) -> bool:
        shown = self._draft.shown_units.get("pressure")
        return shown is not None and shown.offset != 0


def has_unique_ids(sheet: Sheet) -> bool:
    """Whether a column must tell every row from all others, so that a repeat is a mistake."""
    allows_repeats = any(
        isinstance(entry, int) or entry in ("rows", REPEATED.kind)
        for entry in sheet.section.checked
    )
    return sheet.has_id_header and not allows_repeats


def _has_one_way_regulators(sheet: Sheet) -> bool:
    """Whether it holds regulators, and no column says which way gas may pass them."""
    return sheet.table.element is Regulator and not sheet.has("one_way", MIN_FLOW)


def _defaults_of(sheet: Sheet) -> dict[str, Any]:
    """The safe values of the columns that the sheet lacks. One that it has keeps the element's
    default in its empty cells."""
    if _has_one_way_regulators(sheet):
        return {"one_way": True}
    return {
        name: value
        for name, value in SAFE_DEFAULTS.items()
        if sheet.table.column(name) and not sheet.has(name)
    }


def _limits_both_ways(sheet: Sheet) -> bool:
    """Whether a header such as Max flow or Capacity stands without a least flow."""
    limits = (heading for heading in sheet.headings if heading.name == MAX_FLOW)
    return not sheet.has(MIN_FLOW) and not all(heading.is_own for heading in limits)


def _sum_of(cost: Any, values: dict[str, Any]) -> Any:
    if isinstance(cost, CostRate):
        return cost.rate * cost.per_m * values.get("length_m", REFUSED)
    return cost


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isnan(one + other) or math.isclose(one, other, rel_tol=_SAME_VALUE)
    return bool(one == other)


def _reading_order(column: ConvertedColumn) -> tuple[bool, bool]:
    """Pressures are read late, since they depend on where the row is, and so are costs, which may
    depend on its length. Constants come last, unless they say where the row is."""
    heading = column.heading
    is_last = heading.is_constant and heading.name not in (*LINKS, "height_m")
    is_late = "pressure" in heading.name or heading.name == "cost"
    return is_last, is_late
