"""The branches of a pandapipes network: which take part, their temperatures, and the arcs for
those that set nothing.

Every row that the network of ours lacks is accounted for, by a note, a warning or a refusal.
"""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import Mistakes, Place, listed
from gtnep_hpc.formats.pandapipes_net import SMOOTH_M, Net, NetRow
from gtnep_hpc.network.elements import Arc, Pipe, Resistor, ShortPipe
from gtnep_hpc.network.graph import reached
from gtnep_hpc.network.schema import GAS
from gtnep_hpc.network.validation import value_faults

_VALVES = ("valve", "valve_pipe")  # these are switched by `opened` alone
_LINKS = ("junction", "from_junction", "to_junction", "return_junction", "flow_junction")

_TEMPERATURE = next(column for column in GAS.stand_ins if column.name == "temperature_k")

_CONTROLS = ("press_control", "flow_control")
_CONTROL_M = 0.1  # the bore of a pressure control that has none, as in older files
_TOKEN_LOSS = 1e-3  # at the bore of the widest pipe: a few pascals at most

LOADS = ("sink", "source", "mass_storage")
_TABLES_READ = ("junction", "pipe", *_VALVES, "compressor", *_CONTROLS, "ext_grid", *LOADS)


class Service:
    """The rows that take part in pandapipes' simulation.

    It searches from the external grids along the branches that are switched on. A junction takes
    part if the search reaches it, whatever its own `in_service` says. The search passes a pressure
    control only forwards, and an active flow control never.

    With `keeps_unreached`, the junctions in service that no grid reaches take part too, and so does
    all that they reach: a candidate might connect them.
    """

    def __init__(self, net: Net, keeps_unreached: bool) -> None:
        self._net = net
        self.junctions = {row.id: row for row in net.rows("junction")}
        self._check_links()
        self._valves: dict[str, dict[str, list[NetRow]]] = defaultdict(dict)
        for valve in filter(_is_at_pipe, net.rows("valve")):
            by_end = self._valves[valve.link("element")]
            by_end.setdefault(valve.link("junction"), []).append(valve)
        passages: dict[str, list[str]] = defaultdict(list)  # by their start
        for start, end in self._find_passages():
            passages[start].append(end)
        self.switched_on = {name for name, row in self.junctions.items() if is_on(row)}
        self.reached = reached(passages, self._roots())
        self._kept = self.reached
        if keeps_unreached:
            self._kept = reached(passages, self.switched_on)

    def rows(self, table: str) -> list[NetRow]:
        return [row for row in self._net.rows(table) if self.takes_part(row)]

    def takes_part(self, row: NetRow) -> bool:
        if row.table == "junction":
            return row.id in self._kept
        return self.is_live(row) and self._kept.issuperset(_junctions_of(row))

    def is_live(self, row: NetRow) -> bool:
        """Whether a row is on. A pipe also needs an open valve at each end that has any."""
        ends = self.valves_of(row).values()
        return is_on(row) and all(any(map(is_on, valves)) for valves in ends)

    def valves_of(self, row: NetRow) -> dict[str, list[NetRow]]:
        """The valves at the ends of a pipe, by their junction."""
        if row.table != "pipe":
            return {}
        return self._valves.get(row.id, {})

    def _check_links(self) -> None:
        if not self.junctions:
            raise Place(self._net.origin).error("the network has no junctions")
        mistakes = Mistakes()
        for row in chain.from_iterable(self._net.tables.values()):
            for name in _junctions_of(row):
                if name not in self.junctions and is_on(row):
                    cause = f"there is no junction {name}; name one that exists"
                    mistakes.add(row.place.error(cause))
        mistakes.raise_any()

    def _find_passages(self) -> Iterator[tuple[str, str]]:
        for table in ("pipe", *_VALVES, "compressor", "press_control", "flow_control"):
            for row in filter(self.is_live, self._net.rows(table)):
                if _is_at_pipe(row) or (table == "flow_control" and row.is_set("control_active")):
                    continue
                start, end = _ends_of(row)
                yield start, end
                if table != "press_control":
                    yield end, start

    def _roots(self) -> set[str]:
        grids = [row for row in self._net.rows("ext_grid") if is_on(row) and grid_sets(row, "p")]
        roots = self.switched_on.intersection(row.link("junction") for row in grids)
        if not roots:
            raise Place(self._net.origin).error(
                "no ext_grid in service sets a pressure; put one of type p or pt in service, at a "
                "junction in service"
            )
        return roots


