"""Finding a GasLib network, its nominations and its other files, in a folder or in a zip file."""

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
        self._archive = Archive(path) if path.suffix.lower() == ".zip" else None

    def network(self) -> Tag:
        return self._parsed(self._network)

    def companion(self, suffix: str, warnings: list[str]) -> Tag | None:
        """The .cdf or .cs file of the network's name, or the only one beside the only network."""
        names = self._names(suffix)
        is_alone = len(names) == 1 and len(self._names(".net")) == 1
        own = names if is_alone else self._namesakes(names)
        if not own and len(names) >= len(self._names(".net")):
            warnings.append(
                f"No {suffix} file has the network's name, so none is read: {listed(names)}."
            )
        return self._parsed(own[0]) if own else None

    def nomination(self, scenario: Scenario | None) -> Tag:
        """The parsed nomination that `scenario` names: a file, a member of the zip file, or a bare
        name. Without a scenario it is the only one there is, or the one with the network's name."""
        if scenario is None:
            names = self._namesakes(self._days) or self._days
            try:
                name = self._chosen(names, ".scn")
            except InputError as error:
                raise (ScenarioNeededError if names else InputError)(str(error)) from None
            return self._parsed(name)
        path = Path(scenario)
        if path.is_file():
            if path.suffix.lower() != ".zip":
                return parse_xml(read_bytes(path), str(path))
            days = Files(path)
            namesakes = self._namesakes(days._days)
            return days._parsed(days._chosen(namesakes or days._days, ".scn"))
        names = self._by_stem.get(path.stem if path.suffix.lower() == ".scn" else path.name, [])
        exact = [name for name in names if f"/{path.as_posix()}".endswith(f"/{name}")]
        if not names or (not self._archive and len(path.parts) > 1):
            hint = f"; {nearest(path.stem, self._by_stem)}" if self._days else ""
            raise Place(path).error(f"cannot be read: there is no such nomination{hint}")
        return self._parsed(self._chosen(exact or self._of_this_version(names), path.name))

    def nominations(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        """The files under `folder` that a pattern finds, or else the network's own that it fits."""
        if pattern is None:
            is_shared = not self._archive and len(self._names(".net")) > 1
            names = (self._namesakes(self._days) if is_shared else []) or self._days
        else:
            on_disk = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
            files = [folder / name for name in on_disk if (folder / name).is_file()]
            days = [f for f in files if f.suffix.lower() in (".scn", ".zip", ".xml")]
            if days := [f for f in days if f.resolve() != self._path.resolve()]:
                return days
            names = [
                name
                for name in self._days
                for form in (PurePosixPath(name), PurePosixPath(name).with_suffix(""))
                if pattern.strip("./") and form.match(pattern)
            ]
        by_stem = _by_stem(list(dict.fromkeys(names)))
        names = [name for same in by_stem.values() for name in self._of_this_version(same)]
        return names if self._archive else [self._path.parent / name for name in names]

    @cached_property
    def _network(self) -> str:
        return (
            self._only(self._names(".net"), "network (.net)") if self._archive else self._path.name
        )

    @cached_property
    def _days(self) -> list[str]:
        """The files of the nominations, each of which holds one day."""
        return self._names(".scn")

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        return _by_stem(self._days)

    def _names(self, suffix: str) -> list[str]:
        names = self._archive.sizes if self._archive else glob.glob("*", root_dir=self._path.parent)
        return sorted(n for n in names if n.lower().endswith(suffix) and "__MACOSX" not in n)

    def _namesakes(self, names: list[str]) -> list[str]:
        """Those of the files that have the network's name."""
        return _by_stem(names).get(PurePosixPath(self._network).stem, [])

    def _of_this_version(self, names: list[str]) -> list[str]:
        """GasLib ships each day once for each version of a network, in folders such as `…-v2`."""
        version = _version(PurePosixPath(self._network).stem)
        return [n for n in names if _version(PurePosixPath(n).parent.name) == version] or names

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


def _version(name: str) -> list[str]:
    return re.findall(r"-v\d+$", name)


# MERGED formats.gaslib.units
# GasLib's values, each with its own unit, in SI.


@dataclass(frozen=True)
class Quantity:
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
        return default if tag is None else self.of(tag)


def _scaled(default_unit: str, factors: dict[str, float]) -> Quantity:
    return Quantity(default_unit, {unit: (factor, 0.0) for unit, factor in factors.items()})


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
PRESSURE = Quantity("barg", {"bar": (1e5, 0.0), "barg": (1e5, ATMOSPHERE_PA), "Pa": (1.0, 0.0)})
TEMPERATURE = Quantity(
    "K", {"K": (1.0, 0.0), "Celsius": (1.0, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
)
