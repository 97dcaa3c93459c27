"""From a name or a path, with options, to a stressed network.

Every solver's process loads this module, and none of them reads. So readers and writers are
imported only where they are used.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gtnep_hpc.draft import ColumnRead, Scenario
from gtnep_hpc.errors import InputError, Mistakes, nearest
from gtnep_hpc.files import real_path
from gtnep_hpc.formats import named
from gtnep_hpc.garbage import without_collector
from gtnep_hpc.network.elements import Demand, Network
from gtnep_hpc.network.loads import ALL, grown, load_factor, scaled
from gtnep_hpc.options import SCENARIO, NetworkOptions, StrPath

if TYPE_CHECKING:
    import pandas as pd

    from gtnep_hpc.formats.pandapipes_net import Net
    from gtnep_hpc.formats.reading import Reading
    from gtnep_hpc.tables.sources import Frames


@dataclass(frozen=True)
class Instance:
    """A network at one stress level, as `load` returns it.

    Attributes:
        name: What results call it: the file or folder, and after a slash the scenario.
        stress: The percentage by which the loads are raised.
        load_factor: What the loads that grow are multiplied by.
        hydrogen: The percentage of hydrogen by volume that is blended into its gas.
        network: The junctions, arcs and loads in SI units, with the `assumptions` and `warnings`
            of the reading. It is `base` with its loads multiplied by `scale`, so that the levels
            of a sweep can share one `base`.
    """

    name: str
    stress: float
    load_factor: float
    base: Network = field(repr=False)
    scale: float = field(default=1.0, repr=False)
    read_seconds: float = field(default=0.0, repr=False, compare=False)
    columns: tuple[ColumnRead, ...] = field(default=(), repr=False, compare=False)
    grow: str = field(default=ALL, repr=False)
    _unstressed: Network | None = field(default=None, repr=False, compare=False)  # if not `base`
    hydrogen: float = field(default=0.0, repr=False, kw_only=True)
    _lacking: Mistakes | None = field(default=None, repr=False, compare=False, kw_only=True)
    inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    @cached_property
    def network(self) -> Network:
        return scaled(self.base, self.scale)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The stressed network as frames in SI units, by table. `load` takes them back."""
        from gtnep_hpc.tables.writer import frames_of

        return frames_of(self.network)

    def at_stress(self, stress: float) -> Instance:
        """The same input at another stress, always by scaling the loads that grow."""
        factor = load_factor(stress)
        unstressed = self._unstressed or self.base
        moved = replace(self, stress=float(stress), load_factor=factor)
        if self.grow == ALL:
            return replace(moved, base=unstressed, scale=factor, _unstressed=None)
        return replace(moved, base=grown(unstressed, factor, self.grow), _unstressed=unstressed)


def answerable(instance: Instance) -> Instance:
    """The instance, if its input says all that an answer needs. Raises InputError if it lacks
    something, such as a least pressure, without which it could only be shown and converted."""
    if instance._lacking:
        instance._lacking.raise_any()
    return instance


