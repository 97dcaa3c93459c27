"""Reads GasLib's compressor stations (.cs), and finds the most that their machines can do.

A machine has a greatest inlet volume flow, and a greatest head or ratio. It does not reach both at
once, and its drive may not have the power for either, so these are outer limits: they allow every
point at which it can run.

Units in parallel add their volumes, and share the ratio of the weakest. Stages in series multiply
their ratios. The gas is taken to be cooled between them, which gives the most: warmer gas gains
less pressure from the same head, and fills more of the next stage.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from itertools import chain, pairwise

from gtnep_hpc.decoding import Tag, number
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.formats import gaslib_files
from gtnep_hpc.limits import LARGEST_NUMBER
from gtnep_hpc.network.elements import Compressor, Junction
from gtnep_hpc.physics.gas import isentropic_ratio

_SPEEDS_TRIED = 32  # steps, in each round of the search for the best speed
_ROUNDS = 3

_MOST_RATIO = 1e3  # that a network may have
_MOST_HEAD_J_KG = 1e7  # far above that of any machine
# Limits are rounded up to four digits, so that they are alike on all computers.
_UPWARDS = Context(prec=4, rounding=ROUND_CEILING)

_Quadratic = Sequence[float]  # the factors of 1, x and x²


@dataclass(frozen=True)
class _Machine:
    """The outer limits of one compressor."""

    volume_m3_s: float
    head_j_kg: float = math.inf  # adiabatic
    ratio: float = math.inf

    def ratio_in(self, sound_speed_m_s: float, kappa: float) -> float:
        """Its greatest ratio r in a gas, where the head is a² (r^e − 1) / e, for e = 1 − 1 / κ."""
        exponent = 1 - 1 / kappa
        by_head = isentropic_ratio(exponent * self.head_j_kg / sound_speed_m_s**2, exponent)
        return min(self.ratio, by_head)


_Stage = list[_Machine]  # in parallel
_Configuration = list[_Stage]  # in series, from the inlet on
Stations = Mapping[str, list[_Configuration]]  # by id


def read_stations(root: Tag, draft: Draft, ids: Collection[str]) -> Stations:
    """The configurations of those of the network's stations, `ids`, that the file describes."""
    if root.name != "compressorStations":
        raise root.place.error(f"a .cs file holds <compressorStations>, not <{root.name}>")
    tags = _by_id(root.all("compressorStation"))
    found = {name: _configurations(tags[name]) for name in ids if name in tags}
    found = {name: configurations for name, configurations in found.items() if configurations}
    missing = [name for name in ids if name not in found]
    if missing:
        draft.warnings.append(
            f"The .cs file has no machines for {listed(missing)}. Such a station has the assumed "
            "ratio at any flow."
        )
    unknown = [name for name in tags if name not in ids]
    if unknown:
        draft.notes.append(f"The .cs file describes what the network lacks: {listed(unknown)}.")
    return found


def limit_stations(stations: Stations, ratio_max: float | None, draft: Draft) -> None:
    """Give the stations the limits that their machines have in the draft's gas."""
    speeds = {e.id: e.sound_speed_m_s for e in draft.elements if isinstance(e, Junction)}
    for n, arc in enumerate(draft.elements):
        if isinstance(arc, Compressor) and not arc.is_candidate and arc.id in stations:
            speed = speeds.get(arc.start) or draft.sound_speed_m_s
            ratio, volume_m3_s = _outer_limits(stations[arc.id], speed, draft.heat_capacity_ratio)
            draft.elements[n] = replace(
                arc,
                ratio_max=min(_rounded_up(ratio), ratio_max or _MOST_RATIO),
                inlet_volume_max_m3_s=_rounded_up(volume_m3_s),
            )


def _outer_limits(
    configurations: Sequence[_Configuration], sound_speed_m_s: float, kappa: float
) -> tuple[float, float]:
    """The greatest ratio and the greatest inlet volume flow that any configuration allows."""
    ratios, volumes = [], []
    for stages in configurations:
        ratio = 1.0
        volume = math.inf
        for stage in stages:
            volume = min(volume, ratio * sum(machine.volume_m3_s for machine in stage))
            ratio *= min(machine.ratio_in(sound_speed_m_s, kappa) for machine in stage)
        ratios.append(ratio)
        volumes.append(volume)
    return max(ratios), max(volumes)


def _rounded_up(value: float) -> float:
    return float(_UPWARDS.create_decimal(f"{value:.12g}"))


def _by_id(tags: list[Tag]) -> dict[str, Tag]:
    found: dict[str, Tag] = {}
    for tag in tags:
        name = tag.attribute("id")
        if name in found:
            raise tag.place.error(f"<{tag.name}> {name} is defined twice")
        found[name] = tag
    return found


def _configurations(station: Tag) -> list[_Configuration]:
    tags = _by_id(station.child("compressors").children)
    machines = {name: _machine(tag) for name, tag in tags.items()}
    given = station.find("configurations")
    if given:
        return [_stages(tag, machines) for tag in _counted(given, "configuration")]
    if not machines:
        return []
    # They may then be connected in any way, and none does more than these two.
    in_parallel = [list(machines.values())]
    in_series = [[machine] for machine in machines.values()]
    return [in_parallel, in_series]


def _stages(configuration: Tag, machines: Mapping[str, _Machine]) -> _Configuration:
    stages = _counted(configuration, "stage", "nrOfSerialStages")
    stages.sort(key=lambda stage: number(stage.attribute("stageNr"), "stageNr", stage.place))
    found = [_counted(stage, "compressor", "nrOfParallelUnits") for stage in stages]
    for unit in chain.from_iterable(found):
        if unit.attribute("id") not in machines:
            raise unit.place.error(f"the station has no compressor {unit.attribute('id')}")
    return [[machines[unit.attribute("id")] for unit in stage] for stage in found]


