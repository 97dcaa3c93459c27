"""The columns file, in which a user says once what their sheets, headers, units and words mean.

It has a section for each table, or several where a table has several sheets. Under `sheets` it
takes the same entries by the name of a sheet. Those are what refusals print: each has a key of its
own, so any choice of them can stand at the top of any file. A meaning is written as a header that
the reader knows, so the file needs no vocabulary of its own. docs/networks.md describes it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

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

IGNORE, CHECKED, SHOWN = "ignore", "checked", "shown"
_FILE_NAME = "columns.toml"
_FOR_ALL = "all"
_BRACKETS = re.compile(r"[(\[](.*\S.*)[)\]]")
_Value = str | int | float


class _Key(NamedTuple):
    """A key of the file: the type of its value, and an example for the message if it is wrong."""

    type: Any
    example: str


_SECTION_KEYS = {
    "columns": _Key(dict[str, str], '{ "Lg" = "length (km)" }'),
    "constants": _Key(dict[str, _Value], '{ roughness = "0.05 mm" }'),
    "values": _Key(dict[str, dict[str, _Value]], '{ Status = { "a.B." = "out of service" } }'),
    "where": _Key(dict[str, list[_Value]], '{ Type = "Pipe" }'),
    IGNORE: _Key(list[str | int], '["Notes"]'),
    CHECKED: _Key(list[str | int], '["Cost", 12]'),
    SHOWN: _Key(list[str], '["Cost"]'),
    "decimal": _Key(str, '","'),
}
_TABLE_KEYS = {"sheet": _Key(list[str], '"Mains"'), **_SECTION_KEYS}
_SHEET_KEYS = {"table": _Key(str, '"demands"'), **_SECTION_KEYS}
_TOP_KEYS = {
    IGNORE: _Key(list[str], '["Notes"]'),
    "units": _Key(dict[str, str], '{ bar = "barg" }'),
    "decimal": _Key(str, '","'),
    "parameters": _Key(dict[str, str], '{ file = "events.xlsx", sheet = "Winter" }'),
    "sheets": _Key(dict[str, dict[str, object]], '{ Industry = { table = "demands" } }'),
}


@dataclass(frozen=True)
class Section:
    """The entries of a columns file that hold for one sheet. The default has none."""

    place: Place = Place(_FILE_NAME)  # noqa: RUF009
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

    def parse_header(self, table: Table, text: str) -> Heading:
        """What a header means, by the file where it says so, and else by our vocabulary."""
        if any(isinstance(key, str) and is_called(text, key) for key in self.ignore):
            return Heading(text, is_aside=True)
        # The gas's pressures are absolute, whatever `units` says.
        is_gas_pressure = table is GAS and unit_in(text, "Pa")
        reworded = text if is_gas_pressure else self.in_our_units(text)
        for key, meaning in self.columns.items():
            if is_called(text, key):
                heading = declared_heading(table, reworded, meaning)
                if heading:
                    return replace(heading, text=text)
        heading = parse_header(table, reworded)
        if reworded == text:
            return heading
        return replace(heading, text=text, reworded=reworded)

    def in_our_units(self, text: str) -> str:
        """A header, or a cell's unit, with the user's name of a unit replaced by its meaning."""
        for theirs, ours in self.units.items():
            replaced = _with_unit_replaced(tidy(text), words_of(theirs), ours)
            if replaced is not None:
                return replaced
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
        heading = parse_header(table, meaning)
        cell = cell_of(self.constants[meaning])
        if heading.column and heading.is_numeric and isinstance(cell, str):
            number, unit = numbers.split(cell)
            if re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", number):
                cell = float(number)
                if unit:
                    header = f"{bare_name(heading.column)} ({self.in_our_units(unit)})"
                    heading = parse_header(table, header)
        if heading.column is None:
            return None
        return replace(heading, text=meaning, rank=DECLARED, is_constant=True), cell

    def with_entries(self, entries: Mapping[str, Any]) -> Section:
        """The section with further entries. These come first, so that they win."""
        joined = dict(entries)
        for key, part in entries.items():
            general = getattr(self, key)
            if isinstance(part, dict):
                joined[key] = part | {name: general[name] for name in general if name not in part}
            elif isinstance(part, tuple):
                joined[key] = part + general
        for header, words in entries.get("values", {}).items():
            joined["values"][header] = {**self.values.get(header, {}), **words}
        return replace(self, optional=self.optional - _inner_keys(entries), **joined)

    def error(self, cause: str) -> InputError:
        return self.place.error(f"[{self.table}] {cause}")


@dataclass(frozen=True)
class ColumnsFile:
    """A checked columns file. The default stands for none."""

    path: Path | None = None
    sections: tuple[Section, ...] = ()
    for_all: Section = Section()
    ignore: tuple[str, ...] = ()  # sheets and files
    parameters: Mapping[str, str] = field(default_factory=dict)
    sheets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # entries, by name

    @property
    def parameters_path(self) -> Path | None:
        """The file with the list of parameters, unless that is among the tables."""
        if self.path and self.parameters.get("file"):
            return self.path.parent / self.parameters["file"]
        return None

    def sections_naming(self, grid: Grid) -> list[Section]:
        """The sections that name this sheet or file, each with the entries under `sheets`."""
        names = set(map(_folded, grid.names))
        naming = [section for section in self.sections if _folded(section.sheet) in names]
        entries = self._section_entries(grid)
        sections = [section.with_entries(entries) for section in naming]
        if len(sections) == 1:
            return sections
        # Where a sheet holds several tables, an entry for the sheet need fit only one of them.
        keys = _inner_keys(entries)
        return [replace(section, optional=section.optional | keys) for section in sections]

    def section_for(self, table_name: str, grid: Grid | None = None) -> Section:
        """The section for a sheet of this table that no section names."""
        general = (each for each in self.sections if each.table == table_name and not each.sheet)
        section = next(general, replace(self.for_all, table=table_name))
        if grid is None:
            return section
        return section.with_entries(self._section_entries(grid))

    def table_in(self, grid: Grid) -> str:
        """The table that the file says a sheet holds, or IGNORE, or nothing."""
        entries = self._entries(grid)
        if "table" in entries:
            return str(entries["table"])
        if self.ignores(*grid.names):
            return IGNORE
        return ""

    def unused_sheets(self, grids: Iterable[Grid]) -> list[str]:
        """The names under `sheets` whose entries hold for no grid, and do more than ignore one."""
        used = set(map(self._key_under_sheets, grids))
        return [
            name
            for name, entries in self.sheets.items()
            if name not in used and entries.get("table") != IGNORE
        ]

    def names_a_sheet(self, table_name: str) -> bool:
        return any(section.table == table_name and section.sheet for section in self.sections)

    def ignores(self, *names: str) -> bool:
        """Whether the file sets aside a sheet, a file or a parameter of one of these names."""
        for name in names:
            entries = self.sheets.get(_folded(name), {})
            if _fits(name, self.ignore) or entries.get("table") == IGNORE:
                return True
        return False

    def _key_under_sheets(self, grid: Grid) -> str | None:
        return next((name for name in map(_folded, grid.names) if name in self.sheets), None)

    def _entries(self, grid: Grid) -> Mapping[str, Any]:
        key = self._key_under_sheets(grid)
        if key is None:
            return {}
        return self.sheets[key]

    def _section_entries(self, grid: Grid) -> dict[str, Any]:
        return {key: part for key, part in self._entries(grid).items() if key != "table"}


def read_columns_file(given: str, folder: Path | None) -> ColumnsFile:
    """The file that is given, or else the one in the tables' folder. Raises InputError."""
    if given:
        path = Path(given)
    elif folder and (folder / _FILE_NAME).is_file():
        path = folder / _FILE_NAME
    else:
        return ColumnsFile()
    place = Place(path)
    text = read_text(path)
    if len(text) > COLUMNS_FILE_CHARACTERS:
        raise place.error(f"is longer than the limit of {COLUMNS_FILE_CHARACTERS:,} characters")
    content = parse_toml(path, _without_repeats(text))
    given_for_all = content.pop(_FOR_ALL, {})
    tables = {name: content.pop(name) for name in list(content) if name in ALL_TABLES}

    validator = _Validator(place)
    top = validator.entries(content, _TOP_KEYS)
    common = {"decimal": top.get("decimal", ""), "units": top.get("units", {})}
    common |= validator.entries(given_for_all, _SECTION_KEYS, _FOR_ALL)
    for_all = Section(place, optional=_inner_keys(common), **common)
    sections = []
    for name, given_sections in tables.items():
        for given_section in _as_list(given_sections):
            entries = validator.entries(given_section, _TABLE_KEYS, name)
            for sheet in entries.pop("sheet", [""]):
                sections.append(replace(for_all.with_entries(entries), table=name, sheet=sheet))
    if sum(section.table == "gas" for section in sections) > 1:
        validator.refuse("[gas] takes one sheet, since a network has one gas")
    sheets = {
        _folded(name): validator.entries(entries, _SHEET_KEYS, f"sheets.{name}")
        for name, entries in top.get("sheets", {}).items()
    }
    validator.mistakes.raise_any()
    return ColumnsFile(
        path,
        tuple(sections),
        for_all,
        ignore=top.get(IGNORE, ()),
        parameters=top.get("parameters", {}),
        sheets=sheets,
    )


