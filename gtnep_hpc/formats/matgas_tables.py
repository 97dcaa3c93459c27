"""A matgas file below the level of its elements: its syntax, the columns of its tables, its units
and its gas."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path

from gtnep_hpc.decoding import number
from gtnep_hpc.draft import ATMOSPHERE_PA, Draft
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.limits import LARGEST_NUMBER, SMALLEST_SIZE
from gtnep_hpc.network.schema import GAS, TABLES
from gtnep_hpc.physics.gas import GAS_CONSTANT

_TOKEN = re.compile(r"""%.*|'(?:[^']|'')*'|"[^"]*"|[=;\[\]{}]|[^\s,=;\[\]{}%'"]+|['"]""")
_COLUMN_NAMES = "%column_names%"
_CLOSERS = {"[": "]", "{": "}"}

_ARC = "id fr_junction to_junction"
_PIPE = f"{_ARC} diameter length friction_factor p_min p_max status"
_COMPRESSOR = (
    f"{_ARC} c_ratio_min c_ratio_max power_max flow_min flow_max "
    "inlet_p_min inlet_p_max outlet_p_min outlet_p_max status"
)
_WITHDRAWAL = (
    "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status"
)
JUNCTION_COLUMNS = ("fr_junction", "to_junction", "junction_id")
ORIGINAL_ID = "gtnep_id"  # our extension: an id that is not a whole number
EXTENSION = "gtnep_"  # before the name of a field that matgas lacks
SETTING_COLUMNS = TABLES["switch_settings"].columns[1:]
# By position. The columns before the bar are required.
COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status | pipeline_name edi_id lat lon",
    "pipe": f"{_PIPE} | is_bidirectional",
    "ne_pipe": f"{_PIPE} construction_cost | is_bidirectional",
    "compressor": f"{_COMPRESSOR} | operating_cost directionality",
    "ne_compressor": f"{_COMPRESSOR} construction_cost | operating_cost directionality",
    "short_pipe": f"{_ARC} status | is_bidirectional",
    "valve": f"{_ARC} status | flow_coefficient",
    "resistor": f"{_ARC} drag diameter status | is_bidirectional",
    "loss_resistor": f"{_ARC} p_loss status | is_bidirectional",
    "regulator": (
        f"{_ARC} reduction_factor_min reduction_factor_max flow_min flow_max status "
        "| directionality"
    ),
    "receipt": (
        "id junction_id injection_min injection_max injection_nominal is_dispatchable status "
        "| offer_price"
    ),
    "delivery": f"{_WITHDRAWAL} | bid_price",
    "transfer": f"{_WITHDRAWAL} | bid_price offer_price",
    "exclusive_group": "id optional |",  # our extension
    "switch_setting": f"id {' '.join(c.name for c in SETTING_COLUMNS)} |",  # ours too
}

AIR_KG_MOL = 0.02896  # as GasModels.jl has it
_PSI_PA = 6894.757293168
_MILE_M = 1609.344
_INCH_M = 0.0254
_HORSEPOWER_W = 745.69987
_MMSCFD_M3_S = 1e6 * 0.3048**3 / 86_400

_AIR_J_KG_K = 286.76  # the gas constant of air in GasModels.jl's power limit
OUR_PROPERTIES = {EXTENSION + column.name: column.name for column in GAS.columns[1:]}

_Tokens = Iterator[tuple[Place, str]]


@dataclass
class MatgasCase:
    """The scalars and tables of a file as text, by name, with their lines."""

    scalars: dict[str, tuple[Place, str]] = field(default_factory=dict)
    tables: dict[str, _RawTable] = field(default_factory=dict)


@dataclass
class _RawTable:
    """A table's rows of text cells, and the `names` of a %column_names% line above it."""

    place: Place
    names: list[str] | None
    rows: list[tuple[Place, list[str]]] = field(default_factory=list)


