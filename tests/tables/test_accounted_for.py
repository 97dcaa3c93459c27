"""Change, add, hide or repeat any cell, row or column of good tables. Then the network changes
accordingly, or a refusal or the top of the answer names that place, or the column is descriptive.

What the tables mean is worked out here, from their rows, and with none of the reader's code.
"""

import re
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import answerable
from tests.support.small_tables import FORMS, as_workbook

GOOD = {
    "gas": "Sound speed (m/s),Specific gravity\n350,0.6",
    "nodes": "Node,Min pressure (bara),Max pressure (bara),Height (m)\n"
    "well,30,70,10\nyard,31,71,20\nout,32,72,30\ntown,45,73,40",
    "pipes": "Pipe,From,To,Length (km),Bore (mm),f,Max flow (kg/s),Status\n"
    "a,well,yard,35,500,0.01,200,Active\nb,out,town,25,450,0.011,210,Active\n"
    "c,well,town,70,300,0.012,220,Active",
    "compressors": "Station,From,To,Max ratio\nK,yard,out,1.4",
    "candidates": "Project,From,To,Length (km),Bore (mm),f,Cost (M€)\n"
    "x,well,yard,36,400,0.013,25\ny,out,town,26,420,0.014,17",
    "supplies": "Name,Node,Max flow (kg/s)\nfield,well,300\nstore,out,50",
    "demands": "Customer,Node,Flow (kg/s)\nhomes,town,60\nworks,town,13\nfarm,yard,4",
}
# Each column of numbers: the field that it fills, and its unit in SI.
FIELDS = {
    "Sound speed (m/s)": ("sound_speed_m_s", 1),
    "Min pressure (bara)": ("pressure_min_pa", 1e5),
    "Max pressure (bara)": ("pressure_max_pa", 1e5),
    "Height (m)": ("height_m", 1),
    "Length (km)": ("length_m", 1e3),
    "Bore (mm)": ("diameter_m", 1e-3),
    "f": ("friction_factor", 1),
    "Max flow (kg/s)": ("flow_max_kg_s", 1),
    "Max ratio": ("ratio_max", 1),
    "Cost (M€)": ("cost", 1),
    "Flow (kg/s)": ("flow_min_kg_s", 1),
}
LINKS = {"From": "start", "To": "end"}
DESCRIPTIVE = ["Owner", "Material", "Year laid", "Remarks", "Depth of cover (m)", "Steel grade"]
UNKNOWN = ["Factor", "Kerroin", "Tila", "Old flow", "Pressure", "Direction", "2030", "Fee (€)", ""]
WORDS = ["", "-", "n/a", "?", "2", "0", "0.5", "-9999", "x", "no", "Us", "Zombie", "4 bar", "NC"]
MARKS = ["# ", "#", "// ", "% "]


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


def meant(tables):
    """The facts of clean tables, each as a table, a field and a value. Raises ValueError if a cell
    holds nothing that its column takes."""
    facts = []
    for name, (header, *rows) in tables.items():
        for cells in (dict(zip(header, row, strict=True)) for row in rows):
            if cells.get("Status", "Active") not in ("Active", "", "-", "n/a", "x", "no", "0"):
                raise ValueError(cells["Status"])
            if cells.get("Status") in ("no", "0"):
                continue
            own = [(LINKS[k], x) for k, x in cells.items() if k in LINKS]
            own += [("junction", cells["Node"])] if name in ("supplies", "demands") else []
            own += [(FIELDS[k][0], number(name, k, x)) for k, x in cells.items() if k in FIELDS]
            facts.append((name, *sorted(own)))
    return Counter(facts)


def number(table, header, cell):
    empty = {("pipes", "Max flow (kg/s)"): "inf", ("nodes", "Min pressure (bara)"): "1.01325"}
    text = (cell or empty.get((table, header), "")).removesuffix(" bar" * ("bara" in header))
    if text == "-9999":
        raise ValueError(text)
    return f"{float(text) * FIELDS[header][1]:.6g}"


def found(network):
    """The same facts, from the network."""
    kinds = {"pipe": "pipes", "ne_pipe": "candidates", "compressor": "compressors"}
    kinds |= {"receipt": "supplies", "delivery": "demands", "junction": "nodes"}
    facts = [("gas", ("sound_speed_m_s", f"{network.sound_speed_m_s:.6g}"))]
    for element in (*network.junctions, *network.arcs, *network.loads):
        name = kinds[element.key.partition(":")[0]]
        header = rows_of(GOOD[name])[0]
        own = [(x, getattr(element, x)) for x in ("start", "end", "junction") if x in vars(element)]
        fields = (FIELDS[text][0] for text in header if text in FIELDS)
        own += [(field, f"{getattr(element, field):.6g}") for field in fields]
        facts.append((name, *sorted(own)))
    return Counter(facts)


