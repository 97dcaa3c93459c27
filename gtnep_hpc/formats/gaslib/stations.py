"""Reads GasLib's compressor stations (.cs): their machines, and how those may be connected."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, Context

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.gaslib import units
from gtnep_hpc.formats.gaslib.machines import Configuration, Diagram, Machine, outer_limits
from gtnep_hpc.formats.text import number
from gtnep_hpc.formats.xml_tree import Tag
from gtnep_hpc.limits import LARGEST_NUMBER
from gtnep_hpc.network.elements import Compressor, Junction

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
    slowest = units.REVOLUTIONS.of(tag.child("speedMin"))
    fastest = units.REVOLUTIONS.positive(tag.child("speedMax"))
    if not 0 <= slowest <= fastest:
        raise tag.place.error("speedMin must be from 0 to speedMax")
    if tag.name == "turboCompressor":
        return _turbo(tag, (slowest, fastest))
    ratio = units.PLAIN.positive(tag.child("maximalCompressionRatio"))
    if ratio < 1:
        raise tag.place.error(f"maximalCompressionRatio must be at least 1, not {ratio:g}")
    return Machine(units.VOLUME.positive(tag.child("operatingVolume")) * fastest / 60, ratio=ratio)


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
    values = [units.PLAIN.of(tag.child(f"{curve}_coeff_{n + 1}")) for n in range(count)]
    if max(map(abs, values)) > LARGEST_NUMBER:
        raise tag.place.error(f"a coefficient of {curve} is beyond {LARGEST_NUMBER:g}")
    return [1e3 * value for value in values]
