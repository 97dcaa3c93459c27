import contextlib
import csv
import io
import zipfile
from dataclasses import asdict

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtnep_hpc import InputError, load
from gtnep_hpc.limits import FILE_BYTES
from gtnep_hpc.network.schema import elements_of
from tests.support.samples import TOWN_CSV, town_folder
from tests.support.stored import printed
from tests.support.tools import CASES, solved

WINTER = "Winter Peak"


def town_book(parent, change=lambda book: None):
    """Every number is stored as text, below a title and an empty row, from column B on."""
    book = openpyxl.Workbook()
    book.active.append(["Planning study"])
    for name, text in TOWN_CSV.items():
        sheet = book.create_sheet(name.removesuffix(".csv").replace("_", " ").title())
        header, *rows = csv.reader(io.StringIO(text))
        for row in ([f"{sheet.title} of 2026"], [], header, [], *rows):
            sheet.append([None, *row])
    change(book)
    book.save(parent / "town.xlsx")
    return parent / "town.xlsx"


def rewritten(path, change):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name, content in parts.items():
            new.writestr(name, change(name, content))
    return path


def setting(sheet, cell, value):
    return lambda book: book[sheet].__setitem__(cell, value)


def test_a_workbook_as_it_comes_gives_the_clean_network(tmp_path):
    network = load(town_book(tmp_path, setting("Pipes", "H3", "=1/0"))).network
    assert network == load(town_folder(tmp_path)).network


def test_a_formula_counts_by_its_stored_value_and_is_refused_without_one(tmp_path):
    path = town_book(tmp_path, setting("Pipes", "F5", "=121/2"))
    with pytest.raises(InputError, match=r"sheet Pipes, row 5: length_km is a formula .* F5"):
        load(path)
    rewritten(path, lambda _, xml: xml.replace(b"</f><v />", b"</f><v>60.5</v>"))
    assert load(path).network.arcs[0].length_m == 60_500


def test_an_error_is_not_taken_for_an_empty_cell(tmp_path):
    def change(book):
        book["Pipes"]["H3"], book["Pipes"]["H6"] = "MAOP (barg)", "#REF!"

    with pytest.raises(InputError, match=r"row 6: MAOP \(barg\) is the error #REF! in H6"):
        load(town_book(tmp_path, change))


def test_a_merged_cell_counts_for_each_of_its_rows(tmp_path):
    def change(book):
        sheet = book["Demands"]
        sheet["E3"], sheet["E5"], sheet["D5"] = "Scenario", "Winter", 70
        sheet.append([None, 2, 2, 5])
        sheet.append([None, 1, 3, 75, "Summer"])
        sheet.merge_cells("E5:E6")

    assert len(load(town_book(tmp_path, change), scenario="Summer").network.loads) == 2


def test_thousands_in_text_are_not_guessed_at(tmp_path):
    def change(book):
        for sheet in book:
            for cell in (cell for row in sheet.iter_rows(min_row=5) for cell in row):
                with contextlib.suppress(TypeError, ValueError):
                    cell.value = float(cell.value)
        book["Pipes"]["F5"] = "1,250"

    with pytest.raises(InputError, match="'1,250' is ambiguous"):
        load(town_book(tmp_path, change))


def test_a_damaged_or_swollen_workbook_is_refused(tmp_path):
    path = town_book(tmp_path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        load(path)
    rewritten(town_book(tmp_path), lambda name, xml: xml[:-90] if "sheet4" in name else xml)
    with pytest.raises(InputError, match="sheet Pipes: is damaged"):
        load(path)
    rewritten(
        town_book(tmp_path), lambda name, xml: b" " * (FILE_BYTES + 1) if "sheet4" in name else xml
    )
    with pytest.raises(InputError, match="limit of 64 MiB"):
        load(path)
    with pytest.raises(InputError, match="stray cell far out"):
        load(town_book(tmp_path, setting("Pipes", "XFD2000", 1)))


@pytest.mark.slow
@settings(max_examples=60)
@given(at=st.integers(0, 10**6), length=st.integers(0, 9), piece=st.sampled_from('9<>"/Z '))
def test_a_mutated_workbook_gives_a_network_or_our_error(tmp_path_factory, at, length, piece):
    path = tmp_path_factory.mktemp("book") / "engineer.xlsx"
    path.write_bytes((CASES / "engineer.xlsx").read_bytes())

    def change(name, xml):
        n = at % len(xml)
        is_chosen = name.endswith(("workbook.xml", "sheet2.xml", "sheet6.xml")[at % 3])
        return xml[:n] + piece.encode() + xml[n + length :] if is_chosen else xml

    with contextlib.suppress(InputError):
        assert load(rewritten(path, change), scenario=WINTER).network.junctions


def test_a_written_name_stays_text_and_the_currency_is_kept(tmp_path):
    junctions = TOWN_CSV["junctions.csv"].replace("Town", "=1+1")
    candidates = TOWN_CSV["candidate_pipes.csv"].replace("cost", "Cost (M€)")
    folder = town_folder(tmp_path, junctions=junctions, candidate_pipes=candidates)
    printed("convert", folder, tmp_path / "out.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["junctions"]["D4"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert [unit.label for unit in load(tmp_path / "out.xlsx").network.shown_units] == ["M€"]


def engineers_frames():
    return {path.stem: pd.read_csv(path, thousands=",") for path in (CASES / "engineer").iterdir()}


def test_files_a_workbook_and_frames_give_one_network():
    as_text = {path.stem: pd.read_csv(path) for path in (CASES / "engineer").iterdir()}
    indexed = {name: x.set_index(x.columns[0]) for name, x in engineers_frames().items()}
    others = (CASES / "engineer.xlsx", engineers_frames(), as_text, indexed)
    expected = load(CASES / "engineer", scenario=WINTER).network
    assert [load(other, scenario=WINTER).network for other in others] == [expected] * 4


US_UNITS = {
    "(km)": ("(miles)", lambda x: x / 1.609344),
    "(mm)": ("(in)", lambda x: x / 25.4),
    "(m)": ("(ft)", lambda x: x / 0.3048),
    "(barg)": ("(psig)", lambda x: x * 14.5037738),
    "(C)": ("(°F)", lambda x: x * 1.8 + 32),
    "(Nm3/h)": ("(MMSCFD)", lambda x: x * 24 * 37.32579 / 1e6),
}


def test_us_units_give_the_same_network_and_are_kept_for_the_answer():
    frames = engineers_frames()
    for frame in frames.values():
        for header in list(frame):
            name, _, unit = header.rpartition(" ")
            if unit in US_UNITS:
                frame[f"{name} {US_UNITS[unit][0]}"] = US_UNITS[unit][1](frame.pop(header))
    us, si = (load(x, scenario=WINTER).network for x in (frames, CASES / "engineer"))
    for ours, theirs in zip(elements_of(us), elements_of(si), strict=True):
        for name, value in asdict(theirs).items():
            expected = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
            assert getattr(ours, name) == expected
    assert {unit.label for unit in us.shown_units} == {"psig", "MMSCFD", "miles", "in", "£m"}


def test_a_notebook_can_edit_the_tables_and_solve_them(tmp_path):
    tables = load(town_folder(tmp_path)).tables()
    tables["candidate_pipes"].loc[1, "cost"] = 20
    assert solved(load(tables).network).built == ("ne_pipe:7",)
    tables["pipes"].loc[1, "end"] = "nowhere"
    with pytest.raises(InputError, match=r"sheet pipes, row 2: .*no junction nowhere \(column end"):
        load(tables)
