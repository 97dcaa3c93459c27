"""Reads matgas, the case format of GasModels.jl."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from gtnep_hpc.decoding import read_text
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import Place
from gtnep_hpc.formats.matgas_tables import (
    COLUMNS,
    EXTENSION,
    JUNCTION_COLUMNS,
    SETTING_COLUMNS,
    CaseUnits,
    MatgasCase,
    MatgasRow,
    parse,
    read_compression,
    read_gas,
    restore_ids,
    rows_of,
    units_of,
)
from gtnep_hpc.limits import LARGEST_NUMBER
from gtnep_hpc.network import elements
from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Junction, Load, changed
from gtnep_hpc.network.schema import table_of
from gtnep_hpc.network.validation import REAL_PRESSURES_PA
from gtnep_hpc.options import Assumed, NetworkOptions

_UNLIMITED = 1e9  # files write 1e9, 1e30 or 1e100 for "no limit"
WARNING = "%gtnep_warning% "  # our extension: a warning about the source of a conversion
REVERSE: tuple[Literal["compress", "blocked", "bypass"], ...] = ("compress", "blocked", "bypass")
# For a kind of arc: the columns' prefix, the fields' prefix, and the ends that they limit.
_OWN_LIMITS: dict[str, tuple[tuple[str, str, tuple[str, ...]], ...]] = {
    "pipe": (("", "pressure", ("start", "end")),),
    "compressor": (("inlet_", "pressure_in", ("start",)), ("outlet_", "pressure_out", ("end",))),
}
_PRINTED = 1e-7  # two limits this close are one limit, printed with more or fewer digits
_OLD_DIALECT = {"baseP", "baseF", "baseQ", "producer", "consumer"}
_LOADS = ("receipt", "delivery", "transfer")
# These rows become demands and short pipes, from whose ids theirs must differ.
_ID_PREFIXES = {"transfer": "transfer_", "loss_resistor": "loss_"}
_LABELS = {"edi_id", "pipeline_name", "name", "p_nominal"}
_IGNORED = {
    "p_loss": "Constant pressure losses are ignored: such resistors are short pipes.",
    "storage": "Storage is ignored: it neither injects nor withdraws.",
}


def read_matgas(path: Path, options: NetworkOptions) -> Draft:
    """The elements that are in service, in SI units, with a note for all that is left out."""
    draft = Draft(Place(path))
    text = read_text(path, draft.notes)
    case = parse(text, path)
    draft.warnings += (x.removeprefix(WARNING) for x in text.split("\n") if x.startswith(WARNING))
    _refuse_old_names(case)
    if "junction" not in case.tables:
        raise draft.place.error("there is no mgc.junction table; is the file cut short?")
    units = units_of(case, draft)
    draft.sound_speed_m_s = units.sound_speed_m_s
    read_gas(case, draft)
    tables = {name: rows_of(case, name) for name in COLUMNS}
    restore_ids(tables)
    if not any(name in case.tables for name in _LOADS):
        last = list(case.tables.values())[-1].place
        raise last.error("no mgc.receipt or mgc.delivery follows; is the file cut short?")
    disabled = {row.id() for row in tables["junction"] if not _in_service(row, set())}
    active = [row for rows in tables.values() for row in rows if _in_service(row, disabled)]
    junctions: dict[str, Junction] = {}
    for row in active:
        if row.table == "junction":
            junctions[row.id()] = _junction(row, units, options.assume, draft.notes)
            draft.add(junctions[row.id()], row.place)
        elif row.table == "switch_setting":
            cells: dict[str, Any] = {c.name: row.text(c.name) for c in SETTING_COLUMNS}
            draft.add(elements.Setting(id=row.id(), **cells), row.place)
        elif row.table == "exclusive_group":
            optional = bool(row.code("optional", (0, 1)))
            draft.add(elements.Group(id=row.id(), optional=optional), row.place)
        elif row.table in _LOADS:
            draft.add(_load(row, units), row.place)
        else:
            arc = _arc(row, units)
            more = _own_pressure_limits(row, arc, junctions, units) | _extensions(row, arc)
            if arc.kind == "compressor":
                power_w = _power_limit_w(row, units)
                if power_w < math.inf:
                    more = _drive(power_w, case, draft, "power" in options.ignore) | more
            if more:
                arc = changed(arc, **more)
            draft.add(arc, row.place)
    draft.warnings += _per_unit_warnings(units, list(junctions.values()))
    draft.notes += _left_out(case, tables, active)
    return draft


def _refuse_old_names(case: MatgasCase) -> None:
    """Refuse the names of older files, which would change the answer if they were passed over."""
    places = {name: place for name, (place, _) in case.scalars.items()}
    places |= {name: table.place for name, table in case.tables.items()}
    of_old_dialect = _OLD_DIALECT & places.keys()
    if of_old_dialect:
        name = min(of_old_dialect)
        raise places[name].error(
            f"mgc.{name} belongs to the pre-2020 matgas dialect (baseP, baseF, producer, "
            "consumer), which is not read; use a case for GasModels.jl of 2020 or later"
        )
    if "pipe_group" in case.tables:  # without it, its optional groups would have to be built
        raise places["pipe_group"].error("mgc.pipe_group is not read; name it mgc.exclusive_group")


def _in_service(row: MatgasRow, disabled: set[str]) -> bool:
    ends = {row.id(c) for c in JUNCTION_COLUMNS if c in row.cells}
    return row.code("status", (0, 1), 1) == 1 and not ends & disabled


def _limit(value: float, unit: float) -> float:
    if abs(value) >= _UNLIMITED:
        return math.copysign(math.inf, value)
    return value * unit


def _junction(row: MatgasRow, units: CaseUnits, assumed: Assumed, notes: list[str]) -> Junction:
    low = row.number("p_min") * units.pressure
    high = _limit(row.number("p_max"), units.pressure)
    if row.code("junction_type", (0, 1), 0) == 1:
        low = high = row.number("p_nominal") * units.pressure
    elif low < 0:
        low = 0.0
        notes.append("A negative p_min is read as 0 Pa (GasModels.jl puts 1.37 MPa).")
    if high == math.inf:
        high = assumed.pressure_max_bar * PA_PER_BAR
        notes.append(
            f"Junctions without a pressure limit get {assumed.pressure_max_bar:g} bar "
            "(assumed value pressure_max_bar)."
        )
    x = y = None
    if "lat" in row.cells and "lon" in row.cells:
        x, y = row.number("lon"), row.number("lat")
    return Junction(
        id=row.id(),
        pressure_min_pa=low,
        pressure_max_pa=high,
        name=row.text("name", ""),
        x=x,
        y=y,
        height_m=row.number("elevation", 0.0) * units.height,
        sound_speed_m_s=row.number(f"{EXTENSION}sound_speed_m_s", 0.0) or None,
        sound_speed_at_zero_m_s=row.number(f"{EXTENSION}sound_speed_at_zero_m_s", 0.0) or None,
        compressibility_fall_per_pa=row.number(f"{EXTENSION}compressibility_fall_per_pa", 0.0),
    )


def _load(row: MatgasRow, units: CaseUnits) -> Load:
    kind: type[Load] = elements.Demand
    prefix = "withdrawal"
    if row.table == "receipt":
        kind = elements.Supply
        prefix = "injection"
    row.asked |= {f"{prefix}_{suffix}" for suffix in ("min", "max", "nominal")}
    if row.code("is_dispatchable", (0, 1), 0):
        low = _limit(row.number(f"{prefix}_min"), units.flow)
        high = _limit(row.number(f"{prefix}_max"), units.flow)
    else:
        low = high = _limit(row.number(f"{prefix}_nominal"), units.flow)
    name = _ID_PREFIXES.get(row.table, "") + row.id()
    return kind(id=name, junction=row.id("junction_id"), flow_min_kg_s=low, flow_max_kg_s=high)


def _arc(row: MatgasRow, units: CaseUnits) -> Arc:
    low = _limit(row.number("flow_min", -math.inf), units.flow)
    high = _limit(row.number("flow_max", math.inf), units.flow)
    direction = row.code("flow_direction", (-1, 0, 1), 0)
    directionality = row.code("directionality", (0, 1, 2), 0)
    one_way = not row.code("is_bidirectional", (0, 1), 1)
    kind = row.table.removeprefix("ne_")
    if direction == 1 or one_way or (kind == "regulator" and directionality == 1):
        low = max(low, 0.0)
    if direction == -1:
        high = min(high, 0.0)
    common: dict[str, Any] = {
        "id": _ID_PREFIXES.get(kind, "") + row.id(),
        "start": row.id("fr_junction"),
        "end": row.id("to_junction"),
        "flow_min_kg_s": low,
        "flow_max_kg_s": high,
    }
    if row.table.startswith("ne_"):
        common["cost"] = row.number("construction_cost")
    if kind == "pipe":
        if row.table == "ne_pipe":
            common |= {"group": row.text("group", ""), "option": row.text("option", "")}
        return elements.Pipe(
            **common,
            diameter_m=row.number("diameter") * units.diameter,
            length_m=row.number("length") * units.length,
            friction_factor=row.number("friction_factor"),
        )
    if kind == "compressor":
        return elements.Compressor(
            **common,
            ratio_min=row.number("c_ratio_min"),
            ratio_max=row.number("c_ratio_max"),
            reverse=REVERSE[directionality],
        )
    if kind == "regulator":
        return elements.Regulator(
            **common,
            ratio_min=row.number("reduction_factor_min"),
            ratio_max=row.number("reduction_factor_max"),
        )
    if kind == "resistor":
        diameter_m = row.number("diameter") * units.diameter
        return elements.Resistor(**common, drag_factor=row.number("drag"), diameter_m=diameter_m)
    if kind == "valve":
        return elements.Valve(**common)
    return elements.ShortPipe(**common)


def _own_pressure_limits(
    row: MatgasRow, arc: Arc, junctions: dict[str, Junction], units: CaseUnits
) -> dict[str, Any]:
    """The arc's pressure limits that are tighter than its junctions'. Most only repeat those."""
    limits = {}
    for prefix, field, names in _OWN_LIMITS.get(arc.kind, ()):
        ids = [getattr(arc, name) for name in names]
        ends = [junctions[x] for x in ids if x in junctions]
        low = row.number(f"{prefix}p_min", 0.0) * units.pressure
        high = _limit(row.number(f"{prefix}p_max", math.inf), units.pressure)
        floors = [junction.pressure_min_pa for junction in ends]
        inlet = junctions.get(arc.start)
        if field == "pressure_out" and inlet and getattr(arc, "ratio_min", 0) >= 1:
            floors = [max(floor, inlet.pressure_min_pa) for floor in floors]
        if any(low > floor * (1 + _PRINTED) for floor in floors):
            limits[f"{field}_min_pa"] = low
        if any(high < junction.pressure_max_pa * (1 - _PRINTED) for junction in ends):
            limits[f"{field}_max_pa"] = high
    return limits


def _power_limit_w(row: MatgasRow, units: CaseUnits) -> float:
    """The power limit in GasModels.jl's terms. A row that has it in ours too needs none."""
    limit = _limit(row.number("power_max", math.inf), units.power)
    if f"{EXTENSION}power_max_w" in row.cells:
        return math.inf
    return limit


