"""One pipe to a town, as a planner's tables, in each of the three forms that tables come in."""

import csv
import io

import openpyxl
import pandas as pd
import pytest

from gtnep_hpc import load

PIPE = "Pipe,From,To,Length (km),Inner diameter (mm),Friction factor"
MAIN = "main,well,town,60,500,0.01"
OLD = "old,well,town,60,500,0.01"
PROJECT = "Project,From,To,Length (km),Inner diameter (mm),Friction factor,Cost (M€)"
SMALL = "small,well,town,60,300,0.01,25"
BIG = "big,well,town,60,500,0.01,40"
# The pipe drops 0.381 f² bar², and 2,875 bar² are there: it carries 86.8 kg/s, and with the small
# project 111.
TABLES = {
    "gas": "Sound speed (m/s),Specific gravity\n350,0.6",
    "nodes": "Node,Min pressure (bara),Max pressure (bara)\nwell,30,70\ntown,45,70",
    "pipes": f"{PIPE}\n{MAIN}",
    "candidates": f"{PROJECT}\n{SMALL}\n{BIG}",
    "supplies": "Node,Max flow (kg/s)\nwell,300",
    "demands": "Node,Customer,Flow (kg/s)\ntown,homes,60\ntown,works,40",
}
LOADS = TABLES["demands"]
NODES = "Node,Min pressure (bara),Max pressure (bara)"
ENERGY_GAS = "Sound speed (m/s),HHV (MJ/kg),LHV (MJ/kg)\n350,55,50"


def pipes_with(header, kept, other):
    return {"pipes": f"{PIPE},{header}\n{MAIN},{kept}\n{OLD},{other}"}


def third_project(header, kept, other):
    third = "dream,well,town,60,900,0.01,1"
    return {"candidates": f"{PROJECT},{header}\n{SMALL},{kept}\n{BIG},{kept}\n{third},{other}"}


def _texts(changes):
    return {name: text for name, text in (TABLES | changes).items() if text is not None}


def as_folder(parent, **changes):
    folder = parent / "tables"
    folder.mkdir()
    for name, text in _texts(changes).items():
        (folder / f"{name}.csv").write_text(text + "\n", encoding="utf-8")
    return folder


def as_workbook(parent, edit=lambda book: None, **changes):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in _texts(changes).items():
        sheet = book.create_sheet(name)
        for row in csv.reader(io.StringIO(text)):
            sheet.append([_cell(cell) for cell in row])
    edit(book)
    book.save(parent / "tables.xlsx")
    return parent / "tables.xlsx"


def as_frames(_parent, **changes):
    return {name: pd.read_csv(io.StringIO(text)) for name, text in _texts(changes).items()}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


FORMS = {"csv": as_folder, "workbook": as_workbook, "frames": as_frames}
in_all_forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def read(parent, form=as_folder, columns=None, **changes):
    """The network of the tables with some replaced, or removed by None."""
    path = None
    if columns is not None:
        path = parent / "meanings.toml"
        path.write_text(columns, encoding="utf-8")
    return load(form(parent, **changes), columns=path).network


def substance(network):
    """What decides the answer, whatever the elements are called."""
    arcs = [
        (a.kind, a.start, a.end, getattr(a, "diameter_m", 0), a.cost or 0, a.flow_min_kg_s)
        for a in network.arcs
    ]
    limits = [(j.id, j.pressure_min_pa, j.pressure_max_pa) for j in network.junctions]
    return sorted(arcs), limits, network.injection_kg_s
