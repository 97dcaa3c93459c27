"""The sources of tables, which are files, folders and frames, and the choice among their grids."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from gtnep_hpc.decoding import read_text
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import InputError, Place, listed, nearest
from gtnep_hpc.files import is_an_answer
from gtnep_hpc.network.schema import GAS
from gtnep_hpc.tables import vocabulary
from gtnep_hpc.tables.columns_file import IGNORE, ColumnsFile
from gtnep_hpc.tables.csv_files import read_csv
from gtnep_hpc.tables.grid import AS_WELL, Cell, Grid, cell_of, count_filled, cure, text_of
from gtnep_hpc.tables.header_row import sheet_in
from gtnep_hpc.tables.headers import ALL_TABLES, FLOWS, LOAD_TABLES, MAX_FLOW
from gtnep_hpc.tables.pipe_sizes import SIZE_COLUMNS
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.unread import is_prose, quantity_in, unknown_columns
from gtnep_hpc.tables.words import (
    is_typo,
    phrase_pattern,
    phrases,
    plain,
    stems,
    stems_of,
    words_of,
)

WORKBOOKS = (".xlsx", ".xlsm")
OTHER_TABLES = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".dbf", ".gpkg", ".mdb", ".accdb")
REMARKS = ("assumptions", "warnings")  # files or sheets that `gtnep convert` writes
FRAMES = "tables"  # stands for the file's name, where the tables are frames
_TEXT_TABLES = (".txt", ".tab", ".dat")  # read only if they are named as a table
_FILLERS = {"data", "table", "tbl", "list", "existing", "network", "sheet", "input", "point"}
_FILLERS |= {"of", "tabelle", "feuil", "hoja"}
_SET_ASIDE = {"old", "backup", "bak", "copy", "archive", "result", "output", "unused", "template"}
_NOT_THERE = phrase_pattern(vocabulary.GONE, vocabulary.UNUSED, vocabulary.CLOSED)
_ONE_WAY = ({"check"}, {"non", "return"}, {"nonreturn"}, {"one", "way"}, {"nrv"})
_GATES = {stems_of(phrase) for phrase in phrases(vocabulary.GATES)}
# The sheets by which the exports of other tools are known.
_TOOLS = {
    "SAInt": {"gno", "gpi"},
    "BlendPATH": {"pipes", "nodes", "supply", "demand", "composition"},
    "pandapipes": {"junction", "pipe", "ext_grid"},
    "PyPSA": {"buses", "generators"},
    "pandapower": {"bus", "line", "ext_grid"},
}
# How well a name fits a table. A better one puts the others aside.
_EXACT, _OTHER_NAME, _IN_PART = 3, 2, 1
_NECESSARY = ("gas", *LOAD_TABLES, "pipes", "junctions")
_MOST_TRIED = 40  # sheets whose columns are tried for a table that no name gives


@dataclass(frozen=True, eq=False)
class Frames:
    """A user's pandas frames, by the name of their table."""

    by_name: Mapping[str, Any]

    def grids(self) -> Iterator[Grid]:
        """A grid for each frame. Its rows count from 1, by position."""
        import pandas as pd

        for name, given in self.by_name.items():
            place = Place(FRAMES, sheet=str(name))
            try:
                frame = pd.DataFrame(given)
            except (TypeError, ValueError) as error:
                raise place.error(f"is no DataFrame: {error}") from None
            if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
                frame = frame.reset_index()
            elif len(frame) and frame.index.inferred_type == "string" and "id" not in frame:
                frame = frame.reset_index(names="id")
            header: list[Cell] = [_header_of_frame(title) for title in frame.columns]
            values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
            rows = [header, *([cell_of(value) for value in row] for row in values)]
            filled = [(n, row) for n, row in enumerate(rows) if count_filled(row)]
            index = dict(enumerate(map(cell_of, frame.index.tolist()), 1))
            yield Grid(str(name), place, filled, is_frame=True, index=index)


