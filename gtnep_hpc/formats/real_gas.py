"""Gives a network its gas: a share of hydrogen, and the compressibility Z of the result.

Junctions and arcs hold their Z as a sound speed. Where the input gives no Z, the equation of state
gives each use its own: a constant for the friction of each zone, another for the power of each
compressor, and a line over the pressure for the gas's speed and volume. Each errs on the safe
side. A Z that the input gives serves all three.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from gtnep_hpc.draft import Draft, Nomination, narrowed
from gtnep_hpc.formats.adjustments import assumed_least_pressures
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Element,
    Junction,
    Load,
    Network,
    Pipe,
    ShortPipe,
    ShownUnit,
    changed,
)
from gtnep_hpc.network.phrases import span
from gtnep_hpc.options import Assumed, NetworkOptions
from gtnep_hpc.physics import gas
from gtnep_hpc.physics.density import volume_m3_kg
from gtnep_hpc.physics.levels import Level, Levels
from gtnep_hpc.physics.ranges import Range
from gtnep_hpc.tables.units import unit_of
from gtnep_hpc.tables.words import words_of

_GIVEN_AT = 0.85  # of the greatest pressure: about the mean pressure of a well-used pipe
_Z_DIGITS = 3  # more than the equation is good for, and few enough to be alike on all machines
_LEAST_FALL = 0.002  # of Z over a zone's pressures; a smaller fall is left out
_SAMPLES = 8
_HIGHEST_PA = 300e5  # a limit above this is a placeholder
_LEAN_GRAVITY = 0.62  # a heavier gas may be rich, or hold much inert gas
_NEARLY_IDEAL_Z = 0.95  # above it, the difference between the two does not matter

# The base gas of an input that names none: 92 % methane, 5 % ethane, and 1 % each of propane,
# nitrogen and carbon dioxide.
_USUAL_KG_MOL = 17.42e-3
_USUAL_J_KG = 52.8e6
_USUAL_K = 288.15

_Curve = Callable[[float], float]  # Z by the pressure
_Carrier = TypeVar("_Carrier", bound=Arc | Load)


def settle_gas(draft: Draft, network: Network, options: NetworkOptions) -> float:
    """Set the sound speeds of `draft`, of which `network` is the checked assembly, and blend in
    the hydrogen. Returns the factor by which the loads of scenarios must be multiplied."""
    if draft.is_z_given and not options.hydrogen:
        return 1.0
    blend = gas.Blend(options.hydrogen / 100, draft.gas.molar_mass_kg_mol or _USUAL_KG_MOL)
    temperature = draft.gas.temperature_k or _USUAL_K
    factors = _Compressibility(draft, network, blend, temperature, options.assume).settle()
    if not options.hydrogen:
        return 1.0
    mass_ratio = _blend_in(draft, blend, span(factors))
    if draft.set_machine_limits:
        draft.set_machine_limits(draft)
    return mass_ratio


class _Compressibility:
    """The Z of one draft's gas, of which `network` is the checked assembly. `blend` has the gas's
    molar mass, and the share of hydrogen that is to be added."""

    def __init__(
        self,
        draft: Draft,
        network: Network,
        blend: gas.Blend,
        temperature_k: float,
        assumed: Assumed,
    ) -> None:
        self._draft = draft
        self._network = network
        self._blend = blend
        self._temperature_k = temperature_k
        self._gross_j_kg = _gross_j_kg(draft)
        self._gas = gas.Composition.of(blend.base_kg_mol, self._gross_j_kg)
        self._estimate = cache(self._with_margin)
        feeds, exits = _pressures_at_loads(network, draft, assumed)
        self._levels = Levels(network, feeds, exits, lambda p: self._speed(self._estimate(p)))

    def settle(self) -> list[float]:
        """Set the draft's sound speeds. Returns the Z of each junction."""
        columns = self._levels.of_columns()
        if self._draft.is_z_given or self._draft.compressibility_at:
            return self._from_given({name: _GIVEN_AT * x.top for name, x in columns.items()})
        return self._estimated(columns)

    def _estimated(self, columns: dict[str, Level]) -> list[float]:
        levels = self._levels

        def highest(*pressures_pa: float) -> float:
            """Natural gas has its highest Z at the lowest pressure, and hydrogen at the highest."""
            return round(max(map(self._estimate, pressures_pa)), _Z_DIGITS)

        of_friction = cache(lambda level: highest(level.mean, level.top))
        line_of = cache(partial(_line_above, self._estimate))
        zones = {name: of_friction(level) for name, level in columns.items()}
        own = {}
        for arc in self._network.arcs:
            if isinstance(arc, Compressor):
                z = highest(*levels.of_inlet(arc)) * self._extra_work(arc)
                own[arc.key] = round(z, _Z_DIGITS)
            elif isinstance(arc, Pipe) and arc.has_friction:
                own[arc.key] = of_friction(levels.of_arc(arc))
        self._store(zones, own, {name: line_of(levels.of_junction(name)) for name in zones})
        self._note_estimate(zones.values())
        return list(zones.values())

    def _extra_work(self, compressor: Compressor) -> float:
        """The factor by which a dense gas takes more work at the compressor's greatest ratio, since
        its isentropic exponent is greater than the network's. It goes into the compressor's Z."""
        ratio = self._levels.greatest_ratio(compressor)
        if ratio <= 1 or "heat_capacity_ratio" in self._draft.gas.properties:
            return 1.0
        mean_pa = min(self._levels.of_inlet(compressor)[0] * math.sqrt(ratio), _HIGHEST_PA)
        real = self._gas.isentropic_exponent(mean_pa, self._blend.share)
        used = self._blend.heat_capacity_ratio(self._draft.heat_capacity_ratio)
        return gas.isentropic_work(ratio, real) / gas.isentropic_work(ratio, used)

    def _from_given(self, levels_pa: dict[str, float]) -> list[float]:
        """Settle a Z that the input gives. Its curve counts at each junction's level, and hydrogen
        moves each value."""
        network = self._network
        curve = self._draft.compressibility_at
        ideal = gas.sound_speed_m_s(1.0, self._temperature_k, self._blend.base_kg_mol)
        given = {name: (a / ideal) ** 2 for name, a in network.sound_speeds_m_s.items()}
        if curve:
            by_level = {p: round(curve(p), 2 * _Z_DIGITS) for p in set(levels_pa.values())}
            given = {name: by_level[level] for name, level in levels_pa.items()}
            bar = span(level / PA_PER_BAR for level in by_level)
            self._draft.notes.append(
                f"Z is {span(by_level.values())}, taken at {_GIVEN_AT:g} of the greatest pressure "
                f"that can reach each part of the network ({bar} bar) from the fluid's own "
                "compressibility."
            )
        blended = cache(self._blended)

        def of_density(name: str, pressure_pa: float) -> float:
            z = volume_m3_kg(network, name, pressure_pa) * pressure_pa / ideal**2
            return blended(z, pressure_pa)

        zones = {name: blended(z, levels_pa[name]) for name, z in given.items()}
        own = {
            arc.key: blended((arc.sound_speed_m_s / ideal) ** 2, levels_pa[arc.start])
            for arc in network.arcs
            if isinstance(arc, Pipe | Compressor) and arc.sound_speed_m_s
        }
        lines = {
            j.id: _line_above(partial(of_density, j.id), self._levels.of_junction(j.id))
            for j in network.junctions
            if j.sound_speed_at_zero_m_s or j.compressibility_fall_per_pa
        }
        self._store(zones, own, lines)
        return list(zones.values())

    def _with_margin(self, pressure_pa: float) -> float:
        pressure_pa = min(pressure_pa, _HIGHEST_PA)
        z = self._gas.compressibility(pressure_pa, self._temperature_k, self._blend.share)
        return z + gas.Z_MARGIN_PER_PA * pressure_pa

    def _blended(self, given: float, pressure_pa: float) -> float:
        """The blend's Z, where the base gas has the given one. What that differs by from the
        equation of state belongs to the base gas, and so fades with its share."""
        share = self._blend.share
        excess = given - self._gas.compressibility(pressure_pa, self._temperature_k)
        of_blend = self._gas.compressibility(pressure_pa, self._temperature_k, share)
        return round(of_blend + (1 - share) * excess, 2 * _Z_DIGITS)

    def _speed(self, z: float) -> float:
        return gas.sound_speed_m_s(z, self._temperature_k, self._blend.molar_mass_kg_mol)

    def _store(
        self, zones: dict[str, float], own: dict[str, float], lines: dict[str, tuple[float, float]]
    ) -> None:
        """Write each Z into the draft as a sound speed.

        The highest of the `zones` becomes the network's Z. A junction keeps only what differs from
        that, and an arc its `own` Z only where that differs from its junctions'.
        """
        draft = self._draft
        common = max(zones.values())
        draft.sound_speed_m_s = self._speed(common)

        @cache
        def speed_unless(z: float, *usual: float) -> float | None:
            if all(z == other for other in usual):
                return None
            return self._speed(z)

        def settled(element: Element) -> Element:
            if isinstance(element, Junction):
                z = zones[element.id]
                at_zero, fall = lines.get(element.id, (z, 0.0))
                return changed(
                    element,
                    sound_speed_m_s=speed_unless(z, common),
                    sound_speed_at_zero_m_s=speed_unless(at_zero, z),
                    compressibility_fall_per_pa=fall,
                )
            if not isinstance(element, Pipe | Compressor):
                return element
            ends = zones[element.start], zones[element.end]
            speed = None
            if element.key in own or element.has_friction:
                speed = speed_unless(own.get(element.key, max(ends)), *ends)
            if speed == element.sound_speed_m_s:
                return element
            return changed(element, sound_speed_m_s=speed)

        draft.elements = list(map(settled, draft.elements))
        _end_between_zones(draft)

    def _note_estimate(self, factors: Collection[float]) -> None:
        gravity = self._blend.base_kg_mol / gas.AIR_KG_MOL
        inert = f"{self._gas.inert * 100:.0f} % of inert gas"
        if self._gross_j_kg:
            gas_text = f"this gravity and calorific value, which tell of {inert}"
        else:
            gas_text = f"this gravity with {inert}, since no calorific value tells how much it has"
        self._draft.notes.append(
            f"Z is {span(factors)} for friction, and follows the pressure for gas speed and power. "
            f"It errs on the safe side for a natural gas of {gas_text}; give Z, or --assume "
            "compressibility, to set it yourself."
        )
        if not self._gross_j_kg and gravity > _LEAN_GRAVITY and min(factors) < _NEARLY_IDEAL_Z:
            self._draft.notes.append(
                "If the gas is rich instead, it has a lower Z and the pipes carry more: give its "
                "calorific value."
            )


