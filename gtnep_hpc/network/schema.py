"""The tables of a network: every column's name, unit, range and meaning.

This one description drives the reader and writer of tables, the validation of every format, the
tables in result files, and the reference page in the docs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import MISSING, dataclass
from itertools import chain
from typing import Any

from gtnep_hpc.limits import LARGEST_NUMBER, SMALLEST_SIZE
from gtnep_hpc.network import elements
from gtnep_hpc.network.elements import Arc, Element, Network, ShownUnit


@dataclass(frozen=True)
class Column:
    """One column of a table, with the range of its legal values in SI units."""

    name: str  # the element's field, and the column's name in SI units
    meaning: str
    type: type = float
    unit: str = ""
    low: float = -LARGEST_NUMBER
    high: float = LARGEST_NUMBER
    choices: tuple[str, ...] = ()
    always_hashed: bool = True  # False: at its default it is no part of a task's key
    is_rare: bool = False  # True: a table is written with it only if some row uses it


@dataclass(frozen=True)
class Table:
    """One table, whose rows are the elements of one class."""

    name: str
    element: type[Any]
    columns: tuple[Column, ...]
    stand_ins: tuple[Column, ...] = ()  # what users may give instead; no element keeps them

    @property
    def all_columns(self) -> tuple[Column, ...]:
        """The columns, and then the stand-ins."""
        return (*self.columns, *self.stand_ins)

    def column(self, name: str) -> Column | None:
        """The column or stand-in of this name."""
        return next((column for column in self.all_columns if column.name == name), None)

    @property
    def holds_candidates(self) -> bool:
        return self.name.startswith("candidate_")

    def default(self, column: Column) -> Any:
        """The value of a column that is left out; MISSING where it is required."""
        if column.name in ("cost", "friction_factor"):
            return MISSING
        return self.element.__dataclass_fields__[column.name].default

    def is_used(self, column: Column, rows: Iterable[Element]) -> bool:
        """Whether any of the rows differs from the column's default."""
        default = self.default(column)
        return any(getattr(row, column.name) != default for row in rows)

    def rows(self, network: Network) -> list[Any]:
        alike = (element for element in elements_of(network) if type(element) is self.element)
        return [element for element in alike if table_of(element) is self]


def _addition(name: str, meaning: str, kind: type = float, **more: Any) -> Column:
    """A column that early results lack. At its default it is no part of a task's key."""
    return Column(name, meaning, kind, always_hashed=False, **more)


def _pressure_limits(prefix: str, where: str, **more: Any) -> tuple[Column, Column]:
    more["unit"] = "Pa"
    return (
        _addition(f"{prefix}_min_pa", f"least pressure {where}", low=0, **more),
        _addition(f"{prefix}_max_pa", f"greatest pressure {where}", low=1, high=math.inf, **more),
    )


def _sound_speed(name: str, meaning: str, **more: Any) -> Column:
    return _addition(name, meaning, unit="m/s", low=1, high=1e4, **more)


def _property(name: str, meaning: str, unit: str, low: float, high: float) -> Column:
    return Column(name, meaning, unit=unit, low=low, high=high)