def grids_in_file(path: Path, draft: Draft) -> list[Grid]:
    if path.suffix.lower() not in WORKBOOKS:
        return [read_csv(path, draft.notes)]
    from gtnep_hpc.tables.workbook import read_workbook  # openpyxl is slow to load

    return read_workbook(path)


def grids_in_folder(
    folder: Path, draft: Draft, skipped: Collection[Path], columns_file: ColumnsFile
) -> list[Grid]:
    """The grids of the folder's files. `skipped` are files that are read in another way."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    named = {section.sheet.casefold() for section in columns_file.sections}
    for name, entries in columns_file.sheets.items():
        if entries.get("table") != IGNORE:
            named.add(name)
    stems_of_csv = {path.stem for path in paths if path.suffix.lower() == ".csv"}
    grids = []
    for path in paths:
        if path.resolve() in skipped:
            continue
        suffix = path.suffix.lower()
        is_named = path.name.casefold() in named or path.stem.casefold() in named
        names = [path.name] if suffix in WORKBOOKS else [path.name, path.stem]
        if columns_file.ignores(*names) and not is_named:
            draft.notes.append(f"The columns file sets aside {path.name}.")
            continue
        table, fit = _table_named(path.stem)
        has_rival = suffix != ".csv" and path.stem in stems_of_csv
        is_needed = (is_named or fit >= _OTHER_NAME or table in LOAD_TABLES) and not has_rival
        try:
            grids += _grids_in_entry(path, draft, is_needed=is_needed, has_rival=has_rival)
        except (InputError, OSError) as error:
            if not is_needed:
                draft.not_read.append(f"{path.name} ({getattr(error, 'cause', error)})")
                continue
            mistake = InputError(str(error))
            if fit == _IN_PART:
                mistake.cures = (_if_ignored(Grid(path.stem, Place(path), [])),)
            draft.mistakes.add(mistake)
            draft.unread.add(table)
    return grids


@dataclass(frozen=True)
class _Claim:
    """A grid whose name fits a table, and how well it does."""

    grid: Grid
    fit: int

    @property
    def merit(self) -> tuple[int, bool, bool]:
        is_our_own_file = self.fit == _EXACT and bool(self.grid.separator)
        return self.fit, is_our_own_file, not self.grid.is_hidden


class TableSelection:
    """The tables among some grids, and the grids that are left over.

    The columns file decides first, then a grid's name. A table that every network needs and that
    no name gives is looked for by its columns.
    """

    def __init__(self, grids: Iterable[Grid], draft: Draft, columns_file: ColumnsFile) -> None:
        self._grids = list(grids)
        self._draft = draft
        self._columns_file = columns_file
        self.sheets: list[Sheet] = []  # in the schema's order
        self.left_over: list[Grid] = []
        self._set_aside: list[str] = []
        self._claims: dict[str, list[_Claim]] = {}  # by table
        self._rivals: dict[Place, str] = {}  # the table that a left-over grid's name fits
        for grid in self._grids:
            self._sort(grid)
        if self._set_aside:
            draft.notes.append(f"The columns file sets aside {listed(self._set_aside, 30)}.")
        for name, claims in self._claims.items():
            self._choose(name, claims)
        self._find_by_columns()
        self._add_gas_of_constants()
        if self.left_over:
            self._account_for_left_over()
        self.sheets.sort(key=lambda sheet: list(ALL_TABLES).index(sheet.table.name))

    @property
    def tool(self) -> str:
        """The other tool that wrote these tables, if their names tell."""
        names = {grid.name.casefold() for grid in self._grids}
        return next((tool for tool, typical in _TOOLS.items() if typical <= names), "")

    def has(self, table_name: str) -> bool:
        return any(sheet.table.name == table_name for sheet in self.sheets)

    def report_absent_sheets(self, has_further_candidates: bool) -> None:
        """Name the sheets that the columns file names, and that are not there. They may be in the
        files of further candidates."""
        columns_file, mistakes = self._columns_file, self._draft.mistakes
        found = {
            (section.table, section.sheet)
            for grid in self._grids
            for section in columns_file.sections_naming(grid)
        }
        known = [grid.names[0] for grid in self._grids]
        for section in columns_file.sections:
            name, sheet = section.table, section.sheet
            if has_further_candidates and ALL_TABLES[name].holds_candidates:
                continue
            if sheet and (name, sheet) not in found:
                cause = f"there is no sheet or file {sheet!r}; {nearest(sheet, known)}"
            elif not (sheet or self.has(name) or name == "groups"):
                cause = 'has no sheet: name one with sheet = "..."'
            else:
                continue
            mistakes.add(section.error(cause))
            self._draft.unread.add(name)
        if has_further_candidates:
            return
        for sheet in columns_file.unused_sheets(self._grids):
            cause = f"sheets.{sheet} is no name that counts for a sheet; {nearest(sheet, known)}"
            mistakes.add(columns_file.for_all.place.error(cause))

    def _sheet_in(self, grid: Grid, table_name: str, is_declared: bool = False) -> Sheet | None:
        section = self._columns_file.section_for(table_name, grid)
        return sheet_in(grid, ALL_TABLES[table_name], section, is_declared)

    def _sort(self, grid: Grid) -> None:
        """Take a grid whose table is beyond question. Otherwise note what its name claims."""
        sections = self._columns_file.sections_naming(grid)
        declared = self._columns_file.table_in(grid)
        if sections:
            found = (sheet_in(grid, ALL_TABLES[section.table], section) for section in sections)
            self.sheets += filter(None, found)
        elif declared == IGNORE:
            self._set_aside.append(grid.title)
        elif declared:
            sheet = self._sheet_in(grid, declared, is_declared=True)
            if sheet:
                self.sheets.append(sheet)
        elif grid.name in REMARKS and grid.rows and list(grid.rows[0][1]) == [grid.name]:
            _remarks(self._draft, grid.name).extend(text_of(row[0]) for _, row in grid.rows[1:])
        else:
            self._sort_by_name(grid)

    def _sort_by_name(self, grid: Grid) -> None:
        table, fit = _table_named(grid.name)
        one_way = self._one_way_sheet(grid, table or "valves")
        if one_way:
            self.sheets.append(one_way)
            note = f"The arcs of {grid.title} let gas pass only from start to end."
            self._draft.notes.append(note)
        elif table:
            if table == "candidate_pipes" and fit < _EXACT:
                table = candidate_table(grid)
            self._claims.setdefault(table, []).append(_Claim(grid, fit))
        elif grid.rows:
            self.left_over.append(grid)

    def _one_way_sheet(self, grid: Grid, table_name: str) -> Sheet | None:
        """The arcs of a grid with a name such as "Check valves"."""
        if not any(words <= stems_of(grid.name) for words in _ONE_WAY):
            return None
        section = self._columns_file.section_for(table_name, grid)
        section = replace(section, constants={"one_way": True, **section.constants})
        sheet = sheet_in(grid, ALL_TABLES[table_name], section)
        return sheet if _has_ends(sheet) else None

    def _choose(self, name: str, claims: list[_Claim]) -> None:
        """Of the grids whose names fit one table, read the one that fits best. The others are left
        over. Candidates may have several sheets, since more of them only offer more."""
        best = max(claims, key=lambda claim: claim.merit)
        takes_several = ALL_TABLES[name].holds_candidates and best.fit == _OTHER_NAME
        is_plainly_meant = best.fit > _IN_PART and len(claims) == 1
        is_taken = any(sheet.table.name == name and sheet.section.sheet for sheet in self.sheets)
        for claim in sorted(claims, key=lambda claim: claim.merit != best.merit):
            grid = claim.grid
            is_wanted = claim.merit == best.merit and not is_taken
            if is_wanted and (sheet := self._sheet_in(grid, name)):
                self.sheets.append(sheet)
                self._ask_unless_plain(sheet, claim.fit)
                is_taken = not takes_several
            elif is_wanted and is_plainly_meant and (grid.rows or grid.separator):
                self._draft.mistakes.add(no_header(grid, name))
                self._draft.unread.add(name)
            elif grid.rows:
                self.left_over.append(grid)
                self._rivals[grid.place] = name

    def _ask_unless_plain(self, sheet: Sheet, fit: int) -> None:
        """A sheet may be hidden, or the rest of its name may say that its rows are of another kind,
        as in "Relief valves"."""
        draft, grid, name = self._draft, sheet.grid, sheet.table.name
        words = stems_of(grid.name)
        is_planned = "candidate" in words and not sheet.table.holds_candidates
        is_special = name == "valves" and not words & {"line", "main"}
        if grid.is_hidden and name in _NECESSARY:
            draft.warnings.append(grid.place.says("it is hidden. It is needed, and so is read."))
        elif grid.is_hidden or (fit == _IN_PART and (is_planned or is_special)):
            why = "it is hidden" if grid.is_hidden else "its name says more"
            cures = _if_table(grid, name), _if_ignored(grid)
            draft.mistakes.add(grid.place.error(f"it looks like the {name}, but {why}", cures))
        elif fit == _IN_PART:
            draft.notes.append(grid.place.says(f"it is read as the table of {name}."))

    def _find_by_columns(self) -> None:
        for name in _NECESSARY:
            is_settled = name in self._draft.unread or self._columns_file.names_a_sheet(name)
            if self.has(name) or is_settled:
                continue
            tried = (self._sheet_in(grid, name) for grid in self.left_over[:_MOST_TRIED])
            found = [sheet for sheet in tried if sheet and _is_plainly_its_table(sheet)]
            if len(found) == 1 and not stems_of(found[0].grid.name) & _SET_ASIDE:
                place = found[0].grid.place
                self.sheets += found
                self.left_over = [grid for grid in self.left_over if grid.place != place]
                self._draft.notes.append(place.says(f"it is read as the table of {name}."))

    def _add_gas_of_constants(self) -> None:
        """Without a gas table, the columns file may give the gas as constants."""
        section = self._columns_file.section_for(GAS.name)
        if section.constants.keys() - section.optional and not self.has(GAS.name):
            grid = Grid(GAS.name, section.place, [])
            self.sheets.append(
                Sheet(GAS, grid, line=0, headings=[], rows=[(0, [])], section=section)
            )

    def _account_for_left_over(self) -> None:
        """Note, name or ask about each grid that is not read. Those of mere text are dropped."""
        ids = {text for sheet in self.sheets for text in sheet.distinct_texts("id")}
        grids, self.left_over = self.left_over, []
        for grid in grids:
            if is_prose(grid, ids):
                self._draft.notes.append(grid.place.says("it holds only text, and is not read."))
            else:
                self.left_over.append(grid)
                self._name_or_ask_about(grid)

    def _name_or_ask_about(self, grid: Grid) -> None:
        draft = self._draft
        tables = self._possible_tables(grid)
        is_stale = stems_of(grid.name) & _SET_ASIDE or _NOT_THERE.search(plain(grid.name))
        content = quantity_in(grid)
        if not content and (is_stale or not tables):
            draft.not_read.append(grid.title)
            return
        cures = [_if_table(grid, name) for name in tables]
        if tables:
            likeliest = tables[0]
            content = content or f"a table like that of {likeliest}"
            for sheet in self.sheets:
                if sheet.table.name == likeliest:
                    cures += _cures_for_rivals(grid, sheet)
            if not self.has(likeliest):
                draft.unread.add(likeliest)
        cures.append(_if_ignored(grid))
        draft.mistakes.add(grid.place.error(f"it is not read, and holds {content}", cures))

    def _possible_tables(self, grid: Grid) -> list[str]:
        """The tables that a grid could be, by its name and then by its columns."""
        written = "_".join(words_of(grid.name))
        spellings = {name: name for name in ALL_TABLES} | {"nodes": "junctions"}
        named = [name for spelling, name in spellings.items() if is_typo(written, spelling)]
        if grid.place in self._rivals:
            named.insert(0, self._rivals[grid.place])
        for name in named:
            if self._sheet_in(grid, name):
                return [name]
        return _tables_by_columns(grid)


def candidate_table(grid: Grid) -> str:
    """A table of candidates holds compressors if it has their columns, and no pipe's."""
    as_pipes = sheet_in(grid, ALL_TABLES["candidate_pipes"])
    as_compressors = sheet_in(grid, ALL_TABLES["candidate_compressors"])
    is_of_stations = as_compressors and as_compressors.has("ratio_max", "pressure_out_max_pa")
    is_of_pipes = as_pipes and as_pipes.has("length_m")
    if is_of_stations and not is_of_pipes:
        return "candidate_compressors"
    return "candidate_pipes"


