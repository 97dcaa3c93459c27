"""From a sheet's cells to values in SI units, with every mistake and how each column was read."""

from __future__ import annotations

import math
import re
import statistics
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from gtnep_hpc.draft import ATMOSPHERE_PA, NORMAL_K, ColumnRead, Draft, Gas
from gtnep_hpc.network.elements import Pipe, ShownUnit, thinning
from gtnep_hpc.network.schema import Column
from gtnep_hpc.network.validation import PLAUSIBLE, FieldName, value_faults
from gtnep_hpc.options import NetworkOptions
from gtnep_hpc.tables import numbers, units
from gtnep_hpc.tables.grid import AS_LEVEL, Cell, Unreadable, cure, text_of
from gtnep_hpc.tables.headers import COSTS, FLOWS, LOAD_TABLES, WEAK, Heading, bare_name
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.states import truth_of
from gtnep_hpc.tables.units import Unit
from gtnep_hpc.tables.words import tidy, words_of

# MERGED formats.tables.gas
# The gas of a set of tables, and what it makes of volumes, energies and gauge pressures.


_STANDARD_K = {"standard": 288.15, "us": (60 + 459.67) * 5 / 9}


class AmbiguousUnitError(ValueError):
    """A unit has two common meanings."""


class UnknownGasError(ValueError):
    """A unit needs a property that the gas table does not give."""


@dataclass
class GasUnits:
    """Converts the units that depend on the gas, and notes which properties it used."""

    gas: Gas
    has_mistakes: bool = False  # the gas table has some, so a missing property is no further one
    notes: dict[str, None] = field(default_factory=dict)
    energies: set[str] = field(default_factory=set)  # gross or net, as flows were counted

    @property
    def properties(self) -> dict[str, float]:
        return self.gas.properties

    def to_si(self, unit: Unit, si_unit: str) -> tuple[float, float]:
        """The factor and the offset. Raises ValueError with the cause."""
        if unit.doubt:
            raise AmbiguousUnitError(f"is ambiguous: {unit.doubt}")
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
        if (density := self.gas.normal_density_kg_m3) is None:
            raise UnknownGasError(
                "needs the density of the gas: give the gas table a specific gravity, a molar "
                "mass or a normal density"
            )
        self.notes[f"A normal cubic metre (0 °C, 1.01325 bar) weighs {density:.5g} kg."] = None
        return volume * density

    def _normal_m3(self, basis: str) -> float:
        if basis == "normal":
            return 1.0
        temperature = self.properties.get("base_temperature_k") or _STANDARD_K.get(basis)
        if temperature is None:
            raise AmbiguousUnitError(
                "is ambiguous, since the gas has no base temperature: Nm3 or Sm3 are 5.5 % apart"
            )
        pressure = self.properties.get("base_pressure_pa", ATMOSPHERE_PA)
        self.notes[
            f"Standard cubic {'feet' if basis == 'us' else 'metres'} are taken at "
            f"{temperature - NORMAL_K:.4g} °C and {pressure / 1e5:.6g} bar."
        ] = None
        return pressure / ATMOSPHERE_PA * NORMAL_K / temperature

    def _calorific_j_kg(self, stated: str) -> float:
        """The calorific value of the stated kind. Where none is stated, the gross one if given."""
        for name, kind in (("calorific_j_kg", "gross"), ("net_calorific_j_kg", "net")):
            if stated in ("", kind) and (value := self.properties.get(name)):
                self.notes[
                    f"Energy counts at the {kind} calorific value, {value / 1e6:.5g} MJ/kg."
                ] = None
                self.energies.add(kind)
                return value
        wanted = f"the {stated} calorific value" if stated else "a calorific value"
        example = "NCV" if stated == "net" else "GCV"
        raise UnknownGasError(
            f"is an energy, and needs {wanted} in the gas table, such as {example} (MJ/Nm3)"
        )


# MERGED formats.tables.gauge
# Gauge pressures, which count from the air's pressure at the height of their junction.


