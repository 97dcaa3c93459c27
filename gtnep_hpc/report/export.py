"""The files that `--out` names: what each one gets, whether it may be replaced, and writing it.

Only an answer or a report that we wrote may be replaced, which is told by the file's content.
Importing this loads no numpy, which must not be loaded before MPI is started.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import (
    ANSWER_ENDINGS,
    is_an_answer,
    is_hdf5,
    real_path,
    refuse_unwritable,
    write_file,
)
from gtnep_hpc.limits import FILE_BYTES

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description

CREATOR = "gtnep"  # in the metadata of figures
_STORE_SUFFIXES = (".h5", ".hdf5")

_UNIT = r"[^,\r\n]*"
_RESULT = r'\{\n +"instance": [^\n]*\n +"stress": [^\n]*\n +"load_factor": [^\n]*\n +"method": '
_QUESTION = r"(check|capacity|stages|robust|alternatives)"
# How each kind of our files begins. The patterns hold our own spacing and line ends, so a file that
# another program has saved since, such as a spreadsheet or a GIS, no longer fits: it is the user's.
_SIGNATURES = {
    "page": r'<!doctype html>\n<html lang="en">\n<head>\n.{,500}<title>Expansion plans</title>\n',
    "result, or a list of them": rf"(\[\n )?{_RESULT}|\[\]\n\Z",
    "answer to a question": rf'\{{\n "question": "{_QUESTION}",\n "instance": [^\n]*\n "message": ',
    "GeoJSON": r'\{"type": "FeatureCollection", "answer": \{"message": ',
    "plan for pandapipes": r'\{"_module": "pandapipes[^{]*\{"name": "gtnep", "version": ',
    "plan": r"element,id,start,end,built,cost,flow_kg_s,pressure_pa[^\r\n]*,power_w,power_max_w\n",
    "cases": rf"Case,Verdict,Estimated shortfall{_UNIT},Pressure margin{_UNIT},Where,Reason\n",
    "alternatives": rf'No\.,Project,Cost{_UNIT},"Without it, build",[^\r\n]*,Status,Reason\n',
    "cases of studies": r"question,instance,scenario,outage,verdict,skipped,\w+,\w+,reason\n",
    "tables": r'Table((,Instance|,Stress %)+,"?(certify|misocp|minlp|pla)[, ][^\r\n]*\n|\n\Z)',
    "LaTeX": r"\\documentclass\{article\}\n\\usepackage\{amssymb,graphicx\}\n[^\n]*\n"
    r"\\newcommand\{\\fit\}[^\n]*\n\\begin\{document\}\n",
    "text": rf"(Warning: |Instances?[ :\n]|{_QUESTION} of |The search |Time ran out |No task )"
    r".*\n(★ optimal  ▽ feasible|BV, CV: binary|This is a summary\. For all of it, add --out)",
    "SVG": rf"<\?xml [^\n]*\n<!DOCTYPE svg .{{,1000}}<dc:title>{CREATOR}</dc:title>",
    "PDF": rf"%PDF-.*/Creator \({CREATOR}\)\s*/Producer \(Matplotlib",
}


@dataclass(frozen=True)
class Outputs:
    """The paths that `--out` named: the results file, if any, and the files for the answer."""

    store: Path | None
    files: list[Path]


@dataclass
class Delivery:
    """The outcome of writing the files for one answer."""

    written: list[Path] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)  # sentences on what those files lack
    omissions: list[str] = field(default_factory=list)  # why a format could not hold the answer
    failures: list[Exception] = field(default_factory=list)


def outputs_of(paths: Iterable[Path], inputs: Sequence[Path]) -> Outputs:
    """Sort the paths by their endings. This refuses what could not be written, so call it before
    any time goes into solving. `inputs` are the files and folders that this run reads."""
    named = list(dict.fromkeys(paths))
    stores = [path for path in named if path.suffix in _STORE_SUFFIXES]
    if len(stores) > 1:
        raise InputError(f"--out takes one results file, not both {stores[0]} and {stores[1]}")
    files = [path for path in named if path not in stores]
    for path in files:
        if is_hdf5(path):
            raise Place(path).error(
                "is a results file; rename it so that it ends in .h5, and give that name to --out"
            )
        _answer_format(path)
        refuse_as_output(path, inputs)
    store = stores[0] if stores else None
    return Outputs(store, files)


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


def answer_file(description: Description, file_format: str) -> tuple[str | bytes | None, list[str]]:
    """The file's content, and sentences on what it lacks although its reader would expect it. The
    content is None if the format cannot hold this answer at all."""
    from gtnep_hpc.report import answer_files

    if file_format == "html":
        from gtnep_hpc.report.page import answer_page

        return answer_page(description), []
    if file_format == "json":
        return json_text(description.to_dict()), []
    if file_format == "xlsx":
        return answer_files.as_workbook(description), []
    if file_format == "geojson":
        return answer_files.as_geojson(description)
    if file_format == "csv":
        return answer_files.as_csv(description)
    return answer_files.as_pandapipes(description)


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def ending_of(path: Path) -> str | None:
    """The format of an answer that this file's name asks for, if it asks for one."""
    for ending in ANSWER_ENDINGS:
        if path.name.lower().endswith(f".{ending}"):
            return ending
    return None


def refuse_as_output(path: Path, inputs: Sequence[Path]) -> None:
    """An answer or a report may replace an earlier one that this run does not read, or an empty
    file. Anything else that is there is the user's."""
    refuse_unwritable(path)
    target = real_path(path)
    place = Place(path)
    if not target.exists():
        return
    if target.is_dir():
        raise place.error("is a folder; an answer goes to a file")
    if is_hdf5(target):
        raise place.error("is a results file; an answer must not replace it")
    sources = [source for source in inputs if source.exists()]
    is_foreign = target.stat().st_size > 0 and not _is_ours(target)
    is_among_tables = is_foreign and any(map(target.parent.samefile, sources))
    if is_among_tables or any(map(target.samefile, sources)):
        raise place.error("is part of the input; an answer must not replace it")
    if is_foreign:
        raise place.error(
            "exists already, and is no answer or report as gtnep wrote it; an answer must not "
            "replace it. Remove it or choose another name"
        )


def _answer_format(path: Path) -> str:
    ending = ending_of(path)
    if ending is None:
        endings = ", ".join(f".{name}" for name in ANSWER_ENDINGS)
        raise Place(path).error(f"an answer goes to a file that ends in one of {endings}")
    return ending


def _is_ours(path: Path) -> bool:
    """Whether the file is an answer or a report as we wrote it."""
    with path.open("rb") as file:
        content = file.read(FILE_BYTES)
    if content.startswith(b"PK"):
        return is_an_answer(path) and _is_workbook_as_written(path)
    return any(re.match(start.encode(), content, re.DOTALL) for start in _SIGNATURES.values())


def _is_workbook_as_written(path: Path) -> bool:
    """Whether no spreadsheet program has saved this workbook since. Such a program states a sheet's
    extent before its rows, which we cannot, as we stream them. Our summary names the case."""
    from gtnep_hpc.decoding import Archive

    try:
        summary = Archive(path).read("xl/worksheets/sheet1.xml")
    except (InputError, KeyError):
        return False
    return b"<dimension" not in summary and b"<is><t>Case</t></is>" in summary