def _gross_j_kg(draft: Draft) -> float | None:
    if draft.gas.calorific_j_kg:
        return draft.gas.calorific_j_kg
    net = draft.gas.properties.get("net_calorific_j_kg")
    if net:
        return net * gas.GROSS_OVER_NET
    return None


def _pressures_at_loads(
    network: Network, draft: Draft, assumed: Assumed
) -> tuple[dict[str, Range], dict[str, float]]:
    """Over all scenarios, the range of the greatest pressure at each junction where gas may enter,
    and the least pressure at each where it may leave. A limit that is only assumed says nothing of
    the pressure level, so it counts only if there is no other."""
    junctions = {junction.id: junction for junction in network.junctions}
    feeds: dict[str, Range] = {}
    exits: dict[str, float] = {}
    barg = assumed.pressure_min_barg
    nominations = draft.nominations or [Nomination(draft.place)]
    for nomination in nominations:
        loads = (*network.loads, *nomination.loads)
        loaded = {load.junction: junctions[load.junction] for load in loads}
        own = {j.id: j for j in narrowed(loaded.values(), nomination.pressures_pa)}
        if barg is not None:
            floors = assumed_least_pressures(own.values(), loads, draft.gas, barg)
            own = {j.id: j for j in narrowed(own.values(), list(floors))}
        for load in loads:
            junction = own[load.junction]
            low, high = load.injection_kg_s
            if high > 0:
                tops = junction.pressure_max_pa, *feeds.get(junction.id, ())
                feeds[junction.id] = min(tops), max(tops)
            if low < 0:
                exits[junction.id] = min(junction.pressure_min_pa, exits.get(junction.id, math.inf))
    unlimited = assumed.pressure_max_bar * PA_PER_BAR
    limited = {name: tops for name, tops in feeds.items() if tops[1] != unlimited}
    if limited:
        return limited, exits
    return feeds, exits


