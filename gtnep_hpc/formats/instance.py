"""From a name or a path, with options, to a stressed network."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats import named
from gtnep_hpc.formats.draft import Assumed, Draft
from gtnep_hpc.formats.gaslib.reader import read_gaslib
from gtnep_hpc.formats.matgas.reader import read_matgas
from gtnep_hpc.formats.tables.folder import read_candidates, read_folder
from gtnep_hpc.limits import OPTIONS_PER_GROUP
from gtnep_hpc.network.candidates import PipeCost, with_loops
from gtnep_hpc.network.elements import Demand, Network
from gtnep_hpc.network.loads import load_factor, scaled

LOOPS = "loops"


@dataclass(frozen=True)
class Instance:
    """A network at one stress level. `network` is `base` with its loads multiplied by `scale`."""

    name: str
    stress: float
    load_factor: float
    base: Network = field(repr=False)
    scale: float = field(default=1.0, repr=False)
    read_seconds: float = field(default=0.0, repr=False, compare=False)

    @cached_property
    def network(self) -> Network:
        return scaled(self.base, self.scale)


@dataclass(frozen=True)
class Source:
    """Where a network comes from, and what is added to it."""

    location: str
    scenario: Path | None = None
    candidates: tuple[str, ...] = ()
    loop_diameters_mm: tuple[float, ...] = ()
    loop_cost: tuple[float, ...] = ()
    assumed: Assumed = field(default_factory=Assumed)
    label: str = ""

    def __post_init__(self) -> None:
        if (self.loop_diameters_mm or self.loop_cost) and LOOPS not in self.candidates:
            raise InputError("loop diameters and a loop cost need the candidates 'loops'")
        sizes = self.loop_diameters_mm
        if len(sizes) >= OPTIONS_PER_GROUP or not all(10 <= mm <= 10_000 for mm in sizes):
            raise InputError(f"give fewer than {OPTIONS_PER_GROUP} loop diameters, 10 to 10000 mm")
        cost = self.loop_cost
        if cost and (len(cost) != 3 or not all(0 <= x < 1e15 for x in cost) or cost[1] > 10):
            raise InputError("the loop cost is three numbers: factor, exponent (0 to 10), per km")

    @property
    def name(self) -> str:
        path = Path(self.location).absolute()
        name = self.label or (
            path.name if self.location in named.NAMES or path.is_dir() else path.stem
        )
        return f"{name}/{self.scenario.stem}" if self.scenario else name


class Loader:
    """Loads instances, reading each file once."""

    def __init__(self) -> None:
        self._network = lru_cache(maxsize=64)(_network)

    def load(self, source: Source, stress: float) -> Instance:
        started = time.monotonic()
        instance = self._instance(source, float(stress))
        return replace(instance, read_seconds=time.monotonic() - started)

    def _instance(self, source: Source, stress: float) -> Instance:
        factor, published = load_factor(stress), named.PUBLISHED.get(source.location)
        base = self._network(source, 0 if published else None)
        if not published or stress not in published[1]:
            return Instance(source.name, stress, factor, base, factor)
        # The authors' files are not exact scalings, so the true factor is measured.
        network = self._network(source, stress)
        return Instance(source.name, stress, _demand(network) / _demand(base), network)


def _demand(network: Network) -> float:
    return math.fsum(load.flow_min_kg_s for load in network.loads if isinstance(load, Demand))


def _network(source: Source, level: float | None) -> Network:
    draft = _draft(source, level)
    for entry in dict.fromkeys(source.candidates):
        if entry != LOOPS:
            read_candidates(Path(entry), draft)
    if LOOPS in source.candidates:
        network = draft.network()
        looped = with_loops(network, PipeCost(*source.loop_cost), source.loop_diameters_mm)
        draft.elements += [*looped.arcs[len(network.arcs) :], *looped.groups[len(network.groups) :]]
    return draft.network()


def _draft(source: Source, level: float | None) -> Draft:
    location = source.location
    path = named.belgian_folder(location) if location in named.BELGIAN else Path(location)
    suffix = path.suffix.lower()
    if source.scenario and suffix not in (".net", ".zip"):
        raise Place(location).error("a scenario goes only with a GasLib network (.net or .zip)")
    if level is not None:
        draft = read_matgas(named.published_file(location, level), source.assumed)
        if not level:
            donor = named.published_file(location, named.CANDIDATES_LEVEL)
            draft.elements += read_matgas(donor, source.assumed).network().candidates
        return draft
    if not path.exists():
        if location == "D":
            raise InputError(named.CONFIDENTIAL)
        raise Place(location).error(
            f"there is no such file or folder, and the named instances are {', '.join(named.NAMES)}"
        )
    if path.is_dir():
        return read_folder(path)
    if suffix == ".m":
        return read_matgas(path, source.assumed)
    if suffix in (".net", ".zip"):
        return read_gaslib(path, source.scenario, source.assumed)
    raise Place(path).error("a network is a folder of CSV tables, or a .m, .net or .zip file")


def source_of(
    location: str | PathLike[str],
    scenario: str | PathLike[str] | None,
    candidates: str | PathLike[str] | Sequence[str | PathLike[str]],
    loop_diameters_mm: Sequence[float],
    loop_cost: Sequence[float],
    assume: Mapping[str, float],
) -> Source:
    """A source from arguments as callers give them. A Path is never taken for a name."""
    entries = [candidates] if isinstance(candidates, str | PathLike) else candidates
    return Source(
        location if isinstance(location, str) else str(Path(location).absolute()),
        None if scenario is None else Path(scenario),
        tuple(map(str, entries)),
        tuple(loop_diameters_mm),
        tuple(loop_cost),
        Assumed.of(assume),
    )
