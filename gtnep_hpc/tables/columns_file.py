"""The columns file, in which a user says once what their sheets, headers, units and words mean.

It has a section for each table, or several where a table has several sheets. Under `sheets` it
takes the same entries by the name of a sheet. Those are what refusals print: each has a key of its
own, so any choice of them can stand at the top of any file. A meaning is written as a header that
the reader knows, so the file needs no vocabulary of its own. docs/networks.md describes it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

from gtnep_hpc.decoding import parse_toml, read_text
from gtnep_hpc.errors import InputError, Mistakes, Place, nearest
from gtnep_hpc.limits import COLUMNS_FILE_CHARACTERS
from gtnep_hpc.network.schema import GAS, Table
from gtnep_hpc.tables import numbers
from gtnep_hpc.tables.grid import Cell, Grid, cell_of
from gtnep_hpc.tables.headers import (
    ALL_TABLES,
    COSTS,
    DECLARED,
    FLOWS,
    LOAD_TABLES,
    Heading,
    as_load,
    bare_name,
    parse_header,
    scenario_key,
    unit_in,
)
from gtnep_hpc.tables.units import names_money
from gtnep_hpc.tables.words import tidy, tokens, words_of

FILE_NAME = "columns.toml"
IGNORE, CHECKED, SHOWN = "ignore", "checked", "shown"
_FOR_ALL = "all"
_BRACKETS = re.compile(r"[(\[](.*\S.*)[)\]]")
_VALUE = (str, int, float)
# The shape of each key's value: a type, [shape] for one or a list of them, or {"": shape}.
_SECTION_KEYS: dict[str, Any] = {
    "columns": {"": str},
    "constants": {"": _VALUE},
    "values": {"": {"": _VALUE}},
    "where": {"": [_VALUE]},
    IGNORE: [(str, int)],
    CHECKED: [(str, int)],
    SHOWN: [str],
    "decimal": str,
}
_TOP_KEYS: dict[str, Any] = {
    "ignore": [str],
    "units": {"": str},
    "decimal": str,
    "parameters": {"": str},
    "sheets": {"": dict},
}
_EXAMPLES = {
    "sheet": '"Mains"',
    "columns": '{ "Lg" = "length (km)" }',
    "constants": '{ roughness = "0.05 mm" }',
    "values": '{ Status = { "a.B." = "out of service" } }',
    "where": '{ Type = "Pipe" }',
    "ignore": '["Notes"]',
    "checked": '["Cost", 12]',
    "shown": '["Cost"]',
    "table": '"demands"',
    "sheets": '{ Industry = { table = "demands" } }',
    "units": '{ bar = "barg" }',
    "decimal": '","',
    "parameters": '{ file = "events.xlsx", sheet = "Winter" }',
}


def is_called(header: str, key: str) -> bool:
    """Whether a key of the file names this header, whole or without its unit."""
    short = re.split(r"[(\[]|\s=", header)[0]
    return _folded(key) in (_folded(header), _folded(short))


@lru_cache(maxsize=65536)
def _folded(text: str) -> str:
    return tidy(text).casefold()


def _fits(name: str, patterns: Iterable[object]) -> bool:
    return any(
        is_called(name, x) or fnmatchcase(_folded(name), _folded(x).replace("[", "[[]"))
        for x in patterns
        if isinstance(x, str)
    )


@dataclass(frozen=True)
class Section:
    """What the file says of one sheet. The default says nothing."""

    place: Place = Place(FILE_NAME)  # noqa: RUF009
    table: str = ""
    sheet: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)  # the meaning, by header
    constants: Mapping[str, Any] = field(default_factory=dict)  # the value, by meaning
    values: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by header and cell
    where: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # cells of the rows to read
    ignore: tuple[str | int, ...] = ()  # headers, patterns of headers, rows and kinds of rows
    checked: tuple[str | int, ...] = ()  # likewise; they are read as stored, without a question
    shown: tuple[str, ...] = ()  # headers whose cells are read as the workbook shows them
    decimal: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    optional: frozenset[str] = frozenset()  # keys for all tables, which need not fit this sheet

    def heading(self, table: Table, text: str) -> Heading:
        """What a header means, by the file where it says so, and else by our vocabulary."""
        if any(isinstance(key, str) and is_called(text, key) for key in self.ignore):
            return Heading(text, is_aside=True)
        reworded = self.in_our_units(text)
        # The gas's pressures are absolute, whatever `units` says.
        if table is GAS and unit_in(text, "Pa"):
            reworded = text
        for key in (key for key in self.columns if is_called(text, key)):
            if found := _declared(table, reworded, self.columns[key]):
                return replace(found, text=text)
        found = parse_header(table, reworded)
        return found if reworded == text else replace(found, text=text, reworded=reworded)

    def in_our_units(self, text: str) -> str:
        """A header, or a cell's unit, with the user's name of a unit replaced by its meaning."""
        for theirs, ours in self.units.items():
            wanted, every = words_of(theirs), tokens(tidied := tidy(text))
            for n in range(len(every) - len(wanted) + 1 if wanted else 0):
                span = every[n : n + len(wanted)]
                before, after = tidied[: span[0].start], tidied[span[-1].end :]
                is_whole = re.match(r"\s*([)\]=]|$)", after) and not before[-1:].isalnum()
                if is_whole and [token.word for token in span] == wanted:
                    return before + ours + after
        return text

    def explains(self, header: str) -> bool:
        return any(is_called(header, key) for key in self.columns)

    def ignores(self, header: str) -> bool:
        return _fits(header, self.ignore)

    def has_checked(self, header: str) -> bool:
        return _fits(header, self.checked)

    def is_as_shown(self, header: str) -> bool:
        return _fits(header, self.shown)

    def has_checked_row(self, line: int) -> bool:
        return line in self.checked or "rows" in self.checked

    def constant(self, table: Table, meaning: str) -> tuple[Heading, Cell] | None:
        """The heading and the cell of a constant. None if the table has no such column."""
        found, cell = parse_header(table, meaning), cell_of(self.constants[meaning])
        if found.column and found.column.type is float and isinstance(cell, str):
            number, unit = numbers.split(cell)
            if re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", number):
                cell = float(number)
                name = bare_name(found.column)
                found = (
                    parse_header(table, f"{name} ({self.in_our_units(unit)})") if unit else found
                )
        found = replace(found, text=meaning, rank=DECLARED, is_constant=True)
        return (found, cell) if found.column else None

    def error(self, cause: str) -> InputError:
        return self.place.error(f"[{self.table}] {cause}")


def _declared(table: Table, header: str, meaning: str) -> Heading | None:
    """The heading for a meaning. The header's unit counts, unless the meaning gives another. A
    column's full name, such as length_m, gives its SI unit only to a header that has none."""
    meant, column = parse_header(table, meaning), table.column(meaning)
    own = parse_header(table, header)
    if (
        own.unit
        and own.name not in FLOWS
        and (own.name, own.unit_text) == (meant.name, meant.unit_text)
    ):
        return replace(own, rank=DECLARED, reworded=header)  # its words may add to its unit
    if column or not (meant.unit_text or unit_in(meaning, "kg/s")):
        kind = meant.column.unit if meant.column else "kg/s"
        brackets = _BRACKETS.search(tidy(header))
        unit = (kind and unit_in(header, kind)) or (brackets[1] if brackets else "")
        if meant.name in COSTS and not unit:
            unit = next(filter(names_money, header.replace("_", " ").split()), "")
        if unit and (meant.column is None or meant.column.type is float):
            meaning = f"{bare_name(column) if column else meaning} ({unit})"
            meant = parse_header(table, meaning)
    if table.name == "junctions" and any(as_load(name, meaning) for name in LOAD_TABLES):
        return Heading(header, reworded=meaning)
    if meant.name in FLOWS and not scenario_key(table, meant.label):
        meant = replace(meant, label=re.split(r"[(\[]", header)[0].strip())
    return replace(meant, rank=DECLARED, reworded=meaning) if meant.column else None


