"""The exact optimum by trying every plan, cheapest first.

Each plan is decided by SCIP on a direct statement of the physics. This uses nothing of the package
but the network's fields. It has no big-M terms, so a placeholder for a limit is harmless, and no
cap on flow. Each junction's squared pressure is counted from its lower limit, in bar² or in a
thousandth of a narrow range, and each thin pipe's flow in a unit of its own. So SCIP's absolute
tolerance is small in a millibar grid and beside a tiny load too.
"""

import contextlib
import functools
import itertools
import math
import os
from collections import namedtuple
from dataclasses import replace

import networkx
import pyscipopt
from scipy.optimize import brentq

from gtnep_hpc.network import elements as e
from gtnep_hpc.network.plan import Plan
from tests.support.random_networks import random_network
from tests.support.stored_optima import digest, stored

_BAR2 = 1e10
# One way to run an arc: each of its `rows` is an expression that must be at most zero.
_Way = namedtuple("_Way", "state direction rows")


@functools.cache
def cheapest_of_seed(seed, laws=False):
    """As `cheapest`, from the stored answers if they have it."""
    network = random_network(seed, laws=laws)

    def find():
        cost, plan = cheapest(network)
        return plan and [cost, plan.built, plan.pressure_pa, plan.flow_kg_s]

    found = stored(digest(network), find)
    if found is None:
        return math.inf, None
    cost, built, pressures, flows = found
    return cost, Plan(tuple(built), pressures, flows)


def optimum_of_seed(seed, laws=False):
    return cheapest_of_seed(seed, laws)[0]


def optimum(network):
    """The least cost; infinity if no plan works."""
    return cheapest(network)[0]


def cheapest(network):
    """The least cost, and a plan that has it."""
    islands = _islands(network)
    point_of = functools.cache(lambda n, built: operating_point(islands[n], built))
    for cost, built in sorted(purchases(network), key=lambda purchase: purchase[0]):
        pressures, flows = {}, {}
        for n, island in enumerate(islands):
            if not (plan := point_of(n, frozenset(built & {arc.key for arc in island.arcs}))):
                break
            pressures |= plan.pressure_pa
            flows |= plan.flow_kg_s
        else:
            return cost, Plan(tuple(sorted(built)), pressures, flows)
    return math.inf, None


def _islands(network):
    """The parts that no arc, decision or replacement joins, the smallest first."""
    graph = networkx.Graph((arc.start, arc.end) for arc in network.arcs)
    graph.add_nodes_from(junction.id for junction in network.junctions)
    start = {arc.key: arc.start for arc in network.arcs}
    graph.add_edges_from((start[s.arc], ("group", s.group)) for s in network.settings)
    graph.add_edges_from((arc.start, start[arc.replaces]) for arc in network.arcs if arc.replaces)
    return [
        replace(
            network,
            junctions=tuple(j for j in network.junctions if j.id in names),
            arcs=tuple(arc for arc in network.arcs if arc.start in names),
            loads=tuple(load for load in network.loads if load.junction in names),
            settings=tuple(s for s in network.settings if start[s.arc] in names),
        )
        for names in sorted(networkx.connected_components(graph), key=len)
    ]


def purchases(network):
    """Each allowed set of candidates' keys, after its cost."""
    choices, groups = [], {group.id: {"": []} if group.optional else {} for group in network.groups}
    for arc in network.arcs:
        if getattr(arc, "group", ""):
            groups.setdefault(arc.group, {}).setdefault(arc.option, []).append(arc)
        elif arc.cost is not None:
            choices.append([[], [arc]])
    tied = [arc for arc in network.arcs if arc.bought_with]
    for sets in itertools.product(*choices, *(group.values() for group in groups.values())):
        costs = {arc.key: arc.cost for chosen in sets for arc in chosen}
        replaced = [arc.replaces for chosen in sets for arc in chosen if arc.replaces]
        keeps_ties = all((arc.key in costs) == (arc.bought_with in costs) for arc in tied)
        if keeps_ties and len(replaced) == len(set(replaced)):
            yield math.fsum(costs.values()), set(costs)


class UndecidedError(AssertionError):
    pass


def operating_point(network, built):
    """A plan with these purchases, or None if there is none."""
    # Without cutting planes SCIP is some four times as fast, but now and then it stalls.
    for attempt in range(4):
        statement = _Statement(network, built)
        model = statement.solved(1000 * 5**attempt, cuts=attempt % 2, seed=attempt)
        if model.getStatus() == "infeasible" and model.getNTotalNodes() <= 1:
            # SCIP 10's probing refutes a few plans that the checker accepts. A whole search
            # without it is slow, but finds those plans within a few dozen nodes.
            statement = _Statement(network, built)
            return statement.plan() if statement.solved(60, probing=False).getNSols() else None
        if model.getStatus() in ("optimal", "infeasible"):
            return statement.plan() if model.getNSols() else None
    raise UndecidedError(f"SCIP cannot decide the purchases {sorted(built)}")


