"""From a reader's draft to networks: checked once, and then given each scenario's loads."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from gtnep_hpc.draft import Draft, Nomination, Scenario, narrowed
from gtnep_hpc.errors import InputError, Mistakes, Place, listed, printable
from gtnep_hpc.formats.chosen_laws import apply_laws, assumed_least_pressures
from gtnep_hpc.formats.real_gas import settle_gas, with_flows_times
from gtnep_hpc.network import validation
from gtnep_hpc.network.elements import Demand, Element, Group, Junction, Network, Pipe
from gtnep_hpc.network.loads import Balancer
from gtnep_hpc.network.rules import without_candidates
from gtnep_hpc.network.schema import elements_of
from gtnep_hpc.network.validation import faults, whole_faults
from gtnep_hpc.options import LOOPS, NetworkOptions
from gtnep_hpc.physics.pipe import rough_pipe_friction

# MERGED formats.loops
# Candidates for networks that bring none: a loop beside each pipe.


@dataclass(frozen=True)
class PipeCost:
    """cost = L (factor · D^exponent + per_km), with L in km and D in mm. Defaults: the paper's."""

    factor: float = 1.04081e-6
    exponent: float = 2.5
    per_km: float = 11.2155

    def of(self, length_m: float, diameter_m: float) -> float:
        return (
            length_m / 1e3 * (self.factor * math.pow(diameter_m * 1e3, self.exponent) + self.per_km)
        )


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
            sizes = [replace(size, group=name, option=size.id) for size in sizes]
        loops += sizes or [_loop(pipe, name, pipe.diameter_m, cost)]
    return replace(network, arcs=(*network.arcs, *loops), groups=(*network.groups, *groups))


def _loop(pipe: Pipe, name: str, diameter_m: float, cost: PipeCost) -> Pipe:
    """A loop has its pipe's friction law, fittings, speed limit and one-way rule, but none of its
    flow limits. A constant friction factor is moved to another diameter by the roughness that it
    stands for in the rough-pipe law."""
    friction = pipe.friction_factor
    if friction and diameter_m != pipe.diameter_m:
        roughness_m = 3.7 * pipe.diameter_m * 10 ** max(-0.5 / math.sqrt(friction), -100)
        friction = rough_pipe_friction(diameter_m, min(roughness_m, diameter_m))
    return replace(
        pipe,
        id=name,
        name=pipe.name and f"Loop of {pipe.name}",
        diameter_m=diameter_m,
        friction_factor=friction,
        roughness_m=min(pipe.roughness_m, diameter_m),
        cost=cost.of(pipe.length_m, diameter_m),
        flow_min_kg_s=0.0 if pipe.flow_min_kg_s >= 0 else -math.inf,
        flow_max_kg_s=0.0 if pipe.flow_max_kg_s <= 0 else math.inf,
    )


# MERGED formats.coordinates
# From projected coordinates to longitude and latitude, which maps and GeoJSON need.


_WGS84 = "EPSG:4326"
_DIGITS = 8  # of a degree: a millimetre
_MARGIN_DEGREES = 10.0  # a projection is often used some way beyond the area that it was made for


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
        draft.elements[position] = replace(junction, x=round(x, _DIGITS), y=round(y, _DIGITS))
        if system.area_of_use and not _is_near(x, y, *system.area_of_use.bounds):
            strays.append(f"{junction.key} at {y:.3g}° north, {x:.3g}° east")
    if strays:
        draft.warnings.append(
            f"--crs {crs} puts {strays[0]}, far from where {system.name} is used. Is it the right "
            "system, and is x the easting?"
        )
    draft.notes.append(f"x and y are turned from {crs} ({system.name}) to longitude and latitude.")


def _is_near(x: float, y: float, west: float, south: float, east: float, north: float) -> bool:
    width = east - west if east >= west else east - west + 360  # it may span the date line
    is_within = math.fmod(x - west + _MARGIN_DEGREES + 720, 360) <= width + 2 * _MARGIN_DEGREES
    return is_within and south - _MARGIN_DEGREES <= y <= north + _MARGIN_DEGREES


