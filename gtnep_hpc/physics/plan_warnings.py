"""Warnings about a plan that keeps every limit, and still may not be what its planner wants."""

from __future__ import annotations

import math
from collections import defaultdict

from gtnep_hpc.network.elements import Demand, Network, Pipe
from gtnep_hpc.network.phrases import counted, worded
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.flow_limits import gas_speed_m_s

_WORTH_A_WARNING = 1e-3  # of the optional demand
_USUAL_LIMIT_M_S = 20.0
_FAST_GAS = f"Gas flows faster than {_USUAL_LIMIT_M_S:g} m/s"
_SET_A_LIMIT = f"To plan with a limit, use --assume velocity_max_m_s={_USUAL_LIMIT_M_S:g}."


def plan_warnings(network: Network, plan: Plan) -> tuple[str, ...]:
    """The warnings that a result gains with its plan."""
    return (*_unserved_warnings(network, plan), *speed_warnings(network, plan))


def top_speed_m_s(network: Network, plan: Plan, pipe: Pipe) -> float:
    """The speed of the gas at the pipe's low-pressure end, where it is greatest."""
    at = min(pipe.start, pipe.end, key=plan.pressure_pa.__getitem__)
    pressure_pa = max(plan.pressure_pa[at], 1.0)
    return gas_speed_m_s(network, pipe, at, plan.flow_kg_s[pipe.key], pressure_pa)


def speed_warnings(network: Network, plan: Plan) -> tuple[str, ...]:
    """Warn of fast gas in the pipes that have no speed limit of their own."""
    speeds = {
        pipe.key: top_speed_m_s(network, plan, pipe)
        for pipe in network.arcs
        if isinstance(pipe, Pipe)
        and pipe.velocity_max_m_s == math.inf
        and plan.flow_kg_s.get(pipe.key)
    }
    fast = [key for key, speed in speeds.items() if round(speed, 1) > _USUAL_LIMIT_M_S]
    if not fast:
        return ()
    fastest = max(fast, key=speeds.__getitem__)
    return (
        f"{_FAST_GAS} in {counted(len(fast), 'pipe')} without a speed limit, and reaches "
        f"{speeds[fastest]:,.1f} m/s in {fastest}. {_SET_A_LIMIT}",
    )


def without_figures(warning: str) -> str:
    """The warning without the figures of one plan, so that a report on many lists it once."""
    if warning.startswith(_FAST_GAS):
        return f"{_FAST_GAS} in pipes without a speed limit. {_SET_A_LIMIT}"
    return warning


def _unserved_warnings(network: Network, plan: Plan) -> tuple[str, ...]:
    """Warn of optional demand that gets no gas: a plan may be cheap for just that reason."""
    optional: dict[str, float] = defaultdict(float)
    for load in network.loads:
        if isinstance(load, Demand) and load.flow_max_kg_s < math.inf:
            optional[load.junction] += max(load.flow_max_kg_s - max(load.flow_min_kg_s, 0.0), 0.0)
    total = math.fsum(optional.values())
    if not total:
        return ()
    outflow: dict[str, float] = defaultdict(float)
    for arc in network.arcs:
        outflow[arc.start] += plan.flow_kg_s[arc.key]
        outflow[arc.end] -= plan.flow_kg_s[arc.key]
    served = math.fsum(
        min(max(spare - outflow[junction], 0.0), optional[junction])
        for junction, spare in _spare_kg_s(network).items()
    )
    if served >= (1 - _WORTH_A_WARNING) * total:
        return ()
    if served <= 1e-6 * total:
        served = 0.0
    return (
        f"The plan serves only {worded(network, 'flow', served)} of the "
        f"{worded(network, 'flow', total)} of optional demand: a demand need get no more than its "
        "minimum. To demand all of it, raise each demand's minimum to its maximum (in matgas, "
        "withdrawal_min to withdrawal_max, or set is_dispatchable to 0 for the nominal value).",
    )


def _spare_kg_s(network: Network) -> dict[str, float]:
    """The flow that each junction's supplies can give beyond its firm demand. A plan fixes only the
    net flow at a junction, so its optional demand gets the benefit of the doubt."""
    spare: dict[str, float] = defaultdict(float)
    for load in network.loads:
        spare[load.junction] += load.injection_kg_s[1]
    return spare
