"""Reading a source: from its name or file, through the reader of its format, to networks.

The reader's draft is checked once, and then given each scenario's loads. A file that is another
tool's is named as such, so that its user does not look for a mistake in it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from gtnep_hpc.decoding import parse_json, read_text
from gtnep_hpc.draft import Draft, Nomination, PressureLimit, Scenario, narrowed
from gtnep_hpc.errors import InputError, Mistakes, Place, listed, printable
from gtnep_hpc.formats import named
from gtnep_hpc.formats.adjustments import (
    PipeCost,
    apply_laws,
    assumed_least_pressures,
    place_on_earth,
    with_loops,
)
from gtnep_hpc.formats.gaslib import read_gaslib
from gtnep_hpc.formats.json_2016 import read_2016
from gtnep_hpc.formats.matgas import read_matgas
from gtnep_hpc.formats.pandapipes_net import Net, is_net_document, net_of_document
from gtnep_hpc.formats.pandapipes_reader import read_pandapipes
from gtnep_hpc.formats.real_gas import settle_gas, with_flows_times
from gtnep_hpc.network import validation
from gtnep_hpc.network.balance import Balancer
from gtnep_hpc.network.elements import Arc, Demand, Element, Junction, Network
from gtnep_hpc.network.rules import without_candidates
from gtnep_hpc.network.schema import elements_of
from gtnep_hpc.network.validation import faults, whole_faults
from gtnep_hpc.options import LOOPS, NetworkOptions
from gtnep_hpc.tables.reader import read_candidates, read_tables
from gtnep_hpc.tables.sources import OTHER_TABLES, WORKBOOKS, Frames

_HEAD_CHARACTERS = 2**16
_TO_TABLES = (
    "Export its junctions, pipes and loads as CSV files in one folder, or as the sheets of a "
    "workbook, and give that (see docs/networks.md)"
)
_FORMATS = (
    "a folder of CSV tables, a workbook (.xlsx), matgas (.m), GasLib (.net or .zip), or the JSON "
    "of pandapipes or of GasModels.jl of 2016"
)
# Other tools' files, by the ending of their name.
_FOREIGN_ENDINGS = {
    ending: what
    for endings, what in {
        ".shp .dbf .gpkg .gdb .kml .kmz .geojson": "a GIS file",
        ".mdb .accdb .db .sqlite": "a database",
        ".dwg .dxf": "a drawing",
        ".gnet": "a network of SAInt",
        ".p .pkl .pickle": "a Python pickle, which is never opened",
        ".mat": "MATLAB's binary data",
    }.items()
    for ending in endings.split()
}
# Files that we read, but not as a network, with the advice for each.
_OUR_OTHER_FILES = {
    ".csv": "is a single table: give the folder that holds all tables of the network",
    ".toml": "is no network: a job file goes to `gtnep sweep`, and a columns file to --columns",
    ".h5": "is no network: a results file goes to `gtnep report` or `gtnep show`",
    ".scn": "is a GasLib nomination: give the .net file, and this one as --scenario",
    ".cdf": "holds GasLib's decisions: give the .net file beside it",
    ".cs": "holds GasLib's compressors: give the .net file beside it",
}
# Other tools' files, by what their start holds.
_FOREIGN_CONTENTS = {
    r'"_class"\s*:\s*"pandapowerNet"': "an electric grid of pandapower",
    r'"type"\s*:\s*"Feature(Collection)?"': "GeoJSON",
    r"(?m)^\s*mpc\.(bus|baseMVA)\s*=": "an electric grid of MATPOWER",
    r"(?mi)^\[(JUNCTIONS|PIPES|RESERVOIRS)\]": "a water network of EPANET",
    r"(?mi)^\*vertices\b": "a graph of Pajek",
    r"<(\w+:)?graphml\b": "GraphML",
}
# What a file of each ending must hold near its start if it is to be ours, and the format's name.
_EXPECTED_STARTS = {
    ".net": (r"\A[\s\0]*(<|\Z)", "GasLib's XML"),
    ".m": (r"\b\w+\.\w+\s*=|\A[\s\0]*\Z", "matgas"),
}


def read(origin: str | Frames | Net, options: NetworkOptions, level: float) -> Reading:
    """The checked input with its candidates. `level` picks one of the paper's stressed files."""
    draft = _draft(origin, options, level)
    for entry in dict.fromkeys(options.candidates):
        if entry != LOOPS:
            read_candidates(Path(entry), draft, options)
    if options.folds_pipe_limits and any(isinstance(e, Arc) and e.replaces for e in draft.elements):
        return read(origin, replace(options, pipes_may_go=True), level)
    if options.columns and not draft.columns:
        raise draft.place.error("only tables have columns that --columns could explain")
    return Reading(draft, options)


