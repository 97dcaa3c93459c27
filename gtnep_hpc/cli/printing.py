"""Terminal output. Names from users' files are never taken for markup or escape codes."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from gtnep_hpc.errors import printable

if TYPE_CHECKING:
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.network.elements import Network
    from gtnep_hpc.report.tables import Table


def say(*lines: str, err: bool = False) -> None:
    click.echo("\n".join(map(printable, lines)), err=err)


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The first `left` columns are set flush left, the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if n < left else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def table_lines(table: Table) -> list[str]:
    from gtnep_hpc.report.tables import cell_text

    blocks = []
    for method, columns in groupby(enumerate(table.columns), lambda column: column[1][0]):
        quantities = {n: quantity for n, (_, quantity) in columns}
        cells = [[cell_text(q, row[n]) for n, q in quantities.items()] for row in table.rows]
        lines = [method, *aligned([list(quantities.values()), *cells], left=0)]
        width = max(map(len, lines))
        blocks.append([line.ljust(width) for line in lines])
    return [table.title, *(" | ".join(parts).rstrip() for parts in zip(*blocks, strict=True)), ""]


def gap_text(result: Result) -> str:
    return "-" if result.gap is None else f"{100 * result.gap:.2f} %"


def brief(result: Result) -> str:
    from gtnep_hpc.report.tables import cost_text

    facts = {"cost": result.upper_bound}
    facts |= {} if result.status == "optimal" else {"bound": result.lower_bound}
    facts |= {"objective": result.objective} if result.status == "approximate" else {}
    known = [f"{name} {cost_text(value)}" for name, value in facts.items() if value is not None]
    cause = f": {result.message}" if result.status == "error" else ""
    return f"{result.label}: {', '.join([result.status, *known])}, {result.seconds:.1f} s{cause}"


def answer_lines(result: Result, network: Network) -> list[str]:
    from gtnep_hpc.report.tables import cost_text

    facts = [("Status", result.status)]
    if result.upper_bound is not None:
        facts.append(("Cost", f"{cost_text(result.upper_bound)} (plan accepted by the checker)"))
    if result.lower_bound is not None:
        facts += [("Lower bound", cost_text(result.lower_bound)), ("Gap", gap_text(result))]
    if result.objective is not None and result.method != "certify":
        facts.append(("Objective", f"{cost_text(result.objective)} (of the method's own model)"))
    facts.append(("Time", f"{result.seconds:.1f} s on {result.solver}"))
    lines = [f"{result.label} (loads x {result.load_factor:.6g})", *aligned(facts, left=2)]
    lines += ["", result.message] if result.message else []
    if result.built is not None:
        lines += ["", *_build_lines(set(result.built), network)]
    return lines + bulleted("Assumptions", result.assumptions)


def _build_lines(built: set[str], network: Network) -> list[str]:
    from gtnep_hpc.network.elements import Pipe
    from gtnep_hpc.report.tables import cost_text

    names = {j.id: f"{j.name} ({j.id})" if j.name else j.id for j in network.junctions}
    rows = [
        (
            arc.key,
            names[arc.start],
            names[arc.end],
            f"{arc.length_m / 1e3:.1f} km, {arc.diameter_m * 1e3:.0f} mm"
            if isinstance(arc, Pipe)
            else "",
            cost_text(arc.cost),
        )
        for arc in network.arcs
        if arc.key in built
    ]
    if not rows:
        return ["Nothing needs to be built."]
    return aligned([("Build", "From", "To", "Size", "Cost"), *rows], left=3)


def bulleted(heading: str, items: Iterable[str]) -> list[str]:
    lines = [f"  - {item}" for item in items]
    return ["", f"{heading}:", *lines] if lines else []
