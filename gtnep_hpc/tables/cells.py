"""From a sheet's cells to values in SI units, with every mistake and how each column was read."""

from __future__ import annotations

import math
import re
import statistics
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from gtnep_hpc.draft import ATMOSPHERE_PA, NORMAL_K, ColumnRead, Draft, Gas
from gtnep_hpc.network.elements import ShownUnit
from gtnep_hpc.network.validation import PLAUSIBLE, FieldName, value_faults
from gtnep_hpc.options import NetworkOptions
from gtnep_hpc.tables import numbers, units
from gtnep_hpc.tables.grid import AS_LEVEL, Cell, Unreadable, cure, text_of
from gtnep_hpc.tables.headers import (
    COSTS,
    FIXED_FLOW,
    FLOWS,
    LOAD_TABLES,
    MIN_FLOW,
    WEAK,
    Heading,
    bare_name,
)
from gtnep_hpc.tables.pipe_sizes import NominalSize
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import truth_of
from gtnep_hpc.tables.units import Unit
from gtnep_hpc.tables.words import tidy, words_of

REFUSED = math.nan  # stands for a value whose mistake has been reported
_REFERENCES = ("id", "start", "end", "junction", "replaces")
_OPTIONAL_WORDS = ("replaces", "bought_with", "group", "part_of")  # a dash stands for none
_UNLIMITED = re.compile(r"([+-]?)(inf|infinity|∞|unlimited|no limit)", re.I)
_SIGNED = ("x", "y", "height_m")  # elsewhere, brackets may as well mark an estimate
_ACCOUNTING_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_SHARES = ("efficiency", "scaling")
_STANDARD_K = {"standard": 288.15, "us": (60 + 459.67) * 5 / 9}
_PA_PER_MBAR = 100
_LOWEST_ABSOLUTE_MBAR = 950
_HIGHEST_AMBIGUOUS_PA = 25e5  # above it, the atmosphere is a small part of any pressure
_NO_DATA = (-999.0, -9999.0, -99999.0, -32768.0)  # as rasters and databases mark a missing value
# The quantities that answers show in the user's unit, by the columns that give that unit.
_SHOWN: dict[str, Literal["pressure", "flow", "length", "diameter"]] = {
    "length_m": "length",
    "diameter_m": "diameter",
    "outer_diameter_m": "diameter",
    "nominal_size": "diameter",
    "pressure_min_pa": "pressure",
    "pressure_max_pa": "pressure",
    "flow_kg_s": "flow",
    "flow_min_kg_s": "flow",
    "flow_max_kg_s": "flow",
}


class GaugePressure(float):
    """A pressure that was given as gauge, in Pa absolute as if its junction lay at height 0."""


class CostRate(NamedTuple):
    """A cost per length."""

    rate: float
    per_m: float  # how many of that length make a metre


@dataclass(frozen=True)
class ConvertedColumn:
    """One column's heading and values, with None where a cell is empty."""

    heading: Heading
    values: list[Any]


class _Scale(NamedTuple):
    """The way from a number in one unit to its value: number · factor + offset."""

    factor: float
    offset: float = 0.0
    per_m: float = 0.0  # of a CostRate
    size_unit_m: float = 0.0  # of a NominalSize


class _GapError(ValueError):
    """A cell marks that it has no value, and not what that means."""


class _AmbiguousUnitError(ValueError):
    """A unit has two common meanings."""


class _UnknownGasError(ValueError):
    """A unit needs a property that the gas table does not give."""


