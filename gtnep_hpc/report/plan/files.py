"""One answer as a file to hand on: CSV, a workbook, or GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

from gtnep_hpc.errors import listed
from gtnep_hpc.files import SUMMARY_SHEET
from gtnep_hpc.formats.tables.spreadsheet import csv_text
from gtnep_hpc.network.elements import Arc, Compressor, Junction, Pipe, Station
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.words.shown import in_unit
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.report.plan import operation
from gtnep_hpc.report.plan.description import Description
from gtnep_hpc.report.plan.layout import places_on_earth
from gtnep_hpc.report.plan.purchases import project_title
from gtnep_hpc.report.plan.wording import Wording, arc_name

_COLUMNS = (
    *("element", "id", "start", "end", "built", "cost", "flow_kg_s", "pressure_pa"),
    *("name", "start_name", "end_name", "length_m", "diameter_m", "speed_m_s", "ratio"),
    *("pressure_min_pa", "pressure_max_pa", "at_limit"),
)
# Each of these is repeated in the user's unit, after the columns above.
_QUANTITIES = {
    "flow_kg_s": "flow",
    "pressure_pa": "pressure",
    "length_m": "length",
    "diameter_m": "diameter",
}
_LAST_COLUMNS = (
    *("project", "project_name", "project_length_m", "project_cost", "stage"),
    *("replaces", "replaced_by", "power_w", "power_max_w"),
)
_ABOUT_AN_ANSWER = (
    *("message", "question", "instance", "stress", "hydrogen", "status", "verdict"),
    *("lower_bound", "upper_bound", "carried_stress", "warnings", "assumptions"),
)
# The questions whose CSV file holds a table of their own, and not the plan.
_OWN_TABLE = {"check": "cases", "alternatives": "alternatives"}
Record = dict[str, Any]


def own_table(description: Description) -> str | None:
    """The name of the table that this answer's CSV file holds in the place of the plan."""
    return _OWN_TABLE.get(getattr(description.source, "question", ""))


def answer_csv(description: Description) -> str:
    """What is built comes first. Without a plan there is only the header."""
    if name := own_table(description):
        sheet = description.sheets[name]
        return csv_text([h.over_values for h in sheet.headings], (r.values for r in sheet.rows))
    in_own_units = (_in_own_unit(description.wording, q) for q in _QUANTITIES.values())
    header = [*_COLUMNS, *in_own_units, *_LAST_COLUMNS]
    records = _records(description) if description.built is not None else ()
    return csv_text(header, ([record.get(name) for name in header] for _, record in records))


def answer_geojson(description: Description) -> str:
    """RFC 7946. What has no longitude and latitude keeps its properties, with a null geometry."""
    places = places_on_earth(description.wording.network)
    features = [
        {
            "type": "Feature",
            "id": element.key,
            "geometry": _geometry(element, places),
            "properties": record,
        }
        for element, record in _records(description)
    ]
    said = description.to_dict()
    about = {name: said[name] for name in _ABOUT_AN_ANSWER if name in said}
    about["note"] = description.scene.note
    about["projects"] = [
        record | {"pieces": project.keys}
        for record, project in zip(_projects(description), description.projects, strict=True)
    ]
    collection = {"type": "FeatureCollection", "answer": about, "features": features}
    return json.dumps(collection, allow_nan=False) + "\n"


def _geometry(element: Arc | Junction, places: dict[str, tuple[float, float]]) -> Record | None:
    if isinstance(element, Junction):
        place = places.get(element.id)
        return {"type": "Point", "coordinates": place} if place else None
    ends = [places.get(element.start), places.get(element.end)]
    return {"type": "LineString", "coordinates": ends} if all(ends) else None


def _projects(description: Description) -> list[Record]:
    stages = {key: stress for stress, keys in description.stages for key in keys}
    return [
        {
            "project": number,
            "project_name": project_title(description.wording, project),
            "project_length_m": project.length_m,
            "project_cost": project.cost,
            **({"stage": stages[project.keys[0]]} if stages else {}),
        }
        for number, project in enumerate(description.projects, 1)
    ]


def _in_own_unit(wording: Wording, quantity: str) -> str:
    return wording.scale(quantity).heading(quantity).over_values