# The column that names the junction at which a limit holds, by the start of the limit's name.
_PLACES = {
    "pressure_in": "start",
    "pressure_out": "end",
    "start_pressure": "start",
    "end_pressure": "end",
}


class GaugePressure(float):
    """A pressure that was given as gauge, in Pa absolute as if its junction lay at height 0."""


class Gauge:
    """Moves gauge pressures to their heights. With `is_level`, every height counts as 0."""

    def __init__(self, draft: Draft, is_level: bool) -> None:
        self._draft, self._is_level = draft, is_level
        self.heights_m: dict[str, float] = {}  # by junction

    def at_height(self, pressure_pa: float, height_m: float) -> float:
        """The absolute pressure. One that was not given as gauge stays as it is."""
        if not isinstance(pressure_pa, GaugePressure) or self._is_level or not abs(height_m) > 0:
            return float(pressure_pa)
        gas = self._draft.gas
        return pressure_pa - gas.atmosphere_pa() + gas.atmosphere_pa(height_m)

    def zero_pa(self, height_m: float) -> float:
        """The least pressure of a junction that gives none."""
        shown = self._draft.shown_units.get("pressure")
        is_gauge = shown and shown.offset and not self._is_level and abs(height_m) > 0
        return ATMOSPHERE_PA * thinning(height_m) if is_gauge else ATMOSPHERE_PA

    def of_row(self, values: Mapping[str, Any], name: str, pressure_pa: float) -> float:
        """The absolute pressure for the field `name` of a junction, a load or an arc."""
        if "height_m" in values:
            return self.at_height(pressure_pa, values["height_m"])
        link = _PLACES.get(name[:-7], "junction")
        return self.at_height(pressure_pa, self.heights_m.get(values.get(link, ""), 0.0))

    def at_both_ends(self, pipe: Pipe, values: Mapping[str, Any]) -> Pipe:
        """A pipe's gauge limit is another absolute pressure at each end's height. The wider one
        holds at both ends, and the tighter one at its own."""
        limits: dict[str, Any] = {}
        for name, wider, tighter in (("pressure_min_pa", min, max), ("pressure_max_pa", max, min)):
            if not isinstance(values.get(name), GaugePressure):
                continue
            start, end = (
                self.at_height(values[name], self.heights_m.get(junction, 0.0))
                for junction in (pipe.start, pipe.end)
            )
            limits[name] = wider(start, end)
            for at_end, pressure in ((f"start_{name}", start), (f"end_{name}", end)):
                if pressure != limits[name]:
                    limits[at_end] = tighter(pressure, getattr(pipe, at_end))
        return replace(pipe, **limits) if limits else pipe

    def describe(self) -> None:
        """Say what gauge pressures count from."""
        shown, heights = self._draft.shown_units.get("pressure"), set(self.heights_m.values())
        if not (shown and shown.offset) or self._is_level or heights <= {0.0}:
            return
        self._draft.notes.append("Gauge pressures count from the air at each junction's height.")


REFUSED = math.nan  # stands for a value whose mistake has been reported
_REFERENCES = ("id", "start", "end", "junction", "replaces")
_OPTIONAL_WORDS = ("replaces", "bought_with", "group", "part_of")  # a dash stands for none
_UNLIMITED = re.compile(r"([+-]?)(inf|infinity|∞|unlimited|no limit)", re.I)
_SIGNED = ("x", "y", "height_m")  # elsewhere, brackets may as well mark an estimate
_ACCOUNTANTS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_SHARES = ("efficiency", "scaling")
_LOWEST_ABSOLUTE_MBAR = 950
_HIGHEST_DOUBTFUL_PA = 25e5  # above it, the atmosphere is a small part of any pressure
_NO_DATA = (-999.0, -9999.0, -99999.0, -32768.0)  # as rasters and databases mark a missing value
Scale = tuple[float, float, float]
Quantity = Literal["pressure", "flow", "length", "diameter", "cost"]
_SHOWN: dict[str, Quantity] = {"length_m": "length", "diameter_m": "diameter"}
_SHOWN |= dict.fromkeys(("outer_diameter_m", "nominal_size"), "diameter")
_SHOWN |= dict.fromkeys(("pressure_min_pa", "pressure_max_pa"), "pressure")
_SHOWN |= dict.fromkeys(FLOWS, "flow")


