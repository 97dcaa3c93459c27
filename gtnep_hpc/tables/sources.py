"""Which file or sheet holds which table, and what becomes of the others."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from gtnep_hpc.decoding import read_text
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import InputError, Place, listed, nearest
from gtnep_hpc.files import is_an_answer
from gtnep_hpc.network.schema import GAS
from gtnep_hpc.tables import vocabulary
from gtnep_hpc.tables.columns_file import IGNORE, ColumnsFile
from gtnep_hpc.tables.csv_files import read_csv
from gtnep_hpc.tables.grid import AS_WELL, Grid, cure, text_of
from gtnep_hpc.tables.header_row import sheet_in
from gtnep_hpc.tables.headers import ALL_TABLES, FLOWS, LOAD_TABLES
from gtnep_hpc.tables.pipe_sizes import SIZE_COLUMNS
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.unread import is_prose, quantity_in, unknown_columns
from gtnep_hpc.tables.words import is_typo, phrase_pattern, phrases, plain, stems, words_of

WORKBOOKS = (".xlsx", ".xlsm")
OTHER_TABLES = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".dbf", ".gpkg", ".mdb", ".accdb")
REMARKS = ("assumptions", "warnings")  # files or sheets that `gtnep convert` writes
_TEXT_TABLES = (".txt", ".tab", ".dat")  # read only if they are named as a table
_IDLE_WORDS = {"data", "table", "tbl", "list", "existing", "network", "sheet", "input", "point"}
_IDLE_WORDS |= {"of", "tabelle", "feuil", "hoja"}
_SET_ASIDE = {"old", "backup", "bak", "copy", "archive", "result", "output", "unused", "template"}
_NOT_THERE = phrase_pattern(vocabulary.GONE, vocabulary.UNUSED, vocabulary.CLOSED)
_ONE_WAY = ({"check"}, {"non", "return"}, {"nonreturn"}, {"one", "way"}, {"nrv"})
_GATES = {stems(words_of(phrase)) for phrase in phrases(vocabulary.GATES)}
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


@dataclass(frozen=True)
class _Claim:
    grid: Grid
    fit: int

    @property
    def merit(self) -> tuple[int, bool, bool]:
        return self.fit, self.fit == _EXACT and bool(self.grid.separator), not self.grid.is_hidden


def grids_in_file(path: Path, draft: Draft) -> list[Grid]:
    if path.suffix.lower() not in WORKBOOKS:
        return [read_csv(path, draft.notes)]
    from gtnep_hpc.tables.workbook import read_workbook  # openpyxl is slow to load

    return read_workbook(path)


def grids_in_folder(
    folder: Path, draft: Draft, skipped: Collection[Path], declared: ColumnsFile
) -> Iterator[Grid]:
    """The grids of the folder's files. `skipped` are files that are read in another way."""
    paths = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~")))
    named = {section.sheet.casefold() for section in declared.sections}
    named |= {name for name, entries in declared.sheets.items() if entries.get("table") != IGNORE}
    stems_of_csv = {path.stem for path in paths if path.suffix.lower() == ".csv"}
    for path in (path for path in paths if path.resolve() not in skipped):
        suffix, (table, fit) = path.suffix.lower(), _table_named(path.stem)
        is_named = not named.isdisjoint((path.name.casefold(), path.stem.casefold()))
        has_rival = suffix != ".csv" and path.stem in stems_of_csv
        is_needed = (is_named or fit >= _OTHER_NAME or table in LOAD_TABLES) and not has_rival
        names = [path.name] if suffix in WORKBOOKS else [path.name, path.stem]
        if declared.ignores(*names) and not is_named:
            draft.notes.append(f"The columns file sets aside {path.name}.")
            continue
        try:
            if path.is_dir():
                if any(x.suffix.lower() in (".csv", *WORKBOOKS) for x in path.iterdir()):
                    draft.not_read.append(f"the folder {path.name}")
            elif suffix == ".txt" and path.stem in REMARKS:
                _remarks(draft, path.stem).extend(filter(None, read_text(path).splitlines()))
            elif suffix in (".csv", ".xlsx") and is_an_answer(path):
                draft.notes.append(f"{path.name} is an earlier answer, and is not read.")
            elif suffix in (".csv", ".tsv") or (suffix in _TEXT_TABLES and is_needed):
                yield read_csv(path, draft.notes)
            elif suffix in WORKBOOKS:
                for grid in grids_in_file(path, draft):
                    is_unnamed = table and _table_named(grid.name)[1] < max(fit, _OTHER_NAME)
                    name = path.stem if is_unnamed else grid.name
                    yield replace(grid, name=name, is_in_folder=True)
            elif suffix in OTHER_TABLES or (
                table and not has_rival and suffix in (".json", ".geojson", *_TEXT_TABLES)
            ):
                raise Place(path).error("is in a format that is not read; save it as .xlsx or .csv")
        except (InputError, OSError) as error:
            if not is_needed:
                draft.not_read.append(f"{path.name} ({getattr(error, 'cause', error)})")
                continue
            mistake = InputError(str(error))
            if fit == _IN_PART:
                mistake.cures = (_if_ignored(Grid(path.stem, Place(path), [])),)
            draft.mistakes.add(mistake)
            draft.unread.add(table)


