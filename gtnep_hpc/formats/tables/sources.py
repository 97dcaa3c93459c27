"""Which file or sheet holds which table. None that looks like a table is passed in silence."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from gtnep_hpc.errors import InputError, Place, listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.tables.grid import Grid, text_of
from gtnep_hpc.formats.tables.headers import ALL_TABLES
from gtnep_hpc.formats.tables.sheet import Sheet, sheet_in
from gtnep_hpc.formats.tables.spreadsheet import read_csv
from gtnep_hpc.formats.tables.words import phrases, stems, words_of
from gtnep_hpc.formats.tables.workbook import read_workbook
from gtnep_hpc.formats.text import read_text
from gtnep_hpc.network.form import vocabulary

WORKBOOKS = (".xlsx", ".xlsm")
OTHER_TABLES = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".dbf", ".gpkg", ".mdb", ".accdb")
REMARKS = ("assumptions", "warnings")  # files or sheets that `gtnep convert` writes
_IDLE_WORDS = {"data", "table", "tbl", "list", "existing", "network", "sheet", "input", "point"}
_SET_ASIDE = {"old", "backup", "bak", "copy", "archive", "result", "output", "unused", "template"}
# How well a name fits a table. A better one puts the others aside.
_EXACT, _OTHER_NAME, _IN_PART = 3, 2, 1


@dataclass(frozen=True)
class _Claim:
    grid: Grid
    table: str
    fit: float


def grids_in_folder(folder: Path, draft: Draft, skipped: Collection[Path]) -> Iterator[Grid]:
    paths = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~")))
    for path in (path for path in paths if path.resolve() not in skipped):
        suffix, (table, fit) = path.suffix.lower(), _table_named(path.stem)
        is_rival = any(
            p != path and p.stem == path.stem and p.suffix.lower() == ".csv" for p in paths
        )
        is_needed = fit >= _OTHER_NAME and not is_rival
        try:
            if path.is_dir():
                if any(x.suffix.lower() in (".csv", *WORKBOOKS) for x in path.iterdir()):
                    draft.warnings.append(f"The tables in the folder {path.name} are not read.")
            elif suffix == ".txt" and path.stem in REMARKS:
                _remarks(draft, path.stem).extend(filter(None, read_text(path).splitlines()))
            elif suffix in (".csv", ".tsv") or (suffix == ".txt" and is_needed):
                yield read_csv(path, draft.notes)
            elif suffix in WORKBOOKS:
                for grid in read_workbook(path):
                    is_unnamed = table and _table_named(grid.name)[1] < max(fit, _OTHER_NAME)
                    yield replace(grid, name=path.stem) if is_unnamed else grid
            elif suffix in OTHER_TABLES or (is_needed and suffix in (".json", ".geojson")):
                raise Place(path).error("is in a format that is not read; save it as .xlsx or .csv")
        except (InputError, OSError) as error:
            if is_needed:
                draft.mistakes.add(InputError(str(error)))
                draft.unread.add(table)
            else:
                draft.warnings.append(f"Not read: {error}.")


def sheets_of(grids: Iterable[Grid], draft: Draft) -> list[Sheet]:
    """The tables among the grids, in the schema's order."""
    claims: dict[str, list[_Claim]] = {}
    for grid in grids:
        if grid.name in REMARKS and grid.rows and list(grid.rows[0][1]) == [grid.name]:
            _remarks(draft, grid.name).extend(text_of(row[0]) for _, row in grid.rows[1:])
        else:
            table, fit = _table_named(grid.name)
            if table == "candidate_pipes" and fit < _EXACT:
                table = candidate_table(grid)
            claims.setdefault(table, []).append(
                _Claim(grid, table, fit + bool(grid.separator) / 2 * (fit == _EXACT))
            )
    for claim in claims.pop("", []):
        _pass_over(claim.grid, draft, claims)
    return [s for name in ALL_TABLES if name in claims for s in _chosen(claims[name], draft)]


def candidate_table(grid: Grid) -> str:
    """A table of candidates holds compressors if it has their columns, and no pipe's."""
    as_pipes, as_compressors = (
        sheet_in(grid, ALL_TABLES[f"candidate_{kind}"]) for kind in ("pipes", "compressors")
    )
    is_of_stations = as_compressors and as_compressors.has("ratio_max", "pressure_out_max_pa")
    is_of_pipes = as_pipes and as_pipes.has("length_m")
    return "candidate_compressors" if is_of_stations and not is_of_pipes else "candidate_pipes"