def works(network, built):
    """Whether these purchases have an operating point, from the stored answers if they say."""
    key = digest(network, sorted(built))
    return stored(key, lambda: operating_point(network, built) is not None)


def works_after_all(network, built):
    """Whether a long search without probing finds a plan where `operating_point` may have erred."""
    statements = (_Statement(network, built) for _ in range(2))
    return any(s.solved(5000, n, n, probing=False).getNSols() for n, s in enumerate(statements))


class _Statement:
    def __init__(self, network, built):
        self.network, self.built = network, built
        self.model = model = pyscipopt.Model()
        self.junctions = {junction.id: junction for junction in network.junctions}
        self.beta, self.unit, self.flow, self.kg_s = {}, {}, {}, {}
        for junction in network.junctions:
            low, high = junction.pressure_min_pa**2, junction.pressure_max_pa**2
            self.unit[junction.id] = unit = min(_BAR2, max(high - low, low / 100) / 1000)
            self.beta[junction.id] = low + unit * model.addVar(ub=(high - low) / unit)
        usual = min(1.0, max((x.flow_min_kg_s for x in network.loads), default=0.0) or 1.0)
        net, at = {name: pyscipopt.Expr() for name in self.beta}, {name: [] for name in self.beta}
        for arc in network.arcs:
            w, _, unit = self.pipe_law(arc)
            self.kg_s[arc.key] = min(usual, math.sqrt(unit / w)) if w else usual
            at[arc.start].append(self.kg_s[arc.key])
            at[arc.end].append(self.kg_s[arc.key])
        balance_kg_s = {name: max(units, default=usual / 1e3) for name, units in at.items()}
        for load in network.loads:
            unit = balance_kg_s[load.junction]
            amount = unit * model.addVar(lb=load.flow_min_kg_s / unit, ub=load.flow_max_kg_s / unit)
            net[load.junction] += amount if isinstance(load, e.Supply) else -amount
        chosen, replaced = {}, {arc.replaces for arc in network.arcs if arc.key in built}
        for arc in network.arcs:
            ways = [_Way("closed", "any", [])]
            if arc.key in built or (arc.cost is None and arc.key not in replaced):
                flow = model.addVar(lb=None)
                self.flow[arc.key] = flow * self.kg_s[arc.key]
                net[arc.start] -= self.flow[arc.key]
                net[arc.end] += self.flow[arc.key]
                ways = list(self.ways(arc, flow))
            chosen[arc.key] = list(zip(ways, self.one_of([way.rows for way in ways]), strict=True))
        for name, balance in net.items():
            model.addCons(balance / balance_kg_s[name] == 0)
        groups = {}
        for setting in network.settings:
            fitting = [binary for way, binary in chosen[setting.arc] if _fits(way, setting)]
            rows = groups.setdefault(setting.group, {}).setdefault(setting.decision, [])
            rows.append(1 - pyscipopt.quicksum(fitting))
        for decisions in groups.values():
            self.one_of(list(decisions.values()))

    def one_of(self, alternatives):
        binaries = [self.model.addVar(vtype="B") for _ in alternatives]
        self.model.addCons(pyscipopt.quicksum(binaries) == 1)
        for binary, rows in zip(binaries, alternatives, strict=True):
            for row in rows:
                self.model.addConsIndicator(row <= 0, binary)
        return binaries

    def ways(self, arc, flow):
        if isinstance(arc, e.Valve | e.Regulator) or getattr(arc, "can_close", False):
            yield _Way("closed", "any", [flow, -flow])
        low, high = (x / self.kg_s[arc.key] for x in (arc.flow_min_kg_s, arc.flow_max_kg_s))
        limits = ([low - flow] if low > -math.inf else []) + (
            [flow - high] if high < math.inf else []
        )
        if isinstance(arc, e.Pipe):
            limits += self.between(arc.start, arc.start_pressure_min_pa, arc.start_pressure_max_pa)
            limits += self.between(arc.end, arc.end_pressure_min_pa, arc.end_pressure_max_pa)
            for end in (arc.start, arc.end):
                limits += self.between(end, arc.pressure_min_pa, arc.pressure_max_pa)
                self.limit_speed(arc, end)
        friction = self.friction(arc, flow)
        for direction, sign in (("forward", 1), ("backward", -1)):
            rows, ends = [*limits, -sign * flow], (arc.start, arc.end)[::sign]
            if not isinstance(arc, e.Station):
                yield _Way("open", direction, rows + (friction or self.level(arc))[sign])
                continue
            reverse = getattr(arc, "reverse", "bypass")
            if arc.forward_bypass if sign > 0 else reverse == "bypass":
                yield _Way("bypass", direction, rows + self.ratio(*ends, 1, 1))
            if sign > 0 or reverse == "compress":
                rows += self.ratio(*ends, arc.ratio_min, arc.ratio_max)
                rows += self.between(ends[0], arc.pressure_in_min_pa, arc.pressure_in_max_pa)
                rows += self.between(ends[1], arc.pressure_out_min_pa, arc.pressure_out_max_pa)
                rows += self.volume(arc, ends[0], sign)
                yield _Way("active", direction, rows + self.power(arc, *ends, sign))

    def sound_speed(self, name):
        return self.junctions[name].sound_speed_m_s or self.network.sound_speed_m_s

    def limit_speed(self, pipe, end):
        """|f| / (A ρ) ≤ v. A pipe that is built cannot close, so this holds in all its ways."""
        if pipe.velocity_max_m_s < math.inf:
            most_m3_s = math.pi * pipe.diameter_m**2 / 4 * pipe.velocity_max_m_s
            carried = self.flow_within(end, most_m3_s)
            self.model.addCons(carried(self.flow[pipe.key]) <= 0)
            self.model.addCons(carried(-self.flow[pipe.key]) <= 0)

    def volume(self, arc, inlet, sign):
        """The row of |f| / ρ ≤ Q at the inlet, for one direction of flow."""
        if getattr(arc, "inlet_volume_max_m3_s", math.inf) == math.inf:
            return []
        return [self.flow_within(inlet, arc.inlet_volume_max_m3_s)(sign * self.flow[arc.key])]

    def flow_within(self, name, most_m3_s):
        """A function that gives the row of f / ρ ≤ Q for a flow f, where p / ρ is
        a² max(1 − b p, 2/3). `ideal` is at most a² ρ."""
        model, junction = self.model, self.junctions[name]
        speed = junction.sound_speed_at_zero_m_s or self.sound_speed(name)
        scale = math.sqrt(100 * self.unit[name])
        pressure = ideal = model.addVar(ub=junction.pressure_max_pa / scale)
        model.addCons(pressure * pressure <= self.beta[name] / scale**2)
        if fall := junction.compressibility_fall_per_pa * scale:
            ideal = model.addVar(ub=1.5 * junction.pressure_max_pa / scale)
            model.addCons(2 / 3 * ideal <= pressure)
            model.addCons(ideal - fall * ideal * pressure <= pressure)
        return lambda flow: flow * speed**2 / most_m3_s / scale - ideal

    def power(self, arc, inlet, outlet, sign):
        """The rows of |f| a² κ/(κ−1) (r^((κ−1)/κ) − 1) / η ≤ P, for one direction of flow."""
        if getattr(arc, "power_max_w", math.inf) == math.inf or arc.ratio_max <= 1:
            return []
        model, kappa = self.model, self.network.heat_capacity_ratio
        exponent, widest = (kappa - 1) / kappa, arc.ratio_max**2 - 1
        greatest = arc.ratio_max**exponent - 1
        speed = arc.sound_speed_m_s or self.sound_speed(inlet)
        work = speed**2 / exponent * greatest / arc.efficiency
        # The flow, as a multiple of what the power lifts by the greatest ratio, and r² − 1 as a
        # share of its greatest value
        load, share, rise = model.addVar(lb=1), model.addVar(ub=1), model.addVar()
        model.addCons(((1 + widest * share) ** (exponent / 2) - 1) / greatest <= load**-1)
        model.addCons(rise <= share * (widest * self.beta[inlet] / self.unit[outlet]))
        return [
            sign * self.flow[arc.key] * work / arc.power_max_w - load,
            (self.beta[outlet] - self.beta[inlet]) / self.unit[outlet] - rise,
        ]

    def between(self, name, low_pa, high_pa):
        beta, unit = self.beta[name], self.unit[name]
        rows = [(low_pa**2 - beta) / unit] if low_pa else []
        return rows + ([(beta - high_pa**2) / unit] if high_pa < math.inf else [])

    def ratio(self, inlet, outlet, low, high):
        before, after, unit = self.beta[inlet], self.beta[outlet], self.unit[outlet]
        return [(low**2 * before - after) / unit, (after - high**2 * before) / unit]

    def level(self, arc):
        return dict.fromkeys((1, -1), self.ratio(arc.start, arc.end, 1, 1))

    def pipe_law(self, arc):
        """w′ and eˢ in p_i² − eˢ p_j² = w′ f|f|, where w′ = w (eˢ − 1)/s; and the law's unit.
        Under Colebrook's law, this is the w′ of fully rough flow, which is the least."""
        zeta, speed = sum(_losses(arc)), self.sound_speed(arc.start)
        climb = self.junctions[arc.end].height_m - self.junctions[arc.start].height_m
        s = 2 * 9.80665 * climb / speed**2
        speed = getattr(arc, "sound_speed_m_s", None) or speed
        w = zeta and zeta * (speed / (math.pi * arc.diameter_m**2 / 4)) ** 2
        unit = min(self.unit[arc.start], self.unit[arc.end])
        return w * ((math.exp(s) - 1) / s if s else 1), math.exp(s), unit

    def friction(self, arc, flow):
        """The rows of the pipe law, by the sign of the flow; None for an arc without friction.

        Given flow * abs(flow), SCIP 10 calls some plans infeasible that the checker accepts.
        """
        w, lift, unit = self.pipe_law(arc)
        if not w:
            return None
        drop = (self.beta[arc.start] - lift * self.beta[arc.end]) / unit
        root = flow * self.kg_s[arc.key] * math.sqrt(w / unit)
        most = 2 * max(self.junctions[end].pressure_max_pa for end in (arc.start, arc.end)) ** 2
        size, loss = self.model.addVar(ub=math.sqrt(most / unit)), self.model.addVar(ub=most / unit)
        wall, fittings = _losses(arc)
        if wall and arc.roughness_m:
            slowed = self.colebrook(arc, size, math.sqrt(unit / w))
            share = wall / (wall + fittings)
            rest = (1 - share) * size * size if fittings else 0
            self.model.addCons(loss == share * slowed * slowed + rest)
        else:
            self.model.addCons(loss == size * size)
        return {
            sign: [sign * root - size, size - sign * root, sign * drop - loss, loss - sign * drop]
            for sign in (1, -1)
        }

    def colebrook(self, pipe, size, kg_s):
        """A variable for x = size · √(λ / λ_rough), where a unit of `size` is so many kg/s.

        With y = 1/√λ, x is proportional to Re / y, and both laws give y explicitly from that:
        Colebrook's as it stands, and the laminar one as y = (Re / y) / 64. So x is split into its
        parts below and above the transition.
        """
        model, relative = self.model, pipe.roughness_m / pipe.diameter_m / 3.7
        rough = -2 * math.log10(relative)
        per_x = 4 * kg_s / (math.pi * pipe.diameter_m * self.network.viscosity_pa_s) / rough
        meet = brentq(lambda k: k / 64 + 2 * math.log10(relative + 2.51 / k), 20, 1e4, xtol=1e-12)
        knee, most = meet / per_x, size.getUbOriginal() * 3
        x, laminar = model.addVar(ub=most), model.addVar(ub=1)
        above = model.addVar(lb=knee, ub=max(knee, most))
        model.addCons(x == above + knee * (laminar - 1))
        self.one_of([[above - knee], [1 - laminar]])
        y, turbulent = model.addVar(ub=rough), model.addVar(ub=rough)
        smooth = pyscipopt.log(1 + 2.51 / (relative * per_x) * above**-1)
        model.addCons(10 * turbulent + 20 / math.log(10) * smooth == 10 * rough)
        model.addCons(y == turbulent + meet / 64 * (laminar - 1))
        model.addCons(10 * size == x * y * (10 / rough))
        return x

    def solved(self, nodes, cuts=False, seed=0, probing=True):
        model = self.model
        model.hideOutput()
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        if not cuts:
            model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParam("misc/allowstrongdualreds", False)  # they too have refuted true plans
        model.setParam("propagating/probing/maxprerounds", -1 if probing else 0)
        model.setParam("limits/totalnodes", nodes)
        model.setParam("randomization/permutationseed", seed)
        try:
            with _without_stderr():  # SoPlex remarks there on tolerances, whatever SCIP is told
                model.optimize()
        except Exception as error:  # PySCIPOpt has no narrower kind
            raise UndecidedError(str(error)) from error
        return model

    def plan(self):
        model = self.model
        flows = {key: model.getVal(flow) for key, flow in self.flow.items()}
        return Plan(
            tuple(sorted(self.built)),
            {name: math.sqrt(max(model.getVal(beta), 0)) for name, beta in self.beta.items()},
            {arc.key: flows.get(arc.key, 0.0) for arc in self.network.arcs},
        )


@contextlib.contextmanager
def _without_stderr():
    kept = os.dup(2)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


def _losses(arc):
    """λ L / (E² D) and ζ. A pipe with a roughness has the λ of fully rough flow here."""
    if not isinstance(arc, e.Pipe):
        return 0.0, getattr(arc, "drag_factor", 0.0)
    factor = arc.friction_factor
    if arc.roughness_m:
        factor = (2 * math.log10(3.7 * arc.diameter_m / arc.roughness_m)) ** -2
    return factor * arc.length_m / arc.efficiency**2 / arc.diameter_m, arc.loss_coefficient


def _fits(way, setting):
    states = {"open": ("open", "active", "bypass")}.get(setting.state, (setting.state,))
    return way.state in states and (
        way.state == "closed" or setting.direction in ("any", way.direction)
    )
