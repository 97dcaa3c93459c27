"""Writes a network as matgas, in SI units.

What matgas has no column for goes into `_data` tables, which GasModels.jl tolerates: ids that are
not whole numbers (`gtnep_id`), names, flow limits, exclusive groups, switch settings, and the
fields that it lacks (`gtnep_<field>`). Its own columns for friction and power get the values that
come nearest to our laws.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from gtnep_hpc.errors import printable
from gtnep_hpc.formats.matgas import REVERSE, WARNING
from gtnep_hpc.formats.matgas_tables import (
    AIR_KG_MOL,
    COLUMNS,
    EXTENSION,
    ORIGINAL_ID,
    OUR_PROPERTIES,
    SETTING_COLUMNS,
    implied_efficiency,
)
from gtnep_hpc.network import elements, validation
from gtnep_hpc.network.elements import Arc, Element, Junction, Load, Network
from gtnep_hpc.network.schema import elements_of, table_of
from gtnep_hpc.physics.gas import GAS_CONSTANT
from gtnep_hpc.physics.pipe import rough_pipe_friction

_TEMPERATURE_K = 288.15  # the format requires one; only the sound speed enters the pipe law
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,14}")  # that a float holds exactly
_BLANKS = {"lat": 0.0, "lon": 0.0, "elevation": 0.0}  # other cells that a row lacks are empty text
_OUR_TABLES = {"group": "exclusive_group", "setting": "switch_setting"}


def matgas_text(network: Network) -> str:
    """The text of a file from which we read the same network back."""
    tables: dict[str, list[Element]] = {}
    for element in elements_of(network):
        name = element.key.partition(":")[0]
        tables.setdefault(_OUR_TABLES.get(name, name), []).append(element)
    numbers = {name: _numbers(rows) for name, rows in tables.items()}
    junctions = {junction.id: junction for junction in network.junctions}
    lines = ["function mgc = network", *(f"% {printable(x)}" for x in network.assumptions)]
    lines += [*(WARNING + printable(x) for x in validation.of_the_source(network)), ""]
    lines += [f"mgc.{name} = {_cell(value)};" for name, value in _scalars(network).items()]
    for name in COLUMNS:
        members = tables.get(name, [])
        fields = _extended_fields(members, network)
        rows = []
        for element in members:
            number = numbers[name][element.id]
            row: dict[str, Any] = {"id": number, "status": 1}
            row |= _cells(element, network, junctions, numbers["junction"])
            row |= {EXTENSION + field: _or_zero(getattr(element, field)) for field in fields}
            if str(number) != element.id:
                row[ORIGINAL_ID] = element.id
            rows.append(row)
        if rows or name in ("receipt", "delivery"):
            lines += _table(name, rows)
    return "\n".join([*lines, "", "end", ""])


def matgas_losses(network: Network) -> Iterator[str]:
    """A sentence for each kind of thing in the file that GasModels.jl will not see."""
    pipes = [arc for arc in network.arcs if isinstance(arc, elements.Pipe)]
    if any(pipe.roughness_m for pipe in pipes):
        yield (
            "matgas has only constant friction factors. GasModels.jl will take those of the "
            "rough-pipe law, and so overstate the capacity; gtnep reads the roughness back."
        )
    unseen = {
        "the limits on gas speed": any(pipe.velocity_max_m_s < math.inf for pipe in pipes),
        "the limits on inlet volume": any(
            isinstance(arc, elements.Compressor) and arc.inlet_volume_max_m3_s < math.inf
            for arc in network.arcs
        ),
        "the fittings of pipes without length": any(
            pipe.loss_coefficient and not pipe.length_m for pipe in pipes
        ),
        "the exclusive groups": any(pipe.group for pipe in pipes),
        "the ties between purchases": any(arc.bought_with for arc in network.arcs),
        "which arcs the candidates replace": any(arc.replaces for arc in network.arcs),
        "the switch settings": bool(network.settings),
    }
    names = [name for name, is_there in unseen.items() if is_there]
    if names:
        yield f"GasModels.jl will not see {', '.join(names)}, which only gtnep reads back."


def _or_zero(value: object) -> object:
    return 0.0 if value is None else value


def _extended_fields(rows: list[Element], network: Network) -> list[str]:
    """The fields that some row sets, and that matgas lacks or would not give back exactly."""
    if not rows or not isinstance(rows[0], Arc | Junction):
        return []
    table = table_of(rows[0])
    fields = [
        column.name
        for column in table.columns
        if not column.always_hashed
        and column.name != "height_m"  # which is matgas's elevation
        and table.is_used(column, rows)
    ]
    pipes = (row for row in rows if isinstance(row, elements.Pipe))
    if any(_constant_friction(pipe, network) != pipe.friction_factor for pipe in pipes):
        fields.append("friction_factor")
    return fields


def _constant_friction(pipe: elements.Pipe, network: Network) -> float:
    """The one friction factor that comes nearest to all of a pipe's law, at the network's sound
    speed. It is exact but for a roughness, and for fittings without a length to spread them on."""
    wall = pipe.friction_factor
    if pipe.roughness_m:
        wall = rough_pipe_friction(pipe.diameter_m, pipe.roughness_m)
    fittings = 0.0
    if pipe.length_m:
        fittings = pipe.loss_coefficient * pipe.diameter_m / pipe.length_m
    speed_ratio = network.sound_speed_in(pipe, pipe.start) / network.sound_speed_m_s
    return (wall / pipe.efficiency**2 + fittings) * speed_ratio**2


def _gas_models_power_w(compressor: elements.Compressor, network: Network) -> float:
    """The power_max at which GasModels.jl's formula gives this compressor's limit."""
    speed = network.sound_speed_in(compressor, compressor.start)
    implied = implied_efficiency(speed, _molar_mass(network) / AIR_KG_MOL, _TEMPERATURE_K)
    return compressor.power_max_w * compressor.efficiency / implied


def _molar_mass(network: Network) -> float:
    """The molar mass of an ideal gas with the network's sound speed."""
    return GAS_CONSTANT * _TEMPERATURE_K / network.sound_speed_m_s**2


