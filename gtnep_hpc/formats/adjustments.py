"""The changes that the network options make to an input of any format: its laws and limits, the
loops that it is offered, and its coordinates."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gtnep_hpc.draft import Draft, Gas, PressureLimit
from gtnep_hpc.errors import InputError
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Compressor,
    Demand,
    Element,
    Group,
    Junction,
    Load,
    Network,
    Pipe,
    changed,
)
from gtnep_hpc.network.phrases import span
from gtnep_hpc.options import NetworkOptions
from gtnep_hpc.physics.pipe import rough_pipe_friction

_SAME_PA = 1.0  # a limit this close to 0 barg is 0 barg

_WGS84 = "EPSG:4326"
_DEGREE_DIGITS = 8  # a millimetre
_MARGIN_DEGREES = 10.0  # a projection is often used some way beyond the area that it was made for


def apply_laws(draft: Draft, options: NetworkOptions) -> None:
    """Change the draft's elements as the options ask, and note which laws then hold."""
    _drop_heights(draft, options)
    _choose_friction(draft, options.friction)
    _limit_speed(draft, options.assume.velocity_max_m_s, "velocity" in options.ignore)
    _limit_power(draft, "power" in options.ignore)


def _drop_heights(draft: Draft, options: NetworkOptions) -> None:
    """Drop the heights if they are ignored. One height that all junctions share is dropped too,
    so that it changes no task's key, unless gauge pressures count from the air there."""
    heights = {e.height_m for e in draft.elements if isinstance(e, Junction)}
    if heights <= {0}:
        return
    is_ignored = "heights" in options.ignore
    if is_ignored and len(heights) > 1:
        draft.notes.append(
            f"Heights ({min(heights):g} to {max(heights):g} m) are ignored: every pipe is "
            "level (--ignore heights)."
        )
    shown = draft.shown_units.get("pressure")
    has_gauge = (shown and shown.offset) or options.assume.pressure_min_barg is not None
    if is_ignored or (len(heights) == 1 and not has_gauge):
        _set_on_all(draft, Junction, height_m=0.0)


def _set_on_all(draft: Draft, kind: type[Element], **values: Any) -> None:
    for position, element in enumerate(draft.elements):
        if isinstance(element, kind):
            draft.elements[position] = changed(element, **values)


def _choose_friction(draft: Draft, chosen: str) -> None:
    pipes = [e for e in draft.elements if isinstance(e, Pipe)]
    rough = sum(pipe.roughness_m > 0 for pipe in pipes)
    constant = sum(pipe.friction_factor > 0 for pipe in pipes)
    if not rough:
        if constant:
            draft.notes.append("Each pipe's friction factor is the constant that it is given.")
        if chosen:
            draft.notes.append(f"No pipe has a roughness, so --friction {chosen} changes nothing.")
        return
    if (chosen or draft.friction) == "rough":
        draft.elements = list(map(_fully_rough, draft.elements))
        law = (
            "the rough-pipe law, which gives the least that a pipe can have; --friction colebrook "
            "lets it depend on the flow"
        )
    else:
        law = "Colebrook's law at each pipe's flow, or the laminar law at the smallest flows"
    note = f"Friction follows from the roughness by {law}."
    if constant:
        note += f" Pipes with a friction factor ({constant}) keep it."
    draft.notes.append(note)


def _fully_rough(element: Element) -> Element:
    """A pipe with a roughness gets the constant friction factor of fully turbulent flow. One whose
    roughness is impossible stays as it is, for the validation to name."""
    if not (isinstance(element, Pipe) and 0 < element.roughness_m <= element.diameter_m):
        return element
    factor = rough_pipe_friction(element.diameter_m, element.roughness_m)
    return changed(element, friction_factor=factor, roughness_m=0.0)


