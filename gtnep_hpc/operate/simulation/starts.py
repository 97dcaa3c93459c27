"""The settings from which a simulation starts: all open, or those of a plan or of another case."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from gtnep_hpc.network.elements import PA_PER_BAR, Setting
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.simulation.arrays import Array, first_by
from gtnep_hpc.operate.simulation.case import SimulatedCase
from gtnep_hpc.operate.simulation.newton import State
from gtnep_hpc.operate.simulation.switching import misfits, without_cycles

_FIRST_DROP = 1e-2  # of the size of π, on every pipe, as the first guess
_PLANS_ERROR = 1e-6  # what a given plan's ratios may be off by


def all_open(case: SimulatedCase) -> State:
    """Every switch passes gas at equal pressures, and every supply that can vary is held at its
    highest pressure. The flows are the guess from which Newton's method starts."""
    arrays = case.arrays
    tied = case.present.copy()
    tied[arrays.switches] = case.can_open
    cluster = arrays.components(tied & ~arrays.is_pipe)  # two held pressures must not be tied
    supplies = np.flatnonzero(arrays.is_dispatchable & (arrays.most_injection > 0))
    held = np.zeros(len(arrays.ids), bool)
    held[supplies[first_by(cluster[supplies], -arrays.most_injection[supplies])]] = True
    top = np.minimum(arrays.top, case.high)
    flow = np.zeros(len(tied))
    drop = _FIRST_DROP * arrays.arc_size[arrays.pipes]
    flow[arrays.pipes] = np.minimum(np.sqrt(drop / arrays.laws.least_resistance), arrays.throughput)
    return State(
        tied=tied,
        gain=arrays.level,
        rise=np.zeros(len(tied)),
        flow=flow * tied,
        held=held,
        pressure=top,
        injection=np.zeros(len(top)),
        island=np.zeros(len(top), int),
        mode=np.zeros(len(arrays.switches), int),
        share=np.ones(len(tied)),
    )


def like_plan(case: SimulatedCase, plan: Plan) -> State:
    """The settings and the flows of a plan, which may be for other loads or other purchases."""
    arrays = case.arrays
    pressure_pa = np.array([plan.pressure_pa.get(name, math.nan) for name in arrays.ids])
    pressure = np.where(pressure_pa >= 0, arrays.lift * (pressure_pa / PA_PER_BAR) ** 2, arrays.top)
    flow = np.array([plan.flow_kg_s.get(key, 0.0) for key in arrays.keys])
    ratio = pressure[arrays.end] / np.maximum(pressure[arrays.start], 1e-9)
    is_level = arrays.is_pipe | (np.abs(ratio / arrays.level - 1) < _PLANS_ERROR)
    is_busy = np.abs(flow) > _PLANS_ERROR * arrays.throughput
    is_new = ~arrays.exists
    is_new[arrays.numbers([key for key in plan.built if key in arrays.arc_number])] = False
    is_boosting = arrays.is_compressor & ~is_level & ~is_new
    opened = all_open(case)
    state = replace(
        opened,
        tied=opened.tied & (is_level | is_busy | is_new),
        gain=np.where(is_level | is_new | arrays.is_compressor, arrays.level, ratio),
        rise=np.where(is_boosting, (ratio - arrays.level) * pressure[arrays.start], 0.0),
        flow=flow * is_busy * opened.tied,
        held=np.zeros(len(pressure), bool),
        pressure=pressure,
        injection=arrays.outflow(flow),
    )
    return without_cycles(case, state)


def like_state(case: SimulatedCase, earlier: State, was_present: Array) -> State:
    """The settings of another case of the same network."""
    is_new = case.present & ~was_present
    state = replace(
        earlier,
        tied=(earlier.tied | is_new) & case.present,
        gain=np.where(is_new, case.arrays.level, earlier.gain),
        rise=earlier.rise * ~is_new,
        flow=earlier.flow / earlier.share * case.present,
        share=np.ones(len(is_new)),
    )
    return without_cycles(case, state) if is_new[case.arrays.switches].any() else state


def under_decisions(case: SimulatedCase, state: State | None) -> SimulatedCase | None:
    """The case with only those modes that are left when each group takes one of its decisions: the
    one that best fits the state, or without a state, the one that closes the least. None if some
    switch is left without a mode."""
    arrays, allowed = case.arrays, case.possible.copy()
    if (case.present[arrays.switches] & ~allowed.any(axis=1)).any():
        return None
    if not arrays.network.settings:
        return case
    misfit = np.sum(misfits(case, state), axis=0) > 0 if state else case.modes.is_closed

    def narrowed(decision: list[Setting]) -> tuple[float, dict[int, Array]]:
        rows: dict[int, Array] = {}
        for setting in decision:
            arc = arrays.arc_number[setting.arc]
            if case.need_not_open[arc] and setting.state != "closed":
                continue
            if case.present[arc]:
                row = int(np.searchsorted(arrays.switches, arc))
                rows.setdefault(row, allowed[row].copy())
                for column, mode in enumerate(case.modes.of[row]):
                    rows[row][column] &= mode.fits(setting)
            elif setting.state != "closed":
                return math.inf, {}
        if not all(left.any() for left in rows.values()):
            return math.inf, {}
        return sum(not (left & ~misfit[row]).any() for row, left in rows.items()), rows

    for decisions in sorted(arrays.network.decisions.values(), key=len):
        changes, rows = min(map(narrowed, decisions), key=lambda found: found[0])
        if changes == math.inf:
            return None
        for row, left in rows.items():
            allowed[row] = left
    decided = copy.copy(case)
    decided.possible = allowed
    return decided