class TableSelection:
    """The tables among some grids, and the grids that are left over.

    The columns file decides first, then a grid's name. A table that every network needs and that
    no name gives is looked for by its columns.
    """

    def __init__(self, grids: Iterable[Grid], draft: Draft, declared: ColumnsFile) -> None:
        self._draft, self._declared = draft, declared
        self.grids = list(grids)
        self.sheets: list[Sheet] = []  # in the schema's order
        self.left_over: list[Grid] = []
        self._set_aside: list[str] = []
        self._rivals: dict[Place, str] = {}  # the table that a left-over grid's name fits
        claims: dict[str, list[_Claim]] = {}
        for grid in self.grids:
            self._sort(grid, claims)
        if self._set_aside:
            draft.notes.append(f"The columns file sets aside {listed(self._set_aside, 30)}.")
        self.left_over = [claim.grid for claim in claims.pop("", []) if claim.grid.rows]
        for name, rivals in claims.items():
            self._choose(name, rivals)
        self._find_by_columns()
        ids = set[str]().union(*(sheet.texts("id") for sheet in self.sheets if self.left_over))
        self.left_over = [grid for grid in self.left_over if not self._account_for(grid, ids)]
        self.sheets.sort(key=lambda sheet: list(ALL_TABLES).index(sheet.table.name))

    @property
    def tool(self) -> str:
        """The other tool that wrote these tables, if their names tell."""
        names = {grid.name.casefold() for grid in self.grids}
        return next((tool for tool, typical in _TOOLS.items() if typical <= names), "")

    def has(self, table_name: str) -> bool:
        return any(sheet.table.name == table_name for sheet in self.sheets)

    def report_absent_sheets(self, further: Collection[str]) -> None:
        """Name the sheets that the columns file names, and that are not there. They may be in the
        `further` files of candidates."""
        declared, mistakes = self._declared, self._draft.mistakes
        found = {(x.table, x.sheet) for grid in self.grids for x in declared.naming(grid)}
        known = [grid.names[0] for grid in self.grids]
        for section in declared.sections:
            name, sheet = section.table, section.sheet
            if further and ALL_TABLES[name].holds_candidates:
                continue
            if sheet and (name, sheet) not in found:
                cause = f"there is no sheet or file {sheet!r}; {nearest(sheet, known)}"
            elif not (sheet or self.has(name) or name == "groups"):
                cause = 'has no sheet: name one with sheet = "..."'
            else:
                continue
            mistakes.add(section.error(cause))
            self._draft.unread.add(name)
        if further:
            return
        for sheet in declared.unused_sheets(self.grids):
            cause = f"sheets.{sheet} is no name that counts for a sheet; {nearest(sheet, known)}"
            mistakes.add(declared.for_all.place.error(cause))

    def _sheet_in(self, grid: Grid, table_name: str) -> Sheet | None:
        return sheet_in(grid, ALL_TABLES[table_name], self._declared.of_table(table_name, grid))

    def _sort(self, grid: Grid, claims: dict[str, list[_Claim]]) -> None:
        draft, (table, fit) = self._draft, _table_named(grid.name)
        declared = self._declared.table_in(grid)
        if sections := self._declared.naming(grid):
            found = (sheet_in(grid, ALL_TABLES[x.table], x) for x in sections)
            self.sheets += filter(None, found)
        elif declared == IGNORE:
            self._set_aside.append(grid.title)
        elif declared:
            section = self._declared.of_table(declared, grid)
            sheet = sheet_in(grid, ALL_TABLES[declared], section, is_declared=True)
            self.sheets += filter(None, [sheet])
        elif grid.name in REMARKS and grid.rows and list(grid.rows[0][1]) == [grid.name]:
            _remarks(draft, grid.name).extend(text_of(row[0]) for _, row in grid.rows[1:])
        elif one_way := self._one_way_sheet(grid, table or "valves"):
            self.sheets.append(one_way)
            draft.notes.append(f"The arcs of {grid.title} let gas pass only from start to end.")
        else:
            if table == "candidate_pipes" and fit < _EXACT:
                table = candidate_table(grid)
            claims.setdefault(table, []).append(_Claim(grid, fit))

    def _one_way_sheet(self, grid: Grid, table_name: str) -> Sheet | None:
        name, section = stems(words_of(grid.name)), self._declared.of_table(table_name, grid)
        if not any(words <= name for words in _ONE_WAY):
            return None
        section = replace(section, constants={"one_way": True, **section.constants})
        sheet = sheet_in(grid, ALL_TABLES[table_name], section)
        return sheet if sheet and sheet.has("start") and sheet.has("end") else None

    def _choose(self, name: str, claims: list[_Claim]) -> None:
        """Of the grids whose names fit one table, read the one that fits best. The others are left
        over. Candidates may have several sheets, since more of them only offer more."""
        draft, best = self._draft, max(claim.merit for claim in claims)
        takes_several = ALL_TABLES[name].holds_candidates and best[0] == _OTHER_NAME
        is_taken = any(x.table.name == name and x.section.sheet for x in self.sheets)
        for claim in sorted(claims, key=lambda claim: claim.merit != best):
            grid, is_wanted = claim.grid, claim.merit == best and not is_taken
            if is_wanted and (sheet := self._sheet_in(grid, name)):
                self.sheets.append(sheet)
                self._ask_if_doubtful(sheet, claim.fit)
                is_taken = not takes_several
            elif (
                is_wanted
                and best[0] > _IN_PART
                and len(claims) == 1
                and (grid.rows or grid.separator)
            ):
                draft.mistakes.add(no_header(grid, name))
                draft.unread.add(name)
            elif grid.rows:
                self.left_over.append(grid)
                self._rivals[grid.place] = name

    def _ask_if_doubtful(self, sheet: Sheet, fit: int) -> None:
        """A sheet may be hidden, or the rest of its name may say that its rows are of another kind,
        as in "Relief valves"."""
        grid, name, words = sheet.grid, sheet.table.name, stems(words_of(sheet.grid.name))
        is_planned = "candidate" in words and not sheet.table.holds_candidates
        is_special = name == "valves" and not words & {"line", "main"}
        if grid.is_hidden and name in _NECESSARY:
            self._draft.warnings.append(
                grid.place.says("it is hidden. It is needed, and so is read.")
            )
        elif grid.is_hidden or (fit == _IN_PART and (is_planned or is_special)):
            why = "it is hidden" if grid.is_hidden else "its name says more"
            cures = _if_table(grid, name), _if_ignored(grid)
            self._draft.mistakes.add(
                grid.place.error(f"it looks like the {name}, but {why}", cures)
            )
        elif fit == _IN_PART:
            self._draft.notes.append(grid.place.says(f"it is read as the table of {name}."))

    def _find_by_columns(self) -> None:
        for name in _NECESSARY:
            if self.has(name) or name in self._draft.unread or self._declared.names_a_sheet(name):
                continue
            tried = (self._sheet_in(grid, name) for grid in self.left_over[:_MOST_TRIED])
            found = [sheet for sheet in tried if sheet and _is_plainly(sheet)]
            if len(found) == 1 and not stems(words_of(found[0].grid.name)) & _SET_ASIDE:
                sheet, place = found[0], found[0].grid.place
                self.sheets.append(sheet)
                self.left_over = [grid for grid in self.left_over if grid.place != place]
                self._draft.notes.append(place.says(f"it is read as the table of {name}."))
        section = self._declared.of_table(GAS.name)
        if section.constants.keys() - section.optional and not self.has(GAS.name):
            grid = Grid(GAS.name, section.place, [])
            self.sheets.append(Sheet(GAS, grid, 0, [], [(0, [])], section))

    def _account_for(self, grid: Grid, ids: set[str]) -> bool:
        """Send a grid that is not read to its place. Returns whether it holds only text."""
        draft, tables = self._draft, self._possible_tables(grid)
        is_stale = stems(words_of(grid.name)) & _SET_ASIDE or _NOT_THERE.search(plain(grid.name))
        if is_prose(grid, ids):
            draft.notes.append(grid.place.says("it holds only text, and is not read."))
            return True
        quantity = quantity_in(grid)
        if not quantity and (is_stale or not tables):
            draft.not_read.append(grid.title)
            return False
        cures = [_if_table(grid, name) for name in tables]
        for sheet in (x for x in self.sheets if x.table.name in tables[:1]):
            cures.append(_if_table(grid, tables[0], f"if it counts in place of {sheet.grid.title}"))
            cures.append(cure(sheet.grid, "table", value=IGNORE, reading=AS_WELL))
            if sheet.table.name in LOAD_TABLES and not sheet.has("scenario"):
                cures.append(_if_table(grid, tables[0], "if the two sheets are scenarios"))
                for each in (grid, sheet.grid):
                    cures.append(
                        cure(each, "constants", "scenario", value=each.name, reading=AS_WELL)
                    )
        cause = f"it is not read, and holds {quantity or f'a table like that of {tables[0]}'}"
        draft.mistakes.add(grid.place.error(cause, [*cures, _if_ignored(grid)]))
        draft.unread.update(name for name in tables[:1] if not self.has(name))
        return False

    def _possible_tables(self, grid: Grid) -> list[str]:
        """The tables that a grid could be, by its name and then by its columns."""
        written = "_".join(words_of(grid.name))
        spellings = {name: name for name in ALL_TABLES} | {"nodes": "junctions"}
        named = [
            self._rivals.get(grid.place),
            *(x for k, x in spellings.items() if is_typo(written, k)),
        ]
        for name in filter(None, named):
            if self._sheet_in(grid, name):
                return [name]
        arcs, loads = (
            sheet_in(grid, ALL_TABLES[x], is_declared=True) for x in ("pipes", "demands")
        )
        if arcs and arcs.has("start") and arcs.has("end"):
            if arcs.has("cost"):
                return [candidate_table(grid)]
            return ["pipes"] if arcs.has("length_m") else ["compressors", "regulators", "valves"]
        if loads is None:
            return []
        has_flows = loads.has(*FLOWS) and loads.has("junction", "id", "name")
        if has_flows or (loads.has("junction") and unknown_columns(loads, only_numbers=True)):
            return ["demands", "supplies"]
        return []


