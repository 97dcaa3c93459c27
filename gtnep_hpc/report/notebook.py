"""An answer in a notebook: its tables as pandas frames, and a short view in plain HTML."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gtnep_hpc.errors import printable
from gtnep_hpc.methods.result import Result
from gtnep_hpc.report.description import Description, projects_sheet
from gtnep_hpc.report.wording import AnswerSheet
from gtnep_hpc.store.collection import entries_of
from gtnep_hpc.store.record import NOTES, ROW, row_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_REMARKS = 10, 40
_BY_KEY = ("build", "pipes", "stations", "other_arcs")


def frames(description: Description) -> dict[str, pd.DataFrame]:
    """Junctions are indexed by id and arcs by key, as in `pressure_pa` and `flow_kg_s`."""
    import pandas as pd

    found = {}
    for name, sheet in description.tables.items():
        rows = [row.values for row in sheet.rows]
        columns = {}
        for n, heading in enumerate(sheet.headings):
            values = [math.nan if heading.holds_figures and r[n] == "" else r[n] for r in rows]
            columns[heading.over_values] = pd.Series(values, dtype=None if rows else float)
        frame = pd.DataFrame(columns)
        if name == "junctions":
            frame.index = pd.Index([r.keys[0].partition(":")[2] for r in sheet.rows], name="id")
        elif name in _BY_KEY:
            frame.index = pd.Index([row.keys[0] for row in sheet.rows], name="key")
        found[name] = frame.set_index("No.") if "No." in frame else frame
    return found


def html_view(description: Description) -> str:
    """It has no script, so that it also shows in a notebook that is not trusted."""
    facts = "; ".join(f"{fact.name}: {fact.text}" for fact in description.facts)
    parts = [
        *([_element("p", _text("b", description.notice))] if description.notice else []),
        *(_text("p", f"Warning: {text}") for text in description.source.warnings),
        _text("h4", description.headline),
        _text("p", facts),
        _text("p", description.message),
    ]
    if not description.projects:
        parts.append(_text("p", description.without_projects))
    sheets = projects_sheet(description.wording, description.projects), *description.excerpts
    parts += (_table(sheet.head(_MOST_ROWS)) for sheet in sheets if sheet.rows)
    remarks = {**description.remarks, "Assumptions": list(description.source.assumptions)}
    for heading, texts in remarks.items():
        if items := "".join(_text("li", text) for text in texts[:_MOST_REMARKS]):
            parts.append(_element("details", _text("summary", heading) + _element("ul", items)))
    # These classes keep MathJax from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(sheet: AnswerSheet) -> str:
    sides = ["right" if heading.holds_figures else "left" for heading in sheet.headings]

    def line(tag: str, texts: list[str]) -> str:
        cells = zip(sides, map(_escaped, texts), strict=True)
        return _element(
            "tr", "".join(f'<{tag} style="text-align:{s}">{t}</{tag}>' for s, t in cells)
        )

    title = (
        f"{sheet.title} ({sheet.left_out:,} more in tables())" if sheet.left_out else sheet.title
    )
    head = _element("thead", line("th", [heading.over_texts for heading in sheet.headings]))
    body = _element("tbody", "".join(line("td", row.texts) for row in sheet.rows))
    return _element("p", _text("b", title)) + _element("table", head + body)


def _element(tag: str, html: str) -> str:
    return f"<{tag}>{html}</{tag}>" if html else ""


def _text(tag: str, text: str) -> str:
    return _element(tag, _escaped(text))


def _escaped(text: str) -> str:
    return escape(printable(text))


# MERGED report.frame
# Results as pandas tables.


def results_frame(paths: Sequence[Path]) -> pd.DataFrame:
    with entries_of(paths) as entries:
        rows = [
            row_of(e.record)
            | {name: getattr(e.result, name) for name in ("built", "shortfall", *NOTES)}
            | {"file": str(e.snapshot.path), "superseded": e.superseded}
            for e in entries
        ]
    names = [name for name in ROW.names or () if name != "variant"]
    frame = pd.DataFrame(rows, columns=[*names, "file", "superseded"])
    return frame.astype({name: float for name in names if ROW[name].kind == "f"})


def history_frame(result: Result) -> pd.DataFrame:
    return pd.DataFrame(list(result.history), columns=["seconds", "lower_bound", "upper_bound"])
