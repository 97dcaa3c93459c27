"""Prints a sweep's values beside the paper's as Markdown, with each difference classified.

gtnep sweep paper-2016 --time-limit 300
python -m benchmarks.paper_table results/paper-2016.h5
"""

from __future__ import annotations

import sys
from pathlib import Path

from benchmarks.common import machine, markdown
from gtnep_hpc.methods.result import Result
from gtnep_hpc.report.sweep_tables import SYMBOLS, Published, published, shown_objective
from gtnep_hpc.report.wording import cost_text
from gtnep_hpc.store.collection import stored_records_of

KEY = {
    "T": "the time limit ended our solve first",
    "R": "the same value, but only as a bound: no plan was recovered at that cost",
    "O": "the paper left the row open",
    "P": "`pla` depends on its breakpoints, and the paper does not state their range",
    "U": "none of these",
}
COLUMNS = (("minlp", True), ("pla", True), ("misocp", True), ("misocp", False))


def shown_status(result: Result) -> str:
    """The paper marks an infeasible approximation like a proof; `pla` says so in its message."""
    return "infeasible" if "is infeasible" in result.message else result.status


def has_the_printed_value(result: Result, paper: Published) -> bool:
    if paper.status == "infeasible":
        return shown_status(result) == "infeasible"
    if not paper.objective:
        return paper.status == result.status
    ours = shown_objective(result)
    last_digit = 10.0 ** -len(paper.objective.partition(".")[2])  # the paper truncates
    return ours is not None and abs(ours - float(paper.objective)) <= 1.1 * last_digit


def difference(result: Result, paper: Published, limit: float) -> str:
    """A letter of the key, or nothing where the two agree."""
    same_value = has_the_printed_value(result, paper)
    if same_value and not (result.status == "bound" and paper.status in ("optimal", "feasible")):
        return ""
    if result.seconds >= limit:
        return "T"
    if same_value:
        return "R"
    if paper.status in ("unknown", "feasible"):
        return "O"
    return "P" if result.method == "pla" else "U"


def main() -> None:
    (results,) = map(Path, sys.argv[1:])
    rows: dict[str, dict[tuple[str, bool], list[str]]] = {}
    certified: dict[str, str] = {}
    with stored_records_of([results]) as entries:
        for entry in entries:
            result, paper = entry.result, published(entry.result)
            name = result.instance + f" {result.stress:g}" * (result.instance[0] in "EFG")
            symbol = SYMBOLS[shown_status(result)]
            ours = f"{cost_text(shown_objective(result))} {symbol}".removeprefix("- ")
            if result.method == "certify":
                certified[name] = ours
            elif paper and (result.method, result.cuts) in COLUMNS:
                letter = difference(result, paper, entry.record.settings.time_limit)
                rows.setdefault(name, {})[result.method, result.cuts] = [
                    ours + f" **{letter}**" * bool(letter),
                    f"{paper.objective} {SYMBOLS.get(paper.status, '')}".strip(),
                ]
    header = ["Row", "certify"]
    for method, cuts in COLUMNS:
        header += [method + ", no cuts" * (not cuts), "paper"]
    body = [
        [name, certified.get(name, ""), *(c for key in COLUMNS for c in row.get(key, ["", ""]))]
        for name, row in rows.items()
    ]
    limits = " or ".join(
        f"{limit:g}" for limit in sorted({e.record.settings.time_limit for e in entries})
    )
    print(f"Time limit {limits} s a task, one thread. {machine()}.\n")
    print(markdown(header, body), markdown(["Letter", "Cause"], KEY.items()), sep="\n")


if __name__ == "__main__":
    main()
