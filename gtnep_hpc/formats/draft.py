"""What a reader collects on its way to a network, and the values it may have to assume."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.network.elements import Element, Junction, Network
from gtnep_hpc.network.loads import balanced
from gtnep_hpc.network.schema import assembled
from gtnep_hpc.network.validation import validate

GAS_CONSTANT = 8.314  # J/(mol K)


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
class Draft:
    place: Place
    sound_speed_m_s: float = 0.0
    elements: list[Element] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)

    def add(self, element: Element, place: Place) -> None:
        self.elements.append(element)
        self.places[element.key] = place

    def narrow_pressures(self, limits_pa: list[tuple[str, float, float]]) -> None:
        """Intersect junctions' pressure bounds with further (junction, low, high) limits."""
        position = {e.id: n for n, e in enumerate(self.elements) if isinstance(e, Junction)}
        for name, low, high in limits_pa:
            junction = self.elements[position[name]] if name in position else None
            if isinstance(junction, Junction):
                self.elements[position[name]] = replace(
                    junction,
                    pressure_min_pa=max(junction.pressure_min_pa, low),
                    pressure_max_pa=min(junction.pressure_max_pa, high),
                )

    def place_of(self, element: Element | None) -> Place:
        return self.place if element is None else self.places.get(element.key, self.place)

    def network(self) -> Network:
        """The network, once it is shown to be well formed and balanced."""
        network = assembled(self.sound_speed_m_s, self.elements, self.notes)
        validate(network, self.place_of)
        return balanced(network, self.place_of)