def parse(text: str, path: Path) -> MatgasCase:
    case = MatgasCase()
    tokens = _tokens(text, path)
    names = None
    for place, token in tokens:
        if token.startswith(_COLUMN_NAMES):
            names = token.removeprefix(_COLUMN_NAMES).lower().replace(",", " ").split()
        elif token == "function":
            next(t for _, t in tokens if t == "\n")  # skips the rest of the line
        elif token not in ("\n", ";", "end"):
            _assignment(case, token, place, names, tokens)
            names = None
    return case


def _tokens(text: str, path: Path) -> _Tokens:
    in_block_comment = False
    for line_number, line in enumerate(text.split("\n"), 1):
        place = Place(path, line_number)
        if line.strip() in ("%{", "%}"):
            in_block_comment = line.strip() == "%{"
        if in_block_comment:
            line = ""
        for token in _TOKEN.findall(line):
            if token in ("'", '"'):
                raise place.error("a quoted string is not closed")
            if not token.startswith("%") or token.startswith(_COLUMN_NAMES):
                yield place, token
        yield place, "\n"


def _assignment(
    case: MatgasCase, target: str, place: Place, names: list[str] | None, tokens: _Tokens
) -> None:
    name = target.partition(".")[2]
    if not name or next(tokens)[1] != "=":
        raise place.error(f"expected 'mgc.<name> = ...' and found {target[:40]!r}")
    if name in case.scalars or name in case.tables:
        raise place.error(f"{target} is set twice")
    value = next(tokens)[1]
    if value in _CLOSERS:
        case.tables[name] = _table(_RawTable(place, names), target, _CLOSERS[value], tokens)
    elif value in ("\n", ";") or next(tokens)[1] not in ("\n", ";"):
        raise place.error(f"{target} needs one value, with a point for decimals")
    else:
        case.scalars[name] = (place, _unquoted(value))


def _table(table: _RawTable, target: str, closer: str, tokens: _Tokens) -> _RawTable:
    cells: list[str] = []
    for place, token in tokens:
        if token in ("=", *_CLOSERS):
            break
        if token not in ("\n", ";", closer):
            cells.append(_unquoted(token))
        elif cells:
            if table.rows and len(cells) != len(table.rows[0][1]):
                raise place.error(
                    f"this row of {target} has {len(cells)} values and the first has "
                    f"{len(table.rows[0][1])}; is it cut short?"
                )
            table.rows.append((place, cells))
            cells = []
        if token == closer:
            return table
    raise table.place.error(f"{target} has no closing '{closer}'; is the file cut short?")


def _unquoted(token: str) -> str:
    if token[0] == "'":
        return token[1:-1].replace("''", "'")
    if token[0] == '"':
        return token[1:-1]
    return token


@dataclass
class MatgasRow:
    """A row that remembers which columns were asked for, so that the rest can be reported."""

    table: str
    place: Place
    cells: dict[str, str]
    asked: set[str]
    original_ids: dict[str, str] = field(default_factory=dict)

    def text(self, name: str, default: str | None = None) -> str:
        self.asked.add(name)
        value = self.cells.get(name, default)
        if value is None:
            raise self.place.error(f"mgc.{self.table} lacks the column {name}")
        return value

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and name not in self.cells:
            return float(default)
        return number(self.text(name), f"{name} in mgc.{self.table}", self.place)

    def code(self, name: str, allowed: tuple[int, ...], default: int | None = None) -> int:
        value = self.number(name, default)
        if value not in allowed:
            raise self.place.error(f"{name} must be one of {allowed}, not {value:g}")
        return int(value)

    def id(self, name: str = "id") -> str:
        return self.original_ids.get(name) or self.text(name).removesuffix(".0")


def rows_of(case: MatgasCase, name: str) -> list[MatgasRow]:
    """A table's rows, joined by position with those of its `_data` table."""
    rows = []
    if name in case.tables:
        rows = _named_rows(name, case.tables[name])
    if f"{name}_data" in case.tables:
        _extend(rows, name, case.tables[f"{name}_data"])
    return rows