def _counted(parent: Tag, name: str, count: str = "") -> list[Tag]:
    """The children of this name: at least one, and as many as the attribute `count` says."""
    parent.child(name)  # raises if there is none
    found = parent.all(name)
    said = parent.attributes.get(count)
    if said is not None and number(said, count, parent.place) != len(found):
        raise parent.place.error(
            f"{count} is {said}, but <{parent.name}> has {len(found)} <{name}>"
        )
    return found


def _machine(tag: Tag) -> _Machine:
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
    stroke_m3 = gaslib_files.VOLUME.positive(tag.child("operatingVolume"))
    return _Machine(stroke_m3 * fastest / 60, ratio=ratio)


def _turbo(tag: Tag, speeds: tuple[float, float]) -> _Machine:
    """The limits of a turbo compressor's characteristic diagram."""
    isolines = _coefficients(tag, "n_isoline", 9)
    machine = _Diagram(
        speeds,
        isolines=[isolines[:3], isolines[3:6], isolines[6:]],
        surge=_boundary(tag, "surgeline"),
        choke=_boundary(tag, "chokeline"),
    ).machine()
    what = f"the characteristic diagram of {tag.attribute('id')}"
    if not machine.volume_m3_s:
        raise tag.place.error(f"{what} has no point between its surge line and its choke line")
    if machine.head_j_kg > _MOST_HEAD_J_KG:
        raise tag.place.error(
            f"{what} does not limit the head and the flow; check its coefficients"
        )
    return machine


def _boundary(tag: Tag, line: str) -> _Quadratic | None:
    """The surge line or the choke line. The schema calls them functions of the speed. Those of
    GasLib's files are functions of the volume flow, as the measurements beside them show."""
    if tag.attributes.get(f"{line}Mode", line) != line:
        # The schema does not say what its other modes mean. Without the line, all are allowed.
        return None
    return _coefficients(tag, line, 3)


def _coefficients(tag: Tag, curve: str, count: int) -> list[float]:
    """The coefficients of a curve of heads, for J/kg. The file gives them for kJ/kg."""
    values = [gaslib_files.PLAIN.of(tag.child(f"{curve}_coeff_{n + 1}")) for n in range(count)]
    if max(map(abs, values)) > LARGEST_NUMBER:
        raise tag.place.error(f"a coefficient of {curve} is beyond {LARGEST_NUMBER:g}")
    return [1e3 * value for value in values]


@dataclass(frozen=True)
class _Diagram:
    """A turbo compressor's characteristic diagram: heads in J/kg over inlet volume flows in m³/s.

    At each speed the machine runs along that speed's isoline, from the surge line to the choke
    line. A line that is None does not limit it.
    """

    speeds: tuple[float, float]
    isolines: Sequence[_Quadratic]  # each factor of an isoline, by the speed
    surge: _Quadratic | None
    choke: _Quadratic | None

    def machine(self) -> _Machine:
        """The machine's limits. Its volume is 0 if the diagram is empty, and infinite if the
        diagram is open to the right."""
        return _Machine(
            volume_m3_s=_greatest(lambda speed: self._most_at(speed)[0], *self.speeds),
            head_j_kg=_greatest(lambda speed: self._most_at(speed)[1], *self.speeds),
        )

    def _most_at(self, speed: float) -> tuple[float, float]:
        """The greatest volume flow and the greatest head at one speed."""
        head = [_value(factor, speed) for factor in self.isolines]
        # The diagram is where all of these are positive.
        unchoked: list[_Quadratic] = [head]
        if self.choke:
            unchoked.append(_minus(head, self.choke))
        inside = list(unchoked)
        if self.surge:
            inside.append(_minus(self.surge, head))
        crossings = sorted({0.0, *(x for line in inside for x in _roots(line) if x > 0)})
        stretches = list(pairwise([*crossings, crossings[-1] + 1]))

        def holds(lines: Sequence[_Quadratic], stretch: tuple[float, float]) -> bool:
            return all(_value(line, sum(stretch) / 2) > 0 for line in lines)

        left = next((x[0] for x in stretches if holds(inside, x)), None)
        if left is None:
            return 0.0, 0.0
        # The surge line bounds only the left: further right its parabola may come down again.
        right = next((x[0] for x in stretches if x[0] > left and not holds(unchoked, x)), None)
        if right is None:
            return math.inf, math.inf
        peak = left
        if head[2]:
            peak = min(max(-head[1] / (2 * head[2]), left), right)
        return right, max(_value(head, volume) for volume in (left, peak, right))


def _greatest(function: Callable[[float], float], low: float, high: float) -> float:
    """The maximum on a grid, which each round draws finer around its best point."""
    found = 0.0
    for _ in range(_ROUNDS):
        step = (high - low) / _SPEEDS_TRIED
        grid = [low + n * step for n in range(_SPEEDS_TRIED + 1)]
        value, best = max((function(x), x) for x in grid)
        found = max(found, value)
        low, high = max(best - step, low), min(best + step, high)
    return found


def _value(line: _Quadratic, x: float) -> float:
    return line[0] + x * (line[1] + x * line[2])


def _minus(first: _Quadratic, second: _Quadratic) -> _Quadratic:
    return [a - b for a, b in zip(first, second, strict=True)]


def _roots(line: _Quadratic) -> list[float]:
    """The real roots, by the formula that stays exact where the factor of x² vanishes."""
    c, b, a = line
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return [above / below for above, below in ((q, a), (c, q)) if below]
