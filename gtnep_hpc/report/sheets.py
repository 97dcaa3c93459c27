"""The sheets that every answer has: the projects to build and their pieces, and the pressures and
flows of an operating point. The maps and files take their facts about that point from here too."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import chain

from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Demand,
    Junction,
    Network,
    Pipe,
    Station,
)
from gtnep_hpc.network.phrases import figure_text
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.projects import Project, projects_of
from gtnep_hpc.physics.flow_limits import compressor_power_w
from gtnep_hpc.physics.plan_warnings import top_speed_m_s
from gtnep_hpc.report.wording import (
    AnswerRow,
    AnswerSheet,
    Cell,
    ColumnHead,
    NumberCell,
    Scale,
    Wording,
    arc_name,
)

# The limit of pressure that a junction is at. The page's script knows these numbers too.
AT_MIN, AT_NO_LIMIT, AT_MAX = -1, 0, 1
LIMIT_NAMES = {AT_MIN: "min", AT_NO_LIMIT: "", AT_MAX: "max"}
# A junction is at a limit within this share of its pressure, and this share of its range.
_NEAR_BY_PRESSURE = 0.01
_NEAR_BY_RANGE = 0.025
_IDLE = 1e-9  # of the largest flow
_LONG_PROJECT_M = 1e4  # with one of these, lengths keep the user's unit however short the rest are


def largest_first(network: Network, built: Collection[str]) -> list[Project]:
    """The plan's projects, the dearest first. Every form of an answer numbers them so."""
    if not built:
        return []
    return sorted(projects_of(network, built), key=lambda project: -project.cost)


def projects_sheet(
    wording: Wording, projects: Sequence[Project], with_keys: bool = False
) -> AnswerSheet:
    """A row for each project. One of several pieces has their rows beneath it."""
    if any(project.length_m > _LONG_PROJECT_M for project in projects):
        lengths = wording.scale("length")
    else:
        pieces = [arc for project in projects for arc in project.pieces]
        lengths = wording.lengths(arc.length_m for arc in pieces if isinstance(arc, Pipe))
    rows = []
    for number, project in enumerate(projects, 1):
        ends = ["", ""]
        if project.ends:
            ends = [wording.place(end) for end in project.ends]
        cells = (
            number_cell(number),
            project_title(wording, project, with_keys),
            *ends,
            *_size_and_cost(wording, lengths, project.pieces),
        )
        beneath: tuple[AnswerRow, ...] = ()
        if len(project.pieces) > 1:
            beneath = tuple(_row_beneath(wording, lengths, arc) for arc in project.pieces)
        rows.append(AnswerRow(cells, project.keys, beneath))
    headings = (
        ColumnHead("No.", ""),
        ColumnHead("Project"),
        ColumnHead("From"),
        ColumnHead("To"),
        *_size_and_cost_headings(wording, lengths),
    )
    return AnswerSheet("Projects", headings, rows)


def pieces_sheet(wording: Wording, projects: Sequence[Project]) -> AnswerSheet:
    """A row for each purchase, with the number of its project."""
    lengths = wording.scale("length")
    rows = []
    for number, project in enumerate(projects, 1):
        for arc in project.pieces:
            cells = (
                _name_and_key(arc),
                wording.place(arc.start),
                wording.place(arc.end),
                number_cell(number),
                arc.replaces,
                *_size_and_cost(wording, lengths, [arc]),
            )
            rows.append(AnswerRow(cells, (arc.key,)))
    headings = (
        ColumnHead("Build"),
        ColumnHead("From"),
        ColumnHead("To"),
        ColumnHead("Project", ""),
        ColumnHead("Replaces"),
        *_size_and_cost_headings(wording, lengths),
    )
    return AnswerSheet("To build", headings, rows)


def project_title(wording: Wording, project: Project, with_key: bool = False) -> str:
    if len(project.pieces) == 1:
        return _piece_title(wording, project.pieces[0], with_key)
    contents = f"{len(project.pieces)} pieces"
    replacements = [arc for arc in project.pieces if arc.replaces]
    if replacements:
        contents += f", {len(replacements)} to replace old ones"
    return f"{project.name} ({contents})"


def number_cell(number: int) -> NumberCell:
    return NumberCell(number, str(number))


def _piece_title(wording: Wording, arc: Arc, with_key: bool) -> str:
    """The name of one purchase. Its key is what `--built` and `--without` take."""
    if with_key:
        name = _name_and_key(arc)
    elif isinstance(arc, Pipe):
        name = arc_name(arc)
    else:
        name = f"{arc.kind} {arc_name(arc)}"
    old = wording.arcs.get(arc.replaces)
    if old:
        return f"replace {old.kind} {arc_name(old)} with {name}"
    return name