def _limit_speed(draft: Draft, assumed_m_s: float | None, is_ignored: bool) -> None:
    limits = [e.velocity_max_m_s for e in draft.elements if isinstance(e, Pipe)]
    own = sum(limit < math.inf for limit in limits)
    if is_ignored:
        if own or assumed_m_s:
            draft.notes.append("Limits on the gas speed are ignored (--ignore velocity).")
            _set_on_all(draft, Pipe, velocity_max_m_s=math.inf)
        return
    if own:
        draft.notes.append(f"The gas speed keeps its limit at both ends of {own} pipes.")
    if assumed_m_s and own < len(limits):
        draft.notes.append(
            f"Pipes without a limit on the gas speed get {assumed_m_s:g} m/s (assumed value "
            "velocity_max_m_s)."
        )
        for position, pipe in enumerate(draft.elements):
            if isinstance(pipe, Pipe) and pipe.velocity_max_m_s == math.inf:
                draft.elements[position] = changed(pipe, velocity_max_m_s=assumed_m_s)


def _limit_power(draft: Draft, is_ignored: bool) -> None:
    stations = [e for e in draft.elements if isinstance(e, Compressor)]
    rated = [station for station in stations if station.power_max_w < math.inf]
    if rated and is_ignored:
        draft.notes.append("Compressor power limits are ignored (--ignore power).")
        _set_on_all(draft, Compressor, power_max_w=math.inf)
    elif rated:
        efficiency = span(station.efficiency for station in rated)
        draft.notes.append(
            f"Power limits hold for {len(rated)} of {len(stations)} compressors: the power of "
            f"isentropic compression, over an efficiency of {efficiency}. They burn none of the "
            "gas."
        )


def assumed_least_pressures(
    junctions: Iterable[Junction], loads: Iterable[Load], gas: Gas, barg: float
) -> Iterator[PressureLimit]:
    """A least pressure for each junction with a demand that nothing keeps above 0 barg."""
    served = {x.junction for x in loads if isinstance(x, Demand) and x.flow_max_kg_s > 0}
    for junction in junctions:
        if junction.id not in served:
            continue
        zero = gas.atmosphere_pa(junction.height_m)
        if junction.pressure_min_pa > max(zero, gas.atmosphere_pa()) + _SAME_PA:
            continue
        least = zero + barg * PA_PER_BAR
        if least > junction.pressure_max_pa:
            raise InputError(
                f"{junction.key} can have at most "
                f"{(junction.pressure_max_pa - zero) / PA_PER_BAR:.4g} barg, so its demand "
                f"cannot need {barg:g} barg (assumed value pressure_min_barg)"
            )
        yield junction.id, least, math.inf


@dataclass(frozen=True)
class PipeCost:
    """The cost of a new pipe: L (factor · D^exponent + per_km), with L in km and D in mm. The
    defaults are the paper's."""

    factor: float = 1.04081e-6
    exponent: float = 2.5
    per_km: float = 11.2155

    def of(self, length_m: float, diameter_m: float) -> float:
        of_diameter = self.factor * math.pow(diameter_m * 1e3, self.exponent)
        return length_m / 1e3 * (of_diameter + self.per_km)


def with_loops(
    network: Network,
    cost: PipeCost,
    diameters_mm: Sequence[float] = (),
    unlooped: Collection[str] = (),
) -> Network:
    """Offer one parallel pipe for each pipe: a twin, or at most one of the given diameters."""
    loops: list[Pipe] = []
    groups: list[Group] = []
    for pipe in network.arcs:
        if not isinstance(pipe, Pipe) or pipe.is_candidate or pipe.key in unlooped:
            continue
        if not (pipe.length_m and (pipe.friction_factor or pipe.roughness_m)):
            continue
        name = f"loop_{pipe.id}"
        sizes = [
            _loop(pipe, f"{name}_{mm:g}mm", mm / 1e3, cost) for mm in dict.fromkeys(diameters_mm)
        ]
        if len(sizes) > 1:
            groups.append(Group(id=name, optional=True))
            sizes = [changed(size, group=name, option=size.id) for size in sizes]
        elif not sizes:
            sizes = [_loop(pipe, name, pipe.diameter_m, cost)]
        loops += sizes
    return replace(network, arcs=(*network.arcs, *loops), groups=(*network.groups, *groups))