def _line_above(curve: _Curve, level: Level) -> tuple[float, float]:
    """Z at zero pressure, and its fall as a share of that for each Pa, of a line that is nowhere
    below the curve between a level's floor and its top."""
    step = (level.top - level.floor) / _SAMPLES
    points = [(p, curve(p)) for p in (level.floor + n * step for n in range(_SAMPLES + 1))]
    fall = points[0][1] - points[-1][1]
    if fall < _LEAST_FALL:
        return round(max(z for _, z in points), _Z_DIGITS), 0.0
    slope = fall / (level.top - level.floor)
    at_zero = max(z + slope * p for p, z in points)
    return round(at_zero, _Z_DIGITS), float(f"{slope / at_zero:.{_Z_DIGITS}g}")


def _end_between_zones(draft: Draft) -> None:
    """End each candidate between two zones at a junction of its own, which a short pipe ties to the
    other zone. Where heights count, a pipe needs one sound speed at both ends."""
    junctions = {e.id: e for e in draft.elements if isinstance(e, Junction)}
    if len({junction.height_m for junction in junctions.values()}) == 1:
        return
    for position, pipe in enumerate(list(draft.elements)):
        if not (isinstance(pipe, Pipe) and pipe.has_friction):
            continue
        start, end = junctions[pipe.start], junctions[pipe.end]
        if start.sound_speed_m_s == end.sound_speed_m_s:
            continue
        name = f"{end.id} at {pipe.id}"
        while name in junctions or f"short_pipe:{name}" in draft.places:
            name += "'"
        at_zero = end.sound_speed_at_zero_m_s or end.sound_speed_m_s or draft.sound_speed_m_s
        junctions[name] = replace(
            end, id=name, sound_speed_m_s=start.sound_speed_m_s, sound_speed_at_zero_m_s=at_zero
        )
        place = draft.places.get(pipe.key, draft.place)
        draft.elements[position] = replace(pipe, end=name)
        draft.add(junctions[name], place)
        draft.add(ShortPipe(id=name, start=name, end=end.id), place)