def is_called(header: str, key: str) -> bool:
    """Whether a key of the file names this header, whole or without its unit."""
    short = re.split(r"[(\[]|\s=", header)[0]
    return _folded(key) in (_folded(header), _folded(short))


def declared_heading(table: Table, header: str, meaning: str) -> Heading | None:
    """The heading for a header with this meaning. None if the table has no such column."""
    meant = parse_header(table, meaning)
    own = parse_header(table, header)
    means_the_same = (own.name, own.unit_text) == (meant.name, meant.unit_text)
    if own.unit and own.name not in FLOWS and means_the_same:
        return replace(own, rank=DECLARED, reworded=header)  # its words may add to its unit
    meaning = _with_unit_of_header(table, header, meaning)
    if table.name == "junctions" and any(as_load(name, meaning) for name in LOAD_TABLES):
        return Heading(header, reworded=meaning)
    meant = parse_header(table, meaning)
    if meant.column is None:
        return None
    if meant.name in FLOWS and not scenario_key(meant.label):
        meant = replace(meant, label=re.split(r"[(\[]", header)[0].strip())
    return replace(meant, rank=DECLARED, reworded=meaning)


def _with_unit_of_header(table: Table, header: str, meaning: str) -> str:
    """The meaning with the header's unit, unless it gives one itself. A column's full name, such
    as length_m, gives its SI unit only to a header that has none."""
    meant = parse_header(table, meaning)
    by_full_name = table.column(meaning)
    gives_a_unit = not by_full_name and (meant.unit_text or unit_in(meaning, "kg/s"))
    if gives_a_unit or (meant.column and not meant.is_numeric):
        return meaning
    si_unit = meant.column.unit if meant.column else "kg/s"  # a load among the junctions
    unit = unit_in(header, si_unit)
    brackets = _BRACKETS.search(tidy(header))
    if not unit and brackets:
        unit = brackets[1]
    if not unit and meant.name in COSTS:
        unit = next(filter(names_money, header.replace("_", " ").split()), "")
    if not unit:
        return meaning
    name = bare_name(by_full_name) if by_full_name else meaning
    return f"{name} ({unit})"


