"""Gauge pressures, which count from the air's pressure at the height of their junction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gtnep_hpc.formats.draft import ATMOSPHERE_PA, Draft
from gtnep_hpc.network.elements import Pipe
from gtnep_hpc.network.form.atmosphere import thinning

# The column that names the junction at which a limit holds, by the start of the limit's name.
_PLACES = {
    "pressure_in": "start",
    "pressure_out": "end",
    "start_pressure": "start",
    "end_pressure": "end",
}


class GaugePressure(float):
    """A pressure that was given as gauge, in Pa absolute as if its junction lay at height 0."""


class Gauge:
    """Moves gauge pressures to their heights. With `is_level`, every height counts as 0."""

    def __init__(self, draft: Draft, is_level: bool) -> None:
        self._draft, self._is_level = draft, is_level
        self.heights_m: dict[str, float] = {}  # by junction

    def at_height(self, pressure_pa: float, height_m: float) -> float:
        """The absolute pressure. One that was not given as gauge stays as it is."""
        if not isinstance(pressure_pa, GaugePressure) or self._is_level or not abs(height_m) > 0:
            return float(pressure_pa)
        gas = self._draft.gas
        return pressure_pa - gas.atmosphere_pa() + gas.atmosphere_pa(height_m)

    def zero_pa(self, height_m: float) -> float:
        """The least pressure of a junction that gives none."""
        shown = self._draft.shown_units.get("pressure")
        is_gauge = shown and shown.offset and not self._is_level and abs(height_m) > 0
        return ATMOSPHERE_PA * thinning(height_m) if is_gauge else ATMOSPHERE_PA

    def of_row(self, values: Mapping[str, Any], name: str, pressure_pa: float) -> float:
        """The absolute pressure for the field `name` of a junction, a load or an arc."""
        if "height_m" in values:
            return self.at_height(pressure_pa, values["height_m"])
        link = _PLACES.get(name[:-7], "junction")
        return self.at_height(pressure_pa, self.heights_m.get(values.get(link, ""), 0.0))

    def at_both_ends(self, pipe: Pipe, values: Mapping[str, Any]) -> Pipe:
        """A pipe's gauge limit is another absolute pressure at each end's height. The wider one
        holds at both ends, and the tighter one at its own."""
        limits: dict[str, Any] = {}
        for name, wider, tighter in (("pressure_min_pa", min, max), ("pressure_max_pa", max, min)):
            if not isinstance(values.get(name), GaugePressure):
                continue
            start, end = (
                self.at_height(values[name], self.heights_m.get(junction, 0.0))
                for junction in (pipe.start, pipe.end)
            )
            limits[name] = wider(start, end)
            for field, pressure in ((f"start_{name}", start), (f"end_{name}", end)):
                if pressure != limits[name]:
                    limits[field] = tighter(pressure, getattr(pipe, field))
        return replace(pipe, **limits) if limits else pipe

    def describe(self) -> None:
        """Say what gauge pressures count from."""
        shown, heights = self._draft.shown_units.get("pressure"), set(self.heights_m.values())
        if not (shown and shown.offset) or self._is_level or heights <= {0.0}:
            return
        self._draft.notes.append("Gauge pressures count from the air at each junction's height.")
