"""The draft of a network: the elements, gas and scenarios that a reader collects."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from gtnep_hpc.errors import InputError, Mistakes, Place
from gtnep_hpc.network.elements import (
    Element,
    Junction,
    Load,
    Network,
    ShownUnit,
    changed,
    thinning,
)
from gtnep_hpc.network.schema import assembled
from gtnep_hpc.network.validation import Fault, FieldName
from gtnep_hpc.physics.gas import AIR_KG_MOL, sound_speed_m_s

ATMOSPHERE_PA = 101_325.0
NORMAL_K = 273.15
_AIR_KG_M3 = 1.2929  # at normal conditions

Scenario = str | Path  # a name, or a nomination's file
PressureLimit = tuple[str, float, float]  # junction, low, high
_Part = TypeVar("_Part", bound=Element)


@dataclass(frozen=True)
class ColumnRead:
    """One column of a user's table, with the meaning that it was given."""

    place: Place  # of its header
    table: str
    position: int
    fields: tuple[str, ...]  # those that it fills; none if it is not read
    meaning: str
    wording: FieldName | None = None  # for messages, if it has a unit


@dataclass
class Gas:
    """The properties that the input gives its gas, and those that follow. None is unknown."""

    properties: dict[str, float] = field(default_factory=dict)  # by the gas table's columns, in SI

    @property
    def temperature_k(self) -> float | None:
        return self.properties.get("temperature_k")

    @property
    def compressibility(self) -> float | None:
        return self.properties.get("compressibility")

    @property
    def calorific_j_kg(self) -> float | None:
        """The gross calorific value."""
        return self.properties.get("calorific_j_kg")

    @property
    def normal_density_kg_m3(self) -> float | None:
        given = self.properties
        if "density_kg_m3" in given:
            return given["density_kg_m3"]
        if "specific_gravity" in given:
            return given["specific_gravity"] * _AIR_KG_M3
        molar_mass = given.get("molar_mass_kg_mol")
        if molar_mass is None:
            return None
        return molar_mass / AIR_KG_MOL * _AIR_KG_M3

    @property
    def molar_mass_kg_mol(self) -> float | None:
        given = self.properties
        if given.get("molar_mass_kg_mol"):
            return given["molar_mass_kg_mol"]
        if given.get("specific_gravity"):
            return given["specific_gravity"] * AIR_KG_MOL
        density = self.normal_density_kg_m3
        if density is None:
            return None
        return density / _AIR_KG_M3 * AIR_KG_MOL

    def sound_speed_m_s(self, compressibility: float) -> float | None:
        molar_mass, temperature = self.molar_mass_kg_mol, self.temperature_k
        if not (molar_mass and temperature):
            return None
        return sound_speed_m_s(compressibility, temperature, molar_mass)

    def atmosphere_pa(self, height_m: float = 0.0) -> float:
        """The zero of gauge pressures at this height."""
        return self.properties.get("atmosphere_pa", ATMOSPHERE_PA) * thinning(height_m)


