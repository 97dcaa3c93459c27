"""Tells by its content whether a file is an answer or a report that we wrote.

Only such a file may be replaced. The patterns hold our own spacing and line ends, so a file that
another program has saved since, such as a spreadsheet or a GIS, no longer fits: it is the user's.
"""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from gtnep_hpc.decoding import Archive
from gtnep_hpc.errors import InputError
from gtnep_hpc.files import is_an_answer
from gtnep_hpc.limits import FILE_BYTES

CREATOR = "gtnep"  # in the metadata of figures

_UNIT = r"[^,\r\n]*"
_RESULT = r'\{\n +"instance": [^\n]*\n +"stress": [^\n]*\n +"load_factor": [^\n]*\n +"method": '
_QUESTION = r"(check|capacity|stages|robust|alternatives)"
# How each kind of file begins.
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


def is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        content = file.read(FILE_BYTES)
    if content.startswith(b"PK"):
        return is_an_answer(path) and _is_as_written(path)
    return any(re.match(x.encode(), content, re.DOTALL) for x in _SIGNATURES.values())


def _is_as_written(workbook: Path) -> bool:
    """We stream a workbook's rows, so our sheets cannot state their extent before them, as those
    of a spreadsheet program do. The summary has a row that names the case."""
    with suppress(InputError, KeyError):
        summary = Archive(workbook).read("xl/worksheets/sheet1.xml")
        return b"<dimension" not in summary and b"<is><t>Case</t></is>" in summary
    return False
