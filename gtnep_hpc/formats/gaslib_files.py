"""GasLib's files: finding a network's own in a folder or a zip file, and the values in them, each
of which has its own unit."""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from gtnep_hpc.decoding import Archive, Tag, number, parse_xml, read_bytes
from gtnep_hpc.draft import ATMOSPHERE_PA, Scenario
from gtnep_hpc.errors import InputError, Place, ScenarioNeededError, listed, nearest
from gtnep_hpc.limits import LARGEST_NUMBER, SMALLEST_SIZE


class Files:
    """The members of a zip file, or the files beside a .net file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._archive: Archive | None = None
        if path.suffix.lower() == ".zip":
            self._archive = Archive(path)

    def network(self) -> Tag:
        return self._parsed(self._network)

    def companion(self, suffix: str, warnings: list[str]) -> Tag | None:
        """The .cdf or .cs file of the network's name, or the only one beside the only network."""
        names = self._names(suffix)
        networks = self._names(".net")
        if len(names) == len(networks) == 1:
            return self._parsed(names[0])
        namesakes = self._namesakes(names)
        if namesakes:
            return self._parsed(namesakes[0])
        if len(names) >= len(networks):
            warnings.append(
                f"No {suffix} file has the network's name, so none is read: {listed(names)}."
            )
        return None

    def nomination(self, scenario: Scenario | None) -> Tag:
        """The parsed nomination that `scenario` names: a file, a member of the zip file, or a bare
        name. Without a scenario it is the only one there is, or the one with the network's name."""
        if scenario is None:
            names = self._own_days()
            try:
                name = self._chosen(names, ".scn")
            except InputError as error:
                if names:
                    raise ScenarioNeededError(str(error)) from None
                raise InputError(str(error)) from None
            return self._parsed(name)
        path = Path(scenario)
        if not path.is_file():
            return self._parsed(self._day_named(path))
        if path.suffix.lower() != ".zip":
            return parse_xml(read_bytes(path), str(path))
        other = Files(path)
        names = self._namesakes(other._days) or other._days
        return other._parsed(other._chosen(names, ".scn"))

    def nominations(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        """The files under `folder` that a pattern finds, or else the network's own that it fits."""
        if pattern is not None:
            on_disk = self._days_on_disk(pattern, folder)
            if on_disk:
                return on_disk
            names = [name for name in self._days if _fits(name, pattern)]
        elif not self._archive and len(self._names(".net")) > 1:  # networks share the folder
            names = self._own_days()
        else:
            names = self._days
        names = [name for same in _by_stem(names).values() for name in self._of_this_version(same)]
        if self._archive:
            return names
        return [self._path.parent / name for name in names]

    def _own_days(self) -> list[str]:
        """The nominations that have the network's name, or all if none has."""
        return self._namesakes(self._days) or self._days

    def _day_named(self, path: Path) -> str:
        """The nomination of the network that a bare name, or a member's path, stands for."""
        stem = path.stem if path.suffix.lower() == ".scn" else path.name
        names = self._days_by_stem.get(stem, [])
        is_path_on_disk = not self._archive and len(path.parts) > 1
        if not names or is_path_on_disk:
            cause = "cannot be read: there is no such nomination"
            if self._days:
                cause += f"; {nearest(path.stem, self._days_by_stem)}"
            raise Place(path).error(cause)
        exact = [name for name in names if f"/{path.as_posix()}".endswith(f"/{name}")]
        return self._chosen(exact or self._of_this_version(names), path.name)

    def _days_on_disk(self, pattern: str, folder: Path) -> list[Path]:
        found = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        files = [folder / name for name in found if (folder / name).is_file()]
        days = [file for file in files if file.suffix.lower() in (".scn", ".zip", ".xml")]
        return [day for day in days if day.resolve() != self._path.resolve()]

    @cached_property
    def _network(self) -> str:
        if self._archive:
            return self._only(self._names(".net"), "network (.net)")
        return self._path.name

    @cached_property
    def _days(self) -> list[str]:
        """The files of the nominations, each of which holds one day."""
        return self._names(".scn")

    @cached_property
    def _days_by_stem(self) -> dict[str, list[str]]:
        return _by_stem(self._days)

    def _names(self, suffix: str) -> list[str]:
        if self._archive:
            names = list(self._archive.sizes)
        else:
            names = glob.glob("*", root_dir=self._path.parent)
        return sorted(n for n in names if n.lower().endswith(suffix) and "__MACOSX" not in n)

    def _namesakes(self, names: list[str]) -> list[str]:
        """The files that have the network's name."""
        return _by_stem(names).get(PurePosixPath(self._network).stem, [])

    def _of_this_version(self, names: list[str]) -> list[str]:
        """GasLib ships each day once for each version of a network, in folders such as `…-v2`."""
        version = _version(PurePosixPath(self._network).stem)
        fitting = [name for name in names if _version(PurePosixPath(name).parent.name) == version]
        return fitting or names

    def _chosen(self, names: list[str], what: str) -> str:
        return self._only(names, f"nomination ({what})", "; name one with --scenario")

    def _only(self, names: list[str], what: str, hint: str = "") -> str:
        if len(names) == 1:
            return names[0]
        found = f"{len(names)}: {listed(names)}" if names else "none"
        raise Place(self._path).error(f"needs one {what} and there are {found}{hint}")

    def _parsed(self, name: str) -> Tag:
        if self._archive:
            return parse_xml(self._archive.read(name), f"{self._path}/{name}")
        return parse_xml(read_bytes(self._path.parent / name), str(self._path.parent / name))


def _by_stem(names: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(PurePosixPath(name).stem, []).append(name)
    return found


def _fits(name: str, pattern: str) -> bool:
    """Whether a file's name fits the pattern, with its ending or without."""
    if not pattern.strip("./"):
        return False
    path = PurePosixPath(name)
    return path.match(pattern) or path.with_suffix("").match(pattern)


def _version(name: str) -> list[str]:
    return re.findall(r"-v\d+$", name)


@dataclass(frozen=True)
class GaslibQuantity:
    """A kind of value, with the units that GasLib gives it. Its methods return SI values."""

    default_unit: str
    units: dict[str, tuple[float, float]]  # SI value = factor · value + offset

    def of(self, tag: Tag) -> float:
        unit = tag.attributes.get("unit", self.default_unit).strip()
        if unit not in self.units:
            known = ", ".join(filter(None, self.units)) or "none"
            raise tag.place.error(f"<{tag.name}> has the unit {unit!r}; known here: {known}")
        factor, offset = self.units[unit]
        return factor * number(tag.attribute("value"), f"<{tag.name}>", tag.place) + offset

    def positive(self, tag: Tag) -> float:
        value = self.of(tag)
        if not SMALLEST_SIZE**2 <= value <= LARGEST_NUMBER:
            raise tag.place.error(f"<{tag.name}> must be positive, not {tag.attribute('value')}")
        return value

    def optional(self, parent: Tag, name: str, default: float) -> float:
        tag = parent.find(name)
        if tag is None:
            return default
        return self.of(tag)


def _scaled(default_unit: str, factors: dict[str, float]) -> GaslibQuantity:
    return GaslibQuantity(default_unit, {unit: (factor, 0.0) for unit, factor in factors.items()})


_FLOWS = {"1000m_cube_per_hour": 1 / 3.6, "m_cube_per_hour": 1 / 3600, "m_cube_per_s": 1.0}

PLAIN = _scaled("", {"": 1.0})
LENGTH = _scaled("m", {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0, "km": 1e3})
VOLUME = _scaled("m_cube", {"mm_cube": 1e-9, "cm_cube": 1e-6, "m_cube": 1.0, "km_cube": 1e9})
REVOLUTIONS = _scaled("per_min", {"per_min": 1.0})  # stays per minute, as the diagrams take it
DENSITY = _scaled("kg_per_m_cube", {"kg_per_m_cube": 1.0})
MOLAR_MASS = _scaled("kg_per_kmol", {"kg_per_kmol": 1e-3})
CALORIFIC = _scaled("MJ_per_m_cube", {"MJ_per_m_cube": 1e6})
VELOCITY = _scaled("m_per_s", {"m_per_s": 1.0})
NETWORK_FLOW = _scaled("1000m_cube_per_hour", _FLOWS)  # to m³/s at norm conditions
SCENARIO_FLOW = _scaled("m_cube_per_s", _FLOWS)
PRESSURE = GaslibQuantity(
    "barg", {"bar": (1e5, 0.0), "barg": (1e5, ATMOSPHERE_PA), "Pa": (1.0, 0.0)}
)
TEMPERATURE = GaslibQuantity(
    "K", {"K": (1.0, 0.0), "Celsius": (1.0, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
)
