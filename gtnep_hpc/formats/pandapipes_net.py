"""A pandapipes network as plain tables and a fluid, from its JSON or from the object itself.

The JSON names a module and a class beside each value. They are only compared with the few that we
know, and never imported.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gtnep_hpc.decoding import parse_json
from gtnep_hpc.draft import ATMOSPHERE_PA, NORMAL_K, Draft
from gtnep_hpc.errors import Place
from gtnep_hpc.network.elements import PA_PER_BAR
from gtnep_hpc.network.schema import GAS
from gtnep_hpc.network.validation import value_faults
from gtnep_hpc.physics.gas import GAS_CONSTANT, Blend, sound_speed_m_s
from gtnep_hpc.physics.pipe import lift_exponent

_POLYNOMIAL_TERM = re.compile(r"([+-]?\d+\.?\d*(?:e[+-]\d+)?)(x?)")
_PRINTED_DIGITS = 4
_MOST_ROUNDING = 0.01  # of the value

NET_CLASS = "pandapipesNet"
SMOOTH_M = 1e-9  # stands for a roughness of 0, which to us would mean no friction at all

NORMAL_M3_MOL = GAS_CONSTANT * NORMAL_K / ATMOSPHERE_PA  # of an ideal gas
J_PER_KWH = 3.6e6
_GAS_COLUMNS = {column.name: column for column in (*GAS.columns, *GAS.stand_ins)}

_Curve = Callable[[float], float]  # a fluid's property, of the temperature in K or pressure in bar


@dataclass(eq=False)
class Net:
    """A pandapipes network: the rows of its tables, its fluid and its options."""

    origin: str  # what messages call it
    tables: dict[str, list[NetRow]] = field(default_factory=dict)
    fluid_name: str = ""
    is_gas: bool = False
    # Of the fluid. None stands for a kind of property that we cannot evaluate.
    properties: dict[str, _Curve | None] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # its `user_pf_options`

    def rows(self, table: str) -> list[NetRow]:
        return self.tables.get(table, [])

    def add_table(self, name: str, split: Mapping[str, Any]) -> None:
        """Add a frame that is `split` into `index`, `columns` and `data`, unless it has results."""
        if not name.startswith(("res_", "_")):
            self.tables[name] = [
                NetRow(name, _index(index), _present(split["columns"], row), self.origin)
                for index, row in zip(split["index"], split["data"], strict=True)
            ]


@dataclass(frozen=True)
class NetRow:
    """One row of a table. A cell that pandas holds as missing is absent."""

    table: str
    id: str
    cells: dict[str, Any]
    origin: str

    @property
    def place(self) -> Place:
        return Place(f"{self.origin}, {self.table} {self.id}")

    def number(self, name: str, default: float | None = None) -> float:
        value = self.cells.get(name, default)
        if value is None:
            raise self.place.error(f"{name} is missing")
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise self.place.error(f"{name} must be a number, not {value!r:.40}")
        return float(value)

    def link(self, name: str) -> str:
        """The index that a cell names."""
        if name not in self.cells:
            raise self.place.error(f"{name} is missing")
        return _index(self.cells[name])

    def is_set(self, name: str) -> bool:
        """A flag, which is true if it is left out."""
        value = self.cells.get(name, True)
        if value not in (True, False):
            raise self.place.error(f"{name} must be true or false, not {value!r:.40}")
        return bool(value)

    @property
    def name(self) -> str:
        return _index(self.cells.get("name", "")).strip()


def _index(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _present(columns: list[str], row: list[Any]) -> dict[str, Any]:
    return {
        column: cell
        for column, cell in zip(columns, row, strict=True)
        if cell is not None and not (isinstance(cell, float) and math.isnan(cell))
    }


def is_net_object(value: object) -> bool:
    return any(kind.__name__ == NET_CLASS for kind in type(value).__mro__)


def net_of_object(given: Mapping[str, Any]) -> Net:
    """A copy of what a `pandapipesNet` holds now."""
    net = Net(str(given.get("name") or "pandapipes"))
    net.options = dict(given.get("user_pf_options") or {})
    for name, frame in given.items():
        if hasattr(frame, "columns"):
            net.add_table(name, frame.astype(object).where(frame.notna(), None).to_dict("split"))
    fluid = given.get("fluid")
    if fluid:
        net.fluid_name = fluid.name
        net.is_gas = fluid.is_gas
        net.properties = {name: _curve_of_object(x) for name, x in fluid.all_properties.items()}
    return net


def _curve_of_object(given: Any) -> _Curve | None:
    if getattr(given, "allow_2d", False):  # it depends on both temperature and pressure
        return None
    if hasattr(given, "value"):  # a constant, which would log that it needs no argument
        return lambda _: float(given.value)
    return lambda argument: _scalar(given.get_at_value(argument))


def _scalar(value: Any) -> float:
    """A number, which may come as an array of one."""
    if hasattr(value, "item"):
        return float(value.item())
    return float(value)


def is_net_document(document: object) -> bool:
    return isinstance(document, dict) and document.get("_class") in (NET_CLASS, "MultiNet")


def net_of_document(document: dict[str, Any], place: Place) -> Net:
    """The network in what `pandapipes.to_json` wrote, in any of its versions."""
    if document["_class"] != NET_CLASS:
        raise place.error("holds several coupled networks; save the gas network by itself")
    net = Net(str(place.file))
    try:
        content = _unwrapped(document, place)
        options = _unwrapped(content.get("user_pf_options"), place) or {}
        net.options = {name: _unwrapped(value, place) for name, value in options.items()}
        for name, value in content.items():
            if isinstance(value, dict) and str(value.get("_class")).endswith("DataFrame"):
                frame = _unwrapped(value, place)
                if "data" not in frame:
                    frame = _split_features(frame)
                net.add_table(name, frame)
        fluid = _unwrapped(content.get("fluid"), place)
        if fluid:
            net.fluid_name = str(fluid["name"])
            net.is_gas = fluid["fluid_type"] == "gas"
            net.properties = {name: _curve(x, place) for name, x in fluid["all_properties"].items()}
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise place.error(f"is not laid out as pandapipes saves a network: {cause}") from None
    return net


def _unwrapped(value: Any, place: Place) -> Any:
    """The content of a value that is saved with its class. It may be JSON within a string."""
    while isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
            value = parse_json(value, place)
    return value


def _split_features(collection: dict[str, Any]) -> dict[str, Any]:
    """The frame of a GeoDataFrame, which is saved as GeoJSON. Its geometry is not read."""
    features = collection["features"]
    columns = list(features[0]["properties"]) if features else []
    data = [[feature["properties"][name] for name in columns] for feature in features]
    return {"index": [feature["id"] for feature in features], "columns": columns, "data": data}


def _curve(saved: dict[str, Any], place: Place) -> _Curve | None:
    """A fluid's property. There is none for a kind of property that we do not know."""
    values = _unwrapped(saved, place)

    def numbers(*names: str) -> list[float]:
        return [float(_unwrapped(values[name], place)) for name in names]

    def array(name: str) -> list[float]:
        return [float(_unwrapped(x, place)) for x in _unwrapped(values[name], place)]

    match saved["_class"]:
        case "FluidPropertyConstant":
            (constant,) = numbers("value")
            return lambda _: constant
        case "FluidPropertyLinear":
            offset, slope = numbers("offset", "slope")
            return lambda x: offset + slope * x
        case "FluidPropertySutherland":
            eta0, t0, shift = numbers("eta0", "t0", "t_sutherland")
            return lambda t: eta0 * (t0 + shift) / (t + shift) * math.pow(t / t0, 1.5)
        case "FluidPropertyInterExtra":
            return _through(sorted(dict(zip(array("x"), array("y"), strict=True)).items()))
        case "FluidPropertyPolynominal":
            return printed_polynomial(str(values["prop_getter"]))
    return None


