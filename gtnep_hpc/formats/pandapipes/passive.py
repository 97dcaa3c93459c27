"""The branches that set nothing: pipes, open valves, and controls that are not active."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gtnep_hpc.formats.pandapipes.net import SMOOTH_M, NetRow
from gtnep_hpc.formats.pandapipes.service import Service, ends_of, is_at_pipe, is_on
from gtnep_hpc.formats.pandapipes.temperatures import Temperatures, sections_of
from gtnep_hpc.network.elements import Arc, Pipe, Resistor, ShortPipe

CONTROLS = ("press_control", "flow_control")
_CONTROL_M = 0.1  # the bore of a pressure control that has none, as in older files
_TOKEN_LOSS = 1e-3  # at the bore of the widest pipe: a few pascals at most


def arc_fields(row: NetRow) -> dict[str, Any]:
    """What every arc has. Pipes and compressors have their index as their id, and the other
    branches have their table before it."""
    start, end = ends_of(row)
    fields = {"id": row.id, "start": start, "end": end, "name": row.name}
    if row.table not in ("pipe", "compressor"):
        fields["id"] = f"{row.table}_{row.id}"
    return fields


def passive_arcs(
    service: Service, temperatures: Temperatures, heights_m: Mapping[str, float]
) -> Iterator[tuple[Arc, NetRow]]:
    """The weight of the gas counts in every branch of pandapipes, and only in those arcs of ours
    that have friction. So one without a loss gets a token loss if its ends differ in height."""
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
        if not is_at_pipe(row):
            yield _fitting(row, temperatures), row
    for row in (*service.rows("pipe"), *service.rows("valve_pipe")):
        yield _pipe(row, service.valves_of(row), temperatures), row
    for table in CONTROLS:
        for row in service.rows(table):
            if not row.is_set("control_active"):
                yield _fitting(row, temperatures), row


def _fitting(row: NetRow, temperatures: Temperatures) -> Arc:
    loss = row.number("loss_coefficient", 0.0)
    if not loss or row.table == "flow_control":
        return ShortPipe(**arc_fields(row))
    warmth = temperatures.of_branch_k(row) / temperatures.mean_k
    return Resistor(**arc_fields(row), diameter_m=_diameter_m(row), drag_factor=loss * warmth)


def _pipe(row: NetRow, valves: Mapping[str, list[NetRow]], temperatures: Temperatures) -> Pipe:
    """pandapipes applies the loss coefficient in each section. The valves at the pipe's ends
    become further fittings."""
    diameter_m = _diameter_m(row)
    warmth = temperatures.of_branch_k(row) / temperatures.mean_k
    loss = row.number("loss_coefficient", 0.0) * sections_of(row) * warmth
    for junction, at_end in valves.items():
        if junction not in ends_of(row):
            raise at_end[0].place.error(
                f"junction {junction} is no end of pipe {row.id}; give the valve one that is"
            )
        valve_warmth = temperatures.of_valve_at_pipe_k(at_end[0]) / temperatures.mean_k
        loss += _loss_side_by_side(at_end, diameter_m) * valve_warmth
    return Pipe(
        **arc_fields(row),
        diameter_m=diameter_m,
        length_m=row.number("length_km") * 1e3,
        roughness_m=row.number("k_mm") / 1e3 or SMOOTH_M,
        efficiency=1 / math.sqrt(warmth),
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
