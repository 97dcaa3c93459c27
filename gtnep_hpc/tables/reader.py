"""One reader for a folder of tables, a workbook, and pandas frames.

A source gives grids of cells, and `sources` says which grid is which table. `layout` finds a
table's header, and `headers` says what each column is. `data_rows`, `looks` and `states` settle
which rows and values count. `cells` converts values to SI, and `rows` and `loads` make elements.
The user's `columns_file` overrules each step, and `unread` accounts for whatever is left over.

What has one plain meaning is read. What could change the answer in a way that we cannot tell is
refused, with `cures`. Every step adds its refusals to the draft and goes on, so that all are named
at once.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import Mistakes, Place, listed, nearest
from gtnep_hpc.network.elements import Junction
from gtnep_hpc.network.schema import GAS, SOUND_SPEED, TABLES
from gtnep_hpc.options import LOOPS, Assumed, NetworkOptions
from gtnep_hpc.tables import columns, purchase_rules, sources, topology
from gtnep_hpc.tables.cell_formats import as_seen
from gtnep_hpc.tables.cells import CellConverter, GasUnits
from gtnep_hpc.tables.columns import report_columns, with_plain_loads, with_plain_sizes
from gtnep_hpc.tables.columns_file import IGNORE, ColumnsFile, is_called, read_columns_file
from gtnep_hpc.tables.data_rows import with_data_rows
from gtnep_hpc.tables.element_builder import ElementBuilder, without_doubtful_rows
from gtnep_hpc.tables.grid import AS_WELL, HOW_TO_CURE, Grid, cure
from gtnep_hpc.tables.header_row import sheet_in
from gtnep_hpc.tables.headers import FLOWS, LINKS, LOAD_TABLES, Heading, as_load, parse_header
from gtnep_hpc.tables.load_tables import TableScenarios
from gtnep_hpc.tables.overrides import ParameterList, with_chosen_rows, with_further_columns
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import OUT, truth_of, with_directions, with_states
from gtnep_hpc.tables.writer import FRAMES, Frames

# MERGED formats.tables.gas_table
# Reads the gas table into the draft.


_DENSITY, _ENERGIES = "density_kg_m3", {"calorific_j_kg", "net_calorific_j_kg"}


def read_gas(
    sheet: Sheet, rows: ElementBuilder, gas: GasUnits, assumed: Assumed, others: Iterable[Sheet]
) -> None:
    """Read the properties in three turns, since the unit of one may depend on another."""
    draft = rows.draft
    for position, found in enumerate(sheet.headings):
        is_plain = found.name == _DENSITY and found.unit and found.unit.basis == "plain"
        if is_plain and sheet.has("specific_gravity", "molar_mass_kg_mol"):
            sheet = sheet.setting_aside(position)
    report_columns(sheet, draft, excused=[SOUND_SPEED.name])
    before = len(draft.mistakes)
    if len(sheet.rows) != 1:
        draft.mistakes.add(sheet.place.error("this table needs exactly one row: one gas"))
        return
    gas.has_mistakes = False
    for names in ({x.name for x in sheet.headings} - {_DENSITY, *_ENERGIES}, {_DENSITY}):
        gas.properties.update(_properties(sheet, rows, names))
        gas.has_mistakes = len(draft.mistakes) > before
    if _has_energies(others):
        gas.properties.update(_properties(sheet, rows, _ENERGIES))
        gas.has_mistakes = len(draft.mistakes) > before
    else:  # only a blend with hydrogen may need it, so one that cannot be read is no mistake
        mistakes, notes, draft.mistakes = draft.mistakes, dict(gas.notes), Mistakes()
        energies = _properties(sheet, rows, _ENERGIES)
        gas.properties.update({} if draft.mistakes else energies)
        draft.mistakes, gas.notes = mistakes, notes
    _set_sound_speed(sheet, rows, gas, assumed)


def _properties(sheet: Sheet, rows: ElementBuilder, names: Collection[str]) -> dict[str, float]:
    part = replace(sheet, headings=[x if x.name in names else Heading("") for x in sheet.headings])
    return rows.rows(part, rows.columns(part))[0].values


def _has_energies(sheets: Iterable[Sheet]) -> bool:
    """Whether a flow is, or may be, given as energy."""
    headings = (found for sheet in sheets if sheet.table is not GAS for found in sheet.headings)
    flows = (x if x.name in FLOWS else parse_header(TABLES["demands"], x.wording) for x in headings)
    return any(x.name in FLOWS and (x.unit is None or x.unit.basis == "energy") for x in flows)


def _set_sound_speed(sheet: Sheet, rows: ElementBuilder, gas: GasUnits, assumed: Assumed) -> None:
    draft, given = rows.draft, gas.properties
    draft.viscosity_pa_s = given.get("viscosity_pa_s", draft.viscosity_pa_s)
    draft.heat_capacity_ratio = given.get("heat_capacity_ratio", draft.heat_capacity_ratio)
    compressibility = draft.gas.compressibility or assumed.compressibility
    draft.is_z_given = bool(compressibility or SOUND_SPEED.name in given)
    speed = draft.gas.sound_speed_m_s(compressibility or 1.0)
    draft.sound_speed_m_s = given.get(SOUND_SPEED.name) or speed or math.nan
    if SOUND_SPEED.name in given or gas.has_mistakes:
        return
    if speed is None:
        lack = "temperature" if draft.gas.molar_mass_kg_mol else "specific gravity or molar mass"
        cause = f"the gas needs a sound_speed_m_s, or else what gives one: the {lack} is missing"
        draft.mistakes.add(sheet.place.error(cause))
        return
    if compressibility:
        draft.notes.append(f"The sound speed is √(Z R T / M) = {speed:.2f} m/s.")
    if compressibility and not draft.gas.compressibility:
        draft.notes.append(f"Z is taken as {compressibility:g} (assumed value compressibility).")


def read_tables(source: Path | Frames, options: NetworkOptions) -> Draft:
    """The draft of a folder, a workbook or frames. Files of further candidates are left out."""
    return TablesReading(source, options).draft


class TablesReading:
    """One reading of a network's tables: the draft, and the sheets as they were understood."""

    def __init__(self, source: Path | Frames, options: NetworkOptions) -> None:
        self.draft = draft = Draft(Place(FRAMES if isinstance(source, Frames) else source))
        folder = _folder_of(source) if isinstance(source, Path) else None
        self.declared = declared = read_columns_file(options.columns, folder)
        grids, listing = _grids(source, draft, options, declared)
        self.selection = selection = sources.TableSelection(grids, draft, declared)
        selection.report_absent_sheets([x for x in options.candidates if x != LOOPS])
        _report_missing_tables(selection, draft, is_folder=source == folder)
        parameters = ParameterList(listing)
        self.sheets = _settled(selection.sheets, parameters, draft)
        parameters.account_for_the_rest(declared.ignores, draft)
        _read_sheets(self.sheets, draft, options)
        purchase_rules.add_missing_groups(draft, 0, _are_groups_optional(self.sheets, declared))
        if declared.path:
            draft.notes.append(f"The tables are read as {declared.path.name} says.")
        elif selection.tool:
            draft.mistakes.hints.append(
                f"These look like the tables of another tool, {selection.tool}."
            )
        _sum_up(draft)