_ID = Column("id", "name, unique within the table", str)
_ARC = (
    _ID,
    Column("start", "junction where positive flow enters", str),
    Column("end", "junction where positive flow leaves", str),
    _addition("name", "label in answers and on the map", str),
)
_LIMITS = (
    Column(
        "flow_min_kg_s",
        "least flow of an open arc, from start to end; backward flow is negative",
        unit="kg/s",
        low=-math.inf,
    ),
    Column(
        "flow_max_kg_s",
        "greatest flow of an open arc, from start to end",
        unit="kg/s",
        high=math.inf,
    ),
)
_DIAMETER = Column("diameter_m", "inner diameter", unit="m", low=SMALLEST_SIZE, high=100)
_ROUGHNESS = _addition(
    "roughness_m", "wall roughness, for a pipe without a friction factor", unit="m", low=0, high=0.1
)
_VELOCITY = _addition(
    "velocity_max_m_s", "greatest gas speed in a pipe", unit="m/s", low=0.01, high=math.inf
)
_OWN_SOUND_SPEED = _sound_speed(
    "sound_speed_m_s", "sound speed for a pipe's friction or a compressor's power", is_rare=True
)
_PIPE = (
    *_ARC,
    _DIAMETER,
    Column("length_m", "length; 0 makes it a short pipe", unit="m", low=0),
    Column("friction_factor", "Darcy friction factor λ", low=0),
    *_LIMITS,
    *_pressure_limits("pressure", "at both ends of a pipe, while it is built"),
    *_pressure_limits("start_pressure", "at a pipe's start alone", is_rare=True),
    *_pressure_limits("end_pressure", "at a pipe's end alone", is_rare=True),
    _ROUGHNESS,
    _addition("efficiency", "pipeline efficiency E", low=0.1, high=1.5),
    _addition("loss_coefficient", "loss coefficient ζ of a pipe's fittings", low=0),
    _VELOCITY,
    _OWN_SOUND_SPEED,
)
_RATIOS = (
    Column("ratio_min", "least outlet/inlet pressure", low=0, high=1e3),
    Column("ratio_max", "greatest outlet/inlet pressure", low=SMALLEST_SIZE, high=1e3),
)
_REVERSE = Column(
    "reverse", "what it does with backward flow", str, choices=("compress", "bypass", "blocked")
)
_STATION = (
    *_pressure_limits("pressure_in", "at the inlet of an active station"),
    *_pressure_limits("pressure_out", "at the outlet of an active station"),
    _addition("forward_bypass", "whether forward flow may pass a station unchanged", bool),
)
_CAN_CLOSE = _addition("can_close", "whether a compressor can shut, like a valve", bool)
_DRIVE = (
    _addition("power_max_w", "greatest shaft power", unit="W", low=0, high=math.inf),
    _addition("efficiency", "isentropic efficiency of a compressor", low=0.01, high=1),
    _addition(
        "inlet_volume_max_m3_s",
        "greatest volume flow at the inlet's pressure, while it compresses",
        unit="m³/s",
        low=SMALLEST_SIZE,
        high=math.inf,
        is_rare=True,
    ),
    _OWN_SOUND_SPEED,
)
_COMPRESSOR = (*_ARC, *_RATIOS, _REVERSE, *_LIMITS, *_STATION, _CAN_CLOSE, *_DRIVE)
_BOUGHT_WITH = _addition("bought_with", "key of a candidate; both are built, or neither", str)
_REPLACES = _addition("replaces", "key of an existing arc, which is gone if this is built", str)
_SETTING = (
    _ID,
    Column("group", "group of decisions, of which one must hold", str),
    Column("decision", "the decision that this setting is part of", str),
    Column("arc", "key of the valve or station, such as valve:3", str),
    Column("state", "how it is set", str, choices=("closed", "open", "active", "bypass")),
    Column("direction", "which way gas may flow", str, choices=("any", "forward", "backward")),
)
_COST = Column("cost", "cost of building it, in any one currency", low=0)
_LOAD = (
    _ID,
    Column("junction", "where it is", str),
    Column(
        "flow_min_kg_s",
        "least supply or demand; no more must be served",
        unit="kg/s",
        low=-math.inf,
    ),
    Column("flow_max_kg_s", "greatest supply or demand", unit="kg/s", high=math.inf),
)
_JUNCTION = (
    _ID,
    Column("pressure_min_pa", "least absolute pressure", unit="Pa", low=0),
    Column("pressure_max_pa", "greatest absolute pressure", unit="Pa", low=1),
    Column("name", "label in answers and on the map", str),
    Column("x", "longitude or drawing coordinate"),
    Column("y", "latitude or drawing coordinate"),
    _addition("height_m", "height above any one level", unit="m", low=-1e4, high=1e4),
    _sound_speed("sound_speed_m_s", "sound speed at a junction"),
    _sound_speed(
        "sound_speed_at_zero_m_s",
        "sound speed at 0 Pa, for the gas's speed and volume",
        is_rare=True,
    ),
    _addition(
        "compressibility_fall_per_pa",
        "share by which Z falls from there with each Pa",
        unit="1/Pa",
        low=0,
        high=1e-5,
        is_rare=True,
    ),
)
_GROUPING = (
    Column("group", "exclusive group that it belongs to", str),
    Column("option", "its option in that group; pipes of one option are built together", str),
)

