"""Gives a network its gas: a share of hydrogen, and the compressibility of the result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from gtnep_hpc.formats.compressibility import Compressibility
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.options import Options
from gtnep_hpc.formats.tables.units import unit_of
from gtnep_hpc.formats.tables.words import words_of
from gtnep_hpc.network.elements import Arc, Load, Network, ShownUnit
from gtnep_hpc.network.words.phrases import span
from gtnep_hpc.physics import gas

# The base gas of an input that names none: 92 % methane, 5 % ethane, and 1 % each of propane,
# nitrogen and carbon dioxide.
_USUAL_KG_MOL = 17.42e-3
_USUAL_J_KG = 52.8e6
_USUAL_K = 288.15

Carrier = TypeVar("Carrier", bound=Arc | Load)


def settle_gas(draft: Draft, network: Network, options: Options) -> float:
    """Set the sound speeds of `draft`, of which `network` is the checked assembly, and blend in
    the hydrogen. Returns the factor by which the loads of scenarios must be multiplied."""
    if draft.is_z_given and not options.hydrogen:
        return 1.0
    blend = gas.Blend(options.hydrogen / 100, draft.gas.molar_mass_kg_mol or _USUAL_KG_MOL)
    temperature = draft.gas.temperature_k or _USUAL_K
    factors = Compressibility(draft, network, blend, temperature, options.assume).settle()
    return _blend_in(draft, blend, span(factors)) if options.hydrogen else 1.0


def _blend_in(draft: Draft, blend: gas.Blend, z_text: str) -> float:
    """Change all but the sound speeds. Returns the mass of blend for a kilogram of the base gas."""
    given = draft.gas.properties
    is_net = "calorific_j_kg" not in given and "net_calorific_j_kg" in given
    calorific = given.get("net_calorific_j_kg" if is_net else "calorific_j_kg")
    guesses = []
    if not draft.gas.molar_mass_kg_mol:
        guesses.append(f"a molar mass of {_USUAL_KG_MOL * 1e3:g} g/mol")
    if not calorific:
        is_known = draft.gas.molar_mass_kg_mol
        calorific = gas.usual_calorific_j_kg(blend.base_kg_mol) if is_known else _USUAL_J_KG
        guesses.append(f"a gross calorific value of {calorific / 1e6:.3g} MJ/kg")
    if not draft.gas.temperature_k:
        guesses.append(f"a temperature of {_USUAL_K - 273.15:g} °C")
    ratio = blend.mass_ratio(
        calorific, gas.HYDROGEN_NET_J_KG if is_net else gas.HYDROGEN_GROSS_J_KG
    )
    draft.viscosity_pa_s = blend.viscosity_pa_s(draft.viscosity_pa_s)
    draft.heat_capacity_ratio = blend.heat_capacity_ratio(draft.heat_capacity_ratio)
    draft.elements = [
        with_flows_times(e, ratio) if isinstance(e, Arc | Load) else e for e in draft.elements
    ]
    if shown := draft.shown_units.get("flow"):
        draft.shown_units["flow"] = _for_blend(shown, blend, ratio)
    draft.notes += _blend_notes(blend, ratio, "net" if is_net else "gross", z_text, guesses)
    return ratio


def _blend_notes(
    blend: gas.Blend, ratio: float, basis: str, z_text: str, guesses: list[str]
) -> Iterator[str]:
    yield (
        f"The gas holds {blend.share * 100:g} % hydrogen by volume everywhere, and so has "
        f"{blend.molar_mass_kg_mol * 1e3:.4g} g/mol and a Z of {z_text}. Loads and flow limits "
        f"keep their {basis} energy, at {ratio:.4g} times the mass."
    )
    if guesses:
        yield f"The gas that the hydrogen is blended into is assumed to have {', '.join(guesses)}."
    yield (
        "Pressure limits and compressor ratios stay as given, unless a machine's diagram sets the "
        "ratio: whether the steel and the machines can take hydrogen at them is not checked."
    )


def with_flows_times(element: Carrier, factor: float) -> Carrier:
    """The load or arc with both of its flow limits multiplied."""
    low, high = element.flow_min_kg_s * factor, element.flow_max_kg_s * factor
    if (low, high) == (element.flow_min_kg_s, element.flow_max_kg_s):
        return element
    return replace(element, flow_min_kg_s=low, flow_max_kg_s=high)


def _for_blend(shown: ShownUnit, blend: gas.Blend, mass_ratio: float) -> ShownUnit:
    """A joule or a cubic metre of the blend has another mass than one of the base gas."""
    unit = unit_of("kg/s", words_of(shown.label))
    if unit and not unit.basis:
        return shown
    is_energy = unit.basis == "energy" if unit else "m³" not in shown.label
    factor = mass_ratio if is_energy else blend.molar_mass_kg_mol / blend.base_kg_mol
    return replace(shown, factor=shown.factor * factor)
