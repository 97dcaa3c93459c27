"""Newton's method for the flows and pressures of a network whose settings are fixed.

This is the global gradient algorithm of hydraulic simulators: each step eliminates the flows and
solves one sparse system for the junctions' pressures. A switch that ties its ends' pressures gets a
tiny resistance in that system, but not in the residuals, so the solution is that of the true laws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from gtnep_hpc.physics.ranges import Vector
from gtnep_hpc.simulate.arrays import Array, NetworkArrays, sum_by

_TOLERANCE = 1e-10  # of the size of π at an arc
_LEAST_SLOPE = 1e-7  # of the size of π, for all the network's gas
_LEAST_INLET = 1e-4  # of the size of π. Below it, a ratio acts as if the inlet had that much.
_MOST_STEPS = 50
_DIVERGED = 1e30  # an error, in tolerances
_FAST = 0.03  # a factorisation is kept while each step cuts the error to this share


@dataclass(frozen=True)
class State:
    """The settings of a network, and its flows and pressures under them.

    A `tied` arc obeys π_end = gain · π_start + rise − drop(flow). Every other arc keeps the flow
    that it has. A regulator is set by its gain, and a compressor by its rise, so that neither
    magnifies a change of pressure: forty stations in a row with fixed ratios would be unstable.

    A `held` junction keeps its pressure, and every other one its injection. Each `island` of tied
    arcs needs a held junction. A pipe carries its `share` of what its law gives, which is all of it
    except in `sizing.py`.
    """

    tied: Array
    gain: Vector
    rise: Vector
    flow: Vector
    held: Array
    pressure: Vector
    injection: Vector
    island: Array
    mode: Array  # for each switch
    share: Vector


class Newton:
    """Newton's method on one network. It keeps what all of that network's systems share: their
    pattern, and an order of elimination."""

    def __init__(self, arrays: NetworkArrays) -> None:
        count = len(arrays.ids)
        start, end = arrays.start, arrays.end
        self._rows = np.concatenate([start, start, end, end, np.arange(count)])
        self._columns = np.concatenate([start, end, start, end, np.arange(count)])
        self._arrange(np.arange(count))
        ones = np.ones(len(start))
        pattern = self._matrix(np.concatenate([ones, -ones, -ones, ones, np.ones(count)]))
        self._arrange(_factorised(pattern, "MMD_AT_PLUS_A").perm_c.astype(int))

    def _arrange(self, place: Array) -> None:
        """Lay out the sparse matrix, with each junction's row and column at its `place`."""
        count = len(place)
        self._place = place
        self._order = np.argsort(place)
        cells, self._cell = np.unique(
            place[self._columns] * count + place[self._rows], return_inverse=True
        )
        self._indices = (cells % count).astype(np.int32)
        self._pointers = np.searchsorted(cells, count * np.arange(count + 1)).astype(np.int32)

    def _matrix(self, entries: Vector) -> csc_array:
        count = len(self._place)
        values = sum_by(self._cell, entries)
        return csc_array((values, self._indices, self._pointers), shape=(count, count))

    def linearised(
        self, arrays: NetworkArrays, state: State, slope: Vector, gain: Vector
    ) -> Sensitivities | None:
        """The sensitivities at this state. None if the system is singular."""
        least = _LEAST_SLOPE * arrays.arc_size / arrays.throughput
        conductance = state.tied / np.maximum(slope, least)
        gained = gain * conductance
        entries = np.concatenate([gained, -conductance, -gained, conductance, state.held])
        entries[: 4 * len(gain)] *= ~state.held[self._rows[: 4 * len(gain)]]
        try:
            factors = _factorised(self._matrix(entries), "NATURAL")
        except RuntimeError:
            return None
        return Sensitivities(
            arrays=arrays,
            held=state.held,
            gain=gain,
            conductance=conductance,
            factors=factors,
            place=self._place,
            order=self._order,
        )

    def solved(self, arrays: NetworkArrays, state: State) -> State | None:
        """The state with the flows and pressures of its settings, found from those that it has.
        None if the iteration does not converge."""
        free = ~state.held
        zeros = np.zeros(len(free))
        tolerance = _TOLERANCE * arrays.arc_size
        linear = None
        last_error = np.inf
        for _ in range(_MOST_STEPS):
            residual, slope, gain = pipe_laws(arrays, state)
            outflow = arrays.outflow(state.flow)
            surplus = (state.injection - outflow) * free
            error = max(
                np.abs(residual / tolerance).max(initial=0.0),
                np.abs(surplus).max() / arrays.flow_tolerance,
            )
            if error <= 1:
                return replace(state, injection=np.where(free, state.injection, outflow))
            if not error < _DIVERGED:  # or it is NaN
                return None
            if linear is None or error > _FAST * last_error:
                linear = self.linearised(arrays, state, slope, gain)
            if linear is None:
                return None
            pressure, flow = linear.response(linear.conductance * residual, surplus, zeros)
            state = replace(state, pressure=state.pressure + pressure, flow=state.flow + flow)
            last_error = error
        return None