def no_header(grid: Grid, table_name: str) -> InputError:
    names = listed(column.name for column in ALL_TABLES[table_name].columns[:3])
    return grid.at(1).error(f"there is no header line with columns such as {names}")


def _chosen(claims: list[_Claim], draft: Draft) -> list[Sheet]:
    table, best = ALL_TABLES[claims[0].table], max(claim.fit for claim in claims)
    found = [(c.grid, sheet_in(c.grid, table) if c.fit == best else None) for c in claims]
    sheets = [sheet for _, sheet in found if sheet]
    for (grid, sheet), claim in zip(found, claims, strict=True):
        is_named_as_table = claim.fit == best and best > _IN_PART
        if sheet and claim.fit == _IN_PART:
            draft.notes.append(f"{_title(grid)} is read as the table of {table.name}.")
        elif not sheets and is_named_as_table and (grid.rows or grid.separator):
            draft.mistakes.add(no_header(grid, table.name))
            draft.unread.add(table.name)
        elif not sheet and grid.rows:
            why = (
                f"the {table.name} are those of {_title(sheets[0].grid)}"
                if sheets
                else f"it has no header of {table.name}"
            )
            draft.warnings.append(f"{_title(grid)} is not read: {why}.")
    if len(sheets) > 1 and not (table.holds_candidates and best == _OTHER_NAME):
        titles = " and ".join(_title(sheet.grid) for sheet in sheets)
        how = " with a column Scenario" if table.name in ("supplies", "demands") else ""
        cause = f"{titles} each look like the table of {table.name}; keep one, or join them{how}"
        draft.mistakes.add(draft.place.error(cause))
        return sheets[:1]
    return sheets


def _pass_over(grid: Grid, draft: Draft, claimed: Collection[str]) -> None:
    spellings = {name: name for name in ALL_TABLES} | {"nodes": "junctions"}
    close = difflib.get_close_matches("_".join(words_of(grid.name)), spellings, 1, cutoff=0.8)
    wide_rows = sum(len(row) - list(row).count("") > 1 for _, row in grid.rows[:50])
    if (
        close
        and spellings[close[0]] not in claimed
        and sheet_in(grid, ALL_TABLES[spellings[close[0]]])
    ):
        meant = close[0] + (".csv" if grid.separator else "")
        draft.mistakes.add(grid.place.error(f"there is no such table; did you mean {meant}?"))
        draft.unread.add(spellings[close[0]])
    elif wide_rows > 1:
        draft.warnings.append(
            f"{_title(grid)} looks like a table, and is not read. To have it read, name it after "
            "what it holds, such as nodes, pipes, compressors, supplies, demands or candidates."
        )
    elif grid.rows:
        draft.notes.append(f"{_title(grid)} is not a table of the format and is not read.")


def _title(grid: Grid) -> str:
    file = Path(grid.place.file).name
    return f"{file}, sheet {grid.place.sheet}," if grid.place.sheet else file


def _remarks(draft: Draft, name: str) -> list[str]:
    return draft.notes if name == REMARKS[0] else draft.warnings


def _table_named(name: str) -> tuple[str, int]:
    if name.lower() in ALL_TABLES:
        return name.lower(), _EXACT
    words = words_of(name)
    meant = (
        stems(words[1:] if words[:1] and words[0].isdigit() and len(words[0]) < 3 else words)
        - _IDLE_WORDS
    )
    if table := _table_names().get(meant) or _table_names().get(meant - {"gas"}):
        return table, _OTHER_NAME
    within = [key for key in _table_names() if key <= meant]
    tables = {_table_names()[key] for key in within if not any(key < other for other in within)}
    if len(tables) > 1:
        tables -= {"gas", "junctions"}  # "Gas demand 2030", "Demand nodes"
    return (tables.pop(), _IN_PART) if len(tables) == 1 and not meant & _SET_ASIDE else ("", 0)


@cache
def _table_names() -> dict[frozenset[str], str]:
    return {
        stems(words): table
        for table, entry in vocabulary.NOUNS.items()
        for phrase in phrases(entry)
        for words in (words_of(phrase), ["".join(words_of(phrase))])
    }
