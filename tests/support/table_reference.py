"""The reference of the tables in docs/networks.md, made from the schema.

python -m tests.support.table_reference
"""

from __future__ import annotations

from dataclasses import MISSING

from gtnep_hpc.network.schema import SAFE_DEFAULTS, Column, Table
from gtnep_hpc.tables.headers import ALL_TABLES
from gtnep_hpc.tables.vocabulary import NOUNS
from gtnep_hpc.tables.words import phrases

_NAMES_SHOWN = 5


def reference() -> str:
    """A table of the tables and their columns, and a table of what the columns mean. A least and a
    greatest value share a row."""
    lines = ["| Table | Other names | Required | Optional | Stand-ins |", "| --- " * 5 + "|"]
    meanings: dict[str, dict[str, None]] = {}
    names: dict[str, dict[str, None]] = {}
    for table in ALL_TABLES.values():
        required = [c for c in table.columns if table.default(c) is MISSING]
        optional = [_with_default(table, c) for c in table.columns if c not in required]
        cells = (
            [f"`{table.name}`"],
            phrases(NOUNS[table.name])[:_NAMES_SHOWN],
            [f"`{column.name}`" for column in required],
            optional,
            [f"`{column.name}`" for column in table.stand_ins],
        )
        lines.append(f"| {' | '.join(', '.join(cell) for cell in cells)} |")
        for column in table.all_columns:
            row = column.name.replace("_max", "_min")
            choices = f": {', '.join(column.choices)}" if column.choices else ""
            meanings.setdefault(row, {})[column.meaning + choices] = None
            names.setdefault(row, {})[f"`{column.name}`"] = None
    lines += ["", "| Column | Meaning |", "| --- | --- |"]
    lines += [f"| {', '.join(names[row])} | {'; '.join(meanings[row])} |" for row in meanings]
    return "\n".join(lines) + "\n"


def _with_default(table: Table, column: Column) -> str:
    default = SAFE_DEFAULTS.get(column.name, table.default(column))
    if default in (None, ""):
        return f"`{column.name}`"
    return f"`{column.name}` ({str(default).lower()})"


if __name__ == "__main__":
    print(reference(), end="")