def _name_and_key(arc: Arc) -> str:
    return f"{arc.name} ({arc.key})" if arc.name else arc.key


def _row_beneath(wording: Wording, lengths: Scale, piece: Arc) -> AnswerRow:
    cells = (
        "",
        _piece_title(wording, piece, with_key=True),
        wording.short_place(piece.start),
        wording.short_place(piece.end),
        *_size_and_cost(wording, lengths, [piece]),
    )
    return AnswerRow(cells, (piece.key,))


def _size_and_cost_headings(wording: Wording, lengths: Scale) -> tuple[ColumnHead, ...]:
    diameter = wording.scale("diameter").heading("Inner diameter")
    return lengths.heading("Length"), diameter, wording.cost_heading("Cost")


def _size_and_cost(wording: Wording, lengths: Scale, pieces: Sequence[Arc]) -> tuple[Cell, ...]:
    """The length, diameter and cost of some pieces. Pipes of several diameters show none."""
    together = Project(tuple(pieces), ends=None)
    diameters_m = {arc.diameter_m for arc in pieces if isinstance(arc, Pipe)}
    length: Cell = ""
    diameter: Cell = ""
    if diameters_m:
        length = lengths.figure(together.length_m)
    if len(diameters_m) == 1:
        diameter = wording.scale("diameter").figure(diameters_m.pop())
    return length, diameter, wording.cost(together.cost)


def operation_sheets(
    wording: Wording, plan: Plan | None, speeds_m_s: dict[str, float], outage: str | None
) -> dict[str, AnswerSheet]:
    """Every junction and arc, by the names of `tables()`. Without a plan they have no rows."""
    if plan:
        arcs = present_arcs(wording.network, plan.built, outage)
    else:
        arcs = []
        plan = Plan((), {}, {})
    tightest_first = chain(*_by_limit(wording.network, plan).values())
    return {
        "junctions": _junctions_sheet(wording, plan, tightest_first),
        "pipes": _pipes_sheet(wording, plan, speeds_m_s, arcs),
        "stations": _stations_sheet(wording, plan, arcs),
        "other_arcs": _other_arcs_sheet(wording, plan, arcs),
    }