@dataclass
class Nomination:
    """The loads and pressure limits that one scenario adds to a network."""

    place: Place
    loads: list[Load] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    pressures_pa: list[PressureLimit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    name: str = ""  # of the scenario; empty for the loads of an input that has none

    def add(self, load: Load, place: Place) -> None:
        self.loads.append(load)
        self.places[load.key] = place


class Scenarios(Protocol):
    """The scenarios of an input, each of which is read when it is asked for."""

    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        """The scenarios that a pattern names, or all. Patterns of files start from `folder`."""

    def nomination(self, scenario: Scenario | None) -> Nomination:
        """The nomination of a scenario. None stands for the only scenario there is."""


@dataclass
class Draft:
    """The elements that a reader has found, before they are checked, and where each stands."""

    place: Place
    sound_speed_m_s: float = 0.0
    elements: list[Element] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    scenarios: Scenarios | None = None
    viscosity_pa_s: float = Network.viscosity_pa_s
    heat_capacity_ratio: float = Network.heat_capacity_ratio
    gas: Gas = field(default_factory=Gas)
    # False where neither the input nor the user gave a constant Z or a sound speed. `gas` then has
    # the molar mass and the temperature, and Z is found later for each pressure level.
    is_z_given: bool = True
    compressibility_at: Callable[[float], float] | None = None  # Z by the pressure, if so given
    # Gives the compressors the limits that their machines have in the draft's present gas. It is
    # called again when the gas changes.
    set_machine_limits: Callable[[Draft], None] | None = None
    friction: str = "colebrook"  # the law for a roughness, unless the user chooses one
    # What is missing for an answer, though the network can be shown and converted without it.
    lacking: Mistakes = field(default_factory=Mistakes)
    are_stations_level: bool = True  # False: the reader has put their slope into their ratios
    unlooped: set[str] = field(default_factory=set)  # keys of the pipes that get no loop
    # Only tables have the rest.
    shown_units: dict[str, ShownUnit] = field(default_factory=dict)
    columns: list[ColumnRead] = field(default_factory=list)
    mistakes: Mistakes = field(default_factory=Mistakes)
    not_read: list[str] = field(default_factory=list)  # unknown sheets and columns
    unread: set[str] = field(default_factory=set)  # keys of rows, or tables, with a mistake
    refused: set[tuple[str, str]] = field(default_factory=set)  # likewise a row's key and field
    limited_by_arcs: set[str] = field(default_factory=set)  # junctions with no greatest pressure
    nominations: list[Nomination] = field(default_factory=list)  # to be checked at once

    def add(self, element: Element, place: Place) -> None:
        self.elements.append(element)
        self.places[element.key] = place

    def assembled(self) -> Network:
        """The network of the elements so far, without the loads of any scenario."""
        network = assembled(
            self.sound_speed_m_s,
            self.elements,
            self.notes,
            self.warnings,
            self.shown_units.values(),
            viscosity_pa_s=self.viscosity_pa_s,
            heat_capacity_ratio=self.heat_capacity_ratio,
        )
        return replace(network, calorific_j_kg=self.gas.calorific_j_kg)

    def error(self, fault: Fault, places: Mapping[str, Place] | None = None) -> InputError:
        """The fault, at the row and under the header that the user wrote."""
        key = fault.element.key if fault.element else ""
        place = self.places.get(key, self.place)
        if places:
            place = places.get(key, place)
        read = self._column(place, fault.column)
        header = read.place.column if read else ""
        return replace(place, column=header).error(fault.cause)

    def wording(self, places: Mapping[str, Place], element: Element, name: str) -> FieldName:
        """A field's name and unit in the input. `places` are those of a scenario's loads."""
        read = self._column(places.get(element.key) or self.places.get(element.key), name)
        wording = FieldName(name)
        if read and read.wording:
            wording = read.wording
        shown = self.shown_units.get("pressure")
        if shown and not wording.unit and name.startswith("pressure_"):
            wording = FieldName(name, shown.label, shown.factor, shown.offset)
        if isinstance(element, Junction) and abs(element.height_m) > 0:
            return wording._replace(offset=wording.offset * thinning(element.height_m))
        return wording

    def _column(self, place: Place | None, name: str) -> ColumnRead | None:
        """The column that fills a field of a row. Among several, the place may name one."""
        if place is None:
            return None
        sheet = place.file, place.sheet
        found = [
            x for x in self.columns if name in x.fields and (x.place.file, x.place.sheet) == sheet
        ]
        return min(found, key=lambda read: read.place.column != place.column, default=None)


def narrowed(elements: Iterable[_Part], limits_pa: Iterable[PressureLimit]) -> list[_Part]:
    """The elements, with the junctions' pressure bounds cut to further limits."""
    found: list[Any] = list(elements)
    position = {e.id: n for n, e in enumerate(found) if isinstance(e, Junction)}
    for name, low, high in limits_pa:
        if name not in position:
            continue
        junction = found[position[name]]
        if low > junction.pressure_min_pa or high < junction.pressure_max_pa:
            found[position[name]] = changed(
                junction,
                pressure_min_pa=max(junction.pressure_min_pa, low),
                pressure_max_pa=min(junction.pressure_max_pa, high),
            )
    return found