def _blend_in(draft: Draft, blend: gas.Blend, z_text: str) -> float:
    """Change all but the sound speeds. Returns the mass of blend for a kilogram of the base gas."""
    given = draft.gas.properties
    if "calorific_j_kg" not in given and "net_calorific_j_kg" in given:
        basis = "net"
        calorific = given.get("net_calorific_j_kg")
        of_hydrogen = gas.HYDROGEN_NET_J_KG
    else:
        basis = "gross"
        calorific = given.get("calorific_j_kg")
        of_hydrogen = gas.HYDROGEN_GROSS_J_KG
    guesses = []
    if not draft.gas.molar_mass_kg_mol:
        guesses.append(f"a molar mass of {_USUAL_KG_MOL * 1e3:g} g/mol")
    if not calorific:
        calorific = _USUAL_J_KG
        if draft.gas.molar_mass_kg_mol:
            calorific = gas.usual_calorific_j_kg(blend.base_kg_mol)
        guesses.append(f"a gross calorific value of {calorific / 1e6:.3g} MJ/kg")
    if not draft.gas.temperature_k:
        guesses.append(f"a temperature of {_USUAL_K - 273.15:g} °C")
    ratio = blend.mass_ratio(calorific, of_hydrogen)
    draft.viscosity_pa_s = blend.viscosity_pa_s(draft.viscosity_pa_s)
    draft.heat_capacity_ratio = blend.heat_capacity_ratio(draft.heat_capacity_ratio)
    for position, element in enumerate(draft.elements):
        if isinstance(element, Arc | Load):
            draft.elements[position] = with_flows_times(element, ratio)
    shown = draft.shown_units.get("flow")
    if shown:
        draft.shown_units["flow"] = _for_blend(shown, blend, ratio)
    draft.notes += _blend_notes(blend, ratio, basis, z_text, guesses)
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


def with_flows_times(element: _Carrier, factor: float) -> _Carrier:
    """The load or arc with both of its flow limits multiplied."""
    low, high = element.flow_min_kg_s * factor, element.flow_max_kg_s * factor
    if (low, high) == (element.flow_min_kg_s, element.flow_max_kg_s):
        return element
    return changed(element, flow_min_kg_s=low, flow_max_kg_s=high)


def _for_blend(shown: ShownUnit, blend: gas.Blend, mass_ratio: float) -> ShownUnit:
    """The shown unit of flow for the blend, a joule or a cubic metre of which has another mass than
    one of the base gas."""
    unit = unit_of("kg/s", words_of(shown.label))
    if unit and not unit.basis:
        return shown
    is_energy = "m³" not in shown.label
    if unit:
        is_energy = unit.basis == "energy"
    if is_energy:
        return replace(shown, factor=shown.factor * mass_ratio)
    return replace(shown, factor=shown.factor * (blend.molar_mass_kg_mol / blend.base_kg_mol))