_STATUS = Column("status", "in service, out of service (left out), candidate, or bypass", str)
_ONE_WAY = Column("one_way", "whether a check valve keeps gas from flowing back", bool)
_ARC_STAND_INS = (_STATUS, _ONE_WAY)
_PARALLEL = Column("parallel_count", "how many such pipes lie side by side", low=1, high=20)
_SIZES = (
    Column("outer_diameter_m", "outer diameter, with a wall", unit="m", low=SMALLEST_SIZE),
    Column("nominal_size", "NPS or DN of a steel pipe, with a wall", unit="size", low=0.1),
    Column("wall_m", "wall thickness", unit="m", low=0),
    Column("sdr", "outer diameter / wall thickness, of a plastic pipe", low=3),
)
_PIPE_STAND_INS = (
    *_SIZES,
    Column("fanning_factor", "Fanning friction factor, λ / 4", low=0),
    *_ARC_STAND_INS,
)
_LOAD_STAND_INS = (
    Column("flow_kg_s", "a fixed flow, for both limits", unit="kg/s"),
    Column("scaling", "multiplies the row's flows", low=0),
    Column("scenario", "the scenario that the row belongs to; empty or `all` for every one", str),
    Column("name", "serves as the id of a load without one", str),
    *_pressure_limits("pressure", "at a load's junction"),
    _STATUS,
)


SOUND_SPEED = _property("sound_speed_m_s", "√(Z R T / M) of the gas", "m/s", 1, 1e4)
GAS = Table(
    "gas",
    Network,
    (
        SOUND_SPEED,
        _addition("viscosity_pa_s", "dynamic viscosity μ", unit="Pa s", low=1e-6, high=1e-4),
        _addition("heat_capacity_ratio", "isentropic exponent κ", low=1.01, high=2),
    ),
    (
        _property("specific_gravity", "density relative to air", "", 0.05, 2.5),
        _property("molar_mass_kg_mol", "molar mass M", "kg/mol", 1e-3, 0.1),
        _property("density_kg_m3", "density at normal or standard conditions", "kg/m³", 0.05, 3),
        _property("temperature_k", "temperature T of the flowing gas", "K", 150, 500),
        _property("compressibility", "compressibility factor Z", "", 0.2, 2),
        _property("calorific_j_kg", "gross calorific value, for energy flows", "J/kg", 1e6, 2e8),
        _property("net_calorific_j_kg", "net calorific value, if no gross one", "J/kg", 1e6, 2e8),
        _property("base_temperature_k", "temperature of a standard volume", "K", 270, 305),
        _property("base_pressure_pa", "pressure of a standard volume", "Pa", 9e4, 1.1e5),
        _property("atmosphere_pa", "the zero of gauge pressures", "Pa", 5e4, 1.1e5),
        _ROUGHNESS,
        _VELOCITY,
    ),
)
_EXTRA_COST = Column("extra_cost", "a further part of the cost, which is added to it", low=0)
_PROJECT = (_EXTRA_COST, Column("part_of", "a project, whose rows are built together", str))
_MANDATORY = Column("mandatory", "whether every plan must build it", bool)
_IF_PLANNED = (_COST, _REPLACES, _EXTRA_COST)  # for rows whose status makes them candidates
_CANDIDATE_PIPE = (*_PIPE, _COST, *_GROUPING, _BOUGHT_WITH, _REPLACES)
_CANDIDATE_COMPRESSOR = (*_COMPRESSOR, _COST, _BOUGHT_WITH, _REPLACES)
_RESISTOR = (*_ARC, _DIAMETER, Column("drag_factor", "loss coefficient ζ", low=0), *_LIMITS)
_REGULATOR = (*_ARC, *_RATIOS, *_LIMITS, *_STATION)
_GROUP = (_ID, Column("optional", "whether building nothing is an option too", bool))
TABLES = {
    table.name: table
    for table in (
        Table("junctions", elements.Junction, _JUNCTION, (_STATUS,)),
        Table("supplies", elements.Supply, _LOAD, _LOAD_STAND_INS),
        Table("demands", elements.Demand, _LOAD, _LOAD_STAND_INS),
        Table("pipes", elements.Pipe, _PIPE, (*_PIPE_STAND_INS, _PARALLEL, *_IF_PLANNED)),
        Table("short_pipes", elements.ShortPipe, (*_ARC, *_LIMITS), _ARC_STAND_INS),
        Table("resistors", elements.Resistor, _RESISTOR, _ARC_STAND_INS),
        Table("compressors", elements.Compressor, _COMPRESSOR, (*_ARC_STAND_INS, *_IF_PLANNED)),
        Table("valves", elements.Valve, (*_ARC, *_LIMITS), _ARC_STAND_INS),
        Table("regulators", elements.Regulator, _REGULATOR, _ARC_STAND_INS),
        Table(
            "candidate_pipes",
            elements.Pipe,
            _CANDIDATE_PIPE,
            (*_PIPE_STAND_INS, *_PROJECT, _MANDATORY),
        ),
        Table(
            "candidate_compressors",
            elements.Compressor,
            _CANDIDATE_COMPRESSOR,
            (*_ARC_STAND_INS, *_PROJECT),
        ),
        Table("groups", elements.Group, _GROUP),
        Table("switch_settings", elements.Setting, _SETTING),
    )
}
# What tables mean that lack these columns: a station does nothing that it was not said to do.
SAFE_DEFAULTS: dict[str, Any] = {"reverse": "bypass", "can_close": True}
OTHER_GROUPS = "*"  # as an id in the table of groups: all that have no row of their own
_TABLE_OF = {(table.element, table.holds_candidates): table for table in TABLES.values()}


