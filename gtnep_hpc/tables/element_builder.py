"""From a sheet's columns to junctions, arcs, groups and settings."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, replace
from datetime import date
from typing import Any

from gtnep_hpc.draft import Draft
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
)
from gtnep_hpc.network.schema import SAFE_DEFAULTS, TABLES, Table
from gtnep_hpc.options import NetworkOptions
from gtnep_hpc.tables import pipe_sizes, vocabulary
from gtnep_hpc.tables.cells import REFUSED, CellConverter, ConvertedColumn, Gauge, GaugePressure
from gtnep_hpc.tables.grid import AS_LEVEL, Cell, NumberedRow, text_of
from gtnep_hpc.tables.headers import LINKS, LOAD_TABLES, names_a_case
from gtnep_hpc.tables.purchase_rules import ProjectLinker
from gtnep_hpc.tables.sheet import Row, RowQuestion, Sheet
from gtnep_hpc.tables.states import (
    BYPASS,
    CANDIDATE,
    CLOSED,
    DESCRIPTIVE,
    EXISTING,
    GONE,
    MOST_WORDS,
    any_mentions_gone,
    is_limiting,
)
from gtnep_hpc.tables.unread import SERVICE_BEGINS, SERVICE_ENDS, describes, unread_columns
from gtnep_hpc.tables.words import loose_name, phrases, plain, stems, words_of

# MERGED formats.tables.row_doubts
# Rows that are well formed, and may still not be what their owner means.
#
# They are hidden, repeat another, are marked as something that the table does not hold, or make the
# network implausible. Tables that `convert` wrote are never doubted.


_HIDDEN = RowQuestion("hidden rows", "hidden by hand, and not by a filter")
REPEATED = RowQuestion(
    "repeated rows",
    "an earlier row has the same name and place",
    if_ignored="if only the first counts",
    if_checked="if each counts",
)
_REVERSED = RowQuestion(
    "reversed pipes",
    "the pipes are listed in both directions",
    if_ignored="if each pair is one pipe",
    if_checked="if each row is a pipe of its own",
)
_KINDS = {noun: table for table, entry in vocabulary.KINDS.items() for noun in phrases(entry)}
_TIMES = stems(phrases(vocabulary.TIMES))
_REMARK_AT_THE_END = re.compile(r"\s*\([^()]*\)$")


def without_doubtful_rows(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet without the rows that are asked about, or that the columns file leaves out."""
    hidden = [line for line, _ in sheet.rows if line in sheet.grid.hidden_rows]
    gone = sheet.to_leave_out(draft, hidden, _HIDDEN)
    if _HIDDEN.kind in sheet.section.ignore:  # otherwise they stay, to show their own mistakes
        sheet = sheet.without(gone)
    if sheet.table.name == "gas":
        return sheet
    marked = [(question, lines) for question, lines in _marked_rows(sheet) if lines]
    for question, lines in marked:
        sheet = sheet.without(sheet.to_leave_out(draft, lines, question))
    if sheet.is_converted:
        return sheet
    if sheet.table.name in LOAD_TABLES:
        return _without_repeated_loads(sheet, draft)
    if sheet.table.column("start") is None:
        return _without_copies(sheet)
    sizes = []
    if sheet.table.column("group") and sheet.has("id") and not sheet.has("group"):
        header = sheet.headings[sheet.positions("id")[0]].text
        sizes.append(sheet.if_means(header, "group", "if at most one of them is built"))
    sheet = sheet.without(sheet.to_leave_out(draft, _repeated_arcs(sheet), REPEATED, *sizes))
    return sheet.without(sheet.to_leave_out(draft, _reversed_pipes(sheet), _REVERSED))


def _marked_rows(sheet: Sheet) -> Iterator[tuple[RowQuestion, list[int]]]:
    """For each column of names, and each that is not read, the rows that it calls gone, dates out
    of service, or calls something that the table does not hold."""
    for position, found in enumerate(sheet.headings):
        is_label = found.name in ("id", "name") and not found.is_own
        is_unread = not (found.column or found.is_aside or sheet.section.ignores(found.text))
        if not (is_label or is_unread) or sheet.table.name == "junctions":
            continue
        cells = list(map(text_of, sheet.cells(position)))
        texts = set(cells)
        marks = _gone(sheet, texts)
        if is_unread and not sheet.table.holds_candidates:
            marks |= _out_of_date(found.text, texts)
        if is_unread and len(texts) <= MOST_WORDS:
            marks |= {text for text in texts if _is_another_kind(sheet, found.text, text)}
        cause = f"the column {found.text!r} says {min(marks, default='')[:40]!r}"
        question = RowQuestion(f"rows marked in {found.text}", cause)
        yield question, sheet.lines_where(text in marks for text in cells)


