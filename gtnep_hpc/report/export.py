"""What `solve --out` and `report --plan` write for one task."""

from __future__ import annotations

import json

from gtnep_hpc.report.collection import Entry
from gtnep_hpc.report.page.document import html_page
from gtnep_hpc.report.plan import files
from gtnep_hpc.report.plan.layout import places_on_earth


def answer_file(entry: Entry, file_format: str) -> str | bytes:
    result, network = entry.full(), entry.network()
    if file_format == "html":
        return html_page([entry])
    if file_format == "json":
        return json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n"
    if file_format == "xlsx":
        return files.plan_workbook(result, network)
    if file_format == "geojson":
        return files.plan_geojson(result, network)
    return files.plan_csv(result, network)


def omissions(entry: Entry, file_format: str) -> list[str]:
    """What that file lacks, although its reader would expect it."""
    if file_format == "csv" and entry.result.built is None:
        return ["There is no plan, so the CSV file has no rows."]
    if file_format == "geojson":
        network = entry.network()
        if unplaced := len(network.junctions) - len(places_on_earth(network)):
            return [
                f"{unplaced} of {len(network.junctions)} junctions have no longitude and latitude "
                "(x and y, in degrees): in the GeoJSON, they and their arcs have no geometry."
            ]
    return []