def no_header(grid: Grid, table_name: str) -> InputError:
    names = listed(column.name for column in ALL_TABLES[table_name].columns[:3])
    return grid.at(1).error(f"there is no header line with columns such as {names}")


def _header_of_frame(title: object) -> str:
    """The header for a column's label, which is a tuple where the columns have several levels."""
    levels = title if isinstance(title, tuple) else (title,)
    return " ".join(part.strip() for part in map(str, levels) if not part.startswith("Unnamed: "))


def _grids_in_entry(path: Path, draft: Draft, is_needed: bool, has_rival: bool) -> list[Grid]:
    """The grids of one entry of a folder. It has a rival if a CSV file has the same stem."""
    suffix = path.suffix.lower()
    table, fit = _table_named(path.stem)
    is_named_as_table = table and not has_rival and suffix in (".json", ".geojson", *_TEXT_TABLES)
    grids = []
    if path.is_dir():
        if any(inner.suffix.lower() in (".csv", *WORKBOOKS) for inner in path.iterdir()):
            draft.not_read.append(f"the folder {path.name}")
    elif suffix == ".txt" and path.stem in REMARKS:
        _remarks(draft, path.stem).extend(filter(None, read_text(path).splitlines()))
    elif suffix in (".csv", ".xlsx") and is_an_answer(path):
        draft.notes.append(f"{path.name} is an earlier answer, and is not read.")
    elif suffix in (".csv", ".tsv") or (suffix in _TEXT_TABLES and is_needed):
        grids.append(read_csv(path, draft.notes))
    elif suffix in WORKBOOKS:
        for grid in grids_in_file(path, draft):
            _, fit_of_sheet = _table_named(grid.name)
            if table and fit_of_sheet < max(fit, _OTHER_NAME):  # the file's name says more
                grid = replace(grid, name=path.stem)
            grids.append(replace(grid, is_in_folder=True))
    elif suffix in OTHER_TABLES or is_named_as_table:
        raise Place(path).error("is in a format that is not read; save it as .xlsx or .csv")
    return grids