@dataclass(frozen=True)
class Source:
    """The origin of a network, with the scenario and the options by which it is read."""

    location: str
    scenario: Scenario | None = None
    options: NetworkOptions = field(default_factory=NetworkOptions)
    label: str = ""
    frames: Frames | Net | None = None  # what a program handed over in the place of files

    @property
    def name(self) -> str:
        """The name of the instance in results."""
        path = Path(self.location).absolute()
        if self.label:
            name = self.label
        elif self.location in named.NAMES or path.is_dir():
            name = path.name
        else:
            name = path.stem.removesuffix(".pandapipes")
        if self.scenario:
            return f"{name}/{self.scenario_name}"
        return name

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files and folders that it names, which no answer may replace."""
        names = self.location, *self.options.candidates, self.options.columns
        return tuple(real_path(Path(name)) for name in names if name and os.path.exists(name))

    @property
    def scenario_name(self) -> str:
        """The scenario's name, which for a nomination's file is without folder and ending."""
        text = str(self.scenario or "")
        is_gaslib = Path(self.location).suffix.lower() in (".net", ".zip")
        if not is_gaslib:
            return text
        if text.lower().endswith((".scn", ".zip")) or Path(text).is_file():
            return Path(text).stem
        return Path(text).name


class Loader:
    """A loader of instances, which reads a network once for all its scenarios and stresses."""

    def __init__(self) -> None:
        # The readers load numpy, which under MPI must not happen before the ranks have met.
        from gtnep_hpc.formats.reading import Reading, read

        self._reading = lru_cache(maxsize=64)(read)
        self._network = lru_cache(maxsize=64)(Reading.network)

    def load(self, source: Source, stress: float) -> Instance:
        """The instance at this stress. Raises InputError if the input has a mistake."""
        started = time.monotonic()
        with without_collector():
            instance = self._instance(source, float(stress))
        return replace(instance, read_seconds=time.monotonic() - started, inputs=source.inputs)

    def scenarios(
        self, source: Source, patterns: Sequence[str] = (), folder: Path = Path()
    ) -> list[Source]:
        """A source for each scenario that the patterns name. Without patterns that is all of them,
        unless the source names one. Patterns of files start from `folder`."""
        scenarios = self._read(source).scenarios
        if not patterns:
            if source.scenario or scenarios is None:
                return [source]
            every = [replace(source, scenario=x) for x in scenarios.matching(None, folder)]
            return every or [source]
        found: list[Scenario] = []
        for pattern in patterns:
            if scenarios is None:
                raise InputError(f"no scenario matches {pattern!r}: {source.name} has none")
            matches = scenarios.matching(pattern, folder)
            if not matches:
                message = f"no scenario or nomination matches {pattern!r}"
                known = [s.scenario_name for s in self.scenarios(replace(source, scenario=None))]
                if any(known):
                    message += f"; {nearest(pattern, known)}"
                raise InputError(message)
            found += matches
        return [replace(source, scenario=scenario) for scenario in dict.fromkeys(found)]

    def _read(self, source: Source, level: float = 0) -> Reading:
        """The reading that all scenarios share. `level` picks one of the paper's stressed files."""
        options = replace(source.options, grow=ALL)
        with without_collector():
            return self._reading(source.frames or source.location, options, level)

    def _instance(self, source: Source, stress: float) -> Instance:
        options = source.options
        reading = self._read(source)
        base = self._network(reading, source.scenario)
        instance = Instance(
            source.name,
            stress=0.0,
            load_factor=1.0,
            base=base,
            columns=reading.columns,
            grow=options.grow,
            hydrogen=options.hydrogen,
            _lacking=reading.lacking or None,
        )
        if options.grow != ALL or stress not in named.levels(source.location):
            return instance.at_stress(stress)
        # The authors' files are not exact scalings, so the true factor is measured.
        network = self._network(self._read(source, stress), None)
        factor = _demand(network) / _demand(base)
        return replace(instance, stress=stress, load_factor=factor, base=network, _unstressed=base)


def _demand(network: Network) -> float:
    return math.fsum(load.flow_min_kg_s for load in network.loads if isinstance(load, Demand))


def source_of(location: StrPath | Mapping[str, Any], **given: Any) -> Source:
    """A source from the options of reading, as callers give them. `location` may also be frames
    or a pandapipes network. A Path is never taken for the name of an instance."""
    scenario = SCENARIO.checked(given.pop("scenario", None))
    options = NetworkOptions.taken_from(given)
    if isinstance(location, str):
        return Source(location, scenario, options)
    if not isinstance(location, Mapping):
        return Source(str(Path(location).absolute()), scenario, options)
    from gtnep_hpc.formats.pandapipes_net import is_net_object, net_of_object  # loads numpy
    from gtnep_hpc.tables.sources import FRAMES, Frames

    if is_net_object(location):
        net = net_of_object(location)
        return Source(FRAMES, scenario, options, net.origin, net)
    return Source(FRAMES, scenario, options, frames=Frames(location))
