"""One answer as a file to hand on: CSV, a workbook, or GeoJSON."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gtnep_hpc.formats.tables.spreadsheet import csv_text
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Arc, Junction, Network, Pipe, Station
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import in_unit
from gtnep_hpc.report.plan import answer
from gtnep_hpc.report.plan.answer import Wording
from gtnep_hpc.report.plan.layout import places_on_earth

SUMMARY_SHEET = "Answer"
CSV_COLUMNS = (
    *("element", "id", "start", "end", "built", "cost", "flow_kg_s", "pressure_pa"),
    *("name", "start_name", "end_name", "length_m", "diameter_m", "speed_m_s", "ratio"),
    *("pressure_min_pa", "pressure_max_pa", "at_limit"),
)
# Each of these is repeated in the user's unit.
_QUANTITIES = {
    "flow_kg_s": "flow",
    "pressure_pa": "pressure",
    "length_m": "length",
    "diameter_m": "diameter",
}
Row = dict[str, Any]


def plan_csv(result: Result, network: Network) -> str:
    """What is built comes first. Without a plan there is only the header."""
    wording = Wording(network)
    header = [*CSV_COLUMNS, *(str(wording.heading(q, q)) for q in _QUANTITIES.values())]
    rows = _rows(wording, result.plan) if result.plan else ()
    return csv_text(header, ([row.get(name) for name in header] for _, row in rows))


def plan_geojson(result: Result, network: Network) -> str:
    """RFC 7946. What has no longitude and latitude keeps its properties, with a null geometry."""
    places = places_on_earth(network)
    features = [
        {
            "type": "Feature",
            "id": element.key,
            "geometry": _geometry(element, places),
            "properties": row,
        }
        for element, row in _rows(Wording(network), result.plan)
    ]
    names = ("instance", "stress", "status", "lower_bound", "upper_bound", "message", "warnings")
    about = {name: getattr(result, name) for name in (*names, "assumptions")}
    collection = {"type": "FeatureCollection", "answer": about, "features": features}
    return json.dumps(collection, allow_nan=False) + "\n"


def _geometry(element: Arc | Junction, places: dict[str, tuple[float, float]]) -> Row | None:
    if isinstance(element, Junction):
        place = places.get(element.id)
        return {"type": "Point", "coordinates": place} if place else None
    ends = [places.get(element.start), places.get(element.end)]
    return {"type": "LineString", "coordinates": ends} if all(ends) else None


def _rows(wording: Wording, plan: Plan | None) -> Iterator[tuple[Arc | Junction, Row]]:
    built = set(plan.built if plan else ())
    arcs = sorted(wording.network.arcs, key=lambda arc: arc.key not in built)
    elements: list[Arc | Junction] = [*arcs, *wording.network.junctions]
    for element in elements:
        if isinstance(element, Junction):
            row = _junction_row(element, plan)
        else:
            row = _arc_row(wording, element, plan, element.key in built)
        for name, quantity in _QUANTITIES.items():
            if name in row:
                shown = in_unit(wording.units[quantity], row[name])
                row[str(wording.heading(quantity, quantity))] = float(f"{shown:.12g}")
        yield element, row


def _junction_row(junction: Junction, plan: Plan | None) -> Row:
    names = ("id", "name", "pressure_min_pa", "pressure_max_pa")
    row: Row = {"element": "junction"} | {name: getattr(junction, name) for name in names}
    if plan:
        row["pressure_pa"] = pressure_pa = plan.pressure_pa[junction.id]
        row["at_limit"] = {-1: "min", 1: "max"}.get(answer.limit_reached(junction, pressure_pa))
    return row


def _arc_row(wording: Wording, arc: Arc, plan: Plan | None, is_built: bool) -> Row:
    row: Row = {"element": arc.table, "id": arc.id, "name": answer.arc_name(arc)}
    for end, junction in (("start", arc.start), ("end", arc.end)):
        row |= {end: junction, f"{end}_name": wording.junctions[junction].name}
    if arc.is_candidate:
        row |= {"built": "yes" if is_built else "no", "cost": arc.cost}
    if isinstance(arc, Pipe):
        row |= {"length_m": arc.length_m, "diameter_m": arc.diameter_m}
    if plan:
        row["flow_kg_s"] = plan.flow_kg_s[arc.key]
    if plan and (is_built or not arc.is_candidate):
        if isinstance(arc, Pipe):
            row["speed_m_s"] = answer.speed_m_s(wording.network, plan, arc)
        if isinstance(arc, Station) and row["flow_kg_s"]:
            row["ratio"] = answer.pressure_ratio(plan, arc)
    return row


def plan_workbook(result: Result, network: Network) -> bytes:
    """No sheet has the name of a network's table, so none can be read as one."""
    from gtnep_hpc.formats.tables.workbook import workbook_bytes

    wording, plan = Wording(network), result.plan
    sheets: dict[str, Any] = {SUMMARY_SHEET: (("Case", result.label), _summary(result, wording))}
    if plan:
        arcs = answer.present_arcs(network, plan)
        for sheet in (
            answer.purchases(wording, plan.built),
            answer.pressures(wording, plan),
            answer.pipes(wording, plan, arcs),
            answer.stations(wording, plan, arcs),
            answer.other_arcs(wording, plan, arcs),
        ):
            if sheet.rows or len(sheets) == 1:
                sheets[sheet.title] = list(map(str, sheet.headings)), sheet.values()
    return workbook_bytes(sheets)


def _summary(result: Result, wording: Wording) -> list[tuple[str, str | float]]:
    costs = {"Cost": result.upper_bound, "Lower bound": result.lower_bound}
    return [
        *(("Warning", text) for text in result.warnings),
        ("Status", result.status),
        ("Meaning", answer.EXPLANATIONS[result.status]),
        *([("Message", result.message)] if result.message else []),
        *(
            (str(wording.heading(name, "cost")), wording.figure("cost", cost).value)
            for name, cost in costs.items()
            if cost is not None
        ),
        *([("Gap (%)", 100 * result.gap)] if result.gap is not None else []),
        *([("To build", ", ".join(result.built) or "nothing")] if result.built is not None else []),
        *([("Note", answer.ONE_OF_MANY)] if result.plan else []),
        *(("Assumption", text) for text in result.assumptions),
    ]


def may_be_a_table(path: Path) -> bool:
    """Whether it is a CSV file or a workbook, and not an answer."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            return not file.readline(100).startswith(",".join(CSV_COLUMNS[:5]).encode())
    if path.suffix.lower() != ".xlsx":
        return False
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as workbook:
        return f'name="{SUMMARY_SHEET}"'.encode() not in workbook.open("xl/workbook.xml").read(9999)
    return True
