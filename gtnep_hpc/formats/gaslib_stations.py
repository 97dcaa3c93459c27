"""Reads GasLib's compressor stations (.cs): their machines, and how those may be connected."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from itertools import pairwise
from typing import NamedTuple

from gtnep_hpc.decoding import Tag, number
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.formats import gaslib_files
from gtnep_hpc.limits import LARGEST_NUMBER
from gtnep_hpc.network.elements import Compressor, Junction

# MERGED formats.gaslib.machines
# The most that a compressor station's machines can do.
#
# A machine has a greatest inlet volume flow, and a greatest head or ratio. It does not reach both
# at once, and its drive may not have the power for either, so these are outer limits: they allow
# every point at which it can run.
#
# Units in parallel add their volumes, and share the ratio of the weakest. Stages in series multiply
# their ratios. The gas is taken to be cooled between them, which gives the most: warmer gas gains
# less pressure from the same head, and fills more of the next stage.


Quadratic = Sequence[float]  # the factors of 1, x and x²
_SPEEDS_TRIED = 32  # steps, in each round of the search for the best speed
_ROUNDS = 3


@dataclass(frozen=True)
class Machine:
    volume_m3_s: float
    head_j_kg: float = math.inf  # adiabatic
    ratio: float = math.inf

    def ratio_in(self, sound_speed_m_s: float, kappa: float) -> float:
        """Its greatest ratio r in a gas, where the head is a² (r^e − 1) / e, for e = 1 − 1 / κ."""
        exponent = 1 - 1 / kappa
        by_head = (1 + exponent * self.head_j_kg / sound_speed_m_s**2) ** (1 / exponent)
        return min(self.ratio, by_head)


Stage = list[Machine]  # in parallel
Configuration = list[Stage]  # in series, from the inlet on


class StationLimits(NamedTuple):
    ratio: float
    volume_m3_s: float


def outer_limits(
    configurations: Sequence[Configuration], sound_speed_m_s: float, kappa: float
) -> StationLimits:
    """The greatest ratio and the greatest inlet volume flow that any configuration allows."""
    ratios, volumes = [], []
    for stages in configurations:
        ratio, volume = 1.0, math.inf
        for stage in stages:
            volume = min(volume, ratio * sum(machine.volume_m3_s for machine in stage))
            ratio *= min(machine.ratio_in(sound_speed_m_s, kappa) for machine in stage)
        ratios.append(ratio)
        volumes.append(volume)
    return StationLimits(max(ratios), max(volumes))


@dataclass(frozen=True)
class Diagram:
    """A turbo compressor's characteristic diagram: heads in J/kg over inlet volume flows in m³/s.

    At each speed the machine runs along that speed's isoline, from the surge line to the choke
    line. A line that is None does not limit it.
    """

    speeds: tuple[float, float]
    isolines: Sequence[Quadratic]  # each factor of an isoline, by the speed
    surge: Quadratic | None
    choke: Quadratic | None

    def machine(self) -> Machine:
        """Its volume is 0 if the diagram is empty, and infinite if it is open to the right."""
        return Machine(
            volume_m3_s=_greatest(lambda speed: self._most_at(speed)[0], *self.speeds),
            head_j_kg=_greatest(lambda speed: self._most_at(speed)[1], *self.speeds),
        )

    def _most_at(self, speed: float) -> tuple[float, float]:
        """The greatest volume flow and the greatest head at one speed."""
        head = [_value(factor, speed) for factor in self.isolines]
        unchoked = [head, _minus(head, self.choke)] if self.choke else [head]
        inside = [*unchoked, _minus(self.surge, head)] if self.surge else unchoked
        crossings = sorted({0.0, *(x for line in inside for x in _roots(line) if x > 0)})
        stretches = list(pairwise([*crossings, crossings[-1] + 1]))

        def holds(lines: Sequence[Quadratic], stretch: tuple[float, float]) -> bool:
            return all(_value(line, sum(stretch) / 2) > 0 for line in lines)

        left = next((x[0] for x in stretches if holds(inside, x)), None)
        if left is None:
            return 0.0, 0.0
        # The surge line bounds only the left: further right its parabola may come down again.
        right = next((x[0] for x in stretches if x[0] > left and not holds(unchoked, x)), None)
        if right is None:
            return math.inf, math.inf
        peak = min(max(-head[1] / (2 * head[2]), left), right) if head[2] else left
        return right, max(_value(head, volume) for volume in (left, peak, right))


def _greatest(function: Callable[[float], float], low: float, high: float) -> float:
    """The maximum on a grid, which each round draws finer around its best point."""
    found = 0.0
    for _ in range(_ROUNDS):
        step = (high - low) / _SPEEDS_TRIED
        grid = [low + n * step for n in range(_SPEEDS_TRIED + 1)]
        value, best = max((function(x), x) for x in grid)
        found, low, high = max(found, value), max(best - step, low), min(best + step, high)
    return found


def _value(line: Quadratic, x: float) -> float:
    return line[0] + x * (line[1] + x * line[2])


def _minus(first: Quadratic, second: Quadratic) -> Quadratic:
    return [a - b for a, b in zip(first, second, strict=True)]


def _roots(line: Quadratic) -> list[float]:
    """In the form that stays exact where the factor of x² vanishes."""
    c, b, a = line
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return [above / below for above, below in ((q, a), (c, q)) if below]


Stations = Mapping[str, list[Configuration]]  # by id
_MOST_RATIO = 1e3  # that a network may have
_MOST_HEAD_J_KG = 1e7  # far above that of any machine
# Limits are rounded up to four digits, so that they are alike on all computers.
_UPWARDS = Context(prec=4, rounding=ROUND_CEILING)


def read_stations(root: Tag, draft: Draft, ids: Collection[str]) -> Stations:
    """The configurations of those of the network's stations, `ids`, that the file describes."""
    if root.name != "compressorStations":
        raise root.place.error(f"a .cs file holds <compressorStations>, not <{root.name}>")
    tags = _by_id(root.all("compressorStation"))
    found = {name: _configurations(tags[name]) for name in ids if name in tags}
    found = {name: configurations for name, configurations in found.items() if configurations}
    if missing := [name for name in ids if name not in found]:
        draft.warnings.append(
            f"The .cs file has no machines for {listed(missing)}. Such a station has the assumed "
            "ratio at any flow."
        )
    if strangers := [name for name in tags if name not in ids]:
        draft.notes.append(f"The .cs file describes what the network lacks: {listed(strangers)}.")
    return found


