"""One answer in a planner's terms and units: what to build, and how hard the network then works.

The terminal, the page and the workbook all show these sheets.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Junction,
    Network,
    Pipe,
    ShownUnit,
    Station,
)
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import figure_text, in_unit, units_of

EXPLANATIONS = {
    "optimal": "The checker accepted this plan, and no plan is cheaper (within 0.01 %).",
    "feasible": "The checker accepted this plan. A cheaper one may exist, but not below the lower "
    "bound.",
    "bound": "No plan was found. Any plan costs at least the lower bound.",
    "infeasible": "No choice of candidates can carry these loads.",
    "unknown": "Nothing was known when the search stopped.",
    "approximate": "The piecewise-linear model proves nothing and gives no checked plan.",
    "error": "The task failed.",
}
ONE_OF_MANY = "Pressures and flows are one checked way to run the network; there may be others."
# A junction is at a limit within this share of its pressure, and this share of its range.
_NEAR_BY_PRESSURE, _NEAR_BY_RANGE = 0.01, 0.025
_MILLIBAR_GRID_PA = 2 * PA_PER_BAR
_IDLE = 1e-9  # of the largest flow
_M_PER_FT = 0.3048


class Figure(NamedTuple):
    value: float  # in its column's unit
    text: str


class Heading(NamedTuple):
    name: str
    unit: str | None = None

    @property
    def holds_figures(self) -> bool:
        return self.unit is not None

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


Cell = str | Figure


@dataclass(frozen=True)
class Sheet:
    title: str
    headings: tuple[Heading, ...]
    rows: list[tuple[Cell, ...]]

    def texts(self) -> list[list[str]]:
        return [[c if isinstance(c, str) else c.text for c in row] for row in self.rows]

    def values(self) -> list[list[str | float]]:
        return [[c if isinstance(c, str) else c.value for c in row] for row in self.rows]


def cost_text(cost: float | None) -> str:
    if cost is None:
        return "-"
    return f"{cost:.2f}" if cost == 0 or cost >= 1 else f"{cost:.3g}"


def is_in_millibar_grid(junction: Junction) -> bool:
    return junction.pressure_max_pa < _MILLIBAR_GRID_PA


def limit_reached(junction: Junction, pressure_pa: float) -> int:
    """−1 at its lowest pressure, +1 at its highest; 0 between them, or if its pressure is fixed."""
    above_min, below_max = _margins(junction, pressure_pa)
    return -1 if above_min <= 1 else int(below_max <= 1)


def _margins(junction: Junction, pressure_pa: float) -> tuple[float, float]:
    """To its two limits, in multiples of what counts as reaching one."""
    low, high = junction.pressure_min_pa, junction.pressure_max_pa
    near = min(_NEAR_BY_PRESSURE * max(pressure_pa, PA_PER_BAR), _NEAR_BY_RANGE * (high - low))
    return ((pressure_pa - low) / near, (high - pressure_pa) / near) if near else (math.inf,) * 2


def speed_m_s(network: Network, plan: Plan, pipe: Pipe) -> float:
    """Of the gas at the pipe's low-pressure end, where it is fastest: v = f a² / (p A)."""
    pressure_pa = max(min(plan.pressure_pa[pipe.start], plan.pressure_pa[pipe.end]), 1.0)
    area_m2 = math.pi * pipe.diameter_m**2 / 4
    return abs(plan.flow_kg_s[pipe.key]) * network.sound_speed_m_s**2 / (pressure_pa * area_m2)


def along_the_flow(plan: Plan, arc: Arc) -> tuple[str, str]:
    return (arc.start, arc.end) if plan.flow_kg_s[arc.key] >= 0 else (arc.end, arc.start)


def pressure_ratio(plan: Plan, station: Station) -> float:
    inlet, outlet = (plan.pressure_pa[end] for end in along_the_flow(plan, station))
    return outlet / max(inlet, 1.0)