@dataclass
class GasUnits:
    """A converter to SI that knows the gas, and notes which of its properties it used."""

    gas: Gas
    has_mistakes: bool = False  # the gas table has some, so a missing property is no further one
    notes: list[str] = field(default_factory=list)
    energies: set[str] = field(default_factory=set)  # gross or net, as flows were counted

    def to_si(self, unit: Unit, si_unit: str) -> tuple[float, float]:
        """The factor and the offset. Raises ValueError with the cause."""
        if unit.ambiguity:
            raise _AmbiguousUnitError(f"is ambiguous: {unit.ambiguity}")
        if unit.zero == "gauge":
            return unit.factor, self.gas.atmosphere_pa()
        if not unit.basis:
            return unit.factor, unit.offset
        if si_unit == "kg/m³":
            return unit.factor / self._normal_m3(unit.basis), 0.0
        return unit.factor * self._mass_kg(unit) ** unit.power, 0.0

    def _mass_kg(self, unit: Unit) -> float:
        """The mass of one joule, or of one cubic metre."""
        if unit.basis == "energy":
            return 1 / self._calorific_j_kg(unit.calorific)
        volume = self._normal_m3(unit.basis)
        density = self.gas.normal_density_kg_m3
        if density is None:
            raise _UnknownGasError(
                "needs the density of the gas: give the gas table a specific gravity, a molar "
                "mass or a normal density"
            )
        self._note(f"A normal cubic metre (0 °C, 1.01325 bar) weighs {density:.5g} kg.")
        return volume * density

    def _normal_m3(self, basis: str) -> float:
        """How many normal cubic metres one cubic metre of this basis is."""
        if basis == "normal":
            return 1.0
        temperature = self.gas.properties.get("base_temperature_k") or _STANDARD_K.get(basis)
        if temperature is None:
            raise _AmbiguousUnitError(
                "is ambiguous, since the gas has no base temperature: Nm3 or Sm3 are 5.5 % apart"
            )
        pressure = self.gas.properties.get("base_pressure_pa", ATMOSPHERE_PA)
        length = "feet" if basis == "us" else "metres"
        self._note(
            f"Standard cubic {length} are taken at {temperature - NORMAL_K:.4g} °C and "
            f"{pressure / 1e5:.6g} bar."
        )
        return pressure / ATMOSPHERE_PA * NORMAL_K / temperature

    def _calorific_j_kg(self, stated: str) -> float:
        """The calorific value of the stated kind. Where none is stated, the gross one if given."""
        for name, kind in (("calorific_j_kg", "gross"), ("net_calorific_j_kg", "net")):
            value = self.gas.properties.get(name)
            if value and stated in ("", kind):
                self._note(f"Energy counts at the {kind} calorific value, {value / 1e6:.5g} MJ/kg.")
                self.energies.add(kind)
                return value
        wanted = f"the {stated} calorific value" if stated else "a calorific value"
        example = "NCV" if stated == "net" else "GCV"
        raise _UnknownGasError(
            f"is an energy, and needs {wanted} in the gas table, such as {example} (MJ/Nm3)"
        )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


class CellConverter:
    """Converts columns by what the whole input shows: its decimal marks, its gas, and whether its
    plain pressures may be gauge."""

    def __init__(
        self, sheets: Sequence[Sheet], draft: Draft, gas: GasUnits, options: NetworkOptions
    ) -> None:
        self.draft = draft
        self.gas = gas
        self.is_level = "heights" in options.ignore
        signs = [(sheet.grid, _decimal_signs_in(sheet)) for sheet in sheets]
        self._marks = {grid.place: numbers.decimal_mark_of(grid, own, signs) for grid, own in signs}
        pressures = [pressure for sheet in sheets for pressure in _plain_pressures(sheet)]
        millibars = (number for number, unit_pa in pressures if unit_pa == _PA_PER_MBAR)
        self.is_mbar_gauge = any(0 < number < _LOWEST_ABSOLUTE_MBAR for number in millibars)
        self.are_pressures_low = all(
            number * unit_pa <= _HIGHEST_AMBIGUOUS_PA for number, unit_pa in pressures
        )

    def columns(self, sheet: Sheet) -> list[ConvertedColumn]:
        """All columns of the sheet that are read."""
        return [_Conversion(self, sheet, position).run() for position in sheet.read_positions]

    def decimal_mark(self, sheet: Sheet) -> numbers.DecimalMark:
        if sheet.section.decimal:
            return numbers.DecimalMark(sheet.section.decimal)
        return self._marks[sheet.grid.place]