def is_meaning(table: Table, header: str, meaning: str) -> bool:
    return _declared(table, header, meaning) is not None


@dataclass(frozen=True)
class ColumnsFile:
    """A checked columns file. The default stands for none."""

    path: Path | None = None
    sections: tuple[Section, ...] = ()
    for_all: Section = Section()
    ignore: tuple[str, ...] = ()  # sheets and files
    parameters: Mapping[str, str] = field(default_factory=dict)
    sheets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # entries, by name

    def naming(self, grid: Grid) -> list[Section]:
        """The sections that name this sheet or file."""
        names = set(map(_folded, grid.names))
        found = [section for section in self.sections if _folded(section.sheet) in names]
        # Where a sheet holds several tables, an entry for the sheet need fit only one of them.
        return [self._on(grid, section, is_optional=len(found) > 1) for section in found]

    def of_table(self, name: str, grid: Grid | None = None) -> Section:
        """The section for a sheet that no section names."""
        found = (x for x in self.sections if x.table == name and not x.sheet)
        section = next(found, replace(self.for_all, table=name))
        return self._on(grid, section) if grid else section

    def table_in(self, grid: Grid) -> str:
        """The table that the file says a sheet holds, or IGNORE, or nothing."""
        return str(self._entries(grid).get("table", IGNORE if self.ignores(*grid.names) else ""))

    def unused_sheets(self, grids: Iterable[Grid]) -> list[str]:
        """The names under `sheets` whose entries hold for no grid, and do more than ignore one."""
        used = {id(self._entries(grid)) for grid in grids}
        idle = {name: x for name, x in self.sheets.items() if id(x) not in used}
        return [name for name, entries in idle.items() if entries.get("table") != IGNORE]

    def _entries(self, grid: Grid) -> Mapping[str, Any]:
        names = map(_folded, grid.names)
        return next((self.sheets[name] for name in names if name in self.sheets), {})

    def _on(self, grid: Grid, section: Section, is_optional: bool = False) -> Section:
        own = {key: part for key, part in self._entries(grid).items() if key != "table"}
        joined = _joined(section, own)
        return replace(joined, optional=joined.optional | _keys(own)) if is_optional else joined

    def names_a_sheet(self, table_name: str) -> bool:
        return any(x.table == table_name and x.sheet for x in self.sections)

    def ignores(self, *names: str) -> bool:
        is_listed = any(_fits(name, self.ignore) for name in names)
        entries = (self.sheets.get(_folded(name), {}) for name in names)
        return is_listed or any(x.get("table") == IGNORE for x in entries)