def _with_unit_replaced(text: str, unit_words: list[str], replacement: str) -> str | None:
    """The text with a whole unit of these words replaced. None if it has no such unit."""
    if not unit_words:
        return None
    all_tokens = tokens(text)
    for start in range(len(all_tokens) - len(unit_words) + 1):
        span = all_tokens[start : start + len(unit_words)]
        before, after = text[: span[0].start], text[span[-1].end :]
        is_whole = re.match(r"\s*([)\]=]|$)", after) and not before[-1:].isalnum()
        if is_whole and [token.word for token in span] == unit_words:
            return before + replacement + after
    return None


@lru_cache(maxsize=65536)
def _folded(text: str) -> str:
    return tidy(text).casefold()


def _fits(name: str, patterns: Iterable[str | int]) -> bool:
    """Whether one of the texts is this name, or a pattern with * or ? that fits it."""
    return any(
        is_called(name, pattern) or fnmatchcase(_folded(name), _folded(pattern).replace("[", "[[]"))
        for pattern in patterns
        if isinstance(pattern, str)
    )


def _inner_keys(entries: Mapping[str, Any]) -> frozenset[str]:
    """The headers and meanings that some entries speak of."""
    return frozenset(key for part in entries.values() if isinstance(part, dict) for key in part)


def _without_repeats(text: str) -> str:
    """One line may cure several refusals, and so be chosen twice. TOML takes no key twice."""
    lines = text.split("\n")
    seen = set()
    for n, line in enumerate(lines):
        entry = line.rpartition("  # ")[0].strip() or line.strip()
        if entry in seen and entry.startswith(("sheets.", "units.")):
            lines[n] = ""
        seen.add(entry)
    return "\n".join(lines)