def _named_rows(name: str, table: _RawTable) -> list[MatgasRow]:
    required, _, optional = COLUMNS[name].partition("|")
    names = table.names or (required + optional).split()
    if len(set(names)) < len(names):
        raise table.place.error(f"mgc.{name} names a column twice")
    asked: set[str] = set()  # one for all the rows
    rows = []
    for place, cells in table.rows:
        if not table.names and len(cells) < len(required.split()):
            raise place.error(f"a row of mgc.{name} needs the columns {required.strip()}")
        rows.append(MatgasRow(name, place, dict(zip(names, cells, strict=False)), asked))
    return rows


def _extend(rows: list[MatgasRow], name: str, extension: _RawTable) -> None:
    if len(extension.rows) != len(rows):
        raise extension.place.error(
            f"mgc.{name}_data has {len(extension.rows)} rows for the {len(rows)} of mgc.{name}; "
            "they are matched by position, so the counts must agree"
        )
    for row, (place, cells) in zip(rows, extension.rows, strict=True):
        if not extension.names or len(cells) > len(extension.names):
            raise place.error(f"mgc.{name}_data needs a %column_names% line naming every column")
        for column, cell in zip(extension.names, cells, strict=False):
            if column in row.cells:
                raise extension.place.error(f"mgc.{name}_data repeats the column {column}")
            row.cells[column] = cell


def restore_ids(tables: dict[str, list[MatgasRow]]) -> None:
    """Put back the ids that had to become numbers when we wrote the file."""
    junctions = {row.id(): row.text(ORIGINAL_ID, "") for row in tables["junction"]}
    for row in chain.from_iterable(tables.values()):
        row.original_ids["id"] = row.text(ORIGINAL_ID, "")
        for column in row.cells.keys() & JUNCTION_COLUMNS:
            row.original_ids[column] = junctions.get(row.id(column), "")


@dataclass(frozen=True)
class CaseUnits:
    """The SI value of one unit of each quantity in the file, and the gas's sound speed."""

    sound_speed_m_s: float
    pressure: float = 1.0
    length: float = 1.0
    diameter: float = 1.0
    flow: float = 1.0
    height: float = 1.0
    power: float = 1.0
    is_per_unit: bool = False


def units_of(case: MatgasCase, draft: Draft) -> CaseUnits:
    """The units of a case. What has to be assumed for them is noted in the draft."""
    speed = _scalar(case, draft.place, "sound_speed", 0.0)
    if not speed:
        speed = _ideal_gas_speed_m_s(case, draft.place)
        draft.notes.append(
            f"No sound speed is stated: it is √(RT/M) = {speed:.2f} m/s, without the "
            "compressibility factor, as in GasModels.jl. Set mgc.sound_speed to change it."
        )
    place, system = case.scalars.get("units", (draft.place, ""))
    if system.lower() == "si":
        units = CaseUnits(speed)
    elif system.lower() == "usc":
        units = _us_units(case, draft, speed)
    else:
        raise place.error(f"mgc.units must be 'si' or 'usc', not {system or 'missing'}")
    place, per_unit = case.scalars.get("is_per_unit", (draft.place, "0"))
    flag = number(per_unit, "mgc.is_per_unit", place)
    if flag not in (0, 1):
        raise place.error(f"mgc.is_per_unit must be 0 or 1, not {per_unit}")
    if flag:
        return _per_unit(units, case, draft)
    return units


def _us_units(case: MatgasCase, draft: Draft, sound_speed_m_s: float) -> CaseUnits:
    flow = _MMSCFD_M3_S * ATMOSPHERE_PA / _ideal_gas_speed_m_s(case, draft.place) ** 2
    draft.notes.append(
        "US units: psi is absolute; MMSCFD is ideal gas at 1 atm and the case's temperature; "
        "power is in hp."
    )
    if any(table.names and "elevation" in table.names for table in case.tables.values()):
        draft.warnings.append("matgas names no US unit for elevations: they are read as feet.")
    return CaseUnits(
        sound_speed_m_s,
        pressure=_PSI_PA,
        length=_MILE_M,
        diameter=_INCH_M,
        flow=flow,
        height=12 * _INCH_M,
        power=_HORSEPOWER_W,
    )


