"""The reference of the tables in docs/networks.md, made from the schema.

python -m gtnep_hpc.formats.tables.reference
"""

from __future__ import annotations

from dataclasses import MISSING

from gtnep_hpc.formats.tables.headers import ALL_TABLES
from gtnep_hpc.formats.tables.words import phrases
from gtnep_hpc.network.form.schema import Column, Table
from gtnep_hpc.network.form.vocabulary import NOUNS

_NAMES_SHOWN = 5


def reference() -> str:
    """A table of the tables and their columns, and a table of what the columns mean."""
    lines = ["| Table | Other names | Required | Optional | Stand-ins |", "| --- " * 5 + "|"]
    meanings: dict[tuple[str, str], list[str]] = {}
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
        for column in (*table.columns, *table.stand_ins):
            choices = f": {', '.join(column.choices)}" if column.choices else ""
            names = phrases(table.other_names(column).replace(";", ","))
            meanings.setdefault((column.name, column.meaning + choices), names[:_NAMES_SHOWN])
    lines += ["", "| Column | Meaning | Some other names |", "| --- | --- | --- |"]
    lines += [f"| `{name}` | {what} | {', '.join(x)} |" for (name, what), x in meanings.items()]
    return "\n".join(lines) + "\n"


def _with_default(table: Table, column: Column) -> str:
    default = table.default(column)
    return f"`{column.name}`" + ("" if default in (None, "") else f" ({default})".lower())


if __name__ == "__main__":
    print(reference(), end="")
