"""Properties of the gas: its compressibility, and its blends with hydrogen.

The compressibility factor Z comes from the Redlich-Kwong equation of state, for a mixture of four
parts: methane, heavier hydrocarbons, inert gas and hydrogen. The molar mass and the calorific value
tell their shares. All inert gas counts as nitrogen, which gives a higher Z than carbon dioxide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

GAS_CONSTANT = 8.314  # J/(mol K)
AIR_KG_MOL = 0.0289647

_HYDROGEN_KG_MOL = 2.016e-3
HYDROGEN_GROSS_J_KG = 141.8e6
HYDROGEN_NET_J_KG = 120.0e6
_HYDROGEN_VISCOSITY_PA_S = 8.7e-6
_HYDROGEN_HEAT_CAPACITY_RATIO = 1.41

_METHANE_KG_MOL = 16.043e-3
GROSS_OVER_NET = 1.108  # the ratio of the two calorific values of a natural gas
_NITROGEN_KG_MOL = 28.013e-3
_BUTANE_KG_MOL = 58.12e-3
# The molar mass and the gross calorific value in J/mol of hydrogen, methane and butane.
_FUELS = ((_HYDROGEN_KG_MOL, 285.9e3), (_METHANE_KG_MOL, 890.4e3), (_BUTANE_KG_MOL, 2877e3))
_LEAN_FUEL_KG_MOL = 16.9e-3  # the hydrocarbons of a lean natural gas
_MOST_HEAVY = 0.16  # more counts as methane, lest the equation take the gas for a liquid
# For each part of a `Composition`, √A and B of the equation at 100 bar and 15 °C, and the power of
# 1 / T with which √A changes. They are fitted to GERG-2008 on 9,000 states of natural gases and
# their blends with hydrogen, from 2 to 125 bar and from −2 to 47 °C.
_PARTS = (
    (0.5567, 0.1125, 1.3142),
    (1.8979, 0.3601, 1.1539),
    (0.3535, 0.0935, 1.5252),
    (0.1260, 0.0742, 1.5715),
)
_FITTED_AT_PA = 100e5
_FITTED_AT_K = 288.15
Z_MARGIN_PER_PA = 0.004 / 100e5  # about the most by which the fit is too low
_NEWTON_STEPS = 50
# The exponent κ of p vᵏ = constant along a compression: that of methane at a low pressure, and what
# it gains with the mean pressure in any of these gases, by GERG-2008.
_METHANE_EXPONENT = 1.31
_EXPONENT_PER_PA = 0.1 / 100e5


def sound_speed_m_s(compressibility: float, temperature_k: float, molar_kg_mol: float) -> float:
    """The isothermal sound speed √(Z R T / M), whose square is pressure over density."""
    return math.sqrt(compressibility * GAS_CONSTANT * temperature_k / molar_kg_mol)


def isentropic_work(ratio: float, kappa: float) -> float:
    """The work of a compression by this ratio, over Z R T / M at its inlet."""
    exponent = 1 - 1 / kappa
    return math.expm1(exponent * math.log(ratio)) / exponent


def isentropic_ratio(work: float, exponent: float) -> float:
    """The ratio r at which r^`exponent` − 1 is `work`. For a ratio of pressures the exponent is
    1 − 1/κ, and `work` is that on a kilogram of gas, in units of a² / `exponent`."""
    return float((1 + work) ** (1 / exponent))


class Composition(NamedTuple):
    """A gas as the mole fractions of its four parts. Ethane, propane and the rest count as a
    mixture of methane and butane."""

    methane: float
    butane: float
    inert: float
    hydrogen: float

    @classmethod
    def of(cls, molar_mass_kg_mol: float, gross_j_kg: float | None) -> Composition:
        """The composition that fits a molar mass and a gross calorific value.

        Without a calorific value, all that makes a gas heavier than a lean one counts as inert.
        A fuel that is lighter than methane is methane with hydrogen.
        """
        if gross_j_kg:
            inert = _inert_share(molar_mass_kg_mol, gross_j_kg * molar_mass_kg_mol)
        else:
            inert = (molar_mass_kg_mol - _LEAN_FUEL_KG_MOL) / (_NITROGEN_KG_MOL - _LEAN_FUEL_KG_MOL)
        inert = min(max(inert, 0.0), 1.0)
        # The molar mass beyond that of methane with this much nitrogen
        excess = molar_mass_kg_mol - inert * _NITROGEN_KG_MOL - (1 - inert) * _METHANE_KG_MOL
        butane = min(max(excess / (_BUTANE_KG_MOL - _METHANE_KG_MOL), 0.0), _MOST_HEAVY, 1 - inert)
        hydrogen = min(max(excess / (_HYDROGEN_KG_MOL - _METHANE_KG_MOL), 0.0), 1 - inert)
        return cls(1 - butane - inert - hydrogen, butane, inert, hydrogen)

    def compressibility(
        self, pressure_pa: float, temperature_k: float, blended: float = 0
    ) -> float:
        """Z, after a mole fraction of hydrogen has been `blended` in."""
        shares = [share * (1 - blended) for share in self]
        shares[-1] += blended
        pressure = pressure_pa / _FITTED_AT_PA
        coldness = _FITTED_AT_K / temperature_k
        root_of_a = b = 0.0
        for share, (own_root, own_b, power) in zip(shares, _PARTS, strict=True):
            root_of_a += share * own_root * coldness**power
            b += share * own_b * pressure * coldness
        a = root_of_a**2 * pressure
        return _largest_root(a - b - b * b, -a * b, start=1 + b)

    def isentropic_exponent(self, pressure_pa: float, blended: float = 0) -> float:
        """κ at this mean pressure, after a mole fraction of hydrogen has been `blended` in."""
        hydrogen = Blend(self.hydrogen * (1 - blended) + blended, _METHANE_KG_MOL)
        return hydrogen.heat_capacity_ratio(_METHANE_EXPONENT) + _EXPONENT_PER_PA * pressure_pa


def _inert_share(molar_mass_kg_mol: float, gross_j_mol: float) -> float:
    """The share of nitrogen that a fuel needs to have this molar mass and calorific value. A fuel's
    calorific value is linear in its molar mass on each side of methane, and is steeper above."""
    shares = []
    for fuels in pairwise(_FUELS):
        of_fuel = _calorific_j_mol(molar_mass_kg_mol, *fuels)
        of_nitrogen = _calorific_j_mol(_NITROGEN_KG_MOL, *fuels)
        shares.append((of_fuel - gross_j_mol) / of_nitrogen)
    return max(shares)


def _largest_root(linear: float, constant: float, start: float) -> float:
    """The largest root of Z³ − Z² + linear Z + constant, which must lie below `start`. From there
    Newton's method falls steadily to it wherever the gas is no liquid."""
    z = start
    for _ in range(_NEWTON_STEPS):
        z -= (((z - 1) * z + linear) * z + constant) / ((3 * z - 2) * z + linear)
    return z


