"""Writing an answer to a file, in the format that the file's ending names."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import (
    ANSWER_ENDINGS,
    is_hdf5,
    is_store,
    real_path,
    refuse_unwritable,
    write_file,
)

if TYPE_CHECKING:
    from gtnep_hpc.report.plan.description import Description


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
    from gtnep_hpc.report.plan import files

    network, plan = description.wording.network, description.scene.plan
    if file_format == "html":
        from gtnep_hpc.report.page.document import answer_page

        return answer_page(description), []
    if file_format == "json":
        return json_text(description.to_dict()), []
    if file_format == "xlsx":
        return files.answer_workbook(description), []
    if file_format == "geojson":
        return files.answer_geojson(description), _unplaced(description)
    if file_format == "csv":
        lacks = [description.notice] if description.notice else []
        if description.built is None:
            lacks.append(f"{description.without_projects} So the CSV file has no rows.")
        return files.answer_csv(description), lacks
    if plan is None:
        return None, ["A file for pandapipes needs an operating point, so none was written."]
    from gtnep_hpc.formats.pandapipes.writer import pandapipes_text

    return pandapipes_text(network, plan, description.scene.failed_arc)


def _unplaced(description: Description) -> list[str]:
    from gtnep_hpc.report.plan.layout import places_on_earth

    network = description.wording.network
    if not (count := len(network.junctions) - len(places_on_earth(network))):
        return []
    return [
        f"{count:,} of {len(network.junctions):,} junctions have no longitude and latitude: in the "
        "GeoJSON, they and their arcs have no geometry. If x and y are in another system, name it, "
        "as in --crs EPSG:25832."
    ]