def pipe_laws(arrays: NetworkArrays, state: State) -> tuple[Vector, Vector, Vector]:
    """Each tied arc's residual, and its derivatives by the flow (negated) and by π_start.

    A pipe at rest has no slope, and Newton's step would be far too long. So the slope is at least
    that of the secant up to the flow that the pipe's pressures would drive.
    """
    drop, slope = np.zeros((2, len(state.flow)))
    drop[arrays.pipes], slope[arrays.pipes] = arrays.laws.tangents(
        (state.flow / state.share)[arrays.pipes]
    )
    start = state.pressure[arrays.start]
    inlet = inlet_pressure(arrays, state)
    difference = start + (state.gain - 1) * inlet + state.rise - state.pressure[arrays.end]
    driving = np.abs(difference) + _TOLERANCE * arrays.arc_size
    slope = np.maximum(slope, np.sqrt(arrays.resistance * driving)) / state.share
    return (difference - drop) * state.tied, slope, np.where(inlet > start, 1.0, state.gain)


def ratios(arrays: NetworkArrays, state: State) -> Vector:
    """Each switch's π_end / π_start. That of a tied one is as it is set, free of any residual."""
    inlet = inlet_pressure(arrays, state)
    step = state.pressure[arrays.end] - state.pressure[arrays.start]
    ratio = np.where(state.tied, state.gain + state.rise / inlet, 1 + step / inlet)
    return np.asarray(np.maximum(ratio[arrays.switches], 0.0))


def inlet_pressure(arrays: NetworkArrays, state: State) -> Vector:
    """The π on which each arc's gain acts. An overloaded network has negative π in places."""
    return np.asarray(np.maximum(state.pressure[arrays.start], _LEAST_INLET * arrays.arc_size))


@dataclass(frozen=True)
class Sensitivities:
    """The linear response of a state's pressures and flows to small changes.

    Three things can change: the flow that is *pushed* through an arc besides what its pressures
    drive, the injection at a junction that is not held, and the pressure at one that is. To raise
    π along a tied arc by some amount is to push that amount times its `conductance`.
    """

    arrays: NetworkArrays
    held: Array
    gain: Vector
    conductance: Vector
    factors: SuperLU
    place: Array  # of each junction in the factors
    order: Array  # the inverse of `place`

    def response(self, pushed: Vector, injected: Vector, raised: Vector) -> tuple[Vector, Vector]:
        """The changes of the pressures and of the flows."""
        arrays = self.arrays
        known = np.where(self.held, raised, injected - arrays.outflow(pushed))
        pressure = self.factors.solve(known[self.order])[self.place]
        driven = self.gain * pressure[arrays.start] - pressure[arrays.end]
        return pressure, pushed + self.conductance * driven

    def gradient(self, by_pressure: Vector, by_flow: Vector) -> tuple[Vector, Vector, Vector]:
        """For a linear function of the pressures and flows, its derivatives by the three arguments
        of `response`. One solve with the transposed matrix gives them all."""
        arrays = self.arrays
        count = len(self.held)
        driven = self.conductance * by_flow
        weights = by_pressure + sum_by(arrays.start, self.gain * driven, count)
        weights -= sum_by(arrays.end, driven, count)
        adjoint = self.factors.solve(weights[self.order], "T")[self.place]
        injected = adjoint * ~self.held
        return (
            by_flow - injected[arrays.start] + injected[arrays.end],
            injected,
            adjoint * self.held,
        )


def _factorised(matrix: csc_array, order: str) -> SuperLU:
    """The LU factors. The columns are diagonally dominant, so no pivoting is needed. The factors
    are so sparse that SuperLU's dense panels would only cost time."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, order, diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options)