class _Narrowing(NamedTuple):
    """All junctions of a network under further pressure limits, and those that the limits cut."""

    junctions: tuple[Junction, ...]
    cut: list[Junction]


class Reading:
    """A well-formed input under its options. The networks of its scenarios share all that they
    have in common. Making one raises InputError with every mistake that the draft has."""

    def __init__(self, draft: Draft, options: NetworkOptions) -> None:
        self._draft = draft
        self._options = options
        self.scenarios = draft.scenarios
        self.columns = tuple(draft.columns)
        self.lacking = draft.lacking
        self._by_limits: dict[tuple[PressureLimit, ...], _Narrowing] = {}
        apply_laws(draft, options)
        self._common = draft.assembled()  # the network without the loads of any scenario
        self._check_draft()
        if options.crs:
            place_on_earth(draft, options.crs)
        self._mass_ratio = settle_gas(draft, self._common, options)
        has_changed = options.crs or options.hydrogen or not draft.is_z_given
        if has_changed:
            self._common = draft.assembled()
        if LOOPS in options.candidates:
            self._offer_loops(PipeCost(*options.loop_cost), options.loop_diameters_mm)
        if options.hydrogen and self._common.calorific_j_kg:
            of_blend = self._common.calorific_j_kg / self._mass_ratio
            self._common = replace(self._common, calorific_j_kg=of_blend)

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
        names = self._options.without
        if names:
            network = without_candidates(network, names)
            note = f"These candidates may not be built (--without): {listed(names, 20)}."
            network = replace(network, assumptions=(*network.assumptions, note))
        return network

    def _balanced(self, nomination: Nomination) -> Network:
        draft = self._draft
        network = self._nominated(nomination)
        if math.isinf(network.throughput_kg_s):
            raise nomination.place.error("both supply and demand are unlimited: limit one of them")
        return self._balancer.balanced(
            network,
            lambda x: nomination.places.get(x.key) or draft.places.get(x.key, draft.place),
            is_scenario=bool(nomination.name),
        )

    def _nominated(self, nomination: Nomination) -> Network:
        """The common network with a scenario's loads and pressure limits, and all remarks."""
        common = self._common
        notes, warnings = self._remarks
        own = nomination.loads
        if self._mass_ratio != 1:
            own = [with_flows_times(load, self._mass_ratio) for load in own]
        loads = sorted([*common.loads, *own], key=lambda load: isinstance(load, Demand))
        narrowing = self._narrowed(*nomination.pressures_pa)
        barg = self._options.assume.pressure_min_barg
        if barg is not None:
            gas = self._draft.gas
            floors = list(assumed_least_pressures(narrowing.junctions, loads, gas, barg))
            narrowing = self._narrowed(*nomination.pressures_pa, *floors)
            notes += (
                f"Demands without a least pressure, at {len(floors)} junctions, need {barg:g} barg "
                "(assumed value pressure_min_barg).",
            )
        network = replace(common, junctions=narrowing.junctions, loads=tuple(loads))
        mistakes = Mistakes()
        wording_of = partial(self._draft.wording, nomination.places)
        unchecked: list[Element] = list(narrowing.cut)
        if not self._are_loads_checked:
            unchecked += loads
        for fault in faults(common, unchecked, (), wording_of):
            mistakes.add(self._draft.error(fault, nomination.places))
        mistakes.raise_any()
        return replace(
            network,
            assumptions=tuple(dict.fromkeys((*notes, *nomination.notes))),
            warnings=tuple(dict.fromkeys((*warnings, *validation.of_loads(network)))),
        )

    def _narrowed(self, *limits_pa: PressureLimit) -> _Narrowing:
        """The junctions under these limits. Scenarios with the same limits share one tuple."""
        if limits_pa not in self._by_limits:
            before = self._common.junctions
            after = tuple(narrowed(before, limits_pa))
            cut = [new for new, old in zip(after, before, strict=True) if new is not old]
            self._by_limits[limits_pa] = _Narrowing(after if cut else before, cut)
        return self._by_limits[limits_pa]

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

    def _check_draft(self) -> None:
        draft = self._draft
        if not draft.mistakes:
            draft.mistakes.add(*map(draft.error, whole_faults(self._common)))
        for nomination in draft.nominations:
            self._note_faults(nomination.loads, nomination.places)
        self._check(elements_of(self._common))

    def _check(self, elements: Iterable[Element]) -> None:
        self._note_faults(elements, {})
        mistakes = self._draft.mistakes
        if mistakes:  # so that one round mends it all
            mistakes.extend(self._draft.lacking)
        mistakes.raise_any()

    def _note_faults(self, elements: Iterable[Element], places: dict[str, Place]) -> None:
        draft = self._draft
        for fault in faults(self._common, elements, draft.unread, partial(draft.wording, places)):
            is_reported = fault.element and (fault.element.key, fault.column) in draft.refused
            if not is_reported:
                draft.mistakes.add(draft.error(fault, places))

    @property
    def _are_loads_checked(self) -> bool:
        """Whether each scenario's loads are just those that were checked with the draft."""
        return bool(self._draft.nominations) and self._mass_ratio == 1 and not self._common.loads

    @cached_property
    def _balancer(self) -> Balancer:
        known = (load for nomination in self._draft.nominations for load in nomination.loads)
        return Balancer(self._common, known)

    @cached_property
    def _remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The notes and the warnings that hold in every scenario."""
        network = self._common
        notes = network.assumptions
        if self._draft.are_stations_level:
            notes += tuple(_steps_without_length(network))
        return notes, (*network.warnings, *validation.of_equipment(network))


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


def _draft(origin: str | Frames | Net, options: NetworkOptions, level: float) -> Draft:
    """Hand the source to the reader of its format."""
    if isinstance(origin, Net):
        return read_pandapipes(origin, options)
    if isinstance(origin, Frames):
        return read_tables(origin, options)
    if origin in named.FETCHED:
        draft = _published(origin, options, level)
        if not level:
            donor = Reading(_published(origin, options, named.CANDIDATES_LEVEL), NetworkOptions())
            draft.elements += donor.network().candidates
        return draft
    path = named.belgian_folder(origin) if origin in named.BELGIAN else Path(origin)
    if path.exists():
        return _file_draft(path, options)
    if origin == "D":
        raise InputError(named.CONFIDENTIAL)
    raise Place(origin).error(
        f"there is no such file or folder, and the named instances are {', '.join(named.NAMES)}"
    )


def _published(name: str, options: NetworkOptions, level: float) -> Draft:
    path = named.published_file(name, level)
    if name in named.PUBLISHED_2016:
        return _json_draft(path, options, named.COST_UNIT_2016)
    return read_matgas(path, options)


def _json_draft(path: Path, options: NetworkOptions, cost_unit_2016: float = 1.0) -> Draft:
    notes: list[str] = []
    place = Place(path)
    document = parse_json(read_text(path, notes), place)
    if is_net_document(document):
        draft = read_pandapipes(net_of_document(document, place), options)
    else:
        draft = read_2016(document, place, cost_unit_2016)
    draft.notes += notes
    return draft


_READERS: dict[str, Callable[[Path, NetworkOptions], Draft]] = {
    ".m": read_matgas,
    ".json": _json_draft,
    ".net": read_gaslib,
    ".zip": read_gaslib,
}


def _file_draft(path: Path, options: NetworkOptions) -> Draft:
    """Hand a file or folder to the reader that its ending names."""
    ending = path.suffix.lower()
    if path.is_dir() or ending in WORKBOOKS:
        return read_tables(path, options)
    if ending in OTHER_TABLES:
        raise Place(path).error("is in a format that is not read; save it as .xlsx")
    if ending not in _READERS:
        raise _unknown_format(path)
    try:
        return _READERS[ending](path, options)
    except InputError as error:
        raise _foreign_format(path) or error from None


def _unknown_format(path: Path) -> InputError:
    """The error for a file whose ending names no format that we read."""
    ending = path.suffix.lower()
    if ending in _OUR_OTHER_FILES:
        return Place(path).error(_OUR_OTHER_FILES[ending])
    return _foreign_format(path) or Place(path).error(f"is not a network, which is {_FORMATS}")


def _foreign_format(path: Path) -> InputError | None:
    """The error for a file that could not be read, if it is plainly not in a format of ours."""
    ending = path.suffix.lower()
    head = _head(path)
    kinds = [kind for sign, kind in _FOREIGN_CONTENTS.items() if re.search(sign, head)]
    if ending in _FOREIGN_ENDINGS:
        kinds = [_FOREIGN_ENDINGS[ending]]
    if kinds:
        return Place(path).error(f"is another tool's file: {kinds[0]}. {_TO_TABLES}")
    if ending in _EXPECTED_STARTS:
        sign, name = _EXPECTED_STARTS[ending]
        if not re.search(sign, head):
            return Place(path).error(
                f"is not {name}, but another tool's file with the same ending. {_TO_TABLES}"
            )
    return None


def _head(path: Path) -> str:
    try:
        return read_text(path)[:_HEAD_CHARACTERS]
    except InputError:
        return ""
