"""Writes Excel workbooks, with openpyxl."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 60  # characters


def workbook_bytes(sheets: Mapping[str, tuple[Sequence[str], Iterable[Sequence[object]]]]) -> bytes:
    """A workbook from each sheet's header and rows. Text stays text, whatever it begins with."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: object, is_header: bool = False) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if isinstance(value, float):  # the library would keep 16 of the 17 digits
            made = WriteOnlyCell(sheet, repr(float(value)))
            made.data_type = "n"
            return made
        if not isinstance(value, str) or not value:
            return None if value == "" else value
        made = WriteOnlyCell(sheet, _NOT_IN_XML.sub("?", value))
        made.data_type = "s"
        if value.startswith(("=", "+", "-", "@")):
            made.quotePrefix = True  # so that it is still text after an edit
        if is_header:
            made.font = Font(bold=True)
        return made

    book = openpyxl.Workbook(write_only=True)
    for name, (header, given) in sheets.items():
        sheet, rows = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31]), list(given)
        sheet.freeze_panes = "A2"
        for n in range(max(map(len, (header, *rows[:200])))):
            values = (row[n] for row in (header, *rows[:200]) if n < len(row))
            width = max(len(f"{x:.8g}" if isinstance(x, float) else str(x)) for x in values)
            sheet.column_dimensions[get_column_letter(n + 1)].width = min(width, _WIDEST_COLUMN) + 2
        sheet.append([cell(sheet, title, is_header=True) for title in header])
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