def _gone(sheet: Sheet, texts: set[str]) -> set[str]:
    """The texts that begin with a state such as abandoned, or end in a state in brackets."""
    found = {x for x in texts if GONE.match(plain(x))} if any_mentions_gone(texts) else set()
    for text in texts:
        if text.endswith(")") and (remark := _REMARK_AT_THE_END.search(text)):
            is_a_stage = sheet.table.holds_candidates and not GONE.search(plain(remark[0]))
            if is_limiting(remark[0]) and not is_a_stage:
                found.add(text)
    return found


def _out_of_date(header: str, texts: set[str]) -> set[str]:
    """The dates that end a row's service by this year, or begin it after this year."""
    is_end, now = SERVICE_ENDS.search(plain(header)), date.today().year
    if not (is_end or SERVICE_BEGINS.search(plain(header))):
        return set()
    years = {text: re.search(r"\b(?:19|2[01])\d\d\b", text) for text in texts}
    ahead = {text: int(year[0]) > now for text, year in years.items() if year}
    return {text for text, is_ahead in ahead.items() if is_ahead != bool(is_end)}


def _is_another_kind(sheet: Sheet, header: str, text: str) -> bool:
    name = sheet.table.name.removeprefix("candidate_")
    kind = _KINDS.get(re.sub("(?<=^hydrogen) .*", "", plain(text)), name)
    if stems(words_of(header)) & DESCRIPTIVE - {"type", "kind", "class", "category"}:
        return False
    return kind != name and (kind in LOAD_TABLES) == (name in LOAD_TABLES)


def _without_copies(sheet: Sheet) -> Sheet:
    """A junction, group or setting means the same however often its row stands there."""
    read = [sheet.cells(n) for n, found in enumerate(sheet.headings) if found.column]
    if not read:
        return sheet
    first: dict[object, NumberedRow] = {}
    for cells, row in zip(zip(*read, strict=True), sheet.rows, strict=True):
        first.setdefault(cells, row)
    return replace(sheet, rows=list(first.values()))


def _repeated_arcs(sheet: Sheet) -> list[int]:
    """The rows with the ends and the name of an earlier one, as "main (copy)" has of "main". Rows
    without a name must be alike in all that is read."""
    labels, options = sheet.column("id", "name"), sheet.column("option")
    starts, ends = sheet.column("start"), sheet.column("end")
    by_place: dict[frozenset[str], list[int]] = defaultdict(list)
    for n, pair in enumerate(zip(starts, ends, strict=True)):
        by_place[frozenset(pair)].append(n)
    others = [
        n for n, x in enumerate(sheet.headings) if x.column and x.name not in ("start", "end")
    ]
    columns, lines = [sheet.cells(n) for n in others], []
    is_of_candidates = sheet.table.holds_candidates or sheet.has("cost")
    for rows in by_place.values():
        seen: set[object] = set()
        plain_labels = {labels[n] for n in rows}
        for n in rows:
            key = (labels[n], options[n]) if labels[n] else tuple(x[n] for x in columns)
            stem = _REMARK_AT_THE_END.sub("", labels[n]) if rows[1:] else labels[n]
            is_a_copy = stem != labels[n] and stem in plain_labels and not is_of_candidates
            if (key in seen or is_a_copy) and starts[n] and ends[n]:
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sorted(lines)


def _reversed_pipes(sheet: Sheet) -> list[int]:
    """The second row of each pair, if most pipes have a twin that runs the other way. A few such
    twins are parallel pipes that were drawn from the other end."""
    if sheet.table.name != "pipes":
        return []
    names = ("start", "end", "length_m", "one_way")
    size = sheet.column("diameter_m", "outer_diameter_m", "nominal_size")
    waiting: dict[tuple[str, ...], int] = defaultdict(int)
    lines = []
    for (line, _), start, end, length, one_way, diameter in zip(
        sheet.rows, *map(sheet.column, names), size, strict=True
    ):
        if waiting[end, start, length, diameter] and one_way != "yes":
            waiting[end, start, length, diameter] -= 1
            lines.append(line)
        else:
            waiting[start, end, length, diameter] += 1
    are_all = 2 * len(lines) == len(sheet.rows)
    return lines if are_all or (lines[1:] and 4 * len(lines) > len(sheet.rows)) else []


