"""Names, figures and money as the user of one network knows them.

`Wording` writes them into the cells of an `AnswerSheet`: a table of an answer, which the terminal,
the page, a workbook and pandas can all show.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple

from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Junction, Network, ShownUnit, shown_pressure
from gtnep_hpc.network.phrases import figure_text, in_unit, units_of
from gtnep_hpc.tables import units

_MILLIBAR_GRID_PA = 1.8 * PA_PER_BAR  # well below 1 barg, also in the mountains
_M_PER_FT = 0.3048
_MILES = ("mi", "mile", "miles")
# For each unit, the label and factor of the finer one that takes its place where most figures would
# start with "0.0".
_FINER_UNITS = {
    "km": ("m", 1.0),
    "bar": ("mbar", 100.0),
    "mpa": ("kPa", 1e3),
    "kpa": ("Pa", 1.0),
    **dict.fromkeys(_MILES, ("ft", _M_PER_FT)),
}
_TOO_SMALL = 0.1  # of a unit


class NumberCell(NamedTuple):
    """A number in its column's unit, for files and frames, and its text, for people."""

    value: float
    text: str


Cell = str | NumberCell


class ColumnHead(NamedTuple):
    """The name of a column, and the units of its figures."""

    name: str
    unit: str | None = None  # of the figures' values; None for a column of words
    text_unit: str | None = None  # of the figures' texts, where that is another unit

    @property
    def holds_figures(self) -> bool:
        return self.unit is not None

    @property
    def shown_unit(self) -> str:
        if self.text_unit is not None:
            return self.text_unit
        return self.unit or ""

    @property
    def over_values(self) -> str:
        return with_unit(self.name, self.unit)

    @property
    def over_texts(self) -> str:
        return with_unit(self.name, self.shown_unit)


@dataclass(frozen=True)
class AnswerRow:
    """One row of a sheet."""

    cells: tuple[Cell, ...]
    keys: tuple[str, ...] = ()  # the arcs and junctions that it is about, for the map to find
    beneath: tuple[AnswerRow, ...] = ()  # a project's pieces

    @property
    def texts(self) -> list[str]:
        return list(map(_text_of, self.cells))

    @property
    def values(self) -> list[str | float]:
        return list(map(_value_of, self.cells))

    def only(self, columns: Sequence[int]) -> AnswerRow:
        cells = tuple(self.cells[n] for n in columns)
        return AnswerRow(cells, self.keys, tuple(row.only(columns) for row in self.beneath))


@dataclass(frozen=True)
class AnswerSheet:
    """A table of an answer, or its first rows."""

    title: str
    headings: tuple[ColumnHead, ...]
    rows: list[AnswerRow]
    left_out: int = 0  # how many more rows the whole table has

    @property
    def unfolded_rows(self) -> list[AnswerRow]:
        """Each row, followed by those beneath it."""
        return [line for row in self.rows for line in (row, *row.beneath)]

    def head(self, count: int) -> AnswerSheet:
        """The first rows, without the columns that are empty in all of them."""
        left_out = self.left_out + len(self.rows[count:])
        first = replace(self, rows=self.rows[:count], left_out=left_out)
        rows = first.unfolded_rows
        used = [n for n in range(len(self.headings)) if any(row.cells[n] for row in rows)]
        return first.only(used)

    def only(self, columns: Sequence[int]) -> AnswerSheet:
        headings = tuple(self.headings[n] for n in columns)
        return replace(self, headings=headings, rows=[row.only(columns) for row in self.rows])

    def without(self, *names: str) -> AnswerSheet:
        """The sheet without the columns of these names."""
        return self.only([n for n, column in enumerate(self.headings) if column.name not in names])


@dataclass(frozen=True)
class Scale:
    """The units of one column: its values are in the user's `unit`, and its texts in `shown`."""

    unit: ShownUnit
    shown: ShownUnit
    smallest_si: float = 0.0  # no text has more decimals than this figure would

    def heading(self, name: str) -> ColumnHead:
        return ColumnHead(name, self.unit.label, self.shown.label)

    def figure(self, si_value: float | None) -> Cell:
        if si_value is None:
            return ""
        size = max(abs(si_value), self.smallest_si) / self.shown.factor
        text = figure_text(in_unit(self.shown, si_value), size)
        return NumberCell(in_unit(self.unit, si_value), text)