@dataclass(frozen=True)
class ConvertedColumn:
    """One column: None where a cell is empty."""

    heading: Heading
    cells: list[Any]


class _GapError(ValueError):
    """A cell marks that it has no value, and not what that means."""


class CellConverter:
    """Reads columns by what the whole input shows: its decimal marks, its gas and its currency."""

    def __init__(
        self, sheets: Sequence[Sheet], draft: Draft, gas: GasUnits, options: NetworkOptions
    ) -> None:
        self._draft, self._gas, self._is_level = draft, gas, "heights" in options.ignore
        shown = [(sheet.grid, numbers.decimal_marks(_numbers_in(sheet))) for sheet in sheets]
        self._marks = {grid.place: numbers.decimal_mark_of(grid, own, shown) for grid, own in shown}
        plain = list(_plain_pressures(sheets))
        self._is_mbar_gauge = any(0 < x < _LOWEST_ABSOLUTE_MBAR for x, unit in plain if unit == 100)
        self._is_low = all(x * unit <= _HIGHEST_DOUBTFUL_PA for x, unit in plain)

    def values(self, sheet: Sheet, position: int) -> ConvertedColumn:
        found, cells = sheet.headings[position], sheet.cells(position)
        assert found.column is not None
        scales: dict[str, Scale] = {}
        results: dict[Cell, Any] = {}
        errors: dict[Cell, ValueError] = {}
        for cell in dict.fromkeys(cells):
            try:
                if isinstance(cell, Unreadable):
                    raise ValueError(cell.cause)
                if found.column.type is float:
                    results[cell] = self._quantity(sheet, found, cell, scales)
                else:
                    results[cell] = _word(found, found.column, cell)
            except ValueError as error:
                results[cell], errors[cell] = REFUSED, error
        if errors:
            cures = {x: self._cures(sheet, found, x, error, results) for x, error in errors.items()}
            for (line, _), cell in zip(sheet.rows, cells, strict=True):
                if cell in errors:
                    cause = f"{found.text} {errors[cell]}"
                    self._draft.mistakes.add(sheet.grid.at(line).error(cause, cures[cell]))
        self._ask_if_implausible(sheet, found, results, scales.get(""))
        self._record(sheet, position, scales)
        return ConvertedColumn(found, [results[cell] for cell in cells])

    def _quantity(
        self, sheet: Sheet, found: Heading, cell: str | float, scales: dict[str, Scale]
    ) -> Any:
        """A cell's value in SI units, or None. `scales` keeps those of the column's units."""
        assert found.column is not None
        column, written = found.column, ""
        if isinstance(cell, float):
            number = cell
        elif cell.lower() in numbers.EMPTY:
            if cell and column.name not in ("x", "y"):
                raise _GapError(f"has {cell!r} where a number belongs")
            return None
        else:
            signed = _ACCOUNTANTS.sub(r"-\1\2", cell) if column.name in _SIGNED else cell
            number, written = _number(
                signed, sheet.section.decimal or self._marks[sheet.grid.place]
            )
        if written not in scales:
            scales[written] = self._scale(sheet, found, cell, written)
        factor, offset, tag = scales[written]
        value = number * factor + offset
        if column.name == "height_m" and self._is_level and not column.low <= value <= column.high:
            return 0.0
        if number < 0 or column.name == "height_m":
            self._refuse_no_data(sheet, found, number, value)
        if not column.low <= value <= column.high and not math.isnan(factor):
            _check_stand_in(sheet, column, value, _wording(found, written, scales[written]))
        if offset and column.unit == "Pa":
            return GaugePressure(value)
        return (value, tag) if tag else value

    def _refuse_no_data(self, sheet: Sheet, found: Heading, number: float, value: float) -> None:
        low, high = PLAUSIBLE["height_m"]
        if found.name == "height_m":
            is_no_data = not self._is_level and (value < low or value > high)
        else:
            is_a_limit = found.name == FLOWS[1] and sheet.table.name not in LOAD_TABLES
            is_no_data = number in _NO_DATA and not is_a_limit and found.name not in _SIGNED
        if is_no_data and not (sheet.section.has_checked(found.text) or sheet.is_converted):
            raise _GapError(f"has {number:g}, which looks like a mark for no data")

    def _cures(
        self, sheet: Sheet, found: Heading, cell: Cell, error: ValueError, results: dict[Cell, Any]
    ) -> list[str]:
        """The lines that say what a refused cell means."""
        assert found.column is not None

        def if_it_is(value: object, reading: str) -> str:
            return sheet.cure("values", found.text, text_of(cell), value=value, reading=reading)

        if isinstance(error, numbers.AmbiguousNumberError):
            return [
                sheet.cure("decimal", value=x, reading=f"if {x!r} marks decimals") for x in ".,"
            ]
        if found.column.type is bool and not isinstance(cell, Unreadable):
            return [if_it_is(word, f"if it means {word}") for word in ("yes", "no")]
        if not isinstance(error, _GapError):
            is_a_guess = found.rank == WEAK and not found.column.unit
            return [sheet.if_ignored(found.text)] if is_a_guess else []
        if found.name == "height_m":
            known = [x for x in results.values() if isinstance(x, float) and not math.isnan(x)]
            usual = f"{statistics.median(known or [0]):g} m"
            cures = [if_it_is(usual, "the others' median; better give its true height")]
            cures.append(AS_LEVEL)
        else:
            cures = [if_it_is(0, "if it means 0; or give the true figure")]
            cures.append(if_it_is("", "if it means an empty cell, such as no limit"))
        if text_of(cell).lower() not in numbers.DASHES:
            cures.append(sheet.if_checked(found.text, "if the number is true"))
        return cures

    def _ask_if_implausible(
        self, sheet: Sheet, found: Heading, results: dict[Cell, Any], scale: Scale | None
    ) -> None:
        """Ask about a value that is legal, and that no network has. Its unit is likely wrong."""
        assert found.column is not None
        column, is_sure = found.column, found.is_own or sheet.section.has_checked(found.text)
        if column.name not in PLAUSIBLE or column.name == "height_m" or is_sure or scale is None:
            return
        low, high = PLAUSIBLE[column.name]
        legal = {k: x for k, x in results.items() if x and column.low <= x <= column.high}
        if not (odd := [cell for cell, value in legal.items() if not low <= value <= high]):
            return
        cures = []
        for written in units.usual(column.unit) if column.unit in ("m", "Pa") else ():
            factor, offset = self._gas.to_si(
                units.unit_of(column.unit, words_of(written)) or Unit(), ""
            )
            others = ((x - scale[1]) / scale[0] * factor + offset for x in legal.values())
            if all(low <= value <= high for value in others):
                cures.append(sheet.if_means(found.text, f"{bare_name(column)} ({written})"))
        cause = f"has {text_of(odd[0])}, which is far from what any gas network has"
        sheet.ask(
            self._draft, found.text, cause, *cures, sheet.if_checked(found.text, "if it is true")
        )

    def _scale(self, sheet: Sheet, found: Heading, cell: Cell, written: str) -> Scale:
        """Factor, offset, and what else the row needs: the unit of a nominal size, or the length
        that a cost is per. A mistake in the header is reported once, and spoils every value."""
        assert found.column is not None
        si_unit, unit, is_cost = found.column.unit, found.unit, found.name in COSTS
        if written:
            unit = _unit_of_cell(found, sheet.section.in_our_units(written))
            if unit is None:
                raise ValueError(f"must be a number, not {text_of(cell)[:40]!r}")
        label = found.unit_text if unit is found.unit else written
        try:
            if is_cost:
                return self._cost_scale(unit or Unit(), label)
            if unit is None and si_unit:
                lack = f"has the unknown unit {label!r}" if label else "has no unit"
                meanings = (f"{bare_name(found.column)} ({x})" for x in units.usual(si_unit))
                cures = (sheet.if_means(found.text, meaning) for meaning in meanings)
                sheet.ask(self._draft, found.text, f"{lack}; put one into the header", *cures)
                return REFUSED, 0.0, 0.0
            unit = self._with_zero(sheet, found, unit or Unit())
            factor, offset = self._gas.to_si(unit, si_unit)
        except AmbiguousUnitError as error:
            cures = (
                cure(None, "units", label, value=meant, reading=f"if it is {what}")
                for meant, what in units.readings(label).items()
            )
            cause = f"{error}; write {' or '.join(units.readings(label))}"
            sheet.ask(self._draft, found.text, cause, *cures)
            return REFUSED, 0.0, 0.0
        except ValueError as error:
            if not (isinstance(error, UnknownGasError) and self._gas.has_mistakes):
                sheet.ask(self._draft, found.text, str(error))
            return REFUSED, 0.0, 0.0
        self._show(found, written or found.unit_text, unit, factor, offset)
        return (1.0, 0.0, factor) if si_unit == "size" else (factor, offset, 0.0)

    def _with_zero(self, sheet: Sheet, found: Heading, unit: Unit) -> Unit:
        """A pressure without g or a is absolute, where nothing suggests that it is gauge."""
        if unit.zero != "unstated" or not _may_be_gauge(sheet, found, unit):
            return unit
        if unit.factor == 100 and self._is_mbar_gauge:
            self._draft.notes.append(
                "Pressures in mbar are gauge: some are below the atmosphere's."
            )
            return replace(unit, zero="gauge")
        if self._is_low or {"maop", "mop", "mawp"} & set(words_of(found.wording)):
            return replace(unit, doubt="it may be gauge or absolute")
        self._draft.notes.append("Pressures whose unit does not say gauge (barg) are absolute.")
        return unit

    def _cost_scale(self, unit: Unit, label: str) -> Scale:
        """Costs keep the unit of the first that names one."""
        if unit.doubt:
            raise ValueError(f"is ambiguous: {unit.doubt}")
        if unit.per_m:
            label = re.sub(r"(/|\bper\b)[^/]*$", "", label).strip()
        if not label:
            return 1.0, 0.0, unit.per_m
        shown = self._draft.shown_units.setdefault("cost", ShownUnit("cost", label))
        first = units.money(shown.label)
        if first.currency != unit.currency:
            raise ValueError(f"is in another currency than {shown.label}; give all costs in one")
        return unit.factor / first.factor, 0.0, unit.per_m

    def _show(self, found: Heading, label: str, unit: Unit, factor: float, offset: float) -> None:
        """Answers use the first unit named for each quantity, but not the schema's own Pa and m."""
        quantity = _SHOWN.get(found.name)
        if quantity and label and found.text != found.name:
            label = {"nps": "in", "dn": "mm", '"': "in"}.get(label.lower(), label)
            if unit.zero == "gauge" and found.unit and found.unit.zero != "gauge":
                label += " (g)"
            self._draft.shown_units.setdefault(quantity, ShownUnit(quantity, label, factor, offset))

    def _record(self, sheet: Sheet, position: int, scales: dict[str, Scale]) -> None:
        found = sheet.headings[position]
        assert found.column is not None
        how = found.name
        for written, (factor, offset, _) in list(scales.items())[:3]:
            if label := written or found.unit_text:
                how += f" from {label}"
            if found.column.unit not in ("", "size") and (factor, offset) != (1, 0):
                how += f" (× {factor:.6g}{f' + {offset:.6g}' if offset else ''})"
        fields = FLOWS if found.name == FLOWS[0] else (found.name,)
        place = sheet.grid.at(sheet.line, found.text)
        wording = _wording(found, *next(iter(scales.items()))) if scales else None
        self._draft.columns.append(
            ColumnRead(place, sheet.table.name, position, fields, how, wording)
        )


