"""A pandapipes network as plain tables and a fluid, from its JSON or from the object itself.

The JSON names a module and a class beside each value. They are only compared with the few that we
know, and never imported.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.json_text import parse_json
from gtnep_hpc.formats.pandapipes.polynomial import printed_polynomial

Curve = Callable[[float], float]  # a fluid's property, of the temperature in K or pressure in bar
NET_CLASS = "pandapipesNet"
SMOOTH_M = 1e-9  # stands for a roughness of 0, which to us would mean no friction at all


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


@dataclass(eq=False)
class Net:
    origin: str  # what messages call it
    tables: dict[str, list[NetRow]] = field(default_factory=dict)
    fluid_name: str = ""
    is_gas: bool = False
    # Of the fluid. None stands for a kind of property that we cannot evaluate.
    properties: dict[str, Curve | None] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # its `user_pf_options`

    def rows(self, table: str) -> list[NetRow]:
        return self.tables.get(table, [])

    def add_table(self, name: str, split: Mapping[str, Any]) -> None:
        """`split` has the `index`, `columns` and `data` of a frame. Results are not kept."""
        if not name.startswith(("res_", "_")):
            self.tables[name] = [
                NetRow(name, _index(index), _present(split["columns"], row), self.origin)
                for index, row in zip(split["index"], split["data"], strict=True)
            ]


def _index(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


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
    if fluid := given.get("fluid"):
        net.fluid_name, net.is_gas = fluid.name, fluid.is_gas
        net.properties = {name: _curve_of_object(x) for name, x in fluid.all_properties.items()}
    return net


def _curve_of_object(given: Any) -> Curve | None:
    if getattr(given, "allow_2d", False):  # it depends on both temperature and pressure
        return None
    if hasattr(given, "value"):  # a constant, which would log that it needs no argument
        return lambda _: float(given.value)
    return lambda argument: _scalar(given.get_at_value(argument))


def _scalar(value: Any) -> float:
    """A number, which may come as an array of one."""
    return float(value.item() if hasattr(value, "item") else value)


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
                net.add_table(name, frame if "data" in frame else _split_features(frame))
        if fluid := _unwrapped(content.get("fluid"), place):
            net.fluid_name, net.is_gas = str(fluid["name"]), fluid["fluid_type"] == "gas"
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
    """A GeoDataFrame is saved as GeoJSON. Its geometry is not read."""
    features = collection["features"]
    columns = list(features[0]["properties"]) if features else []
    data = [[feature["properties"][name] for name in columns] for feature in features]
    return {"index": [feature["id"] for feature in features], "columns": columns, "data": data}


def _curve(saved: dict[str, Any], place: Place) -> Curve | None:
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


def _through(points: list[tuple[float, float]]) -> Curve:
    """The straight lines between these points, with the outer two extended."""
    if len(points) < 2:
        raise ValueError("a property of the fluid has fewer than two points")

    def curve(x: float) -> float:
        after = next((n for n in range(1, len(points)) if points[n][0] >= x), len(points) - 1)
        (x0, y0), (x1, y1) = points[after - 1], points[after]
        return y0 + (y1 - y0) * (x - x0) / (x1 - x0)

    return curve
