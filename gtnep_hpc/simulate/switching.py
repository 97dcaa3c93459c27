"""Settings that agree with the flows which they bring about.

A regulator through which gas would flow backwards must close, and a compressor must point the way
that its gas flows. So the network is solved, each switch is put into the mode that fits what it
sees, and that is repeated, as hydraulic simulators do it with the status of their valves.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gtnep_hpc.network.graph import DisjointSets
from gtnep_hpc.simulate.arrays import Array, first_by, outside
from gtnep_hpc.simulate.case import SimulatedCase, dispatched, shortage
from gtnep_hpc.simulate.newton import State, inlet_pressure, ratios

_MOST_ROUNDS = 6
_SAME_RATIO = 1e-9  # of the size of π
_SAME_FLOW = 5.0  # times the tolerance of a balance


def settled(case: SimulatedCase, state: State, follow_flows: bool = False) -> State | None:
    """The solution under these settings, or under the nearest ones in which each switch has a mode.

    A switch whose flow does not suit its ratio stops at the limit of its flow. With `follow_flows`,
    it first takes the ratio that suits the flow. None if no solution is found.
    """
    switches = case.arrays.switches
    needed = np.zeros(len(switches), bool)  # switches without which some loads cannot balance
    for turn in range(_MOST_ROUNDS):
        tied_before = state.tied[switches]
        solved = dispatched(case, _connected(case, state))
        if solved is None or not switches.size:
            return solved
        needed |= solved.tied[switches] & ~tied_before
        all_keep_flows = follow_flows and turn == 0
        state = _in_modes(case, solved, keeps_flow=needed | all_keep_flows)
        if _have_same_settings(state, solved):
            return _with_rises(case, state)
        state = without_cycles(case, state)
    solved = dispatched(case, _connected(case, state))
    if solved is None:
        return None
    # The modes may not fit. A gain is not among the limits, so it must be right as it is.
    _, by_ratio, _ = misfits(case, solved)
    if case.of_modes(by_ratio, solved)[solved.tied[switches]].any():
        return None
    return _with_rises(case, solved)


def _have_same_settings(one: State, other: State) -> bool:
    return bool(
        (one.tied == other.tied).all()
        and (one.flow == other.flow).all()
        and (one.gain == other.gain).all()
        and (one.rise == other.rise).all()
    )


def _with_rises(case: SimulatedCase, state: State) -> State:
    """The same state, in which each compressor has the gain of its least ratio, and the rest of
    its ratio as its rise."""
    arrays = case.arrays
    least = state.gain.copy()
    least[arrays.switches] = np.clip(
        arrays.level[arrays.switches], *case.of_modes(case.modes.ratio, state).T
    )
    gain = np.where(arrays.is_compressor & state.tied, least, state.gain)
    return replace(
        state, gain=gain, rise=state.rise + (state.gain - gain) * inlet_pressure(arrays, state)
    )


def misfits(case: SimulatedCase, state: State) -> tuple[Array, Array, Array]:
    """For each switch and mode, how far the flow, the ratio and the two pressures are outside of
    their ranges, relative to their sizes. A rise that is too large is left to the limits."""
    arrays, modes, switches = case.arrays, case.modes, case.arrays.switches
    start, end = state.pressure[arrays.start[switches]], state.pressure[arrays.end[switches]]
    inlet = inlet_pressure(arrays, state)[switches]
    size = arrays.arc_size[switches]
    flows = outside(state.flow[switches], modes.flow)
    ratio = ratios(arrays, state)
    gain = state.gain[switches, None]
    rise = (state.rise * state.tied)[switches, None]
    lowest = np.where((rise < 0) & (modes.ratio[..., 0] < gain), 0.0, modes.ratio[..., 0])
    highest = np.where((rise > 0) & (modes.ratio[..., 1] > gain), math.inf, modes.ratio[..., 1])
    off = outside(ratio, np.stack([lowest, highest], axis=2)) * (inlet / size)[:, None]
    return (
        flows * (flows > _SAME_FLOW * arrays.flow_tolerance) / arrays.throughput,
        off * (off > _SAME_RATIO),
        (outside(start, modes.start) + outside(end, modes.end)) / size[:, None],
    )


def _in_modes(case: SimulatedCase, state: State, keeps_flow: Array) -> State:
    """Put each switch into its nearest mode, and its flow or its ratio into that mode's range."""
    modes, switches = case.modes, case.arrays.switches
    by_flow, by_ratio, by_pressure = misfits(case, state)
    was_tied = state.tied[switches]
    there = case.present[switches]
    keeps_flow = (keeps_flow | ~was_tied)[:, None]
    first, second = np.where(keeps_flow, [by_flow, by_ratio], [by_ratio, by_flow])
    # Among modes that fit, an open one is preferred, and then one whose ratio can be moved.
    preference = 4.0 * (by_pressure > 0) + 2.0 * modes.is_closed + modes.has_fixed_ratio
    would_cut = modes.is_closed & keeps_flow & was_tied[:, None] & (by_flow > 0)
    ranking = np.lexsort((preference, second, first, would_cut, ~case.possible))
    chosen = replace(state, mode=ranking[:, 0])

    flow_is_off, ratio_is_off = (case.of_modes(x, chosen) > 0 for x in (by_flow, by_ratio))
    stays_tied = ~flow_is_off | (keeps_flow[:, 0] & ratio_is_off)
    is_tied = np.where(was_tied, stays_tied, ratio_is_off)
    is_tied &= there & ~case.of_modes(modes.is_closed, chosen)
    tied, flow = state.tied.copy(), state.flow.copy()
    tied[switches] = is_tied
    moved = there & ~is_tied & flow_is_off
    flow[switches[moved]] = np.clip(flow[switches], *case.of_modes(modes.flow, chosen).T)[moved]
    return replace(_at_nearest_ratios(case, chosen, is_tied & ratio_is_off), tied=tied, flow=flow)