def _drive(power_w: float, case: MatgasCase, draft: Draft, is_ignored: bool) -> dict[str, Any]:
    """The rating and efficiency that make GasModels.jl's limit. No efficiency is above 1, so the
    rating takes up what it would exceed that by. A limit that will be ignored changes no more."""
    if is_ignored:
        return {"power_max_w": power_w}
    if not power_w:
        draft.warnings.append(
            "A compressor with a power_max of 0 cannot compress; 1e9 is no limit."
        )
    efficiency = read_compression(case, draft)
    return {"power_max_w": power_w * max(efficiency, 1.0), "efficiency": min(efficiency, 1.0)}


def _extensions(row: MatgasRow, arc: Arc) -> dict[str, Any]:
    """The fields that we wrote under our own names, in SI units, since matgas lacks them."""
    found: dict[str, Any] = {}
    for column in table_of(arc).columns:
        name = EXTENSION + column.name
        is_ours = not column.always_hashed or column.name == "friction_factor"
        if not (is_ours and name in row.cells):
            continue
        if column.type is float:
            value = row.number(name)
            found[column.name] = value if value <= LARGEST_NUMBER else math.inf
        elif column.type is bool:
            found[column.name] = bool(row.code(name, (0, 1)))
        else:
            found[column.name] = row.text(name)
    if found.get("sound_speed_m_s") == 0:  # which stands for none
        del found["sound_speed_m_s"]
    return found


