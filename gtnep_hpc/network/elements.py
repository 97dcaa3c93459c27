"""Junctions, loads, the kinds of arc, and the network that holds them. SI units throughout."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeVar

PA_PER_BAR = 1e5


@dataclass(frozen=True, kw_only=True)
class Junction:
    """A point with one pressure.

    The gas's compressibility depends on the pressure level, so a junction may have a sound speed
    of its own. Unless the network is level, the two ends of an arc with friction must have the same
    one. The gas's speed and volume may follow the pressure itself: see `physics/density.py`.
    """

    id: str
    pressure_min_pa: float
    pressure_max_pa: float
    name: str = ""
    x: float | None = None
    y: float | None = None
    height_m: float = 0.0
    sound_speed_m_s: float | None = None  # None: the network's
    sound_speed_at_zero_m_s: float | None = None  # None: the junction's sound speed
    compressibility_fall_per_pa: float = 0.0

    @property
    def key(self) -> str:
        return f"junction:{self.id}"


@dataclass(frozen=True, kw_only=True)
class Load:
    """A supply or a demand. It is dispatchable when its two limits differ."""

    table: ClassVar[str]
    id: str
    junction: str
    flow_min_kg_s: float
    flow_max_kg_s: float

    @property
    def key(self) -> str:
        return f"{self.table}:{self.id}"

    @property
    def injection_kg_s(self) -> tuple[float, float]:
        """The range of what enters the network here; a withdrawal is negative."""
        if isinstance(self, Supply):
            return self.flow_min_kg_s, self.flow_max_kg_s
        return -self.flow_max_kg_s, -self.flow_min_kg_s


@dataclass(frozen=True, kw_only=True)
class Supply(Load):
    """A load that injects gas."""

    table: ClassVar[str] = "receipt"


@dataclass(frozen=True, kw_only=True)
class Demand(Load):
    """A load that withdraws gas."""

    table: ClassVar[str] = "delivery"


@dataclass(frozen=True, kw_only=True)
class Arc:
    """A link between two junctions, which exists or is a candidate.

    Flow is positive from `start` to `end`. Its limits hold while the arc is built and open.
    """

    kind: ClassVar[str]
    id: str
    start: str
    end: str
    flow_min_kg_s: float = -math.inf
    flow_max_kg_s: float = math.inf
    cost: float | None = None  # None: the arc exists already
    name: str = field(default="", compare=False)
    bought_with: str = ""  # the key of another candidate: both are built, or neither
    replaces: str = ""  # the key of an existing arc, which is gone if this candidate is built

    @property
    def is_candidate(self) -> bool:
        return self.cost is not None

    @property
    def has_friction(self) -> bool:
        """Whether gas loses pressure in proportion to how much of it flows, as in a pipe."""
        return False

    @property
    def least_flow_kg_s(self) -> float:
        """Its lower limit of flow, or 0 if that is negative but no gas can pass backwards."""
        return self.flow_min_kg_s

    @property
    def table(self) -> str:
        return f"ne_{self.kind}" if self.is_candidate else self.kind

    @cached_property
    def key(self) -> str:
        return f"{self.table}:{self.id}"


@dataclass(frozen=True, kw_only=True)
class Pipe(Arc):
    """An arc in which friction lowers the pressure.

    It has a constant `friction_factor`, or else a `roughness_m`, from which Colebrook's law gives
    the friction factor at each flow. It never has both.
    """

    kind: ClassVar[str] = "pipe"
    diameter_m: float
    length_m: float
    friction_factor: float = 0.0
    roughness_m: float = 0.0
    efficiency: float = 1.0  # the pipeline efficiency E
    loss_coefficient: float = 0.0  # ζ of the fittings
    velocity_max_m_s: float = math.inf  # at both ends, while it is built
    group: str = ""
    option: str = ""
    pressure_min_pa: float = 0.0  # at both ends, while it is built
    pressure_max_pa: float = math.inf
    # Further limits at one end. A gauge limit needs them on a slope.
    start_pressure_min_pa: float = 0.0
    start_pressure_max_pa: float = math.inf
    end_pressure_min_pa: float = 0.0
    end_pressure_max_pa: float = math.inf
    sound_speed_m_s: float | None = None  # for its friction; None: that of its start

    @property
    def pressure_limits_pa(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The least and the greatest pressure at its start, and those at its end."""
        low, high = self.pressure_min_pa, self.pressure_max_pa
        return (
            (max(low, self.start_pressure_min_pa), min(high, self.start_pressure_max_pa)),
            (max(low, self.end_pressure_min_pa), min(high, self.end_pressure_max_pa)),
        )

    def without_pressure_limits(self) -> Pipe:
        return replace(
            self,
            pressure_min_pa=0.0,
            pressure_max_pa=math.inf,
            start_pressure_min_pa=0.0,
            start_pressure_max_pa=math.inf,
            end_pressure_min_pa=0.0,
            end_pressure_max_pa=math.inf,
        )

    @property
    def has_friction(self) -> bool:
        has_wall = self.length_m and (self.friction_factor or self.roughness_m)
        return bool(has_wall or self.loss_coefficient)