class _Conversion:
    """The conversion of one column. Each different cell and each unit is looked at once."""

    def __init__(self, converter: CellConverter, sheet: Sheet, position: int) -> None:
        self._converter = converter
        self._draft = converter.draft
        self._sheet = sheet
        self._position = position
        self._heading = sheet.headings[position]
        assert self._heading.column is not None
        self._column = self._heading.column
        self._mark = converter.decimal_mark(sheet)
        self._scales: dict[str, _Scale] = {}  # by the unit in a cell; "" for the header's
        self._values: dict[Cell, Any] = {}
        self._bare_numbers: dict[Cell, float] = {}

    def run(self) -> ConvertedColumn:
        cells = self._sheet.cells(self._position)
        convert = self._word
        if self._column.type is float:
            convert = self._quantity
            self._bare_numbers = numbers.bare_values(cells, self._mark)
        errors: dict[Cell, ValueError] = {}
        for cell in dict.fromkeys(cells):
            try:
                if isinstance(cell, Unreadable):
                    raise ValueError(cell.cause)
                self._values[cell] = convert(cell)
            except ValueError as error:
                self._values[cell] = REFUSED
                errors[cell] = error
        if errors:
            self._refuse(cells, errors)
        self._ask_if_implausible()
        self._record()
        return ConvertedColumn(self._heading, [self._values[cell] for cell in cells])

    def _word(self, cell: str | float) -> str | bool | None:
        column, text = self._column, text_of(cell)
        if not text or (text.lower() in numbers.EMPTY and self._may_be_dashed()):
            return None
        if column.type is bool:
            truth = truth_of(text)
            if truth is None:
                raise ValueError(f"must be yes or no, not {text[:40]!r}")
            return truth
        if column.name in _REFERENCES and text.endswith((".0", ",0")):
            text = re.sub(r"^(\d+)[.,]0$", r"\1", text)  # a spreadsheet may have made 7 into 7.0
        text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
        if column.choices:
            return text.lower()
        return text.replace("\n", " ")

    def _may_be_dashed(self) -> bool:
        """Whether a dash or "n/a" among the column's words stands for an empty cell."""
        column = self._column
        if column.name == "scenario":
            return not self._heading.is_own
        return column.type is bool or bool(column.choices) or column.name in _OPTIONAL_WORDS

    def _quantity(self, cell: str | float) -> Any:
        """A cell's value in SI units, or None."""
        column = self._column
        if isinstance(cell, float) or cell in self._bare_numbers:
            number, written = self._bare_numbers[cell], ""
        elif cell.lower() in numbers.EMPTY:
            if cell and column.name not in ("x", "y"):
                raise _GapError(f"has {cell!r} where a number belongs")
            return None
        else:
            number, written = self._number_and_unit(cell)
        if written not in self._scales:
            self._scales[written] = self._scale(cell, written)
        factor, offset, per_m, size_unit_m = self._scales[written]
        value = number * factor + offset
        is_legal = column.low <= value <= column.high
        if column.name == "height_m" and self._converter.is_level and not is_legal:
            return 0.0
        if self._looks_like_no_data(number, value) and not self._is_taken_as_stored():
            raise _GapError(f"has {number:g}, which looks like a mark for no data")
        if not is_legal and not math.isnan(factor):
            self._check_stand_in(value, written)
        if offset and column.unit == "Pa":
            return GaugePressure(value)
        if per_m:
            return CostRate(value, per_m)
        if size_unit_m:
            return NominalSize(value, size_unit_m)
        return value

    def _number_and_unit(self, cell: str) -> tuple[float, str]:
        if self._column.name in _SIGNED:
            cell = _ACCOUNTING_MINUS.sub(r"-\1\2", cell)
        number, written = numbers.split(cell)
        if not number:
            unlimited = _UNLIMITED.fullmatch(written)
            if unlimited is None:
                raise ValueError(f"must be a number, not {cell[:40]!r}")
            return float(f"{unlimited[1]}inf"), ""
        if written:
            written = tidy(written)
        return numbers.value_of(number, self._mark), written

    def _looks_like_no_data(self, number: float, value: float) -> bool:
        name = self._column.name
        if name == "height_m":
            low, high = PLAUSIBLE[name]
            return not self._converter.is_level and (value < low or value > high)
        if number not in _NO_DATA:
            return False
        is_backward_limit = name == MIN_FLOW and self._sheet.table.name not in LOAD_TABLES
        return not is_backward_limit and name not in _SIGNED

    def _is_taken_as_stored(self) -> bool:
        return self._sheet.section.has_checked(self._heading.text) or self._sheet.is_converted

    def _check_stand_in(self, value: float, written: str) -> None:
        """Check the range of a value that no element keeps. The others are checked with the
        network."""
        table, column = self._sheet.table, self._column
        if table.name == "gas" or (column in table.stand_ins and column.name != FIXED_FLOW):
            wording = self._wording(written) or FieldName("")
            cause = next(value_faults(column, value, wording._replace(name="")), None)
            if cause:
                raise ValueError(cause.strip())

    def _scale(self, cell: Cell, written: str) -> _Scale:
        """The scale for the unit that is written in a cell, or else for the header's. A mistake in
        the unit is reported once, and makes every value REFUSED."""
        unit = self._heading.unit
        if written:
            unit = _unit_of_cell(self._heading, self._sheet.section.in_our_units(written))
            if unit is None:
                raise ValueError(f"must be a number, not {text_of(cell)[:40]!r}")
        label = self._heading.unit_text if unit is self._heading.unit else written
        if unit is None and self._column.unit:
            self._ask_for_unit(label)
            return _Scale(REFUSED)
        try:
            if self._column.name in COSTS:
                return self._cost_scale(unit or Unit(), label)
            return self._physical_scale(unit or Unit(), written)
        except _AmbiguousUnitError as error:
            readings = units.readings(label)
            cures = (
                cure(None, "units", label, value=meant, reading=f"if it is {meaning}")
                for meant, meaning in readings.items()
            )
            self._ask(f"{error}; write {' or '.join(readings)}", *cures)
        except _UnknownGasError as error:
            if not self._converter.gas.has_mistakes:
                self._ask(str(error))
        except ValueError as error:
            self._ask(str(error))
        return _Scale(REFUSED)

    def _physical_scale(self, unit: Unit, written: str) -> _Scale:
        if _may_be_gauge(self._sheet, self._heading, unit):
            unit = self._with_zero(unit)
        factor, offset = self._converter.gas.to_si(unit, self._column.unit)
        self._keep_for_answers(written or self._heading.unit_text, unit, factor, offset)
        if self._column.unit == "size":
            return _Scale(1.0, size_unit_m=factor)
        return _Scale(factor, offset)

    def _with_zero(self, unit: Unit) -> Unit:
        """A pressure without g or a is absolute, where nothing suggests that it is gauge."""
        notes = self._draft.notes
        if unit.factor == _PA_PER_MBAR and self._converter.is_mbar_gauge:
            notes.append("Pressures in mbar are gauge: some are below the atmosphere's.")
            return replace(unit, zero="gauge")
        is_a_rating = {"maop", "mop", "mawp"} & set(words_of(self._heading.wording))
        if self._converter.are_pressures_low or is_a_rating:
            return replace(unit, ambiguity="it may be gauge or absolute")
        notes.append("Pressures whose unit does not say gauge (barg) are absolute.")
        return unit

    def _cost_scale(self, unit: Unit, label: str) -> _Scale:
        """Costs keep the unit of the first that names one."""
        if unit.ambiguity:
            raise ValueError(f"is ambiguous: {unit.ambiguity}")
        if unit.per_m:
            label = re.sub(r"(/|\bper\b)[^/]*$", "", label).strip()
        if not label:
            return _Scale(1.0, per_m=unit.per_m)
        shown = self._draft.shown_units.setdefault("cost", ShownUnit("cost", label))
        first = units.money(shown.label)
        if first.currency != unit.currency:
            raise ValueError(f"is in another currency than {shown.label}; give all costs in one")
        return _Scale(unit.factor / first.factor, per_m=unit.per_m)

    def _keep_for_answers(self, label: str, unit: Unit, factor: float, offset: float) -> None:
        """Answers use the first unit named for each quantity, but not the schema's own Pa and m."""
        heading = self._heading
        quantity = _SHOWN.get(heading.name)
        if quantity and label and heading.text != heading.name:
            label = {"nps": "in", "dn": "mm", '"': "in"}.get(label.lower(), label)
            if unit.zero == "gauge" and heading.unit and heading.unit.zero != "gauge":
                label += " (g)"
            self._draft.shown_units.setdefault(quantity, ShownUnit(quantity, label, factor, offset))

    def _ask(self, cause: str, *cures: str) -> None:
        self._sheet.ask(self._draft, self._heading.text, cause, *cures)

    def _if_in_unit(self, written: str) -> str:
        return self._sheet.if_means(self._heading.text, f"{bare_name(self._column)} ({written})")

    def _ask_for_unit(self, label: str) -> None:
        lack = f"has the unknown unit {label!r}" if label else "has no unit"
        cures = map(self._if_in_unit, units.usual(self._column.unit))
        self._ask(f"{lack}; put one into the header", *cures)

    def _ask_if_implausible(self) -> None:
        """Ask about a value that is legal, and that no network has. Its unit is likely wrong."""
        heading, column = self._heading, self._column
        if column.name not in PLAUSIBLE or column.name == "height_m" or "" not in self._scales:
            return
        if heading.is_own or self._sheet.section.has_checked(heading.text):
            return
        low, high = PLAUSIBLE[column.name]
        legal = {
            cell: value
            for cell, value in self._values.items()
            if value and column.low <= value <= column.high
        }
        odd = [cell for cell, value in legal.items() if not low <= value <= high]
        if not odd:
            return
        cures = []
        if column.unit in ("m", "Pa"):
            scale = self._scales[""]
            as_written = [(value - scale.offset) / scale.factor for value in legal.values()]
            for written in units.usual(column.unit):
                unit = units.unit_of(column.unit, words_of(written)) or Unit()
                factor, offset = self._converter.gas.to_si(unit, column.unit)
                if all(low <= number * factor + offset <= high for number in as_written):
                    cures.append(self._if_in_unit(written))
        cures.append(self._sheet.if_checked(heading.text, "if it is true"))
        self._ask(f"has {text_of(odd[0])}, which is far from what any gas network has", *cures)

    def _refuse(self, cells: list[Cell], errors: dict[Cell, ValueError]) -> None:
        cures = {cell: self._cures(cell, error) for cell, error in errors.items()}
        for (line, _), cell in zip(self._sheet.rows, cells, strict=True):
            if cell in errors:
                cause = f"{self._heading.text} {errors[cell]}"
                self._draft.mistakes.add(self._sheet.grid.at(line).error(cause, cures[cell]))

    def _cures(self, cell: Cell, error: ValueError) -> list[str]:
        """The lines that say what a refused cell means."""
        sheet = self._sheet
        if isinstance(error, numbers.AmbiguousNumberError):
            return [
                sheet.cure("decimal", value=sign, reading=f"if {sign!r} marks decimals")
                for sign in ".,"
            ]
        if self._column.type is bool and not isinstance(cell, Unreadable):
            return [self._if_it_is(cell, word, f"if it means {word}") for word in ("yes", "no")]
        if isinstance(error, _GapError):
            return self._cures_for_gap(cell)
        is_a_guess = self._heading.rank == WEAK and not self._column.unit
        if is_a_guess:
            return [sheet.if_ignored(self._heading.text)]
        return []

    def _cures_for_gap(self, cell: Cell) -> list[str]:
        if self._column.name == "height_m":
            reading = "the others' median; better give its true height"
            cures = [self._if_it_is(cell, f"{self._median():g} m", reading), AS_LEVEL]
        else:
            cures = [
                self._if_it_is(cell, 0, "if it means 0; or give the true figure"),
                self._if_it_is(cell, "", "if it means an empty cell, such as no limit"),
            ]
        if text_of(cell).lower() not in numbers.DASHES:
            cures.append(self._sheet.if_checked(self._heading.text, "if the number is true"))
        return cures

    def _if_it_is(self, cell: Cell, value: object, reading: str) -> str:
        keys = "values", self._heading.text, text_of(cell)
        return self._sheet.cure(*keys, value=value, reading=reading)

    def _median(self) -> float:
        values = (value for value in self._values.values() if isinstance(value, float))
        known = [value for value in values if not math.isnan(value)]
        return statistics.median(known or [0.0])

    def _record(self) -> None:
        """Note in the draft how the column was read."""
        sheet, heading = self._sheet, self._heading
        meaning = heading.name
        for written, scale in list(self._scales.items())[:3]:
            label = written or heading.unit_text
            if label:
                meaning += f" from {label}"
            if self._column.unit in ("", "size"):
                continue
            if scale.offset:
                meaning += f" (× {scale.factor:.6g} + {scale.offset:.6g})"
            elif scale.factor != 1:
                meaning += f" (× {scale.factor:.6g})"
        fields = FLOWS if heading.name == FIXED_FLOW else (heading.name,)
        wording = None
        if self._scales:
            wording = self._wording(next(iter(self._scales)))
        place = sheet.grid.at(sheet.line, heading.text)
        read = ColumnRead(place, sheet.table.name, self._position, fields, meaning, wording)
        self._draft.columns.append(read)

    def _wording(self, written: str) -> FieldName | None:
        """How messages quote the column's values: under its header, and in its unit."""
        heading, scale = self._heading, self._scales[written]
        if not self._column.unit or math.isnan(scale.factor):
            return None
        name = heading.label or heading.text
        if heading.is_own:
            name = heading.name
        return FieldName(name, written or heading.unit_text, scale.factor, scale.offset)