def _if_table(grid: Grid, name: str, reading: str = "") -> str:
    return cure(grid, "table", value=name, reading=reading or f"if its rows count among the {name}")


def _if_ignored(grid: Grid) -> str:
    return cure(grid, "table", value=IGNORE, reading="if it plays no part")


def _is_plainly(sheet: Sheet) -> bool:
    """Whether a sheet's columns show that it is this table, whatever its name."""
    name, grid = sheet.table.name, sheet.grid
    if _NOT_THERE.search(plain(grid.name)):
        return False
    if name == GAS.name:
        has_mass = sheet.has("specific_gravity", "molar_mass_kg_mol", "density_kg_m3")
        return sheet.has("sound_speed_m_s") or (has_mass and sheet.has("temperature_k"))
    as_pipes = sheet if name == "pipes" else sheet_in(grid, ALL_TABLES["pipes"])
    is_of_arcs = as_pipes is not None and as_pipes.has("start") and as_pipes.has("end")
    is_unnamed = not stems(words_of(grid.name)) - _IDLE_WORDS - set("0123456789")
    if name == "pipes":
        is_whole = is_of_arcs and sheet.has("length_m") and sheet.has(*SIZE_COLUMNS)
        return is_unnamed and is_whole and not sheet.has("cost")
    if name == "junctions":
        is_whole = sheet.has("pressure_min_pa") and sheet.has("pressure_max_pa")
        return is_unnamed and is_whole and not is_of_arcs
    nouns = stems(words_of(vocabulary.NOUNS[name]))
    is_headed = any(stems(words_of(x.text)) & nouns for x in sheet.headings if x.name in FLOWS)
    is_gate = stems(words_of(grid.name)) - _IDLE_WORDS in _GATES
    is_held = name == "supplies" and sheet.has("pressure_max_pa")
    is_whole = sheet.has(*FLOWS) or is_held
    if name == "supplies" and is_gate and not (is_held or is_headed or sheet.has(FLOWS[2])):
        return False  # these gates take gas
    return is_whole and not is_of_arcs and (is_gate or (is_unnamed and is_headed))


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