def _at_nearest_ratios(case: SimulatedCase, state: State, chosen: Array) -> State:
    """Set the chosen switches to the ratios that they have, as far as their modes allow. One that
    is closed is set to equal pressures."""
    arrays = case.arrays
    arcs = arrays.switches[chosen]
    nearest = np.clip(ratios(arrays, state), *case.of_modes(case.modes.ratio, state).T)
    is_open = ~case.of_modes(case.modes.is_closed, state) & (nearest > 0)
    gain, rise = state.gain.copy(), state.rise.copy()
    gain[arcs] = np.where(is_open[chosen], nearest[chosen], arrays.level[arcs])
    rise[arcs] = 0.0
    return replace(state, gain=gain, rise=rise)


def closed(case: SimulatedCase, state: State, closing: Array) -> State:
    """The state with these switches closed. `settled` reopens those that the loads need."""
    stays = np.ones(len(state.tied), bool)
    stays[case.arrays.switches[closing]] = False
    return replace(state, tied=state.tied & stays, flow=state.flow * stays)


def without_cycles(case: SimulatedCase, state: State) -> State:
    """Untie a switch in each cycle of tied switches, since their ratios cannot be set apart.

    That moves no pressure. Those that can close are closed, so that the stations beside them can
    work. Of the valves around a compressor, those stay open that lead incoming gas to its inlet,
    and gas from its outlet to where it leaves.
    """
    arrays, modes, switches = case.arrays, case.modes, case.arrays.switches
    start, end = arrays.start[switches], arrays.end[switches]
    flow = state.flow[switches]
    can_close = case.can_close
    fits_flow = case.open_modes & (outside(flow, modes.flow) == 0)
    can_move = (fits_flow & ~modes.has_fixed_ratio).any(axis=1)
    is_compressor = arrays.is_compressor[switches]
    compressors = (arrays.is_compressor & case.present).astype(float)
    suction = arrays.outflow(compressors)  # 1 at an inlet, and −1 at an outlet
    arriving = arrays.outflow(state.flow * ~arrays.is_pipe)
    feeds = arriving[start] * suction[end] + arriving[end] * suction[start]
    # Short pipes stay tied first, then compressors, then regulators that can work, then the rest.
    order = np.lexsort((-np.abs(flow), -feeds, ~can_move, ~is_compressor, can_close | can_move))
    tied, flows = state.tied.copy(), state.flow.copy()
    joined: DisjointSets[int] = DisjointSets()
    for row in order[state.tied[switches][order]].tolist():
        if joined.unite(int(start[row]), int(end[row])):
            continue
        tied[switches[row]] = False
        if can_close[row] and not is_compressor[row]:
            flows[switches[row]] = 0.0
    return replace(state, tied=tied, flow=flows)


def _connected(case: SimulatedCase, state: State) -> State:
    """Find the islands, and tie switches between them until the loads of each can balance."""
    arrays, switches = case.arrays, case.arrays.switches
    can_open = case.can_open
    while True:
        island = arrays.components(state.tied)
        lacking = shortage(arrays, island, arrays.outflow(state.flow * ~state.tied))
        start, end = island[arrays.start[switches]], island[arrays.end[switches]]
        push = lacking[end] - lacking[start]
        rows = np.flatnonzero(can_open & (start != end) & (push != 0))
        if not rows.size:
            return replace(state, island=island)
        # The largest imbalance goes first, through a switch that lets gas pass that way.
        arcs = switches[rows]
        flow = (state.flow[switches] + push)[rows]
        misfit = np.abs(flow - np.clip(flow, arrays.flow_min[arcs], arrays.flow_max[arcs]))
        needy = np.where(np.abs(lacking[start]) > np.abs(lacking[end]), start, end)[rows]
        rank = np.argsort(np.lexsort((-np.abs(push[rows]), misfit)))
        tied = state.tied.copy()
        joined: DisjointSets[int] = DisjointSets()
        for row in rows[first_by(needy, rank)].tolist():
            if joined.unite(int(start[row]), int(end[row])):
                tied[switches[row]] = True
        newly_tied = (tied & ~state.tied)[switches]
        state = replace(_at_nearest_ratios(case, state, newly_tied), tied=tied)