@dataclass(frozen=True, kw_only=True)
class Resistor(Arc):
    """An arc that obeys the pipe law, with its drag factor in the place of λ L / D."""

    kind: ClassVar[str] = "resistor"
    diameter_m: float
    drag_factor: float

    @property
    def has_friction(self) -> bool:
        return bool(self.drag_factor)


@dataclass(frozen=True, kw_only=True)
class ShortPipe(Arc):
    """An arc whose ends have one pressure."""

    kind: ClassVar[str] = "short_pipe"


@dataclass(frozen=True, kw_only=True)
class Valve(Arc):
    """An arc that is open, with one pressure at both ends, or else closed."""

    kind: ClassVar[str] = "valve"


@dataclass(frozen=True, kw_only=True)
class Station(Arc):
    """An arc that sets a pressure. While it is active, its ratios and pressure limits hold, with
    inlet and outlet as the gas flows. Gas that bypasses it keeps its pressure, free of both."""

    ratio_min: float
    ratio_max: float
    pressure_in_min_pa: float = 0.0
    pressure_in_max_pa: float = math.inf
    pressure_out_min_pa: float = 0.0
    pressure_out_max_pa: float = math.inf
    forward_bypass: bool = False


@dataclass(frozen=True, kw_only=True)
class Compressor(Station):
    """A station that raises the pressure. `reverse` says what it does with backward flow."""

    kind: ClassVar[str] = "compressor"
    ratio_min: float = 1.0
    can_close: bool = False
    reverse: Literal["compress", "bypass", "blocked"] = "compress"
    power_max_w: float = math.inf  # shaft power
    efficiency: float = 0.8  # isentropic
    inlet_volume_max_m3_s: float = math.inf  # at the inlet's pressure, while it is active
    sound_speed_m_s: float | None = None  # for its power; None: that of the inlet's junction

    @property
    def least_flow_kg_s(self) -> float:
        if self.reverse == "blocked":
            return max(self.flow_min_kg_s, 0.0)
        return self.flow_min_kg_s


