"""The sheets of an operating point: its pressures, and how hard its pipes and stations work."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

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
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.physics.flow_limits import compressor_power_w
from gtnep_hpc.report.wording import AnswerRow, AnswerSheet, Cell, ColumnHead, NumberCell, Wording

# A junction is at a limit within this share of its pressure, and this share of its range.
_NEAR_BY_PRESSURE, _NEAR_BY_RANGE = 0.01, 0.025
_IDLE = 1e-9  # of the largest flow
SIDES = {-1: "min", 0: "", 1: "max"}


def limit_reached(junction: Junction, pressure_pa: float) -> int:
    """−1 at its lowest pressure, +1 at its highest; 0 between them, or if its pressure is fixed."""
    above_min, below_max = _nearness(junction, pressure_pa)
    return -1 if above_min <= 1 else int(below_max <= 1)


def _nearness(junction: Junction, pressure_pa: float) -> tuple[float, float]:
    """The distances to its two limits, in multiples of what counts as reaching one."""
    low, high = junction.pressure_min_pa, junction.pressure_max_pa
    near = min(_NEAR_BY_PRESSURE * max(pressure_pa, PA_PER_BAR), _NEAR_BY_RANGE * (high - low))
    return ((pressure_pa - low) / near, (high - pressure_pa) / near) if near else (math.inf,) * 2


def margins(wording: Wording, plan: Plan) -> tuple[list[float], float, str]:
    """For colouring a map: how far each junction is above its least pressure, the margin at which
    the colours end, and their unit. They end at the widest margin of any demand, since the other
    junctions often have no real minimum."""
    network = wording.network
    above_pa = {j.id: max(plan.pressure_pa[j.id] - j.pressure_min_pa, 0) for j in network.junctions}
    at_demands = [above_pa[load.junction] for load in network.loads if isinstance(load, Demand)]
    unit, widest_pa = wording.drops(at_demands).shown, max(at_demands or above_pa.values())
    return (
        [round(pa) / unit.factor for pa in above_pa.values()],
        widest_pa / unit.factor,
        unit.label,
    )


def along_the_flow(plan: Plan, arc: Arc) -> tuple[str, str]:
    return (arc.start, arc.end) if plan.flow_kg_s[arc.key] >= 0 else (arc.end, arc.start)


def pressure_ratio(plan: Plan, station: Station) -> float:
    inlet, outlet = (plan.pressure_pa[end] for end in along_the_flow(plan, station))
    return outlet / max(inlet, 1.0)


def power_w(network: Network, plan: Plan, compressor: Compressor) -> float:
    ends = plan.pressure_pa[compressor.start], plan.pressure_pa[compressor.end]
    return compressor_power_w(network, compressor, plan.flow_kg_s[compressor.key], *ends)


def present_arcs(network: Network, built: Iterable[str], outage: str | None = None) -> list[Arc]:
    """The arcs that can carry gas once these candidates are built. A compressor that is out may
    be bypassed."""
    absent = network.absent(set(built))
    there = (arc for arc in network.arcs if arc.key not in absent)
    return [arc for arc in there if arc.key != outage or isinstance(arc, Compressor)]


def junctions(wording: Wording, plan: Plan, chosen: Iterable[Junction]) -> AnswerSheet:
    rows = []
    for junction in chosen:
        pressure_pa = plan.pressure_pa[junction.id]
        three = pressure_pa, junction.pressure_min_pa, junction.pressure_max_pa
        words = wording.place(junction.id), SIDES[limit_reached(junction, pressure_pa)]
        rows.append(
            AnswerRow((*words, *(wording.pressure(junction, p) for p in three)), (junction.key,))
        )
    figures = map(wording.scale("pressure").heading, ("Pressure", "Min", "Max"))
    return AnswerSheet(
        "Pressures", (ColumnHead("Junction"), ColumnHead("At limit"), *figures), rows
    )


def tightest_first(network: Network, plan: Plan) -> list[Junction]:
    """Junctions at their lowest pressure come first, then those at their highest. Within each,
    those with a load lead. The others follow by how near they are to their lowest."""
    loaded = {load.junction for load in network.loads}

    def rank(junction: Junction) -> tuple[int, bool, float]:
        side = limit_reached(junction, plan.pressure_pa[junction.id])
        above_min = _nearness(junction, plan.pressure_pa[junction.id])[0]
        return (side, junction.id not in loaded, above_min) if side else (2, False, above_min)

    return sorted(network.junctions, key=rank) if plan.pressure_pa else []


def pipes(
    wording: Wording, plan: Plan, arcs: Iterable[Arc], most: int | None = None
) -> AnswerSheet:
    """The pipes among these arcs, with the fastest gas first."""
    speeds = {a: top_speed_m_s(wording.network, plan, a) for a in arcs if isinstance(a, Pipe)}
    drops_pa = {}
    for pipe in sorted(speeds, key=lambda pipe: -speeds[pipe])[:most]:
        inlet, outlet = along_the_flow(plan, pipe)
        drops_pa[pipe] = plan.pressure_pa[inlet] - plan.pressure_pa[outlet]
    drops, rows = wording.drops(drops_pa.values()), []
    for pipe, drop_pa in drops_pa.items():
        limit = wording.speed(pipe.velocity_max_m_s) if pipe.velocity_max_m_s < math.inf else ""
        figures = drops.figure(drop_pa), wording.speed(speeds[pipe]), limit
        rows.append(AnswerRow((*_route(wording, plan, pipe), *figures), (pipe.key,)))
    headings = (
        *_route_headings(wording, "Pipe"),
        drops.heading("Drop"),
        *(ColumnHead(name, wording.speed_label) for name in ("Gas speed", "Speed limit")),
    )
    return AnswerSheet("Flow in pipes", headings, rows)


def stations(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> AnswerSheet:
    """The stations among these arcs. Compressors come first, by how near they are to their
    greatest ratio or to their rating. Regulators follow, by their flow."""

    def effort(station: Station) -> tuple[float, float]:
        flow = abs(plan.flow_kg_s[station.key])
        if not isinstance(station, Compressor):
            return -1.0, flow
        of_ratio = (pressure_ratio(plan, station) - 1) / (station.ratio_max - 1 or 1) if flow else 0
        of_power = power_w(wording.network, plan, station) / (station.power_max_w or math.inf)
        return round(max(of_ratio, of_power), 3), flow

    rows = []
    for station in sorted((a for a in arcs if isinstance(a, Station)), key=effort, reverse=True):
        ratio = _ratio(pressure_ratio(plan, station)) if plan.flow_kg_s[station.key] else ""
        figures: tuple[Cell, ...] = ("", "", "")
        if isinstance(station, Compressor):
            power = power_w(wording.network, plan, station)
            figures = _ratio(station.ratio_max), _megawatts(power), _megawatts(station.power_max_w)
        rows.append(AnswerRow((*_route(wording, plan, station), ratio, *figures), (station.key,)))
    headings = (
        *_route_headings(wording, "Station"),
        *(ColumnHead(name, "") for name in ("Ratio", "Max ratio")),
        *(ColumnHead(name, "MW") for name in ("Power", "Rating")),
    )
    return AnswerSheet("Flow in stations", headings, rows)


def _ratio(ratio: float) -> NumberCell:
    return NumberCell(ratio, f"{ratio:.2f}")


def _megawatts(watts: float) -> Cell:
    megawatts = watts / 1e6
    return (
        NumberCell(megawatts, figure_text(megawatts, max(megawatts, 0.1)))
        if watts < math.inf
        else ""
    )


def other_arcs(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> AnswerSheet:
    others = (arc for arc in arcs if not isinstance(arc, Pipe | Station))
    rows = [AnswerRow((arc.kind, *_route(wording, plan, arc)), (arc.key,)) for arc in others]
    return AnswerSheet("Other flows", (ColumnHead("Kind"), *_route_headings(wording, "Name")), rows)


def _route_headings(wording: Wording, kind: str) -> tuple[ColumnHead, ...]:
    return *map(ColumnHead, (kind, "From", "To")), wording.scale("flow").heading("Flow")


def _route(wording: Wording, plan: Plan, arc: Arc) -> tuple[Cell, ...]:
    # The pieces of a street share its name, and only their ids tell them apart.
    name = f"{arc.name} ({arc.id})" if arc.name and arc.name != arc.id else arc.id
    return (
        f"{name} (new)" if arc.is_candidate else name,
        *map(wording.short_place, along_the_flow(plan, arc)),
        wording.scale("flow").figure(abs(plan.flow_kg_s[arc.key])),
    )


def whole_sheets(wording: Wording, plan: Plan | None, outage: str | None) -> dict[str, AnswerSheet]:
    """Every junction and arc, by the names of `tables()`. Without a plan they have no rows."""
    arcs = present_arcs(wording.network, plan.built, outage) if plan else []
    plan = plan or Plan((), {}, {})
    return {
        "junctions": junctions(wording, plan, tightest_first(wording.network, plan)),
        "pipes": pipes(wording, plan, arcs),
        "stations": stations(wording, plan, arcs),
        "other_arcs": other_arcs(wording, plan, arcs),
    }


def strains(wording: Wording, plan: Plan, most: int) -> list[AnswerSheet]:
    """Where the network is at its limits and works hardest: about `most` junctions and pipes, and
    the stations that gas passes. Of those, every compressor is listed."""
    idle = _IDLE * max(map(abs, plan.flow_kg_s.values()), default=0.0)
    present = present_arcs(wording.network, plan.built)
    working = [arc for arc in present if abs(plan.flow_kg_s[arc.key]) > idle]
    compressors = sum(isinstance(arc, Compressor) for arc in working)
    fastest = pipes(wording, plan, working, most).head(most)
    hardest = stations(wording, plan, working).head(max(most, compressors))
    sheets = [
        _tightest(wording, plan, most),
        replace(fastest, title="Hardest-worked pipes"),
        replace(hardest, title="Hardest-worked stations", left_out=0),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def _tightest(wording: Wording, plan: Plan, most: int) -> AnswerSheet:
    """The junctions at their minimum, or failing that nearest to it; then some at their maximum."""
    by_side: dict[int, list[Junction]] = {side: [] for side in SIDES}
    for junction in tightest_first(wording.network, plan):
        by_side[limit_reached(junction, plan.pressure_pa[junction.id])].append(junction)
    at_min, at_max = by_side[-1], by_side[1]
    nearest = by_side[0][: max(most - len(at_min), 0)]
    title = "At a pressure limit, or nearest their minimum" if nearest else "At a pressure limit"
    if not (at_min or at_max):
        title = "No junction is at a pressure limit. Nearest their minimum"
    sheet = junctions(wording, plan, [*at_min[:most], *nearest, *at_max[:most]])
    left_out = len(at_min[most:]) + len(at_max[most:])
    return replace(sheet, title=title, left_out=left_out).head(2 * most)