def _per_unit(units: CaseUnits, case: MatgasCase, draft: Draft) -> CaseUnits:
    """The units times the case's bases."""
    pressure = units.pressure * _scalar(case, draft.place, "base_pressure")
    length = units.length * _scalar(case, draft.place, "base_length")
    if "base_flow" in case.scalars:
        base_flow = _scalar(case, draft.place, "base_flow")
        flow = units.flow * base_flow
    else:
        base_flow = flow = pressure / units.sound_speed_m_s
        draft.warnings.append(
            f"mgc.base_flow is missing, though flows are per unit: it is assumed to be "
            f"base_pressure / sound_speed = {flow:.6g} kg/s, as in GasModels.jl."
        )
        draft.notes.append(f"The base_flow is assumed to be {flow:.6g} kg/s.")
    return replace(
        units,
        pressure=pressure,
        length=length,
        flow=flow,
        height=length,
        power=units.power * base_flow,
        is_per_unit=True,
    )


def _ideal_gas_speed_m_s(case: MatgasCase, whole: Place) -> float:
    molar_mass = _molar_mass_kg_mol(case, whole)
    gas_constant = _scalar(case, whole, "R", GAS_CONSTANT)
    return math.sqrt(gas_constant * _scalar(case, whole, "temperature") / molar_mass)


def _molar_mass_kg_mol(case: MatgasCase, whole: Place) -> float:
    if "gas_molar_mass" in case.scalars:
        return _scalar(case, whole, "gas_molar_mass")
    return AIR_KG_MOL * _scalar(case, whole, "gas_specific_gravity")


def _scalar(case: MatgasCase, whole: Place, name: str, default: float | None = None) -> float:
    """A positive scalar of the case. Without a default it is required."""
    if name not in case.scalars:
        if default is None:
            raise whole.error(f"mgc.{name} is missing")
        return default
    place, text = case.scalars[name]
    value = number(text, f"mgc.{name}", place)
    if not SMALLEST_SIZE <= value <= LARGEST_NUMBER:
        raise place.error(f"mgc.{name} must be positive and of a real size, not {text}")
    return value


def read_gas(case: MatgasCase, draft: Draft) -> None:
    """Note the molar mass and temperature, which only a blend with hydrogen needs. A file of ours
    has made up both, and has the viscosity and the heat capacity ratio instead."""
    given = partial(_scalar, case, draft.place)
    ours = OUR_PROPERTIES.keys() & case.scalars.keys()
    if ours:
        for name in ours:
            setattr(draft, OUR_PROPERTIES[name], given(name))
        return
    with suppress(InputError):
        draft.gas.properties["temperature_k"] = given("temperature")
    with suppress(InputError):
        draft.gas.properties["molar_mass_kg_mol"] = _molar_mass_kg_mol(case, draft.place)


def implied_efficiency(sound_speed_m_s: float, gravity: float, temperature_k: float) -> float:
    """The efficiency at which our formula for power gives that of GasModels.jl, which has
    286.76 T / G where ours has a² / η."""
    return sound_speed_m_s**2 * gravity / (_AIR_J_KG_K * temperature_k)


def read_compression(case: MatgasCase, draft: Draft) -> float:
    """Give the draft the case's heat capacity ratio, and return the case's implied efficiency.
    It is for cases with a power limit, so that the others keep their task keys."""
    given = partial(_scalar, case, draft.place)
    draft.heat_capacity_ratio = given("specific_heat_capacity_ratio", 1.4)
    gravity = given("gas_specific_gravity", 0.0)
    if not gravity:
        gravity = given("gas_molar_mass", 0.0) / AIR_KG_MOL
    if not (gravity and given("temperature", 0.0)):
        draft.notes.append(
            "The gas has no gravity or temperature, so its sound speed sets the power."
        )
        return 1.0
    draft.notes.append(
        "Power limits are those of GasModels.jl, whose formula has neither Z nor an efficiency."
    )
    return implied_efficiency(draft.sound_speed_m_s, gravity, given("temperature"))