def read_columns_file(given: str, folder: Path | None) -> ColumnsFile:
    """The file that is given, or else the one in the tables' folder. Raises InputError."""
    path = Path(given) if given else folder and folder / FILE_NAME
    if path is None or not (given or path.is_file()):
        return ColumnsFile()
    place, mistakes, text = Place(path), Mistakes(), read_text(path)
    if len(text) > COLUMNS_FILE_CHARACTERS:
        raise place.error(f"is longer than the limit of {COLUMNS_FILE_CHARACTERS:,} characters")
    content = parse_toml(path, _without_repeats(text))
    tables = {name: content.pop(name) for name in list(content) if name in (*ALL_TABLES, _FOR_ALL)}
    top = _checked(content, _TOP_KEYS, place, "", mistakes)
    parameters = top.get("parameters", {})
    for key in parameters.keys() - {"file", "sheet"}:
        mistakes.add(place.error(f"parameters takes a file and a sheet, not {key!r}"))
    if "\0" in parameters.get("file", ""):
        mistakes.add(place.error("the name of the file of parameters holds a NUL character"))
    common = _checked(tables.pop(_FOR_ALL, {}), _SECTION_KEYS, place, _FOR_ALL, mistakes)
    common = {"decimal": top.get("decimal", ""), "units": top.get("units", {})} | common
    for_all = Section(place, optional=_keys(common), **common)
    sections = []
    for name, entries in tables.items():
        for entry in entries if isinstance(entries, list) else [entries]:
            own = _checked(entry, {"sheet": [str], **_SECTION_KEYS}, place, name, mistakes)
            sheets = own.pop("sheet", ("",))
            sections += [replace(_joined(for_all, own), table=name, sheet=x) for x in sheets]
    if sum(section.table == "gas" for section in sections) > 1:
        mistakes.add(place.error("[gas] takes one sheet, since a network has one gas"))
    by_sheet = {}
    for name, entry in top.get("sheets", {}).items():
        own = _checked(entry, {"table": str, **_SECTION_KEYS}, place, f"sheets.{name}", mistakes)
        if own.get("table", IGNORE) not in (IGNORE, *ALL_TABLES):
            known = nearest(own["table"], (IGNORE, *ALL_TABLES))
            mistakes.add(place.error(f"there is no table {own['table']!r}; {known}"))
        by_sheet[_folded(name)] = own
    mistakes.raise_any()
    return ColumnsFile(path, tuple(sections), for_all, top.get(IGNORE, ()), parameters, by_sheet)


