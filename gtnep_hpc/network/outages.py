"""The meaning of an outage, and the network that is left during one.

- A compressor that is out is *stopped*: it passes gas at equal pressures, or is isolated.
- Any other arc that is out is *removed*, with its limits.
- If the arc has been replaced, its replacement is out. An arc that a plan lacks cannot fail.
- No switching decision needs an arc that is out to be open.
- The rules on purchases stay as they are, because what is bought must serve the other cases too.

The checker has its own statement of all this.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from gtnep_hpc.network.elements import Arc, Compressor, Junction, Network, Pipe, Setting
from gtnep_hpc.network.rules import leader_of, settings_left

_SPARE_LEAST_PA = 1e5
_SPARE_MOST_PA = 200e5


class Outage(NamedTuple):
    """Arcs that are out of service together.

    Unless the outage is `isolable`, a stopped compressor closes only if its row says so, and the
    decisions still hold for it. Results of format 3 and earlier were solved in that sense.
    """

    keys: Collection[str] = ()
    isolable: bool = True

    def removes(self, arc: Arc) -> bool:
        """Whether the arc can carry no gas during the outage."""
        return arc.key in self.keys and not isinstance(arc, Compressor)

    def overrules_decisions(self, arc: Arc) -> bool:
        """Whether the arc need not be open, whatever a decision says."""
        return self.removes(arc) or (arc.key in self.keys and self.isolable)

    def applied(self, network: Network) -> Network:
        """The network during the outage."""
        spares = _spare_junctions(network)
        arcs: list[Arc] = []
        overruled: list[Arc] = []
        for arc in network.arcs:
            if arc.key not in self.keys:
                arcs.append(arc)
                continue
            if isinstance(arc, Compressor):
                arcs.append(self._stopped(arc))
            elif network.is_optional(arc):
                arcs.append(_set_aside(arc, spares))
            if self.overrules_decisions(arc):
                overruled.append(arc)
        settings, stand_ins = self._settings_left(network, overruled, spares)
        arcs += stand_ins
        junctions = network.junctions
        if any(arc.start == spares[0].id for arc in arcs):
            junctions = (*junctions, *spares)
        return replace(network, junctions=junctions, arcs=tuple(arcs), settings=settings)

    def _stopped(self, compressor: Compressor) -> Compressor:
        """The compressor passes gas in the directions that it did, with no limits of pressure,
        power or volume."""
        return replace(
            compressor,
            ratio_min=1.0,
            ratio_max=1.0,
            pressure_in_min_pa=0.0,
            pressure_in_max_pa=math.inf,
            pressure_out_min_pa=0.0,
            pressure_out_max_pa=math.inf,
            power_max_w=math.inf,
            inlet_volume_max_m3_s=math.inf,
            can_close=compressor.can_close or self.isolable,
        )

    def _settings_left(
        self, network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
    ) -> tuple[tuple[Setting, ...], list[Arc]]:
        """The settings that remain when these arcs need not open, and the new arcs that they name.

        An arc that a plan lacks has not failed, and still counts as closed. So a decision that
        wants an optional arc open asks that of a stand-in, which is there exactly when the arc is.
        """
        arcs = {arc.key: arc for arc in failed}
        concerned = [setting for setting in network.settings if setting.arc in arcs]
        opening = [setting for setting in concerned if setting.state != "closed"]
        stand_ins = {}
        if any(network.is_optional(arcs[setting.arc]) for setting in opening):
            stand_ins = _stand_ins(network, failed, spares)
        moved = {
            setting: replace(setting, arc=stand_ins[setting.arc].key, state="open", direction="any")
            for setting in opening
            if setting.arc in stand_ins
        }
        # A stopped compressor can still pass gas, so a decision that closes it stays in force.
        waived = {s for s in concerned if s in opening or self.removes(arcs[s.arc])}
        settings = tuple(moved.get(setting, setting) for setting in network.settings)
        left = settings_left(replace(network, settings=settings), waived=waived)
        return left, list(stand_ins.values())


NO_OUTAGE = Outage()


def also_lost(network: Network, key: str) -> tuple[str, ...]:
    """The candidates that could take this arc's place, and so are out with it."""
    return tuple(sorted(arc.key for arc in network.replacements.get(key, ())))


def isolation_matters(network: Network, key: str) -> bool:
    """Whether this arc's outage could differ with `Outage.isolable`. It does not without a
    compressor, or for a single one that can close anyway and is in no decision."""
    arc = network.arc_by_key[key]
    if replacements := network.replacements.get(key):
        return any(isinstance(lost, Compressor) for lost in (arc, *replacements))
    if not isinstance(arc, Compressor):
        return False
    return not arc.can_close or any(setting.arc == key for setting in network.settings)


def _spare_junctions(network: Network) -> list[Junction]:
    """Two new junctions without loads, between which an arc carries nothing."""
    taken = {junction.id for junction in network.junctions}
    name = "spare"
    while {f"{name} 1", f"{name} 2"} & taken:
        name += "'"
    most = min(max(junction.pressure_max_pa for junction in network.junctions), _SPARE_MOST_PA)
    least = min(_SPARE_LEAST_PA, most)
    return [Junction(id=f"{name} {n}", pressure_min_pa=least, pressure_max_pa=most) for n in (1, 2)]


def _set_aside(arc: Arc, spares: Sequence[Junction]) -> Arc:
    """Moves an arc that is out to where it carries nothing. There it can still be bought or
    replaced, under the same rules, for the sake of the other cases."""
    start, end = (spare.id for spare in spares)
    arc = replace(arc, start=start, end=end, flow_min_kg_s=-math.inf, flow_max_kg_s=math.inf)
    if isinstance(arc, Pipe):
        return arc.without_pressure_limits()
    return arc


def _stand_ins(
    network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
) -> dict[str, Arc]:
    """By the key of each failed arc, an idle compressor that is bought or replaced with it. There
    are none if a replacement stays in service."""
    keys = {arc.key for arc in failed}
    if not all(keys.issuperset(also_lost(network, key)) for key in keys):
        return {}
    mark = "'" * max(len(arc.id) for arc in network.arcs)  # so that no other arc has such an id
    start, end = (spare.id for spare in spares)
    stand_ins: dict[str, Arc] = {}
    for arc in failed:
        idle = Compressor(id=arc.key + mark, start=start, end=end, ratio_max=1.0)
        if arc.is_candidate:
            idle = replace(idle, cost=0.0, bought_with=leader_of(arc))
        if arc.replaces in keys:
            idle = replace(idle, replaces=f"{Compressor.kind}:{arc.replaces}{mark}")
        stand_ins[arc.key] = idle
    return stand_ins