def _loop(pipe: Pipe, name: str, diameter_m: float, cost: PipeCost) -> Pipe:
    """A loop has its pipe's friction law, fittings, speed limit and one-way rule, but none of its
    flow limits. A constant friction factor is moved to another diameter by the roughness that it
    stands for in the rough-pipe law."""
    friction = pipe.friction_factor
    if friction and diameter_m != pipe.diameter_m:
        roughness_m = 3.7 * pipe.diameter_m * 10 ** max(-0.5 / math.sqrt(friction), -100)
        friction = rough_pipe_friction(diameter_m, min(roughness_m, diameter_m))
    label = f"Loop of {pipe.name}" if pipe.name else ""
    least_kg_s = 0.0 if pipe.flow_min_kg_s >= 0 else -math.inf
    most_kg_s = 0.0 if pipe.flow_max_kg_s <= 0 else math.inf
    return changed(
        pipe,
        id=name,
        name=label,
        diameter_m=diameter_m,
        friction_factor=friction,
        roughness_m=min(pipe.roughness_m, diameter_m),
        cost=cost.of(pipe.length_m, diameter_m),
        flow_min_kg_s=least_kg_s,
        flow_max_kg_s=most_kg_s,
    )


def place_on_earth(draft: Draft, crs: str) -> None:
    """Replace each junction's x (east) and y (north) in `crs` by its longitude and latitude."""
    try:
        import pyproj
    except ImportError:
        raise InputError("--crs needs the extra gis: pip install pyproj") from None
    try:
        system = pyproj.CRS.from_user_input(crs)
        transformer = pyproj.Transformer.from_crs(system, _WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"--crs takes a code such as EPSG:25832, and {crs!r} is none") from None
    if not (system.is_projected or system.is_geographic):
        raise InputError(f"--crs {crs} is {system.name}, which says nothing of x and y on a map")
    located = {
        position: e
        for position, e in enumerate(draft.elements)
        if isinstance(e, Junction) and e.x is not None and e.y is not None
    }
    if not located:
        draft.warnings.append(f"--crs {crs} changes nothing: no junction has both an x and a y.")
        return
    points = transformer.itransform((junction.x, junction.y) for junction in located.values())
    strays = []
    for (position, junction), (x, y) in zip(located.items(), points, strict=True):
        if not (abs(x) <= 180 and abs(y) <= 90):
            raise draft.places[junction.key].error(
                f"x = {junction.x:.10g}, y = {junction.y:.10g} is no place in {crs}; check --crs"
            )
        draft.elements[position] = changed(
            junction, x=round(x, _DEGREE_DIGITS), y=round(y, _DEGREE_DIGITS)
        )
        if system.area_of_use and not _is_near(x, y, *system.area_of_use.bounds):
            strays.append(f"{junction.key} at {y:.3g}° north, {x:.3g}° east")
    if strays:
        draft.warnings.append(
            f"--crs {crs} puts {strays[0]}, far from where {system.name} is used. Is it the right "
            "system, and is x the easting?"
        )
    draft.notes.append(f"x and y are turned from {crs} ({system.name}) to longitude and latitude.")


def _is_near(x: float, y: float, west: float, south: float, east: float, north: float) -> bool:
    """Whether a point lies in an area, or within the margin around it."""
    width = east - west
    if east < west:  # the area spans the date line
        width += 360
    is_within = math.fmod(x - west + _MARGIN_DEGREES + 720, 360) <= width + 2 * _MARGIN_DEGREES
    return is_within and south - _MARGIN_DEGREES <= y <= north + _MARGIN_DEGREES