def _through(points: list[tuple[float, float]]) -> _Curve:
    """The straight lines between these points, with the outer two extended."""
    if len(points) < 2:
        raise ValueError("a property of the fluid has fewer than two points")

    def curve(x: float) -> float:
        after = next((n for n in range(1, len(points)) if points[n][0] >= x), len(points) - 1)
        (x0, y0), (x1, y1) = points[after - 1], points[after]
        return y0 + (y1 - y0) * (x - x0) / (x1 - x0)

    return curve


def printed_polynomial(text: str) -> _Curve:
    """A fluid's polynomial property, which pandapipes saves only as numpy prints it.

    The text has coefficients of four digits, with the exponents on a line above them:

                   2
        6.573e-06 x - 0.001039 x + 1.001

    The function raises ValueError where the printed digits do not tell its value.
    """

    def curve(x: float) -> float:
        terms = _terms(text)
        value = math.fsum(factor * x**power for factor, power in terms)
        rounding = math.fsum(_rounding(factor) * abs(x) ** power for factor, power in terms)
        if rounding > _MOST_ROUNDING * abs(value):
            raise ValueError("the terms cancel beyond their printed digits")
        return value

    return curve


def _terms(text: str) -> list[tuple[float, int]]:
    """Each term's coefficient and exponent. A long polynomial takes several pairs of lines."""
    lines = text.split("\n")
    exponents = map(int, " ".join(lines[0::2]).split())
    formula = "".join(lines[1::2]).replace(" ", "")
    if not formula or _POLYNOMIAL_TERM.sub("", formula):
        raise ValueError("the text is no polynomial")
    terms = []
    for factor, variable in _POLYNOMIAL_TERM.findall(formula):
        power = next(exponents, 1) if variable else 0
        terms.append((float(factor), power))
    return terms


