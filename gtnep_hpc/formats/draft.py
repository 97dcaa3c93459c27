"""What a reader collects on its way to a network, and the values it may have to assume."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from gtnep_hpc.errors import InputError, Mistakes, Place
from gtnep_hpc.network.elements import Element, Junction, Load, ShownUnit
from gtnep_hpc.network.form.validation import Fault

if TYPE_CHECKING:
    from gtnep_hpc.formats.tables.gas import Gas

GAS_CONSTANT = 8.314  # J/(mol K)
ATMOSPHERE_PA = 101_325.0

Scenario = str | Path  # a name, or a nomination's file
PressureLimit = tuple[str, float, float]  # junction, low, high
Part = TypeVar("Part", bound=Element)


@dataclass(frozen=True)
class ColumnRead:
    """How one column of a user's table was understood."""

    place: Place  # of its header
    table: str
    position: int
    fields: tuple[str, ...]  # those that it fills; none if it is not read
    meaning: str


@dataclass(frozen=True)
class Assumed:
    """Values that stand in where a file gives none."""

    compressibility: float = 0.9
    compressor_ratio_max: float = 2.0
    pressure_max_bar: float = 150.0

    @classmethod
    def of(cls, values: Mapping[str, float]) -> Assumed:
        known = [f.name for f in fields(cls)]
        if not isinstance(values, Mapping):
            raise InputError("assumed values are a table of names and numbers")
        for name, value in values.items():
            if name not in known:
                raise InputError(f"cannot assume {name!r}; choose from {', '.join(known)}")
            if not isinstance(value, int | float) or not 0 < value <= 1000:
                raise InputError(f"{name} must be above 0 and at most 1000, not {value!r}")
        return cls(**{name: float(value) for name, value in values.items()})


@dataclass
class Nomination:
    """What one scenario adds to a network."""

    place: Place
    loads: list[Load] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    pressures_pa: list[PressureLimit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, load: Load, place: Place) -> None:
        self.loads.append(load)
        self.places[load.key] = place


class Scenarios(Protocol):
    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        """Those that a pattern names, or all. Patterns of files start from `folder`."""

    def nomination(self, scenario: Scenario | None) -> Nomination:
        """None stands for the only one there is."""


@dataclass
class Draft:
    place: Place
    sound_speed_m_s: float = 0.0
    elements: list[Element] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    scenarios: Scenarios | None = None
    # Only tables have the rest.
    shown_units: dict[str, ShownUnit] = field(default_factory=dict)
    columns: list[ColumnRead] = field(default_factory=list)
    mistakes: Mistakes = field(default_factory=Mistakes)
    unread: set[str] = field(default_factory=set)  # keys of rows, or tables, with a mistake
    refused: set[tuple[str, str]] = field(default_factory=set)  # likewise a row's key and field
    nominations: list[Nomination] = field(default_factory=list)  # to be checked at once
    gas: Gas | None = None  # for the units of candidates from a further file

    def add(self, element: Element, place: Place) -> None:
        self.elements.append(element)
        self.places[element.key] = place

    def error(self, fault: Fault, places: Mapping[str, Place] | None = None) -> InputError:
        """The fault, at the row and under the header that the user wrote."""
        key = fault.element.key if fault.element else ""
        place = (places or {}).get(key) or self.places.get(key, self.place)
        headers = (
            read.place.column
            for read in self.columns
            if (read.place.file, read.place.sheet) == (place.file, place.sheet)
            and fault.column in read.fields
        )
        return replace(place, column=next(headers, "")).error(fault.cause)


def narrowed(elements: Iterable[Part], limits_pa: Iterable[PressureLimit]) -> list[Part]:
    """The elements, with the junctions' pressure bounds cut to further limits."""
    found: list[Any] = list(elements)
    position = {e.id: n for n, e in enumerate(found) if isinstance(e, Junction)}
    for name, low, high in (limit for limit in limits_pa if limit[0] in position):
        junction = found[position[name]]
        if low > junction.pressure_min_pa or high < junction.pressure_max_pa:
            found[position[name]] = replace(
                junction,
                pressure_min_pa=max(junction.pressure_min_pa, low),
                pressure_max_pa=min(junction.pressure_max_pa, high),
            )
    return found