@dataclass(frozen=True, kw_only=True)
class Regulator(Station):
    """A station that lowers the pressure of forward flow. Any backward flow passes freely."""

    kind: ClassVar[str] = "regulator"
    ratio_min: float = 0.0
    ratio_max: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Group:
    """An exclusive group of candidate pipes, of whose options exactly one is built. In an optional
    group, "nothing" is an option too."""

    id: str
    optional: bool = False

    @property
    def key(self) -> str:
        return f"group:{self.id}"


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The state that one decision asks of one valve or station.

    Of each group, some decision must hold with all its settings. `open` is active or bypassed; a
    valve knows only `open` and `closed`.
    """

    id: str
    group: str
    decision: str
    arc: str  # its key
    state: Literal["closed", "open", "active", "bypass"]
    direction: Literal["any", "forward", "backward"] = "any"

    @property
    def key(self) -> str:
        return f"setting:{self.id}"


@dataclass(frozen=True)
class ShownUnit:
    """The unit that the user's input named for a quantity: SI = shown · factor + offset."""

    quantity: Literal["pressure", "flow", "length", "diameter", "cost"]
    label: str
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Network:
    """A gas network with its loads and its candidates for expansion."""

    sound_speed_m_s: float
    viscosity_pa_s: float = 1.1e-5
    heat_capacity_ratio: float = 1.3
    calorific_j_kg: float | None = field(default=None, compare=False, repr=False)  # gross, if given
    junctions: tuple[Junction, ...] = field(repr=False)
    arcs: tuple[Arc, ...] = field(repr=False)
    loads: tuple[Load, ...] = field(repr=False)
    groups: tuple[Group, ...] = field(default=(), repr=False)
    settings: tuple[Setting, ...] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), compare=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)  # of suspect input
    shown_units: tuple[ShownUnit, ...] = field(default=(), compare=False, repr=False)

    @property
    def candidates(self) -> tuple[Arc, ...]:
        return tuple(arc for arc in self.arcs if arc.is_candidate)

    @cached_property
    def arc_by_key(self) -> dict[str, Arc]:
        return {arc.key: arc for arc in self.arcs}

    @cached_property
    def sound_speeds_m_s(self) -> dict[str, float]:
        """The gas's sound speed at each junction."""
        return {j.id: j.sound_speed_m_s or self.sound_speed_m_s for j in self.junctions}

    def sound_speed_in(self, arc: Arc, inlet: str) -> float:
        """The sound speed for an arc's friction or power, where gas enters it at this junction."""
        if isinstance(arc, Pipe | Compressor) and arc.sound_speed_m_s:
            return arc.sound_speed_m_s
        return self.sound_speeds_m_s[inlet]

    @cached_property
    def compressibility_lines(self) -> dict[str, tuple[float, float]]:
        """Each junction's sound speed at zero pressure, and the fall of its compressibility."""
        speeds = self.sound_speeds_m_s
        return {
            j.id: (j.sound_speed_at_zero_m_s or speeds[j.id], j.compressibility_fall_per_pa)
            for j in self.junctions
        }

    @cached_property
    def throughput_kg_s(self) -> float:
        """The most gas that can pass from supplies to demands."""
        ranges = [load.injection_kg_s for load in self.loads]
        return min(
            math.fsum(max(high, 0.0) for _, high in ranges),
            math.fsum(max(-low, 0.0) for low, _ in ranges),
        )

    @cached_property
    def injection_kg_s(self) -> dict[str, tuple[float, float]]:
        """Each junction's range of net injection."""
        ranges = {junction.id: (0.0, 0.0) for junction in self.junctions}
        for load in self.loads:
            low, high = ranges[load.junction]
            more_low, more_high = load.injection_kg_s
            ranges[load.junction] = (low + more_low, high + more_high)
        return ranges

    @cached_property
    def replacements(self) -> dict[str, list[Arc]]:
        """The candidates that could replace each existing arc. At most one of them is built."""
        found: dict[str, list[Arc]] = {}
        for arc in self.arcs:
            if arc.replaces:
                found.setdefault(arc.replaces, []).append(arc)
        return found

    def is_optional(self, arc: Arc) -> bool:
        """Whether some plans lack the arc: it is a candidate, or a candidate could replace it."""
        return arc.is_candidate or arc.key in self.replacements

    def absent(self, built: Collection[str]) -> set[str]:
        """The keys of the arcs that a plan with these purchases lacks: unbuilt or replaced."""
        chosen = set(built)
        absent = set()
        for arc in self.candidates:
            if arc.key not in chosen:
                absent.add(arc.key)
            elif arc.replaces:
                absent.add(arc.replaces)
        return absent

    @cached_property
    def group_options(self) -> dict[str, list[tuple[Pipe, ...]]]:
        """Each exclusive group's options, as sets of pipes; the empty one comes first."""
        named: dict[str, dict[str, list[Pipe]]] = {}
        for group in self.groups:
            named[group.id] = {"": []} if group.optional else {}
        for arc in self.arcs:
            if isinstance(arc, Pipe) and arc.group:
                named.setdefault(arc.group, {}).setdefault(arc.option, []).append(arc)
        return {name: [tuple(p) for p in options.values()] for name, options in named.items()}

    @cached_property
    def decisions(self) -> dict[str, list[list[Setting]]]:
        """Each group's decisions, as lists of settings."""
        named: dict[str, dict[str, list[Setting]]] = {}
        for setting in self.settings:
            named.setdefault(setting.group, {}).setdefault(setting.decision, []).append(setting)
        return {group: list(decisions.values()) for group, decisions in named.items()}


Element = Junction | Load | Arc | Group | Setting
_Element = TypeVar("_Element", bound=Element)


def changed(element: _Element, **values: Any) -> _Element:
    """A copy of the element with other values in some fields.

    It is `dataclasses.replace` at a quarter of the time, for changes to all pipes or all loads.
    """
    if not values.keys() <= element.__dataclass_fields__.keys():
        raise TypeError(f"{type(element).__name__} lacks one of the fields {', '.join(values)}")
    fields = vars(element).copy()
    fields.update(values)
    fields.pop("key", None)  # the only property that an element caches
    copy = object.__new__(type(element))
    object.__setattr__(copy, "__dict__", fields)
    return copy


def thinning(height_m: float) -> float:
    """The air's pressure at this height, as a share of that at height 0, by the standard
    atmosphere. Gauge pressures count from it."""
    return float(max(1 - 0.0065 * height_m / 288.15, 0.0) ** 5.255)


def shown_pressure(pressure_pa: float, unit: ShownUnit, height_m: float) -> float:
    """An absolute pressure in the user's unit. A gauge unit counts from the air at this height."""
    return (pressure_pa - unit.offset * thinning(height_m)) / unit.factor
