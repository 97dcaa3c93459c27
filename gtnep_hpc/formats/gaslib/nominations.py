"""Reads GasLib's nominations (.scn): a day's loads, and further limits on pressure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from gtnep_hpc.errors import listed
from gtnep_hpc.formats.draft import Nomination, Scenario
from gtnep_hpc.formats.gaslib import units
from gtnep_hpc.formats.gaslib.files import Files
from gtnep_hpc.formats.xml_tree import Tag
from gtnep_hpc.network.elements import Demand, Load, Supply

_LOAD_KINDS: dict[str, type[Load]] = {
    "entry": Supply,
    "exit": Demand,
    "source": Supply,
    "sink": Demand,
}


class Nominations:
    def __init__(self, files: Files, nodes: list[Tag], density: float) -> None:
        self._files, self._density = files, density
        self._nodes = {node.attribute("id"): node for node in nodes}
        self._flows = {
            name: [units.NETWORK_FLOW.optional(node, end, 0.0) for end in ("flowMin", "flowMax")]
            for name, node in self._nodes.items()
        }

    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        return self._files.nominations(pattern, folder)

    def nomination(self, scenario: Scenario | None) -> Nomination:
        root = self._files.nomination(scenario)
        day = root.child("scenario")
        if len(root.all("scenario")) > 1:
            raise root.place.error("holds several scenarios; give each a file of its own")
        found = Nomination(root.place, name=Path(root.place.file).stem)
        unread = {child.name for child in day.children} - {"node"}
        for entry in day.all("node"):
            self._read_entry(entry, found)
            unread |= {child.name for child in entry.children} - {"flow", "pressure"}
        if day.attributes.get("defaultPowerAndFlowZero", "0").strip() not in ("1", "true"):
            self._add_omitted(found)
        if unread:
            found.notes.append(f"Ignored in the nomination: {', '.join(sorted(unread))}.")
        return found

    def _read_entry(self, entry: Tag, found: Nomination) -> None:
        name, kind = entry.attribute("id"), entry.attribute("type")
        if name not in self._nodes:
            raise entry.place.error(f"the network has no node {name}")
        if kind not in ("entry", "exit"):
            raise entry.place.error(f"type must be entry or exit, not {kind!r}")
        if entry.find("power") and not entry.find("flow"):
            raise entry.place.error("loads given as power are not read; give <flow>")
        flows = _bounds(entry.all("flow"), units.SCENARIO_FLOW, *self._flows[name])
        found.add(self._load(kind, name, *flows), entry.place)
        if pressures := entry.all("pressure"):
            found.pressures_pa.append((name, *_bounds(pressures, units.PRESSURE, 0.0, math.inf)))

    def _add_omitted(self, found: Nomination) -> None:
        named = {load.id for load in found.loads}
        omitted = [
            name
            for name, node in self._nodes.items()
            if name not in named and node.name in _LOAD_KINDS and any(self._flows[name])
        ]
        for name in omitted:
            node = self._nodes[name]
            found.add(self._load(node.name, name, *self._flows[name]), node.place)
        if omitted:
            found.notes.append(
                f"Nodes that the nomination omits keep their own flow limits: {listed(omitted)}."
            )

    def _load(self, kind: str, name: str, low_m3_s: float, high_m3_s: float) -> Load:
        low, high = low_m3_s * self._density, high_m3_s * self._density
        return _LOAD_KINDS[kind](id=name, junction=name, flow_min_kg_s=low, flow_max_kg_s=high)


def _bounds(
    tags: list[Tag], quantity: units.Quantity, low: float, high: float
) -> tuple[float, float]:
    for tag in tags:
        bound, value = tag.attribute("bound"), quantity.of(tag)
        if bound not in ("lower", "upper", "both"):
            raise tag.place.error(f"bound must be lower, upper or both, not {bound!r}")
        low = low if bound == "upper" else value
        high = high if bound == "lower" else value
    return low, high
