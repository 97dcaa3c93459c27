"""The gas of a pandapipes network."""

from __future__ import annotations

import math
from contextlib import suppress

from gtnep_hpc.formats.draft import ATMOSPHERE_PA, NORMAL_K, Draft
from gtnep_hpc.formats.pandapipes.net import Net
from gtnep_hpc.network.elements import PA_PER_BAR
from gtnep_hpc.network.form.schema import GAS
from gtnep_hpc.network.form.validation import value_faults
from gtnep_hpc.physics.gas import GAS_CONSTANT, Blend, sound_speed_m_s

NORMAL_M3_MOL = GAS_CONSTANT * NORMAL_K / ATMOSPHERE_PA  # of an ideal gas
J_PER_KWH = 3.6e6
_COLUMNS = {column.name: column for column in (*GAS.columns, *GAS.stand_ins)}


def read_fluid(net: Net, draft: Draft, temperature_k: float, assumed_z: float | None) -> None:
    """Give the draft its gas. pandapipes' pipe law knows the density at normal conditions and not
    the molar mass, so ours is the one that gives that density."""
    if not net.fluid_name:
        raise draft.place.error("has no fluid; give it one, as with create_fluid_from_lib")
    if not net.is_gas:
        raise draft.place.error(f"carries {net.fluid_name}, a liquid; only gas networks are read")

    def checked(column: str, value: float) -> float:
        for cause in value_faults(_COLUMNS[column], value):
            raise draft.place.error(f"the fluid's {cause}")
        return value

    def given(name: str, argument: float) -> float:
        if curve := net.properties.get(name):
            with suppress(ArithmeticError, ValueError):
                return curve(argument)
        raise draft.place.error(
            f"the fluid has no {name} that can be read; give it one that is constant, linear, or "
            "interpolated between points (FluidPropertyInterExtra)"
        )

    density = checked("density_kg_m3", given("density", NORMAL_K))
    molar_mass = density * NORMAL_M3_MOL
    gas = draft.gas.properties
    gas |= {
        "temperature_k": temperature_k,
        "density_kg_m3": density,
        "molar_mass_kg_mol": molar_mass,
    }
    if net.properties.get("hhv") and math.isfinite(calorific := given("hhv", temperature_k)):
        gas["calorific_j_kg"] = calorific * J_PER_KWH
    draft.viscosity_pa_s = checked("viscosity_pa_s", given("viscosity", temperature_k))
    if "compressibility" in net.properties:
        assumed_z = None
        draft.compressibility_at = lambda pressure_pa: checked(
            "compressibility", given("compressibility", pressure_pa / PA_PER_BAR)
        )
    elif assumed_z:
        draft.notes.append(f"Z is taken as {assumed_z:g} (assumed value compressibility).")
    draft.is_z_given = assumed_z is not None
    draft.sound_speed_m_s = sound_speed_m_s(assumed_z or 1.0, temperature_k, molar_mass)


def sound_speed_at(draft: Draft, pressure_pa: float, hydrogen_percent: float) -> float:
    """About the sound speed that the draft's gas will have at this pressure, once it is settled."""
    molar_mass = draft.gas.properties["molar_mass_kg_mol"]
    blend = Blend(hydrogen_percent / 100, molar_mass)
    speed = draft.sound_speed_m_s * math.sqrt(molar_mass / blend.molar_mass_kg_mol)
    if draft.compressibility_at:
        return speed * math.sqrt(draft.compressibility_at(pressure_pa))
    return speed
