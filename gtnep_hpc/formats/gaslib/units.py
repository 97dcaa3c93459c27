"""GasLib's values, each with its own unit, in SI."""

from __future__ import annotations

from dataclasses import dataclass

from gtnep_hpc.formats.draft import ATMOSPHERE_PA
from gtnep_hpc.formats.text import number
from gtnep_hpc.formats.xml_tree import Tag
from gtnep_hpc.limits import LARGEST_NUMBER, SMALLEST_SIZE


@dataclass(frozen=True)
class Quantity:
    default_unit: str
    units: dict[str, tuple[float, float]]  # SI value = factor · value + offset

    def of(self, tag: Tag) -> float:
        unit = tag.attributes.get("unit", self.default_unit).strip()
        if unit not in self.units:
            known = ", ".join(filter(None, self.units)) or "none"
            raise tag.place.error(f"<{tag.name}> has the unit {unit!r}; known here: {known}")
        factor, offset = self.units[unit]
        return factor * number(tag.attribute("value"), f"<{tag.name}>", tag.place) + offset

    def positive(self, tag: Tag) -> float:
        value = self.of(tag)
        if not SMALLEST_SIZE**2 <= value <= LARGEST_NUMBER:
            raise tag.place.error(f"<{tag.name}> must be positive, not {tag.attribute('value')}")
        return value

    def optional(self, parent: Tag, name: str, default: float) -> float:
        tag = parent.find(name)
        return default if tag is None else self.of(tag)


def _scaled(default_unit: str, factors: dict[str, float]) -> Quantity:
    return Quantity(default_unit, {unit: (factor, 0.0) for unit, factor in factors.items()})


_FLOWS = {"1000m_cube_per_hour": 1 / 3.6, "m_cube_per_hour": 1 / 3600, "m_cube_per_s": 1.0}

PLAIN = _scaled("", {"": 1.0})
LENGTH = _scaled("m", {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0, "km": 1e3})
VOLUME = _scaled("m_cube", {"mm_cube": 1e-9, "cm_cube": 1e-6, "m_cube": 1.0, "km_cube": 1e9})
REVOLUTIONS = _scaled("per_min", {"per_min": 1.0})  # stays per minute, as the diagrams take it
DENSITY = _scaled("kg_per_m_cube", {"kg_per_m_cube": 1.0})
MOLAR_MASS = _scaled("kg_per_kmol", {"kg_per_kmol": 1e-3})
CALORIFIC = _scaled("MJ_per_m_cube", {"MJ_per_m_cube": 1e6})
VELOCITY = _scaled("m_per_s", {"m_per_s": 1.0})
NETWORK_FLOW = _scaled("1000m_cube_per_hour", _FLOWS)  # to m³/s at norm conditions
SCENARIO_FLOW = _scaled("m_cube_per_s", _FLOWS)
PRESSURE = Quantity("barg", {"bar": (1e5, 0.0), "barg": (1e5, ATMOSPHERE_PA), "Pa": (1.0, 0.0)})
TEMPERATURE = Quantity(
    "K", {"K": (1.0, 0.0), "Celsius": (1.0, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
)
