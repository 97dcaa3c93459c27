"""The reference of the CSV tables in docs/networks.md, made from the schema.

python -m gtnep_hpc.formats.tables.reference
"""

from __future__ import annotations

from dataclasses import MISSING

from gtnep_hpc.network.schema import SOUND_SPEED, TABLES, Column


def reference() -> str:
    """A table of files and their columns, and a table of what the columns mean."""
    lines = ["| File | Required columns | Optional columns |", "| --- | --- | --- |"]
    lines.append(f"| `gas.csv` | `{SOUND_SPEED.name}` | |")
    columns: dict[Column, None] = {SOUND_SPEED: None}
    for table in TABLES.values():
        required: list[str] = []
        optional: list[str] = []
        for column in table.columns:
            default = table.default(column)
            shown = f" ({default})" if default not in (MISSING, None, "") else ""
            (required if default is MISSING else optional).append(f"`{column.name}`{shown.lower()}")
            columns[column] = None
        lines.append(f"| `{table.name}.csv` | {', '.join(required)} | {', '.join(optional)} |")
    lines += ["", "| Column | Meaning |", "| --- | --- |"]
    for column in columns:
        choices = f": {', '.join(column.choices)}" if column.choices else ""
        lines.append(f"| `{column.name}` | {column.meaning}{choices} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
