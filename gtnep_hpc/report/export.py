"""Writing an answer to a file, in the format that the file's ending names."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gtnep_hpc.errors import InputError, Place, listed
from gtnep_hpc.files import (
    ANSWER_ENDINGS,
    SUMMARY_SHEET,
    is_hdf5,
    is_store,
    real_path,
    refuse_unwritable,
    write_file,
)
from gtnep_hpc.network.elements import Arc, Compressor, Junction, Pipe, Station
from gtnep_hpc.network.phrases import in_unit
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.cautions import top_speed_m_s
from gtnep_hpc.report import sheets as operation
from gtnep_hpc.report.description import Description, project_title
from gtnep_hpc.report.positions import places_on_earth
from gtnep_hpc.report.wording import Wording, arc_name
from gtnep_hpc.tables.csv_files import csv_text

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description


@dataclass(frozen=True)
class Outputs:
    """What `--out` named: the results file, if any, and the files for the answer."""

    store: Path | None
    files: list[Path]


@dataclass
class Delivery:
    """What became of the files for one answer."""

    written: list[Path] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)  # sentences on what those files lack
    omissions: list[str] = field(default_factory=list)  # why a format could not hold the answer
    failures: list[Exception] = field(default_factory=list)


def outputs_of(paths: Iterable[Path], inputs: Sequence[Path], of_a_question: bool) -> Outputs:
    """Sort the paths by their endings. This refuses what could not be written, so call it before
    any time goes into solving. `inputs` are the files and folders that this run reads.

    A question has always taken any name for its results file, so there an unknown ending means
    one. For `solve` it is a mistake.
    """
    named = list(dict.fromkeys(paths))
    stores = [
        path
        for path in named
        if is_store(path) and (of_a_question or is_hdf5(path) or path.suffix in (".h5", ".hdf5"))
    ]
    if len(stores) > 1:
        raise InputError(f"--out takes one results file, not both {stores[0]} and {stores[1]}")
    files = [path for path in named if path not in stores]
    for path in files:
        _answer_format(path)
        refuse_as_output(path, inputs)
    return Outputs(stores[0] if stores else None, files)


def ending_of(path: Path) -> str | None:
    return next((end for end in ANSWER_ENDINGS if path.name.lower().endswith(f".{end}")), None)


def _answer_format(path: Path) -> str:
    if not (ending := ending_of(path)):
        endings = ", ".join(f".{name}" for name in ANSWER_ENDINGS)
        raise Place(path).error(f"an answer goes to a file that ends in one of {endings}")
    return ending


def refuse_as_output(path: Path, inputs: Sequence[Path]) -> None:
    """An answer or a report may replace an earlier one that this run does not read, or an empty
    file. Anything else that is there is the user's."""
    from gtnep_hpc.report.signatures import is_ours

    refuse_unwritable(path)
    target, place = real_path(path), Place(path)
    if not target.exists():
        return
    if target.is_dir():
        raise place.error("is a folder; an answer goes to a file")
    if is_hdf5(target):
        raise place.error("is a results file; an answer must not replace it")
    sources = [source for source in inputs if source.exists()]
    is_foreign = target.stat().st_size > 0 and not is_ours(target)
    is_among_tables = is_foreign and any(map(target.parent.samefile, sources))
    if is_among_tables or any(map(target.samefile, sources)):
        raise place.error("is part of the input; an answer must not replace it")
    if is_foreign:
        raise place.error(
            "exists already, and is no answer or report as gtnep wrote it; an answer must not "
            "replace it. Remove it or choose another name"
        )


def write_answer(
    description: Description, paths: Iterable[Path], inputs: Sequence[Path]
) -> Delivery:
    """Write every file that can be written, whatever becomes of the others."""
    delivery = Delivery()
    for path in paths:
        try:
            content, lacks = answer_file(description, _answer_format(path))
            if content is None:
                delivery.omissions += lacks
                continue
            refuse_as_output(path, inputs)  # a search leaves time for a file to appear there
            write_file(path, content)
        except OSError as error:
            delivery.failures.append(OSError(error.errno, error.strerror, str(path)))
        except Exception as error:
            delivery.failures.append(error)
        else:
            delivery.written.append(path)
            delivery.lacks += lacks
    return delivery


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def answer_file(description: Description, file_format: str) -> tuple[str | bytes | None, list[str]]:
    """The file's content, and sentences on what it lacks although its reader would expect it. The
    content is None if the format cannot hold this answer at all."""

    network, plan = description.wording.network, description.scene.plan
    if file_format == "html":
        from gtnep_hpc.report.page import answer_page

        return answer_page(description), []
    if file_format == "json":
        return json_text(description.to_dict()), []
    if file_format == "xlsx":
        return answer_workbook(description), []
    if file_format == "geojson":
        return answer_geojson(description), _unplaced(description)
    if file_format == "csv":
        lacks = [description.notice] if description.notice else []
        if description.built is None:
            lacks.append(f"{description.without_projects} So the CSV file has no rows.")
        return answer_csv(description), lacks
    if plan is None:
        return None, ["A file for pandapipes needs an operating point, so none was written."]
    from gtnep_hpc.formats.pandapipes_writer import pandapipes_text

    return pandapipes_text(network, plan, description.scene.failed_arc)


def _unplaced(description: Description) -> list[str]:
    from gtnep_hpc.report.positions import places_on_earth

    network = description.wording.network
    if not (count := len(network.junctions) - len(places_on_earth(network))):
        return []
    return [
        f"{count:,} of {len(network.junctions):,} junctions have no longitude and latitude: in the "
        "GeoJSON, they and their arcs have no geometry. If x and y are in another system, name it, "
        "as in --crs EPSG:25832."
    ]


# MERGED report.plan.files
# One answer as a file to hand on: CSV, a workbook, or GeoJSON.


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
    from gtnep_hpc.tables.workbook import workbook_bytes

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