def _records(description: Description) -> Iterator[tuple[Arc | Junction, Record]]:
    """The pieces of each project, then the other arcs, then the junctions."""
    wording, plan = description.wording, description.scene.plan
    projects = zip(_projects(description), description.projects, strict=True)
    bought = {key: record for record, project in projects for key in project.keys}
    replaced_by = {wording.arcs[key].replaces: key for key in bought}
    for key in [*bought, *(key for key in wording.arcs if key not in bought)]:
        arc = wording.arcs[key]
        is_there = key in bought or not (arc.is_candidate or key in replaced_by)
        record = _arc_record(wording, arc, plan, is_there) | bought.get(key, {})
        if key in replaced_by:
            record["replaced_by"] = replaced_by[key]
        for name, quantity in _QUANTITIES.items():
            if name in record:
                shown = in_unit(wording.units[quantity], record[name])
                record[_in_own_unit(wording, quantity)] = float(f"{shown:.12g}")
        yield arc, record
    for junction in wording.network.junctions:
        yield junction, _junction_record(wording, junction, plan)


def _junction_record(wording: Wording, junction: Junction, plan: Plan | None) -> Record:
    names = ("id", "name", "pressure_min_pa", "pressure_max_pa")
    record: Record = {"element": "junction"} | {name: getattr(junction, name) for name in names}
    if plan:
        record["pressure_pa"] = pressure_pa = plan.pressure_pa[junction.id]
        record["at_limit"] = operation.SIDES[operation.limit_reached(junction, pressure_pa)] or None
        shown = wording.pressure(junction, pressure_pa).value
        record[_in_own_unit(wording, "pressure")] = float(f"{shown:.12g}")
    return record


def _arc_record(wording: Wording, arc: Arc, plan: Plan | None, is_there: bool) -> Record:
    record: Record = {"element": arc.table, "id": arc.id, "name": arc_name(arc)}
    for end, junction in (("start", arc.start), ("end", arc.end)):
        record |= {end: junction, f"{end}_name": wording.junctions[junction].name}
    if arc.is_candidate:
        record |= {"built": "yes" if is_there else "no", "cost": arc.cost}
    if arc.replaces:
        record["replaces"] = arc.replaces
    if isinstance(arc, Pipe):
        record |= {"length_m": arc.length_m, "diameter_m": arc.diameter_m}
    if isinstance(arc, Compressor) and arc.power_max_w < math.inf:
        record["power_max_w"] = arc.power_max_w
    if plan:
        record["flow_kg_s"] = plan.flow_kg_s[arc.key]
    if plan and is_there:
        if isinstance(arc, Pipe):
            record["speed_m_s"] = top_speed_m_s(wording.network, plan, arc)
        if isinstance(arc, Station) and record["flow_kg_s"]:
            record["ratio"] = operation.pressure_ratio(plan, arc)
        if isinstance(arc, Compressor):
            record["power_w"] = operation.power_w(wording.network, plan, arc)
    return record


def answer_workbook(description: Description) -> bytes:
    """The summary, and then every table that has rows."""
    from gtnep_hpc.formats.tables.workbook_writer import workbook_bytes

    first, *summary = _summary(description)
    sheets: dict[str, Any] = {SUMMARY_SHEET: (first, summary)}
    for name, sheet in description.tables.items():
        if sheet.rows or (name == "build" and description.built is not None):
            header = [heading.over_values for heading in sheet.headings]
            sheets[sheet.title] = header, [row.values for row in sheet.rows]
    return workbook_bytes(sheets)


def _summary(description: Description) -> list[tuple[str, str | float]]:
    source, built = description.source, description.built
    rows: list[tuple[str, str | float]] = [
        ("Not finished", description.notice),
        ("Case", description.title),
        *(("Warning", text) for text in source.warnings),
        *(
            (f"{name} ({unit})" if unit else name, text if value is None else value)
            for name, text, value, unit in description.facts
        ),
        ("Meaning", description.meaning),
        ("Message", description.message),
        ("To build", "" if built is None else listed(built, 200) or "nothing"),
        *((name, text) for name, texts in description.remarks.items() for text in texts[:20]),
        ("Note", description.scene.note),
        *(("Assumption", text) for text in source.assumptions),
    ]
    return [(name, value) for name, value in rows if value != ""]