def _without_repeats(text: str) -> str:
    """One line may cure several refusals, and so be chosen twice. TOML takes no key twice."""
    lines, seen = text.split("\n"), set()
    for n, line in enumerate(lines):
        entry = line.rpartition("  # ")[0].strip() or line.strip()
        if entry in seen and entry.startswith(("sheets.", "units.")):
            lines[n] = ""
        seen.add(entry)
    return "\n".join(lines)


def _keys(entries: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(key for part in entries.values() if isinstance(part, dict) for key in part)


def _joined(general: Section, own: Mapping[str, Any]) -> Section:
    """The general section with further entries. These come first, so that they win."""
    joined = dict(own)
    for key, part in own.items():
        common = getattr(general, key)
        if isinstance(part, dict):
            joined[key] = part | {name: x for name, x in common.items() if name not in part}
        elif isinstance(part, tuple):
            joined[key] = part + common
    for header, words in own.get("values", {}).items():
        joined["values"][header] = {**general.values.get(header, {}), **words}
    return replace(general, optional=general.optional - _keys(own), **joined)


def _checked(
    given: Any, shapes: dict[str, Any], place: Place, section: str, mistakes: Mistakes
) -> dict[str, Any]:
    """The entries that have a known key and the right shape. The others are mistakes."""
    within, found = f"[{section}] " if section else "", {}
    if not isinstance(given, dict):
        mistakes.add(place.error(f"{section} must be a section, as in [{section}]"))
        return {}
    for key, value in given.items():
        cause = ""
        if key in shapes:
            try:
                found[key] = _shaped(value, shapes[key])
            except TypeError:
                cause = f"{key} must look like {key} = {_EXAMPLES[key]}; quote a name with a dot"
        elif key in _TOP_KEYS:
            cause = f"a line that begins with {key} must stand above the first section"
        elif section:
            cause = f"there is no key or table {key!r}; there are {', '.join(shapes)}"
        else:
            known = nearest(key, [*shapes, _FOR_ALL, *ALL_TABLES])
            cause = f"there is no key or table {key!r}; {known}"
        if cause:
            mistakes.add(place.error(within + cause))
    if found.get("decimal", ".") not in (".", ","):
        mistakes.add(place.error(f'{within}decimal is "." or ","'))
    return found


def _shaped(value: Any, shape: Any) -> Any:
    """A list may also be given as its one item, or as a table: { Notes = true }."""
    if isinstance(shape, list):
        if isinstance(value, dict) and all(isinstance(x, bool) for x in value.values()):
            value = [key for key, is_listed in value.items() if is_listed]
        return tuple(_shaped(x, shape[0]) for x in (value if isinstance(value, list) else [value]))
    if isinstance(shape, dict) and isinstance(value, dict):
        return {key: _shaped(x, shape[""]) for key, x in value.items()}
    if isinstance(shape, dict) or not isinstance(value, shape):
        raise TypeError
    return value
