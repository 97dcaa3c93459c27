"""From a reader's draft to networks: checked once, and then given each scenario's loads."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

from gtnep_hpc.errors import InputError, Mistakes, Place, listed, printable
from gtnep_hpc.formats.coordinates import place_on_earth
from gtnep_hpc.formats.draft import Draft, Nomination, Scenario, narrowed
from gtnep_hpc.formats.laws import apply_laws, assumed_least_pressures
from gtnep_hpc.formats.loops import PipeCost, with_loops
from gtnep_hpc.formats.options import LOOPS, Options
from gtnep_hpc.formats.real_gas import settle_gas, with_flows_times
from gtnep_hpc.network.changes.purchases import without_candidates
from gtnep_hpc.network.changes.rounding import Balancer
from gtnep_hpc.network.elements import Demand, Element, Network
from gtnep_hpc.network.form import suspects
from gtnep_hpc.network.form.schema import elements_of
from gtnep_hpc.network.form.validation import faults, whole_faults


class Reading:
    """A well-formed input under its options. The networks of its scenarios share all that they
    have in common. Making one raises InputError with every mistake that the draft has."""

    def __init__(self, draft: Draft, options: Options) -> None:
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
            warnings=tuple(dict.fromkeys((*warnings, *suspects.of_loads(network)))),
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
            (*network.warnings, *suspects.of_equipment(network)),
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