@st.composite
def edits(draw):
    """A table's name, its rows as saved, its rows as meant or None where that is open, and the row
    and the header that were touched."""
    name = draw(st.sampled_from(list(GOOD)))
    rows = rows_of(GOOD[name])
    n, k = draw(st.integers(1, len(rows) - 1)), draw(st.integers(0, len(rows[0]) - 1))
    kind = draw(st.sampled_from(["cell"] * 3 + ["column"] * 3 + ["twice", "row", "repeat", "mark"]))
    if kind == "cell":
        is_number = rows[0][k] in FIELDS and draw(st.booleans())
        rows[n][k] = f"{float(rows[n][k]) * 1.03:g}" if is_number else draw(st.sampled_from(WORDS))
        return name, rows, rows, n, rows[0][k]
    if kind in ("column", "twice"):
        header = draw(st.sampled_from(DESCRIPTIVE + UNKNOWN))
        cells = [header, *(draw(st.sampled_from(WORDS)) for _ in rows[1:])]
        cells = cells if kind == "column" else [row[k] for row in rows]
        saved = [[*row[:k], cell, *row[k:]] for row, cell in zip(rows, cells, strict=True)]
        is_harmless = kind == "twice" or header in DESCRIPTIVE or set(cells[1:]) <= {"", "-", "n/a"}
        return name, saved, rows if is_harmless else None, n, cells[0] or f"no. {k + 1}"
    label = {"row": "new", "repeat": rows[n][0], "mark": draw(st.sampled_from(MARKS)) + "new"}[kind]
    saved = [*rows, [label if name != "gas" else rows[n][0], *rows[n][1:]]]
    is_a_copy = kind == "repeat" and name == "nodes"
    return name, saved, {"row": saved}.get(kind, rows if is_a_copy else None), len(rows), ""


def outcome(source):
    """The network if there is one, and the lines of a refusal or at the top of an answer."""
    try:
        network = answerable(load(source)).network
    except InputError as error:
        return None, str(error).split("\n")
    return network, network.warnings


def names(messages, table, lines, header):
    """Whether a message names the table together with the column or the row."""
    row = rf"\b(line|row)s? (\d+, )*({'|'.join(map(str, lines))})\b"
    about = [text for text in messages if table in text]
    return any((header and header in text) or re.search(row, text) for text in about)


@pytest.mark.slow
@settings(max_examples=600)
@given(edit=edits(), form=st.sampled_from(list(FORMS)))
def test_any_change_addition_or_repeat(tmp_path_factory, edit, form):
    name, saved, as_meant, n, header = edit
    text = "\n".join(map(",".join, saved))
    if form == "frames":  # pandas has made some words into empty cells before we see them
        text = text.replace("n/a", "-")
    source = FORMS[form](tmp_path_factory.mktemp("t"), **GOOD | {name: text})
    network, messages = outcome(source)
    try:
        expected = as_meant and meant({k: rows_of(x) for k, x in GOOD.items()} | {name: as_meant})
    except ValueError:
        expected = None
    if network and expected:
        assert found(network) == expected, text
        return
    is_renamed = name == "nodes" and header == "Node"  # the other tables then name the old id
    old_name = rows_of(GOOD["nodes"])[min(n, 4)][0]
    is_named = names(messages, name, [n if form == "frames" else n + 1], header)
    is_named |= any(is_renamed and f"junction {old_name}" in x for x in messages)
    is_named |= any(name == "gas" and re.search("one gas|needs a sound_speed", x) for x in messages)
    is_named |= any(re.search("do not balance|no least pressure", x) for x in messages)
    assert is_named, (text, messages)


@pytest.mark.slow
@settings(max_examples=100)
@given(name=st.sampled_from(list(GOOD)), data=st.data())
def test_any_hidden_or_struck_cell_row_or_column(tmp_path_factory, name, data):
    rows = rows_of(GOOD[name])
    line, k = data.draw(st.integers(2, len(rows))), data.draw(st.integers(0, len(rows[0]) - 1))
    kind = data.draw(st.sampled_from(["hide row", "hide column", "strike"]))

    def edit(book):
        sheet, letter = book[name], get_column_letter(k + 1)
        sheet.row_dimensions[line].hidden = kind == "hide row"
        sheet.column_dimensions[letter].hidden = kind == "hide column"
        sheet[f"{letter}{line}"].font = Font(strike=kind == "strike")

    network, messages = outcome(as_workbook(tmp_path_factory.mktemp("t"), edit, **GOOD))
    if kind == "hide column" and k == 0 and not messages:  # it holds only names
        assert found(network) == meant({k: rows_of(x) for k, x in GOOD.items()})
    else:
        assert names(messages, f"sheet {name}", [line], rows[0][k]), messages
