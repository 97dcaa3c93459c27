"""The exact optimum by trying every plan, cheapest first.

Each plan is decided by SCIP on a direct statement of the physics, in bar² and kg/s. This uses
nothing of the package but the network's fields.
"""

import functools
import itertools
import math

import pyscipopt

from gtnep_hpc.network import elements as e
from tests.support.random_networks import random_network


@functools.cache
def optimum_of_seed(seed):
    return optimum(random_network(seed))


def optimum(network):
    """The least cost; infinity if no plan works."""
    for cost, built in sorted(_plans(network), key=lambda plan: plan[0]):
        if works(network, built):
            return cost
    return math.inf


def _plans(network):
    choices, groups = [], {group.id: {"": []} if group.optional else {} for group in network.groups}
    for arc in network.arcs:
        if getattr(arc, "group", ""):
            groups.setdefault(arc.group, {}).setdefault(arc.option, []).append(arc)
        elif arc.cost is not None:
            choices.append([[], [arc]])
    for sets in itertools.product(*choices, *(group.values() for group in groups.values())):
        arcs = [arc for chosen in sets for arc in chosen]
        yield sum(arc.cost for arc in arcs), {arc.key for arc in arcs}


def works(network, built):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    most = min(
        sum(load.flow_max_kg_s for load in network.loads if isinstance(load, kind))
        for kind in (e.Supply, e.Demand)
    )
    beta = {
        j.id: model.addVar(lb=(j.pressure_min_pa / 1e5) ** 2, ub=(j.pressure_max_pa / 1e5) ** 2)
        for j in network.junctions
    }
    net = {name: pyscipopt.Expr() for name in beta}
    for load in network.loads:
        amount = model.addVar(lb=load.flow_min_kg_s, ub=load.flow_max_kg_s)
        net[load.junction] += amount if isinstance(load, e.Supply) else -amount
    for arc in network.arcs:
        if arc.cost is None or arc.key in built:
            flow = model.addVar(lb=-most, ub=most)
            net[arc.start] -= flow
            net[arc.end] += flow
            _law(model, arc, flow, beta[arc.start], beta[arc.end], network.sound_speed_m_s, most)
    for balance in net.values():
        model.addCons(balance == 0)
    model.optimize()
    assert model.getStatus() in ("optimal", "infeasible")
    return model.getStatus() == "optimal"


def _law(model, arc, flow, start, end, speed, most):
    limits = [max(arc.flow_min_kg_s, -most) - flow, flow - min(arc.flow_max_kg_s, most)]
    level = [start - end, end - start]
    if isinstance(arc, e.Pipe | e.Resistor):
        is_pipe = isinstance(arc, e.Pipe)
        loss = arc.friction_factor * arc.length_m / arc.diameter_m if is_pipe else arc.drag_factor
        w = loss * speed**2 / (math.pi * arc.diameter_m**2 / 4) ** 2 / 1e10
        # Given flow * abs(flow), SCIP 10 calls some plans infeasible that the checker accepts.
        size, loss = model.addVar(ub=most), model.addVar()
        model.addCons(loss == w * size * size)
        ways = [
            [
                *limits,
                sign * flow - size,
                size - sign * flow,
                sign * (start - end) - loss,
                loss - sign * (start - end),
            ]
            for sign in (1, -1)
        ]
    elif isinstance(arc, e.Compressor | e.Regulator):
        low, high = arc.ratio_min**2, arc.ratio_max**2
        ways = [[*limits, -flow, low * start - end, end - high * start]]
        if isinstance(arc, e.Regulator) or arc.reverse == "bypass":
            ways.append([*limits, flow, *level])
        elif arc.reverse == "compress":
            ways.append([*limits, flow, low * end - start, start - high * end])
    else:
        ways = [limits + level]
    if isinstance(arc, e.Valve | e.Regulator):
        ways.append([flow, -flow])
    chosen = [model.addVar(vtype="B") for _ in ways]
    model.addCons(pyscipopt.quicksum(chosen) == 1)
    for binary, expressions in zip(chosen, ways, strict=True):
        for expression in expressions:
            model.addConsIndicator(expression <= 0, binary)
