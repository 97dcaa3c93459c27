"""Workbooks that show something other than they store."""

import zipfile

import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font
from openpyxl.worksheet.table import Table

from gtnep_hpc import InputError, load
from tests.support.cures import cured, refusal
from tests.support.small_tables import (
    BIG,
    LOADS,
    MAIN,
    OLD,
    PIPE,
    PROJECT,
    SMALL,
    TABLES,
    as_workbook,
    read,
    substance,
)
from tests.support.tools import solved


def style(sheet, cells, **attributes):
    def edit(book):
        for cell in (cell for row in book[sheet][cells] for cell in row):
            for name, value in attributes.items():
                setattr(cell, name, value)

    return edit


def hide(sheet, dimensions, key):
    return lambda book: setattr(getattr(book[sheet], dimensions)[key], "hidden", True)


def struck_in_part(book):
    book["pipes"]["E2"] = CellRichText(TextBlock(InlineFont(strike=True), "1"), " 500")


TWO_PIPES = {"pipes": f"{PIPE}\n{MAIN}\n{OLD}"}
STRUCK = Font(strike=True)


def filtered(book):
    book["demands"].auto_filter.ref = "A1:C3"
    book["demands"].auto_filter.add_filter_column(1, ["homes"])
    book["demands"].row_dimensions[3].hidden = True


def filtered_as_a_table(book):
    table = Table(displayName="Loads", ref="A1:C3")
    table._initialise_columns()
    table.autoFilter.add_filter_column(1, ["homes"])
    book["demands"].add_table(table)
    book["demands"].row_dimensions[3].hidden = True


def merged(sheet, cells):
    return lambda book: book[sheet].merge_cells(cells)


# Each has the edit, the tables, and the cure that gives the clean network if one is needed.
FORMATS = {
    "struck row": (style("pipes", "A3:F3", font=STRUCK), TWO_PIPES, None),
    "struck name": (style("pipes", "A3:A3", font=STRUCK), TWO_PIPES, "left out"),
    "struck cell": (style("pipes", "D2:D2", font=STRUCK), {}, "count like any other"),
    "struck in part": (struck_in_part, TWO_PIPES, "left out"),
    "hidden row": (hide("pipes", "row_dimensions", 3), TWO_PIPES, "left out"),
    "filtered": (filtered, {}, None),
    "filtered in a table": (filtered_as_a_table, {}, None),
    "collapsed": (lambda b: b["demands"].row_dimensions.group(2, 3, hidden=True), {}, None),
    "hidden column": (
        hide("demands", "column_dimensions", "C"),
        {"demands": "Node,Flow (kg/s),Scaling\ntown,100,2"},
        "no part",
    ),
    "hidden sheet": (lambda b: setattr(b["candidates"], "sheet_state", "hidden"), {}, "among the"),
    "merged flow": (merged("demands", "C2:C3"), {"demands": LOADS.replace("60", "50")}, "in full"),
    "merged across": (
        merged("supplies", "B2:C2"),
        {"supplies": "Node,Max flow (kg/s),Capacity (kg/s)\nwell,300,"},
        None,
    ),
    "metres shown as km": (
        style("pipes", "D2:D2", number_format="0.0,"),
        {"pipes": f"{PIPE}\nmain,well,town,60000,500,0.01"},
        "what it shows",
    ),
    "another unit": (style("pipes", "E2:E2", number_format='0 "in"'), {}, "what it stores"),
    "invisible": (style("demands", "C3:C3", number_format=";;;"), {}, "what it stores"),
}


@pytest.mark.parametrize(("edit", "changes", "choice"), FORMATS.values(), ids=FORMATS)
def test_a_format_is_read_if_it_is_plain_and_else_asked_about(tmp_path, edit, changes, choice):
    path = as_workbook(tmp_path, edit, **changes)
    network = cured(tmp_path, path, choice) if choice else load(path).network
    assert (network.arcs[0].length_m, network.warnings) == (60e3, ())
    assert substance(network) == substance(read(tmp_path))


def test_a_cost_that_is_merged_over_two_rows_may_be_that_of_both(tmp_path):
    path = as_workbook(tmp_path, merged("candidates", "G2:G3"))
    result = solved(cured(tmp_path, path, "built together"))
    assert (result.upper_bound, len(result.built)) == (25, 2)


def test_an_unread_column_of_money_counts_though_it_was_never_calculated(tmp_path):
    path = as_workbook(tmp_path, candidates=f"{PROJECT},Land (M€)\n{SMALL},=1+1\n{BIG},=2+2")
    assert "'Land (M€)' is not read, and holds money" in refusal(path)


def test_formats_with_one_reading_get_no_warning(tmp_path):
    def edit(book):
        style("candidates", "G2:G3", number_format='#,##0.0,,"M"')(book)
        style("pipes", "D2:D2", number_format='#,##0.00 "km"')(book)
        style("pipes", "G2:G2", number_format="0%")(book)
        book["demands"].merge_cells("A2:A3")

    candidates = TABLES["candidates"].replace("M€", "€").replace(",25", ",25e6")
    pipes = f"{PIPE.replace(' (km)', '')},Efficiency (%)\n{MAIN},0.92"
    network = load(
        as_workbook(tmp_path, edit, candidates=candidates, pipes=pipes), strict=True
    ).network
    main, small, _ = network.arcs
    assert (main.length_m, main.efficiency, small.cost) == (60e3, pytest.approx(0.92), 25e6)
    assert network.injection_kg_s["town"] == (-100, -100)


def with_stored_values(path, *values, is_recalculated=False):
    """Give the workbook's formulas these values, as a script or a spreadsheet program would."""
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, xml in parts.items():
            for value in values:
                xml = xml.replace(b"</f><v />", b"</f><v>%d</v>" % value, 1)
            new.writestr(name, xml.replace(b'fullCalcOnLoad="1"', b"") if is_recalculated else xml)
    return path


def test_the_zeros_of_a_script_are_one_mistake(tmp_path):
    demands = "Node,Flow (kg/s)\n" + "\n".join(f"town,={n}*2" for n in range(1, 40))
    with pytest.raises(InputError, match=r"never calculated.*likewise in rows 3, 4") as raised:
        load(with_stored_values(as_workbook(tmp_path, demands=demands), *[0] * 39))
    assert len(str(raised.value).splitlines()) == 1


def test_a_stored_zero_is_trusted_once_a_program_has_calculated(tmp_path):
    path = as_workbook(tmp_path, demands="Node,Name,Flow (kg/s)\ntown,a,=50*2\ntown,b,=1-1")
    assert "row 3 that may never have been calculated" in refusal(with_stored_values(path, 100, 0))
    network = load(with_stored_values(path, is_recalculated=True), strict=True).network
    assert network.injection_kg_s["town"] == (-100, -100)


def test_a_row_that_sums_its_column_is_a_total_whatever_its_label(tmp_path, clean):
    path = as_workbook(tmp_path, demands=f"{LOADS}\ntown,Yhteensä,=SUM(C2:C3)")
    network = load(with_stored_values(path, 100), strict=True).network
    assert substance(network) == clean