def _unit_of_cell(heading: Heading, written: str) -> Unit | None:
    """The unit that a cell has beside its number. It may be a vaguer form of the header's, as in
    "70 bar" under "MAOP (barg)", or "£41.8" under "Capex (£m)"."""
    assert heading.column is not None
    if written == "%" and heading.name in _SHARES:
        return Unit(0.01)
    if heading.name in COSTS:
        if not (units.names_money(written) or re.fullmatch("[A-Z]{3}", written)):
            return None
        money = units.money(written)
        is_bare_currency = money.factor == 1 and not money.per_m
        if is_bare_currency and heading.unit and money.currency == heading.unit.currency:
            return heading.unit
        return money
    unit = units.unit_of(heading.column.unit, words_of(written))
    if unit and heading.unit:
        return units.refined(heading.unit, unit) or unit
    return unit


def _may_be_gauge(sheet: Sheet, heading: Heading, unit: Unit) -> bool:
    """Whether the unit is of a pressure that says neither gauge nor absolute. Pascals, the gas's
    properties and our own names are absolute."""
    if unit.zero != "unstated":
        return False
    return sheet.table.name != "gas" and unit.factor != 1 and not heading.is_own


def _decimal_signs_in(sheet: Sheet) -> set[str]:
    signs: set[str] = set()
    for position, heading in enumerate(sheet.headings):
        if heading.is_numeric:
            signs |= numbers.decimal_signs(sheet.cells(position))
    return signs


def _plain_pressures(sheet: Sheet) -> Iterator[tuple[float, float]]:
    """The pressures that may be gauge or absolute, each with its unit in Pa."""
    for position, heading in enumerate(sheet.headings):
        if not (heading.column and heading.column.unit == "Pa"):
            continue
        cells = list(set(sheet.cells(position)))
        for cell, number in zip(cells, numbers.rough_values(cells), strict=True):
            unit = heading.unit
            if isinstance(cell, str):
                _, written = numbers.split(cell)
                if written:
                    unit = _unit_of_cell(heading, written)
            if unit and _may_be_gauge(sheet, heading, unit):
                yield number, unit.factor