def _rounding(factor: float) -> float:
    """Half a unit of the last digit that is printed."""
    if not factor:
        return 0.0
    return 0.5 * math.pow(10, math.floor(math.log10(abs(factor))) + 1 - _PRINTED_DIGITS)


def read_fluid(net: Net, draft: Draft, temperature_k: float, assumed_z: float | None) -> None:
    """Give the draft its gas. pandapipes' pipe law knows the density at normal conditions and not
    the molar mass, so ours is the one that gives that density."""
    if not net.fluid_name:
        raise draft.place.error("has no fluid; give it one, as with create_fluid_from_lib")
    if not net.is_gas:
        raise draft.place.error(f"carries {net.fluid_name}, a liquid; only gas networks are read")

    def checked(column: str, value: float) -> float:
        cause = next(value_faults(_GAS_COLUMNS[column], value), None)
        if cause:
            raise draft.place.error(f"the fluid's {cause}")
        return value

    def given(name: str, argument: float) -> float:
        curve = net.properties.get(name)
        if curve:
            with suppress(ArithmeticError, ValueError):
                return curve(argument)
        raise draft.place.error(
            f"the fluid has no {name} that can be read; give it one that is constant, linear, or "
            "interpolated between points (FluidPropertyInterExtra)"
        )

    def compressibility_at(pressure_pa: float) -> float:
        return checked("compressibility", given("compressibility", pressure_pa / PA_PER_BAR))

    density = checked("density_kg_m3", given("density", NORMAL_K))
    molar_mass = density * NORMAL_M3_MOL
    gas = draft.gas.properties
    gas |= {
        "temperature_k": temperature_k,
        "density_kg_m3": density,
        "molar_mass_kg_mol": molar_mass,
    }
    if net.properties.get("hhv"):
        calorific = given("hhv", temperature_k)
        if math.isfinite(calorific):
            gas["calorific_j_kg"] = calorific * J_PER_KWH
    draft.viscosity_pa_s = checked("viscosity_pa_s", given("viscosity", temperature_k))
    if "compressibility" in net.properties:
        assumed_z = None
        draft.compressibility_at = compressibility_at
    elif assumed_z:
        draft.notes.append(f"Z is taken as {assumed_z:g} (assumed value compressibility).")
    draft.is_z_given = assumed_z is not None
    draft.sound_speed_m_s = sound_speed_m_s(assumed_z or 1.0, temperature_k, molar_mass)


def sound_speed_at(draft: Draft, pressure_pa: float, hydrogen_percent: float) -> float:
    """About the sound speed that the draft's gas will have at this pressure, once it is settled."""
    molar_mass = draft.gas.properties["molar_mass_kg_mol"]
    blend = Blend(hydrogen_percent / 100, molar_mass)
    speed = draft.sound_speed_m_s * math.sqrt(molar_mass / blend.molar_mass_kg_mol)
    if draft.compressibility_at:
        return speed * math.sqrt(draft.compressibility_at(pressure_pa))
    return speed


def ratio_between_ends(pressure_ratio: float, rise_m: float, sound_speed_m_s: float) -> float:
    """The ratio p_out / p_in of a station whose ends differ in height.

    Our stations are level. In pandapipes the outlet has r p_in − w (p_in + p_out), where r is the
    `pressure_ratio` and w = g Δh / (2 a²). So p_out / p_in is still a constant: (r − w) / (1 + w).
    """
    weight = lift_exponent(rise_m, sound_speed_m_s) / 4
    return (pressure_ratio - weight) / (1 + weight)


def pressure_ratio_for(between_ends: float, rise_m: float, sound_speed_m_s: float) -> float:
    """The inverse of `ratio_between_ends`."""
    weight = lift_exponent(rise_m, sound_speed_m_s) / 4
    return between_ends * (1 + weight) + weight