class Reading:
    """A well-formed input under its options. The networks of its scenarios share all that they
    have in common. Making one raises InputError with every mistake that the draft has."""

    def __init__(self, draft: Draft, options: NetworkOptions) -> None:
        self._draft, self._options = draft, options
        self.scenarios, self.columns = draft.scenarios, tuple(draft.columns)
        self.lacking = draft.lacking
        apply_laws(draft, options)
        self._common = draft.assembled()
        if not draft.mistakes:
            draft.mistakes.add(*map(draft.error, whole_faults(self._common)))
        for nomination in draft.nominations:
            self._note_faults(nomination.loads, nomination.places)
        self._check(elements_of(self._common))
        if options.crs:
            place_on_earth(draft, options.crs)
        self._mass_ratio = settle_gas(draft, self._common, options)
        if options.hydrogen and draft.fit_to_gas:
            draft.fit_to_gas(draft)
        if options.crs or options.hydrogen or not draft.is_z_given:
            self._common = draft.assembled()
        if LOOPS in options.candidates:
            self._offer_loops(PipeCost(*options.loop_cost), options.loop_diameters_mm)
        if options.hydrogen and self._common.calorific_j_kg:
            of_blend = self._common.calorific_j_kg / self._mass_ratio
            self._common = replace(self._common, calorific_j_kg=of_blend)

    def _offer_loops(self, cost: PipeCost, diameters_mm: Sequence[float]) -> None:
        before = self._common
        looped = with_loops(before, cost, diameters_mm, self._draft.unlooped)
        added: list[Element] = [
            *looped.arcs[len(before.arcs) :],
            *looped.groups[len(before.groups) :],
        ]
        self._draft.elements += added
        self._common = self._draft.assembled()
        self._check([*before.candidates, *before.groups, *added])

    def network(self, scenario: Scenario | None = None) -> Network:
        """The network in one scenario, once that too is shown to be well formed."""
        draft = self._draft
        if self.scenarios is not None:
            nomination = self.scenarios.nomination(scenario)
        elif scenario:
            raise draft.place.error(f"there is no scenario {scenario}: this network has none")
        else:
            nomination = Nomination(draft.place)
        try:
            network = self._balanced(nomination)
            if self._options.strict and network.warnings:
                heading = "--strict refuses input about which there is a warning:"
                raise InputError("\n  ".join([heading, *map(printable, network.warnings)]))
        except InputError as error:
            if nomination.name:
                error = InputError(f"scenario {nomination.name}: {error}")
            raise draft.mistakes.explained(error) from None
        # Candidates go only after the balancing, so that a demand which they alone reach makes the
        # network infeasible and not ill formed.
        if names := self._options.without:
            network = without_candidates(network, names)
            note = f"These candidates may not be built (--without): {listed(names, 20)}."
            network = replace(network, assumptions=(*network.assumptions, note))
        return network

    def _balanced(self, nomination: Nomination) -> Network:
        draft, network = self._draft, self._nominated(nomination)
        if math.isinf(network.throughput_kg_s):
            raise nomination.place.error("both supply and demand are unlimited: limit one of them")
        return self._balancer.balanced(
            network,
            lambda x: nomination.places.get(x.key) or draft.places.get(x.key, draft.place),
            is_scenario=bool(nomination.name),
        )

    def _nominated(self, nomination: Nomination) -> Network:
        """The common network with a scenario's loads and pressure limits, and all remarks."""
        common, (notes, warnings) = self._common, self._remarks
        own = (with_flows_times(load, self._mass_ratio) for load in nomination.loads)
        loads = sorted([*common.loads, *own], key=lambda load: isinstance(load, Demand))
        junctions = narrowed(common.junctions, nomination.pressures_pa)
        if (barg := self._options.assume.pressure_min_barg) is not None:
            floors = list(assumed_least_pressures(junctions, loads, self._draft.gas, barg))
            junctions = narrowed(junctions, floors)
            notes += (
                f"Demands without a least pressure, at {len(floors)} junctions, need {barg:g} barg "
                "(assumed value pressure_min_barg).",
            )
        changed = [j for j, old in zip(junctions, common.junctions, strict=True) if j is not old]
        network = replace(
            common, junctions=tuple(junctions) if changed else common.junctions, loads=tuple(loads)
        )
        mistakes = Mistakes()
        wording_of = partial(self._draft.wording, nomination.places)
        for fault in faults(network, [*changed, *loads], (), wording_of):
            mistakes.add(self._draft.error(fault, nomination.places))
        mistakes.raise_any()
        return replace(
            network,
            assumptions=tuple(dict.fromkeys((*notes, *nomination.notes))),
            warnings=tuple(dict.fromkeys((*warnings, *validation.of_loads(network)))),
        )

    def _check(self, elements: Iterable[Element]) -> None:
        self._note_faults(elements, {})
        mistakes, lacking = self._draft.mistakes, self._draft.lacking
        if mistakes:  # so that one round mends it all
            mistakes.extend(lacking)
        mistakes.raise_any()

    def _note_faults(self, elements: Iterable[Element], places: dict[str, Place]) -> None:
        draft = self._draft
        for fault in faults(self._common, elements, draft.unread, partial(draft.wording, places)):
            if not (fault.element and (fault.element.key, fault.column) in draft.refused):
                draft.mistakes.add(draft.error(fault, places))

    @cached_property
    def _balancer(self) -> Balancer:
        known = (load for nomination in self._draft.nominations for load in nomination.loads)
        return Balancer(self._common, known)

    @cached_property
    def _remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        network = self._common
        steps = _steps_without_length(network) if self._draft.are_stations_level else ()
        return (
            (*network.assumptions, *steps),
            (*network.warnings, *validation.of_equipment(network)),
        )


def _steps_without_length(network: Network) -> Iterator[str]:
    height = {junction.id: junction.height_m for junction in network.junctions}
    steps = [
        abs(height[arc.start] - height[arc.end])
        for arc in network.arcs
        if height[arc.start] != height[arc.end] and not arc.has_friction
    ]
    if steps:
        yield (
            f"Heights count only along arcs with friction: {len(steps)} other arcs join junctions "
            f"up to {max(steps):g} m apart in height, and are taken as level."
        )