def _remarks(draft: Draft, name: str) -> list[str]:
    """The draft's list for one of REMARKS."""
    return draft.notes if name == "assumptions" else draft.warnings


def _if_table(grid: Grid, name: str, reading: str = "") -> str:
    return cure(grid, "table", value=name, reading=reading or f"if its rows count among the {name}")


def _if_ignored(grid: Grid) -> str:
    return cure(grid, "table", value=IGNORE, reading="if it plays no part")


def _cures_for_rivals(grid: Grid, sheet: Sheet) -> list[str]:
    """An unread grid may count in place of a sheet that is read, or be a scenario beside it."""
    name = sheet.table.name
    cures = [
        _if_table(grid, name, f"if it counts in place of {sheet.grid.title}"),
        cure(sheet.grid, "table", value=IGNORE, reading=AS_WELL),
    ]
    if name in LOAD_TABLES and not sheet.has("scenario"):
        cures.append(_if_table(grid, name, "if the two sheets are scenarios"))
        for each in (grid, sheet.grid):
            cures.append(cure(each, "constants", "scenario", value=each.name, reading=AS_WELL))
    return cures


def _has_ends(sheet: Sheet | None) -> bool:
    return sheet is not None and sheet.has("start") and sheet.has("end")


def _tables_by_columns(grid: Grid) -> list[str]:
    """The tables of arcs or loads that a grid could be."""
    arcs = sheet_in(grid, ALL_TABLES["pipes"], is_declared=True)
    if arcs and _has_ends(arcs):
        if arcs.has("cost"):
            return [candidate_table(grid)]
        if arcs.has("length_m"):
            return ["pipes"]
        return ["compressors", "regulators", "valves"]
    loads = sheet_in(grid, ALL_TABLES["demands"], is_declared=True)
    if loads is None:
        return []
    has_flows = loads.has(*FLOWS) and loads.has("junction", "id", "name")
    if has_flows or (loads.has("junction") and unknown_columns(loads, only_numbers=True)):
        return ["demands", "supplies"]
    return []