def usual_calorific_j_kg(molar_mass_kg_mol: float) -> float:
    """The gross calorific value of a fuel of this molar mass that holds no inert gas."""
    hydrogen, methane, butane = _FUELS
    if molar_mass_kg_mol < _METHANE_KG_MOL:
        return _calorific_j_mol(molar_mass_kg_mol, hydrogen, methane) / molar_mass_kg_mol
    return _calorific_j_mol(molar_mass_kg_mol, methane, butane) / molar_mass_kg_mol


def _calorific_j_mol(
    molar_mass_kg_mol: float, lighter: tuple[float, float], heavier: tuple[float, float]
) -> float:
    """The calorific value at this molar mass, on the line through two of the `_FUELS`."""
    (mass, energy), (more_mass, more_energy) = lighter, heavier
    slope = (more_energy - energy) / (more_mass - mass)
    return energy + slope * (molar_mass_kg_mol - mass)


@dataclass(frozen=True)
class Blend:
    """A base gas with hydrogen in it. `share` is the mole fraction, which is that by volume."""

    share: float
    base_kg_mol: float

    @property
    def molar_mass_kg_mol(self) -> float:
        return self._mixed(self.base_kg_mol, _HYDROGEN_KG_MOL)

    def mass_ratio(self, base_j_kg: float, hydrogen_j_kg: float) -> float:
        """The mass of blend that holds the energy of one kilogram of the base gas."""
        per_mole = self._mixed(base_j_kg * self.base_kg_mol, hydrogen_j_kg * _HYDROGEN_KG_MOL)
        return base_j_kg * self.molar_mass_kg_mol / per_mole

    def viscosity_pa_s(self, base_pa_s: float) -> float:
        """By the rule of Herning and Zipperer, which weights with the root of the molar mass."""
        base, hydrogen = math.sqrt(self.base_kg_mol), math.sqrt(_HYDROGEN_KG_MOL)
        weighted = self._mixed(base_pa_s * base, _HYDROGEN_VISCOSITY_PA_S * hydrogen)
        return weighted / self._mixed(base, hydrogen)

    def heat_capacity_ratio(self, base_ratio: float) -> float:
        """Molar heat capacities add up, and that at constant volume is R / (κ − 1)."""
        return 1 + 1 / self._mixed(1 / (base_ratio - 1), 1 / (_HYDROGEN_HEAT_CAPACITY_RATIO - 1))

    def _mixed(self, of_base: float, of_hydrogen: float) -> float:
        return (1 - self.share) * of_base + self.share * of_hydrogen