def table_of(element: Element) -> Table:
    is_candidate = isinstance(element, Arc) and element.is_candidate
    return _TABLE_OF[type(element), is_candidate]


def by_table(parts: Iterable[Element]) -> dict[str, list[Any]]:
    """The elements as the rows of each table, by its name."""
    rows: dict[str, list[Any]] = {name: [] for name in TABLES}
    for element in parts:
        rows[table_of(element).name].append(element)
    return rows


def elements_of(network: Network) -> tuple[Element, ...]:
    return (*network.junctions, *network.loads, *network.arcs, *network.groups, *network.settings)


def further_gas_properties(network: Network) -> dict[str, float]:
    """The gas's properties other than its sound speed, where they are not at their default."""
    properties = {}
    for column in GAS.columns:
        value = getattr(network, column.name)
        if column is not SOUND_SPEED and value != GAS.default(column):
            properties[column.name] = value
    return properties


def assembled(
    sound_speed_m_s: float,
    parts: Iterable[Element],
    assumptions: Iterable[str] = (),
    warnings: Iterable[str] = (),
    shown_units: Iterable[ShownUnit] = (),
    **further_gas: float,
) -> Network:
    """The network of these elements, in the order of the tables whatever format they came from.

    `further_gas` may give `viscosity_pa_s` and `heat_capacity_ratio`.
    """
    rows = by_table(parts)

    def all_of(kind: type[Element]) -> tuple[Any, ...]:
        tables = (table for table in TABLES.values() if issubclass(table.element, kind))
        return tuple(chain.from_iterable(rows[table.name] for table in tables))

    return Network(
        sound_speed_m_s=sound_speed_m_s,
        junctions=all_of(elements.Junction),
        loads=all_of(elements.Load),
        arcs=all_of(Arc),
        groups=all_of(elements.Group),
        settings=all_of(elements.Setting),
        assumptions=tuple(dict.fromkeys(assumptions)),
        warnings=tuple(dict.fromkeys(warnings)),
        shown_units=tuple(shown_units),
        **further_gas,
    )