class _Validator:
    """Checks the parts of a file against their keys, and collects the mistakes."""

    def __init__(self, place: Place) -> None:
        self._place = place
        self.mistakes = Mistakes()

    def refuse(self, cause: str) -> None:
        self.mistakes.add(self._place.error(cause))

    def entries(self, given: object, keys: Mapping[str, _Key], section: str = "") -> dict[str, Any]:
        """The entries of a section, or of the top, that have a known key and the right type."""
        if not isinstance(given, dict):
            self.refuse(f"{section} must be a section, as in [{section}]")
            return {}
        prefix = f"[{section}] " if section else ""
        entries = {}
        for key, value in given.items():
            if key not in keys:
                self.refuse(prefix + _unknown_key(key, keys))
                continue
            try:
                entries[key] = _as_type(value, keys[key].type)
            except TypeError:
                example = f"{key} = {keys[key].example}"
                self.refuse(f"{prefix}{key} must look like {example}; quote a name with a dot")
        for cause in _wrong_values(entries, prefix):
            self.refuse(cause)
        return entries


def _as_type(value: Any, expected: Any) -> Any:
    """The value as the expected type, with tuples for lists. Raises TypeError.

    A list may also be given as its one item, or as a table: { Notes = true }.
    """
    if get_origin(expected) is list:
        (item_type,) = get_args(expected)
        if isinstance(value, dict) and all(isinstance(item, bool) for item in value.values()):
            value = [key for key, is_listed in value.items() if is_listed]
        return tuple(_as_type(item, item_type) for item in _as_list(value))
    if get_origin(expected) is dict:
        _, item_type = get_args(expected)
        return {key: _as_type(item, item_type) for key, item in _as_type(value, dict).items()}
    if not isinstance(value, expected):
        raise TypeError
    return value


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _unknown_key(key: str, keys: Mapping[str, _Key]) -> str:
    if keys is _TOP_KEYS:
        return f"there is no key or table {key!r}; {nearest(key, [*keys, _FOR_ALL, *ALL_TABLES])}"
    if key in _TOP_KEYS:
        return f"a line that begins with {key} must stand above the first section"
    return f"there is no key or table {key!r}; there are {', '.join(keys)}"


def _wrong_values(entries: Mapping[str, Any], prefix: str) -> Iterator[str]:
    """The causes for values that have the right type, and are not allowed."""
    if entries.get("decimal", ".") not in (".", ","):
        yield f'{prefix}decimal is "." or ","'
    parameters = entries.get("parameters", {})
    for key in parameters:
        if key not in ("file", "sheet"):
            yield f"parameters takes a file and a sheet, not {key!r}"
    if "\0" in parameters.get("file", ""):
        yield "the name of the file of parameters holds a NUL character"
    table = entries.get("table", IGNORE)
    if table not in (IGNORE, *ALL_TABLES):
        yield f"there is no table {table!r}; {nearest(table, (IGNORE, *ALL_TABLES))}"