def _scalars(network: Network) -> dict[str, Any]:
    return {
        "units": "si",
        "is_per_unit": 0,
        "sound_speed": network.sound_speed_m_s,
        "temperature": _TEMPERATURE_K,
        "compressibility_factor": 1.0,
        "gas_molar_mass": _molar_mass(network),
        "gas_specific_gravity": _molar_mass(network) / AIR_KG_MOL,
        "specific_heat_capacity_ratio": network.heat_capacity_ratio,
        "base_pressure": max(junction.pressure_max_pa for junction in network.junctions),
        "base_length": 5000.0,
    } | {ours: getattr(network, name) for ours, name in OUR_PROPERTIES.items()}


def _numbers(rows: list[Element]) -> dict[str, int]:
    """The number that stands for each id. Unless all ids are whole numbers, it is the row's."""
    if all(_WHOLE_NUMBER.fullmatch(row.id) for row in rows):
        return {row.id: int(row.id) for row in rows}
    return {row.id: number for number, row in enumerate(rows, 1)}


def _cells(
    element: Element, network: Network, junctions: dict[str, Junction], number: dict[str, int]
) -> dict[str, Any]:
    if isinstance(element, Junction):
        low, high = element.pressure_min_pa, element.pressure_max_pa
        cells: dict[str, Any] = {"p_min": low, "p_max": high, "p_nominal": low, "junction_type": 0}
        cells |= {"pipeline_name": "", "edi_id": "", "name": element.name}
        if element.height_m:
            cells["elevation"] = element.height_m
        if element.x is not None and element.y is not None:
            cells |= {"lat": element.y, "lon": element.x}
        return cells
    if isinstance(element, Load):
        prefix = "injection" if isinstance(element, elements.Supply) else "withdrawal"
        low, high = element.flow_min_kg_s, element.flow_max_kg_s
        return {
            "junction_id": number[element.junction],
            f"{prefix}_min": low,
            f"{prefix}_max": high,
            f"{prefix}_nominal": min(max(0.0, low), high),
            "is_dispatchable": int(low < high),
        }
    if isinstance(element, Arc):
        cells = {"fr_junction": number[element.start], "to_junction": number[element.end]}
        cells |= {"flow_min": element.flow_min_kg_s, "flow_max": element.flow_max_kg_s}
        if element.is_candidate:
            cells["construction_cost"] = element.cost
        return cells | _arc_cells(
            element, network, junctions[element.start], junctions[element.end]
        )
    if isinstance(element, elements.Setting):
        return {column.name: getattr(element, column.name) for column in SETTING_COLUMNS}
    return {"optional": int(element.optional)}


def _arc_cells(arc: Arc, network: Network, start: Junction, end: Junction) -> dict[str, Any]:
    low = min(start.pressure_min_pa, end.pressure_min_pa)
    high = max(start.pressure_max_pa, end.pressure_max_pa)
    if isinstance(arc, elements.Pipe):
        cells: dict[str, Any] = {
            "diameter": arc.diameter_m,
            "length": arc.length_m,
            "friction_factor": _constant_friction(arc, network),
            "p_min": max(low, arc.pressure_min_pa),
            "p_max": min(high, arc.pressure_max_pa),
        }
        if arc.group:
            cells |= {"group": arc.group, "option": arc.option}
        return cells
    if isinstance(arc, elements.Compressor):
        return {
            "c_ratio_min": arc.ratio_min,
            "c_ratio_max": arc.ratio_max,
            "power_max": _gas_models_power_w(arc, network),
            "inlet_p_min": max(low, arc.pressure_in_min_pa),
            "inlet_p_max": min(high, arc.pressure_in_max_pa),
            "outlet_p_min": max(low, arc.pressure_out_min_pa),
            "outlet_p_max": min(high, arc.pressure_out_max_pa),
            "operating_cost": 0.0,
            "directionality": REVERSE.index(arc.reverse),
        }
    if isinstance(arc, elements.Regulator):
        return {"reduction_factor_min": arc.ratio_min, "reduction_factor_max": arc.ratio_max}
    if isinstance(arc, elements.Resistor):
        return {"drag": arc.drag_factor, "diameter": arc.diameter_m}
    return {}


def _table(name: str, rows: list[dict[str, Any]]) -> Iterator[str]:
    used = dict.fromkeys(column for row in rows for column in row)
    positional = [column for column in COLUMNS[name].split() if column in used]
    extra = [column for column in used if column not in positional]
    comment = "%column_names%" if name in _OUR_TABLES.values() else "%"
    yield from _block(name, comment, positional, rows)
    if extra:
        yield from _block(f"{name}_data", "%column_names%", extra, rows)


def _block(
    name: str, comment: str, columns: list[str], rows: list[dict[str, Any]]
) -> Iterator[str]:
    yield ""
    yield " ".join([comment, *columns])
    yield f"mgc.{name} = ["
    for row in rows:
        yield "\t".join(_cell(row.get(column, _BLANKS.get(column, ""))) for column in columns)
    yield "];"


def _cell(value: object) -> str:
    if isinstance(value, str):
        return "'" + " ".join(value.replace("'", "''").split("\n")) + "'"
    if isinstance(value, bool):
        return str(int(value))
    return repr(value).replace("inf", "1e100")