def strain_sheets(
    wording: Wording, plan: Plan, speeds_m_s: dict[str, float], most: int
) -> list[AnswerSheet]:
    """The places where the network is at its limits and works hardest: about `most` junctions and
    pipes, and the stations that gas passes. Of those, every compressor is listed."""
    idle = _IDLE * max(map(abs, plan.flow_kg_s.values()), default=0.0)
    present = present_arcs(wording.network, plan.built)
    working = [arc for arc in present if abs(plan.flow_kg_s[arc.key]) > idle]
    compressors = sum(isinstance(arc, Compressor) for arc in working)
    pipes = _pipes_sheet(wording, plan, speeds_m_s, working, most).head(most)
    stations = _stations_sheet(wording, plan, working).head(max(most, compressors))
    sheets = [
        _tightest_sheet(wording, plan, most),
        replace(pipes, title="Hardest-worked pipes"),
        replace(stations, title="Hardest-worked stations", left_out=0),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def _tightest_sheet(wording: Wording, plan: Plan, most: int) -> AnswerSheet:
    """The junctions at their minimum, or failing that nearest to it; then some at their maximum."""
    by_limit = _by_limit(wording.network, plan)
    at_min, at_max = by_limit[AT_MIN], by_limit[AT_MAX]
    nearest = by_limit[AT_NO_LIMIT][: max(most - len(at_min), 0)]
    if not (at_min or at_max):
        title = "No junction is at a pressure limit. Nearest their minimum"
    elif nearest:
        title = "At a pressure limit, or nearest their minimum"
    else:
        title = "At a pressure limit"
    sheet = _junctions_sheet(wording, plan, [*at_min[:most], *nearest, *at_max[:most]])
    left_out = len(at_min[most:]) + len(at_max[most:])
    return replace(sheet, title=title, left_out=left_out).head(2 * most)


def _by_limit(network: Network, plan: Plan) -> dict[int, list[Junction]]:
    """The junctions at their lowest pressure, those at their highest, and the others. Each list is
    in order of how near they are to their lowest, but at a limit those with a load lead."""
    by_limit: dict[int, list[Junction]] = {AT_MIN: [], AT_MAX: [], AT_NO_LIMIT: []}
    if not plan.pressure_pa:
        return by_limit
    distances = {j.id: _distances_to_limits(j, plan.pressure_pa[j.id]) for j in network.junctions}
    for junction in sorted(network.junctions, key=lambda junction: distances[junction.id][0]):
        by_limit[_limit_within(*distances[junction.id])].append(junction)
    loaded = {load.junction for load in network.loads}
    for limit in (AT_MIN, AT_MAX):
        by_limit[limit].sort(key=lambda junction: junction.id not in loaded)
    return by_limit


def _junctions_sheet(wording: Wording, plan: Plan, junctions: Iterable[Junction]) -> AnswerSheet:
    rows = []
    for junction in junctions:
        pressure_pa = plan.pressure_pa[junction.id]
        cells = (
            wording.place(junction.id),
            LIMIT_NAMES[limit_reached(junction, pressure_pa)],
            wording.pressure(junction, pressure_pa),
            wording.pressure(junction, junction.pressure_min_pa),
            wording.pressure(junction, junction.pressure_max_pa),
        )
        rows.append(AnswerRow(cells, (junction.key,)))
    pressures = wording.scale("pressure")
    headings = (
        ColumnHead("Junction"),
        ColumnHead("At limit"),
        pressures.heading("Pressure"),
        pressures.heading("Min"),
        pressures.heading("Max"),
    )
    return AnswerSheet("Pressures", headings, rows)


def _pipes_sheet(
    wording: Wording,
    plan: Plan,
    speeds_m_s: dict[str, float],
    arcs: Iterable[Arc],
    most: int | None = None,
) -> AnswerSheet:
    """The pipes among these arcs, with the fastest gas first."""
    pipes = [arc for arc in arcs if isinstance(arc, Pipe)]
    pipes = sorted(pipes, key=lambda pipe: -speeds_m_s[pipe.key])[:most]
    drops_pa = []
    for pipe in pipes:
        inlet, outlet = _along_the_flow(plan, pipe)
        drops_pa.append(plan.pressure_pa[inlet] - plan.pressure_pa[outlet])
    drops = wording.drops(drops_pa)
    rows = []
    for pipe, drop_pa in zip(pipes, drops_pa, strict=True):
        speed_limit: Cell = ""
        if pipe.velocity_max_m_s < math.inf:
            speed_limit = wording.speed(pipe.velocity_max_m_s)
        figures = drops.figure(drop_pa), wording.speed(speeds_m_s[pipe.key]), speed_limit
        rows.append(AnswerRow((*_route(wording, plan, pipe), *figures), (pipe.key,)))
    headings = (
        *_route_headings(wording, "Pipe"),
        drops.heading("Drop"),
        ColumnHead("Gas speed", wording.speed_label),
        ColumnHead("Speed limit", wording.speed_label),
    )
    return AnswerSheet("Flow in pipes", headings, rows)


def _stations_sheet(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> AnswerSheet:
    """The stations among these arcs. Compressors come first, by how near they are to their
    greatest ratio or to their rating. Regulators follow, by their flow."""

    def effort(station: Station) -> tuple[float, float]:
        flow = abs(plan.flow_kg_s[station.key])
        if isinstance(station, Compressor):
            return round(_utilisation(wording.network, plan, station), 3), flow
        return -1.0, flow

    stations = [arc for arc in arcs if isinstance(arc, Station)]
    rows = []
    for station in sorted(stations, key=effort, reverse=True):
        ratio: Cell = ""
        if plan.flow_kg_s[station.key]:
            ratio = _ratio_cell(pressure_ratio(plan, station))
        of_compressor: tuple[Cell, ...] = ("", "", "")
        if isinstance(station, Compressor):
            of_compressor = (
                _ratio_cell(station.ratio_max),
                _megawatts_cell(power_w(wording.network, plan, station)),
                _megawatts_cell(station.power_max_w),
            )
        cells = (*_route(wording, plan, station), ratio, *of_compressor)
        rows.append(AnswerRow(cells, (station.key,)))
    headings = (
        *_route_headings(wording, "Station"),
        ColumnHead("Ratio", ""),
        ColumnHead("Max ratio", ""),
        ColumnHead("Power", "MW"),
        ColumnHead("Rating", "MW"),
    )
    return AnswerSheet("Flow in stations", headings, rows)


def _utilisation(network: Network, plan: Plan, compressor: Compressor) -> float:
    """The share of its greatest boost or of its rating that a compressor uses, whichever is
    more."""
    of_boost = of_rating = 0.0
    if plan.flow_kg_s[compressor.key]:
        of_boost = pressure_ratio(plan, compressor) - 1
        if compressor.ratio_max != 1:
            of_boost /= compressor.ratio_max - 1
    if compressor.power_max_w:
        of_rating = power_w(network, plan, compressor) / compressor.power_max_w
    return max(of_boost, of_rating)


def _ratio_cell(ratio: float) -> NumberCell:
    return NumberCell(ratio, f"{ratio:.2f}")


def _megawatts_cell(watts: float) -> Cell:
    if watts < math.inf:
        megawatts = watts / 1e6
        return NumberCell(megawatts, figure_text(megawatts, max(megawatts, 0.1)))
    return ""


def _other_arcs_sheet(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> AnswerSheet:
    others = [arc for arc in arcs if not isinstance(arc, Pipe | Station)]
    rows = [AnswerRow((arc.kind, *_route(wording, plan, arc)), (arc.key,)) for arc in others]
    return AnswerSheet("Other flows", (ColumnHead("Kind"), *_route_headings(wording, "Name")), rows)


def _route_headings(wording: Wording, kind: str) -> tuple[ColumnHead, ...]:
    flow = wording.scale("flow").heading("Flow")
    return ColumnHead(kind), ColumnHead("From"), ColumnHead("To"), flow


def _route(wording: Wording, plan: Plan, arc: Arc) -> tuple[Cell, ...]:
    """An arc's name, its inlet, its outlet and its flow."""
    name = arc.id
    if arc.name and arc.name != arc.id:
        # The pieces of a street share its name, and only their ids tell them apart.
        name = f"{arc.name} ({arc.id})"
    if arc.is_candidate:
        name += " (new)"
    inlet, outlet = _along_the_flow(plan, arc)
    flow = wording.scale("flow").figure(abs(plan.flow_kg_s[arc.key]))
    return name, wording.short_place(inlet), wording.short_place(outlet), flow


def limit_reached(junction: Junction, pressure_pa: float) -> int:
    """The limit that a junction is at. One whose pressure is fixed is at none."""
    return _limit_within(*_distances_to_limits(junction, pressure_pa))


def _limit_within(above_min: float, below_max: float) -> int:
    if above_min <= 1:
        return AT_MIN
    if below_max <= 1:
        return AT_MAX
    return AT_NO_LIMIT


def _distances_to_limits(junction: Junction, pressure_pa: float) -> tuple[float, float]:
    """The distances to its two limits, in multiples of what counts as reaching one."""
    low, high = junction.pressure_min_pa, junction.pressure_max_pa
    near = min(_NEAR_BY_PRESSURE * max(pressure_pa, PA_PER_BAR), _NEAR_BY_RANGE * (high - low))
    if not near:
        return math.inf, math.inf
    return (pressure_pa - low) / near, (high - pressure_pa) / near


def margins(wording: Wording, plan: Plan) -> tuple[list[float], float, str]:
    """For colouring a map: how far each junction is above its least pressure, the margin at which
    the colours end, and their unit. They end at the widest margin of any demand, since the other
    junctions often have no real minimum."""
    network = wording.network
    above_pa = {j.id: max(plan.pressure_pa[j.id] - j.pressure_min_pa, 0) for j in network.junctions}
    at_demands = [above_pa[load.junction] for load in network.loads if isinstance(load, Demand)]
    unit = wording.drops(at_demands).shown
    widest_pa = max(at_demands, default=max(above_pa.values()))
    values = [round(pa) / unit.factor for pa in above_pa.values()]
    return values, widest_pa / unit.factor, unit.label


def present_arcs(network: Network, built: Iterable[str], outage: str | None = None) -> list[Arc]:
    """The arcs that can carry gas once these candidates are built. A compressor that is out may
    be bypassed."""
    absent = network.absent(set(built))
    there = [arc for arc in network.arcs if arc.key not in absent]
    return [arc for arc in there if arc.key != outage or isinstance(arc, Compressor)]


def pipe_speeds_m_s(network: Network, plan: Plan) -> dict[str, float]:
    """The gas's greatest speed in each pipe, by its key."""
    speeds = {}
    for pipe in network.arcs:
        if isinstance(pipe, Pipe):
            speeds[pipe.key] = 0.0
            if plan.flow_kg_s[pipe.key]:
                speeds[pipe.key] = top_speed_m_s(network, plan, pipe)
    return speeds


def pressure_ratio(plan: Plan, station: Station) -> float:
    inlet, outlet = _along_the_flow(plan, station)
    return plan.pressure_pa[outlet] / max(plan.pressure_pa[inlet], 1.0)


def power_w(network: Network, plan: Plan, compressor: Compressor) -> float:
    ends_pa = plan.pressure_pa[compressor.start], plan.pressure_pa[compressor.end]
    return compressor_power_w(network, compressor, plan.flow_kg_s[compressor.key], *ends_pa)


def _along_the_flow(plan: Plan, arc: Arc) -> tuple[str, str]:
    """The arc's inlet and outlet."""
    if plan.flow_kg_s[arc.key] >= 0:
        return arc.start, arc.end
    return arc.end, arc.start
