"""Reads the gas table into the draft."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from gtnep_hpc.errors import Mistakes
from gtnep_hpc.formats.options import Assumed
from gtnep_hpc.formats.tables.columns import report_columns
from gtnep_hpc.formats.tables.gas import GasUnits
from gtnep_hpc.formats.tables.headers import FLOWS, Heading, heading
from gtnep_hpc.formats.tables.rows import Rows
from gtnep_hpc.formats.tables.sheet import Sheet
from gtnep_hpc.network.form.schema import GAS, SOUND_SPEED, TABLES

_DENSITY, _ENERGIES = "density_kg_m3", {"calorific_j_kg", "net_calorific_j_kg"}


def read_gas(
    sheet: Sheet, rows: Rows, gas: GasUnits, assumed: Assumed, others: Iterable[Sheet]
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


def _properties(sheet: Sheet, rows: Rows, names: Collection[str]) -> dict[str, float]:
    part = replace(sheet, headings=[x if x.name in names else Heading("") for x in sheet.headings])
    return rows.rows(part, rows.columns(part))[0].values


def _has_energies(sheets: Iterable[Sheet]) -> bool:
    """Whether a flow is, or may be, given as energy."""
    headings = (found for sheet in sheets if sheet.table is not GAS for found in sheet.headings)
    flows = (x if x.name in FLOWS else heading(TABLES["demands"], x.wording) for x in headings)
    return any(x.name in FLOWS and (x.unit is None or x.unit.basis == "energy") for x in flows)


def _set_sound_speed(sheet: Sheet, rows: Rows, gas: GasUnits, assumed: Assumed) -> None:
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
