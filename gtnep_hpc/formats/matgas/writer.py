"""Writes a network as matgas, in SI units.

What matgas has no column for goes into `_data` tables, which GasModels.jl tolerates: ids that are
not whole numbers (`gtnep_id`), names, flow limits, and exclusive groups.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from gtnep_hpc.formats.draft import GAS_CONSTANT
from gtnep_hpc.formats.matgas.reader import REVERSE
from gtnep_hpc.formats.matgas.tables import COLUMNS, ORIGINAL_ID
from gtnep_hpc.network import elements
from gtnep_hpc.network.elements import Arc, Element, Junction, Load, Network
from gtnep_hpc.network.schema import elements_of

_TEMPERATURE_K = 288.15  # the format requires one; only the sound speed enters the pipe law


def matgas_text(network: Network) -> str:
    tables: dict[str, list[Element]] = {}
    for element in elements_of(network):
        name = element.key.partition(":")[0]
        tables.setdefault("pipe_group" if name == "group" else name, []).append(element)
    numbers = {name: _numbers(rows) for name, rows in tables.items()}
    junctions = {junction.id: junction for junction in network.junctions}
    lines = ["function mgc = network", *(f"% {note}" for note in network.assumptions), ""]
    lines += [f"mgc.{name} = {_cell(value)};" for name, value in _scalars(network).items()]
    for name in COLUMNS:
        rows = [
            {"id": numbers[name][e.id], "status": 1, **_cells(e, junctions, numbers["junction"])}
            | ({} if str(numbers[name][e.id]) == e.id else {ORIGINAL_ID: e.id})
            for e in tables.get(name, [])
        ]
        if rows or name in ("receipt", "delivery"):
            lines += _table(name, rows)
    return "\n".join([*lines, "", "end", ""])


def _scalars(network: Network) -> dict[str, Any]:
    molar_mass = GAS_CONSTANT * _TEMPERATURE_K / network.sound_speed_m_s**2
    return {
        "units": "si",
        "is_per_unit": 0,
        "sound_speed": network.sound_speed_m_s,
        "temperature": _TEMPERATURE_K,
        "compressibility_factor": 1.0,
        "gas_molar_mass": molar_mass,
        "gas_specific_gravity": molar_mass / 0.02896,
        "specific_heat_capacity_ratio": 1.4,
        "base_pressure": max(junction.pressure_max_pa for junction in network.junctions),
        "base_length": 5000.0,
    }


def _numbers(rows: list[Element]) -> dict[str, int]:
    whole = all(
        r.id.isascii() and r.id.isdigit() and len(r.id) < 16 and str(int(r.id)) == r.id
        for r in rows
    )
    return {row.id: int(row.id) if whole else n for n, row in enumerate(rows, 1)}


def _cells(e: Element, junctions: dict[str, Junction], number: dict[str, int]) -> dict[str, Any]:
    if isinstance(e, Junction):
        low, high = e.pressure_min_pa, e.pressure_max_pa
        cells: dict[str, Any] = {"p_min": low, "p_max": high, "p_nominal": low, "junction_type": 0}
        cells |= {"pipeline_name": "", "edi_id": "", "name": e.name}
        return cells | ({} if e.x is None or e.y is None else {"lat": e.y, "lon": e.x})
    if isinstance(e, Load):
        prefix = "injection" if isinstance(e, elements.Supply) else "withdrawal"
        low, high = e.flow_min_kg_s, e.flow_max_kg_s
        return {
            "junction_id": number[e.junction],
            f"{prefix}_min": low,
            f"{prefix}_max": high,
            f"{prefix}_nominal": min(max(0.0, low), high),
            "is_dispatchable": int(low < high),
        }
    if isinstance(e, Arc):
        ends = {"fr_junction": number[e.start], "to_junction": number[e.end]}
        limits = {"flow_min": e.flow_min_kg_s, "flow_max": e.flow_max_kg_s}
        cost = {"construction_cost": e.cost} if e.is_candidate else {}
        return ends | limits | cost | _arc_cells(e, junctions[e.start], junctions[e.end])
    return {"optional": int(e.optional)} if isinstance(e, elements.Group) else {}


def _arc_cells(arc: Arc, start: Junction, end: Junction) -> dict[str, Any]:
    low = min(start.pressure_min_pa, end.pressure_min_pa)
    high = max(start.pressure_max_pa, end.pressure_max_pa)
    if isinstance(arc, elements.Pipe):
        return {
            "diameter": arc.diameter_m,
            "length": arc.length_m,
            "friction_factor": arc.friction_factor,
            "p_min": low,
            "p_max": high,
        } | ({"group": arc.group, "option": arc.option} if arc.group else {})
    if isinstance(arc, elements.Compressor):
        return {
            "c_ratio_min": arc.ratio_min,
            "c_ratio_max": arc.ratio_max,
            "power_max": math.inf,
            **dict.fromkeys(("inlet_p_min", "outlet_p_min"), low),
            **dict.fromkeys(("inlet_p_max", "outlet_p_max"), high),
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
    for title, comment, columns in (
        (name, "%column_names%" if name == "pipe_group" else "%", positional),
        (f"{name}_data", "%column_names%", extra),
    ):
        if columns or title == name:
            yield from ("", " ".join([comment, *columns]), f"mgc.{title} = [")
            for row in rows:
                blank = {"lat": 0.0, "lon": 0.0}
                yield "\t".join(_cell(row.get(c, blank.get(c, ""))) for c in columns)
            yield "];"


def _cell(value: object) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return repr(value).replace("inf", "1e100")