def _remarks(draft: Draft, name: str) -> list[str]:
    return draft.notes if name == REMARKS[0] else draft.warnings


def _table_named(name: str) -> tuple[str, int]:
    """The table that a file's or a sheet's name stands for, and how well it fits."""
    if name.lower() in ALL_TABLES:
        return name.lower(), _EXACT
    words = words_of(name)
    is_numbered = words[:1] and words[0].isdigit() and len(words[0]) < 3
    meant = stems(words[1:] if is_numbered else words) - _IDLE_WORDS
    if table := _table_names().get(meant) or _table_names().get(meant - {"gas"}):
        return table, _OTHER_NAME
    within = [key for key in _table_names() if key <= meant]
    tables = {_table_names()[key] for key in within if not any(key < other for other in within)}
    if len(tables) > 1:
        tables -= {"gas", "junctions"}  # "Gas demand 2030", "Demand nodes"
    is_aside = meant & _SET_ASIDE or _NOT_THERE.search(plain(name).replace("off take", ""))
    return (tables.pop(), _IN_PART) if len(tables) == 1 and not is_aside else ("", 0)


@cache
def _table_names() -> dict[frozenset[str], str]:
    return {
        stems(words): table
        for table, entry in vocabulary.NOUNS.items()
        for phrase in phrases(entry)
        for words in (words_of(phrase), ["".join(words_of(phrase))])
    }
