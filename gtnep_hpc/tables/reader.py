"""One reader for a folder of tables, a workbook, and pandas frames.

`sources` gives grids of cells, and says which grid is which table. `header_row` finds a table's
header, and `headers` says what each column is. `data_rows`, `cell_formats`, `states` and `columns`
settle which rows, values and columns count. `cells` converts values to SI, `element_builder` and
`load_tables` make elements, and `purchase_rules` and `topology` tie those together. The user's
`columns_file` overrules each step, and `unread` accounts for whatever is left over.

What has one plain meaning is read. What could change the answer in a way that we cannot tell is
refused, with a cure for each reading. Every step adds its refusals to the draft and goes on, so
that all are named at once.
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
from gtnep_hpc.tables import (
    cell_formats,
    columns,
    data_rows,
    overrides,
    pipe_sizes,
    purchase_rules,
    sources,
    states,
    topology,
)
from gtnep_hpc.tables.cells import CellConverter, GasUnits
from gtnep_hpc.tables.columns_file import IGNORE, ColumnsFile, is_called, read_columns_file
from gtnep_hpc.tables.element_builder import ElementBuilder
from gtnep_hpc.tables.grid import AS_WELL, HOW_TO_CURE, Grid, cure
from gtnep_hpc.tables.header_row import sheet_in
from gtnep_hpc.tables.headers import FLOWS, LINKS, LOAD_TABLES, Heading, as_load, parse_header
from gtnep_hpc.tables.load_tables import TableScenarios
from gtnep_hpc.tables.overrides import ParameterList
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.sources import FRAMES, Frames, TableSelection

_DENSITY = "density_kg_m3"
_CALORIFIC_VALUES = {"calorific_j_kg", "net_calorific_j_kg"}


def read_tables(source: Path | Frames, options: NetworkOptions) -> Draft:
    """The draft of a folder, a workbook or frames. Files of further candidates are left out."""
    return TablesReading(source, options).draft


class TablesReading:
    """One reading of a network's tables: the draft, and the sheets as they were understood."""

    def __init__(self, source: Path | Frames, options: NetworkOptions) -> None:
        if isinstance(source, Frames):
            draft = Draft(Place(FRAMES))
            folder = None
        else:
            draft = Draft(Place(source))
            folder = _folder_of(source)
        columns_file = read_columns_file(options.columns, folder)
        grids = _grids(source, draft, options, columns_file)
        grids, parameters = _take_parameters(grids, draft, columns_file)
        selection = TableSelection(grids, draft, columns_file)
        selection.report_absent_sheets(any(entry != LOOPS for entry in options.candidates))
        _report_missing_tables(selection, draft, is_folder=source == folder)
        sheets = _settled(selection.sheets, parameters, draft)
        parameters.account_for_unused(columns_file.ignores, draft)
        _read_sheets(sheets, draft, options)
        purchase_rules.add_missing_groups(draft, _are_groups_optional(sheets, columns_file))
        if columns_file.path:
            draft.notes.append(f"The tables are read as {columns_file.path.name} says.")
        elif selection.tool:
            hint = f"These look like the tables of another tool, {selection.tool}."
            draft.mistakes.hints.append(hint)
        _sum_up(draft)
        self.draft = draft
        self.sheets = sheets
        self.unread_grids = selection.left_over
        self.columns_path = columns_file.path


def read_candidates(path: Path, draft: Draft, options: NetworkOptions) -> None:
    """Add candidate pipes or compressors. At most one option of a group is built."""
    source = Path(draft.place.file)
    is_of_tables = source.is_dir() or source.suffix.lower() in sources.WORKBOOKS
    folder = _folder_of(source) if is_of_tables else None
    sheets = _candidate_sheets(path, draft, read_columns_file(options.columns, folder))
    sheets = _settled(sheets, ParameterList(), draft)
    first = len(draft.elements)
    builder = ElementBuilder(CellConverter(sheets, draft, GasUnits(draft.gas), options), options)
    for sheet in sheets:
        _read_elements(sheet, builder)
    purchase_rules.resolve_references(draft)
    topology.raise_greatest_pressures(draft)
    topology.add_check_valves(draft, builder.one_way_pipes)
    purchase_rules.add_missing_groups(draft, are_optional=True, first=first)
    _sum_up(draft)