def is_on(row: NetRow) -> bool:
    if row.table in _VALVES:
        return row.is_set("opened")
    return row.is_set("in_service")


def grid_sets(grid: NetRow, quantity: str) -> bool:
    """Whether an external grid sets the pressure ("p") or the temperature ("t")."""
    return grid.cells.get("type") in (quantity, "pt")


def _junctions_of(row: NetRow) -> list[str]:
    """The junctions that a row stands at. A branch has two, its start and its end."""
    names = [row.link(column) for column in _LINKS if column in row.cells]
    if row.table == "valve" and "element" in row.cells and not _is_at_pipe(row):
        names.append(row.link("element"))
    return names


def _ends_of(branch: NetRow) -> tuple[str, str]:
    """The start and the end. In later versions, a valve names them in columns of its own."""
    if branch.table == "valve" and "element" in branch.cells:
        return branch.link("junction"), branch.link("element")
    return branch.link("from_junction"), branch.link("to_junction")


def _is_at_pipe(valve: NetRow) -> bool:
    """Whether a valve lies between a junction and a pipe, and not between two junctions."""
    return valve.cells.get("et") == "pi"


class Temperatures:
    """The temperature of the gas in each branch, as pandapipes' hydraulic calculation takes it.

    It is the mean of those at the branch's start and end. An external grid's `t_k` replaces its
    junction's `tfluid_k` where a branch starts, but not where one ends. Our gas has one
    temperature, the mean over the pipes. A drop is proportional to the temperature, so a branch's
    losses are scaled by its own.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._own = {row.id: _kelvin(row, "tfluid_k") for row in service.rows("junction")}
        of_grids: dict[str, list[float]] = defaultdict(list)
        for grid in service.rows("ext_grid"):
            if grid_sets(grid, "t") and "t_k" in grid.cells:
                of_grids[grid.link("junction")].append(_kelvin(grid, "t_k"))
        self._at_start = self._own | {name: statistics.mean(k) for name, k in of_grids.items()}
        pipes = [*service.rows("pipe"), *service.rows("valve_pipe")]
        self.of_pipes_k = [self.of_branch_k(pipe) for pipe in pipes]
        self.mean_k = statistics.mean(self.of_pipes_k or self._at_start.values())

    def of_branch_k(self, branch: NetRow) -> float:
        """The mean over the branch's sections. Each of them ends at the temperature of the
        branch's end, and all but the first start on a line between the two junctions' own."""
        start, end = _ends_of(branch)
        first = self._at_start[start]
        if start in self._service.valves_of(branch):
            first = self._own[start]
        inner = (self._own[start] + self._own[end]) / 2
        at_starts = inner + (first - inner) / _sections_of(branch)
        return (at_starts + self._own[end]) / 2

    def of_valve_at_pipe_k(self, valve: NetRow) -> float:
        junction = valve.link("junction")
        return (self._at_start[junction] + self._own[junction]) / 2


def _sections_of(branch: NetRow) -> int:
    sections = int(branch.number("sections", 1))
    if sections < 1:
        raise branch.place.error(f"sections is {sections}; set it to 1 or more")
    return sections


def _kelvin(row: NetRow, column: str) -> float:
    temperature = row.number(column)
    if any(value_faults(_TEMPERATURE, temperature)):
        raise row.place.error(
            f"{column} is {temperature:g}; give it in kelvin, from {_TEMPERATURE.low:g} to "
            f"{_TEMPERATURE.high:g}"
        )
    return temperature


def arc_fields(row: NetRow) -> dict[str, Any]:
    """The fields that every arc has. Pipes and compressors have their index as their id, and the
    other branches have their table before it."""
    start, end = _ends_of(row)
    fields = {"id": row.id, "start": start, "end": end, "name": row.name}
    if row.table not in ("pipe", "compressor"):
        fields["id"] = f"{row.table}_{row.id}"
    return fields


def passive_arcs(
    service: Service, temperatures: Temperatures, heights_m: Mapping[str, float]
) -> Iterator[tuple[Arc, NetRow]]:
    """The arcs for the branches that set nothing: pipes, open valves, and inactive controls.

    The weight of the gas counts in every branch of pandapipes, and only in those arcs of ours that
    have friction. So one without a loss gets a token loss if its ends differ in height.
    """
    arcs = list(_arcs(service, temperatures))
    widest_m = max((arc.diameter_m for arc, _ in arcs if isinstance(arc, Pipe)), default=1.0)
    for arc, row in arcs:
        if arc.has_friction or heights_m[arc.start] == heights_m[arc.end]:
            yield arc, row
        elif isinstance(arc, Pipe):
            yield replace(arc, loss_coefficient=_TOKEN_LOSS * (arc.diameter_m / widest_m) ** 4), row
        else:
            yield Resistor(**arc_fields(row), diameter_m=widest_m, drag_factor=_TOKEN_LOSS), row


def _arcs(service: Service, temperatures: Temperatures) -> Iterator[tuple[Arc, NetRow]]:
    for row in service.rows("valve"):
        if not _is_at_pipe(row):
            yield _fitting(row, temperatures), row
    for row in (*service.rows("pipe"), *service.rows("valve_pipe")):
        yield _pipe(row, service.valves_of(row), temperatures), row
    for table in _CONTROLS:
        for row in service.rows(table):
            if not row.is_set("control_active"):
                yield _fitting(row, temperatures), row


def _fitting(row: NetRow, temperatures: Temperatures) -> Arc:
    loss = row.number("loss_coefficient", 0.0)
    if not loss or row.table == "flow_control":
        return ShortPipe(**arc_fields(row))
    temperature_ratio = temperatures.of_branch_k(row) / temperatures.mean_k
    return Resistor(
        **arc_fields(row), diameter_m=_diameter_m(row), drag_factor=loss * temperature_ratio
    )


def _pipe(row: NetRow, valves: Mapping[str, list[NetRow]], temperatures: Temperatures) -> Pipe:
    """The pipe, with the valves at its ends as further fittings. pandapipes applies its loss
    coefficient in each section."""
    diameter_m = _diameter_m(row)
    temperature_ratio = temperatures.of_branch_k(row) / temperatures.mean_k
    loss = row.number("loss_coefficient", 0.0) * _sections_of(row) * temperature_ratio
    for junction, at_end in valves.items():
        if junction not in _ends_of(row):
            raise at_end[0].place.error(
                f"junction {junction} is no end of pipe {row.id}; give the valve one that is"
            )
        valve_ratio = temperatures.of_valve_at_pipe_k(at_end[0]) / temperatures.mean_k
        loss += _loss_side_by_side(at_end, diameter_m) * valve_ratio
    return Pipe(
        **arc_fields(row),
        diameter_m=diameter_m,
        length_m=row.number("length_km") * 1e3,
        roughness_m=row.number("k_mm") / 1e3 or SMOOTH_M,
        efficiency=1 / math.sqrt(temperature_ratio),
        loss_coefficient=loss,
    )


def _loss_side_by_side(valves: list[NetRow], diameter_m: float) -> float:
    """The one loss coefficient, at this bore, of the open ones among these valves."""
    losses = []
    for valve in filter(is_on, valves):
        own = valve.number("loss_coefficient", 0.0)
        if own < 0:
            raise valve.place.error(f"loss_coefficient is {own:g}; set it to 0 or more")
        if not own:
            return 0.0
        losses.append(own * (diameter_m / _diameter_m(valve)) ** 4)
    if len(losses) == 1:
        return losses[0]
    return 1 / sum(1 / math.sqrt(loss) for loss in losses) ** 2


def _diameter_m(row: NetRow) -> float:
    if "inner_diameter_mm" in row.cells:
        diameter = row.number("inner_diameter_mm") / 1e3
    elif row.table == "press_control":
        diameter = _CONTROL_M
    else:
        diameter = row.number("diameter_m")
    if not 1e-6 <= diameter <= 100:
        raise row.place.error(
            f"the diameter must be positive and of a real size, not {diameter:g} m"
        )
    return diameter


def account_for_other_tables(net: Net, service: Service, draft: Draft) -> None:
    """Refuse a component that we have no law for, unless it is off or all its junctions are."""
    live = service.reached | service.switched_on
    for table in net.tables:
        if table in _TABLES_READ or table.endswith("_geodata"):
            continue
        rows = list(filter(is_on, net.rows(table)))
        if any(map(_junctions_of, rows)):
            in_use = [row.id for row in rows if live.intersection(_junctions_of(row))]
            if in_use:
                cure = "take it out of service"
                if table == "pump":
                    cure = f"replace it by a compressor, or {cure}"
                cause = f"there is no law for a {table}; {cure}"
                draft.mistakes.add(draft.place.error(f"{table} {listed(in_use)}: {cause}"))
        elif rows and table == "controller":
            draft.warnings.append(
                f"Controllers are not run, as in pandapipes.pipeflow: {_named(rows)}. To plan with "
                "what they set, call run_control before you save the network."
            )
        elif rows:
            draft.notes.append(f"The table {table} plays no part in the answer.")
    draft.mistakes.raise_any()


def remark_on_service(net: Net, service: Service, draft: Draft) -> None:
    """Say which rows are left out, and which take part although they are out of service."""
    off, closed, unreached, on_anyway = [], [], [], []
    for row in chain.from_iterable(net.tables.values()):
        if row.table != "junction" and not _junctions_of(row):
            continue
        if service.takes_part(row):
            if not row.is_set("in_service"):
                on_anyway.append(row)
        elif is_on(row):
            if service.is_live(row):
                unreached.append(row)
        elif row.table in _VALVES:
            closed.append(row)
        else:
            off.append(row)
    if off:
        draft.notes.append(f"Out of service, and so left out: {_named(off)}.")
    if any(net.rows(table) for table in _VALVES):
        draft.notes.append("Valves stay as they are set.")
    if closed:
        draft.notes.append(f"Closed, and left out with any pipe that they shut: {_named(closed)}.")
    if unreached:
        draft.notes.append(f"No ext_grid reaches these, so they are left out: {_named(unreached)}.")
    lost = [row for row in unreached if row.table in LOADS and flow_of(row)]
    if lost:
        draft.warnings.append(
            f"Loads that no ext_grid reaches are left out, as in pandapipes: {_named(lost)}. To "
            "have them served, connect them, or give a file of --candidates that can."
        )
    if on_anyway:
        draft.warnings.append(
            f"These are out of service, but carry gas, as in pandapipes: {_named(on_anyway)}. To "
            "take a junction out, take its branches out; to take a valve out, close it."
        )


def flow_of(load: NetRow) -> float:
    """A load's flow in kg/s. pandapipes takes a missing flow for 0, but needs the scaling."""
    if "scaling" not in load.cells:
        raise load.place.error("scaling is missing; set it to 1 for the flow as it is given")
    return load.number("mdot_kg_per_s", 0.0) * load.number("scaling")


def _named(rows: Iterable[NetRow]) -> str:
    return listed(f"{row.table} {row.id}" for row in rows)
