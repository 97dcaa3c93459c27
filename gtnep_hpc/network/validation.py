"""The faults of a network that is not well formed, whichever format it came from, and warnings
about input that is legal, but more likely a mistake than a fact."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from operator import attrgetter, gt
from typing import Any, NamedTuple

from gtnep_hpc.errors import listed
from gtnep_hpc.limits import OPTIONS_PER_GROUP
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Element,
    Group,
    Load,
    Network,
    Pipe,
    Setting,
    Station,
    Valve,
)
from gtnep_hpc.network.schema import GAS, Column, Table, table_of

_RANGES = (
    ("pressure_min_pa", "pressure_max_pa"),
    ("pressure_in_min_pa", "pressure_in_max_pa"),
    ("pressure_out_min_pa", "pressure_out_max_pa"),
    ("start_pressure_min_pa", "start_pressure_max_pa"),
    ("end_pressure_min_pa", "end_pressure_max_pa"),
    ("flow_min_kg_s", "flow_max_kg_s"),
    ("ratio_min", "ratio_max"),
)
# Of 2 g Δh / a², whose exponential scales squared pressures. Natural gas has 2 over 10 km.
_LARGEST_RISE = 10.0

# Remarks of the reader of tables, by which others know that a value is our default.
NO_WAY_BACK = "A regulator that is not said to be two-way lets no gas pass backwards."
NO_LEAST_PRESSURE = "Some demands have no least pressure, and nothing can be solved until they do."

# Each range holds all that has been built, with room to spare.
REAL_PRESSURES_PA = (0.9e5, 1000e5)
_DIAMETERS_M = (0.008, 3.0)
_LONGEST_PIPE_M = 3e6
_FRICTION_FACTORS = (1e-3, 0.2)
_SOUND_SPEEDS_M_S = (150.0, 1500.0)  # from carbon dioxide to hydrogen
_MOST_FLOW_KG_S = 1e5
# The same by column, for the reader of tables, which asks about a value outside its range.
PLAUSIBLE = {
    "diameter_m": _DIAMETERS_M,
    "outer_diameter_m": _DIAMETERS_M,
    "length_m": (0.0, _LONGEST_PIPE_M),
    "friction_factor": _FRICTION_FACTORS,
    "pressure_min_pa": (0.0, REAL_PRESSURES_PA[1]),
    "pressure_max_pa": (REAL_PRESSURES_PA[0], math.inf),
    "sound_speed_m_s": _SOUND_SPEEDS_M_S,
    "flow_kg_s": (-_MOST_FLOW_KG_S, _MOST_FLOW_KG_S),
    "height_m": (-500.0, 9000.0),
}


class Fault(NamedTuple):
    """A reason to refuse the input, with the element and the column where it lies."""

    element: Element | None  # None: the input as a whole
    column: str
    cause: str


class FieldName(NamedTuple):
    """The name and the unit that a field has in the input."""

    name: str
    unit: str = ""
    factor: float = 1.0  # SI = written · factor + offset
    offset: float = 0.0

    def value(self, si_value: float) -> str:
        return f"{(si_value - self.offset) / self.factor:g} {self.unit}".rstrip()


_WordingOf = Callable[[Element, str], FieldName]  # for one field of an element


def whole_faults(network: Network) -> Iterator[Fault]:
    """The faults that lie in no single element."""
    for column in GAS.columns:
        if cause := next(value_faults(column, getattr(network, column.name)), None):
            yield Fault(None, "", cause)
            return
    if not network.junctions:
        yield Fault(None, "", "the network has no junctions")
        return
    heights = [junction.height_m for junction in network.junctions]
    span = max(heights) - min(heights)
    speed = min(network.sound_speeds_m_s.values())
    if 2 * 9.81 * span / speed**2 > _LARGEST_RISE:
        cause = (
            f"heights span {span:g} m, which no gas with a sound speed of {speed:g} m/s can "
            "climb; check both, or use --ignore heights"
        )
        yield Fault(None, "", cause)


def faults(
    network: Network,
    elements: Iterable[Element],
    unread: Iterable[str] = (),
    wording_of: _WordingOf = lambda _, field: FieldName(field),
) -> Iterator[Fault]:
    """Every fault of these elements of the network. `unread` holds the rows and tables that have
    been refused already: that they are missing is no further fault."""
    links = _Links(network, set(unread))
    seen: set[str] = set()
    for table, run in groupby(elements, table_of):
        rows = list(run)
        fields = _Fields(table, rows, wording_of)
        for element in rows:
            key = element.key
            if key in seen:
                yield Fault(element, "id", f"{key} is defined twice")
            seen.add(key)
            for column, cause in (*fields.faults(element), *links.faults(element)):
                yield Fault(element, column, f"{key}: {cause}")


def value_faults(column: Column, value: Any, wording: FieldName | None = None) -> Iterator[str]:
    """Why a column cannot have this value. There is at most one cause."""
    wording = wording or FieldName(column.name)
    name, shown = wording.name, wording.value
    if column.choices and value not in column.choices:
        yield f"{name} must be one of {', '.join(column.choices)}, not {value!r}"
    elif column.type is float and value is not None and not column.low <= value <= column.high:
        is_from_zero = not wording.offset
        if math.isnan(value):
            yield f"{name} is not a number"
        elif value > column.high:
            yield f"{name} must be at most {shown(column.high)}, not {shown(value)}"
        elif is_from_zero and column.low > 0 and value <= 0:
            yield f"{name} must be positive, not {shown(value)}"
        elif is_from_zero and column.low == 0:
            yield f"{name} must be positive or 0, not {shown(value)}"
        else:
            yield f"{name} must be at least {shown(column.low)}, not {shown(value)}"


class _Fields:
    """Finds the faults in the fields of some rows of one table.

    It first looks at each column as a whole, which is much quicker than to look at each row. A row
    is then searched only in the columns that have a fault.
    """

    def __init__(self, table: Table, rows: Sequence[Element], wording_of: _WordingOf) -> None:
        self._wording_of = wording_of
        cells = {
            column.name: list(map(attrgetter(column.name), rows))
            for column in table.columns
            if column.type is float or column.choices
        }
        self._faulty_columns = [
            column
            for column in table.columns
            if column.name in cells and not _are_legal(column, set(cells[column.name]))
        ]
        self._faulty_ranges = [
            (low, high)
            for low, high in _RANGES
            if low in cells and any(map(gt, cells[low], cells[high]))
        ]
        self._has_flows = "flow_min_kg_s" in cells

    def faults(self, element: Any) -> Iterator[tuple[str, str]]:
        if not element.id:
            yield "id", "the id is empty"
        for column in self._faulty_columns:
            value = getattr(element, column.name)
            if not _are_legal(column, [value]):
                for cause in value_faults(column, value, self._wording_of(element, column.name)):
                    yield column.name, cause
        for low, high in self._faulty_ranges:
            least_si, most_si = getattr(element, low), getattr(element, high)
            if least_si > most_si:
                least, most = self._wording_of(element, low), self._wording_of(element, high)
                smaller = f"{most.name} ({most.value(most_si)})"
                yield low, f"{least.name} ({least.value(least_si)}) exceeds {smaller}"
        if self._has_flows and math.inf in (element.flow_min_kg_s, -element.flow_max_kg_s):
            yield "flow_min_kg_s", "a flow cannot be infinite"
        if isinstance(element, Pipe) and element.roughness_m > 0:
            if element.friction_factor:
                yield "roughness_m", "a pipe has a friction factor or a roughness, but not both"
            elif element.roughness_m > element.diameter_m > 0:
                yield "roughness_m", "the roughness exceeds the diameter; check their units"


def _are_legal(column: Column, values: Iterable[Any]) -> bool:
    if column.choices:
        return all(value in column.choices for value in values)
    low, high = column.low, column.high
    return all(value is None or low <= value <= high for value in values)


class _Links:
    """Finds the faults in the references from one element to others."""

    def __init__(self, network: Network, unread: set[str]) -> None:
        self._network, self._unread = network, unread
        self._speeds = network.sound_speeds_m_s  # of every junction

    @cached_property
    def _is_level(self) -> bool:
        return len({junction.height_m for junction in self._network.junctions}) == 1

    def faults(self, element: Element) -> Iterator[tuple[str, str]]:
        if isinstance(element, Load):
            if element.junction not in self._speeds:
                yield from self._junction_faults(junction=element.junction)
        elif isinstance(element, Arc):
            yield from self._arc_faults(element)
        elif isinstance(element, Setting):
            yield from self._setting_faults(element)
        elif isinstance(element, Group):
            is_empty = not any(self._network.group_options[element.id])
            if is_empty and "candidate_pipes" not in self._unread:
                yield "id", "no candidate pipe belongs to it"

    def _arc_faults(self, arc: Arc) -> Iterator[tuple[str, str]]:
        start_m_s, end_m_s = self._speeds.get(arc.start), self._speeds.get(arc.end)
        if start_m_s is None or end_m_s is None:
            yield from self._junction_faults(start=arc.start, end=arc.end)
        if arc.start and arc.start == arc.end:
            yield "end", f"it starts and ends at junction {arc.start}"
        if start_m_s and end_m_s and abs(start_m_s - end_m_s) > 0 and arc.has_friction:
            yield from (("end", cause) for cause in self._sound_speed_faults(arc))
        if arc.bought_with:
            yield from (("bought_with", cause) for cause in self._tie_faults(arc))
        if arc.replaces:
            yield from (("replaces", cause) for cause in self._replacement_faults(arc))
        if isinstance(arc, Pipe) and (arc.group or arc.option):
            yield from (("group", cause) for cause in self._option_faults(arc))

    def _junction_faults(self, **names: str) -> Iterator[tuple[str, str]]:
        for column, name in names.items():
            if name in self._speeds:
                continue
            is_refused_already = f"junction:{name}" in self._unread or "junction:" in self._unread
            if not is_refused_already:
                yield column, f"there is no junction {name}"

    def _sound_speed_faults(self, arc: Arc) -> Iterator[str]:
        start, end = self._speeds[arc.start], self._speeds[arc.end]
        has_its_own = isinstance(arc, Pipe) and arc.sound_speed_m_s
        if not (has_its_own and self._is_level):
            yield (
                f"its ends have the sound speeds {start:.9g} and {end:.9g} m/s, and an arc with "
                "friction needs the same at both"
            )

    def _tie_faults(self, arc: Arc) -> Iterator[str]:
        leader = self._network.arc_by_key.get(arc.bought_with)
        if leader is None or not leader.is_candidate:
            if arc.bought_with not in self._unread:
                yield f"bought_with needs a candidate's key, as ne_pipe:3, not {arc.bought_with!r}"
        elif leader.bought_with:
            yield f"it is bought with {leader.key}, which must not have a bought_with of its own"

    def _replacement_faults(self, arc: Arc) -> Iterator[str]:
        old = self._network.arc_by_key.get(arc.replaces)
        if not arc.is_candidate:
            yield "only a candidate can replace an arc"
        elif old and old.is_candidate:
            yield f"it can replace only an arc that exists, and {old.key} is a candidate"
        elif old is None:
            yield f"replaces needs an existing arc's key, as pipe:3, not {arc.replaces!r}"

    def _option_faults(self, pipe: Pipe) -> Iterator[str]:
        if not (pipe.group and pipe.option):
            yield "a pipe in an exclusive group needs both a group and an option"
        elif not ((pipe.friction_factor or pipe.roughness_m) and pipe.length_m):
            yield "a pipe in an exclusive group needs a positive friction factor and length"
        elif len(self._network.group_options[pipe.group]) > OPTIONS_PER_GROUP:
            yield f"group {pipe.group} exceeds the limit of {OPTIONS_PER_GROUP} options"

    def _setting_faults(self, setting: Setting) -> Iterator[tuple[str, str]]:
        arc = self._network.arc_by_key.get(setting.arc)
        if not isinstance(arc, Valve | Station):
            if setting.arc not in self._unread:
                yield "arc", f"it needs a valve's or station's key, as valve:3, not {setting.arc!r}"
        elif isinstance(arc, Valve) and setting.state in ("active", "bypass"):
            yield "state", f"a valve is open or closed, not {setting.state}"


def of_equipment(network: Network) -> Iterator[str]:
    """Warnings that hold whatever the loads are."""
    pipes = [arc for arc in network.arcs if isinstance(arc, Pipe) and arc.length_m]
    junctions = network.junctions
    height = {junction.id: junction.height_m for junction in junctions}
    yield from _named(
        "A diameter of {:.3g} m is larger than any gas pipe: are inches or mm given as m?",
        {p.key: p.diameter_m for p in pipes if p.diameter_m > _DIAMETERS_M[1]},
    )
    yield from _named(
        "A diameter of {:.3g} m is smaller than any gas main: are m given as mm?",
        {p.key: p.diameter_m for p in pipes if p.diameter_m < _DIAMETERS_M[0]},
    )
    yield from _named(
        "A length of {:,.0f} km is more than any one pipe has: are m given as km?",
        {p.key: p.length_m / 1e3 for p in pipes if p.length_m > _LONGEST_PIPE_M},
    )
    low, high = _FRICTION_FACTORS
    factors = {p.key: p.friction_factor for p in pipes if p.friction_factor}
    yield from _named(
        "A friction factor of {:.3g} is far from the usual 0.007 to 0.03: is it Darcy's?",
        {key: factor for key, factor in factors.items() if not low <= factor <= high},
    )
    climbs = [(p, abs(height[p.start] - height[p.end])) for p in pipes]
    yield from _named(
        "A pipe climbs {:.4g} m, which is more than its length: check the heights and lengths.",
        {p.key: climb for p, climb in climbs if climb > p.length_m},
    )
    low, high = REAL_PRESSURES_PA
    yield from _named(
        "A greatest pressure of {:.3g} bar is below the atmosphere's: is it gauge pressure, or "
        "in another unit?",
        {j.key: j.pressure_max_pa / PA_PER_BAR for j in junctions if j.pressure_max_pa < low},
    )
    yield from _named(
        "A least pressure of {:.3g} bar is more than any pipeline holds: check its unit.",
        {j.key: j.pressure_min_pa / PA_PER_BAR for j in junctions if j.pressure_min_pa > high},
    )
    low, high = _SOUND_SPEEDS_M_S
    if not low <= network.sound_speed_m_s <= high:
        yield (
            f"A sound speed of {network.sound_speed_m_s:.4g} m/s fits no fuel gas: natural gas "
            "has 300 to 400. Check the gas data and their units."
        )


def of_loads(network: Network) -> Iterator[str]:
    """Warnings about one scenario's loads."""
    ranges = [load.injection_kg_s for load in network.loads]
    if all(low >= 0 for low, _ in ranges):
        yield "Nothing is demanded: no load takes any gas, so an answer says nothing of capacity."
    elif all(low <= 0 <= high for low, high in ranges):
        yield (
            "Nothing must be delivered: every demand is optional, with a least flow of 0. To "
            "demand all of it, give fixed flows (in matgas, is_dispatchable = 0)."
        )
    owed = sum(max(-high, 0.0) for _, high in ranges)
    if owed > _MOST_FLOW_KG_S:
        yield f"A demand of {owed:.3g} kg/s is about that of the whole world: check its unit."


def of_the_source(network: Network) -> list[str]:
    """The warnings that a converted copy must carry along, since its values would not show them."""
    evident = {*of_equipment(network), *of_loads(network)}
    return [warning for warning in network.warnings if warning not in evident]


def _named(warning: str, values: Mapping[str, float]) -> Iterator[str]:
    """The warning with the first of these suspect values, and their keys, if there are any."""
    if values:
        yield f"{warning.format(next(iter(values.values())))} See {listed(values, 3)}."