def _without_repeated_loads(sheet: Sheet, draft: Draft) -> Sheet:
    """Loads at one junction are added up, if something that we know tells them apart."""
    has_ids = sheet.has_id_header
    names = sheet.column("name") if has_ids else sheet.column("id", "name")
    places: dict[tuple[str, ...], list[int]] = defaultdict(list)
    junctions = map(loose_name, sheet.column("junction"))
    for n, place in enumerate(zip(junctions, sheet.column("scenario"), names, strict=True)):
        places[place].append(n)
    together = [rows for place, rows in places.items() if place[0] and rows[1:]]
    telling = [sheet.column("id")] if has_ids else []
    for position, found in unread_columns(sheet) if together else ():
        cells = list(map(text_of, sheet.cells(position)))
        if any(len({cells[n] for n in rows}) > 1 for rows in together):
            telling.append(cells)
            is_open = not (found.is_aside or sheet.section.ignores(found.text))
            if is_open and _may_name_cases(sheet, found.text, cells, together, has_ids):
                sheet.ask(
                    draft,
                    found.text,
                    "is not read, and alone tells apart some loads at one junction",
                    sheet.if_means(found.text, "scenario", "if it names cases, each to be solved"),
                    sheet.if_ignored(found.text, "if the loads are to be added up"),
                )
                sheet = sheet.setting_aside(position)
    read = [n for n, found in enumerate(sheet.headings) if found.column]
    every: list[Sequence[Cell]] = [*telling, *map(sheet.cells, read)]
    lines = []
    for rows in together:
        seen = set()
        for n in rows:
            key = tuple(cells[n] for cells in (telling if names[n] else every))
            if key in seen:
                lines.append(sheet.rows[n][0])
            seen.add(key)
    return sheet.without(sheet.to_leave_out(draft, sorted(lines), REPEATED))


def _may_name_cases(
    sheet: Sheet, header: str, cells: list[str], together: list[list[int]], has_ids: bool
) -> bool:
    """Whether an unread column may hold the years or the cases of the loads that it tells apart."""
    words, texts = stems(words_of(header)), set(cells) - {""}
    if words & _TIMES and not words & DESCRIPTIVE - _TIMES:
        return True
    is_descriptive = describes(sheet, header, cells)
    if all(map(names_a_case, texts)) and not (is_descriptive and words & _TIMES):
        return not is_descriptive or not all(map(str.isdigit, texts))
    if is_descriptive or not header:
        return False
    # Meters have ids, and differ in many ways. Cases recur at each junction, once each.
    is_once_each = all(len({cells[n] for n in rows}) == len(rows) for rows in together)
    return not has_ids or (is_once_each and len(texts) == max(map(len, together)))


_COLUMN_TYPES = {name: {x.name: x.type for x in table.columns} for name, table in TABLES.items()}
_REQUIRED = {
    name: [x.name for x in table.columns if table.default(x) is MISSING]
    for name, table in TABLES.items()
}
_WHILE_ACTIVE = ("pressure_in_", "pressure_out_", "power_")  # how a station's limits begin
_SAME_VALUE = 0.01  # two columns in different units agree, if rounded


class ElementBuilder:
    """Makes elements of rows. A value with a mistake is REFUSED, and the rest is still checked."""

    def __init__(self, draft: Draft, converter: CellConverter, options: NetworkOptions) -> None:
        self.draft, self._converter, self._assumed = draft, converter, options.assume
        self._is_level = "heights" in options.ignore
        self.gauge = Gauge(draft, self._is_level)
        self._junctions: dict[str, str] = {}
        self._labels: dict[str, Counter[tuple[Any, ...]]] = {}  # how often, by table
        self._projects = ProjectLinker(draft)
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
            loose = [(loose_name(getattr(j, field)), j.id) for j in junctions]
            counts = Counter(key for key, _ in loose)
            self._junctions |= {key: name if counts[key] == 1 else "" for key, name in loose if key}

    def junction(self, written: Any) -> Any:
        if not isinstance(written, str) or f"junction:{written}" in self.draft.places:
            return written
        if found := self._junctions.get(loose_name(written)):
            self.draft.notes.append("Some junctions are named by their name, or in another case.")
        return found or written

    def columns(self, sheet: Sheet) -> list[ConvertedColumn]:
        positions = (n for n, found in enumerate(sheet.headings) if found.column)
        return [self._converter.values(sheet, position) for position in positions]

    def rows(self, sheet: Sheet, columns: Sequence[ConvertedColumn]) -> list[Row]:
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
            self.draft.notes.append(validation.NO_WAY_BACK)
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


def _turn(column: ConvertedColumn) -> tuple[bool, bool]:
    """Pressures are read late, since they depend on where the row is, and so are costs, which may
    depend on its length. Constants come last."""
    found = column.heading
    is_late = "pressure" in found.name or found.name == "cost"
    return found.is_constant and found.name not in (*LINKS, "height_m"), is_late
