"""Answers and results in a notebook: as pandas frames, and as a short view in plain HTML.

Every answer in Python imports this module, so pandas and h5py are loaded only where they are used.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.errors import printable
from gtnep_hpc.methods.result import Result
from gtnep_hpc.report.description import Description
from gtnep_hpc.report.sheets import projects_sheet
from gtnep_hpc.report.wording import AnswerSheet, ColumnHead

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 10
_MOST_REMARKS = 40
_INDEXED_BY_KEY = ("build", "pipes", "stations", "other_arcs")


def answer_frames(description: Description) -> dict[str, pd.DataFrame]:
    """An answer's tables. Junctions are indexed by id and arcs by key, as in `pressure_pa` and
    `flow_kg_s`, and projects by their number."""
    import pandas as pd

    frames = {}
    for name, sheet in description.tables.items():
        frame = _frame(sheet)
        if name == "junctions":
            ids = [row.keys[0].removeprefix("junction:") for row in sheet.rows]
            frame.index = pd.Index(ids, name="id")
        elif name in _INDEXED_BY_KEY:
            frame.index = pd.Index([row.keys[0] for row in sheet.rows], name="key")
        elif "No." in frame:
            frame = frame.set_index("No.")
        frames[name] = frame
    return frames


def results_frame(paths: Sequence[Path]) -> pd.DataFrame:
    """A row for each started task of these results files."""
    import pandas as pd

    from gtnep_hpc.store.collection import stored_records_of
    from gtnep_hpc.store.record import NOTES, ROW, row_of

    rows = []
    with stored_records_of(paths) as records:
        for stored in records:
            whole = {name: getattr(stored.result, name) for name in ("built", "shortfall", *NOTES)}
            place = {"file": str(stored.snapshot.path), "superseded": stored.superseded}
            rows.append(row_of(stored.record) | whole | place)
    names = [name for name in ROW.names or () if name != "variant"]
    frame = pd.DataFrame(rows, columns=[*names, "file", "superseded"])
    return frame.astype({name: float for name in names if ROW[name].kind == "f"})


def history_frame(result: Result) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(result.history), columns=["seconds", "lower_bound", "upper_bound"])


def html_view(description: Description) -> str:
    """A summary without any script, so that it also shows in a notebook that is not trusted."""
    facts = "; ".join(f"{fact.name}: {fact.text}" for fact in description.facts)
    parts = [
        _bold_paragraph(description.notice),
        *(_text_element("p", f"Warning: {text}") for text in description.source.warnings),
        _text_element("h4", description.headline),
        _text_element("p", facts),
        _text_element("p", description.message),
    ]
    if not description.projects:
        parts.append(_text_element("p", description.without_projects))
    sheets = [projects_sheet(description.wording, description.projects), *description.excerpts]
    parts += [_html_table(sheet.head(_MOST_ROWS)) for sheet in sheets if sheet.rows]
    remarks = {**description.remarks, "Assumptions": list(description.source.assumptions)}
    for heading, texts in remarks.items():
        items = "".join(_text_element("li", text) for text in texts[:_MOST_REMARKS])
        if items:
            summary = _text_element("summary", heading)
            parts.append(_element("details", summary + _element("ul", items)))
    # These classes keep MathJax from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _frame(sheet: AnswerSheet) -> pd.DataFrame:
    import pandas as pd

    rows = [row.values for row in sheet.rows]
    dtype = None if rows else float
    columns = {}
    for n, heading in enumerate(sheet.headings):
        values = [row[n] for row in rows]
        if heading.holds_figures:
            values = list(map(_nan_if_empty, values))
        columns[heading.over_values] = pd.Series(values, dtype=dtype)
    return pd.DataFrame(columns)


def _nan_if_empty(value: str | float) -> str | float:
    return math.nan if value == "" else value


def _html_table(sheet: AnswerSheet) -> str:
    title = sheet.title
    if sheet.left_out:
        title += f" ({sheet.left_out:,} more in tables())"
    head = _html_row("th", [heading.over_texts for heading in sheet.headings], sheet.headings)
    body = "".join(_html_row("td", row.texts, sheet.headings) for row in sheet.rows)
    table = _element("table", _element("thead", head) + _element("tbody", body))
    return _bold_paragraph(title) + table


def _html_row(tag: str, texts: Sequence[str], headings: Sequence[ColumnHead]) -> str:
    cells = []
    for text, heading in zip(texts, headings, strict=True):
        side = "right" if heading.holds_figures else "left"
        cells.append(f'<{tag} style="text-align:{side}">{_escaped(text)}</{tag}>')
    return _element("tr", "".join(cells))


def _bold_paragraph(text: str) -> str:
    return _element("p", _text_element("b", text))


def _text_element(tag: str, text: str) -> str:
    return _element(tag, _escaped(text))


def _element(tag: str, html: str) -> str:
    """An element with this content, or nothing if the content is empty."""
    if not html:
        return ""
    return f"<{tag}>{html}</{tag}>"


def _escaped(text: str) -> str:
    return escape(printable(text))
