"""Reads and writes Excel workbooks with openpyxl, which is slow to load: import this module late.

Reading gives the stored values, and how they differ from what is seen. `load_workbook` gives either
formulas or their values, and it makes an object for every cell of a merged range, however large. So
this uses the parsers beneath it, which take a sheet row by row.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles import Font
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import (
    FORMULA_TAG,
    INLINE_STRING,
    WorkSheetParser,
    parse_richtext_string,
)
from openpyxl.worksheet.table import Table
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring, iterparse

from gtnep_hpc.decoding import Archive, read_bytes
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.limits import FILE_BYTES, SHEET_CELLS, WORKBOOK_BYTES
from gtnep_hpc.tables.grid import Cell, CellFormat, Grid, Unreadable, cell_of

_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0"
_STRING_TAG = f"{{{SHEET_MAIN_NS}}}si"
_TEXT_TAG = f"{{{SHEET_MAIN_NS}}}t"
_TRUE = ("1", "true")
_WIDEST = 16_384
_COLUMN_SUM = re.compile(r"(?:SUM\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\1\$?\d")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 60  # characters
_RECALCULATE = "open the workbook in a spreadsheet program and save it, which calculates it"


def read_workbook(path: Path) -> list[Grid]:
    """A grid for each worksheet. Raises InputError."""
    content = read_bytes(path)
    place = Place(path)
    if content.startswith(_OLD_OR_ENCRYPTED):
        raise place.error("has a password, or is an old .xls; save it as a plain .xlsx")
    sizes = Archive(path, content, "workbook").sizes.values()
    if sum(sizes) > WORKBOOK_BYTES or max(sizes, default=0) > FILE_BYTES:
        raise place.error(
            f"unpacks to more than the limit of {FILE_BYTES >> 20} MiB for a sheet, or "
            f"{WORKBOOK_BYTES >> 20} MiB in all"
        )
    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about what saving would lose
            book = ExcelReader(io.BytesIO(content), keep_links=False, rich_text=True)
            book.read_manifest()
            book.shared_strings = list(_shared_strings(book))
            book.read_workbook()
            apply_stylesheet(book.archive, book.wb)
            styles = [_formats_of(book.wb, style) for style in book.wb._cell_styles]
            for sheet, link in book.parser.find_sheets():
                place = Place(path, sheet=sheet.name)
                if "chartsheet" not in link.Type:
                    sheets.append(_Worksheet(book, link.target, place, styles, sheet.state))
            # The library's own record of these settings has defaults that the format does not.
            root = fromstring(book.archive.read(book.parser.workbook_part_name))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file makes the library raise errors of any kind
        cause = f"is damaged, or is no plain workbook ({error}); open it and save it as .xlsx"
        raise place.error(cause) from None
    if not sheets:
        raise place.error("has no sheet that can be read; save it as a plain .xlsx")
    calculation = root.find("{*}calcPr")
    settings = {} if calculation is None else dict(calculation.attrib)
    _mark_uncalculated_formulas(sheets, settings)
    return [sheet.grid() for sheet in sheets]


def workbook_bytes(sheets: Mapping[str, tuple[Sequence[str], Iterable[Sequence[object]]]]) -> bytes:
    """A workbook from each sheet's header and rows. Text stays text, whatever it begins with."""
    book = Workbook(write_only=True)
    for name, (header, given_rows) in sheets.items():
        rows = list(given_rows)
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31])
        sheet.freeze_panes = "A2"
        top = [header, *rows[:200]]
        for position in range(max(map(len, top))):
            letter = get_column_letter(position + 1)
            sheet.column_dimensions[letter].width = _column_width(top, position)
        sheet.append([_written_cell(sheet, title, is_header=True) for title in header])
        for row in rows:
            sheet.append([_written_cell(sheet, value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _shared_strings(book: Any) -> Iterator[str | CellRichText]:
    part = book.package.find(SHARED_STRINGS)
    if part is None:
        return
    with book.archive.open(part.PartName[1:]) as source:
        for _, element in iterparse(source):
            if element.tag == _STRING_TAG:
                yield _string_in(element)
                element.clear()


def _string_in(element: Any) -> str | CellRichText:
    """The text of a string's element. The library would make rich text even of a plain one, which
    takes most of the time of reading a workbook."""
    if len(element) == 1 and element[0].tag == _TEXT_TAG:
        return (element[0].text or "").replace("x005F_", "")
    return parse_richtext_string(element)


def _formats_of(book: Any, style: Any) -> list[CellFormat]:
    if style.numFmtId < BUILTIN_FORMATS_MAX_SIZE:
        code = BUILTIN_FORMATS.get(style.numFmtId, "General")
    else:
        code = book._number_formats[style.numFmtId - BUILTIN_FORMATS_MAX_SIZE]
    formats = list(_formats_of_code(code or "General"))
    if book._fonts[style.fontId].strike:
        formats.append(CellFormat("struck"))
    return formats


def _formats_of_code(code: str) -> Iterator[CellFormat]:
    """A comma after a format's digits divides by 1,000, and a percent sign multiplies by 100."""
    if not code.strip(";"):
        yield CellFormat("number", scale=0.0)  # it shows nothing
        return
    # The first part is for positive numbers. Colours, conditions and padding do not count.
    first = re.sub(r"\[[^]]*\]|[_*].", "", code).partition(";")[0]
    text = "".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', first))
    digits = re.sub(r'"[^"]*"|\\.', "", first)
    commas = sum(map(len, re.findall(r"(?<=[0#?]),+(?![,0#?])", digits)))
    has_letters = re.search(r"[^\W\d]", text)
    label = text.strip() if has_letters else ""
    if "%" in digits:
        yield CellFormat("number", 100.0, "%")
    elif commas or label:
        yield CellFormat("number", 1 / 1000.0 ** min(commas, 5), label)


class _Worksheet(WorkSheetParser):
    """One sheet, which is parsed as it is made. Rows count from 1, and columns from 0."""

    def __init__(
        self, book: Any, part: str, place: Place, styles: list[list[CellFormat]], state: str
    ) -> None:
        dates = book.wb._date_formats, book.wb._timedelta_formats
        source = book.archive.open(part)
        super().__init__(source, book.shared_strings, True, book.wb.epoch, *dates, rich_text=True)
        self._grid = Grid(place.sheet, place, [], is_hidden=state != "visible")
        self._styles = dict(enumerate(styles))
        self._width = 0
        self.rows: dict[int, list[Cell]] = {}
        self.formats: list[tuple[int, int, CellFormat]] = []
        self.formulas: list[tuple[int, int]] = []  # those whose stored value is a number
        for _ in self.parse():
            pass
        if self.merged_cells:
            self._spread_merged_cells()
        filters = [getattr(self, "auto_filter", None)]
        if self.tables.tablePart:
            filters += _filters_of_tables(book, part)
        active = (each for each in filters if each and each.filterColumn)
        self._filtered_ranges = [range_boundaries(each.ref) for each in active]

    def parse_cell(self, element: Any) -> None:
        """Keep the cell's value, if it has one, and its formats."""
        inline = element.find(INLINE_STRING) if element.get("t") == "inlineStr" else None
        if inline is not None:
            element.remove(inline)
        parsed = super().parse_cell(element)
        if inline is not None:
            parsed.update(value=_string_in(inline), data_type="s")
        value, line, column = parsed["value"], parsed["row"], parsed["column"] - 1
        formula = element.find(FORMULA_TAG)
        if parsed["data_type"] == "e":
            value = Unreadable(f"is the error {value} in {_cell_name(line, column)}")
        elif formula is not None and value is None and parsed["data_type"] != "str":
            cause = f"is a formula without a stored value in {_cell_name(line, column)}"
            value = Unreadable(f"{cause}; {_RECALCULATE}")
        elif formula is not None and parsed["data_type"] == "n":
            self.formulas.append((line, column))
            summed = _COLUMN_SUM.match(formula.text or "")
            if summed and summed[1] == get_column_letter(column + 1):
                self.formats.append((line, column, CellFormat("sum")))
        elif isinstance(value, CellRichText):
            strikes = list(map(_is_struck, value))
            if any(strikes) and all(strikes):
                self.formats.append((line, column, CellFormat("struck")))
            elif any(strikes):
                self.formats.append((line, column, CellFormat("partly struck")))
            value = str(value)
        if isinstance(value, str):
            value = unescape(value).strip()
        elif type(value) is int and abs(value) < 2**53:
            value = float(value)
        if value is not None and value != "":
            self._put(line, column, cell_of(value))
            for cell_format in self._styles.get(parsed["style_id"] or 0, ()):
                self.formats.append((line, column, cell_format))

    def _put(self, line: int, column: int, cell: Cell) -> None:
        self._width = max(self._width, column + 1)
        if line * self._width > SHEET_CELLS:
            raise self._grid.place.error(
                f"spans {line:,} rows and {self._width:,} columns, beyond the limit of "
                f"{SHEET_CELLS:,} cells; is there a stray cell far out?"
            )
        row = self.rows.setdefault(line, [])
        row += [""] * (column + 1 - len(row))
        row[column] = cell

    def _spread_merged_cells(self) -> None:
        """Each row of a merged range that holds anything else gets the range's value."""
        last = max(self.rows, default=0)
        for merged in self.merged_cells.mergeCell:
            top, left = merged.min_row, merged.min_col - 1
            row = self.rows.get(top, [])
            if left >= len(row) or row[left] == "":
                continue
            for column in range(left + 1, min(merged.max_col, self._width)):
                self.formats.append((top, column, CellFormat("merged across")))
            for line in range(top + 1, min(merged.max_row, last) + 1):
                if line in self.rows:
                    self._put(line, left, row[left])
                    self.formats.append((line, left, CellFormat("merged down")))

    def grid(self) -> Grid:
        hidden_rows = {
            int(line)
            for line, attributes in self.row_dimensions.items()
            if _is_hidden(attributes, "ht") and not self._is_filtered(int(line))
        }
        hidden_columns: set[int] = set()
        for attributes in self.column_dimensions.values():
            if _is_hidden(attributes, "width"):
                hidden_columns.update(_columns_in(attributes))
        rows = [(n, row + [""] * (self._width - len(row))) for n, row in sorted(self.rows.items())]
        return replace(
            self._grid,
            rows=rows,
            formats=self.formats,
            hidden_rows=frozenset(hidden_rows),
            hidden_columns=frozenset(hidden_columns),
        )

    def _is_filtered(self, line: int) -> bool:
        return any(top < line <= bottom for _, top, _, bottom in self._filtered_ranges)


def _is_struck(run: object) -> bool:
    """Whether one run of a cell's rich text is struck through. A plain string has no font."""
    font = getattr(run, "font", None)
    return bool(font and font.strike)


def _filters_of_tables(book: Any, part: str) -> Iterator[Any]:
    for link in get_dependents(book.archive, get_rels_path(part)).find(Table._rel_type):
        yield Table.from_tree(fromstring(book.archive.read(link.target))).autoFilter


def _mark_uncalculated_formulas(sheets: list[_Worksheet], calculation: dict[str, str]) -> None:
    """Find the stored values that no spreadsheet program has calculated. A script stores 0 for
    each formula and asks for a calculation on loading, which a program that saves removes."""
    is_asked = calculation.get("fullCalcOnLoad") in _TRUE
    is_saved_calculated = calculation.get("calcOnSave", "1") in _TRUE
    is_manual = calculation.get("calcMode") == "manual" and not is_saved_calculated
    formulas = [(sheet, line, column) for sheet in sheets for line, column in sheet.formulas]
    are_all_zero = not any(sheet.rows[line][column] for sheet, line, column in formulas)
    for sheet, line, column in formulas:
        is_suspect_zero = not sheet.rows[line][column] and (is_asked or are_all_zero)
        if is_asked and are_all_zero:
            name = _cell_name(line, column)
            cause = f"is a formula in {name} that was never calculated, with 0 as its stored value"
            sheet.rows[line][column] = Unreadable(f"{cause}; {_RECALCULATE}")
        elif is_manual or is_suspect_zero:
            sheet.formats.append((line, column, CellFormat("stale")))


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    """Whether a row or a column is hidden or has the size 0, and is in no collapsible group."""
    is_unseen = attributes.get("hidden") in _TRUE or attributes.get(size) in ("0", "0.0")
    return is_unseen and attributes.get("outlineLevel", "0") == "0"


def _columns_in(attributes: dict[str, str]) -> range:
    first = int(attributes["min"])
    last = first
    if attributes.get("max", "").isdecimal():
        last = int(attributes["max"])
    return range(first - 1, min(last, _WIDEST))


def _cell_name(line: int, column: int) -> str:
    return f"{get_column_letter(column + 1)}{line}"


def _column_width(rows: Iterable[Sequence[object]], position: int) -> int:
    widest = 0
    for row in rows:
        if position < len(row):
            value = row[position]
            text = f"{value:.8g}" if isinstance(value, float) else str(value)
            widest = max(widest, len(text))
    return min(widest, _WIDEST_COLUMN) + 2


def _written_cell(sheet: Any, value: object, is_header: bool = False) -> Any:
    """What the library gets for a value. A cell of our own making takes twice as long to write."""
    if isinstance(value, float):
        if math.isnan(value):
            return None
        if math.isinf(value):
            return _written_cell(sheet, str(value))
        if float(f"{value:.16g}") == value:  # the library keeps 16 of 17 digits
            return value
        cell = WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"
        return cell
    if not isinstance(value, str):
        return value
    if not value:
        return None
    text = _NOT_IN_XML.sub("?", value)
    if text[0].isalnum() and not is_header:  # the library takes it for no formula and no error
        return text
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if value.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so that it is still text after an edit
    if is_header:
        cell.font = Font(bold=True)
    return cell