def read_candidates(path: Path, draft: Draft, options: NetworkOptions) -> None:
    """Add candidate pipes or compressors. At most one option of a group is built."""
    tables = Path(draft.place.file)
    is_of_tables = tables.is_dir() or tables.suffix.lower() in sources.WORKBOOKS
    declared = read_columns_file(options.columns, _folder_of(tables) if is_of_tables else None)
    grids = [x for x in sources.grids_in_file(path, draft) if declared.table_in(x) != IGNORE]
    found = [_candidates_in(grid, declared) for grid in grids]
    sheets = [x for x in found if x and (len(found) == 1 or x.has("cost") or x.section.sheet)]
    if not sheets:
        raise sources.no_header(Grid("", Place(path), []), "candidate_pipes")
    others = (x for x in grids if x.rows and all(x is not sheet.grid for sheet in sheets))
    draft.not_read += [f"{grid.title} of {path.name}" for grid in others]
    sheets, before = _settled(sheets, ParameterList(None), draft), len(draft.elements)
    rows = ElementBuilder(
        draft, CellConverter(sheets, draft, GasUnits(draft.gas), options), options
    )
    for sheet in sheets:
        _read_elements(sheet, rows)
    purchase_rules.resolve_references(draft)
    topology.raise_greatest_pressures(draft)
    topology.add_check_valves(draft, rows.one_way_pipes)
    purchase_rules.add_missing_groups(draft, before, are_optional=True)
    _sum_up(draft)