def _per_unit_warnings(units: CaseUnits, junctions: list[Junction]) -> Iterator[str]:
    if not junctions:
        return
    low, high = REAL_PRESSURES_PA
    top = statistics.median(junction.pressure_max_pa for junction in junctions)
    if units.is_per_unit and top > 100 * high:
        yield (
            f"mgc.is_per_unit = 1 makes the pressure limits about {top / PA_PER_BAR:.3g} bar. The "
            "values look like plain units: is_per_unit is likely meant to be 0."
        )
    elif not units.is_per_unit and top < low / 100:
        yield (
            f"mgc.is_per_unit = 0 makes the pressure limits about {top:.3g} Pa. The values look "
            "like per-unit values: is_per_unit is likely meant to be 1."
        )


def _left_out(
    case: MatgasCase, tables: dict[str, list[MatgasRow]], active: list[MatgasRow]
) -> Iterator[str]:
    off = sum(map(len, tables.values())) - len(active)
    if off:
        yield f"{off} elements are left out: they, or their junctions, have status 0."
    if any(row.table == "resistor" for row in active):
        yield "Resistors follow the pipe law with their drag for λL/D, at the local gas density."
    unused = {column for row in active for column in row.cells.keys() - row.asked - _LABELS}
    extra = {
        name
        for name, table in case.tables.items()
        if table.rows and name.removesuffix("_data") not in COLUMNS
    }
    yield from (note for name, note in _IGNORED.items() if name in unused | extra)
    for what, names in (("columns", unused), ("tables", extra)):
        rest = sorted(names - _IGNORED.keys())
        if rest:
            yield f"These {what} play no part in the answer: {', '.join(rest)}."
