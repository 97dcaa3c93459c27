"""One answer as a file to hand on: CSV, GeoJSON, a workbook, or a network for pandapipes.

A format that can lack something gives its content together with sentences on what it lacks.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

from gtnep_hpc.errors import listed
from gtnep_hpc.files import SUMMARY_SHEET
from gtnep_hpc.network.elements import Arc, Compressor, Junction, Pipe, Station
from gtnep_hpc.network.phrases import in_unit
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.plan_warnings import top_speed_m_s
from gtnep_hpc.report.description import Description
from gtnep_hpc.report.sheets import (
    LIMIT_NAMES,
    limit_reached,
    power_w,
    pressure_ratio,
    project_title,
)
from gtnep_hpc.report.wording import Wording, arc_name, with_unit
from gtnep_hpc.tables.csv_files import csv_text

_FIRST_COLUMNS = (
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
# The keys of an answer's JSON that its GeoJSON repeats.
_GEOJSON_KEYS = (
    *("message", "question", "instance", "stress", "hydrogen", "status", "verdict"),
    *("lower_bound", "upper_bound", "carried_stress", "warnings", "assumptions"),
)
# The questions whose CSV file holds a table of their own, and not the plan.
_OWN_TABLE = {"check": "cases", "alternatives": "alternatives"}
# The most purchases, and the most remarks under one heading, that a workbook's summary lists.
_MOST_PURCHASES = 200
_MOST_REMARKS = 20

_Properties = dict[str, Any]  # of a feature of the GeoJSON, which are also a row of the CSV file


def as_csv(description: Description) -> tuple[str, list[str]]:
    """A row for each element, with what is built first. Without a plan there is only the header."""
    lacks = []
    if description.notice:
        lacks.append(description.notice)
    if description.built is None:
        lacks.append(f"{description.without_projects} So the CSV file has no rows.")
    if description.question in _OWN_TABLE:
        sheet = description.sheets[_OWN_TABLE[description.question]]
        header = [heading.over_values for heading in sheet.headings]
        return csv_text(header, (row.values for row in sheet.rows)), lacks
    in_own_units = [_column_in_own_unit(description.wording, q) for q in _QUANTITIES.values()]
    header = [*_FIRST_COLUMNS, *in_own_units, *_LAST_COLUMNS]
    rows = []
    if description.built is not None:
        for _, properties in _elements(description):
            rows.append([properties.get(name) for name in header])
    return csv_text(header, rows), lacks


def as_geojson(description: Description) -> tuple[str, list[str]]:
    """A feature collection by RFC 7946. An element without longitude and latitude keeps its
    properties, with a null geometry."""
    from gtnep_hpc.report.positions import places_on_earth

    network = description.wording.network
    places = places_on_earth(network)
    features = [
        {
            "type": "Feature",
            "id": element.key,
            "geometry": _geometry(element, places),
            "properties": properties,
        }
        for element, properties in _elements(description)
    ]
    answer = description.to_dict()
    about = {name: answer[name] for name in _GEOJSON_KEYS if name in answer}
    about["note"] = description.scene.note
    projects = zip(_project_properties(description), description.projects, strict=True)
    about["projects"] = [properties | {"pieces": project.keys} for properties, project in projects]
    collection = {"type": "FeatureCollection", "answer": about, "features": features}
    lacks = []
    unplaced = len(network.junctions) - len(places)
    if unplaced:
        lacks.append(
            f"{unplaced:,} of {len(network.junctions):,} junctions have no longitude and latitude: "
            "in the GeoJSON, they and their arcs have no geometry. If x and y are in another "
            "system, name it, as in --crs EPSG:25832."
        )
    return json.dumps(collection, allow_nan=False) + "\n", lacks


def as_workbook(description: Description) -> bytes:
    """The summary, and then every table that has rows. A plan has its purchases even if none."""
    from gtnep_hpc.tables.workbook import workbook_bytes

    first, *summary = _summary_rows(description)
    sheets: dict[str, Any] = {SUMMARY_SHEET: (first, summary)}
    for name, sheet in description.tables.items():
        if sheet.rows or (name == "build" and description.built is not None):
            header = [heading.over_values for heading in sheet.headings]
            sheets[sheet.title] = header, [row.values for row in sheet.rows]
    return workbook_bytes(sheets)


def as_pandapipes(description: Description) -> tuple[str | None, list[str]]:
    """The network as built and operated, or None if no operating point is known."""
    from gtnep_hpc.formats.pandapipes_writer import pandapipes_text

    scene = description.scene
    if scene.plan is None:
        return None, ["A file for pandapipes needs an operating point, so none was written."]
    return pandapipes_text(scene.wording.network, scene.plan, scene.failed_arc)


def _geometry(
    element: Arc | Junction, places: dict[str, tuple[float, float]]
) -> dict[str, Any] | None:
    if isinstance(element, Junction):
        if element.id in places:
            return {"type": "Point", "coordinates": places[element.id]}
    elif element.start in places and element.end in places:
        return {"type": "LineString", "coordinates": [places[element.start], places[element.end]]}
    return None


def _project_properties(description: Description) -> list[_Properties]:
    stages = {key: stress for stress, keys in description.stages for key in keys}
    found = []
    for number, project in enumerate(description.projects, 1):
        properties: _Properties = {
            "project": number,
            "project_name": project_title(description.wording, project),
            "project_length_m": project.length_m,
            "project_cost": project.cost,
        }
        if stages:
            properties["stage"] = stages[project.keys[0]]
        found.append(properties)
    return found


def _elements(description: Description) -> Iterator[tuple[Arc | Junction, _Properties]]:
    """The pieces of each project, then the other arcs, then the junctions."""
    wording = description.wording
    plan = description.scene.plan
    projects = zip(_project_properties(description), description.projects, strict=True)
    bought = {key: properties for properties, project in projects for key in project.keys}
    others = [key for key in wording.arcs if key not in bought]
    replaced_by = {wording.arcs[key].replaces: key for key in bought}
    for key in [*bought, *others]:
        arc = wording.arcs[key]
        is_there = key in bought or not (arc.is_candidate or key in replaced_by)
        properties = _arc_properties(wording, arc, plan, is_there) | bought.get(key, {})
        if key in replaced_by:
            properties["replaced_by"] = replaced_by[key]
        for name, quantity in _QUANTITIES.items():
            if name in properties:
                shown = in_unit(wording.units[quantity], properties[name])
                properties[_column_in_own_unit(wording, quantity)] = _without_noise(shown)
        yield arc, properties
    for junction in wording.network.junctions:
        yield junction, _junction_properties(wording, junction, plan)


def _junction_properties(wording: Wording, junction: Junction, plan: Plan | None) -> _Properties:
    properties: _Properties = {
        "element": "junction",
        "id": junction.id,
        "name": junction.name,
        "pressure_min_pa": junction.pressure_min_pa,
        "pressure_max_pa": junction.pressure_max_pa,
    }
    if plan:
        pressure_pa = plan.pressure_pa[junction.id]
        shown = wording.pressure(junction, pressure_pa).value
        properties["pressure_pa"] = pressure_pa
        properties["at_limit"] = LIMIT_NAMES[limit_reached(junction, pressure_pa)] or None
        properties[_column_in_own_unit(wording, "pressure")] = _without_noise(shown)
    return properties


def _arc_properties(wording: Wording, arc: Arc, plan: Plan | None, is_there: bool) -> _Properties:
    properties: _Properties = {
        "element": arc.table,
        "id": arc.id,
        "name": arc_name(arc),
        "start": arc.start,
        "start_name": wording.junctions[arc.start].name,
        "end": arc.end,
        "end_name": wording.junctions[arc.end].name,
    }
    if arc.is_candidate:
        properties["built"] = "yes" if is_there else "no"
        properties["cost"] = arc.cost
    if arc.replaces:
        properties["replaces"] = arc.replaces
    if isinstance(arc, Pipe):
        properties |= {"length_m": arc.length_m, "diameter_m": arc.diameter_m}
    if isinstance(arc, Compressor) and arc.power_max_w < math.inf:
        properties["power_max_w"] = arc.power_max_w
    if plan:
        properties["flow_kg_s"] = plan.flow_kg_s[arc.key]
    if plan and is_there:
        if isinstance(arc, Pipe):
            properties["speed_m_s"] = top_speed_m_s(wording.network, plan, arc)
        if isinstance(arc, Station) and plan.flow_kg_s[arc.key]:
            properties["ratio"] = pressure_ratio(plan, arc)
        if isinstance(arc, Compressor):
            properties["power_w"] = power_w(wording.network, plan, arc)
    return properties


def _column_in_own_unit(wording: Wording, quantity: str) -> str:
    return with_unit(quantity, wording.units[quantity].label)


def _without_noise(value: float) -> float:
    """Round off the last digits, which a change of units has disturbed."""
    return float(f"{value:.12g}")


def _summary_rows(description: Description) -> list[tuple[str, str | float]]:
    rows: list[tuple[str, str | float]] = [
        ("Not finished", description.notice),
        ("Case", description.title),
    ]
    rows += [("Warning", text) for text in description.source.warnings]
    for fact in description.facts:
        value = fact.text if fact.value is None else fact.value
        rows.append((with_unit(fact.name, fact.unit), value))
    rows += [("Meaning", description.meaning), ("Message", description.message)]
    if description.built is not None:
        rows.append(("To build", listed(description.built, _MOST_PURCHASES) or "nothing"))
    for heading, texts in description.remarks.items():
        rows += [(heading, text) for text in texts[:_MOST_REMARKS]]
    rows.append(("Note", description.scene.note))
    rows += [("Assumption", text) for text in description.source.assumptions]
    return [(name, value) for name, value in rows if value != ""]