class Wording:
    """Writes what an answer says of one network, in the units that its input named."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.units = units_of(network)
        if self.units["length"].label in (*_MILES, "ft"):
            self.speed_label, self._speed_factor = "ft/s", _M_PER_FT
        else:
            self.speed_label, self._speed_factor = "m/s", 1.0
        self._currency_sign, self._currency_multiple = _currency(self.units["cost"].label)

    @cached_property
    def junctions(self) -> dict[str, Junction]:
        return {junction.id: junction for junction in self.network.junctions}

    @property
    def arcs(self) -> dict[str, Arc]:
        return self.network.arc_by_key

    @cached_property
    def _millibar_grid_unit(self) -> ShownUnit:
        """The unit of pressure in a millibar grid, where millibars take the place of bars."""
        unit = self.units["pressure"]
        if unit.label.startswith("bar"):
            return replace(unit, label=f"m{unit.label}", factor=unit.factor / 1000)
        return unit

    def scale(self, quantity: str) -> Scale:
        return Scale(self.units[quantity], self.units[quantity])

    def lengths(self, lengths_m: Iterable[float | None]) -> Scale:
        """The scale for these lengths: metres or feet, if most of them are short."""
        return _fitting_scale(self.units["length"], lengths_m, smallest_si=1.0)

    def drops(self, drops_pa: Iterable[float | None]) -> Scale:
        """The scale for these differences of pressure: millibars, if most of them are small."""
        pressure = self.units["pressure"]
        neither_gauge_nor_absolute = re.sub(r"(?<=bar|psi|.Pa)\W?[ga]\)?$", "", pressure.label)
        unit = replace(pressure, label=neither_gauge_nor_absolute, offset=0.0)
        return _fitting_scale(unit, drops_pa, smallest_si=10.0)

    def in_speed_unit(self, speed_m_s: float) -> float:
        return speed_m_s / self._speed_factor

    def speed(self, speed_m_s: float) -> NumberCell:
        speed = self.in_speed_unit(speed_m_s)
        return NumberCell(speed, f"{speed:,.1f}")

    def money(self, cost: float) -> str:
        """A cost as people write it: "$14.13 m" for 14130 in a column of thousands of dollars."""
        unit = self.units["cost"]
        amount = in_unit(unit, cost)
        if self._currency_sign:
            return self._currency_sign + _amount_text(amount * self._currency_multiple)
        number = cost_text(amount) if amount < 1e5 else f"{amount:,.0f}"
        return f"{number} {unit.label}".rstrip()

    def cost_heading(self, name: str) -> ColumnHead:
        return ColumnHead(name, self.units["cost"].label, text_unit="")

    def cost(self, cost: float | None) -> Cell:
        if cost is None:
            return ""
        return NumberCell(in_unit(self.units["cost"], cost), self.money(cost))

    def place(self, junction: str) -> str:
        """A junction's name and id, such as "Ripon (N08)"."""
        name = self.junctions[junction].name
        if name and name != junction:
            return f"{name} ({junction})"
        return junction

    def short_place(self, junction: str) -> str:
        return self.junctions[junction].name or junction

    def pressure(self, junction: Junction, pressure_pa: float) -> NumberCell:
        """A pressure at a junction. Its text names its unit only if that is not the user's."""
        unit = self.units["pressure"]
        text, label = self._pressure_words(junction, pressure_pa)
        if label != unit.label:
            text += f" {label}"
        return NumberCell(shown_pressure(pressure_pa, unit, junction.height_m), text)

    def pressure_text(self, junction: Junction, pressure_pa: float) -> str:
        """A pressure at a junction, always with its unit."""
        return " ".join(self._pressure_words(junction, pressure_pa))

    def _pressure_words(self, junction: Junction, pressure_pa: float) -> tuple[str, str]:
        """The number and the unit of a pressure. The number has the digits that the junction's
        range needs."""
        unit = self.units["pressure"]
        if is_in_millibar_grid(junction):
            unit = self._millibar_grid_unit
        value = shown_pressure(pressure_pa, unit, junction.height_m)
        width = (junction.pressure_max_pa - junction.pressure_min_pa) / unit.factor
        size = max(abs(value), min(width, 10.0))
        if width:
            size = min(4 * width, size)
        return figure_text(value, size), unit.label


def cost_text(cost: float | None) -> str:
    """A cost as a bare number, as the paper's tables have it."""
    if cost is None:
        return "-"
    if cost == 0 or cost >= 1:
        return f"{cost:.2f}"
    return f"{cost:.3g}"


def with_unit(name: str, unit: str | None) -> str:
    """A title such as "Length (km)"."""
    return f"{name} ({unit})" if unit else name


def arc_name(arc: Arc) -> str:
    return arc.name or arc.id


def is_in_millibar_grid(junction: Junction) -> bool:
    return junction.pressure_max_pa < _MILLIBAR_GRID_PA


def _text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


def _value_of(cell: Cell) -> str | float:
    return cell if isinstance(cell, str) else cell.value


def _fitting_scale(unit: ShownUnit, si_values: Iterable[float | None], smallest_si: float) -> Scale:
    """A scale whose texts are in a finer unit if most of these values are small."""
    sizes = [abs(value) for value in si_values if value and abs(value) > smallest_si / 10]
    finer = _FINER_UNITS.get(unit.label.casefold())
    if finer and sizes and median(sizes) < _TOO_SMALL * unit.factor:
        label, factor = finer
        return Scale(unit, replace(unit, label=label, factor=factor), smallest_si)
    return Scale(unit, unit, smallest_si)


def _amount_text(amount: float) -> str:
    """An amount of a currency without its sign, such as "14.13 m"."""
    for size, word in ((1e9, "bn"), (1e6, "m")):
        if round(amount) >= size:
            return f"{amount / size:,.2f} {word}"
    if amount >= 1000 or amount == 0:
        return f"{amount:,.0f}"
    return f"{amount:.2f}"


def _currency(label: str) -> tuple[str, float]:
    """The sign that goes before an amount, and the multiple that the label names. There is no sign
    if the label names no known currency."""
    unit = units.money(label)
    if not re.fullmatch(r"[A-Z]{3}|[A-Z]{1,2}\$", unit.currency):
        return "", 1.0
    if unit.currency.endswith("$"):
        return unit.currency, unit.factor
    symbol = re.search(r"[$£€₹¥]", label)
    if symbol:
        return symbol[0], unit.factor
    return f"{unit.currency} ", unit.factor