def _is_plainly_its_table(sheet: Sheet) -> bool:
    """Whether a sheet's columns show that it is this table, whatever its name."""
    name, grid = sheet.table.name, sheet.grid
    if _NOT_THERE.search(plain(grid.name)):
        return False
    if name == GAS.name:
        has_mass = sheet.has("specific_gravity", "molar_mass_kg_mol", "density_kg_m3")
        return sheet.has("sound_speed_m_s") or (has_mass and sheet.has("temperature_k"))
    name_words = stems_of(grid.name) - _FILLERS
    is_unnamed = name_words <= set("0123456789")
    if name == "pipes":
        is_whole = _has_ends(sheet) and sheet.has("length_m") and sheet.has(*SIZE_COLUMNS)
        return is_unnamed and is_whole and not sheet.has("cost")
    if _has_ends(sheet_in(grid, ALL_TABLES["pipes"])):
        return False
    if name == "junctions":
        return is_unnamed and sheet.has("pressure_min_pa") and sheet.has("pressure_max_pa")
    nouns = stems_of(vocabulary.NOUNS[name])
    flows = (heading for heading in sheet.headings if heading.name in FLOWS)
    header_says_so = any(stems_of(heading.text) & nouns for heading in flows)
    holds_pressure = name == "supplies" and sheet.has("pressure_max_pa")
    if not (sheet.has(*FLOWS) or holds_pressure):
        return False
    if name_words in _GATES:  # gates take gas, unless something says that they give it
        return name == "demands" or holds_pressure or header_says_so or sheet.has(MAX_FLOW)
    return is_unnamed and header_says_so