class Wording:
    """Names and figures as the user of one network knows them."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.units = units_of(network)
        self.junctions = {junction.id: junction for junction in network.junctions}
        pressure = self.units["pressure"]
        neither_gauge_nor_absolute = re.sub(r"(?<=bar|psi|.Pa)\W?[ga]\)?$", "", pressure.label)
        self.drop_unit = replace(pressure, label=neither_gauge_nor_absolute, offset=0.0)
        is_imperial = self.units["length"].label in ("mi", "mile", "miles", "ft")
        self.speed_unit = ("ft/s", _M_PER_FT) if is_imperial else ("m/s", 1.0)

    def heading(self, name: str, quantity: str) -> Heading:
        return Heading(name, self.units[quantity].label)

    def figure(self, quantity: str, si_value: float) -> Figure:
        value = in_unit(self.units[quantity], si_value)
        return Figure(value, cost_text(value) if quantity == "cost" else figure_text(value))

    def money(self, cost: float) -> str:
        return f"{self.figure('cost', cost).text} {self.units['cost'].label}".rstrip()

    def place(self, junction: str) -> str:
        name = self.junctions[junction].name
        return f"{name} ({junction})" if name and name != junction else junction

    def short_place(self, junction: str) -> str:
        return self.junctions[junction].name or junction

    def pressure(self, junction: str, pa: float, unit: ShownUnit | None = None) -> Figure:
        """With the digits that the junction's range needs. In a millibar grid, the text of what
        would be a fraction of a bar is in millibars, and says so."""
        at, unit = self.junctions[junction], unit or self.units["pressure"]
        shown, suffix = self._unit_at(at, unit), ""
        if shown is not unit:
            suffix = f" {shown.label}"
        value = in_unit(shown, pa)
        width = (at.pressure_max_pa - at.pressure_min_pa) / shown.factor
        scale = min(10 * width or math.inf, max(abs(value), min(width, 10.0)))
        return Figure(in_unit(unit, pa), figure_text(value, scale) + suffix)

    def pressure_text(self, junction: str, pa: float) -> str:
        """With its unit."""
        unit = self._unit_at(self.junctions[junction], self.units["pressure"])
        return f"{self.pressure(junction, pa, unit).text} {unit.label}"

    @staticmethod
    def _unit_at(junction: Junction, unit: ShownUnit) -> ShownUnit:
        if is_in_millibar_grid(junction) and unit.label.startswith("bar"):
            return replace(unit, label=f"m{unit.label}", factor=unit.factor / 1000)
        return unit


def arc_name(arc: Arc) -> str:
    return arc.name or arc.id


def facts(result: Result, wording: Wording) -> list[tuple[str, str]]:
    found = [("Status", result.status)]
    if result.upper_bound is not None:
        found.append(
            ("Cost", f"{wording.money(result.upper_bound)} (plan accepted by the checker)")
        )
    if result.lower_bound is not None:
        found.append(("Lower bound", wording.money(result.lower_bound)))
    if result.gap is not None:
        found.append(("Gap", f"{100 * result.gap:.2f} %"))
    if result.objective is not None and result.method != "certify":
        found.append(
            ("Objective", f"{wording.money(result.objective)} (of the method's own model)")
        )
    return [*found, ("Time", f"{result.seconds:.1f} s on {result.solver}")]


def purchases(wording: Wording, built: Collection[str], with_keys: bool = True) -> Sheet:
    """A key is what `--built` takes."""

    def title(arc: Arc) -> str:
        if with_keys:
            return f"{arc.name} ({arc.key})" if arc.name else arc.key
        return arc_name(arc) if isinstance(arc, Pipe) else f"{arc.kind} {arc_name(arc)}"

    keys = set(built)
    rows: list[tuple[Cell, ...]] = [
        (
            title(arc),
            wording.place(arc.start),
            wording.place(arc.end),
            wording.figure("length", arc.length_m) if isinstance(arc, Pipe) else "",
            wording.figure("diameter", arc.diameter_m) if isinstance(arc, Pipe) else "",
            wording.figure("cost", arc.cost or 0.0),
        )
        for arc in wording.network.arcs
        if arc.key in keys
    ]
    headings = (
        *map(Heading, ("Build", "From", "To")),
        wording.heading("Length", "length"),
        wording.heading("Inner diameter", "diameter"),
        wording.heading("Cost", "cost"),
    )
    return Sheet("To build", headings, rows)


def pressures(wording: Wording, plan: Plan) -> Sheet:
    """Junctions at their lowest pressure come first, then those at their highest. Within each,
    those with a load lead. The others follow by how near they are to their lowest."""
    loaded = {load.junction for load in wording.network.loads}
    side = {j.id: limit_reached(j, plan.pressure_pa[j.id]) for j in wording.network.junctions}

    def rank(junction: Junction) -> tuple[int, float]:
        if side[junction.id]:
            return side[junction.id], junction.id not in loaded
        return 2, _margins(junction, plan.pressure_pa[junction.id])[0]

    rows: list[tuple[Cell, ...]] = [
        (
            wording.place(j.id),
            {-1: "min", 0: "", 1: "max"}[side[j.id]],
            *(
                wording.pressure(j.id, pa)
                for pa in (plan.pressure_pa[j.id], j.pressure_min_pa, j.pressure_max_pa)
            ),
        )
        for j in sorted(wording.network.junctions, key=rank)
    ]
    numbers = (wording.heading(name, "pressure") for name in ("Pressure", "Min", "Max"))
    return Sheet("Pressures", (Heading("Junction"), Heading("At limit"), *numbers), rows)


def pipes(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> Sheet:
    """The fastest gas first."""
    speeds = {a: speed_m_s(wording.network, plan, a) for a in arcs if isinstance(a, Pipe)}
    speed_label, speed_factor = wording.speed_unit
    rows: list[tuple[Cell, ...]] = []
    for pipe in sorted(speeds, key=lambda pipe: -speeds[pipe]):
        inlet, outlet = along_the_flow(plan, pipe)
        drop_pa = plan.pressure_pa[inlet] - plan.pressure_pa[outlet]
        speed = speeds[pipe] / speed_factor
        rows.append(
            (
                *_route(wording, plan, pipe),
                wording.pressure(outlet, drop_pa, wording.drop_unit),
                Figure(speed, f"{speed:.1f}"),
            )
        )
    headings = (
        *_route_headings(wording, "Pipe"),
        Heading("Drop", wording.drop_unit.label),
        Heading("Gas speed", speed_label),
    )
    return Sheet("Flow in pipes", headings, rows)


def stations(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> Sheet:
    """Compressors first, by how near they are to their greatest ratio; then regulators, by flow."""

    def effort(station: Station) -> tuple[float, float]:
        flow = abs(plan.flow_kg_s[station.key])
        if not isinstance(station, Compressor):
            return -1.0, flow
        return round((pressure_ratio(plan, station) - 1) / (station.ratio_max - 1 or 1), 3), flow

    rows: list[tuple[Cell, ...]] = []
    for station in sorted((a for a in arcs if isinstance(a, Station)), key=effort, reverse=True):
        ratio, most = pressure_ratio(plan, station), station.ratio_max
        rows.append(
            (
                *_route(wording, plan, station),
                Figure(ratio, f"{ratio:.2f}"),
                Figure(most, f"{most:.2f}") if isinstance(station, Compressor) else "",
            )
        )
    headings = (
        *_route_headings(wording, "Station"),
        Heading("Ratio", ""),
        Heading("Max ratio", ""),
    )
    return Sheet("Flow in stations", headings, rows)


def other_arcs(wording: Wording, plan: Plan, arcs: Iterable[Arc]) -> Sheet:
    rows = [(a.kind, *_route(wording, plan, a)) for a in arcs if not isinstance(a, Pipe | Station)]
    return Sheet("Other flows", (Heading("Kind"), *_route_headings(wording, "Name")), rows)


def _route_headings(wording: Wording, kind: str) -> tuple[Heading, ...]:
    return *map(Heading, (kind, "From", "To")), wording.heading("Flow", "flow")


def _route(wording: Wording, plan: Plan, arc: Arc) -> tuple[Cell, ...]:
    return (
        arc_name(arc) + " (new)" * arc.is_candidate,
        *map(wording.short_place, along_the_flow(plan, arc)),
        wording.figure("flow", abs(plan.flow_kg_s[arc.key])),
    )


def present_arcs(network: Network, plan: Plan) -> list[Arc]:
    built = set(plan.built)
    return [arc for arc in network.arcs if not arc.is_candidate or arc.key in built]


def _tightest(junctions: Sheet, most: int) -> Sheet:
    """Those at their minimum, or failing that nearest to it; then those at their maximum."""
    headings = junctions.headings
    at_min, at_max, others = (
        [r for r in junctions.rows if r[1] == at] for at in ("min", "max", "")
    )
    nearest = others[: max(most - len(at_min), 0)]
    if not (at_min or at_max):
        title = "No junction is at a pressure limit. Nearest their minimum"
        return Sheet(title, (headings[0], *headings[2:]), [(r[0], *r[2:]) for r in nearest])
    title = "At a pressure limit" + ", or nearest their minimum" * bool(nearest)
    if left_out := len(at_min[2 * most :]) + len(at_max[most:]):
        title += f" ({left_out} more at a limit)"
    return Sheet(title, headings, [*at_min[: 2 * most], *nearest, *at_max[:most]])


def strains(wording: Wording, plan: Plan, most: int = 5) -> list[Sheet]:
    """Where the network is at its limits and works hardest: the heads of the full sheets."""
    idle = _IDLE * max(map(abs, plan.flow_kg_s.values()), default=0.0)
    working = [a for a in present_arcs(wording.network, plan) if abs(plan.flow_kg_s[a.key]) > idle]
    sheets = [_tightest(pressures(wording, plan), most)]
    for kind, sheet_of in (("pipes", pipes), ("stations", stations)):
        sheet = sheet_of(wording, plan, working)
        sheets.append(Sheet(f"Hardest-worked {kind}", sheet.headings, sheet.rows[:most]))
    return [sheet for sheet in sheets if sheet.rows]