def _wording(found: Heading, written: str, scale: Scale) -> FieldName | None:
    """How messages quote the column's values: under its header, and in its unit."""
    factor, offset, _ = scale
    if not (found.column and found.column.unit) or math.isnan(factor):
        return None
    name = found.name if found.is_own else found.label or found.text
    return FieldName(name, written or found.unit_text, factor, offset)


def _unit_of_cell(found: Heading, written: str) -> Unit | None:
    """The unit that a cell has beside its number. It may be a vaguer form of the header's, as in
    "70 bar" under "MAOP (barg)", or "£41.8" under "Capex (£m)"."""
    assert found.column is not None
    if written == "%" and found.name in _SHARES:
        return Unit(0.01)
    if found.name in COSTS:
        if not (units.names_money(written) or re.fullmatch("[A-Z]{3}", written)):
            return None
        own = units.money(written)
        is_vaguer = found.unit and own.factor == 1 and own.currency == found.unit.currency
        return found.unit if is_vaguer and not own.per_m else own
    unit = units.unit_of(found.column.unit, words_of(written))
    return (unit and found.unit and units.refined(found.unit, unit)) or unit


def _may_be_gauge(sheet: Sheet, found: Heading, unit: Unit) -> bool:
    """Pascals, the gas's properties and our own names are absolute."""
    return sheet.table.name != "gas" and unit.factor != 1 and not found.is_own