def limit_stations(stations: Stations, ratio_max: float | None, draft: Draft) -> None:
    """Give the stations the limits that their machines have in the draft's gas."""
    speeds = {e.id: e.sound_speed_m_s for e in draft.elements if isinstance(e, Junction)}
    for n, arc in enumerate(draft.elements):
        if isinstance(arc, Compressor) and not arc.is_candidate and arc.id in stations:
            speed = speeds.get(arc.start) or draft.sound_speed_m_s
            limits = outer_limits(stations[arc.id], speed, draft.heat_capacity_ratio)
            draft.elements[n] = replace(
                arc,
                ratio_max=min(_rounded_up(limits.ratio), ratio_max or _MOST_RATIO),
                inlet_volume_max_m3_s=_rounded_up(limits.volume_m3_s),
            )


def _rounded_up(value: float) -> float:
    return float(_UPWARDS.create_decimal(f"{value:.12g}"))


def _by_id(tags: list[Tag]) -> dict[str, Tag]:
    found: dict[str, Tag] = {}
    for tag in tags:
        if found.setdefault(tag.attribute("id"), tag) is not tag:
            raise tag.place.error(f"<{tag.name}> {tag.attribute('id')} is defined twice")
    return found


def _configurations(station: Tag) -> list[Configuration]:
    tags = _by_id(station.child("compressors").children)
    machines = {name: _machine(tag) for name, tag in tags.items()}
    if given := station.find("configurations"):
        return [_stages(tag, machines) for tag in _counted(given, "configuration")]
    # They may then be connected in any way, and none does more than these two.
    in_parallel, in_series = [list(machines.values())], [[x] for x in machines.values()]
    return [in_parallel, in_series] if machines else []