def _table_named(name: str) -> tuple[str, int]:
    """The table that a file's or a sheet's name stands for, and how well it fits."""
    if name.lower() in ALL_TABLES:
        return name.lower(), _EXACT
    words = words_of(name)
    if words and words[0].isdigit() and len(words[0]) < 3:  # as in "02 Pipes"
        del words[0]
    meant = stems(words) - _FILLERS
    known = _table_names()
    table = known.get(meant) or known.get(meant - {"gas"})
    if table:
        return table, _OTHER_NAME
    within = [key for key in known if key <= meant]
    tables = {known[key] for key in within if not any(key < other for other in within)}
    if len(tables) > 1:
        tables -= {"gas", "junctions"}  # "Gas demand 2030", "Demand nodes"
    is_aside = meant & _SET_ASIDE or _NOT_THERE.search(plain(name).replace("off take", ""))
    if len(tables) == 1 and not is_aside:
        return tables.pop(), _IN_PART
    return "", 0


@cache
def _table_names() -> dict[frozenset[str], str]:
    """The tables by the stems of each of their names, whose words may also be run together."""
    names = {}
    for table, entry in vocabulary.NOUNS.items():
        for phrase in phrases(entry):
            words = words_of(phrase)
            names[stems(words)] = table
            names[stems(["".join(words)])] = table
    return names