def _numbers_in(sheet: Sheet) -> Iterator[str]:
    for position, found in enumerate(sheet.headings):
        if found.column and found.column.type is float:
            texts = {cell for cell in sheet.cells(position) if isinstance(cell, str)}
            yield from (numbers.split(text)[0] for text in texts)


def _plain_pressures(sheets: Sequence[Sheet]) -> Iterator[tuple[float, float]]:
    """The pressures whose unit says neither gauge nor absolute, each with that unit in Pa."""
    for sheet in sheets:
        for position, found in enumerate(sheet.headings):
            if not (found.column and found.column.unit == "Pa"):
                continue
            cells = list(set(sheet.cells(position)))
            for cell, number in zip(cells, numbers.rough_values(cells), strict=True):
                written = numbers.split(cell)[1] if isinstance(cell, str) else ""
                unit = _unit_of_cell(found, written) if written else found.unit
                if unit and unit.zero == "unstated" and _may_be_gauge(sheet, found, unit):
                    yield number, unit.factor


def _number(cell: str, mark: str) -> tuple[float, str]:
    """A cell's number, and its own unit."""
    number, written = numbers.split(cell)
    if number:
        return numbers.value_of(number, mark), written and tidy(written)
    if unlimited := _UNLIMITED.fullmatch(written):
        return float(f"{unlimited[1]}inf"), ""
    raise ValueError(f"must be a number, not {cell[:40]!r}")