def _folder_of(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def _are_groups_optional(sheets: Sequence[Sheet], declared: ColumnsFile) -> bool:
    """Whether nothing need be built of a group that the table of groups does not speak of. Tables
    that `convert` wrote mean what the network did, which is that one option is built."""
    if (said := declared.of_table("groups").constants.get("optional")) is not None:
        return truth_of(str(said)) is not False
    return not any(sheet.is_converted for sheet in sheets if sheet.has("group", "option"))


def _candidates_in(grid: Grid, declared: ColumnsFile) -> Sheet | None:
    named = (x for x in declared.naming(grid) if x.table.startswith("candidate_"))
    section = next(named, None) or declared.of_table(sources.candidate_table(grid), grid)
    return sheet_in(grid, TABLES[section.table], section)


def _grids(
    source: Path | Frames, draft: Draft, options: NetworkOptions, declared: ColumnsFile
) -> tuple[list[Grid], Grid | None]:
    """The grids that may hold tables, and the list of parameters if the columns file names one."""
    file, sheet = (declared.parameters.get(key, "") for key in ("file", "sheet"))
    other = declared.path.parent / file if declared.path and file else None
    grids: Iterable[Grid]
    if isinstance(source, Frames):
        grids = source.grids()
    elif source.is_dir():
        skipped = {Path(path).resolve() for path in (*options.candidates, other) if path}
        grids = sources.grids_in_folder(source, draft, skipped, declared)
    else:
        grids = sources.grids_in_file(source, draft)
    grids = list(grids)
    if not (declared.path and declared.parameters):
        return grids, None
    choices = sources.grids_in_file(other, draft) if other else grids
    named = [x for x in choices if any(is_called(name, sheet) for name in x.names)]
    if len(found := named if sheet else choices) != 1:
        known = nearest(sheet, (grid.name for grid in choices))
        raise Place(declared.path).error(f"parameters must name one sheet; {known}")
    return [grid for grid in grids if grid.place != found[0].place], found[0]


def _report_missing_tables(
    selection: sources.TableSelection, draft: Draft, is_folder: bool
) -> None:
    lack = "this folder has no {}.csv" if is_folder else "there is no table {}"
    others = selection.left_over[:6]
    if not selection.has("junctions"):
        draft.unread.add("junction:")
        if "junctions" not in draft.unread:
            cures = (
                cure(x, "table", value="junctions", reading="if they are there") for x in others
            )
            cause = f"{lack.format('junctions')} or nodes, so it is not a network"
            draft.mistakes.add(draft.place.error(cause, cures))
    if not selection.has("gas") and "gas" not in draft.unread:
        reading = "for natural gas; give your own figures"
        gravity = cure(None, "gas", "constants", "specific_gravity", value=0.6, reading=reading)
        temperature = cure(None, "gas", "constants", "temperature", value="10 C", reading=AS_WELL)
        cause = (
            f"{lack.format('gas')}: give its specific gravity and temperature, or its sound speed"
        )
        draft.mistakes.add(draft.place.error(cause, [gravity, temperature]))


def _settled(sheets: Sequence[Sheet], parameters: ParameterList, draft: Draft) -> list[Sheet]:
    """The sheets with only the rows and columns that count, and with the values that are meant."""
    references = set[str]().union(*(sheet.texts(*LINKS) for sheet in sheets))
    junctions = {x for e in draft.elements if isinstance(e, Junction) for x in (e.id, e.name)}
    found, closed = [], set[str]()
    for sheet in sheets:  # the junctions come before all that refers to them
        is_of_junctions = sheet.table.name == "junctions"
        sheet = with_chosen_rows(sheet, draft)
        sheet = with_data_rows(sheet, references if is_of_junctions else junctions - {""}, draft)
        sheet = with_further_columns(as_seen(sheet, draft), parameters, draft)
        sheet = with_directions(with_states(columns.without_false_flows(sheet), draft))
        if is_of_junctions:
            sheet = columns.with_junction_ids(sheet, references)
            junctions |= sheet.texts("id", "name")
        sheet = columns.with_load_junctions(columns.with_chosen_columns(sheet), junctions)
        sheet = with_plain_loads(with_plain_sizes(sheet, draft), draft)
        sheet = without_doubtful_rows(topology.without_rows_at(closed, sheet, draft), draft)
        if is_of_junctions and sheet.has("status"):
            for labels in (sheet.column("id"), sheet.column("name")):
                pairs = zip(labels, sheet.column("status"), strict=True)
                closed |= {label for label, state in pairs if label and state == OUT}
        found.append(sheet)
    return found


def _read_sheets(sheets: Sequence[Sheet], draft: Draft, options: NetworkOptions) -> None:
    gas = GasUnits(draft.gas, has_mistakes=True)
    rows = ElementBuilder(draft, CellConverter(sheets, draft, gas, options), options)
    draft.scenarios = scenarios = TableScenarios(draft.place, rows)
    for sheet in sheets:
        if sheet.table is GAS:
            read_gas(sheet, rows, gas, options.assume, sheets)
        elif sheet.table.name in LOAD_TABLES:
            is_held = sheet.table.name == "supplies" and sheet.has("pressure_max_pa")
            report_columns(sheet, draft, ["id", *(FLOWS if is_held else ())])
            scenarios.add(sheet)
        elif sheet.table.name == "junctions":
            _read_junctions(sheet, rows, scenarios, sheets)
        else:
            _read_elements(sheet, rows)
    draft.nominations = list(scenarios.every())
    draft.notes += gas.notes
    if gas.energies == {"net"}:  # so that a blend with hydrogen keeps the loads' net energy
        gas.properties.pop("calorific_j_kg", None)
    topology.fill_greatest_pressures(draft)
    topology.settle_valves(draft, sheets, rows.closed_valves)
    purchase_rules.resolve_references(draft)
    if options.assume.pressure_min_barg is None and rows.without_least_pressure:
        junctions = next(sheet for sheet in sheets if sheet.table.name == "junctions")
        topology.ask_for_least_pressures(draft, junctions, rows.without_least_pressure)
    topology.add_check_valves(draft, rows.one_way_pipes)
    rows.gauge.describe()


def _sum_up(draft: Draft) -> None:
    """Name what is unknown in one line, which stands above an answer and below a refusal."""
    hints = draft.mistakes.hints
    if draft.not_read:
        names = listed(draft.not_read, 30)
        draft.warnings.append(
            f"Not read: {names}. A columns file can give a meaning, or ignore it."
        )
        hints.append(f"Not read, which may explain it: {names}.")
        draft.not_read = []
    if hints or draft.mistakes.has_cures:
        draft.mistakes.hints = [*(x for x in hints if x != HOW_TO_CURE), HOW_TO_CURE]


def _read_elements(sheet: Sheet, rows: ElementBuilder) -> None:
    excused = ["id"] if sheet.has("start", "name") else []
    excused += ["friction_factor"] if "roughness_m" in rows.draft.gas.properties else []
    report_columns(sheet, rows.draft, excused)
    rows.add_elements(sheet)


def _read_junctions(
    sheet: Sheet, rows: ElementBuilder, scenarios: TableScenarios, sheets: Collection[Sheet]
) -> None:
    """Read the junctions, and the loads that stand among them."""
    others = [other for other in sheets if other.table is not sheet.table]
    tables = {other.table.name for other in others}
    loads = {
        name: found
        for name in LOAD_TABLES
        if (found := _loads_among_junctions(sheet, name, has_own_table=name in tables))
    }
    taken = {n: h for found in loads.values() for n, h in found.items()}
    excused = ["pressure_min_pa"]  # only a demand needs one
    if sheet.has("name"):
        excused.append("id")
    if any(other.has("pressure_max_pa") for other in others):
        excused.append("pressure_max_pa")
    shown = replace(sheet, headings=[taken.get(n, h) for n, h in enumerate(sheet.headings)])
    report_columns(shown, rows.draft, excused)
    if not sheet.has("id", "name"):
        rows.draft.unread.add("junction:")
    if not sheet.has("pressure_max_pa") and "pressure_max_pa" not in excused:
        rows.draft.unread.add("pressure_max_pa")
    if not sheet.rows:
        rows.draft.mistakes.add(sheet.place.error("the network has no junctions"))
        rows.draft.unread.add("junction:")
    rows.add_elements(sheet)
    rows.index_junctions()
    ids = sheet.positions("id") + sheet.positions("name")
    for name, found in loads.items() if ids else ():
        found[ids[0]] = Heading(sheet.headings[ids[0]].text, TABLES[name].column("junction"))
        found |= {n: x for n, x in enumerate(sheet.headings) if x.name == "status"}
        headings = [found.get(n, Heading("")) for n in range(len(sheet.headings))]
        as_loads = replace(sheet, table=TABLES[name], headings=headings)
        read = rows.draft.columns
        before = len(read)
        scenarios.add(with_plain_loads(as_seen(as_loads, rows.draft), rows.draft), skips_empty=True)
        read[before:] = [
            replace(x, table=sheet.table.name, meaning=f"{name}: {x.meaning}")
            for x in read[before:]
            if x.position in taken
        ]


def _loads_among_junctions(
    sheet: Sheet, table_name: str, has_own_table: bool
) -> dict[int, Heading]:
    """Beside a table of such loads, a column counts only if the columns file says so."""
    loads = {}
    for position, found in enumerate(sheet.headings):
        is_declared = sheet.section.explains(found.text)
        is_free = not (found.column or found.is_aside) and (is_declared or not has_own_table)
        if is_free and (flow := as_load(table_name, found.wording)):
            loads[position] = replace(flow, text=found.text)
    return loads
