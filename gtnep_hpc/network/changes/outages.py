"""The network that is left when some arcs are out of service.

A compressor that is out passes gas at equal pressures, or is isolated. Any other arc is gone, with
its limits. No decision needs an arc that is out to be open. The rules on purchases stay as they
are, because what is bought must serve the other cases too.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from gtnep_hpc.network.changes.purchases import settings_left
from gtnep_hpc.network.elements import Arc, Compressor, Junction, Network, Pipe, Setting

_SPARE_PA = (1e5, 200e5)


def with_outage(network: Network, out: Collection[str], isolable: bool) -> Network:
    """The network in which the arcs with these keys are out. Unless it is `isolable`, a compressor
    closes only if its row says so, and the decisions still hold for it."""
    spares, arcs, failed = _spare_junctions(network), list[Arc](), list[Arc]()
    for arc in network.arcs:
        if arc.key not in out:
            arcs.append(arc)
            continue
        if isinstance(arc, Compressor):
            arcs.append(_uncompressed(arc, isolable))
        elif network.is_optional(arc):
            arcs.append(_set_aside(arc, spares))
        if isolable or not isinstance(arc, Compressor):
            failed.append(arc)
    settings, stand_ins = _settings_without(network, failed, spares)
    arcs += stand_ins
    needs_spares = any(arc.start == spares[0].id for arc in arcs)
    junctions = (*network.junctions, *spares) if needs_spares else network.junctions
    return replace(network, junctions=junctions, arcs=tuple(arcs), settings=settings)


def _settings_without(
    network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
) -> tuple[tuple[Setting, ...], list[Arc]]:
    """The settings that remain when these arcs have failed, and the new arcs that they name.

    An arc that a plan lacks has not failed, and still counts as closed. So a decision that wants an
    optional arc open asks that of a stand-in, which is there exactly when the arc is.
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
    # A compressor that is out can still pass gas, so a decision that closes it stays in force.
    waived = {s for s in concerned if s in opening or not isinstance(arcs[s.arc], Compressor)}
    settings = tuple(moved.get(setting, setting) for setting in network.settings)
    return settings_left(replace(network, settings=settings), (), waived), [*stand_ins.values()]


def _stand_ins(
    network: Network, failed: Sequence[Arc], spares: Sequence[Junction]
) -> dict[str, Arc]:
    """By the key of each failed arc, an idle compressor that is bought or replaced with it. There
    are none if a replacement stays in service."""
    keys = {arc.key for arc in failed}
    if any(new.key not in keys for key in keys for new in network.replacements.get(key, ())):
        return {}
    mark = "'" * max(len(arc.id) for arc in network.arcs)  # so that no other arc has such an id
    return {
        arc.key: Compressor(
            id=arc.key + mark,
            start=spares[0].id,
            end=spares[1].id,
            ratio_max=1.0,
            cost=0.0 if arc.is_candidate else None,
            bought_with=(arc.bought_with or arc.key) if arc.is_candidate else "",
            replaces=f"{Compressor.kind}:{arc.replaces}{mark}" if arc.replaces in keys else "",
        )
        for arc in failed
    }


def _uncompressed(compressor: Compressor, isolable: bool) -> Compressor:
    """It passes gas in the directions that it did, with no limits of pressure, power or volume."""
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
        can_close=compressor.can_close or isolable,
    )


def _spare_junctions(network: Network) -> list[Junction]:
    name, taken = "spare", {junction.id for junction in network.junctions}
    while {f"{name} 1", f"{name} 2"} & taken:
        name += "'"
    top = min(max(junction.pressure_max_pa for junction in network.junctions), _SPARE_PA[1])
    return [
        Junction(id=f"{name} {n}", pressure_min_pa=min(_SPARE_PA[0], top), pressure_max_pa=top)
        for n in (1, 2)
    ]


def _set_aside(arc: Arc, spares: Sequence[Junction]) -> Arc:
    """Moves an arc that is out to where it carries nothing. There it can still be bought or
    replaced, under the same rules, for the sake of the other cases."""
    start, end = (spare.id for spare in spares)
    arc = replace(arc, start=start, end=end, flow_min_kg_s=-math.inf, flow_max_kg_s=math.inf)
    return arc.without_pressure_limits() if isinstance(arc, Pipe) else arc
