"""The gas of a set of tables, and what it makes of volumes, energies and gauge pressures."""

from __future__ import annotations

from dataclasses import dataclass, field

from gtnep_hpc.formats.draft import ATMOSPHERE_PA, NORMAL_K, Gas
from gtnep_hpc.formats.tables.units import Unit

_STANDARD_K = {"standard": 288.15, "us": (60 + 459.67) * 5 / 9}


class AmbiguousUnitError(ValueError):
    """A unit has two common meanings."""


class UnknownGasError(ValueError):
    """A unit needs a property that the gas table does not give."""


@dataclass
class GasUnits:
    """Converts the units that depend on the gas, and notes which properties it used."""

    gas: Gas
    has_mistakes: bool = False  # the gas table has some, so a missing property is no further one
    notes: dict[str, None] = field(default_factory=dict)
    energies: set[str] = field(default_factory=set)  # gross or net, as flows were counted

    @property
    def properties(self) -> dict[str, float]:
        return self.gas.properties

    def to_si(self, unit: Unit, si_unit: str) -> tuple[float, float]:
        """The factor and the offset. Raises ValueError with the cause."""
        if unit.doubt:
            raise AmbiguousUnitError(f"is ambiguous: {unit.doubt}")
        if unit.zero == "gauge":
            return unit.factor, self.gas.atmosphere_pa()
        if not unit.basis:
            return unit.factor, unit.offset
        if si_unit == "kg/m³":
            return unit.factor / self._normal_m3(unit.basis), 0.0
        return unit.factor * self._mass_kg(unit) ** unit.power, 0.0

    def _mass_kg(self, unit: Unit) -> float:
        """The mass of one joule, or of one cubic metre."""
        if unit.basis == "energy":
            return 1 / self._calorific_j_kg(unit.calorific)
        volume = self._normal_m3(unit.basis)
        if (density := self.gas.normal_density_kg_m3) is None:
            raise UnknownGasError(
                "needs the density of the gas: give the gas table a specific gravity, a molar "
                "mass or a normal density"
            )
        self.notes[f"A normal cubic metre (0 °C, 1.01325 bar) weighs {density:.5g} kg."] = None
        return volume * density

    def _normal_m3(self, basis: str) -> float:
        if basis == "normal":
            return 1.0
        temperature = self.properties.get("base_temperature_k") or _STANDARD_K.get(basis)
        if temperature is None:
            raise AmbiguousUnitError(
                "is ambiguous, since the gas has no base temperature: Nm3 or Sm3 are 5.5 % apart"
            )
        pressure = self.properties.get("base_pressure_pa", ATMOSPHERE_PA)
        self.notes[
            f"Standard cubic {'feet' if basis == 'us' else 'metres'} are taken at "
            f"{temperature - NORMAL_K:.4g} °C and {pressure / 1e5:.6g} bar."
        ] = None
        return pressure / ATMOSPHERE_PA * NORMAL_K / temperature

    def _calorific_j_kg(self, stated: str) -> float:
        """The calorific value of the stated kind. Where none is stated, the gross one if given."""
        for name, kind in (("calorific_j_kg", "gross"), ("net_calorific_j_kg", "net")):
            if stated in ("", kind) and (value := self.properties.get(name)):
                self.notes[
                    f"Energy counts at the {kind} calorific value, {value / 1e6:.5g} MJ/kg."
                ] = None
                self.energies.add(kind)
                return value
        wanted = f"the {stated} calorific value" if stated else "a calorific value"
        example = "NCV" if stated == "net" else "GCV"
        raise UnknownGasError(
            f"is an energy, and needs {wanted} in the gas table, such as {example} (MJ/Nm3)"
        )