def _stages(configuration: Tag, machines: Mapping[str, Machine]) -> Configuration:
    stages = _counted(configuration, "stage", "nrOfSerialStages")
    stages.sort(key=lambda stage: number(stage.attribute("stageNr"), "stageNr", stage.place))
    found = [_counted(stage, "compressor", "nrOfParallelUnits") for stage in stages]
    for unit in (unit for stage in found for unit in stage):
        if unit.attribute("id") not in machines:
            raise unit.place.error(f"the station has no compressor {unit.attribute('id')}")
    return [[machines[unit.attribute("id")] for unit in stage] for stage in found]


def _counted(parent: Tag, name: str, count: str = "") -> list[Tag]:
    """The children of this name: at least one, and as many as the attribute `count` says."""
    parent.child(name)
    found, said = parent.all(name), parent.attributes.get(count)
    if said is not None and number(said, count, parent.place) != len(found):
        raise parent.place.error(
            f"{count} is {said}, but <{parent.name}> has {len(found)} <{name}>"
        )
    return found


def _machine(tag: Tag) -> Machine:
    if tag.name not in ("turboCompressor", "pistonCompressor"):
        raise tag.place.error(f"<{tag.name}> is no kind of GasLib compressor")
    slowest = gaslib_files.REVOLUTIONS.of(tag.child("speedMin"))
    fastest = gaslib_files.REVOLUTIONS.positive(tag.child("speedMax"))
    if not 0 <= slowest <= fastest:
        raise tag.place.error("speedMin must be from 0 to speedMax")
    if tag.name == "turboCompressor":
        return _turbo(tag, (slowest, fastest))
    ratio = gaslib_files.PLAIN.positive(tag.child("maximalCompressionRatio"))
    if ratio < 1:
        raise tag.place.error(f"maximalCompressionRatio must be at least 1, not {ratio:g}")
    return Machine(
        gaslib_files.VOLUME.positive(tag.child("operatingVolume")) * fastest / 60, ratio=ratio
    )


def _turbo(tag: Tag, speeds: tuple[float, float]) -> Machine:
    """The schema calls the surge and choke lines functions of the speed. Those of GasLib's files
    are functions of the volume flow, as the measurements beside them show."""
    isolines = _coefficients(tag, "n_isoline", 9)
    surge, choke = (
        # The schema does not say what its other modes mean. Without the line, all are allowed.
        _coefficients(tag, line, 3) if tag.attributes.get(f"{line}Mode", line) == line else None
        for line in ("surgeline", "chokeline")
    )
    machine = Diagram(speeds, [isolines[:3], isolines[3:6], isolines[6:]], surge, choke).machine()
    what = f"the characteristic diagram of {tag.attribute('id')}"
    if not machine.volume_m3_s:
        raise tag.place.error(f"{what} has no point between its surge line and its choke line")
    if machine.head_j_kg > _MOST_HEAD_J_KG:
        raise tag.place.error(
            f"{what} does not limit the head and the flow; check its coefficients"
        )
    return machine


def _coefficients(tag: Tag, curve: str, count: int) -> list[float]:
    """Those of a curve of heads, which the file gives in kJ/kg, for J/kg."""
    values = [gaslib_files.PLAIN.of(tag.child(f"{curve}_coeff_{n + 1}")) for n in range(count)]
    if max(map(abs, values)) > LARGEST_NUMBER:
        raise tag.place.error(f"a coefficient of {curve} is beyond {LARGEST_NUMBER:g}")
    return [1e3 * value for value in values]