def _word(found: Heading, column: Column, cell: Cell) -> str | bool | None:
    text = text_of(cell)
    may_be_dashed = column.type is bool or column.choices or column.name in _OPTIONAL_WORDS
    may_be_dashed = may_be_dashed or (column.name == "scenario" and not found.is_own)
    if not text or (may_be_dashed and text.lower() in numbers.EMPTY):
        return None
    if column.type is bool:
        if (truth := truth_of(text)) is None:
            raise ValueError(f"must be yes or no, not {text[:40]!r}")
        return truth
    if column.name in _REFERENCES and text[-1] == "0":  # a spreadsheet may have made 7 into 7.0
        text = re.sub(r"^(\d+)[.,]0$", r"\1", text)
    text = unicodedata.normalize("NFC", text)
    if found.text != column.name:  # under our own headers it stays, so that tasks keep their keys
        text = text.replace("\N{NO-BREAK SPACE}", " ")
    return text.lower() if column.choices else " ".join(text.split("\n"))


def _check_stand_in(sheet: Sheet, column: Column, value: float, wording: FieldName | None) -> None:
    """Check the range of a value that no element keeps. The others are checked with the network."""
    if sheet.table.name == "gas" or (column in sheet.table.stand_ins and column.name != FLOWS[0]):
        for cause in value_faults(column, value, (wording or FieldName(""))._replace(name="")):
            raise ValueError(cause.strip())