def _folder_of(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def _grids(
    source: Path | Frames, draft: Draft, options: NetworkOptions, columns_file: ColumnsFile
) -> list[Grid]:
    if isinstance(source, Frames):
        return list(source.grids())
    if not source.is_dir():
        return sources.grids_in_file(source, draft)
    read_otherwise = (*options.candidates, columns_file.parameters_path)
    skipped = {Path(path).resolve() for path in read_otherwise if path}
    return sources.grids_in_folder(source, draft, skipped, columns_file)


def _take_parameters(
    grids: list[Grid], draft: Draft, columns_file: ColumnsFile
) -> tuple[list[Grid], ParameterList]:
    """The grids that may hold tables, and the list of parameters that the columns file names."""
    if not (columns_file.path and columns_file.parameters):
        return grids, ParameterList()
    choices = grids
    if columns_file.parameters_path:
        choices = sources.grids_in_file(columns_file.parameters_path, draft)
    sheet = columns_file.parameters.get("sheet", "")
    meant = choices
    if sheet:
        meant = [grid for grid in choices if any(is_called(name, sheet) for name in grid.names)]
    if len(meant) != 1:
        known = nearest(sheet, (grid.name for grid in choices))
        raise Place(columns_file.path).error(f"parameters must name one sheet; {known}")
    return [grid for grid in grids if grid.place != meant[0].place], ParameterList(meant[0])


def _candidate_sheets(path: Path, draft: Draft, columns_file: ColumnsFile) -> list[Sheet]:
    """The tables in a file of candidates. Among several sheets, one needs a cost to count."""
    grids = sources.grids_in_file(path, draft)
    grids = [grid for grid in grids if columns_file.table_in(grid) != IGNORE]
    sheets = []
    for grid in grids:
        sections = columns_file.sections_naming(grid)
        section = next((each for each in sections if each.table.startswith("candidate_")), None)
        if section is None:
            section = columns_file.section_for(sources.candidate_table(grid), grid)
        sheet = sheet_in(grid, TABLES[section.table], section)
        if sheet and (len(grids) == 1 or sheet.has("cost") or section.sheet):
            sheets.append(sheet)
        elif grid.rows:
            draft.not_read.append(f"{grid.title} of {path.name}")
    if not sheets:
        raise sources.no_header(Grid("", Place(path), []), "candidate_pipes")
    return sheets


def _report_missing_tables(selection: TableSelection, draft: Draft, is_folder: bool) -> None:
    lack = "this folder has no {}.csv" if is_folder else "there is no table {}"
    if not selection.has("junctions"):
        draft.unread.add("junction:")
        if "junctions" not in draft.unread:
            cures = (
                cure(grid, "table", value="junctions", reading="if they are there")
                for grid in selection.left_over[:6]
            )
            cause = f"{lack.format('junctions')} or nodes, so it is not a network"
            draft.mistakes.add(draft.place.error(cause, cures))
    if not selection.has("gas") and "gas" not in draft.unread:
        reading = "for natural gas; give your own figures"
        gravity = cure(None, "gas", "constants", "specific_gravity", value=0.6, reading=reading)
        temperature = cure(None, "gas", "constants", "temperature", value="10 C", reading=AS_WELL)
        advice = "give its specific gravity and temperature, or its sound speed"
        cause = f"{lack.format('gas')}: {advice}"
        draft.mistakes.add(draft.place.error(cause, [gravity, temperature]))


def _settled(sheets: Sequence[Sheet], parameters: ParameterList, draft: Draft) -> list[Sheet]:
    """The sheets with only the rows and columns that count, and with the values that are meant."""
    references = {text for sheet in sheets for text in sheet.distinct_texts(*LINKS)}
    junctions = set()  # their ids and names
    for element in draft.elements:
        if isinstance(element, Junction):
            junctions |= {element.id, element.name}
    closed_junctions: set[str] = set()
    settled = []
    for sheet in sheets:  # the junctions come before all that refers to them
        is_of_junctions = sheet.table.name == "junctions"
        known_names = references if is_of_junctions else junctions - {""}
        sheet = overrides.with_chosen_rows(sheet, draft)
        sheet = data_rows.with_data_rows(sheet, known_names, draft)
        sheet = cell_formats.as_seen(sheet, draft)
        sheet = overrides.with_further_values(sheet, parameters, draft)
        sheet = columns.without_false_flows(sheet)
        sheet = states.with_states(sheet, draft)
        sheet = states.with_directions(sheet)
        if is_of_junctions:
            sheet = columns.with_junction_ids(sheet, references)
            junctions |= sheet.distinct_texts("id", "name")
        sheet = columns.with_chosen_columns(sheet)
        sheet = columns.with_load_junctions(sheet, junctions)
        sheet = pipe_sizes.with_plain_sizes(sheet, draft)
        sheet = columns.with_plain_loads(sheet, draft)
        sheet = topology.without_rows_at(closed_junctions, sheet, draft)
        sheet = data_rows.without_questionable_rows(sheet, draft)
        if is_of_junctions and sheet.has("status"):
            closed_junctions |= _labels_out_of_service(sheet)
        settled.append(sheet)
    return settled


def _labels_out_of_service(sheet: Sheet) -> set[str]:
    rows = zip(sheet.column("status"), sheet.column("id"), sheet.column("name"), strict=True)
    return {label for state, *labels in rows if state == states.OUT for label in labels if label}


def _read_sheets(sheets: Sequence[Sheet], draft: Draft, options: NetworkOptions) -> None:
    gas = GasUnits(draft.gas, has_mistakes=True)  # until a gas table has been read
    builder = ElementBuilder(CellConverter(sheets, draft, gas, options), options)
    scenarios = TableScenarios(builder)
    for sheet in sheets:
        if sheet.table is GAS:
            _read_gas(sheet, builder, options.assume, sheets)
        elif sheet.table.name in LOAD_TABLES:
            _read_loads(sheet, scenarios, draft)
        elif sheet.table.name == "junctions":
            _read_junctions(sheet, builder, scenarios, sheets)
        else:
            _read_elements(sheet, builder)
    draft.scenarios = scenarios
    draft.nominations = scenarios.nominations()
    draft.notes += gas.notes
    if gas.energies == {"net"}:  # so that a blend with hydrogen keeps the loads' net energy
        draft.gas.properties.pop("calorific_j_kg", None)
    topology.fill_greatest_pressures(draft)
    topology.settle_valves(draft, sheets, builder.closed_valves)
    purchase_rules.resolve_references(draft)
    if options.assume.pressure_min_barg is None and builder.without_least_pressure:
        junctions = next(sheet for sheet in sheets if sheet.table.name == "junctions")
        topology.ask_for_least_pressures(draft, junctions, builder.without_least_pressure)
    topology.add_check_valves(draft, builder.one_way_pipes)
    builder.gauge.describe()


def _read_gas(
    sheet: Sheet, builder: ElementBuilder, assumed: Assumed, sheets: Iterable[Sheet]
) -> None:
    """Read the properties in three turns, since the unit of one may depend on another."""
    draft, gas = builder.draft, builder.converter.gas
    for position in sheet.positions(_DENSITY):
        unit = sheet.headings[position].unit
        if unit and unit.basis == "plain" and sheet.has("specific_gravity", "molar_mass_kg_mol"):
            sheet = sheet.setting_aside(position)
    columns.report_columns(sheet, draft, excused=[SOUND_SPEED.name])
    if len(sheet.rows) != 1:
        draft.mistakes.add(sheet.place.error("this table needs exactly one row: one gas"))
        return
    independent = {heading.name for heading in sheet.headings} - {_DENSITY, *_CALORIFIC_VALUES}
    turns = [independent, {_DENSITY}]
    needs_calorific_values = any(map(_may_give_energies, sheets))
    if needs_calorific_values:
        turns.append(_CALORIFIC_VALUES)
    earlier_mistakes = len(draft.mistakes)
    gas.has_mistakes = False
    for names in turns:
        draft.gas.properties.update(_gas_properties(sheet, builder, names))
        gas.has_mistakes = len(draft.mistakes) > earlier_mistakes
    if not needs_calorific_values:
        _try_calorific_values(sheet, builder)
    _set_gas_constants(draft, assumed)
    if SOUND_SPEED.name not in draft.gas.properties and not gas.has_mistakes:
        _explain_sound_speed(sheet, draft, assumed)


def _gas_properties(
    sheet: Sheet, builder: ElementBuilder, names: Collection[str]
) -> dict[str, float]:
    part = sheet.with_only({n: sheet.headings[n] for n in sheet.positions(*names)})
    (row,) = builder.rows(part, builder.converter.columns(part))
    return row.values


def _try_calorific_values(sheet: Sheet, builder: ElementBuilder) -> None:
    """Only a blend with hydrogen may need them, so one that cannot be read is no mistake."""
    draft, gas = builder.draft, builder.converter.gas
    mistakes = draft.mistakes
    notes = gas.notes.copy()
    draft.mistakes = Mistakes()
    values = _gas_properties(sheet, builder, _CALORIFIC_VALUES)
    if not draft.mistakes:
        draft.gas.properties.update(values)
    draft.mistakes = mistakes
    gas.notes = notes


def _may_give_energies(sheet: Sheet) -> bool:
    """Whether a flow is, or may be, given as energy."""
    if sheet.table is GAS:
        return False
    for heading in sheet.headings:
        if heading.name not in FLOWS:
            heading = parse_header(TABLES["demands"], heading.wording)
        if heading.name in FLOWS and (heading.unit is None or heading.unit.basis == "energy"):
            return True
    return False


def _set_gas_constants(draft: Draft, assumed: Assumed) -> None:
    given = draft.gas.properties
    draft.viscosity_pa_s = given.get("viscosity_pa_s", draft.viscosity_pa_s)
    draft.heat_capacity_ratio = given.get("heat_capacity_ratio", draft.heat_capacity_ratio)
    compressibility = draft.gas.compressibility or assumed.compressibility
    draft.is_z_given = bool(compressibility or SOUND_SPEED.name in given)
    speed = draft.gas.sound_speed_m_s(compressibility or 1.0)
    draft.sound_speed_m_s = given.get(SOUND_SPEED.name) or speed or math.nan


def _explain_sound_speed(sheet: Sheet, draft: Draft, assumed: Assumed) -> None:
    """Note how a sound speed that is not given was found, or name what is missing for one."""
    gas = draft.gas
    if not (gas.molar_mass_kg_mol and gas.temperature_k):
        lack = "temperature" if gas.molar_mass_kg_mol else "specific gravity or molar mass"
        cause = f"the gas needs a sound_speed_m_s, or else what gives one: the {lack} is missing"
        draft.mistakes.add(sheet.place.error(cause))
    elif draft.is_z_given:
        draft.notes.append(f"The sound speed is √(Z R T / M) = {draft.sound_speed_m_s:.2f} m/s.")
        if not gas.compressibility:
            note = f"Z is taken as {assumed.compressibility:g} (assumed value compressibility)."
            draft.notes.append(note)


def _read_loads(sheet: Sheet, scenarios: TableScenarios, draft: Draft) -> None:
    excused = ["id"]
    if sheet.table.name == "supplies" and sheet.has("pressure_max_pa"):
        excused += FLOWS
    columns.report_columns(sheet, draft, excused)
    scenarios.add(sheet)


def _read_elements(sheet: Sheet, builder: ElementBuilder) -> None:
    excused = []
    if sheet.has("start", "name"):
        excused.append("id")
    if "roughness_m" in builder.draft.gas.properties:
        excused.append("friction_factor")
    columns.report_columns(sheet, builder.draft, excused)
    builder.add_elements(sheet)


def _read_junctions(
    sheet: Sheet, builder: ElementBuilder, scenarios: TableScenarios, sheets: Collection[Sheet]
) -> None:
    """Read the junctions, and the loads that stand among them."""
    draft = builder.draft
    others = [other for other in sheets if other.table is not sheet.table]
    flows = {name: _flows_among_junctions(sheet, name, others) for name in LOAD_TABLES}
    all_flows = flows["supplies"] | flows["demands"]
    excused = ["pressure_min_pa"]  # only a demand needs one
    if sheet.has("name"):
        excused.append("id")
    if any(other.has("pressure_max_pa") for other in others):
        excused.append("pressure_max_pa")
    elif not sheet.has("pressure_max_pa"):
        draft.unread.add("pressure_max_pa")
    with_flows = sheet.with_only(dict(enumerate(sheet.headings)) | all_flows)
    columns.report_columns(with_flows, draft, excused)
    if not sheet.rows:
        draft.mistakes.add(sheet.place.error("the network has no junctions"))
    if not (sheet.rows and sheet.has("id", "name")):
        draft.unread.add("junction:")
    builder.add_elements(sheet)
    builder.index_junctions()
    for name in LOAD_TABLES:
        if not (flows[name] and sheet.has("id", "name")):
            continue
        first = len(draft.columns)
        loads = _as_loads(sheet, name, flows[name])
        loads = columns.with_plain_loads(cell_formats.as_seen(loads, draft), draft)
        scenarios.add(loads, skips_empty=True)
        draft.columns[first:] = [  # they are the junctions' columns, and only the flows are new
            replace(read, table=sheet.table.name, meaning=f"{name}: {read.meaning}")
            for read in draft.columns[first:]
            if read.position in all_flows
        ]


def _flows_among_junctions(
    sheet: Sheet, table_name: str, others: Iterable[Sheet]
) -> dict[int, Heading]:
    """The columns of junctions that are supplies, or demands. Beside a table of such loads, a
    column counts only if the columns file says so."""
    has_own_table = any(other.table.name == table_name for other in others)
    flows = {}
    for position, heading in enumerate(sheet.headings):
        if heading.is_unknown and (sheet.section.explains(heading.text) or not has_own_table):
            flow = as_load(table_name, heading.wording)
            if flow:
                flows[position] = replace(flow, text=heading.text)
    return flows


def _as_loads(sheet: Sheet, table_name: str, flows: dict[int, Heading]) -> Sheet:
    """A sheet of junctions as a table of loads, with these flows and the junctions' states."""
    table = TABLES[table_name]
    label, *_ = sheet.positions("id") + sheet.positions("name")
    headings = flows | {label: Heading(sheet.headings[label].text, table.column("junction"))}
    headings |= {n: sheet.headings[n] for n in sheet.positions("status")}
    return replace(sheet.with_only(headings), table=table)


def _are_groups_optional(sheets: Sequence[Sheet], columns_file: ColumnsFile) -> bool:
    """Whether nothing need be built of a group that the table of groups does not speak of. Tables
    that `convert` wrote mean what the network did, which is that one option is built."""
    declared = columns_file.section_for("groups").constants.get("optional")
    if declared is not None:
        return states.truth_of(str(declared)) is not False
    return not any(sheet.is_converted for sheet in sheets if sheet.has("group", "option"))


def _sum_up(draft: Draft) -> None:
    """Name what is unknown in one line, which stands above an answer and below a refusal."""
    hints = draft.mistakes.hints
    if draft.not_read:
        names = listed(draft.not_read, 30)
        warning = f"Not read: {names}. A columns file can give a meaning, or ignore it."
        draft.warnings.append(warning)
        hints.append(f"Not read, which may explain it: {names}.")
        draft.not_read = []
    if hints or draft.mistakes.has_cures:
        draft.mistakes.hints = [*(hint for hint in hints if hint != HOW_TO_CURE), HOW_TO_CURE]
